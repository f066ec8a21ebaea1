//! Subtyping between erased types, which differ only in their indices and have one representation.
//!
//! Lifetimes are the borrow checker's business, and levels, taints and rows the flow checker's.

pub mod capabilities;
mod explain;
pub mod protocols;
pub mod sanitizers;
mod uses;

use teras_hir::signature::{IndexKind, ParamKind};
use teras_hir::store::Mutability;
use teras_hir::{Code, DefId};

pub use self::explain::why_not_covariant;
use self::uses::Use;
use crate::table::Table;
use crate::traits::variance::{Variance, region_variances};
use crate::{Arg, Args, Ty, TyKind};

/// Far deeper than any written type.
const DEEPEST: u32 = 200;

pub type Verdict = Result<(), Refusal>;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Refusal {
    /// The types differ in more than their indices.
    Unrelated,
    Index(Box<IndexRefusal>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct IndexRefusal {
    pub code: Code,
    pub message: String,
    pub help: Option<String>,
    /// The types that hold the part that failed, innermost first, with its place in each.
    pub within: Vec<(Ty, usize, Variance)>,
}

impl Refusal {
    pub fn new(code: Code, message: impl Into<String>, help: Option<String>) -> Refusal {
        let refusal = IndexRefusal { code, message: message.into(), help, within: Vec::new() };
        Refusal::Index(Box::new(refusal))
    }

    fn inside(mut self, holder: Ty, position: usize, variance: Variance) -> Refusal {
        if let Refusal::Index(refusal) = &mut self {
            refusal.within.push((holder, position, variance));
        }
        self
    }
}

/// One comparison of two types. It binds the variables that it meets, as unification does.
pub struct Subtyping<'t, 'db> {
    pub table: &'t mut Table<'db>,
    depth: u32,
    protocols: crate::protocol::Seen<Ty>,
}

impl Table<'_> {
    /// Whether `sub` can stand where `sup` is expected. Changes nothing when it fails.
    pub fn subtype(&mut self, sub: Ty, sup: Ty) -> Verdict {
        let snapshot = self.snapshot();
        let verdict =
            Subtyping { table: self, protocols: Default::default(), depth: 0 }.types(sub, sup);
        if verdict.is_err() {
            self.rollback(snapshot);
        }
        verdict
    }
}

impl Subtyping<'_, '_> {
    pub fn types(&mut self, sub: Ty, sup: Ty) -> Verdict {
        if self.table.unify(sub, sup).is_ok() {
            return Ok(());
        }
        if self.depth >= DEEPEST {
            return Err(Refusal::Unrelated);
        }
        self.depth += 1;
        let verdict = self.parts(self.table.shallow(sub), self.table.shallow(sup));
        self.depth -= 1;
        verdict
    }

    pub fn indices(&mut self, kind: IndexKind, sub: Ty, sup: Ty) -> Verdict {
        if self.table.unify(sub, sup).is_ok() {
            return Ok(());
        }
        let (sub, sup) = (self.table.resolve(sub), self.table.resolve(sup));
        match kind {
            IndexKind::Sanitizer => sanitizers::compare(self, sub, sup),
            IndexKind::Protocol => protocols::compare(self, sub, sup),
            IndexKind::Capability => self.types(sub, sup),
            IndexKind::Scope
            | IndexKind::Permission
            | IndexKind::Principal
            | IndexKind::Product => capabilities::compare_indices(self, kind, sub, sup),
            IndexKind::Role => crate::roles::compare(self.table.db, self.table.owner, sub, sup),
            IndexKind::Ordering => {
                let [found, wanted] = [sub, sup].map(|ty| ty.display(self.table.db));
                let message = format!("expected the ordering `{wanted}`, found `{found}`");
                Err(Refusal::new(Code::InvalidOrdering, message, None))
            }
        }
    }

    fn parts(&mut self, sub: Ty, sup: Ty) -> Verdict {
        use Variance::{Contravariant, Covariant, Invariant};
        if let Some(verdict) = crate::resource::order::compare_inside(self, sub, sup) {
            return verdict;
        }
        let pair = |this: &mut Self, position, variance, a, b| {
            this.under(variance, a, b, Self::types).map_err(|it| it.inside(sup, position, variance))
        };
        match (sub.kind(), sup.kind()) {
            (TyKind::Adt(a, sub_args), TyKind::Adt(b, sup_args)) => {
                match capabilities::compare(self, sub, sup) {
                    Some(verdict) => verdict,
                    None if a == b => self.arguments(sup, a, sub_args, sup_args),
                    None => Err(Refusal::Unrelated),
                }
            }
            (TyKind::Ref(_, m, a), TyKind::Ref(_, n, b))
            | (TyKind::RawPtr(m, a), TyKind::RawPtr(n, b))
                if m == n =>
            {
                pair(self, 0, if m == Mutability::Shared { Covariant } else { Invariant }, a, b)
            }
            (TyKind::Slice(a), TyKind::Slice(b)) => pair(self, 0, Covariant, a, b),
            (TyKind::Array(a, m), TyKind::Array(b, n)) if self.table.unify_consts(m, n).is_ok() => {
                pair(self, 0, Covariant, a, b)
            }
            (TyKind::Tuple(a), TyKind::Tuple(b)) if a.len() == b.len() => {
                (0..a.len()).try_for_each(|at| pair(self, at, Covariant, a[at], b[at]))
            }
            (TyKind::FnPtr(a), TyKind::FnPtr(b))
                if a.is_unsafe == b.is_unsafe && a.params.len() == b.params.len() =>
            {
                for at in 0..a.params.len() {
                    pair(self, at, Contravariant, a.params[at], b.params[at])?;
                }
                pair(self, a.params.len(), Covariant, a.result, b.result)
            }
            _ => Err(Refusal::Unrelated),
        }
    }

    /// Compares two uses of one struct or enum, of which `holder` is the second.
    pub fn arguments(&mut self, holder: Ty, adt: DefId, sub: Args, sup: Args) -> Verdict {
        let db = self.table.db;
        for (position, pair) in sub.iter().zip(sup.iter()).enumerate() {
            let variance = region_variances(db, adt).get(position).copied();
            let variance = variance.unwrap_or(Variance::Invariant);
            // The user's type may grant its role, so only a guard can be raised.
            let variance =
                match crate::decl::generics(db, adt).params.get(position).map(|it| it.kind) {
                    Some(ParamKind::Index(IndexKind::Role)) if !adt.is_in_library(db) => {
                        Variance::Invariant
                    }
                    _ => variance,
                };
            let verdict = match pair {
                (&Arg::Type(a), &Arg::Type(b)) => match uses::of_param(db, adt, position) {
                    Use::Index(kind) => {
                        self.under(variance, a, b, |this, a, b| this.indices(kind, a, b))
                    }
                    Use::Value | Use::Unused => self.under(variance, a, b, Self::types),
                    Use::Exact => self.table.unify(a, b).map_err(|_| Refusal::Unrelated),
                },
                (&Arg::Const(a), &Arg::Const(b)) => {
                    self.table.unify_consts(a, b).map_err(|_| Refusal::Unrelated)
                }
                _ => Ok(()),
            };
            verdict.map_err(|refusal| refusal.inside(holder, position, variance))?;
        }
        Ok(())
    }

    fn under(
        &mut self,
        variance: Variance,
        a: Ty,
        b: Ty,
        compare: impl Fn(&mut Self, Ty, Ty) -> Verdict,
    ) -> Verdict {
        match variance {
            Variance::Covariant => compare(self, a, b),
            Variance::Contravariant => compare(self, b, a),
            // A parameter that no field uses is a marker, and must not drift.
            Variance::Invariant | Variance::Bivariant => {
                compare(self, a, b).and_then(|()| compare(self, b, a))
            }
        }
    }
}
