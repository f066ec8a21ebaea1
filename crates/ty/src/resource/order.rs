//! Which view of a resource can become which, and what a refused conversion would give away.

use teras_hir::store::Mutability;
use teras_hir::{Code, Db};

use super::{Form, View};
use crate::subtype::{Refusal, Subtyping, Verdict};
use crate::table::{Answer, Table};
use crate::{Predicate, TraitRef, Ty, TyKind};

/// How a resource is held.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    /// By value, or through an `auth` reference.
    Owner,
    /// Through a plain reference.
    Holder,
    /// Inside another type, which may own it or borrow it.
    Inside,
}

/// Why a conversion is not implicit.
pub enum Obstacle {
    /// The types are no two views of a resource.
    Unrelated,
    OtherResource(Ty, Ty),
    NotImplemented(TraitRef),
    GainsAuth,
    GainsWhole(Ty),
    GainsTrait(TraitRef),
    LearnsTrait(TraitRef),
    LearnsType(Ty),
    GainsReplacing,
}

/// Changes nothing when it fails.
pub fn compare(
    table: &mut Table<'_>,
    from: View,
    to: View,
    access: Access,
) -> Result<(), Obstacle> {
    let snapshot = table.snapshot();
    let verdict = match (from.resource, to.resource) {
        (Some(own), Some(other)) if table.unify(own, other).is_err() => {
            Err(match (own.kind(), other.kind()) {
                (TyKind::Adt(a, _), TyKind::Adt(b, _)) if a != b => {
                    Obstacle::OtherResource(own, other)
                }
                _ => Obstacle::Unrelated,
            })
        }
        (None, Some(other)) => Err(Obstacle::LearnsType(other)),
        (None, None) => {
            first_hidden(table, from, to).map(Obstacle::LearnsTrait).map_or(Ok(()), Err)
        }
        (Some(own), _) if access == Access::Owner || !from.is_restricted() => {
            let mut wanted = to.listed(own).into_iter();
            let lacking = wanted.find(|&it| table.probe(Predicate::Trait(it, None)) == Answer::No);
            // A `T{…}` whose `T` lacks a trait has its error where it is written.
            lacking
                .filter(|_| to.resource.is_none())
                .map(Obstacle::NotImplemented)
                .map_or(Ok(()), Err)
        }
        (Some(own), _) if !to.is_restricted() => Err(Obstacle::GainsWhole(own)),
        (Some(_), _) => first_hidden(table, from, to).map(Obstacle::GainsTrait).map_or(Ok(()), Err),
    };
    if verdict.is_ok() {
        table.commit(snapshot)
    } else {
        table.rollback(snapshot)
    }
    verdict
}

/// A trait that `to` shows and `from` does not.
fn first_hidden(table: &mut Table<'_>, from: View, to: View) -> Option<TraitRef> {
    let subject = from.resource.unwrap_or_else(Ty::unit);
    let shown = from.shown(table.db, subject);
    to.listed(subject).into_iter().find(|wanted| {
        !shown
            .iter()
            .any(|it| it.def == wanted.def && table.unify_args(it.args, wanted.args).is_ok())
    })
}

impl Obstacle {
    /// Whether `as?` can find out.
    pub fn is_dynamic(&self, access: Access) -> bool {
        access == Access::Owner
            && matches!(self, Obstacle::LearnsTrait(_) | Obstacle::LearnsType(_))
    }

