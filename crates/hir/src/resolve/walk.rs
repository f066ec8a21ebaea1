//! Follows a path one segment at a time. Imports and all other paths share this.

use crate::ids::{Db, DefId, DefKind, Name};
use crate::manifest::crate_named;
use crate::resolve::def_map::{Entry, Target};
use crate::resolve::{Namespace, known};

pub(crate) trait Names {
    fn member(&self, scope: DefId, name: &Name, namespace: Namespace) -> Option<Entry>;
    /// Whether a reported error may be why a name is not found.
    fn may_hide(&self, scope: DefId, name: &Name) -> bool;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Failure {
    /// `within` is the module or enum that lacks the name, unless it is the first segment.
    NotFound {
        segment: usize,
        within: Option<DefId>,
    },
    Private {
        segment: usize,
        def: DefId,
    },
    Ambiguous {
        segment: usize,
    },
}

#[derive(Clone, Copy)]
pub(crate) struct Walk<'db> {
    pub db: &'db dyn Db,
    pub scope: DefId,
    pub is_global: bool,
}

pub(crate) fn prelude(db: &dyn Db) -> DefId {
    let library = db.library();
    DefId::new(db, library, Some(library.root_module(db)), DefKind::Module, Name::new("prelude"), 0)
}

impl Walk<'_> {
    /// The last thing reached, and how many segments led to it.
    pub fn resolve(
        self,
        names: &impl Names,
        segments: &[Name],
        namespace: Namespace,
    ) -> Result<(Entry, usize), Failure> {
        let db = self.db;
        let namespace_at =
            |index| if index + 1 == segments.len() { namespace } else { Namespace::Type };
        let not_in_scope = Failure::NotFound { segment: 0, within: None };
        let first = segments.first().ok_or(not_in_scope)?;
        let mut entry = self.first_segment(names, first, namespace_at(0)).ok_or(not_in_scope)?;
        for (segment, name) in segments.iter().enumerate().skip(1) {
            let within = match entry.target {
                Target::Def(def) if matches!(def.kind(db), DefKind::Module | DefKind::Enum) => def,
                Target::Ambiguous => return Err(Failure::Ambiguous { segment: segment - 1 }),
                _ => return Ok((entry, segment)),
            };
            let is_relative = |name: &Name| name == "super" || name == "self";
            let next = if name == "super" && segments[..segment].iter().all(is_relative) {
                parent_module(db, within)
            } else {
                names.member(within, name, namespace_at(segment))
            };
            entry = match next {
                Some(next) => next,
                // A variant with named fields is no value, but the type checker can say so better.
                None if within.kind(db) == DefKind::Enum => {
                    match names.member(within, name, Namespace::Type) {
                        Some(variant) => variant,
                        None => return Ok((entry, segment)),
                    }
                }
                None if names.may_hide(within, name) => Entry::public(Target::Silenced),
                None => return Err(Failure::NotFound { segment, within: Some(within) }),
            };
            if let Some(def) = entry.def().filter(|_| !entry.visibility.reaches(db, self.scope)) {
                return Err(Failure::Private { segment, def });
            }
        }
        match entry.target {
            Target::Ambiguous => Err(Failure::Ambiguous { segment: segments.len() - 1 }),
            _ => Ok((entry, segments.len())),
        }
    }

    fn first_segment(self, names: &impl Names, name: &Name, namespace: Namespace) -> Option<Entry> {
        let db = self.db;
        let module = |def| Some(Entry::public(Target::Def(def)));
        match (name.as_str(), namespace) {
            ("Self", _) | ("crate" | "self" | "super", Namespace::Value) => None,
            _ if self.is_global => self.external(name, namespace),
            ("crate", _) => module(self.scope.krate(db).root_module(db)),
            ("self", _) => module(self.scope.module(db)),
            ("super", _) => parent_module(db, self.scope.module(db)),
            _ => self.lexical(names, name, namespace).or_else(|| {
                let is_hidden =
                    !known::is_built_in(name) && self.scopes().any(|it| names.may_hide(it, name));
                is_hidden.then_some(Entry::public(Target::Silenced))
            }),
        }
    }

    /// Looks through enclosing blocks, the module, other crates and the prelude.
    pub fn lexical(self, names: &impl Names, name: &Name, namespace: Namespace) -> Option<Entry> {
        let from_prelude = || {
            let entry = names.member(prelude(self.db), name, namespace)?;
            entry.visibility.reaches(self.db, self.scope).then_some(Entry { import: None, ..entry })
        };
        (self.scopes().find_map(|scope| names.member(scope, name, namespace)))
            .or_else(from_prelude)
            .or_else(|| self.external(name, namespace))
    }

    /// The enclosing blocks, innermost first, and then their module.
    pub fn scopes(self) -> impl Iterator<Item = DefId> {
        let db = self.db;
        std::iter::successors(Some(self.scope), move |scope| {
            Some(scope.parent(db).filter(|_| scope.kind(db) == DefKind::Block)?.scope(db))
        })
    }

    fn external(self, name: &Name, namespace: Namespace) -> Option<Entry> {
        let db = self.db;
        if namespace == Namespace::Value {
            return None;
        }
        crate_named(db, self.scope.krate(db), name).map(Entry::public)
    }
}

fn parent_module(db: &dyn Db, module: DefId) -> Option<Entry> {
    Some(Entry::public(Target::Def(module.parent(db)?.module(db))))
}
