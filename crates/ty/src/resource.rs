//! Resources, restricted types and `auth` references, all of which are library structs.
//!
//! | written | type |
//! |---|---|
//! | `Vault{A, B}` | `Restricted<Vault, List>` |
//! | `AnyResource{A, B}` | `AnyResource<List>` |
//! | `auth &T` | `&Auth<T>` |
//! | `&mut Vault{A}`, `&mut AnyResource` | `&mut InPlace<…>`, which has no size |
//!
//! A list is `()`, or a `dyn` type without a principal whose bindings are the traits and their arguments.

pub(crate) mod order;
mod program;
pub(crate) mod well_formed;

use teras_hir::store::Mutability;
use teras_hir::{Db, DefId, LangItem, lang_item};

pub use self::program::{asked_traits, declared_resources};
use crate::{Arg, DynTy, Fold, Region, TraitRef, Ty, TyKind, traits};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    Auth,
    InPlace,
    Restricted,
    Any,
}

impl Form {
    pub fn of(db: &dyn Db, ty: Ty) -> Option<Form> {
        let TyKind::Adt(def, args) = ty.kind() else { return None };
        if args.is_empty() || !def.is_in_library(db) {
            return None;
        }
        match def.as_lang_item(db)? {
            LangItem::Auth => Some(Form::Auth),
            LangItem::InPlace => Some(Form::InPlace),
            LangItem::Restricted => Some(Form::Restricted),
            LangItem::AnyResource => Some(Form::Any),
            _ => None,
        }
    }

    /// Whether it has just the bits of its first argument.
    pub fn wraps(self) -> bool {
        self != Form::Any
    }

    pub fn with(self, db: &dyn Db, parts: &[Ty]) -> Ty {
        let item = match self {
            Form::Auth => LangItem::Auth,
            Form::InPlace => LangItem::InPlace,
            Form::Restricted => LangItem::Restricted,
            Form::Any => LangItem::AnyResource,
        };
        match lang_item(db, item) {
            Some(def) if !parts.iter().any(|part| part.is_error()) => {
                Ty::new(TyKind::Adt(def, parts.iter().copied().map(Arg::Type).collect()))
            }
            _ => Ty::error(),
        }
    }

    /// What `ty` wraps if it is of this form, and else `ty`.
    pub fn strip(self, db: &dyn Db, ty: Ty) -> Ty {
        if Form::of(db, ty) == Some(self) { part(ty, 0) } else { ty }
    }
}

pub(crate) fn part(ty: Ty, index: usize) -> Ty {
    let TyKind::Adt(_, args) = ty.kind() else { return Ty::error() };
    args.get().get(index).and_then(|arg| arg.as_type()).unwrap_or_else(Ty::error)
}

pub fn wrapped(db: &dyn Db, ty: Ty) -> Option<Ty> {
    Form::of(db, ty).filter(|form| form.wraps()).map(|_| part(ty, 0))
}

/// The type without any wrapper.
pub fn core(db: &dyn Db, ty: Ty) -> Ty {
    wrapped(db, ty).map_or(ty, |inner| core(db, inner))
}

pub fn is_declared(db: &dyn Db, ty: Ty) -> bool {
    matches!(ty.kind(), TyKind::Adt(def, _) if def.is_resource(db))
}

/// Whether it is an `AnyResource`, under any wrappers.
pub fn is_any(db: &dyn Db, ty: Ty) -> bool {
    Form::of(db, core(db, ty)) == Some(Form::Any)
}

pub fn unlabeled(ty: Ty) -> Ty {
    match ty.kind() {
        TyKind::Labeled(inner, _) | TyKind::Tainted(inner, _) => unlabeled(inner),
        _ => ty,
    }
}

pub(crate) fn under_labels(ty: Ty, change: impl FnOnce(Ty) -> Ty) -> Ty {
    match ty.kind() {
        TyKind::Labeled(inner, level) => {
            Ty::new(TyKind::Labeled(under_labels(inner, change), level))
        }
        TyKind::Tainted(inner, taint) => {
            Ty::new(TyKind::Tainted(under_labels(inner, change), taint))
        }
        _ => change(ty),
    }
}

/// What a reference that is written with this target points to.
pub(crate) fn pointee(db: &dyn Db, mutability: Mutability, target: Ty) -> Ty {
    under_labels(target, |ty| match (mutability, Form::of(db, ty)) {
        (_, Some(Form::Auth)) => Form::Auth.with(db, &[pointee(db, mutability, part(ty, 0))]),
        (Mutability::Mutable, Some(Form::Restricted | Form::Any)) => Form::InPlace.with(db, &[ty]),
        (Mutability::Shared, Some(Form::InPlace)) => part(ty, 0),
        _ => ty,
    })
}

