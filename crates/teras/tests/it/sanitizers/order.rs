//! The order on random sanitizers: reflexive, transitive, and true to what they do when they run.

use super::{results, with_program};
use crate::support::Random;

const VALIDATORS: [&str; 7] = [
    "LengthBound<2>",
    "LengthRange<0, 6>",
    "LengthRange<1, 4>",
    r#"RegexMatch<"[0-9]{2}">"#,
    r#"RegexMatch<"[0-9a<]+">"#,
    r#"RegexReject<"<">"#,
    r#"Charset<"digits">"#,
];
const REWRITERS: [&str; 2] = ["HtmlEscape", "UrlEncode"];
const INPUTS: [&str; 10] = ["", "1", "12", "1234567", "a", "<", "a<", "é", "\0", "&"];
const COMPOSITES: usize = 8;

struct Sanitizer {
    name: String,
    rewrites: bool,
}

/// One that can run: only one side of an `And` rewrites.
fn generate(random: &mut Random, depth: u32, may_rewrite: bool) -> Sanitizer {
    if depth == 0 {
        let rewrites = may_rewrite && random.below(3) == 0;
        let names = if rewrites { &REWRITERS[..] } else { &VALIDATORS[..] };
        return Sanitizer { name: names[random.below(names.len())].to_owned(), rewrites };
    }
    let form = ["And", "Seq"][random.below(2)];
    let depths = [(); 2].map(|()| random.below(depth as usize) as u32);
    let a = generate(random, depths[0], may_rewrite);
    let b = generate(random, depths[1], may_rewrite && (form == "Seq" || !a.rewrites));
    Sanitizer {
        name: format!("{form}<{}, {}>", a.name, b.name),
        rewrites: a.rewrites || b.rewrites,
    }
}

/// For each pair, whether the checker lets the first stand for the second.
fn are_below(pairs: &[(&str, &str)]) -> Vec<bool> {
    let function = |(index, (sub, sup)): (usize, &(&str, &str))| {
        format!("fn f{index}(x: Sanitized<String, {sub}>) -> Sanitized<String, {sup}> {{ x }}\n")
    };
    let program: String = pairs.iter().enumerate().map(function).collect();
    let mut verdicts = vec![true; pairs.len()];
    for error in with_program(&["check", "--format", "json"], &program).json() {
        assert_eq!(error["code"], "unsanitized", "{error}");
        verdicts[error["line"].as_u64().unwrap() as usize - 1] = false;
    }
    verdicts
}

#[test]
fn the_order_is_reflexive_transitive_and_sound() {
    let seed = std::env::var("SEED").map_or(1, |it| it.parse().unwrap());
    let mut random = Random::new(seed);
    let plain = |name: &str, rewrites| Sanitizer { name: name.to_owned(), rewrites };
    let mut all = Vec::from(VALIDATORS.map(|name| plain(name, false)));
    all.extend(REWRITERS.map(|name| plain(name, true)));
    all.extend((0..COMPOSITES).map(|_| generate(&mut random, 3, true)));
    let names: Vec<&str> = all.iter().map(|it| it.name.as_str()).collect();

    // Equal types are never compared by their parts, so each also meets another spelling of itself.
    let doubled: Vec<_> = names.iter().map(|name| format!("And<{name}, {name}>")).collect();
    let mut pairs: Vec<_> =
        names.iter().flat_map(|&sub| names.iter().map(move |&sup| (sub, sup))).collect();
    pairs.extend(names.iter().zip(&doubled).flat_map(|(&a, b)| [(a, &**b), (&**b, a)]));
    let verdicts = are_below(&pairs);
    let count = names.len();
    for (pair, holds) in pairs.iter().zip(&verdicts).skip(count * count) {
        assert!(holds, "{pair:?}");
    }

    let is_below = |a: usize, b: usize| verdicts[a * count + b];
    let above = |a: usize| (0..count).filter(move |&b| b != a && is_below(a, b));
    let mut chains = 0;
    for a in 0..count {
        assert!(is_below(a, a), "{}", names[a]);
        for (b, c) in above(a).flat_map(|b| above(b).map(move |c| (b, c))) {
            assert!(is_below(a, c), "{} <: {} <: {}", names[a], names[b], names[c]);
            chains += 1;
        }
    }
    assert!(chains >= 10, "only {chains} chains were tried");

    let made = results(&names, &INPUTS);
    let mut texts: Vec<&str> = made.iter().flatten().filter_map(Option::as_deref).collect();
    texts.sort_unstable();
    texts.dedup();
    let again = results(&names, &texts);
    for a in 0..count {
        for b in above(a).filter(|&b| !all[b].rewrites) {
            for text in made[a].iter().flatten() {
                let is_accepted = again[b][texts.binary_search(&&**text).unwrap()].is_some();
                assert!(is_accepted, "{} gives {text:?}, which {} refuses", names[a], names[b]);
            }
        }
    }
}

#[test]
fn a_refusal_shows_a_value_that_gets_through() {
    let message = |sub: &str, sup: &str| {
        let program =
            format!("fn f(x: Sanitized<String, {sub}>) -> Sanitized<String, {sup}> {{ x }}");
        let errors = with_program(&["check", "--format", "json"], &program).json();
        errors[0]["message"].as_str().unwrap().split_once("here: ").unwrap().1.to_owned()
    };
    assert_eq!(
        message(r#"RegexMatch<"cat|cow">"#, r#"RegexMatch<"ca.">"#),
        r#""cow" can get here, and `RegexMatch<"ca.">` refuses it"#
    );
    assert_eq!(
        message("LengthBound<9>", "LengthBound<8>"),
        "a value of 9 bytes can get here, and `LengthBound<8>` refuses it"
    );
    assert_eq!(
        message("Seq<FilePath, ShellEscape>", "FilePath"),
        "`ShellEscape` rewrites the value after `FilePath`, and can undo it"
    );
}
