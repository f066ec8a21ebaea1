//! The generic parameters of items, with their defaults and the types of const parameters.

use teras_hir::signature::{GenericParam, ParamKind, Signature, WherePredicate};
use teras_hir::store::{Bound, TypeRef};
use teras_hir::{Code, Db, DefId, DefKind, Diagnostic, Name, Node, Site, signature};

use super::{Lowered, header};
use crate::level::{TaintSource, union};
use crate::lower::Lowering;
use crate::{Arg, Args, Const, Fold, Interned, Level, List, Param, Region, Row, Ty, TyKind};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Generics {
    /// The parent's first. A trait's start with `Self`, and a variant has its enum's. The lifetimes
    /// elided in a function's parameters or an impl's header come last, each named `'_`.
    pub params: Vec<ParamDecl>,
    pub parent_count: usize,
    /// Each parameter as its own argument.
    pub identity: Args,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ParamDecl {
    pub name: Name,
    pub kind: ParamKind,
    /// An elided lifetime or an `impl Trait` argument: no caller can spell it.
    pub is_implicit: bool,
}

/// The trait, impl or enum whose parameters an item shares.
pub fn generic_parent(db: &dyn Db, def: DefId) -> Option<DefId> {
    let is_member = matches!(
        def.kind(db),
        DefKind::Function | DefKind::Const | DefKind::TypeAlias | DefKind::Variant
    );
    def.parent(db).filter(|parent| {
        is_member
            && matches!(
                parent.kind(db),
                DefKind::Trait | DefKind::Impl | DefKind::Enum | DefKind::Effect
            )
    })
}

/// A trait's `Self`.
pub(crate) fn self_param() -> Param {
    Param { index: 0, name: Interned::new("Self".into()) }
}

/// The index of the first parameter that the item itself writes.
pub(crate) fn first_declared(db: &dyn Db, def: DefId) -> u32 {
    match generic_parent(db, def) {
        Some(parent) => generics(db, parent).params.len() as u32,
        None => u32::from(def.kind(db) == DefKind::Trait),
    }
}

#[salsa::tracked(cycle_result = declared_generics)]
pub fn generics(db: &dyn Db, def: DefId) -> Generics {
    if let Some((operation, _)) = def.as_arm_call(db) {
        return crate::effects::arm_call_generics(db, operation);
    }
    let may_elide = matches!(def.kind(db), DefKind::Function | DefKind::Impl);
    with_elided(db, def, if may_elide { header(db, def).value.param_count } else { 0 })
}

fn declared_generics(db: &dyn Db, _: salsa::Id, def: DefId) -> Generics {
    with_elided(db, def, 0)
}

/// The declared parameters, and as many elided lifetimes as make `count` in all.
pub(super) fn with_elided(db: &dyn Db, def: DefId, count: u32) -> Generics {
    let mut params =
        generic_parent(db, def).map_or_else(Vec::new, |parent| generics(db, parent).params.clone());
    let parent_count = params.len();
    if def.kind(db) == DefKind::Trait {
        params.push(ParamDecl { name: "Self".into(), kind: ParamKind::Type, is_implicit: true });
    }
    params.extend(signature(db, def).generics.iter().enumerate().map(|(index, param)| ParamDecl {
        name: declared_name(signature(db, def), index),
        kind: param.kind,
        is_implicit: param.is_impl_trait,
    }));
    while params.len() < count as usize {
        params.push(ParamDecl { name: "'_".into(), kind: ParamKind::Lifetime, is_implicit: true });
    }
    let identity = params.iter().zip(0..).map(|(param, index)| as_arg(param, index)).collect();
    Generics { params, parent_count, identity }
}

/// An `impl Trait` argument is named after its first trait: `impl Display`.
pub(crate) fn declared_name(signature: &Signature, index: usize) -> Name {
    let param = &signature.generics[index];
    if !param.is_impl_trait {
        return param.name.clone();
    }
    let types = &signature.store.types;
    let bounds = signature.predicates.iter().flat_map(|predicate| match predicate {
        WherePredicate::Bounds { subject, bounds, .. }
            if types[*subject] == TypeRef::OwnParam(index as u32) =>
        {
            &bounds[..]
        }
        _ => &[],
    });
    let mut traits = bounds.filter_map(|bound| match bound {
        Bound::Trait { path, is_optional: false, .. } => match &types[*path] {
            TypeRef::Path(path) => path.segments.last(),
            _ => None,
        },
        _ => None,
    });
    format!("impl {}", traits.next().map_or("Sized", |segment| &segment.name)).into()
}

fn as_arg(declared: &ParamDecl, index: u32) -> Arg {
    let param = Param { index, name: Interned::new(declared.name.clone()) };
    match declared.kind {
        ParamKind::Lifetime => Arg::Region(Region::Param(param)),
        ParamKind::Type | ParamKind::Index(_) => Arg::Type(Ty::new(TyKind::Param(param))),
        ParamKind::Const => Arg::Const(Const::Param(param)),
        ParamKind::Level => Arg::Level(Level::Param(param)),
        ParamKind::Taint => Arg::Taint(union([TaintSource::Param(param)])),
        ParamKind::Effect => Arg::Row(Row { effects: List::empty(), tail: Some(param) }),
    }
}

/// The item that writes a parameter of `def`, the parameter, and where it stands.
fn declaration(db: &dyn Db, def: DefId, index: usize) -> Option<(DefId, &GenericParam, Site)> {
    let Some(own) = index.checked_sub(first_declared(db, def) as usize) else {
        return declaration(db, generic_parent(db, def)?, index);
    };
    let site = Site { def, node: Node::GenericParam(own as u32) };
    Some((def, signature(db, def).generics.get(own)?, site))
}

pub(crate) fn has_default(db: &dyn Db, def: DefId, index: usize) -> bool {
    declaration(db, def, index).is_some_and(|(_, param, _)| param.default.is_some())
}

/// It may mention the parameters before it.
pub fn param_default(db: &dyn Db, def: DefId, index: usize) -> Option<Arg> {
    let (owner, param, _) = declaration(db, def, index)?;
    param.default.as_ref().map(|_| lowered_default(db, owner, index).value)
}

#[salsa::tracked(cycle_result = default_in_cycle)]
pub(crate) fn lowered_default(db: &dyn Db, def: DefId, index: usize) -> Lowered<Arg> {
    let mut lowering = Lowering::for_signature(db, def);
    let Some((_, GenericParam { default: Some(default), kind, name, .. }, site)) =
        declaration(db, def, index)
    else {
        return Lowered::new(Arg::Erased, lowering);
    };
    let identity = with_elided(db, def, 0).identity;
    let mut value = lowering.generic_arg(default, def, &identity[..index], *kind, site);
    let later = &identity[index..];
    if later.contains(&value) || value.any_type(&mut |ty| later.contains(&Arg::Type(ty))) {
        let message = format!("the default of `{name}` can use only the parameters before it");
        lowering.diagnostics.push(Diagnostic::error(Code::IllFormedType, site, message));
        value = unknown(*kind);
    }
    Lowered::new(value, lowering)
}

fn unknown(kind: ParamKind) -> Arg {
    match kind {
        ParamKind::Type | ParamKind::Index(_) => Arg::Type(Ty::error()),
        ParamKind::Const => Arg::Const(Const::Error),
        _ => Arg::Erased,
    }
}

fn default_in_cycle(db: &dyn Db, _: salsa::Id, def: DefId, index: usize) -> Lowered<Arg> {
    Lowered::in_cycle(
        db,
        def,
        declaration(db, def, index).map_or(Arg::Erased, |(_, param, _)| unknown(param.kind)),
    )
}

/// An integer type, `bool`, `char` or `&'static str`.
pub fn const_param_type(db: &dyn Db, def: DefId, index: usize) -> Ty {
    declaration(db, def, index)
        .map_or(Ty::error(), |(owner, ..)| lowered_const_type(db, owner, index).value)
}

#[salsa::tracked(cycle_result = const_type_in_cycle)]
pub(crate) fn lowered_const_type(db: &dyn Db, def: DefId, index: usize) -> Lowered<Ty> {
    let mut lowering = Lowering::for_signature(db, def);
    let Some((_, &GenericParam { ty: Some(written), .. }, site)) = declaration(db, def, index)
    else {
        return Lowered::new(Ty::error(), lowering);
    };
    let mut ty = lowering.ty(written);
    if ty.is_text() && matches!(ty.kind(), TyKind::Ref(Region::Static, ..)) {
        ty = ty.erase();
    } else if !matches!(ty.kind(), TyKind::Int(_) | TyKind::Bool | TyKind::Char) {
        if lowering.diagnostics.is_empty() && !ty.has_error() {
            let message = format!(
                "a const parameter is an integer, a `bool`, a `char` or a `&'static str`, not `{}`",
                ty.display(db)
            );
            lowering.diagnostics.push(Diagnostic::error(Code::IllFormedType, site, message));
        }
        ty = Ty::error();
    }
    Lowered::new(ty, lowering)
}

fn const_type_in_cycle(db: &dyn Db, _: salsa::Id, def: DefId, _: usize) -> Lowered<Ty> {
    Lowered::in_cycle(db, def, Ty::error())
}
