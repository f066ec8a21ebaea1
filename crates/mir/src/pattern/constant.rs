//! Literals and named constants as patterns.

use std::cell::Cell;

use teras_hir::diagnostic::Part;
use teras_hir::store::{Expr, ExprId, Literal};
use teras_hir::{DefId, DefKind, LangItem, Store, lang_item};
use teras_ty::infer::{Inference, Value, infer};
use teras_ty::traits::{ImplSource, Target, resolve_target, select};
use teras_ty::{Args, Fold, TraitRef, Ty, TyKind, decl};

use super::{Pattern, PatternKind};
use crate::body::Constant;
use crate::context::Context;
use crate::scalar::{Domain, literal_bits};
use crate::types;

/// How many expressions are read for one constant. A larger one, or one that names itself, is
/// compared as a whole.
const MAX_PARTS: usize = 256;

pub(super) fn literal_pattern(store: &Store, expr: ExprId, ty: Ty) -> Option<PatternKind> {
    let behind = |ty, kind| Some(PatternKind::Deref(Box::new(Pattern::new(ty, kind))));
    match (&store.exprs[expr], ty.kind()) {
        (Expr::Literal(Literal::Str(text)), TyKind::Ref(_, _, target)) => {
            let TyKind::Str = target.kind() else { return None };
            behind(target, PatternKind::Equal(Constant::Str(text.clone())))
        }
        (Expr::Literal(Literal::ByteStr(bytes)), TyKind::Ref(_, _, target)) => {
            let ty = types::element(target)?;
            if types::array_len(target).is_some_and(|len| len != bytes.len() as u64) {
                return None;
            }
            let byte = |&byte: &u8| Pattern::new(ty, scalar_pattern(u128::from(byte), ty));
            behind(target, exact_slice(bytes.iter().map(byte).collect()))
        }
        _ => Some(scalar_pattern(literal_bits(store, expr, ty)?, ty)),
    }
}

fn scalar_pattern(bits: u128, ty: Ty) -> PatternKind {
    match Domain::of(ty) {
        Some(domain) => PatternKind::Range { low: domain.rank(bits), high: domain.rank(bits) },
        None => PatternKind::Equal(Constant::Scalar(bits)),
    }
}

fn exact_slice(prefix: Vec<Pattern>) -> PatternKind {
    PatternKind::Slice { prefix, rest: None, suffix: Vec::new() }
}

/// The pattern that spells out a constant's value, so that it counts towards exhaustiveness.
pub(crate) fn constant_pattern(cx: &Context, def: DefId, args: Args, ty: Ty) -> PatternKind {
    expand(cx, def, args, ty, &Cell::new(MAX_PARTS))
        .unwrap_or(PatternKind::Equal(Constant::Item(def, args)))
}

/// Why matching a constant's parts one by one may not agree with its `==`.
pub(super) fn unfit_for_pattern(cx: &Context, constant: &Pattern) -> Option<String> {
    let (db, def) = (cx.db, lang_item(cx.db, LangItem::PartialEq)?);
    let equality =
        |ty| select(db, cx.def, TraitRef { def, args: cx.types.arguments_for(def, &[ty, ty]) });
    let mut reason = None;
    constant.walk(&mut |&Pattern { ty, ref kind, .. }| {
        let fault = match (ty.kind(), kind) {
            (TyKind::Adt(adt, _), _) if !adt.is_in_library(db) => match equality(ty) {
                Some(ImplSource::Impl(source, _)) if source.is_derived(db) => return,
                _ => "does not derive `PartialEq`",
            },
            (TyKind::FnPtr(_) | TyKind::Dyn(_), _) => "has no fixed value to compare",
            (TyKind::Float(_), PatternKind::Equal(Constant::Item(item, _)))
                if item.is_in_library(db) && item.name(db) == "NAN" =>
            {
                "has no value that equals NaN"
            }
            _ => return,
        };
        reason.get_or_insert(format!("`{}` {fault}", ty.display(db)));
    });
    let is_comparable = constant.ty.has_error() || equality(constant.ty).is_some();
    reason.or_else(|| {
        (!is_comparable)
            .then(|| format!("`{}` does not implement `PartialEq`", constant.ty.display(db)))
    })
}

