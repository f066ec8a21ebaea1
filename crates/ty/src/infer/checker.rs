//! The state of one body's inference, and the small steps that every part of it takes.

use rustc_hash::{FxHashMap, FxHashSet};
use teras_hir::diagnostic::Part;
use teras_hir::store::{Expr, ExprId, Mutability, TypeId};
use teras_hir::{Body, Code, Db, DefId, Diagnostic, LangItem, Name, Node, Site, Store, lang_item};

use super::bounds::{Reason, Why};
use super::cast::PendingCast;
use super::closure::Closures;
use super::control::BreakTarget;
use super::{Inference, items};
use crate::lower::{Lowering, MAX_TYPE_SIZE};
use crate::table::{Answer, Cause, Table, Unproved, VarKind};
use crate::traits::environment::erased_predicates;
use crate::{
    Arg, Args, Flags, Fold, IntTy, Interned, OpaqueId, Param, Predicate, TraitRef, Ty, TyKind,
};

pub(super) struct Checker<'db> {
    pub db: &'db dyn Db,
    pub owner: DefId,
    /// Decides which private fields are in reach.
    pub scope: DefId,
    pub body: &'db Body,
    pub store: &'db Store,
    pub table: Table<'db>,
    pub lowering: Lowering<'db>,
    pub out: Inference,
    pub types: CommonTypes,

    /// Indexed by `Cause`.
    pub reasons: Vec<Reason>,
    pub failures: Vec<Unproved>,
    /// Whether an error may be why some type stays unknown.
    pub has_errors: bool,
    pub has_huge_type: bool,
    /// Why no value was wanted where the last unwanted one was reported.
    pub unwanted_value: Option<Origin>,

    /// Whether control cannot get past what has been checked of the current expression.
    pub diverges: bool,
    pub may_be_unsafe: bool,
    /// Places that are written or have their address taken, but are not read.
    pub unread_places: FxHashSet<ExprId>,
    /// Those of them that lie in a union.
    pub unread_union_fields: FxHashSet<ExprId>,
    /// What `return` must give in the innermost function or closure.
    pub result: (Ty, Origin),
    /// The declared result, where it holds `impl Trait` and no closure is being checked.
    pub opaque_result: Option<Ty>,
    /// Each `impl Trait` of the owner's result, and the variable for the type behind it.
    pub hidden_types: Vec<(OpaqueId, Ty)>,
    pub break_targets: FxHashMap<ExprId, BreakTarget>,
    /// The call that each callee belongs to.
    pub calls: FxHashMap<ExprId, ExprId>,

    pub casts: Vec<PendingCast>,
    pub closures: Closures,
    pub effects: super::effects::Effects,
    /// The paths that name `transmute`.
    pub transmutes: Vec<ExprId>,
    /// Each `map` that takes a whole collection, where one of an iterator may have been meant.
    pub doubtful_maps: Vec<ExprId>,
    /// The variables of number literals.
    pub number_vars: Vec<Ty>,
    /// The variables that a `!` was coerced to. They are `()` if nothing else decides them.
    pub diverging_vars: Vec<Ty>,
}

pub(super) struct CommonTypes {
    pub unit: Ty,
    pub bool: Ty,
    pub usize: Ty,
    pub str: Ty,
    pub never: Ty,
    pub error: Ty,
}

/// What the surroundings of an expression know about its type.
#[derive(Clone, Copy)]
pub(super) enum Expect {
    Nothing,
    /// The value will be coerced to this type.
    Type(Ty, Origin),
    /// The value will be unsized to this type, or compared with it, so it need not have it.
    Hint(Ty),
    Cast(Ty),
}

/// Why a type is expected.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Origin {
    Unknown,
    /// The declared type of the owner's result or value.
    Result,
    Annotation(TypeId),
    Parameter(DefId, usize),
    Field(DefId, usize),
    /// An earlier branch or element.
    Sibling(ExprId),
    Assigned(ExprId),
    /// The left side of an operator.
    Operand(ExprId),
    Condition,
    /// The statement or loop body that must give `()`.
    Statement(ExprId),
}

impl Expect {
    pub fn hint(self) -> Option<Ty> {
        match self {
            Expect::Nothing => None,
            Expect::Type(ty, _) | Expect::Hint(ty) | Expect::Cast(ty) => Some(ty),
        }
    }

    pub fn origin(self) -> Origin {
        if let Expect::Type(_, origin) = self { origin } else { Origin::Unknown }
    }
}

pub(super) fn at(expr: ExprId) -> Node {
    Node::Expr(Part::Body, expr)
}

pub(super) fn reference(mutability: Mutability, target: Ty) -> Ty {
    Ty::new(TyKind::Ref(crate::Region::Erased, mutability, target))
}

