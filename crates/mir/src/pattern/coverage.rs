//! Which values a list of patterns misses, and which of the patterns can never match.
//!
//! The patterns form a matrix with a column for each part of the value. The values of the first
//! column are split into *shapes* that no row tells apart; for each shape the rows that accept it
//! go on, with the column replaced by the shape's fields. Once no column is left, the first row
//! wins; where no row is left, the shapes chosen on the way are a missing value.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use teras_ty::{Ty, TyKind};

use super::witness::show;
use super::{Pattern, PatternKind};
use crate::body::Constant;
use crate::scalar::Domain;
use crate::types::{self, Types};

/// The problem is NP-hard, so the work and the depth of the search are bounded.
const MAX_STEPS: usize = 4_000_000;
const MAX_DEPTH: usize = 1_000;
const MAX_MISSING: usize = 8;

pub(crate) struct Coverage {
    /// Some of the values that no pattern matches, written as patterns.
    pub missing: Vec<String>,
    pub is_reachable: Vec<bool>,
}

/// `arms` says of each pattern whether it has a guard. `is_owned` says that the value is not behind
/// a pointer, so that a part of an empty type needs no arm. `None` where the search is too large.
pub(crate) fn coverage(
    types: &Types,
    ty: Ty,
    is_owned: bool,
    arms: &[(&Pattern, bool)],
) -> Option<Coverage> {
    let rows = arms.iter().enumerate().map(|(arm, &(pattern, has_guard))| Row {
        cells: vec![Some(pattern)],
        arm,
        origin: arm,
        has_guard,
        is_asked: true,
    });
    let has_no_shape = ty.kind() == TyKind::Never || types.variant_count(ty) == 0;
    let column = Column { ty, is_owned: is_owned || has_no_shape };
    let mut search = Search { types, is_reachable: vec![false; arms.len()], steps: 0 };
    let missing = search.explore(&[column], rows.collect(), true, 0)?;
    let missing = missing.into_iter().flatten().collect();
    Some(Coverage { missing, is_reachable: search.is_reachable })
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Shape {
    Variant(u32),
    Deref,
    Range(u128, u128),
    /// With `rest` set, any length from `len` up; the `..` stands at that position.
    Slice {
        len: usize,
        rest: Option<usize>,
    },
    /// One value of a type whose values are not listed, or all those that no row names.
    Other,
}

#[derive(Clone, Copy)]
struct Column {
    ty: Ty,
    is_owned: bool,
}

/// Columns, cells and witnesses are stacks: the first column comes last.
#[derive(Clone)]
struct Row<'p> {
    /// `None` is a wildcard.
    cells: Vec<Option<&'p Pattern>>,
    arm: usize,
    /// Equal for the rows that stand for the alternatives of one cell.
    origin: usize,
    has_guard: bool,
    /// False where another branch of the search will find out whether the row is reachable.
    is_asked: bool,
}

type Witness = Vec<String>;

#[derive(Default)]
struct Split {
    /// Each shape that some row names, with those rows in order.
    named: Vec<(Shape, Vec<usize>)>,
    missing: Vec<Shape>,
}

struct Search<'a> {
    types: &'a Types<'a>,
    is_reachable: Vec<bool>,
    steps: usize,
}