fn expand(cx: &Context, def: DefId, args: Args, ty: Ty, fuel: &Cell<usize>) -> Option<PatternKind> {
    let Target::Item(def, args) = resolve_target(cx.db, cx.def, def, args) else { return None };
    if def.kind(cx.db) != DefKind::Const {
        return None;
    }
    let body = teras_hir::body(cx.db, def)?;
    if Domain::of(ty).is_some()
        && let Some(value) = decl::evaluate(cx.db, def, Part::Body, body.root)
    {
        return Some(scalar_pattern(value as u128, ty));
    }
    let reader = Reader { cx, store: &body.store, inference: infer(cx.db, def), args, fuel };
    Some(reader.read(body.root, ty)?.kind)
}

/// Reads the expression that defines a constant.
struct Reader<'a> {
    cx: &'a Context<'a>,
    store: &'a Store,
    inference: &'a Inference,
    args: Args,
    fuel: &'a Cell<usize>,
}

impl Reader<'_> {
    fn read(&self, expr: ExprId, ty: Ty) -> Option<Pattern> {
        self.fuel.set(self.fuel.get().checked_sub(1)?);
        let positional = |items: &[ExprId]| (0..).zip(items.iter().copied()).collect::<Vec<_>>();
        let kind = match &self.store.exprs[expr] {
            Expr::Literal(_) | Expr::Unary { .. } => literal_pattern(self.store, expr, ty)?,
            Expr::Block { statements, tail, .. } if statements.is_empty() => {
                return self.read((*tail)?, ty);
            }
            Expr::Path(_) => match *self.inference.expr_paths.get(&expr)? {
                Value::Item(def, args) => {
                    expand(self.cx, def, args.substitute(&self.args), ty, self.fuel)?
                }
                _ => self.variant(ty, self.variant_index(expr, ty)?, Vec::new())?,
            },
            Expr::Tuple(items) => self.variant(ty, 0, positional(items))?,
            Expr::Call { callee, args } => {
                self.variant(ty, self.variant_index(*callee, ty)?, positional(args))?
            }
            Expr::Struct { fields, base: None, .. } => {
                let index = self.variant_index(expr, ty)?;
                let declared = &self.cx.types.variants(ty).get(index as usize)?.fields;
                let fields = fields.iter().map(|(name, value)| {
                    Some((declared.iter().position(|(other, _)| other == name)? as u32, *value))
                });
                self.variant(ty, index, fields.collect::<Option<_>>()?)?
            }
            Expr::Array(items)
                if types::array_len(ty).is_none_or(|len| len == items.len() as u64) =>
            {
                let element = types::element(ty)?;
                exact_slice(
                    items.iter().map(|&item| self.read(item, element)).collect::<Option<_>>()?,
                )
            }
            Expr::Borrow { is_raw: false, place, .. } => {
                let TyKind::Ref(_, _, target) = ty.kind() else { return None };
                PatternKind::Deref(Box::new(self.read(*place, target)?))
            }
            _ => return None,
        };
        Some(Pattern::new(ty, kind))
    }

    fn variant_index(&self, path: ExprId, ty: Ty) -> Option<u32> {
        match (*self.inference.expr_paths.get(&path)?, ty.kind()) {
            (Value::Variant { adt, index, .. }, TyKind::Adt(expected, _)) if adt == expected => {
                Some(index)
            }
            _ => None,
        }
    }

    fn variant(&self, ty: Ty, index: u32, fields: Vec<(u32, ExprId)>) -> Option<PatternKind> {
        let field_types = self.cx.types.fields(ty, index);
        if field_types.len() != fields.len() {
            return None;
        }
        let fields = fields.into_iter().map(|(field, value)| {
            Some((field, self.read(value, *field_types.get(field as usize)?)?))
        });
        Some(PatternKind::Variant { index, fields: fields.collect::<Option<_>>()? })
    }
}
