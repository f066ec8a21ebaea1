//! Prints the optimised program on stderr, for work on the compiler.

use std::fmt::Write;

use crate::ir::{FunctionId, Program};

const VARIABLE: &str = "TERAS_DUMP_IR";
const CODE_VARIABLE: &str = "TERAS_DUMP_CODE";

pub fn is_wanted() -> bool {
    cfg!(test)
        || [VARIABLE, CODE_VARIABLE].iter().any(|variable| std::env::var_os(variable).is_some())
}

/// Lists each function's machine code in hexadecimal, before its calls are linked.
pub fn dump_code<'a>(program: &Program, functions: impl Iterator<Item = (FunctionId, &'a [u8])>) {
    if std::env::var_os(CODE_VARIABLE).is_none() {
        return;
    }
    let mut text = String::new();
    for (id, code) in functions {
        code.iter().for_each(|byte| _ = write!(text, "{byte:02x}"));
        _ = writeln!(text, " {}", program.functions[id.index()].name);
    }
    eprint!("{text}");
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
