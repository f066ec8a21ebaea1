//! The statements of a body that bear on its effects.

use teras_hir::store::ExprId;
use teras_hir::{Db, DefId, DefKind, Site};
use teras_mir::{
    Body, Callee, CastKind, Constant, Operand, OperandKind, Rvalue, StatementKind, TerminatorKind,
};
use teras_ty::{Fold, Predicate, Ty, TyKind, decl, traits};

use super::{Fact, Runs, is_fn_trait};
use crate::build::LiftKind;
use crate::label::Atom;
use crate::{analysis, usage};

/// In terms of the body's own generic parameters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Action {
    Does(Fact),
    Runs(Runs),
    /// It calls a pointer or a `dyn` closure that has this in its row.
    Supplies(Atom),
    /// A value of the first type becomes the second, a `dyn` type or a pointer.
    Hides(Ty, Ty),
}

#[salsa::tracked(returns(deref))]
pub fn actions(db: &dyn Db, def: DefId, closure: Option<ExprId>) -> Vec<(Site, Action)> {
    let Some(body) = teras_mir::mir(db, def).and_then(|bodies| bodies.get(closure)) else {
        return Vec::new();
    };
    let mut found = Vec::new();
    for block in body.blocks.values() {
        for statement in &block.statements {
            if let StatementKind::Assign(_, value) = &statement.kind {
                let own = match value {
                    Rvalue::Declassify(..) => Some(Action::Does(Fact::Releases(def, closure))),
                    Rvalue::Cast(CastKind::Unsize | CastKind::ToFnPointer, operand, shown) => {
                        hiding(operand.ty(body), *shown)
                    }
                    _ => shows_address(body, value).filter(|_| !def.is_in_library(db)),
                };
                let statics =
                    operands(value).into_iter().filter_map(|operand| used_static(db, operand));
                let exposed = match own {
                    Some(Action::Hides(hidden, shown)) if hidden.has_params() => {
                        exposed_by_object(db, hidden, shown)
                    }
                    _ => Vec::new(),
                };
                found.extend(
                    statics.chain(own).chain(exposed).map(|action| (statement.site, action)),
                );
            }
        }
        let mut add = |action| found.push((block.terminator.site, action));
        match &block.terminator.kind {
            TerminatorKind::Call { callee, args, .. } => {
                args.iter().filter_map(|operand| used_static(db, operand)).for_each(&mut add);
                if let Callee::Item { def, args, .. } = *callee {
                    add(Action::Runs(Runs::Call(def, args)));
                    if args.has_params() {
                        let bounds =
                            decl::predicates(db, def).iter().filter_map(
                                |predicate| match predicate {
                                    Predicate::Trait(bound, _)
                                        if bound.def.has_attr(db, "inspects") =>
                                    {
                                        Some(bound.self_ty())
                                    }
                                    _ => None,
                                },
                            );
                        bounds.flat_map(|ty| exposed(ty.substitute(&args))).for_each(&mut add);
                    }
                    let inspected =
                        args.iter().filter_map(|arg| arg.as_type()).filter(|ty| ty.has_params());
                    for ty in inspected.filter(|_| def.has_attr(db, "inspects")) {
                        add(Action::Does(Fact::Inspects(ty)));
                    }
                }
            }
            TerminatorKind::Drop { place, .. } => add(Action::Runs(Runs::Drop(place.ty(body)))),
            TerminatorKind::Goto(_)
            | TerminatorKind::Switch { .. }
            | TerminatorKind::Return
            | TerminatorKind::Unreachable => {}
        }
    }
    if body.locals.values().any(|local| holds_rows(db, local.ty))
        && let Some(rows) = analysis::rows(db, def)
    {
        let calls = rows.constraints.lifts.iter().filter(|lift| lift.closure == closure);
        for lift in calls.filter(|lift| lift.kind != LiftKind::Conversion) {
            found.extend(
                rows.solution
                    .label(lift.level)
                    .into_iter()
                    .map(|atom| (lift.site, Action::Supplies(atom))),
            );
        }
    }
    found
}

/// The actions of an item and of its closures.
pub fn all_actions(db: &dyn Db, def: DefId) -> impl Iterator<Item = (Site, Action)> {
    let closures = teras_mir::mir(db, def).into_iter().flat_map(|bodies| &bodies.closures);
    let bodies = [None].into_iter().chain(closures.map(|(expr, _)| Some(*expr)));
    bodies.flat_map(move |closure| actions(db, def, closure)).copied()
}

