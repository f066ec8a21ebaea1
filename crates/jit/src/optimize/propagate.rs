//! Replaces registers by the values that they are known to hold, and follows known branches.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{Opcode, Type};
use smallvec::SmallVec;

use super::blocks::loop_headers;
use super::fold::{exact, fold};
use crate::ir::{
    BOOL, Block, BlockId, Exit, Function, Instruction, Operation, Reg, Value, type_of,
};

/// The most instructions and jumps that are copied into a block to skip a branch after it.
const MAX_THREADED: usize = 32;
/// Each predecessor copies the cases, so a long `match` would cost its square.
const MAX_THREADED_CASES: usize = 64;

struct Knowledge<'f> {
    types: &'f [Type],
    assignments: Vec<u32>,
    /// What a register holds wherever it holds anything.
    constants: Vec<Option<Value>>,
    /// When each register was last assigned, and how. Only the current block's entries count.
    latest: Vec<(u32, Option<Operation>)>,
    block_start: u32,
    now: u32,
}

/// Needs tidy blocks. Tells whether any exit has changed its targets.
pub fn propagate(function: &mut Function, may_thread: bool) -> bool {
    let assignments = function.assignment_counts();
    let mut knowledge = Knowledge {
        types: &function.registers,
        constants: agreed_constants(function, &assignments),
        assignments,
        latest: vec![(0, None); function.registers.len()],
        block_start: 0,
        now: 0,
    };
    let blocks = &mut function.blocks;
    let is_header = loop_headers(blocks);
    let mut is_reached = vec![false; blocks.len()];
    is_reached[0] = true;
    let mut has_new_jumps = false;
    for index in 0..blocks.len() {
        if !is_reached[index] && !is_header[index] {
            continue;
        }
        knowledge.block_start = knowledge.now + 1;
        let mut block = std::mem::take(&mut blocks[index]);
        has_new_jumps |= knowledge.rewrite(&mut block);
        while let Exit::Jump(next) = block.exit
            && may_thread
            && knowledge.decides(next, blocks, &is_header)
        {
            let mut copy = blocks[next.index()].clone();
            for reg in copy.instructions.iter().flat_map(Instruction::results) {
                knowledge.assignments[reg.index()] += 1;
            }
            knowledge.rewrite(&mut copy);
            block.instructions.extend(copy.instructions);
            block.exit = copy.exit;
            has_new_jumps = true;
        }
        block.exit.successors().for_each(|next| is_reached[next.index()] = true);
        blocks[index] = block;
    }
    has_new_jumps
}

/// The registers to which every assignment gives the same constant.
fn agreed_constants(function: &Function, assignments: &[u32]) -> Vec<Option<Value>> {
    let mut votes = vec![(None, 0); assignments.len()];
    for instruction in function.instructions() {
        if let Instruction::Assign(reg, Operation::Copy(value)) = *instruction {
            let (first, count) = &mut votes[reg.index()];
            *count += u32::from(value.as_reg().is_none() && *first.get_or_insert(value) == value);
        }
    }
    let agreed =
        |((value, count), &all): ((Option<Value>, u32), &u32)| value.filter(|_| count == all);
    votes.into_iter().zip(assignments).map(agreed).collect()
}

fn case_for(bits: u64, cases: &[(u128, BlockId)], otherwise: BlockId) -> BlockId {
    cases.iter().find(|case| case.0 == bits.into()).map_or(otherwise, |case| case.1)
}

