//! Vtables. After a fixed header, one holds only the entries that the program uses.
//!
//! An entry gets its position when it is first used, and is then added to every table of that
//! `dyn` type. So a method that is never called through `dyn` is never compiled.

use rustc_hash::FxHashMap;
use teras_hir::DefId;
use teras_ty::traits::Target;
use teras_ty::{Arg, Args, DynTy, List, Ty};

use super::Instance;
use super::builder::Builder;
use crate::error::Result;
use crate::ir::{Data, DataId, POINTER, Value};

pub const DROP: u32 = 0;
pub const SIZE: u32 = 8;
pub const ALIGN: u32 = 16;
const FIRST_ENTRY: u32 = 24;

/// What decides the entries of a `dyn` type's tables: all but its auto traits.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Interface {
    principal: Option<(DefId, Args)>,
    bindings: List<(DefId, Ty)>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Entry {
    /// `Self` is `()` in the arguments.
    Method { def: DefId, args: Args, is_by_value: bool },
    /// The table of the same type for a supertrait.
    Upcast(Interface),
}

#[derive(Default)]
pub struct Vtables {
    tables: FxHashMap<(Interface, Ty), DataId>,
    offsets: FxHashMap<(Interface, Entry), u32>,
    uses: FxHashMap<Interface, Uses>,
}

#[derive(Default)]
struct Uses {
    entries: Vec<Entry>,
    tables: Vec<(Ty, DataId)>,
}

impl Interface {
    pub fn of(ty: DynTy) -> Interface {
        Interface { principal: ty.principal, bindings: ty.bindings }
    }

    /// For a trait without parameters or associated types.
    pub fn of_trait(def: DefId) -> Interface {
        Interface { principal: Some((def, Args::empty())), bindings: List::empty() }
    }
}

fn with_self(args: Args, ty: Ty) -> Args {
    [Arg::Type(ty)].into_iter().chain(args.iter().skip(1).copied()).collect()
}

impl Builder<'_, '_> {
    pub fn vtable(&mut self, interface: Interface, ty: Ty) -> Result<Value> {
        if let Some(&table) = self.compiler.vtables.tables.get(&(interface, ty)) {
            return Ok(Value::Data(table));
        }
        let layout = self.layout(ty)?;
        let dropped = if self.compiler.needs_drop(ty) { ty } else { Ty::unit() };
        let drop = self.request(Instance::Drop(dropped))?;
        let header = vec![drop, Value::word(layout.size.into()), Value::word(layout.align.into())];
        let table = self.compiler.new_data(Data::Words(header));
        self.compiler.vtables.tables.insert((interface, ty), table);
        self.list_vtable(interface, ty, table)?;
        let uses = self.compiler.vtables.uses.entry(interface).or_default();
        uses.tables.push((ty, table));
        for entry in uses.entries.clone() {
            self.append_entry(table, ty, entry)?;
        }
        Ok(Value::Data(table))
    }

    pub fn virtual_method(
        &mut self,
        interface: Interface,
        table: Value,
        (def, args): (DefId, Args),
        is_by_value: bool,
    ) -> Result<Value> {
        let args = with_self(args, Ty::unit());
        self.load_entry(interface, table, Entry::Method { def, args, is_by_value })
    }

    pub fn upcast(&mut self, table: Value, from: Interface, to: Interface) -> Result<Value> {
        if from == to || to.principal.is_none() {
            return Ok(table);
        }
        self.load_entry(from, table, Entry::Upcast(to))
    }

    fn load_entry(&mut self, interface: Interface, table: Value, entry: Entry) -> Result<Value> {
        if let Some(&offset) = self.compiler.vtables.offsets.get(&(interface, entry)) {
            return Ok(self.load(POINTER, table.at(offset)));
        }
        let uses = self.compiler.vtables.uses.entry(interface).or_default();
        let offset = FIRST_ENTRY + 8 * uses.entries.len() as u32;
        uses.entries.push(entry);
        for (ty, table) in uses.tables.clone() {
            self.append_entry(table, ty, entry)?;
        }
        self.compiler.vtables.offsets.insert((interface, entry), offset);
        Ok(self.load(POINTER, table.at(offset)))
    }

    fn append_entry(&mut self, table: DataId, ty: Ty, entry: Entry) -> Result<()> {
        let word = match entry {
            Entry::Upcast(interface) => self.vtable(interface, ty)?,
            Entry::Method { def, args, is_by_value } => {
                let args = with_self(args, ty);
                match self.compiler.target(def, args) {
                    // The method's own `where` clause rules this type out, so no call finds it.
                    Target::Unknown => Value::word(0),
                    _ if is_by_value => {
                        self.request(Instance::Forward { def, args, is_self_by_pointer: true })?
                    }
                    _ => self.function_address(def, args)?,
                }
            }
        };
        if let Data::Words(words) = &mut self.compiler.program.data[table.index()] {
            words.push(word);
        }
        Ok(())
    }
}
