//! Gathers the errors that are found before types are checked.

use rustc_hash::FxHashMap;
use teras_syntax::{ErrorKind, TextRange};

use crate::diagnostic::{Code, Diagnostic, Site};
use crate::ids::{Crate, Db, DefId, DefKind, File};
use crate::items::files::module_file;
use crate::items::scan::{ImportPlace, parse, scan};
use crate::items::{
    Detail, Import, ImportKind, Item, MAX_FILE_MODULES, contents, declaring_unit, file_modules,
    unit_of, units_in_file,
};
use crate::locate::modules_in;
use crate::manifest::direct_dependencies;
use crate::resolve::def_map::{ImportId, Origin, Problem, def_map};
use crate::resolve::describe_failure;
use crate::resolve::unused::unused_imports;
use crate::resolve::walk::{Failure, Walk};

/// Errors of syntax, modules, imports and lowering, for all items of the crate in one file.
pub fn file_diagnostics(db: &dyn Db, krate: Crate, file: File) -> Vec<Diagnostic> {
    let mut diagnostics = Vec::new();
    if file == krate.root(db) {
        let site = Site::text(krate.root_module(db), TextRange::default());
        let faults = direct_dependencies(db, krate).iter().filter_map(|it| it.krate.as_ref().err());
        diagnostics.extend(faults.map(|why| Diagnostic::error(Code::UnresolvedName, site, why)));
        if file_modules(db, krate).len() == MAX_FILE_MODULES {
            let message =
                format!("a crate must have fewer than {MAX_FILE_MODULES} modules in files");
            diagnostics.push(Diagnostic::error(Code::LimitExceeded, site, message));
        }
    }
    for (position, module) in modules_in(db, krate, file).enumerate() {
        if position == 0 {
            diagnostics.extend(syntax_errors(db, module, file));
            diagnostics.extend(crate::permissions::misplaced_denials(db, module, file));
        }
        for scan in units_in_file(db, module).map(|unit| scan(db, unit)) {
            diagnostics.extend(scan.diagnostics.iter().cloned());
            for item in scan.tree.items.iter().skip(1) {
                item_diagnostics(db, item, &mut diagnostics);
            }
        }
        let problems = def_map(db, krate).problems.iter();
        let own = problems.filter(|problem| unit_of_problem(db, problem) == Some(module));
        diagnostics.extend(own.filter_map(|problem| describe(db, problem)));
        let unused = unused_imports(db, krate).iter().filter(|id| unit_of(db, id.scope) == module);
        diagnostics.extend(unused.filter_map(|&id| unused_import(db, id)));
    }
    // Each name of `use missing::{a, b}` fails at the same place.
    let mut seen = rustc_hash::FxHashSet::default();
    diagnostics.retain(|it| seen.insert((it.site, it.message.clone())));
    diagnostics
}

fn syntax_errors(db: &dyn Db, module: DefId, file: File) -> impl Iterator<Item = Diagnostic> {
    let unreadable = file.text(db).as_ref().err().map(|why| {
        let message = format!("cannot read `{}`: {why}", file.path(db).display());
        Diagnostic::error(Code::Syntax, Site::text(module, TextRange::default()), message)
    });
    unreadable.into_iter().chain(parse(db, file).errors.iter().map(move |error| {
        let code = match error.kind {
            ErrorKind::Syntax => Code::Syntax,
            ErrorKind::LimitExceeded => Code::LimitExceeded,
        };
        Diagnostic::error(code, Site::text(module, error.range), &error.message)
    }))
}

fn item_diagnostics(db: &dyn Db, item: &Item, diagnostics: &mut Vec<Diagnostic>) {
    let def = item.def;
    if item.detail == Detail::FileModule {
        let why = module_file(db, def).as_ref().err();
        diagnostics
            .extend(why.map(|why| Diagnostic::error(Code::UnresolvedName, Site::name(def), why)));
    }
    // Whatever is wrong with a derived impl's text is wrong with its type too.
    if item.is_derived() {
        return;
    }
    diagnostics.extend(crate::signature(db, def).diagnostics.iter().cloned());
    diagnostics.extend(crate::permissions::item_diagnostics(db, def));
    diagnostics.extend(crate::body(db, def).into_iter().flat_map(|body| body.diagnostics.clone()));
    if matches!(def.kind(db), DefKind::Trait | DefKind::Impl | DefKind::Effect) {
        let mut seen = FxHashMap::default();
        for &child in
            def.children(db).iter().filter(|child| !matches!(child.name(db).as_str(), "" | "_"))
        {
            let key = (child.name(db), child.kind(db) == DefKind::TypeAlias);
            let first = *seen.entry(key).or_insert(child);
            if first != child && first.is_test_only(db) == child.is_test_only(db) {
                diagnostics.push(duplicate(child.name(db), Site::name(first), Site::name(child)));
            }
        }
    }
}

