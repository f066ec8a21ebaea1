//! The properties of the graph that the flow checker's precision rests on.

use expect_test::expect;

use super::Program;
use crate::body::*;

const PRELUDE: &str = "
    struct Held;
    impl Drop for Held { fn drop(&mut self) {} }
    impl Held { fn count(&self) -> u32 { 0 } }
    fn take(_: Held) {}
    fn work() {}
";

fn main_body(source: &str) -> Body {
    let program = Program::new(&format!("{PRELUDE}{source}"));
    let def = program.item("f");
    assert_eq!(super::validate::faults(&program.db, def), [""; 0]);
    crate::mir(&program.db, def).expect("it has a body").main.clone()
}

fn count(body: &Body, test: impl Fn(&TerminatorKind) -> bool) -> usize {
    body.blocks.values().filter(|block| test(&block.terminator.kind)).count()
}

/// The numbers of drops, switches and drop flags in `f`.
fn census(source: &str) -> (usize, usize, usize) {
    let body = main_body(source);
    (
        count(&body, |kind| matches!(kind, TerminatorKind::Drop { .. })),
        count(&body, |kind| matches!(kind, TerminatorKind::Switch { .. })),
        body.locals.values().filter(|local| local.kind == LocalKind::DropFlag).count(),
    )
}

#[test]
fn ways_out_to_one_target_share_their_drops() {
    for source in [
        "fn f(c: bool) { let _a = Held; if c { return; } work(); }",
        "fn f(c: bool) { { let _a = Held; if c { return; } work(); }; }",
        "fn f(c: bool) -> u32 { let a = Held; if c { return 1; } let b = 2; a.count() + b }",
        "fn f(c: bool) -> impl Copy { let _a = Held; if c { return 1; } 2 }",
        "fn f(c: bool) { loop { let _a = Held; if c { continue; } work(); } }",
        "fn f(c: bool) -> u32 { 'b: { let _a = Held; if c { break 'b 1; } 2 } }",
        "fn f(c: Option<u32>) -> Option<u32> { let _a = Held; let n = c?; Some(n) }",
        "fn f(c: Option<u32>) { let _a = Held; let Some(_) = c else { return }; work(); }",
    ] {
        assert_eq!(census(source), (1, 1, 0), "{source}");
    }
}

#[test]
fn a_temporary_of_the_tail_does_not_part_the_ways_out() {
    let source = "fn f(c: bool) -> u32 { let _a = Held; if c { return 1; } Held.count() }";
    assert_eq!(census(source), (2, 2, 1));
}

#[test]
fn a_value_that_is_moved_on_leaves_no_drop_and_no_flag() {
    assert_eq!(census("fn f(a: Held, n: Option<u8>) { let b = a; take(b); }"), (0, 0, 0));
    assert_eq!(census("fn f(a: Option<Held>) { if let Some(b) = a { take(b) } }"), (0, 1, 0));
    assert_eq!(
        census("fn f(a: Result<Held, Held>) -> Result<(), Held> { take(a?); Ok(()) }"),
        (0, 1, 0)
    );
    assert_eq!(
        census(
            "fn f(mut a: std::vec::IntoIter<Held>) { while let Some(b) = a.next() { take(b) } }"
        ),
        (1, 1, 0)
    );
}

#[test]
fn what_cannot_fail_does_not_branch() {
    let source = "
        enum One { Only(u8) }
        fn f(One::Only(a): One, (true | false, [b, ..]): (bool, [u8; 3]), c: Result<u8, std::convert::Infallible>) -> u8 {
            let Ok(c) = c;
            match One::Only(a) { One::Only(d @ 0..=255) => b + c + d }
        }";
    assert_eq!(census(source), (0, 0, 0));
}

#[test]
fn a_large_match_is_one_switch() {
    let arms: String = (0..3000).map(|n| format!("{n} => {},", n % 7)).collect();
    let body = main_body(&format!("fn f(n: u32) -> u8 {{ match n {{ {arms} _ => 9 }} }}"));
    assert_eq!(count(&body, |kind| matches!(kind, TerminatorKind::Switch { .. })), 1);
    assert!(body.blocks.len() <= 3003);
}

#[test]
fn a_failed_guard_does_not_reach_other_variants() {
    let program = Program::new(
        "fn f(n: Option<u8>, c: bool) -> u8 { match n { Some(_) if c => 1, None => 2, Some(k) => k } }",
    );
    expect![[r#"
        f(n_1: Option<u8>, c_2: bool) -> _0: u8
          bb0:
            mention n_1
            _3 = variant n_1
            switch move _3 [1: bb1, 0: bb4, else: bb6]
          bb1:
            switch c_2 [0: bb2, else: bb3]
          bb2:
            live k_4
            k_4 = (n_1 as 1).0
            _0 = k_4
            dead k_4
            goto bb5
          bb3:
            mention n_1
            _0 = 1
            goto bb5
          bb4:
            _0 = 2
            goto bb5
          bb5:
            dead c_2
            dead n_1
            return
          bb6:
            unreachable
    "#]]
    .assert_eq(&crate::pretty(&program.db, program.item("f")));
}

#[test]
fn a_flag_is_written_where_the_move_happens() {
    let program =
        Program::new(&format!("{PRELUDE} fn f(a: Held, c: bool) {{ if c {{ take(a) }} work() }}"));
    expect![[r#"
        f(a_1: Held, c_2: bool) -> _0: ()
          bb0:
            flag_4 = true
            switch c_2 [0: bb2, else: bb1]
          bb1:
            flag_4 = false
            _3 = take(move a_1) -> bb2
          bb2:
            _0 = work() -> bb3
          bb3:
            dead c_2
            switch flag_4 [0: bb5, else: bb4]
          bb4:
            drop a_1 -> bb5
          bb5:
            flag_4 = false
            dead a_1
            return
    "#]]
    .assert_eq(&crate::pretty(&program.db, program.item("f")));
}
