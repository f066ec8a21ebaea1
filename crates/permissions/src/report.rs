//! Faults as errors, each with its chain of calls.

use teras_flow::calls::Hidden;
use teras_flow::desugaring;
use teras_hir::permissions::{Verb, forms};
use teras_hir::store::Desugaring;
use teras_hir::{Code, Db, DefId, DefKind, Diagnostic, FixHint, Related, Site};
use teras_mir::{Rvalue, StatementKind};
use teras_ty::TyKind;
use teras_ty::display::item_name;

use crate::attributes::{cleared, inferred, missing, shortest, written};
use crate::contract::Contract;
use crate::graph::Meeting;
use crate::logic::{self, Literal};
use crate::solve::{bodies, summaries, summary, summary_of_function};
use crate::summary::{Cause, Conflict, Fault, Problem};
use crate::trail::{self, Event, Link, Trail, steps};

#[salsa::tracked(returns(deref))]
pub fn diagnostics(db: &dyn Db, def: DefId) -> Vec<Diagnostic> {
    let mut found: Vec<Diagnostic> = Vec::new();
    let faults = bodies(db, def).into_iter().flat_map(|closure| &summary(db, def, closure).faults);
    let errors = faults.filter(|it| !is_reported_further_in(db, it)).map(|it| error(db, def, it));
    for error in errors.chain(understatement(db, def)) {
        if found.iter().all(|it| it.site != error.site) {
            found.push(error);
        }
    }
    if !found.is_empty() && is_broken(db, def) {
        found.clear();
    }
    found
}

/// A call that did not check may be the one that grants or revokes.
fn is_broken(db: &dyn Db, def: DefId) -> bool {
    let Some((source, mir)) = teras_hir::body(db, def).zip(teras_mir::mir(db, def)) else {
        return false;
    };
    let bodies = mir.closures.iter().map(|it| &it.1).chain([&mir.main]);
    let mut statements = bodies.flat_map(|it| it.blocks.values()).flat_map(|it| &it.statements);
    source.has_syntax_error
        || statements.any(|it| matches!(it.kind, StatementKind::Assign(_, Rvalue::Unknown)))
}

/// Whether a generic body on the way has the fault whatever its arguments are.
fn is_reported_further_in(db: &dyn Db, fault: &Fault) -> bool {
    fault.frames.iter().enumerate().any(|(further_in, &(def, closure))| {
        let mut faults = summary(db, def, closure).faults.iter();
        faults.any(|it| it.frames.len() <= further_in && it.is_like(fault))
    })
}

/// A fault's chain, cut at the link at which it is reported.
struct Chain {
    def: DefId,
    here: Option<Link>,
    behind: Vec<Link>,
    /// Whether it arises in code that the call here runs.
    is_inside: bool,
}

impl Chain {
    /// The code under a `handle`, or in a thread's closure, is reported where it is written.
    fn of(db: &dyn Db, def: DefId, fault: &Fault) -> Chain {
        let links: Vec<Link> = fault.trail.links().collect();
        let is_thread = matches!(fault.problem, Problem::Unmet { cause: Cause::Thread, .. });
        let gives_way = |(index, pair): (usize, &[Link])| {
            let starts_thread = is_thread && index + 1 == fault.depth;
            (starts_thread || pair[0].is_handle(db))
                && pair[1].site.def == def
                && !matches!(pair[1].event, Event::Declares(..) | Event::Agrees(..))
                && (pair[1].is_in_closure || !starts_thread)
        };
        let at = links.windows(2).enumerate().take_while(|it| gives_way(*it)).count();
        let behind = links.iter().skip(at + 1).copied().collect();
        Chain { def, here: links.get(at).copied(), behind, is_inside: at < fault.depth }
    }

    fn subject(&self, db: &dyn Db) -> String {
        self.here.map_or_else(|| format!("`{}`", item_name(db, self.def)), |link| link.callee(db))
    }

    fn error(&self, db: &dyn Db, code: Code, message: String) -> Diagnostic {
        let own = self.here.filter(|link| link.site.def == self.def);
        let site = own.map_or(Site::name(self.def), |link| link.shown_site(db));
        let mut related = steps(db, &self.behind);
        related.extend(self.here.filter(|_| own.is_none()).map(|link| link.step(db)));
        Diagnostic { related, ..Diagnostic::error(code, site, message) }
    }
}

