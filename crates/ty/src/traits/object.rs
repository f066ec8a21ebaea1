//! Which traits can follow `dyn`.

use teras_hir::signature::{ParamKind, SignatureKind};
use teras_hir::{Db, DefId, DefKind, signature};

use super::environment::{assumptions, known};
use crate::{Fold, Folder, Predicate, TraitRef, Ty, TyKind, decl};

/// Whether a trait, or an item of one, applies only where `Self: Sized`. Such an item is no part
/// of the trait's `dyn` type.
pub fn requires_sized_self(db: &dyn Db, def: DefId) -> bool {
    let subject = Ty::new(TyKind::Param(decl::self_param()));
    known(db).sized.is_some_and(|sized| {
        let wanted = TraitRef::new(sized, &[subject]);
        assumptions(db, def)
            .iter()
            .any(|assumed| matches!(*assumed, Predicate::Trait(own, _) if own == wanted))
    })
}

/// Why a trait cannot follow `dyn`, if it cannot.
pub fn dyn_incompatibility(db: &dyn Db, def: DefId) -> Option<String> {
    decl::supertrait_defs(db, def).iter().find_map(|&own| own_incompatibility(db, own).clone())
}

#[salsa::tracked]
fn own_incompatibility(db: &dyn Db, def: DefId) -> Option<String> {
    let name = def.name(db);
    if Some(def) == known(db).sized || requires_sized_self(db, def) {
        return Some(format!("`{name}` requires `Self: Sized`"));
    }
    for bound in decl::implied_bounds(db, def) {
        if let Predicate::Trait(supertrait, _) = bound
            && supertrait.args.iter().skip(1).any(|&arg| mentions_self(arg))
        {
            return Some(format!(
                "`{name}` passes `Self` to its supertrait `{}`",
                supertrait.def.name(db)
            ));
        }
    }
    def.children(db).iter().find_map(|&item| {
        let fault = item_fault(db, item)
            .filter(|_| item.kind(db) == DefKind::Const || !requires_sized_self(db, item))?;
        Some(format!("`{name}::{}` {fault}", item.name(db)))
    })
}

fn item_fault(db: &dyn Db, item: DefId) -> Option<&'static str> {
    let signature = signature(db, item);
    match &signature.kind {
        SignatureKind::Const { .. } => Some("is an associated constant"),
        SignatureKind::TypeAlias { .. } if !signature.generics.is_empty() => {
            Some("is a generic associated type")
        }
        SignatureKind::Function(function) => {
            let sig = decl::fn_sig(db, item);
            let is_compiled_per_argument =
                |kind| matches!(kind, ParamKind::Type | ParamKind::Const | ParamKind::Index(_));

            let bounds_self = |predicate: &Predicate| {
                matches!(*predicate, Predicate::Trait(own, _)
                    if mentions_self(own.args) && !decl::is_auto_trait(db, own.def))
            };
            if !function.has_self {
                Some("has no `self` parameter")
            } else if signature.generics.iter().any(|param| is_compiled_per_argument(param.kind)) {
                Some("is generic")
            } else if sig.result.flags().intersects(crate::Flags::OPAQUE) {
                Some("returns `impl Trait`")
            } else if sig.params.iter().skip(1).any(|&param| mentions_self(param)) {
                Some("takes `Self` in a parameter")
            } else if mentions_self(sig.result) {
                Some("returns `Self`")
            } else if decl::own_predicates(db, item).iter().any(bounds_self) {
                Some("has a `where` clause about `Self`")
            } else {
                None
            }
        }
        _ => None,
    }
}

/// `Self::Item` does not count, since a `dyn` type says what it is.
fn mentions_self(value: impl Fold) -> bool {
    struct Search(bool);

    impl Folder for Search {
        fn ty(&mut self, ty: Ty) -> Ty {
            let is_self = |ty: Ty| matches!(ty.kind(), TyKind::Param(param) if param.index == 0);
            match ty.kind() {
                TyKind::Projection(_, args) if is_self(crate::ty::self_type(args)) => {}
                _ if is_self(ty) => self.0 = true,
                _ => _ = ty.fold_parts(self),
            }
            ty
        }
    }

    let mut search = Search(false);
    value.fold(&mut search);
    search.0
}
