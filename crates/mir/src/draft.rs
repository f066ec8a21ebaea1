//! MIR as it is built and checked, before drops are elaborated.
//!
//! Here a `Drop` stands wherever a value *may* need dropping: at the end of its scope, and before
//! an assignment. It drops whatever parts of the place are initialised then, perhaps none.
//!
//! Each local that can be borrowed has a `StorageDead` on every path out of its scope, also on paths
//! that passed no `StorageLive`. A parameter has no `StorageLive`. The result, a `Promoted` local,
//! and a temporary that only carries an operand or a pointer have neither.

use rustc_hash::FxHashMap;
use teras_hir::store::{BindingId, ExprId};
use teras_hir::{DefId, Diagnostic};
use teras_ty::infer::ClosureKind;

use crate::body::*;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Drafts {
    /// The item's own body, then its closures, outer ones first.
    pub bodies: Vec<Draft>,
    /// What was found while building: errors of patterns and guards.
    pub diagnostics: Vec<Diagnostic>,
    /// Whether the code has an error that makes its moves and control flow a guess.
    pub is_broken: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Draft {
    pub body: Body,
    pub closure: Option<Environment>,
    /// What a pointer-valued temporary points to, in the user's terms.
    pub pointers: FxHashMap<Local, Pointee>,
    /// The temporaries that hold a closure's borrow of what it captures, with that closure.
    pub capture_borrows: FxHashMap<Local, ExprId>,
    /// The variables that are declared without a value.
    pub deferred: Vec<Local>,
    /// Blocks that end in a `Switch` whose cases are never taken. They lead to every arm and from a
    /// failed guard to the next, so that whether a program checks does not rest on how its match is
    /// compiled.
    pub imaginary_edges: Vec<BlockId>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Environment {
    pub expr: ExprId,
    pub kind: ClosureKind,
    pub captures: Vec<Captured>,
}

/// The part of an outer variable that a field of the closure holds or borrows.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Captured {
    pub binding: BindingId,
    pub projections: Vec<Projection>,
    pub is_borrowed: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Pointee {
    Static(DefId),
    /// A pattern's variable as its guard sees it, before it is bound.
    GuardVariable(BindingId),
    /// The result of `index` or `index_mut` on this place.
    Element(Place),
    /// The result of `deref` or `deref_mut` on this place.
    Target(Place),
}
