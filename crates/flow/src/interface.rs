//! The orders of levels and rows, for comparing the signatures of two programs.

use teras_hir::{Db, DefId};
use teras_ty::traits::variance::Variance;
use teras_ty::{Effect, Fold, Level, List, OpaqueId, Predicate, Row, Ty, TyKind, decl, traits};

pub use crate::check::allows;
pub use crate::effects::is_fn_trait;
use crate::effects::{self, Instance, Runs};
use crate::label::{Atom, Order};
pub use crate::row::DYNAMIC_EFFECTS;
use crate::row::{self, Entry, EntryKind};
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
    as_rows(&row::of_function(db, function))
}

/// The same for the code behind an `impl Trait`: its destructor and its required methods.
pub fn rows_behind(db: &dyn Db, opaque: OpaqueId) -> Vec<Row> {
    let owner = opaque.owner;
    let shown = Ty::new(TyKind::Opaque(opaque, decl::generics(db, owner).identity)).erase();
    let hidden = traits::reveal(db, owner, shown);
    let is_required =
        |runs: &Runs| !matches!(runs, Runs::Call(it, _) if traits::has_default(db, *it));
    let methods = effects::hidden_code(db, hidden, shown).into_iter().filter(is_required);
    let entries = methods
        .chain([Runs::Drop(hidden)])
        .flat_map(|runs| row::of_atom(db, owner, Atom::Runs(Instance::new(db, owner, runs))));
    as_rows(&entries.collect::<Vec<_>>())
}

fn as_rows(entries: &[Entry]) -> Vec<Row> {
    let rows = row::shown(entries).map(|entry| Row {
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