fn error(db: &dyn Db, def: DefId, fault: &Fault) -> Diagnostic {
    let chain = Chain::of(db, def, fault);
    match &fault.problem {
        Problem::Unmet { clause, cause } => unmet(db, &chain, clause, cause),
        Problem::Conflict(it) => conflict(db, chain, it),
        Problem::Hides(hidden) => hides(db, &chain, *hidden),
        Problem::TooLarge => {
            let message = format!(
                "{} leads to more code than can be checked for permissions",
                chain.subject(db)
            );
            Diagnostic { related: Vec::new(), ..chain.error(db, Code::LimitExceeded, message) }
        }
    }
}

fn unmet(db: &dyn Db, chain: &Chain, clause: &[Literal], cause: &Cause) -> Diagnostic {
    let (subject, text) = (chain.subject(db), logic::display(db, clause));
    let (wanted, found) = match clause {
        [only] if only.is_held => (format!("`{text}`"), "it is not held"),
        [only] => (format!("`{}` to be absent", only.permission.name(db)), "it is held"),
        _ => (format!("`{text}`"), "that is false"),
    };
    let is_library = matches!(chain.here.map(|link| link.event), Some(Event::Runs(callee))
        if callee.frame().is_some_and(|frame| frame.0.is_in_library(db)));
    let needs = if is_library || chain.is_inside { "runs code that needs" } else { "needs" };
    let place = match cause {
        Cause::Thread => "on a new thread",
        _ if chain.is_inside => "there",
        _ => "here",
    };
    let agrees = chain.behind.last().is_some_and(|link| matches!(link.event, Event::Agrees(..)));
    let is_call = chain.here.is_some_and(|link| matches!(link.event, Event::Runs(_)));
    let code = if agrees && is_call { Code::PermissionConflict } else { Code::MissingPermission };
    let mut error =
        chain.error(db, code, format!("{subject} {needs} {wanted}, but {found} {place}"));
    let starts = "starts with only the implicit permissions";
    error.related.extend(match cause {
        Cause::Changed(why) => why.first().map(|link| change(db, link, clause)),
        Cause::Contradicts(why) => why.first().map(|link| {
            let message = format!("{} asks for the opposite", link.callee(db));
            Related { site: link.shown_site(db), message }
        }),
        Cause::Start(start) => {
            let message = format!("`{}` {starts}", item_name(db, *start));
            Some(Related { site: Site::name(*start), message })
        }
        Cause::Thread => None,
    });
    error.label = Some(match is_call {
        true => format!("and {subject} runs here"),
        false => "so this cannot be met".to_owned(),
    });
    let is_waived = matches!(cause, Cause::Changed(why)
        if why.links().last().is_some_and(|link| matches!(link.event, Event::Declares(Verb::Waive, _))));
    error.help = match (cause, clause) {
        (Cause::Thread, _) => Some(format!("a thread {starts}")),
        _ if code == Code::PermissionConflict => Some(
            "it changes the permission on only some paths, so it would be unknown afterwards"
                .to_owned(),
        ),
        _ if is_waived => {
            Some("nothing that runs under a waiver may need the permission".to_owned())
        }
        (_, [only]) if is_call => remedy(db, chain.def, *only),
        _ => None,
    };
    error
}

fn change(db: &dyn Db, link: Link, clause: &[Literal]) -> Related {
    let message = match (link.event, clause) {
        (Event::Runs(_), [only]) => {
            let verb = if only.is_held { "revokes" } else { "grants" };
            format!("{} {verb} `{}` here", link.callee(db), only.permission.name(db))
        }
        (Event::Runs(_), _) => format!("{} changes that here", link.callee(db)),
        _ => return link.step(db),
    };
    Related { site: link.shown_site(db), message }
}

/// Names a function that is declared to make the literal true.
fn remedy(db: &dyn Db, def: DefId, literal: Literal) -> Option<String> {
    let verb = if literal.is_held { Verb::Grant } else { Verb::Revoke };
    let defs = literal.permission.krate(db).defs(db).iter().copied();
    let function = defs.filter(|it| *it != def && it.kind(db) == DefKind::Function).find(|it| {
        let mut mentions = forms(db, *it).mentions.iter();
        mentions.any(|it| it.verb == Some(verb) && it.permission(db) == Some(literal.permission))
    })?;
    Some(format!(
        "`{}` {}s `{}`",
        item_name(db, function),
        verb.name(),
        literal.permission.name(db)
    ))
}

