//! Every row of the table of restricted types, with its static and its dynamic verdict.

use std::collections::BTreeSet;
use std::fmt::Write;

use crate::support::{Folder, finish, teras};

const ITEMS: &str = "\
trait A { fn a(&self) -> u8; }
trait B { fn b(&self) -> u8; }
resource struct Vault(u8);
resource struct Ticket(u8);
impl A for Vault { fn a(&self) -> u8 { self.0 } }
impl B for Vault { fn b(&self) -> u8 { self.0 } }
impl A for Ticket { fn a(&self) -> u8 { self.0 } }
";

const ANY: &str = "AnyResource";

/// A resource or `AnyResource`, and its restrictions, one letter each.
type View = (&'static str, Option<&'static str>);

const VIEWS: [View; 7] = [
    ("Vault", None),
    ("Vault", Some("A")),
    ("Vault", Some("AB")),
    ("Ticket", None),
    (ANY, None),
    (ANY, Some("A")),
    (ANY, Some("B")),
];

/// How the value is held, before and after.
const WAYS: [(&str, &str); 6] = [
    ("", ""),
    ("&", "&"),
    ("&mut ", "&mut "),
    ("&", "auth &"),
    ("auth &", "&"),
    ("auth &mut ", "auth &mut "),
];

fn subset(some: &str, all: &str) -> bool {
    some.chars().all(|it| all.contains(it))
}

fn conforms(resource: &str, traits: &str) -> bool {
    subset(traits, if resource == "Vault" { "AB" } else { "A" })
}

/// The row, its static verdict, and its dynamic one where the resource is `actual`.
fn owned_row(from: View, to: View, actual: &str) -> (&'static str, bool, bool) {
    let both = |row, verdict| (row, verdict, verdict);
    match (from, to) {
        (_, (ANY, None)) => both("T or T{Us} to Any", true),
        ((ANY, Some(us)), (ANY, Some(vs))) => {
            ("Any{Us} to Any{Vs}", subset(vs, us), conforms(actual, vs))
        }
        ((ANY, None), (ANY, Some(us))) => ("Any to Any{Us}", false, conforms(actual, us)),
        ((t, Some(_)), (ANY, Some(vs))) => both("T{Us} to Any{Vs}", conforms(t, vs)),
        ((t, None), (ANY, Some(us))) => both("T to Any{Us}", conforms(t, us)),
        ((ANY, Some(_)), (v, Some(_))) => ("Any{Us} to V{Ws}", false, actual == v),
        ((ANY, None), (u, Some(_))) => ("Any to U{Vs}", false, actual == u),
        ((ANY, _), (v, None)) => ("Any{Us} to V", false, actual == v),
        ((t, Some(_)), (v, Some(_))) => both("T{Us} to V{Ws}", t == v),
        ((t, None), (u, Some(_))) => both("T to U{Vs}", t == u),
        ((t, Some(_)), (v, None)) => both("T{Us} to V", t == v),
        ((t, None), (v, None)) => both("T to V", t == v),
    }
}

/// For a plain reference the two verdicts are the same.
fn plain_row(from: View, to: View) -> (&'static str, bool) {
    match (from, to) {
        (_, (ANY, None)) => ("&T or &T{Us} to &Any", true),
        ((_, Some(us)), (ANY, Some(vs))) => ("&T{Us} to &Any{Vs}", subset(vs, us)),
        ((ANY, None), (ANY, Some(_))) => ("&Any to &Any{Us}", false),
        ((t, None), (ANY, Some(us))) => ("&T to &Any{Us}", conforms(t, us)),
        ((ANY, Some(_)), (_, Some(_))) => ("&Any{Us} to &V{Ws}", false),
        ((ANY, None), (_, Some(_))) => ("&Any to &U{Vs}", false),
        ((t, Some(us)), (v, Some(ws))) => ("&T{Us} to &V{Ws}", t == v && subset(ws, us)),
        ((t, None), (u, Some(_))) => ("&T to &U{Vs}", t == u),
        ((_, Some(_)), (_, None)) => ("&T{Us} to &V", false),
        ((t, None), (v, None)) => ("&T to &V", t == v),
    }
}

#[derive(Clone, Copy)]
struct Cast {
    ways: (&'static str, &'static str),
    from: View,
    to: View,
}

fn spell((name, traits): View) -> String {
    let list = traits.map(|it| it.chars().map(String::from).collect::<Vec<_>>().join(", "));
    list.map_or(name.to_owned(), |list| format!("{name}{{{list}}}"))
}

impl Cast {
    fn all() -> impl Iterator<Item = Cast> {
        let pairs = || VIEWS.into_iter().flat_map(|from| VIEWS.map(|to| (from, to)));
        WAYS.into_iter()
            .flat_map(move |ways| pairs().map(move |(from, to)| Cast { ways, from, to }))
    }

    fn types(self) -> (String, String) {
        (self.ways.0.to_owned() + &spell(self.from), self.ways.1.to_owned() + &spell(self.to))
    }

    fn is_plain(self) -> bool {
        self.ways.0.starts_with('&')
    }

