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
    let Point { $x: _ } = Point { $x: $LIMIT as i32 };
    $missing;
}"#;

const NAMES: &str = r#"use std::{$fmt::{$self, $Display}};
fn f<level L>(n: Labeled<Option<u8>, $L>, text: &str) -> Labeled<Option<u8>, L> {
    $let list = $Vec::<u8>::new();
    $println!("{}", sanitize!<$HtmlEscape>(text));
    let _ = ($format!("{n:?}"), $Labeled::new(1));
    Some(n$?)
}"#;

#[test]
fn paths_and_macros_show_only_what_the_user_wrote() {
    expect![[r#"
        [fmt] mod fmt
            Turning values into text.
        [self] mod fmt
            Turning values into text.
        [Display] pub trait Display
            Types that `{:}` can show.
        [L] level L
        nothing
        [Vec] pub struct Vec<T>
            A sequence of elements, side by side on the heap, that can grow.
        [println!("{}", sanitize!<HtmlEscape>(text))] ()
            Effects: {IO}
        [HtmlEscape] pub struct HtmlEscape
            Writes `&`, `<`, `>`, `"` and `'` as character references, for text and quoted attributes.
        [format!("{n:?}")] Labeled<String, L>
            Effects: {}
            Why L: lines [2]
        [Labeled] Labeled
            A value that only its level and those above may learn.
        [n?] Labeled<u8, L>
            Why L: lines [2]
    "#]].assert_eq(&hovers(NAMES));
}

#[test]
fn values_show_their_labels_and_why() {
    expect![[r#"
        [salary] salary: Labeled<u64, User>
            Why User: lines [3]
            Per year.
        [staff.salary > 90_000] Labeled<bool, User>
            Why User: lines [3]
        [plain] plain: u8
        [band] band: Labeled<&str, User>
            Why User: lines [3, 7, 8]
        [both] both: (Tainted<usize, UserInput>, Labeled<u64, User>)
            Why User: lines [3, 11]
            Why tainted by UserInput: lines [5, 11]
        nothing
        [declassify!(band, Public, "shown")] &str
            `declassify!(value, Level, "reason")` lowers the value's level, on purpose and on record.
    "#]].assert_eq(&hovers(VALUES));
}

#[test]
fn items_show_their_declarations_effects_and_docs() {
    expect![[r#"
        [greet] fn greet<T: std::fmt::Display>(name: T)
            Effects: {IO}
            Why IO: lines [2]
            Says hello.
        [T] T: std::fmt::Display
        [x] x: i32
        [Labeled<u64, User>] Labeled<u64, User>
            A value that only its level and those above may learn.
        [User] User
            A level.
        [Point] struct Point { x: i32 }
            A place.
        [tax] fn tax(amount: u64) -> u64
            Value: Labeled<u64, User>
            Effects: {}
            Why User: lines [10, 11]
            A fifth.
        [for_each] fn for_each<F: FnMut(Self::Item)>(mut self, mut f: F) where Self: Sized
            Effects: {IO}
            Why IO: lines [12, 2]
            Calls `f` with each item.
        [Shape::Dot(_)] Dot(Point)
        [clone] fn clone(&self) -> Self
            Value: Point
            Effects: {}
            A duplicate of this value.
        [x] x: i32
        [x] x: i32
        [LIMIT] const LIMIT: u32 = 10
            Value: u32
        nothing
    "#]]
    .assert_eq(&hovers(ITEMS));
}

#[test]
fn every_offset_of_whole_and_broken_code_has_an_answer() {
    on_big_stack(|| {
        let broken = "fn f(é: &'a Vec<) {IO -> { let (a, = é.; for x in { \"{a:\" }\nimpl for";
        for text in [VALUES, ITEMS, NAMES, broken, ""].map(|text| text.replace('$', "")) {
            let analysis = program(&text);
            for offset in 0..text.len() + 2 {
                if let Some(hover) = analysis.hover(main_path(), offset) {
                    assert!(!hover.code.is_empty() && !hover.code.contains("labels unknown"));
                }
            }
        }
    });
}
