//! The expressions that begin with no operator.

use super::exprs::{self, EXPRS, Parsed, Precedence, Rules};
use super::{Elements, K, Parser, attributes, delimited, effects, functions, generics, lifetime};
use super::{macros, name_ref, paths, patterns, separated, statements};
use crate::parser::{Group, Marker};

pub(super) fn atom(p: &mut Parser, marker: Marker, rules: Rules) -> Parsed {
    let has_label = p.at(K::LifetimeIdent) && p.nth(1) == K::Colon;
    if has_label {
        label(p);
    }
    let mut is_block_like = false;
    let kind = match p.kind() {
        K::IfKw | K::MatchKw | K::LoopKw | K::WhileKw | K::LBrace => {
            is_block_like = true;
            control_flow(p)
        }
        K::ForKw if p.nth(1) != K::Lt => {
            is_block_like = true;
            control_flow(p)
        }
        K::UnsafeKw | K::ConstKw if p.nth(1) == K::LBrace => {
            p.bump();
            is_block_like = true;
            control_flow(p)
        }
        K::AsyncKw if p.nth(1) == K::LBrace || p.nth(1) == K::MoveKw && p.nth(2) == K::LBrace => {
            p.bump();
            p.eat(K::MoveKw);
            control_flow(p)
        }
        K::Pipe | K::PipePipe | K::MoveKw | K::AsyncKw | K::ForKw if exprs::at_expr(p) => {
            closure(p, rules)
        }
        K::LParen => {
            if delimited(p, K::RParen, &EXPRS, exprs::expr) {
                K::ParenExpr
            } else {
                K::TupleExpr
            }
        }
        K::LBracket => {
            let group = p.open(K::RBracket);
            list_or_repeat(p, &group);
            p.close(&group);
            K::ArrayExpr
        }
        K::BreakKw | K::ContinueKw | K::ReturnKw => jump(p, rules),
        K::LetKw if rules.allows_let || !p.starts_line(0) => let_expr(p, rules),
        K::Underscore => {
            p.bump();
            K::UnderscoreExpr
        }
        kind if kind.is_literal() => {
            p.bump();
            K::Literal
        }
        kind if paths::is_start(kind) => {
            let kind = effects::expr(p, rules).unwrap_or_else(|| path_expr(p, rules));
            is_block_like =
                matches!(kind, K::MacroCall | K::HandleExpr) && p.previous() == K::RBrace;
            kind
        }
        _ => {
            p.expected("an expression");
            K::ErrorExpr
        }
    };
    Parsed { kind: p.complete(marker, kind), is_block_like }
}

fn label(p: &mut Parser) {
    let marker = p.start();
    lifetime(p);
    p.bump();
    p.complete(marker, K::Label);
    if !matches!(p.kind(), K::LoopKw | K::WhileKw | K::ForKw | K::LBrace) {
        p.expected("a loop or a block");
    }
}

pub(super) fn block_expr(p: &mut Parser) {
    let marker = p.start();
    statements::block(p);
    p.complete(marker, K::BlockExpr);
}

fn control_flow(p: &mut Parser) -> K {
    let kind = match p.kind() {
        K::IfKw => return if_chain(p),
        K::MatchKw => return match_expr(p),
        K::LoopKw => {
            p.bump();
            K::LoopExpr
        }
        K::WhileKw => {
            p.bump();
            head(p, Rules::CONDITION);
            K::WhileExpr
        }
        K::ForKw => {
            p.bump();
            patterns::pattern(p);
            p.expect(K::InKw);
            head(p, Rules::BEFORE_BLOCK);
            K::ForExpr
        }
        _ => K::BlockExpr,
    };
    statements::block(p);
    kind
}

/// The expression before a body. A lone block is the body, and the expression is absent.
fn head(p: &mut Parser, rules: Rules) {
    let continues = |after| {
        p.nth(after) == K::LBrace
            || p.nth(after).is_punctuation()
                && !p.starts_line(after)
                && !matches!(p.nth(after), K::Semicolon | K::Comma | K::RParen | K::RBrace)
            || p.nth(after) == K::AsKw
    };
    if p.at(K::LBrace) && !p.after_group(0).is_some_and(continues) {
        p.expected("an expression");
        p.skip(0, K::ErrorExpr);
    } else {
        exprs::expr_with(p, rules);
    }
}

/// Loops over `else if`, so that a long chain needs no stack.
fn if_chain(p: &mut Parser) -> K {
    let mut inner = Vec::new();
    loop {
        p.bump();
        head(p, Rules::CONDITION);
        statements::block(p);
        if !p.eat(K::ElseKw) {
            break;
        }
        if !p.at(K::IfKw) {
            block_expr(p);
            break;
        }
        inner.push(p.start());
    }
    for marker in inner.into_iter().rev() {
        p.complete(marker, K::IfExpr);
    }
    K::IfExpr
}

fn let_expr(p: &mut Parser, rules: Rules) -> K {
    if !rules.allows_let {
        p.misread("`let` can only be a statement, or the whole condition of an `if` or a `while`");
    }
    p.bump();
    patterns::pattern(p);
    p.expect(K::Eq);
    let marker = p.start();
    exprs::tighter_than(p, Precedence::And, rules.operand());
    if matches!(p.kind(), K::DotDot | K::DotDotEq) {
        exprs::range_end(p, rules);
        p.complete(marker, K::RangeExpr);
    }
    K::LetExpr
}

