//! All that can be wrong with an item outside its body.

use teras_hir::{Db, DefId, Diagnostic};

use crate::decl;

/// All that is wrong with an item outside its body.
#[salsa::tracked(returns(deref))]
pub fn item_diagnostics(db: &dyn Db, def: DefId) -> Vec<Diagnostic> {
    decl::notes(db, def).into_iter().flat_map(|notes| notes.diagnostics.clone()).collect()
}
