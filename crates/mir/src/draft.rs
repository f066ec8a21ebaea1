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
use teras_hir::{DefId, Diagnostic, Site};
use teras_ty::Ty;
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
    pub lifetimes: LifetimeFacts,
}

/// What the source says of lifetimes, and the statements do not.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct LifetimeFacts {
    pub patterns: Vec<TypedPattern>,
    /// For the call of a function that is not named by its path, the local that holds it.
    pub callees: FxHashMap<ExprId, Local>,
    /// The value of a `format_args!`, and a borrow of its temporary that it keeps.
    pub formatted: Vec<(Local, Local, Site)>,
}

/// A pattern whose type is written, in its path or after it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct TypedPattern {
    pub written: Ty,
    pub ty: Ty,
    pub site: Site,
    /// `None` where there is no value yet, or a closure captures only parts of it.
    pub matched: Option<Place>,
    /// Each with the way to its part of the value, and whether it borrows that.
    pub variables: Vec<(Local, Vec<Projection>, bool)>,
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
