//! Files, items, attributes and names.

use smol_str::SmolStr;

use super::*;
use crate::TextRange;

alternatives! {
    Item {
        Function, Struct, Enum, Union, Trait, Impl, Const, Static, TypeAlias, Module, Use,
        ExternCrate, ExternBlock, MacroRules, MacroItem, EffectDecl, CapabilityDecl, SessionDecl,
        ProductDecl, PermissionDecl, RoleDecl,
    }
    /// What a derive can be written on.
    Adt { Struct, Enum, Union }
}

nodes! {
    SourceFile { items: children(Item) }
    /// A name where it is declared. In a `Const` or a `Rename` it may be `_`.
    Name {}
    /// A name where it is used: also `self`, `Self`, `super`, `crate` and a tuple index.
    NameRef {}
    /// A lifetime, or the name of a label.
    Lifetime {}
    Attr {
        is_inner: has(Bang),
        path: child(Path),
        token_tree: child(TokenTree),
        /// `#[name = value]`.
        value: child(Expr),
        /// The argument of `#[sufficient(…)]` or `#[necessary(…)]`.
        role: child(Type),
    }
    /// Balanced tokens, delimiters included. It is flat: inner groups are not nodes.
    TokenTree {}
    /// `path` is `crate`, `self`, `super` or what follows `in`.
    Visibility { path: child(Path) }
    /// `extern` or `extern "C"`.
    Abi { string: token(Str) }

    Function {
        visibility: child(Visibility),
        is_const: has(ConstKw),
        is_async: has(AsyncKw),
        is_unsafe: has(UnsafeKw),
        is_safe: has(SafeKw),
        abi: child(Abi),
        name: child(Name),
        generics: child(GenericParamList),
        param_list: child(ParamList),
        row: child(Row),
        ret_type: child(RetType),
        where_clause: child(WhereClause),
        body: child(Block),
    }
    /// Of a function, a closure, a `fn` pointer type or a handler's arm.
    ParamList { self_param: child(SelfParam), params: children(Param), is_variadic: has(DotDotDot) }
    /// `is_mut` holds of both `&mut self` and `mut self`.
    SelfParam {
        is_ref: has(Amp),
        lifetime: child(Lifetime),
        is_mut: has(MutKw),
        name: child(Name),
        ty: child(Type),
    }
    /// A closure's may lack the type, and a `fn` pointer's the pattern.
    Param { pat: child(Pat), ty: child(Type) }
    RetType { ty: child(Type) }

    Struct {
        visibility: child(Visibility),
        is_resource: has(ResourceKw),
        name: child(Name),
        generics: child(GenericParamList),
        where_clause: child(WhereClause),
        field_list: child(FieldList),
    }
    Union {
        visibility: child(Visibility),
        name: child(Name),
        generics: child(GenericParamList),
        where_clause: child(WhereClause),
        field_list: child(FieldList),
    }
    FieldList { is_tuple: has(LParen), fields: children(Field) }
    Field { visibility: child(Visibility), name: child(Name), ty: child(Type) }
    Enum {
        visibility: child(Visibility),
        name: child(Name),
        generics: child(GenericParamList),
        where_clause: child(WhereClause),
        variant_list: child(VariantList),
    }
    VariantList { variants: children(Variant) }
    Variant {
        visibility: child(Visibility),
        name: child(Name),
        field_list: child(FieldList),
        discriminant: child(Expr),
    }

    Trait {
        visibility: child(Visibility),
        is_unsafe: has(UnsafeKw),
        is_auto: has(AutoKw),
        name: child(Name),
        generics: child(GenericParamList),
        bound_list: child(BoundList),
        where_clause: child(WhereClause),
        item_list: child(ItemList),
    }
    /// See also `trait_ref` and `self_ty`.
    Impl {
        visibility: child(Visibility),
        is_unsafe: has(UnsafeKw),
        generics: child(GenericParamList),
        is_negative: has(Bang),
        where_clause: child(WhereClause),
        item_list: child(ItemList),
    }
    /// The parser reports an item that cannot stand in this list's owner, but keeps it.
    ItemList { items: children(Item) }
    Const { visibility: child(Visibility), name: child(Name), ty: child(Type), body: child(Expr) }
    Static {
        visibility: child(Visibility),
        is_mut: has(MutKw),
        name: child(Name),
        ty: child(Type),
        body: child(Expr),
    }
    TypeAlias {
        visibility: child(Visibility),
        name: child(Name),
        generics: child(GenericParamList),
        bound_list: child(BoundList),
        where_clause: child(WhereClause),
        ty: child(Type),
    }

    Module { visibility: child(Visibility), name: child(Name), item_list: child(ItemList) }
    Use { visibility: child(Visibility), tree: child(UseTree) }
    /// `a::b as c`, `a::*` or `a::{…}`. The last two may have no path.
    UseTree { path: child(Path), is_glob: has(Star), list: child(UseTreeList), rename: child(Rename) }
    UseTreeList { trees: children(UseTree) }
    Rename { name: child(Name) }
    ExternCrate { visibility: child(Visibility), name_ref: child(NameRef), rename: child(Rename) }
    ExternBlock {
        visibility: child(Visibility),
        is_unsafe: has(UnsafeKw),
        abi: child(Abi),
        item_list: child(ItemList),
    }
    MacroRules { name: child(Name), token_tree: child(TokenTree) }
    /// A macro call among items. In a block it is an expression instead, but for `thread_local!`,
    /// which alone has `statics`.
    MacroItem { path: child(Path), token_tree: child(TokenTree), statics: child(ItemList) }

    /// Its items are functions without bodies.
    EffectDecl {
        visibility: child(Visibility),
        name: child(Name),
        generics: child(GenericParamList),
        where_clause: child(WhereClause),
        item_list: child(ItemList),
    }
    CapabilityDecl {
        visibility: child(Visibility),
        name: child(Name),
        generics: child(GenericParamList),
        where_clause: child(WhereClause),
        permit_list: child(FieldList),
    }
    SessionDecl {
        visibility: child(Visibility),
        name: child(Name),
        generics: child(GenericParamList),
        where_clause: child(WhereClause),
        protocol: child(Type),
    }
    ProductDecl { visibility: child(Visibility), name: child(Name), item_list: child(ItemList) }
    /// `permission lock implicit -> !locked;`
    PermissionDecl {
        visibility: child(Visibility),
        name: child(Name),
        is_implicit: has(ImplicitKw),
        restriction: child(Expr),
    }
    /// `role Admin >= Alice meet Bob;`
    RoleDecl { visibility: child(Visibility), name: child(Name), dominated: child(Type) }
}

