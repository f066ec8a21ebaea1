//! The lifetimes that patterns and paths write, and others that no statement shows.

use teras_hir::store::Expr;
use teras_hir::{DefId, Site};
use teras_ty::traits::variance::Variance::Invariant;
use teras_ty::{Arg, TyKind, decl};

use super::goals::is_chosen_per_call;
use super::solver::Why;
use super::term::Part;
use super::typing::{Typing, expr_of};
use crate::draft::TypedPattern;
use crate::graph::index;

impl Typing<'_> {
    pub fn apply_annotations(&mut self) {
        let facts = &self.names.draft.lifetimes;
        facts.patterns.iter().for_each(|pattern| self.ascribe_pattern(pattern));
        for &(value, borrow, site) in &facts.formatted {
            let kept = self.solver.terms.parts(self.locals[index(borrow)]);
            let holder = self.locals[index(value)];
            self.solver.may_hold(holder, &kept[..1], Why::Plain.at(site));
        }
    }

    /// The value must fit the written type, and each variable has exactly its part of that.
    fn ascribe_pattern(&mut self, pattern: &TypedPattern) {
        let (site, cause) = (pattern.site, Why::Annotation.at(pattern.site));
        let whole = self.solver.fresh(pattern.ty);
        self.solver.ascribe(Part::Type(whole), Arg::Type(pattern.written), cause);
        self.solver.require_written(whole, cause);
        if let Some(place) = &pattern.matched {
            let value = self.place(place.local, &place.projections, site);
            self.solver.assign(value, whole, cause);
        }
        for (local, steps, is_borrowed) in &pattern.variables {
            let part = steps.iter().fold(whole, |base, step| self.step(base, step, site));
            let own = self.locals[index(*local)];
            let target = self.solver.terms.as_reference(own).filter(|_| *is_borrowed);
            self.solver.relate(target.map_or(own, |it| it.1), part, Invariant, cause);
        }
    }

    /// In `Type::item`, the impl must be one for the type as it is written.
    pub fn ascribe_owner(&mut self, def: DefId, args: &[Part], site: Site) {
        let (db, cause) = (self.solver.db, Why::Annotation.at(site));
        let path = expr_of(site).map(|expr| match self.names.store.exprs[expr] {
            Expr::Call { callee, .. } => callee,
            _ => expr,
        });
        let inference = self.names.inference;
        if let Some(path) = path
            && let Some(&written) = inference.written_owners.get(&path)
            && let Some(&teras_ty::infer::Value::Item(named, _)) = inference.expr_paths.get(&path)
            && let Some(owner) = decl::generic_parent(db, def).filter(|_| named == def)
        {
            let subject = self.solver.instantiate(decl::type_of(db, owner), args, cause);
            self.solver.ascribe(Part::Type(subject), Arg::Type(written), cause);
        }
    }

    /// A function that is held as a value has the same arguments at each call, but for the
    /// lifetimes that it binds.
    pub fn ascribe_callee(&mut self, def: DefId, args: &[Part], site: Site) {
        let callees = &self.names.draft.lifetimes.callees;
        let Some(&local) = expr_of(site).and_then(|call| callees.get(&call)) else { return };
        let held = self.locals[index(local)];
        if !matches!(self.solver.terms.kind(held), TyKind::FnDef(own, _) if own == def) {
            return;
        }
        for (position, (&own, &fixed)) in
            (0..).zip(args.iter().zip(&*self.solver.terms.parts(held)))
        {
            if own.as_lifetime().is_none() || !is_chosen_per_call(self.solver.db, def, position) {
                self.solver.relate_part(own, fixed, Invariant, Why::Plain.at(site));
            }
        }
    }
}
