//! Gives each local its lifetimes, and finds what each statement demands of them.

use teras_hir::store::{Expr, ExprId, Mutability};
use teras_hir::{DefKind, Node, Site};
use teras_ty::traits::variance::Variance;
use teras_ty::{Arg, Args, Flags, Fold, Ty, TyKind, decl};

use super::goals::Goal;
use super::solver::{Cause, Solver, Why};
use super::term::{Lifetime, Origin, Part, Parts, Term};
use crate::access::Location;
use crate::body::*;
use crate::graph::index;
use crate::source_place::Names;
use crate::types;

/// A borrow that restricts the use of a place for as long as its lifetime lasts.
pub(super) struct Loan<'a> {
    pub location: Location,
    pub kind: BorrowKind,
    pub place: &'a Place,
    pub lifetime: Lifetime,
    /// The local that gets the reference.
    pub holder: Local,
    pub site: Site,
}

pub(super) struct Typing<'a> {
    pub solver: Solver<'a>,
    pub names: &'a Names<'a>,
    pub body: &'a Body,
    /// By the index of each local.
    pub locals: Vec<Term>,
    pub loans: Vec<Loan<'a>>,
    /// The closures that the body makes.
    pub closures: Vec<(ExprId, Term)>,
    /// What is made the result at the very end, in a function that returns an `impl Trait`.
    revealed_result: Option<Local>,
}

pub(super) fn expr_of(site: Site) -> Option<ExprId> {
    if let Node::Expr(_, expr) = site.node { Some(expr) } else { None }
}

