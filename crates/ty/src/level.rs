//! Levels and taints as they are written, and the order of the levels that have no parameters.

use teras_hir::DefId;

use crate::intern::{Interned, List, pooled};
use crate::ty::Param;

pooled!([Level; 2], [TaintSource]);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Level {
    Public,
    Internal,
    Session,
    User,
    Product(Product),
    System,
    Param(Param),
    Join(Interned<[Level; 2]>),
    Meet(Interned<[Level; 2]>),
    /// `_`, or a level whose error is already reported.
    Infer,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Product {
    Menara,
    Gapura,
    Zirah,
    Benteng,
    Sandi,
}

/// A set of sources.
pub type Taint = List<TaintSource>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum TaintSource {
    /// A type that implements `TaintSource`.
    Named(DefId),
    Param(Param),
    /// `_`, or a source whose error is already reported.
    Infer,
}

impl Product {
    pub const ALL: [Product; 5] =
        [Product::Menara, Product::Gapura, Product::Zirah, Product::Benteng, Product::Sandi];

    pub fn name(self) -> &'static str {
        ["Menara", "Gapura", "Zirah", "Benteng", "Sandi"][self as usize]
    }
}

impl Level {
    /// The levels that are written as one word.
    pub const NAMED: [(&str, Level); 5] = [
        ("Public", Level::Public),
        ("Internal", Level::Internal),
        ("Session", Level::Session),
        ("User", Level::User),
        ("System", Level::System),
    ];
}

/// The sources in the order of their first mention.
pub fn union(sources: impl IntoIterator<Item = TaintSource>) -> Taint {
    let mut distinct = Vec::new();
    for source in sources {
        if !distinct.contains(&source) {
            distinct.push(source);
        }
    }
    Taint::from_slice(&distinct)
}

/// The value of a level without parameters or holes.
pub fn concrete(level: Level) -> Option<Level> {
    evaluate(level, &|_| None)
}

pub fn evaluate(level: Level, value_of: &dyn Fn(Param) -> Option<Level>) -> Option<Level> {
    match level {
        Level::Param(param) => value_of(param),
        Level::Join(parts) => {
            Some(join_concrete(evaluate(parts[0], value_of)?, evaluate(parts[1], value_of)?))
        }
        Level::Meet(parts) => {
            Some(meet_concrete(evaluate(parts[0], value_of)?, evaluate(parts[1], value_of)?))
        }
        Level::Infer => None,
        _ => Some(level),
    }
}

pub fn is_below_concrete(lower: Level, upper: Level) -> bool {
    let height = |level| match level {
        Level::Public => 0,
        Level::Internal => 1,
        Level::Session => 2,
        Level::User => 3,
        Level::Product(_) => 4,
        _ => 5,
    };
    lower == upper || height(lower) < height(upper)
}

pub fn join_concrete(a: Level, b: Level) -> Level {
    [a, b]
        .into_iter()
        .find(|top| is_below_concrete(a, *top) && is_below_concrete(b, *top))
        .unwrap_or(Level::System)
}

pub fn meet_concrete(a: Level, b: Level) -> Level {
    [a, b]
        .into_iter()
        .find(|bottom| is_below_concrete(*bottom, a) && is_below_concrete(*bottom, b))
        .unwrap_or(Level::User)
}
