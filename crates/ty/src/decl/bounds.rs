//! What items require, and what their bounds imply.

use teras_hir::signature::{ParamKind, SignatureKind};
use teras_hir::store::Bound;
use teras_hir::{Db, DefId, DefKind, Site, signature};

use super::mentions::params_in;
use super::{Lowered, generic_parent, generics, header, type_of};
use crate::lower::{Lowering, supertrait_bounds, trait_named_by};
use crate::{OpaqueId, Predicate, TraitRef, Ty, TyKind};

/// What a user of the item must prove: its parent's predicates and its own, with implicit `Sized`
/// bounds and, in a trait, `Self: Trait`.
pub fn predicates(db: &dyn Db, def: DefId) -> &[Predicate] {
    &lowered_predicates(db, def).value
}

#[salsa::tracked(cycle_result = in_cycle)]
pub(crate) fn lowered_predicates(db: &dyn Db, def: DefId) -> Lowered<Vec<Predicate>> {
    let mut lowering = Lowering::for_signature(db, def);
    let mut found =
        generic_parent(db, def).map_or_else(Vec::new, |parent| predicates(db, parent).to_vec());
    if def.kind(db) == DefKind::Trait {
        found.push(Predicate::Trait(TraitRef { def, args: generics(db, def).identity }, None));
    }
    lowering.own_predicates(&mut found);
    Lowered::new(found, lowering)
}

/// Each `where lower <: upper` between rows.
pub fn row_constraints(db: &dyn Db, def: DefId) -> &[(crate::Row, crate::Row)] {
    let has_any = !signature(db, def).store.effects.constraints.is_empty();
    if has_any { &lowered_row_constraints(db, def).value } else { &[] }
}

#[salsa::tracked]
pub(crate) fn lowered_row_constraints(
    db: &dyn Db,
    def: DefId,
) -> Lowered<Vec<(crate::Row, crate::Row)>> {
    let mut lowering = Lowering::for_signature(db, def);
    Lowered::new(lowering.row_constraints(), lowering)
}

/// What an item requires beyond what its trait, impl or enum does.
pub fn own_predicates(db: &dyn Db, def: DefId) -> &[Predicate] {
    let inherited = generic_parent(db, def).map_or(0, |parent| predicates(db, parent).len());
    predicates(db, def).get(inherited..).unwrap_or_default()
}

/// The indices of the own lifetimes that are fixed where a function is named, and not anew at each
/// call: those in bounds, and those in the result alone.
pub fn early_lifetimes(db: &dyn Db, def: DefId) -> Vec<u32> {
    let own = signature(db, def).generics.iter().zip(super::first_declared(db, def)..);
    let mut lifetimes: Vec<u32> = own
        .filter(|(param, _)| param.kind == ParamKind::Lifetime)
        .map(|(_, index)| index)
        .collect();
    if !lifetimes.is_empty() && def.kind(db) == DefKind::Function {
        let sig = super::fn_sig(db, def);
        let in_bounds: Vec<u32> =
            own_predicates(db, def).iter().flat_map(|&own| params_in(own, true)).collect();
        let (in_params, in_result) = (params_in(sig.params, false), params_in(sig.result, true));
        lifetimes.retain(|index| {
            in_bounds.contains(index) || in_result.contains(index) && !in_params.contains(index)
        });
    }
    lifetimes
}

fn in_cycle(db: &dyn Db, _: salsa::Id, def: DefId) -> Lowered<Vec<Predicate>> {
    Lowered::in_cycle(db, def, Vec::new())
}

/// The direct supertraits of a trait, or the bounds of a trait's associated type.
pub fn implied_bounds(db: &dyn Db, def: DefId) -> &[Predicate] {
    &lowered_implied_bounds(db, def).value
}

#[salsa::tracked(cycle_result = in_cycle)]
pub(crate) fn lowered_implied_bounds(db: &dyn Db, def: DefId) -> Lowered<Vec<Predicate>> {
    let mut lowering = Lowering::for_signature(db, def);
    let mut found = Vec::new();
    let site = Site::name(def);
    let signature = signature(db, def);
    match &signature.kind {
        SignatureKind::Trait { .. } => {
            for (binder, bound) in supertrait_bounds(db, def) {
                // A trait among its own supertraits is reported elsewhere, and would never end here.
                let leads_back = matches!(bound, Bound::Trait { path, .. }
                    if trait_named_by(db, &signature.store, *path)
                        .is_some_and(|other| supertrait_defs(db, other).contains(&def)));
                if !leads_back {
                    lowering.bound_under(type_of(db, def), binder, bound, site, &mut found);
                }
            }
        }
        SignatureKind::TypeAlias { bounds, .. }
            if generic_parent(db, def).is_some_and(|parent| parent.kind(db) == DefKind::Trait) =>
        {
            let subject = Ty::new(TyKind::Projection(def, generics(db, def).identity));
            lowering.bounds_with_sized(subject, bounds, site, &mut found);
        }
        _ => {}
    }
    Lowered::new(found, lowering)
}

/// The bounds of an `impl Trait` result, with the opaque type as their subject.
pub fn opaque_bounds(db: &dyn Db, opaque: OpaqueId) -> &[Predicate] {
    let opaques = &header(db, opaque.owner).value.opaques;
    opaques.iter().find(|entry| entry.0 == opaque.written).map_or(&[], |entry| &entry.1)
}

/// The trait and all its supertraits, each once, without their arguments.
#[salsa::tracked(returns(deref))]
pub fn supertrait_defs(db: &dyn Db, def: DefId) -> Vec<DefId> {
    let mut found = vec![def];
    let mut next = 0;
    while let Some(&current) = found.get(next) {
        next += 1;
        for &direct in direct_supertraits(db, current) {
            if !found.contains(&direct) {
                found.push(direct);
            }
        }
    }
    found
}

#[salsa::tracked(returns(deref))]
pub(crate) fn direct_supertraits(db: &dyn Db, def: DefId) -> Vec<DefId> {
    let store = &signature(db, def).store;
    let named = |(_, bound): (_, &Bound)| match bound {
        Bound::Trait { path, is_optional: false, .. } => trait_named_by(db, store, *path),
        _ => None,
    };
    supertrait_bounds(db, def).into_iter().filter_map(named).collect()
}
