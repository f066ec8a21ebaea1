//! Roles: the two theorems of λ-RBAC on random programs, and what the user is told.

mod generate;

use std::collections::HashSet;
use std::fmt::Write;

use self::generate::{ALL, Code, PRELUDE, Set, permissions, written};
use crate::support::{Finished, Folder, Random, finish, teras};

const FUNCTIONS: usize = 45;

/// Each input is the first five coins of a run.
const INPUTS: u32 = 32;

fn teras_on(program: &str, arguments: &[&str]) -> Finished {
    let folder = Folder::with(&[("main.teras", program)]);
    finish(teras().args(arguments).current_dir(folder.path()), b"")
}

/// Each function's sufficient and necessary role, from which assertions the checker accepts.
fn inferred(program: &[Code]) -> Vec<(Option<Set>, Set)> {
    let mut text = PRELUDE.to_owned();
    let mut lines = Vec::new();
    for (index, code) in program.iter().enumerate() {
        lines.push(text.lines().count() as u64 + 1);
        text += "#[sufficient(1)]\n";
        for permission in permissions().map(written) {
            _ = writeln!(text, "#[sufficient(!({permission}))]\n#[necessary({permission})]");
        }
        _ = writeln!(text, "#[trusted] fn f{index}(bits: &mut u32) {{ {} }}", code.text());
    }
    let found = teras_on(&text, &["check", "--format", "json", "main.teras"]).json();
    let errors = found.iter().filter(|it| it["severity"] == "error");
    let refused: HashSet<u64> = errors
        .inspect(|it| assert_eq!(it["code"], "role-violation", "{it}"))
        .map(|it| it["line"].as_u64().unwrap())
        .collect();
    let roles = |&first: &u64| {
        let those = |offset: u64, is_refused: bool| {
            let lines = permissions().zip((first + offset..).step_by(2));
            lines.filter(|it| refused.contains(&it.1) == is_refused).map(|it| it.0).sum::<Set>()
        };
        ((!refused.contains(&first)).then(|| those(1, true)), those(2, false))
    };
    lines.iter().map(roles).collect()
}

#[test]
fn sufficient_roles_never_fail_and_necessary_ones_are_demanded() {
    let mut random = Random::new(11);
    let program: Vec<Code> =
        (0..FUNCTIONS).map(|own| Code::random(&mut random, own, FUNCTIONS, 1 + own % 3)).collect();
    let roles = inferred(&program);
    let is_proper = |role: Set| role != 0 && role != ALL;
    assert!(roles.iter().filter(|it| it.0.is_some_and(is_proper)).count() > FUNCTIONS / 3);
    assert!(roles.iter().filter(|it| is_proper(it.1)).count() > FUNCTIONS / 3);

    for (code, &(sufficient, necessary)) in program.iter().zip(&roles) {
        for context in (0..=ALL).filter(|context| context & !ALL == 0) {
            let passed =
                (0..INPUTS).filter(|&input| code.passes(&program, context, &mut { input }));
            let passed = passed.count() as u32;
            let is_enough = sufficient.is_some_and(|role| role & !context == 0);
            assert!(
                !is_enough || passed == INPUTS,
                "fails at {}: {}",
                written(context),
                code.text()
            );
            assert!(
                necessary & !context == 0 || passed == 0,
                "passes at {}: {}",
                written(context),
                code.text()
            );
        }
    }

    // The compiled program agrees with the interpreter. A role error ends it, so one comes last.
    let mut text = PRELUDE.to_owned();
    let (mut main, mut expected) = (String::new(), String::new());
    for (index, (code, role)) in program.iter().zip(&roles).enumerate() {
        _ = writeln!(text, "#[trusted] fn f{index}(bits: &mut u32) {{ {} }}", code.text());
        if let Some(context) = role.0 {
            let role = written(context);
            _ = writeln!(main, "as_role!<{role}>(run_all(f{index}));");
            let left =
                (0..INPUTS).map(|mut bits| (code.passes(&program, context, &mut bits), bits).1);
            _ = writeln!(expected, "{}", left.sum::<u32>());
        }
    }
    let last = roles.iter().rposition(|it| is_proper(it.1)).unwrap();
    let below = written(ALL ^ (1 << roles[last].1.trailing_zeros()));
    _ = write!(
        text,
        "fn run_all(function: fn(&mut u32)) {{
            let (mut input, mut left) = (0, 0);
            while input < {INPUTS} {{ let mut bits = input; function(&mut bits); left += bits; input += 1; }}
            println!(\"{{left}}\");
        }}
        #[trusted] fn main() {{ {main} f{last}(&mut 0); }}"
    );
    let ran = teras_on(&text, &["run", "main.teras", "--role", &below]);
    assert_eq!((ran.stdout.as_str(), ran.status), (&*expected, Some(101)), "{}", ran.stderr);
    assert!(ran.stderr.contains("role error"), "{}", ran.stderr);
}

