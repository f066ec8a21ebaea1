//! Whether one regular expression accepts all that another does, decided on automata.
//!
//! The automata are built as they are walked, and over one character for each set of characters
//! that the expressions cannot tell apart. So `\w` costs no more than `a`.

mod alphabet;
mod automaton;
mod search;
#[cfg(test)]
mod tests;

use regex_syntax::hir::{Class, Dot, Hir, HirKind, Repetition};
use teras_hir::{Crate, Db};

/// The most characters and ranges that an expression may have, with its repetitions written out.
const MAX_PATTERN_SIZE: usize = 1_000_000;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Inclusion {
    Included,
    /// A shortest text, readable if one is, that only the first accepts.
    Counterexample(String),
    /// Also the answer for an expression that has a `fault`.
    TooLarge,
}

/// Whether `wide` matches every text that `narrow` matches. Both must match the whole text, and
/// are in the syntax of the `regex` crate, where `.` is no line feed unless `(?s)` is on.
pub fn inclusion(db: &dyn Db, narrow: &str, wide: &str) -> Inclusion {
    if narrow == wide {
        return Inclusion::Included;
    }
    let patterns = vec![Pattern::whole(narrow), Pattern::whole(wide).negated()];
    example(db, Texts { patterns, shortest: 0, longest: usize::MAX })
}

/// A condition on a text.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Pattern {
    regex: String,
    is_whole: bool,
    must_match: bool,
}

impl Pattern {
    pub fn whole(regex: &str) -> Pattern {
        Pattern { regex: regex.to_owned(), is_whole: true, must_match: true }
    }

    pub fn anywhere(regex: &str) -> Pattern {
        Pattern { is_whole: false, ..Pattern::whole(regex) }
    }

    pub fn negated(self) -> Pattern {
        Pattern { must_match: !self.must_match, ..self }
    }

    /// An expression for the whole text.
    fn parse(&self) -> Result<Hir, Fault> {
        let parsed = parse(&self.regex)?;
        if self.is_whole {
            return Ok(parsed);
        }
        let sub = Box::new(Hir::dot(Dot::AnyChar));
        let anything = Hir::repetition(Repetition { min: 0, max: None, greedy: true, sub });
        Ok(Hir::concat(vec![anything.clone(), parsed, anything]))
    }
}

/// The texts that meet all the patterns and whose length in bytes is within the bounds.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Texts {
    pub patterns: Vec<Pattern>,
    pub shortest: usize,
    pub longest: usize,
}

/// One of the texts as a counterexample, or `Included` if there is none.
pub fn example(db: &dyn Db, texts: Texts) -> Inclusion {
    cached_example(db, db.library(), texts).clone()
}

#[salsa::tracked]
fn cached_example(_db: &dyn Db, _library: Crate, texts: Texts) -> Inclusion {
    search::example(&texts)
}

/// Why a regular expression cannot be used.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Fault {
    /// What is wrong, and the part of the expression where it is.
    Syntax {
        problem: String,
        part: String,
    },
    TooLarge,
}

pub fn fault(db: &dyn Db, regex: &str) -> Option<Fault> {
    cached_fault(db, db.library(), regex.to_owned()).clone()
}

#[salsa::tracked]
fn cached_fault(_db: &dyn Db, _library: Crate, regex: String) -> Option<Fault> {
    parse(&regex).err()
}

fn parse(regex: &str) -> Result<Hir, Fault> {
    let parsed = regex_syntax::parse(regex).map_err(|error| {
        let (problem, span) = match &error {
            regex_syntax::Error::Parse(error) => (error.kind().to_string(), error.span()),
            regex_syntax::Error::Translate(error) => (error.kind().to_string(), error.span()),
            other => return Fault::Syntax { problem: other.to_string(), part: String::new() },
        };
        let part = regex.get(span.start.offset..span.end.offset).unwrap_or_default().to_owned();
        Fault::Syntax { problem, part }
    })?;
    if size(&parsed) > MAX_PATTERN_SIZE { Err(Fault::TooLarge) } else { Ok(parsed) }
}

fn size(hir: &Hir) -> usize {
    let own = match hir.kind() {
        HirKind::Literal(literal) => literal.0.len(),
        HirKind::Class(Class::Unicode(class)) => class.ranges().len(),
        HirKind::Class(Class::Bytes(class)) => class.ranges().len(),
        HirKind::Repetition(repeated) => {
            let times = repeated.max.unwrap_or(repeated.min).max(1);
            size(&repeated.sub).saturating_mul(times as usize)
        }
        other => other.subs().iter().map(size).fold(0, usize::saturating_add),
    };
    own.max(1)
}

/// The steps that one search may still take.
struct Budget(usize);

struct Exhausted;

impl Budget {
    fn spend(&mut self, steps: usize) -> Result<(), Exhausted> {
        self.0 = self.0.checked_sub(steps).ok_or(Exhausted)?;
        Ok(())
    }
}
