//! The rules for `declassify!` itself.

use teras_hir::store::Expr;
use teras_hir::{Code, Db, DefId, Diagnostic, Node, Site};
use teras_ty::Level;

use crate::analysis::{Analysis, analysis};
use crate::build::Release;
use crate::explain;
use crate::label::{Atom, Dimension};

pub fn check(db: &dyn Db, solved: &Analysis, found: &mut Vec<Diagnostic>) {
    let mut seen = rustc_hash::FxHashSet::default();
    let releases = solved.constraints.releases.iter().filter(|release| seen.insert(release.site));
    found.extend(releases.filter_map(|release| fault(db, solved, release)));
}

fn fault(db: &dyn Db, solved: &Analysis, release: &Release) -> Option<Diagnostic> {
    let site = release.site;
    let Expr::Declassify { reason, .. } = explain::expression(db, site)? else { return None };
    let invalid = |message: String| Diagnostic::error(Code::InvalidDeclassify, site, message);
    if let Some(scope) = forbidding_scope(db, site.def) {
        let error = invalid("`declassify!` is forbidden here".to_string());
        return Some(
            error.with_related(teras_hir::Site::name(scope), "`forbid(declassify)` covers this"),
        );
    }
    if reason.trim().is_empty() {
        return Some(
            invalid("`declassify!` needs a reason".to_string())
                .with_help("say why this may be released"),
        );
    }
    let label = solved.solution.join(release.lowered.iter().copied());
    let (source, target) = (solved.order.level_of(&label), release.target);
    let (from, to) = (source.display(db), target.display(db));
    // An error in the operand may be what hides its label.
    let is_broken = target == Level::Infer
        || teras_ty::infer::infer(db, site.def).diagnostics.iter().any(Diagnostic::is_error);
    if !is_broken && !solved.order.is_below(target, source) {
        let error = invalid(format!("`declassify!` can only lower, and {to} is not below {from}"));
        return Some(
            error
                .with_label(format!("this value is {from}"))
                .with_help("a value rises by itself where a higher level is expected"),
        );
    }
    if let Some(error) = label.iter().find_map(|&atom| unauthorised(db, solved, release, atom)) {
        return Some(error);
    }
    let warning = |message: String| Diagnostic::warning(Code::InvalidDeclassify, site, message);
    if !is_broken && solved.order.is_below(source, target) && !ends_sensitivity(db, site) {
        let help = "it lowers no declared field, nothing behind `&mut` or in a cell, and not the level of the code around it";
        return Some(
            warning(format!("this value is already {to}, so `declassify!` does nothing"))
                .with_help(help),
        );
    }
    reason
        .trim_start()
        .starts_with("TODO")
        .then(|| warning(format!("say why {from} data may be {to} here")))
}

fn unauthorised(
    db: &dyn Db,
    solved: &Analysis,
    release: &Release,
    atom: Atom,
) -> Option<Diagnostic> {
    let Atom::Level(level @ Level::Product(product)) = atom else { return None };
    if release.target == Level::Infer || solved.order.is_below(level, release.target) {
        return None;
    }
    let mut error = crate::products::unauthorised(db, release.site, product)?;
    let graph = &solved.constraints.graph;
    let path = release.lowered.iter().find_map(|&node| solved.solution.path(graph, node, atom));
    error
        .related
        .splice(0..0, path.iter().flat_map(|path| explain::chain_to_value(db, graph, path)));
    Some(error)
}

/// Whether the `declassify!` at `site` unwraps a value or gets a timing-sensitive one.
fn ends_sensitivity(db: &dyn Db, site: Site) -> bool {
    let types = &teras_ty::infer::infer(db, site.def).expr_types;
    let unwraps = matches!((site.node, explain::expression(db, site)),
        (Node::Expr(_, whole), Some(Expr::Declassify { value, .. })) if types.get(whole) != types.get(*value));
    unwraps
        || analysis(db, site.def, Dimension::Timing).is_some_and(|solved| {
            let own = solved.constraints.releases.iter().filter(|release| release.site == site);
            own.flat_map(|release| &release.lowered).any(|node| solved.solution.is_labeled(*node))
        })
}

fn forbidding_scope(db: &dyn Db, def: DefId) -> Option<DefId> {
    std::iter::successors(Some(def), |def| def.parent(db)).find(|scope| {
        let mut attrs = scope.attrs(db).iter();
        attrs.any(|attr| {
            attr.name == "forbid" && attr.arguments.iter().any(|lint| lint == "declassify")
        })
    })
}
