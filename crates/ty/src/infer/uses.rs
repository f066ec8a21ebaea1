//! How the body of a closure uses the variables around it. Runs on final types.

use teras_hir::store::{BindingId, Expr, ExprId, Mutability, Pat, PatId, Statement};
use teras_hir::{DefKind, Name};

use super::checker::{Checker, at};
use super::{Adjust, CaptureStep, ClosureKind, Value};
use crate::{Ty, TyKind, decl};

/// A variable from outside the closure, or a part of one.
#[derive(Clone)]
pub(super) struct Place {
    pub binding: BindingId,
    /// Each step, with the type that it is applied to.
    pub steps: Vec<(CaptureStep, Ty)>,
    /// The type after the steps.
    pub ty: Ty,
    /// Set once the place goes on where no capture can: into an element, a variant, a union or
    /// the target of a raw pointer.
    is_cut: bool,
    is_behind_raw_pointer: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Access {
    Read,
    Write,
    Move,
}

#[derive(Clone)]
pub(super) struct Use {
    pub place: Place,
    pub access: Access,
    pub at: ExprId,
}

/// The use that decides the kind of a closure.
#[derive(Clone, Copy)]
pub(super) struct Demand {
    pub kind: ClosureKind,
    pub binding: BindingId,
    pub at: ExprId,
}

impl Place {
    pub fn truncate(&mut self, len: usize) {
        if let Some(&(_, ty)) = self.steps.get(len) {
            self.ty = ty;
            self.steps.truncate(len);
        }
    }

    fn cut(self) -> Place {
        Place { is_cut: true, ..self }
    }

    fn step(mut self, step: CaptureStep, ty: Ty) -> Place {
        if !self.is_cut {
            self.steps.push((step, std::mem::replace(&mut self.ty, ty)));
        }
        self
    }

    fn deref(mut self, pointer: Ty, pointee: Ty) -> Place {
        if matches!(pointer.kind(), TyKind::RawPtr(..)) {
            self.is_cut = true;
            self.is_behind_raw_pointer = true;
        }
        self.step(CaptureStep::Deref, pointee)
    }
}

fn borrowing(mutability: Mutability) -> Access {
    match mutability {
        Mutability::Shared => Access::Read,
        Mutability::Mutable => Access::Write,
    }
}

pub(super) struct UseFinder<'a, 'db> {
    checker: &'a mut Checker<'db>,
    closure: ExprId,
    uses: Vec<Use>,
}

impl<'a, 'db> UseFinder<'a, 'db> {
    pub fn find(checker: &'a mut Checker<'db>, closure: ExprId, body: ExprId) -> Vec<Use> {
        let mut finder = UseFinder { checker, closure, uses: Vec::new() };
        finder.consume(body);
        finder.uses
    }

    fn type_of(&self, expr: ExprId) -> Ty {
        self.checker.out.expr_types.get(expr).copied().unwrap_or(self.checker.types.error)
    }

    fn record(&mut self, place: Option<Place>, access: Access, at: ExprId) {
        if let Some(place) = place {
            let access = if place.is_behind_raw_pointer { Access::Read } else { access };
            self.uses.push(Use { place, access, at });
        }
    }

    /// Records that a value of type `ty` is taken from the place.
    fn take(&mut self, place: Option<Place>, ty: Ty, at: ExprId) {
        if place.is_some() {
            let access = if self.checker.is_copy(ty) { Access::Read } else { Access::Move };
            self.record(place, access, at);
        }
    }

    fn consume(&mut self, expr: ExprId) {
        let (place, ty) = self.adjusted_place(expr);
        self.take(place, ty, expr);
    }

    fn consume_all(&mut self, exprs: impl IntoIterator<Item = ExprId>) {
        exprs.into_iter().for_each(|expr| self.consume(expr));
    }

    fn access(&mut self, expr: ExprId, access: Access) {
        let (place, _) = self.adjusted_place(expr);
        self.record(place, access, expr);
    }

    /// Records the uses inside an expression, and returns the outer place that it stands for.
    fn adjusted_place(&mut self, expr: ExprId) -> (Option<Place>, Ty) {
        let mut place = self.place(expr);
        let mut ty = self.type_of(expr);
        for adjustment in self.checker.out.adjustments.get(&expr).cloned().unwrap_or_default() {
            match adjustment.kind {
                Adjust::Deref => place = place.map(|it| it.deref(ty, adjustment.target)),
                Adjust::Unwrap => place = place.map(Place::cut),
                Adjust::OverloadedDeref(mutability)
                | Adjust::Borrow { mutability, .. }
                | Adjust::RawBorrow(mutability) => {
                    self.record(place.take(), borrowing(mutability), expr);
                }
                Adjust::Invalid => self.record(place.take(), Access::Read, expr),
                Adjust::NeverToAny
                | Adjust::Weaken
                | Adjust::Subtype
                | Adjust::Lend
                | Adjust::Erase
                | Adjust::Unsize
                | Adjust::ToFnPointer
                | Adjust::Opaque => self.take(place.take(), ty, expr),
            }
            ty = adjustment.target;
        }
        (place, ty)
    }

