//! The lifetimes of signatures: what outlives what, and whether an impl's item may stand for the
//! trait's. The borrow checker looks after bodies.

use teras_hir::store::Mutability;
use teras_hir::{Code, Db, DefId, DefKind, Diagnostic, Site};

use super::Checker;
use super::members::{declaration, declared_args};
use crate::decl::{early_lifetimes, own_predicates};
use crate::traits::variance::{Variance, region_variances};
use crate::{Arg, Fold, Folder, Param, Predicate, Region, TraitRef, Ty, TyKind, decl, traits};

/// What is known to outlive what.
pub(super) struct Outlives<'db> {
    db: &'db dyn Db,
    /// The longer side is a region, a type parameter or an associated type.
    facts: Vec<(Arg, Region)>,
}

/// The regions, type parameters and associated types that decide how long a value can live.
fn components(value: Arg) -> Vec<Arg> {
    struct Collect(Vec<Arg>);

    impl Folder for Collect {
        fn ty(&mut self, ty: Ty) -> Ty {
            match ty.kind() {
                TyKind::Param(_) | TyKind::Projection(..) | TyKind::Opaque(..) => {
                    self.0.push(Arg::Type(ty))
                }
                _ => _ = ty.fold_parts(self),
            }
            ty
        }

        fn region(&mut self, region: Region) -> Region {
            if let Region::Param(_) = region {
                self.0.push(Arg::Region(region));
            }
            region
        }
    }

    let mut collect = Collect(Vec::new());
    value.fold(&mut collect);
    collect.0
}

/// What the outermost constructor of a type needs in order to exist.
fn needs(db: &dyn Db, ty: Ty) -> Vec<(Arg, Region)> {
    match ty.kind() {
        TyKind::Ref(region, _, target) => vec![(Arg::Type(target), region)],
        TyKind::Adt(def, args) | TyKind::Projection(def, args) => {
            outlives_in(decl::predicates(db, def).iter().map(|own| own.substitute(&args)))
        }
        TyKind::Dyn(object) => {
            let implied = traits::elaborate(
                db,
                object.trait_ref(Ty::unit()).map(|own| Predicate::Trait(own, None)),
            );
            let of_self =
                outlives_in(implied).into_iter().filter(|need| need.0 == Arg::Type(Ty::unit()));
            of_self.map(|(_, region)| (Arg::Region(object.region), region)).collect()
        }
        _ => Vec::new(),
    }
}

fn outlives_in(predicates: impl IntoIterator<Item = Predicate>) -> Vec<(Arg, Region)> {
    let outlives = |predicate| {
        if let Predicate::Outlives(longer, shorter) = predicate {
            Some((longer, shorter))
        } else {
            None
        }
    };
    predicates.into_iter().filter_map(outlives).collect()
}

impl<'db> Outlives<'db> {
    /// From declared predicates, and from the types that are taken to exist.
    pub(super) fn new(
        db: &'db dyn Db,
        declared: &[Predicate],
        existing: impl IntoIterator<Item = Ty>,
    ) -> Self {
        let mut outlives = Outlives { db, facts: Vec::new() };
        for (longer, shorter) in outlives_in(declared.iter().copied()) {
            outlives.add(longer, shorter);
        }
        for ty in existing {
            outlives.assume_exists(ty, &mut Vec::new());
        }
        outlives
    }

    fn add(&mut self, longer: Arg, shorter: Region) {
        for part in components(longer) {
            if !self.facts.contains(&(part, shorter)) {
                self.facts.push((part, shorter));
            }
        }
    }

    /// An ADT needs what its fields do. `open` holds the ADTs being looked into.
    fn assume_exists(&mut self, ty: Ty, open: &mut Vec<DefId>) {
        let db = self.db;
        ty.any_type(&mut |part| {
            for (longer, shorter) in needs(db, part) {
                self.add(longer, shorter);
            }
            if let TyKind::Adt(adt, args) = part.kind()
                && args.iter().any(|arg| matches!(arg, Arg::Region(_)))
                && !open.contains(&adt)
                && open.len() < 6
            {
                open.push(adt);
                for field in decl::variants(db, adt).iter().flat_map(|variant| &variant.fields) {
                    self.assume_exists(field.1.substitute(&args), open);
                }
                open.pop();
            }
            false
        });
    }

