//! The kinds whose members are the types that implement one trait. A position of such a kind looks
//! in the user's scope, and then in one module of the library.

use teras_hir::resolve::{Namespace, library_item};
use teras_hir::signature::{IndexKind, ParamKind};
use teras_hir::store::{PathRoot, Segment, TypeId, TypeRef};
use teras_hir::{DefId, DefKind, LangItem, Site, lang_item};

use super::Lowering;
use super::args::Omitted;
use super::kinds::describe_param;
use super::path::{lone_segment, resolve};
use crate::traits::impls;
use crate::{Predicate, TraitRef, Ty, TyKind};

#[derive(Clone, Copy)]
pub(super) struct Marked {
    marker: LangItem,
    module: &'static [&'static str],
    noun: &'static str,
    pub(super) with_article: &'static str,
    pub(super) parameter: &'static str,
    /// The trait that makes a user's type a member, if there is one.
    how_to_declare: Option<&'static str>,
}

macro_rules! marked {
    ($marker:ident, $module:expr, $noun:literal, $how_to_declare:expr) => {
        Marked {
            marker: LangItem::$marker,
            module: &$module,
            noun: $noun,
            with_article: concat!("a ", $noun),
            parameter: concat!("a ", $noun, " parameter"),
            how_to_declare: $how_to_declare,
        }
    };
}

pub(super) const SOURCES: Marked =
    marked!(TaintSource, ["taint"], "taint source", Some("TaintSource"));

pub(super) const INDEX_KINDS: [IndexKind; 9] = {
    use IndexKind::*;
    [Sanitizer, Protocol, Ordering, Product, Scope, Capability, Permission, Principal, Role]
};

pub(super) fn marked(kind: IndexKind) -> Marked {
    match kind {
        IndexKind::Sanitizer => {
            marked!(Sanitizer, ["sanitize"], "sanitizer", Some("Sanitizer<String>"))
        }
        IndexKind::Protocol => marked!(Protocol, ["session", "protocol"], "protocol", None),
        IndexKind::Ordering => {
            marked!(MemoryOrdering, ["sync", "atomic", "ordering"], "memory ordering", None)
        }
        IndexKind::Role => marked!(Role, ["role"], "role", None),
        IndexKind::Product => marked!(ProductMarker, ["product"], "product", None),
        IndexKind::Scope => marked!(NetworkScope, ["capability", "scope"], "network scope", None),
        IndexKind::Capability => marked!(Capability, ["capability"], "capability", None),
        IndexKind::Permission => marked!(Permission, ["capability"], "declared capability", None),
        IndexKind::Principal => marked!(Principal, ["capability"], "principal", Some("Principal")),
    }
}

pub(super) fn index_kind_named(noun: &str) -> Option<IndexKind> {
    INDEX_KINDS.into_iter().find(|&kind| marked(kind).noun == noun)
}

impl<'a> Lowering<'a> {
    pub fn sanitizer(&mut self, id: TypeId) -> Ty {
        self.index(id, IndexKind::Sanitizer)
    }

    pub fn index(&mut self, id: TypeId, kind: IndexKind) -> Ty {
        if kind == IndexKind::Protocol {
            return self.protocol(id);
        }
        if kind == IndexKind::Role {
            return self.role(id);
        }
        let (members, site) = (marked(kind), self.site(id));
        if let Some(found) = self.as_param(id) {
            // A plain type parameter shows by its bounds that it is a member.
            if found.kind == ParamKind::Index(kind) || found.kind == ParamKind::Type {
                return self.ty(id);
            }
            if matches!(found.kind, ParamKind::Index(_)) {
                let name = &found.param.name;
                self.wrong_kind(site, members.with_article, name, describe_param(found.kind));
                return Ty::error();
            }
        }
        match &self.store.types[id] {
            TypeRef::Infer => return self.ty(id),
            TypeRef::Path(path) => {
                if let Some(def) = self.member(id, members) {
                    return self.named_type(def, path.segments.last(), Omitted::Defaulted, site);
                }
                // `Self` and associated types are known only once an impl is chosen.
                let is_dependent = matches!(path.root, PathRoot::Qualified { .. })
                    || path.segments.first().is_some_and(|first| {
                        first.name == "Self"
                            || path.segments.len() > 1 && self.find_param(&first.name).is_some()
                    });
                if is_dependent {
                    return self.ty(id);
                }
            }
            _ => {}
        }
        self.not_a_member(id, members);
        Ty::error()
    }

