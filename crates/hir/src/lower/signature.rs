//! What an item declares.

use rustc_hash::FxHashMap;
use teras_syntax::ast::GenericParamKind;
use teras_syntax::{AstNode, SyntaxNode, TextRange, ast};

use crate::diagnostic::Code;
use crate::ids::{DefKind, Name};
use crate::items::attrs::{is_present, metas};
use crate::items::{Detail, declaration};
use crate::lower::{ImplTrait, Lowerer, field_style, mutability, present_fields};
use crate::signature::{
    Field, Function, GenericParam, IndexKind, Param, ParamKind, SignatureKind, WherePredicate,
};
use crate::store::{TypeId, TypeRef};

fn is_timing_public(node: &SyntaxNode) -> bool {
    metas(node).iter().any(|meta| meta.name == "public")
}

fn param_kind(param: &ast::GenericParam) -> ParamKind {
    match param.kind() {
        GenericParamKind::Lifetime => ParamKind::Lifetime,
        GenericParamKind::Type => ParamKind::Type,
        GenericParamKind::Const => ParamKind::Const,
        GenericParamKind::Level => ParamKind::Level,
        GenericParamKind::Taint => ParamKind::Taint,
        GenericParamKind::Sanitizer => ParamKind::Index(IndexKind::Sanitizer),
        GenericParamKind::Effect => ParamKind::Effect,
        GenericParamKind::Capability => ParamKind::Index(IndexKind::Capability),
        GenericParamKind::Session => ParamKind::Index(IndexKind::Protocol),
        GenericParamKind::Ordering => ParamKind::Index(IndexKind::Ordering),
        GenericParamKind::Product => ParamKind::Index(IndexKind::Product),
        GenericParamKind::Scope => ParamKind::Index(IndexKind::Scope),
        GenericParamKind::Permission => ParamKind::Index(IndexKind::Permission),
        GenericParamKind::Principal => ParamKind::Index(IndexKind::Principal),
        GenericParamKind::Role => ParamKind::Index(IndexKind::Role),
    }
}

