//! Calls and destructors. Each has a node for the level to which it is lifted.

use std::rc::Rc;

use rustc_hash::FxHashMap;
use teras_hir::signature::ParamKind;
use teras_hir::store::ExprId;
use teras_hir::{DefId, LangItem, Site};
use teras_mir::{Body, Callee, Operand};
use teras_ty::traits::{self, Target};
use teras_ty::{Arg, Args, Effect, Fold, OpaqueId, Ty, TyKind, decl};

use super::bounds::Proof;
use super::places::Located;
use super::written::{Plain, Position, Subst, Zone};
use super::{Builder, ClosureShapes};
use crate::effects::{Instance, Runs, sanitizer_of};
use crate::graph::{Excess, NodeId, Nodes, Source};
use crate::label::{Atom, Dimension, Label};
use crate::reason::{Declaration, Declared, Step};
use crate::shape::ShapeId;
use crate::usage::Reach;

/// Code that runs on data that its own types do not label, and so must be quiet at `level`.
#[derive(Clone, Debug)]
pub struct Lift {
    pub kind: LiftKind,
    /// In the graph of rows, the effects of the pointers and `dyn` closures that it may call.
    pub level: NodeId,
    pub site: Site,
    pub closure: Option<ExprId>,
    pub context: Option<NodeId>,
    pub runs: Option<Runs>,
    /// The callee's own level parameters, by their index.
    pub level_args: Vec<(u32, NodeId)>,
    pub generic_args: Vec<ShapeId>,
    /// The shared state whose label the caller chooses.
    pub cells: Vec<Cell>,
    /// The `impl Trait` values through which it may write.
    pub opaques: Vec<Ty>,
}

impl Lift {
    pub fn callee(&self) -> Option<DefId> {
        if let LiftKind::Call(callee) = self.kind { callee } else { None }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LiftKind {
    /// Of this function, or of a pointer.
    Call(Option<DefId>),
    Drop,
    /// A value that will be dropped is labeled.
    Holding,
    Panic,
    /// A value becomes a `dyn`, an `impl Trait` or a pointer. Nothing runs yet.
    Conversion,
}

#[derive(Clone, Debug)]
pub struct Cell {
    /// What it holds; `()` for a level argument, which stands for any cell under that level.
    pub ty: Ty,
    /// The labels that a write raises, each with whether it is a type parameter's.
    pub written: Vec<(NodeId, bool)>,
}

/// What is known while one call's signature and bounds are read.
#[derive(Default)]
pub struct CallState {
    pub lift: Option<usize>,
    pub proofs: FxHashMap<(DefId, Vec<ShapeId>), Proof>,
    pub goals: Vec<(DefId, Args)>,
    pub signatures: FxHashMap<ShapeId, (Vec<ShapeId>, ShapeId)>,
    /// The type behind the `impl Trait` whose bounds are being met.
    pub hidden: Option<(OpaqueId, ShapeId)>,
    pub cells: Vec<ShapeId>,
    /// Labels that do not lift the call but that a panic under it could show.
    pub exposed: Nodes,
    /// The nodes for what closures return, and for associated types that the callee may store.
    pub outputs: Nodes,
    pub stored: Nodes,
    pub may_inspect: bool,
}

impl Builder<'_> {
    /// Runs `read` with a new lift as the current one.
    pub(super) fn within_lift<R>(
        &mut self,
        kind: LiftKind,
        runs: Option<Runs>,
        read: impl FnOnce(&mut Self, NodeId) -> R,
    ) -> R {
        let level = self.out.graph.inferred(None);
        let index = self.out.lifts.len();
        self.out.lifts.push(Lift {
            kind,
            level,
            site: self.site,
            closure: self.closure,
            context: self.context,
            runs,
            level_args: Vec::new(),
            generic_args: Vec::new(),
            cells: Vec::new(),
            opaques: Vec::new(),
        });
        let inner = CallState { lift: Some(index), ..CallState::default() };
        let outer = std::mem::replace(&mut self.call, inner);
        let result = read(self, level);
        self.find_cells();
        let state = std::mem::replace(&mut self.call, outer);
        // What a closure returns is inferred anew for each call, so nothing may be kept at its type.
        let kept: Nodes = state.stored.into_iter().filter(|n| state.outputs.contains(n)).collect();
        self.flow_all(&kept, level);
        if state.may_inspect {
            self.pending.inspecting.push(index);
        }
        let mut shown = state.exposed;
        shown.push(level);
        self.may_panic(&shown);
        result
    }

    pub(super) fn lift(&mut self) -> Option<&mut Lift> {
        self.call.lift.map(|index| &mut self.out.lifts[index])
    }

    pub(super) fn level(&mut self) -> NodeId {
        match self.lift() {
            Some(lift) => lift.level,
            None => self.out.graph.inferred(None),
        }
    }

    /// A position in a type of the current callee.
    pub(super) fn lifted(&mut self, declared: Declared) -> Position {
        Position::new(Plain::Lifted { level: self.level(), is_parameter: false }, declared)
    }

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
        self.within_lift(kind, Some(Runs::Call(named, generic)), |builder, level| {
            if builder.dimension == Dimension::Taint
                && sanitizer_of(builder.db, named, generic).is_some()
            {
                return builder.sanitize(body, args);
            }
            let signature = builder.item_signature(named, generic, written);
            if lang == Some(LangItem::MapLabeled) {
                let value = signature.0.first().copied().unwrap_or(ShapeId::EMPTY);
                builder.raise_level(&builder.out.shapes.tops(value));
            }
            builder.apply(body, Some(named), signature, args, (level, to));
        });
    }

