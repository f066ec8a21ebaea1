use expect_test::{Expect, expect};
use teras_hir::diagnostic::sites_at;
use teras_hir::store::{Expr, ExprId, Literal, Pat, PatId, Path, PathRoot, Statement, Store};
use teras_hir::{Node, Site};

use crate::{find, load, small_database, text_at};

fn list<T>(items: &[T], show: impl Fn(&T) -> String) -> String {
    items.iter().map(show).collect::<Vec<_>>().join(", ")
}

fn path(path: &Path) -> String {
    let root = if let PathRoot::Lang(item) = path.root { Some(item.name()) } else { None };
    root.into_iter().chain(path.segments.iter().map(|it| &*it.name)).collect::<Vec<_>>().join("::")
}

fn pat(store: &Store, id: PatId) -> String {
    let all = |items: &[PatId]| list(items, |&item| pat(store, item));
    match &store.pats[id] {
        Pat::Bind { binding, .. } => {
            format!("{}#{}", store.bindings[*binding].name, binding.into_raw())
        }
        Pat::Path(it) => path(it),
        Pat::Tuple { items, .. } => format!("({})", all(items)),
        Pat::TupleStruct { path: it, items, .. } => format!("{}({})", path(it), all(items)),
        other => format!("{other:?}"),
    }
}

fn expr(store: &Store, id: ExprId) -> String {
    let show = |id: &ExprId| expr(store, *id);
    let maybe = |id: &Option<ExprId>| id.as_ref().map(show).unwrap_or_default();
    match &store.exprs[id] {
        Expr::Literal(Literal::Int(value, _)) => value.to_string(),
        Expr::Literal(Literal::Str(text)) => format!("{text:?}"),
        Expr::Local(binding) => format!("{}#{}", store.bindings[*binding].name, binding.into_raw()),
        Expr::Path(it) => path(it),
        Expr::Block { statements, tail, .. } => {
            let statements = statements.iter().map(|statement| match statement {
                Statement::Let { pat: it, value, .. } => {
                    format!("let {} = {}; ", pat(store, *it), maybe(value))
                }
                Statement::Expr { expr, .. } => format!("{}; ", show(expr)),
            });
            format!("{{ {}{} }}", statements.collect::<String>(), maybe(tail))
        }
        Expr::If { condition, then, otherwise } => {
            format!("if {} {} else {}", show(condition), show(then), maybe(otherwise))
        }
        Expr::Match { scrutinee, arms } => {
            let arms = list(arms, |arm| format!("{} => {}", pat(store, arm.pat), show(&arm.body)));
            format!("match {} {{ {arms} }}", show(scrutinee))
        }
        Expr::Loop { body } => format!("loop {}", show(body)),
        Expr::Break { .. } => "break".to_owned(),
        Expr::Return(value) => format!("return {}", maybe(value)),
        Expr::Call { callee, args } => format!("{}({})", show(callee), list(args, show)),
        Expr::MethodCall { receiver, method, args, .. } => {
            format!("{}.{}({})", show(receiver), method.name, list(args, show))
        }
        Expr::Tuple(items) => format!("({})", list(items, show)),
        Expr::Borrow { place, .. } => format!("&{}", show(place)),
        Expr::Deref(value) => format!("*{}", show(value)),
        Expr::Assign { target, value, .. } => format!("{} = {}", show(target), show(value)),
        Expr::Raise { value, .. } => format!("raise({})", show(value)),
        Expr::Declassify { value, .. } => format!("declassify({})", show(value)),
        other => format!("{other:?}"),
    }
}

#[track_caller]
fn lowers(program: &str, expected: Expect) {
    let mut db = small_database();
    let krate = load(&mut db, program);
    let body = teras_hir::body(&db, find(&db, krate, "f")).unwrap();
    assert_eq!(body.diagnostics, []);
    expected.assert_eq(&expr(&body.store, body.root));
}

