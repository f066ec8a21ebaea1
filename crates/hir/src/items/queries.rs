//! What other crates ask about crates and items.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::ids::{Attr, Crate, Db, DefId, DefKind, File, Name};
use crate::items::files::module_file;
use crate::items::{
    Detail, Item, Visibility, contents, declaration, file_modules, is_unit, item_tree, scan,
    unit_of, written_items,
};
use crate::resolve::{self, Namespace};

#[salsa::tracked]
impl Crate {
    #[salsa::tracked(returns(copy))]
    pub fn root_module(self, db: &dyn Db) -> DefId {
        let stem = self.root(db).path(db).file_stem().unwrap_or_default().to_string_lossy();
        let name = Name::new(if self == db.library() { "std" } else { &stem });
        DefId::new(db, self, None, DefKind::Module, name, 0)
    }

    /// Every item of the crate in source order, with nested, associated and derived ones.
    #[salsa::tracked(returns(deref))]
    pub fn defs(self, db: &dyn Db) -> Vec<DefId> {
        fn collect(db: &dyn Db, unit: DefId, modules: &FxHashSet<DefId>, defs: &mut Vec<DefId>) {
            defs.push(unit);
            for item in item_tree(db, unit).items.iter().skip(1) {
                let is_past_limit =
                    item.detail == Detail::FileModule && !modules.contains(&item.def);
                if item.is_unit() && !is_past_limit {
                    collect(db, item.def, modules, defs)
                } else {
                    defs.push(item.def)
                }
            }
        }
        let (modules, mut defs) = (file_modules(db, self).iter().copied().collect(), Vec::new());
        collect(db, self.root_module(db), &modules, &mut defs);
        defs
    }

    #[salsa::tracked(returns(deref))]
    pub fn impls(self, db: &dyn Db) -> Vec<DefId> {
        defs_of_kind(db, self, DefKind::Impl)
    }

    #[salsa::tracked(returns(deref))]
    pub fn traits(self, db: &dyn Db) -> Vec<DefId> {
        defs_of_kind(db, self, DefKind::Trait)
    }

    #[salsa::tracked(returns(deref))]
    pub fn inherent_impls(self, db: &dyn Db) -> Vec<DefId> {
        let items = written_items(db, self);
        items
            .filter(|item| matches!(item.detail, Detail::InherentImpl { .. }))
            .map(|item| item.def)
            .collect()
    }

    #[salsa::tracked(returns(deref))]
    pub fn files(self, db: &dyn Db) -> Vec<File> {
        let mut seen = FxHashSet::default();
        let found = file_modules(db, self).iter().flat_map(|&module| module_file(db, module));
        found.map(|found| found.file).filter(|&file| seen.insert(file)).collect()
    }

    #[salsa::tracked(returns(copy))]
    pub fn main(self, db: &dyn Db) -> Option<DefId> {
        let def = resolve::member_def(db, self.root_module(db), "main", Namespace::Value)?;
        (def.kind(db) == DefKind::Function).then_some(def)
    }
}

impl Crate {
    /// The items of what it depends on and then its own, without the library's.
    pub fn program_defs(self, db: &dyn Db) -> impl Iterator<Item = DefId> {
        let crates = self.dependencies(db).iter().copied().chain([self]);
        crates.filter(|each| *each != db.library()).flat_map(|each| each.defs(db)).copied()
    }

    /// The crate's impls of a trait, found without lowering any signature or expanding any derive.
    pub fn impls_of_trait(self, db: &dyn Db, trait_def: DefId) -> &[DefId] {
        impls_by_trait(db, self).get(&trait_def).map_or(&[], Vec::as_slice)
    }
}

fn defs_of_kind(db: &dyn Db, krate: Crate, kind: DefKind) -> Vec<DefId> {
    written_items(db, krate).map(|item| item.def).filter(|def| def.kind(db) == kind).collect()
}

