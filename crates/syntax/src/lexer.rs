//! Splits text into tokens, keeping every byte.

mod scan;
mod unicode;

use logos::Logos;

use crate::{SyntaxError, SyntaxKind as K, literal, text_range};

#[derive(Clone, Copy, Debug)]
pub(crate) struct RawToken {
    pub(crate) kind: K,
    pub(crate) start: u32,
    pub(crate) end: u32,
}

pub(crate) struct Lexed {
    pub(crate) tokens: Vec<RawToken>,
    pub(crate) errors: Vec<SyntaxError>,
}

/// The regular part of the language. For the other tokens it matches the opening, and `scan` the rest.
#[derive(Logos, Clone, Copy)]
enum Opening {
    #[token("(", |_| K::LParen)]
    #[token(")", |_| K::RParen)]
    #[token("[", |_| K::LBracket)]
    #[token("]", |_| K::RBracket)]
    #[token("{", |_| K::LBrace)]
    #[token("}", |_| K::RBrace)]
    #[token(",", |_| K::Comma)]
    #[token(";", |_| K::Semicolon)]
    #[token(":", |_| K::Colon)]
    #[token("::", |_| K::ColonColon)]
    #[token(".", |_| K::Dot)]
    #[token("..", |_| K::DotDot)]
    #[token("...", |_| K::DotDotDot)]
    #[token("..=", |_| K::DotDotEq)]
    #[token("->", |_| K::Arrow)]
    #[token("=>", |_| K::FatArrow)]
    #[token("#", |_| K::Pound)]
    #[token("$", |_| K::Dollar)]
    #[token("?", |_| K::Question)]
    #[token("@", |_| K::At)]
    #[token("~", |_| K::Tilde)]
    #[token("!", |_| K::Bang)]
    #[token("=", |_| K::Eq)]
    #[token("==", |_| K::EqEq)]
    #[token("!=", |_| K::BangEq)]
    #[token("<", |_| K::Lt)]
    #[token("<=", |_| K::LtEq)]
    #[token(">", |_| K::Gt)]
    #[token(">=", |_| K::GtEq)]
    #[token("+", |_| K::Plus)]
    #[token("-", |_| K::Minus)]
    #[token("*", |_| K::Star)]
    #[token("/", |_| K::Slash)]
    #[token("%", |_| K::Percent)]
    #[token("^", |_| K::Caret)]
    #[token("&", |_| K::Amp)]
    #[token("|", |_| K::Pipe)]
    #[token("&&", |_| K::AmpAmp)]
    #[token("||", |_| K::PipePipe)]
    #[token("<<", |_| K::Shl)]
    #[token(">>", |_| K::Shr)]
    #[token("+=", |_| K::PlusEq)]
    #[token("-=", |_| K::MinusEq)]
    #[token("*=", |_| K::StarEq)]
    #[token("/=", |_| K::SlashEq)]
    #[token("%=", |_| K::PercentEq)]
    #[token("^=", |_| K::CaretEq)]
    #[token("&=", |_| K::AmpEq)]
    #[token("|=", |_| K::PipeEq)]
    #[token("<<=", |_| K::ShlEq)]
    #[token(">>=", |_| K::ShrEq)]
    #[token("⊔", |_| K::JoinSign)]
    #[token("⊓", |_| K::MeetSign)]
    #[token("⊑", |_| K::BelowSign)]
    #[regex(r"[ \t\r\n\x0B\x0C\u{85}\u{2028}\u{2029}]+", |_| K::Whitespace)]
    Complete(K),
    #[regex(r"[\p{XID_Start}_]\p{XID_Continue}*")]
    Word,
    #[regex("[0-9]")]
    Digit,
    #[token("\"")]
    DoubleQuote,
    #[token("'")]
    Quote,
    #[token("//")]
    LineComment,
    #[token("/*")]
    BlockComment,
}

/// How many strings are tried as the one that lost its closing quote.
const MAX_SUSPECT_STRINGS: usize = 4;

