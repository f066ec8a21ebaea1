//! Compiles TERAS programs to native code and runs them.

use std::path::Path;

use teras_hir::{Code, Db, DefId, Diagnostic, Site};

/// What a run needs besides the code.
pub struct Options<'a> {
    /// The program's arguments, without its name.
    pub arguments: &'a [String],
    /// Whether a panic under this site must withhold its message.
    pub withholds_panic: &'a dyn Fn(Site) -> bool,
    /// How a panic names a file.
    pub name_file: &'a dyn Fn(&Path) -> String,
}

/// Compiles all that `entry` reaches, runs it in this process and gives the exit status.
///
/// `entry` is `main` or a test, in a crate that checks. The program uses this process's standard
/// streams; a panic is reported on stderr and gives status 101. An error means that nothing ran.
pub fn run(_db: &dyn Db, entry: DefId, _options: &Options) -> Result<i32, Box<Diagnostic>> {
    let message = "the code generator is not written yet";
    Err(Box::new(Diagnostic::error(Code::Unsupported, Site::name(entry), message)))
}
