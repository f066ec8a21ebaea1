//! The values of constant evaluation, and arithmetic on them.

use std::cmp::Ordering;
use std::fmt;
use std::sync::Arc;

use teras_hir::store::{BinaryOp, BindingId};
use teras_hir::{Db, DefId};

use crate::{FloatTy, IntTy, Ty, TyKind};

/// A shared reference is the value behind it, since nothing can change that meanwhile.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Value {
    Int(Int),
    Bool(bool),
    Char(char),
    /// The bits of an `f64`, already rounded to its type.
    Float(u64, Option<FloatTy>),
    Str(Arc<str>),
    /// A tuple or an array.
    List(Arc<Vec<Value>>),
    Adt(DefId, u32, Arc<Vec<Value>>),
    /// A function or constructor, which is looked at only where it is called by name.
    Function,
    /// A mutable reference.
    Pointer(Arc<Place>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Place {
    pub(super) frame: usize,
    pub(super) binding: BindingId,
    pub(super) path: Vec<usize>,
}

/// A `u128` above `i128::MAX` is negative in `value`. A literal may have no type yet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Int {
    pub(super) value: i128,
    pub(super) ty: Option<IntTy>,
}

impl Value {
    pub(super) fn unit() -> Value {
        Value::List(Arc::default())
    }

    pub(super) fn int(value: i128, ty: IntTy) -> Value {
        Value::Int(Int::wrapping(value, ty))
    }

    pub(super) fn float(value: f64, ty: Option<FloatTy>) -> Value {
        let rounded = if ty == Some(FloatTy::F32) { f64::from(value as f32) } else { value };
        Value::Float(rounded.to_bits(), ty)
    }

    pub(super) fn bytes(bytes: &[u8]) -> Value {
        Value::List(Arc::new(
            bytes.iter().map(|&byte| Value::int(byte.into(), IntTy::U8)).collect(),
        ))
    }

    pub(super) fn parts(&self) -> &[Value] {
        match self {
            Value::List(parts) | Value::Adt(_, _, parts) => parts,
            _ => &[],
        }
    }

    pub(super) fn scalar_type(&self) -> Option<Ty> {
        Some(Ty::new(match *self {
            Value::Int(int) => TyKind::Int(int.ty?),
            Value::Bool(_) => TyKind::Bool,
            Value::Char(_) => TyKind::Char,
            Value::Float(_, ty) => TyKind::Float(ty?),
            _ => return None,
        }))
    }

    pub(super) fn describe(&self, db: &dyn Db) -> String {
        match (self, self.scalar_type()) {
            (_, Some(ty)) => format!("`{}`", ty.display(db)),
            (Value::Int(_), _) => "an integer".into(),
            (Value::Float(..), _) => "a floating-point number".into(),
            (Value::Str(_), _) => "`&str`".into(),
            (Value::Adt(adt, ..), _) => format!("`{}`", adt.name(db)),
            (Value::Function, _) => "a function".into(),
            (Value::Pointer(_), _) => "a reference".into(),
            _ => "a tuple or an array".into(),
        }
    }

    /// `None` for values that are not scalars of one type; `Some(None)` where one is NaN.
    pub(super) fn compare(&self, other: &Value) -> Option<Option<Ordering>> {
        Some(match (self, other) {
            (Value::Int(a), Value::Int(b)) => match a.common_type(*b)? {
                Some(IntTy::U128) => Some((a.value as u128).cmp(&(b.value as u128))),
                _ => Some(a.value.cmp(&b.value)),
            },
            (Value::Bool(a), Value::Bool(b)) => Some(a.cmp(b)),
            (Value::Char(a), Value::Char(b)) => Some(a.cmp(b)),
            (&Value::Float(a, _), &Value::Float(b, _)) => {
                f64::from_bits(a).partial_cmp(&f64::from_bits(b))
            }
            _ => return None,
        })
    }

