//! Inference variables, unification and pending obligations, over erased types.

use teras_hir::{Db, DefId};

use crate::{Args, ClosureId, Const, FnSig, Fold, Predicate, Ty};

/// Proves things as seen from inside one item, whose predicates it assumes.
pub struct Table<'db> {
    pub db: &'db dyn Db,
    pub owner: DefId,
}

pub struct Snapshot;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum VarKind {
    General,
    Integer,
    Float,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Answer {
    Yes,
    No,
    Ambiguous,
}

/// The caller's note of why an obligation arose; nested obligations inherit it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cause(pub u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Unproved {
    pub cause: Cause,
    /// What was required, and the nested predicate at which the proof stopped.
    pub root: Predicate,
    pub leaf: Predicate,
    pub is_overflow: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mismatch;

impl<'db> Table<'db> {
    pub fn new(_db: &'db dyn Db, _owner: DefId) -> Table<'db> {
        todo!()
    }

    pub fn new_var(&mut self, _kind: VarKind) -> Ty {
        todo!()
    }

    pub fn new_const_var(&mut self) -> Const {
        todo!()
    }

    /// A variable for each type and const parameter of `def`; the others are erased.
    pub fn fresh_args(&mut self, _def: DefId) -> Args {
        todo!()
    }

    /// The kind of an unbound variable; `None` for any other type.
    pub fn var_kind(&mut self, _ty: Ty) -> Option<VarKind> {
        todo!()
    }

    /// Follows the outermost variable.
    pub fn shallow(&mut self, _ty: Ty) -> Ty {
        todo!()
    }

    /// Replaces every bound variable.
    pub fn resolve<T: Fold>(&mut self, _value: T) -> T {
        todo!()
    }

    /// Changes nothing when it fails. `Error` unifies with everything.
    pub fn unify(&mut self, _a: Ty, _b: Ty) -> Result<(), Mismatch> {
        todo!()
    }

    /// Covers variables and pending obligations.
    pub fn snapshot(&mut self) -> Snapshot {
        todo!()
    }

    pub fn rollback(&mut self, _snapshot: Snapshot) {
        todo!()
    }

    pub fn commit(&mut self, _snapshot: Snapshot) {
        todo!()
    }

    /// Replaces each projection by its value, or by a variable and an obligation.
    pub fn normalize<T: Fold>(&mut self, _value: T, _cause: Cause) -> T {
        todo!()
    }

    /// Normalises and queues an erased predicate. `Outlives` and `Below` are ignored.
    pub fn require(&mut self, _predicate: Predicate, _cause: Cause) {
        todo!()
    }

    /// Advances the pending obligations as far as they go. Cheap when nothing has changed.
    pub fn solve_pending(&mut self) {
        todo!()
    }

    /// The obligations still ambiguous, in order of arrival.
    pub fn pending(&self) -> Vec<(Predicate, Cause)> {
        todo!()
    }

    pub fn take_failures(&mut self) -> Vec<Unproved> {
        todo!()
    }

    /// Tries a predicate and leaves the table as it was.
    pub fn probe(&mut self, _predicate: Predicate) -> Answer {
        todo!()
    }

    /// Makes a closure of the owner's body implement all three `Fn` traits with this signature.
    /// Which of them, and of `Copy`, `Clone` and the auto traits, it really has is known only once
    /// its captures are; `take_closure_obligations` returns what was assumed.
    pub fn declare_closure(&mut self, _closure: ClosureId, _sig: FnSig) {
        todo!()
    }

    /// Each closure with a trait that was required of it.
    pub fn take_closure_obligations(&mut self) -> Vec<(ClosureId, DefId, Cause)> {
        todo!()
    }
}
