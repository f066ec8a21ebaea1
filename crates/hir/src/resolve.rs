//! What a path names. Generic parameters, `Self`, built-in types, levels and effects are left to
//! the type checker, which knows the kind that a position expects.

pub(crate) mod def_map;
mod explain;
pub(crate) mod imports;
pub(crate) mod known;
mod nearby;
mod public;
pub(crate) mod unused;
pub(crate) mod walk;

use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use crate::ids::{Db, DefId, DefKind, Name};
use crate::items::{Detail, SimplePath, declaration};
use crate::store::{Path, PathRoot};
use def_map::{Entry, Target, finished_scope};
use walk::{Names, Walk};

pub(crate) use explain::describe_failure;
pub use explain::{import_path, nearest, path_error};
pub use public::public_names;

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

/// Reads finished def maps through a query per name, so that a new item disturbs only its users.
pub(crate) struct Finished<'db>(pub &'db dyn Db);

impl Names for Finished<'_> {
    fn member(&self, scope: DefId, name: &Name, namespace: Namespace) -> Option<Entry> {
        member(self.0, scope, name.clone())[namespace as usize]
    }

    fn may_hide(&self, scope: DefId, name: &Name) -> bool {
        may_hide(self.0, scope, name.clone())
    }
}

#[salsa::tracked(returns(copy))]
fn may_hide(db: &dyn Db, scope: DefId, name: Name) -> bool {
    def_map::may_hide(db, &|scope| finished_scope(db, scope), scope, &name)
}

#[salsa::tracked]
fn member(db: &dyn Db, scope: DefId, name: Name) -> [Option<Entry>; 2] {
    let scopes = |scope| finished_scope(db, scope);
    Namespace::BOTH.map(|namespace| def_map::lookup(db, &scopes, scope, &name, namespace).entry)
}

impl Namespace {
    pub const BOTH: [Namespace; 2] = [Namespace::Type, Namespace::Value];
}

/// Resolves a `PathRoot::Plain` or `PathRoot::Global` path through modules and enums.
pub fn resolve_path(
    db: &dyn Db,
    path: &Path,
    namespace: Namespace,
) -> Result<Resolution, ResolveError> {
    let segments: SmallVec<[Name; 4]> = path.segments.iter().map(|it| it.name.clone()).collect();
    let walk = Walk { db, scope: path.scope, is_global: path.root == PathRoot::Global };
    let outcome = walk.resolve(&Finished(db), &segments, namespace);
    // A module named like a built-in type, as after `use std::str`, does not hide the type.
    let stops_at_module = match outcome {
        Ok((entry, used)) => {
            used == 1 && entry.def().is_some_and(|it| it.kind(db) == DefKind::Module)
        }
        Err(failure) => matches!(failure, walk::Failure::NotFound { segment: 1, .. }),
    };
    if stops_at_module && known::is_primitive(&segments[0]) {
        return Err(ResolveError::NotFound { segment: 0, suggestion: None });
    }
    match outcome {
        Ok((Entry { target: Target::Def(def), .. }, segments)) => Ok(Resolution { def, segments }),
        Ok(_) => Err(ResolveError::Silenced),
        Err(failure) => Err(explain::refine(db, path.scope, &segments, namespace, failure)),
    }
}

/// What a whole path names in the type namespace.
pub(crate) fn resolve_simple_path(db: &dyn Db, path: &SimplePath, scope: DefId) -> Option<DefId> {
    let walk = Walk { db, scope, is_global: path.is_global };
    let (entry, used) = walk.resolve(&Finished(db), &path.segments, Namespace::Type).ok()?;
    entry.def().filter(|_| used == path.segments.len())
}

/// What a name means where it stands alone in `scope`.
pub(crate) fn lexical(
    db: &dyn Db,
    scope: DefId,
    name: &Name,
    namespace: Namespace,
) -> Option<Entry> {
    Walk { db, scope, is_global: false }.lexical(&Finished(db), name, namespace)
}

/// A name inside a module, block or enum, whatever its visibility.
pub fn member_def(db: &dyn Db, scope: DefId, name: &str, namespace: Namespace) -> Option<DefId> {
    Finished(db).member(scope, &Name::new(name), namespace)?.def()
}

/// Looks up a library item by its path below `std`, in the type namespace.
pub fn library_item(db: &dyn Db, path: &[&str]) -> Option<DefId> {
    let root = db.library().root_module(db);
    path.iter().try_fold(root, |scope, name| member_def(db, scope, name, Namespace::Type))
}

/// The traits whose methods code in `scope` can call, the prelude's included.
#[salsa::tracked(returns(deref))]
pub fn traits_in_scope(db: &dyn Db, scope: DefId) -> Vec<DefId> {
    let outer = match scope.parent(db) {
        Some(parent) if scope.kind(db) != DefKind::Module => traits_in_scope(db, parent.scope(db)),
        _ if scope == walk::prelude(db) => &[],
        _ => traits_in_scope(db, walk::prelude(db)),
    };
    let own = def_map::traits_of(db, scope).into_iter().filter_map(|entry| entry.def());
    let mut seen = FxHashSet::default();
    own.chain(outer.iter().copied()).filter(|&def| seen.insert(def)).collect()
}

/// Whether a failed import may have been meant to bring a trait into `scope`.
#[salsa::tracked(returns(copy))]
pub fn may_lack_traits(db: &dyn Db, scope: DefId) -> bool {
    let module = scope.module(db);
    let scopes = scope.ancestors(db).take_while(|&outer| outer != module).chain([module]);
    scopes.filter_map(|outer| finished_scope(db, outer)).any(|names| names.has_failed_import)
}

/// Whether code in `scope` may name an item, such as an inherent method.
pub fn is_visible(db: &dyn Db, def: DefId, scope: DefId) -> bool {
    def.visibility(db).reaches(db, scope)
}

pub fn is_field_visible(db: &dyn Db, owner: DefId, field: usize, scope: DefId) -> bool {
    match declaration(db, owner).map(|item| &item.detail) {
        Some(Detail::Fields { visibilities, .. }) => {
            visibilities.get(field).is_none_or(|visibility| visibility.reaches(db, scope))
        }
        _ => true,
    }
}
