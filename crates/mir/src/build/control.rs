//! Conditions, loops and jumps.

use teras_hir::Site;
use teras_hir::store::{Expr, ExprId, LogicalOp, UnaryOp};
use teras_ty::infer::{Adjust, Adjustment};
use teras_ty::{Ty, TyKind};

use super::Builder;
use super::scope::{ScopeKind, Target};
use crate::body::*;
use crate::types;

/// A loop or labeled block that is being built.
#[derive(Clone, Copy)]
pub(super) struct Breakable {
    pub result: Local,
    pub exit: Target,
    pub next_round: Option<Target>,
}

impl Builder<'_> {
    /// Ends the current block with a jump to `then` or `otherwise`, once the condition's temporaries
    /// are dropped.
    pub(super) fn branch(&mut self, condition: ExprId, then: BlockId, otherwise: BlockId) {
        let value = self.value(condition);
        let is_built_in = value.adjustments.is_empty() && !self.is_overloaded(condition);
        match self.cx.store.exprs[condition] {
            Expr::Logical { op, left, right } if is_built_in => {
                let undecided = self.new_block();
                match op {
                    LogicalOp::And => self.branch(left, undecided, otherwise),
                    LogicalOp::Or => self.branch(left, then, undecided),
                }
                self.current = undecided;
                self.branch(right, then, otherwise);
            }
            Expr::Unary { op: UnaryOp::Not, operand }
                if is_built_in && matches!(self.cx.store.exprs[operand], Expr::Logical { .. }) =>
            {
                self.branch(operand, otherwise, then);
            }
            _ => {
                let scope = self.push_scope(ScopeKind::Temporaries, condition);
                let mut operand = self.operand(value);
                if self.is_place(value) && self.has_cleanups(scope) {
                    operand = self.hold(operand, self.ty(value));
                }
                self.pop_scope();
                self.switch_on_bool(operand, then, otherwise);
            }
        }
    }

    pub(super) fn if_else(
        &mut self,
        target: Local,
        condition: ExprId,
        then: ExprId,
        otherwise: Option<ExprId>,
    ) {
        let site = self.cx.expr_site(condition);
        let (else_block, join) = (self.new_block(), self.new_block());
        if let Expr::Let { pat, value } = self.cx.store.exprs[condition] {
            let pattern = self.bind_or_else(pat, value, else_block);
            let scope = self.push_scope(ScopeKind::Variables, then);
            self.schedule_variables(scope, &pattern);
            self.evaluate_in_own_scope(target, then);
            self.pop_scope();
        } else {
            let then_block = self.new_block();
            self.branch(condition, then_block, else_block);
            self.current = then_block;
            self.evaluate_in_own_scope(target, then);
        }
        self.goto(join, site);
        self.current = else_block;
        match otherwise {
            Some(otherwise) => self.evaluate_in_own_scope(target, otherwise),
            None => self.assign_unit(target, site),
        }
        self.goto(join, site);
        self.current = join;
    }

    /// Gives `target` the value of an expression that is absent: nothing, unless there is an error.
    pub(super) fn assign_unit(&mut self, target: Local, site: Site) {
        if self.cx.is_broken() && !types::is_unit(self.body.locals[target].ty) {
            self.assign_unknown(target, site);
        }
    }

    pub(super) fn short_circuit(&mut self, target: Local, expr: ExprId) {
        let Expr::Logical { op, left, right } = self.cx.store.exprs[expr] else { return };
        let site = self.cx.expr_site(expr);
        let [undecided, decided, join] = [(); 3].map(|()| self.new_block());
        match op {
            LogicalOp::And => self.branch(left, undecided, decided),
            LogicalOp::Or => self.branch(left, decided, undecided),
        }
        self.current = decided;
        let answer = Constant::Scalar(u128::from(op == LogicalOp::Or));
        self.assign(target, Rvalue::Use(Operand::constant(answer, types::boolean(), site)), site);
        self.goto(join, site);
        self.current = undecided;
        self.evaluate_in_own_scope(target, right);
        self.goto(join, site);
        self.current = join;
    }

    pub(super) fn repeat_forever(&mut self, target: Local, expr: ExprId, body: ExprId) {
        let site = self.cx.expr_site(expr);
        let head = self.start_block(site);
        let (latch, exit) = (self.new_target(), self.new_target());
        self.scopes.latches.insert(latch.block);
        self.breakables.insert(expr, Breakable { result: target, exit, next_round: Some(latch) });
        let unit = self.temporary(Ty::unit(), self.cx.expr_site(body));
        self.evaluate_in_own_scope(unit, body);
        self.breakables.remove(&expr);
        self.goto(latch.block, site);
        self.current = latch.block;
        self.goto(head, site);
        self.current = exit.block;
    }

    pub(super) fn break_from(&mut self, target: ExprId, value: Option<ExprId>, site: Site) {
        let Some(&Breakable { result, exit, .. }) = self.breakables.get(&target) else {
            return self.cx.mark_broken();
        };
        match value {
            Some(value) => self.evaluate(result, self.value(value)),
            None => self.assign_unit(result, site),
        }
        self.exit_to(exit, site);
    }

    pub(super) fn continue_loop(&mut self, target: ExprId, site: Site) {
        match self.breakables.get(&target).and_then(|breakable| breakable.next_round) {
            Some(latch) => self.exit_to(latch, site),
            None => self.cx.mark_broken(),
        }
    }

    pub(super) fn return_value(&mut self, value: Option<ExprId>, site: Site) {
        match value {
            Some(value) => self.evaluate_returned(value),
            None => self.assign_unit(self.returned, site),
        }
        self.exit_to(self.return_target, site);
    }

    /// Hides the type of an `impl Trait` result only where all ways out have joined, so that they
    /// share their cleanups.
    pub(super) fn defer_opaque_cast(&mut self, root: ExprId) {
        let Some((Adjustment { kind: Adjust::Opaque, target }, revealed)) =
            self.value(root).split()
        else {
            return;
        };
        let (ty, site) = (self.ty(revealed), self.site(revealed));
        if ty.kind() == TyKind::Never {
            return;
        }
        self.returned = self.temporary(ty, site);
        let hidden = Rvalue::Cast(CastKind::Opaque, Operand::moved(self.returned, site), target);
        let kind = StatementKind::Assign(self.body.result.into(), hidden);
        self.body.blocks[self.return_target.block].statements.push(Statement { kind, site });
    }

    pub(super) fn evaluate_returned(&mut self, expr: ExprId) {
        let value = self.value(expr);
        let ty = self.body.locals[self.returned].ty;
        match value.split() {
            _ if self.returned == self.body.result => self.evaluate(self.returned, value),
            Some((last, inner)) if last.kind == Adjust::Opaque && self.ty(inner) == ty => {
                self.evaluate(self.returned, inner);
            }
            _ => {
                let revealed = Rvalue::Cast(CastKind::Opaque, self.operand(value), ty);
                self.assign(self.returned, revealed, self.site(value));
            }
        }
    }
}
