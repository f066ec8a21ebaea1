//! Follows a call into its callee, down to the statement that has an effect.

use teras_hir::{Db, DefId, Related, Site};
use teras_ty::{TyKind, display};

use super::names::{callee_name, desugaring};
use crate::effects::{Fact, Instance, Runs, Walk};

/// Something that code does, and the code under which to look for it.
#[derive(Clone, Copy, Debug)]
pub struct Noise {
    pub fact: Fact,
    pub under: Option<Instance>,
    /// For a write, the instance in which the cell's label is known, and where.
    pub settled: Option<(Instance, Option<Site>)>,
}

/// What the code does, to follow its name: "does I/O".
pub fn noise_verb(db: &dyn Db, noise: &Noise) -> String {
    let writer = noise.settled.and_then(|(by, _)| by.frame()).map(|(def, ..)| def);
    let library_module = writer.filter(|def| def.is_in_library(db)).map(|def| def.module(db));
    match noise.fact {
        Fact::Io => "does I/O".to_string(),
        Fact::MayStore => "may write shared state".to_string(),
        Fact::Blocking => "may block".to_string(),
        Fact::Performs(effect, args) => {
            format!("performs `{}`", teras_ty::Effect::Declared(effect, args).display(db))
        }
        Fact::Resumes => "lets the handled body go on".to_string(),
        Fact::Marker(marker, _) => marker.verb().to_string(),
        Fact::Sink(def)
            if noise.under.and_then(Instance::frame).is_some_and(|frame| frame.0 == def) =>
        {
            "is a public sink".to_string()
        }
        Fact::Sink(def) => format!("calls the public sink `{}`", def.name(db)),
        Fact::Write(written)
            if crate::effects::is_traffic(db, written) && noise.settled.is_some() =>
        {
            "uses a channel of a lower level".to_string()
        }
        Fact::Write(written) if crate::effects::is_traffic(db, written) => {
            "uses a channel".to_string()
        }
        Fact::Write(_) if let Some(module) = library_module => match module.name(db).as_str() {
            "atomic" => "changes an atomic",
            "mpsc" => "changes the state of a channel",
            "waiting" => "wakes other threads",
            _ => "changes a reference count",
        }
        .to_string(),
        Fact::Write(Some(ty)) => format!("writes shared state of type `{}`", ty.display(db)),
        Fact::Write(None) => "may write any shared state".to_string(),
        Fact::Sanitize(_) => "runs a sanitizer".to_string(),
        Fact::Declassify(..) | Fact::Releases(..) => "declassifies".to_string(),
        Fact::Dynamic => "calls through `dyn`, which may do anything".to_string(),
        Fact::DropsDyn(ty) if crate::effects::is_resource_object(db, ty) => {
            "may run the destructor of any resource".to_string()
        }
        Fact::DropsDyn(ty) => {
            format!("drops a `{}`, whose destructor may do anything", ty.display(db))
        }
        Fact::Unbounded(_) => {
            "calls through a bound without a row, which may do anything".to_string()
        }
        Fact::MayMutate => {
            "may write through a mutable reference that its types do not show".to_string()
        }
        Fact::RowParam(param) => {
            format!("has the effects `{}`, which may be anything", param.name.as_str())
        }
        Fact::TooLarge => "leads to more instances than can be checked".to_string(),
        Fact::ReachesAnything
        | Fact::Static(_)
        | Fact::Inspects(_)
        | Fact::Exposes(_)
        | Fact::Carries(..)
        | Fact::Deferred(_)
        | Fact::RunsClosure(_) => "has an effect".to_string(),
    }
}

/// The steps, inside the user's callees, from a call in `home` to the statement that is noisy.
pub fn noise_steps(db: &dyn Db, home: Option<DefId>, noise: &Noise) -> Vec<Related> {
    let Some(root) = noise.under else { return Vec::new() };
    let walk = Walk::new(db, root, home, |instance| !instance.stops(noise.fact));
    let found = match noise.settled {
        Some((by, site)) => {
            walk.instances.iter().position(|each| *each == by).map(|index| (index, site))
        }
        None => walk
            .facts()
            .find(|(_, _, fact)| *fact == noise.fact)
            .map(|(index, site, _)| (index, site)),
    };
    let Some((index, last_site)) = found else { return Vec::new() };
    let is_users = |site: &Site| !site.def.is_in_library(db);
    let calls = walk.calls_to(index).into_iter();
    let mut stops: Vec<_> =
        calls.filter_map(|(site, callee)| Some((site.filter(is_users)?, Some(callee)))).collect();
    stops.extend(last_site.filter(is_users).map(|site| (site, None)));
    let declared = walk.instances[index].frame().map(|frame| frame.0);
    let declared = declared.filter(|def| last_site.is_none() && !def.is_in_library(db));

    let verb = noise_verb(db, &Noise { under: None, ..*noise });
    let count = stops.len();
    let mut steps: Vec<Related> = (stops.into_iter().enumerate())
        .map(|(position, (site, callee))| {
            let action = match callee.map(|callee| callee.runs) {
                _ if position + 1 == count && declared.is_none() => {
                    last_action(db, site, noise.fact, &verb)
                }
                _ if desugaring(db, site) == Some(teras_hir::store::Desugaring::Handle) => {
                    "has a handler for other effects".to_string()
                }
                Some(Runs::Drop(ty)) => format!("drops a `{}`", ty.display(db)),
                Some(Runs::Body(def, _) | Runs::Call(def, _)) => {
                    format!("calls {}", callee_name(db, Some(def), site))
                }
                _ => format!("calls {}", callee_name(db, None, site)),
            };
            Related { site, message: format!("{} {action} here", subject(db, site.def)) }
        })
        .collect();
    steps.extend(declared.map(|def| declaration_step(db, def, noise.fact)));
    steps
}

fn last_action(db: &dyn Db, site: Site, fact: Fact, verb: &str) -> String {
    use teras_hir::store::Desugaring::Macro;
    match (fact, desugaring(db, site)) {
        (Fact::Io, Some(Macro("print" | "println" | "eprint" | "eprintln" | "dbg"))) => {
            "prints".to_string()
        }
        _ => verb.split(", w").next().unwrap_or(verb).to_string(),
    }
}

fn subject(db: &dyn Db, def: DefId) -> String {
    let implemented = def.parent(db).and_then(|parent| {
        (parent.kind(db) == teras_hir::DefKind::Impl)
            .then(|| teras_ty::decl::impl_trait_ref(db, parent))?
    });
    match implemented.map(|header| (header.def.as_lang_item(db), header.self_ty().kind())) {
        Some((Some(teras_hir::LangItem::Drop), TyKind::Adt(adt, _))) => {
            format!("the destructor of `{}`", adt.name(db))
        }
        _ => format!("`{}`", display::item_name(db, def)),
    }
}

fn declaration_step(db: &dyn Db, def: DefId, fact: Fact) -> Related {
    let name = display::item_name(db, def);
    let has_row = teras_ty::decl::fn_sig(db, def).row.is_some();
    match fact {
        Fact::Sink(_) => Related {
            site: Site::name(def),
            message: format!(
                "`{name}` is a public sink: it has a parameter written `Labeled<_, Public>`"
            ),
        },
        _ if has_row => Related {
            site: Site { def, node: teras_hir::Node::Row },
            message: format!("the row of `{name}` allows this"),
        },
        _ => Related { site: Site::name(def), message: format!("`{name}` is foreign code") },
    }
}
