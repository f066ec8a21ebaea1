//! Choosing why a type implements a trait: an assumption, a built-in rule or an impl.
//!
//! Goals are proved depth first. As in Rust, an assumption that fits wins over an impl, and a
//! goal with exactly one fitting candidate takes that candidate's types.

use smallvec::SmallVec;
use teras_hir::{Crate, DefId};

use super::builtin::Rule;
use super::{Answer, Cause, Mode, Origin, Table, Undo, Unproved, VarKind};
use crate::lower::{MAX_TYPE_DEPTH, MAX_TYPE_SIZE};
use crate::traits::impls::{self, Head};
use crate::traits::{self, ImplSource, environment};
use crate::{Arg, Args, Const, Flags, FloatTy, Fold, IntTy, Predicate, TraitRef, Ty, TyKind, decl};

const MAX_DEPTH: u32 = 256;
const MAX_STEPS: u32 = 200_000;

#[derive(Clone, Copy)]
pub(super) enum Selected {
    /// Some of its nested goals may still be pending.
    By(ImplSource),
    Failed(Unproved),
}

#[derive(Clone, Copy)]
pub(super) enum Outcome {
    By(ImplSource),
    Ambiguous,
    /// The failure is recorded.
    Failed,
    /// The goal, or a bound on its type, has an error that is already reported.
    Silenced,
}

impl Origin {
    pub(super) fn deeper(self) -> Origin {
        Origin { depth: self.depth + 1, ..self }
    }
}

