//! The borrow checker: no reference outlives what it points to, and none is used after a
//! conflicting access.
//!
//! 1. `typing` gives each local's type fresh lifetimes, and finds which must outlive which. It
//!    proves each bound again, with lifetimes (`goals`, `select`), so that they pass through traits.
//! 2. `regions` solves those constraints, and checks them against what the signature promises.
//! 3. `loans` follows each borrow for as long as a value that may hold it is live (`liveness`), and
//!    looks for an access that it forbids.
//!
//! As in Rust, a constraint holds everywhere in the body, while liveness follows the control flow.

mod annotations;
mod capabilities;
mod closure;
mod declaration;
mod dropping;
mod goals;
mod implied;
mod instantiate;
mod liveness;
mod loans;
mod outlives;
mod overlap;
mod particular;
mod points;
mod protocols;
mod regions;
mod relate;
mod report_lifetimes;
mod report_loans;
mod resources;
mod select;
mod solver;
mod term;
mod typing;

use rustc_hash::{FxHashMap, FxHashSet};
use teras_hir::store::{Expr, ExprId};
use teras_hir::{Code, Db, DefId, DefKind, Diagnostic, Site, Store};
use teras_ty::{Flags, Fold, Ty, decl};

use self::closure::Requirement;
pub(crate) use self::declaration::check_declaration;
use self::liveness::{Holders, Liveness};
use self::points::Points;
use self::regions::{Regions, Violation};
use self::report_loans::Reporter;
use self::solver::{Solver, Why};
use self::term::{Origin, Term};
use self::typing::Typing;
use crate::draft::Draft;
use crate::source_place::Names;
use crate::types::Types;

/// Checks an item's body, which is the first of `drafts`, and the closures in it.
pub(crate) fn check(types: &Types, store: &Store, drafts: &[Draft]) -> Vec<Diagnostic> {
    let (db, def) = (types.db, types.owner);
    let written = signature_types(db, def);
    let mut locals = drafts.iter().flat_map(|draft| draft.body.locals.values());
    if locals.any(|local| local.ty.has_error())
        || decl::predicates(db, def).iter().any(|predicate| predicate.has_error())
    {
        return Vec::new();
    }
    let mut solver = Solver::new(types, Origin::Named);
    let identity = solver.identity.clone();
    solver.assume_bounds(def, &identity);
    solver.assume_impl_header(def);
    let cause = Why::Plain.at(Site::name(def));
    let signature: Vec<Term> =
        written.iter().map(|&ty| solver.instantiate(ty, &identity, cause)).collect();
    signature.iter().for_each(|&term| solver.assume_well_formed(term));
    if let Some(&result) = written.last().filter(|ty| ty.flags().intersects(Flags::OPAQUE)) {
        let site = drafts.first().map_or(Site::name(def), |main| returned_value(store, main));
        require_promises(&mut solver, result, site);
    }

    let closures = drafts.iter().filter_map(|draft| Some((draft.closure.as_ref()?.expr, draft)));
    let closures: FxHashMap<ExprId, &Draft> = closures.collect();
    let item = Item { types, store, closures };
    let mut diagnostics = Vec::from_iter(dropping::endless_destructor(types, drafts));
    if let Some(main) = drafts.first() {
        item.check_body(main, solver, &signature, &mut diagnostics);
    }
    diagnostics
}

/// The types of the parameters and then of the result, or that of a constant.
fn signature_types(db: &dyn Db, def: DefId) -> Vec<Ty> {
    if def.kind(db) != DefKind::Function {
        return vec![decl::type_of(db, def)];
    }
    let sig = decl::fn_sig(db, def);
    sig.params.iter().copied().chain([sig.result]).collect()
}

/// The expression that a body ends with.
fn returned_value(store: &Store, draft: &Draft) -> Site {
    let mut site = draft.body.locals[draft.body.result].site;
    while let Some(expr) = typing::expr_of(site)
        && let Expr::Block { tail: Some(tail), .. } = store.exprs[expr]
    {
        site = Site::expr(site.def, tail);
    }
    site
}

/// Requires of the type behind each `impl Trait` in the result what its bounds promise.
fn require_promises(solver: &mut Solver, result: Ty, site: Site) {
    let (identity, cause) = (solver.identity.clone(), Why::Promise.at(site));
    solver.instantiate(result, &identity, cause);
    let mut next = 0;
    while let Some(hidden) = solver.hidden.get(next) {
        next += 1;
        for &bound in decl::opaque_bounds(solver.db, hidden.id) {
            solver.require(bound, &identity, cause);
        }
    }
}

