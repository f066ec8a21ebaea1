//! What an item may assume, and what bounds imply.

use rustc_hash::FxHashSet;
use teras_hir::store::TypeId;
use teras_hir::{Db, DefId, LangItem, lang_item};

use crate::table::{Cause, Mode, Table};
use crate::{Args, DynTy, Flags, Fold, List, OpaqueId, Predicate, Region, TraitRef, Ty, decl};

crate::intern::pooled!([Predicate]);

/// The lang items that the solver compares every goal with.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Known {
    pub(crate) sized: Option<DefId>,
    pub(crate) copy: Option<DefId>,
    pub(crate) clone: Option<DefId>,
    pub(crate) fn_: Option<DefId>,
    pub(crate) fn_mut: Option<DefId>,
    pub(crate) fn_once: Option<DefId>,
    pub(crate) attenuates: Option<DefId>,
    pub(crate) permission: Option<DefId>,
    pub(crate) boxed: Option<DefId>,
    pub(crate) phantom_data: Option<DefId>,
    pub(crate) rewriters_agree: Option<DefId>,
}

#[salsa::tracked]
pub(crate) fn known(db: &dyn Db) -> Known {
    Known {
        sized: lang_item(db, LangItem::Sized),
        copy: lang_item(db, LangItem::Copy),
        clone: lang_item(db, LangItem::Clone),
        fn_: lang_item(db, LangItem::Fn),
        fn_mut: lang_item(db, LangItem::FnMut),
        fn_once: lang_item(db, LangItem::FnOnce),
        attenuates: lang_item(db, LangItem::Attenuates),
        permission: lang_item(db, LangItem::Permission),
        boxed: lang_item(db, LangItem::Box),
        phantom_data: lang_item(db, LangItem::PhantomData),
        rewriters_agree: lang_item(db, LangItem::RewritersAgree),
    }
}

/// Puts a bound's arguments into one of its trait's supertraits. The two then share one binder,
/// in which the supertrait's own lifetimes follow the bound's.
pub(crate) fn apply_to_supertrait<T: Fold>(implied: T, args: Args) -> T {
    let mut taken = 0;
    args.map_regions(&mut |region, entered| {
        if let Region::Bound { depth, index } = region
            && depth == entered
        {
            taken = taken.max(index + 1);
        }
        region
    });
    let renumbered = implied.map_regions(&mut |region, entered| match region {
        Region::Bound { depth, index } if depth == entered => {
            Region::Bound { depth, index: index + taken }
        }
        _ => region,
    });
    renumbered.substitute(&args)
}

/// Written predicates, followed by all that their supertraits imply, each once. A bound's row
/// passes to its supertraits.
pub fn elaborate(db: &dyn Db, predicates: impl IntoIterator<Item = Predicate>) -> Vec<Predicate> {
    // `trait A: Iterator<Item: A>` implies bounds on ever deeper associated types.
    const MAX_NESTING: u32 = 4;
    const MAX_IMPLIED: usize = 10_000;
    let mut seen = FxHashSet::default();
    let mut found: Vec<(Predicate, u32)> =
        predicates.into_iter().filter(|&own| seen.insert(own)).map(|own| (own, 0)).collect();
    let mut next = 0;
    while let Some(&(predicate, nesting)) = found.get(next).filter(|_| found.len() < MAX_IMPLIED) {
        next += 1;
        let Predicate::Trait(trait_ref, row) = predicate else { continue };
        for &implied in decl::implied_bounds(db, trait_ref.def) {
            let mut implied = apply_to_supertrait(implied, trait_ref.args);
            let is_same_subject =
                implied.self_ty().is_none_or(|subject| subject == trait_ref.self_ty());
            if let Predicate::Trait(_, inherited @ None) = &mut implied
                && is_same_subject
            {
                *inherited = row;
            }
            if (is_same_subject || nesting < MAX_NESTING) && seen.insert(implied) {
                found.push((implied, nesting + u32::from(!is_same_subject)));
            }
        }
    }
    found.into_iter().map(|(predicate, _)| predicate).collect()
}

/// The written predicates that `env` assumes, with all that their supertraits imply.
#[salsa::tracked(returns(deref), cycle_result = none_in_cycle)]
pub fn assumptions(db: &dyn Db, env: DefId) -> Vec<Predicate> {
    elaborate(db, decl::predicates(db, env).iter().copied())
}

