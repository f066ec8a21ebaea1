//! The cursor that the grammar drives. It turns tokens into a flat list of events.
//!
//! Recovery has three layers. The grammar reports what is absent and goes on. Where the file's
//! delimiters do not balance, `group` lets indentation say where a list ends. Where a statement or
//! an item still has more than one error, `repair` looks for the one edit that explains them.

mod group;
mod repair;

use std::cell::Cell;

use self::group::Balance;
pub(crate) use self::group::Group;
use crate::lexer::RawToken;
use crate::{SyntaxError, SyntaxKind as K, TextRange, text_range};

/// How deeply the grammar may recurse.
const MAX_NESTING: u32 = 256;

/// The tokens that lookahead, and repair, may each visit: this many, and some for each in the file.
const BASE_FUEL: usize = 400_000;

/// A node's event follows those of its children, so wrapping a finished operand is free.
#[derive(Clone, Copy)]
pub(crate) enum Event {
    Token { kind: K, start: u32, end: u32 },
    Node { kind: K, first_event: u32 },
}

/// Where a node starts. It may be dropped, or finish several nodes that start together.
#[derive(Clone, Copy)]
pub(crate) struct Marker(u32);

#[derive(Clone, Copy)]
struct Token {
    kind: K,
    starts_line: bool,
    /// Of its line.
    indent: u16,
    start: u32,
    end: u32,
}

struct Report {
    error: SyntaxError,
    position: usize,
    /// Whether repair is done with it.
    is_settled: bool,
}

pub(crate) struct Parser<'a> {
    text: &'a str,
    /// Without trivia. The last is `Eof`.
    tokens: Vec<Token>,
    position: usize,
    /// The token at `position`, less any first character that was taken from it.
    current: Token,
    events: Vec<Event>,
    reports: Vec<Report>,
    /// The errors for edits made to `tokens`, which outlast a rewind.
    repairs: Vec<SyntaxError>,
    skipped: usize,
    balance: Balance,
    nesting: u32,
    /// A trial of a repair stops at its first error.
    is_trial: bool,
    failed_at: Option<usize>,
    repair_fuel: usize,
    lookahead_fuel: Cell<usize>,
}

impl<'a> Parser<'a> {
    pub(crate) fn new(text: &'a str, raw: &[RawToken]) -> Self {
        let mut tokens = Vec::with_capacity(raw.len() * 2 / 3 + 1);
        let (mut starts_line, mut indent) = (true, 0);
        for &RawToken { kind, start, end } in raw {
            if kind == K::Whitespace {
                let space = &text.as_bytes()[start as usize..end as usize];
                if let Some(newline) = space.iter().rposition(|&byte| byte == b'\n') {
                    let width = |&byte: &u8| if byte == b'\t' { 4 } else { 1 };
                    indent = space[newline + 1..].iter().map(width).fold(0, u16::saturating_add);
                    starts_line = true;
                }
            } else if !kind.is_trivia() && kind != K::Unknown {
                tokens.push(Token { kind, starts_line, indent, start, end });
                starts_line = false;
            }
        }
        let end = text.len() as u32;
        tokens.push(Token { kind: K::Eof, starts_line: true, indent: 0, start: end, end });
        let balance = Balance::of(&tokens);
        Self::over(text, tokens, balance)
    }

    fn over(text: &'a str, tokens: Vec<Token>, balance: Balance) -> Self {
        Self {
            text,
            position: 0,
            current: tokens[0],
            events: Vec::with_capacity(tokens.len() * 3),
            reports: Vec::new(),
            repairs: Vec::new(),
            skipped: 0,
            balance,
            nesting: 0,
            is_trial: false,
            failed_at: None,
            repair_fuel: BASE_FUEL + 4 * tokens.len(),
            lookahead_fuel: Cell::new(BASE_FUEL + 64 * tokens.len()),
            tokens,
        }
    }

    pub(crate) fn finish(mut self) -> (Vec<Event>, Vec<SyntaxError>) {
        self.repairs.extend(self.reports.into_iter().map(|report| report.error));
        (self.events, self.repairs)
    }

    fn token(&self, ahead: usize) -> &Token {
        match ahead {
            0 => &self.current,
            _ => &self.tokens[(self.position + ahead).min(self.tokens.len() - 1)],
        }
    }

    fn seek(&mut self, position: usize) {
        self.position = position.min(self.tokens.len() - 1);
        self.current = self.tokens[self.position];
    }

    pub(crate) fn kind(&self) -> K {
        self.current.kind
    }

