//! The lifetimes in two views of one resource.

use teras_ty::Ty;
use teras_ty::resource;
use teras_ty::traits::variance::Variance;

use super::solver::{Cause, Solver};
use super::term::{Part, Parts, Term};

impl Solver<'_> {
    /// The arguments of a goal about a restricted type, with the resource in its place.
    pub fn forwarded(&self, args: &[Part], wrapper: Ty) -> Parts {
        let open = |&arg: &Part| match arg {
            Part::Type(term) if self.terms.shape(term) == wrapper => {
                self.terms.type_part(term, 0).map_or(arg, Part::Type)
            }
            _ => arg,
        };
        args.iter().map(open).collect()
    }

    /// Tells whether they are such a pair.
    pub fn relate_views(&mut self, a: Term, b: Term, variance: Variance, cause: Cause) -> bool {
        let [own, other] = [a, b].map(|term| self.terms.shape(term));
        let Some(opened) = resource::opened(self.db, own, other) else { return false };
        if opened == [false; 2] {
            return true;
        }
        let open =
            |term, is_opened| if is_opened { self.terms.type_part(term, 0) } else { Some(term) };
        if let Some((a, b)) = open(a, opened[0]).zip(open(b, opened[1])) {
            self.relate(a, b, variance, cause);
        }
        true
    }
}
