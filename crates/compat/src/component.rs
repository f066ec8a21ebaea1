//! Reads a component or a core module, in the binary or the text format.

use rustc_hash::{FxHashMap, FxHashSet};
use wasmparser::component_types::{
    self as wasm, ComponentAnyTypeId, ComponentDefinedType, ComponentDefinedTypeId,
    ComponentEntityType, ComponentFuncTypeId, ComponentItem, ComponentValType,
};
use wasmparser::types::{EntityType, TypesRef};
use wasmparser::{Parser, Payload, PrimitiveValType, Validator, WasmFeatures};

use crate::model::*;

impl Model {
    /// An error is one line. After one, the model must not be used.
    pub fn read_wasm(&mut self, bytes: &[u8]) -> Result<Extern, String> {
        if !wat::Detect::from_bytes(bytes).is_wasm() {
            return Err("it is not WebAssembly, in the binary or the text format".to_owned());
        }
        let bytes = wat::parse_bytes(bytes).map_err(|error| text_error(&error.to_string()))?;
        let invalid = |error: wasmparser::BinaryReaderError| {
            let message = error.message().split_whitespace().collect::<Vec<_>>().join(" ");
            format!("it is not valid WebAssembly: {message} (at byte {})", error.offset())
        };
        let fresh = || Validator::new_with_features(WasmFeatures::all());
        let mut validator = self.core.take().map_or_else(fresh, |(validator, _)| validator);
        let types = validator.validate_all(&bytes).map_err(invalid)?;
        validator.reset();
        let mut reader = Reader {
            model: self,
            types: types.as_ref(),
            values: FxHashMap::default(),
            resources: FxHashMap::default(),
            in_scope: FxHashSet::default(),
        };
        let read = match Parser::is_component(&bytes) {
            true => Extern::Component(reader.outermost(&bytes).map_err(invalid)?),
            false => Extern::Module(reader.module()),
        };
        self.core = Some((validator, types));
        Ok(read)
    }
}

/// `wat` puts the place on a line of its own, above an excerpt.
fn text_error(rendered: &str) -> String {
    let mut lines = rendered.lines();
    let message = lines.next().unwrap_or_default();
    match lines.next().and_then(|line| line.split_once("<anon>:")?.1.split_once(':')) {
        Some((line, column)) => format!("line {line}, column {column}: {message}"),
        None => message.replace("<anon>:", ""),
    }
}

struct Reader<'a> {
    model: &'a mut Model,
    types: TypesRef<'a>,
    values: FxHashMap<ComponentDefinedTypeId, TypeId>,
    resources: FxHashMap<wasm::ResourceId, ResourceId>,
    /// The resources that an item has brought in so far.
    in_scope: FxHashSet<ResourceId>,
}

impl<'a> Reader<'a> {
    fn module(&self) -> Module {
        let imports = self.types.core_imports().into_iter().flatten();
        let exports = self.types.core_exports().into_iter().flatten();
        // The validator knows the exact type of a defined function, which no export promises.
        let promised =
            |ty| if let EntityType::FuncExact(id) = ty { EntityType::Func(id) } else { ty };
        Module {
            imports: imports.map(|(from, name, ty)| ((from.into(), name.into()), ty)).collect(),
            exports: exports.map(|(name, ty)| (name.into(), promised(ty))).collect(),
        }
    }

    fn outermost(&mut self, bytes: &[u8]) -> wasmparser::Result<Component> {
        let (mut imports, mut exports, mut depth) = (Vec::new(), Vec::new(), 0);
        for payload in Parser::new(0).parse_all(bytes) {
            match payload? {
                Payload::Version { .. } => depth += 1,
                Payload::End(_) => depth -= 1,
                Payload::ComponentImportSection(section) if depth == 1 => {
                    for import in section {
                        let name = import?.name.name;
                        imports.extend(
                            self.types.component_item_for_import(name).map(|it| (name, it)),
                        );
                    }
                }
                Payload::ComponentExportSection(section) if depth == 1 => {
                    for export in section {
                        let name = export?.name.name;
                        exports.extend(
                            self.types.component_item_for_export(name).map(|it| (name, it)),
                        );
                    }
                }
                _ => {}
            }
        }
        Ok(Component { imports: self.items(imports), exports: self.items(exports) })
    }

    fn items<'i>(
        &mut self,
        items: impl IntoIterator<Item = (impl AsRef<str>, &'i ComponentItem)>,
    ) -> Vec<Item> {
        let items = items.into_iter().map(|(name, item)| {
            let name = name.as_ref();
            Named::new(name, self.entity(name, item.ty))
        });
        items.collect()
    }

    fn entity(&mut self, name: &str, entity: ComponentEntityType) -> Extern {
        let types = self.types;
        let read = match entity {
            ComponentEntityType::Module(id) => Extern::Module(Module {
                imports: types[id].imports.iter().map(|(key, ty)| (key.clone(), *ty)).collect(),
                exports: types[id].exports.iter().map(|(key, ty)| (key.clone(), *ty)).collect(),
            }),
            ComponentEntityType::Func(id) => Extern::Function(self.function(id)),
            ComponentEntityType::Value(ty) => Extern::Value(self.value(ty)),
            ComponentEntityType::Type { created, .. } => self.bound(name, created),
            ComponentEntityType::Instance(id) => Extern::Instance(self.items(&types[id].exports)),
            ComponentEntityType::Component(id) => self.scoped(|this| {
                let imports = this.items(&types[id].imports);
                Extern::Component(Component { imports, exports: this.items(&types[id].exports) })
            }),
        };
        if let Extern::Function(ty) | Extern::Value(ty) = read {
            self.model.note_use(ty);
        }
        read
    }

