//! Where each lifetime lasts: wherever a value that holds it may still be used or dropped.
//!
//! Nothing is computed until a loan asks for it.

use std::ops::Range;
use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};
use teras_hir::Site;

use super::points::{Event, Point, PointSet, Points};
use super::regions::Regions;
use super::solver::Why;
use super::term::{Lifetime, Part};
use super::typing::Typing;
use crate::access::AccessKind;
use crate::body::*;
use crate::graph::index;

/// What keeps a lifetime going.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Holder {
    /// A local, wherever it may be used later.
    Used(Local),
    /// A local whose destructor may use the lifetime, wherever it may have a value.
    Dropped(Local),
    /// The part of a local that is read at this point, until its statement is carried out.
    Operand(Point),
}

/// In order of their lifetimes.
pub(super) struct Holders(Vec<(Lifetime, Holder)>);

impl Holders {
    pub fn new(typing: &mut Typing, points: &Points) -> Holders {
        let mut holders = Vec::new();
        let mut hold = |lifetimes: &mut Vec<Lifetime>, holder| {
            holders.extend(lifetimes.drain(..).map(|lifetime| (lifetime, holder)));
        };
        // Even where the end of its scope is never reached, as Rust would drop it on a panic.
        let blocks = typing.body.blocks.values();
        let dropped: FxHashSet<Local> = blocks
            .filter_map(|block| match &block.terminator.kind {
                TerminatorKind::Drop { place, .. } if place.projections.is_empty() => {
                    Some(place.local)
                }
                _ => None,
            })
            .collect();
        let mut found = Vec::new();
        for (local, decl) in typing.body.locals.iter() {
            let (term, cause) = (typing.locals[index(local)], Why::Plain.at(decl.site));
            if !typing.solver.terms.has_lifetimes(term) {
                continue;
            }
            typing.solver.used_lifetimes(Part::Type(term), cause, &mut found);
            hold(&mut found, Holder::Used(local));
            if dropped.contains(&local) {
                hold(&mut typing.solver.dropped_lifetimes(term, cause), Holder::Dropped(local));
            }
            for (point, Event { access, held_until, .. }) in points.events_of(local) {
                if held_until > point && !access.projections.is_empty() {
                    let part = Part::Type(typing.place(local, access.projections, access.site));
                    typing.solver.used_lifetimes(part, cause, &mut found);
                    hold(&mut found, Holder::Operand(point));
                }
            }
        }
        holders.sort_by_key(|entry| entry.0);
        Holders(holders)
    }

    /// Each local with a destructor, once for each lifetime that it may use.
    pub fn dropped(&self) -> impl Iterator<Item = (Lifetime, Local)> {
        self.0.iter().filter_map(|&(lifetime, holder)| match holder {
            Holder::Dropped(local) => Some((lifetime, local)),
            _ => None,
        })
    }

    pub fn of(&self, lifetime: Lifetime) -> impl Iterator<Item = Holder> {
        let first = self.0.partition_point(|entry| entry.0 < lifetime);
        self.0[first..].iter().take_while(move |entry| entry.0 == lifetime).map(|entry| entry.1)
    }
}

pub(super) struct Liveness<'a> {
    pub points: &'a Points<'a>,
    pub regions: &'a Regions<'a>,
    pub holders: &'a Holders,
    body: &'a Body,
    by_holder: FxHashMap<Holder, Rc<PointSet>>,
    by_group: FxHashMap<u32, Rc<PointSet>>,
}

/// Whether nothing of the local's earlier value is left after the access.
fn replaces_value(event: &Event) -> bool {
    use AccessKind::*;
    event.access.projections.is_empty()
        && matches!(event.access.kind, Write | StorageLive | StorageDead)
}

fn is_use(event: &Event) -> bool {
    !replaces_value(event) && event.access.kind != AccessKind::Drop
}

