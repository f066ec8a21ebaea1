//! Runs every stage over the items of files, and gathers what they report.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use rustc_hash::{FxHashMap, FxHashSet};
use salsa::Database as _;
use teras_hir::{Crate, Db, DefId, DefKind, File, Site};

use crate::analysis::Analysis;
use crate::diagnostic::{self, Diagnostic};
use crate::source::{Span, source};
use crate::{guard, lints};

/// Few enough to balance the threads, and enough that a small program starts none.
const ITEMS_PER_TASK: usize = 64;

type Stage = for<'db> fn(&'db dyn Db, DefId) -> &'db [teras_hir::Diagnostic];

const STAGES: [Stage; 5] = [
    |db, def| match teras_ty::decl::item_diagnostics(db, def) {
        [] => teras_mir::declaration_diagnostics(db, def),
        found => found,
    },
    |db, def| &teras_ty::infer::infer(db, def).diagnostics,
    |db, def| teras_mir::diagnostics(db, def),
    |db, def| teras_flow::diagnostics(db, def),
    |db, def| teras_permissions::diagnostics(db, def),
];

/// One file, as part of one program.
pub(crate) type Unit = (Crate, File);

impl Analysis {
    /// The errors and warnings of one file, in source order.
    pub fn diagnostics(&self, path: &Path) -> Vec<Diagnostic> {
        self.check_file(self.crate_of(path), self.db.file_at(path))
    }

    pub(crate) fn check_file(&self, krate: Crate, file: File) -> Vec<Diagnostic> {
        let db = &self.db;
        let mut found = Vec::new();
        for def in front_end(db, (krate, file), &mut found) {
            db.unwind_if_revision_cancelled();
            check_item(db, def, &mut found);
        }
        found.extend(self.check_implements(&[(krate, file)]));
        finish(db, found)
    }

    /// Checks files on all processors. A root stands for its whole program, and a module for
    /// itself, as part of each program that reaches it.
    pub fn check(&self, paths: &[PathBuf]) -> Vec<Diagnostic> {
        let db = &self.db;
        let mut units = Vec::new();
        for path in paths {
            let file = db.file_at(path);
            for krate in self.crates_of(path) {
                if krate.root(db) == file && !file.is_in_library(db) {
                    units.extend(program_units(db, krate));
                } else {
                    units.push((krate, file));
                }
            }
        }
        let mut seen = FxHashSet::default();
        units.retain(|&unit| seen.insert(unit));
        let is_large = units.iter().map(|(_, file)| file.source(db).len()).sum::<usize>() > 20_000;

        let fronts = self.map(is_large, &units, |db, &unit| {
            let mut found = Vec::new();
            (front_end(db, unit, &mut found), found)
        });
        let (items, mut found): (Vec<_>, Vec<_>) = fronts.into_iter().unzip();
        let items = items.concat();
        let tasks: Vec<&[DefId]> = items.chunks(ITEMS_PER_TASK).collect();
        found.extend(self.map(is_large, &tasks, |db, task| {
            let mut found = Vec::new();
            task.iter().for_each(|&def| check_item(db, def, &mut found));
            found
        }));
        found.push(self.check_implements(&units));
        finish(db, found.into_iter().flatten().collect())
    }

    /// The paths of the library's files.
    pub fn library_paths(&self) -> Vec<PathBuf> {
        let db = &self.db;
        db.library().files(db).iter().map(|file| file.path(db).clone()).collect()
    }

    /// The results come in no particular order.
    fn map<T: Sync, R: Send>(
        &self,
        in_parallel: bool,
        tasks: &[T],
        work: impl Fn(&dyn Db, &T) -> R + Sync,
    ) -> Vec<R> {
        let next = AtomicUsize::new(0);
        let drain = |db: &dyn Db| -> Vec<R> {
            let taken = std::iter::from_fn(|| tasks.get(next.fetch_add(1, Ordering::Relaxed)));
            taken.map(|task| work(db, task)).collect()
        };
        let processors = thread::available_parallelism().map_or(1, usize::from);
        let threads = if in_parallel { processors.min(tasks.len()) } else { 1 };
        thread::scope(|scope| {
            // Whatever a thread that cannot start would have done is left to the others.
            let helpers: Vec<_> = (1..threads)
                .filter_map(|_| {
                    let db = self.db.clone();
                    guard::analysis_thread("check").spawn_scoped(scope, move || drain(&db)).ok()
                })
                .collect();
            let mut results = drain(&self.db);
            for helper in helpers {
                results.extend(helper.join().unwrap_or_else(|p| std::panic::resume_unwind(p)));
            }
            results
        })
    }
}

