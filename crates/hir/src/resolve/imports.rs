//! Resolves a crate's imports, which may depend on each other in any order.
//!
//! An import is taken when no unresolved one could change its meaning. When all that are left wait
//! for each other, those that have some meaning take it, and failing that one is declared broken.

use std::cell::Cell;

use crate::ids::{Crate, Db, DefId, DefKind, Name};
use crate::items::{Import, ImportKind};
use crate::resolve::def_map::{
    DefMap, Entry, Glob, ImportId, Problem, ScopeNames, Target, finished_scope, lookup, may_hide,
};
use crate::resolve::walk::{Failure, Names, Walk};
use crate::resolve::{Namespace, known};

struct Partial<'a> {
    db: &'a dyn Db,
    krate: Crate,
    map: &'a DefMap,
    is_settled: Cell<bool>,
}

impl<'a> Partial<'a> {
    fn scope(&self, scope: DefId) -> Option<&'a ScopeNames> {
        match scope.krate(self.db) == self.krate {
            true => self.map.scopes.get(&scope),
            false => finished_scope(self.db, scope),
        }
    }
}

impl Names for Partial<'_> {
    fn may_hide(&self, scope: DefId, name: &Name) -> bool {
        may_hide(self.db, &|scope| self.scope(scope), scope, name)
    }

    fn member(&self, scope: DefId, name: &Name, namespace: Namespace) -> Option<Entry> {
        let found = lookup(self.db, &|scope| self.scope(scope), scope, name, namespace);
        // Waiting for a glob that might define `std` would stall nearly every import.
        if !found.is_settled && !known::is_library_name(name) {
            self.is_settled.set(false);
        }
        found.entry
    }
}

struct Task<'a> {
    id: ImportId,
    import: &'a Import,
    /// The outcome in each namespace, once it is known.
    outcomes: [Option<Result<Entry, Problem>>; 2],
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Accept {
    Settled,
    Successes,
    Anything,
}

pub(crate) fn resolve_imports(db: &dyn Db, map: &mut DefMap, imports: &[(ImportId, &Import)]) {
    let mut tasks: Vec<Task> =
        imports.iter().map(|&(id, import)| Task { id, import, outcomes: [None, None] }).collect();
    for task in &tasks {
        let names = map.scopes.entry(task.id.scope).or_default();
        names.pending_globs += u32::from(task.is_glob());
        for (name, &namespace) in task.name().into_iter().cycle().zip(task.namespaces()) {
            *names.pending.entry((name.clone(), namespace)).or_default() += 1;
        }
    }
    while !tasks.is_empty() {
        db.unwind_if_revision_cancelled();
        let mut round = |accept, chosen: &dyn Fn(&Task) -> bool| {
            let chosen = tasks.iter_mut().filter(|task| chosen(task));
            chosen.fold(false, |progress, task| task.advance(db, map, accept) | progress)
        };
        let has_progress = round(Accept::Settled, &|_| true)
            || round(Accept::Successes, &|task| task.is_glob())
            || round(Accept::Successes, &|_| true)
            || round(Accept::Anything, &|task| task.has_succeeded());
        if !has_progress {
            let first_glob = tasks.iter().position(Task::is_glob);
            tasks[first_glob.unwrap_or(0)].advance(db, map, Accept::Anything);
        }
        tasks.retain(|task| !task.is_done());
    }
}

