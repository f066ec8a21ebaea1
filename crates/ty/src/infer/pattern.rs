//! Patterns, with default binding modes.

use teras_hir::signature::FieldStyle;
use teras_hir::store::{BindingId, Expr, ExprId, Literal, Mutability, Pat, PatId, Path};
use teras_hir::{Code, DefKind, Name, Node};

use super::checker::{Checker, Expect, at, counted, reference};
use super::{Value, items};
use crate::decl::Variant;
use crate::{Args, Const, Fold, Ty, TyKind};

/// How a name binds where nothing is written on it; `None` is by value.
type Mode = Option<Mutability>;

/// The field that each item of a tuple pattern matches, out of `count`.
pub(super) fn positions(
    items: &[PatId],
    rest: Option<usize>,
    count: usize,
) -> impl Iterator<Item = (usize, PatId)> {
    let skipped = count.saturating_sub(items.len());
    items.iter().enumerate().map(move |(index, &item)| {
        (if rest.is_some_and(|rest| index >= rest) { index + skipped } else { index }, item)
    })
}

fn fits(items: usize, rest: Option<usize>, count: usize) -> bool {
    items == count || (rest.is_some() && items < count)
}

impl<'db> Checker<'db> {
    pub fn check_pat(&mut self, pat: PatId, expected: Ty) {
        self.check_pat_in(pat, expected, None);
    }

    /// Checks the arms of a `match`. If one is for another type, so are the others most likely.
    pub fn check_alternatives(&mut self, pats: &[PatId], mut expected: Ty) {
        for &pat in pats {
            let reported = self.out.diagnostics.len();
            self.check_pat(pat, expected);
            let is_mismatch = self
                .out
                .diagnostics
                .get(reported)
                .is_some_and(|error| error.code == Code::TypeMismatch && error.label.is_some());
            if is_mismatch && self.out.pat_types[pat] == self.types.error {
                expected = self.types.error;
            }
        }
    }

    /// The strongest `ref` that is written in a pattern.
    pub fn explicit_borrow(&self, pat: PatId) -> Option<Mutability> {
        let pat = &self.store.pats[pat];
        let own = match pat {
            Pat::Bind { binding, .. } => self.store.bindings[*binding].by_ref,
            _ => None,
        };
        let inner = pat.subpatterns().into_iter().filter_map(|it| self.explicit_borrow(it));
        inner.chain(own).max_by_key(|&it| it == Mutability::Mutable)
    }

    fn check_pat_in(&mut self, pat: PatId, expected: Ty, mode: Mode) {
        let ty = self.check_pat_kind(pat, expected, mode);
        let ty = ty.unwrap_or_else(|| {
            self.out.pat_paths.remove(&pat);
            for inner in self.store.pats[pat].subpatterns() {
                self.check_pat_in(inner, self.types.error, None);
            }
            self.silenced()
        });
        self.out.pat_types.insert(pat, ty);
    }

    /// `None` after an error, with the subpatterns not yet checked.
    fn check_pat_kind(&mut self, pat: PatId, expected: Ty, mode: Mode) -> Option<Ty> {
        let store = self.store;
        match &store.pats[pat] {
            Pat::Missing => None,
            Pat::Wild => Some(expected),
            &Pat::Bind { binding, subpattern } => {
                let ty = self.bind(pat, binding, expected, mode);
                subpattern.into_iter().for_each(|inner| self.check_pat_in(inner, expected, mode));
                Some(ty)
            }
            Pat::Or(alternatives) => {
                alternatives.iter().for_each(|&it| self.check_pat_in(it, expected, mode));
                Some(expected)
            }
            &Pat::Ref { mutability, inner } => {
                let pointee = match self.settle(expected).kind() {
                    TyKind::Ref(_, actual, pointee) if actual == mutability => pointee,
                    _ => self.new_var(),
                };
                let ty = self.demand(pat, reference(mutability, pointee), expected)?;
                self.check_pat_in(inner, pointee, None);
                Some(ty)
            }
            &Pat::Literal(literal) => self.check_literal_pat(pat, literal, expected),
            &Pat::Range { start, end, .. } => self.check_range_pat(pat, [start, end], expected),
            Pat::Path(path) => self.check_path_pat(pat, path, expected),
            Pat::Tuple { items, rest } => {
                let (expected, mode) = self.peel(pat, expected, mode);
                self.check_tuple_pat(pat, items, *rest, expected, mode)
            }
            Pat::TupleStruct { path, items, rest } => {
                let (expected, mode) = self.peel(pat, expected, mode);
                self.check_tuple_struct_pat(pat, path, items, *rest, expected, mode)
            }
            Pat::Struct { path, fields, has_rest } => {
                let (expected, mode) = self.peel(pat, expected, mode);
                self.check_struct_pat(pat, path, fields, *has_rest, expected, mode)
            }
            Pat::Slice { prefix, rest, suffix } => {
                let (expected, mode) = self.peel(pat, expected, mode);
                let count = (prefix.len() + suffix.len()) as u128;
                let (element, middle) = self.slice_parts(pat, count, rest.is_some(), expected)?;
                prefix.iter().chain(suffix).for_each(|&it| self.check_pat_in(it, element, mode));
                rest.iter().for_each(|&rest| self.check_pat_in(rest, middle, mode));
                Some(expected)
            }
        }
    }

