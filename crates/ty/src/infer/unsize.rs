//! Conversions from a pointer to a sized type to a pointer to a slice or a `dyn` value.

use teras_hir::store::ExprId;
use teras_hir::{DefId, DefKind, LangItem};

use super::bounds::Why;
use super::checker::{Checker, Expect, Origin, at, implements, type_args};
use super::coerce::{borrow, can_weaken};
use super::{Adjust, Adjustment, items};
use crate::traits::environment::erased_predicates;
use crate::{Arg, Args, DynTy, Fold, Predicate, TraitRef, Ty, TyKind, decl, traits};

/// How far the last fields of structs are followed; a struct that holds itself has no end.
const MAX_NESTING: usize = 16;

/// The trait of a `dyn` type and its supertraits, as implemented by `subject`.
pub(super) fn dyn_traits(db: &dyn teras_hir::Db, object: DynTy, subject: Ty) -> Vec<TraitRef> {
    let Some((def, args)) = object.principal else { return Vec::new() };
    let args = [Arg::Type(subject)].into_iter().chain(args.iter().copied()).collect();
    traits::supertraits(db, TraitRef { def, args }).into_iter().map(Fold::erase).collect()
}

impl Checker<'_> {
    /// What to expect of a value that will end up behind a pointer to `ty`.
    pub fn expect_maybe_unsized(&mut self, ty: Ty, origin: Origin) -> Expect {
        if self.has_unsized_tail(ty) { Expect::Hint(ty) } else { Expect::Type(ty, origin) }
    }

    pub fn has_unsized_tail(&mut self, ty: Ty) -> bool {
        matches!(self.tail(ty).kind(), TyKind::Str | TyKind::Slice(_) | TyKind::Dyn(_))
    }

    /// The innermost last field, which decides whether a type is sized.
    pub fn tail(&mut self, ty: Ty) -> Ty {
        let mut ty = self.table.shallow(ty);
        for _ in 0..MAX_NESTING {
            let TyKind::Adt(def, args) = ty.kind() else { break };
            let Some(last) = items::last_field(self.db, def) else { break };
            ty = self.table.shallow(last.substitute(&args));
        }
        ty
    }

    pub fn unsizing(&mut self, expr: ExprId, found: Ty, target: Ty) -> Option<Vec<Adjustment>> {
        let mut adjustments = Vec::new();
        match (found.kind(), target.kind()) {
            (
                TyKind::Ref(_, from, pointee) | TyKind::RawPtr(from, pointee),
                TyKind::Ref(_, to, wanted) | TyKind::RawPtr(to, wanted),
            ) => {
                let from_reference = matches!(found.kind(), TyKind::Ref(..));
                let to_reference = matches!(target.kind(), TyKind::Ref(..));
                if !can_weaken(from, to) || (to_reference && !from_reference) {
                    return None;
                }
                self.try_unsize(expr, pointee, wanted)?;
                let thin = Ty::new(TyKind::RawPtr(to, pointee));
                if from_reference {
                    adjustments.push(Adjustment { kind: Adjust::Deref, target: pointee });
                    adjustments.push(if to_reference {
                        borrow(to, false, pointee)
                    } else {
                        Adjustment { kind: Adjust::RawBorrow(to), target: thin }
                    });
                } else if from != to {
                    adjustments.push(Adjustment { kind: Adjust::Weaken, target: thin });
                }
            }
            (TyKind::Adt(def, args), TyKind::Adt(other, wanted))
                if def == other && self.is_lang(def, LangItem::Pin) =>
            {
                let pointer = self.table.shallow(args[0].as_type()?);
                let wanted = self.table.shallow(wanted[0].as_type()?);
                let keeps_its_kind = match (pointer.kind(), wanted.kind()) {
                    (TyKind::Ref(_, from, _), TyKind::Ref(_, to, _)) => from == to,
                    (TyKind::Adt(..), _) => true,
                    _ => false,
                };
                keeps_its_kind.then(|| self.unsizing(expr, pointer, wanted))??;
            }
            (TyKind::Adt(def, args), TyKind::Adt(other, wanted)) if def == other => {
                let index = args.iter().position(|arg| arg.as_type().is_some())?;
                let (pointee, wanted) =
                    (args[index].as_type()?, wanted.get().get(index)?.as_type()?);
                if !self.may_unsize(pointee, wanted) || !self.is_smart_pointer(def, index, 0) {
                    return None;
                }
                self.try_unsize(expr, pointee, wanted)?;
            }
            _ => return None,
        }
        adjustments.push(Adjustment { kind: Adjust::Unsize, target });
        Some(adjustments)
    }

    /// Whether a library struct holds its parameter, which may be unsized, behind a pointer.
    fn is_smart_pointer(&self, def: DefId, index: usize, depth: usize) -> bool {
        let db = self.db;
        if depth == MAX_NESTING || def.kind(db) != DefKind::Struct || !def.is_in_library(db) {
            return false;
        }
        let mut is_param =
            |ty: Ty| matches!(ty.kind(), TyKind::Param(param) if param.index as usize == index);
        let must_be_sized = erased_predicates(db, def).iter().any(|predicate| {
            matches!(predicate, Predicate::Trait(bound, _)
                if self.is_lang(bound.def, LangItem::Sized)
                    && bound.args[0].as_type().is_some_and(is_param))
        });
        let mut fields = decl::variants(db, def).iter().flat_map(|variant| &variant.fields);
        !must_be_sized
            && fields.any(|field| match field.1.kind() {
                TyKind::RawPtr(_, pointee) | TyKind::Ref(_, _, pointee) => {
                    pointee.any_type(&mut is_param)
                }
                TyKind::Adt(inner, args) => args.iter().enumerate().any(|(index, arg)| {
                    arg.as_type().is_some_and(|ty| ty.any_type(&mut is_param))
                        && self.is_smart_pointer(inner, index, depth + 1)
                }),
                _ => false,
            })
    }

    fn may_unsize(&mut self, from: Ty, to: Ty) -> bool {
        match (self.kind(from), self.kind(to)) {
            (TyKind::Array(..), TyKind::Slice(_)) | (_, TyKind::Dyn(_)) => true,
            (TyKind::Adt(def, args), TyKind::Adt(other, wanted)) => {
                def == other && args != wanted && self.has_unsized_tail(to)
            }
            _ => false,
        }
    }

    fn try_unsize(&mut self, expr: ExprId, from: Ty, to: Ty) -> Option<()> {
        if !self.may_unsize(from, to) {
            return None;
        }
        self.attempt(|this| this.unsize(expr, from, to).then_some(()))
    }

    fn unsize(&mut self, expr: ExprId, from: Ty, to: Ty) -> bool {
        match (self.kind(from), self.kind(to)) {
            (TyKind::Error, _) => false,
            (TyKind::Array(element, _), TyKind::Slice(wanted)) => self.unify(element, wanted),
            (TyKind::Dyn(object), TyKind::Dyn(wanted)) => {
                !self.trial(|this| this.unify(from, to)) && self.upcast(from, object, wanted)
            }
            (_, TyKind::Dyn(object)) => self.erase_to_dyn(expr, from, to, object),
            (TyKind::Adt(def, args), TyKind::Adt(other, wanted)) if def == other => {
                self.has_unsized_tail(to) && self.unsize_struct(expr, def, args, wanted)
            }
            _ => false,
        }
    }

    fn erase_to_dyn(&mut self, expr: ExprId, from: Ty, to: Ty, object: DynTy) -> bool {
        if self.is_unknown(from) && !self.must_be_sized(from) {
            return false;
        }
        let bounds = dyn_traits(self.db, object, from);
        let mut predicates = Vec::new();
        predicates.extend(bounds.first().map(|bound| Predicate::Trait(*bound, None)));
        for &(assoc, ty) in object.bindings.iter() {
            let owner = bounds.iter().find(|bound| Some(bound.def) == assoc.parent(self.db));
            predicates.extend(owner.map(|it| Predicate::Projection { assoc, args: it.args, ty }));
        }
        let markers = object.auto_traits.iter().copied().chain(self.lang(LangItem::Sized));
        predicates.extend(markers.map(|marker| implements(marker, type_args(&[from]))));
        for predicate in predicates {
            self.require(predicate, at(expr), Why::Unsize(to));
        }
        true
    }

    fn must_be_sized(&mut self, var: Ty) -> bool {
        let var = self.table.shallow(var);
        self.table.pending_on(var).into_iter().any(|predicate| {
            matches!(predicate, Predicate::Trait(bound, _)
                if self.is_lang(bound.def, LangItem::Sized) && bound.args[0] == Arg::Type(var))
        })
    }

    /// To a supertrait, or to fewer auto traits.
    fn upcast(&mut self, from: Ty, object: DynTy, wanted: DynTy) -> bool {
        let bounds = dyn_traits(self.db, object, from);
        let has_marker =
            |it: &DefId| object.auto_traits.contains(it) || bounds.iter().any(|b| b.def == *it);
        if !wanted.auto_traits.iter().all(has_marker) {
            return false;
        }
        let has_principal = wanted.principal.is_none_or(|(def, args)| {
            let mut namesakes = bounds.iter().filter(|bound| bound.def == def);
            namesakes.any(|bound| {
                self.table.unify_args(Args::from_slice(&bound.args[1..]), args).is_ok()
            })
        });
        has_principal
            && wanted.bindings.iter().all(|&(assoc, ty)| {
                object.bindings.iter().any(|it| it.0 == assoc && self.unify(it.1, ty))
            })
    }

    /// The arguments that only the last field uses may change, and that field unsizes.
    fn unsize_struct(&mut self, expr: ExprId, def: DefId, args: Args, wanted: Args) -> bool {
        let Some((last, others)) = decl::variants(self.db, def)[0].fields.split_last() else {
            return false;
        };
        let mentions = |ty: Ty, index: usize| {
            ty.any_type(
                &mut |it| matches!(it.kind(), TyKind::Param(p) if p.index as usize == index),
            )
        };
        let changed = (0..args.len()).map(|index| {
            let is_free = mentions(last.1, index) && !others.iter().any(|it| mentions(it.1, index));
            if is_free { wanted[index] } else { args[index] }
        });
        let last = last.1.erase();
        self.table.unify_args(changed.collect(), wanted).is_ok()
            && self.unsize(expr, last.substitute(&args), last.substitute(&wanted))
    }
}
