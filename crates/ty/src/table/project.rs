//! Normalisation: replacing associated types by their values.

use teras_hir::DefId;
use teras_hir::resolve::Namespace;

use super::select::Outcome;
use super::{Cause, Mode, Origin, Table, Undo, VarKind};
use crate::fold::Memo;
use crate::traits::{self, ImplSource, environment};
use crate::ty::self_type;
use crate::{Arg, Args, Flags, Fold, Folder, OpaqueId, Predicate, Ty, TyKind, decl};

struct Normalize<'t, 'db> {
    table: &'t mut Table<'db>,
    /// Without an origin, each projection is a requirement of its own, for this cause.
    origin: Result<Origin, Cause>,
    memo: Memo,
}

impl Folder for Normalize<'_, '_> {
    fn ty(&mut self, written: Ty) -> Ty {
        let reveals = self.table.mode == Mode::Reveal;
        if !written.flags().intersects(if reveals {
            Flags::PROJECTION | Flags::OPAQUE
        } else {
            Flags::PROJECTION
        }) {
            return written;
        }
        if let Some(known) = self.memo.get(written) {
            return known;
        }
        let ty = written.fold_parts(self);
        let table = &mut *self.table;
        let normalized = match ty.kind() {
            TyKind::Projection(assoc, args) => {
                let root =
                    || Predicate::Trait(traits::projected_trait(table.db, assoc, args), None);
                let origin = self.origin.unwrap_or_else(|cause| table.origin(root(), cause));
                table.project_or_defer(assoc, args, origin)
            }
            TyKind::Opaque(id, args) if reveals => {
                let root = Predicate::Outlives(Arg::Type(ty), crate::Region::Erased);
                let origin = self.origin.unwrap_or_else(|cause| table.origin(root, cause));
                table.reveal(id, args, origin).unwrap_or(ty)
            }
            _ => ty,
        };
        self.memo.put(written, normalized)
    }
}

