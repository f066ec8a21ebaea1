//! Turns the MIR of one item, closures included, into its constraint graph.

mod answers;
mod bounds;
mod callables;
mod calls;
mod capabilities;
mod channels;
mod conformance;
mod effects;
mod headers;
mod labels;
mod lift;
mod marked;
mod places;
mod projections;
mod refine;
mod relate;
mod resources;
mod statements;
mod timing;
mod writes;
mod written;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use teras_hir::store::{BindingId, ExprId};
use teras_hir::{Db, DefId, DefKind, Site};
use teras_mir::{Bodies, Body, Local, LocalKind, TerminatorKind};
use teras_ty::infer::{Inference, infer};
use teras_ty::{Args, Level, Ty, decl};

pub use self::conformance::implemented_item;
pub use self::lift::{Cell, Lift, LiftKind};
pub use self::timing::Use;
use self::written::{Plain, Position};
use crate::control::{self, ControlFlow};
use crate::explain;
use crate::graph::{Graph, NodeId, Nodes, WhyId};
use crate::label::{Dimension, Order};
use crate::reason::{Declared, Step, Why};
use crate::shape::{ShapeId, Shapes};

/// No program that people write comes near; past it the item is refused.
const MOST_SHAPES: usize = 4_000_000;

/// All that building yields.
#[derive(Clone, Debug, Default)]
pub struct Constraints {
    pub graph: Graph,
    pub shapes: Shapes,
    pub lifts: Vec<Lift>,
    pub releases: Vec<Release>,
    /// What each use of an item gives for a level parameter, by its index.
    pub level_arguments: Vec<(DefId, u32, NodeId, Site)>,
    pub variables: FxHashMap<BindingId, ShapeId>,
    pub values: Vec<Value>,
    /// Operations that can panic, with the labels that would make the message a leak.
    pub fallible: Vec<(Site, Nodes)>,
    pub mentions_taint: bool,
    pub mentions_rows: bool,
    pub mentions_timing: bool,
    pub timing: timing::Timing,
    /// Each time that a value of an `#[exact]` type goes from one shape to another.
    pub exact_moves: Vec<(ShapeId, ShapeId, WhyId)>,
    pub is_too_large: bool,
}

/// The value of an expression.
#[derive(Clone, Debug)]
pub struct Value {
    pub site: Site,
    pub shape: ShapeId,
    /// What reading it adds to its outermost positions.
    pub read_through: Nodes,
}

/// A `declassify!`.
#[derive(Clone, Debug)]
pub struct Release {
    pub site: Site,
    pub closure: Option<ExprId>,
    pub lowered: Nodes,
    pub target: Level,
}

/// A closure has one set of labels, wherever it is called from.
#[derive(Clone)]
struct ClosureShapes {
    context: NodeId,
    params: Vec<ShapeId>,
    result: ShapeId,
    captures: Vec<ShapeId>,
}

pub struct Builder<'db> {
    db: &'db dyn Db,
    def: DefId,
    dimension: Dimension,
    pub order: Order,
    pub out: Constraints,
    /// The body being read.
    closure: Option<ExprId>,
    locals: FxHashMap<(Option<ExprId>, Local), ShapeId>,
    closures: FxHashMap<ExprId, ClosureShapes>,
    fields: FxHashMap<(ShapeId, u32, u32), ShapeId>,
    site: Site,
    why: WhyId,
    /// The level at which the current block runs; `None` is Public.
    context: Option<NodeId>,
    call: lift::CallState,
    /// The associated types whose shapes are being made.
    projecting: Vec<(DefId, Args)>,
    pending: refine::Pending,
    protocols: channels::Protocols,
}

