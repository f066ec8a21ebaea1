//! Types and items in words.

use std::fmt;

use crate::model::{Extern, Form, Model, Primitive, Type, TypeId};

/// Nameless types can be exponentially larger than their text.
const DEEPEST: u32 = 3;

impl Model {
    /// The type's name, or else its text in WIT.
    pub fn show(&self, id: TypeId) -> String {
        self.show_within(id, DEEPEST)
    }

    fn show_within(&self, id: TypeId, depth: u32) -> String {
        if let Some(name) = self.name_of(id) {
            return name.to_owned();
        }
        let applied = |head: &str, parts: &[Option<TypeId>]| {
            let show = |part: &Option<TypeId>| match part {
                _ if depth == 0 => "…".to_owned(),
                Some(part) => self.show_within(*part, depth - 1),
                None => "_".to_owned(),
            };
            let end = parts.iter().rposition(Option::is_some).map_or(0, |last| last + 1);
            let parts: Vec<String> = parts[..end].iter().map(show).collect();
            if end == 0 { head.to_owned() } else { format!("{head}<{}>", parts.join(", ")) }
        };
        match &self[id] {
            Type::Primitive(primitive) => primitive.to_string(),
            Type::Record(Form::Tuple, fields) => {
                applied("tuple", &fields.iter().map(|it| Some(it.value)).collect::<Vec<_>>())
            }
            Type::Variant(Form::Option, cases) => applied("option", &[cases[1].value.payload]),
            Type::Variant(Form::Result, cases) => {
                applied("result", &[cases[0].value.payload, cases[1].value.payload])
            }
            Type::Record(form, _) | Type::Variant(form, _) => form.noun().to_owned(),
            Type::List(element, None) => applied("list", &[Some(*element)]),
            Type::List(element, Some(length)) => {
                format!("list<{}, {length}>", self.show_within(*element, depth.saturating_sub(1)))
            }
            Type::Map(key, value) => applied("map", &[Some(*key), Some(*value)]),
            Type::Future(part) => applied("future", &[*part]),
            Type::Stream(part) => applied("stream", &[*part]),
            Type::Own(resource) => format!("own<{}>", self.resource_name(*resource)),
            Type::Borrow(resource) => format!("borrow<{}>", self.resource_name(*resource)),
            Type::Function(_) => "a function".to_owned(),
            Type::Alias(target) | Type::Labeled(target, _) => self.show_within(*target, depth),
            Type::Native(..) | Type::Unknown => "_".to_owned(),
        }
    }
}

impl fmt::Display for Primitive {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Primitive::Bool => f.write_str("bool"),
            Primitive::Signed(bits) => write!(f, "s{bits}"),
            Primitive::Unsigned(bits) => write!(f, "u{bits}"),
            Primitive::Float(bits) => write!(f, "f{bits}"),
            Primitive::Char => f.write_str("char"),
            Primitive::String => f.write_str("string"),
            Primitive::ErrorContext => f.write_str("error-context"),
        }
    }
}

impl Form {
    pub(crate) fn noun(self) -> &'static str {
        match self {
            Form::Record => "a record",
            Form::Tuple => "a tuple",
            Form::Flags => "a set of flags",
            Form::Variant => "a variant",
            Form::Enum => "an enum",
            Form::Option => "an option",
            Form::Result => "a result",
            Form::Members => "a list of members",
            Form::Any => "a type",
        }
    }
}

impl Extern {
    pub fn noun(&self) -> &'static str {
        match self {
            Extern::Module(_) => "a core module",
            Extern::Function(_) => "a function",
            Extern::Value(_) => "a value",
            Extern::Type(_) => "a type",
            Extern::Resource { .. } => "a resource",
            Extern::Instance(_) => "an instance",
            Extern::Component(_) => "a component",
            Extern::Unknown => "an item",
        }
    }
}
