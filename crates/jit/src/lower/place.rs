//! Typed memory, and the typed values that move through it.
//!
//! Every local starts out in a slot. The optimiser moves those into registers whose address is
//! not needed once calls are inlined.

use cranelift_codegen::ir::Opcode;

use super::builder::Builder;
use super::vtable;
use crate::error::{Result, Stop};
use crate::ir::{Address, Instruction, POINTER, Value, Values};
use crate::layout::{Laid, Metadata, Shape};

#[derive(Clone, Copy)]
pub struct Place {
    pub address: Address,
    /// The length or vtable of an unsized value.
    pub metadata: Option<Value>,
    pub layout: Laid,
}

#[derive(Clone)]
pub enum Datum {
    /// One value for each of the layout's leaves.
    Leaves(Laid, Values),
    /// Too large for that. Whoever receives an owned one may overwrite its memory.
    Stored { place: Place, is_owned: bool },
}

impl Place {
    pub fn at(address: Value, layout: Laid) -> Place {
        Place { address: address.at(0), metadata: None, layout }
    }

    /// What a thin or wide pointer points to.
    pub fn behind(pointer: &[Value], layout: Laid) -> Result<Place> {
        let address = pointer.first().ok_or_else(|| Stop::internal("a pointer is empty"))?;
        Ok(Place { address: address.at(0), metadata: pointer.get(1).copied(), layout })
    }

    pub fn metadata(self) -> Result<Value> {
        self.metadata.ok_or_else(|| Stop::internal("an unsized value has no length or vtable"))
    }

    pub fn element_layout(self) -> Result<Laid> {
        match self.layout.shape {
            Shape::Sequence { element, .. } => Ok(element),
            _ => Err(Stop::internal("only arrays and slices have elements")),
        }
    }

    pub fn length(self) -> Result<Value> {
        match self.layout.shape {
            Shape::Sequence { length: Some(length), .. } => Ok(Value::word(length)),
            _ => self.metadata(),
        }
    }
}

impl Datum {
    /// The same bits, as a value of another type that is laid out alike.
    pub fn with_layout(self, layout: Laid) -> Datum {
        match self {
            Datum::Leaves(_, values) => Datum::Leaves(layout, values),
            Datum::Stored { place, is_owned } => {
                Datum::Stored { place: Place { layout, ..place }, is_owned }
            }
        }
    }

    pub fn scalar(layout: Laid, value: Value) -> Datum {
        Datum::Leaves(layout, smallvec::smallvec![value])
    }

    pub fn layout(&self) -> Laid {
        match self {
            Datum::Leaves(layout, _) => layout,
            Datum::Stored { place, .. } => place.layout,
        }
    }

    pub fn leaves(&self) -> Result<&[Value]> {
        match self {
            Datum::Leaves(_, values) => Ok(values),
            Datum::Stored { .. } => Err(Stop::internal("a large value stands for a scalar")),
        }
    }

    pub fn value(&self) -> Result<Value> {
        match self.leaves()? {
            [value] => Ok(*value),
            _ => Err(Stop::internal("a compound value stands for a scalar")),
        }
    }
}

impl Builder<'_, '_> {
    pub fn temporary(&mut self, layout: Laid) -> Place {
        Place::at(self.stack_space(layout.size, layout.align), layout)
    }

    pub fn read(&mut self, place: Place, is_owned: bool) -> Result<Datum> {
        if place.layout.is_uninhabited {
            return Err(Stop::Unreachable);
        }
        let Some(leaves) = &place.layout.leaves else {
            return Ok(Datum::Stored { place, is_owned });
        };
        let values = leaves.iter().map(|leaf| self.load(leaf.ty, place.address.plus(leaf.offset)));
        let datum = Datum::Leaves(place.layout, values.collect());
        if is_owned {
            self.vacate(place);
        }
        Ok(datum)
    }

