//! What one instance does itself, and what it runs in turn.

mod handling;

use rustc_hash::FxHashSet;
use teras_hir::signature::SignatureKind;
use teras_hir::store::{ExprId, Mutability};
use teras_hir::{Db, DefId, DefKind, LangItem, Site, signature};
use teras_ty::{
    Arg, Args, ClosureId, Effect, Fold, Level, Predicate, Row, Ty, TyKind, decl, traits,
};

use super::abandoning::{held_at, may_perform_unseen};
use super::statements::{Action, actions, hidden_code, holds_rows, shared_parts};
use super::{Fact, Fence, Instance, Runs, is_fn_trait, sanitizer_of};
use crate::label::Atom;
use crate::usage;

/// Far above what programs that end have.
const LARGEST_TYPE: u32 = 4096;
const DEEPEST_TYPE: u32 = 96;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Event {
    Does(Fact),
    /// With whether what runs depends on the generic arguments of the code that runs it.
    Runs(Instance, bool),
    /// It makes a closure, a pointer or a `dyn` value of generic code, which may run later.
    Hides(Instance),
}

/// The events of an instance, each once, with the first place at which it happens.
pub(super) fn events(db: &dyn Db, instance: Instance) -> &[(Option<Site>, Event)] {
    events_of(db, instance.env, instance.runs, instance.only_sinks, instance.fence)
}

#[salsa::tracked(returns(deref))]
fn events_of(
    db: &dyn Db,
    env: DefId,
    runs: Runs,
    only_sinks: bool,
    fence: Fence,
) -> Vec<(Option<Site>, Event)> {
    let instance = Instance { env, runs, only_sinks, fence: Fence::None };
    if fence != Fence::None {
        return vec![(None, Event::Runs(instance, true))];
    }
    let mut list =
        Events { db, instance, site: None, seen: FxHashSet::default(), found: Vec::new() };
    let args = runs.args();
    if is_too_large(args) {
        list.does(Fact::TooLarge);
    } else if !args.has_error() {
        match runs {
            Runs::Call(..) | Runs::Callable(_) | Runs::Drop(_) | Runs::Clone(_)
                if list.reveal() => {}
            Runs::Call(method, args) => list.unknown_method(method, args),
            Runs::Body(def, args) => list.function(def, args),
            Runs::Closure(closure, args) => {
                list.body(closure.owner, Some(closure.expr), args, false)
            }
            // A pointer's row is supplied by the body that knows it.
            Runs::Callable(ty) => list.obtains(ty),
            Runs::Drop(ty) => list.destructor(ty),
            Runs::Clone(ty) => list.clone_of(ty),
            Runs::Perform(operation, args) => list.performs(operation, args),
        }
    }
    list.found
}

pub(super) fn is_too_large(args: Args) -> bool {
    let is_huge = |ty: Ty| ty.size() > LARGEST_TYPE || ty.depth() > DEEPEST_TYPE;
    args.iter().filter_map(|arg| arg.as_type()).any(is_huge)
}

struct Events<'db> {
    db: &'db dyn Db,
    instance: Instance,
    site: Option<Site>,
    seen: FxHashSet<Event>,
    found: Vec<(Option<Site>, Event)>,
}

