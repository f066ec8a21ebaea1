//! The questions that MIR asks about types, remembered for the length of one body's analysis.

use std::cell::RefCell;
use std::hash::Hash;

use rustc_hash::{FxHashMap, FxHashSet};
use teras_hir::resolve::is_field_visible;
use teras_hir::store::Mutability;
use teras_hir::{Db, DefId, DefKind, LangItem, lang_item};
use teras_ty::{Arg, Args, Const, Fold, IntTy, List, Region, Ty, TyKind, decl, traits};

/// How far a type's fields are followed; only a type that is infinite, and refused, goes deeper.
const MAX_NESTING: usize = 64;

pub(crate) struct Types<'db> {
    pub db: &'db dyn Db,
    pub owner: DefId,
    box_def: Option<DefId>,
    copy: RefCell<FxHashMap<Ty, bool>>,
    drop: RefCell<FxHashMap<Ty, bool>>,
    destructor: RefCell<FxHashMap<Ty, bool>>,
    empty: RefCell<FxHashMap<Ty, bool>>,
    fields: RefCell<FxHashMap<(Ty, u32), List<Ty>>>,
}

fn remember<K: Eq + Hash, V: Copy>(
    cache: &RefCell<FxHashMap<K, V>>,
    key: K,
    compute: impl FnOnce() -> V,
) -> V {
    if let Some(&known) = cache.borrow().get(&key) {
        return known;
    }
    let value = compute();
    cache.borrow_mut().insert(key, value);
    value
}

impl<'db> Types<'db> {
    pub fn new(db: &'db dyn Db, owner: DefId) -> Types<'db> {
        Types {
            db,
            owner,
            box_def: lang_item(db, LangItem::Box),
            copy: RefCell::default(),
            drop: RefCell::default(),
            destructor: RefCell::default(),
            empty: RefCell::default(),
            fields: RefCell::default(),
        }
    }

    /// True also of a type with an error, so that nothing is reported about its moves.
    pub fn is_copy(&self, ty: Ty) -> bool {
        match ty.kind() {
            TyKind::Ref(_, mutability, _) => mutability == Mutability::Shared,
            _ if is_primitive(ty) => true,
            _ => remember(&self.copy, ty, || {
                ty.has_error() || traits::is_copy(self.db, self.owner, ty)
            }),
        }
    }

    pub fn needs_drop(&self, ty: Ty) -> bool {
        !is_primitive(ty)
            && remember(&self.drop, ty, || {
                !self.is_copy(ty) && traits::needs_drop(self.db, self.owner, ty)
            })
    }

    /// Whether the type itself implements `Drop`.
    pub fn has_destructor(&self, ty: Ty) -> bool {
        let TyKind::Adt(adt, args) = ty.kind() else { return false };
        remember(&self.destructor, ty, || traits::destructor(self.db, adt, args).is_some())
    }

    pub fn fields(&self, ty: Ty, variant: u32) -> &'static [Ty] {
        match ty.kind() {
            TyKind::Tuple(items) => items.get(),
            TyKind::Adt(..) | TyKind::Closure(..) if variant < self.variant_count(ty) => {
                let compute = || traits::field_types(self.db, self.owner, ty, variant);
                remember(&self.fields, (ty, variant), || List::from_slice(&compute())).get()
            }
            _ => &[],
        }
    }

    pub fn field(&self, ty: Ty, variant: u32, index: u32) -> Ty {
        self.fields(ty, variant).get(index as usize).copied().unwrap_or_else(error)
    }

