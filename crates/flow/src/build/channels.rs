//! Channels: the labels of their messages, and the level at which their operations run.
//!
//! All that can be learnt from a channel is at its level. So a channel has no label of its own, and
//! what would raise it raises its level, which is an error where that is written.

use std::rc::Rc;

use rustc_hash::FxHashMap;
use teras_hir::signature::{IndexKind, ParamKind};
use teras_hir::{Db, DefId};
use teras_ty::protocol::{self, Form, PairKind, Seen, Unfolding};
use teras_ty::{Args, Fold, Ty, TyKind, decl};

use super::Builder;
use super::relate::Variance;
use super::written::{Plain, Position, Subst};
use crate::graph::{Excess, NodeId, Nodes};
use crate::label::{Dimension, Label};
use crate::reason::{Declaration, Declared};
use crate::shape::{Shape, ShapeId};
use crate::usage::Reach;

/// What keeps the unfolding of protocols finite.
#[derive(Default)]
pub struct Protocols {
    bodies: FxHashMap<(Ty, Nodes), ShapeId>,
    /// For each constant label in a session's body, the first node that was made for it.
    constants: FxHashMap<NodeId, NodeId>,
    first_constants: FxHashMap<(DefId, Label), NodeId>,
    unrolled: FxHashMap<(ShapeId, Ty, Vec<ShapeId>), ShapeId>,
    /// The pairs of the comparison that is under way, by its variance.
    seen: [Seen<ShapeId>; 3],
    depth: usize,
}

/// Channels inside messages, inside one another.
const DEEPEST: usize = 200;

/// The step that a method of a channel takes.
fn operation(db: &dyn Db, def: DefId) -> Option<Form> {
    let form = Form::of_operation(def.name(db)).filter(|_| def.is_in_library(db))?;
    let owner = decl::type_of(db, def.parent(db)?);
    protocol::of_channel(db, owner).map(|_| form)
}

pub(super) fn spells_protocol(db: &dyn Db, def: DefId, written: Args) -> bool {
    decl::generics(db, def).params.iter().zip(written.iter()).any(|(param, arg)| {
        param.kind == ParamKind::Index(IndexKind::Protocol)
            && arg.as_type().is_some_and(|ty| ty.kind() != TyKind::Hole)
    })
}

impl Builder<'_> {
    /// The node of a channel whose arguments are `parts`.
    pub(super) fn channel_node(
        &mut self,
        ty: Ty,
        parts: &[ShapeId],
        position: &Position,
    ) -> Option<NodeId> {
        protocol::of_channel(self.db, ty)?;
        let is_inferred = position.plain == Plain::AtLeast && self.dimension == Dimension::Taint;
        if position.label.is_some() && !is_inferred || matches!(position.plain, Plain::Field { .. })
        {
            return None;
        }
        // Taint does not follow which channel is chosen, as it does not follow a branch.
        let level =
            parts.last().and_then(|level| self.out.shapes[*level].node).into_iter().collect();
        let declaration = self.declaration(position);
        Some(self.out.graph.written(
            &Label::new(),
            &[],
            declaration,
            self.why,
            Excess::Raises(level),
        ))
    }

    /// Reads what a call says about protocols and channels, given its generic arguments.
    pub(super) fn enter_channel_call(
        &mut self,
        def: DefId,
        written: Option<Args>,
        erased: Args,
        shapes: &mut [ShapeId],
    ) {
        let params = &decl::generics(self.db, def).params;
        for (index, param) in params.iter().enumerate() {
            // A protocol that the user spells has exactly the labels that it shows.
            if param.kind == ParamKind::Index(IndexKind::Protocol)
                && let Some(spelled) =
                    written.and_then(|written| written.get().get(index)?.as_type())
                && let (Some(ty), Some(shape)) =
                    (erased.get().get(index).and_then(|it| it.as_type()), shapes.get_mut(index))
            {
                *shape = self.instantiate_as(
                    spelled,
                    ty,
                    &Position::new(Plain::Exact, Declared::Expression),
                );
            }
        }
        let Some(form) = operation(self.db, def) else { return };
        self.call.is_channel_operation = true;
        if matches!(form, Form::Branch | Form::Offer) {
            let levels =
                params.iter().zip(&*shapes).filter(|(param, _)| param.kind == ParamKind::Level);
            let levels: Nodes =
                levels.filter_map(|(_, level)| self.out.shapes[*level].node).collect();
            self.because(crate::reason::Step::PeerChooses, None);
            self.raise_level(&levels);
        }
    }

    /// The level of a channel that is not itself a message.
    pub(super) fn level_of_channel(&self, shape: &Shape) -> Option<NodeId> {
        let is_outermost = self.dimension == Dimension::Level && self.protocols.depth == 0;
        protocol::of_channel(self.db, shape.ty).filter(|_| is_outermost)?;
        self.out.shapes[*shape.parts.last()?].node
    }

    /// A message as a sender sees it: with its own labels, but open to all data up to `level`.
    fn sendable(&mut self, message: ShapeId, level: NodeId) -> ShapeId {
        let mut view = self.out.shapes[message].clone();
        if view.ty == Ty::unit() || protocol::of_channel(self.db, view.ty).is_some() {
            return message;
        }
        let declaration = Declaration { of: Declared::Expression, met_at: self.site };
        let (graph, why) = (&mut self.out.graph, self.why);
        view.node = view.node.map(|own| {
            let raises = |node: NodeId| Excess::Raises(Nodes::from_slice(&[node]));
            let excess = match graph.node(own).excess.as_deref() {
                Some(&Excess::Error(place)) => Excess::Error(place),
                _ => raises(own),
            };
            let bound = graph.written(&Label::new(), &[own, level], declaration, why, excess);
            graph.written(&Label::new(), &[own], declaration, why, raises(bound))
        });
        for (index, (part, reach)) in
            self.out.shapes.reached(self.db, message).into_iter().enumerate()
        {
            if reach.is_covariant() && !reach.has(Reach::RETURNED) {
                view.parts[index] = self.sendable(part, level);
            }
        }
        self.out.shapes.add(view)
    }

    /// Relates the messages of two protocols, step by step. False for any other shapes.
    /// `level` is that of the channel that has them, where one may send more than the other shows.
    pub(super) fn relate_protocols(
        &mut self,
        from: ShapeId,
        to: ShapeId,
        variance: Variance,
        level: Option<NodeId>,
    ) -> bool {
        let is_protocol = |shape: ShapeId| Form::of(self.db, self.out.shapes[shape].ty).is_some();
        if !is_protocol(from) && !is_protocol(to) {
            return false;
        }
        let (slot, reversed) = match variance {
            Variance::Covariant(_) => (0, Variance::Accepting),
            Variance::Accepting => (1, Variance::COVARIANT),
            Variance::Invariant => (2, Variance::Invariant),
        };
        let mut seen = std::mem::take(&mut self.protocols.seen[slot]);
        let pairs =
            protocol::pairs(self, (from, to), &mut seen).filter(|_| self.protocols.depth < DEEPEST);
        // A channel inside a message may have the same protocol, and a lower level.
        self.protocols.seen[slot] = if level.is_some() { Seen::default() } else { seen };
        self.out.is_too_large |= pairs.is_none();
        self.protocols.depth += 1;
        for pair in pairs.into_iter().flatten() {
            match pair.kind {
                PairKind::Received(own, other) => self.relate(own, other, variance),
                PairKind::Sent(own, other) => {
                    let level = level.filter(|_| own != other);
                    let own = level.map_or(own, |level| self.sendable(own, level));
                    self.relate(own, other, reversed)
                }
                // Parameters, which hold no labels here, or an error that is reported.
                PairKind::Unlike => {}
            }
        }
        self.protocols.depth -= 1;
        if self.protocols.depth == 0 {
            self.protocols.seen = Default::default();
        }
        true
    }

    /// Gives equal constants one node, so that a session that passes one to itself comes round.
    fn note_constants(&mut self, session: DefId, (nodes, edges, sources): (usize, usize, usize)) {
        let graph = &self.out.graph;
        for node in (nodes..graph.nodes.len()).map(|index| NodeId(index as u32)) {
            let is_fixed = matches!(graph.node(node).excess.as_deref(), Some(Excess::Error(_)));
            if is_fixed && graph.edges[edges..].iter().all(|edge| edge.to != node) {
                let own = graph.sources[sources..].iter().filter(|source| source.node == node);
                let key = (session, own.map(|source| source.atom).collect());
                let first = *self.protocols.first_constants.entry(key).or_insert(node);
                self.protocols.constants.insert(node, first);
            }
        }
    }
}

