//! Assignments to, and mutable borrows of, what may not change.

use rustc_hash::FxHashSet;
use teras_hir::signature::SignatureKind;
use teras_hir::store::{BindingId, Expr, Mutability};
use teras_hir::{Code, Diagnostic, LangItem, Node, Site};
use teras_ty::TyKind;
use teras_ty::infer::ClosureKind;

use crate::access::{Access, AccessKind, Location};
use crate::body::*;
use crate::moves::{Initialization, State};
use crate::source_place::{Names, Root, SourcePlace};

/// Finds the errors of one item's bodies, and which variables make use of their `mut`.
#[derive(Default)]
pub(crate) struct MutabilityCheck {
    pub diagnostics: Vec<Diagnostic>,
    pub mutated: FxHashSet<BindingId>,
}

enum Verdict {
    Allowed,
    NeedsMut(BindingId),
    /// The place lies behind this shared reference or `*const` pointer.
    Behind(SourcePlace),
    /// What the place is part of does not allow it.
    Root,
}

impl MutabilityCheck {
    pub fn check(&mut self, names: &Names, initialization: &Initialization) {
        let deferred: FxHashSet<Local> = names.draft.deferred.iter().copied().collect();
        initialization.walk(|location, access, state| {
            let is_deferred = deferred.contains(&access.local);
            if access.is_mutation()
                && !is_first_write(names, initialization, &access, is_deferred, state)
            {
                self.visit(names, location, &access);
            }
        });
    }

    fn visit(&mut self, names: &Names, location: Location, access: &Access) {
        let place = names.source_place(access.local, access.projections);
        let statement = names.draft.body.blocks[location.block].statements.get(location.index);
        let is_capture = matches!(statement, Some(Statement { kind: StatementKind::Assign(holder, _), .. })
            if access.kind != AccessKind::Write && names.draft.capture_borrows.contains_key(&holder.local));
        let error = match judge(names, &place) {
            Verdict::Allowed => return,
            // The closure's own body is judged for what it does with the variable.
            Verdict::NeedsMut(_) | Verdict::Behind(_) if is_capture => return,
            Verdict::NeedsMut(binding) => {
                self.mutated.insert(binding);
                if names.store.bindings[binding].is_mutable {
                    return;
                }
                missing_mut(names, &place, access, binding)
            }
            Verdict::Behind(pointer) => behind_shared(names, &place, access, &pointer),
            Verdict::Root => frozen_root(names, &place, access),
        };
        self.diagnostics.push(error);
    }
}

fn missing_mut(
    names: &Names,
    place: &SourcePlace,
    access: &Access,
    binding: BindingId,
) -> Diagnostic {
    let name = &names.store.bindings[binding].name;
    let reason = match place.projections.is_empty() {
        true => "it is not declared `mut`".to_string(),
        false => format!("`{name}` is not declared `mut`"),
    };
    let is_borrow_of_borrow = access.kind != AccessKind::Write
        && place.projections.is_empty()
        && matches!(place.ty().kind(), TyKind::Ref(_, Mutability::Mutable, _));
    let help = match is_borrow_of_borrow {
        true => {
            format!("`{name}` is already a `&mut`: pass it as it is, or declare it `mut {name}`")
        }
        false => format!("declare it as `mut {name}`"),
    };
    let error = refusal(names, place, access, &reason);
    error
        .with_related(names.binding_site(binding), format!("`{name}` is declared here"))
        .with_help(help)
}

/// Whether the access gives a local its first value, or comes before it has had one.
fn is_first_write(
    names: &Names,
    initialization: &Initialization,
    access: &Access,
    is_deferred: bool,
    state: &State,
) -> bool {
    let is_assignment = || matches!(access.site.node, Node::Expr(_, expr) if matches!(names.store.exprs[expr], Expr::Assign { .. }));
    let is_fresh = || {
        initialization.paths.root(access.local).is_some_and(|root| !state.assigned.contains(root))
    };
    (access.kind == AccessKind::Write && access.projections.is_empty() && !is_assignment())
        || (is_deferred && is_fresh())
}

