//! Which traits can stand between the braces, and which impls a resource can have.

use teras_hir::{Code, Db, DefId, DefKind, Diagnostic, LangItem, Site, lang_item};

use super::{Form, View, is_declared, part};
use crate::{Fold, TraitRef, Ty, TyKind, decl, traits};

pub fn fault(db: &dyn Db, env: DefId, ty: Ty, site: Site) -> Option<Diagnostic> {
    let error = |message: String| Diagnostic::error(Code::IllFormedType, site, message);
    let form = Form::of(db, ty).filter(|form| matches!(form, Form::Restricted | Form::Any))?;
    let Some(view) = View::of(db, ty.erase()) else {
        let message = "`AnyResource` takes traits between braces, and no other arguments";
        return (!ty.has_error())
            .then(|| error(message.into()).with_help("write `AnyResource{Trait}`"));
    };
    if form == Form::Any {
        return view.listed(ty.erase()).into_iter().find_map(|bound| {
            let mut supertraits = decl::supertrait_defs(db, bound.def).iter();
            let reason = traits::dyn_incompatibility(db, bound.def)
                .or_else(|| supertraits.find_map(|&own| needs_the_type(db, own)))?;
            let name = bound.def.name(db);
            let help =
                format!("name the resource, as in `Vault{{{name}}}`, or list a smaller trait");
            Some(error(format!("an `AnyResource` cannot show `{name}`: {reason}")).with_help(help))
        });
    }
    let resource = part(ty, 0).erase();
    let is_open = ty.has_error() || ty.any_type(&mut |part| part.kind() == TyKind::Hole);
    let lacking =
        view.listed(resource).into_iter().find(|&it| !is_open && !traits::holds(db, env, it))?;
    let (resource, name) = (resource.display(db), lacking.display(db));
    let message =
        format!("`{resource}` does not implement `{name}`, so it cannot be restricted to it");
    Some(error(message).with_help(format!("write `impl {name} for {resource}`")))
}

/// Why a trait cannot be used without the resource's type, beyond what `dyn` rules out.
fn needs_the_type(db: &dyn Db, def: DefId) -> Option<String> {
    let name = def.name(db);
    if decl::generics(db, def).params.len() > 1 {
        return Some(format!("`{name}` has generic parameters"));
    }
    if def.has_attr(db, "inspects") {
        return Some(format!("`{name}` would reveal the resource's type"));
    }
    let is_self = |ty: Ty| matches!(ty.kind(), TyKind::Param(param) if param.index == 0);
    let is_plain = |ty: &Ty| match ty.kind() {
        TyKind::Ref(_, _, pointee) => is_self(pointee),
        _ => is_self(*ty),
    };
    def.children(db).iter().find_map(|&item| {
        let fault = if item.kind(db) == DefKind::TypeAlias {
            "is an associated type"
        } else if traits::requires_sized_self(db, item) {
            "requires `Self: Sized`"
        } else if !decl::fn_sig(db, item).params.erase().first().is_some_and(is_plain) {
            "takes none of `self`, `&self` and `&mut self`"
        } else {
            return None;
        };
        Some(format!("`{name}::{}` {fault}", item.name(db)))
    })
}

pub fn fault_of_impl(db: &dyn Db, env: DefId, header: TraitRef, site: Site) -> Option<Diagnostic> {
    let self_ty = header.self_ty().erase();
    let name = self_ty.display(db);
    let is_copy = || {
        let copy = lang_item(db, LangItem::Copy);
        copy.is_some_and(|copy| traits::holds(db, env, TraitRef::new(copy, &[self_ty])))
    };
    let (message, help) = match header.def.as_lang_item(db) {
        _ if Form::of(db, self_ty).is_some() => (
            format!("`{name}` has only the traits between its braces, and no impls of its own"),
            "implement the trait for the resource itself",
        ),
        // `Copy` needs `Clone`, and the two are one mistake.
        Some(item @ (LangItem::Copy | LangItem::Clone))
            if is_declared(db, self_ty) && (item == LangItem::Copy || !is_copy()) =>
        {
            (
                format!("`{name}` is a resource, so it cannot be `{}`", header.def.name(db)),
                "a resource is in one place at a time; move it or lend it",
            )
        }
        _ => return None,
    };
    Some(Diagnostic::error(Code::IllFormedType, site, message).with_help(help))
}
