//! The statements of a body that bear on its effects.

use teras_hir::effects::ArmCall;
use teras_hir::signature::ParamKind;
use teras_hir::store::ExprId;
use teras_hir::{Db, DefId, DefKind, Site};
use teras_mir::{
    Body, Callee, CastKind, Constant, Operand, OperandKind, Rvalue, StatementKind, TerminatorKind,
};
use teras_ty::{Arg, Fold, Predicate, TraitRef, Ty, TyKind, decl, traits};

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
    /// A value of the first type becomes the second, a `dyn` type, a pointer or an `impl Trait`.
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
                    Rvalue::Cast(
                        CastKind::Unsize | CastKind::ToFnPointer | CastKind::Opaque,
                        operand,
                        shown,
                    ) => hiding(operand.ty(body), *shown),
                    _ => shows_address(body, value).filter(|_| !def.is_in_library(db)),
                };
                let statics = value.operands().filter_map(|operand| used_static(db, operand));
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
                if let Callee::Pointer(pointer) = callee {
                    shared_parts(db, pointer.ty(body))
                        .into_iter()
                        .for_each(|part| add(Action::Does(Fact::Static(part))));
                }
                let caller = def;
                if let Callee::Item { def, args, written } = *callee {
                    super::called(db, def, args, written)
                        .map(Action::Runs)
                        .into_iter()
                        .for_each(&mut add);
                    if matches!(def.as_arm_call(db), Some((_, ArmCall::Resume))) {
                        // The body may be abandoned for an outer handler, and this arm with it.
                        super::abandoning::held_at(db, (block.terminator.site, closure))
                            .for_each(|ty| add(Action::Runs(Runs::Drop(ty))));
                    }
                    if args.has_params() {
                        super::handlers::carried_by_call(db, caller, def, args)
                            .into_iter()
                            .for_each(&mut add);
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
    if may_call_values(db, body)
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

/// The code that users of a `dyn` value, a pointer or an `impl Trait` can run.
pub fn hidden_code(db: &dyn Db, hidden: Ty, shown: Ty) -> Vec<Runs> {
    let bounds: Vec<TraitRef> = match shown.kind() {
        TyKind::Dyn(object) => object.trait_ref(hidden).into_iter().collect(),
        TyKind::Opaque(opaque, args) => {
            let bounds =
                decl::opaque_bounds(db, opaque).iter().filter_map(|predicate| match predicate {
                    Predicate::Trait(bound, _) => Some(bound.substitute(&args).erase()),
                    _ => None,
                });
            bounds
                .map(|bound| bound.map_types(&mut |ty| if ty == shown { hidden } else { ty }))
                .collect()
        }
        _ => return vec![Runs::Callable(hidden)],
    };
    let is_callable = |item: &&DefId| {
        let generics = decl::generics(db, **item);
        item.kind(db) == DefKind::Function
            && generics.params[generics.parent_count..]
                .iter()
                .all(|param| param.kind != ParamKind::Type)
            && !(matches!(shown.kind(), TyKind::Dyn(_)) && traits::requires_sized_self(db, **item))
    };
    let traits = bounds.into_iter().flat_map(|bound| traits::supertraits(db, bound));
    let methods = traits.flat_map(|owner| {
        owner
            .def
            .children(db)
            .iter()
            .filter(is_callable)
            .map(move |method| Runs::Call(*method, owner.args))
    });
    methods.collect()
}

/// Whether the body may call a pointer or a `dyn` closure, or pass one to code that does.
fn may_call_values(db: &dyn Db, body: &Body) -> bool {
    body.blocks.values().any(|block| match &block.terminator.kind {
        TerminatorKind::Call { callee: Callee::Pointer(_), .. } => true,
        TerminatorKind::Call { callee: Callee::Item { args: generic, .. }, args, .. } => {
            let generic = generic.iter().filter_map(|arg| arg.as_type());
            generic.chain(args.iter().map(|arg| arg.ty(body))).any(|ty| holds_rows(db, ty))
        }
        TerminatorKind::Drop { place, .. } => holds_rows(db, place.ty(body)),
        _ => false,
    })
}

pub fn holds_rows(db: &dyn Db, ty: Ty) -> bool {
    ty.any_type(&mut |ty| match ty.kind() {
        TyKind::FnPtr(_) => true,
        TyKind::Dyn(object) => object
            .principal
            .is_some_and(|(def, _)| is_fn_trait(db, def) || has_row_parameter(db, def)),
        TyKind::Adt(adt, args) => args.contains(&Arg::Erased) && has_row_parameter(db, adt),
        _ => false,
    })
}

pub fn has_row_parameter(db: &dyn Db, def: DefId) -> bool {
    decl::generics(db, def).params.iter().any(|param| param.kind == ParamKind::Effect)
}

/// The types within a type that hold shared state.
pub(super) fn shared_parts(db: &dyn Db, ty: Ty) -> Vec<Ty> {
    let mut found = Vec::new();
    ty.any_type(&mut |part| {
        found.extend(
            matches!(part.kind(), TyKind::Adt(adt, _) if usage::contents(db, adt).shares)
                .then_some(part),
        );
        false
    });
    found
}

/// A constant may hold a reference to a static.
fn used_static(db: &dyn Db, operand: &Operand) -> Option<Action> {
    match operand.kind {
        OperandKind::Constant(Constant::Static(_) | Constant::Item(..), ty) => {
            (!shared_parts(db, ty).is_empty()).then_some(Action::Does(Fact::Static(ty)))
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

pub(super) fn hiding(mut hidden: Ty, mut shown: Ty) -> Option<Action> {
    loop {
        (hidden, shown) = match (hidden.kind(), shown.kind()) {
            (_, TyKind::Dyn(_) | TyKind::FnPtr(_) | TyKind::Opaque(..)) => {
                return Some(Action::Hides(hidden, shown));
            }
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
