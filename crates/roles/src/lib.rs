//! The boolean algebra of roles, for the checker and the runtime alike.
//!
//! A role is a set of permissions, and so a boolean function, kept as a decision diagram. A declared
//! role is its own variable joined with all that it dominates. That builds the axioms in, so roles
//! are equivalent exactly when their diagrams are equal.

mod algebra;
mod parse;
mod role;
mod simplify;
mod term;
#[cfg(test)]
mod tests;

pub use algebra::{Algebra, Declaration, MOST_AMPLIFICATIONS};
pub use role::{Modifier, Role, TooLarge};
pub use term::Term;