impl Table<'_> {
    /// Replaces each projection by its value, or by a variable and an obligation.
    pub fn normalize<T: Fold>(&mut self, value: T, cause: Cause) -> T {
        value.fold(&mut Normalize { table: self, origin: Err(cause), memo: Memo::default() })
    }

    pub(super) fn normalize_for<T: Fold>(&mut self, value: T, origin: Origin) -> T {
        value.fold(&mut Normalize { table: self, origin: Ok(origin), memo: Memo::default() })
    }

    fn project_or_defer(&mut self, assoc: DefId, args: Args, origin: Origin) -> Ty {
        self.project(assoc, args, origin).unwrap_or_else(|| {
            let args = self.resolve(args);
            let ty = self.new_var(VarKind::General);
            self.park(Predicate::Projection { assoc, args, ty }, origin);
            self.remember(assoc, args, ty)
        })
    }

    fn remember(&mut self, assoc: DefId, args: Args, ty: Ty) -> Ty {
        self.projected.insert((assoc, args), ty);
        self.undo.push(Undo::Project(assoc, args));
        ty
    }

    /// The value of an associated type, which is the projection itself where only a bound is
    /// known. `None` while it is ambiguous.
    pub(super) fn project(&mut self, assoc: DefId, args: Args, origin: Origin) -> Option<Ty> {
        let args = self.resolve(args);
        if args.has_error() {
            return Some(Ty::error());
        }
        if let Some(&known) = self.projected.get(&(assoc, args)) {
            return Some(known);
        }
        if self.var_kind(self_type(args)) == Some(VarKind::General) {
            return None;
        }
        let failures = self.failures.len();
        if self.is_exhausted(args, origin) {
            return Some(Ty::error());
        }
        let value = self.value_of(assoc, args, origin)?;
        Some(if self.failures.len() > failures {
            Ty::error()
        } else {
            self.remember(assoc, args, value)
        })
    }

    fn value_of(&mut self, assoc: DefId, args: Args, origin: Origin) -> Option<Ty> {
        let self_ty = self_type(args);
        let rigid = Ty::new(TyKind::Projection(assoc, args));
        let is_binding = |predicate: &Predicate| matches!(*predicate, Predicate::Projection { assoc: other, .. } if other == assoc);
        let mut bindings: Vec<Predicate> =
            self.assumptions().iter().copied().filter(is_binding).collect();
        let assumed = bindings.len();
        bindings.extend(self.carried_bounds(self_ty, origin, is_binding));
        let mut fitting: Option<(Args, Ty, bool)> = None;
        for (index, binding) in bindings.into_iter().enumerate() {
            let Predicate::Projection { args: bound, ty, .. } = binding else { continue };
            if ty == rigid || !self.could_unify(args, bound) {
                continue;
            }
            match fitting {
                Some((earlier, ..)) if earlier != bound && args.has_infer() => return None,
                Some(_) => {}
                None => fitting = Some((bound, ty, index < assumed)),
            }
        }
        if let Some((bound, ty, is_assumed)) = fitting {
            self.unify_args(args, bound).ok()?;
            // The assumptions pass through here while they are being normalised themselves.
            return Some(if is_assumed { self.normalize_for(ty, origin.deeper()) } else { ty });
        }

        let goal = traits::projected_trait(self.db, assoc, args);
        let value = match self.select(goal, origin, true) {
            Outcome::Ambiguous => return None,
            Outcome::Failed | Outcome::Silenced => return Some(Ty::error()),
            Outcome::By(ImplSource::Bound | ImplSource::Dyn) => return Some(self.resolve(rigid)),
            Outcome::By(ImplSource::Builtin) => {
                self.own_signature(self_ty).map_or(Ty::error(), |own| own.0.result)
            }
            Outcome::By(ImplSource::Impl(def, impl_args)) => {
                match decl::associated_item(self.db, def, assoc.name(self.db), Namespace::Type) {
                    Some(item) => {
                        let args =
                            traits::rebase(self.db, item, &impl_args, &args[goal.args.len()..]);
                        decl::type_of(self.db, item).erase().substitute(&args)
                    }
                    None => decl::type_of(self.db, assoc).erase().substitute(&args),
                }
            }
        };
        Some(self.normalize_for(value, origin.deeper()))
    }

    /// The type behind an `impl Trait`. `None` where it depends on an impl that is not known.
    fn reveal(&mut self, id: OpaqueId, args: Args, origin: Origin) -> Option<Ty> {
        let db = self.db;
        if self.is_exhausted(args, origin) {
            return Some(Ty::error());
        }
        let mut hidden = None;
        if traits::declaring_trait(db, id.owner).is_some() {
            let goal = traits::projected_trait(db, id.owner, self.resolve(args));
            let Outcome::By(ImplSource::Impl(def, impl_args)) = self.select(goal, origin, true)
            else {
                return None;
            };
            if let Some(method) =
                decl::associated_item(db, def, id.owner.name(db), Namespace::Value)
            {
                let args = traits::rebase(db, method, &impl_args, &args[goal.args.len()..]);
                hidden = Some(traits::counterpart(db, id, method).substitute(&args));
            }
        }
        let hidden = hidden.unwrap_or_else(|| traits::hidden_type(db, id).substitute(&args));
        Some(self.normalize_for(hidden, origin.deeper()))
    }

    /// The normalised predicates that an associated, opaque or `dyn` type brings with it, as far
    /// as `is_wanted` holds of their generic form.
    pub(super) fn carried_bounds(
        &mut self,
        ty: Ty,
        origin: Origin,
        is_wanted: impl Fn(&Predicate) -> bool,
    ) -> Vec<Predicate> {
        let db = self.db;
        let mut found = Vec::new();
        let mut carrier = ty;
        loop {
            let (bounds, args) = match carrier.kind() {
                TyKind::Projection(assoc, args) => {
                    (environment::bounds_of_associated(db, assoc), args)
                }
                TyKind::Opaque(id, args) => {
                    (environment::bounds_of_opaque(db, id.owner, id.written), args)
                }
                TyKind::Dyn(object) if carrier == ty => {
                    found.extend(
                        environment::bounds_of_object(db, ty, object)
                            .into_iter()
                            .filter(&is_wanted),
                    );
                    break;
                }
                _ => break,
            };
            found.extend(
                bounds.iter().filter(|bound| is_wanted(bound)).map(|bound| bound.substitute(&args)),
            );
            // In `type A: Iterator<Item: Debug>`, `A` carries a bound on `A::Item`.
            match carrier.kind() {
                TyKind::Projection(..) => carrier = self_type(args),
                _ => break,
            }
        }
        found.retain(|bound| bound.self_ty() == Some(ty));
        found.into_iter().map(|bound| self.normalize_bound(bound, origin.deeper())).collect()
    }

    /// Leaves the subject as it is, since it is normal already.
    fn normalize_bound(&mut self, bound: Predicate, origin: Origin) -> Predicate {
        let mut rest = |args: Args| -> Args {
            let normalized = args.iter().skip(1).map(|&arg| self.normalize_for(arg, origin));
            args.first().copied().into_iter().chain(normalized).collect()
        };
        match bound {
            Predicate::Trait(trait_ref, row) => {
                Predicate::Trait(crate::TraitRef { args: rest(trait_ref.args), ..trait_ref }, row)
            }
            Predicate::Projection { assoc, args, ty } => Predicate::Projection {
                assoc,
                args: rest(args),
                ty: self.normalize_for(ty, origin),
            },
            Predicate::Outlives(..) | Predicate::Below(..) => bound,
        }
    }

    /// All that is assumed of a type, or that it carries as an associated, opaque or `dyn` type:
    /// erased, normalised, supertraits included. One that `has_error` stands for a bound that did
    /// not resolve, and should silence a failed lookup.
    pub fn bounds_of(&mut self, ty: Ty) -> Vec<Predicate> {
        let ty = self.resolve(ty);
        let mut bounds: Vec<_> = self
            .assumptions()
            .iter()
            .copied()
            .filter(|bound| bound.self_ty() == Some(ty))
            .collect();
        let origin =
            self.origin(Predicate::Outlives(Arg::Type(ty), crate::Region::Erased), Cause(0));
        let failures = self.failures.len();
        bounds.extend(self.carried_bounds(ty, origin, |_| true));
        self.failures.truncate(failures);
        bounds
    }
}
