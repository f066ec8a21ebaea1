//! Which file holds a module.

use std::path::{Path, PathBuf};

use crate::ids::{Db, DefId, DefKind, File};
use crate::items::{declaration, is_unit};

/// Symbolic links and `#[path]` can nest files without end.
const MAX_MODULE_DEPTH: usize = 64;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct ModuleFile {
    pub file: File,
    /// Where `mod name;` inside it looks.
    folder: PathBuf,
}

/// The file of a root module or of a `mod name;`, or why it has none.
#[salsa::tracked]
pub(crate) fn module_file(db: &dyn Db, module: DefId) -> Result<ModuleFile, String> {
    let Some(parent) = module.parent(db) else {
        let file = module.krate(db).root(db);
        return Ok(ModuleFile { file, folder: folder_of(db, file) });
    };
    let name = module.name(db);
    let found = match path_attribute(db, module) {
        Some(path) => {
            let file = db.file_at(&folder_for_path_attribute(db, parent).join(path));
            ModuleFile { file, folder: folder_of(db, file) }
        }
        None if parent.kind(db) == DefKind::Block => {
            return Err(format!("`mod {name};` inside a block needs a `#[path = \"…\"]`"));
        }
        None => by_name(db, &child_folder(db, parent), name)?,
    };
    let path = found.file.path(db).display();
    if let Err(why) = found.file.text(db) {
        return Err(format!("cannot read `{path}` for module `{name}`: {why}"));
    }
    if module.ancestors(db).count() > MAX_MODULE_DEPTH {
        return Err(format!("modules are nested more than {MAX_MODULE_DEPTH} deep at `{name}`"));
    }
    if parent.ancestors(db).any(|outer| outer.file(db) == found.file) {
        return Err(format!("module `{name}` would contain itself: `{path}` is already open"));
    }
    Ok(found)
}

fn by_name(db: &dyn Db, parent_folder: &Path, name: &str) -> Result<ModuleFile, String> {
    let folder = parent_folder.join(name);
    let beside = db.file_at(&parent_folder.join(format!("{name}.teras")));
    let inside = db.file_at(&folder.join("mod.teras"));
    let (first, second) = (beside.path(db).display(), inside.path(db).display());
    match (beside.is_absent(db), inside.is_absent(db)) {
        (false, true) => Ok(ModuleFile { file: beside, folder }),
        (true, false) => Ok(ModuleFile { file: inside, folder }),
        (true, true) => Err(format!("module `{name}` has no file: create `{first}` or `{second}`")),
        (false, false) => {
            Err(format!("module `{name}` has two files: remove `{first}` or `{second}`"))
        }
    }
}

fn path_attribute(db: &dyn Db, module: DefId) -> Option<&str> {
    let attr = declaration(db, module)?.attrs.iter().find(|attr| attr.name == "path")?;
    attr.arguments.first().map(|path| path.as_str())
}

fn folder_of(db: &dyn Db, file: File) -> PathBuf {
    file.path(db).parent().map(Path::to_path_buf).unwrap_or_default()
}

fn folder_for_path_attribute(db: &dyn Db, scope: DefId) -> PathBuf {
    let module = scope.module(db);
    if is_unit(db, module) { folder_of(db, module.file(db)) } else { child_folder(db, module) }
}

fn child_folder(db: &dyn Db, scope: DefId) -> PathBuf {
    let module = scope.module(db);
    match module.parent(db) {
        Some(parent) if !is_unit(db, module) => match path_attribute(db, module) {
            Some(path) => folder_for_path_attribute(db, parent).join(path),
            None => child_folder(db, parent).join(module.name(db).as_str()),
        },
        _ => module_file(db, module).as_ref().map(|found| found.folder.clone()).unwrap_or_default(),
    }
}