pub(super) fn type_args(types: &[Ty]) -> Args {
    types.iter().map(|&ty| Arg::Type(ty)).collect()
}

pub(super) fn implements(def: DefId, args: Args) -> Predicate {
    Predicate::Trait(TraitRef { def, args }, None)
}

/// Replaces, from the outside in, each type for which `replace` has an answer.
pub(super) fn rewrite(ty: Ty, replace: &mut dyn FnMut(Ty) -> Option<Ty>) -> Ty {
    replace(ty).unwrap_or_else(|| ty.map_types(&mut |part| rewrite(part, replace)))
}

pub(super) fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

impl<'db> Checker<'db> {
    pub fn new(db: &'db dyn Db, owner: DefId, body: &'db Body) -> Checker<'db> {
        let types = CommonTypes {
            unit: Ty::unit(),
            bool: Ty::new(TyKind::Bool),
            usize: Ty::new(TyKind::Int(IntTy::Usize)),
            str: Ty::new(TyKind::Str),
            never: Ty::new(TyKind::Never),
            error: Ty::new(TyKind::Error),
        };
        Checker {
            db,
            owner,
            scope: owner.scope(db),
            body,
            store: &body.store,
            table: Table::new(db, owner),
            lowering: Lowering::for_body(db, owner, &body.store),
            out: Inference::default(),
            reasons: Vec::new(),
            failures: Vec::new(),
            has_errors: body.has_syntax_error || body.diagnostics.iter().any(Diagnostic::is_error),
            has_huge_type: false,
            unwanted_value: None,
            diverges: false,
            may_be_unsafe: false,
            unread_places: FxHashSet::default(),
            unread_union_fields: FxHashSet::default(),
            result: (types.error, Origin::Result),
            opaque_result: None,
            hidden_types: Vec::new(),
            break_targets: FxHashMap::default(),
            calls: FxHashMap::default(),
            casts: Vec::new(),
            transmutes: Vec::new(),
            doubtful_maps: Vec::new(),
            closures: Closures::default(),
            effects: Default::default(),
            number_vars: Vec::new(),
            diverging_vars: Vec::new(),
            types,
        }
    }

    pub fn expr(&self, expr: ExprId) -> &'db Expr {
        &self.store.exprs[expr]
    }

    pub fn name(&self, def: DefId) -> &'db Name {
        def.name(self.db)
    }

    pub fn lang(&self, item: LangItem) -> Option<DefId> {
        lang_item(self.db, item)
    }

    pub fn is_lang(&self, def: DefId, item: LangItem) -> bool {
        self.lang(item) == Some(def)
    }

    /// A trait that the compiler knows, and one of its methods.
    pub fn lang_method(&self, item: LangItem, name: &str) -> Option<(DefId, DefId)> {
        let owner = self.lang(item)?;
        Some((owner, items::value_member(self.db, owner, name)?))
    }

    // Variables.

    pub fn new_var(&mut self) -> Ty {
        self.table.new_var(VarKind::General)
    }

    pub fn is_unknown(&mut self, ty: Ty) -> bool {
        self.table.var_kind(ty) == Some(VarKind::General)
    }

    pub fn kind(&mut self, ty: Ty) -> TyKind {
        self.table.shallow(ty).kind()
    }

    pub fn is_integer(&mut self, ty: Ty) -> bool {
        matches!(self.kind(ty), TyKind::Int(_)) || self.table.var_kind(ty) == Some(VarKind::Integer)
    }

    pub fn is_float(&mut self, ty: Ty) -> bool {
        matches!(self.kind(ty), TyKind::Float(_)) || self.table.var_kind(ty) == Some(VarKind::Float)
    }

    pub fn is_broken(&mut self, ty: Ty) -> bool {
        self.table.resolve(ty).has_error()
    }

    pub fn unify(&mut self, a: Ty, b: Ty) -> bool {
        a == b || self.table.unify(a, b).is_ok()
    }

    /// Runs `test` and undoes what it did to the table.
    pub fn trial<T>(&mut self, test: impl FnOnce(&mut Self) -> T) -> T {
        let snapshot = self.table.snapshot();
        let answer = test(self);
        self.table.rollback(snapshot);
        answer
    }

    /// Runs `attempt` and undoes what it did to the table unless it succeeds.
    pub fn attempt<T>(&mut self, attempt: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let snapshot = self.table.snapshot();
        let answer = attempt(self);
        if answer.is_some() {
            self.table.commit(snapshot)
        } else {
            self.table.rollback(snapshot)
        }
        answer
    }

    /// The outermost constructor of `ty`, as far as the obligations so far decide it.
    pub fn settle(&mut self, ty: Ty) -> Ty {
        let ty = self.table.shallow(ty);
        if !matches!(ty.kind(), TyKind::Infer(_)) {
            return ty;
        }
        self.solve();
        self.table.shallow(ty)
    }

    /// Like `settle`, where the check cannot go on without knowing the type.
    pub fn known(&mut self, ty: Ty, node: Node) -> Ty {
        let ty = self.settle(ty);
        if !self.is_unknown(ty) {
            return ty;
        }
        self.report_unknown(ty, node);
        self.unify(ty, self.types.error);
        self.types.error
    }

    // Obligations.

    pub fn cause(&mut self, node: Node, why: Why) -> Cause {
        self.reasons.push(Reason { node, why, is_muted: false });
        Cause(self.reasons.len() as u32 - 1)
    }

    pub fn require(&mut self, predicate: Predicate, node: Node, why: Why) {
        let cause = self.cause(node, why);
        self.table.require(predicate, cause);
    }

    /// Requires what `def` asks of its users.
    pub fn require_bounds(&mut self, def: DefId, args: Args, node: Node) {
        for (index, predicate) in erased_predicates(self.db, def).iter().enumerate() {
            self.has_errors |= predicate.has_error();
            self.require(predicate.substitute(&args), node, Why::Bound { def, index });
        }
    }

    pub fn may_be_unsized(&mut self, ty: Ty) -> bool {
        let tail = self.tail(ty);
        match tail.kind() {
            TyKind::Str | TyKind::Slice(_) | TyKind::Dyn(_) => true,
            TyKind::Param(_) | TyKind::Projection(..) => true,
            _ => self.is_unknown(tail),
        }
    }

    pub fn require_sized(&mut self, ty: Ty, node: Node, what: &'static str) {
        if self.may_be_unsized(ty)
            && let Some(sized) = self.lang(LangItem::Sized)
        {
            self.require(implements(sized, type_args(&[ty])), node, Why::Sized(what));
        }
    }

    pub fn may_hold(&mut self, predicate: Predicate) -> bool {
        self.table.probe(predicate) != Answer::No
    }

    pub fn normalize<T: Fold>(&mut self, value: T, node: Node) -> T {
        if !value.flags().intersects(Flags::PROJECTION) {
            return value;
        }
        let cause = self.cause(node, Why::Projection);
        self.table.normalize(value, cause)
    }

    /// The value of a trait's associated type.
    pub fn project(&mut self, owner: DefId, name: &str, args: Args, node: Node) -> Ty {
        match items::type_member(self.db, owner, name) {
            Some(assoc) => self.normalize(Ty::new(TyKind::Projection(assoc, args)), node),
            None => self.types.error,
        }
    }

    /// Advances the obligations. Not for use inside a trial, since it keeps their failures.
    pub fn solve(&mut self) {
        self.table.solve_pending();
        let failures = self.table.take_failures();
        self.has_errors |= !failures.is_empty();
        self.failures.extend(failures);
    }

    // Errors.

    pub fn site(&self, node: Node) -> Site {
        Site { def: self.owner, node }
    }

    pub fn error(&self, code: Code, node: Node, message: impl Into<String>) -> Diagnostic {
        Diagnostic::error(code, self.site(node), message)
    }

    /// Returns the type of what is broken.
    pub fn report(&mut self, diagnostic: Diagnostic) -> Ty {
        self.has_errors |= diagnostic.is_error();
        self.out.diagnostics.push(diagnostic);
        self.types.error
    }

    /// Reports that something is absent, unless it may be in the middle of being typed.
    pub fn report_absent(&mut self, diagnostic: Diagnostic) -> Ty {
        if self.body.has_syntax_error { self.types.error } else { self.report(diagnostic) }
    }

    pub fn has_any_error(&self) -> bool {
        self.has_errors || self.lowering.diagnostics.iter().any(Diagnostic::is_error)
    }

    /// Gives up on something whose error is reported elsewhere.
    pub fn silenced(&mut self) -> Ty {
        self.has_errors = true;
        self.types.error
    }

    pub fn require_unsafe(&mut self, node: Node, action: &str, danger: &str) {
        if !self.may_be_unsafe {
            let message = format!("{action} needs an `unsafe` block or function");
            self.report(self.error(Code::UnsafeRequired, node, message).with_label(danger));
        }
    }

    /// The type as a message shows it.
    pub fn show(&mut self, ty: Ty) -> String {
        let ty = self.table.resolve(ty);
        if ty.size() > MAX_TYPE_SIZE { ty } else { self.name_number_vars(ty) }.display(self.db)
    }

    fn name_number_vars(&mut self, ty: Ty) -> Ty {
        rewrite(ty, &mut |part| {
            let name = match self.table.var_kind(part)? {
                VarKind::General => return None,
                VarKind::Integer => "{integer}",
                VarKind::Float => "{float}",
            };
            let name = Interned::new(Name::new_static(name));
            Some(Ty::new(TyKind::Param(Param { index: u32::MAX, name })))
        })
    }
}
