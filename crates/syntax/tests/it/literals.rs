use teras_syntax::literal::Value;
use teras_syntax::{ast, parse};

#[test]
fn values() {
    for (text, value) in [
        ("1_000", Value::Int(1000, None)),
        ("0x1f32", Value::Int(0x1f32, None)),
        ("0b_11_u8", Value::Int(3, Some("u8".into()))),
        ("340282366920938463463374607431768211455", Value::Int(u128::MAX, None)),
        ("1_0.5e-1_0", Value::Float("10.5e-10".into(), None)),
        ("1.", Value::Float("1.".into(), None)),
        ("2f32", Value::Float("2".into(), Some("f32".into()))),
        (r"'\u{1_F600}'", Value::Char('😀')),
        ("'\"'", Value::Char('"')),
        (r"b'\xff'", Value::Byte(255)),
        ("\"a\\x41\\n\\\n   b\"", Value::Str("aA\nb".into())),
        (r###"r##"\n"#"##"###, Value::Str("\\n\"#".into())),
        (r#"b"a\x80""#, Value::ByteStr(vec![b'a', 0x80])),
        (r#"c"é\xe9""#, Value::CStr(vec![0xc3, 0xa9, 0xe9])),
    ] {
        assert_eq!(
            crate::trees::first::<ast::Literal>(&format!("const A: B = {text};")).value(),
            Ok(value)
        );
    }
}

#[test]
fn errors_point_at_the_wrong_part() {
    for (text, part, message) in [
        ("0b12", "2", "no binary digit"),
        ("0x", "0x", "no digits"),
        ("1e+", "e+", "no digits"),
        ("1u7", "u7", "not a suffix"),
        ("1.0u8", "u8", "not a suffix"),
        ("0x1_0000_0000_0000_0000_0000_0000_0000_0000", "0x1", "128 bits"),
        ("''", "''", "empty"),
        ("'ab'", "'ab'", "double quotes"),
        (r#""é\q""#, r"\q", "not an escape"),
        (r#""\x80""#, r"\x80", r"\u{80}"),
        (r#""\u{d800}""#, r"\u{d800}", "not a character"),
        (r#""\u12""#, r"\u", "in braces"),
        ("b\"é\"", "é", "not ASCII"),
        ("\"a\rb\"", "\r", r"\r"),
        ("r#\"a\"", "r#", "never closed"),
    ] {
        let source = format!("const A: B = {text};");
        let [error] = &parse(&source).errors[..] else { panic!("{text} has not one error") };
        assert!(
            source[error.range].starts_with(part) && error.message.contains(message),
            "{text}: {error:?}"
        );
    }
}
