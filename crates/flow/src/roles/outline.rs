//! An instance's control flow, with only what bears on roles.

use std::sync::Arc;

use teras_hir::{Crate, Db, DefId, LangItem, Site};
use teras_mir::{Body, LocalKind, Rvalue, StatementKind, TerminatorKind};
use teras_ty::{Effect, Fold, Ty, TyKind};

use crate::effects::calls::{Code, Hidden, always_resumes};
use crate::effects::{Fence, Instance, Runs, held_by_task, uses_effects};

/// Broken code has no steps, and so no path.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Outline {
    /// The first is the entry. Only a loop leads to an earlier one.
    pub steps: Vec<Step>,
    pub scopes: Vec<Scope>,
    pub hidden: Vec<Hidden>,
    /// It first runs any of the program's hidden code that fits.
    pub calls_hidden: bool,
    pub is_too_large: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Step {
    pub site: Option<Site>,
    pub scope: Option<usize>,
    pub does: Does,
    pub next: Vec<usize>,
    /// The destructors that run if the call is abandoned.
    pub cleanups: Vec<Instance>,
}

/// The inside of a modifier.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Scope {
    pub site: Site,
    pub parent: Option<usize>,
    /// What it keeps of the context, and what it adds.
    pub roles: [Ty; 2],
    pub first_step: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Does {
    Nothing,
    Branch,
    Check(Ty),
    Run(Instance, Manner),
    /// It may end all up to a handler of this effect, or with `None` the program.
    Leave(Option<Effect>),
    EndScope,
    Return,
    Unreachable,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Manner {
    Surely,
    Perhaps,
    /// As the body of a `handle`, after which the code goes on even if the body is abandoned.
    Handled(Fence),
}

impl Step {
    /// Whether a scope ends here, or with `None` the whole instance.
    pub fn ends(&self, scope: Option<usize>) -> bool {
        self.does == Does::Return || self.does == Does::EndScope && self.scope == scope
    }
}

impl Outline {
    /// One thing after another.
    pub fn of(deeds: impl IntoIterator<Item = Does>) -> Outline {
        let step = |(does, next)| {
            let next = Vec::from_iter((does != Does::Return).then_some(next));
            Step { site: None, scope: None, does, next, cleanups: Vec::new() }
        };
        let steps = deeds.into_iter().chain([Does::Return]).zip(1..).map(step);
        Outline { steps: steps.collect(), ..Outline::default() }
    }

    pub fn callees(&self) -> impl Iterator<Item = Instance> {
        self.steps.iter().flat_map(|step| {
            let own = if let Does::Run(callee, _) = step.does { Some(callee) } else { None };
            own.into_iter().chain(step.cleanups.iter().copied())
        })
    }

    pub fn roles(&self) -> impl Iterator<Item = Ty> {
        let checked = self.steps.iter().filter_map(|step| match step.does {
            Does::Check(role) => Some(role),
            _ => None,
        });
        checked.chain(self.scopes.iter().flat_map(|scope| scope.roles))
    }

    /// `scope` and those that it is in, outwards.
    pub fn scopes_around(&self, scope: Option<usize>) -> impl Iterator<Item = usize> {
        std::iter::successors(scope, |&inner| self.scopes[inner].parent)
    }

    /// Whether a step is inside a scope. All are inside `None`.
    pub fn has(&self, scope: Option<usize>, step: &Step) -> bool {
        scope.is_none_or(|scope| self.scopes_around(step.scope).any(|it| it == scope))
    }
}

/// Library code that is given nothing of the user's can still reach it through a pointer.
pub fn may_matter(db: &dyn Db, instance: Instance) -> bool {
    let keeps_pointers = |name: &str| matches!(name, "LocalKey" | "Waker" | "Context" | "Handler");
    let owner = instance.frame().and_then(|frame| frame.0.parent(db));
    !instance.stays_in_library(db)
        || owner.is_some_and(|owner| keeps_pointers(&owner.impl_heads(db).1))
        || instance.runs.args().any_type(&mut |ty| match ty.kind() {
            TyKind::Adt(adt, _) => keeps_pointers(adt.name(db)),
            kind => matches!(kind, TyKind::FnPtr(_)),
        })
}

fn types(instance: Instance) -> Vec<Ty> {
    instance.runs.args().iter().filter_map(|arg| arg.as_type()).collect()
}

fn lang_item_of(db: &dyn Db, instance: Instance) -> Option<LangItem> {
    let Runs::Body(def, _) = instance.runs else { return None };
    def.as_lang_item(db)
}

#[salsa::tracked(returns(clone))]
pub fn outline(db: &dyn Db, krate: Crate, env: DefId, runs: Runs) -> Arc<Outline> {
    let instance = Instance { env, runs, only_sinks: false, fence: Fence::None };
    let perhaps = |callee| Does::Run(callee, Manner::Perhaps);
    if let (Some(LangItem::CancelTask), &[task]) =
        (lang_item_of(db, instance), &types(instance)[..])
    {
        let held = held_by_task(db, task).into_iter();
        return Arc::new(Outline::of(
            held.map(|ty| perhaps(Instance::new(db, env, Runs::Drop(ty)))),
        ));
    }
    Arc::new(match instance.code(db) {
        Code::Body(body) => of_body(db, krate, instance, body),
        Code::Parts { first, variants } => {
            let is_sure = variants.len() == 1 && !may_have_started(db, instance);
            let manner = if is_sure { Manner::Surely } else { Manner::Perhaps };
            let rest = variants.into_iter().flatten().map(|part| Does::Run(part, manner));
            Outline::of(first.map(|first| Does::Run(first, Manner::Surely)).into_iter().chain(rest))
        }
        Code::Repeated(inner) | Code::Thread(inner) => Outline::of([perhaps(inner)]),
        Code::Handle { body, arms, fence } => Outline {
            calls_hidden: arms.is_none(),
            ..Outline::of(
                arms.map(perhaps).into_iter().chain([Does::Run(body, Manner::Handled(fence))]),
            )
        },
        Code::Perform => {
            let Runs::Perform(operation, args) = runs else { return Arc::default() };
            let effect = operation.effect(db).filter(|&effect| !always_resumes(db, krate, effect));
            Outline::of(effect.map(|effect| Does::Leave(Some(Effect::Declared(effect, args)))))
        }
        Code::Unknown => Outline { calls_hidden: true, ..Outline::of([]) },
        Code::Nothing => Outline::of([]),
        Code::TooLarge => Outline { is_too_large: true, ..Outline::default() },
    })
}

/// Whether it waits for a future behind a pointer, which may be past its checks already.
fn may_have_started(db: &dyn Db, instance: Instance) -> bool {
    let (Runs::Body(def, _), &[future]) = (instance.runs, &types(instance)[..]) else {
        return false;
    };
    (def.as_lang_item(db) == Some(LangItem::Await) || def.name(db) == "block_on")
        && !matches!(future.kind(), TyKind::Adt(adt, _) if adt.as_lang_item(db) == Some(LangItem::AsyncBlock))
}

fn of_body(db: &dyn Db, krate: Crate, instance: Instance, body: &Body) -> Outline {
    let number = |block: teras_mir::BlockId| block.into_raw().into_u32() as usize;
    let held = match instance.frame().filter(|_| uses_effects(db, krate)) {
        Some((def, closure, _)) => teras_mir::held_across_calls(db, def, closure),
        None => &[],
    };
    let mut outline = Outline::default();
    // In reverse postorder a block comes after one that leads to it.
    let mut scopes = vec![None; body.blocks.len()];
    for (id, block) in body.blocks.iter() {
        for statement in &block.statements {
            match &statement.kind {
                StatementKind::Assign(_, Rvalue::Unknown) => return Outline::default(),
                StatementKind::Assign(_, value) => {
                    outline.hidden.extend(instance.hidden_by(db, body, value));
                }
                _ => {}
            }
        }
        let (kind, site, scope) =
            (&block.terminator.kind, block.terminator.site, scopes[number(id)]);
        let next: Vec<usize> = kind.successors().into_iter().map(number).collect();
        let (mut does, mut after) = (does(db, instance, body, kind), scope);
        if does == Does::EndScope {
            after = scope.and_then(|scope: usize| outline.scopes[scope].parent);
        } else if let (Does::Run(callee, _), &[first_step]) = (does, &next[..])
            && lang_item_of(db, callee) == Some(LangItem::RoleEnter)
            && let Ok(roles) = <[Ty; 2]>::try_from(types(callee))
        {
            (does, after) = (Does::Nothing, Some(outline.scopes.len()));
            outline.scopes.push(Scope { site, parent: scope, roles, first_step });
        }
        next.iter().filter(|&&it| it > number(id)).for_each(|&it| scopes[it] = after);
        let held = held.iter().filter(|it| it.0 == site && matches!(does, Does::Run(..)));
        let cleanups = held.flat_map(|it| &it.1).map(|&ty| instance.inner(db, Runs::Drop(ty)));
        let cleanups = cleanups.collect();
        outline.steps.push(Step { site: Some(site), scope, does, next, cleanups });
    }
    outline
}

fn does(db: &dyn Db, instance: Instance, body: &Body, terminator: &TerminatorKind) -> Does {
    let Some(callee) = instance.run_by(db, body, terminator) else {
        let is_flag =
            |place: &teras_mir::Place| body.locals[place.local].kind == LocalKind::DropFlag;
        return match terminator {
            TerminatorKind::Return => Does::Return,
            TerminatorKind::Unreachable => Does::Unreachable,
            TerminatorKind::Switch { value, .. } if !value.place().is_some_and(is_flag) => {
                Does::Branch
            }
            _ => Does::Nothing,
        };
    };
    let is_scope = |ty: Ty| matches!(ty.kind(), TyKind::Adt(adt, _) if adt.as_lang_item(db) == Some(LangItem::RoleScope));
    match (callee.runs, lang_item_of(db, callee), &types(callee)[..]) {
        (Runs::Drop(ty), ..) if is_scope(ty) => Does::EndScope,
        (_, Some(LangItem::RoleCheck), &[_, role]) => Does::Check(role),
        (Runs::Body(def, _), ..) if def.is_in_library(db) && def.name(db) == "exit" => {
            Does::Leave(None)
        }
        _ => Does::Run(callee, Manner::Surely),
    }
}
