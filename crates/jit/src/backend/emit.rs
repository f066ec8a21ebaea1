//! Writes one function as Cranelift IR.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::immediates::{Ieee32, Ieee64};
use cranelift_codegen::ir::{
    self as clif, InstBuilder, MemFlagsData, Opcode, SourceLoc, StackSlotData, StackSlotKind,
    TrapCode, Type, types,
};
use cranelift_codegen::isa::{CallConv, TargetIsa};
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext, Switch, Variable};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use teras_runtime::{Failure, STACK_SIZE};

use super::barrier;
use super::convention::{signature, signature_of};
use super::data::Addresses;
use crate::ir::*;
use crate::lower::RAISE;
use crate::optimize::{Dominators, loop_headers};

const NEVER_REACHED: TrapCode = TrapCode::unwrap_user(1);
const MAX_INLINE_COPY: u32 = 96;

#[derive(Clone, Copy)]
enum Register {
    /// Assigned once, before every use.
    Single(Option<clif::Value>),
    Variable(Variable),
}

struct Emitter<'a> {
    program: &'a Program,
    function: &'a Function,
    addresses: &'a Addresses,
    host: CallConv,
    fences_per_barrier: usize,
    builder: FunctionBuilder<'a>,
    registers: Vec<Register>,
    slots: Vec<clif::StackSlot>,
    blocks: Vec<clif::Block>,
    imports: FxHashMap<FunctionId, clif::FuncRef>,
}

pub fn function(
    program: &Program,
    id: FunctionId,
    addresses: &Addresses,
    isa: &dyn TargetIsa,
    output: &mut clif::Function,
    scratch: &mut FunctionBuilderContext,
) {
    let function = &program.functions[id.index()];
    let host = isa.default_call_conv();
    output.signature = signature_of(function, host);
    // Locations are stored as distances from the first one, and one below it would read as none.
    output.params.ensure_base_srcloc(SourceLoc::new(0));
    let mut emitter = Emitter {
        program,
        function,
        addresses,
        host,
        fences_per_barrier: barrier::fences(isa.name()),
        builder: FunctionBuilder::new(output, scratch),
        registers: Vec::new(),
        slots: Vec::new(),
        blocks: Vec::new(),
        imports: FxHashMap::default(),
    };
    emitter.body();
    emitter.builder.seal_all_blocks();
    emitter.builder.finalize(isa.frontend_config());
}

/// The registers for which Cranelift must build SSA form.
fn variables(function: &Function) -> Vec<bool> {
    let dominators = Dominators::new(&function.blocks);
    let mut is_variable: Vec<_> = function.assignment_counts().iter().map(|&n| n > 1).collect();
    let mut assigned_in = vec![None; is_variable.len()];
    function.params.iter().for_each(|reg| assigned_in[reg.index()] = Some(0));
    for (index, block) in function.blocks.iter().enumerate() {
        let mut visit = |value: Value, assigned_in: &[Option<usize>]| {
            if let Value::Reg(reg) = value {
                let home = assigned_in[reg.index()];
                is_variable[reg.index()] |= !home.is_some_and(|it| dominators.dominates(it, index));
            }
        };
        for instruction in &block.instructions {
            instruction.each_value(|value| visit(value, &assigned_in));
            instruction.results().iter().for_each(|reg| assigned_in[reg.index()] = Some(index));
        }
        block.exit.values().iter().for_each(|&value| visit(value, &assigned_in));
    }
    is_variable
}

fn memory() -> MemFlagsData {
    MemFlagsData::new().with_notrap()
}

