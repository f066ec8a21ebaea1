//! What a restricted type shows, and who may make an `auth` reference.

use teras_hir::store::{Expr, ExprId, Mutability};
use teras_hir::{Code, Diagnostic, LangItem, Node};

use super::autoderef::Autoderef;
use super::checker::{Checker, at, reference};
use super::{Adjust, Adjustment, items};
use crate::resource::{self, Form, View};
use crate::table::Unproved;
use crate::{Predicate, Ty, TyKind, decl};

impl Checker<'_> {
    /// `*` on an `auth` reference gives the type that is written after the `&`.
    pub fn open_auth(&mut self, expr: ExprId, ty: Ty) -> Ty {
        if !matches!(self.expr(expr), Expr::Deref(_)) || Form::of(self.db, ty) != Some(Form::Auth) {
            return ty;
        }
        let target = self.table.shallow(resource::part(ty, 0));
        self.adjust(expr, vec![Adjustment { kind: Adjust::Unwrap, target }]);
        target
    }

    /// `borrowed` is the type that the borrow has without `auth`.
    pub fn authorize(&mut self, expr: ExprId, place: ExprId, borrowed: Ty) -> Ty {
        let TyKind::Ref(_, mutability, target) = borrowed.kind() else { return borrowed };
        let target = self.known(target, at(place));
        if self.is_broken(target) {
            return self.silenced();
        }
        if let Some((lender, ty)) = self.lender(place) {
            let message = "only the owner can make an `auth` reference: the holder of a plain one \
                would gain permission to lift every restriction, and to learn the resource's type";
            let note =
                format!("this is reached through a `{}`, which only borrows it", self.show(ty));
            let error = self.error(Code::InvalidCast, at(expr), message);
            let error = error.with_related(self.site(at(lender)), note);
            return self
                .report(error.with_help("take it by value, or through an `auth` reference"));
        }
        let target = resource::pointee(self.db, mutability, target);
        reference(mutability, Form::Auth.with(self.db, &[target]))
    }

    /// The last pointer on the way to a place that neither owns it nor is `auth`, and its type.
    fn lender(&mut self, expr: ExprId) -> Option<(ExprId, Ty)> {
        let own = *self.out.expr_types.get(expr)?;
        let steps = self.out.adjustments.get(&expr).cloned().unwrap_or_default();
        for (index, step) in steps.iter().enumerate().rev() {
            let source = index.checked_sub(1).map_or(own, |before| steps[before].target);
            match step.kind {
                Adjust::Unwrap if Form::of(self.db, source) == Some(Form::Auth) => return None,
                Adjust::Deref | Adjust::OverloadedDeref(_) if !self.owns_content(source) => {
                    return Some((expr, source));
                }
                _ => {}
            }
        }
        let (base, owner) = match *self.expr(expr) {
            Expr::Field { base, .. } => (base, None),
            Expr::Deref(base) => (base, self.out.expr_types.get(base).copied()),
            Expr::Index { base, .. } => {
                (base, self.out.callees.get(&expr).map(|(_, args)| crate::ty::self_type(*args)))
            }
            _ => return None,
        };
        match owner {
            Some(owner) if !self.owns_content(owner) => Some((base, owner)),
            _ => self.lender(base),
        }
    }

    fn owns_content(&mut self, ty: Ty) -> bool {
        match self.kind(ty) {
            TyKind::Adt(def, _) => {
                self.is_lang(def, LangItem::Box) || def.has_attr(self.db, "container")
            }
            kind => matches!(kind, TyKind::Array(..) | TyKind::Slice(_)),
        }
    }

    /// Lets a method of a shown trait reach the resource behind a `&mut T{…}`. No other method may,
    /// since a blanket impl could move it. Tells whether it did.
    pub fn reach_in_place(&mut self, chain: &mut Autoderef, name: &str) -> bool {
        let db = self.db;
        let inner = Form::InPlace.strip(db, chain.ty());
        if inner == chain.ty() {
            return false;
        }
        let target = self.table.resolve(inner);
        let mut shown = resource::inherited(db, target).into_iter();
        let is_shown = shown.any(|bound| items::value_member(db, bound.def, name).is_some());
        if is_shown {
            chain.push(Adjustment { kind: Adjust::Unwrap, target });
        }
        is_shown
    }

    /// Whether it is one of the structs behind restricted types, whose fields only the library names.
    pub fn is_view(&mut self, ty: Ty) -> bool {
        Form::of(self.db, self.table.shallow(ty)).is_some() && !self.owner.is_in_library(self.db)
    }

    fn restricted_view(&mut self, ty: Ty) -> Option<View> {
        let ty = Form::Auth.strip(self.db, self.table.resolve(ty));
        View::of(self.db, ty).filter(|view| view.is_restricted())
    }

    /// The error for a field or method that the receiver's type does not show, if it is restricted.
    pub fn hidden_member(
        &mut self,
        expr: ExprId,
        chain: &Autoderef,
        name: &str,
    ) -> Option<Diagnostic> {
        let db = self.db;
        let (depth, view) = chain
            .types()
            .enumerate()
            .find_map(|(depth, ty)| Some((depth, self.restricted_view(ty)?)))?;
        let shown = view.shown(db, Ty::unit());
        if name.is_empty() || shown.iter().any(|it| items::value_member(db, it.def, name).is_some())
        {
            return None;
        }
        let ty = self.show(chain.ty_at(depth));
        let member = if matches!(self.expr(expr), Expr::Field { .. }) { "field" } else { "method" };
        let message = match view.resource {
            Some(resource) if self.has_member(resource, name) => format!(
                "`{ty}` hides the {member} `{name}`: its holder would gain permission to use more of the `{}`",
                self.show(resource)
            ),
            _ => format!("`{ty}` shows no {member} `{name}`"),
        };
        let methods = shown.iter().flat_map(|bound| bound.def.children(db));
        let methods: Vec<_> = methods.map(|method| format!("`{}`", method.name(db))).collect();
        let label = match methods.len() {
            0 => "it shows no method".to_owned(),
            1..=6 => format!("it shows only {}", methods.join(", ")),
            _ => "it shows only the methods of the traits between its braces".to_owned(),
        };
        let help = if view.resource.is_some() {
            "the owner, or the holder of an `auth` reference, can lift the restriction with `as`"
        } else {
            "the owner, or the holder of an `auth` reference, can ask for more with `as?`"
        };
        let error = self.error(Code::RestrictedAccess, Node::Member(expr), message);
        Some(error.with_label(label).with_help(help))
    }

    fn has_member(&mut self, resource: Ty, name: &str) -> bool {
        let candidates = self.candidates(&[resource], name, self.scope);
        let chain = Autoderef::new(resource, at(self.body.root));
        matches!(resource.kind(), TyKind::Adt(def, _) if self.find_field(def, name).is_some())
            || self.pick_method(&chain, &candidates).is_ok()
    }

    /// The error for a pattern that would open a restricted type, or the target of an `auth` reference.
    pub fn hidden_fields(&mut self, node: Node, matched: Ty) -> Option<Diagnostic> {
        if self.restricted_view(matched).is_none() {
            let message = "a pattern does not look through an `auth` reference";
            let error = self.error(Code::TypeMismatch, node, message);
            let is_auth = Form::of(self.db, self.table.shallow(matched)) == Some(Form::Auth);
            return is_auth
                .then(|| error.with_help("match on `&*reference`, which is a plain one"));
        }
        let message = format!(
            "`{}` hides the resource's fields, so no pattern can open it",
            self.show(matched)
        );
        Some(self.error(Code::RestrictedAccess, node, message))
    }

    /// The error for a bound that fails only because of a restriction.
    pub fn hidden_bound(&mut self, failure: Unproved, node: Node) -> Option<Diagnostic> {
        let db = self.db;
        if let Predicate::Trait(root, _) = failure.root
            && self.is_lang(root.def, LangItem::Sized)
            && self.restricted_view(root.self_ty()).is_some()
        {
            let shown = self.show(reference(Mutability::Mutable, root.self_ty()));
            let message =
                format!("the resource behind a `{shown}` cannot be moved, replaced or swapped");
            let error = self.error(Code::RestrictedAccess, node, message);
            let error = error.with_label("its holder would gain permission to take the resource");
            return Some(
                error.with_help("generic code can use it if its type parameter is `?Sized`"),
            );
        }
        let Predicate::Trait(leaf, _) = failure.leaf else { return None };
        let view = self.restricted_view(leaf.self_ty())?;
        let is_hidden = match view.resource {
            Some(resource) => {
                self.may_hold(crate::lower::replace(failure.leaf, leaf.self_ty(), resource))
            }
            None => !leaf.def.is_in_library(db),
        };
        if !is_hidden || decl::is_auto_trait(db, leaf.def) {
            return None;
        }
        let (ty, name) = (self.show(leaf.self_ty()), leaf.display(db));
        let message =
            format!("`{ty}` does not show `{name}`: its holder would gain permission to use it");
        let help = format!("list `{name}` between the braces");
        Some(self.error(Code::RestrictedAccess, node, message).with_help(help))
    }
}
