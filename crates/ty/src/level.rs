//! Levels and taints as they are written. The flow checker evaluates and compares them.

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
