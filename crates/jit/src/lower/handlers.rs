//! Operations, and the arms that handle them.
//!
//! Nothing switches stacks. `perform` finds a handler's frame and calls its arm. An arm that resumes
//! last just returns the value. One that goes on afterwards, like a future that waits, *suspends*:
//! `suspend` moves its variables to the heap, to be continued later. One that does not resume makes
//! the calls back to its `handle` return early, which `unwind` arranges.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{Opcode, types};
use rustc_hash::FxHashMap;
use teras_hir::effects::ArmCall;
use teras_hir::{DefId, LangItem, Site};
use teras_mir::Body;
use teras_runtime::Failure;
use teras_ty::effects::{applied_args, effect_args};
use teras_ty::{Arg, Args, Fold, Region, Ty, TyKind, decl, traits};

use super::builder::Builder;
use super::place::{Datum, Place};
use super::{Compiler, Instance};
use crate::error::{Result, Stop};
use crate::ir::*;
use crate::suspend::SUSPEND;

/// The words of each thread: its innermost handler, and the one to which it is unwinding.
pub const CURRENT: u32 = 0;
pub const UNWINDING: u32 = 8;

// The fields of the library's `Frame`.
const PARENT: u32 = 0;
const TABLE: u32 = 8;
const ARMS: u32 = 16;
const ANSWER: u32 = 24;
const PENDING: u32 = 32;
const ROLE: u32 = 40;

// How far an arm has got.
const NOT_RESUMED: u64 = 0;
const RESUMED_LAST: u64 = 1;
const CONTINUED: u64 = 2;

#[derive(Default)]
pub struct Handlers {
    /// The index of each operation in every handler's table.
    operations: FxHashMap<(DefId, Args), u32>,
    tables: FxHashMap<Ty, DataId>,
    pub entries: Vec<(DataId, u32, FunctionId)>,
}

/// A closure's body that is not run as a plain function.
#[derive(Clone)]
pub enum Resumable {
    Arm(Box<Arm>),
    /// With the register that holds the address of the current poll's `Step`.
    Task(Reg),
}

#[derive(Clone)]
pub struct Arm {
    operation: (DefId, Args),
    index: u32,
    abandons: bool,
    frame: Value,
    /// The innermost handler where the operation was performed.
    performer: Value,
    arguments: Vec<Datum>,
    result: Place,
    progress: Reg,
}

impl Compiler<'_> {
    fn operation_index(&mut self, operation: DefId, args: Args) -> u32 {
        let next = self.handlers.operations.len() as u32;
        *self.handlers.operations.entry((operation, args)).or_insert(next)
    }

    pub(super) fn fill_handler_tables(&mut self) {
        let Handlers { operations, tables, entries } = &self.handlers;
        self.program.arms = entries.iter().map(|entry| entry.2).collect();
        for table in tables.values() {
            self.program.data[table.index()] = Data::Words(vec![Value::word(0); operations.len()]);
        }
        // Two arms can come to one operation once generic types are known. The first counts.
        for &(table, index, arm) in entries.iter().rev() {
            if let Data::Words(words) = &mut self.program.data[table.index()] {
                words[index as usize] = Value::Function(arm);
            }
        }
    }

    /// Whether no code can tell when a value of this type is dropped.
    fn is_unnoticed(&mut self, ty: Ty, depth: u32) -> bool {
        let (db, env) = (self.db, self.env);
        let parts: Vec<Ty> = match ty.kind() {
            _ if !self.needs_drop(ty) => return true,
            _ if depth > 8 => return false,
            TyKind::Array(element, _) | TyKind::Slice(element) => vec![element],
            TyKind::Adt(adt, args)
                if adt.has_attr(db, "container") || adt.as_lang_item(db) == Some(LangItem::Box) =>
            {
                args.iter().filter_map(|arg| arg.as_type()).collect()
            }
            TyKind::Adt(adt, args) if traits::destructor(db, adt, args).is_none() => {
                let variants = 0..decl::variants(db, adt).len() as u32;
                variants.flat_map(|variant| traits::field_types(db, env, ty, variant)).collect()
            }
            TyKind::Tuple(_) => traits::field_types(db, env, ty, 0),
            _ => return false,
        };
        parts.into_iter().all(|part| self.is_unnoticed(traits::reveal(db, env, part), depth + 1))
    }
}

