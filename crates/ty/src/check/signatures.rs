//! The types and bounds that any item writes, and the rules of functions, globals and traits.

use teras_hir::signature::{Function, ParamKind, SignatureKind};
use teras_hir::store::{Bound, Mutability};
use teras_hir::{Code, DefKind, Diagnostic, LangItem, Site};

use super::Checker;
use crate::capability::well_formed;
use crate::table::Requirements;
use crate::traits::environment::erased_predicates;
use crate::{Fold, Predicate, TraitRef, Ty, TyKind, decl, traits};

impl Checker<'_> {
    /// Each written type meets the bounds of its parts, and each bound those of its trait.
    pub(super) fn written_types(&mut self) {
        let db = self.db;
        let parent = decl::generic_parent(db, self.def);
        for &(id, ty) in decl::notes(db, self.def).into_iter().flat_map(|notes| &notes.types) {
            let fault = super::indices::fault(db, self.def, ty, self.site(id));
            // An inner type comes first, and its fault is not repeated around it.
            if let Some(fault) = fault.filter(|_| !self.def.is_derived(db))
                && self.diagnostics.iter().all(|earlier| earlier.message != fault.message)
            {
                self.report(fault);
            }
        }
        if self.def.kind(db) == DefKind::Function
            && let Some(row) = decl::fn_sig(db, self.def).row
            && let Some(fault) = super::indices::fault(
                db,
                self.def,
                row,
                Site { def: self.def, node: teras_hir::Node::Row },
            )
            && self.diagnostics.iter().all(|earlier| earlier.message != fault.message)
        {
            self.report(fault);
        }
        // As in Rust, a plain alias is checked where it is used. Derived code repeats its type's bounds.
        if self.def.kind(db) == DefKind::TypeAlias && parent.is_none() || self.def.is_derived(db) {
            return;
        }
        let mut requirements = Requirements::default();
        if let Some(parent) = parent {
            requirements.assume(db, decl::type_of(db, parent).erase());
        }
        for notes in decl::notes(db, self.def) {
            for &(id, ty) in &notes.types {
                let cause = self.cause(self.site(id), Code::IllFormedType, None);
                requirements.require(&mut self.table, ty.erase(), cause);
            }
            for &(id, bound) in &notes.bounds {
                let Predicate::Trait(bound, _) = bound.erase() else { continue };
                let cause = self.cause(self.site(id), Code::UnsatisfiedBound, None);
                for predicate in erased_predicates(db, bound.def) {
                    let predicate = predicate.substitute(&bound.args);
                    // The bound itself is assumed, unless nothing could ever make it true.
                    if predicate != Predicate::Trait(bound, None) || is_closed(bound) {
                        self.table.require(predicate, cause);
                    }
                }
            }
        }
    }

    pub(super) fn holds_values(&mut self, ty: Ty, site: Site) {
        if let Some(fault) = super::indices::not_a_type(self.db, self.def, ty, site) {
            self.report(fault);
        }
    }

    pub(super) fn generic_params(&mut self) {
        let db = self.db;
        let first = decl::first_declared(db, self.def) as usize;
        let may_default = !matches!(self.def.kind(db), DefKind::Function | DefKind::Impl)
            && decl::generic_parent(db, self.def).is_none();
        let mut has_default = false;
        for (own, param) in self.signature.generics.iter().enumerate() {
            let (site, name) = (self.param_site(own), &param.name);
            if let Some(parent) = decl::generic_parent(db, self.def)
                && let Some(outer) = teras_hir::signature(db, parent)
                    .generics
                    .iter()
                    .position(|outer| outer.name == *name)
                && !self.def.is_derived(db)
            {
                self.report(
                    Diagnostic::error(
                        Code::DuplicateName,
                        site,
                        format!(
                            "`{name}` is already a parameter of the enclosing {}",
                            parent.kind(db).noun()
                        ),
                    )
                    .with_related(
                        Site { def: parent, node: teras_hir::Node::GenericParam(outer as u32) },
                        "it is declared here",
                    )
                    .with_help("use that one, or choose another name"),
                );
            }
            if param.default.is_some() && !may_default && !self.def.is_in_library(db) {
                let help = "only the parameters of types and traits have defaults";
                self.ill_formed(site, format!("`{name}` cannot have a default here"), help);
            } else if let Some(default) = decl::param_default(db, self.def, first + own) {
                has_default = true;
                self.default_meets_bounds(first + own, default, site);
            } else if has_default {
                let help = "put the parameters with defaults last";
                self.ill_formed(
                    site,
                    format!("`{name}` has no default, but follows a parameter that has"),
                    help,
                );
            }
        }
    }

    fn default_meets_bounds(&mut self, index: usize, default: crate::Arg, site: Site) {
        let mut args = decl::generics(self.db, self.def).identity.to_vec();
        args[index] = default;
        let cause = self.cause(
            site,
            Code::UnsatisfiedBound,
            Some("its default must meet its bounds".into()),
        );
        for &predicate in erased_predicates(self.db, self.def) {
            let instance = predicate.substitute(&args);
            if predicate.has_params() && !instance.has_params() {
                self.table.require(instance, cause);
            }
        }
    }

    pub(super) fn function(&mut self) {
        let db = self.db;
        let SignatureKind::Function(function) = &self.signature.kind else { return };
        let sig = decl::fn_sig(db, self.def).erase();
        if let (true, Some(receiver), Some(&ty)) =
            (function.has_self, function.params.first(), sig.params.first())
        {
            self.receiver(ty, self.site(receiver.ty));
        }
        let written = function.params.iter().map(|param| param.ty).zip(sig.params.iter().copied());
        for (id, ty) in written.chain(function.result.map(|id| (id, sig.result))) {
            self.holds_values(ty, self.site(id));
        }
        if function.has_body {
            for (param, &ty) in function.params.iter().zip(sig.params.iter()) {
                self.require_trait(
                    LangItem::Sized,
                    ty,
                    self.site(param.ty),
                    "a parameter is passed by value",
                );
            }
            if let Some(result) = function.result {
                self.require_trait(
                    LangItem::Sized,
                    sig.result,
                    self.site(result),
                    "a result is returned by value",
                );
            }
        }
        let is_root = self.def.parent(db).is_some_and(|parent| parent.parent(db).is_none());
        if is_root && !self.def.is_in_library(db) && self.def.krate(db).main(db) == Some(self.def) {
            self.entry_point(function, sig, "`main`");
        } else if self.def.has_attr(db, "test") {
            self.entry_point(function, sig, "a test");
        }
    }

    fn receiver(&mut self, written: Ty, site: Site) {
        let db = self.db;
        let Some(parent) = decl::generic_parent(db, self.def) else {
            let help =
                "move the function into an `impl`, or give the parameter another name and a type";
            return self.ill_formed(
                site,
                "only a function in an impl or a trait can take `self`",
                help,
            );
        };
        let self_ty = traits::normalize(db, self.def, decl::type_of(db, parent));
        let mut ty = traits::normalize(db, self.def, written);
        while ty != self_ty && !ty.has_error() && !self_ty.has_error() {
            ty = match ty.kind() {
                TyKind::Ref(_, _, target) => target,
                TyKind::Adt(adt, args)
                    if adt.is_in_library(db)
                        && matches!(adt.name(db).as_str(), "Box" | "Rc" | "Arc" | "Pin") =>
                {
                    crate::ty::self_type(args)
                }
                _ => {
                    let help = "use `Self`, or a reference, `Box`, `Rc`, `Arc` or `Pin` of it";
                    return self.ill_formed(
                        site,
                        format!("`self` cannot have the type `{}`", written.display(db)),
                        help,
                    );
                }
            };
        }
    }

    fn entry_point(&mut self, function: &Function, sig: crate::FnSig, what: &str) {
        let mut refuse = |site, message: &str| {
            self.diagnostics.push(Diagnostic::error(
                Code::TypeMismatch,
                site,
                format!("{what} {message}"),
            ));
        };
        let name = Site::name(self.def);
        if !self.signature.generics.is_empty() || !self.signature.predicates.is_empty() {
            refuse(name, "cannot be generic or have a `where` clause");
        } else if function.is_unsafe {
            refuse(name, "cannot be `unsafe`");
        } else if !self.def.has_attr(self.db, "test") {
            for (param, &ty) in function.params.iter().zip(sig.params.iter()) {
                let ty = traits::normalize(self.db, self.def, ty);
                let fault = well_formed::fault_of_main_parameter(self.db, ty, self.site(param.ty));
                self.diagnostics.extend(fault);
            }
        } else if sig.params.iter().any(|param| !param.has_error()) {
            refuse(name, "takes no parameters; only `main` is given capabilities");
        }
        if let Some(result) = function.result {
            let why = format!("{what} returns `()`, or a `Result` whose error is `Debug`");
            self.require_trait(LangItem::Termination, sig.result, self.site(result), &why);
        }
    }

    pub(super) fn global(&mut self) {
        let ty = decl::type_of(self.db, self.def).erase();
        let (SignatureKind::Const { ty: id, .. } | SignatureKind::Static { ty: id, .. }) =
            self.signature.kind
        else {
            return;
        };
        if self.def.kind(self.db) == DefKind::Static
            && let Some(fault) = well_formed::fault_of_static(self.db, self.def, self.site(id))
        {
            return self.report(fault);
        }
        self.require_trait(LangItem::Sized, ty, self.site(id), "its value is stored whole");
        if matches!(
            self.signature.kind,
            SignatureKind::Static { mutability: Mutability::Shared, .. }
        ) && teras_hir::body(self.db, self.def).is_some()
        {
            self.require_trait(
                LangItem::Sync,
                ty,
                self.site(id),
                "every thread can reach a static",
            );
        }
    }

    pub(super) fn alias(&mut self) {
        let db = self.db;
        let SignatureKind::TypeAlias { ty, bounds } = &self.signature.kind else { return };
        let (name, parent) = (self.def.name(db), decl::generic_parent(db, self.def));
        if traits::declaring_trait(db, self.def).is_some() {
            if let Some(ty) = ty {
                let help = format!("write `type {name} = …;` in each impl");
                self.ill_formed(self.site(*ty), "an associated type cannot have a default", help);
            }
            return;
        }
        if let Some(first) = bounds.first() {
            let site =
                if let Bound::Trait { path, .. } = first { self.site(*path) } else { self.name() };
            self.ill_formed(site, "only a trait's associated type can have bounds", "remove them");
        }
        let target = decl::type_of(db, self.def);
        if parent.is_some() || target.has_error() {
            return;
        }
        let used = decl::mentions::params_in(target, true);
        for (own, param) in self.signature.generics.iter().enumerate() {
            if param.kind == ParamKind::Type && !used.contains(&(own as u32)) {
                self.ill_formed(
                    self.param_site(own),
                    format!("`{name}` never uses `{}`", param.name),
                    "remove the parameter",
                );
            }
        }
    }

    pub(super) fn supertraits(&mut self) {
        let db = self.db;
        let leads_back =
            |other: &&teras_hir::DefId| decl::supertrait_defs(db, **other).contains(&self.def);
        // One trait of a cycle reports it.
        let mut cycle = decl::supertrait_defs(db, self.def).iter().filter(leads_back);
        if let Some(through) = decl::direct_supertraits(db, self.def).iter().find(leads_back)
            && cycle.all(|other| other.name(db) >= self.def.name(db))
        {
            let message = format!("`{}` is its own supertrait", self.def.name(db));
            self.ill_formed(
                self.name(),
                message,
                format!("remove the bound `{}`", through.name(db)),
            );
        }
    }
}

fn is_closed(bound: TraitRef) -> bool {
    !bound.flags().intersects(crate::Flags::PARAM | crate::Flags::OPAQUE | crate::Flags::REGION)
}
