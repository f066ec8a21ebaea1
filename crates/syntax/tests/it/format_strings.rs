use teras_syntax::format_string::{
    Align, ArgumentKind, Count, FormatTrait, Options, Piece, Placeholder, parse,
};

fn placeholders(token: &str) -> Vec<Placeholder> {
    let pieces = parse(token).unwrap().into_iter();
    pieces
        .filter_map(|piece| if let Piece::Placeholder(it) = piece { Some(it) } else { None })
        .collect()
}

fn counted(count: &Option<Count>) -> &ArgumentKind {
    let Some(Count::Argument(argument)) = count else { panic!("{count:?}") };
    &argument.kind
}

#[test]
fn text_is_unescaped() {
    assert_eq!(parse(r#""{{a\n}}""#), Ok(vec![Piece::Text("{a\n}".into())]));
    assert_eq!(parse(r#""""#), Ok(vec![]));
}

#[test]
fn a_name_has_its_range_in_the_token() {
    for token in [r#""é\n\u{e9} {größe:?}""#, r##"r#"\"{größe}"#"##, "\"\\\n  \\x7bgröße}\""]
    {
        assert_eq!(&token[placeholders(token)[0].argument.range], "größe");
    }
}

#[test]
fn arguments_are_counted_with_a_star_first() {
    let found = placeholders(r#""{} {0} {:.*} {a:0$.b$} {}""#);
    let arguments: Vec<_> = found.iter().map(|it| it.argument.kind.clone()).collect();
    let (index, name) = (ArgumentKind::Index, |name: &str| ArgumentKind::Name(name.into()));
    assert_eq!(arguments, [index(0), index(0), index(2), name("a"), index(3)]);
    assert_eq!(counted(&found[2].options.precision), &index(1));
    assert_eq!(counted(&found[3].options.width), &index(0));
    assert_eq!(counted(&found[3].options.precision), &name("b"));
    assert!(!found[3].options.zero_pad);
}

#[test]
fn options() {
    let found = placeholders(r#""{:}^+#010.3x?} {:e} {:<}""#);
    let everything = Options {
        fill: Some('}'),
        align: Some(Align::Center),
        plus: true,
        alternate: true,
        zero_pad: true,
        debug_lower_hex: true,
        width: Some(Count::Fixed(10)),
        precision: Some(Count::Fixed(3)),
        ..Options::default()
    };
    assert_eq!((&found[0].options, found[0].format_trait), (&everything, FormatTrait::Debug));
    assert_eq!(
        (&found[1].options, found[1].format_trait),
        (&Options::default(), FormatTrait::LowerExp)
    );
    assert_eq!(found[2].options, Options { align: Some(Align::Left), ..Options::default() });
}

#[test]
fn errors() {
    for (token, part, message) in [
        (r#""a {b""#, "{", "never closed"),
        (r#""a }""#, "}", "closes nothing"),
        (r#""{a.b}""#, ".", "only a name"),
        (r#""{a?}""#, "?", "{:?}"),
        (r#""{:5d}""#, "d", "not a format"),
        (r#""{:99999}""#, "99999", "at most"),
    ] {
        let error = parse(token).unwrap_err();
        assert!(
            &token[error.range] == part && error.message.contains(message),
            "{token}: {error:?}"
        );
    }
}
