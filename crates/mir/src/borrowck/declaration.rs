//! The bounds that an item's declaration relies on, proved again with lifetimes.
//!
//! The item checks have shown that they hold once erased, and looked after what plainly outlives
//! what. What is left goes through traits, for which the solver is here.

use teras_hir::diagnostic::Part as Section;
use teras_hir::resolve::Namespace;
use teras_hir::signature::SignatureKind;
use teras_hir::{Code, Db, DefId, DefKind, Diagnostic, LangItem, Node, Site, signature};
use teras_ty::display::item_name;
use teras_ty::traits::variance::Variance;
use teras_ty::{Arg, Flags, Fold, Param, Predicate, Region, TraitRef, Ty, TyKind, decl};

use super::goals::is_chosen_per_call;
use super::implied::outlives_bounds;
use super::instantiate::Instance;
use super::regions::Regions;
use super::solver::{Hidden, Solver, Why};
use super::term::{Origin, Part, Parts};
use crate::types::Types;

pub(crate) fn check_declaration(types: &Types) -> Vec<Diagnostic> {
    let (db, def) = (types.db, types.owner);
    let is_checked = match def.kind(db) {
        DefKind::Module | DefKind::Block | DefKind::Permission | DefKind::Unsupported => false,
        // As in Rust, a plain alias is checked where it is used.
        DefKind::TypeAlias => decl::generic_parent(db, def).is_some(),
        _ => !def.is_derived(db),
    };
    let is_sound = |def| decl::signature_diagnostics(db, def).is_empty();
    if !is_checked || !is_sound(def) || !decl::generic_parent(db, def).is_none_or(is_sound) {
        return Vec::new();
    }
    Vec::from_iter(check_written(types).or_else(|| check_against_trait(types)))
}

fn may_borrow(value: impl Fold) -> bool {
    value.flags().intersects(Flags::REGION | Flags::PARAM | Flags::PROJECTION)
}

/// Whether it mentions a lifetime of a `for` around it.
fn is_under_binder(value: impl Fold) -> bool {
    let mut is_found = false;
    value.map_regions(&mut |region, entered| {
        is_found |= matches!(region, Region::Bound { depth, .. } if depth >= entered);
        region
    });
    is_found
}

/// The bounds of the types and traits that the declaration names, with where it does.
fn demands(db: &dyn Db, def: DefId) -> Vec<(Predicate, DefId, Site)> {
    let site = |id| Site { def, node: Node::Type(Section::Signature, id) };
    let mut found = Vec::new();
    let mut add = |bounds: &[Predicate], of: DefId, args: &[Arg], site: Site| {
        for &bound in bounds {
            let is_idle = matches!(bound, Predicate::Trait(bound, _)
                if bound.def == of || bound.def.as_lang_item(db) == Some(LangItem::Sized));
            if !is_idle && may_borrow(bound.substitute(args)) {
                found.push((bound.substitute(args), of, site));
            }
        }
    };
    for (id, ty) in decl::written_types(db, def) {
        if let TyKind::Adt(adt, args) = ty.kind()
            && may_borrow(ty)
            && !is_under_binder(ty)
        {
            // The item checks know which outlives bounds are inferred or implied.
            let mut bounds = decl::predicates(db, adt).to_vec();
            bounds.retain(|bound| !matches!(bound, Predicate::Outlives(..)));
            if def.kind(db) == DefKind::TypeAlias {
                bounds.extend(
                    outlives_bounds(db, adt).iter().map(|it| Predicate::Outlives(it.0, it.1)),
                );
            }
            add(&bounds, adt, &args, site(id));
        }
    }
    for (id, bound) in decl::written_bounds(db, def) {
        if let Predicate::Trait(bound, _) = bound
            && !is_under_binder(bound.args)
            && !bound.args.flags().intersects(Flags::OPAQUE)
        {
            add(decl::predicates(db, bound.def), bound.def, &bound.args, site(id));
        }
    }
    if let Some(header) = decl::impl_trait_ref(db, def).filter(|_| !decl::is_negative_impl(db, def))
    {
        add(decl::implied_bounds(db, header.def), header.def, &header.args, Site::name(def));
    }
    found
}

/// The type of `self`, unless it is plainly `Self` or a reference to that.
fn spelled_receiver(db: &dyn Db, def: DefId) -> Option<(Ty, Ty)> {
    let SignatureKind::Function(function) = &signature(db, def).kind else { return None };
    let owner = decl::generic_parent(db, def).filter(|_| function.has_self)?;
    let (own, mut ty) = (decl::type_of(db, owner), *decl::fn_sig(db, def).params.first()?);
    while ty.erase() != own.erase() {
        ty = match ty.kind() {
            TyKind::Ref(_, _, target) => target,
            TyKind::Adt(_, args) => args.first()?.as_type()?,
            _ => return None,
        };
    }
    (ty != own).then_some((ty, own))
}