impl Unfolding for Builder<'_> {
    type Node = ShapeId;

    fn db(&self) -> &dyn Db {
        self.db
    }

    fn ty(&self, node: ShapeId) -> Ty {
        self.out.shapes[node].ty
    }

    fn parts(&self, node: ShapeId) -> Vec<ShapeId> {
        let Shape { ty, parts, .. } = &self.out.shapes[node];
        let TyKind::Adt(_, args) = ty.kind() else { return parts.to_vec() };
        args.iter()
            .zip(parts)
            .filter(|(arg, _)| arg.as_type().is_some())
            .map(|(_, part)| *part)
            .collect()
    }

    fn body(&mut self, named: ShapeId) -> Option<ShapeId> {
        let Shape { ty, parts, .. } = self.out.shapes[named].clone();
        let TyKind::Adt(session, erased) = ty.kind() else { return None };
        let constant = |node| self.protocols.constants.get(&node).copied().unwrap_or(node);
        let key = (ty, self.out.shapes.nodes(named).into_iter().map(constant).collect());
        if let Some(known) = self.protocols.bodies.get(&key) {
            return Some(*known);
        }
        let written =
            decl::fn_sig(self.db, session).params.first().copied().filter(|it| !it.has_error())?;
        let mut position = Position::new(Plain::Exact, Declared::Field(session, 0));
        position.subst = Some(Rc::new(Subst { erased, shapes: parts.into_vec() }));
        let graph = &self.out.graph;
        let before = (graph.nodes.len(), graph.edges.len(), graph.sources.len());
        let body = self.instantiate(written, &position);
        self.note_constants(session, before);
        self.protocols.bodies.insert(key, body);
        Some(body)
    }

    fn rebuild(
        &mut self,
        node: ShapeId,
        ty: Ty,
        replace: &mut dyn FnMut(&mut Self, ShapeId) -> ShapeId,
    ) -> ShapeId {
        let old = self.out.shapes[node].clone();
        let parts: Vec<_> = old.parts.iter().map(|part| replace(self, *part)).collect();
        let shapes = &mut self.out.shapes;
        let known = self.protocols.unrolled.entry((node, ty, parts.clone()));
        *known.or_insert_with(|| shapes.add(Shape { ty, parts: parts.into(), ..old }))
    }
}
