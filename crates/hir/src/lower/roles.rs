//! The macros and attributes of roles.
//!
//! `with_role!<R>(e)` becomes `match enter::<1, R>() { scope => e }`. So however `e` is left, its
//! temporaries are dropped, and then the scope, which brings the earlier context back.

use teras_syntax::{AstNode, ast};

use super::macros::Call;
use super::{Lowerer, Origin};
use crate::diagnostic::Code;
use crate::ids::Name;
use crate::items::SimplePath;
use crate::lang::LangItem;
use crate::roles::{Claim, RoleMacro, RoleUse};
use crate::store::{Expr, ExprId, GenericArg, Mutability, TypeRef};

impl Lowerer<'_> {
    pub(super) fn role_claims(&mut self, item: &ast::Item) {
        if let ast::Item::RoleDecl(role) = item {
            let dominated = role.dominated().map(|it| (Claim::Dominates, self.ty(&it)));
            self.store.roles.claims.extend(dominated);
        }
        let ast::Item::Function(function) = item else { return };
        let body = function.body();
        let inner = body.iter().flat_map(|body| body.syntax().children());
        for attr in function.syntax().children().chain(inner).filter_map(ast::Attr::cast) {
            let name = attr.path().map(|path| SimplePath::of(&path).segments.join("::"));
            let claim = match name.as_deref() {
                Some("sufficient") => Claim::Sufficient,
                Some("necessary") => Claim::Necessary,
                _ => continue,
            };
            let Some(role) = attr.role() else { continue };
            if body.is_none() {
                let message = "a role can be asserted only of a function with a body";
                self.error(Code::Unsupported, attr.range(), message);
                self.help("put the attribute on each implementation, or on the caller");
            }
            let role = self.ty(&role);
            self.store.roles.claims.push((claim, role));
        }
    }

    pub(super) fn role_macro(
        &mut self,
        form: RoleMacro,
        call: &Call,
        generics: Option<ast::GenericArgList>,
    ) -> Option<ExprId> {
        let origin = call.origin;
        if form == RoleMacro::Check {
            let [guarded] = self.exact_arguments(call, "(guarded)")?;
            let mut guarded = self.expr(guarded);
            if let Expr::Borrow { mutability, is_raw: false, .. } = self.store.exprs[guarded] {
                let lend = if mutability == Mutability::Mutable { "lend_mut" } else { "lend" };
                let lend = self.lang_path(LangItem::RoleForms, Some(lend));
                guarded = self.make_call(origin, lend, [guarded]);
            }
            return Some(self.role_call(form, origin, Vec::new(), Some(guarded)));
        }
        let [operand] = self.exact_arguments(call, "<Role>(expression)")?;
        let role = match &*self.segment_with_args(Name::default(), generics).args {
            [role] => role.clone(),
            _ => {
                self.misused::<()>(call, Code::KindMismatch, "<Role>(expression)");
                GenericArg::Type(self.alloc_type(TypeRef::Missing, origin.range))
            }
        };
        let start = teras_syntax::TextRange::empty(origin.range.start());
        let mut unwritten = |ty| GenericArg::Type(self.alloc_type(ty, start));
        let args = match form {
            RoleMacro::Guard | RoleMacro::Check => vec![unwritten(TypeRef::Infer), role],
            RoleMacro::With => vec![unwritten(TypeRef::RoleBound { is_top: true }), role],
            RoleMacro::Limit => vec![role, unwritten(TypeRef::RoleBound { is_top: false })],
            RoleMacro::As => vec![unwritten(TypeRef::RoleBound { is_top: false }), role],
        };
        if form == RoleMacro::Guard {
            return Some(self.role_guard(origin, args, operand));
        }
        let enter = self.role_call(form, origin, args, None);
        let (_, scope) = self.make_binding(origin, "scope", false);
        let value = self.expr(operand);
        Some(self.make_match(origin, enter, [(scope, value)]))
    }

    fn role_guard(&mut self, origin: Origin, args: Vec<GenericArg>, operand: &ast::Expr) -> ExprId {
        let first = self.store.roles.uses.len();
        let value = self.expr(operand);
        let inside = first..self.store.roles.uses.len();
        let guard = self.role_call(RoleMacro::Guard, origin, args, Some(value));
        // Any other operand runs before there is a guard.
        if matches!(self.store.exprs[value], Expr::Closure { .. }) {
            self.store.roles.uses[inside].iter_mut().for_each(|inner| inner.guards.push(guard));
        }
        guard
    }

    fn role_call(
        &mut self,
        form: RoleMacro,
        origin: Origin,
        args: Vec<GenericArg>,
        operand: Option<ExprId>,
    ) -> ExprId {
        let function = if form.is_modifier() { "enter" } else { form.name() };
        let mut path = self.lang_path(LangItem::RoleForms, Some(function));
        path.segments[0].args = args.into();
        let call = self.make_call(origin, path, Vec::from_iter(operand));
        self.store.roles.uses.push(RoleUse { form, call, guards: Vec::new() });
        call
    }
}
