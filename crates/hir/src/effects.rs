//! What a body's `perform`, `handle` and `async` forms have become: closures and calls.

use rustc_hash::FxHashMap;

use crate::ids::{Db, DefId, DefKind, Name};
use crate::store::{ExprId, Row};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct EffectForms {
    /// The paths that are called to use an operation.
    pub operations: FxHashMap<ExprId, OperationUse>,
    pub handlers: Vec<Handler>,
    /// The closures of `async` blocks and functions.
    pub tasks: Vec<ExprId>,
    /// The bodies of `handle`s that have an `.await`, however deep.
    pub waiting_bodies: Vec<ExprId>,
    /// In a signature, each `where {…} <: {…}`.
    pub constraints: Vec<(Row, Row)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OperationUse {
    Perform,
    /// The start of an arm, which takes this many of the operation's arguments.
    Arm(usize),
    /// With the path that starts its arm.
    Resume(ExprId),
}

/// A `handle`, or a `handler { … }`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Handler {
    pub call: ExprId,
    /// The closure that is handled. A `handler { … }` has none.
    pub body: Option<ExprId>,
    /// The one closure of all the arms. `handle … with value` has none.
    pub arms: Option<ExprId>,
    /// The path that starts each arm.
    pub operations: Vec<ExprId>,
    /// The closure in which it stands.
    pub within: Option<ExprId>,
}

impl EffectForms {
    /// The handler of which a closure is the body or the arms.
    pub fn handler_of(&self, closure: ExprId) -> Option<&Handler> {
        self.handlers.iter().find(|it| it.body == Some(closure) || it.arms == Some(closure))
    }

    /// The handlers whose bodies hold the code of `closure` directly, innermost first.
    pub fn handlers_around(&self, closure: Option<ExprId>) -> impl Iterator<Item = &Handler> {
        let mut inner = closure;
        let outwards = std::iter::from_fn(move || {
            let handler = self.handler_of(inner?).filter(|it| it.body.is_some())?;
            let is_body = std::mem::replace(&mut inner, handler.within) == handler.body;
            Some(is_body.then_some(handler))
        });
        outwards.flatten()
    }
}

/// The two functions that an arm calls. They have no text: their types follow from the operation's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ArmCall {
    /// `fn<'t, R>(&'t Turn<R>) -> (Arguments,)`, which borrow for `'t`.
    Arguments,
    /// `fn<R>(Result, Turn<R>) -> R`.
    Resume,
}

impl DefId {
    /// The effect that declares this operation.
    pub fn effect(self, db: &dyn Db) -> Option<DefId> {
        self.parent(db).filter(|parent| parent.kind(db) == DefKind::Effect)
    }

    pub fn arm_call(self, db: &dyn Db, call: ArmCall) -> DefId {
        let name = match call {
            ArmCall::Arguments => "arguments",
            ArmCall::Resume => "resume",
        };
        DefId::new(db, self.krate(db), Some(self), DefKind::Function, Name::new_static(name), 0)
    }

    /// With the operation. Any other function inside a function has a block for its parent.
    pub fn as_arm_call(self, db: &dyn Db) -> Option<(DefId, ArmCall)> {
        let is_function = |def: &DefId| def.kind(db) == DefKind::Function;
        let operation = self.parent(db).filter(is_function).filter(|_| is_function(&self))?;
        let call = if self.name(db) == "resume" { ArmCall::Resume } else { ArmCall::Arguments };
        Some((operation, call))
    }
}
