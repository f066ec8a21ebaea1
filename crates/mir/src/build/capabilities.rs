//! The calls that keep a capability's conditions in force at run time.

use teras_hir::store::Mutability;
use teras_hir::{LangItem, Site, lang_item};
use teras_ty::capability::product;
use teras_ty::{Ty, TyKind};

use super::Builder;
use super::value::Value;
use crate::body::*;

impl<'a> Builder<'a> {
    /// Gives a copy of a capability, whose scope, if it has one, ends with the statement.
    pub(super) fn lend(&mut self, target: Local, value: Value<'a>) {
        let lender = self.materialize(value, false);
        self.call_on(target, LangItem::ShareCapability, lender.into(), self.site(value));
    }

    /// A revoked or expired capability has the type of a valid one, but must give no authority.
    pub(super) fn demand_authority(&mut self, param: Local, site: Site) {
        let (db, ty) = (self.cx.db, self.body.locals[param].ty);
        if self.is_closure
            || product::granted_by(db, ty).is_none()
            || !product::may_use_authority(db, self.cx.inference)
        {
            return;
        }
        let place = match ty.kind() {
            TyKind::Ref(_, _, target) => Place::from(param).project(ProjectionKind::Deref, target),
            _ => param.into(),
        };
        let result = self.temporary(Ty::unit(), site);
        self.call_on(result, LangItem::DemandCapability, place, site);
    }

    fn call_on(&mut self, target: Local, function: LangItem, capability: Place, site: Site) {
        let Some(function) = lang_item(self.cx.db, function) else {
            return self.assign_unknown(target, site);
        };
        let callee = self.library_callee(function, &[self.place_ty(&capability)]);
        let borrowed = self.borrow(capability, Mutability::Shared, site);
        self.call(target, callee, vec![borrowed], site);
    }
}
