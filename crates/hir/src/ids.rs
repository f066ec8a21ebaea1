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
    /// Its children are its operations.
    Effect,
    Permission,
    Impl,
    /// Associated when its parent is a trait or an impl, as are `Const` and `TypeAlias`.
    Function,
    Const,
    Static,
    TypeAlias,
    /// An item that parses but is not checked yet. It is reported once, and its uses are silent.
    Unsupported,
}

impl DefKind {
    /// What a message calls it.
    pub fn noun(self) -> &'static str {
        match self {
            DefKind::Module => "module",
            DefKind::Block => "block",
            DefKind::Struct => "struct",
            DefKind::Union => "union",
            DefKind::Enum => "enum",
            DefKind::Variant => "variant",
            DefKind::Trait => "trait",
            DefKind::Effect => "effect",
            DefKind::Permission => "permission",
            DefKind::Impl => "impl",
            DefKind::Function => "function",
            DefKind::Const => "constant",
            DefKind::Static => "static",
            DefKind::TypeAlias => "type alias",
            DefKind::Unsupported => "item",
        }
    }
}

impl DefId {
    pub fn has_attr(self, db: &dyn Db, name: &str) -> bool {
        self.attrs(db).iter().any(|attr| attr.name == name)
    }

    /// Whether this struct is written as a `capability`.
    pub fn is_capability(self, db: &dyn Db) -> bool {
        self.kind(db) == DefKind::Struct && !self.is_in_library(db) && self.has_attr(db, CAPABILITY)
    }

    /// Whether this struct is written as a `resource`.
    pub fn is_resource(self, db: &dyn Db) -> bool {
        self.kind(db) == DefKind::Struct && !self.is_in_library(db) && self.has_attr(db, RESOURCE)
    }

    /// Whether this module is written as a `product`.
    pub fn is_product(self, db: &dyn Db) -> bool {
        self.kind(db) == DefKind::Module && self.has_attr(db, PRODUCT)
    }

    pub fn is_in_library(self, db: &dyn Db) -> bool {
        self.krate(db) == db.library()
    }
}

/// Attributes that no program can write, which record an item's keyword.
pub(crate) const CAPABILITY: &str = "<capability>";
pub(crate) const PRODUCT: &str = "<product>";
pub(crate) const RESOURCE: &str = "<resource>";

/// An outer or inner attribute: `#[name]`, `#[name = "argument"]` or `#[name(argument, ...)]`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Attr {
    pub name: Name,
    pub arguments: Box<[Name]>,
}
