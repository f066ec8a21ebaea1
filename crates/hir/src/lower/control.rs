//! Branches, loops, and the ways out of them.

use teras_syntax::{AstNode, TextRange, ast};

use crate::diagnostic::Code;
use crate::ids::Name;
use crate::lang::LangItem;
use crate::lower::{Lowerer, Origin};
use crate::resolve::nearest;
use crate::store::{Desugaring, Expr, ExprId, LogicalOp, Mutability, Pat, PatId};

pub(super) struct Target {
    expr: ExprId,
    label: Option<Name>,
    kind: Kind,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Loop,
    /// A `while` or a `for`, by its keyword.
    Counted(&'static str),
    Condition,
    Block,
    /// Nothing can leave it.
    Closure,
}

impl Target {
    fn new(expr: ExprId, label: Option<ast::Label>, kind: Kind) -> Target {
        Target { expr, label: label.and_then(|label| Some(label.lifetime()?.text())), kind }
    }

    pub fn block(expr: ExprId, label: &ast::Label) -> Target {
        Target::new(expr, Some(label.clone()), Kind::Block)
    }

    pub fn closure(expr: ExprId) -> Target {
        Target::new(expr, None, Kind::Closure)
    }
}

impl Lowerer<'_> {
    pub(super) fn with_target<T>(
        &mut self,
        target: Target,
        lower: impl FnOnce(&mut Self) -> T,
    ) -> T {
        self.targets.push(target);
        let result = lower(self);
        self.targets.pop();
        result
    }

    pub(super) fn if_expr(&mut self, expr: &ast::IfExpr) -> ExprId {
        let range = expr.range();
        let (condition, then) = self.scoped(|this| {
            (this.condition(expr.condition(), range), this.block(expr.then_block(), range))
        });
        let otherwise = expr.else_branch().map(|branch| self.expr(&branch));
        self.alloc_expr(Expr::If { condition, then, otherwise }, range)
    }

    fn condition(&mut self, condition: Option<ast::Expr>, around: TextRange) -> ExprId {
        let Some(ast::Expr::LetExpr(test)) = condition else {
            return self.expr_or_missing(condition, around);
        };
        let value = self.expr_or_missing(test.value(), test.range());
        let pat = self.declare_pat(test.pat(), test.range());
        self.alloc_expr(Expr::Let { pat, value }, test.range())
    }

    /// Conditions joined by `&&`, any of which may be a `let`.
    pub(super) fn guard(&mut self, guard: Option<ast::Expr>, around: TextRange) -> ExprId {
        match guard {
            Some(ast::Expr::BinaryExpr(both)) if both.op() == ast::BinaryOp::And => {
                let range = both.range();
                let (left, right) = (self.guard(both.lhs(), range), self.guard(both.rhs(), range));
                self.alloc_expr(Expr::Logical { op: LogicalOp::And, left, right }, range)
            }
            _ => self.condition(guard, around),
        }
    }

    pub(super) fn loop_expr(&mut self, expr: &ast::LoopExpr) -> ExprId {
        let id = self.alloc_expr(Expr::Missing, expr.range());
        let target = Target::new(id, expr.label(), Kind::Loop);
        let body = self.with_target(target, |this| this.block(expr.body(), expr.range()));
        self.store.exprs[id] = Expr::Loop { body };
        id
    }

    /// `loop { if condition { … } else { break } }`
    pub(super) fn while_expr(&mut self, expr: &ast::WhileExpr) -> ExprId {
        let range = expr.range();
        let origin = Origin { range, construct: Desugaring::While };
        let id = self.make(origin, Expr::Missing);
        let target = |kind| Target::new(id, expr.label(), kind);
        let (condition, then) = self.scoped(|this| {
            let condition = this
                .with_target(target(Kind::Condition), |it| it.condition(expr.condition(), range));
            (
                condition,
                this.with_target(target(Kind::Counted("while")), |it| it.block(expr.body(), range)),
            )
        });
        let at_condition = Origin { range: self.expr_range(condition), ..origin };
        let exit = self.make(at_condition, Expr::Break { target: id, value: None });
        let body = self.make(origin, Expr::If { condition, then, otherwise: Some(exit) });
        self.store.exprs[id] = Expr::Loop { body };
        id
    }

    /// `match into_iter(e) { mut it => loop { match next(&mut it) { None => break, Some(p) => … } } }`
    pub(super) fn for_expr(&mut self, expr: &ast::ForExpr) -> ExprId {
        let range = expr.range();
        let iterable = self.expr_or_missing(expr.iterable(), range);
        let whole = Origin { range, construct: Desugaring::For };
        let head = Origin { range: self.expr_range(iterable), ..whole };
        let start = self.make_call(
            head,
            self.lang_path(LangItem::IntoIterator, Some("into_iter")),
            [iterable],
        );
        let (iterator, iterator_pat) = self.make_binding(head, "iterator", true);

        let id = self.make(whole, Expr::Missing);
        let place = self.make(head, Expr::Local(iterator));
        let borrow = self.make_borrow(head, Mutability::Mutable, place);
        let next = self.make_call(head, self.lang_path(LangItem::Iterator, Some("next")), [borrow]);
        let (item, body) = self.scoped(|this| {
            let target = Target::new(id, expr.label(), Kind::Counted("for"));
            (
                this.declare_pat(expr.pat(), range),
                this.with_target(target, |it| it.block(expr.body(), range)),
            )
        });
        let none = self.make_pat(head, Pat::Path(self.lang_path(LangItem::Option, Some("None"))));
        let exit = self.make(head, Expr::Break { target: id, value: None });
        let at_item = Origin { range: expr.pat().map_or(range, |pat| pat.range()), ..whole };
        let some = self.variant_pat(at_item, LangItem::Option, "Some", item);
        let body = self.make_match(whole, next, [(none, exit), (some, body)]);
        self.store.exprs[id] = Expr::Loop { body };

        self.make_match(whole, start, [(iterator_pat, id)])
    }

