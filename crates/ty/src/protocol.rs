//! Protocols: their forms, and what one says must happen next.
//!
//! A `session` is a struct whose one field is its protocol, so it stays folded until a step is
//! asked of it. `Rec<SHAPE, S>` binds `Var<DEPTH>` by de Bruijn index. `SHAPE` digests where its
//! variable stands, so that two `Rec`s unify only if no inference variable can capture a `Var`.

mod unfolding;
pub mod wire;

use std::hash::{Hash, Hasher};

use teras_hir::{Db, DefId, DefKind, LangItem, lang_item};

pub use self::unfolding::{Pair, PairKind, Seen, Side, Step, Types, Unfolding, pairs, step};
use crate::{Arg, Const, Fold, Ty, TyKind};

/// The most arms that an `Offer` or a `Choose` can have.
pub const MOST_ARMS: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Form {
    Send,
    Recv,
    Select,
    Branch,
    Choose,
    Offer,
    End,
    Rec,
    Var,
    Dual,
    /// A `session` declaration.
    Named,
}

const FORMS: [(Form, LangItem); 10] = [
    (Form::Send, LangItem::ProtocolSend),
    (Form::Recv, LangItem::ProtocolRecv),
    (Form::Select, LangItem::ProtocolSelect),
    (Form::Branch, LangItem::ProtocolBranch),
    (Form::Choose, LangItem::ProtocolChoose),
    (Form::Offer, LangItem::ProtocolOffer),
    (Form::End, LangItem::ProtocolEnd),
    (Form::Rec, LangItem::ProtocolRec),
    (Form::Var, LangItem::ProtocolVar),
    (Form::Dual, LangItem::ProtocolDual),
];

impl Form {
    pub fn of_item(db: &dyn Db, def: DefId) -> Option<Form> {
        if def.kind(db) != DefKind::Struct {
            return None;
        }
        if !def.is_in_library(db) {
            return def.has_attr(db, "session").then_some(Form::Named);
        }
        let item = def.as_lang_item(db)?;
        FORMS.iter().find(|form| form.1 == item).map(|form| form.0)
    }

    pub fn of(db: &dyn Db, ty: Ty) -> Option<Form> {
        if let TyKind::Adt(def, _) = ty.kind() { Form::of_item(db, def) } else { None }
    }

    /// What the peer does meanwhile.
    pub fn opposite(self) -> Form {
        match self {
            Form::Send => Form::Recv,
            Form::Recv => Form::Send,
            Form::Select => Form::Branch,
            Form::Branch => Form::Select,
            Form::Choose => Form::Offer,
            Form::Offer => Form::Choose,
            Form::End | Form::Rec | Form::Var | Form::Dual | Form::Named => self,
        }
    }

    /// The methods that take a step of this form.
    pub fn operations(self) -> &'static [&'static str] {
        match self {
            Form::Send => &["send"],
            Form::Recv => &["recv"],
            Form::Select => &["select_left", "select_right"],
            Form::Branch => &["branch"],
            Form::Choose => &["choose"],
            Form::Offer => &["offer"],
            Form::End => &["close"],
            Form::Rec | Form::Var | Form::Dual | Form::Named => &[],
        }
    }

    pub fn of_operation(name: &str) -> Option<Form> {
        FORMS.iter().map(|form| form.0).find(|form| form.operations().contains(&name))
    }

    pub(crate) fn apply(self, db: &dyn Db, args: impl IntoIterator<Item = Arg>) -> Ty {
        let def = FORMS.iter().find(|form| form.0 == self).and_then(|form| lang_item(db, form.1));
        def.map_or(Ty::error(), |def| Ty::new(TyKind::Adt(def, args.into_iter().collect())))
    }

    /// A step of this form, from its message and continuation or from its arms.
    pub(crate) fn with(self, db: &dyn Db, parts: &[Ty]) -> Ty {
        match self {
            Form::Choose | Form::Offer => self.apply(db, [Arg::Type(Ty::tuple(parts))]),
            _ => self.apply(db, parts.iter().copied().map(Arg::Type)),
        }
    }
}

pub fn is_channel(db: &dyn Db, def: DefId) -> bool {
    matches!(def.as_lang_item(db), Some(LangItem::Chan | LangItem::SecureSession))
}

/// The protocol of a `Chan` or a `SecureSession`.
pub fn of_channel(db: &dyn Db, ty: Ty) -> Option<Ty> {
    match ty.kind() {
        TyKind::Adt(def, args) if is_channel(db, def) => args.first()?.as_type(),
        _ => None,
    }
}

/// The peer's protocol, with `Dual` left only around what is folded or unknown.
pub fn dual(db: &dyn Db, protocol: Ty) -> Ty {
    let parts = Types::new(db).parts(protocol);
    let of_each = |arms: &[Ty]| arms.iter().map(|&arm| dual(db, arm)).collect::<Vec<_>>();
    match (Form::of(db, protocol), &parts[..]) {
        _ if protocol.is_error() => protocol,
        (Some(Form::End), _) => protocol,
        (Some(Form::Dual), &[inner]) => inner,
        (Some(form @ (Form::Send | Form::Recv)), &[message, rest]) => {
            form.opposite().with(db, &[message, dual(db, rest)])
        }
        (Some(form @ (Form::Select | Form::Branch)), arms) => {
            form.opposite().with(db, &of_each(arms))
        }
        (Some(form @ (Form::Choose | Form::Offer)), &[list])
            if let TyKind::Tuple(arms) = list.kind() =>
        {
            form.opposite().with(db, &of_each(&arms))
        }
        _ => Form::Dual.with(db, &[protocol]),
    }
}

