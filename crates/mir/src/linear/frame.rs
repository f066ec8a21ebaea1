//! Runs one body, for one set of type arguments, over abstract values.

use std::collections::BTreeSet;
use std::rc::Rc;

use teras_hir::{DefId, Site};
use teras_ty::infer::{ClosureKind, infer};
use teras_ty::{Args, Const, Fold, Ty, TyKind, resource};

use super::calls::{Analysis, Code};
use super::kinds::Mark;
use super::places::live_locals;
use super::value::{FIRST_OUTER, State, States, Value};
use crate::body::*;
use crate::draft::Draft;
use crate::graph::index;

/// What running a body shows.
pub(super) struct Summary {
    pub code: Code,
    /// How it can return: the result, and the places outside the body.
    pub outcomes: Vec<(Value, State)>,
    pub losses: Vec<Loss>,
    /// The calls that may run the program's code while this local, or else the callee, holds.
    pub held_across: Vec<(Site, Option<Local>)>,
}

pub(super) struct Loss {
    pub site: Site,
    pub how: How,
}

pub(super) enum How {
    /// What this place, of this type, holds is dropped or left behind.
    Dropped(Place, Ty),
    /// Code that runs here, or that is made a value here, loses something.
    Inside(Rc<Summary>),
    /// The function ends a value of this type.
    Ended(DefId, Ty),
    /// A value of this type is made, whose handles share something linear.
    Shared(Ty),
    /// A value of the first type becomes the second, a `dyn` type.
    Hidden(Ty, Ty),
    /// A closure of this type owns something linear, and no call consumes it.
    Captured(Ty),
    /// A value of this type is repeated no times.
    Repeated(Ty),
}

pub(super) struct Frame<'a, 'db> {
    pub analysis: &'a mut Analysis<'db>,
    pub draft: &'db Draft,
    pub args: Args,
    pub summary: Summary,
}

impl Frame<'_, '_> {
    pub fn concrete<T: Fold>(&self, value: T) -> T {
        self.analysis.kinds.reveal(if value.has_params() {
            value.substitute(&self.args)
        } else {
            value
        })
    }

    pub fn lose(&mut self, site: Site, how: How) {
        let is_known = |loss: &Loss| {
            loss.site == site
                && match (&loss.how, &how) {
                    (How::Dropped(known, _), How::Dropped(place, _)) => known == place,
                    (How::Inside(known), How::Inside(summary)) => Rc::ptr_eq(known, summary),
                    (known, how) => std::mem::discriminant(known) == std::mem::discriminant(how),
                }
        };
        if !self.summary.losses.iter().any(is_known) {
            self.summary.losses.push(Loss { site, how });
        }
    }

    pub fn run(mut self, start: State) -> Summary {
        let body = &self.draft.body;
        let order = body.reverse_postorder();
        let live = live_locals(body, &order);
        let mut ranks = vec![0; body.blocks.len()];
        order.iter().enumerate().for_each(|(rank, &block)| ranks[index(block)] = rank);
        let mut entries: Vec<States> = order.iter().map(|_| States::default()).collect();
        let mut returns = States::default();
        entries[0].add(&self.analysis.kinds, start);
        let mut waiting = BTreeSet::from([0]);
        while let Some(rank) = waiting.pop_first().filter(|_| self.analysis.may_go_on()) {
            let mut states = entries[rank].take_new();
            for statement in &body.blocks[order[rank]].statements {
                states =
                    states.into_iter().flat_map(|state| self.statement(state, statement)).collect();
            }
            for state in states {
                for (next, mut state) in self.terminator(state, order[rank]) {
                    let Some(next) = next else {
                        returns.add(&self.analysis.kinds, state);
                        continue;
                    };
                    let live = &live[index(next)];
                    state.0.retain(|&slot, value| {
                        slot >= FIRST_OUTER || live.contains(slot as usize) || value.holds()
                    });
                    if entries[ranks[index(next)]].add(&self.analysis.kinds, state) {
                        waiting.insert(ranks[index(next)]);
                    }
                }
            }
        }
        for mut state in returns.take_new() {
            self.summary
                .outcomes
                .push((state.set(index(body.result) as u32, Value::Nothing), state));
        }
        self.summary
    }

