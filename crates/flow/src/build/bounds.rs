//! What a callee can do through its bounds, each of which is met by an impl or an assumption.

use std::rc::Rc;

use teras_hir::{DefId, DefKind, LangItem, lang_item};
use teras_ty::traits::{self, ImplSource};
use teras_ty::{Arg, Args, Fold, List, Predicate, Row, TraitRef, Ty, TyKind, decl};

use super::headers::has_labels;
use super::written::{Plain, Position, Subst, Zone};
use super::{Builder, LiftKind};
use crate::effects::{Runs, is_fn_trait, method_of};
use crate::graph::NodeId;
use crate::label::Dimension;
use crate::reason::Declared;
use crate::shape::{Shape, ShapeId};
use crate::usage::{self, Reach};

/// Deeper than the trait solver goes.
pub(super) const MOST_NESTED_BOUNDS: usize = 512;

#[derive(Clone, Debug)]
pub enum Proof {
    Impl(DefId, Rc<Subst>),
    /// With the shape of what it returns.
    Callable(ShapeId),
    /// By a bound, or by being a `dyn` value.
    Assumed,
}

impl Builder<'_> {
    pub(super) fn require(&mut self, predicates: &[Predicate], position: &Position) {
        for predicate in predicates {
            match *predicate {
                Predicate::Trait(bound, _) if usage::is_marker(self.db, bound.def) => {}
                Predicate::Trait(bound, row) => {
                    let goal = self.goal(bound.def, bound.args, position);
                    match row {
                        Some(row) => self.meet_with_row(bound.def, &goal, row, position),
                        None => self.meet(bound.def, &goal),
                    }
                }
                Predicate::Projection { assoc, args, ty } => {
                    let expected = self.instantiate(ty, position);
                    let actual = self.project(assoc, args, self.out.shapes[expected].ty, position);
                    self.equate_projection(assoc, actual, expected);
                }
                Predicate::Below(lower, upper) if self.dimension == Dimension::Level => {
                    let [lower, upper] =
                        [lower, upper].map(|l| self.node_of(Arg::Level(l), position));
                    self.flow_all(&[lower], upper);
                }
                Predicate::Below(..) | Predicate::Outlives(..) => {}
            }
        }
    }

    /// The arguments of a trait or an associated type, as shapes.
    pub(super) fn goal(&mut self, def: DefId, written: Args, position: &Position) -> Rc<Subst> {
        let mut erased = self.erased(written, position);
        if let Some((opaque, hidden)) = self.call.hidden {
            let hidden = self.out.shapes[hidden].ty;
            let is_it = |ty: Ty| matches!(ty.kind(), TyKind::Opaque(id, _) if id == opaque);
            erased = erased.map_types(&mut |ty| if is_it(ty) { hidden } else { ty });
        }
        let outermost = Position { label: None, zone: Zone::Owned, ..position.clone() };
        let shapes = self.instantiate_args(def, written, erased, &outermost, |_| Reach::OWNED);
        Rc::new(Subst { erased, shapes: shapes.into_vec() })
    }

    /// A bound with a row is checked against it.
    fn meet_with_row(&mut self, trait_def: DefId, goal: &Rc<Subst>, row: Row, position: &Position) {
        self.out.mentions_rows = true;
        if self.dimension != Dimension::Row {
            return self.meet(trait_def, goal);
        }
        let allowed = self.node_of(Arg::Row(row), position);
        self.supply_calls(trait_def, goal, allowed);
    }

    fn supply_calls(&mut self, trait_def: DefId, goal: &Rc<Subst>, allowed: NodeId) {
        let caller = self.level();
        self.within_lift(LiftKind::Conversion, None, |builder, pointers| {
            builder.meet(trait_def, goal);
            builder.flow_all(&[pointers], allowed);
            builder.flow_all(&[pointers], caller);
        });
        if let Some(call) = method_of(self.db, trait_def) {
            self.supply(Runs::Call(call, goal.erased), allowed);
        }
    }

    fn meet(&mut self, trait_def: DefId, goal: &Rc<Subst>) {
        if !self.meets_simply(trait_def, goal) {
            self.prove(trait_def, goal);
        }
    }

    /// The library's impls for its types without arguments see everything and hold no labels.
    fn meets_simply(&mut self, trait_def: DefId, goal: &Subst) -> bool {
        let db = self.db;
        let is_simple = |shape: &ShapeId| match self.out.shapes[*shape].ty.kind() {
            TyKind::Bool | TyKind::Char | TyKind::Int(_) | TyKind::Float(_) | TyKind::Str => true,
            TyKind::Adt(adt, args) => args.is_empty() && adt.is_in_library(db),
            _ => false,
        };
        let applies = trait_def.is_in_library(db) && goal.shapes.iter().all(is_simple);
        if applies && !self.only_copies(trait_def) && !usage::only_makes_values(db, trait_def) {
            goal.shapes.iter().for_each(|shape| self.raise_level(&self.out.shapes.nodes(*shape)));
        }
        applies
    }

    fn only_copies(&self, trait_def: DefId) -> bool {
        matches!(trait_def.as_lang_item(self.db), Some(LangItem::Clone | LangItem::Copy))
    }

    pub(super) fn prove(&mut self, trait_def: DefId, goal: &Rc<Subst>) -> Proof {
        let key = (trait_def, goal.shapes.clone());
        if let Some(proof) = self.call.proofs.get(&key) {
            return proof.clone();
        }
        let goals = &self.call.goals;
        if goals.len() > MOST_NESTED_BOUNDS || goals.contains(&(trait_def, goal.erased)) {
            self.see_all(goal);
            return Proof::Assumed;
        }
        self.call.goals.push((trait_def, goal.erased));
        let proof = self.select(trait_def, goal);
        self.call.proofs.insert(key, proof.clone());
        if let Proof::Impl(def, subst) = &proof {
            self.run_row_arguments(*def, &subst.shapes);
            let position = self.lifted(Declared::Bound(*def));
            self.require(
                decl::predicates(self.db, *def),
                &position.with(position.declared, Some(subst.clone())),
            );
        }
        if !matches!(proof, Proof::Callable(_)) {
            self.require_implied(trait_def, goal, matches!(proof, Proof::Impl(..)));
        }
        self.call.goals.pop();
        proof
    }

    /// A bound also gives the supertraits, and the bounds of the associated types.
    fn require_implied(&mut self, trait_def: DefId, goal: &Rc<Subst>, has_impl: bool) {
        let db = self.db;
        let position = self.lifted(Declared::Bound(trait_def));
        let position = position.with(position.declared, Some(goal.clone()));
        self.require(decl::implied_bounds(db, trait_def), &position);
        let aliases =
            trait_def.children(db).iter().filter(|item| item.kind(db) == DefKind::TypeAlias);
        for &alias in aliases.filter(|_| has_impl) {
            if decl::generics(db, alias).params.len() == goal.shapes.len() {
                self.require(decl::implied_bounds(db, alias), &position);
            } else {
                self.see_all(goal);
            }
        }
    }

    /// `Any` turns one type into another that is equal once erased, so no label can pass unseen.
    pub(super) fn expose(&mut self, shape: ShapeId, level: NodeId) {
        let position =
            Position::new(Plain::Lifted { level, is_parameter: false }, Declared::Erased);
        let plain = self.instantiate_plain(self.out.shapes[shape].ty, &position);
        self.assign(shape, plain);
    }

    pub(super) fn see_all(&mut self, goal: &Subst) {
        goal.shapes.iter().for_each(|shape| self.raise_level(&self.out.shapes.nodes(*shape)));
    }

    fn select(&mut self, trait_def: DefId, goal: &Rc<Subst>) -> Proof {
        let db = self.db;
        let own = goal.shapes.first().copied().unwrap_or(ShapeId::EMPTY);
        if is_fn_trait(db, trait_def)
            && let Some((params, result)) = self.signature_of(own)
        {
            let args = goal.shapes.get(1).map(|args| self.out.shapes[*args].parts.clone());
            args.into_iter().flatten().zip(params).for_each(|(arg, param)| self.assign(arg, param));
            // The callee gets whatever mutable references the closure returns.
            self.raise_writable(result, false);
            return Proof::Callable(result);
        }
        if let Some(inner) = self.forwarded(trait_def, goal) {
            return self.select(trait_def, &inner);
        }
        if trait_def.as_lang_item(db) == Some(LangItem::Attenuates) {
            goal.shapes.get(1).into_iter().for_each(|wanted| self.assign(own, *wanted));
            return Proof::Assumed;
        }
        if trait_def.has_attr(db, "inspects") {
            let level = self.level();
            self.expose(own, level);
        }
        let source = traits::select(db, self.def, TraitRef { def: trait_def, args: goal.erased });
        if self.only_copies(trait_def) {
            return self.select_copying(trait_def, goal, source);
        }
        match source {
            Some(ImplSource::Impl(def, args)) if usage::only_makes_values(db, trait_def) => {
                let unseen =
                    self.out.shapes.add(Shape { node: None, ..self.out.shapes[own].clone() });
                let is_plain = decl::impl_trait_ref(db, def)
                    .is_some_and(|header| !has_labels(header.self_ty()));
                let shapes = vec![if is_plain { unseen } else { own }];
                Proof::Impl(def, self.match_impl(def, args, &Subst { erased: goal.erased, shapes }))
            }
            Some(ImplSource::Impl(def, args)) => Proof::Impl(def, self.match_impl(def, args, goal)),
            Some(ImplSource::Bound | ImplSource::Dyn) => self.match_assumption(trait_def, goal),
            Some(ImplSource::Builtin) | None => {
                self.see_all(goal);
                Proof::Assumed
            }
        }
    }

    /// A `Clone` sees its value only if it does more than copy, which is asked once it is labeled.
    fn select_copying(
        &mut self,
        trait_def: DefId,
        goal: &Rc<Subst>,
        source: Option<ImplSource>,
    ) -> Proof {
        let mut own =
            self.out.shapes[goal.shapes.first().copied().unwrap_or(ShapeId::EMPTY)].clone();
        if let (Some(node), Some(lift)) = (own.node.take(), self.call.lift)
            && let Some(clone) =
                lang_item(self.db, LangItem::Clone).and_then(|t| method_of(self.db, t))
        {
            self.pending.clones.push((node, lift, Runs::Call(clone, goal.erased)));
            self.call.exposed.extend(
                matches!(own.ty.kind(), TyKind::Adt(adt, _) if !adt.is_in_library(self.db))
                    .then_some(node),
            );
        }
        if let Some(ImplSource::Impl(def, args)) = source {
            let inside = Subst { erased: goal.erased, shapes: vec![self.out.shapes.add(own)] };
            return Proof::Impl(def, self.match_impl(def, args, &inside));
        }
        let held = match own.ty.kind() {
            TyKind::Tuple(_) | TyKind::Array(..) | TyKind::Opaque(..) => own.parts.into_vec(),
            _ => self.own_closure(goal.shapes[0]).map_or(Vec::new(), |c| c.captures.clone()),
        };
        for shape in held {
            let erased = List::from_slice(&[Arg::Type(self.out.shapes[shape].ty)]);
            self.meet(trait_def, &Rc::new(Subst { erased, shapes: vec![shape] }));
        }
        Proof::Assumed
    }

    /// Meets the bounds of a `dyn` type with the value that it hides.
    pub(super) fn implement_object(
        &mut self,
        principal: DefId,
        goal: Subst,
        bindings: Vec<(DefId, ShapeId)>,
        object: ShapeId,
    ) {
        let db = self.db;
        let goal = Rc::new(goal);
        if self.dimension == Dimension::Row {
            self.supply_object(principal, &goal, object);
        }
        self.meet(principal, &goal);
        let position = self.lifted(Declared::Bound(principal));
        let position = position.with(position.declared, Some(goal));
        let itself = TraitRef { def: principal, args: decl::generics(db, principal).identity };
        let supertraits = traits::supertraits(db, itself);
        for (assoc, expected) in bindings {
            if let Some(owner) = supertraits.iter().find(|each| Some(each.def) == assoc.parent(db))
            {
                let actual =
                    self.project(assoc, owner.args, self.out.shapes[expected].ty, &position);
                self.equate_projection(assoc, actual, expected);
            }
        }
    }

    fn supply_object(&mut self, principal: DefId, goal: &Rc<Subst>, object: ShapeId) {
        if let Some(row) = self.out.shapes[object].node {
            self.supply_calls(principal, goal, row);
            self.supply(Runs::Drop(self.out.shapes[goal.shapes[0]].ty), row);
        }
    }
}