    pub(super) fn variant_pat(
        &mut self,
        origin: Origin,
        item: LangItem,
        variant: &str,
        inner: PatId,
    ) -> PatId {
        let path = self.lang_path(item, Some(variant));
        self.make_pat(origin, Pat::TupleStruct { path, items: Box::new([inner]), rest: None })
    }

    /// `match branch(e) { Continue(value) => value, Break(rest) => return from_residual(rest) }`
    pub(super) fn try_expr(&mut self, expr: &ast::TryExpr) -> ExprId {
        let origin = Origin { range: expr.range(), construct: Desugaring::Try };
        let operand = self.expr_or_missing(expr.expr(), origin.range);
        if !self.can_return {
            self.error(Code::Syntax, origin.range, "`?` needs a function to return from");
            return self.refused(origin.range, vec![operand]);
        }
        let branch = self.call_lang(origin, LangItem::TryBranch, [operand]);
        let (value, value_pat) = self.make_binding(origin, "value", false);
        let go_on = self.variant_pat(origin, LangItem::ControlFlow, "Continue", value_pat);
        let value = self.make(origin, Expr::Local(value));

        let mark = expr.syntax().last_token().map_or(origin.range, |token| token.text_range());
        let at_mark = Origin { range: mark, ..origin };
        let (residual, residual_pat) = self.make_binding(origin, "residual", false);
        let stop = self.variant_pat(origin, LangItem::ControlFlow, "Break", residual_pat);
        let residual = self.make(origin, Expr::Local(residual));
        let result = self.call_lang(origin, LangItem::TryFromResidual, [residual]);
        let exit = self.make(at_mark, Expr::Return(Some(result)));
        self.make_match(origin, branch, [(go_on, value), (stop, exit)])
    }

    pub(super) fn return_expr(&mut self, expr: &ast::ReturnExpr) -> ExprId {
        let value = expr.value().map(|value| self.expr(&value));
        if !self.can_return {
            self.error(Code::Syntax, expr.range(), "`return` needs a function to return from");
            return self.refused(expr.range(), value.into_iter().collect());
        }
        self.alloc_expr(Expr::Return(value), expr.range())
    }

    pub(super) fn break_expr(&mut self, expr: &ast::BreakExpr) -> ExprId {
        let range = expr.range();
        let value = expr.value().map(|value| self.expr(&value));
        match self.find_target("break", expr.lifetime(), range) {
            Some((_, Kind::Counted(keyword))) if value.is_some() => {
                let message =
                    format!("a `{keyword}` loop has no value, so `break` cannot give one");
                self.error(Code::TypeMismatch, range, message);
                self.help("use `loop`, or store the value in a variable");
            }
            Some((target, _)) => return self.alloc_expr(Expr::Break { target, value }, range),
            None => {}
        }
        self.refused(range, value.into_iter().collect())
    }

    pub(super) fn continue_expr(&mut self, expr: &ast::ContinueExpr) -> ExprId {
        let lowered = match self.find_target("continue", expr.lifetime(), expr.range()) {
            Some((_, Kind::Block)) => {
                self.error(Code::Syntax, expr.range(), "only a loop can be continued, not a block");
                Expr::Missing
            }
            Some((target, _)) => Expr::Continue { target },
            None => Expr::Missing,
        };
        self.alloc_expr(lowered, expr.range())
    }

    fn find_target(
        &mut self,
        keyword: &str,
        label: Option<ast::Lifetime>,
        range: TextRange,
    ) -> Option<(ExprId, Kind)> {
        let (code, message) = match label.map(|label| label.text()) {
            None => match self.targets.last().map(|target| (target.expr, target.kind)) {
                found @ Some((_, Kind::Loop | Kind::Counted(_))) => return found,
                Some((_, Kind::Closure)) => {
                    (Code::Syntax, format!("`{keyword}` cannot leave a closure; use `return`"))
                }
                Some((_, Kind::Block)) => {
                    (Code::Syntax, format!("`{keyword}` needs a label inside a labeled block"))
                }
                Some((_, Kind::Condition)) => {
                    (Code::Syntax, format!("`{keyword}` needs a label in a loop's condition"))
                }
                None => (Code::Syntax, format!("`{keyword}` is outside any loop")),
            },
            Some(name) => {
                match self.targets.iter().rposition(|it| it.label.as_ref() == Some(&name)) {
                    Some(index)
                        if self.targets[index..].iter().any(|it| it.kind == Kind::Closure) =>
                    {
                        (
                            Code::UnresolvedName,
                            format!(
                                "`{name}` is outside this closure, which `{keyword}` cannot leave"
                            ),
                        )
                    }
                    Some(index) => {
                        return Some((self.targets[index].expr, self.targets[index].kind));
                    }
                    None => {
                        let near =
                            nearest(&name, self.targets.iter().filter_map(|it| it.label.as_ref()));
                        let hint = near
                            .map(|near| format!("; did you mean `{near}`?"))
                            .unwrap_or_default();
                        (
                            Code::UnresolvedName,
                            format!("no enclosing loop or block is labeled `{name}`{hint}"),
                        )
                    }
                }
            }
        };
        self.error(code, range, message);
        None
    }
}
