use std::fmt::Write;

use expect_test::expect;

use super::{main_path, on_big_stack, program};

/// The hover at each `$` of the text.
fn hovers(marked: &str) -> String {
    let analysis = program(&marked.replace('$', ""));
    let mut shown = String::new();
    for (count, (offset, _)) in marked.match_indices('$').enumerate() {
        let Some(hover) = analysis.hover(main_path(), offset - count) else {
            shown.push_str("nothing\n");
            continue;
        };
        _ = writeln!(shown, "[{}] {}", hover.span.text(), hover.code);
        hover.facts.iter().for_each(|(name, value)| _ = writeln!(shown, "    {name}: {value}"));
        for why in &hover.why {
            let lines: Vec<_> = why.steps.iter().map(|step| step.span.line() + 1).collect();
            _ = writeln!(shown, "    Why {}: lines {lines:?}", why.label);
        }
        let docs = hover.docs.iter().filter_map(|docs| docs.split_inclusive('.').next());
        docs.for_each(|docs| _ = writeln!(shown, "    {docs}"));
    }
    shown
}

const VALUES: &str = r#"struct Staff {
    /// Per year.
    salary: Labeled<u64, User>,
}
fn f(staff: &Staff, input: Tainted<String, UserInput>) {
    let mut band = "junior";
    if staff.$salary $> 90_000 {
        band = "senior";
    }
    let $plain = 1u8;
    let both = (input.len(), staff.salary);
    let _ = (format!("{$band}"), both$, plain); // $comment
    let _ = $declassify!(band, Public, "shown");
}"#;

const ITEMS: &str = r#"/// Says hello.
fn $greet<$T: std::fmt::Display>(name: T) { println!("{name}"); }
/// A fifth.
fn tax(amount: u64) -> u64 { amount / 5 }
/// A place.
#[derive(Clone)]
struct Point { $x: i32 }
enum Shape { Dot(Point) }
const LIMIT: u32 = 10;
fn f(pay: $Labeled<u64, $User>, point: $Point, list: Vec<u8>) {
    $tax(pay);
    list.iter().$for_each(|n| greet(n));
    let Shape::$Dot(_) = Shape::Dot(point.$clone());
    $LIMIT;
    $missing;
}"#;

#[test]
fn values_show_their_labels_and_why() {
    expect![""].assert_eq(&hovers(VALUES));
}

#[test]
fn items_show_their_declarations_effects_and_docs() {
    expect![""].assert_eq(&hovers(ITEMS));
}

#[test]
fn every_offset_of_whole_and_broken_code_has_an_answer() {
    on_big_stack(|| {
        let broken = "fn f(é: &'a Vec<) {IO -> { let (a, = é.; for x in { \"{a:\" }\nimpl for";
        for text in [VALUES, ITEMS, broken, ""].map(|text| text.replace('$', "")) {
            let analysis = program(&text);
            for offset in 0..text.len() + 2 {
                if let Some(hover) = analysis.hover(main_path(), offset) {
                    assert!(!hover.code.is_empty() && !hover.code.contains("labels unknown"));
                }
            }
        }
    });
}
