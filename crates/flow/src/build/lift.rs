//! The node for the level to which a call is lifted, and what else is gathered about that call.

use super::Builder;
use super::bounds::Proof;
use super::written::{Plain, Position};
use crate::effects::{Fact, Runs};
use crate::graph::{NodeId, Nodes};
use crate::label::Dimension;
use crate::reason::{Declared, Step};
use crate::shape::ShapeId;
use rustc_hash::FxHashMap;
use teras_hir::store::ExprId;
use teras_hir::{DefId, Site};
use teras_ty::{Args, OpaqueId, Ty};

/// Code that runs on data that its own types do not label, and so must be quiet at `level`.
#[derive(Clone, Debug)]
pub struct Lift {
    pub kind: LiftKind,
    /// In the graph of rows, the effects of the pointers and `dyn` closures that it may call.
    pub level: NodeId,
    pub site: Site,
    pub closure: Option<ExprId>,
    pub context: Option<NodeId>,
    pub runs: Option<Runs>,
    /// The callee's own level parameters, by their index.
    pub level_args: Vec<(u32, NodeId)>,
    /// The code that a conversion keeps for later.
    pub hidden: Vec<Runs>,
    pub generic_args: Vec<ShapeId>,
    /// The shared state whose label the caller chooses.
    pub cells: Vec<Cell>,
    /// The `impl Trait` values through which it may write.
    pub opaques: Vec<Ty>,
    /// The operations that give nothing away while only a handler's answers lift the call.
    pub taken: Vec<Fact>,
}

impl Lift {
    pub fn callee(&self) -> Option<DefId> {
        if let LiftKind::Call(callee) = self.kind { callee } else { None }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LiftKind {
    /// Of this function, or of a pointer.
    Call(Option<DefId>),
    Drop,
    /// A value that will be dropped is labeled.
    Holding,
    Panic,
    /// A value becomes a `dyn`, an `impl Trait` or a pointer. Nothing runs yet.
    Conversion,
}

#[derive(Clone, Debug)]
pub struct Cell {
    /// What it holds; `()` for a level argument, which stands for any cell under that level.
    pub ty: Ty,
    /// The labels that a write raises, each with whether it is a type parameter's.
    pub written: Vec<(NodeId, bool)>,
}

/// What is known while one call's signature and bounds are read.
#[derive(Default)]
pub struct CallState {
    pub lift: Option<usize>,
    pub proofs: FxHashMap<(DefId, Vec<ShapeId>), Proof>,
    pub goals: Vec<(DefId, Args)>,
    pub signatures: FxHashMap<ShapeId, (Vec<ShapeId>, ShapeId)>,
    /// The type behind the `impl Trait` whose bounds are being met.
    pub hidden: Option<(OpaqueId, ShapeId)>,
    pub cells: Vec<ShapeId>,
    /// Labels that do not lift the call but that a panic under it could show.
    pub exposed: Nodes,
    /// The nodes for what closures return, and for associated types that the callee may store.
    pub outputs: Nodes,
    pub stored: Nodes,
    pub may_inspect: bool,
    /// The callee does not change the container that it takes by `&mut`.
    pub narrows: bool,
    /// The variant of its result is not timing-sensitive.
    pub has_plain_outcome: bool,
    pub is_channel_operation: bool,
}

impl Builder<'_> {
    /// Runs `read` with a new lift as the current one.
    pub(super) fn within_lift<R>(
        &mut self,
        kind: LiftKind,
        runs: Option<Runs>,
        read: impl FnOnce(&mut Self, NodeId) -> R,
    ) -> R {
        let level = match self.dimension {
            Dimension::Timing => self.timing_level(kind, runs),
            _ => self.out.graph.inferred(None),
        };
        let index = self.out.lifts.len();
        self.out.lifts.push(Lift {
            kind,
            level,
            site: self.site,
            closure: self.closure,
            context: self.context,
            runs,
            level_args: Vec::new(),
            hidden: Vec::new(),
            generic_args: Vec::new(),
            cells: Vec::new(),
            opaques: Vec::new(),
            taken: Vec::new(),
        });
        let inner = CallState { lift: Some(index), ..CallState::default() };
        let outer = std::mem::replace(&mut self.call, inner);
        let result = read(self, level);
        self.find_cells();
        let state = std::mem::replace(&mut self.call, outer);
        // What a closure returns is inferred anew for each call, so nothing may be kept at its type.
        let kept: Nodes = state.stored.into_iter().filter(|n| state.outputs.contains(n)).collect();
        self.flow_all(&kept, level);
        if state.may_inspect {
            self.pending.inspecting.push(index);
        }
        let mut shown = state.exposed;
        shown.push(level);
        self.may_panic(&shown);
        result
    }

    pub(super) fn lift(&mut self) -> Option<&mut Lift> {
        self.call.lift.map(|index| &mut self.out.lifts[index])
    }

    pub(super) fn level(&mut self) -> NodeId {
        match self.lift() {
            Some(lift) => lift.level,
            None => self.out.graph.inferred(None),
        }
    }

    /// A position in a type of the current callee.
    pub(super) fn lifted(&mut self, declared: Declared) -> Position {
        Position::new(Plain::Lifted { level: self.level(), is_parameter: false }, declared)
    }

    pub(super) fn enter_context(&mut self) {
        if let Some(context) = self.context {
            self.because(Step::Context, None);
            self.raise_level(&[context]);
        }
    }

    /// Lets the current callee see data with these labels.
    pub(super) fn raise_level(&mut self, by: &[NodeId]) {
        if self.dimension != Dimension::Row {
            let level = self.level();
            self.flow_all(by, level);
        }
    }
}
