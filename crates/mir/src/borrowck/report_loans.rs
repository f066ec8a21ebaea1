//! The errors of loans: the borrow, what it forbids, and what still needs it then.

use teras_hir::store::{Expr, ExprId, Mutability};
use teras_hir::{Code, Diagnostic, Site};

use super::liveness::{Holder, Liveness};
use super::loans::{Conflict, Touch};
use super::points::Point;
use super::report_lifetimes::{blame, demander};
use super::solver::{Cause, Why};
use super::term::{Lifetime, Origin};
use super::typing::{Loan, expr_of};
use crate::access::AccessKind;
use crate::body::*;
use crate::source_place::{Names, Root, SourcePlace};

/// Why a loan still lasts at some point.
enum Need {
    Later(Holder, Site),
    /// It must outlive a given lifetime.
    Beyond(Lifetime, Cause),
    Unknown,
}

pub(super) struct Reporter<'r, 'a> {
    pub names: &'r Names<'r>,
    pub liveness: &'r mut Liveness<'a>,
}

impl Reporter<'_, '_> {
    pub fn report(&mut self, Conflict { loan, touch }: &Conflict) -> Diagnostic {
        let need = self.need(loan, touch.map(|touch| touch.point));
        match touch {
            Some(touch) if !is_end_of_scope(touch) => self.forbidden(loan, touch, &need),
            _ => self.dangling(loan, touch.map(|touch| touch.statement), &need),
        }
    }

    fn need(&mut self, loan: &Loan, point: Option<Point>) -> Need {
        let (regions, holders) = (self.liveness.regions, self.liveness.holders);
        let search = regions.shorter_than(loan.lifetime);
        let given = search.found.iter().copied().find(|&it| regions.solver.terms.is_given(it));
        let mut unnamed = None;
        if let Some(point) = point {
            for holder in search.found.iter().flat_map(|&lifetime| holders.of(lifetime)) {
                if self.liveness.held(holder).contains(point)
                    && let Some(site) = self.liveness.next_need(holder, point)
                {
                    if self.holder_name(holder).is_some() && given.is_none() {
                        return Need::Later(holder, site);
                    }
                    unnamed.get_or_insert(Need::Later(holder, site));
                }
            }
        }
        let beyond = given.and_then(|end| Some((end, blame(&regions.causes(&search, end))?)));
        beyond.map(|(end, cause)| Need::Beyond(end, cause)).or(unnamed).unwrap_or(Need::Unknown)
    }

    fn holder_name(&self, holder: Holder) -> Option<String> {
        let (Holder::Used(local) | Holder::Dropped(local)) = holder else { return None };
        self.names.spell(&self.names.source_place(local, &[])).map(|(name, _)| format!("`{name}`"))
    }

    fn lent(&self, loan: &Loan) -> SourcePlace {
        self.names.source_place(loan.place.local, &loan.place.projections)
    }

    /// A place by its name, without the `*`s that the user need not write to borrow it.
    fn name(&self, place: &SourcePlace) -> String {
        self.names.quote(place).replace("`*", "`").replace("`*", "`")
    }

    /// The closure that makes the loan, to capture its place.
    fn capturing(&self, holder: Local) -> Option<ExprId> {
        self.names.draft.capture_borrows.get(&holder).copied()
    }

    /// The closure whose capture the access is.
    fn closure_behind(&self, touch: &Touch) -> Option<ExprId> {
        let is_closure =
            |&expr: &ExprId| matches!(self.names.store.exprs[expr], Expr::Closure { .. });
        let written = self.liveness.points.events.get(touch.point + 1).copied().flatten();
        let by_reference = written.and_then(|event| self.capturing(event.access.local));
        by_reference.or(expr_of(touch.statement).filter(is_closure))
    }

