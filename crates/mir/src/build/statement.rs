//! Blocks and their statements.

use teras_hir::store::{self, Expr, ExprId, Mutability, PatId, TypeId};
use teras_hir::{Node, Site};
use teras_ty::{Ty, TyKind};

use super::Builder;
use super::control::Breakable;
use super::scope::{Extent, ScopeId, ScopeKind};
use super::value::Value;
use crate::body::*;
use crate::pattern::{self, Pattern, PatternKind};
use crate::types;

impl<'a> Builder<'a> {
    pub(super) fn block(
        &mut self,
        target: Local,
        expr: ExprId,
        statements: &[store::Statement],
        tail: Option<ExprId>,
    ) {
        let end = self.cx.site(Node::End(expr));
        let exit = self.cx.break_targets.contains(&expr).then(|| self.new_target());
        if let Some(exit) = exit {
            self.breakables.insert(expr, Breakable { result: target, exit, next_round: None });
        }
        let scope = self.push_scope(ScopeKind::Variables, expr);
        for statement in statements {
            match *statement {
                store::Statement::Expr { expr, .. } => self.discard(expr),
                store::Statement::Let { pat, ty, value: None, .. } => self.declare(scope, pat, ty),
                store::Statement::Let { pat, ty, value: Some(value), otherwise } => {
                    self.define(scope, pat, ty, value, otherwise);
                }
            }
        }
        match tail {
            Some(tail) => self.evaluate(target, self.value(tail)),
            None => self.assign_unit(target, end),
        }
        self.pop_scope();
        if let Some(exit) = exit {
            self.breakables.remove(&expr);
            self.goto(exit.block, end);
            self.current = exit.block;
        }
    }

    fn discard(&mut self, expr: ExprId) {
        let value = self.value(expr);
        let scope = self.push_scope(ScopeKind::Temporaries, expr);
        let result = self.temporary(self.ty(value), self.site(value));
        self.evaluate(result, value);
        self.schedule_drop(scope, result);
        self.pop_scope();
    }

    /// `let pat: ty;`
    fn declare(&mut self, scope: ScopeId, pat: PatId, annotation: Option<TypeId>) {
        let inference = self.cx.inference;
        let outermost = inference.pat_derefs.get(&pat).and_then(|derefs| derefs.first());
        let ty = outermost.or(inference.pat_types.get(pat)).copied().unwrap_or_else(types::error);
        let pattern = pattern::lower(self.cx, pat, ty);
        self.require_irrefutable(pat, &pattern, true);
        for binding in pattern.variables() {
            let local = self.variable(binding);
            self.emit(StatementKind::StorageLive(local), self.body.locals[local].site);
            self.deferred.push(local);
        }
        if let Some(written) = self.written(annotation) {
            self.annotate(&pattern, written);
            self.note_type(&pattern, Some(written), None);
        }
        self.note_pattern(&pattern, None);
        self.schedule_variables(scope, &pattern);
    }

    /// Gives each variable that stands for the whole value, or for a part of a tuple, its written type.
    fn annotate(&mut self, pattern: &Pattern, (written, site): (Ty, Site)) {
        if let Some(binding) = pattern.as_plain_variable() {
            let local = self.variable(binding);
            self.body.locals[local].written = Some((written, site));
        } else if let PatternKind::Variant { fields, .. } = &pattern.kind
            && let TyKind::Tuple(parts) = written.kind()
        {
            for (index, field) in fields {
                if let Some(&part) = parts.get().get(*index as usize) {
                    self.annotate(field, (part, site));
                }
            }
        }
    }

