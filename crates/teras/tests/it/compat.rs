//! `teras compat`, and `#[implements]` in the server.

use serde_json::json;

use crate::client::{Client, edit};
use crate::support::{Finished, Folder, finish, teras};

const NONE: [&str; 0] = [];

fn compat(files: &[(&str, &str)], args: &[&str]) -> Finished {
    let folder = Folder::with(files);
    finish(teras().current_dir(folder.path()).arg("compat").args(args), b"")
}

/// The lines that the command lists for two files, and whether the second can replace the first.
fn listed(files: [(&str, &str); 2], flags: &[&str]) -> (bool, Vec<String>) {
    let done = compat(&files, &[&[files[0].0, files[1].0], flags].concat());
    assert!(matches!(done.status, Some(0 | 1)), "{done:?}");
    let lines = done.stdout.lines().filter_map(|line| line.strip_prefix("  "));
    (done.status == Some(0), lines.filter(|it| !it.starts_with(' ')).map(str::to_owned).collect())
}

fn breaks(old: &str, new: &str) -> Vec<String> {
    let (fits, lines) = listed([("old.teras", old), ("new.teras", new)], &[]);
    if fits { Vec::new() } else { lines }
}

fn api(id: &str) -> String {
    format!(
        "package a:b;\ninterface api {{\n  record key {{ id: {id} }}\n  go: func(x: key);\n}}\n\
         world w {{ export api; }}"
    )
}

#[test]
fn the_report_has_each_path_and_says_when_it_rests_on_widening() {
    let files = [("wide.wit", &*api("u64")), ("narrow.wit", &*api("u32"))];
    let said = |args: &[&str]| {
        let done = compat(&files, args);
        (done.status.unwrap(), done.stdout)
    };
    let broken = "narrow.wit cannot replace wide.wit: 1 break
  export api › go › parameter x › field id: u64 does not fit u32
      at wide.wit:3:16 and narrow.wit:3:16\n";
    assert_eq!(said(&["wide.wit", "narrow.wit"]), (1, broken.to_owned()));
    assert_eq!(said(&["wide.wit", "wide.wit"]), (0, "wide.wit can replace wide.wit\n".to_owned()));
    let (status, text) = said(&["narrow.wit", "wide.wit"]);
    assert!(
        status == 0 && text.contains("rests on widening") && text.contains("u32 widens to u64")
    );
    assert_eq!(said(&["narrow.wit", "wide.wit", "--strict"]).0, 1);
}

#[test]
fn worlds_are_paired_by_name_or_chosen() {
    let old =
        ("old/all.wit", "package a:b; world a { export f: func(); } world b { export g: func(); }");
    let new = ("new/all.wit", "package a:b; world b {} world a { export f: func(); }");
    assert!(
        compat(&[old, new], &["old", "new"]).stdout.contains("world b › export g: NEW lacks it")
    );
    assert_eq!(compat(&[old, new], &["old", "new", "--world", "a"]).status, Some(0));
}

#[test]
fn a_bad_file_gets_one_clear_line() {
    let files = [
        ("good.wit", "package a:b; world w {}"),
        ("two.wit", "package a:b; world v {} world w {}"),
        ("bad.wit", "package a:b;\nworld w { export f: func(x: nothing); }"),
        ("bad.wat", "(component (import 1))"),
        ("bad.wasm", "\0asm\r\0\u{1}\0\u{7}\u{7f}"),
        ("bad.teras", "pub fn f() -> u8 { true }"),
        ("endless.teras", "pub struct A<T>(T, Option<Box<A<(T, T)>>>); pub fn f(_: &A<u8>) {}"),
        ("notes.txt", ""),
        ("empty/readme.md", ""),
    ];
    for (name, why) in [
        ("absent.wit", "there is no such file"),
        ("absent.wasm", "there is no such file"),
        ("bad.wit", "bad.wit:2:29: "),
        ("bad.wat", "line 1, column 20: "),
        ("bad.wasm", "it is not valid WebAssembly: "),
        ("bad.teras", "bad.teras:1:20: "),
        ("endless.teras", ""),
        ("notes.txt", "it is not a .teras, .wit, .wasm or .wat file"),
        ("empty", "the folder holds no .wit file"),
    ] {
        let done = compat(&files, &["good.wit", name]);
        let start = format!("teras: cannot read `{name}`: {why}");
        let is_one_line = done.stderr.starts_with(&start) && done.stderr.lines().count() == 1;
        assert!(done.status == Some(2) && is_one_line, "{done:?}");
    }
    let done = compat(&[files[1], ("c.wat", "(component)")], &["two.wit", "c.wat"]);
    assert!(
        done.status == Some(2) && done.stderr.contains("choose one with `--world`"),
        "{done:?}"
    );
}