pub(crate) fn duplicate(name: &str, first: Site, second: Site) -> Diagnostic {
    Diagnostic::error(Code::DuplicateName, second, format!("`{name}` is defined twice"))
        .with_related(first, format!("the first `{name}` is here"))
        .with_help("rename or remove one of them")
}

fn unit_of_problem(db: &dyn Db, problem: &Problem) -> Option<DefId> {
    match problem {
        Problem::Duplicate { second: Origin::Item(def), .. } => declaring_unit(db, *def),
        Problem::Duplicate { second: Origin::Import(import), .. }
        | Problem::Unresolved { import, .. }
        | Problem::NotAModule { import, .. }
        | Problem::PrivateReexport { import } => Some(unit_of(db, import.scope)),
    }
}

fn unused_import(db: &dyn Db, id: ImportId) -> Option<Diagnostic> {
    let (import, place) = import_source(db, id)?;
    let path = import.path.segments.join("::");
    let message = match import.kind {
        ImportKind::Glob => format!("nothing from `{path}::*` is used"),
        ImportKind::Single { .. } => format!("`{path}` is imported but never used"),
    };
    let warning =
        Diagnostic::warning(Code::UnusedImport, Site::text(id.scope, place.range), message);
    Some(warning.with_help("remove this import"))
}

fn import_source(db: &dyn Db, id: ImportId) -> Option<(&Import, &ImportPlace)> {
    let import = contents(db, id.scope)?.imports().get(id.index)?;
    Some((import, scan(db, unit_of(db, id.scope)).imports.get(&id)?))
}

fn describe(db: &dyn Db, problem: &Problem) -> Option<Diagnostic> {
    match *problem {
        Problem::Duplicate { ref name, first, second } => {
            let site = |origin| match origin {
                Origin::Item(def) => Some(Site::name(def)),
                Origin::Import(id) => Some(Site::text(id.scope, import_source(db, id)?.1.range)),
            };
            let mut sites = [site(first)?, site(second)?];
            sites.sort_by_key(|site| site.locate(db).range.start);
            Some(duplicate(name, sites[0], sites[1]))
        }
        Problem::Unresolved { import: id, failure } => {
            let (import, place) = import_source(db, id)?;
            let (Failure::NotFound { segment, .. }
            | Failure::Private { segment, .. }
            | Failure::Ambiguous { segment }) = failure;
            let site = Site::text(id.scope, *place.segments.get(segment)?);
            let walk = Walk { db, scope: id.scope, is_global: import.path.is_global };
            describe_failure(walk, &import.path.segments, failure, site)
        }
        Problem::NotAModule { import: id, segment, def } => {
            let (import, place) = import_source(db, id)?;
            let (name, noun) = (&import.path.segments[segment], def.kind(db).noun());
            let message = format!("nothing can be imported from {noun} `{name}`");
            let site = Site::text(id.scope, *place.segments.get(segment)?);
            let error = Diagnostic::error(Code::UnresolvedName, site, message);
            Some(error.with_help(format!(
                "import `{name}` itself, and write `{name}::…` where it is used"
            )))
        }
        Problem::PrivateReexport { import: id } => {
            let (import, place) = import_source(db, id)?;
            let name = import.path.segments.last()?;
            let message =
                format!("`{name}` is less visible than this `use`, so it cannot be passed on");
            let error =
                Diagnostic::error(Code::PrivateItem, Site::text(id.scope, place.range), message);
            Some(error.with_help(format!("declare `{name}` with the same `pub`")))
        }
    }
}
