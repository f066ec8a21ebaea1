//! The other crates that a crate can name.

use crate::ids::{Crate, Db, Name};
use crate::resolve::def_map::Target;
use crate::resolve::known;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Dependency {
    pub name: Name,
    pub krate: Result<Crate, String>,
}

pub(crate) fn direct_dependencies(_db: &dyn Db, _krate: Crate) -> &[Dependency] {
    &[]
}

pub(crate) fn crate_named(db: &dyn Db, _from: Crate, name: &str) -> Option<Target> {
    known::is_library_name(name).then(|| Target::Def(db.library().root_module(db)))
}

#[salsa::tracked]
impl Crate {
    /// The crates that this one can name, directly or not; the library is among them.
    #[salsa::tracked(returns(deref))]
    pub fn dependencies(self, db: &dyn Db) -> Vec<Crate> {
        [db.library()].into_iter().filter(|&library| library != self).collect()
    }
}
