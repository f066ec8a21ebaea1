//! Levels, taints, rows and bounds, and how those of two programs compare.

use rustc_hash::FxHashMap;
use teras_compat::{Mark, Named};
use teras_flow::interface::{allows, is_below};
use teras_hir::signature::ParamKind;
use teras_hir::{Db, DefId, Name};
use teras_ty::level::TaintSource;
use teras_ty::table::Table;
use teras_ty::{
    Arg, Args, Const, DynTy, Effect, Fold, Folder, Interned, Level, List, Param, Predicate, Region,
    Row, Taint, TraitRef, Ty, TyKind, decl, display,
};

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Meaning {
    Level(Level),
    Taint(Taint),
    Head(Head),
    Contract(Contract),
}

/// What a native type is, apart from its parts.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Head {
    Word(String),
    Item(DefId),
    /// A type whose sanitizers, capabilities and the like have their own order.
    Indexed(Ty),
    /// `dyn` or `impl`, and the traits.
    Traits(&'static str, Vec<DefId>),
}

/// What callers rely on beyond a function's types.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub(super) struct Contract {
    pub(super) effects: Vec<Effect>,
    pub(super) tails: Vec<Param>,
    pub(super) is_unsafe: bool,
    pub(super) is_const: bool,
    pub(super) is_constant_time: bool,
    pub(super) generics: Vec<ParamKind>,
    pub(super) bounds: Vec<Predicate>,
    /// The bounds, and all that follows from them.
    pub(super) assumed: Vec<Predicate>,
}

impl Contract {
    pub(super) fn of(rows: impl IntoIterator<Item = Row>) -> Contract {
        let mut contract = Contract::default();
        for row in rows {
            for effect in row.effects.iter() {
                if !contract.effects.contains(effect) {
                    contract.effects.push(*effect);
                }
            }
            if let Some(tail) = row.tail.filter(|tail| !contract.tails.contains(tail)) {
                contract.tails.push(tail);
            }
        }
        contract
    }
}

#[derive(Default)]
pub(super) struct Marks {
    meanings: Vec<Meaning>,
    known: FxHashMap<Meaning, Mark>,
    param_names: FxHashMap<(String, u32), Name>,
}

impl Marks {
    pub(super) fn add(&mut self, meaning: Meaning) -> Mark {
        *self.known.entry(meaning).or_insert_with_key(|meaning| {
            self.meanings.push(meaning.clone());
            Mark(self.meanings.len() - 1)
        })
    }

    /// Arguments that make the generic parameters of the items at `path` the same on both sides:
    /// numbered without the lifetimes, and named as on the side that was read first.
    pub(super) fn params(&mut self, db: &dyn Db, def: DefId, path: &str) -> Args {
        let mut next = 0;
        let args = decl::generics(db, def).params.iter().map(|declared| {
            if declared.kind == ParamKind::Lifetime {
                return Arg::Region(Region::Erased);
            }
            let name =
                self.param_names.entry((path.to_owned(), next)).or_insert(declared.name.clone());
            let param = Param { index: next, name: Interned::new(name.clone()) };
            next += 1;
            match declared.kind {
                ParamKind::Const => Arg::Const(Const::Param(param)),
                ParamKind::Level => Arg::Level(Level::Param(param)),
                ParamKind::Taint => Arg::Taint(Taint::from_slice(&[TaintSource::Param(param)])),
                ParamKind::Effect => Arg::Row(Row { effects: List::empty(), tail: Some(param) }),
                _ => Arg::Type(Ty::new(TyKind::Param(param))),
            }
        });
        args.collect()
    }
}

#[derive(Clone, Copy)]
pub(super) struct Judge<'a> {
    pub(super) db: &'a dyn Db,
    pub(super) marks: &'a Marks,
    /// The old one, then the new one.
    pub(super) modules: [DefId; 2],
}

impl Judge<'_> {
    fn meaning(&self, mark: Mark) -> &Meaning {
        &self.marks.meanings[mark.0]
    }

    /// An item of the new program counts as the item of the old one that has its path.
    fn item(&self, def: DefId) -> DefId {
        let (db, [old, new]) = (self.db, self.modules);
        if def == new {
            return old;
        }
        match def.parent(db) {
            _ if def.krate(db) != new.krate(db) => def,
            None => old.krate(db).root_module(db),
            Some(parent) => {
                let (name, parent) = (def.name(db).clone(), Some(self.item(parent)));
                DefId::new(db, old.krate(db), parent, def.kind(db), name, def.disambiguator(db))
            }
        }
    }

    fn moved<T: Fold>(mut self, value: T) -> T {
        value.fold(&mut self)
    }

    fn effect(&self, effect: Effect) -> Effect {
        match self.moved(effect) {
            Effect::Declared(def, args) => Effect::Declared(self.item(def), args),
            other => other,
        }
    }

    fn bound(&self, bound: Predicate) -> Predicate {
        match self.moved(bound) {
            Predicate::Trait(TraitRef { def, args }, row) => {
                Predicate::Trait(TraitRef { def: self.item(def), args }, row)
            }
            Predicate::Projection { assoc, args, ty } => {
                Predicate::Projection { assoc: self.item(assoc), args, ty }
            }
            other => other,
        }
    }

    fn new_effects(&self, given: &Contract, wanted: &Contract) -> Vec<String> {
        let allowed: Vec<Effect> = wanted.effects.iter().map(|&it| self.effect(it)).collect();
        let effects =
            given.effects.iter().filter(|&&it| !allows(self.db, &allowed, self.effect(it)));
        let tails = given.tails.iter().filter(|tail| !wanted.tails.contains(tail));
        effects
            .map(|it| it.display(self.db))
            .chain(tails.map(|tail| tail.name.to_string()))
            .collect()
    }

    fn new_bounds(&self, given: &Contract, wanted: &Contract) -> Vec<String> {
        let assumed: Vec<Predicate> = wanted.assumed.iter().map(|&it| self.bound(it)).collect();
        let follows = |bound: &Predicate| match *bound {
            Predicate::Below(lower, upper) => is_below(&assumed, lower, &[upper]),
            bound => assumed.contains(&self.bound(bound)),
        };
        given.bounds.iter().filter(|bound| !follows(bound)).map(|it| it.display(self.db)).collect()
    }
}

