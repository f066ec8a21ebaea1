//! Effect rows, `perform`, `handle` and their relatives, whose words are also ordinary names.

use super::{
    Elements, K, Parser, delimited, exprs, functions, paths, separated, statements, types,
};
use crate::parser::Group;

/// How many tokens and groups may stand between `handle` and `with` where that decides its meaning.
const MAX_HANDLED_OPERAND: usize = 64;

/// How far ahead the token after a `{…}` is, if that holds only what a row can.
pub(super) fn after_row(p: &Parser, opener: usize) -> Option<usize> {
    let mut angles = 0;
    let mut ahead = opener + 1;
    loop {
        match p.nth(ahead) {
            K::RBrace if angles == 0 => return Some(ahead + 1),
            K::Lt => angles += 1,
            K::Gt if angles > 0 => angles -= 1,
            K::Shr if angles > 1 => angles -= 2,
            K::Comma | K::Pipe | K::ColonColon => {}
            kind if paths::is_segment_start(kind) => {}
            K::LParen | K::LBracket if angles > 0 => ahead = p.after_group(ahead)? - 1,
            K::LBrace | K::RBrace | K::Semicolon | K::Eof => return None,
            _ if angles > 0 => {}
            _ => return None,
        }
        ahead += 1;
    }
}

/// Tells a row from a constant's block among generic arguments. Where both readings are possible,
/// names in capitals are constants.
pub(super) fn is_row_argument(p: &Parser) -> bool {
    let Some(after) = after_row(p, 0) else { return false };
    let is_constant = |name: &str| name != "IO" && !name.contains(char::is_lowercase);
    let has_comma = (1..after).any(|ahead| p.nth(ahead) == K::Comma);
    has_comma
        || after == 2
        || !is_constant(p.nth_text(after - 2)) && p.nth(after - 2) == K::Ident
        || matches!(p.nth(after - 2), K::Gt | K::Shr)
}

pub(super) fn row(p: &mut Parser) {
    const EFFECTS: Elements =
        Elements { what: "an effect", can_start: |p| paths::is_start(p.kind()) };
    let marker = p.start();
    let group = p.open(K::RBrace);
    while (EFFECTS.can_start)(p) {
        types::ty(p);
        if !p.eat(K::Comma) {
            break;
        }
    }
    if p.at(K::Pipe) {
        let tail = p.start();
        p.bump();
        types::ty(p);
        p.complete(tail, K::RowTail);
    }
    if !p.at_end(&group) {
        p.expected("`,` or `}`");
        separated(p, &group, &EFFECTS, types::ty);
    }
    p.close(&group);
    p.complete(marker, K::Row);
}

pub(super) fn row_type(p: &mut Parser) {
    let marker = p.start();
    p.nested(K::Error, row);
    p.complete(marker, K::RowType);
}

/// Parses the expression that the current name begins as a keyword, if it does.
pub(super) fn expr(p: &mut Parser, rules: exprs::Rules) -> Option<K> {
    let is_operand = |kind: K| paths::is_segment_start(kind) || kind.is_literal();
    let precedes_operand = is_operand(p.nth(1)) && !p.nth_is_word(1, K::WithKw);
    match p.nth_text(0) {
        "perform" if precedes_operand => {
            p.bump_as(K::PerformKw);
            paths::path(p, paths::Mode::Effect);
            exprs::arg_list(p, exprs::Arguments::Plain);
            Some(K::PerformExpr)
        }
        "handle" if precedes_operand && !p.starts_line(1) || precedes_with(p, rules) => {
            Some(handle(p, rules))
        }
        "handler" if rules.allows_struct && at_handler(p) => {
            p.bump_as(K::HandlerKw);
            arms(p);
            Some(K::HandlerExpr)
        }
        "resume" if precedes_operand && !p.starts_line(1) => {
            p.bump_as(K::ResumeKw);
            exprs::expr_with(p, rules.operand());
            Some(K::ResumeExpr)
        }
        _ => None,
    }
}

fn precedes_with(p: &Parser, rules: exprs::Rules) -> bool {
    if !exprs::is_start(p.nth(1)) || p.nth(1) == K::LBrace && !rules.allows_struct {
        return false;
    }
    let mut ahead = 1;
    for _ in 0..MAX_HANDLED_OPERAND {
        let ends_operand = matches!(
            p.nth(ahead - 1),
            K::RParen | K::RBracket | K::RBrace | K::Question | K::Ident
        ) || p.nth(ahead - 1).is_literal();
        if ahead > 1 && ends_operand && p.nth_is_word(ahead, K::WithKw) {
            return p.nth(ahead + 1) == K::LBrace || paths::is_segment_start(p.nth(ahead + 1));
        }
        ahead = match p.nth(ahead) {
            K::LParen | K::LBracket | K::LBrace => match p.after_group(ahead) {
                Some(after) => after,
                None => return false,
            },
            K::RParen
            | K::RBracket
            | K::RBrace
            | K::Semicolon
            | K::Comma
            | K::FatArrow
            | K::Eof => return false,
            _ => ahead + 1,
        };
    }
    false
}

fn at_handler(p: &Parser) -> bool {
    p.nth(1) == K::LBrace
        && p.nth(2) == K::Ident
        && matches!(p.nth(3), K::LParen | K::ColonColon | K::Lt)
}

fn handle(p: &mut Parser, rules: exprs::Rules) -> K {
    p.bump_as(K::HandleKw);
    exprs::expr(p);
    if !p.eat_word(K::WithKw) {
        p.expected("`with`");
    } else if p.at(K::LBrace) {
        arms(p);
    } else {
        exprs::expr_with(p, rules.operand());
    }
    K::HandleExpr
}

fn arms(p: &mut Parser) {
    let marker = p.start();
    let group = p.open(K::RBrace);
    p.units(&group, |p, group| p.at_end(group), &arm);
    p.close(&group);
    p.complete(marker, K::HandlerArmList);
}

fn arm(p: &mut Parser, group: &Group) {
    if !paths::is_segment_start(p.kind()) {
        return p.skip_unexpected("an effect's operation");
    }
    let marker = p.start();
    paths::path(p, paths::Mode::Effect);
    if p.at(K::LParen) {
        let params = p.start();
        delimited(p, K::RParen, &functions::CLOSURE_PARAMS, functions::closure_param);
        p.complete(params, K::ParamList);
    } else {
        p.expected("`(`");
    }
    statements::arm_body(p, group);
    p.complete(marker, K::HandlerArm);
}
