//! What handlers and futures ask of a body: how its arms resume, and what a call leaves behind.

use fixedbitset::FixedBitSet;
use rustc_hash::FxHashSet;
use teras_hir::diagnostic::Part;
use teras_hir::effects::ArmCall;
use teras_hir::store::{Desugaring, Expr, ExprId};
use teras_hir::{Code, Db, DefId, Diagnostic, Node, Site, Store};
use teras_ty::Ty;

use crate::access::AccessKind;
use crate::body::*;
use crate::graph::index;
use crate::moves::Initialization;
use crate::types::Types;

/// For each call that has any, the types of the values that are dropped if it is abandoned.
#[salsa::tracked(returns(deref))]
pub fn held_across_calls(db: &dyn Db, def: DefId, closure: Option<ExprId>) -> Vec<(Site, Vec<Ty>)> {
    let mut drafts = crate::drafts(db, def).iter().flat_map(|drafts| &drafts.bodies);
    let Some(draft) = drafts.find(|it| it.closure.as_ref().map(|own| own.expr) == closure) else {
        return Vec::new();
    };
    let types = Types::new(db, def);
    let initialization = Initialization::new(&types, draft);
    let (body, paths) = (&draft.body, &initialization.paths);
    let owners = body
        .locals
        .iter()
        .filter(|(_, it)| it.kind != LocalKind::Promoted && types.needs_drop(it.ty));
    let owners: Vec<_> = owners.map(|(local, it)| (it.ty, local, paths.root(local))).collect();
    let unmoved = if owners.iter().any(|it| it.2.is_none()) { unmoved(body) } else { Vec::new() };
    let mut found = Vec::new();
    initialization.walk(|location, access, state| {
        let block = &body.blocks[location.block];
        if access.kind == AccessKind::Write && location.index == block.statements.len() {
            let is_held = |root| state.present.contains_any_in_range(paths.subtree(root));
            let held = owners.iter().filter(|&&(_, local, root)| {
                root.map_or_else(|| unmoved[index(location.block)].contains(index(local)), is_held)
            });
            let mut seen = FxHashSet::default();
            let held: Vec<Ty> = held.map(|it| it.0).filter(|ty| seen.insert(*ty)).collect();
            found.extend((!held.is_empty()).then_some((block.terminator.site, held)));
        }
    });
    found
}

/// For each block, the locals that may have a value just before its last write, which for a call is
/// that of the result. This is for an operand's temporary, which has no move path.
fn unmoved(body: &Body) -> Vec<FixedBitSet> {
    let mut entries = vec![FixedBitSet::with_capacity(body.locals.len()); body.blocks.len()];
    let mut found = entries.clone();
    entries[index(body.entry)].extend(body.params.iter().map(|&param| index(param)));
    let (order, mut is_changed) = (body.reverse_postorder(), true);
    while std::mem::take(&mut is_changed) {
        for &id in &order {
            let mut filled = entries[index(id)].clone();
            body.blocks[id].accesses(|_, access| match access.kind {
                AccessKind::Write => {
                    found[index(id)].clone_from(&filled);
                    filled.insert(index(access.local));
                }
                AccessKind::Move if access.projections.is_empty() => {
                    filled.set(index(access.local), false);
                }
                _ => {}
            });
            for next in body.blocks[id].terminator.kind.successors() {
                is_changed |= !filled.is_subset(&entries[index(next)]);
                entries[index(next)].union_with(&filled);
            }
        }
    }
    found
}

fn arm_call(db: &dyn Db, block: &Block) -> Option<ArmCall> {
    match block.terminator.kind {
        TerminatorKind::Call { callee: Callee::Item { def, .. }, .. } => {
            Some(def.as_arm_call(db)?.1)
        }
        _ => None,
    }
}

/// For each arm of a handler's closure, whether it can end without having resumed.
#[salsa::tracked(returns(deref))]
pub fn abandoning_arms(db: &dyn Db, def: DefId, closure: ExprId) -> Vec<bool> {
    let body = crate::mir(db, def).and_then(|bodies| bodies.get(Some(closure)));
    let Some((source, body)) = teras_hir::body(db, def).zip(body) else { return Vec::new() };
    let starts = |block: &Block, arm: ExprId| {
        arm_call(db, block) == Some(ArmCall::Arguments)
            && matches!(block.terminator.site.node, Node::Expr(_, call)
                if matches!(source.store.exprs[call], Expr::Call { callee, .. } if callee == arm))
    };
    let abandons = |&arm: &ExprId| {
        let mut waiting: Vec<BlockId> =
            body.blocks.iter().filter(|it| starts(it.1, arm)).map(|it| it.0).collect();
        let mut seen = FxHashSet::default();
        while let Some(id) = waiting.pop() {
            let block = &body.blocks[id];
            if block.terminator.kind == TerminatorKind::Return {
                return true;
            }
            if seen.insert(id) && arm_call(db, block) != Some(ArmCall::Resume) {
                waiting.extend(block.terminator.kind.successors());
            }
        }
        false
    };
    let handler = source.store.effects.handler_of(closure);
    handler.into_iter().flat_map(|handler| &handler.operations).map(abandons).collect()
}