    fn statement(&mut self, mut state: State, statement: &Statement) -> Vec<State> {
        match &statement.kind {
            StatementKind::Assign(target, Rvalue::VariantIndex(place)) => {
                let mut found = Vec::new();
                for (mut state, variant) in self.variants(state, place) {
                    self.assign(&mut state, target, variant, statement.site);
                    found.push(state);
                }
                return found;
            }
            StatementKind::Assign(target, value) => {
                let value = self.rvalue(&mut state, value, self.place_ty(target), statement.site);
                self.assign(&mut state, target, value, statement.site);
            }
            StatementKind::StorageDead(local) => {
                self.assign(&mut state, &(*local).into(), Value::Nothing, statement.site)
            }
            StatementKind::StorageLive(_) | StatementKind::Mention(_) => {}
        }
        vec![state]
    }

    pub fn assign(&mut self, state: &mut State, place: &Place, mut value: Value, site: Site) {
        let (kinds, ty) = (&self.analysis.kinds, self.place_ty(place));
        // Every path counts, so a condition that the program stores is not evaluated.
        let is_variable =
            matches!(self.draft.body.locals[place.local].kind, LocalKind::Variable(_));
        if is_variable
            && !self.summary.code.def.is_in_library(kinds.db)
            && !kinds.mentions_linear(ty)
        {
            value = Value::Nothing;
        }
        let was_held = match self.locate(state, place, true) {
            Some(location) => state.write(kinds, &location, value).holds(),
            None => {
                state.escape(kinds, &value);
                // Where there is a destructor, the `Drop` before this has spoken.
                kinds.is_linear(ty)
                    && !kinds.types.needs_drop(ty)
                    && !self.summary.code.def.is_in_library(kinds.db)
            }
        };
        if was_held {
            self.lose(site, How::Dropped(place.clone(), ty));
        }
    }

    /// One state for each variant that an enum may be of.
    fn variants(&self, mut state: State, place: &Place) -> Vec<(State, Value)> {
        let kinds = &self.analysis.kinds;
        let Some(location) = self.locate(&mut state, place, false) else {
            return vec![(state, Value::Nothing)];
        };
        let (value, ty) = (state.read(kinds, &location), location.ty());
        match value {
            Value::Parts(variant, _) => return vec![(state, Value::Number(variant))],
            _ if !kinds.is_linear(ty) || kinds.is_opaque(ty) => {
                return vec![(state, Value::Nothing)];
            }
            _ => {}
        }
        let always_holds = |variant| {
            let fields = kinds.parts(ty, variant).unwrap_or_default();
            fields.into_iter().any(|field| kinds.mark_of(field) == Some(Mark::Linear))
        };
        let possible = (0..kinds.types.variant_count(ty))
            .filter(|&variant| value.holds() || !always_holds(variant));
        let refined = |variant| {
            let mut state = state.clone();
            state.write(
                kinds,
                &location,
                Value::Parts(variant, value.parts(kinds, ty, variant).into()),
            );
            (state, Value::Number(variant))
        };
        possible.map(refined).collect()
    }

    fn rvalue(&mut self, state: &mut State, value: &Rvalue, ty: Ty, site: Site) -> Value {
        match value {
            // Two views of a resource have different parts.
            Rvalue::Cast(CastKind::Subtype, operand, _)
                if [ty, self.concrete(operand.ty(&self.draft.body))].iter().any(|ty| {
                    ty.any_type(&mut |it| resource::wrapped(self.analysis.kinds.db, it).is_some())
                }) =>
            {
                let value = self.operand(state, operand);
                state.escape(&self.analysis.kinds, &value);
                value.blurred()
            }
            Rvalue::Use(operand)
            | Rvalue::Raise(operand, _)
            | Rvalue::Declassify(operand, _)
            | Rvalue::Cast(CastKind::Opaque | CastKind::Subtype, operand, _) => {
                self.operand(state, operand)
            }
            Rvalue::Borrow(kind, place) => self.borrow(state, place, *kind != BorrowKind::Shared),
            Rvalue::RawBorrow(mutability, place) => {
                let reference =
                    self.borrow(state, place, *mutability == teras_hir::store::Mutability::Mutable);
                state.escape(&self.analysis.kinds, &reference);
                Value::Nothing
            }
            Rvalue::Unary(_, operand) => match self.operand(state, operand) {
                Value::Number(bit) if ty == Ty::bool() => Value::Number(1 - bit),
                _ => Value::Nothing,
            },
            Rvalue::Cast(kind, operand, _) => {
                let value = self.operand(state, operand);
                state.escape(&self.analysis.kinds, &value);
                if *kind == CastKind::Unsize {
                    self.unsize(self.concrete(operand.ty(&self.draft.body)), ty, operand.site);
                }
                Value::unknown(&self.analysis.kinds, ty)
            }
            Rvalue::Aggregate(kind, operands) => self.aggregate(state, *kind, operands, ty, site),
            Rvalue::Repeat(operand) => {
                let value = self.operand(state, operand);
                state.escape(&self.analysis.kinds, &value);
                if value.holds()
                    && operand.place().is_some()
                    && !matches!(ty.kind(), TyKind::Array(_, Const::Value(1..)))
                {
                    self.lose(site, How::Repeated(self.concrete(operand.ty(&self.draft.body))));
                }
                if self.analysis.kinds.is_linear(ty) { value.blurred() } else { Value::Nothing }
            }
            Rvalue::Binary(..) | Rvalue::Len(_) | Rvalue::VariantIndex(_) | Rvalue::Unknown => {
                Value::Nothing
            }
        }
    }

