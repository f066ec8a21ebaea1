//! Sanitizers that make no sense, or that cannot run.

use teras_hir::{Code, Db, Diagnostic, Site};

use super::names::{self, Named};
use super::parts::{Part, as_validator, leaves, rewriters};
use crate::inclusion::{self, Fault};
use crate::{Const, Ty};

/// Comparing two composites takes time in the square of their parts.
const MAX_PARTS: usize = 256;

struct Problem {
    code: Code,
    message: String,
    help: String,
}

impl Problem {
    fn ill_formed(message: String, help: impl Into<String>) -> Problem {
        Problem { code: Code::IllFormedType, message, help: help.into() }
    }

    fn at(self, site: Site) -> Diagnostic {
        Diagnostic::error(self.code, site, self.message).with_help(self.help)
    }
}

/// What is wrong with the outermost part of a written library type.
pub(crate) fn fault(db: &dyn Db, ty: Ty, site: Site) -> Option<Diagnostic> {
    Some(problem(db, ty)?.at(site))
}

pub(super) fn is_faulty(db: &dyn Db, ty: Ty) -> bool {
    problem(db, ty).is_some()
}

fn problem(db: &dyn Db, ty: Ty) -> Option<Problem> {
    if matches!(Part::of(db, ty), Part::And(..) | Part::Seq(..)) && leaves(db, ty).len() > MAX_PARTS
    {
        let message = format!("this sanitizer has more than {MAX_PARTS} parts");
        let help = "write a sanitizer of your own that does their work".to_owned();
        return Some(Problem { code: Code::LimitExceeded, message, help });
    }
    let (name, args) = as_validator(db, ty)?;
    let empty_range = |least: i128, most: i128| {
        let message = format!("`{name}<{least}, {most}>` accepts nothing: {least} is above {most}");
        (least > most).then(|| Problem::ill_formed(message, "write the lower bound first"))
    };
    match (name, &args[..]) {
        ("LengthRange" | "IntegerBoundsCheck", &[Const::Value(least), Const::Value(most)]) => {
            empty_range(least as i128, most as i128)
        }
        ("RegexMatch" | "RegexReject", [Const::Text(regex)]) => bad_regex(db, regex),
        ("Charset", [Const::Text(name)]) => unknown(names::CHARSETS, name, "character set"),
        ("EncodingCheck", [Const::Text(name)]) => unknown(names::ENCODINGS, name, "encoding"),
        _ => None,
    }
}

fn bad_regex(db: &dyn Db, regex: &str) -> Option<Problem> {
    Some(match inclusion::fault(db, regex)? {
        Fault::Syntax { problem, part } => {
            let place = if part.is_empty() { part } else { format!(", at `{part}`") };
            Problem::ill_formed(
                format!("this is not a regular expression: {problem}{place}"),
                "the syntax is that of Rust's `regex` crate; a `\\` before a symbol makes it plain",
            )
        }
        Fault::TooLarge => Problem {
            code: Code::LimitExceeded,
            message: "this regular expression is too large once its repetitions are written out"
                .into(),
            help: "repeat with `+` or `*`, and bound the length with `And<…, LengthBound<N>>`"
                .into(),
        },
    })
}

fn unknown(table: &'static [Named], name: &str, noun: &str) -> Option<Problem> {
    names::find(table, name).is_none().then(|| {
        let known: Vec<_> = table.iter().map(|entry| format!("{:?}", entry.names[0])).collect();
        let help = format!("use one of {}, or a `RegexMatch`", known.join(", "));
        Problem::ill_formed(format!("there is no {noun} {name:?}"), help)
    })
}

/// Why the two sides of an `And` cannot run together: each would undo what the other guarantees.
pub(crate) fn rewriter_conflict(db: &dyn Db, and: Ty) -> Option<(String, String)> {
    let Part::And(a, b) = Part::of(db, and) else { return None };
    let (first, second) = (rewriters(db, a), rewriters(db, b));
    if first.is_empty() || second.is_empty() || first == second {
        return None;
    }
    let is_unknown = |part: &Ty| matches!(Part::of(db, *part), Part::Unknown);
    let [a, b, and] = [a, b, and].map(|ty| ty.display(db));
    let in_order = format!("to run one after the other, use `Seq<{a}, {b}>`");
    Some(match first.iter().chain(&second).any(is_unknown) {
        true => (
            format!("`{and}` may not be able to run: `{a}` and `{b}` may be different rewriters"),
            format!(
                "add the bound `{and}: Sanitizer<…>`, which each caller must meet; or, {in_order}"
            ),
        ),
        false => (
            format!(
                "`{and}` cannot run: `{a}` and `{b}` both rewrite the value, so one would undo the other"
            ),
            in_order,
        ),
    })
}
