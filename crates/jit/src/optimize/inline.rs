//! Copies callees into their callers. Traces are chained, so a panic still knows every place.

use super::blocks::in_loops;
use crate::ir::*;

/// The costs up to which a callee is copied: anywhere, outside cold code, and inside a loop.
const TRIVIAL: u32 = 4;
const SMALL: u32 = 16;
const HOT: u32 = 80;
/// For a callee that has no other caller, inside a loop.
const HOT_AND_ONLY: u32 = 400;
/// What copies that are not small may add to one function.
const BUDGET: u32 = 2000;
const MAX_DEPTH: u8 = 8;
/// A recursive caller would pay for a larger frame on every level.
const MAX_FRAME: u64 = 512;

pub struct Inliner {
    /// For the functions that are optimised already and may be copied.
    costs: Vec<Option<u32>>,
    is_optimized: Vec<bool>,
    call_counts: Vec<u32>,
}

#[derive(Clone, Copy)]
struct Context {
    is_in_loop: bool,
    /// Whether a panic follows.
    is_cold: bool,
    depth: u8,
}

impl Inliner {
    pub fn new(functions: &[Function]) -> Inliner {
        let mut call_counts = vec![0; functions.len()];
        let instructions = functions.iter().flat_map(Function::instructions);
        for callee in instructions.filter_map(Instruction::direct_callee) {
            call_counts[callee.index()] += 1;
        }
        let count = functions.len();
        Inliner { costs: vec![None; count], is_optimized: vec![false; count], call_counts }
    }

    pub fn offer(&mut self, id: FunctionId, function: &Function) {
        let cost = cost(function);
        // Callees come first, so one that is not done yet leads back here.
        let mut callees = function.instructions().filter_map(Instruction::direct_callee);
        let is_recursive = callees.any(|callee| !self.is_optimized[callee.index()]);
        self.is_optimized[id.index()] = true;
        self.costs[id.index()] = match function.inlining {
            _ if is_recursive && cost > TRIVIAL => None,
            _ if function.frame_size() > MAX_FRAME => None,
            Inlining::Never => None,
            Inlining::Always if cost <= HOT_AND_ONLY => Some(cost.min(SMALL)),
            Inlining::Always | Inlining::BySize => Some(cost),
        };
    }

    /// Needs tidy blocks. The calls in a copy are looked at again, since they may be in a loop now.
    pub fn expand_calls(&self, function: &mut Function, functions: &[Function]) {
        let outermost = Context { is_in_loop: false, is_cold: false, depth: 0 };
        let mut contexts = contexts(function, outermost);
        let mut budget = BUDGET;
        let mut index = 0;
        while let Some(&context) = contexts.get(index) {
            let Block { instructions, exit } = std::mem::take(&mut function.blocks[index]);
            let mut current = index;
            for instruction in instructions {
                let callee = instruction.direct_callee();
                match (instruction, callee) {
                    (Instruction::Call(call), Some(callee))
                        if self.is_worthwhile(callee, context, &mut budget) =>
                    {
                        let callee = &functions[callee.index()];
                        let deeper = Context { depth: context.depth + 1, ..context };
                        contexts.extend(self::contexts(callee, deeper));
                        current = copy_callee(function, current, &call, callee).index();
                        // What follows the call is looked at here, and not again.
                        contexts.push(Context { depth: MAX_DEPTH, ..context });
                    }
                    (instruction, _) => function.blocks[current].instructions.push(instruction),
                }
            }
            function.blocks[current].exit = exit;
            index += 1;
        }
    }

    fn is_worthwhile(&self, callee: FunctionId, context: Context, budget: &mut u32) -> bool {
        let Some(cost) = self.costs[callee.index()] else { return false };
        let limit = match context {
            Context { depth: MAX_DEPTH.., .. } => return false,
            Context { is_cold: true, .. } => TRIVIAL,
            Context { is_in_loop: false, .. } => SMALL,
            _ if self.call_counts[callee.index()] == 1 => HOT_AND_ONLY,
            _ => HOT,
        };
        let charge = if cost <= SMALL && context.depth == 0 { 0 } else { cost };
        let is_worthwhile = cost <= limit && charge <= *budget;
        if is_worthwhile {
            *budget -= charge;
        }
        is_worthwhile
    }
}

fn contexts(function: &Function, outer: Context) -> Vec<Context> {
    let context = |(block, is_in_loop): (&Block, bool)| Context {
        is_in_loop: outer.is_in_loop || is_in_loop,
        is_cold: outer.is_cold || matches!(block.exit, Exit::Unreachable),
        depth: outer.depth,
    };
    function.blocks.iter().zip(in_loops(&function.blocks)).map(context).collect()
}

/// About the number of machine instructions.
fn cost(function: &Function) -> u32 {
    let instructions = function.instructions().map(|instruction| match instruction {
        Instruction::Assign(_, Operation::Copy(_) | Operation::NonZero(_)) => 0,
        Instruction::Assign(..) | Instruction::Store(..) | Instruction::Barrier => 1,
        Instruction::Check(_) | Instruction::Checked { .. } | Instruction::Atomic { .. } => 2,
        Instruction::CopyMemory { .. } => 4,
        Instruction::Call(call) => 2 + call.args.len() as u32 / 2,
    });
    let branches = function.blocks.iter().map(|block| match &block.exit {
        Exit::Switch { cases, .. } => cases.len() as u32,
        Exit::Jump(_) | Exit::Return(_) | Exit::Unreachable => 0,
    });
    instructions.chain(branches).sum()
}

/// Ends `block` with the callee's code, and gives the block that comes after it.
fn copy_callee(function: &mut Function, block: usize, call: &Call, callee: &Function) -> BlockId {
    let first_reg = function.registers.len() as u32;
    let first_slot = function.slots.len() as u32;
    let first_trace = function.traces.len() as u32;
    let first_block = function.blocks.len() as u32;
    let after = BlockId(first_block + callee.blocks.len() as u32);
    let move_trace =
        |trace: Option<TraceId>| trace.map(|id| TraceId(id.0 + first_trace)).or(call.trace);
    let move_value = |value: &mut Value| match value {
        Value::Reg(reg) => reg.0 += first_reg,
        Value::Slot(slot, _) => slot.0 += first_slot,
        Value::Const(..) | Value::Data(_) | Value::Function(_) => {}
    };
    let copy = |(&reg, &value): (&Reg, &Value)| Instruction::Assign(reg, Operation::Copy(value));

    function.registers.extend(&callee.registers);
    function.slots.extend(&callee.slots);
    function
        .traces
        .extend(callee.traces.iter().map(|it| Trace { outer: move_trace(it.outer), ..*it }));
    let params: Vec<Reg> = callee.params.iter().map(|reg| Reg(reg.0 + first_reg)).collect();
    function.blocks[block].instructions.extend(params.iter().zip(&call.args).map(copy));
    function.blocks[block].exit = Exit::Jump(BlockId(first_block));
    for mut block in callee.blocks.iter().cloned() {
        for instruction in &mut block.instructions {
            instruction.each_value_mut(move_value);
            instruction.results_mut().iter_mut().for_each(|reg| reg.0 += first_reg);
            if let Some(trace) = instruction.trace_mut() {
                *trace = move_trace(*trace);
            }
        }
        block.exit.values_mut().iter_mut().for_each(move_value);
        block.exit.each_successor_mut(|next| next.0 += first_block);
        if let Exit::Return(values) = &block.exit {
            block.instructions.extend(call.results.iter().zip(values).map(copy));
            block.exit = Exit::Jump(after);
        }
        function.blocks.push(block);
    }
    function.new_block()
}
