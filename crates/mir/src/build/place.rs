//! Expressions as places.

use teras_hir::signature::SignatureKind;
use teras_hir::store::{BindingId, Expr, ExprId, Mutability};
use teras_hir::{Code, DefId, DefKind, Diagnostic, LangItem, Site};
use teras_ty::infer::{self, Adjust};
use teras_ty::{IntTy, Ty, TyKind};

use super::Builder;
use super::closure::{outer_binding, outer_local};
use super::scope::Extent;
use super::value::Value;
use crate::body::*;
use crate::draft::Pointee;
use crate::types;

impl<'a> Builder<'a> {
    /// Whether it names memory, as against making a value.
    pub(super) fn is_place(&self, value: Value) -> bool {
        if let Some((last, _)) = value.split() {
            return matches!(
                last.kind,
                Adjust::Deref | Adjust::OverloadedDeref(_) | Adjust::Unwrap
            );
        }
        match self.cx.store.exprs[value.expr] {
            Expr::Local(_) | Expr::Field { .. } | Expr::Index { .. } | Expr::Deref(_) => true,
            Expr::Path(_) => self.named_static(value.expr).is_some(),
            _ => false,
        }
    }

    /// The place that it names, or a temporary that holds its value.
    pub(super) fn place(&mut self, value: Value<'a>) -> Place {
        self.place_promoting(value, false)
    }

    /// Like `place`, but a constant that may be borrowed for ever is put in static memory.
    pub(super) fn place_to_borrow(&mut self, value: Value<'a>, mutability: Mutability) -> Place {
        let promotes =
            mutability == Mutability::Shared || types::array_len(self.ty(value)) == Some(0);
        self.place_promoting(value, promotes)
    }

    fn place_promoting(&mut self, value: Value<'a>, promotes: bool) -> Place {
        if !self.is_place(value) {
            return self.materialize(value, promotes).into();
        }
        let (ty, site) = (self.ty(value), self.site(value));
        let place = match value.split() {
            Some((last, inner)) => match last.kind {
                Adjust::OverloadedDeref(mutability) => self.deref_by_trait(inner, mutability, ty),
                Adjust::Unwrap => Some(
                    self.place(inner).project(ProjectionKind::Field { variant: 0, index: 0 }, ty),
                ),
                _ => self.deref(inner, ty),
            },
            None => self.named_place(value.expr, promotes),
        };
        place.unwrap_or_else(|| self.unknown(ty, site).into())
    }

    fn named_place(&mut self, expr: ExprId, promotes: bool) -> Option<Place> {
        let ty = self.cx.expr_ty(expr);
        match self.cx.store.exprs[expr] {
            Expr::Local(binding) => Some(self.variable_place(binding)),
            Expr::Deref(base) if self.is_overloaded(expr) => {
                self.place_by_trait(expr, &[base], Pointee::Target)
            }
            Expr::Index { base, index } if self.is_overloaded(expr) => {
                self.place_by_trait(expr, &[base, index], Pointee::Element)
            }
            Expr::Deref(base) => self.deref(self.value(base), ty),
            Expr::Field { base, .. } => {
                let base = self.place_promoting(self.value(base), promotes);
                let index = *self.cx.inference.field_indices.get(&expr)?;
                let has_fields =
                    matches!(self.place_ty(&base).kind(), TyKind::Adt(..) | TyKind::Tuple(_));
                has_fields.then(|| base.project(ProjectionKind::Field { variant: 0, index }, ty))
            }
            Expr::Index { base, index } => {
                let index = self.value(index);
                let base = self.place_promoting(self.value(base), promotes);
                let position = self.temporary(types::integer(IntTy::Usize), self.site(index));
                self.evaluate_index(position, index, &base);
                types::element(self.place_ty(&base))?;
                Some(base.project(ProjectionKind::Index(position), ty))
            }
            _ => self
                .named_static(expr)
                .map(|def| self.static_place(def, ty, self.cx.expr_site(expr))),
        }
    }

    /// In `a[i][j]`, `j` may not replace the pointer to the slice that `i` has already picked from.
    fn evaluate_index(&mut self, position: Local, index: Value<'a>, base: &Place) {
        let last = |test: fn(&Projection) -> bool, end: usize| {
            base.projections[..end].iter().rposition(test)
        };
        let pointer =
            last(|step| matches!(step.kind, ProjectionKind::Index(_)), base.projections.len())
                .filter(|&at| {
                    at > 0 && matches!(base.projections[at - 1].ty.kind(), TyKind::Slice(_))
                })
                .and_then(|at| last(|step| step.kind == ProjectionKind::Deref, at));
        let Some(pointer) = pointer.filter(|_| !self.is_inert(index)) else {
            return self.evaluate(position, index);
        };
        let pointer =
            Place { local: base.local, projections: base.projections[..pointer].to_vec() };
        let first = self.start_block(self.site(index));
        self.evaluate(position, index);
        self.changes_since(first, |place, verb, site| {
            if place.leads_to(&pointer) {
                let message = format!("an index cannot {verb} what is being indexed");
                let error = Diagnostic::error(Code::BorrowConflict, site, message);
                self.cx.report(error.with_help("compute the index in a statement of its own"));
            }
        });
    }

    pub(super) fn variable_place(&mut self, binding: BindingId) -> Place {
        if let Some(&reference) = self.guard_variables.get(&binding) {
            return Place::from(reference)
                .project(ProjectionKind::Deref, self.cx.binding_ty(binding));
        }
        match self.is_closure && !self.variables.contains_key(&binding) {
            true => outer_local(binding).into(),
            false => self.variable(binding).into(),
        }
    }

