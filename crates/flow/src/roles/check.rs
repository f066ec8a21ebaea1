//! The errors of roles: assertions that fail, restrictions that nothing passes, and amplification
//! that no guard justifies.

use teras_hir::diagnostic::Part;
use teras_hir::roles::{Claim, RoleMacro, RoleUse};
use teras_hir::store::ExprId;
use teras_hir::{
    Code, Db, DefId, DefKind, Diagnostic, LangItem, Node as SiteNode, Site, lang_item,
};
use teras_roles::{Role, TooLarge};
use teras_ty::infer::{Value, infer};
use teras_ty::roles::{self, Fault};
use teras_ty::{Arg, Args, Fold, Ty, TyKind};

use super::explain::Explainer;
use super::need::Need;
use super::program::{Node, program};
use super::solve::Region;
use crate::effects::task_of_function;

pub fn check(db: &dyn Db, def: DefId, found: &mut Vec<Diagnostic>) {
    let uses = teras_hir::body(db, def).map_or(&[][..], |body| &body.store.roles.uses);
    let mut errors = Vec::new();
    for used in uses {
        match justify(db, def, used) {
            Ok(error) => found.extend(error),
            Err(Fault::TooLarge) => errors.push(roles::too_large(Site::expr(def, used.call))),
            Err(Fault::Broken) => {}
        }
    }
    // A role that is too large is so at each of its uses.
    errors.truncate(1);
    let restricts = uses.iter().any(|it| matches!(it.form, RoleMacro::Limit | RoleMacro::As));
    if errors.is_empty() && restricts && check_restrictions(db, def, &mut errors).is_err() {
        errors.push(roles::too_large(Site::name(def)));
    }
    if errors.is_empty() && def.kind(db) == DefKind::Function {
        for (claim, id, role) in roles::claims(db, def) {
            let site = Site { def, node: SiteNode::Type(Part::Signature, id) };
            match check_claim(db, site, claim, role) {
                Ok(error) => errors.extend(error),
                Err(Fault::TooLarge) => errors.push(roles::too_large(site)),
                Err(Fault::Broken) => {}
            }
        }
    }
    found.append(&mut errors);
}

/// The role that a macro writes, or that its operand has. `limit_role!` writes the first of two.
fn role_of(db: &dyn Db, def: DefId, call: ExprId, is_first: bool) -> Option<Ty> {
    let teras_hir::store::Expr::Call { callee, .. } = teras_hir::body(db, def)?.store.exprs[call]
    else {
        return None;
    };
    let Value::Item(_, args) = *infer(db, def).expr_paths.get(&callee)? else { return None };
    args.iter().filter_map(|arg| arg.as_type()).nth(usize::from(!is_first))
}

fn justify(db: &dyn Db, def: DefId, used: &RoleUse) -> Result<Option<Diagnostic>, Fault> {
    let roles = roles::of(db, def.krate(db));
    let written =
        role_of(db, def, used.call, used.form == RoleMacro::Limit).ok_or(Fault::Broken)?;
    let role = roles.role(db, written)?;
    if !matches!(used.form, RoleMacro::With | RoleMacro::As) || def.has_attr(db, "trusted") {
        return Ok(None);
    }
    let amplify = lang_item(db, LangItem::RoleAmplify).ok_or(Fault::Broken)?;
    let right = Ty::new(TyKind::Adt(amplify, Args::from_slice(&[Arg::Type(written)])));
    let right = roles.role(db, right)?;
    let [role, shown] = [&role, &right].map(|role| roles.show(db, def, role));
    let message = format!("nothing justifies raising the context to `{role}`");
    let site = Site::expr(def, used.call);
    let mut error = Diagnostic::error(Code::UnjustifiedAmplification, site, message);
    let mut guarded = roles.algebra.zero();
    for &guard in used.guards.iter().rev() {
        let own = roles.role(db, role_of(db, def, guard, false).ok_or(Fault::Broken)?)?;
        let message = format!("this guard asks for `{}`", roles.show(db, def, &own));
        error = error.with_related(Site::expr(def, guard), message);
        guarded = guarded.join(&own)?;
    }
    let label = format!("this needs a guard that dominates `{shown}`");
    let help = format!(
        "put it in a closure that stands directly in a guard, as in `guard!<{shown}>(|| …)`, or \
         mark the function `#[trusted]`"
    );
    Ok((!guarded.dominates(&right)).then(|| error.with_label(label).with_help(help)))
}

