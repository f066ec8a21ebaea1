//! Declared effects: what handlers take out of a row, and what runs when an arm does not resume.

use rustc_hash::{FxHashMap, FxHashSet};
use teras_hir::effects::ArmCall;
use teras_hir::store::ExprId;
use teras_hir::{Crate, Db, DefId, DefKind, LangItem, Site};
use teras_ty::effects::{applied_args, effect_args, generic_parts, mentioned, plain_args};
use teras_ty::{
    Arg, Args, Effect, Fold, List, MarkerEffect, Predicate, Region, Ty, TyKind, decl, traits,
};

use super::events::{Event, events};
use super::{Action, Fact, Instance, Runs, actions, summary};
use crate::label::Atom;

/// What stands between some code and its caller.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Fence {
    None,
    Handles(List<Effect>),
    /// The start of a thread, which no operation crosses.
    Thread,
}

impl Fence {
    pub fn of_async() -> Fence {
        Fence::Handles(List::from_slice(&[Effect::Marker(MarkerEffect::Async, Args::empty())]))
    }

    /// Around code for which the arms of this closure stand ready.
    pub fn of_arms(db: &dyn Db, env: DefId, arms: Ty) -> Fence {
        let TyKind::Closure(closure, outer) = arms.kind() else { return Fence::None };
        let arms = teras_ty::effects::arms(db, closure.owner, closure.expr).into_iter();
        let effects = arms.filter_map(|(operation, args)| {
            Some(Effect::Declared(operation.effect(db)?, applied_args(db, env, args, outer)))
        });
        Fence::None.and(effects)
    }

    pub fn and(self, more: impl IntoIterator<Item = Effect>) -> Fence {
        let mut effects = self.effects().to_vec();
        for effect in more {
            if !effects.contains(&effect) {
                effects.push(effect);
            }
        }
        if effects.is_empty() { self } else { Fence::Handles(List::from_slice(&effects)) }
    }

    pub fn effects(self) -> &'static [Effect] {
        if let Fence::Handles(effects) = self { effects.get() } else { &[] }
    }

    pub fn applied(self, db: &dyn Db, env: DefId, outer: Args) -> Fence {
        let Fence::Handles(effects) = self else { return self };
        Fence::None.and(effects.iter().map(|effect| match *effect {
            Effect::Declared(effect, args) => {
                Effect::Declared(effect, applied_args(db, env, args, outer))
            }
            other => other,
        }))
    }
}

impl Instance {
    /// Whether the fact, done under it, does not reach its caller.
    pub fn stops(self, fact: Fact) -> bool {
        let stops = |effect: &Effect| match (fact, *effect) {
            (Fact::Marker(marker, _), Effect::Marker(handled, _)) => marker == handled,
            (Fact::Performs(effect, args), Effect::Declared(handled, own)) if effect == handled => {
                // A `handle` without generic code reports labels that differ, and that is enough.
                let is_reported = matches!(self.runs, Runs::Closure(_, outer) if outer.iter().all(|it| it.as_type().is_none()));
                args == own || own.is_empty() || is_reported && args.erase() == own.erase()
            }
            _ => false,
        };
        self.fence == Fence::Thread && matches!(fact, Fact::Performs(..))
            || self.fence.effects().iter().any(stops)
    }
}

impl Fact {
    pub fn can_be_handled(&self) -> bool {
        matches!(self, Fact::Performs(..) | Fact::Marker(MarkerEffect::Async, _))
    }
}

/// What a call runs. An arm's own calls run nothing but the code around its `handle`.
pub fn called(db: &dyn Db, def: DefId, args: Args, written: Option<Args>) -> Option<Runs> {
    match def.effect(db) {
        Some(effect) => {
            Some(Runs::Perform(def, plain_args(effect_args(db, effect, written.unwrap_or(args)))))
        }
        None => def.as_arm_call(db).is_none().then_some(Runs::Call(def, args)),
    }
}

/// Handlers are found by type, so a generic type that an effect carries can hide no label or borrow.
pub(super) fn carried_by_call(db: &dyn Db, caller: DefId, def: DefId, args: Args) -> Vec<Action> {
    let operation =
        def.as_arm_call(db).filter(|it| it.1 == ArmCall::Arguments).map_or(def, |it| it.0);
    let (carried, is_direct) = match operation.effect(db) {
        Some(effect) => (effect_args(db, effect, args), true),
        None if def.is_in_library(db) => return Vec::new(),
        None => (
            mentioned(db, def)
                .carried
                .iter()
                .filter_map(|&it| args.get().get(it as usize).copied())
                .collect(),
            false,
        ),
    };
    let is_static = |ty: Ty| {
        let promise = Predicate::Outlives(Arg::Type(ty), Region::Static);
        matches!(ty.kind(), TyKind::Param(param) if mentioned(db, caller).carried.contains(&param.index))
            || traits::assumptions(db, caller).contains(&promise)
            || decl::predicates(db, caller).contains(&promise)
    };
    let facts = generic_parts(carried).into_iter().flat_map(|ty| {
        is_direct.then_some(Fact::Exposes(ty)).into_iter().chain([Fact::Carries(ty, is_static(ty))])
    });
    facts.map(Action::Does).collect()
}

/// Whether any code of the program declares, performs or handles an effect.
#[salsa::tracked(returns(copy))]
pub fn uses_effects(db: &dyn Db, krate: Crate) -> bool {
    own_defs(db, krate).any(|def| mentions_effects(db, def))
}

fn own_defs(db: &dyn Db, krate: Crate) -> impl Iterator<Item = DefId> {
    let crates =
        krate.dependencies(db).iter().copied().chain([krate]).filter(|each| *each != db.library());
    crates.flat_map(|each| each.defs(db)).copied().filter(|def| !def.is_derived(db))
}

