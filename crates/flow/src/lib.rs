//! Levels, taint and effects of TERAS bodies, with the reasons for each.
//!
//! Labels are inferred as Rust infers lifetimes. Each position of each local's type gets a node,
//! and assignments, calls and branches give the edges. The least solution is what hover shows, an
//! edge into a written label that is too low is an error, and the shortest path is the explanation.

mod analysis;
mod build;
mod check;
mod control;
mod effects;
mod explain;
mod graph;
mod hover;
pub mod interface;
mod label;
mod products;
mod reason;
mod roles;
mod row;
mod shape;
mod solve;
mod timing;
mod usage;

use rustc_hash::FxHashSet;
use teras_hir::{Db, DefId, Site};
use teras_ty::decl;

pub use crate::check::diagnostics;
pub use crate::effects::{calls, used_capabilities};
pub use crate::explain::desugaring;
pub use crate::hover::{Reason, ValueInfo, describe_value};
use crate::label::Dimension;
pub use crate::roles::{RoleInfo, describe_call_roles, describe_roles};
pub use crate::row::reasons::{describe_handler, explain_call_row, explain_row};

/// A function's written or inferred row, such as `{IO}`.
pub fn describe_row(db: &dyn Db, function: DefId) -> String {
    match decl::fn_sig(db, function).row {
        Some(row) => row.display(db),
        None => row::show(db, &row::of_function(db, function)),
    }
}

/// The row of the call at `site`, with those of the closures and impls that it supplies.
pub fn describe_call_row(db: &dyn Db, site: Site) -> Option<String> {
    row::of_call(db, site).map(|entries| row::show(db, &entries))
}

/// Whether the operation at `site` runs on labeled or tainted data, so that a panic under it must
/// withhold its message.
pub fn withholds_panic(db: &dyn Db, site: Site) -> bool {
    withholds_reason(db, site) || withholding_sites(db, site.def, Dimension::Taint).contains(&site)
}

/// The same for labeled data alone. The reason that a sanitizer gives is never tainted.
pub fn withholds_reason(db: &dyn Db, site: Site) -> bool {
    withholding_sites(db, site.def, Dimension::Level).contains(&site)
}

#[salsa::tracked]
fn withholding_sites(db: &dyn Db, def: DefId, dimension: Dimension) -> FxHashSet<Site> {
    let solved = analysis::analysis(db, def, dimension).into_iter();
    let labeled = solved.flat_map(|solved| {
        let fallible = solved.constraints.fallible.iter();
        fallible.filter(|(_, nodes)| nodes.iter().any(|node| solved.solution.is_labeled(*node)))
    });
    labeled.map(|(site, _)| *site).collect()
}
