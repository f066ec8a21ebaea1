//! The inferred row of some code: its facts, with the labels of what it writes and releases.

pub mod reasons;

use teras_hir::store::ExprId;
use teras_hir::{Db, DefId, Site};
use teras_ty::{Arg, Effect, Fold, Level, Param, Ty, TyKind, decl};

use crate::analysis::{Analysis, analysis};
use crate::build::Lift;
use crate::effects::{self, Action, Fact, Instance, Runs};
use crate::explain::Noise;
use crate::label::{Atom, Dimension, Label, Order, mentions_param};

/// What a `dyn` value without a row may do.
pub const DYNAMIC_EFFECTS: [Effect; 4] =
    [Effect::Io, Effect::Blocking, Effect::Write(None), Effect::Sanitize(None)];

#[derive(Clone, Debug)]
pub struct Entry {
    pub kind: EntryKind,
    pub noise: Noise,
    /// The statement that has it, or calls what does.
    pub site: Option<Site>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum EntryKind {
    Effect(Effect),
    /// With the cell's label in one dimension.
    Write(Option<Ty>, Dimension, Label),
    /// Whatever a written `Atomic` or `Volatile` lets code write.
    Stores,
    Param(Param),
    Dynamic,
    /// A call of a public sink, which is `IO` once the function's name is lost.
    Sink,
    /// Whatever the caller's closures and impls do.
    Supplied,
}

/// Reads the effects of code that `def` runs.
pub struct Reader<'a> {
    db: &'a dyn Db,
    def: DefId,
    /// The code whose interface decides which writes are seen from outside, and its facts.
    whole: (Instance, Vec<Fact>),
    /// Where `def` runs it; `None` for code that is only passed on.
    site: Option<Site>,
    entries: Vec<Entry>,
}

