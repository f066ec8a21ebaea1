use std::sync::{Arc, Mutex};

use teras_hir::{Database, Db, LangItem, Site, Visibility, lang_item};

use crate::{LIBRARY, errors, find, load, text_at};

const PROGRAM: &str = "
    #[derive(Clone)] struct S { a: u8 }
    fn first(s: S) { let x = 1; }
    impl S { fn one(&self) { first(1) } fn two(&self) { let y = 2; } }
    fn last() { fn nested() {} for i in 0..3 { println!(\"{i}\"); } }
";

/// How often each of the named queries runs again after the edit.
fn reruns<const N: usize>(from: &str, to: &str, queries: [&str; N]) -> [usize; N] {
    let log = Arc::new(Mutex::new(Vec::new()));
    let writer = log.clone();
    let hook = move |event: salsa::Event| {
        if let salsa::EventKind::WillExecute { database_key } = event.kind {
            writer.lock().unwrap().push(format!("{database_key:?}"));
        }
    };
    let mut db = Database::with_events(&[("lib.teras", LIBRARY)], hook);
    for text in [PROGRAM.to_owned(), PROGRAM.replace(from, to)] {
        let krate = load(&mut db, &text);
        log.lock().unwrap().clear();
        salsa::attach(&db, || errors(&db, krate));
        assert_eq!(text_at(&db, Site::name(find(&db, krate, "nested"))), "nested");
    }
    let log = log.lock().unwrap();
    queries.map(|query| log.iter().filter(|key| key.starts_with(&format!("{query}("))).count())
}

#[test]
fn an_edit_in_a_body_lowers_that_body_alone() {
    let queries = ["lower_body", "body", "signature_of", "def_map", "derived_text"];
    assert_eq!(reruns("let x = 1;", "let x = 1 + 20;", queries), [1, 1, 0, 0, 0]);
    assert_eq!(reruns("let y = 2;", "let y = 2 + 20;", queries), [1, 1, 0, 0, 0]);
}

#[test]
fn a_new_item_lowers_no_other() {
    let counts = reruns(
        "fn first",
        "fn added() {}\n\nfn first",
        ["lower_body", "lower_signature", "def_map"],
    );
    assert_eq!(counts, [1, 1, 1]);
}

#[test]
fn the_same_text_is_no_change() {
    assert_eq!(reruns("x", "x", ["parse"]), [0]);
}

#[test]
fn the_library_is_parsed_as_far_as_it_is_used() {
    let library = r##"
        pub struct A<F>(F);
        impl<F: Fn() {IO} -> u8> A<F> where [u8; { 1 }]: Sized {
            /// A brace: }
            pub fn quoted<'a>(&'a self) { ('}', '\'', 'é', b'{', "\"}", r#"}"{"#); /* /* } */ } */ }
            fn private() {}
        }
        pub trait T { fn provided() { last } }
        impl T for u8 { fn provided() { use crate::A as Inner; Inner } }
        impl A<u8> { #[lang = "start"] fn start() {} }
    "##;
    let scans = Arc::new(Mutex::new(0));
    let counter = scans.clone();
    let hook = move |event: salsa::Event| {
        if let salsa::EventKind::WillExecute { database_key } = event.kind {
            *counter.lock().unwrap() +=
                usize::from(format!("{database_key:?}").starts_with("scan("));
        }
    };
    let db = Database::with_events(vec![("lib.teras", library)].leak(), hook);
    let (krate, first) = (db.library(), db.library().impls(&db)[0]);
    assert!(lang_item(&db, LangItem::Start).is_some());
    assert_eq!(teras_hir::signature(&db, first).generics.len(), 1);
    assert_eq!(*scans.lock().unwrap(), 1);

    let [quoted, private] = *first.children(&db) else { panic!("two methods") };
    assert_eq!(*scans.lock().unwrap(), 2);
    assert_eq!(text_at(&db, Site::name(private)), "private");
    assert_eq!(quoted.docs(&db).unwrap(), "A brace: }");
    assert!(
        quoted.visibility(&db) == Visibility::Public
            && private.visibility(&db) != Visibility::Public
    );
    let unresolved: Vec<&str> = errors(&db, krate).iter().map(|it| text_at(&db, it.site)).collect();
    assert_eq!(unresolved, ["last"]);
}
