//! The outlives bounds of a struct, union or enum: those that it writes, and those that its fields
//! imply.

use rustc_hash::FxHashMap;
use teras_hir::{Db, DefId};
use teras_ty::{Arg, Flags, Fold, Predicate, Region, Ty, TyKind, decl};

use super::instantiate::{unlabeled, written_parts};

/// A type that holds itself with growing arguments would imply bounds on ever larger projections.
const MAX_PROJECTION_SIZE: u32 = 16;

/// In each pair, the first outlives the second.
type Bounds = Vec<(Arg, Region)>;

/// Types may hold each other, so this finds a fixed point over all within reach that borrow.
#[salsa::tracked(returns(deref))]
pub(super) fn outlives_bounds(db: &dyn Db, adt: DefId) -> Vec<(Arg, Region)> {
    let mut known = FxHashMap::from_iter([(adt, written_bounds(db, adt))]);
    let mut group = vec![adt];
    let mut is_changed = true;
    while std::mem::take(&mut is_changed) {
        let mut next = 0;
        while let Some(&member) = group.get(next) {
            next += 1;
            let mut bounds = known[&member].clone();
            for ty in borrowing_parts(db, member) {
                match ty.kind() {
                    TyKind::Ref(region, _, target) => add(&mut bounds, Arg::Type(target), region),
                    TyKind::Adt(inner, args) => {
                        let needed = known.entry(inner).or_insert_with(|| {
                            group.push(inner);
                            written_bounds(db, inner)
                        });
                        for (longer, shorter) in needed.iter() {
                            add(&mut bounds, longer.substitute(&args), shorter.substitute(&args));
                        }
                    }
                    _ => {}
                }
            }
            is_changed |= bounds.len() > known[&member].len();
            known.insert(member, bounds);
        }
    }
    known.remove(&adt).unwrap_or_default()
}

fn written_bounds(db: &dyn Db, adt: DefId) -> Bounds {
    let bounds = decl::predicates(db, adt).iter().filter_map(|&predicate| match predicate {
        Predicate::Outlives(longer, shorter) => Some((longer, shorter)),
        _ => None,
    });
    bounds.collect()
}

/// The types with a lifetime in them, at any depth in the fields.
fn borrowing_parts(db: &dyn Db, adt: DefId) -> Vec<Ty> {
    let mut found = Vec::new();
    for (_, field) in decl::variants(db, adt).iter().flat_map(|variant| &variant.fields) {
        field.any_type(&mut |ty| {
            found.extend(ty.flags().intersects(Flags::REGION).then_some(ty));
            false
        });
    }
    found
}

fn add(bounds: &mut Bounds, longer: Arg, shorter: Region) {
    // Only a written bound can demand `'static`.
    if !matches!(shorter, Region::Param(_)) {
        return;
    }
    let is_whole = match longer {
        Arg::Region(region) => matches!(region, Region::Param(_)) && region != shorter,
        Arg::Type(ty) => match unlabeled(ty).kind() {
            TyKind::Param(_) => true,
            TyKind::Projection(..) => ty.size() <= MAX_PROJECTION_SIZE,
            _ => return written_parts(ty).into_iter().for_each(|part| add(bounds, part, shorter)),
        },
        _ => false,
    };
    if is_whole && !bounds.contains(&(longer, shorter)) {
        bounds.push((longer, shorter));
    }
}
