//! Evaluates expressions into locals.

use teras_hir::store::{BinaryOp, Desugaring, Expr, ExprId, Mutability};
use teras_hir::{Name, Site};
use teras_ty::infer::{self, Adjust, Adjustment};
use teras_ty::{Ty, TyKind};

use super::Builder;
use super::scope::{Extent, ScopeKind};
use super::value::Value;
use crate::body::*;
use crate::types;

impl<'a> Builder<'a> {
    /// `target` is not initialised, and nothing in the expression names it.
    pub(super) fn evaluate(&mut self, target: Local, value: Value<'a>) {
        let site = self.site(value);
        if self.constant(value).is_some() || self.is_place(value) {
            let operand = self.operand(value);
            // Leaving `()` unwritten lets the ways out of a function share their cleanups.
            if operand.place().is_some() || !types::is_unit(self.ty(value)) {
                self.assign(target, Rvalue::Use(operand), site);
            }
        } else if let Some((last, inner)) = value.split() {
            self.adjust(target, last, inner);
        } else if self.ends_its_temporaries(value.expr) {
            self.push_scope(ScopeKind::Temporaries, value.expr);
            self.evaluate_unadjusted(target, value.expr);
            self.pop_scope();
        } else {
            self.evaluate_unadjusted(target, value.expr);
        }
    }

    /// Evaluates an expression, and drops its temporaries.
    pub(super) fn evaluate_in_own_scope(&mut self, target: Local, expr: ExprId) {
        self.push_scope(ScopeKind::Temporaries, expr);
        self.evaluate(target, self.value(expr));
        self.pop_scope();
    }

    /// Rust's own expansions of these keep their temporaries from the enclosing statement.
    fn ends_its_temporaries(&self, expr: ExprId) -> bool {
        match (&self.cx.store.exprs[expr], self.cx.store.desugared.get(expr)) {
            (Expr::Match { .. }, Some(Desugaring::For)) => true,
            (Expr::Call { .. }, Some(Desugaring::Macro(name))) => {
                matches!(*name, "print" | "println" | "eprint" | "eprintln" | "format")
            }
            _ => false,
        }
    }

    fn adjust(&mut self, target: Local, adjustment: Adjustment, inner: Value<'a>) {
        let site = self.site(inner);
        let mut cast = |kind| Rvalue::Cast(kind, self.operand(inner), adjustment.target);
        let value = match adjustment.kind {
            Adjust::Weaken => cast(CastKind::Scalar),
            Adjust::Unsize => cast(CastKind::Unsize),
            Adjust::ToFnPointer => cast(CastKind::ToFnPointer),
            Adjust::Opaque => cast(CastKind::Opaque),
            Adjust::Lend => return self.lend(target, inner),
            Adjust::Erase => return self.erase(target, inner, adjustment.target),
            Adjust::Subtype => cast(CastKind::Subtype),
            Adjust::Borrow { mutability, is_two_phase } => {
                let is_two_phase = is_two_phase && mutability == Mutability::Mutable;
                let kind = if is_two_phase { BorrowKind::TwoPhase } else { mutability.into() };
                Rvalue::Borrow(kind, self.place_to_borrow(inner, mutability))
            }
            Adjust::RawBorrow(mutability) => {
                Rvalue::RawBorrow(mutability, self.place_to_borrow(inner, mutability))
            }
            Adjust::NeverToAny => {
                let never = self.temporary(self.ty(inner), site);
                self.evaluate(never, inner);
                self.terminate(TerminatorKind::Unreachable, site);
                self.current = self.new_block();
                return;
            }
            Adjust::Invalid => {
                self.place(inner);
                return self.assign_unknown(target, site);
            }
            Adjust::Deref | Adjust::OverloadedDeref(_) | Adjust::Unwrap => {
                Rvalue::Use(self.operand(inner))
            }
        };
        self.assign(target, value, site);
    }

