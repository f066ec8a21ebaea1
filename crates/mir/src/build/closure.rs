//! Closures: making one, and building its body.
//!
//! The body is first built as if the outer variables were its own, under stand-in locals. Each place
//! in one of them is then redirected to the field of the closure that captures it.

use la_arena::RawIdx;
use rustc_hash::FxHashMap;
use teras_hir::store::{BindingId, Expr, ExprId, Mutability};
use teras_ty::infer::{Capture, CaptureStep, ClosureKind};

use super::{Builder, Parameter};
use crate::body::*;
use crate::draft::{Captured, Draft, Environment, Pointee};
use crate::types;

const FIRST_STAND_IN: u32 = 1 << 31;

pub(super) fn outer_local(binding: BindingId) -> Local {
    Local::from_raw(RawIdx::from_u32(FIRST_STAND_IN + binding.into_raw().into_u32()))
}

pub(super) fn outer_binding(local: Local) -> Option<BindingId> {
    let index = local.into_raw().into_u32().checked_sub(FIRST_STAND_IN)?;
    Some(BindingId::from_raw(RawIdx::from_u32(index)))
}

impl Builder<'_> {
    pub(super) fn closure(&mut self, expr: ExprId) -> Option<Rvalue> {
        let closure = self.cx.inference.closures.get(&expr)?;
        self.closures.push_back(expr);
        let operands = closure.captures.iter().map(|capture| {
            let site = self.cx.expr_site(capture.used_at);
            let mut place = self.variable_place(capture.binding);
            place.projections.extend(self.captured_projections(capture));
            let Some(mutability) = capture.by_ref else { return self.consume(place, site) };
            let borrow = self.borrow(place, mutability, site);
            self.capture_borrows.extend(borrow.place().map(|holder| (holder.local, expr)));
            borrow
        });
        Some(Rvalue::Aggregate(Aggregate::Closure, operands.collect()))
    }

    /// Whether the place `expr` is part of a variable from outside the closure that is being built.
    pub(super) fn is_in_outer_variable(&self, expr: ExprId) -> bool {
        match self.cx.store.exprs[expr] {
            Expr::Local(binding) => self.is_closure && !self.variables.contains_key(&binding),
            Expr::Field { base, .. } | Expr::Deref(base) => self.is_in_outer_variable(base),
            _ => false,
        }
    }

    fn captured_projections(&self, capture: &Capture) -> Vec<Projection> {
        let mut ty = self.cx.binding_ty(capture.binding);
        let project = |&step: &CaptureStep| {
            let kind;
            (kind, ty) = match step {
                CaptureStep::Deref => {
                    (ProjectionKind::Deref, self.cx.types.pointee(ty).unwrap_or_else(types::error))
                }
                CaptureStep::Field(index) => {
                    (ProjectionKind::Field { variant: 0, index }, self.cx.types.field(ty, 0, index))
                }
            };
            Projection { kind, ty }
        };
        capture.steps.iter().map(project).collect()
    }

    pub(super) fn closure_body(mut self, expr: ExprId) -> Option<Draft> {
        let Expr::Closure { params, result, body, .. } = &self.cx.store.exprs[expr] else {
            return None;
        };
        let closure = self.cx.inference.closures.get(&expr)?;
        let (closure_ty, site) = (self.cx.expr_ty(expr), self.cx.expr_site(expr));
        self.is_closure = true;
        let result_local = self.body.result;
        self.body.locals[result_local].ty = closure.sig.result;
        self.body.locals[result_local].written = self.written(*result);
        self.body.locals[result_local].site = self.cx.expr_site(*body);

        let borrowed = match closure.kind {
            ClosureKind::Fn => Some(Mutability::Shared),
            ClosureKind::FnMut => Some(Mutability::Mutable),
            ClosureKind::FnOnce => None,
        };
        let own_ty =
            borrowed.map_or(closure_ty, |mutability| types::reference(mutability, closure_ty));
        let own = self.temporary(own_ty, site);
        let params = params.iter().enumerate().map(|(index, &(pat, written))| {
            let ty = closure.sig.params.get().get(index).copied().unwrap_or_else(types::error);
            Parameter { pat, ty, written }
        });
        self.run(Some(own), params.collect(), *body);

        let mut fields = Place::from(own);
        if borrowed.is_some() {
            fields = fields.project(ProjectionKind::Deref, closure_ty);
        }
        let mut captures = Vec::new();
        let mut redirections = Redirections::default();
        for (index, capture) in (0..).zip(&closure.captures) {
            let projections = self.captured_projections(capture);
            let mut place =
                fields.clone().project(ProjectionKind::Field { variant: 0, index }, capture.ty);
            if capture.by_ref.is_some() {
                let target = self.cx.types.pointee(capture.ty).unwrap_or_else(types::error);
                place = place.project(ProjectionKind::Deref, target);
            }
            redirections.entry(capture.binding).or_default().push((projections.clone(), place));
            let is_borrowed = capture.by_ref.is_some();
            captures.push(Captured { binding: capture.binding, projections, is_borrowed });
        }
        self.redirect_outer_places(&redirections);
        let closure = Some(Environment { expr, kind: closure.kind, captures });
        Some(Draft { closure, ..self.finish() })
    }

    fn redirect_outer_places(&mut self, redirections: &Redirections) {
        let (cx, Body { locals, blocks, entry, .. }) = (self.cx, &mut self.body);
        let mut uncaptured = Vec::new();
        for (_, block) in blocks.iter_mut() {
            // What is only named, as by `let _ = x`, is not captured.
            block.statements.retain_mut(|statement| match &mut statement.kind {
                StatementKind::Mention(place) => redirect(place, redirections),
                _ => true,
            });
            block.places_mut(|place| {
                if let Some(binding) = outer_binding(place.local)
                    && !redirect(place, redirections)
                {
                    let site = cx.site(teras_hir::Node::Binding(binding));
                    let (ty, kind) = (cx.binding_ty(binding), LocalKind::Temporary);
                    place.local = locals.alloc(LocalDecl { ty, kind, written: None, site });
                    uncaptured.push((place.local, site));
                }
            });
        }
        for (local, site) in uncaptured {
            cx.mark_broken();
            let kind = StatementKind::Assign(local.into(), Rvalue::Unknown);
            blocks[*entry].statements.insert(0, Statement { kind, site });
        }
        for pattern in &mut self.lifetimes.patterns {
            pattern.matched.take_if(|place| !redirect(place, redirections));
        }
        self.pointers.retain(|_, pointee| match pointee {
            Pointee::Element(place) | Pointee::Target(place) => redirect(place, redirections),
            Pointee::Static(_) | Pointee::GuardVariable(_) => true,
        });
    }
}

/// For each outer variable, its captured parts and where the closure's body finds them.
type Redirections = FxHashMap<BindingId, Vec<(Vec<Projection>, Place)>>;

/// False where the place is in an outer variable and no capture covers it.
fn redirect(place: &mut Place, redirections: &Redirections) -> bool {
    let Some(binding) = outer_binding(place.local) else { return true };
    let covers = |captured: &[Projection]| {
        captured.len() <= place.projections.len()
            && captured.iter().zip(&place.projections).all(|(a, b)| a.kind == b.kind)
    };
    let mut candidates = redirections.get(&binding).into_iter().flatten();
    let Some((captured, field)) = candidates.find(|(captured, _)| covers(captured)) else {
        return false;
    };
    place.local = field.local;
    place.projections.splice(..captured.len(), field.projections.iter().copied());
    true
}
