//! Whether anything below a label can tell that code ran.

use teras_hir::store::Mutability;
use teras_hir::{Crate, Db, DefId, LangItem};
use teras_ty::{Effect, Flags, Fold, Ty, TyKind, decl, traits};

use crate::build::{Lift, LiftKind};
use crate::effects::{self, Action, Fact, Instance, Runs};
use crate::explain::Noise;
use crate::graph::Edge;
use crate::label::{Atom, Dimension, Label, Order};
use crate::reason::Step;
use crate::usage;

/// The label at which code in `def` runs.
pub struct Listener<'a> {
    pub db: &'a dyn Db,
    pub def: DefId,
    pub dimension: Dimension,
    pub order: &'a Order,
    pub label: &'a Label,
}

impl Listener<'_> {
    /// What can be heard of a lifted call, and the atom that it gives away.
    pub fn hear_lift(&self, lift: &Lift) -> Option<(Noise, Atom)> {
        if lift.callee().is_some_and(|callee| callee.as_arm_call(self.db).is_some()) {
            return (!self.stays_in_handle(lift, None)).then(|| self.plain(Fact::Resumes));
        }
        let is_taken = |fact| {
            matches!(fact, Fact::Performs(..)) && self.stays_in_handle(lift, Some(fact))
                || lift.taken.contains(&fact) && self.has_only_answers(lift)
        };
        let direct = lift.runs.and_then(|runs| self.hear_but(runs, Some(self.def), &is_taken));
        self.hear_pointers(lift).or(direct).or_else(|| {
            let hides = lift.opaques.iter().any(|ty| self.hides_mutable_reference(*ty, 0));
            hides.then(|| self.plain(Fact::MayMutate))
        })
    }

    /// Whether all that lifts a call comes from the handlers that take its operations.
    fn has_only_answers(&self, lift: &Lift) -> bool {
        let Some(solved) = crate::analysis::analysis(self.db, self.def, self.dimension) else {
            return false;
        };
        let graph = &solved.constraints.graph;
        let is_cause =
            |edge: &&Edge| edge.to == lift.level && solved.solution.is_labeled(edge.from);
        let causes: Vec<&Edge> = graph.edges.iter().filter(is_cause).collect();
        causes.iter().all(|edge| matches!(graph.why(edge.why).step, Step::Answers(_)))
            && (causes.len() == 1 || matches!(lift.runs, Some(Runs::Perform(..))))
    }

    /// Whether the `handle` that takes an operation, or whose arm resumes, itself runs this high.
    fn stays_in_handle(&self, lift: &Lift, performed: Option<Fact>) -> bool {
        let (db, def) = (self.db, self.def);
        let solved = crate::analysis::analysis(db, def, self.dimension)
            .filter(|_| self.dimension == Dimension::Level);
        let Some((solved, body)) = solved.zip(teras_hir::body(db, def)) else { return false };
        let forms = &body.store.effects;
        let handler = match performed {
            Some(Fact::Performs(effect, args)) => {
                forms.handlers_around(lift.closure).find(|handler| {
                    let mut arms = handler
                        .arms
                        .into_iter()
                        .flat_map(|arms| teras_ty::effects::arms(db, def, arms));
                    arms.any(|arm| (arm.0.effect(db), arm.1) == (Some(effect), args))
                })
            }
            _ => lift.closure.and_then(|arms| forms.handler_of(arms)),
        };
        let site = handler.map(|handler| teras_hir::Site::expr(def, handler.call));
        let call = solved
            .constraints
            .lifts
            .iter()
            .find(|it| Some(it.site) == site && it.callee().is_some());
        call.is_some_and(|call| self.above(&solved.solution.label(call.level)).is_none())
    }

    pub fn plain(&self, fact: Fact) -> (Noise, Atom) {
        (Noise { fact, under: None, settled: None }, self.label[0])
    }

    /// `home` is the item whose closures are checked where they stand.
    pub fn hear(&self, runs: Runs, home: Option<DefId>) -> Option<(Noise, Atom)> {
        self.hear_but(runs, home, &|_| false)
    }

    fn hear_but(
        &self,
        runs: Runs,
        home: Option<DefId>,
        is_taken: &dyn Fn(Fact) -> bool,
    ) -> Option<(Noise, Atom)> {
        let db = self.db;
        let instance = Instance::new(db, self.def, runs);
        let home = home.filter(|_| runs.args().flags().intersects(Flags::CLOSURE));
        let facts = match home {
            Some(home) => effects::summary_within(db, home, runs),
            None => effects::summary(db, instance),
        };
        // No input can leave through a `dyn` value's destructor in a program with none that is heard.
        let is_harmless = |fact: &Fact| {
            if let Fact::RowParam(param) = *fact {
                return self.order.widened(Label::new()).contains(&Atom::RowParam(param));
            }
            let Fact::DropsDyn(object) = *fact else { return is_taken(*fact) };
            self.is_pure_closure(runs, object)
                || effects::is_silent_resource(db, self.def, object)
                || self.dimension == Dimension::Taint
                    && !may_have_noisy_destructors(db, self.def.krate(db))
        };
        // A channel's messages are written with their taints, and its level says nothing of those.
        let is_sent = |fact: &Fact| {
            self.dimension == Dimension::Taint
                && matches!(*fact, Fact::Write(ty) if effects::is_traffic(db, ty))
        };
        if let Some(&fact) =
            facts.iter().find(|fact| fact.is_loud() && !is_harmless(fact) || is_sent(fact))
        {
            return Some((Noise { fact, under: Some(instance), settled: None }, self.label[0]));
        }
        let is_shared =
            |ty| facts.contains(&Fact::Write(ty)) && effects::can_reach(db, instance, facts, ty);
        if !facts.iter().any(|fact| matches!(*fact, Fact::Write(ty) if is_shared(ty))) {
            return None;
        }
        let writes = effects::settled_writes(db, instance, home, self.dimension).iter();
        writes.filter(|write| is_shared(write.ty)).find_map(|write| {
            let settled = Some((write.by, write.site));
            Some((
                Noise { fact: Fact::Write(write.ty), under: Some(instance), settled },
                self.above(&write.label)?,
            ))
        })
    }

    /// Whether the code only drops containers of a `dyn` closure whose row, here, is always `{}`.
    fn is_pure_closure(&self, runs: Runs, object: Ty) -> bool {
        let db = self.db;
        let (Runs::Drop(dropped), TyKind::Dyn(bounds)) = (runs, object.kind()) else {
            return false;
        };
        let mut may_hide_one = |ty: Ty| match ty.kind() {
            TyKind::Adt(adt, _) => !adt.is_in_library(db),
            kind => matches!(kind, TyKind::Closure(..) | TyKind::Opaque(..)),
        };
        let Some(rows) = crate::analysis::analysis(db, self.def, Dimension::Row) else {
            return false;
        };
        let held = rows.constraints.shapes.all().iter().filter(|shape| shape.ty == object);
        let row = rows.solution.join(held.filter_map(|shape| shape.node));
        bounds.principal.is_some_and(|(def, _)| effects::is_fn_trait(db, def))
            && !dropped.any_type(&mut may_hide_one)
            && row.iter().all(|atom| matches!(atom, Atom::Runs(_)))
    }

    fn above(&self, cell: &Label) -> Option<Atom> {
        self.label.iter().copied().find(|atom| !self.order.covers(cell, *atom))
    }

    fn hear_pointers(&self, lift: &Lift) -> Option<(Noise, Atom)> {
        if !matches!(lift.kind, LiftKind::Call(_) | LiftKind::Drop) {
            return None;
        }
        crate::analysis::analysis(self.db, self.def, Dimension::Row)?;
        let actions = effects::actions(self.db, self.def, lift.closure).iter();
        actions.filter(|(site, _)| *site == lift.site).find_map(|(_, action)| match *action {
            Action::Supplies(Atom::Runs(instance)) => self.hear(instance.runs, None),
            Action::Supplies(Atom::Effect(Effect::Write(Some(written)))) => {
                let tops = effects::labels_of_tops(written, self.dimension);
                let atom = tops.iter().find_map(|(label, _)| self.above(label))?;
                Some((self.plain(Fact::Write(Some(written.erase()))).0, atom))
            }
            Action::Supplies(atom) => effects::facts_of_atom(self.def, atom)
                .into_iter()
                .find(Fact::may_be_heard)
                .map(|fact| self.plain(fact)),
            _ => None,
        })
    }

    /// What an `impl Trait` reaches through `&mut` is Public, however high the value is.
    fn hides_mutable_reference(&self, ty: Ty, depth: u32) -> bool {
        let (db, def) = (self.db, self.def);
        let inside = |ty: Ty| depth > 64 || self.hides_mutable_reference(ty, depth + 1);
        let ty = traits::reveal(db, def, ty);
        match ty.kind() {
            TyKind::Ref(_, mutability, _) => mutability == Mutability::Mutable,
            TyKind::Adt(adt, args) => {
                usage::contents(db, adt).lends
                    || args.iter().filter_map(|arg| arg.as_type()).any(inside)
            }
            TyKind::Closure(closure, _) if closure.owner == def => false,
            TyKind::Tuple(_) | TyKind::Closure(..) => {
                traits::field_types(db, def, ty, 0).into_iter().any(inside)
            }
            TyKind::Array(element, _) => inside(element),
            _ => false,
        }
    }
}

/// A crate without `main` may become part of any program.
#[salsa::tracked(returns(copy))]
fn may_have_noisy_destructors(db: &dyn Db, krate: Crate) -> bool {
    let crates =
        krate.dependencies(db).iter().chain([&krate]).filter(|each| **each != db.library());
    let is_destructor = |item: &&DefId| {
        decl::impl_trait_ref(db, **item)
            .is_some_and(|header| header.def.as_lang_item(db) == Some(LangItem::Drop))
    };
    let mut destructors = crates
        .flat_map(|each| each.impls(db))
        .filter(is_destructor)
        .flat_map(|item| item.children(db));
    krate.main(db).is_none() || destructors.any(|&drop| {
        let runs = Runs::Body(drop, decl::generics(db, drop).identity);
        let lends = matches!(decl::fn_sig(db, drop).params.first().map(|own| own.erase().kind()), Some(TyKind::Ref(.., own))
            if matches!(own.kind(), TyKind::Adt(adt, _) if usage::contents(db, adt).lends));
        lends || effects::summary(db, Instance::new(db, drop, runs)).iter().any(Fact::may_be_heard)
    })
}
