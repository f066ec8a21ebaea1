//! Keeping quiet about what an error elsewhere may explain.

use teras_hir::store::ExprId;
use teras_hir::{DefId, DefKind, Diagnostic, LangItem};

use super::checker::{Checker, Expect};
use super::items;
use crate::{Fold, Predicate, Ty, TyKind, decl};

impl Checker<'_> {
    /// Runs `check` for the types that it finds, and drops its errors.
    pub fn muted<T>(&mut self, check: impl FnOnce(&mut Self) -> T) -> T {
        let own = self.out.diagnostics.len();
        let (lowered, reasons, casts) =
            (self.lowering.diagnostics.len(), self.reasons.len(), self.casts.len());
        self.has_errors = true;
        let result = check(self);
        self.out.diagnostics.truncate(own);
        self.lowering.diagnostics.truncate(lowered);
        self.casts.truncate(casts);
        self.reasons[reasons..].iter_mut().for_each(|reason| reason.is_muted = true);
        result
    }

    pub fn is_half_typed(&self, expr: ExprId) -> bool {
        self.body.has_syntax_error && self.body.half_typed.contains(&expr)
    }

    /// The parts keep their types, for the editor, but the whole counts as broken.
    pub fn check_half_typed(&mut self, expr: ExprId, expect: Expect) -> Ty {
        self.muted(|this| this.check_whole_expr(expr, expect));
        self.invalidate(expr);
        self.types.error
    }

    /// Whether the declaration of an item, or the enum around a variant, has a syntax error.
    pub fn is_doubtful(&self, def: DefId) -> bool {
        let db = self.db;
        let def = match def.parent(db) {
            Some(parent) if def.kind(db) == DefKind::Variant => parent,
            _ => def,
        };
        !def.is_in_library(db) && def.is_half_typed(db)
    }

    pub fn is_doubtful_type(&mut self, ty: Ty) -> bool {
        matches!(self.kind(ty), TyKind::Adt(def, _) if self.is_doubtful(def))
    }

    /// Reports that a use does not fit the declaration of `def`, unless that is half typed.
    pub fn report_about(&mut self, def: DefId, diagnostic: Diagnostic) -> Ty {
        if self.is_doubtful(def) { self.silenced() } else { self.report_absent(diagnostic) }
    }

    /// Whether it is not known which type an impl is for.
    fn is_stray(&self, def: DefId) -> bool {
        self.is_doubtful(def) || decl::type_of(self.db, def).has_error()
    }

    /// Whether an impl that names the trait is for an unknown type, or lacks the trait's import.
    pub fn has_stray_impl(&self, of_trait: DefId) -> bool {
        let db = self.db;
        !self.owner.is_in_library(db)
            && self.owner.krate(db).impls(db).iter().any(|&it| {
                it.impl_heads(db).0.as_ref() == Some(self.name(of_trait))
                    && (self.is_stray(it) || decl::impl_trait_ref(db, it).is_none())
            })
    }

    /// Reports that a type lacks a trait of the language, unless a stray impl may be for it.
    pub fn report_lacking(&mut self, item: LangItem, diagnostic: Diagnostic) -> Ty {
        match self.lang(item).is_some_and(|it| self.has_stray_impl(it)) {
            true => self.silenced(),
            false => self.report(diagnostic),
        }
    }

    /// Whether a broken impl or derive may have been meant to make the bound hold.
    pub fn is_doubtful_bound(&self, bound: Predicate) -> bool {
        let Predicate::Trait(bound, _) = bound else { return false };
        matches!(bound.self_ty().kind(), TyKind::Adt(def, _) if self.is_doubtful(def))
            || self.has_stray_impl(bound.def)
    }

    /// Whether a broken item may have been meant to give one of the types this member.
    pub fn may_be_missing_member(&mut self, types: &[Ty], name: &str) -> bool {
        let db = self.db;
        for &ty in types {
            let mut containers = self.inherent_containers(ty).into_iter();
            if self.is_doubtful_type(ty) || containers.any(|it| self.is_doubtful(it)) {
                return true;
            }
        }
        !self.owner.is_in_library(db)
            && self
                .owner
                .krate(db)
                .inherent_impls(db)
                .iter()
                .any(|&it| items::value_member(db, it, name).is_some() && self.is_stray(it))
    }
}
