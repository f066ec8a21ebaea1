//! What the language itself implements: `Sized`, `Copy`, `Clone`, the `Fn` traits and auto traits.

use teras_hir::store::Mutability;
use teras_hir::{Db, DefId, LangItem};

use super::select::Outcome;
use super::{Origin, Table};
use crate::infer::{ClosureKind, infer};
use crate::subtype::sanitizers;
use crate::traits::{self, ImplSource};
use crate::{Args, ClosureId, FnSig, Fold, Predicate, TraitRef, Ty, TyKind, decl};

pub(super) enum Rule {
    /// The goal holds if these do.
    Needs(Vec<Predicate>),
    Decided(Outcome),
    /// Only an impl can tell.
    Impls,
}

const HOLDS: Rule = Rule::Decided(Outcome::By(ImplSource::Builtin));

fn of_each(goal: TraitRef, parts: impl IntoIterator<Item = Ty>) -> Rule {
    Rule::Needs(
        parts
            .into_iter()
            .map(|part| Predicate::Trait(TraitRef::new(goal.def, &[part]), None))
            .collect(),
    )
}

/// Whether it is code or has a destructor, either of which could show what a `Secret` hides.
fn runs_code(db: &dyn Db, ty: Ty) -> bool {
    match ty.kind() {
        TyKind::Adt(adt, args) => traits::destructor(db, adt, args).is_some(),
        kind => matches!(kind, TyKind::FnPtr(_) | TyKind::FnDef(..) | TyKind::Closure(..)),
    }
}

/// Sized whatever it holds. A variable is not, even a numeric one, to keep the test cheap.
pub(crate) fn is_always_sized(ty: Ty) -> bool {
    matches!(
        ty.kind(),
        TyKind::Bool
            | TyKind::Char
            | TyKind::Int(_)
            | TyKind::Float(_)
            | TyKind::Never
            | TyKind::Ref(..)
            | TyKind::RawPtr(..)
            | TyKind::Array(..)
            | TyKind::FnDef(..)
            | TyKind::FnPtr(_)
            | TyKind::Closure(..)
    )
}