impl Folder for Judge<'_> {
    fn ty(&mut self, ty: Ty) -> Ty {
        Ty::new(match ty.fold_parts(self).kind() {
            TyKind::Adt(def, args) => TyKind::Adt(self.item(def), args),
            TyKind::Projection(def, args) => TyKind::Projection(self.item(def), args),
            TyKind::Dyn(object) => TyKind::Dyn(DynTy {
                principal: object.principal.map(|(def, args)| (self.item(def), args)),
                bindings: object.bindings.iter().map(|&(def, ty)| (self.item(def), ty)).collect(),
                ..object
            }),
            other => other,
        })
    }

    fn taint(&mut self, taint: Taint) -> Taint {
        let sources = taint.iter().map(|&source| match source {
            TaintSource::Named(def) => TaintSource::Named(self.item(def)),
            other => other,
        });
        sources.collect()
    }

    fn row(&mut self, row: Row) -> Option<Row> {
        Some(Row {
            effects: row.effects.iter().map(|&effect| self.effect(effect)).collect(),
            ..row
        })
    }
}

impl teras_compat::Judge for Judge<'_> {
    fn label(&self, given: Mark, allowed: &[Mark]) -> Option<String> {
        let db = self.db;
        let (mut levels, mut sources) = (Vec::new(), Vec::new());
        for &mark in allowed {
            match self.meaning(mark) {
                Meaning::Level(level) => levels.push(*level),
                Meaning::Taint(taint) => sources.extend(taint.iter().copied()),
                Meaning::Head(_) | Meaning::Contract(_) => {}
            }
        }
        match *self.meaning(given) {
            Meaning::Level(level) if !is_below(&[], level, &levels) => {
                let mut names: Vec<String> = levels.iter().map(|it| it.display(db)).collect();
                names.extend(levels.is_empty().then(|| Level::Public.display(db)));
                Some(format!(
                    "level {} does not fit level {}",
                    level.display(db),
                    names.join(" and ")
                ))
            }
            Meaning::Taint(taint) => {
                let sources = teras_ty::level::union(sources);
                let known = self.moved(sources);
                let wanted = match sources.is_empty() {
                    true => "untainted data".to_owned(),
                    false => format!("data tainted only by {}", display::taint(db, sources)),
                };
                let fits = self.moved(taint).iter().all(|source| known.contains(source));
                (!fits).then(|| {
                    format!("data tainted by {} does not fit {wanted}", display::taint(db, taint))
                })
            }
            _ => None,
        }
    }

    fn native(&self, given: Mark, wanted: Mark) -> bool {
        let (Meaning::Head(given), Meaning::Head(wanted)) =
            (self.meaning(given), self.meaning(wanted))
        else {
            return false;
        };
        match (given, wanted) {
            (Head::Word(given), Head::Word(wanted)) => given == wanted,
            (Head::Item(given), Head::Item(wanted)) => self.item(*given) == self.item(*wanted),
            (Head::Indexed(given), Head::Indexed(wanted)) => {
                let [given, wanted] = [given, wanted].map(|ty| self.moved(ty.erase()));
                given == wanted
                    || Table::new(self.db, self.modules[0]).subtype(given, wanted).is_ok()
            }
            (Head::Traits(keyword, given), Head::Traits(wanted_keyword, wanted)) => {
                let is_given =
                    |&def: &DefId| given.iter().any(|&own| self.item(own) == self.item(def));
                keyword == wanted_keyword && wanted.iter().all(is_given)
            }
            _ => false,
        }
    }

    fn contract(&self, given: Mark, wanted: Mark, [giver, taker]: [&str; 2]) -> Vec<Named<String>> {
        let (Meaning::Contract(given), Meaning::Contract(wanted)) =
            (self.meaning(given), self.meaning(wanted))
        else {
            return Vec::new();
        };
        let mut faults = Vec::new();
        for effect in self.new_effects(given, wanted) {
            let why = format!("{giver} has {effect}, which {taker} does not allow");
            faults.push(Named::new("effects", why));
        }
        let qualifiers = [
            ("unsafe", given.is_unsafe && !wanted.is_unsafe, giver),
            ("const", wanted.is_const && !given.is_const, taker),
            ("#[constant_time]", wanted.is_constant_time && !given.is_constant_time, taker),
        ];
        for (word, _, side) in qualifiers.into_iter().filter(|qualifier| qualifier.1) {
            faults.push(Named::new("signature", format!("it is {word} only in {side}")));
        }
        if given.generics != wanted.generics {
            let why = "the generic parameters differ in number or in kind";
            faults.push(Named::new("signature", why.to_owned()));
        } else {
            for bound in self.new_bounds(given, wanted) {
                let why = format!("{giver} needs `{bound}`, which {taker} does not promise");
                faults.push(Named::new("bounds", why));
            }
        }
        faults
    }
}
