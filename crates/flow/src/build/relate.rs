//! Subtyping between shapes: the edges that let a value of one stand where the other is expected.

use std::rc::Rc;

use teras_hir::store::Mutability;
use teras_ty::{Arg, List, OpaqueId, Ty, TyKind, decl};

use super::written::Subst;
use super::{Builder, LiftKind};
use crate::graph::{Edge, NodeId, Nodes, Pass};
use crate::label::Dimension;
use crate::reason::{Declared, Holder, Why};
use crate::shape::ShapeId;
use crate::usage::Reach;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Variance {
    Covariant(Pass),
    /// Contravariant. An inferred position also learns the label that the function accepts.
    Accepting,
    Invariant,
}

impl Variance {
    pub const COVARIANT: Variance = Variance::Covariant(Pass::All);

    fn then(self, reach: Reach) -> Variance {
        match self {
            Variance::Covariant(_) if reach.has(Reach::RETURNED) && reach.is_covariant() => {
                Variance::COVARIANT
            }
            _ if reach.is_covariant() => self,
            Variance::Covariant(_) if reach.is_contravariant() => Variance::Accepting,
            Variance::Accepting if reach.is_contravariant() => Variance::COVARIANT,
            _ => Variance::Invariant,
        }
    }
}

impl Builder<'_> {
    pub(super) fn assign(&mut self, from: ShapeId, to: ShapeId) {
        self.relate(from, to, Variance::COVARIANT);
    }

    pub(super) fn relate(&mut self, from: ShapeId, to: ShapeId, variance: Variance) {
        self.relate_with_length(from, to, variance, variance);
    }

    /// `length` is the variance of a slice's length, which `&mut [T]` cannot change.
    fn relate_with_length(
        &mut self,
        from: ShapeId,
        to: ShapeId,
        variance: Variance,
        length: Variance,
    ) {
        if from == to
            || self.relate_protocols(from, to, variance, None)
            || self.relate_views(from, to, variance)
        {
            return;
        }
        let (source, target) = (self.out.shapes[from].clone(), self.out.shapes[to].clone());
        if !same_constructor(source.ty, target.ty) || source.parts.len() != target.parts.len() {
            return self.convert(from, to, variance);
        }
        if variance == Variance::COVARIANT
            && matches!(target.ty.kind(), TyKind::Adt(adt, args)
                if !args.is_empty() && crate::usage::contents(self.db, adt).exact_params != 0)
        {
            self.out.exact_moves.push((from, to, self.why));
        }
        let is_slice = matches!(source.ty.kind(), TyKind::Slice(_));
        self.relate_nodes(source.node, target.node, if is_slice { length } else { variance });
        self.relate_nodes(source.lent, target.lent, Variance::Invariant);
        let is_pointer = matches!(target.ty.kind(), TyKind::Ref(..) | TyKind::RawPtr(..));
        let outer = self.why;
        let parts = source.parts.iter().zip(self.out.shapes.reached(self.db, to));
        for (position, (from, (to, reach))) in (0..).zip(parts) {
            let inner = variance.then(reach);
            if !reach.is_covariant() && variance != Variance::Invariant && *from != to {
                let holder =
                    Holder { ty: target.ty, position, is_reversed: reach.is_contravariant() };
                let graph = &mut self.out.graph;
                self.why = graph.record(Why { fixed_by: Some(holder), ..graph.why(outer) });
            }
            let level = self.level_of_channel(&source).filter(|_| inner == Variance::COVARIANT);
            if level.is_none() || *from == to || !self.relate_protocols(*from, to, inner, level) {
                let length = if is_pointer { variance } else { inner };
                self.relate_with_length(*from, to, inner, length);
            }
            self.why = outer;
        }
    }

    pub(super) fn relate_nodes(
        &mut self,
        from: Option<NodeId>,
        to: Option<NodeId>,
        variance: Variance,
    ) {
        let (Some(from), Some(to)) = (from, to) else { return };
        let forward = Edge { from, to, pass: Pass::All, why: self.why, is_backward: false };
        let backward = Edge { from: to, to: from, is_backward: true, ..forward };
        let graph = &mut self.out.graph;
        match variance {
            Variance::Covariant(pass) => return graph.add(Edge { pass, ..forward }),
            Variance::Accepting if graph.is_written(to) => {}
            Variance::Accepting | Variance::Invariant => graph.add(forward),
        }
        graph.add(backward);
    }

    /// Relates shapes of different types, as a coercion or a cast does.
    fn convert(&mut self, from: ShapeId, to: ShapeId, variance: Variance) {
        if self.relate_capabilities(from, to, variance) {
            return;
        }
        let shapes = &self.out.shapes;
        match (shapes[from].ty.kind(), shapes[to].ty.kind()) {
            (TyKind::Never | TyKind::Error, _) | (_, TyKind::Error) => {}
            (TyKind::Array(..), TyKind::Slice(_)) => {
                self.relate(shapes.part(from, 0), shapes.part(to, 0), variance);
            }
            (_, TyKind::Opaque(opaque, _)) => self.hide(from, opaque, to),
            (TyKind::Opaque(opaque, _), _) => {
                self.hide(to, opaque, from);
                self.mix(from, to);
            }
            (_, TyKind::Dyn(_)) => self.make_object(from, to, variance),
            (TyKind::FnDef(..) | TyKind::Closure(..), TyKind::FnPtr(_)) => {
                self.make_pointer(from, to)
            }
            _ => {
                self.mix(from, to);
                if variance == Variance::Invariant {
                    self.mix(to, from);
                }
            }
        }
    }

    /// Lets every label of one shape reach every position of the other.
    fn mix(&mut self, from: ShapeId, to: ShapeId) {
        let all = self.out.graph.inferred(None);
        self.flow_all(&self.out.shapes.nodes(from), all);
        for node in self.out.shapes.nodes(to) {
            self.flow_all(&[all], node);
        }
    }

    /// Users of an `impl Trait` know only its bounds, so all that those show must fit its label.
    fn hide(&mut self, hidden: ShapeId, opaque: OpaqueId, shown: ShapeId) {
        let TyKind::Opaque(_, erased) = self.out.shapes[shown].ty.kind() else { return };
        let subst = Subst { erased, shapes: self.out.shapes[shown].parts.to_vec() };
        self.within_lift(LiftKind::Conversion, None, |builder, level| {
            let mut position = builder.lifted(Declared::Result(opaque.owner));
            position.subst = (opaque.owner != builder.def).then(|| Rc::new(subst));
            builder.call.hidden = Some((opaque, hidden));
            builder.require(decl::opaque_bounds(builder.db, opaque), &position);
            builder.show(hidden, level, shown);
        });
    }

    fn make_object(&mut self, hidden: ShapeId, object: ShapeId, variance: Variance) {
        let TyKind::Dyn(bounds) = self.out.shapes[object].ty.kind() else { return };
        self.within_lift(LiftKind::Conversion, None, |builder, level| {
            if let Some((principal, args)) = bounds.principal {
                let own_type = Arg::Type(builder.out.shapes[hidden].ty);
                let erased: List<Arg> =
                    [own_type].into_iter().chain(args.iter().copied()).collect();
                // What does not fit the object's written arguments raises the object itself.
                let parts = builder.out.shapes[object].parts.clone();
                let parts: Vec<_> =
                    parts.into_iter().map(|part| builder.lifted_view(part)).collect();
                let (own_args, values) = parts.split_at(args.len().min(parts.len()));
                let shapes = [hidden].into_iter().chain(own_args.iter().copied()).collect();
                let bindings =
                    bounds.bindings.iter().map(|(assoc, _)| *assoc).zip(values.iter().copied());
                builder.implement_object(
                    principal,
                    Subst { erased, shapes },
                    bindings.collect(),
                    object,
                );
            }
            builder.show(hidden, level, object);
        });
        if variance == Variance::Invariant {
            self.raise(&self.out.shapes.tops(object), hidden);
        }
    }

    fn show(&mut self, hidden: ShapeId, seen: NodeId, shown: ShapeId) {
        if self.call.may_inspect {
            let code = crate::effects::hidden_code(
                self.db,
                self.out.shapes[hidden].ty,
                self.out.shapes[shown].ty,
            );
            if let Some(lift) = self.lift() {
                lift.hidden = code;
                lift.generic_args.push(hidden);
            }
        }
        let mut seen = Nodes::from_slice(&[seen]);
        seen.extend(self.out.shapes.tops(hidden));
        self.raise(&seen, shown);
    }

    fn make_pointer(&mut self, function: ShapeId, pointer: ShapeId) {
        let parts = self.out.shapes[pointer].parts.clone();
        let Some((result, params)) = parts.split_last() else { return };
        // It captures nothing, so its own label says only where it was made.
        let function = self.fresh(self.out.shapes[function].ty, None);
        self.within_lift(LiftKind::Conversion, None, |builder, _| {
            let Some((own_params, own_result)) = builder.signature_of(function) else { return };
            for (own, param) in own_params.iter().zip(params) {
                builder.relate(*own, *param, Variance::Accepting);
            }
            builder.assign(own_result, *result);
        });
        if self.dimension == Dimension::Row {
            let runs = crate::effects::Runs::Callable(self.out.shapes[function].ty);
            self.out.shapes[pointer].node.into_iter().for_each(|row| self.supply(runs, row));
        }
    }

    /// The positions that `declassify!` lowers.
    pub(super) fn lowered_nodes(&self, shape: ShapeId) -> Nodes {
        let mut nodes: Nodes = self.out.shapes[shape].node.into_iter().collect();
        for (part, reach) in self.out.shapes.reached(self.db, shape) {
            if reach.is_covariant() && !reach.has(Reach::RETURNED) {
                nodes.extend(self.lowered_nodes(part));
            }
        }
        nodes
    }
}

fn same_constructor(a: Ty, b: Ty) -> bool {
    let is_pointer = |kind| matches!(kind, TyKind::Ref(..) | TyKind::RawPtr(..));
    let is_mutable = |kind| {
        matches!(
            kind,
            TyKind::Ref(_, Mutability::Mutable, _) | TyKind::RawPtr(Mutability::Mutable, _)
        )
    };
    match (a.kind(), b.kind()) {
        _ if a == b => true,
        (TyKind::Adt(a, _), TyKind::Adt(b, _)) => a == b,
        (TyKind::Dyn(a), TyKind::Dyn(b)) => a.principal == b.principal,
        (TyKind::Tuple(_), TyKind::Tuple(_))
        | (TyKind::Array(..), TyKind::Array(..))
        | (TyKind::Slice(_), TyKind::Slice(_))
        | (TyKind::FnPtr(_), TyKind::FnPtr(_)) => true,
        (a, b) => is_pointer(a) && is_pointer(b) && (is_mutable(a) || !is_mutable(b)),
    }
}
