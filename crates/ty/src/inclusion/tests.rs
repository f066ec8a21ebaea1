use regex_automata::meta::Regex;

use super::*;

fn compare(narrow: &str, wide: &str) -> Inclusion {
    let patterns = vec![Pattern::whole(narrow), Pattern::whole(wide).negated()];
    search::example(&Texts { patterns, shortest: 0, longest: usize::MAX })
}

#[test]
fn a_failure_shows_a_shortest_readable_text() {
    for (narrow, wide, text) in [
        ("[0-9]*", "[0-9a-f]+", ""),
        (r"\d+", "[0-9]+", "٠"),
        (".+", "[^<]+", "<"),
        (r"\x00|abc", "x", "abc"),
        ("(?s).", ".", "\n"),
        (r"\w{3,40}", r"\w{4,64}", "aaa"),
        (r"a\b.", "a[^!]", "a!"),
    ] {
        assert_eq!(compare(narrow, wide), Inclusion::Counterexample(text.into()), "{narrow}");
    }
}

#[test]
fn large_classes_are_cheap_and_exponential_automata_are_given_up() {
    assert_eq!(compare(r"\w{3,200}", r"[\w.]{1,255}"), Inclusion::Included);
    assert_eq!(compare("[ab]*a[ab]{30}", "[ab]*a[ab]{30}c?"), Inclusion::TooLarge);
    assert_eq!(parse("((a{1000}){1000}){1000}").err(), Some(Fault::TooLarge));
}

#[test]
fn answers_agree_with_matching() {
    let regexes = [
        "",
        "a|ab",
        "a*?",
        "(?i)A+",
        "^a$",
        "a^",
        "[^a]*",
        r"\w*",
        r"(?-u:\w)+",
        "(?s).*",
        ".{2}",
        r"a\b.*",
        r"(?s).\B.",
        r".(?-u:\b).",
        "(?ms).*^a$.*",
        r"[ é]\b{start}.+",
        r"(?Rms).*$\n",
    ];
    let mut texts = vec![String::new()];
    for index in 0..43 {
        texts
            .extend(['a', 'b', ' ', 'é', '\n', '\r'].map(|next| format!("{}{next}", texts[index])));
    }
    let compiled = regexes.map(|regex| (regex, Regex::new(&format!(r"\A(?:{regex})\z")).unwrap()));
    for (narrow, first) in &compiled {
        for (wide, second) in &compiled {
            let separates = |text: &String| first.is_match(text) && !second.is_match(text);
            match compare(narrow, wide) {
                Inclusion::Included => assert!(!texts.iter().any(separates), "{narrow} in {wide}"),
                Inclusion::Counterexample(text) => assert!(separates(&text), "{narrow} in {wide}"),
                Inclusion::TooLarge => panic!("{narrow} in {wide} is small"),
            }
        }
    }
}