/// The code that users of a `dyn` value or a pointer can run.
pub fn hidden_code(db: &dyn Db, hidden: Ty, shown: Ty) -> Vec<Runs> {
    let TyKind::Dyn(object) = shown.kind() else { return vec![Runs::Callable(hidden)] };
    let traits =
        object.trait_ref(hidden).map_or(Vec::new(), |principal| traits::supertraits(db, principal));
    let methods = traits.into_iter().flat_map(|owner| {
        let is_callable = |item: &&DefId| {
            item.kind(db) == DefKind::Function && !traits::requires_sized_self(db, **item)
        };
        owner
            .def
            .children(db)
            .iter()
            .filter(is_callable)
            .map(move |method| Runs::Call(*method, owner.args))
    });
    methods.collect()
}

pub(super) fn holds_rows(db: &dyn Db, ty: Ty) -> bool {
    ty.any_type(&mut |ty| match ty.kind() {
        TyKind::FnPtr(_) => true,
        TyKind::Dyn(object) => object.principal.is_some_and(|(def, _)| is_fn_trait(db, def)),
        _ => false,
    })
}

fn operands(value: &Rvalue) -> Vec<&Operand> {
    match value {
        Rvalue::Use(operand)
        | Rvalue::Unary(_, operand)
        | Rvalue::Cast(_, operand, _)
        | Rvalue::Repeat(operand)
        | Rvalue::Raise(operand, _)
        | Rvalue::Declassify(operand, _) => vec![operand],
        Rvalue::Binary(_, left, right) => vec![left, right],
        Rvalue::Aggregate(_, operands) => operands.iter().collect(),
        Rvalue::Borrow(..)
        | Rvalue::RawBorrow(..)
        | Rvalue::VariantIndex(_)
        | Rvalue::Len(_)
        | Rvalue::Unknown => Vec::new(),
    }
}

/// A constant may hold a reference to a static.
fn used_static(db: &dyn Db, operand: &Operand) -> Option<Action> {
    match operand.kind {
        OperandKind::Constant(Constant::Static(_) | Constant::Item(..), ty) => {
            let mut shares = |ty: Ty| matches!(ty.kind(), TyKind::Adt(adt, _) if usage::contents(db, adt).shares);
            ty.any_type(&mut shares).then_some(Action::Does(Fact::Static(ty)))
        }
        _ => None,
    }
}

fn exposed_by_object(db: &dyn Db, hidden: Ty, shown: Ty) -> Vec<Action> {
    let TyKind::Dyn(object) = shown.kind() else { return Vec::new() };
    let traits =
        object.trait_ref(hidden).map_or(Vec::new(), |principal| traits::supertraits(db, principal));
    if traits.iter().any(|each| each.def.has_attr(db, "inspects")) {
        exposed(hidden)
    } else {
        Vec::new()
    }
}

/// Says that `Any` can convert each generic part of a type.
fn exposed(ty: Ty) -> Vec<Action> {
    let mut found = Vec::new();
    ty.any_type(&mut |part| {
        let is_generic = matches!(part.kind(), TyKind::Param(_) | TyKind::Projection(..));
        found.extend(is_generic.then_some(Action::Does(Fact::Exposes(part))));
        false
    });
    found
}

/// An address differs from run to run, so reading one is input.
fn shows_address(body: &Body, value: &Rvalue) -> Option<Action> {
    let Rvalue::Cast(CastKind::Scalar, operand, target) = value else { return None };
    let is_pointer = matches!(operand.ty(body).kind(), TyKind::RawPtr(..) | TyKind::FnPtr(_));
    (is_pointer && target.is_integer()).then_some(Action::Does(Fact::Io))
}

fn hiding(mut hidden: Ty, mut shown: Ty) -> Option<Action> {
    loop {
        (hidden, shown) = match (hidden.kind(), shown.kind()) {
            (_, TyKind::Dyn(_) | TyKind::FnPtr(_)) => return Some(Action::Hides(hidden, shown)),
            (
                TyKind::Ref(.., a) | TyKind::RawPtr(_, a),
                TyKind::Ref(.., b) | TyKind::RawPtr(_, b),
            ) => (a, b),
            (TyKind::Adt(_, a), TyKind::Adt(_, b)) => {
                let (a, b) = a.iter().zip(b.iter()).find(|(a, b)| a != b)?;
                (a.as_type()?, b.as_type()?)
            }
            _ => return None,
        };
    }
}
