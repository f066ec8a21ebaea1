//! Matches the header of an impl, or an assumed bound, against shapes. A position that the header
//! spells out is one that its methods can see.

use super::Builder;
use super::bounds::{MOST_NESTED_BOUNDS, Proof};
use super::relate::Variance;
use super::written::{Position, Subst, Zone};
use crate::effects::is_fn_trait;
use crate::reason::Declared;
use crate::shape::ShapeId;
use crate::usage::{self, Reach};
use std::rc::Rc;
use teras_hir::DefId;
use teras_ty::level::TaintSource;
use teras_ty::traits::{self};
use teras_ty::{Arg, Args, Fold, Level, Param, Predicate, TraitRef, Ty, TyKind, decl};

impl Builder<'_> {
    pub(super) fn match_impl(&mut self, def: DefId, erased: Args, goal: &Subst) -> Rc<Subst> {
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
        if let Some(param) = as_param(pattern) {
            match bound.get_mut(param.index as usize) {
                Some(Some(first)) => self.relate(shape, *first, Variance::Invariant),
                Some(unbound) => *unbound = Some(shape),
                None => {}
            }
            return;
        }
        let inner: Vec<Arg> = match pattern {
            Arg::Type(ty) => match ty.kind() {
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

    pub(super) fn match_assumption(&mut self, trait_def: DefId, goal: &Rc<Subst>) -> Proof {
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
    pub(super) fn assumer(&self, shape: ShapeId) -> DefId {
        match self.out.shapes[shape].ty.kind() {
            TyKind::Opaque(opaque, _) => opaque.owner,
            TyKind::Projection(assoc, _) => assoc,
            TyKind::Dyn(object) => object.principal.map_or(self.def, |(def, _)| def),
            _ => self.def,
        }
    }

    /// The written predicates that hold of a type, each with whether it is one of the checked
    /// item's own, and the arguments for the others.
    pub(super) fn assumptions_about(
        &mut self,
        shape: ShapeId,
    ) -> (Vec<(Predicate, bool)>, Option<Rc<Subst>>) {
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
}

fn as_param(arg: Arg) -> Option<Param> {
    match arg {
        Arg::Type(ty) => {
            if let TyKind::Param(param) = ty.kind() {
                Some(param)
            } else {
                None
            }
        }
        Arg::Level(Level::Param(param)) => Some(param),
        Arg::Taint(taint) => {
            if let [TaintSource::Param(param)] = *taint {
                Some(param)
            } else {
                None
            }
        }
        Arg::Row(row) if row.effects.is_empty() => row.tail,
        _ => None,
    }
}

pub(super) fn has_labels(ty: Ty) -> bool {
    let is_spelled = |arg: &Arg| {
        matches!(arg, Arg::Level(_) | Arg::Taint(_) | Arg::Row(_)) && as_param(*arg).is_none()
    };
    ty.any_type(&mut |ty| match ty.kind() {
        TyKind::Labeled(..) | TyKind::Tainted(..) => true,
        TyKind::Adt(_, args) => args.iter().any(is_spelled),
        _ => false,
    })
}
