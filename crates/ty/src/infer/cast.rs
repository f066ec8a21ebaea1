//! `as`.

use teras_hir::store::{ExprId, TypeId};
use teras_hir::{Code, DefKind};

use super::checker::{Checker, Expect, at};
use super::coerce::can_weaken;
use super::{Adjust, Adjustment};
use crate::{DynTy, Fold, IntTy, Ty, TyKind, decl, traits};

/// A cast waits for the end of the body, since it decides neither of its types.
pub(super) struct PendingCast {
    expr: ExprId,
    value: ExprId,
    from: Ty,
    to: Ty,
}

/// What a pointer holds beside its address.
#[derive(PartialEq)]
enum Metadata {
    None,
    Length,
    Vtable(DynTy),
    Of(Ty),
}

impl Checker<'_> {
    pub fn check_cast(&mut self, expr: ExprId, value: ExprId, ty: TypeId) -> Ty {
        let to = self.lower_type(ty);
        let from = self.check_expr(value, Expect::Cast(to));
        if self.is_broken(to) {
            return self.types.error;
        }
        if self.has_unsized_tail(to) {
            let shown = self.show(to);
            let message = format!("cannot cast to `{shown}`, whose size is not known");
            let help = format!("cast a pointer instead, to `&{shown}` or `Box<{shown}>`");
            return self.report(self.error(Code::TypeMismatch, at(expr), message).with_help(help));
        }
        let is_open = |kind| matches!(kind, TyKind::Infer(_));
        let can_wait = is_open(self.settle(from).kind()) || is_open(self.kind(to));
        if can_wait || !self.try_coerce(value, from, to, false) {
            self.casts.push(PendingCast { expr, value, from, to });
        }
        to
    }

    pub fn check_pending_casts(&mut self) {
        for PendingCast { expr, value, from, to } in std::mem::take(&mut self.casts) {
            let from = self.known(from, at(value));
            let to = self.known(to, at(expr));
            if self.is_broken(from) || self.is_broken(to) {
                self.invalidate(value);
            } else if !self.try_coerce(value, from, to, false) && !self.cast(value, from, to) {
                if !self.refuses_resource_cast(expr, value, from, to) {
                    self.report_invalid_cast(expr, from, to);
                }
                self.invalidate(value);
            }
        }
    }

    fn cast(&mut self, value: ExprId, from: Ty, to: Ty) -> bool {
        use TyKind::{Adt, Bool, Char, Float, FnDef, FnPtr, Int, RawPtr, Ref};
        match (from.kind(), to.kind()) {
            (Int(_) | Float(_), Int(_) | Float(_)) | (Bool | Char | FnPtr(_), Int(_)) => true,
            (Int(IntTy::U8), Char) => true,
            (Adt(def, args), Int(_)) => {
                let variants = decl::variants(self.db, def);
                def.kind(self.db) == DefKind::Enum
                    && !variants.is_empty()
                    && variants.iter().all(|variant| variant.fields.is_empty())
                    && traits::destructor(self.db, def, args).is_none()
            }
            (RawPtr(_, pointee), Int(_)) | (Int(_) | FnPtr(_), RawPtr(_, pointee)) => {
                self.metadata(pointee) == Metadata::None
            }
            (RawPtr(_, pointee), RawPtr(_, wanted)) => {
                // `p as *mut _` changes only the mutability where nothing else names the pointee.
                if self.is_unknown(wanted) {
                    return self.unify(pointee, wanted);
                }
                match (self.metadata(pointee), self.metadata(wanted)) {
                    (_, Metadata::None) => true,
                    (Metadata::Vtable(object), Metadata::Vtable(wanted)) => {
                        (object.principal, object.bindings) == (wanted.principal, wanted.bindings)
                            && (object.principal.is_none()
                                || wanted
                                    .auto_traits
                                    .iter()
                                    .all(|it| object.auto_traits.contains(it)))
                    }
                    (metadata, wanted) => metadata == wanted,
                }
            }
            (FnDef(..), Int(_) | RawPtr(..)) => {
                let Some(sig) = self.callable_sig(from, value) else { return false };
                let target = Ty::new(FnPtr(sig));
                self.adjust(value, vec![Adjustment { kind: Adjust::ToFnPointer, target }]);
                self.cast(value, target, to)
            }
            (Ref(_, mutability, array), RawPtr(wanted, element)) => {
                let whole = Ty::new(RawPtr(wanted, array));
                matches!(self.kind(array), TyKind::Array(it, _) if self.unify(it, element))
                    && can_weaken(mutability, wanted)
                    && self.try_coerce(value, from, whole, false)
            }
            _ => false,
        }
    }

    fn metadata(&mut self, pointee: Ty) -> Metadata {
        let tail = self.tail(pointee);
        let tail = self.table.resolve(tail);
        match tail.kind() {
            TyKind::Str | TyKind::Slice(_) => Metadata::Length,
            TyKind::Dyn(object) => Metadata::Vtable(object),
            TyKind::Param(_) | TyKind::Projection(..)
                if !tail.any_type(&mut |it| matches!(it.kind(), TyKind::Infer(_)))
                    && !traits::is_sized(self.db, self.owner, tail) =>
            {
                Metadata::Of(tail)
            }
            _ => Metadata::None,
        }
    }

    fn report_invalid_cast(&mut self, expr: ExprId, from: Ty, to: Ty) {
        use TyKind::{Adt, Bool, Char, Float, Int, RawPtr, Ref};
        if let Some(error) = self.variable_time_cast(expr, from) {
            self.report(error);
            return;
        }
        let message = format!("cannot cast `{}` to `{}`", self.show(from), self.show(to));
        let help = match (from.kind(), to.kind()) {
            (Int(_) | Float(_), Bool) => "compare it with zero instead",
            (Int(_), Char) => "only `u8` casts to `char`; for other numbers use `char::from_u32`",
            (Bool | Char, Float(_)) => "cast to an integer first",
            (Ref(_, _, pointee), Int(_) | Float(_))
                if matches!(self.kind(pointee), Int(_) | Float(_) | Bool | Char) =>
            {
                "dereference it with `*` first"
            }
            (Adt(def, _), Int(_)) if def.kind(self.db) == DefKind::Enum => {
                "only an enum without fields or a destructor casts to an integer"
            }
            (RawPtr(..), RawPtr(..) | Int(_)) | (Int(_), RawPtr(..)) => {
                "a pointer to a slice or a `dyn` value is more than an address"
            }
            _ => "`as` converts between primitive types; for others, use `From` or `parse`",
        };
        self.report(self.error(Code::TypeMismatch, at(expr), message).with_help(help));
    }
}
