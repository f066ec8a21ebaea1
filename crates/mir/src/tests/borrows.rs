//! The wording of the borrow checker's errors, and its limits.

use expect_test::expect;

use super::Program;
use super::messages::check;

#[test]
fn a_conflict_shows_the_borrow_and_its_later_use() {
    check(
        "fn push(v: &mut Vec<u8>) -> u8 { let first = &v[0]; v.push(1); *first }
        fn rounds(v: &mut Vec<u8>) { for item in v.iter() { v.push(*item); } }
        fn elements(v: &mut [u8]) { std::mem::swap(&mut v[0], &mut v[1]); }
        fn capture(mut n: u8) -> u8 { let r = &n; let mut bump = || n += 1; bump(); *r }
        fn guard(mut v: Vec<u8>) { let _rest = v.drain(..); v.clear(); }
        fn found(v: &mut Vec<u8>) -> &u8 { if let Some(x) = v.first() { return x; } v.push(1); &0 }",
        expect![[r#"
            borrow-conflict at <v>: cannot borrow `v` mutably while it is borrowed
              <v>: `v` is borrowed here
              <*first>: `first` still uses the borrow here
              help: finish using the borrow first, or keep a clone in its place
            borrow-conflict at <v>: cannot borrow `v` mutably while it is borrowed
              <v>: `v` is borrowed here
              <v.iter()>: the loop uses the borrow for its next item
              help: loop over indices or over a clone, or make the changes after the loop
            borrow-conflict at <&mut v[1]>: cannot borrow `v[…]` mutably twice at a time
              <&mut v[0]>: `v[…]` is mutably borrowed here
              <std::mem::swap(&mut v[0], &mut v[1])>: the borrow is still used here
              help: use `swap` or `split_at_mut`, or finish with one element first
            borrow-conflict at <|| n += 1>: cannot borrow `n` mutably while it is borrowed
              <&n>: `n` is borrowed here
              <n>: the closure uses it here
              <*r>: `r` still uses the borrow here
              help: finish using the borrow first, or keep a clone in its place
            borrow-conflict at <v>: cannot borrow `v` mutably twice at a time
              <v>: `v` is mutably borrowed here
              <}>: `_rest` is dropped here, and its destructor may use the borrow
              help: end the borrow first, with `drop` or a block of its own
            borrow-conflict at <v>: cannot borrow `v` mutably while it is borrowed
              <v>: `v` is borrowed here
              <x>: it is returned here, so it lasts to the end on every path
              help: test first and borrow only on the path that returns, or return a clone
        "#]],
    );
}

#[test]
fn a_dangling_reference_shows_what_ends_and_what_needs_it() {
    check(
        "fn block() -> u8 { let r; { let n = 1; r = &n; } *r }
        fn temporary() -> usize { let view = String::new().as_str(); view.len() }
        fn returned() -> &'static str { let text = String::new(); text.trim() }
        fn closure(n: u8) -> impl Fn() -> u8 { || n }
        fn tail() -> u8 { let cell = std::cell::RefCell::new(1); *cell.borrow() }",
        expect![[r#"
            dangling-reference at <&n>: `n` does not live as long as this borrow of it
              <}>: `n` is dropped here
              <*r>: `r` still uses the borrow here
              help: declare `n` in an outer scope, or keep an owned value
            dangling-reference at <String::new()>: this temporary value is dropped while it is still borrowed
              <)>: the temporary is dropped here
              <view>: `view` still uses the borrow here
              help: keep the value in a variable of its own, with `let`, and borrow that
            dangling-reference at <text.trim()>: cannot return a borrow of `text`
              <text>: it is borrowed here
              help: return an owned value, such as the value itself or a clone
            dangling-reference at <|| n>: this closure borrows `n`, but may outlive it
              <n>: `n` is borrowed here
              <|| n>: returning it needs the borrow to outlive `'static`
              help: write `move` before the closure, so that it owns `n`
            dangling-reference at <cell>: `cell` does not live as long as this borrow of it
              <}>: `cell` is dropped here
              <}>: a temporary is dropped here, and its destructor may use the borrow
              help: the temporaries of a block's last expression outlive its variables; put the value in a variable first, or end the expression with `;`
        "#]],
    );
}

#[test]
fn a_lifetime_that_is_too_short_says_what_to_write() {
    check(
        "fn named<'a, 'b>(_: &'a u8, b: &'b u8) -> &'a u8 { b }
        fn elided<'a>(all: &mut Vec<&'a u8>, one: &u8) { all.push(one) }
        fn object(text: &str) -> Box<dyn std::fmt::Debug> { Box::new(text) }
        fn parameter<T: std::fmt::Debug>(value: T) -> Box<dyn std::fmt::Debug> { Box::new(value) }
        fn hidden(text: &str) -> impl Iterator<Item = char> { text.chars() }
        fn fixed<'a>(all: &'a mut Vec<&'static u8>) -> &'a mut Vec<&'a u8> { all }
        fn key(all: &mut [(String, u8)]) { all.sort_by_key(|it| &it.0) }",
        expect![[r#"
            dangling-reference at <b>: `'b` may end before `'a` does
              help: declare `'b: 'a`, or use one lifetime for both
            dangling-reference at <all.push(one)>: the borrow in `one` may end before `'a` does
              help: write `'a` in the type of `one`
            dangling-reference at <Box::new(text)>: the borrow in `text` may end, but is needed for `'static`
              help: a `dyn` type borrows nothing unless it says so: write `dyn Trait + '_`, or give it an owned value
            dangling-reference at <Box::new(value)>: `T` may hold a borrow that does not last for `'static`
              help: add the bound `T: 'static`
            dangling-reference at <text.chars()>: the returned value keeps the borrow in `text`, which its `impl Trait` does not mention
              help: add `+ '_` to the `impl Trait`
            dangling-reference at <all>: `'a` may end, but is needed for `'static`
              help: what can be written to, as through `&mut` or a `Cell`, keeps its exact lifetime; write the same one in both types
            dangling-reference at <&it.0>: this closure's result cannot borrow from its argument
              help: return an owned value, such as a clone, or use a function with a lifetime
        "#]],
    );
}

#[test]
fn a_body_with_a_type_error_has_no_borrow_errors() {
    check("fn broken() -> &'static u8 { let n = 1; let _: bool = 2; &n }", expect![""]);
}

#[test]
fn closures_that_double_at_each_step_meet_a_limit() {
    let mut source = "fn doubling(n: u8) -> u8 { let (a, b) = (|| n, || n);".to_string();
    for _ in 0..40 {
        source += "let (a, b) = (|| a() + b(), || a() - b());";
    }
    let program = Program::new(&(source + "a() + b() }"));
    let found = crate::diagnostics(&program.db, program.item("doubling"));
    let codes: Vec<_> = found.iter().map(|it| it.code.as_str()).collect();
    assert_eq!(codes, ["limit-exceeded"]);
}
