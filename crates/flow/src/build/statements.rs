//! The flows of each statement and terminator. No match here has a catch-all arm, so a new kind of
//! MIR cannot go unchecked.

use teras_hir::Site;
use teras_hir::store::{Expr, Mutability};
use teras_mir::{
    Aggregate, Body, BorrowKind, CastKind, Operand, Place, Rvalue, Statement, StatementKind,
    Terminator, TerminatorKind,
};
use teras_ty::{Level, TyKind, decl};

use super::relate::Variance;
use super::written::{Plain, Position};
use super::{Builder, Release};
use crate::explain;
use crate::graph::{Edge, Nodes, Pass};
use crate::label::Dimension;
use crate::reason::{Declared, Step};
use crate::shape::{Parts, Shape, ShapeId};

impl Builder<'_> {
    pub(super) fn statement(&mut self, body: &Body, statement: &Statement) {
        self.site = statement.site;
        match &statement.kind {
            StatementKind::Assign(place, value) => {
                self.because(Step::Link, None);
                let to = self.destination(body, place);
                let first_edge = self.out.graph.edges.len();
                if !(self.is_timing() && self.timed_rvalue(body, value, to)) {
                    self.rvalue(body, value, to);
                }
                if self.is_timing() {
                    self.note_stores(body, place, to, first_edge);
                }
                self.note_result(place, to);
            }
            StatementKind::Mention(place) => {
                let located = self.place(body, place);
                self.note_value(statement.site, &located);
            }
            StatementKind::StorageLive(local) => {
                self.because(Step::Context, None);
                self.local(body, *local);
            }
            StatementKind::StorageDead(_) => {}
        }
    }

    /// For a branch, returns the labels of its condition and where that stands.
    pub(super) fn terminator(
        &mut self,
        body: &Body,
        terminator: &Terminator,
    ) -> Option<(Nodes, Site)> {
        self.site = terminator.site;
        match &terminator.kind {
            TerminatorKind::Switch { value, .. } => {
                return Some((self.scalar(body, value), terminator.site));
            }
            TerminatorKind::Call { callee, args, result, .. } => {
                self.because(Step::Link, None);
                let to = self.destination(body, result);
                self.call(body, callee, args, to);
                self.note_result(result, to);
            }
            TerminatorKind::Drop { place, .. } => {
                let dropped = self.place(body, place);
                self.drop_value(&dropped);
            }
            TerminatorKind::Goto(_) | TerminatorKind::Return | TerminatorKind::Unreachable => {}
        }
        None
    }

    fn note_result(&mut self, place: &Place, shape: ShapeId) {
        if place.projections.is_empty() {
            self.out.values.push(super::Value {
                site: self.site,
                shape,
                read_through: Nodes::new(),
            });
        }
    }

    fn rvalue(&mut self, body: &Body, value: &Rvalue, to: ShapeId) {
        match value {
            Rvalue::Use(operand) => self.pass(body, operand, to, Step::Value),
            Rvalue::Borrow(BorrowKind::Shared, place)
            | Rvalue::RawBorrow(Mutability::Shared, place) => {
                self.borrow(body, place, to);
            }
            Rvalue::Borrow(BorrowKind::Mutable | BorrowKind::TwoPhase, place)
            | Rvalue::RawBorrow(Mutability::Mutable, place) => self.borrow(body, place, to),
            Rvalue::Unary(_, operand) => self.compute(body, &[operand], to),
            Rvalue::Binary(_, left, right) => self.compute(body, &[left, right], to),
            Rvalue::Cast(kind, operand, target) => {
                match (kind, operand.ty(body).kind(), target.kind()) {
                    (
                        CastKind::Scalar,
                        TyKind::RawPtr(..) | TyKind::Ref(..),
                        TyKind::RawPtr(..),
                    )
                    | (CastKind::Scalar, TyKind::FnPtr(_), TyKind::FnPtr(_))
                    | (
                        CastKind::Unsize
                        | CastKind::ToFnPointer
                        | CastKind::Opaque
                        | CastKind::Subtype,
                        ..,
                    ) => {
                        self.pass(body, operand, to, Step::Value);
                    }
                    (CastKind::Scalar | CastKind::EnumToInt, ..) => {
                        self.compute(body, &[operand], to)
                    }
                }
            }
            Rvalue::VariantIndex(place) | Rvalue::Len(place) => {
                let located = self.place(body, place);
                self.note_value(self.site, &located);
                let mut read = located.read_through();
                read.extend(self.out.shapes[located.shape].node);
                self.because(Step::Value, Some(self.site));
                self.raise(&read, to);
            }
            Rvalue::Aggregate(kind, operands) => self.aggregate(body, *kind, operands, to),
            Rvalue::Repeat(operand) => {
                self.pass(body, operand, self.out.shapes.part(to, 0), Step::Value);
            }
            Rvalue::Raise(operand, written) => {
                self.pass(body, operand, to, Step::Value);
                self.because(Step::Value, Some(self.site));
                let position = Position::new(Plain::AtLeast, Declared::Expression);
                let least = self.instantiate_as(*written, self.out.shapes[to].ty, &position);
                self.assign(least, to);
            }
            Rvalue::Declassify(operand, level) => self.declassify(body, operand, *level, to),
            Rvalue::Unknown => {}
        }
    }

    /// The variance of the target comes from the reference's type.
    fn borrow(&mut self, body: &Body, place: &Place, to: ShapeId) {
        let located = self.place(body, place);
        let borrowed = match explain::expression(self.db, self.site) {
            Some(Expr::Borrow { place, .. }) => Site::expr(self.def, *place),
            _ => self.site,
        };
        self.note_value(borrowed, &located);
        let is_spelled = explain::is_users_expression(self.db, self.site);
        self.because(Step::Value, Some(if is_spelled { self.site } else { borrowed }));
        let (ty, parts) = (self.out.shapes[to].ty, Parts::from_slice(&[located.shape]));
        let reference = self.out.shapes.add(Shape { ty, node: None, parts, lent: None });
        self.assign(reference, to);
        self.raise(&located.choices, to);
        self.raise(&located.owners, self.out.shapes.part(to, 0));
    }

    fn compute(&mut self, body: &Body, operands: &[&Operand], to: ShapeId) {
        let mut all = Nodes::new();
        for operand in operands {
            let read = self.scalar(body, operand);
            self.because(Step::Value, Some(operand.site));
            self.raise(&read, to);
            all.extend(read);
        }
        self.may_panic(&all);
    }

    fn aggregate(&mut self, body: &Body, kind: Aggregate, operands: &[Operand], to: ShapeId) {
        let ty = self.out.shapes[to].ty.kind();
        for (index, operand) in operands.iter().enumerate() {
            let field = |builder: &mut Self, variant: u32, index: u32| {
                let TyKind::Adt(adt, _) = ty else { return (ShapeId::EMPTY, Step::Value) };
                let declared = decl::variants(builder.db, adt).get(variant as usize);
                let step = declared.map_or(Step::Value, |variant| Step::Field(variant.def, index));
                (builder.field(to, variant, index), step)
            };
            let (slot, step) = match kind {
                Aggregate::Tuple => (self.out.shapes.part(to, index), Step::Value),
                Aggregate::Array => (self.out.shapes.part(to, 0), Step::Value),
                Aggregate::Adt { variant } => field(self, variant, index as u32),
                Aggregate::Union { field: index } => field(self, 0, index),
                Aggregate::Closure => {
                    let closure = self.own_closure(to);
                    let capture = closure.and_then(|closure| closure.captures.get(index).copied());
                    (capture.unwrap_or(ShapeId::EMPTY), Step::Value)
                }
            };
            self.pass(body, operand, slot, step);
        }
    }

    fn declassify(&mut self, body: &Body, operand: &Operand, target: Level, to: ShapeId) {
        let mut from = self.operand(body, operand);
        self.because(Step::Value, Some(operand.site));
        from.shape = self.unwrapped(from.shape, to);
        match self.dimension {
            Dimension::Level => {}
            Dimension::Timing => {
                return self.end_sensitivity(from.shape, from.read_through(), target, to);
            }
            Dimension::Taint | Dimension::Row => {
                self.assign(from.shape, to);
                return self.raise(&from.read_through(), to);
            }
        }
        // A level with an error lets nothing through, so that nothing follows from that error.
        let pass = Pass::LoweredTo(if target == Level::Infer { Level::Public } else { target });
        self.because(Step::Declassify, Some(self.site));
        self.relate(from.shape, to, Variance::Covariant(pass));
        let mut lowered = from.read_through();
        for top in self.out.shapes.tops(to) {
            for &from in &lowered {
                self.out.graph.add(Edge { from, to: top, pass, why: self.why, is_backward: false });
            }
        }
        lowered.extend(self.lowered_nodes(from.shape));
        self.out.releases.push(Release { site: self.site, closure: self.closure, lowered, target });
    }
}
