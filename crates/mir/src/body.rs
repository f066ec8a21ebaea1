//! The data of MIR. Types are erased and normalised unless called written.
//!
//! A panic ends the process, so there are no unwind edges, and the checks on arithmetic and
//! indexing are part of those operations.
//!
//! A temporary or result of type `()` or `!` may never be assigned. A call or aggregate is written
//! to a whole local that none of its operands names. Only locals that can be borrowed have storage
//! statements, and a `StorageDead` may come without a `StorageLive`.

use la_arena::{Arena, Idx};
use teras_hir::store::{BinaryOp, BindingId, ExprId, Mutability, UnaryOp};
use teras_hir::{DefId, Site};
use teras_ty::{Args, Level, Param, Ty};

pub type Local = Idx<LocalDecl>;
pub type BlockId = Idx<Block>;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Bodies {
    pub main: Body,
    /// Each closure of the item, outer ones first.
    pub closures: Vec<(ExprId, Body)>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Body {
    pub locals: Arena<LocalDecl>,
    pub blocks: Arena<Block>,
    pub entry: BlockId,
    pub result: Local,
    /// A closure's first parameter is the closure itself, by `&`, `&mut` or value as its kind
    /// says. Its declared parameters follow, one local each.
    pub params: Vec<Local>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LocalDecl {
    pub ty: Ty,
    pub kind: LocalKind,
    /// The type that a `let` or a closure's signature writes for it, and where.
    pub written: Option<(Ty, Site)>,
    /// The binding, or the expression whose value a temporary holds.
    pub site: Site,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LocalKind {
    Variable(BindingId),
    Temporary,
    /// A borrowed constant expression. It lives in static memory and is never dropped.
    Promoted,
    /// Whether a conditionally moved value is still there.
    DropFlag,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Block {
    pub statements: Vec<Statement>,
    pub terminator: Terminator,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Statement {
    pub kind: StatementKind,
    /// The expression that is evaluated; for `a = b` and `a += b`, the whole assignment; for a
    /// pattern's binding, the binding.
    pub site: Site,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum StatementKind {
    Assign(Place, Rvalue),
    /// The place is named but not read, as by `let _ = v[i]`. Its indices are checked.
    Mention(Place),
    StorageLive(Local),
    StorageDead(Local),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Terminator {
    pub kind: TerminatorKind,
    /// The call; the condition or scrutinee of a `Switch`; where a dropped value's scope ends.
    pub site: Site,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum TerminatorKind {
    Goto(BlockId),
    /// On the bits of an integer, `bool` or `char`, zero-extended.
    Switch {
        value: Operand,
        cases: Vec<(u128, BlockId)>,
        otherwise: BlockId,
    },
    /// `next` is `None` where the callee's result is `!`.
    Call {
        callee: Callee,
        args: Vec<Operand>,
        result: Place,
        next: Option<BlockId>,
    },
    Drop {
        place: Place,
        next: BlockId,
    },
    Return,
    Unreachable,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Callee {
    /// A trait's method stays the trait's. `written` holds the arguments that the user spelled.
    Item {
        def: DefId,
        args: Args,
        written: Option<Args>,
    },
    Pointer(Operand),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Place {
    pub local: Local,
    pub projections: Vec<Projection>,
}

/// Each step carries the type that it leads to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Projection {
    pub kind: ProjectionKind,
    pub ty: Ty,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ProjectionKind {
    /// Of a reference, pointer or `Box`.
    Deref,
    /// Of an ADT, a tuple or a closure.
    Field { variant: u32, index: u32 },
    /// Of an array or slice, checked against its length.
    Index(Local),
    /// From a slice pattern, so known to be in bounds. From the end, 1 is the last element.
    ConstantIndex { offset: u64, from_end: bool },
    /// All but the first `from` and the last `trim` elements.
    Subslice { from: u64, trim: u64 },
}

/// An operand, and the expression that it comes from.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Operand {
    pub kind: OperandKind,
    pub site: Site,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum OperandKind {
    Copy(Place),
    Move(Place),
    Constant(Constant, Ty),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Constant {
    /// The bits of an integer, float, `bool` or `char`, zero-extended.
    Scalar(u128),
    Str(Box<str>),
    /// A `&[u8; N]`.
    Bytes(Box<[u8]>),
    /// `()` or a function item.
    ZeroSized,
    /// A `const` item, perhaps a trait's.
    Item(DefId, Args),
    Param(Param),
    /// The address of a static: a `&T`, or a `*mut T` for a `static mut`.
    Static(DefId),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Rvalue {
    Use(Operand),
    Borrow(BorrowKind, Place),
    RawBorrow(Mutability, Place),
    Unary(UnaryOp, Operand),
    /// On numbers, `bool`, `char` and pointers. Overflow and division by zero panic.
    Binary(BinaryOp, Operand, Operand),
    Cast(CastKind, Operand, Ty),
    /// The index of an enum's variant, as a `u32`.
    VariantIndex(Place),
    /// Of an array or slice.
    Len(Place),
    Aggregate(Aggregate, Vec<Operand>),
    /// The count is in the destination's type.
    Repeat(Operand),
    /// The operand, with at least the labels of this written type.
    Raise(Operand, Ty),
    /// The operand, lowered to the level. The statement's site is the `declassify!`.
    Declassify(Operand, Level),
    /// The value of an expression with an error. A program that holds one never runs.
    Unknown,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BorrowKind {
    Shared,
    Mutable,
    /// Mutable from its first use on, and shared until then.
    TwoPhase,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CastKind {
    /// Between numbers, `bool`, `char`, raw pointers and function pointers, as `as` does.
    Scalar,
    /// An enum without fields to its declared value.
    EnumToInt,
    Unsize,
    ToFnPointer,
    /// Between an `impl Trait` and the type behind it. The bits stay as they are.
    Opaque,
    /// To a supertype with other indices. The bits stay as they are.
    Subtype,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Aggregate {
    Tuple,
    Array,
    /// One operand for each field, in declaration order.
    Adt {
        variant: u32,
    },
    Union {
        field: u32,
    },
    /// One operand for each capture.
    Closure,
}

impl Bodies {
    pub fn get(&self, closure: Option<ExprId>) -> Option<&Body> {
        match closure {
            None => Some(&self.main),
            Some(expr) => self.closures.iter().find(|(id, _)| *id == expr).map(|(_, body)| body),
        }
    }
}

impl Place {
    pub fn ty(&self, body: &Body) -> Ty {
        self.projections.last().map_or_else(|| body.locals[self.local].ty, |step| step.ty)
    }

    /// Whether `other` is this place, a part of it, or reached through it.
    pub(crate) fn leads_to(&self, other: &Place) -> bool {
        self.local == other.local && other.projections.starts_with(&self.projections)
    }

    pub(crate) fn overlaps(&self, other: &Place) -> bool {
        self.leads_to(other) || other.leads_to(self)
    }

    pub fn project(mut self, kind: ProjectionKind, ty: Ty) -> Place {
        self.projections.push(Projection { kind, ty });
        self
    }
}

impl From<Local> for Place {
    fn from(local: Local) -> Place {
        Place { local, projections: Vec::new() }
    }
}

impl From<Mutability> for BorrowKind {
    fn from(mutability: Mutability) -> BorrowKind {
        match mutability {
            Mutability::Shared => BorrowKind::Shared,
            Mutability::Mutable => BorrowKind::Mutable,
        }
    }
}

impl Operand {
    pub(crate) fn constant(constant: Constant, ty: Ty, site: Site) -> Operand {
        Operand { kind: OperandKind::Constant(constant, ty), site }
    }

    pub(crate) fn copied(place: impl Into<Place>, site: Site) -> Operand {
        Operand { kind: OperandKind::Copy(place.into()), site }
    }

    pub(crate) fn moved(place: impl Into<Place>, site: Site) -> Operand {
        Operand { kind: OperandKind::Move(place.into()), site }
    }

    pub fn place(&self) -> Option<&Place> {
        match &self.kind {
            OperandKind::Copy(place) | OperandKind::Move(place) => Some(place),
            OperandKind::Constant(..) => None,
        }
    }

    pub fn ty(&self, body: &Body) -> Ty {
        match &self.kind {
            OperandKind::Copy(place) | OperandKind::Move(place) => place.ty(body),
            OperandKind::Constant(_, ty) => *ty,
        }
    }
}

impl TerminatorKind {
    pub fn successors(&self) -> smallvec::SmallVec<[BlockId; 2]> {
        match self {
            Self::Goto(next) | Self::Drop { next, .. } => smallvec::smallvec![*next],
            Self::Switch { cases, otherwise, .. } => {
                cases.iter().map(|case| case.1).chain([*otherwise]).collect()
            }
            Self::Call { next, .. } => next.iter().copied().collect(),
            Self::Return | Self::Unreachable => smallvec::SmallVec::new(),
        }
    }
}
