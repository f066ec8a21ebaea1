//! The written types of items. Aliases are expanded; projections are not normalised.

mod bounds;
pub(crate) mod mentions;
mod params;
mod types;

pub(crate) use bounds::{direct_supertraits, lowered_implied_bounds, lowered_predicates};
pub use bounds::{
    early_lifetimes, implied_bounds, opaque_bounds, own_predicates, predicates, row_constraints,
    supertrait_defs,
};
pub use params::{Generics, ParamDecl, const_param_type, generic_parent, generics, param_default};
pub(crate) use params::{
    declared_name, first_declared, has_default, lowered_const_type, lowered_default, self_param,
};
use rustc_hash::{FxHashMap, FxHashSet};
use teras_hir::diagnostic::Part;
use teras_hir::resolve::Namespace;
use teras_hir::signature::SignatureKind;
use teras_hir::store::TypeId;
use teras_hir::{Code, Db, DefId, DefKind, Diagnostic, Name, Node, Site, signature};
pub use types::{Variant, fn_sig, impl_trait_ref, type_of, variants};
pub(crate) use types::{header, impl_self};

pub use crate::check::{item_diagnostics, signature_diagnostics};
pub use crate::eval::{discriminant_type, discriminants, evaluate};
use crate::lower::Lowering;
use crate::{Arg, Args, Fold, Level, Predicate, Ty, TyKind};

/// One part of an item's signature, with what its lowering met on the way.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Lowered<T> {
    pub(crate) value: T,
    pub(crate) notes: Notes,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Notes {
    pub(crate) types: Vec<(TypeId, Ty)>,
    pub(crate) bounds: Vec<(TypeId, Predicate)>,
    pub(crate) diagnostics: Vec<Diagnostic>,
}

impl<T> Lowered<T> {
    pub(crate) fn new(value: T, lowering: Lowering<'_>) -> Lowered<T> {
        let Lowering { recorded: types, recorded_bounds: bounds, diagnostics, .. } = lowering;
        Lowered { value, notes: Notes { types, bounds, diagnostics } }
    }

    /// The stand-in for a part that is needed in order to lower itself.
    fn in_cycle(db: &dyn Db, def: DefId, value: T) -> Lowered<T> {
        let diagnostic = cycle_error(db, def);
        Lowered { value, notes: Notes { diagnostics: vec![diagnostic], ..Notes::default() } }
    }
}

pub(crate) fn cycle_error(db: &dyn Db, def: DefId) -> Diagnostic {
    let site = Site::name(def);
    match def.kind(db) {
        DefKind::Impl => {
            Diagnostic::error(Code::IllFormedType, site, "this impl's header refers to itself")
        }
        DefKind::TypeAlias => Diagnostic::error(
            Code::IllFormedType,
            site,
            format!("the alias `{}` refers to itself", def.name(db)),
        )
        .with_help("a recursive type must be a `struct` or an `enum`"),
        _ => {
            let message = format!("the declaration of `{}` depends on itself", def.name(db));
            Diagnostic::error(Code::IllFormedType, site, message)
        }
    }
}

/// The notes of every part of an item's signature.
pub(crate) fn notes(db: &dyn Db, def: DefId) -> Vec<&Notes> {
    let mut notes = Vec::new();
    let first = first_declared(db, def) as usize;
    for (param, index) in signature(db, def).generics.iter().zip(first..) {
        if param.ty.is_some() {
            notes.push(&lowered_const_type(db, def, index).notes);
        }
        if param.default.is_some() {
            notes.push(&lowered_default(db, def, index).notes);
        }
    }
    if def.kind(db) == DefKind::Impl {
        notes.push(&impl_self(db, def).notes);
    }
    notes.push(&header(db, def).notes);
    notes.push(&lowered_predicates(db, def).notes);
    if !signature(db, def).store.effects.constraints.is_empty() {
        notes.push(&bounds::lowered_row_constraints(db, def).notes);
    }
    if !signature(db, def).store.roles.claims.is_empty() {
        notes.push(&crate::roles::lowered_claims(db, def).notes);
    }
    if matches!(def.kind(db), DefKind::Trait | DefKind::TypeAlias) {
        notes.push(&lowered_implied_bounds(db, def).notes);
    }
    notes
}

