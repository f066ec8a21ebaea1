//! Binding variables so that two erased types become equal.

use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use super::{Mismatch, Table, Undo, VarKind};
use crate::fold::Memo;
use crate::{Arg, Args, Const, Fold, Folder, InferVar, Ty, TyKind};

/// The pairs of large types met so far, whose shared parts need no second look.
type Visited = FxHashSet<(Ty, Ty)>;

impl Table<'_> {
    /// The kind of an unbound variable; `None` for any other type.
    pub fn var_kind(&self, ty: Ty) -> Option<VarKind> {
        match self.follow(ty).kind() {
            TyKind::Infer(var) => self.vars.get(var.0 as usize)?.kind,
            _ => None,
        }
    }

    fn value(&self, var: InferVar) -> Option<Arg> {
        self.vars.get(var.0 as usize)?.value
    }

    pub(super) fn follow(&self, mut ty: Ty) -> Ty {
        while let TyKind::Infer(var) = ty.kind()
            && let Some(Arg::Type(value)) = self.value(var)
        {
            ty = value;
        }
        ty
    }

    /// Follows the outermost variable.
    pub fn shallow(&self, ty: Ty) -> Ty {
        self.follow(ty)
    }

    pub fn shallow_const(&self, mut constant: Const) -> Const {
        while let Const::Infer(var) = constant
            && let Some(Arg::Const(value)) = self.value(var)
        {
            constant = value;
        }
        constant
    }

    /// Replaces every bound variable.
    pub fn resolve<T: Fold>(&self, value: T) -> T {
        value.fold(&mut Resolve { table: self, memo: Memo::default() })
    }

    /// Changes nothing when it fails. `Error` unifies with everything.
    pub fn unify(&mut self, a: Ty, b: Ty) -> Result<(), Mismatch> {
        self.atomically(|table, visited| table.types(a, b, visited))
    }

    pub fn unify_args(&mut self, a: Args, b: Args) -> Result<(), Mismatch> {
        self.atomically(|table, visited| table.args(a, b, visited))
    }

    fn atomically(
        &mut self,
        f: impl FnOnce(&mut Self, &mut Visited) -> Result<(), Mismatch>,
    ) -> Result<(), Mismatch> {
        let snapshot = self.snapshot();
        let result = f(self, &mut Visited::default());
        if result.is_err() {
            self.rollback(snapshot);
        }
        result
    }

    pub fn unify_consts(&mut self, a: Const, b: Const) -> Result<(), Mismatch> {
        match (self.shallow_const(a), self.shallow_const(b)) {
            (a, b) if a == b => {}
            (Const::Infer(var), other) | (other, Const::Infer(var)) => {
                self.bind(var, Arg::Const(other))
            }
            (Const::Error, _) | (_, Const::Error) => {}
            _ => return Err(Mismatch),
        }
        Ok(())
    }

    fn bind(&mut self, var: InferVar, value: Arg) {
        let Some(slot) = self.vars.get_mut(var.0 as usize) else { return };
        slot.value = Some(value);
        self.ready.extend_from_slice(&slot.watchers);
        self.undo.push(Undo::Bind(var));
    }

    fn bind_type(&mut self, var: InferVar, kind: Option<VarKind>, ty: Ty) -> Result<(), Mismatch> {
        let fits = match (kind, ty.kind()) {
            (_, TyKind::Error)
            | (Some(VarKind::Integer), TyKind::Int(_))
            | (Some(VarKind::Float), TyKind::Float(_)) => true,
            (Some(VarKind::General), _) => !self.occurs(var, ty),
            _ => false,
        };
        if !fits {
            return Err(Mismatch);
        }
        self.bind(var, Arg::Type(ty));
        Ok(())
    }

    fn occurs(&self, var: InferVar, ty: Ty) -> bool {
        ty.has_infer() && vars_in(self.resolve(ty)).contains(&var)
    }

    fn args(&mut self, a: Args, b: Args, visited: &mut Visited) -> Result<(), Mismatch> {
        if a == b {
            return Ok(());
        }
        a.iter().zip(b.iter()).try_for_each(|pair| match pair {
            (&Arg::Type(a), &Arg::Type(b)) => self.types(a, b, visited),
            (&Arg::Const(a), &Arg::Const(b)) => self.unify_consts(a, b),
            _ => Ok(()),
        })
    }

    fn lists(&mut self, a: &[Ty], b: &[Ty], visited: &mut Visited) -> Result<(), Mismatch> {
        if a.len() != b.len() {
            return Err(Mismatch);
        }
        a.iter().zip(b).try_for_each(|(&a, &b)| self.types(a, b, visited))
    }

    fn types(
        &mut self,
        written_a: Ty,
        written_b: Ty,
        visited: &mut Visited,
    ) -> Result<(), Mismatch> {
        let (a, b) = (self.follow(written_a), self.follow(written_b));
        if a == b {
            return Ok(());
        }
        // Types share their parts through variables too, so their sizes say nothing there.
        let may_repeat =
            a.size().min(b.size()) > if a == written_a && b == written_b { 24 } else { 2 };
        if may_repeat && !visited.insert((a, b)) {
            return Ok(());
        }
        match (a.kind(), b.kind()) {
            (TyKind::Infer(x), TyKind::Infer(y)) => {
                // The newer variable points at the older, which keeps chains short.
                let (var, target) = match (self.var_kind(a), self.var_kind(b)) {
                    (p, q) if p == q => {
                        if x.0 > y.0 {
                            (x, b)
                        } else {
                            (y, a)
                        }
                    }
                    (Some(VarKind::General), _) => (x, b),
                    (_, Some(VarKind::General)) => (y, a),
                    _ => return Err(Mismatch),
                };
                self.bind(var, Arg::Type(target));
                Ok(())
            }
            (TyKind::Infer(var), _) => self.bind_type(var, self.var_kind(a), b),
            (_, TyKind::Infer(var)) => self.bind_type(var, self.var_kind(b), a),
            (TyKind::Error, _) | (_, TyKind::Error) => Ok(()),
            (TyKind::Adt(x, p), TyKind::Adt(y, q))
            | (TyKind::FnDef(x, p), TyKind::FnDef(y, q))
            | (TyKind::Projection(x, p), TyKind::Projection(y, q))
                if x == y =>
            {
                self.args(p, q, visited)
            }
            (TyKind::Closure(x, p), TyKind::Closure(y, q)) if x == y => self.args(p, q, visited),
            (TyKind::Opaque(x, p), TyKind::Opaque(y, q)) if x == y => self.args(p, q, visited),
            (TyKind::Ref(_, m, p), TyKind::Ref(_, n, q))
            | (TyKind::RawPtr(m, p), TyKind::RawPtr(n, q))
                if m == n =>
            {
                self.types(p, q, visited)
            }
            (TyKind::Slice(p), TyKind::Slice(q)) => self.types(p, q, visited),
            (TyKind::Array(p, m), TyKind::Array(q, n)) => {
                self.types(p, q, visited)?;
                self.unify_consts(m, n)
            }
            (TyKind::Tuple(p), TyKind::Tuple(q)) => self.lists(&p, &q, visited),
            (TyKind::FnPtr(p), TyKind::FnPtr(q)) if p.is_unsafe == q.is_unsafe => {
                self.lists(&p.params, &q.params, visited)?;
                self.types(p.result, q.result, visited)
            }
            (TyKind::Dyn(p), TyKind::Dyn(q))
                if p.auto_traits == q.auto_traits
                    && p.principal.map(|own| own.0) == q.principal.map(|own| own.0) =>
            {
                if let (Some((_, p)), Some((_, q))) = (p.principal, q.principal) {
                    self.args(p, q, visited)?;
                }
                p.bindings
                    .iter()
                    .zip(q.bindings.iter())
                    .try_for_each(|(p, q)| self.types(p.1, q.1, visited))
            }
            _ => Err(Mismatch),
        }
    }
}

