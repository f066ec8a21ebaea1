//! The sizes that leave the code generator no choice: it orders fields so that only the end of a
//! struct has padding, and keeps their order under `#[repr(C)]`.

use teras_hir::{Db, DefId, DefKind};

use crate::{Const, FloatTy, Ty, TyKind, decl, traits};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Layout {
    pub(super) size: usize,
    pub(super) align: usize,
}

/// `ty` is erased and mentions no parameter.
pub(super) fn layout(db: &dyn Db, ty: Ty) -> Option<Layout> {
    laid_out(db, db.library().root_module(db), ty)
}

#[salsa::tracked(returns(copy), cycle_result = in_cycle)]
fn laid_out(db: &dyn Db, env: DefId, ty: Ty) -> Option<Layout> {
    let scalar = |size| Some(Layout { size, align: size });
    match ty.kind() {
        _ if ty.depth() > crate::lower::MAX_TYPE_DEPTH => None,
        TyKind::Bool => scalar(1),
        TyKind::Char | TyKind::Float(FloatTy::F32) => scalar(4),
        TyKind::Float(FloatTy::F64) | TyKind::FnPtr(_) => scalar(8),
        TyKind::Int(int) => scalar(int.bits() as usize / 8),
        TyKind::Tuple(items) => of_fields(db, &items, false),
        TyKind::Ref(_, _, target) | TyKind::RawPtr(_, target) => {
            Some(Layout { size: if traits::is_sized(db, env, target) { 8 } else { 16 }, align: 8 })
        }
        TyKind::Array(element, Const::Value(len)) => {
            let element = layout(db, element)?;
            Some(Layout { size: element.size.checked_mul(len.try_into().ok()?)?, ..element })
        }
        TyKind::Adt(adt, _) => {
            let reprs = adt.attrs(db).iter().filter(|attr| attr.name == "repr");
            let reprs: Vec<&str> =
                reprs.flat_map(|attr| &attr.arguments).map(|name| name.as_str()).collect();
            let has_no_fields =
                || decl::variants(db, adt).iter().all(|variant| variant.fields.is_empty());
            match (adt.kind(db), &reprs[..]) {
                (DefKind::Struct, [] | ["transparent"]) => {
                    of_fields(db, &traits::field_types(db, env, ty, 0), false).filter(|_| {
                        traits::unsized_tail(db, adt).is_none()
                            || decl::fn_sig(db, adt).params.len() == 1
                    })
                }
                (DefKind::Struct, ["C"]) => {
                    of_fields(db, &traits::field_types(db, env, ty, 0), true)
                }
                (DefKind::Enum, [_]) if has_no_fields() => {
                    layout(db, Ty::int(decl::discriminant_type(db, adt)?))
                }
                _ => None,
            }
        }
        _ => None,
    }
}

fn in_cycle(_: &dyn Db, _: salsa::Id, _: DefId, _: Ty) -> Option<Layout> {
    None
}

fn of_fields(db: &dyn Db, fields: &[Ty], keeps_order: bool) -> Option<Layout> {
    let (mut size, mut align) = (0usize, 1);
    for &field in fields {
        let field = layout(db, field)?;
        let start = if keeps_order { size.checked_next_multiple_of(field.align)? } else { size };
        size = start.checked_add(field.size)?;
        align = align.max(field.align);
    }
    Some(Layout { size: size.checked_next_multiple_of(align)?, align })
}
