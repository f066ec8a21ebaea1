//! Turns each "drop what is there" of a draft into drops of values that are wholly there.
//!
//! Where that depends on the way taken, a flag records it: the flag is written right where its
//! value is assigned, moved or dropped.

use std::collections::BTreeMap;

use teras_hir::store::Mutability;
use teras_hir::{LangItem, Site};
use teras_ty::{Const, IntTy, Ty, TyKind};

use crate::access::{AccessKind, Location};
use crate::body::*;
use crate::draft::Draft;
use crate::graph;
use crate::moves::{Initialization, Lookup, MovePaths, PathId, State, Step};
use crate::types::{self, Types};

enum Plan {
    Drop(Place),
    IfFlagged(PathId, Box<Plan>),
    Sequence(Vec<Plan>),
    ByVariant {
        subject: Place,
        cases: Vec<(u32, Option<Plan>)>,
        otherwise: Option<Box<Plan>>,
    },
    /// Frees the memory of the box whose content this is.
    Free(Place),
}

pub(crate) fn elaborate(types: &Types, mut draft: Draft) -> Body {
    for &block in &draft.imaginary_edges {
        let kind = &mut draft.body.blocks[block].terminator.kind;
        if let TerminatorKind::Switch { otherwise, .. } = *kind {
            *kind = TerminatorKind::Goto(otherwise);
        }
    }
    let is_drop = |block: &Block| matches!(block.terminator.kind, TerminatorKind::Drop { .. });
    if draft.body.blocks.values().any(is_drop) {
        let Findings { plans, changes, initial } = survey(types, &draft);
        let mut rewriter = Rewriter { types, body: &mut draft.body, flags: BTreeMap::new() };
        rewriter.rewrite(plans, changes, initial);
    }
    graph::simplify(&mut draft.body);
    draft.body
}

/// These paths get or lose their value.
struct Change {
    paths: std::ops::Range<PathId>,
    is_present: bool,
    /// The flags are written before this statement.
    before: Location,
    site: Site,
}

struct Findings {
    plans: Vec<(BlockId, Option<Plan>)>,
    changes: Vec<Change>,
    /// The paths of the parameters.
    initial: Vec<std::ops::Range<PathId>>,
}

fn survey(types: &Types, draft: &Draft) -> Findings {
    let initialization = Initialization::new(types, draft);
    let (body, paths) = (&draft.body, &initialization.paths);
    let (mut plans, mut changes) = (Vec::new(), Vec::new());
    initialization.walk(|location, access, state| {
        if !matches!(access.kind, AccessKind::Move | AccessKind::Write | AccessKind::Drop) {
            return;
        }
        let exact = match initialization.lookup(&access) {
            Lookup::Exact(exact) => Some(exact),
            _ => None,
        };
        if access.kind == AccessKind::Drop {
            let planner = Planner { types, body, paths, state };
            let plan = match &exact {
                Some(exact) => planner.plan(access.place(), exact.start),
                None => Some(Plan::Drop(access.place())),
            };
            plans.push((location.block, plan));
        }
        let Some(paths) = exact else { return };
        let before = match body.blocks[location.block].terminator.kind {
            _ if location.index < body.blocks[location.block].statements.len() => {
                Location { index: location.index + 1, ..location }
            }
            _ if access.kind == AccessKind::Move => location,
            // In a draft, nothing else leads to the block after a call.
            TerminatorKind::Call { next: Some(block), .. } => Location { block, index: 0 },
            TerminatorKind::Drop { .. } => Location { index: AFTER_DROP, ..location },
            _ => return,
        };
        changes.push(Change {
            paths,
            is_present: access.kind == AccessKind::Write,
            before,
            site: access.site,
        });
    });
    let initial = body.params.iter().filter_map(|&param| Some(paths.subtree(paths.root(param)?)));
    Findings { plans, changes, initial: initial.collect() }
}

/// Stands for the edge out of a block that ends in a `Drop`.
const AFTER_DROP: usize = usize::MAX;

struct Planner<'a> {
    types: &'a Types<'a>,
    body: &'a Body,
    paths: &'a MovePaths,
    state: &'a State,
}

