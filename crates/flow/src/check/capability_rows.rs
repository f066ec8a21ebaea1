//! The rows that allow a use of a capability or of a product's data without naming just that.

use teras_hir::Db;
use teras_ty::MarkerEffect::{CapabilityRevoke, CapabilityUse, CrossProductOp, ProductOp};
use teras_ty::{Effect, Fold, TyKind, capability};

pub(super) fn covers(db: &dyn Db, allowed: Effect, effect: Effect) -> bool {
    let Effect::Marker(marker, args) = effect else { return false };
    let subject = args.first().and_then(|arg| arg.as_type()).erase();
    match (marker, allowed) {
        // Using a file or a socket is `IO`, whichever capability allows it.
        (CapabilityUse, Effect::Io) => subject.is_some_and(|ty| {
            matches!(ty.kind(), TyKind::Adt(def, _) if def.is_in_library(db))
                && capability::permits_of(db, ty).is_none()
        }),
        (CapabilityRevoke, Effect::Io) => true,
        (CapabilityUse | CapabilityRevoke, Effect::Marker(other, most)) if marker == other => {
            let written = most.first().and_then(|arg| arg.as_type()).erase();
            written
                .zip(subject)
                .is_some_and(|(written, used)| capability::covers(db, written, used))
        }
        (ProductOp, Effect::Marker(CrossProductOp, most)) => {
            most.is_empty() || args.first().is_some_and(|product| most.contains(product))
        }
        (CrossProductOp, Effect::Marker(ProductOp, most)) => most.is_empty(),
        _ => false,
    }
}
