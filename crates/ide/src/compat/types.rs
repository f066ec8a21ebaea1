//! Reads the types that the component model has too.

use teras_compat::{Case, Form, Named, Primitive, ResourceId, Type, TypeId};
use teras_hir::signature::FieldStyle;
use teras_hir::store::Mutability;
use teras_hir::{DefId, DefKind, LangItem, Node};
use teras_ty::{Args, Const, FloatTy, Fold, Ty, TyKind, decl, protocol};

use super::items::{MOST_PARTS, Reader};
use super::marks::Meaning;
use super::peer::Peer;

/// Only a type that grows each time it mentions itself gets this large.
const LARGEST_TYPE: u32 = 600;

impl Reader<'_> {
    pub(super) fn ty(&mut self, ty: Ty) -> TypeId {
        if protocol::Form::of(self.db, ty).is_some() {
            return self.protocol(protocol::Side::own(ty));
        }
        self.once((ty, false), |this| this.structure(ty))
    }

    /// Reads a type unless it is known. Its parts may refer to it.
    pub(super) fn once(&mut self, key: (Ty, bool), read: impl FnOnce(&mut Self) -> Type) -> TypeId {
        if let Some(&known) = self.types.get(&key) {
            return known;
        }
        let id = self.model.add(Type::Unknown);
        self.is_too_large |= key.0.size() > LARGEST_TYPE || self.model.type_count() > MOST_PARTS;
        if !self.is_too_large {
            self.types.insert(key, id);
            let written = protocol::Side { node: key.0, is_dual: key.1 }.ty(self.db);
            let is_resource =
                matches!(key.0.kind(), TyKind::Adt(def, _) if def.is_resource(self.db));
            let kind = if is_resource && self.peer.is_none() { "resource " } else { "" };
            self.model.name(id, format!("{kind}{}", written.display(self.db)));
            let read = read(self);
            self.model.define(id, read);
        }
        id
    }

    /// `None` for `()`.
    pub(super) fn payload(&mut self, ty: Ty) -> Option<TypeId> {
        (ty.erase() != Ty::unit()).then(|| self.ty(ty))
    }

    pub(super) fn resource(&mut self, def: DefId) -> Option<ResourceId> {
        let db = self.db;
        let is_named = |peer: &Peer| peer.is_resource(def.module(db).name(db), def.name(db));
        if def.is_in_library(db) || !self.peer.is_some_and(is_named) {
            return None;
        }
        let name = self.name(def.name(db));
        Some(*self.resources.entry(def).or_insert_with(|| self.model.add_resource(name)))
    }

    fn structure(&mut self, ty: Ty) -> Type {
        let is_plain = self.peer.is_some();
        match ty.kind() {
            TyKind::Bool => Type::Primitive(Primitive::Bool),
            TyKind::Char => Type::Primitive(Primitive::Char),
            TyKind::Str => Type::Primitive(Primitive::String),
            TyKind::Int(int) if int.is_signed() => Type::Primitive(Primitive::Signed(int.bits())),
            TyKind::Int(int) => Type::Primitive(Primitive::Unsigned(int.bits())),
            TyKind::Float(FloatTy::F32) => Type::Primitive(Primitive::Float(32)),
            TyKind::Float(FloatTy::F64) => Type::Primitive(Primitive::Float(64)),
            TyKind::Tuple(items) => Type::tuple(items.iter().map(|&item| self.ty(item))),
            TyKind::Slice(element) => Type::List(self.ty(element), None),
            TyKind::Array(element, Const::Value(length)) => {
                Type::List(self.ty(element), Some(length))
            }
            TyKind::Labeled(inner, _) | TyKind::Tainted(inner, _) if is_plain => {
                Type::Alias(self.ty(inner))
            }
            TyKind::Labeled(inner, level) => {
                Type::Labeled(self.ty(inner), self.marks.add(Meaning::Level(level)))
            }
            TyKind::Tainted(inner, taint) => {
                Type::Labeled(self.ty(inner), self.marks.add(Meaning::Taint(taint)))
            }
            TyKind::Ref(_, mutability, target) if is_plain || mutability == Mutability::Shared => {
                let target = self.ty(target);
                match self.model[self.model.peel(target)] {
                    Type::Own(resource) => Type::Borrow(resource),
                    _ if mutability == Mutability::Shared => Type::Alias(target),
                    _ => self.native_structure(ty),
                }
            }
            TyKind::Adt(def, args) if def.is_in_library(self.db) => {
                self.library_type(def, args).unwrap_or_else(|| self.native_structure(ty))
            }
            TyKind::Adt(def, _) if let Some(resource) = self.resource(def) => Type::Own(resource),
            TyKind::Adt(def, args)
                if def.kind(self.db) != DefKind::Union && !def.is_resource(self.db) =>
            {
                self.declared(def, args)
            }
            TyKind::Error | TyKind::Hole | TyKind::Infer(_) => Type::Unknown,
            _ => self.native_structure(ty),
        }
    }

    fn library_type(&mut self, def: DefId, args: Args) -> Option<Type> {
        let types: Vec<Ty> = args.iter().filter_map(|arg| arg.as_type()).collect();
        Some(match (def.as_lang_item(self.db), def.name(self.db).as_str(), &types[..]) {
            (Some(LangItem::String), ..) => Type::Primitive(Primitive::String),
            (Some(LangItem::Box), _, &[inner]) => Type::Alias(self.ty(inner)),
            (Some(LangItem::Option), _, &[some]) => Type::option(self.payload(some)),
            (Some(LangItem::Result), _, &[ok, error]) => {
                Type::result(self.payload(ok), self.payload(error))
            }
            (_, "Vec", &[element]) => Type::List(self.ty(element), None),
            (_, "HashMap" | "BTreeMap", &[key, value, ..]) if self.peer.is_some() => {
                Type::Map(self.ty(key), self.ty(value))
            }
            _ => return None,
        })
    }

    pub(super) fn declared(&mut self, def: DefId, args: Args) -> Type {
        let db = self.db;
        self.mention(def);
        let variants = decl::variants(db, def);
        if let [only] = variants
            && def.kind(db) != DefKind::Enum
        {
            return self.record(only, args);
        }
        let cases = variants.iter().map(|variant| {
            self.mention(variant.def);
            let payload = match (variant.style, &variant.fields[..]) {
                (_, []) => None,
                (FieldStyle::Tuple, [(_, only)]) => self.payload(only.substitute(&args)),
                _ => {
                    let record = self.record(variant, args);
                    let id = self.model.add(record);
                    self.model.name(id, format!("the fields of {}", variant.def.name(db)));
                    Some(id)
                }
            };
            let refines = variant.def.attrs(db).iter().find(|attr| attr.name == "refines");
            let refines = refines.and_then(|attr| attr.arguments.first());
            let refines = refines.map(|name| self.name(name.trim_start_matches("r#")));
            let case = Named::new(self.name(variant.def.name(db)), Case { payload, refines });
            case.at(self.place(variant.def, Node::Name))
        });
        Type::Variant(Form::Any, cases.collect())
    }

    fn record(&mut self, variant: &decl::Variant, args: Args) -> Type {
        let fields = variant.fields.iter().zip(0..).map(|((name, ty), index)| {
            let field = Named::new(self.name(name), self.ty(ty.substitute(&args)));
            field.at(self.place(variant.def, Node::Field(index)))
        });
        Type::Record(Form::Any, fields.collect())
    }
}
