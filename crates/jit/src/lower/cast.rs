//! `as`, and the coercions that change a value's bits.

use cranelift_codegen::ir::{Opcode, Type, types};
use teras_mir::CastKind;
use teras_runtime::WideOperation;
use teras_ty::{Const, TyKind};

use super::Instance;
use super::builder::Builder;
use super::place::Datum;
use super::vtable::Interface;
use crate::error::{Result, Stop};
use crate::ir::{Value, Values};
use crate::layout::Laid;

impl Builder<'_, '_> {
    pub fn cast(&mut self, kind: CastKind, datum: Datum, target: Laid) -> Result<Datum> {
        let leaves = target.leaves.as_deref().unwrap_or_default();
        let value = match (kind, leaves) {
            (CastKind::Opaque, _) => return Ok(datum),
            (CastKind::Subtype, _) => return Ok(datum.with_layout(target)),
            (CastKind::Unsize, _) => {
                return Ok(Datum::Leaves(target, self.unsize(&datum, target)?));
            }
            (CastKind::ToFnPointer, _) => self.first_scalar(&datum)?,
            (CastKind::EnumToInt, [leaf]) => {
                let place = self.spill(&datum)?;
                self.discriminant(place, leaf.ty)?
            }
            (CastKind::Scalar, [leaf]) => {
                let value = self.first_scalar(&datum)?;
                self.convert_scalar(value, datum.layout().is_signed(), leaf.ty, target.is_signed())
            }
            // From one wide pointer to another.
            (CastKind::Scalar | CastKind::EnumToInt, _) => return Ok(datum),
        };
        Ok(Datum::scalar(target, value))
    }

    /// A number, a pointer's address, or the address of a function item or closure.
    fn first_scalar(&mut self, datum: &Datum) -> Result<Value> {
        let ty = datum.layout().ty;
        match ty.kind() {
            TyKind::FnDef(def, args) => self.function_address(def, args),
            TyKind::Closure(..) => self.request(Instance::ClosurePointer(ty)),
            _ => datum.leaves()?.first().copied().ok_or_else(|| Stop::internal("a cast is empty")),
        }
    }

    fn convert_scalar(&mut self, a: Value, was_signed: bool, to: Type, is_signed: bool) -> Value {
        let from = self.type_of(a);
        match (from.is_float(), to.is_float()) {
            (false, false) => self.resize(a, to, was_signed),
            (false, true) => self.integer_to_float(a, was_signed, to),
            (true, false) => self.float_to_integer(a, to, is_signed),
            (true, true) if from == to => a,
            (true, true) if to == types::F64 => self.convert(Opcode::Fpromote, to, a),
            (true, true) => self.convert(Opcode::Fdemote, to, a),
        }
    }

    fn integer_to_float(&mut self, a: Value, is_signed: bool, to: Type) -> Value {
        match self.type_of(a) {
            types::I128 if to == types::F32 => self.wide(WideOperation::ToF32, is_signed, &[a], to),
            types::I128 => self.wide(WideOperation::ToF64, is_signed, &[a], to),
            types::I64 if !is_signed => self.convert(Opcode::FcvtFromUint, to, a),
            _ => {
                let word = self.resize(a, types::I64, is_signed);
                self.convert(Opcode::FcvtFromSint, to, word)
            }
        }
    }

    /// Saturates, and gives 0 for NaN.
    fn float_to_integer(&mut self, a: Value, to: Type, is_signed: bool) -> Value {
        if to == types::I128 {
            let double = self.convert_scalar(a, false, types::F64, false);
            let bits = self.convert(Opcode::Bitcast, types::I64, double);
            let bits = self.resize(bits, to, false);
            return self.wide(WideOperation::FromF64, is_signed, &[bits], to);
        }
        if to.bits() >= 32 {
            let opcode = if is_signed { Opcode::FcvtToSintSat } else { Opcode::FcvtToUintSat };
            return self.convert(opcode, to, a);
        }
        let highest = (1i64 << (to.bits() - u32::from(is_signed))) - 1;
        let lowest = if is_signed { -highest - 1 } else { 0 };
        let whole = self.convert(Opcode::FcvtToSintSat, types::I32, a);
        let capped = self.binary(Opcode::Smin, whole, Value::int(types::I32, highest as u64));
        let clamped = self.binary(Opcode::Smax, capped, Value::int(types::I32, lowest as u64));
        self.resize(clamped, to, false)
    }

    fn unsize(&mut self, datum: &Datum, target: Laid) -> Result<Values> {
        let malformed = || Stop::internal("a coercion to an unsized type is malformed");
        let layouts = &mut self.compiler.layouts;
        // A smart pointer unsizes through its one field that has a size.
        let pointee = |mut layout: Laid| loop {
            match layouts.pointee(layout.ty) {
                Some(pointee) => return Some(pointee),
                None => layout = layout.fields(0).iter().find(|it| it.layout.size > 0)?.layout,
            }
        };
        let (mut from, mut to) =
            pointee(datum.layout()).zip(pointee(target)).ok_or_else(malformed)?;
        while let Some(inner) = layouts.last_field(to) {
            (from, to) = (layouts.last_field(from).ok_or_else(malformed)?, inner);
        }
        let pointer = datum.leaves()?;
        let metadata = match (from.kind(), to.kind(), pointer) {
            (TyKind::Dyn(from), TyKind::Dyn(to), &[_, table]) => {
                self.upcast(table, Interface::of(from), Interface::of(to))?
            }
            (_, TyKind::Dyn(to), [_]) => self.vtable(Interface::of(to), from)?,
            (TyKind::Array(_, Const::Value(length)), _, [_]) => Value::word(length as u64),
            _ => return Err(malformed()),
        };
        Ok(smallvec::smallvec![pointer[0], metadata])
    }
}
