//! From the types that a `Store` spells to written types.
//!
//! A name is looked up under the kind that its position expects. Whatever fails is reported
//! once and becomes an error value, which later stages accept in silence.

mod args;
mod assoc;
mod bounds;
mod capabilities;
mod effects;
mod indices;
mod kinds;
mod object;
mod path;
mod protocols;
mod region;
mod restricted;
mod roles;
mod rows;

use teras_hir::diagnostic::Part;
use teras_hir::signature::ParamKind;
use teras_hir::store::{Bound, Expr, ExprId, TypeId, TypeRef};
use teras_hir::{Code, Db, DefId, DefKind, Diagnostic, Node, Site, Store, signature};

pub(crate) use args::count;
pub use args::hole_args;
pub(crate) use assoc::{supertrait_bounds, trait_named_by};

pub(crate) use kinds::describe_kind;
pub use path::PathValue;
use region::{Binder, Elision, Lifetime};

use crate::decl::{self, generic_parent};
use crate::resource::{self, Form};
use crate::{Const, FnSig, Fold, Interned, OpaqueId, Param, Predicate, Region, Ty, TyKind, eval};

/// No type is larger or deeper than this, so that no walk over one hangs or overflows the stack.
pub const MAX_TYPE_SIZE: u32 = 100_000;
pub const MAX_TYPE_DEPTH: u32 = 600;

pub struct Lowering<'a> {
    db: &'a dyn Db,
    def: DefId,
    store: &'a Store,
    part: Part,
    pub diagnostics: Vec<Diagnostic>,
    /// The declared parameters, innermost item first.
    scope: Vec<ScopeParam>,
    binders: Vec<Binder>,
    /// The names that the enclosing `Rec`s bind, outermost first.
    protocol_variables: Vec<teras_hir::Name>,
    elision: Elision,
    /// The lifetimes written or elided so far, from which a result takes its own.
    mentioned: Vec<Lifetime>,
    /// Those of them that an elided result may take: none from inside a `fn` type or `Fn` bound.
    offered: Vec<Lifetime>,
    /// The index of the next parameter that an elided lifetime adds.
    pub(crate) next_param: u32,
    /// The lifetime of a `dyn` type that stands right here and names none.
    object_default: Option<Region>,
    /// Each type lowered, parts before wholes. Empty for a body.
    pub(crate) recorded: Vec<(TypeId, Ty)>,
    /// Each trait predicate lowered from a bound, with its path. Empty for a body.
    pub(crate) recorded_bounds: Vec<(TypeId, Predicate)>,
    /// The arguments of an `impl Trait`, where one may stand.
    pub(crate) opaque_args: Option<crate::Args>,
    pub(crate) opaques: Vec<(TypeId, Vec<Predicate>)>,
}

#[derive(Clone, Copy)]
struct ScopeParam {
    param: Param,
    kind: ParamKind,
}

