//! The labels in two capabilities of different types, where one is converted to the other.

use teras_ty::TyKind;
use teras_ty::capability::Kind;

use super::Builder;
use super::relate::Variance;
use crate::shape::ShapeId;

impl Builder<'_> {
    /// Tells whether they are such a pair.
    pub(super) fn relate_capabilities(
        &mut self,
        from: ShapeId,
        to: ShapeId,
        variance: Variance,
    ) -> bool {
        let (db, source, target) =
            (self.db, self.out.shapes[from].clone(), self.out.shapes[to].clone());
        let (TyKind::Adt(own, _), TyKind::Adt(other, _)) = (source.ty.kind(), target.ty.kind())
        else {
            return false;
        };
        if own.is_capability(db) && other.is_capability(db) {
            // Copies share the permits, and the hidden ones may hold their arguments in cells.
            for (own, other) in source.parts.iter().zip(&target.parts) {
                self.relate(*own, *other, Variance::Invariant);
            }
        } else if let Some(position) = Kind::of_item(db, own).and_then(Kind::wrapped) {
            self.relate(self.out.shapes.part(from, position), to, variance);
        } else {
            return false;
        }
        self.raise(source.node.as_slice(), to);
        true
    }
}
