//! Lets a check skip the library's impls and traits that it does not use.
//!
//! Most of the library's text is between the braces of those. A pass over its bytes blanks them
//! out, which keeps every offset, and each is parsed when something asks for its members.

/// A text whose impls and traits are empty.
pub(crate) struct Outline {
    pub text: String,
    /// Where each emptied item ends, in order.
    pub ends: Vec<usize>,
}

pub(crate) fn outline(source: &str) -> Outline {
    let mut cursor = Cursor { bytes: source.as_bytes(), position: 0, is_at_start: true };
    let (mut text, mut ends) = (source.as_bytes().to_vec(), Vec::new());
    let mut is_in_header = false;
    while let Some(token) = cursor.next() {
        match token {
            Token::First(b"impl") | Token::First(b"trait") => is_in_header = true,
            Token::Open if is_in_header => {
                let start = cursor.position;
                let can_wait = cursor.skip_members();
                // A row or a constant in the header has braces too.
                is_in_header = cursor.is_before_operator();
                if can_wait && !is_in_header {
                    text[start..cursor.position - 1].fill(b' ');
                    ends.push(cursor.position);
                }
            }
            _ => {}
        }
    }
    Outline { text: String::from_utf8(text).expect("only whole characters are replaced"), ends }
}

enum Token<'a> {
    Open,
    Close,
    /// The first word of an item or statement, not counting `pub` and `unsafe`.
    First(&'a [u8]),
    LangAttribute,
}

struct Cursor<'a> {
    bytes: &'a [u8],
    position: usize,
    is_at_start: bool,
}

impl<'a> Cursor<'a> {
    /// Moves past the closing brace. Tells whether the crate's names and lang items can be known
    /// without the members, which is not so if a body declares an item.
    fn skip_members(&mut self) -> bool {
        let (mut depth, mut can_wait) = (1, true);
        while let Some(token) = self.next() {
            match token {
                Token::Open => depth += 1,
                Token::Close if depth == 1 => return can_wait,
                Token::Close => depth -= 1,
                Token::LangAttribute => can_wait = false,
                Token::First(
                    b"use" | b"fn" | b"const" | b"static" | b"type" | b"struct" | b"enum"
                    | b"union" | b"trait" | b"impl" | b"mod" | b"extern",
                ) if depth > 1 => can_wait = false,
                Token::First(_) => {}
            }
        }
        false
    }

    fn is_before_operator(&self) -> bool {
        matches!(
            self.bytes.get(self.position..).unwrap_or_default().trim_ascii_start(),
            [b'-' | b'>' | b',' | b']', ..]
        )
    }

    fn next(&mut self) -> Option<Token<'a>> {
        let bytes = self.bytes;
        while self.position < bytes.len() {
            let start = self.position;
            self.position += 1;
            match bytes[start] {
                b' ' | b'\n' | b'\r' | b'\t' => {}
                b'a'..=b'z' | b'A'..=b'Z' | b'0'..=b'9' | b'_' => {
                    if let Some(token) = self.word(start) {
                        return Some(token);
                    }
                }
                brace @ (b'{' | b'}') => {
                    self.is_at_start = true;
                    return Some(if brace == b'{' { Token::Open } else { Token::Close });
                }
                b';' | b']' => self.is_at_start = true,
                b'#' if bytes[start..].starts_with(b"#[lang") => return Some(Token::LangAttribute),
                b'/' if bytes[start..].starts_with(b"//") => self.skip_until(b'\n'),
                b'/' if bytes[start..].starts_with(b"/*") => self.skip_comment(),
                other => {
                    self.is_at_start = false;
                    match (other, &bytes[self.position..]) {
                        (b'"', _) | (b'\'', [b'\\', ..]) => self.skip_quoted(other),
                        (b'\'', [_, b'\'', ..] | [0x80..=0xFF, ..]) => self.skip_quoted(other),
                        _ => {}
                    }
                }
            }
        }
        None
    }

    fn word(&mut self, start: usize) -> Option<Token<'a>> {
        let bytes = self.bytes;
        while self.position < bytes.len()
            && matches!(bytes[self.position], b'a'..=b'z' | b'A'..=b'Z' | b'0'..=b'9' | b'_')
        {
            self.position += 1;
        }
        match (&bytes[start..self.position], &bytes[self.position..]) {
            (b"r" | b"br" | b"cr", [b'"' | b'#', ..]) => self.skip_raw_string(),
            (b"pub", [b'(', ..]) => self.skip_until(b')'),
            (b"pub" | b"unsafe", _) => {}
            (word, _) if self.is_at_start => {
                self.is_at_start = false;
                return Some(Token::First(word));
            }
            _ => {}
        }
        None
    }

    fn skip_until(&mut self, end: u8) {
        while self.position < self.bytes.len() && self.bytes[self.position] != end {
            self.position += 1;
        }
        self.position += 1;
    }

    fn skip_quoted(&mut self, quote: u8) {
        while self.position < self.bytes.len() && self.bytes[self.position] != quote {
            self.position += if self.bytes[self.position] == b'\\' { 2 } else { 1 };
        }
        self.position += 1;
    }

    fn skip_raw_string(&mut self) {
        let rest = &self.bytes[self.position..];
        let hashes = rest.iter().take_while(|&&byte| byte == b'#').count();
        if let [b'"', inside @ ..] = &rest[hashes..] {
            let end = [b"\"", &rest[..hashes]].concat();
            let length = inside.windows(end.len()).position(|it| it == end).unwrap_or(inside.len());
            self.position += hashes + 1 + length + end.len();
        }
    }

    fn skip_comment(&mut self) {
        let mut depth = 1;
        self.position += 1;
        while depth > 0 && self.position < self.bytes.len() {
            let (change, length) = match self.bytes[self.position..] {
                [b'/', b'*', ..] => (1, 2),
                [b'*', b'/', ..] => (-1, 2),
                _ => (0, 1),
            };
            depth += change;
            self.position += length;
        }
    }
}
