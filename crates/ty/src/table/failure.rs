//! The words for an obligation that does not hold.

use teras_hir::{Code, Db, DefId, DefKind, Diagnostic, LangItem, Site};

use super::Unproved;
use crate::subtype::sanitizers;
use crate::traits::{self, impls};
use crate::{Predicate, TraitRef, Ty, TyKind, decl};

const DERIVABLE: [&str; 9] =
    ["Clone", "Copy", "Debug", "Default", "PartialEq", "Eq", "PartialOrd", "Ord", "Hash"];

impl Unproved {
    pub fn diagnostic(&self, db: &dyn Db, site: Site) -> Diagnostic {
        if self.is_overflow {
            let message = format!("proving `{}` does not end", self.root.display(db));
            return Diagnostic::error(Code::LimitExceeded, site, message)
                .with_help("look for an impl whose bounds lead back to itself, or for a type that keeps growing");
        }
        if let Predicate::Trait(goal, _) = self.leaf
            && goal.def.as_lang_item(db) == Some(LangItem::RewritersAgree)
            && let Some((message, help)) = sanitizers::rewriter_conflict(db, goal.self_ty())
        {
            return Diagnostic::error(Code::IllFormedType, site, message).with_help(help);
        }
        let diagnostic = match (self.leaf, self.found) {
            (Predicate::Trait(goal, _), _)
                if goal.def.as_lang_item(db) == Some(LangItem::Attenuates) =>
            {
                crate::capability::order::unmet_bound(db, goal, site)
            }
            (Predicate::Trait(goal, _), Some(params)) => wrong_params(db, goal, params, site),
            (Predicate::Trait(goal, _), None) => not_implemented(db, goal, self.root, site),
            (Predicate::Projection { assoc, args, ty }, Some(found)) => {
                let owner = traits::projected_trait(db, assoc, args);
                let (expected, found) = (ty.display(db), found.display(db));
                let message = if is_call_trait(db, owner.def) {
                    format!(
                        "expected {} that returns `{expected}`, but this one returns `{found}`",
                        callable(owner.self_ty())
                    )
                } else {
                    let (name, subject) = (assoc.name(db), owner.self_ty().display(db));
                    format!(
                        "expected the `{name}` of `{subject}` to be `{expected}`, but it is `{found}`"
                    )
                };
                Diagnostic::error(Code::TypeMismatch, site, message)
            }
            (other, _) => Diagnostic::error(
                Code::UnsatisfiedBound,
                site,
                format!("`{}` does not hold", other.display(db)),
            ),
        };
        if self.root != self.leaf
            && self.root.self_ty().is_some()
            && self.root.self_ty() != self.leaf.self_ty()
        {
            return diagnostic.with_label(format!("needed for `{}`", self.root.display(db)));
        }
        diagnostic
    }
}

fn is_call_trait(db: &dyn Db, def: DefId) -> bool {
    matches!(def.as_lang_item(db), Some(LangItem::Fn | LangItem::FnMut | LangItem::FnOnce))
}

fn callable(ty: Ty) -> &'static str {
    if matches!(ty.kind(), TyKind::Closure(..)) { "a closure" } else { "a function" }
}

fn wrong_params(db: &dyn Db, goal: TraitRef, params: Ty, site: Site) -> Diagnostic {
    let items = |ty: Option<Ty>| match ty.map(Ty::kind) {
        Some(TyKind::Tuple(items)) => items.get(),
        _ => &[],
    };
    let (expected, found) = (items(goal.type_arg(1)), items(Some(params)));
    let describe = |types: &[Ty]| {
        if expected.len() != found.len() {
            return crate::lower::count(types.len(), "argument");
        }
        format!("`({})`", types.iter().map(|ty| ty.display(db)).collect::<Vec<_>>().join(", "))
    };
    let message = format!(
        "expected {} that takes {}, but this one takes {}",
        callable(goal.self_ty()),
        describe(expected),
        describe(found)
    );
    Diagnostic::error(Code::TypeMismatch, site, message)
}

