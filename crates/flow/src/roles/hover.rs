//! The two roles of a function or a call, for the editor.

use teras_hir::diagnostic::Related;
use teras_hir::{Db, DefId, Site};
use teras_roles::TooLarge;
use teras_ty::roles;

use super::explain::Explainer;
use super::need::Need;
use super::outline::Does;
use super::program::{Node, program};
use super::solve::Region;
use crate::effects::task_of_function;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RoleInfo {
    pub sufficient: String,
    pub necessary: String,
    /// The way to the nearest check that makes the sufficient role what it is.
    pub steps: Vec<Related>,
}

fn has_roles(db: &dyn Db, def: DefId) -> bool {
    !def.is_in_library(db) && !roles::of(db, def.krate(db)).declared.is_empty()
}

/// `None` in a program without roles. An `async fn` has the roles of its future.
pub fn describe_roles(db: &dyn Db, function: DefId) -> Option<RoleInfo> {
    let program = has_roles(db, function).then(|| program(db, function.krate(db)))?;
    let task = task_of_function(db, function);
    let mut bodies = program.bodies_of(db, function);
    let node = bodies.find(|node| node.instance.frame().is_some_and(|it| it.1 == task))?;
    describe(&Explainer { db, program, env: function }, node).ok()
}

/// The roles of what the call at `site` runs, with the closures and impls that it supplies.
pub fn describe_call_roles(db: &dyn Db, site: Site) -> Option<RoleInfo> {
    let program = has_roles(db, site.def).then(|| program(db, site.def.krate(db)))?;
    let mut steps = program.bodies_of(db, site.def).flat_map(|node| &node.outline.steps);
    let callee = steps.find_map(|step| match step.does {
        Does::Run(callee, _) if step.site == Some(site) => program.node(callee),
        _ => None,
    })?;
    let info = describe(&Explainer { db, program, env: site.def }, callee).ok()?;
    (info.sufficient != "0").then_some(info)
}

fn describe(explainer: &Explainer, node: &Node) -> Result<RoleInfo, TooLarge> {
    let (summary, algebra) = (node.summary.as_ref().map_err(|&it| it)?, &explainer.program.algebra);
    let (sufficient, context) = match &summary.sufficient {
        Need::Role(role) => (
            explainer.show(role),
            role.some_permission().map_or(algebra.one(), |it| it.complement()),
        ),
        _ => ("/* none: a path fails at every role */".to_owned(), algebra.one()),
    };
    let necessary = match summary.paths.necessary()? {
        Need::Role(role) => explainer.show(&role),
        Need::Impossible => "1 /* every path fails */".to_owned(),
        Need::NoPath => "1 /* no path ends */".to_owned(),
    };
    let steps = explainer.failing_check(node, Region::WHOLE, context)?;
    Ok(RoleInfo { sufficient, necessary, steps })
}