/// Whether nothing follows the `resume` at `site` but returning its value, and dropping what
/// `is_unnoticed` accepts. `is_unit` says whether that value is `()`.
pub fn is_tail_resume(
    body: &Body,
    site: Site,
    is_unit: bool,
    is_unnoticed: &mut dyn FnMut(Ty) -> bool,
) -> bool {
    let mut waiting = Vec::new();
    for block in body.blocks.values().filter(|block| block.terminator.site == site) {
        if let TerminatorKind::Call { result, next, .. } = &block.terminator.kind {
            let Some(next) = next else { return false };
            waiting.push((*next, result.local));
        }
    }
    let mut seen = FxHashSet::default();
    while let Some((id, mut holder)) = waiting.pop() {
        if !seen.insert((id, holder)) {
            continue;
        }
        let block = &body.blocks[id];
        for statement in &block.statements {
            let (target, operand) = match &statement.kind {
                StatementKind::StorageLive(_) | StatementKind::StorageDead(_) => continue,
                StatementKind::Assign(target, Rvalue::Use(operand))
                    if target.projections.is_empty() =>
                {
                    (target, operand)
                }
                StatementKind::Assign(..) | StatementKind::Mention(_) => return false,
            };
            let is_idle = body.locals[target.local].kind == LocalKind::DropFlag
                || target.ty(body) == Ty::unit();
            if operand.place() == Some(&holder.into()) {
                holder = target.local;
            } else if !is_idle {
                return false;
            }
        }
        let is_silent = match &block.terminator.kind {
            TerminatorKind::Return => is_unit || holder == body.result,
            TerminatorKind::Goto(next) => *next > id,
            TerminatorKind::Drop { place, .. } => {
                place.local != holder && is_unnoticed(place.ty(body))
            }
            TerminatorKind::Switch { value, .. } => value
                .place()
                .is_some_and(|flag| body.locals[flag.local].kind == LocalKind::DropFlag),
            TerminatorKind::Call { .. } | TerminatorKind::Unreachable => false,
        };
        if !is_silent {
            return false;
        }
        waiting.extend(block.terminator.kind.successors().into_iter().map(|next| (next, holder)));
    }
    true
}

/// Puts in the user's terms the errors that come from how `resume` uses up an arm's turn.
pub(crate) fn explain_resumes(store: &Store, diagnostics: &mut [Diagnostic]) {
    let form = |site: Site| match site.node {
        Node::Expr(Part::Body, expr) => Some((*store.desugared.get(expr)?, &store.exprs[expr])),
        _ => None,
    };
    let is_turn = |site: Site| match site.node {
        Node::Binding(binding) => store.bindings[binding].is_hidden,
        _ => form(site).is_some_and(|form| form.0 != Desugaring::Resume),
    };
    for error in diagnostics.iter_mut().filter(|_| !store.effects.handlers.is_empty()) {
        let (message, help) = match (error.code, form(error.site)) {
            (Code::UseAfterMove, Some((Desugaring::Resume, Expr::Local(_)))) => {
                error.code = Code::InvalidResume;
                error.related.retain(|it| {
                    it.site != error.site
                        && form(it.site).is_some_and(|it| it.0 == Desugaring::Resume)
                });
                error
                    .related
                    .iter_mut()
                    .for_each(|it| it.message = "it has already resumed here".into());
                (
                    "this arm may resume a second time",
                    "the body goes on only once; call `resume` once on each path",
                )
            }
            (Code::BorrowConflict, Some((Desugaring::Resume, Expr::Local(_)))) => (
                "an operation's borrowed arguments end at `resume`, but one is still needed",
                "copy what you need before resuming, as with `to_string()`",
            ),
            (Code::BorrowConflict, Some((Desugaring::Resume, _))) => (
                "`resume` may run the arms again, but something that they change is still borrowed",
                "end the borrow before `resume`, and borrow again after it",
            ),
            (
                Code::DanglingReference,
                Some((Desugaring::Handle | Desugaring::Handler, Expr::Borrow { place, .. })),
            ) if matches!(store.exprs[*place], Expr::Local(binding) if store.bindings[binding].is_hidden) => {
                (
                    "an operation's borrowed arguments cannot outlive its arm",
                    "keep an owned copy, as with `to_string()`",
                )
            }
            _ => continue,
        };
        error.related.retain(|it| !is_turn(it.site));
        (error.message, error.label, error.help) = (message.into(), None, Some(help.into()));
        error.fixes.clear();
    }
}

pub(crate) fn is_resume(db: &dyn Db, callee: DefId) -> bool {
    callee.as_arm_call(db).is_some_and(|it| it.1 == ArmCall::Resume)
}

/// Whether the call at `site` is a `resume`.
pub fn is_resume_at(db: &dyn Db, body: &Body, site: Site) -> bool {
    let mut calls = body.blocks.values().filter(|block| block.terminator.site == site);
    calls.any(|block| arm_call(db, block) == Some(ArmCall::Resume))
}
