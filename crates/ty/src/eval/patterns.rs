//! Patterns in constant expressions.

use std::cmp::Ordering;
use std::sync::Arc;

use teras_hir::store::{Arm, ExprId, Mutability, Pat, PatId, Path};
use teras_hir::{Node, Site};

use super::calls::Named;
use super::machine::{Flow, Frame, Machine, SILENT, unable};
use super::value::Value;
use crate::Ty;

fn is_equal(a: &Value, b: &Value) -> bool {
    a.compare(b).map_or(a == b, |ordering| ordering == Some(Ordering::Equal))
}

impl<'db> Machine<'db> {
    pub(super) fn choose_arm(
        &mut self,
        frame: &Frame<'db>,
        scrutinee: ExprId,
        arms: &[Arm],
        expected: Option<Ty>,
    ) -> Flow {
        let value = self.eval(frame, scrutinee, None)?;
        for arm in arms {
            if self.matches(frame, arm.pat, &value)?
                && arm.guard.map_or(Ok(true), |guard| self.test(frame, guard))?
            {
                return self.eval(frame, arm.body, expected);
            }
        }
        Err(if frame.types.is_some() {
            SILENT
        } else {
            unable(frame.site(scrutinee), "a `match` that covers too little")
        })
    }

    fn named_in_pattern(
        &mut self,
        frame: &Frame<'db>,
        pat: PatId,
        path: &'db Path,
        site: Site,
    ) -> Flow<Named> {
        if let Some(types) = frame.types {
            return self.inferred(frame, types.pat_paths.get(&pat));
        }
        let is_struct = matches!(frame.store.pats[pat], Pat::Struct { .. });
        self.named_without_types(frame, path, is_struct, site)
    }

    /// Binds the pattern's variables as far as it matches.
    pub(super) fn matches(&mut self, frame: &Frame<'db>, pat: PatId, value: &Value) -> Flow<bool> {
        // Only the patterns of a body have sites.
        let site = if frame.types.is_some() {
            Site { def: frame.def, node: Node::Pat(pat) }
        } else {
            Site::name(frame.def)
        };
        let is_variant = |named: Named| matches!((named, value), (Named::Variant(_, wanted), &Value::Adt(_, index, _)) if wanted == index);
        Ok(match &frame.store.pats[pat] {
            Pat::Missing => return Err(SILENT),
            Pat::Wild => true,
            Pat::Bind { binding, subpattern }
                if frame.store.bindings[*binding].by_ref != Some(Mutability::Mutable) =>
            {
                self.bind(*binding, value.clone());
                subpattern.map_or(Ok(true), |inner| self.matches(frame, inner, value))?
            }
            Pat::Bind { .. } => return Err(unable(site, "with `ref mut`")),
            _ if matches!(value, Value::Pointer(_)) => {
                return Err(unable(site, "a match through a mutable reference"));
            }
            Pat::Literal(literal) => {
                is_equal(&self.eval(frame, *literal, value.scalar_type())?, value)
            }
            Pat::Range { start, end, is_inclusive } => {
                let mut against = |bound: Option<ExprId>| -> Flow<_> {
                    bound
                        .map(|bound| {
                            Ok(value
                                .compare(&self.eval(frame, bound, value.scalar_type())?)
                                .flatten())
                        })
                        .transpose()
                };
                let is_below_end =
                    |ordering: Ordering| ordering.is_lt() || *is_inclusive && ordering.is_eq();
                against(*start)?.is_none_or(|ordering| ordering.is_some_and(Ordering::is_ge))
                    && against(*end)?.is_none_or(|ordering| ordering.is_some_and(is_below_end))
            }
            Pat::Path(path) => {
                let named = self.named_in_pattern(frame, pat, path, site)?;
                let constant = self.value_of(site, named)?;
                if self.is_inside_type() && !constant.parts().is_empty() {
                    return Err(unable(site, "a match on this constant"));
                }
                is_equal(&constant, value)
            }
            Pat::Tuple { items, rest } => {
                self.match_ends(frame, items.split_at(rest.unwrap_or(items.len())), value)?
            }
            Pat::TupleStruct { path, items, rest } => {
                (0..value.parts().len())
                    .try_for_each(|index| self.admit_field(site, value, index))?;
                is_variant(self.named_in_pattern(frame, pat, path, site)?)
                    && self.match_ends(frame, items.split_at(rest.unwrap_or(items.len())), value)?
            }
            Pat::Struct { path, fields, .. } => {
                let mut is_match = is_variant(self.named_in_pattern(frame, pat, path, site)?);
                for (name, inner) in fields {
                    is_match = is_match
                        && self.matches(
                            frame,
                            *inner,
                            &value.parts()[self.field_index(value, name, site)?],
                        )?;
                }
                is_match
            }
            Pat::Slice { prefix, rest, suffix } => {
                let parts = value.parts();
                let Some(middle) = parts.len().checked_sub(prefix.len() + suffix.len()) else {
                    return Ok(false);
                };
                let middle = &parts[prefix.len()..][..middle];
                let fits = match rest {
                    Some(rest) => {
                        self.matches(frame, *rest, &Value::List(Arc::new(middle.to_vec())))?
                    }
                    None => middle.is_empty(),
                };
                fits && self.match_ends(frame, (prefix, suffix), value)?
            }
            Pat::Ref { inner, .. } => self.matches(frame, *inner, value)?,
            Pat::Or(alternatives) => {
                let mut is_match = false;
                for &alternative in alternatives {
                    is_match = is_match || self.matches(frame, alternative, value)?;
                }
                is_match
            }
        })
    }

    fn match_ends(
        &mut self,
        frame: &Frame<'db>,
        (first, last): (&[PatId], &[PatId]),
        value: &Value,
    ) -> Flow<bool> {
        let parts = value.parts();
        for (&pat, part) in first.iter().zip(parts).chain(last.iter().rev().zip(parts.iter().rev()))
        {
            if !self.matches(frame, pat, part)? {
                return Ok(false);
            }
        }
        Ok(true)
    }
}
