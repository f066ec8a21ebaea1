//! From erased and written types to terms.

use teras_hir::{DefId, Site};
use teras_ty::infer::infer;
use teras_ty::lower::MAX_TYPE_DEPTH;
use teras_ty::traits::variance::Variance;
use teras_ty::{Arg, Args, Const, Flags, Fold, Folder, Region, Row, Ty, TyKind, decl};

use super::solver::{Cause, Hidden, Solver, Why};
use super::term::{Lifetime, Opening, Origin, Part, Parts, Term};

/// Closures that each capture several earlier ones have types that grow exponentially.
const MAX_NESTED_CLOSURES: u32 = 10_000;

/// Folds a type to its shape, and leaves its parts on a stack.
pub(super) struct Instance<'s, 'a> {
    solver: &'s mut Solver<'a>,
    /// `None` for a type that is erased and normalised.
    written: Option<(&'s [Part], Cause)>,
    /// For the binder of the predicate that holds the type.
    opening: Option<&'s mut Opening>,
    depth: u32,
    stack: Vec<Part>,
    closure_depth: u32,
    closures_left: u32,
}

impl<'s, 'a> Instance<'s, 'a> {
    fn erased(solver: &'s mut Solver<'a>) -> Self {
        Instance {
            solver,
            written: None,
            opening: None,
            depth: 0,
            stack: Vec::new(),
            closure_depth: 0,
            closures_left: 0,
        }
    }

    pub fn new(solver: &'s mut Solver<'a>, args: &'s [Part], cause: Cause) -> Self {
        Instance { written: Some((args, cause)), ..Instance::erased(solver) }
    }

    pub fn opening(self, opening: &'s mut Opening) -> Self {
        Instance { opening: Some(opening), ..self }
    }

    pub fn parts(&mut self, args: &[Arg]) -> Parts {
        args.iter().map(|&arg| self.part(arg)).collect()
    }

    pub fn part(&mut self, arg: Arg) -> Part {
        match arg {
            Arg::Type(ty) => Part::Type(self.term(ty)),
            Arg::Region(region) => Part::Lifetime(self.lifetime(region)),
            Arg::Const(Const::Param(param)) => match self.argument(param.index) {
                Some(value @ Part::Other(Arg::Const(_))) => value,
                _ => Part::Other(arg),
            },
            Arg::Const(_) => Part::Other(arg),
            Arg::Level(_) | Arg::Taint(_) | Arg::Row(_) | Arg::Erased => Part::Other(Arg::Erased),
        }
    }

    fn argument(&self, index: u32) -> Option<Part> {
        self.written?.0.get(index as usize).copied()
    }

    pub fn lifetime(&mut self, region: Region) -> Lifetime {
        let known = match region {
            Region::Static => Some(Lifetime::STATIC),
            Region::Param(param) => self.argument(param.index).and_then(Part::as_lifetime),
            Region::Bound { depth, index } => Some(match &mut self.opening {
                Some(opening) if depth == self.depth => opening.get(&mut self.solver.terms, index),
                _ => self.solver.terms.bound(depth, index),
            }),
            Region::Var(_) | Region::Erased => None,
        };
        known.unwrap_or_else(|| match self.depth {
            0 => self.solver.terms.lifetime(Origin::Inferred),
            _ => self.solver.terms.undecided(),
        })
    }

    pub fn term(&mut self, ty: Ty) -> Term {
        let is_fixed = self.written.is_none()
            || !ty.flags().intersects(Flags::PARAM | Flags::PROJECTION | Flags::OPAQUE);
        if is_fixed
            && !ty.flags().intersects(Flags::REGION)
            && let Some(term) = self.solver.terms.plain(ty)
        {
            return term;
        }
        match ty.kind() {
            TyKind::Labeled(inner, _) | TyKind::Tainted(inner, _) => return self.term(inner),
            TyKind::Param(param) => {
                if let Some(Part::Type(argument)) = self.argument(param.index) {
                    return argument;
                }
            }
            TyKind::Closure(..) => return self.closure(ty),
            _ => {}
        }
        let first = self.stack.len();
        let shape = ty.fold_parts(self);
        let parts = &self.stack[first..];
        let term = match (ty.kind(), self.written) {
            (TyKind::Projection(assoc, _), Some((_, cause))) => {
                if cause.why == Why::Annotation && self.depth == 0 {
                    self.solver.require_trait_of(assoc, parts, cause);
                }
                self.solver.project(assoc, parts.into(), cause)
            }
            (TyKind::Opaque(id, _), Some((_, Cause { why: Why::Promise, .. })))
                if id.owner == self.solver.types.owner
                    || self.solver.hidden.iter().any(|hidden| hidden.id == id) =>
            {
                self.solver.reveal(shape, parts)
            }
            _ => self.solver.terms.intern(shape, parts),
        };
        self.stack.truncate(first);
        term
    }

    fn closure(&mut self, ty: Ty) -> Term {
        if self.closure_depth == 0 {
            self.closures_left = MAX_NESTED_CLOSURES;
        }
        let mut parts = Vec::new();
        if let TyKind::Closure(id, _) = ty.kind()
            && let Some(closure) = infer(self.solver.db, id.owner).closures.get(&id.expr)
        {
            if self.closures_left == 0 || self.closure_depth == MAX_TYPE_DEPTH {
                self.solver.overflow.get_or_insert(Site::expr(id.owner, id.expr));
            }
            if self.solver.overflow.is_none() {
                self.closures_left -= 1;
                self.closure_depth += 1;
                let fields = closure.captures.iter().map(|capture| capture.ty);
                let all = fields.chain([Ty::new(TyKind::FnPtr(closure.sig))]);
                parts.extend(all.map(|ty| Part::Type(self.term(ty))));
                self.closure_depth -= 1;
            }
        }
        self.solver.terms.intern(ty, &parts)
    }
}

impl Folder for Instance<'_, '_> {
    fn ty(&mut self, ty: Ty) -> Ty {
        let term = self.term(ty);
        self.stack.push(Part::Type(term));
        self.solver.terms.shape(term)
    }

