//! Says why a path does not resolve, and what might have been meant.

use std::collections::VecDeque;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::diagnostic::{Code, Diagnostic, Site};
use crate::ids::{Crate, Db, DefId, DefKind, Name};
use crate::items::{Detail, Visibility, declaration};
use crate::manifest::direct_dependencies;
use crate::resolve::def_map::entries_of;
use crate::resolve::nearby::{near_variable, outer_name, same_name};
use crate::resolve::walk::{Failure, Walk, prelude};
use crate::resolve::{Finished, Namespace, ResolveError, known, library_item};
use crate::signature::FieldStyle;
use crate::store::{Path, PathRoot};

/// The candidate that `name` is most likely a slip for.
pub fn nearest<S: AsRef<str>>(name: &str, candidates: impl IntoIterator<Item = S>) -> Option<Name> {
    let length = name.chars().count();
    let limit = if length < 3 { 0 } else { (length / 3).min(4) };
    let distance = |candidate: &str| match candidate.eq_ignore_ascii_case(name) {
        true => Some(0),
        false if candidate.len().abs_diff(name.len()) > limit => None,
        false => Some(strsim::osa_distance(name, candidate)).filter(|&it| it <= limit),
    };
    let others = candidates.into_iter().filter(|candidate| candidate.as_ref() != name);
    let scored = others.filter_map(|it| Some((distance(it.as_ref())?, Name::new(it))));
    scored.min().map(|(_, candidate)| candidate)
}

pub(crate) fn refine(
    db: &dyn Db,
    scope: DefId,
    segments: &[Name],
    namespace: Namespace,
    failure: Failure,
) -> ResolveError {
    let (segment, within) = match failure {
        Failure::NotFound { segment, within } => (segment, within),
        Failure::Private { segment, def } => return ResolveError::Private { segment, def },
        Failure::Ambiguous { segment } => return ResolveError::Ambiguous { segment },
    };
    let Some(name) = segments.get(segment) else { return ResolveError::Silenced };
    let is_kind_name =
        || ["taint", "sanitize"].iter().any(|it| library_item(db, &[it, name]).is_some());
    let is_planned = match within {
        None if known::is_built_in(name) || is_kind_name() => {
            return ResolveError::NotFound { segment, suggestion: None };
        }
        None => known::is_planned(name),
        Some(module) => module.is_in_library(db) && known::is_planned_in_library(name),
    };
    if is_planned {
        return ResolveError::Unsupported { segment };
    }
    let namespace = if segment + 1 == segments.len() { namespace } else { Namespace::Type };
    let suggestion = suggestion(db, scope, within, name.clone(), namespace).clone();
    ResolveError::NotFound { segment, suggestion }
}

#[salsa::tracked]
fn suggestion(
    db: &dyn Db,
    scope: DefId,
    within: Option<DefId>,
    name: Name,
    namespace: Namespace,
) -> Option<Name> {
    let places: Vec<DefId> = match within {
        Some(module) => vec![module],
        None => Walk { db, scope, is_global: false }.scopes().chain([prelude(db)]).collect(),
    };
    let entries = places.into_iter().flat_map(|place| listing(db, place, namespace));
    let declared = entries.filter(|(_, _, visibility)| visibility.reaches(db, scope));
    let has_built_ins = within.is_none() && namespace == Namespace::Type;
    let built_in = known::built_in_names().filter(|_| has_built_ins).map(|it| -> &str { it });
    nearest(&name, declared.map(|(name, ..)| name.as_str()).chain(built_in))
}

#[salsa::tracked(returns(deref))]
fn listing(db: &dyn Db, scope: DefId, namespace: Namespace) -> Vec<(Name, DefId, Visibility)> {
    let entries = entries_of(db, scope, namespace).into_iter();
    entries.filter_map(|(name, entry)| Some((name, entry.def()?, entry.visibility))).collect()
}

/// The error for a path that does not resolve, or `None` where another error covers it.
pub fn path_error(
    db: &dyn Db,
    path: &Path,
    namespace: Namespace,
    error: &ResolveError,
    site: Site,
) -> Option<Diagnostic> {
    let segments: Vec<Name> = path.segments.iter().map(|it| it.name.clone()).collect();
    let walk = Walk { db, scope: path.scope, is_global: path.root == PathRoot::Global };
    describe(walk, &segments, Some(namespace), error, site)
}

