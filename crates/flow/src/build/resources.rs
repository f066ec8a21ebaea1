//! The labels in two views of one resource. The list of traits holds none.

use std::rc::Rc;

use teras_hir::DefId;
use teras_ty::{Fold, TraitRef, resource};

use super::Builder;
use super::relate::Variance;
use super::written::Subst;
use crate::shape::ShapeId;

impl Builder<'_> {
    /// Tells whether they are such a pair.
    pub(super) fn relate_views(&mut self, from: ShapeId, to: ShapeId, variance: Variance) -> bool {
        let shapes = &self.out.shapes;
        let Some(opened) = resource::opened(self.db, shapes[from].ty, shapes[to].ty) else {
            return false;
        };
        let open = |shape, is_opened| if is_opened { shapes.part(shape, 0) } else { shape };
        let inner = (open(from, opened[0]), open(to, opened[1]));
        let (sources, targets) = (shapes.tops(from), shapes.tops(to));
        for &source in &sources {
            for &target in &targets {
                self.relate_nodes(Some(source), Some(target), variance);
            }
        }
        if opened != [false; 2] {
            self.relate(inner.0, inner.1, variance);
        }
        true
    }

    /// The goal about the resource that meets one about a restricted type.
    pub(super) fn forwarded(&mut self, def: DefId, goal: &Subst) -> Option<Rc<Subst>> {
        let own = self.out.shapes[*goal.shapes.first()?].ty;
        let inner = resource::wrapped(self.db, own)?;
        if !resource::forwards(self.db, TraitRef { def, args: goal.erased }) {
            return None;
        }
        let mut shapes = goal.shapes.clone();
        for shape in &mut shapes {
            if self.out.shapes[*shape].ty == own {
                self.raise_level(&self.out.shapes.tops(*shape));
                *shape = self.out.shapes.part(*shape, 0);
            }
        }
        let erased = goal.erased.map_types(&mut |ty| if ty == own { inner } else { ty });
        Some(Rc::new(Subst { erased, shapes }))
    }
}
