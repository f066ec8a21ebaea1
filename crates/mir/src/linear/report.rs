//! Words for the places where a linear value is lost.

use std::rc::Rc;

use rustc_hash::FxHashSet;
use teras_hir::store::{Desugaring, Expr};
use teras_hir::{Code, Db, DefId, DefKind, Diagnostic, Node, Related, Site};
use teras_ty::display::item_name;
use teras_ty::resource::View;
use teras_ty::{Ty, TyKind, decl, protocol};

use super::HeldAcross;
use super::calls::Analysis;
use super::frame::{How, Loss, Summary};
use super::kinds::Kinds;
use crate::body::Place;
use crate::source_place::Names;
use crate::types::Types;

pub(super) fn diagnostics(analysis: &Analysis, summaries: &[Rc<Summary>]) -> Vec<Diagnostic> {
    let (kinds, def) = (&analysis.kinds, analysis.kinds.types.owner);
    if analysis.is_too_large {
        let message = format!(
            "`{}` is too large to check that it keeps its linear values",
            def.name(kinds.db)
        );
        return vec![Diagnostic::error(Code::LimitExceeded, Site::name(def), message)];
    }
    let mut found: Vec<Diagnostic> = never_ended(kinds, def).into_iter().collect();
    let (mut blamed, mut sharers) = (FxHashSet::default(), FxHashSet::default());
    for summary in summaries {
        for loss in &summary.losses {
            let Some(chain) = chain(kinds.db, summary, loss, &mut FxHashSet::default()) else {
                continue;
            };
            // A variable that is lost on several paths is one mistake.
            let subject = match &loss.how {
                How::Dropped(place, _) => holder(kinds.db, summary, place).1,
                How::Shared(sharer) if !sharers.insert(*sharer) => continue,
                _ => loss.site,
            };
            if blamed.insert(subject) {
                found.push(Report { kinds, chain }.diagnostic());
            }
        }
    }
    // Diagnostics at one site would be taken for one.
    let mut sites = FxHashSet::default();
    for diagnostic in &mut found {
        if !sites.insert(diagnostic.site)
            && let Some(declared) = diagnostic.related.first().cloned()
        {
            let message = diagnostic.label.replace(declared.message).unwrap_or_default();
            diagnostic.related[0] =
                Related { site: std::mem::replace(&mut diagnostic.site, declared.site), message };
        }
    }
    found
}

pub(super) fn held_across(analysis: &Analysis, summaries: &[Rc<Summary>]) -> Vec<HeldAcross> {
    let db = analysis.kinds.db;
    let calls = summaries
        .iter()
        .flat_map(|summary| summary.held_across.iter().map(move |call| (summary, *call)));
    let describe = |(summary, (call, local)): (&Rc<Summary>, (Site, Option<_>))| match local {
        Some(local) => {
            let (name, declared) = holder(db, summary, &Place { local, projections: Vec::new() });
            HeldAcross {
                call,
                holder: name.unwrap_or_else(|| "a temporary value".to_owned()),
                declared,
            }
        }
        None => {
            HeldAcross { call, holder: "the function that is called".to_owned(), declared: call }
        }
    };
    calls.map(describe).collect()
}

/// A static outlives all code, and so does the result of `main` or of a test.
fn never_ended(kinds: &Kinds, def: DefId) -> Option<Diagnostic> {
    let db = kinds.db;
    let (ty, what) = match def.kind(db) {
        DefKind::Static => (decl::type_of(db, def), "a static"),
        DefKind::Function if def.krate(db).main(db) == Some(def) || def.has_attr(db, "test") => {
            (decl::fn_sig(db, def).result, "the result of a whole program")
        }
        _ => return None,
    };
    let part = kinds.linear_part(kinds.reveal(ty))?;
    let message = format!(
        "{what} cannot hold {}: nothing would make sure that it is finished",
        noun(db, part)
    );
    Some(
        Diagnostic::error(Code::LinearDropped, Site::name(def), message)
            .with_help("keep it in a variable, and pass it on"),
    )
}

type Link<'a> = (&'a Summary, &'a Loss);

