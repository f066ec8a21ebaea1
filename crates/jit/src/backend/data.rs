//! The program's static memory. It is placed before the code, which holds its addresses.

use std::alloc::{self, Layout};

use crate::error::{Result, Stop};
use crate::ir::{Data, DataId, FunctionId, Value};

pub struct Addresses(Vec<usize>);

impl Addresses {
    pub fn allocate(data: &[Data]) -> Result<Addresses> {
        let place = |data: &Data| match data {
            Data::Bytes(bytes) => Ok(teras_runtime::place_constant(bytes.clone())),
            Data::Zeroed { size, align } => zeroed(*size as usize, *align as usize),
            Data::Words(words) => zeroed(8 * words.len(), 8),
        };
        data.iter().map(place).collect::<Result<_>>().map(Addresses)
    }

    pub fn of(&self, id: DataId) -> usize {
        self.0[id.index()]
    }

    pub fn fill_vtables(&self, data: &[Data], address_of: impl Fn(FunctionId) -> usize) {
        for (data, &start) in data.iter().zip(&self.0) {
            let Data::Words(words) = data else { continue };
            // SAFETY: `allocate` made room for these words, and nothing else refers to it yet.
            let table = unsafe { std::slice::from_raw_parts_mut(start as *mut usize, words.len()) };
            for (entry, word) in table.iter_mut().zip(words) {
                *entry = match *word {
                    Value::Const(_, bits) => bits as usize,
                    Value::Data(id) => self.of(id),
                    Value::Function(id) => address_of(id),
                    Value::Reg(_) | Value::Slot(..) => unreachable!("a vtable holds constants"),
                };
            }
        }
    }
}

fn zeroed(size: usize, align: usize) -> Result<usize> {
    let layout = Layout::from_size_align(size.max(1), align).map_err(Stop::internal)?;
    // SAFETY: the size is not 0.
    match unsafe { alloc::alloc_zeroed(layout) } as usize {
        0 => Err(Stop::limit("the program's statics do not fit in memory".to_string())),
        address => Ok(address),
    }
}
