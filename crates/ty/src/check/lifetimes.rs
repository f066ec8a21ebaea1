//! The lifetimes of signatures: what outlives what, and whether an impl's item may stand for the
//! trait's. The borrow checker looks after bodies.

use teras_hir::store::TypeId;
use teras_hir::{Code, Db, DefId, DefKind, Diagnostic, Site};

use super::Checker;
use super::members::{declaration, declared_args};
use super::outlives::{Outlives, needs, outlives_in};
use super::relation::Relation;
use crate::decl::{early_lifetimes, own_predicates};
use crate::traits::variance::Variance;
use crate::{Arg, Fold, Folder, Param, Predicate, Region, TraitRef, Ty, TyKind, decl, traits};

impl<'db> Checker<'db> {
    pub(super) fn lifetimes(&mut self) {
        let db = self.db;
        let parent = decl::generic_parent(db, self.def);
        if self.def.is_derived(db) || self.def.kind(db) == DefKind::TypeAlias && parent.is_none() {
            return;
        }
        let notes = decl::notes(db, self.def);
        let mut needed: Vec<(Site, (Arg, Region))> = Vec::new();
        // These are never implied or inferred.
        let mut through_impls = Vec::new();
        for &(id, ty) in notes.iter().flat_map(|notes| &notes.types) {
            let own = needs(db, ty);
            if !own.is_empty() && !self.is_beside_bound_lifetime(id, ty) {
                needed.extend(own.into_iter().map(|need| (self.site(id), need)));
            }
            if let TyKind::Projection(assoc, args) = ty.kind() {
                through_impls.extend(
                    self.impl_needs(traits::projected_trait(db, assoc, args))
                        .into_iter()
                        .map(|need| (self.site(id), need)),
                );
            }
        }
        if let Some(trait_ref) =
            decl::impl_trait_ref(db, self.def).filter(|_| !decl::is_negative_impl(db, self.def))
        {
            let required = decl::implied_bounds(db, trait_ref.def)
                .iter()
                .chain(decl::predicates(db, trait_ref.def));
            let required =
                traits::elaborate(db, required.map(|own| own.substitute(&trait_ref.args)));
            for &predicate in &required {
                if let Predicate::Trait(supertrait, _) = predicate
                    && supertrait != trait_ref
                {
                    through_impls.extend(
                        self.impl_needs(supertrait).into_iter().map(|need| (self.name(), need)),
                    );
                }
            }
            needed.extend(outlives_in(required).into_iter().map(|need| (self.name(), need)));
        }
        let implemented = parent.and_then(|parent| decl::impl_trait_ref(db, parent));
        if let Some(trait_ref) = implemented
            && let Ok(declared) = declaration(db, trait_ref.def, self.def)
        {
            self.compare_lifetimes(trait_ref, declared, &mut needed);
        }
        if needed.is_empty() && through_impls.is_empty() {
            return;
        }

        let mut outlives =
            Outlives::new(db, traits::assumptions(db, self.def), self.header_types());
        let own = decl::fn_sig(db, self.def);
        match self.def.kind(db) {
            DefKind::Function => {
                own.params
                    .iter()
                    .chain([&own.result])
                    .for_each(|&ty| outlives.assume_exists(ty, &mut Vec::new()));
            }
            // The bounds that fields need are inferred, unless they are `'static`.
            DefKind::Struct | DefKind::Union | DefKind::Variant | DefKind::Enum => {
                let is_object = |site: Site| {
                    notes.iter().flat_map(|notes| &notes.types).any(|&(id, ty)| {
                        self.site(id) == site && matches!(ty.kind(), TyKind::Dyn(_))
                    })
                };
                let in_bounds = &decl::lowered_predicates(db, self.def).notes.types;
                let is_in_bound = |site| in_bounds.iter().any(|entry| self.site(entry.0) == site);
                needed.retain(|&(site, (_, shorter))| {
                    shorter == Region::Static || is_object(site) || is_in_bound(site)
                });
                if needed.iter().any(|need| is_in_bound(need.0)) {
                    outlives.assume_exists(decl::type_of(db, self.def), &mut Vec::new());
                }
            }
            _ => {}
        }
        needed.extend(through_impls);

        let short = needed.into_iter().find_map(|(site, (longer, shorter))| {
            let part = outlives.too_short(self.with_own_types(longer), shorter)?;
            Some((site, part, shorter))
        });
        if let Some((site, longer, shorter)) = short {
            let (longer, shorter) = (longer.display(db), shorter.display(db));
            self.report(
                Diagnostic::error(
                    Code::DanglingReference,
                    site,
                    format!("`{longer}` may not live as long as `{shorter}`"),
                )
                .with_help(format!("add the bound `{longer}: {shorter}`")),
            );
        }
    }

