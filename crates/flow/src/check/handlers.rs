//! Operations that no handler takes, and effects that get where their types cannot follow.

use rustc_hash::FxHashSet;
use teras_hir::{Code, Db, DefId, DefKind, Diagnostic, LangItem, Site};
use teras_ty::{Args, Effect, Flags, Fold, Ty, TyKind};

use super::rows::{explained, refusal_as_dynamic};
use crate::effects::{self, Action, Fact, Fence, Instance, Runs, Walk};
use crate::explain::{self, Noise};
use crate::label::Atom;
use crate::row::Reader;

pub fn check(db: &dyn Db, def: DefId, found: &mut Vec<Diagnostic>) {
    let krate = def.krate(db);
    if def.is_in_library(db) || def.is_derived(db) || !effects::uses_effects(db, krate) {
        return;
    }
    if def.kind(db) == DefKind::Function
        && (krate.main(db) == Some(def) || def.has_attr(db, "test"))
    {
        check_entry(db, def, found);
    }
    for (site, action) in effects::all_actions(db, def) {
        if let Action::Runs(Runs::Call(callee, args)) = action {
            found.extend(check_handler_value(db, site, callee, args));
        }
    }
    let is_callees = |escape: &&Escape| {
        escape.inside.is_some_and(|inside| {
            inside.def != def
                && escapes(db, inside.def)
                    .iter()
                    .any(|it| it.site == inside && it.kind == escape.kind)
        })
    };
    found.extend(
        escapes(db, def).iter().filter(|it| !is_callees(it)).map(|escape| escape.report(db)),
    );
}

/// The message and the last step for `data` that reaches, or decides on, one side of an operation.
pub(super) fn describe_leak(
    db: &dyn Db,
    callee: DefId,
    data: &str,
    value: Option<&str>,
) -> Option<(String, String)> {
    let (operation, call) = callee.as_arm_call(db).map_or((callee, None), |it| (it.0, Some(it.1)));
    let name = teras_ty::display::item_name(db, operation.effect(db).map(|_| operation)?);
    Some(match (call, value) {
        (None, Some(value)) => (
            format!("{data} reaches the handler of `{name}`"),
            format!("and {value} is passed to it here"),
        ),
        (None, None) => (
            format!("{data} decides whether `{name}` is performed, which its handler can tell"),
            "so whether this runs reveals it".to_string(),
        ),
        (Some(_), Some(value)) => (
            format!("{data} reaches the code that performs `{name}`"),
            format!("and {value} is handed to that code here"),
        ),
        (Some(_), None) => (
            format!("{data} decides whether the code that performs `{name}` goes on"),
            "so whether it resumes here reveals it".to_string(),
        ),
    })
}

pub(super) fn advice(db: &dyn Db, callee: DefId, fact: Fact, is_passed: bool) -> Option<String> {
    let advice = match fact {
        Fact::Resumes if is_passed => "write the label in the operation's signature",
        Fact::Resumes => "resume on every path, with a labeled value",
        Fact::Performs(..) if is_passed && callee.effect(db).is_some() => {
            "write the label in the operation's signature"
        }
        Fact::Performs(..) => "handle the effect in a function that takes the data without a label",
        _ => return None,
    };
    Some(advice.to_string())
}

fn name(db: &dyn Db, fact: Fact) -> String {
    match fact {
        Fact::Performs(effect, args) => Effect::Declared(effect, args).display(db),
        _ => String::new(),
    }
}

fn check_entry(db: &dyn Db, def: DefId, found: &mut Vec<Diagnostic>) {
    let entry = if def.has_attr(db, "test") { "a test" } else { "`main`" };
    let (mut reader, mut seen) = (Reader::of_function(db, def), FxHashSet::default());
    for &(site, action) in effects::actions(db, def, None) {
        let entries = reader.read(site, action);
        let noises = entries.iter().map(|entry| entry.noise);
        let unhandled: Vec<Noise> = noises
            .filter(|it| matches!(it.fact, Fact::Performs(..)) && seen.insert(it.fact))
            .collect();
        let Some(noise) = unhandled.first() else { continue };
        let names: Vec<_> = unhandled.iter().map(|it| format!("`{}`", name(db, it.fact))).collect();
        let message =
            format!("no handler takes the effect {} before it reaches {entry}", names.join(" or "));
        let error = Diagnostic::error(Code::UnhandledEffect, site, message)
            .with_help(format!("wrap this in `handle … with {{ {} }}`", arms_for(db, noise.fact)));
        let error = explained(db, error, format!("this {}", explain::noise_verb(db, noise)), noise);
        found.retain(|other| other.site != error.site || other.code != Code::UndeclaredEffect);
        found.push(error);
    }
}

