//! Callers may know an impl's item only by the trait's, so its labels must fit those of the trait's.

use std::iter::zip;

use teras_hir::diagnostic::{Node, Part};
use teras_hir::resolve::Namespace;
use teras_hir::signature::SignatureKind;
use teras_hir::{Db, DefId, DefKind, Site, signature};
use teras_ty::{Args, Fold, Region, Ty, decl, traits};

use super::Builder;
use super::written::{Plain, Position};
use crate::reason::{Declared, Step};

/// The trait's item that `def` implements, with its written arguments in terms of `def`'s own.
pub fn implemented_item(db: &dyn Db, def: DefId) -> Option<(DefId, Args)> {
    let parent = def.parent(db).filter(|parent| parent.kind(db) == DefKind::Impl)?;
    let header = decl::impl_trait_ref(db, parent)?;
    let declared = decl::associated_item(db, header.def, def.name(db), Namespace::Value)?;
    let generics = decl::generics(db, def);
    let args =
        traits::rebase(db, declared, &header.args, &generics.identity[generics.parent_count..]);
    (declared.kind(db) == def.kind(db)).then_some((declared, args))
}

impl Builder<'_> {
    pub(super) fn conform_to_trait(&mut self) {
        let (db, def) = (self.db, self.def);
        let Some((declared, args)) = implemented_item(db, def) else { return };
        self.site = Site::name(def);
        let SignatureKind::Function(function) = &signature(db, def).kind else {
            let promised = decl::type_of(db, declared).substitute(&args);
            return self.conform(
                (decl::type_of(db, def), Declared::Item(def)),
                (promised, Declared::Item(declared)),
            );
        };
        let (own, promised) = (decl::fn_sig(db, def), decl::fn_sig(db, declared).substitute(&args));
        let written_at = |ty| Site { def, node: Node::Type(Part::Signature, ty) };
        for (index, (own, promised)) in zip(own.params.iter(), promised.params.iter()).enumerate() {
            self.site = function.params.get(index).map_or(self.site, |param| written_at(param.ty));
            let index = index as u32;
            self.conform(
                (*promised, Declared::Parameter(declared, index)),
                (*own, Declared::Parameter(def, index)),
            );
        }
        self.site = function.result.map_or(Site::name(def), written_at);
        self.conform(
            (own.result, Declared::Result(def)),
            (promised.result, Declared::Result(declared)),
        );
    }

    fn conform(&mut self, from: (Ty, Declared), to: (Ty, Declared)) {
        if from.0.map_regions(&mut |_, _| Region::Erased)
            == to.0.map_regions(&mut |_, _| Region::Erased)
        {
            return;
        }
        self.because(Step::Conformance, None);
        let [from, to] = [from, to]
            .map(|(ty, declared)| self.instantiate(ty, &Position::new(Plain::Exact, declared)));
        self.assign(from, to);
    }
}
