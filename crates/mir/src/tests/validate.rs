//! Checks that the MIR of correct code is complete and that its types fit.

use teras_hir::store::{BinaryOp, Mutability};
use teras_hir::{Db, DefId, Site};
use teras_ty::{Fold, Ty, TyKind, decl, traits};

use crate::body::*;
use crate::types::{self, Types};

pub(super) fn locate(db: &dyn Db, site: Site, message: &str) -> String {
    let place = site.locate(db);
    let line = place.file.source(db)[..place.range.start].matches('\n').count() + 1;
    format!("{}:{line}: {message}", place.file.path(db).display())
}

pub(super) fn faults(db: &dyn Db, def: DefId) -> Vec<String> {
    let Some(bodies) = crate::mir(db, def) else { return Vec::new() };
    let types = Types::new(db, def);
    let mut faults = Vec::new();
    for body in [&bodies.main].into_iter().chain(bodies.closures.iter().map(|(_, body)| body)) {
        let mut validator =
            Validator { types: &types, body, site: Site::name(def), faults: &mut faults };
        for block in body.blocks.values() {
            block.accesses(|_, access| {
                validator.site = access.site;
                validator.place(&access.place());
            });
            block.statements.iter().for_each(|statement| validator.statement(statement));
            validator.terminator(&block.terminator);
        }
    }
    faults
}

struct Validator<'a> {
    types: &'a Types<'a>,
    body: &'a Body,
    site: Site,
    faults: &'a mut Vec<String>,
}

impl Validator<'_> {
    fn fault(&mut self, message: &str) {
        self.faults.push(locate(self.types.db, self.site, message));
    }

    fn same(&mut self, what: &str, expected: Ty, found: Ty) {
        let db = self.types.db;
        if expected != found || found.has_error() {
            self.fault(&format!(
                "{what}: expected `{}`, found `{}`",
                expected.display(db),
                found.display(db)
            ));
        }
    }

    fn same_operands(&mut self, what: &str, expected: &[Ty], operands: &[Operand]) {
        if expected.len() != operands.len() {
            self.fault(&format!("{what}: the count is wrong"));
        }
        for (&expected, operand) in expected.iter().zip(operands) {
            self.same(what, expected, operand.ty(self.body));
        }
    }

    fn place(&mut self, place: &Place) {
        let mut ty = self.body.locals[place.local].ty;
        for step in &place.projections {
            let expected = match step.kind {
                ProjectionKind::Deref => self.types.pointee(ty),
                ProjectionKind::Field { variant, index } => {
                    Some(self.types.field(ty, variant, index))
                }
                ProjectionKind::Index(_) | ProjectionKind::ConstantIndex { .. } => {
                    types::element(ty)
                }
                ProjectionKind::Subslice { .. } => Some(step.ty),
            };
            self.same("projection", expected.unwrap_or_else(types::error), step.ty);
            ty = step.ty;
        }
    }

    fn statement(&mut self, statement: &Statement) {
        let StatementKind::Assign(target, value) = &statement.kind else { return };
        self.site = statement.site;
        let (body, expected) = (self.body, target.ty(self.body));
        let found = match value {
            Rvalue::Use(operand)
            | Rvalue::Unary(_, operand)
            | Rvalue::Raise(operand, _)
            | Rvalue::Declassify(operand, _) => operand.ty(body),
            Rvalue::Borrow(BorrowKind::Shared, place) => {
                types::reference(Mutability::Shared, place.ty(body))
            }
            Rvalue::Borrow(_, place) => types::reference(Mutability::Mutable, place.ty(body)),
            Rvalue::RawBorrow(mutability, place) => {
                Ty::new(TyKind::RawPtr(*mutability, place.ty(body)))
            }
            Rvalue::Binary(BinaryOp::Shl | BinaryOp::Shr, left, _) => left.ty(body),
            Rvalue::Binary(op, left, right) => {
                use BinaryOp::*;
                self.same("operand", left.ty(body), right.ty(body));
                if matches!(op, Eq | Ne | Lt | Le | Gt | Ge) {
                    types::boolean()
                } else {
                    left.ty(body)
                }
            }
            Rvalue::Cast(_, _, ty) => *ty,
            Rvalue::Aggregate(Aggregate::Tuple | Aggregate::Closure, fields) => {
                return self.same_operands("field", self.types.fields(expected, 0), fields);
            }
            Rvalue::Aggregate(Aggregate::Adt { variant }, fields) => {
                return self.same_operands("field", self.types.fields(expected, *variant), fields);
            }
            Rvalue::Aggregate(..)
            | Rvalue::Repeat(_)
            | Rvalue::VariantIndex(_)
            | Rvalue::Len(_) => return,
            Rvalue::Unknown => return self.fault("unknown value"),
        };
        self.same("assignment", expected, found);
    }

    fn terminator(&mut self, terminator: &Terminator) {
        self.site = terminator.site;
        let Types { db, owner, .. } = *self.types;
        match &terminator.kind {
            TerminatorKind::Call { callee, args, result, next } => {
                let sig = match callee {
                    Callee::Item { def, args, .. } => {
                        traits::normalize(db, owner, decl::fn_sig(db, *def).substitute(args))
                    }
                    Callee::Pointer(pointer) => match pointer.ty(self.body).kind() {
                        TyKind::FnPtr(sig) => sig,
                        _ => return self.fault("not a function pointer"),
                    },
                };
                self.same_operands("argument", &sig.params, args);
                if next.is_some() {
                    self.same("result", sig.result, result.ty(self.body));
                }
            }
            TerminatorKind::Drop { place, .. } if !self.types.needs_drop(place.ty(self.body)) => {
                self.fault("needless drop");
            }
            _ => {}
        }
    }
}
