//! Warnings about code that has no effect. They are asked only of a body without errors.

use la_arena::ArenaMap;
use rustc_hash::FxHashSet;
use teras_hir::store::{BindingId, Expr, ExprId, SanitizeForm, Statement};
use teras_hir::{Code, Db, DefId, Diagnostic, Node, Site, Store};
use teras_ty::infer::{Inference, infer};
use teras_ty::{Predicate, Ty, TyKind, decl};

use crate::context::break_targets;
use crate::types::Types;

/// `mutated` are the variables that need their `mut`.
pub(crate) fn check(
    types: &Types,
    store: &Store,
    mutated: &FxHashSet<BindingId>,
) -> Vec<Diagnostic> {
    let (db, def) = (types.db, types.owner);
    let mut linter = Linter {
        db,
        def,
        types,
        store,
        inference: infer(db, def),
        break_targets: break_targets(store),
        diverges: ArenaMap::default(),
        warnings: Vec::new(),
    };
    for (_, expr) in store.exprs.iter() {
        if let Expr::Block { statements, tail, .. } = expr {
            linter.unreachable_code(statements, *tail);
            statements.iter().for_each(|statement| linter.unused_result(statement));
        }
    }
    // What unreachable code changes is not in the graph.
    let is_all_reachable = linter.warnings.iter().all(|it| it.code != Code::UnreachableCode);
    linter.variables(|binding| !is_all_reachable || mutated.contains(&binding));
    linter.warnings
}

struct Linter<'a> {
    db: &'a dyn Db,
    def: DefId,
    types: &'a Types<'a>,
    store: &'a Store,
    inference: &'a Inference,
    break_targets: FxHashSet<ExprId>,
    diverges: ArenaMap<ExprId, bool>,
    warnings: Vec<Diagnostic>,
}

