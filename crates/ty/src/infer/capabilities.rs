//! The conversion of one capability to another, and the uses that need an authority.

use teras_authority::{NormalPath, PathPattern};
use teras_hir::store::{Expr, ExprId, Literal, Mutability};
use teras_hir::{Code, DefId, DefKind, Diagnostic, Node, Site};

use super::autoderef::Autoderef;
use super::checker::{Checker, at};
use super::coerce::borrow;
use super::{Adjust, Adjustment, Value};
use crate::capability::order::{generic_permits, loses_scope};
use crate::capability::{Kind, core, product};
use crate::subtype::Refusal;
use crate::{Arg, Args, Const, Fold, Ty, TyKind};

impl Checker<'_> {
    /// Changes nothing when it fails.
    pub fn attenuation(
        &mut self,
        expr: ExprId,
        found: Ty,
        target: Ty,
        is_argument: bool,
    ) -> Result<Vec<Adjustment>, Refusal> {
        let weaken = Adjustment { kind: Adjust::Subtype, target };
        if let (TyKind::Ref(..), TyKind::Ref(_, Mutability::Shared, wanted)) =
            (self.kind(found), self.kind(target))
            && self.table.is_capability(self.table.resolve(wanted))
        {
            let mut chain = Autoderef::new(found, at(expr));
            while !self.table.is_capability(self.table.resolve(chain.ty())) {
                if !chain.advance(self) {
                    return Err(Refusal::Unrelated);
                }
            }
            self.convert_capability(chain.ty(), wanted)?;
            let mut adjustments = chain.adjustments(chain.depth());
            adjustments.extend([borrow(Mutability::Shared, false, chain.ty()), weaken]);
            return Ok(adjustments);
        }
        let held = self.table.resolve(found);
        if !self.table.is_capability(held) {
            return Err(Refusal::Unrelated);
        }
        let snapshot = self.table.snapshot();
        self.convert_capability(held, target)?;
        match loses_scope(self.db, held, self.table.resolve(target)) {
            Some(false) => Ok(vec![weaken]),
            Some(true) if !is_argument => {
                self.table.rollback(snapshot);
                let message = "this would take a `ScopedCap` out of its scope";
                let help = "keep `ScopedCap` in the type; without it, one can only be an argument \
                    of a call, or be borrowed";
                Err(Refusal::new(Code::CapabilityViolation, message, Some(help.to_owned())))
            }
            _ => Ok(vec![Adjustment { kind: Adjust::Lend, target: found }, weaken]),
        }
    }

    fn convert_capability(&mut self, held: Ty, wanted: Ty) -> Result<(), Refusal> {
        let snapshot = self.table.snapshot();
        self.table.attenuates(held, wanted)?;
        let is_bounded = Kind::of(self.db, core(self.db, self.table.resolve(held))).is_none();
        let verdict = generic_permits(self.db, self.table.resolve(wanted));
        if is_bounded && verdict.is_err() {
            self.table.rollback(snapshot);
            return verdict;
        }
        Ok(())
    }

    /// Runs once all types are known.
    pub fn check_authority(&mut self) {
        let db = self.db;
        if self.owner.is_in_library(db) {
            return;
        }
        let is_guarded = |def: DefId| def.is_in_library(db) || def.is_capability(db);
        let paths = self.out.expr_paths.iter().filter_map(|(&expr, value)| match *value {
            Value::Item(def, args) | Value::Variant { adt: def, args, .. } => {
                Some((expr, def, args))
            }
            Value::ConstParam(_) => None,
        });
        let methods = self.out.callees.iter().map(|(&expr, &(def, args))| (expr, def, args));
        let mut uses: Vec<_> = paths.chain(methods).filter(|it| is_guarded(it.1)).collect();
        uses.sort_by_key(|it| it.0);
        let mut sealed = Vec::new();
        for (expr, def, args) in uses {
            let error = if def.is_capability(db) {
                self.forgery(expr, def).filter(|_| !sealed.contains(&expr))
            } else if def.kind(db) != DefKind::Function || def.attrs(db).is_empty() {
                None
            } else if def.has_attr(db, "mints") {
                let error = self.foreign_minting(expr, args);
                sealed.extend(self.arguments_of(expr).first().filter(|_| error.is_some()));
                error
            } else if def.has_attr(db, "file_operation") {
                self.path_outside(expr, args)
            } else {
                product::needs_authority(db, def)
                    .then(|| self.missing_authority(expr, args))
                    .flatten()
            };
            if let Some(error) = error {
                self.report(error);
            }
        }
    }

    fn arguments_of(&self, callee: ExprId) -> &[ExprId] {
        match self.calls.get(&callee).map(|&call| self.expr(call)) {
            Some(Expr::Call { args, .. }) => args,
            _ => &[],
        }
    }

    fn forgery(&self, expr: ExprId, declared: DefId) -> Option<Diagnostic> {
        let db = self.db;
        let home = declared.module(db);
        if self.owner.ancestors(db).any(|scope| scope == home) {
            return None;
        }
        let message = format!("only the module that declares `{}` can make one", declared.name(db));
        let error = self.error(Code::CapabilityViolation, at(expr), message);
        let help = "get it from a function of that module, or take it as a parameter";
        Some(error.with_related(Site::name(declared), "it is declared here").with_help(help))
    }

    fn foreign_minting(&self, expr: ExprId, args: Args) -> Option<Diagnostic> {
        let permits = args.first()?.as_type().filter(|ty| !ty.has_error())?;
        if let TyKind::Adt(declared, _) = permits.kind() {
            return self.forgery(expr, declared).filter(|_| declared.is_capability(self.db));
        }
        let name = permits.display(self.db);
        let message =
            format!("`{name}` may be another module's capability, so it cannot be made here");
        let error = self.error(Code::CapabilityViolation, at(expr), message);
        Some(error.with_help("call `Cap::new` with a capability that this module declares"))
    }

    fn path_outside(&self, callee: ExprId, args: Args) -> Option<Diagnostic> {
        let &Arg::Const(Const::Text(pattern)) =
            args.iter().find(|it| matches!(it, Arg::Const(_)))?
        else {
            return None;
        };
        let &[cap, path, ..] = self.arguments_of(callee) else { return None };
        let normal = NormalPath::of(self.literal_text(path)?);
        let pattern = pattern.get().as_str();
        if PathPattern::parse(pattern).ok()?.matches(&normal) {
            return None;
        }
        let message = format!("the path {:?} is outside {pattern:?}", normal.to_string());
        let error = self.error(Code::CapabilityViolation, at(path), message);
        let note = format!("this allows only the paths that {pattern:?} matches");
        let help =
            "use a capability whose pattern matches it; `*` stops at a `/`, and `**` does not";
        Some(error.with_related(self.site(at(cap)), note).with_help(help))
    }

    /// The text of a string literal, or of a constant that is one.
    fn literal_text(&self, expr: ExprId) -> Option<&str> {
        let literal = match (self.expr(expr), self.out.expr_paths.get(&expr)) {
            (&Expr::Borrow { place, .. }, _) => return self.literal_text(place),
            (_, Some(&Value::Item(def, _)))
                if def.kind(self.db) == DefKind::Const
                    && crate::traits::declaring_trait(self.db, def).is_none() =>
            {
                let body = teras_hir::body(self.db, def)?;
                &body.store.exprs[body.root]
            }
            (own, _) => own,
        };
        if let Expr::Literal(Literal::Str(text)) = literal { Some(text) } else { None }
    }

    /// The arguments are the content and then the products.
    fn missing_authority(&self, expr: ExprId, args: Args) -> Option<Diagnostic> {
        let mut products = args.iter().filter_map(|arg| arg.as_type()).skip(1);
        let missing = products.find(|&it| !product::has_authority(self.db, self.owner, it))?;
        let name = missing.display(self.db);
        let node = if self.out.callees.contains_key(&expr) { Node::Member(expr) } else { at(expr) };
        let message = format!("reading data of {name} needs that product's authority");
        Some(product::explain(self.db, self.error(Code::ProductIsolation, node, message), missing))
    }
}
