//! The shape of the trees of valid code, and what the typed views make of them.

use teras_syntax::{AstNode, NodeOrToken, SyntaxKind as K, SyntaxNode, ast, parse};

fn valid(text: &str) -> SyntaxNode {
    let parsed = parse(text);
    assert_eq!(parsed.errors, [], "{text}");
    parsed.syntax()
}

pub fn first<N: AstNode<Language = teras_syntax::Teras>>(text: &str) -> N {
    valid(text).descendants().find_map(N::cast).expect(text)
}

/// The text of a node, with `‹›` around each inner expression or type of several parts.
fn bracketed(node: &SyntaxNode) -> String {
    let show = |element| match element {
        NodeOrToken::Token(token) => teras_syntax::SyntaxToken::text(&token).to_owned(),
        NodeOrToken::Node(child) => {
            let child: SyntaxNode = child;
            let is_term = ast::Expr::can_cast(child.kind()) || ast::Type::can_cast(child.kind());
            let text = bracketed(&child);
            if is_term && child.children_with_tokens().count() > 1 {
                format!("‹{text}›")
            } else {
                text
            }
        }
    };
    node.children_with_tokens().map(show).collect()
}

fn expr(text: &str) -> ast::Expr {
    first::<ast::LetStmt>(&format!("fn f() {{ let _ = {text}; }}")).value().unwrap()
}

fn has(text: &str, kind: K) -> bool {
    valid(text).descendants().any(|node| node.kind() == kind)
}

#[test]
fn the_whole_grammar_parses() {
    let root = valid(crate::GRAMMAR);
    assert_eq!(root.text(), crate::GRAMMAR);
    let kinds: std::collections::BTreeSet<_> = root.descendants().map(|node| node.kind()).collect();
    let all = K::SourceFile as usize..=K::MacroPat as usize;
    assert_eq!(kinds.len(), all.count() - [K::Error, K::ErrorExpr].len(), "{kinds:?}");
}

#[test]
fn operators_bind_as_in_rust() {
    for expected in [
        "a = ‹b += ‹c || ‹d && ‹e == ‹f | ‹g ^ ‹h & ‹i << ‹j + ‹k * l››››››››››",
        "‹‹a - b› - c› .. ‹d || e›",
        "‹‹‹-‹a.b›› as u8› as i8› * ‹!‹*‹c?›››",
        "&‹&mut ‹‹x.0›.1››",
        "a && ‹&‹&b››",
        "|x| ‹return ‹x + 1››",
        "‹if a { b } else ‹if c { d }›› + 1",
        "x as ‹A join ‹B meet C››",
    ] {
        assert_eq!(bracketed(expr(&expected.replace(['‹', '›'], "")).syntax()), expected);
    }
}

#[test]
fn a_block_ends_a_statement_unless_a_method_follows() {
    let block: ast::Block = first("fn f() { if a {} *b = 1; match c {}.d(); m! {} -e }");
    let semicolons =
        block.statements().map(|it| matches!(it, ast::Stmt::ExprStmt(it) if it.has_semicolon()));
    assert_eq!(semicolons.collect::<Vec<_>>(), [false, true, true, false]);
    assert_eq!(block.tail().unwrap().syntax().text(), "-e");
}

#[test]
fn words_are_keywords_only_where_a_name_cannot_stand() {
    for (keyword, name, kind) in [
        ("handle (a) with h", "handle(a)", K::HandleExpr),
        ("handle -a with {}", "handle - a", K::HandleExpr),
        ("handler { A() => 1 }", "handler { a: 1 }", K::HandlerExpr),
        ("perform A()", "perform(a)", K::PerformExpr),
        ("resume a", "resume(a)", K::ResumeExpr),
        ("auth &a", "auth & a", K::RefExpr),
        ("&raw const a", "raw", K::RefExpr),
        ("a.taint<S>()", "a.taint < s", K::MethodCallExpr),
    ] {
        assert_eq!(expr(keyword).syntax().kind(), kind, "{keyword}");
        assert_ne!(expr(name).syntax().kind(), kind, "{name}");
    }
}

