//! The database and the identities that stay the same across edits.

use std::path::{Path, PathBuf};
use std::sync::Arc;

pub type Name = smol_str::SmolStr;

#[salsa::db]
pub trait Db: salsa::Database {
    /// The one input for a normalised path, read from disk on first use.
    fn file_at(&self, path: &Path) -> File;
    /// The standard library.
    fn library(&self) -> Crate;
}

#[salsa::input(debug)]
pub struct File {
    pub path: PathBuf,
    /// The text, or why there is none.
    pub text: Result<Arc<str>, Arc<str>>,
}

/// A root file and the modules that it reaches.
#[salsa::interned(unsafe(no_lifetime), revisions = usize::MAX, debug)]
pub struct Crate {
    #[returns(copy)]
    pub root: File,
}

/// An item, named by its path and not by its position.
#[salsa::interned(unsafe(no_lifetime), revisions = usize::MAX, debug)]
pub struct DefId {
    #[returns(copy)]
    pub krate: Crate,
    #[returns(copy)]
    pub parent: Option<DefId>,
    #[returns(copy)]
    pub kind: DefKind,
    pub name: Name,
    /// Tells apart siblings of one kind and name.
    #[returns(copy)]
    pub disambiguator: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum DefKind {
    Module,
    /// The scope of a block that declares items.
    Block,
    Struct,
    Union,
    Enum,
    Variant,
    Trait,
    Impl,
    /// Associated when its parent is a trait or an impl, as are `Const` and `TypeAlias`.
    Function,
    Const,
    Static,
    TypeAlias,
    /// An item that parses but is not checked yet. It is reported once, and its uses are silent.
    Unsupported,
}

impl Crate {
    pub fn root_module(self, _db: &dyn Db) -> DefId {
        todo!()
    }

    /// Every item of the crate in source order, with nested, associated and derived ones.
    pub fn defs(self, _db: &dyn Db) -> &[DefId] {
        todo!()
    }

    pub fn impls(self, _db: &dyn Db) -> &[DefId] {
        todo!()
    }

    /// The crates that this one can name, directly or not; the library is among them.
    pub fn dependencies(self, _db: &dyn Db) -> &[Crate] {
        todo!()
    }

    pub fn files(self, _db: &dyn Db) -> &[File] {
        todo!()
    }

    pub fn main(self, _db: &dyn Db) -> Option<DefId> {
        todo!()
    }
}

impl DefId {
    /// The variants of an enum, or the associated items of a trait or impl.
    pub fn children(self, _db: &dyn Db) -> &[DefId] {
        todo!()
    }

    /// The nearest enclosing `Module` or `Block`, or the item itself if it is one.
    pub fn scope(self, _db: &dyn Db) -> DefId {
        todo!()
    }

    pub fn file(self, _db: &dyn Db) -> File {
        todo!()
    }

    pub fn attrs(self, _db: &dyn Db) -> &[Attr] {
        todo!()
    }

    pub fn docs(self, _db: &dyn Db) -> Option<String> {
        todo!()
    }

    /// Whether a `#[derive]` wrote this impl, or the impl that holds this item.
    pub fn is_derived(self, _db: &dyn Db) -> bool {
        todo!()
    }

    pub fn has_attr(self, db: &dyn Db, name: &str) -> bool {
        self.attrs(db).iter().any(|attr| attr.name == name)
    }

    pub fn is_in_library(self, db: &dyn Db) -> bool {
        self.krate(db) == db.library()
    }
}

/// An outer or inner attribute: `#[name]`, `#[name = "argument"]` or `#[name(argument, ...)]`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Attr {
    pub name: Name,
    pub arguments: Box<[Name]>,
}
