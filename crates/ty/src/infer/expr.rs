//! The walk over a body, and the expressions that need no file of their own.

use teras_hir::diagnostic::Part;
use teras_hir::store::{Expr, ExprId, Mutability};
use teras_hir::{Code, DefKind, Diagnostic, LangItem, Node};

use super::bounds::Why;
use super::checker::{Checker, Expect, Origin, at, implements, reference, rewrite, type_args};
use super::{Adjust, Adjustment, Value, items};
use crate::resource::Form;
use crate::{Const, Fold, Ty, TyKind, decl};

impl Checker<'_> {
    pub fn check_body(&mut self) {
        self.start_effects();
        let root = self.body.root;
        let declared = if self.owner.kind(self.db) == DefKind::Function {
            self.check_params()
        } else {
            decl::type_of(self.db, self.owner).erase()
        };
        self.has_errors |= declared.has_error();
        let declared = self.normalize(declared, at(root));
        let result = self.open_opaques(declared);
        self.opaque_result = (result != declared).then_some(declared);
        self.result = (result, Origin::Result);
        // A result that is unsized, or lost to a syntax error, is the signature's fault.
        if self.has_unsized_tail(result)
            || (result == self.types.unit && self.is_doubtful(self.owner))
        {
            self.result.0 = self.silenced();
        }
        self.check_returned(root);
    }

    /// Returns the function's result type.
    fn check_params(&mut self) -> Ty {
        let sig = items::erased_sig(self.db, self.owner);
        self.may_be_unsafe = sig.is_unsafe;
        self.has_errors |= sig.has_error();
        for (index, &pat) in self.body.params.iter().enumerate() {
            let ty = sig.params.get().get(index).copied().unwrap_or(self.types.error);
            let ty = self.normalize(ty, Node::Pat(pat));
            // A parameter without a size is the signature's error.
            let is_refused =
                self.lacks_size(ty) && self.is_ill_declared(Origin::Parameter(self.owner, index));
            let ty = if is_refused { self.silenced() } else { ty };
            self.check_pat(pat, ty);
        }
        sig.result
    }

    pub fn lacks_size(&mut self, ty: Ty) -> bool {
        self.may_be_unsized(ty)
            && self
                .lang(LangItem::Sized)
                .is_some_and(|sized| !self.may_hold(implements(sized, type_args(&[ty]))))
    }

    /// Replaces each `impl Trait` of the owner by a variable that must meet its bounds.
    fn open_opaques(&mut self, ty: Ty) -> Ty {
        rewrite(ty, &mut |ty| {
            let TyKind::Opaque(id, _) = ty.kind() else { return None };
            if id.owner != self.owner {
                return None;
            }
            if let Some(&(_, hidden)) = self.hidden_types.iter().find(|it| it.0 == id) {
                return Some(hidden);
            }
            let hidden = self.new_var();
            self.hidden_types.push((id, hidden));
            for bound in decl::opaque_bounds(self.db, id) {
                let bound = bound.erase().map_types(&mut |part| self.open_opaques(part));
                self.require(bound, Node::Type(Part::Signature, id.written), Why::Opaque);
            }
            Some(hidden)
        })
    }

    /// Checks a value that leaves the innermost function or closure.
    pub fn check_returned(&mut self, value: ExprId) {
        let (result, origin) = self.result;
        if self.check_coerced(value, result, origin)
            && let Some(target) = self.opaque_result
        {
            self.adjust(value, vec![Adjustment { kind: Adjust::Opaque, target }]);
        }
    }

    pub fn check_expr(&mut self, expr: ExprId, expect: Expect) -> Ty {
        match self.is_half_typed(expr) {
            true => self.check_half_typed(expr, expect),
            false => self.check_whole_expr(expr, expect),
        }
    }

    pub fn check_whole_expr(&mut self, expr: ExprId, expect: Expect) -> Ty {
        let diverged = std::mem::take(&mut self.diverges);
        let ty = self.check_expr_kind(expr, expect);
        let ty = self.table.shallow(ty);
        let ty = self.limit_size(ty, at(expr));
        self.diverges |=
            diverged || (ty == self.types.never && !self.unread_places.contains(&expr));
        self.has_errors |= ty == self.types.error;
        self.out.expr_types.insert(expr, ty);
        self.open_auth(expr, ty)
    }

    /// Checks the parts of something broken, for the errors that they have of their own.
    pub fn check_orphans(&mut self, exprs: impl IntoIterator<Item = ExprId>) -> Ty {
        let error = self.silenced();
        for expr in exprs {
            self.check_expr(expr, Expect::Type(error, Origin::Unknown));
        }
        error
    }

    fn check_expr_kind(&mut self, expr: ExprId, expect: Expect) -> Ty {
        match self.expr(expr) {
            Expr::Missing | Expr::Hole => self.types.error,
            Expr::Literal(literal) => self.check_literal(expr, literal, expect),
            Expr::Local(binding) => {
                self.out.binding_types.get(*binding).copied().unwrap_or(self.types.error)
            }
            Expr::Path(path) if let Some(&used) = self.store.effects.operations.get(&expr) => {
                self.check_effect_operation(expr, path, used)
            }
            Expr::Path(path) => self.check_path_expr(expr, path),
            Expr::Block { statements, tail, is_unsafe } => {
                let was_unsafe = self.may_be_unsafe;
                self.may_be_unsafe |= is_unsafe;
                let ty = self.check_block(expr, statements, *tail, expect);
                self.may_be_unsafe = was_unsafe;
                ty
            }
            &Expr::If { condition, then, otherwise } => {
                self.check_if(expr, condition, then, otherwise, expect)
            }
            &Expr::Let { pat, value } => {
                let ty = self.check_scrutinee(value, &[pat]);
                self.check_pat(pat, ty);
                self.types.bool
            }
            Expr::Match { scrutinee, arms } => self.check_match(*scrutinee, arms, expect),
            &Expr::Loop { body } => self.check_loop(expr, body, expect),
            &Expr::Break { target, value } => self.check_break(expr, target, value),
            Expr::Continue { .. } => self.types.never,
            &Expr::Return(value) => self.check_return(expr, value),
            Expr::Call { callee, args } => self.check_call(expr, *callee, args, expect),
            Expr::MethodCall { receiver, method, args, scope } => {
                self.check_method_call(expr, *receiver, method, args, *scope, expect)
            }
            Expr::Field { base, name } => self.check_field(expr, *base, name),
            &Expr::Index { base, index } => self.check_index(expr, base, index),
            Expr::Struct { path, fields, base } => {
                self.check_struct(expr, path, fields, *base, expect)
            }
            Expr::Tuple(items) => self.check_tuple(items, expect),
            Expr::Array(items) => self.check_array(items, expect),
            &Expr::Repeat { value, count } => self.check_repeat(value, count, expect),
            &Expr::Borrow { mutability, is_raw, place } => {
                let ty = self.check_borrow(mutability, is_raw, place, expect);
                let is_auth = self.store.resources.auth_borrows.contains(&expr);
                if is_auth { self.authorize(expr, place, ty) } else { ty }
            }
            &Expr::Deref(pointer) => self.check_deref(expr, pointer),
            &Expr::Unary { op, operand } => self.check_unary(expr, op, operand, expect),
            &Expr::Binary { op, left, right } => self.check_binary(expr, op, left, right),
            &Expr::Logical { left, right, .. } => {
                self.check_coerced(left, self.types.bool, Origin::Condition);
                let left_diverges = self.diverges;
                self.check_coerced(right, self.types.bool, Origin::Condition);
                self.diverges = left_diverges;
                self.types.bool
            }
            &Expr::Assign { op: None, target, value } => self.check_assign(target, value),
            &Expr::Assign { op: Some(op), target, value } => {
                self.check_compound_assign(expr, op, target, value)
            }
            &Expr::Cast { value, ty } if self.store.resources.dynamic_casts.contains(&expr) => {
                self.check_dynamic_cast(expr, value, ty)
            }
            &Expr::Cast { value, ty } => self.check_cast(expr, value, ty),
            Expr::Closure { params, result, body, .. } => {
                self.check_closure(expr, params, *result, *body, expect)
            }
            &Expr::Raise { value, to } => self.check_raise(value, to, expect),
            &Expr::Declassify { value, level, .. } => {
                self.check_declassify(expr, value, level, expect)
            }
            &Expr::Sanitize { value, sanitizer, form } => {
                self.check_sanitize(expr, value, sanitizer, form)
            }
        }
    }

    fn check_tuple(&mut self, items: &[ExprId], expect: Expect) -> Ty {
        let expected = match expect {
            Expect::Type(ty, _) => match self.settle(ty).kind() {
                TyKind::Tuple(types) if types.len() == items.len() => types.get(),
                _ => &[],
            },
            _ => &[],
        };
        let mut types = Vec::with_capacity(items.len());
        for (index, &item) in items.iter().enumerate() {
            let ty = match expected.get(index) {
                Some(&ty) => {
                    self.check_coerced(item, ty, expect.origin());
                    ty
                }
                None => self.check_value(item, Expect::Nothing),
            };
            if self.is_place(item) {
                self.require_sized(ty, at(item), "an element of a tuple");
            }
            types.push(ty);
        }
        Ty::new(TyKind::Tuple(types.into_iter().collect()))
    }

    fn element_expectation(&mut self, expect: Expect) -> Expect {
        match expect.hint().map(|ty| self.settle(ty).kind()) {
            Some(TyKind::Array(element, _) | TyKind::Slice(element)) => {
                Expect::Type(element, expect.origin())
            }
            _ => Expect::Nothing,
        }
    }

    fn check_array(&mut self, items: &[ExprId], expect: Expect) -> Ty {
        let expect = self.element_expectation(expect);
        let mut elements = self.branches(expect);
        for &item in items {
            // The first element's type is what closures and blocks after it are checked against.
            let expect = match self.is_unknown(elements.ty()) {
                true => expect,
                false => elements.expectation(),
            };
            let found = self.check_expr(item, expect);
            self.add_branch(&mut elements, item, found);
        }
        let element = if items.is_empty() { elements.ty() } else { self.common_type(elements) };
        if let Some(&first) = items.first() {
            self.require_sized(element, at(first), "an element of an array");
        }
        Ty::new(TyKind::Array(element, Const::Value(items.len() as u128)))
    }

    fn check_repeat(&mut self, value: ExprId, count: ExprId, expect: Expect) -> Ty {
        let element = match self.element_expectation(expect) {
            Expect::Type(element, origin) => {
                self.check_coerced(value, element, origin);
                element
            }
            _ => self.check_value(value, Expect::Nothing),
        };
        let len = self.lower_length(count);
        let is_constant = matches!(self.out.expr_paths.get(&value),
            Some(Value::Item(def, _)) if def.kind(self.db) == DefKind::Const);
        if !is_constant
            && !self.body.store.is_const_block(value)
            && !matches!(len, Const::Value(0 | 1) | Const::Error)
            && let Some(copy) = self.lang(LangItem::Copy)
        {
            self.require(implements(copy, type_args(&[element])), at(value), Why::Repeat);
        }
        Ty::new(TyKind::Array(element, len))
    }

    fn check_borrow(
        &mut self,
        mutability: Mutability,
        is_raw: bool,
        place: ExprId,
        expect: Expect,
    ) -> Ty {
        let expect = match expect.hint().map(|ty| self.settle(ty).kind()) {
            // The reference is converted, and not what it borrows.
            Some(TyKind::Ref(_, _, target)) if Form::of(self.db, target).is_some() => {
                Expect::Nothing
            }
            Some(TyKind::Ref(_, _, target) | TyKind::RawPtr(_, target)) => {
                self.expect_maybe_unsized(target, Origin::Unknown)
            }
            Some(TyKind::Error) => expect,
            _ => Expect::Nothing,
        };
        if is_raw {
            self.mark_unread(place, true);
        }
        let ty = self.check_expr(place, expect);
        if mutability == Mutability::Mutable {
            self.make_place_mutable(place);
        }
        if ty == self.types.error {
            return ty;
        }
        if !is_raw {
            return reference(mutability, ty);
        }
        if !self.is_place(place) {
            let message = "a temporary value has no address to take; bind it with `let` first";
            self.report(self.error(Code::TypeMismatch, at(place), message));
        }
        Ty::new(TyKind::RawPtr(mutability, ty))
    }

    fn check_assign(&mut self, target: ExprId, value: ExprId) -> Ty {
        self.mark_unread(target, false);
        let ty = self.check_expr(target, Expect::Nothing);
        if self.check_assignable(target, ty) {
            self.check_coerced(value, ty, Origin::Assigned(target));
            self.require_sized(ty, at(target), "what is assigned");
        } else {
            self.check_orphans([value]);
        }
        self.types.unit
    }

    pub fn check_assignable(&mut self, target: ExprId, ty: Ty) -> bool {
        if ty == self.types.error {
            return false;
        }
        if self.is_place(target) {
            self.make_place_mutable(target);
            return true;
        }
        let error = match self.out.expr_paths.get(&target) {
            Some(Value::Item(def, _)) if def.kind(self.db) == DefKind::Const => {
                let message = format!("`{}` is a constant and cannot change", self.name(*def));
                self.error(Code::Immutable, at(target), message)
            }
            _ => self.unassignable(target, ty),
        };
        self.report(error);
        self.invalidate(target);
        false
    }

    fn unassignable(&mut self, target: ExprId, ty: Ty) -> Diagnostic {
        let error = self.error(Code::TypeMismatch, at(target), "this cannot be assigned to");
        match self.kind(ty) {
            TyKind::Ref(_, Mutability::Mutable, _) => {
                error.with_help("to assign to what it points to, put `*` before it")
            }
            _ => error.with_label("this is a value, not a variable, field or element"),
        }
    }
}
