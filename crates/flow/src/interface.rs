//! The orders of levels and rows, for comparing the signatures of two programs.

use teras_hir::{Db, DefId};
use teras_ty::traits::variance::Variance;
use teras_ty::{Effect, Level, List, Predicate, Row, decl};

pub use crate::check::allows;
pub use crate::effects::is_fn_trait;
use crate::label::{Atom, Order};
pub use crate::row::DYNAMIC_EFFECTS;
use crate::row::{self, EntryKind};
use crate::usage;

/// Whether `level` is below the join of `bounds`.
pub fn is_below(assumed: &[Predicate], level: Level, bounds: &[Level]) -> bool {
    let bounds: Vec<Atom> = bounds.iter().copied().map(Atom::Level).collect();
    Order::assuming(assumed).covers(&bounds, Atom::Level(level))
}

/// Rows whose union is the function's written or inferred row, which may have several tails.
pub fn rows_of(db: &dyn Db, function: DefId) -> Vec<Row> {
    if let Some(row) = decl::fn_sig(db, function).row {
        return vec![row];
    }
    let entries = row::of_function(db, function);
    let rows = row::shown(&entries).map(|entry| Row {
        effects: List::<Effect>::from_slice(&entry.effects()),
        tail: if let EntryKind::Param(param) = entry.kind { Some(param) } else { None },
    });
    rows.collect()
}

/// How the labels in one argument of a struct or an enum may change.
pub fn label_variance(db: &dyn Db, adt: DefId, index: usize) -> Variance {
    let contents = usage::contents(db, adt);
    match contents.params.get(index) {
        _ if contents.exact_params >> index.min(63) & 1 == 1 => Variance::Invariant,
        Some(reach) if reach.is_covariant() => Variance::Covariant,
        Some(reach) if reach.is_contravariant() => Variance::Contravariant,
        _ => Variance::Invariant,
    }
}
