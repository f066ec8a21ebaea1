//! Which code has the authority of which product.

use teras_hir::{Code, Crate, Db, DefId, DefKind, Diagnostic, Site};

use super::Kind;
use crate::infer::{Inference, Value};
use crate::level::Product;
use crate::{Args, Fold, Ty, TyKind, decl, traits};

pub(crate) const PRODUCTS_HELP: &str =
    "the products are `Menara`, `Gapura`, `Zirah`, `Benteng` and `Sandi`";

/// The product whose authority a parameter of this erased type gives.
pub fn granted_by(db: &dyn Db, ty: Ty) -> Option<Ty> {
    let ty = if let TyKind::Ref(_, _, target) = ty.kind() { target } else { ty };
    let (Kind::Product | Kind::Root, args) = Kind::of(db, ty)? else { return None };
    args.first()?.as_type()
}

pub fn marker(db: &dyn Db, product: Product) -> Option<Ty> {
    let def = teras_hir::resolve::library_item(db, &["product", product.name()])?;
    Some(Ty::new(TyKind::Adt(def, Args::empty())))
}

/// Whether the body of `owner` has the authority of `product`, a marker or a parameter.
pub fn has_authority(db: &dyn Db, owner: DefId, product: Ty) -> bool {
    let is_block = |scope: DefId| {
        scope.is_product(db)
            && matches!(product.kind(), TyKind::Adt(def, _) if def.name(db) == scope.name(db))
    };
    let by_parameter = || {
        let params = traits::normalize(db, owner, decl::fn_sig(db, owner).erase()).params;
        params.iter().any(|&ty| ty.has_error() || granted_by(db, ty) == Some(product))
    };
    product.has_error()
        || owner.ancestors(db).any(is_block)
        || owner.kind(db) == DefKind::Function && by_parameter()
}

/// Whether a body reads a product's data or releases anything, and so may rely on an authority.
pub fn may_use_authority(db: &dyn Db, inference: &Inference) -> bool {
    let named = inference.expr_paths.values().filter_map(|value| match value {
        Value::Item(def, _) => Some(*def),
        _ => None,
    });
    !inference.levels.is_empty()
        || named
            .chain(inference.callees.values().map(|it| it.0))
            .any(|def| needs_authority(db, def))
}

pub(crate) fn needs_authority(db: &dyn Db, def: DefId) -> bool {
    def.is_in_library(db) && def.has_attr(db, "needs_authority")
}

/// Adds to an error about missing authority how to get it, and whose the code has.
pub fn explain(db: &dyn Db, error: Diagnostic, product: Ty) -> Diagnostic {
    let name = product.display(db);
    let block = error.site.def.ancestors(db).find(|scope| scope.is_product(db));
    let parameter = format!("give this function a parameter of type `&ProductCap<{name}>`");
    let error = match product.kind() {
        TyKind::Adt(..) => {
            error.with_help(format!("{parameter}, or move it into `product {name}`"))
        }
        _ => error.with_help(parameter),
    };
    let owner = error.site.def;
    match block {
        Some(block) => error
            .with_related(Site::name(block), format!("this code belongs to {}", block.name(db))),
        None => error.with_related(Site::name(owner), "this stands in no `product` block"),
    }
}

#[salsa::tracked(returns(deref))]
fn blocks(db: &dyn Db, krate: Crate) -> Vec<DefId> {
    krate.defs(db).iter().copied().filter(|def| def.is_product(db)).collect()
}

/// The crates that one depends on, however indirectly, and then itself. The library is left out.
pub fn program(db: &dyn Db, root: Crate) -> Vec<Crate> {
    let mut crates = vec![root];
    let mut next = 0;
    while let Some(&krate) = crates.get(next) {
        for &other in krate.dependencies(db) {
            if other != db.library() && !crates.contains(&other) {
                crates.push(other);
            }
        }
        next += 1;
    }
    crates.reverse();
    crates
}

/// What is wrong with a `product` block, or, for a crate's root, with those of its dependencies.
pub(crate) fn module_fault(db: &dyn Db, module: DefId) -> Option<Diagnostic> {
    let (name, site, krate) = (module.name(db), Site::name(module), module.krate(db));
    let all = || program(db, krate).into_iter().flat_map(|krate| blocks(db, krate)).copied();
    let twice = |first: DefId| {
        let message = format!("the product {} is declared twice in this program", first.name(db));
        Diagnostic::error(Code::DuplicateName, site, message)
            .with_related(Site::name(first), "it is first declared here")
            .with_help("all code in a `product` block has its authority, so there is only one")
    };
    if module.parent(db).is_none() && program(db, krate).len() > 2 {
        let others: Vec<DefId> = all().filter(|block| block.krate(db) != krate).collect();
        return others.iter().find_map(|&second| {
            let first = *others.iter().find(|it| it.name(db) == second.name(db))?;
            let is_unseen = !program(db, second.krate(db)).contains(&first.krate(db));
            is_unseen.then(|| twice(first).with_related(Site::name(second), "and again here"))
        });
    }
    if !module.is_product(db) {
        return None;
    }
    if Product::ALL.iter().all(|product| product.name() != name) {
        let message = format!("there is no product named `{name}`");
        return Some(
            Diagnostic::error(Code::UnresolvedName, site, message).with_help(PRODUCTS_HELP),
        );
    }
    // Two in one module are reported like any two items of one name.
    let first = all().find(|other| other.name(db) == name)?;
    (first.parent(db) != module.parent(db)).then(|| twice(first))
}
