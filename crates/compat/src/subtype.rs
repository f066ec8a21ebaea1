//! The subtyping rules. This file has those of components, instances and their items.
//!
//! In every comparison `given` must fit `wanted`. The new side gives at first, and the sides
//! change places at each import and parameter.

mod modules;
mod names;
mod values;

use std::mem;

use rustc_hash::{FxHashMap, FxHashSet};

use self::names::Directory;
pub use self::names::short_name;
use crate::model::{Component, Extern, Item, Mark, Model, Named, Place, ResourceId, TypeId};
use crate::report::{Finding, Report, Step};

/// Compares what the model cannot express.
pub trait Judge {
    /// Why the level or taint `given` is not within the labels around the wanted type.
    fn label(&self, given: Mark, allowed: &[Mark]) -> Option<String>;
    /// Whether one native type fits another, their parts aside.
    fn native(&self, given: Mark, wanted: Mark) -> bool;
    /// Each part of a function's contract that does not fit, and why.
    fn contract(&self, given: Mark, wanted: Mark, sides: [&str; 2]) -> Vec<Named<String>>;
}

/// The judge for interfaces without marks. It refuses any that it meets.
pub struct NoMarks;

impl Judge for NoMarks {
    fn label(&self, _: Mark, _: &[Mark]) -> Option<String> {
        Some("its label cannot be compared".to_owned())
    }

    fn native(&self, _: Mark, _: Mark) -> bool {
        false
    }

    fn contract(&self, _: Mark, _: Mark, _: [&str; 2]) -> Vec<Named<String>> {
        vec![Named::new("effects", "they cannot be compared".to_owned())]
    }
}

#[derive(Clone, Copy)]
pub struct Rules<'a> {
    /// What messages call the two sides.
    pub old: &'a str,
    pub new: &'a str,
    /// One side cannot spell packages or capitals, so `api` matches `shop:cart/API@1.0.0`.
    pub has_plain_names: bool,
    /// Both sides are binaries, whose validators also hold the names of types and versions equal.
    pub has_exact_names: bool,
    pub judge: &'a dyn Judge,
}

impl Default for Rules<'_> {
    fn default() -> Self {
        Rules {
            old: "OLD",
            new: "NEW",
            has_plain_names: false,
            has_exact_names: false,
            judge: &NoMarks,
        }
    }
}

/// Every reason why `new` cannot stand wherever `old` did, and every widening that it needs.
pub fn compare(model: &Model, old: &Extern, new: &Extern, rules: Rules<'_>) -> Report {
    let mut comparison = Comparison {
        model,
        rules,
        used: model.used_types(),
        is_reversed: false,
        path: Vec::new(),
        resources: FxHashMap::default(),
        memory: values::Memory::default(),
        postponed: Vec::new(),
        report: Report::default(),
    };
    comparison.bind(new, old);
    comparison.externs(new, old);
    comparison.report
}

struct Comparison<'a> {
    model: &'a Model,
    rules: Rules<'a>,
    used: FxHashSet<TypeId>,
    /// Whether the old side gives.
    is_reversed: bool,
    path: Vec<Step>,
    /// What each wanted resource stands for; `None` if that it has no match is already reported.
    resources: FxHashMap<ResourceId, Option<ResourceId>>,
    memory: values::Memory,
    postponed: Vec<Postponed<'a>>,
    report: Report,
}

/// A type that is compared where it is used. Its name matters only if all else is the same.
struct Postponed<'a> {
    path: Vec<Step>,
    is_reversed: bool,
    given: Option<&'a Extern>,
    wanted: &'a Extern,
}

impl<'a> Comparison<'a> {
    /// The side that gives, and the side that wants.
    fn sides(&self) -> [&'a str; 2] {
        let Rules { old, new, .. } = self.rules;
        if self.is_reversed { [old, new] } else { [new, old] }
    }

    fn reversed(&mut self, compare: impl FnOnce(&mut Self)) {
        self.is_reversed ^= true;
        compare(self);
        self.is_reversed ^= true;
    }

