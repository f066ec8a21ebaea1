//! What a type is made of, and what follows from that.

use rustc_hash::FxHashSet;
use teras_hir::resolve::Namespace;
use teras_hir::store::{Mutability, TypeId};
use teras_hir::{Db, DefId, DefKind, LangItem, lang_item};

use super::environment::{erased_predicates, known};
use super::{impls, normalize, rebase, scope_for, select};
use crate::infer::infer;
use crate::table::{is_always_sized, seed};
use crate::{Arg, Args, Const, Fold, OpaqueId, Predicate, Region, TraitRef, Ty, TyKind, decl};

fn implements(db: &dyn Db, env: DefId, ty: Ty, def: Option<DefId>) -> bool {
    ty.has_error() || def.is_some_and(|def| select(db, env, TraitRef::new(def, &[ty])).is_some())
}

/// True of a type with an error, so that nothing follows from it.
pub fn is_copy(db: &dyn Db, env: DefId, ty: Ty) -> bool {
    match ty.kind() {
        TyKind::Ref(_, mutability, _) => mutability == Mutability::Shared,
        TyKind::Array(..) | TyKind::Closure(..) => implements(db, env, ty, known(db).copy),
        _ => is_always_sized(ty) || ty == Ty::unit() || implements(db, env, ty, known(db).copy),
    }
}

pub fn is_sized(db: &dyn Db, env: DefId, ty: Ty) -> bool {
    is_always_sized(ty) || implements(db, env, ty, known(db).sized)
}

/// The erased type of a struct's last field, where that may make the struct unsized.
#[salsa::tracked(returns(copy), cycle_result = tail_in_cycle)]
pub(crate) fn unsized_tail(db: &dyn Db, adt: DefId) -> Option<Ty> {
    let fields = (adt.kind(db) == DefKind::Struct).then(|| decl::fn_sig(db, adt).params)?;
    let mut tail = fields.last()?.erase();
    loop {
        tail = match tail.kind() {
            TyKind::Adt(inner, args) => unsized_tail(db, inner)?.substitute(&args),
            TyKind::Tuple(items) => *items.last()?,
            _ => {
                let is_sized = Predicate::Trait(TraitRef::new(known(db).sized?, &[tail]), None);
                return (!is_always_sized(tail) && !erased_predicates(db, adt).contains(&is_sized))
                    .then_some(tail);
            }
        };
    }
}

/// A struct that holds itself is reported elsewhere.
fn tail_in_cycle(_: &dyn Db, _: salsa::Id, _: DefId) -> Option<Ty> {
    None
}

/// True also where it depends on a parameter.
pub fn needs_drop(db: &dyn Db, env: DefId, ty: Ty) -> bool {
    let ty = ty.erase();
    let may_own =
        matches!(ty.kind(), TyKind::Array(..) | TyKind::Closure(..)) || !is_always_sized(ty);
    may_own && owns_destructor(db, scope_for(db, env, ty), ty)
}

#[salsa::tracked(returns(copy))]
fn owns_destructor(db: &dyn Db, env: DefId, ty: Ty) -> bool {
    // Only a type of infinite size, which is reported elsewhere, has more parts.
    const MAX_PARTS: usize = 100_000;
    let mut seen = FxHashSet::default();
    let mut open = vec![normalize(db, env, ty)];
    while let Some(ty) = open.pop() {
        if !seen.insert(ty) {
            continue;
        }
        if seen.len() > MAX_PARTS || ty.depth() > crate::lower::MAX_TYPE_DEPTH {
            return true;
        }
        match ty.kind() {
            TyKind::Adt(adt, _) => {
                let lang = adt.as_lang_item(db);
                if lang == Some(LangItem::Box) || drop_impl(db, adt).is_some() {
                    return true;
                }
                if lang != Some(LangItem::ManuallyDrop) && adt.kind(db) != DefKind::Union {
                    let variants = 0..decl::variants(db, adt).len() as u32;
                    open.extend(variants.flat_map(|variant| field_types(db, env, ty, variant)));
                }
            }
            TyKind::Tuple(_) | TyKind::Closure(..) => open.extend(field_types(db, env, ty, 0)),
            TyKind::Array(_, Const::Value(0)) => {}
            TyKind::Array(element, _) | TyKind::Slice(element) => open.push(element),
            TyKind::Dyn(_) => return true,
            TyKind::Param(_) | TyKind::Projection(..) | TyKind::Opaque(..)
                if !is_copy(db, env, ty) =>
            {
                return true;
            }
            _ => {}
        }
    }
    false
}

pub(crate) fn drop_impl(db: &dyn Db, adt: DefId) -> Option<DefId> {
    impls::for_adt(db, lang_item(db, LangItem::Drop)?, adt).next()
}