impl<'db> Builder<'_, 'db> {
    /// One of the current thread's own words. It is found anew each time, as a future may move.
    pub fn thread_word(&mut self, offset: u32) -> Address {
        let frame = self.compute(POINTER, Operation::FramePointer);
        let mask = Value::word(!(teras_runtime::STACK_ALIGN as u64 - 1));
        self.binary(Opcode::Band, frame, mask).at(teras_runtime::THREAD_WORDS as u32 + offset)
    }

    pub fn load_thread_word(&mut self, offset: u32) -> Value {
        let address = self.thread_word(offset);
        self.load(POINTER, address)
    }

    pub fn store_thread_word(&mut self, offset: u32, value: Value) {
        let address = self.thread_word(offset);
        self.store(address, value);
    }

    pub fn fail_if(&mut self, condition: Value, message: &str) {
        let text = self.string(message);
        self.panic_with(condition, Failure::Message, [text[0], text[1]]);
    }

    pub(super) fn set(&mut self, reg: Reg, value: Value) {
        self.push(Instruction::Assign(reg, Operation::Copy(value)));
    }

    /// The intrinsics of the library's `handling` module. `None` for any other.
    pub(super) fn handling_intrinsic(
        &mut self,
        name: &str,
        ty: Ty,
        args: &[Value],
    ) -> Result<Option<Values>> {
        let value = match (name, args) {
            ("current_handler", []) => Some(self.load_thread_word(CURRENT)),
            ("unwinding_to", []) if !self.compiler.unwinding.is_on => Some(Value::word(0)),
            ("unwinding_to", []) => Some(self.load_thread_word(UNWINDING)),
            ("set_current_handler", &[frame]) => {
                self.store_thread_word(CURRENT, frame);
                None
            }
            ("set_unwinding_to", &[frame]) => {
                self.store_thread_word(UNWINDING, frame);
                None
            }
            ("handler_table", []) => Some(Value::Data(self.handler_table(ty)?)),
            ("continue_suspended", &[suspended, step]) => {
                let code = self.load(POINTER, suspended.at(0));
                self.call_scalars(code, Convention::Generated, &[suspended, step], &[]);
                None
            }
            ("run_task", &[closure, step]) => {
                let task = self.request(Instance::Task(ty))?;
                self.call_scalars(task, Convention::Generated, &[closure, step], &[]);
                None
            }
            _ => return Ok(None),
        };
        Ok(Some(value.into_iter().collect()))
    }

    /// The operation of each arm, with its effect's arguments.
    fn arms_of(&self, closure: Ty) -> Vec<(DefId, Args)> {
        let TyKind::Closure(id, outer) = closure.kind() else { return Vec::new() };
        let arms = teras_ty::effects::arms(self.db, id.owner, id.expr).into_iter();
        arms.map(|(operation, args)| {
            (operation, applied_args(self.db, self.compiler.env, args, outer))
        })
        .collect()
    }

    fn handler_table(&mut self, closure: Ty) -> Result<DataId> {
        if let Some(&table) = self.compiler.handlers.tables.get(&closure) {
            return Ok(table);
        }
        let table = self.compiler.new_data(Data::Words(Vec::new()));
        self.compiler.handlers.tables.insert(closure, table);
        for (position, (operation, args)) in (0..).zip(self.arms_of(closure)) {
            let index = self.compiler.operation_index(operation, args);
            let arm = self.compiler.request(Instance::Arm(closure, position), self.origin())?;
            self.compiler.handlers.entries.push((table, index, arm));
        }
        Ok(table)
    }

    /// Declares an operation's result, perhaps the address of a handler's frame, and its parameters.
    fn declare_operation(
        &mut self,
        operation: DefId,
        args: Args,
        has_frame: bool,
    ) -> Result<(Place, Option<Value>, Vec<Datum>)> {
        let lifetimes = decl::generics(self.db, operation).params.len() - args.len();
        let args: Args = args
            .erase()
            .iter()
            .copied()
            .chain(vec![Arg::Region(Region::Erased); lifetimes])
            .collect();
        let signature = decl::fn_sig(self.db, operation).erase();
        let result = self.layout_in(signature.result, args)?;
        let result = self.declare_result(result);
        let frame = has_frame.then(|| self.parameter(POINTER));
        let mut params = Vec::new();
        for &ty in signature.params.iter() {
            let layout = self.layout_in(ty, args)?;
            params.push(self.declare_parameter(layout));
        }
        Ok((result, frame, params))
    }

    /// Finds the innermost handler that has an arm for the operation, and calls that.
    pub(super) fn perform(&mut self, operation: DefId, args: Args) -> Result<()> {
        let (result, _, params) = self.declare_operation(operation, args, false)?;
        let index = self.compiler.operation_index(operation, args);
        self.function.inlining = Inlining::Always;
        self.calls.operation = Some(index);
        let [test, outwards, found] = [(); 3].map(|()| self.function.new_block());
        let frame = self.function.new_register(POINTER);
        let innermost = self.load_thread_word(CURRENT);
        self.set(frame, innermost);
        self.exit(Exit::Jump(test));

        self.block = test;
        let is_last = self.compare_to(IntCC::Equal, Value::Reg(frame), 0);
        self.fail_if(
            is_last,
            &format!("no handler takes `{}`", teras_ty::display::item_name(self.db, operation)),
        );
        let table = self.load(POINTER, Value::Reg(frame).at(TABLE));
        let arm = self.load(POINTER, table.at(8 * index));
        self.exit(Exit::branch(arm, found, outwards));

        self.block = outwards;
        let parent = self.load(POINTER, Value::Reg(frame).at(PARENT));
        self.set(frame, parent);
        self.exit(Exit::Jump(test));

        self.block = found;
        self.call(arm, &[Value::Reg(frame)], &params, result)?;
        self.return_from(result)
    }

    /// One arm of a handler's closure, as a function of the handler's frame and the arguments.
    pub(super) fn arm(&mut self, closure: Ty, index: u32) -> Result<()> {
        let (body, outer) = self.closure_body(closure)?;
        let (TyKind::Closure(id, _), Some(&operation)) =
            (closure.kind(), self.arms_of(closure).get(index as usize))
        else {
            return Err(Stop::internal("a handler lacks an arm"));
        };
        let (result, frame, arguments) = self.declare_operation(operation.0, operation.1, true)?;
        let frame = frame.ok_or_else(|| Stop::internal("an arm has no frame"))?;
        let abandons = teras_mir::abandoning_arms(self.db, id.owner, id.expr).get(index as usize)
            != Some(&false);
        if abandons {
            self.start_unwinding_here();
        }
        let performer = self.load_thread_word(CURRENT);
        let parent = self.load(POINTER, frame.at(PARENT));
        self.store_thread_word(CURRENT, parent);
        let progress = self.function.new_register(types::I8);
        self.set(progress, Value::int(types::I8, NOT_RESUMED));
        let mut params = Vec::new();
        for &param in &body.params {
            let layout = self.layout_in(body.locals[param].ty, outer)?;
            let leaves = params.is_empty().then(|| self.load(POINTER, frame.at(ARMS)));
            params.push(Datum::Leaves(layout, leaves.into_iter().collect()));
        }
        let arm = Arm { operation, index, abandons, frame, performer, arguments, result, progress };
        self.resumable = Some(Resumable::Arm(Box::new(arm)));
        self.enter_own_role(Some(frame.at(ROLE)));
        self.body_given(body, outer, Some(params))
    }

    /// Expands a call that has no body of its own, and tells whether it was one.
    pub(super) fn effect_call(
        &mut self,
        call: &EffectCall,
        args: &[Datum],
        result: Place,
    ) -> Result<bool> {
        let db = self.db;
        if let Some(effect) = call.def.effect(db) {
            let own = applied_args(
                db,
                self.compiler.env,
                effect_args(db, effect, call.written),
                call.outer,
            );
            let callee = self.request(Instance::Perform(call.def, own))?;
            return self.call(callee, &[], args, result).map(|()| true);
        }
        let item = call.def.as_lang_item(db);
        match (self.resumable.clone(), call.def.as_arm_call(db), item) {
            (Some(Resumable::Arm(arm)), Some((operation, ArmCall::Arguments)), _) => {
                let effect = operation.effect(db).unwrap_or(operation);
                let own = applied_args(
                    db,
                    self.compiler.env,
                    effect_args(db, effect, call.written),
                    call.outer,
                );
                if (operation, own) != arm.operation {
                    return Err(Stop::Unreachable);
                }
                self.construct(result, 0, &arm.arguments)?;
            }
            (Some(Resumable::Arm(arm)), Some((_, ArmCall::Resume)), _) => {
                self.resume(&arm, call, args, result)?
            }
            (Some(Resumable::Arm(arm)), _, Some(LangItem::ArmIndex)) => {
                self.store(result.address, Value::int(types::I32, arm.index.into()));
            }
            (Some(Resumable::Task(step)), _, Some(LangItem::Await)) => {
                let future =
                    args.first().ok_or_else(|| Stop::internal("`.await` has no future"))?;
                let types = self.concrete_args(call.written, call.outer);
                let ty = types.iter().find_map(|arg| arg.as_type()).unwrap_or(Ty::error());
                self.wait(step, call, (future.value()?, ty), result)?
            }
            (Some(Resumable::Task(step)), _, Some(LangItem::Handle))
                if args.first().is_some_and(|body| self.waits(body)) =>
            {
                self.handle_task(step, call, args, result)?
            }
            (_, _, Some(LangItem::IsUnwinding)) => {
                let flag = self.unwinding_check();
                self.store(result.address, flag);
            }
            (_, _, Some(LangItem::Leave)) => self.leave(),
            _ => return Ok(false),
        }
        Ok(true)
    }

    fn resume(
        &mut self,
        arm: &Arm,
        call: &EffectCall,
        args: &[Datum],
        result: Place,
    ) -> Result<()> {
        let value = args.first().ok_or_else(|| Stop::internal("`resume` has no value"))?;
        self.write(arm.result, value)?;
        let (db, env, compiler) = (self.db, self.compiler.env, &mut *self.compiler);
        let mut is_unnoticed =
            |ty: Ty| compiler.is_unnoticed(traits::reveal(db, env, ty.substitute(&call.outer)), 0);
        if teras_mir::is_tail_resume(
            call.plain_body,
            call.site,
            result.layout.ty == Ty::unit(),
            &mut is_unnoticed,
        ) {
            self.set(arm.progress, Value::int(types::I8, RESUMED_LAST));
            return Ok(());
        }
        self.store_thread_word(CURRENT, arm.performer);
        let earlier = self.load(POINTER, arm.frame.at(PENDING));
        let returned = self.returned_values(arm.result)?;
        self.suspend(arm.frame.at(PENDING), &returned);
        self.store(arm.frame.at(PENDING), earlier);
        self.set(arm.progress, Value::int(types::I8, CONTINUED));
        let answer = self.load(POINTER, arm.frame.at(ANSWER));
        self.copy_bytes(result, answer);
        Ok(())
    }

    /// Reads memory that holds nothing if the code is being abandoned, even where its type has no value.
    pub(super) fn copy_bytes(&mut self, target: Place, source: Value) {
        if let Ok(value) = self.read(Place::at(source, target.layout), true) {
            _ = self.write(target, &value);
        }
    }

    /// Returns `returned`, having stored at `link` what continues from here. Gives what that is passed.
    pub(super) fn suspend(&mut self, link: Address, returned: &[Value]) -> Value {
        let args: Values =
            [self.address_value(link)].into_iter().chain(returned.iter().copied()).collect();
        self.outside_own_role(|this| {
            this.note_suspension();
            this.call_scalars(SUSPEND, Convention::Host, &args, &[POINTER])[0]
        })
    }

    /// Ends an arm or a future's body, whose value is in `result`.
    pub(super) fn finish_resumable(&mut self, resumable: &Resumable, result: Place) -> Result<()> {
        self.leave_own_role();
        let arm = match resumable {
            Resumable::Arm(arm) => arm,
            Resumable::Task(step) => return self.finish_task(*step, result),
        };
        let [last, answers, abandons, continued] = [(); 4].map(|()| self.function.new_block());
        let progress = Value::Reg(arm.progress);
        self.exit(Exit::Switch {
            value: progress,
            cases: vec![(RESUMED_LAST.into(), last)],
            otherwise: answers,
        });

        self.block = last;
        self.store_thread_word(CURRENT, arm.performer);
        if let Ok(values) = self.returned_values(arm.result) {
            self.exit(Exit::Return(values));
        }
        self.block = abandons;
        if arm.abandons {
            self.store_thread_word(UNWINDING, arm.frame);
            self.leave();
        }
        self.block = continued;
        self.return_nothing();

        self.block = answers;
        let (answer, value) = (self.load(POINTER, arm.frame.at(ANSWER)), self.read(result, true)?);
        self.write(Place::at(answer, result.layout), &value)?;
        self.exit(Exit::branch(progress, continued, abandons));
        Ok(())
    }

    /// Returns while unwinding.
    fn leave(&mut self) {
        self.leave_own_role();
        if let Some(Resumable::Arm(arm)) = self.resumable.clone() {
            let is_continued =
                self.compare_to(IntCC::Equal, Value::Reg(arm.progress), CONTINUED.into());
            let current = self.load_thread_word(CURRENT);
            let restored = self.select(is_continued, current, arm.performer);
            self.store_thread_word(CURRENT, restored);
        }
        self.return_nothing();
    }
}

