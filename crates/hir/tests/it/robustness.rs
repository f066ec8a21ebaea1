use teras_hir::diagnostic::sites_at;
use teras_hir::{Code, Crate, Db, Site};

use crate::{errors, find, load, small_database, text_at};

const PROGRAM: &str = r#"#![allow(unused)]
use std::{collections::HashMap as Map, option::Option::{self, *}};
#[derive(Clone, Debug)] pub(crate) enum E<'a, T: Clone + 'a, level L> { A(&'a T), B { é: Labeled<u8, L> } = 2 }
mod m { pub(super) static mut S: [u8; 2] = [0; 2]; extern "C" { fn abs(x: u8) -> u8; } }
trait Tr where Self: Clone { type Out: Clone; const N: u8 = 1; fn get(&self, f: impl Fn(u8) {IO} -> u8); }
impl<T> Tr for Option<T> { fn get(&self, f: fn(u8)) { fn inner() {} } }
fn main() {
    let (mut a, [b, rest @ ..]) = (1, [2, 3]);
    'outer: for i in 0..=a { while let Some(j @ (1 | 2)) = Some(i)? { break 'outer; } }
    (a, _) = (|x: u8| x.label(User), m::S.len::<u8>());
    println!("é{a:>b$} {} {c}", declassify!(a, Public, "why", when: true), c = stringify!(a + b));
    assert!(matches!(E::B { é: 1 }, E::B { é: 0..=3, .. } if a > 1), "{}", dbg!(sanitize!<Z>(line!())));
}
"#;

/// Every error and site has a place in the text.
fn survey(db: &dyn Db, krate: Crate, offset: usize) {
    let sites = errors(db, krate).into_iter().map(|error| error.site);
    for site in sites.chain(sites_at(db, krate, krate.root(db), offset)) {
        let place = site.locate(db);
        assert!(
            place.file.source(db).get(place.range).is_some(),
            "{site:?} in {}",
            place.file.source(db)
        );
    }
}

#[test]
fn half_typed_programs_lower() {
    let mut db = small_database();
    let krate = load(&mut db, PROGRAM);
    assert_eq!(errors(&db, krate), []);
    for (offset, character) in PROGRAM.char_indices().filter(|(_, it)| !it.is_ascii_alphabetic()) {
        let (before, after) = (&PROGRAM[..offset], &PROGRAM[offset + character.len_utf8()..]);
        for text in [before.to_owned(), format!("{before}{after}")] {
            let krate = load(&mut db, &text);
            survey(&db, krate, offset.saturating_sub(1));
        }
    }
}

#[test]
fn deep_nesting_is_a_limit() {
    let run = || {
        let mut db = small_database();
        for (open, close) in
            [("(", ")"), ("{fn f()", "}"), ("for a in a {", "}"), ("format!(\"{}\", ", ")")]
        {
            let text =
                format!("fn f(a: u8) {{ {} {{}} {} }}", open.repeat(3000), close.repeat(3000));
            let krate = load(&mut db, &text);
            assert!(
                errors(&db, krate).iter().any(|error| error.code == Code::LimitExceeded),
                "{open}"
            );
        }
    };
    std::thread::Builder::new().stack_size(64 << 20).spawn(run).unwrap().join().unwrap();
}

#[test]
fn a_syntax_error_casts_doubt_on_its_own_line_and_header() {
    let mut db = small_database();
    let krate = load(
        &mut db,
        "fn body() {
            before();
            for a in b {
                let x = one two(1);
                inside();
            }
            match a {
                1 => fine(),
                2 => call(1 2),
            }
        }
        fn header(a u8) { whole() }
        struct Fields { a: u8 b: u8 }
        impl Fields {
            fn member(&self) { 1 + }
        }
        stuct Garbled { a: u8 }
        fn user() { Garbled::new(); }",
    );
    let doubtful = |name| {
        let def = find(&db, krate, name);
        let exprs = &teras_hir::body(&db, def).unwrap().half_typed;
        let mut texts: Vec<&str> =
            exprs.iter().map(|&it| text_at(&db, Site::expr(def, it))).collect();
        texts.sort();
        texts
    };
    assert_eq!(
        doubtful("body").iter().map(|text| &text[..3]).take(2).collect::<Vec<_>>(),
        ["cal", "one"]
    );
    assert!(
        doubtful("body")
            .iter()
            .all(|text| text.contains(['1', 'o']) && !text.contains(['\n', 'b']))
    );
    let half_typed = krate.defs(&db).iter().filter(|def| def.is_half_typed(&db));
    assert_eq!(
        half_typed.map(|def| def.name(&db).as_str()).take(2).collect::<Vec<_>>(),
        ["header", "Fields"]
    );
    assert!(
        !krate.impls(&db)[0].is_half_typed(&db) && !find(&db, krate, "member").is_half_typed(&db)
    );
    assert!(errors(&db, krate).iter().all(|error| !error.message.contains("find `Garbled`")));
}

#[test]
fn files_that_multiply_are_a_limit() {
    let fork = |next| format!("#[path = '{next}'] mod a; #[path = '{next}'] mod b;\n//- {next}\n");
    let mut db = small_database();
    let krate = load(&mut db, &(0..40).map(fork).collect::<String>().replace('\'', "\""));
    let at_root = teras_hir::diagnostic::file_diagnostics(&db, krate, krate.root(&db));
    assert_eq!(at_root.iter().map(|it| it.code).collect::<Vec<_>>(), [Code::LimitExceeded]);
    assert!(krate.defs(&db).len() < 6_000);
}
