//! Whether code stays within the rows that are written for it.

use rustc_hash::FxHashSet;
use teras_hir::{Code, Db, DefId, DefKind, Diagnostic, LangItem, Node, Site};
use teras_ty::subtype::sanitizers;
use teras_ty::{Arg, Args, Effect, Fold, MarkerEffect, Ty, TyKind, decl};

use crate::analysis::Analysis;
use crate::build::implemented_item;
use crate::effects::{self, Action, Instance, Runs};
use crate::explain::{self, Noise};
use crate::graph::Excess;
use crate::label::{Atom, Label, Order, atoms_of};
use crate::row::{self, DYNAMIC_EFFECTS, Entry, EntryKind, Reader};

/// A written row. `Atom::Dynamic` in it stands for what any `dyn` value may do.
struct Allowed<'a> {
    db: &'a dyn Db,
    atoms: Label,
    order: &'a Order,
    /// Whether it is a named function's own, whose callers see what it is supplied with.
    is_functions_own: bool,
}

impl Allowed<'_> {
    fn effects(&self) -> impl Iterator<Item = Effect> {
        self.atoms.iter().flat_map(|atom| match atom {
            Atom::Effect(effect) => vec![*effect],
            Atom::Dynamic => DYNAMIC_EFFECTS.to_vec(),
            _ => Vec::new(),
        })
    }

    fn allows_effect(&self, effect: Effect) -> bool {
        if let Effect::Marker(marker, _) = effect
            && marker.may_be_dynamic()
            && DYNAMIC_EFFECTS.into_iter().all(|each| self.allows_effect(each))
        {
            return true;
        }
        self.effects().any(|allowed| match (effect, allowed) {
            (Effect::Sanitize(Some(run)), Effect::Sanitize(Some(_))) => self.allows_sanitizer(run),
            _ if effects::is_channel_effect(effect) && effects::is_channel_effect(allowed) => true,
            _ if super::capability_rows::covers(self.db, allowed, effect) => true,
            (Effect::Declared(effect, args), Effect::Declared(other, most)) => {
                effect == other && (most.is_empty() || args == teras_ty::effects::plain_args(most))
            }
            (Effect::Marker(marker, args), Effect::Marker(other, most)) => {
                marker == other && self.allows_arguments(args, most)
            }
            (Effect::Declassify(_), Effect::Declassify(None))
            | (Effect::Sanitize(_), Effect::Sanitize(None)) => true,
            (Effect::Declassify(Some((from, to))), Effect::Declassify(Some((most, least)))) => {
                self.order.is_below(from, most) && self.order.is_below(least, to)
            }
            _ => effect == allowed.erase(),
        })
    }

    /// A composite stands for its parts, both where it runs and in a row.
    fn allows_sanitizer(&self, sanitizer: Ty) -> bool {
        let named = self.effects().flat_map(|allowed| match allowed {
            Effect::Sanitize(Some(named)) => sanitizers::leaves(self.db, named.erase()),
            _ => Vec::new(),
        });
        let named: Vec<Ty> = named.collect();
        sanitizers::leaves(self.db, sanitizer).iter().all(|part| named.contains(part))
    }

    fn allows_arguments(&self, args: Args, most: Args) -> bool {
        let fits = |(arg, most): (&Arg, &Arg)| match (*arg, *most) {
            (Arg::Level(level), Arg::Level(most)) => self.order.is_below(level, most),
            (Arg::Taint(sources), Arg::Taint(most)) => sources.iter().all(|it| most.contains(it)),
            (Arg::Type(ty), Arg::Type(most)) => ty.erase() == most.erase(),
            _ => false,
        };
        most.is_empty() || args.len() == most.len() && args.iter().zip(most.iter()).all(fits)
    }

    fn allows(&self, entry: &Entry) -> bool {
        let is_dynamic = || DYNAMIC_EFFECTS.into_iter().all(|effect| self.allows_effect(effect));
        match &entry.kind {
            EntryKind::Effect(effect) => self.allows_effect(*effect),
            EntryKind::Write(ty, dimension, label) => self.effects().any(|allowed| match allowed {
                Effect::Write(None) => true,
                Effect::Write(Some(written)) if Some(written.erase()) == *ty => {
                    let covers =
                        |a: &Label, b: &Label| b.iter().all(|atom| self.order.covers(a, *atom));
                    let tops = effects::labels_of_tops(written, *dimension);
                    tops.iter().any(|(top, _)| covers(top, label) && covers(label, top))
                }
                _ => false,
            }),
            EntryKind::Stores => self.allows_effect(Effect::Write(None)),
            EntryKind::Param(param) => self.atoms.contains(&Atom::RowParam(*param)),
            EntryKind::Dynamic => is_dynamic(),
            EntryKind::Sink => self.is_functions_own || self.allows_effect(Effect::Io),
            EntryKind::Supplied => self.is_functions_own || is_dynamic(),
        }
    }

    fn refusal(&self, db: &dyn Db, entries: &[Entry]) -> Option<(String, Noise)> {
        let is_access = |entry: &Entry| matches!(entry.kind, EntryKind::Effect(Effect::Marker(marker, _)) if marker.is_access());
        let names_access = entries.iter().any(|entry| is_access(entry) && self.allows(entry));
        let names_write = self.effects().any(|effect| matches!(effect, Effect::Write(_)));
        let is_covered = |entry: &Entry| match entry.kind {
            EntryKind::Write(..) | EntryKind::Stores if names_access => true,
            _ => is_access(entry) && names_write || self.allows(entry),
        };
        let entry = entries.iter().find(|entry| !is_covered(entry))?;
        let effect = match entry.kind {
            EntryKind::Dynamic | EntryKind::Supplied => {
                "may have the effects `IO, Write, Sanitize`".to_string()
            }
            _ => format!("has the effect `{}`", entry.show(db).join(", ")),
        };
        Some((effect, entry.noise))
    }
}

