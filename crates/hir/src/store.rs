//! Expressions, patterns and types, with macros, loops, ranges and `?` desugared.

use std::sync::Arc;

use la_arena::{Arena, ArenaMap, Idx};
use rustc_hash::FxHashSet;
pub use teras_syntax::ast::Operator as BinaryOp;

use crate::diagnostic::Diagnostic;
use crate::ids::{Db, DefId, Name};
use crate::lang::LangItem;
use crate::lower::lower_body;

pub type ExprId = Idx<Expr>;
pub type PatId = Idx<Pat>;
pub type TypeId = Idx<TypeRef>;
pub type BindingId = Idx<Binding>;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Store {
    pub exprs: Arena<Expr>,
    pub pats: Arena<Pat>,
    pub types: Arena<TypeRef>,
    pub bindings: Arena<Binding>,
    /// The expressions that the user did not write, and the construct that each comes from.
    pub desugared: ArenaMap<ExprId, Desugaring>,
    /// The calls of `offer` whose arguments are written `0 => …`.
    pub numbered_arms: FxHashSet<ExprId>,
    /// Each `const { … }`, with the last expression inside it. The others are numbered in between.
    pub const_blocks: Vec<(ExprId, ExprId)>,
    pub roles: crate::roles::RoleForms,
    pub effects: crate::effects::EffectForms,
    pub permissions: crate::permissions::PermissionForms,
    pub resources: crate::resources::ResourceForms,
}

impl Store {
    pub fn is_const_block(&self, expr: ExprId) -> bool {
        self.const_blocks.binary_search_by_key(&expr, |&(block, _)| block).is_ok()
    }

    pub fn collect_variables(&self, pat: PatId, variables: &mut Vec<BindingId>) {
        if let Pat::Bind { binding, .. } = self.pats[pat] {
            variables.push(binding);
        }
        for inner in self.pats[pat].subpatterns() {
            self.collect_variables(inner, variables);
        }
    }

    /// The innermost `const { … }` around an expression.
    pub fn const_block_around(&self, expr: ExprId) -> Option<ExprId> {
        let earlier = self.const_blocks.partition_point(|&(block, _)| block < expr);
        let mut blocks = self.const_blocks[..earlier].iter().rev();
        blocks.find(|&&(_, last)| expr <= last).map(|&(block, _)| block)
    }
}

/// The code of a function, constant or static, closures included.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Body {
    pub store: Store,
    pub params: Vec<PatId>,
    pub root: ExprId,
    pub diagnostics: Vec<Diagnostic>,
    /// Whether a syntax error falls inside it, so that what is missing may be about to be typed.
    pub has_syntax_error: bool,
    /// The values of the innermost statements, tails and arms on a line with a syntax error.
    pub half_typed: FxHashSet<ExprId>,
}

