//! Summarises every instance that a crate's items lead to, callees first.

use std::borrow::Cow;

use petgraph::graph::{DiGraph, NodeIndex};
use rustc_hash::{FxHashMap, FxHashSet};
use teras_flow::calls::{Code, Instance, Runs, task_of_function, uses_effects};
use teras_hir::store::ExprId;
use teras_hir::{Crate, Db, DefId, DefKind};

use crate::contract::Contract;
use crate::evaluate::evaluate;
use crate::graph::{Graph, Step, graph};
use crate::handlers::Handle;
use crate::summary::{Conflict, Fault, Problem, Summaries, Summary};
use crate::trail::Trail;

/// Past these, code is reported as too large to check.
const MAX_INSTANCES: usize = 200_000;
const MAX_ROUNDS: usize = 1_000;

/// The bodies of an item that are checked on their own. The arms of a `handle` are checked there.
pub fn bodies(db: &dyn Db, def: DefId) -> Vec<Option<ExprId>> {
    if !matches!(def.kind(db), DefKind::Function | DefKind::Const | DefKind::Static) {
        return Vec::new();
    }
    let handlers = teras_hir::body(db, def).map_or(&[][..], |body| &body.store.effects.handlers);
    let is_arms = |expr| handlers.iter().any(|it| it.body.is_some() && it.arms == Some(expr));
    let closures = teras_mir::mir(db, def).into_iter().flat_map(|bodies| &bodies.closures);
    let closures = closures.map(|it| it.0).filter(|expr| !is_arms(*expr));
    [None].into_iter().chain(closures.map(Some)).collect()
}

/// The summary of a body over its item's own parameters.
pub fn summary(db: &dyn Db, def: DefId, closure: Option<ExprId>) -> &Summary {
    summaries(db, def.krate(db)).of(Instance::of_item(db, def, closure))
}

/// The summary to which a function's attributes belong.
pub fn summary_of_function(db: &dyn Db, def: DefId) -> &Summary {
    summary(db, def, task_of_function(db, def))
}

#[salsa::tracked(no_eq)]
pub fn summaries(db: &dyn Db, krate: Crate) -> Summaries {
    let mut solver = Solver {
        db,
        krate,
        has_effects: uses_effects(db, krate),
        calls: DiGraph::new(),
        indices: FxHashMap::default(),
        summaries: Summaries::default(),
    };
    for &def in krate.defs(db) {
        for closure in bodies(db, def) {
            solver.index(Instance::of_item(db, def, closure));
        }
    }
    solver.discover();
    for group in petgraph::algo::kosaraju_scc(&solver.calls) {
        db.unwind_if_revision_cancelled();
        solver.solve(&group);
    }
    solver.summaries
}

struct Solver<'db> {
    db: &'db dyn Db,
    krate: Crate,
    has_effects: bool,
    calls: DiGraph<Instance, ()>,
    indices: FxHashMap<Instance, NodeIndex>,
    summaries: Summaries,
}

impl<'db> Solver<'db> {
    fn index(&mut self, instance: Instance) -> NodeIndex {
        *self.indices.entry(instance).or_insert_with(|| self.calls.add_node(instance))
    }

    fn discover(&mut self) {
        let mut next = 0;
        while next < self.calls.node_count().min(MAX_INSTANCES) {
            let caller = NodeIndex::new(next);
            let own = graph(self.db, self.calls[caller], self.has_effects);
            let arms = self.handle(self.calls[caller], own).and_then(|handle| handle.arms);
            let nodes = own.nodes.iter().chain(arms.into_iter().flat_map(|arms| &arms.nodes));
            let mut seen = FxHashSet::default();
            for callee in nodes.flat_map(|node| node.callees()).filter(|it| seen.insert(*it)) {
                let callee = self.index(callee);
                self.calls.add_edge(caller, callee, ());
            }
            next += 1;
        }
    }

