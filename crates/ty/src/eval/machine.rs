//! The interpreter of constant expressions.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use teras_hir::diagnostic::Part;
use teras_hir::store::{
    BinaryOp, BindingId, Expr, ExprId, Literal, LogicalOp, Mutability, Statement, UnaryOp,
};
use teras_hir::{Code, Db, DefId, Diagnostic, Node, Site, Store, body, signature};

use super::Failure;
use super::value::{self, Fault, Int, Value};
use crate::infer::{Inference, infer};
use crate::lower::{Lowering, PathValue};
use crate::{Args, Const, FloatTy, Fold, IntTy, Ty, TyKind, traits};

const MAX_STEPS: u64 = 5_000_000;
const MAX_NESTING: u32 = 1000;

pub(super) struct Machine<'db> {
    pub(super) db: &'db dyn Db,
    /// The variables of each call in progress.
    pub(super) locals: Vec<FxHashMap<BindingId, Value>>,
    pub(super) steps: u64,
    nesting: u32,
}

/// The code being run.
#[derive(Clone, Copy)]
pub(super) struct Frame<'db> {
    pub(super) def: DefId,
    pub(super) part: Part,
    pub(super) store: &'db Store,
    /// `None` inside a type.
    pub(super) types: Option<&'db Inference>,
    pub(super) args: Args,
}

/// Why an expression gave no value.
pub(super) enum Exit {
    Break(ExprId, Value),
    Continue(ExprId),
    Return(Value),
    Failed(Failure),
}

pub(super) type Flow<T = Value> = Result<T, Exit>;

pub(super) const SILENT: Exit = Exit::Failed(Failure::Silent);

pub(super) fn error(code: Code, site: Site, message: impl Into<String>) -> Exit {
    Exit::Failed(Failure::Error(Box::new(Diagnostic::error(code, site, message))))
}

pub(super) fn unable(site: Site, what: &str) -> Exit {
    let message = format!("computing {what} while the program is checked is not supported yet");
    Exit::Failed(Failure::Unable(Box::new(Diagnostic::error(Code::Unsupported, site, message))))
}

pub(super) fn finish(flow: Flow) -> Result<Value, Failure> {
    match flow {
        Ok(value) | Err(Exit::Return(value)) => Ok(value),
        Err(Exit::Failed(failure)) => Err(failure),
        Err(Exit::Break(..) | Exit::Continue(_)) => Err(Failure::Silent),
    }
}

impl<'db> Frame<'db> {
    pub(super) fn site(&self, expr: ExprId) -> Site {
        Site { def: self.def, node: Node::Expr(self.part, expr) }
    }