    /// `let pat: ty = init;`, perhaps with an `else`.
    fn define(
        &mut self,
        scope: ScopeId,
        pat: PatId,
        annotation: Option<TypeId>,
        init: ExprId,
        otherwise: Option<ExprId>,
    ) {
        let value = self.value(init);
        let site = self.site(value);
        let pattern = pattern::lower(self.cx, pat, self.ty(value));
        let written = self.written(annotation);
        self.extend_borrows(init, Extent::Scope(scope));
        if self.borrows_scrutinee(pat) {
            self.extend_place(init, Extent::Scope(scope));
        }
        if let Some(written) = written {
            self.annotate(&pattern, written);
        }

        let else_target = otherwise.map(|_| self.new_target());
        self.push_scope(ScopeKind::Temporaries, init);
        match (pattern.as_plain_variable(), else_target) {
            (Some(binding), None) => self.define_variable(binding, value),
            (_, None) => {
                let place = self.annotated_scrutinee(value, &pattern, written);
                self.note_type(&pattern, written, Some(place.clone()));
                self.bind_irrefutable(pat, &pattern, place, site);
            }
            (_, Some(else_target)) => {
                let place = self.annotated_scrutinee(value, &pattern, written);
                self.note_type(&pattern, written, Some(place.clone()));
                let refused = self.new_block();
                self.bind_refutable(&pattern, place, site, refused);
                let bound = std::mem::replace(&mut self.current, refused);
                self.exit_to(else_target, site);
                self.current = bound;
            }
        }
        self.pop_scope();
        if let (Some(otherwise), Some(else_target)) = (otherwise, else_target) {
            let bound = std::mem::replace(&mut self.current, else_target.block);
            self.discard(otherwise);
            self.terminate(TerminatorKind::Unreachable, self.cx.site(Node::End(otherwise)));
            self.current = bound;
        }
        // Not before now: a jump out of the initialiser has none of them to drop.
        self.schedule_variables(scope, &pattern);
    }

    fn define_variable(&mut self, binding: store::BindingId, value: Value<'a>) {
        // An array may be too large to hold twice.
        if matches!(self.cx.store.exprs[value.expr], Expr::Repeat { .. }) {
            let local = self.variable(binding);
            self.emit(StatementKind::StorageLive(local), self.body.locals[local].site);
            return self.evaluate(local, value);
        }
        let operand = self.operand(value);
        self.initialize(binding, Rvalue::Use(operand));
    }

    pub(super) fn initialize(&mut self, binding: store::BindingId, value: Rvalue) {
        let local = self.variable(binding);
        let site = self.body.locals[local].site;
        self.emit(StatementKind::StorageLive(local), site);
        self.assign(local, value, site);
    }

    /// The place to take apart. The annotation goes on a temporary that holds or borrows the value.
    fn annotated_scrutinee(
        &mut self,
        value: Value<'a>,
        pattern: &Pattern,
        written: Option<(Ty, Site)>,
    ) -> Place {
        let Some((written, written_at)) = written else { return self.scrutinee(value) };
        // A closure may capture less than the whole, and `_` may name what is moved.
        if self.is_place(value)
            && (pattern.variables().is_empty() || self.is_in_outer_variable(value.expr))
        {
            return self.scrutinee(value);
        }
        let has_borrows =
            pattern.any(|kind| matches!(kind, PatternKind::Bind { by_ref: Some(_), .. }));
        if !self.is_place(value) || (self.cx.types.is_copy(self.ty(value)) && !has_borrows) {
            let holder = self.materialize(value, false);
            self.body.locals[holder].written = Some((written, written_at));
            return holder.into();
        }
        let place = self.scrutinee(value);
        let borrow = self.borrow(place.clone(), Mutability::Shared, self.site(value));
        if let Some(holder) = borrow.place() {
            let written = types::reference(Mutability::Shared, written);
            self.body.locals[holder.local].written = Some((written, written_at));
        }
        place
    }

    /// Whether the pattern has a `ref` variable that is not behind a `&` pattern.
    fn borrows_scrutinee(&self, pat: PatId) -> bool {
        use store::Pat;
        let any = |items: &[PatId]| items.iter().any(|&item| self.borrows_scrutinee(item));
        match &self.cx.store.pats[pat] {
            Pat::Bind { binding, subpattern } => {
                self.cx.store.bindings[*binding].by_ref.is_some() || any(subpattern.as_slice())
            }
            Pat::Tuple { items, .. } | Pat::TupleStruct { items, .. } | Pat::Or(items) => {
                any(items)
            }
            Pat::Struct { fields, .. } => {
                fields.iter().any(|&(_, field)| self.borrows_scrutinee(field))
            }
            Pat::Slice { prefix, rest, suffix } => {
                any(prefix) || any(rest.as_slice()) || any(suffix)
            }
            Pat::Missing
            | Pat::Wild
            | Pat::Literal(_)
            | Pat::Range { .. }
            | Pat::Path(_)
            | Pat::Ref { .. } => false,
        }
    }
}
