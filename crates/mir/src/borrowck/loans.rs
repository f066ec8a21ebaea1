//! Follows each loan for as long as it lasts, and finds the first access that it forbids.

use std::rc::Rc;

use rustc_hash::FxHashMap;
use teras_hir::Site;
use teras_hir::store::Mutability;

use super::liveness::Liveness;
use super::overlap::{Overlap, Reach};
use super::points::{Point, PointSet, Points};
use super::typing::Loan;
use crate::access::{Access, AccessKind};
use crate::body::*;
use crate::source_place::Names;

/// An access to the local that a loan is about.
#[derive(Clone, Copy)]
pub(super) struct Touch<'a> {
    pub point: Point,
    pub access: Access<'a>,
    pub statement: Site,
    /// The two-phase loan that turns exclusive here.
    activates: Option<usize>,
}

pub(super) struct Conflict<'a> {
    pub loan: &'a Loan<'a>,
    /// `None` where the loan outlasts a body that never ends in the ordinary way.
    pub touch: Option<Touch<'a>>,
}

#[derive(Default)]
struct Touches<'a> {
    all: Vec<Touch<'a>>,
    /// Those that a shared loan may forbid.
    exclusive: Vec<Touch<'a>>,
}

impl Touch<'_> {
    fn is_read(&self) -> bool {
        use AccessKind::*;
        matches!(
            self.access.kind,
            Copy | Inspect | Borrow(BorrowKind::Shared) | RawBorrow(Mutability::Shared)
        )
    }

    fn reach(&self) -> Reach {
        match self.access.kind {
            AccessKind::Write | AccessKind::Inspect => Reach::Surface,
            AccessKind::Drop | AccessKind::StorageDead => Reach::Owned,
            _ => Reach::Everything,
        }
    }
}

/// Where a two-phase loan turns exclusive: at the first use of its reference.
fn activation(points: &Points, loan: &Loan) -> Option<Point> {
    let mut uses = points.events_of(loan.holder).filter(|(_, event)| {
        use AccessKind::*;
        !matches!(event.access.kind, Write | StorageLive | StorageDead)
    });
    (loan.kind == BorrowKind::TwoPhase).then(|| uses.next())?.map(|(point, _)| point)
}

pub(super) fn conflicts<'a>(
    names: &Names,
    loans: &'a [Loan<'a>],
    liveness: &mut Liveness<'a>,
) -> Vec<Conflict<'a>> {
    let points = liveness.points;
    let touches = touches_by_local(points, loans);
    let overlap = Overlap::new(names);
    let mut conflicts = Vec::new();
    for (id, loan) in loans.iter().enumerate() {
        let Touches { all, exclusive } = &touches[&loan.place.local];
        let mut course = Course {
            id,
            loan,
            points,
            overlap: &overlap,
            touches: if loan.kind == BorrowKind::Shared { exclusive } else { all },
            extent: liveness.extent(loan.lifetime),
            issue: points.start_of(loan.location),
            first: None,
        };
        let turns_at = activation(points, loan);
        if let Some(turn) = course.follow(course.issue + 1, turns_at) {
            course.follow(turn, None);
        }
        if course.first.is_some() || (course.extent.is_none() && overlap.is_owned(loan)) {
            conflicts.push(Conflict { loan, touch: course.first });
        }
    }
    conflicts
}

/// One loan, followed through the body.
struct Course<'c, 'a> {
    id: usize,
    loan: &'c Loan<'c>,
    points: &'c Points<'c>,
    overlap: &'c Overlap<'c>,
    touches: &'c [Touch<'a>],
    /// `None` for the whole body.
    extent: Option<Rc<PointSet>>,
    issue: Point,
    first: Option<Touch<'a>>,
}

