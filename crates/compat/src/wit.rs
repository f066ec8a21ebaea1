//! Finds and parses a WIT package: one file, or a folder of them, with its `deps`.

mod world;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use wit_parser::{PackageId, PackageName, Resolve, SourceMap, Span, UnresolvedPackageGroup};

use self::world::Reader;
use crate::model::{Extern, Item, Model, Named, Place};

/// Where texts come from: an editor has its own, and must learn which ones a result depends on.
pub trait Files {
    /// The text, or why there is none.
    fn read(&self, path: &Path) -> Result<Arc<str>, Arc<str>>;
    /// The entries of a folder, in order; `None` for anything else.
    fn list(&self, path: &Path) -> Option<Vec<PathBuf>>;
}

#[derive(Debug)]
pub struct WitError {
    /// One line.
    pub message: String,
    pub place: Option<Place>,
}

impl WitError {
    fn new(message: impl ToString, place: Option<Place>) -> WitError {
        let message = message.to_string().split_whitespace().collect::<Vec<_>>().join(" ");
        WitError { message, place }
    }
}

pub struct Package {
    resolve: Resolve,
    id: PackageId,
}

impl Package {
    pub fn load(files: &dyn Files, path: &Path) -> Result<Package, WitError> {
        let main = parse(files, path)?;
        let is_folder = files.list(path).is_some();
        let folder = if is_folder { path.join("deps") } else { path.with_file_name("deps") };
        let has_imports = main.nested.iter().chain([&main.main]).any(|package| {
            let is_nested =
                |name: &PackageName| main.nested.iter().any(|nested| nested.name == *name);
            !package.foreign_deps.keys().all(is_nested)
        });
        let entries = if has_imports { files.list(&folder) } else { None };
        let packages = entries.into_iter().flatten();
        let packages = packages.filter(|entry| is_wit(entry) || files.list(entry).is_some());
        let dependencies = packages.map(|entry| {
            parse(files, &entry).map_err(|error| match error.place {
                Some(_) => error,
                None => WitError::new(format!("`{}`: {}", entry.display(), error.message), None),
            })
        });
        let mut resolve = Resolve::new();
        match resolve.push_groups(main, dependencies.collect::<Result<_, _>>()?) {
            Ok(id) => Ok(Package { resolve, id }),
            Err(error) => {
                Err(WitError::new(error.kind(), place(&resolve.source_map, error.kind().span())))
            }
        }
    }

    pub fn world_names(&self) -> Vec<&str> {
        self.resolve.packages[self.id].worlds.keys().map(String::as_str).collect()
    }

    /// The world of this name, or else the only one. A package without worlds exports its interfaces.
    pub fn world(&self, model: &mut Model, name: Option<&str>) -> Result<Item, String> {
        let package = &self.resolve.packages[self.id];
        let mut reader = Reader::new(model, &self.resolve);
        let known = || format!("`{}`", self.world_names().join("`, `"));
        let world = match name {
            None if package.worlds.is_empty() => {
                let component = reader.interfaces(self.id);
                return Ok(Named::new(&package.name.name, Extern::Component(component)));
            }
            None if package.worlds.len() == 1 => package.worlds[0],
            None => return Err(format!("it has several worlds ({}), and none is chosen", known())),
            Some(name) => *package.worlds.get(name).ok_or_else(|| match package.worlds.len() {
                0 => format!("it has no world `{name}`, nor any other"),
                _ => format!("it has no world `{name}`, only {}", known()),
            })?,
        };
        Ok(reader.world(world))
    }

    /// An instance of every world.
    pub fn worlds(&self, model: &mut Model) -> Extern {
        let worlds = self.resolve.packages[self.id].worlds.values();
        Extern::Instance(worlds.map(|&id| Reader::new(model, &self.resolve).world(id)).collect())
    }

    /// A component that exports each of the package's interfaces.
    pub fn interfaces(&self, model: &mut Model) -> Extern {
        Extern::Component(Reader::new(model, &self.resolve).interfaces(self.id))
    }
}

fn is_wit(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension == "wit")
}

fn parse(files: &dyn Files, path: &Path) -> Result<UnresolvedPackageGroup, WitError> {
    let mut map = SourceMap::new();
    match files.list(path) {
        None => map.push(path, &*files.read(path).map_err(|why| WitError::new(why, None))?),
        Some(mut entries) => {
            entries.retain(|entry| is_wit(entry) && files.list(entry).is_none());
            if entries.is_empty() {
                return Err(WitError::new("the folder holds no .wit file", None));
            }
            for entry in entries {
                let unreadable = |why| WitError::new(format!("`{}`: {why}", entry.display()), None);
                map.push(&entry, &*files.read(&entry).map_err(unreadable)?);
            }
        }
    }
    map.parse().map_err(|(map, error)| WitError::new(&error, place(&map, error.kind().span())))
}

fn place(map: &SourceMap, span: Span) -> Option<Place> {
    let found = map.resolve_span(span)?;
    Some(Place { file: Path::new(found.path).into(), range: found.range })
}
