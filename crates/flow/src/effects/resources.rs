//! Destroying an `AnyResource`, which runs the destructor of one of the program's resources.

use teras_hir::{Crate, Db, DefId, DefKind, LangItem, Visibility};
use teras_ty::{Fold, Ty, TyKind, decl, resource};

use super::{Fact, Instance, Runs, summary};
use crate::usage;

/// Whether this `dyn` type is the content of an `AnyResource`, and dropping it does nothing.
pub fn is_silent_resource(db: &dyn Db, user: DefId, object: Ty) -> bool {
    is_resource_object(db, object) && resources_end_silently(db, user.krate(db))
}

pub fn is_resource_object(db: &dyn Db, ty: Ty) -> bool {
    matches!(ty.kind(), TyKind::Dyn(object)
        if object.principal.is_some_and(|(def, _)| def.as_lang_item(db) == Some(LangItem::Resource)))
}

#[salsa::tracked(returns(copy))]
fn resources_end_silently(db: &dyn Db, krate: Crate) -> bool {
    let is_silent = |&def: &DefId| {
        let ty = decl::type_of(db, def).erase();
        let mut facts = summary(db, Instance::new(db, def, Runs::Drop(ty))).iter();
        !ty.has_params()
            && !usage::contents(db, def).destructor_writes
            && facts
                .all(|fact| matches!(*fact, Fact::DropsDyn(held) if is_resource_object(db, held)))
    };
    !is_open(db, krate) && resource::declared_resources(db, krate).iter().all(is_silent)
}

/// Whether code that is not known here may hand the crate resources of its own.
fn is_open(db: &dyn Db, krate: Crate) -> bool {
    let is_offered = |def: &DefId| {
        def.parent(db).is_some_and(|parent| parent.kind(db) == DefKind::Module)
            && def.kind(db) != DefKind::Impl
            && def.visibility(db) == Visibility::Public
    };
    krate.main(db).is_none() && krate.defs(db).iter().any(is_offered)
}
