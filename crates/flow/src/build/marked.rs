//! What the two sides of a `#[constant_time]` function's signature may assume of each other.

use teras_hir::store::Mutability;
use teras_hir::{DefId, Site};
use teras_ty::TyKind;

use super::written::{Plain, Position};
use super::{Builder, implemented_item};
use crate::reason::Declared;
use crate::shape::ShapeId;
use crate::timing;

impl Builder<'_> {
    /// Refines the shape of the checked function's parameter or result.
    pub(super) fn own_timing(&mut self, shape: ShapeId, declared: Declared, site: Site) -> ShapeId {
        let (db, def) = (self.db, self.def);
        match (declared, self.out.shapes[shape].ty.kind()) {
            _ if !self.is_timing() => shape,
            (Declared::Result(_), _) if timing::has_plain_outcome(db, def) => {
                self.with_plain_outcome(shape, &Position::new(Plain::Exact, declared))
            }
            // Whoever drops the target may know it only as a `dyn` or a type parameter.
            (Declared::Parameter(..), TyKind::Ref(_, Mutability::Mutable, _))
                if implemented_item(db, def).is_some() =>
            {
                self.pending.locals.push((self.out.shapes.part(shape, 0), site));
                shape
            }
            _ => shape,
        }
    }

    /// Refines the shape of the current callee's result.
    pub(super) fn callee_result(&mut self, callee: DefId, result: ShapeId) -> ShapeId {
        self.call.has_plain_outcome =
            self.is_timing() && timing::has_plain_outcome(self.db, callee);
        if !self.call.has_plain_outcome {
            return result;
        }
        self.with_plain_outcome(result, &Position::new(Plain::AtLeast, Declared::Expression))
    }

    /// The part of the current callee's result that what it sees can reach.
    pub(super) fn raised_part(&self, result: ShapeId) -> ShapeId {
        if self.call.has_plain_outcome { self.out.shapes.part(result, 0) } else { result }
    }

    /// An `Option` or a `Result` whose variant and error have their nodes from `plain`.
    fn with_plain_outcome(&mut self, outcome: ShapeId, plain: &Position) -> ShapeId {
        let mut shape = self.out.shapes[outcome].clone();
        shape.node = Some(self.plain_node(plain));
        if let Some(error) = shape.parts.get_mut(1) {
            *error = self.instantiate_plain(self.out.shapes[*error].ty, plain);
        }
        self.out.shapes.add(shape)
    }
}
