//! The names of every module, block and enum of a crate.
//!
//! A glob import is kept as an edge and followed on lookup, so that many modules with
//! `use super::*` cost no more than their own text.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::ids::{Crate, Db, DefId, DefKind, Name};
use crate::items::{Detail, Item, Visibility, item_tree, unit_of, written_items};
use crate::resolve::Namespace;
use crate::resolve::imports::resolve_imports;
use crate::resolve::walk::Failure;
use crate::signature::FieldStyle;

#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct DefMap {
    pub scopes: FxHashMap<DefId, ScopeNames>,
    pub problems: Vec<Problem>,
    /// The names of `macro_rules!` macros, whose uses are silent.
    pub macros: FxHashSet<Name>,
}

#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct ScopeNames {
    pub names: FxHashMap<Name, [Option<Entry>; 2]>,
    pub globs: Vec<Glob>,
    /// Also those imported `as _`.
    pub traits: Vec<Entry>,
    /// Whether a reported error may hide some of its names.
    pub is_open: bool,
    pub garbled: FxHashSet<Name>,
    pub has_failed_import: bool,
    /// How many unresolved imports might yet define each name. Empty in a finished map.
    pub pending: FxHashMap<(Name, Namespace), u32>,
    pub pending_globs: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Entry {
    pub target: Target,
    pub visibility: Visibility,
    /// The import of the scope that was asked which brought it in.
    pub import: Option<ImportId>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Target {
    Def(DefId),
    /// A failed import or an unsupported item. Any other meaning of the name replaces it.
    Silenced,
    /// Two globs disagree.
    Ambiguous,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct ImportId {
    pub scope: DefId,
    pub index: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Glob {
    pub source: DefId,
    pub visibility: Visibility,
    pub import: ImportId,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Origin {
    Item(DefId),
    Import(ImportId),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Problem {
    Duplicate {
        name: Name,
        first: Origin,
        second: Origin,
    },
    Unresolved {
        import: ImportId,
        failure: Failure,
    },
    /// The import goes into, or globs, something that is not a module or an enum.
    NotAModule {
        import: ImportId,
        segment: usize,
        def: DefId,
    },
    PrivateReexport {
        import: ImportId,
    },
}

impl Entry {
    pub fn public(target: Target) -> Entry {
        Entry { target, visibility: Visibility::Public, import: None }
    }

    pub fn def(self) -> Option<DefId> {
        match self.target {
            Target::Def(def) => Some(def),
            Target::Silenced | Target::Ambiguous => None,
        }
    }

    fn origin(self) -> Option<Origin> {
        let def = self.def()?;
        Some(self.import.map_or(Origin::Item(def), Origin::Import))
    }
}

#[salsa::tracked]
pub(crate) fn def_map(db: &dyn Db, krate: Crate) -> DefMap {
    let mut map = DefMap::default();
    let mut imports = Vec::new();
    for item in written_items(db, krate) {
        if let Detail::Scope { macros, garbled, is_open, .. } = &item.detail {
            map.scopes.entry(item.def).or_default().is_open = *is_open;
            map.macros.extend(macros.iter().cloned());
            map.scopes.entry(item.def).or_default().garbled.extend(garbled.iter().cloned());
            let id = |index| ImportId { scope: item.def, index };
            imports.extend(item.imports().iter().enumerate().map(|(index, it)| (id(index), it)));
        } else if item.def.kind(db) == DefKind::Enum {
            map.scopes.entry(item.def).or_default();
        } else {
            continue;
        }
        let tree = item_tree(db, unit_of(db, item.def));
        let mut children: Vec<&Item> =
            item.children.iter().map(|child| &tree.items[tree.index[child]]).collect();
        children.sort_by_key(|child| child.is_test_only);
        for child in children {
            map.declare(db, item.def, child);
        }
    }
    resolve_imports(db, &mut map, &imports);
    map
}

pub(crate) fn finished_scope(db: &dyn Db, scope: DefId) -> Option<&ScopeNames> {
    def_map(db, scope.krate(db)).scopes.get(&scope)
}

impl DefMap {
    fn declare(&mut self, db: &dyn Db, scope: DefId, item: &Item) {
        let visibility = item.visibility;
        let mut target = Target::Def(item.def);
        let visibilities = match (item.def.kind(db), &item.detail) {
            (DefKind::Impl | DefKind::Block, _) => return,
            (DefKind::Unsupported, _) => {
                target = Target::Silenced;
                [Some(visibility); 2]
            }
            (DefKind::Function | DefKind::Const | DefKind::Static, _) => [None, Some(visibility)],
            // A constructor is only as visible as its fields.
            (_, Detail::Fields { style: FieldStyle::Tuple | FieldStyle::Unit, visibilities }) => {
                let narrowest = visibilities.iter().fold(visibility, |a, &b| a.narrowest(db, b));
                [Some(visibility), Some(narrowest)]
            }
            _ => [Some(visibility), None],
        };
        let name = item.def.name(db);
        if name.is_empty() || name == "_" {
            return;
        }
        for (namespace, visibility) in Namespace::BOTH.into_iter().zip(visibilities) {
            let Some(visibility) = visibility else { continue };
            let entry = Entry { target, visibility, import: None };
            self.define(db, scope, Some(name), namespace, entry, item.is_test_only);
        }
    }

    /// Adds a name unless it is taken. Test code gives way without an error, since it may be
    /// meant to replace what stands under `#[cfg(not(test))]`.
    pub fn define(
        &mut self,
        db: &dyn Db,
        scope: DefId,
        name: Option<&Name>,
        namespace: Namespace,
        entry: Entry,
        is_test_only: bool,
    ) {
        let names = self.scopes.entry(scope).or_default();
        if entry.def().is_some_and(|def| def.kind(db) == DefKind::Trait) {
            names.traits.push(entry);
        }
        let Some(name) = name else { return };
        let slot = &mut names.names.entry(name.clone()).or_default()[namespace as usize];
        match (slot.and_then(Entry::origin), entry.origin()) {
            (None, _) => *slot = Some(entry),
            (Some(first), Some(second)) if !is_test_only => {
                self.problems.push(Problem::Duplicate { name: name.clone(), first, second });
            }
            (Some(_), _) => {}
        }
    }
}

pub(crate) struct Found {
    pub entry: Option<Entry>,
    /// False while an unresolved import could change the answer.
    pub is_settled: bool,
}

type Scopes<'a> = dyn Fn(DefId) -> Option<&'a ScopeNames> + 'a;

/// A name in a scope, or behind the scope's globs.
pub(crate) fn lookup<'a>(
    db: &dyn Db,
    scopes: &Scopes<'a>,
    scope: DefId,
    name: &Name,
    namespace: Namespace,
) -> Found {
    let mut found = Found { entry: None, is_settled: true };
    follow_globs(db, scopes, scope, &mut |names, reach| {
        let own = names.names.get(name).and_then(|entries| entries[namespace as usize]);
        if let Some(entry) = own.and_then(|entry| reach.admit(db, entry)) {
            found.entry = Some(found.entry.map_or(entry, |other| merge(db, other, entry)));
        }
        if own.is_none() {
            found.is_settled &= names.pending_globs == 0
                && (names.pending.is_empty()
                    || !names.pending.contains_key(&(name.clone(), namespace)));
        }
        own.is_none()
    });
    found
}

/// Whether a reported error may be why a name is neither in the scope nor behind its globs.
pub(crate) fn may_hide<'a>(db: &dyn Db, scopes: &Scopes<'a>, scope: DefId, name: &Name) -> bool {
    let mut is_open = false;
    follow_globs(db, scopes, scope, &mut |names, _| {
        is_open |= names.is_open || names.garbled.contains(name);
        !is_open
    });
    is_open
}

fn merge(db: &dyn Db, first: Entry, second: Entry) -> Entry {
    let widest = if first.visibility.covers(db, second.visibility) { first } else { second };
    match (first.target, second.target) {
        (a, b) if a == b => widest,
        (_, Target::Silenced) => first,
        (Target::Silenced, _) => second,
        _ => Entry { target: Target::Ambiguous, ..widest },
    }
}

/// The traits that a scope declares or imports.
pub(crate) fn traits_of(db: &dyn Db, scope: DefId) -> Vec<Entry> {
    let mut traits = Vec::new();
    follow_globs(db, &|scope| finished_scope(db, scope), scope, &mut |names, reach| {
        traits.extend(names.traits.iter().filter_map(|&entry| reach.admit(db, entry)));
        true
    });
    traits
}

/// Every name that a scope declares or imports, sorted.
pub(crate) fn entries_of(db: &dyn Db, scope: DefId, namespace: Namespace) -> Vec<(Name, Entry)> {
    let mut entries = Vec::new();
    follow_globs(db, &|scope| finished_scope(db, scope), scope, &mut |names, reach| {
        entries.extend(names.names.iter().filter_map(|(name, both)| {
            Some((name.clone(), reach.admit(db, both[namespace as usize]?)?))
        }));
        true
    });
    entries.sort_by(|a, b| a.0.cmp(&b.0));
    entries.dedup_by(|a, b| a.0 == b.0);
    entries
}

/// How a chain of globs leads from the scope that was asked to another.
#[derive(Clone, Copy)]
struct Reach {
    origin: DefId,
    /// The scope that holds the last glob, and the first glob.
    via: Option<(DefId, ImportId)>,
    visibility: Visibility,
}

impl Reach {
    fn sees(self, db: &dyn Db, visibility: Visibility) -> bool {
        self.via.is_none_or(|(importer, _)| {
            visibility.reaches(db, importer) && visibility.reaches(db, self.origin)
        })
    }

    fn admit(self, db: &dyn Db, entry: Entry) -> Option<Entry> {
        self.sees(db, entry.visibility).then(|| Entry {
            target: entry.target,
            visibility: entry.visibility.narrowest(db, self.visibility),
            import: self.via.map(|(_, import)| import).or(entry.import),
        })
    }
}

/// Visits `origin` and the scopes behind its globs. `visit` tells whether to go on behind a scope.
fn follow_globs<'a>(
    db: &dyn Db,
    scopes: &Scopes<'a>,
    origin: DefId,
    visit: &mut dyn FnMut(&ScopeNames, Reach) -> bool,
) {
    let mut widest: FxHashMap<DefId, Visibility> = FxHashMap::default();
    let mut waiting = vec![(origin, Reach { origin, via: None, visibility: Visibility::Public })];
    while let Some((scope, reach)) = waiting.pop() {
        let Some(names) = scopes(scope).filter(|names| visit(names, reach)) else { continue };
        for glob in names.globs.iter().rev().filter(|glob| reach.sees(db, glob.visibility)) {
            let visibility = glob.visibility.narrowest(db, reach.visibility);
            let is_known = widest.get(&glob.source).is_some_and(|it| it.covers(db, visibility));
            if !is_known && glob.source != origin {
                widest.insert(glob.source, visibility);
                let first = reach.via.map_or(glob.import, |(_, import)| import);
                waiting
                    .push((glob.source, Reach { origin, via: Some((scope, first)), visibility }));
            }
        }
    }
}