impl<'a> Typing<'a> {
    /// `signature` has the types of the parameters and then of the result.
    pub fn new(mut solver: Solver<'a>, names: &'a Names<'a>, signature: &[Term]) -> Typing<'a> {
        let body = &names.draft.body;
        let mut given = vec![None; body.locals.len()];
        for (&local, &term) in body.params.iter().chain([&body.result]).zip(signature) {
            given[index(local)] = Some(term);
        }
        let mut locals = Vec::with_capacity(given.len());
        for (decl, given) in body.locals.values().zip(given) {
            let term = given.unwrap_or_else(|| solver.fresh(decl.ty));
            if let Some((written, site)) = decl.written {
                solver.ascribe(Part::Type(term), Arg::Type(written), Why::Annotation.at(site));
                solver.require_written(term, Why::Annotation.at(site));
            }
            locals.push(term);
        }
        let revealed_result = body.blocks.values().find_map(|block| match &block.statements[..] {
            [Statement { kind: StatementKind::Assign(_, value), .. }]
                if block.terminator.kind == TerminatorKind::Return =>
            {
                let Rvalue::Cast(CastKind::Opaque, operand, _) = value else { return None };
                Some(operand.place()?.local)
            }
            _ => None,
        });
        let (loans, closures) = (Vec::new(), Vec::new());
        Typing { solver, names, body, locals, loans, closures, revealed_result }
    }

    pub fn visit_blocks(&mut self, order: &[BlockId]) {
        for &block in order {
            let Block { statements, terminator } = &self.body.blocks[block];
            for (index, statement) in statements.iter().enumerate() {
                if let StatementKind::Assign(target, value) = &statement.kind {
                    self.assignment(target, value, Location { block, index }, statement.site);
                }
            }
            if let TerminatorKind::Call { callee, args, result, .. } = &terminator.kind {
                self.call(callee, args, result, terminator.site);
            }
        }
    }

    pub fn place(&mut self, local: Local, projections: &[Projection], site: Site) -> Term {
        let whole = self.locals[index(local)];
        projections.iter().fold(whole, |base, step| self.step(base, step, site))
    }

    pub fn step(&mut self, base: Term, step: &Projection, site: Site) -> Term {
        let (solver, cause) = (&mut self.solver, Why::Plain.at(site));
        if !step.ty.flags().intersects(Flags::REGION | Flags::CLOSURE) {
            return solver.fresh(step.ty);
        }
        let parts = solver.terms.parts(base);
        let first_type = parts.iter().find_map(|part| part.as_type());
        let term = match step.kind {
            ProjectionKind::Field { variant, index } => solver.field(base, variant, index, cause),
            ProjectionKind::Subslice { .. } => first_type.map(|element| {
                let mut parts = vec![Part::Type(element)];
                if let TyKind::Array(_, len) = step.ty.kind() {
                    parts.push(Part::Other(Arg::Const(len)));
                }
                solver.terms.intern(step.ty, &parts)
            }),
            _ => first_type,
        };
        term.unwrap_or_else(|| {
            let unknown = solver.fresh(step.ty);
            solver.may_hold(unknown, &parts, cause);
            unknown
        })
    }

    fn operand(&mut self, operand: &Operand) -> Term {
        let site = operand.site;
        let (constant, ty) = match &operand.kind {
            OperandKind::Move(place) => return self.place(place.local, &place.projections, site),
            OperandKind::Copy(place) => {
                let term = self.place(place.local, &place.projections, site);
                self.solver.require_copy(term, Why::Plain.at(site));
                return term;
            }
            OperandKind::Constant(constant, ty) => (constant, *ty),
        };
        let db = self.solver.db;
        let written = self.written_args(expr_of(site));
        match (constant, ty.kind()) {
            (&Constant::Item(def, args), _) => {
                let args = self.item_args(def, args, written, site);
                self.solver.require_bounds(def, &args, Why::Bound(def).at(site));
                self.solver.instantiate(decl::type_of(db, def), &args, Why::Plain.at(site))
            }
            (&Constant::Static(def), kind) => {
                let target = decl::type_of(db, def);
                let pointer = match kind {
                    TyKind::RawPtr(mutability, _) => Ty::new(TyKind::RawPtr(mutability, target)),
                    _ => types::reference(Mutability::Shared, target),
                };
                self.solver.instantiate(pointer, &[], Why::Plain.at(site))
            }
            (_, TyKind::FnDef(def, args)) => {
                let args = self.item_args(def, args, written, site);
                self.solver.require_bounds(def, &args, Why::Bound(def).at(site));
                self.solver.terms.intern(ty, &args)
            }
            _ => self.solver.fresh(ty),
        }
    }

    fn written_args(&self, expr: Option<ExprId>) -> Option<Args> {
        self.names.inference.written_args.get(&expr?).copied()
    }

    fn item_args(
        &mut self,
        def: teras_hir::DefId,
        erased: Args,
        written: Option<Args>,
        site: Site,
    ) -> Parts {
        let args = self.solver.fresh_args(def, erased);
        if let Some(written) = written {
            self.solver.ascribe_each(&args, &written, Why::Annotation.at(site));
            for term in args.iter().filter_map(|arg| arg.as_type()) {
                self.solver.require_written(term, Why::Annotation.at(site));
            }
        }
        // An impl's items rely on its header being well formed.
        let (db, cause) = (self.solver.db, Why::Plain.at(site));
        self.ascribe_owner(def, &args, site);
        match decl::generic_parent(db, def) {
            _ if !args.iter().any(|&arg| self.solver.terms.part_has_lifetimes(arg)) => {}
            Some(parent) if parent.kind(db) == DefKind::Impl => {
                let subject = self.solver.instantiate(decl::type_of(db, parent), &args, cause);
                self.solver.require_well_formed(subject, cause);
            }
            _ => {
                for term in args.iter().filter_map(|arg| arg.as_type()) {
                    self.solver.require_well_formed(term, cause);
                }
            }
        }
        args
    }

    /// Why a value goes into this place.
    fn why_written(&self, target: &Place) -> Why {
        let is_variable = matches!(self.body.locals[target.local].kind, LocalKind::Variable(_));
        if Some(target.local) == self.revealed_result {
            Why::Return
        } else if target.local == self.body.result {
            if self.revealed_result.is_some() { Why::Plain } else { Why::Return }
        } else if is_variable || !target.projections.is_empty() {
            Why::Assignment
        } else {
            Why::Plain
        }
    }

    fn assignment(&mut self, target: &Place, value: &'a Rvalue, location: Location, site: Site) {
        let cause = self.why_written(target).at(site);
        let mut to = self.place(target.local, &target.projections, site);
        if let Some(annotated) = self.annotated(value, self.solver.terms.shape(to), site) {
            self.put(annotated, to, site, cause);
            to = annotated;
        }
        match value {
            Rvalue::Use(operand) | Rvalue::Cast(CastKind::Scalar, operand, _)
                if self.is_pointer_cast(operand, to, site) =>
            {
                let from = self.operand(operand);
                self.solver.cast_pointer(from, to, cause);
            }
            Rvalue::Use(operand) | Rvalue::Raise(operand, _) | Rvalue::Declassify(operand, _) => {
                self.pass(operand, Some(to), cause);
            }
            Rvalue::Repeat(operand) => {
                self.pass(operand, self.solver.terms.type_part(to, 0), cause)
            }
            Rvalue::Borrow(kind, place) => {
                let lifetime = self.solver.terms.lifetime(Origin::Inferred);
                let (pointee, is_loan) = self.borrowed(place, lifetime, site);
                self.point_to(to, Some(lifetime), pointee, cause);
                if is_loan {
                    let (kind, holder) = (*kind, target.local);
                    self.loans.push(Loan { location, kind, place, lifetime, holder, site });
                }
            }
            Rvalue::RawBorrow(_, place) => {
                let pointee = self.place(place.local, &place.projections, site);
                self.point_to(to, None, pointee, cause);
            }
            Rvalue::Cast(kind, operand, _) => self.cast(*kind, operand, to, cause),
            Rvalue::Aggregate(kind, operands) => self.aggregate(*kind, operands, to, cause),
            Rvalue::Binary(_, left, right)
                if left.ty(self.body).flags().intersects(Flags::REGION) =>
            {
                // Pointers are compared at a type that both have.
                let common = self.solver.fresh(left.ty(self.body));
                for operand in [left, right] {
                    self.pass(operand, Some(common), cause);
                }
            }
            Rvalue::Unary(..)
            | Rvalue::Binary(..)
            | Rvalue::VariantIndex(_)
            | Rvalue::Len(_)
            | Rvalue::Unknown => {}
        }
    }

    /// The type that the source writes for a cast or for a value that is being constructed.
    fn annotated(&mut self, value: &Rvalue, shape: Ty, site: Site) -> Option<Term> {
        let (expr, inference) = (expr_of(site)?, self.names.inference);
        let cause = Why::Annotation.at(site);
        let path = match (&self.names.store.exprs[expr], value) {
            _ if !shape.flags().intersects(Flags::REGION) => return None,
            (Expr::Cast { ty, .. }, Rvalue::Use(_) | Rvalue::Cast(..))
                if inference.expr_types.get(expr) == Some(&shape) =>
            {
                let written = *inference.written_types.get(ty)?;
                let term = self.solver.fresh(shape);
                self.solver.ascribe(Part::Type(term), Arg::Type(written), cause);
                self.solver.require_written(term, cause);
                return Some(term);
            }
            (Expr::Call { callee, .. }, Rvalue::Aggregate(Aggregate::Adt { .. }, _)) => *callee,
            (_, Rvalue::Aggregate(Aggregate::Adt { .. } | Aggregate::Union { .. }, _)) => expr,
            _ => return None,
        };
        let written = self.written_args(Some(path))?;
        let term = self.solver.fresh(shape);
        self.solver.ascribe_each(&self.solver.terms.parts(term), &written, cause);
        self.solver.require_written(term, cause);
        Some(term)
    }

    /// Whether this is an `as` from one raw pointer to another.
    fn is_pointer_cast(&self, operand: &Operand, to: Term, site: Site) -> bool {
        let is_pointer = |kind| matches!(kind, TyKind::RawPtr(..));
        is_pointer(self.solver.terms.kind(to))
            && expr_of(site).is_some_and(|expr| {
                matches!(self.names.store.exprs[expr], Expr::Cast { value, .. }
                    if expr_of(operand.site) == Some(value)
                        && self.names.inference.expr_types.get(value).is_some_and(|ty| is_pointer(ty.kind())))
            })
    }

    fn pass(&mut self, operand: &Operand, to: Option<Term>, cause: Cause) {
        let from = self.operand(operand);
        if let Some(to) = to {
            self.put(from, to, operand.site, cause);
        }
    }

    /// The value of the expression at `source` goes where `to` is wanted.
    fn put(&mut self, from: Term, to: Term, source: Site, cause: Cause) {
        let coercions = &self.names.inference.object_coercions;
        match expr_of(source).is_some_and(|expr| coercions.contains(&expr)) {
            true => self.solver.coerce(from, to, cause),
            false => self.solver.assign(from, to, cause),
        }
    }

    fn point_to(&mut self, to: Term, lifetime: Option<Lifetime>, pointee: Term, cause: Cause) {
        let parts: Vec<Part> =
            lifetime.map(Part::Lifetime).into_iter().chain([Part::Type(pointee)]).collect();
        let pointer = self.solver.terms.intern(self.solver.terms.shape(to), &parts);
        self.put(pointer, to, cause.site, cause);
    }

    /// The type of a place that is borrowed for `lifetime`, and whether that restricts its use. The
    /// references that lead to it must last as long, back to the nearest one that could be copied.
    fn borrowed(&mut self, place: &Place, lifetime: Lifetime, site: Site) -> (Term, bool) {
        let mut term = self.locals[index(place.local)];
        let mut is_loan = self.body.locals[place.local].kind != LocalKind::Promoted;
        let mut supporting = Vec::new();
        for step in &place.projections {
            if let TyKind::Ref(_, Mutability::Shared, _) | TyKind::RawPtr(..) =
                self.solver.terms.kind(term)
            {
                supporting.clear();
                is_loan = false;
            }
            supporting.extend(self.solver.terms.as_reference(term).map(|reference| reference.0));
            term = self.step(term, step, site);
        }
        for longer in supporting {
            self.solver.outlives(longer, lifetime, Why::Plain.at(site));
        }
        (term, is_loan)
    }

    fn cast(&mut self, kind: CastKind, operand: &Operand, to: Term, cause: Cause) {
        let from = self.operand(operand);
        let solver = &mut self.solver;
        match (kind, solver.terms.kind(from), solver.terms.kind(to)) {
            (CastKind::Unsize, ..) => solver.unsize(from, to, Variance::Covariant, cause),
            (CastKind::Opaque | CastKind::Subtype, ..) => solver.assign(from, to, cause),
            (CastKind::ToFnPointer, ..) => match solver.closure_signature(from) {
                Some(signature) => solver.assign(signature, to, cause),
                None => solver.goals.push_back((Goal::Reify(from, to), cause)),
            },
            (_, TyKind::RawPtr(_, own), TyKind::RawPtr(_, other)) if own != other => {
                // A reference to an array, cast to a pointer to its first element.
                let array = solver.terms.type_part(from, 0);
                if matches!(own.kind(), TyKind::Array(element, _) if element == other)
                    && let Some(element) = array.and_then(|it| solver.terms.type_part(it, 0))
                {
                    self.point_to(to, None, element, cause);
                }
            }
            (_, TyKind::RawPtr(..), TyKind::RawPtr(..))
            | (_, TyKind::FnPtr(_), TyKind::FnPtr(_)) => {
                let same = solver.terms.intern(solver.terms.shape(to), &solver.terms.parts(from));
                self.put(same, to, cause.site, cause);
            }
            _ => {}
        }
    }

    fn aggregate(&mut self, kind: Aggregate, operands: &[Operand], to: Term, cause: Cause) {
        for (position, operand) in (0..).zip(operands) {
            let (variant, index) = match kind {
                Aggregate::Array => (0, 0),
                Aggregate::Tuple | Aggregate::Closure => (0, position),
                Aggregate::Adt { variant } => (variant, position),
                Aggregate::Union { field } => (0, field),
            };
            let field = self.solver.field(to, variant, index, Why::Plain.at(cause.site));
            self.pass(operand, field, cause);
        }
        match self.solver.terms.kind(to) {
            TyKind::Adt(adt, _) => {
                let args = self.solver.terms.parts(to);
                self.solver.require_bounds(adt, &args, Why::Bound(adt).at(cause.site));
            }
            TyKind::Closure(id, _) => {
                self.closures.push((id.expr, to));
                if !self.names.inference.expected_closures.contains(&id.expr) {
                    self.decide_signature(id.expr, to);
                }
            }
            _ => {}
        }
    }

    fn call(&mut self, callee: &Callee, args: &[Operand], result: &Place, site: Site) {
        let plain = Why::Plain.at(site);
        let (def, generic_args, signature) = match *callee {
            Callee::Item { def, args, written } => {
                let args = self.item_args(def, args, written, site);
                self.ascribe_callee(def, &args, site);
                let sig = decl::fn_sig(self.solver.db, def);
                let all = sig.params.iter().chain([&sig.result]);
                let terms = all.map(|&ty| self.solver.instantiate(ty, &args, plain)).collect();
                (Some(def), args, terms)
            }
            Callee::Pointer(ref pointer) => {
                let pointer = self.operand(pointer);
                let TyKind::FnPtr(sig) = self.solver.terms.kind(pointer) else { return };
                let all = sig.params.iter().chain([&sig.result]);
                let terms: Vec<Term> = all.map(|&ty| self.solver.fresh(ty)).collect();
                let parts = terms.iter().copied().map(Part::Type).collect();
                self.solver.goals.push_back((Goal::Call(pointer, parts), plain));
                (None, Parts::default(), terms)
            }
        };
        for (arg, &param) in args.iter().zip(&signature) {
            self.pass(arg, Some(param), Why::Argument(def).at(site));
        }
        if let Some(&given) = signature.last()
            && self.solver.terms.kind(given) != TyKind::Never
        {
            let to = self.place(result.local, &result.projections, site);
            self.put(given, to, site, self.why_written(result).at(site));
        }
        for term in signature {
            self.solver.require_well_formed(term, plain);
        }
        if let Some(def) = def {
            self.solver.require_bounds(def, &generic_args, Why::Bound(def).at(site));
        }
    }
}