    /// Looks through the references that a pattern does not spell.
    fn peel(&mut self, pat: PatId, expected: Ty, mut mode: Mode) -> (Ty, Mode) {
        let mut ty = self.settle(expected);
        while let TyKind::Ref(_, mutability, pointee) = ty.kind() {
            self.out.pat_derefs.entry(pat).or_default().push(ty);
            if mode != Some(Mutability::Shared) {
                mode = Some(mutability);
            }
            ty = self.settle(pointee);
        }
        (ty, mode)
    }

    /// Requires that a pattern for `found` can match `expected`.
    fn demand(&mut self, pat: PatId, found: Ty, expected: Ty) -> Option<Ty> {
        if self.kind(expected) == TyKind::Error {
            return None;
        }
        if self.unify(found, expected) {
            return Some(found);
        }
        self.report_pattern_mismatch(pat, found, expected);
        None
    }

    /// Returns the type of the pattern.
    fn bind(&mut self, pat: PatId, binding: BindingId, matched: Ty, mode: Mode) -> Ty {
        let declared = &self.store.bindings[binding];
        let mode = declared.by_ref.or(mode.filter(|_| !declared.is_mutable));
        let ty = mode.map_or(matched, |mutability| reference(mutability, matched));
        self.out.binding_modes.insert(pat, mode);
        let Some(&earlier) = self.out.binding_types.get(binding) else {
            self.require_sized(ty, Node::Binding(binding), "a variable");
            let (ty, matched) = if self.lacks_size(ty) {
                (self.silenced(), self.types.error)
            } else {
                (ty, matched)
            };
            self.out.binding_types.insert(binding, ty);
            return matched;
        };
        if !self.unify(ty, earlier) {
            let message = format!(
                "`{}` is `{}` here, but `{}` in an earlier alternative",
                declared.name,
                self.show(ty),
                self.show(earlier)
            );
            return self.report(self.error(Code::TypeMismatch, Node::Pat(pat), message));
        }
        matched
    }

    fn check_literal_pat(&mut self, pat: PatId, literal: ExprId, expected: Ty) -> Option<Ty> {
        let expected = match self.expr(literal) {
            Expr::Literal(Literal::Str(_) | Literal::ByteStr(_)) => self.settle(expected),
            _ => self.peel(pat, expected, None).0,
        };
        let mut ty = self.check_expr(literal, Expect::Hint(expected));
        if let (TyKind::Ref(_, _, bytes), TyKind::Ref(_, _, wanted)) = (ty.kind(), expected.kind())
            && let (TyKind::Array(byte, _), TyKind::Slice(_)) = (bytes.kind(), self.kind(wanted))
        {
            ty = reference(Mutability::Shared, Ty::new(TyKind::Slice(byte)));
        }
        self.demand(pat, ty, expected)
    }

    fn check_range_pat(
        &mut self,
        pat: PatId,
        ends: [Option<ExprId>; 2],
        expected: Ty,
    ) -> Option<Ty> {
        let (expected, _) = self.peel(pat, expected, None);
        for end in ends.into_iter().flatten() {
            let ty = self.check_expr(end, Expect::Hint(expected));
            let ty = self.settle(ty);
            let is_constant = match self.out.expr_paths.get(&end) {
                Some(Value::Item(def, _)) => def.kind(self.db) == DefKind::Const,
                Some(_) => false,
                None => !matches!(self.expr(end), Expr::Local(_)),
            };
            let is_ordered = self.is_integer(ty) || self.is_float(ty) || ty.kind() == TyKind::Char;
            if ty == self.types.error {
                return None;
            } else if !is_constant || !is_ordered {
                let message = "a range pattern's ends must be constant numbers or characters";
                self.report(self.error(Code::TypeMismatch, at(end), message));
                return None;
            }
            self.demand(pat, ty, expected)?;
        }
        Some(expected)
    }

