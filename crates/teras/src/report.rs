//! Prints diagnostics for people and for programs.

use std::ops::Range;

use annotate_snippets::{AnnotationKind, Element, Group, Level, Renderer, Snippet};
use serde::Serialize;
use teras_ide::{Diagnostic, Encoding, Severity, Span, Step};

use crate::inputs::Names;
use crate::output;

/// A span over more lines is drawn under its first line only.
const MAX_DRAWN_LINES: usize = 4;

#[derive(Clone, Copy, Default, clap::ValueEnum)]
pub enum Format {
    /// Source excerpts, on standard error
    #[default]
    Human,
    /// One object a line, on standard output
    Json,
}

pub fn report(diagnostics: &[Diagnostic], names: &Names, format: Format) {
    match format {
        Format::Human => human(diagnostics, names),
        Format::Json => {
            output::print(&diagnostics.iter().map(|d| json(d, names)).collect::<String>())
        }
    }
}

pub fn renderer(stream: &impl std::io::IsTerminal) -> Renderer {
    if output::wants_colour(stream) { Renderer::styled() } else { Renderer::plain() }
}

fn human(diagnostics: &[Diagnostic], names: &Names) {
    let renderer = renderer(&std::io::stderr());
    for diagnostic in diagnostics {
        output::eprint(&(renderer.render(&[group(diagnostic, names)]) + "\n\n"));
    }
    let errors = diagnostics.iter().filter(|diagnostic| diagnostic.is_error()).count();
    let counts = [(errors, "error"), (diagnostics.len() - errors, "warning")];
    let found: Vec<String> =
        counts.iter().filter(|(n, _)| *n > 0).map(|&(n, noun)| output::count(n, noun)).collect();
    if !found.is_empty() {
        output::eprint(&format!("{}\n", found.join(", ")));
    }
}

fn group<'a>(diagnostic: &'a Diagnostic, names: &Names) -> Group<'a> {
    let level = if diagnostic.is_error() { Level::ERROR } else { Level::WARNING };
    let mut marks = marks(&diagnostic.related, diagnostic.is_chain);
    let step_at_use = marks.iter_mut().rfind(|mark| *mark.span == diagnostic.span);
    match step_at_use.filter(|_| diagnostic.label.is_none()) {
        Some(mark) => mark.is_primary = true,
        None => marks.push(Mark {
            span: &diagnostic.span,
            label: diagnostic.label.clone(),
            is_primary: true,
        }),
    }
    Group::with_title(level.primary_title(&diagnostic.message).id(diagnostic.code))
        .elements(excerpts(marks, names))
        .elements(diagnostic.help.iter().map(|help| Level::HELP.message(help)))
}

/// Something to draw under the source.
pub struct Mark<'a> {
    pub span: &'a Span,
    pub label: Option<String>,
    pub is_primary: bool,
}

pub fn marks(steps: &[Step], is_numbered: bool) -> Vec<Mark<'_>> {
    let numbered = steps.iter().zip(1..).map(|(Step { span, message }, number)| {
        let label = if is_numbered { format!("{number}. {message}") } else { message.clone() };
        Mark { span, label: Some(label), is_primary: false }
    });
    numbered.collect()
}

/// One excerpt for each file, that of the primary mark first.
pub fn excerpts<'a>(mut marks: Vec<Mark<'a>>, names: &Names) -> Vec<Element<'a>> {
    let mut excerpts = Vec::new();
    while let Some(first) = marks.iter().find(|mark| mark.is_primary).or(marks.first()) {
        let source = &first.span.source;
        let here: Vec<Mark> = marks.extract_if(.., |m| m.span.source.path == source.path).collect();
        // The renderer's work grows with the text that it is given, so it gets only these lines.
        let drawn: Vec<Range<usize>> = here.iter().map(|mark| drawn_range(mark.span)).collect();
        let low = drawn.iter().map(|range| range.start).min().unwrap_or(0);
        let high = drawn.iter().map(|range| range.end).max().unwrap_or(0);
        let start = source.text[..low].rfind('\n').map_or(0, |newline| newline + 1);
        let end = source.text[high..].find('\n').map_or(source.text.len(), |n| high + n + 1);
        let annotations = here.into_iter().zip(drawn).map(|(mark, range)| {
            let kind =
                if mark.is_primary { AnnotationKind::Primary } else { AnnotationKind::Context };
            kind.span(range.start - start..range.end - start).label(mark.label)
        });
        let excerpt = Snippet::source(&source.text[start..end])
            .line_start(source.lines.line_of(start) + 1)
            .path(names.of(&source.path))
            .annotations(annotations);
        excerpts.push(excerpt.into());
    }
    excerpts
}

fn drawn_range(span: &Span) -> Range<usize> {
    let mut lines = span.text().lines();
    match (lines.next(), lines.nth(MAX_DRAWN_LINES - 1)) {
        (Some(first), Some(_)) => span.range.start..span.range.start + first.len(),
        _ => span.range.clone(),
    }
}

#[derive(Serialize)]
struct JsonDiagnostic<'a> {
    code: &'a str,
    severity: &'a str,
    #[serde(flatten)]
    place: JsonPlace<'a>,
    related: Vec<JsonPlace<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    label: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    help: Option<&'a str>,
}

#[derive(Serialize)]
struct JsonPlace<'a> {
    message: &'a str,
    file: String,
    line: usize,
    column: usize,
    end_line: usize,
    end_column: usize,
}

impl<'a> JsonPlace<'a> {
    fn new(message: &'a str, span: &Span, names: &Names) -> JsonPlace<'a> {
        let (start, end) = (span.start(Encoding::Characters), span.end(Encoding::Characters));
        JsonPlace {
            message,
            file: names.of(&span.source.path),
            line: start.line + 1,
            column: start.column + 1,
            end_line: end.line + 1,
            end_column: end.column + 1,
        }
    }
}

fn json(diagnostic: &Diagnostic, names: &Names) -> String {
    let related = diagnostic.related.iter();
    let object = JsonDiagnostic {
        code: diagnostic.code,
        severity: match diagnostic.severity {
            Severity::Error => "error",
            Severity::Warning => "warning",
        },
        place: JsonPlace::new(&diagnostic.message, &diagnostic.span, names),
        related: related.map(|step| JsonPlace::new(&step.message, &step.span, names)).collect(),
        label: diagnostic.label.as_deref(),
        help: diagnostic.help.as_deref(),
    };
    serde_json::to_string(&object).expect("strings and numbers always serialise") + "\n"
}
