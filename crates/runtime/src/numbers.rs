//! Arithmetic that the processor lacks, and floats as text.

use std::fmt::{Debug, Display, LowerExp, UpperExp};
use std::str::FromStr;

use crate::text;

/// An operation on 128-bit integers. A float travels as its bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u32)]
pub enum WideOperation {
    Divide,
    Remainder,
    MultiplyOverflows,
    ToF32,
    ToF64,
    FromF64,
}

/// Replaces the first operand by the result. The caller has checked a divisor.
pub extern "C" fn wide_operation(
    operation: WideOperation,
    is_signed: bool,
    operands: &mut [u128; 2],
) {
    macro_rules! compute {
        ($integer:ty) => {{
            let [a, b] = operands.map(|bits| bits as $integer);
            match operation {
                WideOperation::Divide => a.checked_div(b).unwrap_or(0) as u128,
                WideOperation::Remainder => a.checked_rem(b).unwrap_or(0) as u128,
                WideOperation::MultiplyOverflows => a.checked_mul(b).is_none().into(),
                WideOperation::ToF32 => (a as f32).to_bits().into(),
                WideOperation::ToF64 => (a as f64).to_bits().into(),
                WideOperation::FromF64 => f64::from_bits(a as u64) as $integer as u128,
            }
        }};
    }
    operands[0] = if is_signed { compute!(i128) } else { compute!(u128) };
}

fn format<T: Display + Debug + LowerExp + UpperExp>(value: T, style: u32, digits: isize) -> String {
    // The host's formatter stops at this precision, long after a float's digits have become zeros.
    const MAX_PRECISION: usize = u16::MAX as usize - 1;
    let Ok(wanted) = usize::try_from(digits) else {
        return match style {
            0 => format!("{value}"),
            1 => format!("{value:?}"),
            2 => format!("{value:e}"),
            _ => format!("{value:E}"),
        };
    };
    let digits = wanted.min(MAX_PRECISION);
    let mut text = match style {
        0 | 1 => format!("{value:.digits$}"),
        2 => format!("{value:.digits$e}"),
        _ => format!("{value:.digits$E}"),
    };
    if wanted > digits && text.contains('.') {
        text.insert_str(text.find(['e', 'E']).unwrap_or(text.len()), &"0".repeat(wanted - digits));
    }
    text
}

fn parse<T: FromStr>(bytes: &[u8], out: &mut T) -> bool {
    let parsed = str::from_utf8(bytes).ok().and_then(|text| text.parse().ok());
    parsed.map(|value| *out = value).is_some()
}

macro_rules! float_functions {
    ($float:ty, $remainder:ident, $format:ident, $parse:ident, $math:ident) => {
        pub extern "C" fn $remainder(a: $float, b: $float) -> $float {
            a % b
        }

        pub(crate) unsafe extern "C" fn $format(
            value: $float,
            style: u32,
            precision: isize,
            out: *mut u8,
            capacity: usize,
        ) -> usize {
            // SAFETY: the library passes a buffer.
            unsafe { text::deliver(&format(value, style, precision), out, capacity) }
        }

        pub(crate) unsafe extern "C" fn $parse(
            start: *const u8,
            length: usize,
            out: &mut $float,
        ) -> bool {
            // SAFETY: the library passes a string.
            parse(unsafe { text::bytes(start, length) }, out)
        }

        pub(crate) extern "C" fn $math(function: u32, x: $float, y: $float, z: $float) -> $float {
            match function {
                0 => x.sin(),
                1 => x.cos(),
                2 => x.tan(),
                3 => x.asin(),
                4 => x.acos(),
                5 => x.atan(),
                6 => x.sinh(),
                7 => x.cosh(),
                8 => x.tanh(),
                9 => x.asinh(),
                10 => x.acosh(),
                11 => x.atanh(),
                12 => x.exp(),
                13 => x.exp2(),
                14 => x.exp_m1(),
                15 => x.ln(),
                16 => x.log2(),
                17 => x.log10(),
                18 => x.ln_1p(),
                19 => x.cbrt(),
                20 => x.round(),
                21 => x.round_ties_even(),
                22 => x.powf(y),
                23 => x.atan2(y),
                24 => x.hypot(y),
                25 => x.mul_add(y, z),
                _ => <$float>::NAN,
            }
        }
    };
}

float_functions!(f32, remainder_f32, format_f32, parse_f32, math_f32);
float_functions!(f64, remainder_f64, format_f64, parse_f64, math_f64);

#[test]
fn any_precision_is_formatted() {
    assert_eq!(format(1.25, 0, 1), "1.2");
    assert_eq!(format(1.25, 2, 70_000), format!("1.25{}e0", "0".repeat(69_998)));
    assert_eq!(format(f64::NAN, 0, 70_000), "NaN");
}
