//! Calls, and the convention between generated functions.
//!
//! A value with leaves is passed as its leaves, and any other as the address of memory that the
//! callee may overwrite. A result that needs too many registers is written through a first
//! parameter.

use cranelift_codegen::ir::Type;
use smallvec::SmallVec;
use teras_hir::signature::{ParamKind, SignatureKind};
use teras_hir::store::ExprId;
use teras_hir::{DefId, DefKind, LangItem, lang_item, signature};
use teras_mir::Body;
use teras_ty::traits::Target;
use teras_ty::{Arg, Args, Fold, Region, Ty, TyKind, decl};

use super::Instance;
use super::builder::Builder;
use super::place::{Datum, Place};
use super::vtable::Interface;
use crate::error::{Result, Stop};
use crate::ir::{Convention, Exit, POINTER, Value, Values};
use crate::layout::Laid;

const RESULT_REGISTERS: u32 = 6;

/// What an item is, as a callee.
enum Item<'db> {
    Body,
    Constructor {
        variant: u32,
    },
    /// Declared in an `extern` block with this ABI.
    Extern(&'db str),
}

fn result_registers(layout: Laid) -> Option<SmallVec<[Type; 4]>> {
    let types = layout.leaves.as_ref()?.iter().map(|leaf| leaf.ty);
    let words: u32 = types.clone().map(|ty| ty.bytes().div_ceil(8)).sum();
    (words <= RESULT_REGISTERS).then(|| types.collect())
}

