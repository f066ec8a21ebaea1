//! Types, traits and type inference for TERAS.
//!
//! A *written* type keeps its lifetimes, labels, taints and rows. Inference and trait selection
//! work on *erased* types, which have none.

pub mod capability;
mod check;
pub mod decl;
pub mod display;
pub mod effects;
mod eval;
pub mod fold;
pub mod inclusion;
pub mod infer;
mod intern;
pub mod level;
pub mod lower;
mod marker_effect;
pub mod protocol;
pub mod resource;
pub mod roles;
pub mod subtype;
pub mod table;
#[cfg(test)]
mod tests;
pub mod traits;
mod ty;

pub use fold::{Flags, Fold, Folder};
pub use intern::{Interned, List};
pub use level::{Level, Taint};
pub use marker_effect::MarkerEffect;
pub use ty::*;
