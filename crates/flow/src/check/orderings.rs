//! Memory orderings that mean nothing for an access, or are weaker than the atomic's type allows.
//!
//! The name of a library function's parameter says what the ordering is for. One that is computed
//! is checked when the program runs.

use teras_hir::signature::SignatureKind;
use teras_hir::store::{Expr, ExprId};
use teras_hir::{Code, Db, DefId, DefKind, Diagnostic, LangItem, Site, body, signature};
use teras_ty::infer::{Value, infer};
use teras_ty::{Args, Fold, Ty, TyKind, decl};

/// A chain of constants that name each other is followed this far.
const MOST_CONSTANTS: u32 = 16;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Access {
    Load,
    Store,
    Update,
    Fence,
}

pub fn check(db: &dyn Db, def: DefId, found: &mut Vec<Diagnostic>) {
    let Some(body) = body(db, def).filter(|_| !def.is_in_library(db)) else { return };
    let inference = infer(db, def);
    for (id, expr) in body.store.exprs.iter() {
        let (callee, args) = match expr {
            Expr::MethodCall { args, .. } => (inference.callees.get(&id).copied(), args),
            Expr::Call { callee, args } => match inference.expr_paths.get(callee) {
                Some(&Value::Item(function, own)) => (Some((function, own)), args),
                _ => continue,
            },
            _ => continue,
        };
        let is_ordering = |arg: &ExprId| {
            let ty = inference.expr_types.get(*arg).map(|ty| ty.kind());
            matches!(ty, Some(TyKind::Adt(adt, _)) if adt.as_lang_item(db) == Some(LangItem::Ordering))
        };
        let Some((callee, generic_args)) = callee.filter(|_| args.iter().any(is_ordering)) else {
            continue;
        };
        let SignatureKind::Function(function) = &signature(db, callee).kind else { continue };
        let weakest = weakest_allowed(db, callee, generic_args);
        for (&arg, param) in args.iter().rev().zip(function.params.iter().rev()) {
            let access = match param.name.as_deref().filter(|_| callee.is_in_library(db)) {
                Some("load_order") => Access::Load,
                Some("store_order") => Access::Store,
                Some("fence_order") => Access::Fence,
                Some("order") => Access::Update,
                _ => continue,
            };
            let given = spelled(db, def, arg, MOST_CONSTANTS);
            let Some((message, help)) = given.and_then(|given| fault(db, given, access, weakest))
            else {
                continue;
            };
            let error = Diagnostic::error(Code::InvalidOrdering, Site::expr(def, arg), message);
            found.push(error.with_help(help));
        }
    }
}

/// The `O` of the `Atomic<T, O>` whose method this is.
fn weakest_allowed(db: &dyn Db, method: DefId, args: Args) -> Option<Ty> {
    let parent = method.parent(db).filter(|parent| parent.kind(db) == DefKind::Impl)?;
    match decl::type_of(db, parent).substitute(&args).kind() {
        TyKind::Adt(adt, args) if adt.as_lang_item(db) == Some(LangItem::Atomic) => {
            args.get().get(1)?.as_type().filter(|ty| !ty.has_error())
        }
        _ => None,
    }
}

/// The variant that an expression names, itself or through constants.
fn spelled(db: &dyn Db, def: DefId, expr: ExprId, fuel: u32) -> Option<&str> {
    match *infer(db, def).expr_paths.get(&expr)? {
        Value::Variant { adt, index, .. } => Some(adt.children(db).get(index as usize)?.name(db)),
        Value::Item(item, args) if item.kind(db) == DefKind::Const && args.is_empty() => {
            spelled(db, item, body(db, item)?.root, fuel.checked_sub(1)?)
        }
        _ => None,
    }
}

fn fault(
    db: &dyn Db,
    given: &str,
    access: Access,
    weakest: Option<Ty>,
) -> Option<(String, String)> {
    let noun = ["a load", "a store", "an update", "a fence"][access as usize];
    let needed = weakest.map(|weakest| match weakest.kind() {
        TyKind::Adt(adt, _) => half(adt.name(db), access),
        // A parameter may be any ordering.
        _ => "SeqCst",
    });
    let is_meaningless = match access {
        Access::Fence => given == "Relaxed",
        _ => half(given, access) != given,
    };
    if is_meaningless {
        let instead = match (access, half(given, access)) {
            (Access::Fence, _) => "AcqRel",
            (_, "Relaxed") => half("AcqRel", access),
            (_, own) => own,
        };
        let instead = needed.filter(|needed| !is_at_least(instead, needed)).unwrap_or(instead);
        return Some((format!("`{given}` means nothing for {noun}"), format!("use `{instead}`")));
    }
    let needed = needed.filter(|needed| !is_at_least(given, needed))?;
    let weakest = weakest?.display(db);
    Some((
        format!("`{given}` is too weak: {noun} of an `Atomic<_, {weakest}>` needs `{needed}`"),
        format!("use `{needed}`, or allow `{given}` in the atomic's type"),
    ))
}

/// What an ordering asks of one kind of access.
fn half(ordering: &str, access: Access) -> &str {
    match (access, ordering) {
        (Access::Load, "Release") | (Access::Store, "Acquire") => "Relaxed",
        (Access::Load, "AcqRel") => "Acquire",
        (Access::Store, "AcqRel") => "Release",
        _ => ordering,
    }
}

fn is_at_least(given: &str, needed: &str) -> bool {
    given == needed
        || given == "SeqCst"
        || needed == "Relaxed"
        || given == "AcqRel" && needed != "SeqCst"
}