impl Knowledge<'_> {
    /// The operation that would give the register's value if it ran now.
    fn source(&self, value: Value) -> Option<Operation> {
        let (time, operation) = self.latest[value.as_reg()?.index()];
        let operation = operation.filter(|_| time >= self.block_start)?;
        let mut is_current = true;
        operation.each_value(|operand| {
            is_current &= operand.as_reg().is_none_or(|reg| self.latest[reg.index()].0 < time);
        });
        is_current.then_some(operation)
    }

    fn resolve(&self, value: &mut Value) {
        let Value::Reg(reg) = *value else { return };
        if let Some(constant) = self.constants[reg.index()] {
            *value = constant;
        } else if let Some(Operation::Copy(original)) = self.source(*value) {
            *value = original;
        }
    }

    fn evaluate(&self, operation: Operation, result: Reg) -> Option<Value> {
        if let Operation::Compare(IntCC::Equal, Value::Reg(reg), Value::Const(_, 0)) = operation
            && let (time, Some(Operation::NonZero(_))) = self.latest[reg.index()]
            && (time >= self.block_start || self.assignments[reg.index()] == 1)
        {
            return Some(Value::Const(BOOL, 0));
        }
        fold(operation, self.types[result.index()])
    }

    fn record(&mut self, reg: Reg, operation: Option<Operation>) {
        self.now += 1;
        self.latest[reg.index()] = (self.now, operation);
        if let Some(Operation::Copy(value)) = operation
            && value.as_reg().is_none()
            && self.assignments[reg.index()] == 1
        {
            self.constants[reg.index()] = Some(value);
        }
    }

    fn rewrite(&mut self, block: &mut Block) -> bool {
        let mut always_panics = false;
        block.instructions.retain_mut(|instruction| {
            if always_panics {
                return false;
            }
            instruction.each_value_mut(|value| self.resolve(value));
            if let Instruction::Checked { result, opcode, operands: [a, b], .. } = *instruction
                && let Some(Some(bits)) = exact(opcode, a, b)
            {
                let value = Value::int(self.types[result.index()], bits);
                *instruction = Instruction::Assign(result, Operation::Copy(value));
            }
            match instruction {
                Instruction::Assign(reg, operation) => {
                    if let Some(value) = self.evaluate(*operation, *reg) {
                        *operation = Operation::Copy(value);
                    }
                    self.record(*reg, Some(*operation));
                }
                Instruction::Check(check) => match check.condition {
                    Value::Const(_, 0) => return false,
                    Value::Const(..) => always_panics = true,
                    _ => {}
                },
                _ => instruction.results().iter().for_each(|&reg| self.record(reg, None)),
            }
            true
        });
        if always_panics {
            return !matches!(std::mem::take(&mut block.exit), Exit::Unreachable);
        }
        block.exit.values_mut().iter_mut().for_each(|value| self.resolve(value));
        self.simplify_switch(&mut block.exit)
    }

    fn simplify_switch(&self, exit: &mut Exit) -> bool {
        let Exit::Switch { value, cases, otherwise } = exit else { return false };
        let target = |bits| case_for(bits, cases, *otherwise);
        *exit = match (*value, self.source(*value)) {
            (Value::Const(_, bits), _) => Exit::Jump(target(bits)),
            (_, Some(Operation::Select(condition, Value::Const(_, a), Value::Const(_, b)))) => {
                Exit::branch(condition, target(a), target(b))
            }
            (_, Some(Operation::Unary(Opcode::Uextend, narrow))) => {
                let (width, before) = (type_of(self.types, narrow).bits(), cases.len());
                cases.retain(|case| case.0 >> width == 0);
                *value = narrow;
                return cases.len() != before;
            }
            _ => return false,
        };
        true
    }

    /// Whether a short run of assignments leads from `next` to a branch that is known from here.
    fn decides(&self, mut next: BlockId, blocks: &[Block], is_header: &[bool]) -> bool {
        let mut results: SmallVec<[(Reg, Option<Value>); MAX_THREADED]> = SmallVec::new();
        let resolve = |value: &mut Value, results: &[(Reg, Option<Value>)]| match results
            .iter()
            .rfind(|(reg, _)| Value::Reg(*reg) == *value)
        {
            Some((_, result)) => *value = result.unwrap_or(*value),
            None => self.resolve(value),
        };
        let mut length = 0;
        loop {
            let block = &blocks[next.index()];
            length += block.instructions.len() + 1;
            // A second way into a loop would keep Cranelift from optimising it.
            if length > MAX_THREADED || is_header[next.index()] {
                return false;
            }
            for instruction in &block.instructions {
                let Instruction::Assign(reg, mut operation) = *instruction else { return false };
                operation.each_value_mut(|operand| resolve(operand, &results));
                results.push((reg, self.evaluate(operation, reg)));
            }
            match block.exit {
                Exit::Jump(onward) => next = onward,
                Exit::Switch { mut value, ref cases, .. } if cases.len() <= MAX_THREADED_CASES => {
                    resolve(&mut value, &results);
                    return matches!(value, Value::Const(..));
                }
                Exit::Switch { .. } | Exit::Return(_) | Exit::Unreachable => return false,
            }
        }
    }
}
