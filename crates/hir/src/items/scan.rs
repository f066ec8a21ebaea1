//! One walk over a unit's syntax, which gives its item tree and where each item stands.

mod collect;
mod uses;

use rustc_hash::FxHashMap;
use teras_syntax::{AstNode, GreenNode, Parse, SyntaxNode, TextRange, TextSize, ast};

use crate::diagnostic::Diagnostic;
use crate::half_typed::Flaw;
use crate::ids::{Db, DefId, DefKind, File};
use crate::items::derived::derived_text;
use crate::items::files::module_file;
use crate::items::outline::{Outline, outline};
use crate::items::{ItemTree, declaration, declaring_unit, is_unit, unit_of};
use crate::resolve::def_map::ImportId;

#[derive(Default)]
pub(crate) struct Scan {
    pub tree: ItemTree,
    /// One for each item of the tree.
    pub places: Vec<Place>,
    pub imports: FxHashMap<ImportId, ImportPlace>,
    pub diagnostics: Vec<Diagnostic>,
}

pub(crate) struct Place {
    pub syntax: ItemSyntax,
    pub range: TextRange,
    pub name: TextRange,
}

pub(crate) struct ImportPlace {
    /// The innermost `use` tree.
    pub range: TextRange,
    pub segments: Vec<TextRange>,
}

/// An item's own syntax. It is equal after an edit outside the item.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct ItemSyntax {
    pub green: GreenNode,
    /// The blocks that declare items, by their offsets in the item, in order.
    pub blocks: Vec<(TextSize, DefId)>,
    pub flaws: Vec<Flaw>,
}

impl ItemSyntax {
    /// Offsets in this tree start at the item.
    pub fn node(&self) -> SyntaxNode {
        SyntaxNode::new_root(self.green.clone())
    }
}

/// The syntax of a file; of an empty one if it cannot be read.
#[salsa::tracked(no_eq)]
pub fn parse(db: &dyn Db, file: File) -> Parse {
    teras_syntax::parse(file.source(db))
}

#[salsa::tracked(no_eq)]
pub(crate) fn scan(db: &dyn Db, unit: DefId) -> Scan {
    if unit.kind(db) != DefKind::Module {
        return members(db, unit).unwrap_or_default();
    }
    match module_file(db, unit).as_ref().map(|found| found.file) {
        Ok(file) if file.is_in_library(db) => {
            let Outline { text, ends } = outline(file.source(db));
            collect::module(db, unit, &teras_syntax::parse(&text), &ends, false)
        }
        Ok(file) => collect::module(db, unit, parse(db, file), &[], file.text(db).is_err()),
        Err(_) => collect::module(db, unit, &teras_syntax::parse(""), &[], true),
    }
}

/// Scans a derived or deferred item.
fn members(db: &dyn Db, unit: DefId) -> Option<Scan> {
    let item = declaration(db, unit)?;
    let (start, text) = if item.is_deferred {
        let range = declared_place(db, unit)?.range;
        (range.start(), &unit.file(db).source(db)[range])
    } else {
        (TextSize::default(), derived_text(db, unit)?.as_str())
    };
    Some(collect::container(db, item, &teras_syntax::parse(text), start))
}

impl Scan {
    pub fn place(&self, def: DefId) -> Option<&Place> {
        self.tree.index.get(&def).map(|&index| &self.places[index])
    }
}

#[salsa::tracked(returns(as_ref))]
pub(crate) fn item_syntax(db: &dyn Db, def: DefId) -> Option<ItemSyntax> {
    // The outline has all of a deferred item's header.
    let is_deferred = declaration(db, def).is_some_and(|item| item.is_deferred);
    let place =
        if is_deferred { declared_place(db, def) } else { scan(db, unit_of(db, def)).place(def) };
    place.map(|place| place.syntax.clone())
}

/// Where an item is declared. A derived impl is declared at its trait's name.
pub(crate) fn declared_place(db: &dyn Db, def: DefId) -> Option<&Place> {
    scan(db, declaring_unit(db, def)?).place(def)
}

pub(crate) fn docs(db: &dyn Db, def: DefId) -> Option<String> {
    if def.is_derived(db) {
        return None;
    }
    let node = declared_place(db, def).map(|place| place.syntax.node());
    let item = node.clone().and_then(ast::Item::cast);
    let outer = match &item {
        Some(item) => item.docs(),
        None => node.and_then(ast::Variant::cast).and_then(|variant| variant.docs()),
    };
    let inner = match def.kind(db) == DefKind::Module && is_unit(db, def) {
        true => ast::SourceFile::cast(item_syntax(db, def)?.node()).and_then(|file| file.docs()),
        false => item.and_then(|item| item.item_list()?.docs()),
    };
    outer.into_iter().chain(inner).reduce(|outer, inner| format!("{outer}\n\n{inner}"))
}
