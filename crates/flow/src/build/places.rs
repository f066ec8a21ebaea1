//! The shapes of places and operands, with the labels met on the way to them.

use std::rc::Rc;

use teras_hir::Site;
use teras_hir::store::{Expr, Mutability};
use teras_mir::{Body, Constant, Operand, OperandKind, Place, Projection, ProjectionKind};
use teras_ty::traits::{self, Target};
use teras_ty::{Ty, TyKind, decl};

use super::relate::Variance;
use super::written::{Plain, Position, Subst};
use super::{Builder, LiftKind, Use, Value};
use crate::effects::Runs;
use crate::graph::Nodes;
use crate::label::Dimension;
use crate::reason::{Declared, Step};
use crate::shape::{Parts, Shape, ShapeId};
use crate::timing;

#[derive(Clone, Debug)]
pub struct Located {
    pub shape: ShapeId,
    /// The labels of the values that own it. They cover its contents.
    pub owners: Nodes,
    /// The labels of the references and indices that decide which place it is.
    pub choices: Nodes,
    /// The places on the way to it, but for the variable itself.
    bases: Vec<(ShapeId, Nodes)>,
}

impl Located {
    fn whole(shape: ShapeId) -> Located {
        Located { shape, owners: Nodes::new(), choices: Nodes::new(), bases: Vec::new() }
    }

    /// What reading the place adds to its own labels.
    pub fn read_through(&self) -> Nodes {
        self.owners.iter().chain(&self.choices).copied().collect()
    }
}

