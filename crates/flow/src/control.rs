//! Which branches decide whether a block runs.
//!
//! Whether a program stops is outside the promise, so a path that only panics or diverges runs at
//! its branch's level without delaying the join, and a loop with no exit joins at its back edge.

use petgraph::algo::{dominators, kosaraju_scc};
use petgraph::graph::{DiGraph, NodeIndex};
use petgraph::visit::{DfsPostOrder, Reversed};
use smallvec::SmallVec;

/// How far a block can get. An edge to a lesser fate is one that does not delay a join.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Fate {
    Panics,
    LoopsForever,
    Returns,
}

pub struct ControlFlow {
    pub successors: Vec<SmallVec<[usize; 2]>>,
    pub returns: Vec<bool>,
    pub entry: usize,
}

/// The blocks that can run, each after those that dominate it, with the branching blocks that it
/// directly depends on.
pub fn dependences(flow: &ControlFlow) -> Vec<(usize, SmallVec<[usize; 2]>)> {
    let count = flow.successors.len();
    let edges = (0..count).flat_map(|from| flow.successors[from].iter().map(move |to| (from, *to)));
    let forward = graph_of(count, edges);
    let mut running = Vec::new();
    let mut walk = DfsPostOrder::new(&forward, NodeIndex::new(flow.entry));
    while let Some(block) = walk.next(&forward) {
        running.push(block.index());
    }
    running.reverse();

    let (fates, endless_header) = fates(flow, &forward, &running);
    let exit = count;
    let closes_endless_loop = |from: usize, to: usize| endless_header[from] == Some(to);
    let mut joining = Vec::new();
    for &block in &running {
        let before = joining.len();
        for &next in flow.successors[block].iter().filter(|next| fates[**next] == fates[block]) {
            joining.push((block, if closes_endless_loop(block, next) { exit } else { next }));
        }
        if joining.len() == before {
            joining.push((block, exit));
        }
    }
    let joining = graph_of(count + 1, joining.into_iter());
    let post_dominators = dominators::simple_fast(Reversed(&joining), NodeIndex::new(exit));
    let join_after = |block: usize| {
        post_dominators.immediate_dominator(NodeIndex::new(block)).map_or(exit, NodeIndex::index)
    };

    let mut branches = vec![SmallVec::<[usize; 2]>::new(); count];
    for &branch in running.iter().filter(|block| flow.successors[**block].len() > 1) {
        for &next in &flow.successors[branch] {
            let end = if fates[next] == fates[branch] { join_after(branch) } else { exit };
            let mut block = if closes_endless_loop(branch, next) { exit } else { next };
            while block != end && block != exit && branches[block].last() != Some(&branch) {
                branches[block].push(branch);
                block = join_after(block);
            }
        }
    }
    running.into_iter().map(|block| (block, std::mem::take(&mut branches[block]))).collect()
}

/// Each block's fate and, for a block of a loop with no exit, the loop's first block.
fn fates(
    flow: &ControlFlow,
    forward: &DiGraph<(), ()>,
    running: &[usize],
) -> (Vec<Fate>, Vec<Option<usize>>) {
    let count = flow.successors.len();
    let mut position = vec![usize::MAX; count];
    for (index, block) in running.iter().enumerate() {
        position[*block] = index;
    }
    let mut fates = vec![Fate::Panics; count];
    let mut endless_header = vec![None; count];
    // Components come after all that they lead to.
    for component in kosaraju_scc(forward) {
        let blocks = || component.iter().map(|block| block.index());
        let onward = blocks().flat_map(|block| &flow.successors[block]).map(|next| fates[*next]);
        let mut fate = onward.max().unwrap_or(Fate::Panics);
        let first = component[0].index();
        if blocks().any(|block| flow.returns[block]) {
            fate = Fate::Returns;
        } else if fate == Fate::Panics
            && (component.len() > 1 || flow.successors[first].contains(&first))
        {
            fate = Fate::LoopsForever;
            let header = blocks().min_by_key(|block| position[*block]);
            blocks().for_each(|block| endless_header[block] = header);
        }
        blocks().for_each(|block| fates[block] = fate);
    }
    (fates, endless_header)
}

fn graph_of(count: usize, edges: impl Iterator<Item = (usize, usize)>) -> DiGraph<(), ()> {
    let mut graph = DiGraph::with_capacity(count, count);
    for _ in 0..count {
        graph.add_node(());
    }
    graph.extend_with_edges(edges.map(|(from, to)| (from as u32, to as u32)));
    graph
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The dependences of each block, where block 0 is the entry and `returns` the only return.
    fn solve(successors: &[&[usize]], returns: Option<usize>) -> Vec<Vec<usize>> {
        let mut found = dependences(&ControlFlow {
            successors: successors.iter().map(|next| SmallVec::from_slice(next)).collect(),
            returns: (0..successors.len()).map(|block| Some(block) == returns).collect(),
            entry: 0,
        });
        found.sort();
        found.into_iter().map(|(_, branches)| branches.into_vec()).collect()
    }

    #[test]
    fn arms_depend_on_the_branch_and_the_join_does_not() {
        assert_eq!(solve(&[&[1, 2], &[3], &[3], &[]], Some(3)), [vec![], vec![0], vec![0], vec![]]);
    }

    #[test]
    fn a_loop_condition_governs_itself_and_the_body() {
        assert_eq!(solve(&[&[1], &[2, 3], &[1], &[]], Some(3)), [vec![], vec![1], vec![1], vec![]]);
    }

    #[test]
    fn a_panic_runs_under_its_branch_and_does_not_delay_the_join() {
        assert_eq!(solve(&[&[1, 2], &[], &[3], &[]], Some(3)), [vec![], vec![0], vec![], vec![]]);
    }

    #[test]
    fn an_endless_loop_joins_at_its_back_edge() {
        let found = solve(&[&[1], &[2, 3], &[1], &[4, 5], &[5], &[1]], None);
        assert_eq!(found, [vec![], vec![], vec![1], vec![1], vec![3], vec![1]]);
    }

    #[test]
    fn an_endless_loop_under_a_branch_stays_under_it() {
        assert_eq!(solve(&[&[1, 2], &[1], &[]], Some(2)), [vec![], vec![0], vec![]]);
    }
}
