//! Types, traits and type inference for TERAS.
//!
//! A *written* type keeps its lifetimes, labels, taints and rows. Inference and trait selection
//! work on *erased* types, which have none.

pub mod decl;
pub mod infer;
mod intern;
pub mod level;
pub mod table;
pub mod traits;
mod ty;

pub use intern::{Interned, List};
pub use level::{Level, Taint};
pub use ty::*;
