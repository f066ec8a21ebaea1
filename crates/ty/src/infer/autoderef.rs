//! The types that repeated dereferencing reaches.

use smallvec::SmallVec;
use teras_hir::store::Mutability;
use teras_hir::{Code, LangItem, Node};

use super::checker::{Checker, implements, type_args};
use super::{Adjust, Adjustment};
use crate::resource::{self, Form};
use crate::{Ty, TyKind};

const MAX_STEPS: usize = 64;

/// A type, and the dereferences applied to it so far.
pub(super) struct Autoderef {
    start: Ty,
    steps: SmallVec<[Adjustment; 4]>,
    node: Node,
    pub is_endless: bool,
}

impl Autoderef {
    pub fn new(start: Ty, node: Node) -> Autoderef {
        Autoderef { start, steps: SmallVec::new(), node, is_endless: false }
    }

    pub fn depth(&self) -> usize {
        self.steps.len()
    }

    pub fn ty(&self) -> Ty {
        self.ty_at(self.depth())
    }

    pub fn ty_at(&self, depth: usize) -> Ty {
        depth.checked_sub(1).map_or(self.start, |step| self.steps[step].target)
    }

    pub fn types(&self) -> impl Iterator<Item = Ty> + '_ {
        (0..=self.depth()).map(|depth| self.ty_at(depth))
    }

    pub fn adjustments(&self, depth: usize) -> Vec<Adjustment> {
        self.steps[..depth].to_vec()
    }

    pub fn push(&mut self, step: Adjustment) {
        self.steps.push(step);
    }

    /// Takes one more step, if there is one.
    pub fn advance(&mut self, checker: &mut Checker<'_>) -> bool {
        if self.depth() == MAX_STEPS {
            self.is_endless = true;
            return false;
        }
        let step = checker.deref_step(self.ty(), self.node);
        self.steps.extend(step);
        step.is_some()
    }
}

impl Checker<'_> {
    /// What a reference or a `Box` points to.
    pub fn builtin_pointee(&mut self, ty: Ty) -> Option<Ty> {
        match self.kind(ty) {
            TyKind::Ref(_, _, pointee) => Some(pointee),
            TyKind::Adt(def, args) if self.is_lang(def, LangItem::Box) => args.first()?.as_type(),
            _ => None,
        }
    }

    /// The `Target` of a type that implements `Deref`.
    pub fn overloaded_pointee(&mut self, ty: Ty, node: Node) -> Option<Ty> {
        use TyKind::{Adt, Dyn, Opaque, Param, Projection};
        if !matches!(self.kind(ty), Adt(..) | Param(_) | Projection(..) | Opaque(..) | Dyn(_)) {
            return None;
        }
        let deref = self.lang(LangItem::Deref)?;
        let args = type_args(&[ty]);
        self.may_hold(implements(deref, args)).then(|| self.project(deref, "Target", args, node))
    }

    fn deref_step(&mut self, ty: Ty, node: Node) -> Option<Adjustment> {
        let (kind, target) = match self.builtin_pointee(ty) {
            Some(pointee) => (Adjust::Deref, pointee),
            None if Form::of(self.db, self.table.shallow(ty)) == Some(Form::Auth) => {
                (Adjust::Unwrap, resource::part(self.table.shallow(ty), 0))
            }
            None => {
                (Adjust::OverloadedDeref(Mutability::Shared), self.overloaded_pointee(ty, node)?)
            }
        };
        Some(Adjustment { kind, target: self.settle(target) })
    }

    pub fn report_endless_deref(&mut self, chain: &Autoderef) -> Ty {
        let message = format!(
            "dereferencing `{}` does not end within {MAX_STEPS} steps",
            self.show(chain.start)
        );
        self.report(self.error(Code::LimitExceeded, chain.node, message))
    }
}
