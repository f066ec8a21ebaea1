//! What holds of any text. The seed is fixed; `PROPTEST_CASES` asks for a longer run.

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngSeed};
use teras_syntax::{AstNode, SyntaxKind as K, ast, derive, format_string, literal, parse};

fn check(text: &str) {
    let parsed = parse(text);
    let root = parsed.syntax();
    assert_eq!(root.text(), text);
    let walk = std::iter::successors(root.first_token(), |token| token.next_token());
    assert_eq!(walk.map(|token| token.text().len()).sum::<usize>(), text.len());
    for error in &parsed.errors {
        assert!(text.get(std::ops::Range::<usize>::from(error.range)).is_some(), "{error:?}");
    }
    for node in root.descendants() {
        let mut is_broken = matches!(node.kind(), K::Error | K::ErrorExpr);
        if let Some(literal) = ast::Literal::cast(node.clone()) {
            is_broken |= literal.value().is_err();
        } else if let Some(binary) = ast::BinaryExpr::cast(node.clone()) {
            assert!(binary.op_token().kind().is_punctuation() && binary.rhs().is_some());
        } else if let Some(adt) = ast::Adt::cast(node) {
            let impls = derive::DERIVES
                .iter()
                .filter_map(|name| derive::expand(&adt, name, &crate::derives::PLAIN).ok());
            impls.for_each(|text| {
                assert!(!parsed.errors.is_empty() || parse(&text).errors.is_empty(), "{text}")
            });
        }
        assert!(!is_broken || !parsed.errors.is_empty(), "a broken tree without an error");
    }
}

fn words() -> Vec<String> {
    let tokens =
        parse(crate::GRAMMAR).syntax().descendants_with_tokens().filter_map(|it| it.into_token());
    tokens.map(|token| token.text().to_owned()).collect()
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn any_characters(text in r#"([ -~\n\r]|["'\\#/*{}0.]|[rbce]|\PC|[“”‘\u{feff}\u{202e}\x00]){0,60}"#) {
        check(&text);
        check(&format!("fn f() {{ {text} }}"));
    }

    #[test]
    fn any_tokens(tokens in prop::collection::vec(select(words()), 0..60)) {
        check(&tokens.concat());
        check(&format!("fn f() {{ {} }}", tokens.join(" ")));
    }

    #[test]
    fn any_splice_of_a_program(start: Index, other: Index, lengths in (0..400usize, 0..400usize)) {
        let piece = |start: Index, length| {
            let text = crate::GRAMMAR;
            let rest = &text[text.floor_char_boundary(start.index(text.len()))..];
            &rest[..rest.floor_char_boundary(length)]
        };
        check(&format!("fn f() {{\n    {}{}", piece(start, lengths.0), piece(other, lengths.1)));
    }

    #[test]
    fn a_string_survives_escaping(text: String) {
        assert_eq!(literal::value(K::Str, &format!("{text:?}")), Ok(literal::Value::Str(text)));
    }

    #[test]
    fn a_format_error_lies_in_the_token(text in "[{}:<^.*$#0-9a?xé ]{0,12}") {
        let token = format!("\"{text}\"");
        if let Err(error) = format_string::parse(&token) {
            assert!(!token[error.range].is_empty() && !token[error.range].contains('"'));
        }
    }
}
