//! Removes what nothing uses.

use crate::ir::{Function, Instruction, Reg, SlotId, Value};

pub fn remove_assignments(function: &mut Function) {
    let mut is_used = vec![false; function.registers.len()];
    let mut was_skipped = is_used.clone();
    // Going backwards meets uses first, except round a loop; only then is another pass needed.
    let mut needs_pass = true;
    while std::mem::take(&mut needs_pass) {
        for block in function.blocks.iter().rev() {
            let mut mark = |value, is_used: &mut [bool], was_skipped: &[bool]| {
                if let Value::Reg(reg) = value {
                    let is_new = !std::mem::replace(&mut is_used[reg.index()], true);
                    needs_pass |= is_new && was_skipped[reg.index()];
                }
            };
            block.exit.values().iter().for_each(|&value| mark(value, &mut is_used, &was_skipped));
            for instruction in block.instructions.iter().rev() {
                match instruction {
                    Instruction::Assign(reg, _) if !is_used[reg.index()] => {
                        was_skipped[reg.index()] = true;
                    }
                    _ => instruction.each_value(|value| mark(value, &mut is_used, &was_skipped)),
                }
            }
        }
    }
    for block in &mut function.blocks {
        block
            .instructions
            .retain(|it| !matches!(it, Instruction::Assign(reg, _) if !is_used[reg.index()]));
    }
}

/// Gives the items that are asked for new, dense numbers.
struct Renumbering<T> {
    old: Vec<T>,
    new: Vec<T>,
    numbers: Vec<Option<u32>>,
}

impl<T: Copy> Renumbering<T> {
    fn new(items: &mut Vec<T>) -> Self {
        Renumbering {
            numbers: vec![None; items.len()],
            old: std::mem::take(items),
            new: Vec::new(),
        }
    }

    fn apply(&mut self, number: &mut u32) {
        let old = *number as usize;
        *number = *self.numbers[old].get_or_insert_with(|| {
            self.new.push(self.old[old]);
            self.new.len() as u32 - 1
        });
    }
}

/// Forgets the registers and slots that are no longer mentioned.
pub fn renumber(function: &mut Function) {
    let mut registers = Renumbering::new(&mut function.registers);
    let mut slots = Renumbering::new(&mut function.slots);
    let instructions = function.blocks.iter_mut().flat_map(|block| &mut block.instructions);
    for Reg(number) in
        function.params.iter_mut().chain(instructions.flat_map(Instruction::results_mut))
    {
        registers.apply(number);
    }
    function.each_value_mut(|value| match value {
        Value::Reg(Reg(number)) => registers.apply(number),
        Value::Slot(SlotId(number), _) => slots.apply(number),
        Value::Const(..) | Value::Data(_) | Value::Function(_) => {}
    });
    (function.registers, function.slots) = (registers.new, slots.new);
}
