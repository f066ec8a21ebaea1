//! Reads and writes the tags of enums.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{Opcode, Type, types};
use teras_hir::DefKind;
use teras_ty::{TyKind, decl};

use super::builder::Builder;
use super::place::{Datum, Place};
use crate::error::{Result, Stop};
use crate::ir::{Exit, Instruction, Operation, Value};
use crate::layout::{Shape, Tag};

const INDEX: Type = types::I32;

fn tag_of(place: Place) -> &'static Tag {
    match &place.layout.shape {
        Shape::Variants { tag, .. } => tag,
        Shape::Scalar | Shape::Sequence { .. } | Shape::Dyn => &Tag::Only(0),
    }
}

fn is_consecutive(values: &[i128]) -> bool {
    values.windows(2).all(|pair| pair[0].checked_add(1) == Some(pair[1]))
}

impl Builder<'_, '_> {
    /// Builds a struct, tuple, closure or variant from all its fields.
    pub fn construct(&mut self, place: Place, variant: u32, fields: &[Datum]) -> Result<()> {
        for (index, datum) in fields.iter().enumerate() {
            let field = self.field(place, variant, index)?;
            self.write(field, datum)?;
        }
        let (leaf, bits) = match tag_of(place) {
            Tag::Only(_) => return Ok(()),
            Tag::Niche { leaf, host, first, .. } if *host == variant => {
                if *first == 0 && place.layout.leaves.is_some() {
                    // This lets the optimiser decide a `match` that follows.
                    let address = place.address.plus(leaf.offset);
                    let tag = self.load(leaf.ty, address);
                    let tag = self.compute(leaf.ty, Operation::NonZero(tag));
                    self.store(address, tag);
                }
                return Ok(());
            }
            Tag::Niche { leaf, others, first, .. } => {
                (leaf, u128::from(*first) + u128::from(variant.wrapping_sub(*others.start())))
            }
            Tag::Direct { leaf, values } => (leaf, values[variant as usize] as u128),
        };
        let tag = self.integer(leaf.ty, bits);
        self.store(place.address.plus(leaf.offset), tag);
        Ok(())
    }

    pub fn variant_index(&mut self, place: Place) -> Result<Value> {
        let index = |variant: u32| Value::int(INDEX, variant.into());
        Ok(match tag_of(place) {
            _ if place.layout.is_uninhabited => return Err(Stop::Unreachable),
            Tag::Only(variant) => index(*variant),
            Tag::Direct { leaf, values } => {
                let tag = self.load(leaf.ty, place.address.plus(leaf.offset));
                if is_consecutive(values) {
                    let first = self.integer(leaf.ty, values[0] as u128);
                    let distance = self.binary(Opcode::Isub, tag, first);
                    return Ok(self.resize(distance, INDEX, false));
                }
                self.translate(tag, INDEX, values.iter().map(|&value| value as u128).zip(0..))
            }
            Tag::Niche { leaf, host, others, first } => {
                let tag = self.load(leaf.ty, place.address.plus(leaf.offset));
                let first = Value::int(leaf.ty, *first);
                if others.start() == others.end() {
                    let is_other = self.compare(IntCC::Equal, tag, first);
                    return Ok(self.select(is_other, index(*others.start()), index(*host)));
                }
                let distance = self.binary(Opcode::Isub, tag, first);
                let last = u128::from(others.end() - others.start());
                let is_other = self.compare_to(IntCC::UnsignedLessThanOrEqual, distance, last);
                let distance = self.resize(distance, INDEX, false);
                let other = self.binary(Opcode::Iadd, distance, index(*others.start()));
                self.select(is_other, other, index(*host))
            }
        })
    }

    /// The declared value of the variant, as `as` gives it; 0 for what is not an enum.
    pub fn discriminant(&mut self, place: Place, ty: Type) -> Result<Value> {
        let values = match place.layout.ty.kind() {
            TyKind::Adt(def, _) if def.kind(self.db) == DefKind::Enum => {
                decl::discriminants(self.db, def)
            }
            _ => return Ok(Value::int(ty, 0)),
        };
        if let Tag::Direct { leaf, .. } = tag_of(place) {
            let tag = self.load(leaf.ty, place.address.plus(leaf.offset));
            return Ok(self.resize(tag, ty, values.iter().any(|&value| value < 0)));
        }
        let index = self.variant_index(place)?;
        if is_consecutive(values) {
            let (index, first) =
                (self.resize(index, ty, false), self.integer(ty, values[0] as u128));
            return Ok(self.binary(Opcode::Iadd, index, first));
        }
        Ok(self.translate(index, ty, (0..).zip(values.iter().map(|&value| value as u128))))
    }

    /// The second of the pair whose first is `key`. There is such a pair.
    fn translate(
        &mut self,
        key: Value,
        ty: Type,
        pairs: impl Iterator<Item = (u128, u128)>,
    ) -> Value {
        let result = self.function.new_register(ty);
        let (choice, done) = (self.block, self.function.new_block());
        let mut cases = Vec::new();
        for (from, to) in pairs {
            self.block = self.function.new_block();
            cases.push((from, self.block));
            let to = self.integer(ty, to);
            self.push(Instruction::Assign(result, Operation::Copy(to)));
            self.exit(Exit::Jump(done));
        }
        let impossible = self.function.new_block();
        self.block = choice;
        self.switch(key, cases, impossible);
        self.block = done;
        Value::Reg(result)
    }
}
