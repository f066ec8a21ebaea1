//! Runs every `.teras` file under `tests/cases` and `examples`, and every `rust` block of the docs.
//! `CASES=text,text` keeps those whose path has one of the texts.
//!
//! | mark | meaning |
//! |---|---|
//! | `//~ code` | an error with this code starts on this line; `a\|b` accepts either |
//! | `//~* code` | the same, anywhere from this line to the next empty one |
//! | `//^ code` | a warning on this line; with one such mark, unmarked warnings fail the case |
//! | `//> text` | a line of output; the case is run |
//! | `//@ exit N` | the exit status; the case is run |
//! | `//@ stdin TEXT` | a line of input |
//! | `//@ flags …` | added to `teras run FILE`, split at spaces outside quotes |
//! | `//@ file PATH TEXT` | a file in the working folder |
//! | `//@ stderr-has TEXT`, `//@ stderr-lacks TEXT` | what the run says on standard error |
//!
//! An error that no mark asks for fails the case, and so does a leak of memory in a run.

use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::thread;

use serde_json::Value;

use crate::support::{Finished, Folder, finish, repository, teras};

/// Most of the time to check a small case goes into the library, which one process reads once.
const CHECKED_TOGETHER: usize = 8;

#[test]
fn cases() {
    let (root, blocks) = (repository(), blocks_of_docs());
    let name = |case: &Path| {
        let below = case.strip_prefix(blocks.path()).or(case.strip_prefix(&root));
        below.unwrap().display().to_string()
    };
    let filter = std::env::var("CASES").unwrap_or_default();
    let folders = [root.join("tests/cases"), root.join("examples"), blocks.path().to_owned()];
    let mut cases: Vec<_> = folders.iter().flat_map(|folder| sources_under(folder)).collect();
    cases.retain(|case| filter.split(',').any(|text| name(case).contains(text)));
    assert!(!cases.is_empty(), "no case matches `{filter}`");

    let queue = Mutex::new(cases.chunks(CHECKED_TOGETHER));
    let next = || queue.lock().unwrap().next();
    let mut failures: Vec<String> = thread::scope(|scope| {
        let work = || -> Vec<String> {
            let results =
                std::iter::from_fn(next).flat_map(|cases| cases.iter().zip(faults(cases)));
            let failed = results.filter(|(_, faults)| !faults.is_empty());
            failed
                .map(|(case, faults)| format!("{}\n  {}", name(case), faults.join("\n  ")))
                .collect()
        };
        let processors = thread::available_parallelism().map_or(1, usize::from);
        let workers: Vec<_> = (0..processors).map(|_| scope.spawn(work)).collect();
        workers.into_iter().flat_map(|worker| worker.join().unwrap()).collect()
    });
    failures.sort();
    let summary = format!("{} of {} cases failed", failures.len(), cases.len());
    assert!(failures.is_empty(), "\n{}\n{summary}", failures.join("\n"));
}

#[test]
fn the_library_checks_clean() {
    let checked = finish(teras().args(["check", "--library"]), b"");
    assert!(checked.status == Some(0) && checked.stderr.is_empty(), "{}", checked.stderr);
}

#[test]
fn a_case_fails_when_its_marks_are_wrong() {
    let faults_of = |text: &str| {
        let folder = Folder::with(&[("case.teras", text)]);
        faults(&[folder.path().join("case.teras")]).concat().join("\n")
    };
    assert_eq!(faults_of("fn f() { nothing(); } //~ syntax|unresolved-name"), "");
    assert_eq!(faults_of("fn f() { //~* unresolved-name\n    nothing();\n}"), "");
    assert_eq!(faults_of("fn f() {} //~ syntax"), "line 1: missing error syntax");
    assert!(faults_of("fn f() { nothing(); }").starts_with("line 1: unexpected error"));
    assert!(faults_of("fn main() { println!(\"a\"); }\n//> b").starts_with("output line 1"));
    assert!(faults_of("fn main() {}\n//@ exit 3").starts_with("run ended with Some(0)"));
}

/// One file for each block, in which its lines have the numbers that they have on their page.
fn blocks_of_docs() -> Folder {
    let (root, folder) = (repository(), Folder::with(&[]));
    let pages = root.join("docs").read_dir().unwrap().map(|entry| entry.unwrap().path());
    for page in pages.filter(|page| page.extension().is_some_and(|it| it == "md")) {
        let text = std::fs::read_to_string(&page).unwrap();
        let lines: Vec<&str> = text.lines().collect();
        for start in (1..=lines.len()).filter(|&start| lines[start - 1] == "```rust") {
            let block = lines[start..].split(|&line| line == "```").next().unwrap().join("\n");
            let name = format!("{}/{start}.teras", page.strip_prefix(&root).unwrap().display());
            folder.write(&name, "\n".repeat(start) + &block);
        }
    }
    folder
}

fn sources_under(folder: &Path) -> Vec<PathBuf> {
    let mut entries: Vec<_> = folder.read_dir().unwrap().map(|it| it.unwrap().path()).collect();
    entries.sort();
    let expand = |path: PathBuf| if path.is_dir() { sources_under(&path) } else { vec![path] };
    let files = entries.into_iter().flat_map(expand);
    files.filter(|path| path.extension().is_some_and(|it| it == "teras")).collect()
}