pub(crate) fn lex(text: &str) -> Lexed {
    let mut best = Lexer::run(text, None);
    let Some(first_error) = best.errors.first().map(|error| error.range.start().into()) else {
        return best;
    };
    let last_start = scan::line_end(text, first_error) as u32;
    // A lost quote turns the rest of the file inside out, and shows only much later.
    let suspects: Vec<usize> = (best.tokens.iter())
        .filter(|token| token.start <= last_start && matches!(token.kind, K::Str | K::ByteStr))
        .filter(|token| runs_over_code(&text[token.start as usize..token.end as usize]))
        .map(|token| token.start as usize)
        .take(MAX_SUSPECT_STRINGS)
        .collect();
    let mut fewest = best.errors.len() + 1;
    for suspect in suspects {
        let attempt = Lexer::run(text, Some(suspect));
        if attempt.errors.len() < fewest {
            fewest = attempt.errors.len();
            best = attempt;
        }
    }
    best
}

/// Whether a string spans lines, the first of which ends as code does.
fn runs_over_code(string: &str) -> bool {
    let Some((first_line, _)) = string.split_once('\n') else { return false };
    let is_meant = first_line.trim_end().ends_with('\\') || first_line.trim_end().len() == 1;
    !string.starts_with('r') && (!is_meant || string.starts_with("\"\n") && string.contains('}'))
}

struct Lexer<'a> {
    text: &'a str,
    /// The start of a string that is taken to end with its line.
    unclosed_string: Option<usize>,
    tokens: Vec<RawToken>,
    errors: Vec<SyntaxError>,
}

