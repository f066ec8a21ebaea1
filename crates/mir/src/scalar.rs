//! The values of integers, `bool`, `char` and floats, as bits and in order.

use teras_hir::Store;
use teras_hir::store::{Expr, ExprId, Literal, UnaryOp};
use teras_ty::{FloatTy, IntTy, Ty, TyKind};

const SIGN: u128 = 1 << 127;

/// The values of an integer type, `bool` or `char`. A value's *rank* is an unsigned number that
/// sorts as the value does.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Domain {
    width: u32,
    is_signed: bool,
    pub min: u128,
    pub max: u128,
    /// A program may not rely on where `usize` and `isize` end.
    is_open: bool,
}

impl Domain {
    pub fn of(ty: Ty) -> Option<Domain> {
        use IntTy::*;
        let unsigned = |width, max| Domain { width, is_signed: false, min: 0, max, is_open: false };
        let int = match ty.kind() {
            TyKind::Bool => return Some(unsigned(8, 1)),
            TyKind::Char => return Some(unsigned(32, char::MAX as u128)),
            TyKind::Int(int) => int,
            _ => return None,
        };
        let width = match int {
            I8 | U8 => 8,
            I16 | U16 => 16,
            I32 | U32 => 32,
            I64 | U64 | Isize | Usize => 64,
            I128 | U128 => 128,
        };
        let is_signed = matches!(int, I8 | I16 | I32 | I64 | I128 | Isize);
        let span = u128::MAX >> (128 - width);
        let min = if is_signed { SIGN - (1 << (width - 1)) } else { 0 };
        Some(Domain {
            width,
            is_signed,
            min,
            max: min + span,
            is_open: matches!(int, Isize | Usize),
        })
    }

    pub fn bytes(self) -> u32 {
        self.width / 8
    }

    pub fn truncate(self, bits: u128) -> u128 {
        bits & (u128::MAX >> (128 - self.width))
    }

    pub fn rank(self, bits: u128) -> u128 {
        let unused = 128 - self.width;
        if self.is_signed {
            (((bits << unused) as i128) >> unused) as u128 ^ SIGN
        } else {
            self.truncate(bits)
        }
    }

    pub fn bits(self, rank: u128) -> u128 {
        self.truncate(if self.is_signed { rank ^ SIGN } else { rank })
    }

    /// The lowest rank that `..x` covers, which is below every value where the type is open.
    pub fn floor(self) -> u128 {
        self.min - u128::from(self.is_open && self.is_signed)
    }

    /// The highest rank that `x..` covers.
    pub fn ceiling(self) -> u128 {
        self.max + u128::from(self.is_open)
    }

    pub fn decimal(self, rank: u128) -> String {
        if self.is_signed { ((rank ^ SIGN) as i128).to_string() } else { rank.to_string() }
    }
}

/// The bits of a scalar literal of type `ty`, or of a negated one: `-128i8` negates nothing.
pub(crate) fn literal_bits(store: &Store, expr: ExprId, ty: Ty) -> Option<u128> {
    let (literal, is_negated) = match &store.exprs[expr] {
        Expr::Literal(literal) => (literal, false),
        Expr::Unary { op: UnaryOp::Neg, operand } => match &store.exprs[*operand] {
            Expr::Literal(literal @ (Literal::Int(..) | Literal::Float(..))) => (literal, true),
            _ => return None,
        },
        _ => return None,
    };
    match (literal, ty.kind()) {
        (Literal::Bool(value), TyKind::Bool) => Some(u128::from(*value)),
        (Literal::Char(value), TyKind::Char) => Some(u128::from(*value)),
        (Literal::Int(value, _), TyKind::Int(_)) => {
            Some(Domain::of(ty)?.truncate(if is_negated { value.wrapping_neg() } else { *value }))
        }
        (Literal::Int(value, _), TyKind::Float(float)) => {
            float_bits(&value.to_string(), float, is_negated)
        }
        (Literal::Float(digits, _), TyKind::Float(float)) => float_bits(digits, float, is_negated),
        _ => None,
    }
}

fn float_bits(digits: &str, float: FloatTy, is_negated: bool) -> Option<u128> {
    let (bits, sign) = match float {
        FloatTy::F32 => (u128::from(digits.parse::<f32>().ok()?.to_bits()), 1 << 31),
        FloatTy::F64 => (u128::from(digits.parse::<f64>().ok()?.to_bits()), 1 << 63),
    };
    Some(if is_negated { bits ^ sign } else { bits })
}

pub(crate) fn float_value(bits: u128, float: FloatTy) -> f64 {
    match float {
        FloatTy::F32 => f64::from(f32::from_bits(bits as u32)),
        FloatTy::F64 => f64::from_bits(bits as u64),
    }
}
