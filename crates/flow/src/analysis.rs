//! The solved graph of one item, as a query.

use teras_hir::{Db, DefId};

use crate::build::{Builder, Constraints};
use crate::label::{Dimension, Order};
use crate::solve::Solution;

#[derive(Debug, Default)]
pub struct Analysis {
    pub constraints: Constraints,
    pub solution: Solution,
    pub order: Order,
}

/// `None` for an item without a body, or one that has nothing of this dimension.
pub fn analysis(db: &dyn Db, def: DefId, dimension: Dimension) -> Option<&Analysis> {
    match dimension {
        Dimension::Level => levels(db, def).as_ref(),
        Dimension::Taint if levels(db, def).as_ref()?.constraints.mentions_taint => {
            taints(db, def).as_ref()
        }
        Dimension::Row if levels(db, def).as_ref()?.constraints.mentions_rows => {
            rows(db, def).as_ref()
        }
        // The library's marks are trusted, as its rows are.
        Dimension::Timing
            if !def.is_in_library(db)
                && (levels(db, def).as_ref()?.constraints.mentions_timing
                    || crate::timing::contract(db, def).is_some()) =>
        {
            timings(db, def).as_ref()
        }
        Dimension::Taint | Dimension::Row | Dimension::Timing => None,
    }
}

#[salsa::tracked(no_eq)]
fn levels(db: &dyn Db, def: DefId) -> Option<Analysis> {
    analyze(db, def, Dimension::Level)
}

#[salsa::tracked(no_eq)]
fn taints(db: &dyn Db, def: DefId) -> Option<Analysis> {
    analyze(db, def, Dimension::Taint)
}

#[salsa::tracked(no_eq)]
fn timings(db: &dyn Db, def: DefId) -> Option<Analysis> {
    analyze(db, def, Dimension::Timing)
}

/// Reads no summary of effects, so that summaries can read it.
#[salsa::tracked(no_eq)]
pub fn rows(db: &dyn Db, def: DefId) -> Option<Analysis> {
    analyze(db, def, Dimension::Row)
}

fn analyze(db: &dyn Db, def: DefId, dimension: Dimension) -> Option<Analysis> {
    let bodies = teras_mir::mir(db, def)?;
    let mut builder = Builder::new(db, def, dimension);
    builder.add_bodies(bodies);
    let solution = builder.solve();
    let mut constraints = builder.out;
    if constraints.graph.sources.is_empty() {
        // Most bodies have no labels, and only this much is ever asked about them.
        constraints.lifts.retain(|lift| !lift.cells.is_empty());
        constraints.lifts.shrink_to_fit();
        constraints = Constraints {
            lifts: constraints.lifts,
            releases: constraints.releases,
            mentions_taint: constraints.mentions_taint,
            mentions_timing: constraints.mentions_timing,
            mentions_rows: constraints.mentions_rows,
            is_too_large: constraints.is_too_large,
            ..Constraints::default()
        };
    }
    Some(Analysis { constraints, solution, order: builder.order })
}