impl Events<'_> {
    fn add(&mut self, event: Event) {
        if self.seen.insert(event) {
            self.found.push((self.site, event));
        }
    }

    fn does(&mut self, fact: Fact) {
        if !self.instance.only_sinks || matches!(fact, Fact::Sink(_)) {
            self.add(Event::Does(fact));
        }
    }

    fn runs(&mut self, runs: Runs, is_generic: bool, only_sinks: bool) {
        let only_sinks = only_sinks || self.instance.only_sinks;
        let instance = Instance { only_sinks, ..Instance::new(self.db, self.instance.env, runs) };
        if !(only_sinks && instance.stays_in_library(self.db)) {
            self.add(Event::Runs(instance, is_generic));
        }
    }

    /// Goes on with the types behind `impl Trait`, and tells whether there were any.
    fn reveal(&mut self) -> bool {
        let runs = self.instance.runs;
        let hidden = Some(runs.args()).filter(|_| self.instance.hides_types());
        let revealed = hidden.map(|args| traits::reveal(self.db, self.instance.env, args));
        let Some(revealed) = revealed.filter(|revealed| *revealed != runs.args()) else {
            return false;
        };
        let has_rows =
            revealed.iter().filter_map(|arg| arg.as_type()).any(|ty| holds_rows(self.db, ty));
        if has_rows && !matches!(runs, Runs::Drop(_) | Runs::Clone(_)) {
            // No body knows the rows of pointers that an `impl Trait` hides.
            self.does(Fact::Dynamic);
        }
        self.runs(runs.with_args(revealed), true, false);
        true
    }

    fn function(&mut self, def: DefId, args: Args) {
        let db = self.db;
        if let Some(sanitizer) = sanitizer_of(db, def, args) {
            return self.does(Fact::Sanitize(Some(sanitizer)));
        }
        let SignatureKind::Function(function) = &signature(db, def).kind else {
            return self.hide_closures(def, args);
        };
        if def.as_lang_item(db) == Some(LangItem::PanicFmt) {
            return;
        }
        if def.as_lang_item(db) == Some(LangItem::DropPermitsOf) {
            return args
                .iter()
                .filter_map(|arg| arg.as_type())
                .for_each(|ty| self.drop_permits(ty));
        }
        if self.handling(def, args) {
            return;
        }
        let sig = decl::fn_sig(db, def);
        let mut is_public = |ty: Ty| matches!(ty.kind(), TyKind::Labeled(_, Level::Public));
        if sig.params.any_type(&mut is_public) {
            self.does(Fact::Sink(def));
        }
        match function.abi.as_deref() {
            Some("intrinsic") if def.name(db) == "drop_in_place" => self.drop_arguments(args),
            // What a new thread does counts for the code that starts it.
            Some("intrinsic") if def.name(db) == "entry_point" => {
                for entry in args.iter().filter_map(|arg| arg.as_type()) {
                    self.runs_behind(Fence::Thread, Runs::Callable(entry));
                }
            }
            Some("intrinsic") if def.name(db) == "call_once_in_place" => {
                let call = teras_hir::lang_item(db, LangItem::FnOnce)
                    .and_then(|def| super::method_of(db, def));
                let types: Args =
                    args.iter().filter(|arg| arg.as_type().is_some()).copied().collect();
                call.into_iter().for_each(|call| self.runs(Runs::Call(call, types), true, false));
            }
            Some("intrinsic" | "runtime") => {}
            Some(_) => self.does(Fact::Io),
            None => {
                // The row of an `async fn` is that of its future.
                let row = sig.row.filter(|_| !function.is_async);
                let (row, is_whole) = super::channels::row_of_body(db, def, row);
                row.into_iter().for_each(|row| self.row(def, row, args));
                self.body(def, None, args, is_whole);
            }
        }
    }

    /// The permits behind a capability may be those of a wider one, which its type does not show.
    fn drop_permits(&mut self, capability: Ty) {
        let core = teras_ty::capability::core(self.db, capability);
        let own = match teras_ty::capability::permits_of(self.db, core) {
            Some(permits) => permits,
            None if matches!(core.kind(), TyKind::Adt(..)) => return,
            None => core,
        };
        if matches!(own.kind(), TyKind::Param(_) | TyKind::Projection(..)) {
            self.does(Fact::Deferred(self.instance.runs));
        }
        self.runs(Runs::Drop(own), true, false);
        for wider in teras_ty::capability::wider(self.db, own) {
            self.obtains(wider);
            self.runs(Runs::Drop(wider), true, false);
        }
    }

    fn hides(&mut self, runs: Runs) {
        self.add(Event::Hides(Instance::new(self.db, self.instance.env, runs)));
    }

    fn hide_closures(&mut self, owner: DefId, args: Args) {
        if !owner.is_in_library(self.db) && args.iter().any(|arg| arg.as_type().is_some()) {
            for (expr, _) in
                teras_mir::mir(self.db, owner).into_iter().flat_map(|bodies| &bodies.closures)
            {
                self.hides(Runs::Closure(ClosureId { owner, expr: *expr }, args));
            }
        }
    }

    fn drop_arguments(&mut self, args: Args) {
        args.iter()
            .filter_map(|arg| arg.as_type())
            .for_each(|ty| self.runs(Runs::Drop(ty), true, false));
    }

    fn row(&mut self, def: DefId, row: Row, args: Args) {
        // A constraint can give the row's tail effects that no argument brings.
        let constraints = decl::row_constraints(self.db, def).iter();
        let least =
            constraints.filter(|it| row.tail.is_some() && it.1.tail.is_some()).map(|it| it.0);
        for fact in least.chain([row]).flat_map(|row| facts_of_row(self.db, def, row)) {
            self.does(self.applied(fact, args));
            if let Fact::Performs(_, own) = fact {
                for ty in teras_ty::effects::generic_parts(own) {
                    self.does(self.applied(Fact::Exposes(ty), args));
                }
            }
        }
    }

    fn applied(&self, fact: Fact, args: Args) -> Fact {
        let apply = |ty: Ty| traits::normalize(self.db, self.instance.env, ty.substitute(&args));
        match fact {
            Fact::Sanitize(ty) => Fact::Sanitize(ty.map(apply)),
            Fact::Marker(marker, own) => {
                let applied = own.iter().map(|arg| match *arg {
                    Arg::Type(ty) => Arg::Type(apply(ty)),
                    other => other.substitute(&args),
                });
                Fact::Marker(marker, applied.collect())
            }
            Fact::Write(ty) => Fact::Write(ty.map(apply)),
            Fact::Static(ty) => Fact::Static(apply(ty)),
            Fact::Inspects(ty) => Fact::Inspects(apply(ty)),
            Fact::Exposes(ty) => Fact::Exposes(apply(ty)),
            Fact::Carries(ty, is_static) => Fact::Carries(apply(ty), is_static),
            Fact::Performs(effect, own) => Fact::Performs(
                effect,
                teras_ty::effects::applied_args(self.db, self.instance.env, own, args),
            ),
            other => other,
        }
    }

    /// A written row stands for all that does not come from the generic arguments.
    fn body(&mut self, def: DefId, closure: Option<ExprId>, args: Args, has_row: bool) {
        let db = self.db;
        let is_trusted = has_row && def.is_in_library(db);
        if is_trusted && args.iter().all(|arg| arg.as_type().is_none()) {
            return;
        }
        self.hide_closures(def, args);
        for &(site, action) in actions(db, def, closure) {
            self.site = Some(site);
            if may_perform_unseen(db, def, args, action) {
                for ty in held_at(db, (site, closure)) {
                    self.runs(Runs::Drop(ty.substitute(&args)), true, false);
                }
            }
            let (runs, facts) = match action {
                Action::Supplies(Atom::Runs(Instance { runs, fence, .. }))
                    if fence != Fence::None =>
                {
                    if !has_row || runs.args().has_params() {
                        let fence = fence.applied(db, self.instance.env, args);
                        self.runs_behind(fence, runs.substitute(args));
                    }
                    continue;
                }
                Action::Runs(runs) | Action::Supplies(Atom::Runs(Instance { runs, .. })) => {
                    (Some(runs), Vec::new())
                }
                Action::Does(fact) => (None, vec![fact]),
                Action::Supplies(Atom::RowParam(_)) if def != self.instance.env => continue,
                Action::Supplies(atom) => (None, facts_of_atom(def, atom)),
                Action::Hides(hidden, shown) => {
                    let code =
                        hidden_code(db, hidden, shown).into_iter().filter(|_| hidden.has_params());
                    code.for_each(|runs| self.hides(runs.substitute(args)));
                    continue;
                }
            };
            for fact in facts.into_iter().filter(|fact| {
                !has_row || matches!(fact, Fact::Inspects(_) | Fact::Exposes(_) | Fact::Carries(..))
            }) {
                self.does(self.applied(fact, args));
            }
            if let Some(runs) = runs {
                let is_generic = runs.args().has_params();
                if is_generic || !is_trusted {
                    self.runs(runs.substitute(args), is_generic, has_row && !is_generic);
                }
            }
        }
    }

    /// Unknown code may hand over shared state that nothing else leads to.
    fn obtains(&mut self, ty: Ty) {
        shared_parts(self.db, ty).into_iter().for_each(|part| self.does(Fact::Static(part)));
    }

    /// A method of a `dyn` value, or one that a bound provides.
    fn unknown_method(&mut self, method: DefId, args: Args) {
        let (db, env) = (self.db, self.instance.env);
        let Some(trait_def) = traits::declaring_trait(db, method) else { return };
        let Some(own) = args.first().and_then(|arg| arg.as_type()) else { return };
        let is_dyn = matches!(own.kind(), TyKind::Dyn(_)) || teras_ty::resource::is_any(db, own);
        let sig = traits::normalize(db, env, decl::fn_sig(db, method).substitute(&args));
        sig.params.iter().chain([&sig.result]).for_each(|ty| self.obtains(*ty));
        if trait_def.as_lang_item(db) == Some(LangItem::Clone) && traits::is_copy(db, env, own) {
            return self.does(Fact::Deferred(self.instance.runs));
        }
        if !is_fn_trait(db, trait_def) {
            match decl::fn_sig(db, method).row {
                Some(row) => self.row(method, row, args),
                None => {
                    return self.does(if is_dyn { Fact::Dynamic } else { Fact::Unbounded(method) });
                }
            }
        } else if !is_dyn {
            let Some(row) = row_of_bound(db, env, own) else {
                return self.does(Fact::Unbounded(method));
            };
            let tail = row.tail.map(Fact::RowParam);
            facts_of_row(db, env, row).into_iter().chain(tail).for_each(|fact| self.does(fact));
        }
        if !is_dyn {
            self.does(Fact::Deferred(self.instance.runs));
        }
        if sig.params.iter().any(|param| self.may_hold_mutable_references(*param)) {
            self.does(Fact::MayMutate);
        }
    }

    fn may_hold_mutable_references(&self, ty: Ty) -> bool {
        let (db, env) = (self.db, self.instance.env);
        let is_fn = |ty: Ty| {
            bounds_on(db, env, ty).any(|(def, _)| def.as_lang_item(db) == Some(LangItem::Fn))
        };
        match ty.kind() {
            TyKind::Ref(_, Mutability::Shared, _) => false,
            TyKind::Param(_) | TyKind::Projection(..) => {
                !traits::is_copy(db, env, ty) && !is_fn(ty)
            }
            TyKind::Dyn(object) => {
                object.principal.is_none_or(|(def, _)| def.as_lang_item(db) != Some(LangItem::Fn))
            }
            _ => {
                let mut found = false;
                ty.map_types(&mut |part| {
                    found |= self.may_hold_mutable_references(part);
                    part
                });
                found
            }
        }
    }

    fn destructor(&mut self, ty: Ty) {
        let (db, env) = (self.db, self.instance.env);
        if !traits::needs_drop(db, env, ty) {
            return;
        }
        match ty.kind() {
            TyKind::Param(_) | TyKind::Projection(..) => {
                return self.does(Fact::Deferred(Runs::Drop(ty)));
            }
            TyKind::Dyn(_) => return self.does(Fact::DropsDyn(ty)),
            TyKind::Adt(adt, args) => {
                match (adt.as_lang_item(db), traits::destructor(db, adt, args)) {
                    (Some(LangItem::ManuallyDrop), _) => return,
                    (Some(LangItem::Box), _) => self.drop_arguments(args),
                    (_, Some((drop, args))) => {
                        if usage::contents(db, adt).destructor_has_bounds && holds_rows(db, ty) {
                            // It may call a pointer whose row no body on the way here knows.
                            self.does(Fact::Dynamic);
                        }
                        self.runs(Runs::Body(drop, args), true, false);
                    }
                    (_, None) => {}
                }
            }
            _ => {}
        }
        if !matches!(ty.kind(), TyKind::Adt(adt, _) if adt.kind(db) == DefKind::Union) {
            for part in owned_types(db, env, ty)
                .into_iter()
                .filter(|part| traits::needs_drop(db, env, *part))
            {
                self.runs(Runs::Drop(part), true, false);
            }
        }
    }

    fn clone_of(&mut self, ty: Ty) {
        let db = self.db;
        let clone =
            teras_hir::lang_item(db, LangItem::Clone).and_then(|def| super::method_of(db, def));
        for (clone, part) in clone.into_iter().cycle().zip(owned_types(db, self.instance.env, ty)) {
            self.runs(Runs::Call(clone, Runs::Drop(part).args()), true, false);
        }
    }
}

