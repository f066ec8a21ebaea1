//! Reading, writing and borrowing the places of one body.

use fixedbitset::FixedBitSet;
use teras_ty::{Ty, TyKind};

use super::frame::Frame;
use super::value::{DEEPEST, Location, State, Value};
use crate::access::AccessKind;
use crate::body::*;
use crate::graph::index;

impl Frame<'_, '_> {
    pub fn place_ty(&self, place: &Place) -> Ty {
        self.concrete(place.ty(&self.draft.body))
    }

    /// `None` for a place that is not followed on its own. If it may be written, whatever holds it
    /// is forgotten.
    pub fn locate(&self, state: &mut State, place: &Place, is_written: bool) -> Option<Location> {
        let kinds = &self.analysis.kinds;
        let root = self.concrete(self.draft.body.locals[place.local].ty);
        let mut location = Location::whole(index(place.local) as u32, root);
        for projection in &place.projections {
            let ty = location.ty();
            let count = || kinds.parts(ty, 0).map(|parts| parts.len() as u64);
            let part = match (projection.kind, ty.kind()) {
                (ProjectionKind::Deref, TyKind::Ref(..) | TyKind::RawPtr(..)) => {
                    let Value::Ref { target, .. } = state.read(kinds, &location) else {
                        return None;
                    };
                    location = Location::clone(&target);
                    continue;
                }
                (ProjectionKind::Deref, _) => Some((0, 0)),
                (ProjectionKind::Field { variant, index }, _) => {
                    (!kinds.is_opaque(ty)).then_some((variant, index))
                }
                (ProjectionKind::ConstantIndex { offset, from_end }, _) => {
                    count().map(|count| (0, if from_end { count - offset } else { offset } as u32))
                }
                (ProjectionKind::Index(_) | ProjectionKind::Subslice { .. }, _) => None,
            };
            let Some((variant, index)) = part.filter(|_| location.steps.len() < DEEPEST) else {
                if is_written {
                    state.forget(kinds, &location);
                }
                return None;
            };
            location.steps.push((variant, index, self.concrete(projection.ty)));
        }
        Some(location)
    }

    pub fn operand(&mut self, state: &mut State, operand: &Operand) -> Value {
        let ty = self.concrete(operand.ty(&self.draft.body));
        if let TyKind::FnDef(def, args) = ty.kind() {
            self.follow_function(def, args, operand.site);
        }
        let kinds = &self.analysis.kinds;
        match &operand.kind {
            OperandKind::Constant(Constant::Scalar(bits), _) if ty == Ty::bool() => {
                Value::Number(*bits as u32)
            }
            OperandKind::Constant(Constant::Item(def, args), _) => {
                let value = Value::unknown(kinds, ty);
                self.follow_function(*def, self.concrete(*args), operand.site);
                value
            }
            OperandKind::Constant(..) => Value::unknown(kinds, ty),
            OperandKind::Copy(place) => match self.locate(state, place, false) {
                Some(location) => state.read(kinds, &location),
                None => Value::unknown(kinds, ty),
            },
            OperandKind::Move(place) => match self.locate(state, place, false) {
                Some(location) => state.write(kinds, &location, Value::Nothing),
                None => self.move_elements(state, place).unwrap_or_else(|| {
                    // Whatever references it holds are no longer followed.
                    self.locate(state, place, true);
                    Value::unknown(kinds, ty)
                }),
            },
        }
    }

    /// Moves the `rest @ ..` of a pattern out of an array.
    fn move_elements(&self, state: &mut State, place: &Place) -> Option<Value> {
        let kinds = &self.analysis.kinds;
        let (last, outer) = place.projections.split_last()?;
        let ProjectionKind::Subslice { from, trim } = last.kind else { return None };
        let array =
            self.locate(state, &Place { local: place.local, projections: outer.to_vec() }, false)?;
        let end = kinds.parts(array.ty(), 0)?.len().checked_sub(trim as usize)?;
        let mut elements = state.read(kinds, &array).parts(kinds, array.ty(), 0);
        let moved = elements.get_mut(from as usize..end)?.iter_mut().map(std::mem::take).collect();
        state.write(kinds, &array, Value::Parts(0, elements.into()));
        Some(Value::Parts(0, moved))
    }

    pub fn borrow(&self, state: &mut State, place: &Place, is_mutable: bool) -> Value {
        let kinds = &self.analysis.kinds;
        let ty = self.place_ty(place);
        let is_relevant = kinds.mentions_linear(ty);
        let is_written = is_mutable || is_relevant && kinds.is_filled_when_shared(ty);
        let Some(location) = self.locate(state, place, is_written) else { return Value::Nothing };
        if is_written && !(is_mutable && is_relevant) {
            state.forget(kinds, &location);
        }
        if is_relevant { Value::reference(location, is_mutable) } else { Value::Nothing }
    }
}

/// For each block, the locals that may be read from its start on. One that is borrowed always is.
pub(super) fn live_locals(body: &Body, order: &[BlockId]) -> Vec<FixedBitSet> {
    let none = FixedBitSet::with_capacity(body.locals.len());
    let (mut live, mut written) =
        (vec![none.clone(); body.blocks.len()], vec![none.clone(); body.blocks.len()]);
    let mut always = none;
    always.insert(index(body.result));
    for &block in order {
        let (live, written) = (&mut live[index(block)], &mut written[index(block)]);
        body.blocks[block].accesses(|_, access| {
            let local = index(access.local);
            let is_indirect =
                access.projections.first().is_some_and(|first| first.kind == ProjectionKind::Deref)
                    && matches!(body.locals[access.local].ty.kind(), TyKind::Ref(..));
            match access.kind {
                AccessKind::Borrow(_) | AccessKind::RawBorrow(_) if !is_indirect => {
                    always.insert(local)
                }
                AccessKind::Write if access.projections.is_empty() => written.insert(local),
                AccessKind::StorageLive | AccessKind::StorageDead => {}
                _ if written.contains(local) => {}
                _ => live.insert(local),
            }
        });
    }
    let mut is_changed = true;
    while std::mem::take(&mut is_changed) {
        for &block in order.iter().rev() {
            for next in body.blocks[block].terminator.kind.successors() {
                let mut later = live[index(next)].clone();
                later.difference_with(&written[index(block)]);
                is_changed |= !later.is_subset(&live[index(block)]);
                live[index(block)].union_with(&later);
            }
        }
    }
    live.iter_mut().for_each(|live| live.union_with(&always));
    live
}
