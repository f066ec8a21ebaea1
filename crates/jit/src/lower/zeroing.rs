//! Zeroes the memory that a secret leaves.
//!
//! Each wipe is a call of the runtime that takes the memory's address, so neither `optimize` nor
//! Cranelift can remove it or keep the memory out of its reach.

use teras_ty::TyKind;

use super::builder::Builder;
use super::place::Place;
use crate::ir::{Convention, Instruction, Program, Value};
use crate::layout::Laid;

impl Builder<'_, '_> {
    pub fn wipe(&mut self, start: Value, size: Value) {
        self.call_host(teras_runtime::wipe as *const () as usize, &[start, size], &[]);
    }

    fn wipe_place(&mut self, place: Place) {
        if place.layout.size > 0 {
            let start = self.address_value(place.address);
            self.wipe(start, Value::word(place.layout.size.into()));
        }
    }

    /// Follows the last read of a value that has moved away.
    pub fn vacate(&mut self, place: Place) {
        let layout = place.layout;
        if !(layout.is_zeroed || self.zeroes_moves && is_content(layout)) {
            return;
        }
        self.wipe_place(place);
        // The enum that held it may yet be asked for its variant, so that its other fields are dropped.
        if let Some(niche) = layout.niche.filter(|niche| niche.first == 0) {
            self.store(
                place.address.plus(niche.leaf.offset),
                Value::int(niche.leaf.ty, niche.count),
            );
        }
    }

    /// Follows the destructors of a value's fields.
    pub fn wipe_dropped(&mut self, place: Place) {
        if matches!(place.layout.ty.kind(), TyKind::Adt(def, _) if def.has_attr(self.db, "zeroed"))
        {
            self.wipe_place(place);
        }
    }
}

/// Whether a secret could be made of it.
fn is_content(layout: Laid) -> bool {
    !matches!(layout.ty.kind(), TyKind::Ref(..) | TyKind::RawPtr(..))
}

/// Makes a program that has secrets zero every heap block that it frees or outgrows. That covers
/// the buffer of a secret before it was hidden, and every copy computed from one.
pub fn wipe_freed_blocks(program: &mut Program) {
    program.wipes_heap = true;
    let substitutes = teras_runtime::wiping_substitutes();
    let blocks = program.functions.iter_mut().flat_map(|function| &mut function.blocks);
    for instruction in blocks.flat_map(|block| &mut block.instructions) {
        if let Instruction::Call(call) = instruction
            && call.convention == Convention::Host
            && let Some(&(_, wiping)) =
                substitutes.iter().find(|(plain, _)| call.callee == Value::word(*plain as u64))
        {
            call.callee = Value::word(wiping as u64);
        }
    }
}
