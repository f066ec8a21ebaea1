//! The accesses of a body in one sequence, each at a *point* of its own.
//!
//! Blocks that follow each other without a branch or a join form one *run* of consecutive points,
//! so that a walk crosses straight code in one step however long it is.

use std::ops::Range;

use smallvec::SmallVec;
use teras_hir::Site;

use crate::access::{Access, AccessKind, Location};
use crate::body::*;
use crate::graph::index;

pub(super) type Point = usize;

#[derive(Clone, Copy)]
pub(super) struct Event<'a> {
    pub access: Access<'a>,
    /// The last point at which its statement reads. An operand's value is held until then.
    pub held_until: Point,
    pub statement: Site,
}

pub(super) struct Run {
    pub points: Range<Point>,
    pub successors: SmallVec<[usize; 2]>,
    pub predecessors: SmallVec<[usize; 2]>,
    /// No point before this one can be reached from its end.
    pub earliest_next: Point,
}

pub(super) struct Points<'a> {
    /// `None` at the start of each run, so that no run is empty.
    pub events: Vec<Option<Event<'a>>>,
    pub runs: Vec<Run>,
    /// For each local, where it is accessed.
    by_local: Vec<SmallVec<[Point; 4]>>,
    /// For each block, the first point of each statement.
    starts: Vec<SmallVec<[Point; 4]>>,
}

/// Ranges in order, which neither overlap nor touch.
#[derive(Clone, Default)]
pub(super) struct PointSet(pub Vec<Range<Point>>);

impl PointSet {
    pub fn new(mut ranges: Vec<Range<Point>>) -> PointSet {
        ranges.sort_by_key(|range| range.start);
        ranges.dedup_by(|later, earlier| {
            let touches = later.start <= earlier.end;
            if touches {
                earlier.end = earlier.end.max(later.end);
            }
            touches
        });
        PointSet(ranges)
    }

    /// The first point from `start` on that is not in the set.
    pub fn first_gap(&self, start: Point) -> Point {
        let position = self.0.partition_point(|range| range.end <= start);
        self.0.get(position).filter(|range| range.start <= start).map_or(start, |range| range.end)
    }

    pub fn contains(&self, point: Point) -> bool {
        self.first_gap(point) != point
    }
}

impl<'a> Points<'a> {
    /// `order` holds the reachable blocks in reverse postorder.
    pub fn new(body: &'a Body, order: &[BlockId]) -> Points<'a> {
        let mut this = Points {
            events: Vec::new(),
            runs: Vec::new(),
            by_local: vec![SmallVec::new(); body.locals.len()],
            starts: vec![SmallVec::new(); body.blocks.len()],
        };
        let predecessors = body.predecessors(order);
        let mut run_of = vec![None; body.blocks.len()];
        let mut exits = Vec::new();
        for &first in order {
            if run_of[index(first)].is_some() {
                continue;
            }
            let (start, mut block) = (this.events.len(), first);
            this.events.push(None);
            let successors = loop {
                run_of[index(block)] = Some(this.runs.len());
                this.add_block(block, &body.blocks[block]);
                let successors = body.blocks[block].terminator.kind.successors();
                match successors[..] {
                    [next] if predecessors[index(next)].len() == 1 && next != first => block = next,
                    _ => break successors,
                }
            };
            exits.push(successors);
            let (successors, predecessors) = Default::default();
            let (points, earliest_next) = (start..this.events.len(), this.events.len());
            this.runs.push(Run { points, successors, predecessors, earliest_next });
        }
        for (run, exits) in exits.into_iter().enumerate() {
            for next in exits.into_iter().filter_map(|block| run_of[index(block)]) {
                this.runs[run].successors.push(next);
                this.runs[next].predecessors.push(run);
            }
        }
        this.note_loops();
        this
    }

    /// Only the edge that closes a loop leads to an earlier run.
    fn note_loops(&mut self) {
        let runs = &self.runs;
        let edges = runs.iter().flat_map(|run| run.successors.iter().map(move |&next| (run, next)));
        let spans = edges.map(|(run, next)| runs[next].points.start..run.points.end);
        for span in PointSet::new(spans.filter(|span| !span.is_empty()).collect()).0 {
            let inside = self.run_at(span.start)..self.run_at(span.end);
            self.runs[inside].iter_mut().for_each(|run| run.earliest_next = span.start);
        }
    }

    fn add_block(&mut self, id: BlockId, block: &'a Block) {
        let mut accesses: SmallVec<[Access; 4]> = SmallVec::new();
        for statement in &block.statements {
            self.starts[index(id)].push(self.events.len());
            statement.accesses(&mut |access| accesses.push(access));
            self.add_accesses(&accesses, statement.site);
            accesses.clear();
        }
        self.starts[index(id)].push(self.events.len());
        block.terminator.accesses(&mut |access| accesses.push(access));
        self.add_accesses(&accesses, block.terminator.site);
    }

    fn add_accesses(&mut self, accesses: &[Access<'a>], statement: Site) {
        let reads = accesses.iter().filter(|access| access.kind != AccessKind::Write).count();
        let last_read = self.events.len() + reads - 1;
        for &access in accesses {
            let point = self.events.len();
            self.by_local[index(access.local)].push(point);
            self.events.push(Some(Event { access, held_until: last_read.max(point), statement }));
        }
    }

    pub fn start_of(&self, location: Location) -> Point {
        self.starts[index(location.block)][location.index]
    }

    pub fn run_at(&self, point: Point) -> usize {
        self.runs.partition_point(|run| run.points.end <= point)
    }

    /// In order of their points.
    pub fn events_of(&self, local: Local) -> impl Iterator<Item = (Point, Event<'a>)> {
        let points = self.by_local[index(local)].iter();
        points.filter_map(|&point| Some((point, self.events[point]?)))
    }

    /// Walks forwards from each start. `visit` gets the rest of a run, and says whether to go on
    /// past its end. No run is entered twice.
    pub fn walk(&self, starts: &[Point], mut visit: impl FnMut(Range<Point>) -> bool) {
        let mut seen = rustc_hash::FxHashSet::default();
        let mut pending: std::collections::VecDeque<(usize, Point)> =
            starts.iter().map(|&start| (self.run_at(start), start)).collect();
        while let Some((run, start)) = pending.pop_front() {
            if visit(start..self.runs[run].points.end) {
                let new = self.runs[run].successors.iter().filter(|&&next| seen.insert(next));
                pending.extend(new.map(|&next| (next, self.runs[next].points.start)));
            }
        }
    }
}