impl<'db> Builder<'_, 'db> {
    /// Declares the function's result, before its parameters, and gives the place for it.
    pub fn declare_result(&mut self, layout: Laid) -> Place {
        match result_registers(layout) {
            Some(types) => {
                self.function.results = types;
                self.temporary(layout)
            }
            None => Place::at(self.parameter(POINTER), layout),
        }
    }

    pub fn declare_parameter(&mut self, layout: Laid) -> Datum {
        match &layout.leaves {
            Some(leaves) => {
                Datum::Leaves(layout, leaves.iter().map(|leaf| self.parameter(leaf.ty)).collect())
            }
            None => {
                Datum::Stored { place: Place::at(self.parameter(POINTER), layout), is_owned: true }
            }
        }
    }

    pub fn returned_values(&mut self, result: Place) -> Result<Values> {
        Ok(match result_registers(result.layout) {
            Some(_) => self.read(result, true)?.leaves()?.into(),
            None => Values::new(),
        })
    }

    pub fn return_from(&mut self, result: Place) -> Result<()> {
        // Code that has no value to return still returns while unwinding.
        if result.layout.is_uninhabited && self.compiler.unwinding.is_on {
            self.return_nothing();
        } else {
            let values = self.returned_values(result)?;
            self.exit(Exit::Return(values));
        }
        Ok(())
    }

    /// Calls a generated function. `receiver` holds scalars to pass before `args`.
    pub fn call(
        &mut self,
        callee: Value,
        receiver: &[Value],
        args: &[Datum],
        result: Place,
    ) -> Result<()> {
        let registers = result_registers(result.layout);
        let mut scalars = Values::new();
        if registers.is_none() {
            scalars.push(self.address_value(result.address));
        }
        scalars.extend_from_slice(receiver);
        for arg in args {
            match arg {
                Datum::Leaves(_, values) => scalars.extend_from_slice(values),
                Datum::Stored { .. } => {
                    let place = self.spill(arg)?;
                    scalars.push(self.address_value(place.address));
                }
            }
        }
        let types = registers.as_deref().unwrap_or_default();
        let values = self.call_scalars(callee, Convention::Generated, &scalars, types);
        match registers {
            _ if result.layout.is_uninhabited && self.compiler.unwinding.is_on => Ok(()),
            _ if result.layout.is_uninhabited => Err(Stop::Unreachable),
            Some(_) => self.write(result, &Datum::Leaves(result.layout, values)),
            None => Ok(()),
        }
    }

    pub fn call_item(
        &mut self,
        def: DefId,
        generic_args: Args,
        args: &[Datum],
        result: Place,
    ) -> Result<()> {
        match self.compiler.target(def, generic_args) {
            Target::Item(def, generic_args) => match self.classify(def) {
                Item::Body => {
                    let callee = self.request(Instance::Body(def, generic_args))?;
                    self.call(callee, &[], args, result)
                }
                Item::Constructor { variant } => self.construct(result, variant, args),
                Item::Extern("intrinsic") if def.is_in_library(self.db) => {
                    self.intrinsic(def.name(self.db), generic_args, args, result)
                }
                Item::Extern("runtime") if def.is_in_library(self.db) => {
                    self.call_runtime(def.name(self.db), args, result)
                }
                Item::Extern(abi) => self.call_foreign(def, abi, args, result),
            },
            Target::Virtual(def, generic_args) => {
                self.call_virtual(def, generic_args, args, result)
            }
            Target::Callable(ty) => self.call_callable(ty, args, result),
            Target::BuiltinClone(_) => {
                let [reference] = args else { return Err(Stop::internal("`clone` takes `&self`")) };
                let source = self.dereference(reference)?;
                self.builtin_clone(def, source, result)
            }
            Target::Unknown => Err(self.no_implementation(def, generic_args)),
        }
    }

    pub fn no_implementation(&self, def: DefId, args: Args) -> Stop {
        let types = args.iter().filter_map(|arg| arg.as_type()).map(|ty| ty.display(self.db));
        let types = types.collect::<Vec<_>>().join(", ");
        Stop::internal(format!("`{}` has no implementation for `{types}`", def.name(self.db)))
    }

    /// Calls a library function that has one type parameter.
    pub fn call_lang(&mut self, item: LangItem, ty: Ty, arg: Datum, result: Place) -> Result<()> {
        let def = lang_item(self.db, item)
            .ok_or_else(|| Stop::internal(format!("the library lacks `{}`", item.name())))?;
        let generic_args =
            decl::generics(self.db, def).params.iter().map(|param| match param.kind {
                ParamKind::Type => Arg::Type(ty),
                ParamKind::Lifetime => Arg::Region(Region::Erased),
                _ => Arg::Erased,
            });
        self.call_item(def, generic_args.collect(), &[arg], result)
    }

    fn classify(&self, def: DefId) -> Item<'db> {
        match def.kind(self.db) {
            DefKind::Struct => Item::Constructor { variant: 0 },
            DefKind::Variant => {
                let siblings = def.parent(self.db).map_or(&[][..], |adt| adt.children(self.db));
                let index = siblings.iter().position(|&sibling| sibling == def).unwrap_or(0);
                Item::Constructor { variant: index as u32 }
            }
            _ => match &signature(self.db, def).kind {
                SignatureKind::Function(function) if !function.has_body => {
                    function.abi.as_deref().map_or(Item::Body, Item::Extern)
                }
                _ => Item::Body,
            },
        }
    }

    fn call_virtual(
        &mut self,
        def: DefId,
        generic_args: Args,
        args: &[Datum],
        result: Place,
    ) -> Result<()> {
        let self_ty = generic_args.first().and_then(|arg| arg.as_type());
        if self_ty.is_some_and(|ty| teras_ty::resource::is_any(self.db, ty)) {
            return self.call_on_resource(def, generic_args, args, result);
        }
        let (Some(TyKind::Dyn(dyn_ty)), [receiver, rest @ ..]) = (self_ty.map(Ty::kind), args)
        else {
            return Err(Stop::internal("a `dyn` call has no `dyn` receiver"));
        };
        let (pointer, is_by_value) = match receiver {
            Datum::Leaves(_, pointer) => (pointer.clone(), false),
            Datum::Stored { place, .. } => (self.pointer_to(*place), true),
        };
        let [address, table] = pointer[..] else {
            return Err(Stop::internal("a `dyn` receiver is not a wide pointer"));
        };
        let method =
            self.virtual_method(Interface::of(dyn_ty), table, (def, generic_args), is_by_value)?;
        self.call(method, &[address], rest, result)
    }

    /// `call`, `call_mut` or `call_once` of a closure, function item or function pointer.
    fn call_callable(&mut self, ty: Ty, args: &[Datum], result: Place) -> Result<()> {
        let [receiver, tuple] = args else {
            return Err(Stop::internal("an `Fn` call takes its arguments in a tuple"));
        };
        let tuple = self.spill(tuple)?;
        let mut args = Vec::new();
        for index in 0..tuple.layout.fields(0).len() {
            let field = self.field(tuple, 0, index)?;
            args.push(self.read(field, true)?);
        }
        let is_owned = receiver.layout().ty == ty;
        let callee = if is_owned { self.spill(receiver)? } else { self.dereference(receiver)? };
        match ty.kind() {
            TyKind::FnDef(def, generic_args) => self.call_item(def, generic_args, &args, result),
            TyKind::FnPtr(_) => {
                let address = self.load(POINTER, callee.address);
                self.call(address, &[], &args, result)
            }
            _ => self.call_closure(callee, is_owned, args, result),
        }
    }

    fn call_closure(
        &mut self,
        closure: Place,
        is_owned: bool,
        mut args: Vec<Datum>,
        result: Place,
    ) -> Result<()> {
        let (body, _) = self.closure_body(closure.layout.ty)?;
        let callee = self.request(Instance::Closure(closure.layout.ty))?;
        let own_type = body.params.first().map(|&param| body.locals[param].ty.kind());
        if !matches!(own_type, Some(TyKind::Ref(..))) {
            args.insert(0, self.read(closure, is_owned)?);
            return self.call(callee, &[], &args, result);
        }
        let address = self.address_value(closure.address);
        self.call(callee, &[address], &args, result)?;
        if is_owned { self.drop_in_place(closure) } else { Ok(()) }
    }

    pub fn find_body(&self, def: DefId, closure: Option<ExprId>) -> Result<&'db Body> {
        let body = teras_mir::mir(self.db, def).and_then(|bodies| bodies.get(closure));
        body.ok_or_else(|| Stop::internal(format!("`{}` has no body", def.name(self.db))))
    }

    pub fn closure_body(&self, ty: Ty) -> Result<(&'db Body, Args)> {
        let TyKind::Closure(id, args) = ty.kind() else {
            return Err(Stop::internal(format!("`{}` cannot be called", ty.display(self.db))));
        };
        Ok((self.find_body(id.owner, Some(id.expr))?, args))
    }

    pub fn function_address(&mut self, def: DefId, args: Args) -> Result<Value> {
        let instance = match self.compiler.target(def, args) {
            Target::Item(def, args) if matches!(self.classify(def), Item::Body) => {
                Instance::Body(def, args)
            }
            _ => Instance::Forward { def, args, is_self_by_pointer: false },
        };
        self.request(instance)
    }

    pub fn forward(&mut self, def: DefId, args: Args, is_self_by_pointer: bool) -> Result<()> {
        let signature = decl::fn_sig(self.db, def).erase();
        let result = self.layout_in(signature.result, args)?;
        let result = self.declare_result(result);
        let receiver = is_self_by_pointer.then(|| self.parameter(POINTER));
        let mut params = Vec::new();
        for &ty in signature.params.iter().skip(is_self_by_pointer.into()) {
            let layout = self.layout_in(ty, args)?;
            params.push(self.declare_parameter(layout));
        }
        if let Some((address, &ty)) = receiver.zip(signature.params.first()) {
            let place = Place::at(address, self.layout_in(ty, args)?);
            params.insert(0, self.read(place, true)?);
        }
        self.call_item(def, args, &params, result)?;
        self.return_from(result)
    }

    pub fn closure_pointer(&mut self, ty: Ty) -> Result<()> {
        let (body, args) = self.closure_body(ty)?;
        let result = self.layout_in(body.locals[body.result].ty, args)?;
        let result = self.declare_result(result);
        let mut params = Vec::new();
        for &param in body.params.iter().skip(1) {
            let layout = self.layout_in(body.locals[param].ty, args)?;
            params.push(self.declare_parameter(layout));
        }
        let layout = self.layout(ty)?;
        let closure = self.temporary(layout);
        self.call_closure(closure, true, params, result)?;
        self.return_from(result)
    }
}
