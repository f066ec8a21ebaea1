//! Tells a path through the graph. Temporaries are passed over: a step is a condition, or the
//! arrival at one of the user's variables.

use teras_hir::diagnostic::Node;
use teras_hir::signature::SignatureKind;
use teras_hir::store::{BindingId, Desugaring, Expr};
use teras_hir::{Db, DefId, Related, Site, signature};
use teras_ty::subtype::why_not_covariant;
use teras_ty::traits::variance::Variance;
use teras_ty::{Fold, decl};

use super::names::{self, atom_name, callee_name, declared_site, describe_place};
use crate::graph::{Edge, Graph, Source};
use crate::label::Atom;
use crate::reason::{Declared, Step, Why};
use crate::solve::Path;

/// The reasons for a label at a use.
#[derive(Clone, Debug)]
pub struct Chain {
    pub steps: Vec<Related>,
    pub use_site: Site,
    /// The expression that is used, unless the use only depends on a condition.
    pub value: Option<Site>,
    /// The first branch on the way.
    pub condition: Option<Site>,
    /// Whether the label arrives because an index or a reference chose the place.
    pub is_choice: bool,
    /// Expressions on the way that a fix could wrap, nearest the use first.
    pub candidates: Vec<Site>,
}

pub fn chain_to_value(db: &dyn Db, graph: &Graph, path: &Path) -> Vec<Related> {
    let mut teller = Teller::new(db, graph, path.source);
    path.edges.iter().for_each(|edge| teller.follow(edge, true));
    teller.finish_value()
}

/// The use is the last step with the data; what follows only keeps aliases in step.
pub fn chain_to_use(db: &dyn Db, graph: &Graph, path: &Path, fallback: Site) -> Chain {
    let is_use = |edge: &Edge| !edge.is_backward && graph.why(edge.why).step != Step::Link;
    let end = path.edges.iter().rposition(is_use).map_or(path.edges.len(), |last| last + 1);
    let mut teller = Teller::new(db, graph, path.source);
    for (index, edge) in path.edges[..end].iter().enumerate() {
        teller.follow(edge, index + 1 < end);
    }
    let last_site = path.edges[..end].last().map_or(fallback, |edge| graph.why(edge.why).site);
    let value = teller.value.filter(|_| !teller.is_control || teller.has_value_since_control);
    let mut candidates: Vec<Site> = value.into_iter().collect();
    for site in teller.values.iter().rev() {
        if !candidates.contains(site) && candidates.len() < 4 {
            candidates.push(*site);
        }
    }
    Chain {
        use_site: value.unwrap_or(last_site),
        value,
        condition: teller.condition,
        is_choice: teller.is_choice,
        candidates,
        steps: teller.steps,
    }
}

/// Where a label runs from the expected type to the given one, what makes it do so.
pub fn why_against_the_data(db: &dyn Db, graph: &Graph, edges: &[Edge]) -> Option<Related> {
    // Data that is written through an alias needs no lesson on variance.
    let mut whys = edges.iter().take_while(|edge| edge.is_backward).map(|edge| graph.why(edge.why));
    let (why, holder) = whys.find_map(|why| Some((why, why.fixed_by?)))?;
    let variance = if holder.is_reversed { Variance::Contravariant } else { Variance::Invariant };
    let message = why_not_covariant(db, holder.ty, holder.position as usize, variance)?;
    Some(Related { site: why.value.unwrap_or(why.site), message })
}

struct Teller<'a> {
    db: &'a dyn Db,
    graph: &'a Graph,
    def: DefId,
    steps: Vec<Related>,
    /// The variable that the last step named.
    subject: Option<BindingId>,
    condition: Option<Site>,
    values: Vec<Site>,
    // What has happened since the last step.
    value: Option<Site>,
    call: Option<(String, Site)>,
    is_control: bool,
    has_value_since_control: bool,
    is_choice: bool,
    is_timing: bool,
}