fn not_implemented(db: &dyn Db, goal: TraitRef, root: Predicate, site: Site) -> Diagnostic {
    let self_ty = goal.self_ty();
    if let TyKind::Dyn(object) = self_ty.kind()
        && object.trait_ref(self_ty) == Some(goal)
        && let Some(reason) = traits::dyn_incompatibility(db, goal.def)
    {
        let name = goal.def.name(db);
        return Diagnostic::error(
            Code::IllFormedType,
            site,
            format!("`{name}` cannot be used with `dyn`: {reason}"),
        )
        .with_help(format!(
            "use a generic parameter or `impl {name}`, or mark such methods `where Self: Sized`"
        ));
    }
    // Only a numeric variable is known well enough to fail.
    let subject = match self_ty.kind() {
        TyKind::Infer(_) => "a number".to_string(),
        TyKind::Closure(..) => "this closure".to_string(),
        _ => format!("`{}`", self_ty.display(db)),
    };
    let bound = goal.display(db);
    let lang = goal.def.as_lang_item(db);
    let message = match lang {
        Some(LangItem::Sized) => format!("{subject} has no size that is known in advance"),
        Some(LangItem::Send) => {
            format!("{subject} cannot be sent to another thread: it is not `Send`")
        }
        Some(LangItem::Sync) => {
            format!("{subject} cannot be shared between threads: it is not `Sync`")
        }
        _ => format!("{subject} does not implement `{bound}`"),
    };
    let mut diagnostic = Diagnostic::error(Code::UnsatisfiedBound, site, message);
    diagnostic.help = match (lang, self_ty.kind()) {
        (Some(LangItem::Sized), TyKind::Param(param)) => Some(format!(
            "require `{}: Sized`, or put it behind a reference or a `Box`",
            *param.name
        )),
        (Some(LangItem::Sized), _) => Some("put it behind a reference or a `Box`".into()),
        (_, TyKind::Param(param)) if param.name.starts_with("impl ") => {
            Some(format!("add `+ {bound}` to its bounds"))
        }
        (_, TyKind::Param(_) | TyKind::Projection(..)) => {
            Some(format!("add the bound `{}: {bound}`", self_ty.display(db)))
        }
        (
            Some(LangItem::Fn | LangItem::FnMut | LangItem::FnOnce),
            TyKind::FnDef(..) | TyKind::FnPtr(_),
        ) => Some(
            "an `unsafe` function can be called only in `unsafe` code; wrap it in a closure".into(),
        ),
        (Some(LangItem::Fn | LangItem::FnMut | LangItem::FnOnce), _) => {
            Some("give a closure or a function".into())
        }
        (Some(LangItem::Display), _) if root == Predicate::Trait(goal, None) => {
            Some(match impls::defining_item(self_ty) {
                Some(def) if !def.is_in_library(db) => {
                    format!("write `impl Display for {}`, or format it with `{{:?}}`", def.name(db))
                }
                _ => "format it with `{:?}`".into(),
            })
        }
        (_, TyKind::Adt(adt, _))
            if !adt.is_in_library(db) && !decl::is_auto_trait(db, goal.def) =>
        {
            Some(how_to_implement(db, goal, adt))
        }
        _ => None,
    };
    diagnostic
}

fn how_to_implement(db: &dyn Db, goal: TraitRef, adt: DefId) -> String {
    let (name, ty) = (goal.def.name(db), adt.name(db));
    let is_derivable = goal.def.is_in_library(db)
        && DERIVABLE.contains(&name.as_str())
        && adt.kind(db) != DefKind::Union
        && goal.args.iter().all(|&arg| arg == goal.args[0]);
    if is_derivable {
        format!("add `#[derive({name})]` to `{ty}`")
    } else {
        format!("write `impl {} for {ty}`", goal.display(db))
    }
}
