//! Names and calls in constant expressions, and the few library functions that are built in.

use std::sync::Arc;

use teras_hir::resolve::Namespace;
use teras_hir::signature::{FieldStyle, SignatureKind};
use teras_hir::store::{BinaryOp, Expr, ExprId, Mutability, Path, Segment};
use teras_hir::{Code, DefId, DefKind, LangItem, Name, Site, signature};

use super::Failure;
use super::machine::{Exit, Flow, Frame, Machine, SILENT, error, unable};
use super::value::{Int, Value};
use crate::lower::{PathValue, hole_args};
use crate::table::{Cause, Table};
use crate::traits::{self, Target};
use crate::{Arg, Args, Const, Fold, IntTy, Ty, TyKind, decl, infer};

/// What a path names, with erased arguments.
pub(super) enum Named {
    Item(DefId, Args),
    Variant(DefId, u32),
    Const(Const, Ty),
}

impl<'db> Machine<'db> {
    pub(super) fn inferred(&self, frame: &Frame<'db>, value: Option<&infer::Value>) -> Flow<Named> {
        Ok(match *value.ok_or(SILENT)? {
            infer::Value::Item(def, args) => Named::Item(def, args.substitute(&frame.args)),
            infer::Value::Variant { adt, index, .. } => Named::Variant(adt, index),
            infer::Value::ConstParam(param) => Named::Const(
                Const::Param(param).substitute(&frame.args),
                decl::const_param_type(self.db, frame.def, param.index as usize),
            ),
        })
    }

    pub(super) fn named(
        &mut self,
        frame: &Frame<'db>,
        expr: ExprId,
        path: &'db Path,
    ) -> Flow<Named> {
        let site = frame.site(expr);
        if let Some(types) = frame.types {
            return self.inferred(frame, types.expr_paths.get(&expr));
        }
        let is_struct = matches!(frame.store.exprs[expr], Expr::Struct { .. });
        self.named_without_types(frame, path, is_struct, site)
    }

    pub(super) fn named_without_types(
        &mut self,
        frame: &Frame<'db>,
        path: &'db Path,
        is_struct: bool,
        site: Site,
    ) -> Flow<Named> {
        let path = frame.lowered(self.db, |lowering| {
            if is_struct {
                lowering.struct_path(path, site)
            } else {
                lowering.value_path(path, site)
            }
        })?;
        self.named_by(site, path)
    }

    pub(super) fn named_by(&mut self, site: Site, path: PathValue<'db>) -> Flow<Named> {
        let db = self.db;
        match path {
            PathValue::Error => Err(SILENT),
            PathValue::ConstParam(param, ty) => Ok(Named::Const(Const::Param(param), ty)),
            PathValue::Item(def, args) => Ok(match def.kind(db) {
                DefKind::Struct | DefKind::Union => Named::Variant(def, 0),
                DefKind::Variant => {
                    Named::Variant(def.parent(db).ok_or(SILENT)?, decl::variant_index(db, def))
                }
                _ => Named::Item(def, args.erase()),
            }),
            PathValue::Type(ty) => match ty.erase().kind() {
                TyKind::Adt(adt, _) if adt.kind(db) == DefKind::Struct => {
                    Ok(Named::Variant(adt, 0))
                }
                _ => Err(error(
                    Code::KindMismatch,
                    site,
                    format!("expected a value, but `{}` is a type", ty.display(db)),
                )),
            },
            PathValue::Associated(ty, segment) => self.associated(site, ty.erase(), &segment.name),
        }
    }

