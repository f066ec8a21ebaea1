//! `teras run`.

use std::path::{Path, PathBuf};

use teras_ide::{Diagnostic, Runnable, RunnableKind};

use crate::inputs::Inputs;
use crate::report::{self, Format};
use crate::{FAILED, Outcome, Refusal, check, output};

pub fn run(
    file: &Path,
    role: Option<String>,
    arguments: Vec<String>,
    test: Option<String>,
    buffers: bool,
) -> Outcome {
    if file.is_dir() {
        return Err(Refusal(format!("`{}` is a folder; name the file to run", file.display())));
    }
    let inputs = Inputs::load(&[file.to_owned()], buffers)?;
    let root: PathBuf = inputs.analysis.root_of(&inputs.files[0]);
    if !check::passes(&inputs, std::slice::from_ref(&root)) {
        return Ok(FAILED);
    }
    let is_entry = |runnable: &Runnable| match &test {
        Some(name) => runnable.kind == RunnableKind::Test && runnable.name == *name,
        None => runnable.kind == RunnableKind::Main,
    };
    let Some(entry) = inputs.analysis.program_runnables(&root).into_iter().find(is_entry) else {
        let wanted = test.map_or("`fn main()`".to_owned(), |name| format!("test `{name}`"));
        output::eprint(&format!("error: `{}` has no {wanted} to run\n", inputs.names.of(&root)));
        return Ok(FAILED);
    };

    let db = inputs.analysis.database();
    let role =
        role.map(|text| teras_ty::roles::of(db, entry.function.krate(db)).algebra.parse(&text));
    let options = teras_jit::Options {
        role: role.transpose().map_err(|why| Refusal(format!("`--role`: {why}")))?,
        arguments: &arguments,
        withholds_panic: &|site| teras_flow::withholds_panic(db, site),
        withholds_reason: &|site| teras_flow::withholds_reason(db, site),
        name_file: &|path| inputs.names.of(path),
    };
    match teras_jit::run(db, entry.function, &options) {
        Ok(status) => std::process::exit(status),
        Err(error) => {
            report::report(&[Diagnostic::locate(db, &error)], &inputs.names, Format::Human);
            Ok(FAILED)
        }
    }
}
