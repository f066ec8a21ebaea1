//! The constraint graph of one item: each edge says that one label is at least another.

use smallvec::SmallVec;
use teras_hir::store::BindingId;
use teras_ty::Level;

use crate::label::{Atom, Label};
use crate::reason::{Declaration, Why};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct NodeId(pub u32);

pub type Nodes = SmallVec<[NodeId; 4]>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WhyId(u32);

#[derive(Clone, Debug, Default)]
pub struct Node {
    /// The variable whose type holds this position.
    pub owner: Option<BindingId>,
    pub is_closure_result: bool,
    /// Set where the label is written and not inferred.
    pub excess: Option<Box<Excess>>,
}

/// What becomes of an atom that flows to a written label and is not covered by it.
#[derive(Clone, Debug)]
pub enum Excess {
    Error(Declaration),
    /// It raises the label's variables.
    Raises(Nodes),
}

#[derive(Clone, Copy, Debug)]
pub struct Edge {
    pub from: NodeId,
    pub to: NodeId,
    pub pass: Pass,
    pub why: WhyId,
    /// It runs against the data, to keep two aliases of one place at one label.
    pub is_backward: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pass {
    All,
    /// Levels that are not below this one become it.
    LoweredTo(Level),
    Only(Atom),
    Nothing,
}

#[derive(Clone, Copy, Debug)]
pub struct Source {
    pub node: NodeId,
    pub atom: Atom,
    pub declaration: Declaration,
}

#[derive(Clone, Debug, Default)]
pub struct Graph {
    pub nodes: Vec<Node>,
    /// The edges that carry labels on.
    pub edges: Vec<Edge>,
    /// The edges into written labels, which stop there: one mistake then gives one error.
    pub checks: Vec<Edge>,
    pub sources: Vec<Source>,
    whys: Vec<Why>,
}

impl Graph {
    pub fn inferred(&mut self, owner: Option<BindingId>) -> NodeId {
        self.nodes.push(Node { owner, ..Node::default() });
        NodeId(self.nodes.len() as u32 - 1)
    }

    /// A node whose label is exactly the join of `atoms` and of the labels of `cover`.
    pub fn written(
        &mut self,
        atoms: &Label,
        cover: &[NodeId],
        declaration: Declaration,
        why: WhyId,
        excess: Excess,
    ) -> NodeId {
        let node = self.inferred(None);
        self.nodes[node.0 as usize].excess = Some(Box::new(excess));
        self.sources.extend(atoms.iter().map(|&atom| Source { node, atom, declaration }));
        for &from in cover {
            self.edges.push(Edge { from, to: node, pass: Pass::All, why, is_backward: false });
        }
        node
    }

    pub fn add(&mut self, edge: Edge) {
        if edge.from == edge.to {
        } else if self.is_written(edge.to) {
            self.checks.push(edge);
        } else {
            self.edges.push(edge);
        }
    }

    pub fn flow(&mut self, from: NodeId, to: NodeId, why: WhyId) {
        self.add(Edge { from, to, pass: Pass::All, why, is_backward: false });
    }

    pub fn record(&mut self, why: Why) -> WhyId {
        if self.whys.last() != Some(&why) {
            self.whys.push(why);
        }
        WhyId(self.whys.len() as u32 - 1)
    }

    pub fn why(&self, id: WhyId) -> Why {
        self.whys[id.0 as usize]
    }

    pub fn node(&self, id: NodeId) -> &Node {
        &self.nodes[id.0 as usize]
    }

    pub fn is_written(&self, id: NodeId) -> bool {
        self.node(id).excess.is_some()
    }
}
