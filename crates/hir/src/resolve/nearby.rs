//! What the code around an unknown name suggests that it means.

use crate::diagnostic::{Code, Diagnostic, Node, Site};
use crate::ids::{Db, DefId, DefKind, Name};
use crate::resolve::{Namespace, known, nearest, resolve_path};
use crate::signature::SignatureKind;
use crate::store::{BindingId, TypeRef};

fn variables(db: &dyn Db, def: DefId) -> impl Iterator<Item = (BindingId, &Name)> {
    let bindings = crate::body(db, def).into_iter().flat_map(|body| body.store.bindings.iter());
    bindings.filter(|(_, it)| !it.is_hidden).map(|(id, it)| (id, &it.name))
}

/// Advice for a lone name that is no value in scope, if something close by has that very name.
pub(super) fn same_name(db: &dyn Db, name: &Name, error: &Diagnostic) -> Option<Diagnostic> {
    let (def, error) = (error.site.def, error.clone());
    let owner = def.parent(db).filter(|it| matches!(it.kind(db), DefKind::Impl | DefKind::Trait));
    let member =
        owner.and_then(|it| it.children(db).iter().copied().find(|it| it.name(db) == name));
    let is_method =
        |def| matches!(&crate::signature(db, def).kind, SignatureKind::Function(it) if it.has_self);
    let help = if is_method(def) && owner.is_some_and(|it| has_field(db, it, name)) {
        format!("the field is `self.{name}`")
    } else if let Some(member) = member {
        let prefix = if is_method(def) && is_method(member) { "self." } else { "Self::" };
        format!("write `{prefix}{name}`")
    } else if let Some((binding, _)) = variables(db, def).find(|(_, it)| *it == name) {
        let error = error.with_related(
            Site { def, node: Node::Binding(binding) },
            format!("this `{name}` is not in scope there"),
        );
        return Some(error.with_help("a variable lasts from its `let` to the end of that block"));
    } else if known::is_macro(name) {
        format!("`{name}` is a macro: write `{name}!`")
    } else {
        return None;
    };
    Some(error.with_help(help))
}

pub(super) fn near_variable(db: &dyn Db, name: &Name, def: DefId) -> Option<Name> {
    nearest(name, variables(db, def).map(|(_, name)| name))
}

fn has_field(db: &dyn Db, block: DefId, name: &Name) -> bool {
    let signature = crate::signature(db, block);
    let SignatureKind::Impl { self_ty, .. } = signature.kind else { return false };
    let TypeRef::Path(path) = &signature.store.types[self_ty] else { return false };
    let Ok(found) = resolve_path(db, path, Namespace::Type) else { return false };
    let SignatureKind::Fields { fields, .. } = &crate::signature(db, found.def).kind else {
        return false;
    };
    fields.iter().any(|field| field.name == *name)
}

/// The error for an item that uses a variable or a generic parameter of the function around it.
pub(super) fn outer_name(db: &dyn Db, name: &Name, site: Site) -> Option<Diagnostic> {
    let outside = site.def.ancestors(db).skip_while(|def| def.kind(db) != DefKind::Block);
    outside.filter(|def| !matches!(def.kind(db), DefKind::Block | DefKind::Module)).find_map(
        |def| {
            let variable = variables(db, def).find(|(_, it)| *it == name);
            let (node, help) = match variable {
                Some((binding, _)) => {
                    (Node::Binding(binding), "pass it as an argument, or use a closure")
                }
                None => {
                    let index = crate::signature(db, def)
                        .generics
                        .iter()
                        .position(|it| it.name == *name)?;
                    (
                        Node::GenericParam(index as u32),
                        "give the inner item a generic parameter of its own",
                    )
                }
            };
            let message = format!("an item inside `{}` cannot use its `{name}`", def.name(db));
            let error = Diagnostic::error(Code::UnresolvedName, site, message).with_help(help);
            Some(error.with_related(Site { def, node }, format!("`{name}` is declared here")))
        },
    )
}
