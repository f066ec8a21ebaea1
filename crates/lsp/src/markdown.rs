//! Hovers as Markdown or plain text. Only doc comments may hold markup; all other text is escaped.

use std::fmt::Write;

use teras_ide::{Hover, Step};
use tower_lsp_server::ls_types::{MarkupContent, MarkupKind};

use crate::convert;
use crate::documents::Documents;

pub fn hover(hover: &Hover, documents: &Documents) -> MarkupContent {
    if documents.settings.has_markdown {
        MarkupContent { kind: MarkupKind::Markdown, value: markdown(hover, documents) }
    } else {
        MarkupContent { kind: MarkupKind::PlainText, value: plain(hover) }
    }
}

fn plain(hover: &Hover) -> String {
    let mut parts = vec![hover.code.clone()];
    parts.extend(hover.facts.iter().map(|(name, value)| format!("{name}: {value}")));
    for why in &hover.why {
        let mut part = format!("Why {}", why.label);
        for (step, number) in why.steps.iter().zip(1..) {
            _ = write!(part, "\n{number}. {} ({})", step.message, convert::short_place(&step.span));
        }
        parts.push(part);
    }
    parts.extend(hover.docs.clone());
    parts.join("\n\n")
}

fn markdown(hover: &Hover, documents: &Documents) -> String {
    let fence = backticks_around(&hover.code, 3);
    let mut parts = vec![format!("{fence}teras\n{}\n{fence}", hover.code)];
    parts.extend(hover.facts.iter().map(|(name, value)| format!("**{name}** {}", code(value))));
    for why in &hover.why {
        let mut part = format!("**Why** {}\n", prose(&why.label));
        for (step, number) in why.steps.iter().zip(1..) {
            _ = write!(part, "\n{number}. {} ({})", prose(&step.message), link(step, documents));
        }
        parts.push(part);
    }
    parts.extend(hover.docs.iter().map(|docs| format!("---\n\n{}", with_teras_fences(docs))));
    parts.join("\n\n")
}

fn link(step: &Step, documents: &Documents) -> String {
    let place = escape(&convert::short_place(&step.span));
    let Some(location) = convert::location(&step.span, documents) else { return place };
    let target = location.uri.as_str().replace('(', "%28").replace(')', "%29");
    let start = location.range.start;
    format!("[{place}]({target}#L{},{})", start.line + 1, start.character + 1)
}

/// A message quotes code between backticks, and that code may hold anything.
fn prose(message: &str) -> String {
    let pieces: Vec<&str> = message.split('`').collect();
    if pieces.len().is_multiple_of(2) || pieces[1..].iter().rev().skip(1).any(|it| it.is_empty()) {
        return escape(message);
    }
    let rendered = pieces.iter().enumerate();
    rendered
        .map(|(index, piece)| if index % 2 == 0 { escape(piece) } else { code(piece) })
        .collect()
}

fn escape(text: &str) -> String {
    let mut escaped = String::new();
    for character in text.chars() {
        if "\\`*_[]<>&~|$".contains(character) {
            escaped.push('\\');
        }
        escaped.push(if matches!(character, '\n' | '\r') { ' ' } else { character });
    }
    escaped
}

fn code(text: &str) -> String {
    let quote = backticks_around(text, 1);
    let padding = if text.contains('`') { " " } else { "" };
    format!("{quote}{padding}{}{padding}{quote}", text.replace(['\n', '\r'], " "))
}

/// More backticks than any run of them in the text.
fn backticks_around(text: &str, at_least: usize) -> String {
    let longest = text.split(|character| character != '`').map(str::len).max().unwrap_or(0);
    "`".repeat(at_least.max(longest + 1))
}

/// Code in a doc comment is TERAS unless its fence says otherwise.
fn with_teras_fences(docs: &str) -> String {
    let mut is_inside = false;
    let lines = docs.lines().map(|line| {
        is_inside ^= line.trim_start().starts_with("```");
        if is_inside && line == "```" { "```teras" } else { line }
    });
    lines.collect::<Vec<_>>().join("\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn user_text_cannot_become_markup() {
        assert_eq!(prose("`a_b` is <b>*x*</b>"), r"`a_b` is \<b\>\*x\*\</b\>");
        assert_eq!(prose("`\"`\"` [a](b)"), r#"\`"\`"\` \[a\](b)"#);
        assert_eq!(prose("a\n# b"), "a # b");
        assert_eq!(code("a`b"), "`` a`b ``");
        assert_eq!(backticks_around("const F: &str = \"```\"", 3), "````");
    }
}