/// The way down to a loss that the item in which it happens does not report itself.
fn chain<'a>(
    db: &dyn Db,
    summary: &'a Summary,
    loss: &'a Loss,
    seen: &mut FxHashSet<*const Summary>,
) -> Option<Vec<Link<'a>>> {
    let How::Inside(inner) = &loss.how else { return Some(vec![(summary, loss)]) };
    let def = inner.code.def;
    let is_new =
        |loss: &&Loss| def.is_in_library(db) || !super::own_losses(db, def).contains(&loss.site);
    seen.insert(Rc::as_ptr(inner)).then_some(())?;
    let mut below =
        inner.losses.iter().filter(is_new).find_map(|loss| chain(db, inner, loss, seen))?;
    below.insert(0, (summary, loss));
    Some(below)
}

/// The user's name for a place, and where its variable is declared or its value is made.
fn holder(db: &dyn Db, summary: &Summary, place: &Place) -> (Option<String>, Site) {
    let def = summary.code.def;
    let (Some(draft), Some(source)) = (summary.code.draft(db), teras_hir::body(db, def)) else {
        return (None, Site::name(def));
    };
    let types = Types::new(db, def);
    let names = Names::new(&types, &source.store, draft);
    let spelled = names.source_place(place.local, &place.projections);
    let declared =
        spelled.binding().map_or(draft.body.locals[place.local].site, |it| names.binding_site(it));
    (names.spell(&spelled).map(|(text, _)| format!("`{text}`")), declared)
}

fn noun(db: &dyn Db, linear: Ty) -> String {
    match protocol::of_channel(db, linear) {
        Some(_) => "a channel".to_owned(),
        None => format!("a `{}`", linear.display(db)),
    }
}

struct Report<'a> {
    kinds: &'a Kinds<'a>,
    /// From the checked item down.
    chain: Vec<Link<'a>>,
}

