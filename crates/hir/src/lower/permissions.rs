//! The permission attributes of a function, and the restriction of a permission.

use teras_syntax::{AstNode, TextRange, ast};

use super::Lowerer;
use crate::diagnostic::Code;
use crate::ids::Name;
use crate::items::attrs::{Meta, metas};
use crate::permissions::{Mention, Verb};
use crate::store::{Path, PathRoot, Segment};

/// Each `||` multiplies the clauses of its sides.
const MAX_CLAUSES: usize = 256;

type Clauses = Vec<Vec<(usize, bool)>>;

impl Lowerer<'_> {
    pub(super) fn permissions(&mut self, item: &ast::Item) {
        match item {
            ast::Item::Function(function) if !self.def.is_in_library(self.db) => {
                let inner = function.body().map(|block| metas(block.syntax()));
                for meta in metas(function.syntax()).iter().chain(inner.iter().flatten()) {
                    self.permission_attribute(meta);
                }
            }
            ast::Item::PermissionDecl(permission) => {
                self.store.permissions.is_implicit = permission.is_implicit();
                let restriction = self.restriction(permission.restriction(), true);
                self.store.permissions.restriction = restriction.unwrap_or_default();
            }
            _ => {}
        }
    }

    fn permission_attribute(&mut self, meta: &Meta) {
        if meta.name == "enforce" {
            self.store.permissions.enforce = Some(self.mark(meta.range));
        }
        let Some(verb) = Verb::ALL.into_iter().find(|verb| meta.name == verb.name()) else {
            return;
        };
        for argument in meta.arguments().iter().filter(|it| it.is_path()) {
            let (root, names) = match argument.name.strip_prefix("::") {
                Some(names) => (PathRoot::Global, names),
                None => (PathRoot::Plain, argument.name.as_str()),
            };
            let names = names.split("::").map(|name| Name::new(name.trim_start_matches("r#")));
            let segments = names.map(Segment::plain).collect();
            self.mention(Some(verb), Path { root, segments, scope: self.scope }, argument.range);
        }
    }

    fn mention(&mut self, verb: Option<Verb>, path: Path, range: TextRange) -> usize {
        let site = self.mark(range);
        self.store.permissions.mentions.push(Mention { verb, path, site });
        self.store.permissions.mentions.len() - 1
    }

    /// The conjunctive normal form of `expr`, or of its negation. `None` after an error.
    fn restriction(&mut self, expr: Option<ast::Expr>, holds: bool) -> Option<Clauses> {
        let expr = expr?;
        let has_no_types = |it: &ast::PathExpr| !it.syntax().text().contains_char('<');
        match &expr {
            ast::Expr::ParenExpr(it) => self.restriction(it.expr(), holds),
            ast::Expr::PrefixExpr(it) if matches!(it.op(), ast::PrefixOp::Not) => {
                self.restriction(it.expr(), !holds)
            }
            ast::Expr::PathExpr(it) if has_no_types(it) => {
                let path = self.path(it.path())?;
                Some(vec![vec![(self.mention(None, path, it.range()), holds)]])
            }
            ast::Expr::BinaryExpr(it)
                if matches!(it.op(), ast::BinaryOp::And | ast::BinaryOp::Or) =>
            {
                let left = self.restriction(it.lhs(), holds);
                let (left, right) = left.zip(self.restriction(it.rhs(), holds))?;
                if (it.op() == ast::BinaryOp::And) == holds {
                    return Some([left, right].concat());
                }
                if left.len() * right.len() > MAX_CLAUSES {
                    let message = "this restriction has too many alternatives to check";
                    self.error(Code::LimitExceeded, it.range(), message);
                    return None;
                }
                let pairs = left.iter().flat_map(|a| right.iter().map(move |b| (a, b)));
                Some(pairs.map(|(a, b)| a.iter().chain(b).copied().collect()).collect())
            }
            _ => {
                let message =
                    "a restriction is made of permissions, `!`, `&&`, `||` and parentheses";
                self.error(Code::Syntax, expr.range(), message);
                None
            }
        }
    }
}
