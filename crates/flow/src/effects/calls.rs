//! What an instance runs, and in what order, for analyses that follow each path through a call.

use teras_hir::store::ExprId;
use teras_hir::{Db, DefId, DefKind, LangItem, lang_item};
use teras_mir::{Body, Callee, CastKind, Rvalue, TerminatorKind};
use teras_ty::{Arg, Args, ClosureId, Fold, Ty, TyKind, decl, traits};

pub use super::abandoning::always_resumes;
use super::events::{is_too_large, owned_types};
use super::statements::hiding;
use super::{Action, Fact, called, hidden_code, is_fn_trait, method_of};
pub use super::{Fence, Instance, Runs, task_of_function, uses_effects};

/// How an instance runs other instances.
#[derive(Clone, Debug)]
pub enum Code<'db> {
    /// `Instance::run_by` gives what each terminator runs.
    Body(&'db Body),
    /// Runs `first`, and then all of one of the `variants`, of which there is at least one.
    Parts {
        first: Option<Instance>,
        variants: Vec<Vec<Instance>>,
    },
    /// Runs this any number of times.
    Repeated(Instance),
    /// Has this run on another thread, or as a thread ends.
    Thread(Instance),
    /// The arms of a `Handler` value are not known.
    Handle {
        body: Instance,
        arms: Option<Instance>,
        fence: Fence,
    },
    /// An operation of an effect, which runs an arm.
    Perform,
    /// A pointer, or code behind `dyn` or a bound.
    Unknown,
    Nothing,
    TooLarge,
}

/// Code that a value can run once its type no longer shows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Hidden {
    pub code: Instance,
    /// The trait's method through which it is called.
    pub method: Option<DefId>,
    /// The pointer or `dyn` type. `None` for a `Handler`.
    pub shown: Option<Ty>,
}

impl Fence {
    /// Whether its arms take the operation that `perform` is.
    pub fn handles(self, db: &dyn Db, perform: Instance) -> bool {
        let Runs::Perform(operation, args) = perform.runs else { return false };
        self.effects().iter().any(|handled| {
            matches!(*handled, teras_ty::Effect::Declared(effect, own)
                if operation.effect(db) == Some(effect)
                    && (own.is_empty() || own.erase() == args.erase()))
        })
    }
}

impl Instance {
    /// An item, or one of its closures, over the item's own parameters.
    pub fn of_item(db: &dyn Db, def: DefId, closure: Option<ExprId>) -> Instance {
        let args = decl::generics(db, def).identity;
        let runs = match closure {
            Some(expr) => Runs::Closure(ClosureId { owner: def, expr }, args),
            None => Runs::Body(def, args),
        };
        Instance::new(db, def, runs)
    }

    /// What `runs` is, where it is written in the body of this instance.
    pub fn inner(self, db: &dyn Db, runs: Runs) -> Instance {
        self.resolve(db, runs.substitute(self.runs.args()))
    }

    /// Like `Instance::new`, but looks behind `impl Trait`.
    fn resolve(self, db: &dyn Db, runs: Runs) -> Instance {
        let runs = match runs {
            Runs::Perform(..) => runs,
            _ => runs.with_args(traits::reveal(db, self.env, runs.args())),
        };
        let found = Instance::new(db, self.env, runs);
        // `call_once` owns a closure that its body only borrows, and drops it afterwards.
        if let (Runs::Call(method, args), Runs::Closure(closure, _)) = (runs, found.runs)
            && method.parent(db).and_then(|it| it.as_lang_item(db)) == Some(LangItem::FnOnce)
            && let Some(body) = found.mir(db)
            && let Some(&own) = body.params.first()
            && matches!(body.locals[own].ty.kind(), TyKind::Ref(..))
            && let Some(ty) = args.first().and_then(|arg| arg.as_type())
            && matches!(ty.kind(), TyKind::Closure(id, _) if id == closure)
            && traits::needs_drop(db, self.env, ty)
        {
            return Instance { runs: Runs::Call(method, Runs::Drop(ty).args()), ..found };
        }
        found
    }

    fn mir(self, db: &dyn Db) -> Option<&Body> {
        let (def, closure, _) = self.frame()?;
        teras_mir::mir(db, def)?.get(closure)
    }

    /// What a terminator of its body runs. An arm's own calls run nothing.
    pub fn run_by(self, db: &dyn Db, body: &Body, terminator: &TerminatorKind) -> Option<Instance> {
        let runs = match terminator {
            TerminatorKind::Call { callee: Callee::Item { def, args, written }, .. } => {
                called(db, *def, *args, *written)?
            }
            TerminatorKind::Call { callee: Callee::Pointer(pointer), .. } => {
                Runs::Callable(pointer.ty(body))
            }
            TerminatorKind::Drop { place, .. } => Runs::Drop(place.ty(body)),
            TerminatorKind::Goto(_)
            | TerminatorKind::Switch { .. }
            | TerminatorKind::Return
            | TerminatorKind::Unreachable => return None,
        };
        Some(self.inner(db, runs))
    }

