//! `session` declarations, the forms that open a channel over the network, and the numbered arms of `offer`.

use teras_syntax::{TextRange, ast};

use crate::diagnostic::{Code, Node};
use crate::ids::Name;
use crate::lang::LangItem;
use crate::lower::Lowerer;
use crate::lower::macros::Call;
use crate::signature::{Field, FieldStyle, SignatureKind};
use crate::store::{Expr, ExprId, GenericArg, Literal, Mutability, Path, PathRoot, TypeRef};

impl Lowerer<'_> {
    /// A `session` is a struct whose one field is its protocol.
    pub(super) fn session(&mut self, session: &ast::SessionDecl, name: TextRange) -> SignatureKind {
        self.map.fields.push(name);
        let ty = self.ty_or_missing(session.protocol(), name);
        let field = Field { name: Name::new("protocol"), ty, is_timing_public: false };
        SignatureKind::Fields { style: FieldStyle::Named, fields: vec![field], discriminant: None }
    }

    /// `connect!` or `accept!`. The call's last argument stands for the greeting, which code
    /// generation spells from the written protocol and level.
    pub(super) fn open_channel(
        &mut self,
        call: &Call,
        generics: Option<ast::GenericArgList>,
    ) -> Option<ExprId> {
        let (origin, is_client) = (call.origin, call.name == "connect");
        let item = match (is_client, call.exprs.len()) {
            (true, 1) => Some(LangItem::Connect),
            (true, 3) => Some(LangItem::ConnectSecure),
            (false, 1) => Some(LangItem::Accept),
            (false, 3) => Some(LangItem::AcceptSecure),
            _ => None,
        };
        let mut segment = self.segment_with_args(Name::new(call.name), generics);
        let is_plain =
            call.args.named_args().next().is_none() && matches!(segment.args.len(), 1 | 2);
        let Some(item) = item.filter(|_| is_plain) else {
            let (name, peer) = (call.name, if is_client { "address" } else { "listener" });
            let form = format!(
                "<Protocol, Level>({peer})`, or over TLS `{name}!<Protocol, Level>({peer}, identity, trusted)"
            );
            return self.misused(call, Code::Syntax, &form);
        };
        if let [protocol] = &segment.args[..] {
            let public = TypeRef::Path(self.name_path(Name::new("Public")));
            let end = TextRange::empty(origin.range.end());
            segment.args =
                [protocol.clone(), GenericArg::Type(self.alloc_type(public, end))].into();
        }
        let mut args = Vec::new();
        for operand in &call.exprs {
            let operand = self.expr(operand);
            args.push(self.make_borrow(origin, Mutability::Shared, operand));
        }
        args.push(self.make(origin, Expr::Literal(Literal::Str("".into()))));
        let path =
            Path { root: PathRoot::Lang(item), segments: [segment].into(), scope: self.scope };
        Some(self.make_call(origin, path, args))
    }

    pub(super) fn offer(
        &mut self,
        call: &ast::MethodCallExpr,
        receiver: ExprId,
        name: &ast::NameRef,
        list: &ast::ArgList,
    ) -> ExprId {
        let args = match self.numbered_arms(list) {
            Ok(arms) => arms.into(),
            Err(all) => return self.refused(call.range(), [vec![receiver], all].concat()),
        };
        let method = self.segment_with_args(name.text(), call.generic_args());
        let id = self.alloc_expr(
            Expr::MethodCall { receiver, method, args, scope: self.scope },
            call.range(),
        );
        self.map.names.insert(Node::Member(id), name.range());
        self.store.numbered_arms.insert(id);
        id
    }

    /// The arms of `offer(0 => …, 1 => …)` in the order of their numbers.
    fn numbered_arms(&mut self, list: &ast::ArgList) -> Result<Vec<ExprId>, Vec<ExprId>> {
        let mut all = self.args(Some(list.clone()));
        let mut is_sound = all.is_empty();
        if !is_sound {
            self.error(Code::Syntax, list.range(), "each arm needs its number, as in `0 => |c| …`");
        }
        let mut arms = vec![None; list.offer_arms().count()];
        for arm in list.offer_arms() {
            let function = self.expr_or_missing(arm.body(), arm.range());
            all.push(function);
            let Some(index) = arm.index() else { continue };
            let (number, last) = (index.text(), arms.len() - 1);
            let fault = match number.parse().ok().and_then(|number: usize| arms.get_mut(number)) {
                Some(slot @ None) => {
                    *slot = Some(function);
                    continue;
                }
                Some(Some(_)) => format!("arm {number} is offered twice"),
                None => format!("arm {number} leaves a gap: number the arms from 0 to {last}"),
            };
            if std::mem::take(&mut is_sound) {
                self.error(Code::ProtocolViolation, index.text_range(), fault);
            }
        }
        arms.into_iter().collect::<Option<_>>().filter(|_| is_sound).ok_or(all)
    }
}
