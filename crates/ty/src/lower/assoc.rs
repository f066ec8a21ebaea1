//! `T::Name`: finding the trait that an associated type belongs to.
//!
//! Only the bounds that can lead to the name are lowered, so a bound may mention the associated
//! types of another bound on the same parameter.

use teras_hir::resolve::Namespace;
use teras_hir::signature::{SignatureKind, WherePredicate};
use teras_hir::store::{Bound, Segment, TypeId, TypeRef};
use teras_hir::{Code, Db, DefId, DefKind, Diagnostic, Name, Site, Store, signature};

use super::Lowering;
use super::args::Omitted;
use super::path::{lone_segment, resolve};
use crate::decl::{self, generic_parent};
use crate::traits::apply_to_supertrait;
use crate::{Fold, Param, Region, TraitRef, Ty, TyKind};

/// The trait that a bound's or an impl's path names, without lowering its arguments.
pub(crate) fn trait_named_by(db: &dyn Db, store: &Store, id: TypeId) -> Option<DefId> {
    let TypeRef::Path(path) = &store.types[id] else { return None };
    let found = resolve(db, path, Namespace::Type).ok()?;
    (found.segments == path.segments.len() && found.def.kind(db) == DefKind::Trait)
        .then_some(found.def)
}

pub(super) fn is_self(store: &Store, id: TypeId) -> bool {
    matches!(&store.types[id], TypeRef::Path(path)
        if lone_segment(path).is_some_and(|segment| segment.name == "Self"))
}

/// A trait's bounds on `Self`, after its name and in its `where` clause, each with its `for`.
pub(crate) fn supertrait_bounds(db: &dyn Db, def: DefId) -> Vec<(&[Name], &Bound)> {
    let signature = signature(db, def);
    let SignatureKind::Trait { supertraits, .. } = &signature.kind else { return Vec::new() };
    let mut found: Vec<(&[Name], &Bound)> =
        supertraits.iter().map(|bound| (&[][..], bound)).collect();
    for predicate in &signature.predicates {
        if let WherePredicate::Bounds { binder, subject, bounds } = predicate
            && is_self(&signature.store, *subject)
        {
            found.extend(bounds.iter().map(|bound| (&binder[..], bound)));
        }
    }
    found
}

fn declares_type(db: &dyn Db, def: DefId, name: &str) -> bool {
    decl::associated_item(db, def, name, Namespace::Type).is_some()
}

/// The traits among the bounds of `param`, as seen inside `def`, that declare the type `name`.
#[salsa::tracked(cycle_result = found_in_cycle)]
fn bounds_declaring(db: &dyn Db, def: DefId, param: Param, name: Name) -> Option<Vec<TraitRef>> {
    let signature = signature(db, def);
    let subject = Ty::new(TyKind::Param(param));
    let mut lowering = Lowering::for_signature(db, def);
    let mut found = Vec::new();
    let mut bounds: Vec<(&[Name], &Bound)> = Vec::new();
    if def.kind(db) == DefKind::Trait && param.index == 0 {
        if declares_type(db, def, &name) {
            found.push(TraitRef { def, args: decl::generics(db, def).identity });
        }
        bounds = supertrait_bounds(db, def);
    } else {
        for predicate in &signature.predicates {
            let WherePredicate::Bounds { binder, subject: written, bounds: own } = predicate else {
                continue;
            };
            let is_about_param = match lowering.as_param(*written) {
                Some(found) => found.param == param,
                None => {
                    is_self(&signature.store, *written)
                        && lowering.self_type(Site::name(def)) == subject
                }
            };
            if is_about_param {
                bounds.extend(own.iter().map(|bound| (&binder[..], bound)));
            }
        }
    }
    for (binder, bound) in bounds {
        let Bound::Trait { path, .. } = bound else { continue };
        let Some(bound_trait) = trait_named_by(db, &signature.store, *path) else { continue };
        if decl::supertrait_defs(db, bound_trait)
            .iter()
            .any(|&other| declares_type(db, other, &name))
            && let Some(trait_ref) = lowering.bound_trait_ref(subject, binder, bound)
        {
            found.extend(supertraits_declaring(db, trait_ref, &name)?);
        }
    }
    if let Some(parent) = generic_parent(db, def)
        && (param.index as usize) < decl::generics(db, parent).params.len()
    {
        found.extend(bounds_declaring(db, parent, param, name).as_ref()?);
    }
    let mut distinct: Vec<TraitRef> = Vec::new();
    for trait_ref in found {
        if !distinct.iter().any(|other| other.erase() == trait_ref.erase()) {
            distinct.push(trait_ref);
        }
    }
    Some(distinct)
}

