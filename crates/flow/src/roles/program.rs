//! Every instance that a program's items reach, and what its calls of pointers and `dyn` values may run.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};
use teras_hir::{Crate, Db, DefId, DefKind};
use teras_roles::{Algebra, Role, TooLarge};
use teras_ty::roles::{self, Fault};
use teras_ty::table::Table;
use teras_ty::{Effect, FnSig, Fold, Ty, TyKind};

use super::need::Summary;
use super::outline::{Does, Manner, Outline, may_matter, outline};
use crate::effects::calls::{Code, Hidden};
use crate::effects::{Fence, Instance, Runs, is_fn_trait};

/// The instances after these count as too large.
const MOST_INSTANCES: usize = 200_000;

#[derive(Debug, PartialEq, Eq)]
pub struct Program {
    pub krate: Crate,
    pub algebra: Arc<Algebra>,
    pub nodes: Vec<Node>,
    /// An instance that is not here asks for no role.
    pub index: FxHashMap<Instance, usize>,
    /// The roles that the outlines name.
    pub roles: FxHashMap<Ty, Role>,
    /// The instances of each item and of its closures, those over its own parameters first.
    by_item: FxHashMap<DefId, Vec<usize>>,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Node {
    pub instance: Instance,
    pub outline: Arc<Outline>,
    pub summary: Result<Summary, TooLarge>,
}

fn own_instances(db: &dyn Db, def: DefId) -> impl Iterator<Item = Instance> {
    let has_code = matches!(def.kind(db), DefKind::Function | DefKind::Const | DefKind::Static);
    let bodies = has_code.then(|| teras_mir::mir(db, def)).flatten();
    let closures = bodies.into_iter().flat_map(|bodies| {
        [None].into_iter().chain(bodies.closures.iter().map(|closure| Some(closure.0)))
    });
    closures.map(move |closure| Instance::of_item(db, def, closure))
}

#[salsa::tracked]
pub fn program(db: &dyn Db, krate: Crate) -> Program {
    let mut program = Program {
        krate,
        algebra: roles::of(db, krate).algebra.clone(),
        nodes: Vec::new(),
        index: FxHashMap::default(),
        roles: FxHashMap::default(),
        by_item: FxHashMap::default(),
    };
    let items = krate.program_defs(db).filter(|def| !def.is_derived(db));
    items.flat_map(|def| own_instances(db, def)).for_each(|root| program.add(db, root));
    let (mut next, mut hidden, mut seen) = (0, Vec::new(), FxHashSet::default());
    while let Some(node) = program.nodes.get(next) {
        let (env, outline) = (node.instance.env, node.outline.clone());
        for entry in outline.hidden.iter().filter(|it| may_matter(db, it.code)) {
            // What a generic function hides is here again for each use of that function.
            let is_generic =
                entry.code.runs.args().has_params() && env.kind(db) == DefKind::Function;
            if !is_generic && seen.insert((entry.code, entry.method, entry.shown)) {
                hidden.push(*entry);
                program.add(db, entry.code);
            }
        }
        outline.callees().for_each(|callee| program.add(db, callee));
        next += 1;
    }
    for node in program.nodes.iter_mut().filter(|node| node.outline.calls_hidden) {
        let caller = node.instance;
        let fitting = hidden.iter().filter(|it| fits(db, krate, caller, **it));
        let first = fitting.map(|it| Does::Run(it.code, Manner::Perhaps));
        let rest = node.outline.steps.iter().map(|step| step.does);
        let outline = Outline::of(first.chain(rest.filter(|&does| does != Does::Return)));
        node.outline = Arc::new(outline);
    }
    program.solve();
    program
}

impl Program {
    fn add(&mut self, db: &dyn Db, instance: Instance) {
        if self.index.contains_key(&instance) || !may_matter(db, instance) {
            return;
        }
        let mut outline = match self.nodes.len() < MOST_INSTANCES {
            true => outline(db, self.krate, instance.env, instance.runs),
            false => Arc::new(Outline { is_too_large: true, ..Outline::default() }),
        };
        let meanings = outline.roles().try_for_each(|ty| {
            if let std::collections::hash_map::Entry::Vacant(unknown) = self.roles.entry(ty) {
                unknown.insert(roles::of(db, self.krate).role(db, ty)?);
            }
            Ok::<_, Fault>(())
        });
        if let Err(fault) = meanings {
            let is_too_large = fault == Fault::TooLarge;
            outline = Arc::new(Outline { is_too_large, ..Outline::default() });
        }
        let summary =
            if outline.is_too_large { Err(TooLarge) } else { Ok(Summary::unknown(&self.algebra)) };
        if let Some((item, ..)) = instance.frame() {
            self.by_item.entry(item).or_default().push(self.nodes.len());
        }
        self.index.insert(instance, self.nodes.len());
        self.nodes.push(Node { instance, outline, summary });
    }

