//! The bodies of futures, which suspend where they wait.

use cranelift_codegen::ir::condcodes::IntCC;
use teras_hir::{LangItem, lang_item};
use teras_ty::{Arg, Args, Fold, TraitRef, Ty, TyKind, decl, traits};

use super::Instance;
use super::builder::Builder;
use super::handlers::{CURRENT, EffectCall, Resumable, UNWINDING};
use super::place::{Datum, Place};
use crate::error::{Result, Stop};
use crate::ir::*;

// The fields of the library's `Step`.
const SUSPENDED: u32 = 0;
const CONTEXT: u32 = 8;
const OUTPUT: u32 = 16;

impl Builder<'_, '_> {
    /// The closure of an `async` block, as a function of its address and of the first `Step`.
    pub(super) fn task(&mut self, closure: Ty) -> Result<()> {
        let (body, outer) = self.closure_body(closure)?;
        self.function.inlining = Inlining::Never;
        self.start_unwinding_here();
        let (address, first_step) = (self.parameter(POINTER), self.parameter(POINTER));
        let step = self.function.new_register(POINTER);
        self.set(step, first_step);
        let layout = self.layout(closure)?;
        let captures = self.read(Place::at(address, layout), true)?;
        self.resumable = Some(Resumable::Task(step));
        self.enter_own_role(None);
        self.body_given(body, outer, Some(vec![captures]))
    }

    pub(super) fn finish_task(&mut self, step: Reg, result: Place) -> Result<()> {
        let output = self.load(POINTER, Value::Reg(step).at(OUTPUT));
        let value = self.read(result, true)?;
        self.write(Place::at(output, result.layout), &value)?;
        self.exit(Exit::Return(Values::new()));
        Ok(())
    }

    /// Whether the body of a `handle` has an `.await`.
    pub(super) fn waits(&self, body: &Datum) -> bool {
        let TyKind::Closure(closure, _) = body.layout().ty.kind() else { return false };
        teras_hir::body(self.db, closure.owner)
            .is_some_and(|it| it.store.effects.waiting_bodies.contains(&closure.expr))
    }

    /// Makes such a `handle` a future, and waits for it.
    pub(super) fn handle_task(
        &mut self,
        step: Reg,
        call: &EffectCall,
        args: &[Datum],
        result: Place,
    ) -> Result<()> {
        let start = lang_item(self.db, LangItem::HandleTask)
            .ok_or_else(|| Stop::internal("the library cannot handle a future"))?;
        let types = self.concrete_args(call.written, call.outer);
        let layout = self.layout_in(decl::fn_sig(self.db, start).result.erase(), types)?;
        let future = self.temporary(layout);
        self.call_item(start, types, args, future)?;
        let address = self.address_value(future.address);
        self.wait(step, call, (address, layout.ty), result)?;
        self.drop_in_place(future)
    }

    /// Polls the future at an address, and suspends, until it is ready.
    pub(super) fn wait(
        &mut self,
        step: Reg,
        call: &EffectCall,
        (future, ty): (Value, Ty),
        result: Place,
    ) -> Result<()> {
        let poll = lang_item(self.db, LangItem::PollInto)
            .ok_or_else(|| Stop::internal("the library cannot poll"))?;
        let types = Args::from_slice(&[Arg::Type(ty.erase())]);
        let poll = self.request(Instance::Body(poll, types))?;
        let output = self.temporary(result.layout);
        let output = self.address_value(output.address);
        let [round, unready, pending, done] = [(); 4].map(|()| self.function.new_block());
        self.exit(Exit::Jump(round));

        self.block = round;
        let context = self.load(POINTER, Value::Reg(step).at(CONTEXT));
        let is_ready =
            self.call_scalars(poll, Convention::Generated, &[future, context, output], &[BOOL])[0];
        self.exit(Exit::branch(is_ready, done, unready));

        self.block = unready;
        let target = self.load_thread_word(UNWINDING);
        self.exit(Exit::branch(target, done, pending));

        self.block = pending;
        let home = self.holds_unsendable(call).then(|| self.thread_word(CURRENT).base);
        let next = self.suspend(Value::Reg(step).at(SUSPENDED), &[]);
        self.set(step, next);
        if let Some(home) = home {
            let here = self.thread_word(CURRENT).base;
            let has_moved = self.compare(IntCC::NotEqual, here, home);
            self.fail_if(
                has_moved,
                "this future holds a value that is not `Send`, but has moved to another thread",
            );
        }
        let target = self.load_thread_word(UNWINDING);
        self.exit(Exit::branch(target, done, round));

        self.block = done;
        self.copy_bytes(result, output);
        Ok(())
    }

    fn holds_unsendable(&self, call: &EffectCall) -> bool {
        let (db, env) = (self.db, self.compiler.env);
        let Some(send) = lang_item(db, LangItem::Send) else { return false };
        let held = teras_mir::held_across_calls(db, call.site.def, call.closure).iter();
        let mut types = held.filter(|it| it.0 == call.site).flat_map(|it| &it.1);
        types.any(|ty| {
            !traits::holds(
                db,
                env,
                TraitRef::new(send, &[traits::reveal(db, env, ty.substitute(&call.outer))]),
            )
        })
    }
}
