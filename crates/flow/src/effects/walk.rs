//! Searches of the call graph. Each is one query with its own visited set, so recursion in the
//! program is never a cycle between queries.

use rustc_hash::{FxHashMap, FxHashSet};
use teras_hir::{Db, DefId, Site};
use teras_ty::{Flags, Fold};

use super::abandoning::cleanups;
use super::events::{Event, events};
use super::handlers::escapes;
use super::{Fact, Instance, Runs};

/// A search that meets more instances than this gives up, and says that the code is not quiet.
const MOST_INSTANCES: usize = 200_000;

/// All that an instance does, directly or not.
pub fn summary(db: &dyn Db, instance: Instance) -> &[Fact] {
    summarize(db, instance, None)
}

/// The same for code that `home` runs, but for its own closures, which it checks where they stand.
pub fn summary_within(db: &dyn Db, home: DefId, runs: Runs) -> &[Fact] {
    let has_closures = runs.args().flags().intersects(Flags::CLOSURE);
    summarize(db, Instance::new(db, home, runs), has_closures.then_some(home))
}

#[salsa::tracked(returns(deref))]
fn summarize(db: &dyn Db, root: Instance, home: Option<DefId>) -> Vec<Fact> {
    let is_users = !root.stays_in_library(db);
    let mut shared = Vec::new();
    let walk = Walk::new(db, root, home, |instance| {
        let is_shared = is_users && instance.stays_in_library(db);
        shared.extend(is_shared.then_some(instance));
        !is_shared
    });
    let mut facts: Vec<Fact> = walk.facts().map(|(_, _, fact)| fact).collect();
    if facts.iter().any(Fact::can_be_handled) {
        let escaping = escapes(db, &walk.instances, &walk.cleanups);
        facts.retain(|fact| {
            !fact.can_be_handled() || escaping.get(fact).is_some_and(|out| out.contains(&root))
        });
    }
    facts.extend(walk.left_out.iter().map(|closure| Fact::RunsClosure(*closure)));
    facts.extend(walk.is_cut_short.then_some(Fact::TooLarge));
    facts.extend(shared.into_iter().flat_map(|instance| summary(db, instance)));
    let mut seen = FxHashSet::default();
    facts.retain(|fact| seen.insert(*fact));
    facts
}

/// The `Inspects` and `Exposes` facts of the code that an instance's generic arguments reach.
#[salsa::tracked(returns(deref))]
pub fn inspections(db: &dyn Db, root: Instance, home: Option<DefId>) -> Vec<Fact> {
    let walk = Walk::generic(db, root, home, |_| true);
    let facts = walk.facts().map(|(_, _, fact)| fact);
    facts.filter(|fact| matches!(fact, Fact::Inspects(_) | Fact::Exposes(_))).collect()
}

type Cleanups = FxHashMap<Instance, Vec<(Option<Site>, Event)>>;

/// A breadth-first search, so the way to each instance is a shortest one.
pub struct Walk<'db> {
    db: &'db dyn Db,
    pub instances: Vec<Instance>,
    /// For each instance but the first, the one that runs it, and where.
    callers: Vec<Option<(usize, Option<Site>)>>,
    left_out: Vec<teras_hir::store::ExprId>,
    is_cut_short: bool,
    /// The destructors that an instance runs where one of its calls is abandoned.
    cleanups: Cleanups,
}

