//! Type inference for one body. All types are erased and normalised unless called written.
//!
//! The body is walked once, in order, with the expected type passed down. What cannot be decided
//! on the way (trait bounds, casts, the types of literals, captures) is settled in `finish`.
//! Code with an error has the type `Error`, or lacks its entry in the table that describes it.

mod autoderef;
mod awaits;
mod bounds;
mod call;
mod capabilities;
mod captures;
mod cast;
mod channels;
mod checker;
mod closure;
mod coerce;
mod control;
mod doubt;
mod effects;
mod expr;
mod finish;
mod items;
mod literal;
mod lookup;
mod method;
mod mismatch;
mod operator;
mod path;
mod pattern;
mod place;
mod resource_access;
mod resource_casts;
mod security;
mod structs;
mod subtyping;
mod suggest;
mod timing;
mod transmute;
mod unsize;
mod uses;
mod written;

use la_arena::ArenaMap;
use rustc_hash::{FxHashMap, FxHashSet};
use teras_hir::store::{BindingId, ExprId, Mutability, PatId, TypeId};
use teras_hir::{Code, Db, DefId, Diagnostic, Site};

use crate::{Args, FnSig, Level, OpaqueId, Ty};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Inference {
    /// Before adjustments.
    pub expr_types: ArenaMap<ExprId, Ty>,
    /// After `pat_derefs`.
    pub pat_types: ArenaMap<PatId, Ty>,
    pub binding_types: ArenaMap<BindingId, Ty>,
    /// `None` binds by value; default binding modes are applied.
    pub binding_modes: FxHashMap<PatId, Option<Mutability>>,
    /// The reference types peeled off the scrutinee before a pattern matches, outermost first.
    pub pat_derefs: FxHashMap<PatId, Vec<Ty>>,
    pub adjustments: FxHashMap<ExprId, Vec<Adjustment>>,
    /// What `Path` and `Struct` expressions name.
    pub expr_paths: FxHashMap<ExprId, Value>,
    pub pat_paths: FxHashMap<PatId, Value>,
    /// The function behind a method call, a `Sanitize`, an operator, index or `*` that is not built
    /// in, or a call through an `Fn` trait. A trait's method stays the trait's. Adjustments borrow
    /// the operands that the function takes by reference; `index` and `deref` results are then
    /// dereferenced, and the arguments of an `Fn` call are gathered in a tuple.
    pub callees: FxHashMap<ExprId, (DefId, Args)>,
    pub field_indices: FxHashMap<ExprId, u32>,
    pub closures: FxHashMap<ExprId, Closure>,
    /// The written form, holes and all, of annotations, casts and `Raise` targets.
    pub written_types: FxHashMap<TypeId, Ty>,
    /// The written generic arguments of a path or method call that spells any, with holes for the
    /// rest; they line up with the arguments in `expr_paths` or `callees`.
    pub written_args: FxHashMap<ExprId, Args>,
    /// The same for the struct or variant that a pattern names.
    pub written_pat_args: FxHashMap<PatId, Args>,
    /// The type written before an item of an inherent impl, if it names a lifetime.
    pub written_owners: FxHashMap<ExprId, Ty>,
    /// The pointers to a `dyn` type that stand where one is already expected. Only there may the
    /// lifetime of that type be shortened.
    pub object_coercions: FxHashSet<ExprId>,
    /// The closures whose parameters were expected where they are written.
    pub expected_closures: FxHashSet<ExprId>,
    /// The target of each `Declassify`.
    pub levels: FxHashMap<ExprId, Level>,
    pub opaque_types: FxHashMap<OpaqueId, Ty>,
    pub diagnostics: Vec<Diagnostic>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Value {
    /// A function, constant or static.
    Item(DefId, Args),
    /// A struct, union or variant; a struct is variant 0.
    Variant {
        adt: DefId,
        index: u32,
        args: Args,
    },
    ConstParam(crate::Param),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Adjustment {
    pub kind: Adjust,
    pub target: Ty,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Adjust {
    NeverToAny,
    /// Of a reference, pointer or `Box`.
    Deref,
    /// `*Deref::deref(&x)` or `*DerefMut::deref_mut(&mut x)`.
    OverloadedDeref(Mutability),
    Borrow {
        mutability: Mutability,
        is_two_phase: bool,
    },
    RawBorrow(Mutability),
    /// `*mut T` to `*const T`, or a safe function pointer to an unsafe one.
    Weaken,
    Unsize,
    /// To a copy of a capability that may have a scope. The original lasts for the statement.
    Lend,
    /// A function item, or a closure without captures, to a pointer.
    ToFnPointer,
    /// Between an `impl Trait` and the type behind it, inside the function that defines it.
    Opaque,
    /// To a supertype with other indices and the same representation.
    Subtype,
    /// From the place that an `auth` reference or a `&mut T{…}` points to, to the place in it.
    Unwrap,
    /// A resource, or a reference to one, to an `AnyResource` or a reference to that.
    Erase,
    /// The value does not fit where it stands, and that is reported.
    Invalid,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Closure {
    pub kind: ClosureKind,
    pub sig: FnSig,
    /// The closure's fields, in order.
    pub captures: Vec<Capture>,
    /// For the body of a future, what else it keeps while it waits.
    pub kept: Vec<Ty>,
}

impl Closure {
    /// The types on which its auto traits, `Clone` and `Copy` depend.
    pub fn contents(&self) -> impl Iterator<Item = Ty> {
        self.captures.iter().map(|capture| capture.ty).chain(self.kept.iter().copied())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum ClosureKind {
    Fn,
    FnMut,
    FnOnce,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Capture {
    pub binding: BindingId,
    /// The path from the variable to the captured part.
    pub steps: Vec<CaptureStep>,
    /// `None` captures by value.
    pub by_ref: Option<Mutability>,
    /// The field's type: a reference where `by_ref` is set.
    pub ty: Ty,
    /// The use that decided how it is captured.
    pub used_at: ExprId,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CaptureStep {
    Deref,
    Field(u32),
}

/// Empty for an item without a body.
#[salsa::tracked(cycle_result = without_result)]
pub fn infer(db: &dyn Db, def: DefId) -> Inference {
    let Some(body) = teras_hir::body(db, def) else { return Inference::default() };
    let mut checker = checker::Checker::new(db, def, body);
    checker.check_body();
    checker.finish()
}

fn without_result(_db: &dyn Db, _id: salsa::Id, def: DefId) -> Inference {
    let message = "the type of this item's body depends on itself";
    let error = Diagnostic::error(Code::IllFormedType, Site::name(def), message);
    Inference { diagnostics: vec![error], ..Inference::default() }
}
