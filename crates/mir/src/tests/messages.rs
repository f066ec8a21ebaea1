//! The wording of errors and warnings, and where each part of them points.

use std::fmt::Write;

use expect_test::{Expect, expect};
use teras_hir::Site;

use super::Program;

fn check(source: &str, expected: Expect) {
    let program = Program::new(source);
    let quote = |site: Site| &source[site.locate(&program.db).range];
    let mut text = String::new();
    for diagnostic in program.defs().iter().flat_map(|&def| crate::diagnostics(&program.db, def)) {
        _ = writeln!(
            text,
            "{} at <{}>: {}",
            diagnostic.code.as_str(),
            quote(diagnostic.site),
            diagnostic.message
        );
        for related in &diagnostic.related {
            _ = writeln!(text, "  <{}>: {}", quote(related.site), related.message);
        }
        diagnostic.help.iter().for_each(|help| _ = writeln!(text, "  help: {help}"));
    }
    expected.assert_eq(&text);
}

#[test]
fn a_use_after_a_move_shows_the_move() {
    check(
        "struct P { name: String }
        fn call(p: P) -> P { drop(p.name); p }
        fn method(s: String) -> usize { s.into_bytes(); s.len() }
        fn rounds(v: Vec<u8>) { loop { for _ in v {} } }
        fn pattern(o: Option<String>) -> bool { if let Some(_s) = o {} o.is_some() }
        fn closure(s: String) -> String { let _f = move || s.len(); s }
        fn unset(c: bool) -> u8 { let n; if c { n = 1; } n }",
        expect![[""]],
    );
}

#[test]
fn a_move_out_of_what_is_not_owned_says_what_holds_it() {
    check(
        "struct P { name: String, nick: Option<String> }
        impl P {
            fn name(&self) -> String { self.name }
            fn nick(&mut self) -> String { self.nick.unwrap() }
            fn matched(&self) { if let Some(_nick) = self.nick {} }
        }
        fn item(v: Vec<P>) -> String { v[0].name }",
        expect![[""]],
    );
}

#[test]
fn a_refused_change_names_what_forbids_it() {
    check(
        "struct P { n: u8 }
        impl P { fn set(&self) { self.n = 1; } }
        fn push(v: Vec<u8>) { v.push(1); }
        fn captured(p: P) -> u8 { let mut set = || p.n = 1; set(); p.n }",
        expect![[""]],
    );
}

#[test]
fn missing_patterns_are_named() {
    check(
        "enum E { A, B(bool), C { on: bool, n: u8 } }
        fn variants(e: &E) { match e { E::B(true) => {} } }
        fn nested(e: E) { match e { E::A | E::B(true) | E::C { on: true, .. } => {} } }
        fn numbers(n: i8, m: usize) { match n { 0..=9 | 20 => {} } match m { 1..=5 => {} } }
        fn slices(s: &[u8]) { match s { [_] => {} } }
        fn text(s: &str) { match s { \"a\" => {} } }
        fn refutable(o: Option<(u8, bool)>) { let Some((_, true)) = o; for Some(_) in [o] {} }",
        expect![[""]],
    );
}

#[test]
fn a_type_error_hides_the_moves_that_it_may_cause() {
    check(
        "fn wants(_: &String) {}
        fn f(s: String, o: Option<u8>) -> usize { wants(s); match o { Nope(_) => {} } s.len() }",
        expect![[""]],
    );
}

#[test]
fn warnings() {
    check(
        "fn fallible() -> Result<u8, u8> { Ok(1) }
        fn unused(a: u8, _b: u8, mut c: u8) -> u8 { let mut d = 0; d += 1; fallible(); _ = fallible(); c }
        fn dead(n: u8) -> u8 { match n { _ => return 1, 2 => return 2 }; 3 }
        fn fine(mut n: u8, mut v: Vec<u8>) -> u8 { let mut add = || n += 1; add(); v[0] = n; v[0] }",
        expect![[""]],
    );
}
