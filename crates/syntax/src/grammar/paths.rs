//! Paths and generic arguments.

use super::{Elements, K, Parser, atoms, delimited, effects, generics, lifetime, types};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Mode {
    /// No arguments.
    Use,
    /// No arguments, and `use` and `unsafe` are names.
    Attribute,
    /// Arguments follow `::`.
    Expr,
    /// Arguments need no `::`.
    Effect,
    /// As for an effect, and `Fn(A) -> B`.
    Type,
}

pub(super) fn is_segment_start(kind: K) -> bool {
    matches!(kind, K::Ident | K::SelfKw | K::SelfTypeKw | K::SuperKw | K::CrateKw)
}

pub(super) fn is_start(kind: K) -> bool {
    is_segment_start(kind) || matches!(kind, K::ColonColon | K::Lt | K::Shl)
}

pub(super) fn path(p: &mut Parser, mode: Mode) {
    let marker = p.start();
    if p.at_part(K::Lt) && !matches!(mode, Mode::Use | Mode::Attribute) {
        qualified_self(p);
        p.expect(K::ColonColon);
    } else {
        p.eat(K::ColonColon);
    }
    segment(p, mode);
    while p.at(K::ColonColon) && !(mode == Mode::Use && matches!(p.nth(1), K::Star | K::LBrace)) {
        p.bump();
        segment(p, mode);
    }
    p.complete(marker, K::Path);
}

fn qualified_self(p: &mut Parser) {
    let marker = p.start();
    let group = p.open(K::Gt);
    types::ty(p);
    if p.eat(K::AsKw) {
        types::ty(p);
    }
    p.close(&group);
    p.complete(marker, K::QualifiedSelf);
}

/// Where its name is absent, the segment is still there, so that the path means nothing else.
fn segment(p: &mut Parser, mode: Mode) {
    let marker = p.start();
    if is_segment_start(p.kind()) {
        p.leaf(K::NameRef);
        arguments(p, mode);
    } else if mode == Mode::Attribute && matches!(p.kind(), K::UseKw | K::UnsafeKw) {
        p.bump_as(K::Ident);
        p.complete(marker, K::NameRef);
    } else {
        super::name_ref(p);
    }
    p.complete(marker, K::PathSegment);
}

fn arguments(p: &mut Parser, mode: Mode) {
    if matches!(mode, Mode::Use | Mode::Attribute) {
        return;
    }
    if at_turbofish(p) || mode != Mode::Expr && p.at_part(K::Lt) && !generics::at_subtype_sign(p) {
        generic_args(p);
    } else if mode == Mode::Type
        && (p.at(K::LParen) || p.at(K::ColonColon) && p.nth(1) == K::LParen)
    {
        let takes_role = p.previous_text() == "amplify";
        p.eat(K::ColonColon);
        let marker = p.start();
        match takes_role {
            true => delimited(p, K::RParen, &types::ROLES, types::role),
            false => delimited(p, K::RParen, &types::TYPES, types::ty),
        };
        p.complete(marker, K::ParenArgList);
        types::row_and_result(p);
    }
}

pub(super) fn at_turbofish(p: &Parser) -> bool {
    p.at(K::ColonColon) && matches!(p.nth(1), K::Lt | K::Shl)
}

pub(super) fn generic_args(p: &mut Parser) {
    const ARGUMENTS: Elements = Elements {
        what: "a type",
        can_start: |p| {
            types::at_type(p)
                || p.kind().is_literal()
                || matches!(p.kind(), K::LifetimeIdent | K::Minus | K::LBrace)
        },
    };
    let marker = p.start();
    p.eat(K::ColonColon);
    delimited(p, K::Gt, &ARGUMENTS, generic_arg);
    p.complete(marker, K::GenericArgList);
}

pub(super) fn generic_arg(p: &mut Parser) {
    let marker = p.start();
    let kind = if lifetime(p) {
        K::LifetimeArg
    } else if at_assoc_arg(p) {
        p.nested(K::Error, assoc_arg);
        K::AssocArg
    } else if p.at(K::LBrace) && effects::is_row_argument(p) {
        effects::row_type(p);
        K::TypeArg
    } else if p.at(K::LBrace) {
        p.nested(K::ErrorExpr, atoms::block_expr);
        K::ConstArg
    } else if p.kind().is_literal() && !types::is_lattice_operator(p, 1)
        || p.at(K::Minus)
        || p.nth(1) == K::DotDot
    {
        constant(p);
        if p.eat(K::DotDot) || p.eat(K::DotDotEq) {
            constant(p);
            p.complete(marker, K::RangeExpr);
        }
        K::ConstArg
    } else {
        types::role(p);
        K::TypeArg
    };
    p.complete(marker, kind);
}

fn at_assoc_arg(p: &Parser) -> bool {
    let after = if p.nth(1) == K::Lt { after_angles(p, 1) } else { Some(1) };
    p.at(K::Ident)
        && after.is_some_and(|after| {
            matches!(p.nth(after), K::Eq | K::Colon) && p.nth(after - 1) != K::Shr
        })
}

fn assoc_arg(p: &mut Parser) {
    p.leaf(K::NameRef);
    if p.at(K::Lt) {
        generic_args(p);
    }
    if p.eat(K::Eq) {
        types::ty(p);
    } else if p.expect(K::Colon) {
        generics::bounds(p, true);
    }
}

/// How far ahead the token after a short `<…>` is, if that holds only what a type can.
pub(super) fn after_angles(p: &Parser, opener: usize) -> Option<usize> {
    let mut depth = 0;
    for ahead in opener..opener + 64 {
        match p.nth(ahead) {
            K::Lt => depth += 1,
            K::Gt => depth -= 1,
            K::Shr => depth -= 2,
            K::Comma | K::ColonColon | K::LifetimeIdent | K::DotDot | K::Amp | K::MutKw => {}
            kind if is_segment_start(kind) || kind.is_literal() => {}
            _ => return None,
        }
        if depth <= 0 {
            return (depth == 0).then_some(ahead + 1);
        }
    }
    None
}

fn constant(p: &mut Parser) {
    let marker = p.start();
    let is_negative = p.eat(K::Minus);
    if p.kind().is_literal() {
        p.leaf(K::Literal);
    } else if p.at(K::Ident) && !is_negative {
        path(p, Mode::Use);
        p.complete(marker, K::PathExpr);
    } else {
        p.expected("a literal, or an expression in braces");
        p.skip(0, K::ErrorExpr);
    }
    if is_negative {
        p.complete(marker, K::PrefixExpr);
    }
}
