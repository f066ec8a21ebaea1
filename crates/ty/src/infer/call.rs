//! Calls, and the checking of arguments.

use smallvec::SmallVec;
use teras_hir::store::{Expr, ExprId, Mutability};
use teras_hir::{Code, DefId, LangItem, Node, Site};

use super::autoderef::Autoderef;
use super::bounds::Why;
use super::checker::{Checker, Expect, Origin, at, counted, implements, type_args};
use super::coerce::borrow;
use super::{ClosureKind, Value, items};
use crate::{Args, FnSig, Fold, Ty, TyKind};

/// A call whose callee is known.
pub(super) struct Call<'a> {
    pub expr: ExprId,
    /// The function, where the call names one.
    pub def: Option<DefId>,
    pub sig: FnSig,
    /// The arguments for the last parameters: a receiver is not among them.
    pub args: &'a [ExprId],
    pub has_receiver: bool,
}

impl ClosureKind {
    pub(super) const ALL: [ClosureKind; 3] =
        [ClosureKind::Fn, ClosureKind::FnMut, ClosureKind::FnOnce];

    pub(super) fn lang_item(self) -> LangItem {
        match self {
            ClosureKind::Fn => LangItem::Fn,
            ClosureKind::FnMut => LangItem::FnMut,
            ClosureKind::FnOnce => LangItem::FnOnce,
        }
    }
}

