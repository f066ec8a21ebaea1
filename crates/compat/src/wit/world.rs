//! Reads a world as the type of a component.

use rustc_hash::{FxHashMap, FxHashSet};
use wit_parser::{
    self as wit, Handle, InterfaceId, PackageId, Resolve, Span, TypeDefKind, TypeOwner, WorldId,
    WorldItem, WorldKey,
};

use crate::model::*;

pub(super) struct Reader<'a> {
    model: &'a mut Model,
    resolve: &'a Resolve,
    /// The declared types. A resource has the type of its owned handle.
    declared: FxHashMap<wit::TypeId, TypeId>,
}

impl<'a> Reader<'a> {
    pub(super) fn new(model: &'a mut Model, resolve: &'a Resolve) -> Reader<'a> {
        Reader { model, resolve, declared: FxHashMap::default() }
    }

    fn place(&self, span: Span) -> Option<Place> {
        super::place(&self.resolve.source_map, span)
    }

    pub(super) fn world(&mut self, id: WorldId) -> Item {
        let world = &self.resolve.worlds[id];
        let [imports, exports] = [&world.imports, &world.exports]
            .map(|items| items.iter().map(|(key, item)| self.item(key, item)).collect());
        let component = Extern::Component(Component { imports, exports });
        Named::new(&world.name, component).at(self.place(world.span))
    }

    /// Exports the package's interfaces, and imports those of other packages that they use.
    pub(super) fn interfaces(&mut self, package: PackageId) -> Component {
        let resolve = self.resolve;
        let mut waiting: Vec<_> = resolve.packages[package].interfaces.values().copied().collect();
        let mut reached = FxHashSet::default();
        while let Some(id) = waiting.pop() {
            if reached.insert(id) {
                waiting.extend(resolve.interface_direct_deps(id));
            }
        }
        let mut component = Component::default();
        // The arena has each interface after those that it uses.
        for (id, interface) in resolve.interfaces.iter().filter(|it| reached.contains(&it.0)) {
            let item = Named::new(resolve.id_of(id).unwrap_or_default(), self.interface(id));
            let is_own = interface.package == Some(package);
            let items = if is_own { &mut component.exports } else { &mut component.imports };
            items.push(item.at(self.place(interface.span)));
        }
        component
    }

    fn item(&mut self, key: &WorldKey, item: &WorldItem) -> Item {
        let value = match (key, item) {
            // Other interfaces never use an instance that has a name of its own.
            (WorldKey::Name(_), WorldItem::Interface { id, .. }) => {
                let outer = self.declared.clone();
                let instance = self.interface(*id);
                self.declared = outer;
                instance
            }
            (_, WorldItem::Interface { id, .. }) => self.interface(*id),
            (_, WorldItem::Function(function)) => self.function(function),
            (_, WorldItem::Type { id, .. }) => self.declaration(*id),
        };
        Named::new(self.resolve.name_world_key(key), value).at(self.place(item.span()))
    }

    fn interface(&mut self, id: InterfaceId) -> Extern {
        let interface = &self.resolve.interfaces[id];
        // An interface that is both imported and exported has other resources each time.
        interface.types.values().for_each(|ty| _ = self.declared.remove(ty));
        let mut items = Vec::new();
        for (name, &ty) in &interface.types {
            let place = self.place(self.resolve.types[ty].span);
            items.push(Named::new(name, self.declaration(ty)).at(place));
        }
        for (name, function) in &interface.functions {
            items.push(Named::new(name, self.function(function)).at(self.place(function.span)));
        }
        Extern::Instance(items)
    }

    fn declaration(&mut self, id: wit::TypeId) -> Extern {
        let ty = self.defined(id);
        let kind = |id| &self.resolve.types[id].kind;
        let mut original = id;
        while let TypeDefKind::Type(wit::Type::Id(target)) = kind(original) {
            original = *target;
        }
        match (kind(original), &self.model[self.model.peel(ty)]) {
            (TypeDefKind::Resource, &Type::Own(resource)) => {
                Extern::Resource { id: resource, is_new: original == id }
            }
            _ => Extern::Type(Box::new(Extern::Value(ty))),
        }
    }

    fn function(&mut self, function: &wit::Function) -> Extern {
        let params = function.params.iter();
        let params =
            params.map(|it| Named::new(&it.name, self.value(it.ty)).at(self.place(it.span)));
        let read = Function {
            params: params.collect(),
            result: self.optional(function.result),
            is_async: function.kind.is_async(),
            ..Function::default()
        };
        let ty = self.model.add(Type::Function(read));
        self.model.note_use(ty);
        Extern::Function(ty)
    }

    fn optional(&mut self, ty: Option<wit::Type>) -> Option<TypeId> {
        ty.map(|ty| self.value(ty))
    }

    fn value(&mut self, ty: wit::Type) -> TypeId {
        let primitive = match ty {
            wit::Type::Id(id) => return self.defined(id),
            wit::Type::Bool => Primitive::Bool,
            wit::Type::S8 => Primitive::Signed(8),
            wit::Type::S16 => Primitive::Signed(16),
            wit::Type::S32 => Primitive::Signed(32),
            wit::Type::S64 => Primitive::Signed(64),
            wit::Type::U8 => Primitive::Unsigned(8),
            wit::Type::U16 => Primitive::Unsigned(16),
            wit::Type::U32 => Primitive::Unsigned(32),
            wit::Type::U64 => Primitive::Unsigned(64),
            wit::Type::F32 => Primitive::Float(32),
            wit::Type::F64 => Primitive::Float(64),
            wit::Type::Char => Primitive::Char,
            wit::Type::String => Primitive::String,
            wit::Type::ErrorContext => Primitive::ErrorContext,
        };
        self.model.add(Type::Primitive(primitive))
    }

    fn defined(&mut self, id: wit::TypeId) -> TypeId {
        if let Some(&known) = self.declared.get(&id) {
            return known;
        }
        let types = &self.resolve.types;
        let definition = &types[id];
        let read = match definition.kind {
            // `use` names the very type of another interface.
            TypeDefKind::Type(wit::Type::Id(used))
                if self.resolve.type_interface_dep(id).is_some() =>
            {
                self.defined(used)
            }
            _ => {
                let ty = self.structure(definition);
                let is_nominal = matches!(ty, Type::Record(..) | Type::Variant(..));
                let read = self.model.add(ty);
                if let Some(name) = definition.name.clone().filter(|_| is_nominal) {
                    self.model.name(read, name);
                }
                read
            }
        };
        if definition.owner != TypeOwner::None {
            self.declared.insert(id, read);
        }
        read
    }

    fn structure(&mut self, definition: &wit::TypeDef) -> Type {
        match &definition.kind {
            TypeDefKind::Record(record) => {
                let field = |it: &wit::Field| {
                    Named::new(&it.name, self.value(it.ty)).at(self.place(it.span))
                };
                Type::Record(Form::Record, record.fields.iter().map(field).collect())
            }
            TypeDefKind::Flags(flags) => {
                let ty = self.value(wit::Type::Bool);
                let flag = |it: &wit::Flag| Named::new(&it.name, ty).at(self.place(it.span));
                Type::Record(Form::Flags, flags.flags.iter().map(flag).collect())
            }
            TypeDefKind::Tuple(tuple) => Type::tuple(tuple.types.iter().map(|ty| self.value(*ty))),
            TypeDefKind::Variant(variant) => {
                let case = |it: &wit::Case| {
                    Case::named(&it.name, self.optional(it.ty)).at(self.place(it.span))
                };
                Type::Variant(Form::Variant, variant.cases.iter().map(case).collect())
            }
            TypeDefKind::Enum(cases) => {
                let case = |it: &wit::EnumCase| Case::named(&it.name, None).at(self.place(it.span));
                Type::Variant(Form::Enum, cases.cases.iter().map(case).collect())
            }
            TypeDefKind::Option(ty) => Type::option(Some(self.value(*ty))),
            TypeDefKind::Result(it) => Type::result(self.optional(it.ok), self.optional(it.err)),
            TypeDefKind::List(ty) => Type::List(self.value(*ty), None),
            TypeDefKind::FixedLengthList(ty, length) => {
                Type::List(self.value(*ty), Some((*length).into()))
            }
            TypeDefKind::Map(key, value) => Type::Map(self.value(*key), self.value(*value)),
            TypeDefKind::Future(ty) => Type::Future(self.optional(*ty)),
            TypeDefKind::Stream(ty) => Type::Stream(self.optional(*ty)),
            TypeDefKind::Resource => {
                Type::Own(self.model.add_resource(definition.name.as_deref().unwrap_or_default()))
            }
            TypeDefKind::Handle(Handle::Own(id)) => Type::Own(self.resource(*id)),
            TypeDefKind::Handle(Handle::Borrow(id)) => Type::Borrow(self.resource(*id)),
            TypeDefKind::Type(ty) => Type::Alias(self.value(*ty)),
            TypeDefKind::Unknown => unreachable!("a resolved package has no unknown type"),
        }
    }

    fn resource(&mut self, id: wit::TypeId) -> ResourceId {
        match self.declaration(id) {
            Extern::Resource { id, .. } => id,
            _ => unreachable!("a resolved handle names a resource"),
        }
    }
}