    pub fn write(&mut self, place: Place, datum: &Datum) -> Result<()> {
        let layout = datum.layout();
        if layout.size != place.layout.size || layout.metadata.is_some() {
            let [from, to] = [layout, place.layout].map(|layout| layout.ty.display(self.db));
            return Err(Stop::internal(format!("a `{from}` is stored as a `{to}`")));
        }
        match datum {
            Datum::Leaves(_, values) => {
                for (leaf, &value) in layout.leaves.iter().flatten().zip(values) {
                    self.store(place.address.plus(leaf.offset), value);
                }
            }
            Datum::Stored { place: from, .. } if from.address == place.address => {}
            Datum::Stored { place: from, is_owned } => {
                let (to, size) = (place.address, layout.size);
                self.push(Instruction::CopyMemory { to, from: from.address, size });
                if *is_owned {
                    self.vacate(*from);
                }
            }
        }
        Ok(())
    }

    /// Memory that holds the value and may be overwritten.
    pub fn spill(&mut self, datum: &Datum) -> Result<Place> {
        if let Datum::Stored { place, is_owned: true } = datum {
            return Ok(*place);
        }
        let place = self.temporary(datum.layout());
        self.write(place, datum)?;
        Ok(place)
    }

    /// The leaves of a pointer to the place.
    pub fn pointer_to(&mut self, place: Place) -> Values {
        [self.address_value(place.address)].into_iter().chain(place.metadata).collect()
    }

    /// What a reference, raw pointer or `Box` points to.
    pub fn dereference(&mut self, pointer: &Datum) -> Result<Place> {
        let pointee = self.compiler.layouts.pointee(pointer.layout().ty);
        let pointee = pointee.ok_or_else(|| Stop::internal("only pointers are dereferenced"))?;
        Place::behind(pointer.leaves()?, self.layout(pointee)?)
    }

    pub fn field(&mut self, place: Place, variant: u32, index: usize) -> Result<Place> {
        let field = place.layout.fields(variant).get(index).ok_or_else(|| {
            Stop::internal(format!("`{}` has no field {index}", place.layout.ty.display(self.db)))
        })?;
        let metadata = field.layout.metadata.and(place.metadata);
        let inner =
            Place { address: place.address.plus(field.offset), metadata, layout: field.layout };
        if field.layout.metadata != Some(Metadata::Vtable) || field.offset == 0 {
            return Ok(inner);
        }
        let align = self.align_of_value(field.layout, metadata)?;
        let offset = self.align_up(Value::word(field.offset.into()), align);
        Ok(Place { address: self.advance(place.address, offset), ..inner })
    }

    /// The index is not checked.
    pub fn element(&mut self, place: Place, index: Value) -> Result<Place> {
        let layout = place.element_layout()?;
        let address = match index {
            Value::Const(_, index) if index.saturating_mul(layout.size.into()) < 1 << 30 => {
                place.address.plus(index as u32 * layout.size)
            }
            _ => {
                let offset = self.scale(index, layout.size);
                self.advance(place.address, offset)
            }
        };
        Ok(Place { address, metadata: None, layout })
    }

    fn advance(&mut self, address: Address, bytes: Value) -> Address {
        Address { base: self.binary(Opcode::Iadd, address.base, bytes), offset: address.offset }
    }

    pub fn align_of_value(&mut self, layout: Laid, metadata: Option<Value>) -> Result<Value> {
        let least = Value::word(layout.align.into());
        let (Some(Metadata::Vtable), Some(table)) = (layout.metadata, metadata) else {
            return Ok(least);
        };
        let dynamic = self.load(POINTER, table.at(vtable::ALIGN));
        Ok(self.binary(Opcode::Umax, dynamic, least))
    }

    pub fn size_of_value(&mut self, layout: Laid, metadata: Option<Value>) -> Result<Value> {
        let Some(known) = layout.metadata.and(metadata) else {
            return Ok(Value::word(layout.size.into()));
        };
        if let Shape::Sequence { element, .. } = layout.shape {
            return Ok(self.scale(known, element.size));
        }
        let Some(tail) = layout.fields(0).last() else {
            return Ok(self.load(POINTER, known.at(vtable::SIZE)));
        };
        // Rounding the sum up also covers the padding before the tail.
        let tail_size = self.size_of_value(tail.layout, metadata)?;
        let end = self.binary(Opcode::Iadd, tail_size, Value::word(tail.offset.into()));
        let align = self.align_of_value(layout, metadata)?;
        Ok(self.align_up(end, align))
    }
}
