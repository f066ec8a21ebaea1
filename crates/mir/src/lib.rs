//! The control-flow graph, moves and destructors of TERAS bodies.
//!
//! `build` makes a *draft* of each body. The checks read the draft, and `elaborate` turns it into
//! the MIR that the flow checker reads and the JIT runs.

mod access;
pub mod barriers;
mod body;
mod borrowck;
mod build;
mod constness;
mod context;
mod draft;
mod effects;
mod elaborate;
mod graph;
mod linear;
mod lints;
mod moves;
mod mutability;
mod packed;
mod pattern;
mod pretty;
mod scalar;
mod source_place;
mod types;

pub use body::*;
pub use effects::{abandoning_arms, held_across_calls, is_resume_at, is_tail_resume};
pub use linear::{HeldAcross, held_across, may_meet_linear};
pub use pretty::pretty;
use teras_hir::{Db, DefId, Diagnostic};

use crate::draft::Drafts;
use crate::moves::Initialization;
use crate::mutability::MutabilityCheck;
use crate::source_place::Names;
use crate::types::Types;

/// The bodies of a function, constant or static as they run: each `Drop` left in them drops a
/// value that is wholly there. `None` for an item without a body.
///
/// Blocks are numbered in reverse postorder, and each is reachable. Code with errors still has MIR,
/// in which `Rvalue::Unknown` stands for what is broken.
pub fn mir(db: &dyn Db, def: DefId) -> Option<&Bodies> {
    elaborated(db, def).as_ref()
}

/// Errors of patterns, moves, initialisation, mutability and borrows.
pub fn diagnostics(db: &dyn Db, def: DefId) -> &[Diagnostic] {
    checked(db, def)
}

/// Errors of lifetimes in the bounds that any item's declaration relies on.
#[salsa::tracked(returns(deref))]
pub fn declaration_diagnostics(db: &dyn Db, def: DefId) -> Vec<Diagnostic> {
    borrowck::check_declaration(&Types::new(db, def))
}

#[salsa::tracked]
fn drafts(db: &dyn Db, def: DefId) -> Option<Drafts> {
    build::build(db, def, false)
}

#[salsa::tracked]
fn elaborated(db: &dyn Db, def: DefId) -> Option<Bodies> {
    elaborate_all(db, def, drafts(db, def).as_ref()?)
}

/// As `mir`, but after each call a body asks whether the thread is unwinding, and if so drops its
/// variables and leaves. It is only run, never checked.
#[salsa::tracked(returns(as_ref))]
pub fn abandonable_mir(db: &dyn Db, def: DefId) -> Option<Bodies> {
    elaborate_all(db, def, &build::build(db, def, true)?)
}

fn elaborate_all(db: &dyn Db, def: DefId, drafts: &Drafts) -> Option<Bodies> {
    let types = Types::new(db, def);
    let (main, closures) = drafts.bodies.split_first()?;
    let closures = closures.iter().filter_map(|draft| {
        Some((draft.closure.as_ref()?.expr, elaborate::elaborate(&types, draft.clone())))
    });
    Some(Bodies { closures: closures.collect(), main: elaborate::elaborate(&types, main.clone()) })
}

#[salsa::tracked]
fn checked(db: &dyn Db, def: DefId) -> Vec<Diagnostic> {
    let (Some(drafts), Some(source)) = (drafts(db, def), teras_hir::body(db, def)) else {
        return Vec::new();
    };
    let types = Types::new(db, def);
    let mut diagnostics = drafts.diagnostics.clone();
    let mut mutability = MutabilityCheck::default();
    for draft in &drafts.bodies {
        let names = Names::new(&types, &source.store, draft);
        let initialization = Initialization::new(&types, draft);
        if !source.has_syntax_error {
            mutability.check(&names, &initialization);
            diagnostics.extend(packed::check(&names));
            diagnostics.extend(moves::check(&names, &initialization, drafts.is_broken));
        }
    }
    diagnostics.extend(mutability.diagnostics);
    if !drafts.is_broken {
        let mut borrows = borrowck::check(&types, &source.store, &drafts.bodies);
        borrows.retain(|own| !diagnostics.iter().any(|it| it.is_error() && it.site == own.site));
        diagnostics.extend(borrows);
    }
    if !drafts.is_broken && !def.is_derived(db) && !def.is_in_library(db) {
        diagnostics.extend(constness::check(&types, &source.store));
        diagnostics.extend(lints::check(&types, &source.store, &mutability.mutated));
    }
    effects::explain_resumes(&source.store, &mut diagnostics);
    // A guard is built once for each alternative of its pattern.
    let mut seen = rustc_hash::FxHashSet::default();
    diagnostics.retain(|diagnostic| seen.insert((diagnostic.code, diagnostic.site)));
    // A use after a move, or a missing arm, makes it a guess what is left to drop.
    if !drafts.is_broken && !diagnostics.iter().any(Diagnostic::is_error) {
        diagnostics.extend_from_slice(linear::diagnostics(db, def));
    }
    diagnostics
}

#[cfg(test)]
mod tests;
