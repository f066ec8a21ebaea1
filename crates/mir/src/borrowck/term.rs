//! Types with the checker's own lifetimes in them.
//!
//! A *term* is an erased type, its *shape*, with a lifetime for each place where one stands. Terms
//! live only as long as one body's check, so that editing leaves nothing in the pool of types.
//!
//! Erasure also hides whether a lifetime inside a `fn`, `dyn` or closure type is bound by that type.
//! Such a lifetime starts *undecided*, and learns the answer from those that it is related to.

use std::ops::Range;
use std::rc::Rc;

use rustc_hash::FxHashMap;
use teras_ty::{Arg, Args, Fold, Param, Region, Ty, TyKind};

/// Lifetimes are numbered in order of creation. One cannot name a placeholder that is younger.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Lifetime(pub u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Origin {
    Static,
    /// A parameter of the item, perhaps an elided one.
    Named(Param),
    /// In a closure, this lifetime of the body around it.
    Outer(Lifetime),
    /// In a closure, a lifetime that each call chooses for the arguments.
    Argument,
    /// In a closure, the borrow of the closure itself for one call.
    Call,
    /// Any lifetime at all, in the proof of something that must hold for each.
    Placeholder,
    Inferred,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Binding {
    Free,
    Undecided,
    /// By the type that is `depth` binders further out.
    Bound {
        depth: u32,
        index: u32,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Term(u32);

/// The parts of a term are in the order in which its shape is folded. Those of a closure are its
/// captures, and then its signature as a `fn` type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Part {
    Type(Term),
    Lifetime(Lifetime),
    Other(Arg),
}

pub(super) type Parts = Rc<[Part]>;

struct Node {
    shape: Ty,
    parts: Parts,
    has_lifetimes: bool,
}

struct LifetimeData {
    origin: Origin,
    /// Holds where `leader` is the lifetime itself.
    binding: Binding,
    leader: Lifetime,
}

pub(super) struct Terms {
    nodes: Vec<Node>,
    with_lifetimes: FxHashMap<(Ty, Parts), Term>,
    without_lifetimes: FxHashMap<Ty, Term>,
    lifetimes: Vec<LifetimeData>,
    bound: FxHashMap<(u32, u32), Lifetime>,
}

/// What stands for the lifetimes of a binder that is opened.
pub(super) struct Opening {
    origin: Origin,
    pub chosen: Vec<(u32, Lifetime)>,
}

impl Lifetime {
    pub const STATIC: Lifetime = Lifetime(0);

    pub fn index(self) -> usize {
        self.0 as usize
    }
}

impl Part {
    pub fn as_type(self) -> Option<Term> {
        if let Part::Type(term) = self { Some(term) } else { None }
    }

    pub fn as_lifetime(self) -> Option<Lifetime> {
        if let Part::Lifetime(lifetime) = self { Some(lifetime) } else { None }
    }
}

impl Opening {
    pub fn new(origin: Origin) -> Opening {
        Opening { origin, chosen: Vec::new() }
    }

    pub fn get(&mut self, terms: &mut Terms, index: u32) -> Lifetime {
        if let Some(&(_, known)) = self.chosen.iter().find(|entry| entry.0 == index) {
            return known;
        }
        let lifetime = terms.lifetime(self.origin);
        self.chosen.push((index, lifetime));
        lifetime
    }
}

impl Terms {
    pub fn new() -> Terms {
        let mut terms = Terms {
            nodes: Vec::new(),
            with_lifetimes: FxHashMap::default(),
            without_lifetimes: FxHashMap::default(),
            lifetimes: Vec::new(),
            bound: FxHashMap::default(),
        };
        terms.lifetime(Origin::Static);
        terms
    }

    pub fn lifetime(&mut self, origin: Origin) -> Lifetime {
        self.add_lifetime(origin, Binding::Free)
    }

    pub fn undecided(&mut self) -> Lifetime {
        self.add_lifetime(Origin::Inferred, Binding::Undecided)
    }

    pub fn bound(&mut self, depth: u32, index: u32) -> Lifetime {
        if let Some(&known) = self.bound.get(&(depth, index)) {
            return known;
        }
        let lifetime = self.add_lifetime(Origin::Inferred, Binding::Bound { depth, index });
        self.bound.insert((depth, index), lifetime);
        lifetime
    }

    fn add_lifetime(&mut self, origin: Origin, binding: Binding) -> Lifetime {
        let leader = Lifetime(self.lifetimes.len() as u32);
        self.lifetimes.push(LifetimeData { origin, binding, leader });
        leader
    }

    pub fn lifetimes(&self) -> impl ExactSizeIterator<Item = Lifetime> + use<> {
        (0..self.lifetimes.len() as u32).map(Lifetime)
    }

    pub fn origin(&self, lifetime: Lifetime) -> Origin {
        self.lifetimes[lifetime.index()].origin
    }

    /// Whether it is given from outside, so that it lasts for the whole body and cannot be changed.
    pub fn is_given(&self, lifetime: Lifetime) -> bool {
        self.origin(lifetime) != Origin::Inferred
    }

    fn leader(&self, mut lifetime: Lifetime) -> Lifetime {
        while self.lifetimes[lifetime.index()].leader != lifetime {
            lifetime = self.lifetimes[lifetime.index()].leader;
        }
        lifetime
    }

    pub fn binding(&self, lifetime: Lifetime) -> Binding {
        self.lifetimes[self.leader(lifetime).index()].binding
    }

    pub fn is_bound(&self, lifetime: Lifetime) -> bool {
        matches!(self.binding(lifetime), Binding::Bound { .. })
    }

    /// Changes only a lifetime that is undecided.
    pub fn decide(&mut self, lifetime: Lifetime, binding: Binding) {
        let leader = self.leader(lifetime);
        let known = &mut self.lifetimes[leader.index()].binding;
        if *known == Binding::Undecided {
            *known = binding;
        }
    }

    /// Makes each undecided lifetime bound or free as its counterpart is. False if two disagree.
    pub fn align(&mut self, a: Part, b: Part) -> bool {
        match (a, b) {
            (Part::Lifetime(a), Part::Lifetime(b)) => {
                let (own, other) = (self.leader(a), self.leader(b));
                let (follower, leader) = match (self.binding(own), self.binding(other)) {
                    (Binding::Undecided, Binding::Undecided) => (own.max(other), own.min(other)),
                    (Binding::Undecided, _) => (own, other),
                    (_, Binding::Undecided) => (other, own),
                    (own, other) => return own == other,
                };
                for member in [follower, a, b] {
                    self.lifetimes[member.index()].leader = leader;
                }
                true
            }
            (Part::Type(a), Part::Type(b)) if a != b && self.shape(a) == self.shape(b) => {
                let mut agree = true;
                for (&a, &b) in self.parts(a).iter().zip(&*self.parts(b)) {
                    agree &= self.align(a, b);
                }
                agree
            }
            _ => true,
        }
    }

    pub fn intern(&mut self, shape: Ty, parts: &[Part]) -> Term {
        let next = Term(self.nodes.len() as u32);
        let parts = Parts::from(parts);
        let has_lifetimes = parts.iter().any(|&part| self.part_has_lifetimes(part));
        let term = match has_lifetimes {
            true => *self.with_lifetimes.entry((shape, parts.clone())).or_insert(next),
            false => *self.without_lifetimes.entry(shape).or_insert(next),
        };
        if term == next {
            self.nodes.push(Node { shape, parts, has_lifetimes });
        }
        term
    }

    /// The one term of a shape that has no lifetimes, if it is made already.
    pub fn plain(&self, shape: Ty) -> Option<Term> {
        self.without_lifetimes.get(&shape).copied()
    }

    pub fn shape(&self, term: Term) -> Ty {
        self.nodes[term.0 as usize].shape
    }

    pub fn kind(&self, term: Term) -> TyKind {
        self.shape(term).kind()
    }

    pub fn parts(&self, term: Term) -> Parts {
        self.nodes[term.0 as usize].parts.clone()
    }

    pub fn type_part(&self, term: Term, index: usize) -> Option<Term> {
        self.nodes[term.0 as usize].parts.get(index)?.as_type()
    }

    /// The lifetime and the target of a reference.
    pub fn as_reference(&self, term: Term) -> Option<(Lifetime, Term)> {
        match (self.kind(term), &*self.nodes[term.0 as usize].parts) {
            (TyKind::Ref(..), &[Part::Lifetime(lifetime), Part::Type(target)]) => {
                Some((lifetime, target))
            }
            _ => None,
        }
    }

    pub fn has_lifetimes(&self, term: Term) -> bool {
        self.nodes[term.0 as usize].has_lifetimes
    }

    pub fn part_has_lifetimes(&self, part: Part) -> bool {
        match part {
            Part::Type(term) => self.has_lifetimes(term),
            Part::Lifetime(_) => true,
            Part::Other(_) => false,
        }
    }

    /// Whether it holds a lifetime, or a parameter that may hold one.
    pub fn may_borrow(&self, part: Part) -> bool {
        self.part_has_lifetimes(part)
            || part.as_type().is_some_and(|term| self.shape(term).has_params())
    }

    pub fn erased(&self, parts: &[Part]) -> Args {
        let erase = |&part| match part {
            Part::Type(term) => Arg::Type(self.shape(term)),
            Part::Lifetime(_) => Arg::Region(Region::Erased),
            Part::Other(arg) => arg,
        };
        parts.iter().map(erase).collect()
    }

    /// Which of the term's parts lie under its own binder.
    pub fn under_binder(&self, term: Term) -> Range<usize> {
        let count = self.nodes[term.0 as usize].parts.len();
        match self.kind(term) {
            TyKind::FnPtr(_) => 0..count,
            TyKind::Dyn(_) => 0..count - 1,
            _ => 0..0,
        }
    }

    /// Visits each lifetime, with `depth` plus the number of binders entered to reach it.
    pub fn walk(&self, part: Part, depth: u32, visit: &mut impl FnMut(Lifetime, u32)) {
        match part {
            Part::Lifetime(lifetime) => visit(lifetime, depth),
            Part::Type(term) if self.has_lifetimes(term) => {
                let inside = self.under_binder(term);
                for (position, &part) in self.nodes[term.0 as usize].parts.iter().enumerate() {
                    self.walk(part, depth + u32::from(inside.contains(&position)), visit);
                }
            }
            Part::Type(_) | Part::Other(_) => {}
        }
    }

    pub fn free_lifetimes(&self, part: Part) -> Vec<Lifetime> {
        let mut found = Vec::new();
        self.walk(part, 0, &mut |lifetime, _| {
            found.extend((!self.is_bound(lifetime)).then_some(lifetime));
        });
        found
    }

    /// The lifetimes that stand right under the term's own binder and are still undecided.
    pub fn undecided_in(&self, term: Term) -> Vec<Lifetime> {
        let mut found = Vec::new();
        for &part in &self.nodes[term.0 as usize].parts[self.under_binder(term)] {
            self.walk(part, 0, &mut |lifetime, depth| {
                if depth == 0 && self.binding(lifetime) == Binding::Undecided {
                    found.push(lifetime);
                }
            });
        }
        found
    }

    /// The parts of a `fn` or `dyn` type, with the lifetimes that it binds replaced.
    pub fn open(&mut self, term: Term, opening: &mut Opening) -> Vec<Part> {
        let mut parts = self.parts(term).to_vec();
        for part in &mut parts[self.under_binder(term)] {
            *part = self.replace_bound(*part, 0, opening);
        }
        parts
    }

    fn replace_bound(&mut self, part: Part, entered: u32, opening: &mut Opening) -> Part {
        match part {
            Part::Lifetime(lifetime) => match self.binding(lifetime) {
                Binding::Bound { depth, index } if depth == entered => {
                    Part::Lifetime(opening.get(self, index))
                }
                _ => part,
            },
            Part::Type(term) if self.has_lifetimes(term) => {
                let inside = self.under_binder(term);
                let mut parts = self.parts(term).to_vec();
                for (position, part) in parts.iter_mut().enumerate() {
                    let entered = entered + u32::from(inside.contains(&position));
                    *part = self.replace_bound(*part, entered, opening);
                }
                Part::Type(self.intern(self.shape(term), &parts))
            }
            Part::Type(_) | Part::Other(_) => part,
        }
    }
}
