//! `teras check`.

use std::path::{Path, PathBuf};

use teras_ide::{Diagnostic, LIBRARY_FOLDER};

use crate::inputs::Inputs;
use crate::report::{self, Format};
use crate::{FAILED, Outcome, Refusal};

pub fn files(paths: &[PathBuf], format: Format) -> Outcome {
    Ok(check(&Inputs::load(paths, false)?, format))
}

/// Checks the named modules of the library, such as `vec` or `iter::adapters`, or all of it.
pub fn library(modules: &[PathBuf], format: Format) -> Outcome {
    let mut inputs = Inputs::load(&[], false)?;
    let all = inputs.analysis.library_paths();
    for module in modules {
        let name = module.with_extension("").display().to_string();
        let folder = Path::new(LIBRARY_FOLDER).join(name.replace("::", "/"));
        let first = inputs.files.len();
        let inside = all.iter().filter(|path| path.with_extension("").starts_with(&folder));
        inputs.files.extend(inside.cloned());
        if inputs.files.len() == first {
            return Err(Refusal(format!("the library has no module `{name}`")));
        }
    }
    if modules.is_empty() {
        inputs.files = all;
    }
    Ok(check(&inputs, format))
}

fn check(inputs: &Inputs, format: Format) -> u8 {
    let diagnostics = inputs.analysis.check(&inputs.files);
    report::report(&diagnostics, &inputs.names, format);
    if diagnostics.iter().any(Diagnostic::is_error) { FAILED } else { 0 }
}

/// Checks the whole programs with these roots before they run, and tells whether they may.
/// Warnings are left to `check`: standard error belongs to the program.
pub fn passes(inputs: &Inputs, roots: &[PathBuf]) -> bool {
    let mut errors = inputs.analysis.check(roots);
    errors.retain(Diagnostic::is_error);
    report::report(&errors, &inputs.names, Format::Human);
    errors.is_empty()
}
