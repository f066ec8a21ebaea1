//! The forms that raise, lower and clean a value. Their labels are the flow checker's business.

use teras_hir::diagnostic::Part;
use teras_hir::store::{Expr, ExprId, Mutability, SanitizeForm, TypeId};
use teras_hir::{Code, DefId, Diagnostic, FixHint, LangItem, Node, Related};

use super::autoderef::Autoderef;
use super::call::Call;
use super::checker::{Checker, Expect, Origin, at, type_args};
use super::coerce::borrow;
use crate::check::indices;
use crate::table::VarKind;
use crate::{Args, Ty, TyKind};

impl Checker<'_> {
    pub fn check_raise(&mut self, value: ExprId, to: TypeId, expect: Expect) -> Ty {
        let ty = self.lower_type(to);
        if !self.is_unknown(ty) {
            self.check_coerced(value, ty, Origin::Annotation(to));
            return ty;
        }
        let found = self.check_passed_through(value, expect);
        self.unify(ty, found);
        found
    }

    pub fn check_declassify(
        &mut self,
        expr: ExprId,
        value: ExprId,
        level: TypeId,
        expect: Expect,
    ) -> Ty {
        let level = self.lowering.level(level);
        self.out.levels.insert(expr, level);
        let expect = self.expectation_of_declassified(expect);
        let ty = self.check_passed_through(value, expect);
        let ty = self.settle(ty);
        self.declassified(ty)
    }

    /// Checks the operand of a form that gives it back unchanged.
    fn check_passed_through(&mut self, value: ExprId, expect: Expect) -> Ty {
        let ty = self.check_value(value, expect);
        if self.is_place(value) {
            self.require_sized(ty, at(value), "a value that is moved");
        }
        ty
    }

    pub fn check_sanitize(
        &mut self,
        expr: ExprId,
        value: ExprId,
        written: TypeId,
        form: SanitizeForm,
    ) -> Ty {
        let sanitizer = self.lower_sanitizer(written);
        if matches!(form, SanitizeForm::Require | SanitizeForm::Weaken) {
            return self.check_requirement(expr, value, (sanitizer, written), form);
        }
        let ty = self.check_value(value, Expect::Nothing);
        let is_faulty =
            indices::fault(self.db, self.owner, sanitizer, self.site(at(expr))).is_some();
        if is_faulty || self.is_broken(sanitizer) || self.is_broken(ty) {
            return self.types.error;
        }
        let text = self.derefs_to_text(value, ty);
        let item = match (text.is_some(), form == SanitizeForm::Try) {
            (true, false) => LangItem::SanitizeText,
            (true, true) => LangItem::TrySanitizeText,
            (false, false) => LangItem::Sanitize,
            (false, true) => LangItem::TrySanitize,
        };
        let Some(def) = self.lang(item) else {
            let message = format!("the library has no `{}`", item.name());
            return self.report(self.error(Code::Unsupported, at(expr), message));
        };
        let args = match text {
            Some(chain) => {
                let mut adjustments = chain.adjustments(chain.depth());
                adjustments.push(borrow(Mutability::Shared, false, self.types.str));
                self.adjust(value, adjustments);
                type_args(&[sanitizer])
            }
            None => type_args(&[sanitizer, ty]),
        };
        let args = self.with_erased_args(def, args);
        self.require_bounds(def, args, Node::Type(Part::Body, written));
        self.out.callees.insert(expr, (def, args));
        self.instantiate_sig(def, args, at(expr)).result
    }

    /// `require_sanitized!`, and the first operand of `with_proof!`.
    fn check_requirement(
        &mut self,
        expr: ExprId,
        value: ExprId,
        (sanitizer, written): (Ty, TypeId),
        form: SanitizeForm,
    ) -> Ty {
        let content = self.table.new_var(VarKind::General);
        let wanted = self.sanitized(content, sanitizer);
        let origin = Origin::Annotation(written);
        let mut ty = wanted;
        if form == SanitizeForm::Weaken {
            self.check_coerced(value, wanted, origin);
        } else {
            ty = self.check_passed_through(value, Expect::Nothing);
            let (settled, is_reference) =
                (self.settle(ty), matches!(self.kind(ty), TyKind::Ref(..)));
            let held = self.without_references(settled);
            if self.table.subtype(held, wanted).is_err() {
                let shared =
                    |it| if is_reference { Ty::reference(Mutability::Shared, it) } else { it };
                self.report_mismatch(value, shared(held), shared(wanted), origin);
                ty = self.types.error;
                self.unify(content, ty);
            }
        }
        let keep = self.lang(LangItem::RequireSanitized);
        self.out.callees.extend(keep.map(|keep| (expr, (keep, type_args(&[ty])))));
        ty
    }

    fn sanitized(&self, content: Ty, sanitizer: Ty) -> Ty {
        let of = |def| Ty::new(TyKind::Adt(def, type_args(&[content, sanitizer])));
        self.lang(LangItem::Sanitized).map_or(self.types.error, of)
    }

    fn is_as_strong(&mut self, sanitizer: Ty, wanted: Ty) -> bool {
        let [sub, sup] = [sanitizer, wanted].map(|it| self.sanitized(self.types.unit, it));
        self.trial(|this| this.table.subtype(sub, sup).is_ok())
    }

    /// Adds the way out to an error about a sanitizer that is too weak.
    pub fn with_sanitizing(
        &mut self,
        mut error: Diagnostic,
        expr: ExprId,
        found: Ty,
        expected: Ty,
    ) -> Diagnostic {
        // Sanitizing again is no cure where the position is invariant or reversed.
        if matches!(error.code, Code::Unsanitized | Code::LimitExceeded)
            && error.related.is_empty()
            && let Some(plain) = self.unsanitized(expr, found, expected)
        {
            error.help = error.help.or(plain.help);
            error.fixes = plain.fixes;
        }
        error
    }

    /// Spreads type arguments over the type parameters of `def`, around its lifetimes.
    fn with_erased_args(&mut self, def: DefId, types: Args) -> Args {
        let mut types = types.iter().copied();
        let fresh = self.table.fresh_args(def);
        fresh.iter().map(|&arg| arg.as_type().and_then(|_| types.next()).unwrap_or(arg)).collect()
    }

    /// The way to `str` from a reference, or from text that another sanitizer has cleaned.
    fn derefs_to_text(&mut self, value: ExprId, ty: Ty) -> Option<Autoderef> {
        let ty = self.settle(ty);
        if !matches!(ty.kind(), TyKind::Ref(..)) && self.as_sanitized(ty).is_none() {
            return None;
        }
        let mut chain = Autoderef::new(ty, at(value));
        while chain.advance(self) {}
        (chain.ty() == self.types.str).then_some(chain)
    }

    /// `x.map(f)` where the type of `x` has no `map`.
    pub fn check_map_labeled(
        &mut self,
        expr: ExprId,
        receiver: Ty,
        args: &[ExprId],
        expect: Expect,
    ) -> Option<Ty> {
        let def = self.lang(LangItem::MapLabeled).filter(|_| args.len() == 1)?;
        let generic_args = self.with_erased_args(def, type_args(&[receiver]));
        self.require_bounds(def, generic_args, Node::Member(expr));
        let sig = self.instantiate_sig(def, generic_args, at(expr));
        self.check_arguments(Call { expr, def: Some(def), sig, args, has_receiver: true }, expect);
        self.out.callees.insert(expr, (def, generic_args));
        Some(sig.result)
    }

    /// Says on each error in or right after a `map` of a whole collection what that `map` does.
    pub fn explain_doubtful_maps(&mut self) {
        for map in std::mem::take(&mut self.doubtful_maps) {
            let &Expr::MethodCall { receiver, .. } = self.expr(map) else { continue };
            let note = format!(
                "`{}` has no `map`, so this one takes the whole value; to map its items, call `.iter()` first",
                self.show(self.out.expr_types[receiver])
            );
            let (site, store) = (self.site(Node::Member(map)), self.store);
            for error in &mut self.out.diagnostics {
                let (Node::Expr(Part::Body, expr) | Node::Member(expr)) = error.site.node else {
                    continue;
                };
                // Lowering numbers an expression after its parts.
                let is_inside = receiver < expr && expr <= map;
                if is_inside
                    || matches!(store.exprs[expr], Expr::MethodCall { receiver, .. } if receiver == map)
                {
                    error.related.push(Related { site, message: note.clone() });
                }
            }
        }
    }

    /// The `T` and `Z` of a `Sanitized<T, Z>`.
    fn as_sanitized(&mut self, ty: Ty) -> Option<(Ty, Ty)> {
        match self.kind(ty) {
            TyKind::Adt(def, args) if self.is_lang(def, LangItem::Sanitized) => {
                Some((args.first()?.as_type()?, args.get().get(1)?.as_type()?))
            }
            _ => None,
        }
    }

    fn without_references(&mut self, mut ty: Ty) -> Ty {
        while let TyKind::Ref(_, _, pointee) = self.kind(ty) {
            ty = pointee;
        }
        ty
    }

    /// The error for a value that stands where a `Sanitized` is expected and lacks its sanitizer.
    pub fn unsanitized(&mut self, expr: ExprId, found: Ty, expected: Ty) -> Option<Diagnostic> {
        let sink = self.without_references(expected);
        let Some((content, sanitizer)) = self.as_sanitized(sink) else {
            return self.unsanitized_part(expr, found, expected);
        };
        let given = self.without_references(found);
        if let TyKind::Adt(adt, args) = self.kind(given)
            && matches!(adt.as_lang_item(self.db), Some(LangItem::Result | LangItem::Option))
            && args[0].as_type().is_some_and(|held| self.as_sanitized(held).is_some())
        {
            let message =
                format!("this is a `{}`, which may hold no sanitized value", adt.name(self.db));
            let label = format!("expected `{}`, found `{}`", self.show(expected), self.show(found));
            let error = self.error(Code::Unsanitized, at(expr), message).with_label(label);
            return Some(error.with_help("take the value out with `?` or a `match`"));
        }
        let name = self.show(sanitizer);
        let message = match self.as_sanitized(given) {
            Some((_, other)) if self.is_as_strong(other, sanitizer) => return None,
            Some((_, other)) => {
                format!(
                    "this is sanitized by `{}`, but `{name}` is required here",
                    self.show(other)
                )
            }
            None if self.is_unknown(sanitizer) => {
                "this is not sanitized, but a sanitized value is required here".to_owned()
            }
            None => format!("this is not sanitized, but `{name}` is required here"),
        };
        let label = format!("expected `{}`, found `{}`", self.show(expected), self.show(found));
        let error = self.error(Code::Unsanitized, at(expr), message).with_label(label);
        if self.is_unknown(sanitizer) {
            return Some(error);
        }

        let wants_reference = matches!(self.kind(expected), TyKind::Ref(..));
        let sigil = if wants_reference { "&" } else { "" };
        let error = error.with_help(format!("pass it through `{sigil}sanitize!<{name}>(…)`"));
        let value = match *self.expr(expr) {
            Expr::Borrow { place, .. } if wants_reference => place,
            _ if wants_reference => return Some(error),
            _ => expr,
        };
        let value_ty = self.out.expr_types[value];
        let is_string = self.is_string(content);
        let is_text = self.derefs_to_text(value, value_ty).is_some();
        if !((is_string && is_text) || self.trial(|this| this.unify(value_ty, content))) {
            return Some(error);
        }
        Some(
            error
                .with_fix(FixHint::Sanitize { value: self.site(at(value)), sanitizer: Some(name) }),
        )
    }

    /// The same for a `Sanitized` inside a container, where no fix can wrap the value.
    fn unsanitized_part(&mut self, expr: ExprId, found: Ty, expected: Ty) -> Option<Diagnostic> {
        let sanitizer = self.missing_sanitizer(found, expected)?;
        let name = self.show(sanitizer);
        let message = format!("this holds data that is not sanitized by `{name}`");
        let label = format!("expected `{}`, found `{}`", self.show(expected), self.show(found));
        let help = format!("pass each value through `sanitize!<{name}>(…)`");
        Some(self.error(Code::Unsanitized, at(expr), message).with_label(label).with_help(help))
    }

    fn missing_sanitizer(&mut self, found: Ty, expected: Ty) -> Option<Ty> {
        if self.trial(|this| this.unify(found, expected)) {
            return None;
        }
        if let Some((_, sanitizer)) = self.as_sanitized(expected) {
            let has_it = (self.as_sanitized(found))
                .is_some_and(|(_, other)| self.is_as_strong(other, sanitizer));
            return (!has_it).then_some(sanitizer);
        }
        let (found, expected) = (self.without_references(found), self.without_references(expected));
        match (self.kind(found), self.kind(expected)) {
            (TyKind::Adt(a, found), TyKind::Adt(b, expected)) if a == b => {
                (found.iter().zip(&*expected))
                    .find_map(|(a, b)| self.missing_sanitizer(a.as_type()?, b.as_type()?))
            }
            (TyKind::Tuple(found), TyKind::Tuple(expected)) => {
                found.iter().zip(&*expected).find_map(|(&a, &b)| self.missing_sanitizer(a, b))
            }
            (TyKind::Array(a, _) | TyKind::Slice(a), TyKind::Array(b, _) | TyKind::Slice(b)) => {
                self.missing_sanitizer(a, b)
            }
            _ => None,
        }
    }
}
