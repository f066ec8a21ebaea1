//! The signature and body of a closure.

use rustc_hash::FxHashMap;
use teras_hir::store::{ExprId, PatId, TypeId};
use teras_hir::{Code, DefId, LangItem};

use super::checker::{Checker, Expect, Origin, at, counted};
use super::unsize::dyn_traits;
use super::uses::{Demand, Use};
use super::{Closure, ClosureKind};
use crate::{Arg, ClosureId, FnSig, Fold, List, Predicate, Ty, TyKind, decl, traits};

/// What waits until the captures of the body's closures are known.
#[derive(Default)]
pub(super) struct Closures {
    /// Inner ones first.
    pub in_order: Vec<ExprId>,
    /// For each closure, its direct calls: the call, its callee and the closure's type.
    pub calls: FxHashMap<ExprId, Vec<(ExprId, ExprId, Ty)>>,
    pub as_pointers: Vec<PointerUse>,
    /// The use of a variable that keeps a closure from being `Fn`, and the kind that it leaves.
    pub demands: FxHashMap<ExprId, Demand>,
    pub places: FxHashMap<ExprId, Vec<Use>>,
}

/// A closure that becomes a function pointer.
pub(super) struct PointerUse {
    pub closure: ExprId,
    pub at: ExprId,
    /// The first of the branches that have no other common type.
    pub first_branch: Option<ExprId>,
}

#[derive(Default)]
struct ExpectedClosure {
    params: Option<List<Ty>>,
    result: Option<Ty>,
    kind: Option<ClosureKind>,
}

impl Checker<'_> {
    pub fn check_closure(
        &mut self,
        expr: ExprId,
        params: &[(PatId, Option<TypeId>)],
        written_result: Option<TypeId>,
        body: ExprId,
        expect: Expect,
    ) -> Ty {
        let mut expected =
            expect.hint().map(|it| self.expected_closure(it, params.len())).unwrap_or_default();
        let mut is_broken = false;
        if let Some(wanted) = expected.params.filter(|wanted| wanted.len() != params.len()) {
            self.report_closure_arity(expr, params.len(), wanted);
            expected = self.expected_closure(self.types.error, params.len());
            is_broken = true;
        }

        self.out.expected_closures.extend(expected.params.map(|_| expr));

        let mut types = Vec::with_capacity(params.len());
        for (index, &(_, written)) in params.iter().enumerate() {
            types.push(self.closure_type(written, expected.params.map(|it| it[index])));
        }
        let result = self.closure_type(written_result, expected.result);
        let sig = FnSig { params: List::from_slice(&types), result, row: None, is_unsafe: false };
        let id = ClosureId { owner: self.owner, expr };
        self.table.declare_closure(id, sig);
        let kind = expected.kind.unwrap_or(ClosureKind::Fn);
        self.out
            .closures
            .insert(expr, Closure { kind, sig, captures: Vec::new(), kept: Vec::new() });

        for (&(pat, _), ty) in params.iter().zip(types) {
            self.check_pat(pat, ty);
        }
        let origin = written_result.map_or(Origin::Unknown, Origin::Annotation);
        let outer_result = std::mem::replace(&mut self.result, (result, origin));
        let outer_opaque = self.opaque_result.take();
        self.enter_handler(expr);
        self.check_returned(body);
        self.leave_handler(expr);
        (self.result, self.opaque_result) = (outer_result, outer_opaque);
        self.diverges = false;
        self.closures.in_order.push(expr);

        if is_broken {
            return self.types.error;
        }
        Ty::new(TyKind::Closure(id, decl::generics(self.db, self.owner).identity.erase()))
    }

    /// A written type wins. If it is not the expected one, the bound on the closure will fail.
    fn closure_type(&mut self, written: Option<TypeId>, expected: Option<Ty>) -> Ty {
        let Some(written) = written else { return expected.unwrap_or_else(|| self.new_var()) };
        let ty = self.lower_type(written);
        if let Some(expected) = expected {
            self.unify(ty, expected);
        }
        ty
    }

    pub fn closure_kind_of(&self, def: DefId) -> Option<ClosureKind> {
        ClosureKind::ALL.into_iter().find(|kind| self.is_lang(def, kind.lang_item()))
    }

    /// Whether a closure of this type would know its parameters.
    pub fn expects_parameters(&mut self, ty: Ty) -> bool {
        self.expected_closure(ty, 0).params.is_some()
    }

    fn expected_closure(&mut self, ty: Ty, arity: usize) -> ExpectedClosure {
        let ty = self.settle(ty);
        let mut expected = ExpectedClosure::default();
        let mut bounds = Vec::new();
        match ty.kind() {
            TyKind::Error => {
                expected.params = Some((0..arity).map(|_| ty).collect());
                expected.result = Some(ty);
            }
            TyKind::FnPtr(sig) => {
                expected.params = Some(sig.params);
                expected.result = Some(sig.result);
            }
            TyKind::Dyn(object) => {
                bounds = dyn_traits(self.db, object, ty);
                let output = object.bindings.iter().find(|it| self.is_call_output(it.0));
                expected.result = output.map(|it| it.1);
            }
            TyKind::Infer(_) => {
                for predicate in self.table.pending_on(ty) {
                    match predicate {
                        Predicate::Trait(bound, _) if bound.args[0] == Arg::Type(ty) => {
                            match self.closure_kind_of(bound.def) {
                                Some(_) => bounds.push(bound),
                                None => bounds.extend(traits::supertraits(self.db, bound)),
                            }
                        }
                        Predicate::Projection { assoc, args, ty: result }
                            if args[0] == Arg::Type(ty) && self.is_call_output(assoc) =>
                        {
                            expected.result = Some(result);
                        }
                        _ => {}
                    }
                }
            }
            _ => {}
        }
        for bound in bounds {
            let Some(kind) = self.closure_kind_of(bound.def) else { continue };
            expected.kind = Some(expected.kind.map_or(kind, |other| other.min(kind)));
            if let Some(inputs) = bound.args.get().get(1).and_then(|arg| arg.as_type())
                && let TyKind::Tuple(params) = self.kind(inputs.erase())
            {
                expected.params = Some(params);
            }
        }
        expected
    }

    pub fn is_call_output(&self, assoc: DefId) -> bool {
        assoc.parent(self.db).is_some_and(|owner| self.is_lang(owner, LangItem::FnOnce))
    }

    fn report_closure_arity(&mut self, expr: ExprId, given: usize, wanted: List<Ty>) {
        let message = format!(
            "this closure takes {}, but it will be called with {}",
            counted(given, "parameter"),
            counted(wanted.len(), "argument"),
        );
        let types: Vec<_> = wanted.iter().map(|&ty| self.show(ty)).collect();
        let mut error = self
            .error(Code::TypeMismatch, at(expr), message)
            .with_label(format!("expected `|{}|`", types.join(", ")));
        if let [only] = wanted[..]
            && matches!(self.kind(only), TyKind::Tuple(items) if items.len() == given)
        {
            error = error.with_help("the argument is a tuple; put the names in parentheses");
        }
        self.report_absent(error);
    }
}
