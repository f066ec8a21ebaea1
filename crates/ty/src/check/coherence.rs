//! At most one impl applies to any type, whatever other crates add. Labels do not tell impls apart.

use rustc_hash::FxHashMap;

use teras_hir::{Code, Crate, Db, DefId, Diagnostic, Site};

use super::Checker;
use crate::table::{Answer, Cause, Mode, Table, seed};
use crate::traits::impls::{self, Head};
use crate::{Arg, Args, Fold, List, TraitRef, Ty, TyKind, decl};

/// The trait's arguments, or an inherent impl's type alone; erased.
fn subject(db: &dyn Db, def: DefId) -> Args {
    match impls::header(db, def) {
        Some(header) => header.args,
        None => Args::from_slice(&[Arg::Type(decl::type_of(db, def).erase())]),
    }
}

/// A type to which both impls may apply.
fn overlap(db: &dyn Db, own: DefId, other: DefId) -> Option<Ty> {
    let (a, b) = (subject(db, own), subject(db, other));
    let is_concrete =
        |args: Args| !args.flags().intersects(crate::Flags::PARAM | crate::Flags::PROJECTION);
    if b.has_error()
        || is_concrete(b) && !seed(&a, &b, &mut [])
        || is_concrete(a) && !seed(&b, &a, &mut [])
    {
        return None;
    }
    let mut table = Table::assuming(db, own, List::empty(), Mode::Coherence);
    let mut common = None;
    let answer = table.probe_with(|table| {
        let (own_args, other_args) = (table.fresh_args(own), table.fresh_args(other));
        let a = table.normalize(a.substitute(&own_args), Cause(0));
        let b = table.normalize(b.substitute(&other_args), Cause(0));
        if table.unify_args(a, b).is_ok() {
            common = Some(table.resolve(crate::ty::self_type(a)));
            table.require_predicates(own, own_args, Cause(0));
            table.require_predicates(other, other_args, Cause(0));
        }
    });
    let has_error = |def| decl::predicates(db, def).iter().any(|predicate| predicate.has_error());
    common.filter(|_| answer != Answer::No && !has_error(own) && !has_error(other))
}

/// The place of each impl of a trait in its crate. The later of two that clash gets the error.
#[salsa::tracked]
fn positions(db: &dyn Db, krate: Crate, trait_def: DefId) -> FxHashMap<DefId, usize> {
    impls::all_of(db, krate, trait_def).iter().copied().zip(0..).collect()
}

impl Checker<'_> {
    pub(super) fn coherence(&mut self, trait_ref: TraitRef) {
        if self.is_orphan(trait_ref) {
            return;
        }
        let db = self.db;
        let own_crate = self.def.krate(db);
        let head = impls::head_of_impl(db, self.def);
        let positions = positions(db, own_crate, trait_ref.def);
        let mut crates = vec![own_crate];
        crates.extend(own_crate.dependencies(db).iter().filter(|&&krate| krate != own_crate));
        for krate in crates {
            let mut rivals = Vec::new();
            match head {
                Head::Any => rivals.extend(impls::all_of(db, krate, trait_ref.def)),
                _ => {
                    for head in [Head::Any, head] {
                        impls::candidates(db, krate, trait_ref, head, &mut rivals);
                    }
                }
            }
            let is_earlier = |other: &DefId| {
                krate != own_crate || positions.get(other) < positions.get(&self.def)
            };
            let clash = rivals
                .into_iter()
                .filter(is_earlier)
                .find_map(|other| Some((other, overlap(db, self.def, other)?)));
            if let Some((other, common)) = clash {
                return self.report_overlap(trait_ref, other, common);
            }
        }
    }

    fn report_overlap(&mut self, trait_ref: TraitRef, other: DefId, common: Ty) {
        let db = self.db;
        let subject = match common.kind() {
            TyKind::Infer(_) => "the same types".to_string(),
            _ => format!("`{}`", common.display(db)),
        };
        let message = format!("two impls of `{}` apply to {subject}", trait_ref.display(db));
        let mut diagnostic = Diagnostic::error(Code::DuplicateName, self.name(), message)
            .with_related(
                Site::name(other),
                if other.is_in_library(db) {
                    "the library has this one"
                } else {
                    "the other is here"
                },
            );
        let without_regions =
            |def| decl::impl_trait_ref(db, def).map_regions(&mut |_, _| crate::Region::Erased);
        if [self.def, other]
            .into_iter()
            .map(without_regions)
            .any(|written| written != written.erase())
        {
            diagnostic = diagnostic.with_help("labels and taints do not tell impls apart; write one impl, generic over the level or taint");
        }
        self.report(diagnostic);
    }

    /// Reports an impl that another crate could equally well write.
    fn is_orphan(&mut self, trait_ref: TraitRef) -> bool {
        let db = self.db;
        let own_crate = self.def.krate(db);
        if trait_ref.def.krate(db) == own_crate {
            return false;
        }
        let name = trait_ref.def.name(db);
        for ty in trait_ref.args.iter().filter_map(|arg| arg.as_type()) {
            let ty = impls::peel_fundamental(db, crate::traits::normalize(db, self.def, ty));
            if impls::defining_item(ty).is_some_and(|def| def.krate(db) == own_crate) {
                return false;
            }
            if let TyKind::Param(param) = ty.kind() {
                let param = &*param.name;
                let message = format!(
                    "`{name}` is not this program's trait, so it cannot be implemented for just any `{param}`"
                );
                self.ill_formed(
                    self.name(),
                    message,
                    format!("wrap `{param}` in a struct of your own"),
                );
                return true;
            }
        }
        let ty = trait_ref.self_ty().display(db);
        let message = format!(
            "neither `{name}` nor `{ty}` is this program's own, so it cannot implement one for the other"
        );
        self.ill_formed(
            self.name(),
            message,
            format!("wrap `{ty}` in a struct of your own, or declare a trait of your own"),
        );
        true
    }

    pub(super) fn inherent(&mut self, self_ty: Ty) {
        let db = self.db;
        let krate = self.def.krate(db);
        let owner = impls::defining_item(self_ty).map_or(db.library(), |def| def.krate(db));
        let Some(head) = Head::of(self_ty).filter(|_| owner == krate) else {
            let message = format!(
                "`{}` is not a type that this program defines, so it cannot add functions to it",
                self_ty.display(db)
            );
            return self.ill_formed(
                self.name(),
                message,
                "declare a trait with these functions, and implement that",
            );
        };
        let items = impls::inherent_items(db, krate, head);
        for &item in self.def.children(db) {
            let name = item.name(db);
            let Some(named) = items.get(name).filter(|named| named.contains(&item)) else {
                continue;
            };
            let own = self.def;
            let mut earlier = named
                .iter()
                .filter_map(|&other| Some((other, other.parent(db)?)))
                .take_while(|other| other.1 != own);
            if let Some((first, _)) = earlier.find(|other| overlap(db, own, other.1).is_some()) {
                let message = format!("`{}` already has a `{name}`", self_ty.display(db));
                self.report(
                    Diagnostic::error(Code::DuplicateName, Site::name(item), message)
                        .with_related(Site::name(first), format!("the first `{name}` is here"))
                        .with_help("rename or remove one of them"),
                );
            }
        }
    }
}
