//! Paths in types, expressions and patterns.

use teras_hir::resolve::{Namespace, Resolution, ResolveError, path_error, resolve_path};
use teras_hir::signature::{IndexKind, ParamKind};
use teras_hir::store::{GenericArg, Path, PathRoot, Segment, TypeId, TypeRef};
use teras_hir::{Code, Db, DefId, DefKind, Diagnostic, LangItem, Site, lang_item};

use super::Lowering;
use super::args::{Omitted, count};
use crate::decl::{self, generic_parent};
use crate::{Arg, Args, Fold, Level, Param, Region, Taint, TraitRef, Ty, TyKind};

/// What a path in an expression or a pattern names, with holes for what it leaves out.
#[derive(Clone, Copy, Debug)]
pub enum PathValue<'p> {
    /// A function, constant, static, struct, union or variant, or an item named through its trait.
    Item(DefId, Args),
    ConstParam(Param, Ty),
    /// `Self` as a constructor, or any type but a plain struct in a struct literal or pattern.
    Type(Ty),
    /// `Type::name`, which only inference can look up.
    Associated(Ty, &'p Segment),
    /// Already reported.
    Error,
}

/// What the first segments of a path name.
enum Head {
    Type {
        ty: Ty,
        is_self: bool,
    },
    Trait(TraitRef),
    /// Any other item, named by the last segment used.
    Item(DefId),
}

pub(super) fn lone_segment(path: &Path) -> Option<&Segment> {
    match (&path.root, &*path.segments) {
        (PathRoot::Plain, [only]) => Some(only),
        _ => None,
    }
}

/// The item that a path names without the help of generic parameters or built-in names.
pub(super) fn resolve(
    db: &dyn Db,
    path: &Path,
    namespace: Namespace,
) -> Result<Resolution, ResolveError> {
    match path.root {
        PathRoot::Plain | PathRoot::Global => resolve_path(db, path, namespace),
        PathRoot::Lang(item) => lang_item(db, item)
            // A function has no members, so a segment can only carry its arguments.
            .map(|def| Resolution {
                def,
                segments: if def.kind(db) == DefKind::Function { path.segments.len() } else { 0 },
            })
            .ok_or(ResolveError::Silenced),
        PathRoot::Qualified { .. } => Err(ResolveError::Silenced),
    }
}

pub(super) fn describe_item(db: &dyn Db, def: DefId) -> &'static str {
    match def.kind(db) {
        DefKind::Module | DefKind::Block => "a module",
        DefKind::Struct if crate::protocol::Form::of_item(db, def).is_some() => "a protocol",
        DefKind::Struct => "a struct",
        DefKind::Union => "a union",
        DefKind::Enum if def.is_role(db) => "a role",
        DefKind::Enum => "an enum",
        DefKind::Variant => "a variant",
        DefKind::Trait => "a trait",
        DefKind::Effect => "an effect",
        DefKind::Permission => "a permission",
        DefKind::Function => "a function",
        DefKind::Const => "a constant",
        DefKind::Static => "a static",
        DefKind::TypeAlias => "a type alias",
        DefKind::Impl | DefKind::Unsupported => "an item",
    }
}

impl<'a> Lowering<'a> {
    pub(super) fn type_path(
        &mut self,
        path: &'a Path,
        site: Site,
        object_default: Option<Region>,
    ) -> Ty {
        self.object_default = object_default;
        let found = self.head(path, Namespace::Type, Omitted::Defaulted, "type", site);
        self.object_default = None;
        let Some((head, used)) = found else { return Ty::error() };
        self.continue_type(head, path, &path.segments[used..], site)
            .map_or(Ty::error(), |found| found.0)
    }

    /// The type that `head` and then the associated types `rest` name, and whether it is `Self`.
    fn continue_type(
        &mut self,
        head: Head,
        path: &Path,
        rest: &'a [Segment],
        site: Site,
    ) -> Option<(Ty, bool)> {
        let (mut ty, mut is_self, rest) = match (head, rest) {
            (Head::Type { ty, is_self }, _) => (ty, is_self, rest),
            (Head::Trait(trait_ref), [first, rest @ ..])
                if matches!(path.root, PathRoot::Qualified { .. }) =>
            {
                let assoc = self.trait_item(trait_ref.def, first, Namespace::Type, site)?;
                (self.projection(assoc, trait_ref, first, site), false, rest)
            }
            (Head::Trait(trait_ref), [first, ..]) => {
                let (owner, name) = (trait_ref.def.name(self.db), &first.name);
                let message = format!("`{owner}::{name}` does not say whose `{name}` is meant");
                let help = format!("write `<Type as {owner}>::{name}`");
                self.report(Diagnostic::error(Code::IllFormedType, site, message).with_help(help));
                return None;
            }
            (Head::Trait(TraitRef { def, .. }), []) => {
                let name = def.name(self.db);
                let message = format!("expected a type, but `{name}` is a trait");
                let help =
                    format!("write `impl {name}`, or `dyn {name}` behind a reference or a `Box`");
                self.report(Diagnostic::error(Code::KindMismatch, site, message).with_help(help));
                return None;
            }
            (Head::Item(def), _) => {
                self.wrong_kind(site, "a type", def.name(self.db), describe_item(self.db, def));
                return None;
            }
        };
        for segment in rest {
            ty = self.associated_type(ty, is_self, segment, site);
            is_self = false;
        }
        Some((ty, is_self))
    }

