use teras_syntax::derive::{DERIVES, Facts, expand};
use teras_syntax::parse;

use crate::trees::first;

pub const PLAIN: Facts = Facts { is_present: &|_| true, is_redacted: &|_| false };

fn derived(source: &str, derive: &str) -> Result<String, String> {
    expand(&first(source), derive, &PLAIN)
}

#[test]
fn every_derive_of_every_shape_parses() {
    for source in [
        "struct A;",
        "struct A();",
        "struct A<'a, T: ?Sized, level L, const N: usize = 1>(&'a T, [u8; N]) where T: B;",
        "struct r#if { r#type: u8, // Why.\n b: u8 }",
        "enum A { #[default] B }",
        "enum A<T> { #[default] B = 1, C(T, u8), D { e: T }, F {} }",
    ] {
        for derive in DERIVES {
            let text = derived(source, derive).unwrap();
            assert_eq!(parse(&text).errors, [], "{text}");
        }
    }
}

#[test]
fn type_parameters_and_their_projections_are_bounded() {
    assert_eq!(
        derived("struct A<'a, T: B = u8, level L>(&'a T::C) where T: D;", "Copy").unwrap(),
        "impl<'a, T: B , level L> ::std::marker::Copy for A<'a, T, L> \
         where T: D, T: ::std::marker::Copy, T::C: ::std::marker::Copy {\n\n}\n"
    );
    assert!(!derived("enum A<T> { #[default] B, C(T) }", "Default").unwrap().contains("where"));
}

#[test]
fn refusals_say_why() {
    for (source, derive, message) in [
        ("struct A;", "Display", "cannot be derived"),
        ("union A { b: u8 }", "Debug", "for a union"),
        ("enum A { B }", "Default", "mark one variant"),
        ("enum A { #[default] B, #[default] C }", "Default", "only one"),
        ("enum A { #[default] B(u8) }", "Default", "has fields"),
    ] {
        assert!(derived(source, derive).unwrap_err().contains(message), "{source}");
    }
}
