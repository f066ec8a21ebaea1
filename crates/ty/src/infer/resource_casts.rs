//! Conversions between the views of a resource: implicit ones, `as` and `as?`.

use teras_hir::store::{ExprId, Mutability, TypeId};
use teras_hir::{Code, LangItem};

use super::autoderef::Autoderef;
use super::bounds::Why;
use super::checker::{Checker, Expect, at, reference, type_args};
use super::coerce::{borrow, can_weaken};
use super::{Adjust, Adjustment};
use crate::resource::order::{self, Access, Obstacle};
use crate::resource::{self, Form, View};
use crate::subtype::Refusal;
use crate::{Fold, Predicate, Ty, TyKind, decl};

/// A value that is, or leads to, a resource, and the view of it that is wanted.
struct Conversion {
    from: View,
    to: View,
    access: Access,
    /// Of the wanted reference.
    mutability: Option<Mutability>,
    /// The steps to the resource, or to a reference straight to it.
    steps: Vec<Adjustment>,
    /// The type after them.
    ty: Ty,
}

impl Conversion {
    fn holding(&self, held: Ty) -> Ty {
        self.mutability.map_or(held, |mutability| reference(mutability, held))
    }

    fn step(&mut self, kind: Adjust, target: Ty) {
        if std::mem::replace(&mut self.ty, target) != target {
            self.steps.push(Adjustment { kind, target });
        }
    }
}

