//! Solves the graph, adding the edges that are worth finding only once something is labeled.

use rustc_hash::{FxHashMap, FxHashSet};
use teras_hir::{DefId, Site};
use teras_ty::{Fold, TyKind, traits};

use super::{Builder, LiftKind, Use};
use crate::effects::{self, Fact, Instance, Runs};
use crate::graph::{Edge, Excess, NodeId, Pass, Source, WhyId};
use crate::label::{Atom, Dimension};
use crate::reason::{Declaration, Step};
use crate::shape::ShapeId;
use crate::solve::Solution;
use crate::timing;

#[derive(Default)]
pub struct Pending {
    pub branch_whys: FxHashMap<NodeId, WhyId>,
    pub locals: Vec<(ShapeId, Site)>,
    /// A node that is the meet of two others.
    pub meets: Vec<(NodeId, [NodeId; 2], Declaration)>,
    /// A value that a lift may clone, and the code that does it.
    pub clones: Vec<(NodeId, usize, Runs)>,
    /// The lifts whose callee may look at a generic argument without a bound.
    pub inspecting: Vec<usize>,
    held: Vec<(ShapeId, Site)>,
    raised: FxHashSet<(NodeId, NodeId, Atom)>,
    followed: FxHashSet<usize>,
}

impl Builder<'_> {
    pub fn solve(&mut self) -> Solution {
        if self.out.graph.sources.is_empty() {
            return Solution::default();
        }
        if self.dimension != Dimension::Row {
            for (shape, site) in std::mem::take(&mut self.pending.locals) {
                self.site = site;
                self.find_held(shape, &mut Vec::new());
            }
        }
        loop {
            self.db.unwind_if_revision_cancelled();
            let solution = Solution::of(&self.out.graph, &self.order, |_| true);
            let size =
                |builder: &Self| builder.out.graph.edges.len() + builder.out.graph.sources.len();
            let (before, checks) = (size(self), self.out.graph.checks.len());
            self.raise_variables(&solution);
            self.evaluate_meets(&solution);
            if self.dimension != Dimension::Row {
                self.follow_clones(&solution);
                self.follow_inspections(&solution);
                self.follow_effects(&solution);
                self.follow_destructors(&solution);
            }
            if size(self) == before && self.out.graph.checks.len() == checks {
                return solution;
            }
        }
    }

    fn raise_variables(&mut self, solution: &Solution) {
        for index in 0..self.out.graph.checks.len() {
            let check = self.out.graph.checks[index];
            let Some(Excess::Raises(variables)) =
                self.out.graph.node(check.to).excess.as_deref().cloned()
            else {
                continue;
            };
            for atom in solution.uncovered(&check, &self.order) {
                let pass =
                    if let Pass::LoweredTo(_) = check.pass { check.pass } else { Pass::Only(atom) };
                for &to in &variables {
                    if self.pending.raised.insert((check.from, to, atom)) {
                        let rest = self.rest_of(check, atom, &solution.label(check.to), to);
                        self.out.graph.add(rest.unwrap_or(Edge { to, pass, ..check }));
                    }
                }
            }
        }
    }

    fn evaluate_meets(&mut self, solution: &Solution) {
        for &(node, sides, declaration) in &self.pending.meets {
            let [a, b] = sides.map(|side| self.order.level_of(&solution.label(side)));
            let atom = Atom::Level(self.order.meet(a, b));
            if !self.order.covers(&solution.label(node), atom) {
                self.out.graph.sources.push(Source { node, atom, declaration });
            }
        }
    }

    fn facts_of(&self, runs: Runs) -> &[Fact] {
        effects::summary_within(self.db, self.def, runs)
    }

    fn enter_lift(&mut self, index: usize, step: Step) {
        let lift = &self.out.lifts[index];
        (self.site, self.closure, self.context) = (lift.site, lift.closure, lift.context);
        self.because(step, None);
    }

    fn follow_clones(&mut self, solution: &Solution) {
        // A marked function may put what it sees into a value before it clones that.
        let (lifts, marked) = (&self.out.lifts, &self.out.timing.marked_calls);
        let fills = |lift: usize| {
            solution.is_labeled(lifts[lift].level) && marked.contains(&lifts[lift].level)
        };
        let is_due = |clone: &(NodeId, usize, Runs)| solution.is_labeled(clone.0) || fills(clone.1);
        for (node, lift, runs) in take_where(&mut self.pending.clones, is_due) {
            if self.is_timing() {
                let node =
                    if solution.is_labeled(node) { node } else { self.out.lifts[lift].level };
                self.enter_lift(lift, Step::Link);
                let mut cloned = runs.args().get().iter().filter_map(|arg| arg.as_type());
                if let Some(ty) = cloned.find(|ty| !timing::clones_plainly(self.db, self.def, *ty))
                {
                    self.refuse(&[node], Use::Clone(ty), None);
                }
                continue;
            }
            let facts = self.facts_of(runs);
            let (is_seen, is_deferred) =
                (facts.iter().any(Fact::may_be_heard), facts.iter().any(Fact::is_deferred));
            self.enter_lift(lift, Step::Link);
            let may_call_pointers = runs
                .args()
                .iter()
                .filter_map(|arg| arg.as_type())
                .any(|ty| effects::holds_rows(self.db, ty));
            if is_seen || may_call_pointers {
                self.flow_all(&[node], self.out.lifts[lift].level);
            } else if is_deferred {
                self.within_lift(LiftKind::Holding, Some(runs), |builder, _| {
                    builder.raise_level(&[node])
                });
            }
        }
    }

    fn follow_inspections(&mut self, solution: &Solution) {
        let (lifts, shapes) = (&self.out.lifts, &self.out.shapes);
        let carries_labels = |index: &usize| {
            let mut nodes = lifts[*index].generic_args.iter().flat_map(|arg| shapes.nodes(*arg));
            nodes.any(|node| solution.is_labeled(node))
        };
        for index in take_where(&mut self.pending.inspecting, carries_labels) {
            let lift = self.out.lifts[index].clone();
            let (db, def) = (self.db, self.def);
            let code =
                lift.runs.iter().chain(&lift.hidden).map(|runs| Instance::new(db, def, *runs));
            let facts: Vec<Fact> = code
                .flat_map(|instance| effects::inspections(db, instance, Some(def)))
                .copied()
                .collect();
            self.enter_lift(index, Step::Link);
            for position in lift
                .generic_args
                .iter()
                .flat_map(|arg| self.out.shapes.positions(*arg))
                .collect::<Vec<_>>()
            {
                let ty = self.out.shapes[position].ty;
                if facts.contains(&Fact::Exposes(ty)) {
                    self.expose(position, lift.level);
                } else if facts.contains(&Fact::Inspects(ty)) {
                    self.flow_all(&self.out.shapes.tops(position), lift.level);
                }
            }
        }
    }

    /// A lifted call raises the shared state that it writes, and the closures that it runs.
    fn follow_effects(&mut self, solution: &Solution) {
        for index in 0..self.out.lifts.len() {
            let lift = &self.out.lifts[index];
            let Some(runs) = lift.runs.filter(|_| solution.is_labeled(lift.level)) else {
                continue;
            };
            if !self.pending.followed.insert(index) {
                continue;
            }
            let lift = lift.clone();
            self.enter_lift(index, Step::Lifted(lift.callee()));
            for fact in self.facts_of(runs).to_vec() {
                match fact {
                    Fact::Write(written) => {
                        let cells =
                            lift.cells.iter().filter(|cell| effects::may_hold(written, cell.ty));
                        for &(node, _) in cells.flat_map(|cell| &cell.written) {
                            self.flow_all(&[lift.level], node);
                        }
                    }
                    Fact::RunsClosure(expr) => {
                        if let Some(closure) = self.closures.get(&expr).cloned() {
                            self.run_closure(&closure, lift.level);
                        }
                    }
                    _ => {}
                }
            }
            if self.dimension == Dimension::Taint {
                self.follow_answers(&lift, runs);
            }
        }
    }

    /// Collects the positions of a local that are dropped with it.
    fn find_held(&mut self, shape: ShapeId, inside: &mut Vec<DefId>) {
        let ty = self.out.shapes[shape].ty;
        if !traits::needs_drop(self.db, self.def, ty) {
            return;
        }
        self.pending.held.push((shape, self.site));
        for part in self.owned_parts(shape) {
            self.find_held(part, inside);
        }
        if let TyKind::Adt(adt, _) = ty.kind()
            && crate::usage::contents(self.db, adt).has_labels
            && !inside.contains(&adt)
        {
            inside.push(adt);
            let is_labeled =
                |ty: teras_ty::Ty| matches!(ty.kind(), TyKind::Labeled(..) | TyKind::Tainted(..));
            let has_labels = |builder: &Self, ty: teras_ty::Ty| {
                ty.any_type(&mut |ty| is_labeled(ty)) || builder.holds(ty, |c| c.has_labels, false)
            };
            for field in self.fields_where(shape, adt, has_labels) {
                self.find_held(field, inside);
            }
            inside.pop();
        }
    }

    /// Code that takes any `T` may drop it, so a labeled value's destructor must be quiet.
    fn follow_destructors(&mut self, solution: &Solution) {
        let shapes = &self.out.shapes;
        let is_labeled =
            |held: &(ShapeId, Site)| shapes[held.0].node.is_some_and(|n| solution.is_labeled(n));
        for (shape, site) in take_where(&mut self.pending.held, is_labeled) {
            let runs = Runs::Drop(self.out.shapes[shape].ty);
            if self.is_timing()
                || !effects::summary(self.db, Instance::new(self.db, self.def, runs)).is_empty()
            {
                (self.site, self.context) = (site, None);
                self.within_lift(LiftKind::Holding, Some(runs), |builder, _| {
                    builder.run_destructor(shape)
                });
            }
        }
    }
}

fn take_where<T>(items: &mut Vec<T>, mut test: impl FnMut(&T) -> bool) -> Vec<T> {
    items.extract_if(.., |item| test(item)).collect()
}
