//! The two functions that every program has.

use cranelift_codegen::ir::types;
use rustc_hash::FxHashMap;
use teras_hir::{Code, DefId, LangItem};
use teras_ty::{Args, Fold, IntTy, Ty, TyKind, decl};

use super::builder::Builder;
use super::{Compiler, START};
use crate::error::{Result, Stop};
use crate::ir::*;

impl Builder<'_, '_> {
    pub fn raise(&mut self) -> Result<()> {
        let [failure, first, second] = [types::I32, POINTER, POINTER].map(|ty| self.parameter(ty));
        self.function.inlining = Inlining::Never;
        let frame = self.compute(POINTER, Operation::FramePointer);
        let raise = teras_runtime::raise as *const () as usize;
        self.call_host(raise, &[frame, failure, first, second], &[]);
        Ok(())
    }

    pub fn start(&mut self, entry: DefId) -> Result<()> {
        let signature = decl::fn_sig(self.db, entry).erase();
        if !decl::generics(self.db, entry).params.is_empty() {
            let name = entry.name(self.db);
            let message = format!("`{name}` cannot be run: it must not be generic");
            return Err(Stop::Error(Code::TypeMismatch, message));
        }
        let status = self.layout(Ty::new(TyKind::Int(IntTy::I32)))?;
        let status = self.declare_result(status);
        let layout = self.layout_in(signature.result, Args::empty())?;
        let outcome = self.temporary(layout);
        // The checker allows only capabilities here, and one without conditions is all zero.
        let mut capabilities = Vec::new();
        for &param in signature.params.iter() {
            let layout = self.layout_in(param, Args::empty())?;
            let zeros = layout.leaves.iter().flatten().map(|leaf| Value::int(leaf.ty, 0));
            capabilities.push(super::place::Datum::Leaves(layout, zeros.collect()));
        }
        self.call_item(entry, Args::empty(), &capabilities, outcome)?;
        if layout.ty == Ty::unit() {
            self.store(status.address, Value::int(types::I32, 0));
        } else {
            let outcome = self.read(outcome, true)?;
            self.call_lang(LangItem::Start, layout.ty, outcome, status)?;
        }
        self.return_from(status)
    }
}

impl Compiler<'_> {
    /// Makes `START` run the initialisers first, each after those of the data that it uses.
    pub fn call_initializers(&mut self) {
        let initializers: FxHashMap<_, _> = self.initializers.iter().copied().collect();
        let functions = &self.program.functions;
        let uses = |id: FunctionId| {
            let function = &functions[id.index()];
            let mut used: Vec<_> =
                function.instructions().filter_map(Instruction::direct_callee).collect();
            function.each_value(|value| {
                if let Value::Data(data) = value {
                    used.extend(initializers.get(&data));
                }
            });
            used
        };
        let roots = self.initializers.iter().map(|&(_, function)| function);
        let mut is_initializer = vec![false; functions.len()];
        roots.clone().for_each(|id| is_initializer[id.index()] = true);
        let order = crate::graph::callees_first(functions.len(), roots, uses);
        let calls = order.into_iter().filter(|id| is_initializer[id.index()]).map(|id| {
            Instruction::Call(Box::new(Call {
                callee: Value::Function(id),
                convention: Convention::Generated,
                args: Values::new(),
                results: Default::default(),
                trace: None,
            }))
        });
        self.program.functions[START.index()].blocks[0].instructions.splice(0..0, calls);
    }
}
