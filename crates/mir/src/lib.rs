//! The control-flow graph, moves and destructors of TERAS bodies.

mod body;

pub use body::*;
use teras_hir::{Db, DefId, Diagnostic};

/// The bodies of a function, constant or static as they run: each `Drop` left in them drops a
/// value that is wholly there. `None` for an item without a body.
///
/// Code with errors still has MIR, in which `Rvalue::Unknown` stands for what is broken.
pub fn mir(_db: &dyn Db, _def: DefId) -> Option<&Bodies> {
    todo!()
}

/// Errors of patterns, moves, initialisation, mutability and borrows.
pub fn diagnostics(_db: &dyn Db, _def: DefId) -> &[Diagnostic] {
    todo!()
}
