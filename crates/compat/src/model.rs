//! Interfaces, whatever language they were written in.

use std::ops::{Index, Range};
use std::path::Path;
use std::sync::Arc;

use rustc_hash::FxHashSet;
use wasmparser::Validator;
use wasmparser::types::{EntityType, Types};

/// The types of the interfaces that are compared. Types may refer to each other in cycles.
#[derive(Default)]
pub struct Model {
    types: Vec<(Type, Option<String>)>,
    resources: Vec<String>,
    used: Vec<TypeId>,
    /// One validator reads all binaries, so that equal core types have equal ids.
    pub(crate) core: Option<(Validator, Types)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct TypeId(usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ResourceId(usize);

/// Something that only a `Judge` can compare.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Mark(pub usize);

/// Bytes of a file.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Place {
    pub file: Arc<Path>,
    pub range: Range<usize>,
}

#[derive(Clone, Debug)]
pub struct Named<T> {
    pub name: String,
    pub place: Option<Place>,
    pub value: T,
}

impl<T> Named<T> {
    pub fn new(name: impl ToString, value: T) -> Named<T> {
        Named { name: name.to_string(), place: None, value }
    }

    pub fn at(self, place: Option<Place>) -> Named<T> {
        Named { place, ..self }
    }
}

#[derive(Clone, Debug)]
pub enum Type {
    Primitive(Primitive),
    Record(Form, Vec<Named<TypeId>>),
    Variant(Form, Vec<Named<Case>>),
    /// With its length, if that is fixed.
    List(TypeId, Option<u128>),
    Map(TypeId, TypeId),
    Future(Option<TypeId>),
    Stream(Option<TypeId>),
    Own(ResourceId),
    Borrow(ResourceId),
    Function(Function),
    Alias(TypeId),
    /// A level or a taint, which covers all that is owned under it.
    Labeled(TypeId, Mark),
    /// A type that components cannot express.
    Native(Mark, Vec<Named<(Variance, TypeId)>>),
    /// Its error is reported elsewhere, so it fits everything.
    Unknown,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Primitive {
    Bool,
    Signed(u32),
    Unsigned(u32),
    Float(u32),
    Char,
    String,
    ErrorContext,
}

/// How a record or a variant was written. Only runtimes tell the forms apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    Record,
    Tuple,
    Flags,
    Variant,
    Enum,
    Option,
    Result,
    /// The methods of a trait, which are not data: more of them is no widening.
    Members,
    /// A `struct` or an `enum` of TERAS, which may stand for any form.
    Any,
}

#[derive(Clone, Debug, Default)]
pub struct Case {
    pub payload: Option<TypeId>,
    /// The case that stands in for this one where it is not known.
    pub refines: Option<String>,
}

#[derive(Clone, Debug, Default)]
pub struct Function {
    /// One with an empty name is matched by its position.
    pub params: Vec<Named<TypeId>>,
    pub result: Option<TypeId>,
    pub result_place: Option<Place>,
    pub is_async: bool,
    /// Its effects and bounds.
    pub contract: Option<Mark>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Variance {
    Covariant,
    Contravariant,
    Invariant,
}

pub type Item = Named<Extern>;

/// What can be imported or exported.
#[derive(Clone, Debug)]
pub enum Extern {
    Module(Module),
    Function(TypeId),
    Value(TypeId),
    /// The type of such a value, function, instance or component.
    Type(Box<Extern>),
    /// `is_new` unless it only names a resource that an earlier item brought in.
    Resource {
        id: ResourceId,
        is_new: bool,
    },
    Instance(Vec<Item>),
    Component(Component),
    /// Its error is reported elsewhere, so it fits everything.
    Unknown,
}

#[derive(Clone, Debug, Default)]
pub struct Component {
    pub imports: Vec<Item>,
    pub exports: Vec<Item>,
}

/// A core module.
#[derive(Clone, Debug)]
pub struct Module {
    pub(crate) imports: Vec<((String, String), EntityType)>,
    pub(crate) exports: Vec<(String, EntityType)>,
}

impl Model {
    pub fn add(&mut self, ty: Type) -> TypeId {
        self.types.push((ty, None));
        TypeId(self.types.len() - 1)
    }

    /// Completes a type that was added early, so that its parts could refer to it.
    pub fn define(&mut self, id: TypeId, ty: Type) {
        self.types[id.0].0 = ty;
    }

    /// Sets what reports call the type.
    pub fn name(&mut self, id: TypeId, name: String) {
        self.types[id.0].1 = Some(name);
    }

    pub fn name_of(&self, id: TypeId) -> Option<&str> {
        self.types[id.0].1.as_deref()
    }

    pub fn type_count(&self) -> usize {
        self.types.len()
    }

    pub fn add_resource(&mut self, name: impl ToString) -> ResourceId {
        self.resources.push(name.to_string());
        ResourceId(self.resources.len() - 1)
    }

    pub fn resource_name(&self, id: ResourceId) -> &str {
        &self.resources[id.0]
    }

    /// Says that a function or a value uses the type, and so all of its parts.
    pub fn note_use(&mut self, id: TypeId) {
        self.used.push(id);
    }

    pub(crate) fn used_types(&self) -> FxHashSet<TypeId> {
        let (mut used, mut waiting) = (FxHashSet::default(), self.used.clone());
        while let Some(id) = waiting.pop() {
            if used.insert(id) {
                waiting.extend(self[id].parts());
            }
        }
        used
    }

    /// The type behind any aliases.
    pub fn peel(&self, mut id: TypeId) -> TypeId {
        while let Type::Alias(target) = self[id] {
            id = target;
        }
        id
    }
}

impl Index<TypeId> for Model {
    type Output = Type;

    fn index(&self, id: TypeId) -> &Type {
        &self.types[id.0].0
    }
}

impl Type {
    pub fn tuple(items: impl IntoIterator<Item = TypeId>) -> Type {
        let fields = items.into_iter().enumerate().map(|(index, ty)| Named::new(index, ty));
        Type::Record(Form::Tuple, fields.collect())
    }

    pub fn option(some: Option<TypeId>) -> Type {
        Type::Variant(Form::Option, vec![Case::named("none", None), Case::named("some", some)])
    }

    pub fn result(ok: Option<TypeId>, error: Option<TypeId>) -> Type {
        Type::Variant(Form::Result, vec![Case::named("ok", ok), Case::named("error", error)])
    }

    fn parts(&self) -> Vec<TypeId> {
        match self {
            Type::Primitive(_) | Type::Own(_) | Type::Borrow(_) | Type::Unknown => Vec::new(),
            Type::Record(_, fields) => fields.iter().map(|field| field.value).collect(),
            Type::Variant(_, cases) => cases.iter().filter_map(|it| it.value.payload).collect(),
            Type::List(part, _) | Type::Alias(part) | Type::Labeled(part, _) => vec![*part],
            Type::Map(key, value) => vec![*key, *value],
            Type::Future(part) | Type::Stream(part) => part.iter().copied().collect(),
            Type::Function(it) => it.params.iter().map(|it| it.value).chain(it.result).collect(),
            Type::Native(_, parts) => parts.iter().map(|part| part.value.1).collect(),
        }
    }
}

impl Case {
    pub fn named(name: impl ToString, payload: Option<TypeId>) -> Named<Case> {
        Named::new(name, Case { payload, refines: None })
    }
}