    fn evaluate_unadjusted(&mut self, target: Local, expr: ExprId) {
        let site = self.cx.expr_site(expr);
        let inference = self.cx.inference;
        let value = match &self.cx.store.exprs[expr] {
            Expr::Block { statements, tail, .. } => {
                if self.cx.store.is_const_block(expr) {
                    self.extend_borrows(expr, Extent::Static);
                }
                return self.block(target, expr, statements, *tail);
            }
            Expr::If { condition, then, otherwise } => {
                return self.if_else(target, *condition, *then, *otherwise);
            }
            Expr::Match { scrutinee, arms } => {
                return self.match_arms(target, expr, *scrutinee, arms);
            }
            Expr::Loop { body } => return self.repeat_forever(target, expr, *body),
            Expr::Logical { .. } => return self.short_circuit(target, expr),
            Expr::Break { target, value } => return self.break_from(*target, *value, site),
            Expr::Continue { target } => return self.continue_loop(*target, site),
            Expr::Return(value) => return self.return_value(*value, site),
            Expr::Call { callee, args } => return self.call_expr(target, expr, *callee, args),
            Expr::MethodCall { receiver, args, .. } => {
                return self.call_resolved(target, expr, &[&[*receiver], &args[..]].concat());
            }
            Expr::Sanitize { value, .. } => return self.call_resolved(target, expr, &[*value]),
            Expr::Cast { value, .. } if self.cx.store.resources.dynamic_casts.contains(&expr) => {
                self.offer_foreign_resources(self.cx.expr_ty(expr), site);
                return self.call_resolved(target, expr, &[*value]);
            }
            Expr::Unary { operand, .. } if self.is_overloaded(expr) => {
                return self.call_resolved(target, expr, &[*operand]);
            }
            Expr::Binary { left, right, .. } | Expr::Assign { target: left, value: right, .. }
                if self.is_overloaded(expr) =>
            {
                return self.call_resolved(target, expr, &[*left, *right]);
            }
            Expr::Assign { op: None, target, value } => {
                return self.assignment(expr, *target, *value);
            }
            Expr::Assign { op: Some(op), target, value } => {
                return self.compound_assignment(expr, *op, *target, *value);
            }
            Expr::Unary { op, operand } => {
                Some(Rvalue::Unary(*op, self.operand(self.value(*operand))))
            }
            Expr::Binary { op, left, right } => {
                let operands = self.operands(expr, &[*left, *right]).try_into().ok();
                operands.map(|[left, right]: [Operand; 2]| Rvalue::Binary(*op, left, right))
            }
            Expr::Borrow { mutability, is_raw: true, place } => {
                Some(Rvalue::RawBorrow(*mutability, self.place(self.value(*place))))
            }
            Expr::Borrow { mutability, place, .. }
                if self.cx.store.resources.auth_borrows.contains(&expr) =>
            {
                Some(self.auth_borrow(self.value(*place), *mutability, self.cx.expr_ty(expr), site))
            }
            Expr::Borrow { mutability, is_raw: false, place } => {
                let place = self.place_to_borrow(self.value(*place), *mutability);
                Some(Rvalue::Borrow((*mutability).into(), place))
            }
            Expr::Tuple(items) => {
                Some(Rvalue::Aggregate(Aggregate::Tuple, self.operands(expr, items)))
            }
            Expr::Array(items) => {
                Some(Rvalue::Aggregate(Aggregate::Array, self.operands(expr, items)))
            }
            Expr::Repeat { value, .. } => Some(self.repeat(expr, *value)),
            Expr::Struct { fields, base, .. } => self.struct_literal(expr, fields, *base),
            Expr::Path(_) => self
                .constructed_variant(expr)
                .map(|variant| Rvalue::Aggregate(Aggregate::Adt { variant }, Vec::new())),
            Expr::Cast { value, .. } => Some(self.cast(*value, self.cx.expr_ty(expr))),
            Expr::Closure { .. } => self.closure(expr),
            Expr::Raise { value, to } => {
                let operand = self.operand(self.value(*value));
                inference.written_types.get(to).map(|&written| Rvalue::Raise(operand, written))
            }
            Expr::Declassify { value, .. } => {
                let operand = self.operand(self.value(*value));
                inference.levels.get(&expr).map(|&level| Rvalue::Declassify(operand, level))
            }
            // Constants and places do not come here, unless they have an error.
            Expr::Missing
            | Expr::Hole
            | Expr::Let { .. }
            | Expr::Literal(_)
            | Expr::Local(_)
            | Expr::Field { .. }
            | Expr::Index { .. }
            | Expr::Deref(_) => None,
        };
        match value {
            Some(value) if self.cx.expr_ty(expr).kind() != TyKind::Error => {
                self.assign(target, value, site);
            }
            _ => self.assign_unknown(target, site),
        }
    }

    pub(super) fn assign_unknown(&mut self, target: Local, site: Site) {
        self.cx.mark_broken();
        self.assign(target, Rvalue::Unknown, site);
    }

    pub(super) fn unknown(&mut self, ty: Ty, site: Site) -> Local {
        let local = self.temporary(ty, site);
        self.assign_unknown(local, site);
        local
    }

