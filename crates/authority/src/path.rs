//! The globs of file capabilities.

use std::fmt;

use crate::wildcard::{NAME_CHARACTER, Wildcard};

const MAX_LENGTH: usize = 4096;
const MAX_BRANCHES: usize = 64;

/// In a regular expression, what stands for a leading `..`, so that no wildcard matches it.
const PARENT: &str = "\0/";

/// The folder that a path starts from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Anchor {
    Root,
    /// This many folders above the working directory.
    Above(usize),
}

/// A path without `.`, and with `..` only at its start.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NormalPath<'a> {
    anchor: Anchor,
    names: Vec<&'a str>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Part {
    Name(Wildcard),
    /// Any number of names.
    Folders,
}

/// One choice from each `{a,b}` of a pattern.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Branch {
    pub anchor: Anchor,
    /// The last is a name.
    parts: Vec<Part>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PathPattern {
    pub branches: Vec<Branch>,
}

impl Anchor {
    fn of(text: &str) -> Anchor {
        if text.starts_with('/') { Anchor::Root } else { Anchor::Above(0) }
    }

    fn parent(self) -> Anchor {
        match self {
            Anchor::Root => Anchor::Root,
            Anchor::Above(count) => Anchor::Above(count + 1),
        }
    }

    fn prefix(self, parent: &str) -> String {
        match self {
            Anchor::Root => "/".to_owned(),
            Anchor::Above(count) => parent.repeat(count),
        }
    }
}

fn steps(text: &str) -> impl Iterator<Item = &str> {
    text.split('/').filter(|step| !matches!(*step, "" | "."))
}

impl<'a> NormalPath<'a> {
    /// By its text alone, as if there were no links.
    pub fn of(text: &'a str) -> NormalPath<'a> {
        let mut path = NormalPath { anchor: Anchor::of(text), names: Vec::new() };
        for step in steps(text) {
            if step != ".." {
                path.names.push(step);
            } else if path.names.pop().is_none() {
                path.anchor = path.anchor.parent();
            }
        }
        path
    }
}

impl fmt::Display for NormalPath<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = self.anchor.prefix("../") + &self.names.join("/");
        f.write_str(if text.is_empty() { "." } else { &text })
    }
}

impl Branch {
    fn parse(text: &str) -> Result<Branch, &'static str> {
        let mut branch = Branch { anchor: Anchor::of(text), parts: Vec::new() };
        for step in steps(text) {
            match step {
                ".." if branch.parts.is_empty() => branch.anchor = branch.anchor.parent(),
                ".." => return Err("`..` can stand only at its start"),
                "**" => branch.parts.push(Part::Folders),
                _ => branch.parts.push(Part::Name(Wildcard::parse(step)?)),
            }
        }
        match branch.parts.last() {
            None => return Err("it names no file; `**` is every file under the working directory"),
            Some(_) if text.ends_with('/') => {
                return Err("it names a folder; add `*` for its files, or `**` for all below it");
            }
            Some(Part::Folders) => branch.parts.push(Part::Name(Wildcard::parse("*")?)),
            Some(Part::Name(_)) => {}
        }
        Ok(branch)
    }

    /// For each number of parts, whether so many can match `names`.
    fn progress(&self, names: &[&str]) -> Vec<bool> {
        let skip_folders = |mut reached: Vec<bool>| {
            for (index, part) in self.parts.iter().enumerate() {
                reached[index + 1] |= reached[index] && *part == Part::Folders;
            }
            reached
        };
        let start = (0..=self.parts.len()).map(|count| count == 0).collect();
        names.iter().fold(skip_folders(start), |reached, name| {
            let mut next = vec![false; reached.len()];
            for (index, part) in self.parts.iter().enumerate().filter(|it| reached[it.0]) {
                match part {
                    Part::Folders => next[index] = true,
                    Part::Name(wildcard) => next[index + 1] |= wildcard.matches(name),
                }
            }
            skip_folders(next)
        })
    }

    /// `names` lead from the anchor to a file.
    pub fn matches(&self, names: &[&str]) -> bool {
        self.progress(names)[self.parts.len()]
    }

    /// Whether `names` match, or lead to a folder in which something could.
    pub fn passes_through(&self, names: &[&str]) -> bool {
        self.progress(names).contains(&true)
    }

    fn regex(&self) -> String {
        let mut out = self.anchor.prefix(r"\x00/");
        for (index, part) in self.parts.iter().enumerate() {
            match part {
                Part::Folders => out += &format!("(?:{NAME_CHARACTER}+/)*"),
                Part::Name(wildcard) => {
                    wildcard.write_regex(&mut out);
                    out.extend((index + 1 < self.parts.len()).then_some('/'));
                }
            }
        }
        out
    }
}

