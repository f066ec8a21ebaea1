//! The calls of an instance, in the order in which they can run.

use teras_flow::calls::{Code, Fence, Hidden, Instance, Runs};
use teras_hir::effects::ArmCall;
use teras_hir::store::ExprId;
use teras_hir::{Db, DefId, Site};
use teras_mir::{
    BlockId, Body, Callee, Constant, Local, LocalKind, Operand, OperandKind, Rvalue, StatementKind,
    Terminator, TerminatorKind,
};
use teras_ty::{Fold, TyKind};

use crate::trail::{Event, Link};

/// The first node is the entry and the last the exit. Only a loop has an edge that goes back.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Graph {
    pub nodes: Vec<Node>,
}

#[derive(Clone, PartialEq, Eq)]
pub struct Node {
    pub step: Step,
    pub site: Option<Site>,
    pub closure: Option<ExprId>,
    pub next: Vec<usize>,
    /// The destructors that run if this call is abandoned.
    pub cleanups: Vec<Instance>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Step {
    Pass,
    /// A call that cannot reach the user's code.
    Idle,
    Run(Instance),
    /// Runs the body of a `handle`.
    Handled(Instance, Fence),
    Spawn(Instance),
    Hide(Hidden),
    /// Runs an arm of some caller's handler, for an operation if that is known.
    Perform(Option<Instance>),
    SetFlag(Local, bool),
    /// Goes to its first successor if the value has been moved, and else to the second.
    TestFlag(Local),
    StartArm(DefId),
    Resume,
    /// Goes to the point at which the handled body performs: an index into its `performs`.
    Enter(Instance, usize),
    /// Leaves the waivers around that point.
    Abandon(Instance, usize),
    /// What an operation's attributes grant and revoke.
    Finish(DefId),
    Meet(Meeting),
    TooLarge,
}

/// Why paths come together.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Meeting {
    Branches,
    Loop,
    /// Where a body goes on after an operation.
    Resumed,
    /// The end of a `handle`.
    Handled,
}

impl Node {
    pub fn link(&self, db: &dyn Db, event: Event) -> Option<Link> {
        let site = self.site.filter(|site| !site.def.is_in_library(db))?;
        Some(Link { site, is_in_closure: self.closure.is_some(), event })
    }

    pub fn callees(&self) -> impl Iterator<Item = Instance> {
        let own = match self.step {
            Step::Run(code) | Step::Handled(code, _) | Step::Spawn(code) => Some(code),
            Step::Hide(hidden) => Some(hidden.code),
            _ => None,
        };
        own.into_iter().chain(self.cleanups.iter().copied())
    }
}

impl Graph {
    /// Adds a node that follows each of `before`.
    pub fn add(&mut self, step: Step, before: &[usize]) -> usize {
        let index = self.nodes.len();
        let (next, cleanups) = (Vec::new(), Vec::new());
        self.nodes.push(Node { step, site: None, closure: None, next, cleanups });
        before.iter().for_each(|&earlier| self.nodes[earlier].next.push(index));
        index
    }

    pub fn of_one(step: Step) -> Graph {
        let mut graph = Graph::default();
        let only = graph.add(step, &[]);
        graph.add(Step::Meet(Meeting::Branches), &[only]);
        graph
    }
}

/// For a `handle`, only the call of its body.
pub fn graph(db: &dyn Db, instance: Instance, has_effects: bool) -> &Graph {
    build(db, instance, has_effects)
}

#[salsa::tracked]
fn build(db: &dyn Db, instance: Instance, has_effects: bool) -> Graph {
    let mut builder = Builder { db, instance, has_effects, graph: Graph::default() };
    let ends = match instance.code(db) {
        Code::Body(body) => builder.body(body),
        Code::Parts { first, variants } => {
            let start = builder.graph.add(first.map_or(Step::Pass, |it| builder.run(it)), &[]);
            let mut ends = Vec::new();
            for parts in variants {
                let mut last = start;
                for part in parts {
                    last = builder.graph.add(builder.run(part), &[last]);
                }
                ends.push(last);
            }
            ends
        }
        Code::Repeated(code) => {
            let start = builder.graph.add(Step::Pass, &[]);
            let round = builder.graph.add(builder.run(code), &[start]);
            builder.graph.nodes[round].next.push(start);
            vec![start]
        }
        Code::Thread(code) => return Graph::of_one(Step::Spawn(code)),
        Code::Handle { body, fence, .. } => return Graph::of_one(Step::Handled(body, fence)),
        Code::Perform => return Graph::of_one(Step::Perform(Some(instance))),
        Code::Unknown if has_effects && instance.may_perform_unseen(db) => {
            return Graph::of_one(Step::Perform(None));
        }
        Code::Unknown | Code::Nothing => return Graph::of_one(Step::Pass),
        Code::TooLarge => return Graph::of_one(Step::TooLarge),
    };
    builder.graph.add(Step::Meet(Meeting::Branches), &ends);
    builder.graph
}

