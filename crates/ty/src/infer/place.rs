//! Fields, elements and pointees, and making them mutable once a use turns out to need that.

use teras_hir::resolve::is_field_visible;
use teras_hir::store::{Expr, ExprId, Mutability};
use teras_hir::{Code, DefId, DefKind, LangItem, Name, Node, Site};

use super::autoderef::Autoderef;
use super::bounds::Why;
use super::checker::{Checker, Expect, Origin, at, implements, reference, type_args};
use super::coerce::borrow;
use super::{Adjust, Adjustment, Value};
use crate::{Args, Fold, Ty, TyKind, decl};

impl Checker<'_> {
    pub fn is_place(&self, expr: ExprId) -> bool {
        match self.expr(expr) {
            Expr::Local(_) | Expr::Field { .. } | Expr::Index { .. } | Expr::Deref(_) => true,
            Expr::Path(_) => matches!(self.out.expr_paths.get(&expr),
                Some(Value::Item(def, _)) if def.kind(self.db) == DefKind::Static),
            _ => false,
        }
    }

    /// Notes that a place is only written, or only has its address taken.
    pub fn mark_unread(&mut self, mut place: ExprId, is_address: bool) {
        if is_address {
            self.unread_places.insert(place);
        }
        while let Expr::Field { base, .. } = self.expr(place) {
            self.unread_places.insert(place);
            place = *base;
        }
    }

    pub fn field_type(&mut self, written: Ty, args: Args, node: Node) -> Ty {
        self.has_errors |= written.has_error();
        self.normalize(written.erase().substitute(&args), node)
    }

    pub fn check_field(&mut self, expr: ExprId, base: ExprId, name: &Name) -> Ty {
        let base_ty = self.check_expr(base, Expect::Nothing);
        let mut chain = Autoderef::new(base_ty, at(base));
        let mut private = None;
        let mut is_in_union = false;
        loop {
            let found = match self.known(chain.ty(), at(base)).kind() {
                TyKind::Error => return self.types.error,
                TyKind::Tuple(types) => (name.parse::<usize>().ok())
                    .filter(|index| *name == index.to_string())
                    .and_then(|index| Some((index, *types.get().get(index)?))),
                TyKind::Adt(..) if self.is_view(chain.ty()) => None,
                TyKind::Adt(def, args) => match self.find_field(def, name) {
                    Some((index, ty)) if is_field_visible(self.db, def, index, self.scope) => {
                        is_in_union = def.kind(self.db) == DefKind::Union;
                        Some((index, self.field_type(ty, args, at(expr))))
                    }
                    hidden => {
                        private = private.or(hidden.map(|(index, _)| (def, index)));
                        None
                    }
                },
                _ => None,
            };
            if let Some((index, ty)) = found {
                self.adjust(base, chain.adjustments(chain.depth()));
                self.out.field_indices.insert(expr, index as u32);
                // Following a pointer reads it, even on the way to a place that is only written.
                let is_base_in_union = self.unread_union_fields.contains(&base);
                if (is_in_union && !self.unread_places.contains(&expr))
                    || (is_base_in_union && chain.depth() > 0)
                {
                    self.require_union_read(at(expr));
                } else if is_in_union || is_base_in_union {
                    self.unread_union_fields.insert(expr);
                }
                return ty;
            }
            if !chain.advance(self) {
                break;
            }
        }
        match private {
            _ if chain.is_endless => self.report_endless_deref(&chain),
            None if let Some(error) = self.hidden_member(expr, &chain, name) => self.report(error),
            Some((def, index)) => self.report_private_field(def, index, name, Node::Member(expr)),
            None => self.report_no_field(expr, &chain, name),
        }
    }

    pub fn require_union_read(&mut self, node: Node) {
        let danger = "the union may hold another of its fields";
        self.require_unsafe(node, "reading a field of a union", danger);
    }

    pub fn find_field(&self, adt: DefId, name: &str) -> Option<(usize, Ty)> {
        if adt.kind(self.db) == DefKind::Enum {
            return None;
        }
        let fields = &decl::variants(self.db, adt).first()?.fields;
        fields.iter().position(|field| field.0 == name).map(|index| (index, fields[index].1))
    }

    pub fn report_private_field(&mut self, def: DefId, index: usize, name: &str, node: Node) -> Ty {
        let message = format!("the field `{name}` of `{}` is private", self.name(def));
        let mut error = self.error(Code::PrivateItem, node, message);
        if !def.is_in_library(self.db) {
            let field = Site { def, node: Node::Field(index as u32) };
            error = error.with_related(field, "declared here without `pub`");
        }
        self.report(error)
    }

    pub fn check_deref(&mut self, expr: ExprId, pointer: ExprId) -> Ty {
        let ty = self.check_expr(pointer, Expect::Nothing);
        let ty = self.known(ty, at(pointer));
        if let TyKind::RawPtr(_, pointee) = ty.kind() {
            if !self.unread_places.contains(&expr) {
                let danger = "it may be null, dangling or unaligned";
                self.require_unsafe(at(expr), "dereferencing a raw pointer", danger);
            }
            return pointee;
        }
        if let Some(pointee) = self.builtin_pointee(ty) {
            return pointee;
        }
        if let Some(pointee) = self.overloaded_pointee(ty, at(expr))
            && let Some((_, method)) = self.lang_method(LangItem::Deref, "deref")
        {
            self.adjust(pointer, vec![borrow(Mutability::Shared, false, ty)]);
            self.out.callees.insert(expr, (method, type_args(&[ty])));
            return pointee;
        }
        if self.is_broken(ty) {
            return self.types.error;
        }
        let message = format!("`{}` is not a pointer, so `*` does not apply to it", self.show(ty));
        self.report_lacking(LangItem::Deref, self.error(Code::TypeMismatch, at(expr), message))
    }

    pub fn check_index(&mut self, expr: ExprId, base: ExprId, index: ExprId) -> Ty {
        let base_ty = self.check_expr(base, Expect::Nothing);
        let index_ty = self.check_value(index, Expect::Nothing);
        let index_ty = self.settle(index_ty);
        let mut chain = Autoderef::new(base_ty, at(base));
        loop {
            let ty = self.known(chain.ty(), at(base));
            let mut adjustments = chain.adjustments(chain.depth());
            let mut slice = None;
            match ty.kind() {
                TyKind::Error => return ty,
                TyKind::Array(element, _) | TyKind::Slice(element)
                    if self.is_integer(index_ty) && self.unify(index_ty, self.types.usize) =>
                {
                    self.adjust(base, adjustments);
                    return element;
                }
                TyKind::Array(element, _) => slice = Some(Ty::new(TyKind::Slice(element))),
                _ => {}
            }
            for container in [ty].into_iter().chain(slice) {
                let Some(element) = self.overloaded_index(expr, container, index, index_ty) else {
                    continue;
                };
                adjustments.push(borrow(Mutability::Shared, false, ty));
                if container != ty {
                    let target = reference(Mutability::Shared, container);
                    adjustments.push(Adjustment { kind: Adjust::Unsize, target });
                }
                self.adjust(base, adjustments);
                return element;
            }
            if !chain.advance(self) {
                break;
            }
        }
        if self.is_broken(base_ty) {
            return self.types.error;
        }
        let message = format!("`{}` cannot be indexed", self.show(base_ty));
        let error = self.error(Code::UnsatisfiedBound, at(expr), message);
        let error = match chain.ty().kind() {
            TyKind::Tuple(_) => error.with_help("name an element of a tuple like a field: `.0`"),
            _ => error,
        };
        self.report_lacking(LangItem::Index, error)
    }

    fn overloaded_index(
        &mut self,
        expr: ExprId,
        container: Ty,
        index: ExprId,
        index_ty: Ty,
    ) -> Option<Ty> {
        let (owner, method) = self.lang_method(LangItem::Index, "index")?;
        let key = self.new_var();
        let args = type_args(&[container, key]);
        if !self.may_hold(implements(owner, args)) {
            return None;
        }
        self.require(implements(owner, args), at(index), Why::Index);
        if !self.coerce(index, index_ty, key, Origin::Unknown) || self.is_broken(index_ty) {
            return Some(self.types.error);
        }
        self.out.callees.insert(expr, (method, args));
        Some(self.project(owner, "Output", args, at(index)))
    }

    /// Turns each overloaded `*` and `[]` on the way to a place into its mutable form. Where a
    /// type has none, the borrow checker reports the mutation.
    pub fn make_place_mutable(&mut self, mut expr: ExprId) {
        loop {
            if !self.make_derefs_mutable(expr) {
                return;
            }
            let (base, overload) = match *self.expr(expr) {
                Expr::Field { base, .. } => (base, None),
                Expr::Index { base, .. } => (base, Some((LangItem::IndexMut, "index_mut"))),
                Expr::Deref(base) => (base, Some((LangItem::DerefMut, "deref_mut"))),
                _ => return,
            };
            let base_ty = self.out.expr_types[base];
            if matches!(self.kind(base_ty), TyKind::RawPtr(..)) {
                return;
            }
            if let Some((item, name)) = overload
                && let Some(&(_, args)) = self.out.callees.get(&expr)
            {
                let Some(method) = self.mutable_form(item, name, args, expr) else { return };
                self.out.callees.insert(expr, (method, args));
                self.make_operand_mutable(base);
            }
            expr = base;
        }
    }

    fn mutable_form(
        &mut self,
        item: LangItem,
        name: &str,
        args: Args,
        expr: ExprId,
    ) -> Option<DefId> {
        let (owner, method) = self.lang_method(item, name)?;
        self.may_hold(implements(owner, args)).then(|| {
            self.require(implements(owner, args), at(expr), Why::Projection);
            method
        })
    }

    /// Returns whether the mutation reaches the expression's own place.
    fn make_derefs_mutable(&mut self, expr: ExprId) -> bool {
        let Some(mut adjustments) = self.out.adjustments.remove(&expr) else { return true };
        let mut reaches = true;
        for index in (0..adjustments.len()).rev() {
            let source = match index.checked_sub(1) {
                Some(previous) => adjustments[previous].target,
                None => self.out.expr_types[expr],
            };
            if adjustments[index].kind == Adjust::OverloadedDeref(Mutability::Shared) {
                let args = type_args(&[source]);
                reaches = self.mutable_form(LangItem::DerefMut, "deref_mut", args, expr).is_some();
                if !reaches {
                    break;
                }
                adjustments[index].kind = Adjust::OverloadedDeref(Mutability::Mutable);
            }
        }
        self.out.adjustments.insert(expr, adjustments);
        reaches
    }

    /// Changes the borrow that hands `operand` to `index` or `deref`.
    fn make_operand_mutable(&mut self, operand: ExprId) {
        for adjustment in self.out.adjustments.entry(operand).or_default().iter_mut().rev() {
            let TyKind::Ref(_, _, pointee) = adjustment.target.kind() else { return };
            if adjustment.kind != Adjust::Unsize {
                *adjustment = borrow(Mutability::Mutable, false, pointee);
                return;
            }
            adjustment.target = reference(Mutability::Mutable, pointee);
        }
    }
}
