//! What a constant, a static or a `const fn` may do.

use rustc_hash::FxHashSet;
use teras_hir::signature::SignatureKind;
use teras_hir::store::{Desugaring, Expr, Mutability};
use teras_hir::{Code, Db, DefId, DefKind, Diagnostic, Node, Site, Store, signature};
use teras_ty::TyKind;

use crate::body::*;
use crate::types::{self, Types};

pub(crate) fn check(types: &Types, store: &Store) -> Vec<Diagnostic> {
    let (db, def) = (types.db, types.owner);
    let context = match def.kind(db) {
        DefKind::Const => "a constant",
        DefKind::Static => "a static's value",
        _ if is_const_fn(db, def) => "a `const fn`",
        _ => return Vec::new(),
    };
    let Some(Bodies { main: body, .. }) = crate::mir(db, def) else { return Vec::new() };
    let mut checker = Checker {
        types,
        store,
        body,
        context,
        constructs: FxHashSet::default(),
        errors: Vec::new(),
    };
    for block in body.blocks.values() {
        block.statements.iter().for_each(|statement| checker.statement(statement));
        checker.call(&block.terminator);
    }
    // What is dropped is often the result of a call that is already refused.
    if checker.errors.is_empty() {
        body.blocks.values().for_each(|block| checker.destructor(&block.terminator));
    }
    checker.errors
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
    context: &'static str,
    /// The desugared constructs that are reported; each stands for many calls.
    constructs: FxHashSet<Desugaring>,
    errors: Vec<Diagnostic>,
}

impl Checker<'_> {
    fn refuse(&mut self, site: Site, action: &str, help: &str) {
        let message = format!("{} cannot {action}", self.context);
        self.errors.push(Diagnostic::error(Code::NotConstant, site, message).with_help(help));
    }

    fn call(&mut self, terminator: &Terminator) {
        let db = self.types.db;
        let (TerminatorKind::Call { callee, .. }, Node::Expr(_, expr)) =
            (&terminator.kind, terminator.site.node)
        else {
            return;
        };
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
        if !is_lasting || is_static_mut || self.types.owner.kind(self.types.db) == DefKind::Function
        {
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