    /// The same bits as another type, between numbers and arrays of bytes.
    pub(super) fn transmute(&self, target: Ty) -> Option<Value> {
        let mut bytes = match *self {
            Value::Int(int) => int.bits().to_le_bytes()[..int.ty?.bits() as usize / 8].to_vec(),
            Value::Char(value) => u32::from(value).to_le_bytes().to_vec(),
            Value::Float(bits, Some(FloatTy::F64)) => bits.to_le_bytes().to_vec(),
            Value::Float(bits, Some(FloatTy::F32)) => {
                (f64::from_bits(bits) as f32).to_le_bytes().to_vec()
            }
            Value::List(ref items) => items
                .iter()
                .map(|item| match *item {
                    Value::Int(Int { value, ty: Some(IntTy::U8) }) => Some(value as u8),
                    _ => None,
                })
                .collect::<Option<_>>()?,
            _ => return None,
        };
        let len = bytes.len();
        if let TyKind::Array(element, crate::Const::Value(wanted)) = target.kind() {
            return (element == Ty::int(IntTy::U8) && wanted == len as u128)
                .then(|| Value::bytes(&bytes));
        }
        bytes.resize(16, 0);
        let bits = u128::from_le_bytes(bytes.try_into().ok()?);
        match (target.kind(), len) {
            (TyKind::Int(ty), _) if ty.bits() as usize == len * 8 => {
                Some(Value::int(bits as i128, ty))
            }
            (TyKind::Char, 4) => char::from_u32(bits as u32).map(Value::Char),
            (TyKind::Float(FloatTy::F64), 8) => Some(Value::Float(bits as u64, Some(FloatTy::F64))),
            (TyKind::Float(FloatTy::F32), 4) => {
                Some(Value::float(f32::from_bits(bits as u32).into(), Some(FloatTy::F32)))
            }
            _ => None,
        }
    }

    /// `as` between scalars.
    pub(super) fn cast(&self, target: Ty) -> Option<Value> {
        Some(match (self, target.kind()) {
            (Value::Int(int), TyKind::Int(ty)) => Value::int(int.value, ty),
            (&Value::Bool(value), TyKind::Int(ty)) => Value::int(value.into(), ty),
            (&Value::Char(value), TyKind::Int(ty)) => Value::int(u32::from(value).into(), ty),
            (&Value::Float(bits, _), TyKind::Int(ty)) if ty.is_signed() => {
                Value::int((f64::from_bits(bits) as i128).clamp(ty.min(), ty.max() as i128), ty)
            }
            (&Value::Float(bits, _), TyKind::Int(ty)) => {
                Value::int((f64::from_bits(bits) as u128).min(ty.max()) as i128, ty)
            }
            (Value::Int(int), TyKind::Char) if int.ty.is_none_or(|ty| ty == IntTy::U8) => {
                Value::Char(u8::try_from(int.value).ok()?.into())
            }
            (Value::Int(int), TyKind::Float(ty)) if int.ty == Some(IntTy::U128) => {
                Value::float(int.value as u128 as f64, Some(ty))
            }
            (Value::Int(int), TyKind::Float(ty)) => Value::float(int.value as f64, Some(ty)),
            (&Value::Float(bits, _), TyKind::Float(ty)) => {
                Value::float(f64::from_bits(bits), Some(ty))
            }
            _ if self.scalar_type() == Some(target) => self.clone(),
            _ => return None,
        })
    }
}

pub(super) enum Fault {
    Overflow,
    DivisionByZero,
    Mismatch,
}

pub(super) fn binary(op: BinaryOp, left: &Value, right: &Value) -> Result<Value, Fault> {
    let compared = |test: fn(Ordering) -> bool| {
        let ordering = left.compare(right).ok_or(Fault::Mismatch)?;
        Ok(Value::Bool(ordering.map_or(op == BinaryOp::Ne, test)))
    };
    match (op, left, right) {
        (BinaryOp::Eq, ..) => compared(Ordering::is_eq),
        (BinaryOp::Ne, ..) => compared(Ordering::is_ne),
        (BinaryOp::Lt, ..) => compared(Ordering::is_lt),
        (BinaryOp::Le, ..) => compared(Ordering::is_le),
        (BinaryOp::Gt, ..) => compared(Ordering::is_gt),
        (BinaryOp::Ge, ..) => compared(Ordering::is_ge),
        (_, Value::Int(a), Value::Int(b)) => a.apply(op, *b).map(Value::Int),
        (BinaryOp::BitAnd, Value::Bool(a), Value::Bool(b)) => Ok(Value::Bool(a & b)),
        (BinaryOp::BitOr, Value::Bool(a), Value::Bool(b)) => Ok(Value::Bool(a | b)),
        (BinaryOp::BitXor, Value::Bool(a), Value::Bool(b)) => Ok(Value::Bool(a ^ b)),
        (_, &Value::Float(a, p), &Value::Float(b, q)) => {
            let (a, b) = (f64::from_bits(a), f64::from_bits(b));
            let result = match op {
                BinaryOp::Add => a + b,
                BinaryOp::Sub => a - b,
                BinaryOp::Mul => a * b,
                BinaryOp::Div => a / b,
                BinaryOp::Rem => a % b,
                _ => return Err(Fault::Mismatch),
            };
            Ok(Value::float(result, p.or(q)))
        }
        _ => Err(Fault::Mismatch),
    }
}

