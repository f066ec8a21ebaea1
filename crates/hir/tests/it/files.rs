use std::fs;

use teras_hir::Db;
use teras_hir::database::decode;

use crate::{check, errors, load, small_database};

#[test]
fn modules_find_their_files() {
    check(
        "
        mod a;
        mod b;
        mod inline { pub mod c; }
        #[path = \"other/place.teras\"] mod moved;
        mod absent; //~ unresolved-name
        mod twice; //~ unresolved-name
        #[path = \"main.teras\"] mod again; //~ unresolved-name
        fn main() { a::inner::f(); b::inner::f(); inline::c::f(); moved::next::f(); absent::f(); }
//- a.teras
        pub mod inner;
//- a/inner.teras
        pub fn f() { crate::main(); super::super::main(); }
        fn g() { nothing(); } //~ unresolved-name
//- b/mod.teras
        pub mod inner;
//- b/inner.teras
        pub fn f() {}
//- inline/c.teras
        pub fn f() {}
//- other/place.teras
        pub mod next;
//- other/next.teras
        pub fn f() {}
//- twice.teras
//- twice/mod.teras
",
    );
}

#[test]
fn the_disk_comes_back_after_an_overlay() {
    let folder = tempfile::tempdir().unwrap();
    let (root, child) = (folder.path().join("main.teras"), folder.path().join("child.teras"));
    fs::write(&root, "mod child;").unwrap();
    let mut db = small_database();
    let krate = db.crate_at(&folder.path().join("x/../main.teras"));
    assert!(errors(&db, krate)[0].message.contains("has no file"));

    fs::write(&child, b"fn f() {}\n// \xff").unwrap();
    assert!(db.reload(&child));
    assert!(errors(&db, krate)[0].message.contains("line 2 is not valid UTF-8"));

    db.set_text(&root, "fn main() {}");
    assert!(errors(&db, krate).is_empty());
    assert!(db.reload(&root));
    assert!(!db.reload(&root));
    assert_eq!(db.file_at(&root).source(&db), "mod child;");
    assert_eq!(
        db.file_at(folder.path()).text(&db).as_deref().unwrap_err().as_ref(),
        "it is a folder"
    );
}

#[test]
fn byte_order_marks_pick_the_encoding() {
    assert_eq!(decode(b"\xEF\xBB\xBFfn").unwrap(), "fn");
    assert_eq!(decode(b"\xFF\xFEf\0\xE9\0").unwrap(), "fé");
    assert_eq!(decode(b"\xFE\xFF\0f\0n").unwrap(), "fn");
    assert!(decode(b"\xFF\xFEf").is_err());
    assert!(decode(b"\xFF\xFE\0\xD8").is_err());
}

#[test]
fn a_manifest_names_other_crates() {
    check(
        r#"
        extern crate shape_kit;
        use shape_kit::area;
        fn main() { area(); ::units::metre(); shape_kit::metre(); }
        fn inside() { shape_kit::internal(); } //~ private-item
        fn indirect() { base::one(); } //~ unresolved-name
//- teras.toml
        [package]
        name = "app"
        [dependencies]
        shape-kit = { path = "kit" }
        units.path = "units.teras"
//- kit/teras.toml
        [dependencies]
        units = { path = "../units.teras" }
        base = { path = "../base" }
//- kit/src/lib.teras
        pub use units::*;
        pub fn area() { base::one(); }
        pub(crate) fn internal() {}
//- units.teras
        pub fn metre() {}
//- base/lib.teras
        pub fn one() {}
"#,
    );
}

#[test]
fn a_faulty_manifest_says_where() {
    let message = |manifest: &str| {
        let mut db = small_database();
        let back = "//- a/lib.teras\n//- a/teras.toml\n[dependencies]\napp.path = '../main.teras'";
        let krate = load(&mut db, &format!("//- teras.toml\n{manifest}\n{back}"));
        errors(&db, krate).into_iter().map(|error| error.message).collect::<String>()
    };
    assert!(message("\n[dependencies").starts_with("/fixture/teras.toml:2: "));
    assert!(message("[dependences]").contains("only `[package]` and `[dependencies]`"));
    assert!(message("[dependencies]\nb = '1.0'").contains("`b = { path = "));
    assert!(
        message("[dependencies]\nb.path = 'b'").contains("there is no `/fixture/b/lib.teras` or")
    );
    assert!(message("[dependencies]\na.path = 'a'").contains("depends on this crate in turn"));
}
