//! The signatures of closures, and what passes between a closure's body and the body around it.
//!
//! A closure takes its signature from the bound that is expected of it, or else from its own
//! annotations. Its body is then checked with the lifetimes of its type as given ones. What it
//! needs of those becomes a constraint of the body that makes it.

use rustc_hash::FxHashMap;
use teras_hir::store::{Expr, ExprId};
use teras_ty::{Arg, Region, Ty, TyKind};

use super::instantiate::{unlabeled, written_parts};
use super::solver::{Cause, Solver};
use super::term::{Binding, Lifetime, Opening, Origin, Part, Term, Terms};
use super::typing::Typing;
use crate::body::Body;

/// What a closure's body needs, in the lifetimes of the body around it.
pub(super) enum Requirement {
    Lifetime { longer: Lifetime, shorter: Lifetime, causes: Vec<Cause> },
    Type { shape: Ty, shorter: Lifetime, cause: Cause },
}

impl<'a> Solver<'a> {
    /// Lets a closure bind what an `Fn` bound on it binds. `opening` is that of the bound.
    pub fn expect_signature(
        &mut self,
        callee: Term,
        params: Term,
        result: Term,
        opening: &Opening,
    ) {
        let Some(signature) = self.closure_signature(callee) else { return };
        let expected = [&self.terms.parts(params), &[Part::Type(result)][..]].concat();
        for (&own, wanted) in self.terms.parts(signature).iter().zip(expected) {
            let (mut owns, mut wanteds) = (Vec::new(), Vec::new());
            self.terms.walk(own, 0, &mut |lifetime, depth| owns.push((lifetime, depth)));
            self.terms.walk(wanted, 0, &mut |lifetime, _| wanteds.push(lifetime));
            for ((own, depth), wanted) in owns.into_iter().zip(wanteds) {
                match opening.chosen.iter().find(|chosen| chosen.1 == wanted) {
                    Some(&(index, _)) => self.terms.decide(own, Binding::Bound { depth, index }),
                    None => drop(self.terms.align(Part::Lifetime(own), Part::Lifetime(wanted))),
                }
            }
        }
    }

    /// A solver for the body of a closure of type `closure`, and the types of its parameters and
    /// result.
    pub fn enter_closure(&self, closure: Term, body: &Body) -> (Solver<'a>, Vec<Term>) {
        let outer = |param: teras_ty::Param| {
            let lifetime = self.identity[param.index as usize].as_lifetime();
            Origin::Outer(lifetime.unwrap_or(Lifetime::STATIC))
        };
        let mut inner = Solver::new(self.types, outer);
        inner.assume_bounds(self.types.owner, &inner.identity.clone());
        let pairs = self.identity.iter().zip(inner.identity.iter());
        let mut imported: FxHashMap<Lifetime, Lifetime> =
            pairs.filter_map(|(outer, own)| outer.as_lifetime().zip(own.as_lifetime())).collect();
        imported.insert(Lifetime::STATIC, Lifetime::STATIC);

        let mut own = import(&self.terms, closure, &mut inner.terms, &mut imported);
        let mut signature = Vec::new();
        if let Some(declared) = inner.closure_signature(own) {
            let parts = inner.terms.open(declared, &mut Opening::new(Origin::Argument));
            signature.extend(parts.into_iter().filter_map(Part::as_type));
        }
        signature.iter().for_each(|&term| inner.assume_well_formed(term));
        let receiver = body.locals[body.params[0]].ty;
        if let TyKind::Ref(..) = receiver.kind() {
            let call = inner.terms.lifetime(Origin::Call);
            own = inner.terms.intern(receiver, &[Part::Lifetime(call), Part::Type(own)]);
            inner.assume_well_formed(own);
        }
        signature.insert(0, own);
        (inner, signature)
    }

    pub fn add_requirement(&mut self, requirement: Requirement) {
        match requirement {
            Requirement::Lifetime { mut longer, shorter, causes } => {
                // One link for each cause, so that an error can be traced through the closure.
                for (position, &cause) in causes.iter().enumerate() {
                    let is_last = position + 1 == causes.len();
                    let next =
                        if is_last { shorter } else { self.terms.lifetime(Origin::Inferred) };
                    self.outlives(longer, next, cause);
                    longer = next;
                }
            }
            Requirement::Type { shape, shorter, cause } => {
                let term = self.fresh(shape);
                self.require_outlives(Part::Type(term), shorter, cause);
            }
        }
    }