impl Int {
    pub(super) fn wrapping(value: i128, ty: IntTy) -> Int {
        let unused = 128 - ty.bits();
        let value = if ty.is_signed() {
            value << unused >> unused
        } else {
            ((value as u128) << unused >> unused) as i128
        };
        Int { value, ty: Some(ty) }
    }

    /// `None` if it does not fit.
    pub(super) fn with_type(self, ty: Option<IntTy>) -> Option<Int> {
        match (self.ty, ty) {
            (Some(_), _) | (_, None) => Some(self),
            (None, Some(ty)) => Some(Int::wrapping(self.value, ty))
                .filter(|int| int.value == self.value && (ty.is_signed() || int.value >= 0)),
        }
    }

    /// Zero above its width.
    pub(super) fn bits(self) -> u128 {
        self.value as u128 & (u128::MAX >> (128 - self.width()))
    }

    pub(super) fn width(self) -> u32 {
        self.ty.map_or(128, IntTy::bits)
    }

    pub(super) fn successor(self) -> Option<Int> {
        self.apply(BinaryOp::Add, Int { value: 1, ty: None }).ok()
    }

    fn common_type(self, other: Int) -> Option<Option<IntTy>> {
        (self.ty == other.ty || self.ty.is_none() || other.ty.is_none())
            .then_some(self.ty.or(other.ty))
    }

    pub(super) fn apply(self, op: BinaryOp, other: Int) -> Result<Int, Fault> {
        if matches!(op, BinaryOp::Shl | BinaryOp::Shr) {
            let amount = u32::try_from(other.value)
                .ok()
                .filter(|&amount| amount < self.width())
                .ok_or(Fault::Overflow)?;
            let value = match op {
                BinaryOp::Shl => self.value << amount,
                _ if self.ty == Some(IntTy::U128) => (self.value as u128 >> amount) as i128,
                _ => self.value >> amount,
            };
            return Ok(self.ty.map_or(Int { value, ty: None }, |ty| Int::wrapping(value, ty)));
        }
        let ty = self.common_type(other).ok_or(Fault::Mismatch)?;
        if matches!(op, BinaryOp::Div | BinaryOp::Rem) && other.value == 0 {
            return Err(Fault::DivisionByZero);
        }
        macro_rules! checked {
            ($a:expr, $b:expr) => {
                match op {
                    BinaryOp::Add => $a.checked_add($b),
                    BinaryOp::Sub => $a.checked_sub($b),
                    BinaryOp::Mul => $a.checked_mul($b),
                    BinaryOp::Div => $a.checked_div($b),
                    BinaryOp::Rem => $a.checked_rem($b),
                    BinaryOp::BitAnd => Some($a & $b),
                    BinaryOp::BitOr => Some($a | $b),
                    BinaryOp::BitXor => Some($a ^ $b),
                    _ => return Err(Fault::Mismatch),
                }
            };
        }
        let result = match ty {
            Some(IntTy::U128) => checked!(self.value as u128, other.value as u128)
                .map(|value| Int { value: value as i128, ty }),
            _ => checked!(self.value, other.value)
                .and_then(|value| Int { value, ty: None }.with_type(ty)),
        };
        result.ok_or(Fault::Overflow)
    }
}

impl fmt::Display for Int {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.ty == Some(IntTy::U128) { self.bits().fmt(f) } else { self.value.fmt(f) }
    }
}
