//! What it takes for a type to outlive a lifetime, to be well formed, and to be dropped.

use rustc_hash::FxHashSet;
use teras_hir::{DefId, LangItem, Site};
use teras_ty::{Arg, Predicate, Region, TyKind, decl};

use super::implied::outlives_bounds;
use super::instantiate::Instance;
use super::solver::{Cause, Solver, TypeOutlives, Why};
use super::term::{Binding, Lifetime, Part, Term};

/// Only a type that holds itself with growing arguments has more parts to drop.
const MAX_DROPPED_PARTS: usize = 2_000;

impl Solver<'_> {
    pub fn require_outlives(&mut self, longer: Part, shorter: Lifetime, cause: Cause) {
        match longer {
            Part::Lifetime(longer) => self.outlives(longer, shorter, cause),
            Part::Type(term) if self.terms.may_borrow(longer) => {
                self.type_constraints.push(TypeOutlives { term, shorter, cause });
            }
            Part::Type(_) | Part::Other(_) => {}
        }
    }

    /// The lifetimes, parameters and aliases that must all outlive what the part outlives.
    pub fn components(&self, part: Part, found: &mut Vec<Part>) {
        if !self.terms.may_borrow(part) {
            return;
        }
        let Part::Type(term) = part else { return found.push(part) };
        let parts = self.terms.parts(term);
        let parts = match self.terms.kind(term) {
            TyKind::Param(_) | TyKind::Projection(..) | TyKind::Opaque(..) => {
                return found.push(part);
            }
            TyKind::Closure(..) => &parts[..parts.len().saturating_sub(1)],
            _ => &parts,
        };
        parts.iter().for_each(|&part| self.components(part, found));
    }

    /// Takes apart each demand that a type outlives a lifetime.
    pub fn expand_type_constraints(&mut self) {
        let mut seen = FxHashSet::default();
        let mut components = Vec::new();
        while let Some(TypeOutlives { term, shorter, cause }) = self.type_constraints.pop() {
            self.components(Part::Type(term), &mut components);
            for component in components.drain(..) {
                match component {
                    Part::Type(term) if seen.insert((term, shorter)) => {
                        self.opaque_outlives(TypeOutlives { term, shorter, cause });
                    }
                    Part::Lifetime(longer) => self.outlives(longer, shorter, cause),
                    Part::Type(_) | Part::Other(_) => {}
                }
            }
        }
    }

    /// For a type whose contents cannot be seen.
    fn opaque_outlives(&mut self, demand: TypeOutlives) {
        let TypeOutlives { term, shorter, cause } = demand;
        let shape = self.terms.shape(term);
        let declared = self.declared_lifetime(term, cause);
        if declared == Some(Lifetime::STATIC) {
            return;
        }
        let is_assumed = self.assumed.types.iter().any(|known| self.terms.shape(known.0) == shape);
        if is_assumed || matches!(shape.kind(), TyKind::Param(_)) {
            self.type_tests.push(demand);
        } else if let Some(longer) = declared {
            self.outlives(longer, shorter, cause);
        } else {
            for &part in self.terms.parts(term).iter() {
                self.require_outlives(part, shorter, cause);
            }
        }
    }

    /// The lifetime that an associated type or an `impl Trait` is declared to outlive.
    fn declared_lifetime(&mut self, alias: Term, cause: Cause) -> Option<Lifetime> {
        let args = self.terms.parts(alias);
        let mut found = Vec::new();
        for &bound in self.alias_bounds(alias).iter() {
            let Predicate::Outlives(Arg::Type(subject), region) = bound else { continue };
            let is_about_alias = match (subject.kind(), self.terms.kind(alias)) {
                (TyKind::Opaque(own, _), TyKind::Opaque(other, _)) => own == other,
                (TyKind::Projection(own, _), TyKind::Projection(other, _)) => own == other,
                _ => false,
            };
            if is_about_alias {
                found.push(Instance::new(self, &args, cause).lifetime(region));
            }
        }
        found.into_iter().min()
    }

    pub fn assume_outlives(&mut self, longer: Part, shorter: Lifetime) {
        if !self.terms.is_given(shorter) {
            return;
        }
        let mut components = Vec::new();
        self.components(longer, &mut components);
        for component in components {
            match component {
                Part::Lifetime(longer) if self.terms.is_given(longer) => {
                    self.assumed.lifetimes.push((longer, shorter));
                }
                Part::Type(term) => self.assumed.types.push((term, shorter)),
                Part::Lifetime(_) | Part::Other(_) => {}
            }
        }
    }

    pub fn assume_well_formed(&mut self, term: Term) {
        let cause = Why::Plain.at(Site::name(self.types.owner));
        let mut conditions = Vec::new();
        self.conditions(term, cause, &mut FxHashSet::default(), &mut conditions);
        conditions.into_iter().for_each(|(longer, shorter)| self.assume_outlives(longer, shorter));
    }

    pub fn require_well_formed(&mut self, term: Term, cause: Cause) {
        let mut seen = std::mem::take(&mut self.memo.well_formed);
        let mut conditions = Vec::new();
        self.conditions(term, cause, &mut seen, &mut conditions);
        self.memo.well_formed = seen;
        for (longer, shorter) in conditions {
            self.require_outlives(longer, shorter, cause);
        }
    }

    /// A type that the source spells out must also meet the trait bounds of its parts.
    pub fn require_written(&mut self, term: Term, cause: Cause) {
        self.require_well_formed(term, cause);
        let mut pending = vec![term];
        while let Some(term) = pending.pop() {
            if self.terms.has_lifetimes(term) && self.memo.written.insert(term) {
                let parts = self.terms.parts(term);
                match self.terms.kind(term) {
                    TyKind::Adt(adt, _) => self.require_bounds(adt, &parts, cause),
                    TyKind::Dyn(object) => {
                        if let Some(&own) = parts.last()
                            && object.principal.is_some_and(|it| self.demands_static(it.0))
                        {
                            self.require_outlives(own, Lifetime::STATIC, cause);
                        }
                        continue;
                    }
                    TyKind::FnPtr(_)
                    | TyKind::Closure(..)
                    | TyKind::FnDef(..)
                    | TyKind::Opaque(..) => {
                        continue;
                    }
                    _ => {}
                }
                pending.extend(parts.iter().filter_map(|part| part.as_type()));
            }
        }
    }

    /// Whether the trait says `Self: 'static`.
    fn demands_static(&self, trait_def: DefId) -> bool {
        let own = Arg::Type(decl::type_of(self.db, trait_def));
        decl::implied_bounds(self.db, trait_def).contains(&Predicate::Outlives(own, Region::Static))
    }

    /// What must outlive what for the type to have values at all.
    fn conditions(
        &mut self,
        term: Term,
        cause: Cause,
        seen: &mut FxHashSet<Term>,
        found: &mut Vec<(Part, Lifetime)>,
    ) {
        if !self.terms.may_borrow(Part::Type(term)) || !seen.insert(term) {
            return;
        }
        let parts = self.terms.parts(term);
        match self.terms.kind(term) {
            TyKind::Closure(..) | TyKind::FnDef(..) => return,
            TyKind::FnPtr(_) | TyKind::Dyn(_) => {
                for &part in parts.iter() {
                    let mut is_free = true;
                    self.terms.walk(part, 0, &mut |lifetime, _| {
                        is_free &= self.terms.binding(lifetime) == Binding::Free;
                    });
                    if let Some(inner) = part.as_type().filter(|_| is_free) {
                        self.conditions(inner, cause, seen, found);
                    }
                }
                return;
            }
            TyKind::Adt(adt, _) => {
                for &(longer, shorter) in outlives_bounds(self.db, adt) {
                    found.push(self.instantiate_pair(longer, shorter, &parts, cause));
                }
            }
            TyKind::Projection(assoc, _) => {
                for &bound in decl::own_predicates(self.db, assoc) {
                    if let Predicate::Outlives(longer, shorter) = bound {
                        found.push(self.instantiate_pair(longer, shorter, &parts, cause));
                    }
                }
            }
            _ => {
                let reference = self.terms.as_reference(term);
                found.extend(reference.map(|(lifetime, target)| (Part::Type(target), lifetime)));
            }
        }
        for part in parts.iter().filter_map(|part| part.as_type()) {
            self.conditions(part, cause, seen, found);
        }
    }

    pub fn field(&mut self, of: Term, variant: u32, index: u32, cause: Cause) -> Option<Term> {
        let TyKind::Adt(adt, _) = self.terms.kind(of) else {
            return self.terms.type_part(of, index as usize);
        };
        if let Some(&known) = self.memo.fields.get(&(of, variant, index)) {
            return Some(known);
        }
        let declared = decl::variants(self.db, adt).get(variant as usize)?;
        let written = declared.fields.get(index as usize)?.1;
        let term = self.instantiate(written, &self.terms.parts(of), cause);
        self.memo.fields.insert((of, variant, index), term);
        Some(term)
    }

    /// Those of all variants.
    pub fn fields(&mut self, of: Term, cause: Cause) -> Vec<Term> {
        let mut fields = Vec::new();
        for (variant, declared) in (0..).zip(self.types.variants(self.terms.shape(of))) {
            let indices = 0..declared.fields.len() as u32;
            fields.extend(indices.filter_map(|it| self.field(of, variant, it, cause)));
        }
        fields
    }

    /// The lifetimes that must last for a value of this type to be used.
    pub fn used_lifetimes(&mut self, part: Part, cause: Cause, found: &mut Vec<Lifetime>) {
        match part {
            Part::Lifetime(lifetime) => found.push(lifetime),
            Part::Type(term) if self.terms.has_lifetimes(term) => {
                match self.declared_lifetime(term, cause) {
                    Some(declared) => found.push(declared),
                    None => {
                        for &part in self.terms.parts(term).iter() {
                            self.used_lifetimes(part, cause, found);
                        }
                    }
                }
            }
            Part::Type(_) | Part::Other(_) => {}
        }
    }

    /// The lifetimes that must last for a value of this type to be dropped.
    pub fn dropped_lifetimes(&mut self, whole: Term, cause: Cause) -> Vec<Lifetime> {
        let (mut found, mut seen, mut pending) = (Vec::new(), FxHashSet::default(), vec![whole]);
        while let Some(term) = pending.pop() {
            if !self.terms.has_lifetimes(term) || !seen.insert(term) {
                continue;
            }
            if seen.len() > MAX_DROPPED_PARTS + self.terms.shape(whole).size() as usize
                || self.terms.shape(term).depth() > teras_ty::lower::MAX_TYPE_DEPTH
            {
                return self.terms.free_lifetimes(Part::Type(whole));
            }
            match self.owned_parts(term, cause) {
                Some(owned) => pending.extend(owned),
                None => self.used_lifetimes(Part::Type(term), cause, &mut found),
            }
        }
        found
    }

    /// What dropping a value drops in turn, or `None` if a destructor may look at all of it.
    fn owned_parts(&mut self, term: Term, cause: Cause) -> Option<Vec<Term>> {
        let (shape, parts) = (self.terms.shape(term), self.terms.parts(term));
        let types = |parts: &[Part]| parts.iter().filter_map(|part| part.as_type()).collect();
        let lang = match shape.kind() {
            TyKind::Adt(adt, _) => adt.as_lang_item(self.db),
            _ => None,
        };
        match shape.kind() {
            _ if matches!(lang, Some(LangItem::Box | LangItem::PhantomData)) => Some(types(&parts)),
            _ if !self.types.needs_drop(shape) => Some(Vec::new()),
            // The library's containers only drop their elements.
            TyKind::Adt(adt, _) if self.types.has_destructor(shape) => {
                let only_drops = adt.is_in_library(self.db) && adt.has_attr(self.db, "may_dangle");
                only_drops.then(|| types(&parts))
            }
            TyKind::Adt(..) => Some(self.fields(term, cause)),
            TyKind::Tuple(_) | TyKind::Array(..) | TyKind::Slice(_) | TyKind::Closure(..) => {
                Some(types(&parts))
            }
            _ => None,
        }
    }
}
