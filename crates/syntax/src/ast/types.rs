//! Types, paths, generics and effect rows.

use super::*;

alternatives! {
    /// Also a level, a taint, a sanitizer, a protocol or a role: its position decides.
    Type {
        PathType, ParenType, TupleType, NeverType, InferType, RefType, PtrType, ArrayType,
        SliceType, FnPtrType, DynType, ImplType, RowType, JoinType, MeetType, NotType, LiteralType,
        RestrictedType, MacroType,
    }
    GenericArg { TypeArg, LifetimeArg, ConstArg, AssocArg }
    WherePred { BoundPred, BelowPred, SubtypePred }
}

nodes! {
    Path { qualified_self: child(QualifiedSelf), segments: children(PathSegment) }
    /// `<T>` or `<T as Trait>`.
    QualifiedSelf { ty: before(AsKw, Type), as_trait: after(AsKw, Type) }
    /// `name`, `name<…>`, `name::<…>` or `Fn(…) {row} -> R`.
    PathSegment {
        name_ref: child(NameRef),
        generic_args: child(GenericArgList),
        paren_args: child(ParenArgList),
        row: child(Row),
        ret_type: child(RetType),
    }
    GenericArgList { args: children(GenericArg) }
    ParenArgList { types: children(Type) }
    /// A term of any kind but a lifetime: also the name of a constant, and a row.
    TypeArg { ty: child(Type) }
    LifetimeArg { lifetime: child(Lifetime) }
    /// A literal, a negated one, a block, or a range of ports.
    ConstArg { expr: child(Expr) }
    /// `Item = T` or `Item: Bound`.
    AssocArg {
        name_ref: child(NameRef),
        generic_args: child(GenericArgList),
        ty: child(Type),
        bound_list: child(BoundList),
    }
    /// `{IO, Write<T> | e}`.
    Row { effects: children(Type), tail: child(RowTail) }
    RowTail { ty: child(Type) }

    PathType { path: child(Path) }
    ParenType { ty: child(Type) }
    TupleType { types: children(Type) }
    NeverType {}
    InferType {}
    RefType { is_auth: has(AuthKw), lifetime: child(Lifetime), is_mut: has(MutKw), ty: child(Type) }
    PtrType { is_mut: has(MutKw), ty: child(Type) }
    ArrayType { ty: child(Type), length: child(Expr) }
    SliceType { ty: child(Type) }
    /// Its parameters are in `binder` for `for<'a> fn(…)`, and in `generics` for `fn<'a>(…)`.
    FnPtrType {
        binder: child(Binder),
        is_unsafe: has(UnsafeKw),
        abi: child(Abi),
        generics: child(GenericParamList),
        param_list: child(ParamList),
        row: child(Row),
        ret_type: child(RetType),
    }
    DynType { bound_list: child(BoundList) }
    ImplType { bound_list: child(BoundList) }
    RowType { row: child(Row) }
    /// `A join B` or `A ⊔ B`.
    JoinType { lhs: nth(0, Type), rhs: nth(1, Type) }
    /// `A meet B` or `A ⊓ B`, which binds tighter than a join.
    MeetType { lhs: nth(0, Type), rhs: nth(1, Type) }
    /// The complement of a role.
    NotType { ty: child(Type) }
    /// The role `0` or `1`. Alone as a generic argument, it is a `ConstArg` instead.
    LiteralType { literal: child(Literal) }
    /// `Vault{Receiver, Balance}`.
    RestrictedType { ty: before(LBrace, Type), traits: children(Bound) }
    MacroType { path: child(Path), token_tree: child(TokenTree) }

    GenericParamList { params: children(GenericParam) }
    /// See also `kind`. A lifetime parameter has `lifetime` in place of `name`.
    GenericParam {
        name: child(Name),
        lifetime: child(Lifetime),
        bound_list: child(BoundList),
        /// The type of a const parameter.
        ty: child(Type),
        default: child(GenericArg),
    }
    /// `for<'a>`.
    Binder { generics: child(GenericParamList) }
    /// `captures` follows `use`.
    BoundList { bounds: children(Bound), captures: child(GenericArgList) }
    /// A lifetime, or a `ty` that is a trait's path or a level.
    Bound { binder: child(Binder), is_optional: has(Question), lifetime: child(Lifetime), ty: child(Type) }
    WhereClause { predicates: children(WherePred) }
    /// `T: A + B` or `'a: 'b`.
    BoundPred { binder: child(Binder), lifetime: child(Lifetime), ty: child(Type), bound_list: child(BoundList) }
    /// `A <= B` or `A ⊑ B`.
    BelowPred { lower: nth(0, Type), upper: nth(1, Type) }
    /// `A <: B`, between rows or capabilities.
    SubtypePred { lower: nth(0, Type), upper: nth(1, Type) }
}

impl Path {
    /// Whether it starts with `::`.
    pub fn is_global(&self) -> bool {
        child_kinds(&self.0).next() == Some(SyntaxKind::ColonColon)
    }

    /// The name, if the path is nothing more.
    pub fn as_single_name(&self) -> Option<NameRef> {
        let segment = self.segments().next().filter(|_| child_kinds(&self.0).count() == 1)?;
        segment.name_ref().filter(|_| child_kinds(&segment.0).count() == 1)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum GenericParamKind {
    Lifetime,
    Type,
    Const,
    Level,
    Taint,
    Sanitizer,
    Effect,
    Capability,
    Session,
    Ordering,
    Role,
    Product,
    Scope,
    Permission,
    Principal,
}

impl GenericParam {
    pub fn kind(&self) -> GenericParamKind {
        child_kinds(&self.0)
            .find_map(|kind| match kind {
                SyntaxKind::Lifetime => Some(GenericParamKind::Lifetime),
                SyntaxKind::ConstKw => Some(GenericParamKind::Const),
                SyntaxKind::LevelKw => Some(GenericParamKind::Level),
                SyntaxKind::TaintKw => Some(GenericParamKind::Taint),
                SyntaxKind::SanitizerKw => Some(GenericParamKind::Sanitizer),
                SyntaxKind::EffectKw => Some(GenericParamKind::Effect),
                SyntaxKind::CapKw => Some(GenericParamKind::Capability),
                SyntaxKind::SessionKw => Some(GenericParamKind::Session),
                SyntaxKind::OrderingKw => Some(GenericParamKind::Ordering),
                SyntaxKind::RoleKw => Some(GenericParamKind::Role),
                SyntaxKind::ProductKw => Some(GenericParamKind::Product),
                SyntaxKind::ScopeKw => Some(GenericParamKind::Scope),
                SyntaxKind::PermissionKw => Some(GenericParamKind::Permission),
                SyntaxKind::PrincipalKw => Some(GenericParamKind::Principal),
                _ => None,
            })
            .unwrap_or(GenericParamKind::Type)
    }
}
