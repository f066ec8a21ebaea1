//! Lowers the statements and terminators of one MIR body.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{Opcode, types};
use la_arena::ArenaMap;
use rustc_hash::FxHashMap;
use teras_hir::Site;
use teras_mir as mir;
use teras_mir::barriers::{Barrier, at_after_barrier};
use teras_mir::{
    Aggregate, Callee, LocalKind, OperandKind, ProjectionKind, Rvalue, StatementKind,
    TerminatorKind,
};
use teras_runtime::Failure;
use teras_ty::{Args, Ty, TyKind};

use super::builder::Builder;
use super::handlers::EffectCall;
use super::place::{Datum, Place};
use super::sharing::Sharing;
use super::unwind::OnUnwinding;
use crate::error::{Result, Stop, is_reachable};
use crate::ir::{BlockId, Exit, POINTER, Value};
use crate::layout::Laid;

struct Lowering<'b, 'c, 'db> {
    builder: &'b mut Builder<'c, 'db>,
    body: &'db mir::Body,
    /// The body without its checks for unwinding.
    plain_body: &'db mir::Body,
    closure: Option<teras_hir::store::ExprId>,
    on_unwinding: OnUnwinding,
    args: Args,
    is_users: bool,
    layouts: FxHashMap<Ty, Laid>,
    locals: ArenaMap<mir::Local, Storage>,
    blocks: ArenaMap<mir::BlockId, BlockId>,
    pending: Vec<mir::BlockId>,
    barriers: FxHashMap<mir::BlockId, Barrier>,
}

#[derive(Clone, Copy)]
enum Storage {
    Frame(Place),
    Promoted(Place),
    /// The local only ever holds a large constant, and stands for the constant's memory.
    Constant(Place),
}

impl<'db> Builder<'_, 'db> {
    pub fn body(&mut self, body: &'db mir::Body, args: Args) -> Result<()> {
        self.body_given(body, args, None)
    }

    /// With `params`, the function has declared its own, and `resumable` says how it returns.
    pub fn body_given(
        &mut self,
        plain_body: &'db mir::Body,
        args: Args,
        params: Option<Vec<Datum>>,
    ) -> Result<()> {
        let def = plain_body.locals[plain_body.result].site.def;
        let (body, closure, on_unwinding) = self.running_form(def, plain_body);
        let is_users = !def.is_in_library(self.db);
        let barriers = at_after_barrier(self.db, body).into_iter().collect();
        let mut lowering = Lowering {
            barriers,
            builder: self,
            body,
            plain_body,
            closure,
            on_unwinding,
            args,
            is_users,
            layouts: FxHashMap::default(),
            locals: ArenaMap::default(),
            blocks: ArenaMap::default(),
            pending: Vec::new(),
        };
        lowering.allocate_locals(params)?;
        let entry = lowering.block(body.entry);
        lowering.builder.exit(Exit::Jump(entry));
        while let Some(block) = lowering.pending.pop() {
            is_reachable(lowering.lower_block(block))?;
        }
        Ok(())
    }
}

impl<'db> Lowering<'_, '_, 'db> {
    fn layout(&mut self, ty: Ty) -> Result<Laid> {
        if let Some(layout) = self.layouts.get(&ty) {
            return Ok(layout);
        }
        let layout = self.builder.layout_in(ty, self.args)?;
        self.layouts.insert(ty, layout);
        Ok(layout)
    }

    fn enter(&mut self, site: Site) {
        self.builder.site = self.is_users.then_some(site);
        self.builder.operand_site = None;
    }

    fn allocate_locals(&mut self, given: Option<Vec<Datum>>) -> Result<()> {
        let body = self.body;
        self.enter(body.locals[body.result].site);
        let result = self.layout(body.locals[body.result].ty)?;
        let result = match given {
            Some(_) => self.builder.temporary(result),
            None => self.builder.declare_result(result),
        };
        self.locals.insert(body.result, Storage::Frame(result));
        let mut given = given.into_iter().flatten();
        for &param in &body.params {
            let layout = self.layout(body.locals[param].ty)?;
            let datum = given.next().unwrap_or_else(|| self.builder.declare_parameter(layout));
            self.locals.insert(param, Storage::Frame(self.builder.spill(&datum)?));
        }
        let sharing = Sharing::find(body);
        self.alias_large_constants(&sharing)?;
        self.alias_large_initializers(&sharing)?;
        for (local, decl) in body.locals.iter() {
            if self.locals.contains_idx(local) {
                continue;
            }
            self.enter(decl.site);
            let layout = self.layout(decl.ty)?;
            let storage = match decl.kind {
                LocalKind::Promoted => {
                    let data = self.builder.static_space(layout);
                    Storage::Promoted(Place::at(Value::Data(data), layout))
                }
                LocalKind::Variable(_) | LocalKind::Temporary | LocalKind::DropFlag => {
                    Storage::Frame(self.builder.temporary(layout))
                }
            };
            self.locals.insert(local, storage);
        }
        Ok(())
    }

