//! Calls and destructors: which code is followed, and how values pass in and out of it.

use std::rc::Rc;

use rustc_hash::FxHashMap;
use teras_hir::resolve::Namespace;
use teras_hir::store::{ExprId, Mutability};
use teras_hir::{Db, DefId, DefKind, LangItem, Site, lang_item};
use teras_ty::traits::{self, Target};
use teras_ty::{Arg, Args, ClosureId, Fold, Ty, TyKind, decl};

use super::frame::{Frame, How, Summary};
use super::kinds::{Kinds, Mark, mark};
use super::value::{FIRST_OUTER, Location, State, Value};
use crate::body::*;
use crate::draft::Draft;
use crate::graph::index;

/// Past these, the item is refused as too large.
const MOST_BLOCKS: usize = 2_000_000;
const DEEPEST_CALL: usize = 128;
const LARGEST_TYPE: u32 = 4096;
/// A call is given no more followed references than this.
const MOST_OUTER: usize = 16;

/// A body with its type arguments.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Code {
    pub def: DefId,
    pub closure: Option<ExprId>,
    pub args: Args,
}

impl Code {
    pub fn draft(self, db: &dyn Db) -> Option<&Draft> {
        let drafts = crate::drafts(db, self.def).as_ref().filter(|drafts| !drafts.is_broken)?;
        drafts.bodies.iter().find(|draft| draft.closure.as_ref().map(|it| it.expr) == self.closure)
    }
}

/// The check of one item.
pub(super) struct Analysis<'db> {
    pub kinds: Kinds<'db>,
    /// Whether generic code must be followed even where its arguments show nothing linear.
    pub follows_all: bool,
    /// `None` while it is being found.
    summaries: FxHashMap<(Code, State), Option<Rc<Summary>>>,
    depth: usize,
    blocks: usize,
    pub is_too_large: bool,
}

