//! Which shared state code can reach, and the labels of the state that it writes.
//!
//! Summaries know only erased types. A cell's label is settled by the innermost body on the way to
//! the write for which it does not come from a generic parameter.

use rustc_hash::FxHashSet;
use teras_hir::store::{ExprId, Mutability};
use teras_hir::{Db, DefId, LangItem, Site};
use teras_ty::level::TaintSource;
use teras_ty::{Args, Effect, Fold, Level, Row, Ty, TyKind, decl, infer, traits};

use super::events::{owned_types, row_of_bound};
use super::{Action, Fact, Instance, Runs, Walk, actions, summary};
use crate::analysis::analysis;
use crate::label::{Atom, Dimension, Label, mentions_param};
use crate::usage::{self, Reach};

/// A type whose fields grow without end is taken to reach everything.
const MOST_TYPES: usize = 20_000;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CellWrite {
    pub ty: Option<Ty>,
    pub label: Label,
    /// The instance that settles the label, and where in it.
    pub by: Instance,
    pub site: Option<Site>,
}

/// Whether a write of this type changes the outermost position of a `content`.
pub fn may_hold(written: Option<Ty>, content: Ty) -> bool {
    let Some(written) = written.filter(|_| content != Ty::unit()) else { return true };
    written == content
        || match written.kind() {
            TyKind::Tuple(items) => items.iter().any(|item| may_hold(Some(*item), content)),
            TyKind::Array(element, _) | TyKind::Slice(element) => may_hold(Some(element), content),
            _ => false,
        }
}

/// Whether shared state of this type can outlive a run of `instance`, whose summary is `facts`.
pub fn can_reach(db: &dyn Db, instance: Instance, facts: &[Fact], content: Option<Ty>) -> bool {
    let statics =
        facts.iter().filter_map(|fact| if let Fact::Static(ty) = fact { Some(*ty) } else { None });
    let reaches = |ty: Ty| match (cells_in(db, instance.env, ty), content) {
        (Some(cells), Some(content)) => cells.contains(&content),
        (Some(cells), None) => !cells.is_empty(),
        (None, _) => true,
    };
    facts.contains(&Fact::ReachesAnything)
        || interface(db, instance).into_iter().chain(statics).any(reaches)
}

/// Whether dropping a value may write through a mutable reference, which is not an effect.
pub fn destructor_may_write(db: &dyn Db, env: DefId, ty: Ty) -> bool {
    let mut waiting = vec![(traits::reveal(db, env, ty), false)];
    let mut seen = FxHashSet::default();
    while let Some((ty, is_usable)) = waiting.pop() {
        if !seen.insert((ty, is_usable)) {
            continue;
        }
        match ty.kind() {
            TyKind::Ref(_, Mutability::Mutable, _) if is_usable => return true,
            TyKind::Adt(adt, args) => {
                let contents = usage::contents(db, adt);
                if contents.destructor_writes || is_usable && contents.lends {
                    return true;
                }
                let is_usable = is_usable || contents.destructor_has_bounds;
                waiting.extend(args.iter().filter_map(|arg| Some((arg.as_type()?, is_usable))));
            }
            _ => waiting.extend(owned_types(db, env, ty).into_iter().map(|part| (part, is_usable))),
        }
    }
    false
}

/// The types of all that goes into and comes out of an instance.
fn interface(db: &dyn Db, instance: Instance) -> Vec<Ty> {
    let (sig, args, own) = match instance.runs {
        Runs::Call(def, args) | Runs::Body(def, args) => (Some(decl::fn_sig(db, def)), args, None),
        Runs::Closure(closure, args) => {
            let sig =
                infer::infer(db, closure.owner).closures.get(&closure.expr).map(|found| found.sig);
            (sig, args, Some(Ty::new(TyKind::Closure(closure, args))))
        }
        Runs::Callable(ty) | Runs::Drop(ty) | Runs::Clone(ty) => return vec![ty],
        Runs::Perform(..) => return Vec::new(),
    };
    let sig = traits::normalize(db, instance.env, sig.substitute(&args));
    let types =
        sig.into_iter().flat_map(|sig| sig.params.get().iter().copied().chain([sig.result]));
    types.chain(own).collect()
}