    fn aggregate(
        &mut self,
        state: &mut State,
        kind: Aggregate,
        operands: &[Operand],
        ty: Ty,
        site: Site,
    ) -> Value {
        let itself = resource::is_declared(self.analysis.kinds.db, ty).then_some(Value::Unknown);
        let parts =
            operands.iter().map(|operand| self.operand(state, operand)).chain(itself).collect();
        let variant = if let Aggregate::Adt { variant } = kind { variant } else { 0 };
        let (value, kinds) = (Value::Parts(variant, parts), &self.analysis.kinds);
        if let TyKind::Closure(id, args) = ty.kind() {
            state.escape(kinds, &value);
            let closure = infer(kinds.db, id.owner).closures.get(&id.expr);
            let is_kept =
                kinds.is_linear(ty) && closure.is_some_and(|it| it.kind != ClosureKind::FnOnce);
            self.follow_closure(id, args, site);
            if is_kept {
                self.lose(site, How::Captured(ty));
                return Value::Nothing;
            }
            return value.blurred();
        }
        if kinds.is_opaque(ty) || kinds.parts(ty, variant).is_none() {
            state.escape(kinds, &value);
            return Value::unknown(kinds, ty);
        }
        // Of other values, only the variant that a function of the library gives is worth knowing.
        let is_library = self.summary.code.def.is_in_library(kinds.db);
        if kinds.mentions_linear(ty) || is_library && kinds.types.is_enum(ty) {
            value
        } else {
            Value::Nothing
        }
    }

    /// Each way on from a block; `None` returns.
    fn terminator(&mut self, mut state: State, block: BlockId) -> Vec<(Option<BlockId>, State)> {
        let body = &self.draft.body;
        let Terminator { kind, site } = &body.blocks[block].terminator;
        let to = |next: BlockId, states: Vec<State>| {
            states.into_iter().map(|state| (Some(next), state)).collect()
        };
        match kind {
            TerminatorKind::Goto(next) => to(*next, vec![state]),
            TerminatorKind::Switch { otherwise, .. }
                if self.draft.imaginary_edges.contains(&block) =>
            {
                to(*otherwise, vec![state])
            }
            TerminatorKind::Switch { value, cases, otherwise } => {
                match value.place().map(|_| self.operand(&mut state, value)) {
                    Some(Value::Number(number)) => {
                        let case = cases.iter().find(|case| case.0 == u128::from(number));
                        to(case.map_or(*otherwise, |case| case.1), vec![state])
                    }
                    _ => kind
                        .successors()
                        .into_iter()
                        .map(|next| (Some(next), state.clone()))
                        .collect(),
                }
            }
            TerminatorKind::Call { callee, args, result, next } => {
                let states = self.call(state, callee, args, result, *site);
                next.map_or(Vec::new(), |next| to(next, states))
            }
            TerminatorKind::Drop { place, next } => {
                to(*next, self.drop(state, place, *next, *site))
            }
            TerminatorKind::Return => {
                let own: Vec<u32> = state.0.range(..FIRST_OUTER).map(|(slot, _)| *slot).collect();
                for local in own.into_iter().map(|slot| Local::from_raw(slot.into())) {
                    if local != body.result {
                        self.assign(
                            &mut state,
                            &local.into(),
                            Value::Nothing,
                            body.locals[local].site,
                        );
                    }
                }
                vec![(None, state)]
            }
            TerminatorKind::Unreachable => Vec::new(),
        }
    }
}