impl<'db> Analysis<'db> {
    pub fn new(db: &'db dyn Db, def: DefId) -> Analysis<'db> {
        Analysis {
            kinds: Kinds::new(db, def),
            follows_all: super::hides_linear_values(db, def.krate(db)),
            summaries: FxHashMap::default(),
            depth: 0,
            blocks: 0,
            is_too_large: false,
        }
    }

    /// Runs the item's body and each of its closures.
    pub fn run_item(&mut self) -> Vec<Rc<Summary>> {
        let (db, def) = (self.kinds.db, self.kinds.types.owner);
        let bodies = crate::drafts(db, def).as_ref().map_or(&[][..], |drafts| &drafts.bodies);
        let mut types =
            bodies.iter().flat_map(|draft| draft.body.locals.values()).map(|local| local.ty);
        if !self.follows_all && !types.any(|ty| self.kinds.mentions_linear(self.kinds.reveal(ty))) {
            return Vec::new();
        }
        let args = decl::generics(db, def).identity.erase();
        let closures = bodies.iter().map(|draft| draft.closure.as_ref().map(|it| it.expr));
        closures.filter_map(|closure| self.run_with_any(Code { def, closure, args })).collect()
    }

    pub fn may_go_on(&mut self) -> bool {
        self.kinds.db.unwind_if_revision_cancelled();
        self.blocks += 1;
        self.is_too_large |= self.blocks > MOST_BLOCKS;
        !self.is_too_large
    }

    /// Runs code for whatever it may be given.
    fn run_with_any(&mut self, code: Code) -> Option<Rc<Summary>> {
        let body = &code.draft(self.kinds.db)?.body;
        let mut start = State::default();
        for (&param, outer) in body.params.iter().zip(FIRST_OUTER..) {
            let ty = self.kinds.reveal(body.locals[param].ty.substitute(&code.args));
            let value = match ty.kind() {
                TyKind::Ref(_, mutability, target) if self.kinds.is_linear(target) => {
                    start.set(outer, Value::Unknown);
                    Value::reference(
                        Location::whole(outer, target),
                        mutability == Mutability::Mutable,
                    )
                }
                _ => Value::unknown(&self.kinds, ty),
            };
            start.set(index(param) as u32, value);
        }
        if let Some(&own) = body.params.first().filter(|_| code.closure.is_some()) {
            let ty = self.kinds.reveal(body.locals[own].ty.substitute(&code.args));
            let first_free = FIRST_OUTER + body.params.len() as u32;
            self.lend_captures(&mut start, (own, ty), first_free);
        }
        self.run(code, start)
    }

    /// Follows the places that a closure borrows mutably, as if each were a parameter.
    fn lend_captures(&self, start: &mut State, (own, ty): (Local, Ty), first_free: u32) {
        let closure = if let TyKind::Ref(.., target) = ty.kind() { target } else { ty };
        let mut captures = Vec::new();
        for (ty, slot) in self.kinds.parts(closure, 0).into_iter().flatten().zip(first_free..) {
            captures.push(match ty.kind() {
                TyKind::Ref(_, Mutability::Mutable, target) if self.kinds.is_linear(target) => {
                    start.set(slot, Value::Unknown);
                    Value::reference(Location::whole(slot, target), true)
                }
                _ => Value::unknown(&self.kinds, ty),
            });
        }
        if !captures.iter().any(|capture| matches!(capture, Value::Ref { .. })) {
            return;
        }
        let mut value = Value::Parts(0, captures.into());
        if closure != ty {
            start.set(FIRST_OUTER, value);
            value = Value::reference(Location::whole(FIRST_OUTER, closure), true);
        }
        start.set(index(own) as u32, value);
    }

    /// `None` for a call of itself, which is then taken at its signature.
    fn run(&mut self, code: Code, start: State) -> Option<Rc<Summary>> {
        let key = (code, start.clone());
        if let Some(known) = self.summaries.get(&key) {
            return known.clone();
        }
        let is_huge =
            code.args.iter().filter_map(|arg| arg.as_type()).any(|ty| ty.size() > LARGEST_TYPE);
        self.is_too_large |= is_huge || self.depth >= DEEPEST_CALL;
        let draft = code.draft(self.kinds.db).filter(|_| !self.is_too_large)?;
        self.summaries.insert(key.clone(), None);
        self.depth += 1;
        let summary =
            Summary { code, outcomes: Vec::new(), losses: Vec::new(), held_across: Vec::new() };
        let summary = Rc::new(Frame { analysis: self, draft, args: code.args, summary }.run(start));
        self.depth -= 1;
        self.summaries.insert(key, Some(summary.clone()));
        Some(summary)
    }

    /// Whether these arguments can make an item lose what its own check does not see.
    fn is_worth_following(&self, def: DefId, args: Args) -> bool {
        let db = self.kinds.db;
        let mut types = args.iter().filter_map(|arg| arg.as_type());
        let mut is_own = |ty: Ty| match ty.kind() {
            TyKind::Adt(def, _) | TyKind::FnDef(def, _) => !def.is_in_library(db),
            _ => false,
        };
        types.any(|ty| {
            self.kinds.mentions_linear(ty)
                || self.follows_all && (!def.is_in_library(db) || Some(ty).any_type(&mut is_own))
        })
    }

    /// What the library says of a function, for these arguments.
    fn mark(&self, code: Code) -> Option<Mark> {
        let db = self.kinds.db;
        let mark = mark(db, code.def).filter(|_| code.def.kind(db) == DefKind::Function)?;
        // Any other future may keep something to its end, so `block_on` is followed for it.
        let is_task =
            || code.args.iter().filter_map(|arg| arg.as_type()).all(|ty| self.kinds.is_task(ty));
        let is_await = code.def.as_lang_item(db) == Some(LangItem::Await);
        (mark != Mark::Completes || is_await || is_task()).then_some(mark)
    }

    fn resolve(&self, def: DefId, args: Args) -> Option<Code> {
        match traits::resolve_target(self.kinds.db, self.kinds.types.owner, def, args) {
            Target::Item(def, args) => {
                Some(Code { def, closure: None, args: self.kinds.reveal(args) })
            }
            _ => None,
        }
    }
}

type Outcomes = Vec<(State, Value)>;

impl Frame<'_, '_> {
    pub fn call(
        &mut self,
        mut state: State,
        callee: &Callee,
        args: &[Operand],
        result: &Place,
        site: Site,
    ) -> Vec<State> {
        let values: Vec<Value> = args.iter().map(|arg| self.operand(&mut state, arg)).collect();
        let result_ty = self.place_ty(result);
        let code = match callee {
            Callee::Item { def, args, .. } => self.analysis.resolve(*def, self.concrete(*args)),
            Callee::Pointer(_) => None,
        };
        let db = self.analysis.kinds.db;
        if matches!(callee, Callee::Item { def, .. } if crate::effects::is_resume(db, *def)) {
            // The arms may run again before this returns, and refill what they have captured.
            let captures = state.0.get(&FIRST_OUTER).cloned().unwrap_or_default();
            state.escape(&self.analysis.kinds, &captures);
        }
        let is_library = code.is_some_and(|code| code.def.is_in_library(db));
        let may_run_own_code = !is_library
            || code.is_some_and(|code| code.args.iter().any(|arg| arg.as_type().is_some()));
        if may_run_own_code {
            self.note_held(&state, site);
        }
        let types: Vec<Ty> =
            args.iter().map(|arg| self.concrete(arg.ty(&self.draft.body))).collect();
        let kinds = &self.analysis.kinds;
        // Such a handle is refused where it is made, and its uses add nothing to that.
        let uses_sharer =
            is_library && types.first().is_some_and(|&receiver| kinds.is_sharer(receiver));
        let made =
            (is_library && kinds.mentions_linear(result_ty)).then(|| kinds.sharer(result_ty));
        // So is a function that loses what it is given, where it is named.
        let is_blamed = args.iter().zip(&types).any(|(arg, ty)| {
            matches!(ty.kind(), TyKind::FnDef(..))
                && self.summary.losses.iter().any(|loss| loss.site == arg.site)
        });
        let known = match (code, made.flatten()) {
            _ if uses_sharer || is_blamed => None,
            (_, Some(sharer)) => {
                self.lose(site, How::Shared(sharer));
                None
            }
            (Some(code), None) => self.call_known(&state, code, &values, result_ty, site),
            (None, None) => None,
        };
        let outcomes = known.unwrap_or_else(|| {
            values.iter().for_each(|value| state.escape(&self.analysis.kinds, value));
            vec![(state, Value::unknown(&self.analysis.kinds, result_ty))]
        });
        let finish = |(mut state, value)| {
            if may_run_own_code {
                self.note_held(&state, site);
            }
            self.assign(&mut state, result, value, site);
            state
        };
        outcomes.into_iter().map(finish).collect()
    }

