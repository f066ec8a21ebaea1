//! Follows every path of a graph, and notes where paths that differ come together.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::{FxHashMap, FxHashSet};
use teras_hir::{Db, DefId};
use teras_mir::Local;

use crate::contract::Contract;
use crate::graph::{Graph, Meeting, Node, Step};
use crate::state::{State, Value};
use crate::summary::{Conflict, Summaries};
use crate::trail::Event;

/// Each can double the work. Past this, a guard that is moved on only some paths is a conflict.
const MAX_FLAGS: usize = 8;

/// A node, and one bit for each guard that may have been moved. A guard's destructor runs only if
/// it was not, so paths that differ in that are kept apart until it has.
type Point = (usize, u32);

pub struct Paths<'a> {
    db: &'a dyn Db,
    graph: &'a Graph,
    summaries: &'a Summaries,
    flags: Vec<Local>,
    /// The state before each point that is reached, and the node that first led to it.
    points: BTreeMap<Point, (State, usize)>,
    /// The state before each point of a loop in its first round, which shows what the loop needs.
    first_round: FxHashMap<Point, State>,
    /// The first meeting for each way in which a permission differs.
    pub differences: Vec<Difference>,
}

pub struct Difference {
    pub conflict: Conflict,
    node: usize,
    /// The nodes from which the two paths come.
    sources: [usize; 2],
}

impl<'a> Paths<'a> {
    pub fn new(db: &'a dyn Db, graph: &'a Graph, summaries: &'a Summaries, entry: State) -> Self {
        let (flags, points) =
            (guard_flags(graph, summaries), BTreeMap::from([((0, 0), (entry, 0))]));
        let (first_round, differences) = (FxHashMap::default(), Vec::new());
        let mut paths = Paths { db, graph, summaries, flags, points, first_round, differences };
        let is_in_loop = loop_members(graph);
        let mut waiting = BTreeSet::from([(0, 0)]);
        while let Some(point @ (index, mut moved)) = waiting.pop_first() {
            let node = &graph.nodes[index];
            if is_in_loop[index] {
                paths.first_round.entry(point).or_insert_with(|| paths.points[&point].0.clone());
            }
            let Some(state) = paths.after(node, &paths.points[&point].0) else { continue };
            let bit = |flag| paths.flags.iter().position(|it| *it == flag).map(|at| 1_u32 << at);
            let mut next = &node.next[..];
            match node.step {
                Step::SetFlag(flag, is_present) if let Some(bit) = bit(flag) => {
                    moved = if is_present { moved | bit } else { moved & !bit };
                }
                Step::TestFlag(flag) if let Some(bit) = bit(flag) => {
                    let taken = usize::from(moved & bit != 0);
                    next = &next[taken..=taken];
                }
                _ => {}
            }
            for &target in next {
                let is_end = matches!(graph.nodes[target].step, Step::Meet(_));
                let target = (target, if is_end { 0 } else { moved });
                if paths.arrive(index, target, &state) {
                    waiting.insert(target);
                }
            }
        }
        paths
    }

    /// Each node that is reached, in order, with a state before it.
    pub fn reached(&self) -> impl Iterator<Item = (&'a Node, &State)> {
        self.points.iter().map(|(point, found)| {
            (&self.graph.nodes[point.0], self.first_round.get(point).unwrap_or(&found.0))
        })
    }

    pub fn exit(&self) -> Option<&State> {
        self.points.get(&(self.graph.nodes.len() - 1, 0)).map(|found| &found.0)
    }

    /// `None` if the step never ends.
    pub fn after(&self, node: &Node, before: &State) -> Option<State> {
        Some(match node.step {
            Step::Run(callee) | Step::Handled(callee, _) => {
                let exit = self.summaries.of(callee).exit.as_ref()?;
                before.then(exit, node.link(self.db, Event::Runs(callee)))
            }
            Step::Enter(body, index) => self.summaries.of(body).performs[index].state.clone(),
            Step::Abandon(body, index) => {
                let mut state = before.clone();
                for (permission, value) in &self.summaries.of(body).performs[index].restored {
                    state.set(*permission, value.clone());
                }
                state
            }
            Step::Finish(operation) => before.then(&Contract::of(self.db, operation).changes, None),
            _ => before.clone(),
        })
    }

