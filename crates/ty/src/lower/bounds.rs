//! Bounds and `where` clauses, as predicates.

use teras_hir::diagnostic::Part;
use teras_hir::resolve::Namespace;
use teras_hir::signature::{ParamKind, WherePredicate};
use teras_hir::store::{AssocBinding, Bound, GenericArg, Segment, TypeId, TypeRef};
use teras_hir::{Code, DefId, DefKind, Diagnostic, LangItem, Name, Site, lang_item, signature};

use super::args::Omitted;
use super::assoc::{supertraits_declaring, trait_named_by};
use super::path::{describe_item, lone_segment, resolve};
use super::{Lowering, kinds};
use crate::fold::shift;
use crate::{Arg, Level, Predicate, TraitRef, Ty, TyKind, decl};

fn is_relaxed(bound: &Bound) -> bool {
    matches!(bound, Bound::Trait { is_optional: true, .. })
}

impl<'a> Lowering<'a> {
    /// The predicates that the item itself writes, after a `Sized` for each type parameter.
    pub(crate) fn own_predicates(&mut self, out: &mut Vec<Predicate>) {
        let signature = signature(self.db, self.def);
        let mut relaxed = Vec::new();
        for predicate in &signature.predicates {
            if let WherePredicate::Bounds { subject, bounds, .. } = predicate
                && bounds.iter().any(is_relaxed)
            {
                match self.as_param(*subject) {
                    Some(found)
                        if relaxed.contains(&found.param)
                            || bounds.iter().filter(|&bound| is_relaxed(bound)).count() > 1 =>
                    {
                        self.error(
                            Code::IllFormedType,
                            self.site(*subject),
                            "`?Sized` is written twice",
                        );
                        relaxed.push(found.param);
                    }
                    Some(found) if found.param.index >= decl::first_declared(self.db, self.def) => {
                        relaxed.push(found.param);
                    }
                    _ => {
                        let message = "`?Sized` applies only to a type parameter of the same item";
                        self.error(Code::IllFormedType, self.site(*subject), message);
                    }
                }
            }
        }
        for own in &self.scope[..signature.generics.len()] {
            if matches!(own.kind, ParamKind::Type | ParamKind::Index(_))
                && !relaxed.contains(&own.param)
            {
                out.extend(self.sized(Ty::new(TyKind::Param(own.param))));
            }
            if let ParamKind::Index(kind) = own.kind {
                out.extend(self.implied_marker(kind, Ty::new(TyKind::Param(own.param))));
            }
        }
        for predicate in &signature.predicates {
            self.where_predicate(predicate, out);
        }
    }

    fn sized(&self, ty: Ty) -> Option<Predicate> {
        lang_item(self.db, LangItem::Sized)
            .map(|sized| Predicate::Trait(TraitRef::new(sized, &[ty]), None))
    }

    fn where_predicate(&mut self, predicate: &'a WherePredicate, out: &mut Vec<Predicate>) {
        let site = Site::name(self.def);
        match predicate {
            WherePredicate::Outlives { longer, shorter } => {
                let longer = Arg::Region(self.region(Some(longer), site));
                out.push(Predicate::Outlives(longer, self.region(Some(shorter), site)));
            }
            WherePredicate::Subtype { lower, upper } => {
                let lower = self.capability(*lower);
                out.extend(self.attenuation(lower, *upper));
            }
            WherePredicate::Below { lower, upper } => {
                out.push(Predicate::Below(self.level(*lower), self.level(*upper)));
            }
            WherePredicate::Bounds { binder, subject, bounds } => match self.as_param(*subject) {
                Some(found) if found.kind == ParamKind::Level => {
                    self.level_bounds(Level::Param(found.param), bounds, self.site(*subject), out);
                }
                _ => {
                    let site = self.site(*subject);
                    self.enter_binder(binder, site);
                    let has_own_binder = |bound: &Bound| matches!(bound, Bound::Trait { binder, .. } if !binder.is_empty());
                    if !binder.is_empty() && bounds.iter().any(has_own_binder) {
                        self.error(
                            Code::IllFormedType,
                            site,
                            "this bound has two `for<…>`; put all the lifetimes in the first",
                        );
                    }
                    let subject = self.ty(*subject);
                    for bound in bounds {
                        match self.capability_bound(bound) {
                            Some(upper) => out.extend(self.attenuation(subject, upper)),
                            None => self.bound(subject, bound, site, out),
                        }
                    }
                    self.binders.pop();
                }
            },
        }
    }

