use std::path::Path;

use teras_hir::Db;

use super::{MAIN, main_path, program, summary};
use crate::Analysis;
use crate::check::{check_item_with, items_in};

#[test]
fn a_fault_of_the_checker_is_an_error_at_its_item_and_hides_no_other() {
    let analysis = program("fn first() {}\nfn second() -> u32 { true }");
    let db = analysis.database();
    let mut found = Vec::new();
    for def in items_in(db, analysis.crate_of(main_path()), db.file_at(main_path())) {
        check_item_with(
            &[|db, def| match def.name(db).as_str() {
                "first" => panic!("on purpose"),
                _ => &teras_ty::infer::infer(db, def).diagnostics,
            }],
            db,
            def,
            &mut found,
        );
    }
    let seen: Vec<_> = found.iter().map(|d| (d.code, d.span.text(), d.is_error())).collect();
    assert_eq!(seen, [("internal-error", "first", true), ("type-mismatch", "true", true)]);
    assert!(found[0].help.as_ref().unwrap().contains("on purpose"));
}

#[test]
fn a_root_is_a_file_that_no_other_reaches() {
    let mut analysis = Analysis::new(teras_library::FILES);
    for (name, text) in [
        ("app.teras", "mod a; mod inline { mod deep; } mod folder; // mod alone;"),
        ("a.teras", "mod b;"),
        ("a/b.teras", ""),
        ("b.teras", ""),
        ("alone.teras", "mod alone;"),
        ("inline/deep.teras", ""),
        ("folder/mod.teras", "mod inner;"),
        ("folder/inner.teras", ""),
        ("ping.teras", "mod pong;"),
        ("pong.teras", "mod ping;"),
    ] {
        analysis.set_text(&Path::new("/project").join(name), text);
    }
    let root = |name: &str| analysis.root_of(&Path::new("/project").join(format!("{name}.teras")));
    for name in ["app", "a", "a/b", "inline/deep", "folder/mod", "folder/inner"] {
        assert_eq!(root(name), Path::new("/project/app.teras"), "{name}");
    }
    for name in ["b", "alone"] {
        assert_eq!(root(name).file_stem().unwrap(), name);
    }
    assert!(!analysis.diagnostics(Path::new("/project/ping.teras")).is_empty());
}

#[test]
fn errors_of_all_stages_come_in_source_order() {
    let analysis = program(
        "fn leak(x: Labeled<u32, User>) -> u32 { x }
         fn moved(s: String) -> (String, String) { (s, s) }
         fn mistyped() -> u32 { true }
         struct Unknown(Nothing);
         fn half() { let = 1; }",
    );
    let errors: Vec<_> =
        summary(&analysis, MAIN).into_iter().filter(|it| !it.ends_with('?')).collect();
    assert_eq!(
        errors,
        ["1 label-leak", "2 use-after-move", "3 type-mismatch", "4 unresolved-name", "5 syntax"]
    );
}

#[test]
fn the_innermost_attribute_decides_a_warning() {
    let release = r#"declassify!(x, Public, "TODO")"#;
    let mut analysis = program(&format!(
        "#[allow(invalid_declassify)] mod quiet;
         pub fn plain(x: Labeled<u8, User>) -> u8 {{ {release} }}
         #[allow(warnings)] pub fn outer(x: Labeled<u8, User>) -> u8 {{ {release} }}
         pub fn inner(x: Labeled<u8, User>) -> u8 {{ #![allow(invalid_declassify)] {release} }}
         pub fn statement(x: Labeled<u8, User>) -> u8 {{ #[allow(warnings)] let y = {release}; y }}
         #[allow(unused)] pub fn other(x: Labeled<u8, User>) -> u8 {{ {release} }}
         #[deny(warnings)] pub fn denied(x: Labeled<u8, User>) -> u8 {{ {release} }}
         #[allow(warnings, label_leak)] pub fn error(x: Labeled<u8, User>) -> u8 {{ x }}"
    ));
    let quiet = "/project/quiet.teras";
    analysis.set_text(
        Path::new(quiet),
        &format!(
            "pub fn inherits(x: Labeled<u8, User>) -> u8 {{ {release} }}
             #[warn(warnings)] pub fn overrides(x: Labeled<u8, User>) -> u8 {{ {release} }}"
        ),
    );
    assert_eq!(
        summary(&analysis, MAIN),
        ["2 invalid-declassify?", "6 invalid-declassify?", "7 invalid-declassify", "8 label-leak"]
    );
    assert_eq!(summary(&analysis, quiet), ["2 invalid-declassify?"]);
}
