//! Which temporaries outlive their statement: borrowed constants, and those that a `let` extends.

use teras_hir::DefKind;
use teras_hir::store::{BinaryOp, Desugaring, Expr, ExprId, Mutability};
use teras_ty::infer::{self, Adjust};
use teras_ty::{Ty, TyKind};

use super::Builder;
use super::scope::Extent;
use super::value::Value;
use crate::body::Constant;
use crate::pattern::{Pattern, PatternKind, constant_pattern};
use crate::scalar::Domain;

impl<'a> Builder<'a> {
    /// Gives `extent` to what `expr` borrows in a position that ends up in its value.
    pub(super) fn extend_borrows(&mut self, expr: ExprId, extent: Extent) {
        let parts: Vec<ExprId> = match &self.cx.store.exprs[expr] {
            Expr::Borrow { place, .. } => {
                self.extend_place(*place, extent);
                vec![*place]
            }
            Expr::Tuple(items) | Expr::Array(items) => items.to_vec(),
            Expr::Struct { fields, .. } => fields.iter().map(|(_, value)| *value).collect(),
            Expr::Call { callee, args } if self.constructed_variant(*callee).is_some() => {
                args.to_vec()
            }
            Expr::Call { args, .. }
                if self.cx.store.desugared.get(expr) == Some(&Desugaring::Macro("pin")) =>
            {
                args.to_vec()
            }
            Expr::Cast { value, .. }
            | Expr::Raise { value, .. }
            | Expr::Declassify { value, .. } => {
                vec![*value]
            }
            Expr::Block { tail, .. } => tail.iter().copied().collect(),
            Expr::If { then, otherwise, .. } => [*then].into_iter().chain(*otherwise).collect(),
            Expr::Match { scrutinee, .. }
                if self.cx.store.desugared.get(expr) == Some(&Desugaring::Macro("format_args")) =>
            {
                self.extended.insert(*scrutinee, extent);
                vec![*scrutinee]
            }
            Expr::Match { arms, .. } => arms.iter().map(|arm| arm.body).collect(),
            _ => return,
        };
        parts.into_iter().for_each(|part| self.extend_borrows(part, extent));
    }

    /// Gives `extent` to the temporary that the place `expr` is part of.
    pub(super) fn extend_place(&mut self, mut expr: ExprId, extent: Extent) {
        loop {
            self.extended.insert(expr, extent);
            match self.cx.store.exprs[expr] {
                Expr::Borrow { place: base, .. }
                | Expr::Deref(base)
                | Expr::Field { base, .. }
                | Expr::Index { base, .. } => expr = base,
                _ => return,
            }
        }
    }

    /// The variant that a path names, where it names a constructor.
    pub(super) fn constructed_variant(&self, path: ExprId) -> Option<u32> {
        match (&self.cx.store.exprs[path], self.cx.inference.expr_paths.get(&path)?) {
            (Expr::Path(_), infer::Value::Variant { index, .. }) => Some(*index),
            _ => None,
        }
    }

    /// Whether it is the same on each evaluation, with no destructor and nothing to mutate.
    pub(super) fn is_promotable(&self, value: Value<'a>) -> bool {
        let is_reference = |value| matches!(self.ty(value).kind(), TyKind::Ref(..));
        if let Some((last, inner)) = value.split() {
            return match last.kind {
                Adjust::Deref => is_reference(inner) && self.is_promotable(inner),
                Adjust::Borrow { mutability: Mutability::Shared, .. }
                | Adjust::RawBorrow(Mutability::Shared)
                | Adjust::Weaken
                | Adjust::Subtype
                | Adjust::Unsize
                | Adjust::ToFnPointer => self.is_promotable(inner),
                _ => false,
            };
        }
        let (expr, ty) = (value.expr, self.ty(value));
        let part = |expr: &ExprId| self.is_promotable(self.value(*expr));
        let is_plain_adt = || self.is_plain(ty);
        let is_inert_type = || self.is_inert_type(ty);
        if self.cx.store.is_const_block(expr) && is_inert_type() {
            return true;
        }
        let in_constant = !self.is_closure && self.cx.def.kind(self.cx.db) != DefKind::Function;
        match self.constant(value) {
            Some(Constant::Item(def, args)) => {
                return is_inert_type()
                    || self.is_inert_value(&Pattern::new(
                        ty,
                        constant_pattern(self.cx, def, args, ty),
                    ));
            }
            Some(_) => return true,
            None => {}
        }
        match &self.cx.store.exprs[expr] {
            Expr::MethodCall { receiver, args, .. } if in_constant => {
                is_inert_type() && part(receiver) && args.iter().all(part)
            }
            _ if self.is_overloaded(expr) => false,
            Expr::Path(_) => self.constructed_variant(expr).is_some() && is_plain_adt(),
            Expr::Tuple(items) | Expr::Array(items) => items.iter().all(part),
            Expr::Struct { fields, base, .. } => {
                is_plain_adt() && fields.iter().map(|(_, value)| value).chain(base).all(part)
            }
            Expr::Call { callee, args } if self.constructed_variant(*callee).is_some() => {
                is_plain_adt() && args.iter().all(part)
            }
            Expr::Call { callee, args } => {
                in_constant && is_inert_type() && part(callee) && args.iter().all(part)
            }
            Expr::Borrow { mutability: Mutability::Shared, place, .. } => {
                part(place) || (in_constant && self.named_static(*place).is_some())
            }
            Expr::Deref(pointer) => is_reference(self.value(*pointer)) && part(pointer),
            Expr::Binary { op: BinaryOp::Div | BinaryOp::Rem, left, right } => {
                part(left) && part(right) && self.is_safe_divisor(*right)
            }
            Expr::Binary { left, right, .. } | Expr::Index { base: left, index: right } => {
                part(left) && part(right)
            }
            Expr::Repeat { value, .. }
            | Expr::Cast { value, .. }
            | Expr::Field { base: value, .. }
            | Expr::Unary { operand: value, .. } => part(value),
            Expr::Block { statements, tail: Some(tail), .. } => statements.is_empty() && part(tail),
            Expr::Closure { .. } => {
                self.cx.inference.closures.get(&expr).is_some_and(|it| it.captures.is_empty())
            }
            _ => false,
        }
    }

    fn is_inert_type(&self, ty: Ty) -> bool {
        !self.cx.types.needs_drop(ty) && !self.cx.types.may_hold_cell(ty)
    }

    /// Whether a constant, spelled out, holds no cell and nothing to drop, as `None` never does.
    fn is_inert_value(&self, value: &Pattern) -> bool {
        match &value.kind {
            PatternKind::Variant { fields, .. } => {
                self.is_plain(value.ty)
                    && fields.iter().all(|(_, field)| self.is_inert_value(field))
            }
            PatternKind::Slice { prefix, .. } => {
                prefix.iter().all(|item| self.is_inert_value(item))
            }
            _ => self.is_inert_type(value.ty),
        }
    }

    /// Whether the type adds neither a destructor nor a cell to what its fields have.
    fn is_plain(&self, ty: Ty) -> bool {
        let cell = teras_hir::lang_item(self.cx.db, teras_hir::LangItem::UnsafeCell);
        !self.cx.types.has_destructor(ty)
            && !matches!(ty.kind(), TyKind::Adt(adt, _) if Some(adt) == cell)
    }

    fn is_safe_divisor(&self, divisor: ExprId) -> bool {
        let divisor = self.value(divisor);
        Domain::of(self.ty(divisor)).is_none()
            || matches!(self.constant(divisor), Some(Constant::Scalar(1..)))
    }
}
