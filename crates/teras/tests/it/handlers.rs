//! What handlers cost, and what is said about effects.

use expect_test::expect;

use crate::support::{Finished, Folder, finish, teras};

fn call(source: &str, args: &[&str], variables: &[(&str, &str)]) -> Finished {
    let folder = Folder::with(&[("main.teras", source)]);
    finish(teras().current_dir(folder.path()).args(args).envs(variables.iter().copied()), b"")
}

const CHAIN: &str = r#"effect Ask { fn number() -> i32; }
fn inner() -> i32 { perform Ask() }
fn outer() -> i32 { inner() }
fn shown() { println!("{}", outer()) }
fn safe() { handle shown() with { Ask() => resume(1) } }
fn main() { shown() }
"#;

#[test]
fn an_unhandled_effect_shows_the_calls_down_to_its_perform() {
    expect![[r#"
        error[unhandled-effect]: no handler takes the effect `Ask` before it reaches `main`
         --> main.teras:6:13
          |
        2 | fn inner() -> i32 { perform Ask() }
          |                     ------------- 4. `inner` performs `Ask` here
        3 | fn outer() -> i32 { inner() }
          |                     ------- 3. `outer` calls `inner` here
        4 | fn shown() { println!("{}", outer()) }
          |                             ------- 2. `shown` calls `outer` here
        5 | fn safe() { handle shown() with { Ask() => resume(1) } }
        6 | fn main() { shown() }
          |             ^^^^^^^ 1. this performs `Ask`
          |
          = help: wrap this in `handle … with { Ask::number() => … }`

        1 error
    "#]]
    .assert_eq(&call(CHAIN, &["check", "main.teras"], &[]).stderr);
}

#[test]
fn hover_shows_each_effect_with_the_call_that_brings_it() {
    let why = |place| call(CHAIN, &["why", &format!("main.teras:{place}")], &[]).stdout;
    expect![[r#"
        i32

        Effects: {Ask}

        fn shown()

        Effects: {Ask, IO}

        Why Ask
         --> main.teras:2:21
          |
        2 | fn inner() -> i32 { perform Ask() }
          |                     ------------- 3. `inner` performs `Ask` here
        3 | fn outer() -> i32 { inner() }
          |                     ------- 2. `outer` calls `inner` here
        4 | fn shown() { println!("{}", outer()) }
          |                             ------- 1. this performs `Ask`

        Why IO
         --> main.teras:4:14
          |
        4 | fn shown() { println!("{}", outer()) }
          |              ----------------------- 1. this does I/O

        ()

        Handles: {Ask}
        Effects: {IO}

        Why Ask
         --> main.teras:2:21
          |
        2 | fn inner() -> i32 { perform Ask() }
          |                     ------------- 4. `inner` performs `Ask` here
        3 | fn outer() -> i32 { inner() }
          |                     ------- 3. `outer` calls `inner` here
        4 | fn shown() { println!("{}", outer()) }
          |                             ------- 2. `shown` calls `outer` here
        5 | fn safe() { handle shown() with { Ask() => resume(1) } }
          |                    ------- 1. `safe` calls `shown` here

        Why IO
         --> main.teras:4:14
          |
        4 | fn shown() { println!("{}", outer()) }
          |              ----------------------- 2. `shown` prints here
        5 | fn safe() { handle shown() with { Ask() => resume(1) } }
          |                    ------- 1. `safe` calls `shown` here
    "#]]
    .assert_eq(&["2:22", "4:4", "5:14"].map(why).join("\n"));
}

#[test]
fn an_arm_that_resumes_last_is_a_plain_call_without_allocation() {
    // The calls in the compiled function with this name.
    let calls = |arm: &str, name: &str| {
        let source = format!(
            "effect Next {{ fn number() -> u64; }}
            #[inline(never)]
            fn performer() -> u64 {{ perform Next() + 1 }}
            fn main() {{
                let mut last = 0;
                println!(\"{{}}\", handle performer() with {{ Next() => {{ last += 1; {arm} }} }});
            }}"
        );
        let finished = call(&source, &["run", "main.teras"], &[("TERAS_DUMP_IR", name)]);
        assert_eq!(finished.stdout, "2\n", "{finished:?}");
        let code =
            finished.stderr.split("FunctionId(").find(|it| it.contains(&format!(") {name}")));
        let convention = |call: &str| call.split(',').next().unwrap().to_owned();
        code.unwrap().split("convention: ").skip(1).map(convention).collect::<Vec<_>>()
    };
    assert_eq!(calls("resume(last)", "performer"), ["Generated"]);
    assert_eq!(calls("resume(last)", "arm 0"), [""; 0]);
    assert_eq!(calls("resume(0) + last", "arm 0"), ["Host"]);
}

/// Prints whether a key's bytes are still where it stood, after each way to end the code that held it.
const ENDING_EARLY: &str = r#"
use std::future::{Future, pending};

effect Show { fn place(start: *const u8); }

#[inline(never)]
fn holds() { let key = Secret::new([0xA5u8; 400]); perform Show(&raw const key as *const u8) }

/// Runs `work` far down the stack, so that what is called next does not overwrite its frames.
#[inline(never)]
fn deep_down(work: fn(&mut *const u8), place: &mut *const u8) {
    let room = [0u8; 32768];
    work(place);
    std::hint::black_box(&room);
}

fn main() {
    let ways: [fn(&mut *const u8); 3] = [
        |place| handle holds() with { Show(start) => *place = start },
        |place| handle perform Show(std::ptr::null()) with { Show(_) => {
            let key = Secret::new([0xA5u8; 400]);
            *place = &raw const key as *const u8;
            resume(());
            drop(key)
        } },
        |place| _ = block_on(std::future::poll_fn(|context| {
            let waiting = std::pin::pin!(async {
                let key = Secret::new([0xA5u8; 400]);
                *place = &raw const key as *const u8;
                pending::<()>().await
            });
            std::task::Poll::Ready(waiting.poll(context))
        })),
    ];
    let mut found = [false; 3];
    for (way, found) in ways.into_iter().zip(&mut found) {
        let mut place = std::ptr::null();
        deep_down(way, &mut place);
        *found = unsafe { *place.add(200) } == 0xA5;
    }
    println!("{found:?}");
}
"#;

#[test]
fn an_abandoned_body_an_arm_and_a_dropped_future_leave_no_secret() {
    let left = |source: &str| call(source, &["run", "main.teras"], &[]).stdout;
    assert_eq!(left(ENDING_EARLY), "[false, false, false]\n");
    assert_eq!(left(&ENDING_EARLY.replace("Secret::new", "")), "[true, true, true]\n");
}