/// The error for an import that does not resolve.
pub(crate) fn describe_failure(
    walk: Walk,
    segments: &[Name],
    failure: Failure,
    site: Site,
) -> Option<Diagnostic> {
    let errors = Namespace::BOTH.map(|it| refine(walk.db, walk.scope, segments, it, failure));
    let has_suggestion = matches!(errors[1], ResolveError::NotFound { suggestion: Some(_), .. });
    describe(walk, segments, None, &errors[usize::from(has_suggestion)], site)
}

const FILES_HELP: &str = "give `main` a parameter such as `data: FileReadCap<\"data/**\">`, and call `read_file(&data, path)`";
const SOCKETS_HELP: &str =
    "give `main` a parameter such as `net: NetworkCap<Internal>`, and use `Address` or `Listener`";

fn describe(
    walk: Walk,
    segments: &[Name],
    namespace: Option<Namespace>,
    error: &ResolveError,
    site: Site,
) -> Option<Diagnostic> {
    let db = walk.db;
    Some(match *error {
        ResolveError::Silenced => return None,
        ResolveError::Unsupported { segment } => {
            let message = format!("`{}` is not supported yet", segments[..=segment].join("::"));
            let help = match segments[segment].as_str() {
                "fs" | "File" => Some(FILES_HELP),
                "TcpStream" | "TcpListener" => Some(SOCKETS_HELP),
                _ => None,
            };
            Diagnostic {
                help: help.map(String::from),
                ..Diagnostic::error(Code::Unsupported, site, message)
            }
        }
        ResolveError::Ambiguous { segment } => {
            let name = &segments[segment];
            let message =
                format!("`{name}` is ambiguous: two `*` imports bring in different items");
            Diagnostic::error(Code::UnresolvedName, site, message)
                .with_help(format!("import the `{name}` that you mean by its name"))
        }
        ResolveError::Private { segment, def } => {
            private(db, &segments[segment], def, walk.scope, site)
        }
        ResolveError::NotFound { segment, ref suggestion } => {
            not_found(walk, segments, segment, namespace, suggestion.as_ref(), site)
        }
    })
}

fn private(db: &dyn Db, name: &Name, def: DefId, scope: DefId, site: Site) -> Diagnostic {
    let noun = def.kind(db).noun();
    let (message, help) = if !def.visibility(db).reaches(db, scope) {
        (format!("{noun} `{name}` is private"), "declare it `pub` to use it here".to_owned())
    } else if is_tuple_struct(db, def) && !has_visible_fields(db, def, scope) {
        let help = "declare its fields `pub`, or give it a function that builds it";
        (format!("`{name}(…)` is private here, because a field of `{name}` is"), help.to_owned())
    } else {
        let path = import_path(db, def, scope);
        let help = path
            .map_or("make that `use` a `pub use`".to_owned(), |it| format!("name it as `{it}`"));
        (format!("this import of `{name}` is private"), help)
    };
    let error = Diagnostic::error(Code::PrivateItem, site, message);
    match def.is_in_library(db) {
        true => error,
        false => error
            .with_related(Site::name(def), format!("`{name}` is declared here"))
            .with_help(help),
    }
}

