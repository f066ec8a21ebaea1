//! Bounds, proved again with lifetimes. Inference has shown that they hold once erased, so each
//! step follows the choice that it made and only adds constraints.

use teras_hir::{DefId, DefKind, LangItem};
use teras_ty::traits::variance::Variance;
use teras_ty::{Flags, FnSig, Fold, Predicate, Region, Ty, TyKind, decl, traits};

use super::instantiate::Instance;
use super::solver::{Cause, Solver};
use super::term::{Binding, Lifetime, Opening, Origin, Part, Parts, Term};

/// How many goals one bound may lead to.
const MAX_GOALS: usize = 1_000_000;

#[derive(Clone)]
pub(super) enum Goal {
    Trait(DefId, Parts),
    /// The associated type with these arguments is the term.
    Projection(DefId, Parts, Term),
    /// The first can be turned into the second, a `dyn` type.
    Object(Term, Term),
    /// The first, a function item, can be turned into the second, a pointer.
    Reify(Term, Term),
    /// A `fn` type takes and gives exactly these parts.
    Call(Term, Parts),
    RelateBinders(Term, Term, Variance),
}

impl Solver<'_> {
    /// Requires the bounds of `def`, whose parameters stand for `args`.
    pub fn require_bounds(&mut self, def: DefId, args: &[Part], cause: Cause) {
        if args.is_empty() {
            return;
        }
        let may_borrow = args.iter().any(|&arg| self.terms.may_borrow(arg));
        for &predicate in decl::predicates(self.db, def) {
            if may_borrow || predicate.flags().intersects(Flags::REGION) {
                self.require(predicate, args, cause);
            }
        }
    }

    pub fn require(&mut self, predicate: Predicate, args: &[Part], cause: Cause) {
        if matches!(predicate, Predicate::Trait(bound, _) if self.ignores_lifetimes(bound.def)) {
            return;
        }
        let mut opening = Opening::new(Origin::Placeholder);
        let mut instance = Instance::new(self, args, cause).opening(&mut opening);
        match predicate {
            Predicate::Trait(bound, _) => {
                let args = instance.parts(&bound.args);
                if let Some(&Part::Type(subject)) = args.first()
                    && matches!(self.terms.kind(subject), TyKind::Closure(..))
                    && !self.is_call_trait(bound.def)
                {
                    self.expect_through_supertraits(bound.def, &args, cause);
                }
                self.require_trait(bound.def, args, cause);
            }
            Predicate::Projection { assoc, args, ty } => {
                let (args, value) = (instance.parts(&args), instance.term(ty));
                self.require_projection(assoc, args, value, &opening, cause);
            }
            Predicate::Outlives(longer, shorter) => {
                let (longer, shorter) = (instance.part(longer), instance.lifetime(shorter));
                self.require_outlives(longer, shorter, cause);
            }
            Predicate::Below(..) => {}
        }
    }

    /// A trait such as `trait Rule: Fn(&str) -> &str` gives a closure its signature too.
    fn expect_through_supertraits(&mut self, def: DefId, args: &[Part], cause: Cause) {
        for implied in
            traits::elaborate(self.db, decl::implied_bounds(self.db, def).iter().copied())
        {
            if matches!(implied, Predicate::Projection { .. }) {
                self.require(implied, args, cause);
            }
        }
    }

    pub fn ignores_lifetimes(&self, def: DefId) -> bool {
        def.as_lang_item(self.db) == Some(LangItem::Sized)
            || decl::is_auto_trait(self.db, def) && !self.has_particular_impl(def)
    }

    pub fn require_trait(&mut self, def: DefId, args: Parts, cause: Cause) {
        if args.iter().any(|&arg| self.terms.may_borrow(arg)) {
            self.goals.push_back((Goal::Trait(def, args), cause));
        }
    }

    /// Requires the trait that declares an associated type, which has these arguments.
    pub fn require_trait_of(&mut self, assoc: DefId, args: &[Part], cause: Cause) {
        if let Some(owner) = assoc.parent(self.db)
            && let Some(args) = args.get(..decl::generics(self.db, owner).params.len())
        {
            self.require_trait(owner, args.into(), cause);
        }
    }

    fn require_projection(
        &mut self,
        assoc: DefId,
        args: Parts,
        value: Term,
        opening: &Opening,
        cause: Cause,
    ) {
        if let [Part::Type(callee), Part::Type(params)] = *args
            && assoc.parent(self.db).is_some_and(|owner| self.is_call_trait(owner))
        {
            self.expect_signature(callee, params, value, opening);
        }
        if self.terms.has_lifetimes(value) {
            let actual = self.project(assoc, args, cause);
            self.relate(actual, value, Variance::Invariant, cause);
        }
    }

    pub fn is_call_trait(&self, def: DefId) -> bool {
        matches!(def.as_lang_item(self.db), Some(LangItem::Fn | LangItem::FnMut | LangItem::FnOnce))
    }

    /// Works on the goals until each is met or waits for an undecided lifetime.
    fn pursue(&mut self) {
        loop {
            self.drain();
            let (ready, waiting): (Vec<_>, Vec<_>) = std::mem::take(&mut self.stalled)
                .into_iter()
                .partition(|(goal, _)| self.awaited(goal).is_empty());
            self.stalled = waiting;
            if ready.is_empty() {
                return;
            }
            self.goals.extend(ready);
        }
    }

    /// Lets each function item tell the pointer type that it becomes what that binds, if nothing
    /// else has.
    pub fn reify_functions(&mut self) {
        self.pursue();
        let is_reify = |(goal, _): &mut (Goal, Cause)| matches!(goal, Goal::Reify(..));
        let reified: Vec<_> = self.stalled.extract_if(.., is_reify).collect();
        reified.into_iter().for_each(|(goal, cause)| self.meet(goal, cause));
        self.pursue();
    }

    /// Meets all goals. A lifetime that nothing has shown to be bound is free.
    pub fn settle(&mut self) {
        self.reify_functions();
        while !self.stalled.is_empty() {
            for (goal, cause) in std::mem::take(&mut self.stalled) {
                for lifetime in self.awaited(&goal) {
                    self.terms.decide(lifetime, Binding::Free);
                }
                self.meet(goal, cause);
                self.drain();
            }
        }
    }

    fn drain(&mut self) {
        let mut fuel = MAX_GOALS + self.goals.len();
        while let Some((goal, cause)) = self.goals.pop_front() {
            fuel -= 1;
            if fuel == 0 {
                self.overflow = Some(cause.site);
                self.goals.clear();
            } else if self.awaited(&goal).is_empty() {
                self.meet(goal, cause);
            } else {
                self.stalled.push((goal, cause));
            }
        }
    }

    /// The undecided lifetimes under the binders that the goal must open.
    fn awaited(&self, goal: &Goal) -> Vec<Lifetime> {
        match *goal {
            Goal::Trait(_, ref args) | Goal::Projection(_, ref args, _) => self.awaited_by(args),
            Goal::Object(_, binder) | Goal::Reify(_, binder) | Goal::Call(binder, _) => {
                self.terms.undecided_in(binder)
            }
            Goal::RelateBinders(a, b, _) => {
                [self.terms.undecided_in(a), self.terms.undecided_in(b)].concat()
            }
        }
    }

    /// The undecided lifetimes of the `Self` among a trait's arguments.
    pub fn awaited_by(&self, args: &[Part]) -> Vec<Lifetime> {
        let Some(&Part::Type(subject)) = args.first() else { return Vec::new() };
        self.terms.undecided_in(self.closure_signature(subject).unwrap_or(subject))
    }

    fn meet(&mut self, goal: Goal, cause: Cause) {
        match goal {
            Goal::Trait(def, args) => {
                self.confirm(def, args, cause);
            }
            Goal::Projection(assoc, args, value) => match self.projected(assoc, &args, cause) {
                Some(actual) => self.relate(actual, value, Variance::Invariant, cause),
                None => self.may_hold(value, &args, cause),
            },
            Goal::Object(from, to) => self.make_object(from, to, cause),
            Goal::Reify(from, to) => {
                if let Some(signature) = self.signature(from, cause) {
                    self.relate(signature, to, Variance::Covariant, cause);
                }
            }
            Goal::Call(signature, wanted) => {
                let given = self.terms.open(signature, &mut Opening::new(Origin::Inferred));
                self.equate_each(&given, &wanted, cause);
            }
            Goal::RelateBinders(a, b, variance) => self.relate_binders(a, b, variance, cause),
        }
    }

    fn make_object(&mut self, from: Term, to: Term, cause: Cause) {
        let TyKind::Dyn(object) = self.terms.kind(to) else { return };
        let mut opening = Opening::new(Origin::Placeholder);
        let parts = self.terms.open(to, &mut opening);
        if let Some(&Part::Lifetime(shorter)) = parts.last() {
            let longer = match self.terms.kind(from) {
                TyKind::Dyn(_) => self.terms.parts(from).last().copied(),
                _ => Some(Part::Type(from)),
            };
            longer.into_iter().for_each(|longer| self.require_outlives(longer, shorter, cause));
        }
        for &marker in object.auto_traits.iter() {
            if !self.ignores_lifetimes(marker) {
                self.require_trait(marker, [Part::Type(from)].into(), cause);
            }
        }
        let Some((principal, own)) = object.principal else { return };
        let (own, values) = parts.split_at(own.len());
        let args: Parts = [Part::Type(from)].iter().chain(own).copied().collect();
        for (&(assoc, _), value) in object.bindings.iter().zip(values) {
            let declaring = self.supertrait_args(principal, &args, assoc.parent(self.db), cause);
            if let Some((args, value)) = declaring.into_iter().next().zip(value.as_type()) {
                self.require_projection(assoc, args, value, &opening, cause);
            }
        }
        self.require_trait(principal, args, cause);
    }

    pub fn closure_signature(&self, term: Term) -> Option<Term> {
        match self.terms.kind(term) {
            TyKind::Closure(..) => self.terms.parts(term).last()?.as_type(),
            _ => None,
        }
    }

    /// The `fn` type of something that the language knows how to call.
    pub fn signature(&mut self, callee: Term, cause: Cause) -> Option<Term> {
        match self.terms.kind(callee) {
            TyKind::FnPtr(_) => Some(callee),
            TyKind::FnDef(def, _) => {
                let written = Ty::new(TyKind::FnPtr(binding_own_lifetimes(self.db, def)));
                Some(self.instantiate(written, &self.terms.parts(callee), cause))
            }
            _ => self.closure_signature(callee),
        }
    }
}

/// A function's signature, in which the lifetimes that each call may choose anew are bound.
fn binding_own_lifetimes(db: &dyn teras_hir::Db, def: DefId) -> FnSig {
    decl::fn_sig(db, def).map_regions(&mut |region, depth| match region {
        Region::Param(param) if is_chosen_per_call(db, def, param.index) => {
            Region::Bound { depth, index: param.index }
        }
        _ => region,
    })
}

/// Whether each call chooses the lifetime parameter at `index` anew.
pub(super) fn is_chosen_per_call(db: &dyn teras_hir::Db, def: DefId, index: u32) -> bool {
    def.kind(db) == DefKind::Function
        && index as usize >= decl::generics(db, def).parent_count
        && !decl::early_lifetimes(db, def).contains(&index)
}
