//! Capabilities inside other types, where they are not converted.

use teras_hir::Code;
use teras_hir::signature::IndexKind;

use super::{Refusal, Subtyping, Verdict};
use crate::Ty;
use crate::capability::Kind;
pub(crate) use crate::capability::well_formed::fault;

/// `None` unless these two structs or enums have a rule of their own.
pub(super) fn compare(walk: &mut Subtyping<'_, '_>, sub: Ty, sup: Ty) -> Option<Verdict> {
    let db = walk.table.db;
    Kind::of(db, sub).and(Kind::of(db, sup))?;
    Some(walk.table.attenuates(sub, sup).and_then(|()| {
        let message =
            "a capability is converted only by itself or behind `&`, not inside another type";
        let help = "take it out, convert it, and put it in a new value".to_owned();
        Err(Refusal::new(Code::CapabilityViolation, message, Some(help)))
    }))
}

/// The two are known to differ.
pub(super) fn compare_indices(
    walk: &mut Subtyping<'_, '_>,
    kind: IndexKind,
    sub: Ty,
    sup: Ty,
) -> Verdict {
    if kind != IndexKind::Product {
        return Err(Refusal::Unrelated);
    }
    let [found, wanted] = [sub, sup].map(|ty| ty.display(walk.table.db));
    let message = format!("this belongs to the product {found}, not to {wanted}");
    Err(Refusal::new(Code::ProductIsolation, message, None))
}
