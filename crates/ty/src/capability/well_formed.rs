//! Where capabilities may stand, and what their arguments may be.

use rustc_hash::FxHashSet;
use teras_authority::{HostPattern, PathPattern};
use teras_hir::{Code, Db, DefId, Diagnostic, LangItem, Site};

use super::{Kind, text_of};
use crate::{Fold, Ty, TyKind, decl, traits};

/// What is wrong with the outermost part of a written library type.
pub(crate) fn fault(db: &dyn Db, ty: Ty, site: Site) -> Option<Diagnostic> {
    let (kind, args) = Kind::of(db, ty)?;
    let malformed =
        |what, why| format!("{:?} is no {what} pattern: {why}", text_of(args).unwrap_or(""));
    let message = match kind {
        Kind::File(_) => malformed("path", PathPattern::parse(text_of(args)?).err()?),
        Kind::Connect => malformed("host", HostPattern::parse(text_of(args)?).err()?),
        Kind::TimeBound => match args[1].as_type()?.kind() {
            TyKind::Adt(def, _) if def.is_in_library(db) && def.name(db) == "Duration" => {
                return None;
            }
            TyKind::Error | TyKind::Hole => return None,
            _ => "the second argument of `TimeBoundCap` can only be `Duration`".to_owned(),
        },
        _ => return None,
    };
    Some(Diagnostic::error(Code::IllFormedType, site, message))
}

/// Why `main` cannot have a parameter of this erased type.
pub(crate) fn fault_of_main_parameter(db: &dyn Db, ty: Ty, site: Site) -> Option<Diagnostic> {
    let shown = ty.display(db);
    let (code, help) = match Kind::of(db, ty) {
        _ if ty.has_error() => return None,
        Some((kind, _)) if kind.comes_from_main() => return None,
        Some((Kind::Declared, _)) => {
            (Code::CapabilityViolation, "make it with `Cap::new` in the module that declares it")
        }
        Some(_) => {
            (Code::CapabilityViolation, "take the capability itself, and wrap it in the body")
        }
        None => (Code::TypeMismatch, "`args()` gives the arguments of the command line"),
    };
    let message =
        format!("`main` takes only file, network and product capabilities, not `{shown}`");
    Some(Diagnostic::error(code, site, message).with_help(help))
}

/// Refuses a static that can hold one of `main`'s capabilities, which all code could then reach.
pub(crate) fn fault_of_static(db: &dyn Db, def: DefId, site: Site) -> Option<Diagnostic> {
    // Only a type that grows without end has more parts.
    const MAX_PARTS: usize = 10_000;
    let mut seen = FxHashSet::default();
    // Each with the user's type that holds it.
    let mut open = vec![(decl::type_of(db, def).erase(), None)];
    while let Some((ty, holder)) = open.pop().filter(|_| seen.len() < MAX_PARTS) {
        if !seen.insert(ty) || ty.depth() > crate::lower::MAX_TYPE_DEPTH {
            continue;
        }
        match ty.kind() {
            TyKind::Adt(adt, _) if Kind::of_item(db, adt).is_some_and(Kind::comes_from_main) => {
                let message = format!("a static cannot hold a `{}`", ty.display(db));
                let mut error = Diagnostic::error(Code::CapabilityViolation, site, message)
                    .with_help("pass the capability from `main` to the code that needs it");
                if let Some(holder) = holder {
                    error = error.with_related(Site::name(holder), "this type holds it");
                }
                return Some(error);
            }
            TyKind::Adt(adt, args) if !adt.is_in_library(db) => {
                let fields = decl::variants(db, adt).iter().flat_map(|variant| &variant.fields);
                open.extend(fields.map(|field| (field.1.erase().substitute(&args), Some(adt))));
            }
            TyKind::Adt(adt, _) if adt.as_lang_item(db) == Some(LangItem::PhantomData) => {}
            TyKind::FnPtr(_) | TyKind::Dyn(_) => {}
            TyKind::Projection(..) => open.push((traits::normalize(db, def, ty), holder)),
            _ => {
                ty.map_types(&mut |part| {
                    open.push((part, holder));
                    part
                });
            }
        }
    }
    None
}

/// Refuses a user's impl of a trait whose members the language fixes.
pub(crate) fn fault_of_impl(db: &dyn Db, trait_def: DefId, site: Site) -> Option<Diagnostic> {
    let (code, help) = match trait_def.as_lang_item(db)? {
        LangItem::Capability | LangItem::Attenuates | LangItem::Permission => (
            Code::CapabilityViolation,
            "declare one with `capability Name { permit name: Type; }`, and use `Cap<Name>`",
        ),
        LangItem::NetworkScope => {
            (Code::CapabilityViolation, "`NetworkConnectCap` names hosts of your own choice")
        }
        LangItem::ProductMarker => (Code::ProductIsolation, super::product::PRODUCTS_HELP),
        _ => return None,
    };
    let message = format!("only the language implements `{}`", trait_def.name(db));
    Some(Diagnostic::error(code, site, message).with_help(help))
}
