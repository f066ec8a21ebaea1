//! The written types of items. Aliases are expanded; projections are not normalised.

use teras_hir::diagnostic::Part;
use teras_hir::signature::{FieldStyle, ParamKind};
use teras_hir::store::{ExprId, TypeId};
use teras_hir::{Db, DefId, Diagnostic, Name};

use crate::{Arg, Args, FnSig, OpaqueId, Predicate, TraitRef, Ty};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Generics {
    /// The parent's first. A trait's start with `Self`, and a variant has its enum's.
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

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Variant {
    /// The struct or union itself, or the enum's variant.
    pub def: DefId,
    pub style: FieldStyle,
    pub fields: Vec<(Name, Ty)>,
}

pub fn generics(_db: &dyn Db, _def: DefId) -> &Generics {
    todo!()
}

pub fn param_default(_db: &dyn Db, _def: DefId, _index: usize) -> Option<Arg> {
    todo!()
}

/// What a user of the item must prove: its parent's predicates and its own, with implicit `Sized`
/// bounds and, in a trait, `Self: Trait`.
pub fn predicates(_db: &dyn Db, _def: DefId) -> &[Predicate] {
    todo!()
}

/// The direct supertraits of a trait, or the bounds of a trait's associated type.
pub fn implied_bounds(_db: &dyn Db, _def: DefId) -> &[Predicate] {
    todo!()
}

/// The bounds of an `impl Trait` result, with the opaque type as their subject.
pub fn opaque_bounds(_db: &dyn Db, _opaque: OpaqueId) -> &[Predicate] {
    todo!()
}

/// The type of a constant or static, an alias's target, an impl's `Self`, or an ADT over its
/// own parameters.
pub fn type_of(_db: &dyn Db, _def: DefId) -> Ty {
    todo!()
}

/// The signature of a function, or of a tuple struct's or variant's constructor.
pub fn fn_sig(_db: &dyn Db, _def: DefId) -> FnSig {
    todo!()
}

pub fn impl_trait_ref(_db: &dyn Db, _def: DefId) -> Option<TraitRef> {
    todo!()
}

/// A struct or union has one.
pub fn variants(_db: &dyn Db, _adt: DefId) -> &[Variant] {
    todo!()
}

/// The value of each variant of an enum, as `as` shows it.
pub fn discriminants(_db: &dyn Db, _adt: DefId) -> &[i128] {
    todo!()
}

/// The bits of a constant integer, `bool` or `char` expression, in two's complement.
pub fn evaluate(_db: &dyn Db, _def: DefId, _part: Part, _expr: ExprId) -> Option<i128> {
    todo!()
}

/// The written type behind a `TypeId` of the item's signature, for hovers and explanations.
pub fn written_type(_db: &dyn Db, _def: DefId, _ty: TypeId) -> Option<Ty> {
    todo!()
}

/// All that is wrong with an item outside its body.
pub fn item_diagnostics(_db: &dyn Db, _def: DefId) -> &[Diagnostic] {
    todo!()
}