impl Builder<'_> {
    pub(super) fn place(&mut self, body: &Body, place: &Place) -> Located {
        let mut located = Located::whole(self.local(body, place.local));
        for (index, projection) in place.projections.iter().enumerate() {
            if index > 0 && place.projections[index - 1].kind != ProjectionKind::Deref {
                located.bases.push((located.shape, located.read_through()));
            }
            self.step_into(body, &mut located, projection);
        }
        located
    }

    fn step_into(&mut self, body: &Body, located: &mut Located, projection: &Projection) {
        let outer = located.shape;
        let Shape { ty, node, .. } = self.out.shapes[outer];
        located.owners.extend(node);
        let mut inner = match (projection.kind, ty.kind()) {
            (ProjectionKind::Deref, TyKind::Adt(..)) => self.out.shapes.part(outer, 0),
            // No address is timing-sensitive. What a `&mut` leads to has labels of its own.
            (ProjectionKind::Deref, kind) if self.is_timing() => {
                located.owners.retain(|_| !matches!(kind, TyKind::Ref(_, Mutability::Mutable, _)));
                self.out.shapes.part(outer, 0)
            }
            (ProjectionKind::Deref, _) => {
                located.choices.extend(located.owners.drain(..));
                self.out.shapes.part(outer, 0)
            }
            (ProjectionKind::Field { variant, index }, TyKind::Adt(adt, _)) => {
                if self.is_timing() && timing::is_public_field(self.db, adt, variant, index) {
                    located.owners.clear();
                }
                self.field(outer, variant, index)
            }
            (ProjectionKind::Field { index, .. }, TyKind::Closure(closure, _)) => {
                let captures = self.closures.get(&closure.expr).map(|shapes| &shapes.captures);
                captures.and_then(|all| all.get(index as usize)).copied().unwrap_or(ShapeId::EMPTY)
            }
            (ProjectionKind::Field { index, .. }, _) => self.out.shapes.part(outer, index as usize),
            (ProjectionKind::Index(index), _) if self.is_timing() => {
                let shape = self.local(body, index);
                self.refuse(
                    &self.out.shapes.tops(shape),
                    Use::Index,
                    Some(body.locals[index].site),
                );
                self.out.shapes.part(outer, 0)
            }
            (ProjectionKind::Index(index), _) => {
                let index = self.local(body, index);
                located.choices.extend(self.out.shapes.tops(index));
                self.may_panic(&located.read_through());
                self.out.shapes.part(outer, 0)
            }
            (ProjectionKind::ConstantIndex { from_end, .. }, _) => {
                located.choices.extend(node.filter(|_| from_end));
                self.out.shapes.part(outer, 0)
            }
            (ProjectionKind::Subslice { .. }, _) => {
                let parts = self.out.shapes[outer].parts.clone();
                self.out.shapes.add(Shape { ty: projection.ty, node, parts, lent: None })
            }
        };
        if self.out.shapes[inner].ty != projection.ty {
            // Types with errors disagree. Keep every label, so that nothing is missed.
            inner = self.fresh(projection.ty, None);
            self.relate(outer, inner, Variance::Invariant);
        }
        located.shape = inner;
    }

    pub(super) fn operand(&mut self, body: &Body, operand: &Operand) -> Located {
        let located = match &operand.kind {
            OperandKind::Copy(place) | OperandKind::Move(place) => self.place(body, place),
            OperandKind::Constant(constant, ty) => {
                let statement = std::mem::replace(&mut self.site, operand.site);
                let located = self.constant(constant, *ty);
                self.site = statement;
                located
            }
        };
        self.note_value(operand.site, &located);
        located
    }

    fn constant(&mut self, constant: &Constant, ty: Ty) -> Located {
        let mut owners = Nodes::new();
        let shape = match *constant {
            Constant::Item(def, args) => {
                let (def, erased) = match traits::resolve_target(self.db, self.def, def, args) {
                    Target::Item(def, args) => (def, args),
                    _ => (def, args),
                };
                let subst = Rc::new(Subst { erased, shapes: self.fresh_args(def, erased) });
                if !erased.is_empty() {
                    // It may hold pointers to code that uses its bounds.
                    self.within_lift(LiftKind::Conversion, None, |builder, level| {
                        let position = builder.lifted(Declared::Bound(def));
                        builder.require(
                            decl::predicates(builder.db, def),
                            &position.with(position.declared, Some(subst.clone())),
                        );
                        builder.see_generic_args(def, &subst.shapes);
                        builder
                            .lift()
                            .into_iter()
                            .for_each(|lift| lift.hidden.push(Runs::Body(def, erased)));
                        owners.push(level);
                    });
                }
                let position = Position::new(Plain::Exact, Declared::Item(def));
                let position = position.with(Declared::Item(def), Some(subst));
                self.instantiate_as(decl::type_of(self.db, def), ty, &position)
            }
            Constant::Static(def) => {
                let position = Position::new(Plain::Exact, Declared::Item(def));
                let target = self.instantiate(decl::type_of(self.db, def), &position);
                let node =
                    (self.dimension != Dimension::Row).then(|| self.out.graph.inferred(None));
                let parts = Parts::from_slice(&[target]);
                self.out.shapes.add(Shape { ty, node, parts, lent: None })
            }
            Constant::Scalar(_)
            | Constant::Str(_)
            | Constant::Bytes(_)
            | Constant::ZeroSized
            | Constant::Param(_) => self.fresh(ty, None),
        };
        Located { owners, ..Located::whole(shape) }
    }

    /// Every label that reading a scalar or a pointer sees.
    pub(super) fn scalar(&mut self, body: &Body, operand: &Operand) -> Nodes {
        if let OperandKind::Constant(Constant::Scalar(_), _) = operand.kind {
            return Nodes::new();
        }
        let located = self.operand(body, operand);
        let mut nodes = located.read_through();
        nodes.extend(self.out.shapes.tops(located.shape));
        nodes
    }

    /// Copies or moves an operand into a shape.
    pub(super) fn pass(&mut self, body: &Body, operand: &Operand, to: ShapeId, step: Step) {
        if let OperandKind::Constant(Constant::Scalar(_), _) = operand.kind {
            return;
        }
        let from = self.operand(body, operand);
        self.because(step, Some(operand.site));
        self.assign(from.shape, to);
        self.raise(&from.read_through(), to);
    }

    /// The shape of a place that is written, raised by all that decides that it is.
    pub(super) fn destination(&mut self, body: &Body, place: &Place) -> ShapeId {
        let located = self.place(body, place);
        if let Some(Expr::Assign { target, .. }) = crate::explain::expression(self.db, self.site)
            && !place.projections.is_empty()
        {
            self.note_value(Site::expr(self.def, *target), &located);
        }
        if !located.choices.is_empty() {
            self.because(Step::Choice, None);
            self.raise(&located.choices, located.shape);
        }
        if let Some(context) = self.context {
            self.because(Step::Context, None);
            self.raise(&[context], located.shape);
        }
        located.shape
    }

    pub(super) fn note_value(&mut self, site: Site, located: &Located) {
        let read_through = located.read_through();
        self.out.values.push(Value { site, shape: located.shape, read_through });
        let mut base = site;
        for (shape, read_through) in located.bases.iter().rev().cloned() {
            base = match crate::explain::expression(self.db, base) {
                Some(Expr::Field { base, .. } | Expr::Index { base, .. } | Expr::Deref(base)) => {
                    Site::expr(self.def, *base)
                }
                _ => break,
            };
            self.out.values.push(Value { site: base, shape, read_through });
        }
    }

    pub(super) fn may_panic(&mut self, on: &[crate::graph::NodeId]) {
        let nodes = on.iter().copied().chain(self.context).collect();
        self.out.fallible.push((self.site, nodes));
    }
}
