//! What hover says of a function and of a call.

use teras_flow::Reason;
use teras_flow::calls::{Instance, uses_effects};
use teras_hir::permissions::{Verb, declared};
use teras_hir::{Db, DefId, Related, Site};

use crate::attributes::{cleared, inferred, shortest, written};
use crate::contract::{Contract, is_implicit};
use crate::evaluate::evaluate;
use crate::graph::{Step, graph};
use crate::has_permissions;
use crate::paths::Paths;
use crate::solve::{summaries, summary_of_function};
use crate::state::{State, Value};
use crate::summary::Summary;

pub struct Function {
    /// Written and inferred, as in `#[need(locked)]`.
    pub attributes: String,
    pub why: Vec<Reason>,
}

pub struct Call {
    /// The permissions that are held, as in `{lock, locked}`.
    pub before: String,
    pub after: String,
    /// Where each one comes from.
    pub why: Vec<Reason>,
}

/// `None` for a function that bears on no permission.
pub fn describe_function(db: &dyn Db, def: DefId) -> Option<Function> {
    let summary = has_permissions(db, def).then(|| summary_of_function(db, def))?;
    let entries = inferred(summary);
    let mut attributes = shortest(db, &entries, &summary.known());
    let waivers = Contract::of(db, def).attributes.into_iter().filter(|it| it.0 == Verb::Waive);
    attributes.extend(waivers.map(|it| (it.0, it.1)));
    let mut text = written(db, def, &attributes);
    for permission in cleared(summary) {
        text += &format!(" /* ends without {} */", permission.name(db));
    }
    // An attribute of its own is reason enough.
    let from_calls = entries.iter().filter(|it| it.trail.links().nth(1).is_some());
    let why = from_calls.map(|it| Reason {
        label: format!("{}({})", it.verb.name(), it.permission.name(db)),
        steps: it.trail.steps(db),
    });
    (!text.is_empty()).then(|| Function { attributes: text.trim().to_owned(), why: why.collect() })
}

/// `None` in a program without permissions, and for a call that is never reached.
pub fn describe_call(db: &dyn Db, site: Site) -> Option<Call> {
    let (def, krate) = (site.def, site.def.krate(db));
    let mir = has_permissions(db, def).then(|| teras_mir::mir(db, def))??;
    let mut bodies = mir.closures.iter().map(|it| (Some(it.0), &it.1)).chain([(None, &mir.main)]);
    let (closure, _) =
        bodies.find(|it| it.1.blocks.values().any(|it| it.terminator.site == site))?;
    let instance = Instance::of_item(db, def, closure);
    let (graph, summaries) = (graph(db, instance, uses_effects(db, krate)), summaries(db, krate));
    let contract = Contract::of_instance(db, instance);
    let paths = Paths::new(db, graph, summaries, contract.waived.clone());
    let summary = evaluate(db, graph, &contract, summaries, Vec::new());

    let (mut before, mut after) = (Vec::new(), Vec::new());
    for (node, state) in paths.reached() {
        if node.site == Some(site) && matches!(node.step, Step::Run(_) | Step::Idle | Step::Resume)
        {
            before.push(state.clone());
            after.extend(paths.after(node, state));
        }
    }
    let mut why: Vec<Reason> = Vec::new();
    let mut held = |states: &[State]| {
        let mut names = Vec::new();
        for &permission in declared(db, krate) {
            let values = states.iter().map(|state| state.get(permission).clone());
            let value = values.reduce(|a, b| a.join(&b)).unwrap_or_default();
            let Some(steps) = why_held(db, permission, &value, &summary) else { continue };
            let label = format!("`{}` is held", permission.name(db));
            if why.iter().all(|it| it.label != label) {
                why.push(Reason { label, steps });
            }
            names.push(permission.name(db).as_str());
        }
        format!("{{{}}}", names.join(", "))
    };
    let (held_before, held_after) = (held(&before), held(&after));
    (!before.is_empty()).then_some(Call { before: held_before, after: held_after, why })
}

/// `None` unless the permission is held on every path.
fn why_held(
    db: &dyn Db,
    permission: DefId,
    value: &Value,
    summary: &Summary,
) -> Option<Vec<Related>> {
    if value.is_unknown || value.revoked.is_some() {
        return None;
    }
    let on_entry =
        if value.is_as_on_entry { Some(why_on_entry(db, permission, summary)?) } else { None };
    value.granted.as_ref().map(|why| why.steps(db)).or(on_entry)
}

fn why_on_entry(db: &dyn Db, permission: DefId, summary: &Summary) -> Option<Vec<Related>> {
    let name = permission.name(db);
    if is_implicit(db, permission) && summary.known().value(permission) != Some(false) {
        let message = format!("`{name}` is implicit");
        return Some(vec![Related { site: Site::name(permission), message }]);
    }
    let mut needs = inferred(summary).into_iter().filter(|it| it.verb == Verb::Need);
    let mut steps = needs.find(|it| it.permission == permission)?.trail.steps(db);
    if let Some(last) = steps.last_mut() {
        last.message += ", so whoever calls this code must hold it";
    }
    Some(steps)
}
