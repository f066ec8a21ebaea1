//! Inlines small functions, and removes the memory traffic and branches that this exposes.
//!
//! Everything else is left to Cranelift.

mod blocks;
mod dead;
mod fold;
mod inline;
mod propagate;
mod slots;

pub use self::blocks::{Dominators, loop_headers};
pub use self::dead::remove_assignments;
use crate::graph::callees_first;
use crate::ir::{Function, FunctionId, Instruction, Program};

/// Each round can free one more level of slots that hold the addresses of slots.
const MAX_ROUNDS: usize = 12;

/// Afterwards the blocks of each function are in reverse postorder, and all reachable.
pub fn optimize(program: &mut Program) {
    let functions = &mut program.functions;
    let callees = |id: FunctionId| {
        functions[id.index()].instructions().filter_map(Instruction::direct_callee).collect()
    };
    let order =
        callees_first(functions.len(), (0..functions.len() as u32).map(FunctionId), callees);
    let mut inliner = inline::Inliner::new(functions);
    for id in order {
        let mut function = std::mem::take(&mut functions[id.index()]);
        blocks::tidy(&mut function);
        slots::split(&mut function);
        inliner.expand_calls(&mut function, functions);
        simplify(&mut function);
        inliner.offer(id, &function);
        functions[id.index()] = function;
    }
}

/// Puts a function that was changed after `optimize` back in the form that it left.
pub fn tidy_up(function: &mut Function) {
    blocks::tidy(function);
    dead::remove_assignments(function);
    dead::renumber(function);
}

fn simplify(function: &mut Function) {
    blocks::tidy(function);
    // Threading assigns registers twice, which would hide the addresses of slots yet to be split.
    let mut may_thread = false;
    for _ in 0..MAX_ROUNDS {
        let has_new_jumps = propagate::propagate(function, may_thread);
        if has_new_jumps {
            blocks::tidy(function);
        }
        dead::remove_assignments(function);
        let has_split = slots::split(function);
        if !has_split && !has_new_jumps && (may_thread || function.blocks.len() == 1) {
            break;
        }
        may_thread = !has_split;
    }
    dead::renumber(function);
}