    /// For a path expression, a path pattern or a tuple-struct pattern.
    pub fn value_path(&mut self, path: &'a Path, site: Site) -> PathValue<'a> {
        if let Some(segment) = lone_segment(path)
            && let Some(found) = self.find_param(&segment.name)
            && found.kind == ParamKind::Const
        {
            self.forbid_args(segment, site);
            let ty = decl::const_param_type(self.db, self.def, found.param.index as usize);
            return PathValue::ConstParam(found.param, ty);
        }
        if let Some(segment) = lone_segment(path)
            && let Some(found) = self.find_param(&segment.name)
            && found.kind == ParamKind::Index(IndexKind::Ordering)
            && let Some(marker) = lang_item(self.db, LangItem::MemoryOrdering)
            && let Some(&value) = marker.children(self.db).first()
        {
            self.forbid_args(segment, site);
            let own = Arg::Type(Ty::new(TyKind::Param(found.param)));
            return PathValue::Item(value, Args::from_slice(&[own]));
        }
        self.expression_path(path, Namespace::Value, site).unwrap_or(PathValue::Error)
    }

    /// For a struct literal or pattern.
    pub fn struct_path(&mut self, path: &'a Path, site: Site) -> PathValue<'a> {
        self.expression_path(path, Namespace::Type, site).unwrap_or(PathValue::Error)
    }

    fn expression_path(
        &mut self,
        path: &'a Path,
        namespace: Namespace,
        site: Site,
    ) -> Option<PathValue<'a>> {
        let is_value = namespace == Namespace::Value;
        let noun = if is_value { "value" } else { "struct or variant" };
        let (head, used) = self.head(path, namespace, Omitted::Inferred, noun, site)?;
        let Some((last, between)) = path.segments[used..].split_last() else {
            return self.whole_path(head, path, is_value, site);
        };
        if let Head::Trait(trait_ref) = head
            && between.is_empty()
        {
            if !is_value {
                let rest = std::slice::from_ref(last);
                return Some(PathValue::Type(self.continue_type(head, path, rest, site)?.0));
            }
            let item = self.trait_item(trait_ref.def, last, namespace, site)?;
            return Some(PathValue::Item(item, self.args(item, &trait_ref.args, Some(last), site)));
        }
        if let Head::Item(def) = head
            && def.kind(self.db) == DefKind::Effect
        {
            let name = format!("{}::{}", def.name(self.db), last.name);
            let error = Diagnostic::error(
                Code::KindMismatch,
                site,
                format!("`{name}` is an operation, not a function"),
            );
            self.report(error.with_help(format!("write `perform {name}(…)`")));
            return None;
        }
        if let Head::Item(def) = head
            && def.kind(self.db) == DefKind::Variant
        {
            let message =
                format!("`{}` is a variant, and has no `{}`", def.name(self.db), last.name);
            self.error(Code::NoMember, site, message);
            return None;
        }
        let (ty, is_self) = self.continue_type(head, path, between, site)?;
        let names_variant =
            matches!(ty.erase().kind(), TyKind::Adt(adt, _) if adt.kind(self.db) == DefKind::Enum);
        let is_generic = is_self || matches!(ty.kind(), TyKind::Param(_));
        Some(if ty.is_error() {
            PathValue::Error
        } else if is_value || names_variant || !is_generic {
            PathValue::Associated(ty, last)
        } else {
            PathValue::Type(self.associated_type(ty, is_self, last, site))
        })
    }

    /// A path all of whose segments name `head`.
    fn whole_path(
        &mut self,
        head: Head,
        path: &'a Path,
        is_value: bool,
        site: Site,
    ) -> Option<PathValue<'a>> {
        let wanted = if is_value { "a value" } else { "a struct or a variant" };
        let last = path.segments.last();
        let def = match head {
            Head::Type { ty, .. } if ty.is_error() => return None,
            Head::Type { ty, is_self } if is_self || !is_value => return Some(PathValue::Type(ty)),
            Head::Type { ty, .. } => {
                self.wrong_kind(site, wanted, &ty.display(self.db), "a type");
                return None;
            }
            Head::Trait(TraitRef { def, .. }) | Head::Item(def) => def,
        };
        match def.kind(self.db) {
            DefKind::Variant => {
                let adt = def.parent(self.db)?;
                let on_enum =
                    path.segments.iter().rev().nth(1).filter(|segment| !segment.args.is_empty());
                if let (Some(_), Some(last)) = (on_enum, last) {
                    self.forbid_args(last, site);
                }
                Some(PathValue::Item(def, self.args(adt, &[], on_enum.or(last), site)))
            }
            DefKind::Struct
            | DefKind::Union
            | DefKind::Function
            | DefKind::Const
            | DefKind::Static => {
                // A lang item may be a trait's method, whose trait's arguments are then inferred.
                let parent =
                    generic_parent(self.db, def).map(|parent| super::hole_args(self.db, parent));
                Some(PathValue::Item(
                    def,
                    self.args(def, parent.as_deref().unwrap_or_default(), last, site),
                ))
            }
            _ => {
                self.wrong_kind(site, wanted, def.name(self.db), describe_item(self.db, def));
                None
            }
        }
    }

