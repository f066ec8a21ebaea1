//! Chains of reasons, from a call down to the attribute behind it, and their wording.

use std::sync::Arc;

use teras_flow::calls::{Instance, Runs};
use teras_flow::desugaring;
use teras_hir::diagnostic::Part;
use teras_hir::permissions::Verb;
use teras_hir::store::{Desugaring, Expr};
use teras_hir::{Db, DefId, Node, Related, Site};
use teras_ty::display::item_name;

/// A longer chain loses its middle.
const MAX_STEPS: usize = 12;

/// Callers share the trails of their callees. Only the user's code is in a trail.
#[derive(Clone, Default)]
pub struct Trail(Option<Arc<(Link, Trail)>>);

#[derive(Clone, Copy)]
pub struct Link {
    pub site: Site,
    pub is_in_closure: bool,
    pub event: Event,
}

#[derive(Clone, Copy)]
pub enum Event {
    Runs(Instance),
    Declares(Verb, DefId),
    Restricts,
    /// Only some paths make this change, so they agree only if it changes nothing.
    Agrees(DefId, bool),
    /// The fault itself.
    Arises,
}

impl Trail {
    pub fn at(site: Site, event: Event) -> Trail {
        Trail::default().after(Some(Link { site, is_in_closure: false, event }))
    }

    pub fn after(&self, link: Option<Link>) -> Trail {
        link.map_or_else(|| self.clone(), |link| Trail(Some(Arc::new((link, self.clone())))))
    }

    pub fn links(&self) -> impl Iterator<Item = Link> {
        std::iter::successors(self.0.as_deref(), |it| it.1.0.as_deref()).map(|it| it.0)
    }

    pub fn first(&self) -> Option<Link> {
        self.links().next()
    }

    pub fn steps(&self, db: &dyn Db) -> Vec<Related> {
        steps(db, &self.links().collect::<Vec<_>>())
    }
}

/// From the origin towards the first link.
pub fn steps(db: &dyn Db, links: &[Link]) -> Vec<Related> {
    let mut links: Vec<Link> = links.iter().rev().copied().collect();
    let left_out = links.len().saturating_sub(MAX_STEPS);
    if left_out > 0 {
        links.drain(MAX_STEPS / 2..MAX_STEPS / 2 + left_out);
    }
    let mut steps: Vec<Related> = links.iter().map(|link| link.step(db)).collect();
    if left_out > 0 {
        steps[MAX_STEPS / 2].message +=
            &format!(", which gets there through {left_out} more calls");
    }
    steps
}

impl Link {
    pub fn step(self, db: &dyn Db) -> Related {
        let owner = format!("`{}`", item_name(db, self.site.def));
        let message = match self.event {
            Event::Runs(_) if self.is_handle(db) => "that runs under this `handle`".to_owned(),
            Event::Runs(callee) => {
                let owner = if self.is_in_closure { format!("code in {owner}") } else { owner };
                match callee.runs {
                    Runs::Drop(ty) => format!("{owner} drops a `{}` here", ty.display(db)),
                    _ => format!("{owner} runs {} here", self.callee(db)),
                }
            }
            Event::Declares(verb, permission) => {
                let verb = match verb {
                    Verb::Deny => "denies".to_owned(),
                    _ => format!("{}s", verb.name()),
                };
                format!("{owner} {verb} `{}`", permission.name(db))
            }
            Event::Restricts => format!("{owner} has this restriction"),
            Event::Agrees(permission, is_held) => {
                let (name, state) = (permission.name(db), if is_held { "held" } else { "absent" });
                format!("only some paths get here, so `{name}` must have been {state} all along")
            }
            Event::Arises => "the fault is here".to_owned(),
        };
        Related { site: self.shown_site(db), message }
    }

    /// What a message calls the code that runs here.
    pub fn callee(self, db: &dyn Db) -> String {
        let Event::Runs(callee) = self.event else {
            return format!("`{}`", item_name(db, self.site.def));
        };
        let is_users = callee.frame().is_some_and(|frame| !frame.0.is_in_library(db));
        match desugaring(db, self.site).filter(|_| !is_users) {
            Some(Desugaring::Macro(name)) => format!("`{name}!`"),
            Some(Desugaring::For) => "the loop's iterator".to_owned(),
            Some(Desugaring::Try) => "`?`".to_owned(),
            Some(Desugaring::Await) => "the awaited future".to_owned(),
            Some(Desugaring::Handle) => "the `handle`".to_owned(),
            _ => name(db, callee),
        }
    }

    pub fn is_handle(self, db: &dyn Db) -> bool {
        matches!(self.event, Event::Runs(Instance { runs: Runs::Body(def, _), .. }) if def.is_in_library(db))
            && desugaring(db, self.site) == Some(Desugaring::Handle)
    }

    /// A method call may be the end of a long chain, so its name stands for it.
    pub fn shown_site(self, db: &dyn Db) -> Site {
        let (Event::Runs(_), Node::Expr(Part::Body, expr)) = (self.event, self.site.node) else {
            return self.site;
        };
        match teras_hir::body(db, self.site.def).map(|body| &body.store.exprs[expr]) {
            Some(Expr::MethodCall { .. }) => Site { node: Node::Member(expr), ..self.site },
            _ => self.site,
        }
    }
}

pub fn name(db: &dyn Db, code: Instance) -> String {
    match code.runs {
        Runs::Call(def, _) if def.name(db) == "call_once" => "the closure".to_owned(),
        Runs::Call(def, _) | Runs::Body(def, _) | Runs::Perform(def, _) => {
            format!("`{}`", item_name(db, def))
        }
        Runs::Closure(..) | Runs::Callable(_) => "the closure".to_owned(),
        Runs::Drop(ty) => format!("the destructor of `{}`", ty.display(db)),
        Runs::Clone(ty) => format!("the `clone` of `{}`", ty.display(db)),
    }
}
