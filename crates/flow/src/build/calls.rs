//! Calls of functions, and destructors.

use std::rc::Rc;

use teras_hir::signature::ParamKind;
use teras_hir::{DefId, LangItem};
use teras_mir::{Body, Callee, Operand};
use teras_ty::traits::{self, Target};
use teras_ty::{Arg, Args, Effect, Fold, TyKind, decl};

use super::Builder;
use super::LiftKind;
use super::places::Located;
use super::relate::Variance;
use super::written::{Plain, Position, Subst, Zone};
use crate::effects::{Runs, sanitizer_of};
use crate::graph::NodeId;
use crate::graph::Pass;
use crate::label::Dimension;
use crate::reason::{Declared, Step};
use crate::shape::ShapeId;
use crate::timing;
use crate::usage::Reach;

impl Builder<'_> {
    pub(super) fn call(&mut self, body: &Body, callee: &Callee, args: &[Operand], to: ShapeId) {
        match callee {
            Callee::Item { def, args: generic, written } => {
                self.call_item(body, (*def, *generic, *written), args, to);
            }
            Callee::Pointer(pointer) => {
                let function = self.operand(body, pointer);
                self.within_lift(LiftKind::Call(None), None, |builder, level| {
                    builder.because(Step::Argument(None), Some(pointer.site));
                    builder.raise_level(&function.read_through());
                    let signature = builder.pointer_signature(function.shape);
                    builder.apply(body, None, signature, args, (level, to));
                });
            }
        }
    }

    fn call_item(
        &mut self,
        body: &Body,
        (named, generic, written): (DefId, Args, Option<Args>),
        args: &[Operand],
        to: ShapeId,
    ) {
        let lang = named.as_lang_item(self.db);
        let kind = match lang {
            Some(LangItem::PanicFmt) => LiftKind::Panic,
            _ => LiftKind::Call(Some(named)),
        };
        let runs = crate::effects::called(self.db, named, generic, written);
        self.within_lift(kind, runs, |builder, level| {
            if builder.dimension == Dimension::Taint
                && sanitizer_of(builder.db, named, generic).is_some()
            {
                return builder.sanitize(body, args, to);
            }
            let signature = builder.item_signature(named, generic, written);
            if lang == Some(LangItem::MapLabeled) && !builder.is_timing() {
                let value = signature.0.first().copied().unwrap_or(ShapeId::EMPTY);
                builder.raise_level(&builder.out.shapes.tops(value));
            }
            builder.apply(body, Some(named), signature, args, (level, to));
        });
    }

    /// No taint reaches the result, and a refusal must not show the value.
    fn sanitize(&mut self, body: &Body, args: &[Operand], to: ShapeId) {
        for operand in args {
            let value = self.operand(body, operand);
            // Shared state and mutable targets stay the ones that other aliases write.
            let ty = self.out.shapes[value.shape].ty;
            let kept = self
                .out
                .shapes
                .positions(to)
                .into_iter()
                .find(|each| self.out.shapes[*each].ty == ty);
            self.because(Step::Value, Some(operand.site));
            kept.into_iter().for_each(|kept| {
                self.relate(value.shape, kept, Variance::Covariant(Pass::Nothing))
            });
            self.call.exposed.extend(value.read_through());
            self.call.exposed.extend(self.out.shapes.nodes(value.shape));
        }
    }

    fn apply(
        &mut self,
        body: &Body,
        callee: Option<DefId>,
        (params, result): (Vec<ShapeId>, ShapeId),
        args: &[Operand],
        (level, to): (NodeId, ShapeId),
    ) {
        let narrows = self.call.narrows;
        let is_residual = self.dimension == Dimension::Taint
            && callee
                .is_some_and(|def| def.as_lang_item(self.db) == Some(LangItem::TryFromResidual));
        for (index, (operand, param)) in args.iter().zip(&params).enumerate() {
            match index {
                0 if narrows => self.pass_unchanged(body, operand, *param, callee),
                0 if is_residual => self.pass_residual(body, operand, *param),
                _ => self.pass(body, operand, *param, Step::Argument(callee)),
            }
        }
        self.enter_context();
        self.because(Step::Lifted(callee), None);
        self.assign(result, to);
        self.raise(&[level], self.raised_part(to));
        params
            .iter()
            .skip(usize::from(narrows))
            .for_each(|param| self.raise_writable(*param, false));
    }

    /// Passes a `&mut` to a container that the callee only borrows elements from. Writing those
    /// raises them, and the container's own label is only read.
    fn pass_unchanged(
        &mut self,
        body: &Body,
        operand: &Operand,
        param: ShapeId,
        callee: Option<DefId>,
    ) {
        let from = self.operand(body, operand);
        self.because(Step::Argument(callee), Some(operand.site));
        let mut reference = self.out.shapes[from.shape].clone();
        let mut container = self.out.shapes[self.out.shapes.part(from.shape, 0)].clone();
        let own = container.node.take().into_iter().chain(from.read_through());
        self.raise_level(&own.collect::<Vec<_>>());
        reference.parts = [self.out.shapes.add(container)].into_iter().collect();
        let reference = self.out.shapes.add(reference);
        self.assign(reference, param);
    }

    /// `?` is a branch, which taint does not follow: only the error that it returns is tainted.
    fn pass_residual(&mut self, body: &Body, operand: &Operand, param: ShapeId) {
        let from = self.operand(body, operand);
        self.because(Step::Value, Some(operand.site));
        let mut outer = from.read_through();
        outer.extend(self.out.shapes.tops(from.shape));
        let parts = self.out.shapes[from.shape].parts.clone();
        for (part, expected) in parts.into_iter().zip(self.out.shapes[param].parts.clone()) {
            let is_empty = matches!(self.out.shapes[part].ty.kind(), TyKind::Adt(adt, _) if decl::variants(self.db, adt).is_empty());
            if !is_empty {
                self.assign(part, expected);
                self.raise(&outer, expected);
            }
        }
    }

    /// The shapes of a function's parameters and result for the current call, with its bounds met.
    pub(super) fn item_signature(
        &mut self,
        named: DefId,
        args: Args,
        written: Option<Args>,
    ) -> (Vec<ShapeId>, ShapeId) {
        let db = self.db;
        let written = written.filter(|written| {
            spells_labels(*written) || super::channels::spells_protocol(db, named, *written)
        });
        let (def, erased) = match traits::resolve_target(db, self.def, named, args) {
            Target::Item(def, args) if written.is_none() => (def, args),
            _ => (named, args),
        };
        self.out.mentions_timing |=
            self.dimension == Dimension::Level && timing::may_yield(db, def, erased);
        self.call.narrows = def.is_in_library(db) && def.has_attr(db, "narrows");
        let least = Position::new(Plain::AtLeast, Declared::Expression);
        let spelled = written.unwrap_or(erased);
        let mut shapes =
            self.instantiate_args(def, spelled, erased, &least, |_| Reach::OWNED).into_vec();
        self.fix_effect_args(def, spelled, erased, &mut shapes);
        self.enter_channel_call(def, written, erased, &mut shapes);
        self.see_generic_args(def, &shapes);
        let is_unknown =
            || !matches!(traits::resolve_target(db, self.def, named, args), Target::Item(..));
        if !named.is_in_library(db) && traits::declaring_trait(db, named).is_some() && is_unknown()
        {
            // Any impl may stand behind it, and may look at the method's own type arguments.
            let level = self.level();
            let own = shapes
                .iter()
                .zip(&decl::generics(db, def).params)
                .skip(decl::generics(db, def).parent_count);
            own.filter(|(_, param)| param.kind == ParamKind::Type)
                .for_each(|(shape, _)| self.expose(*shape, level));
        }
        let position = self.lifted(Declared::Bound(def));
        let position = position.with(Declared::Bound(def), Some(Rc::new(Subst { erased, shapes })));
        self.require_of_callee(def, &position);
        self.require_rows(def, &position);

        let sig = decl::fn_sig(db, def);
        let plain = Plain::Lifted { level: self.level(), is_parameter: true };
        let params: Vec<_> = (sig.params.iter().enumerate())
            .map(|(index, written)| {
                let declared = Declared::Parameter(def, index as u32);
                self.public_parameter(def, index, *written, &position).unwrap_or_else(|| {
                    self.instantiate(*written, &Position { plain, declared, ..position.clone() })
                })
            })
            .collect();
        let result = Position { declared: Declared::Result(def), ..position.clone() };
        let result = self.instantiate(sig.result, &result);
        let result = self.callee_result(def, result);
        for effect in sig.row.iter().flat_map(|row| row.effects.iter()) {
            if let Effect::Write(Some(written)) = effect {
                self.instantiate(*written, &Position { zone: Zone::Cell, ..position.clone() });
            }
        }
        (params, result)
    }

    /// What a callee can learn from its generic arguments without a bound.
    pub(super) fn see_generic_args(&mut self, def: DefId, shapes: &[ShapeId]) {
        if shapes.is_empty() {
            return;
        }
        let inspects = def.has_attr(self.db, "inspects");
        for (index, (param, &shape)) in
            decl::generics(self.db, def).params.iter().zip(shapes).enumerate()
        {
            match param.kind {
                ParamKind::Type => {
                    self.lift().into_iter().for_each(|lift| lift.generic_args.push(shape));
                    self.call.may_inspect |= !def.is_in_library(self.db);
                    self.meet_destructor_bounds(shape);
                    if inspects {
                        self.raise_level(&self.out.shapes.tops(shape));
                    }
                }
                ParamKind::Level => {
                    let level = self.out.shapes[shape].node.map(|node| (index as u32, node));
                    self.lift().into_iter().for_each(|lift| lift.level_args.extend(level));
                    self.out.level_arguments.extend(level.map(|it| (def, it.0, it.1, self.site)));
                }
                ParamKind::Effect => {
                    let level = self.level();
                    self.flow_all(&self.out.shapes.nodes(shape), level);
                }
                _ => {}
            }
        }
    }

    pub(super) fn drop_value(&mut self, dropped: &Located) {
        let ty = self.out.shapes[dropped.shape].ty;
        self.within_lift(LiftKind::Drop, Some(Runs::Drop(ty)), |builder, _| {
            builder.because(Step::Link, None);
            builder.raise_level(&dropped.read_through());
            builder.enter_context();
            builder.run_destructor(dropped.shape);
        });
    }

    pub(super) fn run_destructor(&mut self, shape: ShapeId) {
        self.because(Step::Link, None);
        self.raise_level(&self.out.shapes.tops(shape));
        self.lift().into_iter().for_each(|lift| lift.generic_args.push(shape));
        self.meet_destructor_bounds(shape);
        self.because(Step::Lifted(None), None);
        self.raise_writable(shape, true);
    }
}

fn spells_labels(args: Args) -> bool {
    args.iter().any(|arg| matches!(arg, Arg::Level(_) | Arg::Taint(_) | Arg::Row(_)))
        || args.any_type(&mut |ty| match ty.kind() {
            TyKind::Labeled(..) | TyKind::Tainted(..) => true,
            TyKind::Adt(_, args) => {
                args.iter().any(|arg| matches!(arg, Arg::Level(_) | Arg::Taint(_)))
            }
            _ => false,
        })
}