/// The same protocol with its next step outermost; itself where that is not known.
pub fn unfolded(db: &dyn Db, protocol: Ty) -> Ty {
    match step(&mut Types::new(db), Side::own(protocol)) {
        Step::Message(form, message, rest) => form.with(db, &[message, rest.ty(db)]),
        Step::Choice(form, arms) => {
            form.with(db, &arms.iter().map(|arm| arm.ty(db)).collect::<Vec<_>>())
        }
        Step::End => Form::End.with(db, &[]),
        Step::Unknown(side) => side.ty(db),
        Step::Unguarded(_) => Ty::error(),
    }
}

/// What must happen next, to follow "must": "send a `u32`".
pub fn describe_step(db: &dyn Db, protocol: Ty) -> String {
    match step(&mut Types::new(db), Side::own(protocol)) {
        Step::Message(form, message, _) => {
            let verb = if form == Form::Send { "send" } else { "receive" };
            format!("{verb} a value of type `{}`", message.display(db))
        }
        Step::Choice(Form::Select, _) => "select left or right".to_owned(),
        Step::Choice(Form::Branch, _) => "branch on the peer's choice".to_owned(),
        Step::Choice(Form::Choose, arms) => format!("choose one of {} arms", arms.len()),
        Step::Choice(_, arms) => format!("offer {} arms to the peer", arms.len()),
        Step::End => "be closed".to_owned(),
        Step::Unknown(side) => format!("follow `{}`", side.ty(db).display(db)),
        Step::Unguarded(_) => "never take a step".to_owned(),
    }
}

pub(crate) fn variable(db: &dyn Db, depth: usize) -> Ty {
    Form::Var.apply(db, [Arg::Const(Const::Value(depth as u128))])
}

/// What to call the variable of a `Rec` that stands inside `outer` others.
pub(crate) fn variable_name(outer: usize) -> String {
    ["X", "Y", "Z"].get(outer).map_or_else(|| format!("X{outer}"), |name| (*name).to_owned())
}

/// How many `Rec`s lie between a `Var` and its own.
pub(crate) fn depth_of_variable(db: &dyn Db, ty: Ty) -> Option<usize> {
    match ty.kind() {
        TyKind::Adt(def, args)
            if let [Arg::Const(Const::Value(depth))] = *args
                && def.as_lang_item(db) == Some(LangItem::ProtocolVar) =>
        {
            Some(depth as usize)
        }
        _ => None,
    }
}

/// Binds the variables of depth 0 in `body`.
pub(crate) fn recursive(db: &dyn Db, body: Ty) -> Ty {
    let body = keep_direction(db, body, 0, false);
    let mut shape = rustc_hash::FxHasher::default();
    digest(db, body.erase(), 0, &mut Vec::new(), &mut shape);
    Form::Rec.apply(db, [Arg::Const(Const::Value(shape.finish().into())), Arg::Type(body)])
}

fn inner_depth(db: &dyn Db, ty: Ty, depth: usize) -> usize {
    depth + usize::from(Form::of(db, ty) == Some(Form::Rec))
}

/// `Dual<Var<X>>` is `Var<X>`, so a `Dual` between a variable and its `Rec` is undone.
fn keep_direction(db: &dyn Db, ty: Ty, depth: usize, is_dual: bool) -> Ty {
    let form = Form::of(db, ty);
    if is_dual && depth_of_variable(db, ty) == Some(depth) {
        return Form::Dual.with(db, &[ty]);
    }
    if form.is_none() && !matches!(ty.kind(), TyKind::Tuple(_)) {
        return ty;
    }
    let (depth, is_dual) = (inner_depth(db, ty, depth), is_dual != (form == Some(Form::Dual)));
    ty.map_types(&mut |part| keep_direction(db, part, depth, is_dual))
}

fn digest(db: &dyn Db, ty: Ty, depth: usize, path: &mut Vec<u32>, hasher: &mut impl Hasher) {
    if depth_of_variable(db, ty) == Some(depth) {
        return path.hash(hasher);
    }
    let depth = inner_depth(db, ty, depth);
    path.push(0);
    ty.map_types(&mut |part| {
        digest(db, part, depth, path, hasher);
        path.last_mut().into_iter().for_each(|position| *position += 1);
        part
    });
    path.pop();
}

/// `ty` with `whole`, which has no free variable, for the variable of this depth.
fn replace_variable(db: &dyn Db, ty: Ty, depth: usize, whole: Ty) -> Ty {
    if depth_of_variable(db, ty) == Some(depth) {
        return whole;
    }
    let depth = inner_depth(db, ty, depth);
    ty.map_types(&mut |part| replace_variable(db, part, depth, whole))
}
