//! Expressions and statements.

use teras_syntax::literal::Value;
use teras_syntax::{TextRange, ast};

use crate::diagnostic::{Code, Node};
use crate::ids::Name;
use crate::items::attrs::is_present;
use crate::lang::LangItem;
use crate::lower::control::Target;
use crate::lower::patterns::Variables;
use crate::lower::{Lowerer, Origin, mutability};
use crate::store::{
    Arm, Desugaring, Expr, ExprId, Literal, LogicalOp, Pat, PatId, Statement, UnaryOp,
};

impl Lowerer<'_> {
    pub(super) fn function_body(
        &mut self,
        function: &ast::Function,
    ) -> Option<(Vec<PatId>, ExprId)> {
        let block = function.body()?;
        if function.is_async() {
            return Some(self.async_body(function, block));
        }
        let (params, range) = (self.parameter_pats(function), block.range());
        self.can_return = true;
        Some((params, self.block(Some(block), range)))
    }

    /// Brings the parameters' variables into scope.
    pub(super) fn parameter_pats(&mut self, function: &ast::Function) -> Vec<PatId> {
        let list = function.param_list();
        let mut variables = Variables::default();
        let mut params = Vec::new();
        if let Some(param) = list.as_ref().and_then(ast::ParamList::self_param) {
            let range = param.name().map_or(param.range(), |name| name.range());
            let is_mutable = param.is_mut() && !param.is_ref();
            let binding = self.bind(Name::new("self"), range, is_mutable, None, &mut variables);
            params.push(self.alloc_pat(Pat::Bind { binding, subpattern: None }, range));
        }
        for param in list.iter().flat_map(ast::ParamList::params).filter(is_present) {
            params.push(match param.pat() {
                Some(pat) => self.pat(Some(pat), param.range(), &mut variables),
                None => self.alloc_pat(Pat::Wild, param.range()),
            });
        }
        self.declare(variables);
        params
    }

    /// `around` is where an absent expression is taken to stand.
    pub(super) fn expr_or_missing(&mut self, expr: Option<ast::Expr>, around: TextRange) -> ExprId {
        match expr {
            Some(expr) => self.expr(&expr),
            None => self.alloc_expr(Expr::Missing, around),
        }
    }

    /// The value of a statement, a tail or an arm, which covers `whole`.
    pub(super) fn whole_expr(&mut self, expr: &ast::Expr, whole: TextRange) -> ExprId {
        let id = self.expr(expr);
        if self.doubts.touch(whole) {
            self.half_typed.insert(id);
        }
        id
    }

    pub(super) fn exprs(&mut self, exprs: impl Iterator<Item = ast::Expr>) -> Vec<ExprId> {
        exprs.filter(is_present).map(|expr| self.expr(&expr)).collect()
    }

    pub(super) fn expr(&mut self, expr: &ast::Expr) -> ExprId {
        let range = expr.range();
        match expr {
            ast::Expr::ParenExpr(it) => self.expr_or_missing(it.expr(), range),
            ast::Expr::PerformExpr(it) => self.perform(it),
            ast::Expr::HandleExpr(it) => self.handle(it),
            ast::Expr::HandlerExpr(it) => self.handler_value(it),
            ast::Expr::AwaitExpr(it) => self.await_expr(it),
            ast::Expr::BlockExpr(it) if it.is_async() => self.async_block(it),
            ast::Expr::ResumeExpr(it) => {
                let value = self.expr_or_missing(it.value(), range);
                self.resume(vec![value], range)
            }
            ast::Expr::PathExpr(_) if self.is_resume(Some(expr.clone())) => {
                self.resume(Vec::new(), range)
            }
            ast::Expr::CallExpr(it) if self.is_resume(it.callee()) => {
                let values = self.args(it.arg_list());
                self.resume(values, range)
            }
            ast::Expr::PathExpr(it) => self.raising_function(it).unwrap_or_else(|| {
                let path = self.path_expr(it.path());
                let id = self.alloc_expr(path, range);
                let last = it.path().and_then(|path| path.segments().skip(1).last()?.name_ref());
                self.map.last_segments.extend(last.map(|name| (id, name.range())));
                id
            }),
            ast::Expr::BlockExpr(it) => self.block_expr(it),
            ast::Expr::LoopExpr(it) => self.loop_expr(it),
            ast::Expr::WhileExpr(it) => self.while_expr(it),
            ast::Expr::ForExpr(it) => self.for_expr(it),
            ast::Expr::BreakExpr(it) => self.break_expr(it),
            ast::Expr::ContinueExpr(it) => self.continue_expr(it),
            ast::Expr::ReturnExpr(it) => self.return_expr(it),
            ast::Expr::TryExpr(it) => self.try_expr(it),
            ast::Expr::IfExpr(it) => self.if_expr(it),
            ast::Expr::ClosureExpr(it) => self.closure_expr(it),
            ast::Expr::CallExpr(it) => self.call(it),
            ast::Expr::MethodCallExpr(it) => self.method_call(it),
            ast::Expr::FieldExpr(it) => self.field(it),
            ast::Expr::BinaryExpr(it) => self.binary(it),
            ast::Expr::RangeExpr(it) => self.range_expr(it),
            ast::Expr::MacroCall(it) => self.macro_call(it),
            ast::Expr::LetExpr(it) => {
                // The parser has reported it. Its variables stay in scope, so their uses are silent.
                let value = self.expr_or_missing(it.value(), range);
                self.declare_pat(it.pat(), range);
                self.refused(range, vec![value])
            }
            _ => {
                let lowered = self.plain_expr(expr, range);
                let id = self.alloc_expr(lowered, range);
                self.store.resources.note(id, expr);
                id
            }
        }
    }

    /// An expression that becomes exactly one node.
    fn plain_expr(&mut self, expr: &ast::Expr, range: TextRange) -> Expr {
        match expr {
            ast::Expr::Literal(it) => self.literal(it),
            ast::Expr::TupleExpr(it) => Expr::Tuple(self.exprs(it.exprs()).into()),
            ast::Expr::ArrayExpr(it) if it.is_repeat() => Expr::Repeat {
                value: self.expr_or_missing(it.exprs().next(), range),
                count: self.length(it.exprs().nth(1), range),
            },
            ast::Expr::ArrayExpr(it) => Expr::Array(self.exprs(it.exprs()).into()),
            ast::Expr::StructExpr(it) => self.struct_expr(it),
            ast::Expr::MatchExpr(it) => self.match_expr(it),
            ast::Expr::IndexExpr(it) => Expr::Index {
                base: self.expr_or_missing(it.base(), range),
                index: self.expr_or_missing(it.index(), range),
            },
            ast::Expr::CastExpr(it) => Expr::Cast {
                value: self.expr_or_missing(it.expr(), range),
                ty: self.ty_or_missing(it.ty(), range),
            },
            ast::Expr::RefExpr(it) => Expr::Borrow {
                mutability: mutability(it.is_mut()),
                is_raw: it.is_raw(),
                place: self.expr_or_missing(it.expr(), range),
            },
            ast::Expr::PrefixExpr(it) => match (it.op(), self.expr_or_missing(it.expr(), range)) {
                (ast::PrefixOp::Neg, operand) => Expr::Unary { op: UnaryOp::Neg, operand },
                (ast::PrefixOp::Not, operand) => Expr::Unary { op: UnaryOp::Not, operand },
                (ast::PrefixOp::Deref, operand) => Expr::Deref(operand),
            },
            ast::Expr::UnderscoreExpr(_) => {
                self.error(
                    Code::Syntax,
                    range,
                    "`_` has no value; it can stand only on the left of `=`",
                );
                Expr::Missing
            }
            _ => Expr::Missing,
        }
    }

    fn unsupported_expr(&mut self, range: TextRange, what: &str) -> Expr {
        self.unsupported(range, what);
        Expr::Missing
    }

    fn literal(&mut self, literal: &ast::Literal) -> Expr {
        Expr::Literal(match literal.value() {
            Err(_) => return Expr::Missing,
            Ok(Value::CStr(_)) => return self.unsupported_expr(literal.range(), "C strings are"),
            Ok(Value::Bool(value)) => Literal::Bool(value),
            Ok(Value::Char(value)) => Literal::Char(value),
            Ok(Value::Byte(value)) => Literal::Int(value.into(), Some(Name::new("u8"))),
            Ok(Value::Int(value, suffix)) => Literal::Int(value, suffix),
            Ok(Value::Float(digits, suffix)) => Literal::Float(digits, suffix),
            Ok(Value::Str(text)) => Literal::Str(text.into()),
            Ok(Value::ByteStr(bytes)) => Literal::ByteStr(bytes.into()),
        })
    }

    pub(super) fn path_expr(&mut self, path: Option<ast::Path>) -> Expr {
        match path.as_ref().and_then(ast::Path::as_single_name) {
            Some(name) => self.name_expr(name.text(), name.range()),
            None => self.path(path).map_or(Expr::Missing, Expr::Path),
        }
    }

    fn struct_expr(&mut self, expr: &ast::StructExpr) -> Expr {
        let (Some(path), Some(list)) = (self.path(expr.path()), expr.field_list()) else {
            return Expr::Missing;
        };
        let lower = |field: ast::FieldInit| {
            let (name, value) =
                (field_name(&field)?, self.expr_or_missing(field.expr(), field.range()));
            self.map.names.extend(field.name_ref().map(|it| (Node::FieldName(value), it.range())));
            Some((name, value))
        };
        let fields = list.fields().filter(is_present).filter_map(lower).collect();
        if list.has_rest() && list.base().is_none() {
            self.error(
                Code::Syntax,
                list.range(),
                "`..` needs a value to take the other fields from",
            );
        }
        let base = list.has_rest().then(|| self.expr_or_missing(list.base(), list.range()));
        Expr::Struct { path, fields, base }
    }

    fn match_expr(&mut self, expr: &ast::MatchExpr) -> Expr {
        let scrutinee = self.expr_or_missing(expr.scrutinee(), expr.range());
        let Some(list) = expr.arm_list() else { return Expr::Missing };
        let arms = list.arms().filter(is_present).map(|arm| {
            self.arm(arm.pat(), arm.guard(), arm.range(), |this| match arm.body() {
                Some(body) => this.whole_expr(&body, arm.range()),
                None => this.alloc_expr(Expr::Missing, arm.range()),
            })
        });
        let arms = arms.collect();
        self.doubts.settle(list.range());
        Expr::Match { scrutinee, arms }
    }

    pub(super) fn arm(
        &mut self,
        pat: Option<ast::Pat>,
        guard: Option<ast::Guard>,
        around: TextRange,
        body: impl FnOnce(&mut Self) -> ExprId,
    ) -> Arm {
        self.scoped(|this| Arm {
            pat: this.declare_pat(pat, around),
            guard: guard.map(|guard| this.guard(guard.condition(), guard.range())),
            body: body(this),
        })
    }

    fn closure_expr(&mut self, closure: &ast::ClosureExpr) -> ExprId {
        let range = closure.range();
        let id = self.alloc_expr(Expr::Missing, range);
        if closure.is_async() || closure.binder().is_some() {
            self.unsupported(range, "closures with `async` or `for<…>` are");
            return id;
        }
        let outer = (self.closure.replace(id), std::mem::replace(&mut self.can_return, true));
        self.targets.push(Target::closure(id));
        self.store.exprs[id] = self.scoped(|this| {
            let mut variables = Variables::default();
            let params =
                closure.param_list().into_iter().flat_map(|list| list.params()).map(|param| {
                    (
                        this.pat(param.pat(), param.range(), &mut variables),
                        param.ty().map(|ty| this.ty(&ty)),
                    )
                });
            let params = params.collect();
            this.declare(variables);
            let result = this.ret_type(closure.ret_type());
            let body = this.expr_or_missing(closure.body(), range);
            Expr::Closure { params, result, body, is_move: closure.is_move() }
        });
        self.targets.pop();
        (self.closure, self.can_return) = outer;
        id
    }

    pub(super) fn args(&mut self, list: Option<ast::ArgList>) -> Vec<ExprId> {
        self.exprs(list.iter().flat_map(ast::ArgList::args))
    }

    fn call(&mut self, call: &ast::CallExpr) -> ExprId {
        self.raising_call(call).unwrap_or_else(|| {
            let callee = self.expr_or_missing(call.callee(), call.range());
            let args = self.args(call.arg_list()).into();
            self.alloc_expr(Expr::Call { callee, args }, call.range())
        })
    }

    fn method_call(&mut self, call: &ast::MethodCallExpr) -> ExprId {
        let range = call.range();
        let receiver = self.expr_or_missing(call.receiver(), range);
        let (Some(name), Some(list)) = (call.name_ref(), call.arg_list()) else {
            return self.refused(range, vec![receiver]);
        };
        if list.offer_arms().next().is_some() {
            return self.offer(call, receiver, &name, &list);
        }
        if let Some(expr) = self.security_method(call, receiver, &name.text(), &list) {
            return self.alloc_expr(expr, range);
        }
        let method = self.segment_with_args(name.text(), call.generic_args());
        let args = self.args(Some(list)).into();
        let id =
            self.alloc_expr(Expr::MethodCall { receiver, method, args, scope: self.scope }, range);
        self.map.names.insert(Node::Member(id), name.range());
        id
    }

    fn field(&mut self, field: &ast::FieldExpr) -> ExprId {
        let base = self.expr_or_missing(field.base(), field.range());
        let Some(name) = field.name_ref() else { return self.refused(field.range(), vec![base]) };
        let id = self.alloc_expr(Expr::Field { base, name: name.text() }, field.range());
        self.map.names.insert(Node::Member(id), name.range());
        id
    }

    fn binary(&mut self, expr: &ast::BinaryExpr) -> ExprId {
        let (range, op) = (expr.range(), expr.op());
        if let Some(target) =
            expr.lhs().filter(|it| op == ast::BinaryOp::Assign(None) && self.destructures(it))
        {
            return self.destructuring_assignment(&target, expr.rhs(), range);
        }
        let (left, right) =
            (self.expr_or_missing(expr.lhs(), range), self.expr_or_missing(expr.rhs(), range));
        let lowered = match op {
            ast::BinaryOp::And => Expr::Logical { op: LogicalOp::And, left, right },
            ast::BinaryOp::Or => Expr::Logical { op: LogicalOp::Or, left, right },
            ast::BinaryOp::Plain(op) => Expr::Binary { op, left, right },
            ast::BinaryOp::Assign(op) => Expr::Assign { op, target: left, value: right },
        };
        self.alloc_expr(lowered, range)
    }

    fn range_expr(&mut self, expr: &ast::RangeExpr) -> ExprId {
        let origin = Origin { range: expr.range(), construct: Desugaring::Range };
        let (start, end) =
            (expr.start().map(|it| self.expr(&it)), expr.end().map(|it| self.expr(&it)));
        let item = match (start, end, expr.is_inclusive()) {
            (Some(start), Some(end), true) => {
                return self.call_lang(origin, LangItem::RangeInclusiveNew, [start, end]);
            }
            (_, None, true) => return self.refused(origin.range, start.into_iter().collect()),
            (None, Some(_), true) => LangItem::RangeToInclusive,
            (Some(_), Some(_), false) => LangItem::Range,
            (Some(_), None, false) => LangItem::RangeFrom,
            (None, Some(_), false) => LangItem::RangeTo,
            (None, None, false) => LangItem::RangeFull,
        };
        let ends = [("start", start), ("end", end)].into_iter();
        let fields = ends.filter_map(|(name, value)| Some((Name::new(name), value?))).collect();
        self.make(origin, Expr::Struct { path: self.lang_path(item, None), fields, base: None })
    }

    fn block_expr(&mut self, expr: &ast::BlockExpr) -> ExprId {
        let id = self.alloc_expr(Expr::Missing, expr.range());
        let Some(block) = expr.block() else { return id };
        let contents = |this: &mut Self| this.block_contents(&block, expr.is_unsafe());
        self.store.exprs[id] = match expr.label() {
            _ if expr.is_const() => {
                let position = self.store.const_blocks.len();
                self.store.const_blocks.push((id, id));
                let block = self.in_constant(contents);
                let last = self.store.exprs.iter().next_back().map_or(id, |(last, _)| last);
                self.store.const_blocks[position].1 = last;
                block
            }
            Some(label) => self.with_target(Target::block(id, &label), contents),
            None => contents(self),
        };
        id
    }

    pub(super) fn block(&mut self, block: Option<ast::Block>, around: TextRange) -> ExprId {
        let Some(block) = block else { return self.alloc_expr(Expr::Missing, around) };
        let contents = self.block_contents(&block, false);
        self.alloc_expr(contents, block.range())
    }

    fn block_contents(&mut self, block: &ast::Block, is_unsafe: bool) -> Expr {
        let (outer, height) = (self.scope, self.locals.height());
        let found = self.blocks.binary_search_by_key(&block.range().start(), |&(start, _)| start);
        if let Ok(index) = found {
            self.scope = self.blocks[index].1;
            self.locals.item_scopes.push((height, self.scope));
        }
        let mut statements: Vec<Statement> =
            block.statements().filter_map(|it| self.statement(&it)).collect();
        let mut tail =
            block.tail().filter(is_present).map(|tail| self.whole_expr(&tail, tail.range()));
        // `#[cfg]` can leave an earlier block as the last thing.
        if let (None, Some(&Statement::Expr { expr, has_semicolon: false })) =
            (tail, statements.last())
            && block.tail().is_some()
        {
            statements.pop();
            tail = Some(expr);
        }
        if found.is_ok() {
            self.locals.item_scopes.pop();
        }
        self.doubts.settle(block.range());
        self.scope = outer;
        self.locals.truncate(height);
        Expr::Block { statements: statements.into(), tail, is_unsafe }
    }

    fn statement(&mut self, statement: &ast::Stmt) -> Option<Statement> {
        match statement {
            _ if !is_present(statement) => None,
            ast::Stmt::ExprStmt(it) => {
                let expr = self.whole_expr(&it.expr().filter(is_present)?, it.range());
                Some(Statement::Expr { expr, has_semicolon: it.has_semicolon() })
            }
            ast::Stmt::LetStmt(it) => {
                let ty = it.ty().map(|ty| self.ty(&ty));
                let value = it.value().map(|value| {
                    self.whole_expr(&value, TextRange::new(it.range().start(), value.range().end()))
                });
                let otherwise = it.else_block().map(|block| self.block(Some(block), it.range()));
                Some(Statement::Let {
                    pat: self.declare_pat(it.pat(), it.range()),
                    ty,
                    value,
                    otherwise,
                })
            }
        }
    }
}

pub(super) fn field_name(field: &ast::FieldInit) -> Option<Name> {
    match (field.name_ref(), field.expr()) {
        (Some(name), _) => Some(name.text()),
        (None, Some(ast::Expr::PathExpr(it))) => Some(it.path()?.as_single_name()?.text()),
        (None, _) => None,
    }
}
