//! Operators on numbers and pointers, with Rust's checks.

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::{Opcode, Type, types};
use teras_hir::store::{BinaryOp, UnaryOp};
use teras_runtime::{Failure, WideOperation};
use teras_ty::TyKind;

use super::builder::Builder;
use super::place::Datum;
use crate::error::{Result, Stop};
use crate::ir::{BOOL, Instruction, Operation, Value};

#[derive(Clone, Copy)]
pub enum Overflowing {
    Add,
    Subtract,
    Multiply,
}

impl Overflowing {
    fn opcode(self, is_signed: bool) -> Opcode {
        match (self, is_signed) {
            (Self::Add, true) => Opcode::SaddOverflow,
            (Self::Add, false) => Opcode::UaddOverflow,
            (Self::Subtract, true) => Opcode::SsubOverflow,
            (Self::Subtract, false) => Opcode::UsubOverflow,
            (Self::Multiply, true) => Opcode::SmulOverflow,
            (Self::Multiply, false) => Opcode::UmulOverflow,
        }
    }
}

/// The signed and the float form of a comparison.
fn comparison(op: BinaryOp) -> Option<(IntCC, FloatCC)> {
    Some(match op {
        BinaryOp::Eq => (IntCC::Equal, FloatCC::Equal),
        BinaryOp::Ne => (IntCC::NotEqual, FloatCC::NotEqual),
        BinaryOp::Lt => (IntCC::SignedLessThan, FloatCC::LessThan),
        BinaryOp::Le => (IntCC::SignedLessThanOrEqual, FloatCC::LessThanOrEqual),
        BinaryOp::Gt => (IntCC::SignedGreaterThan, FloatCC::GreaterThan),
        BinaryOp::Ge => (IntCC::SignedGreaterThanOrEqual, FloatCC::GreaterThanOrEqual),
        _ => return None,
    })
}

fn lowest(ty: Type) -> u128 {
    1 << (ty.bits() - 1)
}

impl Builder<'_, '_> {
    pub fn unary_operator(&mut self, op: UnaryOp, operand: &Datum) -> Result<Value> {
        let a = operand.value()?;
        Ok(match (op, operand.layout().ty.kind()) {
            (UnaryOp::Not, TyKind::Bool) => self.compare_to(IntCC::Equal, a, 0),
            (UnaryOp::Not, _) => self.unary(Opcode::Bnot, a),
            (UnaryOp::Neg, TyKind::Float(_)) => self.unary(Opcode::Fneg, a),
            (UnaryOp::Neg, _) => {
                let is_lowest = self.compare_to(IntCC::Equal, a, lowest(self.type_of(a)));
                self.panic_if(is_lowest, Failure::Negate);
                self.unary(Opcode::Ineg, a)
            }
        })
    }

    pub fn binary_operator(&mut self, op: BinaryOp, left: &Datum, right: &Datum) -> Result<Value> {
        let is_signed = left.layout().is_signed();
        if let Some((signed, float)) = comparison(op) {
            let condition = if is_signed { signed } else { signed.unsigned() };
            return self.compare_leaves(condition, float, left.leaves()?, right.leaves()?);
        }
        let (a, b) = (left.value()?, right.value()?);
        if self.type_of(a).is_float() {
            return self.float_operator(op, a, b);
        }
        Ok(match op {
            BinaryOp::Add => self.checked(Overflowing::Add, is_signed, a, b),
            BinaryOp::Sub => self.checked(Overflowing::Subtract, is_signed, a, b),
            BinaryOp::Mul => self.checked(Overflowing::Multiply, is_signed, a, b),
            BinaryOp::Div | BinaryOp::Rem => self.divide(op == BinaryOp::Div, is_signed, a, b),
            BinaryOp::BitAnd => self.binary(Opcode::Band, a, b),
            BinaryOp::BitOr => self.binary(Opcode::Bor, a, b),
            BinaryOp::BitXor => self.binary(Opcode::Bxor, a, b),
            BinaryOp::Shl => self.shift(Opcode::Ishl, Failure::ShiftLeft, a, b),
            _ if is_signed => self.shift(Opcode::Sshr, Failure::ShiftRight, a, b),
            _ => self.shift(Opcode::Ushr, Failure::ShiftRight, a, b),
        })
    }

