//! Panics, from the checks in generated code and from the library.

use crate::process::{self, Ending};
use crate::{stack, text, threads};

/// Why generated code panics. Two words of detail go with it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[repr(u32)]
pub enum Failure {
    /// With the address and length of its text.
    Message,
    /// With the index and the length.
    OutOfBounds,
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    Negate,
    ShiftLeft,
    ShiftRight,
    DivisionByZero,
    RemainderByZero,
    /// A function's variables alone are larger than the stack.
    StackOverflow,
}

/// Ends the program with a panic.
///
/// # Safety
///
/// `frame` is the frame pointer of the generated function that calls this, and the details are
/// those that `failure` asks for.
pub unsafe extern "C" fn raise(frame: usize, failure: Failure, first: usize, second: usize) -> ! {
    let overflow = |operation| format!("attempt to {operation} with overflow");
    let message = match failure {
        Failure::Message => {
            // SAFETY: the caller's promise.
            String::from_utf8_lossy(unsafe { text::bytes(first as *const u8, second) }).into_owned()
        }
        Failure::OutOfBounds => {
            format!("index out of bounds: the len is {second} but the index is {first}")
        }
        Failure::Add => overflow("add"),
        Failure::Subtract => overflow("subtract"),
        Failure::Multiply => overflow("multiply"),
        Failure::Divide => overflow("divide"),
        Failure::Remainder => overflow("calculate the remainder"),
        Failure::Negate => overflow("negate"),
        Failure::ShiftLeft => overflow("shift left"),
        Failure::ShiftRight => overflow("shift right"),
        Failure::DivisionByZero => "attempt to divide by zero".to_string(),
        Failure::RemainderByZero => {
            "attempt to calculate the remainder with a divisor of zero".to_string()
        }
        Failure::StackOverflow => process::end(stack::overflow(stack::callers(frame))),
    };
    process::end(Ending::Panic { message, frames: threads::history(frame) })
}