    fn note_held(&mut self, state: &State, site: Site) {
        if let Some((&slot, _)) = state.0.range(..FIRST_OUTER).find(|(_, value)| value.holds()) {
            self.note_holder(site, Some(Local::from_raw(slot.into())));
        }
    }

    fn note_holder(&mut self, site: Site, holder: Option<Local>) {
        if self.summary.held_across.iter().all(|known| known.0 != site) {
            self.summary.held_across.push((site, holder));
        }
    }

    /// `None` where the call is taken at its signature.
    fn call_known(
        &mut self,
        state: &State,
        code: Code,
        values: &[Value],
        result: Ty,
        site: Site,
    ) -> Option<Outcomes> {
        let db = self.analysis.kinds.db;
        // `?` on what an iterator gave must keep `None` apart from `Some`.
        let passes_variant = code.def.is_in_library(db)
            && matches!(values, [Value::Parts(..)])
            && code.args.iter().any(|arg| arg.as_type().is_some());
        if !passes_variant && !self.analysis.is_worth_following(code.def, code.args) {
            return None;
        }
        match self.analysis.mark(code) {
            Some(mark) => self.call_marked(state.clone(), mark, code, values, result, site),
            None => self.enter(state.clone(), code, values, site),
        }
    }

    fn call_marked(
        &mut self,
        mut state: State,
        mark: Mark,
        code: Code,
        values: &[Value],
        result: Ty,
        site: Site,
    ) -> Option<Outcomes> {
        let kinds = &self.analysis.kinds;
        let mut types = code.args.iter().filter_map(|arg| arg.as_type());
        let emptied = |target: &Location| {
            let mut state = state.clone();
            state.write(kinds, target, Value::Nothing);
            state
        };
        Some(match (mark, values) {
            (Mark::Ends, _) => {
                self.end(code.def, types.next()?, site);
                return None;
            }
            (Mark::Destroys, [value]) => {
                self.destroy(code.def, value, types.next()?, site);
                return None;
            }
            (Mark::Erases, _) => {
                self.erase(types.next()?, site);
                return None;
            }
            (Mark::Empty, _) => vec![(state, Value::Nothing)],
            (Mark::IsEmpty, [Value::Ref { target, .. }]) => {
                vec![(emptied(target), Value::Number(1)), (state, Value::Number(0))]
            }
            (Mark::Exhausts, [Value::Ref { target, .. }]) => {
                let some =
                    Value::Parts(1, Value::unknown(kinds, result).parts(kinds, result, 1).into());
                vec![(emptied(target), Value::Parts(0, [].into())), (state, some)]
            }
            (Mark::Drains, [Value::Ref { target, .. }, range @ ..]) => {
                let is_full = |ty| kinds.is_lang(ty, LangItem::RangeFull);
                (range.is_empty() || types.next_back().is_some_and(is_full)).then_some(())?;
                vec![(emptied(target), Value::unknown(kinds, result))]
            }
            (Mark::Appends, [receiver, Value::Ref { target, .. }]) => {
                let mut state = emptied(target);
                state.escape(kinds, receiver);
                vec![(state, Value::Nothing)]
            }
            (Mark::Completes, [Value::Ref { target, .. }]) if kinds.is_task(target.ty()) => {
                vec![(emptied(target), Value::unknown(kinds, result))]
            }
            (Mark::Completes, _) => {
                let future = types.next().filter(|&future| !kinds.is_task(future))?;
                let poll = decl::associated_item(
                    kinds.db,
                    lang_item(kinds.db, LangItem::Future)?,
                    "poll",
                    Namespace::Value,
                )?;
                let lifetimes = &decl::generics(kinds.db, poll).identity.erase()[1..];
                self.follow_function(
                    poll,
                    [Arg::Type(future)].iter().chain(lifetimes).copied().collect(),
                    site,
                );
                return None;
            }
            (Mark::Replaces, [Value::Ref { target, .. }, value]) => {
                let old = state.write(kinds, target, value.clone());
                vec![(state, old)]
            }
            (Mark::Swaps, [Value::Ref { target: one, .. }, Value::Ref { target: other, .. }]) => {
                let moved = state.write(kinds, one, Value::Nothing);
                let moved = state.write(kinds, other, moved);
                state.write(kinds, one, moved);
                vec![(state, Value::Nothing)]
            }
            _ => return None,
        })
    }

