//! The end of inference: defaults for what is still open, and final types in every table.

use teras_hir::diagnostic::Part;
use teras_hir::{Code, Node};

use super::checker::{Checker, at, rewrite};
use super::{Inference, Value};
use crate::lower::{MAX_TYPE_DEPTH, MAX_TYPE_SIZE};
use crate::table::VarKind;
use crate::{Arg, Args, Const, FloatTy, Fold, IntTy, Ty, TyKind};

impl Checker<'_> {
    pub fn finish(mut self) -> Inference {
        self.solve();
        self.settle_effects();
        self.solve();
        let certain = self.has_any_error().then_some(self.failures.len());
        self.apply_defaults();
        // After an error, a default may stand in for what the broken code would have decided.
        if let Some(certain) = certain {
            self.failures.truncate(certain);
        }
        self.check_pending_casts();
        self.solve();
        self.report_failures();

        self.write_back();
        self.report_ambiguity();
        self.finish_effects();
        self.check_hidden_types();
        self.demote_overloads();
        self.finish_closures();
        self.report_failures();
        self.check_numbers();
        self.check_authority();
        self.check_transmutes();
        self.explain_doubtful_maps();

        self.out.adjustments.retain(|_, adjustments| !adjustments.is_empty());
        self.out.diagnostics.append(&mut self.lowering.diagnostics);
        self.out
    }

    fn apply_defaults(&mut self) {
        for var in std::mem::take(&mut self.number_vars) {
            let default = match self.table.var_kind(var) {
                Some(VarKind::Integer) => TyKind::Int(IntTy::I32),
                Some(VarKind::Float) => TyKind::Float(FloatTy::F64),
                _ => continue,
            };
            self.unify(var, Ty::new(default));
        }
        self.solve();
        for var in std::mem::take(&mut self.diverging_vars) {
            if self.is_unknown(var) {
                self.unify(var, self.types.unit);
            }
        }
        self.solve();
    }

    fn write_back(&mut self) {
        // The first open type is reported, while the types of all variables can still be read.
        let bindings = self.out.binding_types.iter().map(|(id, &ty)| (Node::Binding(id), ty));
        let exprs = self.out.expr_types.iter().map(|(id, &ty)| (at(id), ty));
        let mut types = bindings
            .filter(|it| self.is_written(it.0))
            .chain(exprs)
            .collect::<Vec<_>>()
            .into_iter();
        if let Some((node, ty)) = types.find(|it| self.table.resolve(it.1).has_infer()) {
            let ty = self.limit_size(self.table.resolve(ty), node);
            self.report_unknown(ty, node);
        }

        let mut out = std::mem::take(&mut self.out);
        let root = at(self.body.root);
        for (expr, ty) in out.expr_types.iter_mut() {
            self.seal(ty, at(expr));
            for adjustment in out.adjustments.get_mut(&expr).into_iter().flatten() {
                self.seal(&mut adjustment.target, at(expr));
            }
            if let Some((_, args)) = out.callees.get_mut(&expr) {
                self.seal_args(args, Node::Member(expr));
            }
            if let Some(value) = out.expr_paths.get_mut(&expr) {
                self.seal_value(value, at(expr));
            }
            if let Some(closure) = out.closures.get_mut(&expr) {
                closure.sig = closure.sig.map_types(&mut |mut ty| {
                    self.seal(&mut ty, at(expr));
                    ty
                });
            }
        }
        for (pat, ty) in out.pat_types.iter_mut() {
            self.seal(ty, Node::Pat(pat));
            for reference in out.pat_derefs.get_mut(&pat).into_iter().flatten() {
                self.seal(reference, Node::Pat(pat));
            }
            if let Some(value) = out.pat_paths.get_mut(&pat) {
                self.seal_value(value, Node::Pat(pat));
            }
        }
        out.binding_types.values_mut().for_each(|ty| self.seal(ty, root));
        for (id, mut hidden) in std::mem::take(&mut self.hidden_types) {
            self.seal(&mut hidden, Node::Type(Part::Signature, id.written));
            out.opaque_types.insert(id, hidden);
        }
        out.diagnostics.append(&mut self.out.diagnostics);
        self.out = out;
    }

    fn is_written(&self, node: Node) -> bool {
        !matches!(node, Node::Binding(id) if self.store.bindings[id].is_hidden)
    }

    /// Refuses a type that later walks could not get through.
    pub fn limit_size(&mut self, ty: Ty, node: Node) -> Ty {
        if ty.size() <= MAX_TYPE_SIZE && ty.depth() <= MAX_TYPE_DEPTH {
            return ty;
        }
        if std::mem::replace(&mut self.has_huge_type, true) {
            return self.types.error;
        }
        let message =
            format!("this type has more than {MAX_TYPE_SIZE} parts or {MAX_TYPE_DEPTH} levels");
        self.report(self.error(Code::LimitExceeded, node, message))
    }

    /// Replaces the variables in a type; those that are still open become errors.
    fn seal(&mut self, ty: &mut Ty, node: Node) {
        *ty = self.limit_size(self.table.resolve(*ty), node);
        if ty.has_infer() {
            self.report_unknown(*ty, node);
            let error = self.types.error;
            let sealed =
                rewrite(*ty, &mut |it| matches!(it.kind(), TyKind::Infer(_)).then_some(error));
            *ty = if sealed.has_infer() { error } else { sealed };
        }
    }

    fn seal_args(&mut self, args: &mut Args, node: Node) {
        let sealed = self.table.resolve(*args).get().iter().map(|&arg| match arg {
            Arg::Type(mut ty) => {
                self.seal(&mut ty, node);
                Arg::Type(ty)
            }
            Arg::Const(Const::Infer(_)) => {
                self.report_unknown(self.types.unit, node);
                Arg::Const(Const::Error)
            }
            _ => arg,
        });
        *args = sealed.collect();
    }

    fn seal_value(&mut self, value: &mut Value, node: Node) {
        if let Value::Item(_, args) | Value::Variant { args, .. } = value {
            self.seal_args(args, node);
        }
    }

    fn check_hidden_types(&mut self) {
        let owner = self.owner;
        let mut ids: Vec<_> = self.out.opaque_types.keys().copied().collect();
        ids.sort_by_key(|id| id.written);
        for id in ids {
            let mut is_own =
                |ty: Ty| matches!(ty.kind(), TyKind::Opaque(it, _) if it.owner == owner);
            if self.out.opaque_types[&id].any_type(&mut is_own) {
                let message = "the type behind this `impl Trait` would have to contain itself";
                let node = Node::Type(Part::Signature, id.written);
                let error = self.error(Code::IllFormedType, node, message);
                let error = self.report(error.with_help("return a `Box<dyn Trait>` instead"));
                self.out.opaque_types.insert(id, error);
            }
        }
    }
}
