//! Timing-sensitive data in operations that take variable time, and `after_barrier` without one.

use rustc_hash::{FxHashMap, FxHashSet};
use teras_hir::store::{BinaryOp, Desugaring, Expr};
use teras_hir::{Code, Db, DefId, Diagnostic, FixHint, Node, Site};
use teras_mir::barriers::{Barrier, at_after_barrier};
use teras_ty::Fold;

use crate::analysis::Analysis;
use crate::build::Use;
use crate::explain::{self, Chain};
use crate::graph::{Edge, Excess, NodeId};
use crate::label::Atom;
use crate::reason::{Declaration, Declared};
use crate::timing::{self, Sensitivity};

const SELECT: &str = "compute both outcomes and keep one with `ct_select`";
const WRAP: &str = "wrap it with `Secret::new` or `ConstantTime::new`";

/// What is wrong, what to say at the use, and what to do.
struct Fault {
    message: String,
    step: String,
    advice: String,
}

fn fault(what: &str, step: &str, advice: &str) -> Fault {
    let message = format!("timing-sensitive data {what}");
    Fault { message, step: step.to_string(), advice: advice.to_string() }
}

pub fn check(db: &dyn Db, def: DefId, solved: &Analysis, found: &mut Vec<Diagnostic>) {
    let Analysis { constraints, solution, order } = solved;
    let graph = &constraints.graph;
    let stray = stray_stores(solved);
    let mut broken: Vec<(Edge, Declaration, Atom)> = Vec::new();
    for &(edge, variant, index) in &stray {
        let place = Declaration { of: Declared::Field(variant, index), met_at: Site::name(def) };
        broken.extend(solution.label(edge.from).first().map(|atom| (edge, place, *atom)));
    }
    for check in &graph.checks {
        if let Some(Excess::Error(place)) = graph.node(check.to).excess.as_deref() {
            let atoms = solution.uncovered(check, order).into_iter();
            let nearest = atoms.min_by_key(|atom| solution.distance(check.from, *atom));
            broken.extend(nearest.map(|atom| (*check, *place, atom)));
        }
    }
    broken.sort_by_key(|(edge, _, atom)| solution.distance(edge.from, *atom));

    // Where the level leaks too, that is the mistake.
    let mut sites: FxHashSet<Site> = found
        .iter()
        .filter(|known| known.code == Code::LabelLeak)
        .map(|known| known.site)
        .collect();
    let (mut stored, mut dropped) = (FxHashSet::default(), FxHashSet::default());
    for (edge, place, atom) in broken {
        let Some(mut path) = solution.path(graph, edge.from, atom) else { continue };
        if path.edges.iter().any(|earlier| stored.contains(&(earlier.from, earlier.to))) {
            continue;
        }
        stored.insert((edge.from, edge.to));
        path.edges.push(edge);
        let used = constraints.timing.uses.get(&edge.to).copied();
        let site = used.map_or(graph.why(edge.why).site, |(_, site)| site);
        let mut chain = explain::chain_to_use(db, graph, &path, site);
        if let Some((Use::Drop(ty), _)) = used {
            if !dropped.insert(ty) {
                continue;
            }
            (chain.use_site, chain.candidates) = (site, Vec::new());
        }
        let keys: FxHashSet<Site> = [site, chain.use_site].into_iter().collect();
        if keys.into_iter().filter(|key| !sites.insert(*key)).count() > 0 {
            continue;
        }
        let fault = match used {
            Some((how, _)) => describe_use(db, how, site),
            None => describe_place(db, def, place),
        };
        found.push(diagnostic(db, def, fault, chain, path.source.atom));
    }
}