    /// In a closure, the nearest lifetime of the outer body that is known to outlive this one.
    pub fn outer_bound(&self, lifetime: Lifetime) -> Lifetime {
        let mut longer = self.assumed.longer_than(lifetime).into_iter();
        longer.find_map(|it| self.as_outer(it)).unwrap_or(Lifetime::STATIC)
    }

    pub fn as_outer(&self, lifetime: Lifetime) -> Option<Lifetime> {
        match self.terms.origin(lifetime) {
            Origin::Outer(outer) => Some(outer),
            Origin::Static => Some(Lifetime::STATIC),
            _ => None,
        }
    }
}

fn import(
    from: &Terms,
    term: Term,
    to: &mut Terms,
    known: &mut FxHashMap<Lifetime, Lifetime>,
) -> Term {
    let mut parts = from.parts(term).to_vec();
    for part in &mut parts {
        match part {
            Part::Type(inner) => *inner = import(from, *inner, to, known),
            Part::Lifetime(outer) => {
                *outer = match from.binding(*outer) {
                    Binding::Bound { depth, index } => to.bound(depth, index),
                    Binding::Free | Binding::Undecided => {
                        *known.entry(*outer).or_insert_with(|| to.lifetime(Origin::Outer(*outer)))
                    }
                };
            }
            Part::Other(_) => {}
        }
    }
    to.intern(from.shape(term), &parts)
}

/// Reads from the annotations of a closure's parameters which lifetimes it binds.
struct Annotations<'t> {
    terms: &'t mut Terms,
    /// The index of the next bound lifetime.
    next: u32,
}

impl Annotations<'_> {
    /// `elided` is what a lifetime that is left out here stands for, unless it is a new bound one.
    fn read(&mut self, part: Part, written: Arg, depth: u32, elided: Option<Binding>) {
        match (part, written) {
            (Part::Lifetime(lifetime), Arg::Region(region)) => {
                let binding = match region {
                    Region::Bound { depth, index } => Binding::Bound { depth, index },
                    Region::Erased => elided.unwrap_or_else(|| {
                        self.next += 1;
                        Binding::Bound { depth, index: self.next - 1 }
                    }),
                    Region::Static | Region::Param(_) | Region::Var(_) => Binding::Free,
                };
                self.terms.decide(lifetime, binding);
            }
            (Part::Type(term), Arg::Type(ty)) => self.read_type(term, ty, depth, elided),
            _ => {}
        }
    }

    fn read_type(&mut self, term: Term, written: Ty, depth: u32, object_default: Option<Binding>) {
        let kind = self.terms.kind(term);
        if std::mem::discriminant(&unlabeled(written).kind()) != std::mem::discriminant(&kind) {
            return;
        }
        let (parts, inside) = (self.terms.parts(term), self.terms.under_binder(term));
        for (position, (&part, written)) in parts.iter().zip(written_parts(written)).enumerate() {
            let elided = match (kind, parts[0]) {
                (TyKind::Ref(..), Part::Lifetime(own)) if position == 1 => {
                    Some(self.terms.binding(own))
                }
                (TyKind::Dyn(_), _) if position == inside.end => {
                    object_default.or(Some(Binding::Free))
                }
                _ => None,
            };
            self.read(part, written, depth + u32::from(inside.contains(&position)), elided);
        }
    }
}

impl Typing<'_> {
    /// Decides what no bound has: a lifetime left out of a parameter's type is chosen by each call.
    pub fn decide_signature(&mut self, expr: ExprId, closure: Term) {
        /// Above the indices that any bound uses.
        const FIRST_OWN_INDEX: u32 = 1 << 24;
        let (Some(signature), Expr::Closure { params, result, .. }) =
            (self.solver.closure_signature(closure), &self.names.store.exprs[expr])
        else {
            return;
        };
        let terms = &mut self.solver.terms;
        let parts = terms.parts(signature);
        let written = |annotation: &Option<_>| {
            self.names.inference.written_types.get(annotation.as_ref()?).map(|&ty| Arg::Type(ty))
        };
        let mut annotations = Annotations { terms, next: FIRST_OWN_INDEX };
        for (&part, (_, annotation)) in parts.iter().zip(params) {
            written(annotation).into_iter().for_each(|ty| annotations.read(part, ty, 0, None));
        }
        for lifetime in annotations.terms.undecided_in(signature) {
            annotations.terms.decide(lifetime, Binding::Free);
        }
        if let Some((&part, ty)) = parts.last().zip(written(result)) {
            annotations.read(part, ty, 0, None);
        }
    }
}
