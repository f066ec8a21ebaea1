//! Builds the green tree from the parser's events, and puts back what the parser never saw.

use rowan::{GreenNode, GreenToken, NodeOrToken};
use rustc_hash::FxHashMap;

use crate::lexer::RawToken;
use crate::parser::Event;
use crate::{AstNode, MAX_TREE_DEPTH, SyntaxError, SyntaxKind as K, ast, text_range};

type Green = NodeOrToken<GreenNode, GreenToken>;

/// Expressions are cut a little early, so that the item around them survives.
const MAX_EXPR_HEIGHT: usize = MAX_TREE_DEPTH - 24;

/// An element that has no parent yet.
struct Pending {
    kind: K,
    /// The event of its first token. Trivia has that of the token before it.
    event: u32,
    start: u32,
    height: u16,
    /// Its place in `Builder::shared`.
    shared: Option<u32>,
}

/// A token, or a chain of nodes around one. These repeat, so each is allocated once.
struct Shared {
    green: Green,
    /// The node last made around it.
    parent: Option<(K, u32)>,
}

struct Builder<'a> {
    text: &'a str,
    raw: &'a [RawToken],
    offset: u32,
    pending: Vec<Pending>,
    /// Parallel to `pending`.
    greens: Vec<Green>,
    shared: Vec<Shared>,
    shared_tokens: FxHashMap<(K, &'a str), u32>,
    errors: &'a mut Vec<SyntaxError>,
}

pub(crate) fn build(
    text: &str,
    raw: &[RawToken],
    events: &[Event],
    errors: &mut Vec<SyntaxError>,
) -> GreenNode {
    let mut builder = Builder {
        text,
        raw,
        offset: 0,
        pending: Vec::new(),
        greens: Vec::new(),
        shared: Vec::new(),
        shared_tokens: FxHashMap::default(),
        errors,
    };
    // Events count from 1, so that trivia at the start of the file has one before it.
    for (index, event) in (1..).zip(events) {
        match *event {
            Event::Token { kind, start, end } => {
                builder.skipped_tokens(start, index - 1);
                builder.token(kind, end.max(builder.offset), index);
            }
            Event::Node { kind, first_event } => builder.node(kind, first_event + 1, index),
        }
    }
    builder.skipped_tokens(text.len() as u32, 0);
    GreenNode::new(raw_kind(K::SourceFile), builder.greens)
}

fn raw_kind(kind: K) -> rowan::SyntaxKind {
    rowan::SyntaxKind(kind as u16)
}

impl Builder<'_> {
    /// Adds the trivia before `until`, and any token that a repair dropped.
    fn skipped_tokens(&mut self, until: u32, event: u32) {
        while self.offset < until {
            let [token, rest @ ..] = self.raw else { return };
            self.raw = rest;
            if token.end <= self.offset {
                continue;
            }
            self.token(token.kind, token.end, event);
            if !token.kind.is_trivia() {
                self.wrap(K::Error, self.pending.len() - 1, event);
            }
        }
    }

    fn token(&mut self, kind: K, end: u32, event: u32) {
        let text = &self.text[self.offset as usize..end as usize];
        let index = *self.shared_tokens.entry((kind, text)).or_insert_with(|| {
            let green = GreenToken::new(raw_kind(kind), text).into();
            self.shared.push(Shared { green, parent: None });
            self.shared.len() as u32 - 1
        });
        self.greens.push(self.shared[index as usize].green.clone());
        self.pending.push(Pending {
            kind,
            event,
            start: self.offset,
            height: 0,
            shared: Some(index),
        });
        self.offset = end;
    }

    fn node(&mut self, kind: K, first_event: u32, event: u32) {
        let mut first = self.pending.len();
        while first > 0 && self.pending[first - 1].event >= first_event {
            first -= 1;
        }
        if first == self.pending.len() {
            // Rowan's walk from token to token stops at an empty node.
            self.token(K::Missing, self.offset, event);
        } else if matches!(kind, K::Field | K::Variant) || ast::Item::can_cast(kind) {
            first = self.first_doc_comment(first);
        }
        self.wrap(kind, first, first_event);
    }

    fn first_doc_comment(&self, item: usize) -> usize {
        let trivia =
            self.pending[..item].iter().enumerate().rev().take_while(|(_, it)| it.kind.is_trivia());
        let docs = trivia.filter(|(_, it)| it.kind == K::DocComment);
        let outer = docs.take_while(|(_, it)| self.text.as_bytes()[it.start as usize + 2] != b'!');
        outer.last().map_or(item, |(index, _)| index)
    }

    /// Replaces the elements from `first` on by a node that holds them.
    fn wrap(&mut self, mut kind: K, first: usize, event: u32) {
        let start = self.pending[first].start;
        let mut height = 1 + self.pending[first..].iter().map(|it| it.height).max().unwrap_or(0);
        if usize::from(height) >= MAX_EXPR_HEIGHT {
            let is_expr = ast::Expr::can_cast(kind);
            if is_expr || usize::from(height) >= MAX_TREE_DEPTH - 1 {
                self.flatten(first, event);
                (kind, height) = (if is_expr { K::ErrorExpr } else { K::Error }, 1);
            }
        }
        let only_child = self.pending[first].shared.filter(|_| first + 1 == self.pending.len());
        let shared = only_child.map(|child| self.shared_parent(kind, child as usize));
        let green = match shared {
            Some(index) => {
                self.greens.pop();
                self.shared[index as usize].green.clone()
            }
            None => GreenNode::new(raw_kind(kind), self.greens.drain(first..)).into(),
        };
        self.greens.push(green);
        self.pending.truncate(first);
        self.pending.push(Pending { kind, event, start, height, shared });
    }

    fn shared_parent(&mut self, kind: K, child: usize) -> u32 {
        match self.shared[child].parent {
            Some((parent_kind, index)) if parent_kind == kind => index,
            _ => {
                let green = GreenNode::new(raw_kind(kind), [self.shared[child].green.clone()]);
                let index = self.shared.len() as u32;
                self.shared.push(Shared { green: green.into(), parent: None });
                self.shared[child].parent = Some((kind, index));
                index
            }
        }
    }

    /// Replaces the elements from `first` on, which are too deep, by one token.
    fn flatten(&mut self, first: usize, event: u32) {
        let start = self.pending[first].start;
        let range = text_range(start as usize, self.offset as usize);
        let message =
            format!("this is more than {MAX_EXPR_HEIGHT} operations deep; split it up with `let`");
        let error = SyntaxError::limit(message, range);
        self.errors.pop_if(|last| last.kind == error.kind && range.contains_range(last.range));
        self.errors.push(error);
        self.pending.truncate(first);
        self.greens.truncate(first);
        self.greens.push(GreenToken::new(raw_kind(K::Unknown), &self.text[range]).into());
        self.pending.push(Pending { kind: K::Unknown, event, start, height: 0, shared: None });
    }
}
