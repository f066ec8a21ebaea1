//! What a callee or a destructor can change: the targets of mutable references, and shared state.

use std::rc::Rc;

use teras_hir::signature::SignatureKind;
use teras_hir::store::Mutability;
use teras_hir::{DefId, signature};
use teras_ty::{Arg, Args, Fold, Level, OpaqueId, Ty, TyKind, decl, traits};

use super::written::{Plain, Position, Subst};
use super::{Builder, Cell};
use crate::graph::{NodeId, Nodes};
use crate::label::Dimension;
use crate::reason::Declared;
use crate::shape::ShapeId;
use crate::usage::{self, Reach};

/// What a walk over a value finds that can be written.
#[derive(Default)]
struct Writable {
    targets: Vec<ShapeId>,
    lent: Nodes,
    opaques: Vec<Ty>,
    inside: Vec<DefId>,
}

impl Builder<'_> {
    /// Raises all that the current callee can write through a value to the level of the call.
    pub(super) fn raise_writable(&mut self, shape: ShapeId, only_by_destructors: bool) {
        if self.dimension == Dimension::Row {
            return;
        }
        let mut found = Writable::default();
        self.find_writable(shape, only_by_destructors, &mut found);
        let level = self.level();
        let targets = found.targets.iter().flat_map(|target| self.out.shapes.written_tops(*target));
        for node in targets.chain(found.lent).collect::<Nodes>() {
            self.flow_all(&[level], node);
        }
        self.lift().into_iter().for_each(|lift| lift.opaques.append(&mut found.opaques));
    }

    fn find_writable(
        &mut self,
        shape: ShapeId,
        mut only_by_destructors: bool,
        found: &mut Writable,
    ) {
        let ty = self.out.shapes[shape].ty;
        match ty.kind() {
            TyKind::Ref(_, Mutability::Mutable, _) | TyKind::RawPtr(Mutability::Mutable, _) => {
                if !only_by_destructors {
                    let target = self.out.shapes.part(shape, 0);
                    found.targets.push(target);
                    self.find_writable(target, false, found);
                }
                return;
            }
            TyKind::Adt(adt, _) => {
                let contents = usage::contents(self.db, adt);
                only_by_destructors &=
                    !contents.destructor_writes && !contents.destructor_has_bounds;
                if contents.lends && !only_by_destructors {
                    found.lent.extend(self.out.shapes[shape].lent);
                    self.find_writable_fields(shape, adt, found);
                }
            }
            // The body raises what it writes itself, but not what its captures' destructors write.
            TyKind::Closure(..) => {
                for capture in self.own_closure(shape).map_or(Vec::new(), |c| c.captures.clone()) {
                    self.find_writable(capture, true, found);
                }
            }
            TyKind::Opaque(..) if !only_by_destructors => match self.out.shapes[shape].lent {
                Some(lent) => found.lent.push(lent),
                None => found.opaques.push(ty),
            },
            _ => {}
        }
        for (part, reach) in self.out.shapes.reached(self.db, shape) {
            if reach.has(Reach::OWNED.or(Reach::HIDDEN).or(Reach::CELL)) {
                self.find_writable(part, only_by_destructors, found);
            }
        }
    }

    /// Whether it is the future of an `async fn` that was given a mutable reference. What that
    /// lends has the level of the call that made it, so polling it higher lifts that call too.
    pub(super) fn is_lending_future(&self, opaque: OpaqueId, args: Args) -> bool {
        let (db, owner) = (self.db, opaque.owner);
        if !matches!(self.dimension, Dimension::Level | Dimension::Taint)
            || !matches!(&signature(db, owner).kind, SignatureKind::Function(it) if it.is_async)
        {
            return false;
        }
        let sig = decl::fn_sig(db, owner);
        matches!(sig.result.kind(), TyKind::Opaque(result, _) if result == opaque)
            && sig.params.iter().any(|it| self.holds(it.substitute(&args), |c| c.lends, true))
    }

    fn find_writable_fields(&mut self, shape: ShapeId, adt: DefId, found: &mut Writable) {
        // A type inside itself has been seen, but for what its arguments hold.
        if found.inside.contains(&adt) {
            let reached = self.out.shapes.reached(self.db, shape).into_iter();
            found.targets.extend(
                reached.filter(|(_, reach)| reach.has(Reach::MUTABLE)).map(|(part, _)| part),
            );
            return;
        }
        found.inside.push(adt);
        for field in
            self.fields_where(shape, adt, |builder, ty| builder.holds(ty, |c| c.lends, true))
        {
            self.find_writable(field, false, found);
        }
        found.inside.pop();
    }

    /// The shapes of the fields whose written type passes `test`.
    pub(super) fn fields_where(
        &mut self,
        shape: ShapeId,
        adt: DefId,
        test: impl Fn(&Self, Ty) -> bool,
    ) -> Vec<ShapeId> {
        let mut fields = Vec::new();
        for (variant, declared) in decl::variants(self.db, adt).iter().enumerate() {
            for (index, (_, ty)) in declared.fields.iter().enumerate() {
                if test(self, *ty) {
                    fields.push(self.field(shape, variant as u32, index as u32));
                }
            }
        }
        fields
    }

    /// Whether the type mentions a struct or enum that passes `test`, or, if asked, a `&mut`.
    pub(super) fn holds(
        &self,
        ty: Ty,
        test: fn(&usage::Contents) -> bool,
        or_mutable: bool,
    ) -> bool {
        ty.any_type(&mut |ty| match ty.kind() {
            TyKind::Adt(adt, _) => test(usage::contents(self.db, adt)),
            TyKind::Ref(_, Mutability::Mutable, _) => or_mutable,
            _ => false,
        })
    }

    /// Whoever owns a value may run its destructor, which has the bounds of its type.
    pub(super) fn meet_destructor_bounds(&mut self, shape: ShapeId) {
        let held = self.out.shapes[shape].clone();
        if let TyKind::Adt(adt, erased) = held.ty.kind() {
            let contents = usage::contents(self.db, adt);
            if contents.has_own_destructor {
                self.call.exposed.extend(held.node);
                if contents.has_labels && self.dimension == Dimension::Level {
                    // The destructor may be that of a labeled field, at any depth.
                    let position = Position::new(Plain::Exact, Declared::Expression);
                    let highest = self.node_of(Arg::Level(Level::System), &position);
                    self.call.exposed.push(highest);
                }
            }
            if contents.destructor_has_bounds {
                let subst = Rc::new(Subst { erased, shapes: held.parts.to_vec() });
                let position = self.lifted(Declared::Bound(adt));
                self.require(
                    decl::predicates(self.db, adt),
                    &position.with(position.declared, Some(subst)),
                );
            }
            self.call.may_inspect |= contents.has_own_destructor && !erased.is_empty();
        }
        for part in self.owned_parts(shape) {
            self.meet_destructor_bounds(part);
        }
    }

    /// The parts that are dropped with a value.
    pub(super) fn owned_parts(&self, shape: ShapeId) -> Vec<ShapeId> {
        if let Some(closure) = self.own_closure(shape) {
            return closure.captures.clone();
        }
        let ty = self.out.shapes[shape].ty;
        let reached = self.out.shapes.reached(self.db, shape).into_iter();
        let owned =
            reached.filter(|(_, reach)| reach.has(Reach::OWNED.or(Reach::HIDDEN).or(Reach::CELL)));
        let mut parts: Vec<_> = owned.map(|(part, _)| part).collect();
        if !parts.is_empty() && !traits::needs_drop(self.db, self.def, ty) {
            parts.clear();
        }
        parts
    }

    /// Notes a position of the callee's signature that is shared state with a generic label.
    pub(super) fn note_generic_cell(&mut self, shape: ShapeId, position: &Position) {
        if position.is_in_cell() && matches!(position.plain, Plain::Lifted { .. }) {
            self.call.cells.push(shape);
        }
    }

    /// Completes the current lift's list of shared state whose label the caller chooses.
    pub(super) fn find_cells(&mut self) {
        let Some(lift) = self.call.lift.filter(|_| self.dimension != Dimension::Row) else {
            return;
        };
        let mut contents = std::mem::take(&mut self.call.cells);
        for &arg in &self.out.lifts[lift].generic_args {
            for position in self.out.shapes.positions(arg) {
                let is_opaque = matches!(self.out.shapes[position].ty.kind(), TyKind::Opaque(..));
                let reached = self.out.shapes.reached(self.db, position).into_iter();
                contents.extend(
                    reached.filter(|(_, r)| is_opaque || r.has(Reach::CELL)).map(|(part, _)| part),
                );
            }
        }
        for content in contents {
            let mut found = Writable { targets: vec![content], ..Writable::default() };
            self.find_writable(content, false, &mut found);
            let mut written: Vec<_> = found.lent.iter().map(|node| (*node, false)).collect();
            found.targets.iter().for_each(|target| self.add_written(*target, &mut written));
            if written.is_empty() && content != ShapeId::EMPTY {
                // `()` is always Public, and so is the borrow state of a cell that holds it.
                let public = self.plain_node(&Position::new(Plain::Exact, Declared::EmptyCell));
                written.push((public, false));
            }
            let ty = self.out.shapes[content].ty;
            self.out.lifts[lift].cells.push(Cell { ty, written });
        }
    }

    fn add_written(&self, shape: ShapeId, written: &mut Vec<(NodeId, bool)>) {
        let shape = &self.out.shapes[shape];
        match (shape.node, shape.ty.kind()) {
            (None, _) | (_, TyKind::Slice(_)) => {
                shape.parts.iter().for_each(|part| self.add_written(*part, written))
            }
            (Some(node), kind) => {
                written.push((node, matches!(kind, TyKind::Param(_) | TyKind::Projection(..))))
            }
        }
    }
}
