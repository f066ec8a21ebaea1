//! Blocks, branches and loops.

use teras_hir::store::{Arm, Desugaring, Expr, ExprId, Mutability, PatId, Statement, TypeId};
use teras_hir::{Code, DefKind, Diagnostic, Node};

use super::checker::{Checker, Expect, Origin, at};
use super::coerce::Branches;
use crate::{Ty, TyKind};

/// A loop or block that is being checked.
pub(super) struct BreakTarget {
    expect: Expect,
    /// The values of its `break`s, from the first one on.
    values: Option<Branches>,
}

impl Checker<'_> {
    pub fn check_block(
        &mut self,
        block: ExprId,
        statements: &[Statement],
        tail: Option<ExprId>,
        expect: Expect,
    ) -> Ty {
        self.break_targets.insert(block, BreakTarget { expect, values: None });
        for statement in statements {
            self.check_statement(statement);
        }
        let tail = tail.map(|tail| (tail, self.check_expr(tail, expect)));
        let breaks = self.break_targets.remove(&block).and_then(|target| target.values);
        let is_left_by_break = breaks.is_some();
        let mut values = match (breaks, tail, expect) {
            (Some(values), ..) => values,
            (None, Some((tail, found)), Expect::Type(ty, origin)) => {
                let fits = found != self.types.error && self.coerce(tail, found, ty, origin);
                return if fits { ty } else { self.types.error };
            }
            (None, Some((_, found)), _) => return found,
            (None, None, _) if self.diverges => return self.types.never,
            (None, None, _) => self.branches(expect),
        };
        match tail {
            Some((tail, found)) => self.add_branch(&mut values, tail, found),
            None if self.diverges => {}
            None if self.add_unit_branch(&mut values) => {}
            None => self.report_missing_tail(block, statements.last(), &values),
        }
        self.diverges &= !is_left_by_break;
        self.common_type(values)
    }

    fn report_missing_tail(&mut self, block: ExprId, last: Option<&Statement>, values: &Branches) {
        let expected = self.show(values.ty());
        let message = format!("expected `{expected}`, but this block ends without a value");
        let mut error = self.error(Code::TypeMismatch, Node::End(block), message);
        if let Some(&Statement::Expr { expr, has_semicolon: true }) = last {
            let found = self.out.expr_types[expr];
            // The broken statement may have been meant to return or to panic.
            if found == self.types.error {
                return;
            }
            if self.trial(|this| this.unify(found, values.ty())) {
                error.site = self.site(at(expr));
                error = error
                    .with_label("the `;` after this discards its value")
                    .with_help("remove the `;`");
            }
        }
        let error = self.explain_origin(error, values.origin());
        self.report_absent(error);
    }

    fn check_statement(&mut self, statement: &Statement) {
        match *statement {
            Statement::Let { pat, ty, value, otherwise } => {
                match value.map_or(self.body.has_syntax_error, |it| self.is_half_typed(it)) {
                    true => self.muted(|this| this.check_let(pat, ty, value)),
                    false => self.check_let(pat, ty, value),
                }
                if let Some(otherwise) = otherwise {
                    self.check_let_else(otherwise);
                }
            }
            Statement::Expr { expr, has_semicolon: true } => {
                let ty = self.check_expr(expr, Expect::Nothing);
                if self.is_place(expr) {
                    self.require_sized(ty, at(expr), "the value of a statement");
                }
            }
            Statement::Expr { expr, has_semicolon: false } if self.body.has_syntax_error => {
                self.check_expr(expr, Expect::Nothing);
            }
            Statement::Expr { expr, has_semicolon: false } => {
                self.check_coerced(expr, self.types.unit, Origin::Statement(expr));
            }
        }
    }

    fn check_let(&mut self, pat: PatId, written: Option<TypeId>, value: Option<ExprId>) {
        let declared = written.map(|id| (self.lower_type(id), Origin::Annotation(id)));
        let ty = match (declared, value) {
            (None, None) => self.new_var(),
            (None, Some(value)) => self.check_scrutinee(value, &[pat]),
            (Some((ty, _)), None) => ty,
            (Some((ty, origin)), Some(value)) => {
                match self.explicit_borrow(pat) {
                    None => _ = self.check_coerced(value, ty, origin),
                    // The pattern borrows from the place itself, so no conversion may copy it.
                    Some(mutability) => {
                        let found = self.check_expr(value, Expect::Type(ty, origin));
                        if !self.unify(found, ty) {
                            self.report_mismatch(value, found, ty, origin);
                        } else if mutability == Mutability::Mutable {
                            self.make_place_mutable(value);
                        }
                    }
                }
                ty
            }
        };
        self.check_pat(pat, ty);
        if let Some(value) = value
            && self.out.pat_types[pat] == self.types.error
            && ty != self.types.error
        {
            self.invalidate(value);
        }
    }

    fn check_let_else(&mut self, otherwise: ExprId) {
        let diverged = std::mem::take(&mut self.diverges);
        let found = self.check_expr(otherwise, Expect::Nothing);
        if !self.diverges && found != self.types.error {
            let message = "the `else` of a `let` must not reach its end";
            let error = self.error(Code::TypeMismatch, at(otherwise), message);
            self.report_absent(
                error.with_help("end it with `return`, `break`, `continue` or `panic!`"),
            );
            self.invalidate(otherwise);
        }
        self.diverges = diverged;
    }

    pub fn check_scrutinee(&mut self, value: ExprId, pats: &[PatId]) -> Ty {
        let borrows: Vec<_> = pats.iter().filter_map(|&pat| self.explicit_borrow(pat)).collect();
        if borrows.is_empty() && !pats.is_empty() {
            return self.check_value(value, Expect::Nothing);
        }
        let ty = self.check_expr(value, Expect::Nothing);
        if borrows.contains(&Mutability::Mutable) {
            self.make_place_mutable(value);
        }
        ty
    }

    /// An unknown type would be fixed by the first branch, and the others could not widen it.
    fn branch_expectation(&mut self, expect: Expect) -> Expect {
        match expect {
            Expect::Type(ty, _) => {
                let ty = self.settle(ty);
                if self.is_unknown(ty) { Expect::Nothing } else { expect }
            }
            Expect::Cast(_) => Expect::Nothing,
            _ => expect,
        }
    }

    pub fn check_if(
        &mut self,
        expr: ExprId,
        condition: ExprId,
        then: ExprId,
        otherwise: Option<ExprId>,
        expect: Expect,
    ) -> Ty {
        self.check_coerced(condition, self.types.bool, Origin::Condition);
        let condition_diverges = std::mem::take(&mut self.diverges);
        let expect = self.branch_expectation(expect);
        let mut values = self.branches(expect);
        let found = self.check_expr(then, expect);
        self.add_branch(&mut values, then, found);
        let then_diverges = std::mem::take(&mut self.diverges);
        match otherwise {
            Some(otherwise) => {
                let found = self.check_expr(otherwise, expect);
                self.add_branch(&mut values, otherwise, found);
            }
            None if self.add_unit_branch(&mut values) => {}
            None => {
                let expected = self.show(values.ty());
                let message = format!("this `if` must give `{expected}`, but it has no `else`");
                let error = self.error(Code::TypeMismatch, at(expr), message);
                let error = self.explain_origin(error, values.origin());
                self.report_absent(error.with_help("add an `else` that gives a value too"));
            }
        }
        self.diverges = condition_diverges || (then_diverges && self.diverges);
        self.common_type(values)
    }

    pub fn check_match(&mut self, scrutinee: ExprId, arms: &[Arm], expect: Expect) -> Ty {
        let pats: Vec<PatId> = arms.iter().map(|arm| arm.pat).collect();
        let matched = self.check_scrutinee(scrutinee, &pats);
        let scrutinee_diverges = self.diverges;
        self.check_alternatives(&pats, matched);

        let expect = self.branch_expectation(expect);
        let mut values = self.branches(expect);
        let mut all_diverge = true;
        for arm in arms {
            if let Some(guard) = arm.guard {
                self.check_coerced(guard, self.types.bool, Origin::Condition);
            }
            self.diverges = false;
            let found = self.check_expr(arm.body, expect);
            all_diverge &= self.diverges;
            self.add_branch(&mut values, arm.body, found);
        }
        self.diverges = scrutinee_diverges || all_diverge;
        if arms.is_empty() && self.body.has_syntax_error {
            values.give_up();
        }
        self.common_type(values)
    }

    pub fn check_loop(&mut self, expr: ExprId, body: ExprId, expect: Expect) -> Ty {
        self.break_targets.insert(expr, BreakTarget { expect, values: None });
        self.check_coerced(body, self.types.unit, Origin::Statement(body));
        match self.break_targets.remove(&expr).and_then(|target| target.values) {
            Some(values) => {
                self.diverges = false;
                self.common_type(values)
            }
            None => self.types.never,
        }
    }

    pub fn check_break(&mut self, expr: ExprId, target: ExprId, value: Option<ExprId>) -> Ty {
        let Some(expect) = self.break_targets.get(&target).map(|target| target.expect) else {
            return self.check_orphans(value);
        };
        // The value may hold a `break` to the same target, so it is checked first.
        let value = value.map(|value| (value, self.check_expr(value, expect)));
        let earlier = self.break_targets.remove(&target).and_then(|target| target.values);
        let mut values = earlier.unwrap_or_else(|| self.branches(expect));
        match value {
            Some((value, found)) => self.add_branch(&mut values, value, found),
            None if self.add_unit_branch(&mut values) => {}
            None => {
                let error = self.valueless_break(expr, target, &values);
                let error = self.explain_origin(error, values.origin());
                self.report_absent(error);
            }
        }
        self.break_targets.insert(target, BreakTarget { expect, values: Some(values) });
        self.types.never
    }

    fn valueless_break(&mut self, expr: ExprId, target: ExprId, values: &Branches) -> Diagnostic {
        let expected = self.show(values.ty());
        let keyword = match self.store.desugared.get(target) {
            Some(Desugaring::For) => "for",
            Some(Desugaring::While) => "while",
            _ => {
                let message = format!("expected `{expected}`, but this `break` gives no value");
                return self.error(Code::TypeMismatch, at(expr), message);
            }
        };
        let message = format!("expected `{expected}`, but a `{keyword}` loop gives no value");
        let error = self.error(Code::TypeMismatch, at(target), message);
        match values.is_open() {
            true => error,
            false => error.with_help("put the value for when the loop ends after the loop"),
        }
    }

    pub fn check_return(&mut self, expr: ExprId, value: Option<ExprId>) -> Ty {
        let (result, origin) = self.result;
        // Lowering has reported a `return` in a constant.
        if origin == Origin::Result && self.owner.kind(self.db) != DefKind::Function {
            return self.check_orphans(value);
        }
        match value {
            Some(value) => self.check_returned(value),
            None if self.unify(result, self.types.unit) => {}
            None => {
                let message =
                    format!("expected `{}`, but this `return` gives no value", self.show(result));
                let error = self.error(Code::TypeMismatch, at(expr), message);
                let error = self.explain_origin(error, origin);
                self.report_absent(error);
            }
        }
        self.types.never
    }

    /// The expression that gives a block its value, which is where a message should point.
    pub fn value_of(&self, mut expr: ExprId) -> ExprId {
        while let Expr::Block { tail: Some(tail), .. } = self.expr(expr)
            && self.store.desugared.get(expr).is_none()
            && self.out.expr_types.get(*tail).is_some_and(|ty| ty.kind() != TyKind::Never)
        {
            expr = *tail;
        }
        expr
    }
}