/// The types of a value's fields, elements or captures.
pub(super) fn owned_types(db: &dyn Db, env: DefId, ty: Ty) -> Vec<Ty> {
    match ty.kind() {
        TyKind::Adt(adt, _) => {
            let variants = 0..decl::variants(db, adt).len() as u32;
            variants.flat_map(|variant| traits::field_types(db, env, ty, variant)).collect()
        }
        TyKind::Tuple(_) | TyKind::Closure(..) => traits::field_types(db, env, ty, 0),
        TyKind::Array(element, _) | TyKind::Slice(element) => vec![element],
        _ => Vec::new(),
    }
}

fn bounds_on(db: &dyn Db, env: DefId, ty: Ty) -> impl Iterator<Item = (DefId, Option<Row>)> {
    traits::assumptions(db, env).iter().filter_map(move |predicate| match *predicate {
        Predicate::Trait(bound, row) if bound.self_ty().erase() == ty => Some((bound.def, row)),
        _ => None,
    })
}

pub(super) fn row_of_bound(db: &dyn Db, env: DefId, ty: Ty) -> Option<Row> {
    bounds_on(db, env, ty).find_map(|(_, row)| row)
}

/// What the row that `def` writes allows, without its tail.
fn facts_of_row(db: &dyn Db, def: DefId, row: Row) -> Vec<Fact> {
    let mut facts: Vec<_> =
        row.effects.iter().flat_map(|effect| facts_of_atom(def, Atom::Effect(*effect))).collect();
    if def.is_in_library(db) {
        // The library has no statics, so it writes only what it is given.
        facts.retain(|fact| !matches!(fact, Fact::ReachesAnything | Fact::MayStore));
    }
    facts
}

