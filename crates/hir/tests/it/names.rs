use expect_test::expect;
use teras_hir::resolve::{import_path, library_item, traits_in_scope};

use crate::{check, errors, find, load, small_database};

#[test]
fn imports_resolve_in_any_order() {
    check(
        "
        use self::c::f as g;
        use b::c;
        use a::*;
        mod a {
            pub use self::inner::b;
            mod inner { pub mod b { pub mod c { pub fn f() {} } } }
        }
        mod both { pub fn both() {} pub struct Unit; pub enum E { A, B(u8) } }
        use both::{both, E::{self, *}, Unit as _};
        extern crate core as kernel;
        extern crate self as me;
        fn main() { g(); both(); A; B; E::A; kernel::str::from_utf8(); ::alloc::option::Option::None; me::main(); }
        ",
    );
}

#[test]
fn globs_can_be_circular_and_give_way_to_names() {
    check(
        "
        mod a { pub use crate::b::*; pub fn x() {} pub fn same() {} fn hidden() {} }
        mod b { pub use crate::a::*; pub fn y() {} }
        mod c { pub fn same() {} pub use crate::a::x; }
        mod clash {
            use crate::{b::*, c::*};
            fn f() { x(); y(); }
            fn g() { same(); } //~ unresolved-name
            fn h() { hidden(); } //~ unresolved-name
        }
        mod settled {
            use crate::{b::*, c::*, c::same};
            fn f() { same(); }
            mod tests { use super::*; fn g() { f(); same(); y(); } }
        }
        ",
    );
}

#[test]
fn a_glob_takes_its_widest_route() {
    check(
        "
        mod d { pub fn f() {} }
        mod private_route { use crate::d::*; }
        mod public_route { pub use crate::d::*; }
        mod hub { pub use crate::private_route::*; pub use crate::public_route::*; }
        fn main() { hub::f(); }
        fn other() { private_route::f(); } //~ private-item
        ",
    );
}

#[test]
fn a_broken_import_is_one_error() {
    check(
        "
        use nowhere::{A, b}; //~ unresolved-name
        use self::b as c;
        use self::x as y; //~ unresolved-name
        use self::y as x;
        mod m {
            use gone::*; //~ unresolved-name
            fn f() { anything(); }
        }
        struct S;
        use S::new; //~ unresolved-name
        use std::fs; //~ unsupported
        fn main() { A::new(); b(); c(); x(); y(); fs::read(); }
        fn other() { unrelated(); } //~ unresolved-name
        ",
    );
}

#[test]
fn visibility_in_every_form() {
    check(
        "
        mod a {
            pub mod b {
                pub(in crate::a) fn for_a() {}
                pub(super) fn for_parent() {}
                pub(crate) fn for_crate() {}
                pub(self) fn for_self() {}
                pub(in crate::other) fn odd() {} //~ unresolved-name
                pub struct Sealed(u8);
                pub struct Open(pub u8);
                pub use self::for_self as leaked; //~ private-item
            }
            fn f() { b::for_a(); b::for_parent(); }
            fn g() { b::for_self(); } //~ private-item
        }
        mod other {}
        use a::b::for_a; //~ private-item
        use a::b::Sealed;
        fn main() { a::b::for_crate(); a::b::Open(1); }
        fn build() { a::b::Sealed(1); } //~ private-item
        fn up() { super::main(); } //~ unresolved-name
        trait T { pub fn f(); } //~ syntax
        ",
    );
}

#[test]
fn duplicates_are_per_namespace() {
    check(
        "
        struct Named {}
        fn Named() {}
        struct Unit;
        fn Unit() {} //~ duplicate-name
        struct Twice;
        struct Twice; //~ duplicate-name
        mod m { pub fn f() {} }
        fn f() {}
        use m::f; //~ duplicate-name
        enum E { A, A } //~ duplicate-name
        struct Fields { a: u8, a: u8 } //~ duplicate-name
        fn generic<T, T>() {} //~ duplicate-name
        fn params(a: u8, a: u8) {} //~ duplicate-name
        impl Named { fn g() {} const g: u8 = 0; } //~ duplicate-name
        const _: u8 = 0;
        const _: u8 = 1;
        #[cfg(test)] fn clock() {}
        #[cfg(not(test))] fn clock() {}
        #[cfg(any())] fn f() { nonsense }
        ",
    );
}

#[test]
fn blocks_declare_items() {
    check(
        "
        fn main() {
            let x = 1;
            helper();
            fn helper() { deeper(); }
            fn deeper() { use std::collections::HashMap; HashMap; self::main(); }
            fn captures() { x; } //~ unresolved-name
            mod m { fn f() { super::main(); } }
            mod n { fn f() { helper(); } } //~ unresolved-name
            let array = [0; x]; //~ unresolved-name
        }
        fn outside() { helper(); } //~ unresolved-name
        ",
    );
}

#[test]
fn patterns_and_labels() {
    check(
        "
        static S: u8 = 0;
        fn f() {
            let (Some(a) | Some(a)) = 1;
            let (Some(b) | None) = 1; //~ unresolved-name
            let (Some(ref c) | Some(c)) = 1; //~ type-mismatch
            let S = 1; //~ duplicate-name
            let Some = 1; //~ duplicate-name
            let (.., d, ..) = 1; //~ syntax
            'a: loop { 'b: { break 'b; continue 'a; } }
            'a: loop { || break 'a; } //~ unresolved-name
            loop { break 'nowhere; } //~ unresolved-name
            'a: { continue 'a; } //~ syntax
            while true { break 1; } //~ type-mismatch
            break; //~ syntax
        }
        fn g<const N: u8>() { let N = 1; } //~ ill-formed-type
        const C: u8 = return 1; //~ syntax
        ",
    );
}

