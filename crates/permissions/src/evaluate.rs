//! The summary of one instance, from those of its callees.

use teras_flow::calls::{Fence, Hidden, Instance};
use teras_hir::{Db, Site};

use crate::contract::{Contract, is_implicit};
use crate::graph::{Graph, Node, Step};
use crate::logic::{Clause, Literal};
use crate::paths::{Difference, Paths};
use crate::state::{Outcome, State, Value};
use crate::summary::{Cause, Fault, Perform, Problem, Requirement, Summaries, Summary};
use crate::trail::{Event, Link, Trail};

/// How many different contexts the operations under one call may be performed in.
const MAX_PERFORMS: usize = 512;

/// `earlier` holds the requirements that the last round of a recursion found.
pub fn evaluate(
    db: &dyn Db,
    graph: &Graph,
    contract: &Contract,
    summaries: &Summaries,
    earlier: Vec<Requirement>,
) -> Summary {
    let paths = Paths::new(db, graph, summaries, contract.waived.clone());
    let summary = Summary { requirements: earlier, ..Summary::default() };
    let mut own = Evaluation { db, contract, summaries, summary };
    for requirement in &contract.requirements {
        let origin = requirement.trail.first().map(|link| link.site);
        own.demand(requirement, &State::UNCHANGED, origin);
    }
    paths.reached().for_each(|(node, state)| own.step(node, state));
    paths.differences.iter().for_each(|difference| own.reconcile(&paths, difference));
    let (mut exit, known) = (paths.exit().map(|state| own.leave(state)), own.summary.known());
    exit.iter_mut().for_each(|state| state.forget_void_changes(|it| known.value(it)));
    own.summary.exit = exit;
    own.summary
}

struct Evaluation<'a> {
    db: &'a dyn Db,
    contract: &'a Contract,
    summaries: &'a Summaries,
    summary: Summary,
}

