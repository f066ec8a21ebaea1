//! `perform`, `handle`, `handler` and `resume`.
//!
//! `handle body with { arms }` becomes a call with two closures:
//!
//! ```text
//! handle(|| body, |turn| match arm_index(&turn) {
//!     0 => { let (a, b) = arguments(&turn); … resume(value, turn) … }
//!     _ => …
//! })
//! ```
//!
//! So the arms share their captures, and `resume` uses up the `turn` that the arguments borrow.

use teras_syntax::{AstNode, TextRange, ast};

use super::patterns::Variables;
use super::{Lowerer, Origin};
use crate::diagnostic::Code;
use crate::effects::{Handler, OperationUse};
use crate::ids::Name;
use crate::lang::LangItem;
use crate::resolve::{Namespace, lexical};
use crate::store::{
    Arm, BindingId, Desugaring, Expr, ExprId, Literal, Mutability, Pat, Statement, TypeRef,
};

#[derive(Default)]
pub(super) struct EffectScopes {
    arm: Option<OpenArm>,
    /// The closures of the enclosing `handle`s, which have no `||` in the text.
    pub hidden_closures: Vec<ExprId>,
    /// The body of each `handle` that has arms, with the closure in which that stands.
    pub bodies: Vec<(ExprId, Option<ExprId>)>,
    /// Each `return`, `break` and `continue` in one of those, with its closure.
    pub jumps: Vec<(ExprId, ExprId)>,
    /// The block around each `resume`, with its closure.
    pub resumes: Vec<(ExprId, ExprId)>,
}

#[derive(Clone, Copy)]
struct OpenArm {
    closure: ExprId,
    turn: BindingId,
    operation: ExprId,
}

fn keyword_origin(
    node: &impl AstNode<Language = teras_syntax::Teras>,
    construct: Desugaring,
) -> Origin {
    let node = node.syntax();
    Origin { range: node.first_token().map_or(node.text_range(), |it| it.text_range()), construct }
}

