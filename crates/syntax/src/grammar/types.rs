//! Types, and the terms of other kinds that are written like them.

use super::{
    Elements, K, Parser, attributes, delimited, effects, exprs, functions, generics, lifetime,
    paths,
};
use crate::parser::Marker;

pub(super) const TYPES: Elements = Elements { what: "a type", can_start: at_type };

#[derive(Clone, Copy)]
pub(super) struct Context {
    /// Whether a `+` continues `dyn A`.
    allows_plus: bool,
    /// Whether a `{` after the type may open a block.
    before_block: bool,
    /// Whether that block is sure to follow, and is an expression's.
    in_expr: bool,
    /// Whether `0` and `1` are terms.
    is_role: bool,
}

impl Context {
    const PLAIN: Self =
        Self { allows_plus: true, before_block: false, in_expr: false, is_role: false };
}

pub(super) const ROLES: Elements =
    Elements { what: "a type", can_start: |p| at_type(p) || p.at(K::Int) };

pub(super) fn at_type(p: &Parser) -> bool {
    use K::*;
    paths::is_start(p.kind())
        || matches!(
            p.kind(),
            LParen | LBracket | Amp | AmpAmp | Star | Bang | Underscore | DynKw | ImplKw | ForKw
        )
        || matches!(p.kind(), FnKw | UnsafeKw | ExternKw) && at_fn_pointer(p)
}

/// Unlike a function, a pointer type has no name.
fn at_fn_pointer(p: &Parser) -> bool {
    let mut ahead = 0;
    for qualifier in [K::UnsafeKw, K::ExternKw, K::Str] {
        ahead += usize::from(p.nth(ahead) == qualifier);
    }
    p.nth(ahead) == K::FnKw && p.nth(ahead + 1) != K::Ident
}

pub(super) fn ty(p: &mut Parser) {
    type_in(p, Context::PLAIN);
}

pub(super) fn role(p: &mut Parser) {
    type_in(p, Context { is_role: true, ..Context::PLAIN });
}

pub(super) fn type_before_block(p: &mut Parser) {
    type_in(p, Context { before_block: true, ..Context::PLAIN });
}

pub(super) fn closure_result(p: &mut Parser) {
    type_in(p, Context { before_block: true, in_expr: true, ..Context::PLAIN });
}

/// A type that leaves a following `+` alone.
pub(super) fn operand(p: &mut Parser, before_block: bool) {
    type_in(p, Context { allows_plus: false, before_block, ..Context::PLAIN });
}

pub(super) fn is_lattice_operator(p: &Parser, ahead: usize) -> bool {
    matches!(p.nth(ahead), K::JoinSign | K::MeetSign)
        || p.nth_is_word(ahead, K::JoinKw)
        || p.nth_is_word(ahead, K::MeetKw)
}

fn type_in(p: &mut Parser, context: Context) {
    p.nested(K::Error, |p| {
        let marker = p.start();
        meet(p, context);
        while p.eat(K::JoinSign) || p.eat_word(K::JoinKw) {
            meet(p, context);
            p.complete(marker, K::JoinType);
        }
    });
}

fn meet(p: &mut Parser, context: Context) {
    let marker = p.start();
    primary(p, context);
    while p.eat(K::MeetSign) || p.eat_word(K::MeetKw) {
        primary(p, context);
        p.complete(marker, K::MeetType);
    }
}

fn primary(p: &mut Parser, context: Context) {
    let marker = p.start();
    let target = Context { allows_plus: false, ..context };
    let kind = match p.kind() {
        K::LParen => {
            let inner = Context { is_role: context.is_role, ..Context::PLAIN };
            let is_single = delimited(p, K::RParen, &ROLES, |p| type_in(p, inner));
            if is_single { K::ParenType } else { K::TupleType }
        }
        K::LBracket => array_or_slice(p),
        K::Amp | K::AmpAmp => reference(p, target),
        K::Ident if p.at_word(K::AuthKw) && p.nth(1) == K::Amp => {
            p.bump_as(K::AuthKw);
            reference(p, target)
        }
        K::Star => {
            p.bump();
            if !p.eat(K::ConstKw) && !p.eat(K::MutKw) {
                p.expected("`const` or `mut`");
            }
            type_in(p, target);
            K::PtrType
        }
        K::Bang
            if context.is_role && matches!(p.nth(1), K::Ident | K::LParen | K::Bang | K::Int) =>
        {
            p.bump();
            p.nested(K::Error, |p| primary(p, context));
            K::NotType
        }
        K::Bang | K::Underscore => {
            let kind = if p.at(K::Bang) { K::NeverType } else { K::InferType };
            p.bump();
            kind
        }
        K::Int if context.is_role && matches!(p.nth_text(0), "0" | "1") => {
            p.leaf(K::Literal);
            K::LiteralType
        }
        K::DynKw | K::ImplKw => {
            let kind = if p.at(K::DynKw) { K::DynType } else { K::ImplType };
            p.bump();
            if !generics::bounds(p, context.allows_plus) {
                p.expected("a trait");
            }
            kind
        }
        K::LBrace if effects::after_row(p, 0).is_some() && !context.before_block => {
            effects::row(p);
            K::RowType
        }
        K::ForKw | K::FnKw | K::UnsafeKw | K::ExternKw if at_type(p) => fn_pointer(p),
        kind if paths::is_start(kind) => path_type(p, marker, context),
        _ => return p.expected("a type"),
    };
    p.complete(marker, kind);
}

