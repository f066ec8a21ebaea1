//! Subtyping is reflexive and transitive. The checker is asked about every pair in families of random
//! types that differ only in their levels, taints, rows and sanitizers. `FAMILIES` makes a longer run.

use std::collections::HashSet;

use crate::support::{Folder, Random, finish, teras};

const MEMBERS: usize = 6;

const DECLARATIONS: &str = "struct Gives<T>(T); struct Takes<T>(fn(T)); struct Shares<T>(Rc<Cell<T>>); \
    struct Marked<T, level L>(Labeled<T, L>); struct Job<T, effect e>(fn() {| e} -> T);";
const GENERICS: &str = "<'a, level A, level B, level C: A, taint S>";

/// `$T` is another of these. Each member of a family fills the other holes in its own way.
const CONSTRUCTORS: [&str; 18] = [
    "Labeled<$T, $L>",
    "Labeled<$T, $L>",
    "Tainted<$T, $S>",
    "Vec<$T>",
    "Option<Box<$T>>",
    "($T, $T)",
    "[$T; 2]",
    "&'static $T",
    "&'static mut $T",
    "Mutex<$T>",
    "fn($T) -> $T",
    "fn() {$E} -> $T",
    "Box<dyn Fn($T) {$E} -> u8>",
    "Gives<$T>",
    "Takes<$T>",
    "Shares<$T>",
    "Marked<$T, $L>",
    "Job<$T, {$E}>",
];
const LEAVES: [&str; 4] = ["u8", "Labeled<u8, $L>", "Labeled<String, $L>", "Tainted<u8, $S>"];
const TOPS: [&str; 2] = ["Sanitized<String, $Z>", "FileReadCap<$P>"];

const FILLINGS: [(&str, &[&str]); 5] = [
    (
        "$L",
        &[
            "Public",
            "Internal",
            "User",
            "Product<Sandi>",
            "Product<Zirah>",
            "System",
            "A",
            "C",
            "A join B",
            "A meet B",
            "C join (B meet User)",
        ],
    ),
    ("$S", &["UserInput", "S", "Combined<UserInput, Database>", "Combined<S, UserInput>"]),
    ("$E", &["", "IO", "Blocking", "IO, Blocking", "Blocking, IO, Write"]),
    ("$Z", &["LengthBound<4>", "LengthBound<9>", "HtmlEscape", "And<HtmlEscape, LengthBound<4>>"]),
    ("$P", &["\"**\"", "\"a/**\"", "\"a/*\"", "\"a/b\"", "\"*/b\""]),
];

const REFUSALS: [&str; 4] =
    ["label-leak", "unsanitized", "undeclared-effect", "capability-violation"];

fn pick<'a>(random: &mut Random, choices: &[&'a str]) -> &'a str {
    choices[random.below(choices.len())]
}

fn fill(text: &str, hole: &str, mut filling: impl FnMut() -> String) -> String {
    text.split(hole).map(str::to_owned).reduce(|done, rest| done + &filling() + &rest).unwrap()
}

fn skeleton(random: &mut Random, depth: usize) -> String {
    let outer = pick(random, if depth == 0 { &LEAVES } else { &CONSTRUCTORS });
    fill(outer, "$T", || {
        let depth = random.below(depth);
        skeleton(random, depth)
    })
}

/// All holes but one or two are filled alike in all members, so that many pairs are related.
fn family(random: &mut Random, index: usize) -> Vec<String> {
    let skeleton = TOPS.get(index).map_or_else(|| skeleton(random, 3), |top| top.to_string());
    let holes = skeleton.matches('$').count().max(1);
    let varying: Vec<_> = (0..=index % 2).map(|_| random.below(holes)).collect();
    let shared = random.below(1 << 30) as u64;
    let mut member = || {
        let (mut common, mut position) = (Random::new(shared), 0..);
        FILLINGS.iter().fold(skeleton.clone(), |text, (hole, choices)| {
            fill(&text, hole, || {
                let varies = varying.contains(&position.next().unwrap());
                pick(if varies { &mut *random } else { &mut common }, choices).to_owned()
            })
        })
    };
    (0..MEMBERS).map(|_| member()).collect()
}

/// The pairs of members for which the first is refused where the second is expected.
fn refused(families: &[Vec<String>]) -> HashSet<(usize, usize, usize)> {
    let (mut lines, mut pairs) = (vec![DECLARATIONS.to_owned()], Vec::new());
    for (index, family) in families.iter().enumerate() {
        for (a, b) in (0..MEMBERS).flat_map(|a| (0..MEMBERS).map(move |b| (a, b))) {
            let (from, to) = (&family[a], &family[b]);
            // Borrowed, since dropping a labeled value may be an error of its own.
            lines.push(format!("fn f{index}_{a}_{b}{GENERICS}(x: &'a {from}) -> &'a {to} {{ x }}"));
            pairs.push((index, a, b));
        }
    }
    let folder = Folder::with(&[("main.teras", &lines.join("\n"))]);
    let checked = finish(teras().args(["check", "--format", "json"]).arg(folder.path()), b"");
    let errors = checked.json().into_iter().filter(|it| it["severity"] == "error");
    let pair_of = |error: serde_json::Value| {
        let line = error["line"].as_u64().unwrap() as usize - 1;
        let is_refusal = REFUSALS.iter().any(|code| error["code"] == *code);
        assert!(is_refusal, "{} in {}", error["message"], lines[line]);
        pairs[line - 1]
    };
    errors.map(pair_of).collect()
}

#[test]
fn subtyping_is_reflexive_and_transitive() {
    let count = std::env::var("FAMILIES").map_or(16, |it| it.parse().unwrap());
    let mut random = Random::new(1);
    let families: Vec<_> = (0..count).map(|index| family(&mut random, index)).collect();
    let refused = refused(&families);
    let (mut chains, mut faults) = (0, Vec::new());
    for (index, types) in families.iter().enumerate() {
        let fits = |a, b| !refused.contains(&(index, a, b));
        for a in 0..MEMBERS {
            if !fits(a, a) {
                faults.push(format!("{} does not fit itself", types[a]));
            }
            let onward = (0..MEMBERS).flat_map(|b| (0..MEMBERS).map(move |c| (b, c)));
            for (b, c) in onward.filter(|&(b, c)| fits(a, b) && fits(b, c)) {
                chains += usize::from(!fits(b, a) && !fits(c, b));
                if !fits(a, c) {
                    faults.push(format!(
                        "{} <: {} <: {}, but not directly",
                        types[a], types[b], types[c]
                    ));
                }
            }
        }
    }
    println!("{} pairs were refused, and {chains} chains rise at both steps", refused.len());
    assert!(faults.is_empty(), "{}", faults.join("\n"));
    assert!(chains >= count, "too few chains to show anything");
}