    fn forbidden(&self, loan: &Loan, touch: &Touch, need: &Need) -> Diagnostic {
        let touched = self.names.source_place(touch.access.local, touch.access.projections);
        let (name, exact) = (self.name(&touched), self.names.quote(&touched));
        let lent = self.name(&self.lent(loan));
        let is_shared = loan.kind == BorrowKind::Shared;
        let state = if is_shared { "borrowed" } else { "mutably borrowed" };
        let subject = if lent == name { "it" } else { &lent };
        let (action, label) = match touch.access.kind {
            AccessKind::Move => (format!("move {exact}"), "it is moved here"),
            AccessKind::Write | AccessKind::Drop => {
                (format!("assign to {exact}"), "it is assigned here")
            }
            AccessKind::Borrow(BorrowKind::Shared) | AccessKind::RawBorrow(Mutability::Shared) => {
                (format!("borrow {name}"), "it is borrowed here")
            }
            AccessKind::Borrow(_) | AccessKind::RawBorrow(_) => {
                (format!("borrow {name} mutably"), "it is borrowed mutably here")
            }
            _ => (format!("read {exact}"), "it is read here"),
        };
        let is_assignment = expr_of(touch.statement)
            .is_some_and(|expr| matches!(self.names.store.exprs[expr], Expr::Assign { .. }));
        let (action, label) = match touch.access.kind {
            AccessKind::Copy if is_assignment && self.is_target(touch) => {
                (format!("assign to {exact}"), "it is assigned here")
            }
            _ => (action, label),
        };
        let message = match touch.access.is_mutation() && !is_shared && lent == name {
            true if action.starts_with("borrow") => format!("cannot {action} twice at a time"),
            _ => format!("cannot {action} while {subject} is {state}"),
        };
        let closure = self.closure_behind(touch);
        let site = closure.map_or(touch.access.site, |closure| Site::expr(loan.site.def, closure));
        let mut error = Diagnostic::error(Code::BorrowConflict, site, message);
        if touch.access.site == loan.site {
            error = error.with_label(format!("{lent} is still {state} from the loop's last round"));
        } else {
            let origin = match self.capturing(loan.holder) {
                Some(_) => format!("{lent} is {state} by the closure that uses it here"),
                None => format!("{lent} is {state} here"),
            };
            error = error.with_label(label).with_related(loan.site, origin);
            if closure.is_some() {
                error = error
                    .with_label(format!("this closure captures {name}"))
                    .with_related(touch.access.site, "the closure uses it here");
            }
        }
        let is_iteration = matches!(need, Need::Later(Holder::Used(local) | Holder::Dropped(local), site)
            if self.is_loop_iterator(*local, *site));
        let is_element = [&touched, &self.lent(loan)].into_iter().all(|place| {
            place.projections.iter().any(|step| matches!(step.kind, ProjectionKind::Index(_)))
        });
        let help = match need {
            _ if is_iteration => {
                "loop over indices or over a clone, or make the changes after the loop"
            }
            Need::Later(Holder::Dropped(_), _) => {
                "end the borrow first, with `drop` or a block of its own"
            }
            Need::Beyond(_, Cause { why: Why::Return, .. }) => {
                "test first and borrow only on the path that returns, or return a clone"
            }
            Need::Beyond(..) => {
                "give that lifetime a name of its own, or keep a clone in place of the borrow"
            }
            _ if is_element => "use `swap` or `split_at_mut`, or finish with one element first",
            _ if is_shared => "finish using the borrow first, or keep a clone in its place",
            _ => "finish using the mutable borrow first",
        };
        match need {
            Need::Later(_, site) if is_iteration && *site == loan.site => error,
            _ => self.with_need(error, need),
        }
        .with_help(help)
    }

    /// Whether the access reads the target of a compound assignment.
    fn is_target(&self, touch: &Touch) -> bool {
        matches!(
            expr_of(touch.statement).map(|expr| &self.names.store.exprs[expr]),
            Some(Expr::Assign { target, .. }) if Some(*target) == expr_of(touch.access.site)
        )
    }

    fn is_loop_iterator(&self, local: Local, used_at: Site) -> bool {
        let is_in_for = expr_of(used_at).is_some_and(|expr| {
            self.names.store.desugared.get(expr) == Some(&teras_hir::store::Desugaring::For)
        });
        is_in_for && self.holder_name(Holder::Used(local)).is_none()
    }