impl<'db> Builder<'db> {
    pub fn new(db: &'db dyn Db, def: DefId, dimension: Dimension) -> Builder<'db> {
        let mut out = Constraints::default();
        let site = Site::name(def);
        let why = out.graph.record(Why { site, value: None, step: Step::Link, fixed_by: None });
        Builder {
            db,
            def,
            dimension,
            order: Order::of(db, def),
            out,
            closure: None,
            locals: FxHashMap::default(),
            closures: FxHashMap::default(),
            fields: FxHashMap::default(),
            site,
            why,
            context: None,
            call: lift::CallState::default(),
            projecting: Vec::new(),
            pending: refine::Pending::default(),
            protocols: channels::Protocols::default(),
        }
    }

    pub fn add_bodies(&mut self, bodies: &Bodies) {
        let inference = infer(self.db, self.def);
        self.conform_to_trait();
        self.declare_signature(&bodies.main);
        for (expr, body) in &bodies.closures {
            self.declare_closure(*expr, body, inference);
        }
        self.add_body(None, &bodies.main);
        for (expr, body) in &bodies.closures {
            self.add_body(Some(*expr), body);
        }
        self.drop_where_abandoned();
    }

    fn declare_signature(&mut self, body: &Body) {
        let def = self.def;
        let declare = |builder: &mut Self, local: Local, written: Ty, declared: Declared| {
            let decl = &body.locals[local];
            builder.site = decl.site;
            let position = Position::new(builder.own_plain(declared), declared);
            let shape = builder.instantiate_as(written, decl.ty, &position);
            let shape = builder.own_timing(shape, declared, decl.site);
            builder.bind_local(body, local, shape);
        };
        if def.kind(self.db) != DefKind::Function {
            return declare(self, body.result, decl::type_of(self.db, def), Declared::Item(def));
        }
        let sig = decl::fn_sig(self.db, def);
        for (index, (local, written)) in body.params.iter().zip(sig.params.iter()).enumerate() {
            declare(self, *local, *written, Declared::Parameter(def, index as u32));
        }
        declare(self, body.result, sig.result, Declared::Result(def));
    }

    fn declare_closure(&mut self, expr: ExprId, body: &Body, inference: &Inference) {
        self.closure = Some(expr);
        let declared = inference.closures.get(&expr).map_or(&[][..], |closure| &closure.captures);
        let captures =
            declared.iter().map(|each| self.fresh(each.ty, Some(each.binding))).collect();
        let shapes = ClosureShapes {
            context: self.out.graph.inferred(None),
            params: body.params.iter().skip(1).map(|param| self.local(body, *param)).collect(),
            result: self.local(body, body.result),
            captures,
        };
        for node in self.out.shapes.nodes(shapes.result) {
            self.out.graph.nodes[node.0 as usize].is_closure_result = true;
        }
        self.closures.insert(expr, shapes);
    }

    /// A local's shape, made where it is first mentioned, which is where it is declared.
    fn local(&mut self, body: &Body, local: Local) -> ShapeId {
        if let Some(shape) = self.locals.get(&(self.closure, local)) {
            return *shape;
        }
        let decl = &body.locals[local];
        let binding = match decl.kind {
            LocalKind::Variable(binding) => {
                explain::binding_name(self.db, self.def, binding).map(|_| binding)
            }
            LocalKind::Temporary | LocalKind::Promoted | LocalKind::DropFlag => None,
        };
        let shape = match decl.written {
            None => self.fresh(decl.ty, binding),
            Some((written, site)) => {
                let in_signature = local == body.result || body.params.contains(&local);
                let plain =
                    if in_signature || self.is_timing() { Plain::AtLeast } else { Plain::Variable };
                let position = Position::new(plain, Declared::Variable(binding)).owned_by(binding);
                let outer_site = std::mem::replace(&mut self.site, site);
                let shape = self.instantiate_as(written, decl.ty, &position);
                self.site = outer_site;
                shape
            }
        };
        self.bind_local(body, local, shape);
        shape
    }

    fn bind_local(&mut self, body: &Body, local: Local, shape: ShapeId) {
        let decl = &body.locals[local];
        self.locals.insert((self.closure, local), shape);
        if let LocalKind::Variable(binding) = decl.kind {
            self.out.variables.entry(binding).or_insert(shape);
        }
        self.pending.locals.push((shape, decl.site));
    }

    fn add_body(&mut self, closure: Option<ExprId>, body: &Body) {
        self.closure = closure;
        let blocks: Vec<_> = body.blocks.values().collect();
        let index = |block: teras_mir::BlockId| block.into_raw().into_u32() as usize;
        let kinds = || blocks.iter().map(|block| &block.terminator.kind);
        let running = control::dependences(&ControlFlow {
            successors: kinds()
                .map(|kind| kind.successors().into_iter().map(index).collect())
                .collect(),
            returns: kinds().map(|kind| matches!(kind, TerminatorKind::Return)).collect(),
            entry: index(body.entry),
        });
        let mut contexts = Contexts {
            outermost: closure.map(|expr| self.closures[&expr].context),
            ..Contexts::default()
        };
        for (block, branches) in running {
            self.db.unwind_if_revision_cancelled();
            self.context = self.context_under(&branches, &mut contexts);
            for statement in &blocks[block].statements {
                self.statement(body, statement);
            }
            let branch = self.terminator(body, &blocks[block].terminator);
            if let Some((condition, value)) = branch.as_ref().filter(|_| self.is_timing()) {
                self.refuse(condition, Use::Condition, Some(*value));
            }
            if let Some((condition, value)) = branch.filter(|_| self.dimension == Dimension::Level)
            {
                let decided = self.branch_node(block, &mut contexts);
                self.because(Step::Condition, Some(value));
                self.flow_all(&condition, decided);
                self.because(Step::Control, None);
                let outer = self.context;
                self.flow_all(outer.as_slice(), decided);
                self.pending.branch_whys.insert(decided, self.why);
            }
        }
        for (branches, context) in contexts.joined {
            for branch in branches {
                self.why = self.pending.branch_whys.get(&branch).copied().unwrap_or(self.why);
                self.flow_all(&[branch], context);
            }
        }
        self.context = None;
    }

    /// Only levels follow control flow.
    fn context_under(&mut self, branches: &[usize], contexts: &mut Contexts) -> Option<NodeId> {
        if self.dimension != Dimension::Level {
            return None;
        }
        // A loop's first block depends on a branch that depends on it, so this must be joined too.
        let outermost = contexts.outermost.into_iter();
        let mut nodes: Nodes = branches.iter().map(|b| self.branch_node(*b, contexts)).collect();
        nodes.extend(outermost);
        match nodes[..] {
            [] => None,
            [only] => Some(only),
            _ => Some(*contexts.by_branches.entry(nodes.clone()).or_insert_with(|| {
                let context = self.out.graph.inferred(None);
                contexts.joined.push((nodes, context));
                context
            })),
        }
    }

    fn branch_node(&mut self, block: usize, contexts: &mut Contexts) -> NodeId {
        *contexts.branches.entry(block).or_insert_with(|| self.out.graph.inferred(None))
    }

    fn because(&mut self, step: Step, value: Option<Site>) {
        self.why = self.out.graph.record(Why { site: self.site, value, step, fixed_by: None });
    }

    fn flow_all(&mut self, from: &[NodeId], to: NodeId) {
        from.iter().for_each(|from| self.out.graph.flow(*from, to, self.why));
    }

    /// Makes the value at least as high as `by`. A row is not raised by anything.
    fn raise(&mut self, by: &[NodeId], shape: ShapeId) {
        if !by.is_empty() && self.dimension != Dimension::Row {
            for top in self.out.shapes.tops(shape) {
                self.flow_all(by, top);
            }
        }
    }

    fn has_room(&mut self) -> bool {
        self.out.is_too_large |= self.out.shapes.count() > MOST_SHAPES;
        !self.out.is_too_large
    }
}

/// The nodes for the levels at which a body's blocks run.
#[derive(Default)]
struct Contexts {
    outermost: Option<NodeId>,
    branches: FxHashMap<usize, NodeId>,
    by_branches: FxHashMap<Nodes, NodeId>,
    joined: Vec<(SmallVec<[NodeId; 4]>, NodeId)>,
}
