//! Prints the optimised program on stderr, for work on the compiler.

use std::fmt::Write;

use crate::ir::{FunctionId, Program};

const VARIABLE: &str = "TERAS_DUMP_IR";

pub fn is_wanted() -> bool {
    std::env::var_os(VARIABLE).is_some()
}

/// Lists the functions with their sizes, and the code of those whose name holds the variable's value.
pub fn dump(program: &Program, functions: &[FunctionId]) {
    let Ok(filter) = std::env::var(VARIABLE) else { return };
    let mut text = String::new();
    for id in functions {
        let function = &program.functions[id.index()];
        let (size, frame) = (function.instructions().count(), function.frame_size());
        _ = writeln!(text, "{id:?} {}: {size} instructions, {frame} bytes", function.name);
        if filter.is_empty() || !function.name.contains(&filter) {
            continue;
        }
        _ = writeln!(text, "  {:?}", function.params);
        for (index, block) in function.blocks.iter().enumerate() {
            _ = writeln!(text, "  block {index}");
            block.instructions.iter().for_each(|it| _ = writeln!(text, "    {it:?}"));
            _ = writeln!(text, "    {:?}", block.exit);
        }
    }
    eprint!("{text}");
}