#[salsa::tracked(returns(as_deref))]
pub fn body(db: &dyn Db, def: DefId) -> Option<Arc<Body>> {
    lower_body(db, def).map(|(body, _)| body.clone())
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Desugaring {
    /// A built-in macro, by its name without the `!`.
    Macro(&'static str),
    For,
    While,
    Try,
    Range,
    DestructuringAssignment,
    Handle,
    Handler,
    Resume,
    Async,
    Await,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Mutability {
    Shared,
    Mutable,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Binding {
    pub name: Name,
    pub is_mutable: bool,
    /// `ref` or `ref mut`.
    pub by_ref: Option<Mutability>,
    /// Made by a desugaring; messages never name it.
    pub is_hidden: bool,
    /// The innermost closure that declares it.
    pub closure: Option<ExprId>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Expr {
    /// `_` as a length, which is inferred.
    Hole,
    /// Absent, or refused with an error that is already reported.
    Missing,
    Literal(Literal),
    Local(BindingId),
    Path(Path),
    Block {
        statements: Box<[Statement]>,
        tail: Option<ExprId>,
        is_unsafe: bool,
    },
    If {
        condition: ExprId,
        then: ExprId,
        otherwise: Option<ExprId>,
    },
    /// Only as the condition of an `If`.
    Let {
        pat: PatId,
        value: ExprId,
    },
    Match {
        scrutinee: ExprId,
        arms: Box<[Arm]>,
    },
    Loop {
        body: ExprId,
    },
    /// `target` is a `Loop` or a labeled `Block`.
    Break {
        target: ExprId,
        value: Option<ExprId>,
    },
    Continue {
        target: ExprId,
    },
    Return(Option<ExprId>),
    Call {
        callee: ExprId,
        args: Box<[ExprId]>,
    },
    /// `scope` decides which traits and private members are in reach.
    MethodCall {
        receiver: ExprId,
        method: Segment,
        args: Box<[ExprId]>,
        scope: DefId,
    },
    Field {
        base: ExprId,
        name: Name,
    },
    Index {
        base: ExprId,
        index: ExprId,
    },
    Struct {
        path: Path,
        fields: Box<[(Name, ExprId)]>,
        base: Option<ExprId>,
    },
    Tuple(Box<[ExprId]>),
    Array(Box<[ExprId]>),
    Repeat {
        value: ExprId,
        count: ExprId,
    },
    Borrow {
        mutability: Mutability,
        is_raw: bool,
        place: ExprId,
    },
    Deref(ExprId),
    Unary {
        op: UnaryOp,
        operand: ExprId,
    },
    Binary {
        op: BinaryOp,
        left: ExprId,
        right: ExprId,
    },
    Logical {
        op: LogicalOp,
        left: ExprId,
        right: ExprId,
    },
    Assign {
        op: Option<BinaryOp>,
        target: ExprId,
        value: ExprId,
    },
    Cast {
        value: ExprId,
        ty: TypeId,
    },
    Closure {
        params: Box<[(PatId, Option<TypeId>)]>,
        result: Option<TypeId>,
        body: ExprId,
        is_move: bool,
    },
    /// `Labeled::new(e)`, `e.label(L)`, `Tainted::new(e)` or `e.taint<S>()`, where `to` is
    /// `Labeled<_, L>` or the like. The value is unchanged.
    Raise {
        value: ExprId,
        to: TypeId,
    },
    /// `when: c` is desugared to an `If` around it.
    Declassify {
        value: ExprId,
        level: TypeId,
        reason: Box<str>,
    },
    Sanitize {
        value: ExprId,
        sanitizer: TypeId,
        form: SanitizeForm,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SanitizeForm {
    Run,
    Try,
    /// `require_sanitized!`, which runs nothing and keeps the value's type.
    Require,
    /// The first operand of `with_proof!`, which becomes a `Sanitized` by just that sanitizer.
    Weaken,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Statement {
    Let { pat: PatId, ty: Option<TypeId>, value: Option<ExprId>, otherwise: Option<ExprId> },
    Expr { expr: ExprId, has_semicolon: bool },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Arm {
    pub pat: PatId,
    pub guard: Option<ExprId>,
    pub body: ExprId,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Literal {
    Bool(bool),
    Char(char),
    /// With its suffix, such as `u8`; a byte literal has that one.
    Int(u128, Option<Name>),
    /// The digits, which `str::parse` accepts, so that `f32` is rounded once.
    Float(Name, Option<Name>),
    Str(Box<str>),
    ByteStr(Box<[u8]>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum UnaryOp {
    Neg,
    Not,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum LogicalOp {
    And,
    Or,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Pat {
    Missing,
    Wild,
    /// The alternatives of an `Or` share one binding for each name.
    Bind {
        binding: BindingId,
        subpattern: Option<PatId>,
    },
    /// A literal, or a negated one.
    Literal(ExprId),
    /// Each end is a literal, a negated one or a path.
    Range {
        start: Option<ExprId>,
        end: Option<ExprId>,
        is_inclusive: bool,
    },
    /// A constant, unit struct or unit variant.
    Path(Path),
    /// `rest` is the position of `..`.
    Tuple {
        items: Box<[PatId]>,
        rest: Option<usize>,
    },
    TupleStruct {
        path: Path,
        items: Box<[PatId]>,
        rest: Option<usize>,
    },
    Struct {
        path: Path,
        fields: Box<[(Name, PatId)]>,
        has_rest: bool,
    },
    /// `rest` is `Wild` for `..`, and `Bind` for `name @ ..`.
    Slice {
        prefix: Box<[PatId]>,
        rest: Option<PatId>,
        suffix: Box<[PatId]>,
    },
    Ref {
        mutability: Mutability,
        inner: PatId,
    },
    Or(Box<[PatId]>),
}

impl Pat {
    pub fn subpatterns(&self) -> Vec<PatId> {
        match self {
            Pat::Bind { subpattern, .. } => subpattern.iter().copied().collect(),
            Pat::Tuple { items, .. } | Pat::TupleStruct { items, .. } | Pat::Or(items) => {
                items.to_vec()
            }
            Pat::Struct { fields, .. } => fields.iter().map(|field| field.1).collect(),
            Pat::Slice { prefix, rest, suffix } => [prefix, rest.as_slice(), suffix].concat(),
            Pat::Ref { inner, .. } => vec![*inner],
            Pat::Missing | Pat::Wild | Pat::Literal(_) | Pat::Range { .. } | Pat::Path(_) => {
                Vec::new()
            }
        }
    }
}

/// A type, or a term of another kind: the position that holds it decides.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum TypeRef {
    Missing,
    Infer,
    Never,
    Path(Path),
    Tuple(Box<[TypeId]>),
    Ref {
        lifetime: Option<Name>,
        mutability: Mutability,
        target: TypeId,
    },
    RawPtr {
        mutability: Mutability,
        target: TypeId,
    },
    Array {
        element: TypeId,
        len: ExprId,
    },
    Slice(TypeId),
    FnPtr {
        binder: Vec<Name>,
        params: Box<[TypeId]>,
        result: Option<TypeId>,
        row: Option<Row>,
        is_unsafe: bool,
    },
    /// `Vault{A, B}`.
    Restricted(TypeId, Vec<Bound>),
    /// The target of a `Ref` that is written `auth &T`.
    Auth(TypeId),
    Dyn(Vec<Bound>),
    /// `impl Trait` in a result.
    Opaque(Vec<Bound>),
    /// One of the item's own parameters: `impl Trait` in an argument, or the subject of a bound.
    OwnParam(u32),
    /// `Labeled<T, L>` and `Tainted<T, S>` as a desugaring writes them, whatever is in scope.
    Labeled(TypeId, TypeId),
    Tainted(TypeId, TypeId),
    Join(TypeId, TypeId),
    Meet(TypeId, TypeId),
    /// `!R`, of a role.
    Complement(TypeId),
    /// The role `0` or `1`.
    RoleBound {
        is_top: bool,
    },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Path {
    pub root: PathRoot,
    pub segments: Box<[Segment]>,
    /// The `Module` or `Block` in which it is written.
    pub scope: DefId,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum PathRoot {
    /// `self`, `super`, `crate` and `Self` are ordinary segments.
    Plain,
    Global,
    /// `<T>::` or `<T as Trait>::`, where `as_trait` is a `TypeRef::Path`.
    Qualified {
        ty: TypeId,
        as_trait: Option<TypeId>,
    },
    /// From a desugaring. A segment after it is a variant or an associated item.
    Lang(LangItem),
}

/// `Fn(A, B) {row} -> R` is lowered to `Fn<(A, B), Output = R>`, with `row` set.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Segment {
    pub name: Name,
    pub args: Box<[GenericArg]>,
    pub bindings: Box<[(Name, AssocBinding)]>,
    pub is_parenthesized: bool,
    pub row: Option<Row>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum AssocBinding {
    Equals(TypeId),
    Bounds(Vec<Bound>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum GenericArg {
    /// Also a level, a taint, a sanitizer or the name of a constant.
    Type(TypeId),
    Lifetime(Name),
    Const(ExprId),
    Row(Row),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Bound {
    /// `path` is a `TypeRef::Path`, or a level.
    Trait {
        binder: Vec<Name>,
        path: TypeId,
        is_optional: bool,
    },
    Lifetime(Name),
    /// `use<'a, T>`.
    Captures(Box<[GenericArg]>),
}

/// `{IO, Write<T> | e}`. Each entry is a `TypeRef::Path`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Row {
    pub effects: Box<[TypeId]>,
    pub tail: Option<TypeId>,
}