    fn check_path_pat(&mut self, pat: PatId, path: &'db Path, expected: Ty) -> Option<Ty> {
        let node = Node::Pat(pat);
        let value = self.resolve_value(path, node)?.value;
        self.out.pat_paths.insert(pat, value);
        match value {
            Value::Item(def, args)
                if def.kind(self.db) == DefKind::Const
                    && !self.table.resolve(args).has_params() =>
            {
                let ty = self.item_type(def, args, node);
                self.demand(pat, ty, expected)
            }
            Value::Variant { adt, index, args } => {
                self.require_style(pat, self.variant(adt, index), FieldStyle::Unit)?;
                let (expected, _) = self.peel(pat, expected, None);
                self.demand(pat, Ty::new(TyKind::Adt(adt, args)), expected)
            }
            _ => self.report_not_a_pattern(pat, value, "a fixed value"),
        }
    }

    fn report_not_a_pattern(&mut self, pat: PatId, value: Value, wanted: &str) -> Option<Ty> {
        let found = match value {
            Value::Item(def, args) => {
                let kind = match def.kind(self.db) {
                    DefKind::Function => "function",
                    DefKind::Static => "static",
                    _ if self.table.resolve(args).has_params() => "generic constant",
                    _ => "constant",
                };
                format!("the {kind} `{}`", items::qualified_name(self.db, def))
            }
            _ => "a generic parameter".to_owned(),
        };
        let message = format!("a pattern needs {wanted} here, not {found}");
        let help = "bind a name and compare it in a guard: `x if x == …`";
        self.report(self.error(Code::TypeMismatch, Node::Pat(pat), message).with_help(help));
        None
    }

    fn require_style(&mut self, pat: PatId, variant: &Variant, style: FieldStyle) -> Option<()> {
        if variant.style == style {
            return Some(());
        }
        let has = match variant.style {
            FieldStyle::Unit => "no fields",
            FieldStyle::Tuple => "fields",
            FieldStyle::Named => "named fields",
        };
        let message = format!("`{}` has {has}", items::qualified_name(self.db, variant.def));
        let help = format!("match it with `{}`", self.shape(variant));
        self.report_about(
            variant.def,
            self.error(Code::TypeMismatch, Node::Pat(pat), message).with_help(help),
        );
        None
    }

    fn check_tuple_pat(
        &mut self,
        pat: PatId,
        items: &[PatId],
        rest: Option<usize>,
        expected: Ty,
        mode: Mode,
    ) -> Option<Ty> {
        let expected = if rest.is_some() { self.known(expected, Node::Pat(pat)) } else { expected };
        let types = match expected.kind() {
            TyKind::Tuple(types) if fits(items.len(), rest, types.len()) => types,
            _ => items.iter().map(|_| self.new_var()).collect(),
        };
        let ty = self.demand(pat, Ty::new(TyKind::Tuple(types)), expected)?;
        for (index, item) in positions(items, rest, types.len()) {
            self.check_pat_in(item, types[index], mode);
        }
        Some(ty)
    }

    fn check_tuple_struct_pat(
        &mut self,
        pat: PatId,
        path: &'db Path,
        items: &[PatId],
        rest: Option<usize>,
        expected: Ty,
        mode: Mode,
    ) -> Option<Ty> {
        let node = Node::Pat(pat);
        let value = self.resolve_value(path, node)?.value;
        let Value::Variant { adt, index, args } = value else {
            return self.report_not_a_pattern(pat, value, "a tuple struct or a variant");
        };
        let variant = self.variant(adt, index);
        self.require_style(pat, variant, FieldStyle::Tuple)?;
        let ty = self.demand(pat, Ty::new(TyKind::Adt(adt, args)), expected)?;
        let (name, count) = (|| items::qualified_name(self.db, variant.def), variant.fields.len());
        if self.has_private_field(variant) {
            let message = format!("`{}` has private fields, so it cannot be matched here", name());
            self.report(self.error(Code::PrivateItem, node, message));
            return None;
        }
        if !fits(items.len(), rest, count) {
            let (name, fields) = (name(), counted(count, "field"));
            let message = format!("`{name}` has {fields}, but this pattern has {}", items.len());
            let help = format!("match it with `{}`", self.shape(variant));
            self.report_about(
                variant.def,
                self.error(Code::TypeMismatch, node, message).with_help(help),
            );
            return None;
        }
        self.out.pat_paths.insert(pat, value);
        for (index, item) in positions(items, rest, count) {
            self.check_field_pat(item, variant, Some(index), args, mode);
        }
        Some(ty)
    }