    pub fn refusal(&self, db: &dyn Db, access: Access) -> Refusal {
        let holder = if access == Access::Inside { "holder" } else { "holder of this reference" };
        let ask = match access {
            Access::Owner => "ask with `as?`, and handle the case in which it is not",
            Access::Holder => {
                "a plain reference can only be restricted further; ask the owner for a wider \
                 one, or for an `auth` reference"
            }
            Access::Inside => {
                "inside another type it can only be restricted further; take it out first"
            }
        };
        let (message, help) = match *self {
            Obstacle::Unrelated => return Refusal::Unrelated,
            Obstacle::OtherResource(own, other) => {
                let (own, other) = (own.display(db), other.display(db));
                let message =
                    format!("a `{own}` is never a `{other}`: they are different resources");
                return Refusal::new(Code::InvalidCast, message, None);
            }
            Obstacle::NotImplemented(bound) => {
                let (resource, name) = (bound.self_ty().display(db), bound.display(db));
                let message =
                    format!("`{resource}` does not implement `{name}`, so it cannot show it");
                let help = format!("write `impl {name} for {resource}`");
                return Refusal::new(Code::InvalidCast, message, Some(help));
            }
            Obstacle::GainsAuth => (
                "a plain reference never becomes `auth`: its holder would gain permission to lift \
                 every restriction, and to learn the resource's type"
                    .to_owned(),
                "the owner makes one with `auth &place`",
            ),
            Obstacle::GainsReplacing => {
                let message = "the holder of this reference would gain permission to replace or swap the resource";
                return Refusal::new(Code::RestrictedAccess, message, None);
            }
            Obstacle::GainsWhole(resource) => {
                let resource = resource.display(db);
                (
                    format!(
                        "the {holder} would gain permission to use every field and method of `{resource}`"
                    ),
                    ask,
                )
            }
            Obstacle::GainsTrait(bound) => {
                (format!("the {holder} would gain permission to use `{}`", bound.display(db)), ask)
            }
            Obstacle::LearnsTrait(bound) if access == Access::Owner => {
                let name = bound.display(db);
                (
                    format!(
                        "only the running program knows whether this resource is one that implements `{name}`"
                    ),
                    ask,
                )
            }
            Obstacle::LearnsType(resource) if access == Access::Owner => {
                let resource = resource.display(db);
                (
                    format!(
                        "only the running program knows whether this resource is a `{resource}`"
                    ),
                    ask,
                )
            }
            Obstacle::LearnsTrait(bound) => {
                let name = bound.display(db);
                (
                    format!(
                        "the {holder} would gain the knowledge that the resource implements `{name}`, and permission to use it"
                    ),
                    ask,
                )
            }
            Obstacle::LearnsType(resource) => {
                let resource = resource.display(db);
                (
                    format!(
                        "the {holder} would gain the knowledge that the resource is a `{resource}`"
                    ),
                    ask,
                )
            }
        };
        Refusal::new(Code::InvalidCast, message, Some(help.to_owned()))
    }
}

/// Subtyping inside another type, where the bits must stay. `None` where no view is involved.
pub fn compare_inside(subtyping: &mut Subtyping<'_, '_>, sub: Ty, sup: Ty) -> Option<Verdict> {
    let db = subtyping.table.db;
    let (sub, sup, mutability) = match (sub.kind(), sup.kind()) {
        (TyKind::Ref(_, own, sub), TyKind::Ref(_, other, sup)) if own == other => {
            (sub, sup, Some(own))
        }
        (TyKind::Adt(..), TyKind::Adt(..)) => (sub, sup, None),
        _ => return None,
    };
    let (sub, sup) = (subtyping.table.resolve(sub), subtyping.table.resolve(sup));
    if Form::of(db, sub).is_none() && Form::of(db, sup).is_none() {
        return None;
    }
    let [is_auth, wants_auth] = [sub, sup].map(|ty| Form::of(db, ty) == Some(Form::Auth));
    let access = if is_auth { Access::Owner } else { Access::Inside };
    let refuse = |obstacle: Obstacle| Some(Err(obstacle.refusal(db, Access::Inside)));
    let (sub, sup) = (Form::Auth.strip(db, sub), Form::Auth.strip(db, sup));
    let [was_fixed, is_fixed] = [sub, sup].map(|ty| Form::of(db, ty) == Some(Form::InPlace));
    // Without the reference around them, nothing says that these could not be moved.
    if mutability.is_none() && (is_auth || wants_auth || was_fixed || is_fixed) {
        return Some(Err(Refusal::Unrelated));
    }
    if wants_auth && !is_auth {
        return refuse(Obstacle::GainsAuth);
    }
    let Some((from, to)) = View::of(db, sub).zip(View::of(db, sup)) else {
        return Some(subtyping.table.unify(sub, sup).map_err(|_| Refusal::Unrelated));
    };
    if mutability == Some(Mutability::Mutable) && to.is_restricted() && !is_fixed {
        return refuse(if was_fixed { Obstacle::GainsReplacing } else { Obstacle::Unrelated });
    }
    if from.resource.is_some() && to.resource.is_none() {
        let message = "a resource cannot become an `AnyResource` inside another type";
        let help = "convert each one where it is put in, or with `.map(|it| it as …)`";
        return Some(Err(Refusal::new(Code::TypeMismatch, message, Some(help.to_owned()))));
    }
    compare(subtyping.table, from, to, access).map_or_else(refuse, |()| Some(Ok(())))
}
