//! Item trees: what each file declares, without offsets or bodies.
//!
//! A *unit* is a module that has a file of its own, a derived impl, whose text is generated, or an
//! impl or trait of the library whose members are parsed on demand. Each unit is scanned once per
//! edit. The queries here cut that scan into pieces that stay equal when the edit is elsewhere.

pub(crate) mod attrs;
mod derived;
pub(crate) mod files;
pub(crate) mod implements;
mod outline;
mod queries;
pub(crate) mod scan;
pub(crate) mod validate;

use rustc_hash::FxHashMap;
use teras_syntax::ast;

use crate::ids::{Attr, Db, DefId, DefKind, Name};
use crate::signature::FieldStyle;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct ItemTree {
    /// In source order. The first describes the contents of the unit itself.
    pub items: Vec<Item>,
    pub index: FxHashMap<DefId, usize>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Item {
    pub def: DefId,
    pub visibility: Visibility,
    pub attrs: Vec<Attr>,
    /// A scope's items, an enum's variants, or associated items.
    pub children: Vec<DefId>,
    /// Present only because `#[cfg(test)]` code is always checked.
    pub is_test_only: bool,
    /// Whether its members were left out of its file's outline.
    pub is_deferred: bool,
    pub detail: Detail,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Detail {
    None,
    /// The contents of a module or block.
    Scope {
        imports: Vec<Import>,
        macros: Vec<Name>,
        /// Names in text that did not parse as an item.
        garbled: Vec<Name>,
        /// Whether a reported error may hide some of its names.
        is_open: bool,
    },
    /// `mod name;`
    FileModule,
    Fields {
        style: FieldStyle,
        visibilities: Vec<Visibility>,
    },
    /// Declared in an `extern` block.
    Foreign {
        abi: Name,
    },
    /// A static of `thread_local!`.
    ThreadLocal,
    InherentImpl {
        self_head: Name,
    },
    TraitImpl {
        self_head: Name,
        path: SimplePath,
        derived_for: Option<DefId>,
    },
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct SimplePath {
    pub is_global: bool,
    pub segments: Vec<Name>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Import {
    pub path: SimplePath,
    pub kind: ImportKind,
    pub visibility: Visibility,
    pub is_test_only: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum ImportKind {
    /// `name` is `None` for `as _`. `{self}` and `extern crate` bring in no value.
    Single {
        name: Option<Name>,
        is_type_only: bool,
    },
    Glob,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Visibility {
    Public,
    /// A module and all that is inside it.
    Within(DefId),
}

impl Visibility {
    pub fn reaches(self, db: &dyn Db, scope: DefId) -> bool {
        match self {
            Visibility::Public => true,
            Visibility::Within(module) => scope.ancestors(db).any(|outer| outer == module),
        }
    }

    pub fn covers(self, db: &dyn Db, other: Visibility) -> bool {
        match other {
            Visibility::Public => self == Visibility::Public,
            Visibility::Within(module) => self.reaches(db, module),
        }
    }

    pub(crate) fn narrowest(self, db: &dyn Db, other: Visibility) -> Visibility {
        if self.covers(db, other) { other } else { self }
    }
}

impl SimplePath {
    /// The names of a path, without its generic arguments.
    pub fn of(path: &ast::Path) -> SimplePath {
        let segments = path.segments().filter_map(|it| Some(it.name_ref()?.text())).collect();
        SimplePath { is_global: path.is_global(), segments }
    }
}

impl Item {
    pub fn is_unit(&self) -> bool {
        self.is_deferred || self.is_derived() || self.detail == Detail::FileModule
    }

    pub fn is_derived(&self) -> bool {
        matches!(self.detail, Detail::TraitImpl { derived_for: Some(_), .. })
    }

    pub fn imports(&self) -> &[Import] {
        match &self.detail {
            Detail::Scope { imports, .. } => imports,
            _ => &[],
        }
    }
}

#[salsa::tracked]
pub(crate) fn item_tree(db: &dyn Db, unit: DefId) -> ItemTree {
    scan::scan(db, unit).tree.clone()
}

/// The item as its parent lists it. A root module has none, and nor has an item that is gone.
#[salsa::tracked(returns(as_ref))]
pub(crate) fn declaration(db: &dyn Db, def: DefId) -> Option<Item> {
    let tree = item_tree(db, declaring_unit(db, def)?);
    tree.index.get(&def).map(|&index| tree.items[index].clone())
}

/// The item that lists the children of `def`.
pub(crate) fn contents(db: &dyn Db, def: DefId) -> Option<&Item> {
    if is_unit(db, def) { item_tree(db, def).items.first() } else { declaration(db, def) }
}

pub(crate) fn is_unit(db: &dyn Db, def: DefId) -> bool {
    may_be_unit(db, def) && unit_of(db, def) == def
}

/// The unit whose text holds the contents of `def`.
pub(crate) fn unit_of(db: &dyn Db, def: DefId) -> DefId {
    let container = def.ancestors(db).find(|&outer| may_be_unit(db, outer));
    container.map_or(def, |outer| unit_of_container(db, outer))
}

fn may_be_unit(db: &dyn Db, def: DefId) -> bool {
    matches!(def.kind(db), DefKind::Module | DefKind::Impl | DefKind::Trait)
}

/// The units whose text is in a module's file.
pub(crate) fn units_in_file(db: &dyn Db, module: DefId) -> impl Iterator<Item = DefId> {
    let deferred = item_tree(db, module).items.iter().filter(|item| item.is_deferred);
    [module].into_iter().chain(deferred.map(|item| item.def))
}

#[salsa::tracked(returns(copy))]
fn unit_of_container(db: &dyn Db, def: DefId) -> DefId {
    match def.parent(db) {
        Some(parent) if !declaration(db, def).is_some_and(Item::is_unit) => unit_of(db, parent),
        _ => def,
    }
}

pub(crate) fn declaring_unit(db: &dyn Db, def: DefId) -> Option<DefId> {
    Some(unit_of(db, def.parent(db)?))
}

/// Through `#[path]`, a few files can stand for exponentially many modules.
pub(crate) const MAX_FILE_MODULES: usize = 5_000;

/// The crate's modules that have files, the root first.
#[salsa::tracked(returns(deref))]
pub(crate) fn file_modules(db: &dyn Db, krate: crate::Crate) -> Vec<DefId> {
    let mut modules = Vec::new();
    let mut waiting = vec![krate.root_module(db)];
    while let Some(module) = waiting.pop().filter(|_| modules.len() < MAX_FILE_MODULES) {
        modules.push(module);
        let declared = item_tree(db, module).items.iter().rev();
        waiting
            .extend(declared.filter(|item| item.detail == Detail::FileModule).map(|item| item.def));
    }
    modules
}

/// Every item of the crate but the members of derived and deferred ones. A module that has a file
/// comes twice: as its declaration and as its contents.
pub(crate) fn written_items(db: &dyn Db, krate: crate::Crate) -> impl Iterator<Item = &Item> {
    file_modules(db, krate).iter().flat_map(move |&module| &item_tree(db, module).items)
}
