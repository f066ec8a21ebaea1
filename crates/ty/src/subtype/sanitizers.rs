//! The order of sanitizers: one is below another if what it guarantees implies all that the other does.
//!
//! What held before a rewriter ran says nothing of the result, but a sink may still ask for it:
//! `Seq<FilePath, ShellEscape>` is a quoted path, and not every quoted word is one.

mod faults;
mod guarantees;
mod names;
mod parts;

use teras_hir::{Code, Db};

pub(crate) use self::faults::{fault, rewriter_conflict};
use self::guarantees::{Claim, Guarantee, claims};
pub use self::names::named_pattern;
use self::parts::Part;
pub use self::parts::{leaves, rewriters};
use super::{Refusal, Subtyping, Verdict};
use crate::inclusion::{self, Inclusion, Texts};
use crate::{Const, Fold, Ty, TyKind};

/// A longer counterexample is described and not shown.
const LONGEST_SHOWN: usize = 60;

pub(super) fn compare(subtyping: &mut Subtyping<'_, '_>, sub: Ty, sup: Ty) -> Verdict {
    let db = subtyping.table.db;
    infer_parts(subtyping, sub, sup);
    infer_parts(subtyping, sup, sub);
    let (sub, sup) = (subtyping.table.resolve(sub), subtyping.table.resolve(sup));
    if sub.has_error() || sup.has_error() {
        return Ok(());
    }
    let given = claims(db, sub);
    for wanted in &claims(db, sup) {
        let standing = given.iter().filter(|claim| claim.since == wanted.since);
        let standing: Vec<_> = standing.map(|claim| &claim.guarantee).collect();
        if let Err(gap) = follows(db, &standing, &wanted.guarantee) {
            return Err(refusal(db, (sub, sup), &given, wanted, gap));
        }
    }
    Ok(())
}

/// Gives each part of `open` that has variables its value from `other`.
fn infer_parts(subtyping: &mut Subtyping<'_, '_>, other: Ty, open: Ty) {
    let table = &mut *subtyping.table;
    for part in leaves(table.db, open).into_iter().filter(|part| part.has_infer()) {
        let candidates = match part.kind() {
            TyKind::Infer(_) => vec![other],
            _ => leaves(table.db, other),
        };
        // The last to run is the likeliest to hold.
        candidates.into_iter().rev().find(|&candidate| table.unify(part, candidate).is_ok());
    }
}

enum Gap {
    Missing,
    /// This text has all the given guarantees, and lacks the wanted one.
    Example(String),
    /// The same for a value of this many bytes.
    Length(usize),
    Number(i128),
    TooLarge,
}

fn follows(db: &dyn Db, given: &[&Guarantee], wanted: &Guarantee) -> Result<(), Gap> {
    use Guarantee::*;
    if given.contains(&wanted) {
        return Ok(());
    }
    let mut texts = Texts { patterns: Vec::new(), shortest: 0, longest: usize::MAX };
    let (mut least, mut most, mut has_length) = (None, None::<i128>, false);
    for &guarantee in given {
        has_length |= matches!(guarantee, MinLength(_) | MaxLength(_));
        match *guarantee {
            Text(ref pattern) => texts.patterns.push(pattern.clone()),
            MinLength(Const::Value(n)) => texts.shortest = texts.shortest.max(n as usize),
            MaxLength(Const::Value(n)) => texts.longest = texts.longest.min(n as usize),
            MinNumber(Const::Value(n)) => least = least.max(Some(n as i128)),
            MaxNumber(Const::Value(n)) => most = Some(most.unwrap_or(i128::MAX).min(n as i128)),
            _ => {}
        }
    }
    // A length says nothing of text, since it may be that of bytes.
    let is_text = !texts.patterns.is_empty();
    let (shortest, longest) = (texts.shortest, texts.longest);
    match *wanted {
        MinNumber(Const::Value(n)) => {
            let least = least.ok_or(Gap::Missing)?;
            return if least < n as i128 { Err(Gap::Number(least)) } else { Ok(()) };
        }
        MaxNumber(Const::Value(n)) => {
            let most = most.ok_or(Gap::Missing)?;
            return if most > n as i128 { Err(Gap::Number(most)) } else { Ok(()) };
        }
        Text(ref pattern) if is_text => texts.patterns.push(pattern.clone().negated()),
        MinLength(Const::Value(n)) if is_text || has_length => match (n as usize).checked_sub(1) {
            Some(below) => texts.longest = longest.min(below),
            None => return Ok(()),
        },
        MaxLength(Const::Value(n)) if is_text || has_length => match (n as usize).checked_add(1) {
            Some(above) => texts.shortest = shortest.max(above),
            None => return Ok(()),
        },
        _ => return Err(Gap::Missing),
    }
    if texts.shortest > texts.longest {
        return Ok(());
    }
    if !is_text {
        return Err(Gap::Length(texts.shortest));
    }
    match inclusion::example(db, texts) {
        Inclusion::Included => Ok(()),
        Inclusion::Counterexample(text)
            if text.len() > LONGEST_SHOWN && !matches!(wanted, Text(_)) =>
        {
            Err(Gap::Length(text.len()))
        }
        Inclusion::Counterexample(text) => Err(Gap::Example(text)),
        // Then the value has no length check that would do, and that is the thing to add.
        Inclusion::TooLarge if !matches!(wanted, Text(_)) => Err(Gap::Missing),
        Inclusion::TooLarge => Err(Gap::TooLarge),
    }
}