impl Task<'_> {
    fn is_glob(&self) -> bool {
        self.import.kind == ImportKind::Glob
    }

    fn name(&self) -> Option<&Name> {
        match &self.import.kind {
            ImportKind::Single { name, .. } => name.as_ref(),
            ImportKind::Glob => None,
        }
    }

    fn namespaces(&self) -> &'static [Namespace] {
        match self.import.kind {
            ImportKind::Single { is_type_only: false, .. } => &Namespace::BOTH,
            _ => &[Namespace::Type],
        }
    }

    fn is_done(&self) -> bool {
        self.namespaces().iter().all(|&namespace| self.outcomes[namespace as usize].is_some())
    }

    fn has_succeeded(&self) -> bool {
        self.outcomes.iter().flatten().any(Result::is_ok)
    }

    fn advance(&mut self, db: &dyn Db, map: &mut DefMap, accept: Accept) -> bool {
        let mut has_progress = false;
        for &namespace in self.namespaces() {
            if self.outcomes[namespace as usize].is_some() {
                continue;
            }
            let krate = self.id.scope.krate(db);
            let names = Partial { db, krate, map, is_settled: Cell::new(true) };
            let outcome = self.attempt(&names, namespace);
            let is_taken = match accept {
                Accept::Settled => names.is_settled.get(),
                Accept::Successes => outcome.is_ok(),
                Accept::Anything => true,
            };
            if is_taken {
                self.record(db, map, namespace, outcome);
                has_progress = true;
            }
        }
        if has_progress && self.is_done() {
            self.finish(db, map);
        }
        has_progress
    }

    fn attempt(&self, names: &Partial, namespace: Namespace) -> Result<Entry, Problem> {
        let (db, import, path) = (names.db, self.id, &self.import.path);
        let walk = Walk { db, scope: import.scope, is_global: path.is_global };
        let (entry, used) = walk
            .resolve(names, &path.segments, namespace)
            .map_err(|failure| Problem::Unresolved { import, failure })?;
        let Some(def) = entry.def() else { return Ok(Entry::public(Target::Silenced)) };
        let is_container = matches!(def.kind(db), DefKind::Module | DefKind::Enum);
        if used < path.segments.len() && is_container {
            let failure = Failure::NotFound { segment: used, within: Some(def) };
            Err(Problem::Unresolved { import, failure })
        } else if used < path.segments.len() || self.is_glob() && !is_container {
            Err(Problem::NotAModule { import, segment: used - 1, def })
        } else {
            Ok(entry)
        }
    }

    fn record(
        &mut self,
        db: &dyn Db,
        map: &mut DefMap,
        namespace: Namespace,
        outcome: Result<Entry, Problem>,
    ) {
        let (import, visibility) = (self.id, self.import.visibility);
        let names = map.scopes.entry(import.scope).or_default();
        if let Some(key) = self.name().map(|name| (name.clone(), namespace)) {
            match names.pending.get_mut(&key) {
                Some(count @ 2..) => *count -= 1,
                _ => _ = names.pending.remove(&key),
            }
        }
        if self.is_glob() {
            names.pending_globs -= 1;
            match outcome.as_ref().ok().and_then(|entry| entry.def()) {
                Some(source) => names.globs.push(Glob { source, visibility, import }),
                None => names.is_open = true,
            }
        } else if let Ok(entry) = outcome {
            let visibility = visibility.narrowest(db, entry.visibility);
            let entry = Entry { target: entry.target, visibility, import: Some(import) };
            map.define(db, import.scope, self.name(), namespace, entry, self.import.is_test_only);
        }
        self.outcomes[namespace as usize] = Some(outcome);
    }

    fn finish(&self, db: &dyn Db, map: &mut DefMap) {
        let import = self.id;
        let outcomes = || self.outcomes.iter().flatten();
        if outcomes().flatten().all(|entry| entry.def().is_none()) {
            if known::is_macro_path(&self.import.path) {
                return;
            }
            map.scopes.entry(import.scope).or_default().has_failed_import = true;
        }
        if self.has_succeeded() {
            let is_wide_enough =
                |entry: &Entry| entry.visibility.covers(db, self.import.visibility);
            if !self.is_glob() && !outcomes().flatten().any(is_wide_enough) {
                map.problems.push(Problem::PrivateReexport { import });
            }
            return;
        }
        let is_absence = |problem: &&Problem| {
            matches!(problem, Problem::Unresolved { failure: Failure::NotFound { .. }, .. })
        };
        let problem = outcomes().filter_map(|it| it.as_ref().err()).min_by_key(is_absence);
        let is_macro = self.import.path.segments.last().is_some_and(|it| map.macros.contains(it));
        map.problems.extend(problem.filter(|_| !is_macro).cloned());
        for namespace in Namespace::BOTH {
            let entry = Entry::public(Target::Silenced);
            map.define(db, import.scope, self.name(), namespace, entry, false);
        }
    }
}
