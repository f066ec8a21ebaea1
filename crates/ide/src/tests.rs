mod check;
mod fixes;
mod hover;
mod incremental;
mod source;

use std::path::Path;

use crate::{Analysis, guard};

const MAIN: &str = "/project/main.teras";

fn main_path() -> &'static Path {
    Path::new(MAIN)
}

fn program(text: &str) -> Analysis {
    let mut analysis = Analysis::new(teras_library::FILES);
    analysis.set_text(main_path(), text);
    analysis
}

/// Each diagnostic of the file as `line code`, with a `?` after a warning's.
fn summary(analysis: &Analysis, path: &str) -> Vec<String> {
    let found = analysis.diagnostics(Path::new(path));
    let mark = |is_error| if is_error { "" } else { "?" };
    found
        .iter()
        .map(|d| format!("{} {}{}", d.span.line() + 1, d.code, mark(d.is_error())))
        .collect()
}

fn on_big_stack(test: impl FnOnce() + Send) {
    std::thread::scope(|scope| {
        let thread = guard::analysis_thread("test").spawn_scoped(scope, test).unwrap();
        thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
    });
}
