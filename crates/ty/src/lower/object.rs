//! `dyn` types.

use teras_hir::diagnostic::Part;
use teras_hir::store::Bound;
use teras_hir::{Code, DefId, DefKind, Diagnostic, Site};

use super::Lowering;
use crate::{
    Arg, Args, DynTy, Fold, Interned, List, Param, Predicate, Region, TraitRef, Ty, TyKind, decl,
    traits,
};

impl<'a> Lowering<'a> {
    pub(super) fn object(
        &mut self,
        bounds: &'a [Bound],
        default: Option<Region>,
        site: Site,
    ) -> Ty {
        let errors = self.diagnostics.len();
        // The type cannot mention itself, so a parameter that no item has stands for it.
        let subject =
            Ty::new(TyKind::Param(Param { index: u32::MAX, name: Interned::new("Self".into()) }));
        let recorded_bounds = self.recorded_bounds.len();
        let mut regions = Vec::new();
        let mut predicates = Vec::new();
        for bound in bounds {
            match bound {
                Bound::Lifetime(name) => regions.push(self.region(Some(name), site)),
                Bound::Trait { is_optional: true, .. } => {
                    self.error(Code::IllFormedType, site, "`?Sized` cannot follow `dyn`");
                }
                Bound::Trait { .. } | Bound::Captures(_) => {
                    self.bound_under(subject, &[], bound, site, &mut predicates)
                }
            }
        }
        self.recorded_bounds.truncate(recorded_bounds);
        if self.diagnostics.len() > errors
            || predicates.iter().any(|predicate| predicate.has_error())
        {
            return Ty::error();
        }
        match self.assemble(subject, &predicates, &regions, default) {
            Ok(object) => Ty::new(TyKind::Dyn(object)),
            Err((message, help)) => {
                self.report(Diagnostic::error(Code::IllFormedType, site, message).with_help(help));
                Ty::error()
            }
        }
    }

    /// Fails with a message and its help.
    fn assemble(
        &self,
        subject: Ty,
        predicates: &[Predicate],
        regions: &[Region],
        default: Option<Region>,
    ) -> Result<DynTy, (String, String)> {
        let db = self.db;
        let mut auto_traits = Vec::new();
        let mut principal: Option<(TraitRef, _)> = None;
        for &predicate in predicates {
            let Predicate::Trait(trait_ref, row) = predicate else { continue };
            if trait_ref.self_ty() != subject {
                return Err((
                    "a `dyn` type cannot bound its associated types".into(),
                    "give each a type with `=`".into(),
                ));
            } else if decl::is_auto_trait(db, trait_ref.def) {
                auto_traits.push(trait_ref.def);
            } else if let Some((first, _)) = principal.replace((trait_ref, row)) {
                let (first, second) = (first.display(db), trait_ref.display(db));
                return Err((
                    format!(
                        "a `dyn` type has one trait besides auto traits, but this has `{first}` and `{second}`"
                    ),
                    format!("declare `trait Both: {first} + {second} {{}}` and use that"),
                ));
            }
        }
        if principal.is_none() && auto_traits.is_empty() {
            return Err(("a `dyn` type needs a trait".into(), "name one after `dyn`".into()));
        }
        if regions.len() > 1 {
            return Err((
                "a `dyn` type has at most one lifetime".into(),
                "keep the shortest".into(),
            ));
        }
        auto_traits.sort_by_key(|def| def.name(db));
        auto_traits.dedup();

        let implied = principal.map_or_else(Vec::new, |(trait_ref, _)| {
            traits::elaborate(db, [Predicate::Trait(trait_ref, None)])
        });
        let bindings = self.object_bindings(subject, predicates, &implied)?;
        let mentions_self = |arg: &Arg| arg.any_type(&mut |ty| ty == subject);
        if let Some((trait_ref, _)) = principal
            && trait_ref.args[1..].iter().any(mentions_self)
        {
            let name = trait_ref.def.name(db);
            return Err((
                format!(
                    "an argument of `{name}` defaults to `Self`, which a `dyn` type cannot name"
                ),
                format!("write the argument: `dyn {name}<Type>`"),
            ));
        }
        let from_trait = implied.iter().find_map(|predicate| match *predicate {
            Predicate::Outlives(Arg::Type(ty), region @ (Region::Static | Region::Param(_)))
                if ty == subject =>
            {
                Some(region)
            }
            _ => None,
        });
        let fallback = if self.part == Part::Body { Region::Erased } else { Region::Static };
        Ok(DynTy {
            principal: principal
                .map(|(trait_ref, _)| (trait_ref.def, Args::from_slice(&trait_ref.args[1..]))),
            bindings,
            auto_traits: List::from_slice(&auto_traits),
            region: regions.first().copied().or(from_trait).or(default).unwrap_or(fallback),
            row: principal.and_then(|(_, row)| row),
        })
    }

    /// A value for each associated type, in the order of the supertraits.
    fn object_bindings(
        &self,
        subject: Ty,
        written: &[Predicate],
        implied: &[Predicate],
    ) -> Result<List<(DefId, Ty)>, (String, String)> {
        let db = self.db;
        let mut bindings: Vec<(DefId, Ty)> = Vec::new();
        for predicate in implied {
            let Predicate::Trait(trait_ref, _) = *predicate else { continue };
            if trait_ref.self_ty() != subject {
                continue;
            }
            for &wanted in trait_ref.def.children(db) {
                if wanted.kind(db) != DefKind::TypeAlias
                    || bindings.iter().any(|&(assoc, _)| assoc == wanted)
                    || traits::requires_sized_self(db, wanted)
                    // The type is refused for this reason later.
                    || !teras_hir::signature(db, wanted).generics.is_empty()
                {
                    continue;
                }
                let value = written.iter().chain(implied).find_map(|predicate| match *predicate {
                    Predicate::Projection { assoc, ty, .. } if assoc == wanted => Some(ty),
                    _ => None,
                });
                let name = wanted.name(db);
                let missing = || {
                    let message = format!(
                        "this `dyn` type must say what `{}::{name}` is",
                        trait_ref.def.name(db)
                    );
                    (message, format!("add `{name} = Type` to the trait's arguments"))
                };
                bindings.push((wanted, value.ok_or_else(missing)?));
            }
        }
        // A supertrait may fix one associated type in terms of another.
        let given = bindings.clone();
        for (_, value) in &mut bindings {
            *value = value.fold(&mut Bindings { subject, given: &given });
            if value.any_type(&mut |ty| ty == subject) {
                let message = "an associated type of this `dyn` type mentions `Self`";
                return Err((message.into(), "give it another type with `=`".into()));
            }
        }
        Ok(List::from_slice(&bindings))
    }
}

struct Bindings<'b> {
    subject: Ty,
    given: &'b [(DefId, Ty)],
}

impl crate::Folder for Bindings<'_> {
    fn ty(&mut self, ty: Ty) -> Ty {
        if let TyKind::Projection(assoc, args) = ty.kind()
            && args.first() == Some(&Arg::Type(self.subject))
            && let Some(&(_, value)) = self.given.iter().find(|binding| binding.0 == assoc)
        {
            return value;
        }
        ty.fold_parts(self)
    }
}
