//! What errors say and where, and what is left of the tree.

use expect_test::expect;
use teras_syntax::{AstNode, ErrorKind, MAX_TREE_DEPTH, SyntaxKind as K, WalkEvent, ast, parse};

/// Each source with its errors marked, and their messages.
fn rendered(sources: impl IntoIterator<Item = String>) -> String {
    let mut output = String::new();
    for source in sources {
        let errors = parse(&source).errors;
        let mut marked = source.clone();
        for error in errors.iter().rev() {
            marked.insert(error.range.end().into(), '›');
            marked.insert(error.range.start().into(), '‹');
        }
        let visible = |it: char| {
            if it.is_ascii_graphic() || " ‹›“”".contains(it) {
                it.into()
            } else {
                it.escape_default().to_string()
            }
        };
        output += &marked.chars().map(visible).collect::<String>();
        output.extend(errors.iter().map(|error| format!("\n    {}", error.message)));
        output.push('\n');
    }
    output
}

#[test]
fn mistakes_in_bodies() {
    let bodies = [
        "let a = 1\n    let b = 2;",
        "let a = 1 + ;",
        "g(a b);",
        "g(a, b;",
        "g(a; b);",
        "let type = 1;",
        "var a = 1;",
        "a++;",
        "if a and b {}",
        "if { a }",
        "if a == B { c: 1 } {}",
        "if a < b < c {}",
        "if a as u8 < b {}",
        "if let A = b && c {}",
        "let a = Vec<u8>::new();",
        "let a = B { c = 1 };",
        "match a { 1 -> b, _ => c }",
        "match a { b if let C = b || d => 1 }",
        "for a b {}",
        "g(\"a);",
        "g('ab c');",
        "g(“a”);",
        "let\u{a0}a = 1\u{37e}",
        "// \u{202e}",
        "/* a",
        "let a = 1 + ;\n    let b = ) 2;",
    ];
    expect![[r#"
        fn f() {\n    let a = ‹1›\n    let b = 2;\n}
            expected `;` after `1`
        fn f() {\n    let a = 1 + ‹;›\n}
            expected an expression, found `;`
        fn f() {\n    g(a ‹b›);\n}
            expected `,`, found `b`
        fn f() {\n    g(a, b‹;›\n}
            expected `)`, found `;`
        fn f() {\n    g(a‹;› b);\n}
            expected `,`, found `;`
        fn f() {\n    let ‹type› = 1;\n}
            `type` is a keyword; choose another name, or write `r#type`
        fn f() {\n    var ‹a› = 1;\n}
            expected `;`, found `a`
        fn f() {\n    a‹+›+;\n}
            there is no `++`; write `+= 1`
        fn f() {\n    if a ‹and› b {}\n}
            expected `&&`, found `and`
        fn f() {\n    if ‹{› a }\n}
            expected an expression, found `{`
        fn f() {\n    if a == ‹B› { c: 1 } {}\n}
            a struct literal needs parentheses around it here
        fn f() {\n    if a < b ‹<› c {}\n}
            comparisons cannot be chained; join them with `&&`, or write `::<…>` for generic arguments
        fn f() {\n    if a as ‹u8› < b {}\n}
            `<` after a type starts generic arguments; write `(… as u8) < …`
        fn f() {\n    if let A = b ‹&&› c {}\n}
            a `let` must be the whole condition; nest a second `if`
        fn f() {\n    let a = Vec<u8‹>›::new();\n}
            comparisons cannot be chained; join them with `&&`, or write `::<…>` for generic arguments
        fn f() {\n    let a = B { c ‹=› 1 };\n}
            expected `:`, found `=`
        fn f() {\n    match a { 1 ‹->› b, _ => c }\n}
            expected `=>`, found `->`
        fn f() {\n    match a { b if let C = b ‹||› d => 1 }\n}
            only `&&` can join a `let` to other conditions
        fn f() {\n    for a ‹b› {}\n}
            expected `in`, found `b`
        fn f() {\n    g(‹"a›);\n}
            this string is never closed; end it with `"`
        fn f() {\n    g(‹'ab c'›);\n}
            single quotes hold one character; a string takes double quotes
        fn f() {\n    g(‹“a”›);\n}
            `“` is a curly quote; a string takes straight ones: `"`
        fn f() {\n    let‹\u{a0}›a = 1\u{37e}\n}
            this is a non-breaking space (U+00A0); use an ordinary space
        fn f() {\n    // ‹\u{202e}›\n}
            this bidirectional control (U+202E) makes the text display in another order than it is read; delete it, or in a string write `\u{202e}`
        fn f() {\n    ‹/*› a\n}
            this comment is never closed; end it with `*/`
        fn f() {\n    let a = 1 + ‹;›\n    let b = ‹)› 2;\n}
            expected an expression, found `;`
            `)` does not belong here
    "#]].assert_eq(&rendered(bodies.map(|body| format!("fn f() {{\n    {body}\n}}"))));
}

#[test]
fn mistakes_in_items() {
    let items = [
        "fn f() {\n    g();\n\nfn g() {}",
        "fn f(a u8) {}",
        "fn f(self) {}",
        "fn f();",
        "f() {}",
        "def f() {}",
        "fn f(): u8 { 1 }",
        "let a = 1;",
        "const A = 1;",
        "struct A { b: u8; c: u8 }",
        "struct A {};",
        "impl A { struct B; }",
        "type A = &dyn B + C;",
        "fn f() {IO Log} -> u8 {}",
        "fn f() {}\n}",
    ];
    expect![[r#"
        fn f() ‹{›\n    g();\n\nfn g() {}
            this `{` is never closed; add its `}`
        fn f(a ‹u8›) {}
            expected `:`, found `u8`
        fn f(‹self›) {}
            `self` can only be the first parameter of a function in an `impl` or a trait
        fn f()‹;›
            this function needs a body in `{ }`
        ‹f›() {}
            expected `fn`, found `f`
        ‹def› f() {}
            expected `fn`, found `def`
        fn f()‹:› u8 { 1 }
            expected `->`, found `:`
        ‹let› a = 1;
            `let` belongs in a function; out here, use `const` or `static`
        const A ‹=› 1;
            expected `:` and a type, found `=`
        struct A { b: u8‹;› c: u8 }
            expected `,`, found `;`
        struct A {}‹;›
            `;` does not belong here
        impl A { ‹struct› B; }
            an `impl` holds only functions, constants and types; move this out of it
        type A = &‹dyn B› + C;
            a type with `+` needs parentheses after `&`: `&(dyn A + B)`
        fn f() {IO ‹Log›} -> u8 {}
            expected `,` or `}`, found `Log`
        fn f() {}\n‹}›
            `}` does not belong here
    "#]]
    .assert_eq(&rendered(items.map(String::from)));
}

#[test]
fn a_half_typed_member_stays_in_the_tree() {
    for body in
        ["a.", "a.\n    let b = 1;", "g(a.);", "let b = a.;", "if a. {}", "g(a.\n    let b = 1;"]
    {
        for source in [format!("fn f() {{\n    {body}\n}}"), format!("fn f() {{ {body} }}")] {
            let parsed = parse(&source);
            assert_eq!(parsed.errors.len(), 1, "{source}");
            let field =
                parsed.syntax().descendants().find_map(ast::FieldExpr::cast).expect(&source);
            assert_eq!(field.syntax().text(), "a.", "{source}");
        }
    }
}

#[test]
fn deep_code_exceeds_a_limit_and_costs_no_other_item() {
    let nest =
        |open: &str, inner: &str, close: &str| open.repeat(3000) + inner + &close.repeat(3000);
    for body in [
        nest("(", "1", ")"),
        nest("{", "", "}"),
        nest("-", "1", ""),
        nest("|| ", "1", ""),
        nest("", "1", " + 1"),
        nest("", "a", ".b()"),
        nest("if a {} else ", "{}", ""),
        nest("mod a { ", "", "}"),
        nest("fn a() { ", "", "}"),
        format!("let {};", nest("&", "a", "")),
        format!("let a: {};", nest("A<", "B", ">")),
        format!("let a: {};", nest("A<B: ", "C", ">")),
        format!("use {};", nest("{", "a", "}")),
    ] {
        let source = format!("fn f() {{ {body} }}\nfn g() {{}}");
        let parsed = parse(&source);
        let kinds: Vec<_> = parsed.errors.iter().map(|error| error.kind).collect();
        assert_eq!(kinds, [ErrorKind::LimitExceeded], "{}", &body[..20]);
        assert_eq!(parsed.syntax().text(), source.as_str());
        assert_eq!(parsed.syntax().children().filter(|it| it.kind() == K::Function).count(), 2);
        let mut depth = 0;
        for event in parsed.syntax().preorder() {
            depth = if matches!(event, WalkEvent::Enter(_)) { depth + 1 } else { depth - 1 };
            assert!(depth <= MAX_TREE_DEPTH);
        }
    }
}

#[test]
fn long_code_within_the_limits_is_accepted() {
    for body in [
        "1 + ".repeat(900) + "1",
        "if a {} else ".repeat(900) + "{}",
        "(".repeat(200) + &")".repeat(200),
    ] {
        assert_eq!(parse(&format!("fn f() {{ {body} }}")).errors, []);
    }
}

#[test]
fn a_doc_comment_needs_something_to_document() {
    let count = |source: &str| parse(source).errors.len();
    assert_eq!(count("#![allow(x)]\n//! File.\n/// Item.\nmod a {\n//! Module.\n// End.\n}"), 0);
    assert_eq!(count("trait A {\n/// One.\n/// Two.\n}"), 1);
    assert_eq!(count("fn a() {}\n/// Last."), 1);
    assert_eq!(count("fn a() {}\n//! One.\n//! Two.\nfn b() {}"), 1);
}

#[test]
fn a_lone_carriage_return_ends_a_comment() {
    assert!(parse("// note\rfn main() {}").errors.is_empty());
    assert_eq!(parse("// note\rfn main() { let = 1; }").errors.len(), 1);
}