fn check_written(types: &Types) -> Option<Diagnostic> {
    let (db, def) = (types.db, types.owner);
    let (demands, receiver) = (demands(db, def), spelled_receiver(db, def));
    let copied = decl::impl_trait_ref(db, def)
        .filter(|header| header.def.as_lang_item(db) == Some(LangItem::Copy));
    if demands.is_empty() && receiver.is_none() && copied.is_none() {
        return None;
    }
    let mut solver = Solver::new(types, Origin::Named);
    let (identity, plain) = (solver.identity.clone(), Why::Plain.at(Site::name(def)));
    solver.assume_bounds(def, &identity);
    solver.assume_impl_header(def);
    let existing = match def.kind(db) {
        DefKind::Function => super::signature_types(db, def),
        DefKind::Struct | DefKind::Union | DefKind::Enum => vec![decl::type_of(db, def)],
        DefKind::Variant => def.parent(db).map(|adt| decl::type_of(db, adt)).into_iter().collect(),
        _ => Vec::new(),
    };
    for ty in existing {
        let term = solver.instantiate(ty, &identity, plain);
        solver.assume_well_formed(term);
    }
    for (predicate, of, site) in demands {
        solver.require(predicate, &identity, Why::Bound(of).at(site));
    }
    if let Some((written, own)) = receiver {
        let [written, own] = [written, own].map(|ty| solver.instantiate(ty, &identity, plain));
        solver.relate(written, own, Variance::Invariant, Why::Annotation.at(plain.site));
    }
    if let Some(header) = copied {
        let subject = solver.instantiate(decl::type_of(db, def), &identity, plain);
        for field in solver.fields(subject, plain) {
            solver.require_copy(field, Why::Bound(header.def).at(plain.site));
        }
    }
    let (regions, violations) = Regions::solve(solver, plain.site);
    violations.first().map(|violation| regions.solver.report(violation))
}

/// An impl's item may ask no more of lifetimes than the trait's does, and promise no less.
fn check_against_trait(types: &Types) -> Option<Diagnostic> {
    let (db, def) = (types.db, types.owner);
    let header = decl::impl_trait_ref(db, decl::generic_parent(db, def)?)?;
    let is_type = def.kind(db) == DefKind::TypeAlias;
    let namespace = if is_type { Namespace::Type } else { Namespace::Value };
    let declared = decl::associated_item(db, header.def, def.name(db), namespace)?;
    let is_plain = !is_type
        && decl::own_predicates(db, def).is_empty()
        && !super::signature_types(db, declared)
            .iter()
            .any(|ty| ty.flags().intersects(Flags::PROJECTION | Flags::OPAQUE));
    if is_plain || !decl::signature_diagnostics(db, declared).is_empty() {
        return None;
    }

    // The trait's lifetimes are any that a caller picks; this item's own are then ours to pick.
    let origin = |param: Param| match is_chosen_per_call(db, def, param.index) {
        true => Origin::Inferred,
        false => Origin::Named(param),
    };
    let mut solver = Solver::new(types, origin);
    let (identity, site) = (solver.identity.clone(), Site::name(def));
    let (args, cause) = (declared_args(&mut solver, header, declared)?, Why::Promise.at(site));
    solver.assume_bounds(decl::generic_parent(db, def)?, &identity);
    solver.assume_bounds(declared, &args);
    solver.assume_impl_header(def);
    if is_type {
        for &bound in decl::implied_bounds(db, declared) {
            solver.require(bound, &args, cause);
        }
    } else {
        compare_signatures(&mut solver, declared, &args);
    }
    for &bound in decl::own_predicates(db, def) {
        solver.require(bound, &identity, cause);
    }
    solver.hidden.clear();
    let (_, violations) = Regions::solve(solver, site);
    violations.first()?;
    let name = item_name(db, declared);
    let message = format!(
        "this does not match `{name}`: it needs more of its lifetimes than the trait promises"
    );
    let error = Diagnostic::error(Code::TypeMismatch, site, message)
        .with_related(Site::name(declared), "the trait declares it here");
    Some(error.with_help("write the lifetimes, and the bounds that name them, as the trait does"))
}

/// The arguments of the trait's item, in terms of the parameters of the impl's.
fn declared_args(solver: &mut Solver, header: TraitRef, declared: DefId) -> Option<Parts> {
    let (db, def, identity) = (solver.db, solver.types.owner, solver.identity.clone());
    let cause = Why::Plain.at(Site::name(def));
    let mut args = Instance::new(solver, &identity, cause).parts(&header.args).to_vec();
    let own = (0..).zip(identity.iter().copied()).skip(decl::generics(db, def).parent_count);
    let (lifetimes, others): (Vec<_>, Vec<_>) = own.partition(|it| it.1.as_lifetime().is_some());
    let mut fixed = lifetimes.into_iter().filter(|it| !is_chosen_per_call(db, def, it.0));
    let mut others = others.into_iter();
    let generics = decl::generics(db, declared);
    for &arg in &generics.identity[generics.parent_count..] {
        args.push(match arg {
            Arg::Region(Region::Param(param)) if is_chosen_per_call(db, declared, param.index) => {
                Part::Lifetime(solver.terms.lifetime(Origin::Named(param)))
            }
            Arg::Region(_) => fixed.next()?.1,
            _ => others.next()?.1,
        });
    }
    Some(args.into())
}

fn compare_signatures(solver: &mut Solver, declared: DefId, args: &Parts) {
    let (db, def, identity) = (solver.db, solver.types.owner, solver.identity.clone());
    let cause = Why::Plain.at(Site::name(def));
    let (promised, own) = (super::signature_types(db, declared), super::signature_types(db, def));
    for (position, (&written, &own)) in promised.iter().zip(&own).enumerate() {
        let wanted = solver.instantiate(written, args, cause);
        let own = solver.instantiate(own, &identity, cause);
        solver.assume_well_formed(wanted);
        match written.kind() {
            _ if position + 1 < promised.len() => solver.assign(wanted, own, cause),
            TyKind::Opaque(id, _) => {
                solver.hidden.push(Hidden { id, term: own, captured: args.clone() });
                let is_other = &mut |ty: Ty| matches!(ty.kind(), TyKind::Opaque(it, _) if it != id);
                for &bound in decl::opaque_bounds(db, id) {
                    if !bound.any_type(is_other) {
                        solver.require(bound, args, Why::Promise.at(cause.site));
                    }
                }
            }
            _ if written.flags().intersects(Flags::OPAQUE) => {}
            _ => solver.assign(own, wanted, cause),
        }
    }
}
