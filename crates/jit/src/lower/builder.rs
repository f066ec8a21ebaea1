//! Appends instructions to one function.

use std::cmp::Ordering;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{Opcode, Type, types};
use teras_hir::{Db, Site};
use teras_runtime::Failure;
use teras_ty::{Args, Fold, Ty};

use super::{Compiler, Instance};
use crate::error::Result;
use crate::ir::*;
use crate::layout::Laid;

pub struct Builder<'c, 'db> {
    pub db: &'db dyn Db,
    pub(super) compiler: &'c mut Compiler<'db>,
    pub function: Function,
    pub block: BlockId,
    /// The statement being lowered, if it is the user's.
    pub site: Option<Site>,
    /// The operand of that statement being lowered.
    pub operand_site: Option<Site>,
    /// The function makes a secret of its argument, so that even a plain value is wiped as it moves.
    pub zeroes_moves: bool,
    requested_at: Site,
    pub(super) resumable: Option<super::handlers::Resumable>,
    /// The role context of the code to which that returns, if contexts can differ.
    pub outer_role: Option<Reg>,
    pub(super) calls: super::unwind::Calls,
}

impl<'c, 'db> Builder<'c, 'db> {
    pub(super) fn new(compiler: &'c mut Compiler<'db>, requested_at: Site) -> Self {
        let mut function = Function::default();
        let block = function.new_block();
        let db = compiler.db;
        Builder {
            db,
            compiler,
            function,
            block,
            site: None,
            operand_site: None,
            zeroes_moves: false,
            requested_at,
            resumable: None,
            outer_role: None,
            calls: Default::default(),
        }
    }

    /// The place in the user's code to blame for an error.
    pub fn origin(&self) -> Site {
        self.site.unwrap_or(self.requested_at)
    }

    pub(super) fn request(&mut self, instance: Instance) -> Result<Value> {
        self.compiler.request(instance, self.origin()).map(Value::Function)
    }

    pub fn layout(&mut self, ty: Ty) -> Result<Laid> {
        self.compiler.layouts.of(ty)
    }

    /// The layout of a type that may mention the parameters that `args` is for.
    pub fn layout_in(&mut self, ty: Ty, args: Args) -> Result<Laid> {
        self.compiler.layouts.reveal_and_lay(if args.is_empty() {
            ty
        } else {
            ty.substitute(&args)
        })
    }

    pub fn trace(&mut self) -> Option<TraceId> {
        let statement = self.site?;
        let operand = self.operand_site.filter(|&site| site != statement);
        [statement].into_iter().chain(operand).fold(None, |outer, site| {
            self.function.traces.push(Trace { site, outer });
            Some(TraceId(self.function.traces.len() as u32 - 1))
        })
    }

    pub fn push(&mut self, instruction: Instruction) {
        self.function.blocks[self.block.index()].instructions.push(instruction);
    }

    pub fn exit(&mut self, exit: Exit) {
        self.function.blocks[self.block.index()].exit = exit;
    }

    /// Cuts the cases to the width of the value.
    pub fn switch(&mut self, value: Value, mut cases: Vec<(u128, BlockId)>, otherwise: BlockId) {
        let mask = u128::MAX >> (128 - self.type_of(value).bits());
        cases.iter_mut().for_each(|case| case.0 &= mask);
        self.exit(Exit::Switch { value, cases, otherwise });
    }

    pub fn parameter(&mut self, ty: Type) -> Value {
        let reg = self.function.new_register(ty);
        self.function.params.push(reg);
        Value::Reg(reg)
    }

    pub fn type_of(&self, value: Value) -> Type {
        self.function.type_of(value)
    }

    pub fn compute(&mut self, ty: Type, operation: Operation) -> Value {
        let reg = self.function.new_register(ty);
        self.push(Instruction::Assign(reg, operation));
        Value::Reg(reg)
    }

    pub fn integer(&mut self, ty: Type, bits: u128) -> Value {
        let (low, high) = (bits as u64, (bits >> 64) as u64);
        if ty != types::I128 || high == 0 {
            return Value::int(ty, low);
        }
        self.compute(ty, Operation::Binary(Opcode::Iconcat, Value::word(low), Value::word(high)))
    }

    pub fn unary(&mut self, opcode: Opcode, a: Value) -> Value {
        self.convert(opcode, self.type_of(a), a)
    }

    pub fn convert(&mut self, opcode: Opcode, ty: Type, a: Value) -> Value {
        self.compute(ty, Operation::Unary(opcode, a))
    }

    pub fn binary(&mut self, opcode: Opcode, a: Value, b: Value) -> Value {
        self.compute(self.type_of(a), Operation::Binary(opcode, a, b))
    }

