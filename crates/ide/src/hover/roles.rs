//! The sufficient and the necessary role, in the hovers of functions and calls.

use teras_flow::RoleInfo;
use teras_hir::Db;

use super::Hover;
use crate::guard;

pub(super) const REASON: &str = "a role is needed";
const SUFFICIENT: &str = "Sufficient role";
const NECESSARY: &str = "Necessary role";

/// A call's roles take the place of its function's.
pub(super) fn add(db: &dyn Db, hover: &mut Hover, describe: impl FnOnce() -> Option<RoleInfo>) {
    let Ok(Some(RoleInfo { sufficient, necessary, steps })) = guard::contain(describe) else {
        return;
    };
    hover.facts.retain(|fact| fact.0 != SUFFICIENT && fact.0 != NECESSARY);
    hover.facts.extend([(SUFFICIENT, sufficient), (NECESSARY, necessary)]);
    hover.why.retain(|why| why.label != REASON);
    hover
        .why
        .extend(super::located(db, vec![teras_flow::Reason { label: REASON.to_owned(), steps }]));
}
