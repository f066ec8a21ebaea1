//! The representation of types.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::LazyLock;

use dashmap::DashMap;
use rustc_hash::FxBuildHasher;
use teras_hir::store::{ExprId, Mutability, TypeId};
use teras_hir::{DefId, Name};

use crate::fold::Summary;
use crate::intern::{Interned, List, pooled};
use crate::level::{Level, Taint};
use crate::marker_effect::MarkerEffect;

pooled!([Ty], [Arg], [Effect], [DefId], [(DefId, Ty)], Name);

#[derive(Clone, Copy)]
pub struct Ty(&'static (TyKind, Summary));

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
    /// The bits of an integer, `bool` or `char`, zero above the type's width.
    Value(u128),
    Text(Interned<Name>),
    Param(Param),
    Infer(InferVar),
    /// `_`, or an argument left out, in a written type inside a body.
    Hole,
    Error,
}

pub type Args = List<Arg>;

/// One argument for each parameter. A sanitizer, like every index, is a type.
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
    Blocking,
    Write(Option<Ty>),
    Declassify(Option<(Level, Level)>),
    Sanitize(Option<Ty>),
    /// An `effect` item. See `effects::plain_args` for the form of its arguments.
    Declared(DefId, Args),
    Marker(MarkerEffect, Args),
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
        static POOL: LazyLock<DashMap<TyKind, Ty, FxBuildHasher>> = LazyLock::new(Default::default);
        if let Some(found) = POOL.get(&kind) {
            return *found;
        }
        let summary = Summary::of(kind);
        *POOL.entry(kind).or_insert_with(|| Ty(Box::leak(Box::new((kind, summary)))))
    }

    pub fn kind(self) -> TyKind {
        self.0.0
    }

    pub(crate) fn summary(self) -> Summary {
        self.0.1
    }

    /// How many types it is made of when written out in full.
    pub fn size(self) -> u32 {
        self.0.1.size
    }

    pub fn depth(self) -> u32 {
        self.0.1.depth
    }

    pub fn unit() -> Ty {
        Ty::tuple(&[])
    }

    pub fn error() -> Ty {
        Ty::new(TyKind::Error)
    }

    pub fn bool() -> Ty {
        Ty::new(TyKind::Bool)
    }

    pub fn never() -> Ty {
        Ty::new(TyKind::Never)
    }

    pub fn usize() -> Ty {
        Ty::int(IntTy::Usize)
    }

    pub fn int(int: IntTy) -> Ty {
        Ty::new(TyKind::Int(int))
    }

    pub fn tuple(items: &[Ty]) -> Ty {
        Ty::new(TyKind::Tuple(List::from_slice(items)))
    }

    /// With an erased lifetime.
    pub fn reference(mutability: Mutability, target: Ty) -> Ty {
        Ty::new(TyKind::Ref(Region::Erased, mutability, target))
    }

    /// The built-in type of this name.
    pub fn primitive(name: &str) -> Option<Ty> {
        let kind = match name {
            "bool" => TyKind::Bool,
            "char" => TyKind::Char,
            "str" => TyKind::Str,
            _ => match IntTy::from_name(name) {
                Some(int) => TyKind::Int(int),
                None => TyKind::Float(FloatTy::from_name(name)?),
            },
        };
        Some(Ty::new(kind))
    }

    pub fn is_error(self) -> bool {
        matches!(self.kind(), TyKind::Error)
    }

    /// `&str`, the type of a text constant.
    pub fn is_text(self) -> bool {
        matches!(self.kind(), TyKind::Ref(_, Mutability::Shared, to) if to.kind() == TyKind::Str)
    }

    pub fn is_integer(self) -> bool {
        matches!(self.kind(), TyKind::Int(_))
    }
}

impl PartialEq for Ty {
    fn eq(&self, other: &Ty) -> bool {
        std::ptr::eq(self.0, other.0)
    }
}

impl Eq for Ty {}

impl Hash for Ty {
    fn hash<H: Hasher>(&self, state: &mut H) {
        std::ptr::from_ref(self.0).hash(state);
    }
}

impl fmt::Debug for Ty {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.kind().fmt(f)
    }
}

impl IntTy {
    pub const ALL: [IntTy; 12] = {
        use IntTy::*;
        [I8, I16, I32, I64, I128, Isize, U8, U16, U32, U64, U128, Usize]
    };

    pub fn name(self) -> &'static str {
        ["i8", "i16", "i32", "i64", "i128", "isize", "u8", "u16", "u32", "u64", "u128", "usize"]
            [self as usize]
    }

    pub fn from_name(name: &str) -> Option<IntTy> {
        IntTy::ALL.into_iter().find(|int| int.name() == name)
    }

    pub fn bits(self) -> u32 {
        match self {
            IntTy::I8 | IntTy::U8 => 8,
            IntTy::I16 | IntTy::U16 => 16,
            IntTy::I32 | IntTy::U32 => 32,
            IntTy::I64 | IntTy::U64 | IntTy::Isize | IntTy::Usize => 64,
            IntTy::I128 | IntTy::U128 => 128,
        }
    }

    pub fn is_signed(self) -> bool {
        use IntTy::*;
        matches!(self, I8 | I16 | I32 | I64 | I128 | Isize)
    }

    pub fn min(self) -> i128 {
        if self.is_signed() { i128::MIN >> (128 - self.bits()) } else { 0 }
    }

    pub fn max(self) -> u128 {
        u128::MAX >> (128 - self.bits() + u32::from(self.is_signed()))
    }
}

impl FloatTy {
    pub const ALL: [FloatTy; 2] = [FloatTy::F32, FloatTy::F64];

    pub fn name(self) -> &'static str {
        match self {
            FloatTy::F32 => "f32",
            FloatTy::F64 => "f64",
        }
    }

    pub fn from_name(name: &str) -> Option<FloatTy> {
        FloatTy::ALL.into_iter().find(|float| float.name() == name)
    }
}

impl Arg {
    pub fn as_type(self) -> Option<Ty> {
        if let Arg::Type(ty) = self { Some(ty) } else { None }
    }
}

impl TraitRef {
    /// For a trait whose parameters are all types.
    pub fn new(def: DefId, types: &[Ty]) -> TraitRef {
        TraitRef { def, args: types.iter().map(|&ty| Arg::Type(ty)).collect() }
    }

    pub fn type_arg(self, index: usize) -> Option<Ty> {
        self.args.get().get(index)?.as_type()
    }

    pub fn self_ty(self) -> Ty {
        self_type(self.args)
    }
}

impl Predicate {
    /// The type that a trait or projection predicate is about.
    pub fn self_ty(self) -> Option<Ty> {
        match self {
            Predicate::Trait(TraitRef { args, .. }, _) | Predicate::Projection { args, .. } => {
                Some(self_type(args))
            }
            Predicate::Outlives(..) | Predicate::Below(..) => None,
        }
    }
}

impl DynTy {
    /// The principal trait with `Self` put back.
    pub fn trait_ref(self, self_ty: Ty) -> Option<TraitRef> {
        let (def, args) = self.principal?;
        let args = [Arg::Type(self_ty)].into_iter().chain(args.iter().copied()).collect();
        Some(TraitRef { def, args })
    }
}

/// `Self` among the arguments of a trait or of one of its items.
pub(crate) fn self_type(args: Args) -> Ty {
    args.first().and_then(|arg| arg.as_type()).unwrap_or_else(Ty::error)
}
