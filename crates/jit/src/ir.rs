//! The code between MIR and Cranelift: scalars and bytes, with no types and no database.
//!
//! A register may be assigned many times, which keeps inlining, splitting slots and threading jumps
//! simple; Cranelift's frontend builds SSA form afterwards.

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::{AtomicRmwOp, Opcode, Type, types};
use smallvec::SmallVec;
use teras_hir::Site;
use teras_runtime::Failure;

pub const POINTER: Type = types::I64;
pub const BOOL: Type = types::I8;
/// How many integer parameters C passes in registers, on every supported processor.
pub const C_PARAMETER_REGISTERS: usize = 6;

macro_rules! indices {
    ($($name:ident),*) => {$(
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub struct $name(pub u32);

        impl $name {
            pub fn index(self) -> usize {
                self.0 as usize
            }
        }
    )*};
}
indices!(Reg, SlotId, BlockId, FunctionId, DataId, TraceId);

#[derive(Default)]
pub struct Program {
    pub functions: Vec<Function>,
    pub data: Vec<Data>,
    /// The functions that are handlers' arms.
    pub arms: Vec<FunctionId>,
    /// Whether it has secrets, and so zeroes the heap blocks that it frees.
    pub wipes_heap: bool,
}

/// Static memory.
pub enum Data {
    Bytes(Box<[u8]>),
    Zeroed {
        size: u32,
        align: u32,
    },
    /// A vtable: constants, functions and the addresses of other data.
    Words(Vec<Value>),
}

#[derive(Clone, Debug, Default)]
pub struct Function {
    /// Empty unless the program is to be dumped.
    pub name: String,
    pub params: Vec<Reg>,
    pub results: SmallVec<[Type; 4]>,
    pub registers: Vec<Type>,
    pub slots: Vec<Slot>,
    /// The first is the entry, and nothing jumps to it.
    pub blocks: Vec<Block>,
    pub traces: Vec<Trace>,
    pub inlining: Inlining,
}

#[derive(Clone, Copy, Debug, Default)]
pub enum Inlining {
    #[default]
    BySize,
    Always,
    Never,
}

#[derive(Clone, Copy, Debug)]
pub struct Slot {
    pub size: u32,
    pub align: u32,
}

/// A place in the user's code, and the place that it was inlined into.
#[derive(Clone, Copy, Debug)]
pub struct Trace {
    pub site: Site,
    pub outer: Option<TraceId>,
}

#[derive(Clone, Debug, Default)]
pub struct Block {
    pub instructions: Vec<Instruction>,
    pub exit: Exit,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Value {
    Reg(Reg),
    /// Its bits, zero-extended.
    Const(Type, u64),
    /// An address inside a slot.
    Slot(SlotId, i32),
    Data(DataId),
    Function(FunctionId),
}

pub type Values = SmallVec<[Value; 4]>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Address {
    pub base: Value,
    pub offset: i32,
}

/// What computes a register and does nothing else.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Operation {
    Copy(Value),
    /// A copy of a value that is known not to be 0, such as the reference in a new `Some`.
    NonZero(Value),
    Load(Address),
    /// A conversion takes its target from the register's type.
    Unary(Opcode, Value),
    Binary(Opcode, Value, Value),
    /// Whether one of Cranelift's `_overflow` operations overflows.
    Overflows(Opcode, Value, Value),
    Compare(IntCC, Value, Value),
    CompareFloats(FloatCC, Value, Value),
    Select(Value, Value, Value),
    FramePointer,
}

#[derive(Clone, Debug)]
pub enum Instruction {
    Assign(Reg, Operation),
    Store(Address, Value),
    /// The two ranges are the same or do not overlap.
    CopyMemory {
        to: Address,
        from: Address,
        size: u32,
    },
    Call(Box<Call>),
    /// Panics if the condition holds.
    Check(Box<Check>),
    /// One of Cranelift's `_overflow` operations, which panics if it overflows.
    Checked {
        result: Reg,
        opcode: Opcode,
        operands: [Value; 2],
        trace: Option<TraceId>,
    },
    /// Nothing after it starts until every branch before it is decided.
    Barrier,
    /// A sequentially consistent access, which gives what was at the address before.
    Atomic {
        result: Reg,
        access: AtomicAccess,
        /// The address, and then as many values as the access takes.
        operands: Box<[Value]>,
    },
}

#[derive(Clone, Copy, Debug)]
pub enum AtomicAccess {
    Load,
    Modify(AtomicRmwOp),
    CompareExchange,
}

