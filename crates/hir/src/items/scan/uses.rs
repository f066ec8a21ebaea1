//! Reads `use`, `extern crate` and visibilities.

use teras_syntax::{TextRange, ast};

use crate::diagnostic::Code;
use crate::ids::{DefId, Name};
use crate::items::scan::ImportPlace;
use crate::items::scan::collect::{Collector, Slot};
use crate::items::{Detail, Import, ImportKind, SimplePath, Visibility};
use crate::resolve::def_map::ImportId;

/// What the enclosing `use` trees have said so far.
#[derive(Clone)]
struct Prefix {
    path: SimplePath,
    ranges: Vec<TextRange>,
    visibility: Visibility,
    is_test_only: bool,
}

impl Collector<'_> {
    pub fn imports(&mut self, scope: Slot, item: &ast::Item, is_test_only: bool) {
        let visibility = self.visibility(scope, item.visibility());
        let mut prefix =
            Prefix { path: SimplePath::default(), ranges: Vec::new(), visibility, is_test_only };
        match item {
            ast::Item::Use(it) => {
                it.tree().into_iter().for_each(|tree| self.use_tree(scope, &tree, &prefix))
            }
            ast::Item::ExternCrate(it) => {
                let Some(name) = it.name_ref() else { return };
                let is_own = name.text() == "self";
                let first = if is_own { Name::new("crate") } else { name.text() };
                prefix.path = SimplePath { is_global: !is_own, segments: vec![first] };
                prefix.ranges.push(name.range());
                self.single(scope, prefix, it.rename(), true, name.range());
            }
            _ => {}
        }
    }

    fn use_tree(&mut self, scope: Slot, tree: &ast::UseTree, outer: &Prefix) {
        let mut prefix = outer.clone();
        if let Some(path) = tree.path() {
            prefix.path.is_global |= path.is_global();
            for segment in path.segments() {
                let Some(name) = segment.name_ref() else { return };
                prefix.path.segments.push(name.text());
                prefix.ranges.push(name.range());
            }
        }
        let segments = &mut prefix.path.segments;
        if let Some(list) = tree.list() {
            list.trees().for_each(|inner| self.use_tree(scope, &inner, &prefix));
        } else if tree.is_glob() && segments.is_empty() {
            self.error(
                Code::UnresolvedName,
                tree.range(),
                "`*` needs a module or an enum before it",
            );
        } else if tree.is_glob() {
            self.add_import(scope, prefix, ImportKind::Glob, tree.range());
        } else if segments.len() > outer.path.segments.len() {
            let is_self = segments.len() > 1 && segments.last().is_some_and(|last| last == "self");
            if is_self {
                if segments.len() > outer.path.segments.len() + 1 {
                    let message = "`self` can end an import only inside braces; leave `::self` out";
                    self.error(Code::Syntax, tree.range(), message);
                }
                segments.pop();
            }
            self.single(scope, prefix, tree.rename(), is_self, tree.range());
        }
    }

    fn single(
        &mut self,
        scope: Slot,
        prefix: Prefix,
        rename: Option<ast::Rename>,
        is_type_only: bool,
        range: TextRange,
    ) {
        let name = match rename {
            Some(rename) => rename.name().map(|name| name.text()).filter(|name| name != "_"),
            None => prefix.path.segments.last().cloned(),
        };
        if let Some(keyword @ ("self" | "super" | "crate")) = name.as_deref() {
            let message = format!("importing `{keyword}` needs a name for it: add `as name`");
            return self.error(Code::Syntax, range, message);
        }
        self.add_import(scope, prefix, ImportKind::Single { name, is_type_only }, range);
    }

    fn add_import(&mut self, scope: Slot, prefix: Prefix, kind: ImportKind, range: TextRange) {
        let Prefix { path, ranges, visibility, is_test_only } = prefix;
        let def = self.def(scope);
        if let Detail::Scope { imports, .. } = &mut self.item_mut(scope).detail {
            let id = ImportId { scope: def, index: imports.len() };
            imports.push(Import { path, kind, visibility, is_test_only });
            self.scan.imports.insert(id, ImportPlace { range, segments: ranges });
        }
    }

    /// For what takes its visibility from its owner.
    pub fn no_visibility(&mut self, written: Option<ast::Visibility>) -> Visibility {
        if let Some(written) = written {
            let message = "`pub` is not allowed here: this is as visible as what it belongs to";
            self.error(Code::Syntax, written.range(), message);
        }
        Visibility::Public
    }

    pub fn visibility(&mut self, parent: Slot, written: Option<ast::Visibility>) -> Visibility {
        let module = self.def(parent).module(self.db);
        let Some(written) = written else { return Visibility::Within(module) };
        let Some(path) = written.path() else { return Visibility::Public };
        let names = SimplePath::of(&path).segments;
        self.enclosing_module(module, &names).map(Visibility::Within).unwrap_or_else(|| {
            let message = format!(
                "`{}` is not a module around this item; start from `crate`, `self` or `super`",
                names.join("::")
            );
            self.error(Code::UnresolvedName, path.range(), message);
            Visibility::Public
        })
    }

    /// A visibility can name only a module that encloses the item, so it needs no def map.
    fn enclosing_module(&self, module: DefId, names: &[Name]) -> Option<DefId> {
        let db = self.db;
        let outwards: Vec<DefId> =
            std::iter::successors(Some(module), |it| Some(it.parent(db)?.module(db))).collect();
        let mut depth = 0;
        for (position, name) in names.iter().enumerate() {
            depth = match (name.as_str(), position) {
                ("crate", 0) => outwards.len() - 1,
                ("self", 0) => 0,
                ("super", _) => depth + 1,
                _ => depth
                    .checked_sub(1)
                    .filter(|&inner| outwards.get(inner).is_some_and(|it| it.name(db) == name))?,
            };
        }
        outwards.get(depth).copied()
    }
}
