//! Leaving calls early, for an arm that does not resume and for a future that is dropped.
//!
//! A word of the thread says that it is unwinding. A program that needs this is lowered from MIR
//! that checks the word after every call and drops its variables if it is set. Afterwards the checks
//! after calls that cannot unwind are removed. Any other program has none to begin with.

use std::ops::Range;

use cranelift_codegen::ir::condcodes::IntCC;
use rustc_hash::FxHashMap;
use teras_hir::store::{Expr, ExprId};
use teras_hir::{Db, DefId};
use teras_mir::Body;

use super::Compiler;
use super::builder::Builder;
use super::handlers::UNWINDING;
use crate::error::Result;
use crate::ir::*;

const IN_DESTRUCTOR: &str = "an arm did not resume an operation that a destructor performed";
const IN_LIBRARY: &str = "an arm did not resume an operation that was performed under a library function that cannot be left half done";

#[derive(Default)]
pub struct Unwinding {
    pub is_on: bool,
    /// Whether lowering has met something that unwinds.
    pub is_needed: bool,
    pub functions: Vec<(FunctionId, Calls)>,
}

/// What one function calls.
#[derive(Default)]
pub struct Calls {
    callees: Vec<Value>,
    /// Where the callees of the latest MIR call start.
    latest: usize,
    /// Registers that are 0 unless one of some callees can unwind.
    checks: Vec<(Reg, Range<usize>)>,
    starts_unwinding: bool,
    /// The function performs this operation, and calls nothing but an arm for it.
    pub operation: Option<u32>,
}

impl Calls {
    pub fn note(&mut self, callee: Value) {
        self.callees.push(callee);
    }

    pub fn start_call(&mut self) {
        self.latest = self.callees.len();
    }
}

/// What a function does when one of its calls is abandoned.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum OnUnwinding {
    Leaves,
    /// It looks at the word itself.
    GoesOn,
    /// The library's `unsafe` code may be in a state that no destructor must see.
    Panics,
}

pub fn on_unwinding(db: &dyn Db, def: DefId) -> OnUnwinding {
    let has_unsafe = || {
        let exprs = teras_hir::body(db, def).into_iter().flat_map(|body| body.store.exprs.values());
        teras_ty::decl::fn_sig(db, def).is_unsafe
            || exprs.into_iter().any(|it| matches!(it, Expr::Block { is_unsafe: true, .. }))
    };
    if !def.is_in_library(db) || def.has_attr(db, "abandonable") {
        OnUnwinding::Leaves
    } else if def.has_attr(db, "catches") {
        OnUnwinding::GoesOn
    } else if has_unsafe() {
        OnUnwinding::Panics
    } else {
        OnUnwinding::Leaves
    }
}

