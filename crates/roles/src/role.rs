//! Roles as values, and what changes a context.

use std::sync::Arc;

use biodivine_lib_bdd::{Bdd, op_function};

/// An operation takes time for each pair of its operands' nodes, at worst.
const MOST_NODES: usize = 4096;

/// A diagram or a term is past its limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TooLarge;

/// Only roles of one `Algebra` can be combined.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Role(pub(crate) Arc<Bdd>);

impl Role {
    pub(crate) fn new(diagram: Bdd) -> Role {
        Role(Arc::new(diagram))
    }

    pub fn is_zero(&self) -> bool {
        self.0.is_false()
    }

    pub fn is_one(&self) -> bool {
        self.0.is_true()
    }

    pub fn complement(&self) -> Role {
        Role::new(self.0.not())
    }

    pub fn join(&self, other: &Role) -> Result<Role, TooLarge> {
        match () {
            () if other.is_zero() || self.is_one() || self == other => Ok(self.clone()),
            () if self.is_zero() || other.is_one() => Ok(other.clone()),
            () => self.combine(other, op_function::or),
        }
    }

    pub fn meet(&self, other: &Role) -> Result<Role, TooLarge> {
        match () {
            () if other.is_one() || self.is_zero() || self == other => Ok(self.clone()),
            () if self.is_one() || other.is_zero() => Ok(other.clone()),
            () => self.combine(other, op_function::and),
        }
    }

    /// `self meet !other`
    pub fn without(&self, other: &Role) -> Result<Role, TooLarge> {
        if self.is_zero() || other.is_zero() {
            return Ok(self.clone());
        }
        self.combine(other, op_function::and_not)
    }

    pub fn dominates(&self, other: &Role) -> bool {
        self == other
            || other.is_zero()
            || self.is_one()
            || other.without(self).is_ok_and(|rest| rest.is_zero())
    }

    /// One of its permissions, which every role either dominates or shares nothing with. It is in as few
    /// declared roles as can be.
    pub fn some_permission(&self) -> Option<Role> {
        self.0.most_negative_valuation().map(|witness| Role::new(Bdd::from(witness)))
    }

    fn combine(
        &self,
        other: &Role,
        operation: fn(Option<bool>, Option<bool>) -> Option<bool>,
    ) -> Result<Role, TooLarge> {
        let result = Bdd::binary_op_with_limit(MOST_NODES, &self.0, &other.0, operation);
        result.map(Role::new).ok_or(TooLarge)
    }
}

/// Takes the context `C` to `(C meet keeps) join adds`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Modifier {
    pub keeps: Role,
    pub adds: Role,
}

impl Modifier {
    /// Itself with `inner` inside it.
    pub fn then(&self, inner: &Modifier) -> Result<Modifier, TooLarge> {
        Ok(Modifier { keeps: self.keeps.meet(&inner.keeps)?, adds: inner.apply(&self.adds)? })
    }

    pub fn apply(&self, context: &Role) -> Result<Role, TooLarge> {
        context.meet(&self.keeps)?.join(&self.adds)
    }
}