    /// The bound that a parameter of this kind has without saying so.
    pub(super) fn implied_marker(&self, kind: IndexKind, param: Ty) -> Option<Predicate> {
        if kind == IndexKind::Role {
            return Some(Predicate::Outlives(crate::Arg::Type(param), crate::Region::Static));
        }
        // A sanitizer's trait also names the type that it accepts, and a `session` has no impl.
        let marker = lang_item(self.db, marked(kind).marker)
            .filter(|_| !matches!(kind, IndexKind::Sanitizer | IndexKind::Protocol))?;
        Some(Predicate::Trait(TraitRef::new(marker, &[param]), None))
    }

    /// A built-in sanitizer is also a type, wherever nothing else has its name.
    pub(super) fn library_sanitizer(
        &mut self,
        segment: &'a Segment,
        omitted: Omitted,
        site: Site,
    ) -> Option<Ty> {
        let def = self.library_member(marked(IndexKind::Sanitizer), &segment.name)?;
        Some(self.named_type(def, Some(segment), omitted, site))
    }

    /// The member that a path names: the user's own first, then the library's.
    pub(super) fn member(&self, id: TypeId, kind: Marked) -> Option<DefId> {
        let TypeRef::Path(path) = &self.store.types[id] else { return None };
        let own = resolve(self.db, path, Namespace::Type)
            .ok()
            .filter(|found| found.segments == path.segments.len());
        let own = own.and_then(|found| {
            let target = self.alias_target(found.def)?;
            let named = if kind.marker == LangItem::TaintSource { target } else { found.def };
            self.is_member(kind, target).then_some(named)
        });
        own.or_else(|| self.library_member(kind, &lone_segment(path)?.name))
    }

    fn alias_target(&self, def: DefId) -> Option<DefId> {
        if def.kind(self.db) != DefKind::TypeAlias {
            return Some(def);
        }
        match crate::decl::type_of(self.db, def).kind() {
            TyKind::Adt(adt, _) => Some(adt),
            _ => None,
        }
    }

    pub(super) fn library_member(&self, kind: Marked, name: &str) -> Option<DefId> {
        library_item(self.db, &[kind.module, &[name]].concat())
            .filter(|&def| self.is_member(kind, def))
    }

    fn is_member(&self, kind: Marked, def: DefId) -> bool {
        if kind.marker == LangItem::Permission {
            return def.is_capability(self.db);
        }
        matches!(def.kind(self.db), DefKind::Struct | DefKind::Enum)
            && lang_item(self.db, kind.marker)
                .is_some_and(|marker| impls::for_adt(self.db, marker, def).next().is_some())
    }

    pub(super) fn members(&self, kind: Marked) -> Vec<&'a str> {
        let db = self.db;
        if kind.marker == LangItem::Role {
            let roles = self.def.krate(db).program_defs(db);
            return roles.filter(|def| def.is_role(db)).map(|def| def.name(db).as_str()).collect();
        }
        let Some(marker) = lang_item(db, kind.marker) else { return Vec::new() };
        let crates = [db.library(), self.def.krate(db)];
        (crates.into_iter().flat_map(|krate| impls::all_of(db, krate, marker)))
            .filter_map(|&def| match impls::head_of_impl(db, def) {
                impls::Head::Adt(adt) => Some(adt.name(db).as_str()),
                _ => None,
            })
            .collect()
    }

    pub(super) fn not_a_member(&mut self, id: TypeId, kind: Marked) {
        let reported = self.diagnostics.len();
        self.not_of_kind(id, kind.noun);
        let TypeRef::Path(path) = &self.store.types[id] else { return };
        if let Some(how) = kind.how_to_declare
            && let Ok(found) = resolve(self.db, path, Namespace::Type)
            && matches!(found.def.kind(self.db), DefKind::Struct | DefKind::Enum)
            && !found.def.is_in_library(self.db)
            && let Some(diagnostic) = self.diagnostics.get_mut(reported)
        {
            let name = found.def.name(self.db);
            diagnostic.help = Some(format!("to make it one, write `impl {how} for {name}`"));
        }
    }
}
