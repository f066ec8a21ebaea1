//! What is known of a value that has passed a sanitizer.

use teras_hir::Db;

use super::parts::{Part, as_validator};
use super::{faults, names};
use crate::inclusion::Pattern;
use crate::{Const, Ty};

#[derive(Clone, PartialEq, Eq)]
pub(super) enum Guarantee {
    /// Nothing more is known of this sanitizer than its name.
    Passed(Ty),
    MinLength(Const),
    MaxLength(Const),
    MinNumber(Const),
    MaxNumber(Const),
    Text(Pattern),
    Encoding(&'static str),
}

/// A guarantee, and the moment at which it held.
pub(super) struct Claim {
    pub guarantee: Guarantee,
    /// The part that gives it.
    pub source: Ty,
    /// What may have changed the value since, in order. With nothing here, it still holds.
    pub since: Vec<Rewrite>,
}

#[derive(Clone)]
pub(super) enum Rewrite {
    By(Ty),
    /// The sides of an `And` that are not known to rewrite alike.
    ByOneOf(Vec<Vec<Rewrite>>),
}

impl PartialEq for Rewrite {
    fn eq(&self, other: &Rewrite) -> bool {
        match (self, other) {
            (Rewrite::By(a), Rewrite::By(b)) => a == b,
            (Rewrite::ByOneOf(a), Rewrite::ByOneOf(b)) => {
                a.len() == b.len() && a.iter().all(|side| b.contains(side))
            }
            _ => false,
        }
    }
}

impl Rewrite {
    pub fn first_part(&self) -> Ty {
        match self {
            Rewrite::By(part) => *part,
            Rewrite::ByOneOf(sides) => sides[0][0].first_part(),
        }
    }
}

fn rewrites(db: &dyn Db, sanitizer: Ty) -> Vec<Rewrite> {
    match Part::of(db, sanitizer) {
        Part::Validator => Vec::new(),
        Part::Rewriter | Part::Unknown => vec![Rewrite::By(sanitizer)],
        Part::Seq(a, b) => [rewrites(db, a), rewrites(db, b)].concat(),
        Part::And(a, b) => {
            let flattened = [a, b].into_iter().flat_map(|side| match &rewrites(db, side)[..] {
                [Rewrite::ByOneOf(sides)] => sides.clone(),
                side => vec![side.to_vec()],
            });
            let mut sides = Vec::new();
            for side in flattened {
                if !side.is_empty() && !sides.contains(&side) {
                    sides.push(side);
                }
            }
            if sides.len() > 1 { vec![Rewrite::ByOneOf(sides)] } else { sides.concat() }
        }
    }
}

pub(super) fn claims(db: &dyn Db, sanitizer: Ty) -> Vec<Claim> {
    let (mut all, second) = match Part::of(db, sanitizer) {
        Part::And(a, b) => (claims(db, a), b),
        Part::Seq(a, b) => {
            let (mut earlier, later) = (claims(db, a), rewrites(db, b));
            earlier.iter_mut().for_each(|claim| claim.since.extend_from_slice(&later));
            (earlier, b)
        }
        Part::Validator | Part::Rewriter | Part::Unknown => {
            let own =
                guarantees(db, sanitizer).unwrap_or_else(|| vec![Guarantee::Passed(sanitizer)]);
            let claim = |guarantee| Claim { guarantee, source: sanitizer, since: Vec::new() };
            return own.into_iter().map(claim).collect();
        }
    };
    all.extend(claims(db, second));
    all
}

/// Those of a validator whose arguments say what it accepts.
fn guarantees(db: &dyn Db, validator: Ty) -> Option<Vec<Guarantee>> {
    use Guarantee::*;
    let (name, args) = as_validator(db, validator)?;
    Some(match (name, &args[..]) {
        // It promises nothing, so that a sink that names it adds no second error.
        _ if faults::is_faulty(db, validator) => Vec::new(),
        ("LengthBound", &[most]) => vec![MaxLength(most)],
        ("LengthRange", &[least, most]) => vec![MinLength(least), MaxLength(most)],
        ("IntegerBoundsCheck", &[least, most]) => vec![MinNumber(least), MaxNumber(most)],
        ("RegexMatch", [Const::Text(regex)]) => vec![Text(Pattern::whole(regex))],
        ("RegexReject", [Const::Text(regex)]) => vec![Text(Pattern::anywhere(regex).negated())],
        ("Charset", [Const::Text(name)]) => {
            vec![Text(Pattern::whole(names::find(names::CHARSETS, name)?.text))]
        }
        ("EncodingCheck", [Const::Text(name)]) => {
            let own = names::find(names::ENCODINGS, name)?;
            own.names[..1].iter().chain(own.implies).copied().map(Encoding).collect()
        }
        _ => return None,
    })
}
