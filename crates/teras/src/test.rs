//! `teras test`. A panic ends its process, so each test has one of its own.

use std::collections::BTreeSet;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus, Stdio};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc;
use std::thread;

use teras_hir::Db;
use teras_ide::{Runnable, RunnableKind};
use teras_lsp::PARENT_VARIABLE;

use crate::inputs::Inputs;
use crate::{FAILED, Outcome, Refusal, check, output, own_path};

const PANICKED: i32 = 101;

/// Of a test that prints more, the end is kept: its panic is there.
const MAX_OUTPUT_BYTES: usize = 1 << 20;

#[derive(clap::Args)]
pub struct Options {
    /// Run only the tests whose name contains this text
    #[arg(long, value_name = "TEXT")]
    filter: Option<String>,
    /// Make `--filter` match the whole name, and run that test even if it is ignored
    #[arg(long, requires = "filter")]
    exact: bool,
    /// The role context in which each test starts [default: 0]
    #[arg(long)]
    role: Option<String>,
    /// Show what passing tests print too
    #[arg(long)]
    show_output: bool,
}

struct Test {
    root: PathBuf,
    name: String,
    role: Option<String>,
    title: String,
    is_ignored: bool,
    /// For `#[should_panic]`, a text that the panic must contain.
    expected_panic: Option<String>,
}

enum Verdict {
    Passed,
    Failed(String),
    Ignored,
}

pub fn test(paths: &[PathBuf], options: &Options, has_buffers: bool) -> Outcome {
    let inputs = Inputs::load(paths, has_buffers)?;
    let roots: BTreeSet<PathBuf> =
        inputs.files.iter().map(|f| inputs.analysis.root_of(f)).collect();
    let roots = Vec::from_iter(roots);
    if !check::passes(&inputs, &roots) {
        return Ok(FAILED);
    }
    let tests = find_tests(&inputs, &roots, options);
    let buffers = serde_json::to_vec(&inputs.analysis.buffers())
        .map_err(|error| Refusal(format!("cannot pass on the unsaved texts: {error}")))?;
    let teras = own_path()?;

    let (mut passed, mut failed, mut ignored) = (0, 0, 0);
    in_order(
        &tests,
        |test| run(&teras, test, &buffers),
        |test, (verdict, printed)| {
            let (count, word) = match &verdict {
                Verdict::Passed => (&mut passed, "ok".to_owned()),
                Verdict::Failed(why) => (&mut failed, format!("FAILED: {why}")),
                Verdict::Ignored => (&mut ignored, "ignored".to_owned()),
            };
            *count += 1;
            output::print(&format!("test {} ... {word}\n", test.title));
            if options.show_output || matches!(verdict, Verdict::Failed(_)) {
                output::print(
                    &printed.lines().map(|line| format!("    {line}\n")).collect::<String>(),
                );
            }
        },
    );
    output::print(&format!("{passed} passed, {failed} failed, {ignored} ignored\n"));
    Ok(if failed > 0 { FAILED } else { 0 })
}

/// A root stands for the tests of its whole program, and a module for its own.
fn find_tests(inputs: &Inputs, roots: &[PathBuf], options: &Options) -> Vec<Test> {
    let db = inputs.analysis.database();
    let mut tests = Vec::new();
    for root in roots {
        let is_asked = |found: &Runnable| {
            inputs.files.contains(root) || inputs.files.contains(&found.span.source.path)
        };
        let is_chosen = |found: &Runnable| match &options.filter {
            Some(name) if options.exact => found.name == *name,
            Some(text) => found.name.contains(text),
            None => true,
        };
        for found in inputs.analysis.program_runnables(root) {
            if found.kind == RunnableKind::Test && is_asked(&found) && is_chosen(&found) {
                tests.push(Test {
                    root: root.clone(),
                    title: match roots {
                        [_] => found.name.clone(),
                        _ => format!("{}: {}", inputs.names.of(root), found.name),
                    },
                    is_ignored: found.function.has_attr(db, "ignore") && !options.exact,
                    expected_panic: expected_panic(db, &found),
                    name: found.name,
                    role: options.role.clone(),
                });
            }
        }
    }
    tests
}

