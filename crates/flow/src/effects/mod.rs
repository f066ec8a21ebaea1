//! What code does, apart from computing its result.
//!
//! Effects are found for instances, so a call has those of the closures and impls that it supplies
//! and no others. A summary holds no sites: an edit that keeps it re-checks nothing else.

mod abandoning;
pub mod calls;
mod capabilities;
mod channels;
mod events;
mod handlers;
mod resources;
mod state;
mod statements;
mod walk;

use teras_hir::signature::ParamKind;
use teras_hir::store::ExprId;
use teras_hir::{Db, DefId, DefKind, LangItem};
use teras_ty::traits::{self, Target};
use teras_ty::{
    Arg, Args, ClosureId, Flags, Fold, Level, MarkerEffect, Param, Region, Ty, TyKind, decl,
};

pub use self::abandoning::{
    abandoned_inside, abandoning_handler, actions_with_cleanups, can_be_abandoned, held_by_task,
    why_abandoned,
};
pub use self::capabilities::used_capabilities;
pub use self::channels::{is_channel_effect, is_traffic};
pub use self::events::facts_of_atom;
pub use self::handlers::{
    Fence, called, facts_of_action, may_coincide, task_of_function, uses_effects,
};
pub use self::resources::{is_resource_object, is_silent_resource};
pub use self::state::{can_reach, destructor_may_write, labels_of_tops, may_hold, settled_writes};
pub use self::statements::{
    Action, actions, all_actions, has_row_parameter, hidden_code, holds_rows,
};
pub use self::walk::{Walk, inspections, summary, summary_within};

