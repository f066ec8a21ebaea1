//! What a callee can do through its bounds. Each is met by an impl, whose header is matched against
//! the argument's shape: a position that the header spells out is one that its methods can see.

use std::rc::Rc;

use teras_hir::resolve::Namespace;
use teras_hir::{DefId, DefKind, LangItem, lang_item};
use teras_ty::traits::{self, ImplSource};
use teras_ty::{Arg, Args, Fold, List, Predicate, Row, TraitRef, Ty, TyKind, decl};

use super::relate::Variance;
use super::written::{Plain, Position, Subst, Zone};
use super::{Builder, LiftKind};
use crate::effects::{Runs, is_fn_trait, method_of};
use crate::graph::NodeId;
use crate::label::Dimension;
use crate::reason::Declared;
use crate::shape::ShapeId;
use crate::usage::{self, Reach};

/// Deeper than the trait solver goes.
const MOST_NESTED_BOUNDS: usize = 512;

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

    fn equate_projection(&mut self, assoc: DefId, actual: ShapeId, expected: ShapeId) {
        if assoc.parent(self.db).is_some_and(|owner| is_fn_trait(self.db, owner)) {
            self.call.outputs.extend(self.out.shapes.nodes(expected));
            self.assign(actual, expected);
        } else {
            self.relate(actual, expected, Variance::Invariant);
        }
    }

    /// The arguments of a trait or an associated type, as shapes.
    fn goal(&mut self, def: DefId, written: Args, position: &Position) -> Rc<Subst> {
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
        if applies && !self.only_copies(trait_def) {
            goal.shapes.iter().for_each(|shape| self.raise_level(&self.out.shapes.nodes(*shape)));
        }
        applies
    }

    fn only_copies(&self, trait_def: DefId) -> bool {
        matches!(trait_def.as_lang_item(self.db), Some(LangItem::Clone | LangItem::Copy))
    }

    fn prove(&mut self, trait_def: DefId, goal: &Rc<Subst>) -> Proof {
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

    fn see_all(&mut self, goal: &Subst) {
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
            return Proof::Callable(result);
        }
        if trait_def.has_attr(db, "inspects") {
            // `Any` turns a type into a number, so the type can carry no label unseen.
            let position = self.lifted(Declared::Bound(trait_def));
            let plain = self.instantiate_plain(self.out.shapes[own].ty, &position);
            self.assign(own, plain);
        }
        let source = traits::select(db, self.def, TraitRef { def: trait_def, args: goal.erased });
        if self.only_copies(trait_def) {
            return self.select_copying(trait_def, goal, source);
        }
        match source {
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

    fn match_impl(&mut self, def: DefId, erased: Args, goal: &Subst) -> Rc<Subst> {
        let db = self.db;
        let Some(header) = decl::impl_trait_ref(db, def) else {
            self.see_all(goal);
            return Rc::new(Subst { erased, shapes: self.fresh_args(def, erased) });
        };
        let mut bound = vec![None; erased.len()];
        for (pattern, shape) in header.args.iter().zip(&goal.shapes) {
            self.bind(*pattern, *shape, &mut bound);
        }
        let is_open = |(shape, arg): (&Option<_>, &Arg)| {
            shape.is_none() && !matches!(arg, Arg::Region(_) | Arg::Const(_))
        };
        let fresh = if bound.iter().zip(erased.iter()).any(is_open) {
            self.fresh_args(def, erased)
        } else {
            vec![ShapeId::EMPTY; erased.len()]
        };
        let shapes = bound.into_iter().zip(fresh).map(|(bound, fresh)| bound.unwrap_or(fresh));
        let subst = Rc::new(Subst { erased, shapes: shapes.collect() });
        self.call.may_inspect |= !erased.is_empty() && !def.is_in_library(db);
        let position = self.impl_position(def, header.def, Some(subst.clone()));
        self.match_header(header, goal, &position);
        subst
    }

    fn impl_position(
        &mut self,
        def: DefId,
        trait_def: DefId,
        subst: Option<Rc<Subst>>,
    ) -> Position {
        let mut position = self.lifted(Declared::Bound(def)).with(Declared::Bound(def), subst);
        if usage::trait_shares_its_types(self.db, trait_def) {
            position.zone = Zone::Cell;
        }
        position
    }

    /// Finds the shapes that the parameters in an impl's header stand for.
    fn bind(&mut self, pattern: Arg, shape: ShapeId, bound: &mut [Option<ShapeId>]) {
        let inner: Vec<Arg> = match pattern {
            Arg::Type(ty) => match ty.kind() {
                TyKind::Param(param) => {
                    match bound.get_mut(param.index as usize) {
                        Some(Some(first)) => self.relate(shape, *first, Variance::Invariant),
                        Some(unbound) => *unbound = Some(shape),
                        None => {}
                    }
                    return;
                }
                TyKind::Adt(_, args) => args.to_vec(),
                TyKind::Tuple(items) => items.iter().copied().map(Arg::Type).collect(),
                TyKind::Ref(.., inner)
                | TyKind::RawPtr(_, inner)
                | TyKind::Array(inner, _)
                | TyKind::Slice(inner) => vec![Arg::Type(inner)],
                _ => return,
            },
            _ => return,
        };
        for (pattern, part) in inner.into_iter().zip(self.out.shapes[shape].parts.clone()) {
            self.bind(pattern, part, bound);
        }
    }

    /// Data flows into the header's plain positions. Labels that it spells must match exactly,
    /// since its methods may also make such values.
    fn match_header(&mut self, header: TraitRef, goal: &Subst, position: &Position) {
        let expected =
            self.instantiate_args(header.def, header.args, goal.erased, position, |_| Reach::OWNED);
        for ((pattern, shape), expected) in header.args.iter().zip(&goal.shapes).zip(expected) {
            let is_plain = pattern.as_type().is_some_and(|ty| !has_labels(ty));
            let takes_only =
                is_fn_trait(self.db, header.def) || is_plain && position.zone == Zone::Owned;
            self.relate(
                *shape,
                expected,
                if takes_only { Variance::COVARIANT } else { Variance::Invariant },
            );
        }
    }

    fn match_assumption(&mut self, trait_def: DefId, goal: &Rc<Subst>) -> Proof {
        let own = goal.shapes.first().copied().unwrap_or(ShapeId::EMPTY);
        let level = self.level();
        let outermost = self.out.shapes[own].node;
        self.flow_all(outermost.as_slice(), level);
        let (known, subst) = self.assumptions_about(own);
        let mut position = self.impl_position(self.assumer(own), trait_def, subst);
        position.zone = Zone::Owned;
        let found = known.into_iter().find_map(|(predicate, is_own)| match predicate {
            Predicate::Trait(header, _) if header.def == trait_def => {
                let position = if is_own {
                    position.with(Declared::Bound(self.def), None)
                } else {
                    position.clone()
                };
                (self.erased(header.args, &position) == goal.erased).then_some((header, position))
            }
            _ => None,
        });
        match found {
            Some((header, position)) => self.match_header(header, goal, &position),
            None => self.see_all(goal),
        }
        Proof::Assumed
    }

    /// The item that writes the bounds of a type whose impls are not known.
    fn assumer(&self, shape: ShapeId) -> DefId {
        match self.out.shapes[shape].ty.kind() {
            TyKind::Opaque(opaque, _) => opaque.owner,
            TyKind::Projection(assoc, _) => assoc,
            TyKind::Dyn(object) => object.principal.map_or(self.def, |(def, _)| def),
            _ => self.def,
        }
    }

    /// The written predicates that hold of a type, each with whether it is one of the checked
    /// item's own, and the arguments for the others.
    fn assumptions_about(&mut self, shape: ShapeId) -> (Vec<(Predicate, bool)>, Option<Rc<Subst>>) {
        let db = self.db;
        let (ty, parts) = (self.out.shapes[shape].ty, self.out.shapes[shape].parts.to_vec());
        let (mut declared, subst) = match ty.kind() {
            TyKind::Opaque(opaque, erased) => {
                (decl::opaque_bounds(db, opaque).to_vec(), Some(Subst { erased, shapes: parts }))
            }
            TyKind::Projection(assoc, erased) => {
                let position = self.lifted(Declared::Bound(assoc));
                let shapes =
                    self.instantiate_args(assoc, erased, erased, &position, |_| Reach::OWNED);
                (
                    decl::implied_bounds(db, assoc).to_vec(),
                    Some(Subst { erased, shapes: shapes.into_vec() }),
                )
            }
            TyKind::Dyn(teras_ty::DynTy { principal: Some((def, args)), .. }) => {
                let erased = [Arg::Type(ty)].into_iter().chain(args.iter().copied()).collect();
                let views = parts.iter().take(args.len()).map(|part| self.lifted_view(*part));
                let shapes = [shape].into_iter().chain(views).collect();
                let itself = TraitRef { def, args: decl::generics(db, def).identity };
                (vec![Predicate::Trait(itself, None)], Some(Subst { erased, shapes }))
            }
            _ => (Vec::new(), None),
        };
        let mut next = 0;
        while let Some(&predicate) = declared.get(next).filter(|_| next < MOST_NESTED_BOUNDS) {
            if let Predicate::Trait(bound, _) = predicate {
                declared.extend(
                    decl::implied_bounds(db, bound.def).iter().map(|p| p.substitute(&bound.args)),
                );
            }
            next += 1;
        }
        let own = traits::assumptions(db, self.def).iter().map(|predicate| (*predicate, true));
        (own.chain(declared.into_iter().map(|p| (p, false))).collect(), subst.map(Rc::new))
    }

    /// The shape of an associated type, whose erased value is `ty`.
    pub(super) fn project(
        &mut self,
        assoc: DefId,
        args: Args,
        ty: Ty,
        position: &Position,
    ) -> ShapeId {
        let shape = if matches!(position.plain, Plain::Lifted { .. }) {
            self.project_in_call(assoc, args, ty, position)
        } else {
            self.within_lift(LiftKind::Conversion, None, |builder, _| {
                let shape = builder.project_in_call(assoc, args, ty, position);
                if let Plain::Field { outer, .. } = position.plain {
                    builder.flow_all(&builder.call.outputs.clone(), outer);
                }
                shape
            })
        };
        let is_parameter = matches!(position.plain, Plain::Lifted { is_parameter: true, .. });
        if is_parameter || position.zone != Zone::Owned {
            self.call.stored.extend(self.out.shapes.nodes(shape));
        }
        shape
    }

    fn project_in_call(
        &mut self,
        assoc: DefId,
        args: Args,
        ty: Ty,
        position: &Position,
    ) -> ShapeId {
        let db = self.db;
        let Some(trait_def) = assoc.parent(db) else { return self.instantiate_plain(ty, position) };
        let all = self.goal(assoc, args, position);
        let count = decl::generics(db, trait_def).params.len().min(all.shapes.len());
        let erased = List::from_slice(&all.erased[..count]);
        let goal = Rc::new(Subst { erased, shapes: all.shapes[..count].to_vec() });
        match self.prove(trait_def, &goal) {
            Proof::Callable(result) => self.labeled_view(result, position),
            Proof::Impl(def, subst) => {
                let Some(alias) = decl::associated_item(db, def, assoc.name(db), Namespace::Type)
                else {
                    return self.instantiate_plain(ty, position);
                };
                let subst = Subst {
                    erased: subst.erased.iter().chain(&all.erased[count..]).copied().collect(),
                    shapes: subst.shapes.iter().chain(&all.shapes[count..]).copied().collect(),
                };
                let mut inside = position.with(Declared::Bound(alias), Some(Rc::new(subst)));
                if usage::trait_shares_its_types(db, trait_def) {
                    inside.zone = inside.zone.max(Zone::Cell);
                }
                self.instantiate_as(decl::type_of(db, alias), ty, &inside)
            }
            Proof::Assumed => self.project_assumed(assoc, &all, ty, position),
        }
    }

    fn project_assumed(
        &mut self,
        assoc: DefId,
        goal: &Subst,
        ty: Ty,
        position: &Position,
    ) -> ShapeId {
        let own = goal.shapes.first().copied().unwrap_or(ShapeId::EMPTY);
        let shape = if let TyKind::Dyn(object) = self.out.shapes[own].ty.kind()
            && let Some(index) = object.bindings.iter().position(|binding| binding.0 == assoc)
        {
            let first = object.principal.map_or(0, |(_, args)| args.len());
            let value = self.lifted_view(self.out.shapes.part(own, first + index));
            self.labeled_view(value, position)
        } else {
            let (known, subst) = self.assumptions_about(own);
            let found = known.into_iter().find_map(|(predicate, is_own)| match predicate {
                Predicate::Projection { assoc: other, args, ty } if other == assoc => {
                    let (owner, subst) =
                        if is_own { (self.def, None) } else { (self.assumer(own), subst.clone()) };
                    let inside = position.with(Declared::Bound(owner), subst);
                    (self.erased(args, &inside) == goal.erased).then_some((ty, inside))
                }
                _ => None,
            });
            match found.filter(|_| self.call.goals.len() < MOST_NESTED_BOUNDS) {
                Some((written, inside)) => {
                    self.call.goals.push((assoc, goal.erased));
                    let shape = self.instantiate_as(written, ty, &inside);
                    self.call.goals.pop();
                    shape
                }
                None => self.instantiate_plain(ty, position),
            }
        };
        self.call.exposed.extend(self.out.shapes.nodes(shape));
        shape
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

fn has_labels(ty: Ty) -> bool {
    ty.any_type(&mut |ty| matches!(ty.kind(), TyKind::Labeled(..) | TyKind::Tainted(..)))
}
