//! Which product's data reaches a `declassify!`, where its level no longer says so.
//!
//! `System` and a level parameter can hold any product's data, and a `Secret` hides its content's
//! level. So the data is followed through the whole program, from one item's graph to the next. All
//! the calls of a function share its parameters, which errs on the side of refusing.

mod routes;

use std::collections::VecDeque;

use rustc_hash::{FxHashMap, FxHashSet};
use teras_hir::{Code, Crate, Db, DefId, Diagnostic, File, Related, Site};
use teras_ty::capability::product;
use teras_ty::infer::infer;
use teras_ty::level::Product;

use self::routes::{Gate, Place, Routes, routes_of};
use crate::graph::NodeId;

/// More steps than this are left out of the middle of an explanation.
const MOST_STEPS: usize = 8;

/// The error for releasing a product's data at `site`, unless the code there may.
pub fn unauthorised(db: &dyn Db, site: Site, product: Product) -> Option<Diagnostic> {
    let marker = product::marker(db, product)?;
    let name = product.name();
    let message = format!("releasing Product<{name}> data needs that product's authority");
    let error = Diagnostic::error(Code::ProductIsolation, site, message);
    (!product::has_authority(db, site.def, marker)).then(|| product::explain(db, error, marker))
}

pub fn check(db: &dyn Db, def: DefId, found: &mut Vec<Diagnostic>) {
    if !def.is_in_library(db) && may_release_products(db, def.krate(db)) {
        for error in hidden_releases(db, def.krate(db)).iter().filter(|it| it.site.def == def) {
            if !found.iter().any(|earlier| earlier.site == error.site && earlier.is_error()) {
                found.push(error.clone());
            }
        }
    }
}

/// Judged by the text, so that other programs pay nothing.
#[salsa::tracked(returns(copy))]
fn may_release_products(db: &dyn Db, root: Crate) -> bool {
    let files = product::program(db, root).into_iter().flat_map(|krate| krate.files(db));
    let words: Vec<_> = files.map(|&file| words_in(db, file)).collect();
    words.iter().any(|it| it.0) && words.iter().any(|it| it.1)
}

#[salsa::tracked(returns(copy))]
fn words_in(db: &dyn Db, file: File) -> (bool, bool) {
    let text = file.text(db).as_deref().unwrap_or_default();
    (text.contains("Product"), text.contains("declassify"))
}

#[salsa::tracked(returns(deref))]
fn hidden_releases(db: &dyn Db, root: Crate) -> Vec<Diagnostic> {
    let defs: Vec<DefId> =
        product::program(db, root).iter().flat_map(|it| it.defs(db)).copied().collect();
    let has_release = |&def: &DefId| {
        !infer(db, def).levels.is_empty()
            && routes_of(db, def).is_some_and(|it| !it.releases.is_empty())
    };
    if !defs.iter().any(has_release) {
        return Vec::new();
    }
    let items: Vec<&Routes> = defs.iter().filter_map(|&def| routes_of(db, def)).collect();
    let mut entries: FxHashMap<Place, Vec<(usize, Gate)>> = FxHashMap::default();
    for (index, item) in items.iter().enumerate() {
        item.entries
            .iter()
            .for_each(|gate| entries.entry(gate.place).or_default().push((index, *gate)));
    }
    let mut found = Vec::new();
    for product in Product::ALL {
        let mut search =
            Search { db, items: &items, entries: &entries, reached: FxHashMap::default() };
        search.run(product);
        found.extend(search.errors(root, product));
    }
    found
}

/// A node of one item's graph, and whether the data there is inside a value that hides its level.
type State = (usize, NodeId, bool);

/// How the data came to a state.
#[derive(Clone, Copy)]
struct Arrival {
    from: Option<State>,
    /// Where it left the item before, or where it starts.
    through: Option<Gate>,
}

struct Search<'a> {
    db: &'a dyn Db,
    items: &'a [&'a Routes],
    entries: &'a FxHashMap<Place, Vec<(usize, Gate)>>,
    reached: FxHashMap<State, Arrival>,
}

impl Search<'_> {
    fn run(&mut self, product: Product) {
        let entries = |place| self.entries.get(&place).into_iter().flatten();
        let mut queue: VecDeque<(State, Arrival)> = entries(Place::Origin(product))
            .map(|&(item, gate)| {
                ((item, gate.node, false), Arrival { from: None, through: Some(gate) })
            })
            .collect();
        let mut passed = FxHashSet::default();
        while let Some((state @ (item, node, is_sealed), arrival)) = queue.pop_front() {
            if self.reached.contains_key(&state) {
                continue;
            }
            self.reached.insert(state, arrival);
            let (routes, from) = (self.items[item], Some(state));
            for &(next, seals) in routes.edges.get(&node).into_iter().flatten() {
                queue
                    .push_back(((item, next, is_sealed || seals), Arrival { from, through: None }));
            }
            for &exit in routes.exits.get(&node).into_iter().flatten() {
                if (is_sealed || !exit.place.is_for_sealed())
                    && passed.insert((exit.place, is_sealed))
                {
                    let arrival = Arrival { from, through: Some(exit) };
                    queue.extend(
                        entries(exit.place).map(|it| ((it.0, it.1.node, is_sealed), arrival)),
                    );
                }
            }
        }
    }

    fn errors(&self, root: Crate, product: Product) -> Vec<Diagnostic> {
        let db = self.db;
        let releases = self.items.iter().enumerate().flat_map(|(item, routes)| {
            routes
                .releases
                .iter()
                .filter(|it| !it.keeps.contains(&product))
                .map(move |it| (item, it))
        });
        let errors = releases.filter_map(|(item, release)| {
            let states =
                release.lowered.iter().flat_map(|&it| [(item, it, false), (item, it, true)]);
            let state = states.into_iter().find(|state| self.reached.contains_key(state))?;
            let mut error = unauthorised(db, release.site, product)?;
            error.related.splice(0..0, self.chain(state, product));
            if release.site.def.krate(db) == root {
                return Some(error);
            }
            // The dependency is right by itself, so the fault is with the code that hands it the data.
            let last = error.related.iter().rposition(|step| step.site.def.krate(db) == root)?;
            error
                .related
                .push(Related { site: release.site, message: "it is released here".into() });
            Some(Diagnostic { site: error.related.remove(last).site, help: None, ..error })
        });
        errors.collect()
    }

    fn chain(&self, end: State, product: Product) -> Vec<Related> {
        let arrivals =
            std::iter::successors(self.reached.get(&end), |it| self.reached.get(&it.from?));
        let step = |gate: Gate| Related {
            site: gate.site,
            message: gate.place.describe(self.db, product),
        };
        let mut steps: Vec<Related> = arrivals.filter_map(|it| it.through).map(step).collect();
        steps.reverse();
        if steps.len() > MOST_STEPS {
            steps.drain(MOST_STEPS / 2..steps.len() - MOST_STEPS / 2);
        }
        steps
    }
}
