//! A type with a node of the graph at each position that can carry a label.

use std::ops::Index;

use smallvec::SmallVec;
use teras_hir::Db;
use teras_hir::store::Mutability;
use teras_ty::{Ty, TyKind};

use crate::graph::{NodeId, Nodes};
use crate::usage::{self, Reach};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ShapeId(u32);

pub type Parts = SmallVec<[ShapeId; 2]>;

#[derive(Clone, Debug)]
pub struct Shape {
    /// Erased. `()` for a generic argument that is not a type.
    pub ty: Ty,
    /// Tuples and arrays have none: they are only their elements. A slice's is its length's.
    /// A struct's or enum's stands for its variant and all its plain fields.
    pub node: Option<NodeId>,
    /// The generic arguments, elements, target, or parameters and result.
    pub parts: Parts,
    /// For a library type or the future of an `async fn`, what it reaches through its mutable references.
    pub lent: Option<NodeId>,
}

#[derive(Clone, Debug)]
pub struct Shapes(Vec<Shape>);

impl Default for Shapes {
    fn default() -> Shapes {
        Shapes(vec![Shape { ty: Ty::unit(), node: None, parts: Parts::new(), lent: None }])
    }
}

impl Index<ShapeId> for Shapes {
    type Output = Shape;

    fn index(&self, id: ShapeId) -> &Shape {
        &self.0[id.0 as usize]
    }
}

impl ShapeId {
    pub const EMPTY: ShapeId = ShapeId(0);
}

impl Shapes {
    pub fn add(&mut self, shape: Shape) -> ShapeId {
        self.0.push(shape);
        ShapeId(self.0.len() as u32 - 1)
    }

    pub fn leaf(&mut self, ty: Ty, node: NodeId) -> ShapeId {
        self.add(Shape { ty, node: Some(node), parts: Parts::new(), lent: None })
    }

    /// Gives one node to every position of the shapes from the `first` on.
    pub fn redirect_since(&mut self, first: usize, to: NodeId) {
        let shapes = self.0[first..].iter_mut();
        shapes
            .flat_map(|shape| shape.node.iter_mut().chain(&mut shape.lent))
            .for_each(|node| *node = to);
    }

    pub fn count(&self) -> usize {
        self.0.len()
    }

    pub fn all(&self) -> &[Shape] {
        &self.0
    }

    pub fn part(&self, id: ShapeId, index: usize) -> ShapeId {
        self[id].parts.get(index).copied().unwrap_or(ShapeId::EMPTY)
    }

    /// The outermost nodes. Whatever is read from the value is read through one of them.
    pub fn tops(&self, id: ShapeId) -> Nodes {
        match self[id].node {
            Some(node) => Nodes::from_slice(&[node]),
            None => self[id].parts.iter().flat_map(|part| self.tops(*part)).collect(),
        }
    }

    /// The outermost nodes that a write can change, which a slice's length is not among.
    pub fn written_tops(&self, id: ShapeId) -> Nodes {
        match self[id].ty.kind() {
            TyKind::Slice(_) => self.tops(self.part(id, 0)),
            _ => self.tops(id),
        }
    }

    /// The shape and all that it holds, outermost first.
    pub fn positions(&self, id: ShapeId) -> Vec<ShapeId> {
        let mut found = vec![id];
        let mut next = 0;
        while let Some(&position) = found.get(next) {
            found.extend(&self[position].parts);
            next += 1;
        }
        found
    }

    pub fn nodes(&self, id: ShapeId) -> Nodes {
        let positions = self.positions(id).into_iter().map(|position| &self[position]);
        positions.flat_map(|shape| shape.node.into_iter().chain(shape.lent)).collect()
    }

    /// Each part, with how the value reaches it.
    pub fn reached(&self, db: &dyn Db, id: ShapeId) -> SmallVec<[(ShapeId, Reach); 2]> {
        let shape = &self[id];
        let parts = shape.parts.iter().enumerate();
        parts.map(|(index, part)| (*part, reach_of_part(db, shape.ty, index))).collect()
    }
}

pub fn reach_of_part(db: &dyn Db, ty: Ty, index: usize) -> Reach {
    match ty.kind() {
        TyKind::Adt(adt, _) => {
            usage::contents(db, adt).params.get(index).copied().unwrap_or(Reach::TRAIT)
        }
        TyKind::Ref(_, Mutability::Shared, _) | TyKind::RawPtr(Mutability::Shared, _) => {
            Reach::LENT
        }
        TyKind::Ref(_, Mutability::Mutable, _) | TyKind::RawPtr(Mutability::Mutable, _) => {
            Reach::MUTABLE
        }
        TyKind::FnPtr(sig) if index < sig.params.len() => Reach::ACCEPTED,
        TyKind::FnPtr(_) => Reach::RETURNED,
        TyKind::Dyn(_) => Reach::TRAIT,
        TyKind::Opaque(..) => Reach::HIDDEN,
        _ => Reach::OWNED,
    }
}
