//! Patterns for one name: `*`, `?`, `[a-z]` and `[!a-z]`.

use std::fmt::Write;
use std::iter::Peekable;
use std::str::Chars;

#[derive(Clone, Debug, PartialEq, Eq)]
enum Token {
    Literal(char),
    Star,
    /// `?` is the negation of no ranges.
    Class {
        is_negated: bool,
        ranges: Vec<(char, char)>,
    },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Wildcard(Vec<Token>);

/// Any character that a name can hold, as a regular expression.
pub(crate) const NAME_CHARACTER: &str = r"[^/\x00]";

impl Wildcard {
    pub fn parse(text: &str) -> Result<Wildcard, &'static str> {
        let mut tokens = Vec::new();
        let mut rest = text.chars().peekable();
        while let Some(character) = rest.next() {
            tokens.push(match character {
                '*' if tokens.last() == Some(&Token::Star) => {
                    return Err("`**` stands alone between slashes, as in `data/**/*.txt`");
                }
                '*' => Token::Star,
                '?' => Token::Class { is_negated: true, ranges: Vec::new() },
                '[' => class(&mut rest)?,
                '\\' => Token::Literal(rest.next().ok_or("a `\\` has nothing to escape")?),
                _ => Token::Literal(character),
            });
        }
        Ok(Wildcard(tokens))
    }

    pub fn matches(&self, name: &str) -> bool {
        let name: Vec<char> = name.chars().collect();
        let (mut token, mut at) = (0, 0);
        // Only the last star ever needs to take more.
        let mut retry = None;
        while at < name.len() {
            match self.0.get(token) {
                Some(Token::Star) => {
                    token += 1;
                    retry = Some((token, at + 1));
                }
                Some(single) if single.accepts(name[at]) => (token, at) = (token + 1, at + 1),
                _ => {
                    let Some(next) = retry else { return false };
                    (token, at) = next;
                    retry = Some((token, at + 1));
                }
            }
        }
        self.0[token..].iter().all(|token| *token == Token::Star)
    }

    pub fn write_regex(&self, out: &mut String) {
        let escaped = |character: char| format!(r"\x{{{:x}}}", u32::from(character));
        for token in &self.0 {
            let _ = match token {
                Token::Literal(character) => write!(out, "{}", escaped(*character)),
                // No name is empty.
                Token::Star if self.0.len() == 1 => write!(out, "{NAME_CHARACTER}+"),
                Token::Star => write!(out, "{NAME_CHARACTER}*"),
                Token::Class { ranges, .. } if ranges.is_empty() => write!(out, "{NAME_CHARACTER}"),
                Token::Class { is_negated, ranges } => {
                    let range = |&(low, high)| format!("{}-{}", escaped(low), escaped(high));
                    let ranges: String = ranges.iter().map(range).collect();
                    let operator = if *is_negated { "--" } else { "&&" };
                    write!(out, "[{NAME_CHARACTER}{operator}[{ranges}]]")
                }
            };
        }
    }
}

impl Token {
    fn accepts(&self, character: char) -> bool {
        match self {
            Token::Literal(own) => *own == character,
            Token::Star => true,
            Token::Class { is_negated, ranges } => {
                ranges.iter().any(|&(low, high)| (low..=high).contains(&character)) != *is_negated
            }
        }
    }
}

fn class(rest: &mut Peekable<Chars<'_>>) -> Result<Token, &'static str> {
    const UNCLOSED: &str = "a `[` has no `]` after it in the same name";
    let is_negated = rest.next_if(|&it| it == '!' || it == '^').is_some();
    let member = |rest: &mut Peekable<Chars<'_>>| match rest.next() {
        Some('\\') => rest.next().ok_or(UNCLOSED),
        other => other.ok_or(UNCLOSED),
    };
    let mut ranges = Vec::new();
    while rest.next_if_eq(&']').is_none() {
        let low = member(rest)?;
        let mut ahead = rest.clone();
        let is_range = ahead.next() == Some('-') && ahead.next() != Some(']');
        let high = if is_range && rest.next().is_some() { member(rest)? } else { low };
        if high < low {
            return Err("a range in `[…]` runs backwards");
        }
        ranges.push((low, high));
    }
    if ranges.is_empty() {
        return Err("`[]` matches nothing");
    }
    Ok(Token::Class { is_negated, ranges })
}
