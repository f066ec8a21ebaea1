//! Errors for a value or pattern of the wrong type, and for a type that nothing decides.

use teras_hir::diagnostic::Part;
use teras_hir::signature::SignatureKind;
use teras_hir::store::{Desugaring, Expr, ExprId, Literal, Mutability, Pat, PatId};
use teras_hir::{Code, DefKind, Diagnostic, LangItem, Node, Site, signature};

use super::checker::{Checker, Origin, at, reference};
use super::items;
use crate::resource::Form;
use crate::{Fold, Ty, TyKind, decl};

impl Checker<'_> {
    pub fn report_mismatch(&mut self, expr: ExprId, found: Ty, expected: Ty, origin: Origin) {
        self.invalidate(expr);
        let involves_unit =
            [found, expected].map(|it| self.table.shallow(it)).contains(&self.types.unit);
        // A stray or missing `;`, `}` or `->` shows as an unexpected `()`.
        if (self.body.has_syntax_error && involves_unit)
            || self.is_broken(found)
            || self.is_broken(expected)
            || self.is_ill_declared(origin)
        {
            return;
        }
        // There is no such value, and that is the mistake.
        for ty in [expected, found] {
            if Form::of(self.db, self.table.shallow(ty)) == Some(Form::InPlace) {
                return self.require_sized(ty, at(expr), "a value");
            }
        }
        // Every branch gives a value where one `;` or one `->` is missing.
        if self.table.shallow(expected) == self.types.unit
            && matches!(origin, Origin::Result | Origin::Statement(_))
            && self.unwanted_value.replace(origin) == Some(origin)
        {
            return;
        }
        let expr = self.value_of(expr);
        let special = self.variable_time_use(expr, found, expected, origin).or_else(|| {
            let error = self.failed_subtyping(expr, found, expected)?;
            Some(self.with_sanitizing(error, expr, found, expected))
        });
        let error =
            special.or_else(|| self.unsanitized(expr, found, expected)).unwrap_or_else(|| {
                let message = self.mismatch_message(expr, found, expected, origin);
                let mut error = self.error(Code::TypeMismatch, at(expr), message);
                error.help = self.conversion_help(expr, found, expected, origin);
                error
            });
        let error = self.explain_origin(error, origin);
        self.report(error);
    }

    fn mismatch_message(
        &mut self,
        expr: ExprId,
        found: Ty,
        expected: Ty,
        origin: Origin,
    ) -> String {
        let contains_itself =
            [(found, expected), (expected, found)].into_iter().any(|(var, ty)| {
                let var = self.table.shallow(var);
                self.is_unknown(var) && self.table.resolve(ty).any_type(&mut |part| part == var)
            });
        if contains_itself {
            return "the type of this value would have to contain itself".to_owned();
        }
        let (found, expected) = (self.show(found), self.show(expected));
        match (origin, self.store.desugared.get(expr)) {
            (Origin::Condition, _) => format!("a condition must be `bool`, but this is `{found}`"),
            (_, Some(Desugaring::Try)) => {
                format!("expected `{expected}`, but this `?` gives `{found}`")
            }
            _ if found == expected => {
                format!("expected `{expected}`, found another type that is also called `{found}`")
            }
            _ => format!("expected `{expected}`, found `{found}`"),
        }
    }

    /// Whether the declaration that asks for a type has an error of its own there.
    pub fn is_ill_declared(&mut self, origin: Origin) -> bool {
        if !matches!(origin, Origin::Result | Origin::Parameter(..)) {
            return false;
        }
        self.origin_site(origin).is_some_and(|(site, _)| {
            decl::signature_diagnostics(self.db, site.def)
                .iter()
                .any(|it| it.is_error() && it.site == site)
        })
    }

    /// Adds the place that asks for the expected type.
    pub fn explain_origin(&mut self, error: Diagnostic, origin: Origin) -> Diagnostic {
        match self.origin_site(origin) {
            Some((site, message)) => error.with_related(site, message),
            None => error,
        }
    }

    fn origin_site(&mut self, origin: Origin) -> Option<(Site, String)> {
        let db = self.db;
        let in_signature = |def, ty| Site { def, node: Node::Type(Part::Signature, ty) };
        let (site, message) = match origin {
            Origin::Unknown | Origin::Condition | Origin::Statement(_) => return None,
            Origin::Result => match &signature(db, self.owner).kind {
                SignatureKind::Function(function) => match function.result {
                    Some(ty) => {
                        (in_signature(self.owner, ty), "the result is declared here".into())
                    }
                    None => (Site::name(self.owner), "this function declares no result".into()),
                },
                &(SignatureKind::Const { ty, .. } | SignatureKind::Static { ty, .. }) => {
                    (in_signature(self.owner, ty), "the type is declared here".into())
                }
                _ => return None,
            },
            Origin::Annotation(ty) => {
                (self.site(Node::Type(Part::Body, ty)), "the type is written here".into())
            }
            Origin::Parameter(def, _) | Origin::Field(def, _) if def.is_in_library(db) => {
                return None;
            }
            Origin::Parameter(def, index) if def.kind(db) == DefKind::Function => {
                let param = items::function(db, def)?.params.get(index)?;
                let message = format!("`{}` asks for it here", items::qualified_name(db, def));
                (in_signature(def, param.ty), message)
            }
            Origin::Parameter(def, index) | Origin::Field(def, index) => {
                (Site { def, node: Node::Field(index as u32) }, "the field is declared here".into())
            }
            Origin::Sibling(other) => {
                let other = self.value_of(other);
                (self.site(at(other)), format!("this earlier one is `{}`", self.show_expr(other)))
            }
            Origin::Assigned(other) | Origin::Operand(other) => {
                (self.site(at(other)), format!("this is `{}`", self.show_expr(other)))
            }
        };
        Some((site, message))
    }

    fn show_expr(&mut self, expr: ExprId) -> String {
        self.show(self.out.expr_types[expr])
    }

    fn could_be(&mut self, a: Ty, b: Ty) -> bool {
        !self.is_unknown(a) && !self.is_unknown(b) && self.trial(|this| this.unify(a, b))
    }

    /// The first argument of `ty`, if it is this library type.
    fn content_of(&mut self, ty: Ty, item: LangItem) -> Option<Ty> {
        match self.kind(ty) {
            TyKind::Adt(def, args) if self.is_lang(def, item) => args.first()?.as_type(),
            _ => None,
        }
    }

    pub fn is_string(&mut self, ty: Ty) -> bool {
        matches!(self.kind(ty), TyKind::Adt(def, _) if self.is_lang(def, LangItem::String))
    }

    fn conversion_help(
        &mut self,
        expr: ExprId,
        found: Ty,
        expected: Ty,
        origin: Origin,
    ) -> Option<String> {
        let (found, expected) = (self.table.shallow(found), self.table.shallow(expected));
        let text = reference(Mutability::Shared, self.types.str);
        let is_number = |this: &mut Self, ty| this.is_integer(ty) || this.is_float(ty);
        let is_function = |ty: Ty| matches!(ty.kind(), TyKind::Closure(..) | TyKind::FnDef(..));
        let help = match (self.expr(expr), found.kind(), expected.kind()) {
            (Expr::Assign { op: None, .. }, _, TyKind::Bool) => "to compare, write `==`".into(),
            _ if expected == self.types.unit && origin == Origin::Result => {
                let ty = self.show(found).replace("{integer}", "i32").replace("{float}", "f64");
format!("declare the result with `-> {ty}`, or end this with `;`")
            }
            _ if expected == self.types.unit && matches!(origin, Origin::Statement(_)) => {
                "end this with `;` to discard its value, or `return` it".into()
            }
            (Expr::Literal(Literal::Int(value, None)), ..) if self.is_float(expected) => {
                format!("write `{value}.0`")
            }
            (Expr::Literal(Literal::Str(_)), _, TyKind::Char) => {
                "a character stands in single quotes".into()
            }
            (Expr::Literal(Literal::Char(_)), ..) if self.could_be(expected, text) => {
                "a string stands in double quotes".into()
            }
            (_, _, TyKind::Bool) if is_number(self, found) => "compare it: `… != 0`".into(),
            (_, _, TyKind::Int(_) | TyKind::Float(_)) if is_number(self, found) => {
                format!("numbers never convert by themselves; write `… as {}`", self.show(expected))
            }
            _ if self.is_string(expected) && self.could_be(found, text) => {
                "make an owned string with `.to_string()`".into()
            }
            _ if is_function(found) && is_function(expected) => {
                "each function and closure has a type of its own; use a `fn` pointer or `Box<dyn Fn>`"
                    .into()
            }
            (Expr::Borrow { .. }, TyKind::Ref(_, Mutability::Shared, a), TyKind::Ref(_, Mutability::Mutable, b))
                if self.could_be(a, b) =>
            {
                "borrow it with `&mut`".into()
            }
            (_, _, TyKind::Ref(..)) if matches!(origin, Origin::Operand(_)) && !matches!(found.kind(), TyKind::Ref(..)) && !self.is_string(found) => {
 "the left side is a reference; dereference it with `*`".into()
}
(_, _, TyKind::Ref(_, mutability, wanted)) if self.derefs_to_type(expr, found, wanted) => {
                let sigil = if mutability == Mutability::Mutable { "&mut" } else { "&" };
                format!("borrow it with `{sigil}`")
            }
            (_, _, TyKind::Param(param)) if !param.name.starts_with("impl ") && !matches!(found.kind(), TyKind::Ref(..)) => {
 format!("the caller chooses `{}`, so it may be any type that meets its bounds", *param.name)
}
(_, _, _) if origin == Origin::Result && self.opaque_result.is_some() => {
 "an `impl Trait` stands for one type; to return several, use `Box<dyn Trait>`".into()
}
(Expr::Borrow { .. }, TyKind::Ref(_, _, inner), _) if self.could_be(inner, expected) => {
                "remove the `&`".into()
            }
            _ => return self.wrapping_help(expr, found, expected),
        };
        Some(help)
    }

    fn derefs_to_type(&mut self, expr: ExprId, found: Ty, wanted: Ty) -> bool {
        self.could_be(found, wanted)
            || self.trial(|this| {
                let pointee = this.overloaded_pointee(found, at(expr));
                pointee.is_some_and(|pointee| this.could_be(pointee, wanted))
            })
    }

    fn wrapping_help(&mut self, expr: ExprId, found: Ty, expected: Ty) -> Option<String> {
        if let Some(pointee) = self.builtin_pointee(found)
            && self.could_be(pointee, expected)
        {
            let pointee = self.table.resolve(pointee);
            let is_copy = self.table.is_copy(pointee) || !matches!(found.kind(), TyKind::Ref(..));
            return Some(
                if is_copy { "dereference it with `*`" } else { "copy it with `.clone()`" }.into(),
            );
        }
        for (item, wrapper) in
            [(LangItem::Option, "Some"), (LangItem::Result, "Ok"), (LangItem::Box, "Box::new")]
        {
            if self.content_of(expected, item).is_some_and(|it| self.could_be(found, it)) {
                return Some(format!("wrap it in `{wrapper}(…)`"));
            }
            if self.content_of(found, item).is_some_and(|it| self.could_be(it, expected)) {
                return Some("take the value out with `?`, `match` or `.expect(…)`".into());
            }
        }
        let sig =
            self.trial(|this| this.callable_sig(found, expr).map(|it| this.table.resolve(it)))?;
        (!sig.result.has_infer() && self.could_be(sig.result, expected))
            .then(|| "call it: add parentheses, and its arguments".into())
    }

    pub fn report_pattern_mismatch(&mut self, pat: PatId, found: Ty, expected: Ty) {
        // A pattern that lost a part to a syntax error fits nothing.
        let may_be_cut =
            self.body.has_syntax_error && matches!(self.store.pats[pat], Pat::Tuple { .. });
        if may_be_cut || self.is_broken(found) || self.is_broken(expected) {
            return;
        }
        if let Some(error) = self.hidden_fields(Node::Pat(pat), expected) {
            self.report(error);
            return;
        }
        if let Some(error) = self.variable_time_pattern(Node::Pat(pat), expected) {
            self.report(error);
            return;
        }
        let (shown, wanted) = (self.show(found), self.show(expected));
        let message = format!("this pattern is for `{shown}`, but the value is `{wanted}`");
        let mut error = (self.error(Code::TypeMismatch, Node::Pat(pat), message))
            .with_label(format!("expected a pattern for `{wanted}`"));
        let mut inner = expected;
        while let Some(pointee) = self.builtin_pointee(inner) {
            inner = pointee;
        }
        error.help = match (&self.store.pats[pat], self.kind(inner)) {
            (Pat::Literal(_), _) if self.is_string(inner) => Some("match on `….as_str()`".into()),
            (Pat::Slice { .. }, TyKind::Adt(def, _)) if self.name(def) == "Vec" => {
                Some("match on `….as_slice()`".into())
            }
            (Pat::Ref { .. }, _) if inner == expected => Some("remove the `&`".into()),
            _ if inner != expected && self.could_be(found, inner) => {
                Some("dereference the value with `*`".into())
            }
            _ => None,
        };
        self.report(error);
    }

    /// Asks for an annotation, on the first variable whose type it would complete.
    pub fn report_unknown(&mut self, ty: Ty, node: Node) {
        if self.has_any_error() {
            return;
        }
        let mut unknowns = Vec::new();
        self.table.resolve(ty).any_type(&mut |part| {
            unknowns.extend(matches!(part.kind(), TyKind::Infer(_)).then_some(part));
            false
        });
        let bindings: Vec<_> = self.out.binding_types.iter().map(|(id, &ty)| (id, ty)).collect();
        let variable = bindings.into_iter().find(|&(id, other)| {
            let is_named_here = node == Node::Binding(id);
            !self.store.bindings[id].is_hidden
                && (is_named_here
                    || self.table.resolve(other).any_type(&mut |part| unknowns.contains(&part)))
        });
        let error = match variable {
            Some((id, ty)) => {
                let name = &self.store.bindings[id].name;
                let message = format!("type annotations needed: the type of `{name}` is not known");
                let help = match self.is_unknown(ty) {
                    true => format!("write its type: `{name}: …`"),
                    false => format!(
                        "write its type, with each `_` filled in: `{name}: {}`",
                        self.show(ty)
                    ),
                };
                let error =
                    self.error(Code::TypeMismatch, Node::Binding(id), message).with_help(help);
                match node {
                    Node::Binding(_) => error,
                    _ => error.with_related(self.site(node), "it must be known by here"),
                }
            }
            None => {
                let message = "type annotations needed: nothing decides a type that this uses";
                (self.error(Code::TypeMismatch, node, message))
                    .with_help("name the type, with `::<…>` or on a `let`")
            }
        };
        self.report(error);
    }
}