    /// Without this, `TABLE[i]` would copy the whole table each time.
    fn alias_large_constants(&mut self, sharing: &Sharing) -> Result<()> {
        for &(local, def, args) in &sharing.constants {
            let layout = self.layout(self.body.locals[local].ty)?;
            if layout.leaves.is_none() && !layout.has_cell && !self.locals.contains_idx(local) {
                let args = self.builder.concrete_args(args, self.args);
                if let Some(place) = self.builder.shared_constant(def, args, layout)? {
                    self.locals.insert(local, Storage::Constant(place));
                }
            }
        }
        Ok(())
    }

    /// Builds a large value in its variable, which saves a copy and half the stack.
    fn alias_large_initializers(&mut self, sharing: &Sharing) -> Result<()> {
        for &(variable, temporary) in &sharing.initializers {
            self.enter(self.body.locals[variable].site);
            let layout = self.layout(self.body.locals[variable].ty)?;
            let locals = [variable, temporary];
            if layout.leaves.is_none() && !locals.iter().any(|&it| self.locals.contains_idx(it)) {
                let storage = Storage::Frame(self.builder.temporary(layout));
                self.locals.extend(locals.map(|local| (local, storage)));
            }
        }
        Ok(())
    }

    fn block(&mut self, block: mir::BlockId) -> BlockId {
        *self.blocks.entry(block).or_insert_with(|| {
            self.pending.push(block);
            self.builder.function.new_block()
        })
    }

    fn lower_block(&mut self, id: mir::BlockId) -> Result<()> {
        self.builder.block = self.blocks[id];
        let block = &self.body.blocks[id];
        for statement in &block.statements {
            self.enter(statement.site);
            match &statement.kind {
                StatementKind::Assign(place, _)
                    if matches!(self.locals[place.local], Storage::Constant(_)) => {}
                StatementKind::Assign(place, rvalue) => self.assign(place, rvalue)?,
                StatementKind::Mention(place) => drop(self.place(place)?),
                StatementKind::StorageLive(_) | StatementKind::StorageDead(_) => {}
            }
        }
        self.enter(block.terminator.site);
        if let TerminatorKind::Call { args, result, next: Some(next), .. } = &block.terminator.kind
            && let ([value], Some(Barrier::Holds)) = (&args[..], self.barriers.get(&id))
        {
            // This `after_barrier` needs no barrier of its own.
            self.assign(result, &Rvalue::Use(value.clone()))?;
            return self.terminator(&TerminatorKind::Goto(*next), block.terminator.site);
        }
        self.terminator(&block.terminator.kind, block.terminator.site)
    }

    fn terminator(&mut self, kind: &TerminatorKind, site: Site) -> Result<()> {
        let exit = match kind {
            TerminatorKind::Goto(next) => Exit::Jump(self.block(*next)),
            TerminatorKind::Switch { value, cases, otherwise } => {
                let value = self.operand(value)?.value()?;
                let cases = cases.iter().map(|&(bits, next)| (bits, self.block(next))).collect();
                let otherwise = self.block(*otherwise);
                self.builder.switch(value, cases, otherwise);
                return Ok(());
            }
            TerminatorKind::Call { callee, args, result, next } => {
                self.call(callee, args, next.and(Some(result)), site)?;
                if self.on_unwinding == OnUnwinding::Panics {
                    self.builder.refuse_unwinding_from_latest();
                }
                let Some(next) = next else { return Ok(()) };
                Exit::Jump(self.block(*next))
            }
            TerminatorKind::Drop { place, next } => {
                let place = self.place(place)?;
                self.builder.drop_in_place(place)?;
                Exit::Jump(self.block(*next))
            }
            TerminatorKind::Return => {
                let result = self.local(self.body.result);
                return match self.builder.resumable.clone() {
                    Some(resumable) => self.builder.finish_resumable(&resumable, result),
                    None => self.builder.return_from(result),
                };
            }
            TerminatorKind::Unreachable => Exit::Unreachable,
        };
        self.builder.exit(exit);
        Ok(())
    }

