//! What one body demands of its lifetimes.

use std::collections::VecDeque;
use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};
use teras_hir::{Db, DefId, Site};
use teras_ty::{Arg, OpaqueId, Predicate, Region, Ty, TyKind, decl, traits};

use super::goals::Goal;
use super::term::{Lifetime, Origin, Part, Parts, Term, Terms};
use crate::types::Types;

/// Why a constraint holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Cause {
    pub why: Why,
    pub site: Site,
    /// Whether it holds only because the lifetime stands where it cannot be shortened.
    pub is_fixed: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Why {
    /// A step that the user does not see.
    Plain,
    Assignment,
    Argument(Option<DefId>),
    Return,
    Annotation,
    /// A bound of this item.
    Bound(DefId),
    /// The conversion to a `dyn` type.
    Object,
    /// A bound of the function's own `impl Trait`.
    Promise,
    /// That the type behind an `impl Trait` borrows only what that names.
    Hidden,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Outlives {
    pub longer: Lifetime,
    pub shorter: Lifetime,
    pub cause: Cause,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct TypeOutlives {
    pub term: Term,
    pub shorter: Lifetime,
    pub cause: Cause,
}

/// The type behind one of the function's own `impl Trait`s.
pub(super) struct Hidden {
    pub id: OpaqueId,
    pub term: Term,
    /// The arguments of the `impl Trait`.
    pub captured: Parts,
}

/// What the signature lets a body rely on.
#[derive(Default)]
pub(super) struct Assumptions {
    /// Each with the arguments for the parameters that it mentions.
    pub predicates: Vec<(Predicate, Parts)>,
    /// The first outlives the second.
    pub lifetimes: Vec<(Lifetime, Lifetime)>,
    /// Of parameters, associated types and `impl Trait`s.
    pub types: Vec<(Term, Lifetime)>,
}

/// Work that is done once.
#[derive(Default)]
pub(super) struct Memo {
    /// For each trait goal, the impl that meets it and the impl's arguments.
    pub impls: FxHashMap<(DefId, Parts), Option<(DefId, Parts)>>,
    /// `None` while it is being found.
    pub projections: FxHashMap<(DefId, Parts), Option<Term>>,
    pub normal: FxHashMap<Ty, Ty>,
    pub alias_bounds: FxHashMap<Ty, Rc<[Predicate]>>,
    pub fields: FxHashMap<(Term, u32, u32), Term>,
    pub well_formed: FxHashSet<Term>,
    /// For each variance, the pairs in the comparison of protocols that is under way.
    pub protocols: FxHashMap<usize, teras_ty::protocol::Seen<Term>>,
    pub written: FxHashSet<Term>,
}

pub(super) struct Solver<'a> {
    pub db: &'a dyn Db,
    pub types: &'a Types<'a>,
    pub terms: Terms,
    /// The item's parameters as arguments.
    pub identity: Parts,
    pub assumed: Assumptions,
    pub constraints: Vec<Outlives>,
    /// Not yet taken apart.
    pub type_constraints: Vec<TypeOutlives>,
    /// Of types without visible parts. They can only be tested once lifetimes are known.
    pub type_tests: Vec<TypeOutlives>,
    pub hidden: Vec<Hidden>,
    pub goals: VecDeque<(Goal, Cause)>,
    /// The goals that wait for undecided lifetimes.
    pub stalled: Vec<(Goal, Cause)>,
    pub memo: Memo,
    /// How many projections are being found, one for the next.
    pub nesting: u32,
    /// Where a type, or the proof of a bound, grew too large.
    pub overflow: Option<Site>,
}

impl Why {
    pub fn at(self, site: Site) -> Cause {
        Cause { why: self, site, is_fixed: false }
    }
}

impl<'a> Solver<'a> {
    /// `origin_of` says what each of the lifetime parameters of the item is here.
    pub fn new(types: &'a Types<'a>, origin_of: impl Fn(teras_ty::Param) -> Origin) -> Solver<'a> {
        let mut solver = Solver {
            db: types.db,
            types,
            terms: Terms::new(),
            identity: Parts::default(),
            assumed: Assumptions::default(),
            constraints: Vec::new(),
            type_constraints: Vec::new(),
            type_tests: Vec::new(),
            hidden: Vec::new(),
            goals: VecDeque::new(),
            stalled: Vec::new(),
            memo: Memo::default(),
            nesting: 0,
            overflow: None,
        };
        let identity = decl::generics(types.db, types.owner).identity;
        let part = |&arg| match arg {
            Arg::Region(Region::Param(param)) => {
                Part::Lifetime(solver.terms.lifetime(origin_of(param)))
            }
            _ => solver.fresh_part(arg),
        };
        solver.identity = identity.iter().map(part).collect();
        solver
    }

    /// Relies on the bounds of `def`, whose parameters stand for `args`.
    pub fn assume_bounds(&mut self, def: DefId, args: &Parts) {
        let predicates = traits::assumptions(self.db, def);
        self.assumed.predicates.extend(predicates.iter().map(|&it| (it, args.clone())));
        for &predicate in predicates {
            if let Predicate::Outlives(longer, shorter) = predicate {
                let cause = Why::Plain.at(Site::name(self.types.owner));
                // A parameter that outlives every lifetime outlives `'static`.
                let is_param =
                    longer.as_type().is_some_and(|ty| matches!(ty.kind(), TyKind::Param(_)));
                let is_any = is_param && matches!(shorter, Region::Bound { .. });
                let shorter = if is_any { Region::Static } else { shorter };
                let (longer, shorter) = self.instantiate_pair(longer, shorter, args, cause);
                self.assume_outlives(longer, shorter);
            }
        }
    }

    /// Relies on the header of the impl that is or holds `def` being well formed.
    pub fn assume_impl_header(&mut self, def: DefId) {
        let owner = decl::generic_parent(self.db, def).unwrap_or(def);
        if owner.kind(self.db) != teras_hir::DefKind::Impl {
            return;
        }
        let (identity, cause) = (self.identity.clone(), Why::Plain.at(Site::name(def)));
        let written: Vec<Ty> = match decl::impl_trait_ref(self.db, owner) {
            Some(header) => header.args.iter().filter_map(|arg| arg.as_type()).collect(),
            None => vec![decl::type_of(self.db, owner)],
        };
        for ty in written {
            let term = self.instantiate(ty, &identity, cause);
            self.assume_well_formed(term);
        }
    }

    pub fn outlives(&mut self, longer: Lifetime, shorter: Lifetime, cause: Cause) {
        let is_trivial = longer == shorter || longer == Lifetime::STATIC;
        if !is_trivial && !self.terms.is_bound(longer) && !self.terms.is_bound(shorter) {
            self.constraints.push(Outlives { longer, shorter, cause });
        }
    }

    pub fn normalize(&mut self, shape: Ty) -> Ty {
        let (db, owner) = (self.db, self.types.owner);
        *self.memo.normal.entry(shape).or_insert_with(|| traits::normalize(db, owner, shape))
    }
}

impl Assumptions {
    /// The lifetimes that are known to outlive `shorter`, nearest first, after `shorter` itself.
    pub fn longer_than(&self, shorter: Lifetime) -> Vec<Lifetime> {
        let mut found = vec![shorter];
        let mut next = 0;
        while let Some(&current) = found.get(next) {
            next += 1;
            for &(longer, _) in self.lifetimes.iter().filter(|known| known.1 == current) {
                if !found.contains(&longer) {
                    found.push(longer);
                }
            }
        }
        found
    }

    pub fn outlives(&self, longer: Lifetime, shorter: Lifetime) -> bool {
        longer == shorter
            || longer == Lifetime::STATIC
            || self.longer_than(shorter).contains(&longer)
            || self.longer_than(Lifetime::STATIC).contains(&longer)
    }
}
