//! The permissions of a function, and those that are held around a call.

use teras_hir::{Db, DefId, Site};

use super::{Hover, located};
use crate::guard;

pub(super) fn add_to_function(db: &dyn Db, def: DefId, hover: &mut Hover) {
    if let Ok(Some(found)) = guard::contain(|| teras_permissions::describe_function(db, def)) {
        hover.facts.push(("Permissions", found.attributes));
        hover.why.extend(located(db, found.why));
    }
}

pub(super) fn add_to_call(db: &dyn Db, site: Site, hover: &mut Hover) {
    if let Ok(Some(found)) = guard::contain(|| teras_permissions::describe_call(db, site)) {
        hover.facts.extend([("Held before", found.before), ("Held after", found.after)]);
        hover.why.extend(located(db, found.why));
    }
}