    /// `ty::name`: a variant, an inherent item, or the item of a trait in scope.
    fn associated(&mut self, site: Site, ty: Ty, name: &Name) -> Flow<Named> {
        let db = self.db;
        if ty.has_params() {
            return Err(generic(site));
        }
        let ty = traits::normalize(db, site.def, ty);
        if let TyKind::Adt(adt, _) = ty.kind()
            && let Some(variant) = decl::associated_item(db, adt, name, Namespace::Value)
        {
            return Ok(Named::Variant(adt, decl::variant_index(db, variant)));
        }
        let complete = |item, known: &[Arg]| {
            known.iter().chain(hole_args(db, item).iter().skip(known.len())).copied().collect()
        };
        for &item in traits::inherent_items(db, ty, name) {
            let def = item.parent(db).ok_or(SILENT)?;
            let mut table = Table::new(db, def);
            let args = table.fresh_args(def);
            let own = table.instantiate(ty, Cause(0));
            if table.unify(decl::type_of(db, def).erase().substitute(&args), own).is_ok() {
                let known = Some(table.resolve(args))
                    .filter(|args| !args.has_infer())
                    .unwrap_or(Args::empty());
                return Ok(Named::Item(item, complete(item, &known)));
            }
        }
        let implemented = site
            .def
            .ancestors(db)
            .find_map(|outer| decl::impl_trait_ref(db, outer))
            .map(|own| own.def);
        for def in teras_hir::resolve::traits_in_scope(db, site.def.scope(db))
            .iter()
            .copied()
            .chain(implemented)
        {
            if let Some(item) = decl::associated_item(db, def, name, Namespace::Value)
                && decl::generics(db, def).params.len() == 1
                && traits::select(db, site.def, crate::TraitRef::new(def, &[ty])).is_some()
            {
                return Ok(Named::Item(item, complete(item, &[Arg::Type(ty)])));
            }
        }
        Err(if ty.has_error() {
            SILENT
        } else {
            error(Code::NoMember, site, format!("`{}` has no `{name}`", ty.display(db)))
        })
    }

    pub(super) fn value_of(&mut self, site: Site, named: Named) -> Flow {
        let db = self.db;
        match named {
            Named::Variant(adt, index) => {
                Ok(match decl::variants(db, adt).get(index as usize).ok_or(SILENT)?.style {
                    FieldStyle::Unit => Value::Adt(adt, index, Arc::default()),
                    _ => Value::Function,
                })
            }
            Named::Const(Const::Value(bits), ty) => match ty.kind() {
                TyKind::Int(int) => Ok(Value::int(bits as i128, int)),
                TyKind::Bool => Ok(Value::Bool(bits != 0)),
                _ => char::from_u32(bits as u32).map(Value::Char).ok_or(SILENT),
            },
            Named::Const(Const::Text(text), _) => Ok(Value::Str(text.as_str().into())),
            Named::Const(Const::Param(_), _) => Err(generic(site)),
            Named::Const(..) => Err(SILENT),
            Named::Item(def, _) if def.kind(db) == DefKind::Function => Ok(Value::Function),
            Named::Item(def, _)
                if matches!(
                    signature(db, def).kind,
                    SignatureKind::Static { mutability: Mutability::Mutable, .. }
                ) =>
            {
                Err(unable(site, "with a `static mut`"))
            }
            Named::Item(_, args) if args.has_params() => Err(generic(site)),
            Named::Item(def, args) => {
                let Target::Item(def, args) = traits::resolve_target(db, site.def, def, args)
                else {
                    return Err(unable(site, "a constant whose impl is not known"));
                };
                self.admit(site, decl::type_of(db, def).substitute(&args), || {
                    format!("`{}`", def.name(db))
                })?;
                super::global(db, def, args).clone().map_err(|failure| match failure {
                    Failure::Error(_) if super::own_args(db, def).is_some() => SILENT,
                    _ => Exit::Failed(failure.reached_from(db, site)),
                })
            }
        }
    }

    pub(super) fn borrow(
        &mut self,
        frame: &Frame<'db>,
        place: ExprId,
        expected: Option<Ty>,
    ) -> Flow {
        let mut root = place;
        while let Expr::Field { base, .. } | Expr::Index { base, .. } = frame.store.exprs[root] {
            root = base;
        }
        // A static may hold its own address, which is no cycle.
        if let Some(infer::Value::Item(def, _)) =
            frame.types.and_then(|types| types.expr_paths.get(&root))
            && def.kind(self.db) == DefKind::Static
        {
            return Err(unable(frame.site(place), "the address of a static"));
        }
        self.eval(frame, place, expected)
    }

    pub(super) fn struct_literal(
        &mut self,
        frame: &Frame<'db>,
        expr: ExprId,
        path: &'db Path,
        fields: &[(Name, ExprId)],
        base: Option<ExprId>,
    ) -> Flow {
        let site = frame.site(expr);
        let (adt, index) = match self.named(frame, expr, path)? {
            Named::Variant(adt, index) if adt.kind(self.db) != DefKind::Union => (adt, index),
            _ => return Err(unable(site, "with this type")),
        };
        let declared = &decl::variants(self.db, adt).get(index as usize).ok_or(SILENT)?.fields;
        let mut parts = vec![None; declared.len()];
        for (name, value) in fields {
            let position = declared
                .iter()
                .position(|field| field.0 == *name)
                .ok_or_else(|| unable(site, &format!("the field `{name}`")))?;
            parts[position] = Some(self.eval(frame, *value, Some(declared[position].1.erase()))?);
        }
        let base = base.map(|base| self.read(frame, base, None)).transpose()?;
        let parts = parts
            .into_iter()
            .enumerate()
            .map(|(position, part)| part.or_else(|| base.as_ref()?.parts().get(position).cloned()));
        Ok(Value::Adt(
            adt,
            index,
            Arc::new(
                parts
                    .collect::<Option<_>>()
                    .ok_or_else(|| unable(site, "a struct with missing fields"))?,
            ),
        ))
    }