/// Every type that an item's signature writes, the parts of others included.
pub fn written_types(db: &dyn Db, def: DefId) -> Vec<(TypeId, Ty)> {
    notes(db, def).into_iter().flat_map(|notes| &notes.types).copied().collect()
}

/// Every trait bound that an item's signature writes.
pub fn written_bounds(db: &dyn Db, def: DefId) -> Vec<(TypeId, Predicate)> {
    notes(db, def).into_iter().flat_map(|notes| &notes.bounds).copied().collect()
}

/// The written type behind a `TypeId` of the item's signature, for hovers and explanations.
pub fn written_type(db: &dyn Db, def: DefId, ty: TypeId) -> Option<Ty> {
    notes(db, def)
        .into_iter()
        .flat_map(|notes| &notes.types)
        .find(|entry| entry.0 == ty)
        .map(|entry| entry.1)
}

/// Each `lower <= upper` that the types, bounds and trait in an item's signature ask of their
/// level arguments. The flow checker decides whether it holds.
pub fn level_requirements(db: &dyn Db, def: DefId) -> Vec<(Site, Level, Level)> {
    let mut uses: Vec<(Site, DefId, Args)> = Vec::new();
    let site = |ty| Site { def, node: Node::Type(Part::Signature, ty) };
    let mut seen = FxHashSet::default();
    // As with other bounds, a plain alias is checked where it is used.
    if def.kind(db) == DefKind::TypeAlias && generic_parent(db, def).is_none() {
        return Vec::new();
    }
    for notes in notes(db, def) {
        for &(id, ty) in &notes.types {
            ty.any_type(&mut |part| {
                let used = match part.kind() {
                    TyKind::Adt(used, args) | TyKind::Projection(used, args) => Some((used, args)),
                    TyKind::Dyn(object) => object.trait_ref(part).map(|own| (own.def, own.args)),
                    _ => None,
                };
                uses.extend(
                    used.filter(|_| seen.insert(part)).map(|(used, args)| (site(id), used, args)),
                );
                false
            });
        }
        for &(id, bound) in &notes.bounds {
            if let Predicate::Trait(bound, _) = bound {
                uses.push((site(id), bound.def, bound.args));
            }
        }
    }
    uses.extend(impl_trait_ref(db, def).map(|own| (Site::name(def), own.def, own.args)));
    let mut found = Vec::new();
    for (site, used, args) in uses {
        if args.iter().any(|arg| matches!(arg, Arg::Level(_))) {
            found.extend(predicates(db, used).iter().filter_map(|predicate| {
                match predicate.substitute(&args) {
                    Predicate::Below(lower, upper) => Some((site, lower, upper)),
                    _ => None,
                }
            }));
        }
    }
    found
}

/// The item of a trait or impl, or the variant of an enum, that has this name.
pub fn associated_item(
    db: &dyn Db,
    owner: DefId,
    name: &str,
    namespace: Namespace,
) -> Option<DefId> {
    members(db, owner).get(name)?[usize::from(namespace == Namespace::Value)].map(|member| member.0)
}

/// The position of a variant in its enum; 0 for a struct or a union.
pub fn variant_index(db: &dyn Db, variant: DefId) -> u32 {
    let Some(adt) = variant.parent(db).filter(|_| variant.kind(db) == DefKind::Variant) else {
        return 0;
    };
    match members(db, adt).get(variant.name(db)) {
        Some(&[_, Some((def, index))]) if def == variant => index,
        _ => adt.children(db).iter().position(|&other| other == variant).unwrap_or(0) as u32,
    }
}

/// For each name, the first type and the first value that has it, with their positions.
#[salsa::tracked]
fn members(db: &dyn Db, owner: DefId) -> FxHashMap<Name, [Option<(DefId, u32)>; 2]> {
    let mut members = FxHashMap::<_, [Option<_>; 2]>::default();
    for (&item, index) in owner.children(db).iter().zip(0..) {
        let is_value = item.kind(db) != DefKind::TypeAlias;
        members.entry(item.name(db).clone()).or_default()[usize::from(is_value)]
            .get_or_insert((item, index));
    }
    members
}

pub fn is_auto_trait(db: &dyn Db, def: DefId) -> bool {
    matches!(signature(db, def).kind, SignatureKind::Trait { is_auto: true, .. })
}

pub fn is_negative_impl(db: &dyn Db, def: DefId) -> bool {
    matches!(signature(db, def).kind, SignatureKind::Impl { is_negative: true, .. })
}
