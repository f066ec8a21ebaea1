//! The wording of errors and warnings, and where each part of them points.

use std::fmt::Write;

use expect_test::{Expect, expect};
use teras_hir::Site;

use super::Program;

pub(super) fn check(source: &str, expected: Expect) {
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
        expect![[r#"
            use-after-move at <p>: `p` is used after a part of it was moved
              <p>: `p.name` has type `String`, which is moved, not copied
              <p.name>: `p.name` is moved into `drop` here
              help: borrow it with `&p.name`, or move a copy made with `p.name.clone()`
            use-after-move at <s>: `s` is used after it was moved
              <s>: `s` has type `String`, which is moved, not copied
              <s>: `s` is moved here, since `into_bytes` takes `self`
              help: call it on a copy, with `s.clone().into_bytes(…)`
            use-after-move at <v>: `v` is used after it was moved
              <v>: `v` has type `Vec<u8>`, which is moved, not copied
              help: loop over `&v` to borrow it
            use-after-move at <o>: `o` is used after a part of it was moved
              <o>: the content of `o` has type `String`, which is moved, not copied
              <_s>: the content of `o` is moved into `_s` here
              help: match on `&o`, or write `ref _s`
            use-after-move at <s>: `s` is used after it was moved
              <s>: `s` has type `String`, which is moved, not copied
              <s>: `s` is moved into a closure here
              help: let the closure take a copy made with `s.clone()`
            uninitialized at <n>: `n` may be used before it has a value
              <n>: `n` is declared here without a value
              help: give it a value where it is declared, or on every way to this use
        "#]],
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
        expect![[r#"
            borrow-conflict at <self.name>: cannot move `self.name`: it is only borrowed, through `self`
              help: borrow it with `&self.name`, or move a copy made with `self.name.clone()`
            borrow-conflict at <self.nick>: cannot move `self.nick`: it is only borrowed, through `self`
              help: borrow its content with `self.nick.as_ref()`, or take it with `self.nick.take()`
            borrow-conflict at <self.nick>: cannot move the content of `self.nick`: it is only borrowed, through `self`
              <_nick>: `_nick` takes its value by moving it
              help: match on `&self.nick` to borrow the content
            borrow-conflict at <v[0].name>: cannot move `v[…].name`: that would leave a gap in the `Vec<P>`
              help: borrow it with `&v[…].name`, or move a copy made with `v[…].name.clone()`
        "#]],
    );
}

#[test]
fn a_refused_change_names_what_forbids_it() {
    check(
        "struct P { n: u8 }
        impl P { fn set(&self) { self.n = 1; } }
        fn push(v: Vec<u8>) { v.push(1); }
        fn captured(p: P) -> u8 { let mut set = || p.n = 1; set(); p.n }",
        expect![[r#"
            immutable at <self.n = 1>: cannot assign to `self.n`: it is behind a shared reference
              <self>: `self` has type `&P`
              help: take `&mut self`
            immutable at <v>: cannot borrow `v` mutably: it is not declared `mut`
              <v>: `v` is declared here
              help: declare it as `mut v`
            immutable at <p.n = 1>: cannot assign to `p.n`: `p` is not declared `mut`
              <p>: `p` is declared here
              help: declare it as `mut p`
        "#]],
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
        expect![[r#"
            non-exhaustive at <e>: this `match` does not cover `E::A` and `E::C { .. }`
              help: add an arm for each, or a last arm `_ => …`
            non-exhaustive at <e>: this `match` does not cover `E::B(false)` and `E::C { on: false, .. }`
              help: add an arm for each, or a last arm `_ => …`
            non-exhaustive at <n>: this `match` does not cover `i8::MIN..=-1`, `10..=19` and `21..=i8::MAX`
              help: add an arm for each, or a last arm `_ => …`
            non-exhaustive at <m>: this `match` does not cover `0` and `6..`
              help: add an arm for each, or a last arm `_ => …`
            non-exhaustive at <s>: this `match` does not cover `[]` and `[_, _, ..]`
              help: add an arm for each, or a last arm `_ => …`
            non-exhaustive at <s>: this `match` does not cover every `&str`
              help: add a last arm `_ => …`
            non-exhaustive at <Some((_, true))>: this pattern must always match, but it misses `None`
              help: say what happens otherwise, with `let … else`, `if let` or `match`
            non-exhaustive at <Some(_)>: this pattern must match every item, but it misses `None`
              help: name the item, and take it apart inside the loop with `if let` or `match`
        "#]],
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
fn wide_patterns_are_checked_without_trying_every_value() {
    let ty = format!("({})", "Option<bool>,".repeat(40));
    let one_set = |at: usize, text: &str| format!("({}{text}, ..) => {{}}", "_,".repeat(at));
    let arms: String = (0..40).map(|at| one_set(at, "Some(true)")).collect();
    let alternatives = "Some(_) | None,".repeat(40);
    let source = format!(
        "fn a(v: {ty}) {{ match v {{ {arms} _ => {{}} }} }} fn b(v: {ty}) {{ let ({alternatives}) = v; }}"
    );
    check(&source, expect![""]);
}

#[test]
fn warnings() {
    check(
        "fn fallible() -> Result<u8, u8> { Ok(1) }
        fn unused(a: u8, _b: u8, mut c: u8) -> u8 { let mut d = 0; d += 1; fallible(); _ = fallible(); c }
        fn dead(n: u8) -> u8 { match n { _ => return 1, 2 => return 2 }; 3 }
        enum Way { Up, Down }
        fn forgot(way: &Way) -> u8 { match way { Way::Up => 1, Down => 2 } }
        fn fine(mut n: u8, mut v: Vec<u8>) -> u8 { let mut add = || n += 1; add(); v[0] = n; v[0] }",
        expect![[r#"
            unused-result at <fallible()>: this `Result<u8, u8>` is ignored
              help: use it, or discard it on purpose with `let _ = …`
            unused-variable at <a>: `a` is never used
              help: remove it, or name it `_a` if that is intended
            unused-mut at <c>: `c` is never changed
              help: remove its `mut`
            unused-variable at <d>: `d` is assigned but never read
              help: remove it, or name it `_d` if that is intended
            unreachable-pattern at <2>: this arm can never be taken
              <_>: this pattern matches any value
            unreachable-code at <3>: this code can never run
              <match n { _ => return 1, 2 => return 2 }>: control never gets past this
            unused-variable at <Down>: `Down` here is a new variable that matches anything, not the variant
              help: write `Way::Down`
        "#]],
    );
}
