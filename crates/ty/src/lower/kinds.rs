//! Levels and taints, and errors about kinds. Each kind has its own names.

use teras_hir::resolve::{Namespace, ResolveError, nearest};
use teras_hir::signature::{IndexKind, ParamKind};
use teras_hir::store::{self, GenericArg, Path, Segment, TypeId, TypeRef};
use teras_hir::{Code, DefKind, Diagnostic, Name, Site};

use super::Lowering;
use super::indices::{INDEX_KINDS, SOURCES, index_kind_named, marked};
use super::path::{describe_item, lone_segment, resolve};
use super::rows::effect_names;
use crate::level::{Product, TaintSource, union};
use crate::{IntTy, Interned, Level, Param, Taint, Ty};

pub(crate) fn describe_kind(kind: ParamKind) -> &'static str {
    match kind {
        ParamKind::Lifetime => "a lifetime",
        ParamKind::Type => "a type",
        ParamKind::Const => "a constant",
        ParamKind::Level => "a level",
        ParamKind::Taint => "a taint source",
        ParamKind::Index(kind) => marked(kind).with_article,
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
        ParamKind::Index(kind) => marked(kind).parameter,
        ParamKind::Effect => "an effect parameter",
    }
}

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
        } else if let Some(kind) =
            INDEX_KINDS.into_iter().find(|&kind| self.library_member(marked(kind), name).is_some())
        {
            marked(kind).with_article
        } else if effect_names().any(|effect| effect == name) {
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
            "effect" => (ParamKind::Effect, effect_names().collect()),
            "taint source" => (ParamKind::Taint, self.members(SOURCES)),
            _ if let Some(kind) = index_kind_named(noun) => {
                (ParamKind::Index(kind), self.members(marked(kind)))
            }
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
    pub(super) fn not_of_kind(&mut self, id: TypeId, noun: &str) {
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
            TypeRef::Complement(_) | TypeRef::RoleBound { .. } => "a role",
            _ => "a type",
        };
        let article = if noun == "effect" { "an" } else { "a" };
        self.error(Code::KindMismatch, site, format!("expected {article} {noun}, found {found}"));
    }

    pub(super) fn lone_name(&self, id: TypeId) -> Option<&'a Segment> {
        match &self.store.types[id] {
            TypeRef::Path(path) => lone_segment(path),
            _ => None,
        }
    }

    pub(super) fn param_of_kind(&mut self, id: TypeId, kind: ParamKind) -> Option<Param> {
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
                if self
                    .as_param(marker)
                    .is_some_and(|it| it.kind == ParamKind::Index(IndexKind::Product))
                {
                    let message = "a level cannot name a product parameter";
                    let error = Diagnostic::error(Code::Unsupported, self.site(marker), message);
                    self.report(
                        error.with_help("take a `level L` parameter, and pass `Product<…>` for it"),
                    );
                    return Level::Infer;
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
}

const LEVELS_HELP: &str =
    "the levels are `Public`, `Internal`, `Session`, `User`, `Product<P>` and `System`";
