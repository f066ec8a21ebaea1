//! The forward analysis of which move paths hold a value.

use std::ops::Range;

use fixedbitset::FixedBitSet;
use smallvec::SmallVec;

use super::paths::{Lookup, MovePaths, PathId, Step};
use crate::access::{Access, AccessKind, Location};
use crate::body::*;
use crate::draft::Draft;
use crate::graph::index;
use crate::types::Types;

/// What may be so at one point, by path.
#[derive(Clone)]
pub(crate) struct State {
    /// It holds a value on some way here. Not so of a variant that a `match` has ruled out.
    pub present: FixedBitSet,
    /// It is moved or not yet assigned on some way here.
    pub absent: FixedBitSet,
    /// It has been assigned since its declaration, on some way here.
    pub assigned: FixedBitSet,
}

impl State {
    /// Whether anything changed.
    fn join(&mut self, other: &State) -> bool {
        let mut is_changed = false;
        for (own, other) in [
            (&mut self.present, &other.present),
            (&mut self.absent, &other.absent),
            (&mut self.assigned, &other.assigned),
        ] {
            is_changed |= !other.is_subset(own);
            own.union_with(other);
        }
        is_changed
    }

    fn set(&mut self, paths: Range<PathId>, is_present: bool) {
        self.present.set_range(paths.clone(), is_present);
        self.absent.set_range(paths, !is_present);
    }
}

pub(crate) struct Initialization<'a> {
    pub types: &'a Types<'a>,
    pub body: &'a Body,
    pub paths: MovePaths,
    /// The reachable blocks, in reverse postorder.
    pub order: Vec<BlockId>,
    pub predecessors: Vec<SmallVec<[BlockId; 2]>>,
    /// Only the blocks that start a straight run have a state.
    entries: Vec<Option<State>>,
}

impl<'a> Initialization<'a> {
    pub fn new(types: &'a Types<'a>, draft: &'a Draft) -> Initialization<'a> {
        let body = &draft.body;
        let order = body.reverse_postorder();
        let paths = MovePaths::new(types, draft, &order);
        let predecessors = body.predecessors(&order);
        let entries = vec![None; body.blocks.len()];
        let mut this = Initialization { types, body, paths, order, predecessors, entries };
        this.solve();
        this
    }

    pub fn lookup(&self, access: &Access) -> Lookup {
        self.paths.lookup(self.types, self.body, access.local, access.projections)
    }

    /// Visits each reachable access, with the state just before it.
    pub fn walk(&self, mut visit: impl FnMut(Location, Access<'a>, &State)) {
        for &block in &self.order {
            if let Some(state) = &self.entries[index(block)] {
                self.run(block, &mut state.clone(), &mut visit);
            }
        }
    }

    fn solve(&mut self) {
        let nothing = FixedBitSet::with_capacity(self.paths.paths.len());
        let mut start =
            State { present: nothing.clone(), absent: nothing.clone(), assigned: nothing };
        start.absent.insert_range(..);
        for root in self.body.params.iter().filter_map(|&param| self.paths.root(param)) {
            start.set(self.paths.subtree(root), true);
        }
        self.entries[index(self.body.entry)] = Some(start);

        let mut is_stale = FixedBitSet::with_capacity(self.body.blocks.len());
        is_stale.insert(index(self.body.entry));
        while !is_stale.is_clear() {
            for position in 0..self.order.len() {
                let block = self.order[position];
                if !is_stale.contains(index(block)) {
                    continue;
                }
                is_stale.remove(index(block));
                let Some(mut state) = self.entries[index(block)].clone() else { continue };
                let last = self.run(block, &mut state, &mut |_, _, _| {});
                for (next, state) in self.edges(last, state) {
                    let is_changed = match &mut self.entries[index(next)] {
                        Some(known) => known.join(&state),
                        unknown => {
                            *unknown = Some(state);
                            true
                        }
                    };
                    is_stale.extend(is_changed.then_some(index(next)));
                }
            }
        }
    }

    /// Goes through the straight run that starts at `block`, and returns its last block.
    fn run(
        &self,
        mut block: BlockId,
        state: &mut State,
        visit: &mut impl FnMut(Location, Access<'a>, &State),
    ) -> BlockId {
        loop {
            let data: &'a Block = &self.body.blocks[block];
            data.accesses(|index, access| {
                visit(Location { block, index }, access, state);
                self.apply(access, state);
            });
            match data.terminator.kind.successors()[..] {
                [next] if self.predecessors[index(next)].len() == 1 => block = next,
                _ => return block,
            }
        }
    }

    fn apply(&self, access: Access, state: &mut State) {
        if matches!(access.kind, AccessKind::Copy | AccessKind::Inspect | AccessKind::Mention) {
            return;
        }
        let Lookup::Exact(paths) = self.lookup(&access) else { return };
        match access.kind {
            AccessKind::Move | AccessKind::Drop => state.set(paths, false),
            AccessKind::StorageLive | AccessKind::StorageDead => {
                state.assigned.remove(paths.start);
                state.set(paths, false);
            }
            AccessKind::Write => {
                state.assigned.insert(paths.start);
                state.set(paths, true);
            }
            // The borrower may change the variant.
            _ if access.is_mutation() => state.present.insert_range(paths),
            _ => {}
        }
    }

    /// The state along each edge out of a block.
    fn edges(&self, block: BlockId, state: State) -> Vec<(BlockId, State)> {
        let kind = &self.body.blocks[block].terminator.kind;
        let (TerminatorKind::Switch { cases, otherwise, .. }, Some(subject)) =
            (kind, self.switched_enum(block))
        else {
            return kind.successors().into_iter().map(|next| (next, state.clone())).collect();
        };
        let variant_path = |case: u128| self.paths.child(subject, Step::Variant(case as u32));
        let whole = self.paths.subtree(subject);
        let mut remaining = state.clone();
        let mut edges = Vec::new();
        for &(case, next) in cases {
            let mut narrowed = state.clone();
            if let Some(kept) =
                variant_path(case).or(self.paths.child(subject, Step::OtherVariants))
            {
                let kept = self.paths.subtree(kept);
                narrowed.present.remove_range(whole.start + 1..kept.start);
                narrowed.present.remove_range(kept.end..whole.end);
            }
            if let Some(excluded) = variant_path(case) {
                remaining.present.remove_range(self.paths.subtree(excluded));
            }
            edges.push((next, narrowed));
        }
        edges.push((*otherwise, remaining));
        edges
    }

    /// The path of the enum on whose variant the block switches.
    fn switched_enum(&self, block: BlockId) -> Option<PathId> {
        let StatementKind::Assign(_, Rvalue::VariantIndex(place)) =
            &self.body.blocks[block].statements.last()?.kind
        else {
            return None;
        };
        match self.paths.lookup(self.types, self.body, place.local, &place.projections) {
            Lookup::Exact(paths) => Some(paths.start),
            _ => None,
        }
    }
}