impl<'a> Lowering<'a> {
    pub fn for_body(db: &'a dyn Db, def: DefId, store: &'a Store) -> Lowering<'a> {
        Lowering::new(db, def, store, Part::Body)
    }

    pub(crate) fn for_signature(db: &'a dyn Db, def: DefId) -> Lowering<'a> {
        Lowering::new(db, def, &signature(db, def).store, Part::Signature)
    }

    /// For an expression inside a type, where lifetimes may be left out even in a signature.
    pub(crate) fn for_expression(
        db: &'a dyn Db,
        def: DefId,
        store: &'a Store,
        part: Part,
    ) -> Lowering<'a> {
        Lowering {
            elision: Elision::To(Lifetime::Free(Region::Erased)),
            ..Lowering::new(db, def, store, part)
        }
    }

    fn new(db: &'a dyn Db, def: DefId, store: &'a Store, part: Part) -> Lowering<'a> {
        let mut scope = Vec::new();
        for owner in std::iter::successors(Some(def), |&owner| generic_parent(db, owner)) {
            let first = decl::first_declared(db, owner);
            let signature = signature(db, owner);
            scope.extend(signature.generics.iter().enumerate().map(|(position, own)| {
                let name = Interned::new(decl::declared_name(signature, position));
                let param = Param { index: first + position as u32, name };
                ScopeParam { param, kind: own.kind }
            }));
        }
        let elision = match (part, def.kind(db)) {
            (Part::Body, _) => Elision::To(Lifetime::Free(Region::Erased)),
            (_, DefKind::Const | DefKind::Static) => Elision::To(Lifetime::Free(Region::Static)),
            _ => Elision::Forbidden,
        };
        Lowering {
            db,
            def,
            store,
            part,
            diagnostics: Vec::new(),
            scope,
            binders: Vec::new(),
            protocol_variables: Vec::new(),
            elision,
            mentioned: Vec::new(),
            offered: Vec::new(),
            next_param: decl::first_declared(db, def) + signature(db, def).generics.len() as u32,
            object_default: None,
            recorded: Vec::new(),
            recorded_bounds: Vec::new(),
            opaque_args: None,
            opaques: Vec::new(),
        }
    }

    fn site(&self, id: TypeId) -> Site {
        Site { def: self.def, node: Node::Type(self.part, id) }
    }

    fn error(&mut self, code: Code, site: Site, message: impl Into<String>) {
        self.report(Diagnostic::error(code, site, message));
    }

    fn report(&mut self, diagnostic: Diagnostic) {
        if !self.diagnostics.contains(&diagnostic) {
            self.diagnostics.push(diagnostic);
        }
    }

    /// The innermost parameter of this name, of whatever kind.
    fn find_param(&self, name: &str) -> Option<ScopeParam> {
        self.scope.iter().copied().find(|found| found.param.name.as_str() == name)
    }

    /// The parameter that a type is nothing but the name of.
    fn as_param(&self, id: TypeId) -> Option<ScopeParam> {
        match &self.store.types[id] {
            TypeRef::OwnParam(index) => self.scope.get(*index as usize).copied(),
            TypeRef::Path(path) => self.find_param(&path::lone_segment(path)?.name),
            _ => None,
        }
    }

    /// Whether `_` may stand here. Reports it if not.
    fn allows_hole(&mut self, site: Site) -> bool {
        if self.part == Part::Signature {
            let message = "`_` cannot stand in a signature, where nothing is inferred";
            self.error(Code::IllFormedType, site, message);
        }
        self.part == Part::Body
    }

    pub fn ty(&mut self, id: TypeId) -> Ty {
        let mut ty = self.unchecked_ty(id);
        if ty.size() > MAX_TYPE_SIZE || ty.depth() > MAX_TYPE_DEPTH {
            self.error(Code::LimitExceeded, self.site(id), "this type is too large");
            ty = Ty::error();
        }
        if self.part == Part::Signature {
            self.recorded.push((id, ty));
        }
        ty
    }

    fn ty_with_object_default(&mut self, id: TypeId, default: Option<Region>) -> Ty {
        self.object_default = default;
        self.ty(id)
    }

    fn unchecked_ty(&mut self, id: TypeId) -> Ty {
        let site = self.site(id);
        let object_default = self.object_default.take();
        Ty::new(match &self.store.types[id] {
            TypeRef::Missing => TyKind::Error,
            TypeRef::Infer if self.allows_hole(site) => TyKind::Hole,
            TypeRef::Infer => TyKind::Error,
            TypeRef::Never => TyKind::Never,
            TypeRef::Path(path) => return self.type_path(path, site, object_default),
            TypeRef::Tuple(items) => {
                TyKind::Tuple(items.iter().map(|&item| self.ty(item)).collect())
            }
            TypeRef::Ref { lifetime, mutability, target } => {
                let region = self.region(lifetime.as_ref(), site);
                let mut target = self.ty_with_object_default(*target, Some(region));
                // The library spells these types out.
                if !self.def.is_in_library(self.db) {
                    target = resource::pointee(self.db, *mutability, target);
                }
                TyKind::Ref(region, *mutability, target)
            }
            TypeRef::Auth(target) => {
                let target = self.ty_with_object_default(*target, object_default);
                return resource::under_labels(target, |ty| Form::Auth.with(self.db, &[ty]));
            }
            TypeRef::Restricted(resource, traits) => {
                return self.restricted(*resource, traits, site);
            }
            TypeRef::RawPtr { mutability, target } => TyKind::RawPtr(*mutability, self.ty(*target)),
            TypeRef::Array { element, len } => {
                TyKind::Array(self.ty(*element), self.constant(*len, Ty::usize()))
            }
            TypeRef::Slice(element) => TyKind::Slice(self.ty(*element)),
            TypeRef::FnPtr { binder, params, result, row, is_unsafe } => {
                self.enter_binder(binder, site);
                let (params, result) = self.call_shape(params, *result);
                let row = row.as_ref().and_then(|row| self.row(row));
                self.binders.pop();
                TyKind::FnPtr(FnSig { params, result, row, is_unsafe: *is_unsafe })
            }
            TypeRef::Dyn(bounds) => return self.object(bounds, object_default, site),
            TypeRef::Opaque(bounds) => return self.opaque(id, bounds),
            TypeRef::OwnParam(_) => match self.as_param(id) {
                Some(found) => return self.param_as_type(found, site),
                None => TyKind::Error,
            },
            TypeRef::Labeled(inner, level) => TyKind::Labeled(self.ty(*inner), self.level(*level)),
            TypeRef::Tainted(inner, taint) => TyKind::Tainted(self.ty(*inner), self.taint(*taint)),
            TypeRef::Complement(_) | TypeRef::RoleBound { .. } => {
                self.error(Code::KindMismatch, site, "expected a type, found a role");
                TyKind::Error
            }
            TypeRef::Join(..) | TypeRef::Meet(..) => {
                self.error(Code::KindMismatch, site, "expected a type, found a level");
                TyKind::Error
            }
        })
    }

    fn param_as_type(&mut self, found: ScopeParam, site: Site) -> Ty {
        if matches!(found.kind, ParamKind::Type | ParamKind::Index(_)) {
            return Ty::new(TyKind::Param(found.param));
        }
        self.wrong_kind(site, "a type", &found.param.name, kinds::describe_param(found.kind));
        Ty::error()
    }

    /// An `impl Trait` in a result. A lifetime that it does not capture is `'static` in its
    /// arguments, so that it holds exactly the borrows that its arguments show.
    fn opaque(&mut self, written: TypeId, bounds: &'a [Bound]) -> Ty {
        let site = self.site(written);
        let Some(identity) = self.opaque_args else {
            let message = "`impl Trait` can stand only in a function's parameters and result";
            self.error(Code::IllFormedType, site, message);
            return Ty::error();
        };
        let id = OpaqueId { owner: self.def, written };
        let capturing_all = Ty::new(TyKind::Opaque(id, identity));
        let outer_binders = std::mem::take(&mut self.binders);
        let first_mention = self.mentioned.len();
        let mut predicates = Vec::new();
        self.bounds_with_sized(capturing_all, bounds, site, &mut predicates);
        self.binders = outer_binders;

        let lists_captures = bounds.iter().any(|bound| matches!(bound, Bound::Captures(_)));
        let is_async = matches!(&signature(self.db, self.def).kind,
            teras_hir::signature::SignatureKind::Function(it) if it.is_async && it.result == Some(written));
        let captures_all = is_async
            || !lists_captures
                && generic_parent(self.db, self.def).is_some_and(|parent| {
                    parent.kind(self.db) == DefKind::Trait
                        || decl::impl_trait_ref(self.db, parent).is_some()
                });
        let captured = &self.mentioned[first_mention..];
        let ty = capturing_all.map_regions(&mut |region, _| {
            let is_captured = captures_all || captured.contains(&Lifetime::Free(region));
            if is_captured { region } else { Region::Static }
        });
        let predicates =
            predicates.iter().map(|&bound| replace(bound, capturing_all, ty)).collect();
        self.opaques.push((written, predicates));
        ty
    }

    /// An array length or a const argument, whose type is `expected`.
    pub fn constant(&mut self, mut expr: ExprId, expected: Ty) -> Const {
        let site = Site { def: self.def, node: Node::Expr(self.part, expr) };
        while let Expr::Block { statements, tail: Some(tail), .. } = &self.store.exprs[expr]
            && statements.is_empty()
        {
            expr = *tail;
        }
        if self.store.exprs[expr] == Expr::Hole {
            return if self.allows_hole(site) { Const::Hole } else { Const::Error };
        }
        if let Expr::Path(path) = &self.store.exprs[expr] {
            return self.constant_path(path, expected, site);
        }
        let result = eval::expression(self.db, self.def, self.part, expr, expected);
        self.evaluated(result)
    }

    fn constant_path(
        &mut self,
        path: &'a teras_hir::store::Path,
        expected: Ty,
        site: Site,
    ) -> Const {
        match self.value_path(path, site) {
            PathValue::ConstParam(param, ty)
                if ty == expected || ty.is_error() || expected.is_error() =>
            {
                Const::Param(param)
            }
            PathValue::ConstParam(_, ty) => {
                let (expected, found) = (expected.display(self.db), ty.display(self.db));
                self.error(
                    Code::TypeMismatch,
                    site,
                    format!("expected `{expected}`, found `{found}`"),
                );
                Const::Error
            }
            value => {
                let result = eval::path(self.db, site, value, expected);
                self.evaluated(result)
            }
        }
    }

    fn evaluated(&mut self, result: Result<Const, eval::Failure>) -> Const {
        result.unwrap_or_else(|failure| {
            if let Some(diagnostic) = failure.into_diagnostic() {
                self.report(diagnostic);
            }
            Const::Error
        })
    }
}

/// Replaces one type by another, at any depth.
pub(crate) fn replace<T: Fold>(value: T, from: Ty, to: Ty) -> T {
    struct Replace(Ty, Ty);
    impl crate::Folder for Replace {
        fn ty(&mut self, ty: Ty) -> Ty {
            if ty == self.0 { self.1 } else { ty.fold_parts(self) }
        }
    }
    value.fold(&mut Replace(from, to))
}