#[salsa::tracked(returns(copy))]
fn mentions_effects(db: &dyn Db, def: DefId) -> bool {
    let is_written = || {
        let rows = mentioned(db, def);
        !rows.own.is_empty() || !rows.given.is_empty()
    };
    def.kind(db) == DefKind::Effect
        || teras_hir::body(db, def).is_some_and(|body| !body.store.effects.operations.is_empty())
        || is_written()
}

#[salsa::tracked(returns(copy))]
fn has_abandoning_arms(db: &dyn Db, krate: Crate) -> bool {
    own_defs(db, krate).any(|def| {
        let mut closures = teras_hir::body(db, def)
            .into_iter()
            .flat_map(|it| &it.store.effects.handlers)
            .filter_map(|it| it.arms);
        closures.any(|arms| teras_mir::abandoning_arms(db, def, arms).contains(&true))
    })
}

/// What an action of `def` does, directly or not.
pub fn facts_of_action(db: &dyn Db, def: DefId, action: Action) -> Vec<Fact> {
    match action {
        Action::Does(fact) => vec![fact],
        Action::Runs(runs) => summary(db, Instance::new(db, def, runs)).to_vec(),
        Action::Supplies(Atom::Runs(instance)) => summary(db, instance).to_vec(),
        Action::Supplies(atom) => super::facts_of_atom(def, atom),
        Action::Hides(..) => Vec::new(),
    }
}

/// Whether the call at `site` may perform an operation whose handler is not known to resume, or
/// wait in a future that may then be dropped.
pub fn may_abandon(db: &dyn Db, site: Site) -> bool {
    let (def, Some(source)) = (site.def, teras_hir::body(db, site.def)) else { return false };
    if source.store.effects.tasks.is_empty() && !uses_effects(db, def.krate(db)) {
        return false;
    }
    let closures = teras_mir::mir(db, def).into_iter().flat_map(|bodies| &bodies.closures);
    [None].into_iter().chain(closures.map(|it| Some(it.0))).any(|closure| {
        let resumes = |effect: DefId, args: Args| {
            let mut handlers =
                source.store.effects.handlers_around(closure).map_while(|it| it.arms);
            let answer = handlers.find_map(|arms| {
                let all = teras_ty::effects::arms(db, def, arms)
                    .into_iter()
                    .zip(teras_mir::abandoning_arms(db, def, arms));
                let own: Vec<_> = all
                    .filter(|(arm, _)| arm.0.effect(db) == Some(effect) && arm.1 == args)
                    .collect();
                // An arm that performs an operation itself may be abandoned in turn.
                let performs = actions(db, def, Some(arms))
                    .iter()
                    .flat_map(|it| facts_of_action(db, def, it.1))
                    .any(|it| it.can_be_handled());
                (!own.is_empty()).then(|| !performs && own.iter().all(|(_, abandons)| !**abandons))
            });
            answer.unwrap_or(false)
        };
        let here = actions(db, def, closure).iter().filter(|(at, _)| *at == site);
        here.flat_map(|(_, action)| facts_of_action(db, def, *action)).any(|fact| match fact {
            Fact::Performs(effect, args) => !resumes(effect, args),
            Fact::Unbounded(_) | Fact::RowParam(_) => has_abandoning_arms(db, def.krate(db)),
            other => other.can_be_handled(),
        })
    })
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
pub(super) fn held_by_task(db: &dyn Db, task: Ty) -> Vec<Ty> {
    let TyKind::Closure(closure, args) = task.kind() else { return Vec::new() };
    let waits = |site: Site| {
        let mut calls = actions(db, closure.owner, Some(closure.expr)).iter();
        calls.any(|call| call.0 == site && matches!(call.1, Action::Runs(Runs::Call(def, _)) if def.as_lang_item(db) == Some(LangItem::Await)))
    };
    let held = teras_mir::held_across_calls(db, closure.owner, Some(closure.expr)).iter();
    held.filter(|it| waits(it.0)).flat_map(|it| &it.1).map(|ty| ty.substitute(&args)).collect()
}

/// The closure that is the body of an `async fn`.
pub fn task_of_function(db: &dyn Db, def: DefId) -> Option<ExprId> {
    let teras_hir::signature::SignatureKind::Function(function) =
        &teras_hir::signature(db, def).kind
    else {
        return None;
    };
    teras_hir::body(db, def).filter(|_| function.is_async)?.store.effects.tasks.first().copied()
}

/// For each fact that a handler could take, the instances that it gets out of.
pub(super) fn escapes(
    db: &dyn Db,
    instances: &[Instance],
    extra: &FxHashMap<Instance, Vec<(Option<Site>, Event)>>,
) -> FxHashMap<Fact, FxHashSet<Instance>> {
    let mut callers: FxHashMap<Instance, Vec<Instance>> = FxHashMap::default();
    let mut waiting = Vec::new();
    for &instance in instances {
        for &(_, event) in
            events(db, instance).iter().chain(extra.get(&instance).into_iter().flatten())
        {
            match event {
                Event::Does(fact) if fact.can_be_handled() => waiting.push((fact, instance)),
                Event::Runs(callee, _) => callers.entry(callee).or_default().push(instance),
                Event::Does(_) | Event::Hides(_) => {}
            }
        }
    }
    let mut found: FxHashMap<Fact, FxHashSet<Instance>> = FxHashMap::default();
    while let Some((fact, instance)) = waiting.pop() {
        if !instance.stops(fact) && found.entry(fact).or_default().insert(instance) {
            waiting
                .extend(callers.get(&instance).into_iter().flatten().map(|caller| (fact, *caller)));
        }
    }
    found
}