/// The contents of every cell that a value leads to; `None` if there is no end to them.
#[salsa::tracked(returns(as_ref))]
fn cells_in(db: &dyn Db, env: DefId, root: Ty) -> Option<Vec<Ty>> {
    let mut cells = Vec::new();
    let mut seen = FxHashSet::default();
    let mut waiting = vec![traits::reveal(db, env, root)];
    while let Some(ty) = waiting.pop() {
        if !seen.insert(ty) {
            continue;
        }
        if seen.len() > MOST_TYPES || ty.depth() > 128 {
            return None;
        }
        match ty.kind() {
            TyKind::Ref(.., target) | TyKind::RawPtr(_, target) => waiting.push(target),
            TyKind::Adt(adt, args) => {
                let args = args.iter().filter_map(|arg| arg.as_type());
                cells.extend(
                    args.clone().filter(|_| adt.as_lang_item(db) == Some(LangItem::UnsafeCell)),
                );
                waiting.extend(args);
            }
            _ => {}
        }
        waiting
            .extend(owned_types(db, env, ty).into_iter().map(|part| traits::reveal(db, env, part)));
    }
    Some(cells)
}

/// The writes under `root` whose labels do not depend on the labels of its generic arguments.
#[salsa::tracked(returns(deref))]
pub fn settled_writes(
    db: &dyn Db,
    root: Instance,
    home: Option<DefId>,
    dimension: Dimension,
) -> Vec<CellWrite> {
    // Where an operation is performed, destructors may run that write.
    let may_write = |fact: &Fact| matches!(fact, Fact::Write(_) | Fact::Performs(..));
    let walk = Walk::new(db, root, home, |instance| summary(db, instance).iter().any(may_write));
    let mut found = Vec::new();
    for &by in walk.instances.iter().filter(|instance| !instance.only_sinks) {
        let mut writes = Writes { db, by, dimension, found: &mut found };
        match by.runs {
            Runs::Body(def, args) => {
                let row = decl::fn_sig(db, def).row;
                writes.of_row(row, args, None);
                writes.of_body(def, None, args, super::channels::row_of_body(db, def, row).1);
            }
            Runs::Closure(closure, args) => {
                writes.of_body(closure.owner, Some(closure.expr), args, false)
            }
            Runs::Call(method, args) => {
                writes.of_row(decl::fn_sig(db, method).row, args, None);
                let own = args.first().and_then(|arg| arg.as_type());
                writes.of_row(
                    own.and_then(|own| row_of_bound(db, by.env, own)),
                    Args::empty(),
                    None,
                );
            }
            Runs::Drop(ty) | Runs::Clone(ty) => writes.of_fields(ty),
            Runs::Callable(_) | Runs::Perform(..) => {}
        }
    }
    // Counts and flags that the library keeps hold no input, though they do tell that code ran.
    // A function that is given what it stores, as an atomic's are, keeps more than that.
    let is_bookkeeping = |write: &CellWrite| {
        write.by.frame().is_some_and(|(def, ..)| {
            let is_stored = |param: &Ty| Some(param.erase()) == write.ty;
            def.is_in_library(db) && !decl::fn_sig(db, def).params.iter().any(is_stored)
        })
    };
    found.retain(|write| dimension != Dimension::Taint || !is_bookkeeping(write));
    found
}

fn writes_of(db: &dyn Db, instance: Instance) -> Vec<Option<Ty>> {
    let facts = summary(db, instance).iter();
    facts.filter_map(|fact| if let Fact::Write(ty) = fact { Some(*ty) } else { None }).collect()
}

struct Writes<'a> {
    db: &'a dyn Db,
    by: Instance,
    dimension: Dimension,
    found: &'a mut Vec<CellWrite>,
}

