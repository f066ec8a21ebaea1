//! Walking protocols step by step. Inference, the borrow checker and the flow checker each have
//! their own kind of node for a type, and share this one walk.

use std::collections::VecDeque;
use std::hash::Hash;

use rustc_hash::FxHashSet;
use teras_hir::Db;

use super::{Form, depth_of_variable, dual, inner_depth, replace_variable};
use crate::lower::{MAX_TYPE_DEPTH, MAX_TYPE_SIZE};
use crate::{Fold, Ty, TyKind, decl};

/// A protocol that takes no step in this many unfoldings never does.
const MOST_UNFOLDINGS: usize = 256;
const MOST_PAIRS: usize = 50_000;

pub trait Unfolding {
    type Node: Copy + Eq + Hash;

    fn db(&self) -> &dyn Db;
    fn ty(&self, node: Self::Node) -> Ty;
    /// The type arguments of a form, or the items of a tuple.
    fn parts(&self, node: Self::Node) -> Vec<Self::Node>;
    /// The protocol that a `session` stands for. Equal uses must lead to finitely many nodes.
    fn body(&mut self, named: Self::Node) -> Option<Self::Node>;
    /// A node like this one, of type `ty`, with `replace` of each type in it.
    fn rebuild(
        &mut self,
        node: Self::Node,
        ty: Ty,
        replace: &mut dyn FnMut(&mut Self, Self::Node) -> Self::Node,
    ) -> Self::Node;
}

/// One end of a protocol.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Side<N> {
    pub node: N,
    pub is_dual: bool,
}

#[derive(Clone, Debug)]
pub enum Step<N> {
    /// `Send` or `Recv`.
    Message(Form, N, Side<N>),
    /// `Select`, `Branch`, `Choose` or `Offer`.
    Choice(Form, Vec<Side<N>>),
    End,
    /// A parameter, a variable or an error.
    Unknown(Side<N>),
    /// It unfolds without end, through this node.
    Unguarded(N),
}

impl<N> Side<N> {
    pub fn own(node: N) -> Side<N> {
        Side { node, is_dual: false }
    }
}

impl Side<Ty> {
    pub fn ty(self, db: &dyn Db) -> Ty {
        if self.is_dual { dual(db, self.node) } else { self.node }
    }
}

impl<N> Step<N> {
    pub fn form(&self) -> Option<Form> {
        match *self {
            Step::Message(form, ..) | Step::Choice(form, _) => Some(form),
            Step::End => Some(Form::End),
            Step::Unknown(_) | Step::Unguarded(_) => None,
        }
    }
}

pub fn step<U: Unfolding>(nodes: &mut U, mut side: Side<U::Node>) -> Step<U::Node> {
    let mut folded = Vec::new();
    loop {
        let (node, ty) = (side.node, nodes.ty(side.node));
        let Some(form) = Form::of(nodes.db(), ty) else { return Step::Unknown(side) };
        let seen = if side.is_dual { form.opposite() } else { form };
        let next = |node| Side { node, ..side };
        if matches!(form, Form::Rec | Form::Named) {
            let is_huge = ty.size() > MAX_TYPE_SIZE || ty.depth() > MAX_TYPE_DEPTH;
            if is_huge || folded.contains(&node) || folded.len() > MOST_UNFOLDINGS {
                return Step::Unguarded(node);
            }
            folded.push(node);
        }
        side = match (form, &nodes.parts(node)[..]) {
            (Form::End, _) => return Step::End,
            (Form::Send | Form::Recv, &[message, rest]) => {
                return Step::Message(seen, message, next(rest));
            }
            (Form::Select | Form::Branch, &[left, right]) => {
                return Step::Choice(seen, vec![next(left), next(right)]);
            }
            (Form::Choose | Form::Offer, &[list])
                if let TyKind::Tuple(_) = nodes.ty(list).kind() =>
            {
                return Step::Choice(seen, nodes.parts(list).into_iter().map(next).collect());
            }
            (Form::Dual, &[inner]) => Side { node: inner, is_dual: !side.is_dual },
            (Form::Rec, &[body]) => next(unroll(nodes, body, 0, node)),
            (Form::Named, _) if let Some(body) = nodes.body(node) => next(body),
            _ => return Step::Unknown(side),
        };
    }
}

