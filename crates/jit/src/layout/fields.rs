//! The placing of fields, and the layout of structs and unions.

use std::cmp::Reverse;

use teras_hir::{Db, DefId};
use teras_ty::Ty;

use super::{Field, Laid, Layout, Layouts, Leaf, MAX_LEAVES, Niche, Shape, Tag};
use crate::error::Result;
use crate::ir::integer_of_size;

/// What `#[repr(..)]` asks for.
#[derive(Clone, Copy, Default)]
pub(super) struct Repr {
    pub is_c: bool,
    pub tag_size: Option<u32>,
    pub align: Option<u32>,
    pub packing: Option<u32>,
}

impl Repr {
    pub fn of(db: &dyn Db, def: DefId) -> Repr {
        let mut repr = Repr::default();
        let attrs = def.attrs(db).iter().filter(|attr| attr.name == "repr");
        for argument in attrs.flat_map(|attr| &attr.arguments) {
            let (name, rest) = argument.split_once('(').unwrap_or((argument, ""));
            let number = rest.trim_end_matches(')').trim().parse().ok();
            let number = number.filter(|number: &u32| number.is_power_of_two());
            match name.trim() {
                "C" => repr.is_c = true,
                "u8" | "i8" => repr.tag_size = Some(1),
                "u16" | "i16" => repr.tag_size = Some(2),
                "u32" | "i32" => repr.tag_size = Some(4),
                "u64" | "i64" | "usize" | "isize" => repr.tag_size = Some(8),
                "u128" | "i128" => repr.tag_size = Some(16),
                "align" => repr.align = repr.align.max(number),
                "packed" => repr.packing = number.or(Some(1)),
                _ => {}
            }
        }
        repr
    }

    fn field_align(self, field: Laid) -> u32 {
        field.align.min(self.packing.unwrap_or(u32::MAX))
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Order {
    Declared,
    /// Most aligned first, which leaves no padding between fields.
    Any,
    KeepLast,
    /// Least aligned first, to fill the space after a tag.
    Ascending,
}

/// The fields of one variant, in declaration order.
#[derive(Clone)]
pub(super) struct Placed {
    pub fields: Vec<Field>,
    pub end: u64,
    pub align: u32,
}

pub(super) fn place(layouts: &[Laid], order: Order, start: u32, repr: Repr) -> Placed {
    let mut indices: Vec<usize> = (0..layouts.len()).collect();
    // Among equals a niche goes first, so that an enum's other variants have room after it.
    let by_alignment = |&index: &usize| {
        Reverse((layouts[index].align, layouts[index].niche.map(|niche| niche.count)))
    };
    match order {
        Order::Declared => {}
        Order::Any => indices.sort_by_key(by_alignment),
        Order::KeepLast => indices[..layouts.len().saturating_sub(1)].sort_by_key(by_alignment),
        Order::Ascending => indices.sort_by_key(|&index| layouts[index].align),
    }
    let fields = layouts.iter().map(|&layout| Field { offset: 0, layout }).collect();
    let mut placed = Placed { fields, end: start.into(), align: 1 };
    for index in indices {
        let align = repr.field_align(layouts[index]);
        let offset = placed.end.next_multiple_of(align.into());
        placed.fields[index].offset = offset as u32;
        placed.end = offset + u64::from(layouts[index].size);
        placed.align = placed.align.max(align);
    }
    placed
}

impl Placed {
    pub fn size(&self) -> u64 {
        self.end.next_multiple_of(self.align.into())
    }

    pub fn is_uninhabited(&self) -> bool {
        self.fields.iter().any(|field| field.layout.is_uninhabited)
    }

    pub fn niche(&self) -> Option<Niche> {
        let niches = self.fields.iter().filter_map(|field| {
            let niche = field.layout.niche?;
            Some(Niche { leaf: niche.leaf.moved(field.offset), ..niche })
        });
        niches.max_by_key(|niche| (niche.count, Reverse(niche.leaf.offset)))
    }
}

/// The fewest scalars that cover those of all the fields, which may overlap.
pub(super) fn covering_leaves<'a>(
    fields: impl Iterator<Item = &'a Field>,
    tag: Option<Leaf>,
) -> Option<Vec<Leaf>> {
    let mut all: Vec<Leaf> = tag.into_iter().collect();
    for field in fields {
        all.extend(field.layout.leaves.as_ref()?.iter().map(|leaf| leaf.moved(field.offset)));
    }
    all.sort_by_key(|leaf| (leaf.offset, Reverse(leaf.ty.bytes())));
    let mut leaves: Vec<Leaf> = Vec::new();
    for leaf in all {
        match leaves.last_mut() {
            Some(last) if *last == leaf => {}
            Some(last) if leaf.end() <= last.end() => last.ty = integer_of_size(last.ty.bytes()),
            Some(last) if leaf.offset < last.end() => return None,
            _ => leaves.push(leaf),
        }
    }
    (leaves.len() <= MAX_LEAVES).then_some(leaves)
}

impl Layouts<'_> {
    pub(super) fn record(
        &self,
        ty: Ty,
        fields: &[Laid],
        order: Order,
        repr: Repr,
    ) -> Result<Layout> {
        let placed = place(fields, order, 0, repr);
        self.checked_size(ty, placed.end)?;
        let align = placed.align.max(repr.align.unwrap_or(1));
        let metadata = fields.last().and_then(|last| last.metadata);
        let size =
            if metadata.is_some() { placed.end } else { placed.end.next_multiple_of(align.into()) };
        Ok(Layout {
            ty,
            size: self.checked_size(ty, size)?,
            align,
            metadata,
            leaves: covering_leaves(placed.fields.iter(), None),
            niche: placed.niche(),
            is_uninhabited: placed.is_uninhabited(),
            has_cell: fields.iter().any(|field| field.has_cell),
            is_zeroed: fields.iter().any(|field| field.is_zeroed),
            shape: Shape::Variants { variants: vec![placed.fields], tag: Tag::Only(0) },
        })
    }

    pub(super) fn union(&self, ty: Ty, layouts: &[Laid], repr: Repr) -> Result<Layout> {
        let aligns = layouts.iter().map(|&field| repr.field_align(field));
        let align = aligns.chain(repr.align).max().unwrap_or(1);
        let size = layouts.iter().map(|field| u64::from(field.size)).max().unwrap_or(0);
        let size = self.checked_size(ty, size.next_multiple_of(align.into()))?;
        let fields: Vec<Field> =
            layouts.iter().map(|&layout| Field { offset: 0, layout }).collect();
        Ok(Layout {
            size,
            align,
            leaves: covering_leaves(fields.iter(), None),
            has_cell: layouts.iter().any(|field| field.has_cell),
            is_zeroed: layouts.iter().any(|field| field.is_zeroed),
            shape: Shape::Variants { variants: vec![fields], tag: Tag::Only(0) },
            ..Layout::empty(ty)
        })
    }
}
