//! What a sanitizer is made of, and which of its parts change the value.

use teras_hir::{Db, LangItem};

use crate::{Arg, Const, Ty, TyKind};

#[derive(Clone, Copy)]
pub(super) enum Part {
    And(Ty, Ty),
    Seq(Ty, Ty),
    /// It gives the value back unchanged, or refuses it.
    Validator,
    Rewriter,
    /// A parameter or an associated type, which may be any of the others.
    Unknown,
}

impl Part {
    pub fn of(db: &dyn Db, sanitizer: Ty) -> Part {
        let TyKind::Adt(adt, args) = sanitizer.kind() else { return Part::Unknown };
        match (adt.as_lang_item(db), &args[..]) {
            (Some(LangItem::SanitizerAnd), &[Arg::Type(a), Arg::Type(b)]) => Part::And(a, b),
            (Some(LangItem::SanitizerSeq), &[Arg::Type(a), Arg::Type(b)]) => Part::Seq(a, b),
            _ if adt.is_in_library(db) && adt.has_attr(db, "validator") => Part::Validator,
            _ => Part::Rewriter,
        }
    }
}

/// The name and the constant arguments of one of the library's validators.
pub(super) fn as_validator(db: &dyn Db, ty: Ty) -> Option<(&str, Vec<Const>)> {
    let (TyKind::Adt(adt, args), Part::Validator) = (ty.kind(), Part::of(db, ty)) else {
        return None;
    };
    let constant = |arg: &Arg| if let Arg::Const(it) = *arg { Some(it) } else { None };
    Some((adt.name(db).as_str(), args.iter().filter_map(constant).collect()))
}

/// The parts that are no composites, as written from left to right.
pub fn leaves(db: &dyn Db, sanitizer: Ty) -> Vec<Ty> {
    match Part::of(db, sanitizer) {
        Part::And(a, b) | Part::Seq(a, b) => [leaves(db, a), leaves(db, b)].concat(),
        Part::Validator | Part::Rewriter | Part::Unknown => vec![sanitizer],
    }
}

/// The parts that may change the value, in the order in which they run. The sides of an `And`
/// share theirs.
pub fn rewriters(db: &dyn Db, sanitizer: Ty) -> Vec<Ty> {
    match Part::of(db, sanitizer) {
        Part::And(a, b) => {
            Some(rewriters(db, a)).filter(|it| !it.is_empty()).unwrap_or_else(|| rewriters(db, b))
        }
        Part::Seq(a, b) => [rewriters(db, a), rewriters(db, b)].concat(),
        Part::Validator => Vec::new(),
        Part::Rewriter | Part::Unknown => vec![sanitizer],
    }
}
