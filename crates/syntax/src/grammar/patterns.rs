//! Patterns.

use super::{Elements, K, Parser, attributes, delimited, keyword_as_name, name, paths};

const PATTERNS: Elements =
    Elements { what: "a pattern", can_start: |p| at_pattern(p) || p.at(K::Pipe) };

pub(super) fn at_pattern(p: &Parser) -> bool {
    use K::*;
    let kind = p.kind();
    paths::is_start(kind)
        || kind.is_literal()
        || matches!(
            kind,
            Underscore
                | LParen
                | LBracket
                | Amp
                | AmpAmp
                | RefKw
                | MutKw
                | Minus
                | DotDot
                | DotDotEq
        )
}

pub(super) fn pattern(p: &mut Parser) {
    let marker = p.start();
    let mut is_alternatives = p.eat(K::Pipe);
    single(p);
    while p.eat(K::Pipe) {
        single(p);
        is_alternatives = true;
    }
    if is_alternatives {
        p.complete(marker, K::OrPat);
    }
}

/// A pattern without alternatives at its top.
pub(super) fn single(p: &mut Parser) {
    p.nested(K::Error, |p| {
        let marker = p.start();
        let Some(kind) = primary(p) else { return p.expected("a pattern") };
        p.complete(marker, kind);
        if matches!(kind, K::LiteralPat | K::PathPat) && is_range_operator(p.kind()) {
            range_end(p);
            p.complete(marker, K::RangePat);
        }
    });
}

fn is_range_operator(kind: K) -> bool {
    matches!(kind, K::DotDot | K::DotDotEq | K::DotDotDot)
}

fn is_bound_start(kind: K) -> bool {
    kind.is_literal() || kind == K::Minus || paths::is_start(kind)
}

fn primary(p: &mut Parser) -> Option<K> {
    let continues_path = matches!(p.nth(1), K::ColonColon | K::LParen | K::LBrace | K::Bang)
        || is_range_operator(p.nth(1));
    Some(match p.kind() {
        K::Ident if !continues_path => binding(p),
        K::RefKw | K::MutKw => binding(p),
        K::Underscore => {
            p.bump();
            K::WildcardPat
        }
        K::DotDot if !is_bound_start(p.nth(1)) => {
            p.bump();
            K::RestPat
        }
        K::DotDot | K::DotDotEq => {
            range_end(p);
            K::RangePat
        }
        K::Amp | K::AmpAmp => {
            p.eat_part(K::Amp);
            p.eat(K::MutKw);
            single(p);
            K::RefPat
        }
        K::LParen => {
            let is_rest = p.nth(1) == K::DotDot && p.nth(2) == K::RParen;
            if delimited(p, K::RParen, &PATTERNS, pattern) && !is_rest {
                K::ParenPat
            } else {
                K::TuplePat
            }
        }
        K::LBracket => {
            delimited(p, K::RBracket, &PATTERNS, pattern);
            K::SlicePat
        }
        kind if kind.is_literal() || kind == K::Minus => literal(p),
        kind if paths::is_start(kind) => path_pattern(p),
        kind if kind.is_keyword() && matches!(p.nth(1), K::Eq | K::Colon) => {
            keyword_as_name(p, K::Name);
            K::IdentPat
        }
        _ => return None,
    })
}

fn binding(p: &mut Parser) -> K {
    p.eat(K::RefKw);
    p.eat(K::MutKw);
    name(p);
    if p.eat(K::At) {
        single(p);
    }
    K::IdentPat
}

fn literal(p: &mut Parser) -> K {
    let is_negative = p.eat(K::Minus);
    if is_negative && !matches!(p.kind(), K::Int | K::Float) {
        p.expected("a number");
    } else {
        p.leaf(K::Literal);
    }
    K::LiteralPat
}

fn range_end(p: &mut Parser) {
    if p.at(K::DotDotDot) {
        p.complain("an inclusive range is written `..=`", p.range());
    }
    let needs_end = !p.at(K::DotDot);
    p.bump();
    let marker = p.start();
    if paths::is_start(p.kind()) {
        paths::path(p, paths::Mode::Expr);
        p.complete(marker, K::PathPat);
    } else if is_bound_start(p.kind()) {
        literal(p);
        p.complete(marker, K::LiteralPat);
    } else if needs_end {
        p.expected("the end of the range");
    }
}

fn path_pattern(p: &mut Parser) -> K {
    paths::path(p, paths::Mode::Expr);
    match p.kind() {
        K::LParen => {
            delimited(p, K::RParen, &PATTERNS, pattern);
            K::TupleStructPat
        }
        K::LBrace => {
            const FIELDS: Elements = Elements {
                what: "a field",
                can_start: |p| {
                    matches!(
                        p.kind(),
                        K::Ident | K::Int | K::RefKw | K::MutKw | K::DotDot | K::Pound
                    )
                },
            };
            delimited(p, K::RBrace, &FIELDS, field);
            K::StructPat
        }
        K::Bang => {
            p.bump();
            attributes::token_tree(p);
            K::MacroPat
        }
        _ => K::PathPat,
    }
}

fn field(p: &mut Parser) {
    let marker = p.start();
    attributes::outer(p);
    if p.at(K::DotDot) {
        if p.nth(1) == K::Comma {
            p.complain("`..` must come last, with no comma after it", p.range());
        }
        return p.bump();
    }
    if p.at(K::Int) || p.at(K::Ident) && p.nth(1) == K::Colon {
        p.leaf(K::NameRef);
        p.expect(K::Colon);
        pattern(p);
    } else {
        let shorthand = p.start();
        p.eat(K::RefKw);
        p.eat(K::MutKw);
        name(p);
        p.complete(shorthand, K::IdentPat);
    }
    p.complete(marker, K::FieldPat);
}