/// Each trait comes with a tuple of its arguments after `Self`.
pub(crate) fn list(db: &dyn Db, mut traits: Vec<(DefId, Ty)>) -> Ty {
    if traits.is_empty() {
        return Ty::unit();
    }
    traits.sort_by_key(|(def, _)| def.name(db));
    traits.dedup();
    Ty::new(TyKind::Dyn(DynTy {
        principal: None,
        // Unification tells `dyn` types apart by these.
        auto_traits: traits.iter().map(|(def, _)| *def).collect(),
        bindings: traits.into_iter().collect(),
        region: Region::Static,
        row: None,
    }))
}

/// The traits of a list, as `subject` implements them. `None` if it is no list.
pub(crate) fn listed(list: Ty, subject: Ty) -> Option<Vec<TraitRef>> {
    let bound = |&(def, args): &(DefId, Ty)| {
        let args = if let TyKind::Tuple(args) = unlabeled(args).kind() { args.get() } else { &[] };
        TraitRef::new(def, &[&[subject], args].concat())
    };
    match unlabeled(list).kind() {
        TyKind::Tuple(items) if items.is_empty() => Some(Vec::new()),
        TyKind::Dyn(list) if list.principal.is_none() && !list.bindings.is_empty() => {
            Some(list.bindings.iter().map(bound).collect())
        }
        _ => None,
    }
}

/// What a type says of the resource in it.
#[derive(Clone, Copy, Debug)]
pub struct View {
    /// `None` for `AnyResource`.
    pub resource: Option<Ty>,
    /// `None` where nothing is hidden.
    list: Option<Ty>,
}

impl View {
    pub fn of(db: &dyn Db, ty: Ty) -> Option<View> {
        let (resource, list) = match Form::of(db, ty) {
            Some(Form::InPlace) => return View::of(db, part(ty, 0)),
            Some(Form::Restricted) => (Some(part(ty, 0)), part(ty, 1)),
            Some(Form::Any) => (None, part(ty, 0)),
            _ => return is_declared(db, ty).then_some(View { resource: Some(ty), list: None }),
        };
        listed(list, ty).map(|_| View { resource, list: Some(list) })
    }

    pub fn is_restricted(self) -> bool {
        self.list.is_some()
    }

    /// The traits between the braces.
    pub fn listed(self, subject: Ty) -> Vec<TraitRef> {
        self.list.and_then(|list| listed(list, subject)).unwrap_or_default()
    }

    /// Those, and their supertraits.
    pub fn shown(self, db: &dyn Db, subject: Ty) -> Vec<TraitRef> {
        let mut shown = Vec::new();
        for implied in self.listed(subject).into_iter().flat_map(|it| traits::supertraits(db, it)) {
            if !shown.contains(&implied.erase()) {
                shown.push(implied.erase());
            }
        }
        shown
    }
}

/// The traits that a restricted type has from its resource.
pub fn inherited(db: &dyn Db, ty: Ty) -> Vec<TraitRef> {
    let Some(form) = Form::of(db, ty) else { return Vec::new() };
    let mut shown = View::of(db, ty).map_or(Vec::new(), |view| view.shown(db, ty));
    // `Any` would give the wrapper the identity of the resource, and `Sized` would let it be moved.
    shown.retain(|bound| {
        !bound.def.has_attr(db, "inspects")
            && (form != Form::InPlace
                || !traits::requires_sized_self(db, bound.def)
                    && bound.def.as_lang_item(db) != Some(LangItem::Sized))
    });
    shown
}

/// Whether a goal about a wrapper is met by what it wraps.
pub fn forwards(db: &dyn Db, goal: TraitRef) -> bool {
    wrapped(db, goal.self_ty()).is_some() && inherited(db, goal.self_ty()).contains(&goal)
}

/// For two views of one value, which of them to unwrap on the way to a common type: neither, for two
/// `AnyResource`s. `None` for other types, and where one hides the other.
pub fn opened(db: &dyn Db, a: Ty, b: Ty) -> Option<[bool; 2]> {
    let opened = match (Form::of(db, a), Form::of(db, b)) {
        (Some(own), Some(other)) if own == other => return Some([own.wraps(); 2]),
        (Some(own), _) if own.wraps() => [true, false],
        (_, Some(other)) if other.wraps() => [false, true],
        _ => return None,
    };
    let [a, b] = [a, b].map(|ty| std::mem::discriminant(&core(db, ty).kind()));
    (a == b).then_some(opened)
}