    pub fn node(&self, instance: Instance) -> Option<&Node> {
        self.index.get(&instance).map(|&index| &self.nodes[index])
    }

    /// An item and its closures, over the item's own parameters.
    pub fn bodies_of(&self, db: &dyn Db, def: DefId) -> impl Iterator<Item = &Node> {
        own_instances(db, def).filter_map(|instance| self.node(instance))
    }

    pub fn instances_of(&self, def: DefId) -> impl Iterator<Item = &Node> {
        self.by_item.get(&def).into_iter().flatten().map(|&index| &self.nodes[index])
    }
}

/// Whether a call of unknown code may run `hidden`.
fn fits(db: &dyn Db, krate: Crate, caller: Instance, hidden: Hidden) -> bool {
    let own = caller.runs.args().first().and_then(|arg| arg.as_type()).map(Ty::kind);
    let is_drop = hidden.method.is_none() && matches!(hidden.code.runs, Runs::Drop(_));
    match (caller.runs, own, hidden.shown.map(Ty::kind)) {
        (Runs::Callable(_), Some(TyKind::FnPtr(called)), Some(TyKind::FnPtr(shown))) => {
            let pointer = |sig| Ty::new(TyKind::FnPtr(FnSig { is_unsafe: false, ..sig }));
            Table::new(db, krate.root_module(db)).subtype(pointer(shown), pointer(called)).is_ok()
        }
        (_, Some(TyKind::Dyn(called)), Some(TyKind::Dyn(shown))) => {
            let is_of_fn = |method: DefId| method.parent(db).is_some_and(|it| is_fn_trait(db, it));
            (called.principal, called.bindings) == (shown.principal, shown.bindings)
                && match (caller.runs, hidden.method) {
                    (Runs::Call(called, _), Some(method)) => {
                        called == method || is_of_fn(called) && is_of_fn(method)
                    }
                    (Runs::Call(called, _), None) => called.name(db) == "call_once",
                    _ => is_drop,
                }
        }
        (Runs::Call(called, _), Some(own), Some(TyKind::Dyn(_)))
            if teras_ty::resource::is_any(db, Ty::new(own)) =>
        {
            hidden.method == Some(called)
        }
        // The rest are the arms of `Handler` values, and their destructors.
        (Runs::Drop(_), Some(TyKind::Dyn(dropped)), None) => {
            is_drop && dropped.principal.is_some_and(|it| it.0.name(db) == "Arms")
        }
        (Runs::Body(..), _, None) => match (caller.code(db), hidden.code.runs) {
            (Code::Handle { fence, .. }, Runs::Closure(arms, _)) => {
                let is_handled = |operation: DefId| {
                    let is_own = |it: &Effect| matches!(*it, Effect::Declared(effect, _) if operation.effect(db) == Some(effect));
                    fence == Fence::None || fence.effects().iter().any(is_own)
                };
                teras_ty::effects::arms(db, arms.owner, arms.expr)
                    .into_iter()
                    .any(|it| is_handled(it.0))
            }
            _ => false,
        },
        _ => false,
    }
}