impl Lowerer<'_> {
    pub(super) fn signature(&mut self, node: SyntaxNode) -> SignatureKind {
        if let Some(variant) = ast::Variant::cast(node.clone()) {
            return self.fields(variant.field_list(), variant.discriminant());
        }
        let Some(item) = ast::Item::cast(node) else { return SignatureKind::None };
        let around = item.name().map_or(item.range(), |name| name.range());
        self.generic_params(item.generics());
        self.permissions(&item);
        for predicate in item.where_clause().iter().flat_map(ast::WhereClause::predicates) {
            self.where_predicate(&predicate);
        }
        self.role_claims(&item);
        match &item {
            ast::Item::Function(it) => SignatureKind::Function(self.function(it, around)),
            ast::Item::Struct(it) => self.fields(it.field_list(), None),
            ast::Item::CapabilityDecl(it) => self.fields(it.permit_list(), None),
            ast::Item::Union(it) => {
                if it.field_list().is_some_and(|list| list.fields().next().is_none()) {
                    self.error(Code::IllFormedType, around, "a union needs at least one field");
                }
                self.fields(it.field_list(), None)
            }
            ast::Item::SessionDecl(it) => self.session(it, around),
            ast::Item::Enum(_) | ast::Item::RoleDecl(_) => SignatureKind::Enum,
            ast::Item::Trait(it) => SignatureKind::Trait {
                supertraits: self.bounds(it.bound_list()),
                is_unsafe: it.is_unsafe(),
                is_auto: it.is_auto(),
            },
            ast::Item::Impl(it) => SignatureKind::Impl {
                trait_ref: it.trait_ref().map(|ty| self.ty(&ty)),
                self_ty: self.ty_or_missing(it.self_ty(), around),
                is_negative: it.is_negative(),
                is_unsafe: it.is_unsafe(),
            },
            ast::Item::Const(it) => SignatureKind::Const {
                ty: self.ty_or_missing(it.ty(), around),
                has_body: it.body().is_some(),
            },
            ast::Item::Static(it) if self.is_thread_local() => SignatureKind::Static {
                ty: self.local_key_type(it, around),
                mutability: mutability(false),
            },
            ast::Item::Static(it) => SignatureKind::Static {
                ty: self.ty_or_missing(it.ty(), around),
                mutability: mutability(it.is_mut()),
            },
            ast::Item::TypeAlias(it) => SignatureKind::TypeAlias {
                ty: it.ty().map(|ty| self.ty(&ty)),
                bounds: self.bounds(it.bound_list()),
            },
            _ => SignatureKind::None,
        }
    }

    fn fields(
        &mut self,
        list: Option<ast::FieldList>,
        discriminant: Option<ast::Expr>,
    ) -> SignatureKind {
        let mut seen = FxHashMap::default();
        let mut fields = Vec::new();
        for (index, field) in present_fields(list.as_ref()).enumerate() {
            let (name, range) = match field.name() {
                Some(name) => (name.text(), name.range()),
                None => {
                    (index.to_string().into(), field.ty().map_or(field.range(), |ty| ty.range()))
                }
            };
            if let Some(first) = seen.insert(name.clone(), range) {
                self.duplicate(&name, first, range);
            }
            self.map.fields.push(range);
            let ty = self.ty_or_missing(field.ty(), range);
            fields.push(Field { name, ty, is_timing_public: is_timing_public(field.syntax()) });
        }
        let discriminant = discriminant.map(|expr| self.constant(Some(expr), TextRange::default()));
        SignatureKind::Fields { style: field_style(list.as_ref()), fields, discriminant }
    }

    fn function(&mut self, function: &ast::Function, around: TextRange) -> Function {
        let list = function.param_list();
        let self_param = list.as_ref().and_then(ast::ParamList::self_param);
        let mut params = Vec::new();
        if let Some(param) = &self_param {
            params.push(Param {
                name: Some(Name::new("self")),
                ty: self.self_type(param),
                is_timing_public: is_timing_public(param.syntax()),
            });
        }
        for param in list.iter().flat_map(ast::ParamList::params).filter(is_present) {
            let name = match param.pat() {
                Some(ast::Pat::IdentPat(pat)) => pat.name().map(|name| name.text()),
                Some(ast::Pat::WildcardPat(_)) | None => None,
                Some(pat) if function.body().is_none() => {
                    let message = "a function without a body takes names here, not patterns";
                    self.error(Code::Syntax, pat.range(), message);
                    None
                }
                Some(_) => None,
            };
            let lower = |this: &mut Self| this.ty_or_missing(param.ty(), param.range());
            params.push(Param {
                name,
                ty: self.with_impl_trait(ImplTrait::Parameter, lower),
                is_timing_public: is_timing_public(param.syntax()),
            });
        }
        let mut result =
            self.with_impl_trait(ImplTrait::Opaque, |this| this.ret_type(function.ret_type()));
        if function.is_async() {
            result = Some(self.future_type(result, around));
        }
        if list.as_ref().is_some_and(ast::ParamList::is_variadic) {
            self.unsupported(around, "variadic functions are");
        }
        let abi = match declaration(self.db, self.def).map(|item| &item.detail) {
            Some(Detail::Foreign { abi }) => Some(abi.clone()),
            _ => None,
        };
        self.check_qualifiers(function, abi.as_deref(), around);
        self.map.row = function.row().map(|row| row.range());
        Function {
            params,
            has_self: self_param.is_some(),
            result,
            row: function.row().map(|row| self.row(&row)),
            is_unsafe: function.is_unsafe() || abi.is_some() && !function.is_safe(),
            is_const: function.is_const(),
            is_async: function.is_async(),
            has_body: function.body().is_some(),
            abi,
        }
    }

    fn check_qualifiers(
        &mut self,
        function: &ast::Function,
        foreign_abi: Option<&str>,
        name: TextRange,
    ) {
        let db = self.db;
        let is_of_trait = self.def.parent(db).is_some_and(|parent| {
            let is_trait_impl = || parent.impl_heads(db).0.is_some();
            parent.kind(db) == DefKind::Trait || parent.kind(db) == DefKind::Impl && is_trait_impl()
        });
        if function.is_const() && is_of_trait {
            self.error(Code::Syntax, name, "a trait's function cannot be `const`");
        }
        if function.is_async() && (function.is_const() || foreign_abi.is_some()) {
            self.error(Code::Syntax, name, "a `const` or foreign function cannot be `async`");
        }
        let is_generic = self.generics.iter().any(|param| param.kind != ParamKind::Lifetime);
        if is_generic && foreign_abi.is_some_and(|abi| abi != "intrinsic" && abi != "runtime") {
            self.error(Code::IllFormedType, name, "a foreign function cannot be generic");
        }
        if let Some(abi) =
            function.abi().filter(|abi| !matches!(abi.name().as_str(), "C" | "system" | "Rust"))
        {
            let message = format!("`extern \"{}\"` is not available; use `\"C\"`", abi.name());
            self.error(Code::Unsupported, abi.range(), message);
        }
    }

    fn self_type(&mut self, param: &ast::SelfParam) -> TypeId {
        if let Some(ty) = param.ty() {
            return self.ty(&ty);
        }
        let target =
            self.alloc_type(TypeRef::Path(self.name_path(Name::new("Self"))), param.range());
        if !param.is_ref() {
            return target;
        }
        let lifetime = param.lifetime().map(|lifetime| lifetime.text());
        let reference = TypeRef::Ref { lifetime, mutability: mutability(param.is_mut()), target };
        self.alloc_type(reference, param.range())
    }

    fn generic_params(&mut self, list: Option<ast::GenericParamList>) {
        let mut seen = FxHashMap::default();
        for param in list.iter().flat_map(ast::GenericParamList::params) {
            let lifetime = param.lifetime().map(|it| (it.text(), it.range()));
            let Some((name, range)) = param.name().map(|it| (it.text(), it.range())).or(lifetime)
            else {
                continue;
            };
            let kind = param_kind(&param);
            if let Some(first) = seen.insert(name.clone(), range) {
                self.duplicate(&name, first, range);
            } else if name == "'static" || name == "'_" {
                self.error(
                    Code::Syntax,
                    range,
                    format!("`{name}` cannot be the name of a parameter"),
                );
            } else if kind == ParamKind::Lifetime
                && self.generics.last().is_some_and(|it| it.kind != kind)
            {
                self.error(Code::Syntax, range, "lifetimes come before the other parameters");
            }
            let own = TypeRef::OwnParam(self.generics.len() as u32);
            let ty = (kind == ParamKind::Const).then(|| self.ty_or_missing(param.ty(), range));
            let default = param.default().and_then(|default| self.generic_arg(&default));
            self.generics.push(GenericParam {
                name: name.clone(),
                kind,
                ty,
                default,
                is_impl_trait: false,
            });
            self.map.generic_params.push(range);
            match (param.kind(), param.bound_list()) {
                (_, None) => {}
                (GenericParamKind::Lifetime, list) => self.outlives(&name, list),
                (_, list) => {
                    let (subject, bounds) = (self.alloc_type(own, range), self.bounds(list));
                    self.predicates.push(WherePredicate::Bounds {
                        binder: Vec::new(),
                        subject,
                        bounds,
                    });
                }
            }
        }
    }

    fn outlives(&mut self, longer: &Name, list: Option<ast::BoundList>) {
        for bound in list.iter().flat_map(ast::BoundList::bounds) {
            match bound.lifetime() {
                Some(shorter) => {
                    self.predicates.push(WherePredicate::Outlives {
                        longer: longer.clone(),
                        shorter: shorter.text(),
                    });
                }
                None => self.error(
                    Code::KindMismatch,
                    bound.range(),
                    "only a lifetime can bound a lifetime",
                ),
            }
        }
    }

    fn where_predicate(&mut self, predicate: &ast::WherePred) {
        let range = predicate.range();
        let lowered = match predicate {
            ast::WherePred::BoundPred(it) => match it.lifetime() {
                Some(longer) => return self.outlives(&longer.text(), it.bound_list()),
                None => WherePredicate::Bounds {
                    binder: self.binder(it.binder()),
                    subject: self.ty_or_missing(it.ty(), range),
                    bounds: self.bounds(it.bound_list()),
                },
            },
            ast::WherePred::BelowPred(it) => WherePredicate::Below {
                lower: self.ty_or_missing(it.lower(), range),
                upper: self.ty_or_missing(it.upper(), range),
            },
            ast::WherePred::SubtypePred(it) if self.relates_rows(it) => {
                return self.row_constraint(it);
            }
            ast::WherePred::SubtypePred(it) => WherePredicate::Subtype {
                lower: self.ty_or_missing(it.lower(), range),
                upper: self.ty_or_missing(it.upper(), range),
            },
        };
        self.predicates.push(lowered);
    }
}
