//! Whether an access to one place can reach another place in the same local.

use std::cell::OnceCell;

use rustc_hash::FxHashMap;
use teras_hir::store::{BindingId, Pat};
use teras_hir::{Node, Site, Store};
use teras_ty::{Ty, TyKind};

use super::loans::Touch;
use super::typing::Loan;
use crate::access::AccessKind;
use crate::body::*;
use crate::source_place::Names;
use crate::types;

/// How far an access goes into its place.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Reach {
    /// Its own bytes.
    Surface,
    /// Also what its boxes hold, and whatever its destructors can get at.
    Owned,
    Everything,
}

pub(super) struct Overlap<'a> {
    names: &'a Names<'a>,
    /// For each variable in slice patterns, how many elements each needs, the innermost first.
    least_lengths: OnceCell<FxHashMap<BindingId, Vec<u64>>>,
}

impl<'a> Overlap<'a> {
    pub fn new(names: &'a Names<'a>) -> Overlap<'a> {
        Overlap { names, least_lengths: OnceCell::new() }
    }

    pub fn reaches(&self, touch: &Touch, reach: Reach, loan: &Loan) -> bool {
        let (touched, lent) = (touch.access.projections, &loan.place.projections[..]);
        let mut base = self.names.draft.body.locals[loan.place.local].ty;
        for (position, (a, b)) in touched.iter().zip(lent).enumerate() {
            let least_len = || {
                let own = self.least_length(touch.statement, &touched[position + 1..]);
                own.max(self.least_length(loan.site, &lent[position + 1..]))
            };
            match (a.kind, b.kind) {
                (a, b) if a == b => {}
                (ProjectionKind::Field { .. }, _) => return self.names.types.is_union(base),
                (a, b) if !elements_may_meet(a, b, base, least_len) => return false,
                (ProjectionKind::Subslice { .. }, _) | (_, ProjectionKind::Subslice { .. }) => {
                    return true;
                }
                _ => {}
            }
            base = a.ty;
        }
        let Some(further) = lent.get(touched.len()..).filter(|rest| !rest.is_empty()) else {
            return true;
        };
        // No borrow of an element can change a length.
        let is_length = touch.access.kind == AccessKind::Inspect && types::element(base).is_some();
        !is_length && self.extends(base, further, reach)
    }

    /// Whether the loan is of something that ends with its local.
    pub fn is_owned(&self, loan: &Loan) -> bool {
        let whole = self.names.draft.body.locals[loan.place.local].ty;
        self.extends(whole, &loan.place.projections, Reach::Owned)
    }

    /// Whether an access to a place of type `base` goes along all of these steps.
    fn extends(&self, mut base: Ty, steps: &[Projection], reach: Reach) -> bool {
        for step in steps {
            match (step.kind, reach) {
                (ProjectionKind::Deref, Reach::Surface) => return false,
                (ProjectionKind::Deref, Reach::Owned) if matches!(base.kind(), TyKind::Ref(..)) => {
                    return false;
                }
                (ProjectionKind::Field { .. }, Reach::Owned)
                    if self.names.types.has_destructor(base) =>
                {
                    return true;
                }
                _ => base = step.ty,
            }
        }
        true
    }

    /// What the pattern around the variable at `site` shows of the slice that `rest` leads into.
    fn least_length(&self, site: Site, rest: &[Projection]) -> u64 {
        let Node::Binding(binding) = site.node else { return 0 };
        let is_in_slice = |step: &&Projection| {
            matches!(
                step.kind,
                ProjectionKind::ConstantIndex { .. } | ProjectionKind::Subslice { .. }
            )
        };
        let lengths = self.least_lengths.get_or_init(|| least_lengths(self.names.store));
        let nesting = rest.iter().filter(is_in_slice).count();
        lengths.get(&binding).and_then(|all| all.get(nesting)).copied().unwrap_or(0)
    }
}

fn elements_may_meet(
    a: ProjectionKind,
    b: ProjectionKind,
    base: Ty,
    least_len: impl Fn() -> u64,
) -> bool {
    use ProjectionKind::{ConstantIndex, Subslice};
    let range = |kind, len: u64| match kind {
        ConstantIndex { offset, from_end: false } => offset..offset + 1,
        ConstantIndex { offset, from_end: true } => {
            len.saturating_sub(offset)..(len + 1).saturating_sub(offset)
        }
        Subslice { from, trim } => from..len.saturating_sub(trim),
        _ => 0..u64::MAX,
    };
    let meet_at = |len| {
        let (a, b) = (range(a, len), range(b, len));
        a.start.max(b.start) < a.end.min(b.end)
    };
    if let Some(len) = types::array_len(base) {
        return meet_at(len);
    }
    match (a, b) {
        (ConstantIndex { offset: a, from_end }, ConstantIndex { offset: b, from_end: other })
            if from_end != other =>
        {
            a + b >= least_len()
        }
        _ => meet_at(u64::from(u32::MAX)),
    }
}

fn least_lengths(store: &Store) -> FxHashMap<BindingId, Vec<u64>> {
    let mut lengths: FxHashMap<BindingId, Vec<u64>> = FxHashMap::default();
    // A pattern comes after those inside it.
    for (id, pat) in store.pats.iter() {
        let Pat::Slice { prefix, suffix, .. } = pat else { continue };
        let mut pending = vec![id];
        while let Some(inner) = pending.pop() {
            if let Pat::Bind { binding, .. } = store.pats[inner] {
                lengths.entry(binding).or_default().push((prefix.len() + suffix.len()) as u64);
            }
            pending.extend(store.pats[inner].subpatterns());
        }
    }
    lengths
}
