//! What each closure captures and which traits it therefore has. Runs on final types.

use rustc_hash::{FxHashMap, FxHashSet};
use teras_hir::store::{BindingId, Expr, ExprId, Mutability};
use teras_hir::{Code, DefId, LangItem, Node};

use super::checker::{Checker, at, implements, reference, type_args};
use super::closure::PointerUse;
use super::uses::{Access, Demand, Place, Use, UseFinder};
use super::{Capture, CaptureStep, ClosureKind};
use crate::table::Cause;
use crate::{ClosureId, Fold, Ty, TyKind, traits};

fn starts_with(place: &Place, prefix: &Place) -> bool {
    place.steps.len() >= prefix.steps.len()
        && place.steps.iter().zip(&prefix.steps).all(|(a, b)| a.0 == b.0)
}

fn path_order(place: &Place) -> Vec<u32> {
    let index = |step| if let CaptureStep::Field(index) = step { index } else { 0 };
    place.steps.iter().map(|step| index(step.0)).collect()
}

/// One capture for each part of a variable that no other used part contains. They stand in the
/// order in which the variables are first used, and for one variable in the order of its fields.
fn merge(mut uses: Vec<Use>) -> Vec<Use> {
    let mut ranks = FxHashMap::<BindingId, usize>::default();
    for used in &uses {
        let next = ranks.len();
        ranks.entry(used.place.binding).or_insert(next);
    }
    uses.sort_by_cached_key(|used| (ranks[&used.place.binding], path_order(&used.place)));
    let mut merged: Vec<Use> = Vec::new();
    for used in uses {
        match merged.last_mut() {
            Some(whole)
                if whole.place.binding == used.place.binding
                    && starts_with(&used.place, &whole.place) =>
            {
                if used.access > whole.access {
                    (whole.access, whole.at) = (used.access, used.at);
                }
            }
            _ => merged.push(used),
        }
    }
    merged
}

