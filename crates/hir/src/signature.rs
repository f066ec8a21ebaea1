//! What an item declares, without its body.

use std::sync::Arc;

use crate::diagnostic::Diagnostic;
use crate::ids::{Db, DefId, Name};
use crate::lower::lower_signature;
use crate::store::{Bound, ExprId, GenericArg, Mutability, Row, Store, TypeId};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Signature {
    pub store: Store,
    /// The item's own parameters; an `impl Trait` argument adds a nameless one at the end.
    pub generics: Vec<GenericParam>,
    /// The `where` clause and the bounds written on parameters.
    pub predicates: Vec<WherePredicate>,
    pub kind: SignatureKind,
    pub diagnostics: Vec<Diagnostic>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum SignatureKind {
    Function(Function),
    /// A struct, a union or a variant.
    Fields {
        style: FieldStyle,
        fields: Vec<Field>,
        discriminant: Option<ExprId>,
    },
    Enum,
    Trait {
        supertraits: Vec<Bound>,
        is_unsafe: bool,
        is_auto: bool,
    },
    /// `trait_ref` is a `TypeRef::Path`.
    Impl {
        self_ty: TypeId,
        trait_ref: Option<TypeId>,
        is_negative: bool,
        is_unsafe: bool,
    },
    Const {
        ty: TypeId,
        has_body: bool,
    },
    Static {
        ty: TypeId,
        mutability: Mutability,
    },
    TypeAlias {
        ty: Option<TypeId>,
        bounds: Vec<Bound>,
    },
    /// Modules, blocks and unsupported items.
    None,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Function {
    /// `self` comes first, with its type spelled out.
    pub params: Vec<Param>,
    pub has_self: bool,
    pub result: Option<TypeId>,
    pub row: Option<Row>,
    pub is_unsafe: bool,
    pub is_const: bool,
    pub is_async: bool,
    pub has_body: bool,
    /// The ABI of the `extern` block that declares it.
    pub abi: Option<Name>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Param {
    /// Set where the pattern is one name.
    pub name: Option<Name>,
    pub ty: TypeId,
    /// Marked `#[public]`: never timing-sensitive.
    pub is_timing_public: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum FieldStyle {
    Named,
    Tuple,
    Unit,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Field {
    /// A tuple field is named by its index.
    pub name: Name,
    pub ty: TypeId,
    /// Marked `#[public]`: never timing-sensitive.
    pub is_timing_public: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GenericParam {
    /// A lifetime's name includes its quote.
    pub name: Name,
    pub kind: ParamKind,
    /// The type of a const parameter.
    pub ty: Option<TypeId>,
    pub default: Option<GenericArg>,
    pub is_impl_trait: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ParamKind {
    Lifetime,
    Type,
    Const,
    Level,
    Taint,
    Effect,
    Index(IndexKind),
}

/// A kind whose members are types that only mark another type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum IndexKind {
    Sanitizer,
    Protocol,
    Ordering,
    Product,
    Scope,
    Capability,
    Permission,
    Principal,
    Role,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum WherePredicate {
    /// `T: A + B`. Where `subject` names a level parameter, it is below each bound.
    Bounds {
        binder: Vec<Name>,
        subject: TypeId,
        bounds: Vec<Bound>,
    },
    Outlives {
        longer: Name,
        shorter: Name,
    },
    /// `A <: B`, between capabilities.
    Subtype {
        lower: TypeId,
        upper: TypeId,
    },
    /// `A <= B`, between levels.
    Below {
        lower: TypeId,
        upper: TypeId,
    },
}

pub fn signature(db: &dyn Db, def: DefId) -> &Signature {
    signature_of(db, def)
}

/// Without the source map, so that it is equal when only the layout of the text has changed.
#[salsa::tracked(returns(deref))]
fn signature_of(db: &dyn Db, def: DefId) -> Arc<Signature> {
    lower_signature(db, def).0.clone()
}