fn arms_for(db: &dyn Db, fact: Fact) -> String {
    let Fact::Performs(effect, _) = fact else { return "…".to_string() };
    let arms = effect.children(db).iter().map(|&operation| {
        let params =
            if teras_ty::decl::fn_sig(db, operation).params.is_empty() { "" } else { "…" };
        format!("{}({params}) => …", teras_ty::display::item_name(db, operation))
    });
    arms.collect::<Vec<_>>().join(", ")
}

fn check_handler_value(db: &dyn Db, site: Site, callee: DefId, args: Args) -> Option<Diagnostic> {
    callee.as_lang_item(db).filter(|item| *item == LangItem::NewHandler)?;
    let arms = args.iter().filter_map(|arg| arg.as_type()).nth(2)?;
    let (effect, noise) =
        [Runs::Callable(arms), Runs::Drop(arms)].into_iter().find_map(|runs| {
            refusal_as_dynamic(db, site.def, None, Atom::Runs(Instance::new(db, site.def, runs)))
        })?;
    let message = format!("an arm {effect}, which a `Handler` value may not have");
    let error = Diagnostic::error(Code::UndeclaredEffect, site, message)
        .with_help("write the arms in the `handle` itself, where their effects are known");
    Some(explained(db, error, "the `Handler` is made here".to_string(), &noise))
}