fn found_in_cycle(_: &dyn Db, _: salsa::Id, _: DefId, _: Param, _: Name) -> Option<Vec<TraitRef>> {
    None
}

/// The trait or its supertraits, where they declare the type `name`. `None` in a cycle.
pub(super) fn supertraits_declaring(
    db: &dyn Db,
    trait_ref: TraitRef,
    name: &Name,
) -> Option<Vec<TraitRef>> {
    let mut declaring = decl::supertrait_defs(db, trait_ref.def)
        .iter()
        .filter(|&&def| declares_type(db, def, name));
    if declaring.next() == Some(&trait_ref.def) && declaring.next().is_none() {
        return Some(vec![trait_ref]);
    }
    let found = bounds_declaring(db, trait_ref.def, decl::self_param(), name.clone()).as_ref()?;
    Some(found.iter().map(|&found| apply_to_supertrait(found, trait_ref.args)).collect())
}

impl<'a> Lowering<'a> {
    /// `ty::segment`, where the trait is not spelled.
    pub(super) fn associated_type(
        &mut self,
        ty: Ty,
        is_self: bool,
        segment: &'a Segment,
        site: Site,
    ) -> Ty {
        let name = &segment.name;
        let implemented = self
            .self_owner()
            .filter(|owner| is_self && owner.kind(self.db) == DefKind::Impl)
            .and_then(|owner| decl::impl_trait_ref(self.db, owner));
        let mut found =
            implemented.and_then(|trait_ref| supertraits_declaring(self.db, trait_ref, name));
        if found.as_ref().is_none_or(Vec::is_empty) {
            match ty.kind() {
                TyKind::Error => return ty,
                TyKind::Param(param) => {
                    found = bounds_declaring(self.db, self.def, param, name.clone()).clone()
                }
                _ if implemented.is_some() => {}
                _ if is_self && self.has_unresolved_bound() => return Ty::error(),
                _ => {
                    self.report(self.trait_not_spelled(ty, name, site));
                    return Ty::error();
                }
            }
        }
        let Some(trait_ref) = self.only_declaring(found, &ty.display(self.db), name, site) else {
            return Ty::error();
        };
        let closed = trait_ref.map_regions(&mut |region, entered| match region {
            Region::Bound { depth, .. } if depth >= entered => Region::Erased,
            _ => region,
        });
        if closed != trait_ref && self.part == teras_hir::diagnostic::Part::Signature {
            let (ty, owner) = (ty.display(self.db), trait_ref.def.name(self.db));
            let message =
                format!("`{ty}::{name}` depends on a lifetime that its bound leaves open");
            self.report(
                Diagnostic::error(Code::IllFormedType, site, message)
                    .with_help(format!("choose one: `<{ty} as {owner}<…>>::{name}`")),
            );
        }
        let trait_ref = closed;
        match self.trait_item(trait_ref.def, segment, Namespace::Type, site) {
            Some(assoc) => self.projection(assoc, trait_ref, segment, site),
            None => Ty::error(),
        }
    }

