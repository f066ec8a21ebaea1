//! What Rust refuses about destructors, though they would do no harm here.

use rustc_hash::{FxHashMap, FxHashSet};
use teras_hir::{Code, Crate, Db, DefId, DefKind, Diagnostic, LangItem};
use teras_ty::{Fold, Ty, TyKind, decl};

use super::liveness::{Holder, Liveness};
use super::loans::Conflict;
use super::overlap::Overlap;
use super::points::{Point, Points};
use super::typing::Loan;
use crate::access::{AccessKind, Location};
use crate::body::*;
use crate::draft::Draft;
use crate::source_place::Names;
use crate::types::Types;

/// A type that holds itself with arguments this deep does so without end.
const MAX_DEPTH: u32 = 24;
const MAX_PARTS: usize = 2_000;

/// Whether a value may own one of a type that passes the test. Only ADTs that pass `enters` are
/// looked into; of the library's, the arguments count.
fn owns(db: &dyn Db, whole: Ty, enters: impl Fn(Ty) -> bool, test: impl Fn(Ty) -> bool) -> bool {
    let (mut seen, mut pending) = (FxHashSet::default(), vec![whole]);
    while let Some(ty) = pending.pop().filter(|_| seen.len() < MAX_PARTS) {
        match ty.kind() {
            _ if !seen.insert(ty) => {}
            _ if test(ty) => return true,
            _ if ty.depth() > 2 * MAX_DEPTH => {}
            TyKind::Tuple(items) => pending.extend(items.iter()),
            TyKind::Array(element, _) | TyKind::Slice(element) => pending.push(element),
            TyKind::Adt(adt, args) if adt.is_in_library(db) => {
                let is_kept = matches!(
                    adt.as_lang_item(db),
                    Some(LangItem::ManuallyDrop | LangItem::NonNull)
                );
                if !is_kept && !args.iter().any(|arg| matches!(arg, teras_ty::Arg::Region(_))) {
                    pending.extend(args.iter().filter_map(|arg| arg.as_type()));
                }
            }
            TyKind::Adt(adt, args) if enters(ty) => {
                let fields = decl::variants(db, adt).iter().flat_map(|variant| &variant.fields);
                pending.extend(fields.map(|field| field.1.erase().substitute(&args)));
            }
            _ => {}
        }
    }
    false
}

/// The types that own themselves with ever larger arguments.
#[salsa::tracked(returns(deref))]
fn endless_types(db: &dyn Db, krate: Crate) -> Vec<DefId> {
    let is_endless = |&adt: &DefId| {
        let grows =
            |ty: Ty| ty.depth() > MAX_DEPTH && matches!(ty.kind(), TyKind::Adt(it, _) if it == adt);
        matches!(adt.kind(db), DefKind::Struct | DefKind::Enum)
            && owns(db, decl::type_of(db, adt).erase(), |ty| ty.has_params(), grows)
    };
    krate.defs(db).iter().copied().filter(is_endless).collect()
}

pub(super) fn endless_destructor(types: &Types, drafts: &[Draft]) -> Option<Diagnostic> {
    let db = types.db;
    if types.owner.is_in_library(db) {
        return None;
    }
    let endless = endless_types(db, types.owner.krate(db));
    if endless.is_empty() {
        return None;
    }
    let is_endless = |ty: Ty| matches!(ty.kind(), TyKind::Adt(adt, _) if endless.contains(&adt));
    let mut locals = drafts.iter().flat_map(|draft| draft.body.locals.values());
    let local = locals.find(|local| owns(db, local.ty, |_| true, is_endless))?;
    let message = format!("dropping `{}` involves ever larger types", local.ty.display(db));
    let help = "a type that holds itself must do so with the same generic arguments";
    Some(Diagnostic::error(Code::IllFormedType, local.site, message).with_help(help))
}