impl Writes<'_> {
    fn add(&mut self, ty: Option<Ty>, label: Label, site: Option<Site>) {
        let is_open = |atom: &Atom| match *atom {
            Atom::Level(level) => mentions_param(level),
            Atom::Source(source) => matches!(source, TaintSource::Param(_)),
            _ => false,
        };
        // A bound's row is the checked item's own, so no caller settles it.
        if !label.iter().any(is_open) || matches!(self.by.runs, Runs::Call(..)) {
            self.found.push(CellWrite { ty, label, by: self.by, site });
        }
    }

    fn applied(&self, ty: Ty, args: Args) -> Ty {
        traits::normalize(self.db, self.by.env, ty.substitute(&args))
    }

    fn of_written(&mut self, written: Option<Ty>, args: Args, site: Option<Site>) {
        let Some(written) = written else { return self.add(None, Label::new(), site) };
        for (label, is_param) in labels_of_tops(written, self.dimension) {
            if !is_param || matches!(self.by.runs, Runs::Call(..)) {
                self.add(Some(self.applied(written, args)), label, site);
            }
        }
    }

    fn of_row(&mut self, row: Option<Row>, args: Args, site: Option<Site>) {
        for effect in row.iter().flat_map(|row| row.effects.iter()) {
            if let Effect::Write(written) = *effect {
                self.of_written(written, args, site);
            }
        }
    }

    fn of_body(&mut self, def: DefId, closure: Option<ExprId>, args: Args, has_row: bool) {
        let db = self.db;
        if has_row && def.is_in_library(db) {
            return;
        }
        for &(site, action) in actions(db, def, closure).iter().filter(|_| !has_row) {
            if let Action::Supplies(Atom::Effect(Effect::Write(written))) = action {
                self.of_written(written, args, Some(site));
            }
        }
        // Every dimension has the same cells, and without a graph of its own they are unlabeled.
        let own = analysis(db, def, self.dimension);
        let Some(solved) = own.or_else(|| analysis(db, def, Dimension::Level)) else { return };
        for lift in solved
            .constraints
            .lifts
            .iter()
            .filter(|lift| lift.closure == closure && !lift.cells.is_empty())
        {
            let Some(runs) = lift.runs.filter(|runs| !has_row || runs.args().has_params()) else {
                continue;
            };
            for written in writes_of(db, Instance::new(db, self.by.env, runs.substitute(args))) {
                for cell in &lift.cells {
                    let nodes = cell.written.iter().filter(|(_, is_param)| !is_param);
                    let is_written = may_hold(written, self.applied(cell.ty, args));
                    for (node, _) in nodes.filter(|_| is_written) {
                        let label = own.map_or(Label::new(), |own| own.solution.label(*node));
                        self.add(written, label, Some(lift.site));
                    }
                }
            }
        }
    }

    /// A destructor that is built in settles the labels that the fields' types write.
    fn of_fields(&mut self, ty: Ty) {
        let (db, env) = (self.db, self.by.env);
        let (fields, args) = match ty.kind() {
            TyKind::Adt(adt, args) => {
                let fields = decl::variants(db, adt).iter().flat_map(|variant| &variant.fields);
                (fields.map(|(_, ty)| *ty).collect(), args)
            }
            TyKind::Closure(..) => (owned_types(db, env, ty), Args::empty()),
            _ => return,
        };
        for field in fields {
            let runs = Runs::Drop(self.applied(field, args));
            let writes = writes_of(db, Instance::new(db, env, runs));
            for content in shared_arguments(db, field) {
                if writes.iter().any(|written| may_hold(*written, self.applied(content, args))) {
                    self.of_written(Some(content), args, None);
                }
            }
        }
    }
}

/// The type arguments within a written type that stand inside shared state.
fn shared_arguments(db: &dyn Db, ty: Ty) -> Vec<Ty> {
    let mut found = Vec::new();
    ty.any_type(&mut |ty| {
        if let TyKind::Adt(adt, args) = ty.kind() {
            let held = args.iter().zip(&usage::contents(db, adt).params);
            found.extend(
                held.filter(|(_, reach)| reach.has(Reach::CELL))
                    .filter_map(|(arg, _)| arg.as_type()),
            );
        }
        false
    });
    found
}

/// The label of each outermost position of a written type, and whether it is a type parameter's.
pub fn labels_of_tops(written: Ty, dimension: Dimension) -> Vec<(Label, bool)> {
    let under = |inner: Ty, atoms: Label| {
        let mut tops = labels_of_tops(inner, dimension);
        tops.iter_mut()
            .filter(|_| inner != Ty::unit())
            .for_each(|top| top.0.extend(atoms.iter().copied()));
        tops
    };
    match (written.kind(), dimension) {
        (TyKind::Labeled(inner, level), Dimension::Level) if level != Level::Public => {
            under(inner, Label::from_slice(&[Atom::Level(level)]))
        }
        (TyKind::Tainted(inner, taint), Dimension::Taint) => {
            under(inner, taint.iter().copied().map(Atom::Source).collect())
        }
        (
            TyKind::Labeled(inner, _)
            | TyKind::Tainted(inner, _)
            | TyKind::Array(inner, _)
            | TyKind::Slice(inner),
            _,
        ) => labels_of_tops(inner, dimension),
        (TyKind::Tuple(items), _) if !items.is_empty() => {
            items.iter().flat_map(|item| labels_of_tops(*item, dimension)).collect()
        }
        (kind, _) => {
            vec![(Label::new(), matches!(kind, TyKind::Param(_) | TyKind::Projection(..)))]
        }
    }
}
