//! Where values end: destructors, and `dyn` values, whose end cannot be seen.

use teras_hir::{DefKind, Site};
use teras_ty::{Arg, Fold, Region, Ty, TyKind, decl, traits};

use super::calls::Code;
use super::frame::{Frame, How};
use super::value::{State, Value};
use crate::body::*;

/// The most blocks between a failed check and its panic.
const LONGEST_PANIC: usize = 64;

impl Frame<'_, '_> {
    fn destructor(&self, ty: Ty) -> Option<Code> {
        let TyKind::Adt(adt, args) = ty.kind() else { return None };
        let (def, args) = traits::destructor(self.analysis.kinds.db, adt, args)?;
        Some(Code { def, closure: None, args })
    }

    pub fn follow_destructors(&mut self, ty: Ty, site: Site) {
        if self.analysis.follows_all || self.analysis.kinds.mentions_linear(ty) {
            for owned in self.analysis.kinds.own_destructors(ty) {
                self.destructor(owned).into_iter().for_each(|code| self.follow(code, site));
            }
        }
    }

    pub fn drop(
        &mut self,
        mut state: State,
        place: &Place,
        next: BlockId,
        site: Site,
    ) -> Vec<State> {
        let ty = self.place_ty(place);
        self.follow_destructors(ty, site);
        let Some(location) = self.locate(&mut state, place, true) else {
            if self.analysis.kinds.is_linear(ty) {
                self.lose(site, How::Dropped(place.clone(), ty));
            }
            return vec![state];
        };
        // A destructor of the program's may take out what its fields hold, and finish it.
        let kinds = &self.analysis.kinds;
        let own =
            self.destructor(ty).filter(|_| kinds.is_linear(ty) && kinds.has_own_destructor(ty));
        let itself = [Value::reference(location.clone(), true)];
        let outcomes = own.and_then(|code| self.enter(state.clone(), code, &itself, site));
        let outcomes = outcomes
            .filter(|outcomes| !outcomes.is_empty())
            .unwrap_or_else(|| vec![(state, Value::Nothing)]);
        let finish = |(mut state, _): (State, Value)| {
            let kinds = &self.analysis.kinds;
            let value = state.write(kinds, &location, Value::Nothing);
            if kinds.types.needs_drop(ty) {
                state.escape(kinds, &value);
            }
            let is_temporary = self.draft.body.locals[place.local].kind == LocalKind::Temporary;
            if value.holds() && !(is_temporary && self.fails_a_check(state.clone(), next)) {
                self.lose(site, How::Dropped(place.clone(), ty));
            }
            state
        };
        outcomes.into_iter().map(finish).collect()
    }

    /// Whether a condition that is already decided leads from here to a panic. So the temporary in
    /// `assert!(map.insert(key, value).is_none())` is dropped only where the program stops.
    fn fails_a_check(&self, mut state: State, mut block: BlockId) -> bool {
        let (blocks, mut has_branched) = (&self.draft.body.blocks, false);
        let number = |state: &mut State, operand: &Operand| {
            let location = self.locate(state, operand.place()?, false)?;
            match state.read(&self.analysis.kinds, &location) {
                Value::Number(number) => Some(u128::from(number)),
                _ => None,
            }
        };
        for _ in 0..LONGEST_PANIC {
            let Block { statements, terminator } = &blocks[block];
            let is_plain =
                !statements.iter().any(|it| matches!(it.kind, StatementKind::Assign(..)));
            block = match &terminator.kind {
                TerminatorKind::Call { next: None, .. } => return has_branched,
                _ if !is_plain && !has_branched => return false,
                TerminatorKind::Goto(next) | TerminatorKind::Drop { next, .. } => *next,
                TerminatorKind::Call { next: Some(next), .. } if has_branched => *next,
                TerminatorKind::Switch { value, cases, otherwise } if !has_branched => {
                    let Some(number) = number(&mut state, value) else { return false };
                    has_branched = true;
                    cases.iter().find(|case| case.0 == number).map_or(*otherwise, |case| case.1)
                }
                _ => return false,
            };
        }
        false
    }

    /// A `dyn` value may be dropped by code that cannot see what it holds.
    pub fn unsize(&mut self, from: Ty, to: Ty, site: Site) {
        let (mut hidden, mut shown) = (from, to);
        let object = loop {
            (hidden, shown) = match (hidden.kind(), shown.kind()) {
                (_, TyKind::Dyn(object)) => break object,
                (
                    TyKind::Ref(.., a) | TyKind::RawPtr(_, a),
                    TyKind::Ref(.., b) | TyKind::RawPtr(_, b),
                ) => (a, b),
                (TyKind::Adt(_, a), TyKind::Adt(_, b))
                    if let Some((&Arg::Type(a), &Arg::Type(b))) =
                        a.iter().zip(b.iter()).find(|(a, b)| a != b) =>
                {
                    (a, b)
                }
                _ => return,
            };
        };
        let db = self.analysis.kinds.db;
        if self.analysis.kinds.is_linear(from) && self.analysis.kinds.is_linear(hidden) {
            return self.lose(site, How::Hidden(hidden, shown));
        }
        self.follow_destructors(hidden, site);
        for owner in object
            .trait_ref(hidden)
            .into_iter()
            .flat_map(|principal| traits::supertraits(db, principal))
        {
            for &method in
                owner.def.children(db).iter().filter(|item| item.kind(db) == DefKind::Function)
            {
                let own = &decl::generics(db, method).identity.erase()[owner.args.len()..];
                if own.iter().all(|arg| *arg == Arg::Region(Region::Erased))
                    && !traits::requires_sized_self(db, method)
                {
                    self.follow_function(
                        method,
                        owner.args.iter().chain(own).copied().collect(),
                        site,
                    );
                }
            }
        }
    }
}