    fn trait_not_spelled(&self, ty: Ty, name: &Name, site: Site) -> Diagnostic {
        let shown = ty.display(self.db);
        if let TyKind::Adt(adt, _) = ty.kind()
            && adt.children(self.db).iter().any(|variant| variant.name(self.db) == name)
        {
            let message = format!("expected a type, but `{name}` is a variant");
            return Diagnostic::error(Code::KindMismatch, site, message)
                .with_help(format!("its type is `{shown}`"));
        }
        Diagnostic::error(
            Code::IllFormedType,
            site,
            format!("`{shown}::{name}` does not say which trait has `{name}`"),
        )
        .with_help(format!("write `<{shown} as Trait>::{name}`"))
    }

    /// Whether a trait that might have declared a missing name has an error of its own.
    fn has_unresolved_bound(&self) -> bool {
        std::iter::successors(Some(self.def), |&owner| generic_parent(self.db, owner)).any(|owner| {
            let signature = signature(self.db, owner);
            let is_unresolved = |path: TypeId| {
                matches!(&signature.store.types[path], TypeRef::Path(path)
                    if resolve(self.db, path, Namespace::Type).is_err()
                        && lone_segment(path).is_none_or(|only| self.built_in_kind(&only.name).is_none()))
            };
            let in_bounds = |bounds: &[Bound]| {
                bounds.iter().any(|bound| matches!(bound, Bound::Trait { path, .. } if is_unresolved(*path)))
            };
            let in_header = match &signature.kind {
                SignatureKind::Impl { trait_ref, .. } => trait_ref.is_some_and(is_unresolved),
                SignatureKind::Trait { supertraits, .. } => in_bounds(supertraits),
                _ => false,
            };
            in_header
                || signature.predicates.iter().any(
                    |predicate| matches!(predicate, WherePredicate::Bounds { bounds, .. } if in_bounds(bounds)),
                )
        })
    }

    /// The one trait found to declare `name` for `owner`. Reports none, several, or a cycle.
    pub(super) fn only_declaring(
        &mut self,
        found: Option<Vec<TraitRef>>,
        owner: &str,
        name: &str,
        site: Site,
    ) -> Option<TraitRef> {
        let diagnostic = match found.as_deref() {
            Some(&[only]) => return Some(only),
            Some([]) if self.has_unresolved_bound() => return None,
            Some([]) => Diagnostic::error(
                Code::UnresolvedName,
                site,
                format!("`{owner}` has no associated type `{name}`"),
            ),
            Some([first, second, ..]) => {
                let (first, second) = (first.display(self.db), second.display(self.db));
                let message =
                    format!("`{name}` is ambiguous: both `{first}` and `{second}` have one");
                Diagnostic::error(Code::IllFormedType, site, message)
                    .with_help(format!("name the trait, as in `<Type as {first}>::{name}`"))
            }
            None => {
                let message =
                    format!("`{owner}::{name}` is used in the bound that would declare it");
                Diagnostic::error(Code::IllFormedType, site, message)
            }
        };
        self.report(diagnostic);
        None
    }

    pub(super) fn trait_item(
        &mut self,
        def: DefId,
        segment: &Segment,
        namespace: Namespace,
        site: Site,
    ) -> Option<DefId> {
        let found = decl::associated_item(self.db, def, &segment.name, namespace);
        if found.is_none() {
            let noun = if namespace == Namespace::Type {
                "associated type"
            } else {
                "function or constant"
            };
            let message =
                format!("the trait `{}` has no {noun} `{}`", def.name(self.db), segment.name);
            let mut diagnostic = Diagnostic::error(Code::NoMember, site, message);
            let names = def.children(self.db).iter().map(|item| item.name(self.db).as_str());
            if let Some(near) = teras_hir::resolve::nearest(&segment.name, names) {
                diagnostic = diagnostic.with_help(format!("did you mean `{near}`?"));
            }
            self.report(diagnostic);
        }
        found
    }

    pub(super) fn projection(
        &mut self,
        assoc: DefId,
        trait_ref: TraitRef,
        segment: &'a Segment,
        site: Site,
    ) -> Ty {
        self.forbid_bindings(segment, site);
        let args =
            self.segment_args(assoc, &trait_ref.args, Some(segment), Omitted::Defaulted, site);
        Ty::new(TyKind::Projection(assoc, args))
    }
}
