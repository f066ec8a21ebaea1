//! Turns the optimised program into machine code in this process's memory.

#[cfg(test)]
mod aarch64_tests;
mod barrier;
mod convention;
mod data;
mod emit;

use std::cmp::Reverse;
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use cranelift_codegen::Context;
use cranelift_codegen::ir::Signature;
use cranelift_codegen::isa::{OwnedTargetIsa, TargetIsa};
use cranelift_codegen::settings::{self, Configurable};
use cranelift_frontend::FunctionBuilderContext;
use cranelift_jit::{ArenaMemoryProvider, JITBuilder, JITModule};
use cranelift_module::{FuncId, Module, ModuleReloc};
use teras_hir::Site;

use self::data::Addresses;
use crate::error::{Result, Stop};
use crate::graph::callees_first;
use crate::ir::{Data, FunctionId, Program, TraceId, Value};
use crate::lower::{RAISE, START};

const WORKER_STACK: usize = 64 << 20;
/// Below this many instructions, another thread costs more than it saves.
const WORK_PER_THREAD: usize = 300;

/// Code that is ready to run. Its memory stays for good: a program that has panicked still has
/// frames in it.
pub struct Executable {
    pub entry: extern "C" fn() -> i32,
    pub code: Range<usize>,
    program: Program,
    /// The code that belongs to each trace, in address order.
    traces: Vec<(Range<usize>, FunctionId, TraceId)>,
}

struct Compiled {
    id: FunctionId,
    bytes: Vec<u8>,
    align: u64,
    relocations: Vec<ModuleReloc>,
    traces: Vec<(Range<u32>, TraceId)>,
}

impl Executable {
    /// The places in the user's code that an instruction stands for, innermost first.
    pub fn sites_at(&self, address: usize) -> impl Iterator<Item = Site> {
        let index = self.traces.partition_point(|(range, ..)| range.end <= address);
        let found = self.traces.get(index).filter(|(range, ..)| range.contains(&address));
        found.into_iter().flat_map(|&(_, function, trace)| {
            let traces = &self.program.functions[function.index()].traces;
            let outwards = |trace: &TraceId| traces[trace.index()].outer;
            std::iter::successors(Some(trace), outwards).map(|trace| traces[trace.index()].site)
        })
    }
}

pub fn compile(program: Program) -> Result<Executable> {
    let isa = host_isa()?;
    let addresses = Addresses::allocate(&program.data)?;
    let compiled = compile_in_parallel(&program, &addresses, &*isa)?;

    crate::dump::dump_code(&program, compiled.iter().map(|it| (it.id, &it.bytes[..])));

    let size: usize =
        compiled.iter().map(|it| it.bytes.len() + 64 * (1 + it.relocations.len())).sum();
    let memory = ArenaMemoryProvider::new_with_size(size + (1 << 20)).map_err(Stop::internal)?;
    let unused_signature = Signature::new(isa.default_call_conv());
    let mut builder = JITBuilder::with_isa(isa, cranelift_module::default_libcall_names());
    builder.memory_provider(Box::new(memory));
    let mut module = JITModule::new(builder);
    for _ in &program.functions {
        module.declare_anonymous_function(&unused_signature).map_err(Stop::internal)?;
    }
    for Compiled { id, bytes, align, relocations, .. } in &compiled {
        let id = FuncId::from_u32(id.0);
        module.define_function_bytes(id, *align, bytes, relocations).map_err(Stop::internal)?;
    }
    module.finalize_definitions().map_err(Stop::internal)?;

    let address_of =
        |id: FunctionId| module.get_finalized_function(FuncId::from_u32(id.0)) as usize;
    addresses.fill_vtables(&program.data, address_of);
    let mut code = address_of(START)..address_of(START);
    let mut traces = Vec::new();
    for function in &compiled {
        let start = address_of(function.id);
        code = code.start.min(start)..code.end.max(start + function.bytes.len());
        traces.extend(function.traces.iter().map(|(range, trace)| {
            (start + range.start as usize..start + range.end as usize, function.id, *trace)
        }));
    }
    traces.sort_by_key(|(range, ..)| range.start);
    // SAFETY: `START` is compiled with this signature and the host's convention.
    let entry = unsafe { std::mem::transmute::<usize, extern "C" fn() -> i32>(address_of(START)) };
    Ok(Executable { entry, code, program, traces })
}

