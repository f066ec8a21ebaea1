//! Evaluation of the constants that types need: array lengths, const arguments, discriminants and
//! patterns. The running program computes its constants itself.
//!
//! The body of a constant or `const fn` is run with its inferred types. An expression inside a type
//! has none, so its values carry their own, and its literals take the type that is expected.

mod calls;
mod labels;
mod machine;
mod patterns;
mod places;
mod size;
mod value;

use machine::Machine;
use teras_hir::diagnostic::Part;
use teras_hir::signature::{FieldStyle, SignatureKind};
use teras_hir::store::ExprId;
use teras_hir::{Code, Db, DefId, DefKind, Diagnostic, Node, Site, body, signature};
use value::{Int, Value};

use crate::lower::PathValue;
use crate::{Args, Const, Fold, IntTy, Interned, Ty, TyKind, decl};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Failure {
    /// The program is wrong.
    Error(Box<Diagnostic>),
    /// The program may be right, and only matters where a type needs the value.
    Unable(Box<Diagnostic>),
    /// Already reported.
    Silent,
}

impl Failure {
    pub(crate) fn into_diagnostic(self) -> Option<Diagnostic> {
        match self {
            Failure::Error(diagnostic) | Failure::Unable(diagnostic) => Some(*diagnostic),
            Failure::Silent => None,
        }
    }

    /// Moves the error to the call or the name through which it was reached.
    fn reached_from(mut self, db: &dyn Db, site: Site) -> Failure {
        if let Failure::Error(diagnostic) | Failure::Unable(diagnostic) = &mut self {
            let inner = std::mem::replace(&mut diagnostic.site, site);
            if diagnostic.related.is_empty() && !inner.def.is_in_library(db) {
                diagnostic
                    .related
                    .push(teras_hir::Related { site: inner, message: "it happens here".into() });
            }
        }
        self
    }
}

/// The value of an expression inside a type.
pub(crate) fn expression(
    db: &dyn Db,
    def: DefId,
    part: Part,
    expr: ExprId,
    expected: Ty,
) -> Result<Const, Failure> {
    let value = Machine::new(db).run_untyped(def, part, expr, expected)?;
    constant_of(db, value, expected, Site { def, node: Node::Expr(part, expr) })
}

/// The value of a constant that a type names.
pub(crate) fn path(
    db: &dyn Db,
    site: Site,
    path: PathValue<'_>,
    expected: Ty,
) -> Result<Const, Failure> {
    constant_of(db, Machine::new(db).run_path(site, path)?, expected, site)
}

fn constant_of(db: &dyn Db, value: Value, expected: Ty, site: Site) -> Result<Const, Failure> {
    let error =
        |code, message| Err(Failure::Error(Box::new(Diagnostic::error(code, site, message))));
    match (&value, expected.kind()) {
        (_, TyKind::Error) => Err(Failure::Silent),
        (Value::Int(int), TyKind::Int(ty)) if int.ty.is_none_or(|own| own == ty) => {
            match int.with_type(Some(ty)) {
                Some(int) => Ok(Const::Value(int.bits())),
                None => error(Code::TypeMismatch, format!("{int} does not fit in `{}`", ty.name())),
            }
        }
        (&Value::Bool(value), TyKind::Bool) => Ok(Const::Value(value.into())),
        (&Value::Char(value), TyKind::Char) => Ok(Const::Value(value.into())),
        (Value::Str(text), _) if expected.is_text() => {
            Ok(Const::Text(Interned::new((**text).into())))
        }
        _ => error(
            Code::TypeMismatch,
            format!("expected `{}`, found {}", expected.display(db), value.describe(db)),
        ),
    }
}

/// The value of a constant or static.
#[salsa::tracked(cycle_result = global_in_cycle)]
fn global(db: &dyn Db, def: DefId, args: Args) -> Result<Value, Failure> {
    Machine::new(db).run_global(def, args)
}

fn global_in_cycle(db: &dyn Db, _: salsa::Id, def: DefId, _: Args) -> Result<Value, Failure> {
    Err(depends_on_itself(db, def))
}

fn depends_on_itself(db: &dyn Db, def: DefId) -> Failure {
    let message = format!("the value of `{}` depends on itself", def.name(db));
    Failure::Error(Box::new(Diagnostic::error(Code::NotConstant, Site::name(def), message)))
}

/// The arguments with which a constant or static is checked on its own, if it is.
fn own_args(db: &dyn Db, def: DefId) -> Option<Args> {
    Some(decl::generics(db, def).identity.erase()).filter(|args| !args.has_params())
}

/// What goes wrong in computing an item's value, or its discriminants.
pub(crate) fn item_diagnostics(db: &dyn Db, def: DefId) -> Vec<Diagnostic> {
    match def.kind(db) {
        DefKind::Enum => checked_discriminants(db, def).1.clone(),
        DefKind::Const | DefKind::Static => {
            match own_args(db, def).map(|args| global(db, def, args)) {
                Some(Err(Failure::Error(diagnostic))) => vec![(**diagnostic).clone()],
                _ => Vec::new(),
            }
        }
        _ => Vec::new(),
    }
}

