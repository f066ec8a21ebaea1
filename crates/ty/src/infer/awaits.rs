//! What a future keeps while it waits, which decides with its captures whether it is `Send`. Traits are
//! selected before there is a MIR, so this reads scopes and the order of evaluation.

use rustc_hash::{FxHashMap, FxHashSet};
use teras_hir::store::{BindingId, Expr, ExprId, PatId, Statement};
use teras_hir::{Db, DefId, LangItem};

use super::Value;
use super::checker::Checker;
use crate::{Fold, Ty, TyKind, traits};

impl Checker<'_> {
    pub fn kept_while_waiting(&self, body: ExprId) -> Vec<Ty> {
        let mut walk = Walk { checker: self, state: State::default() };
        walk.expr(body);
        walk.state.kept
    }
}

struct Walk<'a, 'db> {
    checker: &'a Checker<'db>,
    state: State,
}

#[derive(Default)]
struct State {
    variables: Vec<BindingId>,
    /// Computed, for an operation that still waits for its other operands.
    operands: Vec<Ty>,
    /// Counts the mentions of variables.
    clock: usize,
    mentioned_at: FxHashMap<BindingId, usize>,
    given_away: FxHashSet<BindingId>,
    in_scope_at_await: FxHashSet<BindingId>,
    awaits: usize,
    kept: Vec<Ty>,
}

impl Walk<'_, '_> {
    fn expr(&mut self, expr: ExprId) {
        let outer = self.state.variables.len();
        match self.checker.expr(expr) {
            &Expr::Local(variable) => self.mention(variable),
            Expr::Block { statements, tail, .. } => {
                for statement in statements {
                    match *statement {
                        Statement::Let { pat, value, otherwise, .. } => {
                            self.each(value.into_iter().chain(otherwise));
                            self.declare(pat);
                        }
                        Statement::Expr { expr, .. } => self.expr(expr),
                    }
                }
                self.each(*tail);
            }
            &Expr::If { condition, then, otherwise } => {
                self.each([condition, then]);
                self.state.variables.truncate(outer);
                self.each(otherwise);
            }
            // Its variables last until the end of the `if` or the arm.
            &Expr::Let { pat, value } => {
                self.expr(value);
                return self.declare(pat);
            }
            &Expr::Logical { left, right, .. } => return self.each([left, right]),
            Expr::Match { scrutinee, arms } => {
                self.expr(*scrutinee);
                for arm in arms {
                    self.declare(arm.pat);
                    self.each(arm.guard.into_iter().chain([arm.body]));
                    self.state.variables.truncate(outer);
                }
            }
            &Expr::Loop { body } => self.repeated(body),
            Expr::Call { callee, args } => {
                self.operands([*callee].into_iter().chain(args.iter().copied()));
                if let Some(&Value::Item(def, _)) = self.checker.out.expr_paths.get(callee)
                    && self.checker.is_lang(def, LangItem::Await)
                {
                    self.wait(args);
                }
            }
            Expr::MethodCall { receiver, args, .. } => {
                self.operands([*receiver].into_iter().chain(args.iter().copied()));
            }
            Expr::Struct { fields, base, .. } => {
                self.operands(fields.iter().map(|field| field.1).chain(*base));
            }
            Expr::Tuple(items) | Expr::Array(items) => self.operands(items.iter().copied()),
            &Expr::Binary { left, right, .. } => self.operands([left, right]),
            &Expr::Index { base, index } => self.operands([base, index]),
            &Expr::Assign { target, value, .. } => self.each([value, target]),
            &(Expr::Break { value, .. } | Expr::Return(value)) => self.each(value),
            &Expr::Closure { body, .. } => self.closure(expr, body),
            &(Expr::Field { base: value, .. }
            | Expr::Borrow { place: value, .. }
            | Expr::Repeat { value, .. }
            | Expr::Deref(value)
            | Expr::Unary { operand: value, .. }
            | Expr::Cast { value, .. }
            | Expr::Raise { value, .. }
            | Expr::Declassify { value, .. }
            | Expr::Sanitize { value, .. }) => self.expr(value),
            Expr::Missing
            | Expr::Hole
            | Expr::Literal(_)
            | Expr::Path(_)
            | Expr::Continue { .. } => {}
        }
        self.state.variables.truncate(outer);
    }

    fn each(&mut self, exprs: impl IntoIterator<Item = ExprId>) {
        exprs.into_iter().for_each(|expr| self.expr(expr));
    }

    fn operands(&mut self, exprs: impl IntoIterator<Item = ExprId>) {
        let outer = self.state.operands.len();
        for expr in exprs {
            self.expr(expr);
            let adjusted = self.checker.out.adjustments.get(&expr).and_then(|all| all.last());
            if let (&Expr::Local(variable), None) = (self.checker.expr(expr), adjusted) {
                self.state.given_away.insert(variable);
            }
            self.state.operands.extend(adjusted.map(|it| it.target).or(self.type_of(expr)));
        }
        self.state.operands.truncate(outer);
    }

    /// A later round uses again what this one used before it waited.
    fn repeated(&mut self, body: ExprId) {
        let (start, awaits) = (self.state.clock, self.state.awaits);
        self.expr(body);
        if self.state.awaits > awaits {
            for variable in self.state.variables.clone() {
                if self.state.mentioned_at.get(&variable).is_some_and(|time| *time > start) {
                    self.mention(variable);
                }
            }
        }
    }

    fn closure(&mut self, closure: ExprId, body: ExprId) {
        if self.checker.store.effects.waiting_bodies.contains(&closure) {
            self.expr(body);
        }
        let checker = self.checker;
        for capture in checker.out.closures.get(&closure).into_iter().flat_map(|it| &it.captures) {
            self.mention(capture.binding);
            if capture.by_ref.is_none() && capture.steps.is_empty() {
                self.state.given_away.insert(capture.binding);
            }
        }
    }

    fn declare(&mut self, pat: PatId) {
        self.checker.store.collect_variables(pat, &mut self.state.variables);
    }

    fn mention(&mut self, variable: BindingId) {
        self.state.clock += 1;
        self.state.mentioned_at.insert(variable, self.state.clock);
        self.state.given_away.remove(&variable);
        if self.state.in_scope_at_await.contains(&variable) {
            self.keep(self.checker.out.binding_types.get(variable).copied());
        }
    }

    fn wait(&mut self, future: &[ExprId]) {
        self.state.awaits += 1;
        future.iter().for_each(|&future| self.keep(self.type_of(future)));
        self.state.operands.clone().into_iter().for_each(|ty| self.keep(Some(ty)));
        let Checker { db, owner, out, .. } = self.checker;
        for variable in self.state.variables.clone() {
            self.state.in_scope_at_await.insert(variable);
            let owned = out.binding_types.get(variable).copied();
            let owned = owned.filter(|_| !self.state.given_away.contains(&variable));
            self.keep(owned.filter(|&ty| is_dropped_later(*db, *owner, ty)));
        }
    }

    fn type_of(&self, expr: ExprId) -> Option<Ty> {
        self.checker.out.expr_types.get(expr).copied()
    }

    fn keep(&mut self, ty: Option<Ty>) {
        let new = ty.filter(|ty| !self.state.kept.contains(ty));
        self.state.kept.extend(new);
    }
}

/// Looking inside a closure or an `impl Trait` could need the body that is being inferred.
fn is_dropped_later(db: &dyn Db, owner: DefId, ty: Ty) -> bool {
    ty.any_type(&mut |part| matches!(part.kind(), TyKind::Closure(..) | TyKind::Opaque(..)))
        || traits::needs_drop(db, owner, ty)
}