/// Whether a function with the effects `row` may have `effect`.
pub fn allows(db: &dyn Db, row: &[Effect], effect: Effect) -> bool {
    let (atoms, order) = (row.iter().copied().map(Atom::Effect).collect(), &Order::default());
    row.contains(&effect)
        || match effect {
            Effect::Write(_) => row.contains(&Effect::Write(None)),
            _ => Allowed { db, atoms, order, is_functions_own: true }.allows_effect(effect),
        }
}

/// The first effect of the code that a `dyn` value with this row, or without one, may not have.
pub(super) fn refusal_as_dynamic(
    db: &dyn Db,
    def: DefId,
    row: Option<teras_ty::Row>,
    atom: Atom,
) -> Option<(String, Noise)> {
    let order = &Order::of(db, def);
    let atoms = order.widened(row.map_or(Label::from_slice(&[Atom::Dynamic]), atoms_of));
    Allowed { db, atoms, order, is_functions_own: false }.refusal(db, &row::of_atom(db, def, atom))
}

fn is_sanitizers_method(db: &dyn Db, def: DefId) -> bool {
    decl::generic_parent(db, def).and_then(|it| it.as_lang_item(db)) == Some(LangItem::Sanitizer)
}

pub fn check(db: &dyn Db, def: DefId, found: &mut Vec<Diagnostic>) {
    check_objects(db, def, found);
    // The library's rows are trusted where `unsafe` code has the effect.
    if def.kind(db) != DefKind::Function || def.is_in_library(db) {
        return;
    }
    let own = decl::fn_sig(db, def).row.map(|row| (def, row));
    let promised = implemented_item(db, def)
        .and_then(|(item, args)| Some((item, decl::fn_sig(db, item).row?.substitute(&args))));
    if own.is_none() && promised.is_none() {
        return;
    }
    let order = Order::of(db, def);
    let mut reader = Reader::of_function(db, def);
    let mut effects_seen = FxHashSet::default();
    let mut reported = FxHashSet::default();
    let task = effects::task_of_function(db, def);
    let waiting = task.map(|_| Atom::Effect(Effect::Marker(MarkerEffect::Async, Args::empty())));
    for (site, action) in effects::actions_with_cleanups(db, def, task) {
        let entries = reader.read(site, action);
        for (owner, row) in own.into_iter().chain(promised) {
            // A sanitizer may be built on others.
            let others =
                is_sanitizers_method(db, owner).then_some(Atom::Effect(Effect::Sanitize(None)));
            let atoms =
                order.widened(atoms_of(row).into_iter().chain(waiting).chain(others).collect());
            let allowed = Allowed { db, atoms, order: &order, is_functions_own: true };
            let Some((effect, noise)) = allowed.refusal(db, &entries).filter(|(effect, _)| {
                // A guard's destructor repeats the effect of the call that made it.
                let is_repeat = !effects_seen.insert(effect.clone())
                    && matches!(action, Action::Runs(Runs::Drop(_)));
                !is_repeat && reported.insert(site)
            }) else {
                continue;
            };
            let name = teras_ty::display::item_name(db, owner);
            let message = format!("this {effect}, which the row of `{name}` does not allow");
            let mut error = Diagnostic::error(Code::UndeclaredEffect, site, message);
            if !owner.is_in_library(db) {
                error = error.with_related(
                    Site { def: owner, node: Node::Row },
                    format!("the row of `{name}` is `{}`", row.display(db)),
                );
                error.help = Some(
                    "add the effect to the row, or remove the row to have it inferred".to_string(),
                );
            }
            found.push(explained(
                db,
                error,
                format!("but this {}", explain::noise_verb(db, &noise)),
                &noise,
            ));
        }
    }
}

