//! The rules of core modules, which are those of core WebAssembly's import matching.

use std::hash::Hash;

use rustc_hash::FxHashMap;
use wasmparser::types::{CoreTypeId, EntityType, TypesRef};
use wasmparser::{AbstractHeapType, CompositeInnerType, HeapType, ValType};

use super::Comparison;
use crate::model::Module;

impl Comparison<'_> {
    pub(super) fn modules(&mut self, given: &Module, wanted: &Module) {
        let import = |(module, name): &(String, String)| format!("import {module}::{name}");
        self.reversed(|this| this.entities(&wanted.imports, &given.imports, import));
        self.entities(&given.exports, &wanted.exports, |name| format!("export {name}"));
    }

    fn entities<K: Eq + Hash>(
        &mut self,
        given: &[(K, EntityType)],
        wanted: &[(K, EntityType)],
        text: impl Fn(&K) -> String,
    ) {
        let (_, types) = self.model.core.as_ref().expect("a module is read by the validator");
        let core = Core(types.as_ref());
        // A module may import one name several times, and then one item serves for all.
        let mut by_name: FxHashMap<&K, Vec<EntityType>> = FxHashMap::default();
        given.iter().for_each(|(name, entity)| by_name.entry(name).or_default().push(*entity));
        for (name, wanted) in wanted {
            self.within(text(name), [None; 2], |this| match by_name.get(name) {
                None => this.refuse(this.absence()),
                Some(given) if given.iter().any(|given| core.fits(*given, *wanted)) => {}
                Some(given) => {
                    let [given, wanted] = [given[0], *wanted].map(|entity| core.show(entity));
                    this.refuse(format!("{given} does not fit {wanted}"));
                }
            });
        }
    }
}

struct Core<'a>(TypesRef<'a>);

impl Core<'_> {
    fn fits(&self, given: EntityType, wanted: EntityType) -> bool {
        use EntityType::{Func, FuncExact, Global, Memory, Table, Tag};
        match (given, wanted) {
            (Func(a) | FuncExact(a), Func(b)) => self.extends(a, b),
            (FuncExact(a), FuncExact(b)) | (Tag(a), Tag(b)) => a == b,
            (Table(a), Table(b)) => {
                (a.element_type, a.shared, a.table64) == (b.element_type, b.shared, b.table64)
                    && is_within((a.initial, a.maximum), (b.initial, b.maximum))
            }
            (Memory(a), Memory(b)) => {
                (a.shared, a.memory64, a.page_size_log2())
                    == (b.shared, b.memory64, b.page_size_log2())
                    && is_within((a.initial, a.maximum), (b.initial, b.maximum))
            }
            (Global(a), Global(b)) => {
                (a.mutable, a.shared) == (b.mutable, b.shared)
                    && (a.content_type == b.content_type
                        || !a.mutable && self.is_narrower(a.content_type, b.content_type))
            }
            _ => false,
        }
    }

    fn extends(&self, given: CoreTypeId, wanted: CoreTypeId) -> bool {
        std::iter::successors(Some(given), |id| self.0.supertype_of(*id)).any(|id| id == wanted)
    }

    fn is_narrower(&self, given: ValType, wanted: ValType) -> bool {
        use HeapType::{Abstract, Concrete, Exact};
        let (ValType::Ref(given), ValType::Ref(wanted)) = (given, wanted) else { return false };
        let (a, b) = (given.heap_type(), wanted.heap_type());
        let Some(((is_shared, kind), (wants_shared, wanted_kind))) = self.kind(a).zip(self.kind(b))
        else {
            return false;
        };
        let is_bottom = kind == bottom(wanted_kind);
        let fits = match (a, b) {
            (_, Abstract { .. }) => {
                is_bottom || std::iter::successors(Some(kind), parent).any(|it| it == wanted_kind)
            }
            (Abstract { .. }, _) => is_bottom,
            (Concrete(a) | Exact(a), Concrete(b)) => a
                .as_core_type_id()
                .zip(b.as_core_type_id())
                .is_some_and(|(a, b)| self.extends(a, b)),
            (_, Exact(_)) => a == b,
        };
        fits && is_shared == wants_shared && (wanted.is_nullable() || !given.is_nullable())
    }

    /// Whether it is shared, and the least abstract type that holds it.
    fn kind(&self, heap: HeapType) -> Option<(bool, AbstractHeapType)> {
        let defined = match heap {
            HeapType::Abstract { shared, ty } => return Some((shared, ty)),
            HeapType::Concrete(index) | HeapType::Exact(index) => {
                &self.0[index.as_core_type_id()?].composite_type
            }
        };
        let kind = match defined.inner {
            CompositeInnerType::Func(_) => AbstractHeapType::Func,
            CompositeInnerType::Array(_) => AbstractHeapType::Array,
            CompositeInnerType::Struct(_) => AbstractHeapType::Struct,
            CompositeInnerType::Cont(_) => AbstractHeapType::Cont,
        };
        Some((defined.shared, kind))
    }

    /// As in the text format.
    fn show(&self, entity: EntityType) -> String {
        let word = |is_set: bool, word: &'static str| if is_set { word } else { "" };
        let limits = |is_64, initial: u64, maximum: Option<u64>, shared| {
            let maximum = maximum.map(|maximum| format!(" {maximum}")).unwrap_or_default();
            format!("{}{initial}{maximum}{}", word(is_64, "i64 "), word(shared, " shared"))
        };
        match entity {
            EntityType::Func(id) => self.0[id].to_string(),
            EntityType::FuncExact(id) => format!("(exact {})", self.0[id]),
            EntityType::Tag(id) => format!("(tag {})", self.0[id]),
            EntityType::Table(it) => {
                let limits = limits(it.table64, it.initial, it.maximum, it.shared);
                format!("(table {limits} {})", it.element_type)
            }
            EntityType::Memory(it) => {
                let pages = it.page_size_log2.map(|log| format!(" (pagesize {})", 1u64 << log));
                let limits = limits(it.memory64, it.initial, it.maximum, it.shared);
                format!("(memory {limits}{})", pages.unwrap_or_default())
            }
            EntityType::Global(it) => {
                let (shared, mutable) = (word(it.shared, "shared "), word(it.mutable, "mut "));
                format!("(global {shared}{mutable}{})", it.content_type)
            }
        }
    }
}

/// Of two pairs of a least and a greatest size.
fn is_within(given: (u64, Option<u64>), wanted: (u64, Option<u64>)) -> bool {
    given.0 >= wanted.0 && wanted.1.is_none_or(|most| given.1.is_some_and(|own| own <= most))
}

fn parent(kind: &AbstractHeapType) -> Option<AbstractHeapType> {
    use AbstractHeapType::{Any, Array, Eq, I31, Struct};
    match kind {
        I31 | Struct | Array => Some(Eq),
        Eq => Some(Any),
        _ => None,
    }
}

/// The type of the null reference in the hierarchy of `kind`.
fn bottom(kind: AbstractHeapType) -> AbstractHeapType {
    use AbstractHeapType as Kind;
    match kind {
        Kind::Func | Kind::NoFunc => Kind::NoFunc,
        Kind::Extern | Kind::NoExtern => Kind::NoExtern,
        Kind::Exn | Kind::NoExn => Kind::NoExn,
        Kind::Cont | Kind::NoCont => Kind::NoCont,
        Kind::Any | Kind::Eq | Kind::Struct | Kind::Array | Kind::I31 | Kind::None => Kind::None,
    }
}
