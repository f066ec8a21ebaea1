//! Match guards. A guard runs before its arm owns anything, and may not change what is matched.

use std::collections::VecDeque;

use rustc_hash::FxHashSet;
use teras_hir::store::{Expr, ExprId, LogicalOp, Mutability};
use teras_hir::{Code, Diagnostic, Node, Site};

use super::Builder;
use super::decision::{Bound, Test, TestKind};
use super::scope::Target;
use crate::access::AccessKind;
use crate::body::*;
use crate::draft::Pointee;
use crate::graph::index;
use crate::types;

#[derive(Default)]
pub(super) struct TestedPlaces {
    /// The places that a match tests, and those that hold them.
    all: FxHashSet<Place>,
    /// The local that is itself tested, if there is one.
    whole: Option<Local>,
}

impl TestedPlaces {
    pub fn add(&mut self, tests: &VecDeque<Test>) {
        for Test { place, kind } in tests {
            if let TestKind::Any(options) = kind {
                options.iter().for_each(|option| self.add(option));
            }
            if place.projections.is_empty() {
                self.whole = Some(place.local);
            }
            let mut place = place.clone();
            while self.all.insert(place.clone()) && place.projections.pop().is_some() {}
        }
    }
}

impl Builder<'_> {
    /// Runs the guard, and goes on with the variables bound or leaves to `refused`.
    pub(super) fn bind_guarded(
        &mut self,
        bindings: Vec<Bound>,
        guard: ExprId,
        refused: Target,
        tested: &TestedPlaces,
        scrutinee: Site,
    ) {
        let bound: Vec<Place> = bindings.iter().filter_map(|bound| bound.place.clone()).collect();
        // A variable that gives no power over the matched value can be bound at once.
        let (early, late): (Vec<Bound>, Vec<Bound>) = bindings.into_iter().partition(|bound| {
            let is_mutable = self.cx.store.bindings[bound.binding].is_mutable;
            match (&bound.place, bound.by_ref) {
                (None, _) => true,
                (Some(_), Some(mutability)) => !is_mutable && mutability == Mutability::Shared,
                (Some(place), None) => !is_mutable && self.cx.types.is_copy(self.place_ty(place)),
            }
        });
        self.bind_all(early, scrutinee);
        late.iter().for_each(|bound| self.lend_to_guard(bound));

        let site = self.cx.expr_site(guard);
        let first = self.start_block(site);
        let (passed, failed) = (self.new_block(), self.new_block());
        self.test_guard(guard, passed, failed);
        self.check_guard(first, tested, &bound, scrutinee);
        self.current = failed;
        self.exit_to(refused, site);

        self.current = passed;
        if let Some(local) = tested.whole {
            // What the matched value borrows stays borrowed through the guard.
            self.emit(StatementKind::Mention(local.into()), scrutinee);
        }
        for bound in &late {
            self.guard_variables.remove(&bound.binding);
        }
        self.bind_all(late, scrutinee);
    }

    pub(super) fn has_let(&self, guard: ExprId) -> bool {
        match self.cx.store.exprs[guard] {
            Expr::Let { .. } => true,
            Expr::Logical { op: LogicalOp::And, left, right } => {
                self.has_let(right) || self.has_let(left)
            }
            _ => false,
        }
    }

    fn test_guard(&mut self, guard: ExprId, passed: BlockId, failed: BlockId) {
        match self.cx.store.exprs[guard] {
            Expr::Let { pat, value } => {
                let pattern = self.bind_or_else(pat, value, failed);
                self.schedule_variables(self.temporary_scope(), &pattern);
                self.goto(passed, self.cx.expr_site(guard));
            }
            Expr::Logical { left, right, .. } if self.has_let(guard) => {
                let undecided = self.new_block();
                self.test_guard(left, undecided, failed);
                self.current = undecided;
                self.test_guard(right, passed, failed);
            }
            _ => self.branch(guard, passed, failed),
        }
    }

    /// Lets the guard see a variable's future value through a shared reference.
    fn lend_to_guard(&mut self, bound: &Bound) {
        let Some(mut place) = bound.place.clone() else { return };
        let site = self.cx.site(Node::Binding(bound.binding));
        let ty = self.cx.binding_ty(bound.binding);
        if let Some(mutability) = bound.by_ref {
            place = self.compute(Rvalue::Borrow(mutability.into(), place), ty, site).into();
        }
        let reference_ty = types::reference(Mutability::Shared, ty);
        let reference = self.compute(Rvalue::Borrow(BorrowKind::Shared, place), reference_ty, site);
        self.guard_variables.insert(bound.binding, reference);
        self.pointers.insert(reference, Pointee::GuardVariable(bound.binding));
    }

    fn check_guard(&self, first: BlockId, tested: &TestedPlaces, bound: &[Place], scrutinee: Site) {
        self.changes_since(first, |place, verb, site| {
            if tested.all.contains(&place) || bound.iter().any(|bound| place.overlaps(bound)) {
                let message = format!("a guard cannot {verb} the value that is being matched");
                let error = Diagnostic::error(Code::BorrowConflict, site, message)
                    .with_label(format!("this may {verb} it"))
                    .with_related(
                        scrutinee,
                        "it is matched here, and the arms rely on what was seen",
                    );
                self.cx.report(error.with_help("do this before the `match`, or inside the arm"));
            }
        });
    }

    /// Visits each place that the code from block `first` on moves or may change, with that verb.
    pub(super) fn changes_since(&self, first: BlockId, mut visit: impl FnMut(Place, &str, Site)) {
        if self.cx.is_broken() {
            return;
        }
        for block in index(first)..self.body.blocks.len() {
            let block = &self.body.blocks[BlockId::from_raw((block as u32).into())];
            block.accesses(|_, access| match access.kind {
                AccessKind::Move => visit(access.place(), "move", access.site),
                _ if access.is_mutation() => visit(access.place(), "change", access.site),
                _ => {}
            });
        }
    }
}