    pub(super) fn call(
        &mut self,
        frame: &Frame<'db>,
        expr: ExprId,
        callee: ExprId,
        args: &[ExprId],
    ) -> Flow {
        let site = frame.site(expr);
        let named = match &frame.store.exprs[callee] {
            Expr::Path(path) => self.named(frame, callee, path)?,
            Expr::Missing => return Err(SILENT),
            _ => return Err(not_constant(frame, site, "a call through a closure or a pointer")),
        };
        match named {
            Named::Variant(adt, index) => {
                Ok(Value::Adt(adt, index, Arc::new(self.all(frame, args)?)))
            }
            Named::Item(def, generic_args) => {
                self.invoke(frame, site, (def, generic_args), None, args)
            }
            Named::Const(..) => Err(not_constant(frame, site, "this call")),
        }
    }

    pub(super) fn method_call(
        &mut self,
        frame: &Frame<'db>,
        expr: ExprId,
        receiver: ExprId,
        method: &Segment,
        args: &[ExprId],
    ) -> Flow {
        let (db, site) = (self.db, frame.site(expr));
        if let Some(types) = frame.types {
            let &(def, generic_args) = types.callees.get(&expr).ok_or(SILENT)?;
            let receiver = match decl::fn_sig(db, def).params.first().map(|ty| ty.kind()) {
                Some(TyKind::Ref(_, Mutability::Mutable, _)) => {
                    Value::Pointer(Arc::new(self.target(frame, receiver)?))
                }
                _ => self.read(frame, receiver, None)?,
            };
            return self.invoke(
                frame,
                site,
                (def, generic_args.substitute(&frame.args)),
                Some(receiver),
                args,
            );
        }
        let receiver = self.read(frame, receiver, None)?;
        let ty = match receiver {
            Value::Str(_) => Ty::new(TyKind::Str),
            Value::List(_) => Ty::new(TyKind::Slice(Ty::new(TyKind::Hole))),
            Value::Adt(adt, ..) => Ty::new(TyKind::Adt(adt, hole_args(db, adt))),
            _ => receiver.scalar_type().ok_or_else(|| {
                error(Code::TypeMismatch, site, "give this number a type, as in `2usize`")
            })?,
        };
        match self.associated(site, ty, &method.name)? {
            Named::Item(def, generic_args) => {
                self.invoke(frame, site, (def, generic_args), Some(receiver), args)
            }
            _ => Err(not_constant(frame, site, "this call")),
        }
    }

    fn invoke(
        &mut self,
        frame: &Frame<'db>,
        site: Site,
        (def, generic_args): (DefId, Args),
        receiver: Option<Value>,
        args: &[ExprId],
    ) -> Flow {
        let db = self.db;
        if matches!(
            def.as_lang_item(db),
            Some(LangItem::PanicFmt | LangItem::AssertFailed | LangItem::AssertCompareFailed)
        ) {
            return Err(error(Code::NotConstant, site, "computing this constant panics"));
        }
        let name = || crate::display::item_name(db, def);
        let function = match &signature(db, def).kind {
            SignatureKind::Function(function)
                if function.is_const
                    || def.is_in_library(db) && frame.def.is_in_library(db)
                    || function.abi.as_deref() == Some("intrinsic") =>
            {
                function
            }
            _ => {
                return Err(not_constant(
                    frame,
                    site,
                    &format!("`{}`, which is not a `const fn`", name()),
                ));
            }
        };
        let crate::FnSig { params, result, .. } = decl::fn_sig(db, def);
        if self.is_inside_type() {
            self.admit(site, result.substitute(&generic_args), || {
                format!("the result of `{}`", name())
            })?;
        }
        let mut values = Vec::from_iter(receiver);
        if values.len() + args.len() != params.len() {
            return Err(error(
                Code::TypeMismatch,
                site,
                format!("`{}` takes {}", name(), crate::lower::count(params.len(), "argument")),
            ));
        }
        for (&arg, param) in args.iter().zip(&params[values.len()..]) {
            let param = param.erase();
            let value = self.eval(frame, arg, Some(param))?;
            if frame.types.is_none()
                && Ty::primitive(&param.display(db)).is_some()
                && value.scalar_type() != Some(param)
            {
                return Err(error(
                    Code::TypeMismatch,
                    frame.site(arg),
                    format!("expected `{}`, found {}", param.display(db), value.describe(db)),
                ));
            }
            values.push(value);
        }
        if generic_args.has_params() {
            return Err(generic(site));
        }
        if def.is_in_library(db)
            && let Some(value) =
                built_in(db, def.name(db), function.abi.is_some(), generic_args, &values)
        {
            return Ok(value);
        }
        match traits::resolve_target(db, frame.def, def, generic_args) {
            Target::Item(def, generic_args) if traits::has_default(db, def) => self
                .run_body(def, generic_args, values)
                .map_err(|failure| Exit::Failed(failure.reached_from(db, site))),
            _ => Err(unable(site, &format!("`{}`", name()))),
        }
    }
}

