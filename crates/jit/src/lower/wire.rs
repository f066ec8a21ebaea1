//! The code that writes and reads messages of plain types, and the greeting of a connection.

use cranelift_codegen::ir::types;
use teras_hir::resolve::Namespace;
use teras_hir::signature::ParamKind;
use teras_hir::store::Mutability;
use teras_hir::{DefId, DefKind, LangItem, lang_item};
use teras_ty::protocol::wire::{self, Coding};
use teras_ty::{Arg, Args, IntTy, Region, Ty, TyKind, decl};

use super::builder::Builder;
use super::place::{Datum, Place};
use crate::error::{Result, Stop, is_reachable};
use crate::ir::{Exit, Value};
use crate::layout::Laid;

impl Builder<'_, '_> {
    /// The checker lets only plain types reach a network, so for any other this code never runs.
    pub fn plain_intrinsic(
        &mut self,
        name: &str,
        layout: Laid,
        args: &[Datum],
        result: Place,
    ) -> Result<()> {
        let ty = layout.ty;
        if wire::message_text(self.db, self.compiler.env, ty).is_err() {
            return Err(Stop::Unreachable);
        }
        match (name, args, wire::coding(self.db, ty)) {
            ("drop_plain", [pointer], _) => self.drop_in_place(Place::at(pointer.value()?, layout)),
            ("put_plain", [pointer, out], Coding::Fields) => {
                self.put_fields(Place::at(pointer.value()?, layout), out, result)
            }
            ("take_plain", [input], Coding::Fields) => self.take_fields(input, result),
            _ => {
                let (wire, method) =
                    (self.wire_item(LangItem::Wire)?, name.trim_end_matches("_plain"));
                let method = decl::associated_item(self.db, wire, method, Namespace::Value);
                let method = method.ok_or_else(|| Stop::internal("`Wire` lacks a method"))?;
                self.call_for(method, ty, args, result)
            }
        }
    }

    fn put_fields(&mut self, place: Place, out: &Datum, unit: Place) -> Result<()> {
        let put = self.wire_item(LangItem::WirePut)?;
        let index = self.variant_index(place)?;
        if self.variant_count(place).is_some() {
            let index = Datum::scalar(self.layout(Ty::int(IntTy::U32))?, index);
            let put_variant = self.wire_item(LangItem::WirePutVariant)?;
            self.call_for(put_variant, Ty::unit(), &[index, out.clone()], unit)?;
        }
        self.for_variant(place, index, |this, variant| {
            (0..place.layout.fields(variant).len()).try_for_each(|index| {
                let field = this.field(place, variant, index)?;
                let reference = this.layout(Ty::reference(Mutability::Shared, field.layout.ty))?;
                let reference = Datum::Leaves(reference, this.pointer_to(field));
                this.call_for(put, field.layout.ty, &[reference, out.clone()], unit)
            })
        })
    }

    fn take_fields(&mut self, input: &Datum, result: Place) -> Result<()> {
        let take = self.wire_item(LangItem::WireTake)?;
        let mut index = Value::int(types::I32, 0);
        if let Some(count) = self.variant_count(result) {
            let number = self.layout(Ty::int(IntTy::U32))?;
            let (read, take_variant) =
                (self.temporary(number), self.wire_item(LangItem::WireTakeVariant)?);
            let count = Datum::scalar(number, Value::int(types::I32, count.into()));
            self.call_for(take_variant, Ty::unit(), &[count, input.clone()], read)?;
            index = self.read(read, true)?.value()?;
        }
        let ty = result.layout.ty;
        self.for_variant(result, index, |this, variant| {
            let mut fields = Vec::new();
            for field in teras_ty::traits::field_types(this.db, this.compiler.env, ty, variant) {
                let layout = this.layout(field)?;
                let value = this.temporary(layout);
                this.call_for(take, field, std::slice::from_ref(input), value)?;
                fields.push(this.read(value, true)?);
            }
            this.construct(result, variant, &fields)
        })
    }

    /// `None` for anything but an enum.
    fn variant_count(&self, place: Place) -> Option<u32> {
        match place.layout.ty.kind() {
            TyKind::Adt(def, _) if def.kind(self.db) == DefKind::Enum => {
                Some(decl::variants(self.db, def).len() as u32)
            }
            _ => None,
        }
    }

    fn for_variant(
        &mut self,
        place: Place,
        index: Value,
        mut each: impl FnMut(&mut Self, u32) -> Result<()>,
    ) -> Result<()> {
        let Some(count) = self.variant_count(place) else { return each(self, 0) };
        let (choice, done) = (self.block, self.function.new_block());
        let mut cases = Vec::new();
        for variant in 0..count {
            self.block = self.function.new_block();
            cases.push((variant.into(), self.block));
            if is_reachable(each(self, variant))? {
                self.exit(Exit::Jump(done));
            }
        }
        self.block = choice;
        self.exit(Exit::Switch { value: index, cases, otherwise: done });
        self.block = done;
        Ok(())
    }

    fn wire_item(&self, item: LangItem) -> Result<DefId> {
        lang_item(self.db, item)
            .ok_or_else(|| Stop::internal(format!("the library lacks `{}`", item.name())))
    }

    /// Calls a function whose only type parameter, if it has one, is `ty`.
    fn call_for(&mut self, def: DefId, ty: Ty, args: &[Datum], result: Place) -> Result<()> {
        let generic_args =
            decl::generics(self.db, def).params.iter().map(|param| match param.kind {
                ParamKind::Lifetime => Arg::Region(Region::Erased),
                _ => Arg::Type(ty),
            });
        self.call_item(def, generic_args.collect(), args, result)
    }

    /// Gives a call that opens a connection its last argument.
    pub fn supply_greeting(&mut self, def: DefId, written: Option<Args>, args: &mut [Datum]) {
        if let Some(greeting) = written.and_then(|written| wire::greeting(self.db, def, written))
            && let Some(last) = args.last_mut()
        {
            *last = Datum::Leaves(last.layout(), self.string(&greeting));
        }
    }
}
