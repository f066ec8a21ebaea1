//! What to call things in a message, and where their labels are written.

use teras_hir::diagnostic::{Node, Part};
use teras_hir::signature::SignatureKind;
use teras_hir::store::{BindingId, Desugaring, Expr, GenericArg, Store, TypeId, TypeRef};
use teras_hir::{Db, DefId, DefKind, Site, body, signature};
use teras_ty::{List, display};

use crate::label::Atom;
use crate::reason::{Declaration, Declared};

/// `User`, `UserInput` or `IO`.
pub fn atom_name(db: &dyn Db, atom: Atom) -> String {
    match atom {
        Atom::Level(level) => level.display(db),
        Atom::Source(source) => display::taint(db, List::from_slice(&[source])),
        Atom::Timing(_) => "timing-sensitive".to_string(),
        Atom::Effect(effect) => effect.display(db),
        Atom::RowParam(param) => param.name.to_string(),
        Atom::Dynamic | Atom::Runs(_) => "any effect".to_string(),
    }
}

pub fn desugaring(db: &dyn Db, site: Site) -> Option<Desugaring> {
    let (Node::Expr(Part::Body, expr) | Node::Member(expr) | Node::End(expr)) = site.node else {
        return None;
    };
    body(db, site.def)?.store.desugared.get(expr).copied()
}

pub fn expression(db: &dyn Db, site: Site) -> Option<&Expr> {
    let Node::Expr(Part::Body, expr) = site.node else { return None };
    Some(&body(db, site.def)?.store.exprs[expr])
}

/// Whether the site is an expression that stands in the source.
pub fn is_users_expression(db: &dyn Db, site: Site) -> bool {
    desugaring(db, site).is_none()
        && match expression(db, site) {
            Some(Expr::Local(binding)) => binding_name(db, site.def, *binding).is_some(),
            other => other.is_some(),
        }
}

pub fn binding_name(db: &dyn Db, def: DefId, binding: BindingId) -> Option<&str> {
    let binding = &body(db, def)?.store.bindings[binding];
    (!binding.is_hidden).then_some(binding.name.as_str())
}

/// The text of a variable or a path of fields.
pub fn expression_text(db: &dyn Db, site: Site) -> Option<String> {
    match expression(db, site)? {
        Expr::Local(binding) => binding_name(db, site.def, *binding).map(str::to_string),
        Expr::Field { base, name } => {
            Some(format!("{}.{name}", expression_text(db, Site::expr(site.def, *base))?))
        }
        Expr::Borrow { place, .. } | Expr::Deref(place) => {
            expression_text(db, Site::expr(site.def, *place))
        }
        _ => None,
    }
}

/// The text of the field that a write at `site` goes to, if it goes to one.
pub fn written_place_text(db: &dyn Db, site: Site) -> Option<String> {
    let place = match expression(db, site)? {
        Expr::Assign { target, .. } => Site::expr(site.def, *target),
        _ => site,
    };
    expression_text(db, place).filter(|text| text.contains('.'))
}

/// A call at `site` as the user wrote it: `` `log` ``, `` `println!` `` or "this loop".
pub fn callee_name(db: &dyn Db, callee: Option<DefId>, site: Site) -> String {
    match (desugaring(db, site), expression(db, site), callee) {
        (Some(Desugaring::Macro(name)), ..) => format!("`{name}!`"),
        (Some(Desugaring::For), ..) => "this loop".to_string(),
        (Some(Desugaring::Try), ..) => "`?`".to_string(),
        (Some(Desugaring::Handle | Desugaring::Handler), _, Some(callee))
            if callee.as_arm_call(db).is_some() =>
        {
            "this arm".to_string()
        }
        (Some(Desugaring::Handle), ..) => "this `handle`".to_string(),
        (Some(Desugaring::Await), ..) => "`.await`".to_string(),
        (.., Some(callee)) if callee.effect(db).is_some() => {
            format!("`{}`", display::item_name(db, callee))
        }
        (_, Some(Expr::Sanitize { .. }), _) => "`sanitize!`".to_string(),
        (_, Some(Expr::Binary { .. } | Expr::Unary { .. } | Expr::Assign { .. }), _) => {
            "this operator".to_string()
        }
        (_, Some(Expr::MethodCall { method, .. }), _)
            if callee.is_none_or(|def| def.as_lang_item(db).is_some()) =>
        {
            format!("`{}`", method.name)
        }
        (_, Some(Expr::Call { callee: called, .. }), _) if is_value_call(db, callee) => {
            let text = expression_text(db, Site::expr(site.def, *called));
            text.map_or("this function".to_string(), |text| format!("`{text}`"))
        }
        (.., Some(callee)) => format!("`{}`", callee.name(db)),
        (.., None) => "this function".to_string(),
    }
}

pub fn is_value_call(db: &dyn Db, callee: Option<DefId>) -> bool {
    callee.is_none_or(|def| {
        def.parent(db).is_some_and(|owner| crate::effects::is_fn_trait(db, owner))
    })
}

