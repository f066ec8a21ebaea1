//! What must hold for a type to exist at all.

use rustc_hash::FxHashSet;
use teras_hir::Db;

use super::{Cause, Table};
use crate::traits::{self, environment};
use crate::{Fold, Predicate, TraitRef, Ty, TyKind};

/// Gathers requirements, each type's only the first time that it is met.
#[derive(Default)]
pub(crate) struct Requirements {
    seen: FxHashSet<Ty>,
    predicates: Vec<Predicate>,
    /// The `dyn` types whose trait cannot be used so.
    incompatible: Vec<TraitRef>,
}

impl Requirements {
    fn add(&mut self, db: &dyn Db, ty: Ty) {
        if ty.size() == 1 && !matches!(ty.kind(), TyKind::Adt(..) | TyKind::Dyn(_))
            || !self.seen.insert(ty)
        {
            return;
        }
        ty.map_types(&mut |part| {
            self.add(db, part);
            part
        });
        let mut sized = |parts: &[Ty]| {
            let goal = |&part| {
                Some(Predicate::Trait(TraitRef::new(environment::known(db).sized?, &[part]), None))
            };
            self.predicates.extend(parts.iter().filter_map(goal));
        };
        match ty.kind() {
            TyKind::Array(element, _) | TyKind::Slice(element) => sized(&[element]),
            TyKind::Tuple(items) => sized(&items[..items.len().saturating_sub(1)]),
            TyKind::Adt(def, args) | TyKind::Projection(def, args) => {
                let predicates = environment::erased_predicates(db, def).iter();
                self.predicates.extend(predicates.map(|predicate| predicate.substitute(&args)));
            }
            TyKind::Dyn(object) => {
                let principal = object.trait_ref(ty);
                self.incompatible.extend(
                    principal.filter(|own| traits::dyn_incompatibility(db, own.def).is_some()),
                );
            }
            _ => {}
        }
    }

    /// Takes a type to be checked elsewhere.
    pub(crate) fn assume(&mut self, db: &dyn Db, ty: Ty) {
        self.add(db, ty);
        self.predicates.clear();
        self.incompatible.clear();
    }

    /// Requires what an erased type and its parts need, apart from the parts met before.
    pub(crate) fn require(&mut self, table: &mut Table<'_>, ty: Ty, cause: Cause) {
        self.add(table.db, ty);
        for predicate in self.predicates.drain(..) {
            table.require(predicate, cause);
        }
        for principal in self.incompatible.drain(..) {
            let predicate = Predicate::Trait(principal, None);
            let origin = table.origin(predicate, cause);
            table.fail(predicate, None, origin);
        }
    }
}

impl Table<'_> {
    /// Requires the bounds of each type that an erased type is made of.
    pub fn require_well_formed(&mut self, ty: Ty, cause: Cause) {
        let ty = self.resolve(ty);
        Requirements::default().require(self, ty, cause);
    }
}
