//! Calls that may never return, because an arm does not resume or a future is dropped, and the
//! destructors that run instead.

use rustc_hash::FxHashSet;
use teras_hir::store::ExprId;
use teras_hir::{Crate, Db, DefId, LangItem, Site};
use teras_ty::{Args, Fold, Ty, TyKind, decl};

use super::events::Event;
use super::handlers::{may_coincide, own_defs};
use super::{
    Action, Fact, Fence, Instance, Runs, actions, all_actions, facts_of_action, holds_rows,
    uses_effects,
};
use crate::label::Atom;

/// The types of the values that are dropped if the call at this site of a closure is abandoned.
pub(super) fn held_at(
    db: &dyn Db,
    (site, closure): (Site, Option<ExprId>),
) -> impl Iterator<Item = Ty> {
    let calls = teras_mir::held_across_calls(db, site.def, closure).iter();
    calls.filter(move |call| call.0 == site).flat_map(|call| &call.1).copied()
}

/// Whether any call of an item might be abandoned.
#[salsa::tracked(returns(copy))]
pub fn can_be_abandoned(db: &dyn Db, def: DefId) -> bool {
    let Some(body) = teras_hir::body(db, def).filter(|_| !def.is_in_library(db)) else {
        return false;
    };
    let forms = &body.store.effects;
    let may_perform =
        |fact: Fact| matches!(fact, Fact::Performs(..) | Fact::Unbounded(_) | Fact::RowParam(_));
    !forms.tasks.is_empty()
        || !forms.handlers.is_empty()
        || uses_effects(db, def.krate(db))
            && all_actions(db, def).flat_map(|it| facts_of_action(db, def, it.1)).any(may_perform)
}

/// What a program's handlers are known to do.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Resumed {
    /// The effects that have a handler, and none that may fail to resume.
    effects: FxHashSet<DefId>,
    /// The arms of each handler that may fail to resume, with the effect.
    failing: Vec<((DefId, ExprId), DefId)>,
}

impl Resumed {
    /// Whether code that does this may never go on.
    fn may_abandon(&self, fact: Fact) -> bool {
        match fact {
            Fact::Performs(effect, _) => !self.effects.contains(&effect),
            Fact::Unbounded(_) | Fact::RowParam(_) => !self.failing.is_empty(),
            // A future that holds a linear value is linear itself, so it is never dropped.
            _ => false,
        }
    }
}

/// Whether each arm for `effect` resumes, and is not abandoned itself before it does.
fn resumes(db: &dyn Db, known: &Resumed, (def, arms): (DefId, ExprId), effect: DefId) -> bool {
    let all = teras_ty::effects::arms(db, def, arms).into_iter();
    let mut all = all.zip(teras_mir::abandoning_arms(db, def, arms));
    let mut facts =
        actions(db, def, Some(arms)).iter().flat_map(|it| facts_of_action(db, def, it.1));
    !all.any(|(arm, abandons)| *abandons && arm.0.effect(db) == Some(effect))
        && !facts.any(|fact| known.may_abandon(fact))
}

#[salsa::tracked]
fn resumed(db: &dyn Db, krate: Crate) -> Resumed {
    let mut handled: Vec<((DefId, ExprId), DefId)> = Vec::new();
    for def in own_defs(db, krate) {
        let handlers =
            teras_hir::body(db, def).into_iter().flat_map(|it| &it.store.effects.handlers);
        for arms in handlers.filter_map(|it| it.arms) {
            let effects =
                teras_ty::effects::arms(db, def, arms).into_iter().filter_map(|it| it.0.effect(db));
            handled.extend(effects.map(|effect| ((def, arms), effect)));
        }
    }
    let mut known =
        Resumed { effects: handled.iter().map(|it| it.1).collect(), failing: Vec::new() };
    loop {
        let failing: Vec<_> =
            handled.extract_if(.., |it| !resumes(db, &known, it.0, it.1)).collect();
        if failing.is_empty() {
            return known;
        }
        known.effects.retain(|effect| failing.iter().all(|it| it.1 != *effect));
        known.failing.extend(failing);
    }
}

