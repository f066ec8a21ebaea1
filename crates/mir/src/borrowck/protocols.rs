//! The lifetimes in the messages of two protocols, which may be folded in different ways.

use teras_hir::Db;
use teras_ty::Ty;
use teras_ty::protocol::{self, Form, PairKind, Unfolding};
use teras_ty::traits::variance::Variance;

use super::solver::{Cause, Solver};
use super::term::{Part, Term};

struct Terms<'s, 'a> {
    solver: &'s mut Solver<'a>,
    cause: Cause,
}

impl Solver<'_> {
    /// False where neither term is a protocol.
    pub fn relate_protocols(&mut self, a: Term, b: Term, variance: Variance, cause: Cause) -> bool {
        if [a, b].iter().all(|&term| Form::of(self.db, self.terms.shape(term)).is_none()) {
            return false;
        }
        let is_outermost = self.memo.protocols.is_empty();
        let slot = variance as usize;
        let mut seen = std::mem::take(self.memo.protocols.entry(slot).or_default());
        let pairs = protocol::pairs(&mut Terms { solver: self, cause }, (a, b), &mut seen);
        self.memo.protocols.insert(slot, seen);
        if pairs.is_none() {
            self.may_hold(a, &[Part::Type(b)], cause);
            self.may_hold(b, &[Part::Type(a)], cause);
        }
        for pair in pairs.into_iter().flatten() {
            match pair.kind {
                PairKind::Received(own, other) => self.relate(own, other, variance, cause),
                PairKind::Sent(own, other) => {
                    self.relate(own, other, variance.then(Variance::Contravariant), cause);
                }
                PairKind::Unlike => {}
            }
        }
        if is_outermost {
            self.memo.protocols.clear();
        }
        true
    }
}

impl Unfolding for Terms<'_, '_> {
    type Node = Term;

    fn db(&self) -> &dyn Db {
        self.solver.db
    }

    fn ty(&self, node: Term) -> Ty {
        self.solver.terms.shape(node)
    }

    fn parts(&self, node: Term) -> Vec<Term> {
        self.solver.terms.parts(node).iter().filter_map(|part| part.as_type()).collect()
    }

    fn body(&mut self, named: Term) -> Option<Term> {
        self.solver.field(named, 0, 0, self.cause)
    }

    fn rebuild(
        &mut self,
        node: Term,
        ty: Ty,
        replace: &mut dyn FnMut(&mut Self, Term) -> Term,
    ) -> Term {
        let mut parts = self.solver.terms.parts(node).to_vec();
        for part in &mut parts {
            if let Part::Type(term) = part {
                *term = replace(self, *term);
            }
        }
        self.solver.terms.intern(ty, &parts)
    }
}