struct Builder<'db> {
    db: &'db dyn Db,
    instance: Instance,
    has_effects: bool,
    graph: Graph,
}

impl Builder<'_> {
    /// The library names no permission, so it matters only where it can run the user's code.
    fn matters(&self, code: Instance) -> bool {
        !code.stays_in_library(self.db)
            || self.has_effects
                && code.runs.args().any_type(&mut |ty| matches!(ty.kind(), TyKind::FnPtr(_)))
    }

    fn run(&self, code: Instance) -> Step {
        if self.matters(code) { Step::Run(code) } else { Step::Idle }
    }

    /// Gives the nodes that return.
    fn body(&mut self, body: &Body) -> Vec<usize> {
        let closure = self.instance.frame().and_then(|frame| frame.1);
        let mut spans = Vec::new();
        for block in body.blocks.values() {
            let (start, mut last) = (self.graph.nodes.len(), None);
            for (site, step) in self.steps(body, block) {
                let node = self.graph.add(step, last.as_slice());
                (self.graph.nodes[node].site, self.graph.nodes[node].closure) =
                    (Some(site), closure);
                last = Some(node);
            }
            spans.push((start, self.graph.nodes.len() - 1));
        }
        let start = |block: BlockId| spans[block.into_raw().into_u32() as usize].0;
        let mut returns = Vec::new();
        for (block, &(_, end)) in body.blocks.values().zip(&spans) {
            let terminator = &block.terminator;
            self.graph.nodes[end].next =
                terminator.kind.successors().into_iter().map(start).collect();
            if self.has_effects && matches!(self.graph.nodes[end].step, Step::Run(_)) {
                self.graph.nodes[end].cleanups = self.cleanups(terminator.site, closure);
            }
            returns.extend((terminator.kind == TerminatorKind::Return).then_some(end));
        }
        returns
    }

    /// The terminator's comes last.
    fn steps(&self, body: &Body, block: &teras_mir::Block) -> Vec<(Site, Step)> {
        let mut steps = Vec::new();
        for statement in &block.statements {
            let StatementKind::Assign(target, value) = &statement.kind else { continue };
            if let (LocalKind::DropFlag, Rvalue::Use(operand)) =
                (body.locals[target.local].kind, value)
                && let OperandKind::Constant(Constant::Scalar(bits), _) = operand.kind
            {
                steps.push((statement.site, Step::SetFlag(target.local, bits != 0)));
            }
            steps.extend(value.operands().filter_map(|operand| self.constant(operand)));
            let hidden = self.instance.hidden_by(self.db, body, value).into_iter();
            let hidden = hidden.filter(|it| self.matters(it.code));
            steps.extend(hidden.map(|it| (statement.site, Step::Hide(it))));
        }
        if let TerminatorKind::Call { callee, args, .. } = &block.terminator.kind {
            let pointer = if let Callee::Pointer(pointer) = callee { Some(pointer) } else { None };
            steps.extend(args.iter().chain(pointer).filter_map(|operand| self.constant(operand)));
        }
        steps.push((block.terminator.site, self.terminator(body, &block.terminator)));
        steps
    }

    /// A generic constant may make a pointer of code that only this use of it shows.
    fn constant(&self, operand: &Operand) -> Option<(Site, Step)> {
        let OperandKind::Constant(Constant::Item(def, args), _) = operand.kind else { return None };
        let code =
            (!args.is_empty()).then(|| self.instance.inner(self.db, Runs::Call(def, args)))?;
        (code.frame().is_some() && self.matters(code)).then_some((operand.site, Step::Run(code)))
    }

    fn terminator(&self, body: &Body, terminator: &Terminator) -> Step {
        match &terminator.kind {
            TerminatorKind::Switch { value, .. }
                if let Some(flag) = value.place()
                    && body.locals[flag.local].kind == LocalKind::DropFlag =>
            {
                Step::TestFlag(flag.local)
            }
            TerminatorKind::Call { callee: Callee::Item { def, .. }, .. }
                if let Some((operation, call)) = def.as_arm_call(self.db) =>
            {
                match call {
                    ArmCall::Arguments => Step::StartArm(operation),
                    ArmCall::Resume => Step::Resume,
                }
            }
            kind => self.instance.run_by(self.db, body, kind).map_or(Step::Pass, |it| self.run(it)),
        }
    }

    fn cleanups(&self, site: Site, closure: Option<ExprId>) -> Vec<Instance> {
        let calls = teras_mir::held_across_calls(self.db, site.def, closure).iter();
        let held = calls.rev().find(|call| call.0 == site).into_iter().flat_map(|call| &call.1);
        let dropped = held.rev().map(|ty| self.instance.inner(self.db, Runs::Drop(*ty)));
        dropped.filter(|code| self.matters(*code)).collect()
    }
}
