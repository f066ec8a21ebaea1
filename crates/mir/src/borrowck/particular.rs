//! `Copy`, `Clone` and the auto traits, which a type may have through its parts.
//!
//! They seldom depend on lifetimes, so they are proved again only in a program with an impl that is
//! *particular* about them, such as one for `Handle<'static>`.

use teras_hir::{Crate, Db, DefId, DefKind, LangItem, lang_item};
use teras_ty::{Fold, Predicate, Region, TyKind, decl};

use super::solver::{Cause, Solver};
use super::term::{Part, Term};

fn is_structural(db: &dyn Db, def: DefId) -> bool {
    matches!(def.as_lang_item(db), Some(LangItem::Copy | LangItem::Clone | LangItem::Sized))
        || decl::is_auto_trait(db, def)
}

#[salsa::tracked(returns(deref))]
fn particular_traits(db: &dyn Db, krate: Crate) -> Vec<DefId> {
    let mut found = Vec::new();
    for &def in krate.defs(db) {
        if def.kind(db) != DefKind::Impl || def.is_derived(db) {
            continue;
        }
        let Some(header) = decl::impl_trait_ref(db, def) else { continue };
        if found.contains(&header.def) || !is_structural(db, header.def) {
            continue;
        }
        let (mut named, mut is_particular) = (Vec::new(), false);
        header.args.map_regions(&mut |region, _| {
            is_particular |= region == Region::Static || named.contains(&region);
            named.push(region);
            region
        });
        is_particular |= decl::predicates(db, def).iter().any(
            |predicate| !matches!(predicate, Predicate::Trait(bound, _) if is_structural(db, bound.def)),
        );
        found.extend(is_particular.then_some(header.def));
    }
    found
}

impl Solver<'_> {
    pub fn has_particular_impl(&self, trait_def: DefId) -> bool {
        let owner = self.types.owner;
        if owner.is_in_library(self.db) {
            return false;
        }
        // An impl of one auto trait may ask for another.
        let is_auto = |def| decl::is_auto_trait(self.db, def);
        let mut particular = particular_traits(self.db, owner.krate(self.db)).iter();
        particular.any(|&def| def == trait_def || is_auto(def) && is_auto(trait_def))
    }

    pub fn require_copy(&mut self, term: Term, cause: Cause) {
        if self.terms.has_lifetimes(term)
            && !matches!(self.terms.kind(term), TyKind::Ref(..))
            && let Some(copy) = lang_item(self.db, LangItem::Copy)
            && self.has_particular_impl(copy)
        {
            self.require_trait(copy, [Part::Type(term)].into(), cause);
        }
    }

    /// For a trait that the language gives a type because its parts have it.
    pub fn require_of_parts(&mut self, def: DefId, subject: Term, cause: Cause) {
        if !self.has_particular_impl(def) {
            return;
        }
        let all = self.terms.parts(subject);
        let types = all.iter().filter_map(|part| part.as_type());
        let parts: Vec<Term> = match self.terms.kind(subject) {
            TyKind::Adt(adt, _) if adt.as_lang_item(self.db) != Some(LangItem::PhantomData) => {
                self.fields(subject, cause)
            }
            TyKind::Closure(..) => types.take(all.len().saturating_sub(1)).collect(),
            TyKind::Adt(..) | TyKind::Tuple(_) | TyKind::Array(..) | TyKind::Slice(_) => {
                types.collect()
            }
            TyKind::Ref(..) if decl::is_auto_trait(self.db, def) => types.collect(),
            _ => Vec::new(),
        };
        for part in parts {
            self.require_trait(def, [Part::Type(part)].into(), cause);
        }
    }
}