    pub(super) fn place_ty(&self, place: &Place) -> Ty {
        match outer_binding(place.local) {
            Some(binding) if place.projections.is_empty() => self.cx.binding_ty(binding),
            _ => place.ty(&self.body),
        }
    }

    pub(super) fn named_static(&self, expr: ExprId) -> Option<DefId> {
        match *self.cx.inference.expr_paths.get(&expr)? {
            infer::Value::Item(def, _) if def.kind(self.cx.db) == DefKind::Static => Some(def),
            _ => None,
        }
    }

    fn static_place(&mut self, def: DefId, ty: Ty, site: Site) -> Place {
        let pointer_ty = match teras_hir::signature(self.cx.db, def).kind {
            SignatureKind::Static { mutability: Mutability::Mutable, .. } => {
                Ty::new(TyKind::RawPtr(Mutability::Mutable, ty))
            }
            _ => types::reference(Mutability::Shared, ty),
        };
        let address = Operand::constant(Constant::Static(def), pointer_ty, site);
        let pointer = self.compute(Rvalue::Use(address), pointer_ty, site);
        self.pointers.insert(pointer, Pointee::Static(def));
        Place::from(pointer).project(ProjectionKind::Deref, ty)
    }

    fn deref(&mut self, pointer: Value<'a>, target: Ty) -> Option<Place> {
        let ty = self.ty(pointer);
        let is_borrowed = matches!(ty.kind(), TyKind::Ref(..) | TyKind::RawPtr(..));
        let base = if is_borrowed && !self.is_place(pointer) {
            // Only what it points to can be borrowed, so it needs no storage of its own.
            let local = self.temporary(ty, self.site(pointer));
            self.evaluate(local, pointer);
            local.into()
        } else {
            self.place(pointer)
        };
        self.cx.types.pointee(self.place_ty(&base))?;
        Some(base.project(ProjectionKind::Deref, target))
    }

    /// `*deref(&base)` or `*deref_mut(&mut base)`.
    fn deref_by_trait(
        &mut self,
        base: Value<'a>,
        mutability: Mutability,
        target: Ty,
    ) -> Option<Place> {
        let (base_ty, site) = (self.ty(base), self.site(base));
        let place = self.place_to_borrow(base, mutability);
        let method = match mutability {
            Mutability::Shared => self.trait_method(LangItem::Deref, "deref")?,
            Mutability::Mutable => self.trait_method(LangItem::DerefMut, "deref_mut")?,
        };
        let borrowed = self.borrow(place.clone(), mutability, site);
        let pointer = self.temporary(types::reference(mutability, target), site);
        let callee = self.library_callee(method, &[base_ty]);
        self.call(pointer, callee, vec![borrowed], site);
        self.pointers.insert(pointer, Pointee::Target(place));
        Some(Place::from(pointer).project(ProjectionKind::Deref, target))
    }

    /// An overloaded `*a` or `a[i]`, whose first operand is already adjusted to a borrow.
    fn place_by_trait(
        &mut self,
        expr: ExprId,
        operands: &[ExprId],
        pointee: fn(Place) -> Pointee,
    ) -> Option<Place> {
        let (ty, site) = (self.cx.expr_ty(expr), self.cx.expr_site(expr));
        let &(def, args) = self.cx.inference.callees.get(&expr)?;
        let is_mutable = def.name(self.cx.db).ends_with("_mut");
        let mutability = if is_mutable { Mutability::Mutable } else { Mutability::Shared };
        let pointer = self.temporary(types::reference(mutability, ty), site);
        let base = self.held_operand(self.value(operands[0]));
        if let Some(Statement {
            kind: StatementKind::Assign(_, Rvalue::Borrow(_, place)), ..
        }) = self.body.blocks[self.current].statements.last()
        {
            self.pointers.insert(pointer, pointee(place.clone()));
        }
        let mut all = vec![base];
        all.extend(operands.get(1).map(|&index| self.held_operand(self.value(index))));
        self.call(pointer, Callee::Item { def, args, written: None }, all, site);
        Some(Place::from(pointer).project(ProjectionKind::Deref, ty))
    }

    pub(super) fn borrow(&mut self, place: Place, mutability: Mutability, site: Site) -> Operand {
        let ty = types::reference(mutability, self.place_ty(&place));
        Operand::moved(self.compute(Rvalue::Borrow(mutability.into(), place), ty, site), site)
    }

    /// Evaluates into a temporary that can be borrowed and is dropped with its scope.
    pub(super) fn materialize(&mut self, value: Value<'a>, promotes: bool) -> Local {
        let site = self.site(value);
        let local = self.temporary(self.ty(value), site);
        let extent = match self.extended.get(&value.expr) {
            _ if promotes && self.is_promotable(value) => Extent::Static,
            Some(&extent) => extent,
            None => Extent::Scope(self.temporary_scope()),
        };
        match extent {
            Extent::Static => {
                self.body.locals[local].kind = LocalKind::Promoted;
                self.evaluate(local, value);
            }
            Extent::Scope(scope) => {
                self.emit(StatementKind::StorageLive(local), site);
                self.evaluate(local, value);
                self.schedule_cleanup(scope, local);
            }
        }
        local
    }

    pub(super) fn trait_method(&self, owner: LangItem, name: &str) -> Option<DefId> {
        let db = self.cx.db;
        let methods = teras_hir::lang_item(db, owner)?.children(db);
        methods.iter().copied().find(|method| method.name(db) == name)
    }

    /// A library function, with `types` for its type parameters.
    pub(super) fn library_callee(&self, def: DefId, types: &[Ty]) -> Callee {
        Callee::Item { def, args: self.cx.types.arguments_for(def, types), written: None }
    }
}
