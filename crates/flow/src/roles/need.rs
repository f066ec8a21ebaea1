//! What paths ask of the role context.

use rustc_hash::FxHashMap;
use teras_roles::{Algebra, Modifier, Role, TooLarge};
use teras_ty::Effect;

/// In ascending order.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Need {
    Role(Role),
    /// A check fails in every context.
    Impossible,
    /// There is no such path.
    NoPath,
}

impl Need {
    /// Of one path after another, or enough for both.
    pub fn and(&self, other: &Need) -> Result<Need, TooLarge> {
        Ok(match (self, other) {
            (Need::Role(a), Need::Role(b)) => Need::Role(a.join(b)?),
            (Need::NoPath, _) | (_, Need::NoPath) => Need::NoPath,
            _ => Need::Impossible,
        })
    }

    /// What two paths both ask.
    pub fn or(&self, other: &Need) -> Result<Need, TooLarge> {
        Ok(match (self, other) {
            (Need::Role(a), Need::Role(b)) => Need::Role(a.meet(b)?),
            (Need::NoPath, lower) | (lower, Need::NoPath) => lower.clone(),
            (Need::Impossible, lower) | (lower, Need::Impossible) => lower.clone(),
        })
    }

    pub fn is_met_by(&self, context: &Role) -> bool {
        matches!(self, Need::Role(role) if context.dominates(role))
    }

    /// Whether every context that meets it dominates `role`.
    pub fn includes(&self, role: &Role) -> bool {
        !matches!(self, Need::Role(own) if !own.dominates(role))
    }

    /// What is left for the context around a modifier. `is_lost` judges the part that the modifier
    /// takes away, which may depend on generic parameters.
    pub fn around(
        self,
        modifier: &Modifier,
        is_lost: impl Fn(&Role) -> bool,
    ) -> Result<Need, TooLarge> {
        let Need::Role(role) = self else { return Ok(self) };
        let rest = role.without(&modifier.adds)?;
        Ok(if is_lost(&rest.without(&modifier.keeps)?) {
            Need::Impossible
        } else {
            Need::Role(rest)
        })
    }
}

/// What all the paths that end in each way ask.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Paths {
    pub returns: Need,
    /// By an operation of this effect that is not resumed, or with `None` by `exit`.
    pub leaves: FxHashMap<Option<Effect>, Need>,
    /// On the way to a panic, or round a loop.
    pub stalls: Need,
}

impl Paths {
    pub fn none() -> Paths {
        Paths { returns: Need::NoPath, leaves: FxHashMap::default(), stalls: Need::NoPath }
    }

    pub fn add_leaving(&mut self, way: Option<Effect>, need: &Need) -> Result<(), TooLarge> {
        let known = self.leaves.entry(way).or_insert(Need::NoPath);
        *known = known.or(need)?;
        Ok(())
    }

    /// Any role is necessary for the end of code that has none. What it checks first says more.
    pub fn necessary(&self) -> Result<Need, TooLarge> {
        Ok(match self.leaves.values().try_fold(self.returns.clone(), |all, need| all.or(need))? {
            Need::NoPath => self.stalls.clone(),
            ends => ends,
        })
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Summary {
    pub sufficient: Need,
    pub paths: Paths,
}

impl Summary {
    /// Of code that asks for `role` and returns.
    pub fn demanding(role: Role) -> Summary {
        let need = Need::Role(role);
        Summary { paths: Paths { returns: need.clone(), ..Paths::none() }, sufficient: need }
    }

    /// Where the search for a fixed point starts.
    pub fn unknown(algebra: &Algebra) -> Summary {
        Summary { sufficient: Need::Role(algebra.zero()), paths: Paths::none() }
    }
}