#[salsa::tracked]
fn impls_by_trait(db: &dyn Db, krate: Crate) -> FxHashMap<DefId, Vec<DefId>> {
    let mut impls: FxHashMap<DefId, Vec<DefId>> = FxHashMap::default();
    let mut resolved = FxHashMap::default();
    for item in written_items(db, krate) {
        let Detail::TraitImpl { path, .. } = &item.detail else { continue };
        let scope = item.def.scope(db);
        let resolve = || resolve::resolve_simple_path(db, path, scope);
        if let Some(trait_def) = *resolved.entry((scope, path)).or_insert_with(resolve) {
            impls.entry(trait_def).or_default().push(item.def);
        }
    }
    impls
}

impl DefId {
    /// The item itself, its parent, and so on up to the root module.
    pub fn ancestors(self, db: &dyn Db) -> impl Iterator<Item = DefId> {
        std::iter::successors(Some(self), |def| def.parent(db))
    }

    /// The variants of an enum, the associated items of a trait or impl, or the items of a scope.
    pub fn children(self, db: &dyn Db) -> &[DefId] {
        contents(db, self).map_or(&[], |item| &item.children)
    }

    /// The nearest enclosing `Module` or `Block`, or the item itself if it is one.
    pub fn scope(self, db: &dyn Db) -> DefId {
        let is_scope = |def: &DefId| matches!(def.kind(db), DefKind::Module | DefKind::Block);
        self.ancestors(db).find(is_scope).unwrap_or(self)
    }

    /// The nearest enclosing `Module`, or the item itself if it is one.
    pub fn module(self, db: &dyn Db) -> DefId {
        self.ancestors(db).find(|def| def.kind(db) == DefKind::Module).unwrap_or(self)
    }

    /// The file that holds the item; for `mod name;`, the module's own file if it has one.
    pub fn file(self, db: &dyn Db) -> File {
        let unit = unit_of(db, self.module(db));
        match (module_file(db, unit), unit.parent(db)) {
            (Ok(found), _) => found.file,
            (Err(_), Some(parent)) => parent.file(db),
            (Err(_), None) => self.krate(db).root(db),
        }
    }

    pub fn attrs(self, db: &dyn Db) -> &[Attr] {
        match self.kind(db) {
            DefKind::Module => module_attrs(db, self),
            _ => declaration(db, self).map_or(&[], |item| &item.attrs),
        }
    }

    pub fn docs(self, db: &dyn Db) -> Option<String> {
        scan::docs(db, self)
    }

    /// Items of traits and of their impls, and variants, are as visible as can be.
    pub fn visibility(self, db: &dyn Db) -> Visibility {
        declaration(db, self).map_or(Visibility::Public, |item| item.visibility)
    }

    /// Whether a `#[derive]` wrote this impl, or the impl that holds this item.
    pub fn is_derived(self, db: &dyn Db) -> bool {
        let mut impls = self.ancestors(db).take(2).filter(|def| def.kind(db) == DefKind::Impl);
        impls.any(|def| declaration(db, def).is_some_and(Item::is_derived))
    }

    /// The last names in the paths of an impl's trait and of its `Self` type, as written. The second
    /// is empty for a type that is no plain path, or that is one of the impl's parameters.
    pub fn impl_heads(self, db: &dyn Db) -> (Option<Name>, Name) {
        match declaration(db, self).map(|item| &item.detail) {
            Some(Detail::InherentImpl { self_head }) => (None, self_head.clone()),
            Some(Detail::TraitImpl { path, self_head, .. }) => {
                (Some(path.segments.last().cloned().unwrap_or_default()), self_head.clone())
            }
            _ => (None, Name::default()),
        }
    }

    /// Whether it stands under `#[cfg(test)]`.
    pub fn is_test_only(self, db: &dyn Db) -> bool {
        self.ancestors(db).any(|def| declaration(db, def).is_some_and(|item| item.is_test_only))
    }
}

#[salsa::tracked(returns(deref))]
fn module_attrs(db: &dyn Db, module: DefId) -> Vec<Attr> {
    let inner = contents(db, module).filter(|_| is_unit(db, module));
    declaration(db, module).into_iter().chain(inner).flat_map(|item| item.attrs.clone()).collect()
}
