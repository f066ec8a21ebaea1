//! Struct expressions, and the matching of field names that they share with struct patterns.

use teras_hir::resolve::{is_field_visible, nearest};
use teras_hir::signature::FieldStyle;
use teras_hir::store::{ExprId, Path};
use teras_hir::{Code, DefKind, Name, Node};

use super::checker::{Checker, Expect, Origin, at};
use super::path::Resolved;
use super::{Value, items};
use crate::decl::Variant;
use crate::{Ty, TyKind};

/// The fields that an expression or pattern names, set against those declared.
pub(super) struct NamedFields {
    /// For each name, its field; `None` where the name has an error.
    pub indices: Vec<Option<usize>>,
    /// Empty if a wrong name may have been meant for one of them.
    pub absent: Vec<usize>,
}

pub(super) fn quoted_list(names: impl IntoIterator<Item = impl std::fmt::Display>) -> String {
    const SHOWN: usize = 6;
    let mut names: Vec<String> = names.into_iter().map(|name| format!("`{name}`")).collect();
    if names.len() > SHOWN + 1 {
        let others = names.split_off(SHOWN).len();
        names.push(format!("{others} more"));
    }
    match names.split_last() {
        Some((last, others)) if !others.is_empty() => format!("{} and {last}", others.join(", ")),
        _ => names.concat(),
    }
}

impl<'db> Checker<'db> {
    pub fn check_struct(
        &mut self,
        expr: ExprId,
        path: &'db Path,
        fields: &[(Name, ExprId)],
        base: Option<ExprId>,
        expect: Expect,
    ) -> Ty {
        let Some(Resolved { value: value @ Value::Variant { adt, index, args }, written }) =
            self.resolve_struct(path, at(expr))
        else {
            return self.check_orphans(fields.iter().map(|field| field.1).chain(base));
        };
        let ty = Ty::new(TyKind::Adt(adt, args));
        if let Expect::Type(expected, _) = expect
            && matches!(self.kind(expected), TyKind::Adt(..))
        {
            self.unify(ty, expected);
        }

        let variant = self.variant(adt, index);
        let names: Vec<_> =
            fields.iter().map(|(name, value)| (name, Node::FieldName(*value))).collect();
        let named = self.name_fields(variant, &names);
        for (&(_, value), &index) in fields.iter().zip(&named.indices) {
            match index {
                Some(index) => {
                    let field_ty = self.field_type(variant.fields[index].1, args, at(value));
                    self.check_coerced(value, field_ty, Origin::Field(variant.def, index));
                }
                None => _ = self.check_orphans([value]),
            }
        }
        let mut is_whole = named.indices.iter().all(Option::is_some);
        match (adt.kind(self.db), base) {
            (DefKind::Struct, Some(base)) => {
                let found = self.check_expr(base, Expect::Type(ty, Origin::Unknown));
                if !self.unify(found, ty) && !self.try_never(base, found, ty) {
                    self.report_mismatch(base, found, ty, Origin::Unknown);
                }
                self.check_absent_are_visible(variant, &named.absent, at(base));
            }
            (_, Some(base)) => {
                let message = "only a struct can take its other fields from `..`";
                self.report(self.error(Code::TypeMismatch, at(base), message));
                self.check_orphans([base]);
                is_whole = false;
            }
            (DefKind::Union, None) if fields.len() != 1 => {
                let message = "a union is built from exactly one of its fields";
                self.report_absent(self.error(Code::TypeMismatch, at(expr), message));
                is_whole = false;
            }
            (DefKind::Union, None) => {}
            (_, None) if named.absent.is_empty() => {}
            (_, None) => {
                if self.check_absent_are_visible(variant, &named.absent, at(expr)) {
                    let message = self.absent_fields(variant, &named.absent, "value");
                    self.report_about(
                        variant.def,
                        self.error(Code::TypeMismatch, at(expr), message),
                    );
                }
                is_whole = false;
            }
        }
        if is_whole {
            self.out.expr_paths.insert(expr, value);
            self.out.written_args.extend(written.map(|written| (expr, written)));
        }
        self.require_sized(ty, at(expr), "a value that is built");
        ty
    }

    fn try_never(&mut self, expr: ExprId, found: Ty, target: Ty) -> bool {
        found == self.types.never && self.try_coerce(expr, found, target, false)
    }

    fn check_absent_are_visible(
        &mut self,
        variant: &Variant,
        absent: &[usize],
        node: Node,
    ) -> bool {
        let is_private = |&&it: &&usize| !is_field_visible(self.db, variant.def, it, self.scope);
        let Some(&index) = absent.iter().find(is_private) else { return true };
        self.report_private_field(variant.def, index, &variant.fields[index].0, node);
        false
    }

    pub fn absent_fields(&self, variant: &Variant, absent: &[usize], what: &str) -> String {
        format!(
            "this `{}` {what} lacks the {} {}",
            items::qualified_name(self.db, variant.def),
            if absent.len() == 1 { "field" } else { "fields" },
            quoted_list(absent.iter().map(|&index| &variant.fields[index].0)),
        )
    }

    pub fn name_fields(&mut self, variant: &Variant, names: &[(&Name, Node)]) -> NamedFields {
        let declared = &variant.fields;
        let mut is_named = vec![false; declared.len()];
        let mut indices = Vec::with_capacity(names.len());
        let mut unknown = Vec::new();
        for (position, &(name, node)) in names.iter().enumerate() {
            // Fields usually come in their declared order.
            let index = (position..declared.len())
                .chain(0..position.min(declared.len()))
                .find(|&index| declared[index].0 == *name);
            indices.push(match index {
                Some(index) if std::mem::replace(&mut is_named[index], true) => {
                    let message = format!("the field `{name}` is named twice");
                    self.report(self.error(Code::DuplicateName, node, message));
                    None
                }
                Some(index) if !is_field_visible(self.db, variant.def, index, self.scope) => {
                    self.report_private_field(variant.def, index, name, node);
                    None
                }
                Some(index) => Some(index),
                None => {
                    unknown.push((name, node));
                    None
                }
            });
        }
        let mut absent: Vec<usize> = (0..declared.len()).filter(|&it| !is_named[it]).collect();
        for (name, node) in unknown.into_iter().filter(|it| !it.0.is_empty()) {
            let owner = items::qualified_name(self.db, variant.def);
            let error =
                self.error(Code::NoMember, node, format!("`{owner}` has no field `{name}`"));
            let open = || absent.iter().map(|&index| &declared[index].0);
            let error = match nearest(name, open().cloned()) {
                Some(near) => error.with_help(format!("did you mean `{near}`?")),
                None if variant.style == FieldStyle::Tuple => error.with_help(format!(
                    "its fields have no names; write `{}`",
                    self.shape(variant)
                )),
                None if absent.is_empty() => error,
                None => error.with_help(format!("not yet named: {}", quoted_list(open()))),
            };
            self.report_about(variant.def, error);
        }
        if indices.contains(&None) {
            absent.clear();
        }
        NamedFields { indices, absent }
    }
}
