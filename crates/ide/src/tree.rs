//! Finds the syntax at a span.

use std::ops::Range;

use teras_hir::Db;
use teras_syntax::{AstNode, SyntaxNode, SyntaxToken, TextRange, TextSize};

use crate::source::Span;

pub(crate) fn root(db: &dyn Db, span: &Span) -> SyntaxNode {
    teras_hir::parse(db, db.file_at(&span.source.path)).syntax()
}

/// The token in which the span starts.
pub(crate) fn first_token(db: &dyn Db, span: &Span) -> Option<SyntaxToken> {
    let root = root(db, span);
    let offset = TextSize::try_from(span.range.start).ok()?;
    root.text_range().contains(offset).then(|| root.token_at_offset(offset).right_biased())?
}

/// The nodes that cover the span, innermost first.
pub(crate) fn covering(db: &dyn Db, span: &Span) -> impl Iterator<Item = SyntaxNode> + use<> {
    let end = span.range.end;
    let ancestors = first_token(db, span).into_iter().flat_map(|token| token.parent_ancestors());
    ancestors.filter(move |node| bytes(node.text_range()).end >= end)
}

pub(crate) fn innermost<N>(db: &dyn Db, span: &Span) -> Option<N>
where
    N: AstNode<Language = teras_syntax::Teras>,
{
    covering(db, span).find_map(N::cast)
}

pub(crate) fn bytes(range: TextRange) -> Range<usize> {
    range.into()
}

/// The nearest token before this one that is not a space or a comment.
pub(crate) fn previous(token: &SyntaxToken) -> Option<SyntaxToken> {
    std::iter::successors(token.prev_token(), SyntaxToken::prev_token)
        .find(|token| !token.kind().is_trivia())
}
