//! Uses of moved or unassigned values, and moves out of what is not owned.

use std::collections::VecDeque;
use std::ops::Range;

use rustc_hash::FxHashSet;
use teras_hir::store::{Expr, ExprId};
use teras_hir::{Diagnostic, Node, Site};

use super::paths::{Lookup, PathId, Route};
use super::state::{Initialization, State};
use crate::access::{Access, AccessKind, Location};
use crate::body::*;
use crate::graph::index;
use crate::source_place::Names;
use crate::types;

/// Each search for a use's cause may cross the whole body, so their number is bounded.
const MAX_SEARCHES: usize = 256;

/// `is_broken` says that the body has type errors. Then only what no repair of them could make
/// right is reported.
pub(crate) fn check(
    names: &Names,
    initialization: &Initialization,
    is_broken: bool,
) -> Vec<Diagnostic> {
    let mut ranks = vec![0; initialization.body.blocks.len()];
    initialization.order.iter().enumerate().for_each(|(rank, &block)| ranks[index(block)] = rank);
    let mut checker = Checker {
        names,
        initialization,
        ranks,
        type_errors: is_broken.then(|| suspect_operands(names)),
        searches: 0,
        blamed: FxHashSet::default(),
        diagnostics: Vec::new(),
    };
    initialization.walk(|location, access, state| checker.visit(location, access, state));
    checker.diagnostics
}

/// The expressions that have a type error, and the operands of the calls and operators that do.
fn suspect_operands(names: &Names) -> FxHashSet<ExprId> {
    let errors = names.inference.diagnostics.iter().filter(|it| it.is_error());
    let faulty: FxHashSet<ExprId> = errors
        .filter_map(|error| match error.site.node {
            Node::Expr(_, expr) | Node::Member(expr) => Some(expr),
            _ => None,
        })
        .collect();
    let mut suspects = faulty.clone();
    for (id, expr) in names.store.exprs.iter() {
        let operands = match expr {
            Expr::Call { callee: first, args } | Expr::MethodCall { receiver: first, args, .. } => {
                [&[*first], &args[..]].concat()
            }
            Expr::Binary { left, right, .. }
            | Expr::Assign { target: left, value: right, .. }
            | Expr::Index { base: left, index: right } => vec![*left, *right],
            Expr::Unary { operand, .. } | Expr::Cast { value: operand, .. } => vec![*operand],
            _ => continue,
        };
        if faulty.contains(&id) || operands.iter().any(|operand| faulty.contains(operand)) {
            suspects.extend(operands);
        }
    }
    suspects
}

struct Checker<'a> {
    names: &'a Names<'a>,
    initialization: &'a Initialization<'a>,
    /// Each block's place in reverse postorder.
    ranks: Vec<usize>,
    /// Where the body has type errors, the expressions that they touch.
    type_errors: Option<FxHashSet<ExprId>>,
    searches: usize,
    /// The moves and declarations that already have their error.
    blamed: FxHashSet<Site>,
    diagnostics: Vec<Diagnostic>,
}

/// A move that reaches a use.
pub(super) struct Move<'a> {
    pub location: Location,
    pub access: Access<'a>,
    /// Whether it reaches the use only in a later round of a loop.
    pub is_round_earlier: bool,
}

impl<'a> Checker<'a> {
    fn visit(&mut self, location: Location, access: Access<'a>, state: &State) {
        use AccessKind::*;
        if matches!(access.kind, Drop | StorageLive | StorageDead) {
            return;
        }
        if access.kind == Move {
            self.check_ownership(location, &access);
        }
        let paths = &self.initialization.paths;
        let own = |path: PathId| path..path + 1;
        let is_indexed =
            || access.projections.iter().any(|step| matches!(step.kind, ProjectionKind::Index(_)));
        let needed = match (self.initialization.lookup(&access), access.kind) {
            (Lookup::Untracked, _) => return,
            (_, Mention) if !is_indexed() => return,
            (Lookup::Exact(inside), Write) => match paths.paths[inside.start].parent {
                Some(parent) => own(parent),
                None => return,
            },

            (Lookup::Exact(inside), _) => inside,
            (Lookup::Inside(path), _) => own(path),
            (Lookup::SomeElement(path), _) => paths.subtree(path),
        };
        if state.absent.contains_any_in_range(needed.clone()) {
            self.report_absent(location, access, needed, state);
        }
    }

