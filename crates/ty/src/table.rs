//! Inference variables, unification and pending obligations, over erased types.
//!
//! An obligation that cannot be decided is parked on the variables that it mentions, and is tried
//! again only when one of them is bound. Every change is logged, so a snapshot costs nothing and
//! a rollback costs what was changed.

mod builtin;
mod failure;
mod project;
mod restricted;
mod select;
mod unify;
mod well_formed;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use teras_hir::signature::ParamKind;
use teras_hir::{Db, DefId};

pub(crate) use builtin::is_always_sized;
pub(crate) use select::seed;
pub(crate) use well_formed::Requirements;

use crate::infer::ClosureKind;
use crate::traits::environment::{self, Known, known};
use crate::{
    Arg, Args, ClosureId, Const, Flags, FnSig, Fold, Folder, InferVar, List, Predicate, Region,
    TraitRef, Ty, TyKind, decl,
};

/// Proves things as seen from inside one item, whose predicates it assumes.
pub struct Table<'db> {
    pub db: &'db dyn Db,
    pub owner: DefId,
    known: &'db Known,
    assumptions: List<Predicate>,
    pub(crate) mode: Mode,
    vars: Vec<Var>,
    undo: Vec<Undo>,
    obligations: Vec<Obligation>,
    /// The obligations to try, by index; those before `next_ready` have been.
    ready: Vec<u32>,
    next_ready: usize,
    failures: Vec<Unproved>,
    closures: FxHashMap<ClosureId, DeclaredClosure>,
    closure_obligations: Vec<(ClosureId, DefId, Cause)>,
    /// The trait goals already taken on. Without it, a chain of adapters costs exponential time.
    selected: FxHashMap<TraitRef, select::Selected>,
    projected: FxHashMap<(DefId, Args), Ty>,
    /// The trait goals whose nested goals are being proved.
    stack: Vec<TraitRef>,
    /// The work done for the current outermost goal.
    steps: u32,
    /// Whether a goal has ever grown past the limits, as opposed to meeting itself.
    pub(crate) has_diverged: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Mode {
    /// Goals that mention nothing local are answered from the database.
    Inference,
    /// For the queries that give those answers.
    Plain,
    /// Sees through `impl Trait`.
    Reveal,
    /// A goal that another crate could make true is ambiguous.
    Coherence,
}

struct Var {
    /// `None` for a const variable.
    kind: Option<VarKind>,
    value: Option<Arg>,
    watchers: SmallVec<[u32; 4]>,
}

enum Undo {
    Bind(InferVar),
    Watch(InferVar),
    Finish(u32),
    Select(TraitRef),
    Project(DefId, Args),
}

/// Where a goal comes from.
#[derive(Clone, Copy)]
struct Origin {
    cause: Cause,
    root: Predicate,
    depth: u32,
    /// The root's place among all that were required.
    order: u32,
}

#[derive(Clone, Copy)]
struct Obligation {
    predicate: Predicate,
    origin: Origin,
    is_finished: bool,
}

#[derive(Clone, Copy)]
struct DeclaredClosure {
    sig: FnSig,
    /// Its kind and the types of its captures, once they are known.
    finished: Option<(ClosureKind, List<Ty>)>,
}

