//! What of WIT or a component decides how a module is read against it.

use heck::ToKebabCase;
use rustc_hash::FxHashSet;
use teras_compat::{Component, Extern, Item, Model, short_name};

/// All names are in lower case.
#[derive(Default)]
pub(super) struct Peer {
    resources: FxHashSet<String>,
    /// Each with the name of its instance.
    value_types: FxHashSet<(String, String)>,
    functions: FxHashSet<String>,
    imported_instances: FxHashSet<String>,
}

impl Peer {
    pub(super) fn of(model: &Model, Component { imports, exports }: &Component) -> Peer {
        let mut peer = Peer::default();
        for item in imports {
            match item.value {
                Extern::Instance(_) => _ = peer.imported_instances.insert(key(item)),
                _ => peer.add(model, "", item),
            }
        }
        exports.iter().for_each(|item| peer.add(model, "", item));
        peer
    }

    fn add(&mut self, model: &Model, instance: &str, item: &Item) {
        match &item.value {
            Extern::Instance(items) => items.iter().for_each(|it| self.add(model, &key(item), it)),
            Extern::Resource { id, .. } => {
                self.resources.extend([key(item), model.resource_name(*id).to_lowercase()]);
            }
            Extern::Type(_) => _ = self.value_types.insert((instance.to_owned(), key(item))),
            _ => _ = self.functions.insert(key(item)),
        }
    }

    /// Whether the type of this name, in the module of that name, stands for a resource.
    pub(super) fn is_resource(&self, module: &str, name: &str) -> bool {
        let name = name.to_kebab_case();
        self.resources.contains(&name)
            && !self.value_types.contains(&(module.to_kebab_case(), name))
    }

    pub(super) fn imports_instance(&self, name: &str) -> bool {
        self.imported_instances.contains(name)
    }

    /// What the component model calls a function of a resource.
    pub(super) fn method_name(&self, resource: &str, name: &str, has_self: bool) -> String {
        let (resource, name) = (resource.to_kebab_case(), name.to_kebab_case());
        let as_static = format!("[static]{resource}.{name}");
        if has_self {
            format!("[method]{resource}.{name}")
        } else if name == "new" && !self.functions.contains(&as_static) {
            format!("[constructor]{resource}")
        } else {
            as_static
        }
    }
}

fn key(item: &Item) -> String {
    short_name(&item.name).to_lowercase()
}
