//! One item's graph of levels, with the places at which it meets those of other items.

use rustc_hash::FxHashMap;
use teras_hir::signature::ParamKind;
use teras_hir::{Db, DefId, DefKind, Site};
use teras_ty::level::Product;
use teras_ty::{Arg, Fold, Level, Param, Ty, TyKind, decl};

use crate::build::{Builder, Constraints, Lift, implemented_item};
use crate::effects::{Instance, Runs};
use crate::explain;
use crate::graph::{Excess, NodeId, Nodes, Pass};
use crate::label::{Atom, Label, Order, mentions_param, params_of};
use crate::reason::{Declaration, Declared};
use crate::solve::Solution;
use crate::usage;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Place {
    Origin(Product),
    /// A position at which `System` is written.
    Written(Declared),
    /// A level parameter of a function or a type.
    Level(DefId, u32),
    /// For data whose level is hidden: a function's parameters, what it gives back, and a static.
    Given(DefId),
    Returned(DefId),
    Stored(DefId),
    /// All shared state counts as one, since any two cells may be aliases.
    Shared,
    /// So do all channels, operations and `impl Trait` results, whose two ends share no declaration.
    Passed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Gate {
    pub place: Place,
    pub node: NodeId,
    pub site: Site,
}

/// A `declassify!` that lowers a level in which a product can hide.
#[derive(Debug, PartialEq, Eq)]
pub struct Release {
    pub site: Site,
    pub lowered: Nodes,
    /// The products that its target is still as high as.
    pub keeps: Vec<Product>,
}

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Routes {
    /// Each with whether it leads into a value that hides the level.
    pub edges: FxHashMap<NodeId, Vec<(NodeId, bool)>>,
    pub entries: Vec<Gate>,
    pub exits: FxHashMap<NodeId, Vec<Gate>>,
    pub releases: Vec<Release>,
}

impl Place {
    pub fn is_for_sealed(self) -> bool {
        matches!(self, Place::Given(_) | Place::Returned(_) | Place::Stored(_) | Place::Shared)
    }

    pub fn describe(self, db: &dyn Db, product: Product) -> String {
        match self {
            Place::Origin(_) => format!("Product<{}> data starts here", product.name()),
            Place::Written(of) => {
                let met_at = Site::name(owner_of(of).unwrap_or(db.library().root_module(db)));
                format!(
                    "it becomes System in {}",
                    explain::describe_place(db, Declaration { of, met_at })
                )
            }
            Place::Level(def, index) => {
                let name =
                    decl::generics(db, def).params.get(index as usize).map(|it| it.name.as_str());
                format!("it is the level `{}` of `{}` here", name.unwrap_or("_"), def.name(db))
            }
            Place::Given(def) => format!("a value that hides it is given to `{}`", def.name(db)),
            Place::Returned(def) => {
                format!("a value that hides it comes out of `{}`", def.name(db))
            }
            Place::Stored(def) => format!("a value that hides it is kept in `{}`", def.name(db)),
            Place::Shared => {
                "a value that hides it is put in shared state, which may be any other".into()
            }
            Place::Passed => {
                "it is passed by a channel, an effect or an `impl Trait`, which may be any other"
                    .into()
            }
        }
    }
}

fn owner_of(declared: Declared) -> Option<DefId> {
    match declared {
        Declared::Parameter(def, _)
        | Declared::Result(def)
        | Declared::Field(def, _)
        | Declared::Item(def)
        | Declared::Bound(def) => Some(def),
        _ => None,
    }
}

fn is_operation(db: &dyn Db, def: DefId) -> bool {
    def.effect(db).is_some() || def.as_arm_call(db).is_some()
}

/// Where a call can leave data for, or take it from, code that the graphs do not connect with it.
fn pool_of(db: &dyn Db, env: DefId, lift: &Lift) -> Option<Place> {
    if lift.callee().is_some_and(|callee| is_operation(db, callee)) {
        return Some(Place::Passed);
    }
    let (Runs::Body(callee, args) | Runs::Call(callee, args)) =
        Instance::new(db, env, lift.runs?).runs
    else {
        return None;
    };
    if !callee.is_in_library(db) || callee.kind(db) != DefKind::Function {
        return None;
    }
    let params = decl::fn_sig(db, callee).params.erase().substitute(&args);
    if params.any_type(&mut |ty| teras_ty::protocol::of_channel(db, ty).is_some()) {
        return Some(Place::Passed);
    }
    let mut shares =
        |ty: Ty| matches!(ty.kind(), TyKind::Adt(adt, _) if usage::contents(db, adt).shares);
    params.any_type(&mut shares).then_some(Place::Shared)
}

/// `None` for an item without a body. The usual graph keeps nothing of a body without labels,
/// through which a `Secret` can still pass.
#[salsa::tracked(returns(as_ref))]
pub fn routes_of(db: &dyn Db, def: DefId) -> Option<Routes> {
    let bodies = teras_mir::mir(db, def)?;
    let mut builder = Builder::new(db, def, crate::label::Dimension::Level);
    builder.add_bodies(bodies);
    let solution = builder.solve();
    let mut reader =
        Reader { db, def, from: &builder.out, order: &builder.order, out: Routes::default() };
    reader.edges();
    reader.labels();
    reader.plain_positions();
    reader.calls();
    reader.pooled_calls();
    reader.level_arguments_of_types();
    reader.releases(&solution);
    Some(reader.out)
}

struct Reader<'a> {
    db: &'a dyn Db,
    def: DefId,
    from: &'a Constraints,
    order: &'a Order,
    out: Routes,
}