    fn level_bounds(
        &mut self,
        subject: Level,
        bounds: &[Bound],
        site: Site,
        out: &mut Vec<Predicate>,
    ) {
        for bound in bounds {
            match bound {
                Bound::Trait { path, .. } => out.push(Predicate::Below(subject, self.level(*path))),
                Bound::Lifetime(name) => self.wrong_kind(site, "a level", name, "a lifetime"),
                Bound::Captures(_) => self.misplaced_captures(site),
            }
        }
    }

    /// The bounds of an associated type or of an `impl Trait`.
    pub(crate) fn bounds_with_sized(
        &mut self,
        subject: Ty,
        bounds: &'a [Bound],
        site: Site,
        out: &mut Vec<Predicate>,
    ) {
        if !bounds.iter().any(is_relaxed) {
            out.extend(self.sized(subject));
        }
        for bound in bounds {
            self.bound_under(subject, &[], bound, site, out);
        }
    }

    pub(crate) fn bound_under(
        &mut self,
        subject: Ty,
        binder: &[Name],
        bound: &'a Bound,
        site: Site,
        out: &mut Vec<Predicate>,
    ) {
        self.enter_binder(binder, site);
        self.bound(shift(subject, 1), bound, site, out);
        self.binders.pop();
    }

    /// The innermost binder is the predicates' own. A trait's bindings follow it directly.
    pub(super) fn bound(
        &mut self,
        subject: Ty,
        bound: &'a Bound,
        site: Site,
        out: &mut Vec<Predicate>,
    ) {
        match bound {
            Bound::Lifetime(name) => {
                out.push(Predicate::Outlives(Arg::Type(subject), self.region(Some(name), site)))
            }
            Bound::Captures(captured) if matches!(subject.kind(), TyKind::Opaque(..)) => {
                captured.iter().for_each(|arg| self.capture(arg, site))
            }
            Bound::Captures(_) => self.misplaced_captures(site),
            Bound::Trait { path, is_optional: true, .. } => {
                if self
                    .bound_trait(*path)
                    .is_some_and(|(def, _)| def.as_lang_item(self.db) != Some(LangItem::Sized))
                {
                    self.error(
                        Code::IllFormedType,
                        self.site(*path),
                        "only `Sized` can follow `?`",
                    );
                }
            }
            Bound::Trait { binder, path, .. } => {
                self.extend_binder(binder, self.site(*path));
                let first = out.len();
                self.trait_bound(subject, *path, out);
                match out.get(first) {
                    Some(&predicate) if self.part == Part::Signature => {
                        self.recorded_bounds.push((*path, predicate))
                    }
                    Some(_) => {}
                    None => out.extend(self.poison(subject)),
                }
            }
        }
    }

    /// An `impl Trait` captures each lifetime that its bounds mention, and every other parameter.
    fn capture(&mut self, arg: &GenericArg, site: Site) {
        let is_self = |id| {
            super::assoc::is_self(self.store, id)
                && self.self_owner().is_some_and(|owner| owner.kind(self.db) == DefKind::Trait)
        };
        match *arg {
            GenericArg::Lifetime(ref name) => _ = self.region(Some(name), site),
            GenericArg::Type(id) if self.as_param(id).is_some() || is_self(id) => {}
            _ => self.error(
                Code::IllFormedType,
                site,
                "`use<…>` lists only generic parameters and lifetimes",
            ),
        }
    }

    fn misplaced_captures(&mut self, site: Site) {
        self.error(Code::IllFormedType, site, "`use<…>` can stand only in an `impl Trait` result");
    }

    /// Stands for a bound with an error: its subject is then taken to implement every trait.
    fn poison(&self, subject: Ty) -> Option<Predicate> {
        let sized = lang_item(self.db, LangItem::Sized)?;
        Some(Predicate::Trait(TraitRef::new(sized, &[subject, Ty::error()]), None))
    }

