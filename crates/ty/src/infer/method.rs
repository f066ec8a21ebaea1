//! Method calls.

use teras_hir::store::{ExprId, Segment};
use teras_hir::{Code, DefId, LangItem, Node};

use super::autoderef::Autoderef;
use super::call::Call;
use super::channels::Receiver;
use super::checker::{Checker, Expect, at};
use super::coerce::borrow;
use super::lookup::{Miss, Passing, Pick, Subject};
use super::{Adjust, Adjustment};
use crate::{Ty, TyKind};

impl<'db> Checker<'db> {
    pub fn check_method_call(
        &mut self,
        expr: ExprId,
        receiver: ExprId,
        method: &'db Segment,
        args: &[ExprId],
        scope: DefId,
        expect: Expect,
    ) -> Ty {
        let receiver_ty = self.check_expr(receiver, Expect::Nothing);
        self.solve();
        let mut chain = Autoderef::new(self.table.shallow(receiver_ty), at(receiver));
        while chain.advance(self) {}
        if chain.is_endless {
            self.report_endless_deref(&chain);
        }
        if chain.is_endless
            || method.name.is_empty()
            || self.known(chain.ty(), at(receiver)) == self.types.error
        {
            return self.check_orphans(args.iter().copied());
        }

        let mut arms = Vec::new();
        match self.unfold_receiver(expr, receiver, &chain, method, args) {
            Receiver::Other => {}
            Receiver::Unfolded(channel, open) => {
                (chain, arms) = (Autoderef::new(channel, at(receiver)), open)
            }
            Receiver::Refused => return self.check_orphans(args.iter().copied()),
        }
        if !self.check_numbered_arms(expr, chain.ty()) {
            return self.check_orphans(args.iter().copied());
        }

        let is_in_place = self.reach_in_place(&mut chain, &method.name);
        let types = self.receiver_types(&chain);
        let mut candidates = self.candidates(&types, &method.name, scope);
        if is_in_place {
            candidates.from_traits.clear();
        }
        let pick = match self.pick_method(&chain, &candidates) {
            Ok(pick) => pick,
            Err(Miss::NotFound)
                if method.name == "map"
                    && candidates.private.is_empty()
                    && let Some(ty) = self.check_map_labeled(expr, receiver_ty, args, expect) =>
            {
                if !self.candidates(&types, "iter", scope).inherent.is_empty() {
                    self.doubtful_maps.push(expr);
                }
                return ty;
            }
            Err(Miss::NotFound)
                if let Some(error) = self.hidden_member(expr, &chain, &method.name) =>
            {
                self.report(error);
                return self.check_orphans(args.iter().copied());
            }
            Err(miss) => {
                self.report_no_method(expr, &chain, &method.name, scope, &candidates, miss);
                return self.check_orphans(args.iter().copied());
            }
        };

        let def = pick.candidate.item;
        let node = Node::Member(expr);
        let Some(parent) = self.match_candidate(pick.candidate, Subject::Receiver(pick.receiver))
        else {
            return self.check_orphans(args.iter().copied());
        };
        self.forbid_destructor_call(def, node);
        self.pass_receiver(receiver, &chain, &pick);
        let (generic_args, written) = self.member_args(def, parent, None, method, node);
        self.require_bounds(def, generic_args, node);
        let sig = self.instantiate_sig(def, generic_args, node);
        if !self
            .check_arguments(Call { expr, def: Some(def), sig, args, has_receiver: true }, expect)
        {
            return self.types.error;
        }
        self.close_arms(arms, chain.ty());
        self.out.callees.insert(expr, (def, generic_args));
        self.out.written_args.extend(written.map(|written| (expr, written)));
        sig.result
    }

    fn pass_receiver(&mut self, receiver: ExprId, chain: &Autoderef, pick: &Pick) {
        let mut adjustments = chain.adjustments(pick.derefs);
        let ty = chain.ty_at(pick.derefs);
        let target = pick.receiver;
        match (pick.passing, self.kind(ty)) {
            (Passing::ByValue, TyKind::Ref(_, mutability, pointee)) => {
                if pick.derefs > 0 || self.is_place(receiver) {
                    adjustments.push(Adjustment { kind: Adjust::Deref, target: pointee });
                    adjustments.push(borrow(mutability, true, pointee));
                }
            }
            (Passing::ByValue, _) if pick.derefs > 0 => self.require_sized_receiver(ty, receiver),
            (Passing::ByValue, _) => {}
            (Passing::Borrowed(mutability), _) => adjustments.push(borrow(mutability, true, ty)),
            (Passing::Unsized(mutability), _) => {
                adjustments.push(borrow(mutability, true, ty));
                adjustments.push(Adjustment { kind: Adjust::Unsize, target });
            }
            (Passing::Weakened, _) => adjustments.push(Adjustment { kind: Adjust::Weaken, target }),
        }
        self.adjust(receiver, adjustments);
    }

    pub fn forbid_destructor_call(&mut self, def: DefId, node: Node) {
        if def.parent(self.db).is_some_and(|it| self.is_lang(it, LangItem::Drop)) {
            let message = "a destructor cannot be called by name, since it would then run twice";
            let error = self.error(Code::NoMember, node, message);
            self.report(error.with_help("to end a value early, write `drop(value)`"));
        }
    }
}
