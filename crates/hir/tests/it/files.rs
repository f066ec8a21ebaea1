use std::fs;

use teras_hir::Db;
use teras_hir::database::decode;

use crate::{check, errors, small_database};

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
