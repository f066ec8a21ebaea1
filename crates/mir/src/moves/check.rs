//! Uses of moved or unassigned values, and moves out of what is not owned.

use std::collections::VecDeque;
use std::ops::Range;

use rustc_hash::FxHashSet;
use teras_hir::store::{Desugaring, Expr, ExprId};
use teras_hir::{Code, Diagnostic, LangItem, Node, Site};
use teras_ty::traits::select;
use teras_ty::{TraitRef, Ty, TyKind};

use super::paths::{Lookup, Obstacle, PathId, Route};
use super::state::{Initialization, State};
use crate::access::{Access, AccessKind, Location};
use crate::body::*;
use crate::graph::index;
use crate::source_place::{Names, Root, SourcePlace};
use crate::types;

pub(crate) fn check(names: &Names, initialization: &Initialization) -> Vec<Diagnostic> {
    let mut checker =
        Checker { names, initialization, blamed: FxHashSet::default(), diagnostics: Vec::new() };
    initialization.walk(|location, access, state| checker.visit(location, access, state));
    checker.diagnostics
}

struct Checker<'a> {
    names: &'a Names<'a>,
    initialization: &'a Initialization<'a>,
    /// The moves and declarations that already have their error.
    blamed: FxHashSet<Site>,
    diagnostics: Vec<Diagnostic>,
}

