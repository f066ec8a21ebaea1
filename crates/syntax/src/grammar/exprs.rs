//! Operators, calls and fields, by precedence climbing.

use super::{Elements, K, Parser, atoms, attributes, delimited, name_ref, paths, types};
use crate::ast::{BinaryOp, Operator};
use crate::parser::Marker;

pub(super) const EXPRS: Elements = Elements { what: "an expression", can_start: at_expr };

#[derive(Clone, Copy)]
pub(super) struct Rules {
    /// Not where a block follows, as in a condition.
    pub(super) allows_struct: bool,
    /// At the start of a statement, where a block ends the expression.
    pub(super) is_statement: bool,
    /// At the start of the condition of an `if` or a `while`.
    pub(super) allows_let: bool,
    /// In a guard, where `&&` may join a `let` to other conditions.
    pub(super) chains_let: bool,
}

impl Rules {
    pub(super) const PLAIN: Self =
        Self { allows_struct: true, is_statement: false, allows_let: false, chains_let: false };
    pub(super) const STATEMENT: Self = Self { is_statement: true, ..Self::PLAIN };
    pub(super) const BEFORE_BLOCK: Self = Self { allows_struct: false, ..Self::PLAIN };
    pub(super) const CONDITION: Self = Self { allows_let: true, ..Self::BEFORE_BLOCK };
    pub(super) const GUARD: Self = Self { allows_let: true, chains_let: true, ..Self::PLAIN };

    pub(super) fn operand(self) -> Self {
        Self { allows_struct: self.allows_struct, ..Self::PLAIN }
    }
}

/// What was parsed.
#[derive(Clone, Copy)]
pub(super) struct Parsed {
    pub(super) kind: K,
    /// Whether it ends a statement without a `;`.
    pub(super) is_block_like: bool,
}

