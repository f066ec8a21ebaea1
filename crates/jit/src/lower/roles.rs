//! The role context, and the removal of checks that cannot fail.

use std::ptr;

use rustc_hash::FxHashMap;
use teras_hir::{LangItem, lang_item};
use teras_roles::Role;
use teras_runtime::roles as host;
use teras_ty::roles::{self, Fault};
use teras_ty::{Args, Ty};

use super::builder::Builder;
use super::handlers::Resumable;
use super::{Compiler, Instance, START};
use crate::error::{Result, Stop};
use crate::ir::*;

fn stop(fault: Fault) -> Stop {
    match fault {
        Fault::TooLarge => Stop::limit("the roles here are too large to compare".to_owned()),
        Fault::Broken => Stop::internal("a role has an error"),
    }
}

fn address<T>(value: &'static T) -> Value {
    Value::word(ptr::from_ref(value) as usize as u64)
}

fn types<const N: usize>(args: Args) -> Result<[Ty; N]> {
    let types: Vec<Ty> = args.iter().filter_map(|arg| arg.as_type()).collect();
    types.try_into().map_err(|_| Stop::internal("a function of roles has the wrong parameters"))
}

impl Builder<'_, '_> {
    /// `None` for any other intrinsic.
    pub(super) fn role_intrinsic(
        &mut self,
        name: &str,
        generic_args: Args,
        args: &[Value],
    ) -> Result<Option<Values>> {
        let (db, krate) = (self.db, self.compiler.env.krate(self.db));
        Ok(Some(match (name, args) {
            ("role_context", []) => {
                smallvec::smallvec![self.role_context().unwrap_or(Value::word(0))]
            }
            ("end_role_modifier", &[earlier]) => {
                self.call_host(host::end_modifier as *const () as usize, &[earlier], &[])
            }
            ("modify_role", []) => {
                let modifier = roles::of(db, krate).modifier(db, types(generic_args)?);
                let modifier = address(Box::leak(Box::new(modifier.map_err(stop)?)));
                self.call_host(host::modify as *const () as usize, &[modifier], &[POINTER])
            }
            ("demand_role", []) => {
                let (roles, [role]) = (roles::of(db, krate), types(generic_args)?);
                let (role, algebra) = (roles.role(db, role).map_err(stop)?, roles.algebra.clone());
                let demand = address(Box::leak(Box::new(host::Demand { role, algebra })));
                let frame = self.compute(POINTER, Operation::FramePointer);
                self.call_host(host::demand as *const () as usize, &[demand, frame], &[])
            }
            _ => return Ok(None),
        }))
    }

    /// `None` in a program that never changes it, and so has nothing to put back.
    fn role_context(&mut self) -> Option<Value> {
        let (db, krate) = (self.db, self.compiler.env.krate(self.db));
        let changes = *self.compiler.changes_role.get_or_insert_with(|| {
            let bodies = krate.program_defs(db).filter_map(|def| teras_hir::body(db, def));
            bodies.flat_map(|body| &body.store.roles.uses).any(|it| it.form.is_modifier())
        });
        changes.then(|| self.call_host(host::context as *const () as usize, &[], &[POINTER])[0])
    }

    fn set_role_context(&mut self, context: Value) {
        self.call_host(host::set_context as *const () as usize, &[context], &[]);
    }

    /// Starts an arm, whose `handle` has left its context at `handled`, or else a future.
    pub(super) fn enter_own_role(&mut self, handled: Option<Address>) {
        let Some(context) = self.role_context() else { return };
        let outer = self.function.new_register(POINTER);
        self.set(outer, context);
        self.outer_role = Some(outer);
        let own = handled.map_or(Value::word(0), |address| self.load(POINTER, address));
        self.continue_in_role(own);
    }

    fn continue_in_role(&mut self, own: Value) {
        match self.resumable {
            Some(Resumable::Task(_)) => {
                self.call_host(host::start_poll as *const () as usize, &[own], &[]);
            }
            _ => self.set_role_context(own),
        }
    }

    /// Gives the context back to the code that an arm or a future returns to.
    pub(super) fn leave_own_role(&mut self) {
        if let Some(outer) = self.outer_role {
            self.set_role_context(Value::Reg(outer));
        }
    }

    /// Leaves its context for as long as `suspend` waits.
    pub(super) fn outside_own_role(&mut self, suspend: impl FnOnce(&mut Self) -> Value) -> Value {
        let (Some(outer), Some(own)) = (self.outer_role, self.role_context()) else {
            return suspend(self);
        };
        self.leave_own_role();
        let passed = suspend(self);
        let context = self.call_host(host::context as *const () as usize, &[], &[POINTER])[0];
        self.set(outer, context);
        self.continue_in_role(own);
        passed
    }