fn not_found(
    walk: Walk,
    segments: &[Name],
    segment: usize,
    namespace: Option<Namespace>,
    suggestion: Option<&Name>,
    site: Site,
) -> Diagnostic {
    let (db, name) = (walk.db, &segments[segment]);
    let error = |message: String| Diagnostic::error(Code::UnresolvedName, site, message);
    match name.as_str() {
        "Self" => return error("`Self` has a meaning only in an impl, a trait or a type".into()),
        "self" if segments.len() == 1 => {
            return error("there is no `self` here".into())
                .with_help("only a method with a `self` parameter has one");
        }
        "super" => return error("there is no module for `super` to name here".into()),
        "self" | "crate" => return error(format!("`{name}` can only start a path")),
        _ => {}
    }
    let is_import = namespace.is_none();
    let namespace = if segment + 1 == segments.len() { namespace } else { Some(Namespace::Type) };
    let other = Namespace::BOTH.into_iter().find(|&other| namespace.is_some_and(|it| it != other));
    let in_other =
        other.and_then(|other| walk.resolve(&Finished(db), &segments[..=segment], other).ok());
    if let Some(def) = in_other.and_then(|(entry, _)| entry.def()) {
        // Its import brought in the type, but not the constructor.
        if namespace == Some(Namespace::Value) && is_tuple_struct(db, def) {
            return private(db, name, def, walk.scope, site);
        }
        let wanted =
            if namespace == Some(Namespace::Type) { "a type or module" } else { "a value" };
        let error = error(format!("expected {wanted}, found {} `{name}`", def.kind(db).noun()));
        return match def.kind(db) {
            DefKind::Struct if !has_visible_fields(db, def, walk.scope) => {
                error.with_help(format!("its functions are called as `{name}::function(…)`"))
            }
            DefKind::Struct | DefKind::Variant => {
                error.with_help(format!("write `{name} {{ … }}`"))
            }
            _ => error,
        };
    }
    if let Some(error) = outer_name(db, name, site).filter(|_| segment == 0) {
        return error;
    }
    let error = error(match segment {
        0 => format!("cannot find `{name}` in this scope"),
        _ => format!("cannot find `{name}` in `{}`", segments[..segment].join("::")),
    });
    let is_lone_value = segments.len() == 1 && namespace == Some(Namespace::Value);
    if let Some(error) = is_lone_value.then(|| same_name(db, name, &error)).flatten() {
        return error;
    }
    let variable = is_lone_value.then(|| near_variable(db, name, site.def)).flatten();
    let wanted = Namespace::BOTH.into_iter().filter(|&it| namespace.is_none_or(|only| only == it));
    let importable =
        wanted.flat_map(|it| nameable(db, walk.scope.module(db), it).get(name)).flatten();
    let paths: Vec<String> = importable.take(3).map(|(_, path)| format!("`use {path};`")).collect();
    match variable.as_ref().or(suggestion) {
        _ if segment == 0 && !is_import && !paths.is_empty() => {
            error.with_help(format!("import it: {}", paths.join(" or ")))
        }
        Some(near) => error.with_help(format!("did you mean `{near}`?")),
        None if !paths.is_empty() => {
            error.with_help(format!("did you mean {}?", paths.join(" or ")))
        }
        None if segment == 0 && is_import => {
            error.with_help("another crate needs an entry under `[dependencies]` in `teras.toml`")
        }
        None => error,
    }
}

fn has_visible_fields(db: &dyn Db, def: DefId, scope: DefId) -> bool {
    match declaration(db, def).map(|item| &item.detail) {
        Some(Detail::Fields { visibilities, .. }) => {
            visibilities.iter().all(|it| it.reaches(db, scope))
        }
        _ => true,
    }
}

fn is_tuple_struct(db: &dyn Db, def: DefId) -> bool {
    let detail = declaration(db, def).map(|item| &item.detail);
    matches!(detail, Some(Detail::Fields { style: FieldStyle::Tuple, .. }))
}

/// A shortest path that a `use` in `scope` can name the item by.
pub fn import_path(db: &dyn Db, def: DefId, scope: DefId) -> Option<String> {
    let named = |namespace| nameable(db, scope.module(db), namespace).get(def.name(db));
    let mut candidates = Namespace::BOTH.into_iter().filter_map(named).flatten();
    candidates.find(|(candidate, _)| *candidate == def).map(|(_, path)| path.clone())
}

/// All that a module could import, by name: the program's own items first, and short paths first.
#[salsa::tracked]
fn nameable(
    db: &dyn Db,
    from: DefId,
    namespace: Namespace,
) -> FxHashMap<Name, Vec<(DefId, String)>> {
    let mut found: FxHashMap<Name, Vec<(DefId, String)>> = FxHashMap::default();
    let mut seen = FxHashSet::from_iter([prelude(db)]);
    let own = from.krate(db);
    let named = direct_dependencies(db, own)
        .iter()
        .filter_map(|it| Some((it.name.as_str(), it.krate.clone().ok()?)));
    let roots: Vec<(&str, Crate)> =
        [("crate", own)].into_iter().chain(named).chain([("std", db.library())]).collect();
    for (root_name, krate) in roots {
        let mut waiting = VecDeque::from([(krate.root_module(db), root_name.to_owned())]);
        while let Some((module, prefix)) = waiting.pop_front() {
            let usable = |namespace| {
                listing(db, module, namespace).iter().filter(|(_, def, visibility)| {
                    visibility.reaches(db, from) && def.krate(db) == krate
                })
            };
            for (name, def, _) in usable(namespace) {
                let paths = found.entry(name.clone()).or_default();
                if paths.iter().all(|(other, _)| other != def) {
                    paths.push((*def, format!("{prefix}::{name}")));
                }
            }
            for (name, def, _) in usable(Namespace::Type) {
                if matches!(def.kind(db), DefKind::Module | DefKind::Enum) && seen.insert(*def) {
                    waiting.push_back((*def, format!("{prefix}::{name}")));
                }
            }
        }
    }
    found
}
