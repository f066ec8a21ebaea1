//! What is known about an item while its bodies are built.

use std::cell::{Cell, RefCell};

use rustc_hash::FxHashSet;
use teras_hir::store::{BindingId, Expr, ExprId, Mutability, PatId};
use teras_hir::{Code, Db, DefId, Diagnostic, Node, Site, Store};
use teras_ty::Ty;
use teras_ty::infer::{Inference, infer};

use crate::types::{self, Types};

pub(crate) struct Context<'db> {
    pub db: &'db dyn Db,
    pub def: DefId,
    pub store: &'db Store,
    pub inference: &'db Inference,
    pub types: Types<'db>,
    pub has_syntax_error: bool,
    /// Whether each call is followed by a check for unwinding.
    pub is_abandonable: bool,
    pub break_targets: FxHashSet<ExprId>,
    is_broken: Cell<bool>,
    diagnostics: RefCell<Vec<Diagnostic>>,
}

impl<'db> Context<'db> {
    pub fn new(db: &'db dyn Db, def: DefId, body: &'db teras_hir::Body) -> Context<'db> {
        let inference = infer(db, def);
        let errors =
            || body.diagnostics.iter().chain(&inference.diagnostics).filter(|d| d.is_error());
        let leaves_meaning = |code| matches!(code, Code::UnsafeRequired | Code::PrivateItem);
        Context {
            db,
            def,
            store: &body.store,
            inference,
            types: Types::new(db, def),
            has_syntax_error: body.has_syntax_error,
            is_abandonable: false,
            break_targets: break_targets(&body.store),
            is_broken: Cell::new(
                body.has_syntax_error || errors().any(|d| !leaves_meaning(d.code)),
            ),
            diagnostics: RefCell::default(),
        }
    }

    pub fn site(&self, node: Node) -> Site {
        Site { def: self.def, node }
    }

    pub fn expr_site(&self, expr: ExprId) -> Site {
        Site::expr(self.def, expr)
    }

    /// Before adjustments.
    pub fn expr_ty(&self, expr: ExprId) -> Ty {
        self.inference.expr_types.get(expr).copied().unwrap_or_else(types::error)
    }

    pub fn binding_ty(&self, binding: BindingId) -> Ty {
        self.inference.binding_types.get(binding).copied().unwrap_or_else(types::error)
    }

    pub fn binding_mode(&self, pat: PatId, binding: BindingId) -> Option<Mutability> {
        let written = self.store.bindings[binding].by_ref;
        self.inference.binding_modes.get(&pat).copied().unwrap_or(written)
    }

    pub fn mark_broken(&self) {
        self.is_broken.set(true);
    }

    pub fn is_broken(&self) -> bool {
        self.is_broken.get()
    }

    pub fn report(&self, diagnostic: Diagnostic) {
        self.diagnostics.borrow_mut().push(diagnostic);
    }

    pub fn into_diagnostics(self) -> Vec<Diagnostic> {
        self.diagnostics.into_inner()
    }
}

/// The blocks and loops that some `break` leaves.
pub(crate) fn break_targets(store: &Store) -> FxHashSet<ExprId> {
    let targets = store.exprs.values().filter_map(|expr| match expr {
        Expr::Break { target, .. } => Some(*target),
        _ => None,
    });
    targets.collect()
}
