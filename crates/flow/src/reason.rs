//! What the graph remembers about its nodes and edges, so that a path through it explains itself.

use teras_hir::store::BindingId;
use teras_hir::{DefId, Site};
use teras_ty::Ty;

/// Why an edge exists.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Why {
    /// The statement or call.
    pub site: Site,
    /// The expression whose value flows, if there is one.
    pub value: Option<Site>,
    pub step: Step,
    /// The position around this one that keeps it from being covariant.
    pub fixed_by: Option<Holder>,
}

/// A position in a type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Holder {
    pub ty: Ty,
    pub position: u32,
    pub is_reversed: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// A value is copied, moved or computed with.
    Value,
    /// A value is put in this field of a struct or variant.
    Field(DefId, u32),
    /// An index or a reference chooses the place that is written.
    Choice,
    Condition,
    /// A branch decides whether a block runs.
    Control,
    /// The level of the running code raises a write or a call.
    Context,
    /// A value is given to this function, or to a function pointer.
    Argument(Option<DefId>),
    /// A lifted call raises its result, or what it can write.
    Lifted(Option<DefId>),
    /// A call may run a closure.
    RunsClosure(Option<DefId>),
    /// A handler under a lifted call answers an operation of the caller's closure.
    Answers(Option<DefId>),
    /// The peer of a channel decides which arm runs.
    PeerChooses,
    Declassify,
    /// An impl's item stands for its trait's.
    Conformance,
    /// Keeps two views of one position in step.
    Link,
}

/// The place where a label, or its absence, is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Declaration {
    pub of: Declared,
    /// Where the checked body meets it.
    pub met_at: Site,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Declared {
    Parameter(DefId, u32),
    Result(DefId),
    /// A `let` with a type, which stands at `met_at`.
    Variable(Option<BindingId>),
    Field(DefId, u32),
    /// A static or a constant.
    Item(DefId),
    /// A bound of this item, or the header or an associated type of this impl.
    Bound(DefId),
    /// The borrow state of a cell that holds `()`.
    EmptyCell,
    /// Shared state in a value that `Any` can turn into a type without labels.
    Erased,
    /// A type or a level inside the expression at `met_at`.
    Expression,
}