fn faults(cases: &[PathBuf]) -> Vec<Vec<String>> {
    let checked = finish(teras().args(["check", "--format", "json"]).args(cases), b"");
    let faults_of = |case: &PathBuf| {
        let text = std::fs::read_to_string(case).unwrap();
        let lines: Vec<&str> = text.lines().collect();
        let faults = check_faults(case, &lines, &checked);
        if faults.is_empty() { run_faults(case, &lines) } else { faults }
    };
    cases.iter().map(faults_of).collect()
}

struct Mark<'a> {
    lines: RangeInclusive<u64>,
    codes: &'a str,
}

impl Mark<'_> {
    fn accepts(&self, found: &Value) -> bool {
        self.lines.contains(&found["line"].as_u64().unwrap())
            && self.codes.split('|').any(|code| found["code"] == code)
    }
}

fn marks<'a>(lines: &[&'a str], sign: &str) -> Vec<Mark<'a>> {
    let mark = |(index, line): (usize, &&'a str)| {
        let (_, rest) = line.split_once(sign)?;
        let following = lines[index + 1..].iter().take_while(|line| !line.trim().is_empty());
        let (rest, extent) = rest.strip_prefix('*').map_or((rest, 0), |it| (it, following.count()));
        let codes = rest.strip_prefix(' ')?.split_whitespace().next()?;
        Some(Mark { lines: index as u64 + 1..=(index + 1 + extent) as u64, codes })
    };
    lines.iter().enumerate().filter_map(mark).collect()
}

fn check_faults(case: &Path, lines: &[&str], checked: &Finished) -> Vec<String> {
    let all = checked.json();
    let mut faults = Vec::new();
    for (severity, sign) in [("error", "//~"), ("warning", "//^")] {
        let marks = marks(lines, sign);
        // Other source files are cases too, and carry their own marks.
        let is_here = |it: &&Value| {
            let file = it["file"].as_str().unwrap();
            Path::new(file) == case || !file.ends_with(".teras") || file.starts_with('<')
        };
        let found: Vec<_> =
            all.iter().filter(is_here).filter(|it| it["severity"] == severity).collect();
        for mark in marks.iter().filter(|mark| !found.iter().any(|it| mark.accepts(it))) {
            faults.push(format!("line {}: missing {severity} {}", mark.lines.start(), mark.codes));
        }
        let is_strict = severity == "error" || !marks.is_empty();
        for it in found.iter().filter(|it| is_strict && !marks.iter().any(|mark| mark.accepts(it)))
        {
            let text = |name: &str| it[name].as_str().unwrap_or_default();
            let (line, code, message) = (&it["line"], text("code"), text("message"));
            let help = if code == "internal-error" { text("help") } else { "" };
            faults.push(format!("line {line}: unexpected {severity} {code}: {message} {help}"));
        }
    }
    if checked.status != Some(all.iter().any(|it| it["severity"] == "error").into()) {
        faults.push(format!("check ended with {:?}: {}", checked.status, checked.stderr.trim()));
    }
    faults
}

fn run_faults(case: &Path, lines: &[&str]) -> Vec<String> {
    let directives = |name: &str| -> Vec<&str> {
        let prefix = format!("//@ {name} ");
        lines.iter().filter_map(|line| line.strip_prefix(&prefix)).collect()
    };
    let marked = lines.iter().filter_map(|line| line.strip_prefix("//>"));
    let expected: Vec<&str> = marked.map(|line| line.get(1..).unwrap_or_default()).collect();
    let status: Option<i32> = directives("exit").first().map(|it| it.trim().parse().unwrap());
    if expected.is_empty() && status.is_none() {
        return Vec::new();
    }
    let files: Vec<_> =
        directives("file").iter().map(|it| it.split_once(' ').unwrap_or((it, ""))).collect();
    let folder = Folder::with(&files);
    let input: String = directives("stdin").iter().map(|line| format!("{line}\n")).collect();
    let mut command = teras();
    command.arg("run").arg(case).args(words(&directives("flags").join(" ")));
    let ran =
        finish(command.current_dir(folder.path()).env("TERAS_CHECK_HEAP", "1"), input.as_bytes());

    let mut faults = Vec::new();
    let printed: Vec<&str> = ran.stdout.lines().collect();
    let length = printed.len().max(expected.len());
    if let Some(index) = (0..length).find(|&index| printed.get(index) != expected.get(index)) {
        let (printed, expected) = (printed.get(index), expected.get(index));
        faults.push(format!("output line {}: {printed:?}, expected {expected:?}", index + 1));
    }
    if ran.status != Some(status.unwrap_or(0)) {
        faults.push(format!("run ended with {:?}: {}", ran.status, ran.stderr.trim()));
    }
    for text in directives("stderr-has").iter().filter(|&text| !ran.stderr.contains(text)) {
        faults.push(format!("stderr lacks {text:?}: {}", ran.stderr.trim()));
    }
    for text in directives("stderr-lacks").iter().filter(|&text| ran.stderr.contains(text)) {
        faults.push(format!("stderr shows {text:?}"));
    }
    faults
}

fn words(text: &str) -> Vec<String> {
    let (mut words, mut word, mut quote) = (Vec::new(), None::<String>, None);
    for character in text.chars() {
        match (character, quote) {
            (' ', None) => words.extend(word.take()),
            ('"' | '\'', None) => (quote, word) = (Some(character), Some(word.unwrap_or_default())),
            _ if Some(character) == quote => quote = None,
            _ => word.get_or_insert_default().push(character),
        }
    }
    words.extend(word);
    words
}
