//! The graph of timing-sensitivity. It is built like that of taint, but an operation that takes
//! variable time, or a call of unmarked code, is a written node that admits nothing.

use rustc_hash::FxHashMap;
use teras_hir::store::{BinaryOp, UnaryOp};
use teras_hir::{DefId, LangItem, Site};
use teras_mir::{Body, CastKind, Operand, Place, ProjectionKind, Rvalue};
use teras_ty::{Arg, Fold, Level, Predicate, Ty, TyKind, decl};

use super::relate::Variance;
use super::written::{Plain, Position, Zone};
use super::{Builder, LiftKind, Release};
use crate::effects::Runs;
use crate::graph::{Edge, Excess, NodeId, Nodes, Pass, Source};
use crate::label::{Atom, Dimension, Label};
use crate::reason::{Declaration, Declared, Step};
use crate::shape::{Shape, ShapeId};
use crate::timing::{self, Handling, Sensitivity};

/// Something whose time shows the value that it is given.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Use {
    Condition,
    Index,
    Address,
    Comparison,
    Division,
    ShiftAmount,
    CheckedArithmetic,
    Float,
    Variant,
    Call(Option<DefId>),
    Panic,
    Clone(Ty),
    Drop(Ty),
}

#[derive(Clone, Debug, Default)]
pub struct Timing {
    pub uses: FxHashMap<NodeId, (Use, Site)>,
    /// The levels of the calls of the program's `#[constant_time]` functions.
    pub marked_calls: Vec<NodeId>,
    /// The edges into plain fields, outside `#[constant_time]` functions.
    pub stores: Vec<(Edge, DefId, u32)>,
    absorbing: Option<NodeId>,
}

