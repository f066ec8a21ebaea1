//! The labels of effects' arguments, and the rows that handlers and constraints ask for.

use teras_hir::DefId;
use teras_ty::{Arg, Args, Effect, decl};

use super::Builder;
use super::written::{Plain, Position};
use crate::effects::Instance;
use crate::graph::{Edge, NodeId, Pass, Source};
use crate::label::{Atom, Dimension, Label};
use crate::reason::{Declaration, Declared};
use crate::shape::ShapeId;
use crate::usage::Reach;

impl Builder<'_> {
    /// Performer and arm meet only through an effect's arguments, so those have exactly their labels.
    pub(super) fn fix_effect_args(
        &mut self,
        def: DefId,
        written: Args,
        erased: Args,
        shapes: &mut [ShapeId],
    ) {
        let operation = def.as_arm_call(self.db).map_or(def, |call| call.0);
        if let Some(effect) = operation.effect(self.db) {
            let exact = Position::new(Plain::Exact, Declared::Bound(def));
            let own = self.instantiate_args(effect, written, erased, &exact, |_| Reach::OWNED);
            shapes.iter_mut().zip(own).for_each(|(shape, own)| *shape = own);
        }
    }

    pub(super) fn require_rows(&mut self, def: DefId, position: &Position) {
        for &(lower, upper) in decl::row_constraints(self.db, def) {
            self.out.mentions_rows = true;
            if self.dimension == Dimension::Row {
                let [lower, upper] =
                    [lower, upper].map(|row| self.node_of(Arg::Row(row), position));
                self.flow_all(&[lower], upper);
            }
        }
    }

    /// Code that meets the row `{Ask | e}` gives `e` all its effects but `Ask`. Returns the edge that
    /// carries that rest, where the row names a declared effect.
    pub(super) fn rest_of(
        &mut self,
        check: Edge,
        atom: Atom,
        row: &Label,
        to: NodeId,
    ) -> Option<Edge> {
        let Atom::Runs(instance) = atom else { return None };
        let declared = row.iter().filter_map(|atom| match *atom {
            Atom::Effect(effect @ Effect::Declared(..)) => Some(effect),
            _ => None,
        });
        let fence = Some(instance.fence.and(declared)).filter(|fence| *fence != instance.fence)?;
        let node = self.out.graph.inferred(None);
        let declaration =
            Declaration { of: Declared::Expression, met_at: self.out.graph.why(check.why).site };
        self.out.graph.sources.push(Source {
            node,
            atom: Atom::Runs(Instance { fence, ..instance }),
            declaration,
        });
        Some(Edge { from: node, to, pass: Pass::All, ..check })
    }
}