impl<'a> Teller<'a> {
    fn new(db: &'a dyn Db, graph: &'a Graph, source: Source) -> Teller<'a> {
        let subject = match source.declaration.of {
            Declared::Variable(binding) => binding,
            _ => None,
        };
        Teller {
            db,
            graph,
            def: source.declaration.met_at.def,
            steps: vec![origin(db, source)],
            subject,
            condition: None,
            values: Vec::new(),
            value: None,
            call: None,
            is_control: false,
            has_value_since_control: false,
            is_choice: false,
            is_timing: matches!(source.atom, Atom::Timing(_)),
        }
    }

    fn say(&mut self, site: Site, message: String) {
        if self.steps.last().is_none_or(|last| last.site != site || last.message != message) {
            self.steps.push(Related { site, message });
        }
        (self.value, self.call) = (None, None);
        (self.is_control, self.has_value_since_control, self.is_choice) = (false, false, false);
    }

    fn follow(&mut self, edge: &Edge, may_say: bool) {
        let why = self.graph.why(edge.why);
        if let Some(value) = why.value.filter(|value| names::is_users_expression(self.db, *value))
            && !edge.is_backward
        {
            self.value = Some(value);
            self.values.push(value);
            self.has_value_since_control = self.is_control;
        }
        match why.step {
            Step::Condition => return self.branch(why),

            Step::RunsClosure(callee) if may_say => {
                let caller = callee_name(self.db, callee, why.site);
                let message = match names::expression(self.db, why.site) {
                    Some(Expr::Call { .. }) if names::is_value_call(self.db, callee) => {
                        format!("this call of {caller} depends on it")
                    }
                    _ => format!("it decides whether and how often {caller} runs the closure"),
                };
                self.say(why.site, message);
                self.condition = self.condition.or(Some(why.site));
                (self.is_control, self.subject) = (true, None);
            }
            Step::Answers(callee) => {
                let callee = callee_name(self.db, callee, why.site);
                let message = format!("a handler in {callee} can answer an operation with it");
                self.say(why.site, message);
                self.subject = None;
            }
            Step::PeerChooses if may_say => {
                self.say(why.site, "the peer's choice of an arm is at that level".to_string());
                self.subject = None;
            }
            Step::Declassify if may_say => {
                self.say(why.site, "`declassify!` lowers it only this far".to_string())
            }
            Step::Field(owner, index) if may_say && !edge.is_backward => {
                self.put_in_field(why, owner, index)
            }
            Step::Argument(callee) | Step::Lifted(callee)
                if !edge.is_backward && names::desugaring(self.db, why.site).is_none() =>
            {
                let is_spelled = matches!(
                    names::expression(self.db, why.site),
                    Some(Expr::Call { .. } | Expr::MethodCall { .. })
                );
                if is_spelled
                    && callee.is_none_or(|def| {
                        !matches!(def.name(self.db).as_str(), "deref" | "deref_mut")
                    })
                {
                    self.call = Some((callee_name(self.db, callee, why.site), why.site));
                }
            }
            Step::Choice => self.is_choice = true,
            _ => {}
        }
        let is_returned =
            matches!(why.step, Step::Value | Step::Context | Step::Lifted(_)) && !edge.is_backward;
        if may_say && is_returned && self.graph.node(edge.to).is_closure_result {
            let message = if self.is_control {
                "so what the closure returns reveals it"
            } else {
                "what the closure returns depends on it"
            };
            self.say(why.site, message.to_string());
            self.subject = None;
        }
        let owner =
            self.graph.node(edge.to).owner.filter(|owner| may_say && Some(*owner) != self.subject);
        if let Some(name) = owner.and_then(|owner| names::binding_name(self.db, self.def, owner)) {
            self.arrive(name, edge, why);
            self.subject = owner;
        }
    }

    fn branch(&mut self, why: Why) {
        let db = self.db;
        let site = why.value.unwrap_or(why.site);
        let (site, message) = match (names::desugaring(db, site), site.node) {
            (Some(Desugaring::For), _) => {
                (self.value.unwrap_or(site), "how often this loop runs depends on it")
            }
            (Some(Desugaring::Try), _) => (site, "whether this `?` returns early depends on it"),
            (_, Node::End(_)) => {
                (site, "so it decides whether a value is still there to drop here")
            }
            (_, Node::Pat(_)) => (site, "whether this pattern matches depends on it"),
            _ if self.is_control => (site, "and this condition depends on that one"),
            _ => (site, "this condition reads it"),
        };
        self.say(site, message.to_string());
        (self.is_control, self.subject) = (true, None);
        self.condition = self.condition.or(Some(site));
    }

    fn put_in_field(&mut self, why: Why, owner: DefId, index: u32) {
        let db = self.db;
        let SignatureKind::Fields { fields, .. } = &signature(db, owner).kind else { return };
        let Some(field) = fields.get(index as usize).filter(|_| !owner.is_in_library(db)) else {
            return;
        };
        if decl::written_type(db, owner, field.ty).is_some_and(|ty| !ty.has_params())
            && !self.is_control
        {
            let (field, whole) = (&field.name, owner.name(db));
            let message = match self.is_timing {
                true => {
                    format!("it is put in field `{field}`, so the whole `{whole}` is sensitive")
                }
                false => format!(
                    "field `{field}` has no label of its own, so it raises the whole `{whole}`"
                ),
            };
            self.say(why.value.unwrap_or(why.site), message);
        }
    }

    fn arrive(&mut self, name: &str, edge: &Edge, why: Why) {
        let is_declared = matches!(why.site.node, Node::Binding(_) | Node::Pat(_));
        let mut site = match names::expression(self.db, why.site) {
            Some(Expr::Assign { target, .. }) => Site::expr(self.def, *target),
            _ => why.site,
        };
        let message = match (&self.call, edge.is_backward) {
            (_, false) if self.is_control && is_declared => {
                format!("so the value of `{name}` reveals it")
            }
            (_, false) if self.is_control => format!("so whether `{name}` is assigned reveals it"),
            (_, true) if self.is_control => format!("so whether `{name}` is changed reveals it"),
            _ if self.is_choice => format!("it chooses what is written, so `{name}` reveals it"),
            (Some((callee, call)), true) => {
                site = *call;
                format!("{callee} can write it into `{name}`")
            }
            (None, true) => {
                let alias =
                    self.subject.and_then(|alias| names::binding_name(self.db, self.def, alias));
                match alias {
                    Some(alias) => {
                        format!("`{alias}` points into `{name}`, so `{name}` holds it too")
                    }
                    None => format!("it is written into `{name}` through this borrow"),
                }
            }
            (Some((callee, _)), false) => format!("`{name}` gets it through {callee}"),
            (None, false) => format!("it flows into `{name}`"),
        };
        self.say(site, message);
    }

    fn finish_value(mut self) -> Vec<Related> {
        if let Some((callee, site)) = self.call.take() {
            self.say(site, format!("it passes through {callee}"));
        }
        self.steps
    }
}

