//! `#[allow(…)]` and its relatives, which apply to every warning and to no error.

use teras_hir::{Db, Severity};
use teras_syntax::ast::Attr;
use teras_syntax::{AstNode, SyntaxKind, SyntaxNode};

use crate::diagnostic::Diagnostic;
use crate::tree;

#[derive(Clone, Copy)]
enum Level {
    Allow,
    Warn,
    Deny,
}

/// Tells whether a warning is to be shown, and makes it an error where it is denied.
pub(crate) fn apply_level(db: &dyn Db, warning: &mut Diagnostic) -> bool {
    match level(db, warning).unwrap_or(Level::Warn) {
        Level::Allow => return false,
        Level::Warn => {}
        Level::Deny => warning.severity = Severity::Error,
    }
    true
}

/// The innermost attribute that names the warning decides, and the last of several.
fn level(db: &dyn Db, warning: &Diagnostic) -> Option<Level> {
    let in_file = tree::covering(db, &warning.span).find_map(|node| {
        attrs(&node).iter().rev().find_map(|attr| {
            let arguments = attr.arguments();
            decide(&attr.name()?, arguments.iter().map(|(name, _)| name.as_str()), warning.code)
        })
    });
    in_file.or_else(|| {
        let items = std::iter::successors(warning.item, |item| item.parent(db));
        items.flat_map(|item| item.attrs(db).iter().rev()).find_map(|attr| {
            decide(&attr.name, attr.arguments.iter().map(|name| name.as_str()), warning.code)
        })
    })
}

/// A node's outer attributes, then the inner ones of its body.
fn attrs(node: &SyntaxNode) -> Vec<Attr> {
    let leading = |node: &SyntaxNode| node.children().map_while(Attr::cast);
    let body = (node.kind() == SyntaxKind::Function).then(|| node.last_child()).flatten();
    // The attributes of an expression statement stand in its leftmost operand.
    let start = node.text_range().start();
    let leftmost = std::iter::successors(Some(node.clone()), SyntaxNode::first_child)
        .take_while(|part| part.text_range().start() == start)
        .find(|part| leading(part).next().is_some());
    let is_statement = node.parent().is_some_and(|parent| parent.kind() == SyntaxKind::Block);
    let holder = leftmost.filter(|_| is_statement).unwrap_or_else(|| node.clone());
    leading(&holder).chain(body.iter().flat_map(leading)).collect()
}

fn decide<'a>(attr: &str, mut names: impl Iterator<Item = &'a str>, code: &str) -> Option<Level> {
    let level = match attr {
        "allow" | "expect" => Level::Allow,
        "warn" => Level::Warn,
        "deny" | "forbid" => Level::Deny,
        _ => return None,
    };
    names.any(|name| names_code(name, code)).then_some(level)
}

/// A warning is named by its code with `_` for `-`, by Rust's name for it, or by a group.
fn names_code(name: &str, code: &str) -> bool {
    match name {
        "warnings" => true,
        "unused" => code.starts_with("unused") || code.starts_with("unreachable"),
        "unused_must_use" => code == "unused-result",
        _ => name.replace('_', "-").trim_end_matches('s') == code.trim_end_matches('s'),
    }
}