impl<'db> Builder<'_, 'db> {
    /// The form of a body that this program runs.
    pub(super) fn running_form(
        &self,
        def: DefId,
        plain: &'db Body,
    ) -> (&'db Body, Option<ExprId>, OnUnwinding) {
        let mut closures =
            teras_mir::mir(self.db, def).into_iter().flat_map(|bodies| &bodies.closures);
        let closure = closures.find(|it| std::ptr::eq(&it.1, plain)).map(|it| it.0);
        let policy = if self.compiler.unwinding.is_on {
            on_unwinding(self.db, def)
        } else {
            OnUnwinding::GoesOn
        };
        let checking = (policy == OnUnwinding::Leaves)
            .then(|| teras_mir::abandonable_mir(self.db, def)?.get(closure));
        (checking.flatten().unwrap_or(plain), closure, policy)
    }

    pub(super) fn start_unwinding_here(&mut self) {
        self.compiler.unwinding.is_needed = true;
        self.calls.starts_unwinding = true;
    }

    /// Code that is continued may be told to unwind instead, by whoever continues it.
    pub(super) fn note_suspension(&mut self) {
        self.calls.note(Value::word(0));
    }

    /// Whether the latest call was abandoned.
    pub(super) fn unwinding_check(&mut self) -> Value {
        if self.compiler.unwinding.is_on {
            self.check_since(self.calls.latest)
        } else {
            Value::int(BOOL, 0)
        }
    }

    fn check_since(&mut self, first: usize) -> Value {
        let target = self.load_thread_word(UNWINDING);
        let is_set = self.compare_to(IntCC::NotEqual, target, 0);
        self.calls.checks.extend(is_set.as_reg().map(|reg| (reg, first..self.calls.callees.len())));
        is_set
    }

    /// Runs `step` for each index in turn. If one is abandoned, runs `undo` for those before it.
    pub(super) fn in_steps(
        &mut self,
        count: usize,
        step: impl Fn(&mut Self, usize) -> Result<()>,
        undo: impl Fn(&mut Self, usize) -> Result<()>,
    ) -> Result<()> {
        if !self.compiler.unwinding.is_on {
            return (0..count).try_for_each(|index| step(self, index));
        }
        let undone: Vec<_> = (0..=count).map(|_| self.function.new_block()).collect();
        for (index, &abandoned) in undone[..count].iter().enumerate() {
            let (first, next) = (self.calls.callees.len(), self.function.new_block());
            step(self, index)?;
            let is_set = self.check_since(first);
            self.exit(Exit::branch(is_set, abandoned, next));
            self.block = next;
        }
        self.exit(Exit::Jump(undone[0]));
        for index in 0..count {
            self.block = undone[index + 1];
            undo(self, index)?;
            self.exit(Exit::Jump(undone[index]));
        }
        self.block = undone[0];
        Ok(())
    }

    /// Runs calls that the code around them cannot do without.
    pub(super) fn uninterrupted(
        &mut self,
        lower: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        let first = self.calls.callees.len();
        lower(self)?;
        self.refuse_unwinding(first, IN_LIBRARY);
        Ok(())
    }

    pub(super) fn refuse_unwinding_from_latest(&mut self) {
        self.refuse_unwinding(self.calls.latest, IN_LIBRARY);
    }

    fn refuse_unwinding(&mut self, first: usize, message: &str) {
        if self.compiler.unwinding.is_on && first < self.calls.callees.len() {
            let is_set = self.check_since(first);
            self.fail_if(is_set, message);
        }
    }

    /// Calls drop glue, which shields the destructors that it calls.
    pub(super) fn call_glue(&mut self, glue: Value, pointer: &[Value]) {
        let first = self.calls.callees.len();
        self.call_scalars(glue, Convention::Generated, pointer, &[]);
        self.calls.callees.truncate(first);
    }

    /// Calls a destructor, which runs to its end even while the thread is unwinding.
    pub(super) fn shielded(
        &mut self,
        mut lower: impl FnMut(&mut Self) -> Result<()>,
    ) -> Result<()> {
        if !self.compiler.unwinding.is_on {
            return lower(self);
        }
        let first = self.calls.callees.len();
        let [plain, careful, done] = [(); 3].map(|()| self.function.new_block());
        let may_unwind = self.compute(BOOL, Operation::Copy(Value::int(BOOL, 1)));
        self.exit(Exit::branch(may_unwind, careful, plain));
        self.block = plain;
        lower(self)?;
        self.exit(Exit::Jump(done));

        self.block = careful;
        let target = self.load_thread_word(UNWINDING);
        self.store_thread_word(UNWINDING, Value::word(0));
        lower(self)?;
        self.refuse_unwinding(first, IN_DESTRUCTOR);
        self.store_thread_word(UNWINDING, target);
        self.exit(Exit::Jump(done));
        self.calls
            .checks
            .extend(may_unwind.as_reg().map(|reg| (reg, first..self.calls.callees.len())));
        self.block = done;
        Ok(())
    }

    /// Returns a result that nobody reads.
    pub(super) fn return_nothing(&mut self) {
        let zeros = self.function.results.iter().map(|&ty| Value::Const(ty, 0)).collect();
        self.exit(Exit::Return(zeros));
    }
}

impl Compiler<'_> {
    pub(super) fn remove_idle_checks(&mut self) {
        let functions = std::mem::take(&mut self.unwinding.functions);
        let mut arms: FxHashMap<u32, Vec<FunctionId>> = FxHashMap::default();
        self.handlers
            .entries
            .iter()
            .for_each(|entry| arms.entry(entry.1).or_default().push(entry.2));
        let mut callers = vec![Vec::new(); self.program.functions.len()];
        let mut waiting = Vec::new();
        for (id, calls) in &functions {
            waiting.extend(calls.starts_unwinding.then_some(*id));
            if let Some(operation) = calls.operation {
                arms.get(&operation)
                    .into_iter()
                    .flatten()
                    .for_each(|arm| callers[arm.index()].push(*id));
                continue;
            }
            for &callee in &calls.callees {
                match callee {
                    Value::Function(callee) => callers[callee.index()].push(*id),
                    // An arm that suspends has returned to the performer by then.
                    Value::Const(..) => {}
                    _ => waiting.push(*id),
                }
            }
        }
        let mut unwinds = vec![false; callers.len()];
        while let Some(id) = waiting.pop() {
            if !std::mem::replace(&mut unwinds[id.index()], true) {
                waiting.extend(&callers[id.index()]);
            }
        }
        for (id, calls) in functions {
            let function = &mut self.program.functions[id.index()];
            let cannot =
                |callee: &Value| matches!(callee, Value::Function(it) if !unwinds[it.index()]);
            let mut is_idle = vec![false; function.registers.len()];
            for (reg, range) in calls.checks {
                is_idle[reg.index()] = calls.callees[range].iter().all(cannot);
            }
            for instruction in function.blocks.iter_mut().flat_map(|block| &mut block.instructions)
            {
                if let Instruction::Assign(reg, operation) = instruction
                    && is_idle[reg.index()]
                {
                    *operation = Operation::Copy(Value::int(BOOL, 0));
                }
            }
        }
    }
}
