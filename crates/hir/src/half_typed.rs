//! Which code a syntax error casts doubt on, so that later stages can keep quiet about it.

use rustc_hash::FxHashSet;
use teras_syntax::{AstNode, Parse, TextRange, TextSize, ast};

use crate::ids::{Db, DefId, DefKind};
use crate::items::scan::item_syntax;

/// Where a syntax error is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Flaw {
    pub position: TextSize,
    /// The parser reports one error a line, and may have made several statements of it.
    pub line: TextRange,
}

pub(crate) fn flaws(parse: &Parse) -> Vec<Flaw> {
    let text = if parse.errors.is_empty() { String::new() } else { parse.green.to_string() };
    let flaw = |position: TextSize| {
        let (before, after) = text.split_at(position.into());
        let head = before.rsplit('\n').next().unwrap_or_default();
        let tail = after.split('\n').next().unwrap_or_default();
        Flaw {
            position,
            line: TextRange::new(position - TextSize::of(head), position + TextSize::of(tail)),
        }
    };
    parse.errors.iter().map(|error| flaw(error.range.start())).collect()
}

/// Those that are in `range` or touch it.
pub(crate) fn flaws_in(flaws: &[Flaw], range: TextRange) -> &[Flaw] {
    let rest = &flaws[flaws.partition_point(|flaw| flaw.position < range.start())..];
    &rest[..rest.partition_point(|flaw| flaw.position <= range.end())]
}

impl Flaw {
    /// Counted from the start of an item that holds it.
    pub fn within(self, item: TextRange) -> Flaw {
        let line = self.line.intersect(item).unwrap_or(item);
        Flaw { position: self.position - item.start(), line: line - item.start() }
    }
}

/// The flaws of a body that is being lowered, inner code first.
#[derive(Default)]
pub(crate) struct Doubts<'a> {
    flaws: &'a [Flaw],
    settled: FxHashSet<TextSize>,
}

impl<'a> Doubts<'a> {
    pub fn new(flaws: &'a [Flaw]) -> Doubts<'a> {
        Doubts { flaws, settled: FxHashSet::default() }
    }

    pub fn touch(&self, range: TextRange) -> bool {
        let rest =
            &self.flaws[self.flaws.partition_point(|flaw| flaw.line.end() <= range.start())..];
        let mut near = rest.iter().take_while(|flaw| flaw.line.start() < range.end());
        near.any(|flaw| !self.settled.contains(&flaw.position))
    }

    /// What is wrong between these braces says nothing about the code around them.
    pub fn settle(&mut self, braces: TextRange) {
        let inside = flaws_in(self.flaws, braces).iter().map(|flaw| flaw.position);
        self.settled.extend(inside.filter(|&it| braces.start() < it && it < braces.end()));
    }
}

#[salsa::tracked]
impl DefId {
    /// Whether the item has a syntax error outside its body and its members.
    #[salsa::tracked(returns(copy))]
    pub fn is_half_typed(self, db: &dyn Db) -> bool {
        let has_header = !matches!(self.kind(db), DefKind::Module | DefKind::Block);
        let syntax = has_header.then(|| item_syntax(db, self)).flatten();
        let Some(syntax) = syntax.filter(|syntax| !syntax.flaws.is_empty()) else { return false };
        let inner: Vec<TextRange> = match ast::Item::cast(syntax.node()) {
            Some(ast::Item::Function(it)) => it.body().iter().map(ast::Block::range).collect(),
            Some(ast::Item::Const(it)) => it.body().iter().map(ast::Expr::range).collect(),
            Some(ast::Item::Static(it)) => it.body().iter().map(ast::Expr::range).collect(),
            Some(item) => {
                let members = item.item_list().into_iter().flat_map(|list| list.items());
                members.filter(|it| it.name().is_some()).map(|it| it.range()).collect()
            }
            None => Vec::new(),
        };
        syntax.flaws.iter().any(|flaw| {
            let before = &inner[..inner.partition_point(|range| range.start() < flaw.position)];
            before.last().is_none_or(|range| range.end() < flaw.position)
        })
    }
}