    /// Evaluates the parts of an expression that has an error, and moves none of them.
    pub(super) fn salvage(&mut self, target: Local, parts: &[ExprId], site: Site) {
        for &part in parts {
            self.place(self.value(part));
        }
        self.assign_unknown(target, site);
    }

    fn assignment(&mut self, expr: ExprId, target: ExprId, value: ExprId) {
        let site = self.cx.expr_site(expr);
        let target = self.value(target);
        let drops_old = self.cx.types.needs_drop(self.ty(target));
        let is_followed = drops_old || !self.is_inert(target);
        let (mut operands, place) =
            self.operands_then(expr, &[value], is_followed, |this| this.place(target));
        if drops_old {
            self.drop_place(place.clone(), site);
        }
        self.assign(place, operands.pop().map_or(Rvalue::Unknown, Rvalue::Use), site);
    }

    fn compound_assignment(&mut self, expr: ExprId, op: BinaryOp, target: ExprId, value: ExprId) {
        let target = self.value(target);
        let is_followed = !self.is_inert(target);
        let (mut operands, place) =
            self.operands_then(expr, &[value], is_followed, |this| this.place(target));
        let old = Operand::copied(place.clone(), self.site(target));
        let new = operands.pop().map_or(Rvalue::Unknown, |right| Rvalue::Binary(op, old, right));
        self.assign(place, new, self.cx.expr_site(expr));
    }

    fn repeat(&mut self, expr: ExprId, element: ExprId) -> Rvalue {
        let element = self.value(element);
        if types::array_len(self.cx.expr_ty(expr)) != Some(0) {
            return Rvalue::Repeat(self.operand(element));
        }
        if self.constant(element).is_none() && !self.cx.store.is_const_block(element.expr) {
            self.materialize(element, false);
        }
        Rvalue::Aggregate(Aggregate::Array, Vec::new())
    }

    fn struct_literal(
        &mut self,
        expr: ExprId,
        fields: &[(Name, ExprId)],
        base: Option<ExprId>,
    ) -> Option<Rvalue> {
        let values: Vec<ExprId> = fields.iter().map(|(_, value)| *value).collect();
        let base = base.map(|base| self.value(base));
        let declared = match self.cx.inference.expr_paths.get(&expr) {
            Some(&infer::Value::Variant { adt, index, .. }) => {
                teras_ty::decl::variants(self.cx.db, adt).get(index as usize).map(|it| (index, it))
            }
            _ => None,
        };
        // The aggregate reads its operands in the order declared, which must make no difference.
        let is_in_order = declared.is_some_and(|(_, variant)| {
            variant.fields.iter().zip(fields).all(|(declared, written)| declared.0 == written.0)
        });
        let is_followed = !is_in_order || base.is_some_and(|base| !self.is_inert(base));
        let (operands, base) = self.operands_then(expr, &values, is_followed, |this| {
            base.map(|base| (this.place(base), this.site(base)))
        });
        let (variant, declared) = declared?;
        let ty = self.cx.expr_ty(expr);
        let mut written: rustc_hash::FxHashMap<&Name, Operand> =
            fields.iter().map(|(name, _)| name).zip(operands).collect();
        let mut slots =
            (0..).zip(&declared.fields).map(|(index, (name, _))| (index, written.remove(name)));
        if self.cx.types.is_union(ty) {
            let (field, operand) = slots.find_map(|(index, operand)| Some((index, operand?)))?;
            return Some(Rvalue::Aggregate(Aggregate::Union { field }, vec![operand]));
        }
        let operands = slots.map(|(index, operand)| {
            operand.or_else(|| {
                let (base, site) = base.clone().filter(|(base, _)| self.place_ty(base) == ty)?;
                let field = self.cx.types.field(ty, variant, index);
                Some(
                    self.consume(
                        base.project(ProjectionKind::Field { variant, index }, field),
                        site,
                    ),
                )
            })
        });
        Some(Rvalue::Aggregate(Aggregate::Adt { variant }, operands.collect::<Option<_>>()?))
    }

    fn cast(&mut self, value: ExprId, to: Ty) -> Rvalue {
        let value = self.value(value);
        let from = self.ty(value);
        let operand = self.operand(value);
        match from.kind() {
            _ if from == to => Rvalue::Use(operand),
            TyKind::Adt(..) => Rvalue::Cast(CastKind::EnumToInt, operand, to),
            _ => Rvalue::Cast(CastKind::Scalar, operand, to),
        }
    }
}