impl<'a> Reader<'a> {
    pub fn of_function(db: &'a dyn Db, def: DefId) -> Reader<'a> {
        let own = Instance {
            env: def,
            runs: Runs::Body(def, decl::generics(db, def).identity.erase()),
            only_sinks: false,
            fence: effects::Fence::None,
        };
        let mut facts = Vec::new();
        for (_, action) in effects::actions(db, def, effects::task_of_function(db, def)) {
            match *action {
                Action::Does(fact) => facts.push(fact),
                Action::Runs(runs) | Action::Supplies(Atom::Runs(Instance { runs, .. })) => {
                    facts.extend(effects::summary(db, Instance::new(db, def, runs)));
                }
                Action::Supplies(atom) => facts.extend(effects::facts_of_atom(def, atom)),
                Action::Hides(..) => {}
            }
        }
        facts.retain(|fact| matches!(fact, Fact::Static(_) | Fact::ReachesAnything));
        Reader { db, def, whole: (own, facts), site: None, entries: Vec::new() }
    }

    fn of_instance(db: &'a dyn Db, def: DefId, instance: Instance) -> Reader<'a> {
        Reader {
            db,
            def,
            whole: (instance, effects::summary(db, instance).to_vec()),
            site: None,
            entries: Vec::new(),
        }
    }

    fn add(&mut self, kind: EntryKind, noise: Noise) {
        if self.entries.iter().all(|entry| entry.kind != kind) {
            self.entries.push(Entry { kind, noise, site: self.site });
        }
    }

    pub fn read(&mut self, site: Site, action: Action) -> Vec<Entry> {
        self.site = Some(site);
        match action {
            Action::Does(fact) => self.fact(fact, None),
            Action::Runs(runs) => self.instance(Instance::new(self.db, self.def, runs)),
            Action::Supplies(atom) => self.atom(atom),
            Action::Hides(..) => {}
        }
        std::mem::take(&mut self.entries)
    }

    fn atom(&mut self, atom: Atom) {
        match atom {
            Atom::Runs(instance) => self.instance(instance),
            Atom::Effect(Effect::Write(written)) => {
                let noise =
                    Noise { fact: Fact::Write(written.erase()), under: None, settled: None };
                for dimension in [Dimension::Level, Dimension::Taint] {
                    for (label, _) in
                        effects::labels_of_tops(written.unwrap_or(Ty::unit()), dimension)
                    {
                        self.add(EntryKind::Write(written.erase(), dimension, label), noise);
                    }
                }
            }
            _ => effects::facts_of_atom(self.def, atom)
                .into_iter()
                .for_each(|fact| self.fact(fact, None)),
        }
    }

    fn instance(&mut self, instance: Instance) {
        effects::summary(self.db, instance)
            .iter()
            .for_each(|fact| self.fact(*fact, Some(instance)));
    }

    fn fact(&mut self, fact: Fact, under: Option<Instance>) {
        let noise = Noise { fact, under, settled: None };
        match fact {
            Fact::Io => self.add(EntryKind::Effect(Effect::Io), noise),
            Fact::Blocking => self.add(EntryKind::Effect(Effect::Blocking), noise),
            Fact::Marker(marker, args) => {
                self.add(EntryKind::Effect(Effect::Marker(marker, args)), noise)
            }
            Fact::Sink(_) => self.add(EntryKind::Sink, noise),
            Fact::Sanitize(sanitizer) => {
                self.add(EntryKind::Effect(Effect::Sanitize(sanitizer)), noise)
            }
            Fact::Declassify(owner, levels) => {
                let levels = levels.map(|levels| self.seen_from_outside(owner, levels));
                self.add(EntryKind::Effect(Effect::Declassify(levels)), noise);
            }
            Fact::Performs(effect, args) => {
                self.add(EntryKind::Effect(Effect::Declared(effect, args)), noise)
            }
            Fact::Releases(owner, closure) => self.releases(owner, closure, noise),
            Fact::Write(written) if effects::is_traffic(self.db, written) => {
                let effect =
                    Effect::Marker(teras_ty::MarkerEffect::SessionOp, teras_ty::Args::empty());
                self.add(EntryKind::Effect(effect), noise)
            }
            Fact::Write(written) => self.writes(written, noise),
            Fact::MayStore => self.add(EntryKind::Stores, noise),
            Fact::Dynamic | Fact::TooLarge => self.add(EntryKind::Dynamic, noise),
            Fact::DropsDyn(ty) if effects::is_silent_resource(self.db, self.def, ty) => {}
            Fact::DropsDyn(ty) => self.dyn_destructor(ty, noise),
            Fact::Unbounded(_) => self.add(EntryKind::Supplied, noise),
            Fact::RowParam(param) => self.add(EntryKind::Param(param), noise),
            Fact::ReachesAnything
            | Fact::Static(_)
            | Fact::Inspects(_)
            | Fact::Exposes(_)
            | Fact::MayMutate
            | Fact::Resumes
            | Fact::Carries(..)
            | Fact::Deferred(_)
            | Fact::RunsClosure(_) => {}
        }
    }

    fn lifts(
        &self,
        dimension: Dimension,
    ) -> impl Iterator<Item = (&'a Analysis, &'a Lift)> + use<'a> {
        let site = self.site;
        let solved = analysis(self.db, self.def, dimension).into_iter();
        solved
            .flat_map(|solved| solved.constraints.lifts.iter().map(move |lift| (solved, lift)))
            .filter(move |(_, lift)| Some(lift.site) == site)
    }

    fn releases(&mut self, owner: DefId, closure: Option<ExprId>, noise: Noise) {
        let Some(solved) = analysis(self.db, owner, Dimension::Level) else { return };
        for release in &solved.constraints.releases {
            let is_meant = if noise.under.is_some() {
                release.closure == closure
            } else {
                Some(release.site) == self.site
            };
            if is_meant && release.target != Level::Infer {
                let source =
                    solved.order.level_of(&solved.solution.join(release.lowered.iter().copied()));
                let levels = self.seen_from_outside(owner, (source, release.target));
                self.add(EntryKind::Effect(Effect::Declassify(Some(levels))), noise);
            }
        }
    }

    /// Replaces another item's level parameters: by this call's arguments, or else by the worst case.
    fn seen_from_outside(&self, owner: DefId, (source, target): (Level, Level)) -> (Level, Level) {
        if owner == self.def || !(mentions_param(source) || mentions_param(target)) {
            return (source, target);
        }
        let runs_owner = |lift: &Lift| {
            let frame = lift.runs.and_then(|runs| Instance::new(self.db, self.def, runs).frame());
            frame.is_some_and(|frame| frame.0 == owner)
        };
        let Some((solved, lift)) = self.lifts(Dimension::Level).find(|(_, lift)| runs_owner(lift))
        else {
            let known = |level, worst| if mentions_param(level) { worst } else { level };
            return (known(source, Level::System), known(target, Level::Public));
        };
        let mut args = vec![Arg::Erased; decl::generics(self.db, owner).params.len()];
        for &(index, node) in &lift.level_args {
            if let Some(arg) = args.get_mut(index as usize) {
                *arg = Arg::Level(solved.order.level_of(&solved.solution.label(node)));
            }
        }
        (source.substitute(&args), target.substitute(&args))
    }

    fn writes(&mut self, written: Option<Ty>, noise: Noise) {
        let db = self.db;
        if !effects::can_reach(db, self.whole.0, &self.whole.1, written) {
            return;
        }
        for dimension in [Dimension::Level, Dimension::Taint] {
            let settled = noise
                .under
                .map_or(&[][..], |under| effects::settled_writes(db, under, None, dimension));
            for write in settled.iter().filter(|write| write.ty == written) {
                let noise = Noise { settled: Some((write.by, write.site)), ..noise };
                self.add(EntryKind::Write(written, dimension, write.label.clone()), noise);
            }
            let has_graph = analysis(db, self.def, dimension).is_some();
            for (solved, lift) in self.lifts(if has_graph { dimension } else { Dimension::Level }) {
                for (node, _) in lift
                    .cells
                    .iter()
                    .filter(|cell| effects::may_hold(written, cell.ty))
                    .flat_map(|cell| &cell.written)
                {
                    let label = if has_graph { solved.solution.label(*node) } else { Label::new() };
                    self.add(EntryKind::Write(written, dimension, label), noise);
                }
            }
        }
        if !self
            .entries
            .iter()
            .any(|entry| matches!(entry.kind, EntryKind::Write(ty, ..) if ty == written))
        {
            self.add(EntryKind::Write(written, Dimension::Level, Label::new()), noise);
        }
    }

    /// A `dyn` closure's row also bounds its destructor.
    fn dyn_destructor(&mut self, ty: Ty, noise: Noise) {
        let rows = analysis(self.db, self.def, Dimension::Row).into_iter().flat_map(|solved| {
            let shapes = &solved.constraints.shapes;
            let given = self.lifts(Dimension::Row).flat_map(|(_, lift)| &lift.generic_args);
            let given =
                given.flat_map(|arg| shapes.positions(*arg)).map(|position| &shapes[position]);
            let mut held: Vec<_> = given.filter(|shape| shape.ty == ty).collect();
            if held.is_empty() {
                held.extend(shapes.all().iter().filter(|shape| shape.ty == ty));
            }
            let held = held.into_iter();
            held.filter_map(|shape| shape.node).map(|node| solved.solution.label(node))
        });
        let rows: Vec<Label> = rows.collect();
        let is_closure = matches!(ty.kind(), TyKind::Dyn(object) if object.principal.is_some_and(|(def, _)| effects::is_fn_trait(self.db, def)));
        let is_held = teras_mir::mir(self.db, self.def).is_some_and(|bodies| {
            bodies.main.locals.values().any(|local| local.ty.any_type(&mut |each| each == ty))
        });
        if !is_closure || !is_held || rows.iter().flatten().any(|atom| *atom == Atom::Dynamic) {
            return self.add(EntryKind::Dynamic, noise);
        }
        rows.into_iter()
            .flatten()
            .filter(|atom| !matches!(atom, Atom::Runs(_)))
            .for_each(|atom| self.atom(atom));
    }
}

/// The effects of a function's body.
pub fn of_function(db: &dyn Db, def: DefId) -> Vec<Entry> {
    let mut reader = Reader::of_function(db, def);
    let task = effects::task_of_function(db, def);
    if let Some(effect) = def.effect(db) {
        reader.fact(Fact::Performs(effect, decl::generics(db, effect).identity), None);
    } else if task.is_some() {
        reader.fact(Fact::Marker(teras_ty::MarkerEffect::Async, teras_ty::Args::empty()), None);
    }
    let mut entries = std::mem::take(&mut reader.entries);
    for (site, action) in effects::actions_with_cleanups(db, def, task) {
        entries.extend(reader.read(site, action));
    }
    entries
}

/// The effects of what `def` passes on as a pointer or a `dyn` value.
pub fn of_atom(db: &dyn Db, def: DefId, atom: Atom) -> Vec<Entry> {
    let instance = if let Atom::Runs(instance) = atom {
        instance
    } else {
        Instance::new(db, def, Runs::Drop(Ty::unit()))
    };
    let mut reader = Reader::of_instance(db, def, instance);
    reader.atom(atom);
    if matches!(instance.runs, Runs::Drop(ty) if effects::destructor_may_write(db, def, ty)) {
        let noise = Noise { fact: Fact::MayMutate, under: None, settled: None };
        reader.add(EntryKind::Write(None, Dimension::Level, Label::new()), noise);
    }
    reader.entries
}

/// The effects of the call at `site`; `None` if there is none.
pub fn of_call(db: &dyn Db, site: Site) -> Option<Vec<Entry>> {
    let mut entries = None;
    for (_, action) in effects::all_actions(db, site.def).filter(|(at, _)| *at == site) {
        entries.get_or_insert_with(Vec::new).extend(match action {
            Action::Runs(runs @ (Runs::Call(..) | Runs::Perform(..))) => {
                Reader::of_instance(db, site.def, Instance::new(db, site.def, runs))
                    .read(site, action)
            }
            Action::Supplies(atom) => of_atom(db, site.def, atom),
            _ => continue,
        });
    }
    entries
}

impl Entry {
    pub fn effects(&self) -> Vec<Effect> {
        match &self.kind {
            EntryKind::Effect(effect) => vec![*effect],
            EntryKind::Write(ty, dimension, label) => {
                vec![Effect::Write(
                    ty.map(|ty| crate::hover::with_label(&Order::default(), ty, *dimension, label)),
                )]
            }
            EntryKind::Stores => vec![Effect::Write(None)],
            EntryKind::Dynamic => DYNAMIC_EFFECTS.to_vec(),
            EntryKind::Sink => vec![Effect::Io],
            EntryKind::Param(_) | EntryKind::Supplied => Vec::new(),
        }
    }