    fn row(self, actual: &str) -> (&'static str, bool, bool) {
        match self.ways {
            ("&", "auth &") => ("&T to auth &T", false, false),
            _ if self.is_plain() => {
                let (row, verdict) = plain_row(self.from, self.to);
                (row, verdict, verdict)
            }
            ("", _) => owned_row(self.from, self.to, actual),
            _ => {
                let (_, is_static, is_dynamic) = owned_row(self.from, self.to, actual);
                ("auth &T to &U or auth &U", is_static, is_dynamic)
            }
        }
    }

    /// The resources that a value of the first type can be.
    fn actuals(self) -> impl Iterator<Item = &'static str> {
        let (name, traits) = self.from;
        let fits =
            move |it: &&str| *it == name || name == ANY && conforms(it, traits.unwrap_or(""));
        ["Vault", "Ticket"].into_iter().filter(fits)
    }

    /// Whether `as?` can be written: its verdict is yes, or depends on the run-time type.
    fn can_be_asked(self) -> bool {
        self.row("Vault").1 || self.from.0 == ANY && !self.is_plain()
    }
}

/// Each function stands on its own line, with whether it is to be accepted.
fn assert_verdicts(functions: &[(String, bool)]) {
    let lines: Vec<_> =
        functions.iter().enumerate().map(|(n, it)| format!("fn f{n}{}", it.0)).collect();
    let folder = Folder::with(&[("main.teras", &(ITEMS.to_owned() + &lines.join("\n")))]);
    let mut command = teras();
    command.current_dir(folder.path()).args(["check", "--format", "json", "main.teras"]);
    let found = finish(&mut command, b"").json();
    for (index, (text, is_accepted)) in functions.iter().enumerate() {
        let line = ITEMS.lines().count() + index + 1;
        let errors = found.iter().filter(|it| it["severity"] == "error" && it["line"] == line);
        let codes: Vec<_> = errors.map(|it| it["code"].as_str().unwrap()).collect();
        assert_eq!(codes, if *is_accepted { &[][..] } else { &["invalid-cast"] }, "fn f{text}");
    }
}

#[test]
fn the_casts_reach_every_row() {
    let rows: BTreeSet<_> = Cast::all().map(|cast| cast.row("Vault").0).collect();
    assert_eq!(rows.len(), 12 + 10 + 2);
}

#[test]
fn the_static_verdicts_decide_conversions_and_as() {
    let function = |cast: Cast, is_written: bool| {
        let (from, to) = cast.types();
        let written = if is_written { format!(" as {to}") } else { String::new() };
        (format!("(v: {from}) -> {to} {{ v{written} }}"), cast.row("Vault").1)
    };
    let written = Cast::all().filter(|cast| !cast.ways.0.contains("mut"));
    let implicit = Cast::all().map(|cast| function(cast, false));
    assert_verdicts(&implicit.chain(written.map(|cast| function(cast, true))).collect::<Vec<_>>());
}

#[test]
fn a_dynamic_cast_that_the_table_rules_out_is_refused() {
    let function = |cast: Cast| {
        let (from, to) = cast.types();
        let result = match cast.ways.0 {
            "" => format!("Result<{to}, {from}>"),
            _ => format!("Option<{to}>"),
        };
        (format!("(v: {from}) -> {result} {{ v as? {to} }}"), false)
    };
    assert_verdicts(&Cast::all().filter(|it| !it.can_be_asked()).map(function).collect::<Vec<_>>());
}

#[test]
fn the_dynamic_verdicts_are_what_a_run_finds() {
    let (mut program, mut main, mut expected) = (ITEMS.to_owned(), String::new(), String::new());
    for (n, cast) in Cast::all().filter(|cast| cast.can_be_asked()).enumerate() {
        let ((from, to), held) = (cast.types(), spell(cast.from));
        // What the new type shows must lead to the resource.
        let read = match cast.to {
            (_, Some("B")) => "it.b()",
            (ANY, None) => "7",
            _ => "it.a()",
        };
        let body = match cast.ways.0 {
            "" => format!(
                "match v as? {to} {{ Ok(it) => {{ let n = {read}; destroy(it); n }} Err(v) => {{ destroy(v); 0 }} }}"
            ),
            way => format!(
                "let r: {from} = {way}v; let n = match r as? {to} {{ Some(it) => {read}, None => 0 }}; destroy(v); n"
            ),
        };
        writeln!(program, "fn f{n}(mut v: {held}) -> u8 {{ {body} }}").unwrap();
        for actual in cast.actuals() {
            let name = format!("{from} ({actual}) as? {to}");
            writeln!(main, "show({name:?}, f{n}({actual}(7)));").unwrap();
            writeln!(expected, "{name}: {}", if cast.row(actual).2 { 7 } else { 0 }).unwrap();
        }
    }
    write!(
        program,
        "fn show(name: &str, n: u8) {{ println!(\"{{name}}: {{n}}\") }}\nfn main() {{\n{main}}}"
    )
    .unwrap();
    let folder = Folder::with(&[("main.teras", &program)]);
    let ran = finish(teras().current_dir(folder.path()).args(["run", "main.teras"]), b"");
    assert_eq!(ran.status, Some(0), "{}", ran.stderr);
    assert_eq!(ran.stdout.lines().count(), expected.lines().count());
    ran.stdout
        .lines()
        .zip(expected.lines())
        .for_each(|(found, expected)| assert_eq!(found, expected));
}
