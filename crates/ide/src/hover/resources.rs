//! What a restricted type shows.

use teras_hir::{Db, DefKind};
use teras_ty::resource::{Form, View};
use teras_ty::{Fold, Ty, TyKind, decl};

/// Nothing, unless the value is of a restricted type or refers to one.
pub(super) fn facts(db: &dyn Db, ty: Ty) -> Vec<(&'static str, String)> {
    let mut ty = ty.erase();
    while let TyKind::Ref(_, _, pointee) = ty.kind() {
        ty = pointee;
    }
    let view = View::of(db, Form::Auth.strip(db, ty)).filter(|view| view.is_restricted());
    let Some(view) = view else { return Vec::new() };
    let mut shown = Vec::new();
    for bound in view.shown(db, ty) {
        let methods = bound.def.children(db).iter().filter(|it| it.kind(db) == DefKind::Function);
        shown.extend(methods.map(|it| format!("{}::{}", bound.def.name(db), it.name(db))));
    }
    let mut hidden = Vec::new();
    if let Some(own) = view.resource
        && let TyKind::Adt(def, _) = own.kind()
    {
        let fields = decl::variants(db, def).iter().flat_map(|variant| &variant.fields);
        hidden.extend(fields.map(|(name, _)| name.to_string()));
        let impls = teras_ty::traits::inherent_impls(db, def, own);
        hidden
            .extend(impls.iter().flat_map(|it| it.children(db)).map(|it| it.name(db).to_string()));
    }
    let facts = [("Shows", shown), ("Hides", hidden)].into_iter();
    facts
        .filter(|(_, names)| !names.is_empty())
        .map(|(fact, names)| (fact, names.join(", ")))
        .collect()
}