impl Report<'_> {
    fn diagnostic(&self) -> Diagnostic {
        let db = self.kinds.db;
        let ((summary, first), (_, last)) = (self.chain[0], self.chain[self.chain.len() - 1]);
        let ty = match last.how {
            How::Dropped(_, ty)
            | How::Ended(_, ty)
            | How::Hidden(ty, _)
            | How::Captured(ty)
            | How::Repeated(ty) => ty,
            How::Shared(sharer) => self.shared_by(sharer),
            How::Inside(_) => Ty::error(),
        };
        let is_resource = View::of(db, ty).is_some();
        let part = self.kinds.linear_part(ty).filter(|_| !is_resource).unwrap_or(ty);
        let (what, protocol) = (noun(db, part), protocol::of_channel(db, part));
        let before =
            if protocol.is_some() { "before it is closed" } else { "before it is used up" };
        let error = |message: String| Diagnostic::error(Code::LinearDropped, first.site, message);
        let finish = match protocol {
            Some(protocol) if ty == part => format!(
                "on every path, finish its protocol or move it on; next, it must {}",
                protocol::describe_step(db, protocol)
            ),
            _ if self.kinds.is_task(ty) => "on every path, `.await` it or give it to `block_on`".to_owned(),
            _ if is_resource => "on every path, move it on or end it with `destroy`".to_owned(),
            _ if View::of(db, part).is_some() && self.kinds.other_linear_part(ty).is_none() => "on every path, move it on, take out what it holds, or end it all with `destroy`".to_owned(),
            _ if ty == part => "move it on along every path".to_owned(),
            _ => "on every path, take out what it holds and finish that; a `match`, a loop to the end or an `assert!` that it is empty shows that nothing is left".to_owned(),
        };
        match &first.how {
            How::Dropped(place, _) => {
                let (name, declared) = holder(db, summary, place);
                let message = match &name {
                    Some(name) if ty == part => format!("{name} is dropped {before}"),
                    Some(name) => format!("{name} is dropped while it may still hold {what}"),
                    None if matches!(ty.kind(), TyKind::Closure(..)) => {
                        format!("this closure ends while it still holds {what}")
                    }
                    None => format!("{what} is dropped {before}"),
                };
                let mut error = error(message)
                    .with_label(self.occasion(first.site, name.is_some()))
                    .with_help(finish);
                if declared != first.site {
                    let subject = name.unwrap_or_else(|| "this value".to_owned());
                    error = error.with_related(
                        declared,
                        format!("{subject} is linear: its type is `{}`", ty.display(db)),
                    );
                }
                error
            }
            How::Inside(inner) => self.inside(error, inner, &what, before, finish),
            How::Ended(by, _) => {
                error(format!("`{}` would end {what} {before}", by.name(db))).with_help(finish)
            }
            How::Shared(sharer) => {
                let name = if let TyKind::Adt(def, _) = sharer.kind() {
                    def.name(db).as_str()
                } else {
                    ""
                };
                error(format!("`{name}` cannot hold {what}: whichever handle goes last would drop it {before}"))
                    .with_label(format!("this makes a `{}`", sharer.display(db)))
                    .with_help("give it one owner; to hand it to another thread, move it into the thread or send it over a `Chan`")
            }
            How::Hidden(hidden, shown) => error(format!(
                "a `{}` cannot hold {what}: it could be dropped {before}",
                shown.display(db)
            ))
            .with_label(format!("this `{}` is linear", hidden.display(db)))
            .with_help("keep its type, in a generic parameter or an enum"),
            How::Captured(_) => error(format!(
                "this closure owns {what} but does not use it up, so it is dropped {before}"
            ))
            .with_help(
                "finish it or move it on inside the closure, or leave out `move` to borrow it",
            ),
            How::Repeated(_) => {
                error(format!("an array of no elements drops {what} {before}")).with_help(finish)
            }
        }
    }

    fn shared_by(&self, sharer: Ty) -> Ty {
        let TyKind::Adt(_, args) = sharer.kind() else { return sharer };
        args.iter()
            .filter_map(|arg| arg.as_type())
            .find(|&ty| self.kinds.is_linear(ty))
            .unwrap_or(sharer)
    }

    fn inside(
        &self,
        error: impl Fn(String) -> Diagnostic,
        inner: &Summary,
        what: &str,
        before: &str,
        finish: String,
    ) -> Diagnostic {
        let (db, callee) = (self.kinds.db, inner.code.def);
        let name = item_name(db, callee);
        let is_library = callee.is_in_library(db);
        if is_library
            && matches!(
                name.as_str(),
                "Chan::branch" | "Chan::offer" | "SecureSession::branch" | "SecureSession::offer"
            )
        {
            return error(format!(
                "an arm holds {what}, which is dropped {before} if the peer chooses another"
            ))
            .with_help(
                "let each arm return its channel in a variant of an enum, and `match` on that",
            );
        }
        let verb = match self.chain[self.chain.len() - 1].1.how {
            How::Ended(by, _) if by.name(db) == "forget" => "forgets",
            _ if self.chain.len() == 2 && is_library && name == "drop" => "drops",
            _ => "may drop",
        };
        let mut error = error(format!("`{name}` {verb} {what} {before}"))
            .with_label("generic code takes a linear value only if it moves it on along every path")
            .with_help(finish);
        let own = self.chain[1..].iter().filter(|(summary, _)| !summary.code.def.is_in_library(db));
        for (summary, loss) in own {
            let step = match &loss.how {
                How::Dropped(place, _) => format!(
                    "drops {} here",
                    holder(db, summary, place).0.unwrap_or("it".to_owned())
                ),
                How::Inside(inner) => {
                    format!("passes it to `{}` here", item_name(db, inner.code.def))
                }
                _ => "loses it here".to_owned(),
            };
            error = error
                .with_related(loss.site, format!("`{}` {step}", item_name(db, summary.code.def)));
        }
        error
    }

    /// Why a value is dropped at this site.
    fn occasion(&self, site: Site, is_named: bool) -> &'static str {
        let store = teras_hir::body(self.kinds.db, site.def).map(|body| &body.store);
        let (Some(store), Node::Expr(_, expr) | Node::End(expr)) = (store, site.node) else {
            return "nothing moves it on";
        };
        match (&store.exprs[expr], store.desugared.get(expr)) {
            (_, Some(Desugaring::Try)) => "this `?` may return early, and leave it behind",
            (Expr::Assign { .. }, _) => "this assignment drops the value that was there",
            (Expr::Return(_) | Expr::Break { .. } | Expr::Continue { .. }, _) => {
                "it is left behind here"
            }
            _ if is_named => "its scope ends here",
            _ => "nothing moves it on",
        }
    }
}
