//! What a whole program says about resources, which no one body shows.

use teras_hir::store::Expr;
use teras_hir::{Crate, Db, DefId};

use super::{View, core};
use crate::lower::Lowering;
use crate::{Fold, Ty, TyKind};

fn crates(db: &dyn Db, krate: Crate) -> impl Iterator<Item = Crate> {
    let crates = krate.dependencies(db).iter().copied().chain([krate]);
    crates.filter(move |&each| each != db.library())
}

#[salsa::tracked(returns(deref))]
pub fn declared_resources(db: &dyn Db, krate: Crate) -> Vec<DefId> {
    let defs = crates(db, krate).flat_map(|each| each.defs(db));
    defs.copied().filter(|def| def.is_resource(db)).collect()
}

/// The traits for which some `as?` asks an `AnyResource`.
#[salsa::tracked(returns(deref))]
pub fn asked_traits(db: &dyn Db, krate: Crate) -> Vec<DefId> {
    let mut found = Vec::new();
    for &def in crates(db, krate).flat_map(|each| each.defs(db)) {
        for &asked in asked_in(db, def) {
            if !found.contains(&asked) {
                found.push(asked);
            }
        }
    }
    found
}

#[salsa::tracked(returns(deref))]
fn asked_in(db: &dyn Db, def: DefId) -> Vec<DefId> {
    let Some(store) = teras_hir::body(db, def).map(|body| &body.store) else { return Vec::new() };
    let mut casts: Vec<_> = store.resources.dynamic_casts.iter().copied().collect();
    casts.sort();
    let target = |cast| {
        let Expr::Cast { ty, .. } = store.exprs[cast] else { return None };
        let ty = Lowering::for_body(db, def, store).ty(ty).erase();
        let ty = if let TyKind::Ref(_, _, pointee) = ty.kind() { pointee } else { ty };
        View::of(db, core(db, ty)).filter(|view| view.resource.is_none())
    };
    let shown = casts.into_iter().filter_map(target).flat_map(|view| view.shown(db, Ty::unit()));
    shown.map(|bound| bound.def).collect()
}
