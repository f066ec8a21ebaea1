//! Splits each function that suspends into one that starts it and one that continues it.
//!
//! Its slots, and the registers that it needs again, live in a block on the heap. That block starts
//! with the address of the continuing function, which takes the block and one more word.

use cranelift_codegen::ir::{Opcode, types};
use fixedbitset::FixedBitSet;

use crate::error::{Result, Stop};
use crate::ir::*;
use crate::optimize;

/// The callee of `SUSPEND(link, results…)`, which stores the block's address at `link` and returns.
/// Its own result is the word that the function is continued with.
pub const SUSPEND: Value = Value::Const(POINTER, 1);

/// After the address of the code: which suspension to continue from.
const POSITION: u32 = 8;
const HEADER_SIZE: u32 = 16;
const ALIGN: u32 = 16;

struct Suspension {
    /// The block that it ends, and the one that goes on after it.
    before: BlockId,
    after: BlockId,
    call: Box<Call>,
}

pub fn split_functions(program: &mut Program) -> Result<()> {
    for index in 0..program.functions.len() {
        let suspends =
            |it: &Instruction| matches!(it, Instruction::Call(call) if call.callee == SUSPEND);
        if program.functions[index].instructions().any(suspends) {
            let continuing = FunctionId(program.functions.len() as u32);
            let [start, rest] = split(std::mem::take(&mut program.functions[index]), continuing)?;
            program.functions[index] = start;
            program.functions.push(rest);
        }
    }
    if program.wipes_heap {
        crate::lower::wipe_freed_blocks(program);
    }
    Ok(())
}

fn split(mut function: Function, continuing: FunctionId) -> Result<[Function; 2]> {
    let suspensions = cut(&mut function);
    let live = live_on_entry(&function, &suspensions);
    let frame = function.new_register(POINTER);
    let has_slots = !function.slots.is_empty();
    let first_spill = move_slots(&mut function, frame, &suspensions)?;

    let mut size = first_spill;
    let mut spills = Vec::new();
    for suspension in &suspensions {
        let regs = live[suspension.after.index()].ones().map(|index| Reg(index as u32));
        let mut end = first_spill;
        let place = |reg: Reg| {
            let bytes = function.registers[reg.index()].bytes();
            end = end.next_multiple_of(bytes) + bytes;
            (reg, Value::Reg(frame).at(end - bytes))
        };
        spills.push(
            regs.filter(|reg| !suspension.call.results.contains(reg))
                .map(place)
                .collect::<Vec<_>>(),
        );
        size = size.max(end);
    }
    let heap = Heap { frame, size: size.next_multiple_of(ALIGN) };

    let mut start = function.clone();
    // Without slots, nothing needs the block before the first suspension.
    if has_slots {
        start.blocks[0].instructions.insert(0, heap.allocate()?);
        heap.free_on_return(&mut start)?;
    }
    let mut rest = function;
    heap.free_on_return(&mut rest)?;
    for (position, (suspension, spills)) in (0..).zip(suspensions.iter().zip(&spills)) {
        let (link, returned) = (suspension.call.args[0], &suspension.call.args[1..]);
        let mut saving: Vec<_> =
            spills.iter().map(|&(reg, at)| Instruction::Store(at, Value::Reg(reg))).collect();
        saving.push(Instruction::Store(Value::Reg(frame).at(0), Value::Function(continuing)));
        saving.push(Instruction::Store(
            Value::Reg(frame).at(POSITION),
            Value::int(types::I32, position),
        ));
        saving.push(Instruction::Store(link.at(0), Value::Reg(frame)));
        let block = &mut start.blocks[suspension.before.index()];
        if !has_slots {
            block.instructions.push(heap.allocate()?);
        }
        block.instructions.extend(saving.iter().cloned());
        block.exit = Exit::Return(returned.into());
        let block = &mut rest.blocks[suspension.before.index()];
        block.instructions.extend(saving);
        block.exit = Exit::Return(Values::new());
    }
    enter_in_the_middle(&mut rest, frame, &suspensions, &spills);
    Ok([start, rest].map(|mut function| {
        optimize::tidy_up(&mut function);
        function
    }))
}

/// Ends a block at each suspension.
fn cut(function: &mut Function) -> Vec<Suspension> {
    let mut suspensions = Vec::new();
    let mut index = 0;
    while index < function.blocks.len() {
        let after = BlockId(function.blocks.len() as u32);
        let block = &mut function.blocks[index];
        let found = block
            .instructions
            .iter()
            .position(|it| matches!(it, Instruction::Call(call) if call.callee == SUSPEND));
        if let Some(position) = found {
            let instructions = block.instructions.split_off(position + 1);
            let exit = std::mem::replace(&mut block.exit, Exit::Jump(after));
            if let Some(Instruction::Call(call)) = block.instructions.pop() {
                suspensions.push(Suspension { before: BlockId(index as u32), after, call });
            }
            function.blocks.push(Block { instructions, exit });
        }
        index += 1;
    }
    suspensions
}