    /// What a value of its body puts behind a pointer or a `dyn` type.
    pub fn hidden_by(self, db: &dyn Db, body: &Body, value: &Rvalue) -> Vec<Hidden> {
        let Rvalue::Cast(CastKind::Unsize | CastKind::ToFnPointer, operand, target) = value else {
            return Vec::new();
        };
        let applied = |ty: Ty| traits::reveal(db, self.env, ty.substitute(&self.runs.args()));
        let (source, target) = (applied(operand.ty(body)), applied(*target));
        let Some(Action::Hides(hidden, shown)) = hiding(source, target) else { return Vec::new() };
        if let Some(LangItem::NewHandler) = self.frame().and_then(|it| it.0.as_lang_item(db)) {
            let code = self.resolve(db, Runs::Callable(hidden));
            let dropped = self.resolve(db, Runs::Drop(hidden));
            return [code, dropped].map(|code| Hidden { code, method: None, shown: None }).into();
        }
        let is_owned = matches!(shown.kind(), TyKind::Dyn(_))
            && !matches!(target.kind(), TyKind::Ref(..) | TyKind::RawPtr(..))
            || super::is_resource_object(db, shown);
        let code = hidden_code(db, hidden, shown).into_iter();
        let found = code.chain(is_owned.then_some(Runs::Drop(hidden))).map(|runs| Hidden {
            code: self.resolve(db, runs),
            method: if let Runs::Call(method, _) = runs { Some(method) } else { None },
            shown: Some(shown),
        });
        found.collect()
    }

    /// Whether code that is not known may perform an operation of a declared effect.
    pub fn may_perform_unseen(self, db: &dyn Db) -> bool {
        match self.runs {
            Runs::Callable(ty) => matches!(ty.kind(), TyKind::FnPtr(_)),
            Runs::Call(method, args) => {
                let own = args.first().and_then(|arg| arg.as_type());
                let is_open = decl::fn_sig(db, method).row.is_some_and(|row| row.tail.is_some());
                let performs = |fact: &Fact| matches!(fact, Fact::Performs(..));
                own.is_some_and(|ty| {
                    matches!(ty.kind(), TyKind::Dyn(_)) || teras_ty::resource::is_any(db, ty)
                }) && (is_open
                    || method.parent(db).is_some_and(|owner| is_fn_trait(db, owner))
                    || super::summary(db, self).iter().any(performs))
            }
            _ => false,
        }
    }

