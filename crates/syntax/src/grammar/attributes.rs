//! Attributes and token trees.

use super::{K, Parser, exprs, paths, types};

pub(super) fn outer(p: &mut Parser) {
    while p.at(K::Pound) {
        if p.nth(1) == K::Bang {
            p.complain(
                "an attribute with `#!` must come first in its file, module or block",
                p.range(),
            );
        }
        attribute(p);
    }
}

pub(super) fn inner(p: &mut Parser) {
    while p.at(K::Pound) && p.nth(1) == K::Bang {
        attribute(p);
    }
}

fn attribute(p: &mut Parser) {
    let marker = p.start();
    p.bump();
    p.eat(K::Bang);
    if p.at(K::LBracket) {
        let group = p.open(K::RBracket);
        content(p);
        p.close(&group);
    } else {
        p.expected("`[`");
    }
    p.complete(marker, K::Attr);
}

fn content(p: &mut Parser) {
    let takes_role = matches!(p.nth_text(0), "sufficient" | "necessary") && p.nth(1) == K::LParen;
    paths::path(p, paths::Mode::Attribute);
    if takes_role && p.at(K::LParen) {
        let group = p.open(K::RParen);
        types::role(p);
        p.close(&group);
    } else if p.eat(K::Eq) {
        exprs::expr(p);
    } else if closer(p.kind()).is_some() {
        token_tree(p);
    }
}

pub(super) fn closer(opener: K) -> Option<K> {
    match opener {
        K::LParen => Some(K::RParen),
        K::LBracket => Some(K::RBracket),
        K::LBrace => Some(K::RBrace),
        _ => None,
    }
}

pub(super) fn token_tree(p: &mut Parser) {
    let Some(close) = closer(p.kind()) else { return p.expected("`(`, `[` or `{`") };
    let marker = p.start();
    let mut groups = vec![p.open(close)];
    while let Some(group) = groups.last() {
        if p.at_end(group) {
            p.close(group);
            groups.pop();
        } else if let Some(close) = closer(p.kind()) {
            groups.push(p.open(close));
        } else {
            p.bump();
        }
    }
    p.complete(marker, K::TokenTree);
}