    /// Refuses a move out of something that is borrowed, indexed or still needed by a destructor.
    fn check_ownership(&mut self, location: Location, access: &Access) {
        let Names { db, types, draft, .. } = *self.names;
        let obstacle = Route::new(types, &draft.body, access.local, access.projections).obstacle;
        let is_unsized = access.projections.last().is_some_and(|last| types::is_unsized(last.ty))
            && !types.owner.is_in_library(db);
        if (obstacle.is_some() || is_unsized)
            && self.is_meant(location, access)
            && self.blamed.insert(access.site)
        {
            self.diagnostics.push(self.names.forbidden_move(location, access, obstacle));
        }
    }

    /// Whether a move is sure to stay once the type errors are repaired: it is not into a call that
    /// has one, nor into a closure, whose captures rest on all of its body.
    fn is_meant(&self, location: Location, access: &Access) -> bool {
        let Some(errors) = &self.type_errors else { return true };
        let statement =
            self.initialization.body.blocks[location.block].statements.get(location.index);
        let is_capture = matches!(
            statement.map(|it| &it.kind),
            Some(StatementKind::Assign(_, Rvalue::Aggregate(Aggregate::Closure, _)))
        );
        !is_capture && !matches!(access.site.node, Node::Expr(_, moved) if errors.contains(&moved))
    }

    fn report_absent(
        &mut self,
        location: Location,
        used: Access<'a>,
        needed: Range<PathId>,
        state: &State,
    ) {
        let Some(absent) = needed.clone().find(|&path| state.absent.contains(path)) else { return };
        let is_certain = !state.present.contains(absent);
        if self.searches >= MAX_SEARCHES || (self.type_errors.is_some() && !is_certain) {
            return;
        }
        self.searches += 1;
        let moves = self.moves_reaching(location, &used, absent);
        if self.type_errors.is_some()
            && !moves.iter().any(|it| self.is_meant(it.location, &it.access))
        {
            return;
        }
        let declared = self.names.draft.body.locals[used.local].site;
        let diagnostic = match moves.first() {
            Some(first) => {
                if moves.iter().all(|it| self.blamed.contains(&it.access.site)) {
                    return;
                }
                // A use that is itself a move adds nothing new for the uses after it.
                self.blamed.extend(moves.iter().map(|it| it.access.site).chain([used.site]));
                self.names.use_after_move(&used, first, &moves, absent != needed.start)
            }
            None if self.blamed.insert(declared) => {
                self.names.unassigned(&used, declared, !is_certain)
            }
            None => return,
        };
        self.diagnostics.push(diagnostic);
    }

    /// Searches backwards for the moves of `path` that no assignment makes good.
    fn moves_reaching(&self, from: Location, used: &Access<'a>, path: PathId) -> Vec<Move<'a>> {
        let (Initialization { body, predecessors, .. }, ranks) = (self.initialization, &self.ranks);
        let mut moves = Vec::new();
        let mut seen = FxHashSet::default();
        let mut pending = VecDeque::from([(from.block, true, false)]);
        while let Some((block, is_start, is_round_earlier)) = pending.pop_front() {
            let mut last = None;
            let mut is_past_use = false;
            body.blocks[block].accesses(|index, access| {
                let is_use = access.kind == used.kind && std::ptr::eq(access.projections, used.projections);
                is_past_use |= is_start && index == from.index && is_use && access.site == used.site;
                let is_change = matches!(access.kind, AccessKind::Move | AccessKind::Write | AccessKind::StorageLive);
                if is_change
                    && !is_past_use
                    && matches!(self.initialization.lookup(&access), Lookup::Exact(paths) if paths.contains(&path))
                {
                    last = Some(Move { location: Location { block, index }, access, is_round_earlier });
                }
            });
            if let Some(change) = last {
                moves.extend((change.access.kind == AccessKind::Move).then_some(change));
                continue;
            }
            for &earlier in
                predecessors[index(block)].iter().filter(|&&earlier| seen.insert(earlier))
            {
                match is_round_earlier || ranks[index(earlier)] >= ranks[index(block)] {
                    true => pending.push_back((earlier, false, true)),
                    false => pending.push_front((earlier, false, false)),
                }
            }
        }
        if moves.iter().any(|it| !it.is_round_earlier) {
            moves.retain(|it| !it.is_round_earlier);
        }
        moves.sort_by_key(|it| ranks[index(it.location.block)]);
        moves
    }
}