#[test]
fn a_module_is_the_same_as_its_wit_and_its_component() {
    let wit = "package a:b@1.0.0;
        interface host { log-line: func(level: s32); }
        interface key-store {
            enum fault { not-found }
            flags mode { read, write }
            variant value { none, pair(tuple<u8, f32>) }
            resource table { constructor(size: u64); get: func(key: string) -> result<value, fault>; }
            open-all: async func(tables: list<table>, mode: mode) -> option<char>;
        }
        world w { import host; export key-store; }";
    let module = "pub mod host { extern \"C\" { pub fn log_line(level: i32); } }
        pub mod key_store {
            pub enum Fault { NotFound }
            pub struct Mode { read: bool, write: bool }
            pub enum Value { None, Pair(u8, f32) }
            pub struct Table(usize);
            impl Table {
                pub fn new(size: usize) -> Table { Table(size) }
                pub fn get(&mut self, _key: &str) -> Result<Value, Fault> { Ok(Value::None) }
            }
            pub async fn open_all(_tables: Vec<Table>, _: Mode) -> Labeled<Option<char>, User> { None }
        }";
    let (wit, module) = (("it.wit", wit), ("it.teras", module));
    assert_eq!(listed([wit, module], &["--strict"]), (true, vec![]));
    assert_eq!(listed([module, wit], &["--strict"]), (true, vec![]));

    let component = ("it.wat", r#"(component (import "log" (func (param "x" u64))))"#);
    let module = ("it.teras", "extern \"C\" { fn log(x: u32); }");
    assert!(listed([component, module], &[]).0);
    let narrowed = "import log › parameter x: u64 does not fit u32".to_owned();
    assert_eq!(listed([module, component], &[]), (false, vec![narrowed]));
}

#[test]
fn levels_taints_and_rows_are_compared_between_modules() {
    let careful = "pub struct Kafka; impl TaintSource for Kafka {}
        pub effect Log { fn info(); }
        pub fn pay(_: Labeled<u8, System>) -> Option<Labeled<u8, Internal>> { None }
        pub fn poll() -> Tainted<u8, Kafka> { 0 }
        pub fn work() {}
        pub fn note() {Log} {}";
    let careless = "pub struct Kafka; impl TaintSource for Kafka {}
        pub effect Log { fn info(); }
        pub fn pay(_: Labeled<u8, User>) -> Labeled<Option<u8>, User> { None }
        pub fn poll() -> Tainted<u8, Combined<Kafka, UserInput>> { 0 }
        pub fn work() { println!() }
        pub fn note() {IO, Log} {}";
    assert_eq!(breaks(careless, careful), NONE);
    let found = [
        "export pay › parameter 1: level System does not fit level User",
        "export pay › result: level User does not fit level Public",
        "export poll › result: data tainted by Combined<Kafka, UserInput> does not fit data tainted only by Kafka",
        "export work › effects: NEW has IO, which OLD does not allow",
        "export note › effects: NEW has IO, which OLD does not allow",
    ];
    assert_eq!(breaks(careful, careless), found);
}

#[test]
fn what_only_teras_can_say_is_compared_too() {
    let old = "use std::cell::Cell;
        pub session Ask = Send<u8, Recv<Labeled<u8, Internal>, Ask>>;
        pub trait Shape { fn area(&self) -> u8; }
        pub struct List { next: Option<Box<List>>, id: u16 }
        impl List { pub fn id(&self) -> u16 { self.id } }
        pub type Unused = u8;
        pub const LIMIT: u8 = 1;
        pub fn ask(c: Chan<Ask>) -> Chan<Ask> { c }
        pub fn cell(_c: &Cell<Labeled<u8, Internal>>) {}
        pub fn read(_files: &FileReadCap<\"data/*\">) {}
        pub fn show(_text: Sanitized<String, HtmlEscape>) {}
        pub fn call(_f: fn(u8) {IO} -> u8) {}
        pub fn keep<T: Clone, level L>(x: Labeled<T, L>) -> Labeled<T, L> { x }
        pub fn all() -> impl Iterator<Item = u8> { 0..1 }
        pub fn later() -> impl Fn() -> bool { || true }
        pub struct Event { pub code: i16 }
        pub fn on(f: impl Fn(Event) {} -> Event) -> Event { f(Event { code: 0 }) }";
    let renamed = old.replace("T: Clone, level L", "'a, U, level M").replace("<T, L>", "<U, M>");
    assert_eq!(
        listed([("old.teras", old), ("new.teras", &renamed)], &["--strict"]),
        (true, vec![])
    );
    let edits = [
        ("Internal", "User"),
        ("-> u8; }", "-> u8; fn name(&self); }"),
        ("u16", "u32"),
        ("Unused = u8", "Unused = i8"),
        ("LIMIT: u8", "LIMIT: u16"),
        ("data/*", "**"),
        ("HtmlEscape", "SqlEscape"),
        ("{IO} ", ""),
        ("T: Clone", "T: Copy"),
        ("Item = u8", "Item = u64"),
        ("|| true", "|| read_line().is_some()"),
        ("code: i16", "code: i8"),
    ];
    let new = edits.iter().fold(old.to_owned(), |text, (from, to)| text.replace(from, to));
    let found = breaks(old, &new);
    let routes: Vec<&str> = found.iter().map(|line| line.split_once(": ").unwrap().0).collect();
    let expected = [
        "export Shape › member name",
        "export List::id › result",
        "export Unused",
        "export LIMIT",
        "export ask › result › S of Chan › then › received",
        "export cell › parameter c › T of Cell",
        "export read › parameter files",
        "export show › parameter text",
        "export call › parameter f › effects",
        "export keep › bounds",
        "export all › result › Item",
        "export later › result › effects",
        "export Event › field code",
    ];
    assert_eq!(routes, expected, "{found:#?}");
}

#[test]
fn a_new_case_must_refine_one_that_is_known() {
    let with = |cases| format!("pub enum E {{ Io(u16), {cases} }} pub fn f() -> E {{ E::Io(0) }}");
    let old = with("");
    assert_eq!(breaks(&old, &with("#[refines(Io)] Disk(u8), #[refines(Disk)] Full(u8)")), NONE);
    let found = [
        "export f › result › case A: NEW may give it, but OLD does not know it",
        "export f › result › case B: NEW may give it, but OLD does not know it",
        "export f › result › case C: u32 does not fit u16",
    ];
    assert_eq!(breaks(&old, &with("A, #[refines(A)] B, #[refines(Io)] C(u32)")), found);
}

const MODULE: &str = "#[implements(\"wit\")]
mod shop {
    pub mod api {
        pub struct Key { id: u32 }
        pub fn go(_x: Key) {}
    }
}";

#[test]
fn the_server_checks_again_when_the_wit_changes() {
    let mut client = Client::start(&[]);
    client.open("app.teras", MODULE);
    let absent = "cannot check against `wit`: there is no such file";
    assert_eq!(client.errors("app.teras", 1)[0]["message"], absent);

    // A folder appears all at once, so that no poll sees half of it.
    client.folder.write("draft/api.wit", api("u64"));
    std::fs::rename(client.folder.path().join("draft"), client.folder.path().join("wit")).unwrap();
    client.notify("workspace/didChangeWatchedFiles", json!({"changes": []}));
    let errors = client.errors("app.teras", 1);
    assert_eq!(errors[0]["range"]["start"], json!({"line": 4, "character": 22}), "{errors:?}");
    let steps = errors[0]["relatedInformation"].as_array().unwrap();
    assert!(steps.iter().any(|step| step["location"]["uri"] == client.uri("wit/api.wit")));
    let hover = client.hover("app.teras", 0, 4).to_string();
    assert!(hover.contains("no, 1 break") && hover.contains("u64 does not fit u32"), "{hover}");

    client.folder.write("draft.wit", api("u8"));
    let folder = client.folder.path();
    std::fs::rename(folder.join("draft.wit"), folder.join("wit/api.wit")).unwrap();
    assert_eq!(client.codes("app.teras", 1), NONE);
    assert!(client.hover("app.teras", 1, 5).to_string().contains("yes, by widening"));

    client.change("app.teras", 2, json!([edit([4, 15, 4, 17], "stop")]));
    assert_eq!(client.codes("app.teras", 2), ["incompatible-interface"]);
}
