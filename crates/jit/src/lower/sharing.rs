//! Finds the locals that need no memory of their own.

use la_arena::ArenaMap;
use teras_hir::{DefId, Node};
use teras_mir::{
    Body, BorrowKind, Constant, Local, LocalKind, OperandKind, Rvalue, StatementKind,
    TerminatorKind,
};
use teras_ty::Args;

#[derive(Default)]
pub struct Sharing {
    /// The locals that are given a `const` item and never changed.
    pub constants: Vec<(Local, DefId, Args)>,
    /// Each variable that a pattern binds to the whole of a temporary that is never borrowed.
    pub initializers: Vec<(Local, Local)>,
}

#[derive(Clone, Copy, Default)]
struct Uses {
    writes: u32,
    is_borrowed: bool,
}

impl Sharing {
    pub fn find(body: &Body) -> Sharing {
        let mut uses: ArenaMap<Local, Uses> =
            body.locals.iter().map(|(local, _)| (local, Uses::default())).collect();
        let mut sharing = Sharing::default();
        for block in body.blocks.values() {
            for statement in &block.statements {
                let StatementKind::Assign(target, rvalue) = &statement.kind else { continue };
                uses[target.local].writes += 1;
                match rvalue {
                    Rvalue::Borrow(BorrowKind::Shared, place) => {
                        uses[place.local].is_borrowed = true
                    }
                    Rvalue::Borrow(_, place) | Rvalue::RawBorrow(_, place) => {
                        uses[place.local].is_borrowed = true;
                        uses[place.local].writes += 1;
                    }
                    Rvalue::Use(operand) if target.projections.is_empty() => {
                        let is_binding = matches!(statement.site.node, Node::Binding(_));
                        sharing.consider(body, target.local, &operand.kind, is_binding);
                    }
                    _ => {}
                }
            }
            if let TerminatorKind::Call { result, .. } = &block.terminator.kind {
                uses[result.local].writes += 1;
            }
        }
        sharing.constants.retain(|&(local, ..)| uses[local].writes == 1);
        sharing.initializers.retain(|&(_, temporary)| !uses[temporary].is_borrowed);
        sharing
    }

    fn consider(&mut self, body: &Body, target: Local, source: &OperandKind, is_binding: bool) {
        match source {
            OperandKind::Constant(Constant::Item(def, args), _) => {
                self.constants.push((target, *def, *args));
            }
            OperandKind::Move(place)
                if is_binding
                    && place.projections.is_empty()
                    && body.locals[place.local].kind == LocalKind::Temporary
                    && matches!(body.locals[target].kind, LocalKind::Variable(_)) =>
            {
                self.initializers.push((target, place.local));
            }
            _ => {}
        }
    }
}
