//! The summaries of all instances, as one fixed point. Sufficient roles grow from `0`, and
//! necessary ones shrink from "no path".

use std::borrow::Cow;
use std::collections::BTreeSet;

use teras_roles::{Modifier, Role, TooLarge};

use super::need::{Need, Paths, Summary};
use super::outline::{Does, Manner, Step};
use super::program::{Node, Program};
use crate::effects::Instance;

/// The steps of one node inside a modifier, or all of them.
#[derive(Clone, Copy)]
pub struct Region {
    pub scope: Option<usize>,
    /// The innermost scope whose modifier is not applied.
    pub seen_from: Option<usize>,
}

impl Region {
    pub const WHOLE: Region = Region { scope: None, seen_from: None };
}

impl Program {
    pub fn solve(&mut self) {
        let mut callers = vec![Vec::new(); self.nodes.len()];
        for (caller, node) in self.nodes.iter().enumerate() {
            let callees = node.outline.callees().filter_map(|callee| self.index.get(&callee));
            callees.for_each(|&callee| callers[callee].push(caller));
        }
        // Which calls stall is known only once it is settled which can return.
        for finds_stalls in [false, true] {
            let mut waiting: BTreeSet<usize> = (0..self.nodes.len()).collect();
            while let Some(next) = waiting.pop_last() {
                let node = &self.nodes[next];
                let Ok(known) = &node.summary else { continue };
                if finds_stalls && known.paths.returns != Need::NoPath {
                    continue;
                }
                let summary = self.summarize(node).map(|mut summary| {
                    if !finds_stalls {
                        summary.paths.stalls = Need::NoPath;
                    }
                    summary
                });
                if summary != node.summary {
                    self.nodes[next].summary = summary;
                    waiting.extend(&callers[next]);
                }
            }
        }
    }

    fn summarize(&self, node: &Node) -> Result<Summary, TooLarge> {
        let mut sufficient = Need::Role(self.algebra.zero());
        for step in &node.outline.steps {
            for (scope, does) in self.deeds(node, step)? {
                let own = self.summary_of(does)?.sufficient.clone();
                let mut modifiers = self.modifiers(node, scope, None);
                let own = modifiers.try_fold(own, |need, (_, modifier)| {
                    need.around(&modifier, |lost| !lost.is_zero())
                })?;
                sufficient = sufficient.and(&own)?;
            }
        }
        Ok(Summary { sufficient, paths: self.paths(node, Region::WHOLE)? })
    }

    /// What a step does and in which scope, with the destructors that run if it is abandoned. A
    /// value may have been made in any of the scopes around it.
    pub fn deeds(&self, node: &Node, step: &Step) -> Result<Vec<(Option<usize>, Does)>, TooLarge> {
        let mut deeds = vec![(step.scope, step.does)];
        if !step.cleanups.is_empty()
            && self.summary_of(step.does)?.paths.leaves.keys().any(Option::is_some)
        {
            for scope in node.outline.scopes_around(step.scope).map(Some).chain([None]) {
                let run = |&drop: &Instance| (scope, Does::Run(drop, Manner::Perhaps));
                deeds.extend(step.cleanups.iter().map(run));
            }
        }
        Ok(deeds)
    }

    /// Inside the scopes around it.
    pub fn summary_of(&self, does: Does) -> Result<Cow<'_, Summary>, TooLarge> {
        let zero = self.algebra.zero();
        Ok(match does {
            Does::Check(role) => Cow::Owned(Summary::demanding(self.roles[&role].clone())),
            Does::Run(callee, manner) if let Some(callee) = self.node(callee) => {
                let mut summary = Cow::Borrowed(callee.summary.as_ref().map_err(|&it| it)?);
                let returns = match manner {
                    Manner::Surely => return Ok(summary),
                    Manner::Perhaps => Need::Role(zero),
                    Manner::Handled(fence) => {
                        let paths = &mut summary.to_mut().paths;
                        let mut handled =
                            fence.effects().iter().filter_map(|it| paths.leaves.remove(&Some(*it)));
                        handled.try_fold(paths.returns.clone(), |all, need| all.or(&need))?
                    }
                };
                summary.to_mut().paths.returns = returns;
                summary
            }
            Does::Leave(way) => {
                let mut summary = Summary::demanding(zero.clone());
                summary.paths.leaves.insert(way, Need::Role(zero));
                Cow::Owned(summary)
            }
            _ => Cow::Owned(Summary::demanding(zero)),
        })
    }

    /// From `scope` outwards, up to but not including `end`.
    pub fn modifiers(
        &self,
        node: &Node,
        scope: Option<usize>,
        end: Option<usize>,
    ) -> impl Iterator<Item = (usize, Modifier)> {
        let scopes = node.outline.scopes_around(scope).take_while(move |&it| Some(it) != end);
        scopes.map(|scope| {
            let [keeps, adds] = node.outline.scopes[scope].roles.map(|ty| self.roles[&ty].clone());
            (scope, Modifier { keeps, adds })
        })
    }

    /// What the paths through one step ask of the context in which its region starts.
    pub fn step_paths(&self, node: &Node, step: &Step, region: Region) -> Result<Paths, TooLarge> {
        let summary = self.summary_of(step.does)?;
        let outside = |need: &Need| {
            let is_lost = |lost: &Role| self.algebra.is_never_zero(lost);
            let mut modifiers = self.modifiers(node, step.scope, region.seen_from);
            modifiers.try_fold(need.clone(), |need, (_, modifier)| need.around(&modifier, is_lost))
        };
        let returns = outside(&summary.paths.returns)?;
        let leaves = summary.paths.leaves.iter().map(|(&way, need)| Ok((way, outside(need)?)));
        let leaves = leaves.collect::<Result<_, TooLarge>>()?;
        let stalls = match (&returns, step.does) {
            (Need::NoPath, _) => outside(&summary.paths.stalls)?,
            (_, Does::Run(..) | Does::Nothing) if step.next.is_empty() => returns.clone(),
            _ => Need::NoPath,
        };
        Ok(Paths { returns, leaves, stalls })
    }

    pub fn paths(&self, node: &Node, region: Region) -> Result<Paths, TooLarge> {
        let (steps, mut all) = (&node.outline.steps, Paths::none());
        let start = region.scope.map_or(0, |scope| node.outline.scopes[scope].first_step);
        let mut reached = vec![Need::NoPath; steps.len()];
        let Some(first) = reached.get_mut(start) else { return Ok(all) };
        *first = Need::Role(self.algebra.zero());
        let mut waiting = BTreeSet::from([start]);
        while let Some(index) = waiting.pop_first() {
            let (step, before) = (&steps[index], reached[index].clone());
            if step.ends(region.scope) {
                all.returns = all.returns.or(&before)?;
                continue;
            }
            let own = self.step_paths(node, step, region)?;
            for (&way, need) in &own.leaves {
                all.add_leaving(way, &before.and(need)?)?;
            }
            all.stalls = all.stalls.or(&before.and(&own.stalls)?)?;
            let after = before.and(&own.returns)?;
            for &next in &step.next {
                if next <= index {
                    all.stalls = all.stalls.or(&after)?;
                }
                let lower = reached[next].or(&after)?;
                if lower != reached[next] {
                    reached[next] = lower;
                    waiting.insert(next);
                }
            }
        }
        Ok(all)
    }
}
