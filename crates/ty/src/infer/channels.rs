//! Operations on channels. The receiver is first converted to the same channel with its protocol's
//! next step outermost, so that each operation is an ordinary method of the library.

use teras_hir::store::{Expr, ExprId, GenericArg, Segment};
use teras_hir::{Code, Diagnostic, LangItem, Node, Site};

use super::autoderef::Autoderef;
use super::checker::{Checker, at};
use super::{Adjust, Adjustment};
use crate::protocol::{self, Form, Side, Step, Types};
use crate::subtype::Refusal;
use crate::{Arg, Const, Fold, Ty, TyKind};

pub(super) enum Receiver {
    /// It is not a channel, or the method is not one of the operations.
    Other,
    /// With each arm's protocol, and the variable that its function may fill in.
    Unfolded(Ty, Vec<Arm>),
    /// The operation is out of turn, and that is reported.
    Refused,
}

pub(super) struct Arm {
    function: ExprId,
    given: Ty,
    taken: Ty,
}

impl<'db> Checker<'db> {
    pub fn unfold_receiver(
        &mut self,
        expr: ExprId,
        receiver: ExprId,
        chain: &Autoderef,
        method: &'db Segment,
        args: &[ExprId],
    ) -> Receiver {
        let db = self.db;
        let Some(wanted) = Form::of_operation(&method.name) else { return Receiver::Other };
        let channel = self.table.resolve(chain.ty());
        let (Some(folded), TyKind::Adt(def, channel_args)) =
            (protocol::of_channel(db, channel), channel.kind())
        else {
            return Receiver::Other;
        };
        // A type that dereferences to a channel may have a method of this name itself.
        if chain.types().take(chain.depth()).any(|ty| self.builtin_pointee(ty).is_none()) {
            return Receiver::Other;
        }
        let step = protocol::step(&mut Types::erased(db, self.owner), Side::own(folded));
        let mut arms = Vec::new();
        let parts = match &step {
            Step::Unknown(side) if self.is_unknown(side.node) && *side == Side::own(folded) => {
                return Receiver::Other;
            }
            Step::Unguarded(_) => None,
            Step::Unknown(side) if side.node.has_error() => None,
            _ if step.form() != Some(wanted) => {
                let error = self.out_of_turn(expr, &method.name, folded, &step);
                return self.refuse_operation(error, folded);
            }
            Step::Message(_, message, rest) => Some(vec![*message, rest.ty(db)]),
            Step::Choice(form, sides) => {
                if let Some(error) = self.wrong_arm(expr, *form, sides.len(), method, args) {
                    return self.refuse_operation(error, folded);
                }
                let mut parts: Vec<Ty> = sides.iter().map(|side| side.ty(db)).collect();
                if matches!(form, Form::Branch | Form::Offer) {
                    arms = self.open_arms(&mut parts, args);
                }
                Some(parts)
            }
            Step::End | Step::Unknown(_) => Some(Vec::new()),
        };
        let Some(parts) = parts else {
            self.has_errors = true;
            return Receiver::Refused;
        };
        let unfolded = self.normalize(wanted.with(db, &parts), at(receiver));
        let unfolded_args = [Arg::Type(unfolded)].into_iter().chain(channel_args[1..].to_vec());
        let target = Ty::new(TyKind::Adt(def, unfolded_args.collect()));
        if target == channel {
            return Receiver::Other;
        }
        let mut adjustments = chain.adjustments(chain.depth());
        adjustments.push(Adjustment { kind: Adjust::Subtype, target });
        self.adjust(receiver, adjustments);
        Receiver::Unfolded(target, arms)
    }

    /// An arm that writes its parameter's type may spell the protocol in another way.
    fn open_arms(&mut self, protocols: &mut [Ty], functions: &[ExprId]) -> Vec<Arm> {
        let mut arms = Vec::new();
        for (protocol, &function) in protocols.iter_mut().zip(functions) {
            let is_spelled = match self.expr(function) {
                Expr::Closure { params, .. } => matches!(params[..], [(_, Some(written))]
                    if !matches!(self.store.types[written], teras_hir::store::TypeRef::Infer)),
                _ => true,
            };
            if is_spelled {
                let taken = self.new_var();
                arms.push(Arm { function, given: std::mem::replace(protocol, taken), taken });
            }
        }
        arms
    }