    pub(super) fn holds(&self, longer: Arg, shorter: Region) -> bool {
        self.too_short(longer, shorter).is_none()
    }

    /// A part of `longer` that is not known to outlive `shorter`.
    fn too_short(&self, longer: Arg, shorter: Region) -> Option<Arg> {
        if !matches!(shorter, Region::Static | Region::Param(_)) {
            return None;
        }
        components(longer).into_iter().find(|&part| !self.part_outlives(part, shorter))
    }

    fn part_outlives(&self, part: Arg, shorter: Region) -> bool {
        let mut reached = vec![part];
        if let Arg::Type(ty) = part {
            let (bounds, args) = match ty.kind() {
                TyKind::Projection(assoc, args) => (decl::implied_bounds(self.db, assoc), args),
                TyKind::Opaque(id, args) => (decl::opaque_bounds(self.db, id), args),
                _ => (&[][..], crate::Args::empty()),
            };
            if !matches!(ty.kind(), TyKind::Param(_))
                && args.iter().all(|&arg| self.holds(arg, shorter))
            {
                return true;
            }
            let declared =
                traits::elaborate(self.db, bounds.iter().map(|bound| bound.substitute(&args)));
            reached
                .extend(outlives_in(declared).into_iter().map(|(_, region)| Arg::Region(region)));
        }
        let mut next = 0;
        while let Some(&current) = reached.get(next) {
            next += 1;
            if matches!(current, Arg::Region(region) if region == shorter || !matches!(region, Region::Param(_)))
            {
                return true;
            }
            for &(longer, shorter) in &self.facts {
                if longer == current && !reached.contains(&Arg::Region(shorter)) {
                    reached.push(Arg::Region(shorter));
                }
            }
        }
        false
    }
}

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
            needed.extend(needs(db, ty).into_iter().map(|need| (self.site(id), need)));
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
                needed.retain(|&(site, (_, shorter))| shorter == Region::Static || is_object(site));
            }
            _ => {}
        }
        // A bound such as `&'a T: Add` may name any type.
        let in_bounds =
            [decl::lowered_predicates(db, self.def), decl::lowered_implied_bounds(db, self.def)];
        let is_in_bound = |site| {
            in_bounds
                .iter()
                .flat_map(|lowered| &lowered.notes.types)
                .any(|entry| self.site(entry.0) == site)
        };
        needed.extend(through_impls);
        needed.retain(|need| !is_in_bound(need.0));
        let short = needed.into_iter().find_map(|(site, (longer, shorter))| {
            Some((site, outlives.too_short(self.with_own_types(longer), shorter)?, shorter))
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
        let mut relation = Relation { db, needs };
        for (&a, &b) in header.args.substitute(&args).iter().zip(goal.args.iter()) {
            relation.args(a, b, Variance::Invariant);
        }
        relation.needs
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
        let mut relation =
            Relation { db, needs: outlives_in(own_predicates(db, self.def).iter().copied()) };
        for (&given, &taken) in promised_params.iter().zip(&own_params) {
            relation.types(promised(given), self.with_own_types(taken), Variance::Covariant);
        }
        relation.types(
            self.with_own_types(own_result),
            promised(promised_result),
            Variance::Covariant,
        );
        if relation.needs.is_empty() {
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
        let is_ours = |region| matches!(region, Region::Param(param) if (first_own..end_own).contains(&param.index));
        let parts: Vec<(Arg, Region)> = (relation.needs.iter())
            .flat_map(|&(longer, shorter)| {
                components(longer).into_iter().map(move |part| (part, shorter))
            })
            .collect();
        for &(start, first) in
            parts.iter().filter(|part| !matches!(part.0, Arg::Region(region) if is_ours(region)))
        {
            let mut reached = vec![first];
            let mut next = 0;
            while let Some(&current) = reached.get(next) {
                next += 1;
                if is_ours(current) {
                    let after = parts
                        .iter()
                        .filter(|part| part.0 == Arg::Region(current))
                        .map(|part| part.1);
                    let new: Vec<Region> =
                        after.filter(|region| !reached.contains(region)).collect();
                    reached.extend(new);
                } else if !outlives.holds(start, current) {
                    let describe = |name: String| {
                        if name == "'_" { "a borrow".to_string() } else { format!("`{name}`") }
                    };
                    let (longer, shorter) =
                        (describe(start.display(db)), describe(current.display(db)));
                    let shorter = if shorter == "a borrow" && longer == shorter {
                        "another".to_string()
                    } else {
                        shorter
                    };
                    return self.differs(declared, self.name(), format!("it needs {longer} to outlive {shorter}, which the trait does not promise"));
                }
            }
        }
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

/// Gathers what must outlive what for one type to fit where another, equal when erased, is expected.
struct Relation<'db> {
    db: &'db dyn Db,
    needs: Vec<(Arg, Region)>,
}

impl Relation<'_> {
    fn regions(&mut self, a: Region, b: Region, variance: Variance) {
        if matches!(variance, Variance::Covariant | Variance::Invariant) && a != b {
            self.needs.push((Arg::Region(a), b));
        }
        if matches!(variance, Variance::Contravariant | Variance::Invariant) && a != b {
            self.needs.push((Arg::Region(b), a));
        }
    }

    fn args(&mut self, a: Arg, b: Arg, variance: Variance) {
        match (a, b) {
            (Arg::Type(a), Arg::Type(b)) => self.types(a, b, variance),
            (Arg::Region(a), Arg::Region(b)) => self.regions(a, b, variance),
            _ => {}
        }
    }

    fn types(&mut self, a: Ty, b: Ty, variance: Variance) {
        let through = |mutability| {
            variance.then(if mutability == Mutability::Shared {
                Variance::Covariant
            } else {
                Variance::Invariant
            })
        };
        match (a.kind(), b.kind()) {
            _ if a == b => {}
            (TyKind::Labeled(a, _) | TyKind::Tainted(a, _), _) => self.types(a, b, variance),
            (_, TyKind::Labeled(b, _) | TyKind::Tainted(b, _)) => self.types(a, b, variance),
            (TyKind::Ref(p, mutability, a), TyKind::Ref(q, _, b)) => {
                self.regions(p, q, variance);
                match (a.kind(), b.kind()) {
                    // A `dyn` type's own lifetime may shrink even behind `&mut`, by coercion.
                    (TyKind::Dyn(_), TyKind::Dyn(_)) => self.types(a, b, variance),
                    _ => self.types(a, b, through(mutability)),
                }
            }
            (TyKind::RawPtr(mutability, a), TyKind::RawPtr(_, b)) => {
                self.types(a, b, through(mutability))
            }
            (TyKind::Array(a, _), TyKind::Array(b, _)) | (TyKind::Slice(a), TyKind::Slice(b)) => {
                self.types(a, b, variance)
            }
            (TyKind::Tuple(a), TyKind::Tuple(b)) => {
                a.iter().zip(b.iter()).for_each(|(&a, &b)| self.types(a, b, variance))
            }
            (TyKind::Adt(adt, a), TyKind::Adt(other, b)) if adt == other => {
                for ((&a, &b), &own) in a.iter().zip(b.iter()).zip(region_variances(self.db, adt)) {
                    self.args(a, b, variance.then(own));
                }
            }
            (TyKind::FnPtr(a), TyKind::FnPtr(b)) => {
                a.params
                    .iter()
                    .zip(b.params.iter())
                    .for_each(|(&a, &b)| self.types(a, b, variance.then(Variance::Contravariant)));
                self.types(a.result, b.result, variance);
            }
            (TyKind::Dyn(a), TyKind::Dyn(b)) => {
                self.regions(a.region, b.region, variance);
                if let (Some((_, a)), Some((_, b))) = (a.principal, b.principal) {
                    a.iter()
                        .zip(b.iter())
                        .for_each(|(&a, &b)| self.args(a, b, Variance::Invariant));
                }
                a.bindings
                    .iter()
                    .zip(b.bindings.iter())
                    .for_each(|(a, b)| self.types(a.1, b.1, Variance::Invariant));
            }
            _ => {}
        }
    }
}