fn match_expr(p: &mut Parser) -> K {
    p.bump();
    head(p, Rules::BEFORE_BLOCK);
    if !p.at(K::LBrace) {
        p.expected("`{`");
        return K::MatchExpr;
    }
    let marker = p.start();
    let group = p.open(K::RBrace);
    attributes::inner(p);
    p.units(
        &group,
        |p, group| p.at_end(group) || p.lacks_closer(group) && p.at(K::Semicolon),
        &match_arm,
    );
    p.close(&group);
    p.complete(marker, K::MatchArmList);
    K::MatchExpr
}

fn match_arm(p: &mut Parser, group: &Group) {
    if !patterns::at_pattern(p) && !matches!(p.kind(), K::Pipe | K::Pound | K::FatArrow) {
        return p.skip_unexpected("a pattern");
    }
    let marker = p.start();
    attributes::outer(p);
    patterns::pattern(p);
    guard(p);
    statements::arm_body(p, group);
    p.complete(marker, K::MatchArm);
}

pub(super) fn guard(p: &mut Parser) {
    if p.at(K::IfKw) {
        let marker = p.start();
        p.bump();
        exprs::expr_with(p, Rules::GUARD);
        p.complete(marker, K::Guard);
    }
}

/// The inside of an array or of `vec![…]`.
pub(super) fn list_or_repeat(p: &mut Parser, group: &Group) {
    separated(p, group, &EXPRS, {
        let mut is_first = true;
        move |p| {
            exprs::expr(p);
            let is_count = p.at(K::Semicolon) && !(p.lacks_closer(group) && p.starts_line(1));
            if std::mem::take(&mut is_first) && is_count {
                p.bump();
                exprs::expr(p);
                if !p.at(group.close) {
                    p.expected(&format!("`{}`", group.close.text().unwrap_or_default()));
                }
            }
        }
    });
}

fn jump(p: &mut Parser, rules: Rules) -> K {
    let kind = match p.kind() {
        K::BreakKw => K::BreakExpr,
        K::ContinueKw => K::ContinueExpr,
        _ => K::ReturnExpr,
    };
    p.bump();
    if kind != K::ReturnExpr && p.nth(1) != K::Colon {
        lifetime(p);
    }
    if kind != K::ContinueExpr && exprs::at_optional_operand(p, rules) {
        exprs::expr_with(p, rules.operand());
    }
    kind
}

fn closure(p: &mut Parser, rules: Rules) -> K {
    generics::binder(p);
    p.eat(K::AsyncKw);
    p.eat(K::MoveKw);
    if p.at_part(K::Pipe) {
        let marker = p.start();
        delimited(p, K::Pipe, &functions::CLOSURE_PARAMS, functions::closure_param);
        p.complete(marker, K::ParamList);
    } else {
        p.expected("`|`");
    }
    if p.at(K::Arrow) {
        let marker = p.start();
        p.bump();
        super::types::closure_result(p);
        p.complete(marker, K::RetType);
        block_expr(p);
    } else {
        exprs::expr_with(p, rules.operand());
    }
    K::ClosureExpr
}

fn path_expr(p: &mut Parser, rules: Rules) -> K {
    let first = p.range();
    paths::path(p, paths::Mode::Expr);
    if p.at(K::Bang) {
        macros::call(p);
        return K::MacroCall;
    }
    if !p.at(K::LBrace) {
        return K::PathExpr;
    }
    if !rules.allows_struct {
        // No block begins this way.
        if p.nth(1) != K::Ident
            || !matches!(p.nth(2), K::Colon | K::Comma)
            || p.starts_line(1) && p.nth(2) == K::Comma
        {
            return K::PathExpr;
        }
        if !p.after_group(0).is_some_and(|after| matches!(p.nth(after), K::LBrace | K::Dot)) {
            return K::PathExpr;
        }
        p.complain("a struct literal needs parentheses around it here", p.range_from(first));
    }
    const FIELDS: Elements = Elements {
        what: "a field",
        can_start: |p| matches!(p.kind(), K::Ident | K::Int | K::DotDot | K::Pound),
    };
    let marker = p.start();
    delimited(p, K::RBrace, &FIELDS, field_init);
    p.complete(marker, K::FieldInitList);
    K::StructExpr
}

fn field_init(p: &mut Parser) {
    let marker = p.start();
    attributes::outer(p);
    if p.eat(K::DotDot) {
        if !p.at(K::RBrace) {
            exprs::expr(p);
        }
        if p.at(K::Comma) {
            p.complain("the base after `..` must come last, with no comma after it", p.range());
        }
        return;
    }
    let is_shorthand = matches!(p.nth(1), K::Comma | K::RBrace | K::Semicolon)
        || p.starts_line(1) && p.nth(1) != K::Colon;
    if p.at(K::Ident) && is_shorthand {
        let value = p.start();
        paths::path(p, paths::Mode::Use);
        p.complete(value, K::PathExpr);
    } else {
        if p.at(K::Int) {
            p.leaf(K::NameRef);
        } else {
            name_ref(p);
        }
        p.expect(K::Colon);
        exprs::expr(p);
    }
    p.complete(marker, K::FieldInit);
}
