//! Subtyping, and the conversions that keep a value's borrows.

use teras_hir::DefId;
use teras_hir::store::Mutability;
use teras_ty::traits::variance::Variance::{self, *};
use teras_ty::traits::variance::region_variances;
use teras_ty::{Fold, Ty, TyKind, decl, traits};

use super::goals::Goal;
use super::solver::{Cause, Solver, Why};
use super::term::{Opening, Origin, Part, Term};

impl Solver<'_> {
    /// A value of type `from` is put where `to` is wanted.
    pub fn assign(&mut self, from: Term, to: Term, cause: Cause) {
        self.relate(from, to, Covariant, cause);
    }

    /// `as` between raw pointers keeps only what a `dyn` type's table of methods relies on.
    pub fn cast_pointer(&mut self, from: Term, to: Term, cause: Cause) {
        let targets = self.terms.type_part(from, 0).zip(self.terms.type_part(to, 0));
        if let Some((own, other)) = targets
            && let (TyKind::Dyn(a), TyKind::Dyn(b)) = (self.terms.kind(own), self.terms.kind(other))
            && a.principal.is_some()
            && a.principal == b.principal
        {
            let same = self.terms.intern(self.terms.shape(other), &self.terms.parts(own));
            self.assign(same, other, cause);
        }
    }

    /// Like `assign`, where a pointer to a `dyn` type was expected.
    pub fn coerce(&mut self, from: Term, to: Term, cause: Cause) {
        let shape = self.terms.shape(to);
        let is_pointer = match shape.kind() {
            TyKind::Adt(adt, _) => adt.is_in_library(self.db) && !self.is_lock_guard(adt),
            kind => matches!(kind, TyKind::Ref(..) | TyKind::RawPtr(..)),
        };
        if is_pointer && shape == self.terms.shape(from) && self.is_last_part_object(to) {
            self.shorten_object(from, to, Covariant, cause);
        } else {
            self.relate(from, to, Covariant, cause);
        }
    }

    /// It refers to the lock around its value, and is no pointer to that.
    fn is_lock_guard(&self, adt: DefId) -> bool {
        let mut fields = decl::variants(self.db, adt).iter().flat_map(|it| &it.fields);
        fields.any(|field| matches!(field.1.kind(), TyKind::Ref(_, _, to) if to.has_params()))
    }

    /// Whether the last part is a `dyn` type, or a struct that ends in one and has it nowhere else.
    fn is_last_part_object(&self, term: Term) -> bool {
        let Some(&Part::Type(last)) = self.terms.parts(term).last() else { return false };
        let TyKind::Adt(adt, args) = self.terms.kind(last) else {
            return matches!(self.terms.kind(last), TyKind::Dyn(_));
        };
        let mut is_last_param =
            |ty: Ty| matches!(ty.kind(), TyKind::Param(it) if it.index as usize + 1 == args.len());
        let mut fields =
            decl::variants(self.db, adt).iter().flat_map(|it| &it.fields).rev().skip(1);
        self.is_last_part_object(last)
            && !traits::is_sized(self.db, self.types.owner, self.terms.shape(last))
            && !fields.any(|field| field.1.any_type(&mut is_last_param))
    }

    /// A conversion may shorten the lifetime of the `dyn` type at a pointer's end even where that
    /// can be written to, since no value can take its place.
    fn shorten_object(&mut self, from: Term, to: Term, variance: Variance, cause: Cause) {
        let shape = self.terms.shape(to);
        if let TyKind::Dyn(_) = shape.kind() {
            return self.relate(from, to, Covariant, cause);
        }
        let (own, other) = (self.terms.parts(from), self.terms.parts(to));
        for (position, (&a, &b)) in own.iter().zip(&*other).enumerate() {
            let inner = variance.then(self.part_variance(shape, position, own.len()));
            match (a, b) {
                (Part::Type(a), Part::Type(b)) if position + 1 == own.len() => {
                    self.shorten_object(a, b, inner, cause);
                }
                _ => self.relate_part(a, b, inner, cause),
            }
        }
    }

    pub fn equate_each(&mut self, a: &[Part], b: &[Part], cause: Cause) {
        for (&a, &b) in a.iter().zip(b) {
            self.relate_part(a, b, Invariant, cause);
        }
    }

    pub fn relate_part(&mut self, a: Part, b: Part, variance: Variance, cause: Cause) {
        match (a, b) {
            (Part::Type(a), Part::Type(b)) => self.relate(a, b, variance, cause),
            (Part::Lifetime(a), Part::Lifetime(b)) => {
                if variance != Contravariant {
                    self.outlives(a, b, cause);
                }
                if variance != Covariant {
                    let is_fixed = variance == Invariant;
                    self.outlives(b, a, Cause { is_fixed, ..cause });
                }
            }
            _ => {}
        }
    }

    /// Where covariant, `a` is a subtype of `b`.
    pub fn relate(&mut self, a: Term, b: Term, variance: Variance, cause: Cause) {
        if a == b || self.relate_protocols(a, b, variance, cause) {
            return;
        }
        let shape = self.terms.shape(a);
        if shape != self.terms.shape(b) {
            return self.relate_unlike(a, b, variance, cause);
        }
        let (own, other) = (self.terms.parts(a), self.terms.parts(b));
        let mut agree = true;
        for position in self.terms.under_binder(a) {
            agree &= self.terms.align(own[position], other[position]);
        }
        match agree {
            true => self.relate_each(shape, &own, &other, variance, cause),
            false => self.goals.push_back((Goal::RelateBinders(a, b, variance), cause)),
        }
    }

    fn relate_each(&mut self, shape: Ty, a: &[Part], b: &[Part], variance: Variance, cause: Cause) {
        for (position, (&own, &other)) in a.iter().zip(b).enumerate() {
            if own != other {
                let inner = self.part_variance(shape, position, a.len());
                self.relate_part(own, other, variance.then(inner), cause);
            }
        }
    }

    /// The variance of one of the `count` parts of a type.
    fn part_variance(&self, shape: Ty, position: usize, count: usize) -> Variance {
        let is_last = position + 1 == count;
        match shape.kind() {
            TyKind::Adt(adt, _) => match region_variances(self.db, adt).get(position) {
                None | Some(Bivariant) => Covariant,
                Some(&variance) => variance,
            },
            TyKind::Ref(_, Mutability::Mutable, _) | TyKind::RawPtr(Mutability::Mutable, _)
                if is_last =>
            {
                Invariant
            }
            TyKind::FnPtr(_) if !is_last => Contravariant,
            TyKind::Dyn(_) if !is_last => Invariant,
            TyKind::FnDef(..)
            | TyKind::Closure(..)
            | TyKind::Projection(..)
            | TyKind::Opaque(..) => Invariant,
            _ => Covariant,
        }
    }

    /// Relates two `fn` or `dyn` types that bind different lifetimes: whichever are chosen for the
    /// supertype, some must fit for the subtype.
    pub fn relate_binders(&mut self, a: Term, b: Term, variance: Variance, cause: Cause) {
        let directions = [(a, b, Contravariant), (b, a, Covariant)];
        for (sub, sup, _) in directions.into_iter().filter(|it| it.2 != variance) {
            let wanted = self.terms.open(sup, &mut Opening::new(Origin::Placeholder));
            let given = self.terms.open(sub, &mut Opening::new(Origin::Inferred));
            let inner = if variance == Invariant { Invariant } else { Covariant };
            self.relate_each(self.terms.shape(a), &given, &wanted, inner, cause);
        }
    }

    /// The shapes differ where one has an `impl Trait` and the other the type behind it.
    fn relate_unlike(&mut self, a: Term, b: Term, variance: Variance, cause: Cause) {
        let (own, other) = (self.terms.kind(a), self.terms.kind(b));
        if let TyKind::Opaque(id, _) = other
            && let Some(hidden) = self.hidden.iter().find(|hidden| hidden.id == id)
            && self.terms.shape(hidden.term) == self.terms.shape(a)
        {
            return self.relate(a, hidden.term, variance, cause);
        }
        if self.relate_views(a, b, variance, cause)
            || self.relate_capabilities(a, b, variance, cause)
        {
            return;
        }
        let is_same_constructor = match (own, other) {
            (TyKind::Adt(own, _), TyKind::Adt(other, _)) => own == other,
            (TyKind::Opaque(..) | TyKind::Projection(..) | TyKind::Closure(..), _) => false,
            _ => std::mem::discriminant(&own) == std::mem::discriminant(&other),
        };
        let (parts, others) = (self.terms.parts(a), self.terms.parts(b));
        if is_same_constructor && parts.len() == others.len() {
            for position in self.terms.under_binder(a) {
                self.terms.align(parts[position], others[position]);
            }
            self.relate_each(self.terms.shape(b), &parts, &others, variance, cause);
        } else if variance == Contravariant {
            self.may_hold(a, &[Part::Type(b)], cause);
        } else {
            self.may_hold(b, &[Part::Type(a)], cause);
        }
    }

    /// For want of anything more exact, `holder` may hold any borrow of the `sources`.
    pub fn may_hold(&mut self, holder: Term, sources: &[Part], cause: Cause) {
        let held = self.terms.free_lifetimes(Part::Type(holder));
        let between = self.terms.lifetime(Origin::Inferred);
        for &source in sources {
            for longer in self.terms.free_lifetimes(source) {
                self.outlives(longer, between, cause);
            }
        }
        held.into_iter().for_each(|shorter| self.outlives(between, shorter, cause));
    }

    /// The conversion of a pointer, or of what it leads to, to one with an unsized end.
    pub fn unsize(&mut self, from: Term, to: Term, variance: Variance, cause: Cause) {
        let (own, other) = (self.terms.parts(from), self.terms.parts(to));
        match (self.terms.kind(from), self.terms.kind(to)) {
            (_, TyKind::Dyn(_)) => {
                self.goals.push_back((Goal::Object(from, to), Why::Object.at(cause.site)));
            }
            (TyKind::Array(..), TyKind::Slice(_)) => {
                self.relate_part(own[0], other[0], variance, cause);
            }
            _ => {
                for (position, (&a, &b)) in own.iter().zip(&*other).enumerate() {
                    let inner = self.part_variance(self.terms.shape(to), position, own.len());
                    match (a, b) {
                        (Part::Type(a), Part::Type(b))
                            if self.terms.shape(a) != self.terms.shape(b) =>
                        {
                            self.unsize(a, b, variance.then(inner), cause);
                        }
                        _ => self.relate_part(a, b, variance.then(inner), cause),
                    }
                }
            }
        }
    }
}