/// In Rust any call may unwind, and then drops the variables from the last to the first. So one
/// with a destructor may not borrow from a later one that has a destructor, even if it is moved away
/// before either ends.
pub(super) fn dangling_on_panic(
    names: &Names,
    loans: &[Loan],
    reported: &[Conflict],
    liveness: &mut Liveness,
) -> Vec<Diagnostic> {
    let (body, points) = (&names.draft.body, liveness.points);
    let is_variable = |local: Local| matches!(body.locals[local].kind, LocalKind::Variable(_));
    let holders: Vec<_> = liveness.holders.dropped().filter(|it| is_variable(it.1)).collect();
    if holders.is_empty() || !reported.is_empty() {
        return Vec::new();
    }
    let overlap = Overlap::new(names);
    let is_at_risk = |loan: &&Loan| {
        let owner = loan.place.local;
        is_variable(owner)
            && names.types.needs_drop(body.locals[owner].ty)
            && overlap.is_owned(loan)
    };
    let mut at_risk: FxHashMap<_, _> =
        loans.iter().filter(is_at_risk).map(|loan| (loan.lifetime, loan)).collect();
    let declared = |local: Local| match body.params.iter().position(|&param| param == local) {
        Some(position) => (0, position),
        None => (1, points.events_of(local).next().map_or(0, |first| first.0)),
    };
    let (mut errors, mut calls) = (Vec::new(), None);
    for (lifetime, holder) in holders {
        if at_risk.is_empty() {
            break;
        }
        for longer in liveness.regions.longer_than(lifetime).found {
            if let Some(&loan) = at_risk.get(&longer)
                && declared(holder) < declared(loan.place.local)
                && may_unwind(
                    loan,
                    holder,
                    calls.get_or_insert_with(|| calls_of(body, points)),
                    liveness,
                )
            {
                at_risk.remove(&longer);
                errors.push(report(names, loan, holder));
            }
        }
    }
    errors
}

/// Where each call starts, in order, and its arguments.
fn calls_of<'b>(body: &'b Body, points: &Points) -> Vec<(Point, &'b [Operand])> {
    let calls = body.reverse_postorder().into_iter().filter_map(|block| {
        let Block { statements, terminator } = &body.blocks[block];
        let TerminatorKind::Call { args, .. } = &terminator.kind else { return None };
        Some((points.start_of(Location { block, index: statements.len() }), &args[..]))
    });
    let mut calls: Vec<_> = calls.collect();
    calls.sort_by_key(|call| call.0);
    calls
}

/// Whether, while the loan lasts, a call is made with `holder` in place, or its value is replaced.
fn may_unwind(
    loan: &Loan,
    holder: Local,
    calls: &[(Point, &[Operand])],
    liveness: &mut Liveness,
) -> bool {
    let points = liveness.points;
    let Some(extent) = liveness.extent(loan.lifetime) else { return false };
    let held = liveness.held(Holder::Dropped(holder));
    let is_moved = |arg: &Operand| arg.place().is_some_and(|place| place.local == holder);
    let mut is_found = false;
    points.walk(&[points.start_of(loan.location) + 1], |rest| {
        let lasting = rest.start..extent.first_gap(rest.start).min(rest.end);
        let later = &calls[calls.partition_point(|call| call.0 < lasting.start)..];
        let mut within = later.iter().take_while(|call| call.0 < lasting.end);
        is_found |= within.any(|(point, args)| held.contains(*point) && !args.iter().any(is_moved));
        is_found |= points.events_of(holder).any(|(point, event)| {
            lasting.contains(&point)
                && event.access.kind == AccessKind::Write
                && event.access.projections.is_empty()
        });
        !is_found && lasting.end == rest.end
    });
    is_found
}

fn report(names: &Names, loan: &Loan, holder: Local) -> Diagnostic {
    let [owner, user] =
        [loan.place.local, holder].map(|it| names.quote(&names.source_place(it, &[])));
    let message = format!("{owner} would be dropped before {user}, whose destructor may use it");
    Diagnostic::error(Code::DanglingReference, loan.site, message)
        .with_label(format!("{owner} is borrowed here"))
        .with_related(
            names.draft.body.locals[holder].site,
            "this is declared first, so it ends last",
        )
        .with_help(format!("declare {owner} before {user}"))
}
