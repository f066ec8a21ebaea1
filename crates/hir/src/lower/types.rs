//! Types, paths, bounds and rows.

use teras_syntax::{AstNode, SyntaxKind, TextRange, ast};

use crate::diagnostic::Code;
use crate::ids::Name;
use crate::lower::{Lowerer, mutability};
use crate::signature::{GenericParam, ParamKind, WherePredicate};
use crate::store::{
    AssocBinding, Bound, Expr, ExprId, GenericArg, Path, PathRoot, Row, Segment, TypeId, TypeRef,
};

/// What `impl Trait` means at the current position.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ImplTrait {
    Refused,
    Parameter,
    Opaque,
}

impl Lowerer<'_> {
    pub(super) fn with_impl_trait<T>(
        &mut self,
        meaning: ImplTrait,
        lower: impl FnOnce(&mut Self) -> T,
    ) -> T {
        let outer = std::mem::replace(&mut self.impl_trait, meaning);
        let result = lower(self);
        self.impl_trait = outer;
        result
    }

    /// `around` is where an absent type is taken to stand.
    pub(super) fn ty_or_missing(&mut self, ty: Option<ast::Type>, around: TextRange) -> TypeId {
        match ty {
            Some(ty) => self.ty(&ty),
            None => self.alloc_type(TypeRef::Missing, around),
        }
    }

    pub(super) fn ret_type(&mut self, ret: Option<ast::RetType>) -> Option<TypeId> {
        ret.map(|ret| self.ty_or_missing(ret.ty(), ret.range()))
    }

    pub(super) fn constant(&mut self, expr: Option<ast::Expr>, around: TextRange) -> ExprId {
        self.in_constant(|this| this.expr_or_missing(expr, around))
    }

    pub(super) fn length(&mut self, expr: Option<ast::Expr>, around: TextRange) -> ExprId {
        match expr {
            Some(ast::Expr::UnderscoreExpr(it)) => self.alloc_expr(Expr::Hole, it.range()),
            _ => self.constant(expr, around),
        }
    }

    pub(super) fn ty(&mut self, ty: &ast::Type) -> TypeId {
        let range = ty.range();
        let lowered = match ty {
            ast::Type::ParenType(it) => return self.ty_or_missing(it.ty(), range),
            ast::Type::PathType(it) => self.path(it.path()).map_or(TypeRef::Missing, TypeRef::Path),
            ast::Type::TupleType(it) => TypeRef::Tuple(it.types().map(|ty| self.ty(&ty)).collect()),
            ast::Type::NeverType(_) => TypeRef::Never,
            ast::Type::InferType(_) => TypeRef::Infer,
            ast::Type::RefType(it) => {
                let mut target = self.ty_or_missing(it.ty(), range);
                if it.is_auth() {
                    target = self.alloc_type(TypeRef::Auth(target), TextRange::empty(range.end()));
                }
                let lifetime = it.lifetime().map(|lifetime| lifetime.text());
                TypeRef::Ref { lifetime, mutability: mutability(it.is_mut()), target }
            }
            ast::Type::PtrType(it) => TypeRef::RawPtr {
                mutability: mutability(it.is_mut()),
                target: self.ty_or_missing(it.ty(), range),
            },
            ast::Type::ArrayType(it) => TypeRef::Array {
                element: self.ty_or_missing(it.ty(), range),
                len: self.length(it.length(), range),
            },
            ast::Type::SliceType(it) => TypeRef::Slice(self.ty_or_missing(it.ty(), range)),
            ast::Type::FnPtrType(it) => {
                self.with_impl_trait(ImplTrait::Refused, |this| this.fn_pointer(it))
            }
            ast::Type::DynType(it) => match self.bounds(it.bound_list()) {
                bounds if bounds.is_empty() => TypeRef::Missing,
                bounds => TypeRef::Dyn(bounds),
            },
            ast::Type::ImplType(it) if is_argument_of_impl(it) => {
                self.error(
                    Code::IllFormedType,
                    range,
                    "`impl Trait` cannot be an argument of another",
                );
                self.help("give the inner type a name as a type parameter");
                TypeRef::Missing
            }
            ast::Type::ImplType(it) => self.impl_type(it),
            ast::Type::JoinType(it) => TypeRef::Join(
                self.ty_or_missing(it.lhs(), range),
                self.ty_or_missing(it.rhs(), range),
            ),
            ast::Type::MeetType(it) => TypeRef::Meet(
                self.ty_or_missing(it.lhs(), range),
                self.ty_or_missing(it.rhs(), range),
            ),
            ast::Type::RowType(_) => {
                self.error(Code::KindMismatch, range, "expected a type, found an effect row");
                TypeRef::Missing
            }
            ast::Type::NotType(it) => TypeRef::Complement(self.ty_or_missing(it.ty(), range)),
            ast::Type::LiteralType(it) => TypeRef::RoleBound { is_top: it.syntax().text() == "1" },
            ast::Type::RestrictedType(it) => self.with_impl_trait(ImplTrait::Refused, |this| {
                let resource = this.ty_or_missing(it.ty(), range);
                TypeRef::Restricted(
                    resource,
                    it.traits().filter_map(|it| this.bound(&it)).collect(),
                )
            }),
            ast::Type::MacroType(it) => {
                self.misplaced_macro(it.path(), "a type");
                TypeRef::Missing
            }
        };
        self.alloc_type(lowered, range)
    }

    fn unsupported_type(&mut self, range: TextRange, what: &str) -> TypeRef {
        self.unsupported(range, what);
        TypeRef::Missing
    }

    fn fn_pointer(&mut self, ty: &ast::FnPtrType) -> TypeRef {
        let mut binder = self.binder(ty.binder());
        binder.extend(self.bound_lifetimes(ty.generics()));
        let mut params = ty.generics().into_iter().flat_map(|list| list.params());
        if params.any(|param| param.lifetime().is_none()) {
            // Already reported; its parameters would not resolve.
            return TypeRef::Missing;
        }
        let list = ty.param_list();
        if list.as_ref().is_some_and(ast::ParamList::is_variadic) {
            return self.unsupported_type(ty.range(), "variadic functions are");
        }
        let params = list.iter().flat_map(ast::ParamList::params);
        TypeRef::FnPtr {
            binder,
            params: params.map(|param| self.ty_or_missing(param.ty(), param.range())).collect(),
            row: ty.row().map(|row| self.row(&row)),
            result: self.ret_type(ty.ret_type()),
            is_unsafe: ty.is_unsafe(),
        }
    }

    fn impl_type(&mut self, ty: &ast::ImplType) -> TypeRef {
        let range = ty.range();
        let written: Vec<ast::Bound> =
            ty.bound_list().iter().flat_map(ast::BoundList::bounds).collect();
        if !written.is_empty() && written.iter().all(|bound| bound.lifetime().is_some()) {
            self.error(Code::IllFormedType, range, "`impl` needs at least one trait");
            return TypeRef::Missing;
        }
        match self.impl_trait {
            _ if written.is_empty() => TypeRef::Missing,
            ImplTrait::Refused => {
                let message =
                    "`impl Trait` can only be the type of a function's parameter or result";
                self.error(Code::IllFormedType, range, message);
                self.help("name the type, add a type parameter, or use `Box<dyn Trait>`");
                TypeRef::Missing
            }
            ImplTrait::Opaque => TypeRef::Opaque(self.bounds(ty.bound_list())),
            ImplTrait::Parameter => {
                let own = TypeRef::OwnParam(self.generics.len() as u32);
                let (name, kind) = (Name::default(), ParamKind::Type);
                self.generics.push(GenericParam {
                    name,
                    kind,
                    ty: None,
                    default: None,
                    is_impl_trait: true,
                });
                self.map.generic_params.push(range);
                let subject = self.alloc_type(own.clone(), range);
                let bounds = self.bounds(ty.bound_list());
                self.predicates.push(WherePredicate::Bounds {
                    binder: Vec::new(),
                    subject,
                    bounds,
                });
                own
            }
        }
    }

    pub(super) fn bounds(&mut self, list: Option<ast::BoundList>) -> Vec<Bound> {
        let Some(list) = list else { return Vec::new() };
        let mut bounds: Vec<Bound> = list.bounds().filter_map(|bound| self.bound(&bound)).collect();
        if let Some(captures) = list.captures() {
            bounds.push(Bound::Captures(
                captures.args().filter_map(|arg| self.generic_arg(&arg)).collect(),
            ));
        }
        bounds
    }

    fn bound(&mut self, bound: &ast::Bound) -> Option<Bound> {
        if let Some(lifetime) = bound.lifetime() {
            return Some(Bound::Lifetime(lifetime.text()));
        }
        let (binder, path) = (self.binder(bound.binder()), self.ty(&bound.ty()?));
        Some(Bound::Trait { binder, path, is_optional: bound.is_optional() })
    }

    pub(super) fn binder(&mut self, binder: Option<ast::Binder>) -> Vec<Name> {
        self.bound_lifetimes(binder.and_then(|binder| binder.generics()))
    }

    fn bound_lifetimes(&mut self, list: Option<ast::GenericParamList>) -> Vec<Name> {
        let mut names = Vec::new();
        for param in list.iter().flat_map(ast::GenericParamList::params) {
            match param.lifetime().map(|lifetime| lifetime.text()) {
                Some(name) if names.contains(&name) => {
                    self.error(
                        Code::DuplicateName,
                        param.range(),
                        format!("`{name}` is declared twice"),
                    );
                }
                Some(name) => names.push(name),
                None => {
                    self.error(Code::Unsupported, param.range(), "only lifetimes can be bound here")
                }
            }
        }
        names
    }

    pub(super) fn row(&mut self, row: &ast::Row) -> Row {
        self.with_impl_trait(ImplTrait::Refused, |this| Row {
            effects: row.effects().map(|effect| this.ty(&effect)).collect(),
            tail: row.tail().map(|tail| this.ty_or_missing(tail.ty(), tail.range())),
        })
    }

    /// `None` if it is half typed.
    pub(super) fn path(&mut self, path: Option<ast::Path>) -> Option<Path> {
        let path = path?;
        let root = match path.qualified_self() {
            Some(qualified) => {
                self.with_impl_trait(ImplTrait::Refused, |this| PathRoot::Qualified {
                    ty: this.ty_or_missing(qualified.ty(), qualified.range()),
                    as_trait: qualified.as_trait().map(|ty| this.ty(&ty)),
                })
            }
            None if path.is_global() => PathRoot::Global,
            None => PathRoot::Plain,
        };
        let segments: Box<[Segment]> =
            path.segments().map(|it| self.segment(&it)).collect::<Option<_>>()?;
        (!segments.is_empty()).then_some(Path { root, segments, scope: self.scope })
    }

    fn segment(&mut self, segment: &ast::PathSegment) -> Option<Segment> {
        let name = segment.name_ref()?.text();
        let Some(list) = segment.paren_args() else {
            return Some(self.segment_with_args(name, segment.generic_args()));
        };
        self.with_impl_trait(ImplTrait::Refused, |this| {
            let params = TypeRef::Tuple(list.types().map(|ty| this.ty(&ty)).collect());
            let params = this.alloc_type(params, list.range());
            let result = this.ret_type(segment.ret_type());
            let nowhere = TextRange::empty(list.range().end());
            let result =
                result.unwrap_or_else(|| this.alloc_type(TypeRef::Tuple(Box::new([])), nowhere));
            Some(Segment {
                name,
                args: Box::new([GenericArg::Type(params)]),
                bindings: Box::new([(Name::new("Output"), AssocBinding::Equals(result))]),
                is_parenthesized: true,
                row: segment.row().map(|row| this.row(&row)),
            })
        })
    }

    pub(super) fn segment_with_args(
        &mut self,
        name: Name,
        list: Option<ast::GenericArgList>,
    ) -> Segment {
        let (mut args, mut bindings) = (Vec::new(), Vec::new());
        for arg in list.iter().flat_map(ast::GenericArgList::args) {
            match &arg {
                ast::GenericArg::AssocArg(assoc) => self.assoc_binding(assoc, &mut bindings),
                _ if !bindings.is_empty() => {
                    let message = "generic arguments come before associated types";
                    self.error(Code::Syntax, arg.range(), message);
                    args.extend(self.generic_arg(&arg));
                }
                _ => args.extend(self.generic_arg(&arg)),
            }
        }
        Segment { args: args.into(), bindings: bindings.into(), ..Segment::plain(name) }
    }

    fn assoc_binding(&mut self, assoc: &ast::AssocArg, bindings: &mut Vec<(Name, AssocBinding)>) {
        let Some(name) = assoc.name_ref().map(|name| name.text()) else { return };
        let mut own_args = assoc.generic_args().into_iter().flat_map(|list| list.args());
        if own_args.any(|arg| !matches!(arg, ast::GenericArg::LifetimeArg(_))) {
            return self.unsupported(assoc.range(), "constraints on a generic associated type are");
        }
        let binding = match assoc.bound_list() {
            Some(list) => AssocBinding::Bounds(self.bounds(Some(list))),
            None => AssocBinding::Equals(self.ty_or_missing(assoc.ty(), assoc.range())),
        };
        bindings.push((name, binding));
    }

    pub(super) fn generic_arg(&mut self, arg: &ast::GenericArg) -> Option<GenericArg> {
        Some(match arg {
            ast::GenericArg::TypeArg(it) => match it.ty() {
                Some(ast::Type::RowType(row)) => GenericArg::Row(self.row(&row.row()?)),
                ty => GenericArg::Type(self.ty_or_missing(ty, it.range())),
            },
            ast::GenericArg::LifetimeArg(it) => GenericArg::Lifetime(it.lifetime()?.text()),
            ast::GenericArg::ConstArg(it) => {
                GenericArg::Const(self.constant(it.expr(), it.range()))
            }
            ast::GenericArg::AssocArg(_) => return None,
        })
    }
}

/// `impl Iterator<Item = impl Debug>` is allowed, but `impl Into<impl Debug>` is not.
fn is_argument_of_impl(ty: &ast::ImplType) -> bool {
    let mut outer = ty.syntax().ancestors().skip(1).map(|node| node.kind());
    outer.find(|kind| matches!(kind, SyntaxKind::ImplType | SyntaxKind::AssocArg))
        == Some(SyntaxKind::ImplType)
}