fn unroll<U: Unfolding>(nodes: &mut U, node: U::Node, depth: usize, whole: U::Node) -> U::Node {
    let (db, ty) = (nodes.db(), nodes.ty(node));
    if depth_of_variable(db, ty) == Some(depth) {
        return whole;
    }
    let unrolled = replace_variable(db, ty, depth, nodes.ty(whole));
    if unrolled == ty {
        return node;
    }
    let depth = inner_depth(db, ty, depth);
    nodes.rebuild(node, unrolled, &mut |nodes, part| unroll(nodes, part, depth, whole))
}

/// The pairs of sides that are taken to be related, since their comparison has begun.
pub type Seen<N> = FxHashSet<(Side<N>, Side<N>)>;

/// Two places that correspond when one protocol stands for another.
#[derive(Clone, Copy, Debug)]
pub struct Pair<N> {
    pub kind: PairKind<N>,
    /// The rest of each protocol from there on.
    pub sub: Side<N>,
    pub sup: Side<N>,
    /// How many steps come before.
    pub steps: usize,
}

#[derive(Clone, Copy, Debug)]
pub enum PairKind<N> {
    /// The message of each: what the first protocol receives is used as the second's.
    Received(N, N),
    /// What is sent as the second's message is used as the first's.
    Sent(N, N),
    /// One of the steps is not known, or they differ.
    Unlike,
}

/// Walks two protocols side by side, nearest steps first. `None` if there is no end to it.
pub fn pairs<U: Unfolding>(
    nodes: &mut U,
    (sub, sup): (U::Node, U::Node),
    seen: &mut Seen<U::Node>,
) -> Option<Vec<Pair<U::Node>>> {
    let mut found = Vec::new();
    let mut waiting = VecDeque::from([(Side::own(sub), Side::own(sup), 0)]);
    while let Some((sub, sup, steps)) = waiting.pop_front() {
        if sub == sup || !seen.insert((sub, sup)) {
            continue;
        }
        if seen.len() > MOST_PAIRS {
            return None;
        }
        match (step(nodes, sub), step(nodes, sup)) {
            (Step::End, Step::End) | (Step::Unguarded(_), _) | (_, Step::Unguarded(_)) => {}
            (Step::Message(form, own, rest), Step::Message(other_form, other, other_rest))
                if form == other_form =>
            {
                let kind = if form == Form::Recv { PairKind::Received } else { PairKind::Sent };
                found.push(Pair { kind: kind(own, other), sub, sup, steps });
                waiting.push_back((rest, other_rest, steps + 1));
            }
            (Step::Choice(form, own), Step::Choice(other_form, other))
                if form == other_form && own.len() == other.len() =>
            {
                waiting.extend(own.into_iter().zip(other).map(|(a, b)| (a, b, steps + 1)));
            }
            (own, other) => {
                let rest = |step, side| if let Step::Unknown(rest) = step { rest } else { side };
                let (sub, sup) = (rest(own, sub), rest(other, sup));
                found.push(Pair { kind: PairKind::Unlike, sub, sup, steps });
            }
        }
    }
    Some(found)
}

/// Protocols as plain types.
pub struct Types<'db> {
    db: &'db dyn Db,
    /// The item whose parameters they mention, where they are erased.
    erased_in: Option<teras_hir::DefId>,
}

impl<'db> Types<'db> {
    /// Keeps the labels that sessions write.
    pub fn new(db: &'db dyn Db) -> Types<'db> {
        Types { db, erased_in: None }
    }

    pub fn erased(db: &'db dyn Db, env: teras_hir::DefId) -> Types<'db> {
        Types { db, erased_in: Some(env) }
    }
}

impl Unfolding for Types<'_> {
    type Node = Ty;

    fn db(&self) -> &dyn Db {
        self.db
    }

    fn ty(&self, node: Ty) -> Ty {
        node
    }

    fn parts(&self, node: Ty) -> Vec<Ty> {
        match node.kind() {
            TyKind::Adt(_, args) => args.iter().filter_map(|arg| arg.as_type()).collect(),
            TyKind::Tuple(items) => items.to_vec(),
            _ => Vec::new(),
        }
    }

    fn body(&mut self, named: Ty) -> Option<Ty> {
        let TyKind::Adt(def, args) = named.kind() else { return None };
        let body = decl::fn_sig(self.db, def).params.first()?.substitute(&args);
        Some(match self.erased_in {
            Some(env) if !body.has_infer() => crate::traits::normalize(self.db, env, body),
            Some(_) => body.erase(),
            None => body,
        })
    }

    fn rebuild(&mut self, _: Ty, ty: Ty, _: &mut dyn FnMut(&mut Self, Ty) -> Ty) -> Ty {
        ty
    }
}