fn conflict(db: &dyn Db, mut chain: Chain, conflict: &Conflict) -> Diagnostic {
    let name = conflict.permission.name(db);
    let mut changes: Vec<Related> = Vec::new();
    for is_held in [true, false] {
        let literal = Literal::new(conflict.permission, !is_held);
        let link = conflict.value.made(is_held).and_then(Trail::first);
        changes.extend(link.map(|link| change(db, link, &[literal])));
    }
    chain
        .behind
        .retain(|link| !matches!(link.event, Event::Arises) || conflict.meeting != Meeting::Loop);
    let is_try = chain.here.is_some_and(|it| desugaring(db, it.site) == Some(Desugaring::Try));
    let subject = chain.subject(db);
    let (message, label, help) = match conflict.meeting {
        Meeting::Resumed => (
            format!("an arm must leave `{name}` as it was where the operation was performed"),
            "and the body goes on from here",
            "undo the change before `resume`, or declare it on the operation",
        ),
        Meeting::Handled => (
            format!("this `handle` can end with `{name}` held or absent"),
            "and an arm that does not resume, or what follows a `resume`, ends it differently",
            "revoke it in a destructor, which runs however the body ends",
        ),
        Meeting::Loop if chain.is_inside => (
            format!("{subject} repeats code that changes `{name}`"),
            "and that may run any number of times here",
            "leave the permission as it was found, each time",
        ),
        Meeting::Branches if chain.is_inside => (
            format!("{subject} may or may not run code that changes `{name}`"),
            "so it is unknown after this",
            "make the change on every path, or undo it in the same code",
        ),
        Meeting::Loop => (
            format!("a round of this loop does not leave `{name}` as it found it"),
            "and the next round starts from here",
            "undo the change in each round, or make it outside the loop",
        ),
        Meeting::Branches if is_try => (
            format!("whether `{name}` is held on return depends on this `?`"),
            "and this may return early",
            "revoke it in a destructor, which runs on every way out",
        ),
        Meeting::Branches => (
            format!("`{name}` is held on one path and absent on another"),
            "and the paths part here",
            "every path must grant and revoke the same permissions",
        ),
    };
    let mut error = chain.error(db, Code::PermissionConflict, message);
    error.related.splice(0..0, changes);
    error.with_label(label).with_help(help)
}

fn hides(db: &dyn Db, chain: &Chain, hidden: Hidden) -> Diagnostic {
    let summary = summaries(db, chain.def.krate(db)).of(hidden.code);
    let code = trail::name(db, hidden.code);
    let method = hidden.method.filter(|method| !method.is_in_library(db));
    let target = match hidden.shown {
        Some(shown) if matches!(shown.kind(), TyKind::Dyn(_)) => {
            format!("go behind `{}`", shown.display(db))
        }
        Some(_) => "become a pointer".to_owned(),
        None => "go into a `Handler` value".to_owned(),
    };
    let owner = method.unwrap_or(chain.def);
    let mut lacking = match method {
        Some(method) => missing(db, method, summary),
        None => shortest(db, &inferred(summary), &summary.known()),
    };
    lacking.extend(cleared(summary).into_iter().map(|permission| (Verb::Deny, permission)));
    let attributes = written(db, owner, &lacking);
    let message = match lacking.is_empty() {
        true => format!("{code} bears on permissions, so it cannot {target}"),
        false => format!("{code} has `{attributes}`, so it cannot {target}"),
    };
    let error = chain.error(db, Code::MissingPermission, message);
    let error = error.with_label("and its callers would not see that after this");
    match method.filter(|_| !lacking.is_empty()) {
        Some(function) => error
            .with_help(format!("write `{attributes}` on `{}`", item_name(db, function)))
            .with_fix(FixHint::Attributes { function, attributes }),
        None if hidden.shown.is_none() => error.with_help("write the arms in the `handle` itself"),
        None => error.with_help("pass it as a generic argument, which is checked at each call"),
    }
}

/// The error of `#[enforce]`.
fn understatement(db: &dyn Db, function: DefId) -> Option<Diagnostic> {
    let site = forms(db, function).enforce?;
    let (summary, contract) = (summary_of_function(db, function), Contract::of(db, function));
    let mut unlisted = inferred(summary);
    unlisted.retain(|it| it.verb != Verb::Deny && !it.is_declared(&contract));
    let first = unlisted.first()?;
    let said =
        unlisted.iter().map(|it| format!("{}s `{}`", it.verb.name(), it.permission.name(db)));
    let said = said.collect::<Vec<_>>().join(" and ");
    let message = format!("`{}` {said}, which its attributes do not say", item_name(db, function));
    let attributes = written(db, function, &missing(db, function, summary));
    let error = Diagnostic::error(Code::MissingPermission, site, message)
        .with_label("and this asks for all of it to be listed")
        .with_help(format!("write `{attributes}`"))
        .with_fix(FixHint::Attributes { function, attributes });
    Some(Diagnostic { related: first.trail.steps(db), ..error })
}
