//! The code that the compiler writes for each type: dropping and built-in cloning.

use teras_hir::store::Mutability;
use teras_hir::{DefId, DefKind, LangItem};
use teras_ty::{Arg, Args, Region, Ty, TyKind, traits};

use super::builder::Builder;
use super::place::{Datum, Place};
use super::{Instance, vtable};
use crate::error::{Result, is_reachable};
use crate::ir::{Exit, POINTER, Values};
use crate::layout::Shape;

impl Builder<'_, '_> {
    pub fn drop_in_place(&mut self, place: Place) -> Result<()> {
        if !self.compiler.needs_drop(place.layout.ty) {
            return Ok(());
        }
        let mut pointer = self.pointer_to(place);
        let glue = match place.layout.shape {
            Shape::Dyn => {
                pointer.truncate(1);
                self.load(POINTER, place.metadata()?.at(vtable::DROP))
            }
            _ => self.request(Instance::Drop(place.layout.ty))?,
        };
        self.call_glue(glue, &pointer);
        Ok(())
    }

    pub fn drop_glue(&mut self, ty: Ty) -> Result<()> {
        let layout = self.layout(ty)?;
        let address = self.parameter(POINTER).at(0);
        let metadata = layout.metadata.map(|_| self.parameter(POINTER));
        let place = Place { address, metadata, layout };
        self.drop_contents(place)?;
        self.wipe_dropped(place);
        self.exit(Exit::Return(Values::new()));
        Ok(())
    }

    fn drop_contents(&mut self, place: Place) -> Result<()> {
        if let TyKind::Adt(def, args) = place.layout.ty.kind() {
            match def.as_lang_item(self.db) {
                Some(LangItem::Box) => return self.drop_box(place),
                Some(LangItem::ManuallyDrop) => return Ok(()),
                _ => {}
            }
            if let Some((destructor, args)) = traits::destructor(self.db, def, args) {
                let (reference, unit) = (self.reference_to(place)?, self.unit_place()?);
                let reference = [reference];
                self.shielded(|this| this.call_item(destructor, args, &reference, unit))?;
            }
            if def.kind(self.db) == DefKind::Union {
                return Ok(());
            }
        }
        match &place.layout.shape {
            Shape::Sequence { .. } => self.for_each_index(place.length()?, |this, index| {
                let element = this.element(place, index)?;
                this.drop_in_place(element)
            }),
            Shape::Variants { variants, .. } => self.drop_variants(place, variants.len() as u32),
            Shape::Scalar | Shape::Dyn => Ok(()),
        }
    }

    fn drop_box(&mut self, place: Place) -> Result<()> {
        let pointer = self.read(place, true)?;
        let content = self.dereference(&pointer)?;
        self.drop_in_place(content)?;
        let unit = self.unit_place()?;
        self.call_lang(LangItem::BoxFree, content.layout.ty, pointer, unit)
    }

    fn drop_variants(&mut self, place: Place, count: u32) -> Result<()> {
        let value = self.variant_index(place)?;
        let (choice, done) = (self.block, self.function.new_block());
        let mut cases = Vec::new();
        for variant in 0..count {
            let fields = place.layout.fields(variant);
            if !fields.iter().any(|field| self.compiler.needs_drop(field.layout.ty)) {
                continue;
            }
            self.block = self.function.new_block();
            cases.push((variant.into(), self.block));
            let dropped = (0..fields.len()).try_for_each(|index| {
                let field = self.field(place, variant, index)?;
                self.drop_in_place(field)
            });
            if is_reachable(dropped)? {
                self.exit(Exit::Jump(done));
            }
        }
        self.block = choice;
        self.exit(Exit::Switch { value, cases, otherwise: done });
        self.block = done;
        Ok(())
    }

    /// `clone` is the trait's method.
    pub fn builtin_clone(&mut self, clone: DefId, source: Place, result: Place) -> Result<()> {
        if traits::is_copy(self.db, self.compiler.env, source.layout.ty) {
            let datum = self.read(source, false)?;
            return self.write(result, &datum);
        }
        if let Shape::Sequence { .. } = source.layout.shape {
            return self.for_each_index(source.length()?, |this, index| {
                let (from, to) = (this.element(source, index)?, this.element(result, index)?);
                this.uninterrupted(|this| this.clone_part(clone, from, to))
            });
        }
        let clone_field = |this: &mut Self, index| {
            let (from, to) = (this.field(source, 0, index)?, this.field(result, 0, index)?);
            this.clone_part(clone, from, to)
        };
        self.in_steps(source.layout.fields(0).len(), clone_field, |this, index| {
            let made = this.field(result, 0, index)?;
            this.drop_in_place(made)
        })
    }

    fn clone_part(&mut self, clone: DefId, from: Place, to: Place) -> Result<()> {
        let identity = teras_ty::decl::generics(self.db, clone).identity;
        let lifetimes = identity.iter().skip(1).map(|_| Arg::Region(Region::Erased));
        let args: Args = [Arg::Type(from.layout.ty)].into_iter().chain(lifetimes).collect();
        let reference = self.reference_to(from)?;
        self.call_item(clone, args, &[reference], to)
    }

    fn reference_to(&mut self, place: Place) -> Result<Datum> {
        let ty = Ty::new(TyKind::Ref(Region::Erased, Mutability::Shared, place.layout.ty));
        Ok(Datum::Leaves(self.layout(ty)?, self.pointer_to(place)))
    }

    fn unit_place(&mut self) -> Result<Place> {
        let layout = self.layout(Ty::unit())?;
        Ok(self.temporary(layout))
    }
}