#[test]
fn rows_and_restrictions_are_told_from_blocks() {
    for (braces, block, kind) in [
        ("fn f() {IO} {}", "fn f() {IO}", K::Row),
        ("trait T { fn f() {IO}; }", "fn g() { fn f() {IO}; }", K::Row),
        ("fn g() { fn f() {} {} }", "fn g() { fn f() {}\n{} }", K::Row),
        ("fn f<F: Fn() {IO} -> u8>() {}", "fn f() where F: Fn() {IO}", K::Row),
        ("type A = B<{Ask | e}>;", "type A = B<{N | M}>;", K::Row),
        ("fn f() -> A{B} {}", "fn f() -> A{B}", K::RestrictedType),
        ("fn f(a: A{B}) {}", "fn f() { if a as A{b}; }", K::RestrictedType),
    ] {
        assert!(has(braces, kind), "{braces}");
        assert!(!has(block, kind), "{block}");
    }
}

fn text(node: Option<impl AstNode<Language = teras_syntax::Teras>>) -> String {
    node.map_or("none".into(), |node| node.syntax().to_string())
}

#[test]
fn macro_arguments_are_syntax() {
    let args = |call: &str| first::<ast::MacroArgs>(&format!("fn f() {{ {call} }}"));
    let declassify = args("declassify!(a < b, Product<P>, \"why\", when: c)");
    assert_eq!(text(declassify.level()), "Product<P>");
    assert_eq!(declassify.exprs().count(), 2);
    assert_eq!(text(declassify.named_args().next()), "when: c");
    let matches = args("matches!(a, 1 | 2 if b)");
    assert_eq!((text(matches.pat()), text(matches.guard())), ("1 | 2".into(), "if b".into()));
    assert!(args("vec![0; 3]").is_repeat());
    assert_eq!(args("write!(w = v, \"{a}\", a = 1)").named_args().count(), 1);
}

#[test]
fn accessors_keep_their_places() {
    let negative: ast::Impl = first("impl<T> !Send for A<T> {}");
    assert!(negative.is_negative());
    assert_eq!([text(negative.trait_ref()), text(negative.self_ty())], ["Send", "A<T>"]);
    let inherent: ast::Impl = first("impl A {}");
    assert_eq!([text(inherent.trait_ref()), text(inherent.self_ty())], ["none", "A"]);
    let range: ast::RangeExpr = first("const A: B = ..=c;");
    assert_eq!([text(range.start()), text(range.end())], ["none", "c"]);
    assert_eq!(first::<ast::Name>("fn r#match() {}").text(), "match");
    assert_eq!(first::<ast::GenericParam>("fn f<level>() {}").kind(), ast::GenericParamKind::Type);
    assert_eq!(
        first::<ast::GenericParam>("fn f<level L>() {}").kind(),
        ast::GenericParamKind::Level
    );
    let arguments = first::<ast::Attr>("#[a(b, c :: d(e, f),)] fn f() {}").arguments();
    assert_eq!(arguments.iter().map(|(text, _)| text).collect::<Vec<_>>(), ["b", "c::d(e,f)"]);
}

#[test]
fn doc_comments_belong_to_what_follows() {
    let source = "//! File.\n// Plain.\n/// One.\n//// Plain.\n#[a]\n/** Two. */\nstruct A {\n/// Field.\nb: u8 }";
    assert_eq!(first::<ast::SourceFile>(source).docs().unwrap(), "File.");
    assert_eq!(first::<ast::Struct>(source).docs().unwrap(), "One.\nTwo.");
    assert_eq!(first::<ast::Field>(source).docs().unwrap(), "Field.");
}

#[test]
fn a_byte_order_mark_a_shebang_and_crlf_are_fine() {
    let literal: ast::Literal =
        first("\u{feff}#!/bin/teras\r\n// a\r\nconst A: B = \"a\r\nb\";\r\n");
    assert_eq!(literal.string_value().unwrap(), "a\nb");
}
