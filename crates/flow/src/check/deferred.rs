//! Generic code may drop or copy a labeled `T` without knowing what that runs. The call that chooses
//! the type checks that it is quiet.

use teras_hir::store::ExprId;
use teras_hir::{Code, Crate, Db, DefId, DefKind, Diagnostic, Site};
use teras_ty::{Fold, Ty, TyKind, decl};

use super::quiet::Listener;
use crate::analysis::analysis;
use crate::effects::{self, Action, Fact, Instance, Runs, Walk};
use crate::explain;
use crate::label::{Dimension, Label, Order};

const SHORT_SEARCH: usize = 16;

/// Code that must be quiet, in terms of the generic parameters of the item that runs it.
#[derive(Clone, Debug, PartialEq, Eq)]
struct Obligation {
    closure: Option<ExprId>,
    runs: Runs,
    dimension: Dimension,
    label: Label,
    site: Site,
}

#[salsa::tracked(returns(deref))]
fn obligations(db: &dyn Db, def: DefId) -> Vec<Obligation> {
    let mut found: Vec<Obligation> = Vec::new();
    for dimension in [Dimension::Level, Dimension::Taint] {
        let Some(solved) = analysis(db, def, dimension) else { continue };
        for lift in &solved.constraints.lifts {
            let label = solved.solution.label(lift.level);
            let Some(runs) = lift.runs.filter(|runs| !label.is_empty() && runs.args().has_params())
            else {
                continue;
            };
            for fact in effects::summary_within(db, def, runs) {
                let is_known = |runs| {
                    found.iter().any(|known| {
                        (known.closure, known.runs, &known.label) == (lift.closure, runs, &label)
                    })
                };
                if let Fact::Deferred(runs) = *fact
                    && !is_known(runs)
                {
                    found.push(Obligation {
                        closure: lift.closure,
                        runs,
                        dimension,
                        label: label.clone(),
                        site: lift.site,
                    });
                }
            }
        }
    }
    found
}

/// Looks at all generic code, so it is asked only when that saves a long search.
#[salsa::tracked(returns(copy))]
fn has_obligations(db: &dyn Db, krate: Crate) -> bool {
    let crates =
        krate.dependencies(db).iter().chain([&krate]).filter(|each| **each != db.library());
    let is_generic = |def: &&DefId| {
        def.kind(db) == DefKind::Function && decl::generics(db, **def).identity.has_params()
    };
    crates
        .flat_map(|each| each.defs(db))
        .filter(is_generic)
        .any(|def| !obligations(db, *def).is_empty())
}

pub fn check(db: &dyn Db, def: DefId, found: &mut Vec<Diagnostic>) {
    for (site, action) in effects::all_actions(db, def) {
        let called = match action {
            Action::Runs(runs) => vec![runs],
            // Calls of an `impl Trait` are followed into it.
            Action::Hides(_, shown) if matches!(shown.kind(), TyKind::Opaque(..)) => continue,
            Action::Hides(hidden, shown) => effects::hidden_code(db, hidden, shown),
            Action::Does(_) | Action::Supplies(_) => continue,
        };
        if found.iter().all(|known| known.site != site) {
            // Making a closure and calling it are one mistake.
            let error = called.into_iter().find_map(|runs| check_call(db, def, site, runs));
            let is_repeat = |error: &Diagnostic| {
                found.iter().any(|known| {
                    known.message == error.message && known.related.get(1) == error.related.get(1)
                })
            };
            found.extend(error.filter(|error| !is_repeat(error)));
        }
    }
}

fn check_call(db: &dyn Db, def: DefId, site: Site, runs: Runs) -> Option<Diagnostic> {
    let has_types = |args: teras_ty::Args| args.iter().any(|arg| arg.as_type().is_some());
    let mut may_be_generic = |ty: Ty| match ty.kind() {
        TyKind::Adt(def, args) | TyKind::FnDef(def, args) => {
            has_types(args) && !def.is_in_library(db)
        }
        TyKind::Opaque(_, args) => has_types(args),
        _ => false,
    };
    let is_users =
        matches!(runs, Runs::Call(callee, args) if has_types(args) && !callee.is_in_library(db));
    if !is_users && !runs.args().any_type(&mut may_be_generic) {
        return None;
    }
    let mut entered = 0;
    let walk = Walk::generic(db, Instance::new(db, def, runs), Some(def), |instance| {
        entered += usize::from(instance.frame().is_some_and(|(def, ..)| !def.is_in_library(db)));
        entered < SHORT_SEARCH || has_obligations(db, def.krate(db))
    });
    let frames = walk.instances.iter().filter_map(|instance| instance.frame());
    frames.filter(|(owner, _, args)| has_types(*args) && !owner.is_in_library(db)).find_map(|(owner, closure, args)| {
        obligations(db, owner).iter().filter(|each| each.closure == closure).find_map(|obligation| {
            let order = Order::default();
            let listener = Listener { db, def, dimension: obligation.dimension, order: &order, label: &obligation.label };
            let chosen = obligation.runs.substitute(args);
            // A type that is still generic here is checked by the caller that chooses it.
            let is_open = matches!(Instance::new(db, def, chosen).runs, Runs::Call(_, args) if args.has_params());
            let (noise, atom) = listener.hear(chosen, None).filter(|_| !is_open).or_else(|| {
                let writes = matches!(chosen, Runs::Drop(ty) if effects::destructor_may_write(db, def, ty));
                writes.then(|| listener.plain(Fact::MayMutate))
            })?;
            let data = explain::atom_name(db, atom);
            let ty = chosen.args().first().map_or(String::new(), |arg| arg.display(db));
            let action = if matches!(chosen, Runs::Drop(_) | Runs::Body(..)) { "drops" } else { "uses" };
            let message = format!("`{}` {action} a `{ty}` depending on {data} data, and that {}", owner.name(db), explain::noise_verb(db, &noise));
            let code = if obligation.dimension == Dimension::Level { Code::LabelLeak } else { Code::Unsanitized };
            let mut error = Diagnostic::error(code, site, message)
                .with_related(site, format!("this call chooses the type `{ty}`"))
                .with_related(obligation.site, format!("`{}` {action} it here, depending on {data} data", owner.name(db)));
            error.related.extend(explain::noise_steps(db, None, &noise));
            Some(error)
        })
    })
}