/// What calling a pointer does, for an atom of its row that is not code.
pub fn facts_of_atom(def: DefId, atom: Atom) -> Vec<Fact> {
    match atom {
        Atom::Effect(Effect::Io) => vec![Fact::Io],
        Atom::Effect(Effect::Blocking) => vec![Fact::Blocking],
        Atom::Effect(Effect::Write(ty)) => vec![Fact::Write(ty.erase()), Fact::ReachesAnything],
        Atom::Effect(Effect::Declassify(levels)) => vec![Fact::Declassify(def, levels)],
        Atom::Effect(Effect::Sanitize(ty)) => vec![Fact::Sanitize(ty.erase())],
        Atom::Effect(Effect::Declared(effect, args)) => vec![Fact::Performs(effect, args)],
        Atom::Effect(Effect::Marker(marker, args)) if marker.is_access() => {
            vec![Fact::Marker(marker, args), Fact::MayStore]
        }
        Atom::Effect(Effect::Marker(marker, args)) => vec![Fact::Marker(marker, args)],
        Atom::RowParam(param) => vec![Fact::RowParam(param)],
        Atom::Dynamic => vec![Fact::Dynamic],
        Atom::Runs(_) | Atom::Level(_) | Atom::Source(_) | Atom::Timing(_) => Vec::new(),
    }
}