fn live_on_entry(function: &Function, suspensions: &[Suspension]) -> Vec<FixedBitSet> {
    let nothing = FixedBitSet::with_capacity(function.registers.len());
    let mut live = vec![nothing.clone(); function.blocks.len()];
    let mut ending = vec![None; function.blocks.len()];
    suspensions
        .iter()
        .for_each(|it| ending[it.before.index()] = Some(Instruction::Call(it.call.clone())));
    let mut has_changed = true;
    while std::mem::take(&mut has_changed) {
        for (index, block) in function.blocks.iter().enumerate().rev() {
            let mut needed = nothing.clone();
            block.exit.successors().for_each(|next| needed.union_with(&live[next.index()]));
            needed.extend(block.exit.values().iter().filter_map(|it| it.as_reg()).map(Reg::index));
            for instruction in block.instructions.iter().chain(&ending[index]).rev() {
                instruction.results().iter().for_each(|reg| needed.remove(reg.index()));
                instruction.each_value(|value| needed.extend(value.as_reg().map(Reg::index)));
            }
            has_changed |= needed != live[index];
            live[index] = needed;
        }
    }
    live
}

/// Gives the offset after the last slot.
fn move_slots(function: &mut Function, frame: Reg, suspensions: &[Suspension]) -> Result<u32> {
    let mut end = u64::from(HEADER_SIZE);
    let mut offsets = Vec::new();
    for slot in std::mem::take(&mut function.slots) {
        offsets.push(end.next_multiple_of(slot.align.into()));
        end = end.next_multiple_of(slot.align.into()) + u64::from(slot.size);
    }
    if end > 1 << 30 {
        return Err(Stop::limit(
            "the variables of a future or of an arm take more than 1 GiB".to_string(),
        ));
    }
    if suspensions.iter().flat_map(|it| &it.call.args).any(|it| matches!(it, Value::Slot(..))) {
        return Err(Stop::internal("a suspension gives away the address of a variable"));
    }
    let Function { blocks, registers, .. } = function;
    for block in blocks {
        let mut output = Vec::with_capacity(block.instructions.len());
        let mut relocate = |value: &mut Value, output: &mut Vec<Instruction>| {
            if let Value::Slot(slot, offset) = *value {
                let reg = Reg(registers.len() as u32);
                registers.push(POINTER);
                let offset = Value::word(offsets[slot.index()].wrapping_add_signed(offset.into()));
                output.push(Instruction::Assign(
                    reg,
                    Operation::Binary(Opcode::Iadd, Value::Reg(frame), offset),
                ));
                *value = Value::Reg(reg);
            }
        };
        for mut instruction in std::mem::take(&mut block.instructions) {
            instruction.each_value_mut(|value| relocate(value, &mut output));
            output.push(instruction);
        }
        block.exit.values_mut().iter_mut().for_each(|value| relocate(value, &mut output));
        block.instructions = output;
    }
    Ok(end as u32)
}

struct Heap {
    frame: Reg,
    size: u32,
}

impl Heap {
    fn call(&self, name: &str, block: Option<Reg>, results: &[Reg]) -> Result<Instruction> {
        let address = teras_runtime::function(name)
            .ok_or_else(|| Stop::internal("the runtime has no heap"))?;
        let layout = [self.size, ALIGN].map(|it| Value::word(it.into()));
        Ok(Instruction::Call(Box::new(Call {
            callee: Value::word(address as u64),
            convention: Convention::Host,
            args: block.map(Value::Reg).into_iter().chain(layout).collect(),
            results: results.into(),
            trace: None,
        })))
    }

    fn allocate(&self) -> Result<Instruction> {
        self.call("allocate", None, &[self.frame])
    }

    fn free_on_return(&self, function: &mut Function) -> Result<()> {
        for block in
            function.blocks.iter_mut().filter(|block| matches!(block.exit, Exit::Return(_)))
        {
            block.instructions.push(self.call("deallocate", Some(self.frame), &[])?);
        }
        Ok(())
    }
}

fn enter_in_the_middle(
    function: &mut Function,
    frame: Reg,
    suspensions: &[Suspension],
    spills: &[Vec<(Reg, Address)>],
) {
    let (word, position) = (function.new_register(POINTER), function.new_register(types::I32));
    function.params = vec![frame, word];
    function.results.clear();
    for block in &mut function.blocks {
        if let Exit::Return(values) = &mut block.exit {
            values.clear();
        }
    }
    let mut cases = Vec::new();
    for (index, (suspension, spills)) in (0..).zip(suspensions.iter().zip(spills)) {
        let loads = spills.iter().map(|&(reg, at)| Instruction::Assign(reg, Operation::Load(at)));
        let results = suspension.call.results.iter();
        let passed =
            results.map(|&reg| Instruction::Assign(reg, Operation::Copy(Value::Reg(word))));
        cases.push((index, BlockId(function.blocks.len() as u32)));
        function.blocks.push(Block {
            instructions: loads.chain(passed).collect(),
            exit: Exit::Jump(suspension.after),
        });
    }
    let otherwise = cases.pop().map_or(BlockId(0), |last| last.1);
    function.blocks[0] = Block {
        instructions: vec![Instruction::Assign(
            position,
            Operation::Load(Value::Reg(frame).at(POSITION)),
        )],
        exit: if cases.is_empty() {
            Exit::Jump(otherwise)
        } else {
            Exit::Switch { value: Value::Reg(position), cases, otherwise }
        },
    };
}
