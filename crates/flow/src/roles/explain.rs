//! Why a role is not sufficient, and why one is not necessary.

use std::collections::VecDeque;

use rustc_hash::FxHashSet;
use teras_hir::diagnostic::Related;
use teras_hir::{Db, DefId, Site};
use teras_roles::{Role, TooLarge};
use teras_ty::display::item_name;
use teras_ty::roles;

use super::outline::{Does, Manner};
use super::program::{Node, Program};
use super::solve::Region;
use crate::effects::{Instance, Runs};

/// A search that has tried this many calls gives no chain.
const MOST_CALLS: usize = 20_000;

pub struct Explainer<'a> {
    pub db: &'a dyn Db,
    pub program: &'a Program,
    /// The item whose parameters the roles mention.
    pub env: DefId,
}

impl Explainer<'_> {
    pub fn show(&self, role: &Role) -> String {
        roles::of(self.db, self.program.krate).show(self.db, self.env, role)
    }

    /// The library's steps are no concern of its users.
    fn step(&self, site: Option<Site>, message: impl Into<String>) -> Option<Related> {
        let site = site.filter(|site| !site.def.is_in_library(self.db))?;
        Some(Related { site, message: message.into() })
    }

    fn call(&self, callee: Instance) -> String {
        match callee.runs {
            Runs::Body(def, _) if def.as_lang_item(self.db).is_some() => "it runs here".to_owned(),
            Runs::Body(def, _) => format!("`{}` is called here", item_name(self.db, def)),
            Runs::Closure(..) => "the closure is called here".to_owned(),
            Runs::Drop(ty) => format!("a `{}` is dropped here", ty.display(self.db)),
            Runs::Call(..) | Runs::Callable(_) => "this call may run it".to_owned(),
            _ => "it runs here".to_owned(),
        }
    }

    /// The fewest calls to a check that can fail in `context`, from that check outwards.
    pub fn failing_check(
        &self,
        root: &Node,
        region: Region,
        context: Role,
    ) -> Result<Vec<Related>, TooLarge> {
        let program = self.program;
        let mut waiting = VecDeque::from([(root, region, context, Vec::new())]);
        let mut seen = FxHashSet::default();
        while let Some((node, region, context, outer)) = waiting.pop_front() {
            let mut steps: Vec<_> =
                node.outline.steps.iter().filter(|it| node.outline.has(region.scope, it)).collect();
            // In the order in which they are written.
            steps.sort_by_key(|step| match step.site?.node {
                teras_hir::Node::Expr(_, expr) | teras_hir::Node::End(expr) => Some(expr),
                _ => None,
            });
            for step in steps {
                for (scope, does) in program.deeds(node, step)? {
                    let modifiers: Vec<_> =
                        program.modifiers(node, scope, region.seen_from).collect();
                    let (mut context, mut chain) = (context.clone(), Vec::new());
                    for (scope, modifier) in modifiers.iter().rev() {
                        context = modifier.apply(&context)?;
                        chain.extend((!modifier.keeps.is_one()).then_some((*scope, modifier)));
                    }
                    if program.summary_of(does)?.sufficient.is_met_by(&context) {
                        continue;
                    }
                    let limits = chain.iter().rev().filter_map(|(scope, modifier)| {
                        let site = Some(node.outline.scopes[*scope].site);
                        let most = self.show(&modifier.keeps.join(&modifier.adds).ok()?);
                        self.step(site, format!("in here the context is at most `{most}`"))
                    });
                    let chain = |message: String| -> Vec<Related> {
                        let own = self.step(step.site, message).into_iter();
                        own.chain(limits).chain(outer.iter().cloned()).collect()
                    };
                    match does {
                        Does::Check(role) => {
                            let role = self.show(&program.roles[&role]);
                            return Ok(chain(format!("this check needs `{role}`")));
                        }
                        Does::Run(callee, _)
                            if seen.len() < MOST_CALLS
                                && seen.insert((callee, context.clone())) =>
                        {
                            let chain = chain(self.call(callee));
                            let callee = program.node(callee);
                            waiting.extend(callee.map(|it| (it, Region::WHOLE, context, chain)));
                        }
                        _ => {}
                    }
                }
            }
        }
        Ok(Vec::new())
    }

    /// How a path gets to its end without a check for `permission`, from the innermost call outwards.
    pub fn open_path(&self, root: &Node, permission: &Role) -> Result<Vec<Related>, TooLarge> {
        let (program, others) = (self.program, permission.complement());
        let (mut chain, mut entered) = (Vec::new(), FxHashSet::default());
        let mut next = Some(root);
        while let Some(node) = next.take().filter(|node| entered.insert(node.instance)) {
            let (mut reason, mut branch) = (None, None);
            let before_check = self.steps_before_check(node, &others)?;
            for index in self.open_steps(node, permission)? {
                let step = &node.outline.steps[index];
                let summary = program.summary_of(step.does)?;
                let is_checked = !summary.sufficient.is_met_by(&others);
                let supplier = program
                    .modifiers(node, step.scope, None)
                    .find(|it| it.1.adds.dominates(permission));
                reason = match (step.does, supplier) {
                    (_, Some((scope, _))) if is_checked => {
                        let site = Some(node.outline.scopes[scope].site);
                        self.step(site, "this supplies the role, so the caller need not have it")
                    }
                    (Does::Run(callee, manner), _)
                        if is_checked
                            || step.next.is_empty() && !summary.paths.leaves.is_empty() =>
                    {
                        let is_users =
                            callee.frame().is_some_and(|it| !it.0.is_in_library(self.db));
                        next =
                            program.node(callee).filter(|_| is_users && manner == Manner::Surely);
                        match next {
                            Some(_) => self.step(step.site, self.call(callee)),
                            None => self.step(step.site, "this can end without running the check"),
                        }
                    }
                    (Does::Branch, _) if before_check[index] => {
                        branch = self.step(step.site, "one way from here ends without the check");
                        None
                    }
                    _ => None,
                };
                if reason.is_some() {
                    break;
                }
            }
            chain.extend(reason.or(branch));
        }
        chain.reverse();
        Ok(chain)
    }

    /// For each step, whether it leads to one that can fail in `context`.
    fn steps_before_check(&self, node: &Node, context: &Role) -> Result<Vec<bool>, TooLarge> {
        let steps = &node.outline.steps;
        let mut found = vec![false; steps.len()];
        for (index, step) in steps.iter().enumerate().rev() {
            found[index] = step.next.iter().any(|&next| found[next])
                || !self.program.summary_of(step.does)?.sufficient.is_met_by(context);
        }
        Ok(found)
    }

    /// A shortest path to an end on which no step is sure to ask for `permission`.
    fn open_steps(&self, node: &Node, permission: &Role) -> Result<Vec<usize>, TooLarge> {
        let steps = &node.outline.steps;
        let mut came_from = vec![None; steps.len()];
        let mut waiting = VecDeque::from_iter((!steps.is_empty()).then_some(0));
        while let Some(index) = waiting.pop_front() {
            let paths = self.program.step_paths(node, &steps[index], Region::WHOLE)?;
            if steps[index].ends(None) || paths.leaves.values().any(|it| !it.includes(permission)) {
                let mut path: Vec<usize> =
                    std::iter::successors(Some(index), |&it| came_from[it]).collect();
                path.reverse();
                return Ok(path);
            }
            for &next in steps[index].next.iter().filter(|_| !paths.returns.includes(permission)) {
                if next != 0 && came_from[next].is_none() {
                    came_from[next] = Some(index);
                    waiting.push_back(next);
                }
            }
        }
        Ok(Vec::new())
    }
}