    fn scoped(&mut self, read: impl FnOnce(&mut Self) -> Extern) -> Extern {
        let outer = self.in_scope.clone();
        let read = read(self);
        self.in_scope = outer;
        read
    }

    fn bound(&mut self, name: &str, ty: ComponentAnyTypeId) -> Extern {
        Extern::Type(Box::new(match ty {
            ComponentAnyTypeId::Resource(id) => {
                let id = self.resource(id.resource(), name);
                return Extern::Resource { id, is_new: self.in_scope.insert(id) };
            }
            ComponentAnyTypeId::Defined(id) => {
                let ty = self.defined(id);
                if matches!(self.model[ty], Type::Record(..) | Type::Variant(..)) {
                    self.model.name(ty, name.to_owned());
                }
                Extern::Value(ty)
            }
            ComponentAnyTypeId::Func(id) => Extern::Function(self.function(id)),
            ComponentAnyTypeId::Instance(id) => {
                self.scoped(|this| this.entity(name, ComponentEntityType::Instance(id)))
            }
            ComponentAnyTypeId::Component(id) => {
                self.entity(name, ComponentEntityType::Component(id))
            }
        }))
    }

    fn resource(&mut self, id: wasm::ResourceId, name: &str) -> ResourceId {
        *self.resources.entry(id).or_insert_with(|| self.model.add_resource(name))
    }

    fn function(&mut self, id: ComponentFuncTypeId) -> TypeId {
        let types = self.types;
        let params = types[id].params.iter().map(|(name, ty)| Named::new(name, self.value(*ty)));
        let function = Function {
            params: params.collect(),
            result: self.optional(types[id].result),
            is_async: types[id].async_,
            ..Function::default()
        };
        self.model.add(Type::Function(function))
    }

    fn optional(&mut self, ty: Option<ComponentValType>) -> Option<TypeId> {
        ty.map(|ty| self.value(ty))
    }

    fn value(&mut self, ty: ComponentValType) -> TypeId {
        match ty {
            ComponentValType::Primitive(ty) => self.model.add(primitive(ty)),
            ComponentValType::Type(id) => self.defined(id),
        }
    }

    fn defined(&mut self, mut id: ComponentDefinedTypeId) -> TypeId {
        use ComponentDefinedType as Defined;
        let types = self.types;
        while let Some(original) = types.peel_alias(id) {
            id = original;
        }
        if let Some(&known) = self.values.get(&id) {
            return known;
        }
        let ty = match &types[id] {
            Defined::Primitive(ty) => primitive(*ty),
            Defined::Record(record) => {
                let fields =
                    record.fields.iter().map(|(name, ty)| Named::new(name, self.value(*ty)));
                Type::Record(Form::Record, fields.collect())
            }
            Defined::Variant(variant) => {
                let cases = variant.cases.iter();
                let cases = cases.map(|(name, case)| Case::named(name, self.optional(case.ty)));
                Type::Variant(Form::Variant, cases.collect())
            }
            Defined::List { element, .. } => Type::List(self.value(*element), None),
            Defined::FixedLengthList { element, length, .. } => {
                Type::List(self.value(*element), Some((*length).into()))
            }
            Defined::Map { key, value, .. } => Type::Map(self.value(*key), self.value(*value)),
            Defined::Tuple(tuple) => Type::tuple(tuple.types.iter().map(|ty| self.value(*ty))),
            Defined::Flags(names) => {
                let flag = self.model.add(Type::Primitive(Primitive::Bool));
                Type::Record(Form::Flags, names.iter().map(|it| Named::new(it, flag)).collect())
            }
            Defined::Enum(names) => {
                Type::Variant(Form::Enum, names.iter().map(|it| Case::named(it, None)).collect())
            }
            Defined::Option { ty, .. } => Type::option(Some(self.value(*ty))),
            Defined::Result { ok, err, .. } => {
                Type::result(self.optional(*ok), self.optional(*err))
            }
            Defined::Own(id) => Type::Own(self.resource(id.resource(), "resource")),
            Defined::Borrow(id) => Type::Borrow(self.resource(id.resource(), "resource")),
            Defined::Future { ty, .. } => Type::Future(self.optional(*ty)),
            Defined::Stream { ty, .. } => Type::Stream(self.optional(*ty)),
        };
        let read = self.model.add(ty);
        self.values.insert(id, read);
        read
    }
}

fn primitive(ty: PrimitiveValType) -> Type {
    Type::Primitive(match ty {
        PrimitiveValType::Bool => Primitive::Bool,
        PrimitiveValType::S8 => Primitive::Signed(8),
        PrimitiveValType::S16 => Primitive::Signed(16),
        PrimitiveValType::S32 => Primitive::Signed(32),
        PrimitiveValType::S64 => Primitive::Signed(64),
        PrimitiveValType::U8 => Primitive::Unsigned(8),
        PrimitiveValType::U16 => Primitive::Unsigned(16),
        PrimitiveValType::U32 => Primitive::Unsigned(32),
        PrimitiveValType::U64 => Primitive::Unsigned(64),
        PrimitiveValType::F32 => Primitive::Float(32),
        PrimitiveValType::F64 => Primitive::Float(64),
        PrimitiveValType::Char => Primitive::Char,
        PrimitiveValType::String => Primitive::String,
        PrimitiveValType::ErrorContext => Primitive::ErrorContext,
    })
}