    /// Rust does not check an argument of a bound that mentions a lifetime of the bound's `for`.
    fn is_beside_bound_lifetime(&self, id: TypeId, ty: Ty) -> bool {
        let (db, def) = (self.db, self.def);
        let holds_it = |arg: Arg| {
            let mut is_open = false;
            arg.map_regions(&mut |region, entered| {
                is_open |= matches!(region, Region::Bound { depth, .. } if depth >= entered);
                region
            });
            is_open && arg.any_type(&mut |part| part == ty)
        };
        let mut all = vec![decl::lowered_predicates(db, def)];
        if matches!(def.kind(db), DefKind::Trait | DefKind::TypeAlias) {
            all.push(decl::lowered_implied_bounds(db, def));
        }
        all.retain(|bounds| bounds.notes.types.iter().any(|entry| entry.0 == id));
        all.iter().flat_map(|bounds| bounds.value.iter()).any(|&bound| match bound {
            Predicate::Trait(bound, _) => bound.args.iter().copied().any(holds_it),
            Predicate::Projection { ty, .. } => holds_it(Arg::Type(ty)),
            _ => false,
        })
    }

    /// What must outlive what for the impl that a written goal selects to apply to it.
    fn impl_needs(&self, goal: TraitRef) -> Vec<(Arg, Region)> {
        let db = self.db;
        if !goal.flags().intersects(crate::Flags::WRITTEN | crate::Flags::PARAM) {
            return Vec::new();
        }
        let Some(traits::ImplSource::Impl(def, erased)) = traits::select(db, self.def, goal) else {
            return Vec::new();
        };
        let Some(header) = decl::impl_trait_ref(db, def) else { return Vec::new() };
        let mut slots = vec![None; erased.len()];
        crate::table::seed(&header.args, &goal.args, &mut slots);
        let args: Vec<Arg> = slots
            .into_iter()
            .zip(erased.iter())
            .map(|(slot, &erased)| slot.unwrap_or(erased))
            .collect();
        let needs = outlives_in(decl::predicates(db, def).iter().map(|own| own.substitute(&args)));
        let mut relation = Relation::new(db, needs, 0..0);
        for (&a, &b) in header.args.substitute(&args).iter().zip(goal.args.iter()) {
            relation.args(a, b, Variance::Invariant);
        }
        relation.finish()
    }

    /// The types that whoever uses the enclosing impl has shown to exist.
    fn header_types(&self) -> Vec<Ty> {
        let owner = decl::generic_parent(self.db, self.def).unwrap_or(self.def);
        match decl::impl_trait_ref(self.db, owner) {
            Some(trait_ref) => trait_ref.args.iter().filter_map(|arg| arg.as_type()).collect(),
            None if owner.kind(self.db) == DefKind::Impl => vec![decl::type_of(self.db, owner)],
            None => Vec::new(),
        }
    }

    /// Replaces the associated types of the enclosing impl by their written values.
    fn with_own_types<T: Fold>(&self, value: T) -> T {
        let owner = decl::generic_parent(self.db, self.def).unwrap_or(self.def);
        match decl::impl_trait_ref(self.db, owner) {
            Some(trait_ref) => {
                value.fold(&mut OwnTypes { db: self.db, owner, trait_ref, fuel: 64 })
            }
            None => value,
        }
    }

