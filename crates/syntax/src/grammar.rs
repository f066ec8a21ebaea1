//! The grammar, by recursive descent. A rule makes the node of the same name in [`crate::ast`].

mod atoms;
mod attributes;
mod declarations;
mod effects;
mod exprs;
mod functions;
mod generics;
mod items;
mod macros;
mod paths;
mod patterns;
mod statements;
mod types;

use crate::SyntaxKind as K;
use crate::parser::{Group, Parser};

pub(crate) fn source_file(p: &mut Parser) {
    attributes::inner(p);
    items::items(p, &p.whole_file(), items::Owner::Module);
}

fn name(p: &mut Parser) {
    word(p, K::Name);
}

fn name_ref(p: &mut Parser) {
    word(p, K::NameRef);
}

fn word(p: &mut Parser, node: K) {
    let is_used_as_name =
        matches!(p.nth(1), K::Colon | K::Eq | K::Comma | K::Semicolon | K::LParen);
    if p.at(K::Ident) {
        p.leaf(node);
    } else if p.kind().is_keyword() && is_used_as_name && !p.starts_line(0) {
        keyword_as_name(p, node);
    } else {
        p.expected("a name");
    }
}

fn keyword_as_name(p: &mut Parser, node: K) {
    let word = p.nth_text(0);
    p.complain(
        format!("`{word}` is a keyword; choose another name, or write `r#{word}`"),
        p.range(),
    );
    let marker = p.start();
    p.bump_as(K::Ident);
    p.complete(marker, node);
}

fn lifetime(p: &mut Parser) -> bool {
    let is_there = p.at(K::LifetimeIdent);
    if is_there {
        p.leaf(K::Lifetime);
    }
    is_there
}

/// The elements of a list that commas separate.
struct Elements {
    what: &'static str,
    can_start: fn(&Parser) -> bool,
}

/// Parses from an opener to `close`. Tells whether that held one element and no comma.
fn delimited(
    p: &mut Parser,
    close: K,
    elements: &Elements,
    element: impl FnMut(&mut Parser),
) -> bool {
    let group = p.open(close);
    let is_single = separated(p, &group, elements, element);
    p.close(&group);
    is_single
}

fn separated(
    p: &mut Parser,
    group: &Group,
    elements: &Elements,
    mut element: impl FnMut(&mut Parser),
) -> bool {
    let (mut count, mut has_comma, mut needs_comma) = (0, false, false);
    while !p.at_end(group) {
        let can_start = (elements.can_start)(p);
        if p.at(K::Comma) {
            if !needs_comma {
                p.expected(elements.what);
            }
            p.bump();
            (has_comma, needs_comma) = (true, false);
        } else if (needs_comma || !can_start) && ends_list_early(p, group, can_start) {
            break;
        } else if can_start {
            if needs_comma {
                p.expected("`,`");
            }
            let before = p.progress();
            element(p);
            if p.progress() == before {
                p.skip_unexpected(elements.what);
            }
            (count, needs_comma) = (count + 1, true);
        } else if needs_comma {
            p.skip_unexpected(&format!("`,` or `{}`", group.close.text().unwrap_or_default()));
        } else {
            p.skip_unexpected(elements.what);
        }
    }
    count == 1 && !has_comma
}

/// Whether an unexpected token is better read as what follows a list that lost its closer.
fn ends_list_early(p: &Parser, group: &Group, can_start: bool) -> bool {
    let is_statement = matches!(p.kind(), K::Semicolon | K::LetKw) || items::at_item(p);
    match group.close {
        K::Gt | K::Pipe => !can_start || p.at(K::LParen) || p.at(K::LBrace),
        K::RBrace => p.lacks_closer(group) && is_statement,
        _ => is_statement || p.lacks_closer(group) && (!can_start || p.at(K::LBrace)),
    }
}