impl Checker<'_> {
    pub fn finish_closures(&mut self) {
        for closure in std::mem::take(&mut self.closures.in_order) {
            self.captured_places(closure);
            self.check_is_finite(closure);
        }
        self.check_pointer_uses();
        let mut seen = FxHashSet::default();
        loop {
            self.solve();
            let mut obligations = self.table.take_closure_obligations();
            obligations.retain(|&(closure, def, _)| seen.insert((closure, def)));
            if obligations.is_empty() {
                break;
            }
            for (closure, def, cause) in obligations {
                self.check_closure_trait(closure.expr, def, cause);
            }
        }
    }

    /// Whether a type is `Copy`, which depends on the captures of any closure in it.
    pub fn is_copy(&mut self, ty: Ty) -> bool {
        ty.any_type(&mut |part| {
            if let TyKind::Closure(id, _) = part.kind()
                && id.owner == self.owner
            {
                self.captured_places(id.expr);
            }
            false
        });
        ty.has_error() || self.table.is_copy(ty)
    }

    /// Decides a closure's captures and kind, if that is not done yet.
    pub fn captured_places(&mut self, closure: ExprId) -> Vec<Use> {
        if let Some(places) = self.closures.places.get(&closure) {
            return places.clone();
        }
        self.closures.places.insert(closure, Vec::new());
        let &Expr::Closure { body, is_move, .. } = self.expr(closure) else { return Vec::new() };
        let mut uses = UseFinder::find(self, closure, body);
        let demand = uses.iter().rev().max_by_key(|used| used.access).and_then(|used| {
            let kind = match used.access {
                Access::Read => return None,
                Access::Write => ClosureKind::FnMut,
                Access::Move => ClosureKind::FnOnce,
            };
            Some(Demand { kind, binding: used.place.binding, at: used.at })
        });
        for used in &mut uses {
            self.limit_precision(used, is_move);
        }
        let places = merge(uses);
        self.closures.places.insert(closure, places.clone());
        self.closures.demands.extend(demand.map(|demand| (closure, demand)));

        let is_future = self.store.effects.tasks.contains(&closure);
        let kept = if is_future { self.kept_while_waiting(body) } else { Vec::new() };
        let Some(info) = self.out.closures.get_mut(&closure) else { return places };
        info.kept = kept;
        info.kind = demand.map_or(info.kind, |demand| demand.kind.max(info.kind));
        info.captures = places.iter().map(capture).collect();
        let (kind, inputs) = (info.kind, Ty::new(TyKind::Tuple(info.sig.params)));
        let types: Vec<Ty> = info.contents().collect();
        self.table.finish_closure(ClosureId { owner: self.owner, expr: closure }, kind, &types);
        for (call, callee, ty) in self.closures.calls.remove(&closure).unwrap_or_default() {
            let ty = self.table.resolve(ty);
            self.call_through_trait(call, callee, kind, ty, inputs);
        }
        places
    }

    /// Shortens a place to what the closure can hold.
    fn limit_precision(&mut self, used: &mut Use, is_move: bool) {
        let place = &mut used.place;
        let is_deref = |step: &(CaptureStep, Ty)| step.0 == CaptureStep::Deref;
        if is_move || used.access == Access::Move {
            used.access = Access::Move;
            place.truncate(place.steps.iter().position(is_deref).unwrap_or(usize::MAX));
            // Nothing moves out of a value that has a destructor.
            let has_destructor = |step: &(CaptureStep, Ty)| {
                matches!(step.1.kind(),
                    TyKind::Adt(def, args) if traits::destructor(self.db, def, args).is_some())
            };
            if let Some(whole) = place.steps.iter().position(has_destructor)
                && !self.is_copy(place.ty)
            {
                place.truncate(whole);
            }
        } else if let Some(last) = place.steps.iter().rposition(is_deref)
            && matches!(place.steps[last].1.kind(), TyKind::Ref(_, Mutability::Shared, _))
        {
            // Borrowing less of what is already shared would free nothing.
            place.truncate(last + 1);
        }
    }

    fn check_is_finite(&mut self, closure: ExprId) {
        let id = ClosureId { owner: self.owner, expr: closure };
        let mut is_itself = |ty: Ty| matches!(ty.kind(), TyKind::Closure(other, _) if other == id);
        let info = &self.out.closures[&closure];
        if info.sig.any_type(&mut is_itself)
            || info.captures.iter().any(|it| it.ty.any_type(&mut is_itself))
        {
            let message = "the type of this closure would have to contain itself";
            let error = self.error(Code::TypeMismatch, at(closure), message);
            self.report(error.with_help("to recurse, declare a `fn`"));
        }
    }

    fn check_pointer_uses(&mut self) {
        let mut reported = FxHashSet::default();
        for PointerUse { closure, at: converted, first_branch } in
            std::mem::take(&mut self.closures.as_pointers)
        {
            let Some(first) = self.out.closures[&closure].captures.first() else { continue };
            let name = &self.store.bindings[first.binding].name;
            let (message, help) = match first_branch {
                Some(_) => (
                    format!("these closures have no common type, since one captures `{name}`"),
                    "put each in a `Box<dyn Fn(…)>`",
                ),
                None => (
                    format!("a closure that captures `{name}` cannot become a `fn` pointer"),
                    "accept `impl Fn(…)` or `Box<dyn Fn(…)>` instead",
                ),
            };
            let error = self
                .error(Code::TypeMismatch, at(self.value_of(converted)), message)
                .with_related(self.site(at(first.used_at)), format!("`{name}` is used here"))
                .with_help(help);
            if reported.insert(first_branch.unwrap_or(converted)) {
                self.report(error);
            }
            self.invalidate(converted);
        }
    }

    fn check_closure_trait(&mut self, closure: ExprId, def: DefId, cause: Cause) {
        let Some(info) = self.out.closures.get(&closure) else { return };
        let Some(required) = self.closure_kind_of(def) else {
            if !self.is_lang(def, LangItem::Sized) {
                for ty in info.contents().collect::<Vec<_>>() {
                    self.table.require(implements(def, type_args(&[ty])), cause);
                }
            }
            return;
        };
        if info.kind <= required {
            return;
        }
        let (kind, wanted) = (info.kind, self.name(def));
        let demand = self.closures.demands.get(&closure).filter(|it| it.kind > required).copied();
        let error = match demand {
            Some(Demand { kind, binding, at: used }) => {
                let name = &self.store.bindings[binding].name;
                let (verb, help) = match kind {
                    ClosureKind::FnOnce => ("gives away", "borrow or clone it inside the closure"),
                    _ => ("changes", "accept `FnMut`, or keep the value in a `Cell` or `RefCell`"),
                };
                let (message, help) = match self.store.effects.handler_of(closure) {
                    Some(_) => (
                        format!("an arm may run many times, but this one {verb} `{name}`"),
                        "borrow or clone it, or keep it in an `Option` and `take` it",
                    ),
                    None => {
                        (format!("this closure must be `{wanted}`, but it {verb} `{name}`"), help)
                    }
                };
                let declared = self.site(Node::Binding(binding));
                self.error(Code::UnsatisfiedBound, at(used), message)
                    .with_related(declared, format!("`{name}` is declared outside the closure"))
                    .with_help(help)
            }
            None => {
                let message = format!("this closure must be `{wanted}`, but it is only `{kind:?}`");
                self.error(Code::UnsatisfiedBound, at(closure), message)
            }
        };
        if self.out.diagnostics.iter().all(|earlier| earlier.site != error.site) {
            let error = self.name_requirer(error, cause);
            self.report(error);
        }
    }
}

fn capture(used: &Use) -> Capture {
    let by_ref = match used.access {
        Access::Read => Some(Mutability::Shared),
        Access::Write => Some(Mutability::Mutable),
        Access::Move => None,
    };
    Capture {
        binding: used.place.binding,
        steps: used.place.steps.iter().map(|step| step.0).collect(),
        by_ref,
        ty: by_ref.map_or(used.place.ty, |mutability| reference(mutability, used.place.ty)),
        used_at: used.at,
    }
}
