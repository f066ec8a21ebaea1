//! References to the fields of a packed struct, which may not be aligned.

use teras_hir::{Code, Diagnostic};
use teras_ty::{FloatTy, Ty, TyKind};

use crate::body::*;
use crate::scalar::Domain;
use crate::source_place::Names;

/// No type that is not marked `align` needs more.
const LARGEST_ALIGNMENT: u32 = 16;
const MAX_NESTING: usize = 8;

pub(crate) fn check(names: &Names) -> Vec<Diagnostic> {
    let body = &names.draft.body;
    if names.types.owner.is_derived(names.db) {
        return Vec::new();
    }
    let statements = body.blocks.values().flat_map(|block| &block.statements);
    let errors = statements.filter_map(|statement| {
        let StatementKind::Assign(holder, Rvalue::Borrow(_, place)) = &statement.kind else {
            return None;
        };
        if place.projections.is_empty() || names.draft.capture_borrows.contains_key(&holder.local) {
            return None;
        }
        let place = names.source_place(place.local, &place.projections);
        let steps = place.projections.iter().enumerate().rev();
        let owners = steps.take_while(|(_, step)| step.kind != ProjectionKind::Deref);
        let packing =
            owners.filter_map(|(count, _)| packing(names, place.ty_after(count))).min()?;
        (alignment(names, place.ty(), MAX_NESTING) > packing).then(|| {
            let message = format!(
                "cannot borrow {}: in a packed struct it may not be aligned",
                names.quote(&place)
            );
            Diagnostic::error(Code::BorrowConflict, statement.site, message)
                .with_help("copy it to a variable, and borrow that")
        })
    });
    errors.collect()
}

/// The `N` of `#[repr(packed(N))]`.
fn packing(names: &Names, ty: Ty) -> Option<u32> {
    let TyKind::Adt(adt, _) = ty.kind() else { return None };
    let reprs = adt.attrs(names.db).iter().filter(|attr| attr.name == "repr");
    reprs.flat_map(|attr| &attr.arguments).find_map(|argument| {
        let rest = argument.strip_prefix("packed")?;
        Some(rest.trim_matches(['(', ')', ' ']).parse().unwrap_or(1))
    })
}

/// The most that the type may need.
fn alignment(names: &Names, ty: Ty, fuel: usize) -> u32 {
    let of = |part: Ty| {
        fuel.checked_sub(1).map_or(LARGEST_ALIGNMENT, |fuel| alignment(names, part, fuel))
    };
    match ty.kind() {
        TyKind::Str | TyKind::Never | TyKind::Error => 1,
        TyKind::Float(FloatTy::F32) => 4,
        TyKind::Float(_) | TyKind::Ref(..) | TyKind::RawPtr(..) | TyKind::FnPtr(_) => 8,
        TyKind::Array(element, _) | TyKind::Slice(element) => of(element),
        TyKind::Adt(..) | TyKind::Tuple(_) => packing(names, ty).unwrap_or_else(|| {
            let fields = (0..names.types.variant_count(ty))
                .flat_map(|variant| names.types.fields(ty, variant));
            fields.map(|&field| of(field)).max().unwrap_or(1)
        }),
        _ => Domain::of(ty).map_or(LARGEST_ALIGNMENT, Domain::bytes),
    }
}