pub struct Snapshot {
    vars: usize,
    undo: usize,
    obligations: usize,
    ready: usize,
    next_ready: usize,
    failures: usize,
    closure_obligations: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum VarKind {
    General,
    Integer,
    Float,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Answer {
    Yes,
    No,
    Ambiguous,
}

/// The caller's note of why an obligation arose; nested obligations inherit it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cause(pub u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Unproved {
    pub cause: Cause,
    /// What was required, and the nested predicate at which the proof stopped.
    pub root: Predicate,
    pub leaf: Predicate,
    pub is_overflow: bool,
    /// What an associated type really is, or the arguments that a function really takes.
    pub found: Option<Ty>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mismatch;

impl<'db> Table<'db> {
    pub fn new(db: &'db dyn Db, owner: DefId) -> Table<'db> {
        Table::assuming(db, owner, environment::environment(db, owner), Mode::Inference)
    }

    /// `assumptions` are erased and elaborated.
    pub(crate) fn assuming(
        db: &'db dyn Db,
        owner: DefId,
        assumptions: List<Predicate>,
        mode: Mode,
    ) -> Table<'db> {
        Table {
            db,
            owner,
            known: known(db),
            assumptions,
            mode,
            vars: Vec::new(),
            undo: Vec::new(),
            obligations: Vec::new(),
            ready: Vec::new(),
            next_ready: 0,
            failures: Vec::new(),
            closures: FxHashMap::default(),
            closure_obligations: Vec::new(),
            selected: FxHashMap::default(),
            projected: FxHashMap::default(),
            stack: Vec::new(),
            steps: 0,
            has_diverged: false,
        }
    }

    /// The owner's predicates: erased, normalised, and with all that their supertraits imply.
    /// One that `has_error` stands for a bound that did not resolve.
    pub fn assumptions(&self) -> &'static [Predicate] {
        self.assumptions.get()
    }

    fn push_var(&mut self, kind: Option<VarKind>) -> InferVar {
        self.vars.push(Var { kind, value: None, watchers: SmallVec::new() });
        InferVar(self.vars.len() as u32 - 1)
    }

    pub fn new_var(&mut self, kind: VarKind) -> Ty {
        Ty::new(TyKind::Infer(self.push_var(Some(kind))))
    }

    pub fn new_const_var(&mut self) -> Const {
        Const::Infer(self.push_var(None))
    }

    fn fresh_arg(&mut self, kind: ParamKind) -> Arg {
        match kind {
            ParamKind::Type | ParamKind::Index(_) => Arg::Type(self.new_var(VarKind::General)),
            ParamKind::Const => Arg::Const(self.new_const_var()),
            ParamKind::Lifetime => Arg::Region(Region::Erased),
            ParamKind::Level | ParamKind::Taint | ParamKind::Effect => Arg::Erased,
        }
    }

    /// A variable for each type and const parameter of `def`; the others are erased.
    pub fn fresh_args(&mut self, def: DefId) -> Args {
        decl::generics(self.db, def).params.iter().map(|param| self.fresh_arg(param.kind)).collect()
    }

    /// Erases a written value, puts a new variable in each hole, and normalises it.
    pub fn instantiate<T: Fold>(&mut self, written: T, cause: Cause) -> T {
        let filled = written.erase().fold(&mut FillHoles(self));
        self.normalize(filled, cause)
    }

    /// The type variables that are still unbound, oldest first.
    pub fn unresolved_vars(&self) -> Vec<Ty> {
        let unbound =
            self.vars.iter().zip(0..).filter(|(var, _)| var.kind.is_some() && var.value.is_none());
        unbound.map(|(_, index)| Ty::new(TyKind::Infer(InferVar(index)))).collect()
    }

    /// Covers variables and pending obligations.
    pub fn snapshot(&mut self) -> Snapshot {
        Snapshot {
            vars: self.vars.len(),
            undo: self.undo.len(),
            obligations: self.obligations.len(),
            ready: self.ready.len(),
            next_ready: self.next_ready,
            failures: self.failures.len(),
            closure_obligations: self.closure_obligations.len(),
        }
    }

    pub fn rollback(&mut self, snapshot: Snapshot) {
        for change in self.undo.drain(snapshot.undo..).rev() {
            match change {
                Undo::Bind(var) => self.vars[var.0 as usize].value = None,
                Undo::Watch(var) => _ = self.vars[var.0 as usize].watchers.pop(),
                Undo::Finish(index) => self.obligations[index as usize].is_finished = false,
                Undo::Select(goal) => _ = self.selected.remove(&goal),
                Undo::Project(assoc, args) => _ = self.projected.remove(&(assoc, args)),
            }
        }
        self.vars.truncate(snapshot.vars);
        self.obligations.truncate(snapshot.obligations);
        self.ready.truncate(snapshot.ready);
        self.next_ready = snapshot.next_ready;
        self.failures.truncate(snapshot.failures);
        self.closure_obligations.truncate(snapshot.closure_obligations);
    }

    /// Keeps the changes. An outer snapshot can still undo them.
    pub fn commit(&mut self, _snapshot: Snapshot) {}

    fn origin(&self, root: Predicate, cause: Cause) -> Origin {
        Origin { cause, root, depth: 0, order: self.obligations.len() as u32 }
    }

    /// Normalises and queues an erased predicate. `Outlives` and `Below` are ignored.
    pub fn require(&mut self, predicate: Predicate, cause: Cause) {
        if matches!(predicate, Predicate::Outlives(..) | Predicate::Below(..))
            || self.is_plainly_sized(predicate)
        {
            return;
        }
        let predicate = self.normalize(predicate.erase(), cause);
        let origin = self.origin(predicate, cause);
        self.ready.push(self.obligations.len() as u32);
        self.obligations.push(Obligation { predicate, origin, is_finished: false });
    }

    /// Requires all that a use of `def` with these arguments must prove.
    pub fn require_predicates(&mut self, def: DefId, args: Args, cause: Cause) {
        for predicate in environment::erased_predicates(self.db, def) {
            self.require(predicate.substitute(&args), cause);
        }
    }

    /// Advances the pending obligations as far as they go. Cheap when nothing has changed.
    pub fn solve_pending(&mut self) {
        self.solve_from(0);
    }

    /// Leaves alone the obligations before `first`.
    fn solve_from(&mut self, first: usize) {
        while let Some(&index) = self.ready.get(self.next_ready) {
            self.next_ready += 1;
            let obligation = &mut self.obligations[index as usize];
            if obligation.is_finished || (index as usize) < first {
                continue;
            }
            obligation.is_finished = true;
            let Obligation { predicate, origin, .. } = *obligation;
            self.undo.push(Undo::Finish(index));
            if first == 0 && self.stack.is_empty() {
                self.steps = 0;
            }
            self.prove(predicate, origin);
        }
    }

    /// Waits until a variable that could decide the predicate is bound.
    fn park(&mut self, predicate: Predicate, origin: Origin) {
        let index = self.obligations.len() as u32;
        self.obligations.push(Obligation { predicate, origin, is_finished: false });
        let (Predicate::Trait(TraitRef { args, .. }, _) | Predicate::Projection { args, .. }) =
            predicate
        else {
            return;
        };
        let args = self.resolve(args);
        let self_ty = crate::ty::self_type(args);
        let is_self_unknown = self.var_kind(self_ty) == Some(VarKind::General);
        for var in if is_self_unknown { unify::vars_in(self_ty) } else { unify::vars_in(args) } {
            self.vars[var.0 as usize].watchers.push(index);
            self.undo.push(Undo::Watch(var));
        }
    }

    /// The obligations still ambiguous, in order of arrival.
    pub fn pending(&self) -> Vec<(Predicate, Cause)> {
        let mut open: Vec<_> =
            self.obligations.iter().filter(|obligation| !obligation.is_finished).collect();
        open.sort_by_key(|obligation| obligation.origin.order);
        open.into_iter().map(|open| (self.resolve(open.predicate), open.origin.cause)).collect()
    }

    /// The obligations that wait on an unbound variable because it is their `Self`, as of the last
    /// `solve_pending`.
    pub fn pending_on(&self, var: Ty) -> Vec<Predicate> {
        let var = self.follow(var);
        let TyKind::Infer(InferVar(index)) = var.kind() else { return Vec::new() };
        let watchers = self.vars[index as usize]
            .watchers
            .iter()
            .map(|&index| &self.obligations[index as usize]);
        watchers
            .filter(|obligation| !obligation.is_finished)
            .map(|obligation| self.resolve(obligation.predicate))
            .filter(|predicate| predicate.self_ty() == Some(var))
            .collect()
    }

    /// Each distinct failure since the last call, with its variables resolved.
    pub fn take_failures(&mut self) -> Vec<Unproved> {
        let mut seen = rustc_hash::FxHashSet::default();
        let mut failures = std::mem::take(&mut self.failures);
        failures.retain_mut(|failure| {
            failure.root = self.resolve(failure.root);
            failure.leaf = self.resolve(failure.leaf);
            failure.found = self.resolve(failure.found);
            seen.insert((failure.cause.0, failure.leaf))
        });
        failures
    }

    /// Tries a predicate and leaves the table as it was.
    pub fn probe(&mut self, predicate: Predicate) -> Answer {
        self.probe_with(|table| table.require(predicate, Cause(0)))
    }

    /// Whether all that `require` asks for holds, apart from the obligations already pending.
    /// Leaves the table as it was.
    pub fn probe_with(&mut self, require: impl FnOnce(&mut Self)) -> Answer {
        let snapshot = self.snapshot();
        require(self);
        let answer = self.answer_since(&snapshot);
        self.rollback(snapshot);
        answer
    }

    /// Advances only what was required since the snapshot. The rest stays ready.
    fn answer_since(&mut self, snapshot: &Snapshot) -> Answer {
        if self.failures.len() == snapshot.failures {
            self.next_ready = snapshot.ready;
            self.solve_from(snapshot.obligations);
            self.next_ready = snapshot.next_ready;
        }
        if self.failures.len() > snapshot.failures {
            Answer::No
        } else if self.obligations[snapshot.obligations..]
            .iter()
            .all(|obligation| obligation.is_finished)
        {
            Answer::Yes
        } else {
            Answer::Ambiguous
        }
    }

    pub fn is_copy(&mut self, ty: Ty) -> bool {
        let Some(copy) = self.known.copy else { return false };
        self.probe(Predicate::Trait(TraitRef::new(copy, &[ty]), None)) != Answer::No
    }

    /// Makes a closure of the owner's body implement all three `Fn` traits with this signature.
    /// Which of them, and of `Copy`, `Clone` and the auto traits, it really has is known only once
    /// its captures are; `take_closure_obligations` returns what was assumed.
    pub fn declare_closure(&mut self, closure: ClosureId, sig: FnSig) {
        self.closures.insert(closure, DeclaredClosure { sig, finished: None });
    }

    /// From now on, what the closure implements is answered exactly.
    pub fn finish_closure(&mut self, closure: ClosureId, kind: ClosureKind, captures: &[Ty]) {
        if let Some(declared) = self.closures.get_mut(&closure) {
            declared.finished = Some((kind, List::from_slice(captures)));
            self.selected = FxHashMap::default();
        }
    }

    /// Each closure with a trait that was required of it.
    pub fn take_closure_obligations(&mut self) -> Vec<(ClosureId, DefId, Cause)> {
        std::mem::take(&mut self.closure_obligations)
    }
}

struct FillHoles<'t, 'db>(&'t mut Table<'db>);

impl Folder for FillHoles<'_, '_> {
    fn ty(&mut self, ty: Ty) -> Ty {
        match ty.kind() {
            _ if !ty.flags().intersects(Flags::HOLE) => ty,
            TyKind::Hole => self.0.new_var(VarKind::General),
            _ => ty.fold_parts(self),
        }
    }

    fn constant(&mut self, constant: Const) -> Const {
        if constant == Const::Hole { self.0.new_const_var() } else { constant }
    }
}
