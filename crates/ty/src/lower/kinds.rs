//! Levels, taints, sanitizers and effect rows. Each kind has its own names.

use teras_hir::resolve::{Namespace, ResolveError, library_item, nearest};
use teras_hir::signature::ParamKind;
use teras_hir::store::{self, GenericArg, Path, Segment, TypeId, TypeRef};
use teras_hir::{Code, DefId, DefKind, Diagnostic, LangItem, Name, Site, lang_item};

use super::Lowering;
use super::args::Omitted;
use super::path::{describe_item, lone_segment, resolve};
use crate::level::{Product, TaintSource, union};
use crate::traits::impls;
use crate::{Effect, IntTy, Interned, Level, List, Param, Row, Taint, Ty};

const EFFECTS: [&str; 5] = ["IO", "Blocking", "Write", "Declassify", "Sanitize"];

/// Effects that the language has and the checker does not know yet.
const LATER_EFFECTS: [&str; 13] = [
    "State",
    "Error",
    "Async",
    "Read",
    "Atomic",
    "Fence",
    "SecretAccess",
    "ConstantTime",
    "Tainted",
    "SpeculationBarrier",
    "CapabilityUse",
    "SessionOp",
    "ProductOp",
];

pub(super) fn describe_kind(kind: ParamKind) -> &'static str {
    match kind {
        ParamKind::Lifetime => "a lifetime",
        ParamKind::Type => "a type",
        ParamKind::Const => "a constant",
        ParamKind::Level => "a level",
        ParamKind::Taint => "a taint source",
        ParamKind::Sanitizer => "a sanitizer",
        ParamKind::Effect => "an effect row",
    }
}

pub(super) fn describe_param(kind: ParamKind) -> &'static str {
    match kind {
        ParamKind::Lifetime => "a lifetime",
        ParamKind::Type => "a type parameter",
        ParamKind::Const => "a const parameter",
        ParamKind::Level => "a level parameter",
        ParamKind::Taint => "a taint parameter",
        ParamKind::Sanitizer => "a sanitizer parameter",
        ParamKind::Effect => "an effect parameter",
    }
}

/// A kind whose members are the types that implement one trait.
#[derive(Clone, Copy)]
struct Marked {
    marker: LangItem,
    module: &'static str,
    noun: &'static str,
    how_to_declare: &'static str,
}

const SOURCES: Marked = Marked {
    marker: LangItem::TaintSource,
    module: "taint",
    noun: "taint source",
    how_to_declare: "TaintSource",
};
const SANITIZERS: Marked = Marked {
    marker: LangItem::Sanitizer,
    module: "sanitize",
    noun: "sanitizer",
    how_to_declare: "Sanitizer<String>",
};

impl<'a> Lowering<'a> {
    pub(super) fn wrong_kind(&mut self, site: Site, wanted: &str, name: &str, found: &str) {
        let message = format!("expected {wanted}, but `{name}` is {found}");
        self.error(Code::KindMismatch, site, message);
    }

