//! The results of operations that are known at compile time.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{Opcode, Type};

use crate::ir::{BOOL, Operation, Value};

/// An integer constant of at most 64 bits, read both ways.
#[derive(Clone, Copy)]
struct Known {
    unsigned: u64,
    signed: i64,
    width: u32,
}

fn known(value: Value) -> Option<Known> {
    let Value::Const(ty, unsigned) = value else { return None };
    let unused = 64u32.checked_sub(ty.bits()).filter(|_| ty.is_int())?;
    Some(Known { unsigned, signed: (unsigned << unused) as i64 >> unused, width: ty.bits() })
}

fn truth(holds: bool) -> Value {
    Value::Const(BOOL, holds.into())
}

/// A value that the operation always equals. `ty` is the type of its result.
pub fn fold(operation: Operation, ty: Type) -> Option<Value> {
    match operation {
        Operation::Copy(value) => Some(value),
        Operation::NonZero(value) => value.as_reg().is_none().then_some(value),
        Operation::Unary(opcode, a) => unary(opcode, known(a)?, ty),
        Operation::Binary(opcode, a, b) => binary(opcode, a, b, ty),
        Operation::Overflows(opcode, a, b) => Some(truth(exact(opcode, a, b)?.is_none())),
        Operation::Compare(condition, a, b) => compare(condition, a, b).map(truth),
        Operation::Select(condition, a, b) => {
            Some(if known(condition)?.unsigned != 0 { a } else { b })
        }
        Operation::Load(_) | Operation::CompareFloats(..) | Operation::FramePointer => None,
    }
}

fn unary(opcode: Opcode, a: Known, ty: Type) -> Option<Value> {
    let bits = match opcode {
        Opcode::Uextend | Opcode::Ireduce | Opcode::Bitcast => a.unsigned,
        Opcode::Sextend if ty.bits() <= 64 || a.signed >= 0 => a.signed as u64,
        Opcode::Ineg => a.unsigned.wrapping_neg(),
        Opcode::Bnot => !a.unsigned,
        _ => return None,
    };
    Some(Value::int(ty, bits))
}

fn binary(opcode: Opcode, left: Value, right: Value, ty: Type) -> Option<Value> {
    let b = known(right)?;
    match (opcode, left, b.unsigned) {
        (Opcode::Iadd | Opcode::Isub | Opcode::Bor | Opcode::Ishl | Opcode::Ushr, _, 0)
        | (Opcode::Imul | Opcode::Udiv, _, 1) => return Some(left),
        (Opcode::Imul | Opcode::Band, _, 0) => return Some(right),
        (Opcode::Iadd, Value::Slot(slot, offset), _) => {
            return Some(Value::Slot(slot, offset.checked_add(b.signed.try_into().ok()?)?));
        }
        _ => {}
    }
    let a = known(left)?;
    let amount = b.unsigned as u32 % a.width;
    let bits = match opcode {
        Opcode::Iadd => a.unsigned.wrapping_add(b.unsigned),
        Opcode::Isub => a.unsigned.wrapping_sub(b.unsigned),
        Opcode::Imul => a.unsigned.wrapping_mul(b.unsigned),
        Opcode::Udiv => a.unsigned.checked_div(b.unsigned)?,
        Opcode::Urem => a.unsigned.checked_rem(b.unsigned)?,
        Opcode::Band => a.unsigned & b.unsigned,
        Opcode::Bor => a.unsigned | b.unsigned,
        Opcode::Bxor => a.unsigned ^ b.unsigned,
        Opcode::Ishl => a.unsigned << amount,
        Opcode::Ushr => a.unsigned >> amount,
        Opcode::Sshr => (a.signed >> amount) as u64,
        _ => return None,
    };
    Some(Value::int(ty, bits))
}

/// The bits that an `_overflow` operation on constants gives, or `Some(None)` if it overflows.
pub fn exact(opcode: Opcode, a: Value, b: Value) -> Option<Option<u64>> {
    use Opcode::{SaddOverflow, SmulOverflow, SsubOverflow, UaddOverflow, UsubOverflow};
    let (a, b) = (known(a)?, known(b)?);
    let (x, y, range) = match opcode {
        SaddOverflow | SsubOverflow | SmulOverflow => {
            let half = 1i128 << (a.width - 1);
            (i128::from(a.signed), i128::from(b.signed), -half..half)
        }
        _ => (i128::from(a.unsigned), i128::from(b.unsigned), 0..1 << a.width),
    };
    let result = match opcode {
        SaddOverflow | UaddOverflow => x + y,
        SsubOverflow | UsubOverflow => x - y,
        _ => x.saturating_mul(y),
    };
    Some(range.contains(&result).then_some(result as u64))
}

fn compare(condition: IntCC, left: Value, right: Value) -> Option<bool> {
    let b = known(right)?;
    if let (Value::Slot(..) | Value::Data(_) | Value::Function(_), 0) = (left, b.unsigned) {
        return matches!(condition, IntCC::Equal | IntCC::NotEqual)
            .then_some(condition != IntCC::Equal);
    }
    let a = known(left)?;
    Some(match condition {
        IntCC::Equal => a.unsigned == b.unsigned,
        IntCC::NotEqual => a.unsigned != b.unsigned,
        IntCC::SignedLessThan => a.signed < b.signed,
        IntCC::SignedLessThanOrEqual => a.signed <= b.signed,
        IntCC::SignedGreaterThan => a.signed > b.signed,
        IntCC::SignedGreaterThanOrEqual => a.signed >= b.signed,
        IntCC::UnsignedLessThan => a.unsigned < b.unsigned,
        IntCC::UnsignedLessThanOrEqual => a.unsigned <= b.unsigned,
        IntCC::UnsignedGreaterThan => a.unsigned > b.unsigned,
        IntCC::UnsignedGreaterThanOrEqual => a.unsigned >= b.unsigned,
    })
}
