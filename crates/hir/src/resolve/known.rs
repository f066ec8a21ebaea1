//! Names that mean something although no item declares them.

use crate::items::SimplePath;

const PRIMITIVES: &str =
    "bool char str f32 f64 u8 u16 u32 u64 u128 usize i8 i16 i32 i64 i128 isize";

const SECURITY_TERMS: &str = "Labeled Tainted Combined Public Internal Session User System Product \
    Menara Gapura Zirah Benteng Sandi IO Blocking Write Declassify Sanitize";

/// What the specification puts in the prelude, for as long as the library lacks it.
const PLANNED: &str = "Async CapabilityUse SessionOp ProductOp";

/// Parts of Rust's library that are planned, or that need an authority no program has yet.
const PLANNED_IN_LIBRARY: &str = "fs net env process os \
    path io ffi panic park park_timeout Command File";

pub(crate) const MACROS: &str = "print println eprint eprintln format format_args write writeln vec \
    matches panic todo unimplemented unreachable assert assert_eq assert_ne debug_assert \
    debug_assert_eq debug_assert_ne dbg concat stringify line column file module_path cfg \
    compile_error addr_of addr_of_mut with_cap declassify sanitize try_sanitize require_sanitized \
    with_proof connect accept pin thread_local guard check with_role limit_role as_role";

const PLANNED_MACROS: &str = "include include_str include_bytes env option_env \
    asm global_asm offset_of";

fn lists(list: &str, name: &str) -> bool {
    list.split_ascii_whitespace().any(|word| word == name)
}

pub(crate) fn is_library_name(name: &str) -> bool {
    matches!(name, "std" | "core" | "alloc")
}

pub(crate) fn is_primitive(name: &str) -> bool {
    name.len() <= 5 && lists(PRIMITIVES, name)
}

/// Whether the type checker gives the name a meaning.
pub(crate) fn is_built_in(name: &str) -> bool {
    name == "Self" || is_primitive(name) || lists(SECURITY_TERMS, name)
}

pub(crate) fn built_in_names() -> impl Iterator<Item = &'static str> {
    PRIMITIVES.split_ascii_whitespace().chain(SECURITY_TERMS.split_ascii_whitespace())
}

pub(crate) fn is_planned(name: &str) -> bool {
    lists(PLANNED, name)
}

pub(crate) fn is_planned_in_library(name: &str) -> bool {
    lists(PLANNED_IN_LIBRARY, name)
}

pub(crate) fn is_macro(name: &str) -> bool {
    lists(MACROS, name)
}

pub(crate) fn is_planned_macro(name: &str) -> bool {
    lists(PLANNED_MACROS, name)
}

/// Whether an import names a built-in macro, which is in scope anyway.
pub(crate) fn is_macro_path(path: &SimplePath) -> bool {
    matches!(&path.segments[..], [first, .., last] if is_library_name(first) && lists(MACROS, last))
}
