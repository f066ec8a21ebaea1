//! The functions of the library's `extern "intrinsic"` block, expanded in place.

use cranelift_codegen::ir::{AtomicRmwOp, Opcode, types};
use teras_hir::{Code, LangItem, lang_item};
use teras_ty::subtype::sanitizers;
use teras_ty::{Arg, Args, Ty, TyKind};

use super::arithmetic::Overflowing;
use super::builder::Builder;
use super::place::{Datum, Place};
use crate::error::{Result, Stop};
use crate::ir::{
    AtomicAccess, BOOL, Instruction, Operation, POINTER, Value, Values, integer_of_size,
};
use crate::layout::Laid;

fn atomic_access(name: &str) -> Option<AtomicAccess> {
    Some(match name.strip_prefix("atomic_")? {
        "load" => AtomicAccess::Load,
        "compare_exchange" => AtomicAccess::CompareExchange,
        "swap" => AtomicAccess::Modify(AtomicRmwOp::Xchg),
        "add" => AtomicAccess::Modify(AtomicRmwOp::Add),
        "sub" => AtomicAccess::Modify(AtomicRmwOp::Sub),
        "and" => AtomicAccess::Modify(AtomicRmwOp::And),
        "or" => AtomicAccess::Modify(AtomicRmwOp::Or),
        "xor" => AtomicAccess::Modify(AtomicRmwOp::Xor),
        _ => return None,
    })
}

impl Builder<'_, '_> {
    pub fn intrinsic(
        &mut self,
        name: &str,
        types: Args,
        args: &[Datum],
        result: Place,
    ) -> Result<()> {
        let ty = types.iter().find_map(|arg| arg.as_type()).unwrap_or_else(Ty::unit);
        let layout = self.layout(ty)?;
        match (name, args) {
            ("put_plain" | "take_plain" | "drop_plain", _) => {
                self.plain_intrinsic(name, layout, args, result)
            }
            ("unreachable", []) => Err(Stop::Unreachable),
            ("forget", [Datum::Stored { place, is_owned: true }]) => {
                self.vacate(*place);
                Ok(())
            }
            ("vacate", [start, count]) => {
                if layout.is_zeroed {
                    let size = self.scale(count.value()?, layout.size);
                    self.wipe(start.value()?, size);
                }
                Ok(())
            }
            ("speculation_barrier", []) => {
                self.push(Instruction::Barrier);
                Ok(())
            }
            ("uninit", []) | ("forget", [_]) => Ok(()),
            ("transmute", [value]) => self.transmute(value, result),
            ("drop_in_place", [pointer]) => {
                self.drop_in_place(Place::behind(pointer.leaves()?, layout)?)
            }
            ("call_once_in_place", [pointer, tuple]) => {
                let function = self.read(Place::behind(pointer.leaves()?, layout)?, true)?;
                let members = lang_item(self.db, LangItem::FnOnce).map(|it| it.children(self.db));
                let method =
                    members.into_iter().flatten().find(|it| it.name(self.db) == "call_once");
                let method =
                    method.ok_or_else(|| Stop::internal("the library lacks `call_once`"))?;
                let types = [ty, tuple.layout().ty].into_iter().map(Arg::Type).collect();
                self.call_item(*method, types, &[function, tuple.clone()], result)
            }
            ("read" | "move_out", [pointer]) => {
                let value = self.read(Place::at(pointer.value()?, layout), name == "move_out")?;
                self.write(result, &value)
            }
            ("write", [pointer, value]) => self.write(Place::at(pointer.value()?, layout), value),
            _ => {
                let mut scalars = Values::new();
                for arg in args {
                    scalars.extend_from_slice(arg.leaves()?);
                }
                let values = match self.number_intrinsic(name, layout, &scalars) {
                    Some(value) => smallvec::smallvec![value],
                    None if let Some(values) = self.handling_intrinsic(name, ty, &scalars)? => {
                        values
                    }
                    None if let Some(values) = self.role_intrinsic(name, types, &scalars)? => {
                        values
                    }
                    None if let Some(values) = self.resource_intrinsic(name, ty, &scalars)? => {
                        values
                    }
                    None => self.memory_intrinsic(name, layout, &scalars)?,
                };
                self.write(result, &Datum::Leaves(result.layout, values))
            }
        }
    }

    fn transmute(&mut self, value: &Datum, result: Place) -> Result<()> {
        let (from, to) = (value.layout(), result.layout);
        if from.size != to.size {
            let [from, to] =
                [from, to].map(|it| format!("`{}` ({} bytes)", it.ty.display(self.db), it.size));
            let message = format!("`transmute` needs two types of one size, not {from} and {to}");
            return Err(Stop::Error(Code::TypeMismatch, message));
        }
        self.write(result, value)
    }

