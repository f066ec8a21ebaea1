//! The order of capabilities.

use teras_hir::signature::IndexKind;
use teras_hir::{Db, Diagnostic, Site};

use super::{Refusal, Subtyping, Verdict};
use crate::Ty;

/// `None` unless these two structs or enums have a rule of their own.
pub(super) fn compare(_: &mut Subtyping<'_, '_>, _sub: Ty, _sup: Ty) -> Option<Verdict> {
    None
}

pub(super) fn compare_indices(
    _: &mut Subtyping<'_, '_>,
    _: IndexKind,
    _sub: Ty,
    _sup: Ty,
) -> Verdict {
    Err(Refusal::Unrelated)
}

/// What is wrong with the outermost part of a written library type.
pub(crate) fn fault(_: &dyn Db, _: Ty, _: Site) -> Option<Diagnostic> {
    None
}
