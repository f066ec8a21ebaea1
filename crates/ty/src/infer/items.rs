//! Facts about items in the form that inference asks for them again and again.

use rustc_hash::FxHashMap;
use teras_hir::resolve::traits_in_scope;
use teras_hir::signature::{Function, SignatureKind};
use teras_hir::{Db, DefId, DefKind, Name, signature};

use crate::{FnSig, Fold, Ty, TyKind, decl};

#[salsa::tracked(returns(copy))]
pub(super) fn erased_sig(db: &dyn Db, def: DefId) -> FnSig {
    decl::fn_sig(db, def).erase()
}

/// The erased type of a struct's last field, unless that is sized whatever the arguments are.
#[salsa::tracked(returns(copy))]
pub(super) fn last_field(db: &dyn Db, def: DefId) -> Option<Ty> {
    use TyKind::{Adt, Dyn, Param, Projection, Slice, Str};
    if def.kind(db) != DefKind::Struct {
        return None;
    }
    let ty = decl::variants(db, def).first()?.fields.last()?.1.erase();
    matches!(ty.kind(), Adt(..) | Dyn(_) | Param(_) | Projection(..) | Slice(_) | Str).then_some(ty)
}

/// The functions and constants of a trait or impl, and the variants of an enum.
#[salsa::tracked]
fn value_members(db: &dyn Db, owner: DefId) -> FxHashMap<Name, DefId> {
    let mut members = FxHashMap::default();
    for &member in owner.children(db) {
        if member.kind(db) != DefKind::TypeAlias {
            members.entry(member.name(db).clone()).or_insert(member);
        }
    }
    members
}

pub(super) fn value_member(db: &dyn Db, owner: DefId, name: &str) -> Option<DefId> {
    value_members(db, owner).get(name).copied()
}

pub(super) fn type_member(db: &dyn Db, owner: DefId, name: &str) -> Option<DefId> {
    let is_wanted = |it: &DefId| it.kind(db) == DefKind::TypeAlias && it.name(db) == name;
    owner.children(db).iter().copied().find(is_wanted)
}

/// The functions and constants of the traits in a scope, by name.
#[salsa::tracked]
pub(super) fn trait_members_in_scope(db: &dyn Db, scope: DefId) -> FxHashMap<Name, Vec<DefId>> {
    let mut members = FxHashMap::<Name, Vec<DefId>>::default();
    for &owner in traits_in_scope(db, scope) {
        for (name, member) in value_members(db, owner) {
            let namesakes = members.entry(name.clone()).or_default();
            if !namesakes.contains(member) {
                namesakes.push(*member);
            }
        }
    }
    members
}

pub(super) fn function(db: &dyn Db, def: DefId) -> Option<&Function> {
    match &signature(db, def).kind {
        SignatureKind::Function(function) => Some(function),
        _ => None,
    }
}

pub(super) fn is_method(db: &dyn Db, def: DefId) -> bool {
    function(db, def).is_some_and(|function| function.has_self)
}

/// `Type::name` or `Trait::name` for an associated item or variant, else the bare name.
pub(super) fn qualified_name(db: &dyn Db, def: DefId) -> String {
    let owner = def.parent(db).and_then(|parent| match parent.kind(db) {
        DefKind::Trait | DefKind::Enum | DefKind::Effect => Some(parent),
        DefKind::Impl => match decl::type_of(db, parent).kind() {
            TyKind::Adt(adt, _) => Some(adt),
            _ => None,
        },
        _ => None,
    });
    match owner {
        Some(owner) => format!("{}::{}", owner.name(db), def.name(db)),
        None => def.name(db).to_string(),
    }
}
