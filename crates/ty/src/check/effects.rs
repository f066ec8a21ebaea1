//! Effect declarations, and constraints between rows.

use teras_hir::signature::{ParamKind, SignatureKind};
use teras_hir::{Code, DefKind, Diagnostic, LangItem, Node, Site};

use super::Checker;
use crate::{Fold, decl};

impl Checker<'_> {
    pub(super) fn effects(&mut self) {
        if self.def.kind(self.db) == DefKind::Effect {
            self.effect_params("an effect", &[ParamKind::Type, ParamKind::Const]);
        } else if self.def.effect(self.db).is_some() {
            self.effect_params("an operation", &[ParamKind::Lifetime]);
            self.operation();
        }
        if !self.signature.store.effects.constraints.is_empty() && !self.is_called_by_name() {
            let message = "only a free function or an inherent method can constrain rows";
            self.report(Diagnostic::error(Code::Unsupported, self.name(), message));
        }
    }

    fn is_called_by_name(&self) -> bool {
        let db = self.db;
        self.def.kind(db) == DefKind::Function
            && decl::generic_parent(db, self.def).is_none_or(|parent| {
                parent.kind(db) == DefKind::Impl && decl::impl_trait_ref(db, parent).is_none()
            })
    }

    fn effect_params(&mut self, noun: &str, allowed: &[ParamKind]) {
        let params = &self.signature.generics;
        if let Some(index) = params.iter().position(|param| !allowed.contains(&param.kind)) {
            let message = format!("{noun} cannot have a parameter of this kind");
            let error = Diagnostic::error(Code::Unsupported, self.param_site(index), message);
            self.report(
                error
                    .with_help("types are parameters of the effect, and lifetimes of an operation"),
            );
        }
    }

    fn operation(&mut self) {
        let SignatureKind::Function(function) = &self.signature.kind else { return };
        if function.row.is_some() {
            let site = Site { def: self.def, node: Node::Row };
            self.ill_formed(
                site,
                "an operation has no row",
                "its effects are those of the arm that handles it",
            );
        }
        if function.has_self || function.is_unsafe || function.is_const || function.is_async {
            let help = "declare it as `fn name(parameters) -> Result;`";
            return self.ill_formed(
                self.name(),
                "an operation is a plain function without `self`",
                help,
            );
        }
        let sig = decl::fn_sig(self.db, self.def).erase();
        let types = function.params.iter().map(|param| param.ty).zip(sig.params.iter().copied());
        for (written, ty) in types.chain(function.result.zip(Some(sig.result))) {
            if ty.flags().intersects(crate::Flags::OPAQUE) {
                let message = "an operation cannot return `impl Trait`";
                self.ill_formed(self.site(written), message, "return a `Box<dyn Trait>`");
            }
            self.require_trait(LangItem::Sized, ty, self.site(written), "it is passed by value");
        }
    }
}
