//! How an ADT's parameters take part in the subtyping of lifetimes.

use rustc_hash::FxHashMap;
use teras_hir::store::Mutability;
use teras_hir::{Db, DefId, DefKind, LangItem};

use crate::{Arg, Region, Ty, TyKind, decl};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Variance {
    /// The parameter goes unused.
    Bivariant,
    /// A longer lifetime may stand for a shorter one.
    Covariant,
    Contravariant,
    Invariant,
}

impl Variance {
    /// The variance of an `inner` position inside a position of this one.
    pub fn then(self, inner: Variance) -> Variance {
        match (self, inner) {
            (Variance::Bivariant, _) | (_, Variance::Bivariant) => Variance::Bivariant,
            (Variance::Invariant, _) | (_, Variance::Invariant) => Variance::Invariant,
            _ if self == inner => Variance::Covariant,
            _ => Variance::Contravariant,
        }
    }

    fn meet(self, other: Variance) -> Variance {
        match (self, other) {
            (Variance::Bivariant, only) | (only, Variance::Bivariant) => only,
            _ if self == other => self,
            _ => Variance::Invariant,
        }
    }
}

/// One for each parameter of an ADT. Only those of types and lifetimes mean anything.
#[salsa::tracked(returns(deref))]
pub fn region_variances(db: &dyn Db, adt: DefId) -> Vec<Variance> {
    // A check touches few of the library's types, and all of the program's.
    let root = if adt.is_in_library(db) { adt } else { adt.krate(db).root_module(db) };
    solve(db, root).get(&adt).cloned().unwrap_or_default()
}

/// For an ADT and all that it holds, or for all the generic ADTs of a root module's crate.
#[salsa::tracked]
fn solve(db: &dyn Db, root: DefId) -> FxHashMap<DefId, Vec<Variance>> {
    let mut solver =
        Solver { db, adts: Vec::new(), variances: FxHashMap::default(), has_changed: true };
    let defs = if root.kind(db) == DefKind::Module { root.krate(db).defs(db) } else { &[root] };
    for &def in defs {
        if matches!(def.kind(db), DefKind::Struct | DefKind::Enum | DefKind::Union)
            && !decl::generics(db, def).params.is_empty()
        {
            solver.of(def);
        }
    }
    while std::mem::take(&mut solver.has_changed) {
        for index in 0..solver.adts.len() {
            solver.fields(solver.adts[index]);
        }
    }
    solver.variances
}

struct Solver<'db> {
    db: &'db dyn Db,
    /// The generic ADTs met so far, each after those that it holds.
    adts: Vec<DefId>,
    variances: FxHashMap<DefId, Vec<Variance>>,
    has_changed: bool,
}

impl Solver<'_> {
    fn of(&mut self, adt: DefId) -> &mut Vec<Variance> {
        if !self.variances.contains_key(&adt) {
            let start = match adt.as_lang_item(self.db) {
                Some(LangItem::UnsafeCell) => Variance::Invariant,
                Some(LangItem::PhantomData | LangItem::Box | LangItem::NonNull) => {
                    Variance::Covariant
                }
                _ if !adt.is_in_library(self.db) => Variance::Bivariant,
                // Where the library's fields differ from Rust's, it says what Rust's give.
                _ if adt.has_attr(self.db, "covariant") => Variance::Covariant,
                _ if adt.has_attr(self.db, "invariant") => Variance::Invariant,
                _ => Variance::Bivariant,
            };
            self.variances.insert(adt, vec![start; decl::generics(self.db, adt).params.len()]);
            if start == Variance::Bivariant {
                self.fields(adt);
                self.adts.push(adt);
            }
        }
        self.variances.entry(adt).or_default()
    }

    fn fields(&mut self, adt: DefId) {
        for field in decl::variants(self.db, adt).iter().flat_map(|variant| &variant.fields) {
            self.ty(adt, field.1, Variance::Covariant);
        }
    }

    fn param(&mut self, owner: DefId, index: u32, variance: Variance) {
        if let Some(slot) = self.of(owner).get_mut(index as usize) {
            let old = std::mem::replace(slot, slot.meet(variance));
            self.has_changed |= old != old.meet(variance);
        }
    }

    fn arg(&mut self, owner: DefId, arg: Arg, variance: Variance) {
        match arg {
            Arg::Type(ty) => self.ty(owner, ty, variance),
            Arg::Region(Region::Param(param)) => self.param(owner, param.index, variance),
            _ => {}
        }
    }

    fn ty(&mut self, owner: DefId, ty: Ty, variance: Variance) {
        let through = |mutability| {
            if mutability == Mutability::Shared {
                variance
            } else {
                variance.then(Variance::Invariant)
            }
        };
        let fixed = variance.then(Variance::Invariant);
        match ty.kind() {
            TyKind::Param(param) => self.param(owner, param.index, variance),
            TyKind::Ref(region, mutability, target) => {
                self.arg(owner, Arg::Region(region), variance);
                self.ty(owner, target, through(mutability));
            }
            TyKind::RawPtr(mutability, target) => self.ty(owner, target, through(mutability)),
            TyKind::Array(part, _)
            | TyKind::Slice(part)
            | TyKind::Labeled(part, _)
            | TyKind::Tainted(part, _) => {
                self.ty(owner, part, variance);
            }
            TyKind::Tuple(items) => items.iter().for_each(|&item| self.ty(owner, item, variance)),
            TyKind::Adt(adt, args) => {
                for (index, &arg) in args.iter().enumerate() {
                    let own = self.of(adt).get(index).copied().unwrap_or(Variance::Invariant);
                    self.arg(owner, arg, variance.then(own));
                }
            }
            TyKind::FnPtr(sig) => {
                sig.params.iter().for_each(|&param| {
                    self.ty(owner, param, variance.then(Variance::Contravariant))
                });
                self.ty(owner, sig.result, variance);
            }
            TyKind::Dyn(object) => {
                self.arg(owner, Arg::Region(object.region), variance);
                object
                    .principal
                    .iter()
                    .flat_map(|own| own.1.get())
                    .for_each(|&arg| self.arg(owner, arg, fixed));
                object.bindings.iter().for_each(|binding| self.ty(owner, binding.1, fixed));
            }
            TyKind::Projection(_, args) => args.iter().for_each(|&arg| self.arg(owner, arg, fixed)),
            _ => {}
        }
    }
}
