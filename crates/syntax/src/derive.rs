//! The source text of derived impls.

use crate::ast;

pub const DERIVES: &[&str] =
    &["Clone", "Copy", "Debug", "Default", "PartialEq", "Eq", "PartialOrd", "Ord", "Hash"];

/// The text of one `impl` item, to be resolved in the scope of `adt`; or why there is none.
pub fn expand(_adt: &ast::Adt, _derive: &str) -> Result<String, String> {
    todo!()
}
