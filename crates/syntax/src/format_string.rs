//! Format strings. Every range is within the literal's token, quotes and escapes counted.

use smol_str::SmolStr;

use crate::TextRange;
use crate::literal::LiteralError;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Piece {
    /// With escapes and doubled braces resolved. Never empty, and never next to another.
    Text(String),
    Placeholder(Placeholder),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Placeholder {
    /// From `{` to `}`.
    pub range: TextRange,
    pub argument: Argument,
    pub format_trait: FormatTrait,
    pub options: Options,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Argument {
    pub kind: ArgumentKind,
    /// Of the name or number; empty, where one could be written, if there is none.
    pub range: TextRange,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ArgumentKind {
    /// Written, or counted for `{}` and `.*`.
    Index(usize),
    /// A named argument, or else a captured variable.
    Name(SmolStr),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FormatTrait {
    Display,
    Debug,
    LowerHex,
    UpperHex,
    Octal,
    Binary,
    LowerExp,
    UpperExp,
    Pointer,
}

/// Equal to the default where nothing but the trait is written.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Options {
    pub fill: Option<char>,
    pub align: Option<Align>,
    pub plus: bool,
    pub minus: bool,
    pub alternate: bool,
    pub zero_pad: bool,
    /// `x?`
    pub debug_lower_hex: bool,
    /// `X?`
    pub debug_upper_hex: bool,
    pub width: Option<Count>,
    pub precision: Option<Count>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Align {
    Left,
    Center,
    Right,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Count {
    Fixed(usize),
    Argument(Argument),
}

/// Splits the text of a `Str` token. Call it only where the literal itself has a value.
pub fn parse(_token: &str) -> Result<Vec<Piece>, LiteralError> {
    todo!()
}