    fn memory_intrinsic(&mut self, name: &str, layout: Laid, args: &[Value]) -> Result<Values> {
        let value = match (name, args) {
            ("size_of", []) => Value::word(layout.size.into()),
            ("align_of", []) => Value::word(layout.align.into()),
            ("size_of_val", _) => self.size_of_value(layout, args.get(1).copied())?,
            ("align_of_val", _) => self.align_of_value(layout, args.get(1).copied())?,
            ("needs_drop", []) => Value::int(BOOL, self.compiler.needs_drop(layout.ty).into()),
            ("type_name", []) => return Ok(self.string(&layout.ty.display(self.db))),
            ("rewriter_count", []) => {
                Value::word(sanitizers::rewriters(self.db, layout.ty).len() as u64)
            }
            ("text_pattern" | "bytes_pattern", []) => {
                let pattern = sanitizers::named_pattern(self.db, layout.ty, name == "text_pattern");
                // An unknown name gets what is no pattern, so every value is refused.
                return Ok(self.string(pattern.unwrap_or("(")));
            }
            ("type_id", []) => {
                let next = self.compiler.type_ids.len() as u64 + 1;
                Value::word(*self.compiler.type_ids.entry(layout.ty).or_insert(next))
            }
            ("discriminant", &[address]) => {
                self.discriminant(Place::at(address, layout), POINTER)?
            }
            ("copy", &[source, target, count]) => {
                let size = self.scale(count, layout.size);
                self.call_host(teras_runtime::move_memory(), &[target, source, size], &[]);
                return Ok(Values::new());
            }
            ("offset", &[address, count]) => {
                let bytes = self.scale(count, layout.size);
                self.binary(Opcode::Iadd, address, bytes)
            }
            ("frame_address", []) => self.compute(POINTER, Operation::FramePointer),
            ("entry_point", []) if let TyKind::FnDef(def, args) = layout.ty.kind() => {
                self.function_address(def, args)?
            }
            (_, [_, ..]) if let Some(access) = atomic_access(name) => {
                let result = self.function.new_register(integer_of_size(layout.size));
                self.push(Instruction::Atomic { result, access, operands: args.into() });
                Value::Reg(result)
            }
            ("slice_from_parts", [_, _]) => return Ok(args.into()),
            ("slice_len", &[_, length]) => length,
            ("with_address", [_, metadata @ .., address]) => {
                return Ok([address].into_iter().chain(metadata).copied().collect());
            }
            _ => return Err(Stop::internal(format!("there is no intrinsic `{name}`"))),
        };
        Ok(smallvec::smallvec![value])
    }

    fn number_intrinsic(&mut self, name: &str, layout: Laid, args: &[Value]) -> Option<Value> {
        let is_signed = layout.is_signed();
        let count = |this: &mut Self, opcode, a| {
            let count = this.unary(opcode, a);
            this.resize(count, types::I32, false)
        };
        Some(match (name, args) {
            ("wrapping_add", &[a, b]) => self.binary(Opcode::Iadd, a, b),
            ("wrapping_sub", &[a, b]) => self.binary(Opcode::Isub, a, b),
            ("wrapping_mul", &[a, b]) => self.binary(Opcode::Imul, a, b),
            ("add_overflows", &[a, b]) => self.overflows(Overflowing::Add, is_signed, a, b),
            ("sub_overflows", &[a, b]) => self.overflows(Overflowing::Subtract, is_signed, a, b),
            ("mul_overflows", &[a, b]) => self.overflows(Overflowing::Multiply, is_signed, a, b),
            ("wrapping_shl", &[a, b]) => self.binary(Opcode::Ishl, a, b),
            ("wrapping_shr", &[a, b]) if is_signed => self.binary(Opcode::Sshr, a, b),
            ("wrapping_shr", &[a, b]) => self.binary(Opcode::Ushr, a, b),
            ("rotate_left", &[a, b]) => self.binary(Opcode::Rotl, a, b),
            ("count_ones", &[a]) => count(self, Opcode::Popcnt, a),
            ("leading_zeros", &[a]) => count(self, Opcode::Clz, a),
            ("trailing_zeros", &[a]) => count(self, Opcode::Ctz, a),
            ("swap_bytes", &[a]) if layout.size == 1 => a,
            ("swap_bytes", &[a]) => self.unary(Opcode::Bswap, a),
            ("reverse_bits", &[a]) => self.unary(Opcode::Bitrev, a),
            ("sqrt", &[a]) => self.unary(Opcode::Sqrt, a),
            ("fabs", &[a]) => self.unary(Opcode::Fabs, a),
            ("floor", &[a]) => self.unary(Opcode::Floor, a),
            ("ceil", &[a]) => self.unary(Opcode::Ceil, a),
            ("trunc", &[a]) => self.unary(Opcode::Trunc, a),
            _ => return None,
        })
    }
}