    fn end(&mut self, by: DefId, ty: Ty, site: Site) {
        if self.analysis.kinds.is_linear(ty) {
            self.lose(site, How::Ended(by, ty));
        }
        self.follow_destructors(ty, site);
    }

    /// Runs code on copies of the places that its arguments refer to, and copies those back.
    pub fn enter(
        &mut self,
        mut state: State,
        code: Code,
        values: &[Value],
        site: Site,
    ) -> Option<Outcomes> {
        let kinds = &self.analysis.kinds;
        let params = &code.draft(kinds.db)?.body.params;
        let (mut start, mut outer) = (State::default(), Vec::new());
        for (&param, value) in params.iter().zip(values) {
            // Every path of the program's own function counts, whatever its arguments are.
            if matches!(value, Value::Number(_)) && !code.def.is_in_library(kinds.db) {
                continue;
            }
            let passed = pass_in(kinds, &mut state, value, &mut start, &mut outer);
            start.set(index(param) as u32, passed);
        }
        let summary = self.analysis.run(code, start)?;
        if !summary.held_across.is_empty() {
            self.note_holder(site, None);
        }
        self.note_losses(&summary, site);
        let kinds = &self.analysis.kinds;
        let pass_out = |value: &Value| {
            value.map_references(&mut |target, is_mutable| {
                let base =
                    target.slot.checked_sub(FIRST_OUTER).and_then(|slot| outer.get(slot as usize));
                let Some(mut location) = base.cloned() else { return Value::Nothing };
                location.steps.extend(&target.steps);
                Value::reference(location, is_mutable)
            })
        };
        let returned = |(result, places): &(Value, State)| {
            let mut state = state.clone();
            for (location, slot) in outer.iter().zip(FIRST_OUTER..) {
                state.write(kinds, location, places.0.get(&slot).map(pass_out).unwrap_or_default());
            }
            (state, pass_out(result))
        };
        Some(summary.outcomes.iter().map(returned).collect())
    }

