//! What is left of a channel's protocol.

use teras_hir::Db;
use teras_ty::protocol::{self, Form};
use teras_ty::{Fold, Ty, TyKind};

/// Nothing, unless a value of this type is, holds or refers to just one channel.
pub(super) fn facts(db: &dyn Db, ty: Ty) -> Vec<(&'static str, String)> {
    let mut protocols = Vec::new();
    collect(db, ty, &mut protocols);
    let [folded] = protocols[..] else { return Vec::new() };
    let left = protocol::unfolded(db, folded);
    let operations = Form::of(db, left).map_or(&[][..], Form::operations);
    if operations.is_empty() {
        return Vec::new();
    }
    vec![("Protocol", left.display(db)), ("Next", operations.join(" or "))]
}

fn collect(db: &dyn Db, ty: Ty, protocols: &mut Vec<Ty>) {
    if let Some(protocol) = protocol::of_channel(db, ty) {
        protocols.push(protocol);
    } else if !matches!(ty.kind(), TyKind::FnDef(..) | TyKind::FnPtr(_) | TyKind::Closure(..)) {
        ty.map_types(&mut |part| {
            collect(db, part, protocols);
            part
        });
    }
}
