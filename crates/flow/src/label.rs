//! What flows through the graph, and how two labels compare.

use smallvec::SmallVec;
use teras_hir::{Db, DefId};
pub use teras_ty::level::concrete;
use teras_ty::level::{Product, TaintSource};
use teras_ty::level::{evaluate, is_below_concrete, join_concrete, meet_concrete};
use teras_ty::{Effect, Interned, Level, Param, Predicate, traits};

use crate::effects::Instance;
use crate::timing::Sensitivity;

/// One graph is built for each of these, over the same code.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Dimension {
    Level,
    Taint,
    /// The effects of function pointers and `dyn` closures, which erased types do not show.
    Row,
    /// What comes from a secret, and so must not decide how long anything takes.
    Timing,
}

/// A label is the join of the atoms that reach it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Atom {
    Level(Level),
    Source(TaintSource),
    Timing(Sensitivity),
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

/// Past this, an ordering that the structural rules miss is refused. Six parameters never reach it.
const MOST_STEPS: u32 = 500_000;

/// The order of labels inside one item, whose `where` clause it assumes.
#[derive(Clone, Debug, Default)]
pub struct Order {
    assumed: Vec<(Level, Level)>,
    rows: Vec<(teras_ty::Row, teras_ty::Row)>,
}

impl Order {
    pub fn of(db: &dyn Db, def: DefId) -> Order {
        let rows = teras_ty::decl::row_constraints(db, def).to_vec();
        Order { rows, ..Order::assuming(traits::assumptions(db, def)) }
    }

    pub fn assuming(predicates: &[Predicate]) -> Order {
        let assumed = predicates.iter().filter_map(|predicate| match predicate {
            Predicate::Below(lower, upper) => Some((*lower, *upper)),
            _ => None,
        });
        Order { assumed: assumed.collect(), rows: Vec::new() }
    }

    /// A row, with each that the item's constraints put within it.
    pub fn widened(&self, mut row: Label) -> Label {
        let is_within = |inner, row: &Label| atoms_of(inner).iter().all(|atom| row.contains(atom));
        while let Some(&(lower, _)) =
            self.rows.iter().find(|it| is_within(it.1, &row) && !is_within(it.0, &row))
        {
            row.extend(atoms_of(lower));
        }
        row
    }

    pub fn covers(&self, bound: &[Atom], atom: Atom) -> bool {
        bound.contains(&atom)
            || matches!(atom, Atom::Timing(_))
                && bound.contains(&Atom::Timing(Sensitivity::Exposed))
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

    /// The lattice is not distributive, so the exact test searches the choices of levels.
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
        let values = vec![None; params.len()];
        let goal = (lower, upper);
        !Search { params, values, assumed: relevant, goal, steps: 0 }.may_refute(0)
    }
}

/// Looks for levels that meet the assumptions and not the goal.
struct Search {
    params: Vec<Param>,
    values: Vec<Option<Level>>,
    assumed: Vec<(Level, Level)>,
    goal: (Level, Level),
    steps: u32,
}

impl Search {
    /// Join and meet are monotone, so the extremes of the open parameters bound a level.
    fn value(&self, level: Level, open: Level) -> Option<Level> {
        evaluate(level, &|param| {
            let position = self.params.iter().position(|known| *known == param)?;
            Some(self.values[position].unwrap_or(open))
        })
    }

    /// With the open parameters at `open` on the left, and at the other extreme on the right.
    fn holds(&self, (lower, upper): (Level, Level), open: [Level; 2]) -> bool {
        match (self.value(lower, open[0]), self.value(upper, open[1])) {
            (Some(lower), Some(upper)) => is_below_concrete(lower, upper),
            _ => true,
        }
    }

    fn may_refute(&mut self, next: usize) -> bool {
        const BEST: [Level; 2] = [Level::Public, Level::System];
        self.steps += 1;
        if self.holds(self.goal, [Level::System, Level::Public])
            || !self.assumed.iter().all(|pair| self.holds(*pair, BEST))
        {
            return false;
        }
        if next == self.params.len() || self.steps > MOST_STEPS {
            return true;
        }
        let mut has_tried_fresh = false;
        for level in CONCRETE_LEVELS {
            // Products that nothing mentions are all alike.
            let is_fresh = matches!(level, Level::Product(_)) && !self.mentions(level, next);
            if is_fresh && std::mem::replace(&mut has_tried_fresh, true) {
                continue;
            }
            self.values[next] = Some(level);
            if self.may_refute(next + 1) {
                return true;
            }
        }
        self.values[next] = None;
        false
    }

    fn mentions(&self, product: Level, chosen: usize) -> bool {
        fn has(level: Level, part: Level) -> bool {
            match level {
                Level::Join(parts) | Level::Meet(parts) => parts.iter().any(|own| has(*own, part)),
                _ => level == part,
            }
        }
        let mut pairs = self.assumed.iter().chain([&self.goal]);
        self.values[..chosen].contains(&Some(product))
            || pairs.any(|&(a, b)| has(a, product) || has(b, product))
    }
}

pub fn atoms_of(row: teras_ty::Row) -> Label {
    row.effects.iter().copied().map(Atom::Effect).chain(row.tail.map(Atom::RowParam)).collect()
}

pub fn mentions_param(level: Level) -> bool {
    !params_of(&[level]).is_empty()
}

pub fn params_of(levels: &[Level]) -> Vec<Param> {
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

#[cfg(test)]
mod tests;
