//! Reads a module as a component: its `pub` items are exports, and its `extern` functions imports.

use std::collections::BTreeMap;

use heck::ToKebabCase;
use rustc_hash::{FxHashMap, FxHashSet};
use teras_compat::{
    Component, Extern, Form, Function, Item, Model, Named, Place, ResourceId, Type, TypeId,
    Variance,
};
use teras_hir::diagnostic::Part;
use teras_hir::resolve::{Namespace, public_names, resolve_path};
use teras_hir::signature::SignatureKind;
use teras_hir::store::{Mutability, PathRoot, TypeRef};
use teras_hir::{Db, DefId, DefKind, Node, Site, Visibility, signature};
use teras_ty::{Fold, Ty, TyKind, decl, traits};

use super::marks::{Head, Marks, Meaning};
use super::peer::Peer;

/// Re-exports and polymorphic recursion can make a small program's interface endless.
pub(super) const MOST_PARTS: usize = 200_000;

pub(super) struct Reader<'a> {
    pub(super) db: &'a dyn Db,
    pub(super) model: &'a mut Model,
    pub(super) marks: &'a mut Marks,
    pub(super) module: DefId,
    /// `None` if the other side is TERAS too. Else names are in kebab case, and labels are left out.
    pub(super) peer: Option<&'a Peer>,
    /// With whether it is the dual of a protocol.
    pub(super) types: FxHashMap<(Ty, bool), TypeId>,
    pub(super) resources: FxHashMap<DefId, ResourceId>,
    pub(super) is_too_large: bool,
    /// The types and aliases that were met so far.
    pub(super) mentioned: FxHashSet<DefId>,
    /// The types that the bounds of functions name.
    pub(super) in_bounds: FxHashSet<DefId>,
    exported_resources: FxHashSet<ResourceId>,
    /// The exported types, each with its path. They are read last, to learn which ones are used.
    bounds: Vec<(TypeId, DefId, String)>,
    open_modules: Vec<DefId>,
}