    fn call(
        &mut self,
        callee: &Callee,
        args: &[mir::Operand],
        result: Option<&mir::Place>,
        site: Site,
    ) -> Result<()> {
        let mut args = self.operands(args)?;
        let result = match result {
            Some(result) => self.place(result)?,
            None => Place::at(Value::word(1), self.layout(Ty::new(TyKind::Never))?),
        };
        let db = self.builder.db;
        if !matches!(callee, Callee::Item { def, .. } if def.as_lang_item(db) == Some(teras_hir::LangItem::IsUnwinding))
        {
            self.builder.calls.start_call();
        }
        if let &Callee::Item { def, args: erased, written } = callee {
            let is_operation = def.effect(db).is_some() || def.as_arm_call(db).is_some();
            let written = written.filter(|_| is_operation).unwrap_or(erased);
            let (outer, closure, plain_body) = (self.args, self.closure, self.plain_body);
            let call = EffectCall { def, written, outer, site, closure, plain_body };
            if self.builder.effect_call(&call, &args, result)? {
                return Ok(());
            }
        }
        match callee {
            Callee::Item { def, args: generic_args, written } => {
                self.builder.supply_greeting(*def, *written, &mut args);
                let generic_args = self.builder.concrete_args(*generic_args, self.args);
                self.builder.call_item(*def, generic_args, &args, result)
            }
            Callee::Pointer(operand) => {
                let callee = self.operand(operand)?;
                match callee.layout().ty.kind() {
                    TyKind::FnDef(def, own) => self.builder.call_item(def, own, &args, result),
                    _ => self.builder.call(callee.value()?, &[], &args, result),
                }
            }
        }
    }

    fn assign(&mut self, target: &mir::Place, rvalue: &Rvalue) -> Result<()> {
        let layout = self.layout(target.ty(self.body))?;
        let datum = match rvalue {
            Rvalue::Use(operand) | Rvalue::Raise(operand, _) | Rvalue::Declassify(operand, _) => {
                self.operand(operand)?
            }
            Rvalue::Borrow(_, place) | Rvalue::RawBorrow(_, place) => {
                let place = self.place(place)?;
                Datum::Leaves(layout, self.builder.pointer_to(place))
            }
            Rvalue::Unary(op, operand) => {
                let operand = self.operand(operand)?;
                Datum::scalar(layout, self.builder.unary_operator(*op, &operand)?)
            }
            Rvalue::Binary(op, left, right) => {
                let (left, right) = (self.operand(left)?, self.operand(right)?);
                Datum::scalar(layout, self.builder.binary_operator(*op, &left, &right)?)
            }
            Rvalue::Cast(kind, operand, _) => {
                let operand = self.operand(operand)?;
                self.builder.cast(*kind, operand, layout)?
            }
            Rvalue::VariantIndex(place) => {
                let place = self.place(place)?;
                Datum::scalar(layout, self.builder.variant_index(place)?)
            }
            Rvalue::Len(place) => Datum::scalar(layout, self.place(place)?.length()?),
            Rvalue::Aggregate(kind, operands) => {
                let (fields, target) = (self.operands(operands)?, self.place(target)?);
                return self.aggregate(*kind, &fields, target);
            }
            Rvalue::Repeat(operand) => {
                let (element, target) = (self.operand(operand)?, self.place(target)?);
                return self.repeat(&element, target);
            }
            Rvalue::Unknown => {
                let name = self.body.locals[self.body.result].site.def.name(self.builder.db);
                return Err(Stop::internal(format!("`{name}` has an error")));
            }
        };
        let target = self.place(target)?;
        self.builder.write(target, &datum)
    }