impl Table<'_> {
    /// Proves a normalised predicate, parks it, or records its failure.
    pub(super) fn prove(&mut self, predicate: Predicate, origin: Origin) {
        match predicate {
            Predicate::Trait(goal, _) => {
                let goal = self.resolve(goal);
                if !self.is_known_to_hold(goal)
                    && matches!(self.select(goal, origin, false), Outcome::Ambiguous)
                {
                    self.park(Predicate::Trait(goal, None), origin);
                }
            }
            Predicate::Projection { assoc, args, ty } => match self.project(assoc, args, origin) {
                None => self.park(predicate, origin),
                Some(found) if self.unify(found, ty).is_err() => {
                    self.fail(predicate, Some(found), origin)
                }
                Some(_) => {}
            },
            Predicate::Outlives(..) | Predicate::Below(..) => {}
        }
    }

    fn is_known_to_hold(&self, goal: TraitRef) -> bool {
        let local = Flags::INFER | Flags::PARAM | Flags::CLOSURE | Flags::OPAQUE | Flags::ERROR;
        self.is_plainly_sized(Predicate::Trait(goal, None))
            || self.mode == Mode::Inference
                && !goal.flags().intersects(local)
                && traits::holds_everywhere(self.db, goal.def, goal.args)
    }

    /// Proves what an impl or a built-in rule needs, up to the first failure.
    pub(super) fn prove_nested(
        &mut self,
        predicates: impl IntoIterator<Item = Predicate>,
        origin: Origin,
    ) {
        let failures = self.failures.len();
        for predicate in predicates {
            let predicate = self.normalize_for(predicate, origin.deeper());
            self.prove(predicate, origin.deeper());
            if self.failures.len() > failures {
                return;
            }
        }
    }

    pub(super) fn fail(&mut self, leaf: Predicate, found: Option<Ty>, origin: Origin) {
        self.failures.push(Unproved {
            cause: origin.cause,
            root: origin.root,
            leaf,
            is_overflow: false,
            found,
        });
    }

    fn refuse(&mut self, goal: TraitRef, origin: Origin) -> Outcome {
        self.fail(Predicate::Trait(goal, None), None, origin);
        Outcome::Failed
    }

    fn overflow(&mut self, origin: Origin) -> Outcome {
        let Origin { cause, root, .. } = origin;
        self.failures.push(Unproved { cause, root, leaf: root, is_overflow: true, found: None });
        Outcome::Failed
    }

    /// Counts one step of work on a goal. Records an overflow and says so when there is too much.
    pub(super) fn is_exhausted(&mut self, args: Args, origin: Origin) -> bool {
        self.steps = if origin.depth == 0 { 0 } else { self.steps + 1 };
        if self.steps % 1024 == 1023 {
            self.db.unwind_if_revision_cancelled();
        }
        let is_huge = |arg: &Arg| {
            arg.as_type().is_some_and(|ty| ty.size() > MAX_TYPE_SIZE || ty.depth() > MAX_TYPE_DEPTH)
        };
        let is_exhausted =
            origin.depth > MAX_DEPTH || self.steps > MAX_STEPS || args.iter().any(is_huge);
        if is_exhausted {
            self.has_diverged = true;
            self.overflow(origin);
        }
        is_exhausted
    }

    /// Why a goal without variables holds, if it does.
    pub(crate) fn source_of(&mut self, goal: TraitRef) -> Option<ImplSource> {
        let goal = self.normalize(goal, Cause(0));
        self.solve_pending();
        let origin = self.origin(Predicate::Trait(goal, None), Cause(0));
        let outcome = self.select(self.resolve(goal), origin, false);
        self.solve_pending();
        match outcome {
            _ if !self.failures.is_empty() => None,
            Outcome::By(ImplSource::Impl(def, args)) => Some(self.resolve(args))
                .filter(|args| !args.has_infer())
                .map(|args| ImplSource::Impl(def, args)),
            Outcome::By(source) => Some(source),
            Outcome::Ambiguous | Outcome::Failed | Outcome::Silenced => None,
        }
    }

    /// `goal` is resolved. An impl's bounds may mention its own associated types, so a goal that
    /// `is_for_projection` may meet itself.
    pub(super) fn select(
        &mut self,
        goal: TraitRef,
        origin: Origin,
        is_for_projection: bool,
    ) -> Outcome {
        if goal.has_error() {
            return Outcome::Silenced;
        }
        if self.var_kind(goal.self_ty()) == Some(VarKind::General) {
            return Outcome::Ambiguous;
        }
        if self.is_exhausted(goal.args, origin) {
            return Outcome::Failed;
        }
        match self.selected.get(&goal).copied() {
            Some(Selected::Failed(failure)) => {
                self.failures.push(Unproved { cause: origin.cause, root: origin.root, ..failure });
                return Outcome::Failed;
            }
            Some(Selected::By(source)) => {
                let is_circular = !is_for_projection
                    && self.stack.contains(&goal)
                    && !self.is_structural(goal.def);
                return if is_circular { self.overflow(origin) } else { Outcome::By(source) };
            }
            None => {}
        }
        if self.mode == Mode::Coherence && !self.is_knowable(goal) {
            return Outcome::Ambiguous;
        }
        if let Some(outcome) = self.by_assumption(goal, origin) {
            return outcome;
        }
        if let Some(outcome) = self.by_restriction(goal, origin, is_for_projection) {
            return outcome;
        }
        match self.built_in_rule(goal, origin) {
            Rule::Needs(nested) => self.confirm(goal, ImplSource::Builtin, nested, origin),
            Rule::Decided(outcome) => outcome,
            Rule::Impls => self.by_impl(goal, origin),
        }
    }

    fn is_structural(&self, def: DefId) -> bool {
        Some(def) == self.known.sized || decl::is_auto_trait(self.db, def)
    }

    /// Takes a goal on, and proves what its source needs.
    fn confirm(
        &mut self,
        goal: TraitRef,
        source: ImplSource,
        nested: impl IntoIterator<Item = Predicate>,
        origin: Origin,
    ) -> Outcome {
        let failures = self.failures.len();
        self.selected.insert(goal, Selected::By(source));
        self.undo.push(Undo::Select(goal));
        self.stack.push(goal);
        self.prove_nested(nested, origin);
        self.stack.pop();
        match self.failures.get(failures) {
            Some(&failure) => {
                let failure = self.without_library_parts(goal, failure);
                self.failures[failures] = failure;
                self.selected.insert(goal, Selected::Failed(failure));
                Outcome::Failed
            }
            None => Outcome::By(source),
        }
    }

    /// Blames `Rc<T>` itself for not being `Send`, and not the pointer inside it.
    fn without_library_parts(&self, goal: TraitRef, failure: Unproved) -> Unproved {
        let (TyKind::Adt(adt, args), Some(culprit)) =
            (goal.self_ty().kind(), failure.leaf.self_ty())
        else {
            return failure;
        };
        let is_own_part = matches!(culprit.kind(), TyKind::RawPtr(..) | TyKind::Adt(..))
            && impls::defining_item(culprit).is_none_or(|part| part.is_in_library(self.db))
            && !self.resolve(args).any_type(&mut |ty| ty == culprit);
        // `Option<Own>` fails for what `Own` holds, and `Rc<Own>` whatever that is.
        let is_structural = matches!(self.selected.get(&goal), Some(Selected::By(ImplSource::Builtin)))
&& !args.iter().filter_map(|arg| arg.as_type()).any(|ty| matches!(self.selected.get(&TraitRef::new(goal.def, &[ty])), Some(Selected::Failed(inner)) if inner.leaf == failure.leaf));
        match is_own_part && is_structural && !failure.is_overflow && adt.is_in_library(self.db) {
            true => Unproved { leaf: Predicate::Trait(goal, None), ..failure },
            false => failure,
        }
    }

    /// Tries the owner's `where` clauses, and then the bounds that the type itself carries.
    fn by_assumption(&mut self, goal: TraitRef, origin: Origin) -> Option<Outcome> {
        let of_goal = |predicate: &Predicate| match *predicate {
            Predicate::Trait(assumed, _)
                if assumed.def == goal.def
                    && !assumed.args[1..].contains(&Arg::Type(Ty::error())) =>
            {
                Some(assumed.args)
            }
            _ => None,
        };
        // A clause without parameters holds through an impl, and must not hide that impl's others.
        let assumed =
            self.assumptions().iter().filter_map(of_goal).filter(|args| args.has_params());
        if let Some(outcome) = self.only_fitting(goal.args, assumed) {
            return Some(outcome);
        }
        let self_ty = goal.self_ty();
        if !matches!(self_ty.kind(), TyKind::Projection(..) | TyKind::Opaque(..) | TyKind::Dyn(_)) {
            return None;
        }
        let carried =
            self.carried_bounds(self_ty, origin, |predicate| of_goal(predicate).is_some());
        Some(match self.only_fitting(goal.args, carried.iter().filter_map(of_goal))? {
            Outcome::By(_) if matches!(self_ty.kind(), TyKind::Dyn(_)) => {
                Outcome::By(ImplSource::Dyn)
            }
            outcome => outcome,
        })
    }

    pub(super) fn only_fitting(
        &mut self,
        goal: Args,
        candidates: impl Iterator<Item = Args>,
    ) -> Option<Outcome> {
        let mut fitting: SmallVec<[Args; 2]> = SmallVec::new();
        for candidate in candidates {
            if candidate == goal {
                return Some(Outcome::By(ImplSource::Bound));
            }
            if !fitting.contains(&candidate) && self.could_unify(goal, candidate) {
                fitting.push(candidate);
            }
        }
        match fitting[..] {
            [] => None,
            [only] => self.unify_args(goal, only).ok().map(|()| Outcome::By(ImplSource::Bound)),
            _ => Some(Outcome::Ambiguous),
        }
    }

    pub(super) fn could_unify(&mut self, a: Args, b: Args) -> bool {
        let snapshot = self.snapshot();
        let result = self.unify_args(a, b);
        self.rollback(snapshot);
        result.is_ok()
    }

    /// The outermost type that counts for the orphan rule, below references and boxes.
    fn peeled(&self, ty: Ty) -> Ty {
        impls::peel_fundamental(self.db, ty)
    }

    /// The crates that the orphan rule lets hold an impl for the goal.
    fn crates_for(&self, goal: TraitRef) -> SmallVec<[Crate; 4]> {
        let mut crates: SmallVec<[Crate; 4]> = SmallVec::new();
        let mut add = |krate| {
            if !crates.contains(&krate) {
                crates.push(krate);
            }
        };
        add(goal.def.krate(self.db));
        for ty in goal.args.iter().filter_map(|arg| arg.as_type()).map(|ty| self.peeled(ty)) {
            if self.var_kind(ty) == Some(VarKind::General) {
                let own = self.owner.krate(self.db);
                add(own);
                own.dependencies(self.db).iter().copied().for_each(&mut add);
            } else if let Some(def) = impls::defining_item(ty) {
                add(def.krate(self.db));
            }
        }
        crates
    }

    /// Whether no crate but the owner's could ever add an impl for the goal.
    fn is_knowable(&self, goal: TraitRef) -> bool {
        let own = self.owner.krate(self.db);
        let types = || goal.args.iter().filter_map(|arg| arg.as_type()).map(|ty| self.peeled(ty));
        let is_fixed_by_the_language =
            [self.known.sized, self.known.fn_, self.known.fn_mut, self.known.fn_once]
                .contains(&Some(goal.def));
        types().all(|ty| self.var_kind(ty) != Some(VarKind::General))
            && (goal.def.krate(self.db) == own
                || is_fixed_by_the_language
                || types().filter_map(impls::defining_item).any(|def| def.krate(self.db) == own))
    }

    /// The impls whose `Self` has the goal's outermost constructor, after the blanket ones.
    pub(super) fn impls_for(&self, goal: TraitRef, with_blanket: bool) -> SmallVec<[DefId; 8]> {
        let self_ty = goal.self_ty();
        let heads: SmallVec<[Head; 12]> = match self.var_kind(self_ty) {
            Some(VarKind::Integer) => IntTy::ALL.into_iter().map(Head::Int).collect(),
            Some(VarKind::Float) => FloatTy::ALL.into_iter().map(Head::Float).collect(),
            _ => Head::of(self_ty).into_iter().collect(),
        };
        let crates = self.crates_for(goal);
        let mut found = SmallVec::new();
        for head in with_blanket.then_some(Head::Any).into_iter().chain(heads) {
            for &krate in &crates {
                impls::candidates(self.db, krate, goal, head, &mut found);
            }
        }
        found
    }

    fn by_impl(&mut self, goal: TraitRef, origin: Origin) -> Outcome {
        let db = self.db;
        let candidates = self.impls_for(goal, true);
        let mut candidates = candidates
            .into_iter()
            .filter(|&def| {
                impls::header(db, def).is_some_and(|header| seed(&header.args, &goal.args, &mut []))
            })
            .peekable();
        let mut viable = None;
        let mut best_failure = None;
        while let Some(def) = candidates.next() {
            let snapshot = self.snapshot();
            let Some(outcome) = self.try_impl(def, goal, origin) else {
                self.rollback(snapshot);
                continue;
            };
            // The last impl left needs no trial: its failure is the goal's.
            if viable.is_none() && candidates.peek().is_none() {
                return outcome;
            }
            let answer = self.answer_since(&snapshot);
            if answer == Answer::Yes && !goal.has_infer() {
                return outcome;
            }
            let failure = self.failures.get(snapshot.failures).copied();
            let failure =
                failure.map(|failure| Unproved { leaf: self.resolve(failure.leaf), ..failure });
            self.rollback(snapshot);
            match failure {
                Some(failure) if failure.is_overflow => return self.overflow(origin),
                Some(failure) => {
                    best_failure =
                        Some(failure).filter(|_| impls::head_of_impl(db, def) != Head::Any)
                }
                None if viable.replace(def).is_some() => return Outcome::Ambiguous,
                None => {}
            }
        }
        if let Some(outcome) = viable.and_then(|def| self.try_impl(def, goal, origin)) {
            return outcome;
        }
        match best_failure {
            Some(failure) if !failure.leaf.has_infer() && !failure.found.has_infer() => {
                self.failures.push(failure);
                Outcome::Failed
            }
            _ => self.without_impl(goal, origin),
        }
    }

    pub(super) fn without_impl(&mut self, goal: TraitRef, origin: Origin) -> Outcome {
        let self_ty = goal.self_ty();
        let is_unresolved =
            |predicate: &Predicate| predicate.has_error() && predicate.self_ty() == Some(self_ty);
        if self.assumptions().iter().any(is_unresolved)
            || self
                .carried_bounds(self_ty, origin, |predicate| predicate.has_error())
                .iter()
                .any(is_unresolved)
        {
            return Outcome::Silenced;
        }
        self.refuse(goal, origin)
    }

    /// Makes the goal an instance of the impl and proves the impl's bounds. `None` if the header
    /// does not fit; the caller rolls back.
    fn try_impl(&mut self, def: DefId, goal: TraitRef, origin: Origin) -> Option<Outcome> {
        let db = self.db;
        let header = impls::header(db, def)?;
        let params = &decl::generics(db, def).params;
        let mut seeded: SmallVec<[Option<Arg>; 8]> = smallvec::smallvec![None; params.len()];
        seed(&header.args, &goal.args, &mut seeded);
        let args: Args = params
            .iter()
            .zip(seeded)
            .map(|(param, seeded)| seeded.unwrap_or_else(|| self.fresh_arg(param.kind)))
            .collect();
        let failures = self.failures.len();
        let mut instance = header.args.substitute(&args);
        if header.args.flags().intersects(Flags::PROJECTION) {
            instance = self.normalize_for(instance, origin.deeper());
        }
        if self.failures.len() > failures || self.unify_args(instance, goal.args).is_err() {
            return None;
        }
        if header.is_negative {
            return Some(self.refuse(goal, origin));
        }
        let nested = environment::erased_predicates(db, def)
            .iter()
            .map(|predicate| predicate.substitute(&args));
        Some(self.confirm(goal, ImplSource::Impl(def, args), nested, origin))
    }
}

