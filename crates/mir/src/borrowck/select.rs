//! The impl, bound or built-in rule behind a trait goal, and the associated types that it gives.

use std::rc::Rc;

use teras_hir::DefId;
use teras_hir::resolve::Namespace;
use teras_ty::traits::{self, ImplSource};
use teras_ty::{Arg, Args, Flags, Fold, Predicate, Region, TraitRef, Ty, TyKind, decl};

use super::goals::Goal;
use super::instantiate::{Instance, unlabeled, written_parts};
use super::solver::{Cause, Solver};
use super::term::{Opening, Origin, Part, Parts, Term};

/// Past this many associated types, each defined by the next, the rest are found later.
const MAX_NESTING: u32 = 32;

impl Solver<'_> {
    /// Requires that a trait is implemented. Returns the impl with its arguments, if one does it.
    pub fn confirm(&mut self, def: DefId, args: Parts, cause: Cause) -> Option<(DefId, Parts)> {
        let key = (def, args.clone());
        if let Some(known) = self.memo.impls.get(&key) {
            return known.clone();
        }
        self.memo.impls.insert(key.clone(), None);
        let goal = TraitRef { def, args: self.terms.erased(&args) };
        if teras_ty::resource::forwards(self.db, goal) {
            let found = self.confirm(def, self.forwarded(&args, goal.self_ty()), cause);
            self.memo.impls.insert(key, found.clone());
            return found;
        }
        let source = traits::select(self.db, self.types.owner, goal)?;
        if let ImplSource::Impl(found, erased) = source {
            // The library's impls for pointers to functions stand for those of every signature.
            if found.is_in_library(self.db)
                && matches!(decl::type_of(self.db, found).kind(), TyKind::FnPtr(_))
            {
                return None;
            }
            let impl_args = self.match_header(found, erased, &args, cause)?;
            self.memo.impls.insert(key, Some((found, impl_args.clone())));
            self.require_bounds(found, &impl_args, cause);
            return Some((found, impl_args));
        }
        if source == ImplSource::Builtin
            && let [Part::Type(subject)] = *args
        {
            self.require_of_parts(def, subject, cause);
        }
        if args.iter().any(|&arg| self.terms.part_has_lifetimes(arg)) {
            if self.is_call_trait(def) && self.call_built_in(&args, cause).is_some() {
                return None;
            }
            if self.match_object(def, &args, cause).is_none() {
                self.match_assumption(def, &args, cause);
            }
        }
        None
    }

    fn match_header(
        &mut self,
        def: DefId,
        erased: Args,
        goal: &[Part],
        cause: Cause,
    ) -> Option<Parts> {
        let header = decl::impl_trait_ref(self.db, def)?.args;
        let mut slots = vec![None; erased.len()];
        self.bind_params(&header, goal, &mut slots);
        let fill =
            |(slot, &arg): (Option<Part>, &Arg)| slot.unwrap_or_else(|| self.fresh_part(arg));
        let args: Parts = slots.into_iter().zip(erased.iter()).map(fill).collect();
        let header = Instance::new(self, &args, cause).parts(&header);
        self.equate_each(&header, goal, cause);
        Some(args)
    }

    /// Gives each parameter in `patterns` the part that stands at its place. Sharing the goal's own
    /// terms lets goals about them be met once.
    fn bind_params(&self, patterns: &[Arg], parts: &[Part], slots: &mut [Option<Part>]) {
        for (&pattern, &part) in patterns.iter().zip(parts) {
            let index = match (pattern, part) {
                (Arg::Region(Region::Param(param)), _) => param.index,
                (Arg::Type(ty), Part::Type(term)) => match unlabeled(ty).kind() {
                    TyKind::Param(param) => param.index,
                    TyKind::Projection(..) | TyKind::FnPtr(_) | TyKind::Dyn(_) => continue,
                    _ => {
                        self.bind_params(&written_parts(ty), &self.terms.parts(term), slots);
                        continue;
                    }
                },
                _ => continue,
            };
            if let Some(slot) = slots.get_mut(index as usize) {
                slot.get_or_insert(part);
            }
        }
    }

    /// Calls a closure, function or pointer with the arguments of an `Fn` goal, and gives the result.
    fn call_built_in(&mut self, args: &[Part], cause: Cause) -> Option<Term> {
        let &[Part::Type(callee), Part::Type(params)] = args else { return None };
        let signature = self.signature(callee, cause)?;
        let mut parts = self.terms.open(signature, &mut Opening::new(Origin::Inferred));
        let result = parts.pop()?;
        self.equate_each(&parts, &self.terms.parts(params), cause);
        result.as_type()
    }

    /// Meets a goal about a `dyn` type by the type's own trait, and gives its associated types.
    fn match_object(&mut self, def: DefId, goal: &[Part], cause: Cause) -> Option<Vec<Part>> {
        let subject = goal.first()?.as_type()?;
        let TyKind::Dyn(object) = self.terms.kind(subject) else { return None };
        let (principal, own) = object.principal?;
        let mut parts = self.terms.open(subject, &mut Opening::new(Origin::Inferred));
        let values = parts.split_off(own.len());
        parts.insert(0, Part::Type(subject));
        let wanted = self.terms.erased(goal);
        let mut offered = self.supertrait_args(principal, &parts, Some(def), cause).into_iter();
        let args = offered.find(|args| self.terms.erased(args) == wanted)?;
        self.equate_each(&args, goal, cause);
        Some(values)
    }

    /// The arguments with which a trait implies `wanted`, which may be the trait itself.
    pub fn supertrait_args(
        &mut self,
        def: DefId,
        args: &[Part],
        wanted: Option<DefId>,
        cause: Cause,
    ) -> Vec<Parts> {
        if wanted == Some(def) {
            return vec![args.into()];
        }
        let own = TraitRef { def, args: decl::generics(self.db, def).identity };
        let mut found = Vec::new();
        for bound in traits::supertraits(self.db, own) {
            if Some(bound.def) == wanted {
                let opening = &mut Opening::new(Origin::Inferred);
                found.push(Instance::new(self, args, cause).opening(opening).parts(&bound.args));
            }
        }
        found
    }

    /// Meets a goal about the trait or associated type `def` by a bound. Gives the type's value.
    fn match_assumption(&mut self, def: DefId, goal: &[Part], cause: Cause) -> Option<Term> {
        let mut offered = self.assumed.predicates.clone();
        let mut subject = goal.first()?.as_type();
        while let Some(alias) = subject {
            let parts = self.terms.parts(alias);
            offered.extend(self.alias_bounds(alias).iter().map(|&bound| (bound, parts.clone())));
            let is_projection = matches!(self.terms.kind(alias), TyKind::Projection(..));
            subject = self.terms.type_part(alias, 0).filter(|_| is_projection);
        }
        let wanted = self.terms.erased(goal);
        let mut fitting = Vec::new();
        for (predicate, args) in offered {
            let (written, value) = match predicate {
                Predicate::Trait(bound, _) if bound.def == def => (bound.args, None),
                Predicate::Projection { assoc, args, ty } if assoc == def => (args, Some(ty)),
                _ => continue,
            };
            let erased = written.erase().substitute(&self.terms.erased(&args));
            if traits::normalize(self.db, self.types.owner, erased) == wanted {
                let opening = &mut Opening::new(Origin::Inferred);
                let mut instance = Instance::new(self, &args, cause).opening(opening);
                let own = instance.parts(&written);
                let value = value.map(|value| instance.term(value));
                fitting.push((own, value, !opening.chosen.is_empty()));
            }
        }
        // Of bounds that differ only in lifetimes, an exact or a higher-ranked one asks the least.
        let best = fitting.iter().position(|it| *it.0 == *goal);
        let best = best.or_else(|| fitting.iter().position(|it| it.2));
        let (own, value, _) = fitting.into_iter().nth(best.unwrap_or(0))?;
        self.equate_each(&own, goal, cause);
        value
    }

    /// The declared bounds of an associated type or an `impl Trait`, over its own parameters.
    pub fn alias_bounds(&mut self, alias: Term) -> Rc<[Predicate]> {
        let db = self.db;
        let declared = match self.terms.kind(alias) {
            TyKind::Projection(assoc, _) => decl::implied_bounds(db, assoc),
            TyKind::Opaque(id, _) => decl::opaque_bounds(db, id),
            _ => return Rc::default(),
        };
        let known = self.memo.alias_bounds.entry(self.terms.shape(alias));
        known.or_insert_with(|| traits::elaborate(db, declared.iter().copied()).into()).clone()
    }

    /// An associated type, normalised.
    pub fn project(&mut self, assoc: DefId, args: Parts, cause: Cause) -> Term {
        let shape = Ty::new(TyKind::Projection(assoc, self.terms.erased(&args)));
        let normal = self.normalize(shape);
        if normal == shape {
            return self.terms.intern(shape, &args);
        }
        // What holds for every lifetime must meet the type's own `where Self: 'a` for each.
        let mut lifetimes = args.iter().filter_map(|part| part.as_lifetime());
        if lifetimes.any(|it| self.terms.origin(it) == Origin::Placeholder) {
            for &bound in decl::own_predicates(self.db, assoc) {
                if let Predicate::Outlives(..) = bound {
                    self.require(bound, &args, cause);
                }
            }
        }
        if !normal.flags().intersects(Flags::REGION | Flags::CLOSURE) {
            return self.fresh(normal);
        }
        let key = (assoc, args.clone());
        match self.memo.projections.get(&key) {
            Some(&Some(known)) => return known,
            Some(None) => return self.approximate(normal, &args, cause),
            None => self.memo.projections.insert(key.clone(), None),
        };
        let value = if self.nesting < MAX_NESTING && self.awaited_by(&args).is_empty() {
            self.nesting += 1;
            let value = self.projected(assoc, &args, cause);
            self.nesting -= 1;
            let value = value.filter(|&value| self.terms.shape(value) == normal);
            value.unwrap_or_else(|| self.approximate(normal, &args, cause))
        } else {
            let value = self.fresh(normal);
            self.goals.push_back((Goal::Projection(assoc, args, value), cause));
            value
        };
        self.memo.projections.insert(key, Some(value));
        value
    }

    fn approximate(&mut self, shape: Ty, args: &[Part], cause: Cause) -> Term {
        let value = self.fresh(shape);
        self.may_hold(value, args, cause);
        value
    }

    pub fn projected(&mut self, assoc: DefId, args: &[Part], cause: Cause) -> Option<Term> {
        let owner = assoc.parent(self.db)?;
        let (trait_args, own) =
            args.split_at_checked(decl::generics(self.db, owner).params.len())?;
        if self.is_call_trait(owner)
            && let Some(result) = self.call_built_in(args, cause)
        {
            return Some(result);
        }
        if let TyKind::Dyn(object) = self.terms.kind(args.first()?.as_type()?)
            && let Some(position) = object.bindings.iter().position(|it| it.0 == assoc)
            && let Some(values) = self.match_object(owner, trait_args, cause)
        {
            return values[position].as_type();
        }
        if let Some(value) = self.match_assumption(assoc, args, cause) {
            return Some(value);
        }
        let (found, impl_args) = self.confirm(owner, trait_args.into(), cause)?;
        Some(match decl::associated_item(self.db, found, assoc.name(self.db), Namespace::Type) {
            Some(item) => {
                self.instantiate(decl::type_of(self.db, item), &[&impl_args, own].concat(), cause)
            }
            None => self.instantiate(decl::type_of(self.db, assoc), args, cause),
        })
    }
}