    pub fn compare(&mut self, condition: IntCC, a: Value, b: Value) -> Value {
        self.compute(BOOL, Operation::Compare(condition, a, b))
    }

    pub fn compare_to(&mut self, condition: IntCC, a: Value, bits: u128) -> Value {
        let b = self.integer(self.type_of(a), bits);
        self.compare(condition, a, b)
    }

    pub fn select(&mut self, condition: Value, if_true: Value, if_false: Value) -> Value {
        self.compute(self.type_of(if_true), Operation::Select(condition, if_true, if_false))
    }

    /// Extends or cuts an integer.
    pub fn resize(&mut self, value: Value, ty: Type, is_signed: bool) -> Value {
        match ty.bits().cmp(&self.type_of(value).bits()) {
            Ordering::Equal => value,
            Ordering::Less => self.convert(Opcode::Ireduce, ty, value),
            Ordering::Greater if is_signed => self.convert(Opcode::Sextend, ty, value),
            Ordering::Greater => self.convert(Opcode::Uextend, ty, value),
        }
    }

    /// Rounds up to a multiple of a power of two.
    pub fn align_up(&mut self, value: Value, align: Value) -> Value {
        let slack = self.binary(Opcode::Isub, align, Value::word(1));
        let sum = self.binary(Opcode::Iadd, value, slack);
        let mask = self.unary(Opcode::Ineg, align);
        self.binary(Opcode::Band, sum, mask)
    }

    pub fn scale(&mut self, count: Value, size: u32) -> Value {
        self.binary(Opcode::Imul, count, Value::word(size.into()))
    }

    pub fn load(&mut self, ty: Type, address: Address) -> Value {
        self.compute(ty, Operation::Load(address))
    }

    pub fn store(&mut self, address: Address, value: Value) {
        self.push(Instruction::Store(address, value));
    }

    pub fn address_value(&mut self, address: Address) -> Value {
        match address.in_slot() {
            Some((slot, offset)) => Value::Slot(slot, offset),
            None if address.offset == 0 => address.base,
            None => self.binary(Opcode::Iadd, address.base, Value::word(address.offset as u64)),
        }
    }

    pub fn stack_space(&mut self, size: u32, align: u32) -> Value {
        const STACK_ALIGN: u32 = 16;
        if size == 0 {
            return Value::word(align.into());
        }
        let slack = align.saturating_sub(STACK_ALIGN);
        self.function.slots.push(Slot { size: size + slack, align: align.min(STACK_ALIGN) });
        let start = Value::Slot(SlotId(self.function.slots.len() as u32 - 1), 0);
        if slack == 0 { start } else { self.align_up(start, Value::word(align.into())) }
    }

    pub fn panic_if(&mut self, condition: Value, failure: Failure) {
        self.panic_with(condition, failure, [Value::word(0); 2]);
    }

    pub fn panic_with(&mut self, condition: Value, failure: Failure, details: [Value; 2]) {
        let check = Check { condition, failure, details, trace: self.trace() };
        self.push(Instruction::Check(Box::new(check)));
    }

    pub fn call_scalars(
        &mut self,
        callee: Value,
        convention: Convention,
        args: &[Value],
        result_types: &[Type],
    ) -> Values {
        if convention == Convention::Generated {
            self.calls.note(callee);
        }
        let results = result_types.iter().map(|&ty| self.function.new_register(ty)).collect();
        let call = Call { callee, convention, args: args.into(), results, trace: self.trace() };
        let values = call.results.iter().copied().map(Value::Reg).collect();
        self.push(Instruction::Call(Box::new(call)));
        values
    }

    pub fn call_host(&mut self, address: usize, args: &[Value], result_types: &[Type]) -> Values {
        self.call_scalars(Value::word(address as u64), Convention::Host, args, result_types)
    }

    /// Builds a loop over `0..count`.
    pub fn for_each_index(
        &mut self,
        count: Value,
        step: impl FnOnce(&mut Self, Value) -> Result<()>,
    ) -> Result<()> {
        let [test, round, done] = [(); 3].map(|()| self.function.new_block());
        let index = self.function.new_register(POINTER);
        self.push(Instruction::Assign(index, Operation::Copy(Value::word(0))));
        self.exit(Exit::Jump(test));
        self.block = test;
        let has_more = self.compare(IntCC::UnsignedLessThan, Value::Reg(index), count);
        self.exit(Exit::branch(has_more, round, done));
        self.block = round;
        let stepped = step(self, Value::Reg(index));
        if crate::error::is_reachable(stepped)? {
            let next = Operation::Binary(Opcode::Iadd, Value::Reg(index), Value::word(1));
            self.push(Instruction::Assign(index, next));
            self.exit(Exit::Jump(test));
        }
        self.block = done;
        Ok(())
    }
}
