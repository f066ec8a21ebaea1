//! What a written type must meet that its bounds cannot say.

use teras_hir::{Db, DefId, Diagnostic, Site};

use crate::subtype::{capabilities, protocols, sanitizers};
use crate::{Fold, Ty, TyKind};

/// The first fault of any library type inside `written`, which stands in `env`.
pub(crate) fn fault(db: &dyn Db, env: DefId, written: impl Fold, site: Site) -> Option<Diagnostic> {
    let mut found = None;
    if !env.is_in_library(db) {
        written.any_type(&mut |ty| {
            found = own_fault(db, ty, site);
            found.is_some()
        });
    }
    found
}

fn own_fault(db: &dyn Db, ty: Ty, site: Site) -> Option<Diagnostic> {
    if !matches!(ty.kind(), TyKind::Adt(adt, args) if !args.is_empty() && adt.is_in_library(db)) {
        return None;
    }
    (sanitizers::fault(db, ty, site))
        .or_else(|| protocols::fault(db, ty, site))
        .or_else(|| capabilities::fault(db, ty, site))
}