    pub fn code(self, db: &dyn Db) -> Code<'_> {
        let args = self.runs.args();
        if is_too_large(args) {
            return Code::TooLarge;
        }
        if args.has_error() {
            return Code::Nothing;
        }
        match self.runs {
            Runs::Body(def, _) => {
                let built_in = def.is_in_library(db).then(|| self.built_in(db, def)).flatten();
                built_in.or_else(|| self.mir(db).map(Code::Body)).unwrap_or(Code::Nothing)
            }
            Runs::Closure(..) => self.mir(db).map_or(Code::Nothing, Code::Body),
            Runs::Call(_, args) => match args.first().and_then(|arg| arg.as_type()) {
                Some(ty) if matches!(ty.kind(), TyKind::Closure(..)) && args.len() == 1 => {
                    self.in_turn(db, [Runs::Callable(ty), Runs::Drop(ty)])
                }
                _ => Code::Unknown,
            },
            Runs::Callable(_) => Code::Unknown,
            Runs::Drop(ty) => self.destructor(db, ty),
            Runs::Clone(ty) => match method(db, LangItem::Clone) {
                Some(clone) => self.parts(db, None, ty, |it| Runs::Call(clone, types(&[it]))),
                None => Code::Nothing,
            },
            Runs::Perform(..) => Code::Perform,
        }
    }

    fn in_turn(self, db: &dyn Db, parts: impl IntoIterator<Item = Runs>) -> Code<'static> {
        let parts = parts.into_iter().map(|runs| self.resolve(db, runs)).collect();
        Code::Parts { first: None, variants: vec![parts] }
    }

    /// The library's functions whose bodies do not show what they run.
    fn built_in(self, db: &dyn Db, def: DefId) -> Option<Code<'static>> {
        let args: Vec<Ty> = self.runs.args().iter().filter_map(|arg| arg.as_type()).collect();
        let callable = |ty| self.resolve(db, Runs::Callable(ty));
        let once = |runs| self.in_turn(db, [runs]);
        let is_intrinsic = || self.mir(db).is_none();
        Some(match (def.as_lang_item(db), def.name(db).as_str(), &args[..]) {
            (Some(LangItem::Handle), _, &[_, body, arms]) => {
                let fence = Fence::of_arms(db, self.env, arms);
                Code::Handle { body: callable(body), arms: Some(callable(arms)), fence }
            }
            (Some(LangItem::HandleWith), _, &[_, _, body]) => {
                let fence = Fence::of_value(db, self.env, body);
                Code::Handle { body: callable(body), arms: None, fence }
            }
            (Some(LangItem::Await), _, &[future]) => match task_of_future(db, self.env, future) {
                Some(task) => once(Runs::Callable(task)),
                None => {
                    let poll = Runs::Call(method(db, LangItem::Future)?, types(&[future]));
                    Code::Repeated(self.resolve(db, poll))
                }
            },
            (Some(LangItem::StartTask), _, &[task, _]) => once(Runs::Callable(task)),
            // The poll that starts a task stands for all of it.
            (Some(LangItem::CancelTask), ..) => Code::Nothing,
            (_, "block_on", &[future]) => {
                once(Runs::Callable(task_of_future(db, self.env, future)?))
            }
            (_, "drop_in_place", &[ty]) if is_intrinsic() => once(Runs::Drop(ty)),
            (_, "entry_point", &[entry]) if is_intrinsic() => Code::Thread(callable(entry)),
            (_, "call_once_in_place", _) if is_intrinsic() => {
                once(Runs::Call(method(db, LangItem::FnOnce)?, types(&args)))
            }
            _ => return None,
        })
    }

    fn destructor(self, db: &dyn Db, ty: Ty) -> Code<'static> {
        if !traits::needs_drop(db, self.env, ty) {
            return Code::Nothing;
        }
        let own = match ty.kind() {
            TyKind::Param(_) | TyKind::Projection(..) | TyKind::Dyn(_) => return Code::Unknown,
            TyKind::Adt(adt, args) => match adt.as_lang_item(db) {
                Some(LangItem::ManuallyDrop) => return Code::Nothing,
                Some(LangItem::Box) => {
                    let contents = args.iter().filter_map(|arg| arg.as_type());
                    return self.in_turn(db, contents.map(Runs::Drop));
                }
                _ => traits::destructor(db, adt, args),
            },
            _ => None,
        };
        let own = own.map(|(drop, args)| self.resolve(db, Runs::Body(drop, args)));
        self.parts(db, own, ty, Runs::Drop)
    }

    /// Runs `first`, and then `each` of a value's fields or elements.
    fn parts(
        self,
        db: &dyn Db,
        first: Option<Instance>,
        ty: Ty,
        each: impl Fn(Ty) -> Runs,
    ) -> Code<'static> {
        let run = |part| self.resolve(db, each(part));
        let mut variants: Vec<Vec<Ty>> = match ty.kind() {
            TyKind::Array(element, _) | TyKind::Slice(element) => {
                return Code::Repeated(run(element));
            }
            TyKind::Adt(adt, _) if adt.kind(db) == DefKind::Union => Vec::new(),
            TyKind::Adt(adt, _) => (0..decl::variants(db, adt).len() as u32)
                .map(|variant| traits::field_types(db, self.env, ty, variant))
                .collect(),
            _ => vec![owned_types(db, self.env, ty)],
        };
        if variants.is_empty() {
            variants.push(Vec::new());
        }
        let variants = variants.into_iter().map(|parts| parts.into_iter().map(run).collect());
        Code::Parts { first, variants: variants.collect() }
    }
}

/// The closure of the `async` block that a future is, or points to.
pub(super) fn task_of_future(db: &dyn Db, env: DefId, future: Ty) -> Option<Ty> {
    let mut inner = traits::reveal(db, env, future);
    loop {
        inner = match inner.kind() {
            TyKind::Ref(.., target) => target,
            TyKind::Adt(adt, args) => match (adt.as_lang_item(db)?, args.first()?.as_type()?) {
                (LangItem::AsyncBlock, task) => return Some(task),
                (LangItem::Box | LangItem::Pin, target) => target,
                _ => return None,
            },
            _ => return None,
        };
    }
}

fn method(db: &dyn Db, owner: LangItem) -> Option<DefId> {
    method_of(db, lang_item(db, owner)?)
}

fn types(list: &[Ty]) -> Args {
    list.iter().copied().map(Arg::Type).collect()
}
