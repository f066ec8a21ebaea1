//! Impls, indexed by their trait and by the outermost constructor of their `Self`.
//!
//! A trait's index is built when the trait is first asked about, from names alone; an impl's types
//! are lowered only when a goal has its constructor.

use rustc_hash::FxHashMap;
use teras_hir::resolve::{Namespace, resolve_path};
use teras_hir::signature::SignatureKind;
use teras_hir::store::{Mutability, PathRoot, TypeRef};
use teras_hir::{Crate, Db, DefId, DefKind, Name, signature};

use super::environment::known;
use crate::{Args, FloatTy, Fold, IntTy, TraitRef, Ty, TyKind, decl};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Head {
    /// Of an impl for a parameter or an associated type, which may apply to any type.
    Any,
    /// Of an impl whose type has an error.
    Unknown,
    Bool,
    Char,
    Int(IntTy),
    Float(FloatTy),
    Str,
    Never,
    Adt(DefId),
    Ref(Mutability),
    RawPtr(Mutability),
    Array,
    Slice,
    Tuple(usize),
    FnPtr(usize),
    Dyn(Option<DefId>),
}

impl Head {
    /// `None` for a type that only a blanket impl can apply to.
    pub(crate) fn of(ty: Ty) -> Option<Head> {
        Some(match ty.kind() {
            TyKind::Bool => Head::Bool,
            TyKind::Char => Head::Char,
            TyKind::Int(int) => Head::Int(int),
            TyKind::Float(float) => Head::Float(float),
            TyKind::Str => Head::Str,
            TyKind::Never => Head::Never,
            TyKind::Adt(def, _) => Head::Adt(def),
            TyKind::Ref(_, mutability, _) => Head::Ref(mutability),
            TyKind::RawPtr(mutability, _) => Head::RawPtr(mutability),
            TyKind::Array(..) => Head::Array,
            TyKind::Slice(_) => Head::Slice,
            TyKind::Tuple(items) => Head::Tuple(items.len()),
            TyKind::FnPtr(sig) => Head::FnPtr(sig.params.len()),
            TyKind::Dyn(object) => Head::Dyn(object.principal.map(|principal| principal.0)),
            TyKind::Labeled(inner, _) | TyKind::Tainted(inner, _) => return Head::of(inner),
            TyKind::FnDef(..)
            | TyKind::Closure(..)
            | TyKind::Param(_)
            | TyKind::Projection(..)
            | TyKind::Opaque(..)
            | TyKind::Hole
            | TyKind::Infer(_)
            | TyKind::Error => return None,
        })
    }
}

fn head_in_cycle(_: &dyn Db, _: salsa::Id, _: DefId) -> Head {
    Head::Unknown
}

#[salsa::tracked(returns(copy), cycle_result = head_in_cycle)]
pub(crate) fn head_of_impl(db: &dyn Db, def: DefId) -> Head {
    let signature = signature(db, def);
    let SignatureKind::Impl { self_ty, .. } = signature.kind else { return Head::Unknown };
    match &signature.store.types[self_ty] {
        TypeRef::Ref { mutability, .. } => return Head::Ref(*mutability),
        TypeRef::RawPtr { mutability, .. } => return Head::RawPtr(*mutability),
        TypeRef::Array { .. } => return Head::Array,
        TypeRef::Slice(_) => return Head::Slice,
        TypeRef::Tuple(items) => return Head::Tuple(items.len()),
        TypeRef::Path(path) if matches!(path.root, PathRoot::Plain | PathRoot::Global) => {
            let first = path.segments.first().map(|first| &first.name);
            if signature.generics.iter().any(|param| Some(&param.name) == first) {
                return Head::Any;
            }
            if let Ok(found) = resolve_path(db, path, Namespace::Type)
                && matches!(found.def.kind(db), DefKind::Struct | DefKind::Enum | DefKind::Union)
            {
                return Head::Adt(found.def);
            }
        }
        _ => {}
    }
    let ty = decl::type_of(db, def);
    Head::of(ty).unwrap_or(if ty.has_error() { Head::Unknown } else { Head::Any })
}

/// Within each head, impls keep their source order.
#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct Index {
    by_head: FxHashMap<Head, Vec<DefId>>,
    /// The library names its ADTs directly, so its impls for them need not even be parsed yet.
    by_name: FxHashMap<Name, Vec<DefId>>,
}

impl Index {
    fn new(db: &dyn Db, impls: &[DefId]) -> Index {
        let mut index = Index::default();
        for &def in impls {
            let name = if def.is_in_library(db) { def.impl_heads(db).1 } else { Name::default() };
            let list = match Ty::primitive(&name).and_then(Head::of) {
                Some(head) => index.by_head.entry(head).or_default(),
                None if name.is_empty() => index.by_head.entry(head_of_impl(db, def)).or_default(),
                None => index.by_name.entry(name).or_default(),
            };
            list.push(def);
        }
        index
    }

