//! The context at one point of a body, in terms of the context on entry.

use teras_hir::DefId;

use crate::trail::{Link, Trail};

/// What may have happened to one permission, on all the paths to a point.
#[derive(Clone, Default)]
pub struct Value {
    pub is_as_on_entry: bool,
    pub granted: Option<Trail>,
    pub revoked: Option<Trail>,
    /// After an error that is already reported.
    pub is_unknown: bool,
}

/// A value without its reasons.
pub type Shape = [bool; 4];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    Unchanged,
    Granted,
    Revoked,
    Unknown,
}

static UNCHANGED: Value =
    Value { is_as_on_entry: true, granted: None, revoked: None, is_unknown: false };

impl Value {
    pub fn unchanged() -> Value {
        UNCHANGED.clone()
    }

    pub fn changed(is_held: bool, why: Trail) -> Value {
        let (granted, revoked) = if is_held { (Some(why), None) } else { (None, Some(why)) };
        Value { granted, revoked, ..Value::default() }
    }

    /// Why some path makes the permission held, or absent.
    pub fn made(&self, is_held: bool) -> Option<&Trail> {
        if is_held { self.granted.as_ref() } else { self.revoked.as_ref() }
    }

    pub fn shape(&self) -> Shape {
        [self.is_as_on_entry, self.granted.is_some(), self.revoked.is_some(), self.is_unknown]
    }

    pub fn is_mixed(&self) -> bool {
        self.shape().into_iter().filter(|it| *it).count() > 1
    }

    pub fn join(&self, other: &Value) -> Value {
        Value {
            is_as_on_entry: self.is_as_on_entry || other.is_as_on_entry,
            granted: self.granted.clone().or_else(|| other.granted.clone()),
            revoked: self.revoked.clone().or_else(|| other.revoked.clone()),
            is_unknown: self.is_unknown || other.is_unknown,
        }
    }

    /// After the call at `link`, which leaves the permission as `callee` says.
    pub fn then(&self, callee: &Value, link: Option<Link>) -> Value {
        let own = Value {
            is_as_on_entry: false,
            granted: callee.granted.as_ref().map(|why| why.after(link)),
            revoked: callee.revoked.as_ref().map(|why| why.after(link)),
            is_unknown: callee.is_unknown,
        };
        if callee.is_as_on_entry { own.join(self) } else { own }
    }

    /// What all paths come to, given whether the permission is held on entry.
    pub fn outcome(&self, on_entry: Option<bool>) -> Outcome {
        let may_be = |is_held| {
            self.made(is_held).is_some() || self.is_as_on_entry && on_entry != Some(!is_held)
        };
        match (may_be(true), may_be(false)) {
            _ if self.shape() == UNCHANGED.shape() => Outcome::Unchanged,
            (true, true) => Outcome::Unknown,
            _ if self.is_unknown => Outcome::Unknown,
            (is_held, _) if on_entry == Some(is_held) => Outcome::Unchanged,
            (true, _) => Outcome::Granted,
            (false, _) => Outcome::Revoked,
        }
    }
}

/// A permission that is not listed is as on entry.
#[derive(Clone, Default)]
pub struct State(Vec<(DefId, Value)>);

impl State {
    pub const UNCHANGED: State = State(Vec::new());

    pub fn get(&self, permission: DefId) -> &Value {
        self.0.iter().find(|it| it.0 == permission).map_or(&UNCHANGED, |it| &it.1)
    }

    pub fn set(&mut self, permission: DefId, value: Value) {
        let is_listed = value.shape() != UNCHANGED.shape();
        self.0.retain(|it| it.0 != permission);
        self.0.extend(is_listed.then_some((permission, value)));
    }

    pub fn changes(&self) -> &[(DefId, Value)] {
        &self.0
    }

    pub fn is_unchanged(&self) -> bool {
        self.0.is_empty()
    }

    /// The permissions that either state lists.
    pub fn listed_with(&self, other: &State) -> Vec<DefId> {
        let more = other.0.iter().filter(|it| self.0.iter().all(|own| own.0 != it.0));
        self.0.iter().chain(more).map(|it| it.0).collect()
    }

    pub fn is_like(&self, other: &State) -> bool {
        self.0.len() == other.0.len()
            && self.0.iter().all(|(permission, own)| own.shape() == other.get(*permission).shape())
    }

    pub fn then(&self, callee: &State, link: Option<Link>) -> State {
        let mut after = self.clone();
        for (permission, value) in &callee.0 {
            after.set(*permission, self.get(*permission).then(value, link));
        }
        after
    }

    /// To grant what was held on entry, or to revoke what was absent, changes nothing.
    pub fn forget_void_changes(&mut self, on_entry: impl Fn(DefId) -> Option<bool>) {
        self.0.retain(|(permission, value)| {
            value.outcome(on_entry(*permission)) != Outcome::Unchanged
        });
    }

    /// Gives each permission its one outcome.
    pub fn settle(&mut self, on_entry: impl Fn(DefId) -> Option<bool>) {
        self.forget_void_changes(&on_entry);
        for (permission, value) in &mut self.0 {
            if value.outcome(on_entry(*permission)) == Outcome::Unknown {
                *value = Value { is_unknown: true, ..Value::default() };
            }
            value.is_as_on_entry = false;
        }
    }
}
