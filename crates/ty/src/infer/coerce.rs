//! Implicit conversions, and the common type of several branches.

use teras_hir::store::{Expr, ExprId, Mutability};

use super::autoderef::Autoderef;
use super::checker::{Checker, Expect, Origin, at, reference, rewrite};
use super::closure::PointerUse;
use super::{Adjust, Adjustment};
use crate::{FnSig, Fold, Ty, TyKind};

/// The values that one expression may give: the arms of a `match`, the elements of an array.
pub(super) struct Branches {
    ty: Ty,
    origin: Origin,
    /// Whether the branches decide the type, so that a later one may widen it.
    is_open: bool,
    values: Vec<ExprId>,
    is_empty: bool,
    is_broken: bool,
}

impl Branches {
    /// What the next branch is checked against.
    pub fn expectation(&self) -> Expect {
        if self.is_open { Expect::Hint(self.ty) } else { Expect::Type(self.ty, self.origin) }
    }

    pub fn ty(&self) -> Ty {
        self.ty
    }

    pub fn origin(&self) -> Origin {
        self.origin
    }

    pub fn is_open(&self) -> bool {
        self.is_open
    }

    pub fn give_up(&mut self) {
        self.is_empty = false;
        self.is_broken = true;
    }
}

pub(super) fn borrow(mutability: Mutability, is_two_phase: bool, pointee: Ty) -> Adjustment {
    let is_two_phase = is_two_phase && mutability == Mutability::Mutable;
    let kind = Adjust::Borrow { mutability, is_two_phase };
    Adjustment { kind, target: reference(mutability, pointee) }
}

pub(super) fn can_weaken(from: Mutability, to: Mutability) -> bool {
    from == Mutability::Mutable || to == Mutability::Shared
}

