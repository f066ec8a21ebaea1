//! The other crates that a crate can name: the library, and the path dependencies in `teras.toml`.

use std::path::Path;

use rustc_hash::FxHashSet;
use toml::de::{DeTable, DeValue};

use crate::ids::{Crate, Db, File, Name};
use crate::resolve::def_map::Target;
use crate::resolve::known;

pub const MANIFEST_NAME: &str = "teras.toml";

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Dependency {
    /// Empty where the fault is in the manifest as a whole.
    pub name: Name,
    pub krate: Result<Crate, String>,
}

/// What the nearest manifest in the root's folder, or above it, lists.
#[salsa::tracked(returns(deref))]
fn declared_dependencies(db: &dyn Db, krate: Crate) -> Vec<Dependency> {
    if krate == db.library() {
        return Vec::new();
    }
    let folders = krate.root(db).path(db).ancestors().skip(1);
    let mut manifests = folders.map(|folder| db.file_at(&folder.join(MANIFEST_NAME)));
    let listed = manifests.find(|file| !file.is_absent(db)).map_or(&[][..], |it| read(db, it));
    // A dependency that lies inside its user's folder does not share its user's manifest.
    if listed.iter().any(|it| it.krate == Ok(krate)) { Vec::new() } else { listed.to_vec() }
}

#[salsa::tracked(returns(deref))]
fn read(db: &dyn Db, manifest: File) -> Vec<Dependency> {
    let (path, text) = (manifest.path(db), manifest.source(db));
    let fault = |offset: usize, why: &str| {
        let line = 1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count();
        format!("{}:{line}: {why}", path.display())
    };
    let broken = |why| vec![Dependency { name: Name::default(), krate: Err(why) }];
    let table = match (manifest.text(db), DeTable::parse(text)) {
        (Err(why), _) => return broken(format!("cannot read `{}`: {why}", path.display())),
        (_, Err(error)) => {
            return broken(fault(error.span().unwrap_or(0..0).start, error.message()));
        }
        (_, Ok(table)) => table.into_inner(),
    };
    if let Some(key) =
        table.keys().find(|key| !matches!(&**key.get_ref(), "package" | "dependencies"))
    {
        return broken(fault(key.span().start, "only `[package]` and `[dependencies]` are known"));
    }
    let Some(listed) = table.get("dependencies") else { return Vec::new() };
    let DeValue::Table(listed) = listed.get_ref() else {
        return broken(fault(listed.span().start, "`dependencies` must be a table"));
    };
    let folder = path.parent().unwrap_or(Path::new(""));
    let dependencies = listed.iter().map(|(key, value)| {
        let name = Name::from(key.get_ref().replace('-', "_"));
        let krate = match value.get_ref().get("path").and_then(|it| it.get_ref().as_str()) {
            _ if known::is_library_name(&name) => Err(format!("`{name}` is the library's name")),
            Some(place) => find_root(db, &folder.join(place)),
            None => Err(format!("a dependency is written `{name} = {{ path = \"…\" }}`")),
        };
        Dependency { name, krate: krate.map_err(|why| fault(key.span().start, &why)) }
    });
    dependencies.collect()
}

fn find_root(db: &dyn Db, place: &Path) -> Result<Crate, String> {
    let candidates = match place.extension().is_some_and(|it| it == "teras") {
        true => vec![place.to_owned()],
        false => vec![place.join("lib.teras"), place.join("src/lib.teras")],
    };
    let files: Vec<File> = candidates.iter().map(|path| db.file_at(path)).collect();
    let shown = |file: &File| format!("`{}`", file.path(db).display());
    match files.iter().find(|file| !file.is_absent(db)).map(|file| (file, file.text(db))) {
        Some((&file, Ok(_))) => Ok(Crate::new(db, file)),
        Some((file, Err(why))) => Err(format!("cannot read {}: {why}", shown(file))),
        None => {
            Err(format!("there is no {}", files.iter().map(shown).collect::<Vec<_>>().join(" or ")))
        }
    }
}

/// `start` and what it leads to, each once.
fn reachable<'db>(start: Crate, edges: impl Fn(Crate) -> &'db [Dependency]) -> Vec<Crate> {
    let (mut found, mut seen, mut next) = (vec![start], FxHashSet::from_iter([start]), 0);
    while let Some(&krate) = found.get(next) {
        found.extend(edges(krate).iter().flat_map(|it| &it.krate).filter(|&&it| seen.insert(it)));
        next += 1;
    }
    found
}

/// Those on a cycle are errors, so that def maps never wait for each other.
#[salsa::tracked(returns(deref))]
pub(crate) fn direct_dependencies(db: &dyn Db, krate: Crate) -> Vec<Dependency> {
    let mut dependencies = declared_dependencies(db, krate).to_vec();
    for Dependency { name, krate: target } in &mut dependencies {
        let leads_back =
            |&it: &Crate| reachable(it, |it| declared_dependencies(db, it)).contains(&krate);
        if target.as_ref().is_ok_and(leads_back) {
            *target = Err(format!("the dependency `{name}` depends on this crate in turn"));
        }
    }
    dependencies
}

pub(crate) fn crate_named(db: &dyn Db, from: Crate, name: &str) -> Option<Target> {
    if known::is_library_name(name) {
        return Some(Target::Def(db.library().root_module(db)));
    }
    let dependency = direct_dependencies(db, from).iter().find(|it| it.name == name)?;
    Some(dependency.krate.as_ref().map_or(Target::Silenced, |it| Target::Def(it.root_module(db))))
}

#[salsa::tracked]
impl Crate {
    /// The crates that this one can name, directly or not; the library is among them.
    #[salsa::tracked(returns(deref))]
    pub fn dependencies(self, db: &dyn Db) -> Vec<Crate> {
        let crates = reachable(self, |krate| direct_dependencies(db, krate));
        crates.into_iter().chain([db.library()]).filter(|&krate| krate != self).collect()
    }
}
