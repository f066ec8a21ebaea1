//! The subtyping rules, on WIT and on components.

mod components;
mod differential;
mod wit;

use teras_compat::Report;

/// Each finding as a line. A widening starts with `~`.
fn lines(report: &Report) -> Vec<String> {
    let line =
        |it: &teras_compat::Finding| format!("{}{it}", if it.is_widening { "~" } else { "" });
    report.findings.iter().map(line).collect()
}

const NONE: [&str; 0] = [];
