//! The values of literal tokens.

use std::ops::Range;

use smol_str::SmolStr;

use crate::{SyntaxKind as K, TextRange, text_range};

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

impl LiteralError {
    pub(crate) fn new(message: impl Into<String>, range: Range<usize>) -> Self {
        Self { message: message.into(), range: text_range(range.start, range.end) }
    }
}

pub(crate) const INTEGER_TYPES: &[&str] =
    &["u8", "u16", "u32", "u64", "u128", "usize", "i8", "i16", "i32", "i64", "i128", "isize"];

/// The value of a token of the given kind.
pub fn value(kind: K, text: &str) -> Result<Value, LiteralError> {
    match kind {
        K::TrueKw | K::FalseKw => Ok(Value::Bool(kind == K::TrueKw)),
        K::Int | K::Float => number(text),
        K::Char => single(kind, text).map(Value::Char),
        K::Byte => single(kind, text).map(|unit| Value::Byte(unit as u8)),
        K::Str => {
            let mut string = String::with_capacity(text.len());
            unescape(kind, text, |unit| string.push(unit.value))?;
            Ok(Value::Str(string))
        }
        K::ByteStr | K::CStr => {
            let mut bytes = Vec::with_capacity(text.len());
            unescape(kind, text, |unit| match unit.is_byte {
                true => bytes.push(unit.value as u8),
                false => bytes.extend(unit.value.encode_utf8(&mut [0; 4]).bytes()),
            })?;
            Ok(if kind == K::CStr { Value::CStr(bytes) } else { Value::ByteStr(bytes) })
        }
        _ => Err(LiteralError::new("this is not a literal", 0..text.len())),
    }
}

/// Like [`value`], without building a string.
pub(crate) fn check(kind: K, text: &str) -> Result<(), LiteralError> {
    match kind {
        K::Str | K::ByteStr | K::CStr => unescape(kind, text, |_| {}),
        _ => value(kind, text).map(drop),
    }
}

fn number(text: &str) -> Result<Value, LiteralError> {
    let (radix, base, start) = match text.get(..2) {
        Some("0x") => (16, "hexadecimal", 2),
        Some("0o") => (8, "octal", 2),
        Some("0b") => (2, "binary", 2),
        _ => (10, "decimal", 0),
    };
    let digits_end = |from: usize| {
        let is_digit = |it: char| it == '_' || it.is_digit(radix.max(10));
        text[from..].find(|it| !is_digit(it)).map_or(text.len(), |length| from + length)
    };
    let has_digit = |range: Range<usize>| text[range].bytes().any(|byte| byte != b'_');
    let whole_end = digits_end(start);
    if !has_digit(start..whole_end) {
        return Err(LiteralError::new(format!("this {base} number has no digits"), 0..text.len()));
    }
    let mut end = whole_end;
    if text[end..].starts_with('.') {
        end = digits_end(end + 1);
    }
    if radix == 10 && text[end..].starts_with(['e', 'E']) {
        let exponent = end + 1 + usize::from(text[end + 1..].starts_with(['+', '-']));
        if !has_digit(exponent..digits_end(exponent)) {
            return Err(LiteralError::new("this exponent has no digits", end..text.len()));
        }
        end = digits_end(exponent);
    }
    let suffix = Some(&text[end..]).filter(|suffix| !suffix.is_empty());
    let has_float_suffix = matches!(suffix, Some("f32" | "f64"));
    let is_float = radix == 10 && (end > whole_end || has_float_suffix);
    if let Some(suffix) = suffix
        && !(if is_float { has_float_suffix } else { INTEGER_TYPES.contains(&suffix) })
    {
        let known =
            if is_float { "`f32` or `f64`" } else { "an integer type such as `u8` or `i64`" };
        let message = format!("`{suffix}` is not a suffix for this number; use {known}");
        return Err(LiteralError::new(message, end..text.len()));
    }
    let digits = text[..end].char_indices().skip(start).filter(|&(_, digit)| digit != '_');
    if is_float {
        return Ok(Value::Float(
            digits.map(|(_, digit)| digit).collect(),
            suffix.map(SmolStr::new),
        ));
    }
    let mut value = 0u128;
    for (offset, digit) in digits {
        let Some(digit) = digit.to_digit(radix) else {
            return Err(LiteralError::new(
                format!("`{digit}` is no {base} digit"),
                offset..offset + 1,
            ));
        };
        value = (value.checked_mul(radix.into()).and_then(|value| value.checked_add(digit.into())))
            .ok_or_else(|| {
                LiteralError::new("this number does not fit in 128 bits", 0..text.len())
            })?;
    }
    Ok(Value::Int(value, suffix.map(SmolStr::new)))
}

fn single(kind: K, text: &str) -> Result<char, LiteralError> {
    let (mut count, mut value) = (0, '\0');
    unescape(kind, text, |unit| (count, value) = (count + 1, unit.value))?;
    let message = match count {
        1 => return Ok(value),
        0 => "this character literal is empty",
        _ => "single quotes hold one character; a string takes double quotes",
    };
    Err(LiteralError::new(message, 0..text.len()))
}

