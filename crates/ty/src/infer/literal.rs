//! The types of literals, and whether their values fit.

use rustc_hash::FxHashMap;
use teras_hir::store::{Expr, ExprId, Literal, Mutability, UnaryOp};
use teras_hir::{Code, Diagnostic};

use super::checker::{Checker, Expect, at, reference};
use crate::table::VarKind;
use crate::{Const, FloatTy, IntTy, Ty, TyKind};

fn suffix_type(suffix: &str) -> Option<TyKind> {
    IntTy::from_name(suffix).map(TyKind::Int).or(FloatTy::from_name(suffix).map(TyKind::Float))
}

/// The magnitude of the least value of the type, and its greatest value.
fn limits(int: IntTy) -> (u128, u128) {
    let max = u128::MAX >> (128 - int.bits() + u32::from(int.is_signed()));
    (if int.is_signed() { max + 1 } else { 0 }, max)
}

impl Checker<'_> {
    pub fn check_literal(&mut self, expr: ExprId, literal: &Literal, expect: Expect) -> Ty {
        let byte = || Ty::new(TyKind::Int(IntTy::U8));
        match literal {
            Literal::Bool(_) => self.types.bool,
            Literal::Char(_) => Ty::new(TyKind::Char),
            Literal::Str(_) => reference(Mutability::Shared, self.types.str),
            Literal::ByteStr(bytes) => {
                let array = TyKind::Array(byte(), Const::Value(bytes.len() as u128));
                reference(Mutability::Shared, Ty::new(array))
            }
            Literal::Int(_, Some(suffix)) | Literal::Float(_, Some(suffix)) => {
                match (literal, suffix_type(suffix)) {
                    (Literal::Float(..), Some(TyKind::Int(_))) | (_, None) => {
                        let message = format!("`{suffix}` is not a suffix for this number");
                        self.report_absent(self.error(Code::Syntax, at(expr), message))
                    }
                    (_, Some(kind)) => Ty::new(kind),
                }
            }
            Literal::Int(_, None) => match (expect, expect.hint().map(|ty| self.kind(ty))) {
                (_, Some(kind @ TyKind::Int(_))) => Ty::new(kind),
                (Expect::Cast(_), Some(TyKind::Char)) => byte(),
                (Expect::Cast(_), Some(TyKind::RawPtr(..))) => self.types.usize,
                _ => self.number_var(VarKind::Integer),
            },
            Literal::Float(_, None) => match expect.hint().map(|ty| self.kind(ty)) {
                Some(kind @ TyKind::Float(_)) => Ty::new(kind),
                _ => self.number_var(VarKind::Float),
            },
        }
    }

    fn number_var(&mut self, kind: VarKind) -> Ty {
        let var = self.table.new_var(kind);
        self.number_vars.push(var);
        var
    }

    /// Checks what depends on the final types of numbers: their signs and their ranges.
    pub fn check_numbers(&mut self) {
        let mut negations = FxHashMap::default();
        for (expr, kind) in self.store.exprs.iter() {
            if let &Expr::Unary { op: UnaryOp::Neg, operand } = kind {
                negations.insert(operand, expr);
            }
        }
        let mut errors = Vec::new();
        for (expr, &ty) in self.out.expr_types.iter() {
            match (ty.kind(), negations.get(&expr)) {
                (TyKind::Int(int), Some(&negation)) if !int.is_signed() => {
                    let message =
                        format!("a value of type `{}` cannot be negative", ty.display(self.db));
                    errors.push(self.error(Code::UnsatisfiedBound, at(negation), message));
                }
                (_, negation) => errors.extend(self.out_of_range(expr, ty, negation.copied())),
            }
        }
        self.out.diagnostics.extend(errors);
    }

    fn out_of_range(&self, expr: ExprId, ty: Ty, negation: Option<ExprId>) -> Option<Diagnostic> {
        let Expr::Literal(literal) = self.expr(expr) else { return None };
        let label = match (literal, ty.kind()) {
            (&Literal::Int(value, _), TyKind::Int(int)) => {
                let (least, greatest) = limits(int);
                if value <= if negation.is_some() { least } else { greatest } {
                    return None;
                }
                let sign = if least == 0 { "" } else { "-" };
                format!("the range is {sign}{least} to {greatest}")
            }
            (Literal::Float(digits, _), TyKind::Float(float)) => {
                let is_finite = match float {
                    FloatTy::F32 => digits.parse().is_ok_and(f32::is_finite),
                    FloatTy::F64 => digits.parse().is_ok_and(f64::is_finite),
                };
                (!is_finite).then(|| "it would be infinite".to_owned())?
            }
            _ => return None,
        };
        if self.is_allowed("overflowing_literals") {
            return None;
        }
        let message = format!("this number does not fit in `{}`", ty.display(self.db));
        let error = self.error(Code::TypeMismatch, at(negation.unwrap_or(expr)), message);
        Some(error.with_label(label))
    }

    /// Whether the owner or an item around it has `#[allow(lint)]`.
    pub fn is_allowed(&self, lint: &str) -> bool {
        std::iter::successors(Some(self.owner), |def| def.parent(self.db))
            .flat_map(|def| def.attrs(self.db))
            .any(|attr| attr.name == "allow" && attr.arguments.iter().any(|it| it == lint))
    }
}