fn origin(db: &dyn Db, source: Source) -> Related {
    let name = atom_name(db, source.atom);
    let place = describe_place(db, source.declaration);
    let place = place.strip_prefix("field ").filter(|rest| rest.starts_with('`')).unwrap_or(&place);
    let is_spelled_here = source.declaration.of == Declared::Expression;
    let site = declared_site(db, source.declaration, Some(&name));
    let owner = match source.declaration.of {
        Declared::Parameter(def, _) | Declared::Result(def) | Declared::Bound(def) => Some(def),
        _ => None,
    };
    let is_marked = |mark| owner.is_some_and(|def| def.has_attr(db, mark));
    let message = match source.atom {
        _ if is_marked("exposes") => format!("this opens a secret, whose content is {name}"),
        Atom::Timing(_) if is_marked("selects") => format!("what a `CtBool` chooses is {name}"),
        Atom::Timing(_) if owner == Some(source.declaration.met_at.def) => {
            format!("{place} is {name}, since the function is `#[constant_time]`")
        }
        Atom::Timing(_) => format!("{place} may come from a secret, so it is {name}"),
        Atom::Level(_) if is_spelled_here => format!("{place} is labeled {name}"),
        Atom::Level(_) => format!("{place} is declared {name}"),
        Atom::Source(_) => format!("{place} is tainted by {name}"),
        Atom::Runs(_) => "this function is passed on".to_string(),
        Atom::Dynamic => format!("{place} is a `dyn` without a row"),
        Atom::Effect(_) | Atom::RowParam(_) => format!("{place} may have the effect `{name}`"),
    };
    Related { site, message }
}
