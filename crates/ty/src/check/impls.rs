//! The rules of an impl's header, and of the traits that the compiler knows.

use teras_hir::resolve::Namespace;
use teras_hir::signature::{ParamKind, SignatureKind};
use teras_hir::{Code, DefId, DefKind, Diagnostic, LangItem, Node, Site, signature};

use super::Checker;
use crate::decl::mentions::{add_determined, params_in};
use crate::table::{Answer, Mode, Table};
use crate::traits::environment::{erased_predicates, normalized};
use crate::traits::{self, impls};
use crate::{Arg, Fold, Predicate, Region, TraitRef, Ty, TyKind, decl};

impl Checker<'_> {
    pub(super) fn implementation(&mut self) {
        let db = self.db;
        let SignatureKind::Impl { trait_ref: written, is_negative, is_unsafe, .. } =
            self.signature.kind
        else {
            return;
        };
        let self_ty = decl::type_of(db, self.def);
        let trait_ref = decl::impl_trait_ref(db, self.def);
        if self_ty.has_error() || trait_ref.has_error() || written.is_some() != trait_ref.is_some()
        {
            return;
        }
        let errors = self.diagnostics.len();
        self.constrained_params(self_ty, trait_ref);
        let Some(trait_ref) = trait_ref else {
            if is_unsafe || is_negative {
                let word = if is_unsafe { "`unsafe`" } else { "`!`" };
                self.ill_formed(
                    self.name(),
                    format!("only an impl of a trait can have {word}"),
                    format!("remove {word}"),
                );
            }
            return self.inherent(self_ty.erase());
        };
        if !self.def.is_in_library(db)
            && let Some(fault) =
                crate::capability::well_formed::fault_of_impl(db, trait_ref.def, self.name())
        {
            return self.report(fault);
        }
        if !self.def.is_in_library(db)
            && !is_negative
            && let Some(fault) =
                crate::resource::well_formed::fault_of_impl(db, self.def, trait_ref, self.name())
        {
            return self.report(fault);
        }
        self.safety(trait_ref.def, is_unsafe, is_negative);
        self.known_trait(trait_ref, is_negative);
        if self.diagnostics.len() == errors {
            self.coherence(trait_ref.erase());
        }
        if !is_negative {
            self.trait_requirements(trait_ref);
            self.missing_items(trait_ref);
            self.bounds_end(trait_ref.def);
        } else if let Some(&item) = self.def.children(db).first() {
            self.ill_formed(Site::name(item), "a negative impl has no items", "remove this one");
        }
    }

    /// A use of the impl must be able to tell what each parameter is.
    fn constrained_params(&mut self, self_ty: Ty, trait_ref: Option<TraitRef>) {
        let db = self.db;
        let predicates = decl::predicates(db, self.def);
        if predicates.iter().any(|predicate| predicate.has_error()) {
            return;
        }
        let mut known = params_in(self_ty, false);
        known.extend(params_in(trait_ref, false));
        add_determined(&mut known, predicates);
        let aliases =
            self.def.children(db).iter().filter(|item| item.kind(db) == DefKind::TypeAlias);
        let in_aliases: Vec<u32> =
            aliases.flat_map(|&item| params_in(decl::type_of(db, item), true)).collect();
        for (param, index) in self.signature.generics.iter().zip(0..) {
            if !known.contains(&index)
                && (param.kind != ParamKind::Lifetime || in_aliases.contains(&index))
            {
                let message = format!(
                    "nothing in this impl's type or trait decides what `{}` is",
                    param.name
                );
                self.ill_formed(
                    self.param_site(index as usize),
                    message,
                    "move it to the functions that use it, or remove it",
                );
            }
        }
    }

    fn safety(&mut self, trait_def: DefId, is_unsafe: bool, is_negative: bool) {
        let name = trait_def.name(self.db);
        let is_unsafe_trait = matches!(
            signature(self.db, trait_def).kind,
            SignatureKind::Trait { is_unsafe: true, .. }
        );
        if is_unsafe && is_negative {
            self.ill_formed(
                self.name(),
                "a negative impl promises nothing, so it is not `unsafe`",
                "remove `unsafe`",
            );
        } else if is_unsafe && !is_unsafe_trait {
            self.ill_formed(
                self.name(),
                format!("`{name}` is not an unsafe trait"),
                "remove `unsafe`",
            );
        } else if !is_unsafe && !is_negative && is_unsafe_trait {
            self.report(
                Diagnostic::error(
                    Code::UnsafeRequired,
                    self.name(),
                    format!("implementing `{name}` makes a promise that cannot be checked"),
                )
                .with_help("write `unsafe impl`"),
            );
        }
    }

    fn known_trait(&mut self, trait_ref: TraitRef, is_negative: bool) {
        let db = self.db;
        let (name, self_ty) = (trait_ref.def.name(db), trait_ref.self_ty().erase());
        let is_users = !self.def.is_in_library(db);
        let own_adt = match self_ty.kind() {
            TyKind::Adt(adt, _) if adt.krate(db) == self.def.krate(db) => Some(adt),
            _ => None,
        };
        let lang = trait_ref.def.as_lang_item(db);
        let needs_own_adt =
            matches!(lang, Some(LangItem::Copy | LangItem::Drop | LangItem::TaintSource))
                || decl::is_auto_trait(db, trait_ref.def);
        match (lang, own_adt) {
            (Some(LangItem::Sized), _) => {
                self.ill_formed(
                    self.name(),
                    "only the compiler implements `Sized`",
                    "remove this impl",
                );
            }
            (Some(LangItem::Fn | LangItem::FnMut | LangItem::FnOnce), _) if is_users => {
                let message = format!("only closures and functions implement `{name}`");
                self.ill_formed(self.name(), message, "write a method, or return a closure");
            }
            (Some(LangItem::Drop), _) if is_negative => {
                self.ill_formed(self.name(), "`Drop` has no negative impls", "remove this impl");
            }
            (_, None) if needs_own_adt && is_users => {
                let message = format!(
                    "`{name}` can be implemented only for a struct, an enum or a union of this program"
                );
                self.ill_formed(
                    self.name(),
                    message,
                    format!("wrap `{}` in a struct of your own", self_ty.display(db)),
                );
            }
            (Some(LangItem::Copy), Some(adt)) if !is_negative => self.copy(adt, self_ty),
            (Some(LangItem::Drop), Some(adt)) => self.destructor(adt, trait_ref.self_ty()),
            _ => {}
        }
        if let TyKind::Dyn(object) = self_ty.kind()
            && let Some((principal, _)) = object.principal
            && decl::supertrait_defs(db, principal).contains(&trait_ref.def)
        {
            let message = format!("`{}` implements `{name}` by itself", self_ty.display(db));
            self.ill_formed(self.name(), message, "remove this impl");
        }
    }

    fn copy(&mut self, adt: DefId, self_ty: Ty) {
        let db = self.db;
        let name = adt.name(db);
        let refusal = |reason: String| {
            Diagnostic::error(
                Code::UnsatisfiedBound,
                Site::name(self.def),
                format!("`{name}` cannot be `Copy`: {reason}"),
            )
        };
        if let Some(drop) = traits::drop_impl(db, adt) {
            let diagnostic = refusal("it has a destructor".into())
                .with_related(Site::name(drop), "declared here");
            return self.diagnostics.push(diagnostic);
        }
        for (variant, index) in decl::variants(db, adt).iter().zip(0..) {
            let types = traits::field_types(db, self.def, self_ty, index);
            if let Some(field) = types.iter().position(|&ty| !self.table.is_copy(ty)) {
                let ty = types[field].display(db);
                let diagnostic = refusal(format!("it holds `{ty}`, which is not"))
                    .with_related(
                        Site { def: variant.def, node: Node::Field(field as u32) },
                        format!("this field is `{ty}`"),
                    )
                    .with_help("keep `Clone` alone, and call `.clone()` where a copy is needed");
                return self.diagnostics.push(diagnostic);
            }
        }
    }

    /// Every value of the type is dropped, so the impl must cover all of them.
    fn destructor(&mut self, adt: DefId, self_ty: Ty) {
        let db = self.db;
        let name = adt.name(db);
        let own = decl::generics(db, self.def).identity;
        let args = match self_ty.kind() {
            TyKind::Adt(_, args) => args,
            _ => crate::Args::empty(),
        };
        let declared = decl::generics(db, adt).identity;
        let is_general = args.len() == declared.len()
            && args
                .iter()
                .enumerate()
                .all(|(index, arg)| own.contains(arg) && !args[..index].contains(arg));
        if !is_general || self_ty != Ty::new(TyKind::Adt(adt, args)) {
            let message = format!(
                "`Drop` must be implemented for every `{name}`, not only for `{}`",
                self_ty.display(db)
            );
            return self.ill_formed(
                self.name(),
                message,
                "give the impl one parameter for each of the type's",
            );
        }
        let assumed: Vec<Predicate> =
            traits::assumptions(db, adt).iter().map(|own| own.substitute(&args)).collect();
        let mut table =
            Table::assuming(db, self.def, normalized(db, self.def, &assumed), Mode::Plain);
        let fields = decl::variants(db, adt).iter().flat_map(|variant| &variant.fields);
        let outlives = super::outlives::Outlives::new(
            db,
            &assumed,
            fields.map(|field| field.1.substitute(&args)),
        );
        let is_extra = |&&predicate: &&Predicate| match predicate {
            Predicate::Outlives(longer, shorter) => !outlives.holds(longer, shorter),
            Predicate::Below(..) => !assumed.contains(&predicate),
            _ => table.probe(predicate) == Answer::No,
        };
        if let Some(extra) = decl::predicates(db, self.def).iter().find(is_extra) {
            let message = format!(
                "this `Drop` impl requires `{}`, but `{name}` itself does not",
                extra.display(db)
            );
            self.ill_formed(
                self.name(),
                message,
                format!("add that bound to `{name}`, or remove it here"),
            );
        }
    }

    /// The supertraits, and the trait's own `where` clause.
    fn trait_requirements(&mut self, written: TraitRef) {
        let db = self.db;
        let trait_ref = written.erase();
        let own = Predicate::Trait(trait_ref, None);
        for predicate in decl::implied_bounds(db, trait_ref.def)
            .iter()
            .chain(erased_predicates(db, trait_ref.def))
        {
            let predicate = predicate.erase().substitute(&trait_ref.args);
            if predicate != own && predicate.self_ty().is_some() {
                let why = format!("`{}` requires it", trait_ref.def.name(db));
                let cause = self.cause(self.name(), Code::UnsatisfiedBound, Some(why));
                self.table.require(predicate, cause);
            }
        }
    }

    /// `impl<T> Trait for T where Wrap<T>: Trait` asks for ever larger types.
    fn bounds_end(&mut self, trait_def: DefId) {
        let db = self.db;
        let all = erased_predicates(db, self.def);
        for &bound in all {
            let Predicate::Trait(goal, _) = bound else { continue };
            if goal.def != trait_def || goal.self_ty().size() == 1 {
                continue;
            }
            let others = traits::elaborate(db, all.iter().copied().filter(|&other| other != bound));
            let mut table =
                Table::assuming(db, self.def, normalized(db, self.def, &others), Mode::Plain);
            table.require(bound, crate::table::Cause(0));
            table.solve_pending();
            if let Some(failure) = table.take_failures().first().filter(|_| table.has_diverged) {
                return self.report(failure.diagnostic(db, self.name()));
            }
        }
    }

    fn missing_items(&mut self, trait_ref: TraitRef) {
        let db = self.db;
        let is_unsized = || {
            matches!(
                impls::Head::of(trait_ref.self_ty()),
                Some(impls::Head::Str | impls::Head::Slice | impls::Head::Dyn(_))
            )
        };
        let is_missing = |&&item: &&DefId| {
            let namespace = if item.kind(db) == DefKind::TypeAlias {
                Namespace::Type
            } else {
                Namespace::Value
            };
            let is_waived = || is_unsized() && traits::requires_sized_self(db, item);
            decl::associated_item(db, self.def, item.name(db), namespace).is_none()
                && !traits::has_default(db, item)
                && !is_waived()
        };
        let mut missing: Vec<DefId> =
            trait_ref.def.children(db).iter().filter(is_missing).copied().collect();
        // An item that is misspelt, or of the wrong kind, has its own error.
        for &own in
            self.def.children(db).iter().take(if missing.is_empty() { 0 } else { usize::MAX })
        {
            if let Err(Some(meant)) = super::members::declaration(db, trait_ref.def, own) {
                missing.retain(|&item| item != meant);
            }
        }
        if missing.is_empty() {
            return;
        }
        let list = |each: &dyn Fn(DefId) -> String| {
            missing.iter().map(|&item| format!("`{}`", each(item))).collect::<Vec<_>>().join(", ")
        };
        let message = format!(
            "this impl of `{}` lacks {}",
            trait_ref.def.name(db),
            list(&|item| item.name(db).to_string())
        );
        let help = format!("add {}", list(&|item| self.stub(item, trait_ref)));
        self.report(
            Diagnostic::error(Code::UnsatisfiedBound, self.name(), message).with_help(help),
        );
    }

    /// How a trait's item would be declared in this impl.
    fn stub(&self, item: DefId, trait_ref: TraitRef) -> String {
        let db = self.db;
        let name = item.name(db);
        let mut args = trait_ref.args.to_vec();
        args[0] = Arg::Type(decl::type_of(db, trait_ref.def));
        let show =
            |ty: Ty| ty.map_regions(&mut |_, _| Region::Erased).substitute(&args).display(db);
        match &signature(db, item).kind {
            SignatureKind::Function(function) => {
                let sig = decl::fn_sig(db, item);
                let params = function.params.iter().zip(sig.params.iter()).enumerate().map(
                    |(index, (param, &ty))| match show(ty) {
                        shown if index == 0 && function.has_self && shown.ends_with("Self") => {
                            shown.replace("Self", "self")
                        }
                        shown => format!("{}: {shown}", param.name.as_deref().unwrap_or("_")),
                    },
                );
                let result = if sig.result == Ty::unit() {
                    String::new()
                } else {
                    format!(" -> {}", show(sig.result))
                };
                format!("fn {name}({}){result}", params.collect::<Vec<_>>().join(", "))
            }
            SignatureKind::Const { .. } => {
                format!("const {name}: {} = …;", show(decl::type_of(db, item)))
            }
            _ => format!("type {name} = …;"),
        }
    }
}