    /// What a name is without any declaration.
    pub(super) fn built_in_kind(&self, name: &str) -> Option<&'static str> {
        Some(if let Some(found) = self.find_param(name) {
            describe_param(found.kind)
        } else if Ty::primitive(name).is_some() || name == "Labeled" || name == "Tainted" {
            "a type"
        } else if name == "Product" || Level::NAMED.iter().any(|level| level.0 == name) {
            "a level"
        } else if name == "Combined" || self.library_member(SOURCES, name).is_some() {
            "a taint source"
        } else if self.library_member(SANITIZERS, name).is_some() {
            "a sanitizer"
        } else if EFFECTS.contains(&name) {
            "an effect"
        } else {
            return None;
        })
    }

    /// What a path names under any kind, once it is known to name nothing under the expected one.
    pub(super) fn other_kind(&self, path: &Path) -> Option<&'static str> {
        let item = [Namespace::Type, Namespace::Value].into_iter().find_map(|namespace| {
            resolve(self.db, path, namespace)
                .ok()
                .filter(|found| found.segments == path.segments.len())
        });
        let param = lone_segment(path).and_then(|only| self.find_param(&only.name));
        (param.map(|found| describe_param(found.kind)))
            .or_else(|| item.map(|found| describe_item(self.db, found.def)))
            .or_else(|| self.built_in_kind(&lone_segment(path)?.name))
    }

    pub(super) fn near_built_in(&self, name: &str, noun: &str) -> Option<Name> {
        let (kind, mut names): (_, Vec<&str>) = match noun {
            "level" => (ParamKind::Level, Level::NAMED.iter().map(|level| level.0).collect()),
            "effect" => (ParamKind::Effect, EFFECTS.to_vec()),
            "taint source" => (ParamKind::Taint, self.members(SOURCES)),
            "sanitizer" => (ParamKind::Sanitizer, self.members(SANITIZERS)),
            "value" => (ParamKind::Const, Vec::new()),
            "trait" => return None,
            _ => {
                let others = ["Labeled", "Tainted", "bool", "char", "str", "f32", "f64", "Self"];
                (ParamKind::Type, IntTy::ALL.iter().map(|int| int.name()).chain(others).collect())
            }
        };
        names.extend(
            self.scope
                .iter()
                .filter(|own| own.kind == kind)
                .map(|own| own.param.name.get().as_str()),
        );
        nearest(name, names)
    }

    /// Reports a written term that is not a `noun`.
    fn not_of_kind(&mut self, id: TypeId, noun: &str) {
        let site = self.site(id);
        let found = match &self.store.types[id] {
            TypeRef::Missing => return,
            TypeRef::Path(path) if !matches!(path.root, store::PathRoot::Qualified { .. }) => {
                let error = match resolve(self.db, path, Namespace::Type) {
                    Ok(found) if found.def.kind(self.db) == DefKind::Unsupported => return,
                    Ok(_) => ResolveError::NotFound {
                        segment: path.segments.len().saturating_sub(1),
                        suggestion: None,
                    },
                    Err(ResolveError::NotFound { segment, .. }) => {
                        ResolveError::NotFound { segment, suggestion: None }
                    }
                    Err(error) => error,
                };
                return self.unresolved(path, error, noun, site);
            }
            TypeRef::Join(..) | TypeRef::Meet(..) => "a level",
            _ => "a type",
        };
        let article = if noun == "effect" { "an" } else { "a" };
        self.error(Code::KindMismatch, site, format!("expected {article} {noun}, found {found}"));
    }

    fn lone_name(&self, id: TypeId) -> Option<&'a Segment> {
        match &self.store.types[id] {
            TypeRef::Path(path) => lone_segment(path),
            _ => None,
        }
    }

    fn param_of_kind(&mut self, id: TypeId, kind: ParamKind) -> Option<Param> {
        let found = self.as_param(id).filter(|found| found.kind == kind)?;
        if let Some(segment) = self.lone_name(id) {
            self.forbid_args(segment, self.site(id));
        }
        Some(found.param)
    }

    pub fn level(&mut self, id: TypeId) -> Level {
        let site = self.site(id);
        if let Some(param) = self.param_of_kind(id, ParamKind::Level) {
            return Level::Param(param);
        }
        match self.store.types[id] {
            TypeRef::Join(a, b) => {
                return Level::Join(Interned::new([self.level(a), self.level(b)]));
            }
            TypeRef::Meet(a, b) => {
                return Level::Meet(Interned::new([self.level(a), self.level(b)]));
            }
            TypeRef::Infer => {
                self.allows_hole(site);
                return Level::Infer;
            }
            _ => {}
        }
        if let Some(segment) = self.lone_name(id) {
            if let Some(&(_, level)) = Level::NAMED.iter().find(|level| level.0 == segment.name) {
                self.forbid_args(segment, site);
                return level;
            }
            if segment.name == "Product" {
                return self.product(segment, site);
            }
        }
        let reported = self.diagnostics.len();
        self.not_of_kind(id, "level");
        if let Some(diagnostic) = self.diagnostics.get_mut(reported) {
            diagnostic.help.get_or_insert_with(|| LEVELS_HELP.into());
        }
        Level::Infer
    }

    fn product(&mut self, segment: &Segment, site: Site) -> Level {
        let help = "the products are `Menara`, `Gapura`, `Zirah`, `Benteng` and `Sandi`";
        let diagnostic = match *segment.args {
            [GenericArg::Type(marker)] => {
                let name = self.lone_name(marker).map_or("", |marker| &marker.name);
                if let Some(product) =
                    Product::ALL.into_iter().find(|product| product.name() == name)
                {
                    return Level::Product(product);
                }
                match &self.store.types[marker] {
                    TypeRef::Missing => return Level::Infer,
                    TypeRef::Path(path) if self.other_kind(path).is_none() => {
                        let message = format!("there is no product named `{name}`");
                        Diagnostic::error(Code::UnresolvedName, self.site(marker), message)
                    }
                    _ => Diagnostic::error(
                        Code::KindMismatch,
                        self.site(marker),
                        "expected a product",
                    ),
                }
            }
            _ => Diagnostic::error(
                Code::IllFormedType,
                site,
                "`Product` takes one product, as in `Product<Sandi>`",
            ),
        };
        self.report(diagnostic.with_help(help));
        Level::Infer
    }

    pub fn taint(&mut self, id: TypeId) -> Taint {
        let site = self.site(id);
        if let Some(param) = self.param_of_kind(id, ParamKind::Taint) {
            return union([TaintSource::Param(param)]);
        }
        if self.store.types[id] == TypeRef::Infer {
            self.allows_hole(site);
        } else if let Some(def) = self.member(id, SOURCES) {
            if let TypeRef::Path(path) = &self.store.types[id]
                && let Some(last) = path.segments.last()
            {
                self.forbid_args(last, site);
            }
            return union([TaintSource::Named(def)]);
        } else if let Some(segment) =
            self.lone_name(id).filter(|segment| segment.name == "Combined")
        {
            if let [GenericArg::Type(a), GenericArg::Type(b)] = *segment.args {
                let (a, b) = (self.taint(a), self.taint(b));
                return union(a.iter().chain(b.iter()).copied());
            }
            let message =
                "`Combined` takes two taint sources, as in `Combined<UserInput, Database>`";
            self.error(Code::IllFormedType, site, message);
        } else {
            self.not_a_member(id, SOURCES);
        }
        union([TaintSource::Infer])
    }

    pub fn sanitizer(&mut self, id: TypeId) -> Ty {
        let is_type_param = |kind| matches!(kind, ParamKind::Sanitizer | ParamKind::Type);
        if self.as_param(id).is_some_and(|found| is_type_param(found.kind)) {
            return self.ty(id);
        }
        match &self.store.types[id] {
            TypeRef::Infer => return self.ty(id),
            TypeRef::Path(path) => {
                if let Some(def) = self.member(id, SANITIZERS) {
                    return self.named_type(
                        def,
                        path.segments.last(),
                        Omitted::Defaulted,
                        self.site(id),
                    );
                }
                // `Self` and associated types are known only once an impl is chosen.
                let is_dependent = matches!(path.root, store::PathRoot::Qualified { .. })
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
        self.not_a_member(id, SANITIZERS);
        Ty::error()
    }

    /// A built-in sanitizer is also a type, wherever nothing else has its name.
    pub(super) fn library_sanitizer(&mut self, segment: &'a Segment, site: Site) -> Option<Ty> {
        let def = self.library_member(SANITIZERS, &segment.name)?;
        Some(self.named_type(def, None, Omitted::Defaulted, site))
    }

    /// The source or sanitizer that a path names: the user's own first, then the library's.
    fn member(&self, id: TypeId, kind: Marked) -> Option<DefId> {
        let TypeRef::Path(path) = &self.store.types[id] else { return None };
        let own = resolve(self.db, path, Namespace::Type)
            .ok()
            .filter(|found| found.segments == path.segments.len());
        let own = own.and_then(|found| {
            let target = self.alias_target(found.def)?;
            let named = if kind.marker == LangItem::Sanitizer { found.def } else { target };
            self.is_member(kind, target).then_some(named)
        });
        own.or_else(|| self.library_member(kind, &lone_segment(path)?.name))
    }

    fn alias_target(&self, def: DefId) -> Option<DefId> {
        if def.kind(self.db) != DefKind::TypeAlias {
            return Some(def);
        }
        match crate::decl::type_of(self.db, def).kind() {
            crate::TyKind::Adt(adt, _) => Some(adt),
            _ => None,
        }
    }

    fn library_member(&self, kind: Marked, name: &str) -> Option<DefId> {
        library_item(self.db, &[kind.module, name]).filter(|&def| self.is_member(kind, def))
    }

    fn is_member(&self, kind: Marked, def: DefId) -> bool {
        matches!(def.kind(self.db), DefKind::Struct | DefKind::Enum)
            && lang_item(self.db, kind.marker)
                .is_some_and(|marker| impls::for_adt(self.db, marker, def).next().is_some())
    }

    fn members(&self, kind: Marked) -> Vec<&'a str> {
        let db = self.db;
        let Some(marker) = lang_item(db, kind.marker) else { return Vec::new() };
        let impls = impls::all_of(db, db.library(), marker).iter().chain(impls::all_of(
            db,
            self.def.krate(db),
            marker,
        ));
        impls
            .filter_map(|&def| match impls::head_of_impl(db, def) {
                impls::Head::Adt(adt) => Some(adt.name(db).as_str()),
                _ => None,
            })
            .collect()
    }

    fn not_a_member(&mut self, id: TypeId, kind: Marked) {
        let reported = self.diagnostics.len();
        self.not_of_kind(id, kind.noun);
        let TypeRef::Path(path) = &self.store.types[id] else { return };
        if let Ok(found) = resolve(self.db, path, Namespace::Type)
            && matches!(found.def.kind(self.db), DefKind::Struct | DefKind::Enum)
            && !found.def.is_in_library(self.db)
            && let Some(diagnostic) = self.diagnostics.get_mut(reported)
        {
            let name = found.def.name(self.db);
            diagnostic.help =
                Some(format!("to make it one, write `impl {} for {name}`", kind.how_to_declare));
        }
    }

    /// `None` where it has an error, so that nothing is checked against half a row.
    pub fn row(&mut self, row: &store::Row) -> Option<Row> {
        self.row_of(&row.effects, row.tail)
    }

    pub(super) fn row_of(
        &mut self,
        entries: &[TypeId],
        written_tail: Option<TypeId>,
    ) -> Option<Row> {
        let mut effects = Vec::new();
        let mut tail = None;
        let mut is_whole = true;
        for &id in entries.iter().chain(&written_tail) {
            if let Some(param) = self.param_of_kind(id, ParamKind::Effect) {
                if tail.replace(param).is_some_and(|earlier| earlier != param) {
                    self.error(
                        Code::IllFormedType,
                        self.site(id),
                        "a row has at most one effect parameter",
                    );
                    is_whole = false;
                }
            } else if Some(id) == written_tail {
                self.not_of_kind(id, "effect parameter");
                is_whole = false;
            } else {
                match self.effect(id) {
                    Some(effect) if effects.contains(&effect) => {}
                    Some(effect) => effects.push(effect),
                    None => is_whole = false,
                }
            }
        }
        is_whole.then(|| Row { effects: List::from_slice(&effects), tail })
    }

    fn effect(&mut self, id: TypeId) -> Option<Effect> {
        let site = self.site(id);
        let is_declared = matches!(&self.store.types[id], TypeRef::Path(path)
            if resolve(self.db, path, Namespace::Type).is_ok_and(|found| found.def.kind(self.db) == DefKind::Unsupported));
        let Some(segment) = self.lone_name(id).filter(|_| !is_declared) else {
            self.not_of_kind(id, "effect");
            return None;
        };
        let takes = match (segment.name.as_str(), &*segment.args) {
            ("IO", []) => return Some(Effect::Io),
            ("Blocking", []) => return Some(Effect::Blocking),
            ("Write", []) => return Some(Effect::Write(None)),
            ("Write", &[GenericArg::Type(ty)]) => return Some(Effect::Write(Some(self.ty(ty)))),
            ("Sanitize", []) => return Some(Effect::Sanitize(None)),
            ("Sanitize", &[GenericArg::Type(ty)]) => {
                return Some(Effect::Sanitize(Some(self.sanitizer(ty))));
            }
            ("Declassify", []) => return Some(Effect::Declassify(None)),
            ("Declassify", &[GenericArg::Type(from), GenericArg::Type(to)]) => {
                return Some(Effect::Declassify(Some((self.level(from), self.level(to)))));
            }
            ("IO" | "Blocking", _) => "no arguments",
            ("Write", _) => "one type, or no arguments",
            ("Sanitize", _) => "one sanitizer, or no arguments",
            ("Declassify", _) => "two levels, as in `Declassify<User, Public>`, or no arguments",
            (name, _) if LATER_EFFECTS.contains(&name) => {
                self.error(
                    Code::Unsupported,
                    site,
                    format!("the effect `{name}` is not supported yet"),
                );
                return None;
            }
            _ => {
                self.not_of_kind(id, "effect");
                return None;
            }
        };
        self.error(
            Code::IllFormedType,
            site,
            format!("the effect `{}` takes {takes}", segment.name),
        );
        None
    }
}

const LEVELS_HELP: &str =
    "the levels are `Public`, `Internal`, `Session`, `User`, `Product<P>` and `System`";