/// Outside `#[constant_time]` code, a plain field may hold sensitive data only in a value that is on
/// its way into a secret or into such code.
fn stray_stores(solved: &Analysis) -> Vec<(Edge, DefId, u32)> {
    let (graph, timing) = (&solved.constraints.graph, &solved.constraints.timing);
    let mut stores = timing.stores.clone();
    stores.retain(|(edge, ..)| solved.solution.is_labeled(edge.from));
    if stores.is_empty() {
        return stores;
    }
    let mut incoming: FxHashMap<NodeId, Vec<NodeId>> = FxHashMap::default();
    for edge in graph.edges.iter().chain(&graph.checks) {
        incoming.entry(edge.to).or_default().push(edge.from);
    }
    let secrets = graph.sources.iter().map(|source| source.node);
    let mut open: Vec<NodeId> = secrets.chain(timing.marked_calls.iter().copied()).collect();
    let mut arrives: FxHashSet<NodeId> = open.iter().copied().collect();
    while let Some(node) = open.pop() {
        open.extend(
            incoming.remove(&node).into_iter().flatten().filter(|from| arrives.insert(*from)),
        );
    }
    stores.retain(|(edge, ..)| !arrives.contains(&edge.to));
    stores
}

/// An operator that a trait implements is still that operator to the user.
fn spelled_use(db: &dyn Db, site: Site) -> Option<Use> {
    use BinaryOp::{Add, Div, Eq, Ge, Gt, Le, Lt, Mul, Ne, Rem, Shl, Shr, Sub};
    match explain::expression(db, site)? {
        Expr::Index { .. } => Some(Use::Index),
        Expr::Binary { op, .. } | Expr::Assign { op: Some(op), .. } => match op {
            Eq | Ne | Lt | Le | Gt | Ge => Some(Use::Comparison),
            Div | Rem => Some(Use::Division),
            Add | Sub | Mul => Some(Use::CheckedArithmetic),
            Shl | Shr => Some(Use::ShiftAmount),
            _ => None,
        },
        _ => None,
    }
}

fn describe_use(db: &dyn Db, how: Use, site: Site) -> Fault {
    let how = match how {
        Use::Call(_) | Use::Comparison if matches!(site.node, Node::Pat(_)) => Use::Condition,
        Use::Call(_) if explain::desugaring(db, site) == Some(Desugaring::For) => {
            let advice = "loop over a range or a length that is not sensitive";
            return fault("decides how often a loop runs", "and this loop depends on it", advice);
        }
        Use::Call(Some(callee)) if callee.is_in_library(db) => spelled_use(db, site).unwrap_or(how),
        _ => how,
    };
    match how {
        Use::Condition => fault("decides a branch", "and the code branches on it here", SELECT),
        Use::Variant => fault("is an enum that is cast", "and this looks at its variant", SELECT),
        Use::Index => fault(
            "is used as an index",
            "and which memory this touches shows it",
            "read every element, and keep one with `ct_select`",
        ),
        Use::Address => fault(
            "becomes an address",
            "and which memory is touched through it would show it",
            "keep it an integer",
        ),
        Use::Comparison => fault(
            "is compared in variable time",
            "and it is compared here",
            "compare with `ct_eq` or `ct_lt`",
        ),
        Use::Division => fault(
            "takes part in a division",
            "and how long this division takes depends on it",
            "divide by a power of two with `>>` and `&`",
        ),
        Use::ShiftAmount => fault("is the amount of a shift", "and this shifts by it", SELECT),
        Use::CheckedArithmetic => fault(
            "takes part in arithmetic that checks for overflow",
            "and this check branches on it",
            "use `wrapping_add`, `wrapping_sub`, `wrapping_mul` or `wrapping_neg`",
        ),
        Use::Float => fault(
            "takes part in floating-point arithmetic",
            "and how long this takes depends on it",
            "compute with integers",
        ),
        Use::Panic => fault(
            "reaches a panic's message",
            "and it is formatted here",
            "leave it out of the message",
        ),
        Use::Clone(ty) => fault(
            &format!("is in a `{}`, whose `clone` may branch on it", ty.display(db)),
            "and it may be cloned here",
            match ty.has_params() {
                true => "require `Copy` and copy it, or name the type",
                false => "write a `#[constant_time]` `clone`",
            },
        ),
        Use::Drop(ty) => fault(
            &format!("reaches the destructor of a `{}`, which may branch on it", ty.display(db)),
            "and that value is dropped",
            "mark the `drop` function `#[constant_time]`",
        ),
        Use::Call(callee) => {
            let name = explain::callee_name(db, callee, site);
            let advice = match callee {
                Some(callee) if !callee.is_in_library(db) && !callee.is_derived(db) => {
                    format!("mark `{}` with `#[constant_time]`", callee.name(db))
                }
                _ => "compute it with bit operators, `wrapping_*` and `ct_*` methods".to_string(),
            };
            let what = format!("reaches {name}, which is not known to take constant time");
            fault(&what, &format!("and {name} gets it here"), &advice)
        }
    }
}