    /// Whether the state at `target` has grown.
    fn arrive(&mut self, source: usize, target: Point, state: &State) -> bool {
        let Some((known, first)) = self.points.get_mut(&target) else {
            self.points.insert(target, (state.clone(), source));
            return true;
        };
        let mut has_grown = false;
        for permission in known.listed_with(state) {
            let (old, new) = (known.get(permission), state.get(permission));
            let value = new.join(old);
            let is_noted = |it: &Difference| is_about(&it.conflict, permission, &value);
            if old.shape() != new.shape()
                && !value.is_unknown
                && !self.differences.iter().any(is_noted)
            {
                let meeting = match self.graph.nodes[target.0].step {
                    Step::Meet(meeting) => meeting,
                    _ if target.0 <= source => Meeting::Loop,
                    _ => Meeting::Branches,
                };
                let is_inherited = old.is_mixed() || new.is_mixed();
                let conflict = Conflict { permission, value: value.clone(), meeting, is_inherited };
                self.differences.push(Difference {
                    conflict,
                    node: target.0,
                    sources: [*first, source],
                });
            }
            has_grown |= value.shape() != old.shape();
            known.set(permission, value);
        }
        has_grown
    }

    /// The node to blame for a difference: a branch, a `resume`, or the end of a loop's round.
    pub fn culprit(&self, difference: &Difference) -> &'a Node {
        let nodes = &self.graph.nodes;
        let [first, last] = difference.sources;
        let found = match difference.conflict.meeting {
            Meeting::Branches => {
                self.branch_to(first, difference.node).max(self.branch_to(last, difference.node))
            }
            Meeting::Loop => None,
            Meeting::Resumed | Meeting::Handled => {
                [last, first].into_iter().find(|&it| nodes[it].site.is_some())
            }
        };
        &nodes[found.unwrap_or(last)]
    }

    /// The latest branch that decides whether a path takes the edge from `source` to `target`.
    fn branch_to(&self, source: usize, target: usize) -> Option<usize> {
        let nodes = &self.graph.nodes;
        // A path that can only panic is no alternative.
        let (mut goes_on, mut leads_there) = (vec![false; nodes.len()], vec![false; nodes.len()]);
        for (index, node) in nodes.iter().enumerate().rev() {
            let is_edge = |next: usize| leads_there[next] || (index, next) == (source, target);
            let is_alive = |next: usize| next <= index || goes_on[next];
            let leads = node.next.iter().any(|&next| is_edge(next));
            let avoids = node.next.iter().any(|&next| !is_edge(next) && is_alive(next));
            if leads && avoids && node.step == Step::Pass {
                return Some(index);
            }
            let is_alive = index + 1 == nodes.len() || node.next.iter().any(|&next| is_alive(next));
            (goes_on[index], leads_there[index]) = (is_alive, leads);
        }
        None
    }
}

fn is_about(conflict: &Conflict, permission: DefId, value: &Value) -> bool {
    conflict.permission == permission && conflict.value.shape() == value.shape()
}

/// For each node, whether it leads to an edge that goes back to it or before it.
fn loop_members(graph: &Graph) -> Vec<bool> {
    let mut earliest = vec![usize::MAX; graph.nodes.len()];
    for (index, node) in graph.nodes.iter().enumerate().rev() {
        let reached =
            node.next.iter().map(|&next| if next <= index { next } else { earliest[next] });
        earliest[index] = reached.min().unwrap_or(usize::MAX);
    }
    earliest.into_iter().enumerate().map(|(index, earliest)| earliest <= index).collect()
}

/// The drop flags of the values whose destructors change the context.
fn guard_flags(graph: &Graph, summaries: &Summaries) -> Vec<Local> {
    let changes =
        |node: &Node| matches!(node.step, Step::Run(it) if !summaries.of(it).changes().is_empty());
    let mut flags = Vec::new();
    for node in &graph.nodes {
        let (Step::TestFlag(flag), &[moved, present]) = (node.step, &node.next[..]) else {
            continue;
        };
        let (mut waiting, mut seen) = (vec![present], FxHashSet::from_iter([moved]));
        while let Some(index) = waiting.pop().filter(|_| !flags.contains(&flag)) {
            if seen.insert(index) {
                flags.extend(changes(&graph.nodes[index]).then_some(flag));
                waiting.extend(&graph.nodes[index].next);
            }
        }
    }
    flags.truncate(MAX_FLAGS);
    flags
}