    fn variable(&self, binding: BindingId) -> Option<Place> {
        let ty = *self.checker.out.binding_types.get(binding)?;
        let is_outside = self.checker.store.bindings[binding].closure != Some(self.closure);
        let steps = Vec::new();
        is_outside.then_some(Place {
            binding,
            steps,
            ty,
            is_cut: false,
            is_behind_raw_pointer: false,
        })
    }

    fn field(&self, place: Place, owner: Ty, index: usize, ty: Ty) -> Place {
        match owner.kind() {
            TyKind::Adt(def, _) if def.kind(self.checker.db) != DefKind::Struct => place.cut(),
            TyKind::Error => place.cut(),
            _ => place.step(CaptureStep::Field(index as u32), ty),
        }
    }

    fn place(&mut self, expr: ExprId) -> Option<Place> {
        let ty = self.type_of(expr);
        let is_overloaded = self.checker.out.callees.contains_key(&expr);
        match *self.checker.expr(expr) {
            Expr::Local(binding) => self.variable(binding),
            Expr::Field { base, .. } => {
                let (place, owner) = self.adjusted_place(base);
                match self.checker.out.field_indices.get(&expr) {
                    Some(&index) => Some(self.field(place?, owner, index as usize, ty)),
                    None => place.map(Place::cut),
                }
            }
            Expr::Deref(pointer) if !is_overloaded => {
                let (place, pointer) = self.adjusted_place(pointer);
                let place = if ty.kind() == TyKind::Error { place?.cut() } else { place? };
                Some(place.deref(pointer, ty))
            }
            Expr::Index { base, index } if !is_overloaded => {
                let (place, _) = self.adjusted_place(base);
                self.consume(index);
                place.map(Place::cut)
            }
            _ => {
                self.walk(expr, is_overloaded);
                None
            }
        }
    }

    fn walk(&mut self, expr: ExprId, has_callee: bool) {
        match self.checker.expr(expr) {
            Expr::Missing
            | Expr::Hole
            | Expr::Literal(_)
            | Expr::Path(_)
            | Expr::Continue { .. } => {}
            Expr::Local(_) | Expr::Field { .. } => {}
            Expr::Block { statements, tail, .. } => {
                for statement in statements {
                    match *statement {
                        Statement::Let { pat, value, otherwise, .. } => {
                            value.into_iter().for_each(|value| self.destructure(value, [pat]));
                            self.consume_all(otherwise);
                        }
                        Statement::Expr { expr, .. } => self.consume(expr),
                    }
                }
                self.consume_all(*tail);
            }
            &Expr::If { condition, then, otherwise } => {
                self.consume_all([condition, then].into_iter().chain(otherwise));
            }
            &Expr::Let { pat, value } => self.destructure(value, [pat]),
            Expr::Match { scrutinee, arms } if arms.is_empty() => {
                self.access(*scrutinee, Access::Read);
            }
            Expr::Match { scrutinee, arms } => {
                self.destructure(*scrutinee, arms.iter().map(|arm| arm.pat));
                self.consume_all(
                    arms.iter().flat_map(|arm| arm.guard.into_iter().chain([arm.body])),
                );
            }
            &(Expr::Break { value, .. } | Expr::Return(value)) => self.consume_all(value),
            Expr::MethodCall { receiver, args, .. } if !has_callee => {
                self.access(*receiver, Access::Read);
                self.consume_all(args.iter().copied());
            }
            Expr::Call { callee: first, args } | Expr::MethodCall { receiver: first, args, .. } => {
                self.consume(*first);
                self.consume_all(args.iter().copied());
            }
            Expr::Struct { fields, base, .. } => {
                self.consume_all(fields.iter().map(|field| field.1));
                base.iter().for_each(|&base| self.take_other_fields(base, fields));
            }
            Expr::Tuple(items) | Expr::Array(items) => self.consume_all(items.iter().copied()),
            &Expr::Borrow { mutability, place, .. } => self.access(place, borrowing(mutability)),
            &(Expr::Index { base: left, index: right }
            | Expr::Binary { left, right, .. }
            | Expr::Logical { left, right, .. }) => self.consume_all([left, right]),
            &Expr::Assign { target, value, .. } => {
                self.access(target, Access::Write);
                self.consume(value);
            }
            &(Expr::Loop { body: value }
            | Expr::Repeat { value, .. }
            | Expr::Deref(value)
            | Expr::Unary { operand: value, .. }
            | Expr::Cast { value, .. }
            | Expr::Raise { value, .. }
            | Expr::Declassify { value, .. }
            | Expr::Sanitize { value, .. }) => self.consume(value),
            Expr::Closure { .. } => self.inner_closure(expr),
        }
    }

