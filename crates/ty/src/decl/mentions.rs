//! Which generic parameters a value mentions.

use rustc_hash::FxHashSet;

use crate::level::TaintSource;
use crate::{Const, Fold, Folder, Level, Predicate, Region, Row, Taint, Ty, TyKind};

/// The indices of the parameters, of any kind, that a value mentions.
pub(crate) fn params_in(value: impl Fold, enters_projections: bool) -> FxHashSet<u32> {
    let mut search = Params { found: FxHashSet::default(), enters_projections };
    value.fold(&mut search);
    search.found
}

struct Params {
    found: FxHashSet<u32>,
    enters_projections: bool,
}

impl Folder for Params {
    fn ty(&mut self, ty: Ty) -> Ty {
        match ty.kind() {
            TyKind::Param(param) => _ = self.found.insert(param.index),
            TyKind::Projection(..) if !self.enters_projections => {}

            _ => _ = ty.fold_parts(self),
        }
        ty
    }

    fn region(&mut self, region: Region) -> Region {
        if let Region::Param(param) = region {
            self.found.insert(param.index);
        }
        region
    }

    fn constant(&mut self, constant: Const) -> Const {
        if let Const::Param(param) = constant {
            self.found.insert(param.index);
        }
        constant
    }

    fn level(&mut self, level: Level) -> Level {
        match level {
            Level::Param(param) => _ = self.found.insert(param.index),
            Level::Join(sides) | Level::Meet(sides) => _ = sides.map(|side| self.level(side)),
            _ => {}
        }
        level
    }

    fn taint(&mut self, taint: Taint) -> Taint {
        for source in taint.iter() {
            if let TaintSource::Param(param) = source {
                self.found.insert(param.index);
            }
        }
        taint
    }

    fn row(&mut self, row: Row) -> Option<Row> {
        self.found.extend(row.tail.map(|tail| tail.index));
        Some(row.fold_parts(self))
    }
}

/// Adds the parameters that bindings such as `I: Iterator<Item = T>` fix in terms of known ones.
pub(crate) fn add_determined(known: &mut FxHashSet<u32>, predicates: &[Predicate]) {
    loop {
        let before = known.len();
        for &predicate in predicates {
            match predicate {
                Predicate::Projection { args, ty, .. }
                    if params_in(args, true).is_subset(known) =>
                {
                    known.extend(params_in(ty, false));
                }
                Predicate::Trait(bound, Some(row))
                    if params_in(bound.self_ty(), true).is_subset(known) =>
                {
                    known.extend(params_in(row, false));
                }
                _ => {}
            }
        }
        if known.len() == before {
            return;
        }
    }
}
