//! Literals, constants and statics.
//!
//! A constant is compiled like a function. A simple one is called where it is used, and the
//! optimiser folds the call. Any other is computed once, before `main`, like a static.

use teras_hir::DefId;
use teras_mir::{Constant, LocalKind, TerminatorKind};
use teras_ty::traits::{self, Target};
use teras_ty::{Arg, Args, Const, Fold, decl};

use super::Instance;
use super::builder::Builder;
use super::place::{Datum, Place};
use crate::error::{Result, Stop};
use crate::ir::{Data, DataId, Exit, Value, Values};
use crate::layout::Laid;

const MIN_LITERAL_ARRAY: usize = 16;

impl Builder<'_, '_> {
    /// `args` are those of the body that holds the constant.
    pub fn constant(&mut self, constant: &Constant, layout: Laid, args: Args) -> Result<Datum> {
        let values = match constant {
            Constant::Scalar(bits) => return self.scalar_constant(*bits, layout),
            Constant::Param(param) => match args[..].get(param.index as usize) {
                Some(&Arg::Const(Const::Value(bits))) => return self.scalar_constant(bits, layout),
                Some(&Arg::Const(Const::Text(text))) => self.string(&text),
                _ => return Err(Stop::internal("a const parameter has no value")),
            },
            Constant::Item(def, own) => {
                return self.constant_item(*def, self.concrete_args(*own, args), layout);
            }
            Constant::ZeroSized if layout.is_uninhabited => return Err(Stop::Unreachable),
            Constant::ZeroSized => Values::new(),
            Constant::Str(text) => self.string(text),
            Constant::Bytes(bytes) => {
                let wide = [self.literal(bytes), Value::word(bytes.len() as u64)];
                wide[..layout.size as usize / 8].into()
            }
            Constant::Static(def) => smallvec::smallvec![self.static_address(*def)?],
        };
        Ok(Datum::Leaves(layout, values))
    }

    pub fn concrete_args(&self, own: Args, outer: Args) -> Args {
        if own.is_empty() {
            return own;
        }
        traits::reveal(self.db, self.compiler.env, own.substitute(&outer))
    }

    fn scalar_constant(&mut self, bits: u128, layout: Laid) -> Result<Datum> {
        match layout.leaves.as_deref() {
            Some([leaf]) => Ok(Datum::scalar(layout, self.integer(leaf.ty, bits))),
            _ => Err(Stop::internal("a number has a compound type")),
        }
    }

    pub fn string(&mut self, text: &str) -> Values {
        smallvec::smallvec![self.literal(text.as_bytes()), Value::word(text.len() as u64)]
    }

    fn literal(&mut self, bytes: &[u8]) -> Value {
        if let Some(&data) = self.compiler.literals.get(bytes) {
            return Value::Data(data);
        }
        let data = self.compiler.new_data(Data::Bytes(bytes.into()));
        self.compiler.literals.insert(bytes.into(), data);
        Value::Data(data)
    }

    /// A long array of literal numbers, as one block of data rather than a store for each.
    pub fn literal_array(&mut self, elements: &[Datum], layout: Laid) -> Option<Datum> {
        if elements.len() < MIN_LITERAL_ARRAY {
            return None;
        }
        let mut bytes = Vec::new();
        for element in elements {
            let Ok(&[Value::Const(ty, bits)]) = element.leaves() else { return None };
            bytes.extend(&u128::from(bits).to_le_bytes()[..ty.bytes() as usize]);
        }
        let place = (bytes.len() == layout.size as usize)
            .then(|| Place::at(self.literal(&bytes), layout))?;
        Some(Datum::Stored { place, is_owned: false })
    }

    pub fn static_space(&mut self, layout: Laid) -> DataId {
        self.compiler.new_data(Data::Zeroed { size: layout.size, align: layout.align })
    }

    fn static_address(&mut self, def: DefId) -> Result<Value> {
        if teras_mir::mir(self.db, def).is_none() {
            return self.foreign_address(def).map(|address| Value::word(address as u64));
        }
        let layout = self.layout_in(decl::type_of(self.db, def), Args::empty())?;
        self.global(def, Args::empty(), layout)
    }

    fn global(&mut self, def: DefId, args: Args, layout: Laid) -> Result<Value> {
        if let Some(&data) = self.compiler.globals.get(&(def, args)) {
            return Ok(Value::Data(data));
        }
        let data = self.static_space(layout);
        self.compiler.globals.insert((def, args), data);
        let function =
            self.compiler.request(Instance::Initializer(def, args, data), self.origin())?;
        self.compiler.initializers.push((data, function));
        Ok(Value::Data(data))
    }

    fn constant_item(&mut self, def: DefId, args: Args, layout: Laid) -> Result<Datum> {
        if let Some(place) = self.shared_constant(def, args, layout)? {
            return self.read(place, false);
        }
        let (def, args) = self.constant_target(def, args)?;
        let (body, result) = (self.request(Instance::Body(def, args))?, self.temporary(layout));
        self.call(body, &[], &[], result)?;
        self.read(result, true)
    }

    /// The static memory that holds the constant, if it is computed once. Nothing may write there.
    pub fn shared_constant(
        &mut self,
        def: DefId,
        args: Args,
        layout: Laid,
    ) -> Result<Option<Place>> {
        let (def, args) = self.constant_target(def, args)?;
        let body = self.find_body(def, None)?;
        let is_straight = body.blocks.values().all(|block| {
            !matches!(
                block.terminator.kind,
                TerminatorKind::Call { .. } | TerminatorKind::Switch { .. }
            )
        });
        let borrows = body.locals.values().any(|local| local.kind == LocalKind::Promoted);
        if (is_straight && !borrows && layout.leaves.is_some())
            || self.compiler.needs_drop(layout.ty)
        {
            return Ok(None);
        }
        Ok(Some(Place::at(self.global(def, args, layout)?, layout)))
    }

    fn constant_target(&mut self, def: DefId, args: Args) -> Result<(DefId, Args)> {
        match self.compiler.target(def, args) {
            Target::Item(def, args) => Ok((def, args)),
            _ => Err(self.no_implementation(def, args)),
        }
    }

    pub fn initializer(&mut self, def: DefId, args: Args, data: DataId) -> Result<()> {
        let layout = self.layout_in(decl::type_of(self.db, def).erase(), args)?;
        let body = self.request(Instance::Body(def, args))?;
        self.call(body, &[], &[], Place::at(Value::Data(data), layout))?;
        self.exit(Exit::Return(Values::new()));
        Ok(())
    }
}
