//! Paths that name values: functions, constants, statics, constructors and associated items.

use teras_hir::resolve::is_field_visible;
use teras_hir::signature::{FieldStyle, SignatureKind};
use teras_hir::store::{ExprId, Mutability, Path, Segment};
use teras_hir::{Code, DefId, DefKind, Node, signature};

use super::checker::{Checker, at};
use super::lookup::Subject;
use super::written::align;
use super::{Value, items};
use crate::decl::{self, Variant};
use crate::lower::{PathValue, hole_args};
use crate::{Arg, Args, Flags, Fold, Ty, TyKind};

pub(super) struct Resolved {
    pub value: Value,
    pub written: Option<Args>,
}

impl<'db> Checker<'db> {
    pub fn check_path_expr(&mut self, expr: ExprId, path: &'db Path) -> Ty {
        let node = at(expr);
        let Some(Resolved { value, written }) = self.resolve_value(path, node) else {
            return self.silenced();
        };
        let ty = match value {
            Value::Variant { adt, index, args } => self.constructor_type(adt, index, args, node),
            Value::Item(def, args) => {
                self.check_static_access(def, expr);
                self.forbid_destructor_call(def, node);
                if self.name(def) == "transmute" && def.is_in_library(self.db) {
                    self.transmutes.push(expr);
                }
                self.item_type(def, args, node)
            }
            Value::ConstParam(param) => {
                decl::const_param_type(self.db, self.owner, param.index as usize)
            }
        };
        if ty != self.types.error {
            self.out.expr_paths.insert(expr, value);
            self.out.written_args.extend(written.map(|written| (expr, written)));
        }
        ty
    }

    pub fn item_type(&mut self, def: DefId, args: Args, node: Node) -> Ty {
        match def.kind(self.db) {
            DefKind::Function => Ty::new(TyKind::FnDef(def, args)),
            _ => self.field_type(decl::type_of(self.db, def), args, node),
        }
    }

    fn check_static_access(&mut self, def: DefId, expr: ExprId) {
        if def.kind(self.db) == DefKind::Static
            && let SignatureKind::Static { mutability, .. } = signature(self.db, def).kind
            && !self.unread_places.contains(&expr)
        {
            let name = self.name(def);
            if mutability == Mutability::Mutable {
                let action = format!("using the `static mut` `{name}`");
                self.require_unsafe(at(expr), &action, "other code may be using it too");
            }
        }
    }