impl Course<'_, '_> {
    /// Until `turns_at`, if there is one, the loan is only reserved. Returns it if it is reached.
    fn follow(&mut self, start: Point, turns_at: Option<Point>) -> Option<Point> {
        /// Most loans end within so many runs. For the others it pays to see if anything is at stake.
        const SHORT: usize = 16;
        let (mut runs, mut is_harmless, mut reached) = (0, false, None);
        self.points.walk(&[start], |rest| {
            runs += 1;
            is_harmless |= runs == SHORT && !self.may_conflict();
            if is_harmless {
                return false;
            }
            let gap = self.extent.as_ref().map_or(rest.end, |it| it.first_gap(rest.start));
            let turn = turns_at.filter(|turn| rest.contains(turn) && *turn < gap);
            let end = turn.unwrap_or(gap.min(rest.end));
            let from = self.touches.partition_point(|touch| touch.point < rest.start);
            for touch in self.touches[from..].iter().take_while(|touch| touch.point < end) {
                if !(touch.is_read() && turns_at.is_some()) && self.forbids(touch) {
                    // The earliest after the borrow, and only then any in a later round.
                    let rank = |it: &Touch| (it.point <= self.issue, it.point);
                    self.first = self.first.into_iter().chain([*touch]).min_by_key(rank);
                    return false;
                }
                if ends_loan(touch, self.loan) {
                    return false;
                }
            }
            reached = reached.or(turn);
            end == rest.end
        });
        reached
    }

    fn forbids(&self, touch: &Touch) -> bool {
        touch.activates != Some(self.id) && self.overlap.reaches(touch, touch.reach(), self.loan)
    }

    /// Whether it forbids any access that may follow it while its lifetime lasts, on whatever path.
    fn may_conflict(&self) -> bool {
        let earliest = self.points.runs[self.points.run_at(self.issue)].earliest_next;
        let from = self.touches.partition_point(|touch| touch.point < earliest.min(self.issue + 1));
        self.touches[from..].iter().any(|touch| {
            self.extent.as_ref().is_none_or(|it| it.contains(touch.point)) && self.forbids(touch)
        })
    }
}

fn touches_by_local<'a>(points: &Points<'a>, loans: &[Loan]) -> FxHashMap<Local, Touches<'a>> {
    let mut found: FxHashMap<Local, Touches> = FxHashMap::default();
    for (id, loan) in loans.iter().enumerate() {
        let touches = found.entry(loan.place.local).or_insert_with(|| {
            let events = points.events_of(loan.place.local).filter(|(_, event)| {
                !matches!(event.access.kind, AccessKind::Mention | AccessKind::StorageLive)
            });
            let all = events.map(|(point, event)| Touch {
                point,
                access: event.access,
                statement: event.statement,
                activates: None,
            });
            Touches { all: all.collect(), exclusive: Vec::new() }
        });
        if let Some(point) = activation(points, loan)
            && let Some(event) = points.events[points.start_of(loan.location)]
        {
            let access = Access { kind: AccessKind::Borrow(BorrowKind::Mutable), ..event.access };
            touches.all.push(Touch { point, access, statement: loan.site, activates: Some(id) });
        }
    }
    for Touches { all, exclusive } in found.values_mut() {
        all.sort_by_key(|touch| touch.point);
        let is_reservation =
            |it: &Touch| it.access.kind == AccessKind::Borrow(BorrowKind::TwoPhase);
        exclusive.extend(all.iter().filter(|it| !it.is_read() && !is_reservation(it)));
    }
    found
}

/// Whether the loan's place names something else from here on, since a pointer on its way is new.
fn ends_loan(touch: &Touch, loan: &Loan) -> bool {
    let written = touch.access.projections;
    let is_same = |(a, b): (&Projection, &Projection)| {
        a.kind == b.kind && !matches!(a.kind, ProjectionKind::Index(_))
    };
    matches!(touch.access.kind, AccessKind::Write | AccessKind::StorageDead)
        && written.len() <= loan.place.projections.len()
        && written.iter().zip(&loan.place.projections).all(is_same)
}
