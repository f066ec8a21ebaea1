//! The shape of a function's control flow.

use smallvec::SmallVec;

use crate::ir::{Block, BlockId, Exit, Function};

/// Bounds the walk along empty blocks, which may form a loop.
const MAX_HOPS: usize = 16;

/// Skips empty blocks, joins straight runs, and keeps the reachable ones in reverse postorder.
pub fn tidy(function: &mut Function) {
    let blocks = &mut function.blocks;
    for index in (0..blocks.len()).rev() {
        if matches!(blocks[index].exit, Exit::Jump(_) | Exit::Switch { .. }) {
            blocks[index].exit = shortened(blocks[index].exit.clone(), blocks);
        }
    }
    let order = reverse_postorder(blocks);
    let mut entries = vec![0u32; blocks.len()];
    for next in order.iter().flat_map(|id| blocks[id.index()].exit.successors()) {
        entries[next.index()] += 1;
    }
    let mut unplaced: Vec<_> = std::mem::take(blocks).into_iter().map(Some).collect();
    let mut new_ids = vec![BlockId(0); unplaced.len()];
    for id in order {
        let Some(mut block) = unplaced[id.index()].take() else { continue };
        while let Exit::Jump(next) = block.exit
            && entries[next.index()] == 1
            && let Some(next) = unplaced[next.index()].take()
        {
            block.instructions.extend(next.instructions);
            block.exit = next.exit;
        }
        new_ids[id.index()] = BlockId(blocks.len() as u32);
        blocks.push(block);
    }
    for block in blocks {
        block.exit.each_successor_mut(|next| *next = new_ids[next.index()]);
    }
}

fn shortened(mut exit: Exit, blocks: &[Block]) -> Exit {
    let empty_exit = |id: BlockId| {
        let block = &blocks[id.index()];
        block.instructions.is_empty().then_some(&block.exit)
    };
    exit.each_successor_mut(|next| {
        for _ in 0..MAX_HOPS {
            let Some(Exit::Jump(onward)) = empty_exit(*next) else { break };
            *next = *onward;
        }
    });
    let Exit::Switch { value, mut cases, mut otherwise } = exit else { return exit };
    let is_impossible = |id| matches!(empty_exit(id), Some(Exit::Unreachable));
    cases.retain(|case| !is_impossible(case.1));
    if is_impossible(otherwise)
        && let Some((_, last)) = cases.pop()
    {
        otherwise = last;
    }
    cases.retain(|case| case.1 != otherwise);
    if cases.is_empty() { Exit::Jump(otherwise) } else { Exit::Switch { value, cases, otherwise } }
}

fn reverse_postorder(blocks: &[Block]) -> Vec<BlockId> {
    let mut is_seen = vec![false; blocks.len()];
    let mut order = Vec::with_capacity(blocks.len());
    let mut path = vec![(BlockId(0), 0)];
    is_seen[0] = true;
    while let Some((block, visited)) = path.last_mut() {
        *visited += 1;
        match blocks[block.index()].exit.successor(*visited - 1) {
            Some(next) if std::mem::replace(&mut is_seen[next.index()], true) => {}
            Some(next) => path.push((next, 0)),
            None => {
                order.push(*block);
                path.pop();
            }
        }
    }
    order.reverse();
    order
}

pub fn predecessors(blocks: &[Block]) -> Vec<SmallVec<[usize; 2]>> {
    let mut predecessors = vec![SmallVec::new(); blocks.len()];
    for (index, block) in blocks.iter().enumerate() {
        block.exit.successors().for_each(|next| predecessors[next.index()].push(index));
    }
    predecessors
}

/// Which tidy blocks are entered from themselves or from a later one.
pub fn loop_headers(blocks: &[Block]) -> Vec<bool> {
    let mut is_header = vec![false; blocks.len()];
    for (index, block) in blocks.iter().enumerate() {
        for next in block.exit.successors().filter(|next| next.index() <= index) {
            is_header[next.index()] = true;
        }
    }
    is_header
}

/// Which tidy blocks lie in a loop.
pub fn in_loops(blocks: &[Block]) -> Vec<bool> {
    let predecessors = predecessors(blocks);
    let mut is_inside = vec![false; blocks.len()];
    for header in 0..blocks.len() {
        let mut pending = vec![header];
        while let Some(block) = pending.pop() {
            for &earlier in predecessors[block].iter().filter(|&&earlier| earlier >= header) {
                if !std::mem::replace(&mut is_inside[earlier], true) {
                    pending.push(earlier);
                }
            }
        }
    }
    is_inside
}

/// The dominator tree of tidy blocks, with each subtree as a range of numbers.
pub struct Dominators {
    first: Vec<usize>,
    size: Vec<usize>,
}

impl Dominators {
    pub fn new(blocks: &[Block]) -> Dominators {
        let predecessors = predecessors(blocks);
        let mut parents: Vec<Option<usize>> = vec![None; blocks.len()];
        parents[0] = Some(0);
        let mut has_changed = true;
        while std::mem::take(&mut has_changed) {
            for block in 1..blocks.len() {
                let known = predecessors[block].iter().rev().filter(|&&it| parents[it].is_some());
                let parent = known.copied().reduce(|mut a, mut b| {
                    while a != b {
                        let later = if a > b { &mut a } else { &mut b };
                        *later = parents[*later].unwrap_or(0);
                    }
                    a
                });
                has_changed |= std::mem::replace(&mut parents[block], parent) != parent;
            }
        }
        let mut size = vec![1; blocks.len()];
        for block in (1..blocks.len()).rev() {
            size[parents[block].unwrap_or(0)] += size[block];
        }
        let (mut first, mut next_free) = (vec![0; blocks.len()], vec![1; blocks.len()]);
        for block in 1..blocks.len() {
            let parent = parents[block].unwrap_or(0);
            first[block] = next_free[parent];
            next_free[parent] += size[block];
            next_free[block] = first[block] + 1;
        }
        Dominators { first, size }
    }

    pub fn dominates(&self, a: usize, b: usize) -> bool {
        (self.first[a]..self.first[a] + self.size[a]).contains(&self.first[b])
    }
}