    /// `places` are those of the given part and of the wanted one.
    fn within(&mut self, text: String, places: [Option<&Place>; 2], then: impl FnOnce(&mut Self)) {
        let [given, wanted] = places.map(Option::<&Place>::cloned);
        let (old, new) = if self.is_reversed { (given, wanted) } else { (wanted, given) };
        self.path.push(Step { text, old, new });
        then(self);
        self.path.pop();
    }

    fn note(&mut self, message: String, is_widening: bool, missing: Option<Item>) {
        let path = self.path.clone();
        self.report.findings.push(Finding { path, message, is_widening, missing });
    }

    fn refuse(&mut self, message: String) {
        self.note(message, false, None);
    }

    fn widen(&mut self, message: String) {
        self.note(message, true, None);
    }

    fn absence(&self) -> String {
        match self.sides() {
            [giver, taker] if self.is_reversed => format!("{taker} needs it, but {giver} lacks it"),
            [giver, _] => format!("{giver} lacks it"),
        }
    }

    /// Whether `compare` finds anything. What it finds is not reported.
    fn differs(&mut self, compare: impl FnOnce(&mut Self)) -> bool {
        let (report, memory) = (mem::take(&mut self.report), mem::take(&mut self.memory));
        compare(self);
        self.memory = memory;
        !mem::replace(&mut self.report, report).findings.is_empty()
    }

    fn externs(&mut self, given: &'a Extern, wanted: &'a Extern) {
        match (given, wanted) {
            (Extern::Unknown, _) | (_, Extern::Unknown) => {}
            (Extern::Module(given), Extern::Module(wanted)) => self.modules(given, wanted),
            (Extern::Function(given), Extern::Function(wanted))
            | (Extern::Value(given), Extern::Value(wanted)) => self.outermost(*given, *wanted),
            (Extern::Type(given), Extern::Type(wanted)) => self.bounds(given, wanted),
            (Extern::Resource { id: given, .. }, Extern::Resource { id: wanted, .. }) => {
                self.same_resource(*given, *wanted);
            }
            (Extern::Instance(given), Extern::Instance(wanted)) => self.items("", given, wanted),
            (Extern::Component(given), Extern::Component(wanted)) => self.components(given, wanted),
            _ => self.refuse(format!("{} does not fit {}", given.noun(), wanted.noun())),
        }
    }

    fn bounds(&mut self, given: &'a Extern, wanted: &'a Extern) {
        let before = self.report.findings.len();
        let one_way = |this: &mut Self, given, wanted| {
            this.scoped(|this| {
                this.bind(given, wanted);
                this.externs(given, wanted);
            });
        };
        if !matches!(wanted, Extern::Instance(_) | Extern::Component(_)) {
            return self.externs(given, wanted);
        }
        one_way(self, given, wanted);
        if self.report.findings.len() == before && self.differs(|it| one_way(it, wanted, given)) {
            self.widen("the two types are not equal".to_owned());
        }
    }

    fn components(&mut self, given: &'a Component, wanted: &'a Component) {
        self.scoped(|this| {
            this.bind_items(&wanted.imports, &given.imports);
            this.bind_items(&given.exports, &wanted.exports);
            this.reversed(|this| this.items("import ", &wanted.imports, &given.imports));
            this.items("export ", &given.exports, &wanted.exports);
        });
    }

    /// Runs the comparison of a type that brings in resources of its own.
    fn scoped(&mut self, compare: impl FnOnce(&mut Self)) {
        let (resources, memory) = (self.resources.clone(), mem::take(&mut self.memory));
        let (outer, before) = (mem::take(&mut self.postponed), self.report.findings.len());
        compare(self);
        let postponed = mem::replace(&mut self.postponed, outer);
        if self.report.findings.len() == before {
            postponed.into_iter().for_each(|postponed| self.named_type(postponed));
        }
        (self.resources, self.memory) = (resources, memory);
    }

    fn named_type(&mut self, Postponed { path, is_reversed, given, wanted }: Postponed<'a>) {
        let path = mem::replace(&mut self.path, path);
        let is_reversed = mem::replace(&mut self.is_reversed, is_reversed);
        if given.is_none_or(|given| self.differs(|this| this.externs(given, wanted))) {
            self.widen(format!("{} does not have it under this name", self.sides()[0]));
        }
        (self.path, self.is_reversed) = (path, is_reversed);
    }

