//! Scopes, and the cleanups that run on each way out of them.
//!
//! A jump out of a scope is wired up only when the scope is closed. All jumps to one target then
//! enter one chain of cleanups, each as far along as its own variables require. At the end, chains
//! that turn out to lead to the same place are merged, the normal way out among them. So a value
//! that outlives a branch is dropped after the branch has joined.

use rustc_hash::{FxHashMap, FxHashSet};
use teras_hir::store::ExprId;
use teras_hir::{Node, Site};

use super::Builder;
use crate::body::*;
use crate::pattern::Pattern;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ScopeKind {
    /// Holds only what is put there by name.
    Variables,
    /// Holds the temporaries made inside it.
    Temporaries,
    /// Holds operands while later ones are evaluated. On the normal way out they are passed on.
    Operands,
}

#[derive(Clone, Copy)]
pub(super) struct ScopeId(usize);

/// How long a temporary lives.
#[derive(Clone, Copy)]
pub(super) enum Extent {
    Scope(ScopeId),
    Static,
}

#[derive(Clone, Copy)]
pub(super) struct Target {
    pub block: BlockId,
    /// How many scopes are open there.
    pub depth: usize,
}

#[derive(Default)]
pub(super) struct Scopes {
    open: Vec<Scope>,
    /// Each block that holds one cleanup, with a number that is equal for its copies in other chains.
    /// A block comes before those that it leads to.
    chain_blocks: Vec<(BlockId, usize)>,
    cleanup_count: usize,
    /// The blocks from which a loop goes round again.
    pub latches: FxHashSet<BlockId>,
}

struct Scope {
    kind: ScopeKind,
    end: Site,
    /// In order of declaration; they run in reverse.
    cleanups: Vec<Cleanup>,
    exits: Vec<Exit>,
}

#[derive(Clone, Copy)]
enum Cleanup {
    Drop(Local),
    StorageDead(Local),
}

struct Exit {
    from: BlockId,
    /// How many of the scope's cleanups it runs.
    pending: usize,
    target: Target,
}

