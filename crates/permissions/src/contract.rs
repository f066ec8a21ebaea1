//! What attributes declare.

use teras_flow::calls::{Instance, Runs, task_of_function};
use teras_hir::permissions::{Verb, forms};
use teras_hir::resolve::Namespace;
use teras_hir::{Db, DefId, DefKind, Site};
use teras_ty::decl;

use crate::logic::{Clause, Known, Literal};
use crate::state::{State, Value};
use crate::summary::Requirement;
use crate::trail::{Event, Link, Trail};

#[derive(Default)]
pub struct Contract {
    pub attributes: Vec<(Verb, DefId, Site)>,
    pub requirements: Vec<Requirement>,
    /// What takes effect on return.
    pub changes: State,
    /// What the body starts without.
    pub waived: State,
    /// For `main`, a test or a constant, which start with only the implicit permissions.
    pub start: Option<DefId>,
}

impl Contract {
    /// A method has the attributes of its trait's method too.
    pub fn of(db: &dyn Db, def: DefId) -> Contract {
        let mut contract = Contract::default();
        for owner in [def].into_iter().chain(implemented(db, def)) {
            for mention in &forms(db, owner).mentions {
                if let Some((verb, permission)) = mention.verb.zip(mention.permission(db)) {
                    contract.add(db, verb, permission, mention.site);
                }
            }
        }
        let is_start = def.kind(db) != DefKind::Function
            || def.has_attr(db, "test")
            || def.krate(db).main(db) == Some(def);
        Contract { start: is_start.then_some(def), ..contract }
    }

    /// The attributes of an `async fn` are those of its future.
    pub fn of_instance(db: &dyn Db, instance: Instance) -> Contract {
        let owner = match instance.runs {
            Runs::Call(def, _) | Runs::Perform(def, _) => Some(def),
            _ => instance.frame().and_then(|(def, closure, _)| {
                (!def.is_in_library(db) && task_of_function(db, def) == closure).then_some(def)
            }),
        };
        let owner = owner.filter(|def| !def.is_in_library(db));
        owner.map_or_else(Contract::default, |def| Contract::of(db, def))
    }

    fn add(&mut self, db: &dyn Db, verb: Verb, permission: DefId, site: Site) {
        self.attributes.push((verb, permission, site));
        let event = Event::Declares(verb, permission);
        let trail = Trail::at(site, event);
        if matches!(verb, Verb::Need | Verb::Use | Verb::Revoke | Verb::Deny) {
            let clause = vec![Literal::new(permission, verb != Verb::Deny)];
            self.requirements.push(Requirement { clause, trail: trail.clone() });
        }
        match verb {
            Verb::Use => {
                let link = Some(Link { site, is_in_closure: false, event });
                for Requirement { clause, trail } in restriction(db, permission) {
                    self.requirements.push(Requirement { clause, trail: trail.after(link) });
                }
            }
            // With both, the permission is given back.
            Verb::Revoke if self.changes.get(permission).granted.is_some() => {}
            Verb::Grant | Verb::Revoke => {
                self.changes.set(permission, Value::changed(verb == Verb::Grant, trail));
            }
            Verb::Waive if is_implicit(db, permission) => {
                self.waived.set(permission, Value::changed(false, trail));
            }
            Verb::Need | Verb::Deny | Verb::Waive => {}
        }
    }

    pub fn is_empty(&self) -> bool {
        self.attributes.is_empty()
    }

    pub fn known(&self) -> Known<'_> {
        Requirement::known(&self.requirements)
    }
}

pub fn is_implicit(db: &dyn Db, permission: DefId) -> bool {
    forms(db, permission).is_implicit
}

/// What `use` asks for, beyond the permission itself.
pub fn restriction(db: &dyn Db, permission: DefId) -> Vec<Requirement> {
    let forms = forms(db, permission);
    let requirement = |written: &Vec<(usize, bool)>| {
        let literal = |&(index, is_held): &(usize, bool)| {
            Some(Literal::new(forms.mentions[index].permission(db)?, is_held))
        };
        let clause: Clause = written.iter().map(literal).collect::<Option<_>>()?;
        let site = forms.mentions[written.first()?.0].site;
        Some(Requirement { clause, trail: Trail::at(site, Event::Restricts) })
    };
    forms.restriction.iter().filter_map(requirement).collect()
}

/// The method of one of the user's traits that `def` implements.
fn implemented(db: &dyn Db, def: DefId) -> Option<DefId> {
    let block = def.parent(db).filter(|parent| parent.kind(db) == DefKind::Impl)?;
    let owner = decl::impl_trait_ref(db, block).filter(|it| !it.def.is_in_library(db))?;
    decl::associated_item(db, owner.def, def.name(db), Namespace::Value)
}
