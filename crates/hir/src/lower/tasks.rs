//! `async` blocks and functions, which become closures, and `.await`.

use teras_syntax::{AstNode, TextRange, ast};

use super::control::Target;
use super::{Lowerer, Origin, let_statement};
use crate::diagnostic::Code;
use crate::ids::Name;
use crate::lang::LangItem;
use crate::store::{
    AssocBinding, Bound, Desugaring, Expr, ExprId, Mutability, PatId, TypeId, TypeRef,
};

impl Lowerer<'_> {
    /// `async_block(|| body)`
    fn task(
        &mut self,
        origin: Origin,
        is_move: bool,
        body: impl FnOnce(&mut Self) -> ExprId,
    ) -> ExprId {
        let id = self.make(origin, Expr::Missing);
        self.store.effects.tasks.push(id);
        let outer = (self.closure.replace(id), std::mem::replace(&mut self.can_return, true));
        let body = self.with_target(Target::closure(id), |this| this.scoped(body));
        (self.closure, self.can_return) = outer;
        self.store.exprs[id] = Expr::Closure { params: Box::new([]), result: None, body, is_move };
        self.call_lang(origin, LangItem::NewAsyncBlock, [id])
    }

    pub(super) fn async_block(&mut self, expr: &ast::BlockExpr) -> ExprId {
        let origin = Origin { range: expr.range(), construct: Desugaring::Async };
        self.task(origin, expr.is_move(), |this| this.block(expr.block(), expr.range()))
    }

    /// The future owns every argument, whether or not the body uses it.
    pub(super) fn async_body(
        &mut self,
        function: &ast::Function,
        block: ast::Block,
    ) -> (Vec<PatId>, ExprId) {
        let origin = Origin { range: block.range(), construct: Desugaring::Async };
        let (outside, mut params) = (self.closure, Vec::new());
        let root = self.task(origin, true, |this| {
            let mut statements = Vec::new();
            for pat in this.parameter_pats(function) {
                let origin = Origin { range: this.pat_range(pat), ..origin };
                let inside = std::mem::replace(&mut this.closure, outside);
                let (argument, param) = this.make_binding(origin, "argument", false);
                this.closure = inside;
                params.push(param);
                let mut value = this.make(origin, Expr::Local(argument));
                match this.store.pats[pat] {
                    crate::store::Pat::Bind { binding, subpattern: None }
                        if this.store.bindings[binding].by_ref.is_none() =>
                    {
                        this.store.bindings[argument].name =
                            this.store.bindings[binding].name.clone();
                    }
                    _ => {
                        let (whole, whole_pat) = this.make_binding(origin, "argument", true);
                        statements.push(let_statement(whole_pat, value));
                        value = this.make(origin, Expr::Local(whole));
                    }
                }
                statements.push(let_statement(pat, value));
            }
            let body = this.block(Some(block), origin.range);
            this.make_block(origin, statements, Some(body))
        });
        (params, root)
    }

    fn pat_range(&self, pat: PatId) -> TextRange {
        self.map.range(crate::Node::Pat(pat)).unwrap_or_default()
    }

    /// `impl Future<Output = result>`
    pub(super) fn future_type(&mut self, result: Option<TypeId>, name: TextRange) -> TypeId {
        let output = result.unwrap_or_else(|| self.alloc_type(TypeRef::Tuple(Box::new([])), name));
        let mut path = self.name_path(Name::new_static("Future"));
        let mut segments =
            ["std", "future"].map(|it| crate::store::Segment::plain(Name::new_static(it))).to_vec();
        path.segments[0].bindings =
            Box::new([(Name::new_static("Output"), AssocBinding::Equals(output))]);
        segments.extend(path.segments);
        (path.root, path.segments) = (crate::store::PathRoot::Global, segments.into());
        let nowhere = TextRange::empty(name.start());
        let path = self.alloc_type(TypeRef::Path(path), nowhere);
        let bound = Bound::Trait { binder: Vec::new(), path, is_optional: false };
        self.alloc_type(TypeRef::Opaque(vec![bound]), nowhere)
    }

    /// `match into_future(e) { mut future => wait(&mut future) }`
    pub(super) fn await_expr(&mut self, expr: &ast::AwaitExpr) -> ExprId {
        let range = expr.range();
        let operand = self.expr_or_missing(expr.expr(), range);
        let word = expr.syntax().last_token().map_or(range, |token| token.text_range());
        let (mut closure, mut bodies) = (self.closure, Vec::new());
        while let Some(&(body, within)) =
            self.effects.bodies.iter().find(|it| Some(it.0) == closure)
        {
            bodies.push(body);
            closure = within;
        }
        if !closure.is_some_and(|closure| self.store.effects.tasks.contains(&closure)) {
            if closure.is_some_and(|closure| self.effects.hidden_closures.contains(&closure)) {
                self.unsupported(word, "`.await` in an arm, or under a `Handler` value, is");
                self.help("run the future with `block_on`");
            } else {
                let message = "`.await` has the effect `Async`, which only `async` code can have";
                self.error(Code::UnhandledEffect, word, message);
                self.help(
                    "write `async` before the function or block, or run the future with `block_on`",
                );
            }
            return self.refused(range, vec![operand]);
        }
        self.store.effects.waiting_bodies.extend(bodies);
        let origin = Origin { range: word, construct: Desugaring::Await };
        let start = self.lang_path(LangItem::IntoFuture, Some("into_future"));
        let start = self.make_call(origin, start, [operand]);
        let (future, pat) = self.make_binding(origin, "future", true);
        let place = self.make(origin, Expr::Local(future));
        let borrow = self.make_borrow(origin, Mutability::Mutable, place);
        let output = self.call_lang(origin, LangItem::Await, [borrow]);
        self.make_match(Origin { range, ..origin }, start, [(pat, output)])
    }
}
