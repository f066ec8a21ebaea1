//! The events of the library functions that handlers and futures are made of.

use teras_hir::{DefId, LangItem, lang_item};
use teras_ty::{Arg, Args, Fold, MarkerEffect, Ty, traits};

use super::{Event, Events};
use crate::effects::abandoning::held_by_task;
use crate::effects::calls::task_of_future;
use crate::effects::{Fact, Fence, Instance, Runs, destructor_may_write, method_of};

impl Events<'_> {
    pub(super) fn runs_behind(&mut self, fence: Fence, runs: Runs) {
        let inner = Instance::new(self.db, self.instance.env, runs);
        self.add(Event::Runs(
            Instance { fence, only_sinks: self.instance.only_sinks, ..inner },
            true,
        ));
    }

    pub(super) fn performs(&mut self, operation: DefId, args: Args) {
        operation
            .effect(self.db)
            .into_iter()
            .for_each(|effect| self.does(Fact::Performs(effect, args)));
        // The arm may hand over shared state that nothing else leads to.
        let result = teras_ty::decl::fn_sig(self.db, operation).result.substitute(&args);
        self.obtains(traits::normalize(self.db, self.instance.env, result));
    }

    /// False for any other function.
    pub(super) fn handling(&mut self, def: DefId, args: Args) -> bool {
        let (db, env) = (self.db, self.instance.env);
        let Some(item) = def.as_lang_item(db) else { return false };
        let types: Vec<Ty> = args.iter().filter_map(|arg| arg.as_type()).collect();
        match (item, &types[..]) {
            (LangItem::Handle, &[_, body, arms]) => {
                self.runs_behind(Fence::of_arms(db, env, arms), Runs::Callable(body));
                self.runs(Runs::Callable(arms), true, false);
            }
            (LangItem::HandleWith, &[_, _, body]) => {
                self.runs_behind(Fence::of_value(db, env, body), Runs::Callable(body));
                self.does(Fact::Dynamic);
            }
            (LangItem::NewHandler, &[_, _, arms]) => self.hides(Runs::Callable(arms)),
            (LangItem::Await, &[future]) => self.waits_for(future),
            (LangItem::StartTask, &[body, _]) => {
                self.runs_behind(Fence::of_async(), Runs::Callable(body))
            }
            (LangItem::CancelTask, &[body]) => {
                for ty in held_by_task(db, traits::reveal(db, env, body)) {
                    self.runs(Runs::Drop(ty), true, false);
                    if destructor_may_write(db, env, ty) {
                        self.does(Fact::MayMutate);
                    }
                }
            }
            _ => return false,
        }
        true
    }

    /// An `async` block suspends only where it waits for a future of another kind.
    fn waits_for(&mut self, future: Ty) {
        let db = self.db;
        if let Some(task) = task_of_future(db, self.instance.env, future) {
            return self.runs(Runs::Callable(task), true, false);
        }
        self.does(Fact::Marker(MarkerEffect::Async, Args::empty()));
        if let Some(poll) = lang_item(db, LangItem::Future).and_then(|def| method_of(db, def)) {
            self.runs(Runs::Call(poll, Args::from_slice(&[Arg::Type(future)])), true, false);
        }
    }
}
