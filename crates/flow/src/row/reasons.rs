//! Which call brings each effect of a row.

use teras_hir::{Db, DefId, LangItem, Related, Site};
use teras_ty::Ty;

use super::{Entry, EntryKind, Reader, of_call, of_function, show, shown};
use crate::effects::{self, Action, Fact, Fence, Instance, Runs};
use crate::explain;
use crate::hover::Reason;

/// For each effect of a function's body, the calls that lead to it.
pub fn explain_row(db: &dyn Db, function: DefId) -> Vec<Reason> {
    if function.is_in_library(db) {
        return Vec::new();
    }
    reasons(db, &of_function(db, function), true)
}

/// The same for the call at `site`, from inside its callee.
pub fn explain_call_row(db: &dyn Db, site: Site) -> Vec<Reason> {
    reasons(db, &of_call(db, site).unwrap_or_default(), false)
}

/// The row that the `handle` or `handler` at `site` takes, and where its body performs that.
pub fn describe_handler(db: &dyn Db, site: Site) -> Option<(String, Vec<Reason>)> {
    let def = site.def;
    let (fence, body) = effects::all_actions(db, def).find_map(|(at, action)| {
        let Action::Runs(Runs::Call(callee, args)) = action else { return None };
        let types: Vec<Ty> = args.iter().filter_map(|arg| arg.as_type()).collect();
        match (callee.as_lang_item(db).filter(|_| at == site)?, &types[..]) {
            (LangItem::Handle, &[_, body, arms]) => {
                Some((Fence::of_arms(db, def, arms), Some(body)))
            }
            (LangItem::HandleWith, &[_, _, body]) => {
                Some((Fence::of_value(db, def, body), Some(body)))
            }
            (LangItem::NewHandler, &[_, _, arms]) => Some((Fence::of_arms(db, def, arms), None)),
            _ => None,
        }
    })?;
    let mut reader = Reader::of_function(db, def);
    for &effect in fence.effects() {
        if let teras_ty::Effect::Declared(effect, args) = effect {
            let under = body.map(|body| Instance::new(db, def, Runs::Callable(body)));
            reader.fact(Fact::Performs(effect, args), under);
        }
    }
    Some((show(db, &reader.entries), reasons(db, &reader.entries, false)))
}

fn reasons(db: &dyn Db, entries: &[Entry], names_call: bool) -> Vec<Reason> {
    let mut found: Vec<Reason> = Vec::new();
    for entry in shown(entries).filter(|entry| entry.kind != EntryKind::Supplied) {
        let label = entry.show(db).join(", ");
        if found.iter().any(|known| known.label == label) {
            continue;
        }
        let message = format!("this {}", explain::noise_verb(db, &entry.noise));
        let call = entry.site.filter(|_| names_call).map(|site| Related { site, message });
        let steps: Vec<_> =
            call.into_iter().chain(explain::noise_steps(db, None, &entry.noise)).collect();
        found.extend((!steps.is_empty()).then_some(Reason { label, steps }));
    }
    found
}
