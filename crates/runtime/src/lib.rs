//! What compiled TERAS programs call, and the threads that they run on.
//!
//! Nothing unwinds through generated code. However a program ends, one of its threads reports an
//! [`Ending`] to the thread that called [`execute`], and runs no further. Nothing that the others do
//! afterwards is heard.

mod access;
mod failure;
mod fault;
mod foreign;
mod heap;
mod locals;
mod numbers;
mod process;
pub mod roles;
mod sanitize;
mod stack;
mod streams;
mod text;
mod threads;
mod volatile;
mod wipe;
mod wire;

pub use failure::{Failure, raise};
pub use foreign::foreign_function;
pub use numbers::{WideOperation, remainder_f32, remainder_f64, wide_operation};
pub use process::{Ending, Program, execute};
pub use sanitize::place_constant;
pub use stack::{STACK_ALIGN, STACK_SIZE, THREAD_WORDS};
pub use streams::flush_stdout;
pub use wipe::{wipe, wiping_substitutes};

/// The address of a function that the library declares in `extern "runtime"`.
pub fn function(name: &str) -> Option<usize> {
    let is_checked = heap::is_checked();
    let address = match name {
        "allocate" if is_checked => heap::checked::allocate as *const (),
        "reallocate" if is_checked => heap::checked::reallocate as *const (),
        "deallocate" if is_checked => heap::checked::deallocate as *const (),
        "allocate" => heap::allocate as *const (),
        "reallocate" => heap::reallocate as *const (),
        "deallocate" => heap::deallocate as *const (),
        _ if let Some(address) = access::function(name) => address,
        _ if let Some(address) = wire::function(name) => address,
        "compare_bytes" => text::compare_bytes as *const (),
        "write_stdout" => streams::write_stdout as *const (),
        "write_stderr" => streams::write_stderr as *const (),
        "flush_stdout" => streams::flush_stdout as *const (),
        "read_line" => streams::read_line as *const (),
        "argument_count" => process::argument_count as *const (),
        "argument" => process::argument as *const (),
        "exit" => process::exit as *const (),
        "copy_volatile" => volatile::copy as *const (),
        "monotonic_nanos" => process::monotonic_nanos as *const (),
        "system_nanos" => process::system_nanos as *const (),
        "sleep_nanos" => process::sleep_nanos as *const (),
        "start_thread" => threads::start as *const (),
        "new_thread_id" => threads::new_id as *const (),
        "thread_record" => threads::record as *const (),
        "find_local" => locals::find as *const (),
        "add_local" => locals::add as *const (),
        "drop_locals" => locals::drop_all as *const (),
        "yield_thread" => threads::yield_now as *const (),
        "processor_count" => threads::processor_count as *const (),
        "wait" => threads::wait as *const (),
        "wake" => threads::wake as *const (),
        "random_seed" => process::random_seed as *const (),
        "is_constant" => sanitize::is_constant as *const (),
        "refuse" => sanitize::refuse as *const (),
        "match_pattern" => sanitize::match_pattern as *const (),
        "is_json" => sanitize::is_json as *const (),
        "normalize" => sanitize::normalize as *const (),
        "percent_encode" => sanitize::percent_encode as *const (),
        "filter_markup" => sanitize::filter_markup as *const (),
        "format_f64" => numbers::format_f64 as *const (),
        "format_f32" => numbers::format_f32 as *const (),
        "parse_f64" => numbers::parse_f64 as *const (),
        "parse_f32" => numbers::parse_f32 as *const (),
        "math_f64" => numbers::math_f64 as *const (),
        "math_f32" => numbers::math_f32 as *const (),
        "char_has_property" => text::char_has_property as *const (),
        "find_text" => text::find_text as *const (),
        "change_case" => text::change_case as *const (),
        _ => return None,
    };
    Some(address as usize)
}

/// The address of `memmove`.
pub fn move_memory() -> usize {
    libc::memmove as *const () as usize
}

/// The address of `memset`.
pub fn fill_memory() -> usize {
    libc::memset as *const () as usize
}
