//! Macro calls in expressions.

use super::exprs::{self, EXPRS};
use super::{Elements, K, Parser, atoms, attributes, name, paths, patterns, separated, types};
use crate::ast::BUILT_IN_MACROS;
use crate::parser::Group;

/// Parses from the `!` on.
pub(super) fn call(p: &mut Parser) {
    let macro_name = p.previous_text();
    p.bump();
    if p.at(K::Lt) {
        paths::generic_args(p);
    }
    let Some(close) =
        attributes::closer(p.kind()).filter(|_| BUILT_IN_MACROS.contains(&macro_name))
    else {
        return attributes::token_tree(p);
    };
    let marker = p.start();
    let group = p.open(close);
    match macro_name {
        "vec" => atoms::list_or_repeat(p, &group),
        "matches" => with_second(p, &group, |p| {
            patterns::pattern(p);
            atoms::guard(p);
        }),
        "declassify" => with_second(p, &group, types::ty),
        _ => arguments(p, &group, macro_name),
    }
    p.close(&group);
    p.complete(marker, K::MacroArgs);
}

/// Arguments of which the second is no expression.
fn with_second(p: &mut Parser, group: &Group, second: fn(&mut Parser)) {
    const ARGUMENTS: Elements = Elements {
        what: "an argument",
        can_start: |p| exprs::at_expr(p) || patterns::at_pattern(p),
    };
    let mut index = 0;
    separated(p, group, &ARGUMENTS, |p| {
        match index {
            1 => second(p),
            2.. if p.nth_text(0) == "when" && p.nth(1) == K::Colon => named(p),
            _ => exprs::expr(p),
        }
        index += 1;
    });
}

fn arguments(p: &mut Parser, group: &Group, macro_name: &str) {
    let format_string = match macro_name {
        "print" | "println" | "eprint" | "eprintln" | "format" | "format_args" => 0,
        "panic" | "todo" | "unreachable" | "unimplemented" => 0,
        "write" | "writeln" | "assert" | "debug_assert" => 1,
        "assert_eq" | "assert_ne" | "debug_assert_eq" | "debug_assert_ne" => 2,
        _ => usize::MAX,
    };
    let (mut index, mut has_named) = (0, false);
    separated(p, group, &EXPRS, |p| {
        if index > format_string && p.at(K::Ident) && p.nth(1) == K::Eq {
            named(p);
            has_named = true;
        } else {
            if has_named {
                p.misread("an argument without a name cannot follow a named one");
            }
            exprs::expr(p);
        }
        index += 1;
    });
}

fn named(p: &mut Parser) {
    let marker = p.start();
    name(p);
    p.bump();
    exprs::expr(p);
    p.complete(marker, K::NamedArg);
}
