//! What is known of the values in one body at one point.

use std::collections::BTreeMap;
use std::rc::Rc;

use teras_ty::Ty;

use super::kinds::Kinds;

/// Parts and references further in than this are not told apart.
pub(super) const DEEPEST: usize = 12;
/// The slots from here on stand for the places that a body's arguments refer to.
pub(super) const FIRST_OUTER: Slot = 1 << 30;

/// A local, by its index, or a place outside the body.
pub(super) type Slot = u32;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) enum Value {
    /// It holds nothing linear, or is moved. Every value of a type that is not linear may be this.
    #[default]
    Nothing,
    /// It may hold something linear.
    Unknown,
    /// A `bool`, or the index of a variant.
    Number(u32),
    /// The fields of this variant, the elements of an array, or the content of a box.
    Parts(u32, Rc<[Value]>),
    Ref {
        target: Rc<Location>,
        is_mutable: bool,
    },
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Location {
    pub slot: Slot,
    pub root: Ty,
    /// The variant and index of each part on the way, and its type.
    pub steps: Vec<(u32, u32, Ty)>,
}

impl Location {
    pub fn whole(slot: Slot, root: Ty) -> Location {
        Location { slot, root, steps: Vec::new() }
    }

    pub fn ty(&self) -> Ty {
        self.steps.last().map_or(self.root, |step| step.2)
    }
}

impl Value {
    pub fn unknown(kinds: &Kinds, ty: Ty) -> Value {
        if kinds.is_linear(ty) { Value::Unknown } else { Value::Nothing }
    }

    pub fn reference(target: Location, is_mutable: bool) -> Value {
        Value::Ref { target: Rc::new(target), is_mutable }
    }

    pub fn holds(&self) -> bool {
        match self {
            Value::Unknown => true,
            Value::Parts(_, parts) => parts.iter().any(Value::holds),
            Value::Nothing | Value::Number(_) | Value::Ref { .. } => false,
        }
    }

    /// Only whether it holds anything.
    pub fn blurred(&self) -> Value {
        if self.holds() { Value::Unknown } else { Value::Nothing }
    }

    /// The fields that it has if it is of this variant.
    pub fn parts(&self, kinds: &Kinds, ty: Ty, variant: u32) -> Vec<Value> {
        match self {
            Value::Parts(own, parts) if *own == variant => parts.to_vec(),
            _ => {
                let types = kinds.parts(ty, variant).unwrap_or_default().into_iter();
                let holds = self.holds();
                types
                    .map(|ty| if holds { Value::unknown(kinds, ty) } else { Value::Nothing })
                    .collect()
            }
        }
    }

    /// With `replace` of each reference in it.
    pub fn map_references(&self, replace: &mut dyn FnMut(&Location, bool) -> Value) -> Value {
        match self {
            Value::Ref { target, is_mutable } => replace(target, *is_mutable),
            Value::Parts(variant, parts) => Value::Parts(
                *variant,
                parts.iter().map(|part| part.map_references(replace)).collect(),
            ),
            _ => self.clone(),
        }
    }

    fn depth(&self) -> usize {
        match self {
            Value::Parts(_, parts) => 1 + parts.iter().map(Value::depth).max().unwrap_or(0),
            _ => 0,
        }
    }

    /// Only where it holds and refers to something.
    fn outline(&self) -> Value {
        match self {
            Value::Number(_) => Value::Nothing,
            Value::Parts(variant, parts) => {
                let parts: Rc<[Value]> = parts.iter().map(Value::outline).collect();
                let is_blank = parts.iter().all(|part| *part == Value::Nothing);
                if is_blank { Value::Nothing } else { Value::Parts(*variant, parts) }
            }
            _ => self.clone(),
        }
    }

    /// `blurred` gets the values whose references are no longer followed.
    fn join(&self, other: &Value, blurred: &mut Vec<Value>) -> Value {
        match (self, other) {
            _ if self == other => self.clone(),
            (Value::Parts(variant, own), Value::Parts(other_variant, other))
                if variant == other_variant && own.len() == other.len() =>
            {
                Value::Parts(
                    *variant,
                    own.iter().zip(&**other).map(|(a, b)| a.join(b, blurred)).collect(),
                )
            }
            _ => {
                blurred.extend([self.clone(), other.clone()]);
                if self.holds() { Value::Unknown } else { other.blurred() }
            }
        }
    }
}

/// A slot that is left out is `Nothing`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct State(pub BTreeMap<Slot, Value>);

impl State {
    pub fn set(&mut self, slot: Slot, value: Value) -> Value {
        let old =
            if value == Value::Nothing { self.0.remove(&slot) } else { self.0.insert(slot, value) };
        old.unwrap_or_default()
    }

    pub fn read(&self, kinds: &Kinds, location: &Location) -> Value {
        let (mut value, mut ty) =
            (self.0.get(&location.slot).cloned().unwrap_or_default(), location.root);
        for &(variant, index, inner) in &location.steps {
            let part = value.parts(kinds, ty, variant).into_iter().nth(index as usize);
            (value, ty) = (part.unwrap_or_else(|| Value::unknown(kinds, inner)), inner);
        }
        value
    }

    /// Gives what was there.
    pub fn write(&mut self, kinds: &Kinds, location: &Location, mut value: Value) -> Value {
        fn into(
            kinds: &Kinds,
            whole: &mut Value,
            ty: Ty,
            steps: &[(u32, u32, Ty)],
            value: Value,
        ) -> Value {
            let [(variant, index, inner), rest @ ..] = steps else {
                return std::mem::replace(whole, value);
            };
            let mut parts = whole.parts(kinds, ty, *variant);
            let Some(part) = parts.get_mut(*index as usize) else {
                return std::mem::replace(whole, Value::unknown(kinds, ty));
            };
            let old = into(kinds, part, *inner, rest, value);
            *whole = Value::Parts(*variant, parts.into());
            old
        }
        if location.steps.len() + value.depth() > DEEPEST {
            self.escape(kinds, &value);
            value = value.blurred();
        }
        let mut whole = self.set(location.slot, Value::Nothing);
        let old = into(kinds, &mut whole, location.root, &location.steps, value);
        self.set(location.slot, whole);
        old
    }

    /// Code that is not followed may put anything in this place.
    pub fn forget(&mut self, kinds: &Kinds, location: &Location) {
        let old = self.write(kinds, location, Value::unknown(kinds, location.ty()));
        self.escape(kinds, &old);
    }

    /// The value's references go where they are not followed. Until they end, the borrow checker
    /// lets nothing else touch their targets, so nothing learnt meanwhile can become false.
    pub fn escape(&mut self, kinds: &Kinds, value: &Value) {
        match value {
            Value::Ref { target, is_mutable: true } => self.forget(kinds, target),
            Value::Parts(_, parts) => parts.iter().for_each(|part| self.escape(kinds, part)),
            _ => {}
        }
    }

    /// States with one outline are joined, and the others are kept apart. So "it gave `None`" and
    /// "it is empty now" stay together.
    pub fn outline(&self) -> State {
        let outlines = self.0.iter().map(|(slot, value)| (*slot, value.outline()));
        State(outlines.filter(|(_, value)| *value != Value::Nothing).collect())
    }

    pub fn join(&self, kinds: &Kinds, other: &State) -> State {
        let (mut joined, mut blurred) = (State::default(), Vec::new());
        for &slot in self.0.keys().chain(other.0.keys().filter(|slot| !self.0.contains_key(slot))) {
            let [own, other] =
                [self, other].map(|state| state.0.get(&slot).unwrap_or(&Value::Nothing));
            joined.set(slot, own.join(other, &mut blurred));
        }
        blurred.iter().for_each(|value| joined.escape(kinds, value));
        joined
    }
}

/// More states than this at one point become one.
const MOST_STATES: usize = 64;

/// The states in which a point can be reached.
#[derive(Default)]
pub(super) struct States {
    /// Each with its outline, and whether it has changed since it was taken.
    entries: Vec<(State, State, bool)>,
    is_merged: bool,
}

impl States {
    /// Whether that adds anything.
    pub fn add(&mut self, kinds: &Kinds, mut state: State) -> bool {
        let outline = state.outline();
        let is_merged = self.is_merged;
        if let Some((known, _, is_new)) =
            self.entries.iter_mut().find(|entry| is_merged || entry.1 == outline)
        {
            let joined = known.join(kinds, &state);
            let is_changed = joined != *known;
            (*known, *is_new) = (joined, *is_new || is_changed);
            return is_changed;
        }
        if self.entries.len() == MOST_STATES {
            state = self.entries.drain(..).fold(state, |all, entry| all.join(kinds, &entry.0));
            self.is_merged = true;
        }
        self.entries.push((state, outline, true));
        true
    }

    pub fn take_new(&mut self) -> Vec<State> {
        let new = self
            .entries
            .iter_mut()
            .filter_map(|entry| std::mem::take(&mut entry.2).then_some(&entry.0));
        new.cloned().collect()
    }
}