    fn inner_closure(&mut self, inner: ExprId) {
        for Use { place, access, at } in self.checker.captured_places(inner) {
            let ty = place.ty;
            let place =
                self.variable(place.binding).map(|it| Place { steps: place.steps, ty, ..it });
            match access {
                Access::Move => self.take(place, ty, at),
                _ => self.record(place, access, at),
            }
        }
    }

    /// The `..base` of a struct expression.
    fn take_other_fields(&mut self, base: ExprId, given: &[(Name, ExprId)]) {
        let (Some(place), ty) = self.adjusted_place(base) else { return };
        let TyKind::Adt(def, args) = ty.kind() else { return };
        let Some(variant) = decl::variants(self.checker.db, def).first() else { return };
        for (index, (name, written)) in variant.fields.iter().enumerate() {
            if !given.iter().any(|field| field.0 == *name) {
                let field_ty = self.checker.field_type(*written, args, at(base));
                let field_ty = self.checker.settle(field_ty);
                self.take(Some(self.field(place.clone(), ty, index, field_ty)), field_ty, base);
            }
        }
    }

    fn destructure(&mut self, value: ExprId, pats: impl IntoIterator<Item = PatId>) {
        if let (Some(place), _) = self.adjusted_place(value) {
            pats.into_iter().for_each(|pat| self.match_pat(place.clone(), pat, value));
        }
    }

    /// The type that a pattern is matched against, before references are peeled off it.
    fn matched_type(&self, pat: PatId) -> Ty {
        let out = &self.checker.out;
        let peeled = out.pat_derefs.get(&pat).and_then(|it| it.first());
        peeled.or(out.pat_types.get(pat)).copied().unwrap_or(self.checker.types.error)
    }

    fn match_pat(&mut self, mut place: Place, pat: PatId, at: ExprId) {
        let out = &self.checker.out;
        let Some(&ty) = out.pat_types.get(pat).filter(|ty| ty.kind() != TyKind::Error) else {
            return self.record(Some(place), Access::Read, at);
        };
        for &pointer in out.pat_derefs.get(&pat).into_iter().flatten() {
            if let TyKind::Ref(_, _, pointee) = pointer.kind() {
                place = place.deref(pointer, pointee);
            }
        }
        let variant = match out.pat_paths.get(&pat) {
            Some(&Value::Variant { adt, index, .. }) => {
                let variants = decl::variants(self.checker.db, adt);
                if variants.len() > 1 {
                    self.record(Some(place.clone()), Access::Read, at);
                }
                variants.get(index as usize)
            }
            _ => None,
        };
        let mut fields = Vec::new();
        match &self.checker.store.pats[pat] {
            Pat::Missing | Pat::Wild => {}
            Pat::Path(_) if variant.is_some() => {}
            Pat::Path(_) | Pat::Literal(_) | Pat::Range { .. } => {
                self.record(Some(place.clone()), Access::Read, at);
            }
            Pat::Bind { subpattern, .. } => {
                match self.checker.out.binding_modes.get(&pat).copied().flatten() {
                    Some(mutability) => self.record(Some(place.clone()), borrowing(mutability), at),
                    None => self.take(Some(place.clone()), ty, at),
                }
                subpattern.iter().for_each(|&inner| self.match_pat(place.clone(), inner, at));
            }
            Pat::Tuple { items, rest } | Pat::TupleStruct { items, rest, .. } => {
                let count = match ty.kind() {
                    TyKind::Tuple(types) => types.len(),
                    _ => variant.map_or(0, |variant| variant.fields.len()),
                };
                fields.extend(super::pattern::positions(items, *rest, count));
            }
            Pat::Struct { fields: named, .. } => {
                let declared = variant.map_or(&[][..], |variant| &variant.fields);
                fields.extend(named.iter().filter_map(|(name, pat)| {
                    Some((declared.iter().position(|field| field.0 == *name)?, *pat))
                }));
            }
            Pat::Slice { prefix, rest, suffix } => {
                if matches!(ty.kind(), TyKind::Slice(_)) {
                    self.record(Some(place.clone()), Access::Read, at);
                }
                for &item in prefix.iter().chain(rest).chain(suffix) {
                    self.match_pat(place.clone().cut(), item, at);
                }
            }
            &Pat::Ref { inner, .. } => {
                self.match_pat(place.clone().deref(ty, self.matched_type(inner)), inner, at);
            }
            Pat::Or(alternatives) => {
                alternatives.iter().for_each(|&it| self.match_pat(place.clone(), it, at));
            }
        }
        for (index, field) in fields {
            self.match_pat(
                self.field(place.clone(), ty, index, self.matched_type(field)),
                field,
                at,
            );
        }
    }
}
