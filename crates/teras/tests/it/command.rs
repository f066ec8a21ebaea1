//! The command line: arguments, outputs and exit statuses.

use expect_test::expect;
use serde_json::json;

use crate::support::{Finished, Folder, finish, teras};

const LEAK: &str = r#"struct Staff {
    salary: Labeled<u64, User>,
}

fn main() {
    let staff = Staff { salary: 95_000 };
    let mut band = "junior";
    if staff.salary > 90_000 {
        band = "senior";
    }
    println!("band: {}", band);
}
"#;

fn call(folder: &Folder, arguments: &str) -> Finished {
    call_with(folder, arguments, "")
}

fn call_with(folder: &Folder, arguments: &str, input: &str) -> Finished {
    finish(teras().args(arguments.split_whitespace()).current_dir(folder.path()), input.as_bytes())
}

/// Each error as `file:line`.
fn places(finished: &Finished) -> Vec<String> {
    let errors = finished.json().into_iter().filter(|it| it["severity"] == "error");
    errors.map(|it| format!("{}:{}", it["file"].as_str().unwrap(), it["line"])).collect()
}

#[test]
fn help_and_version_succeed() {
    let folder = Folder::with(&[]);
    let help = call(&folder, "--help");
    assert_eq!(help.status, Some(0));
    assert!(["check", "run", "test", "why", "lsp"].iter().all(|name| help.stdout.contains(name)));
    assert_eq!(
        call(&folder, "--version").stdout,
        concat!("teras ", env!("CARGO_PKG_VERSION"), "\n")
    );
    assert_eq!(call(&folder, "").status, Some(2));
}

