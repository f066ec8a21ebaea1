//! What a path names. Generic parameters, `Self`, built-in types, levels and effects are left to
//! the type checker, which knows the kind that a position expects.

use crate::ids::{Db, DefId, Name};
use crate::store::Path;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Namespace {
    Type,
    /// Functions, constants, statics, and the constructors of tuple and unit structs and variants.
    Value,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Resolution {
    pub def: DefId,
    /// How many segments were used. The rest are associated items of `def`, a type or a trait.
    pub segments: usize,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum ResolveError {
    NotFound {
        segment: usize,
        suggestion: Option<Name>,
    },
    Private {
        segment: usize,
        def: DefId,
    },
    Ambiguous {
        segment: usize,
    },
    /// A name of the language that is not implemented yet.
    Unsupported {
        segment: usize,
    },
    /// The name comes from an import or item whose error is already reported.
    Silenced,
}

/// Resolves a `PathRoot::Plain` or `PathRoot::Global` path through modules and enums.
pub fn resolve_path(
    _db: &dyn Db,
    _path: &Path,
    _namespace: Namespace,
) -> Result<Resolution, ResolveError> {
    todo!()
}

/// Looks up a library item by its path below `std`, in the type namespace.
pub fn library_item(_db: &dyn Db, _path: &[&str]) -> Option<DefId> {
    todo!()
}

/// The traits whose methods code in `scope` can call, the prelude's included.
pub fn traits_in_scope(_db: &dyn Db, _scope: DefId) -> &[DefId] {
    todo!()
}

/// Whether code in `scope` may name an item, such as an inherent method.
pub fn is_visible(_db: &dyn Db, _def: DefId, _scope: DefId) -> bool {
    todo!()
}

pub fn is_field_visible(_db: &dyn Db, _owner: DefId, _field: usize, _scope: DefId) -> bool {
    todo!()
}