impl Emitter<'_> {
    fn body(&mut self) {
        let function = self.function;
        self.blocks = function.blocks.iter().map(|_| self.builder.create_block()).collect();
        self.builder.append_block_params_for_function_params(self.blocks[0]);
        self.builder.switch_to_block(self.blocks[0]);
        if function.frame_size() >= STACK_SIZE as u64 {
            return self.raise(Failure::StackOverflow, [Value::word(0); 2], None);
        }
        for (is_variable, &ty) in variables(function).into_iter().zip(&function.registers) {
            self.registers.push(match is_variable {
                true => Register::Variable(self.builder.declare_var(ty)),
                false => Register::Single(None),
            });
        }
        for slot in &function.slots {
            let data = StackSlotData::new(
                StackSlotKind::ExplicitSlot,
                slot.size,
                slot.align.ilog2() as u8,
            );
            self.slots.push(self.builder.create_sized_stack_slot(data));
        }
        for (index, &param) in function.params.iter().enumerate() {
            self.assign(param, self.builder.block_params(self.blocks[0])[index]);
        }
        let is_header = loop_headers(&function.blocks);
        for (index, block) in function.blocks.iter().enumerate() {
            if index > 0 {
                self.builder.switch_to_block(self.blocks[index]);
                if matches!(block.exit, Exit::Unreachable) {
                    self.builder.set_cold_block(self.blocks[index]);
                }
            }
            if !is_header[index] {
                self.builder.seal_block(self.blocks[index]);
            }
            block.instructions.iter().for_each(|instruction| self.instruction(instruction));
            self.exit(&block.exit);
        }
    }

    fn assign(&mut self, reg: Reg, value: clif::Value) {
        match &mut self.registers[reg.index()] {
            Register::Single(known) => *known = Some(value),
            Register::Variable(variable) => self.builder.def_var(*variable, value),
        }
    }

    fn value(&mut self, value: Value) -> clif::Value {
        match value {
            Value::Reg(reg) => match self.registers[reg.index()] {
                Register::Single(known) => known.expect("the assignment dominates its uses"),
                Register::Variable(variable) => self.builder.use_var(variable),
            },
            Value::Const(types::F32, bits) => {
                self.builder.ins().f32const(Ieee32::with_bits(bits as u32))
            }
            Value::Const(types::F64, bits) => self.builder.ins().f64const(Ieee64::with_bits(bits)),
            Value::Const(types::I128, bits) => {
                let low = self.value(Value::word(bits));
                self.builder.ins().uextend(types::I128, low)
            }
            Value::Const(ty, bits) => self.builder.ins().iconst(ty, bits as i64),
            Value::Slot(slot, offset) => {
                let (slot, size) =
                    (self.slots[slot.index()], self.function.slots[slot.index()].size);
                if (0..size as i32).contains(&offset) {
                    return self.builder.ins().stack_addr(POINTER, slot, offset);
                }
                let start = self.builder.ins().stack_addr(POINTER, slot, 0);
                let offset = self.value(Value::word(offset as u64));
                self.builder.ins().iadd(start, offset)
            }
            Value::Data(id) => self.value(Value::word(self.addresses.of(id) as u64)),
            Value::Function(id) => {
                let function = self.import(id);
                self.builder.ins().func_addr(POINTER, function)
            }
        }
    }

    fn values(&mut self, values: &[Value]) -> SmallVec<[clif::Value; 8]> {
        values.iter().map(|&value| self.value(value)).collect()
    }

    fn import(&mut self, id: FunctionId) -> clif::FuncRef {
        *self.imports.entry(id).or_insert_with(|| {
            let signature = signature_of(&self.program.functions[id.index()], self.host);
            let signature = self.builder.import_signature(signature);
            let name = clif::UserExternalName { namespace: 0, index: id.0 };
            let name =
                clif::ExternalName::user(self.builder.func.declare_imported_user_function(name));
            let data = clif::ExtFuncData { name, signature, colocated: true, patchable: false };
            self.builder.import_function(data)
        })
    }

    fn instruction(&mut self, instruction: &Instruction) {
        match instruction {
            Instruction::Assign(reg, operation) => {
                let value = self.operation(*operation, self.function.registers[reg.index()]);
                self.assign(*reg, value);
            }
            Instruction::Store(address, value) => {
                let (base, value) = (self.value(address.base), self.value(*value));
                self.builder.ins().store(memory(), value, base, address.offset);
            }
            Instruction::CopyMemory { to, from, size } => self.copy_memory(*to, *from, *size),
            Instruction::Call(call) => {
                let args = self.values(&call.args);
                let types = call.results.iter().map(|reg| self.function.registers[reg.index()]);
                let inst = self.call(call.callee, call.convention, &args, types, call.trace);
                for (index, &reg) in call.results.iter().enumerate() {
                    self.assign(reg, self.builder.inst_results(inst)[index]);
                }
            }
            Instruction::Check(check) => {
                let condition = self.value(check.condition);
                self.check(condition, check.failure, check.details, check.trace);
            }
            Instruction::Checked { result, opcode, operands: [a, b], trace } => {
                let (value, overflows) = self.overflowing(*opcode, *a, *b);
                let failure = match opcode {
                    Opcode::SaddOverflow | Opcode::UaddOverflow => Failure::Add,
                    Opcode::SsubOverflow | Opcode::UsubOverflow => Failure::Subtract,
                    _ => Failure::Multiply,
                };
                self.check(overflows, failure, [Value::word(0); 2], *trace);
                self.assign(*result, value);
            }
            Instruction::Barrier => {
                self.builder.set_srcloc(barrier::location());
                for _ in 0..self.fences_per_barrier {
                    self.builder.ins().fence();
                }
                self.builder.set_srcloc(SourceLoc::default());
            }
            Instruction::Atomic { result, access, operands } => {
                let (ty, args) = (self.function.registers[result.index()], self.values(operands));
                let insert = self.builder.ins();
                let earlier = match *access {
                    AtomicAccess::Load => insert.atomic_load(ty, memory(), args[0]),
                    AtomicAccess::Modify(how) => {
                        insert.atomic_rmw(ty, memory(), how, args[0], args[1])
                    }
                    AtomicAccess::CompareExchange => {
                        insert.atomic_cas(memory(), args[0], args[1], args[2])
                    }
                };
                self.assign(*result, earlier);
            }
        }
    }

    fn binary(&mut self, opcode: Opcode, a: Value, b: Value) -> SmallVec<[clif::Value; 2]> {
        let (ty, a, b) = (self.function.type_of(a), self.value(a), self.value(b));
        let (inst, graph) = self.builder.ins().Binary(opcode, ty, a, b);
        graph.inst_results(inst).into()
    }

    /// The wrapped result, and whether it overflows. Cranelift fuses a comparison with its branch
    /// but not an overflow flag, so a comparison is used where one will do.
    fn overflowing(&mut self, opcode: Opcode, a: Value, b: Value) -> (clif::Value, clif::Value) {
        let ty = self.function.type_of(a);
        let is_positive =
            matches!(b, Value::Const(_, bits) if bits.leading_zeros() + ty.bits() > 64);
        let (plain, condition) = match opcode {
            Opcode::UaddOverflow => (Opcode::Iadd, IntCC::UnsignedLessThan),
            Opcode::UsubOverflow => (Opcode::Isub, IntCC::UnsignedGreaterThan),
            Opcode::SaddOverflow if is_positive => (Opcode::Iadd, IntCC::SignedLessThan),
            Opcode::SsubOverflow if is_positive => (Opcode::Isub, IntCC::SignedGreaterThan),
            _ => {
                let results = self.binary(opcode, a, b);
                return (results[0], results[1]);
            }
        };
        let (result, a) = (self.binary(plain, a, b)[0], self.value(a));
        (result, self.builder.ins().icmp(condition, result, a))
    }

    fn operation(&mut self, operation: Operation, ty: Type) -> clif::Value {
        match operation {
            Operation::Copy(a) | Operation::NonZero(a) => self.value(a),
            Operation::Load(address) => {
                let base = self.value(address.base);
                self.builder.ins().load(ty, memory(), base, address.offset)
            }
            Operation::Unary(Opcode::Bitcast, a) => {
                let a = self.value(a);
                self.builder.ins().bitcast(ty, MemFlagsData::new(), a)
            }
            Operation::Unary(opcode, a) => {
                let a = self.value(a);
                let (inst, graph) = self.builder.ins().Unary(opcode, ty, a);
                graph.first_result(inst)
            }
            Operation::Binary(opcode, a, b) => self.binary(opcode, a, b)[0],
            Operation::Overflows(opcode, a, b) => self.overflowing(opcode, a, b).1,
            Operation::Compare(condition, a, b) => {
                let (a, b) = (self.value(a), self.value(b));
                self.builder.ins().icmp(condition, a, b)
            }
            Operation::CompareFloats(condition, a, b) => {
                let (a, b) = (self.value(a), self.value(b));
                self.builder.ins().fcmp(condition, a, b)
            }
            Operation::Select(condition, a, b) => {
                let (condition, a, b) = (self.value(condition), self.value(a), self.value(b));
                self.builder.ins().select(condition, a, b)
            }
            Operation::FramePointer => self.builder.ins().get_frame_pointer(POINTER),
        }
    }

    fn copy_memory(&mut self, to: Address, from: Address, size: u32) {
        let (target, source) = (self.value(to.base), self.value(from.base));
        if size > MAX_INLINE_COPY {
            let [target, source] = [(target, to), (source, from)].map(|(base, address)| {
                let offset = self.value(Value::word(address.offset as u64));
                self.builder.ins().iadd(base, offset)
            });
            let args = [target, source, self.value(Value::word(size.into()))];
            let callee = Value::word(teras_runtime::move_memory() as u64);
            self.call(callee, Convention::Host, &args, std::iter::empty(), None);
            return;
        }
        let mut done = 0;
        while done < size {
            let ty = integer_of_size(1 << (size - done).min(8).ilog2());
            let piece = self.builder.ins().load(ty, memory(), source, from.plus(done).offset);
            self.builder.ins().store(memory(), piece, target, to.plus(done).offset);
            done += ty.bytes();
        }
    }

    fn call(
        &mut self,
        callee: Value,
        convention: Convention,
        args: &[clif::Value],
        results: impl Iterator<Item = Type>,
        trace: Option<TraceId>,
    ) -> clif::Inst {
        let location = trace.map_or(SourceLoc::default(), |trace| SourceLoc::new(trace.0 + 1));
        let inst = if let Value::Function(id) = callee {
            let function = self.import(id);
            self.builder.set_srcloc(location);
            self.builder.ins().call(function, args)
        } else {
            let params = args.iter().map(|&arg| self.builder.func.dfg.value_type(arg));
            let signature = signature(params, results, convention, self.host);
            let (signature, callee) =
                (self.builder.import_signature(signature), self.value(callee));
            self.builder.set_srcloc(location);
            self.builder.ins().call_indirect(signature, callee, args)
        };
        self.builder.set_srcloc(SourceLoc::default());
        inst
    }

    fn check(
        &mut self,
        fails: clif::Value,
        failure: Failure,
        details: [Value; 2],
        trace: Option<TraceId>,
    ) {
        let (failed, passed) = (self.builder.create_block(), self.builder.create_block());
        self.builder.set_cold_block(failed);
        self.builder.ins().brif(fails, failed, &[], passed, &[]);
        self.builder.seal_block(failed);
        self.builder.seal_block(passed);
        self.builder.switch_to_block(failed);
        self.raise(failure, details, trace);
        self.builder.switch_to_block(passed);
    }

    fn raise(&mut self, failure: Failure, [first, second]: [Value; 2], trace: Option<TraceId>) {
        let args = self.values(&[Value::int(types::I32, failure as u64), first, second]);
        self.call(Value::Function(RAISE), Convention::Generated, &args, std::iter::empty(), trace);
        self.builder.ins().trap(NEVER_REACHED);
    }

    fn exit(&mut self, exit: &Exit) {
        match exit {
            Exit::Jump(next) => {
                self.builder.ins().jump(self.blocks[next.index()], &[]);
            }
            Exit::Switch { value, cases, otherwise } => {
                let (tested, otherwise) = (self.value(*value), self.blocks[otherwise.index()]);
                let mut switch = Switch::new();
                for &(bits, next) in cases {
                    if !switch.entries().contains_key(&bits) {
                        switch.set_entry(bits, self.blocks[next.index()]);
                    }
                }
                switch.emit(&mut self.builder, tested, otherwise);
            }
            Exit::Return(values) => {
                let values = self.values(values);
                self.builder.ins().return_(&values);
            }
            Exit::Unreachable => {
                self.builder.ins().trap(NEVER_REACHED);
            }
        }
    }
}
