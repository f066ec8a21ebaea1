//! Trait questions about erased types without inference variables, as later stages ask them.
//! `env` is the item whose parameters the types mention; any item serves where they mention none.

use teras_hir::{Db, DefId};

use crate::{Args, Fold, Predicate, TraitRef, Ty};

/// Why a type implements a trait.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ImplSource {
    Impl(DefId, Args),
    /// A bound in `env`, on an associated type or on an `impl Trait`.
    Bound,
    /// The trait or a supertrait of a `dyn` type.
    Dyn,
    /// `Sized`, auto traits, `Fn*` of closures and functions, and structural `Copy` and `Clone`.
    Builtin,
}

/// What a call runs, or what a constant stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Target {
    /// A function (also an `extern` one or a trait's default), a constructor or a constant.
    Item(DefId, Args),
    /// A method of a `dyn` type.
    Virtual(DefId, Args),
    /// `call`, `call_mut` or `call_once` of this closure, function item or pointer type.
    Callable(Ty),
    /// `clone` of a type whose `Clone` is built in.
    BuiltinClone(Ty),
    /// It depends on a parameter of `env`, or on a type with an error.
    Unknown,
}

pub fn select(_db: &dyn Db, _env: DefId, _goal: TraitRef) -> Option<ImplSource> {
    todo!()
}

/// Finds the implementation of a trait's item; any other item is its own target.
pub fn resolve_target(_db: &dyn Db, _env: DefId, _def: DefId, _args: Args) -> Target {
    todo!()
}

/// Erases, and replaces each projection that has a known value.
pub fn normalize<T: Fold>(_db: &dyn Db, _env: DefId, _value: T) -> T {
    todo!()
}

/// `normalize`, and replaces each `impl Trait` by the type behind it.
pub fn reveal<T: Fold>(_db: &dyn Db, _env: DefId, _value: T) -> T {
    todo!()
}

/// The written predicates that `env` assumes, with all that their supertraits imply.
pub fn assumptions(_db: &dyn Db, _env: DefId) -> &[Predicate] {
    todo!()
}

/// The trait and all its supertraits, each once.
pub fn supertraits(_db: &dyn Db, _trait_ref: TraitRef) -> Vec<TraitRef> {
    todo!()
}

/// The inherent impls that may apply to a type, judged by its outermost constructor.
pub fn inherent_impls(_db: &dyn Db, _env: DefId, _ty: Ty) -> Vec<DefId> {
    todo!()
}

pub fn is_copy(_db: &dyn Db, _env: DefId, _ty: Ty) -> bool {
    todo!()
}

pub fn is_sized(_db: &dyn Db, _env: DefId, _ty: Ty) -> bool {
    todo!()
}

/// True also where it depends on a parameter.
pub fn needs_drop(_db: &dyn Db, _env: DefId, _ty: Ty) -> bool {
    todo!()
}

/// The `drop` function of an ADT's `Drop` impl. It takes the ADT's own arguments.
pub fn destructor(_db: &dyn Db, _adt: DefId, _args: Args) -> Option<(DefId, Args)> {
    todo!()
}

/// The erased, normalised field types of a variant of an ADT, of a tuple, or a closure's captures.
pub fn field_types(_db: &dyn Db, _env: DefId, _ty: Ty, _variant: u32) -> Vec<Ty> {
    todo!()
}