/// A handler that may not resume code in `def` that does `fact`, with its effect.
pub fn abandoning_handler(
    db: &dyn Db,
    krate: Crate,
    def: DefId,
    fact: Fact,
) -> Option<(Site, DefId)> {
    let failing = resumed(db, krate).failing.iter();
    let &((owner, arms), effect) = failing
        .filter(|it| !matches!(fact, Fact::Performs(effect, _) if effect != it.1))
        .min_by_key(|&&((owner, _), _)| owner != def)?;
    let handler = teras_hir::body(db, owner)?.store.effects.handler_of(arms)?;
    Some((Site::expr(owner, handler.call), effect))
}

/// Whether every handler of `effect` in the program lets the body go on.
pub fn always_resumes(db: &dyn Db, krate: Crate, effect: DefId) -> bool {
    resumed(db, krate).effects.contains(&effect)
}

/// Why the call at `site` may never return in the program `krate`, and the code to blame.
pub fn why_abandoned(db: &dyn Db, krate: Crate, site: Site) -> Option<(Fact, Option<Instance>)> {
    let def = site.def;
    let forms = &teras_hir::body(db, def).filter(|_| can_be_abandoned(db, def))?.store.effects;
    let (known, bodies) = (resumed(db, krate), teras_mir::mir(db, def)?);
    let mut closures =
        bodies.closures.iter().map(|it| (Some(it.0), &it.1)).chain([(None, &bodies.main)]);
    closures.find_map(|(closure, body)| {
        if teras_mir::is_resume_at(db, body, site) {
            // An arm is left waiting when its whole `handle` is.
            let handler = forms.handler_of(closure?)?;
            return match handler.body {
                Some(_) => why_abandoned(db, krate, Site::expr(def, handler.call)),
                None => (!known.failing.is_empty()).then_some((Fact::Resumes, None)),
            };
        }
        let may_abandon = |fact: &Fact| {
            let Fact::Performs(effect, args) = *fact else { return known.may_abandon(*fact) };
            for arms in forms.handlers_around(closure).map_while(|it| it.arms) {
                let mut own = teras_ty::effects::arms(db, def, arms);
                own.retain(|arm| arm.0.effect(db) == Some(effect));
                // A generic handler takes it for some types, and leaves it to the next for others.
                if own.iter().any(|arm| may_coincide((effect, arm.1), (effect, args)))
                    && !resumes(db, known, (def, arms), effect)
                {
                    return true;
                }
                if own.iter().any(|arm| arm.1 == args) {
                    return false;
                }
            }
            known.may_abandon(*fact)
        };
        actions(db, def, closure).iter().filter(|it| it.0 == site).find_map(|&(_, action)| {
            let under = match action {
                Action::Runs(runs) => Some(Instance::new(db, def, runs)),
                _ => None,
            };
            Some((facts_of_action(db, def, action).into_iter().find(may_abandon)?, under))
        })
    })
}

/// A call in the generic code under `root` that may be abandoned while that holds a generic value.
pub fn abandoned_inside(
    db: &dyn Db,
    krate: Crate,
    home: DefId,
    root: Instance,
) -> Option<(Site, Fact, Instance)> {
    let (known, walk) = (resumed(db, krate), super::Walk::generic(db, root, Some(home), |_| true));
    let mut frames = walk.instances.iter().filter_map(|it| it.frame());
    frames.find_map(|(def, closure, args)| {
        actions(db, def, closure).iter().find_map(|&(site, action)| {
            let Action::Runs(runs) = action else { return None };
            held_at(db, (site, closure)).find(|ty| ty.has_params() && !def.is_in_library(db))?;
            let callee = Instance::new(db, home, runs.substitute(args));
            let fact = super::summary(db, callee).iter().find(|it| known.may_abandon(**it))?;
            Some((site, *fact, callee))
        })
    })
}

/// Whether an action of `def` may perform through a pointer whose row only some caller knows.
pub(super) fn may_perform_unseen(db: &dyn Db, def: DefId, args: Args, action: Action) -> bool {
    let is_unseen = match action {
        Action::Supplies(atom) => matches!(atom, Atom::RowParam(_)),
        Action::Runs(runs) if runs.args().has_params() => runs
            .args()
            .substitute(&args)
            .iter()
            .filter_map(|it| it.as_type())
            .any(|ty| holds_rows(db, ty)),
        Action::Runs(_) | Action::Does(_) | Action::Hides(..) => false,
    };
    let has_effects = |def: DefId| !def.is_in_library(db) && uses_effects(db, def.krate(db));
    is_unseen
        && (has_effects(def)
            || args
                .any_type(&mut |ty| matches!(ty.kind(), TyKind::Adt(adt, _) if has_effects(adt))))
}

