//! The layout of a declared capability, which leaves room for the permits of its relatives.

use teras_hir::DefId;
use teras_ty::{Args, Fold, Ty, capability, decl};

use super::fields::{Order, Placed, Repr, covering_leaves, place};
use super::{Layout, Layouts, Shape, Tag};
use crate::error::Result;

impl Layouts<'_> {
    pub(super) fn capability(&mut self, ty: Ty, def: DefId, args: Args) -> Result<Layout> {
        let shared = capability::shared_permits(self.db, def);
        let slots =
            shared.iter().map(|permit| self.reveal_and_lay(permit.1.erase().substitute(&args)));
        let slots = slots.collect::<Result<Vec<_>>>()?;
        let whole = self.record(ty, &slots, Order::Any, Repr::default())?;
        let all = place(&slots, Order::Any, 0, Repr::default());
        let permits = decl::variants(self.db, def).iter().flat_map(|variant| &variant.fields);
        let positions = permits.filter_map(|own| shared.iter().position(|permit| permit == own));
        let own = Placed { fields: positions.map(|index| all.fields[index]).collect(), ..all };
        Ok(Layout {
            leaves: covering_leaves(own.fields.iter(), None),
            niche: own.niche(),
            is_uninhabited: own.is_uninhabited(),
            shape: Shape::Variants { variants: vec![own.fields], tag: Tag::Only(0) },
            ..whole
        })
    }
}
