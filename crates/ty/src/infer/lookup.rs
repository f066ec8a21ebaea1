//! Finding the function or constant that a name means on a type.

use smallvec::SmallVec;
use teras_hir::resolve::is_visible;
use teras_hir::store::Mutability;
use teras_hir::{DefId, DefKind, LangItem};

use super::autoderef::Autoderef;
use super::checker::{Checker, implements, reference};
use super::items;
use super::unsize::dyn_traits;
use crate::resource::{self, Form};
use crate::table::{Answer, Cause, Table};
use crate::{Args, Fold, Predicate, TraitRef, Ty, TyKind, decl, traits};

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Candidate {
    pub item: DefId,
    /// The impl or trait that declares it.
    pub container: DefId,
    /// The trait's arguments, where a bound or a `dyn` type gives them.
    bound: Option<Args>,
}

/// The items of one name that may apply. Inherent ones, and those from bounds, come first.
#[derive(Default)]
pub(super) struct Candidates {
    pub inherent: SmallVec<[Candidate; 2]>,
    pub from_traits: SmallVec<[Candidate; 4]>,
    pub private: SmallVec<[Candidate; 1]>,
}

/// How a receiver is passed once it is dereferenced.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Passing {
    ByValue,
    Borrowed(Mutability),
    /// An array, as a slice.
    Unsized(Mutability),
    /// A `*mut T`, as a `*const T`.
    Weakened,
}

pub(super) struct Pick {
    pub candidate: Candidate,
    pub derefs: usize,
    pub passing: Passing,
    /// The type of `self` in the call.
    pub receiver: Ty,
}

pub(super) enum Miss {
    NotFound,
    Ambiguous(Vec<Candidate>),
}

/// What a candidate is matched against.
#[derive(Clone, Copy)]
pub(super) enum Subject {
    /// The type of the `self` parameter.
    Receiver(Ty),
    /// `Self`.
    Owner(Ty),
}

impl Candidates {
    pub fn all(&self) -> impl Iterator<Item = Candidate> + '_ {
        self.inherent.iter().chain(&self.from_traits).copied()
    }
}

/// A cheap test that rules out most candidates before any variable is made.
fn may_match(declared: Ty, actual: Ty) -> bool {
    match (declared.kind(), actual.kind()) {
        (TyKind::Param(_) | TyKind::Projection(..) | TyKind::Error, _) => true,
        (_, TyKind::Infer(_) | TyKind::Error) => true,
        (TyKind::Ref(_, a, declared), TyKind::Ref(_, b, actual)) => {
            a == b && may_match(declared, actual)
        }
        (TyKind::Adt(a, _), TyKind::Adt(b, _)) => a == b,
        (a, b) => std::mem::discriminant(&a) == std::mem::discriminant(&b),
    }
}

