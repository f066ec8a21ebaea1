//! Calls of functions, methods, operators and callable values.

use teras_hir::store::{Expr, ExprId};
use teras_hir::{LangItem, Site, lang_item};
use teras_ty::{Args, Ty, TyKind};

use super::Builder;
use crate::body::*;

impl Builder<'_> {
    pub(super) fn call(&mut self, target: Local, callee: Callee, args: Vec<Operand>, site: Site) {
        self.call_returning(self.body.locals[target].ty, target, callee, args, site);
    }

    fn call_returning(
        &mut self,
        ty: Ty,
        target: Local,
        callee: Callee,
        args: Vec<Operand>,
        site: Site,
    ) {
        if self.cx.is_abandonable {
            return self.abandonable_call(ty, target, callee, args, site);
        }
        let next = self.new_block();
        let returns = ty.kind() != TyKind::Never;
        let result = target.into();
        self.terminate(
            TerminatorKind::Call { callee, args, result, next: returns.then_some(next) },
            site,
        );
        self.current = next;
    }

    fn finish_call(&mut self, target: Local, expr: ExprId, callee: Callee, args: Vec<Operand>) {
        self.call_returning(self.cx.expr_ty(expr), target, callee, args, self.cx.expr_site(expr));
    }

    fn resolved_callee(&self, expr: ExprId) -> Option<Callee> {
        let &(def, args) = self.cx.inference.callees.get(&expr)?;
        Some(Callee::Item {
            def,
            args,
            written: self.cx.inference.written_args.get(&expr).copied(),
        })
    }

    /// Calls the function that inference found for a method call, an operator or a `sanitize!`.
    pub(super) fn call_resolved(&mut self, target: Local, expr: ExprId, args: &[ExprId]) {
        match self.resolved_callee(expr).filter(|callee| self.accepts(callee, args.len())) {
            Some(callee) => {
                let args = self.operands(expr, args);
                self.finish_call(target, expr, callee, args);
            }
            None => self.salvage(target, args, self.cx.expr_site(expr)),
        }
    }

    pub(super) fn call_expr(
        &mut self,
        target: Local,
        expr: ExprId,
        callee: ExprId,
        args: &[ExprId],
    ) {
        let site = self.cx.expr_site(expr);
        let all = [&[callee], args].concat();
        if let Some(method) = self.resolved_callee(expr) {
            let mut operands = self.operands(expr, &all);
            let arg_types = args.iter().map(|&arg| self.ty(self.value(arg)));
            let tuple_ty = Ty::new(TyKind::Tuple(arg_types.collect()));
            let gathered = Rvalue::Aggregate(Aggregate::Tuple, operands.split_off(1));
            operands.push(Operand::moved(self.compute(gathered, tuple_ty, site), site));
            return self.finish_call(target, expr, method, operands);
        }
        match self.ty(self.value(callee)).kind() {
            TyKind::FnDef(def, generic_args) => {
                let written = self.cx.inference.written_args.get(&callee).copied();
                let function = Callee::Item { def, args: generic_args, written };
                if !self.accepts(&function, args.len()) {
                    return self.salvage(target, &all, site);
                }
                if !matches!(self.cx.store.exprs[callee], Expr::Path(_)) {
                    let item = self.value(callee);
                    let evaluated = self.temporary(self.ty(item), self.site(item));
                    self.evaluate(evaluated, item);
                    self.lifetimes.callees.insert(expr, evaluated);
                }
                if def.as_lang_item(self.cx.db) == Some(LangItem::SpeculationSafeNew) {
                    self.call_barrier(site);
                }
                let args = match crate::effects::is_resume(self.cx.db, def) {
                    true => self.resume_operands(expr, args),
                    false => self.operands(expr, args),
                };
                match self.constructed_variant(callee) {
                    Some(variant) => {
                        self.assign(
                            target,
                            Rvalue::Aggregate(Aggregate::Adt { variant }, args),
                            site,
                        );
                    }
                    None => self.finish_call(target, expr, function, args),
                }
            }
            TyKind::FnPtr(sig) if sig.params.len() == args.len() => {
                let mut operands = self.operands(expr, &all);
                let pointer = operands.remove(0);
                self.finish_call(target, expr, Callee::Pointer(pointer), operands);
            }
            _ => self.salvage(target, &all, site),
        }
    }

    fn call_barrier(&mut self, site: Site) {
        if let Some(def) = lang_item(self.cx.db, LangItem::SpeculationBarrier) {
            let nothing = self.temporary(Ty::unit(), site);
            self.call(
                nothing,
                Callee::Item { def, args: Args::empty(), written: None },
                Vec::new(),
                site,
            );
        }
    }

    fn accepts(&self, callee: &Callee, arg_count: usize) -> bool {
        match callee {
            Callee::Item { def, .. } if self.cx.is_broken() => {
                teras_ty::decl::fn_sig(self.cx.db, *def).params.len() == arg_count
            }
            _ => true,
        }
    }
}