/// One character of a literal's value, and the text that spells it.
pub(crate) struct Unit {
    pub(crate) value: char,
    /// Written `\xNN`, so that it is one byte outside a `str`.
    is_byte: bool,
    pub(crate) range: Range<usize>,
}

/// What stands between the quotes, and whether it is raw.
fn content(kind: K, text: &str) -> Result<(Range<usize>, bool), LiteralError> {
    let quote = if matches!(kind, K::Char | K::Byte) { '\'' } else { '"' };
    let unclosed = || LiteralError::new("this literal is never closed", 0..text.len());
    let open = text.find(quote).ok_or_else(unclosed)?;
    let close = text.rfind(quote).filter(|&close| close > open).ok_or_else(unclosed)?;
    let hashes = text[..open].matches('#').count();
    let suffix = text[close + 1..].strip_prefix(&"#".repeat(hashes)).ok_or_else(unclosed)?;
    if !suffix.is_empty() {
        let message = format!("`{suffix}` cannot follow the closing quote");
        return Err(LiteralError::new(message, text.len() - suffix.len()..text.len()));
    }
    Ok((open + 1..close, text[..open].contains('r')))
}

pub(crate) fn unescape(
    kind: K,
    text: &str,
    mut emit: impl FnMut(Unit),
) -> Result<(), LiteralError> {
    let (content, is_raw) = content(kind, text)?;
    let is_single = matches!(kind, K::Char | K::Byte);
    let mut start = content.start;
    while let Some(first) = text[start..content.end].chars().next() {
        let rest = &text[start..content.end];
        let fail = |message: String, length| LiteralError::new(message, start..start + length);
        let (value, length) = match first {
            '\\' if !is_raw
                && !is_single
                && rest[1..].trim_start_matches('\r').starts_with('\n') =>
            {
                start = content.end - rest[1..].trim_start_matches([' ', '\t', '\n', '\r']).len();
                continue;
            }
            '\\' if !is_raw => {
                escape(kind, rest).map_err(|(message, length)| fail(message, length))?
            }
            '\r' if rest.starts_with("\r\n") => ('\n', 2),
            '\r' | '\n' | '\t' | '\'' if is_single || first == '\r' => {
                return Err(fail(
                    format!("write this character as `{}`", first.escape_default()),
                    1,
                ));
            }
            _ if !first.is_ascii() && matches!(kind, K::Byte | K::ByteStr) => {
                let message = format!("`{first}` is not ASCII; write its bytes as `\\xNN`");
                return Err(fail(message, first.len_utf8()));
            }
            _ => (first, first.len_utf8()),
        };
        if kind == K::CStr && value == '\0' {
            return Err(fail("a C string cannot hold a zero byte".into(), length));
        }
        emit(Unit {
            value,
            is_byte: length == 4 && rest.starts_with("\\x"),
            range: start..start + length,
        });
        start += length;
    }
    Ok(())
}

/// Reads the escape that `text` begins with. Either outcome has its length.
fn escape(kind: K, text: &str) -> Result<(char, usize), (String, usize)> {
    let is_hex = |digits: &&str| digits.bytes().all(|byte| byte.is_ascii_hexdigit());
    let value = match text[1..].chars().next() {
        Some('n') => '\n',
        Some('r') => '\r',
        Some('t') => '\t',
        Some('0') => '\0',
        Some(itself @ ('\\' | '\'' | '"')) => itself,
        Some('x') => {
            let digits = text.get(2..4).filter(is_hex);
            return match digits.and_then(|digits| u8::from_str_radix(digits, 16).ok()) {
                None => Err(("`\\x` takes two hexadecimal digits".into(), 2)),
                Some(byte @ 0x80..) if matches!(kind, K::Char | K::Str) => {
                    Err((format!("`\\x` ends at `\\x7f` in text; write `\\u{{{byte:x}}}`"), 4))
                }
                Some(byte) => Ok((byte.into(), 4)),
            };
        }
        Some('u') if matches!(kind, K::Byte | K::ByteStr) => {
            return Err(("a byte cannot be written with `\\u`; use `\\xNN`".into(), 2));
        }
        Some('u') => return unicode_escape(text),
        other => {
            let shown: String = other.into_iter().flat_map(char::escape_debug).collect();
            let message = format!("`\\{shown}` is not an escape; a backslash is written `\\\\`");
            return Err((message, 1 + other.map_or(0, char::len_utf8)));
        }
    };
    Ok((value, 2))
}

fn unicode_escape(text: &str) -> Result<(char, usize), (String, usize)> {
    let malformed = || ("`\\u` takes one to six hexadecimal digits in braces: `\\u{e9}`".into(), 2);
    let (written, _) =
        text[2..].strip_prefix('{').and_then(|it| it.split_once('}')).ok_or_else(malformed)?;
    let digits = written.replace('_', "");
    if written.starts_with(['_', '+']) || digits.len() > 6 {
        return Err(malformed());
    }
    let code = u32::from_str_radix(&digits, 16).map_err(|_| malformed())?;
    let length = written.len() + "\\u{}".len();
    let value =
        char::from_u32(code).ok_or_else(|| (format!("U+{code:X} is not a character"), length))?;
    Ok((value, length))
}