    pub fn variants(&self, ty: Ty) -> &'db [decl::Variant] {
        match ty.kind() {
            TyKind::Adt(adt, _) => decl::variants(self.db, adt),
            _ => &[],
        }
    }

    /// One for anything but an enum.
    pub fn variant_count(&self, ty: Ty) -> u32 {
        if self.is_enum(ty) { self.variants(ty).len() as u32 } else { 1 }
    }

    pub fn is_enum(&self, ty: Ty) -> bool {
        matches!(ty.kind(), TyKind::Adt(adt, _) if adt.kind(self.db) == DefKind::Enum)
    }

    pub fn is_union(&self, ty: Ty) -> bool {
        matches!(ty.kind(), TyKind::Adt(adt, _) if adt.kind(self.db) == DefKind::Union)
    }

    pub fn box_content(&self, ty: Ty) -> Option<Ty> {
        match ty.kind() {
            TyKind::Adt(adt, args) if Some(adt) == self.box_def => args.first()?.as_type(),
            _ => None,
        }
    }

    /// The erased arguments of `def`, given those of its type parameters.
    pub fn arguments_for(&self, def: DefId, types: &[Ty]) -> Args {
        let mut types = types.iter().copied();
        let erased = decl::generics(self.db, def).identity.erase();
        let supplied = erased.iter().map(|&arg| match arg {
            Arg::Type(_) => Arg::Type(types.next().unwrap_or_else(error)),
            other => other,
        });
        supplied.collect()
    }

    /// What the built-in `*` leads to.
    pub fn pointee(&self, ty: Ty) -> Option<Ty> {
        match ty.kind() {
            TyKind::Ref(_, _, target) | TyKind::RawPtr(_, target) => Some(target),
            _ => self.box_content(ty),
        }
    }

    /// Whether the owner's code can see that the type has no values.
    pub fn is_empty(&self, ty: Ty) -> bool {
        self.is_empty_within(ty, MAX_NESTING)
    }

    pub fn is_variant_empty(&self, ty: Ty, variant: u32) -> bool {
        self.is_variant_empty_within(ty, variant, MAX_NESTING)
    }

    fn is_empty_within(&self, ty: Ty, fuel: usize) -> bool {
        let Some(fuel) = fuel.checked_sub(1) else { return false };
        match ty.kind() {
            TyKind::Never => true,
            TyKind::Array(element, Const::Value(1..)) => self.is_empty_within(element, fuel),
            TyKind::Adt(..) | TyKind::Tuple(_) => remember(&self.empty, ty, || {
                !self.is_union(ty)
                    && !self.is_open_enum(ty)
                    && (0..self.variant_count(ty))
                        .all(|variant| self.is_variant_empty_within(ty, variant, fuel))
            }),
            _ => false,
        }
    }

    fn is_variant_empty_within(&self, ty: Ty, variant: u32, fuel: usize) -> bool {
        let is_visible = |index| match ty.kind() {
            TyKind::Adt(adt, _) if !self.is_enum(ty) => {
                is_field_visible(self.db, adt, index, self.owner.scope(self.db))
            }
            _ => true,
        };
        let mut fields = self.fields(ty, variant).iter().enumerate();
        fields.any(|(index, &field)| is_visible(index) && self.is_empty_within(field, fuel))
    }

    /// Whether the enum's crate, which is another one, may add variants.
    pub fn is_open_enum(&self, ty: Ty) -> bool {
        let TyKind::Adt(adt, _) = ty.kind() else { return false };
        self.is_enum(ty)
            && adt.krate(self.db) != self.owner.krate(self.db)
            && adt.has_attr(self.db, "non_exhaustive")
    }

    /// Whether the value's own bytes may change behind a shared reference.
    pub fn may_hold_cell(&self, ty: Ty) -> bool {
        let cell = lang_item(self.db, LangItem::UnsafeCell);
        let mut seen = FxHashSet::default();
        let mut pending = vec![(ty, 0)];
        while let Some((ty, depth)) = pending.pop() {
            if depth > MAX_NESTING || !seen.insert(ty) {
                continue;
            }
            match ty.kind() {
                TyKind::Adt(adt, _) if Some(adt) == cell => return true,
                TyKind::Param(_) | TyKind::Projection(..) | TyKind::Opaque(..) => return true,
                TyKind::Array(element, _) | TyKind::Slice(element) => {
                    pending.push((element, depth + 1));
                }
                _ => {
                    for variant in 0..self.variant_count(ty) {
                        pending.extend(self.fields(ty, variant).iter().map(|&ty| (ty, depth + 1)));
                    }
                }
            }
        }
        false
    }
}

fn is_primitive(ty: Ty) -> bool {
    use TyKind::*;
    matches!(
        ty.kind(),
        Bool | Char
            | Int(_)
            | Float(_)
            | Never
            | Ref(..)
            | RawPtr(..)
            | FnDef(..)
            | FnPtr(_)
            | Error
    )
}

pub(crate) fn is_unit(ty: Ty) -> bool {
    matches!(ty.kind(), TyKind::Tuple(items) if items.is_empty())
}

pub(crate) fn is_unsized(ty: Ty) -> bool {
    matches!(ty.kind(), TyKind::Str | TyKind::Slice(_) | TyKind::Dyn(_))
}

pub(crate) fn error() -> Ty {
    Ty::new(TyKind::Error)
}

pub(crate) fn boolean() -> Ty {
    Ty::new(TyKind::Bool)
}

pub(crate) fn integer(int: IntTy) -> Ty {
    Ty::new(TyKind::Int(int))
}

pub(crate) fn reference(mutability: Mutability, target: Ty) -> Ty {
    Ty::new(TyKind::Ref(Region::Erased, mutability, target))
}

pub(crate) fn array_len(ty: Ty) -> Option<u64> {
    match ty.kind() {
        TyKind::Array(_, Const::Value(len)) => u64::try_from(len).ok(),
        _ => None,
    }
}

pub(crate) fn element(ty: Ty) -> Option<Ty> {
    match ty.kind() {
        TyKind::Array(element, _) | TyKind::Slice(element) => Some(element),
        _ => None,
    }
}