#[derive(Clone, Debug)]
pub struct Call {
    pub callee: Value,
    pub convention: Convention,
    pub args: Values,
    pub results: SmallVec<[Reg; 4]>,
    pub trace: Option<TraceId>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Convention {
    Generated,
    /// The platform's C convention.
    Host,
}

#[derive(Clone, Debug)]
pub struct Check {
    pub condition: Value,
    pub failure: Failure,
    pub details: [Value; 2],
    pub trace: Option<TraceId>,
}

#[derive(Clone, Debug, Default)]
pub enum Exit {
    Jump(BlockId),
    Switch {
        value: Value,
        cases: Vec<(u128, BlockId)>,
        otherwise: BlockId,
    },
    Return(Values),
    #[default]
    Unreachable,
}

impl Value {
    pub fn word(bits: u64) -> Value {
        Value::Const(POINTER, bits)
    }

    /// Cuts `bits` to the width of `ty`.
    pub fn int(ty: Type, bits: u64) -> Value {
        Value::Const(ty, bits & (u64::MAX >> (64 - ty.bits().min(64))))
    }

    pub fn at(self, offset: u32) -> Address {
        Address { base: self, offset: offset as i32 }
    }

    pub fn as_reg(self) -> Option<Reg> {
        if let Value::Reg(reg) = self { Some(reg) } else { None }
    }
}

impl Address {
    pub fn plus(self, offset: u32) -> Address {
        Address { base: self.base, offset: self.offset.wrapping_add(offset as i32) }
    }

    pub fn in_slot(self) -> Option<(SlotId, i32)> {
        match self.base {
            Value::Slot(slot, offset) => Some((slot, offset.wrapping_add(self.offset))),
            _ => None,
        }
    }
}

impl Function {
    pub fn new_register(&mut self, ty: Type) -> Reg {
        self.registers.push(ty);
        Reg(self.registers.len() as u32 - 1)
    }

    pub fn new_block(&mut self) -> BlockId {
        self.blocks.push(Block::default());
        BlockId(self.blocks.len() as u32 - 1)
    }

    pub fn type_of(&self, value: Value) -> Type {
        type_of(&self.registers, value)
    }

    pub fn frame_size(&self) -> u64 {
        self.slots.iter().map(|slot| u64::from(slot.size)).sum()
    }

    pub fn instructions(&self) -> impl Iterator<Item = &Instruction> {
        self.blocks.iter().flat_map(|block| &block.instructions)
    }

    pub fn each_value(&self, mut visit: impl FnMut(Value)) {
        for block in &self.blocks {
            block.instructions.iter().for_each(|instruction| instruction.each_value(&mut visit));
            block.exit.values().iter().for_each(|&value| visit(value));
        }
    }

    pub fn each_value_mut(&mut self, mut visit: impl FnMut(&mut Value)) {
        for block in &mut self.blocks {
            for instruction in &mut block.instructions {
                instruction.each_value_mut(&mut visit);
            }
            block.exit.values_mut().iter_mut().for_each(&mut visit);
        }
    }

    /// How often each register is assigned. Being a parameter counts once.
    pub fn assignment_counts(&self) -> Vec<u32> {
        let mut counts = vec![0; self.registers.len()];
        for reg in self.params.iter().chain(self.instructions().flat_map(Instruction::results)) {
            counts[reg.index()] += 1;
        }
        counts
    }
}

pub fn type_of(registers: &[Type], value: Value) -> Type {
    match value {
        Value::Reg(reg) => registers[reg.index()],
        Value::Const(ty, _) => ty,
        Value::Slot(..) | Value::Data(_) | Value::Function(_) => POINTER,
    }
}

pub fn integer_of_size(bytes: u32) -> Type {
    match bytes {
        1 => types::I8,
        2 => types::I16,
        4 => types::I32,
        8 => types::I64,
        _ => types::I128,
    }
}

impl Operation {
    pub fn each_value_mut(&mut self, mut visit: impl FnMut(&mut Value)) {
        match self {
            Self::Copy(a)
            | Self::NonZero(a)
            | Self::Unary(_, a)
            | Self::Load(Address { base: a, .. }) => visit(a),
            Self::Binary(_, a, b)
            | Self::Overflows(_, a, b)
            | Self::Compare(_, a, b)
            | Self::CompareFloats(_, a, b) => {
                visit(a);
                visit(b);
            }
            Self::Select(a, b, c) => {
                visit(a);
                visit(b);
                visit(c);
            }
            Self::FramePointer => {}
        }
    }

