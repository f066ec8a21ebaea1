//! Blocks and statements.

use super::exprs::{self, Precedence, Rules};
use super::{K, Parser, attributes, items, patterns, types};
use crate::parser::{Group, Marker};

pub(super) fn block(p: &mut Parser) {
    if !p.at(K::LBrace) {
        return p.expected("`{`");
    }
    let marker = p.start();
    let group = p.open(K::RBrace);
    attributes::inner(p);
    p.units(&group, at_block_end, &statement);
    p.close(&group);
    p.complete(marker, K::Block);
}

fn at_block_end(p: &mut Parser, group: &Group) -> bool {
    p.at_end(group) || p.lacks_closer(group) && matches!(p.kind(), K::ElseKw | K::Comma)
}

fn statement(p: &mut Parser, group: &Group) {
    if p.eat(K::Semicolon) {
        return;
    }
    let before = p.progress();
    let marker = p.start();
    attributes::outer(p);
    if p.at(K::LetKw) {
        let_statement(p, marker);
    } else if items::at_item(p) {
        items::item_after_attributes(p, marker, items::Owner::Block);
    } else if exprs::at_expr(p) {
        let parsed = p.nested(K::ErrorExpr, |p| {
            exprs::binary(p, marker, Precedence::Lowest, Rules::STATEMENT)
        });
        let has_semicolon = p.eat(K::Semicolon);
        if has_semicolon || !at_block_end(p, group) {
            if !has_semicolon && !parsed.is_some_and(|parsed| parsed.is_block_like) {
                p.expected("`;`");
            }
            p.complete(marker, K::ExprStmt);
        }
    } else if p.progress() != before {
        p.expected("a statement");
        p.complete(marker, K::Error);
    }
    if p.progress() == before {
        p.skip_unexpected("a statement");
    }
}

fn let_statement(p: &mut Parser, marker: Marker) {
    p.bump();
    patterns::pattern(p);
    if p.eat(K::Colon) {
        types::ty(p);
    }
    if p.eat(K::Eq) {
        exprs::expr(p);
        if p.at(K::ElseKw) {
            if p.previous() == K::RBrace {
                p.complain(
                    "put the value before this `else` in parentheses, as it ends with `}`",
                    p.range(),
                );
            }
            p.bump();
            block(p);
        }
    }
    p.expect(K::Semicolon);
    p.complete(marker, K::LetStmt);
}

/// The `=> body,` of a match's or a handler's arm.
pub(super) fn arm_body(p: &mut Parser, group: &Group) {
    p.expect(K::FatArrow);
    let body = exprs::expr_with(p, Rules::STATEMENT);
    if !p.eat(K::Comma) && !body.is_block_like && !p.at_end(group) {
        p.expected("`,`");
    }
}