impl Search<'_> {
    fn explore(
        &mut self,
        columns: &[Column],
        mut rows: Vec<Row>,
        wants_missing: bool,
        depth: usize,
    ) -> Option<Vec<Witness>> {
        self.steps += (1 + rows.len()) * (1 + columns.len() / 8);
        if self.steps > MAX_STEPS || depth > MAX_DEPTH {
            return None;
        }
        let takes_all = |row: &Row| !row.has_guard && row.cells.iter().all(|&cell| is_wild(cell));
        let catch_all = rows.iter().position(takes_all);
        rows.truncate(catch_all.map_or(rows.len(), |last| last + 1));
        if catch_all == Some(0) {
            self.is_reachable[rows[0].arm] = true;
        }
        let wants_missing = wants_missing && catch_all.is_none();
        if !wants_missing && rows.iter().all(|row| !row.is_asked || self.is_reachable[row.arm]) {
            return Some(Vec::new());
        }
        let Some((&column, later)) = columns.split_last() else {
            rows.iter().for_each(|row| self.is_reachable[row.arm] = true);
            return Some(if wants_missing { vec![Vec::new()] } else { Vec::new() });
        };

        let (heads, rows) = take_heads(rows);
        let wildcards: Vec<usize> = (0..rows.len()).filter(|&row| heads[row].is_none()).collect();
        let Split { named, missing } = self.split(column, &heads, depth == 0);
        let mut witnesses = Vec::new();

        // A value of a shape that no row names is the best witness, and the best chance of a
        // wildcard: the other shapes need not look for either.
        let is_complete = missing.is_empty();
        if !is_complete || named.is_empty() {
            let remaining = wildcards.iter().map(|&row| rows[row].clone()).collect();
            let found = self.explore(later, remaining, wants_missing && !is_complete, depth + 1)?;
            let pairs =
                missing.iter().flat_map(|shape| found.iter().map(move |rest| (shape, rest)));
            for (&shape, rest) in pairs.take(MAX_MISSING) {
                let fields = vec!["_".to_string(); self.fields(column, shape).len()];
                witnesses.push(
                    [rest.clone(), vec![show(self.types, column.ty, shape, fields)]].concat(),
                );
            }
        }
        // Shapes whose fields no row looks at leave the same question if the same rows accept them.
        let mut answers: FxHashMap<(Vec<usize>, bool), Vec<Witness>> = FxHashMap::default();
        for (shape, naming) in named {
            let all_fields = self.fields(column, shape);
            let cells = |index: usize, count| field_cells(heads[index], count);
            let is_opened = naming
                .iter()
                .flat_map(|&index| cells(index, all_fields.len()))
                .any(|cell| !is_wild(cell));
            let fields = if is_opened { &all_fields[..] } else { &[] };
            let wants_missing = wants_missing
                && is_complete
                && witnesses.len() < MAX_MISSING
                && !self.is_impossible(column, shape);
            let question =
                (naming.iter().map(|&index| rows[index].origin).collect(), wants_missing);
            let found = match answers.get(&question).filter(|_| !is_opened) {
                Some(known) => known.clone(),
                None => {
                    let mut accepting = [&naming[..], &wildcards].concat();
                    accepting.sort_unstable();
                    if !is_opened {
                        accepting.dedup_by_key(|index| rows[*index].origin);
                    }
                    let narrowed = accepting.into_iter().map(|index| {
                        let mut row = rows[index].clone();
                        row.is_asked &= is_complete || heads[index].is_some();
                        if is_opened {
                            row.cells.extend(cells(index, fields.len()).into_iter().rev());
                        }
                        row
                    });
                    let columns: Vec<Column> =
                        later.iter().chain(fields.iter().rev()).copied().collect();
                    self.explore(&columns, narrowed.collect(), wants_missing, depth + 1)?
                }
            };
            for mut witness in found.iter().cloned() {
                let mut fields: Vec<String> = witness.drain(later.len()..).rev().collect();
                fields.resize(all_fields.len(), "_".to_string());
                witness.push(show(self.types, column.ty, shape, fields));
                witnesses.push(witness);
            }
            if !is_opened {
                answers.insert(question, found);
            }
        }
        witnesses.truncate(MAX_MISSING);
        Some(witnesses)
    }

    fn is_impossible(&self, column: Column, shape: Shape) -> bool {
        column.is_owned
            && match shape {
                Shape::Variant(index) => self.types.is_variant_empty(column.ty, index),
                _ => self.types.is_empty(column.ty),
            }
    }

    fn fields(&self, column: Column, shape: Shape) -> Vec<Column> {
        let Column { ty, is_owned } = column;
        match shape {
            Shape::Variant(index) => {
                let is_owned = is_owned && !self.types.is_union(ty);
                self.types.fields(ty, index).iter().map(|&ty| Column { ty, is_owned }).collect()
            }
            Shape::Deref => {
                vec![Column {
                    ty: self.types.pointee(ty).unwrap_or_else(types::error),
                    is_owned: false,
                }]
            }
            Shape::Slice { len, .. } => {
                vec![Column { ty: types::element(ty).unwrap_or_else(types::error), is_owned }; len]
            }
            Shape::Range(..) | Shape::Other => Vec::new(),
        }
    }

    fn split(&self, column: Column, heads: &[Option<&Pattern>], is_top: bool) -> Split {
        let ty = column.ty;
        let heads: Vec<(usize, &PatternKind)> = heads
            .iter()
            .enumerate()
            .filter_map(|(row, head)| Some((row, &(*head)?.kind)))
            .collect();
        let mut split = match (ty.kind(), Domain::of(ty)) {
            _ if heads.is_empty() && !(is_top && self.types.is_enum(ty)) => {
                Split { named: Vec::new(), missing: vec![Shape::Other] }
            }
            (_, Some(domain)) => split_ranges(ty, domain, &heads),
            (TyKind::Adt(..) | TyKind::Tuple(_), _) => self.split_variants(ty, &heads),
            (TyKind::Array(..) | TyKind::Slice(_), _) => split_lengths(ty, &heads),
            (TyKind::Ref(..), _) => {
                let mut split = Split::default();
                let rows = heads.iter().filter(|(_, kind)| matches!(kind, PatternKind::Deref(_)));
                split.add(Shape::Deref, rows.map(|&(row, _)| row).collect());
                split
            }
            _ => Split { named: Vec::new(), missing: vec![Shape::Other] },
        };
        split.missing.retain(|&shape| !self.is_impossible(column, shape));
        split.named.extend(opaque_groups(&heads).into_iter().map(|rows| (Shape::Other, rows)));
        split
    }

    fn split_variants(&self, ty: Ty, heads: &[(usize, &PatternKind)]) -> Split {
        let mut rows = vec![Vec::new(); self.types.variant_count(ty) as usize];
        for &(row, kind) in heads {
            if let PatternKind::Variant { index, .. } = kind {
                rows[*index as usize].push(row);
            }
        }
        let mut split = Split::default();
        (0..).zip(rows).for_each(|(index, rows)| split.add(Shape::Variant(index), rows));
        if self.types.is_open_enum(ty) {
            split.missing.push(Shape::Other);
        }
        split
    }
}

