//! What outlives what, among the lifetimes and parameters of a signature.

use teras_hir::{Db, DefId};

use crate::{Arg, Fold, Folder, Predicate, Region, Ty, TyKind, decl, traits};

/// What is known to outlive what.
pub(super) struct Outlives<'db> {
    db: &'db dyn Db,
    /// The longer side is a region, a type parameter or an associated type.
    facts: Vec<(Arg, Region)>,
}

/// The regions, type parameters and associated types that decide how long a value can live.
pub(super) fn components(value: Arg) -> Vec<Arg> {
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
pub(super) fn needs(db: &dyn Db, ty: Ty) -> Vec<(Arg, Region)> {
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

pub(super) fn outlives_in(predicates: impl IntoIterator<Item = Predicate>) -> Vec<(Arg, Region)> {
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
    pub(super) fn assume_exists(&mut self, ty: Ty, open: &mut Vec<DefId>) {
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
    pub(super) fn too_short(&self, longer: Arg, shorter: Region) -> Option<Arg> {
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
