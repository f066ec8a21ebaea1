//! What callers know of an instance.

use rustc_hash::FxHashMap;
use teras_flow::calls::{Hidden, Instance};
use teras_hir::store::ExprId;
use teras_hir::{DefId, Site};

use crate::graph::Meeting;
use crate::logic::{Clause, Known};
use crate::state::{State, Value};
use crate::trail::Trail;

#[derive(Clone, Default)]
pub struct Summary {
    /// What must be true on entry.
    pub requirements: Vec<Requirement>,
    /// `None` if it never returns.
    pub exit: Option<State>,
    pub performs: Vec<Perform>,
    pub faults: Vec<Fault>,
}

#[derive(Clone)]
pub struct Requirement {
    pub clause: Clause,
    pub trail: Trail,
}

/// A point at which the arm of some caller's handler runs.
#[derive(Clone, Default)]
pub struct Perform {
    /// `None` behind a pointer or `dyn`.
    pub operation: Option<Instance>,
    /// The innermost place in the user's code.
    pub site: Option<Site>,
    pub state: State,
    /// If the arm does not resume, waived permissions get these values back and destructors run.
    pub restored: Vec<(DefId, Value)>,
    pub cleanups: Vec<Instance>,
}

#[derive(Clone)]
pub struct Fault {
    pub problem: Problem,
    /// Where it arises, perhaps in the library.
    pub origin: Option<Site>,
    /// From this body through `depth` calls to the fault, and on to what is behind it.
    pub trail: Trail,
    pub depth: usize,
    /// The user's generic bodies that it has come through, innermost first.
    pub frames: Vec<(DefId, Option<ExprId>)>,
}

#[derive(Clone)]
pub enum Problem {
    Unmet {
        clause: Clause,
        cause: Cause,
    },
    Conflict(Conflict),
    /// Code that bears on permissions goes behind a pointer or `dyn`.
    Hides(Hidden),
    TooLarge,
}

/// Why a requirement fails.
#[derive(Clone)]
pub enum Cause {
    Changed(Trail),
    /// This earlier requirement of the same body asks for the opposite.
    Contradicts(Trail),
    Start(DefId),
    Thread,
}

#[derive(Clone)]
pub struct Conflict {
    pub permission: DefId,
    /// On all the paths that meet.
    pub value: Value,
    pub meeting: Meeting,
    /// Whether one of the paths had the difference already, from a recursive call.
    pub is_inherited: bool,
}

#[derive(Default)]
pub struct Summaries(pub FxHashMap<Instance, Summary>);

impl Summaries {
    /// Code that is not listed was left out because it bears on no permission.
    pub fn of(&self, instance: Instance) -> &Summary {
        static INERT: Summary = Summary {
            requirements: Vec::new(),
            exit: Some(State::UNCHANGED),
            performs: Vec::new(),
            faults: Vec::new(),
        };
        self.0.get(&instance).unwrap_or(&INERT)
    }
}

impl Summary {
    pub fn known(&self) -> Known<'_> {
        Requirement::known(&self.requirements)
    }

    pub fn changes(&self) -> &[(DefId, Value)] {
        self.exit.as_ref().map_or(&[], State::changes)
    }

    /// Whether a call of it neither asks for anything nor changes anything.
    pub fn is_neutral(&self) -> bool {
        self.requirements.is_empty() && self.changes().is_empty()
    }

    pub fn is_inert(&self) -> bool {
        self.is_neutral()
            && self.exit.is_some()
            && self.performs.is_empty()
            && self.faults.is_empty()
    }

    /// Whether another round of a recursion has found nothing new.
    pub fn is_like(&self, other: &Summary) -> bool {
        let sizes = |it: &Summary| (it.requirements.len(), it.performs.len(), it.faults.len());
        let exits = self.exit.as_ref().zip(other.exit.as_ref());
        sizes(self) == sizes(other)
            && exits.map_or(self.exit.is_some() == other.exit.is_some(), |(a, b)| a.is_like(b))
            && self.performs.iter().all(|own| other.performs.iter().any(|it| it.is_like(own)))
    }

    /// Hides from callers how its paths differ, once any recursion has been solved.
    pub fn settle(&mut self) {
        let known = Requirement::known(&self.requirements);
        let states = self.exit.iter_mut().chain(self.performs.iter_mut().map(|it| &mut it.state));
        states.for_each(|state| state.settle(|permission| known.value(permission)));
    }
}

impl Requirement {
    pub fn known(all: &[Requirement]) -> Known<'_> {
        Known(all.iter().map(|it| it.clause.as_slice()).collect())
    }
}

impl Perform {
    pub fn is_like(&self, other: &Perform) -> bool {
        let restored = |it: &Perform| -> Vec<_> {
            it.restored.iter().map(|(permission, value)| (*permission, value.shape())).collect()
        };
        self.operation == other.operation
            && self.cleanups == other.cleanups
            && self.state.is_like(&other.state)
            && restored(self) == restored(other)
    }
}

impl Fault {
    pub fn conflict(&self) -> Option<&Conflict> {
        if let Problem::Conflict(conflict) = &self.problem { Some(conflict) } else { None }
    }

    /// Whether both are one mistake, perhaps in different instances.
    pub fn is_like(&self, other: &Fault) -> bool {
        self.origin == other.origin
            && match (&self.problem, &other.problem) {
                (Problem::Unmet { clause: a, .. }, Problem::Unmet { clause: b, .. }) => a == b,
                (Problem::Conflict(a), Problem::Conflict(b)) => a.permission == b.permission,
                (Problem::Hides(_), Problem::Hides(_)) | (Problem::TooLarge, Problem::TooLarge) => {
                    true
                }
                _ => false,
            }
    }
}
