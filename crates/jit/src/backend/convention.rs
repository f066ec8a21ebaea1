//! The machine's calling convention for each signature.
//!
//! A generated function follows C's where its parameters and result fit C's registers, so that it
//! can serve as a callback. Any other follows `Tail`, which has many more result registers.

use cranelift_codegen::ir::{AbiParam, Signature, Type, types};
use cranelift_codegen::isa::CallConv;

use crate::ir::{C_PARAMETER_REGISTERS, Convention, Function};

pub fn signature_of(function: &Function, host: CallConv) -> Signature {
    let params = function.params.iter().map(|reg| function.registers[reg.index()]);
    signature(params, function.results.iter().copied(), Convention::Generated, host)
}

pub fn signature(
    params: impl Iterator<Item = Type>,
    results: impl Iterator<Item = Type>,
    convention: Convention,
    host: CallConv,
) -> Signature {
    let is_host = convention == Convention::Host;
    let param = |ty: Type| {
        if is_host && ty.bits() < 32 { AbiParam::new(ty).uext() } else { AbiParam::new(ty) }
    };
    let params: Vec<_> = params.map(param).collect();
    let returns: Vec<_> = results.map(AbiParam::new).collect();
    let fits_c = params.len() <= C_PARAMETER_REGISTERS
        && returns.len() <= 1
        && params.iter().chain(&returns).all(|it| it.value_type != types::I128);
    Signature { params, returns, call_conv: if is_host || fits_c { host } else { CallConv::Tail } }
}
