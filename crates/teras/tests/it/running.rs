//! How programs end, and when their output arrives.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Command, Stdio};

use crate::support::{Finished, Folder, finish, teras};

fn command(folder: &Folder) -> Command {
    let mut command = teras();
    command.current_dir(folder.path()).args(["run", "main.teras"]);
    command
}

fn run(source: &str) -> Finished {
    finish(command(&Folder::with(&[("main.teras", source)])).env("TERAS_CHECK_HEAP", "1"), b"")
}

fn start(folder: &Folder) -> Child {
    let piped = Stdio::piped;
    command(folder).stdin(piped()).stdout(piped()).stderr(piped()).spawn().unwrap()
}

#[test]
fn failed_checks_give_rusts_message_and_their_place() {
    let overflow = |operation| format!("attempt to {operation} with overflow");
    for (expression, message) in [
        ("u8::MAX + one as u8", overflow("add")),
        ("i128::MIN - one as i128", overflow("subtract")),
        ("u128::MAX * (one as u128 + 1)", overflow("multiply")),
        ("i16::MIN / -(one as i16)", overflow("divide")),
        ("i64::MIN % -(one as i64)", overflow("calculate the remainder")),
        ("-(i32::MIN * one as i32)", overflow("negate")),
        ("1u8 << (one + 7)", overflow("shift left")),
        ("1u64 >> -(one as i8)", overflow("shift right")),
        ("1 / (one - 1)", "attempt to divide by zero".into()),
        ("[1, 2][one + 4]", "index out of bounds: the len is 2 but the index is 5".into()),
        ("list[one]", "index out of bounds: the len is 1 but the index is 1".into()),
    ] {
        let finished = run(&format!(
            "fn compute(one: usize, list: Vec<u8>) {{\n    let _value = {expression};\n}}\n\
             fn main() {{ print!(\"before\"); compute(1, vec![0]) }}"
        ));
        assert_eq!(finished.stderr, format!("panicked at main.teras:2:18:\n{message}\n"));
        assert_eq!((finished.status, &*finished.stdout), (Some(101), "before"), "{expression}");
    }
}

#[test]
fn a_panic_in_the_library_names_the_innermost_call_of_the_user() {
    let finished = run("fn main() {
    let _: u8 = [Some(1u8), None].iter()
        .map(|item| item
            .unwrap())
        .sum();
}");
    assert!(finished.stderr.starts_with("panicked at main.teras:4:14:\n"), "{finished:?}");
}

#[test]
fn inlining_keeps_a_message_withheld() {
    let program = |attribute: &str, ty: &str| {
        format!(
            "{attribute} fn pick(index: usize) -> u8 {{ [1, 2][index] }}
             {attribute} fn outer(index: usize) -> u8 {{ pick(index) }}
             fn main() {{ let index: {ty} = 4321; let _picked = outer(index); }}"
        )
    };
    for attribute in ["#[inline(always)]", "#[inline(never)]"] {
        let hidden = run(&program(attribute, "Labeled<usize, User>"));
        assert!(hidden.stderr.starts_with("panicked at main.teras:1:"), "{hidden:?}");
        assert!(hidden.stderr.contains("withheld") && !hidden.stderr.contains("4321"));
        assert!(run(&program(attribute, "usize")).stderr.contains("the index is 4321"));
    }
}

#[test]
fn running_out_of_stack_is_a_panic_wherever_it_happens() {
    for body in [
        // The runtime's frames are the deepest.
        "let pad = [depth; 4000]; let text = format!(\"{}\", 0.1); dive(depth + 1) + pad[text.len()]",
        // One frame is larger than the guard, or than the whole stack.
        "let mut pad = [0; 1 << 20]; pad[depth] = 1; dive(depth + 1) + pad[depth]",
        "let mut pad = [0; 1 << 26]; pad[depth] = 1; pad[depth]",
    ] {
        let finished = run(&format!(
            "fn dive(depth: usize) -> usize {{ {body} }}\nfn main() {{ print!(\"in\"); dive(0); }}"
        ));
        assert_eq!((finished.status, &*finished.stdout), (Some(101), "in"), "{finished:?}");
        assert!(finished.stderr.ends_with("\nstack overflow\n"), "{finished:?}");
    }
}

#[test]
fn what_cannot_be_compiled_is_an_error_and_nothing_runs() {
    for (items, expected) in [
        ("fn grow<T>(x: T) { grow(Some(x)) } fn go() { grow(1) }", "ever larger types"),
        ("fn grow<T: Copy>(x: T) { grow((&x, &x)) } fn go() { grow(1) }", "ever larger types"),
        ("fn go() { let _all = [0u64; 1 << 40]; }", "2 GiB"),
        (
            "extern \"C\" { fn no_such_call(); } fn go() { unsafe { no_such_call() } }",
            "no_such_call",
        ),
    ] {
        let finished = run(&format!("{items}\nfn main() {{ print!(\"ran\"); go() }}"));
        assert_eq!(finished.status, Some(1), "{finished:?}");
        assert!(finished.stderr.contains(expected) && finished.stdout.is_empty(), "{finished:?}");
    }
}

#[test]
fn misused_memory_is_reported() {
    for (body, status, expected) in [
        ("std::mem::forget(Box::new(1u32));", 102, "4 bytes leaked"),
        ("let a = Box::new(1); drop(unsafe { std::ptr::read(&a) });", 102, "freed twice"),
        ("unsafe { *(8 as *mut u8) = 1 }", 101, "invalid memory access"),
    ] {
        let finished = run(&format!("fn main() {{ {body} }}"));
        assert_eq!(finished.status, Some(status), "{finished:?}");
        assert!(finished.stderr.contains(expected), "{finished:?}");
    }
}

#[test]
fn output_arrives_while_the_program_waits_or_computes() {
    let source = "fn main() { println!(\"name?\"); read_line(); println!(\"busy\"); loop {} }";
    let folder = Folder::with(&[("main.teras", source)]);
    let mut child = start(&folder);
    let mut lines = BufReader::new(child.stdout.take().unwrap()).lines().map_while(Result::ok);
    let question = lines.next();
    let answered = child.stdin.take().unwrap().write_all(b"me\n");
    let progress = lines.next();
    child.kill().unwrap();
    child.wait().unwrap();
    answered.unwrap();
    assert_eq!((question.as_deref(), progress.as_deref()), (Some("name?"), Some("busy")));
}

#[test]
fn a_closed_pipe_ends_the_program_quietly() {
    let folder = Folder::with(&[("main.teras", "fn main() { loop { println!(\"again\") } }")]);
    let mut child = start(&folder);
    drop(child.stdout.take());
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), &output.stderr[..]), (Some(141), &[][..]));
}
