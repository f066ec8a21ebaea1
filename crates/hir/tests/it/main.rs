//! Tests of names and lowering that need no type checker.

mod files;
mod incremental;
mod lowering;
mod names;
mod robustness;

use std::path::Path;

use teras_hir::diagnostic::{Part, file_diagnostics};
use teras_hir::resolve::{Namespace, path_error, resolve_path};
use teras_hir::store::{Expr, PathRoot};
use teras_hir::{Crate, Database, Db, DefId, Diagnostic, Node, Site};

const LIBRARY: &str = "
    pub mod prelude { pub use crate::option::Option::{self, None, Some}; pub use crate::clone::Clone; }
    pub mod option { pub enum Option<T> { None, Some(T) } }
    pub mod clone { pub trait Clone { fn clone(&self) -> Self; } }
    pub mod collections { pub struct HashMap; }
    pub mod str { pub fn from_utf8() {} }
";

fn small_database() -> Database {
    Database::new(&[("lib.teras", LIBRARY)])
}

/// The first file is `main.teras`; a line `//- path` starts another.
fn load(db: &mut Database, fixture: &str) -> Crate {
    let folder = Path::new("/fixture");
    for (index, part) in fixture.split("//- ").enumerate() {
        let (path, text) =
            if index == 0 { ("main.teras", part) } else { part.split_once('\n').unwrap() };
        db.set_text(&folder.join(path), text);
    }
    db.crate_at(&folder.join("main.teras"))
}

fn find(db: &dyn Db, krate: Crate, name: &str) -> DefId {
    *krate.defs(db).iter().find(|def| def.name(db) == name).unwrap()
}

fn text_at(db: &dyn Db, site: Site) -> &str {
    let place = site.locate(db);
    &place.file.source(db)[place.range]
}

/// This stage's errors, and those of the paths in expressions, which the type checker would resolve.
fn diagnostics(db: &dyn Db, krate: Crate) -> Vec<Diagnostic> {
    let files = krate.files(db).iter();
    let mut errors: Vec<Diagnostic> =
        files.flat_map(|&file| file_diagnostics(db, krate, file)).collect();
    for &def in krate.defs(db).iter().filter(|def| !def.is_derived(db)) {
        for (id, expr) in teras_hir::body(db, def).iter().flat_map(|body| body.store.exprs.iter()) {
            if let Expr::Path(path) = expr
                && matches!(path.root, PathRoot::Plain | PathRoot::Global)
                && let Err(error) = resolve_path(db, path, Namespace::Value)
            {
                let site = Site { def, node: Node::Expr(Part::Body, id) };
                errors.extend(path_error(db, path, Namespace::Value, &error, site));
            }
        }
    }
    errors
}

fn errors(db: &dyn Db, krate: Crate) -> Vec<Diagnostic> {
    diagnostics(db, krate).into_iter().filter(Diagnostic::is_error).collect()
}

/// Demands exactly one error for each `//~ code` mark, on its line, and no other. Warnings
/// count only where one is marked.
#[track_caller]
fn check(fixture: &str) {
    let mut db = small_database();
    let krate = load(&mut db, fixture);
    let mut found = Vec::new();
    let mut messages = String::new();
    let has_warnings = fixture.contains("//~ unused");
    for error in diagnostics(&db, krate).into_iter().filter(|it| has_warnings || it.is_error()) {
        let place = error.site.locate(&db);
        let source = place.file.source(&db);
        let line =
            source.lines().nth(source[..place.range.start].matches('\n').count()).unwrap_or("");
        found.push((line.trim().to_owned(), error.code.as_str()));
        messages += &format!("{}\n    {}\n", line.trim(), error.message);
    }
    let marked = fixture
        .lines()
        .filter_map(|line| Some((line.trim().to_owned(), line.split_once("//~ ")?.1)));
    let mut wanted: Vec<_> = marked.collect();
    found.sort();
    wanted.sort();
    let unexpected: Vec<_> = found.iter().filter(|it| !wanted.contains(it)).collect();
    let missing: Vec<_> = wanted.iter().filter(|it| !found.contains(it)).collect();
    assert!(found == wanted, "unexpected: {unexpected:#?}\nmissing: {missing:#?}\n{messages}");
}