    /// Lowers something that has no inferred type.
    pub(super) fn lowered<T>(
        &self,
        db: &'db dyn Db,
        f: impl FnOnce(&mut Lowering<'db>) -> T,
    ) -> Flow<T> {
        let mut lowering = Lowering::for_expression(db, self.def, self.store, self.part);
        let result = f(&mut lowering);
        match lowering.diagnostics.into_iter().next() {
            Some(diagnostic) => Err(Exit::Failed(Failure::Error(Box::new(diagnostic)))),
            None => Ok(result),
        }
    }

    pub(super) fn type_of(&self, db: &dyn Db, expr: ExprId) -> Option<Ty> {
        Some(traits::normalize(
            db,
            self.def,
            self.types?.expr_types.get(expr)?.substitute(&self.args),
        ))
    }
}

impl<'db> Machine<'db> {
    pub(super) fn new(db: &'db dyn Db) -> Machine<'db> {
        Machine { db, locals: vec![FxHashMap::default()], steps: 0, nesting: 0 }
    }

    pub(super) fn run_untyped(
        mut self,
        def: DefId,
        part: Part,
        expr: ExprId,
        expected: Ty,
    ) -> Result<Value, Failure> {
        let store = match part {
            Part::Signature => &signature(self.db, def).store,
            Part::Body => &body(self.db, def).ok_or(Failure::Silent)?.store,
        };
        finish(self.eval(
            &Frame { def, part, store, types: None, args: Args::empty() },
            expr,
            Some(expected),
        ))
    }

    pub(super) fn run_path(mut self, site: Site, path: PathValue<'db>) -> Result<Value, Failure> {
        finish(self.named_by(site, path).and_then(|named| self.value_of(site, named)))
    }

    pub(super) fn run_global(mut self, def: DefId, args: Args) -> Result<Value, Failure> {
        self.run_body(def, args, Vec::new())
    }

    pub(super) fn run_body(
        &mut self,
        def: DefId,
        args: Args,
        values: Vec<Value>,
    ) -> Result<Value, Failure> {
        let body = body(self.db, def).ok_or(Failure::Silent)?;
        let types = infer(self.db, def);
        if body.has_syntax_error
            || types.diagnostics.iter().chain(&body.diagnostics).any(Diagnostic::is_error)
        {
            return Err(Failure::Silent);
        }
        let frame = Frame { def, part: Part::Body, store: &body.store, types: Some(types), args };
        self.locals.push(FxHashMap::default());
        let bound = body
            .params
            .iter()
            .zip(&values)
            .try_for_each(|(&pat, value)| self.matches(&frame, pat, value).map(drop));
        let result = finish(bound.and_then(|()| self.eval(&frame, body.root, None)));
        self.locals.pop();
        result
    }

    /// Whether the code being run stands in a type, and not in a body that it has reached.
    pub(super) fn is_inside_type(&self) -> bool {
        self.locals.len() == 1
    }

    pub(super) fn bind(&mut self, binding: BindingId, value: Value) {
        if let Some(locals) = self.locals.last_mut() {
            locals.insert(binding, value);
        }
    }

    pub(super) fn spend(&mut self, steps: u64, site: Site) -> Flow<()> {
        self.steps = self.steps.saturating_add(steps);
        if self.steps.is_multiple_of(4096) {
            self.db.unwind_if_revision_cancelled();
        }
        let message = match (self.steps > MAX_STEPS, self.nesting > MAX_NESTING) {
            (true, _) => format!("computing this constant takes more than {MAX_STEPS} steps"),
            (_, true) => "computing this constant nests calls too deeply".to_string(),
            _ => return Ok(()),
        };
        Err(Exit::Failed(Failure::Unable(Box::new(Diagnostic::error(
            Code::LimitExceeded,
            site,
            message,
        )))))
    }

    /// `expected` gives a literal its type where none is inferred.
    pub(super) fn eval(&mut self, frame: &Frame<'db>, expr: ExprId, expected: Option<Ty>) -> Flow {
        self.spend(1, frame.site(expr))?;
        self.nesting += 1;
        let result = self.dispatch(frame, expr, expected);
        self.nesting -= 1;
        result
    }

    /// Evaluates, and looks through mutable references.
    pub(super) fn read(&mut self, frame: &Frame<'db>, expr: ExprId, expected: Option<Ty>) -> Flow {
        let mut value = self.eval(frame, expr, expected)?;
        while let Value::Pointer(place) = &value {
            self.spend(1, frame.site(expr))?;
            value = self.load(place, frame.site(expr))?.clone();
        }
        Ok(value)
    }

    pub(super) fn all(&mut self, frame: &Frame<'db>, exprs: &[ExprId]) -> Flow<Vec<Value>> {
        exprs.iter().map(|&expr| self.eval(frame, expr, None)).collect()
    }

    fn dispatch(&mut self, frame: &Frame<'db>, expr: ExprId, expected: Option<Ty>) -> Flow {
        let site = frame.site(expr);
        match &frame.store.exprs[expr] {
            Expr::Missing | Expr::Hole => Err(SILENT),
            Expr::Literal(literal) => {
                self.literal(literal, false, frame.type_of(self.db, expr).or(expected), site)
            }
            Expr::Local(binding) => {
                self.locals.last().and_then(|locals| locals.get(binding)).cloned().ok_or(SILENT)
            }
            Expr::Path(path) => {
                self.named(frame, expr, path).and_then(|named| self.value_of(site, named))
            }
            Expr::Block { statements, tail, .. } => {
                match self.block(frame, statements, *tail, expected) {
                    Err(Exit::Break(target, value)) if target == expr => Ok(value),
                    result => result,
                }
            }
            Expr::If { condition, then, otherwise } => {
                match (self.test(frame, *condition)?, otherwise) {
                    (true, _) => self.eval(frame, *then, expected),
                    (false, Some(otherwise)) => self.eval(frame, *otherwise, expected),
                    (false, None) => Ok(Value::unit()),
                }
            }
            Expr::Let { pat, value } => {
                let value = self.eval(frame, *value, None)?;
                self.matches(frame, *pat, &value).map(Value::Bool)
            }
            Expr::Match { scrutinee, arms } => self.choose_arm(frame, *scrutinee, arms, expected),
            Expr::Loop { body } => loop {
                match self.eval(frame, *body, None) {
                    Err(Exit::Break(target, value)) if target == expr => return Ok(value),
                    Err(Exit::Continue(target)) if target == expr => {}
                    result => _ = result?,
                }
            },
            Expr::Break { target, value } => {
                Err(Exit::Break(*target, self.or_unit(frame, *value, None)?))
            }
            Expr::Continue { target } => Err(Exit::Continue(*target)),
            Expr::Return(value) => Err(Exit::Return(self.or_unit(frame, *value, None)?)),
            Expr::Call { callee, args } => self.call(frame, expr, *callee, args),
            Expr::MethodCall { receiver, method, args, .. } => {
                self.method_call(frame, expr, *receiver, method, args)
            }
            Expr::Struct { path, fields, base } => {
                self.struct_literal(frame, expr, path, fields, *base)
            }
            Expr::Tuple(items) | Expr::Array(items) => self.list(frame, items, expected),
            Expr::Repeat { value, count } => self.repeat(frame, expr, *value, *count),
            Expr::Borrow { is_raw: true, .. } => Err(unable(site, "with raw pointers")),
            Expr::Borrow { mutability: Mutability::Mutable, place, .. } => {
                Ok(Value::Pointer(Arc::new(self.place(frame, *place)?)))
            }
            Expr::Borrow { place, .. } => self.borrow(frame, *place, expected),
            Expr::Raise { .. } | Expr::Declassify { .. } if self.is_inside_type() => {
                Err(unable(site, "with labels"))
            }
            Expr::Declassify { value, .. }
                if frame.type_of(self.db, *value) != frame.type_of(self.db, expr) =>
            {
                Err(unable(site, "with `ConstantTime` values"))
            }
            Expr::Raise { value, .. } | Expr::Declassify { value, .. } => {
                self.eval(frame, *value, expected)
            }
            Expr::Logical { op, left, right } => match (op, self.test(frame, *left)?) {
                (LogicalOp::And, false) => Ok(Value::Bool(false)),
                (LogicalOp::Or, true) => Ok(Value::Bool(true)),
                _ => self.test(frame, *right).map(Value::Bool),
            },
            Expr::Closure { .. } => Ok(Value::Function),
            Expr::Sanitize { .. } => Err(unable(site, "`sanitize!`")),
            // An operator that calls a trait's method is refused in constants by a later stage.
            _ if frame.types.is_some_and(|types| types.callees.contains_key(&expr)) => {
                Err(unable(site, "this operator"))
            }
            Expr::Field { base, name } => {
                let base = self.read(frame, *base, None)?;
                Ok(base.parts()[self.field_index(&base, name, site)?].clone())
            }
            Expr::Index { base, index } => {
                let base = self.read(frame, *base, None)?;
                Ok(base.parts()[self.index(frame, *index, base.parts().len())?].clone())
            }
            Expr::Deref(pointer) => match self.eval(frame, *pointer, expected)? {
                Value::Pointer(place) => self.load(&place, site).cloned(),
                shared => Ok(shared),
            },
            Expr::Unary { op, operand } => self.unary(frame, expr, *op, *operand, expected),
            Expr::Binary { op, left, right } => {
                self.operator(frame, site, *op, [*left, *right], expected)
            }
            Expr::Assign { op, target, value } => self.assign(frame, site, *op, *target, *value),
            Expr::Cast { value, ty } => self.cast(frame, expr, *value, *ty),
        }
    }

    fn list(&mut self, frame: &Frame<'db>, items: &[ExprId], expected: Option<Ty>) -> Flow {
        let expected_at = |index: usize| match expected?.kind() {
            TyKind::Array(element, _) => Some(element),
            TyKind::Tuple(types) => types.get().get(index).copied(),
            _ => None,
        };
        let values = items
            .iter()
            .enumerate()
            .map(|(index, &item)| self.eval(frame, item, expected_at(index)));
        Ok(Value::List(Arc::new(values.collect::<Flow<_>>()?)))
    }

    fn or_unit(&mut self, frame: &Frame<'db>, expr: Option<ExprId>, expected: Option<Ty>) -> Flow {
        expr.map_or(Ok(Value::unit()), |expr| self.eval(frame, expr, expected))
    }

    pub(super) fn test(&mut self, frame: &Frame<'db>, expr: ExprId) -> Flow<bool> {
        match self.read(frame, expr, None)? {
            Value::Bool(value) => Ok(value),
            other => Err(error(
                Code::TypeMismatch,
                frame.site(expr),
                format!("expected `bool`, found {}", other.describe(self.db)),
            )),
        }
    }

    fn block(
        &mut self,
        frame: &Frame<'db>,
        statements: &[Statement],
        tail: Option<ExprId>,
        expected: Option<Ty>,
    ) -> Flow {
        for statement in statements {
            match *statement {
                Statement::Expr { expr, .. } => _ = self.eval(frame, expr, None)?,
                Statement::Let { value: None, .. } => {}
                Statement::Let { pat, ty, value: Some(value), otherwise } => {
                    let written = ty.filter(|_| frame.types.is_none());
                    let ty = written
                        .map(|ty| frame.lowered(self.db, |lowering| lowering.ty(ty).erase()))
                        .transpose()?;
                    let value = self.eval(frame, value, ty)?;
                    if !self.matches(frame, pat, &value)? {
                        self.eval(frame, otherwise.ok_or(SILENT)?, None)?;
                    }
                }
            }
        }
        self.or_unit(frame, tail, expected)
    }

    fn literal(&self, literal: &Literal, is_negated: bool, ty: Option<Ty>, site: Site) -> Flow {
        Ok(match (literal, ty.map(Ty::kind)) {
            (&Literal::Bool(value), _) => Value::Bool(value),
            (&Literal::Char(value), _) => Value::Char(value),
            (Literal::Str(text), _) => Value::Str((**text).into()),
            (Literal::ByteStr(bytes), _) => Value::bytes(bytes),
            (Literal::Float(digits, suffix), kind) => {
                let expected = if let Some(TyKind::Float(ty)) = kind { Some(ty) } else { None };
                let ty = suffix.as_deref().and_then(FloatTy::from_name).or(expected);
                let value = if ty == Some(FloatTy::F32) {
                    digits.parse::<f32>().map(f64::from)
                } else {
                    digits.parse()
                };
                Value::float(value.map_err(|_| SILENT)?, ty)
            }
            (Literal::Int(magnitude, suffix), kind) => {
                let expected = if let Some(TyKind::Int(ty)) = kind { Some(ty) } else { None };
                let ty = suffix.as_deref().and_then(IntTy::from_name).or(expected);
                let range = ty.unwrap_or(IntTy::I128);
                if *magnitude > if is_negated { range.min().unsigned_abs() } else { range.max() } {
                    let sign = if is_negated { "-" } else { "" };
                    return Err(error(
                        Code::TypeMismatch,
                        site,
                        format!("{sign}{magnitude} does not fit in `{}`", range.name()),
                    ));
                }
                let value = *magnitude as i128;
                Value::Int(Int { value: if is_negated { value.wrapping_neg() } else { value }, ty })
            }
        })
    }

    fn unary(
        &mut self,
        frame: &Frame<'db>,
        expr: ExprId,
        op: UnaryOp,
        operand: ExprId,
        expected: Option<Ty>,
    ) -> Flow {
        let site = frame.site(expr);
        if let (UnaryOp::Neg, Expr::Literal(literal @ Literal::Int(..))) =
            (op, &frame.store.exprs[operand])
        {
            return self.literal(literal, true, frame.type_of(self.db, operand).or(expected), site);
        }
        match (op, self.read(frame, operand, expected)?) {
            (UnaryOp::Not, Value::Bool(value)) => Ok(Value::Bool(!value)),
            (UnaryOp::Not, Value::Int(int)) => {
                Ok(Value::Int(int.ty.map_or(Int { value: !int.value, ty: None }, |ty| {
                    Int::wrapping(!int.value, ty)
                })))
            }
            (UnaryOp::Neg, Value::Float(bits, ty)) => Ok(Value::float(-f64::from_bits(bits), ty)),
            (UnaryOp::Neg, value @ Value::Int(_)) => {
                self.apply(BinaryOp::Sub, &Value::Int(Int { value: 0, ty: None }), &value, site)
            }
            (_, value) => Err(error(
                Code::TypeMismatch,
                site,
                format!("this operator does not apply to {}", value.describe(self.db)),
            )),
        }
    }

    fn operator(
        &mut self,
        frame: &Frame<'db>,
        site: Site,
        op: BinaryOp,
        [left, right]: [ExprId; 2],
        expected: Option<Ty>,
    ) -> Flow {
        use BinaryOp::{Eq, Ge, Gt, Le, Lt, Ne, Shl, Shr};
        let left = self.read(
            frame,
            left,
            expected.filter(|_| !matches!(op, Eq | Ne | Lt | Le | Gt | Ge)),
        )?;
        let like_left = if frame.types.is_some() || matches!(op, Shl | Shr) {
            None
        } else {
            left.scalar_type()
        };
        let right = self.read(frame, right, like_left)?;
        self.apply(op, &left, &right, site)
    }

    pub(super) fn apply(&self, op: BinaryOp, left: &Value, right: &Value, site: Site) -> Flow {
        value::binary(op, left, right).map_err(|fault| {
            let (left, right) = (left.describe(self.db), right.describe(self.db));
            match fault {
                Fault::Overflow => error(
                    Code::NotConstant,
                    site,
                    format!("computing this constant overflows {left}"),
                ),
                Fault::DivisionByZero => {
                    error(Code::NotConstant, site, "computing this constant divides by zero")
                }
                Fault::Mismatch => error(
                    Code::TypeMismatch,
                    site,
                    format!("this operator does not apply to {left} and {right} in a constant"),
                ),
            }
        })
    }

    fn cast(
        &mut self,
        frame: &Frame<'db>,
        expr: ExprId,
        value: ExprId,
        written: teras_hir::store::TypeId,
    ) -> Flow {
        let db = self.db;
        let target = match frame.type_of(db, expr) {
            Some(ty) => ty,
            None => frame.lowered(db, |lowering| lowering.ty(written).erase())?,
        };
        let value = match self.eval(frame, value, None)? {
            Value::Adt(adt, index, _) if target.is_integer() => Value::Int(Int {
                value: super::discriminant_of(db, adt, index).map_err(Exit::Failed)?,
                ty: None,
            }),
            value => value,
        };
        match target.kind() {
            TyKind::Ref(..) => Ok(value),
            _ => value.cast(target).ok_or_else(|| {
                unable(frame.site(expr), &format!("this cast to `{}`", target.display(db)))
            }),
        }
    }

    fn repeat(&mut self, frame: &Frame<'db>, expr: ExprId, value: ExprId, count: ExprId) -> Flow {
        let count = match frame.type_of(self.db, expr).map(Ty::kind) {
            Some(TyKind::Array(_, count)) => count,
            _ => frame.lowered(self.db, |lowering| lowering.constant(count, Ty::usize()))?,
        };
        let Const::Value(count) = count else {
            return Err(unable(frame.site(expr), "this length"));
        };
        self.spend(count as u64, frame.site(expr))?;
        Ok(Value::List(Arc::new(vec![self.eval(frame, value, None)?; count as usize])))
    }
}
