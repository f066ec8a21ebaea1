//! Unary, binary and compound assignment operators.

use teras_hir::store::{BinaryOp, Expr, ExprId, Mutability, UnaryOp};
use teras_hir::{Code, LangItem};

use super::bounds::Why;
use super::checker::{Checker, Expect, Origin, at, implements, type_args};
use super::coerce::borrow;
use super::{Adjust, Adjustment};
use crate::{Arg, Ty, TyKind};

#[derive(Clone, Copy, PartialEq)]
enum Family {
    Arithmetic,
    Bitwise,
    Shift,
    Comparison,
}

struct Operator {
    symbol: &'static str,
    method: &'static str,
    family: Family,
    plain: LangItem,
    assigning: LangItem,
}

fn operator(op: BinaryOp) -> Operator {
    use Family::{Arithmetic, Bitwise, Comparison, Shift};
    use LangItem as L;
    let (symbol, method, family, plain, assigning) = match op {
        BinaryOp::Add => ("+", "add", Arithmetic, L::Add, L::AddAssign),
        BinaryOp::Sub => ("-", "sub", Arithmetic, L::Sub, L::SubAssign),
        BinaryOp::Mul => ("*", "mul", Arithmetic, L::Mul, L::MulAssign),
        BinaryOp::Div => ("/", "div", Arithmetic, L::Div, L::DivAssign),
        BinaryOp::Rem => ("%", "rem", Arithmetic, L::Rem, L::RemAssign),
        BinaryOp::BitAnd => ("&", "bitand", Bitwise, L::BitAnd, L::BitAndAssign),
        BinaryOp::BitOr => ("|", "bitor", Bitwise, L::BitOr, L::BitOrAssign),
        BinaryOp::BitXor => ("^", "bitxor", Bitwise, L::BitXor, L::BitXorAssign),
        BinaryOp::Shl => ("<<", "shl", Shift, L::Shl, L::ShlAssign),
        BinaryOp::Shr => (">>", "shr", Shift, L::Shr, L::ShrAssign),
        BinaryOp::Eq => ("==", "eq", Comparison, L::PartialEq, L::PartialEq),
        BinaryOp::Ne => ("!=", "ne", Comparison, L::PartialEq, L::PartialEq),
        BinaryOp::Lt => ("<", "lt", Comparison, L::PartialOrd, L::PartialOrd),
        BinaryOp::Le => ("<=", "le", Comparison, L::PartialOrd, L::PartialOrd),
        BinaryOp::Gt => (">", "gt", Comparison, L::PartialOrd, L::PartialOrd),
        BinaryOp::Ge => (">=", "ge", Comparison, L::PartialOrd, L::PartialOrd),
    };
    Operator { symbol, method, family, plain, assigning }
}

/// An operator's use, with its left side checked.
#[derive(Clone, Copy)]
struct Operation {
    expr: ExprId,
    op: BinaryOp,
    is_assignment: bool,
    left: ExprId,
    left_ty: Ty,
    right: ExprId,
}

