//! Pointers whose rows are lost where a value becomes a `dyn` or an `impl Trait`.

use teras_hir::{Code, Db, DefId, Diagnostic};
use teras_ty::{Fold, Row, Ty, TyKind, decl};

use super::rows::{explained, refusal_as_dynamic};
use crate::analysis::Analysis;
use crate::build::LiftKind;
use crate::effects::{self, Action, Instance, Runs, Walk};
use crate::explain;
use crate::label::Atom;

pub fn check(db: &dyn Db, def: DefId, solved: &Analysis, found: &mut Vec<Diagnostic>) {
    for (site, action) in effects::all_actions(db, def) {
        let Action::Hides(hidden, shown) = action else { continue };
        if matches!(hidden.kind(), TyKind::Dyn(_)) || !effects::holds_rows(db, hidden) {
            continue;
        }
        let lifts = solved.constraints.lifts.iter();
        let conversions = lifts.filter(|it| it.site == site && it.kind == LiftKind::Conversion);
        let mut atoms = solved.solution.join(conversions.map(|lift| lift.level));
        if matches!(shown.kind(), TyKind::Opaque(..)) && !effects::uses_effects(db, def.krate(db)) {
            // The parameter stands for no operation, and calls of the value count as `dyn` ones.
            atoms.retain(|atom| !matches!(atom, Atom::RowParam(_)));
        }
        let refusal = assumed_rows(db, def, hidden, shown)
            .into_iter()
            .find_map(|row| atoms.iter().find_map(|atom| refusal_as_dynamic(db, def, row, *atom)));
        let Some((effect, noise)) = refusal else { continue };
        let message = format!(
            "this holds a function that {effect}, which `{}` would hide",
            shown.display(db)
        );
        let help = match shown.kind() {
            TyKind::Dyn(_) => "write the effect in a row on the trait's method",
            _ => "return the type itself, or a closure that calls the function",
        };
        let error = Diagnostic::error(Code::UndeclaredEffect, site, message).with_help(help);
        found.push(explained(
            db,
            error,
            format!("this {}", explain::noise_verb(db, &noise)),
            &noise,
        ));
    }
}

/// What users of `shown` assume of each method that may call a pointer. `None` is any `dyn` call's row.
fn assumed_rows(db: &dyn Db, def: DefId, hidden: Ty, shown: Ty) -> Vec<Option<Row>> {
    let calls_pointer = |instance: &Instance| match instance.runs {
        Runs::Callable(_) => true,
        Runs::Call(method, _) => method.parent(db).is_some_and(|it| effects::is_fn_trait(db, it)),
        Runs::Body(body, _) => effects::has_row_parameter(db, body),
        _ => false,
    };
    let assumed = |runs: Runs| {
        let Runs::Call(method, args) = runs else { return None };
        let row = match shown.kind() {
            // The type of a `dyn` closure has a row, which is checked like a pointer's.
            TyKind::Dyn(_) if effects::is_fn_trait(db, method.parent(db)?) => return None,
            TyKind::Dyn(_) => decl::fn_sig(db, method).row.map(|row| row.substitute(&args)),
            _ => None,
        };
        let walk = Walk::generic(db, Instance::new(db, def, runs), None, |_| true);
        walk.instances.iter().any(calls_pointer).then_some(row)
    };
    effects::hidden_code(db, hidden, shown).into_iter().filter_map(assumed).collect()
}