impl Lexer<'_> {
    fn run(text: &str, unclosed_string: Option<usize>) -> Lexed {
        let tokens = Vec::with_capacity(text.len() / 3);
        let mut lexer = Lexer { text, unclosed_string, tokens, errors: Vec::new() };
        let mut start = lexer.preamble();
        while start < text.len() {
            let mut openings = Opening::lexer(&text[start..]);
            let opening = openings.next().and_then(Result::ok);
            let (kind, end) = lexer.token(opening, start, start + openings.span().end);
            lexer.push(kind, start, end);
            start = end;
        }
        if !text.is_ascii() {
            lexer.errors.extend(unicode::direction_controls(text));
            lexer.errors.sort_by_key(|error| error.range.start());
        }
        Lexed { tokens: lexer.tokens, errors: lexer.errors }
    }

    fn push(&mut self, kind: K, start: usize, end: usize) {
        self.tokens.push(RawToken { kind, start: start as u32, end: end as u32 });
    }

    fn error(&mut self, message: impl Into<String>, start: usize, end: usize) {
        self.errors.push(SyntaxError::new(message, text_range(start, end)));
    }

    /// Takes a byte order mark and a `#!` line.
    fn preamble(&mut self) -> usize {
        let mut start = 0;
        if self.text.starts_with('\u{feff}') {
            start = '\u{feff}'.len_utf8();
            self.push(K::Whitespace, 0, start);
        }
        let rest = self.text[start..].strip_prefix("#!");
        if rest.is_some_and(|rest| !rest.trim_start().starts_with('[')) {
            let end = scan::line_end(self.text, start);
            self.push(K::Shebang, start, end);
            start = end;
        }
        start
    }

    fn token(&mut self, opening: Option<Opening>, start: usize, end: usize) -> (K, usize) {
        match opening {
            Some(Opening::Complete(kind)) => (kind, end),
            Some(Opening::Word) => self.word(start, end),
            Some(Opening::Digit) => {
                let is_field = self.tokens.last().is_some_and(|token| token.kind == K::Dot);
                let (kind, end) = scan::number(self.text, start, is_field);
                self.literal(kind, start, end)
            }
            Some(Opening::DoubleQuote) => self.string(K::Str, start, end),
            Some(Opening::Quote) => self.character(K::Char, start, end),
            Some(Opening::LineComment) => {
                let end = scan::line_end(self.text, end);
                let is_doc = matches!(
                    self.text.as_bytes()[start + 2..end],
                    [b'!', ..] | [b'/'] | [b'/', ..=b'.' | b'0'.., ..]
                );
                (if is_doc { K::DocComment } else { K::Comment }, end)
            }
            Some(Opening::BlockComment) => self.block_comment(start, end),
            None => {
                let (kind, length, message) = unicode::stray_character(&self.text[start..]);
                if let Some(message) = message {
                    self.error(message, start, start + length);
                }
                (kind, start + length)
            }
        }
    }

    fn word(&mut self, start: usize, end: usize) -> (K, usize) {
        let word = &self.text[start..end];
        match (word, self.text.as_bytes().get(end)) {
            ("_", _) => (K::Underscore, end),
            ("b", Some(b'\'')) => self.character(K::Byte, start, end + 1),
            ("b", Some(b'"')) => self.string(K::ByteStr, start, end + 1),
            ("c", Some(b'"')) => self.string(K::CStr, start, end + 1),
            ("r", Some(b'"' | b'#')) => self.raw(K::Str, start, end),
            ("br", Some(b'"' | b'#')) => self.raw(K::ByteStr, start, end),
            ("cr", Some(b'"' | b'#')) => self.raw(K::CStr, start, end),
            _ => (K::from_keyword(word).unwrap_or(K::Ident), end),
        }
    }

    /// A raw string or a raw identifier, whose prefix ends at `hashes`.
    fn raw(&mut self, kind: K, start: usize, hashes: usize) -> (K, usize) {
        let count = self.text[hashes..].bytes().take_while(|&byte| byte == b'#').count();
        let quote = hashes + count;
        if self.text[quote..].starts_with('"') {
            let closing = format!("\"{}", "#".repeat(count));
            if let Some(length) = self.text[quote + 1..].find(&closing) {
                let end = scan::word_end(self.text, quote + 1 + length + closing.len());
                return self.literal(kind, start, end);
            }
            let end = scan::unclosed_literal_end(self.text, quote + 1);
            self.error(
                format!("this raw string is never closed; end it with `{closing}`"),
                start,
                end,
            );
            return (kind, end);
        }
        let end = scan::word_end(self.text, quote);
        if kind != K::Str || count != 1 || end == quote {
            return (K::Ident, hashes);
        }
        let name = &self.text[quote..end];
        if matches!(name, "self" | "Self" | "super" | "crate" | "_") {
            self.error(format!("`{name}` cannot be a raw identifier"), start, end);
        }
        (K::Ident, end)
    }

    fn string(&mut self, kind: K, start: usize, content: usize) -> (K, usize) {
        let is_unclosed = self.unclosed_string == Some(start);
        if !is_unclosed && let Some(end) = scan::closing_quote(self.text, content, b'"') {
            return self.literal(kind, start, scan::word_end(self.text, end));
        }
        let end = scan::unclosed_literal_end(self.text, content);
        let curly = self.text[content..end].contains(['“', '”']);
        let hint = if curly { ", not with a curly quote" } else { "" };
        self.error(format!("this string is never closed; end it with `\"`{hint}"), start, end);
        (kind, end)
    }

    /// A character, a byte or a lifetime.
    fn character(&mut self, kind: K, start: usize, content: usize) -> (K, usize) {
        let name_end = scan::word_end(self.text, content);
        let is_name = name_end > content && !self.text[name_end..].starts_with('\'');
        if kind == K::Char && is_name && !self.text.as_bytes()[content].is_ascii_digit() {
            if let Some(end) = scan::single_quoted_text(self.text, name_end) {
                return self.literal(kind, start, end);
            }
            let name = &self.text[content..name_end];
            if name != "static" && K::from_keyword(name).is_some() {
                self.error(format!("the keyword `{name}` cannot name a lifetime"), start, name_end);
            }
            return (K::LifetimeIdent, name_end);
        }
        match scan::character_end(self.text, content) {
            Ok(end) => self.literal(kind, start, scan::word_end(self.text, end)),
            Err(end) => {
                self.error("this character literal is never closed; end it with `'`", start, end);
                (kind, end)
            }
        }
    }

    fn block_comment(&mut self, start: usize, content: usize) -> (K, usize) {
        let Some(end) = scan::block_comment_end(self.text, content) else {
            let end = scan::line_end(self.text, content);
            self.error("this comment is never closed; end it with `*/`", start, content);
            // Searching again from each later opener would take quadratic time.
            let has_more = self.text[end..].contains("/*");
            return (K::Comment, if has_more { self.text.len() } else { end });
        };
        let is_doc = match self.text.as_bytes()[content..end] {
            [b'!', ..] => true,
            [b'*', next, ..] => next != b'*' && next != b'/',
            _ => false,
        };
        (if is_doc { K::DocComment } else { K::Comment }, end)
    }

    fn literal(&mut self, kind: K, start: usize, end: usize) -> (K, usize) {
        if let Err(error) = literal::check(kind, &self.text[start..end]) {
            let range = error.range + crate::TextSize::new(start as u32);
            self.errors.push(SyntaxError::new(error.message, range));
        }
        (kind, end)
    }
}
