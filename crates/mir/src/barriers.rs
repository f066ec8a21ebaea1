//! Whether a speculation barrier has run since the last branch.

use la_arena::ArenaMap;
use teras_hir::{Db, LangItem, Node, Site};

use crate::body::{BlockId, Body, Callee, Terminator, TerminatorKind};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Barrier {
    /// On some path none has run since this branch, or since the start of the body.
    Missing(Option<Site>),
    /// One has run, but after it came a call or a destructor, which may branch.
    BeforeCall,
    Holds,
}

impl Barrier {
    fn strength(self) -> u8 {
        match self {
            Barrier::Missing(_) => 0,
            Barrier::BeforeCall => 1,
            Barrier::Holds => 2,
        }
    }

    fn after(self, db: &dyn Db, terminator: &Terminator) -> Barrier {
        use LangItem::{AfterBarrier, SpeculationBarrier, SpeculationSafeNew};
        let weakened = if self == Barrier::Holds { Barrier::BeforeCall } else { self };
        match &terminator.kind {
            TerminatorKind::Call { callee: Callee::Item { def, .. }, .. } => {
                match def.as_lang_item(db) {
                    Some(SpeculationBarrier | SpeculationSafeNew) => Barrier::Holds,
                    Some(AfterBarrier) => self,
                    _ => weakened,
                }
            }
            // A test of whether a value is still there to drop is none of the program's branches.
            TerminatorKind::Switch { .. } if !matches!(terminator.site.node, Node::End(_)) => {
                Barrier::Missing(Some(terminator.site))
            }
            TerminatorKind::Goto(_) | TerminatorKind::Return | TerminatorKind::Unreachable => self,
            TerminatorKind::Call { .. }
            | TerminatorKind::Drop { .. }
            | TerminatorKind::Switch { .. } => weakened,
        }
    }
}

/// The state at each call of `after_barrier` that can be reached.
pub fn at_after_barrier(db: &dyn Db, body: &Body) -> Vec<(BlockId, Barrier)> {
    let needs_one = |block: BlockId| {
        matches!(&body.blocks[block].terminator.kind, TerminatorKind::Call { callee: Callee::Item { def, .. }, .. }
            if def.as_lang_item(db) == Some(LangItem::AfterBarrier))
    };
    let uses: Vec<BlockId> =
        body.blocks.iter().map(|(id, _)| id).filter(|id| needs_one(*id)).collect();
    if uses.is_empty() {
        return Vec::new();
    }
    let mut states: ArenaMap<BlockId, Barrier> = ArenaMap::default();
    let mut open = vec![(body.entry, Barrier::Missing(None))];
    while let Some((block, state)) = open.pop() {
        if states.get(block).is_none_or(|known| state.strength() < known.strength()) {
            states.insert(block, state);
            let terminator = &body.blocks[block].terminator;
            let after = state.after(db, terminator);
            open.extend(terminator.kind.successors().into_iter().map(|next| (next, after)));
        }
    }
    uses.into_iter().filter_map(|block| Some((block, *states.get(block)?))).collect()
}