    fn check_field_pat(
        &mut self,
        pat: PatId,
        variant: &Variant,
        index: Option<usize>,
        args: Args,
        mode: Mode,
    ) {
        let ty = index.map(|it| self.field_type(variant.fields[it].1, args, Node::Pat(pat)));
        self.check_pat_in(pat, ty.unwrap_or(self.types.error), mode);
    }

    fn check_struct_pat(
        &mut self,
        pat: PatId,
        path: &'db Path,
        fields: &[(Name, PatId)],
        has_rest: bool,
        expected: Ty,
        mode: Mode,
    ) -> Option<Ty> {
        let node = Node::Pat(pat);
        let value = self.resolve_struct(path, node)?.value;
        let Value::Variant { adt, index, args } = value else { return None };
        let ty = self.demand(pat, Ty::new(TyKind::Adt(adt, args)), expected)?;
        let variant = self.variant(adt, index);
        let names: Vec<_> =
            fields.iter().map(|(name, pat)| (name, Node::FieldPatName(*pat))).collect();
        let named = self.name_fields(variant, &names);
        for (&(_, field), &index) in fields.iter().zip(&named.indices) {
            self.check_field_pat(field, variant, index, args, mode);
        }
        if adt.kind(self.db) == DefKind::Union {
            if fields.iter().any(|field| self.store.pats[field.1] != Pat::Wild) {
                self.require_union_read(node);
            }
            if has_rest || fields.len() != 1 {
                let message = "a pattern for a union names exactly one of its fields";
                return Some(self.report_absent(self.error(Code::TypeMismatch, node, message)));
            }
        } else if !has_rest && !named.absent.is_empty() {
            let message = self.absent_fields(variant, &named.absent, "pattern");
            let error = self.error(Code::TypeMismatch, node, message);
            self.report_about(
                variant.def,
                error.with_help("add `..` to ignore the fields that it leaves out"),
            );
        }
        if named.indices.contains(&None) {
            return Some(self.silenced());
        }
        self.out.pat_paths.insert(pat, value);
        Some(ty)
    }

    /// The types of an element and of the `..` in a slice pattern that has `count` elements.
    fn slice_parts(&mut self, pat: PatId, count: u128, has_rest: bool, ty: Ty) -> Option<(Ty, Ty)> {
        let node = Node::Pat(pat);
        if self.is_unknown(ty) && !has_rest {
            let array = Ty::new(TyKind::Array(self.new_var(), Const::Value(count)));
            self.unify(ty, array);
        }
        let ty = self.known(ty, node);
        let (element, len) = match ty.kind() {
            TyKind::Error => return None,
            TyKind::Slice(element) => return Some((element, ty)),
            TyKind::Array(element, len) => (element, self.table.shallow_const(len)),
            _ => {
                let found = Ty::new(TyKind::Slice(self.new_var()));
                self.report_pattern_mismatch(pat, found, ty);
                return None;
            }
        };
        let array = |len| Ty::new(TyKind::Array(element, Const::Value(len)));
        let message = match len {
            Const::Error => return None,
            Const::Value(len) if len == count || (has_rest && len > count) => {
                return Some((element, array(len - count)));
            }
            Const::Infer(_) if !has_rest && self.unify(ty, array(count)) => {
                return Some((element, array(0)));
            }
            Const::Value(len) => {
                let (bound, elements) = (if has_rest { "at least " } else { "" }, count as usize);
                let elements = counted(elements, "element");
                format!("this pattern is for {bound}{elements}, but the array has {len}")
            }
            _ => {
                format!("the length of `{}` is not known here; match a slice of it", self.show(ty))
            }
        };
        self.report_absent(self.error(Code::TypeMismatch, node, message));
        None
    }
}
