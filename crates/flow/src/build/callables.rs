//! Calls of values: closures, function items and pointers.

use super::{Builder, ClosureShapes};
use super::{Lift, LiftKind};
use crate::effects::{Instance, Runs};
use crate::graph::{Excess, NodeId, Nodes, Source};
use crate::label::{Atom, Dimension, Label};
use crate::reason::{Declaration, Declared, Step};
use crate::shape::ShapeId;
use crate::usage::Reach;
use teras_ty::TyKind;

impl Builder<'_> {
    /// The signature of a closure, function item or pointer that the current callee may call.
    pub(super) fn signature_of(&mut self, function: ShapeId) -> Option<(Vec<ShapeId>, ShapeId)> {
        if let Some(known) = self.call.signatures.get(&function) {
            return Some(known.clone());
        }
        let caller = self.level();
        let (kind, runs) = match self.out.shapes[function].ty.kind() {
            TyKind::Closure(..) => {
                let closure = self.own_closure(function)?.clone();
                self.raise_level(&self.out.shapes.tops(function));
                self.run_closure(&closure, caller);
                return Some((closure.params, closure.result));
            }
            TyKind::FnDef(def, args) => (LiftKind::Call(Some(def)), Some(Runs::Call(def, args))),
            TyKind::FnPtr(_) => (LiftKind::Call(None), None),
            _ => return None,
        };
        // The function is lifted by itself, so that `map(tax)` is as precise as `map(|x| tax(x))`.
        let signature = self.within_lift(kind, runs, |builder, level| {
            builder.raise_level(&[caller]);
            let (params, result) = match runs {
                Some(Runs::Call(def, args)) => builder.item_signature(def, args, None),
                _ => builder.pointer_signature(function),
            };
            if builder.dimension == Dimension::Row {
                builder.flow_all(&[level], caller);
            }
            params.iter().for_each(|param| builder.raise_writable(*param, false));
            let raised = builder.fresh(builder.out.shapes[result].ty, None);
            builder.assign(result, raised);
            builder.raise(&[level], builder.raised_part(raised));
            (params, raised)
        });
        self.call.signatures.insert(function, signature.clone());
        Some(signature)
    }

    pub(super) fn own_closure(&self, shape: ShapeId) -> Option<&ClosureShapes> {
        match self.out.shapes[shape].ty.kind() {
            TyKind::Closure(closure, _) if closure.owner == self.def => {
                self.closures.get(&closure.expr)
            }
            _ => None,
        }
    }

    /// A closure's body is checked where it stands, at the level of whatever may call it.
    pub(super) fn run_closure(&mut self, closure: &ClosureShapes, caller: NodeId) {
        let outer = self.why;
        let callee =
            self.out.lifts.iter().rfind(|lift| lift.level == caller).and_then(Lift::callee);
        self.because(Step::RunsClosure(callee), None);
        match self.dimension {
            Dimension::Level => self.flow_all(&[caller], closure.context),
            Dimension::Taint => {
                closure.params.iter().for_each(|param| self.raise(&[caller], *param))
            }
            Dimension::Row | Dimension::Timing => {}
        }
        self.why = outer;
    }

    pub(super) fn pointer_signature(&mut self, pointer: ShapeId) -> (Vec<ShapeId>, ShapeId) {
        let level = self.level();
        let own = self.out.shapes[pointer].node;
        self.flow_all(own.as_slice(), level);
        self.call.exposed.extend(self.out.shapes.nodes(pointer));
        let parts = self.out.shapes[pointer].parts.clone();
        let mut views: Vec<_> = parts.iter().map(|part| self.lifted_view(*part)).collect();
        let result = views.pop().unwrap_or(ShapeId::EMPTY);
        (views, result)
    }

    /// A shape from the signature of a pointer or `dyn` value, as the current call sees it:
    /// a label that does not fit lifts the call.
    pub(super) fn lifted_view(&mut self, shape: ShapeId) -> ShapeId {
        if self.dimension == Dimension::Row {
            return shape;
        }
        let level = self.level();
        let declaration = Declaration { of: Declared::Expression, met_at: self.site };
        let mut view = self.out.shapes[shape].clone();
        for node in view.node.iter_mut().chain(&mut view.lent) {
            let excess = Excess::Raises(Nodes::from_slice(&[level]));
            *node = self.out.graph.written(
                &Label::new(),
                &[*node, level],
                declaration,
                self.why,
                excess,
            );
        }
        let exact = Reach::CELL.or(Reach::ACCEPTED).or(Reach::RETURNED).or(Reach::TRAIT);
        for (index, (part, reach)) in
            self.out.shapes.reached(self.db, shape).into_iter().enumerate()
        {
            if !reach.has(exact) {
                view.parts[index] = self.lifted_view(part);
            }
        }
        self.out.shapes.add(view)
    }

    /// Says that the row `to` must allow whatever `runs` does.
    pub(super) fn supply(&mut self, runs: Runs, to: NodeId) {
        let node = self.out.graph.inferred(None);
        let declaration = Declaration { of: Declared::Expression, met_at: self.site };
        let atom = Atom::Runs(Instance::new(self.db, self.def, runs));
        self.out.graph.sources.push(Source { node, atom, declaration });
        self.flow_all(&[node], to);
    }
}
