//! Files, items, names and bodies of a TERAS program.
//!
//! Only source maps hold text offsets, so an edit inside one body changes no other result.

pub mod database;
pub mod diagnostic;
pub mod effects;
mod half_typed;
pub mod ids;
mod items;
pub mod lang;
mod locate;
mod lower;
mod manifest;
pub mod permissions;
mod report;
pub mod resolve;
pub mod resources;
pub mod roles;
pub mod signature;
pub mod store;

pub use database::Database;
pub use diagnostic::{Code, Diagnostic, FileRange, FixHint, Node, Related, Severity, Site};
pub use ids::{Crate, Db, DefId, DefKind, File, Name};
pub use items::Visibility;
pub use items::implements::Implements;
pub use items::scan::parse;
pub use lang::{LangItem, lang_item};
pub use manifest::MANIFEST_NAME;
pub use signature::{Signature, signature};
pub use store::{Body, Store, body};
