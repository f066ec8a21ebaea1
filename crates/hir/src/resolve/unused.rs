//! Finds the private imports that nothing uses.
//!
//! Types are not known here, so a trait counts as used where the name of one of its items is.

use std::cell::RefCell;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::ids::{Crate, Db, DefId, DefKind, Name};
use crate::items::scan::item_syntax;
use crate::items::{Detail, Import, ImportKind, Item, Visibility, written_items};
use crate::resolve::def_map::{Entry, ImportId, finished_scope, traits_of};
use crate::resolve::walk::{Names, Walk};
use crate::resolve::{Finished, Namespace, known};
use crate::store::{Expr, Pat, Path, PathRoot, Store, TypeRef};

#[derive(Debug, Default, PartialEq, Eq)]
struct Uses {
    imports: FxHashSet<ImportId>,
    /// The names of the methods and associated items that are mentioned.
    members: FxHashSet<Name>,
    /// Whether some code was not lowered, and may use anything.
    is_incomplete: bool,
}

struct Recorder<'db> {
    db: &'db dyn Db,
    imports: RefCell<FxHashSet<ImportId>>,
    asked: RefCell<FxHashSet<(DefId, Name, Namespace)>>,
}

impl Names for Recorder<'_> {
    fn member(&self, scope: DefId, name: &Name, namespace: Namespace) -> Option<Entry> {
        let entry = Finished(self.db).member(scope, name, namespace)?;
        if let Some(import) = entry.import.filter(|_| !scope.is_in_library(self.db))
            && self.asked.borrow_mut().insert((scope, name.clone(), namespace))
        {
            self.imports.borrow_mut().insert(import);
            glob_source(self.db, scope, import.index).map(|it| self.member(it, name, namespace));
        }
        Some(entry)
    }

    fn may_hide(&self, _scope: DefId, _name: &Name) -> bool {
        false
    }
}

#[salsa::tracked(returns(copy))]
fn glob_source(db: &dyn Db, scope: DefId, index: usize) -> Option<DefId> {
    let mut globs = finished_scope(db, scope)?.globs.iter();
    globs.find(|glob| glob.import.index == index).map(|glob| glob.source)
}