/// The place that a declaration gives a type: "`salary`", "the result of `tax`".
pub fn describe_place(db: &dyn Db, declaration: Declaration) -> String {
    let is_own = |def: DefId| def == declaration.met_at.def;
    match declaration.of {
        Declared::Bound(def)
            if let Some(effect) = def.as_arm_call(db).map_or(def, |it| it.0).effect(db) =>
        {
            format!("the type argument of `{}`", effect.name(db))
        }
        Declared::Bound(def)
            if matches!(
                def.as_lang_item(db),
                Some(teras_hir::LangItem::NewHandler | teras_hir::LangItem::HandleWith)
            ) =>
        {
            "the effect of this handler".to_string()
        }
        Declared::Parameter(def, index) => {
            let name = match &signature(db, def).kind {
                SignatureKind::Function(function) => {
                    function.params.get(index as usize).and_then(|p| p.name.clone())
                }
                _ => None,
            };
            match name {
                Some(name) if is_own(def) => format!("`{name}`"),
                Some(name) => format!("parameter `{name}` of `{}`", def.name(db)),
                None => format!("parameter {} of `{}`", index + 1, def.name(db)),
            }
        }
        Declared::Result(def) => format!("the result of `{}`", display::item_name(db, def)),
        Declared::Variable(binding) => {
            let name =
                binding.and_then(|binding| binding_name(db, declaration.met_at.def, binding));
            name.map_or("this variable".to_string(), |name| format!("`{name}`"))
        }
        Declared::Field(owner, _) if owner.has_attr(db, "session") => {
            format!("a message of `{}`", owner.name(db))
        }
        Declared::Field(owner, index) => match &signature(db, owner).kind {
            SignatureKind::Fields { fields, .. }
                if !fields[index as usize].name.starts_with(char::is_numeric) =>
            {
                format!("field `{}`", fields[index as usize].name)
            }
            _ => format!("field {index} of `{}`", owner.name(db)),
        },
        Declared::Item(def) => format!("`{}`", def.name(db)),
        Declared::Bound(def) => match def.kind(db) {
            DefKind::Impl => "a type in this impl's header".to_string(),
            DefKind::TypeAlias => format!("`{}`", display::item_name(db, def)),
            _ => format!("a type in the bounds of `{}`", def.name(db)),
        },
        Declared::Erased => "shared state inside an `Any`".to_string(),
        Declared::EmptyCell => "a cell of `()`".to_string(),
        Declared::Expression => "this value".to_string(),
    }
}

/// Where a declaration stands, narrowed to the name `label` if that is written there.
/// A declaration in the library is shown where the user's code meets it.
pub fn declared_site(db: &dyn Db, declaration: Declaration, label: Option<&str>) -> Site {
    let written = |def: DefId, ty: Option<TypeId>| {
        let ty = ty.map(|ty| {
            label.and_then(|label| find_name(&signature(db, def).store, ty, label)).unwrap_or(ty)
        });
        let site =
            ty.map_or(Site::name(def), |ty| Site { def, node: Node::Type(Part::Signature, ty) });
        if def.is_in_library(db) { declaration.met_at } else { site }
    };
    let (Declared::Parameter(def, _)
    | Declared::Result(def)
    | Declared::Field(def, _)
    | Declared::Item(def)
    | Declared::Bound(def)) = declaration.of
    else {
        return declaration.met_at;
    };
    let ty = match (declaration.of, &signature(db, def).kind) {
        (Declared::Parameter(_, index), SignatureKind::Function(function)) => {
            function.params.get(index as usize).map(|param| param.ty)
        }
        (Declared::Result(_), SignatureKind::Function(function)) => function.result,
        (
            Declared::Field(_, index) | Declared::Parameter(_, index),
            SignatureKind::Fields { fields, .. },
        ) => fields.get(index as usize).map(|field| field.ty),
        (_, SignatureKind::Const { ty, .. } | SignatureKind::Static { ty, .. }) => Some(*ty),
        (_, SignatureKind::TypeAlias { ty, .. }) => *ty,
        _ => None,
    };
    written(def, ty)
}

/// The last argument within a type that is just this name.
fn find_name(store: &Store, ty: TypeId, name: &str) -> Option<TypeId> {
    let inner: Vec<TypeId> = match &store.types[ty] {
        TypeRef::Path(path) => {
            let last = path.segments.last()?;
            if last.name == name && last.args.is_empty() {
                return Some(ty);
            }
            last.args
                .iter()
                .filter_map(|arg| if let GenericArg::Type(ty) = arg { Some(*ty) } else { None })
                .collect()
        }
        TypeRef::Tuple(items) => items.to_vec(),
        TypeRef::Ref { target, .. }
        | TypeRef::Array { element: target, .. }
        | TypeRef::Auth(target)
        | TypeRef::Restricted(target, _)
        | TypeRef::Slice(target) => vec![*target],
        TypeRef::Join(a, b) | TypeRef::Meet(a, b) => vec![*a, *b],
        _ => Vec::new(),
    };
    inner.into_iter().rev().find_map(|inner| find_name(store, inner, name))
}

/// `Chan` or `SecureSession`, if the place is a parameter or a field of that type.
pub fn channel_of_place(db: &dyn Db, declaration: Declaration) -> Option<&str> {
    let (Declared::Parameter(def, index) | Declared::Field(def, index)) = declaration.of else {
        return None;
    };
    match teras_ty::decl::fn_sig(db, def).params.get().get(index as usize)?.kind() {
        teras_ty::TyKind::Adt(adt, _) if teras_ty::protocol::is_channel(db, adt) => {
            Some(adt.name(db).as_str())
        }
        _ => None,
    }
}