impl Planner<'_> {
    /// How to drop what is left of `place`, which is `path`. `None` where nothing is.
    fn plan(&self, place: Place, path: PathId) -> Option<Plan> {
        let inside = self.paths.subtree(path);
        if inside.len() == 1 {
            return self.unmoved(place, path);
        }
        let ty = place.ty(self.body);
        if !self.state.present.contains_any_in_range(inside.clone()) || !self.types.needs_drop(ty) {
            return None;
        }
        let by_parts = match self.paths.paths[path].children[0].0 {
            Step::Field(_) => self.fields(&place, 0, path),
            Step::Variant(_) | Step::OtherVariants => self.variants(&place, path),
            Step::BoxContent => self.boxed(&place, path),
            Step::Element(_) => self.elements(&place, path),
        }?;
        Some(if self.state.absent.contains_any_in_range(inside) {
            by_parts
        } else {
            Plan::Drop(place)
        })
    }

    /// Drops a place that comes and goes with `path`.
    fn unmoved(&self, place: Place, path: PathId) -> Option<Plan> {
        let needs_drop = self.types.needs_drop(place.ty(self.body));
        self.if_present(path, needs_drop.then_some(Plan::Drop(place))?)
    }

    fn if_present(&self, path: PathId, plan: Plan) -> Option<Plan> {
        match (self.state.present.contains(path), self.state.absent.contains(path)) {
            (false, _) => None,
            (true, false) => Some(plan),
            (true, true) => Some(Plan::IfFlagged(path, Box::new(plan))),
        }
    }

    fn part(&self, place: Place, owner: PathId, step: Step) -> Option<Plan> {
        match self.paths.child(owner, step) {
            Some(own) => self.plan(place, own),
            None => self.unmoved(place, owner),
        }
    }

    fn fields(&self, place: &Place, variant: u32, path: PathId) -> Option<Plan> {
        let fields = (0..).zip(self.types.fields(place.ty(self.body), variant));
        sequence(fields.map(|(index, &ty)| {
            self.part(
                place.clone().project(ProjectionKind::Field { variant, index }, ty),
                path,
                Step::Field(index),
            )
        }))
    }

    fn variants(&self, place: &Place, path: PathId) -> Option<Plan> {
        let ty = place.ty(self.body);
        let (mut cases, mut otherwise) = (Vec::new(), None);
        for &(step, child) in &self.paths.paths[path].children {
            if let Step::Variant(variant) = step {
                cases.push((variant, self.fields(place, variant, child)));
                continue;
            }
            let mut others = (0..self.types.variant_count(ty))
                .filter(|&it| self.paths.child(path, Step::Variant(it)).is_none());
            let holds_any = |variant| {
                self.types.fields(ty, variant).iter().any(|&ty| self.types.needs_drop(ty))
            };
            if self.state.present.contains(child) && others.any(holds_any) {
                otherwise = Some(Box::new(Plan::Drop(place.clone())));
            }
        }
        if otherwise.is_none() && cases.iter().all(|(_, plan)| plan.is_none()) {
            return None;
        }
        self.if_present(path, Plan::ByVariant { subject: place.clone(), cases, otherwise })
    }

    fn boxed(&self, place: &Place, path: PathId) -> Option<Plan> {
        let content = place
            .clone()
            .project(ProjectionKind::Deref, self.types.box_content(place.ty(self.body))?);
        sequence([
            self.part(content.clone(), path, Step::BoxContent),
            self.if_present(path, Plan::Free(content)),
        ])
    }

    fn elements(&self, place: &Place, path: PathId) -> Option<Plan> {
        let ty = place.ty(self.body);
        let (element, len) = (types::element(ty)?, types::array_len(ty)?);
        let between = |from: u64, to: u64| {
            let ty = Ty::new(TyKind::Array(element, Const::Value(u128::from(to - from))));
            let run = place.clone().project(ProjectionKind::Subslice { from, trim: len - to }, ty);
            self.unmoved(run, path).filter(|_| from < to)
        };
        let (mut plans, mut next) = (Vec::new(), 0);
        for &(step, child) in &self.paths.paths[path].children {
            let Step::Element(offset) = step else { continue };
            let one = place
                .clone()
                .project(ProjectionKind::ConstantIndex { offset, from_end: false }, element);
            plans.extend([between(next, offset), self.plan(one, child)]);
            next = offset + 1;
        }
        plans.push(between(next, len));
        // Rust drops the pieces of an array that was taken apart from the last to the first.
        sequence(plans.into_iter().rev())
    }
}

fn sequence(plans: impl IntoIterator<Item = Option<Plan>>) -> Option<Plan> {
    let plans: Vec<Plan> = plans.into_iter().flatten().collect();
    (!plans.is_empty()).then_some(Plan::Sequence(plans))
}

struct Rewriter<'a> {
    types: &'a Types<'a>,
    body: &'a mut Body,
    flags: BTreeMap<PathId, Local>,
}

