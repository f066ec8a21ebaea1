//! The first promise, on random programs: whatever checks prints the same for every labeled input.
//!
//! Each function ends by printing all its variables. Statements with errors are removed until it
//! checks, so it shows everything that the checker lets it show. `BATCHES` and `SEED` make a longer run.

mod generate;

use std::ops::RangeInclusive;
use std::path::Path;

use self::generate::{Generator, Statement};
use crate::support::{self, Finished};

const FUNCTIONS_IN_A_BATCH: usize = 12;
const INPUTS: [u32; 4] = [0, 1, 4, 7];

/// Errors of any other kind would mean that the grammar is wrong, or that ordinary code is refused.
const EXPECTED_CODES: [&str; 3] = ["label-leak", "borrow-conflict", "undeclared-effect"];

struct Function {
    body: Vec<Statement>,
    lines: RangeInclusive<usize>,
}

#[test]
fn accepted_programs_print_the_same_for_every_labeled_input() {
    let setting = |name, default| std::env::var(name).map_or(default, |it| it.parse().unwrap());
    let (first, batches): (u64, u64) = (setting("SEED", 1), setting("BATCHES", 1));
    let folder = tempfile::tempdir().unwrap();
    let (mut all, mut using, mut leaks) = (0, 0, Vec::new());
    for seed in first..first + batches {
        let path = folder.path().join("main.teras");
        let (functions, lines) = accepted_batch(seed, &path);
        let run = teras("run", &path, &[]);
        assert_eq!(run.status, Some(0), "seed {seed}: {}", run.stderr);
        let outputs: Vec<_> = run.stdout.split("#\n").skip(1).collect();
        assert_eq!(outputs.len(), functions.len() * INPUTS.len());
        for (function, outputs) in functions.iter().zip(outputs.chunks(INPUTS.len())) {
            let text = &lines[function.lines.start() + 1..*function.lines.end()];
            let shown: Vec<_> = text.iter().filter(|line| !line.is_empty()).cloned().collect();
            let shown = shown.join("\n");
            all += 1;
            using += usize::from(shown.replace(".high", "").replace("high:", "").contains("high"));
            if let Some(other) = outputs.iter().find(|output| **output != outputs[0]) {
                let difference = outputs[0].lines().zip(other.lines()).find(|(a, b)| a != b);
                leaks.push(format!("seed {seed}: {difference:?} from\n{shown}"));
            }
        }
    }
    println!("{all} functions were run, and {using} use their labeled input");
    assert!(leaks.is_empty(), "{}", leaks.join("\n\n"));
    assert!(using * 2 > all, "too few functions use their input");
}

/// Leaves the program at `path`, and returns its lines.
fn accepted_batch(seed: u64, path: &Path) -> (Vec<Function>, Vec<String>) {
    let mut generator = Generator::new(seed);
    let mut functions: Vec<_> = (0..FUNCTIONS_IN_A_BATCH)
        .map(|_| Function { body: generator.body(), lines: 0..=0 })
        .collect();
    loop {
        let lines = program(&generator, &mut functions);
        std::fs::write(path, lines.join("\n")).unwrap();
        let errors = error_lines(seed, path, &lines);
        if errors.is_empty() {
            return (functions, lines);
        }
        let owner = |line: &usize| functions.iter().any(|it| it.lines.contains(line));
        assert!(errors.iter().all(owner), "seed {seed}: errors outside the functions: {errors:?}");
        // An error at a declaration or at the end has no statement to blame.
        functions.retain_mut(|Function { body, lines }| {
            let mut own = errors.iter().filter(|line| lines.contains(line)).peekable();
            own.peek().is_none() || own.filter(|line| generate::remove(body, **line)).count() > 0
        });
    }
}

fn program(generator: &Generator, functions: &mut [Function]) -> Vec<String> {
    let mut lines: Vec<_> =
        include_str!("noninterference/support.teras").lines().map(str::to_owned).collect();
    let mut calls = String::new();
    for (index, function) in functions.iter_mut().enumerate() {
        let first = lines.len() + 1;
        lines.extend([format!("fn case{index}(high: High) {{"), generator.declarations()]);
        generate::write(&mut function.body, &mut lines);
        lines.push("}".to_owned());
        function.lines = first..=lines.len();
        calls += &format!(
            "for input in {INPUTS:?} {{ println!(\"#\"); TOTAL.store(0, SeqCst); case{index}(input); }} "
        );
    }
    lines.push(format!("fn main() {{ {calls} }}"));
    lines
}

fn error_lines(seed: u64, path: &Path, lines: &[String]) -> Vec<usize> {
    let diagnostics = teras("check", path, &["--format", "json"]).json();
    let errors = diagnostics.into_iter().filter(|it| it["severity"] == "error");
    let line_of = |error: serde_json::Value| {
        let line = error["line"].as_u64().unwrap() as usize;
        let is_expected = EXPECTED_CODES.iter().any(|code| error["code"] == *code);
        assert!(is_expected, "seed {seed}: {} in\n{}", error["message"], lines[line - 1]);
        line
    };
    errors.map(line_of).collect()
}

fn teras(verb: &str, path: &Path, options: &[&str]) -> Finished {
    support::finish(support::teras().arg(verb).arg(path).args(options), b"")
}
