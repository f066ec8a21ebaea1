//! What flows through the graph, and how two labels compare.

use smallvec::SmallVec;
use teras_hir::{Db, DefId};
use teras_ty::level::{Product, TaintSource};
use teras_ty::{Effect, Interned, Level, Param, Predicate, traits};

use crate::effects::Instance;

/// One graph is built for each of these, over the same code.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Dimension {
    Level,
    Taint,
    /// The effects of function pointers and `dyn` closures, which erased types do not show.
    Row,
}

/// A label is the join of the atoms that reach it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Atom {
    Level(Level),
    Source(TaintSource),
    Effect(Effect),
    RowParam(Param),
    /// What a `dyn` value without a row may do.
    Dynamic,
    /// Whatever this code does.
    Runs(Instance),
}

pub type Label = SmallVec<[Atom; 2]>;

const CONCRETE_LEVELS: [Level; 10] = [
    Level::Public,
    Level::Internal,
    Level::Session,
    Level::User,
    Level::Product(Product::Menara),
    Level::Product(Product::Gapura),
    Level::Product(Product::Zirah),
    Level::Product(Product::Benteng),
    Level::Product(Product::Sandi),
    Level::System,
];

/// Past this many related parameters, an ordering that the structural rules miss is refused.
const MOST_ENUMERATED_PARAMS: usize = 5;

/// The order of labels inside one item, whose `where` clause it assumes.
#[derive(Clone, Debug, Default)]
pub struct Order {
    assumed: Vec<(Level, Level)>,
}

impl Order {
    pub fn of(db: &dyn Db, def: DefId) -> Order {
        Order::assuming(traits::assumptions(db, def))
    }

    pub fn assuming(predicates: &[Predicate]) -> Order {
        let assumed = predicates.iter().filter_map(|predicate| match predicate {
            Predicate::Below(lower, upper) => Some((*lower, *upper)),
            _ => None,
        });
        Order { assumed: assumed.collect() }
    }

    pub fn covers(&self, bound: &[Atom], atom: Atom) -> bool {
        bound.contains(&atom)
            || matches!(atom, Atom::Level(level) if self.is_below(level, self.level_of(bound)))
    }

    /// The join of a label's levels, without the parts that others already cover.
    pub fn level_of(&self, label: &[Atom]) -> Level {
        label.iter().fold(Level::Public, |joined, atom| match atom {
            Atom::Level(level) => self.join(joined, *level),
            _ => joined,
        })
    }

    pub fn join(&self, a: Level, b: Level) -> Level {
        if self.is_below(b, a) {
            a
        } else if self.is_below(a, b) {
            b
        } else {
            match (concrete(a), concrete(b)) {
                (Some(a), Some(b)) => join_concrete(a, b),
                _ => Level::Join(Interned::new([a, b])),
            }
        }
    }

    pub fn meet(&self, a: Level, b: Level) -> Level {
        if self.is_below(a, b) {
            a
        } else if self.is_below(b, a) {
            b
        } else {
            match (concrete(a), concrete(b)) {
                (Some(a), Some(b)) => meet_concrete(a, b),
                _ => Level::Meet(Interned::new([a, b])),
            }
        }
    }

    pub fn is_below(&self, lower: Level, upper: Level) -> bool {
        if let (Some(lower), Some(upper)) = (concrete(lower), concrete(upper)) {
            return is_below_concrete(lower, upper);
        }
        self.follows_by_structure(lower, upper, &mut Vec::new())
            || self.holds_for_every_choice(lower, upper)
    }

    /// Sound and quick, but blind to what holds only because there are just ten levels.
    fn follows_by_structure(&self, lower: Level, upper: Level, used: &mut Vec<usize>) -> bool {
        if lower == upper || lower == Level::Public || upper == Level::System {
            return true;
        }
        if let (Some(lower), Some(upper)) = (concrete(lower), concrete(upper)) {
            return is_below_concrete(lower, upper);
        }
        if let Level::Join(parts) = lower {
            return parts.iter().all(|part| self.follows_by_structure(*part, upper, used));
        }
        if let Level::Meet(parts) = upper {
            return parts.iter().all(|part| self.follows_by_structure(lower, *part, used));
        }
        if let Level::Meet(parts) = lower
            && parts.iter().any(|part| self.follows_by_structure(*part, upper, used))
        {
            return true;
        }
        if let Level::Join(parts) = upper
            && parts.iter().any(|part| self.follows_by_structure(lower, *part, used))
        {
            return true;
        }
        // An assumption is tried once in a whole proof, which keeps the search polynomial.
        (0..self.assumed.len()).any(|index| {
            let (from, to) = self.assumed[index];
            from == lower && !used.contains(&index) && {
                used.push(index);
                self.follows_by_structure(to, upper, used)
            }
        })
    }

