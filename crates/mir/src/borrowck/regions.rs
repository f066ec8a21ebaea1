//! Solves the constraints: each lifetime lasts as long as all that it must outlive, and no longer.

use std::collections::VecDeque;
use std::collections::hash_map::Entry;

use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;
use teras_hir::Site;
use teras_ty::{Ty, TyKind};

use super::solver::{Cause, Solver, Why};
use super::term::{Lifetime, Origin, Part, Term};

const NONE: u32 = u32::MAX;

/// A demand that the signature does not allow.
pub(super) enum Violation {
    Outlives {
        longer: Lifetime,
        shorter: Lifetime,
        causes: Vec<Cause>,
    },
    Type {
        shape: Ty,
        shorter: Lifetime,
        causes: Vec<Cause>,
    },
    /// What must hold for every lifetime holds only for some.
    NotGeneral(Cause),
}

#[derive(Clone, Copy)]
enum Direction {
    ToShorter,
    ToLonger,
}

/// The constraints at each lifetime, as lists linked through their indices.
#[derive(Default)]
struct Links {
    first: Vec<u32>,
    next: Vec<u32>,
}

/// The lifetimes found by a search, nearest first, each with the constraint that led to it.
pub(super) struct Search {
    pub found: Vec<Lifetime>,
    steps: FxHashMap<Lifetime, u32>,
}

/// Inferred lifetimes that outlive each other, or one given lifetime.
pub(super) struct Group {
    pub members: SmallVec<[Lifetime; 2]>,
    /// The groups that it outlives directly. They come earlier.
    pub shorter: SmallVec<[u32; 2]>,
    /// The given lifetimes that it outlives.
    pub given: SmallVec<[Lifetime; 2]>,
}

pub(super) struct Regions<'a> {
    pub solver: Solver<'a>,
    links: [Links; 2],
    pub groups: Vec<Group>,
    group_of: Vec<u32>,
}

impl<'a> Regions<'a> {
    /// `site` is blamed for what the function's `impl Trait` hides.
    pub fn solve(mut solver: Solver<'a>, site: Site) -> (Regions<'a>, Vec<Violation>) {
        while !solver.goals.is_empty() || !solver.type_constraints.is_empty() {
            solver.settle();
            solver.expand_type_constraints();
        }
        let mut this =
            Regions { solver, links: Default::default(), groups: Vec::new(), group_of: Vec::new() };
        this.link();
        let mut violations = this.check_placeholders();
        this.choose_hidden_lifetimes(site);
        this.find_groups();
        this.check_given(&mut violations);
        this.check_types(&mut violations);
        (this, violations)
    }

    /// Takes in the constraints that are new.
    fn link(&mut self) {
        for (direction, links) in self.links.iter_mut().enumerate() {
            links.first.resize(self.solver.terms.lifetimes().len(), NONE);
            for constraint in &self.solver.constraints[links.next.len()..] {
                let from = [constraint.longer, constraint.shorter][direction];
                let index = links.next.len() as u32;
                links.next.push(std::mem::replace(&mut links.first[from.index()], index));
            }
        }
    }

    fn neighbours(&self, of: Lifetime, way: Direction) -> impl Iterator<Item = (Lifetime, u32)> {
        let links = &self.links[way as usize];
        let present = |index: u32| (index != NONE).then_some(index);
        let first = present(links.first[of.index()]);
        std::iter::successors(first, move |&it| present(links.next[it as usize])).map(move |it| {
            let constraint = &self.solver.constraints[it as usize];
            ([constraint.shorter, constraint.longer][way as usize], it)
        })
    }

    /// Goes on from `start`, and from each lifetime that `passes`.
    fn search(&self, start: Lifetime, way: Direction, passes: impl Fn(Lifetime) -> bool) -> Search {
        let mut search = Search { found: vec![start], steps: FxHashMap::default() };
        search.steps.insert(start, NONE);
        let mut pending = VecDeque::from([start]);
        while let Some(current) = pending.pop_front() {
            // The lists run from the latest constraint to the earliest.
            let neighbours: SmallVec<[_; 8]> = self.neighbours(current, way).collect();
            for (next, constraint) in neighbours.into_iter().rev() {
                if let Entry::Vacant(entry) = search.steps.entry(next) {
                    entry.insert(constraint);
                    search.found.push(next);
                    pending.extend(passes(next).then_some(next));
                }
            }
        }
        search
    }

    /// All that `start` must outlive, up to the given lifetimes.
    pub fn shorter_than(&self, start: Lifetime) -> Search {
        self.search(start, Direction::ToShorter, |it| !self.solver.terms.is_given(it))
    }

    /// All that must outlive `start`, up to the given lifetimes.
    pub fn longer_than(&self, start: Lifetime) -> Search {
        self.search(start, Direction::ToLonger, |it| !self.solver.terms.is_given(it))
    }