    fn with_need(&self, error: Diagnostic, need: &Need) -> Diagnostic {
        let solver = &self.liveness.regions.solver;
        match *need {
            Need::Later(holder, site) => {
                let message = match (holder, self.holder_name(holder)) {
                    (Holder::Dropped(_), Some(name)) => {
                        format!("{name} is dropped here, and its destructor may use the borrow")
                    }
                    (Holder::Dropped(_), None) => {
                        "a temporary is dropped here, and its destructor may use the borrow".into()
                    }
                    (_, Some(name)) => format!("{name} still uses the borrow here"),
                    (Holder::Used(local), None) if self.is_loop_iterator(local, site) => {
                        "the loop uses the borrow for its next item".into()
                    }
                    (_, None) => "the borrow is still used here".into(),
                };
                error.with_related(site, message)
            }
            Need::Beyond(end, cause) => {
                let (who, long) = (demander(solver.db, cause.why), solver.describe(end));
                let message = match cause.why {
                    Why::Return if end != Lifetime::STATIC => {
                        "it is returned here, so it lasts to the end on every path".into()
                    }
                    _ => format!("{who} needs the borrow to outlive {long}"),
                };
                error.with_related(cause.site, message)
            }
            Need::Unknown => error,
        }
    }

    /// `end` is where the borrowed value's scope ends.
    fn dangling(&self, loan: &Loan, end: Option<Site>, need: &Need) -> Diagnostic {
        let lent = self.lent(loan);
        let is_temporary = self.names.spell(&lent).is_none();
        let owner = match is_temporary {
            true => "a temporary value".to_string(),
            false => self.names.quote(&lent.prefix(0)),
        };
        let error =
            |site, message: String| Diagnostic::error(Code::DanglingReference, site, message);
        let body = if self.names.draft.closure.is_some() { "closure" } else { "function" };
        if let (Some(closure), Need::Beyond(..)) = (self.capturing(loan.holder), need) {
            let site = Site::expr(loan.site.def, closure);
            let message = format!("this closure borrows {owner}, but may outlive it");
            let error = error(site, message)
                .with_label(format!("{owner} ends with this {body}"))
                .with_related(loan.site, format!("{owner} is borrowed here"));
            let help = format!("write `move` before the closure, so that it owns {owner}");
            return self.with_need(error, need).with_help(help);
        }
        if let Need::Beyond(_, Cause { why: Why::Return, site, .. }) = *need {
            let mut error = error(site, format!("cannot return a borrow of {owner}"))
                .with_label(format!("that is gone once the {body} has returned"))
                .with_help("return an owned value, such as the value itself or a clone");
            if site != loan.site {
                error = error.with_related(loan.site, "it is borrowed here");
            }
            return error;
        }
        let is_static = matches!(*need, Need::Beyond(end, _)
            if self.liveness.regions.solver.terms.origin(end) == Origin::Static);
        let (message, label, help) = match is_temporary {
            true => (
                "this temporary value is dropped while it is still borrowed".to_string(),
                "this makes a value that no variable owns".to_string(),
                "keep the value in a variable of its own, with `let`, and borrow that".to_string(),
            ),
            false => (
                format!("{owner} does not live as long as this borrow of it"),
                format!("{} is borrowed here", self.name(&lent)),
                match need {
                    Need::Later(holder @ Holder::Dropped(_), _)
                        if self.holder_name(*holder).is_none() =>
                    {
                        "the temporaries of a block's last expression outlive its variables; put \
                         the value in a variable first, or end the expression with `;`"
                            .to_string()
                    }
                    Need::Later(Holder::Dropped(_), _) => {
                        format!("variables are dropped last to first, so declare {owner} earlier")
                    }
                    Need::Later(..) if !matches!(lent.root, Root::Captured(..)) => {
                        format!("declare {owner} in an outer scope, or keep an owned value")
                    }
                    _ => "use an owned value, such as a clone, in place of the borrow".to_string(),
                },
            ),
        };
        let help = match is_static {
            true => "no local value lasts for `'static`; give away an owned value".to_string(),
            false => help,
        };
        let mut error = error(loan.site, message).with_label(label);
        if let Some(end) = end {
            let subject = if is_temporary { "the temporary" } else { &owner };
            error = error.with_related(end, format!("{subject} is dropped here"));
        }
        self.with_need(error, need).with_help(help)
    }
}

/// As against the drop of a value that is being replaced.
fn is_end_of_scope(touch: &Touch) -> bool {
    match touch.access.kind {
        AccessKind::StorageDead => true,
        AccessKind::Drop => matches!(touch.statement.node, teras_hir::Node::End(_)),
        _ => false,
    }
}
