//! Destructuring assignment: `(a, b) = e` is `{ let (x, y) = e; a = x; b = y; }`.

use teras_syntax::{TextRange, ast};

use crate::diagnostic::Code;
use crate::ids::DefKind;
use crate::items::SimplePath;
use crate::lower::exprs::field_name;
use crate::lower::{Lowerer, Origin, let_statement, statement};
use crate::resolve::walk::Walk;
use crate::resolve::{Finished, Namespace};
use crate::store::{Desugaring, Expr, ExprId, Pat, PatId, Statement};

impl Lowerer<'_> {
    pub(super) fn destructures(&self, target: &ast::Expr) -> bool {
        match target {
            ast::Expr::TupleExpr(_) | ast::Expr::StructExpr(_) | ast::Expr::UnderscoreExpr(_) => {
                true
            }
            ast::Expr::ArrayExpr(it) => !it.is_repeat(),
            ast::Expr::ParenExpr(it) => {
                it.expr().is_some_and(|it| is_rest(&it) || self.destructures(&it))
            }
            ast::Expr::CallExpr(it) => {
                callee_path(it).is_some_and(|path| self.is_constructor(&path))
            }
            _ => false,
        }
    }

    fn is_constructor(&self, path: &ast::Path) -> bool {
        let SimplePath { is_global, segments } = SimplePath::of(path);
        let walk = Walk { db: self.db, scope: self.scope, is_global };
        match walk.resolve(&Finished(self.db), &segments, Namespace::Value) {
            Ok((entry, used)) if used == segments.len() => entry
                .def()
                .is_some_and(|def| matches!(def.kind(self.db), DefKind::Struct | DefKind::Variant)),
            // `Self(…)`, or a variant named through `Self` or an alias.
            _ => segments.last().is_some_and(|name| name.starts_with(char::is_uppercase)),
        }
    }

    pub(super) fn destructuring_assignment(
        &mut self,
        target: &ast::Expr,
        value: Option<ast::Expr>,
        range: TextRange,
    ) -> ExprId {
        let value = self.expr_or_missing(value, range);
        let mut statements = Vec::new();
        let pat = self.assignee(Some(target.clone()), range, &mut statements);
        statements.insert(0, let_statement(pat, value));
        self.make_block(
            Origin { range, construct: Desugaring::DestructuringAssignment },
            statements,
            None,
        )
    }

    fn assignee(
        &mut self,
        target: Option<ast::Expr>,
        around: TextRange,
        assignments: &mut Vec<Statement>,
    ) -> PatId {
        let Some(target) = target else { return self.alloc_pat(Pat::Missing, around) };
        let range = target.range();
        let origin = Origin { range, construct: Desugaring::DestructuringAssignment };
        if !self.destructures(&target) {
            let (part, pat) = self.make_binding(origin, "part", false);
            let (target, value) = (self.expr(&target), self.make(origin, Expr::Local(part)));
            assignments
                .push(statement(self.make(origin, Expr::Assign { op: None, target, value })));
            return pat;
        }
        let pat = match &target {
            ast::Expr::ParenExpr(it) if !it.expr().is_some_and(|it| is_rest(&it)) => {
                return self.assignee(it.expr(), range, assignments);
            }
            ast::Expr::ParenExpr(_) => Pat::Tuple { items: Box::new([]), rest: Some(0) },
            ast::Expr::TupleExpr(it) => {
                let (items, rest) = self.assignees(it.exprs(), assignments);
                Pat::Tuple { items, rest }
            }
            ast::Expr::ArrayExpr(it) => {
                let (items, rest) = self.assignees(it.exprs(), assignments);
                let (prefix, suffix) = items.split_at(rest.unwrap_or(items.len()));
                let rest = rest.map(|_| self.make_pat(origin, Pat::Wild));
                Pat::Slice { prefix: prefix.into(), rest, suffix: suffix.into() }
            }
            ast::Expr::CallExpr(it) => {
                let (items, rest) =
                    self.assignees(it.arg_list().iter().flat_map(ast::ArgList::args), assignments);
                self.path(callee_path(it)).map_or(Pat::Missing, |path| Pat::TupleStruct {
                    path,
                    items,
                    rest,
                })
            }
            ast::Expr::StructExpr(it) => {
                self.struct_assignee(it, assignments).unwrap_or(Pat::Missing)
            }
            _ => Pat::Wild,
        };
        self.make_pat(origin, pat)
    }

    fn struct_assignee(
        &mut self,
        target: &ast::StructExpr,
        assignments: &mut Vec<Statement>,
    ) -> Option<Pat> {
        let (path, list) = (self.path(target.path())?, target.field_list()?);
        if let Some(base) = list.base() {
            self.error(Code::Syntax, base.range(), "nothing can follow `..` on the left of `=`");
        }
        let lower = |field: ast::FieldInit| {
            Some((field_name(&field)?, self.assignee(field.expr(), field.range(), assignments)))
        };
        Some(Pat::Struct {
            path,
            fields: list.fields().filter_map(lower).collect(),
            has_rest: list.has_rest(),
        })
    }

    fn assignees(
        &mut self,
        targets: impl Iterator<Item = ast::Expr>,
        assignments: &mut Vec<Statement>,
    ) -> (Box<[PatId]>, Option<usize>) {
        let (mut items, mut rest) = (Vec::new(), None);
        for target in targets {
            let range = target.range();
            if !is_rest(&target) {
                items.push(self.assignee(Some(target), range, assignments));
            } else if rest.replace(items.len()).is_some() {
                self.second_rest(range);
            }
        }
        (items.into(), rest)
    }
}

fn is_rest(expr: &ast::Expr) -> bool {
    matches!(expr, ast::Expr::RangeExpr(range) if range.start().is_none() && range.end().is_none())
}

pub(super) fn callee_path(call: &ast::CallExpr) -> Option<ast::Path> {
    match call.callee()? {
        ast::Expr::PathExpr(callee) => callee.path(),
        _ => None,
    }
}