/// The files of a crate and of all that it depends on, but for the library.
pub(crate) fn program_units(db: &dyn Db, krate: Crate) -> Vec<Unit> {
    let list = || {
        let crates = std::iter::once(krate).chain(krate.dependencies(db).iter().copied());
        let own = crates.filter(|&krate| krate != db.library());
        own.flat_map(|krate| krate.files(db).iter().map(move |&file| (krate, file))).collect()
    };
    // Checking the root meets the same fault, and reports it.
    guard::contain(list).unwrap_or_else(|_| vec![(krate, krate.root(db))])
}

pub(crate) fn items_in(db: &dyn Db, krate: Crate, file: File) -> Vec<DefId> {
    items_by_file(db, krate).get(&file).cloned().unwrap_or_default()
}

#[salsa::tracked]
fn items_by_file(db: &dyn Db, krate: Crate) -> FxHashMap<File, Vec<DefId>> {
    let mut items: FxHashMap<File, Vec<DefId>> = FxHashMap::default();
    krate.defs(db).iter().for_each(|&def| items.entry(def.file(db)).or_default().push(def));
    items
}

/// Reports the errors of syntax and names, and returns the file's items.
fn front_end(db: &dyn Db, (krate, file): Unit, found: &mut Vec<Diagnostic>) -> Vec<DefId> {
    let whole_file = |fault: String| {
        Diagnostic::internal(Span::new(source(db, file), 0..0), "this file", &fault)
    };
    let report = || {
        let reported = teras_hir::diagnostic::file_diagnostics(db, krate, file);
        found.extend(reported.iter().map(|diagnostic| Diagnostic::locate(db, diagnostic)));
    };
    found_or(guard::contain(report).map_err(whole_file), found);
    let items = guard::contain(|| items_in(db, krate, file)).map_err(whole_file);
    found_or(items, found)
}

fn found_or<T: Default>(result: Result<T, Diagnostic>, found: &mut Vec<Diagnostic>) -> T {
    result.unwrap_or_else(|fault| {
        found.push(fault);
        T::default()
    })
}

fn check_item(db: &dyn Db, def: DefId, found: &mut Vec<Diagnostic>) {
    check_item_with(&STAGES, db, def, found);
}

pub(crate) fn check_item_with(
    stages: &[Stage],
    db: &dyn Db,
    def: DefId,
    found: &mut Vec<Diagnostic>,
) {
    let run = || {
        let has_code = matches!(def.kind(db), DefKind::Function | DefKind::Const | DefKind::Static);
        for stage in if has_code { stages } else { &stages[..1] } {
            found.extend(stage(db, def).iter().map(|reported| locate_in(db, def, reported)));
        }
    };
    if let Err(fault) = guard::contain(run) {
        let span = guard::contain(|| Span::of(db, Site::name(def)))
            .unwrap_or_else(|_| Span::new(source(db, def.krate(db).root(db)), 0..0));
        let subject = match def.name(db).as_str() {
            name if name.is_empty() || def.kind(db) == DefKind::Impl => "this item".to_owned(),
            name => format!("`{name}`"),
        };
        found.push(Diagnostic::internal(span, &subject, &fault));
    }
}

/// An error must show in the file that was checked, even if its stage points into another.
fn locate_in(db: &dyn Db, def: DefId, reported: &teras_hir::Diagnostic) -> Diagnostic {
    if reported.site.def.file(db) == def.file(db) {
        return Diagnostic::locate(db, reported);
    }
    let message = reported.label.clone().unwrap_or_else(|| "it arises here".to_owned());
    let moved = teras_hir::Diagnostic { site: Site::name(def), label: None, ..reported.clone() };
    Diagnostic::locate(db, &moved.with_related(reported.site, message))
}

fn finish(db: &dyn Db, mut found: Vec<Diagnostic>) -> Vec<Diagnostic> {
    // What seems unused in a broken item may be used by the part that is broken.
    let broken: FxHashSet<DefId> =
        found.iter().filter(|found| hides_uses(found)).filter_map(|found| found.item).collect();
    found.retain_mut(|found| {
        found.is_error()
            || (found.item.is_none_or(|item| !broken.contains(&item))
                && guard::contain(|| lints::apply_level(db, found)).unwrap_or(true))
    });
    diagnostic::sort(&mut found);
    found
}

fn hides_uses(found: &Diagnostic) -> bool {
    use teras_hir::Code::{NoMember, Syntax, UnresolvedName, Unsupported};
    [Syntax, UnresolvedName, NoMember, Unsupported].iter().any(|code| code.as_str() == found.code)
}
