//! The least solution of a graph, found along with the shortest path by which each atom arrives.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use teras_ty::Level;

use crate::graph::{Edge, Graph, NodeId, Pass, Source};
use crate::label::{Atom, Label, Order};
use crate::reason::Step;

/// The cost of a step that an explanation shows. Passing through a call costs 1, to break ties.
const SHOWN_STEP: u32 = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Arrival {
    Never,
    AtSource(u32),
    /// Along this edge, at whose start it was the atom with this index.
    Along(u32, u32),
}

#[derive(Clone, Debug, Default)]
pub struct Solution {
    atoms: Vec<Atom>,
    /// For each atom, how it first reaches each node, and at what cost.
    arrivals: Vec<Vec<(Arrival, u32)>>,
}

/// How an atom comes from where it is written to a node.
#[derive(Clone, Debug)]
pub struct Path {
    pub source: Source,
    pub edges: Vec<Edge>,
}

impl Solution {
    /// Solves the graph without the edges whose step `is_followed` refuses.
    pub fn of(graph: &Graph, order: &Order, is_followed: impl Fn(Step) -> bool) -> Solution {
        let mut solution = Solution::default();
        if graph.sources.is_empty() {
            return solution;
        }
        let outgoing = Outgoing::of(graph);
        let mut queue = BinaryHeap::new();
        for (index, source) in graph.sources.iter().enumerate() {
            let atom = solution.index_of(source.atom, graph);
            queue.push(Reverse((0, source.node, atom, Arrival::AtSource(index as u32))));
        }
        while let Some(Reverse((steps, node, atom, arrival))) = queue.pop() {
            let slot = &mut solution.arrivals[atom][node.0 as usize];
            if slot.0 != Arrival::Never {
                continue;
            }
            *slot = (arrival, steps);
            for &index in outgoing.from(node) {
                let edge = &graph.edges[index as usize];
                let step = graph.why(edge.why).step;
                let Some(passed) = edge.pass.apply(solution.atoms[atom], order) else { continue };
                if !is_followed(step) {
                    continue;
                }
                let next = solution.index_of(passed, graph);
                let arrival = Arrival::Along(index, atom as u32);
                let target = graph.node(edge.to);
                let cost = match step {
                    _ if target.owner.is_some() || target.is_closure_result => SHOWN_STEP,
                    Step::Condition | Step::RunsClosure(_) => SHOWN_STEP,
                    Step::Argument(_) => 1,
                    _ => 0,
                };
                if solution.arrival(next, edge.to).0 == Arrival::Never {
                    queue.push(Reverse((steps + cost, edge.to, next, arrival)));
                }
            }
        }
        solution
    }

    fn index_of(&mut self, atom: Atom, graph: &Graph) -> usize {
        self.atoms.iter().position(|known| *known == atom).unwrap_or_else(|| {
            self.atoms.push(atom);
            self.arrivals.push(vec![(Arrival::Never, 0); graph.nodes.len()]);
            self.atoms.len() - 1
        })
    }

    fn arrival(&self, atom: usize, node: NodeId) -> (Arrival, u32) {
        self.arrivals[atom].get(node.0 as usize).copied().unwrap_or((Arrival::Never, 0))
    }

    pub fn label(&self, node: NodeId) -> Label {
        (0..self.atoms.len())
            .filter(|atom| self.arrival(*atom, node).0 != Arrival::Never)
            .map(|atom| self.atoms[atom])
            .collect()
    }

    pub fn join(&self, nodes: impl IntoIterator<Item = NodeId>) -> Label {
        let mut joined = Label::new();
        for atom in nodes.into_iter().flat_map(|node| self.label(node)) {
            if !joined.contains(&atom) {
                joined.push(atom);
            }
        }
        joined
    }

    pub fn is_labeled(&self, node: NodeId) -> bool {
        (0..self.atoms.len()).any(|atom| self.arrival(atom, node).0 != Arrival::Never)
    }

    /// The atoms at the start of a check that the label at its end does not cover.
    pub fn uncovered(&self, check: &Edge, order: &Order) -> Label {
        let mut atoms = self.label(check.from);
        if !atoms.is_empty() {
            let bound = self.label(check.to);
            atoms.retain(|atom| {
                check.pass.apply(*atom, order).is_some_and(|passed| !order.covers(&bound, passed))
            });
        }
        atoms
    }

    /// How long the explanation of `atom` at `node` is, to compare with others.
    pub fn distance(&self, node: NodeId, atom: Atom) -> Option<u32> {
        let atom = self.atoms.iter().position(|known| *known == atom)?;
        let (arrival, steps) = self.arrival(atom, node);
        (arrival != Arrival::Never).then_some(steps)
    }

    pub fn path(&self, graph: &Graph, mut node: NodeId, atom: Atom) -> Option<Path> {
        let mut atom = self.atoms.iter().position(|known| *known == atom)?;
        let mut edges = Vec::new();
        loop {
            match self.arrival(atom, node).0 {
                Arrival::Never => return None,
                Arrival::AtSource(index) => {
                    edges.reverse();
                    return Some(Path { source: graph.sources[index as usize], edges });
                }
                Arrival::Along(index, before) => {
                    let edge = graph.edges[index as usize];
                    edges.push(edge);
                    (node, atom) = (edge.from, before as usize);
                }
            }
        }
    }
}

impl Pass {
    pub fn apply(self, atom: Atom, order: &Order) -> Option<Atom> {
        match (self, atom) {
            (Pass::LoweredTo(target), Atom::Level(level)) if !order.is_below(level, target) => {
                (target != Level::Public).then_some(Atom::Level(target))
            }
            (Pass::All | Pass::LoweredTo(_), _) => Some(atom),
            (Pass::Nothing, _) => None,
            (Pass::Only(wanted), _) => (wanted == atom).then_some(atom),
        }
    }
}

/// The edges, grouped by the node that they leave.
struct Outgoing {
    starts: Vec<u32>,
    edges: Vec<u32>,
}

impl Outgoing {
    fn of(graph: &Graph) -> Outgoing {
        let mut starts = vec![0; graph.nodes.len() + 1];
        for edge in &graph.edges {
            starts[edge.from.0 as usize + 1] += 1;
        }
        for node in 0..graph.nodes.len() {
            starts[node + 1] += starts[node];
        }
        let mut next = starts.clone();
        let mut edges = vec![0; graph.edges.len()];
        for (index, edge) in graph.edges.iter().enumerate() {
            let slot = &mut next[edge.from.0 as usize];
            edges[*slot as usize] = index as u32;
            *slot += 1;
        }
        Outgoing { starts, edges }
    }

    fn from(&self, node: NodeId) -> &[u32] {
        let node = node.0 as usize;
        &self.edges[self.starts[node] as usize..self.starts[node + 1] as usize]
    }
}