    fn trait_bound(&mut self, subject: Ty, path: TypeId, out: &mut Vec<Predicate>) {
        let site = self.site(path);
        let Some((def, segment)) = self.bound_trait(path) else { return };
        let row = segment.and_then(|segment| self.row(segment.row.as_ref()?));
        if let Some(segment) = segment.filter(|segment| segment.is_parenthesized) {
            let Some((trait_ref, result)) = self.call_bound(def, subject, segment, site) else {
                return;
            };
            out.push(Predicate::Trait(trait_ref, row));
            if let Some((assoc, args)) = self.bound_type(trait_ref, &"Output".into(), site) {
                out.push(Predicate::Projection { assoc, args, ty: result });
            }
            return;
        }
        let args = self.segment_args(def, &[Arg::Type(subject)], segment, Omitted::Defaulted, site);
        let is_impl_trait =
            |id: TypeId| matches!(self.store.types[id], TypeRef::Opaque(_) | TypeRef::OwnParam(_));
        for arg in segment.iter().flat_map(|segment| &segment.args) {
            if let &GenericArg::Type(id) = arg
                && is_impl_trait(id)
            {
                let message = "`impl Trait` cannot be an argument of another `impl Trait`; use a type parameter";
                self.diagnostics.push(Diagnostic::error(
                    Code::IllFormedType,
                    self.site(id),
                    message,
                ));
            }
        }
        let trait_ref = TraitRef { def, args };
        out.push(Predicate::Trait(trait_ref, row));
        let bindings = segment.map_or(&[][..], |segment| &segment.bindings);
        let mut nested = Vec::new();
        for (index, (name, binding)) in bindings.iter().enumerate() {
            if bindings[..index].iter().any(|(earlier, _)| earlier == name) {
                self.error(Code::DuplicateName, site, format!("`{name}` is given twice"));
                continue;
            }
            let Some((assoc, args)) = self.bound_type(trait_ref, name, site) else { continue };
            match binding {
                AssocBinding::Equals(written) => {
                    let ty = self.ty(*written);
                    if signature(self.db, assoc).generics.is_empty() {
                        self.check_bound_by_inputs(args, ty, self.site(*written));
                    }
                    out.push(Predicate::Projection { assoc, args, ty });
                }
                AssocBinding::Bounds(bounds) => {
                    for bound in bounds {
                        self.bound(
                            Ty::new(TyKind::Projection(assoc, args)),
                            bound,
                            site,
                            &mut nested,
                        );
                    }
                }
            }
        }
        out.extend(nested);
    }

    /// The associated type that a binding names, with its arguments.
    fn bound_type(
        &mut self,
        trait_ref: TraitRef,
        name: &Name,
        site: Site,
    ) -> Option<(DefId, crate::Args)> {
        let found = supertraits_declaring(self.db, trait_ref, name);
        let owner = self.only_declaring(found, trait_ref.def.name(self.db), name, site)?;
        let assoc = decl::associated_item(self.db, owner.def, name, Namespace::Type)?;
        // A binding's own lifetimes do not reach this stage; the equality holds for all of them.
        let own = &decl::generics(self.db, assoc).params[owner.args.len()..];
        if own.iter().any(|param| param.kind != ParamKind::Lifetime) {
            let message =
                format!("constraining the generic associated type `{name}` is not supported yet");
            self.error(Code::Unsupported, site, message);
            return None;
        }
        let erased = own.iter().map(|_| Arg::Region(crate::Region::Erased));
        Some((assoc, owner.args.iter().copied().chain(erased).collect()))
    }

    /// `Fn(A, B) -> R`, and `R`.
    fn call_bound(
        &mut self,
        def: DefId,
        subject: Ty,
        segment: &'a Segment,
        site: Site,
    ) -> Option<(TraitRef, Ty)> {
        if !matches!(
            def.as_lang_item(self.db),
            Some(LangItem::Fn | LangItem::FnMut | LangItem::FnOnce)
        ) {
            self.forbid_bindings(segment, site);
            return None;
        }
        let result = segment.bindings.iter().find_map(|(_, binding)| match binding {
            AssocBinding::Equals(result) => Some(*result),
            AssocBinding::Bounds(_) => None,
        });
        let (params, result) = self.call_shape(self.call_params(segment), result);
        Some((TraitRef::new(def, &[subject, Ty::new(TyKind::Tuple(params))]), result))
    }

