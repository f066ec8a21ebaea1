//! `Secret`, `SecretRef` and `ConstantTime` are invariant: one declared with some labels on its
//! content is not one declared with others. A label on the outside still covers the content, and a
//! call can be lifted over it, so the graph treats them as covariant and this adds the rest.

use rustc_hash::{FxHashMap, FxHashSet};
use teras_hir::{Code, Db, Diagnostic};
use teras_ty::TyKind;

use crate::analysis::Analysis;
use crate::explain;
use crate::graph::Excess;
use crate::label::Dimension;
use crate::reason::Declaration;
use crate::shape::ShapeId;
use crate::usage;

pub fn check(db: &dyn Db, dimension: Dimension, solved: &Analysis, found: &mut Vec<Diagnostic>) {
    let constraints = &solved.constraints;
    let mut givers: FxHashMap<ShapeId, Vec<ShapeId>> = FxHashMap::default();
    for &(from, to, _) in &constraints.exact_moves {
        givers.entry(to).or_default().push(from);
    }
    let is_declared =
        |shape| contents(db, solved, shape).any(|part| declaration(solved, part).is_some());
    for &(from, to, why) in constraints.exact_moves.iter().filter(|each| is_declared(each.1)) {
        let why = constraints.graph.why(why);
        let site = why.value.unwrap_or(why.site);
        let (mut seen, mut open) = (FxHashSet::from_iter([from]), vec![from]);
        while let Some(origin) = open.pop() {
            if !is_declared(origin) {
                open.extend(
                    givers.get(&origin).into_iter().flatten().filter(|it| seen.insert(**it)),
                );
            } else if found.iter().all(|known| known.site != site) {
                found.extend(compare(db, dimension, solved, (origin, to), site));
            }
        }
    }
}

/// The positions in the arguments in which the shape's type is invariant.
fn contents<'a>(
    db: &dyn Db,
    solved: &'a Analysis,
    shape: ShapeId,
) -> impl Iterator<Item = ShapeId> + 'a {
    let shapes = &solved.constraints.shapes;
    let exact = match shapes[shape].ty.kind() {
        TyKind::Adt(adt, _) => usage::contents(db, adt).exact_params,
        _ => 0,
    };
    let parts = shapes[shape].parts.iter().take(64).enumerate();
    parts
        .filter(move |(index, _)| exact >> index & 1 == 1)
        .flat_map(|(_, part)| shapes.positions(*part))
}

fn declaration(solved: &Analysis, shape: ShapeId) -> Option<Declaration> {
    match solved.constraints.graph.node(solved.constraints.shapes[shape].node?).excess.as_deref()? {
        Excess::Error(declaration) => Some(*declaration),
        Excess::Raises(_) => None,
    }
}

fn compare(
    db: &dyn Db,
    dimension: Dimension,
    solved: &Analysis,
    (from, to): (ShapeId, ShapeId),
    site: teras_hir::Site,
) -> Option<Diagnostic> {
    let Analysis { constraints, solution, order } = solved;
    let shapes = &constraints.shapes;
    contents(db, solved, from).zip(contents(db, solved, to)).find_map(|(given, wanted)| {
        let places = [declaration(solved, given)?, declaration(solved, wanted)?];
        let known = solution.join(shapes[given].node.into_iter().chain(shapes[to].node));
        let added = solution
            .label(shapes[wanted].node?)
            .into_iter()
            .find(|it| !order.covers(&known, *it))?;
        let (ty, name) = (shapes[to].ty.display(db), explain::atom_name(db, added));
        let code = if dimension == Dimension::Level { Code::LabelLeak } else { Code::Unsanitized };
        let message = format!("`{ty}` is invariant, so its content cannot become {name}");
        let [given, wanted] = places.map(|place| explain::describe_place(db, place));
        Some(
            Diagnostic::error(code, site, message)
                .with_related(
                    explain::declared_site(db, places[0], None),
                    format!("in {given} the content is not {name}"),
                )
                .with_related(
                    explain::declared_site(db, places[1], Some(&name)),
                    format!("in {wanted} it is"),
                )
                .with_help(
                    "write the same labels on both contents, or put the higher one on the outside",
                ),
        )
    })
}
