//! The concrete database: files from disk, from an editor, or from the embedded library.

use std::path::{Component, Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::{fs, io};

use rustc_hash::FxHashMap;
use salsa::{Durability, Setter};

use crate::ids::{Crate, Db, File};

/// The folder in which the library's files appear to be. It is never read from disk.
pub const LIBRARY_FOLDER: &str = "<std>";

/// Text offsets have 32 bits, and a file near this size is no program.
const MAX_FILE_BYTES: u64 = 256 << 20;

/// The files of the crate `std`: relative paths, among them `lib.teras`, and their texts. The binary
/// supplies them, so that an edit to the library does not rebuild the compiler.
pub type Library = &'static [(&'static str, &'static str)];

type Text = Result<Arc<str>, Arc<str>>;
type EventHook = Box<dyn Fn(salsa::Event) + Send + Sync>;

/// A clone is a snapshot. A write cancels the snapshots' queries and waits until they are dropped.
#[salsa::db]
#[derive(Clone)]
pub struct Database {
    storage: salsa::Storage<Database>,
    shared: Arc<Shared>,
}

struct Shared {
    files: Mutex<FxHashMap<PathBuf, File>>,
    library_files: Library,
    library: OnceLock<Crate>,
}

#[salsa::db]
impl salsa::Database for Database {}

#[salsa::db]
impl Db for Database {
    fn file_at(&self, path: &Path) -> File {
        self.file_or_insert(path, read)
    }

    fn library(&self) -> Crate {
        let root = || self.file_at(&Path::new(LIBRARY_FOLDER).join("lib.teras"));
        *self.shared.library.get_or_init(|| Crate::new(self, root()))
    }
}

impl Database {
    pub fn new(library: Library) -> Database {
        Database::custom(library, None)
    }

    /// Reports each of salsa's events, for tests of what runs again after an edit.
    pub fn with_events(
        library: Library,
        hook: impl Fn(salsa::Event) + Send + Sync + 'static,
    ) -> Database {
        Database::custom(library, Some(Box::new(hook)))
    }

    fn custom(library_files: Library, hook: Option<EventHook>) -> Database {
        let shared = Shared { files: Mutex::default(), library_files, library: OnceLock::new() };
        Database { storage: salsa::Storage::new(hook), shared: Arc::new(shared) }
    }

    pub fn library_files(&self) -> Library {
        self.shared.library_files
    }

    /// The crate whose root is the file at `path`.
    pub fn crate_at(&self, path: &Path) -> Crate {
        Crate::new(self, self.file_at(path))
    }

    /// Gives a file this text, whatever the disk holds. The library's files cannot be changed.
    pub fn set_text(&mut self, path: &Path, text: &str) -> File {
        let text: Text = Ok(text.into());
        let file = self.file_or_insert(path, |_| text.clone());
        self.replace(file, text);
        file
    }

    /// Goes back to what the disk holds, and tells whether that is a change.
    pub fn reload(&mut self, path: &Path) -> bool {
        let path = normalize(path);
        let known = self.files().get(&path).copied();
        known.is_some_and(|file| self.replace(file, read(&path)))
    }

    /// Every path outside the library that was asked for, whether or not it could be read, sorted.
    pub fn known_paths(&self) -> Vec<PathBuf> {
        let mut paths: Vec<PathBuf> =
            self.files().keys().filter(|path| !path.starts_with(LIBRARY_FOLDER)).cloned().collect();
        paths.sort();
        paths
    }

    fn replace(&mut self, file: File, text: Text) -> bool {
        let is_change = !file.is_in_library(self) && *file.text(self) != text;
        if is_change {
            _ = file.set_text(self).to(text);
        }
        is_change
    }

    fn file_or_insert(&self, path: &Path, load: impl FnOnce(&Path) -> Text) -> File {
        let path = normalize(path);
        let mut files = self.files();
        if let Some(&file) = files.get(&path) {
            return file;
        }
        let (text, durability) = if let Ok(within) = path.strip_prefix(LIBRARY_FOLDER) {
            let found = self.library_files().iter().find(|file| Path::new(file.0) == within);
            let text = found.map(|file| Arc::from(file.1));
            (text.ok_or_else(|| NOT_FOUND.into()), Durability::NEVER_CHANGE)
        } else {
            (load(&path), Durability::LOW)
        };
        let file = File::builder(path.clone(), text).durability(durability).new(self);
        files.insert(path, file);
        file
    }

    fn files(&self) -> MutexGuard<'_, FxHashMap<PathBuf, File>> {
        self.shared.files.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

const NOT_FOUND: &str = "there is no such file";

impl File {
    pub fn is_in_library(self, db: &dyn Db) -> bool {
        self.path(db).starts_with(LIBRARY_FOLDER)
    }

    /// The text, or nothing where the file cannot be read.
    pub fn source(self, db: &dyn Db) -> &str {
        self.text(db).as_deref().unwrap_or("")
    }

    pub(crate) fn is_absent(self, db: &dyn Db) -> bool {
        matches!(self.text(db), Err(why) if &**why == NOT_FOUND)
    }
}

/// Removes `.` and `..` without asking the file system, so that unsaved files have a path too.
pub fn normalize(path: &Path) -> PathBuf {
    let mut result = PathBuf::new();
    for component in path.components() {
        match (component, result.components().next_back()) {
            (Component::CurDir, _) | (Component::ParentDir, Some(Component::RootDir)) => {}
            (Component::ParentDir, Some(Component::Normal(_))) => _ = result.pop(),
            _ => result.push(component),
        }
    }
    result
}

fn read(path: &Path) -> Text {
    let describe = |error: io::Error| -> Arc<str> {
        match error.kind() {
            io::ErrorKind::NotFound | io::ErrorKind::NotADirectory => NOT_FOUND.into(),
            io::ErrorKind::PermissionDenied => "permission to read it is denied".into(),
            _ => error.to_string().into(),
        }
    };
    let metadata = fs::metadata(path).map_err(describe)?;
    if metadata.is_dir() {
        return Err("it is a folder".into());
    }
    // A pipe or a device might never end.
    if !metadata.is_file() {
        return Err("it is not a regular file".into());
    }
    if metadata.len() > MAX_FILE_BYTES {
        return Err(format!("it is larger than {} MiB", MAX_FILE_BYTES >> 20).into());
    }
    decode(&fs::read(path).map_err(describe)?).map(Arc::from).map_err(Arc::from)
}

/// Decodes UTF-8, or UTF-16 that starts with a byte order mark. The mark is dropped.
pub fn decode(bytes: &[u8]) -> Result<String, String> {
    match bytes {
        [0xFF, 0xFE, rest @ ..] => decode_utf16(rest, u16::from_le_bytes),
        [0xFE, 0xFF, rest @ ..] => decode_utf16(rest, u16::from_be_bytes),
        [0xEF, 0xBB, 0xBF, rest @ ..] | rest => match std::str::from_utf8(rest) {
            Ok(text) => Ok(text.to_owned()),
            Err(error) => {
                let valid = &rest[..error.valid_up_to()];
                let line = 1 + valid.iter().filter(|&&byte| byte == b'\n').count();
                Err(format!("line {line} is not valid UTF-8; save the file as UTF-8"))
            }
        },
    }
}

fn decode_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, String> {
    let (pairs, odd) = bytes.as_chunks::<2>();
    let text: Result<String, _> = char::decode_utf16(pairs.iter().copied().map(unit)).collect();
    text.ok()
        .filter(|_| odd.is_empty())
        .ok_or_else(|| "it starts as UTF-16 but is not valid; save the file as UTF-8".to_owned())
}
