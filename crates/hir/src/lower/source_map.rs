//! Where the parts of a store stand, counted from the start of their item.

use la_arena::{Idx, RawIdx};
use rustc_hash::{FxHashMap, FxHashSet};
use teras_syntax::TextRange;

use crate::diagnostic::{Node, Part};
use crate::store::{ExprId, PatId};

#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct SourceMap {
    pub exprs: Vec<TextRange>,
    pub pats: Vec<TextRange>,
    pub types: Vec<TextRange>,
    pub bindings: Vec<TextRange>,
    /// The names of members and fields.
    pub names: FxHashMap<Node, TextRange>,
    pub last_segments: FxHashMap<ExprId, TextRange>,
    pub fields: Vec<TextRange>,
    pub generic_params: Vec<TextRange>,
    pub row: Option<TextRange>,
    pub marks: Vec<TextRange>,
    pub hidden_pats: FxHashSet<PatId>,
}

impl SourceMap {
    pub fn range(&self, node: Node) -> Option<TextRange> {
        let (ranges, index) = match node {
            Node::Name | Node::Text { .. } => return None,
            Node::Row => return self.row,
            _ if self.names.contains_key(&node) => return Some(self.names[&node]),
            Node::Member(expr) if self.last_segments.contains_key(&expr) => {
                return Some(self.last_segments[&expr]);
            }
            Node::Expr(_, expr) | Node::End(expr) | Node::Member(expr) | Node::FieldName(expr) => {
                (&self.exprs, expr.into_raw().into())
            }
            Node::Pat(pat) | Node::FieldPatName(pat) => (&self.pats, pat.into_raw().into()),
            Node::Binding(binding) => (&self.bindings, binding.into_raw().into()),
            Node::Type(_, ty) => (&self.types, ty.into_raw().into()),
            Node::Field(index) => (&self.fields, index),
            Node::GenericParam(index) => (&self.generic_params, index),
            Node::Mark(_, index) => (&self.marks, index),
        };
        ranges.get(index as usize).copied()
    }

    /// Of nodes with one range, the most telling comes first.
    pub fn nodes(&self, part: Part) -> Vec<(Node, TextRange)> {
        fn id<T>(index: u32) -> Idx<T> {
            Idx::from_raw(RawIdx::from_u32(index))
        }
        let mut nodes = Vec::new();
        let mut add = |ranges: &[TextRange], node: &dyn Fn(u32) -> Node| {
            nodes.extend((0..).map(node).zip(ranges.iter().copied()));
        };
        if part == Part::Body {
            add(&self.bindings, &|index| Node::Binding(id(index)));
            add(&self.pats, &|index| Node::Pat(id(index)));
        }
        add(&self.generic_params, &Node::GenericParam);
        add(&self.exprs, &|index| Node::Expr(part, id(index)));
        add(&self.types, &|index| Node::Type(part, id(index)));
        add(&self.fields, &Node::Field);
        nodes.extend(self.row.map(|range| (Node::Row, range)));
        if part == Part::Body {
            nodes.extend(self.names.iter().map(|(&node, &range)| (node, range)));
        }
        nodes
    }
}
