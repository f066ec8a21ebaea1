//! Hovers of names that have no site or no type of their own: the start of a path, an import, a
//! level parameter, a sanitizer.

use teras_hir::resolve::{Namespace, library_item, resolve_path};
use teras_hir::store::{Path, PathRoot, Segment};
use teras_hir::{Crate, Db, DefId, DefKind, Name, Node, Site, signature};
use teras_syntax::ast::{self, PathSegment, UseTree};
use teras_syntax::{AstNode, SyntaxKind, SyntaxToken};

use super::{Hover, built_in, items};
use crate::check::items_in;
use crate::source::Span;

/// A name in a path, with the segments that lead to it.
pub(super) struct Prefix {
    names: Vec<Name>,
    /// Whether the path's own site stands for something else, or it has none.
    pub lacks_site: bool,
}

impl Prefix {
    pub fn at(token: &SyntaxToken) -> Option<Prefix> {
        let name = token.parent().filter(|name| name.kind() == SyntaxKind::NameRef)?;
        let segment = PathSegment::cast(name.parent()?)?;
        let path = ast::Path::cast(segment.syntax().parent()?)?;
        let imports: Vec<UseTree> = path.syntax().ancestors().filter_map(UseTree::cast).collect();
        let outer = imports.iter().skip(1).rev().filter_map(UseTree::path);
        let own = path.segments().take_while(|it| it.range().start() <= segment.range().start());
        let segments = outer.flat_map(|path| path.segments()).chain(own);
        let mut names: Vec<Name> =
            segments.map(|it| Some(it.name_ref()?.text())).collect::<Option<_>>()?;
        if names.len() > 1 && token.kind() == SyntaxKind::SelfKw {
            names.pop();
        }
        let lacks_site = !imports.is_empty() || segment.syntax().next_sibling().is_some();
        path.qualified_self().is_none().then_some(Prefix { names, lacks_site })
    }

    pub fn hover(&self, db: &dyn Db, krate: Crate, span: Span) -> Option<Hover> {
        let owner = innermost_item(db, krate, &span)?;
        let only_name = if let [name] = &self.names[..] { Some(name.as_str()) } else { None };
        if let Some(param) = only_name.and_then(|name| generic_param(db, owner, name)) {
            return Some(Hover { span, ..items::generic_param(db, Span::of(db, param))? });
        }
        let segment = |name: &Name| Segment {
            name: name.clone(),
            args: Box::default(),
            bindings: Box::default(),
            is_parenthesized: false,
            row: None,
        };
        let segments = self.names.iter().map(segment).collect();
        let path = Path { root: PathRoot::Plain, segments, scope: owner.scope(db) };
        let resolved = [Namespace::Type, Namespace::Value].into_iter().find_map(|namespace| {
            resolve_path(db, &path, namespace).ok().filter(|it| it.segments == self.names.len())
        });
        let modules: [&[&str]; 4] =
            [&["sanitize"], &["effect"], &["taint"], &["session", "protocol"]];
        let in_module = |module: &[&str]| library_item(db, &[module, &[only_name?]].concat());
        let by_kind = || modules.into_iter().find_map(in_module);
        match resolved.map(|it| it.def).or_else(by_kind) {
            Some(item) => items::item(db, item, span),
            None => {
                let docs = built_in::explain_name(only_name?)?.to_owned();
                Some(Hover { docs: Some(docs), ..Hover::new(span, only_name?.to_owned()) })
            }
        }
    }
}

fn innermost_item(db: &dyn Db, krate: Crate, span: &Span) -> Option<DefId> {
    let file = db.file_at(&span.source.path);
    let items = items_in(db, krate, file);
    let extents = items.iter().map(|&item| (item, item.extent(db)));
    let around = extents.filter(|(_, it)| it.file == file && it.range.contains(&span.range.start));
    let module = || items.iter().copied().find(|item| item.kind(db) == DefKind::Module);
    around.min_by_key(|(_, extent)| extent.range.len()).map(|(item, _)| item).or_else(module)
}

fn generic_param(db: &dyn Db, owner: DefId, name: &str) -> Option<Site> {
    owner.ancestors(db).find_map(|def| {
        let index = signature(db, def).generics.iter().position(|param| param.name == name)?;
        Some(Site { def, node: Node::GenericParam(index as u32) })
    })
}
