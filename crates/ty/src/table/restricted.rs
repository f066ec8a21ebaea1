//! A restricted type implements the traits between its braces as its resource does.

use super::select::Outcome;
use super::{Origin, Table};
use crate::lower::replace;
use crate::traits::ImplSource;
use crate::{TraitRef, resource};

impl Table<'_> {
    pub(super) fn by_restriction(
        &mut self,
        goal: TraitRef,
        origin: Origin,
        is_for_projection: bool,
    ) -> Option<Outcome> {
        let self_ty = goal.self_ty();
        let inherited = resource::inherited(self.db, self_ty).into_iter();
        let namesakes = inherited.filter(|bound| bound.def == goal.def).map(|bound| bound.args);
        Some(
            match (self.only_fitting(goal.args, namesakes)?, resource::wrapped(self.db, self_ty)) {
                (Outcome::By(_), Some(inner)) => {
                    let goal =
                        self.resolve(replace(self.resolve(goal), self.resolve(self_ty), inner));
                    self.select(goal, origin.deeper(), is_for_projection)
                }
                (Outcome::By(_), None) => Outcome::By(ImplSource::Dyn),
                (outcome, _) => outcome,
            },
        )
    }
}