    pub(crate) fn with_head<'a>(
        &'a self,
        db: &'a dyn Db,
        head: Head,
    ) -> impl Iterator<Item = DefId> + 'a {
        let named = match head {
            Head::Adt(adt) if !self.by_name.is_empty() => self.by_name.get(adt.name(db)),
            _ => None,
        };
        let named = named.into_iter().flatten().filter(move |&&def| head_of_impl(db, def) == head);
        self.by_head.get(&head).into_iter().flatten().chain(named).copied()
    }
}

pub(crate) fn all_of(db: &dyn Db, krate: Crate, trait_def: DefId) -> &[DefId] {
    krate.impls_of_trait(db, trait_def)
}

#[salsa::tracked(cycle_result = of_trait_in_cycle)]
pub(crate) fn of_trait(db: &dyn Db, krate: Crate, trait_def: DefId) -> Index {
    Index::new(db, all_of(db, krate, trait_def))
}

fn of_trait_in_cycle(_: &dyn Db, _: salsa::Id, _: Crate, _: DefId) -> Index {
    Index::default()
}

/// The impls for one constructor, by the constructor of the trait's first argument: a type may
/// have hundreds of `From` impls.
#[salsa::tracked(cycle_result = by_argument_in_cycle)]
fn by_argument(db: &dyn Db, krate: Crate, trait_def: DefId, head: Head) -> Index {
    let mut index = Index::default();
    for def in of_trait(db, krate, trait_def).with_head(db, head) {
        let argument = header(db, def).and_then(|header| argument_head(header.args));
        index.by_head.entry(argument.unwrap_or(Head::Any)).or_default().push(def);
    }
    index
}

fn by_argument_in_cycle(_: &dyn Db, _: salsa::Id, _: Crate, _: DefId, _: Head) -> Index {
    Index::default()
}

fn argument_head(args: Args) -> Option<Head> {
    Head::of(args.iter().skip(1).find_map(|arg| arg.as_type())?)
}

/// The impls of a crate that have this head and may fit the goal's other arguments.
pub(crate) fn candidates(
    db: &dyn Db,
    krate: Crate,
    goal: TraitRef,
    head: Head,
    out: &mut impl Extend<DefId>,
) {
    const FEW: usize = 8;
    let index = of_trait(db, krate, goal.def);
    match argument_head(goal.args) {
        Some(argument) if index.with_head(db, head).nth(FEW).is_some() => {
            let index = by_argument(db, krate, goal.def, head);
            out.extend(index.with_head(db, Head::Any).chain(index.with_head(db, argument)));
        }
        _ => out.extend(index.with_head(db, head)),
    }
}

/// The items of the inherent impls for one constructor, by name and in source order.
#[salsa::tracked]
pub(crate) fn inherent_items(db: &dyn Db, krate: Crate, head: Head) -> FxHashMap<Name, Vec<DefId>> {
    let mut items = FxHashMap::<_, Vec<_>>::default();
    for &item in inherent(db, krate).with_head(db, head).flat_map(|def| def.children(db)) {
        if item.kind(db) != DefKind::TypeAlias {
            items.entry(item.name(db).clone()).or_default().push(item);
        }
    }
    items
}

#[salsa::tracked(cycle_result = inherent_in_cycle)]
pub(crate) fn inherent(db: &dyn Db, krate: Crate) -> Index {
    Index::new(db, krate.inherent_impls(db))
}

fn inherent_in_cycle(_: &dyn Db, _: salsa::Id, _: Crate) -> Index {
    Index::default()
}

/// The impls of a trait that an ADT's own crate writes for it.
pub(crate) fn for_adt(db: &dyn Db, trait_def: DefId, adt: DefId) -> impl Iterator<Item = DefId> {
    of_trait(db, adt.krate(db), trait_def).with_head(db, Head::Adt(adt))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Header {
    /// The trait's arguments, erased.
    pub(crate) args: Args,
    pub(crate) is_negative: bool,
}

#[salsa::tracked(returns(copy), cycle_result = header_in_cycle)]
pub(crate) fn header(db: &dyn Db, def: DefId) -> Option<Header> {
    Some(Header {
        args: decl::impl_trait_ref(db, def)?.args.erase(),
        is_negative: decl::is_negative_impl(db, def),
    })
}

fn header_in_cycle(_: &dyn Db, _: salsa::Id, _: DefId) -> Option<Header> {
    None
}

/// The type below references and boxes, which the orphan rule looks through.
pub(crate) fn peel_fundamental(db: &dyn Db, mut ty: Ty) -> Ty {
    loop {
        ty = match ty.kind() {
            TyKind::Ref(_, _, target) => target,
            TyKind::Adt(adt, args) if Some(adt) == known(db).boxed => crate::ty::self_type(args),
            _ => return ty,
        };
    }
}

/// The item whose crate owns the type.
pub(crate) fn defining_item(ty: Ty) -> Option<DefId> {
    match ty.kind() {
        TyKind::Adt(def, _) => Some(def),
        TyKind::Dyn(object) => object.principal.map(|principal| principal.0),
        _ => None,
    }
}