impl<'a> Reader<'a> {
    pub(super) fn new(
        db: &'a dyn Db,
        model: &'a mut Model,
        marks: &'a mut Marks,
        module: DefId,
        peer: Option<&'a Peer>,
    ) -> Reader<'a> {
        Reader {
            db,
            model,
            marks,
            module,
            peer,
            types: FxHashMap::default(),
            resources: FxHashMap::default(),
            is_too_large: false,
            mentioned: FxHashSet::default(),
            in_bounds: FxHashSet::default(),
            exported_resources: FxHashSet::default(),
            bounds: Vec::new(),
            open_modules: Vec::new(),
        }
    }

    pub(super) fn component(mut self) -> Result<Component, String> {
        let component =
            Component { imports: self.imports(), exports: self.exports(self.module, "") };
        let used = std::mem::take(&mut self.mentioned);
        for (id, def, path) in std::mem::take(&mut self.bounds) {
            // Bounds are compared by name, so what a name in one stands for must not change.
            let is_fixed = self.in_bounds.contains(&def);
            if used.contains(&def) && !is_fixed {
                self.model.note_use(id);
            }
            let mut target = self.ty_with(decl::type_of(self.db, def), def, &path);
            if self.peer.is_none() {
                let variance = if is_fixed { Variance::Invariant } else { Variance::Covariant };
                let parts = vec![Named::new("", (variance, target))];
                target = self.native(Head::Word("type".to_owned()), parts, def.name(self.db));
            }
            self.model.define(id, Type::Alias(target));
        }
        match self.is_too_large {
            true => Err("its interface is too large to compare, or has no end".to_owned()),
            false => Ok(component),
        }
    }

    pub(super) fn name(&self, name: &str) -> String {
        if self.peer.is_some() { name.to_kebab_case() } else { name.to_owned() }
    }

    pub(super) fn place(&self, def: DefId, node: Node) -> Option<Place> {
        let found = (!def.is_in_library(self.db)).then(|| Site { def, node }.locate(self.db))?;
        Some(Place { file: found.file.path(self.db).as_path().into(), range: found.range })
    }

    /// Notes the item, and the aliases in its signature, which lowering has expanded.
    pub(super) fn mention(&mut self, def: DefId) {
        let db = self.db;
        if def.is_in_library(db) || !self.mentioned.insert(def) {
            return;
        }
        for (_, written) in signature(db, def).store.types.iter() {
            if let TypeRef::Path(path) = written
                && matches!(path.root, PathRoot::Plain | PathRoot::Global)
                && let Ok(found) = resolve_path(db, path, Namespace::Type)
                && found.def.kind(db) == DefKind::TypeAlias
            {
                self.mention(found.def);
            }
        }
    }

    fn imports(&mut self) -> Vec<Item> {
        let (db, module) = (self.db, self.module);
        let mut groups: BTreeMap<Option<String>, Vec<Item>> = BTreeMap::new();
        for &def in module.krate(db).defs(db) {
            if !is_foreign(db, def)
                || def.is_test_only(db)
                || !def.ancestors(db).any(|it| it == module)
            {
                continue;
            }
            let link_name = def.attrs(db).iter().find(|attr| attr.name == "link_name");
            let name = link_name.and_then(|attr| attr.arguments.first()).unwrap_or(def.name(db));
            let instance = Some(self.name(def.module(db).name(db))).filter(|name| {
                def.module(db) != module && self.peer.is_some_and(|it| it.imports_instance(name))
            });
            let item = Named::new(self.name(name), self.function(def, &format!("extern {name}")));
            groups.entry(instance).or_default().push(item.at(self.place(def, Node::Name)));
        }
        let items = groups.into_iter().flat_map(|(instance, items)| match instance {
            Some(name) => vec![Named::new(name, Extern::Instance(items))],
            None => items,
        });
        items.collect()
    }

    fn exports(&mut self, module: DefId, outer: &str) -> Vec<Item> {
        let db = self.db;
        self.open_modules.push(module);
        let mut items = Vec::new();
        for (name, def) in public_names(db, module) {
            let path = format!("{outer}::{name}");
            match def {
                None => items.push(Named::new(self.name(&name), Extern::Unknown)),
                Some(def) if def.is_test_only(db) || is_foreign(db, def) => {}
                Some(def) => {
                    let value = self.export(def, &path);
                    let item = value.map(|value| Named::new(self.name(&name), value));
                    items.extend(item.map(|item| item.at(self.place(def, Node::Name))));
                    items.extend(self.members(def, &name, &path));
                }
            }
        }
        self.open_modules.pop();
        items.sort_by_key(|item| item.place.as_ref().map(|it| (it.file.clone(), it.range.start)));
        items
    }

    fn export(&mut self, def: DefId, path: &str) -> Option<Extern> {
        let db = self.db;
        let bound = |ty| Extern::Type(Box::new(Extern::Value(ty)));
        self.is_too_large |= self.model.type_count() > MOST_PARTS;
        Some(match def.kind(db) {
            _ if self.is_too_large => return None,
            DefKind::Module | DefKind::Trait if def.is_in_library(db) => {
                bound(self.native(Head::Item(def), Vec::new(), def.name(db)))
            }
            DefKind::Module if self.open_modules.contains(&def) => return None,
            DefKind::Module => {
                // Counts the module towards the limit.
                self.model.add(Type::Unknown);
                let items = self.exports(def, path);
                let holds_imports = def.children(db).iter().any(|&child| is_foreign(db, child));
                return (!items.is_empty() || !holds_imports).then_some(Extern::Instance(items));
            }
            DefKind::Function => self.function(def, path),
            DefKind::Const | DefKind::Static => self.value(def, path),
            DefKind::Struct | DefKind::Enum if let Some(id) = self.resource(def) => {
                Extern::Resource { id, is_new: self.exported_resources.insert(id) }
            }
            DefKind::Struct | DefKind::Enum | DefKind::Union | DefKind::TypeAlias => {
                let id = self.model.add(Type::Unknown);
                self.bounds.push((id, def, path.to_owned()));
                bound(id)
            }
            DefKind::Trait | DefKind::Effect if self.peer.is_none() => {
                bound(self.methods(def, path))
            }
            _ => return None,
        })
    }

    fn value(&mut self, def: DefId, path: &str) -> Extern {
        let db = self.db;
        self.mention(def);
        let mut ty = decl::type_of(db, def);
        if let SignatureKind::Static { mutability: Mutability::Mutable, .. } =
            signature(db, def).kind
        {
            ty = Ty::reference(Mutability::Mutable, ty);
        }
        Extern::Value(self.ty_with(ty, def, path))
    }

    /// The `pub` items of a type's own impls. Components have them only for resources.
    fn members(&mut self, adt: DefId, name: &str, path: &str) -> Vec<Item> {
        let db = self.db;
        let is_type = matches!(adt.kind(db), DefKind::Struct | DefKind::Enum | DefKind::Union);
        if !is_type || adt.is_in_library(db) || self.peer.is_some() && self.resource(adt).is_none()
        {
            return Vec::new();
        }
        let mut items = Vec::new();
        for block in traits::inherent_impls(db, adt, decl::type_of(db, adt)) {
            let own = decl::type_of(db, block);
            let TyKind::Adt(_, args) = own.kind() else { continue };
            // Two impls for different arguments may use one name.
            let is_particular = !args.is_empty() && decl::generics(db, block).params.is_empty();
            let owner = if is_particular { own.display(db) } else { name.to_owned() };
            for &def in block.children(db) {
                if def.visibility(db) != Visibility::Public || def.is_test_only(db) {
                    continue;
                }
                let path = format!("{path}::{}", def.name(db));
                let (name, value) = match (function_of(db, def), self.peer) {
                    (Some(function), Some(peer)) => (
                        peer.method_name(name, def.name(db), function.has_self),
                        self.function(def, &path),
                    ),
                    (Some(_), None) => {
                        (format!("{owner}::{}", def.name(db)), self.function(def, &path))
                    }
                    (None, None) => (format!("{owner}::{}", def.name(db)), self.value(def, &path)),
                    (None, Some(_)) => continue,
                };
                items.push(Named::new(name, value).at(self.place(def, Node::Name)));
            }
        }
        items
    }

    /// A trait or an effect is both called and implemented: all its methods must stay, and those
    /// that an implementer writes must not grow.
    fn methods(&mut self, owner: DefId, path: &str) -> TypeId {
        let db = self.db;
        let (mut offered, mut required) = (Vec::new(), Vec::new());
        for &def in owner.children(db) {
            let path = format!("{path}::{}", def.name(db));
            let ty = match def.kind(db) {
                DefKind::Function => self.signature(def, &path),
                DefKind::Const => self.ty_with(decl::type_of(db, def), def, &path),
                _ => self.ty(Ty::unit()),
            };
            let member = Named::new(def.name(db), ty).at(self.place(def, Node::Name));
            required.extend((!traits::has_default(db, def)).then(|| member.clone()));
            offered.push(member);
        }
        let parts = [(Variance::Covariant, offered), (Variance::Contravariant, required)];
        let parts = parts.map(|(variance, mut members)| {
            members.sort_by(|a, b| a.name.cmp(&b.name));
            Named::new("", (variance, self.model.add(Type::Record(Form::Members, members))))
        });
        let noun = owner.kind(db).noun();
        self.native(Head::Word(noun.to_owned()), parts.into(), format!("{noun} {}", owner.name(db)))
    }

    fn ty_with(&mut self, ty: Ty, owner: DefId, path: &str) -> TypeId {
        let args = self.marks.params(self.db, owner, path);
        self.ty(ty.substitute(&args))
    }

    fn function(&mut self, def: DefId, path: &str) -> Extern {
        Extern::Function(self.signature(def, path))
    }

    fn signature(&mut self, def: DefId, path: &str) -> TypeId {
        let db = self.db;
        let Some(written) = function_of(db, def) else { return self.model.add(Type::Unknown) };
        self.mention(def);
        let args = self.marks.params(db, def, path);
        let sig = decl::fn_sig(db, def).substitute(&args);
        let place = |this: &Self, ty| this.place(def, Node::Type(Part::Signature, ty));
        let mut params = Vec::new();
        for (index, (param, &ty)) in written.params.iter().zip(sig.params.iter()).enumerate() {
            let name =
                if index == 0 && written.has_self { Some("self") } else { param.name.as_deref() };
            let name = self.name(name.unwrap_or_default().trim_start_matches('_'));
            params.push(Named::new(name, self.ty(ty)).at(place(self, param.ty)));
        }
        let result = if written.is_async { self.output(sig.result) } else { sig.result };
        let contract = self.peer.is_none().then(|| self.contract(def, written, args));
        let function = Function {
            params,
            result: self.payload(result),
            result_place: written.result.and_then(|ty| place(self, ty)),
            is_async: written.is_async,
            contract: contract.map(|contract| self.marks.add(Meaning::Contract(contract))),
        };
        self.model.add(Type::Function(function))
    }
}

fn function_of(db: &dyn Db, def: DefId) -> Option<&signature::Function> {
    match &signature(db, def).kind {
        SignatureKind::Function(function) => Some(function),
        _ => None,
    }
}

fn is_foreign(db: &dyn Db, def: DefId) -> bool {
    def.kind(db) == DefKind::Function && function_of(db, def).is_some_and(|it| it.abi.is_some())
}