    /// Why the start of a search must outlive `end`, step by step.
    pub fn causes(&self, search: &Search, mut end: Lifetime) -> Vec<Cause> {
        let mut causes = Vec::new();
        while let Some(&step) = search.steps.get(&end).filter(|&&step| step != NONE) {
            let constraint = self.solver.constraints[step as usize];
            causes.push(constraint.cause);
            end = constraint.longer;
        }
        causes.reverse();
        causes
    }

    /// A placeholder outlives nothing that is older, and only `'static` outlives it among those.
    fn check_placeholders(&mut self) -> Vec<Violation> {
        let terms = &self.solver.terms;
        let (mut violations, mut lasting) = (Vec::new(), Vec::new());
        for placeholder in terms.lifetimes().filter(|&it| terms.origin(it) == Origin::Placeholder) {
            let is_inner = |it: Lifetime| it > placeholder && !terms.is_given(it);
            let below = self.search(placeholder, Direction::ToShorter, is_inner);
            if let Some(&outer) = below.found[1..].iter().find(|&&it| !is_inner(it)) {
                violations.extend(self.causes(&below, outer).pop().map(Violation::NotGeneral));
                continue;
            }
            let above = self.search(placeholder, Direction::ToLonger, is_inner);
            for &outer in above.found[1..].iter().filter(|&&it| !is_inner(it)) {
                let cause = self.solver.constraints[above.steps[&outer] as usize].cause;
                if terms.origin(outer) != Origin::Placeholder {
                    lasting.push((outer, cause));
                }
            }
        }
        for (outer, cause) in lasting {
            self.solver.outlives(outer, Lifetime::STATIC, cause);
        }
        self.link();
        violations
    }

    /// Each lifetime behind an `impl Trait` becomes the shortest that fits of those that it names.
    fn choose_hidden_lifetimes(&mut self, site: Site) {
        for position in 0..self.solver.hidden.len() {
            let hidden = &self.solver.hidden[position];
            let named = hidden.captured.iter().filter_map(|part| part.as_lifetime());
            let mut choices: Vec<Lifetime> = named.filter(|&it| it != Lifetime::STATIC).collect();
            choices.push(Lifetime::STATIC);
            for lifetime in self.solver.terms.free_lifetimes(Part::Type(hidden.term)) {
                let choice = self.choose(lifetime, &choices);
                self.solver.outlives(lifetime, choice, Why::Hidden.at(site));
                self.link();
            }
        }
    }

    fn choose(&self, lifetime: Lifetime, choices: &[Lifetime]) -> Lifetime {
        let Solver { terms, assumed, .. } = &self.solver;
        let given = |way| {
            let mut found = self.search(lifetime, way, |it| !terms.is_given(it)).found;
            found.retain(|&it| matches!(terms.origin(it), Origin::Static | Origin::Named(_)));
            found
        };
        let (shorter, longer) = (given(Direction::ToShorter), given(Direction::ToLonger));
        let long_enough = choices.iter().copied();
        let long_enough: Vec<Lifetime> = long_enough
            .filter(|&it| shorter.iter().all(|&end| assumed.outlives(it, end)))
            .collect();
        let fitting = long_enough.iter().copied();
        let fitting = fitting.filter(|&it| longer.iter().all(|&end| assumed.outlives(end, it)));
        let shortest =
            fitting.reduce(|best, it| if assumed.outlives(best, it) { it } else { best });
        shortest.or(long_enough.first().copied()).unwrap_or(Lifetime::STATIC)
    }

    /// Tarjan's algorithm, without recursion. Nothing leads on from a given lifetime.
    fn find_groups(&mut self) {
        let count = self.solver.terms.lifetimes().len();
        self.group_of = vec![NONE; count];
        let (mut order, mut lowest) = (vec![NONE; count], vec![NONE; count]);
        let (mut open, mut path) = (Vec::new(), Vec::new());
        let mut next_number = 0;
        for root in self.solver.terms.lifetimes() {
            let mut entering = (order[root.index()] == NONE).then_some(root);
            loop {
                if let Some(lifetime) = entering.take() {
                    (order[lifetime.index()], lowest[lifetime.index()]) =
                        (next_number, next_number);
                    next_number += 1;
                    let first = self.links[Direction::ToShorter as usize].first[lifetime.index()];
                    let is_given = self.solver.terms.is_given(lifetime);
                    path.push((lifetime, if is_given { NONE } else { first }, open.len()));
                    open.push(lifetime);
                }
                let Some((lifetime, constraint, start)) = path.last_mut() else { break };
                let (own, start) = (lifetime.index(), *start);
                if *constraint != NONE {
                    let next = self.solver.constraints[*constraint as usize].shorter;
                    *constraint =
                        self.links[Direction::ToShorter as usize].next[*constraint as usize];
                    if order[next.index()] == NONE {
                        entering = Some(next);
                    } else if self.group_of[next.index()] == NONE {
                        lowest[own] = lowest[own].min(order[next.index()]);
                    }
                    continue;
                }
                path.pop();
                if lowest[own] == order[own] {
                    self.add_group(open.drain(start..).collect());
                } else if let Some((parent, ..)) = path.last() {
                    lowest[parent.index()] = lowest[parent.index()].min(lowest[own]);
                }
            }
        }
    }