    pub fn close_arms(&mut self, arms: Vec<Arm>, channel: Ty) {
        let TyKind::Adt(def, args) = channel.kind() else { return };
        let following = |protocol| {
            let args = [Arg::Type(protocol)].into_iter().chain(args[1..].to_vec());
            Ty::new(TyKind::Adt(def, args.collect()))
        };
        for arm in arms {
            self.solve();
            let (given, taken) = (following(arm.given), following(arm.taken));
            if let Err(Refusal::Index(refusal)) = self.table.subtype(given, taken) {
                let label = format!(
                    "this arm is given a `{}`, but takes a `{}`",
                    self.show(given),
                    self.show(taken)
                );
                let error = self.error(refusal.code, at(arm.function), refusal.message);
                self.report(Diagnostic { help: refusal.help, ..error.with_label(label) });
            }
        }
    }

    fn out_of_turn(&self, expr: ExprId, name: &str, protocol: Ty, step: &Step<Ty>) -> Diagnostic {
        let node = Node::Member(expr);
        let Some(form) = step.form() else {
            let message = format!(
                "`{name}` cannot be called: nothing is known of the protocol `{}` here",
                protocol.display(self.db)
            );
            let help = "write the steps in the channel's type, as in `Chan<Send<u8, S>>`";
            return self.error(Code::ProtocolViolation, node, message).with_help(help);
        };
        let next = protocol::describe_step(self.db, protocol);
        let message = format!("`{name}` is out of turn: next, this channel must {next}");
        let operations = form.operations().join("` or `");
        self.error(Code::ProtocolViolation, node, message)
            .with_help(format!("call `{operations}` here"))
    }

    fn wrong_arm(
        &mut self,
        expr: ExprId,
        form: Form,
        count: usize,
        method: &'db Segment,
        args: &[ExprId],
    ) -> Option<Diagnostic> {
        let last = count - 1;
        let message = match (form, &*method.args) {
            (Form::Offer, _) if args.len() != count => format!(
                "the peer may choose any of {count} arms, but this offers {}; write one for each of 0 to {last}",
                args.len()
            ),
            (Form::Choose, []) => {
                format!("say which arm to choose, from `choose<0>()` to `choose<{last}>()`")
            }
            (Form::Choose, &[GenericArg::Const(index)]) => {
                match self.lowering.constant(index, self.types.usize) {
                    Const::Value(index) if index > last as u128 => {
                        format!(
                            "there is no arm {index}: this channel must choose one of 0 to {last}"
                        )
                    }
                    _ => return None,
                }
            }
            _ => return None,
        };
        Some(self.error(Code::ProtocolViolation, Node::Member(expr), message))
    }

    fn refuse_operation(&mut self, mut error: Diagnostic, protocol: Ty) -> Receiver {
        let db = self.db;
        let mut named = None;
        protocol.any_type(&mut |ty| {
            let is_whole = ty == protocol || protocol::dual(db, ty) == protocol;
            if let (TyKind::Adt(def, _), Some(Form::Named)) = (ty.kind(), Form::of(db, ty)) {
                named = named.or(is_whole.then_some(def));
            }
            named.is_some()
        });
        if let Some(def) = named {
            error = error.with_related(Site::name(def), "the protocol is declared here");
        }
        let left = protocol::unfolded(db, protocol).display(db);
        self.report(error.with_label(format!("what is left of its protocol is `{left}`")));
        Receiver::Refused
    }

    /// Only a channel's `offer` takes numbered arms.
    pub fn check_numbered_arms(&mut self, expr: ExprId, receiver: Ty) -> bool {
        let is_numbered = self.store.numbered_arms.contains(&expr);
        let is_channel = matches!(self.kind(receiver), TyKind::Adt(def, _)
            if self.is_lang(def, LangItem::Chan) || self.is_lang(def, LangItem::SecureSession));
        if is_numbered && !is_channel {
            let message =
                format!("only a channel offers arms, and this is a `{}`", self.show(receiver));
            let error = self.error(Code::TypeMismatch, Node::Member(expr), message);
            self.report(error);
        }
        is_channel || !is_numbered
    }
}
