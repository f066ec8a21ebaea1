//! The graph of a `handle`. An arm runs with the permissions of the point that performs, so each
//! such point gets a copy of its arm.

use teras_flow::calls::{Fence, Instance, Runs, always_resumes};
use teras_hir::{Crate, Db, DefId};
use teras_ty::Effect;

use crate::graph::{Graph, Meeting, Step};
use crate::summary::Perform;

pub struct Handle<'a> {
    pub body: Instance,
    /// Those of a `Handler` value are not known. They were checked to change nothing.
    pub arms: Option<&'a Graph>,
    pub fence: Fence,
}

impl Handle<'_> {
    pub fn graph(&self, db: &dyn Db, krate: Crate, performs: &[Perform]) -> Graph {
        let mut graph = Graph::default();
        let entry = graph.add(Step::Pass, &[]);
        let mut ends = vec![graph.add(Step::Handled(self.body, self.fence), &[entry])];
        for (index, perform) in performs.iter().enumerate() {
            if perform.operation.is_some_and(|it| !self.fence.handles(db, it)) {
                continue;
            }
            let start = graph.add(Step::Enter(self.body, index), &[entry]);
            let named = perform.operation.and_then(|it| match it.runs {
                Runs::Perform(operation, _) => Some(operation),
                _ => None,
            });
            let unresumed: Vec<usize> = match self.arms {
                Some(arms) => operations(arms)
                    .filter(|operation| named.is_none_or(|it| it == *operation))
                    .map(|operation| arm(&mut graph, arms, operation, start))
                    .collect(),
                None => self.may_abandon(db, krate).then_some(start).into_iter().collect(),
            };
            let first = graph.add(Step::Abandon(self.body, index), &unresumed);
            let mut last = first;
            for &cleanup in &perform.cleanups {
                last = graph.add(Step::Run(cleanup), &[last]);
            }
            graph.nodes[first..].iter_mut().for_each(|node| node.site = perform.site);
            ends.push(last);
        }
        let end = graph.add(Step::Meet(Meeting::Handled), &ends);
        if let Some(arms) = self.arms {
            after_resuming(&mut graph, arms, end);
        }
        graph.add(Step::Meet(Meeting::Branches), &[end]);
        graph
    }

    fn may_abandon(&self, db: &dyn Db, krate: Crate) -> bool {
        self.fence.effects().iter().any(|effect| {
            matches!(*effect, Effect::Declared(effect, _) if !always_resumes(db, krate, effect))
        })
    }
}

fn operations(arms: &Graph) -> impl Iterator<Item = DefId> {
    arms.nodes.iter().filter_map(|node| match node.step {
        Step::StartArm(operation) => Some(operation),
        _ => None,
    })
}

/// Gives the range of the copy's nodes.
fn copy(graph: &mut Graph, arms: &Graph) -> std::ops::Range<usize> {
    let first = graph.nodes.len();
    graph.nodes.extend(arms.nodes.iter().cloned().map(|mut node| {
        node.next.iter_mut().for_each(|next| *next += first);
        node
    }));
    first..graph.nodes.len()
}

/// Adds an arm up to its `resume`, and gives the node at which it ends without one.
fn arm(graph: &mut Graph, arms: &Graph, operation: DefId, start: usize) -> usize {
    // The body goes on as if nothing but the operation's attributes had had an effect.
    let mut resumes = vec![graph.add(Step::Finish(operation), &[start])];
    let own = copy(graph, arms);
    graph.nodes[start].next.push(own.start);
    for index in own.clone() {
        let node = &mut graph.nodes[index];
        match node.step {
            Step::StartArm(other) if other != operation => node.next.clear(),
            Step::Resume => {
                (node.step, node.next) = (Step::Finish(operation), Vec::new());
                resumes.push(index);
            }
            _ => {}
        }
    }
    graph.add(Step::Meet(Meeting::Resumed), &resumes);
    own.end - 1
}

/// What follows a `resume` runs once the body has ended, as often as the arm did.
fn after_resuming(graph: &mut Graph, arms: &Graph, end: usize) {
    let own = copy(graph, arms);
    for index in own.clone() {
        match graph.nodes[index].step {
            Step::Resume => graph.nodes[end].next.push(index),
            Step::TestFlag(_) => graph.nodes[index].step = Step::Pass,
            _ => {}
        }
    }
    graph.nodes[own.end - 1].next.push(end);
}