/// A move that reaches a use.
struct Move<'a> {
    location: Location,
    access: Access<'a>,
    /// Whether it reaches the use only in a later round of a loop.
    is_round_earlier: bool,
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

    fn report_absent(
        &mut self,
        location: Location,
        used: Access<'a>,
        needed: Range<PathId>,
        state: &State,
    ) {
        let Some(absent) = needed.clone().find(|&path| state.absent.contains(path)) else { return };
        let moves = self.moves_reaching(location, &used, absent);
        let declared = self.names.draft.body.locals[used.local].site;
        let diagnostic = match moves.first() {
            Some(first) => {
                if moves.iter().all(|it| self.blamed.contains(&it.access.site)) {
                    return;
                }
                // A use that is itself a move adds nothing new for the uses after it.
                self.blamed.extend(moves.iter().map(|it| it.access.site).chain([used.site]));
                self.use_after_move(&used, first, &moves, absent != needed.start)
            }
            None if self.blamed.insert(declared) => {
                self.unassigned(&used, declared, state.present.contains(absent))
            }
            None => return,
        };
        self.diagnostics.push(diagnostic);
    }

    /// Searches backwards for the moves of `path` that no assignment makes good.
    fn moves_reaching(&self, from: Location, used: &Access<'a>, path: PathId) -> Vec<Move<'a>> {
        let Initialization { body, order, predecessors, .. } = self.initialization;
        let mut ranks = vec![0; body.blocks.len()];
        order.iter().enumerate().for_each(|(rank, &block)| ranks[index(block)] = rank);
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

    fn unassigned(&self, used: &Access, declared: Site, is_sometimes_assigned: bool) -> Diagnostic {
        let name = self.names.quote(&self.names.source_place(used.local, &[]));
        let (message, label) = match (used.kind, is_sometimes_assigned) {
            (AccessKind::Write, _) => (
                format!("part of {name} is assigned before the whole has a value"),
                "assigned here",
            ),
            (_, true) => (
                format!("{name} may be used before it has a value"),
                "some ways to get here do not assign it",
            ),
            (_, false) => (format!("{name} is used before it has a value"), "used here"),
        };
        Diagnostic::error(Code::Uninitialized, used.site, message)
            .with_label(label)
            .with_related(declared, format!("{name} is declared here without a value"))
            .with_help("give it a value where it is declared, or on every way to this use")
    }

    fn use_after_move(
        &self,
        used: &Access,
        first: &Move,
        moves: &[Move],
        is_partial: bool,
    ) -> Diagnostic {
        let names = self.names;
        let moved = names.source_place(first.access.local, first.access.projections);
        let (moved_name, moved_ty) = (names.quote(&moved), moved.ty());
        let used_name = names.quote(&names.source_place(used.local, used.projections));
        let message = match used.kind {
            AccessKind::Write => format!("{used_name} is assigned after {moved_name} was moved"),
            _ if is_partial => format!("{used_name} is used after a part of it was moved"),
            _ => format!("{moved_name} is used after it was moved"),
        };
        let label = match first.is_round_earlier && first.access.site == used.site {
            true => "moved here in one round of the loop, and used again in the next",
            false => "used here, after the move",
        };
        let mut error = Diagnostic::error(Code::UseAfterMove, used.site, message).with_label(label);
        if let Some(binding) = moved.binding() {
            let reason = match moved_ty.kind() {
                TyKind::Closure(..) => {
                    format!("{moved_name} is a closure that is moved, not copied")
                }
                _ => format!(
                    "{moved_name} has type `{}`, which is moved, not copied",
                    moved_ty.display(names.db)
                ),
            };
            error = error.with_related(names.binding_site(binding), reason);
        }
        for earlier in moves.iter().take(3) {
            let (site, how, _) = self.describe_move(earlier);
            let name =
                names.quote(&names.source_place(earlier.access.local, earlier.access.projections));
            let when =
                if earlier.is_round_earlier { ", in an earlier round of the loop" } else { "" };
            if site != used.site || !earlier.is_round_earlier {
                error = error.with_related(site, format!("{name} is moved {how}{when}"));
            }
        }
        let (.., advice) = self.describe_move(first);
        match advice.or_else(|| self.general_advice(&moved)) {
            Some(help) => error.with_help(help),
            None => error,
        }
    }

    /// Where a move stands, how to word it, and advice that is special to it.
    fn describe_move(&self, it: &Move) -> (Site, String, Option<String>) {
        let (names, site) = (self.names, it.access.site);
        let block = &names.draft.body.blocks[it.location.block];
        let moved = names.source_place(it.access.local, it.access.projections);
        let spelled = names.spell(&moved);
        let text = spelled.as_ref().map_or("…", |(text, _)| text);
        match (block.statements.get(it.location.index), &block.terminator) {
            (
                Some(Statement {
                    kind: StatementKind::Assign(_, Rvalue::Aggregate(Aggregate::Closure, _)),
                    ..
                }),
                _,
            ) => {
                let help = self
                    .is_clonable(moved.ty())
                    .then(|| format!("let the closure take a copy made with `{text}.clone()`"));
                (site, "into a closure here".to_string(), help)
            }
            (
                Some(Statement { site: bound @ Site { node: Node::Binding(binding), .. }, .. }),
                _,
            ) if !names.store.bindings[*binding].is_hidden => {
                let name = &names.store.bindings[*binding].name;
                match spelled {
                    Some((_, false)) => (
                        *bound,
                        format!("into `{name}` here"),
                        Some(format!("match on `&{text}`, or write `ref {name}`")),
                    ),
                    _ => (site, format!("into `{name}` here"), None),
                }
            }
            (
                None,
                Terminator {
                    kind: TerminatorKind::Call { callee: Callee::Item { def, .. }, .. },
                    site: call,
                },
            ) => {
                let function = def.name(names.db);
                match expr_of(*call)
                    .map(|call| (&names.store.exprs[call], names.store.desugared.get(call)))
                {
                    Some((_, Some(Desugaring::For))) => (
                        site,
                        "into this loop".to_string(),
                        Some(format!("loop over `&{text}` to borrow it")),
                    ),
                    Some((_, Some(_))) => (site, "here".to_string(), None),
                    Some((Expr::Call { callee, .. }, _)) if expr_of(site) == Some(*callee) => {
                        (site, "by this call, since it can be called only once".to_string(), None)
                    }
                    Some((Expr::MethodCall { receiver, .. }, _))
                        if expr_of(site) == Some(*receiver) =>
                    {
                        let receiver = text.trim_start_matches('*');
                        let help = match moved.ty().kind() {
                            TyKind::Adt(adt, _)
                                if matches!(
                                    adt.as_lang_item(names.db),
                                    Some(LangItem::Option | LangItem::Result)
                                ) =>
                            {
                                format!(
                                    "work on a borrow, with `{receiver}.as_ref().{function}(…)`"
                                )
                            }
                            _ if function == "into_iter" => {
                                format!("borrow the items with `{receiver}.iter()`")
                            }
                            _ if self.is_clonable(moved.ty()) => format!(
                                "call it on a copy, with `{receiver}.clone().{function}(…)`"
                            ),
                            _ => format!("call `{function}` last, or let it take `&self`"),
                        };
                        (site, format!("here, since `{function}` takes `self`"), Some(help))
                    }
                    Some((Expr::Call { .. } | Expr::MethodCall { .. }, _)) => {
                        (site, format!("into `{function}` here"), None)
                    }
                    _ => (site, "here".to_string(), None),
                }
            }
            _ => (site, "here".to_string(), None),
        }
    }

    fn general_advice(&self, place: &SourcePlace) -> Option<String> {
        let (text, is_whole) = self.names.spell(place)?;
        let receiver = text.trim_start_matches('*');
        Some(match (is_whole, self.is_clonable(place.ty())) {
            _ if matches!(place.ty().kind(), TyKind::Closure(..)) => return None,
            (false, _) => format!("match on `&{text}` to borrow the content"),
            (true, true) => {
                format!("borrow it with `&{text}`, or move a copy made with `{receiver}.clone()`")
            }
            (true, false) => format!("borrow it with `&{text}`"),
        })
    }

    fn is_clonable(&self, ty: Ty) -> bool {
        let types = self.names.types;
        teras_hir::lang_item(types.db, LangItem::Clone).is_some_and(|def| {
            select(types.db, types.owner, TraitRef { def, args: types.arguments_for(def, &[ty]) })
                .is_some()
        })
    }

    /// Refuses a move out of something that is borrowed, indexed or still needed by a destructor.
    fn check_ownership(&mut self, location: Location, access: &Access) {
        let names = self.names;
        let body = &names.draft.body;
        let obstacle = Route::new(names.types, body, access.local, access.projections).obstacle;
        let is_unsized = access.projections.last().is_some_and(|last| types::is_unsized(last.ty))
            && !names.types.owner.is_in_library(names.db);
        if (obstacle.is_none() && !is_unsized) || !self.blamed.insert(access.site) {
            return;
        }
        let place = names.source_place(access.local, access.projections);
        let display = |ty: Ty| ty.display(names.db);
        let (mut code, mut help) = (Code::BorrowConflict, self.general_advice(&place));
        let behind = place.projections.iter().enumerate().position(|(count, step)| {
            step.kind == ProjectionKind::Deref
                && names.types.box_content(place.ty_after(count)).is_none()
        });
        let reason = match (obstacle, behind, &place.root) {
            (None, ..) => {
                code = Code::UnsatisfiedBound;
                "its size is not known".to_string()
            }
            (Some((Obstacle::Destructor, _, owner)), ..) => {
                code = Code::UseAfterMove;
                format!("the destructor of `{}` still needs it", display(owner))
            }
            (Some((Obstacle::Index, _, owner)), ..) => {
                format!("that would leave a gap in the `{}`", display(owner))
            }
            (_, Some(count), _) => {
                let pointer = place.prefix(count);
                format!(
                    "it is only borrowed, through {}",
                    names.quote_or(&pointer, &format!("a `{}`", display(pointer.ty())))
                )
            }
            (_, _, Root::Element(of)) => {
                format!("that would leave a gap in the `{}`", display(of.base.ty()))
            }
            (_, _, Root::Target(of)) => {
                format!("it is only borrowed, through the `{}`", display(of.base.ty()))
            }
            (_, _, Root::Static(_)) => "a static always holds a value".to_string(),
            (_, _, Root::GuardVariable(_)) => {
                "a guard that fails must leave it for the next arm".to_string()
            }
            (_, _, Root::Captured(..)) => {
                code = Code::UseAfterMove;
                "the closure that captures it may be called again".to_string()
            }
            (_, _, Root::Variable(_) | Root::Temporary) => "it is only borrowed".to_string(),
        };
        if matches!(place.ty().kind(), TyKind::Adt(adt, _) if adt.as_lang_item(names.db) == Some(LangItem::Option))
            && let Some((text, true)) = names.spell(&place)
        {
            let receiver = text.trim_start_matches('*');
            help = Some(format!(
                "borrow its content with `{receiver}.as_ref()`, or take it with `{receiver}.take()`"
            ));
        }
        let message = format!("cannot move {}: {reason}", names.quote(&place));
        let label = format!("this moves a `{}`, which is not `Copy`", display(place.ty()));
        let mut error = Diagnostic::error(code, access.site, message).with_label(label);
        if let Some(Statement { site: site @ Site { node: Node::Binding(binding), .. }, .. }) =
            body.blocks[location.block].statements.get(location.index)
            && !names.store.bindings[*binding].is_hidden
        {
            let name = &names.store.bindings[*binding].name;
            error = error.with_related(*site, format!("`{name}` takes its value by moving it"));
        }
        error.help = help
            .or_else(|| Some("borrow it instead, or move a copy made with `.clone()`".to_string()));
        self.diagnostics.push(error);
    }
}

fn expr_of(site: Site) -> Option<ExprId> {
    match site.node {
        Node::Expr(_, expr) => Some(expr),
        _ => None,
    }
}
