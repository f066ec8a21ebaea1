//! A value's type with its inferred labels, and why it has them.

use teras_hir::diagnostic::{Node, Part};
use teras_hir::store::Expr;
use teras_hir::{Db, Related, Site};
use teras_ty::{Arg, Fold, Level, Ty, TyKind, infer};

use crate::analysis::{Analysis, analysis};
use crate::explain;
use crate::graph::Nodes;
use crate::label::{Atom, Dimension, Label, Order};
use crate::shape::ShapeId;
use crate::usage::Reach;

/// A value's type with its inferred labels, and why it has them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ValueInfo {
    /// Such as `Vec<Labeled<u64, User>>`.
    pub ty: String,
    /// The same type, for a caller that looks into it.
    pub labeled: Ty,
    pub why: Vec<Reason>,
}

/// The shortest chain from the origin of one label to the value.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reason {
    /// Such as `User` or `tainted by UserInput`.
    pub label: String,
    pub steps: Vec<Related>,
}

/// Describes the binding or expression at `site`, if it has a value.
pub fn describe_value(db: &dyn Db, site: Site) -> Option<ValueInfo> {
    let inference = infer::infer(db, site.def);
    let site = match (site.node, explain::expression(db, site)) {
        (_, Some(Expr::Local(binding))) => Site { node: Node::Binding(*binding), ..site },
        (Node::Member(expr), _) => Site::expr(site.def, expr),
        _ => site,
    };
    let erased = *match site.node {
        Node::Binding(binding) => inference.binding_types.get(binding),
        Node::Expr(Part::Body, expr) => inference.expr_types.get(expr),
        _ => None,
    }?;
    let (mut ty, mut why) = (erased, Vec::new());
    for dimension in [Dimension::Taint, Dimension::Level] {
        let Some(solved) = analysis(db, site.def, dimension) else { continue };
        let Some((shape, read_through)) = find(solved, site, erased) else { continue };
        let added = solved.solution.join(read_through.iter().copied());
        ty = Labeler { db, solved, dimension }.label(ty, shape, &added, &Label::new());
        let nodes =
            solved.constraints.shapes.nodes(shape).into_iter().chain(read_through).collect();
        why.splice(0..0, reasons(db, solved, &nodes));
    }
    if let Some(solved) = analysis(db, site.def, Dimension::Timing)
        && let Some((shape, read_through)) = find(solved, site, erased)
    {
        let nodes =
            solved.constraints.shapes.nodes(shape).into_iter().chain(read_through).collect();
        why.extend(reasons(db, solved, &nodes).into_iter().take(1));
    }
    Some(ValueInfo { ty: ty.display(db), labeled: ty, why })
}

fn find(solved: &Analysis, site: Site, ty: Ty) -> Option<(ShapeId, Nodes)> {
    let constraints = &solved.constraints;
    if let Node::Binding(binding) = site.node {
        return constraints.variables.get(&binding).map(|shape| (*shape, Nodes::new()));
    }
    let mut values = constraints.values.iter();
    let value =
        values.find(|value| value.site == site && constraints.shapes[value.shape].ty == ty)?;
    Some((value.shape, value.read_through.clone()))
}

fn reasons(db: &dyn Db, solved: &Analysis, nodes: &Nodes) -> Vec<Reason> {
    let Analysis { constraints, solution, order } = solved;
    let atoms = solution.join(nodes.iter().copied());
    let is_shown = |atom: &&Atom| {
        let adds_something = |node: &crate::graph::NodeId| {
            let mut others = solution.label(*node);
            let count = others.len();
            others.retain(|other| other != *atom);
            others.len() < count && !order.covers(&others, **atom)
        };
        nodes.iter().any(adds_something)
    };
    let reason = |&atom: &Atom| {
        let reached =
            nodes.iter().filter_map(|node| Some((solution.distance(*node, atom)?, *node)));
        let path = solution.path(&constraints.graph, reached.min()?.1, atom)?;
        let name = explain::atom_name(db, atom);
        let label =
            if matches!(atom, Atom::Source(_)) { format!("tainted by {name}") } else { name };
        Some(Reason { label, steps: explain::chain_to_value(db, &constraints.graph, &path) })
    };
    atoms.iter().filter(is_shown).filter_map(reason).collect()
}

/// `ty` under the label, if that is not the lowest.
pub fn with_label(order: &Order, ty: Ty, dimension: Dimension, label: &Label) -> Ty {
    match label_argument(order, dimension, label) {
        Arg::Level(level) if level != Level::Public => Ty::new(TyKind::Labeled(ty, level)),
        Arg::Taint(taint) if !taint.is_empty() => Ty::new(TyKind::Tainted(ty, taint)),
        _ => ty,
    }
}

fn label_argument(order: &Order, dimension: Dimension, label: &Label) -> Arg {
    match dimension {
        Dimension::Level => Arg::Level(order.level_of(label)),
        _ => Arg::Taint(
            label
                .iter()
                .filter_map(
                    |atom| if let Atom::Source(source) = atom { Some(*source) } else { None },
                )
                .collect(),
        ),
    }
}

/// Writes one dimension's labels into a type, leaving out those that an outer one covers.
struct Labeler<'a> {
    db: &'a dyn Db,
    solved: &'a Analysis,
    dimension: Dimension,
}

impl Labeler<'_> {
    fn label(&self, ty: Ty, shape: ShapeId, added: &Label, covered: &Label) -> Ty {
        let Analysis { constraints, solution, order } = self.solved;
        let Some(node) = constraints.shapes[shape].node else {
            return self.label_parts(ty, shape, added, covered);
        };
        let mut own = solution.label(node);
        own.extend(added.iter().copied().filter(|atom| !solution.label(node).contains(atom)));
        own.retain(|atom| !order.covers(covered, *atom));
        let inside: Label = covered.iter().chain(&own).copied().collect();
        with_label(order, self.label_parts(ty, shape, &Label::new(), &inside), self.dimension, &own)
    }

    fn label_parts(&self, ty: Ty, shape: ShapeId, added: &Label, covered: &Label) -> Ty {
        let Analysis { constraints, solution, order } = self.solved;
        let mut parts = constraints.shapes.reached(self.db, shape).into_iter();
        let part = |ty: Ty, (part, reach): (ShapeId, Reach)| {
            let is_covered =
                !reach.has(Reach::MUTABLE.or(Reach::CELL).or(Reach::ACCEPTED).or(Reach::RETURNED));
            self.label(ty, part, added, &if is_covered { covered.clone() } else { Label::new() })
        };
        match ty.kind() {
            TyKind::Tainted(inner, taint) => {
                Ty::new(TyKind::Tainted(self.label_parts(inner, shape, added, covered), taint))
            }
            TyKind::Adt(adt, args) => {
                let args = args.iter().zip(parts).map(|(arg, reached)| {
                    match (*arg, constraints.shapes[reached.0].node) {
                        (Arg::Type(ty), _) => Arg::Type(part(ty, reached)),
                        (_, Some(node)) => {
                            label_argument(order, self.dimension, &solution.label(node))
                        }
                        (other, None) => other,
                    }
                });
                Ty::new(TyKind::Adt(adt, args.collect()))
            }
            TyKind::Tuple(_)
            | TyKind::Ref(..)
            | TyKind::RawPtr(..)
            | TyKind::Array(..)
            | TyKind::Slice(_)
            | TyKind::FnPtr(_) => ty
                .map_types(&mut |inner| parts.next().map_or(inner, |reached| part(inner, reached))),
            _ => ty,
        }
    }
}
