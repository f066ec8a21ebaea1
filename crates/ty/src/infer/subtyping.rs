//! The coercion to a supertype, and the error where only an index keeps it from applying.

use teras_hir::store::ExprId;
use teras_hir::{Diagnostic, Related};

use super::autoderef::Autoderef;
use super::checker::{Checker, at, reference};
use super::coerce::{borrow, can_weaken};
use super::{Adjust, Adjustment};
use crate::subtype::{Refusal, why_not_covariant};
use crate::{Ty, TyKind};

type Conversion = Result<Vec<Adjustment>, Refusal>;

impl Checker<'_> {
    /// Changes nothing when it fails.
    pub fn subtyping(&mut self, expr: ExprId, found: Ty, target: Ty) -> Conversion {
        let weaken = Adjustment { kind: Adjust::Subtype, target };
        match (self.kind(found), self.kind(target)) {
            (TyKind::Ref(_, from, _), TyKind::Ref(_, to, _)) if can_weaken(from, to) => {
                self.subtyping_after_derefs(expr, found, target)
            }
            (TyKind::FnDef(..) | TyKind::Closure(..), TyKind::FnPtr(_)) => {
                let sig = self.callable_sig(found, expr).ok_or(Refusal::Unrelated)?;
                let pointer = Ty::new(TyKind::FnPtr(sig));
                self.table.subtype(pointer, target)?;
                let own = self.exact_coercion(expr, found, pointer, false);
                Ok([own.ok_or(Refusal::Unrelated)?, vec![weaken]].concat())
            }
            _ => self.table.subtype(found, target).map(|()| vec![weaken]),
        }
    }

    fn subtyping_after_derefs(&mut self, expr: ExprId, found: Ty, target: Ty) -> Conversion {
        let TyKind::Ref(_, mutability, wanted) = self.kind(target) else {
            return Err(Refusal::Unrelated);
        };
        let mut refusal = Refusal::Unrelated;
        let mut chain = Autoderef::new(found, at(expr));
        while chain.advance(self) {
            let sized = match (self.kind(chain.ty()), self.kind(wanted)) {
                (TyKind::Array(_, len), TyKind::Slice(item)) => Ty::new(TyKind::Array(item, len)),
                _ => wanted,
            };
            let weaker = reference(mutability, sized);
            match self.table.subtype(reference(mutability, chain.ty()), weaker) {
                Ok(()) => {
                    let mut adjustments = chain.adjustments(chain.depth());
                    adjustments.push(borrow(mutability, false, chain.ty()));
                    adjustments.push(Adjustment { kind: Adjust::Subtype, target: weaker });
                    if sized != wanted {
                        adjustments.push(Adjustment { kind: Adjust::Unsize, target });
                    }
                    return Ok(adjustments);
                }
                Err(own) if refusal == Refusal::Unrelated => refusal = own,
                Err(_) => {}
            }
        }
        Err(refusal)
    }

    pub fn failed_subtyping(
        &mut self,
        expr: ExprId,
        found: Ty,
        expected: Ty,
    ) -> Option<Diagnostic> {
        let snapshot = self.table.snapshot();
        let own = match self.resource_conversion(expr, found, expected) {
            Err(Refusal::Unrelated) => self.attenuation(expr, found, expected, false),
            own => own,
        };
        let conversion = match own {
            Err(Refusal::Unrelated) => self.subtyping(expr, found, expected),
            own => own,
        };
        self.table.rollback(snapshot);
        let Err(Refusal::Index(refusal)) = conversion else { return None };
        let label = format!("expected `{}`, found `{}`", self.show(expected), self.show(found));
        let mut error = self.error(refusal.code, at(expr), refusal.message).with_label(label);
        error.help = refusal.help;
        for &(holder, position, variance) in refusal.within.iter().rev() {
            let why = why_not_covariant(self.db, holder, position, variance);
            error.related.extend(why.map(|message| Related { site: error.site, message }));
        }
        Some(error)
    }
}
