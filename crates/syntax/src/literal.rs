//! The values of literal tokens.

use smol_str::SmolStr;

use crate::{SyntaxKind, TextRange};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Value {
    Bool(bool),
    Char(char),
    Byte(u8),
    /// With its suffix, which is the name of an integer type.
    Int(u128, Option<SmolStr>),
    /// Digits that `str::parse` accepts, and `f32` or `f64`. `1f32` is one too.
    Float(SmolStr, Option<SmolStr>),
    Str(String),
    ByteStr(Vec<u8>),
    /// Without the final zero.
    CStr(Vec<u8>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LiteralError {
    pub message: String,
    /// Within the token.
    pub range: TextRange,
}

pub fn value(_kind: SyntaxKind, _text: &str) -> Result<Value, LiteralError> {
    todo!()
}
