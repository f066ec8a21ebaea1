//! Format strings. Every range is within the literal's token, quotes and escapes counted.

use smol_str::SmolStr;

use crate::literal::{self, LiteralError, Unit};
use crate::{SyntaxKind, TextRange, text_range};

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
pub fn parse(token: &str) -> Result<Vec<Piece>, LiteralError> {
    let mut units = Vec::with_capacity(token.len());
    literal::unescape(SyntaxKind::Str, token, |unit| units.push(unit))?;
    let mut reader = Reader { units: &units, position: 0, next_argument: 0 };
    let mut pieces = Vec::new();
    let mut text = String::new();
    while let Some(character) = reader.peek(0) {
        let is_brace = matches!(character, '{' | '}');
        if !is_brace || reader.peek(1) == Some(character) {
            text.push(character);
            reader.position += 1 + usize::from(is_brace);
        } else if character == '}' {
            return Err(reader.error("this `}` closes nothing; write `}}` for a brace"));
        } else {
            if !text.is_empty() {
                pieces.push(Piece::Text(std::mem::take(&mut text)));
            }
            pieces.push(Piece::Placeholder(reader.placeholder()?));
        }
    }
    if !text.is_empty() {
        pieces.push(Piece::Text(text));
    }
    Ok(pieces)
}

struct Reader<'a> {
    units: &'a [Unit],
    position: usize,
    next_argument: usize,
}

impl Reader<'_> {
    fn peek(&self, ahead: usize) -> Option<char> {
        self.units.get(self.position + ahead).map(|unit| unit.value)
    }

    fn eat(&mut self, character: char) -> bool {
        let is_there = self.peek(0) == Some(character);
        self.position += usize::from(is_there);
        is_there
    }

    fn take_while(&mut self, test: impl Fn(char) -> bool) -> String {
        let mut taken = String::new();
        while let Some(character) = self.peek(0).filter(|&character| test(character)) {
            taken.push(character);
            self.position += 1;
        }
        taken
    }

    /// The range of the units from `start` to here. Only used after a `{`.
    fn range_from(&self, start: usize) -> TextRange {
        let end = self.units[self.position - 1].range.end;
        text_range(if start < self.position { self.units[start].range.start } else { end }, end)
    }

    fn error(&self, message: impl Into<String>) -> LiteralError {
        LiteralError::new(
            message,
            self.units[self.position.min(self.units.len() - 1)].range.clone(),
        )
    }

    fn error_from(&self, start: usize, message: impl Into<String>) -> LiteralError {
        LiteralError { message: message.into(), range: self.range_from(start) }
    }

    fn placeholder(&mut self) -> Result<Placeholder, LiteralError> {
        let start = self.position;
        self.position += 1;
        let unwritten = self.range_from(self.position);
        let written = self.argument()?;
        self.take_while(char::is_whitespace);
        let mut options = Options::default();
        let mut format_trait = FormatTrait::Display;
        let has_options = self.eat(':');
        if has_options {
            options = self.options()?;
            format_trait = self.format_trait(&mut options)?;
            self.take_while(char::is_whitespace);
        }
        if !self.eat('}') {
            let is_closed = self.units[self.position..].iter().any(|unit| unit.value == '}');
            return Err(match self.peek(0).filter(|_| is_closed) {
                None => {
                    self.position = start;
                    self.error("this `{` is never closed; write `{{` for a brace")
                }
                Some('.' | '(' | '[' | '+' | '-' | '*') if written.is_some() && !has_options => self.error(
                    "only a name can stand in `{}`; write `{}` and pass the expression as an argument",
                ),
                Some('?') if !has_options => self.error("the debug format is written `{:?}`"),
                Some(found) => self.error(format!(
                    "expected `}}`, found `{}`; write `{{{{` for a brace",
                    found.escape_debug()
                )),
            });
        }
        // After the options, since `.*` takes its argument first.
        let argument = written.unwrap_or_else(|| self.next_argument(unwritten));
        Ok(Placeholder { range: self.range_from(start), argument, format_trait, options })
    }

    fn next_argument(&mut self, range: TextRange) -> Argument {
        self.next_argument += 1;
        Argument { kind: ArgumentKind::Index(self.next_argument - 1), range }
    }

    fn argument(&mut self) -> Result<Option<Argument>, LiteralError> {
        let start = self.position;
        let kind = match self.number()? {
            Some(index) => ArgumentKind::Index(index),
            None => match self.name().as_str() {
                "" => return Ok(None),
                "_" => return Err(self.error_from(start, "`_` cannot name an argument")),
                name => ArgumentKind::Name(name.into()),
            },
        };
        Ok(Some(Argument { kind, range: self.range_from(start) }))
    }

    fn name(&mut self) -> String {
        self.take_while(|character| character == '_' || character.is_alphanumeric())
    }

    fn number(&mut self) -> Result<Option<usize>, LiteralError> {
        let start = self.position;
        let digits = self.take_while(|character| character.is_ascii_digit());
        match digits.parse::<u16>() {
            Ok(number) => Ok(Some(number.into())),
            Err(_) if digits.is_empty() => Ok(None),
            Err(_) => Err(self.error_from(start, "a number in a format is at most 65535")),
        }
    }

    fn options(&mut self) -> Result<Options, LiteralError> {
        let align = |character| match character {
            Some('<') => Some(Align::Left),
            Some('^') => Some(Align::Center),
            Some('>') => Some(Align::Right),
            _ => None,
        };
        let mut options = Options::default();
        if align(self.peek(1)).is_some() {
            options.fill = self.peek(0);
            self.position += 1;
        }
        options.align = align(self.peek(0));
        self.position += usize::from(options.align.is_some());
        options.plus = self.eat('+');
        options.minus = !options.plus && self.eat('-');
        options.alternate = self.eat('#');
        options.zero_pad = self.peek(1) != Some('$') && self.eat('0');
        options.width = self.count()?;
        if self.eat('.') {
            options.precision = if self.eat('*') {
                Some(Count::Argument(self.next_argument(self.range_from(self.position - 1))))
            } else {
                self.count()?
            };
        }
        Ok(options)
    }

    fn count(&mut self) -> Result<Option<Count>, LiteralError> {
        let start = self.position;
        Ok(match self.argument()? {
            Some(argument) if self.eat('$') => Some(Count::Argument(argument)),
            Some(Argument { kind: ArgumentKind::Index(number), .. }) => Some(Count::Fixed(number)),
            _ => {
                self.position = start;
                None
            }
        })
    }

    fn format_trait(&mut self, options: &mut Options) -> Result<FormatTrait, LiteralError> {
        let start = self.position;
        let name = self.name();
        if matches!(name.as_str(), "" | "x" | "X") && self.eat('?') {
            (options.debug_lower_hex, options.debug_upper_hex) = (name == "x", name == "X");
            return Ok(FormatTrait::Debug);
        }
        Ok(match name.as_str() {
            "" => FormatTrait::Display,
            "x" => FormatTrait::LowerHex,
            "X" => FormatTrait::UpperHex,
            "o" => FormatTrait::Octal,
            "b" => FormatTrait::Binary,
            "e" => FormatTrait::LowerExp,
            "E" => FormatTrait::UpperExp,
            "p" => FormatTrait::Pointer,
            _ => {
                let known = "leave it out, or use `?`, `x`, `X`, `o`, `b`, `e`, `E` or `p`";
                return Err(self.error_from(start, format!("`{name}` is not a format; {known}")));
            }
        })
    }
}