impl Builder<'_> {
    pub(super) fn is_timing(&self) -> bool {
        self.dimension == Dimension::Timing
    }

    fn here(&self) -> Declaration {
        Declaration { of: Declared::Expression, met_at: self.site }
    }

    /// A node that admits nothing.
    fn refusing(&mut self, how: Use) -> NodeId {
        let excess = Excess::Error(self.here());
        let node = self.out.graph.written(&Label::new(), &[], self.here(), self.why, excess);
        self.out.timing.uses.insert(node, (how, self.site));
        node
    }

    /// The node that admits everything and passes nothing on.
    pub(super) fn absorbing(&mut self) -> NodeId {
        let (declaration, excess) = (self.here(), Excess::Raises(Nodes::new()));
        *self.out.timing.absorbing.get_or_insert_with(|| {
            self.out.graph.written(&Label::new(), &[], declaration, self.why, excess)
        })
    }

    pub(super) fn refuse(&mut self, read: &[NodeId], how: Use, value: Option<Site>) {
        if !read.is_empty() {
            let (outer, node) = (self.why, self.refusing(how));
            self.because(Step::Value, value);
            self.flow_all(read, node);
            self.why = outer;
        }
    }

    /// Whether this level, written at `position`, stands for a secret's content.
    pub(super) fn is_secret_content(&self, level: Level, position: &Position) -> bool {
        let (Declared::Parameter(def, _) | Declared::Result(def) | Declared::Bound(def)) =
            position.declared
        else {
            return false;
        };
        level == Level::System
            && def.is_in_library(self.db)
            && (def.has_attr(self.db, "exposes") || def.has_attr(self.db, "conceals"))
    }

    /// What the plain positions of the checked function's parameter, or of its result, mean.
    pub(super) fn own_plain(&self, declared: Declared) -> Plain {
        let contract = self.is_timing().then(|| timing::contract(self.db, self.def)).flatten();
        match (contract, declared) {
            (None, _) => Plain::Exact,
            (Some(contract), Declared::Parameter(_, index))
                if timing::is_public_parameter(self.db, contract, index as usize) =>
            {
                Plain::Exact
            }
            _ if timing::yields(self.db, self.def) => Plain::Sensitive(Sensitivity::Exposed),
            _ => Plain::Sensitive(Sensitivity::Parameter),
        }
    }

    pub(super) fn sensitive_node(&mut self, why: Sensitivity, position: &Position) -> NodeId {
        let (atoms, declaration) =
            (Label::from_slice(&[Atom::Timing(why)]), self.declaration(position));
        self.out.graph.written(&atoms, &[], declaration, self.why, Excess::Error(declaration))
    }

    /// The node for the outermost position of a type.
    pub(super) fn timing_node(&mut self, ty: Ty, position: &Position) -> Option<NodeId> {
        match (ty.kind(), position.plain) {
            _ if timing::is_only_structure(self.db, ty) => None,
            // A caller lets sensitive data into a type argument wherever that stands.
            (TyKind::Param(_) | TyKind::Projection(..), Plain::Sensitive(_)) => {
                Some(self.plain_node(&Position { zone: Zone::Owned, ..position.clone() }))
            }
            _ => Some(self.node_at(position)),
        }
    }

    /// The shape of a `Secret` or the like, if it is one: nothing that goes in comes out.
    pub(super) fn concealed(&mut self, ty: Ty) -> Option<ShapeId> {
        (self.is_timing() && timing::conceals(self.db, ty)).then(|| {
            let first = self.out.shapes.count();
            let TyKind::Adt(adt, args) = ty.kind() else { return ShapeId::EMPTY };
            let parts = self.fresh_args(adt, args).into();
            let node = self.absorbing();
            self.out.shapes.redirect_since(first, node);
            self.out.shapes.add(Shape { ty, node: Some(node), parts, lent: None })
        })
    }

    /// The node for what a call sees.
    pub(super) fn timing_level(&mut self, kind: LiftKind, runs: Option<Runs>) -> NodeId {
        let (db, env) = (self.db, self.def);
        match (kind, runs) {
            (LiftKind::Call(_), Some(Runs::Call(named, args))) => {
                let callee = timing::resolved(db, env, named, args);
                let handling = timing::handling(db, env, named, args);
                let level = match handling {
                    Handling::Refuses => return self.refusing(Use::Call(Some(callee))),
                    Handling::Measures => return self.absorbing(),
                    Handling::Carries | Handling::Yields => self.out.graph.inferred(None),
                };
                if handling == Handling::Yields {
                    let declaration = Declaration { of: Declared::Result(callee), ..self.here() };
                    let atom = Atom::Timing(Sensitivity::Exposed);
                    self.out.graph.sources.push(Source { node: level, atom, declaration });
                }
                if !callee.is_in_library(db) {
                    self.out.timing.marked_calls.push(level);
                }
                level
            }
            (LiftKind::Call(callee), _) => self.refusing(Use::Call(callee)),
            (LiftKind::Panic, _) => self.refusing(Use::Panic),
            (LiftKind::Drop | LiftKind::Holding, Some(Runs::Drop(ty)))
                if timing::has_unmarked_destructor(db, env, ty) =>
            {
                self.refusing(Use::Drop(ty))
            }
            (LiftKind::Drop | LiftKind::Holding | LiftKind::Conversion, _) => {
                self.out.graph.inferred(None)
            }
        }
    }

    /// The marks that hold for the current call, whose signature is that of `def`.
    fn callee_contract(&mut self, def: DefId) -> Option<DefId> {
        if !self.is_timing() {
            return None;
        }
        let (db, env) = (self.db, self.def);
        match self.lift()?.runs {
            Some(Runs::Call(named, args)) => {
                timing::contract(db, timing::resolved(db, env, named, args))
            }
            _ => timing::contract(db, def),
        }
    }

    /// The shape of a callee's parameter, if that is `#[public]`.
    pub(super) fn public_parameter(
        &mut self,
        def: DefId,
        index: usize,
        written: Ty,
        position: &Position,
    ) -> Option<ShapeId> {
        let contract = self.callee_contract(def)?;
        if !timing::is_public_parameter(self.db, contract, index) {
            return None;
        }
        let declared = Declared::Parameter(def, index as u32);
        let exact = Position { plain: Plain::Exact, declared, ..position.clone() };
        let shape = self.instantiate(written, &exact);
        // A type argument brings its own nodes.
        let (outer, bound) = (self.why, self.plain_node(&exact));
        self.because(Step::Link, None);
        self.flow_all(&self.out.shapes.nodes(shape), bound);
        self.why = outer;
        Some(shape)
    }

    /// Meets a callee's bounds. A `#[constant_time]` function may branch on whatever it gets from a
    /// `#[public]` argument, so the bounds on such a type must show it nothing sensitive.
    pub(super) fn require_of_callee(&mut self, def: DefId, position: &Position) {
        let db = self.db;
        let predicates = decl::predicates(db, def);
        let Some(contract) = self.callee_contract(def).filter(|_| !def.is_in_library(db)) else {
            return self.require(predicates, position);
        };
        let params = decl::fn_sig(db, def).params;
        let is_public = |part: Ty| {
            matches!(part.kind(), TyKind::Param(_))
                && params.iter().enumerate().any(|(index, param)| {
                    timing::is_public_parameter(db, contract, index)
                        && param.any_type(&mut |ty| ty == part)
                })
        };
        for predicate in predicates {
            let (subjects, shown) = match *predicate {
                Predicate::Trait(bound, _) => (bound.args, None),
                Predicate::Projection { args, ty, .. } => (args, Some(ty)),
                _ => continue,
            };
            if !subjects.any_type(&mut |part| is_public(part)) {
                self.require(&[*predicate], position);
                continue;
            }
            self.within_lift(LiftKind::Call(None), None, |builder, _| {
                let inside = builder.lifted(position.declared);
                let inside = inside.with(position.declared, position.subst.clone());
                builder.require(&[*predicate], &inside);
                if let Some(shown) = shown.map(|ty| builder.instantiate(ty, &inside)) {
                    builder.raise_level(&builder.out.shapes.nodes(shown));
                }
            });
        }
    }

    /// Adds the flows of an operation that timing treats in its own way, and tells whether it is one.
    /// The result of a refused one is plain, so that one mistake gives one error.
    pub(super) fn timed_rvalue(&mut self, body: &Body, value: &Rvalue, to: ShapeId) -> bool {
        use BinaryOp::{
            Add, BitAnd, BitOr, BitXor, Div, Eq, Ge, Gt, Le, Lt, Mul, Ne, Rem, Shl, Shr, Sub,
        };
        let is_float = |ty: Ty| matches!(ty.kind(), TyKind::Float(_));
        let arithmetic = |operand: &Operand| {
            if is_float(operand.ty(body)) { Use::Float } else { Use::CheckedArithmetic }
        };
        let (how, refused) = match value {
            Rvalue::Binary(op, left, right) => match op {
                BitAnd | BitOr | BitXor => return false,
                Shl | Shr => {
                    self.pass(body, left, to, Step::Value);
                    (Use::ShiftAmount, vec![right])
                }
                Eq | Ne | Lt | Le | Gt | Ge => (Use::Comparison, vec![left, right]),
                Div | Rem => (Use::Division, vec![left, right]),
                Add | Sub | Mul => (arithmetic(left), vec![left, right]),
            },
            Rvalue::Unary(UnaryOp::Neg, operand) => (arithmetic(operand), vec![operand]),
            Rvalue::Cast(CastKind::EnumToInt, operand, _) => (Use::Variant, vec![operand]),
            Rvalue::Cast(CastKind::Scalar, operand, target)
                if is_float(*target) || is_float(operand.ty(body)) =>
            {
                (Use::Float, vec![operand])
            }
            Rvalue::Cast(CastKind::Scalar, operand, target)
                if matches!(target.kind(), TyKind::RawPtr(..))
                    && matches!(operand.ty(body).kind(), TyKind::Int(_)) =>
            {
                (Use::Address, vec![operand])
            }
            Rvalue::Len(place) => {
                self.place(body, place);
                return true;
            }
            _ => return false,
        };
        for operand in refused {
            let read = self.scalar(body, operand);
            self.refuse(&read, how, Some(operand.site));
        }
        true
    }

    /// Notes which of the edges from `first` on put a value in a plain field of the program's.
    pub(super) fn note_stores(&mut self, body: &Body, place: &Place, to: ShapeId, first: usize) {
        let db = self.db;
        if timing::contract(db, self.def).is_some() {
            return;
        }
        let is_plain = |&(variant, index): &(DefId, u32)| {
            !variant.is_in_library(db) && timing::plain_field(db, variant, index).is_some()
        };
        let owners = [body.locals[place.local].ty]
            .into_iter()
            .chain(place.projections.iter().map(|it| it.ty));
        let fields = owners.zip(&place.projections).filter_map(|(owner, step)| {
            match (owner.kind(), step.kind) {
                (TyKind::Adt(adt, _), ProjectionKind::Field { variant, index }) => {
                    Some((decl::variants(db, adt).get(variant as usize)?.def, index))
                }
                _ => None,
            }
        });
        let (assigned, written) = (fields.filter(is_plain).last(), self.out.shapes.nodes(to));
        let graph = &self.out.graph;
        for edge in graph.edges[first..].iter().filter(|edge| !edge.is_backward) {
            let field = match graph.why(edge.why).step {
                Step::Field(variant, index) => Some((variant, index)).filter(is_plain),
                _ => assigned.filter(|_| written.contains(&edge.to)),
            };
            self.out.timing.stores.extend(field.map(|(variant, index)| (*edge, variant, index)));
        }
    }

    /// Only `declassify!` ends timing-sensitivity.
    pub(super) fn end_sensitivity(
        &mut self,
        from: ShapeId,
        read: Nodes,
        target: Level,
        to: ShapeId,
    ) {
        self.relate(from, to, Variance::Covariant(Pass::Nothing));
        let lowered = read.into_iter().chain(self.lowered_nodes(from)).collect();
        self.out.releases.push(Release { site: self.site, closure: self.closure, lowered, target });
    }

    /// `from` with each `ConstantTime` and `CtBool` opened that `like` has opened.
    pub(super) fn unwrapped(&mut self, from: ShapeId, like: ShapeId) -> ShapeId {
        let (mut shape, model) = (self.out.shapes[from].clone(), self.out.shapes[like].clone());
        if shape.ty == model.ty {
            return from;
        }
        if let TyKind::Adt(adt, args) = shape.ty.kind()
            && matches!(adt.as_lang_item(self.db), Some(LangItem::ConstantTime | LangItem::CtBool))
        {
            let content = self.fresh(model.ty, None);
            if let [Arg::Type(_)] = args[..] {
                self.assign(self.out.shapes.part(from, 0), content);
            }
            self.raise(shape.node.as_slice(), content);
            return content;
        }
        if shape.parts.len() != model.parts.len() || shape.ty.has_error() || model.ty.has_error() {
            return from;
        }
        for (part, like) in shape.parts.iter_mut().zip(model.parts) {
            *part = self.unwrapped(*part, like);
        }
        self.out.shapes.add(Shape { ty: model.ty, ..shape })
    }
}
