//! Delimited lists, and where they end when the delimiters do not balance.

use super::{Parser, Token, quoted};
use crate::{SyntaxError, SyntaxKind as K, text_range};

/// For each kind of delimiter, the file's openers less its closers, not counting those reported.
#[derive(Clone, Copy)]
pub(super) struct Balance([i32; 3]);

/// The delimiter's place in a [`Balance`], and what it adds there.
fn weight(kind: K) -> Option<(usize, i32)> {
    Some(match kind {
        K::LParen => (0, 1),
        K::RParen => (0, -1),
        K::LBracket => (1, 1),
        K::RBracket => (1, -1),
        K::LBrace => (2, 1),
        K::RBrace => (2, -1),
        _ => return None,
    })
}

impl Balance {
    pub(super) fn of(tokens: &[Token]) -> Self {
        let mut balance = Self([0; 3]);
        tokens.iter().for_each(|token| balance.add(token.kind));
        balance
    }

    pub(super) fn add(&mut self, kind: K) {
        if let Some((index, weight)) = weight(kind) {
            self.0[index] += weight;
        }
    }

    pub(super) fn remove(&mut self, kind: K) {
        if let Some((index, weight)) = weight(kind).filter(|_| self.has_surplus(kind)) {
            self.0[index] -= weight;
        }
    }

    pub(super) fn is_even(&self) -> bool {
        self.0 == [0; 3]
    }

    pub(super) fn has_surplus(&self, kind: K) -> bool {
        weight(kind).is_some_and(|(index, weight)| self.0[index] * weight > 0)
    }

    pub(super) fn lacks(&self, kind: K) -> bool {
        weight(kind).is_some_and(|(index, weight)| self.0[index] * weight < 0)
    }
}

pub(super) fn is_delimiter(kind: K) -> bool {
    weight(kind).is_some()
}

/// A list whose opener is taken.
#[derive(Clone, Copy)]
pub(crate) struct Group {
    open: Token,
    first: Token,
    pub(crate) close: K,
}

impl Group {
    /// Whether the opener ends its line and the content is indented under it.
    pub(super) fn is_indented(&self) -> bool {
        self.first.starts_line && self.first.indent > self.open.indent
    }
}

impl Parser<'_> {
    /// Takes the current token as an opener.
    pub(crate) fn open(&mut self, close: K) -> Group {
        let open = self.current;
        let is_split =
            close == K::Gt && self.eat_part(K::Lt) || close == K::Pipe && self.eat_part(K::Pipe);
        if !is_split {
            self.bump();
        }
        Group { open, first: self.current, close }
    }

    pub(crate) fn whole_file(&self) -> Group {
        Group { open: self.current, first: self.current, close: K::Eof }
    }

    pub(crate) fn close(&mut self, group: &Group) {
        let is_there = self.at_part(group.close) && !self.is_outdented(group);
        if is_there {
            self.eat_part(group.close);
            return;
        }
        if self.stop_trial() {
            return;
        }
        if self.balance.lacks(group.close) {
            self.balance.add(group.close);
        }
        if group.close == K::RBrace && self.current.starts_line {
            let range = text_range(group.open.start as usize, group.open.end as usize);
            let is_meant = group.first.starts_line;
            self.report(SyntaxError::new("this `{` is never closed; add its `}`", range), is_meant);
        } else {
            self.expected(&quoted(group.close));
        }
    }

    /// Whether the list is over, at its closer or not. Skips closers that belong to nothing.
    pub(crate) fn at_end(&mut self, group: &Group) -> bool {
        loop {
            let kind = self.kind();
            if !matches!(kind, K::RParen | K::RBracket | K::RBrace) {
                return kind == K::Eof || self.at_part(group.close) || self.is_outdented(group);
            }
            let is_stray = if kind == group.close {
                self.closes_too_early(group)
            } else if group.close == K::RBrace {
                self.balance.has_surplus(kind) || !self.balance.lacks(K::RBrace)
            } else {
                group.close == K::Eof
            };
            if !is_stray {
                return true;
            }
            self.skip_stray_closer();
        }
    }

    fn skip_stray_closer(&mut self) {
        if !self.stop_trial() {
            let message = format!("this {} closes nothing", quoted(self.kind()));
            self.report(SyntaxError::new(message, self.range()), false);
            self.balance.remove(self.kind());
            self.skipped += 1;
            self.leaf(K::Error);
        }
    }

    pub(crate) fn lacks_closer(&self, group: &Group) -> bool {
        self.balance.lacks(group.close)
    }

    /// Whether a closer is missing from the file, and this line stands left of the list's content.
    fn is_outdented(&self, group: &Group) -> bool {
        if !self.current.starts_line || !self.lacks_closer(group) {
            return false;
        }
        let indent = self.current.indent;
        let is_empty = self.current.start == group.first.start;
        let has_layout = group.is_indented() || !group.first.starts_line;
        if self.at(group.close) {
            (has_layout || is_empty) && indent < group.open.indent
        } else if is_empty {
            indent < group.open.indent
                || indent == group.open.indent && !self.is_flush_with_closer()
        } else {
            has_layout && indent <= group.open.indent
        }
    }

    /// Whether the file indents nothing around here, so that layout says nothing.
    fn is_flush_with_closer(&self) -> bool {
        (0..200).map(|ahead| self.token(ahead)).all(|token| token.indent == 0)
            && !matches!(self.kind(), K::FnKw | K::PubKw | K::StructKw | K::EnumKw | K::ImplKw)
    }

    /// Whether the file has a closer too many, and the list's content goes on below this one.
    fn closes_too_early(&self, group: &Group) -> bool {
        let is_aligned = self.current.starts_line && self.current.indent <= group.open.indent;
        if !self.balance.has_surplus(group.close) || !group.is_indented() || is_aligned {
            return false;
        }
        let next_line = (1..200).map(|ahead| self.token(ahead)).find(|token| token.starts_line);
        next_line.is_some_and(|next| {
            next.indent >= group.first.indent
                || next.kind == group.close && next.indent == group.open.indent
        })
    }

    /// How far ahead the token after the group is, given how far ahead its opener is.
    pub(crate) fn after_group(&self, opener: usize) -> Option<usize> {
        let (delimiter, _) = weight(self.nth(opener))?;
        let mut depth = 0;
        for ahead in opener.. {
            self.lookahead_fuel.set(self.lookahead_fuel.get().checked_sub(1)?);
            let kind = Some(self.nth(ahead)).filter(|&kind| kind != K::Eof)?;
            depth +=
                weight(kind).filter(|&(it, _)| it == delimiter).map_or(0, |(_, weight)| weight);
            if depth <= 0 {
                return Some(ahead + 1);
            }
        }
        None
    }

    pub(super) fn balanced_group_length(&self) -> Option<usize> {
        let is_opener = matches!(self.kind(), K::LParen | K::LBracket | K::LBrace);
        (is_opener && !self.balance.has_surplus(self.kind())).then(|| self.after_group(0))?
    }
}