impl Checker<'_> {
    pub fn instantiate_sig(&mut self, def: DefId, args: Args, node: Node) -> FnSig {
        let sig = items::erased_sig(self.db, def);
        self.note_callee(def, args);
        self.has_errors |= sig.has_error();
        self.normalize(sig.substitute(&args), node)
    }

    /// The signature of a function, a function pointer or a closure of this body.
    pub fn callable_sig(&mut self, ty: Ty, expr: ExprId) -> Option<FnSig> {
        match self.kind(ty) {
            TyKind::FnDef(def, args) => Some(self.instantiate_sig(def, args, at(expr))),
            TyKind::FnPtr(sig) => Some(sig),
            TyKind::Closure(id, _) if id.owner == self.owner => {
                self.out.closures.get(&id.expr).map(|closure| closure.sig)
            }
            _ => None,
        }
    }

    pub fn check_call(
        &mut self,
        expr: ExprId,
        callee: ExprId,
        args: &[ExprId],
        expect: Expect,
    ) -> Ty {
        self.calls.insert(callee, expr);
        let callee_ty = self.check_expr(callee, Expect::Nothing);
        let mut chain = Autoderef::new(callee_ty, at(callee));
        let (ty, sig) = loop {
            let ty = self.known(chain.ty(), at(callee));
            if ty == self.types.error {
                return self.check_orphans(args.iter().copied());
            }
            if let Some(sig) = self.callable_sig(ty, callee) {
                self.adjust(callee, chain.adjustments(chain.depth()));
                break (ty, sig);
            }
            // Calling through `&mut F` reborrows the `F`, so that the variable need not be `mut`.
            let is_first_reference = chain.depth() == 0 && matches!(ty.kind(), TyKind::Ref(..));
            if !is_first_reference
                && let Some(sig) = self.overloaded_call(expr, callee, &chain, args.len())
            {
                break (ty, sig);
            }
            if !chain.advance(self) {
                self.report_not_callable(callee, callee_ty);
                return self.check_orphans(args.iter().copied());
            }
        };
        self.expect_output(ty, expect);
        let def = if let TyKind::FnDef(def, _) = ty.kind() { Some(def) } else { None };
        if !self.check_arguments(Call { expr, def, sig, args, has_receiver: false }, expect) {
            self.out.callees.remove(&expr);
            self.invalidate(callee);
            return self.types.error;
        }
        if let TyKind::Closure(id, _) = ty.kind() {
            self.closures.calls.entry(id.expr).or_default().push((expr, callee, ty));
        }
        sig.result
    }

    fn overloaded_call(
        &mut self,
        expr: ExprId,
        callee: ExprId,
        chain: &Autoderef,
        arg_count: usize,
    ) -> Option<FnSig> {
        let ty = chain.ty();
        let inputs = self.new_var();
        let args = type_args(&[ty, inputs]);
        let (kind, owner) = ClosureKind::ALL.into_iter().find_map(|kind| {
            let owner = self.lang(kind.lang_item())?;
            self.may_hold(implements(owner, args)).then_some((kind, owner))
        })?;
        self.require(implements(owner, args), at(callee), Why::Projection);
        let params = match self.settle(inputs).kind() {
            TyKind::Tuple(params) => params,
            _ => {
                let params = (0..arg_count).map(|_| self.new_var()).collect();
                self.unify(inputs, Ty::new(TyKind::Tuple(params))).then_some(params)?
            }
        };
        self.adjust(callee, chain.adjustments(chain.depth()));
        self.call_through_trait(expr, callee, kind, ty, inputs);
        let result = self.project(self.lang(LangItem::FnOnce)?, "Output", args, at(callee));
        Some(FnSig { params, result, row: None, is_unsafe: false })
    }

    /// Records a call as one of `call`, `call_mut` or `call_once`.
    pub fn call_through_trait(
        &mut self,
        expr: ExprId,
        callee: ExprId,
        kind: ClosureKind,
        ty: Ty,
        inputs: Ty,
    ) {
        let (name, mutability) = match kind {
            ClosureKind::Fn => ("call", Some(Mutability::Shared)),
            ClosureKind::FnMut => ("call_mut", Some(Mutability::Mutable)),
            ClosureKind::FnOnce => ("call_once", None),
        };
        let Some((_, method)) = self.lang_method(kind.lang_item(), name) else {
            return self.invalidate(callee);
        };
        match mutability {
            Some(mutability) => self.adjust(callee, vec![borrow(mutability, false, ty)]),
            None => self.require_sized_receiver(ty, callee),
        }
        self.out.callees.insert(expr, (method, type_args(&[ty, inputs])));
    }

    /// The library alone moves unsized values, to call a `Box<dyn FnOnce()>`.
    pub fn require_sized_receiver(&mut self, ty: Ty, receiver: ExprId) {
        if !self.owner.is_in_library(self.db) {
            self.require_sized(ty, at(receiver), "a value that a call consumes");
        }
    }

    fn report_not_callable(&mut self, callee: ExprId, ty: Ty) {
        if self.is_broken(ty) {
            return;
        }
        let shown = self.show(ty);
        let error = match (self.expr(callee), self.out.expr_paths.get(&callee)) {
            (_, Some(&Value::Variant { adt, index, .. })) => {
                let def = crate::decl::variants(self.db, adt)[index as usize].def;
                let message = format!("`{}` has no fields", items::qualified_name(self.db, def));
                self.error(Code::TypeMismatch, at(callee), message)
                    .with_help("remove the parentheses")
            }
            (Expr::Local(binding), _) => {
                let name = &self.store.bindings[*binding].name;
                let message = format!("`{name}` is not a function; its type is `{shown}`");
                self.error(Code::TypeMismatch, at(callee), message)
                    .with_related(self.site(Node::Binding(*binding)), "declared here")
            }
            _ => {
                let message = format!("expected a function, found `{shown}`");
                self.error(Code::TypeMismatch, at(callee), message)
            }
        };
        self.report_absent(error);
    }

    /// Returns whether the number of arguments is right.
    pub fn check_arguments(&mut self, call: Call<'_>, expect: Expect) -> bool {
        let skipped = usize::from(call.has_receiver);
        let params = call.sig.params.get().get(skipped..).unwrap_or_default();
        let is_doubtful = call.def.is_some_and(|def| self.is_doubtful(def));
        if is_doubtful || params.len() != call.args.len() {
            if !is_doubtful {
                self.report_argument_count(&call, params);
            }
            self.check_orphans(call.args.iter().copied());
            return false;
        }
        if call.sig.is_unsafe {
            let callee = match call.def {
                Some(def) => format!("calling `{}`", items::qualified_name(self.db, def)),
                None => "calling an `unsafe fn` pointer".to_owned(),
            };
            self.require_unsafe(at(call.expr), &callee, "its conditions are not checked");
        }

        let hints = self.argument_hints(params, call.sig.result, expect);
        let starts = self.enter_arguments(call.def);
        // Closures come last, when the other arguments have told most about their parameters.
        for closures in [false, true] {
            for (index, &arg) in call.args.iter().enumerate() {
                if matches!(self.expr(arg), Expr::Closure { .. }) != closures {
                    continue;
                }
                self.solve();
                let origin =
                    call.def.map_or(Origin::Unknown, |def| Origin::Parameter(def, index + skipped));
                self.check_argument(arg, params[index], hints[index], origin);
            }
        }
        self.infer_bound_rows(call.args, starts, expect);
        self.leave_arguments(call.expr, starts.0);
        true
    }

    /// The parameter types as they would be if the result had the expected type.
    fn argument_hints(&mut self, params: &[Ty], result: Ty, expect: Expect) -> SmallVec<[Ty; 4]> {
        let Expect::Type(expected, _) = expect else { return params.into() };
        // A capability may be made wider than what is expected, and then be converted.
        let is_converted = self.table.is_capability(result);
        if params.is_empty() || result == expected || is_converted || self.is_broken(expected) {
            return params.into();
        }
        self.solve();
        let is_unknown = self.is_unknown(expected);
        self.trial(|this| {
            let fits = !is_unknown && this.unify(result, expected);
            params.iter().map(|&ty| if fits { this.table.resolve(ty) } else { ty }).collect()
        })
    }

    fn check_argument(&mut self, arg: ExprId, param: Ty, hint: Ty, origin: Origin) {
        let expect = match hint == param {
            true => Expect::Type(param, origin),
            false => self.expect_maybe_unsized(hint, origin),
        };
        // Rust does not see the bounds of an unknown type through the call that will give it.
        let is_unforeseen = hint != param
            && matches!(self.expr(arg), Expr::Closure { .. })
            && self.is_unknown(hint)
            && !self.expects_parameters(param);
        let found = self.check_expr(arg, expect);
        if is_unforeseen {
            self.out.expected_closures.remove(&arg);
        }
        // The hint is only a guess: the result may still be coerced to what is expected of it.
        if let Expect::Type(hint, _) = expect
            && hint != param
            && self.trial(|this| this.unify(hint, param))
        {
            if self.try_coerce(arg, found, hint, true) {
                self.unify(hint, param);
                return;
            }
            if self.is_unknown(param) {
                self.unify(hint, param);
            }
        }
        if !self.try_coerce(arg, found, param, true) {
            self.report_mismatch(arg, found, param, origin);
        }
    }

    fn report_argument_count(&mut self, call: &Call<'_>, params: &[Ty]) {
        let callee = match call.def {
            Some(def) => format!("`{}`", items::qualified_name(self.db, def)),
            None => "this function".to_owned(),
        };
        let given = call.args.len();
        let message = format!(
            "{callee} takes {}, but {given} {} given",
            counted(params.len(), "argument"),
            if given == 1 { "is" } else { "are" }
        );
        let node = if call.has_receiver { Node::Member(call.expr) } else { at(call.expr) };
        let mut error = self.error(Code::TypeMismatch, node, message);
        if !params.is_empty() {
            let types: Vec<_> = params.iter().map(|&ty| self.show(ty)).collect();
            error = error.with_label(format!("expected `({})`", types.join(", ")));
        }
        if let Some(def) = call.def.filter(|def| !def.is_in_library(self.db)) {
            error = error.with_related(Site::name(def), "declared here");
        }
        self.report(error);
    }
}