    fn compare_lifetimes(
        &mut self,
        trait_ref: TraitRef,
        declared: DefId,
        needed: &mut Vec<(Site, (Arg, Region))>,
    ) {
        let db = self.db;
        let generics = decl::generics(db, self.def);
        if self.def.kind(db) == DefKind::TypeAlias {
            let mut own = generics.identity[generics.parent_count..]
                .iter()
                .copied()
                .filter(|arg| matches!(arg, Arg::Region(_)));
            let args =
                declared_args(db, trait_ref, declared, self.def, |arg| own.next().unwrap_or(arg));
            let bounds = traits::elaborate(
                db,
                decl::implied_bounds(db, declared).iter().map(|bound| bound.substitute(&args)),
            );
            needed.extend(outlives_in(bounds).into_iter().map(|need| (self.name(), need)));
            return;
        }
        if early_lifetimes(db, self.def).len() != early_lifetimes(db, declared).len() {
            return self.differs(
                declared,
                self.name(),
                "their lifetime parameters or their bounds differ".into(),
            );
        }

        // The trait's lifetimes are any that a caller picks; this item's own are then ours to pick.
        let first_own = generics.parent_count as u32;
        let end_own = generics.params.len() as u32;
        let args = declared_args(db, trait_ref, declared, self.def, |arg| match arg {
            Arg::Region(Region::Param(param)) => {
                Arg::Region(Region::Param(Param { index: param.index + end_own, ..param }))
            }
            _ => arg,
        });
        let types = |def: DefId| match def.kind(db) {
            DefKind::Const => (Vec::new(), decl::type_of(db, def)),
            _ => (decl::fn_sig(db, def).params.to_vec(), decl::fn_sig(db, def).result),
        };
        let (promised_params, promised_result) = types(declared);
        let promised = |ty: Ty| self.with_own_types(ty.substitute(&args));
        let (own_params, own_result) = types(self.def);
        let mut relation = Relation::new(
            db,
            outlives_in(own_predicates(db, self.def).iter().copied()),
            first_own..end_own,
        );
        for (&given, &taken) in promised_params.iter().zip(&own_params) {
            relation.types(promised(given), self.with_own_types(taken), Variance::Covariant);
        }
        relation.types(
            self.with_own_types(own_result),
            promised(promised_result),
            Variance::Covariant,
        );
        let needs = relation.finish();
        if needs.is_empty() {
            return;
        }

        let granted = own_predicates(db, declared)
            .iter()
            .map(|own| self.with_own_types(own.substitute(&args)));
        let inherited = decl::generic_parent(db, self.def)
            .map_or(&[][..], |parent| decl::predicates(db, parent));
        let assumed = traits::elaborate(db, inherited.iter().copied().chain(granted));
        let existing = promised_params
            .iter()
            .chain([&promised_result])
            .map(|&ty| promised(ty))
            .chain(self.header_types());
        let outlives = Outlives::new(db, &assumed, existing);
        let Some(&(longer, shorter)) = needs.iter().find(|need| !outlives.holds(need.0, need.1))
        else {
            return;
        };
        let (longer, shorter) = (longer.display(db), shorter.display(db));
        let what = match (longer.as_str(), shorter.as_str()) {
            ("'_", "'_") => "one borrow to outlive another".to_string(),
            ("'_", _) => format!("a borrow to outlive `{shorter}`"),
            (_, "'_") => format!("`{longer}` to outlive a borrow"),
            _ => format!("`{longer}` to outlive `{shorter}`"),
        };
        self.differs(
            declared,
            self.name(),
            format!("it needs {what}, which the trait does not promise"),
        );
    }
}

struct OwnTypes<'db> {
    db: &'db dyn Db,
    owner: DefId,
    trait_ref: TraitRef,
    /// An associated type that names itself is reported elsewhere.
    fuel: u32,
}

impl Folder for OwnTypes<'_> {
    fn ty(&mut self, ty: Ty) -> Ty {
        let db = self.db;
        if let TyKind::Projection(assoc, args) = ty.kind()
            && traits::projected_trait(db, assoc, args) == self.trait_ref
            && let Some(item) = decl::associated_item(
                db,
                self.owner,
                assoc.name(db),
                teras_hir::resolve::Namespace::Type,
            )
            && self.fuel > 0
        {
            self.fuel -= 1;
            let own = args[self.trait_ref.args.len()..].iter();
            let args: Vec<Arg> =
                decl::generics(db, self.owner).identity.iter().chain(own).copied().collect();
            return self.ty(decl::type_of(db, item).substitute(&args));
        }
        ty.fold_parts(self)
    }
}
