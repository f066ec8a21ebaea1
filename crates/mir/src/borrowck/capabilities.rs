//! The lifetimes in two capabilities of different types, where one is converted to the other.

use teras_ty::TyKind;
use teras_ty::capability::Kind;
use teras_ty::traits::variance::Variance;

use super::solver::{Cause, Solver};
use super::term::{Part, Term};

impl Solver<'_> {
    /// Tells whether they are such a pair.
    pub fn relate_capabilities(
        &mut self,
        a: Term,
        b: Term,
        variance: Variance,
        cause: Cause,
    ) -> bool {
        let TyKind::Adt(own, _) = self.terms.kind(a) else { return false };
        let other = if let TyKind::Adt(other, _) = self.terms.kind(b) { Some(other) } else { None };
        let parts = self.terms.parts(a);
        if other == Some(own) {
            false
        } else if own.is_capability(self.db) && other.is_some_and(|it| it.is_capability(self.db)) {
            self.equate_each(&parts, &self.terms.parts(b), cause);
            true
        } else if let Some(position) = Kind::of_item(self.db, own).and_then(Kind::wrapped)
            && let Some(&Part::Type(inner)) = parts.get(position)
            && !matches!(self.terms.kind(b), TyKind::Opaque(..))
        {
            self.relate(inner, b, variance, cause);
            true
        } else {
            false
        }
    }
}
