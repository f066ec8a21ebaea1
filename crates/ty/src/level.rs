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
