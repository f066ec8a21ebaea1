//! Turns the paths on the command line into source files, and names files as the user did.

use std::io::Read;
use std::mem::ManuallyDrop;
use std::path::{Path, PathBuf};

use teras_ide::{Analysis, Buffers, EXTENSION, normalize};

use crate::Refusal;

const STDIN_NAME: &str = "<stdin>";
const MAX_STDIN_BYTES: u64 = 256 << 20;

pub struct Inputs {
    /// The process ends next, which frees it much faster than dropping would.
    pub analysis: ManuallyDrop<Analysis>,
    /// Absolute, and all readable.
    pub files: Vec<PathBuf>,
    pub names: Names,
}

impl Inputs {
    /// With `has_buffers`, standard input holds unsaved texts that stand in for files.
    pub fn load(paths: &[PathBuf], has_buffers: bool) -> Result<Inputs, Refusal> {
        let mut inputs = Inputs {
            analysis: ManuallyDrop::new(Analysis::new(teras_library::FILES)),
            files: Vec::new(),
            names: Names::default(),
        };
        if has_buffers {
            end_with_parent();
            let buffers: Buffers = serde_json::from_slice(&read_stdin()?)
                .map_err(|error| Refusal(format!("cannot read the unsaved texts: {error}")))?;
            buffers.iter().for_each(|(path, text)| inputs.analysis.set_text(path, text));
        }
        paths.iter().try_for_each(|path| inputs.add(path))?;
        Ok(inputs)
    }

    fn add(&mut self, given: &Path) -> Result<(), Refusal> {
        if given == Path::new("-") {
            return self.add_stdin();
        }
        let path = absolute(given)?;
        let first = self.files.len();
        if path.is_dir() {
            self.names.folders.push((path.clone(), normalize(given)));
            self.add_folder(&path)?;
            if self.files.len() == first {
                return Err(Refusal(format!("`{}` holds no .{EXTENSION} file", given.display())));
            }
        } else {
            if let (Some(folder), Some(spelling)) = (path.parent(), given.parent()) {
                self.names.folders.push((folder.to_owned(), spelling.to_owned()));
            }
            self.files.push(path);
        }
        self.files[first..].iter().try_for_each(|file| match self.analysis.source(file) {
            Ok(_) => Ok(()),
            Err(why) => Err(unreadable(&self.names.of(file), &why)),
        })
    }

    fn add_stdin(&mut self) -> Result<(), Refusal> {
        let path = absolute(Path::new(STDIN_NAME))?;
        if !self.files.contains(&path) {
            let text = teras_ide::decode(&read_stdin()?).map_err(|why| unreadable("-", &why))?;
            self.analysis.set_text(&path, &text);
            self.names.folders.extend(path.parent().map(|f| (f.to_owned(), PathBuf::new())));
            self.files.push(path);
        }
        Ok(())
    }

    /// Leaves out hidden entries, and links to folders, which may form a cycle.
    fn add_folder(&mut self, folder: &Path) -> Result<(), Refusal> {
        let mut entries = std::fs::read_dir(folder)
            .and_then(Iterator::collect::<Result<Vec<_>, _>>)
            .map_err(|error| unreadable(&self.names.of(folder), &error.to_string()))?;
        entries.retain(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."));
        entries.sort_by_key(std::fs::DirEntry::file_name);
        for entry in entries {
            let path = entry.path();
            if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
                self.add_folder(&path)?;
            } else if path.extension().is_some_and(|extension| extension == EXTENSION) {
                self.files.push(path);
            }
        }
        Ok(())
    }
}

/// How the user spelled the folders that hold the inputs.
#[derive(Clone, Default)]
pub struct Names {
    folders: Vec<(PathBuf, PathBuf)>,
}

impl Names {
    pub fn of(&self, path: &Path) -> String {
        let below = |(folder, spelling): &(PathBuf, PathBuf)| {
            path.strip_prefix(folder).ok().map(|rest| (rest.iter().count(), spelling.join(rest)))
        };
        let nearest = self.folders.iter().filter_map(below).min_by_key(|(steps, _)| *steps);
        let relative = || Some(path.strip_prefix(std::env::current_dir().ok()?).ok()?.to_owned());
        let name = nearest.map(|(_, name)| name).or_else(relative);
        name.as_deref().unwrap_or(path).display().to_string()
    }
}

/// Whoever passes unsaved texts waits for the result, and may be killed before it can stop us.
fn end_with_parent() {
    #[cfg(unix)]
    {
        use std::os::unix::process::parent_id;
        // The parent may be gone already, so it says who it is.
        let named = std::env::var(teras_lsp::PARENT_VARIABLE).ok().and_then(|id| id.parse().ok());
        let parent = named.unwrap_or_else(parent_id);
        std::thread::spawn(move || {
            while parent_id() == parent {
                std::thread::sleep(std::time::Duration::from_millis(200));
            }
            std::process::exit(crate::FAILED.into());
        });
    }
}

pub fn absolute(path: &Path) -> Result<PathBuf, Refusal> {
    std::path::absolute(path)
        .map(|path| normalize(&path))
        .map_err(|error| unreadable(&path.display().to_string(), &error.to_string()))
}

fn read_stdin() -> Result<Vec<u8>, Refusal> {
    let mut bytes = Vec::new();
    match std::io::stdin().take(MAX_STDIN_BYTES + 1).read_to_end(&mut bytes) {
        Ok(size) if size as u64 > MAX_STDIN_BYTES => {
            Err(unreadable("-", &format!("it is larger than {} MiB", MAX_STDIN_BYTES >> 20)))
        }
        Ok(_) => Ok(bytes),
        Err(error) => Err(unreadable("-", &error.to_string())),
    }
}

pub fn unreadable(name: &str, why: &str) -> Refusal {
    Refusal(format!("cannot read `{name}`: {why}"))
}