impl Lowerer<'_> {
    pub(super) fn perform(&mut self, expr: &ast::PerformExpr) -> ExprId {
        let callee = self.operation(expr.path(), OperationUse::Perform, expr.range());
        let args = self.args(expr.arg_list()).into();
        self.alloc_expr(Expr::Call { callee, args }, expr.range())
    }

    fn operation(
        &mut self,
        path: Option<ast::Path>,
        used: OperationUse,
        around: TextRange,
    ) -> ExprId {
        let range = path.as_ref().map_or(around, |path| path.range());
        let Some(path) = self.path(path) else { return self.alloc_expr(Expr::Missing, range) };
        let id = self.alloc_expr(Expr::Path(path), range);
        self.store.effects.operations.insert(id, used);
        id
    }

    pub(super) fn handle(&mut self, expr: &ast::HandleExpr) -> ExprId {
        let origin = keyword_origin(expr, Desugaring::Handle);
        let within = self.closure;
        let body = self.hidden_closure(origin, |this, closure| {
            this.effects.bodies.extend(expr.arm_list().map(|_| (closure, within)));
            let body = this.expr_or_missing(expr.body(), expr.range());
            Expr::Closure { params: Box::new([]), result: None, body, is_move: false }
        });
        let Some(list) = expr.arm_list() else {
            self.refuse_jumps(body, "the body of a `handle` with a `Handler` value");
            let handler = self.expr_or_missing(expr.handler(), expr.range());
            let at_handler = Origin { range: self.expr_range(handler), ..origin };
            let handler = self.make_borrow(at_handler, Mutability::Shared, handler);
            let call = self.call_lang(origin, LangItem::HandleWith, [handler, body]);
            let operations = Vec::new();
            self.store.effects.handlers.push(Handler {
                call,
                body: Some(body),
                arms: None,
                operations,
                within,
            });
            return call;
        };
        let (arms, operations) = self.handler_arms(origin, &list, false);
        let call = self.call_lang(origin, LangItem::Handle, [body, arms]);
        self.store.effects.handlers.push(Handler {
            call,
            body: Some(body),
            arms: Some(arms),
            operations,
            within,
        });
        self.carry_jumps_out(origin, call, body, arms)
    }

    pub(super) fn handler_value(&mut self, expr: &ast::HandlerExpr) -> ExprId {
        let origin = keyword_origin(expr, Desugaring::Handler);
        let Some(list) = expr.arm_list() else { return self.refused(expr.range(), Vec::new()) };
        let (arms, operations) = self.handler_arms(origin, &list, true);
        self.refuse_jumps(arms, "an arm of a `Handler` value");
        let call = self.call_lang(origin, LangItem::NewHandler, [arms]);
        let within = self.closure;
        self.store.effects.handlers.push(Handler {
            call,
            body: None,
            arms: Some(arms),
            operations,
            within,
        });
        call
    }

    fn hidden_closure(
        &mut self,
        origin: Origin,
        lower: impl FnOnce(&mut Self, ExprId) -> Expr,
    ) -> ExprId {
        let id = self.make(origin, Expr::Missing);
        let outer = self.closure.replace(id);
        self.effects.hidden_closures.push(id);
        self.store.exprs[id] = lower(self, id);
        self.effects.hidden_closures.pop();
        self.closure = outer;
        id
    }

    /// The closure, and the path that starts each arm.
    fn handler_arms(
        &mut self,
        origin: Origin,
        list: &ast::HandlerArmList,
        is_move: bool,
    ) -> (ExprId, Vec<ExprId>) {
        let mut operations = Vec::new();
        let closure = self.hidden_closure(origin, |this, closure| {
            let (turn, turn_pat) = this.make_binding(origin, "turn", false);
            let mut arms = Vec::new();
            for (index, arm) in list.arms().enumerate() {
                let used = OperationUse::Arm(arm.param_list().map_or(0, |it| it.params().count()));
                let operation = this.operation(arm.path(), used, arm.range());
                operations.push(operation);
                let outer = this.effects.arm.replace(OpenArm { closure, turn, operation });
                let body = this.scoped(|this| this.handler_arm(&arm, operation, turn, origin));
                this.effects.arm = outer;
                let index = this.make(origin, Expr::Literal(Literal::Int(index as u128, None)));
                arms.push(Arm {
                    pat: this.make_pat(origin, Pat::Literal(index)),
                    guard: None,
                    body,
                });
            }
            this.doubts.settle(list.range());
            let body = match arms.last_mut() {
                Some(last) => {
                    last.pat = this.make_pat(origin, Pat::Wild);
                    let turn = this.borrowed_turn(origin, turn);
                    let scrutinee = this.call_lang(origin, LangItem::ArmIndex, [turn]);
                    this.make(origin, Expr::Match { scrutinee, arms: arms.into() })
                }
                None => {
                    this.error(Code::Syntax, list.range(), "a handler needs at least one arm");
                    this.make(origin, Expr::Missing)
                }
            };
            Expr::Closure { params: Box::new([(turn_pat, None)]), result: None, body, is_move }
        });
        (closure, operations)
    }

    fn borrowed_turn(&mut self, origin: Origin, turn: BindingId) -> ExprId {
        let place = self.make(origin, Expr::Local(turn));
        self.make_borrow(origin, Mutability::Shared, place)
    }

    fn handler_arm(
        &mut self,
        arm: &ast::HandlerArm,
        operation: ExprId,
        turn: BindingId,
        origin: Origin,
    ) -> ExprId {
        let list = arm.param_list();
        let head = Origin { range: list.as_ref().map_or(arm.range(), |it| it.range()), ..origin };
        let params: Vec<_> = list.iter().flat_map(ast::ParamList::params).collect();
        let mut variables = Variables::default();
        let items =
            params.iter().map(|it| self.pat(it.pat(), it.range(), &mut variables)).collect();
        self.declare(variables);
        let pat = self.make_pat(head, Pat::Tuple { items, rest: None });
        let ty = params.iter().any(|param| param.ty().is_some()).then(|| {
            let types = params.iter().map(|param| match param.ty() {
                Some(ty) => self.ty(&ty),
                None => self.alloc_type(TypeRef::Infer, param.range()),
            });
            let types = types.collect();
            self.alloc_type(TypeRef::Tuple(types), head.range)
        });
        let turn = self.borrowed_turn(head, turn);
        let value = self.make(head, Expr::Call { callee: operation, args: Box::new([turn]) });
        let body = match arm.body() {
            Some(body) => self.whole_expr(&body, arm.range()),
            None => self.alloc_expr(Expr::Missing, arm.range()),
        };
        let start = Statement::Let { pat, ty, value: Some(value), otherwise: None };
        self.make_block(Origin { range: self.expr_range(body), ..origin }, vec![start], Some(body))
    }

    /// Whether the expression is the word `resume`, with nothing of that name in scope.
    pub(super) fn is_resume(&self, expr: Option<ast::Expr>) -> bool {
        let Some(ast::Expr::PathExpr(expr)) = expr else { return false };
        let name = Name::new_static("resume");
        expr.path().and_then(|path| path.as_single_name()).is_some_and(|it| it.text() == name)
            && !self.is_local(&name)
            && lexical(self.db, self.scope, &name, Namespace::Value).is_none()
    }

    pub(super) fn resume(&mut self, values: Vec<ExprId>, range: TextRange) -> ExprId {
        let origin = Origin { range, construct: Desugaring::Resume };
        let arm = match self.effects.arm {
            Some(arm) if self.closure == Some(arm.closure) => arm,
            Some(_) if self.is_in_hidden_closure() => {
                self.unsupported(range, "`resume` in the body of another `handle` is");
                self.help("put the inner `handle` around the outer one's body");
                return self.refused(range, values);
            }
            Some(_) => {
                let message = "`resume` cannot stand in a closure or an `async` block";
                self.error(Code::InvalidResume, range, message);
                self.help("compute the value there, and resume in the arm itself");
                return self.refused(range, values);
            }
            None => {
                self.error(Code::InvalidResume, range, "`resume` is outside any handler's arm");
                return self.refused(range, values);
            }
        };
        let value = match values[..] {
            [] => self.make(origin, Expr::Tuple(Box::new([]))),
            [value] => value,
            _ => {
                self.error(Code::TypeMismatch, range, "`resume` takes one value");
                return self.refused(range, values);
            }
        };
        let callee = self.make(origin, Expr::Path(self.lang_path(LangItem::Turn, None)));
        self.store.effects.operations.insert(callee, OperationUse::Resume(arm.operation));
        let turn = self.make(origin, Expr::Local(arm.turn));
        let call = self.make(origin, Expr::Call { callee, args: Box::new([value, turn]) });
        let block = self.make_block(origin, Vec::new(), Some(call));
        self.effects.resumes.push((block, arm.closure));
        block
    }

    pub(super) fn is_in_hidden_closure(&self) -> bool {
        self.closure.is_some() && self.effects.hidden_closures.last().copied() == self.closure
    }

    pub(super) fn relates_rows(&self, predicate: &ast::SubtypePred) -> bool {
        [predicate.lower(), predicate.upper()].into_iter().flatten().any(|side| match side {
            ast::Type::PathType(ty) => {
                ty.path().and_then(|it| it.as_single_name()).is_some_and(|name| {
                    let outer = self
                        .def
                        .parent(self.db)
                        .map(|parent| &crate::signature(self.db, parent).generics);
                    let mut params = self.generics.iter().chain(outer.into_iter().flatten());
                    params.any(|it| {
                        it.name == name.text() && it.kind == crate::signature::ParamKind::Effect
                    })
                })
            }
            side => matches!(side, ast::Type::RowType(_)),
        })
    }

    /// `where {…} <: {…}`, in which a side may also be one effect or an effect parameter.
    pub(super) fn row_constraint(&mut self, predicate: &ast::SubtypePred) {
        let range = predicate.range();
        let [lower, upper] = [predicate.lower(), predicate.upper()].map(|side| match side {
            Some(ast::Type::RowType(ty)) if let Some(row) = ty.row() => self.row(&row),
            side => crate::store::Row {
                effects: Box::new([self.ty_or_missing(side, range)]),
                tail: None,
            },
        });
        self.store.effects.constraints.push((lower, upper));
    }
}