    /// Resolves as many segments as need no knowledge of impls, and says how many that is.
    fn head(
        &mut self,
        path: &'a Path,
        namespace: Namespace,
        omitted: Omitted,
        noun: &str,
        site: Site,
    ) -> Option<(Head, usize)> {
        let object_default = self.object_default.take();
        if let PathRoot::Qualified { ty, as_trait } = path.root {
            return Some((self.qualified_head(ty, as_trait, omitted)?, 0));
        }
        let first = path.segments.first().filter(|_| path.root == PathRoot::Plain);
        let may_be_type = namespace == Namespace::Type || path.segments.len() > 1;
        if let Some(first) = first {
            if first.name == "Self" {
                self.forbid_args(first, site);
                return Some((Head::Type { ty: self.self_type(site), is_self: true }, 1));
            }
            if let Some(found) = self.find_param(&first.name)
                && matches!(found.kind, ParamKind::Type | ParamKind::Index(_))
                && may_be_type
            {
                self.forbid_args(first, site);
                return Some((
                    Head::Type { ty: self.param_as_type(found, site), is_self: false },
                    1,
                ));
            }
        }
        let resolved = resolve(self.db, path, namespace);
        // A module such as `std::u8` or `std::str` does not hide the type of its name.
        let may_be_built_in = match &resolved {
            Ok(found) => found.def.kind(self.db) == DefKind::Module,
            Err(ResolveError::NotFound { segment, .. }) => {
                *segment == 0 || first.is_some_and(|first| Ty::primitive(&first.name).is_some())
            }
            Err(_) => false,
        };
        if may_be_built_in
            && may_be_type
            && let Some(first) = first
            && let Some(ty) = self.built_in_type(first, omitted, object_default, site)
        {
            return Some((Head::Type { ty, is_self: false }, 1));
        }
        let Resolution { def, segments: used } = match resolved {
            Ok(found) => found,
            Err(error) => {
                self.unresolved(path, error, noun, site);
                return None;
            }
        };
        let kind = def.kind(self.db);
        let with_args = if kind == DefKind::Variant { 2 } else { 1 };
        for module in &path.segments[..used.saturating_sub(with_args)] {
            self.forbid_args(module, site);
        }
        let segment = path.segments[..used].last();
        let is_constructor = omitted == Omitted::Inferred && used == path.segments.len();
        let head = match kind {
            DefKind::Unsupported => return None,
            DefKind::Struct if self.refuses_protocol(def, noun, site) => return None,
            DefKind::Struct | DefKind::Union if is_constructor => Head::Item(def),
            DefKind::Struct | DefKind::Union | DefKind::Enum | DefKind::TypeAlias => {
                Head::Type { ty: self.named_type(def, segment, omitted, site), is_self: false }
            }
            DefKind::Trait if omitted == Omitted::Defaulted => {
                Head::Trait(TraitRef { def, args: super::hole_args(self.db, def) })
            }
            DefKind::Trait => {
                let args = self.args(def, &[Arg::Type(Ty::new(TyKind::Hole))], segment, site);
                Head::Trait(TraitRef { def, args })
            }
            _ => Head::Item(def),
        };
        Some((head, used))
    }

    fn qualified_head(
        &mut self,
        written: TypeId,
        as_trait: Option<TypeId>,
        omitted: Omitted,
    ) -> Option<Head> {
        let ty = self.ty(written);
        match as_trait {
            Some(as_trait) => self.plain_trait_ref(as_trait, ty, omitted).map(Head::Trait),
            None => {
                let is_self = matches!(&self.store.types[written], TypeRef::Path(path)
                    if lone_segment(path).is_some_and(|segment| segment.name == "Self"));
                Some(Head::Type { ty, is_self })
            }
        }
    }

