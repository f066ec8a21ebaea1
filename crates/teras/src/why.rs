//! `teras why`: the editor's hover, in the terminal.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use annotate_snippets::{Group, Level};
use teras_ide::{Encoding, Hover, Position};

use crate::inputs::{Inputs, Names};
use crate::{Outcome, Refusal, output, report};

pub fn why(place: &str) -> Outcome {
    let (path, position) = parse(place).ok_or_else(|| {
        Refusal(format!("`{place}` is not FILE:LINE:COLUMN, with numbers that start at 1"))
    })?;
    if path.is_dir() {
        return Err(Refusal(format!("`{}` is a folder; name a file", path.display())));
    }
    let inputs = Inputs::load(&[path], false)?;
    let file = &inputs.files[0];
    let name = inputs.names.of(file);
    let source = inputs.analysis.source(file).map_err(|why| Refusal(why.to_string()))?;
    let offset = source.offset(position, Encoding::Characters);
    let found = source.position(offset, Encoding::Characters);
    if found.line != position.line {
        return Err(Refusal(format!("`{name}` has no line {}", position.line + 1)));
    }
    if found != position {
        let columns = output::count(found.column, "column");
        return Err(Refusal(format!("line {} of `{name}` has {columns}", position.line + 1)));
    }
    output::print(&match inputs.analysis.hover(file, offset) {
        Some(hover) => render(&hover, &inputs.names),
        None => format!("There is no value, type or item at {place}.\n"),
    });
    Ok(0)
}

fn parse(place: &str) -> Option<(PathBuf, Position)> {
    let mut parts = place.rsplitn(3, ':');
    let mut number = || Some(parts.next()?.parse::<NonZeroUsize>().ok()?.get() - 1);
    let (column, line) = (number()?, number()?);
    Some((parts.next()?.into(), Position { line, column }))
}

fn render(hover: &Hover, names: &Names) -> String {
    let renderer = report::renderer(&std::io::stdout());
    let mut parts = vec![hover.code.clone()];
    if !hover.facts.is_empty() {
        let facts = hover.facts.iter().map(|(name, value)| format!("{name}: {value}"));
        parts.push(facts.collect::<Vec<_>>().join("\n"));
    }
    for why in &hover.why {
        let title = Level::NOTE.no_name().primary_title(format!("Why {}", why.label));
        let excerpts = report::excerpts(report::marks(&why.steps, true), names);
        parts.push(renderer.render(&[Group::with_title(title).elements(excerpts)]));
    }
    parts.extend(hover.docs.as_deref().map(|docs| docs.trim_end().to_owned()));
    parts.join("\n\n") + "\n"
}
