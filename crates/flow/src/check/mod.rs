//! The errors that follow from an item's solved graphs and from its effects.

mod abandoning;
mod capability_rows;
mod declarations;
mod deferred;
mod effect_labels;
mod exact;
mod handlers;
mod hidden_rows;
mod leaks;
mod orderings;
mod quiet;
mod releases;
mod rows;
mod timing;
mod wire;

use teras_hir::{Code, Db, DefId, Diagnostic, Site};

pub use self::rows::allows;
use crate::analysis::analysis;
use crate::label::Dimension;

/// The flow and effect errors of an item.
#[salsa::tracked(returns(deref))]
pub fn diagnostics(db: &dyn Db, def: DefId) -> Vec<Diagnostic> {
    let mut found = Vec::new();
    declarations::check(db, def, &mut found);
    wire::check(db, def, &mut found);
    orderings::check(db, def, &mut found);
    crate::roles::check(db, def, &mut found);
    for dimension in [Dimension::Level, Dimension::Taint, Dimension::Row, Dimension::Timing] {
        let Some(solved) = analysis(db, def, dimension) else { continue };
        if solved.constraints.is_too_large {
            let message =
                format!("the types in `{}` are too large to check for leaks", def.name(db));
            return vec![Diagnostic::error(Code::LimitExceeded, Site::name(def), message)];
        }
        match dimension {
            Dimension::Row => {
                rows::check_pointers(db, def, solved, &mut found);
                hidden_rows::check(db, def, solved, &mut found);
            }
            Dimension::Level | Dimension::Taint => {
                leaks::check(db, def, dimension, solved, &mut found);
                exact::check(db, dimension, solved, &mut found);
            }
            Dimension::Timing => timing::check(db, def, solved, &mut found),
        }
        if dimension == Dimension::Level {
            releases::check(db, solved, &mut found);
            crate::products::check(db, def, &mut found);
            timing::check_barriers(db, def, &mut found);
            deferred::check(db, def, &mut found);
            rows::check(db, def, &mut found);
            handlers::check(db, def, &mut found);
            abandoning::check(db, def, &mut found);
        }
    }
    effect_labels::check(db, def, &mut found);
    found
}
