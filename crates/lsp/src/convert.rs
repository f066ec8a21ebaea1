//! Between the analysis's data and the protocol's.

use teras_ide::{Encoding, Severity, Span, Step};
use tower_lsp_server::ls_types::{
    Diagnostic, DiagnosticRelatedInformation, DiagnosticSeverity, DiagnosticTag, Location,
    NumberOrString, Position, Range,
};

use crate::documents::Documents;

pub fn from_position(position: Position) -> teras_ide::Position {
    teras_ide::Position { line: position.line as usize, column: position.character as usize }
}

pub fn range(span: &Span, encoding: Encoding) -> Range {
    let position = |at: teras_ide::Position| Position::new(at.line as u32, at.column as u32);
    Range::new(position(span.start(encoding)), position(span.end(encoding)))
}

pub fn location(span: &Span, documents: &Documents) -> Option<Location> {
    Some(Location::new(documents.uri(&span.source.path)?, range(span, documents.settings.encoding)))
}

/// Such as `pay.teras:3`, or `<std>/vec.teras:40`.
pub fn short_place(span: &Span) -> String {
    let path = &span.source.path;
    let name = path.file_name().filter(|_| !span.source.is_in_library());
    format!("{}:{}", name.unwrap_or(path.as_os_str()).display(), span.line() + 1)
}

pub fn diagnostic(found: &teras_ide::Diagnostic, documents: &Documents) -> Diagnostic {
    let mut message = found.message.clone();
    message.extend(found.label.iter().map(|label| format!("\n{label}")));
    message.extend(found.help.iter().map(|help| format!("\nhelp: {help}")));
    let related: Vec<_> = found
        .related
        .iter()
        .zip(1..)
        .filter_map(|(step, number)| related(found, step, number, documents))
        .collect();
    let is_unneeded = found.code.starts_with("unreachable")
        || matches!(found.code, "unused-variable" | "unused-import");
    Diagnostic {
        range: range(&found.span, documents.settings.encoding),
        severity: Some(match found.severity {
            Severity::Error => DiagnosticSeverity::ERROR,
            Severity::Warning => DiagnosticSeverity::WARNING,
        }),
        code: Some(NumberOrString::String(found.code.to_owned())),
        source: Some("teras".to_owned()),
        message,
        related_information: (!related.is_empty()).then_some(related),
        tags: is_unneeded.then(|| vec![DiagnosticTag::UNNECESSARY]),
        ..Diagnostic::default()
    }
}

/// A step in the library has no file to open, so it stands at the error and names its place.
fn related(
    found: &teras_ide::Diagnostic,
    step: &Step,
    number: usize,
    documents: &Documents,
) -> Option<DiagnosticRelatedInformation> {
    let message =
        if found.is_chain { format!("{number}. {}", step.message) } else { step.message.clone() };
    Some(match location(&step.span, documents) {
        Some(location) => DiagnosticRelatedInformation { location, message },
        None => DiagnosticRelatedInformation {
            location: location(&found.span, documents)?,
            message: format!("{message} (in {})", short_place(&step.span)),
        },
    })
}
