//! The order of protocols: one stands for another if both take the same steps, each value that it
//! receives fits the other's, and each that the other sends fits its own.

use teras_hir::{Code, Db, Diagnostic, Site};

use super::{Refusal, Subtyping, Verdict};
use crate::protocol::{self, Form, Pair, PairKind, Side, Step, Types};
use crate::{Fold, Ty, TyKind};

pub(super) fn compare(subtyping: &mut Subtyping<'_, '_>, sub: Ty, sup: Ty) -> Verdict {
    let db = subtyping.table.db;
    let mut types = Types::erased(db, subtyping.table.owner);
    let Some(pairs) = protocol::pairs(&mut types, (sub, sup), &mut subtyping.protocols) else {
        let message = "these protocols have too many steps to compare";
        return Err(Refusal::new(Code::LimitExceeded, message, None));
    };
    pairs.into_iter().try_for_each(|pair| match pair.kind {
        PairKind::Received(from, to) | PairKind::Sent(to, from) => {
            match subtyping.types(from, to) {
                Err(Refusal::Unrelated) => Err(violation(subtyping, pair)),
                verdict => verdict,
            }
        }
        PairKind::Unlike => compare_unknown(subtyping, pair),
    })
}

/// An inference variable takes the rest of the other protocol.
fn compare_unknown(subtyping: &mut Subtyping<'_, '_>, pair: Pair<Ty>) -> Verdict {
    let (db, table) = (subtyping.table.db, &mut *subtyping.table);
    let [sub, sup] =
        [pair.sub, pair.sup].map(|side| Side { node: table.resolve(side.node), ..side });
    if (sub, sup) != (pair.sub, pair.sup) {
        return compare(subtyping, sub.ty(db), sup.ty(db));
    }
    let (open, other) = if table.var_kind(sub.node).is_some() { (sub, sup) } else { (sup, sub) };
    let other = Side { is_dual: other.is_dual != open.is_dual, ..other };
    if sub.node.has_error() || sup.node.has_error() || table.unify(open.node, other.ty(db)).is_ok()
    {
        return Ok(());
    }
    Err(violation(subtyping, pair))
}

fn violation(subtyping: &Subtyping<'_, '_>, pair: Pair<Ty>) -> Refusal {
    let db = subtyping.table.db;
    let [own, wanted] = [pair.sub, pair.sup]
        .map(|side| protocol::describe_step(db, subtyping.table.resolve(side.ty(db))));
    let when = match pair.steps {
        0 => "next".to_owned(),
        steps => format!("after {}", crate::lower::count(steps, "step")),
    };
    let message = format!("the protocols differ: {when}, this channel must {own}, not {wanted}");
    Refusal::new(Code::ProtocolViolation, message, None)
}

/// What is wrong with the outermost part of a written library type.
pub(crate) fn fault(db: &dyn Db, ty: Ty, site: Site) -> Option<Diagnostic> {
    if Form::of(db, ty) != Some(Form::Rec) {
        return None;
    }
    let step = protocol::step(&mut Types::new(db), Side::own(ty));
    matches!(step, Step::Unguarded(at) if !matches!(at.kind(), TyKind::Adt(def, _) if !def.is_in_library(db)))
        .then(|| {
            Diagnostic::error(Code::IllFormedType, site, "this `Rec` repeats without taking a step")
                .with_help("put a `Send`, a `Recv` or a choice between the `Rec` and its `Var`")
        })
}
