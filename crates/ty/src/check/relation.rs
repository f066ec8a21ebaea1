//! The subtyping of lifetimes between two written types that are equal when erased.

use std::ops::Range;

use teras_hir::Db;
use teras_hir::store::Mutability;

use super::outlives::components;
use crate::traits::variance::{Variance, region_variances};
use crate::{Arg, Fold, Interned, Param, Region, Ty, TyKind};

/// Indices from here on stand for the `for` lifetimes of the types being related, in blocks.
const FIRST_BOUND: u32 = 1 << 20;
const BLOCK: u32 = 1 << 8;

/// Gathers what must outlive what for one type to fit where another, equal when erased, is expected.
pub(super) struct Relation<'db> {
    db: &'db dyn Db,
    needs: Vec<(Arg, Region)>,
    /// The lifetimes that may be chosen to make it fit.
    chosen: Vec<Range<u32>>,
    next_block: u32,
}

impl<'db> Relation<'db> {
    pub(super) fn new(db: &'db dyn Db, needs: Vec<(Arg, Region)>, chosen: Range<u32>) -> Self {
        Relation { db, needs, chosen: vec![chosen], next_block: FIRST_BOUND }
    }

    /// What must hold of the other lifetimes, however the chosen ones are chosen.
    pub(super) fn finish(self) -> Vec<(Arg, Region)> {
        let is_chosen = |arg| matches!(arg, Arg::Region(Region::Param(param)) if self.chosen.iter().any(|range| range.contains(&param.index)));
        let parts: Vec<(Arg, Region)> = (self.needs.iter())
            .flat_map(|&(longer, shorter)| {
                components(longer).into_iter().map(move |part| (part, shorter))
            })
            .collect();
        let mut needs = Vec::new();
        for &(start, first) in parts.iter().filter(|part| !is_chosen(part.0)) {
            let mut reached = vec![first];
            let mut next = 0;
            while let Some(&current) = reached.get(next) {
                next += 1;
                if !is_chosen(Arg::Region(current)) {
                    needs.push((start, current));
                    continue;
                }
                for &(longer, shorter) in &parts {
                    if longer == Arg::Region(current) && !reached.contains(&shorter) {
                        reached.push(shorter);
                    }
                }
            }
        }
        needs
    }

    /// Gives names to the lifetimes that a `fn` or `dyn` type binds.
    fn open(&mut self, ty: Ty, is_chosen: bool) -> TyKind {
        let first = self.next_block;
        self.next_block += BLOCK;
        self.chosen.extend(is_chosen.then_some(first..first + BLOCK));
        let opened = ty.map_regions(&mut |region, entered| match region {
            Region::Bound { depth, index } if depth + 1 == entered => Region::Param(Param {
                index: first + index % BLOCK,
                name: Interned::new("'_".into()),
            }),
            _ => region,
        });
        opened.kind()
    }

    /// `a` must serve for every choice of the lifetimes that `b` binds.
    fn under_binders(&mut self, a: Ty, b: Ty) {
        // Invariance doubles the work at each binder.
        if self.next_block > FIRST_BOUND + 1000 * BLOCK {
            return;
        }
        match (self.open(a, true), self.open(b, false)) {
            (TyKind::FnPtr(a), TyKind::FnPtr(b)) => {
                a.params
                    .iter()
                    .zip(b.params.iter())
                    .for_each(|(&a, &b)| self.types(a, b, Variance::Contravariant));
                self.types(a.result, b.result, Variance::Covariant);
            }
            (TyKind::Dyn(a), TyKind::Dyn(b)) => {
                self.regions(a.region, b.region, Variance::Covariant);
                if let (Some((_, a)), Some((_, b))) = (a.principal, b.principal) {
                    a.iter()
                        .zip(b.iter())
                        .for_each(|(&a, &b)| self.args(a, b, Variance::Invariant));
                }
                a.bindings
                    .iter()
                    .zip(b.bindings.iter())
                    .for_each(|(a, b)| self.types(a.1, b.1, Variance::Invariant));
            }
            _ => {}
        }
    }

    fn regions(&mut self, a: Region, b: Region, variance: Variance) {
        if matches!(variance, Variance::Covariant | Variance::Invariant) && a != b {
            self.needs.push((Arg::Region(a), b));
        }
        if matches!(variance, Variance::Contravariant | Variance::Invariant) && a != b {
            self.needs.push((Arg::Region(b), a));
        }
    }

    pub(super) fn args(&mut self, a: Arg, b: Arg, variance: Variance) {
        match (a, b) {
            (Arg::Type(a), Arg::Type(b)) => self.types(a, b, variance),
            (Arg::Region(a), Arg::Region(b)) => self.regions(a, b, variance),
            _ => {}
        }
    }

    pub(super) fn types(&mut self, a: Ty, b: Ty, variance: Variance) {
        let through = |mutability| {
            variance.then(if mutability == Mutability::Shared {
                Variance::Covariant
            } else {
                Variance::Invariant
            })
        };
        match (a.kind(), b.kind()) {
            _ if a == b => {}
            (TyKind::Labeled(a, _) | TyKind::Tainted(a, _), _) => self.types(a, b, variance),
            (_, TyKind::Labeled(b, _) | TyKind::Tainted(b, _)) => self.types(a, b, variance),
            (TyKind::Ref(p, mutability, a), TyKind::Ref(q, _, b)) => {
                self.regions(p, q, variance);
                self.types(a, b, through(mutability));
            }
            (TyKind::RawPtr(mutability, a), TyKind::RawPtr(_, b)) => {
                self.types(a, b, through(mutability))
            }
            (TyKind::Array(a, _), TyKind::Array(b, _)) | (TyKind::Slice(a), TyKind::Slice(b)) => {
                self.types(a, b, variance)
            }
            (TyKind::Tuple(a), TyKind::Tuple(b)) => {
                a.iter().zip(b.iter()).for_each(|(&a, &b)| self.types(a, b, variance))
            }
            (TyKind::Adt(adt, a), TyKind::Adt(other, b)) if adt == other => {
                for ((&a, &b), &own) in a.iter().zip(b.iter()).zip(region_variances(self.db, adt)) {
                    self.args(a, b, variance.then(own));
                }
            }
            (TyKind::FnPtr(_), TyKind::FnPtr(_)) | (TyKind::Dyn(_), TyKind::Dyn(_)) => {
                if matches!(variance, Variance::Covariant | Variance::Invariant) {
                    self.under_binders(a, b);
                }
                if matches!(variance, Variance::Contravariant | Variance::Invariant) {
                    self.under_binders(b, a);
                }
            }
            _ => {}
        }
    }
}
