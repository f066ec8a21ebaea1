//! The program as the user has it: open buffers over the files on disk.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::SystemTime;

use rustc_hash::FxHashMap;
use salsa::{CancellationToken, Database as _};
use teras_hir::{Database, Db};

use crate::guard::{self, Interruption};
use crate::source::{Source, source};
use crate::{EXTENSION, Library, normalize};

/// Unsaved texts, by path.
pub type Buffers = Vec<(PathBuf, String)>;

/// A clone is a snapshot. A change cancels the snapshots' work and waits until they are dropped.
#[derive(Clone)]
pub struct Analysis {
    pub(crate) db: Database,
    disk: Arc<Mutex<Disk>>,
}

#[derive(Default)]
struct Disk {
    /// The files whose text does not come from the disk.
    open: BTreeSet<PathBuf>,
    stamps: FxHashMap<PathBuf, Stamp>,
    /// The source files directly in each folder that was searched.
    listings: FxHashMap<PathBuf, Vec<PathBuf>>,
    /// The entries of each path that was tried as the folder of a WIT package.
    packages: FxHashMap<PathBuf, Option<Vec<PathBuf>>>,
}

type Stamp = Option<(SystemTime, u64)>;

impl Analysis {
    pub fn new(library: Library) -> Analysis {
        Analysis::with_database(Database::new(library))
    }

    pub fn with_database(db: Database) -> Analysis {
        Analysis { db, disk: Arc::default() }
    }

    pub fn database(&self) -> &Database {
        &self.db
    }

    /// Cancels the work of this snapshot alone.
    pub fn cancellation_token(&self) -> CancellationToken {
        self.db.cancellation_token()
    }

    /// Runs `work` on this snapshot, which an edit or its token may cancel.
    pub fn read<T>(&self, work: impl FnOnce() -> T) -> Result<T, Interruption> {
        let checked = guard::interruptible(|| {
            let result = guard::contain(work);
            // To a thread that waits for a query, another's cancellation looks like a fault.
            self.db.unwind_if_revision_cancelled();
            result
        });
        checked?.map_err(Interruption::Fault)
    }

    /// Gives a file this text until it is closed.
    pub fn set_text(&mut self, path: &Path, text: &str) {
        self.db.set_text(path, text);
        self.disk().open.insert(normalize(path));
    }

    pub fn close(&mut self, path: &Path) {
        self.disk().open.remove(&normalize(path));
        self.reload(path);
    }

    /// Reads a file again unless it is open, and tells whether it has changed.
    pub fn reload(&mut self, path: &Path) -> bool {
        let is_open = self.disk().open.contains(&normalize(path));
        !is_open && self.db.reload(path)
    }

    /// Takes in what has been written, created or removed on disk, and tells whether anything has.
    pub fn sync_with_disk(&mut self) -> bool {
        let mut has_changed = false;
        for path in self.db.known_paths() {
            let stamp = std::fs::metadata(&path).and_then(|m| Ok((m.modified()?, m.len()))).ok();
            if self.disk().stamps.insert(path.clone(), stamp) != Some(stamp) {
                has_changed |= self.reload(&path);
            }
        }
        for (folder, files) in &mut self.disk().listings {
            let now = list_sources(folder);
            has_changed |= *files != now;
            *files = now;
        }
        for (folder, entries) in &mut self.disk().packages {
            let now = list(folder);
            has_changed |= *entries != now;
            *entries = now;
        }
        has_changed
    }

    /// The file's text, or why it cannot be read.
    pub fn source(&self, path: &Path) -> Result<Arc<Source>, Arc<str>> {
        let file = self.db.file_at(path);
        file.text(&self.db).clone().map(|_| source(&self.db, file))
    }

    pub fn buffers(&self) -> Buffers {
        let open = self.disk().open.clone();
        let text = |path: &Path| self.db.file_at(path).source(&self.db).to_owned();
        open.into_iter().map(|path| (path.clone(), text(&path))).collect()
    }

    /// The source files directly in a folder, saved or not, in order.
    pub(crate) fn sources_in(&self, folder: &Path) -> BTreeSet<PathBuf> {
        let Disk { open, listings, .. } = &mut *self.disk();
        let saved = listings.entry(folder.to_owned()).or_insert_with(|| list_sources(folder));
        let unsaved = open.iter().filter(|path| path.parent() == Some(folder) && is_source(path));
        saved.iter().chain(unsaved).cloned().collect()
    }

    fn disk(&self) -> MutexGuard<'_, Disk> {
        self.disk.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl teras_compat::Files for Analysis {
    fn read(&self, path: &Path) -> Result<Arc<str>, Arc<str>> {
        self.db.file_at(path).text(&self.db).clone()
    }

    fn list(&self, path: &Path) -> Option<Vec<PathBuf>> {
        self.disk().packages.entry(path.to_owned()).or_insert_with(|| list(path)).clone()
    }
}

pub(crate) fn is_source(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension == EXTENSION)
}

fn list_sources(folder: &Path) -> Vec<PathBuf> {
    list(folder).into_iter().flatten().filter(|path| is_source(path)).collect()
}

fn list(folder: &Path) -> Option<Vec<PathBuf>> {
    let entries = std::fs::read_dir(folder).ok()?.flatten();
    let mut paths: Vec<PathBuf> = entries.map(|entry| entry.path()).collect();
    paths.sort();
    Some(paths)
}