    /// Whether it holds only types that are compared where they are used.
    fn is_compared_in_use(&self, item: &Extern) -> bool {
        match item {
            Extern::Type(bound) => matches!(**bound, Extern::Value(ty) if self.used.contains(&ty)),
            // It is only a `use`, which a TERAS module need not repeat.
            Extern::Resource { is_new: false, .. } => self.rules.has_plain_names,
            Extern::Instance(items) => {
                !items.is_empty() && items.iter().all(|item| self.is_compared_in_use(&item.value))
            }
            _ => false,
        }
    }

    fn items(&mut self, prefix: &str, given: &'a [Item], wanted: &'a [Item]) {
        let [givens, wanteds] = [given, wanted].map(|items| Directory::new(items, self.rules));
        for item in wanted {
            let found = givens.find(item);
            let prefix = match item.value {
                Extern::Component(_) if self.path.is_empty() && prefix.is_empty() => "world ",
                _ => prefix,
            };
            let places = [found.and_then(|found| found.place.as_ref()), item.place.as_ref()];
            let text = format!("{prefix}{}", wanteds.shown(item));
            self.within(text, places, |this| this.item(found, item));
        }
    }

    fn item(&mut self, given: Option<&'a Item>, wanted: &'a Item) {
        if self.is_compared_in_use(&wanted.value) {
            if self.rules.has_exact_names {
                self.postponed.push(Postponed {
                    path: self.path.clone(),
                    is_reversed: self.is_reversed,
                    given: given.filter(|it| it.name == wanted.name).map(|it| &it.value),
                    wanted: &wanted.value,
                });
            }
            return;
        }
        let Some(given) = given else {
            return self.note(self.absence(), false, Some(wanted.clone()));
        };
        self.versions(&given.name, &wanted.name);
        self.externs(&given.value, &wanted.value);
    }

    /// Lets each resource that `wanted` brings in stand for the one given under its name.
    fn bind(&mut self, given: &Extern, wanted: &Extern) {
        match (given, wanted) {
            (_, Extern::Resource { id, is_new: true }) => {
                let given = match given {
                    Extern::Resource { id, .. } => self.resource(*id),
                    _ => None,
                };
                self.resources.insert(*id, given);
            }
            // TERAS cannot import a resource, so a type of its own stands for an imported one.
            (Extern::Resource { id, is_new: true }, Extern::Resource { id: imported, .. })
                if self.rules.has_plain_names && !self.resources.contains_key(imported) =>
            {
                self.resources.insert(*id, Some(*imported));
            }
            (Extern::Instance(given), Extern::Instance(wanted)) => self.bind_items(given, wanted),
            (_, Extern::Instance(wanted)) => self.bind_items(&[], wanted),
            _ => {}
        }
    }

    fn bind_items(&mut self, given: &[Item], wanted: &[Item]) {
        let given = Directory::new(given, self.rules);
        for item in wanted {
            self.bind(given.find(item).map_or(&Extern::Unknown, |it| &it.value), &item.value);
        }
    }

    fn resource(&self, id: ResourceId) -> Option<ResourceId> {
        self.resources.get(&id).copied().unwrap_or(Some(id))
    }

    fn same_resource(&mut self, given: ResourceId, wanted: ResourceId) {
        let (Some(first), Some(second)) = (self.resource(given), self.resource(wanted)) else {
            return;
        };
        let [given_name, wanted_name] = [given, wanted].map(|id| self.model.resource_name(id));
        let has_one_name = self.is_same_name(given_name, wanted_name);
        // Against TERAS, a resource that is not exported goes by its name.
        let is_by_name = self.rules.has_plain_names
            && has_one_name
            && [given, wanted].iter().all(|id| !self.resources.contains_key(id));
        if first != second && !is_by_name {
            self.refuse(match has_one_name {
                true => format!("the two resources named {given_name} are not the same"),
                false => format!("the resource {given_name} is not the resource {wanted_name}"),
            });
        }
    }
}