/// Something that only the call which chooses a generic function's types can see.
#[derive(Clone, Debug, PartialEq, Eq)]
struct Escape {
    site: Site,
    /// The last place in the user's code on the way there.
    inside: Option<Site>,
    kind: EscapeKind,
    fact: Fact,
    under: Option<Instance>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum EscapeKind {
    Thread,
    Object,
    Carried,
}

#[salsa::tracked(returns(deref))]
fn escapes(db: &dyn Db, def: DefId) -> Vec<Escape> {
    let mut found: Vec<Escape> = Vec::new();
    let all: Vec<_> = effects::all_actions(db, def).collect();
    let mut is_suspect = |ty: Ty| match ty.kind() {
        TyKind::Adt(adt, _) => !adt.is_in_library(db),
        TyKind::Closure(..)
        | TyKind::FnDef(..)
        | TyKind::FnPtr(_)
        | TyKind::Opaque(..)
        | TyKind::Param(_) => true,
        _ => ty.flags().intersects(Flags::REGION),
    };
    for &(site, action) in &all {
        let called = match action {
            Action::Runs(runs) => vec![runs],
            Action::Hides(hidden, shown) if !matches!(shown.kind(), TyKind::Opaque(..)) => {
                effects::hidden_code(db, hidden, shown)
            }
            Action::Hides(..) | Action::Does(_) | Action::Supplies(_) => continue,
        };
        let pointers = || {
            all.iter()
                .filter(|it| it.0 == site && matches!(it.1, Action::Supplies(_)))
                .map(|it| it.1)
                .collect()
        };
        for runs in called {
            if runs.args().any_type(&mut is_suspect)
                && !is_plain_library_call(db, runs)
                && found.iter().all(|it| it.site != site)
            {
                found.extend(escape_of(db, site, runs, &pointers));
            }
        }
    }
    found
}

/// Printing is everywhere, and starts no thread.
pub(super) fn is_plain_library_call(db: &dyn Db, runs: Runs) -> bool {
    let mut is_users = |ty: Ty| match ty.kind() {
        TyKind::Adt(adt, _) => !adt.is_in_library(db),
        kind => matches!(
            kind,
            TyKind::Closure(..)
                | TyKind::FnDef(..)
                | TyKind::FnPtr(_)
                | TyKind::Opaque(..)
                | TyKind::Param(_)
                | TyKind::Dyn(_)
        ),
    };
    !matches!(runs, Runs::Call(def, _) if !def.is_in_library(db))
        && !runs.args().any_type(&mut is_users)
}

fn performed(db: &dyn Db, instance: Instance) -> Option<Fact> {
    effects::summary(db, instance).iter().copied().find(|fact| matches!(fact, Fact::Performs(..)))
}

fn escape_of(
    db: &dyn Db,
    site: Site,
    runs: Runs,
    pointers: &dyn Fn() -> Vec<Action>,
) -> Option<Escape> {
    let def = site.def;
    let walk = Walk::generic(db, Instance::new(db, def, runs), Some(def), |_| true);
    let escape = |index, at: Option<Site>, kind, fact, under| {
        let calls = walk.calls_to(index).into_iter().filter_map(|call| call.0);
        let inside = calls.chain(at).rfind(|it| !it.def.is_in_library(db));
        Some(Escape { site, inside, kind, fact, under })
    };
    let is_unnamed = |ty: Ty, is_static: bool| {
        let borrows = ty.flags().intersects(Flags::REGION | Flags::CLOSURE | Flags::OPAQUE);
        effects::holds_rows(db, ty) || borrows && !is_static
    };
    if let Some((index, at, fact)) = walk
        .facts()
        .find(|it| matches!(it.2, Fact::Carries(ty, is_static) if is_unnamed(ty, is_static)))
    {
        return escape(index, at, EscapeKind::Carried, fact, None);
    }
    for (index, &instance) in walk.instances.iter().enumerate() {
        if instance.fence == Fence::Thread {
            let start = Instance { fence: Fence::None, only_sinks: false, ..instance };
            if let Some(fact) = performed(db, start) {
                return escape(index, None, EscapeKind::Thread, fact, Some(start));
            }
            let mut facts =
                pointers().into_iter().flat_map(|action| effects::facts_of_action(db, def, action));
            if let Some(fact) = facts.find(|fact| matches!(fact, Fact::Performs(..))) {
                return escape(index, None, EscapeKind::Thread, fact, None);
            }
        }
        let Some((owner, closure, args)) = instance.frame().filter(|it| !it.0.is_in_library(db))
        else {
            continue;
        };
        for &(at, action) in effects::actions(db, owner, closure) {
            for runs in unchecked_code(db, owner, action) {
                let hidden = Instance::new(db, def, runs.substitute(args));
                if let Some(fact) = performed(db, hidden) {
                    return escape(index, Some(at), EscapeKind::Object, fact, Some(hidden));
                }
            }
        }
    }
    None
}

/// The code that an action hides behind `dyn` or in a `Handler`, where a bound without a row leaves
/// its effects to the caller.
fn unchecked_code(db: &dyn Db, owner: DefId, action: Action) -> Vec<Runs> {
    let mut code = match action {
        Action::Hides(hidden, shown)
            if hidden.has_params() && !matches!(shown.kind(), TyKind::Opaque(..)) =>
        {
            effects::hidden_code(db, hidden, shown)
        }
        Action::Runs(Runs::Call(callee, args))
            if callee.as_lang_item(db) == Some(LangItem::NewHandler) =>
        {
            args.iter().filter_map(|arg| arg.as_type()).skip(2).map(Runs::Callable).collect()
        }
        _ => return Vec::new(),
    };
    code.retain(|runs| {
        let own = Instance::new(db, owner, *runs);
        performed(db, own).is_none()
            && effects::summary(db, own).iter().any(|it| matches!(it, Fact::Unbounded(_)))
    });
    code
}

impl Escape {
    fn report(&self, db: &dyn Db) -> Diagnostic {
        let effect = name(db, self.fact);
        let (code, message, step, help) = match (self.kind, self.fact) {
            (_, Fact::Carries(ty, _)) if effects::holds_rows(db, ty) => (
                Code::Unsupported,
                format!(
                    "this makes `{}` an effect's argument through a type parameter, which hides its row",
                    ty.display(db)
                ),
                "the effect is used here",
                "name the type in the effect, or put the function in a struct",
            ),
            (_, Fact::Carries(ty, _)) => (
                Code::Unsupported,
                format!(
                    "this makes `{}` an effect's argument, and those can borrow only for `'static`",
                    ty.display(db)
                ),
                "the effect is used here",
                "pass an owned type, or give the type parameter the bound `'static`",
            ),
            (EscapeKind::Thread, _) => (
                Code::UnhandledEffect,
                format!(
                    "no handler takes the effect `{effect}` before it reaches the start of this thread"
                ),
                "the thread starts here",
                "a thread cannot use the handlers of the one that starts it; put a `handle` inside it",
            ),
            _ => (
                Code::UndeclaredEffect,
                format!(
                    "this hides code that has the effect `{effect}` in a value whose type does not allow it"
                ),
                "it is hidden here",
                "write the effect in the rows of the bound and of the `dyn` type",
            ),
        };
        let mut error = Diagnostic::error(code, self.site, message).with_help(help);
        error = error.with_related(self.inside.unwrap_or(self.site), step);
        let noise = Noise { fact: self.fact, under: self.under, settled: None };
        error.related.extend(explain::noise_steps(db, None, &noise));
        error
    }
}
