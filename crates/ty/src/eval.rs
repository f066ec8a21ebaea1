//! Constant evaluation.

use teras_hir::diagnostic::Part;
use teras_hir::store::{Expr, ExprId, Literal};
use teras_hir::{Code, Db, DefId, Diagnostic, Node, Site, body, signature};

use crate::Ty;
use crate::lower::PathValue;

pub(crate) struct Failure(Site);

impl Failure {
    pub(crate) fn into_diagnostics(self) -> Vec<Diagnostic> {
        vec![Diagnostic::error(
            Code::Unsupported,
            self.0,
            "only a literal can be evaluated here yet",
        )]
    }
}

pub(crate) fn expression(
    db: &dyn Db,
    def: DefId,
    part: Part,
    expr: ExprId,
    _: Ty,
) -> Result<u128, Failure> {
    let store = body(db, def)
        .filter(|_| part == Part::Body)
        .map_or(&signature(db, def).store, |body| &body.store);
    match store.exprs[expr] {
        Expr::Literal(Literal::Int(value, _)) => Ok(value),
        _ => Err(Failure(Site { def, node: Node::Expr(part, expr) })),
    }
}

pub(crate) fn path(_: &dyn Db, site: Site, _: PathValue<'_>, _: Ty) -> Result<u128, Failure> {
    Err(Failure(site))
}

pub fn evaluate(db: &dyn Db, def: DefId, part: Part, expr: ExprId) -> Option<i128> {
    expression(db, def, part, expr, Ty::error()).ok().map(|bits| bits as i128)
}

#[salsa::tracked(returns(deref))]
pub fn discriminants(db: &dyn Db, adt: DefId) -> Vec<i128> {
    (0..adt.children(db).len() as i128).collect()
}