fn expected_panic(db: &dyn Db, test: &Runnable) -> Option<String> {
    let attr = test.function.attrs(db).iter().find(|attr| attr.name == "should_panic")?;
    let Some(argument) = attr.arguments.first() else { return Some(String::new()) };
    let Some(literal) = argument.strip_prefix("expected=") else {
        return Some(argument.to_string());
    };
    match teras_syntax::literal::value(teras_syntax::SyntaxKind::Str, literal) {
        Ok(teras_syntax::literal::Value::Str(text)) => Some(text),
        _ => Some(literal.to_owned()),
    }
}

/// Does the work on all processors, and reports each result as soon as those before it are in.
fn in_order<T: Sync, R: Send>(
    tasks: &[T],
    work: impl Fn(&T) -> R + Sync,
    mut report: impl FnMut(&T, R),
) {
    let (senders, receivers): (Vec<_>, Vec<_>) = tasks.iter().map(|_| mpsc::channel()).unzip();
    let next = AtomicUsize::new(0);
    thread::scope(|scope| {
        for _ in 0..thread::available_parallelism().map_or(1, usize::from).min(tasks.len()) {
            scope.spawn(|| {
                let indices = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
                for index in indices.take_while(|&index| index < tasks.len()) {
                    _ = senders[index].send(work(&tasks[index]));
                }
            });
        }
        for (task, receiver) in tasks.iter().zip(receivers) {
            report(task, receiver.recv().expect("every task sends its result"));
        }
    });
}

fn run(teras: &Path, test: &Test, buffers: &[u8]) -> (Verdict, String) {
    if test.is_ignored {
        return (Verdict::Ignored, String::new());
    }
    let (status, printed) = match run_child(teras, test, buffers) {
        Ok(result) => result,
        Err(error) => {
            return (Verdict::Failed(format!("it could not start: {error}")), String::new());
        }
    };
    let verdict = match (status.code(), &test.expected_panic) {
        (Some(0), None) => Verdict::Passed,
        (Some(0), Some(_)) => Verdict::Failed("it did not panic".to_owned()),
        (Some(PANICKED), Some(text)) if printed.contains(text) => Verdict::Passed,
        (Some(PANICKED), Some(text)) => Verdict::Failed(format!("its panic does not say {text:?}")),
        (Some(PANICKED), None) => Verdict::Failed("it panicked".to_owned()),
        (Some(code), _) => Verdict::Failed(format!("it ended with status {code}")),
        (None, _) => Verdict::Failed(format!("it ended with {status}")),
    };
    (verdict, printed)
}

/// Both of the child's streams share one pipe, which keeps their order.
fn run_child(teras: &Path, test: &Test, buffers: &[u8]) -> io::Result<(ExitStatus, String)> {
    let (mut reader, writer) = io::pipe()?;
    let here = std::env::current_dir()?;
    let mut child = Command::new(teras)
        .args(["run", "--buffers", "--test", &test.name])
        .args(test.role.iter().map(|role| format!("--role={role}")))
        .arg(
            test.root
                .strip_prefix(&here)
                .ok()
                .filter(|path| !path.to_string_lossy().starts_with('-'))
                .unwrap_or(&test.root),
        )
        .env(PARENT_VARIABLE, std::process::id().to_string())
        .stdin(Stdio::piped())
        .stdout(writer.try_clone()?)
        .stderr(writer)
        .spawn()?;
    // A child that ends early says why in its output.
    _ = child.stdin.take().map(|mut stdin| stdin.write_all(buffers));
    let mut printed = Vec::new();
    while (&mut reader).take(MAX_OUTPUT_BYTES as u64).read_to_end(&mut printed)? > 0 {
        printed.drain(..printed.len().saturating_sub(MAX_OUTPUT_BYTES));
    }
    Ok((child.wait()?, String::from_utf8_lossy(&printed).into_owned()))
}