impl Linter<'_> {
    fn variables(&mut self, is_mutated: impl Fn(BindingId) -> bool) {
        let overwritten: FxHashSet<ExprId> = self
            .store
            .exprs
            .iter()
            .filter_map(|(id, expr)| match expr {
                Expr::Assign { target, .. } if !self.inference.callees.contains_key(&id) => {
                    Some(*target)
                }
                _ => None,
            })
            .collect();
        let (mut read, mut assigned) = (FxHashSet::default(), FxHashSet::default());
        for (id, expr) in self.store.exprs.iter() {
            if let Expr::Local(binding) = expr {
                if overwritten.contains(&id) { &mut assigned } else { &mut read }.insert(*binding);
            }
        }
        for (id, binding) in self.store.bindings.iter() {
            let (name, site) = (&binding.name, Site { def: self.def, node: Node::Binding(id) });
            if binding.is_hidden || name.starts_with('_') {
                continue;
            }
            if let Some(variant) = self.variant_named_like(id) {
                let message = format!(
                    "`{name}` here is a new variable that matches anything, not the variant"
                );
                let warning = Diagnostic::warning(Code::UnusedVariable, site, message);
                self.warnings.push(warning.with_help(format!("write `{variant}`")));
            } else if !read.contains(&id) && name != "self" {
                let message = match assigned.contains(&id) {
                    true => format!("`{name}` is assigned but never read"),
                    false => format!("`{name}` is never used"),
                };
                let help = format!("remove it, or name it `_{name}` if that is intended");
                self.warnings
                    .push(Diagnostic::warning(Code::UnusedVariable, site, message).with_help(help));
            } else if binding.is_mutable && !is_mutated(id) {
                let warning = Diagnostic::warning(
                    Code::UnusedMut,
                    site,
                    format!("`{name}` is never changed"),
                );
                self.warnings.push(warning.with_help("remove its `mut`"));
            }
        }
    }

    /// The path of the variant that a variable of its enum's type was probably meant to be.
    fn variant_named_like(&self, binding: BindingId) -> Option<String> {
        let mut ty = *self.inference.binding_types.get(binding)?;
        while let TyKind::Ref(_, _, target) = ty.kind() {
            ty = target;
        }
        let TyKind::Adt(adt, _) = ty.kind() else { return None };
        let name = &self.store.bindings[binding].name;
        let is_variant = name.starts_with(char::is_uppercase)
            && self.types.is_enum(ty)
            && self.types.variants(ty).iter().any(|variant| variant.def.name(self.db) == name);
        is_variant.then(|| format!("{}::{name}", adt.name(self.db)))
    }

    fn unused_result(&mut self, statement: &Statement) {
        let Statement::Expr { expr, has_semicolon: true } = *statement else { return };
        let Some(&ty) = self.inference.expr_types.get(expr) else { return };
        let subject = match (&self.store.exprs[expr], self.called(expr)) {
            _ if self.must_use(ty) => match ty.kind() {
                TyKind::Closure(..) => "this closure is never called".to_string(),
                _ => format!("this `{}` is ignored", ty.display(self.db)),
            },
            (Expr::Binary { .. } | Expr::Unary { .. }, _) => {
                "the result of this operator is ignored".to_string()
            }
            (Expr::Declassify { .. }, _) => "the result of `declassify!` is ignored".to_string(),
            (Expr::Sanitize { form: SanitizeForm::Run | SanitizeForm::Try, .. }, _) => {
                "the result of `sanitize!` is ignored".to_string()
            }
            (_, Some(function)) if function.has_attr(self.db, "must_use") => {
                format!("the result of `{}` is ignored", function.name(self.db))
            }
            _ => return,
        };
        let warning = Diagnostic::warning(Code::UnusedResult, Site::expr(self.def, expr), subject);
        self.warnings.push(warning.with_help("use it, or discard it on purpose with `let _ = …`"));
    }

    fn called(&self, expr: ExprId) -> Option<DefId> {
        match (&self.store.exprs[expr], self.inference.callees.get(&expr)) {
            (_, Some(&(def, _))) => Some(def),
            (Expr::Call { callee, .. }, None) => {
                match self.inference.expr_types.get(*callee)?.kind() {
                    TyKind::FnDef(def, _) => Some(def),
                    _ => None,
                }
            }
            _ => None,
        }
    }

    fn must_use(&self, ty: Ty) -> bool {
        let is_marked = |def: DefId| def.has_attr(self.db, "must_use");
        match ty.kind() {
            TyKind::Adt(adt, _) => {
                is_marked(adt) || self.types.box_content(ty).is_some_and(|it| self.must_use(it))
            }
            TyKind::Closure(..) => true,
            TyKind::Tuple(items) => items.iter().any(|&item| self.must_use(item)),
            TyKind::Dyn(object) => object.principal.is_some_and(|(def, _)| is_marked(def)),
            TyKind::Opaque(opaque, _) => decl::opaque_bounds(self.db, opaque)
                .iter()
                .any(|bound| matches!(bound, Predicate::Trait(bound, _) if is_marked(bound.def))),
            _ => false,
        }
    }

    fn unreachable_code(&mut self, statements: &[Statement], tail: Option<ExprId>) {
        let Some((position, exit)) = self.first_exit(statements) else { return };
        let site = match (statements.get(position + 1), tail) {
            (Some(&Statement::Let { pat, .. }), _) => Site { def: self.def, node: Node::Pat(pat) },
            (Some(&Statement::Expr { expr, .. }), _) | (None, Some(expr)) => {
                Site::expr(self.def, expr)
            }
            (None, None) => return,
        };
        let warning = Diagnostic::warning(Code::UnreachableCode, site, "this code can never run");
        self.warnings
            .push(warning.with_related(Site::expr(self.def, exit), "control never gets past this"));
    }

    fn first_exit(&mut self, statements: &[Statement]) -> Option<(usize, ExprId)> {
        statements.iter().enumerate().find_map(|(position, statement)| match *statement {
            Statement::Expr { expr, .. } | Statement::Let { value: Some(expr), .. } => {
                self.diverges(expr).then_some((position, expr))
            }
            Statement::Let { value: None, .. } => None,
        })
    }

    fn diverges(&mut self, expr: ExprId) -> bool {
        if let Some(&known) = self.diverges.get(expr) {
            return known;
        }
        let answer = match &self.store.exprs[expr] {
            _ if self
                .inference
                .expr_types
                .get(expr)
                .is_some_and(|ty| ty.kind() == TyKind::Never) =>
            {
                true
            }
            Expr::If { then, otherwise: Some(otherwise), .. } => {
                self.diverges(*then) && self.diverges(*otherwise)
            }
            Expr::Match { arms, .. } => arms.iter().all(|arm| self.diverges(arm.body)),
            Expr::Block { statements, tail, .. } if !self.break_targets.contains(&expr) => {
                self.first_exit(statements).is_some()
                    || tail.is_some_and(|tail| self.diverges(tail))
            }
            _ => false,
        };
        self.diverges.insert(expr, answer);
        answer
    }
}
