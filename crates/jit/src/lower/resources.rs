//! The run-time type of an `AnyResource`: a number in the top bits of its address.
//!
//! For each trait there is a directory from those numbers to vtables, with null where the program
//! made none.

use cranelift_codegen::ir::Opcode;
use cranelift_codegen::ir::condcodes::IntCC;
use rustc_hash::FxHashMap;
use teras_hir::{DefId, LangItem};
use teras_ty::resource::{self, View};
use teras_ty::{Args, Ty, TyKind};

use super::builder::Builder;
use super::place::{Datum, Place};
use super::vtable::Interface;
use crate::error::{Result, Stop};
use crate::ir::{BOOL, Data, DataId, POINTER, Value, Values};

/// The library's `follow` has the same number.
const ADDRESS_BITS: u64 = 48;

#[derive(Default)]
pub struct Resources {
    /// From 1, so that a plain address has none.
    numbers: FxHashMap<Ty, u64>,
    directories: FxHashMap<Interface, DataId>,
}

impl Builder<'_, '_> {
    fn resource_number(&mut self, ty: Ty) -> Result<u64> {
        let resources = &mut self.compiler.resources;
        let next = resources.numbers.len() as u64 + 1;
        let number = *resources.numbers.entry(ty).or_insert(next);
        if number >> (64 - ADDRESS_BITS) != 0 {
            return Err(Stop::limit("a program can have 65,535 types of resource".to_owned()));
        }
        if number == next {
            for directory in resources.directories.values() {
                if let Data::Words(words) = &mut self.compiler.program.data[directory.index()] {
                    words.push(Value::word(0));
                }
            }
        }
        Ok(number)
    }

    fn directory(&mut self, interface: Interface) -> DataId {
        if let Some(&directory) = self.compiler.resources.directories.get(&interface) {
            return directory;
        }
        let empty = vec![Value::word(0); self.compiler.resources.numbers.len() + 1];
        let directory = self.compiler.new_data(Data::Words(empty));
        self.compiler.resources.directories.insert(interface, directory);
        directory
    }

    /// Enters a new vtable in its directory, if it is a resource's.
    pub fn list_vtable(&mut self, interface: Interface, ty: Ty, table: DataId) -> Result<()> {
        if resource::is_declared(self.db, ty) {
            let (number, directory) = (self.resource_number(ty)?, self.directory(interface));
            if let Data::Words(words) = &mut self.compiler.program.data[directory.index()] {
                words[number as usize] = Value::Data(table);
            }
        }
        Ok(())
    }

    fn number_in(&mut self, word: Value) -> Value {
        self.binary(Opcode::Ushr, word, Value::word(ADDRESS_BITS))
    }

    fn address_in(&mut self, word: Value) -> Value {
        self.binary(Opcode::Band, word, Value::word((1 << ADDRESS_BITS) - 1))
    }

    fn vtable_for(&mut self, word: Value, interface: Interface) -> Value {
        let (directory, number) = (self.directory(interface), self.number_in(word));
        let offset = self.scale(number, 8);
        let entry = self.binary(Opcode::Iadd, Value::Data(directory), offset);
        self.load(POINTER, entry.at(0))
    }

    pub fn resource_intrinsic(
        &mut self,
        name: &str,
        ty: Ty,
        args: &[Value],
    ) -> Result<Option<Values>> {
        let ty = resource::core(self.db, ty);
        let is_any = resource::is_any(self.db, ty);
        let value = match (name, args) {
            ("resource_tag", []) => Value::word(self.resource_number(ty)? << ADDRESS_BITS),
            ("is_any_resource", []) => Value::int(BOOL, is_any.into()),
            ("resource_pointer", &[word]) if is_any => word,
            ("resource_pointer", &[word]) if let TyKind::Dyn(object) = ty.kind() => {
                let table = self.vtable_for(word, Interface::of(object));
                return Ok(Some(smallvec::smallvec![self.address_in(word), table]));
            }
            ("resource_pointer", &[word]) => self.address_in(word),
            ("resource_fits", &[word]) if is_any => {
                let mut fits = Value::int(BOOL, 1);
                let shown =
                    View::of(self.db, ty).map_or(Vec::new(), |view| view.shown(self.db, ty));
                for bound in shown {
                    let table = self.vtable_for(word, Interface::of_trait(bound.def));
                    let is_there = self.compare_to(IntCC::NotEqual, table, 0);
                    fits = self.binary(Opcode::Band, fits, is_there);
                }
                fits
            }
            ("resource_fits", &[word]) => {
                let (number, wanted) = (self.number_in(word), self.resource_number(ty)?);
                self.compare_to(IntCC::Equal, number, wanted.into())
            }
            _ => return Ok(None),
        };
        Ok(Some(smallvec::smallvec![value]))
    }

    /// Calls a method that an `AnyResource` shows.
    pub fn call_on_resource(
        &mut self,
        def: DefId,
        generic_args: Args,
        args: &[Datum],
        result: Place,
    ) -> Result<()> {
        let (Some(owner), [receiver, rest @ ..]) = (def.parent(self.db), args) else {
            return Err(Stop::internal("a method of an `AnyResource` has no receiver"));
        };
        let number = self.layout(Ty::usize())?;
        let is_by_value = !matches!(receiver.layout().ty.kind(), TyKind::Ref(..));
        let mut word = receiver.value()?;
        if !is_by_value {
            let followed = self.temporary(number);
            self.call_lang(
                LangItem::FollowResource,
                number.ty,
                Datum::scalar(number, word),
                followed,
            )?;
            word = self.read(followed, true)?.value()?;
        }
        let interface = Interface::of_trait(owner);
        let (address, table) = (self.address_in(word), self.vtable_for(word, interface));
        let method = self.virtual_method(interface, table, (def, generic_args), is_by_value)?;
        self.call(method, &[address], rest, result)?;
        if is_by_value {
            let unit = self.layout(Ty::unit())?;
            let nothing = self.temporary(unit);
            self.call_lang(
                LangItem::FreeResource,
                number.ty,
                Datum::scalar(number, word),
                nothing,
            )?;
        }
        Ok(())
    }
}