impl Checker<'_> {
    /// Changes nothing when it fails.
    pub fn resource_conversion(
        &mut self,
        expr: ExprId,
        found: Ty,
        target: Ty,
    ) -> Result<Vec<Adjustment>, Refusal> {
        let db = self.db;
        let conversion = self.conversion(expr, found, target);
        let conversion = conversion.map_err(|it| it.refusal(db, Access::Holder))?;
        let Conversion { from, to, access, .. } = conversion;
        order::compare(&mut self.table, from, to, access).map_err(|it| it.refusal(db, access))?;
        Ok(self.convert(expr, conversion, target))
    }

    fn conversion(&mut self, expr: ExprId, found: Ty, target: Ty) -> Result<Conversion, Obstacle> {
        let db = self.db;
        let (found, target) = (self.table.resolve(found), self.table.resolve(target));
        let (TyKind::Ref(_, own, held), TyKind::Ref(_, mutability, pointee)) =
            (found.kind(), target.kind())
        else {
            let owned = |ty| View::of(db, ty).filter(|_| Form::of(db, ty) != Some(Form::InPlace));
            let (from, to) = owned(found).zip(owned(target)).ok_or(Obstacle::Unrelated)?;
            let (access, steps) = (Access::Owner, Vec::new());
            return Ok(Conversion { from, to, access, mutability: None, steps, ty: found });
        };
        if !can_weaken(own, mutability) {
            return Err(Obstacle::Unrelated);
        }
        let wanted = Form::Auth.strip(db, pointee);
        let Some(to) = View::of(db, wanted) else {
            let lacks_only_auth = wanted != pointee && self.trial(|this| this.unify(held, wanted));
            return Err(if lacks_only_auth { Obstacle::GainsAuth } else { Obstacle::Unrelated });
        };
        let mut chain = Autoderef::new(found, at(expr));
        let (from, is_auth) = loop {
            let is_auth = Form::of(db, chain.ty()) == Some(Form::Auth);
            if !chain.advance(self) {
                return Err(Obstacle::Unrelated);
            }
            if let Some(from) = View::of(db, self.table.resolve(chain.ty())) {
                break (from, is_auth);
            }
        };
        if wanted != pointee && !is_auth {
            return Err(Obstacle::GainsAuth);
        }
        // Generic code could move what it is given through such a reference.
        if mutability == Mutability::Mutable && resource::pointee(db, mutability, wanted) != wanted
        {
            let was_fixed = Form::of(db, chain.ty()) == Some(Form::InPlace);
            return Err(if was_fixed { Obstacle::GainsReplacing } else { Obstacle::Unrelated });
        }
        let mut steps = chain.adjustments(chain.depth());
        steps.push(borrow(mutability, false, chain.ty()));
        let access = if is_auth { Access::Owner } else { Access::Holder };
        let ty = reference(mutability, self.table.resolve(chain.ty()));
        Ok(Conversion { from, to, access, mutability: Some(mutability), steps, ty })
    }

    fn convert(&mut self, expr: ExprId, mut conversion: Conversion, target: Ty) -> Vec<Adjustment> {
        let target = self.table.resolve(target);
        if let (Some(resource), None) = (conversion.from.resource, conversion.to.resource) {
            for bound in conversion.to.listed(resource) {
                self.require(Predicate::Trait(bound, None), at(expr), Why::Projection);
            }
            let any = match target.kind() {
                TyKind::Ref(_, _, pointee) => Form::Auth.strip(self.db, pointee),
                _ => target,
            };
            conversion.step(Adjust::Subtype, conversion.holding(resource));
            conversion.step(Adjust::Erase, conversion.holding(any));
        }
        conversion.step(Adjust::Subtype, target);
        conversion.steps
    }

    /// Where any type or a `dyn` type will do behind a reference, that is the one that was written.
    pub fn unwrapping(
        &mut self,
        expr: ExprId,
        found: Ty,
        target: Ty,
        is_argument: bool,
    ) -> Option<Vec<Adjustment>> {
        let db = self.db;
        let (TyKind::Ref(_, own, pointee), TyKind::Ref(_, mutability, wanted)) =
            (self.kind(found), self.kind(target))
        else {
            return None;
        };
        let mut ty = self.table.shallow(pointee);
        let wanted = self.kind(wanted);
        let is_open = matches!(wanted, TyKind::Infer(_) | TyKind::Dyn(_) | TyKind::Slice(_));
        if !is_open || Form::of(db, ty).is_none() || !can_weaken(own, mutability) {
            return None;
        }
        ty = self.table.resolve(ty);
        let mut steps = vec![Adjustment { kind: Adjust::Deref, target: ty }];
        for form in [Form::Auth, Form::InPlace] {
            let cannot_move_it = || match wanted {
                _ if mutability == Mutability::Shared => true,
                TyKind::Dyn(object) => object.trait_ref(ty).is_some_and(|bound| {
                    let mut supertraits = decl::supertrait_defs(db, bound.def).iter();
                    resource::forwards(db, bound)
                        && !supertraits.any(|it| it.has_attr(db, "inspects"))
                }),
                _ => false,
            };
            if Form::of(db, ty) == Some(form) && (form == Form::Auth || cannot_move_it()) {
                ty = form.strip(db, ty);
                steps.push(Adjustment { kind: Adjust::Unwrap, target: ty });
            }
        }
        if steps.len() == 1 {
            return None;
        }
        steps.push(borrow(mutability, false, ty));
        steps.extend(self.exact_coercion(expr, reference(mutability, ty), target, is_argument)?);
        Some(steps)
    }

    /// `value as? ty`, which becomes a call of the library.
    pub fn check_dynamic_cast(&mut self, expr: ExprId, value: ExprId, ty: TypeId) -> Ty {
        let db = self.db;
        let target = self.lower_type(ty);
        let found = self.check_expr(value, Expect::Nothing);
        let found = self.known(found, at(value));
        if self.is_broken(found) || self.is_broken(target) {
            return self.silenced();
        }
        let mut conversion = match self.conversion(value, found, target) {
            Ok(conversion) => conversion,
            Err(obstacle) => {
                return self.refuse_cast(
                    expr,
                    (found, target),
                    obstacle.refusal(db, Access::Holder),
                );
            }
        };
        let Conversion { from, to, access, mutability, .. } = conversion;
        let (function, argument, steps) = match order::compare(&mut self.table, from, to, access) {
            Ok(()) => {
                let function =
                    mutability.map_or(LangItem::CertainCast, |_| LangItem::CertainCastRef);
                (function, target, self.convert(value, conversion, target))
            }
            Err(obstacle) if obstacle.is_dynamic(access) => {
                if let TyKind::Ref(_, mutability, any) = conversion.ty.kind() {
                    let any = resource::pointee(db, mutability, any);
                    conversion.step(Adjust::Subtype, reference(mutability, any));
                }
                let function = match mutability {
                    None => LangItem::CastResource,
                    Some(Mutability::Shared) => LangItem::CastResourceRef,
                    Some(Mutability::Mutable) => LangItem::CastResourceMut,
                };
                (function, conversion.ty, conversion.steps)
            }
            Err(obstacle) => {
                return self.refuse_cast(expr, (found, target), obstacle.refusal(db, access));
            }
        };
        let (holder, parts) = match mutability {
            Some(_) => (LangItem::Option, vec![target]),
            None => (LangItem::Result, vec![target, found]),
        };
        let (Some(function), Some(holder)) = (self.lang(function), self.lang(holder)) else {
            return self.silenced();
        };
        let result = Ty::new(TyKind::Adt(holder, type_args(&parts)));
        let args = self.table.fresh_args(function);
        let sig = super::items::erased_sig(db, function).substitute(&args);
        self.unify(sig.params[0], argument);
        self.unify(sig.result, result);
        self.adjust(value, steps);
        self.out.callees.insert(expr, (function, args));
        result
    }

    fn refuse_cast(&mut self, expr: ExprId, (found, target): (Ty, Ty), refusal: Refusal) -> Ty {
        let label = format!("from `{}` to `{}`", self.show(found), self.show(target));
        let (message, help) = match refusal {
            Refusal::Index(refusal) => (refusal.message, refusal.help),
            Refusal::Unrelated => (
                "this `as?` can never succeed".to_owned(),
                Some("it converts a resource to a resource, or a reference to one to such a reference".to_owned()),
            ),
        };
        let mut error = self.error(Code::InvalidCast, at(expr), message).with_label(label);
        error.help = help;
        self.report(error)
    }

    /// Reports an `as` that the rules for resources refuse, and tells whether it was one.
    pub fn refuses_resource_cast(&mut self, expr: ExprId, value: ExprId, from: Ty, to: Ty) -> bool {
        let Err(refusal @ Refusal::Index(_)) = self.resource_conversion(value, from, to) else {
            return false;
        };
        self.refuse_cast(expr, (from, to), refusal);
        true
    }
}