/// Code that can run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Runs {
    /// A function as a call names it; perhaps a trait's.
    Call(DefId, Args),
    /// A function whose implementation is known.
    Body(DefId, Args),
    Closure(ClosureId, Args),
    /// A closure, function item or pointer of this type.
    Callable(Ty),
    Drop(Ty),
    /// A `Clone` that is built in.
    Clone(Ty),
    /// An operation, with its effect's arguments and their labels.
    Perform(DefId, Args),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Instance {
    /// The item whose parameters the types mention.
    pub env: DefId,
    pub runs: Runs,
    /// Below a written row, which says all but whether a public sink is called.
    pub only_sinks: bool,
    pub fence: Fence,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Fact {
    Io,
    Blocking,
    /// It calls a function with a parameter written `Labeled<_, Public>`.
    Sink(DefId),
    Sanitize(Option<Ty>),
    Marker(MarkerEffect, Args),
    /// It performs an operation of this declared effect.
    Performs(DefId, Args),
    /// It resumes a body, or takes an operation's arguments.
    Resumes,
    /// A generic type is an effect's argument. With whether the type is known not to borrow.
    Carries(Ty, bool),
    /// As this function's row writes it.
    Declassify(DefId, Option<(Level, Level)>),
    /// It runs the `declassify!`s of this body.
    Releases(DefId, Option<ExprId>),
    /// It writes shared state of this erased type.
    Write(Option<Ty>),
    /// A row has `Atomic` or `Volatile`, and does not say what is written.
    MayStore,
    /// It can reach shared state that its types do not show.
    ReachesAnything,
    /// It gets a value of this type from a static, or from code that is not known.
    Static(Ty),
    /// It looks at the outermost position of a generic argument, without a bound.
    Inspects(Ty),
    /// It lets `Any` convert a generic argument.
    Exposes(Ty),
    /// It calls a `dyn` value for which no row is written.
    Dynamic,
    DropsDyn(Ty),
    /// It calls this method through a bound that has no row.
    Unbounded(DefId),
    /// It hands unknown code a value that may hold mutable references.
    MayMutate,
    RowParam(Param),
    /// It runs code that is taken to be quiet, which whoever chooses the type must check.
    Deferred(Runs),
    /// It runs a closure of the item that asks, which checks that closure itself.
    RunsClosure(ExprId),
    /// Its instances grow without end.
    TooLarge,
}

impl Fact {
    /// Whether lower levels can always tell that it happened.
    pub fn is_loud(&self) -> bool {
        use Fact::*;
        match self {
            Io | Blocking | MayStore | Sink(_) | Dynamic | DropsDyn(_) | Unbounded(_)
            | MayMutate | RowParam(_) | TooLarge => true,
            Marker(marker, _) => marker.is_loud(),
            Performs(..) | Resumes => true,
            Carries(..) => false,
            Sanitize(_) | Declassify(..) | Releases(..) | Write(_) | ReachesAnything
            | Static(_) | Inspects(_) | Exposes(_) | Deferred(_) | RunsClosure(_) => false,
        }
    }

    pub fn may_be_heard(&self) -> bool {
        self.is_loud() || matches!(self, Fact::Write(_))
    }

    pub fn is_deferred(&self) -> bool {
        matches!(self, Fact::Deferred(_))
    }
}

impl Runs {
    pub fn args(self) -> Args {
        match self {
            Runs::Call(_, args)
            | Runs::Body(_, args)
            | Runs::Closure(_, args)
            | Runs::Perform(_, args) => args,
            Runs::Callable(ty) | Runs::Drop(ty) | Runs::Clone(ty) => {
                Args::from_slice(&[Arg::Type(ty)])
            }
        }
    }

    fn with_args(self, args: Args) -> Runs {
        let ty = || args.first().and_then(|arg| arg.as_type()).unwrap_or(Ty::error());
        match self {
            Runs::Call(def, _) => Runs::Call(def, args),
            Runs::Body(def, _) => Runs::Body(def, args),
            Runs::Closure(closure, _) => Runs::Closure(closure, args),
            Runs::Callable(_) => Runs::Callable(ty()),
            Runs::Drop(_) => Runs::Drop(ty()),
            Runs::Clone(_) => Runs::Clone(ty()),
            Runs::Perform(operation, _) => Runs::Perform(operation, args),
        }
    }

    pub fn substitute(self, args: Args) -> Runs {
        self.with_args(self.args().substitute(&args))
    }
}

impl Instance {
    /// Resolves what can be resolved without looking behind an `impl Trait`.
    pub fn new(db: &dyn Db, env: DefId, runs: Runs) -> Instance {
        let runs = runs.with_args(match runs {
            Runs::Perform(_, args) => teras_ty::effects::applied_args(db, env, args, Args::empty()),
            _ => traits::normalize(db, env, runs.args()),
        });
        let resolved = match runs {
            Runs::Call(def, args) => {
                match traits::resolve_target(db, env, def, complete(db, def, args)) {
                    Target::Item(def, args) => Runs::Body(def, args),
                    Target::Callable(ty) => return Instance::new(db, env, Runs::Callable(ty)),
                    Target::BuiltinClone(ty) => Runs::Clone(ty),
                    Target::Virtual(..) | Target::Unknown => {
                        Runs::Call(def, complete(db, def, args))
                    }
                }
            }
            Runs::Callable(ty) => match ty.kind() {
                TyKind::Closure(closure, args) => Runs::Closure(closure, args),
                TyKind::FnDef(def, args) => return Instance::new(db, env, Runs::Call(def, args)),
                _ => runs,
            },
            _ => runs,
        };
        let env = if resolved.args().has_params() { env } else { db.library().root_module(db) };
        Instance { env, runs: resolved, only_sinks: false, fence: Fence::None }
    }

    /// The item and closure whose MIR it runs, with their arguments.
    pub fn frame(self) -> Option<(DefId, Option<ExprId>, Args)> {
        match self.runs {
            Runs::Body(def, args) => Some((def, None, args)),
            Runs::Closure(closure, args) => Some((closure.owner, Some(closure.expr), args)),
            _ => None,
        }
    }

    /// Whether it can never lead to the user's code.
    pub fn stays_in_library(self, db: &dyn Db) -> bool {
        let mut is_foreign = |ty: Ty| match ty.kind() {
            TyKind::Adt(def, _) | TyKind::FnDef(def, _) => !def.is_in_library(db),
            TyKind::Closure(closure, _) => !closure.owner.is_in_library(db),
            TyKind::Opaque(opaque, _) => !opaque.owner.is_in_library(db),
            TyKind::Dyn(_) | TyKind::Param(_) => true,
            _ => false,
        };
        let is_own = match self.runs {
            // A handler further out may take what these do.
            Runs::Perform(..) => false,
            Runs::Body(def, _) if def.as_lang_item(db) == Some(LangItem::Await) => false,
            Runs::Call(def, _) | Runs::Body(def, _) => def.is_in_library(db),
            Runs::Closure(closure, _) => closure.owner.is_in_library(db),
            _ => true,
        };
        is_own && !self.runs.args().any_type(&mut is_foreign)
    }

    fn hides_types(self) -> bool {
        self.runs.args().flags().intersects(Flags::OPAQUE)
    }
}

/// Adds the arguments that a method has beyond its trait's.
fn complete(db: &dyn Db, def: DefId, args: Args) -> Args {
    let params = &decl::generics(db, def).params;
    if args.len() >= params.len() {
        return args;
    }
    let rest = params[args.len()..].iter().map(|param| match param.kind {
        ParamKind::Lifetime => Arg::Region(Region::Erased),
        _ => Arg::Erased,
    });
    args.iter().copied().chain(rest).collect()
}

pub fn is_fn_trait(db: &dyn Db, def: DefId) -> bool {
    matches!(def.as_lang_item(db), Some(LangItem::Fn | LangItem::FnMut | LangItem::FnOnce))
}

/// The first method of a trait: `call` or `clone`.
pub fn method_of(db: &dyn Db, trait_def: DefId) -> Option<DefId> {
    trait_def.children(db).iter().copied().find(|item| item.kind(db) == DefKind::Function)
}

/// The sanitizer that a call runs, if it is what `sanitize!` or `try_sanitize!` calls.
pub fn sanitizer_of(db: &dyn Db, def: DefId, args: Args) -> Option<Ty> {
    use LangItem::{Sanitize, SanitizeText, TrySanitize, TrySanitizeText};
    matches!(def.as_lang_item(db)?, Sanitize | SanitizeText | TrySanitize | TrySanitizeText)
        .then(|| args.iter().find_map(|arg| arg.as_type()))?
}