/// A call in a body, as `effect_call` needs it.
pub struct EffectCall<'db> {
    pub def: DefId,
    /// Its generic arguments: with their labels for an operation, and else erased.
    pub written: Args,
    /// The generic arguments of the body.
    pub outer: Args,
    pub site: Site,
    pub closure: Option<teras_hir::store::ExprId>,
    /// The body without its checks for unwinding.
    pub plain_body: &'db Body,
}

/// An arm hides the handlers inside its own while it runs, which matters only if it calls something.
pub fn spare_leaf_arms(program: &mut Program) {
    for &arm in &program.arms {
        let function = &mut program.functions[arm.index()];
        let calls =
            |it: &Instruction| matches!(it, Instruction::Call(call) if call.callee != SUSPEND);
        if function.instructions().any(calls) {
            continue;
        }
        let mut is_base = vec![false; function.registers.len()];
        for instruction in function.instructions() {
            if let Instruction::Assign(
                reg,
                Operation::Binary(Opcode::Band, _, Value::Const(_, mask)),
            ) = *instruction
            {
                is_base[reg.index()] = mask == !(teras_runtime::STACK_ALIGN as u64 - 1);
            }
        }
        let offset = (teras_runtime::THREAD_WORDS as u32 + CURRENT) as i32;
        let sets_current = |it: &Instruction| matches!(*it, Instruction::Store(Address { base: Value::Reg(base), offset: own }, _) if own == offset && is_base[base.index()]);
        function
            .blocks
            .iter_mut()
            .for_each(|block| block.instructions.retain(|it| !sets_current(it)));
        crate::optimize::remove_assignments(function);
    }
}
