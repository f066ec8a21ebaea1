//! The role that is sufficient to run some code, and the role that is necessary.
//!
//! Both are found for instances, so a call needs what the closures and impls that it supplies need.
//! One search covers the whole program, as any code that becomes a pointer or a `dyn` value may be
//! what a call of one runs. Only an assertion, a restriction or a hover starts it.

mod check;
mod explain;
mod hover;
mod need;
mod outline;
mod program;
mod solve;

pub use check::check;
pub use hover::{RoleInfo, describe_call_roles, describe_roles};