    fn arg(&mut self, arg: Arg) -> Arg {
        let part = self.part(arg);
        self.stack.push(part);
        match part {
            Part::Type(term) => Arg::Type(self.solver.terms.shape(term)),
            Part::Lifetime(_) => Arg::Region(Region::Erased),
            Part::Other(arg) => arg,
        }
    }

    fn region(&mut self, region: Region) -> Region {
        self.arg(Arg::Region(region));
        Region::Erased
    }

    fn constant(&mut self, constant: Const) -> Const {
        match self.arg(Arg::Const(constant)) {
            Arg::Const(value) => value,
            _ => constant,
        }
    }

    fn row(&mut self, _: Row) -> Option<Row> {
        None
    }

    fn cross_binder(&mut self, step: i32) {
        self.depth = self.depth.saturating_add_signed(step);
    }
}

/// The type without the labels and taints around it.
pub(super) fn unlabeled(mut ty: Ty) -> Ty {
    while let TyKind::Labeled(inner, _) | TyKind::Tainted(inner, _) = ty.kind() {
        ty = inner;
    }
    ty
}

/// The parts of a written type, in the order of those of its term.
pub(super) fn written_parts(ty: Ty) -> Vec<Arg> {
    struct Collect(Vec<Arg>);
    impl Folder for Collect {
        fn ty(&mut self, ty: Ty) -> Ty {
            self.0.push(Arg::Type(ty));
            ty
        }

        fn arg(&mut self, arg: Arg) -> Arg {
            self.0.push(arg);
            arg
        }

        fn region(&mut self, region: Region) -> Region {
            self.0.push(Arg::Region(region));
            region
        }

        fn constant(&mut self, constant: Const) -> Const {
            self.0.push(Arg::Const(constant));
            constant
        }

        fn row(&mut self, row: Row) -> Option<Row> {
            Some(row)
        }
    }
    let mut collect = Collect(Vec::new());
    unlabeled(ty).fold_parts(&mut collect);
    collect.0
}

impl Solver<'_> {
    /// A term of this shape in which each lifetime is new.
    pub fn fresh(&mut self, shape: Ty) -> Term {
        Instance::erased(self).term(shape)
    }

    pub fn fresh_part(&mut self, arg: Arg) -> Part {
        Instance::erased(self).part(arg)
    }

    /// The arguments of `def`. Inference may leave out the elided lifetimes, which come last.
    pub fn fresh_args(&mut self, def: DefId, args: Args) -> Parts {
        let missing = decl::generics(self.db, def).params.len().saturating_sub(args.len());
        let elided = std::iter::repeat_n(Arg::Region(Region::Erased), missing);
        args.iter().copied().chain(elided).map(|arg| self.fresh_part(arg)).collect()
    }

    /// A written type with `args` for its parameters, normalised.
    pub fn instantiate(&mut self, written: Ty, args: &[Part], cause: Cause) -> Term {
        Instance::new(self, args, cause).term(written)
    }

    pub fn instantiate_pair(
        &mut self,
        longer: Arg,
        shorter: Region,
        args: &[Part],
        cause: Cause,
    ) -> (Part, Lifetime) {
        let mut instance = Instance::new(self, args, cause);
        (instance.part(longer), instance.lifetime(shorter))
    }

    /// The type behind one of the function's own `impl Trait`s.
    fn reveal(&mut self, shape: Ty, captured: &[Part]) -> Term {
        let TyKind::Opaque(id, _) = shape.kind() else { return self.terms.intern(shape, captured) };
        if let Some(hidden) = self.hidden.iter().find(|hidden| hidden.id == id) {
            return hidden.term;
        }
        let Some(&behind) = infer(self.db, id.owner).opaque_types.get(&id) else {
            return self.terms.intern(shape, captured);
        };
        let term = self.fresh(behind);
        self.hidden.push(Hidden { id, term, captured: captured.into() });
        term
    }

    /// Gives a part the lifetimes that the body writes for it.
    pub fn ascribe(&mut self, part: Part, written: Arg, cause: Cause) {
        if !written.flags().intersects(Flags::WRITTEN | Flags::PROJECTION) {
            return;
        }
        if let (Part::Type(term), Arg::Type(ty)) = (part, written)
            && ty.flags().intersects(Flags::HOLE)
        {
            let is_same_kind = std::mem::discriminant(&unlabeled(ty).kind())
                == std::mem::discriminant(&self.terms.kind(term));
            if is_same_kind {
                self.ascribe_each(&self.terms.parts(term), &written_parts(ty), cause);
            }
        } else if self.terms.part_has_lifetimes(part)
            || written.flags().intersects(Flags::PROJECTION)
        {
            let identity = self.identity.clone();
            let wanted = Instance::new(self, &identity, cause).part(written);
            self.terms.align(part, wanted);
            self.relate_part(part, wanted, Variance::Invariant, cause);
        }
    }

    pub fn ascribe_each(&mut self, parts: &[Part], written: &[Arg], cause: Cause) {
        for (&part, &written) in parts.iter().zip(written) {
            self.ascribe(part, written, cause);
        }
    }
}