    pub(crate) fn nth(&self, ahead: usize) -> K {
        self.token(ahead).kind
    }

    pub(crate) fn previous(&self) -> K {
        self.position.checked_sub(1).map_or(K::Eof, |index| self.tokens[index].kind)
    }

    pub(crate) fn previous_text(&self) -> &'a str {
        self.previous_range().map_or("", |range| &self.text[range])
    }

    pub(crate) fn at(&self, kind: K) -> bool {
        self.current.kind == kind
    }

    pub(crate) fn nth_text(&self, ahead: usize) -> &'a str {
        let token = self.token(ahead);
        &self.text[token.start as usize..token.end as usize]
    }

    /// Whether that token is the name that spells a contextual keyword.
    pub(crate) fn nth_is_word(&self, ahead: usize, keyword: K) -> bool {
        self.nth(ahead) == K::Ident && keyword.text() == Some(self.nth_text(ahead))
    }

    pub(crate) fn at_word(&self, keyword: K) -> bool {
        self.nth_is_word(0, keyword)
    }

    pub(crate) fn starts_line(&self, ahead: usize) -> bool {
        self.token(ahead).starts_line
    }

    /// Whether nothing stands between that token and the one before it.
    pub(crate) fn touches_previous(&self, ahead: usize) -> bool {
        let previous =
            (self.position + ahead).checked_sub(1).and_then(|index| self.tokens.get(index));
        previous.is_some_and(|previous| previous.end == self.token(ahead).start)
    }

    /// Grows with every token taken, so that a loop can tell that it is stuck.
    pub(crate) fn progress(&self) -> (usize, u32) {
        (self.position, self.current.start)
    }

    pub(crate) fn bump(&mut self) {
        self.bump_as(self.current.kind);
    }

    pub(crate) fn bump_as(&mut self, kind: K) {
        if self.current.kind != K::Eof {
            self.events.push(Event::Token {
                kind,
                start: self.current.start,
                end: self.current.end,
            });
            self.seek(self.position + 1);
        }
    }

    pub(crate) fn eat(&mut self, kind: K) -> bool {
        let is_there = self.at(kind);
        if is_there {
            self.bump();
        }
        is_there
    }

    pub(crate) fn eat_word(&mut self, keyword: K) -> bool {
        let is_there = self.at_word(keyword);
        if is_there {
            self.bump_as(keyword);
        }
        is_there
    }

    /// Like `at`, but also where `kind` is the first character of a token such as `>>` or `&&`.
    pub(crate) fn at_part(&self, kind: K) -> bool {
        self.at(kind) || self.split().is_some_and(|(first, _)| first == kind)
    }

    pub(crate) fn eat_part(&mut self, kind: K) -> bool {
        let Some((_, rest)) = self.split().filter(|&(first, _)| first == kind) else {
            return self.eat(kind);
        };
        let start = self.current.start;
        self.events.push(Event::Token { kind, start, end: start + 1 });
        self.current = Token { kind: rest, starts_line: false, start: start + 1, ..self.current };
        true
    }

    fn split(&self) -> Option<(K, K)> {
        Some(match self.current.kind {
            K::Shr => (K::Gt, K::Gt),
            K::GtEq => (K::Gt, K::Eq),
            K::ShrEq => (K::Gt, K::GtEq),
            K::Shl => (K::Lt, K::Lt),
            K::AmpAmp => (K::Amp, K::Amp),
            K::PipePipe => (K::Pipe, K::Pipe),
            _ => return None,
        })
    }

    pub(crate) fn start(&self) -> Marker {
        Marker(self.events.len() as u32)
    }

    pub(crate) fn complete(&mut self, marker: Marker, kind: K) -> K {
        self.events.push(Event::Node { kind, first_event: marker.0 });
        kind
    }

    /// Makes a node of the current token.
    pub(crate) fn leaf(&mut self, kind: K) -> K {
        let marker = self.start();
        self.bump();
        self.complete(marker, kind)
    }

    pub(crate) fn range(&self) -> TextRange {
        text_range(self.current.start as usize, self.current.end as usize)
    }

    /// From the start of `first` to the end of the last token taken.
    pub(crate) fn range_from(&self, first: TextRange) -> TextRange {
        self.previous_range()
            .filter(|last| last.end() > first.end())
            .map_or(first, |last| first.cover(last))
    }

    fn previous_range(&self) -> Option<TextRange> {
        let previous =
            self.tokens[..self.position].iter().rfind(|token| token.start < token.end)?;
        Some(text_range(previous.start as usize, previous.end as usize))
    }

    pub(crate) fn expect(&mut self, kind: K) -> bool {
        let is_there = self.eat(kind);
        if !is_there {
            self.expected(&quoted(kind));
        }
        is_there
    }

    pub(crate) fn expected(&mut self, what: &str) {
        if !self.stop_trial() {
            self.report(self.expectation(what), false);
        }
    }

    /// What is absent at the end of a line is reported there, not at the next token.
    fn expectation(&self, what: &str) -> SyntaxError {
        match self.previous_range().filter(|_| self.current.starts_line) {
            Some(previous) => {
                let message = format!("expected {what} after {}", self.describe(previous));
                SyntaxError::new(message, previous)
            }
            None => self.mismatch(what),
        }
    }

    fn mismatch(&self, what: &str) -> SyntaxError {
        SyntaxError::new(
            format!("expected {what}, found {}", self.describe(self.range())),
            self.range(),
        )
    }

    fn describe(&self, range: TextRange) -> String {
        match &self.text[range] {
            "" => "the end of the file".into(),
            text if text.ends_with('"') => "a string".into(),
            text if text.len() > 40 || text.contains('\n') => "this".into(),
            text if K::from_keyword(text).is_some() => format!("the keyword `{text}`"),
            text => format!("`{text}`"),
        }
    }

    /// Reports a mistake that is fully understood, and needs no repair.
    pub(crate) fn complain(&mut self, message: impl Into<String>, range: TextRange) {
        if !self.stop_trial() {
            self.report(SyntaxError::new(message, range), true);
        }
    }

    /// Reports the current token, where a typo before it may be the real cause.
    pub(crate) fn misread(&mut self, message: &str) {
        if !self.stop_trial() {
            self.report(SyntaxError::new(message, self.range()), false);
        }
    }

    fn report(&mut self, error: SyntaxError, is_settled: bool) {
        let is_echo = self.reports.last().is_some_and(|last| last.position == self.position);
        if !is_echo {
            self.reports.push(Report { error, position: self.position, is_settled });
        }
    }

    /// Ends a trial by jumping to the end, from where every rule returns at once.
    fn stop_trial(&mut self) -> bool {
        if self.is_trial {
            self.failed_at.get_or_insert(self.position);
            self.seek(usize::MAX);
        }
        self.is_trial
    }

    /// Reports the current token, where `what` should be, and skips it with any group that it opens.
    pub(crate) fn skip_unexpected(&mut self, what: &str) {
        if self.stop_trial() {
            return;
        }
        self.report(self.mismatch(what), false);
        let length = self.balanced_group_length().unwrap_or(1);
        if length == 1 {
            self.balance.remove(self.kind());
        }
        self.skipped += length;
        self.skip(length, K::Error);
    }

    pub(crate) fn skip(&mut self, length: usize, kind: K) {
        let marker = self.start();
        for _ in 0..length {
            self.bump();
        }
        self.complete(marker, kind);
    }

    /// Runs a rule that may recurse. Past the limit it skips to the end of the enclosing list
    /// instead, and makes a `placeholder` of that.
    pub(crate) fn nested<T>(
        &mut self,
        placeholder: K,
        rule: impl FnOnce(&mut Self) -> T,
    ) -> Option<T> {
        if self.nesting >= MAX_NESTING {
            self.skip_too_deep(placeholder);
            return None;
        }
        self.nesting += 1;
        let result = rule(self);
        self.nesting -= 1;
        Some(result)
    }

    #[cold]
    fn skip_too_deep(&mut self, placeholder: K) {
        if self.stop_trial() {
            return;
        }
        let message = format!("this is nested more than {MAX_NESTING} levels deep; split it up");
        let error = SyntaxError::limit(message, self.range());
        if !self.reports.iter().any(|report| report.error.kind == error.kind) {
            self.reports.push(Report { error, position: self.position, is_settled: false });
        }
        self.repair_fuel = 0;
        let (mut length, mut depth) = (0, 0);
        loop {
            match self.nth(length) {
                K::LParen | K::LBracket | K::LBrace => depth += 1,
                K::RParen | K::RBracket | K::RBrace if depth > 0 => depth -= 1,
                K::RParen | K::RBracket | K::RBrace | K::Eof => break,
                K::Semicolon if depth == 0 && length > 0 => break,
                _ => {}
            }
            length += 1;
        }
        self.skip(length, placeholder);
    }
}

fn quoted(kind: K) -> String {
    format!("`{}`", kind.text().unwrap_or_default())
}
