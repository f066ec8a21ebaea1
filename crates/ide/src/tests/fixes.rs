use std::path::{Path, PathBuf};

use expect_test::expect;

use super::{main_path, on_big_stack, program};
use crate::{Analysis, Edit, Fix, Scratch};

fn fixes(analysis: &Analysis, path: &Path, scratch: &mut Scratch) -> Vec<Fix> {
    let request = analysis.fix_request(path, |_| true);
    request.map_or(Vec::new(), |request| scratch.fixes(&request, &|| true))
}

/// Each fix's title, and the lines as it leaves them.
fn offered(text: &str) -> String {
    let analysis = program(text);
    let source = analysis.source(main_path()).unwrap();
    let mut shown = String::new();
    for fix in fixes(&analysis, main_path(), &mut Scratch::default()) {
        shown += &format!("{}\n", fix.title);
        let fixed = Edit::apply_all(&fix.edits, &source);
        for (line, _) in fixed.lines().zip(text.lines()).filter(|(new, old)| new != old) {
            shown +=
                &format!("    {}\n", line.trim().replace(": say why this may be released", ""));
        }
    }
    shown
}

#[test]
fn declassify_fits_where_the_value_stands() {
    let offered = offered(
        r#"type Name = Labeled<String, User>;
        struct Card { name: String }
        struct Staff { name: Name }
        fn show(_: Labeled<&str, Public>) {}
        fn plain(data: Labeled<u32, User>) -> u32 { data + 1 }
        fn internal(n: Labeled<u32, User>) -> Labeled<u32, Internal> { n }
        fn beside<level A, level B>(a: Labeled<u8, A>) -> Labeled<u8, B> { a }
        fn owned(staff: &Staff) -> Card { Card { name: staff.name.to_uppercase() } }
        fn captured(n: Labeled<u32, User>) { println!("{n} and {n:>4} {}", 1,); }
        fn captured_and_kept(name: Name) -> Name { println!("{name}"); name }
        fn shorthand(name: Name) -> Card { Card { name } }
        fn moved(name: Name) -> String { name }
        fn used_again(name: Name) -> Name { let _: String = name.clone(); name }
        fn borrowed(staff: &Staff) { println!("{}", staff.name); }
        fn argument(staff: &Staff) { show(&staff.name); }
        fn branch(h: Labeled<bool, User>) { if h { println!("yes"); } }
        fn two(a: Labeled<u8, User>, b: Labeled<u8, User>) { println!("{a} {b}"); }"#,
    );
    expect![[r#"
        Release `data` to Public with declassify!
            fn plain(data: Labeled<u32, User>) -> u32 { declassify!(data, Public, "TODO") + 1 }
        Release `n` to Internal with declassify!
            fn internal(n: Labeled<u32, User>) -> Labeled<u32, Internal> { declassify!(n, Internal, "TODO") }
        Release `a` to Public with declassify!
            fn beside<level A, level B>(a: Labeled<u8, A>) -> Labeled<u8, B> { declassify!(a, Public, "TODO") }
        Release `staff.name.to_uppercase()` to Public with declassify!
            fn owned(staff: &Staff) -> Card { Card { name: declassify!(staff.name.to_uppercase(), Public, "TODO") } }
        Release `staff.name` to Public with declassify!
            fn owned(staff: &Staff) -> Card { Card { name: declassify!(&staff.name, Public, "TODO").to_uppercase() } }
        Release `n` to Public with declassify!
            fn captured(n: Labeled<u32, User>) { println!("{n} and {n:>4} {}", 1, n = declassify!(n, Public, "TODO")); }
        Release `name` to Public with declassify!
            fn captured_and_kept(name: Name) -> Name { println!("{name}", name = declassify!(&name, Public, "TODO")); name }
        Release `name` to Public with declassify!
            fn shorthand(name: Name) -> Card { Card { name: declassify!(name, Public, "TODO") } }
        Release `name` to Public with declassify!
            fn moved(name: Name) -> String { declassify!(name, Public, "TODO") }
        Release `name` to Public with declassify!
            fn used_again(name: Name) -> Name { let _: String = declassify!(&name, Public, "TODO").clone(); name }
        Release `staff.name` to Public with declassify!
            fn borrowed(staff: &Staff) { println!("{}", declassify!(&staff.name, Public, "TODO")); }
        Release `&staff.name` to Public with declassify!
            fn argument(staff: &Staff) { show(declassify!(&staff.name, Public, "TODO")); }
        Release `h` to Public with declassify!
            fn branch(h: Labeled<bool, User>) { if declassify!(h, Public, "TODO") { println!("yes"); } }
        Release `a` to Public with declassify!, and what goes with it
            fn two(a: Labeled<u8, User>, b: Labeled<u8, User>) { println!("{a} {b}", a = declassify!(a, Public, "TODO"), b = declassify!(b, Public, "TODO")); }
    "#]].assert_eq(&offered);
}

#[test]
fn a_fix_adds_its_effect_to_the_rows_that_it_reaches() {
    let offered = offered(
        r#"fn own(n: Labeled<u32, User>) {} -> u32 { n }
        fn inferred(n: Labeled<u32, User>) { println!("{n}"); }
        fn caller() {IO} { inferred(1) }
        fn query(_: Sanitized<String, SqlEscape>) {}
        fn asks(text: Tainted<String, UserInput>) {} { query(text) }"#,
    );
    expect![[r#"
        Release `n` to Public with declassify!
            fn own(n: Labeled<u32, User>) {Declassify<User, Public>} -> u32 { declassify!(n, Public, "TODO") }
        Release `n` to Public with declassify!
            fn inferred(n: Labeled<u32, User>) { println!("{n}", n = declassify!(n, Public, "TODO")); }
            fn caller() {IO, Declassify<User, Public>} { inferred(1) }
        Clean `text` with sanitize!<SqlEscape>
            fn asks(text: Tainted<String, UserInput>) {Sanitize<SqlEscape>} { query(sanitize!<SqlEscape>(text)) }
    "#]].assert_eq(&offered);
}

#[test]
fn sanitize_uses_the_sinks_sanitizer_or_offers_a_choice() {
    let offered = offered(
        r#"type Input = Tainted<String, UserInput>;
        fn query(_: Sanitized<String, SqlEscape>) {}
        fn peek(_: &Sanitized<String, SqlEscape>) {}
        fn moved(text: Input) { query(text); }
        fn used_again(text: Input) -> Input { query(text.clone()); text }
        fn slice(text: Input) { query(text.trim()); }
        fn by_reference(text: Input) { peek(&text); }
        fn wrong(text: Input) { query(sanitize!<HtmlEscape>(text)); }
        fn printed(text: Input) -> Input { println!("{text}"); text }
        fn returned(text: Input) -> String { text }
        fn number(n: Tainted<u32, UserInput>) { println!("{}", n); }"#,
    );
    expect![[r#"
        Clean `text` with sanitize!<SqlEscape>
            fn moved(text: Input) { query(sanitize!<SqlEscape>(text)); }
        Clean `text.clone()` with sanitize!<SqlEscape>
            fn used_again(text: Input) -> Input { query(sanitize!<SqlEscape>(text.clone())); text }
        Clean `text.trim()` with sanitize!<SqlEscape>
            fn slice(text: Input) { query(sanitize!<SqlEscape>(text.trim())); }
        Clean `text` with sanitize!<SqlEscape>
            fn by_reference(text: Input) { peek(&sanitize!<SqlEscape>(text)); }
        Clean the value on line 8 with sanitize!<SqlEscape>
            fn wrong(text: Input) { query(sanitize!<SqlEscape>(text)); }
        Clean `text` for HTML with sanitize!<HtmlEscape>
            fn printed(text: Input) -> Input { println!("{text}", text = sanitize!<HtmlEscape>(&text)); text }
        Clean `text` for SQL with sanitize!<SqlEscape>
            fn printed(text: Input) -> Input { println!("{text}", text = sanitize!<SqlEscape>(&text)); text }
        Clean `text` for a URL with sanitize!<UrlEncode>
            fn printed(text: Input) -> Input { println!("{text}", text = sanitize!<UrlEncode>(&text)); text }
        Clean `text` for HTML with sanitize!<HtmlEscape>
            fn returned(text: Input) -> String { sanitize!<HtmlEscape>(text).into_inner() }
        Clean `text` for SQL with sanitize!<SqlEscape>
            fn returned(text: Input) -> String { sanitize!<SqlEscape>(text).into_inner() }
        Clean `text` for a URL with sanitize!<UrlEncode>
            fn returned(text: Input) -> String { sanitize!<UrlEncode>(text).into_inner() }
        Clean `n` for HTML with sanitize!<HtmlEscape>
            fn number(n: Tainted<u32, UserInput>) { println!("{}", sanitize!<HtmlEscape>(n.to_string())); }
        Clean `n` for SQL with sanitize!<SqlEscape>
            fn number(n: Tainted<u32, UserInput>) { println!("{}", sanitize!<SqlEscape>(n.to_string())); }
        Clean `n` for a URL with sanitize!<UrlEncode>
            fn number(n: Tainted<u32, UserInput>) { println!("{}", sanitize!<UrlEncode>(n.to_string())); }
    "#]].assert_eq(&offered);
}

#[test]
fn no_fix_is_offered_that_would_add_an_error() {
    let text = "#![forbid(declassify)]\nfn f(n: Labeled<u32, User>) -> u32 { n }";
    assert_eq!(program(text).diagnostics(main_path()).iter().filter(|d| d.is_error()).count(), 1);
    assert_eq!(offered(text), "");
}

fn sources_under(folder: &Path) -> Vec<PathBuf> {
    let entries = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    let expand = |path: PathBuf| if path.is_dir() { sources_under(&path) } else { vec![path] };
    let mut paths: Vec<_> =
        entries.flat_map(expand).filter(|path| crate::analysis::is_source(path)).collect();
    paths.sort();
    paths
}

/// The search works on its own copy, so this applies what it returns to another. Each fix costs
/// two checks of its file, so only every fifth case is taken, unless `EVERY` says otherwise.
#[test]
fn every_fix_of_a_case_removes_its_error_and_adds_none() {
    on_big_stack(|| {
        let cases = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/cases");
        let (mut analysis, mut scratch) = (Analysis::new(teras_library::FILES), Scratch::default());
        let mut count = 0;
        let every = std::env::var("EVERY").map_or(5, |it| it.parse().unwrap());
        for path in sources_under(&crate::normalize(&cases)).into_iter().step_by(every) {
            let source = analysis.source(&path).unwrap();
            if !["label-leak", "unsanitized"].iter().any(|code| source.text.contains(code)) {
                continue;
            }
            let errors = |analysis: &Analysis| -> Vec<_> {
                let found = analysis.diagnostics(&path).into_iter().filter(|d| d.is_error());
                found.map(|d| (d.span.line(), d.code)).collect()
            };
            let before = errors(&analysis);
            for fix in fixes(&analysis, &path, &mut scratch) {
                let target = (fix.diagnostic.span.line(), fix.diagnostic.code);
                let context = format!("{}:{}: {}", path.display(), target.0 + 1, fix.title);
                let mut allowed = before.clone();
                allowed.remove(allowed.iter().position(|&error| error == target).unwrap());
                analysis.set_text(&path, &Edit::apply_all(&fix.edits, &source));
                for error in errors(&analysis) {
                    let old = allowed.iter().position(|&old| old == error);
                    allowed.remove(old.unwrap_or_else(|| panic!("{context} leaves {error:?}")));
                }
                assert!(fix.title.contains("declassify!") || fix.title.contains("sanitize!"));
                count += 1;
            }
            analysis.close(&path);
        }
        assert!(count >= 20, "only {count} fixes were offered");
    });
}