impl Item {
    pub fn name(&self) -> Option<Name> {
        rowan::ast::support::child(self.syntax())
    }

    pub fn visibility(&self) -> Option<Visibility> {
        rowan::ast::support::child(self.syntax())
    }

    pub fn generics(&self) -> Option<GenericParamList> {
        rowan::ast::support::child(self.syntax())
    }

    pub fn where_clause(&self) -> Option<WhereClause> {
        rowan::ast::support::child(self.syntax())
    }

    pub fn item_list(&self) -> Option<ItemList> {
        rowan::ast::support::child(self.syntax())
    }
}

impl Name {
    /// Without the `r#` of a raw identifier.
    pub fn text(&self) -> SmolStr {
        word(&self.0)
    }
}

impl NameRef {
    /// Without the `r#` of a raw identifier.
    pub fn text(&self) -> SmolStr {
        word(&self.0)
    }
}

impl Lifetime {
    /// With its quote.
    pub fn text(&self) -> SmolStr {
        word(&self.0)
    }
}

impl Attr {
    /// The path, if it is one name.
    pub fn name(&self) -> Option<SmolStr> {
        Some(self.path()?.as_single_name()?.text())
    }

    /// The contents of the string in `#[name = "…"]`.
    pub fn string_value(&self) -> Option<String> {
        let Expr::Literal(literal) = self.value()? else { return None };
        literal.string_value()
    }

    /// What stands between the top-level commas of `#[name(a, b::c)]`, without spaces or comments.
    pub fn arguments(&self) -> Vec<(String, TextRange)> {
        use SyntaxKind::{Comma, LBrace, LBracket, LParen, RBrace, RBracket, RParen};
        let Some(tree) = self.token_tree() else { return Vec::new() };
        let mut arguments = Vec::new();
        let mut current: Option<(String, TextRange)> = None;
        let mut depth = 0;
        for token in tree.0.children_with_tokens().filter_map(|element| element.into_token()) {
            let kind = token.kind();
            depth -= i32::from(matches!(kind, RParen | RBracket | RBrace));
            if depth == 1 && kind == Comma {
                arguments.extend(current.take());
            } else if depth > 0 && !kind.is_trivia() {
                let (text, range) = current.get_or_insert((String::new(), token.text_range()));
                text.push_str(token.text());
                *range = range.cover(token.text_range());
            }
            depth += i32::from(matches!(kind, LParen | LBracket | LBrace));
        }
        arguments.extend(current);
        arguments
    }
}

impl Abi {
    /// `C` where none is written.
    pub fn name(&self) -> SmolStr {
        let Some(string) = self.string() else { return "C".into() };
        string.text().trim_start_matches('r').trim_matches(['"', '#']).into()
    }
}

impl Impl {
    pub fn trait_ref(&self) -> Option<Type> {
        let is_trait_impl = has_token(&self.0, SyntaxKind::ForKw);
        Type::cast(
            child_before(&self.0, SyntaxKind::ForKw, Type::can_cast).filter(|_| is_trait_impl)?,
        )
    }

    pub fn self_ty(&self) -> Option<Type> {
        if has_token(&self.0, SyntaxKind::ForKw) {
            Type::cast(child_after(&self.0, SyntaxKind::ForKw, Type::can_cast)?)
        } else {
            rowan::ast::support::child(&self.0)
        }
    }
}
