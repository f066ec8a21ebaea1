//! Compiles TERAS programs to native code and runs them.
//!
//! `lower` finds the instances that the entry reaches and writes each in the small `ir`, using
//! `layout`. `optimize` inlines and moves locals into registers. `backend` has Cranelift compile
//! what is left, on all cores. Only `lower`, `layout` and `report` see the database.

mod backend;
mod dump;
mod error;
mod graph;
mod ir;
mod layout;
mod lower;
mod optimize;
mod report;
mod suspend;

use std::path::Path;

use teras_hir::{Db, DefId, Diagnostic, Site};

use crate::error::Stop;

/// What a run needs besides the code.
pub struct Options<'a> {
    /// The program's arguments, without its name.
    pub arguments: &'a [String],
    /// The role context in which it starts, if that is not `0`.
    pub role: Option<teras_roles::Role>,
    /// Whether a panic under this site must withhold its message.
    pub withholds_panic: &'a dyn Fn(Site) -> bool,
    /// The same for the reason that a sanitizer gives.
    pub withholds_reason: &'a dyn Fn(Site) -> bool,
    /// How a panic names a file.
    pub name_file: &'a dyn Fn(&Path) -> String,
}

/// Compiles all that `entry` reaches, runs it in this process and gives the exit status.
///
/// `entry` is `main` or a test, in a crate that checks. The program uses this process's standard
/// streams; a panic is reported on stderr and gives status 101. An error means that nothing ran.
pub fn run(db: &dyn Db, entry: DefId, options: &Options) -> Result<i32, Box<Diagnostic>> {
    let at_entry = |stop: Stop| stop.at(Site::name(entry));
    let mut program = lower::lower(db, entry, options.role.as_ref())?;
    optimize::optimize(&mut program);
    lower::spare_leaf_arms(&mut program);
    suspend::split_functions(&mut program).map_err(at_entry)?;
    let executable = backend::compile(program).map_err(at_entry)?;
    let ending = teras_runtime::execute(teras_runtime::Program {
        entry: executable.entry,
        code: executable.code.clone(),
        arguments: options.arguments,
    });
    let ending = ending.map_err(|error| {
        at_entry(Stop::limit(format!("the program's stack cannot be set up: {error}")))
    })?;
    Ok(report::report(db, &executable, ending, options))
}
