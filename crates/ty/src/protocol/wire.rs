//! What can cross a network, and the text by which two peers agree on a protocol.

use rustc_hash::FxHashMap;
use teras_hir::{Db, DefId, DefKind, LangItem, lang_item};

use super::{Form, Side, Step, Types, step};
use crate::level::concrete;
use crate::{Arg, Args, Const, Fold, Level, TraitRef, Ty, TyKind, decl, traits};

/// The runtime reads no longer greeting.
const LONGEST_TEXT: usize = 60_000;
const DEEPEST: usize = 128;
const MOST_STATES: usize = 4096;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Unfit {
    /// This part of a message is not plain data, for a reason that follows "it".
    NotPlain {
        message: Ty,
        part: Ty,
        reason: &'static str,
    },
    /// This part is a parameter, or is left to inference.
    Unknown(Ty),
    TooLarge,
    /// It has an error, which is reported.
    Broken,
}

/// Whether this end speaks the written protocol itself, where the function opens a connection.
pub fn is_client(db: &dyn Db, def: DefId) -> Option<bool> {
    match def.as_lang_item(db)? {
        LangItem::Connect | LangItem::ConnectSecure => Some(true),
        LangItem::Accept | LangItem::AcceptSecure => Some(false),
        _ => None,
    }
}

pub fn protocol_and_level(written: Args) -> Option<(Ty, Option<Level>)> {
    let level = written
        .iter()
        .find_map(|arg| if let Arg::Level(level) = arg { concrete(*level) } else { None });
    Some((written.iter().find_map(|arg| arg.as_type())?, level))
}

/// What both ends say first, where `def` opens a connection with these written arguments.
pub fn greeting(db: &dyn Db, def: DefId, written: Args) -> Option<String> {
    is_client(db, def)?;
    let (protocol, level) = protocol_and_level(written)?;
    let text = protocol_text(db, def, &states(db, protocol).ok()?).ok()?;
    Some(format!("{} {text}", level?.display(db)))
}

/// How the parts of a plain type are written and read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Coding {
    /// By its impl of the library's `Wire`.
    Library,
    /// Its variant if it is an enum, and then its fields.
    Fields,
}

pub fn coding(db: &dyn Db, ty: Ty) -> Coding {
    let by_fields = match ty.kind() {
        TyKind::Adt(def, _) => {
            !def.is_in_library(db)
                || matches!(def.as_lang_item(db), Some(LangItem::Option | LangItem::Result))
        }
        kind => matches!(kind, TyKind::Tuple(_)),
    };
    if by_fields { Coding::Fields } else { Coding::Library }
}

/// The structure of an erased message type, as the greeting spells it.
#[salsa::tracked]
pub fn message_text(db: &dyn Db, env: DefId, message: Ty) -> Result<String, Unfit> {
    let mut speller = Speller { db, env, message, text: String::new(), inside: Vec::new() };
    speller.ty(message).map(|()| speller.text)
}

struct Speller<'db> {
    db: &'db dyn Db,
    env: DefId,
    message: Ty,
    text: String,
    /// The structs and enums that are being spelled.
    inside: Vec<Ty>,
}

impl Speller<'_> {
    fn refuse(&self, part: Ty, reason: &'static str) -> Result<(), Unfit> {
        Err(Unfit::NotPlain { message: self.message, part, reason })
    }

    fn ty(&mut self, ty: Ty) -> Result<(), Unfit> {
        if self.text.len() > LONGEST_TEXT || self.inside.len() > DEEPEST {
            return Err(Unfit::TooLarge);
        }
        match ty.kind() {
            TyKind::Bool | TyKind::Char | TyKind::Int(_) | TyKind::Float(_) => {
                self.text += &ty.display(self.db).replace("size", "64");
                Ok(())
            }
            TyKind::Tuple(items) => self.list("(", &items, ")"),
            TyKind::Array(element, Const::Value(length)) => {
                self.list("[", &[element], &format!(";{length}]"))
            }
            TyKind::Adt(def, _) if coding(self.db, ty) == Coding::Fields => self.fields(def, ty),
            TyKind::Adt(def, args) => {
                let parts: Vec<Ty> = args.iter().filter_map(|arg| arg.as_type()).collect();
                self.library_type(def, ty, &parts)
            }
            TyKind::Ref(..) | TyKind::RawPtr(..) => self.refuse(ty, "points into this process"),
            TyKind::FnDef(..) | TyKind::FnPtr(_) | TyKind::Closure(..) | TyKind::Dyn(_) => {
                self.refuse(ty, "holds code")
            }
            TyKind::Str | TyKind::Slice(_) => self.refuse(ty, "has no size of its own"),
            TyKind::Never => self.refuse(ty, "has no values"),
            TyKind::Error => Err(Unfit::Broken),
            _ => Err(Unfit::Unknown(ty)),
        }
    }

    fn list(&mut self, open: &str, items: &[Ty], close: &str) -> Result<(), Unfit> {
        self.text += open;
        for (index, &item) in items.iter().enumerate() {
            self.text += if index == 0 { "" } else { "," };
            self.ty(item)?;
        }
        self.text += close;
        Ok(())
    }

    fn library_type(&mut self, def: DefId, ty: Ty, parts: &[Ty]) -> Result<(), Unfit> {
        let db = self.db;
        let name = def.name(db).as_str();
        match (name, parts) {
            ("String", _) => self.text += "text",
            ("Box", &[content]) => self.ty(content)?,
            ("Vec" | "VecDeque" | "HashSet" | "BTreeSet", &[item, ..]) => {
                self.list("[", &[item], "]")?
            }
            ("HashMap" | "BTreeMap", &[key, value, ..]) => self.list("[(", &[key, value], ")]")?,
            _ => return self.refuse(ty, "is not plain data"),
        }
        // Reading a message runs none of the program's code, so no `Hash` or `Ord` of its own.
        let mut is_own =
            |ty: Ty| matches!(ty.kind(), TyKind::Adt(def, _) if !def.is_in_library(db));
        let is_keyed = name.ends_with("Map") || name.ends_with("Set");
        let has_impl = lang_item(db, LangItem::Wire)
            .is_some_and(|wire| traits::select(db, self.env, TraitRef::new(wire, &[ty])).is_some());
        if !has_impl || is_keyed && Some(parts[0]).any_type(&mut is_own) {
            return self.refuse(ty, "needs the standard hasher, and keys of the library's types");
        }
        Ok(())
    }

    fn fields(&mut self, def: DefId, ty: Ty) -> Result<(), Unfit> {
        let db = self.db;
        if let Some(distance) = self.inside.iter().rev().position(|&outer| outer == ty) {
            self.text += &format!("^{distance}");
            return Ok(());
        }
        let TyKind::Adt(_, args) = ty.kind() else { return Ok(()) };
        if def.kind(db) == DefKind::Union {
            return self.refuse(ty, "is a union");
        }
        if traits::destructor(db, def, args).is_some() {
            return self.refuse(ty, "has a destructor");
        }
        if def.has_attr(db, "linear") || def.is_capability(db) {
            return self.refuse(ty, "may not be made by a peer");
        }
        let is_enum = def.kind(db) == DefKind::Enum;
        self.inside.push(ty);
        self.text += if is_enum { "<" } else { "" };
        for variant in 0..decl::variants(db, def).len() as u32 {
            self.list("(", &traits::field_types(db, self.env, ty, variant), ")")?;
        }
        self.text += if is_enum { ">" } else { "" };
        self.inside.pop();
        Ok(())
    }
}

