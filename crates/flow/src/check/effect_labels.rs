//! Handlers that meet an operation whose effect differs from theirs only in labels.
//!
//! Generic code sees no labels, so there the effect's argument is always the plain type.

use teras_hir::{Code, Db, DefId, Diagnostic, LangItem, Site};
use teras_ty::{Args, Effect, Fold, Folder, Ty, TyKind};

use super::handlers::is_plain_library_call;
use crate::effects::{self, Action, Fact, Fence, Instance, Runs, Walk};
use crate::explain::{self, Noise};

#[derive(Clone, Debug, PartialEq, Eq)]
struct Mismatch {
    /// The `handle`, or the call of the generic code that has it.
    site: Site,
    /// The other items on the way to the `handle`.
    through: Vec<DefId>,
    effect: DefId,
    handled: Args,
    performed: Args,
    body: Instance,
    /// Whether one side names its argument by a type parameter.
    is_generic: bool,
}

/// Runs after the item's other checks, as it replaces their errors about the same operations.
pub fn check(db: &dyn Db, def: DefId, found: &mut Vec<Diagnostic>) {
    if def.is_in_library(db) || def.is_derived(db) || !effects::uses_effects(db, def.krate(db)) {
        return;
    }
    let all = mismatches(db, def);
    if all.is_empty() {
        return;
    }
    let is_unmatched = |fact: &Fact| all.iter().any(|it| it.fact() == *fact);
    let performing = effects::all_actions(db, def)
        .filter(|it| effects::facts_of_action(db, def, it.1).iter().any(is_unmatched));
    let sites: Vec<Site> = performing.map(|it| it.0).collect();
    found.retain(|error| {
        let mut named = error.related.iter().map(|it| it.site).chain([error.site]);
        let codes =
            [Code::LabelLeak, Code::Unsanitized, Code::UndeclaredEffect, Code::UnhandledEffect];
        !(codes.contains(&error.code) && named.any(|site| sites.contains(&site)))
    });
    let is_callees = |mismatch: &&Mismatch| {
        let mut inner = mismatch.through.iter().flat_map(|&callee| mismatches(db, callee));
        inner.any(|it| it.effect == mismatch.effect && !it.through.contains(&def))
    };
    found.extend(all.iter().filter(|it| !is_callees(it)).map(|it| it.report(db)));
}

#[salsa::tracked(returns(deref))]
fn mismatches(db: &dyn Db, def: DefId) -> Vec<Mismatch> {
    let mut found: Vec<Mismatch> = Vec::new();
    for (site, action) in effects::all_actions(db, def) {
        if let Action::Runs(runs) = action
            && found.iter().all(|it| it.site != site)
        {
            found.extend(at_handle(db, site, runs).or_else(|| under_call(db, site, runs)));
        }
    }
    found
}

fn at_handle(db: &dyn Db, site: Site, runs: Runs) -> Option<Mismatch> {
    let Runs::Call(callee, args) = runs else { return None };
    let types: Vec<Ty> = args.iter().filter_map(|arg| arg.as_type()).collect();
    let (fence, body) = match (callee.as_lang_item(db)?, &types[..]) {
        (LangItem::Handle, &[_, body, arms]) => (Fence::of_arms(db, site.def, arms), body),
        (LangItem::HandleWith, &[_, _, body]) => (Fence::of_value(db, site.def, body), body),
        _ => return None,
    };
    let body = Instance::new(db, site.def, Runs::Callable(body));
    behind(db, site, Instance { fence, ..body }, body)
}

fn under_call(db: &dyn Db, site: Site, runs: Runs) -> Option<Mismatch> {
    if runs.args().iter().all(|arg| arg.as_type().is_none()) || is_plain_library_call(db, runs) {
        return None;
    }
    let root = Instance::new(db, site.def, runs);
    let walk = Walk::generic(db, root, Some(site.def), |_| true);
    walk.instances.iter().enumerate().find_map(|(index, &fenced)| {
        let mismatch = behind(db, site, fenced, root)?;
        let callers = walk.calls_to(index).into_iter().filter_map(|call| Some(call.0?.def));
        let through = callers.filter(|it| *it != site.def && !it.is_in_library(db)).collect();
        Some(Mismatch { through, ..mismatch })
    })
}

/// The first operation that meets the instance's fence with other labels. `whole` runs both sides.
fn behind(db: &dyn Db, site: Site, fenced: Instance, whole: Instance) -> Option<Mismatch> {
    let taken = Some(fenced.fence.effects()).filter(|it| !it.is_empty())?;
    let body = Instance { fence: Fence::None, ..fenced };
    effects::summary(db, body).iter().find_map(|&fact| {
        let Fact::Performs(effect, performed) = fact else { return None };
        let own = Effect::Declared(effect, performed);
        let alike = taken.iter().find(|it| it.erase() == own.erase() && !taken.contains(&own))?;
        let Effect::Declared(_, handled) = *alike else { return None };
        let is_generic = effects::summary(db, whole).iter().any(|fact| {
            matches!(*fact, Fact::Carries(carried, _)
                if handled.erase().any_type(&mut |part| part == carried))
        });
        Some(Mismatch { site, through: Vec::new(), effect, handled, performed, body, is_generic })
    })
}

fn without_taints(args: Args) -> Args {
    struct Untainted;
    impl Folder for Untainted {
        fn ty(&mut self, ty: Ty) -> Ty {
            match ty.kind() {
                TyKind::Tainted(inner, _) => self.ty(inner),
                _ => ty.fold_parts(self),
            }
        }
    }
    args.fold(&mut Untainted)
}

impl Mismatch {
    fn fact(&self) -> Fact {
        Fact::Performs(self.effect, self.performed)
    }

    fn report(&self, db: &dyn Db) -> Diagnostic {
        let [handled, performed] =
            [self.handled, self.performed].map(|it| Effect::Declared(self.effect, it).display(db));
        let (code, labels) = match without_taints(self.handled) == without_taints(self.performed) {
            true => (Code::Unsanitized, "taints"),
            false => (Code::LabelLeak, "labels"),
        };
        let (message, step) = match self.through.last() {
            Some(owner) => {
                let owner = teras_ty::display::item_name(db, *owner);
                (
                    format!(
                        "`{owner}` handles `{handled}` here, but it runs code that performs `{performed}`"
                    ),
                    format!("in this call the arms of `{owner}` take `{handled}`"),
                )
            }
            None => (
                format!("this handles `{handled}`, but its body performs `{performed}`"),
                format!("the arms take `{handled}`"),
            ),
        };
        let help = match self.is_generic {
            true => format!(
                "a type parameter cannot bring {labels} to an effect; declare them on the field of a struct, and make that the effect's argument"
            ),
            false => {
                format!("an effect's {labels} are invariant; write the same ones on both sides")
            }
        };
        let mut error = Diagnostic::error(code, self.site, message)
            .with_help(help)
            .with_related(self.site, step);
        let noise = Noise { fact: self.fact(), under: Some(self.body), settled: None };
        error.related.extend(explain::noise_steps(db, None, &noise));
        error
    }
}
