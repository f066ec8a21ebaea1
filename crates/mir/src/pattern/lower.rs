//! From written patterns to typed ones. What does not fit the scrutinee's type becomes `Broken`.

use teras_hir::store::{Expr, ExprId, Mutability, Pat, PatId};
use teras_hir::{Code, Diagnostic, Node};
use teras_ty::infer::Value;
use teras_ty::{Const, Fold, Ty, TyKind};

use super::constant::{constant_pattern, literal_pattern, unfit_for_pattern};
use super::{Pattern, PatternKind};
use crate::body::Constant;
use crate::context::Context;
use crate::scalar::{Domain, float_value};
use crate::types;

/// `ty` is the type of the value that is matched.
pub(crate) fn lower(cx: &Context, pat: PatId, ty: Ty) -> Pattern {
    let derefs = cx.inference.pat_derefs.get(&pat).map_or(0, Vec::len);
    lower_behind(cx, pat, ty, derefs)
}

fn lower_behind(cx: &Context, pat: PatId, ty: Ty, derefs: usize) -> Pattern {
    let is_mismatch = cx.inference.pat_types.get(pat).is_none_or(|ty| ty.kind() == TyKind::Error);
    let kind = match ty.kind() {
        _ if is_mismatch && !matches!(cx.store.pats[pat], Pat::Wild | Pat::Bind { .. }) => None,
        _ if derefs == 0 => lower_kind(cx, pat, ty),
        TyKind::Ref(_, _, target) => {
            Some(PatternKind::Deref(Box::new(lower_behind(cx, pat, target, derefs - 1))))
        }
        _ => None,
    };
    let kind = kind.unwrap_or_else(|| {
        cx.mark_broken();
        let mut variables = Vec::new();
        cx.store.collect_variables(pat, &mut variables);
        PatternKind::Broken(variables)
    });
    let written = match (ty.kind(), cx.inference.written_pat_args.get(&pat)) {
        (TyKind::Adt(adt, _), Some(&args)) => Some(Ty::new(TyKind::Adt(adt, args))),
        _ => None,
    };
    Pattern { ty, kind, written: written.map(|ty| (ty, cx.site(Node::Pat(pat)))) }
}

fn lower_kind(cx: &Context, pat: PatId, ty: Ty) -> Option<PatternKind> {
    Some(match &cx.store.pats[pat] {
        Pat::Missing => return None,
        Pat::Wild => PatternKind::Wild,
        Pat::Bind { binding, subpattern } => {
            let wild = || Pattern::new(ty, PatternKind::Wild);
            let inner = Box::new(subpattern.map_or_else(wild, |inner| lower(cx, inner, ty)));
            let by_ref = cx.binding_mode(pat, *binding);
            if by_ref.is_some_and(|whole| borrows_against(&inner, whole)) {
                let name = &cx.store.bindings[*binding].name;
                let message = format!("`{name}` and a part of it are both borrowed, one mutably");
                let error =
                    Diagnostic::error(Code::BorrowConflict, cx.site(Node::Pat(pat)), message);
                cx.report(error.with_help("bind the whole, and take the part from it afterwards"));
                cx.mark_broken();
            }
            PatternKind::Bind { binding: *binding, by_ref, inner }
        }
        Pat::Literal(expr) => literal_pattern(cx.store, *expr, ty)?,
        Pat::Range { start, end, is_inclusive } => {
            lower_range(cx, pat, ty, [*start, *end], *is_inclusive)?
        }
        Pat::Path(_) => match *cx.inference.pat_paths.get(&pat)? {
            Value::Item(def, args) if !ty.has_error() => {
                let pattern = Pattern::new(ty, constant_pattern(cx, def, args, ty));
                if let Some(reason) = unfit_for_pattern(cx, &pattern) {
                    let message = format!("`{}` cannot be a pattern: {reason}", def.name(cx.db));
                    let help = format!(
                        "bind a name and compare it in a guard: `x if x == {}`",
                        def.name(cx.db)
                    );
                    cx.report(
                        Diagnostic::error(Code::UnsatisfiedBound, cx.site(Node::Pat(pat)), message)
                            .with_help(help),
                    );
                    return None;
                }
                pattern.kind
            }
            Value::Item(..) | Value::ConstParam(_) => return None,
            Value::Variant { .. } => {
                PatternKind::Variant { index: variant_index(cx, pat, ty)?, fields: Vec::new() }
            }
        },
        Pat::Tuple { items, rest } => {
            let TyKind::Tuple(_) = ty.kind() else { return None };
            lower_positional(cx, ty, 0, items, *rest)?
        }
        Pat::TupleStruct { items, rest, .. } => {
            lower_positional(cx, ty, variant_index(cx, pat, ty)?, items, *rest)?
        }
        Pat::Struct { fields, .. } => {
            let index = variant_index(cx, pat, ty)?;
            let declared = &cx.types.variants(ty).get(index as usize)?.fields;
            let fields = fields.iter().map(|(name, field)| {
                let position = declared.iter().position(|(other, _)| other == name)? as u32;
                Some((position, lower(cx, *field, cx.types.field(ty, index, position))))
            });
            PatternKind::Variant { index, fields: fields.collect::<Option<_>>()? }
        }
        Pat::Slice { prefix, rest, suffix } => lower_slice(cx, ty, prefix, *rest, suffix)?,
        Pat::Ref { inner, .. } => {
            let TyKind::Ref(_, _, target) = ty.kind() else { return None };
            PatternKind::Deref(Box::new(lower(cx, *inner, target)))
        }
        Pat::Or(alternatives) => {
            PatternKind::Or(alternatives.iter().map(|&item| lower(cx, item, ty)).collect())
        }
    })
}