    pub(super) fn start_at_role(&mut self, role: Option<&Role>) {
        if let Some(context) = role.cloned().and_then(host::starting_context) {
            self.set_role_context(address(context));
        }
    }
}

impl Compiler<'_> {
    /// The instances of a library function.
    fn instances_of(&self, item: LangItem) -> FxHashMap<FunctionId, Args> {
        let wanted = lang_item(self.db, item);
        let own = self.instances.iter().filter_map(|(instance, &id)| match *instance {
            Instance::Body(def, args) if Some(def) == wanted => Some((id, args)),
            _ => None,
        });
        own.collect()
    }

    /// Makes each check that is sure to pass only open its guard.
    pub(super) fn remove_passing_checks(&mut self, start: Option<&Role>) -> Result<()> {
        let checks = self.instances_of(LangItem::RoleCheck);
        if checks.is_empty() {
            return Ok(());
        }
        let roles = roles::of(self.db, self.env.krate(self.db));
        let openers: FxHashMap<Args, FunctionId> =
            self.instances_of(LangItem::RoleOpen).into_iter().map(|it| (it.1, it.0)).collect();
        let mut replacements = FxHashMap::default();
        for (check, args) in checks {
            let ([_, role], opener) = (types(args)?, openers.get(&args));
            let role = roles.role(self.db, role).map_err(stop)?;
            replacements.extend(opener.map(|&opener| (check, (role, opener))));
        }
        let floors = self.floors(start.cloned().unwrap_or_else(|| roles.algebra.zero()))?;
        for (function, floor) in self.program.functions.iter_mut().zip(floors) {
            for instruction in function.blocks.iter_mut().flat_map(|it| &mut it.instructions) {
                if let Some(callee) = instruction.direct_callee()
                    && let Some((role, opener)) = replacements.get(&callee)
                    && floor.dominates(role)
                    && let Instruction::Call(call) = instruction
                {
                    call.callee = Value::Function(*opener);
                }
            }
        }
        Ok(())
    }

    /// For each function, a role that the context dominates all through it.
    fn floors(&self, start: Role) -> Result<Vec<Role>> {
        let roles = roles::of(self.db, self.env.krate(self.db));
        let meet = |a: &Role, b: &Role| a.meet(b).unwrap_or_else(|_| roles.algebra.zero());
        let functions = &self.program.functions;
        let callees =
            |index: usize| functions[index].instructions().filter_map(Instruction::direct_callee);
        let (mut limits, mut lowest) = (FxHashMap::default(), start.clone());
        for (enter, args) in self.instances_of(LangItem::RoleEnter) {
            let modifier = roles.modifier(self.db, types(args)?).map_err(stop)?;
            let limit = modifier.apply(&start).unwrap_or(modifier.adds);
            lowest = meet(&lowest, &limit);
            limits.insert(enter, limit);
        }
        let own_floor = |index| {
            let limits = callees(index).filter_map(|callee| limits.get(&callee));
            limits.fold(start.clone(), |floor, limit| meet(&floor, limit))
        };
        let mut floors: Vec<Role> = (0..functions.len()).map(own_floor).collect();
        for index in self.entered_indirectly() {
            floors[index] = lowest.clone();
        }
        let mut waiting: Vec<usize> = (START.index()..functions.len()).collect();
        while let Some(caller) = waiting.pop() {
            for callee in callees(caller).map(|callee| callee.index()) {
                if !floors[caller].dominates(&floors[callee]) {
                    floors[callee] = meet(&floors[callee], &floors[caller]);
                    waiting.push(callee);
                }
            }
        }
        Ok(floors)
    }

    /// The functions whose address is taken, or that go on after they have been suspended.
    fn entered_indirectly(&self) -> Vec<usize> {
        let mut uses = vec![0_usize; self.program.functions.len()];
        let mut count = |value| {
            if let Value::Function(id) = value {
                uses[id.index()] += 1;
            }
        };
        self.program.functions.iter().for_each(|function| function.each_value(&mut count));
        for data in &self.program.data {
            if let Data::Words(words) = data {
                words.iter().copied().for_each(&mut count);
            }
        }
        let tasks = self.instances.iter().filter(|it| matches!(it.0, Instance::Task(_)));
        tasks.for_each(|(_, &id)| count(Value::Function(id)));
        let instructions = self.program.functions.iter().flat_map(Function::instructions);
        instructions.filter_map(Instruction::direct_callee).for_each(|id| uses[id.index()] -= 1);
        (0..uses.len()).filter(|&index| uses[index] > 0).collect()
    }
}