/// Whether unlabeled `patterns` could become `args`, judged without binding anything. Each parameter
/// that has a slot takes the first part that stands opposite it.
pub(crate) fn seed(patterns: &[Arg], args: &[Arg], slots: &mut [Option<Arg>]) -> bool {
    patterns.iter().zip(args).all(|pair| match pair {
        (&Arg::Type(pattern), &Arg::Type(ty)) => seed_type(pattern, ty, slots),
        (&Arg::Region(crate::Region::Param(param)), &arg) => fill(slots, param, arg),
        (&Arg::Const(pattern), &Arg::Const(constant)) => seed_const(pattern, constant, slots),
        _ => true,
    })
}

fn fill(slots: &mut [Option<Arg>], param: crate::Param, arg: Arg) -> bool {
    if let Some(slot) = slots.get_mut(param.index as usize) {
        slot.get_or_insert(arg);
    }
    true
}

fn seed_const(pattern: Const, constant: Const, slots: &mut [Option<Arg>]) -> bool {
    match (pattern, constant) {
        (Const::Param(param), _) => fill(slots, param, Arg::Const(constant)),
        (Const::Value(_) | Const::Text(_), Const::Value(_) | Const::Text(_)) => pattern == constant,
        _ => true,
    }
}

fn seed_type(pattern: Ty, ty: Ty, slots: &mut [Option<Arg>]) -> bool {
    match (pattern.kind(), ty.kind()) {
        (TyKind::Param(param), _) => fill(slots, param, Arg::Type(ty)),
        (TyKind::Projection(..) | TyKind::Error, _)
        | (_, TyKind::Infer(_) | TyKind::Error | TyKind::Hole) => true,
        (TyKind::Adt(x, p), TyKind::Adt(y, q)) => x == y && seed(&p, &q, slots),
        (TyKind::Ref(own, m, p), TyKind::Ref(region, n, q)) => {
            m == n
                && seed(
                    &[Arg::Region(own), Arg::Type(p)],
                    &[Arg::Region(region), Arg::Type(q)],
                    slots,
                )
        }
        (TyKind::RawPtr(m, p), TyKind::RawPtr(n, q)) => m == n && seed_type(p, q, slots),
        (TyKind::Slice(p), TyKind::Slice(q)) => seed_type(p, q, slots),
        (TyKind::Array(p, m), TyKind::Array(q, n)) => {
            seed_type(p, q, slots) && seed_const(m, n, slots)
        }
        (TyKind::Tuple(p), TyKind::Tuple(q)) => {
            p.len() == q.len() && p.iter().zip(q.iter()).all(|(&p, &q)| seed_type(p, q, slots))
        }
        (TyKind::FnPtr(_), TyKind::FnPtr(_)) | (TyKind::Dyn(_), TyKind::Dyn(_)) => true,
        _ => pattern == ty,
    }
}