/// Whether it borrows something that a borrow of the whole value rules out.
fn borrows_against(pattern: &Pattern, whole: Mutability) -> bool {
    pattern.any(|kind| {
        matches!(*kind, PatternKind::Bind { by_ref: Some(part), .. }
            if whole == Mutability::Mutable || part == Mutability::Mutable)
    })
}

fn variant_index(cx: &Context, pat: PatId, ty: Ty) -> Option<u32> {
    match (*cx.inference.pat_paths.get(&pat)?, ty.kind()) {
        (Value::Variant { adt, index, .. }, TyKind::Adt(expected, _)) if adt == expected => {
            Some(index)
        }
        _ => None,
    }
}

fn lower_positional(
    cx: &Context,
    ty: Ty,
    index: u32,
    items: &[PatId],
    rest: Option<usize>,
) -> Option<PatternKind> {
    let field_types = cx.types.fields(ty, index);
    let skipped = field_types.len().checked_sub(items.len())?;
    if rest.is_none() && skipped > 0 {
        return None;
    }
    let fields = items.iter().enumerate().map(|(position, &item)| {
        let field =
            if rest.is_some_and(|rest| position >= rest) { position + skipped } else { position };
        (field as u32, lower(cx, item, field_types[field]))
    });
    Some(PatternKind::Variant { index, fields: fields.collect() })
}

fn lower_slice(
    cx: &Context,
    ty: Ty,
    prefix: &[PatId],
    rest: Option<PatId>,
    suffix: &[PatId],
) -> Option<PatternKind> {
    let element = types::element(ty)?;
    let named = (prefix.len() + suffix.len()) as u128;
    let rest_ty = match ty.kind() {
        TyKind::Array(_, Const::Value(len)) if len == named || (len > named && rest.is_some()) => {
            Ty::new(TyKind::Array(element, Const::Value(len - named)))
        }
        TyKind::Array(..) if named > 0 || rest.is_none() => return None,
        _ => ty,
    };
    let lower_all = |items: &[PatId]| items.iter().map(|&item| lower(cx, item, element)).collect();
    Some(PatternKind::Slice {
        prefix: lower_all(prefix),
        rest: rest.map(|rest| Box::new(lower(cx, rest, rest_ty))),
        suffix: lower_all(suffix),
    })
}

fn lower_range(
    cx: &Context,
    pat: PatId,
    ty: Ty,
    ends: [Option<ExprId>; 2],
    is_inclusive: bool,
) -> Option<PatternKind> {
    let [low, high] = ends.map(|end| end.map(|end| range_end(cx, end, ty).ok_or(())).transpose());
    let (low, high) = (low.ok()?, high.ok()?);
    let known = |end: &Option<Constant>| match end {
        None => Some(None),
        Some(Constant::Scalar(bits)) => Some(Some(*bits)),
        Some(_) => None,
    };
    let is_empty = match (ty.kind(), Domain::of(ty), known(&low), known(&high)) {
        (_, Some(domain), Some(low), Some(high)) => {
            let start = low.map_or(domain.floor(), |bits| domain.rank(bits));
            let end = match high {
                None => Some(domain.ceiling()),
                Some(bits) => domain.rank(bits).checked_sub(u128::from(!is_inclusive)),
            };
            match end {
                Some(end) if start <= end => {
                    return Some(PatternKind::Range { low: start, high: end });
                }
                _ => true,
            }
        }
        (TyKind::Float(float), _, Some(Some(low)), Some(Some(high))) => {
            let (low, high) = (float_value(low, float), float_value(high, float));
            low > high || (low == high && !is_inclusive)
        }
        _ => false,
    };
    if is_empty {
        let message = "this range matches nothing";
        let label =
            if is_inclusive { "it starts above its end" } else { "it starts at or above its end" };
        let site = cx.site(Node::Pat(pat));
        cx.report(Diagnostic::error(Code::TypeMismatch, site, message).with_label(label));
        return None;
    }
    Some(PatternKind::Between { low, high, is_inclusive })
}

fn range_end(cx: &Context, end: ExprId, ty: Ty) -> Option<Constant> {
    let kind = match (&cx.store.exprs[end], cx.inference.expr_paths.get(&end)) {
        (Expr::Path(_), Some(&Value::Item(def, args))) => constant_pattern(cx, def, args, ty),
        _ => literal_pattern(cx.store, end, ty)?,
    };
    match kind {
        PatternKind::Range { low, .. } => Some(Constant::Scalar(Domain::of(ty)?.bits(low))),
        PatternKind::Equal(constant) => Some(constant),
        _ => None,
    }
}
