//! What capabilities show and do that a case file cannot express.

use std::os::unix::fs::symlink;

use crate::support::{Folder, finish, teras};

#[test]
fn hover_lists_the_capabilities_behind_rows_closures_and_objects() {
    let source = r#"fn main(data: FileReadWriteCap<"data/**">, net: NetworkCap<Internal>) {
    let job: Box<dyn Fn()> = Box::new(|| save(&data));
    job();
    [1].iter().for_each(|_| load(&data));
}
fn load<cap C: FileReadCap<"data/*">>(c: &C) {IO} { read_file(c, "data/a"); }
fn save(c: &FileWriteCap<"data/out">) {IO} { write_file(c, "data/out", b""); }
fn idle(c: &FileWriteCap<"data/out">) {}
"#;
    let folder = Folder::with(&[("main.teras", source)]);
    let used = |place: &str| {
        let shown = finish(teras().current_dir(folder.path()).args(["why", place]), b"").stdout;
        shown.lines().find_map(|line| Some(line.strip_prefix("Capabilities: ")?.to_owned()))
    };
    assert_eq!(
        used("main.teras:1:4").unwrap(),
        r#"FileReadCap<"data/*">, FileWriteCap<"data/out">"#
    );
    assert_eq!(used("main.teras:8:4"), None);
}

#[test]
fn a_link_cannot_lead_out_of_the_pattern() {
    let source = r#"fn main(texts: FileReadCap<"data/*.txt">) {
    for path in ["data/inside.txt", "data/beside.txt", "data/above.txt"] {
        println!("{}", read_file(&texts, path).is_ok());
    }
}"#;
    let files = [("main.teras", source), ("data/a.txt", ""), ("data/key.pem", ""), ("b.txt", "")];
    let folder = Folder::with(&files);
    for (link, target) in [("inside", "a.txt"), ("beside", "key.pem"), ("above", "../b.txt")] {
        symlink(target, folder.path().join(format!("data/{link}.txt"))).unwrap();
    }
    let ran = finish(teras().current_dir(folder.path()).args(["run", "main.teras"]), b"");
    assert_eq!(ran.stdout, "true\nfalse\nfalse\n", "{}", ran.stderr);
}

#[test]
fn a_dependency_neither_releases_nor_redeclares_a_product() {
    let helper = r#"product Zirah {}
pub fn show<level L>(x: Labeled<u8, L>) -> u8 { declassify!(x, Public, "shown") }"#;
    let source = "extern crate helper;
product Zirah {}
fn user(x: Labeled<u8, User>) -> u8 { helper::show(x) }
fn ours(x: Labeled<u8, Product<Sandi>>) -> u8 { helper::show(x) }";
    let manifest = "[dependencies]\nhelper = { path = \"../helper/lib.teras\" }\n";
    let files =
        [("app/main.teras", source), ("app/teras.toml", manifest), ("helper/lib.teras", helper)];
    let folder = Folder::with(&files);
    let mut command = teras();
    command.current_dir(folder.path()).args(["check", "--format", "json", "app/main.teras"]);
    let found = finish(&mut command, b"").json();
    let errors = found.iter().filter(|it| it["severity"] == "error");
    let errors: Vec<_> = errors.map(|it| format!("{} {}", it["line"], it["code"])).collect();
    assert_eq!(errors, ["2 \"duplicate-name\"", "4 \"product-isolation\""]);
}
