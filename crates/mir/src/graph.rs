//! The shape of a body's control-flow graph, and its tidying.

use fixedbitset::FixedBitSet;
use la_arena::{Arena, Idx};
use smallvec::SmallVec;

use crate::body::*;

/// The position of a block or local in its arena.
pub(crate) fn index<T>(id: Idx<T>) -> usize {
    id.into_raw().into_u32() as usize
}

impl Body {
    /// The reachable blocks. Each comes before its successors, except along a loop's back edge.
    pub fn reverse_postorder(&self) -> Vec<BlockId> {
        let mut order = Vec::with_capacity(self.blocks.len());
        let mut seen = FixedBitSet::with_capacity(self.blocks.len());
        seen.insert(index(self.entry));
        let successors = |block: BlockId| self.blocks[block].terminator.kind.successors();
        let mut stack = vec![(self.entry, successors(self.entry))];
        while let Some((block, remaining)) = stack.last_mut() {
            match remaining.pop() {
                Some(next) if !seen.put(index(next)) => stack.push((next, successors(next))),
                Some(_) => {}
                None => {
                    order.push(*block);
                    stack.pop();
                }
            }
        }
        order.reverse();
        order
    }

    /// For each block by index, the source of each edge that leads to it from one of `blocks`.
    pub(crate) fn predecessors(&self, blocks: &[BlockId]) -> Vec<SmallVec<[BlockId; 2]>> {
        let mut predecessors = vec![SmallVec::new(); self.blocks.len()];
        for &block in blocks {
            for next in self.blocks[block].terminator.kind.successors() {
                predecessors[index(next)].push(block);
            }
        }
        predecessors
    }
}

impl Block {
    /// Where the block leads, if it does nothing else.
    pub(crate) fn forwards_to(&self) -> Option<BlockId> {
        match self.terminator.kind {
            TerminatorKind::Goto(next) if self.statements.is_empty() => Some(next),
            _ => None,
        }
    }

    /// Takes the contents, leaving a dead end.
    fn take(&mut self) -> Block {
        let terminator = Terminator { kind: TerminatorKind::Unreachable, ..self.terminator };
        std::mem::replace(self, Block { statements: Vec::new(), terminator })
    }
}

impl TerminatorKind {
    pub(crate) fn retarget(&mut self, mut replace: impl FnMut(BlockId) -> BlockId) {
        match self {
            Self::Goto(next) | Self::Drop { next, .. } | Self::Call { next: Some(next), .. } => {
                *next = replace(*next);
            }
            Self::Switch { cases, otherwise, .. } => {
                cases.iter_mut().for_each(|(_, next)| *next = replace(*next));
                *otherwise = replace(*otherwise);
            }
            Self::Call { next: None, .. } | Self::Return | Self::Unreachable => {}
        }
    }
}

/// Removes unreachable and empty blocks, joins straight runs, and numbers the rest in reverse
/// postorder. Each loop keeps its one back edge, and the entry has no predecessor.
pub(crate) fn simplify(body: &mut Body) {
    skip_empty_blocks(body);
    join_straight_runs(body);
    renumber(body);
}

fn skip_empty_blocks(body: &mut Body) {
    // In postorder, only the target of a back edge has no destination yet.
    let mut destinations = vec![None; body.blocks.len()];
    for block in body.reverse_postorder().into_iter().rev() {
        let data = &mut body.blocks[block];
        data.terminator.kind.retarget(|next| destinations[index(next)].unwrap_or(next));
        let onward = data.forwards_to().filter(|&next| destinations[index(next)].is_some());
        destinations[index(block)] = Some(onward.unwrap_or(block));
    }
    // A back edge may still lead to a head that others now skip.
    for (_, block) in body.blocks.iter_mut() {
        block.terminator.kind.retarget(|next| destinations[index(next)].unwrap_or(next));
    }
}

fn join_straight_runs(body: &mut Body) {
    let order = body.reverse_postorder();
    let predecessors = body.predecessors(&order);
    for block in order {
        while let TerminatorKind::Goto(next) = body.blocks[block].terminator.kind
            && predecessors[index(next)].len() == 1
        {
            let Block { statements, terminator } = body.blocks[next].take();
            body.blocks[block].statements.extend(statements);
            body.blocks[block].terminator = terminator;
        }
    }
}

fn renumber(body: &mut Body) {
    let order = body.reverse_postorder();
    let mut renamed = vec![body.entry; body.blocks.len()];
    let mut blocks = Arena::with_capacity(order.len());
    for block in order {
        renamed[index(block)] = blocks.alloc(body.blocks[block].take());
    }
    for (_, block) in blocks.iter_mut() {
        block.terminator.kind.retarget(|next| renamed[index(next)]);
    }
    body.entry = renamed[index(body.entry)];
    body.blocks = blocks;
}