impl Split {
    fn add(&mut self, shape: Shape, rows: Vec<usize>) {
        if rows.is_empty() { self.missing.push(shape) } else { self.named.push((shape, rows)) }
    }
}

/// Takes each row's first cell, with a row for each of its alternatives.
fn take_heads<'p>(rows: Vec<Row<'p>>) -> (Vec<Option<&'p Pattern>>, Vec<Row<'p>>) {
    let (mut heads, mut tails) = (Vec::new(), Vec::new());
    for (origin, mut row) in rows.into_iter().enumerate() {
        row.origin = origin;
        let mut pending = vec![row.cells.pop().flatten()];
        while let Some(cell) = pending.pop() {
            match cell.map(|pattern| &pattern.kind) {
                Some(PatternKind::Bind { inner, .. }) => pending.push(Some(inner)),
                Some(PatternKind::Or(items)) => pending.extend(items.iter().rev().map(Some)),
                // It leaves nothing for the later alternatives.
                Some(PatternKind::Wild | PatternKind::Broken(_)) => pending = vec![None],
                _ => {
                    heads.push(cell);
                    tails.push(row.clone());
                }
            }
        }
    }
    (heads, tails)
}

fn is_wild(cell: Option<&Pattern>) -> bool {
    cell.is_none_or(|pattern| match &pattern.kind {
        PatternKind::Bind { inner, .. } => is_wild(Some(inner)),
        kind => matches!(kind, PatternKind::Wild),
    })
}

fn field_cells(head: Option<&Pattern>, count: usize) -> Vec<Option<&Pattern>> {
    let mut cells = vec![None; count];
    match head.map(|pattern| &pattern.kind) {
        Some(PatternKind::Variant { fields, .. }) => {
            fields.iter().for_each(|(index, field)| cells[*index as usize] = Some(field));
        }
        Some(PatternKind::Deref(inner)) => cells[0] = Some(inner),
        Some(PatternKind::Slice { prefix, suffix, .. }) => {
            cells.iter_mut().zip(prefix).for_each(|(cell, item)| *cell = Some(item));
            let from_end = cells.iter_mut().rev().zip(suffix.iter().rev());
            from_end.for_each(|(cell, item)| *cell = Some(item));
        }
        _ => {}
    }
    cells
}