    pub fn each_value(mut self, mut visit: impl FnMut(Value)) {
        self.each_value_mut(|value| visit(*value));
    }
}

impl Instruction {
    pub fn each_value(&self, mut visit: impl FnMut(Value)) {
        match self {
            Self::Assign(_, operation) => operation.each_value(visit),
            Self::Store(Address { base: a, .. }, b)
            | Self::CopyMemory {
                to: Address { base: a, .. }, from: Address { base: b, .. }, ..
            }
            | Self::Checked { operands: [a, b], .. } => {
                visit(*a);
                visit(*b);
            }
            Self::Barrier => {}
            Self::Atomic { operands, .. } => operands.iter().copied().for_each(visit),
            Self::Call(call) => {
                visit(call.callee);
                call.args.iter().copied().for_each(visit);
            }
            Self::Check(check) => {
                visit(check.condition);
                check.details.into_iter().for_each(visit);
            }
        }
    }

    pub fn each_value_mut(&mut self, mut visit: impl FnMut(&mut Value)) {
        match self {
            Self::Assign(_, operation) => operation.each_value_mut(visit),
            Self::Store(Address { base: a, .. }, b)
            | Self::CopyMemory {
                to: Address { base: a, .. }, from: Address { base: b, .. }, ..
            }
            | Self::Checked { operands: [a, b], .. } => {
                visit(a);
                visit(b);
            }
            Self::Barrier => {}
            Self::Atomic { operands, .. } => operands.iter_mut().for_each(visit),
            Self::Call(call) => {
                visit(&mut call.callee);
                call.args.iter_mut().for_each(visit);
            }
            Self::Check(check) => {
                visit(&mut check.condition);
                check.details.iter_mut().for_each(visit);
            }
        }
    }

    pub fn results(&self) -> &[Reg] {
        match self {
            Self::Assign(result, _)
            | Self::Checked { result, .. }
            | Self::Atomic { result, .. } => std::slice::from_ref(result),
            Self::Call(call) => &call.results,
            Self::Store(..) | Self::CopyMemory { .. } | Self::Check(_) | Self::Barrier => &[],
        }
    }

    pub fn results_mut(&mut self) -> &mut [Reg] {
        match self {
            Self::Assign(result, _)
            | Self::Checked { result, .. }
            | Self::Atomic { result, .. } => std::slice::from_mut(result),
            Self::Call(call) => &mut call.results,
            Self::Store(..) | Self::CopyMemory { .. } | Self::Check(_) | Self::Barrier => &mut [],
        }
    }

    pub fn trace_mut(&mut self) -> Option<&mut Option<TraceId>> {
        match self {
            Self::Call(call) => Some(&mut call.trace),
            Self::Check(check) => Some(&mut check.trace),
            Self::Checked { trace, .. } => Some(trace),
            Self::Assign(..)
            | Self::Store(..)
            | Self::CopyMemory { .. }
            | Self::Barrier
            | Self::Atomic { .. } => None,
        }
    }

    pub fn direct_callee(&self) -> Option<FunctionId> {
        let Self::Call(call) = self else { return None };
        match (call.callee, call.convention) {
            (Value::Function(callee), Convention::Generated) => Some(callee),
            _ => None,
        }
    }
}

impl Exit {
    pub fn branch(condition: Value, if_true: BlockId, if_false: BlockId) -> Exit {
        Exit::Switch { value: condition, cases: vec![(0, if_false)], otherwise: if_true }
    }

    pub fn values(&self) -> &[Value] {
        match self {
            Self::Switch { value, .. } => std::slice::from_ref(value),
            Self::Return(values) => values,
            Self::Jump(_) | Self::Unreachable => &[],
        }
    }

    pub fn values_mut(&mut self) -> &mut [Value] {
        match self {
            Self::Switch { value, .. } => std::slice::from_mut(value),
            Self::Return(values) => values,
            Self::Jump(_) | Self::Unreachable => &mut [],
        }
    }

    pub fn successor(&self, index: usize) -> Option<BlockId> {
        match self {
            Self::Jump(next) => (index == 0).then_some(*next),
            Self::Switch { cases, otherwise, .. } if index == cases.len() => Some(*otherwise),
            Self::Switch { cases, .. } => cases.get(index).map(|case| case.1),
            Self::Return(_) | Self::Unreachable => None,
        }
    }

    pub fn successors(&self) -> impl Iterator<Item = BlockId> {
        (0..).map_while(|index| self.successor(index))
    }

    pub fn each_successor_mut(&mut self, mut visit: impl FnMut(&mut BlockId)) {
        match self {
            Self::Jump(next) => visit(next),
            Self::Switch { cases, otherwise, .. } => {
                cases.iter_mut().for_each(|case| visit(&mut case.1));
                visit(otherwise);
            }
            Self::Return(_) | Self::Unreachable => {}
        }
    }
}