    fn note_losses(&mut self, summary: &Rc<Summary>, site: Site) {
        if !summary.losses.is_empty() {
            self.lose(site, How::Inside(summary.clone()));
        }
    }

    /// Code that becomes a value may be called from anywhere, with anything.
    pub fn follow(&mut self, code: Code, site: Site) {
        if !self.analysis.is_worth_following(code.def, code.args) {
            return;
        }
        match (self.analysis.mark(code), code.args.iter().find_map(|arg| arg.as_type())) {
            (Some(Mark::Ends), Some(ty)) => self.end(code.def, ty, site),
            (Some(Mark::Destroys), Some(ty)) => self.destroy(code.def, &Value::Unknown, ty, site),
            (Some(_), _) => {}
            (None, _) => {
                if let Some(summary) = self.analysis.run_with_any(code) {
                    self.note_losses(&summary, site);
                    if !summary.held_across.is_empty() && code.closure.is_some() {
                        self.note_holder(site, None);
                    }
                }
            }
        }
    }

    pub fn follow_function(&mut self, def: DefId, args: Args, site: Site) {
        let Some(code) = self.analysis.resolve(def, args) else { return };
        let kinds = &self.analysis.kinds;
        let result =
            kinds.reveal(decl::fn_sig(kinds.db, code.def).result.erase().substitute(&code.args));
        match kinds.sharer(result).filter(|_| code.def.is_in_library(kinds.db)) {
            Some(sharer) => self.lose(site, How::Shared(sharer)),
            None => self.follow(code, site),
        }
    }

    pub fn follow_closure(&mut self, id: ClosureId, args: Args, site: Site) {
        // The item's own closures are run in their turn.
        if self.analysis.depth > 1 {
            self.follow(Code { def: id.owner, closure: Some(id.expr), args }, site);
        }
    }
}

/// The value as the callee sees it. `outer` gets the caller's place for each outer slot.
fn pass_in(
    kinds: &Kinds,
    state: &mut State,
    value: &Value,
    start: &mut State,
    outer: &mut Vec<Location>,
) -> Value {
    value.map_references(&mut |target, is_mutable| {
        if outer.len() == MOST_OUTER {
            state.escape(kinds, &Value::reference(target.clone(), is_mutable));
            return Value::Nothing;
        }
        let slot = FIRST_OUTER + outer.len() as u32;
        outer.push(target.clone());
        let content = state.read(kinds, target);
        let content = pass_in(kinds, state, &content, start, outer);
        start.set(slot, content);
        Value::reference(Location::whole(slot, target.ty()), is_mutable)
    })
}