impl Checker<'_> {
    pub fn check_unary(
        &mut self,
        expr: ExprId,
        op: UnaryOp,
        operand: ExprId,
        expect: Expect,
    ) -> Ty {
        let hint = expect.hint().filter(|&ty| self.is_integer(ty) || self.is_float(ty));
        let ty = self.check_expr(operand, hint.map_or(Expect::Nothing, Expect::Hint));
        let ty = self.known(ty, at(operand));
        let (symbol, item, name, is_builtin) = match op {
            UnaryOp::Neg => ("-", LangItem::Neg, "neg", self.is_float(ty)),
            UnaryOp::Not => ("!", LangItem::Not, "not", ty == self.types.bool),
        };
        if is_builtin || self.is_integer(ty) || matches!(ty.kind(), TyKind::Never | TyKind::Error) {
            return ty;
        }
        let args = type_args(&[ty]);
        match self.lang_method(item, name) {
            Some((owner, method)) if self.may_hold(implements(owner, args)) => {
                self.require(implements(owner, args), at(expr), Why::Operator(symbol));
                self.out.callees.insert(expr, (method, args));
                self.project(owner, "Output", args, at(expr))
            }
            _ => {
                let message = format!("`{symbol}` does not apply to `{}`", self.show(ty));
                self.report_lacking(item, self.error(Code::UnsatisfiedBound, at(expr), message))
            }
        }
    }

    pub fn check_binary(&mut self, expr: ExprId, op: BinaryOp, left: ExprId, right: ExprId) -> Ty {
        let left_ty = self.check_value(left, Expect::Nothing);
        let left_ty = self.settle(left_ty);
        self.check_operation(Operation { expr, op, is_assignment: false, left, left_ty, right })
    }

    pub fn check_compound_assign(
        &mut self,
        expr: ExprId,
        op: BinaryOp,
        left: ExprId,
        right: ExprId,
    ) -> Ty {
        let left_ty = self.check_expr(left, Expect::Nothing);
        let left_ty = self.settle(left_ty);
        if !self.check_assignable(left, left_ty) {
            return self.check_orphans([right]);
        }
        let operation = Operation { expr, op, is_assignment: true, left, left_ty, right };
        let ty = self.check_operation(operation);
        if ty == self.types.error { ty } else { self.types.unit }
    }

    fn check_operation(&mut self, operation: Operation) -> Ty {
        let Operation { op, left, left_ty, right, .. } = operation;
        let family = operator(op).family;
        if left_ty == self.types.error {
            return self.check_orphans([right]);
        }
        if family == Family::Comparison
            && matches!(left_ty.kind(), TyKind::RawPtr(..) | TyKind::FnPtr(_))
        {
            self.check_coerced(right, left_ty, Origin::Operand(left));
            return self.types.bool;
        }
        if !self.is_operand_of(family, left_ty) {
            return self.check_overloaded(operation, None);
        }
        // Most operators join two numbers, and those need no trait.
        let right_ty = self.check_value(right, Expect::Nothing);
        let right_ty = self.settle(right_ty);
        if right_ty == self.types.error {
            return right_ty;
        }
        if !self.is_scalar(right_ty) {
            return self.check_overloaded(operation, Some(right_ty));
        }
        if self.is_builtin(family, left_ty, right_ty)
            && let Some(ty) = self.builtin_result(family, left_ty, right_ty)
        {
            return ty;
        }
        let expected = if family == Family::Shift { self.types.usize } else { left_ty };
        self.report_mismatch(right, right_ty, expected, Origin::Operand(left));
        self.types.error
    }

    fn is_scalar(&mut self, ty: Ty) -> bool {
        self.is_operand_of(Family::Comparison, ty)
    }

    fn is_operand_of(&mut self, family: Family, ty: Ty) -> bool {
        self.is_integer(ty)
            || match family {
                Family::Arithmetic => self.is_float(ty),
                Family::Bitwise => self.kind(ty) == TyKind::Bool,
                Family::Shift => false,
                Family::Comparison => {
                    self.is_float(ty) || matches!(self.kind(ty), TyKind::Bool | TyKind::Char)
                }
            }
    }

    fn is_builtin(&mut self, family: Family, left: Ty, right: Ty) -> bool {
        self.is_operand_of(family, left) && self.is_operand_of(family, right)
    }

    fn builtin_result(&mut self, family: Family, left: Ty, right: Ty) -> Option<Ty> {
        match family {
            Family::Shift => Some(left),
            Family::Comparison => self.unify(left, right).then_some(self.types.bool),
            Family::Arithmetic | Family::Bitwise => self.unify(left, right).then_some(left),
        }
    }

    /// `checked` is the type of the right side, if it has been checked.
    fn check_overloaded(&mut self, operation: Operation, checked: Option<Ty>) -> Ty {
        let Operation { expr, op, is_assignment, left, left_ty, right } = operation;
        let Operator { symbol, method, family, plain, assigning } = operator(op);
        let found = match is_assignment {
            true => self.lang_method(assigning, &format!("{method}_assign")),
            false => self.lang_method(plain, method),
        };
        let Some((owner, method)) = found else {
            let message = format!("`{symbol}` does not apply to `{}`", self.show(left_ty));
            self.report(self.error(Code::UnsatisfiedBound, at(expr), message));
            return self.check_orphans(checked.is_none().then_some(right));
        };

        // Where the left type has one impl, that decides what the right side is coerced to.
        let right_ty = self.new_var();
        let args = type_args(&[left_ty, right_ty]);
        let bound = implements(owner, args);
        let is_possible = self.may_hold(bound);
        if is_possible {
            self.require(bound, at(expr), Why::Operator(symbol));
            self.solve();
        }
        let origin = Origin::Operand(left);
        let found =
            checked.unwrap_or_else(|| self.check_expr(right, Expect::Type(right_ty, origin)));
        if !self.coerce(right, found, right_ty, origin) || self.is_broken(found) {
            return self.types.error;
        }
        if !is_possible {
            self.require(bound, at(expr), Why::Operator(symbol));
            return self.types.error;
        }

        if is_assignment {
            self.adjust(left, vec![borrow(Mutability::Mutable, true, left_ty)]);
        } else if family == Family::Comparison {
            self.borrow_operand(left, left_ty);
            self.borrow_operand(right, right_ty);
        }
        self.out.callees.insert(expr, (method, args));
        let result = match family {
            Family::Comparison => self.types.bool,
            _ if is_assignment => self.types.unit,
            _ => self.project(owner, "Output", args, at(expr)),
        };

        // `&1 + 2` has the type of its numbers, whichever that turns out to be.
        let (left_ty, right_ty) =
            (self.without_reference(left_ty), self.without_reference(right_ty));
        if self.is_builtin(family, left_ty, right_ty)
            && let Some(ty) = self.builtin_result(family, left_ty, right_ty)
            && !is_assignment
        {
            self.unify(result, ty);
        }
        result
    }

    fn borrow_operand(&mut self, operand: ExprId, ty: Ty) {
        // A reborrow of an operand that is only compared would needlessly demand `&mut` access.
        if let Some(adjustments) = self.out.adjustments.get(&operand)
            && let [deref, again] = adjustments[..]
            && deref.kind == Adjust::Deref
            && self.table.resolve(again.target) == self.table.resolve(self.out.expr_types[operand])
        {
            self.out.adjustments.remove(&operand);
        }
        self.adjust(operand, vec![borrow(Mutability::Shared, false, ty)]);
    }

    fn without_reference(&mut self, ty: Ty) -> Ty {
        match self.settle(ty).kind() {
            TyKind::Ref(_, Mutability::Shared, pointee) => pointee,
            _ => ty,
        }
    }

    /// Makes built in each operator and index whose types were found to be primitive too late.
    pub fn demote_overloads(&mut self) {
        let overloaded: Vec<_> = self.out.callees.iter().map(|(expr, it)| (*expr, it.1)).collect();
        for (expr, args) in overloaded {
            let [Arg::Type(left_ty), Arg::Type(right_ty)] = args[..] else { continue };
            let (op, borrowed) = match *self.expr(expr) {
                Expr::Assign { op: Some(op), target, .. } => (Some(op), vec![target]),
                Expr::Binary { op, left, right } if operator(op).family == Family::Comparison => {
                    (Some(op), vec![left, right])
                }
                Expr::Binary { op, .. } => (Some(op), Vec::new()),
                Expr::Index { base, .. } => (None, vec![base]),
                _ => continue,
            };
            let is_builtin = match op.map(|op| operator(op).family) {
                Some(family) => {
                    self.is_builtin(family, left_ty, right_ty)
                        && (family == Family::Shift || left_ty == right_ty)
                }
                None => {
                    matches!(left_ty.kind(), TyKind::Array(..) | TyKind::Slice(_))
                        && right_ty == self.types.usize
                }
            };
            if !is_builtin {
                continue;
            }
            self.out.callees.remove(&expr);
            for operand in borrowed {
                let adjustments = self.out.adjustments.entry(operand).or_default();
                let is_borrow = |it: &Adjustment| matches!(it.kind, Adjust::Borrow { .. });
                if let Some(position) = adjustments.iter().rposition(is_borrow) {
                    adjustments.truncate(position);
                }
            }
        }
    }
}