fn flags() -> Result<settings::Flags> {
    let mut flags = settings::builder();
    for (name, value) in [
        ("opt_level", "speed"),
        ("enable_verifier", if cfg!(debug_assertions) { "true" } else { "false" }),
        ("is_pic", "false"),
        ("use_colocated_libcalls", "false"),
        ("unwind_info", "false"),
        // Panics walk the frames, and a large frame must not step over the stack's guard.
        ("preserve_frame_pointers", "true"),
        ("enable_probestack", "true"),
        ("probestack_strategy", "inline"),
    ] {
        flags.set(name, value).map_err(Stop::internal)?;
    }
    Ok(settings::Flags::new(flags))
}

fn host_isa() -> Result<OwnedTargetIsa> {
    let isa = cranelift_native::builder().map_err(|why| {
        Stop::unsupported(format!("programs cannot run on this processor: {why}"))
    })?;
    isa.finish(flags()?).map_err(Stop::internal)
}

/// The functions that are still needed after inlining.
fn reachable(program: &Program) -> Vec<FunctionId> {
    let as_function = |value| if let Value::Function(id) = value { Some(id) } else { None };
    let in_vtables = program.data.iter().flat_map(|data| match data {
        Data::Words(words) => &words[..],
        Data::Bytes(_) | Data::Zeroed { .. } => &[],
    });
    let roots = [RAISE, START].into_iter().chain(in_vtables.copied().filter_map(as_function));
    callees_first(program.functions.len(), roots, |id| {
        let mut used = Vec::new();
        program.functions[id.index()].each_value(|value| used.extend(as_function(value)));
        used
    })
}

fn compile_in_parallel(
    program: &Program,
    addresses: &Addresses,
    isa: &dyn TargetIsa,
) -> Result<Vec<Compiled>> {
    let size = |id: &FunctionId| program.functions[id.index()].instructions().count();
    let mut queue = reachable(program);
    crate::dump::dump(program, &queue);
    // Largest first, so that no thread is left with a long job at the end.
    queue.sort_by_cached_key(|id| Reverse(size(id)));
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let threads = cores.min(1 + queue.iter().map(size).sum::<usize>() / WORK_PER_THREAD);
    let next = AtomicUsize::new(0);
    let work = || {
        let (mut context, mut scratch) = (Context::new(), FunctionBuilderContext::new());
        std::iter::from_fn(|| queue.get(next.fetch_add(1, Ordering::Relaxed)))
            .map(|&id| {
                context.clear();
                emit::function(program, id, addresses, isa, &mut context.func, &mut scratch);
                compile_function(id, &mut context, isa)
            })
            .collect::<Result<Vec<_>>>()
    };
    let mut compiled = Vec::new();
    std::thread::scope(|scope| {
        let spawn =
            |_| std::thread::Builder::new().stack_size(WORKER_STACK).spawn_scoped(scope, work);
        let workers: Vec<_> = (0..threads).map(spawn).collect();
        let outcomes: Vec<_> = workers.into_iter().map(|it| it.map(|it| it.join())).collect();
        outcomes.into_iter().try_for_each(|outcome| {
            let finished = outcome.map_err(Stop::internal)?;
            compiled.extend(finished.map_err(|_| Stop::internal("the code generator stopped"))??);
            Ok(())
        })
    })?;
    compiled.sort_by_key(|function| function.id);
    Ok(compiled)
}

fn compile_function(
    id: FunctionId,
    context: &mut Context,
    isa: &dyn TargetIsa,
) -> Result<Compiled> {
    context
        .compile(isa, &mut Default::default())
        .map_err(|error| Stop::internal(format!("{:?}", error.inner)))?;
    let code = context.take_compiled_code().ok_or_else(|| Stop::internal("no code was made"))?;
    let relocation = |it| ModuleReloc::from_mach_reloc(it, &context.func, FuncId::from_u32(id.0));
    let located = code.buffer.get_srclocs_sorted().iter().filter(|it| !it.loc.is_default());
    let (barriers, located): (Vec<_>, Vec<_>) =
        located.partition(|it| it.loc == barrier::location());
    let barriers: Vec<_> = barriers.iter().map(|it| (it.start as usize, it.end as usize)).collect();
    let mut bytes = code.code_buffer().to_vec();
    barrier::patch(isa.name(), &mut bytes, &barriers)?;
    Ok(Compiled {
        id,
        bytes,
        align: code.buffer.alignment.max(16).into(),
        relocations: code.buffer.relocs().iter().map(relocation).collect(),
        traces: located.iter().map(|it| (it.start..it.end, TraceId(it.loc.bits() - 1))).collect(),
    })
}