fn describe_place(db: &dyn Db, def: DefId, place: Declaration) -> Fault {
    let target = explain::describe_place(db, place);
    let is_marked = timing::contract(db, def).is_some();
    let step = format!("and it reaches {target} here");
    match place.of {
        Declared::Parameter(owner, _)
            if owner.is_in_library(db) && timing::contract(db, owner).is_some() =>
        {
            describe_use(db, Use::ShiftAmount, place.met_at)
        }
        Declared::Parameter(owner, index)
            if timing::contract(db, owner)
                .is_some_and(|it| timing::is_public_parameter(db, it, index as usize)) =>
        {
            let what = format!("reaches {target}, which is `#[public]`");
            fault(&what, &step, "pass something that does not depend on a secret")
        }
        Declared::Field(variant, index)
            if timing::plain_field(db, variant, index).is_some_and(|field| field.1) =>
        {
            let what = format!("reaches {target}, which is `#[public]`");
            fault(&what, &step, "store something that does not depend on a secret")
        }
        Declared::Result(owner) if owner == def && timing::has_plain_outcome(db, def) => fault(
            &format!("reaches {target}, where callers may branch on the variant and the error"),
            &step,
            "let only lengths and `#[public]` values decide those, or give a `CtBool` beside the value",
        ),
        Declared::Result(owner) | Declared::Parameter(owner, _) if owner == def && !is_marked => {
            let advice = format!("{WRAP}, or mark `{}` with `#[constant_time]`", def.name(db));
            fault(&format!("reaches {target}, whose type does not protect it"), &step, &advice)
        }
        _ => fault(&format!("reaches {target}, whose type does not protect it"), &step, WRAP),
    }
}

fn diagnostic(db: &dyn Db, def: DefId, fault: Fault, chain: Chain, origin: Atom) -> Diagnostic {
    // Keeping the level ends the sensitivity and releases nothing else.
    let is_secret =
        origin == Atom::Timing(Sensitivity::Exposed) && timing::contract(db, def).is_none();
    let level = if is_secret { "System" } else { "Public" };
    let text = chain.value.and_then(|value| explain::expression_text(db, value));
    let text = text.unwrap_or("…".to_string());
    let help = match chain.candidates.is_empty() {
        true => fault.advice,
        false => format!(
            "{}; or, if its timing may show, say why: `declassify!({text}, {level}, \"…\")`",
            fault.advice
        ),
    };
    let release = |&value: &Site| FixHint::Declassify { value, level: level.to_string() };
    Diagnostic {
        related: chain.steps,
        fixes: chain.candidates.iter().map(release).collect(),
        ..Diagnostic::error(Code::VariableTime, chain.use_site, fault.message)
    }
    .with_label(fault.step)
    .with_help(help)
}

pub fn check_barriers(db: &dyn Db, def: DefId, found: &mut Vec<Diagnostic>) {
    for body in timing::bodies(db, def) {
        for (block, state) in at_after_barrier(db, body) {
            let Barrier::Missing(branch) = state else { continue };
            let (site, reason) = match branch {
                Some(branch) => (branch, "the processor may guess this branch and run ahead"),
                None => {
                    (Site::name(def), "a caller's branch may still be a guess when this starts")
                }
            };
            let message = "`after_barrier` needs a barrier since the last branch";
            let error = Diagnostic::error(
                Code::MissingBarrier,
                body.blocks[block].terminator.site,
                message,
            );
            found.push(
                error
                    .with_related(site, reason)
                    .with_label("and no `speculation_barrier()` comes before this")
                    .with_help(
                        "call `speculation_barrier()` just before, or use `SpeculationSafe::new`",
                    ),
            );
        }
    }
}