impl Checker<'_> {
    pub fn candidate(&self, container: DefId, name: &str) -> Option<Candidate> {
        let item = items::value_member(self.db, container, name)?;
        Some(Candidate { item, container, bound: None })
    }

    /// The impls and traits whose members a type has without any import.
    pub fn inherent_containers(&mut self, ty: Ty) -> Vec<DefId> {
        let ty = self.table.shallow(ty);
        let mut containers = traits::inherent_impls(self.db, self.owner, ty);
        containers.extend(self.inherent_bounds(ty).iter().map(|bound| bound.def));
        containers
    }

    /// The bounds of a parameter, or the traits of a `dyn` type.
    fn inherent_bounds(&self, ty: Ty) -> Vec<TraitRef> {
        let about_it = |predicate: &Predicate| match *predicate {
            Predicate::Trait(bound, _) if bound.self_ty() == ty => Some(bound),
            _ => None,
        };
        match ty.kind() {
            TyKind::Param(_) => self.table.assumptions().iter().filter_map(about_it).collect(),
            TyKind::Dyn(object) => dyn_traits(self.db, object, ty),
            TyKind::Adt(..) if Form::of(self.db, ty).is_some_and(|it| it != Form::InPlace) => {
                resource::inherited(self.db, self.table.resolve(ty))
            }
            _ => Vec::new(),
        }
    }

    /// The trait that the owner is declared in or implements; it is in scope without an import.
    pub fn enclosing_trait(&self) -> Option<DefId> {
        let parent = self.owner.parent(self.db)?;
        match parent.kind(self.db) {
            DefKind::Trait => Some(parent),
            DefKind::Impl => decl::impl_trait_ref(self.db, parent).map(|it| it.def),
            _ => None,
        }
    }

    pub fn candidates(&mut self, types: &[Ty], name: &str, scope: DefId) -> Candidates {
        let mut found = Candidates::default();
        for &ty in types {
            let ty = self.table.shallow(ty);
            let from_bounds = self.inherent_bounds(ty).into_iter().filter_map(|bound| {
                Some(Candidate { bound: Some(bound.args), ..self.candidate(bound.def, name)? })
            });
            let from_impls = traits::inherent_items(self.db, ty, name).iter().filter_map(|&item| {
                let container = item.parent(self.db)?;
                // A name that one impl defines twice has its error there.
                self.candidate(container, name)
            });
            for candidate in from_bounds.chain(from_impls) {
                if candidate.bound.is_none() && !is_visible(self.db, candidate.item, scope) {
                    found.private.push(candidate);
                } else if !found.inherent.contains(&candidate) {
                    found.inherent.push(candidate);
                }
            }
        }
        let members = items::trait_members_in_scope(self.db, scope).get(name);
        for &item in members.into_iter().flatten() {
            let container = item.parent(self.db);
            found.from_traits.extend(container.map(|it| Candidate {
                item,
                container: it,
                bound: None,
            }));
        }
        if let Some(own) = self.enclosing_trait().and_then(|it| self.candidate(it, name))
            && !found.from_traits.contains(&own)
        {
            found.from_traits.push(own);
        }
        found
    }

    /// The types whose inherent methods a receiver can reach.
    pub fn receiver_types(&mut self, chain: &Autoderef) -> SmallVec<[Ty; 4]> {
        let mut types: SmallVec<[Ty; 4]> = chain.types().collect();
        if let TyKind::Array(element, _) = self.kind(chain.ty()) {
            types.push(Ty::new(TyKind::Slice(element)));
        }
        types
    }

    /// Each way to pass the receiver, in the order of preference.
    pub fn receiver_forms(&mut self, chain: &Autoderef) -> SmallVec<[(usize, Passing, Ty); 12]> {
        const BOTH: [Mutability; 2] = [Mutability::Shared, Mutability::Mutable];
        let mut forms = SmallVec::new();
        for (derefs, ty) in chain.types().enumerate() {
            let ty = self.table.shallow(ty);
            forms.push((derefs, Passing::ByValue, ty));
            forms.extend(BOTH.map(|it| (derefs, Passing::Borrowed(it), reference(it, ty))));
            match ty.kind() {
                TyKind::RawPtr(Mutability::Mutable, pointee) => {
                    let weakened = Ty::new(TyKind::RawPtr(Mutability::Shared, pointee));
                    forms.push((derefs, Passing::Weakened, weakened));
                }
                TyKind::Array(element, _) => {
                    let slice = Ty::new(TyKind::Slice(element));
                    forms.extend(
                        BOTH.map(|it| (derefs, Passing::Unsized(it), reference(it, slice))),
                    );
                }
                _ => {}
            }
        }
        forms
    }

    pub fn pick_method(
        &mut self,
        chain: &Autoderef,
        candidates: &Candidates,
    ) -> Result<Pick, Miss> {
        if let Some(preferred) = self.without_fallbacks(candidates)
            && let found @ (Ok(_) | Err(Miss::Ambiguous(_))) = self.pick_method(chain, &preferred)
        {
            return found;
        }
        for (derefs, passing, receiver) in self.receiver_forms(chain) {
            match self.pick(candidates, Subject::Receiver(receiver)) {
                Ok(candidate) if self.is_hidden_by_edition(candidate, receiver) => {}
                Ok(candidate) if self.compares_as_slice(candidate, receiver) => {}
                Ok(candidate) => return Ok(Pick { candidate, derefs, passing, receiver }),
                Err(Miss::NotFound) => {}
                Err(ambiguous) => return Err(ambiguous),
            }
        }
        Err(Miss::NotFound)
    }

    /// The prelude's `#[fallback]` traits are not Rust's, so any other method of the name comes first.
    fn without_fallbacks(&self, candidates: &Candidates) -> Option<Candidates> {
        let is_fallback = |it: &Candidate| it.container.has_attr(self.db, "fallback");
        candidates.from_traits.iter().any(is_fallback).then(|| Candidates {
            inherent: candidates.inherent.clone(),
            from_traits: candidates
                .from_traits
                .iter()
                .copied()
                .filter(|it| !is_fallback(it))
                .collect(),
            private: SmallVec::new(),
        })
    }

    /// `ct_eq` on an array is that of a slice, so that the other side may be any of the two.
    fn compares_as_slice(&mut self, candidate: Candidate, receiver: Ty) -> bool {
        let TyKind::Ref(.., target) = receiver.kind() else { return false };
        matches!(self.kind(target), TyKind::Array(..))
            && candidate.bound.is_none()
            && candidate.container.is_in_library(self.db)
            && self.name(candidate.container) == "ConstantTimeEq"
    }

    /// In Rust 2021, `into_iter` on a boxed slice still borrows it.
    fn is_hidden_by_edition(&mut self, candidate: Candidate, receiver: Ty) -> bool {
        matches!(receiver.kind(), TyKind::Adt(..))
            && self.is_lang(candidate.container, LangItem::IntoIterator)
            && (self.builtin_pointee(receiver))
                .is_some_and(|pointee| matches!(self.kind(pointee), TyKind::Slice(_)))
    }

    pub fn pick(&mut self, candidates: &Candidates, subject: Subject) -> Result<Candidate, Miss> {
        for group in [&candidates.inherent[..], &candidates.from_traits[..]] {
            let mut applicable: SmallVec<[Candidate; 2]> =
                (group.iter().copied()).filter(|&it| self.applies_to(it, subject)).collect();
            let is_preferred = |it: &Candidate| !it.container.has_attr(self.db, "fallback");
            if applicable.len() > 1 && applicable.iter().any(is_preferred) {
                applicable.retain(|it| is_preferred(it));
            }
            match applicable[..] {
                [] => {}
                [only] => return Ok(only),
                // Several bounds of one trait: the arguments of the call choose among them.
                [first, ..] if applicable.iter().all(|it| it.item == first.item) => {
                    return Ok(Candidate { bound: None, ..first });
                }
                _ => return Err(Miss::Ambiguous(applicable.to_vec())),
            }
        }
        Err(Miss::NotFound)
    }

    /// Whether the candidate is for this type, and the bounds of its impl or trait may hold.
    pub fn applies_to(&mut self, candidate: Candidate, subject: Subject) -> bool {
        if !self.declared_subject(candidate, subject).is_some_and(|(a, b)| may_match(a, b)) {
            return false;
        }
        self.trial(|this| {
            let Some(args) = this.match_candidate(candidate, subject) else { return false };
            let container = candidate.container;
            match (candidate.bound, container.kind(this.db)) {
                (Some(_), _) => true,
                (None, DefKind::Trait) => this.may_hold(implements(container, args)),
                (None, _) => {
                    let require =
                        |table: &mut Table<'_>| table.require_predicates(container, args, Cause(0));
                    this.table.probe_with(require) != Answer::No
                }
            }
        })
    }

    fn declared_subject(&self, candidate: Candidate, subject: Subject) -> Option<(Ty, Ty)> {
        let Candidate { item, container, .. } = candidate;
        match subject {
            Subject::Receiver(_) if !items::is_method(self.db, item) => None,
            Subject::Receiver(ty) => Some((*items::erased_sig(self.db, item).params.first()?, ty)),
            Subject::Owner(ty) if container.kind(self.db) == DefKind::Trait => {
                Some((decl::generics(self.db, container).identity.first()?.as_type()?, ty))
            }
            Subject::Owner(ty) => Some((decl::type_of(self.db, container).erase(), ty)),
        }
    }

    /// The arguments of the candidate's impl or trait that make it apply to the subject.
    pub fn match_candidate(&mut self, candidate: Candidate, subject: Subject) -> Option<Args> {
        let (declared, actual) = self.declared_subject(candidate, subject)?;
        let args = candidate.bound.unwrap_or_else(|| self.table.fresh_args(candidate.container));
        let node = super::checker::at(self.body.root);

        let declared = self.normalize(declared.substitute(&args), node);
        self.unify(declared, actual).then_some(args)
    }
}