impl From<K> for Parsed {
    fn from(kind: K) -> Self {
        Self { kind, is_block_like: false }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Precedence {
    Lowest,
    Assign,
    Range,
    Or,
    And,
    Compare,
    BitOr,
    BitXor,
    BitAnd,
    Shift,
    Sum,
    Product,
    Cast,
}

fn precedence(kind: K) -> Option<Precedence> {
    use Operator::*;
    Some(match (kind, BinaryOp::from_token(kind)) {
        (K::AsKw, _) => Precedence::Cast,
        (K::DotDot | K::DotDotEq | K::DotDotDot, _) => Precedence::Range,
        (_, None) => return None,
        (_, Some(BinaryOp::Assign(_))) => Precedence::Assign,
        (_, Some(BinaryOp::Or)) => Precedence::Or,
        (_, Some(BinaryOp::And)) => Precedence::And,
        (_, Some(BinaryOp::Plain(operator))) => match operator {
            Eq | Ne | Lt | Le | Gt | Ge => Precedence::Compare,
            BitOr => Precedence::BitOr,
            BitXor => Precedence::BitXor,
            BitAnd => Precedence::BitAnd,
            Shl | Shr => Precedence::Shift,
            Add | Sub => Precedence::Sum,
            Mul | Div | Rem => Precedence::Product,
        },
    })
}

pub(super) fn is_start(kind: K) -> bool {
    use K::*;
    paths::is_start(kind)
        || kind.is_literal()
        || matches!(
            kind,
            LParen | LBracket | LBrace | Pipe | PipePipe | Underscore | LifetimeIdent | Pound
        )
        || matches!(kind, Minus | Bang | Star | Amp | AmpAmp | DotDot | DotDotEq)
        || matches!(
            kind,
            IfKw | MatchKw | LoopKw | WhileKw | ForKw | BreakKw | ContinueKw | ReturnKw
        )
        || matches!(kind, MoveKw | UnsafeKw | AsyncKw | ConstKw)
}

pub(super) fn at_expr(p: &Parser) -> bool {
    match p.kind() {
        K::UnsafeKw | K::ConstKw | K::AsyncKw => !super::items::at_item(p),
        kind => is_start(kind),
    }
}

/// Whether the operand that `return`, `break` or `..` may have is there.
pub(super) fn at_optional_operand(p: &Parser, rules: Rules) -> bool {
    at_expr(p) && (rules.allows_struct || !p.at(K::LBrace))
}

pub(super) fn expr(p: &mut Parser) {
    expr_with(p, Rules::PLAIN);
}

pub(super) fn expr_with(p: &mut Parser, rules: Rules) -> Parsed {
    tighter_than(p, Precedence::Lowest, rules)
}

pub(super) fn tighter_than(p: &mut Parser, floor: Precedence, rules: Rules) -> Parsed {
    p.nested(K::ErrorExpr, |p| binary(p, p.start(), floor, rules)).unwrap_or(K::ErrorExpr.into())
}

/// `marker` may stand before attributes that are already parsed.
pub(super) fn binary(p: &mut Parser, marker: Marker, floor: Precedence, rules: Rules) -> Parsed {
    let mut left = unary(p, marker, rules);
    if left.is_block_like && rules.is_statement {
        return left;
    }
    let mut previous = Precedence::Lowest;
    let mut has_let = left.kind == K::LetExpr;
    while let Some(level) = precedence(p.kind()).filter(|&level| level > floor) {
        let is_chain = rules.chains_let && level == Precedence::And;
        has_let |= is_chain && p.nth(1) == K::LetKw;
        if has_let && rules.chains_let && !is_chain {
            p.complain("only `&&` can join a `let` to other conditions", p.range());
            has_let = false;
        } else if left.kind == K::LetExpr && !is_chain {
            p.complain("a `let` must be the whole condition; nest a second `if`", p.range());
        } else if level == previous && level == Precedence::Compare {
            let message = "comparisons cannot be chained; join them with `&&`, or write `::<…>` for generic arguments";
            p.misread(message);
        } else if level == previous && level == Precedence::Range {
            p.misread("ranges cannot be chained; use parentheses");
        }
        let kind = match level {
            Precedence::Cast => {
                p.bump();
                p.eat(K::Question);
                types::cast_target(p, !rules.allows_struct);
                K::CastExpr
            }
            Precedence::Range => range_end(p, rules),
            _ => {
                increment(p);
                p.bump();
                let floor = if level == Precedence::Assign { Precedence::Lowest } else { level };
                tighter_than(p, floor, if is_chain { rules } else { rules.operand() });
                K::BinaryExpr
            }
        };
        (left, previous) = (p.complete(marker, kind).into(), level);
    }
    left
}

/// Explains `x++`.
fn increment(p: &mut Parser) {
    if matches!(p.kind(), K::Plus | K::Minus) && p.nth(1) == p.kind() && !is_start(p.nth(2)) {
        let sign = p.nth_text(0);
        p.complain(format!("there is no `{sign}{sign}`; write `{sign}= 1`"), p.range());
        p.leaf(K::Error);
    }
}

pub(super) fn range_end(p: &mut Parser, rules: Rules) -> K {
    if p.at(K::DotDotDot) {
        p.complain("a range is written `..`, or `..=` to include its end", p.range());
    }
    let needs_end = p.at(K::DotDotEq);
    p.bump();
    if needs_end || at_optional_operand(p, rules) {
        tighter_than(p, Precedence::Range, rules.operand());
    }
    K::RangeExpr
}

fn unary(p: &mut Parser, marker: Marker, rules: Rules) -> Parsed {
    attributes::outer(p);
    let kind = match p.kind() {
        K::Minus | K::Bang | K::Star => {
            p.bump();
            K::PrefixExpr
        }
        K::Amp | K::AmpAmp => borrow(p),
        K::Ident if at_auth_borrow(p) => {
            p.bump_as(K::AuthKw);
            borrow(p)
        }
        K::DotDot | K::DotDotEq => {
            range_end(p, rules);
            return p.complete(marker, K::RangeExpr).into();
        }
        _ => {
            let atom = atoms::atom(p, marker, rules);
            return postfix(p, marker, atom, rules);
        }
    };
    tighter_than(p, Precedence::Cast, rules.operand());
    p.complete(marker, kind).into()
}

fn at_auth_borrow(p: &Parser) -> bool {
    p.nth(1) == K::Amp && p.at_word(K::AuthKw) && !p.touches_previous(1) && p.touches_previous(2)
}

fn borrow(p: &mut Parser) -> K {
    p.eat_part(K::Amp);
    if matches!(p.nth(1), K::ConstKw | K::MutKw) && p.eat_word(K::RawKw) {
        p.bump();
    } else {
        p.eat(K::MutKw);
    }
    K::RefExpr
}

fn postfix(p: &mut Parser, marker: Marker, mut operand: Parsed, rules: Rules) -> Parsed {
    loop {
        let has_ended = operand.is_block_like && rules.is_statement;
        let kind = match p.kind() {
            K::LParen if !has_ended => {
                arg_list(p, Arguments::Plain);
                K::CallExpr
            }
            K::LBracket if !has_ended => {
                let group = p.open(K::RBracket);
                expr(p);
                p.close(&group);
                K::IndexExpr
            }
            K::Question => {
                p.bump();
                K::TryExpr
            }
            K::Dot => member(p),
            _ => return operand,
        };
        operand = p.complete(marker, kind).into();
    }
}

fn member(p: &mut Parser) -> K {
    p.bump();
    if p.eat(K::AwaitKw) {
        return K::AwaitExpr;
    }
    if p.at(K::Int) {
        if !p.nth_text(0).bytes().all(|byte| byte.is_ascii_digit()) {
            p.complain("a tuple index is only digits", p.range());
        }
        p.leaf(K::NameRef);
        return K::FieldExpr;
    }
    let method = p.nth_text(0);
    name_ref(p);
    if paths::at_turbofish(p) || at_bare_generic_arg(p, method) {
        paths::generic_args(p);
    } else if !p.at(K::LParen) {
        return K::FieldExpr;
    }
    let arguments = match method {
        "label" => Arguments::Level,
        "offer" => Arguments::Offer,
        _ => Arguments::Plain,
    };
    arg_list(p, arguments);
    K::MethodCallExpr
}

/// `e.taint<S>()`. With one argument, its other reading is a chain of comparisons, which is an error.
fn at_bare_generic_arg(p: &Parser, method: &str) -> bool {
    p.at(K::Lt)
        && matches!(method, "taint" | "sanitize" | "choose" | "attenuate" | "delegate")
        && p.nth(2) != K::Comma
        && paths::after_angles(p, 0).is_some_and(|after| p.nth(after) == K::LParen)
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Arguments {
    Plain,
    Level,
    Offer,
}

pub(super) fn arg_list(p: &mut Parser, arguments: Arguments) {
    if !p.at(K::LParen) {
        return p.expected("`(`");
    }
    let marker = p.start();
    delimited(p, K::RParen, &EXPRS, |p| match arguments {
        Arguments::Level if at_compound_level(p) => types::ty(p),
        Arguments::Offer if p.at(K::Int) && p.nth(1) == K::FatArrow => {
            let arm = p.start();
            p.bump();
            p.bump();
            expr(p);
            p.complete(arm, K::OfferArm);
        }
        _ => expr(p),
    });
    p.complete(marker, K::ArgList);
}

/// Whether the argument is a level that no expression looks like.
fn at_compound_level(p: &Parser) -> bool {
    let mut ahead = 0;
    while p.nth(ahead) == K::LParen && ahead < 8 {
        ahead += 1;
    }
    if p.nth(ahead) != K::Ident {
        return false;
    }
    let after =
        if p.nth(ahead + 1) == K::Lt { paths::after_angles(p, ahead + 1) } else { Some(ahead + 1) };
    after.is_some_and(|after| {
        types::is_lattice_operator(p, after) || after > ahead + 1 && p.nth(after) == K::RParen
    })
}