    pub fn variant(&self, adt: DefId, index: u32) -> &'db Variant {
        &decl::variants(self.db, adt)[index as usize]
    }

    fn constructor_type(&mut self, adt: DefId, index: u32, args: Args, node: Node) -> Ty {
        let variant = self.variant(adt, index);
        let name = || items::qualified_name(self.db, variant.def);
        match variant.style {
            FieldStyle::Unit => Ty::new(TyKind::Adt(adt, args)),
            FieldStyle::Tuple if self.has_private_field(variant) => {
                let message =
                    format!("`{}` has private fields, so it cannot be built here", name());
                self.report(self.error(Code::PrivateItem, node, message))
            }
            FieldStyle::Tuple => Ty::new(TyKind::FnDef(variant.def, args)),
            FieldStyle::Named => {
                let error = self
                    .error(Code::TypeMismatch, node, format!("`{}` has named fields", name()))
                    .with_help(format!("write `{}`", self.shape(variant)));
                self.report_absent(error)
            }
        }
    }

    pub fn has_private_field(&self, variant: &Variant) -> bool {
        (0..variant.fields.len()).any(|it| !is_field_visible(self.db, variant.def, it, self.scope))
    }

    /// How a value of the variant is written.
    pub fn shape(&self, variant: &Variant) -> String {
        let name = items::qualified_name(self.db, variant.def);
        let fields: Vec<_> = variant.fields.iter().map(|field| field.0.as_str()).collect();
        match variant.style {
            FieldStyle::Unit => name,
            FieldStyle::Tuple => format!("{name}({})", vec!["_"; fields.len()].join(", ")),
            FieldStyle::Named => format!("{name} {{ {} }}", fields.join(", ")),
        }
    }

    /// Resolves a path in an expression or pattern, and requires the bounds of what it names.
    pub fn resolve_value(&mut self, path: &'db Path, node: Node) -> Option<Resolved> {
        self.resolve_path(path, node, false)
    }

    /// The same for the path before `{`. The value is always a `Variant`.
    pub fn resolve_struct(&mut self, path: &'db Path, node: Node) -> Option<Resolved> {
        self.resolve_path(path, node, true)
    }

    fn resolve_path(&mut self, path: &'db Path, node: Node, is_braced: bool) -> Option<Resolved> {
        let (site, reported) = (self.site(node), self.lowering.diagnostics.len());
        let lowered = match is_braced {
            true => self.lowering.struct_path(path, site),
            false => self.lowering.value_path(path, site),
        };
        let resolved = match lowered {
            // Arguments that do not fit their parameters would only cause further errors.
            _ if self.lowering.diagnostics.len() > reported => None,
            PathValue::Error => None,
            PathValue::ConstParam(param, _) => {
                Some(Resolved { value: Value::ConstParam(param), written: None })
            }
            PathValue::Item(def, written) => self.resolve_item(def, written, node),
            PathValue::Type(written) => self.resolve_constructor(written, None, node),
            PathValue::Associated(written, segment) if is_braced => {
                self.resolve_constructor(written, Some(segment), node)
            }
            PathValue::Associated(written, segment) => {
                self.resolve_associated(written, segment, path.scope, node)
            }
        };
        if let Some(Resolved { value: Value::Variant { .. }, written: Some(written) }) = resolved
            && let Node::Pat(pat) = node
        {
            self.out.written_pat_args.insert(pat, written);
        }
        match resolved.as_ref().map(|it| it.value) {
            Some(Value::Item(def, args) | Value::Variant { adt: def, args, .. }) => {
                self.require_bounds(def, args, node);
            }
            Some(Value::ConstParam(_)) => {}
            None => self.has_errors = true,
        }
        resolved
    }

    fn resolve_item(&mut self, def: DefId, written: Args, node: Node) -> Option<Resolved> {
        let args = self.instantiate(written, node);
        let written = self.spelled(def, written);
        if written.is_some() {
            args.iter()
                .filter_map(|it| it.as_type())
                .for_each(|ty| self.require_well_formed(ty, node));
        }
        let value = match def.kind(self.db) {
            DefKind::Struct | DefKind::Union => Value::Variant { adt: def, index: 0, args },
            DefKind::Variant => {
                let index = decl::variant_index(self.db, def);
                Value::Variant { adt: def.parent(self.db)?, index, args }
            }
            DefKind::Function | DefKind::Const | DefKind::Static => Value::Item(def, args),
            _ => return None,
        };
        Some(Resolved { value, written })
    }

    /// A struct that `Self` or an alias names, or with `segment` a variant of such an enum.
    fn resolve_constructor(
        &mut self,
        written: Ty,
        segment: Option<&Segment>,
        node: Node,
    ) -> Option<Resolved> {
        let ty = self.instantiate(written, node);
        let ty = self.settle(ty);
        let found = match (ty.kind(), segment) {
            (TyKind::Error, _) => return None,
            (TyKind::Adt(adt, _), None) if adt.kind(self.db) != DefKind::Enum => Some(adt),
            (_, None) => None,
            (_, Some(segment)) => self.variant_named(ty, &segment.name),
        };
        match (found, segment) {
            (Some(def), _) => return self.resolved_variant(def, ty, written),
            (None, Some(segment)) => self.report_no_variant(ty, &segment.name, node),
            (None, None) => {
                let message = format!("`{}` is not a struct", self.show(ty));
                self.report(self.error(Code::TypeMismatch, node, message));
            }
        }
        None
    }

    fn variant_named(&self, ty: Ty, name: &str) -> Option<DefId> {
        match ty.kind() {
            TyKind::Adt(adt, _) if adt.kind(self.db) == DefKind::Enum => {
                items::value_member(self.db, adt, name)
            }
            _ => None,
        }
    }

    fn resolved_variant(&mut self, def: DefId, ty: Ty, written: Ty) -> Option<Resolved> {
        let TyKind::Adt(adt, args) = ty.kind() else { return None };
        let index = if def == adt { 0 } else { decl::variant_index(self.db, def) };
        let mut aligned = hole_args(self.db, adt).to_vec();
        align(Arg::Type(decl::type_of(self.db, adt)), Arg::Type(written), &mut aligned);
        let written = self.spelled(adt, Args::from_slice(&aligned));
        Some(Resolved { value: Value::Variant { adt, index, args }, written })
    }

    fn resolve_associated(
        &mut self,
        written: Ty,
        segment: &'db Segment,
        scope: DefId,
        node: Node,
    ) -> Option<Resolved> {
        let ty = self.instantiate(written, node);
        let ty = self.settle(ty);
        if ty.has_error() || segment.name.is_empty() {
            return None;
        }
        if let Some(variant) = self.variant_named(ty, &segment.name) {
            if !segment.args.is_empty() {
                let message = "a variant that is reached through a type takes no generic arguments";
                self.report(self.error(Code::KindMismatch, node, message));
            }
            return self.resolved_variant(variant, ty, written);
        }
        let candidates = self.candidates(&[ty], &segment.name, scope);
        let candidate = match self.pick(&candidates, Subject::Owner(ty)) {
            Ok(candidate) => candidate,
            Err(miss) => {
                self.report_no_associated(node, ty, &segment.name, scope, &candidates, miss);
                return None;
            }
        };
        self.require_well_formed(ty, node);
        let parent = self.match_candidate(candidate, Subject::Owner(ty))?;
        let mut written_parent = hole_args(self.db, candidate.container).to_vec();
        match candidate.container.kind(self.db) {
            DefKind::Trait => written_parent[0] = Arg::Type(written),
            _ => {
                let pattern = decl::type_of(self.db, candidate.container);
                align(Arg::Type(pattern), Arg::Type(written), &mut written_parent);
                if let Node::Expr(_, expr) = node
                    && written.flags().intersects(Flags::WRITTEN)
                {
                    self.out.written_owners.insert(expr, written);
                }
            }
        }
        let def = candidate.item;
        let (args, written) = self.member_args(def, parent, Some(&written_parent), segment, node);
        Some(Resolved { value: Value::Item(def, args), written })
    }
}