    /// No taint reaches the result, and a refusal must not show the value.
    fn sanitize(&mut self, body: &Body, args: &[Operand]) {
        for operand in args {
            let value = self.operand(body, operand);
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
        for (operand, param) in args.iter().zip(&params) {
            self.pass(body, operand, *param, Step::Argument(callee));
        }
        self.enter_context();
        self.because(Step::Lifted(callee), None);
        self.assign(result, to);
        self.raise(&[level], to);
        params.iter().for_each(|param| self.raise_writable(*param, false));
    }

    fn enter_context(&mut self) {
        if let Some(context) = self.context {
            self.because(Step::Context, None);
            self.raise_level(&[context]);
        }
    }

    /// Lets the current callee see data with these labels.
    pub(super) fn raise_level(&mut self, by: &[NodeId]) {
        if self.dimension != Dimension::Row {
            let level = self.level();
            self.flow_all(by, level);
        }
    }

    /// The shapes of a function's parameters and result for the current call, with its bounds met.
    fn item_signature(
        &mut self,
        named: DefId,
        args: Args,
        written: Option<Args>,
    ) -> (Vec<ShapeId>, ShapeId) {
        let db = self.db;
        let written = written.filter(|written| spells_labels(*written));
        let (def, erased) = match traits::resolve_target(db, self.def, named, args) {
            Target::Item(def, args) if written.is_none() => (def, args),
            _ => (named, args),
        };
        let least = Position::new(Plain::AtLeast, Declared::Expression);
        let spelled = written.unwrap_or(erased);
        let shapes =
            self.instantiate_args(def, spelled, erased, &least, |_| Reach::OWNED).into_vec();
        self.see_generic_args(def, &shapes);
        let position = self.lifted(Declared::Bound(def));
        let position = position.with(Declared::Bound(def), Some(Rc::new(Subst { erased, shapes })));
        self.require(decl::predicates(db, def), &position);

        let sig = decl::fn_sig(db, def);
        let plain = Plain::Lifted { level: self.level(), is_parameter: true };
        let params: Vec<_> = (sig.params.iter().enumerate())
            .map(|(index, written)| {
                let declared = Declared::Parameter(def, index as u32);
                self.instantiate(*written, &Position { plain, declared, ..position.clone() })
            })
            .collect();
        let result = Position { declared: Declared::Result(def), ..position.clone() };
        let result = self.instantiate(sig.result, &result);
        for effect in sig.row.iter().flat_map(|row| row.effects.iter()) {
            if let Effect::Write(Some(written)) = effect {
                self.instantiate(*written, &Position { zone: Zone::Cell, ..position.clone() });
            }
        }
        (params, result)
    }

    /// What a callee can learn from its generic arguments without a bound.
    fn see_generic_args(&mut self, def: DefId, shapes: &[ShapeId]) {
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
                }
                ParamKind::Effect => {
                    let level = self.level();
                    self.flow_all(&self.out.shapes.nodes(shape), level);
                }
                _ => {}
            }
        }
    }

    /// The signature of a closure, function item or pointer that the current callee may call.
    pub(super) fn signature_of(&mut self, function: ShapeId) -> Option<(Vec<ShapeId>, ShapeId)> {
        if let Some(known) = self.call.signatures.get(&function) {
            return Some(known.clone());
        }
        let caller = self.level();
        let (kind, runs) = match self.out.shapes[function].ty.kind() {
            TyKind::Closure(..) => {
                let closure = self.own_closure(function)?.clone();
                self.raise_level(&self.out.shapes.tops(function));
                self.run_closure(&closure, caller);
                return Some((closure.params, closure.result));
            }
            TyKind::FnDef(def, args) => (LiftKind::Call(Some(def)), Some(Runs::Call(def, args))),
            TyKind::FnPtr(_) => (LiftKind::Call(None), None),
            _ => return None,
        };
        // The function is lifted by itself, so that `map(tax)` is as precise as `map(|x| tax(x))`.
        let signature = self.within_lift(kind, runs, |builder, level| {
            builder.raise_level(&[caller]);
            let (params, result) = match runs {
                Some(Runs::Call(def, args)) => builder.item_signature(def, args, None),
                _ => builder.pointer_signature(function),
            };
            if builder.dimension == Dimension::Row {
                builder.flow_all(&[level], caller);
            }
            params.iter().for_each(|param| builder.raise_writable(*param, false));
            let raised = builder.fresh(builder.out.shapes[result].ty, None);
            builder.assign(result, raised);
            builder.raise(&[level], raised);
            (params, raised)
        });
        self.call.signatures.insert(function, signature.clone());
        Some(signature)
    }

    pub(super) fn own_closure(&self, shape: ShapeId) -> Option<&ClosureShapes> {
        match self.out.shapes[shape].ty.kind() {
            TyKind::Closure(closure, _) if closure.owner == self.def => {
                self.closures.get(&closure.expr)
            }
            _ => None,
        }
    }

    /// A closure's body is checked where it stands, at the level of whatever may call it.
    pub(super) fn run_closure(&mut self, closure: &ClosureShapes, caller: NodeId) {
        let outer = self.why;
        let callee =
            self.out.lifts.iter().rfind(|lift| lift.level == caller).and_then(Lift::callee);
        self.because(Step::RunsClosure(callee), None);
        match self.dimension {
            Dimension::Level => self.flow_all(&[caller], closure.context),
            Dimension::Taint => {
                closure.params.iter().for_each(|param| self.raise(&[caller], *param))
            }
            Dimension::Row => {}
        }
        self.why = outer;
    }

    fn pointer_signature(&mut self, pointer: ShapeId) -> (Vec<ShapeId>, ShapeId) {
        let level = self.level();
        let own = self.out.shapes[pointer].node;
        self.flow_all(own.as_slice(), level);
        self.call.exposed.extend(self.out.shapes.nodes(pointer));
        let parts = self.out.shapes[pointer].parts.clone();
        let mut views: Vec<_> = parts.iter().map(|part| self.lifted_view(*part)).collect();
        let result = views.pop().unwrap_or(ShapeId::EMPTY);
        (views, result)
    }

    /// A shape from the signature of a pointer or `dyn` value, as the current call sees it:
    /// a label that does not fit lifts the call.
    pub(super) fn lifted_view(&mut self, shape: ShapeId) -> ShapeId {
        if self.dimension == Dimension::Row {
            return shape;
        }
        let level = self.level();
        let declaration = Declaration { of: Declared::Expression, met_at: self.site };
        let mut view = self.out.shapes[shape].clone();
        for node in view.node.iter_mut().chain(&mut view.lent) {
            let excess = Excess::Raises(Nodes::from_slice(&[level]));
            *node = self.out.graph.written(
                &Label::new(),
                &[*node, level],
                declaration,
                self.why,
                excess,
            );
        }
        let exact = Reach::CELL.or(Reach::ACCEPTED).or(Reach::RETURNED).or(Reach::TRAIT);
        for (index, (part, reach)) in
            self.out.shapes.reached(self.db, shape).into_iter().enumerate()
        {
            if !reach.has(exact) {
                view.parts[index] = self.lifted_view(part);
            }
        }
        self.out.shapes.add(view)
    }

    /// Says that the row `to` must allow whatever `runs` does.
    pub(super) fn supply(&mut self, runs: Runs, to: NodeId) {
        let node = self.out.graph.inferred(None);
        let declaration = Declaration { of: Declared::Expression, met_at: self.site };
        let atom = Atom::Runs(Instance::new(self.db, self.def, runs));
        self.out.graph.sources.push(Source { node, atom, declaration });
        self.flow_all(&[node], to);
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