impl<'db> Walk<'db> {
    /// `enters` is asked about each instance, and again if the search finds an operation.
    pub fn new(
        db: &'db dyn Db,
        root: Instance,
        home: Option<DefId>,
        mut enters: impl FnMut(Instance) -> bool,
    ) -> Walk<'db> {
        let leads_to = |event| match event {
            Event::Runs(callee, _) => Some(callee),
            Event::Does(_) | Event::Hides(_) => None,
        };
        let walk = Walk::search(db, root, home, leads_to, &mut enters, Cleanups::default());
        if !walk.facts().any(|(.., fact)| matches!(fact, Fact::Performs(..))) {
            return walk;
        }
        let escaping = escapes(db, &walk.instances, &walk.cleanups).into_iter();
        let performing: FxHashSet<Instance> = escaping
            .filter(|(fact, _)| matches!(fact, Fact::Performs(..)))
            .flat_map(|(_, out)| out)
            .collect();
        let found =
            performing.iter().map(|&instance| (instance, cleanups(db, instance, &performing)));
        Walk::search(db, root, home, leads_to, &mut enters, found.collect())
    }

    /// The code that the root's generic arguments reach, whether it runs now or is kept for later.
    pub fn generic(
        db: &'db dyn Db,
        root: Instance,
        home: Option<DefId>,
        mut enters: impl FnMut(Instance) -> bool,
    ) -> Walk<'db> {
        Walk::search(
            db,
            root,
            home,
            |event| match event {
                Event::Runs(callee, true) | Event::Hides(callee) => Some(callee),
                Event::Does(_) | Event::Runs(_, false) => None,
            },
            &mut enters,
            Cleanups::default(),
        )
    }

    fn search(
        db: &'db dyn Db,
        root: Instance,
        home: Option<DefId>,
        leads_to: fn(Event) -> Option<Instance>,
        enters: &mut dyn FnMut(Instance) -> bool,
        cleanups: Cleanups,
    ) -> Walk<'db> {
        let mut walk = Walk {
            db,
            instances: Vec::new(),
            callers: Vec::new(),
            left_out: Vec::new(),
            is_cut_short: false,
            cleanups,
        };
        let mut seen = FxHashSet::from_iter([root]);
        let mut found = vec![(root, None)];
        let mut own_closures = Vec::new();
        let mut is_home_entered = false;
        for next in 0.. {
            for (instance, caller) in found.drain(..) {
                if matches!(instance.runs, Runs::Closure(closure, _) if Some(closure.owner) == home)
                {
                    own_closures.push((instance, caller));
                } else {
                    is_home_entered |=
                        matches!(instance.runs, Runs::Body(def, _) if Some(def) == home);
                    walk.instances.push(instance);
                    walk.callers.push(caller);
                }
            }
            // In a recursive call the closures are another call's, at that call's level.
            for (instance, caller) in own_closures.extract_if(.., |_| is_home_entered) {
                walk.instances.push(instance);
                walk.callers.push(caller);
            }
            let Some(&instance) = walk.instances.get(next) else { break };
            if next > MOST_INSTANCES {
                walk.instances.truncate(next);
                walk.is_cut_short = true;
                break;
            }
            for &(site, event) in events(db, instance)
                .iter()
                .chain(walk.cleanups.get(&instance).into_iter().flatten())
            {
                if let Some(callee) = leads_to(event)
                    && seen.insert(callee)
                    && enters(callee)
                {
                    found.push((callee, Some((next, site))));
                }
            }
        }
        walk.left_out =
            own_closures.iter().filter_map(|(instance, _)| instance.frame()?.1).collect();
        walk
    }

    /// Each fact with the index of the instance that does it, and where.
    pub fn facts(&self) -> impl Iterator<Item = (usize, Option<Site>, Fact)> {
        self.instances.iter().enumerate().flat_map(|(index, instance)| {
            events(self.db, *instance).iter().filter_map(move |(site, event)| match event {
                Event::Does(fact) => Some((index, *site, *fact)),
                Event::Runs(..) | Event::Hides(_) => None,
            })
        })
    }

    /// The calls that lead from the root to an instance: where each stands and what it runs.
    pub fn calls_to(&self, mut index: usize) -> Vec<(Option<Site>, Instance)> {
        let mut calls = Vec::new();
        while let Some((caller, site)) = self.callers[index] {
            calls.push((site, self.instances[index]));
            index = caller;
        }
        calls.reverse();
        calls
    }
}
