//! The layout of enums: with a tag of their own, or with one hidden in a field's niche.

use std::ops::RangeInclusive;

use teras_hir::DefId;
use teras_ty::{Ty, decl};

use super::fields::{Order, Placed, Repr, covering_leaves, place};
use super::{Field, Laid, Layout, Layouts, Leaf, Niche, Shape};
use crate::error::Result;
use crate::ir::integer_of_size;

/// How a value tells its variant.
#[derive(Clone, Debug)]
pub enum Tag {
    /// No other variant can exist.
    Only(u32),
    /// The leaf holds the variant's declared value.
    Direct { leaf: Leaf, values: Vec<i128> },
    /// The leaf holds `first` and up for `others`, and anything else in the `host` variant.
    Niche { leaf: Leaf, host: u32, others: RangeInclusive<u32>, first: u64 },
}

struct Candidate {
    variants: Vec<Placed>,
    tag: Tag,
    size: u64,
    align: u32,
    niche: Option<Niche>,
}

impl Layouts<'_> {
    pub(super) fn enumeration(&mut self, ty: Ty, def: DefId, repr: Repr) -> Result<Layout> {
        let count = decl::variants(self.db, def).len() as u32;
        let variants: Vec<_> =
            (0..count).map(|index| self.fields(ty, index)).collect::<Result<_>>()?;
        let placed: Vec<_> =
            variants.iter().map(|fields| place(fields, Order::Any, 0, repr)).collect();
        for variant in &placed {
            self.checked_size(ty, variant.size() + 32)?;
        }
        // An empty variant with data keeps its room: its other fields may be written first.
        let is_absent = |variant: &Placed| variant.is_uninhabited() && variant.size() == 0;
        let present: Vec<u32> =
            (0..count).filter(|&index| !is_absent(&placed[index as usize])).collect();
        let is_fixed = count > 0 && (repr.is_c || repr.tag_size.is_some());
        let best = if present.len() <= 1 && !is_fixed {
            untagged(placed, present.first().copied().unwrap_or(0))
        } else {
            let tagged = tagged(&variants, decl::discriminants(self.db, def), repr);
            let rank = |it: &Candidate| (it.size, u64::MAX - it.niche.map_or(0, |it| it.count));
            let niched =
                niched(placed, &present).filter(|it| !is_fixed && rank(it) < rank(&tagged));
            niched.unwrap_or(tagged)
        };
        let tag_leaf = match best.tag {
            Tag::Only(_) => None,
            Tag::Direct { leaf, .. } | Tag::Niche { leaf, .. } => Some(leaf),
        };
        let align = best.align.max(repr.align.unwrap_or(1));
        Ok(Layout {
            ty,
            size: self.checked_size(ty, best.size.next_multiple_of(align.into()))?,
            align,
            metadata: None,
            leaves: covering_leaves(best.variants.iter().flat_map(|it| &it.fields), tag_leaf),
            niche: best.niche,
            is_uninhabited: best.variants.iter().all(Placed::is_uninhabited),
            is_zeroed: variants.iter().flatten().any(|field| field.is_zeroed),
            has_cell: variants.iter().flatten().any(|field| field.has_cell),
            shape: Shape::Variants {
                variants: best.variants.into_iter().map(|variant| variant.fields).collect(),
                tag: best.tag,
            },
        })
    }
}

fn untagged(variants: Vec<Placed>, only: u32) -> Candidate {
    let (size, align, niche) =
        variants.get(only as usize).map_or((0, 1, None), |it| (it.size(), it.align, it.niche()));
    Candidate { variants, tag: Tag::Only(only), size, align, niche }
}

fn tagged(variants: &[Vec<Laid>], values: &[i128], repr: Repr) -> Candidate {
    let low = values.iter().copied().min().unwrap_or(0);
    let high = values.iter().copied().max().unwrap_or(0);
    let fits = |bytes: &u32| match low {
        0.. => high >> (8 * bytes) == 0,
        _ => low >> (8 * bytes - 1) == -1 && high >> (8 * bytes - 1) <= 0,
    };
    let smallest = [1, 2, 4, 8].into_iter().find(fits).unwrap_or(16);
    let bytes = repr.tag_size.unwrap_or(if repr.is_c { smallest.max(4) } else { smallest });
    let align = variants.iter().flatten().map(|field| field.align).fold(bytes, u32::max);
    let order =
        if repr.is_c || repr.tag_size.is_some() { Order::Declared } else { Order::Ascending };
    let start = if repr.is_c { align } else { bytes };
    let variants: Vec<_> =
        variants.iter().map(|fields| place(fields, order, start, repr)).collect();
    let size = variants.iter().map(|it| it.end).max().unwrap_or(0).next_multiple_of(align.into());
    let leaf = Leaf { offset: 0, ty: integer_of_size(bytes) };
    let niche = (bytes <= 8).then(|| {
        // The unused values run from above the highest, round to below the lowest.
        let patterns = 1i128 << (8 * bytes);
        let count = (patterns - (high - low + 1)).max(0) as u64;
        Niche { leaf, first: (high + 1).rem_euclid(patterns) as u64, count }
    });
    let tag = Tag::Direct { leaf, values: values.to_vec() };
    Candidate { variants, tag, size, align, niche: niche.filter(|niche| niche.count > 0) }
}

/// Hides the tag in the largest variant, if every other one fits before or after the niche.
fn niched(mut variants: Vec<Placed>, present: &[u32]) -> Option<Candidate> {
    let host = present.iter().copied().max_by_key(|&index| variants[index as usize].size())?;
    let niche = variants[host as usize].niche()?;
    let guests = || present.iter().copied().filter(|&index| index != host);
    let others = guests().next()?..=guests().next_back()?;
    let needed = u64::from(others.end() - others.start()) + 1;
    let left = niche.count.checked_sub(needed)?;
    let align = variants.iter().map(|variant| variant.align).max()?;
    let size = variants[host as usize].size().next_multiple_of(align.into());
    for guest in guests() {
        let variant = &mut variants[guest as usize];
        if variant.end > niche.leaf.offset.into() {
            let layouts: Vec<_> = variant.fields.iter().map(|it: &Field| it.layout).collect();
            *variant = place(&layouts, Order::Ascending, niche.leaf.end(), Repr::default());
        }
        if variant.end > size {
            return None;
        }
    }
    let tag = Tag::Niche { leaf: niche.leaf, host, others, first: niche.first };
    let rest = Niche { leaf: niche.leaf, first: niche.first.wrapping_add(needed), count: left };
    Some(Candidate { variants, tag, size, align, niche: (left > 0).then_some(rest) })
}
