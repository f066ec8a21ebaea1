//! Characters that look like others, or like nothing.

use crate::{SyntaxError, SyntaxKind as K, text_range};

/// How far the closing curly quote is searched for, in characters.
const MAX_CURLY_QUOTED: usize = 400;

/// Reads the start of `text`, which begins no token, as what its writer saw. Gives the kind, the
/// length and the complaint.
pub(super) fn stray_character(text: &str) -> (K, usize, Option<String>) {
    let character = text.chars().next().unwrap_or_default();
    let length = character.len_utf8();
    let code = format!("U+{:04X}", u32::from(character));
    let (kind, length, message) = match character {
        _ if is_direction_control(character) => return (K::Whitespace, length, None),
        '\u{200e}' | '\u{200f}' => return (K::Whitespace, length, None),
        '“' | '”' | '„' => {
            let message =
                format!("`{character}` is a curly quote; a string takes straight ones: `\"`");
            (K::Str, quoted_length(text, &['“', '”', '"']), message)
        }
        '‘' | '’' => {
            let message = format!("`{character}` is a curly quote; use a straight one: `'`");
            (K::Char, quoted_length(text, &['‘', '’', '\'']), message)
        }
        '\u{a0}' | '\u{202f}' => {
            let message = format!("this is a non-breaking space ({code}); use an ordinary space");
            (K::Whitespace, length, message)
        }
        _ if character.is_whitespace() => (
            K::Whitespace,
            length,
            format!("this is a special space ({code}); use an ordinary space"),
        ),
        '\u{ad}' | '\u{200b}'..='\u{200d}' | '\u{2060}' | '\u{feff}' => (
            K::Whitespace,
            length,
            format!("there is an invisible character ({code}) here; delete it"),
        ),
        _ if character.is_control() => {
            (K::Unknown, length, format!("there is a control character ({code}) here; delete it"))
        }
        _ => match lookalike(character) {
            Some(kind) => {
                let meant = kind.text().unwrap_or_default();
                (kind, length, format!("`{character}` ({code}) is not `{meant}`; write `{meant}`"))
            }
            None => {
                let message = format!("`{character}` can stand only in a string or a comment");
                (K::Unknown, length, message)
            }
        },
    };
    (kind, length, Some(message))
}

fn quoted_length(text: &str, closers: &[char]) -> usize {
    let mut line = text.char_indices().take(MAX_CURLY_QUOTED).take_while(|&(_, it)| it != '\n');
    let opener = line.next().unwrap_or_default();
    let (offset, last) = line.find(|(_, it)| closers.contains(it)).unwrap_or(opener);
    offset + last.len_utf8()
}

fn lookalike(character: char) -> Option<K> {
    Some(match character {
        '\u{37e}' | '；' => K::Semicolon,
        '，' | '、' => K::Comma,
        '：' => K::Colon,
        '。' | '．' => K::Dot,
        '（' => K::LParen,
        '）' => K::RParen,
        '｛' => K::LBrace,
        '｝' => K::RBrace,
        '［' => K::LBracket,
        '］' => K::RBracket,
        '！' => K::Bang,
        '？' => K::Question,
        '＝' => K::Eq,
        '‐' | '‑' | '–' | '—' | '−' => K::Minus,
        '×' | '∗' => K::Star,
        '÷' | '∕' => K::Slash,
        '≠' => K::BangEq,
        '≤' => K::LtEq,
        '→' => K::Arrow,
        '⇒' => K::FatArrow,
        _ => return None,
    })
}

fn is_direction_control(character: char) -> bool {
    matches!(character, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// These are refused in comments and strings too, where they can disguise the code around them.
pub(super) fn direction_controls(text: &str) -> impl Iterator<Item = SyntaxError> {
    text.char_indices().filter(|&(_, it)| is_direction_control(it)).map(|(offset, character)| {
        let code = u32::from(character);
        let message = format!(
            "this bidirectional control (U+{code:04X}) makes the text display in another order \
             than it is read; delete it, or in a string write `\\u{{{code:x}}}`"
        );
        SyntaxError::new(message, text_range(offset, offset + character.len_utf8()))
    })
}