#[test]
fn a_wrong_call_or_an_unreadable_file_gives_one_line_and_status_2() {
    let folder = Folder::with(&[("a.teras", "fn main() {}\n"), ("empty/notes.txt", "")]);
    folder.write("latin.teras", b"\n// caf\xE9");
    let mut said = String::new();
    for arguments in [
        "chekc a.teras",
        "check",
        "check --format xml a.teras",
        "check a.teras missing.teras",
        "check latin.teras",
        "check empty",
        "run empty",
        "run a.teras extra",
        "why a.teras",
        "why a.teras:0:1",
        "why a.teras:9:1",
        "why a.teras:1:99",
    ] {
        let finished = call(&folder, arguments);
        assert_eq!(
            (finished.status, finished.stderr.lines().count()),
            (Some(2), 1),
            "{finished:?}"
        );
        assert_eq!(finished.stdout, "");
        said += &finished.stderr;
    }
    expect![[r#"
        teras: unrecognized subcommand 'chekc'; tip: a similar subcommand exists: 'check'; see `teras --help`
        teras: the following required arguments were not provided: <PATH>...; see `teras --help`
        teras: invalid value 'xml' for '--format <FORMAT>' [possible values: human, json]; see `teras --help`
        teras: cannot read `missing.teras`: there is no such file
        teras: cannot read `latin.teras`: line 2 is not valid UTF-8; save the file as UTF-8
        teras: `empty` holds no .teras file
        teras: `empty` is a folder; name the file to run
        teras: unexpected argument 'extra' found; see `teras --help`
        teras: `a.teras` is not FILE:LINE:COLUMN, with numbers that start at 1
        teras: `a.teras:0:1` is not FILE:LINE:COLUMN, with numbers that start at 1
        teras: `a.teras` has no line 9
        teras: line 1 of `a.teras` has 12 columns
    "#]].assert_eq(&said);
}

#[test]
fn a_leak_is_explained_step_by_step() {
    let checked = call(&Folder::with(&[("pay.teras", LEAK)]), "check pay.teras");
    assert_eq!(checked.status, Some(1));
    expect![[r#"
        error[label-leak]: User data reaches Public output
          --> pay.teras:11:26
           |
         2 |     salary: Labeled<u64, User>,
           |                          ---- 1. `salary` is declared User
        ...
         8 |     if staff.salary > 90_000 {
           |        --------------------- 2. this condition reads it
         9 |         band = "senior";
           |         ---- 3. so whether `band` is assigned reveals it
        10 |     }
        11 |     println!("band: {}", band);
           |                          ^^^^ 4. and `band` is printed here
           |
           = help: if this may be public, say why: `declassify!(band, Public, "…")`

        1 error
    "#]]
    .assert_eq(&checked.stderr);
}

#[test]
fn json_has_the_chain_from_the_origin_to_the_use() {
    let checked = call(&Folder::with(&[("pay.teras", LEAK)]), "check --format json pay.teras");
    let [error] = &checked.json()[..] else { panic!("{checked:?}") };
    let fields = ["code", "severity", "file", "line", "column", "end_line", "end_column"];
    assert_eq!(
        json!(fields.map(|name| &error[name])),
        json!(["label-leak", "error", "pay.teras", 11, 26, 11, 30])
    );
    let lines: Vec<_> = error["related"].as_array().unwrap().iter().map(|it| &it["line"]).collect();
    assert_eq!(json!(lines), json!([2, 8, 9, 11]));
}

#[test]
fn columns_count_characters_after_any_mark_or_line_end() {
    let folder = Folder::with(&[("a.teras", "\u{FEFF}fn f() {\r\n\t(\"é😀\", nothing);\r\n}")]);
    let error = &call(&folder, "check --format json a.teras").json()[0];
    assert_eq!(json!([error["line"], error["column"]]), json!([2, 9]));
    assert!(call(&folder, "check a.teras").stderr.contains("a.teras:2:9"));
}

#[test]
fn colour_follows_the_terminal_and_no_color() {
    let is_coloured = |variables: &[(&str, &str)]| {
        let mut command = teras();
        command.args(["check", "-"]).envs(variables.iter().copied());
        finish(&mut command, b"fn").stderr.contains('\x1b')
    };
    assert!(!is_coloured(&[]));
    assert!(is_coloured(&[("CLICOLOR_FORCE", "1")]));
    assert!(!is_coloured(&[("CLICOLOR_FORCE", "1"), ("NO_COLOR", "1")]));
}

#[test]
fn folders_roots_modules_and_standard_input_are_checked() {
    let folder = Folder::with(&[
        ("src/app.teras", "mod util;\nconst LIMIT: u8 = 1;\nfn main() { one }"),
        ("src/util.teras", "pub fn f() -> u8 { crate::LIMIT }\npub fn g() { two }"),
        ("src/more/alone.teras", "fn f() { three }"),
        ("src/.hidden/skipped.teras", "fn"),
    ]);
    let check =
        |paths| places(&call_with(&folder, &format!("check --format json {paths}"), "\nfn"));
    let all = ["src/app.teras:3", "src/more/alone.teras:1", "src/util.teras:2"];
    assert_eq!(check("src"), all);
    assert_eq!(check(". src/util.teras src/app.teras"), all);
    assert_eq!(check("src/app.teras"), ["src/app.teras:3", "src/util.teras:2"]);
    assert_eq!(check("./src/util.teras"), ["./src/util.teras:2"]);
    assert_eq!(check("-"), ["<stdin>:2"]);
}

#[test]
fn warnings_alone_leave_the_status_0() {
    let text = r#"pub fn f(n: Labeled<u8, User>) -> u8 { declassify!(n, Public, "TODO") }"#;
    let checked = call_with(&Folder::with(&[]), "check -", text);
    assert!(checked.status == Some(0) && checked.stderr.starts_with("warning["), "{checked:?}");
}

#[test]
fn run_gives_the_programs_output_and_status() {
    let folder = Folder::with(&[
        ("pay.teras", LEAK),
        ("library.teras", "pub fn f() {}"),
        ("exit.teras", "fn main() { println!(\"bye\"); std::process::exit(7); }"),
        ("panic.teras", "mod part;\nfn main() { part::fail(); }"),
        ("part.teras", "pub fn fail() {\n    panic!(\"oh no\");\n}"),
    ]);
    folder.write(
        "count.teras",
        "fn main() { for arg in args() { println!(\"{}\", sanitize!<HtmlEscape>(arg)); } }",
    );
    let ran = |arguments| {
        let finished = call(&folder, arguments);
        (finished.status.unwrap(), finished.stdout, finished.stderr)
    };
    assert_eq!(ran("run count.teras -- --help <b>"), (0, "--help\n&lt;b&gt;\n".into(), "".into()));
    assert_eq!(ran("run exit.teras"), (7, "bye\n".into(), "".into()));
    for (arguments, status, text) in [
        ("run pay.teras", 1, "label-leak"),
        ("run library.teras", 1, "`library.teras` has no `fn main()` to run"),
        ("run panic.teras", 101, " part.teras:2:5"),
        ("run part.teras", 101, "oh no"),
    ] {
        let ran = ran(arguments);
        assert!(
            ran.0 == status && ran.1.is_empty() && ran.2.contains(text),
            "{arguments}: {ran:?}"
        );
    }
}

#[test]
fn why_prints_the_type_and_its_reasons() {
    let folder = Folder::with(&[("pay.teras", LEAK)]);
    let answer = |place| {
        let finished = call(&folder, &format!("why pay.teras:{place}"));
        assert_eq!(finished.status, Some(0));
        finished.stdout
    };
    expect![[r#"
        band: Labeled<&str, User>

        Why User
         --> pay.teras:2:26
          |
        2 |     salary: Labeled<u64, User>,
          |                          ---- 1. `salary` is declared User
        ...
        8 |     if staff.salary > 90_000 {
          |        --------------------- 2. this condition reads it
        9 |         band = "senior";
          |         ---- 3. so whether `band` is assigned reveals it

        fn main()

        Effects: {IO}

        Why IO
          --> pay.teras:11:5
           |
        11 |     println!("band: {}", band);
           |     -------------------------- 1. this does I/O

        There is no value, type or item at pay.teras:4:1.
    "#]]
    .assert_eq(&["11:26", "5:4", "4:1"].map(answer).join("\n"));
}

#[test]
fn test_runs_each_test_alone() {
    let folder = Folder::with(&[
        ("broken.teras", "#[test] fn never_runs() { nothing }"),
        (
            "a.teras",
            r#"fn double(n: u32) -> u32 { n * 2 }
#[cfg(test)]
mod tests {
    use super::*;
    #[test] fn fails() { println!("before"); assert!(double(2) == 5, "not five"); }
    #[test] fn passes() { println!("quiet"); assert_eq!(double(2), 4); }
    #[test] fn returns_an_error() -> Result<(), String> { Err("no".to_string()) }
    #[test] #[should_panic(expected = "too big")] fn panics() { panic!("far too big"); }
    #[test] #[should_panic] fn does_not_panic() {}
    #[test] #[ignore] fn slow() {}
}"#,
        ),
    ]);
    let all = call(&folder, "test a.teras");
    assert_eq!(all.status, Some(1));
    expect![[r#"
        test tests::fails ... FAILED: it panicked
            before
            panicked at a.teras:5:46:
            not five
        test tests::passes ... ok
        test tests::returns_an_error ... FAILED: it ended with status 1
            Error: "no"
        test tests::panics ... ok
        test tests::does_not_panic ... FAILED: it did not panic
        test tests::slow ... ignored
        2 passed, 3 failed, 1 ignored
    "#]]
    .assert_eq(&all.stdout);
    let one = call(&folder, "test a.teras --filter passes --show-output");
    assert_eq!(one.status, Some(0));
    assert_eq!(one.stdout, "test tests::passes ... ok\n    quiet\n1 passed, 0 failed, 0 ignored\n");
    let broken = call(&folder, "test .");
    assert!(broken.status == Some(1) && broken.stdout.is_empty(), "{broken:?}");
}