struct Item<'a> {
    types: &'a Types<'a>,
    store: &'a Store,
    closures: FxHashMap<ExprId, &'a Draft>,
}

impl Item<'_> {
    /// For a closure, returns what it needs of the body around it.
    fn check_body(
        &self,
        draft: &Draft,
        solver: Solver,
        signature: &[Term],
        diagnostics: &mut Vec<Diagnostic>,
    ) -> Vec<Requirement> {
        let names = Names::new(self.types, self.store, draft);
        let order = draft.body.reverse_postorder();
        let mut typing = Typing::new(solver, &names, signature);
        if typing.solver.overflow.is_none() {
            typing.apply_annotations();
            typing.visit_blocks(&order);
            self.check_closures(&mut typing, diagnostics);
        }

        let points = (!typing.loans.is_empty()).then(|| Points::new(&draft.body, &order));
        let holders = points.as_ref().map(|points| Holders::new(&mut typing, points));
        let Typing { solver, loans, .. } = typing;
        let (regions, violations) = Regions::solve(solver, returned_value(self.store, draft));
        if let Some(site) = regions.solver.overflow {
            let message = "the types here are too large for their lifetimes to be checked";
            let help = "break them up with `Box<dyn Trait>`, or with functions of their own";
            diagnostics.push(Diagnostic::error(Code::LimitExceeded, site, message).with_help(help));
            return Vec::new();
        }
        let first_own = diagnostics.len();
        let requirements = sort_out(&regions.solver, draft, violations, diagnostics);

        if let Some((points, holders)) = points.as_ref().zip(holders.as_ref()) {
            let mut liveness = Liveness::new(&draft.body, points, &regions, holders);
            let conflicts = loans::conflicts(&names, &loans, &mut liveness);
            // A demand that is already refused makes loans last too long as well.
            let is_refused = diagnostics.len() > first_own;
            let mut reporter = Reporter { names: &names, liveness: &mut liveness };
            let on_panic =
                dropping::dangling_on_panic(&names, &loans, &conflicts, reporter.liveness);
            diagnostics.extend(on_panic.into_iter().filter(|_| !is_refused));
            for conflict in conflicts {
                let is_endless = !regions.given_below(conflict.loan.lifetime).is_empty();
                if !(is_refused && is_endless) {
                    diagnostics.push(reporter.report(&conflict));
                }
            }
        }
        requirements
    }

    fn check_closures(&self, typing: &mut Typing, diagnostics: &mut Vec<Diagnostic>) {
        let closures = std::mem::take(&mut typing.closures);
        typing.solver.reify_functions();
        closures.iter().for_each(|&(expr, term)| typing.decide_signature(expr, term));
        typing.solver.settle();
        for (expr, term) in closures {
            let Some(draft) = self.closures.get(&expr) else { continue };
            let (inner, signature) = typing.solver.enter_closure(term, &draft.body);
            for requirement in self.check_body(draft, inner, &signature, diagnostics) {
                typing.solver.add_requirement(requirement);
            }
        }
    }
}

/// Reports the violations, but for those of a closure that the body around it may be able to meet.
fn sort_out(
    solver: &Solver,
    draft: &Draft,
    violations: Vec<Violation>,
    diagnostics: &mut Vec<Diagnostic>,
) -> Vec<Requirement> {
    let mut requirements = Vec::new();
    let mut refused = FxHashSet::default();
    for violation in violations {
        match violation {
            Violation::Outlives { longer, shorter, causes }
                if let Some(longer) = solver.as_outer(longer) =>
            {
                let shorter = solver.outer_bound(shorter);
                requirements.push(Requirement::Lifetime { longer, shorter, causes });
            }
            Violation::Type { shape, shorter, causes } if draft.closure.is_some() => {
                let shorter = solver.outer_bound(shorter);
                requirements.push(Requirement::Type { shape, shorter, cause: causes[0] });
            }
            // Where two lifetimes must be equal, one direction says it all.
            Violation::Outlives { longer, shorter, .. }
                if !refused.insert((longer.min(shorter), longer.max(shorter))) => {}
            _ => diagnostics.push(solver.report(&violation)),
        }
    }
    requirements
}