struct Resolve<'t, 'db> {
    table: &'t Table<'db>,
    memo: Memo,
}

impl Folder for Resolve<'_, '_> {
    fn ty(&mut self, ty: Ty) -> Ty {
        let ty = self.table.follow(ty);
        if !ty.has_infer() || matches!(ty.kind(), TyKind::Infer(_)) {
            return ty;
        }
        if let Some(known) = self.memo.get(ty) {
            return known;
        }
        let resolved = ty.fold_parts(self);
        self.memo.put(ty, resolved)
    }

    fn constant(&mut self, constant: Const) -> Const {
        self.table.shallow_const(constant)
    }
}

/// The variables that a value mentions, each once.
pub(super) fn vars_in(value: impl Fold) -> SmallVec<[InferVar; 4]> {
    #[derive(Default)]
    struct Collect(SmallVec<[InferVar; 4]>, Memo);

    impl Folder for Collect {
        fn ty(&mut self, ty: Ty) -> Ty {
            if let TyKind::Infer(var) = ty.kind() {
                self.0.push(var);
            } else if ty.has_infer() && self.1.get(ty).is_none() {
                ty.fold_parts(self);
                self.1.put(ty, ty);
            }
            ty
        }

        fn constant(&mut self, constant: Const) -> Const {
            if let Const::Infer(var) = constant {
                self.0.push(var);
            }
            constant
        }
    }

    let mut collect = Collect::default();
    value.fold(&mut collect);
    collect.0.sort_by_key(|var| var.0);
    collect.0.dedup();
    collect.0
}