impl PathPattern {
    /// The error says what is wrong with the pattern.
    pub fn parse(text: &str) -> Result<PathPattern, &'static str> {
        if text.len() > MAX_LENGTH {
            return Err("it is longer than 4096 bytes");
        }
        if text.contains('\0') {
            return Err("no path holds a zero byte");
        }
        let branches = expand(text)?.iter().map(|text| Branch::parse(text)).collect::<Vec<_>>();
        Ok(PathPattern { branches: branches.into_iter().collect::<Result<_, _>>()? })
    }

    pub fn matches(&self, path: &NormalPath<'_>) -> bool {
        self.branches.iter().any(|it| it.anchor == path.anchor && it.matches(&path.names))
    }

    /// A regular expression for the whole of each path that it matches.
    pub fn regex(&self) -> String {
        self.branches.iter().map(Branch::regex).collect::<Vec<_>>().join("|")
    }

    /// The path that a text stands for, if `regex` matches it.
    pub fn path_of_match(text: &str) -> String {
        text.replace(PARENT, "../")
    }
}

/// The texts that the `{a,b}` groups of a pattern stand for.
fn expand(text: &str) -> Result<Vec<String>, &'static str> {
    let mut whole = vec![String::new()];
    // The choices of the open group.
    let mut group: Option<Vec<String>> = None;
    let mut is_in_class = false;
    let mut rest = text.chars();
    while let Some(character) = rest.next() {
        is_in_class = character == '[' || is_in_class && character != ']';
        match (character, &mut group) {
            ('{', None) if !is_in_class => group = Some(vec![String::new()]),
            ('{', Some(_)) if !is_in_class => return Err("one `{…}` cannot stand in another"),
            ('}', None) if !is_in_class => return Err("a `}` has no `{` before it"),
            (',', Some(choices)) if !is_in_class => choices.push(String::new()),
            ('}', Some(choices)) if !is_in_class => {
                if whole.len() * choices.len() > MAX_BRANCHES {
                    return Err("its `{…}` groups make more than 64 choices");
                }
                let extend = |start| choices.iter().map(move |choice| format!("{start}{choice}"));
                whole = whole.iter().flat_map(extend).collect();
                group = None;
            }
            _ => {
                let escaped = if character == '\\' { rest.next() } else { None };
                let open = match &mut group {
                    Some(choices) => choices.last_mut().map_or(&mut [][..], std::slice::from_mut),
                    None => &mut whole[..],
                };
                open.iter_mut().for_each(|it| it.extend([character].into_iter().chain(escaped)));
            }
        }
    }
    if group.is_some() { Err("a `{` has no `}` after it") } else { Ok(whole) }
}

#[cfg(test)]
mod tests {
    use regex_automata::meta::Regex;

    use super::*;

    #[test]
    fn patterns_match_normal_paths() {
        let table = [
            ("data/*", "data/a data/.b ./data//a x/../data/a", "data data/a/b data/../a /data/a"),
            ("data/**", "data/a data/a/b", "data data/.. database/a ../data/a"),
            ("**/*.txt", "a.txt a/b/.txt", "../a.txt /a.txt a.txt/b a.txt~"),
            ("a/**/b/*c*c", "a/b/cc a/b/b/xcxcc", "a/b/c a/cc"),
            ("../x/?[0-9][!a-]", "../x/é1b a/../../x/a1b", "x/a1b ../x/a1a ../x/a1- ../x/1b"),
            ("/{etc,usr/etc}/\\*[{]", "/etc/*{ /../usr/etc/*{", "etc/*{ /etc/a{"),
        ];
        for (text, inside, outside) in table {
            let pattern = PathPattern::parse(text).unwrap();
            for (paths, expected) in [(inside, true), (outside, false)] {
                for path in paths.split(' ') {
                    assert_eq!(pattern.matches(&NormalPath::of(path)), expected, "{text} {path}");
                }
            }
        }
    }

    #[test]
    fn the_regex_agrees_with_the_matcher() {
        let names = ["a", "b", "ab", "ba.c", "-"];
        let mut paths: Vec<String> = names.map(String::from).into();
        for index in 0..30 {
            paths.extend(names.map(|name| format!("{}/{name}", paths[index])));
        }
        for text in ["*", "**", "a/**/b*", "**/?", "*/[!b]*", "../*a*", "/**/[a-b]", "{a,*/b}/**"] {
            let pattern = PathPattern::parse(text).unwrap();
            let regex = Regex::new(&format!("^(?:{})$", pattern.regex())).unwrap();
            for (written, matched) in [("", ""), ("/", "/"), ("../", PARENT)] {
                for path in &paths {
                    let expected = pattern.matches(&NormalPath::of(&format!("{written}{path}")));
                    let is_match = regex.is_match(&format!("{matched}{path}"));
                    assert_eq!(is_match, expected, "{text} {written}{path}");
                }
            }
        }
    }

    #[test]
    fn malformed_patterns_are_refused() {
        let many = "{a,b}".repeat(7);
        let texts = ["", ".", "a/", "a/../b", "a**", "***", "[a", "[]", "[b-a]", "{a", "a}", "a\\"];
        for text in texts.into_iter().chain(["{a,{b}}", "a\0", &many]) {
            assert!(PathPattern::parse(text).is_err(), "{text}");
        }
    }
}
