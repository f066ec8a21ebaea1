//! The functions that can be run: `main` and tests.

use std::path::Path;

use teras_hir::{Db, DefId, DefKind, Site};

use crate::analysis::Analysis;
use crate::check::items_in;
use crate::source::Span;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Runnable {
    pub function: DefId,
    pub kind: RunnableKind,
    /// The path from the root, such as `tests::adds`.
    pub name: String,
    pub span: Span,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RunnableKind {
    Main,
    Test,
}

impl Analysis {
    /// Those that stand in one file, in source order.
    pub fn runnables(&self, path: &Path) -> Vec<Runnable> {
        let items = items_in(&self.db, self.crate_of(path), self.db.file_at(path));
        items.into_iter().filter_map(|def| runnable(&self.db, def)).collect()
    }

    /// Those of the whole program that the file is part of.
    pub fn program_runnables(&self, path: &Path) -> Vec<Runnable> {
        let items = self.crate_of(path).defs(&self.db);
        items.iter().filter_map(|&def| runnable(&self.db, def)).collect()
    }
}

fn runnable(db: &dyn Db, function: DefId) -> Option<Runnable> {
    let kind = if function.kind(db) != DefKind::Function {
        return None;
    } else if function.has_attr(db, "test") {
        RunnableKind::Test
    } else if function.krate(db).main(db) == Some(function) {
        RunnableKind::Main
    } else {
        return None;
    };
    let name = path_from_root(db, function).join("::");
    Some(Runnable { function, kind, name, span: Span::of(db, Site::name(function)) })
}

fn path_from_root(db: &dyn Db, def: DefId) -> Vec<&str> {
    let mut names: Vec<&str> = std::iter::successors(Some(def), |def| def.parent(db))
        .filter(|def| def.parent(db).is_some() && def.kind(db) != DefKind::Block)
        .map(|def| def.name(db).as_str())
        .collect();
    names.reverse();
    names
}