fn array_or_slice(p: &mut Parser) -> K {
    let group = p.open(K::RBracket);
    ty(p);
    let is_array = p.eat(K::Semicolon);
    if is_array {
        exprs::expr(p);
    }
    p.close(&group);
    if is_array { K::ArrayType } else { K::SliceType }
}

fn reference(p: &mut Parser, target: Context) -> K {
    p.eat_part(K::Amp);
    lifetime(p);
    p.eat(K::MutKw);
    let (first, is_object) = (p.range(), matches!(p.kind(), K::DynKw | K::ImplKw));
    type_in(p, target);
    if is_object && p.at(K::Plus) && !target.before_block && !target.in_expr {
        p.complain(
            "a type with `+` needs parentheses after `&`: `&(dyn A + B)`",
            p.range_from(first),
        );
        let marker = p.start();
        p.bump();
        generics::bounds(p, true);
        p.complete(marker, K::Error);
    }
    K::RefType
}

fn fn_pointer(p: &mut Parser) -> K {
    generics::binder(p);
    p.eat(K::UnsafeKw);
    functions::abi(p);
    p.expect(K::FnKw);
    generics::params(p);
    functions::pointer_params(p);
    row_and_result(p);
    K::FnPtrType
}

/// What follows the parameters of `fn(…)` or `Fn(…)` in a type.
pub(super) fn row_and_result(p: &mut Parser) {
    if p.at(K::LBrace) && effects::after_row(p, 0).is_some_and(|after| p.nth(after) == K::Arrow) {
        effects::row(p);
    }
    if p.at(K::Arrow) {
        let marker = p.start();
        p.bump();
        operand(p, true);
        p.complete(marker, K::RetType);
    }
}

fn path_type(p: &mut Parser, marker: Marker, context: Context) -> K {
    paths::path(p, paths::Mode::Type);
    if p.at(K::Bang) && attributes::closer(p.nth(1)).is_some() {
        p.bump();
        attributes::token_tree(p);
        return K::MacroType;
    }
    if !at_restriction(p, context) {
        return K::PathType;
    }
    p.complete(marker, K::PathType);
    const TRAITS: Elements = Elements { what: "a trait", can_start: |p| paths::is_start(p.kind()) };
    delimited(p, K::RBrace, &TRAITS, generics::bound);
    K::RestrictedType
}

fn at_restriction(p: &Parser, context: Context) -> bool {
    if !p.at(K::LBrace) || !p.touches_previous(0) {
        return false;
    }
    let Some(after) = effects::after_row(p, 0) else { return false };
    match p.nth(after) {
        _ if !context.before_block => true,
        K::LBrace => after > 2,
        // A function's body is never followed by these.
        K::WhereKw | K::Semicolon | K::Gt | K::Shr | K::Comma | K::RParen | K::Eq => {
            after > 2 && !context.in_expr
        }
        _ => false,
    }
}

pub(super) fn cast_target(p: &mut Parser, before_block: bool) {
    let is_primitive = crate::literal::INTEGER_TYPES.contains(&p.nth_text(0))
        || matches!(p.nth_text(0), "f32" | "f64");
    if !is_primitive || !matches!(p.nth(1), K::Lt | K::Shl) {
        return type_in(
            p,
            Context { allows_plus: false, before_block, in_expr: true, is_role: false },
        );
    }
    let (name, sign) = (p.nth_text(0), p.nth_text(1));
    let message =
        format!("`{sign}` after a type starts generic arguments; write `(… as {name}) {sign} …`");
    p.complain(message, p.range());
    let marker = p.start();
    paths::path(p, paths::Mode::Use);
    p.complete(marker, K::PathType);
}