impl Builder<'_> {
    /// Opens a scope that ends where `expr` does.
    pub(super) fn push_scope(&mut self, kind: ScopeKind, expr: ExprId) -> ScopeId {
        let end = self.cx.site(Node::End(expr));
        self.scopes.open.push(Scope { kind, end, cleanups: Vec::new(), exits: Vec::new() });
        ScopeId(self.scopes.open.len() - 1)
    }

    pub(super) fn temporary_scope(&self) -> ScopeId {
        let innermost = self.scopes.open.iter().rposition(|s| s.kind == ScopeKind::Temporaries);
        ScopeId(innermost.unwrap_or(0))
    }

    pub(super) fn has_cleanups(&self, scope: ScopeId) -> bool {
        !self.scopes.open[scope.0].cleanups.is_empty()
    }

    /// Makes `local` end with the scope.
    pub(super) fn schedule_cleanup(&mut self, scope: ScopeId, local: Local) {
        self.scopes.open[scope.0].cleanups.push(Cleanup::StorageDead(local));
        self.schedule_drop(scope, local);
    }

    pub(super) fn schedule_drop(&mut self, scope: ScopeId, local: Local) {
        if self.cx.types.needs_drop(self.body.locals[local].ty) {
            self.scopes.open[scope.0].cleanups.push(Cleanup::Drop(local));
        }
    }

    pub(super) fn schedule_variables(&mut self, scope: ScopeId, pattern: &Pattern) {
        for binding in pattern.variables() {
            let local = self.variable(binding);
            self.schedule_cleanup(scope, local);
        }
    }

    /// A new block to jump to, in the scopes that are open now.
    pub(super) fn new_target(&mut self) -> Target {
        Target { block: self.new_block(), depth: self.scope_depth() }
    }

    pub(super) fn scope_depth(&self) -> usize {
        self.scopes.open.len()
    }

    /// Jumps to `target`, through the cleanups of the scopes in between.
    pub(super) fn exit_to(&mut self, target: Target, site: Site) {
        self.terminate(TerminatorKind::Unreachable, site);
        self.route(self.current, target);
        self.current = self.new_block();
    }

    fn route(&mut self, from: BlockId, target: Target) {
        let is_outside = self.scope_depth() > target.depth;
        match self.scopes.open.last_mut() {
            Some(scope) if is_outside => {
                scope.exits.push(Exit { from, pending: scope.cleanups.len(), target });
            }
            _ => self.link(from, target.block),
        }
    }

    fn link(&mut self, from: BlockId, to: BlockId) {
        self.body.blocks[from].terminator.kind = TerminatorKind::Goto(to);
    }

    pub(super) fn pop_scope(&mut self) {
        let Some(Scope { kind, end, cleanups, mut exits }) = self.scopes.open.pop() else { return };
        let runs_normally = kind != ScopeKind::Operands;
        if exits.is_empty() {
            if runs_normally {
                cleanups.iter().rev().for_each(|&cleanup| self.emit_cleanup(cleanup, end));
            }
            return;
        }
        let first_number = self.scopes.cleanup_count;
        self.scopes.cleanup_count += cleanups.len();
        let normal = self.current;
        exits.sort_by_key(|exit| exit.target.block);
        for exits in exits.chunk_by(|a, b| a.target.block == b.target.block) {
            let longest = exits.iter().map(|exit| exit.pending).max().unwrap_or(0);
            let unwinds = self.unwind_exit.is_some_and(|it| it.block == exits[0].target.block);
            let entries = self.chain(&cleanups[..longest], first_number, end, unwinds);
            exits.iter().for_each(|exit| self.link(exit.from, entries[exit.pending]));
            self.route(entries[0], exits[0].target);
        }
        self.current = normal;
        if runs_normally {
            let entries = self.chain(&cleanups, first_number, end, false);
            self.link(normal, entries[cleanups.len()]);
        }
    }

    /// Emits the cleanups, one to a block. Entry `n` of the result runs the first `n` of them, and
    /// entry 0, where all lead, becomes the current block.
    fn chain(
        &mut self,
        cleanups: &[Cleanup],
        first_number: usize,
        end: Site,
        unwinds: bool,
    ) -> Vec<BlockId> {
        self.current = self.new_block();
        let mut entries = vec![self.current];
        for (position, &cleanup) in cleanups.iter().enumerate().rev() {
            let block = self.current;
            self.scopes.chain_blocks.push((block, first_number + position));
            let site = match cleanup {
                // The checked body has no such drop, so `flow` judges it at the declaration.
                Cleanup::Drop(local) if unwinds => self.body.locals[local].site,
                _ => end,
            };
            self.emit_cleanup(cleanup, site);
            if self.current == block {
                self.start_block(end);
            }
            entries.push(self.current);
        }
        entries.reverse();
        entries
    }

    fn emit_cleanup(&mut self, cleanup: Cleanup, site: Site) {
        match cleanup {
            Cleanup::Drop(local) => self.drop_place(local.into(), site),
            Cleanup::StorageDead(local) => self.emit(StatementKind::StorageDead(local), site),
        }
    }

    /// Merges the copies of a cleanup that have the same successor, from the end backwards.
    pub(super) fn share_cleanups(&mut self) {
        let mut kept = FxHashMap::default();
        for (block, number) in std::mem::take(&mut self.scopes.chain_blocks).into_iter().rev() {
            let Some(&next) = self.body.blocks[block].terminator.kind.successors().first() else {
                continue;
            };
            let original = *kept.entry((number, self.skip_empty_blocks(next))).or_insert(block);
            if original != block {
                self.body.blocks[block].statements.clear();
                self.link(block, original);
            }
        }
    }

    fn skip_empty_blocks(&mut self, start: BlockId) -> BlockId {
        let mut skipped = Vec::new();
        let mut block = start;
        while let Some(next) = self.body.blocks[block].forwards_to()
            && !self.scopes.latches.contains(&block)
        {
            skipped.push(block);
            block = next;
        }
        skipped.into_iter().for_each(|empty| self.link(empty, block));
        block
    }
}
