//! Roles. Each is a type: a declared role, a parameter, or an operator of the library applied.

use teras_hir::resolve::Namespace;
use teras_hir::signature::{IndexKind, ParamKind};
use teras_hir::store::{Expr, ExprId, GenericArg, Literal, Segment, TypeId, TypeRef};
use teras_hir::{Code, DefKind, Diagnostic, LangItem, Node, Site, lang_item};

use super::Lowering;
use super::kinds::describe_param;
use super::path::{describe_item, resolve};
use crate::{Arg, Args, Fold, Ty, TyKind, roles};

impl<'a> Lowering<'a> {
    pub(crate) fn role(&mut self, id: TypeId) -> Ty {
        let site = self.site(id);
        if let Some(param) = self.param_of_kind(id, ParamKind::Index(IndexKind::Role)) {
            return Ty::new(TyKind::Param(param));
        }
        if let Some(found) = self.as_param(id) {
            self.wrong_kind(site, "a role", &found.param.name, describe_param(found.kind));
            return Ty::error();
        }
        if let Some(call) = self.lone_name(id).filter(|it| it.is_parenthesized) {
            return self.amplified(call, site);
        }
        let (operator, operands) = match &self.store.types[id] {
            TypeRef::Infer => return self.ty(id),
            &TypeRef::RoleBound { is_top } => return self.role_bound(is_top),
            &TypeRef::Complement(inner) => (LangItem::RoleNot, vec![self.role(inner)]),
            &TypeRef::Join(a, b) => (LangItem::RoleJoin, vec![self.role(a), self.role(b)]),
            &TypeRef::Meet(a, b) => (LangItem::RoleMeet, vec![self.role(a), self.role(b)]),
            TypeRef::Path(path) if path.root == teras_hir::store::PathRoot::Plain => {
                match resolve(self.db, path, Namespace::Type) {
                    Ok(it) if it.segments == path.segments.len() && it.def.is_role(self.db) => {
                        path.segments.iter().for_each(|segment| self.forbid_args(segment, site));
                        return Ty::new(TyKind::Adt(it.def, Args::empty()));
                    }
                    Ok(it) if it.def.kind(self.db) == DefKind::Unsupported => {}
                    Ok(it) if it.segments < path.segments.len() => self.not_of_kind(id, "role"),
                    Ok(it) => {
                        let found = describe_item(self.db, it.def);
                        self.wrong_kind(site, "a role", it.def.name(self.db), found);
                    }
                    Err(error) => self.unresolved(path, error, "role", site),
                }
                return Ty::error();
            }
            _ => {
                self.not_of_kind(id, "role");
                return Ty::error();
            }
        };
        self.role_operator(operator, &operands)
    }

    /// `0` or `1` alone as a generic argument, where the parser sees a constant.
    pub(super) fn role_literal(&mut self, expr: ExprId) -> Ty {
        if let Expr::Literal(Literal::Int(value @ (0 | 1), None)) = self.store.exprs[expr] {
            return self.role_bound(value == 1);
        }
        let site = Site { def: self.def, node: Node::Expr(self.part, expr) };
        self.error(Code::KindMismatch, site, "expected a role, found a constant other than 0 or 1");
        Ty::error()
    }

    fn amplified(&mut self, call: &'a Segment, site: Site) -> Ty {
        let operand = match *call.args {
            [GenericArg::Type(list)] if call.name == "amplify" && call.row.is_none() => {
                match &self.store.types[list] {
                    TypeRef::Tuple(list) if list.len() == 1 => Some(self.role(list[0])),
                    _ => None,
                }
            }
            _ => None,
        };
        let (message, help) = match operand {
            Some(role) if roles::written(self.db, role).has_complement() => (
                "`amplify` takes a role without `!`",
                "only the role `1` has the right to add a complement to a context",
            ),
            Some(role) => return self.role_operator(LangItem::RoleAmplify, &[role]),
            None => ("this is not a role", "`amplify` takes one role, as in `amplify(Admin)`"),
        };
        self.report(Diagnostic::error(Code::IllFormedType, site, message).with_help(help));
        Ty::error()
    }

    fn role_bound(&self, is_top: bool) -> Ty {
        self.role_operator(if is_top { LangItem::RoleOne } else { LangItem::RoleZero }, &[])
    }

    fn role_operator(&self, operator: LangItem, operands: &[Ty]) -> Ty {
        let args: Args = operands.iter().map(|&operand| Arg::Type(operand)).collect();
        let operator = lang_item(self.db, operator).filter(|_| !args.has_error());
        operator.map_or_else(Ty::error, |operator| Ty::new(TyKind::Adt(operator, args)))
    }
}