/// Reports each modifier that makes every path inside it fail.
fn check_restrictions(
    db: &dyn Db,
    def: DefId,
    found: &mut Vec<Diagnostic>,
) -> Result<(), TooLarge> {
    let program = program(db, def.krate(db));
    let explainer = Explainer { db, program, env: def };
    for node in program.bodies_of(db, def) {
        node.summary.as_ref().map_err(|&it| it)?;
        for (index, scope) in node.outline.scopes.iter().enumerate() {
            let region = |seen_from| Region { scope: Some(index), seen_from };
            let necessary = |seen_from| program.paths(node, region(seen_from))?.necessary();
            if necessary(scope.parent)? != Need::Impossible {
                continue;
            }
            // Otherwise the mistake is further in.
            let Need::Role(needed) = necessary(Some(index))? else { continue };
            let [keeps, adds] = scope.roles.map(|role| &program.roles[&role]);
            let most = keeps.join(adds)?;
            let [needed, shown] = [&needed, &most].map(|role| explainer.show(role));
            let message = format!("every path here fails a role check under `{shown}`");
            let error = Diagnostic::error(Code::RoleViolation, scope.site, message)
                .with_label(format!("but in here the context is at most `{shown}`"));
            let related = explainer.failing_check(node, region(Some(index)), most)?;
            let help =
                (needed != "0").then(|| format!("the code inside needs at least `{needed}`"));
            found.push(Diagnostic { related, help, ..error });
        }
    }
    Ok(())
}

/// An assertion on a generic function must hold for each use of it in the program too.
fn check_claim(
    db: &dyn Db,
    site: Site,
    claim: Claim,
    role: Ty,
) -> Result<Option<Diagnostic>, Fault> {
    let (def, krate) = (site.def, site.def.krate(db));
    let (program, task) = (program(db, krate), task_of_function(db, def));
    for node in program.instances_of(def) {
        let Some((_, _, args)) = node.instance.frame().filter(|it| it.1 == task) else { continue };
        let role = roles::of(db, krate).role(db, role.substitute(&args))?;
        let explainer = Explainer { db, program, env: node.instance.env };
        let error = match claim {
            Claim::Sufficient => insufficiency(&explainer, site, node, role)?,
            Claim::Necessary => opening(&explainer, site, node, role)?,
            Claim::Dominates => None,
        };
        if error.is_some() {
            return Ok(error);
        }
    }
    Ok(None)
}

fn insufficiency(
    explainer: &Explainer,
    site: Site,
    node: &Node,
    role: Role,
) -> Result<Option<Diagnostic>, TooLarge> {
    let sufficient = &node.summary.as_ref().map_err(|&it| it)?.sufficient;
    if sufficient.is_met_by(&role) {
        return Ok(None);
    }
    let (name, shown) = (site.def.name(explainer.db), explainer.show(&role));
    let (help, context) = match sufficient {
        Need::Role(least) => (format!("its sufficient role is `{}`", explainer.show(least)), role),
        _ => (
            "no role is sufficient: a restriction takes away what the check needs".to_owned(),
            explainer.program.algebra.one(),
        ),
    };
    let message = format!("`{shown}` is not sufficient for `{name}`");
    let error = Diagnostic::error(Code::RoleViolation, site, message);
    let error = error.with_label(format!("so `{name}` can fail at `{shown}`")).with_help(help);
    Ok(Some(Diagnostic {
        related: explainer.failing_check(node, Region::WHOLE, context)?,
        ..error
    }))
}

fn opening(
    explainer: &Explainer,
    site: Site,
    node: &Node,
    role: Role,
) -> Result<Option<Diagnostic>, TooLarge> {
    let paths = &node.summary.as_ref().map_err(|&it| it)?.paths;
    let Need::Role(necessary) = paths.necessary()? else { return Ok(None) };
    let Some(permission) = role.without(&necessary)?.some_permission() else { return Ok(None) };
    let (name, shown) = (site.def.name(explainer.db), explainer.show(&role));
    let message = format!("`{name}` does not demand `{shown}` on every path");
    let error = Diagnostic::error(Code::RoleViolation, site, message)
        .with_label(format!("a caller without `{shown}` can get through"))
        .with_help(format!("its necessary role is `{}`", explainer.show(&necessary)));
    Ok(Some(Diagnostic { related: explainer.open_path(node, &permission)?, ..error }))
}