impl Rewriter<'_> {
    fn rewrite(
        &mut self,
        plans: Vec<(BlockId, Option<Plan>)>,
        mut changes: Vec<Change>,
        initial: Vec<std::ops::Range<PathId>>,
    ) {
        let mut after_drop = rustc_hash::FxHashMap::default();
        for (block, plan) in plans {
            let Terminator { kind: TerminatorKind::Drop { ref place, next }, site } =
                self.body.blocks[block].terminator
            else {
                continue;
            };
            let owner = self.body.locals[place.local].site;
            let done = self.block(Vec::new(), TerminatorKind::Goto(next), site);
            after_drop.insert(block, done);
            let start = plan.map_or(done, |plan| self.emit(plan, done, site, owner));
            self.body.blocks[block].terminator.kind = TerminatorKind::Goto(start);
        }
        if self.flags.is_empty() {
            return;
        }

        for change in changes.iter_mut().filter(|change| change.before.index == AFTER_DROP) {
            change.before = Location { block: after_drop[&change.before.block], index: 0 };
        }
        changes.retain(|change| self.flags.range(change.paths.clone()).next().is_some());
        changes.sort_by_key(|change| (change.before.block, change.before.index));
        for change in changes.into_iter().rev() {
            let writes = self
                .flags
                .range(change.paths)
                .map(|(_, &flag)| set_flag(flag, change.is_present, change.site));
            let Location { block, index } = change.before;
            self.body.blocks[block].statements.splice(index..index, writes);
        }
        let start = self.flags.iter().map(|(path, &flag)| {
            set_flag(
                flag,
                initial.iter().any(|param| param.contains(path)),
                self.body.locals[flag].site,
            )
        });
        let start: Vec<Statement> = start.collect();
        self.body.blocks[self.body.entry].statements.splice(..0, start);
    }

    /// Emits the plan so that it leads to `next`, and returns where it starts. `owner` is the site
    /// of the local that is dropped.
    fn emit(&mut self, plan: Plan, next: BlockId, site: Site, owner: Site) -> BlockId {
        match plan {
            Plan::Drop(place) => self.block(Vec::new(), TerminatorKind::Drop { place, next }, site),
            Plan::Sequence(plans) => {
                plans.into_iter().rev().fold(next, |next, plan| self.emit(plan, next, site, owner))
            }
            Plan::IfFlagged(path, plan) => {
                let decl = LocalDecl {
                    ty: types::boolean(),
                    kind: LocalKind::DropFlag,
                    written: None,
                    site: owner,
                };
                let flag = *self.flags.entry(path).or_insert_with(|| self.body.locals.alloc(decl));
                let otherwise = self.emit(*plan, next, site, owner);
                let value = Operand::copied(flag, site);
                self.block(
                    Vec::new(),
                    TerminatorKind::Switch { value, cases: vec![(0, next)], otherwise },
                    site,
                )
            }
            Plan::ByVariant { subject, cases, otherwise } => {
                let mut start = |plan: Option<Plan>| {
                    plan.map_or(next, |plan| self.emit(plan, next, site, owner))
                };
                let cases = cases
                    .into_iter()
                    .map(|(variant, plan)| (u128::from(variant), start(plan)))
                    .collect();
                let otherwise = start(otherwise.map(|plan| *plan));
                let (read, value) =
                    self.compute(Rvalue::VariantIndex(subject), types::integer(IntTy::U32), site);
                self.block(vec![read], TerminatorKind::Switch { value, cases, otherwise }, site)
            }
            Plan::Free(content) => {
                let Some(def) = teras_hir::lang_item(self.types.db, LangItem::BoxFree) else {
                    return next;
                };
                let ty = content.ty(self.body);
                let pointer_ty = Ty::new(TyKind::RawPtr(Mutability::Mutable, ty));
                let (read, pointer) =
                    self.compute(Rvalue::RawBorrow(Mutability::Mutable, content), pointer_ty, site);
                let callee =
                    Callee::Item { def, args: self.types.arguments_for(def, &[ty]), written: None };
                let result = self.temporary(Ty::unit(), site).into();
                self.block(
                    vec![read],
                    TerminatorKind::Call { callee, args: vec![pointer], result, next: Some(next) },
                    site,
                )
            }
        }
    }

    fn temporary(&mut self, ty: Ty, site: Site) -> Local {
        self.body.locals.alloc(LocalDecl { ty, kind: LocalKind::Temporary, written: None, site })
    }

    fn compute(&mut self, value: Rvalue, ty: Ty, site: Site) -> (Statement, Operand) {
        let local = self.temporary(ty, site);
        (
            Statement { kind: StatementKind::Assign(local.into(), value), site },
            Operand::moved(local, site),
        )
    }

    fn block(&mut self, statements: Vec<Statement>, kind: TerminatorKind, site: Site) -> BlockId {
        self.body.blocks.alloc(Block { statements, terminator: Terminator { kind, site } })
    }
}

fn set_flag(flag: Local, is_present: bool, site: Site) -> Statement {
    let value = Operand::constant(Constant::Scalar(u128::from(is_present)), types::boolean(), site);
    Statement { kind: StatementKind::Assign(flag.into(), Rvalue::Use(value)), site }
}
