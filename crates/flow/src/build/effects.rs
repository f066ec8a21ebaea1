//! The labels of effects' arguments, and the rows that handlers and constraints ask for.

use teras_hir::signature::ParamKind;
use teras_hir::{DefId, LangItem};
use teras_ty::{Arg, Args, Effect, TyKind, decl};

use super::written::{Plain, Position};
use super::{Builder, LiftKind};
use crate::effects::{self, Instance, Runs};
use crate::graph::{Edge, NodeId, Pass, Source};
use crate::label::{Atom, Dimension, Label};
use crate::reason::{Declaration, Declared};
use crate::shape::ShapeId;
use crate::usage::{self, Contents, Reach};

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
        } else if matches!(
            def.as_lang_item(self.db),
            Some(LangItem::NewHandler | LangItem::HandleWith)
        ) && let (Some(&Arg::Type(written)), Some(&Arg::Type(erased))) =
            (written.first(), erased.first())
        {
            let exact = Position::new(Plain::Exact, Declared::Bound(def));
            shapes[0] = self.instantiate_as(written, erased, &exact);
        }
    }

    /// Where a call is abandoned, even a value that the body moves on or keeps for ever is dropped.
    pub(super) fn drop_where_abandoned(&mut self) {
        if self.dimension == Dimension::Row || !effects::can_be_abandoned(self.db, self.def) {
            return;
        }
        (self.closure, self.context) = (None, None);
        let mut held = self.pending.locals.clone();
        while let Some((shape, site)) = held.pop() {
            let ty = self.out.shapes[shape].ty;
            let sees_data = |it: &Contents| it.has_own_destructor || it.destructor_has_bounds;
            if matches!(ty.kind(), TyKind::Adt(adt, _) if sees_data(usage::contents(self.db, adt)))
            {
                self.site = site;
                self.within_lift(LiftKind::Holding, Some(Runs::Drop(ty)), |builder, _| {
                    builder.run_destructor(shape)
                });
            } else {
                held.extend(self.owned_parts(shape).into_iter().map(|part| (part, site)));
            }
        }
    }

    /// The methods of an impl may have the effects that its effect parameters stand for.
    pub(super) fn run_row_arguments(&mut self, def: DefId, shapes: &[ShapeId]) {
        let params = decl::generics(self.db, def).params.iter().zip(shapes);
        for (_, &shape) in params.filter(|(param, _)| param.kind == ParamKind::Effect) {
            let level = self.level();
            self.flow_all(&self.out.shapes.nodes(shape), level);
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