/// The actions of a body, and the destructors that run where one of its calls is abandoned.
pub fn actions_with_cleanups(
    db: &dyn Db,
    def: DefId,
    closure: Option<ExprId>,
) -> Vec<(Site, Action)> {
    let own = actions(db, def, closure);
    let mut all = own.to_vec();
    if !def.is_in_library(db) && uses_effects(db, def.krate(db)) {
        let performs = |action| {
            facts_of_action(db, def, action).iter().any(|it| matches!(it, Fact::Performs(..)))
        };
        let sites: FxHashSet<Site> =
            own.iter().filter(|it| performs(it.1)).map(|it| it.0).collect();
        let held = teras_mir::held_across_calls(db, def, closure)
            .iter()
            .filter(|it| sites.contains(&it.0));
        all.extend(held.flat_map(|(site, types)| {
            types.iter().map(|ty| (*site, Action::Runs(Runs::Drop(*ty))))
        }));
    }
    all
}

/// The destructors that run in `instance` where a call of one of `performing` is abandoned.
pub(super) fn cleanups(
    db: &dyn Db,
    instance: Instance,
    performing: &FxHashSet<Instance>,
) -> Vec<(Option<Site>, Event)> {
    let Some((def, closure, args)) = instance.frame().filter(|_| instance.fence == Fence::None)
    else {
        return Vec::new();
    };
    let has_row = closure.is_none() && decl::fn_sig(db, def).row.is_some();
    let resolve = |runs: Runs| Instance::new(db, instance.env, runs.substitute(args));
    let performs = |action: Action| match action {
        Action::Runs(runs) => performing.contains(&resolve(runs)),
        Action::Supplies(_) => true,
        Action::Does(_) | Action::Hides(..) => false,
    };
    let sites: FxHashSet<Site> =
        actions(db, def, closure).iter().filter(|it| performs(it.1)).map(|it| it.0).collect();
    let mut found = Vec::new();
    for (site, types) in teras_mir::held_across_calls(db, def, closure) {
        // A written row does not say which calls perform, nor what generic values do when dropped.
        let dropped = types.iter().filter(|ty| sites.contains(site) || has_row && ty.has_params());
        found.extend(
            dropped.map(|ty| (Some(*site), Event::Runs(resolve(Runs::Drop(*ty)), ty.has_params()))),
        );
    }
    found
}

/// The values that a future holds while it waits.
pub fn held_by_task(db: &dyn Db, task: Ty) -> Vec<Ty> {
    let TyKind::Closure(id, args) = task.kind() else { return Vec::new() };
    let Some(source) = teras_hir::body(db, id.owner) else { return Vec::new() };
    let waits = |ty: Ty| matches!(ty.kind(), TyKind::Closure(it, _) if source.store.effects.waiting_bodies.contains(&it.expr));
    let mut held = Vec::new();
    for &(site, action) in actions(db, id.owner, Some(id.expr)) {
        let Action::Runs(Runs::Call(callee, own)) = action else { continue };
        let types: Vec<Ty> = own.iter().filter_map(|arg| arg.as_type()).collect();
        match (callee.as_lang_item(db), &types[..]) {
            (Some(LangItem::Await), _) => {}
            (Some(LangItem::Handle), &[_, body, arms]) if waits(body) => {
                held.extend(held_by_task(db, body).into_iter().chain([arms]));
                if let TyKind::Closure(arms, _) = arms.kind() {
                    let calls = teras_mir::held_across_calls(db, id.owner, Some(arms.expr));
                    held.extend(calls.iter().flat_map(|call| &call.1));
                }
            }
            _ => continue,
        }
        held.extend(held_at(db, (site, Some(id.expr))));
    }
    held.into_iter().map(|ty| ty.substitute(&args)).collect()
}