impl Checker<'_> {
    /// Checks an expression and converts its value to `target`.
    pub fn check_coerced(&mut self, expr: ExprId, target: Ty, origin: Origin) -> bool {
        let found = self.check_expr(expr, Expect::Type(target, origin));
        self.coerce(expr, found, target, origin)
    }

    /// Checks an expression whose type nothing prescribes. A `!` may still become any type.
    pub fn check_value(&mut self, expr: ExprId, expect: Expect) -> Ty {
        let found = self.check_expr(expr, expect);
        if self.kind(found) != TyKind::Never {
            return found;
        }
        let any = self.new_var();
        self.try_coerce(expr, found, any, false);
        any
    }

    pub fn coerce(&mut self, expr: ExprId, found: Ty, target: Ty, origin: Origin) -> bool {
        let fits = self.try_coerce(expr, found, target, false);
        if !fits {
            self.report_mismatch(expr, found, target, origin);
        }
        fits
    }

    /// Changes nothing when it fails.
    pub fn try_coerce(&mut self, expr: ExprId, found: Ty, target: Ty, is_argument: bool) -> bool {
        let Some(adjustments) = self.coercion(expr, found, target, is_argument) else {
            return false;
        };
        self.adjust(expr, adjustments);
        true
    }

    /// Applies further adjustments to the value of an expression.
    pub fn adjust(&mut self, expr: ExprId, adjustments: Vec<Adjustment>) {
        let Some(last) = adjustments.last().copied() else { return };
        let borrows_mutably = adjustments.iter().any(|it| {
            use Mutability::Mutable;
            matches!(
                it.kind,
                Adjust::Borrow { mutability: Mutable, .. } | Adjust::RawBorrow(Mutable)
            )
        });
        let all = self.out.adjustments.entry(expr).or_default();
        match &mut all[..] {
            [Adjustment { kind: Adjust::NeverToAny, target }] => *target = last.target,
            _ => all.extend(adjustments),
        }
        if borrows_mutably {
            self.make_place_mutable(expr);
        }
    }

    /// Marks a value as unfit for its place, so that later stages ignore it.
    pub fn invalidate(&mut self, expr: ExprId) {
        self.has_errors = true;
        let invalid = Adjustment { kind: Adjust::Invalid, target: self.types.error };
        self.out.adjustments.entry(expr).or_default().push(invalid);
    }

    fn coercion(
        &mut self,
        expr: ExprId,
        found: Ty,
        target: Ty,
        is_argument: bool,
    ) -> Option<Vec<Adjustment>> {
        (self.unwrapping(expr, found, target, is_argument))
            .or_else(|| self.exact_coercion(expr, found, target, is_argument))
            .or_else(|| self.resource_conversion(expr, found, target).ok())
            .or_else(|| self.attenuation(expr, found, target, is_argument).ok())
            .or_else(|| self.subtyping(expr, found, target).ok())
    }

    pub(super) fn exact_coercion(
        &mut self,
        expr: ExprId,
        found: Ty,
        target: Ty,
        is_argument: bool,
    ) -> Option<Vec<Adjustment>> {
        if found != target {
            self.solve();
        }
        let (found, target) = (self.table.shallow(found), self.table.shallow(target));
        if self.ends_in_object(target) && self.ends_in_object(found) {
            self.note_object_coercion(expr);
        }
        let single = |kind| Some(vec![Adjustment { kind, target }]);
        if found == target && !matches!(found.kind(), TyKind::Ref(..)) {
            return Some(Vec::new());
        }
        if let Some(revealed) = self.reveal_own_opaques(found, target) {
            return if self.unify(revealed, target) { single(Adjust::Opaque) } else { None };
        }
        if let Some(adjustments) = self.unsizing(expr, found, target) {
            return Some(adjustments);
        }
        match (found.kind(), target.kind()) {
            (TyKind::Never, _) => {
                if self.is_unknown(target) {
                    self.diverging_vars.push(target);
                }
                single(Adjust::NeverToAny)
            }
            (TyKind::Ref(_, from, _), TyKind::Ref(_, to, wanted)) if can_weaken(from, to) => {
                let mut adjustments = self.derefs_to(expr, found, wanted)?;
                if adjustments.len() == 1 && from == to && !self.is_place(expr) {
                    return Some(Vec::new());
                }
                adjustments.push(borrow(to, is_argument, wanted));
                Some(adjustments)
            }
            (TyKind::Ref(_, from, pointee), TyKind::RawPtr(to, wanted)) if can_weaken(from, to) => {
                let deref = Adjustment { kind: Adjust::Deref, target: pointee };
                let address = Adjustment { kind: Adjust::RawBorrow(to), target };
                self.unify(pointee, wanted).then(|| vec![deref, address])
            }
            (
                TyKind::RawPtr(Mutability::Mutable, pointee),
                TyKind::RawPtr(Mutability::Shared, wanted),
            ) if self.unify(pointee, wanted) => single(Adjust::Weaken),
            (TyKind::FnDef(..) | TyKind::Closure(..) | TyKind::FnPtr(_), TyKind::FnPtr(wanted)) => {
                self.pointer_conversion(expr, found, wanted)
            }
            _ => self.unify(found, target).then(Vec::new),
        }
    }

    /// Whether it is known by now to point to a `dyn` type, or to have one as its last argument.
    fn ends_in_object(&mut self, ty: Ty) -> bool {
        let last = match ty.kind() {
            TyKind::Ref(_, _, target) | TyKind::RawPtr(_, target) => Some(target),
            TyKind::Adt(_, args) => args.last().and_then(|arg| arg.as_type()),
            _ => None,
        };
        last.map(|last| self.table.shallow(last))
            .is_some_and(|last| matches!(last.kind(), TyKind::Dyn(_)) || self.ends_in_object(last))
    }

    /// A branch is evaluated straight into its place, so it is the one that is converted.
    fn note_object_coercion(&mut self, expr: ExprId) {
        if !self.out.object_coercions.insert(expr) {
            return;
        }
        let branches = match self.expr(expr) {
            Expr::Block { tail, .. } => tail.iter().copied().collect(),
            Expr::If { then, otherwise, .. } => [*then].into_iter().chain(*otherwise).collect(),
            Expr::Match { arms, .. } => arms.iter().map(|arm| arm.body).collect(),
            _ => Vec::new(),
        };
        branches.into_iter().for_each(|branch| self.note_object_coercion(branch));
    }

    /// The dereferences that lead from a reference to a place of the wanted type.
    fn derefs_to(&mut self, expr: ExprId, found: Ty, wanted: Ty) -> Option<Vec<Adjustment>> {
        let mut chain = Autoderef::new(found, at(expr));
        while chain.advance(self) {
            if self.unify(chain.ty(), wanted) {
                return Some(chain.adjustments(chain.depth()));
            }
        }
        None
    }

    fn pointer_conversion(
        &mut self,
        expr: ExprId,
        found: Ty,
        wanted: FnSig,
    ) -> Option<Vec<Adjustment>> {
        let sig = self.callable_sig(found, expr)?;
        let target = Ty::new(TyKind::FnPtr(wanted));
        let weakened = FnSig { is_unsafe: sig.is_unsafe || wanted.is_unsafe, ..sig };
        if !self.unify(Ty::new(TyKind::FnPtr(weakened)), target) {
            return None;
        }
        let mut adjustments = Vec::new();
        if let TyKind::Closure(closure, _) = found.kind() {
            self.closures.as_pointers.push(PointerUse {
                closure: closure.expr,
                at: expr,
                first_branch: None,
            });
        }
        if !matches!(found.kind(), TyKind::FnPtr(_)) {
            let target = Ty::new(TyKind::FnPtr(sig));
            adjustments.push(Adjustment { kind: Adjust::ToFnPointer, target });
        }
        if sig.is_unsafe != wanted.is_unsafe {
            adjustments.push(Adjustment { kind: Adjust::Weaken, target });
        }
        Some(adjustments)
    }

    /// Inside its own function, an `impl Trait` from a recursive call is the type behind it.
    fn reveal_own_opaques(&mut self, found: Ty, target: Ty) -> Option<Ty> {
        if self.hidden_types.is_empty() {
            return None;
        }
        let owner = self.owner;
        let mut is_own = |ty: Ty| matches!(ty.kind(), TyKind::Opaque(id, _) if id.owner == owner);
        let found = self.table.resolve(found);
        if !found.any_type(&mut is_own) || self.table.resolve(target).any_type(&mut is_own) {
            return None;
        }
        let hidden_types = self.hidden_types.clone();
        let is_hidden = hidden_types.iter().any(|it| self.table.shallow(it.1) == target);
        if self.is_unknown(target) && !is_hidden {
            return None;
        }
        let identity = crate::decl::generics(self.db, owner).identity.erase();
        Some(rewrite(found, &mut |ty| {
            let TyKind::Opaque(id, _) = ty.kind() else { return None };
            let &(_, hidden) = hidden_types.iter().find(|it| it.0 == id)?;
            self.unify(ty, Ty::new(TyKind::Opaque(id, identity))).then_some(hidden)
        }))
    }

    // Branches.

    pub fn branches(&mut self, expect: Expect) -> Branches {
        let (ty, is_open) = match expect {
            Expect::Type(ty, _) if !self.is_unknown(ty) => (ty, false),
            _ => (self.new_var(), true),
        };
        let origin = if is_open { Origin::Unknown } else { expect.origin() };
        Branches { ty, origin, is_open, values: Vec::new(), is_empty: true, is_broken: false }
    }

    pub fn add_branch(&mut self, branches: &mut Branches, expr: ExprId, found: Ty) {
        branches.is_empty = false;
        if self.kind(found) == TyKind::Error {
            branches.is_broken = true;
            return;
        }
        let pointers = self.closures.as_pointers.len();
        if !self.try_coerce(expr, found, branches.ty, false) && !self.widen(branches, expr, found) {
            // The branches after a wrong first one would all be blamed for it.
            if branches.is_open && branches.is_broken {
                self.invalidate(expr);
            } else {
                self.report_mismatch(expr, found, branches.ty, branches.origin);
            }
            branches.is_broken = true;
            return;
        }
        if branches.is_open {
            if branches.origin == Origin::Unknown && self.kind(found) != TyKind::Never {
                branches.origin = Origin::Sibling(expr);
            }
            branches.values.push(expr);
            for pointer in &mut self.closures.as_pointers[pointers..] {
                pointer.first_branch = Some(branches.values[0]);
                self.out.expected_closures.insert(pointer.closure);
            }
        }
    }

    /// Adds a branch that has no expression and gives `()`. The caller reports a failure.
    pub fn add_unit_branch(&mut self, branches: &mut Branches) -> bool {
        branches.is_empty = false;
        let fits = self.unify(branches.ty, self.types.unit) || branches.is_broken;
        branches.is_broken |= !fits;
        fits
    }

    /// Converts the earlier branches to a type that the new one has too.
    fn widen(&mut self, branches: &mut Branches, expr: ExprId, found: Ty) -> bool {
        let Some(&first) = branches.values.first() else { return false };
        let is_function = |kind| matches!(kind, TyKind::FnDef(..) | TyKind::Closure(..));
        let mut wider = found;
        if is_function(self.kind(branches.ty)) && is_function(self.kind(found)) {
            let Some(sig) = self.callable_sig(found, expr) else { return false };
            let is_unsafe = self.callable_sig(branches.ty, first).is_some_and(|it| it.is_unsafe);
            wider = Ty::new(TyKind::FnPtr(FnSig { is_unsafe: is_unsafe || sig.is_unsafe, ..sig }));
        }
        let Some(adjustments) = self.coercion(first, branches.ty, wider, false) else {
            return false;
        };
        for &earlier in &branches.values {
            self.adjust(earlier, adjustments.clone());
        }
        branches.ty = wider;
        self.try_coerce(expr, found, wider, false)
    }

    pub fn common_type(&mut self, branches: Branches) -> Ty {
        if branches.is_broken {
            self.silenced()
        } else if branches.is_empty {
            self.types.never
        } else {
            branches.ty
        }
    }
}
