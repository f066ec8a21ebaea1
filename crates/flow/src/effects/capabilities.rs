//! Which capabilities a function uses, for its hover. A row may say just `IO`, so this search
//! looks behind the user's rows.

use rustc_hash::FxHashSet;
use teras_hir::{Db, DefId};
use teras_ty::{Effect, Fold, MarkerEffect, Ty, TyKind, decl};

use super::events::{Event, events};
use super::statements::{Action, actions, hidden_code};
use super::{Fact, Instance, Runs};
use crate::label::Atom;

/// Only generic code whose types grow without end has more.
const MOST_INSTANCES: usize = 20_000;
const DEEPEST_TYPE: u32 = 32;

/// The capabilities that a function and all that it calls use, as their types are written.
pub fn used_capabilities(db: &dyn Db, function: DefId) -> Vec<String> {
    let identity = decl::generics(db, function).identity.erase();
    let mut instances = vec![Instance::new(db, function, Runs::Body(function, identity))];
    let mut seen = FxHashSet::default();
    let mut used = Vec::new();
    let mut next = 0;
    while let Some(&instance) = instances.get(next).filter(|_| next < MOST_INSTANCES) {
        let (callees, own) = step(db, function, instance);
        used.extend(own);
        let is_small = |it: &Instance| {
            let mut types = it.runs.args().get().iter().filter_map(|arg| arg.as_type());
            types.all(|ty| ty.depth() <= DEEPEST_TYPE && ty.size() <= DEEPEST_TYPE * DEEPEST_TYPE)
        };
        instances.extend(callees.into_iter().filter(|it| is_small(it) && seen.insert(*it)));
        next += 1;
    }
    let mut names: Vec<String> = used.into_iter().map(|ty| name_of(db, ty)).collect();
    names.sort();
    names.dedup();
    names
}

fn step(db: &dyn Db, env: DefId, instance: Instance) -> (Vec<Instance>, Vec<Ty>) {
    let (mut callees, mut used) = (Vec::new(), Vec::new());
    let Some((def, closure, args)) = instance.frame().filter(|it| !it.0.is_in_library(db)) else {
        for (_, event) in events(db, instance) {
            match *event {
                Event::Runs(callee, _) | Event::Hides(callee) => {
                    callees.push(Instance { only_sinks: false, ..callee });
                }
                Event::Does(Fact::Marker(marker, args)) if names_authority(marker) => {
                    used.extend(args.iter().filter_map(|arg| arg.as_type()));
                }
                Event::Does(_) => {}
            }
        }
        return (callees, used);
    };
    for &(_, action) in actions(db, def, closure) {
        let code = match action {
            Action::Runs(runs) | Action::Supplies(Atom::Runs(Instance { runs, .. })) => vec![runs],
            Action::Hides(hidden, shown) => hidden_code(db, hidden, shown),
            Action::Supplies(Atom::Effect(Effect::Marker(marker, own)))
                if names_authority(marker) =>
            {
                used.extend(own.substitute(&args).iter().filter_map(|arg| arg.as_type()));
                continue;
            }
            _ => continue,
        };
        callees.extend(code.into_iter().map(|runs| Instance::new(db, env, runs.substitute(args))));
    }
    (callees, used)
}

fn names_authority(marker: MarkerEffect) -> bool {
    matches!(marker, MarkerEffect::CapabilityUse | MarkerEffect::ProductOp)
}

fn name_of(db: &dyn Db, ty: Ty) -> String {
    let shown = ty.display(db);
    match ty.kind() {
        TyKind::Adt(def, _) if def.is_capability(db) => format!("Cap<{shown}>"),
        TyKind::Adt(def, _) if is_marker_of_product(db, def) => {
            format!("ProductCap<{shown}>")
        }
        _ => shown,
    }
}

fn is_marker_of_product(db: &dyn Db, def: DefId) -> bool {
    def.is_in_library(db) && def.module(db).name(db) == "product"
}