    pub(super) fn named_type(
        &mut self,
        def: DefId,
        segment: Option<&'a Segment>,
        omitted: Omitted,
        site: Site,
    ) -> Ty {
        if let Some(segment) = segment {
            self.forbid_bindings(segment, site);
        }
        // An alias may put its arguments under a `Rec` of its own, which would capture a `Var`.
        let is_alias = def.kind(self.db) == DefKind::TypeAlias;
        let hidden = is_alias.then(|| std::mem::take(&mut self.protocol_variables));
        let args = self.segment_args(def, &[], segment, omitted, site);
        self.protocol_variables.extend(hidden.into_iter().flatten());
        match def.kind(self.db) {
            DefKind::TypeAlias => decl::type_of(self.db, def).substitute(&args),
            _ => Ty::new(TyKind::Adt(def, args)),
        }
    }

    fn built_in_type(
        &mut self,
        segment: &'a Segment,
        omitted: Omitted,
        object_default: Option<Region>,
        site: Site,
    ) -> Option<Ty> {
        let name = segment.name.as_str();
        if name != "Labeled" && name != "Tainted" {
            let Some(ty) = Ty::primitive(name) else {
                return self.library_sanitizer(segment, omitted, site);
            };
            self.forbid_args(segment, site);
            return Some(ty);
        }
        let (inner, mark) = match *segment.args {
            [GenericArg::Type(inner), GenericArg::Type(mark)] => {
                (self.ty_with_object_default(inner, object_default), Some(mark))
            }
            [] if omitted == Omitted::Inferred => (Ty::new(TyKind::Hole), None),
            _ => {
                let (mark, example) = if name == "Labeled" {
                    ("a level", "User")
                } else {
                    ("a taint source", "UserInput")
                };
                let message = match segment.args.len() {
                    2 => format!("`{name}` takes a type and {mark}"),
                    given => format!(
                        "`{name}` takes a type and {mark}, but has {}",
                        count(given, "argument")
                    ),
                };
                let code =
                    if segment.args.len() == 2 { Code::KindMismatch } else { Code::IllFormedType };
                let help = format!("write it like `{name}<String, {example}>`");
                self.report(Diagnostic::error(code, site, message).with_help(help));
                return Some(Ty::error());
            }
        };
        self.forbid_bindings(segment, site);
        Some(Ty::new(if name == "Labeled" {
            TyKind::Labeled(inner, mark.map_or(Level::Infer, |level| self.level(level)))
        } else {
            let unknown = || Taint::from_slice(&[crate::level::TaintSource::Infer]);
            TyKind::Tainted(inner, mark.map_or_else(unknown, |taint| self.taint(taint)))
        }))
    }

    /// The trait, impl or type that gives `Self` its meaning here.
    pub(super) fn self_owner(&self) -> Option<DefId> {
        let owner = generic_parent(self.db, self.def).unwrap_or(self.def);
        matches!(
            owner.kind(self.db),
            DefKind::Trait | DefKind::Impl | DefKind::Struct | DefKind::Union | DefKind::Enum
        )
        .then_some(owner)
    }

    pub(crate) fn self_type(&mut self, site: Site) -> Ty {
        match self.self_owner() {
            Some(owner) => decl::type_of(self.db, owner),
            None => {
                let message =
                    "`Self` has a meaning only in an impl, a trait or a type's definition";
                self.error(Code::UnresolvedName, site, message);
                Ty::error()
            }
        }
    }

    /// Reports why a path that should name a `noun` names nothing.
    pub(super) fn unresolved(&mut self, path: &Path, error: ResolveError, noun: &str, site: Site) {
        let namespace = if noun == "value" { Namespace::Value } else { Namespace::Type };
        let Some(mut diagnostic) = path_error(self.db, path, namespace, &error, site) else {
            return;
        };
        if let ResolveError::NotFound { segment: index, .. } = error
            && let Some(name) = path.segments.get(index).map(|segment| &segment.name)
            && diagnostic.code == Code::UnresolvedName
            && name != "self"
        {
            let is_last = index + 1 == path.segments.len();
            if is_last && let Some(found) = self.other_kind(path) {
                let article = if noun.starts_with('e') { "an" } else { "a" };
                diagnostic.code = Code::KindMismatch;
                diagnostic.message = format!("expected {article} {noun}, but `{name}` is {found}");
                diagnostic.help = diagnostic.help.filter(|_| namespace == Namespace::Value);
            } else if index == 0 && is_last {
                let near =
                    self.near_built_in(name, noun).map(|near| format!("did you mean `{near}`?"));
                if matches!(noun, "level" | "effect" | "taint source")
                    || super::indices::index_kind_named(noun).is_some()
                {
                    diagnostic.message = format!("there is no {noun} named `{name}`");
                    diagnostic.help = None;
                }
                diagnostic.help = diagnostic.help.or(near);
            }
        }
        self.report(diagnostic);
    }
}