pub(super) fn explained(
    db: &dyn Db,
    mut error: Diagnostic,
    at_use: String,
    noise: &Noise,
) -> Diagnostic {
    let mut inside = explain::noise_steps(db, None, noise);
    // The user sees no closure in a `handle`, so the error stands at the code inside it.
    while explain::desugaring(db, error.site) == Some(teras_hir::store::Desugaring::Handle)
        && inside.first().is_some_and(|step| step.site.def == error.site.def)
    {
        error.site = inside.remove(0).site;
    }
    let site = error.site;
    if inside.is_empty() {
        return error.with_label(at_use);
    }
    let mut error = error.with_related(site, at_use);
    error.related.extend(inside);
    error
}

/// Callers of a `dyn` method know only its row or, without one, that it does not declassify.
fn check_objects(db: &dyn Db, def: DefId, found: &mut Vec<Diagnostic>) {
    for (site, action) in effects::all_actions(db, def) {
        let Action::Hides(hidden, shown) = action else { continue };
        if matches!(hidden.kind(), TyKind::Dyn(_)) || !matches!(shown.kind(), TyKind::Dyn(_)) {
            continue;
        }
        let order = Order::of(db, def);
        let mut methods =
            effects::hidden_code(db, hidden, shown).into_iter().filter_map(|runs| match runs {
                Runs::Call(method, _)
                    if !method.parent(db).is_some_and(|owner| effects::is_fn_trait(db, owner)) =>
                {
                    Some((method, runs))
                }
                _ => None,
            });
        found.extend(methods.find_map(|(method, runs)| {
            let row = decl::fn_sig(db, method).row.map(|row| row.substitute(&runs.args()));
            let atoms = row.map_or(Label::from_slice(&[Atom::Dynamic]), atoms_of);
            let entries = row::of_atom(db, def, Atom::Runs(Instance::new(db, def, runs)));
            let (effect, noise) = Allowed { db, atoms, order: &order, is_functions_own: false }
                .refusal(db, &entries)?;
            let message = format!(
                "`{}` of this value {effect}, which a method of `{}` may not have",
                method.name(db),
                shown.display(db)
            );
            let error = Diagnostic::error(Code::UndeclaredEffect, site, message)
                .with_help("write the effect in a row on the trait's method");
            Some(explained(db, error, "it becomes a `dyn` value here".to_string(), &noise))
        }));
    }
}

/// Functions that become pointers or `dyn` closures, or that meet a bound with a row.
pub fn check_pointers(db: &dyn Db, def: DefId, solved: &Analysis, found: &mut Vec<Diagnostic>) {
    let Analysis { constraints, solution, order } = solved;
    let mut reported = FxHashSet::default();
    for check in &constraints.graph.checks {
        let Some(Excess::Error(place)) = constraints.graph.node(check.to).excess.as_deref() else {
            continue;
        };
        let allowed = Allowed {
            db,
            atoms: order.widened(solution.label(check.to)),
            order,
            is_functions_own: false,
        };
        for atom in solution.uncovered(check, order) {
            let Some((effect, noise)) = allowed.refusal(db, &row::of_atom(db, def, atom)) else {
                continue;
            };
            let why = constraints.graph.why(check.why);
            let site = why.value.unwrap_or(why.site);
            if reported.insert(site) {
                let target = explain::describe_place(db, *place);
                let message =
                    format!("this function {effect}, which the row of {target} does not allow");
                let error = Diagnostic::error(Code::UndeclaredEffect, site, message)
                    .with_related(
                        explain::declared_site(db, *place, None),
                        "the type that it must fit is written here",
                    )
                    .with_help(
                        "add the effect to that row; a `fn` pointer type without a row is pure",
                    );
                let at_use = format!("but this {}", explain::noise_verb(db, &noise));
                let mut error = explained(db, error, at_use, &noise);
                let path = solution.path(&constraints.graph, check.from, atom);
                let edges = path.into_iter().flat_map(|path| path.edges).chain([*check]);
                let edges: Vec<_> = edges.collect();
                error.related.extend(explain::why_against_the_data(db, &constraints.graph, &edges));
                found.push(error);
            }
        }
    }
}
