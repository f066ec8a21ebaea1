//! The order of protocols.

use teras_hir::{Db, Diagnostic, Site};

use super::{Refusal, Subtyping, Verdict};
use crate::Ty;

pub(super) fn compare(_: &mut Subtyping<'_, '_>, _sub: Ty, _sup: Ty) -> Verdict {
    Err(Refusal::Unrelated)
}

/// What is wrong with the outermost part of a written library type.
pub(crate) fn fault(_: &dyn Db, _: Ty, _: Site) -> Option<Diagnostic> {
    None
}