/// The `drop` function of an ADT's `Drop` impl. It takes the ADT's own arguments.
pub fn destructor(db: &dyn Db, adt: DefId, args: Args) -> Option<(DefId, Args)> {
    let def = drop_impl(db, adt)?;
    let function = decl::associated_item(db, def, "drop", Namespace::Value)?;
    let generics = decl::generics(db, def);
    let mut slots = vec![None; generics.params.len()];
    let ty = Ty::new(TyKind::Adt(adt, args.erase()));
    seed(&impls::header(db, def)?.args, &[Arg::Type(ty)], &mut slots);
    let unmatched = |own: Arg| match own {
        Arg::Type(_) => Arg::Type(Ty::error()),
        Arg::Const(_) => Arg::Const(Const::Error),
        Arg::Region(_) => Arg::Region(Region::Erased),
        _ => Arg::Erased,
    };
    let impl_args: Vec<Arg> = slots
        .into_iter()
        .zip(generics.identity.iter())
        .map(|(slot, &own)| slot.unwrap_or_else(|| unmatched(own)))
        .collect();
    Some((function, rebase(db, function, &impl_args, &[])))
}

/// The erased, normalised field types of a variant of an ADT, of a tuple, or a closure's captures.
pub fn field_types(db: &dyn Db, env: DefId, ty: Ty, variant: u32) -> Vec<Ty> {
    let instance = |field: Ty, args: Args| normalize(db, env, field.erase().substitute(&args));
    match ty.erase().kind() {
        TyKind::Adt(adt, args) => {
            let fields = decl::variants(db, adt)
                .get(variant as usize)
                .into_iter()
                .flat_map(|variant| &variant.fields);
            fields.map(|field| instance(field.1, args)).collect()
        }
        TyKind::Tuple(items) => items.iter().map(|&item| normalize(db, env, item)).collect(),
        TyKind::Closure(id, args) => {
            let captures = infer(db, id.owner)
                .closures
                .get(&id.expr)
                .into_iter()
                .flat_map(|closure| &closure.captures);
            captures.map(|capture| instance(capture.ty, args)).collect()
        }
        _ => Vec::new(),
    }
}

/// The type that a function's body gives its `impl Trait`, over the function's own parameters.
pub(crate) fn hidden_type(db: &dyn Db, id: OpaqueId) -> Ty {
    hidden(db, id.owner, id.written)
}

/// A query of its own, so that callers do not depend on the rest of that body.
#[salsa::tracked(returns(copy), cycle_result = hidden_in_cycle)]
fn hidden(db: &dyn Db, owner: DefId, written: TypeId) -> Ty {
    let id = OpaqueId { owner, written };
    infer(db, id.owner).opaque_types.get(&id).copied().unwrap_or_else(Ty::error)
}

fn hidden_in_cycle(_: &dyn Db, _: salsa::Id, _: DefId, _: TypeId) -> Ty {
    Ty::error()
}

/// The erased part of `method`'s result that stands where the trait's method has `impl Trait`.
pub(crate) fn counterpart(db: &dyn Db, id: OpaqueId, method: DefId) -> Ty {
    fn parts(ty: Ty) -> Vec<Ty> {
        let mut parts = Vec::new();
        ty.map_types(&mut |part| {
            parts.push(part);
            part
        });
        parts
    }
    fn find(id: OpaqueId, declared: Ty, actual: Ty) -> Option<Ty> {
        match declared.kind() {
            TyKind::Opaque(other, _) => (other == id).then_some(actual),
            _ => parts(declared).into_iter().zip(parts(actual)).find_map(|(a, b)| find(id, a, b)),
        }
    }
    let mut pairs = vec![(
        decl::fn_sig(db, id.owner).result.erase(),
        normalize(db, method, decl::fn_sig(db, method).result),
    )];
    // An `impl Trait` in the bounds of another is one of that other's associated types.
    for &(written, _) in decl::header(db, id.owner).value.opaques.iter().rev() {
        let outer = OpaqueId { written, ..id };
        let Some(actual) =
            pairs.iter().find_map(|&(declared, actual)| find(outer, declared, actual))
        else {
            continue;
        };
        if outer == id {
            return actual;
        }
        for bound in decl::opaque_bounds(db, outer) {
            if let Predicate::Projection { assoc, args, ty } = bound.erase() {
                let args = [Arg::Type(actual)].iter().chain(&args[1..]).copied().collect();
                pairs.push((ty, normalize(db, method, Ty::new(TyKind::Projection(assoc, args)))));
            }
        }
    }
    Ty::error()
}
