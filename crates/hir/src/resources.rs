//! The expressions that are written in their form for resources.

use rustc_hash::FxHashSet;
use teras_syntax::ast;

use crate::store::ExprId;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ResourceForms {
    /// Each `Borrow` that is written `auth &place`.
    pub auth_borrows: FxHashSet<ExprId>,
    /// Each `Cast` that is written `as?`.
    pub dynamic_casts: FxHashSet<ExprId>,
}

impl ResourceForms {
    pub(crate) fn note(&mut self, id: ExprId, written: &ast::Expr) {
        match written {
            ast::Expr::RefExpr(it) if it.is_auth() && !it.is_raw() => self.auth_borrows.insert(id),
            ast::Expr::CastExpr(it) if it.is_dynamic() => self.dynamic_casts.insert(id),
            _ => false,
        };
    }
}