impl Table<'_> {
    pub(super) fn is_plainly_sized(&self, predicate: Predicate) -> bool {
        let Predicate::Trait(goal, _) = predicate else { return false };
        if Some(goal.def) != self.known.sized {
            return false;
        }
        let ty = self.follow(goal.self_ty());
        is_always_sized(ty)
            || matches!(ty.kind(), TyKind::Adt(adt, _) if traits::unsized_tail(self.db, adt).is_none())
    }

    /// `Self` is known, or a numeric variable.
    pub(super) fn built_in_rule(&mut self, goal: TraitRef, origin: Origin) -> Rule {
        let def = Some(goal.def);
        if def == self.known.sized {
            self.sized(goal, origin)
        } else if def == self.known.copy || def == self.known.clone {
            self.duplicable(goal, origin)
        } else if def == self.known.attenuates {
            self.attenuable(goal, origin)
        } else if def == self.known.permission {
            let is_declared =
                matches!(goal.self_ty().kind(), TyKind::Adt(adt, _) if adt.is_capability(self.db));
            if is_declared { HOLDS } else { Rule::Impls }
        } else if let Some(kind) = self.call_kind(goal.def) {
            self.callable(goal, kind, origin)
        } else if def == self.known.rewriters_agree {
            self.rewriters_agree(goal)
        } else if decl::is_auto_trait(self.db, goal.def) {
            self.auto(goal, origin)
        } else {
            Rule::Impls
        }
    }

    /// The trait has no impls, so leaving the goal to them refuses it.
    fn rewriters_agree(&self, goal: TraitRef) -> Rule {
        match sanitizers::rewriter_conflict(self.db, goal.self_ty()) {
            None => HOLDS,
            _ if goal.has_infer() => Rule::Decided(Outcome::Ambiguous),
            _ => Rule::Impls,
        }
    }

    fn sized(&mut self, goal: TraitRef, origin: Origin) -> Rule {
        match goal.self_ty().kind() {
            TyKind::Adt(adt, args) => {
                of_each(goal, traits::unsized_tail(self.db, adt).substitute(&args))
            }
            TyKind::Tuple(items) => of_each(goal, items.last().copied()),
            TyKind::Str
            | TyKind::Slice(_)
            | TyKind::Dyn(_)
            | TyKind::Param(_)
            | TyKind::Projection(..)
            | TyKind::Opaque(..) => Rule::Decided(self.without_impl(goal, origin)),
            _ => HOLDS,
        }
    }

    fn attenuable(&mut self, goal: TraitRef, origin: Origin) -> Rule {
        let (held, wanted) = (goal.self_ty(), goal.type_arg(1).unwrap_or_else(Ty::error));
        let is_open = |ty| matches!(crate::capability::core(self.db, ty).kind(), TyKind::Infer(_));
        if is_open(held)
            || self.is_capability(held) && held.has_infer()
            || matches!(wanted.kind(), TyKind::Infer(_))
        {
            return Rule::Decided(Outcome::Ambiguous);
        }
        match self.meets_capability_bound(held, wanted) {
            Ok(()) => HOLDS,
            Err(_) => Rule::Decided(self.without_impl(goal, origin)),
        }
    }

    fn duplicable(&mut self, goal: TraitRef, origin: Origin) -> Rule {
        let self_ty = goal.self_ty();
        match self_ty.kind() {
            TyKind::Bool
            | TyKind::Char
            | TyKind::Int(_)
            | TyKind::Float(_)
            | TyKind::Infer(_)
            | TyKind::Never
            | TyKind::Ref(_, Mutability::Shared, _)
            | TyKind::RawPtr(..)
            | TyKind::FnDef(..)
            | TyKind::FnPtr(_) => HOLDS,
            // The library's `clone` runs each part's own, where it writes one.
            TyKind::Tuple(_) | TyKind::Array(..)
                if Some(goal.def) == self.known.clone
                    && !self.impls_for(goal, false).is_empty() =>
            {
                Rule::Impls
            }
            TyKind::Tuple(items) => of_each(goal, items.iter().copied()),
            TyKind::Array(element, _) => of_each(goal, [element]),
            TyKind::Closure(id, args) => self.of_captures(goal, id, args, origin),
            _ => Rule::Impls,
        }
    }

    fn of_captures(&mut self, goal: TraitRef, id: ClosureId, args: Args, origin: Origin) -> Rule {
        match self.closures.get(&id).map(|declared| declared.finished) {
            Some(Some((_, captures))) => of_each(goal, captures.iter().copied()),
            Some(None) => self.assume_of_closure(goal, id, origin),
            None => {
                let closure = infer(self.db, id.owner).closures.get(&id.expr);
                let contents = closure.into_iter().flat_map(|closure| closure.contents());
                of_each(goal, contents.map(|ty| ty.substitute(&args)))
            }
        }
    }

    fn assume_of_closure(&mut self, goal: TraitRef, id: ClosureId, origin: Origin) -> Rule {
        self.closure_obligations.push((id, goal.def, origin.cause));
        HOLDS
    }

    pub(super) fn call_kind(&self, def: DefId) -> Option<ClosureKind> {
        let kinds = [
            (self.known.fn_, ClosureKind::Fn),
            (self.known.fn_mut, ClosureKind::FnMut),
            (self.known.fn_once, ClosureKind::FnOnce),
        ];
        kinds.into_iter().find(|kind| kind.0 == Some(def)).map(|kind| kind.1)
    }

    /// The signature of a closure, function item or pointer, not yet normalised, and how it can
    /// be called if that is known by now.
    pub(super) fn own_signature(&self, ty: Ty) -> Option<(FnSig, Option<ClosureKind>)> {
        Some(match ty.kind() {
            TyKind::FnPtr(sig) => (sig, Some(ClosureKind::Fn)),
            TyKind::FnDef(def, args) => {
                (decl::fn_sig(self.db, def).erase().substitute(&args), Some(ClosureKind::Fn))
            }
            TyKind::Closure(id, args) => match self.closures.get(&id) {
                Some(declared) => (declared.sig, declared.finished.map(|finished| finished.0)),
                None => {
                    let closure = infer(self.db, id.owner).closures.get(&id.expr)?;
                    (closure.sig.substitute(&args), Some(closure.kind))
                }
            },
            _ => return None,
        })
    }

    fn callable(&mut self, goal: TraitRef, wanted: ClosureKind, origin: Origin) -> Rule {
        let self_ty = goal.self_ty();
        let Some((sig, kind)) = self.own_signature(self_ty) else { return Rule::Impls };
        let predicate = Predicate::Trait(goal, None);
        if sig.is_unsafe || kind.is_some_and(|kind| kind > wanted) {
            self.fail(predicate, None, origin);
            return Rule::Decided(Outcome::Failed);
        }
        let params = self.normalize_for(Ty::new(TyKind::Tuple(sig.params)), origin.deeper());
        if let Some(given) = goal.type_arg(1)
            && self.unify(params, given).is_err()
        {
            self.fail(predicate, Some(params), origin);
            return Rule::Decided(Outcome::Failed);
        }
        match self_ty.kind() {
            TyKind::Closure(id, _) if kind.is_none() => self.assume_of_closure(goal, id, origin),
            _ => HOLDS,
        }
    }

    /// An auto trait holds of a type whose parts have it, unless an impl speaks of that type.
    fn auto(&mut self, goal: TraitRef, origin: Origin) -> Rule {
        let self_ty = goal.self_ty();
        if !matches!(self_ty.kind(), TyKind::Infer(_)) && !self.impls_for(goal, false).is_empty() {
            return Rule::Impls;
        }
        if goal.def.as_lang_item(self.db) == Some(LangItem::Zeroize) && runs_code(self.db, self_ty)
        {
            return Rule::Impls;
        }
        match self_ty.kind() {
            TyKind::Adt(adt, args) if Some(adt) == self.known.phantom_data => {
                of_each(goal, args.iter().filter_map(|arg| arg.as_type()))
            }
            TyKind::Adt(adt, args) => {
                let fields =
                    decl::variants(self.db, adt).iter().flat_map(|variant| &variant.fields);
                let fields = fields.map(|field| field.1.erase().substitute(&args));
                of_each(goal, fields.chain(crate::capability::wider(self.db, self_ty)))
            }
            TyKind::Tuple(items) => of_each(goal, items.iter().copied()),
            TyKind::Ref(_, _, part)
            | TyKind::RawPtr(_, part)
            | TyKind::Array(part, _)
            | TyKind::Slice(part) => of_each(goal, [part]),
            TyKind::Closure(id, args) => self.of_captures(goal, id, args, origin),
            // The body that defines it is the one being inferred, and answers for its own type.
            TyKind::Opaque(id, _)
                if id.owner == self.owner && self.mode == super::Mode::Inference =>
            {
                HOLDS
            }
            TyKind::Opaque(id, args) if traits::declaring_trait(self.db, id.owner).is_none() => {
                of_each(goal, [traits::hidden_type(self.db, id).substitute(&args)])
            }
            TyKind::Opaque(..) | TyKind::Dyn(_) | TyKind::Param(_) | TyKind::Projection(..) => {
                Rule::Impls
            }
            _ => HOLDS,
        }
    }
}
