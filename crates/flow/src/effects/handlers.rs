//! Declared effects: what handlers take out of a row.

use rustc_hash::{FxHashMap, FxHashSet};
use teras_hir::effects::ArmCall;
use teras_hir::store::ExprId;
use teras_hir::{Crate, Db, DefId, DefKind, LangItem, Site};
use teras_ty::effects::{applied_args, effect_args, generic_parts, mentioned, plain_args};
use teras_ty::{
    Arg, Args, Effect, Fold, List, MarkerEffect, Predicate, Region, Ty, TyKind, decl, traits,
};

use super::events::{Event, events};
use super::{Action, Fact, Instance, Runs, summary};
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

    /// Around this closure, which is handled by a `Handler` value.
    pub fn of_value(db: &dyn Db, env: DefId, body: Ty) -> Fence {
        let TyKind::Closure(closure, outer) = body.kind() else { return Fence::None };
        let handled = teras_ty::effects::handled_by_value(db, closure.owner, closure.expr);
        Fence::None.and(handled).applied(db, env, outer)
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

/// Whether two effects are one for some choice of the generic parameters.
pub fn may_coincide(a: (DefId, Args), b: (DefId, Args)) -> bool {
    fn split(ty: Ty) -> (Ty, Vec<Ty>) {
        let mut parts = Vec::new();
        let head = ty.map_types(&mut |part| {
            parts.push(part);
            Ty::unit()
        });
        (head, parts)
    }
    fn may_equal(a: Ty, b: Ty) -> bool {
        let is_open = |head: Ty| {
            head.has_params() || matches!(head.kind(), TyKind::Projection(..) | TyKind::Opaque(..))
        };
        let ((a, own), (b, other)) = (split(a), split(b));
        is_open(a)
            || is_open(b)
            || a == b && own.into_iter().zip(other).all(|(a, b)| may_equal(a, b))
    }
    let as_type = |(effect, args): (DefId, Args)| Ty::new(TyKind::Adt(effect, args)).erase();
    a.0 == b.0 && (a.1.is_empty() || b.1.is_empty() || may_equal(as_type(a), as_type(b)))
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
        None if def.as_lang_item(db) == Some(LangItem::HandleWith) => {
            (args.iter().copied().take(1).collect(), true)
        }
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

pub(super) fn own_defs(db: &dyn Db, krate: Crate) -> impl Iterator<Item = DefId> {
    krate.program_defs(db).filter(|def| !def.is_derived(db))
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
