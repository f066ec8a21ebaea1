//! Moves the parts of a slot into registers, where nothing else can reach its memory.

use std::cmp::Reverse;

use cranelift_codegen::ir::{Opcode, Type, types};

use crate::ir::{Address, Function, Instruction, Operation, Reg, SlotId, Value, integer_of_size};

/// Bytes of a slot that are read or written together.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Access {
    slot: SlotId,
    start: i64,
    end: i64,
    /// `None` where they must stay in memory.
    ty: Option<Type>,
}

/// Tells whether any part has moved.
pub fn split(function: &mut Function) -> bool {
    let parts: Vec<(Access, Reg)> = merge(accesses(function))
        .into_iter()
        .filter_map(|part| Some((part, function.new_register(part.ty?))))
        .collect();
    if parts.is_empty() {
        return false;
    }
    let find = |address: Address| {
        let (slot, offset) = address.in_slot()?;
        let after = parts.partition_point(|(it, _)| (it.slot, it.start) <= (slot, offset.into()));
        let (part, reg) = parts[after.checked_sub(1)?];
        let is_inside = part.slot == slot && i64::from(offset) < part.end;
        is_inside.then(|| (reg, (i64::from(offset) - part.start) as u32 * 8))
    };
    for index in 0..function.blocks.len() {
        let old = std::mem::take(&mut function.blocks[index].instructions);
        let mut rewriter = Rewriter { function, output: Vec::with_capacity(old.len()) };
        for instruction in old {
            match instruction {
                Instruction::Assign(result, Operation::Load(address))
                    if let Some((part, shift)) = find(address) =>
                {
                    rewriter.extract(result, part, shift);
                }
                Instruction::Store(address, value) if let Some((part, shift)) = find(address) => {
                    rewriter.insert(part, shift, value);
                }
                other => rewriter.output.push(other),
            }
        }
        function.blocks[index].instructions = rewriter.output;
    }
    true
}

/// The accesses of the slots whose address goes nowhere else.
fn accesses(function: &Function) -> Vec<Access> {
    if function.slots.is_empty() {
        return Vec::new();
    }
    let mut accesses = Vec::new();
    let mut escapes = vec![false; function.slots.len()];
    let mut escape = |value| {
        if let Value::Slot(slot, _) = value {
            escapes[slot.index()] = true;
        }
    };
    let mut access = |address: Address, size: u32, ty| {
        if let Some((slot, offset)) = address.in_slot() {
            let start = i64::from(offset);
            accesses.push(Access { slot, start, end: start + i64::from(size), ty });
        }
    };
    for block in &function.blocks {
        for instruction in &block.instructions {
            match *instruction {
                Instruction::Assign(result, Operation::Load(address)) => {
                    let ty = function.registers[result.index()];
                    access(address, ty.bytes(), Some(ty));
                }
                Instruction::Store(address, value) => {
                    let ty = function.type_of(value);
                    access(address, ty.bytes(), Some(ty));
                    escape(value);
                }
                Instruction::CopyMemory { to, from, size } => {
                    access(to, size, None);
                    access(from, size, None);
                }
                _ => instruction.each_value(&mut escape),
            }
        }
        block.exit.values().iter().copied().for_each(&mut escape);
    }
    accesses.retain(|access| !escapes[access.slot.index()]);
    accesses
}

/// Joins the accesses that overlap. One integer of up to eight bytes can hold several.
fn merge(mut accesses: Vec<Access>) -> Vec<Access> {
    accesses.sort_unstable_by_key(|access| (access.slot, access.start, Reverse(access.end)));
    let mut parts: Vec<Access> = Vec::new();
    for access in accesses {
        match parts.last_mut() {
            Some(last) if *last == access => {}
            Some(last) if last.slot == access.slot && access.start < last.end => {
                let size = last.end - last.start;
                let fits = access.ty.is_some() && access.end <= last.end && size <= 8;
                last.ty = last.ty.filter(|_| fits).map(|_| integer_of_size(size as u32));
                last.end = last.end.max(access.end);
            }
            _ => parts.push(access),
        }
    }
    parts
}

struct Rewriter<'f> {
    function: &'f mut Function,
    output: Vec<Instruction>,
}

impl Rewriter<'_> {
    fn compute(&mut self, ty: Type, operation: Operation) -> Value {
        let reg = self.function.new_register(ty);
        self.output.push(Instruction::Assign(reg, operation));
        Value::Reg(reg)
    }

    fn convert(&mut self, opcode: Opcode, ty: Type, value: Value) -> Value {
        if self.function.type_of(value) == ty {
            return value;
        }
        self.compute(ty, Operation::Unary(opcode, value))
    }

    fn shift(&mut self, opcode: Opcode, value: Value, bits: u32) -> Value {
        if bits == 0 {
            return value;
        }
        let amount = Value::int(types::I32, bits.into());
        self.compute(self.function.type_of(value), Operation::Binary(opcode, value, amount))
    }

    fn extract(&mut self, result: Reg, part: Reg, shift: u32) {
        let ty = self.function.registers[result.index()];
        let mut value = Value::Reg(part);
        if ty != self.function.type_of(value) {
            value = self.shift(Opcode::Ushr, value, shift);
            value = self.convert(Opcode::Ireduce, ty.as_int(), value);
            value = self.convert(Opcode::Bitcast, ty, value);
        }
        self.output.push(Instruction::Assign(result, Operation::Copy(value)));
    }

    fn insert(&mut self, part: Reg, shift: u32, mut value: Value) {
        let (whole, ty) = (self.function.registers[part.index()], self.function.type_of(value));
        if ty != whole {
            value = self.convert(Opcode::Bitcast, ty.as_int(), value);
        }
        if ty.bits() < whole.bits() {
            value = self.convert(Opcode::Uextend, whole, value);
            value = self.shift(Opcode::Ishl, value, shift);
            let others = Value::int(whole, !(((1 << ty.bits()) - 1) << shift));
            let kept =
                self.compute(whole, Operation::Binary(Opcode::Band, Value::Reg(part), others));
            value = self.compute(whole, Operation::Binary(Opcode::Bor, kept, value));
        }
        self.output.push(Instruction::Assign(part, Operation::Copy(value)));
    }
}