/// The bits of a constant integer, `bool` or `char` expression, in two's complement.
pub fn evaluate(db: &dyn Db, def: DefId, part: Part, expr: ExprId) -> Option<i128> {
    let is_whole_value = part == Part::Body
        && matches!(def.kind(db), DefKind::Const | DefKind::Static)
        && body(db, def).is_some_and(|body| body.root == expr);
    let value = match is_whole_value {
        true => global(db, def, decl::generics(db, def).identity.erase()).clone(),
        false => Machine::new(db).run_untyped(def, part, expr, Ty::error()),
    };
    match value.ok()? {
        Value::Int(int) => Some(int.value),
        Value::Bool(value) => Some(value.into()),
        Value::Char(value) => Some(u32::from(value).into()),
        _ => None,
    }
}

/// The value of each variant of an enum, as `as` shows it.
pub fn discriminants(db: &dyn Db, adt: DefId) -> &[i128] {
    &checked_discriminants(db, adt).0
}

/// The integer type that `#[repr]` gives an enum.
pub fn discriminant_type(db: &dyn Db, adt: DefId) -> Option<IntTy> {
    let reprs = adt.attrs(db).iter().filter(|attr| attr.name == "repr");
    reprs.flat_map(|attr| &attr.arguments).find_map(|name| IntTy::from_name(name))
}

fn written_discriminant(db: &dyn Db, variant: DefId) -> Option<ExprId> {
    match signature(db, variant).kind {
        SignatureKind::Fields { discriminant, .. } => discriminant,
        _ => None,
    }
}

/// A query for each variant, since one may be written in terms of another.
#[salsa::tracked(cycle_result = explicit_in_cycle)]
fn explicit_discriminant(db: &dyn Db, variant: DefId) -> Option<Result<Int, Failure>> {
    let ty = variant.parent(db).and_then(|adt| discriminant_type(db, adt)).unwrap_or(IntTy::Isize);
    let bits =
        expression(db, variant, Part::Signature, written_discriminant(db, variant)?, Ty::int(ty));
    Some(bits.and_then(|bits| match bits {
        Const::Value(bits) => Ok(Int::wrapping(bits as i128, ty)),
        _ => Err(Failure::Silent),
    }))
}

fn explicit_in_cycle(db: &dyn Db, _: salsa::Id, variant: DefId) -> Option<Result<Int, Failure>> {
    Some(Err(depends_on_itself(db, variant)))
}

fn discriminant_of(db: &dyn Db, adt: DefId, index: u32) -> Result<i128, Failure> {
    for (&variant, distance) in adt.children(db).iter().take(index as usize + 1).rev().zip(0..) {
        if let Some(explicit) = explicit_discriminant(db, variant) {
            return explicit
                .as_ref()
                .map(|start| start.value.wrapping_add(distance))
                .map_err(|_| Failure::Silent);
        }
    }
    Ok(index.into())
}

#[salsa::tracked]
fn checked_discriminants(db: &dyn Db, adt: DefId) -> (Vec<i128>, Vec<Diagnostic>) {
    let repr = discriminant_type(db, adt);
    let ty = repr.unwrap_or(IntTy::Isize);
    let (mut values, mut diagnostics) = (Vec::new(), Vec::new());
    let mut owners = rustc_hash::FxHashMap::default();
    let mut next = Some(Int::wrapping(0, ty));
    for &variant in adt.children(db) {
        let (site, name) = (Site::name(variant), variant.name(db));
        let value = match explicit_discriminant(db, variant).clone() {
            Some(explicit) => {
                explicit.map_err(|failure| diagnostics.extend(failure.into_diagnostic())).ok()
            }
            None if next.is_none() && diagnostics.is_empty() => {
                let message = format!("the value of `{name}` would not fit in `{}`", ty.name());
                diagnostics.push(
                    Diagnostic::error(Code::IllFormedType, site, message)
                        .with_help("give it a value with `=`"),
                );
                None
            }
            None => next,
        };
        if let Some(value) = value
            && let Some(earlier) = owners.insert(value.value, variant)
        {
            let message =
                format!("`{}` and `{name}` both have the value {value}", earlier.name(db));
            diagnostics.push(
                Diagnostic::error(Code::IllFormedType, site, message)
                    .with_related(Site::name(earlier), "the first is here"),
            );
        }
        values.push(value.map_or(values.len() as i128, |value| value.value));
        next = value.and_then(Int::successor);
    }
    let has_fields = |&variant: &DefId| {
        !matches!(
            signature(db, variant).kind,
            SignatureKind::Fields { style: FieldStyle::Unit, .. }
        )
    };
    let has_value = |&variant: &DefId| written_discriminant(db, variant).is_some();
    if repr.is_none()
        && adt.children(db).iter().any(has_fields)
        && adt.children(db).iter().any(has_value)
    {
        let message = format!(
            "`{}` has fields, so its variants can be given values only under a `#[repr]`",
            adt.name(db)
        );
        diagnostics.push(
            Diagnostic::error(Code::IllFormedType, Site::name(adt), message)
                .with_help("add `#[repr(u8)]` or the like"),
        );
    }
    (values, diagnostics)
}