impl<'a> Liveness<'a> {
    pub fn new(
        body: &'a Body,
        points: &'a Points<'a>,
        regions: &'a Regions<'a>,
        holders: &'a Holders,
    ) -> Liveness<'a> {
        let (by_holder, by_group) = Default::default();
        Liveness { points, regions, holders, body, by_holder, by_group }
    }

    /// `None` stands for the whole body and beyond.
    pub fn extent(&mut self, lifetime: Lifetime) -> Option<Rc<PointSet>> {
        let regions = self.regions;
        if !regions.given_below(lifetime).is_empty() {
            return None;
        }
        let mut pending = vec![regions.group(lifetime)];
        while let Some(&id) = pending.last() {
            if self.by_group.contains_key(&id) {
                pending.pop();
                continue;
            }
            let (group, waiting) = (&regions.groups[id as usize], pending.len());
            pending.extend(group.shorter.iter().filter(|it| !self.by_group.contains_key(it)));
            if pending.len() > waiting {
                continue;
            }
            let mut sets: Vec<_> =
                group.shorter.iter().map(|it| self.by_group[it].clone()).collect();
            let holders = self.holders;
            let own = group.members.iter().flat_map(|&member| holders.of(member));
            let mut seen = FxHashSet::default();
            sets.extend(own.filter(|&holder| seen.insert(holder)).map(|holder| self.held(holder)));
            let union = match &sets[..] {
                [only] => only.clone(),
                _ => Rc::new(PointSet::new(
                    sets.iter().flat_map(|it| it.0.iter().cloned()).collect(),
                )),
            };
            self.by_group.insert(id, union);
        }
        self.by_group.get(&regions.group(lifetime)).cloned()
    }

    pub fn held(&mut self, holder: Holder) -> Rc<PointSet> {
        if let Some(known) = self.by_holder.get(&holder) {
            return known.clone();
        }
        let ranges = match holder {
            Holder::Used(local) => self.until_last_use(local),
            Holder::Dropped(local) => self.while_initialized(local),
            Holder::Operand(point) => {
                self.points.events[point].iter().map(|event| point..event.held_until + 1).collect()
            }
        };
        self.by_holder.entry(holder).or_insert(Rc::new(PointSet::new(ranges))).clone()
    }

    fn until_last_use(&self, local: Local) -> Vec<Range<Point>> {
        let (mut ranges, mut definitions, mut pending) = (Vec::new(), Vec::new(), Vec::new());
        for (point, event) in self.points.events_of(local) {
            if replaces_value(&event) {
                definitions.push(point);
                // The value that is being written is there, whether or not it is used.
                ranges.extend((event.access.kind == AccessKind::Write).then_some(point..point + 1));
            } else if is_use(&event) {
                let is_whole = event.access.projections.is_empty();
                let last = if is_whole { event.held_until } else { point };
                pending.push((self.points.run_at(point), last + 1));
            }
        }
        let mut seen = FxHashSet::default();
        while let Some((run, end)) = pending.pop() {
            let run = &self.points.runs[run];
            let earlier = &definitions[..definitions.partition_point(|&point| point < end)];
            match earlier.last().filter(|&&point| point >= run.points.start) {
                Some(&definition) => ranges.push(definition + 1..end),
                None => {
                    ranges.push(run.points.start..end);
                    let new = run.predecessors.iter().filter(|&&earlier| seen.insert(earlier));
                    pending.extend(new.map(|&it| (it, self.points.runs[it].points.end)));
                }
            }
        }
        ranges.retain(|range| !range.is_empty());
        ranges
    }

    fn while_initialized(&self, local: Local) -> Vec<Range<Point>> {
        let (mut starts, mut ends) = (Vec::new(), Vec::new());
        starts.extend(self.body.params.contains(&local).then_some(0));
        for (point, Event { access, .. }) in self.points.events_of(local) {
            match access.kind {
                _ if !access.projections.is_empty() => {}
                AccessKind::Write => starts.push(point),
                AccessKind::Move | AccessKind::Drop => ends.push((point, point + 1)),
                AccessKind::StorageDead => ends.push((point, point)),
                _ => {}
            }
        }
        let mut ranges = Vec::new();
        self.points.walk(&starts, |rest| {
            let next = ends.get(ends.partition_point(|end| end.0 < rest.start));
            let end = next.filter(|end| end.0 < rest.end);
            ranges.push(rest.start..end.map_or(rest.end, |end| end.1));
            end.is_none()
        });
        ranges
    }

    /// Where the holder next needs its lifetimes, from `point` on.
    pub fn next_need(&self, holder: Holder, point: Point) -> Option<Site> {
        let (local, is_need): (_, fn(&Event) -> bool) = match holder {
            Holder::Operand(point) => return Some(self.points.events[point]?.statement),
            Holder::Used(local) => (local, is_use),
            Holder::Dropped(local) => (local, |event| event.access.kind == AccessKind::Drop),
        };
        let mut found = None;
        self.points.walk(&[point], |rest| {
            let mut events = self.points.events_of(local).map(|(_, event)| event);
            let next = events
                .find(|it| rest.contains(&it.held_until) && (is_need(it) || replaces_value(it)));
            if found.is_none() {
                found = next.filter(is_need);
            }
            found.is_none() && next.is_none()
        });
        // A temporary stands where it was computed, which says nothing about what takes it.
        let is_variable = matches!(self.body.locals[local].kind, LocalKind::Variable(_));
        found.map(|event| if is_variable { event.access.site } else { event.statement })
    }
}
