//! `return`, `?`, `break` and `continue` that leave a `handle`, whose body and arms are closures.
//!
//! Each such jump stores its value in a variable of its own and ends its closure with `None`. The
//! other results are wrapped in `Some`, and after the call the jump is made again.

use super::{Lowerer, Origin, let_statement, statement};
use crate::diagnostic::Code;
use crate::lang::LangItem;
use crate::store::{BindingId, Expr, ExprId, Pat};

impl Lowerer<'_> {
    pub(super) fn note_jump(&mut self, id: ExprId) {
        if let Some(closure) = self.closure.filter(|_| self.is_in_hidden_closure())
            && matches!(
                self.store.exprs[id],
                Expr::Return(_) | Expr::Break { .. } | Expr::Continue { .. }
            )
        {
            self.effects.jumps.push((id, closure));
        }
    }

    /// A loop or labeled block is numbered before all that it holds.
    fn jumps_out_of(&self, closure: ExprId) -> Vec<ExprId> {
        let own = self.effects.jumps.iter().filter(|jump| jump.1 == closure).map(|jump| jump.0);
        own.filter(|&jump| match self.store.exprs[jump] {
            Expr::Break { target, .. } | Expr::Continue { target } => target < closure,
            _ => true,
        })
        .collect()
    }

    pub(super) fn refuse_jumps(&mut self, closure: ExprId, place: &str) {
        for jump in self.jumps_out_of(closure) {
            self.error(
                Code::Unsupported,
                self.expr_range(jump),
                format!("this cannot leave {place}"),
            );
            self.help("give a value that says what to do, and act on it after the `handle`");
            self.store.exprs[jump] = Expr::Missing;
        }
    }

    /// The expression that stands for the `handle` whose call is `call`.
    pub(super) fn carry_jumps_out(
        &mut self,
        origin: Origin,
        call: ExprId,
        body: ExprId,
        arms: ExprId,
    ) -> ExprId {
        let jumps = [self.jumps_out_of(body), self.jumps_out_of(arms)].concat();
        let resumes = self.effects.resumes.extract_if(.., |resume| resume.1 == arms);
        let mut resumes: Vec<ExprId> = resumes.map(|resume| resume.0).collect();
        if jumps.is_empty() {
            return call;
        }
        for closure in [body, arms] {
            let Expr::Closure { body: value, .. } = self.store.exprs[closure] else { continue };
            let wrapped = self.wrap_results(origin, value, &mut resumes);
            if let Expr::Closure { body, .. } = &mut self.store.exprs[closure] {
                *body = wrapped;
            }
        }
        resumes.into_iter().for_each(|resume| self.unwrap_resume(origin, resume, arms));

        let mut statements = Vec::new();
        let never = self.make(origin, Expr::Missing);
        self.store.exprs[never] = Expr::Loop { body: self.make_block(origin, Vec::new(), None) };
        let mut rest = never;
        for jump in jumps {
            let at_jump = Origin { range: self.expr_range(jump), ..origin };
            let (slot, pat) = self.make_binding(at_jump, "exit", true);
            statements.push(let_statement(pat, self.make_option(at_jump, None)));
            rest = self.postpone(at_jump, jump, slot, rest);
        }
        let whole = self.match_option(origin, call, rest, |_, value| value);
        self.make_block(origin, statements, Some(whole))
    }

    /// Wraps each result of `expr` in `Some`, but for a `resume`, which must stay last.
    fn wrap_results(&mut self, origin: Origin, expr: ExprId, resumes: &mut Vec<ExprId>) -> ExprId {
        if let Some(position) = resumes.iter().position(|&resume| resume == expr) {
            return resumes.swap_remove(position);
        }
        let is_target = self.effects.jumps.iter().any(
            |jump| matches!(self.store.exprs[jump.0], Expr::Break { target, .. } if target == expr),
        );
        let mut form = self.store.exprs[expr].clone();
        let results = match &mut form {
            Expr::Block { tail: Some(tail), .. }
                if !is_target && !self.store.is_const_block(expr) =>
            {
                vec![tail]
            }
            Expr::If { then, otherwise: Some(otherwise), .. } => vec![then, otherwise],
            Expr::Match { arms, .. } => arms.iter_mut().map(|arm| &mut arm.body).collect(),
            _ => {
                return self
                    .make_option(Origin { range: self.expr_range(expr), ..origin }, Some(expr));
            }
        };
        for result in results {
            *result = self.wrap_results(origin, *result, resumes);
        }
        self.store.exprs[expr] = form;
        expr
    }

    /// The rest of an arm is skipped when what it resumed has jumped out.
    fn unwrap_resume(&mut self, origin: Origin, block: ExprId, arms: ExprId) {
        let Expr::Block { tail: Some(call), .. } = self.store.exprs[block] else { return };
        let origin = Origin { range: self.expr_range(call), ..origin };
        let outer = self.closure.replace(arms);
        let leave = self.leave_closure(origin);
        let tail = self.match_option(origin, call, leave, |_, value| value);
        self.closure = outer;
        self.store.exprs[block] =
            Expr::Block { statements: Box::new([]), tail: Some(tail), is_unsafe: false };
    }

    /// `return None`, which no outer `handle` must take for a jump of its own.
    fn leave_closure(&mut self, origin: Origin) -> ExprId {
        let (none, id) = (self.make_option(origin, None), self.make(origin, Expr::Missing));
        self.store.exprs[id] = Expr::Return(Some(none));
        id
    }

    /// Makes `jump` fill `slot`. Gives the code that jumps if it is filled, and else runs `rest`.
    fn postpone(&mut self, origin: Origin, jump: ExprId, slot: BindingId, rest: ExprId) -> ExprId {
        let mut form = self.store.exprs[jump].clone();
        let carried = match &mut form {
            Expr::Return(value) | Expr::Break { value, .. } => *value,
            _ => None,
        };
        let value = carried.unwrap_or_else(|| self.make(origin, Expr::Tuple(Box::new([]))));
        let (value, target) =
            (self.make_option(origin, Some(value)), self.make(origin, Expr::Local(slot)));
        let store = self.make(origin, Expr::Assign { op: None, target, value });
        let tail = Some(self.leave_closure(origin));
        self.store.exprs[jump] =
            Expr::Block { statements: Box::new([statement(store)]), tail, is_unsafe: false };

        let slot = self.make(origin, Expr::Local(slot));
        self.match_option(origin, slot, rest, |this, stored| {
            if let Expr::Return(Some(value)) | Expr::Break { value: Some(value), .. } = &mut form {
                *value = stored;
            }
            this.make(origin, form)
        })
    }

    fn match_option(
        &mut self,
        origin: Origin,
        option: ExprId,
        if_none: ExprId,
        if_some: impl FnOnce(&mut Self, ExprId) -> ExprId,
    ) -> ExprId {
        let (binding, pat) = self.make_binding(origin, "value", false);
        let some = self.variant_pat(origin, LangItem::Option, "Some", pat);
        let none = self.make_pat(origin, Pat::Path(self.lang_path(LangItem::Option, Some("None"))));
        let value = self.make(origin, Expr::Local(binding));
        let if_some = if_some(self, value);
        self.make_match(origin, option, [(some, if_some), (none, if_none)])
    }
}