impl Reader<'_> {
    fn edge(&mut self, from: NodeId, to: NodeId, seals: bool) {
        self.out.edges.entry(from).or_default().push((to, seals));
    }

    fn entry(&mut self, place: Place, node: NodeId, site: Site) {
        self.out.entries.push(Gate { place, node, site });
    }

    fn exit(&mut self, place: Place, node: NodeId, site: Site) {
        self.out.exits.entry(node).or_default().push(Gate { place, node, site });
    }

    fn edges(&mut self) {
        let graph = &self.from.graph;
        for edge in &graph.edges {
            // A call through a pointer gives its argument to a view of the parameter.
            if matches!(graph.node(edge.to).excess.as_deref(), Some(Excess::Raises(raised)) if !raised.contains(&edge.from))
            {
                self.edge(edge.to, edge.from, false);
            }
        }
        for edge in graph.edges.iter().chain(&graph.checks) {
            match edge.pass {
                Pass::Nothing => {}
                Pass::LoweredTo(level) => match crate::label::concrete(level) {
                    Some(Level::Product(product)) => {
                        self.entry(Place::Origin(product), edge.to, graph.why(edge.why).site);
                    }
                    Some(Level::System) | None => self.edge(edge.from, edge.to, false),
                    Some(_) => {}
                },
                _ => self.edge(edge.from, edge.to, false),
            }
        }
    }

    fn labels(&mut self) {
        let db = self.db;
        let sources = &self.from.graph.sources;
        let mut calls: FxHashMap<Site, Vec<NodeId>> = FxHashMap::default();
        self.from
            .lifts
            .iter()
            .for_each(|lift| calls.entry(lift.site).or_default().push(lift.level));
        for at_node in sources.chunk_by(|a, b| a.node == b.node) {
            let (node, declaration) = (at_node[0].node, at_node[0].declaration);
            let label: Label = at_node.iter().map(|source| source.atom).collect();
            let site = declaration.met_at;
            for &atom in &label {
                match atom {
                    Atom::Level(Level::Product(product)) => {
                        self.entry(Place::Origin(product), node, site)
                    }
                    Atom::Level(level) => {
                        params_of(&[level])
                            .into_iter()
                            .for_each(|it| self.level_parameter(it, node, site));
                    }
                    _ => {}
                }
            }
            if self.order.level_of(&label) != Level::System {
                continue;
            }
            self.pooled_position(node, declaration);
            if owner_of(declaration.of).is_some_and(|owner| !owner.is_in_library(db)) {
                for place in self.with_promised(declaration.of).map(Place::Written) {
                    self.entry(place, node, site);
                    self.exit(place, node, site);
                }
            } else if !matches!(declaration.of, Declared::Variable(_)) {
                // The library takes data in under `System`, and gives it out again.
                for &call in calls.get(&site).into_iter().flatten() {
                    self.edge(node, call, true);
                    self.edge(call, node, false);
                }
            }
        }
    }

    /// A position of this function is also that of the trait's, by which callers may know it.
    fn with_promised(&self, own: Declared) -> impl Iterator<Item = Declared> + use<> {
        let promised = implemented_item(self.db, self.def).and_then(|(method, _)| match own {
            Declared::Parameter(def, index) if def == self.def => {
                Some(Declared::Parameter(method, index))
            }
            Declared::Result(def) if def == self.def => Some(Declared::Result(method)),
            _ => None,
        });
        [own].into_iter().chain(promised)
    }

    fn level_parameter(&mut self, param: Param, node: NodeId, site: Site) {
        let db = self.db;
        self.entry(Place::Level(self.def, param.index), node, site);
        let Some((method, args)) = implemented_item(db, self.def) else { return };
        // An impl of a trait may be called by code that knows neither its type nor its levels.
        let mut holders = vec![(method, args)];
        args.any_type(&mut |ty| {
            holders.extend(if let TyKind::Adt(adt, args) = ty.kind() {
                Some((adt, args))
            } else {
                None
            });
            false
        });
        for (holder, args) in holders {
            for (arg, index) in args.iter().zip(0..) {
                if matches!(*arg, Arg::Level(level) if params_of(&[level]).contains(&param)) {
                    self.entry(Place::Level(holder, index), node, site);
                }
            }
        }
    }

    fn level_arguments_of_types(&mut self) {
        let (db, shapes) = (self.db, &self.from.shapes);
        for shape in shapes.all() {
            let TyKind::Adt(adt, _) = shape.ty.kind() else { continue };
            for ((param, part), index) in
                decl::generics(db, adt).params.iter().zip(&shape.parts).zip(0..)
            {
                if let (ParamKind::Level, Some(node)) = (param.kind, shapes[*part].node) {
                    self.exit(Place::Level(adt, index), node, Site::name(self.def));
                }
            }
        }
    }

    fn plain_positions(&mut self) {
        let promised = implemented_item(self.db, self.def).map(|it| it.0);
        for (node, index) in self.from.graph.nodes.iter().zip(0..) {
            let Some(&Excess::Error(Declaration { of, met_at })) = node.excess.as_deref() else {
                continue;
            };
            match of {
                Declared::Parameter(def, _) | Declared::Result(def) if def == self.def => {
                    for function in [def].into_iter().chain(promised) {
                        if matches!(of, Declared::Parameter(..)) {
                            self.entry(Place::Given(function), NodeId(index), met_at);
                        }
                        if self.can_leave_by(of) {
                            self.exit(Place::Returned(function), NodeId(index), met_at);
                        }
                    }
                }
                Declared::Item(def) | Declared::Field(def, _) if !def.is_in_library(self.db) => {
                    self.entry(Place::Stored(def), NodeId(index), met_at);
                    self.exit(Place::Stored(def), NodeId(index), met_at);
                }
                _ => {}
            }
        }
    }

    /// Whether the caller can see what the function puts there.
    fn can_leave_by(&self, position: Declared) -> bool {
        let Declared::Parameter(def, index) = position else { return true };
        let mut is_shared = |ty: Ty| match ty.kind() {
            TyKind::Ref(_, mutability, _) => mutability == teras_hir::store::Mutability::Mutable,
            TyKind::Adt(adt, _) => usage::contents(self.db, adt).shares,
            _ => false,
        };
        decl::fn_sig(self.db, def)
            .params
            .get()
            .get(index as usize)
            .is_some_and(|ty| ty.any_type(&mut is_shared))
    }

    fn calls(&mut self) {
        let db = self.db;
        for lift in &self.from.lifts {
            let Some(runs) = lift.runs else { continue };
            let (Runs::Body(callee, _) | Runs::Call(callee, _)) =
                Instance::new(db, self.def, runs).runs
            else {
                continue;
            };
            if callee.is_in_library(db) || callee.kind(db) != DefKind::Function {
                continue;
            }
            self.exit(Place::Given(callee), lift.level, lift.site);
            self.entry(Place::Returned(callee), lift.level, lift.site);
        }
        for &(callee, index, node, site) in &self.from.level_arguments {
            self.exit(Place::Level(callee, index), node, site);
        }
    }

    fn pooled_position(&mut self, node: NodeId, Declaration { of, met_at }: Declaration) {
        let db = self.db;
        let mut is_opaque = |ty: Ty| matches!(ty.kind(), TyKind::Opaque(..));
        let is_passed = match of {
            _ if owner_of(of).is_some_and(|owner| is_operation(db, owner)) => true,
            Declared::Result(def) => decl::fn_sig(db, def).result.any_type(&mut is_opaque),
            Declared::Bound(_) => self.from.shapes.all().iter().any(|it| is_opaque(it.ty)),
            _ => false,
        };
        if is_passed {
            self.entry(Place::Passed, node, met_at);
            // The library's bounds only hand data to a closure that is written at the call.
            if owner_of(of).is_some_and(|owner| !owner.is_in_library(db)) {
                self.exit(Place::Passed, node, met_at);
            }
        }
    }

    fn pooled_calls(&mut self) {
        let (db, from) = (self.db, self.from);
        for lift in &from.lifts {
            let Some(place) = pool_of(db, self.def, lift) else {
                continue;
            };
            let carried = lift.generic_args.iter().flat_map(|shape| from.shapes.nodes(*shape));
            for node in carried.chain(lift.level_args.iter().map(|it| it.1)).chain([lift.level]) {
                self.exit(place, node, lift.site);
                self.entry(place, node, lift.site);
            }
        }
    }

    fn releases(&mut self, solution: &Solution) {
        for release in self.from.releases.iter().filter(|it| it.target != Level::Infer) {
            let label = solution.join(release.lowered.iter().copied());
            let is_lowered = |level| !self.order.is_below(level, release.target);
            let hides = |level: Level| {
                is_lowered(level) && (level == Level::System || mentions_param(level))
            };
            let mut levels = label
                .iter()
                .filter_map(|it| if let Atom::Level(level) = it { Some(*level) } else { None });
            if hides(self.order.level_of(&label)) || levels.any(hides) {
                let keeps = Product::ALL
                    .into_iter()
                    .filter(|it| !is_lowered(Level::Product(*it)))
                    .collect();
                self.out.releases.push(Release {
                    site: release.site,
                    lowered: release.lowered.clone(),
                    keeps,
                });
            }
        }
    }
}
