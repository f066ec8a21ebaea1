//! `teras compat`.

use std::path::PathBuf;

use teras_compat::Finding;
use teras_ide::{Analysis, Span, Unreadable};

use crate::inputs::{self, Inputs};
use crate::{FAILED, Outcome, output};

#[derive(clap::Args)]
pub struct Options {
    /// A .teras, .wit, .wasm or .wat file, or the folder of a WIT package
    old: PathBuf,
    /// What is to replace it, in any of those forms
    new: PathBuf,
    /// Demand equal value types, as today's component runtimes do
    #[arg(long)]
    strict: bool,
    /// The world to compare, in a WIT package that has several
    #[arg(long, value_name = "NAME")]
    world: Option<String>,
}

pub fn compat(options: &Options) -> Outcome {
    let Inputs { analysis, names, .. } = Inputs::load(&[], false)?;
    let given = [&options.old, &options.new];
    let paths = [inputs::absolute(given[0])?, inputs::absolute(given[1])?];
    let place = |span: &Span| format!("{}:{}", names.of(&span.source.path), span.line_and_column());
    let compared =
        analysis.compat(paths.each_ref().map(PathBuf::as_path), options.world.as_deref());
    let report = compared.map_err(|Unreadable { side, span, why }| {
        let at = span.map(|span| place(&span) + ": ").unwrap_or_default();
        inputs::unreadable(&given[side].display().to_string(), &(at + &why))
    })?;

    let [old, new] = given.map(|path| path.display());
    let breaks: Vec<&Finding> = report.breaks(options.strict).collect();
    let widenings: Vec<&Finding> = report.widenings().collect();
    let mut text = match breaks.len() {
        0 => format!("{new} can replace {old}\n"),
        count => format!("{new} cannot replace {old}: {}\n", output::count(count, "break")),
    };
    if breaks.is_empty() && !widenings.is_empty() {
        text += "This rests on widening, which today's component runtimes and --strict refuse:\n";
    }
    for finding in if breaks.is_empty() { &widenings } else { &breaks } {
        text += &entry(&analysis, finding, &place);
    }
    if report.is_cut {
        text += "Further paths to the same types are left out.\n";
    }
    if !breaks.is_empty() && breaks.iter().all(|finding| finding.is_widening) {
        text += "Without --strict, widening would allow it.\n";
    }
    output::print(&text);
    Ok(if breaks.is_empty() { 0 } else { FAILED })
}

/// The finding, and under it the innermost place that each side has on its path.
fn entry(analysis: &Analysis, finding: &Finding, place: &dyn Fn(&Span) -> String) -> String {
    let steps = || finding.path.iter().rev();
    let found = [steps().find_map(|it| it.old.as_ref()), steps().find_map(|it| it.new.as_ref())];
    let places: Vec<String> =
        found.iter().flatten().map(|it| place(&analysis.span_at(it))).collect();
    match places.is_empty() {
        true => format!("  {finding}\n"),
        false => format!("  {finding}\n      at {}\n", places.join(" and ")),
    }
}
