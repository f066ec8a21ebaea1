//! Calls out of generated code: to the runtime's table, and to the C library.

use cranelift_codegen::ir::{Type, types};
use teras_hir::{Code, DefId};
use teras_runtime::Failure;
use teras_ty::{FnSig, Fold, TyKind};

use super::builder::Builder;
use super::place::{Datum, Place};
use crate::error::{Result, Stop};
use crate::ir::{BOOL, C_PARAMETER_REGISTERS, Value, Values};
use crate::layout::Laid;

const FLOAT_REGISTERS: usize = 8;

impl Builder<'_, '_> {
    pub fn call_runtime(&mut self, name: &str, args: &[Datum], result: Place) -> Result<()> {
        let args = args.iter().map(Datum::value).collect::<Result<Values>>()?;
        if let ("panic", &[text, length]) = (name, &args[..]) {
            self.panic_with(Value::int(BOOL, 1), Failure::Message, [text, length]);
            return Err(Stop::Unreachable);
        }
        let address = teras_runtime::function(name)
            .ok_or_else(|| Stop::internal(format!("the runtime has no function `{name}`")))?;
        let types: Vec<_> = result.layout.leaves.iter().flatten().map(|leaf| leaf.ty).collect();
        let values = self.call_host(address, &args, &types);
        self.write(result, &Datum::Leaves(result.layout, values))
    }

    pub fn foreign_address(&self, def: DefId) -> Result<usize> {
        let link_name = def.attrs(self.db).iter().find(|attr| attr.name == "link_name");
        let name = link_name.and_then(|attr| attr.arguments.first()).unwrap_or(def.name(self.db));
        teras_runtime::foreign_function(name).ok_or_else(|| {
            let message = format!("neither the C library nor the maths library has `{name}`");
            Stop::Error(Code::UnresolvedName, message)
        })
    }

    pub fn call_foreign(
        &mut self,
        def: DefId,
        abi: &str,
        args: &[Datum],
        result: Place,
    ) -> Result<()> {
        if !matches!(abi, "C" | "system" | "cdecl" | "C-unwind") {
            return Err(Stop::unsupported(format!(
                "`extern \"{abi}\"` functions cannot be called"
            )));
        }
        let address = self.foreign_address(def)?;
        let mut scalars = Values::new();
        for arg in args {
            let words = self.c_words(arg.layout())?;
            match arg {
                Datum::Leaves(layout, values) if values.len() == 1 => {
                    let is_narrow = layout.size < 4;
                    let ty = if is_narrow { types::I32 } else { self.type_of(values[0]) };
                    scalars.push(self.resize(values[0], ty, layout.is_signed()));
                }
                _ => {
                    let space = self.stack_space(16, 16);
                    self.write(Place::at(space, arg.layout()), arg)?;
                    scalars
                        .extend((0..).zip(words).map(|(at, ty)| self.load(ty, space.at(8 * at))));
                    let floats = scalars.iter().filter(|&&it| self.type_of(it).is_float()).count();
                    if floats > FLOAT_REGISTERS || scalars.len() - floats > C_PARAMETER_REGISTERS {
                        return Err(self.not_for_c(arg.layout()));
                    }
                }
            }
        }
        // What the C function prints must not overtake what is buffered.
        self.call_host(teras_runtime::flush_stdout as *const () as usize, &[], &[]);
        let words = self.c_words(result.layout)?;
        let space = self.stack_space(16, 16);
        for (at, value) in (0..).zip(self.call_host(address, &scalars, &words)) {
            self.store(space.at(8 * at), value);
        }
        let returned = self.read(Place::at(space, result.layout), true)?;
        self.write(result, &returned)
    }

    /// The registers in which C passes a value, eight bytes in each.
    fn c_words(&mut self, layout: Laid) -> Result<Vec<Type>> {
        let has_odd_callback = layout.ty.any_type(
            &mut |ty| matches!(ty.kind(), TyKind::FnPtr(signature) if !self.follows_c(signature)),
        );
        match layout.leaves.as_deref() {
            _ if has_odd_callback || layout.size > 16 => Err(self.not_for_c(layout)),
            Some([]) => Ok(Vec::new()),
            Some([leaf]) if leaf.ty != types::I128 && leaf.offset == 0 => Ok(vec![leaf.ty]),
            Some(leaves @ [_, _, ..]) if cfg!(target_arch = "x86_64") => {
                let word = |at| {
                    let mut inside = leaves.iter().filter(|leaf| leaf.offset / 8 == at);
                    if inside.all(|leaf| leaf.ty.is_float()) { types::F64 } else { types::I64 }
                };
                Ok((0..layout.size.div_ceil(8)).map(word).collect())
            }
            _ => Err(self.not_for_c(layout)),
        }
    }

    /// Whether a generated function with this signature can be called from C.
    fn follows_c(&mut self, signature: FnSig) -> bool {
        let is_scalar =
            |layout: Laid| layout.size <= 8 && matches!(layout.leaves.as_deref(), Some([] | [_]));
        let mut types = signature.params.iter().chain([&signature.result]);
        signature.params.len() <= C_PARAMETER_REGISTERS
            && types.all(|&ty| self.layout(ty).is_ok_and(is_scalar))
    }

    fn not_for_c(&self, layout: Laid) -> Stop {
        Stop::unsupported(format!(
            "a `{}` cannot be passed to or from C yet; numbers, pointers, small structs and \
             functions of up to six scalars can",
            layout.ty.display(self.db)
        ))
    }
}
