//! What a module shows to other crates.

use super::Namespace;
use super::def_map::{entries_of, finished_scope};
use crate::ids::{Db, DefId, Name};
use crate::items::Visibility;

/// The `pub` items and re-exports of a module. A name has no item where an error is reported for it.
pub fn public_names(db: &dyn Db, module: DefId) -> Vec<(Name, Option<DefId>)> {
    let entries = Namespace::BOTH.into_iter().flat_map(|it| entries_of(db, module, it));
    let public = entries.filter(|(_, entry)| entry.visibility == Visibility::Public);
    let mut names: Vec<_> = public.map(|(name, entry)| (name, entry.def())).collect();
    let garbled = finished_scope(db, module).into_iter().flat_map(|scope| &scope.garbled);
    names.extend(garbled.map(|name| (name.clone(), None)));
    // A tuple struct is in both namespaces.
    names.sort_by(|a, b| a.0.cmp(&b.0));
    names.dedup();
    names
}