    fn call_params(&self, segment: &Segment) -> &'a [TypeId] {
        match *segment.args {
            [GenericArg::Type(tuple)] => match &self.store.types[tuple] {
                TypeRef::Tuple(params) => params,
                _ => &[],
            },
            _ => &[],
        }
    }

    /// The trait of a bound alone, without its bindings.
    pub(super) fn bound_trait_ref(
        &mut self,
        subject: Ty,
        outer: &[Name],
        bound: &'a Bound,
    ) -> Option<TraitRef> {
        let Bound::Trait { binder, path, is_optional: false } = bound else { return None };
        let site = self.site(*path);
        let (def, segment) = self.bound_trait(*path)?;
        self.enter_binder(outer, site);
        self.extend_binder(binder, site);
        let trait_ref = match segment.filter(|segment| segment.is_parenthesized) {
            Some(segment) => {
                let (params, _) = self.call_shape(self.call_params(segment), None);
                TraitRef::new(def, &[subject, Ty::new(TyKind::Tuple(params))])
            }
            None => TraitRef {
                def,
                args: self.segment_args(
                    def,
                    &[Arg::Type(subject)],
                    segment,
                    Omitted::Defaulted,
                    site,
                ),
            },
        };
        self.binders.pop();
        (trait_ref.args.len() == decl::generics(self.db, def).params.len()).then_some(trait_ref)
    }

    /// The trait of an impl or of `<T as Trait>`, which has no bindings.
    pub(super) fn plain_trait_ref(
        &mut self,
        path: TypeId,
        self_ty: Ty,
        omitted: Omitted,
    ) -> Option<TraitRef> {
        let site = self.site(path);
        let (def, segment) = self.bound_trait(path)?;
        if let Some(segment) = segment {
            self.forbid_bindings(segment, site);
        }
        Some(TraitRef {
            def,
            args: self.segment_args(def, &[Arg::Type(self_ty)], segment, omitted, site),
        })
    }

    pub(crate) fn implemented_trait(&mut self, path: TypeId, self_ty: Ty) -> Option<TraitRef> {
        self.plain_trait_ref(path, self_ty, Omitted::Defaulted)
    }

    /// The trait that a path names and the segment that holds its arguments. Reports any other path.
    fn bound_trait(&mut self, id: TypeId) -> Option<(DefId, Option<&'a Segment>)> {
        let site = self.site(id);
        let path = match &self.store.types[id] {
            TypeRef::Path(path)
                if !matches!(path.root, teras_hir::store::PathRoot::Qualified { .. }) =>
            {
                path
            }
            TypeRef::Missing => return None,
            _ => {
                self.error(Code::KindMismatch, site, "expected a trait, found a type");
                return None;
            }
        };
        if let Some(found) = self.as_param(id).filter(|found| found.kind == ParamKind::Type) {
            self.wrong_kind(site, "a trait", &found.param.name, kinds::describe_param(found.kind));
            return None;
        }
        if let Some(def) = trait_named_by(self.db, self.store, id) {
            return Some((def, path.segments.last()));
        }
        match resolve(self.db, path, Namespace::Type) {
            Ok(found) if found.def.kind(self.db) == DefKind::Unsupported => {}
            Ok(found) if found.segments < path.segments.len() => {
                self.report(Diagnostic::error(
                    Code::KindMismatch,
                    site,
                    "expected a trait, found an associated item",
                ));
            }
            // The prelude's `Error` is the struct, but Rust programs mean the trait.
            Ok(found)
                if found.def.is_in_library(self.db)
                    && lone_segment(path).is_some_and(|only| only.name == "Error") =>
            {
                let error =
                    Diagnostic::error(Code::UnresolvedName, site, "cannot find the trait `Error`");
                self.report(error.with_help("import it: `use std::error::Error;`"));
            }
            Ok(found) => self.wrong_kind(
                site,
                "a trait",
                found.def.name(self.db),
                describe_item(self.db, found.def),
            ),
            Err(_) if lone_segment(path).is_some_and(|only| only.name == "Self") => {
                self.wrong_kind(site, "a trait", "Self", "a type");
            }
            Err(error) => self.unresolved(path, error, "trait", site),
        }
        None
    }
}
