//! What a written type must meet that its bounds cannot say.

use teras_hir::signature::{IndexKind, ParamKind};
use teras_hir::{Code, Db, DefId, Diagnostic, LangItem, Site, lang_item};

use crate::protocol::Form;
use crate::subtype::{capabilities, protocols, sanitizers};
use crate::traits::impls;
use crate::{Fold, Ty, TyKind, decl};

/// The first fault of any library type inside `written`, which stands in `env`.
pub(crate) fn fault(db: &dyn Db, env: DefId, written: impl Fold, site: Site) -> Option<Diagnostic> {
    let mut found = None;
    if !env.is_in_library(db) {
        // The arms of a choice are a tuple of protocols, which holds no values.
        let mut arms = Vec::new();
        written.any_type(&mut |ty| {
            if let (Some(Form::Offer | Form::Choose), TyKind::Adt(_, args)) =
                (Form::of(db, ty), ty.kind())
            {
                arms.extend(args.iter().filter_map(|arg| arg.as_type()));
            }
            if arms.contains(&ty) {
                return false;
            }
            found = own_fault(db, ty, site)
                .or_else(|| crate::resource::well_formed::fault(db, env, ty, site))
                .or_else(|| index_as_part(db, env, ty, site));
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

/// Sanitizers, protocols and the like are types inside the checker, but have no values.
pub(crate) fn not_a_type(db: &dyn Db, env: DefId, ty: Ty, site: Site) -> Option<Diagnostic> {
    if env.is_in_library(db) || env.is_derived(db) {
        return None;
    }
    let kind = match ty.kind() {
        TyKind::Param(param) => decl::generics(db, env).params.get(param.index as usize)?.kind,
        TyKind::Adt(adt, _) if adt.is_role(db) => ParamKind::Index(IndexKind::Role),
        TyKind::Adt(adt, _) if adt.is_in_library(db) => {
            impls::for_adt(db, lang_item(db, LangItem::Sanitizer)?, adt).next()?;
            ParamKind::Index(IndexKind::Sanitizer)
        }
        _ => return None,
    };
    use IndexKind::*;
    let ParamKind::Index(Sanitizer | Protocol | Ordering | Product | Scope | Role) = kind else {
        return None;
    };
    let kind = crate::lower::describe_kind(kind);
    let message = format!("expected a type, but `{}` is {kind}", ty.display(db));
    Some(Diagnostic::error(Code::KindMismatch, site, message))
}

/// A part that holds values, such as the element of a `Vec`, must be a type.
fn index_as_part(db: &dyn Db, env: DefId, ty: Ty, site: Site) -> Option<Diagnostic> {
    let check = |part| not_a_type(db, env, part, site);
    match ty.kind() {
        TyKind::Ref(_, _, part) | TyKind::Slice(part) | TyKind::Array(part, _) => check(part),
        TyKind::Labeled(part, _) | TyKind::Tainted(part, _) => check(part),
        TyKind::Tuple(parts) => parts.iter().copied().find_map(check),
        TyKind::Adt(adt, args)
            if adt.is_in_library(db) && adt.as_lang_item(db) != Some(LangItem::PhantomData) =>
        {
            let params = decl::generics(db, adt).params.iter().zip(args.iter());
            let types = params.filter(|(param, _)| param.kind == ParamKind::Type);
            types.filter_map(|(_, arg)| arg.as_type()).find_map(check)
        }
        _ => None,
    }
}