    /// The lattice is not distributive, so the exact test tries each level for each parameter.
    fn holds_for_every_choice(&self, lower: Level, upper: Level) -> bool {
        let mut params = params_of(&[lower, upper]);
        let mut relevant = Vec::new();
        while let Some(pair) = self.assumed.iter().find(|pair| {
            !relevant.contains(*pair)
                && params_of(&[pair.0, pair.1]).iter().any(|param| params.contains(param))
        }) {
            relevant.push(*pair);
            collect_params(pair.0, &mut params);
            collect_params(pair.1, &mut params);
        }
        if params.len() > MOST_ENUMERATED_PARAMS {
            return false;
        }
        let base = CONCRETE_LEVELS.len();
        (0..base.pow(params.len() as u32)).all(|choice| {
            let value_of = |param: Param| {
                let position = params.iter().position(|known| *known == param)?;
                Some(CONCRETE_LEVELS[choice / base.pow(position as u32) % base])
            };
            let holds = |(a, b)| match (evaluate(a, &value_of), evaluate(b, &value_of)) {
                (Some(a), Some(b)) => is_below_concrete(a, b),
                _ => true,
            };
            holds((lower, upper)) || !relevant.iter().copied().all(holds)
        })
    }
}

pub fn mentions_param(level: Level) -> bool {
    !params_of(&[level]).is_empty()
}

fn params_of(levels: &[Level]) -> Vec<Param> {
    let mut params = Vec::new();
    levels.iter().for_each(|level| collect_params(*level, &mut params));
    params
}

fn collect_params(level: Level, params: &mut Vec<Param>) {
    match level {
        Level::Param(param) if !params.contains(&param) => params.push(param),
        Level::Join(parts) | Level::Meet(parts) => {
            parts.iter().for_each(|part| collect_params(*part, params));
        }
        _ => {}
    }
}

/// The value of a level without parameters or holes.
pub fn concrete(level: Level) -> Option<Level> {
    evaluate(level, &|_| None)
}

fn evaluate(level: Level, value_of: &dyn Fn(Param) -> Option<Level>) -> Option<Level> {
    match level {
        Level::Param(param) => value_of(param),
        Level::Join(parts) => {
            Some(join_concrete(evaluate(parts[0], value_of)?, evaluate(parts[1], value_of)?))
        }
        Level::Meet(parts) => {
            Some(meet_concrete(evaluate(parts[0], value_of)?, evaluate(parts[1], value_of)?))
        }
        Level::Infer => None,
        _ => Some(level),
    }
}

fn is_below_concrete(lower: Level, upper: Level) -> bool {
    let height = |level| match level {
        Level::Public => 0,
        Level::Internal => 1,
        Level::Session => 2,
        Level::User => 3,
        Level::Product(_) => 4,
        _ => 5,
    };
    lower == upper || height(lower) < height(upper)
}

fn join_concrete(a: Level, b: Level) -> Level {
    [a, b]
        .into_iter()
        .find(|top| is_below_concrete(a, *top) && is_below_concrete(b, *top))
        .unwrap_or(Level::System)
}

fn meet_concrete(a: Level, b: Level) -> Level {
    [a, b]
        .into_iter()
        .find(|bottom| is_below_concrete(*bottom, a) && is_below_concrete(*bottom, b))
        .unwrap_or(Level::User)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn param(index: u32) -> Level {
        Level::Param(Param { index, name: Interned::new(format!("L{index}").into()) })
    }

    fn join(a: Level, b: Level) -> Level {
        Level::Join(Interned::new([a, b]))
    }

    fn meet(a: Level, b: Level) -> Level {
        Level::Meet(Interned::new([a, b]))
    }

    #[test]
    fn join_and_meet_are_the_least_and_greatest_bounds() {
        let order = Order::default();
        for a in CONCRETE_LEVELS {
            for b in CONCRETE_LEVELS {
                for c in CONCRETE_LEVELS {
                    let above_both = order.is_below(a, c) && order.is_below(b, c);
                    assert_eq!(order.is_below(order.join(a, b), c), above_both);
                    let below_both = order.is_below(c, a) && order.is_below(c, b);
                    assert_eq!(order.is_below(c, order.meet(a, b)), below_both);
                }
            }
        }
    }

    #[test]
    fn meet_does_not_distribute_over_join() {
        let (a, b, c) = (param(0), param(1), param(2));
        let (factored, spread) = (meet(a, join(b, c)), join(meet(a, b), meet(a, c)));
        assert!(Order::default().is_below(spread, factored));
        assert!(!Order::default().is_below(factored, spread));
    }

    #[test]
    fn the_modular_law_holds_though_no_structural_rule_gives_it() {
        let (a, b, c) = (param(0), param(1), param(2));
        let order = Order { assumed: vec![(a, c)] };
        assert!(order.is_below(meet(join(a, b), c), join(a, meet(b, c))));
    }

    #[test]
    fn assumptions_chain_past_the_enumeration_limit() {
        let order = Order { assumed: (0..9).map(|n| (param(n), param(n + 1))).collect() };
        assert!(order.is_below(param(0), param(9)));
        assert!(!order.is_below(param(9), param(0)));
    }
}
