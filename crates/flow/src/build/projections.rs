//! The shapes of associated types.

use super::bounds::{MOST_NESTED_BOUNDS, Proof};
use super::relate::Variance;
use super::written::{Plain, Position, Subst, Zone};
use super::{Builder, LiftKind};
use crate::effects::is_fn_trait;
use crate::reason::Declared;
use crate::shape::ShapeId;
use crate::usage::{self};
use std::rc::Rc;
use teras_hir::DefId;
use teras_hir::resolve::Namespace;
use teras_ty::{Args, List, Predicate, Ty, TyKind, decl};

/// Proving a trait may mention the associated type that asked for the proof.
const MOST_REENTRIES: usize = 2;

impl Builder<'_> {
    pub(super) fn equate_projection(&mut self, assoc: DefId, actual: ShapeId, expected: ShapeId) {
        if assoc.parent(self.db).is_some_and(|owner| is_fn_trait(self.db, owner)) {
            self.call.outputs.extend(self.out.shapes.nodes(expected));
            self.assign(actual, expected);
        } else {
            self.relate(actual, expected, Variance::Invariant);
        }
    }

    /// The shape of an associated type, whose erased value is `ty`.
    pub(super) fn project(
        &mut self,
        assoc: DefId,
        args: Args,
        ty: Ty,
        position: &Position,
    ) -> ShapeId {
        // An associated type that names itself is an error of its impl, reported there.
        let key = (assoc, self.erased(args, position));
        let is_circular =
            self.projecting.iter().filter(|open| **open == key).count() > MOST_REENTRIES;
        self.out.is_too_large |= self.projecting.len() > MOST_NESTED_BOUNDS;
        if is_circular || ty.is_error() || self.out.is_too_large {
            return self.instantiate_plain(ty, position);
        }
        self.projecting.push(key);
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
        self.projecting.pop();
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
}