impl Evaluation<'_> {
    fn step(&mut self, node: &Node, state: &State) {
        match node.step {
            Step::Run(callee) => self.call(node, state, callee, Fence::None),
            Step::Handled(body, fence) => self.call(node, state, body, fence),
            Step::Spawn(code) => self.spawn(node, code),
            Step::Hide(hidden) => self.hide(node, hidden),
            Step::Perform(operation) => {
                self.perform(
                    node,
                    Perform { operation, state: state.clone(), ..Perform::default() },
                );
            }
            Step::TooLarge => self.fail(Problem::TooLarge, None, Trail::default()),
            _ => {}
        }
    }

    fn call(&mut self, node: &Node, state: &State, callee: Instance, fence: Fence) {
        let (db, summaries) = (self.db, self.summaries);
        let summary = summaries.of(callee);
        if summary.is_inert() {
            return;
        }
        let link = node.link(db, Event::Runs(callee));
        for Requirement { clause, trail } in &summary.requirements {
            let own = Requirement { clause: clause.clone(), trail: trail.after(link) };
            self.demand(&own, state, node.site);
        }
        self.inherit(node, callee);
        let escapes = |it: &&Perform| it.operation.is_none_or(|own| !fence.handles(db, own));
        for inner in summary.performs.iter().filter(escapes) {
            let restored = inner
                .restored
                .iter()
                .map(|(permission, value)| (*permission, state.get(*permission).then(value, link)));
            let perform = Perform {
                site: inner.site.or(link.map(|link| link.site)),
                state: state.then(&inner.state, link),
                restored: restored.collect(),
                ..inner.clone()
            };
            self.perform(node, perform);
        }
    }

    /// Checks a requirement where the context is `state`. What that leaves open goes to callers.
    fn demand(&mut self, requirement: &Requirement, state: &State, origin: Option<Site>) {
        let (mut open, mut changed) = (Clause::new(), None);
        for &literal in &requirement.clause {
            let value = state.get(literal.permission);
            // If only some paths make it true, that is a conflict and is reported as one.
            if value.is_unknown || value.made(literal.is_held).is_some() {
                return;
            }
            open.extend(value.is_as_on_entry.then_some(literal));
            changed = changed.or(value.made(!literal.is_held));
        }
        if let Err(cause) = self.require(open, &requirement.trail) {
            let cause = changed.map_or(cause, |why| Cause::Changed(why.clone()));
            let problem = Problem::Unmet { clause: requirement.clause.clone(), cause };
            self.fail(problem, origin, requirement.trail.clone());
        }
    }

    /// Adds to what must be true on entry, unless it cannot be.
    fn require(&mut self, clause: Clause, trail: &Trail) -> Result<(), Cause> {
        if let Some(start) = self.contract.start.filter(|_| !self.holds_at_start(&clause)) {
            return Err(Cause::Start(start));
        }
        let known = self.summary.known();
        if !known.allows(&clause) {
            let opposes =
                |it: &&Requirement| it.clause.iter().any(|own| clause.contains(&own.negated()));
            let other = self.summary.requirements.iter().find(opposes);
            return Err(Cause::Contradicts(other.map(|it| it.trail.clone()).unwrap_or_default()));
        }
        if !known.implies(&clause) {
            self.summary.requirements.push(Requirement { clause, trail: trail.clone() });
        }
        Ok(())
    }

    fn holds_at_start(&self, clause: &[Literal]) -> bool {
        clause.iter().any(|it| it.is_held == is_implicit(self.db, it.permission))
    }

    /// Paths that differ may still agree for some contexts on entry. A branch that takes a
    /// permission and gives it back then asks for its absence, but one that only takes it is wrong.
    fn reconcile(&mut self, paths: &Paths, difference: &Difference) {
        let conflict = &difference.conflict;
        let (permission, value) = (conflict.permission, &conflict.value);
        let is_reported = |fault: &Fault| {
            fault.depth == 0 && fault.conflict().is_some_and(|it| it.permission == permission)
        };
        if value.outcome(self.summary.known().value(permission)) != Outcome::Unknown
            || self.summary.faults.iter().any(is_reported)
        {
            return;
        }
        let node = paths.culprit(difference);
        let is_held = value.granted.is_some();
        let change = value.made(is_held).and_then(Trail::first);
        let event = Event::Agrees(permission, is_held);
        let agrees = Trail::default().after(change.map(|link| Link { event, ..link }));
        let arises = Trail::default().after(node.link(self.db, Event::Arises));
        let may_agree = !is_held || value.revoked.is_none() && is_implicit(self.db, permission);
        if !may_agree || self.require(vec![Literal::new(permission, is_held)], &agrees).is_err() {
            self.fail(Problem::Conflict(conflict.clone()), node.site, arises);
        }
    }

    fn spawn(&mut self, node: &Node, code: Instance) {
        let summaries = self.summaries;
        for Requirement { clause, trail } in &summaries.of(code).requirements {
            if !self.holds_at_start(clause) {
                let problem = Problem::Unmet { clause: clause.clone(), cause: Cause::Thread };
                self.fail(problem, node.site, trail.clone());
            }
        }
        self.inherit(node, code);
    }

    fn hide(&mut self, node: &Node, hidden: Hidden) {
        let (db, summary) = (self.db, self.summaries.of(hidden.code));
        if summary.is_inert() {
            return;
        }
        let method = hidden.method.filter(|method| !method.is_in_library(db));
        let declared = method.map_or_else(Contract::default, |method| Contract::of(db, method));
        if let Some(why) = undeclared(summary, &declared) {
            self.fail(Problem::Hides(hidden), node.site, why.after(node.link(db, Event::Arises)));
        }
        self.inherit(node, hidden.code);
    }

    fn perform(&mut self, node: &Node, mut perform: Perform) {
        for &cleanup in &node.cleanups {
            if !self.summaries.of(cleanup).is_neutral() && !perform.cleanups.contains(&cleanup) {
                perform.cleanups.push(cleanup);
            }
        }
        for &(permission, _) in self.contract.waived.changes() {
            perform.restored.retain(|it| it.0 != permission);
            perform.restored.push((permission, Value::unchanged()));
        }
        if self.summary.performs.len() == MAX_PERFORMS {
            let trail = Trail::default().after(node.link(self.db, Event::Arises));
            self.fail(Problem::TooLarge, None, trail);
        } else if !self.summary.performs.iter().any(|it| it.is_like(&perform)) {
            self.summary.performs.push(perform);
        }
    }

    /// The faults of library code and of generic code are those of whoever chose its arguments.
    fn inherit(&mut self, node: &Node, callee: Instance) {
        let (db, summaries) = (self.db, self.summaries);
        let frame = callee.frame().filter(|frame| !frame.0.is_in_library(db));
        if frame.is_some_and(|frame| frame.2.iter().all(|arg| arg.as_type().is_none())) {
            return;
        }
        let link = node.link(db, Event::Runs(callee));
        for fault in &summaries.of(callee).faults {
            let mut fault = Fault { trail: fault.trail.after(link), ..fault.clone() };
            fault.depth += usize::from(link.is_some());
            fault.frames.extend(frame.map(|frame| (frame.0, frame.1)));
            self.add(fault);
        }
    }

    fn fail(&mut self, problem: Problem, origin: Option<Site>, trail: Trail) {
        self.add(Fault { problem, origin, trail, depth: 0, frames: Vec::new() });
    }

    fn add(&mut self, fault: Fault) {
        let site = |fault: &Fault| fault.trail.first().map(|link| link.site);
        let faults = &mut self.summary.faults;
        match faults.iter_mut().find(|it| site(it) == site(&fault) && it.is_like(&fault)) {
            Some(known) if fault.frames.len() < known.frames.len() => *known = fault,
            Some(_) => {}
            None => faults.push(fault),
        }
    }

    /// A waiver ends with its function, and then the declared changes take effect.
    fn leave(&self, state: &State) -> State {
        let mut exit = state.clone();
        for &(permission, _) in self.contract.waived.changes() {
            if state.get(permission).revoked.is_some() {
                let value = state.get(permission).clone();
                exit.set(permission, Value { is_as_on_entry: true, revoked: None, ..value });
            }
        }
        exit.then(&self.contract.changes, None)
    }
}

/// Why callers who know only `declared` would be wrong about this code.
fn undeclared(summary: &Summary, declared: &Contract) -> Option<Trail> {
    let known = declared.known();
    if let Some(more) = summary.requirements.iter().find(|it| !known.implies(&it.clause)) {
        return Some(more.trail.clone());
    }
    let why = |value: &Value| value.made(true).or(value.made(false)).cloned().unwrap_or_default();
    if let Some(exit) = &summary.exit {
        for permission in exit.listed_with(&declared.changes) {
            let outcome = |state: &State| state.get(permission).outcome(known.value(permission));
            if ![Outcome::Unknown, outcome(&declared.changes)].contains(&outcome(exit)) {
                return Some(why(exit.get(permission)));
            }
        }
    }
    // Handlers take it that such code performs with the context that it was called in.
    let shifted =
        summary.performs.iter().find(|it| !it.state.is_unchanged() || !it.cleanups.is_empty())?;
    Some(shifted.state.changes().first().map(|it| why(&it.1)).unwrap_or_default())
}
