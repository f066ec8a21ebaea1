//! What each statement and terminator does to the places that it names, in order of evaluation.

use teras_hir::Site;
use teras_hir::store::Mutability;

use crate::body::*;

/// A statement, or the terminator where `index` is the number of statements.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Location {
    pub block: BlockId,
    pub index: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum AccessKind {
    Copy,
    Move,
    Borrow(BorrowKind),
    RawBorrow(Mutability),
    /// Reads only which variant or how many elements it has.
    Inspect,
    Mention,
    Write,
    Drop,
    StorageLive,
    StorageDead,
}

/// The locals that a place uses as indices have no access of their own: each is a temporary.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Access<'a> {
    pub kind: AccessKind,
    pub local: Local,
    pub projections: &'a [Projection],
    /// The operand's site, or else the statement's.
    pub site: Site,
}

impl<'a> Access<'a> {
    fn new(kind: AccessKind, place: &'a Place, site: Site) -> Access<'a> {
        Access { kind, local: place.local, projections: &place.projections, site }
    }

    pub fn place(&self) -> Place {
        Place { local: self.local, projections: self.projections.to_vec() }
    }

    /// Whether it writes the place, or lets other code write it.
    pub fn is_mutation(&self) -> bool {
        matches!(
            self.kind,
            AccessKind::Write
                | AccessKind::Borrow(BorrowKind::Mutable | BorrowKind::TwoPhase)
                | AccessKind::RawBorrow(Mutability::Mutable)
        )
    }
}

impl Operand {
    fn accesses<'a>(&'a self, visit: &mut impl FnMut(Access<'a>)) {
        match &self.kind {
            OperandKind::Copy(place) => visit(Access::new(AccessKind::Copy, place, self.site)),
            OperandKind::Move(place) => visit(Access::new(AccessKind::Move, place, self.site)),
            OperandKind::Constant(..) => {}
        }
    }

    fn places_mut(&mut self, visit: &mut impl FnMut(&mut Place)) {
        match &mut self.kind {
            OperandKind::Copy(place) | OperandKind::Move(place) => visit(place),
            OperandKind::Constant(..) => {}
        }
    }
}

impl Statement {
    pub(crate) fn accesses<'a>(&'a self, visit: &mut impl FnMut(Access<'a>)) {
        let site = self.site;
        let whole = |kind, local| Access { kind, local, projections: &[], site };
        let (target, value) = match &self.kind {
            StatementKind::Assign(target, value) => (target, value),
            StatementKind::Mention(place) => {
                return visit(Access::new(AccessKind::Mention, place, site));
            }
            StatementKind::StorageLive(local) => {
                return visit(whole(AccessKind::StorageLive, *local));
            }
            StatementKind::StorageDead(local) => {
                return visit(whole(AccessKind::StorageDead, *local));
            }
        };
        value.operands().for_each(|operand| operand.accesses(visit));
        match value {
            Rvalue::Borrow(kind, place) => {
                visit(Access::new(AccessKind::Borrow(*kind), place, site))
            }
            Rvalue::RawBorrow(mutability, place) => {
                visit(Access::new(AccessKind::RawBorrow(*mutability), place, site));
            }
            Rvalue::VariantIndex(place) | Rvalue::Len(place) => {
                visit(Access::new(AccessKind::Inspect, place, site));
            }
            _ => {}
        }
        visit(Access::new(AccessKind::Write, target, site));
    }

    fn places_mut(&mut self, visit: &mut impl FnMut(&mut Place)) {
        let (target, value) = match &mut self.kind {
            StatementKind::Assign(target, value) => (target, value),
            StatementKind::Mention(place) => return visit(place),
            StatementKind::StorageLive(_) | StatementKind::StorageDead(_) => return,
        };
        match value {
            Rvalue::Use(operand)
            | Rvalue::Unary(_, operand)
            | Rvalue::Cast(_, operand, _)
            | Rvalue::Repeat(operand)
            | Rvalue::Raise(operand, _)
            | Rvalue::Declassify(operand, _) => operand.places_mut(visit),
            Rvalue::Binary(_, left, right) => {
                left.places_mut(visit);
                right.places_mut(visit);
            }
            Rvalue::Aggregate(_, operands) => {
                operands.iter_mut().for_each(|operand| operand.places_mut(visit));
            }
            Rvalue::Borrow(_, place)
            | Rvalue::RawBorrow(_, place)
            | Rvalue::VariantIndex(place)
            | Rvalue::Len(place) => visit(place),
            Rvalue::Unknown => {}
        }
        visit(target);
    }
}

impl Terminator {
    pub(crate) fn accesses<'a>(&'a self, visit: &mut impl FnMut(Access<'a>)) {
        match &self.kind {
            TerminatorKind::Switch { value, .. } => value.accesses(visit),
            TerminatorKind::Call { callee, args, result, .. } => {
                if let Callee::Pointer(pointer) = callee {
                    pointer.accesses(visit);
                }
                args.iter().for_each(|arg| arg.accesses(visit));
                visit(Access::new(AccessKind::Write, result, self.site));
            }
            TerminatorKind::Drop { place, .. } => {
                visit(Access::new(AccessKind::Drop, place, self.site));
            }
            TerminatorKind::Goto(_) | TerminatorKind::Return | TerminatorKind::Unreachable => {}
        }
    }

    fn places_mut(&mut self, visit: &mut impl FnMut(&mut Place)) {
        match &mut self.kind {
            TerminatorKind::Switch { value, .. } => value.places_mut(visit),
            TerminatorKind::Call { callee, args, result, .. } => {
                if let Callee::Pointer(pointer) = callee {
                    pointer.places_mut(visit);
                }
                args.iter_mut().for_each(|arg| arg.places_mut(visit));
                visit(result);
            }
            TerminatorKind::Drop { place, .. } => visit(place),
            TerminatorKind::Goto(_) | TerminatorKind::Return | TerminatorKind::Unreachable => {}
        }
    }
}

impl Block {
    /// Visits each access with the index of its statement.
    pub(crate) fn accesses<'a>(&'a self, mut visit: impl FnMut(usize, Access<'a>)) {
        for (index, statement) in self.statements.iter().enumerate() {
            statement.accesses(&mut |access| visit(index, access));
        }
        self.terminator.accesses(&mut |access| visit(self.statements.len(), access));
    }

    pub(crate) fn places_mut(&mut self, mut visit: impl FnMut(&mut Place)) {
        self.statements.iter_mut().for_each(|statement| statement.places_mut(&mut visit));
        self.terminator.places_mut(&mut visit);
    }
}

impl Rvalue {
    pub fn operands(&self) -> impl Iterator<Item = &Operand> {
        let (first, rest) = match self {
            Rvalue::Use(operand)
            | Rvalue::Unary(_, operand)
            | Rvalue::Cast(_, operand, _)
            | Rvalue::Repeat(operand)
            | Rvalue::Raise(operand, _)
            | Rvalue::Declassify(operand, _) => (Some(operand), &[][..]),
            Rvalue::Binary(_, left, right) => (Some(left), std::slice::from_ref(right)),
            Rvalue::Aggregate(_, operands) => (None, &operands[..]),
            Rvalue::Borrow(..)
            | Rvalue::RawBorrow(..)
            | Rvalue::VariantIndex(_)
            | Rvalue::Len(_)
            | Rvalue::Unknown => (None, &[][..]),
        };
        first.into_iter().chain(rest)
    }
}