    fn add_group(&mut self, members: SmallVec<[Lifetime; 2]>) {
        let own = self.groups.len() as u32;
        members.iter().for_each(|member| self.group_of[member.index()] = own);
        let mut group = Group { members, shorter: SmallVec::new(), given: SmallVec::new() };
        if self.solver.terms.is_given(group.members[0]) {
            group.given.push(group.members[0]);
        } else {
            let ends =
                group.members.iter().flat_map(|&it| self.neighbours(it, Direction::ToShorter));
            group.shorter.extend(ends.map(|(end, _)| self.group(end)).filter(|&it| it != own));
            group.shorter.sort_unstable();
            group.shorter.dedup();
            group.given.extend(
                group.shorter.iter().flat_map(|&it| self.groups[it as usize].given.iter().copied()),
            );
            group.given.sort_unstable();
            group.given.dedup();
        }
        self.groups.push(group);
    }

    pub fn group(&self, lifetime: Lifetime) -> u32 {
        self.group_of[lifetime.index()]
    }

    /// The given lifetimes that one must outlive. If there is any, it lasts for the whole body.
    pub fn given_below(&self, lifetime: Lifetime) -> &[Lifetime] {
        &self.groups[self.group(lifetime) as usize].given
    }

    fn check_given(&self, violations: &mut Vec<Violation>) {
        let Solver { terms, assumed, .. } = &self.solver;
        let is_placeholder = |it| terms.origin(it) == Origin::Placeholder;
        for longer in terms.lifetimes().filter(|&it| terms.is_given(it) && !is_placeholder(it)) {
            let next = self.neighbours(longer, Direction::ToShorter);
            let mut ends: Vec<Lifetime> =
                next.flat_map(|(next, _)| self.given_below(next)).copied().collect();
            ends.sort_unstable();
            ends.dedup();
            ends.retain(|&end| !is_placeholder(end) && !assumed.outlives(longer, end));
            if !ends.is_empty() {
                let search = self.shorter_than(longer);
                violations.extend(ends.into_iter().map(|shorter| Violation::Outlives {
                    longer,
                    shorter,
                    causes: self.causes(&search, shorter),
                }));
            }
        }
    }

    fn check_types(&self, violations: &mut Vec<Violation>) {
        let mut seen = FxHashSet::default();
        for test in self.solver.type_tests.iter().rev() {
            for &shorter in self.given_below(test.shorter) {
                if seen.insert((test.term, shorter)) && !self.type_outlives(test.term, shorter) {
                    let mut causes = vec![test.cause];
                    causes.extend(self.causes(&self.shorter_than(test.shorter), shorter));
                    let shape = self.solver.terms.shape(test.term);
                    violations.push(Violation::Type { shape, shorter, causes });
                }
            }
        }
    }

    /// Whether a term can be the one that an assumption is about, lifetimes and all.
    fn may_be(&self, term: Term, known: Term) -> bool {
        let Solver { terms, assumed, .. } = &self.solver;
        let [own, other] = [term, known].map(|it| terms.free_lifetimes(Part::Type(it)));
        let fits = |(&own, &other): (&Lifetime, &Lifetime)| {
            let mut ends = self.given_below(own).iter().copied();
            let is_named = |it| matches!(terms.origin(it), Origin::Named(_) | Origin::Static);
            !is_named(other) || ends.all(|end| !is_named(end) || assumed.outlives(other, end))
        };
        terms.shape(term) == terms.shape(known)
            && (own.len() != other.len() || own.iter().zip(&other).all(fits))
    }

    fn type_outlives(&self, term: Term, shorter: Lifetime) -> bool {
        let Solver { terms, assumed, .. } = &self.solver;
        let shape = terms.shape(term);
        let is_enough = |&longer: &Lifetime| assumed.outlives(longer, shorter);
        if assumed
            .types
            .iter()
            .any(|(known, longer)| self.may_be(term, *known) && is_enough(longer))
        {
            return true;
        }
        let mut components = Vec::new();
        terms.parts(term).iter().for_each(|&part| self.solver.components(part, &mut components));
        !matches!(shape.kind(), TyKind::Param(_))
            && components.into_iter().all(|component| match component {
                Part::Type(inner) => self.type_outlives(inner, shorter),
                Part::Lifetime(longer) => self.given_below(longer).iter().any(is_enough),
                Part::Other(_) => true,
            })
    }
}