const FILES: &str = "role Alice; role Bob; role Admin >= Alice meet Bob;
fn filesystem(file: u8) {
    if file == 1 { check!(guard!<Admin>(())) } else if file == 2 { check!(guard!<Alice meet Bob>(())) }
}
";

#[test]
fn errors_give_a_chain_of_reasons() {
    let program = format!(
        "{FILES}#[sufficient(Alice)]\n#[necessary(Alice meet Bob)]\nfn serve() {{ filesystem(1) }}"
    );
    let found = teras_on(&program, &["check", "--format", "json", "main.teras"]).json();
    let told = found.iter().filter(|it| it["severity"] == "error").flat_map(|it| {
        let steps = it["related"].as_array().unwrap().iter().map(|step| &step["message"]);
        [&it["message"]].into_iter().chain(steps).chain([&it["help"]])
    });
    assert_eq!(
        told.map(|text| text.as_str().unwrap()).collect::<Vec<_>>(),
        [
            "`Alice` is not sufficient for `serve`",
            "this check needs `Admin`",
            "`filesystem` is called here",
            "its sufficient role is `Admin`",
            "`serve` does not demand `Alice meet Bob` on every path",
            "one way from here ends without the check",
            "`filesystem` is called here",
            "its necessary role is `0`",
        ]
    );
}

#[test]
fn hover_shows_both_roles_only_where_there_are_any() {
    let shown = teras_on(FILES, &["why", "main.teras:2:4"]).stdout;
    for part in ["Sufficient role: Admin\n", "Necessary role: 0\n", "this check needs `Admin`"] {
        assert!(shown.contains(part), "{shown}");
    }
    let plain = teras_on("fn plain() {}", &["why", "main.teras:1:4"]).stdout;
    assert!(plain.contains("fn plain") && !plain.contains("role"), "{plain}");
}

#[test]
fn a_wrong_starting_role_is_a_wrong_call() {
    let ran = teras_on(&format!("{FILES}fn main() {{}}"), &["run", "main.teras", "--role", "Eve"]);
    assert!(ran.status == Some(2) && ran.stderr.contains("there is no role `Eve`"), "{ran:?}");
}

#[test]
fn only_checks_that_can_fail_are_compiled() {
    let program = "role Held; role Missing; role Withdrawn; role Pointed; role Plugin;
        fn restricted(code: fn()) { limit_role!<Plugin>(if args().is_empty() { direct(); code() }) }
        fn direct() { check!(guard!<Plugin>(())); check!(guard!<Withdrawn>(())) }
        fn main() {
            check!(guard!<Held>(()));
            restricted(|| check!(guard!<Pointed>(())));
            check!(guard!<Missing>(()));
        }";
    let folder = Folder::with(&[("main.teras", program)]);
    let mut command = teras();
    command.args([
        "run",
        "main.teras",
        "--role",
        "!Missing join Held join Withdrawn join Pointed join Plugin",
    ]);
    let ran = finish(command.current_dir(folder.path()).env("TERAS_DUMP_IR", ""), b"");
    let is_checked = |role: &&str| ran.stderr.contains(&format!("demand<{role}>"));
    let roles = ["Held", "Missing", "Withdrawn", "Pointed", "Plugin"];
    let checked: Vec<&str> = roles.into_iter().filter(is_checked).collect();
    assert_eq!(checked, ["Missing", "Withdrawn", "Pointed"], "{}", ran.stderr);
}
