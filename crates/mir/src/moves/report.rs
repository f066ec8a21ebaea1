//! The wording of errors about moves and missing values.

use teras_hir::store::{Desugaring, Expr, ExprId};
use teras_hir::{Code, Diagnostic, LangItem, Node, Site};
use teras_ty::traits::select;
use teras_ty::{TraitRef, Ty, TyKind};

use super::check::Move;
use super::paths::Obstacle;
use crate::access::{Access, AccessKind, Location};
use crate::body::*;
use crate::source_place::{Names, Root, SourcePlace};

impl Names<'_> {
    pub(super) fn unassigned(
        &self,
        used: &Access,
        declared: Site,
        is_sometimes_assigned: bool,
    ) -> Diagnostic {
        let name = self.quote(&self.source_place(used.local, &[]));
        let (message, label) = match (used.kind, is_sometimes_assigned) {
            (AccessKind::Write, _) => (
                format!("part of {name} is assigned before the whole has a value"),
                "assigned here",
            ),
            (_, true) => (
                format!("{name} may be used before it has a value"),
                "some ways to get here do not assign it",
            ),
            (_, false) => (format!("{name} is used before it has a value"), "used here"),
        };
        Diagnostic::error(Code::Uninitialized, used.site, message)
            .with_label(label)
            .with_related(declared, format!("{name} is declared here without a value"))
            .with_help("give it a value where it is declared, or on every way to this use")
    }

    pub(super) fn use_after_move(
        &self,
        used: &Access,
        first: &Move,
        moves: &[Move],
        is_partial: bool,
    ) -> Diagnostic {
        let moved = self.source_place(first.access.local, first.access.projections);
        let (moved_name, moved_ty) = (self.quote(&moved), moved.ty());
        let used_name = self.quote(&self.source_place(used.local, used.projections));
        let message = match used.kind {
            AccessKind::Write => format!("{used_name} is assigned after {moved_name} was moved"),
            _ if is_partial => format!("{used_name} is used after a part of it was moved"),
            _ => format!("{moved_name} is used after it was moved"),
        };
        let label = match first.is_round_earlier && first.access.site == used.site {
            true => "moved here in one round of the loop, and used again in the next",
            false => "used here, after the move",
        };
        let mut error = Diagnostic::error(Code::UseAfterMove, used.site, message).with_label(label);
        if let Some(binding) = moved.binding() {
            let reason = match moved_ty.kind() {
                TyKind::Closure(..) => {
                    format!("{moved_name} is a closure that is moved, not copied")
                }
                _ => format!(
                    "{moved_name} has type `{}`, which is moved, not copied",
                    moved_ty.display(self.db)
                ),
            };
            error = error.with_related(self.binding_site(binding), reason);
        }
        for earlier in moves.iter().take(3) {
            let (site, how, _) = self.describe_move(earlier);
            let name =
                self.quote(&self.source_place(earlier.access.local, earlier.access.projections));
            let when =
                if earlier.is_round_earlier { ", in an earlier round of the loop" } else { "" };
            if site != used.site || !earlier.is_round_earlier {
                error = error.with_related(site, format!("{name} is moved {how}{when}"));
            }
        }
        let (.., advice) = self.describe_move(first);
        match advice.or_else(|| self.general_advice(&moved)) {
            Some(help) => error.with_help(help),
            None => error,
        }
    }

    /// Where a move stands, how to word it, and advice that is special to it.
    fn describe_move(&self, it: &Move) -> (Site, String, Option<String>) {
        let site = it.access.site;
        let block = &self.draft.body.blocks[it.location.block];
        let moved = self.source_place(it.access.local, it.access.projections);
        let spelled = self.spell(&moved);
        let text = spelled.as_ref().map_or("…", |(text, _)| text);
        match (block.statements.get(it.location.index), &block.terminator) {
            (
                Some(Statement {
                    kind: StatementKind::Assign(_, Rvalue::Aggregate(Aggregate::Closure, _)),
                    ..
                }),
                _,
            ) => {
                let help = self
                    .is_clonable(moved.ty())
                    .then(|| format!("let the closure take a copy made with `{text}.clone()`"));
                (site, "into a closure here".to_string(), help)
            }
            (
                Some(Statement { site: bound @ Site { node: Node::Binding(binding), .. }, .. }),
                _,
            ) if !self.store.bindings[*binding].is_hidden => {
                let name = &self.store.bindings[*binding].name;
                match spelled {
                    Some((_, false)) => (
                        *bound,
                        format!("into `{name}` here"),
                        Some(format!("match on `&{text}`, or write `ref {name}`")),
                    ),
                    _ => (site, format!("into `{name}` here"), None),
                }
            }
            (
                None,
                Terminator {
                    kind: TerminatorKind::Call { callee: Callee::Item { def, .. }, .. },
                    site: call,
                },
            ) => {
                let function = def.name(self.db);
                match expr_of(*call)
                    .map(|call| (&self.store.exprs[call], self.store.desugared.get(call)))
                {
                    Some((_, Some(Desugaring::For))) => (
                        site,
                        "into this loop".to_string(),
                        Some(format!("loop over `&{text}` to borrow it")),
                    ),
                    Some((_, Some(_))) => (site, "here".to_string(), None),
                    Some((Expr::Call { callee, .. }, _)) if expr_of(site) == Some(*callee) => {
                        (site, "by this call, since it can be called only once".to_string(), None)
                    }
                    Some((Expr::MethodCall { receiver, .. }, _))
                        if expr_of(site) == Some(*receiver) =>
                    {
                        let receiver = text.trim_start_matches('*');
                        let help = match moved.ty().kind() {
                            TyKind::Adt(adt, _)
                                if matches!(
                                    adt.as_lang_item(self.db),
                                    Some(LangItem::Option | LangItem::Result)
                                ) =>
                            {
                                format!(
                                    "work on a borrow, with `{receiver}.as_ref().{function}(…)`"
                                )
                            }
                            _ if function == "into_iter" => {
                                format!("borrow the items with `{receiver}.iter()`")
                            }
                            _ if self.is_clonable(moved.ty()) => format!(
                                "call it on a copy, with `{receiver}.clone().{function}(…)`"
                            ),
                            _ => format!("call `{function}` last, or let it take `&self`"),
                        };
                        (site, format!("here, since `{function}` takes `self`"), Some(help))
                    }
                    Some((Expr::Call { .. } | Expr::MethodCall { .. }, _)) => {
                        (site, format!("into `{function}` here"), None)
                    }
                    _ => (site, "here".to_string(), None),
                }
            }
            _ => (site, "here".to_string(), None),
        }
    }

    fn general_advice(&self, place: &SourcePlace) -> Option<String> {
        let (text, is_whole) = self.spell(place)?;
        let receiver = text.trim_start_matches('*');
        Some(match (is_whole, self.is_clonable(place.ty())) {
            _ if matches!(place.ty().kind(), TyKind::Closure(..)) => return None,
            (false, _) => format!("match on `&{text}` to borrow the content"),
            (true, true) => {
                format!("borrow it with `&{text}`, or move a copy made with `{receiver}.clone()`")
            }
            (true, false) => format!("borrow it with `&{text}`"),
        })
    }

    fn is_clonable(&self, ty: Ty) -> bool {
        let types = self.types;
        teras_hir::lang_item(types.db, LangItem::Clone).is_some_and(|def| {
            select(types.db, types.owner, TraitRef { def, args: types.arguments_for(def, &[ty]) })
                .is_some()
        })
    }

    /// A move that `obstacle` forbids, or else the move of an unsized value.
    pub(super) fn forbidden_move(
        &self,
        location: Location,
        access: &Access,
        obstacle: Option<(Obstacle, Ty)>,
    ) -> Diagnostic {
        let place = self.source_place(access.local, access.projections);
        let display = |ty: Ty| ty.display(self.db);
        let (mut code, mut help) = (Code::BorrowConflict, self.general_advice(&place));
        let behind = place.projections.iter().enumerate().position(|(count, step)| {
            step.kind == ProjectionKind::Deref
                && self.types.box_content(place.ty_after(count)).is_none()
        });
        let reason = match (obstacle, behind, &place.root) {
            (None, ..) => {
                code = Code::UnsatisfiedBound;
                "its size is not known".to_string()
            }
            (Some((Obstacle::Destructor, owner)), ..) => {
                code = Code::UseAfterMove;
                format!("the destructor of `{}` still needs it", display(owner))
            }
            (Some((Obstacle::Index, owner)), ..) => {
                format!("that would leave a gap in the `{}`", display(owner))
            }
            (_, Some(count), _) => {
                let pointer = place.prefix(count);
                format!(
                    "it is only borrowed, through {}",
                    self.quote_or(&pointer, &format!("a `{}`", display(pointer.ty())))
                )
            }
            (_, _, Root::Element(of)) => {
                format!("that would leave a gap in the `{}`", display(of.base.ty()))
            }
            (_, _, Root::Target(of)) => {
                format!("it is only borrowed, through the `{}`", display(of.base.ty()))
            }
            (_, _, Root::Static(_)) => "a static always holds a value".to_string(),
            (_, _, Root::GuardVariable(_)) => {
                "a guard that fails must leave it for the next arm".to_string()
            }
            (_, _, Root::Captured(..)) => {
                code = Code::UseAfterMove;
                "the closure that captures it may be called again".to_string()
            }
            (_, _, Root::Variable(_) | Root::Temporary) => "it is only borrowed".to_string(),
        };
        if matches!(place.ty().kind(), TyKind::Adt(adt, _) if adt.as_lang_item(self.db) == Some(LangItem::Option))
            && let Some((text, true)) = self.spell(&place)
        {
            let receiver = text.trim_start_matches('*');
            help = Some(format!(
                "borrow its content with `{receiver}.as_ref()`, or take it with `{receiver}.take()`"
            ));
        }
        let message = format!("cannot move {}: {reason}", self.quote(&place));
        let label = format!("this moves a `{}`, which is not `Copy`", display(place.ty()));
        let mut error = Diagnostic::error(code, access.site, message).with_label(label);
        if let Some(Statement { site: site @ Site { node: Node::Binding(binding), .. }, .. }) =
            self.draft.body.blocks[location.block].statements.get(location.index)
            && !self.store.bindings[*binding].is_hidden
        {
            let name = &self.store.bindings[*binding].name;
            error = error.with_related(*site, format!("`{name}` takes its value by moving it"));
        }
        error.help = help
            .or_else(|| Some("borrow it instead, or move a copy made with `.clone()`".to_string()));
        error
    }
}

fn expr_of(site: Site) -> Option<ExprId> {
    match site.node {
        Node::Expr(_, expr) => Some(expr),
        _ => None,
    }
}
