//! What functions need, grant and revoke.
//!
//! Each instance becomes a graph of the calls that it makes. Following its paths gives a summary:
//! what must be true on entry, and what has changed on return. Callees are summarised first.

mod attributes;
mod contract;
mod evaluate;
mod graph;
mod handlers;
mod hover;
mod logic;
mod paths;
mod report;
mod solve;
mod state;
mod summary;
mod trail;

use teras_hir::{Db, DefId, Diagnostic, permissions};

pub use crate::hover::{Call, Function, describe_call, describe_function};

/// The errors of a function, constant or static, and of its closures.
pub fn diagnostics(db: &dyn Db, def: DefId) -> &[Diagnostic] {
    if has_permissions(db, def) { report::diagnostics(db, def) } else { &[] }
}

/// Nothing is analysed in a program without permissions.
fn has_permissions(db: &dyn Db, def: DefId) -> bool {
    !permissions::declared(db, def.krate(db)).is_empty()
}