    fn compare_leaves(
        &mut self,
        condition: IntCC,
        float: FloatCC,
        left: &[Value],
        right: &[Value],
    ) -> Result<Value> {
        Ok(match (left, right) {
            (&[a], &[b]) if self.type_of(a).is_float() => {
                self.compute(BOOL, Operation::CompareFloats(float, a, b))
            }
            (&[a], &[b]) => self.compare(condition, a, b),
            // Wide pointers: by address, and then by length or vtable.
            (&[a, a_rest], &[b, b_rest]) => {
                let is_tied = self.compare(IntCC::Equal, a, b);
                let by_rest = self.compare(condition, a_rest, b_rest);
                let by_address = self.compare(condition, a, b);
                self.select(is_tied, by_rest, by_address)
            }
            _ => return Err(Stop::internal("only scalars and pointers have built-in comparisons")),
        })
    }

    fn float_operator(&mut self, op: BinaryOp, a: Value, b: Value) -> Result<Value> {
        let opcode = match op {
            BinaryOp::Add => Opcode::Fadd,
            BinaryOp::Sub => Opcode::Fsub,
            BinaryOp::Mul => Opcode::Fmul,
            BinaryOp::Div => Opcode::Fdiv,
            BinaryOp::Rem => {
                let ty = self.type_of(a);
                let function = match ty {
                    types::F32 => teras_runtime::remainder_f32 as *const (),
                    _ => teras_runtime::remainder_f64 as *const (),
                };
                return Ok(self.call_host(function as usize, &[a, b], &[ty])[0]);
            }
            _ => return Err(Stop::internal("floats have no bit operators")),
        };
        Ok(self.binary(opcode, a, b))
    }

    pub fn overflows(&mut self, op: Overflowing, is_signed: bool, a: Value, b: Value) -> Value {
        if let (Overflowing::Multiply, types::I128) = (op, self.type_of(a)) {
            return self.wide(WideOperation::MultiplyOverflows, is_signed, &[a, b], BOOL);
        }
        self.compute(BOOL, Operation::Overflows(op.opcode(is_signed), a, b))
    }

    fn checked(&mut self, op: Overflowing, is_signed: bool, a: Value, b: Value) -> Value {
        let ty = self.type_of(a);
        if let (Overflowing::Multiply, types::I128) = (op, ty) {
            let overflows = self.overflows(op, is_signed, a, b);
            self.panic_if(overflows, Failure::Multiply);
            return self.binary(Opcode::Imul, a, b);
        }
        let (result, opcode) = (self.function.new_register(ty), op.opcode(is_signed));
        let trace = self.trace();
        self.push(Instruction::Checked { result, opcode, operands: [a, b], trace });
        Value::Reg(result)
    }

    fn divide(&mut self, wants_quotient: bool, is_signed: bool, a: Value, b: Value) -> Value {
        let (by_zero, overflow, wide, opcodes) = if wants_quotient {
            let opcodes = [Opcode::Udiv, Opcode::Sdiv];
            (Failure::DivisionByZero, Failure::Divide, WideOperation::Divide, opcodes)
        } else {
            let opcodes = [Opcode::Urem, Opcode::Srem];
            (Failure::RemainderByZero, Failure::Remainder, WideOperation::Remainder, opcodes)
        };
        let ty = self.type_of(a);
        let is_zero = self.compare_to(IntCC::Equal, b, 0);
        self.panic_if(is_zero, by_zero);
        if is_signed {
            let is_lowest = self.compare_to(IntCC::Equal, a, lowest(ty));
            let is_minus_one = self.compare_to(IntCC::Equal, b, u128::MAX);
            let overflows = self.binary(Opcode::Band, is_lowest, is_minus_one);
            self.panic_if(overflows, overflow);
        }
        match ty {
            types::I128 => self.wide(wide, is_signed, &[a, b], ty),
            _ => self.binary(opcodes[usize::from(is_signed)], a, b),
        }
    }

    fn shift(&mut self, opcode: Opcode, failure: Failure, a: Value, amount: Value) -> Value {
        let width = self.type_of(a).bits().into();
        let is_too_far = self.compare_to(IntCC::UnsignedGreaterThanOrEqual, amount, width);
        self.panic_if(is_too_far, failure);
        let amount = self.resize(amount, types::I32, false);
        self.binary(opcode, a, amount)
    }

    /// Leaves a 128-bit operation to the runtime.
    pub fn wide(
        &mut self,
        operation: WideOperation,
        is_signed: bool,
        operands: &[Value],
        result: Type,
    ) -> Value {
        let space = self.stack_space(32, 16);
        for (offset, &operand) in [0, 16].into_iter().zip(operands.iter().cycle()) {
            self.store(space.at(offset), operand);
        }
        let operation = Value::int(types::I32, operation as u64);
        let args = [operation, Value::int(BOOL, is_signed.into()), space];
        self.call_host(teras_runtime::wide_operation as *const () as usize, &args, &[]);
        self.load(result, space.at(0))
    }
}
