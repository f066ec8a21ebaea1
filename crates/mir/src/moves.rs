//! Which parts of each local hold a value at each point, and the errors that follow from it.

mod check;
mod paths;
mod report;
mod state;

pub(crate) use check::check;
pub(crate) use paths::{Lookup, MovePaths, PathId, Step};
pub(crate) use state::{Initialization, State};