    pub fn show(&self, db: &dyn Db) -> Vec<String> {
        match self.kind {
            EntryKind::Param(param) => vec![param.name.to_string()],
            _ => self.effects().into_iter().map(|effect| effect.display(db)).collect(),
        }
    }
}

/// Leaves out the entries that only repeat another.
pub fn shown(entries: &[Entry]) -> impl Iterator<Item = &Entry> {
    let is_tainted = move |ty| {
        entries.iter().any(|entry| matches!(&entry.kind, EntryKind::Write(other, Dimension::Taint, label) if *other == ty && !label.is_empty()))
    };
    entries.iter().filter(move |entry| match &entry.kind {
        EntryKind::Write(ty, dimension, label) => {
            !label.is_empty() || *dimension == Dimension::Level && !is_tainted(*ty)
        }
        kind => !matches!(kind, EntryKind::Sink | EntryKind::Stores),
    })
}

pub fn show(db: &dyn Db, entries: &[Entry]) -> String {
    let (tails, effects): (Vec<_>, Vec<_>) =
        shown(entries).partition(|entry| matches!(entry.kind, EntryKind::Param(_)));
    let names = |entries: Vec<&Entry>| {
        let mut names: Vec<String> = entries.into_iter().flat_map(|entry| entry.show(db)).collect();
        names.sort();
        names.dedup();
        names.join(", ")
    };
    match (names(effects), names(tails)) {
        (effects, tails) if tails.is_empty() => format!("{{{effects}}}"),
        (effects, tails) if effects.is_empty() => format!("{{| {tails}}}"),
        (effects, tails) => format!("{{{effects} | {tails}}}"),
    }
}
