//! A summary as the attributes that would declare it.

use std::collections::BTreeMap;

use teras_hir::permissions::Verb;
use teras_hir::resolve::{Namespace, import_path, resolve_path};
use teras_hir::store::{Path, PathRoot, Segment};
use teras_hir::{Db, DefId};

use crate::contract::{Contract, restriction};
use crate::logic::{Known, Literal};
use crate::summary::{Requirement, Summary};
use crate::trail::Trail;

/// A need, denial, grant or revocation, and why.
#[derive(Clone)]
pub struct Inferred {
    pub verb: Verb,
    pub permission: DefId,
    pub trail: Trail,
}

pub fn inferred(summary: &Summary) -> Vec<Inferred> {
    let (known, mut found) = (summary.known(), Vec::<Inferred>::new());
    let mut requirements: Vec<&Requirement> = summary.requirements.iter().collect();
    requirements.sort_by_key(|it| it.clause.len());
    for Requirement { clause, trail } in requirements {
        for &literal in clause.iter().filter(|it| known.implies(&[**it])) {
            if found.iter().all(|it| it.permission != literal.permission) {
                let verb = if literal.is_held { Verb::Need } else { Verb::Deny };
                found.push(Inferred { verb, permission: literal.permission, trail: trail.clone() });
            }
        }
    }
    for (permission, value) in summary.changes() {
        let revoked = value.revoked.as_ref().filter(|_| known.value(*permission) == Some(true));
        for (verb, why) in [(Verb::Grant, value.granted.as_ref()), (Verb::Revoke, revoked)] {
            found.extend(why.map(|why| Inferred {
                verb,
                permission: *permission,
                trail: why.clone(),
            }));
        }
    }
    found
}

/// The permissions that it takes and gives back without needing them, and so ends without.
pub fn cleared(summary: &Summary) -> Vec<DefId> {
    let known = summary.known();
    let revoked = summary.changes().iter().filter(|it| it.1.revoked.is_some());
    revoked.map(|it| it.0).filter(|it| known.value(*it).is_none()).collect()
}

impl Inferred {
    pub fn is_declared(&self, contract: &Contract) -> bool {
        match self.verb {
            Verb::Need | Verb::Deny => {
                contract.known().implies(&[Literal::new(self.permission, self.verb == Verb::Need)])
            }
            verb => contract.attributes.iter().any(|it| (it.0, it.1) == (verb, self.permission)),
        }
    }
}

/// The fewest attributes that say all of `entries`: `use` stands for a need and its restriction,
/// and `revoke` includes a need.
pub fn shortest(db: &dyn Db, entries: &[Inferred], known: &Known) -> Vec<(Verb, DefId)> {
    let mut attributes: Vec<(Verb, DefId)> =
        entries.iter().map(|it| (it.verb, it.permission)).collect();
    for entry in entries.iter().filter(|it| it.verb == Verb::Need) {
        let own = restriction(db, entry.permission);
        let Some(at) = attributes.iter().position(|it| *it == (Verb::Need, entry.permission))
        else {
            continue;
        };
        if !own.is_empty() && own.iter().all(|it| known.implies(&it.clause)) {
            attributes[at].0 = Verb::Use;
            let own = Requirement::known(&own);
            attributes.retain(|&(verb, permission)| match verb {
                Verb::Need => {
                    own.value(permission) != Some(true) || !restriction(db, permission).is_empty()
                }
                Verb::Deny => own.value(permission) != Some(false),
                _ => true,
            });
        } else if attributes.contains(&(Verb::Revoke, entry.permission)) {
            attributes.remove(at);
        }
    }
    attributes
}

/// As they are written on `function`: `#[need(a, b)] #[grant(c)]`.
pub fn written(db: &dyn Db, function: DefId, attributes: &[(Verb, DefId)]) -> String {
    let mut names: BTreeMap<Verb, Vec<String>> = BTreeMap::new();
    for &(verb, permission) in attributes {
        names.entry(verb).or_default().push(path(db, permission, function.scope(db)));
    }
    let texts = names.into_iter().map(|(verb, mut names)| {
        names.sort();
        names.dedup();
        format!("#[{}({})]", verb.name(), names.join(", "))
    });
    texts.collect::<Vec<_>>().join(" ")
}

fn path(db: &dyn Db, permission: DefId, scope: DefId) -> String {
    let name = permission.name(db);
    let segments = Box::new([Segment::plain(name.clone())]);
    let plain = Path { root: PathRoot::Plain, segments, scope };
    let is_in_scope =
        resolve_path(db, &plain, Namespace::Type).is_ok_and(|it| it.def == permission);
    let longer = (!is_in_scope).then(|| import_path(db, permission, scope)).flatten();
    longer.unwrap_or_else(|| name.to_string())
}

/// What `function` lacks to declare all of `summary`.
pub fn missing(db: &dyn Db, function: DefId, summary: &Summary) -> Vec<(Verb, DefId)> {
    let contract = Contract::of(db, function);
    let mut entries = inferred(summary);
    entries.retain(|it| !it.is_declared(&contract));
    shortest(db, &entries, &summary.known())
}