/// The rows that compare with a value outside the listed shapes, grouped by that value if known.
fn opaque_groups(heads: &[(usize, &PatternKind)]) -> Vec<Vec<usize>> {
    let mut groups: Vec<Vec<usize>> = Vec::new();
    let mut by_text = FxHashMap::default();
    for &(row, kind) in heads {
        match kind {
            PatternKind::Equal(Constant::Str(text)) => {
                let group = *by_text.entry(text).or_insert(groups.len());
                groups.resize(groups.len().max(group + 1), Vec::new());
                groups[group].push(row);
            }
            PatternKind::Equal(_) | PatternKind::Between { .. } => groups.push(vec![row]),
            _ => {}
        }
    }
    groups
}

fn split_ranges(ty: Ty, domain: Domain, heads: &[(usize, &PatternKind)]) -> Split {
    const SURROGATES: std::ops::Range<u128> = 0xD800..0xE000;
    let is_char = ty.kind() == TyKind::Char;
    let ranges = || {
        heads.iter().filter_map(|&(row, kind)| match *kind {
            PatternKind::Range { low, high } => Some((row, low, high)),
            _ => None,
        })
    };
    // Each piece runs from its key to just before the next.
    let mut pieces = BTreeMap::from([(domain.floor(), Vec::new())]);
    let mut cuts: Vec<u128> = match ty.kind() {
        TyKind::Bool => vec![1],
        TyKind::Char => vec![SURROGATES.start, SURROGATES.end],
        _ => Vec::new(),
    };
    for (_, low, high) in ranges() {
        cuts.push(low);
        cuts.extend((high < domain.ceiling()).then(|| high + 1));
    }
    pieces.extend(cuts.into_iter().map(|cut| (cut, Vec::new())));
    for (row, low, high) in ranges() {
        pieces.range_mut(low..=high).for_each(|(_, rows)| rows.push(row));
    }
    let mut split = Split::default();
    let mut pieces = pieces.into_iter().peekable();
    while let Some((low, rows)) = pieces.next() {
        let high = pieces.peek().map_or(domain.ceiling(), |(next, _)| next - 1);
        if !(is_char && SURROGATES.contains(&low)) {
            split.add(Shape::Range(low, high), rows);
        }
    }
    split
}

fn split_lengths(ty: Ty, heads: &[(usize, &PatternKind)]) -> Split {
    let (mut longest_exact, mut longest_prefix, mut longest_suffix) = (None, 0, 0);
    let mut lengths = Vec::new();
    for &(row, kind) in heads {
        let PatternKind::Slice { prefix, rest, suffix } = kind else { continue };
        let len = prefix.len() + suffix.len();
        lengths.push((row, len, rest.is_some()));
        if rest.is_some() {
            longest_prefix = longest_prefix.max(prefix.len());
            longest_suffix = longest_suffix.max(suffix.len());
        } else {
            longest_exact = longest_exact.max(Some(len));
        }
    }
    let named = longest_prefix + longest_suffix;
    let open = |len: usize| Shape::Slice { len, rest: Some(len - longest_suffix) };
    let mut split = Split::default();
    if let TyKind::Array(..) = ty.kind() {
        let shape = match types::array_len(ty).map(|len| len as usize) {
            Some(len) if longest_exact.is_some() || named >= len => {
                Shape::Slice { len, rest: None }
            }
            _ => open(named),
        };
        split.add(shape, lengths.iter().map(|&(row, ..)| row).collect());
        return split;
    }
    // From this length on, no row tells one length from the next.
    let limit = longest_exact.map_or(0, |len| len + 1).max(named);
    for len in 0..=limit {
        let accepting = lengths
            .iter()
            .filter(|&&(_, named, has_rest)| named == len || (has_rest && named < len));
        let shape = if len == limit { open(len) } else { Shape::Slice { len, rest: None } };
        split.add(shape, accepting.map(|&(row, ..)| row).collect());
    }
    split
}