fn none_in_cycle(_: &dyn Db, _: salsa::Id, _: DefId) -> Vec<Predicate> {
    Vec::new()
}

/// The predicates about types, erased, each once.
fn erased(predicates: &[Predicate]) -> Vec<Predicate> {
    let mut seen = FxHashSet::default();
    let about_types = predicates.iter().filter(|predicate| predicate.self_ty().is_some());
    about_types
        .map(|predicate| predicate.erase())
        .filter(|&predicate| seen.insert(predicate))
        .collect()
}

#[salsa::tracked(returns(deref), cycle_result = none_in_cycle)]
pub(crate) fn erased_predicates(db: &dyn Db, def: DefId) -> Vec<Predicate> {
    erased(decl::predicates(db, def))
}

#[salsa::tracked(returns(copy), cycle_result = environment_in_cycle)]
pub(crate) fn environment(db: &dyn Db, env: DefId) -> List<Predicate> {
    normalized(db, env, assumptions(db, env))
}

fn environment_in_cycle(_: &dyn Db, _: salsa::Id, _: DefId) -> List<Predicate> {
    List::empty()
}

/// Erases elaborated assumptions, and normalises them with their own help.
pub(crate) fn normalized(db: &dyn Db, env: DefId, assumptions: &[Predicate]) -> List<Predicate> {
    let mut current = List::from_slice(&erased(assumptions));
    // One predicate's normal form may be what lets the next find its own.
    for _ in 0..4 {
        if !current.iter().any(|predicate| predicate.flags().intersects(Flags::PROJECTION)) {
            break;
        }
        let mut table = Table::assuming(db, env, current, Mode::Plain);
        let normalize = |&predicate: &Predicate| {
            let normal = table.normalize(predicate, Cause(0));
            table.solve_pending();
            Some(table.resolve(normal))
                .filter(|normal| !normal.has_infer() && !normal.has_error())
                .unwrap_or(predicate)
        };
        let next = current.iter().map(normalize).collect();
        if std::mem::replace(&mut current, next) == next {
            break;
        }
    }
    current
}

#[salsa::tracked(returns(deref), cycle_result = none_in_cycle)]
pub(crate) fn bounds_of_associated(db: &dyn Db, assoc: DefId) -> Vec<Predicate> {
    let subject = Ty::new(crate::TyKind::Projection(assoc, decl::generics(db, assoc).identity));
    // A trait's `where Self::Name: Bound` is a bound of `Name` too.
    let in_where_clause =
        decl::generic_parent(db, assoc).map_or(&[][..], |parent| decl::predicates(db, parent));
    let in_where_clause =
        in_where_clause.iter().filter(|predicate| predicate.self_ty() == Some(subject));
    erased(&elaborate(db, decl::implied_bounds(db, assoc).iter().chain(in_where_clause).copied()))
}

#[salsa::tracked(returns(deref))]
pub(crate) fn bounds_of_opaque(db: &dyn Db, owner: DefId, written: TypeId) -> Vec<Predicate> {
    let id = OpaqueId { owner, written };
    erased(&elaborate(db, decl::opaque_bounds(db, id).iter().copied()))
}

/// `ty` is `object`, erased.
pub(crate) fn bounds_of_object(db: &dyn Db, ty: Ty, object: DynTy) -> Vec<Predicate> {
    let auto_traits = object.auto_traits.iter().map(|&def| TraitRef::new(def, &[ty]));
    let traits =
        object.trait_ref(ty).into_iter().chain(auto_traits).map(|own| Predicate::Trait(own, None));
    let mut bounds = Vec::new();
    let all = erased(&elaborate(db, traits));
    for &implied in &all {
        let Predicate::Trait(trait_ref, _) = implied else { continue };
        // Not even a trait that demands it makes a `dyn` type sized.
        if Some(trait_ref.def) != known(db).sized || implied.has_error() {
            bounds.push(implied);
        }
        let own =
            object.bindings.iter().filter(|binding| binding.0.parent(db) == Some(trait_ref.def));
        for &(assoc, ty) in own {
            // Two supertraits may be one trait with different arguments, each with its own value.
            let is_fixed = |fixed: &&Predicate| matches!(**fixed, Predicate::Projection { assoc: other, args, .. } if other == assoc && args == trait_ref.args);
            bounds.push(all.iter().find(is_fixed).copied().unwrap_or(Predicate::Projection {
                assoc,
                args: trait_ref.args,
                ty,
            }));
        }
    }
    bounds
}
