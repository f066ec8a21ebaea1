//! Between sites and offsets. Nothing here may be called from a query that checks code.

use rustc_hash::FxHashMap;
use teras_syntax::{TextRange, TextSize};

use crate::diagnostic::{FileRange, Node, Part, Site};
use crate::ids::{Crate, Db, DefId, DefKind, File};
use crate::items::files::module_file;
use crate::items::scan::{declared_place, scan};
use crate::items::{file_modules, unit_of, units_in_file};
use crate::lower::{SourceMap, source_map};

impl Site {
    pub(crate) fn text(def: DefId, range: TextRange) -> Site {
        Site { def, node: Node::Text { start: range.start().into(), end: range.end().into() } }
    }

    /// Where the site stands now. Derived code stands at its trait's name in the `#[derive]`.
    pub fn locate(self, db: &dyn Db) -> FileRange {
        let Site { def, node } = self;
        if def.is_derived(db) {
            return name_range(db, unit_of(db, def));
        }
        let file = def.file(db);
        if let Node::Text { start, end } = node {
            return FileRange { file, range: start as usize..end as usize };
        }
        let within_item = node.part().and_then(|part| source_map(db, def, part)?.range(node));
        let Some((range, place)) = within_item.zip(declared_place(db, def)) else {
            return name_range(db, def);
        };
        let mut range: std::ops::Range<usize> = (range + place.range.start()).into();
        if matches!(node, Node::End(_)) && !range.is_empty() {
            range.start = file.source(db).floor_char_boundary(range.end - 1);
        }
        FileRange { file, range }
    }
}

impl DefId {
    /// All of the item's declaration, attributes and doc comments included.
    pub fn extent(self, db: &dyn Db) -> FileRange {
        match self.parent(db).zip(declared_place(db, self)).filter(|_| !self.is_derived(db)) {
            Some((parent, place)) => FileRange { file: parent.file(db), range: place.range.into() },
            None => Site::name(self).locate(db),
        }
    }
}

fn name_range(db: &dyn Db, def: DefId) -> FileRange {
    let def = def.as_arm_call(db).map_or(def, |(operation, _)| operation);
    let range = declared_place(db, def).map_or(0..0, |place| place.name.into());
    FileRange { file: def.parent(db).unwrap_or(def).file(db), range }
}

impl Node {
    fn part(self) -> Option<Part> {
        match self {
            Node::Name | Node::Text { .. } => None,
            Node::Expr(part, _) | Node::Type(part, _) | Node::Mark(part, _) => Some(part),
            Node::Member(_) | Node::End(_) | Node::Pat(_) | Node::Binding(_) => Some(Part::Body),
            Node::FieldName(_) | Node::FieldPatName(_) => Some(Part::Body),
            Node::Field(_) | Node::GenericParam(_) | Node::Row => Some(Part::Signature),
        }
    }
}

/// The crate's modules whose contents are in a file; more than one only through `#[path]`.
pub(crate) fn modules_in(db: &dyn Db, krate: Crate, file: File) -> impl Iterator<Item = DefId> {
    modules_by_file(db, krate).get(&file).into_iter().flatten().copied()
}

#[salsa::tracked]
fn modules_by_file(db: &dyn Db, krate: Crate) -> FxHashMap<File, Vec<DefId>> {
    let mut modules: FxHashMap<File, Vec<DefId>> = FxHashMap::default();
    for &module in file_modules(db, krate) {
        if let Ok(found) = module_file(db, module) {
            modules.entry(found.file).or_default().push(module);
        }
    }
    modules
}

/// The sites that cover a byte offset of one of the crate's files, innermost first.
/// Of those with one range, what the user wrote comes before what a desugaring made.
pub fn sites_at(db: &dyn Db, krate: Crate, file: File, offset: usize) -> Vec<Site> {
    let (Some(module), Ok(offset)) =
        (modules_in(db, krate, file).next(), TextSize::try_from(offset))
    else {
        return Vec::new();
    };
    let scans = units_in_file(db, module).map(|unit| scan(db, unit));
    let mut found = Vec::new();
    for (item, place) in scans.flat_map(|scan| scan.tree.items.iter().zip(&scan.places).skip(1)) {
        let def = item.def;
        if place.name.contains(offset) {
            found.push((place.name.len(), false, Site::name(def)));
        }
        if !place.range.contains(offset) || item.is_derived() || def.kind(db) == DefKind::Block {
            continue;
        }
        for part in [Part::Body, Part::Signature] {
            let nodes =
                source_map(db, def, part).into_iter().flat_map(|map: &SourceMap| map.nodes(part));
            for (node, range) in
                nodes.filter(|(_, range)| range.contains(offset - place.range.start()))
            {
                found.push((range.len(), is_desugared(db, def, node), Site { def, node }));
            }
        }
    }
    found.sort_by_key(|&(length, is_desugared, _)| (length, is_desugared));
    found.into_iter().map(|(.., site)| site).collect()
}

fn is_desugared(db: &dyn Db, def: DefId, node: Node) -> bool {
    let Some(body) = crate::body(db, def) else { return false };
    match node {
        Node::Expr(Part::Body, expr) | Node::Member(expr) => {
            body.store.desugared.contains_idx(expr)
        }
        Node::Binding(binding) => body.store.bindings[binding].is_hidden,
        Node::Pat(pat) => {
            source_map(db, def, Part::Body).is_some_and(|map| map.hidden_pats.contains(&pat))
        }
        _ => false,
    }
}
