//! Writes on a function the attributes that are inferred for it.

use teras_hir::{Db, DefId, Site};
use teras_syntax::{AstNode, ast};

use super::Edit;
use super::wrap::{Choice, Subject};
use crate::source::Span;
use crate::tree;

/// They go after its last attribute, or else before its first word.
pub(super) fn choice(db: &dyn Db, function: DefId, attributes: &str) -> Option<Choice> {
    let name = Span::of(db, Site::name(function));
    let node: ast::Function = tree::innermost(db, &name)?;
    let (at, text) = match node.syntax().children().filter_map(ast::Attr::cast).last() {
        Some(last) => (tree::bytes(last.range()).end, format!(" {attributes}")),
        None => {
            let first = node.syntax().children_with_tokens().find(|it| !it.kind().is_trivia())?;
            (tree::bytes(first.text_range()).start, format!("{attributes} "))
        }
    };
    Some(Choice {
        title: format!("Write {attributes} on `{}`", function.name(db)),
        subject: Subject::Value(Site::name(function)),
        macro_name: "attributes",
        is_only_one: true,
        spellings: vec![vec![Edit { span: Span::new(name.source, at..at), text }]],
        effects: Vec::new(),
    })
}