/// One state of a protocol, with the states that may follow it.
pub struct State {
    pub form: Form,
    /// As it is written.
    pub message: Option<Ty>,
    next: Vec<usize>,
}

/// The states that a written protocol can reach, its first one first.
pub fn states(db: &dyn Db, protocol: Ty) -> Result<Vec<State>, Unfit> {
    let mut sides = vec![Side::own(protocol)];
    let mut numbers = FxHashMap::from_iter([(sides[0], 0)]);
    let mut states = Vec::new();
    while let Some(&side) = sides.get(states.len()) {
        if sides.len() > MOST_STATES {
            return Err(Unfit::TooLarge);
        }
        let (form, message, next) = match step(&mut Types::new(db), side) {
            Step::Message(form, message, rest) => (form, Some(message), vec![rest]),
            Step::Choice(form, arms) => (form, None, arms),
            Step::End => (Form::End, None, Vec::new()),
            Step::Unknown(side) if !side.node.has_error() => return Err(Unfit::Unknown(side.node)),
            Step::Unknown(_) | Step::Unguarded(_) => return Err(Unfit::Broken),
        };
        let number = |side| {
            *numbers.entry(side).or_insert_with(|| {
                sides.push(side);
                sides.len() - 1
            })
        };
        states.push(State { form, message, next: next.into_iter().map(number).collect() });
    }
    Ok(states)
}

/// The smallest automaton of a protocol, so that equivalent protocols have one text.
pub fn protocol_text(db: &dyn Db, env: DefId, states: &[State]) -> Result<String, Unfit> {
    let mut heads = Vec::new();
    for state in states {
        let sign = match state.form {
            Form::Send => "!",
            Form::Recv => "?",
            Form::Select | Form::Choose => "+",
            Form::Branch | Form::Offer => "&",
            _ => ".",
        };
        let message = state.message.map(|ty| message_text(db, env, traits::normalize(db, env, ty)));
        heads.push(format!("{sign}{}", message.cloned().transpose()?.unwrap_or_default()));
    }
    let classes = equivalent_states(states, &heads);
    let mut order = vec![0];
    let mut numbers = FxHashMap::from_iter([(classes[0], 0)]);
    let mut lines = Vec::new();
    while let Some(&state) = order.get(lines.len()) {
        let mut line = heads[state].clone();
        for &next in &states[state].next {
            let number = *numbers.entry(classes[next]).or_insert_with(|| {
                order.push(next);
                order.len() - 1
            });
            line += &format!("@{number}");
        }
        lines.push(line);
    }
    Some(lines.join(" ")).filter(|text| text.len() <= LONGEST_TEXT).ok_or(Unfit::TooLarge)
}

/// A class for each state, split until the states of each class behave alike.
fn equivalent_states(states: &[State], heads: &[String]) -> Vec<usize> {
    let (mut classes, mut count) = (vec![0; states.len()], 1);
    loop {
        let mut numbers = FxHashMap::default();
        let split = states.iter().zip(heads).map(|(state, head)| {
            let next: Vec<usize> = state.next.iter().map(|&next| classes[next]).collect();
            let fresh = numbers.len();
            *numbers.entry((head, next)).or_insert(fresh)
        });
        classes = split.collect();
        if std::mem::replace(&mut count, numbers.len()) == count {
            return classes;
        }
    }
}
