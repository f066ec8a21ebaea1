//! Linear values that would be lost where a call is abandoned.

use rustc_hash::FxHashSet;
use teras_hir::{Code, Crate, Db, DefId, Diagnostic, Site};
use teras_mir::HeldAcross;

use super::rows::explained;
use crate::effects::{self, Action, Fact, Instance};
use crate::explain::{self, Noise};

pub fn check(db: &dyn Db, def: DefId, found: &mut Vec<Diagnostic>) {
    let krate = def.krate(db);
    found.extend(losses(db, krate, def));
    if krate.main(db) != Some(def) {
        return;
    }
    // A dependency was checked against its own handlers, and this program may add others.
    let dependencies = krate.dependencies(db).iter().filter(|it| **it != db.library());
    for &other in dependencies.flat_map(|it| it.defs(db)) {
        let new = losses(db, krate, other).into_iter();
        found.extend(new.filter(|_| losses(db, other.krate(db), other).is_empty()).map(|loss| {
            let message = format!(
                "with this program's handlers, `{}` may lose a linear value",
                other.name(db)
            );
            Diagnostic::error(Code::LinearDropped, Site::name(def), message)
                .with_related(loss.site, loss.message)
        }));
    }
}

/// One error for each holder, at the first call that may lose it.
fn losses(db: &dyn Db, krate: Crate, def: DefId) -> Vec<Diagnostic> {
    if !effects::uses_effects(db, krate) {
        return Vec::new();
    }
    let mut holders = FxHashSet::default();
    let calls = teras_mir::held_across(db, def).iter();
    let losses = calls.filter_map(|held| Some((held, loss(db, krate, held)?)));
    let mut losses: Vec<_> = losses.filter(|it| holders.insert(it.0.declared)).collect();
    // A `handle` repeats what is said of a call in its body.
    if losses.iter().any(|it| it.0.declared != it.0.call) {
        losses.retain(|it| it.0.declared != it.0.call);
    }
    losses.into_iter().map(|it| it.1).collect()
}

fn loss(db: &dyn Db, krate: Crate, held: &HeldAcross) -> Option<Diagnostic> {
    let (call, def) = (held.call, held.call.def);
    let inside = || {
        effects::all_actions(db, def).find_map(|(site, action)| match action {
            Action::Runs(runs) if site == call && held.declared == call => {
                effects::abandoned_inside(db, krate, def, Instance::new(db, def, runs))
            }
            _ => None,
        })
    };
    let (site, fact, under) = match effects::why_abandoned(db, krate, call) {
        Some((fact, under)) => (call, fact, under),
        None => inside().map(|(site, fact, under)| (site, fact, Some(under)))?,
    };
    let noise = Noise { fact, under, settled: None };
    let message = "a linear value would be lost if a handler did not resume this";
    let remedy = match fact {
        Fact::Unbounded(method) => {
            let is_closure = method.parent(db).is_some_and(|it| effects::is_fn_trait(db, it));
            super::leaks::advice_for(db, fact).filter(|_| is_closure || !method.is_in_library(db))
        }
        _ => None,
    };
    let remedy = remedy.as_deref().unwrap_or("handle the effect in a call that does not hold it");
    let mut error = Diagnostic::error(Code::LinearDropped, call, message)
        .with_help(format!("finish with the value first, or {remedy}"));
    if held.declared != call {
        error = error.with_related(held.declared, format!("{} holds it", held.holder));
    }
    let step = format!("this {}", explain::noise_verb(db, &noise));
    let error = match site == call {
        true => explained(db, error, step, &noise),
        false => error.with_related(site, step),
    };
    Some(match effects::abandoning_handler(db, krate, def, fact) {
        Some((handler, effect)) => {
            let step = format!("this handler of `{}` may not resume", effect.name(db));
            error.with_related(handler, step)
        }
        None => error,
    })
}
