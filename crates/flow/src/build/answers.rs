//! Taint that a lifted callee's handler hands to the caller's closures.
//!
//! A closure is checked where it stands. Levels reach all of it as its context, but taint follows
//! only data, so it must be led to each call that can get an answer from such a handler.

use rustc_hash::FxHashSet;
use teras_hir::store::{ExprId, Mutability};
use teras_hir::{Db, DefId};
use teras_ty::{Args, Effect, Fold, Ty, TyKind, decl};

use super::{Builder, Lift, LiftKind};
use crate::effects::{self, Action, Fact, Instance, Runs, Walk};
use crate::reason::Step;
use crate::usage;

impl Builder<'_> {
    /// Lifts, along with `outer`, each call in its closures that a handler under it can answer.
    pub(super) fn follow_answers(&mut self, outer: &Lift, runs: Runs) {
        let (db, def) = (self.db, self.def);
        let mut waiting: Vec<_> =
            closures_in(effects::summary_within(db, def, runs)).map(|it| (it, true)).collect();
        if waiting.is_empty() || !effects::uses_effects(db, def.krate(db)) {
            return;
        }
        let root = Instance::new(db, def, runs);
        let walk = Walk::generic(db, root, Some(def), |_| true);
        let handled: Vec<(DefId, Args)> = (walk.instances.iter().flat_map(|it| it.fence.effects()))
            .filter_map(|effect| match *effect {
                Effect::Declared(effect, args) if answers(db, effect, args) => Some((effect, args)),
                _ => None,
            })
            .collect();
        if handled.is_empty() {
            return;
        }
        let is_answered = |fact: &Fact| match *fact {
            Fact::Performs(effect, args) => {
                handled.iter().any(|it| effects::may_coincide(*it, (effect, args)))
            }
            Fact::Unbounded(_) | Fact::RowParam(_) | Fact::Deferred(Runs::Drop(_)) => true,
            _ => false,
        };
        let escaping = effects::summary(db, root);
        self.because(Step::Answers(outer.callee()), None);
        let mut seen = FxHashSet::default();
        while let Some((closure, is_outermost)) = waiting.pop() {
            if !seen.insert((closure, is_outermost)) {
                continue;
            }
            for index in 0..self.out.lifts.len() {
                let lift = &self.out.lifts[index];
                if lift.closure != Some(closure) || lift.kind == LiftKind::Conversion {
                    continue;
                }
                let (facts, level) = (facts_of_lift(db, def, lift), lift.level);
                waiting.extend(closures_in(&facts).map(|it| (it, false)));
                if !facts.iter().any(is_answered) {
                    continue;
                }
                // A `perform` hands over only its arguments. Any other call may hand an answer on,
                // so no handler but those under `outer`, which are quiet, may take what it performs.
                let is_direct = matches!(lift.runs, Some(Runs::Perform(..)));
                let taken = facts.into_iter().filter(|fact| {
                    matches!(*fact, Fact::Performs(effect, args) if !lends(db, effect, args))
                        && (is_direct || is_outermost && !escaping.contains(fact))
                });
                self.out.lifts[index].taken.extend(taken);
                self.flow_all(&[outer.level], level);
            }
        }
    }
}

fn closures_in(facts: &[Fact]) -> impl Iterator<Item = ExprId> {
    facts.iter().filter_map(|fact| match *fact {
        Fact::RunsClosure(closure) => Some(closure),
        _ => None,
    })
}

/// What a call does, itself and through pointers.
fn facts_of_lift(db: &dyn Db, def: DefId, lift: &Lift) -> Vec<Fact> {
    let own = lift.runs.into_iter().flat_map(|runs| effects::summary_within(db, def, runs));
    let pointers = (effects::actions(db, def, lift.closure).iter())
        .filter(|it| it.0 == lift.site && matches!(it.1, Action::Supplies(_)))
        .flat_map(|it| effects::facts_of_action(db, def, it.1));
    own.copied().chain(pointers).collect()
}

/// Whether a handler of the effect can get data to the code that performs it.
fn answers(db: &dyn Db, effect: DefId, args: Args) -> bool {
    let has_result = |&operation: &DefId| {
        let result = decl::fn_sig(db, operation).result.substitute(&args).erase();
        result != Ty::unit() && result.kind() != TyKind::Never
    };
    effect.children(db).iter().any(has_result) || lends(db, effect, args)
}

/// Whether an arm can write through an operation's argument.
fn lends(db: &dyn Db, effect: DefId, args: Args) -> bool {
    let mut is_writable = |ty: Ty| match ty.kind() {
        TyKind::Ref(_, mutability, _) => mutability == Mutability::Mutable,
        TyKind::Adt(adt, _) => usage::contents(db, adt).lends || usage::contents(db, adt).shares,
        _ => false,
    };
    (effect.children(db).iter())
        .any(|&it| decl::fn_sig(db, it).params.substitute(&args).any_type(&mut is_writable))
}
