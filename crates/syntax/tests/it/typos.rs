//! One typo gives one error, and costs no other function. Each test makes every typo of one kind
//! in a program. `--nocapture` prints the rates, and `TYPO_PROGRAMS` names other files to use.

use teras_syntax::{Parse, SyntaxKind as K, SyntaxToken, TextRange, parse};

struct Typo {
    range: TextRange,
    replacement: String,
}

fn functions(parse: &Parse) -> Vec<usize> {
    let functions = parse.syntax().descendants().filter(|node| node.kind() == K::Function);
    functions.map(|function| function.ancestors().count()).collect()
}

fn programs() -> Vec<String> {
    match std::env::var("TYPO_PROGRAMS") {
        Ok(paths) => {
            paths.split_whitespace().map(|path| std::fs::read_to_string(path).unwrap()).collect()
        }
        Err(_) => vec![crate::LEDGER.into()],
    }
}

/// Of the typos that are errors at all, at least `percent` must give exactly one, on their own
/// line or next to it, and keep every function at its depth.
fn measure(kind: &str, percent: usize, typo: impl Fn(usize, &SyntaxToken) -> Option<Typo>) {
    let (mut total, mut single, mut good) = (0, 0, 0);
    for program in programs() {
        let original = parse(&program);
        assert_eq!(original.errors, []);
        let original_functions = functions(&original);
        let tokens = original.syntax().descendants_with_tokens().filter_map(|it| it.into_token());
        for (index, token) in tokens.filter(|token| !token.kind().is_trivia()).enumerate() {
            let Some(Typo { range, replacement }) = typo(index, &token) else { continue };
            let mut text = program.clone();
            text.replace_range(std::ops::Range::<usize>::from(range), &replacement);
            let parsed = parse(&text);
            assert_eq!(parsed.syntax().text(), text.as_str());
            let Some(first) = parsed.errors.first() else { continue };
            let line = |range: TextRange| text[..range.start().into()].matches('\n').count();
            // A lost `}` is reported at its `{`.
            let is_near = line(first.range).abs_diff(line(range)) <= 1
                || first.message.contains("`{` is never");
            let keeps_functions =
                token.kind() == K::FnKw || functions(&parsed) == original_functions;
            total += 1;
            single += usize::from(parsed.errors.len() == 1);
            if parsed.errors.len() == 1 && is_near && keeps_functions {
                good += 1;
            } else {
                let errors: Vec<_> = parsed
                    .errors
                    .iter()
                    .take(3)
                    .map(|it| (line(it.range) + 1, &it.message))
                    .collect();
                println!(
                    "{}: {}\n    {errors:?}",
                    line(range) + 1,
                    text.lines().nth(line(range)).unwrap_or("").trim()
                );
            }
        }
    }
    println!(
        "{kind}: of {total}, {single} give one error; {good} also in place, with all functions kept"
    );
    assert!(total > 10 && good * 100 >= total * percent, "{kind}: {good} of {total}");
}

fn deletion(token: &SyntaxToken) -> Typo {
    Typo { range: token.text_range(), replacement: " ".into() }
}

fn is_separator_or_closer(kind: K) -> bool {
    matches!(kind, K::Semicolon | K::Comma | K::RParen | K::RBracket | K::RBrace)
}

#[test]
fn a_lost_separator_or_closer() {
    measure("lost separator or closer", 100, |_, token| {
        is_separator_or_closer(token.kind()).then(|| deletion(token))
    });
}

#[test]
fn any_other_lost_token() {
    measure("other lost token", 97, |_, token| {
        (!is_separator_or_closer(token.kind())).then(|| deletion(token))
    });
}

#[test]
fn a_lost_quote() {
    measure("lost quote", 100, |index, token| {
        let offset = token.text_range().end() - teras_syntax::TextSize::new(1);
        let offset = if index % 3 == 0 { token.text_range().start() } else { offset };
        let range = TextRange::at(offset, 1.into());
        (token.kind() == K::Str).then(|| Typo { range, replacement: String::new() })
    });
}

#[test]
fn a_stray_token() {
    const STRAYS: &[&str] =
        &[")", "(", "}", "{", "]", "[", ";", ",", ".", ":", "=", "x", "1", "<", "?", "&", "let"];
    measure("stray token", 97, |index, token| {
        let replacement = format!(" {} ", STRAYS[index % STRAYS.len()]);
        Some(Typo { range: TextRange::empty(token.text_range().end()), replacement })
    });
}
