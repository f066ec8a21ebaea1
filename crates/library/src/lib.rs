//! The TERAS standard library, as embedded source.

#[cfg(test)]
mod template;
#[cfg(test)]
mod tests;

/// Every file of the crate `std`, as its path relative to `std/` and its text, sorted by path.
/// The root is `lib.teras`, and `mod name;` finds files as Rust does.
pub static FILES: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/files.rs"));
