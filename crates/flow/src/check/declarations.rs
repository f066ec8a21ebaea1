//! Labels in places that MIR does not show: `main`'s result, constants in patterns, an impl's bounds.

use teras_hir::diagnostic::Node;
use teras_hir::store::Pat;
use teras_hir::{Code, Db, DefId, DefKind, Diagnostic, Site, body};
use teras_ty::infer::{Value, infer};
use teras_ty::{Fold, Level, Predicate, Region, Ty, TyKind, decl};

use crate::build::implemented_item;
use crate::effects::{self, Fact, Instance, Runs};
use crate::explain;
use crate::label::Order;
use crate::reason::{Declaration, Declared};

pub fn check(db: &dyn Db, def: DefId, found: &mut Vec<Diagnostic>) {
    level_arguments(db, def, found);
    found.extend(exit_status(db, def));
    found.extend(inspection_behind_library_trait(db, def));
    found.extend(bounds_against_trait(db, def));
    constants_in_patterns(db, def, found);
}

/// A type or trait in a signature must meet the bounds on its level parameters.
fn level_arguments(db: &dyn Db, def: DefId, found: &mut Vec<Diagnostic>) {
    let mut required = decl::level_requirements(db, def);
    required.retain(|(_, lower, upper)| !Order::of(db, def).is_below(*lower, *upper));
    required.dedup_by_key(|(site, ..)| *site);
    found.extend(required.into_iter().map(|(site, lower, upper)| {
        let message =
            format!("this needs {} to be at or below {}", lower.display(db), upper.display(db));
        Diagnostic::error(Code::LabelLeak, site, message)
    }));
}

/// The error for making a value of this type public, if that is one.
fn code_for_showing(ty: Ty) -> Option<Code> {
    let mut code = None;
    ty.any_type(&mut |ty: Ty| {
        code = match ty.kind() {
            TyKind::Labeled(inner, _) | TyKind::Tainted(inner, _) if inner == Ty::unit() => None,
            TyKind::Labeled(_, level) if level != Level::Public => Some(Code::LabelLeak),
            TyKind::Tainted(..) => Some(Code::Unsanitized),
            _ => None,
        };
        code.is_some()
    });
    code
}

/// What `main` or a test returns is printed, and becomes the exit status.
fn exit_status(db: &dyn Db, def: DefId) -> Option<Diagnostic> {
    let is_main = def.name(db) == "main" && def.krate(db).main(db) == Some(def);
    if def.kind(db) != DefKind::Function || !is_main && !def.has_attr(db, "test") {
        return None;
    }
    let code = code_for_showing(decl::fn_sig(db, def).result)?;
    let declaration = Declaration { of: Declared::Result(def), met_at: Site::name(def) };
    let message = format!(
        "the result of `{}` is output, so it can be neither labeled nor tainted",
        def.name(db)
    );
    Some(Diagnostic::error(code, explain::declared_site(db, declaration, None), message))
}

/// A pattern becomes a jump table, in which the constant's label is lost.
fn constants_in_patterns(db: &dyn Db, def: DefId, found: &mut Vec<Diagnostic>) {
    let Some(body) = body(db, def).filter(|body| !body.store.pats.is_empty()) else { return };
    let inference = infer(db, def);
    for (id, pat) in body.store.pats.iter() {
        let named = match pat {
            Pat::Path(_) => [inference.pat_paths.get(&id), None],
            Pat::Range { start, end, .. } => {
                [start, end].map(|end| inference.expr_paths.get(end.as_ref()?))
            }
            _ => continue,
        };
        let is_labeled = |value: &Value| match *value {
            Value::Item(item, _) if item.kind(db) == DefKind::Const => Some(item)
                .filter(|item| code_for_showing(decl::type_of(db, *item)) == Some(Code::LabelLeak)),
            _ => None,
        };
        found.extend(named.into_iter().flatten().find_map(is_labeled).map(|constant| {
            let name = constant.name(db);
            let message = format!("`{name}` is labeled, so it cannot stand in a pattern");
            Diagnostic::error(Code::LabelLeak, Site { def, node: Node::Pat(id) }, message)
                .with_help(format!("compare with it in a guard, as in `x if x == {name}`"))
        }));
    }
}

/// Generic code passes labels through the type parameters of the library's methods unseen.
fn inspection_behind_library_trait(db: &dyn Db, def: DefId) -> Option<Diagnostic> {
    implemented_item(db, def).filter(|(declared, _)| {
        declared.is_in_library(db) && !def.is_in_library(db) && !def.is_derived(db)
    })?;
    let generics = decl::generics(db, def);
    let own: Vec<Ty> = generics
        .identity
        .iter()
        .skip(generics.parent_count)
        .filter_map(|arg| arg.as_type())
        .collect();
    let instance =
        (!own.is_empty()).then(|| Instance::new(db, def, Runs::Body(def, generics.identity)))?;
    let facts = effects::inspections(db, instance, None);
    let ty = own
        .into_iter()
        .find(|ty| facts.contains(&Fact::Inspects(*ty)) || facts.contains(&Fact::Exposes(*ty)))?;
    let message = format!(
        "this method looks inside a `{}`, which its callers may have labeled",
        ty.display(db)
    );
    Some(Diagnostic::error(Code::LabelLeak, Site::name(def), message))
}

/// Callers of a trait's method meet the trait's bounds, so an impl may assume no others.
fn bounds_against_trait(db: &dyn Db, def: DefId) -> Option<Diagnostic> {
    let (declared, args) = implemented_item(db, def)?;
    let inherited = decl::predicates(db, def.parent(db)?);
    let promised =
        decl::predicates(db, declared).iter().map(|predicate| predicate.substitute(&args));
    let without_lifetimes =
        |predicate: Predicate| predicate.map_regions(&mut |_, _| Region::Erased);
    let promised: Vec<_> =
        promised.chain(inherited.iter().copied()).map(without_lifetimes).collect();
    let own = decl::predicates(db, def).iter().copied().map(without_lifetimes);
    let unmet =
        own.filter(|own| !own.has_error() && !promised.contains(own)).find(|own| match *own {
            Predicate::Below(lower, upper) => !Order::assuming(&promised).is_below(lower, upper),
            Predicate::Outlives(..) => false,
            _ => promised.iter().any(|promised| promised.erase() == own.erase()),
        })?;
    let code = if matches!(unmet, Predicate::Trait(_, Some(_))) {
        Code::UndeclaredEffect
    } else {
        Code::LabelLeak
    };
    let message = format!(
        "the bound `{}` has other labels or effects than the trait's method gives it",
        unmet.display(db)
    );
    Some(
        Diagnostic::error(code, Site::name(def), message)
            .with_help("write the bounds as the trait does"),
    )
}
