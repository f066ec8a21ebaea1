//! Holds `tests/rules/index.txt` and the cases under `tests/cases/rules` together.
//!
//! A line `// accepts RULE…` or `// rejects RULE…` tags the code below it, up to the next tag or
//! empty line. The `cases` test checks that code against its marks.

use std::collections::BTreeSet;

use crate::support::repository;

#[test]
fn every_rule_has_its_cases() {
    let root = repository();
    let index = std::fs::read_to_string(root.join("tests/rules/index.txt")).unwrap();
    let read = |entry: std::io::Result<std::fs::DirEntry>| {
        let entry = entry.unwrap();
        (entry.file_name().into_string().unwrap(), std::fs::read_to_string(entry.path()).unwrap())
    };
    let files: Vec<_> = root.join("tests/cases/rules").read_dir().unwrap().map(read).collect();
    let examples: Vec<_> = files.iter().flat_map(|(name, text)| examples(name, text)).collect();
    assert!(!examples.is_empty());
    let faults = faults(&index, &examples);
    assert!(faults.is_empty(), "\n{}", faults.join("\n"));
}

#[test]
fn a_gap_or_a_wrong_tag_is_a_fault() {
    let faults_of = |index, text| faults(index, &examples("f", text)).join("; ");
    let (good, bad) = ("// accepts A\nfn f() {}\n", "// rejects A\nfn g() { x } //~ syntax\n");
    let both = format!("{good}{bad}");
    assert_eq!(faults_of("A premises", &both), "");
    assert_eq!(faults_of("A premises  labels.md: Because.", &both), "");
    assert_eq!(faults_of("A premises", good), "A has no rejected case");
    assert_eq!(faults_of("A premises", bad), "A has no accepted case");
    assert_eq!(faults_of("A denial", good), "A has no rejected case");
    assert_eq!(faults_of("A run-time", good), "A has no case that is run");
    assert_eq!(faults_of("", good), "f:1: the index has no A");
    assert_eq!(faults_of("A axiom\nA axiom", good), "A is listed twice");
    assert_eq!(faults_of("A lemma", good), "A has the unknown form `lemma`");
    assert_eq!(faults_of("A axiom  gone.md: Because.", good), "A's ruling names no page in docs");
    assert_eq!(faults_of("A axiom", "// accepts A\n\nfn f() {}"), "f:1: no code follows the tag");
    assert_eq!(faults_of("A axiom", "// accepts A\nx //~ syntax"), "f:1: accepted, but marked");
    assert_eq!(faults_of("A denial", "// rejects A\nx\n\n//~ x"), "f:1: rejected, but not marked");
}

/// One tag with the code under it.
struct Example<'a> {
    place: String,
    rules: Vec<&'a str>,
    is_accepted: bool,
    has_code: bool,
    has_error_mark: bool,
    is_run: bool,
}

fn tag(line: &str) -> Option<(bool, &str)> {
    let (verdict, rules) = line.strip_prefix("// ")?.split_once(' ')?;
    matches!(verdict, "accepts" | "rejects").then_some((verdict == "accepts", rules))
}

fn examples<'a>(file: &str, text: &'a str) -> Vec<Example<'a>> {
    let lines: Vec<&str> = text.lines().map(str::trim).collect();
    let example = |(index, line): (usize, &&'a str)| {
        let (is_accepted, rules) = tag(line)?;
        let below = lines[index + 1..].iter();
        let body: Vec<_> = below.take_while(|it| !it.is_empty() && tag(it).is_none()).collect();
        Some(Example {
            place: format!("{file}:{}", index + 1),
            rules: rules.split_whitespace().collect(),
            is_accepted,
            has_code: body.iter().any(|line| !line.starts_with("//")),
            has_error_mark: body.iter().any(|line| line.contains("//~")),
            is_run: body.iter().any(|line| line.starts_with("//>")),
        })
    };
    lines.iter().enumerate().filter_map(example).collect()
}

fn faults(index: &str, examples: &[Example<'_>]) -> Vec<String> {
    let (mut faults, mut listed) = (Vec::new(), BTreeSet::new());
    for line in index.lines().filter(|line| !line.starts_with('#')) {
        let mut words = line.split_whitespace();
        let Some(name) = words.next() else { continue };
        if !listed.insert(name) {
            faults.push(format!("{name} is listed twice"));
        }
        let own: Vec<_> = examples.iter().filter(|it| it.rules.contains(&name)).collect();
        let gaps = gaps(words.next().unwrap_or_default(), &own);
        faults.extend(gaps.iter().map(|gap| format!("{name} has {gap}")));
        let is_page = |it: &str| repository().join("docs").join(it.trim_end_matches(':')).is_file();
        if words.next().is_some_and(|page| !is_page(page)) {
            faults.push(format!("{name}'s ruling names no page in docs"));
        }
    }
    for example in examples {
        let unknown = example.rules.iter().filter(|&name| !listed.contains(name));
        faults.extend(unknown.map(|name| format!("{}: the index has no {name}", example.place)));
        let fault = match (example.has_code, example.is_accepted, example.has_error_mark) {
            (false, ..) => "no code follows the tag",
            (true, true, true) => "accepted, but marked",
            (true, false, false) => "rejected, but not marked",
            _ => continue,
        };
        faults.push(format!("{}: {fault}", example.place));
    }
    faults
}

/// What a rule of this form needs and its examples lack.
fn gaps(form: &str, examples: &[&Example<'_>]) -> Vec<String> {
    let accepted = (examples.iter().any(|it| it.is_accepted), "no accepted case");
    let rejected = (examples.iter().any(|it| !it.is_accepted), "no rejected case");
    let run = (examples.iter().any(|it| it.is_accepted && it.is_run), "no case that is run");
    let needs = match form {
        "axiom" => vec![accepted],
        "premises" => vec![accepted, rejected],
        "denial" => vec![rejected],
        "run-time" => vec![run],
        _ => return vec![format!("the unknown form `{form}`")],
    };
    needs.iter().filter(|(is_met, _)| !is_met).map(|(_, gap)| gap.to_string()).collect()
}