    fn aggregate(&mut self, kind: Aggregate, fields: &[Datum], target: Place) -> Result<()> {
        let builder = &mut *self.builder;
        match kind {
            Aggregate::Tuple | Aggregate::Closure => builder.construct(target, 0, fields),
            Aggregate::Adt { variant } => builder.construct(target, variant, fields),
            Aggregate::Union { field } => {
                let field = builder.field(target, 0, field as usize)?;
                fields.iter().try_for_each(|datum| builder.write(field, datum))
            }
            Aggregate::Array if let Some(array) = builder.literal_array(fields, target.layout) => {
                builder.write(target, &array)
            }
            Aggregate::Array => (0..).zip(fields).try_for_each(|(index, datum)| {
                let element = builder.element(target, Value::word(index))?;
                builder.write(element, datum)
            }),
        }
    }

    fn repeat(&mut self, element: &Datum, target: Place) -> Result<()> {
        let length = target.length()?;
        // Each element is copied from it, so the first copy must not wipe it.
        let element = &match *element {
            Datum::Stored { place, .. } => Datum::Stored { place, is_owned: false },
            Datum::Leaves(..) => element.clone(),
        };
        let write = |builder: &mut Builder, index| {
            let place = builder.element(target, index)?;
            builder.write(place, element)
        };
        let byte = match element.leaves() {
            Ok([Value::Const(_, 0)]) => Some(Value::int(types::I8, 0)),
            Ok([byte]) if element.layout().size == 1 => Some(*byte),
            _ => None,
        };
        match (length, byte) {
            _ if target.layout.size == 0 => Ok(()),
            (Value::Const(_, length @ ..=8), _) => {
                (0..length).try_for_each(|index| write(self.builder, Value::word(index)))
            }
            (_, Some(byte)) => {
                let start = self.builder.address_value(target.address);
                let byte = self.builder.resize(byte, types::I32, false);
                let args = [start, byte, Value::word(target.layout.size.into())];
                self.builder.call_host(teras_runtime::fill_memory(), &args, &[]);
                Ok(())
            }
            (_, None) => self.builder.for_each_index(length, write),
        }
    }

    fn operands(&mut self, operands: &[mir::Operand]) -> Result<Vec<Datum>> {
        operands.iter().map(|operand| self.operand(operand)).collect()
    }

    fn operand(&mut self, operand: &mir::Operand) -> Result<Datum> {
        let (place, is_owned) = match &operand.kind {
            OperandKind::Constant(constant, ty) => {
                let layout = self.layout(*ty)?;
                return self.builder.constant(constant, layout, self.args);
            }
            OperandKind::Copy(place) => (place, false),
            OperandKind::Move(place) => {
                (place, matches!(self.locals[place.local], Storage::Frame(_)))
            }
        };
        self.builder.operand_site = Some(operand.site);
        let place = self.place(place)?;
        self.builder.operand_site = None;
        self.builder.read(place, is_owned)
    }

    fn local(&self, local: mir::Local) -> Place {
        let (Storage::Frame(place) | Storage::Promoted(place) | Storage::Constant(place)) =
            self.locals[local];
        place
    }

    fn place(&mut self, place: &mir::Place) -> Result<Place> {
        let start = self.local(place.local);
        place.projections.iter().try_fold(start, |base, step| self.project(base, step))
    }

    fn project(&mut self, base: Place, step: &mir::Projection) -> Result<Place> {
        match step.kind {
            ProjectionKind::Deref => {
                let pointer = self.builder.read(base, false)?;
                self.builder.dereference(&pointer)
            }
            ProjectionKind::Field { variant, index } => {
                self.builder.field(base, variant, index as usize)
            }
            ProjectionKind::Index(local) => {
                let (index, length) = (self.local(local), base.length()?);
                let index = self.builder.load(POINTER, index.address);
                let is_out = self.builder.compare(IntCC::UnsignedGreaterThanOrEqual, index, length);
                self.builder.panic_with(is_out, Failure::OutOfBounds, [index, length]);
                self.builder.element(base, index)
            }
            ProjectionKind::ConstantIndex { offset, from_end: false } => {
                self.builder.element(base, Value::word(offset))
            }
            ProjectionKind::ConstantIndex { offset, from_end: true } => {
                let index = self.builder.binary(Opcode::Isub, base.length()?, Value::word(offset));
                self.builder.element(base, index)
            }
            ProjectionKind::Subslice { from, trim } => {
                let layout = self.layout(step.ty)?;
                let address = self.builder.element(base, Value::word(from))?.address;
                let length =
                    self.builder.binary(Opcode::Isub, base.length()?, Value::word(from + trim));
                Ok(Place { address, metadata: layout.metadata.map(|_| length), layout })
            }
        }
    }
}
