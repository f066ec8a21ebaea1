//! `resume`, and the ways out of a body whose callee was abandoned.

use teras_hir::store::{ExprId, Mutability};
use teras_hir::{LangItem, Site, lang_item};
use teras_ty::{Args, Ty};

use super::Builder;
use super::scope::{ScopeKind, Target};
use crate::body::*;
use crate::types;

impl Builder<'_> {
    /// The operands of `resume(value, turn)`. The temporaries of the value end before the body goes
    /// on, and so do borrows of what the arms change.
    pub(super) fn resume_operands(&mut self, call: ExprId, args: &[ExprId]) -> Vec<Operand> {
        let &[value, turn] = args else { return self.operands(call, args) };
        let (value, site) = (self.value(value), self.cx.expr_site(call));
        let held = self.temporary(self.ty(value), self.site(value));
        self.push_scope(ScopeKind::Temporaries, value.expr);
        self.evaluate(held, value);
        self.pop_scope();
        if let Some(&arms) = self.body.params.first()
            && let Some(ty) = self.cx.types.pointee(self.body.locals[arms].ty)
        {
            self.borrow(
                Place::from(arms).project(ProjectionKind::Deref, ty),
                Mutability::Mutable,
                site,
            );
        }
        vec![Operand::moved(held, self.site(value)), self.operand(self.value(turn))]
    }

    /// `result = call(); if unwinding() { drop all; leave() }; target = result`
    pub(super) fn abandonable_call(
        &mut self,
        ty: Ty,
        target: Local,
        callee: Callee,
        args: Vec<Operand>,
        site: Site,
    ) {
        let result = self.temporary(self.body.locals[target].ty, site);
        self.plain_call(result, callee, args, site);
        let flag = self.temporary(types::boolean(), site);
        if let Some(unwinding) = self.lang_callee(LangItem::IsUnwinding) {
            self.plain_call(flag, unwinding, Vec::new(), site);
        }
        let (leaving, onward) = (self.new_block(), self.new_block());
        self.switch_on_bool(Operand::copied(flag, site), leaving, onward);
        let exit = self.unwind_target(site);
        self.current = leaving;
        self.exit_to(exit, site);
        if ty != Ty::never() {
            self.current = onward;
            self.assign(target, Rvalue::Use(Operand::moved(result, site)), site);
        }
    }

    fn plain_call(&mut self, result: Local, callee: Callee, args: Vec<Operand>, site: Site) {
        let next = self.new_block();
        self.terminate(
            TerminatorKind::Call { callee, args, result: result.into(), next: Some(next) },
            site,
        );
        self.current = next;
    }

    fn lang_callee(&self, item: LangItem) -> Option<Callee> {
        Some(Callee::Item { def: lang_item(self.cx.db, item)?, args: Args::empty(), written: None })
    }

    fn unwind_target(&mut self, site: Site) -> Target {
        if let Some(known) = self.unwind_exit {
            return known;
        }
        let (block, result) = (self.new_block(), self.temporary(Ty::never(), site).into());
        if let Some(callee) = self.lang_callee(LangItem::Leave) {
            let kind = TerminatorKind::Call { callee, args: Vec::new(), result, next: None };
            self.body.blocks[block].terminator = Terminator { kind, site };
        }
        *self.unwind_exit.insert(Target { block, depth: 0 })
    }
}