/// A later stage refuses such a call in the body of a constant.
fn not_constant(frame: &Frame<'_>, site: Site, what: &str) -> Exit {
    if frame.types.is_some() {
        SILENT
    } else {
        error(Code::NotConstant, site, format!("a constant cannot be computed with {what}"))
    }
}

fn generic(site: Site) -> Exit {
    let diagnostic = teras_hir::Diagnostic::error(
        Code::NotConstant,
        site,
        "a constant inside a type cannot be computed from generic parameters",
    )
    .with_help("use a const parameter on its own, as in `[T; N]`");
    Exit::Failed(Failure::Unable(Box::new(diagnostic)))
}

/// Intrinsics, and the functions of slices and strings whose bodies use raw pointers.
fn built_in(
    db: &dyn teras_hir::Db,
    name: &str,
    is_intrinsic: bool,
    args: Args,
    values: &[Value],
) -> Option<Value> {
    let size = |size: usize| Value::int(size as i128, IntTy::Usize);
    match (name, values) {
        ("len", [Value::Str(text)]) => return Some(size(text.len())),
        ("len", [Value::List(items)]) => return Some(size(items.len())),
        ("as_bytes", [Value::Str(text)]) => return Some(Value::bytes(text.as_bytes())),
        ("size_of" | "align_of", []) if is_intrinsic => {
            let layout = super::size::layout(db, crate::ty::self_type(args))?;
            return Some(size(if name == "size_of" { layout.size } else { layout.align }));
        }
        _ if !is_intrinsic => return None,
        ("transmute", [value]) => return value.transmute(args.last()?.as_type()?),
        _ => {}
    }
    let (&Value::Int(a), rest) = values.split_first()? else { return None };
    let (ty, width) = (a.ty?, a.width());
    let count = |count: u32| Value::int(count.into(), IntTy::U32);
    let overflows = |op, b: Int| Value::Bool(a.apply(op, b).is_err());
    Some(match (name, rest) {
        ("count_ones", []) => count(a.bits().count_ones()),
        ("leading_zeros", []) => count(a.bits().leading_zeros() - (128 - width)),
        ("trailing_zeros", []) => count(a.bits().trailing_zeros().min(width)),
        ("swap_bytes", []) => Value::int((a.bits().swap_bytes() >> (128 - width)) as i128, ty),
        ("reverse_bits", []) => Value::int((a.bits().reverse_bits() >> (128 - width)) as i128, ty),
        (_, &[Value::Int(b)]) => {
            let amount = b.value as u32 % width;
            match name {
                "wrapping_add" => Value::int(a.value.wrapping_add(b.value), ty),
                "wrapping_sub" => Value::int(a.value.wrapping_sub(b.value), ty),
                "wrapping_mul" => Value::int(a.value.wrapping_mul(b.value), ty),
                "add_overflows" => overflows(BinaryOp::Add, b),
                "sub_overflows" => overflows(BinaryOp::Sub, b),
                "mul_overflows" => overflows(BinaryOp::Mul, b),
                "wrapping_shl" => Value::int(a.value << amount, ty),
                "wrapping_shr" => {
                    Value::Int(a.apply(BinaryOp::Shr, Int { value: amount.into(), ty: None }).ok()?)
                }
                "rotate_left" => Value::int(
                    (a.bits() << amount | a.bits().checked_shr(width - amount).unwrap_or(0))
                        as i128,
                    ty,
                ),
                _ => return None,
            }
        }
        _ => return None,
    })
}