    fn handle(&self, instance: Instance, own: &Graph) -> Option<Handle<'db>> {
        let is_handle = matches!(own.nodes[0].step, Step::Handled(..));
        let Code::Handle { body, arms, fence } = is_handle.then(|| instance.code(self.db))? else {
            return None;
        };
        Some(Handle { body, arms: arms.map(|it| graph(self.db, it, self.has_effects)), fence })
    }

    fn graph(&self, index: NodeIndex) -> Cow<'db, Graph> {
        if index.index() >= MAX_INSTANCES {
            return Cow::Owned(Graph::of_one(Step::TooLarge));
        }
        let own = graph(self.db, self.calls[index], self.has_effects);
        self.handle(self.calls[index], own).map_or(Cow::Borrowed(own), |handle| {
            Cow::Owned(handle.graph(self.db, self.krate, &self.summaries.of(handle.body).performs))
        })
    }

    /// For instances that all lead to each other. A recursive call starts as one that never returns.
    fn solve(&mut self, group: &[NodeIndex]) {
        let db = self.db;
        let contracts: Vec<Contract> =
            group.iter().map(|&it| Contract::of_instance(db, self.calls[it])).collect();
        let is_recursive = group.len() > 1 || self.calls.contains_edge(group[0], group[0]);
        for &index in group {
            self.summaries.0.insert(self.calls[index], Summary::default());
        }
        let (mut is_stable, mut sources) = (false, FxHashSet::default());
        for _ in 0..MAX_ROUNDS {
            is_stable = true;
            // The order alternates, so that news travels quickly along a chain in either direction.
            for (&index, contract) in
                group.iter().zip(&contracts).chain(group.iter().zip(&contracts).rev().skip(1))
            {
                let (instance, graph) = (self.calls[index], self.graph(index));
                let earlier = self.summaries.of(instance);
                let found =
                    evaluate(db, &graph, contract, &self.summaries, earlier.requirements.clone());
                is_stable &= !is_recursive || found.is_like(earlier);
                let own =
                    found.faults.iter().filter_map(Fault::conflict).filter(|it| !it.is_inherited);
                sources.extend(own.map(|conflict| (instance, conflict.permission)));
                self.summaries.0.insert(instance, found);
            }
            if is_stable {
                break;
            }
        }
        self.drop_inherited_conflicts(group, sources);
        for (&index, contract) in group.iter().zip(&contracts) {
            self.finish(self.calls[index], contract, is_stable);
        }
    }

    /// A conflict in one function of a recursion shows in the others too. `sources` had theirs first.
    fn drop_inherited_conflicts(
        &mut self,
        group: &[NodeIndex],
        mut sources: FxHashSet<(Instance, DefId)>,
    ) {
        sources.retain(|&(instance, permission)| {
            let mut conflicts =
                self.summaries.of(instance).faults.iter().filter_map(Fault::conflict);
            conflicts.any(|it| it.permission == permission)
        });
        for instance in group.iter().map(|&index| self.calls[index]) {
            let is_echo = |conflict: &Conflict| {
                conflict.is_inherited
                    && !sources.contains(&(instance, conflict.permission))
                    && sources.iter().any(|source| source.1 == conflict.permission)
            };
            if let Some(summary) = self.summaries.0.get_mut(&instance) {
                summary.faults.retain(|fault| !fault.conflict().is_some_and(is_echo));
            }
        }
    }

    fn finish(&mut self, instance: Instance, contract: &Contract, is_stable: bool) {
        let Some(mut summary) = self.summaries.0.remove(&instance) else { return };
        if !is_stable {
            let (trail, frames) = (Trail::default(), Vec::new());
            summary.faults.push(Fault {
                problem: Problem::TooLarge,
                origin: None,
                trail,
                depth: 0,
                frames,
            });
        }
        // Only its type says that a function never returns, so that `todo!()` hides no error.
        if matches!(instance.runs, Runs::Body(..)) || !contract.is_empty() {
            summary.exit.get_or_insert_with(|| contract.changes.clone());
        }
        summary.settle();
        if !summary.is_inert() {
            self.summaries.0.insert(instance, summary);
        }
    }
}
