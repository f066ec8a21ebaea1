//! What a constant, a static or a `const fn` may do.

use rustc_hash::FxHashSet;
use teras_hir::signature::SignatureKind;
use teras_hir::store::{Desugaring, Expr, ExprId, Mutability};
use teras_hir::{Code, Db, DefId, DefKind, Diagnostic, Node, Site, Store, signature};
use teras_ty::TyKind;

use crate::body::*;
use crate::types::{self, Types};

pub(crate) fn check(types: &Types, store: &Store) -> Vec<Diagnostic> {
    let (db, def) = (types.db, types.owner);
    let context = match def.kind(db) {
        DefKind::Const => Some("a constant"),
        DefKind::Static => Some("a static's value"),
        _ => is_const_fn(db, def).then_some("a `const fn`"),
    };
    if context.is_none() && store.const_blocks.is_empty() {
        return Vec::new();
    }
    let Some(Bodies { main, closures }) = crate::mir(db, def) else { return Vec::new() };
    let closures = closures.iter().map(|(expr, body)| (Some(*expr), None, body));
    let bodies = [(None, context, main)].into_iter().chain(closures);
    let checked = bodies.flat_map(|(closure, context, body)| {
        let (constructs, errors) = Default::default();
        Checker { types, store, body, closure, context, constructs, errors }.run()
    });
    checked.collect()
}

fn is_const_fn(db: &dyn Db, def: DefId) -> bool {
    match &signature(db, def).kind {
        SignatureKind::Function(function) => {
            function.is_const || function.abi.as_deref() == Some("intrinsic")
        }
        _ => matches!(def.kind(db), DefKind::Struct | DefKind::Variant),
    }
}

struct Checker<'a> {
    types: &'a Types<'a>,
    store: &'a Store,
    body: &'a Body,
    closure: Option<ExprId>,
    /// What the whole body is, if all of it must be constant.
    context: Option<&'static str>,
    /// The desugared constructs that are reported; each stands for many calls.
    constructs: FxHashSet<Desugaring>,
    errors: Vec<Diagnostic>,
}

impl Checker<'_> {
    fn run(mut self) -> Vec<Diagnostic> {
        for block in self.body.blocks.values() {
            block.statements.iter().for_each(|statement| self.statement(statement));
            self.call(&block.terminator);
        }
        // What is dropped is often the result of a call that is already refused.
        if self.errors.is_empty() {
            self.body.blocks.values().for_each(|block| self.destructor(&block.terminator));
        }
        self.errors
    }

    /// A closure that is written in a `const` block runs later, as ordinary code.
    fn is_in_block(&self, site: Site) -> bool {
        let (Node::Expr(_, expr) | Node::End(expr)) = site.node else { return false };
        self.store.const_block_around(expr) > self.closure
    }

    fn context(&self, site: Site) -> Option<&'static str> {
        if self.is_in_block(site) { Some("a `const` block") } else { self.context }
    }

    fn refuse(&mut self, site: Site, action: &str, help: &str) {
        let Some(context) = self.context(site) else { return };
        let message = format!("{context} cannot {action}");
        self.errors.push(Diagnostic::error(Code::NotConstant, site, message).with_help(help));
    }

    fn call(&mut self, terminator: &Terminator) {
        let db = self.types.db;
        let (TerminatorKind::Call { callee, .. }, Node::Expr(_, expr)) =
            (&terminator.kind, terminator.site.node)
        else {
            return;
        };
        if self.context(terminator.site).is_none() {
            return;
        }
        let function = match callee {
            Callee::Item { def, .. } if is_const_fn(db, *def) => return,
            Callee::Item { def, .. } => Some(*def),
            Callee::Pointer(_) => None,
        };
        let in_trait = function
            .and_then(|def| def.parent(db))
            .filter(|parent| parent.kind(db) == DefKind::Trait);
        let mut help = "compute the value when the program runs, in an ordinary function";
        let action = match (self.store.desugared.get(expr), function, in_trait) {
            (
                Some(Desugaring::Macro(
                    "panic" | "assert" | "debug_assert" | "todo" | "unreachable" | "unimplemented",
                )),
                ..,
            ) => return,
            (Some(Desugaring::Range), ..) => return,
            (Some(&construct), ..) if !self.constructs.insert(construct) => return,
            (Some(Desugaring::Macro(name)), ..) => format!("use `{name}!`"),
            (Some(Desugaring::For), ..) => {
                help = "use a `while` loop";
                "use a `for` loop".to_string()
            }
            (Some(Desugaring::Try), ..) => {
                help = "use a `match`";
                "use `?`".to_string()
            }
            (_, None, _) => "call a function pointer".to_string(),
            (_, Some(function), Some(owner)) => match self.store.exprs[expr] {
                Expr::Call { .. } | Expr::MethodCall { .. } => {
                    format!("call the trait method `{}`", function.name(db))
                }
                _ => format!("use `{}` on this type", owner.name(db)),
            },
            (_, Some(function), None) => {
                if !function.is_in_library(db) {
                    help = "declare the function as `const fn`";
                }
                format!("call `{}`, which is not a `const fn`", function.name(db))
            }
        };
        self.refuse(terminator.site, &action, help);
    }

    fn destructor(&mut self, terminator: &Terminator) {
        let TerminatorKind::Drop { place, .. } = &terminator.kind else { return };
        let ty = place.ty(self.body);
        // An enum that is made on the spot may be of a variant with nothing to drop.
        if !self.types.is_enum(ty)
            || self.types.has_destructor(ty)
            || self.body.params.contains(&place.local)
        {
            let action = format!("run the destructor of a `{}`", ty.display(self.types.db));
            self.refuse(
                self.body.locals[place.local].site,
                &action,
                "make the value part of the result",
            );
        }
    }

    fn statement(&mut self, statement: &Statement) {
        let StatementKind::Assign(_, value) = &statement.kind else { return };
        let (mutability, place) = match value {
            Rvalue::Cast(CastKind::Scalar, operand, to)
                if matches!(to.kind(), TyKind::Int(_))
                    && matches!(
                        operand.ty(self.body).kind(),
                        TyKind::RawPtr(..) | TyKind::FnPtr(_)
                    ) =>
            {
                let help = "an address is known only when the program runs";
                return self.refuse(statement.site, "turn a pointer into an integer", help);
            }
            Rvalue::Borrow(BorrowKind::Shared, place) => (Mutability::Shared, place),
            Rvalue::Borrow(_, place) => (Mutability::Mutable, place),
            Rvalue::RawBorrow(mutability, place) => (*mutability, place),
            _ => return,
        };
        let held = &self.body.locals[place.local];
        let is_lasting = held.kind == LocalKind::Promoted
            && place.projections.iter().all(|it| it.kind != ProjectionKind::Deref);
        let is_static_mut = matches!(
            signature(self.types.db, self.types.owner).kind,
            SignatureKind::Static { mutability: Mutability::Mutable, .. }
        );
        let is_function =
            self.closure.is_some() || self.types.owner.kind(self.types.db) == DefKind::Function;
        if !is_lasting || is_static_mut || is_function && !self.is_in_block(statement.site) {
            return;
        }
        let help = "put that value in a static of its own";
        if mutability == Mutability::Mutable && types::array_len(held.ty) != Some(0) {
            self.refuse(statement.site, "hold a `&mut` to a temporary value", help);
        } else if self.types.may_hold_cell(held.ty)
            && !self.types.is_enum(held.ty)
            && !teras_ty::Fold::has_params(held.ty)
        {
            self.refuse(statement.site, "borrow a temporary value that has a cell in it", help);
        }
    }
}