#[test]
fn loops_and_question_marks() {
    lowers(
        "fn f(v: V) { for x in v { x?; } }",
        expect![
            "{ match into_iterator::into_iter(v#0) { iterator#1 => loop match iterator::next(&iterator#1) { option::None => break, option::Some(x#2) => { match try_branch(x#2) { control_flow::Continue(value#3) => value#3, control_flow::Break(residual#4) => return try_from_residual(residual#4) };  } } } }"
        ],
    );
    lowers("fn f(c: C) { while c {} }", expect!["{ loop if c#0 {  } else break }"]);
}

#[test]
fn names_find_the_nearest_meaning() {
    lowers(
        "const K: u8 = 0; fn f(x: X) { let x = x; { fn x() {} x; } match x { K => x, None => K, k => k } }",
        expect!["{ let x#1 = x#0; { x;  }; match x#1 { K => x#1, None => K, k#2 => k#2 } }"],
    );
}

#[test]
fn assignment_destructures() {
    lowers(
        "fn f(a: A, b: B) { (a, _, Some(*b)) = g(); *g() = 1; }",
        expect![
            "{ { let (part#2, Wild, Some(part#3)) = g(); a#0 = part#2; *b#1 = part#3;  }; *g() = 1;  }"
        ],
    );
}

#[test]
fn format_strings() {
    lowers(
        r#"fn f(w: W) { println!("a{{{:+w$?}", 7) }"#,
        expect![[
            r#"{ print(match (&7, &w#0) { (argument#1, argument#2) => { let formatter#3 = fmt_new(); fmt_literal(&formatter#3, "a{"); fmt_options(&formatter#3, Literal(Char(' ')), 0, 65, *argument#2, 0); fmt_debug(&formatter#3, argument#1); fmt_literal(&formatter#3, "\n"); fmt_finish(formatter#3) } }) }"#
        ]],
    );
}

#[test]
fn security_forms_leave_rust_methods_alone() {
    lowers(
        r#"type Pay = Labeled<u8, User>;
        fn f(x: X) { Labeled::new(x); Pay::new(x); x.label(User); x.label(x); x.taint<Database>(); declassify!(x, Public, "r", when: x) }"#,
        expect![
            "{ raise(x#0); raise(x#0); raise(x#0); x#0.label(x#0); raise(x#0); if x#0 option::Some(declassify(x#0)) else option::None }"
        ],
    );
    lowers(
        "struct Labeled; struct User; impl Labeled { fn label() {} } fn f(x: X) { Labeled::new(x); x.label(User); x.label(System) }",
        expect!["{ Labeled::new(x#0); x#0.label(User); raise(x#0) }"],
    );
}

#[test]
fn sites_and_offsets_agree() {
    let program =
        "/// Doc.\n#[derive(Clone)] struct S { a: u8 }\nfn f(é: S) { println!(\"é{é}\"); é.a }";
    let mut db = small_database();
    let krate = load(&mut db, program);
    let at = |text: &str| sites_at(&db, krate, krate.root(&db), program.find(text).unwrap());
    assert!(matches!(at("é: S")[0].node, Node::Binding(_)));
    assert!(matches!(at("a: u8")[0].node, Node::Field(0)));
    assert!(matches!(at("a }")[0].node, Node::Member(_)));
    assert_eq!(
        at("a }").iter().map(|&site| text_at(&db, site)).collect::<Vec<_>>()[..2],
        ["a", "é.a"]
    );

    let f = find(&db, krate, "f");
    let body = teras_hir::body(&db, f).unwrap();
    let Node::Expr(_, captured) = at("é}")[0].node else {
        panic!("a captured name is an expression")
    };
    assert!(
        matches!(body.store.exprs[captured], Expr::Local(_))
            && !body.store.desugared.contains_idx(captured)
    );
    assert_eq!(text_at(&db, Site { def: f, node: Node::End(body.root) }), "}");
    assert_eq!(text_at(&db, Site { def: f, node: Node::End(captured) }), "é");

    let clone = find(&db, krate, "clone");
    assert_eq!(text_at(&db, Site::expr(clone, teras_hir::body(&db, clone).unwrap().root)), "Clone");
    assert_eq!(find(&db, krate, "S").docs(&db).unwrap(), "Doc.");
}
