//! `auth` borrows, and the conversion of a resource to an `AnyResource`.

use teras_hir::store::Mutability;
use teras_hir::{DefId, LangItem, Site, lang_item};
use teras_ty::resource::{self, View};
use teras_ty::{Args, DynTy, Fold, List, Region, TraitRef, Ty, TyKind, decl, traits};

use super::Builder;
use super::value::Value;
use crate::body::*;

impl<'a> Builder<'a> {
    pub(super) fn auth_borrow(
        &mut self,
        place: Value<'a>,
        mutability: Mutability,
        ty: Ty,
        site: Site,
    ) -> Rvalue {
        let place = self.place_to_borrow(place, mutability);
        Rvalue::Cast(CastKind::Subtype, self.borrow(place, mutability, site), ty)
    }

    /// `value` is a resource or a reference to one, and `to` the `AnyResource` or the reference to it.
    pub(super) fn erase(&mut self, target: Local, value: Value<'a>, to: Ty) {
        let (db, from, site) = (self.cx.db, self.ty(value), self.site(value));
        let local = self.temporary(from, site);
        self.evaluate(local, value);
        let (function, place, any) = match (from.kind(), to.kind()) {
            (TyKind::Ref(_, mutability, own), TyKind::Ref(_, _, any)) => {
                let function = match mutability {
                    Mutability::Shared => LangItem::EraseResourceRef,
                    Mutability::Mutable => LangItem::EraseResourceMut,
                };
                (function, Place::from(local).project(ProjectionKind::Deref, own), any)
            }
            _ => (LangItem::EraseResource, local.into(), to),
        };
        let any = resource::core(db, any);
        let (Some(function), Some(view), TyKind::Adt(_, args)) =
            (lang_item(db, function), View::of(db, any), any.kind())
        else {
            return self.assign_unknown(target, site);
        };
        let own = self.place_ty(&place);
        let shown = view.shown(db, own).into_iter().map(|bound| bound.def);
        let asked = resource::asked_traits(db, self.cx.types.owner.krate(db)).iter().copied();
        let mut offered: Vec<DefId> = lang_item(db, LangItem::Resource).into_iter().collect();
        for def in shown.chain(asked) {
            if !offered.contains(&def) && self.implements(own, def) {
                offered.push(def);
            }
        }
        for def in offered {
            let reference = self.borrow(place.clone(), Mutability::Shared, site);
            self.offer(reference, Ty::reference(Mutability::Shared, object(def)), site);
        }
        let list = args.iter().filter_map(|arg| arg.as_type());
        let callee =
            self.library_callee(function, &[own].into_iter().chain(list).collect::<Vec<_>>());
        self.call(target, callee, vec![Operand::moved(local, site)], site);
    }

    /// A dependency converts its resources without knowing for which traits this crate will ask.
    pub(super) fn offer_foreign_resources(&mut self, result: Ty, site: Site) {
        let (db, krate) = (self.cx.db, self.cx.types.owner.krate(self.cx.db));
        let TyKind::Adt(_, args) = result.kind() else { return };
        let Some(wanted) = args.first().and_then(|arg| arg.as_type()) else { return };
        let wanted = self.cx.types.pointee(wanted).unwrap_or(wanted);
        let view = View::of(db, resource::core(db, wanted)).filter(|view| view.resource.is_none());
        for &def in resource::declared_resources(db, krate) {
            let own = decl::type_of(db, def).erase();
            if def.krate(db) == krate || own.has_params() {
                continue;
            }
            for bound in view.iter().flat_map(|view| view.shown(db, own)) {
                if self.implements(own, bound.def) {
                    let pointer = |to| Ty::new(TyKind::RawPtr(Mutability::Shared, to));
                    let null = Operand::constant(Constant::Scalar(0), pointer(own), site);
                    self.offer(null, pointer(object(bound.def)), site);
                }
            }
        }
    }

    fn implements(&self, ty: Ty, def: DefId) -> bool {
        let db = self.cx.db;
        // Any other trait has its error where an `AnyResource` lists it.
        decl::generics(db, def).params.len() == 1
            && traits::holds(db, self.cx.types.owner, TraitRef::new(def, &[ty]))
    }

    /// Makes a `dyn` value and leaves it unused. Every stage then checks the impl as it would for
    /// `dyn`, and the vtable that this makes is the only kind that an `AnyResource` finds.
    fn offer(&mut self, pointer: Operand, object: Ty, site: Site) {
        self.compute(Rvalue::Cast(CastKind::Unsize, pointer, object), object, site);
    }
}

fn object(def: DefId) -> Ty {
    Ty::new(TyKind::Dyn(DynTy {
        principal: Some((def, Args::empty())),
        bindings: List::empty(),
        auto_traits: List::empty(),
        region: Region::Erased,
        row: None,
    }))
}
