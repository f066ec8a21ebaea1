//! Levels, taint and effects of TERAS bodies, with the reasons for each.

use teras_hir::{Db, DefId, Diagnostic, Related, Site};

/// A value's type with its inferred labels, and why it has them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ValueInfo {
    /// Such as `Vec<Labeled<u64, User>>`.
    pub ty: String,
    pub why: Vec<Reason>,
}

/// The shortest chain from the origin of one label to the value.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reason {
    /// Such as `User` or `tainted by UserInput`.
    pub label: String,
    pub steps: Vec<Related>,
}

/// The flow and effect errors of an item.
pub fn diagnostics(_db: &dyn Db, _def: DefId) -> &[Diagnostic] {
    &[]
}

/// Describes the binding or expression at `site`, if it has a value.
pub fn describe_value(_db: &dyn Db, _site: Site) -> Option<ValueInfo> {
    None
}

/// A function's written or inferred row, such as `{IO}`.
pub fn describe_row(_db: &dyn Db, _function: DefId) -> String {
    "{}".to_string()
}

/// The row of the call at `site`, with those of the closures and impls that it supplies.
pub fn describe_call_row(_db: &dyn Db, _site: Site) -> Option<String> {
    None
}

/// Whether the operation at `site` runs on labeled or tainted data, so that a panic under it must
/// withhold its message.
pub fn withholds_panic(_db: &dyn Db, _site: Site) -> bool {
    false
}
