//! Expressions as operands.

use teras_hir::store::{Expr, ExprId, Literal, Mutability};
use teras_hir::{DefKind, Site};
use teras_ty::infer::{self, Adjust, Adjustment};
use teras_ty::{Ty, TyKind};

use super::Builder;
use super::scope::ScopeKind;
use crate::body::*;
use crate::scalar::literal_bits;
use crate::types;

/// An expression with the first few of its adjustments applied.
#[derive(Clone, Copy)]
pub(super) struct Value<'a> {
    pub expr: ExprId,
    pub adjustments: &'a [Adjustment],
}

impl<'a> Value<'a> {
    /// The last adjustment, and the value that it applies to.
    pub fn split(self) -> Option<(Adjustment, Value<'a>)> {
        let (&last, adjustments) = self.adjustments.split_last()?;
        Some((last, Value { adjustments, ..self }))
    }
}

impl<'a> Builder<'a> {
    /// The expression with all its adjustments.
    pub(super) fn value(&self, expr: ExprId) -> Value<'a> {
        let adjustments = self.cx.inference.adjustments.get(&expr);
        Value { expr, adjustments: adjustments.map_or(&[], Vec::as_slice) }
    }

    pub(super) fn ty(&self, value: Value) -> Ty {
        match value.adjustments.last() {
            Some(last) => last.target,
            None => self.cx.expr_ty(value.expr),
        }
    }

    pub(super) fn site(&self, value: Value) -> Site {
        self.cx.expr_site(value.expr)
    }

    /// An operand that reads a place reads it when it is used, so use it before anything else runs.
    pub(super) fn operand(&mut self, value: Value<'a>) -> Operand {
        let (ty, site) = (self.ty(value), self.site(value));
        if let Some(constant) = self.constant(value) {
            return Operand::constant(constant, ty, site);
        }
        if self.is_place(value) {
            let place = self.place(value);
            return self.consume(place, site);
        }
        let local = self.temporary(ty, site);
        self.evaluate(local, value);
        match types::is_unit(ty) {
            true => Operand::constant(Constant::ZeroSized, ty, site),
            false => Operand::moved(local, site),
        }
    }

    /// An operand that stays as it is whatever runs before it is used.
    pub(super) fn held_operand(&mut self, value: Value<'a>) -> Operand {
        let operand = self.operand(value);
        if self.is_place(value) { self.hold(operand, self.ty(value)) } else { operand }
    }

    pub(super) fn hold(&mut self, operand: Operand, ty: Ty) -> Operand {
        let site = operand.site;
        if types::is_unsized(ty) {
            return operand;
        }
        Operand::moved(self.compute(Rvalue::Use(operand), ty, site), site)
    }

    pub(super) fn consume(&self, place: Place, site: Site) -> Operand {
        let kind = match self.cx.types.is_copy(self.place_ty(&place)) {
            true => OperandKind::Copy(place),
            false => OperandKind::Move(place),
        };
        Operand { kind, site }
    }

    /// Evaluates the operands of `user` from left to right.
    pub(super) fn operands(&mut self, user: ExprId, exprs: &[ExprId]) -> Vec<Operand> {
        self.operands_then(user, exprs, false, |_| ()).0
    }

    /// Evaluates operands and then `rest`. If `rest` may run code, `is_followed` must say so.
    pub(super) fn operands_then<R>(
        &mut self,
        user: ExprId,
        exprs: &[ExprId],
        is_followed: bool,
        rest: impl FnOnce(&mut Self) -> R,
    ) -> (Vec<Operand>, R) {
        let last_active = match is_followed {
            true => exprs.len(),
            false => exprs.iter().rposition(|&expr| !self.is_inert(self.value(expr))).unwrap_or(0),
        };
        let scope = self.push_scope(ScopeKind::Operands, user);
        // A two-phase borrow turns exclusive at the call, so what follows it is read before that.
        let mut follows_reservation = false;
        let mut operands = Vec::with_capacity(exprs.len());
        for (position, &expr) in exprs.iter().enumerate() {
            let value = self.value(expr);
            let must_wait = position < last_active;
            let operand = match must_wait || follows_reservation {
                true => self.held_operand(value),
                false => self.operand(value),
            };
            if must_wait
                && let Some(place) = operand.place()
                && place.projections.is_empty()
            {
                self.schedule_drop(scope, place.local);
            }
            follows_reservation |= value.adjustments.iter().any(|adjustment| {
                matches!(
                    adjustment.kind,
                    Adjust::Borrow { mutability: Mutability::Mutable, is_two_phase: true }
                )
            });
            operands.push(operand);
        }
        let rest = rest(self);
        self.pop_scope();
        (operands, rest)
    }

    /// Whether evaluating it up to its use neither runs code nor borrows.
    pub(super) fn is_inert(&self, value: Value) -> bool {
        let only_derefs = value.adjustments.iter().all(|step| step.kind == Adjust::Deref);
        only_derefs
            && match self.cx.store.exprs[value.expr] {
                Expr::Literal(_) | Expr::Local(_) | Expr::Path(_) => true,
                Expr::Field { base, .. } | Expr::Deref(base) => {
                    !self.is_overloaded(value.expr) && self.is_inert(self.value(base))
                }
                _ => false,
            }
    }

    pub(super) fn is_overloaded(&self, expr: ExprId) -> bool {
        self.cx.inference.callees.contains_key(&expr)
    }

    pub(super) fn constant(&self, value: Value) -> Option<Constant> {
        let (expr, ty) = (value.expr, self.ty(value));
        if !value.adjustments.is_empty() || ty.kind() == TyKind::Error {
            return None;
        }
        match &self.cx.store.exprs[expr] {
            Expr::Literal(Literal::Str(text)) => Some(Constant::Str(text.clone())),
            Expr::Literal(Literal::ByteStr(bytes)) => Some(Constant::Bytes(bytes.clone())),
            Expr::Literal(_) | Expr::Unary { .. } => {
                literal_bits(self.cx.store, expr, ty).map(Constant::Scalar)
            }
            Expr::Tuple(items) if items.is_empty() => Some(Constant::ZeroSized),
            Expr::Path(_) => match *self.cx.inference.expr_paths.get(&expr)? {
                infer::Value::ConstParam(param) => Some(Constant::Param(param)),
                infer::Value::Item(def, args) if def.kind(self.cx.db) == DefKind::Const => {
                    Some(Constant::Item(def, args))
                }
                infer::Value::Item(..) | infer::Value::Variant { .. } => {
                    matches!(ty.kind(), TyKind::FnDef(..)).then_some(Constant::ZeroSized)
                }
            },
            _ => None,
        }
    }
}