#[test]
fn what_is_not_supported_is_reported_once() {
    check(
        "
        macro_rules! twice { () => {} } //~ unsupported
        effect Log { fn info(); }
        #[need(lock)] fn locked() {} //~ unresolved-name
        #[inlin] fn slip() {} //~ unresolved-name
        #[derive(Clone)] fn derived() {} //~ syntax
        #[derive(Clone, Display)] struct S; //~ unresolved-name
        #[lang = \"copy\"] trait Mine {} //~ unsupported
        extern \"intrinsic\" { fn transmute(); } //~ unsupported
        fn main() { twice!(); Log::info(); }
        ",
    );
}

#[test]
fn macros_check_their_arguments() {
    check(
        r#"
        fn f(a: u8) {
            println!("{a} {0} {b:>w$.*}", 1, b = 2, w = 3);
            println!("{} {}", a); //~ syntax
            println!("{}", a, a); //~ syntax
            println!("{"); //~ syntax
            println!(a); //~ syntax
            println!("{missing}"); //~ unresolved-name
            println!(concat!("{}", "!"), a);
            prinln!("a"); //~ unresolved-name
            std::assert!(true);
            assert_eq!(a); //~ syntax
            declassify!(a, Public, "why", when: true);
            sanitize!(a); //~ kind-mismatch
        }
        "#,
    );
}

#[test]
fn errors_say_what_to_do() {
    let mut db = small_database();
    let krate = load(
        &mut db,
        "mod shapes { pub fn circle() {} fn square() {} pub struct Point { x: u8 } pub struct Id(u8); }
        use shapes::Id;
        use serde::Serialize;
        struct Account { total: u8 }
        impl Account { fn new() {} fn get(&self, count: u8) { total; get(); new(); cuont; { let z = 1; } z; println(); } }
        fn outer<T>(a: u8) { Id(1); fn inner() { a; T::new(); } }
        use std::colections::HashMap as Map;
        fn main() { HashMap::new(); shapes::cirlce(); circle(); shapes::square(); shapes::Point; mian(); }",
    );
    let lines = errors(&db, krate)
        .into_iter()
        .map(|it| format!("{}: {}\n", it.message, it.help.unwrap_or_default()));
    expect![[r#"
        cannot find `serde` in this scope: another crate needs an entry under `[dependencies]` in `teras.toml`
        cannot find `colections` in `std`: did you mean `collections`?
        cannot find `total` in this scope: the field is `self.total`
        cannot find `get` in this scope: write `self.get`
        cannot find `new` in this scope: write `Self::new`
        cannot find `cuont` in this scope: did you mean `count`?
        cannot find `z` in this scope: a variable lasts from its `let` to the end of that block
        cannot find `println` in this scope: `println` is a macro: write `println!`
        `Id(…)` is private here, because a field of `Id` is: declare its fields `pub`, or give it a function that builds it
        an item inside `outer` cannot use its `a`: pass it as an argument, or use a closure
        an item inside `outer` cannot use its `T`: give the inner item a generic parameter of its own
        cannot find `HashMap` in this scope: import it: `use std::collections::HashMap;`
        cannot find `cirlce` in `shapes`: did you mean `circle`?
        cannot find `circle` in this scope: import it: `use crate::shapes::circle;`
        function `square` is private: declare it `pub` to use it here
        expected a value, found struct `Point`: its functions are called as `Point::function(…)`
        cannot find `mian` in this scope: did you mean `main`?
    "#]]
    .assert_eq(&lines.collect::<String>());
}

#[test]
fn traits_come_from_imports_blocks_and_the_prelude() {
    let mut db = small_database();
    let krate = load(
        &mut db,
        "mod m { pub trait A {} pub trait B {} pub mod n { pub trait C {} trait Hidden {} } }
        use m::A as _;
        #[derive(Clone)] struct S;
        fn f() { use m::n::*; fn inner() {} }",
    );
    let names = |def: &str| -> Vec<&str> {
        let traits = traits_in_scope(&db, find(&db, krate, def).scope(&db));
        traits.iter().map(|def| def.name(&db).as_str()).collect()
    };
    assert_eq!(names("f"), ["A", "Clone"]);
    assert_eq!(names("inner"), ["C", "A", "Clone"]);
    assert_eq!(
        import_path(&db, find(&db, krate, "B"), krate.root_module(&db)).unwrap(),
        "crate::m::B"
    );
    let clone = library_item(&db, &["clone", "Clone"]).unwrap();
    assert_eq!(krate.impls_of_trait(&db, clone), [find(&db, krate, "Clone for S")]);
}

#[test]
fn unused_imports_are_warnings() {
    check(
        "
        mod m { pub fn f() {} pub fn g() {} pub struct S; pub const N: u8 = 1; pub enum E { A }
            pub trait Called { fn call(&self); } pub trait Idle { fn idle(&self); } }
        use m::f; //~ unused-import
        use m::{g, N, Called};
        use m::Idle; //~ unused-import
        use m::Idle as _; //~ unused-import
        use m::E::*; //~ unused-import
        use std::clone::Clone;
        use std::collections;
        use collections::HashMap;
        pub use m::E;
        #[derive(Clone)] struct T(Array<N>);
        fn main() { use m::S; S.call(); }
        fn shadowed() { let f = 1; f; }
        mod tests { use super::*; fn t(map: HashMap) { g(); } }
        mod traits_only { use crate::m::*; fn t(s: u8) { s.call(); } }
        ",
    );
    check(
        "
        fn f() {}
        mod broken { use crate::f; fn t() { unknown!(f()); } } //~ unresolved-name
        mod whole { use crate::f; } //~ unused-import
        ",
    );
}
