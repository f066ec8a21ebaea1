//! Finds where the tokens that are not regular end. Offsets are into the whole text.

use logos::Logos;

use crate::SyntaxKind as K;

/// How far a quote is searched for before a literal in single quotes counts as unclosed.
const MAX_SINGLE_QUOTED: usize = 120;

#[derive(Logos)]
enum WordPart {
    #[regex(r"\p{XID_Continue}+")]
    Letters,
}

/// The end of the letters, digits and underscores at `start`.
pub(super) fn word_end(text: &str, start: usize) -> usize {
    let mut lexer = WordPart::lexer(&text[start..]);
    match lexer.next() {
        Some(Ok(WordPart::Letters)) => start + lexer.span().end,
        _ => start,
    }
}

/// Editors show a lone CR as a line break, so what follows one must not stay in a comment.
pub(super) fn line_end(text: &str, start: usize) -> usize {
    start + text[start..].bytes().take_while(|byte| !matches!(byte, b'\n' | b'\r')).count()
}

/// After a `.` a number is a tuple index, so that `pair.0.1` holds no float.
pub(super) fn number(text: &str, start: usize, is_field: bool) -> (K, usize) {
    let bytes = text.as_bytes();
    let at = |offset: usize| bytes.get(offset).copied().unwrap_or(0);
    let digits_end = |from: usize| {
        from + bytes[from..].iter().take_while(|byte| matches!(byte, b'0'..=b'9' | b'_')).count()
    };
    if is_field || at(start) == b'0' && matches!(at(start + 1), b'x' | b'o' | b'b') {
        return (K::Int, word_end(text, start));
    }
    let mut kind = K::Int;
    let mut end = digits_end(start);
    if at(end) == b'.' && at(end + 1).is_ascii_digit() {
        (kind, end) = (K::Float, digits_end(end + 1));
    } else if at(end) == b'.' && at(end + 1) != b'.' && word_end(text, end + 1) == end + 1 {
        return (K::Float, end + 1);
    }
    if matches!(at(end), b'e' | b'E') {
        let has_sign = matches!(at(end + 1), b'+' | b'-');
        (kind, end) = (K::Float, digits_end(end + 1 + usize::from(has_sign)));
    }
    (kind, word_end(text, end))
}

/// The offset after the first `quote` that is not escaped.
pub(super) fn closing_quote(text: &str, content: usize, quote: u8) -> Option<usize> {
    let bytes = text.as_bytes();
    let mut offset = content;
    loop {
        match *bytes.get(offset)? {
            b'\\' => offset += 2,
            byte if byte == quote => return Some(offset + 1),
            _ => offset += 1,
        }
    }
}

/// The rest of the line, less the punctuation that probably follows the lost quote.
pub(super) fn unclosed_literal_end(text: &str, content: usize) -> usize {
    let line = text[content..line_end(text, content)].trim_end();
    let line = line.strip_suffix(" {").unwrap_or(line);
    let line = line.trim_end_matches([';', ',', '?']);
    let mut open = 0usize;
    for (offset, byte) in line.bytes().enumerate() {
        match byte {
            b'(' | b'[' | b'{' => open += 1,
            b')' | b']' | b'}' if open > 0 => open -= 1,
            b')' | b']' | b'}' if !line[offset..].contains('"') => return content + offset,
            _ => {}
        }
    }
    content + line.len()
}

/// The end of a character literal; or, if it has no closing quote, of its first character.
pub(super) fn character_end(text: &str, content: usize) -> Result<usize, usize> {
    if text[content..].starts_with("''") {
        return Ok(content + 2);
    }
    let near = &text[..text.floor_char_boundary(content + MAX_SINGLE_QUOTED)];
    let line = &text[..line_end(near, content)];
    let mut characters = line[content..].chars();
    let first = match characters.next() {
        Some('\\') => 1 + characters.next().map_or(0, char::len_utf8),
        first => first.map_or(0, char::len_utf8),
    };
    closing_quote(line, content, b'\'').ok_or(content + first)
}

/// Tells `'hello world'` from a lifetime, given the end of its first word. Valid code never has
/// only words and spaces between a lifetime and a quote that no name follows.
pub(super) fn single_quoted_text(text: &str, first_word_end: usize) -> Option<usize> {
    let rest = &text.as_bytes()[first_word_end..];
    let is_prose = |byte: &&u8| byte.is_ascii_alphanumeric() || b" ,.!?".contains(byte);
    let length = rest.iter().take(MAX_SINGLE_QUOTED).take_while(is_prose).count();
    match rest[length..] {
        [b'\'', _, b'\'', ..] => None,
        [b'\'', b')' | b';' | b',', ..] => Some(first_word_end + length + 1),
        _ => None,
    }
}

pub(super) fn block_comment_end(text: &str, content: usize) -> Option<usize> {
    let bytes = text.as_bytes();
    let mut depth = 1usize;
    let mut offset = content;
    while depth > 0 {
        match bytes.get(offset..offset + 2)? {
            b"/*" => (depth, offset) = (depth + 1, offset + 2),
            b"*/" => (depth, offset) = (depth - 1, offset + 2),
            _ => offset += 1,
        }
    }
    Some(offset)
}