fn judge(names: &Names, place: &SourcePlace) -> Verdict {
    // Behind a `&mut`, the reference itself need only be unshared.
    let mut is_behind_unique = false;
    for (count, projection) in place.projections.iter().enumerate().rev() {
        match (projection.kind, place.ty_after(count).kind()) {
            (_, TyKind::Error) => return Verdict::Allowed,
            (ProjectionKind::Deref, TyKind::RawPtr(Mutability::Mutable, _)) => {
                return Verdict::Allowed;
            }
            (ProjectionKind::Deref, TyKind::Ref(_, Mutability::Mutable, _)) => {
                is_behind_unique = true
            }
            (ProjectionKind::Deref, TyKind::Ref(..) | TyKind::RawPtr(..)) => {
                return Verdict::Behind(place.prefix(count));
            }
            _ => {}
        }
    }
    let is_allowed = match &place.root {
        Root::Captured(_, ClosureKind::Fn) | Root::GuardVariable(_) => false,
        Root::Variable(binding) | Root::Captured(binding, _) if !is_behind_unique => {
            return Verdict::NeedsMut(*binding);
        }
        Root::Variable(_) | Root::Captured(..) | Root::Temporary => true,
        Root::Element(of) | Root::Target(of) => of.is_mutable,
        Root::Static(def) => matches!(
            teras_hir::signature(names.db, *def).kind,
            SignatureKind::Static { mutability: Mutability::Mutable, .. }
        ),
    };
    if is_allowed { Verdict::Allowed } else { Verdict::Root }
}

fn refusal(names: &Names, place: &SourcePlace, access: &Access, reason: &str) -> Diagnostic {
    let name = names.quote(place);
    let (message, label) = match access.kind {
        AccessKind::Write => (format!("cannot assign to {name}: {reason}"), "assigned here"),
        _ => (format!("cannot borrow {name} mutably: {reason}"), "this needs to change it"),
    };
    Diagnostic::error(Code::Immutable, access.site, message).with_label(label)
}

fn behind_shared(
    names: &Names,
    place: &SourcePlace,
    access: &Access,
    pointer: &SourcePlace,
) -> Diagnostic {
    let ty = pointer.ty();
    let (kind, wanted) = match ty.kind() {
        TyKind::RawPtr(..) => ("a `*const` pointer", "`*mut`"),
        _ => ("a shared reference", "`&mut`"),
    };
    let error = refusal(names, place, access, &format!("it is behind {kind}"));
    let declared: Option<(Site, String)> = pointer
        .binding()
        .zip(names.spell(pointer))
        .map(|(binding, (text, _))| (names.binding_site(binding), text));
    match declared {
        Some((site, text)) => {
            let help = match text.as_str() {
                "self" => "take `&mut self`".to_string(),
                _ => format!("make `{text}` a {wanted}"),
            };
            error
                .with_related(site, format!("`{text}` has type `{}`", ty.display(names.db)))
                .with_help(help)
        }
        None => error.with_help(format!("reach it through a {wanted}")),
    }
}

fn frozen_root(names: &Names, place: &SourcePlace, access: &Access) -> Diagnostic {
    let (reason, help) = match &place.root {
        Root::Static(def) => (
            format!("the static `{}` is not declared `mut`", def.name(names.db)),
            "pass the value to the code that changes it".to_string(),
        ),
        Root::GuardVariable(_) => (
            "a guard may only look at its pattern's variables".to_string(),
            "change it inside the arm".to_string(),
        ),
        Root::Element(of) => (
            format!("`{}` does not implement `IndexMut`", of.base.ty().display(names.db)),
            "use a method that gives mutable access, such as `get_mut` or `insert`".to_string(),
        ),
        Root::Target(of) => (
            format!("`{}` gives only shared access to its content", of.base.ty().display(names.db)),
            match of.base.ty().kind() {
                TyKind::Adt(adt, _) if adt.as_lang_item(names.db) == Some(LangItem::Sanitized) => {
                    "take the value with `into_inner()`, change it, and sanitize it again"
                }
                _ => "put the part that changes in a `Cell` or a `RefCell`",
            }
            .to_string(),
        ),
        Root::Captured(..) | Root::Variable(_) | Root::Temporary => (
            "it is captured by a closure that is used as `Fn`".to_string(),
            "ask for an `FnMut` instead, or put the value in a `Cell` or a `RefCell`".to_string(),
        ),
    };
    refusal(names, place, access, &reason).with_help(help)
}