impl<'db> Recorder<'db> {
    fn new(db: &'db dyn Db) -> Recorder<'db> {
        Recorder { db, imports: RefCell::default(), asked: RefCell::default() }
    }

    fn follow(&self, scope: DefId, is_global: bool, segments: &[Name], namespace: Namespace) {
        _ = Walk { db: self.db, scope, is_global }.resolve(self, segments, namespace);
    }
}

fn paths(store: &Store) -> impl Iterator<Item = (&Path, Namespace)> {
    let in_exprs = store.exprs.iter().filter_map(|(id, expr)| match expr {
        Expr::Path(path) if store.effects.operations.contains_key(&id) => {
            Some((path, Namespace::Type))
        }
        Expr::Path(path) => Some((path, Namespace::Value)),
        Expr::Struct { path, .. } => Some((path, Namespace::Type)),
        _ => None,
    });
    let in_pats = store.pats.values().filter_map(|pat| match pat {
        Pat::Path(path) | Pat::TupleStruct { path, .. } => Some((path, Namespace::Value)),
        Pat::Struct { path, .. } => Some((path, Namespace::Type)),
        _ => None,
    });
    // A generic argument that looks like a type may be a constant.
    let in_types = store.types.values().filter_map(|ty| match ty {
        TypeRef::Path(path) => Some(Namespace::BOTH.map(|namespace| (path, namespace))),
        _ => None,
    });
    let permissions = store.permissions.mentions.iter().map(|it| (&it.path, Namespace::Type));
    in_exprs.chain(in_pats).chain(permissions).chain(in_types.flatten())
}

#[salsa::tracked]
fn uses_of(db: &dyn Db, def: DefId) -> Uses {
    let (signature, body) = (crate::signature(db, def), crate::body(db, def));
    let (recorder, mut members) = (Recorder::new(db), FxHashSet::default());
    for store in [&signature.store].into_iter().chain(body.map(|body| &body.store)) {
        for (path, namespace) in paths(store) {
            let names: Vec<Name> = path.segments.iter().map(|it| it.name.clone()).collect();
            let starts_in_scope = matches!(path.root, PathRoot::Plain | PathRoot::Global);
            if starts_in_scope {
                recorder.follow(path.scope, path.root == PathRoot::Global, &names, namespace);
            }
            members.extend(names.into_iter().skip(usize::from(starts_in_scope)));
        }
        members.extend(store.exprs.values().filter_map(|expr| match expr {
            Expr::MethodCall { method, .. } => Some(method.name.clone()),
            _ => None,
        }));
    }
    let is_incomplete = def.kind(db) == DefKind::Unsupported
        || !signature.diagnostics.is_empty()
        || body.is_some_and(|body| !body.diagnostics.is_empty());
    Uses { imports: recorder.imports.into_inner(), members, is_incomplete }
}

#[salsa::tracked(returns(copy))]
fn has_syntax_error(db: &dyn Db, def: DefId) -> bool {
    item_syntax(db, def).is_some_and(|syntax| !syntax.flaws.is_empty())
}

fn is_candidate(db: &dyn Db, scope: DefId, import: &Import) -> bool {
    let is_extern_crate = import.path.is_global && import.path.segments.len() == 1;
    import.visibility == Visibility::Within(scope.module(db))
        && !is_extern_crate
        && !known::is_macro_path(&import.path)
}

#[salsa::tracked(returns(deref))]
pub(crate) fn unused_imports(db: &dyn Db, krate: Crate) -> Vec<ImportId> {
    let imports: Vec<(ImportId, &Import)> = written_items(db, krate).flat_map(imports_of).collect();
    if krate == db.library() || !imports.iter().any(|(id, it)| is_candidate(db, id.scope, it)) {
        return Vec::new();
    }
    let recorder = Recorder::new(db);
    for (id, Import { path, .. }) in &imports {
        for namespace in Namespace::BOTH {
            recorder.follow(id.scope, path.is_global, &path.segments, namespace);
        }
    }
    // A private import can serve only the modules inside its own.
    let mut members: FxHashSet<(DefId, &Name)> = FxHashSet::default();
    let mut incomplete = FxHashSet::default();
    let mut used = FxHashSet::default();
    for item in written_items(db, krate) {
        let modules = || item.def.ancestors(db).filter(|outer| outer.kind(db) == DefKind::Module);
        match &item.detail {
            Detail::TraitImpl { path, derived_for: Some(_), .. } => {
                recorder.follow(item.def.scope(db), false, &path.segments[2..], Namespace::Type);
            }
            Detail::Scope { is_open, macros, .. } => {
                if *is_open || !macros.is_empty() || has_syntax_error(db, item.def) {
                    incomplete.extend(modules());
                }
            }
            _ => {
                let uses = uses_of(db, item.def);
                used.extend(&uses.imports);
                members.extend(
                    modules().flat_map(|it| uses.members.iter().map(move |name| (it, name))),
                );
                incomplete.extend(modules().filter(|_| uses.is_incomplete));
            }
        }
    }
    used.extend(recorder.imports.into_inner());

    let mut traits = FxHashMap::default();
    let mut is_unused = |id: ImportId, import: &Import| {
        let module = id.scope.module(db);
        let is_mentioned =
            |def: DefId| def.children(db).iter().any(|it| members.contains(&(module, it.name(db))));
        let by_methods = |scope| {
            let entries = traits_of(db, scope).into_iter();
            entries
                .filter(|it| it.def().is_some_and(is_mentioned))
                .filter_map(|it| it.import)
                .collect()
        };
        is_candidate(db, id.scope, import)
            && !used.contains(&id)
            && !incomplete.contains(&module)
            && is_resolved(db, id, import)
            && !FxHashSet::contains(
                traits.entry(id.scope).or_insert_with(|| by_methods(id.scope)),
                &id,
            )
    };
    imports.into_iter().filter(|&(id, import)| is_unused(id, import)).map(|(id, _)| id).collect()
}

fn imports_of(item: &Item) -> impl Iterator<Item = (ImportId, &Import)> {
    item.imports().iter().enumerate().map(|(index, it)| (ImportId { scope: item.def, index }, it))
}

/// An import that is an error needs no warning too.
fn is_resolved(db: &dyn Db, id: ImportId, import: &Import) -> bool {
    let Some(names) = finished_scope(db, id.scope) else { return false };
    let is_own = |entry: &Entry| entry.import == Some(id) && entry.def().is_some();
    match &import.kind {
        ImportKind::Glob => glob_source(db, id.scope, id.index).is_some(),
        ImportKind::Single { name: None, .. } => names.traits.iter().any(is_own),
        ImportKind::Single { name: Some(name), .. } => {
            names.names.get(name).is_some_and(|entries| entries.iter().flatten().any(is_own))
        }
    }
}
