//! Why a position inside a type is invariant or reversed.

use teras_hir::signature::ParamKind;
use teras_hir::store::Mutability;
use teras_hir::{Db, DefId, LangItem};

use crate::traits::variance::{Variance, region_variances};
use crate::{Fold, Ty, TyKind, decl};

/// One sentence on the part of `holder` at `position`; `None` where it is covariant.
pub fn why_not_covariant(
    db: &dyn Db,
    holder: Ty,
    position: usize,
    variance: Variance,
) -> Option<String> {
    if variance == Variance::Covariant {
        return None;
    }
    Some(match holder.kind() {
        TyKind::Ref(..) | TyKind::RawPtr(..) => {
            "what a `&mut` points to can be both read and written, so it must match exactly".into()
        }
        TyKind::FnPtr(_) => {
            "a function's parameter is supplied by its caller, so the direction is reversed".into()
        }
        TyKind::Adt(adt, _) => {
            let name = adt.name(db);
            let param = decl::generics(db, adt).params.get(position)?.name.clone();
            let effect = match variance {
                Variance::Contravariant => "the direction is reversed",
                _ => "it must match exactly",
            };
            let cause = cause(db, adt, position, variance);
            format!("`{name}` {}, so {effect}", cause.replace("$", &format!("its `{param}`")))
        }
        _ => "a trait's argument must match exactly".into(),
    })
}

/// What the type does with the parameter, for which `$` stands.
fn cause(db: &dyn Db, adt: DefId, position: usize, variance: Variance) -> String {
    if adt.is_in_library(db) {
        let kind = decl::generics(db, adt).params.get(position).map(|param| param.kind);
        return match variance {
            _ if kind != Some(ParamKind::Type) => "relies on $ in both directions".into(),
            Variance::Contravariant => "only accepts $".into(),
            _ if shares(db, adt, 8) => "lets every alias read and write $".into(),
            _ => "is invariant in $".into(),
        };
    }
    let mut is_it =
        |ty: Ty| matches!(ty.kind(), TyKind::Param(param) if param.index as usize == position);
    let mut fields = decl::variants(db, adt).iter().flat_map(|variant| &variant.fields);
    match fields.find(|field| field.1.any_type(&mut is_it) && !is_covariant(db, field.1)) {
        Some((field, ty)) => format!("has $ in the field `{field}: {}`", ty.display(db)),
        None if variance == Variance::Bivariant => "has $ only as a marker".into(),
        None => "does more with $ than hold it".into(),
    }
}

fn is_covariant(db: &dyn Db, ty: Ty) -> bool {
    !ty.any_type(&mut |part| match part.kind() {
        TyKind::Ref(_, mutability, _) | TyKind::RawPtr(mutability, _) => {
            mutability == Mutability::Mutable
        }
        TyKind::Adt(adt, args) => (region_variances(db, adt).iter().zip(args.iter()))
            .any(|(variance, arg)| arg.as_type().is_some() && *variance != Variance::Covariant),
        TyKind::FnPtr(sig) => sig.params.has_params(),
        TyKind::Dyn(_) | TyKind::Projection(..) => true,
        _ => false,
    })
}

fn shares(db: &dyn Db, adt: DefId, fuel: u32) -> bool {
    let mut holds_cell = |ty: Ty| match ty.kind() {
        TyKind::Adt(inner, args) => {
            inner != adt && args.has_params() && shares(db, inner, fuel - 1)
        }
        _ => false,
    };
    let mut fields = decl::variants(db, adt).iter().flat_map(|variant| &variant.fields);
    adt.as_lang_item(db) == Some(LangItem::UnsafeCell)
        || fuel > 0 && fields.any(|field| field.1.any_type(&mut holds_cell))
}
