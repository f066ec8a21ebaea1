//! The representation of types.

use teras_hir::store::{ExprId, Mutability, TypeId};
use teras_hir::{Db, DefId, Name};

use crate::intern::{Interned, List, pooled};
use crate::level::{Level, Taint};

pooled!(TyKind, [Ty], [Arg], [Effect], [DefId], [(DefId, Ty)], Name);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Ty(Interned<TyKind>);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum TyKind {
    Bool,
    Char,
    Int(IntTy),
    Float(FloatTy),
    Str,
    Never,
    Adt(DefId, Args),
    Ref(Region, Mutability, Ty),
    RawPtr(Mutability, Ty),
    Array(Ty, Const),
    Slice(Ty),
    Tuple(List<Ty>),
    /// A function, or the constructor of a tuple struct or variant.
    FnDef(DefId, Args),
    FnPtr(FnSig),
    /// With the generic arguments of the item that holds it.
    Closure(ClosureId, Args),
    Dyn(DynTy),
    Param(Param),
    /// An associated type of a trait. The arguments start with the trait's, `Self` first.
    Projection(DefId, Args),
    /// `impl Trait` in a function's result, with the function's arguments.
    Opaque(OpaqueId, Args),
    /// Only in written types.
    Labeled(Ty, Level),
    /// Only in written types.
    Tainted(Ty, Taint),
    /// `_` in a written type inside a body.
    Hole,
    Infer(InferVar),
    Error,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum IntTy {
    I8,
    I16,
    I32,
    I64,
    I128,
    Isize,
    U8,
    U16,
    U32,
    U64,
    U128,
    Usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum FloatTy {
    F32,
    F64,
}

/// A generic parameter of any kind. `index` is its place in `Args`, parents' parameters first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Param {
    pub index: u32,
    pub name: Interned<Name>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct InferVar(pub u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ClosureId {
    pub owner: DefId,
    pub expr: ExprId,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct OpaqueId {
    pub owner: DefId,
    /// The `impl Trait` in the owner's signature.
    pub written: TypeId,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Region {
    Static,
    /// A function's elided lifetimes are nameless parameters of it.
    Param(Param),
    /// Bound by an enclosing `for<'a>`, `fn` type or `Fn` bound, 0 being the innermost.
    Bound {
        depth: u32,
        index: u32,
    },
    /// The borrow checker's variable.
    Var(u32),
    /// Also a lifetime left out of a type written in a body.
    Erased,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Const {
    /// The bits of an integer, `bool` or `char`.
    Value(u128),
    Param(Param),
    Infer(InferVar),
    Error,
}

pub type Args = List<Arg>;

/// One argument for each parameter. A sanitizer is a type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Arg {
    Type(Ty),
    Region(Region),
    Const(Const),
    Level(Level),
    Taint(Taint),
    Row(Row),
    /// A level, taint or row in an erased type, or `_` for one in a written type.
    Erased,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct FnSig {
    pub params: List<Ty>,
    pub result: Ty,
    /// `None` where no row is written, and in erased types.
    pub row: Option<Row>,
    pub is_unsafe: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct DynTy {
    /// The trait and its arguments, without `Self`.
    pub principal: Option<(DefId, Args)>,
    /// The value of each associated type, supertraits' included.
    pub bindings: List<(DefId, Ty)>,
    pub auto_traits: List<DefId>,
    pub region: Region,
    pub row: Option<Row>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Row {
    pub effects: List<Effect>,
    pub tail: Option<Param>,
}

/// An effect without its arguments covers all of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Effect {
    Io,
    Write(Option<Ty>),
    Declassify(Option<(Level, Level)>),
    Sanitize(Option<Ty>),
}

/// `args` starts with `Self`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct TraitRef {
    pub def: DefId,
    pub args: Args,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Predicate {
    /// With the row of a bound like `F: Fn() {IO} -> R`.
    Trait(TraitRef, Option<Row>),
    /// The associated type `assoc`, applied to `args`, is `ty`.
    Projection {
        assoc: DefId,
        args: Args,
        ty: Ty,
    },
    /// A type or a region outlives a region.
    Outlives(Arg, Region),
    Below(Level, Level),
}

impl Ty {
    pub fn new(kind: TyKind) -> Ty {
        Ty(Interned::new(kind))
    }

    pub fn kind(self) -> TyKind {
        *self.0
    }

    pub fn unit() -> Ty {
        Ty::new(TyKind::Tuple(List::empty()))
    }

    /// The type as the user would write it.
    pub fn display(self, _db: &dyn Db) -> String {
        todo!()
    }
}

impl Arg {
    pub fn as_type(self) -> Option<Ty> {
        if let Arg::Type(ty) = self { Some(ty) } else { None }
    }
}

/// Values that hold types.
pub trait Fold: Copy {
    /// Replaces each outermost type by `f` of it; on a `Ty`, each direct component.
    fn map_types(self, _f: &mut dyn FnMut(Ty) -> Ty) -> Self {
        todo!()
    }

    /// Replaces parameters of every kind.
    fn substitute(self, _args: &[Arg]) -> Self {
        todo!()
    }

    /// Removes lifetimes, labels, taints and rows.
    fn erase(self) -> Self {
        todo!()
    }

    /// Whether `test` holds of any type in it, at any depth.
    fn any_type(self, _test: &mut dyn FnMut(Ty) -> bool) -> bool {
        todo!()
    }

    fn has_error(self) -> bool {
        todo!()
    }

    /// Whether it mentions a type or const parameter.
    fn has_params(self) -> bool {
        todo!()
    }
}

impl Fold for Ty {}
impl Fold for Args {}
impl Fold for FnSig {}
impl Fold for TraitRef {}
impl Fold for Predicate {}