fn refusal(
    db: &dyn Db,
    (sub, sup): (Ty, Ty),
    given: &[Claim],
    wanted: &Claim,
    gap: Gap,
) -> Refusal {
    let [found, required, part] = [sub, sup, wanted.source].map(|ty| ty.display(db));
    let subject =
        if wanted.source == sup { format!("`{required}`") } else { format!("its `{part}`") };
    let message = format!("this is sanitized by `{found}`, but `{required}` is required here");
    let mut elsewhere = given.iter().filter(|claim| claim.since != wanted.since);
    if let Some(claim) =
        elsewhere.find(|claim| follows(db, &[&claim.guarantee], &wanted.guarantee).is_ok())
    {
        let message = format!("{message}: {}", out_of_order(db, claim, wanted));
        let help = format!("use `sanitize!<{required}>(…)` on the original value");
        return Refusal::new(Code::Unsanitized, message, Some(help));
    }
    let passes = match gap {
        Gap::Missing if wanted.source == sup => None,
        Gap::Missing => {
            let message = format!("{message}: it has not passed `{part}`");
            return Refusal::new(Code::Unsanitized, message, None);
        }
        Gap::Example(text) if text.is_empty() => Some("the empty text \"\"".to_owned()),
        Gap::Example(text) => Some(match text.char_indices().nth(LONGEST_SHOWN * 2) {
            Some((cut, _)) => {
                format!("a text of {} bytes that starts {:?}", text.len(), &text[..cut])
            }
            None => format!("{text:?}"),
        }),
        Gap::Length(bytes) => Some(format!("a value of {}", crate::lower::count(bytes, "byte"))),
        Gap::Number(number) => Some(number.to_string()),
        Gap::TooLarge => {
            let message = format!("`{found}` and `{part}` are too large to compare");
            let help = format!(
                "check the value again with `sanitize!<{required}>(…)`, or simplify the patterns"
            );
            return Refusal::new(Code::LimitExceeded, message, Some(help));
        }
    };
    let why = passes.map(|value| format!(": {value} can get here, and {subject} refuses it"));
    Refusal::new(Code::Unsanitized, message + &why.unwrap_or_default(), None)
}

/// Why a guarantee that held at one moment is of no use for another.
fn out_of_order(db: &dyn Db, given: &Claim, wanted: &Claim) -> String {
    let shared = given.since.iter().rev().zip(wanted.since.iter().rev());
    let shared = shared.take_while(|(a, b)| a == b).count();
    let [extra, missing] = [given, wanted].map(|it| &it.since[..it.since.len() - shared]);
    match (extra.first(), missing.first()) {
        (_, Some(next)) => {
            let [part, next] = [wanted.source, next.first_part()].map(|ty| ty.display(db));
            format!("`{part}` must come directly before `{next}`")
        }
        (Some(later), None) => {
            let later = later.first_part();
            let is_known = matches!(Part::of(db, later), Part::Rewriter);
            let verb = if is_known { "rewrites" } else { "may rewrite" };
            let [earlier, later] = [given.source, later].map(|ty| ty.display(db));
            format!("`{later}` {verb} the value after `{earlier}`, and can undo it")
        }
        (None, None) => "its parts run in another order".to_owned(),
    }
}
