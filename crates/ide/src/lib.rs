//! What a user asks of a program: its errors, what is at a place and why, and how to repair it.
//!
//! Answers are plain data with byte offsets. The terminal and the editor show the same ones.

mod analysis;
mod check;
mod compat;
mod diagnostic;
mod fixes;
pub mod guard;
mod hover;
mod lints;
mod roots;
mod runnables;
mod source;
#[cfg(test)]
mod tests;
mod tree;

pub use analysis::{Analysis, Buffers};
pub use compat::Unreadable;
pub use diagnostic::{Diagnostic, Step};
pub use fixes::{Edit, Fix, FixRequest, Scratch};
pub use hover::{Hover, Why};
pub use runnables::{Runnable, RunnableKind};
pub use salsa::{CancellationToken, Cancelled};
pub use source::{Encoding, Lines, Position, Source, Span};
pub use teras_hir::Severity;
pub use teras_hir::database::{LIBRARY_FOLDER, Library, decode, normalize};

/// The extension of source files, without its dot.
pub const EXTENSION: &str = "teras";
