//! Whether one interface can stand wherever another did, by the component model's subtyping.
//!
//! Readers put both interfaces into one `Model`, and `compare` finds every place where they differ.
//! What only TERAS can say, such as a level, is a `Mark` that the caller's `Judge` compares.

mod component;
mod model;
mod report;
mod show;
mod subtype;
mod wit;

pub use model::*;
pub use report::{Finding, Report, Step};
pub use subtype::{Judge, NoMarks, Rules, compare, short_name};
pub use wit::{Files, Package, WitError};
