//! Gives each item of a unit its identity.

use rustc_hash::FxHashMap;
use teras_syntax::{
    AstNode, NodeOrToken, Parse, SyntaxKind, SyntaxNode, TextRange, TextSize, ast, derive,
};

use crate::diagnostic::{Code, Diagnostic, Site};
use crate::half_typed::{Flaw, flaws, flaws_in};
use crate::ids::{Db, DefId, DefKind, Name};
use crate::items::attrs::{self, Meta, Presence};
use crate::items::derived::refusal;
use crate::items::scan::{ItemSyntax, Place, Scan};
use crate::items::validate::check_attribute;
use crate::items::{Detail, Item, SimplePath, Visibility};
use crate::lower::{field_style, present_fields, single_spaced};
use crate::resolve::nearest;

pub(super) struct Collector<'a> {
    pub db: &'a dyn Db,
    pub scan: Scan,
    unit: DefId,
    is_in_library: bool,
    /// Where the parsed text stands in its file.
    start: TextSize,
    deferred_ends: &'a [usize],
    flaws: Vec<Flaw>,
    siblings: FxHashMap<(DefId, DefKind, Name), u32>,
}

/// An index into the item tree.
pub(super) type Slot = usize;

pub(super) fn module(
    db: &dyn Db,
    unit: DefId,
    parse: &Parse,
    deferred_ends: &[usize],
    is_open: bool,
) -> Scan {
    let mut collector = Collector { deferred_ends, ..Collector::new(db, unit, parse) };
    let file = parse.syntax();
    let slot = collector.push(unit, &file, TextRange::default(), &attrs::metas(&file));
    collector.item_mut(slot).detail = Detail::scope(is_open);
    collector.members(slot, &file);
    collector.scan
}

/// An impl or a trait on its own, whose text stands at `start` in its file.
pub(super) fn container(db: &dyn Db, declared: &Item, parse: &Parse, start: TextSize) -> Scan {
    let mut collector = Collector { start, ..Collector::new(db, declared.def, parse) };
    if let Some(item) = parse.tree().items().next() {
        let slot = collector.push(declared.def, item.syntax(), item.range(), &[]);
        collector.item_mut(slot).detail = declared.detail.clone();
        item.item_list().inspect(|list| collector.members(slot, list.syntax()));
    }
    collector.scan
}

impl Detail {
    fn scope(is_open: bool) -> Detail {
        Detail::Scope { imports: Vec::new(), macros: Vec::new(), garbled: Vec::new(), is_open }
    }
}

impl<'a> Collector<'a> {
    fn new(db: &'a dyn Db, unit: DefId, parse: &Parse) -> Collector<'a> {
        Collector {
            db,
            scan: Scan::default(),
            unit,
            is_in_library: unit.is_in_library(db),
            start: TextSize::default(),
            deferred_ends: &[],
            flaws: flaws(parse),
            siblings: FxHashMap::default(),
        }
    }

    pub fn item_mut(&mut self, slot: Slot) -> &mut Item {
        &mut self.scan.tree.items[slot]
    }

    pub fn def(&self, slot: Slot) -> DefId {
        self.scan.tree.items[slot].def
    }

    pub fn error(&mut self, code: Code, range: TextRange, message: impl Into<String>) {
        self.scan.diagnostics.push(Diagnostic::error(
            code,
            Site::text(self.unit, range + self.start),
            message,
        ));
    }

    pub fn has_syntax_error(&self, range: TextRange) -> bool {
        !flaws_in(&self.flaws, range).is_empty()
    }

    pub fn open_scope(&mut self, slot: Slot) {
        if let Detail::Scope { is_open, .. } = &mut self.item_mut(slot).detail {
            *is_open = true;
        }
    }

    fn push(&mut self, def: DefId, node: &SyntaxNode, name: TextRange, metas: &[Meta]) -> Slot {
        let (slot, range) = (self.scan.places.len(), node.text_range());
        let flaws = flaws_in(&self.flaws, range).iter().map(|flaw| flaw.within(range)).collect();
        let green = node.green().into_owned();
        let syntax = ItemSyntax { green, blocks: Vec::new(), flaws };
        self.scan.places.push(Place { syntax, range: range + self.start, name: name + self.start });
        self.scan.tree.index.insert(def, slot);
        self.scan.tree.items.push(Item {
            def,
            visibility: Visibility::Public,
            attrs: metas.iter().map(Meta::to_attr).collect(),
            children: Vec::new(),
            is_test_only: attrs::presence(metas) == Presence::TestOnly,
            is_deferred: false,
            detail: Detail::None,
        });
        slot
    }

    fn declare(
        &mut self,
        parent: Slot,
        kind: DefKind,
        (name, range): (Name, TextRange),
        node: &SyntaxNode,
        metas: &[Meta],
    ) -> Slot {
        let (db, owner) = (self.db, self.def(parent));
        let count = self.siblings.entry((owner, kind, name.clone())).or_default();
        let def = DefId::new(db, owner.krate(db), Some(owner), kind, name, *count);
        *count += 1;
        if kind != DefKind::Block {
            self.item_mut(parent).children.push(def);
        }
        self.push(def, node, range, metas)
    }

    /// Collects the items directly in a file, block or item list.
    fn members(&mut self, parent: Slot, list: &SyntaxNode) {
        for child in list.children() {
            match ast::Item::cast(child.clone()) {
                Some(item) => self.item(parent, &item, None),
                None if child.kind() == SyntaxKind::Error => self.garbled(parent, &child),
                None => self.search(parent, parent, &child),
            }
        }
    }

    /// Text that is no item may have been meant to declare any name outside its brackets.
    fn garbled(&mut self, scope: Slot, text: &SyntaxNode) {
        let Detail::Scope { garbled, .. } = &mut self.item_mut(scope).detail else { return };
        let mut depth = 0_u32;
        for token in text.descendants_with_tokens().filter_map(|element| element.into_token()) {
            match token.kind() {
                SyntaxKind::LParen | SyntaxKind::LBrace => depth += 1,
                SyntaxKind::RParen | SyntaxKind::RBrace => depth = depth.saturating_sub(1),
                SyntaxKind::Ident if depth == 0 => garbled.push(token.text().into()),
                _ => {}
            }
        }
    }

    fn item(&mut self, parent: Slot, item: &ast::Item, abi: Option<&Name>) {
        let node = item.syntax();
        let mut metas = attrs::metas(node);
        let inner = node
            .last_child()
            .filter(|it| matches!(it.kind(), SyntaxKind::ItemList | SyntaxKind::Block));
        metas.extend(inner.iter().flat_map(attrs::metas));
        let presence = attrs::presence(&metas);
        if presence == Presence::Absent {
            return;
        }
        let parent_kind = self.def(parent).kind(self.db);
        let is_associated = matches!(parent_kind, DefKind::Trait | DefKind::Impl | DefKind::Effect);
        let kind = match item {
            ast::Item::Const(_) | ast::Item::TypeAlias(_) if parent_kind == DefKind::Effect => {
                return;
            }
            ast::Item::Function(_) => DefKind::Function,
            ast::Item::Const(_) => DefKind::Const,
            ast::Item::TypeAlias(_) => DefKind::TypeAlias,
            ast::Item::MacroItem(call) if call.statics().is_some() && !is_associated => {
                return self.thread_locals(parent, call, presence == Presence::TestOnly);
            }
            ast::Item::MacroItem(call) => return self.macro_item(parent, call),
            // The parser has reported it.
            _ if is_associated => return,
            ast::Item::Static(_) if abi.is_some() => self.unsupported(item, "foreign statics"),
            ast::Item::Static(_) => DefKind::Static,
            ast::Item::Struct(_) => DefKind::Struct,
            ast::Item::Union(_) => DefKind::Union,
            ast::Item::Enum(_) => DefKind::Enum,
            ast::Item::Trait(_) => DefKind::Trait,
            ast::Item::Impl(_) => DefKind::Impl,
            ast::Item::Module(_) => DefKind::Module,
            ast::Item::EffectDecl(_) => DefKind::Effect,
            ast::Item::CapabilityDecl(_) => DefKind::Struct,
            ast::Item::SessionDecl(_) => DefKind::Struct,
            ast::Item::ProductDecl(_) => DefKind::Module,
            ast::Item::PermissionDecl(_) => DefKind::Permission,
            ast::Item::RoleDecl(_) => DefKind::Enum,
            ast::Item::MacroRules(_) => return self.macro_rules(parent, item),
            ast::Item::ExternBlock(block) => return self.extern_block(parent, block),
            ast::Item::Use(_) | ast::Item::ExternCrate(_) => {
                node.children().for_each(|child| self.search(parent, parent, &child));
                if self.has_syntax_error(item.range()) {
                    self.open_scope(parent);
                }
                return self.imports(parent, item, presence == Presence::TestOnly);
            }
        };
        let slot = self.declare(parent, kind, name_of(item), node, &metas);
        let inherits = matches!(parent_kind, DefKind::Trait | DefKind::Effect)
            || matches!(self.item_mut(parent).detail, Detail::TraitImpl { .. })
            || kind == DefKind::Impl;
        self.item_mut(slot).visibility = match inherits {
            true => self.no_visibility(item.visibility()),
            false => self.visibility(parent, item.visibility()),
        };
        if kind == DefKind::Unsupported {
            return;
        }
        if let Some(abi) = abi {
            self.item_mut(slot).detail = Detail::Foreign { abi: abi.clone() };
        }
        self.details(parent, slot, item);
        node.children().for_each(|child| self.search(slot, slot, &child));
        if self.deferred_ends.binary_search(&item.range().end().into()).is_ok() {
            self.item_mut(slot).is_deferred = true;
        } else if let Some(list) = item.item_list() {
            self.members(slot, list.syntax());
        }
        if let Some(adt) = ast::Adt::cast(node.clone()) {
            let derives = metas.iter().filter(|meta| meta.name == "derive");
            derives
                .flat_map(Meta::arguments)
                .for_each(|name| self.derive(parent, slot, &adt, name));
        }
    }

    fn details(&mut self, parent: Slot, slot: Slot, item: &ast::Item) {
        self.item_mut(slot).detail = match item {
            ast::Item::Struct(it) => {
                if it.is_resource() {
                    self.mark(slot, crate::ids::RESOURCE);
                }
                self.fields(parent, it.field_list(), false)
            }
            ast::Item::Union(it) => self.fields(parent, it.field_list(), false),
            ast::Item::CapabilityDecl(it) => {
                self.mark(slot, crate::ids::CAPABILITY);
                let list = it.permit_list();
                let permits = present_fields(list.as_ref()).map(|_| Visibility::Public);
                Detail::Fields {
                    style: crate::signature::FieldStyle::Named,
                    visibilities: permits.collect(),
                }
            }
            ast::Item::ProductDecl(it) => {
                self.mark(slot, crate::ids::PRODUCT);
                Detail::scope(it.item_list().is_none())
            }
            ast::Item::SessionDecl(_) => {
                let mark = crate::ids::Attr { name: "session".into(), arguments: [].into() };
                let item = self.item_mut(slot);
                item.attrs = item.attrs.iter().cloned().chain([mark]).collect();
                let style = crate::signature::FieldStyle::Named;
                Detail::Fields { style, visibilities: [Visibility::Public].into() }
            }
            ast::Item::Module(it) if it.item_list().is_some() => Detail::scope(false),
            ast::Item::Module(it) if self.has_syntax_error(it.range()) => Detail::scope(true),
            ast::Item::Module(_) => Detail::FileModule,
            ast::Item::Impl(it) => match it.trait_ref() {
                Some(ty) => Detail::TraitImpl {
                    path: simple_path(&ty),
                    self_head: self_head(it),
                    derived_for: None,
                },
                None => Detail::InherentImpl { self_head: self_head(it) },
            },
            ast::Item::RoleDecl(_) => return self.mark(slot, crate::roles::ROLE),
            ast::Item::Enum(it) => {
                let variants = it.variant_list().into_iter().flat_map(|list| list.variants());
                return variants.for_each(|variant| self.variant(slot, &variant));
            }
            ast::Item::Trait(it) if it.is_auto() && !self.is_in_library => {
                let message = "only the library may declare an `auto trait`";
                return self.error(Code::Unsupported, name_of(item).1, message);
            }
            _ => return,
        };
    }

    fn mark(&mut self, slot: Slot, name: &str) {
        self.item_mut(slot)
            .attrs
            .push(crate::ids::Attr { name: name.into(), arguments: Box::default() });
    }

    fn variant(&mut self, parent: Slot, variant: &ast::Variant) {
        let (node, metas) = (variant.syntax(), attrs::metas(variant.syntax()));
        let Some(name) = variant.name().filter(|_| attrs::is_present(variant)) else { return };
        let slot =
            self.declare(parent, DefKind::Variant, (name.text(), name.range()), node, &metas);
        self.no_visibility(variant.visibility());
        self.item_mut(slot).visibility = self.item_mut(parent).visibility;
        self.item_mut(slot).detail = self.fields(parent, variant.field_list(), true);
        node.children().for_each(|child| self.search(slot, slot, &child));
    }

    fn fields(&mut self, parent: Slot, list: Option<ast::FieldList>, is_variant: bool) -> Detail {
        let visibilities = present_fields(list.as_ref()).map(|field| match is_variant {
            true => self.no_visibility(field.visibility()),
            false => self.visibility(parent, field.visibility()),
        });
        Detail::Fields { style: field_style(list.as_ref()), visibilities: visibilities.collect() }
    }

    fn derive(&mut self, parent: Slot, adt_slot: Slot, adt: &ast::Adt, meta: &Meta) {
        let name = meta.name.rsplit("::").next().unwrap_or_default();
        let module = match name {
            "Clone" => "clone",
            "Copy" => "marker",
            "Debug" => "fmt",
            "Default" => "default",
            "Hash" => "hash",
            "PartialEq" | "Eq" | "PartialOrd" | "Ord" => "cmp",
            _ => {
                let hint = match nearest(name, derive::DERIVES) {
                    Some(near) => format!("did you mean `{near}`?"),
                    None => format!("the derives are {}", derive::DERIVES.join(", ")),
                };
                let message = format!("`{name}` cannot be derived; {hint}");
                return self.error(Code::UnresolvedName, meta.range, message);
            }
        };
        // Most derives cannot fail, and are expanded only when something needs them.
        let is_broken = self.has_syntax_error(adt.range());
        let may_fail = is_broken || name == "Default" || matches!(adt, ast::Adt::Union(_));
        if let Some(why) = may_fail.then(|| refusal(adt, name)).flatten() {
            if !is_broken {
                self.error(Code::IllFormedType, meta.range, why);
            }
            return;
        }
        let adt_def = self.def(adt_slot);
        let title = format!("{name} for {}", adt_def.name(self.db));
        let slot =
            self.declare(parent, DefKind::Impl, (title.into(), meta.range), adt.syntax(), &[]);
        let path =
            SimplePath { is_global: true, segments: ["std", module, name].map(Name::new).into() };
        self.item_mut(slot).detail = Detail::TraitImpl {
            path,
            self_head: adt_def.name(self.db).clone(),
            derived_for: Some(adt_def),
        };
        self.item_mut(slot).is_test_only = self.item_mut(adt_slot).is_test_only;
        self.scan.places[slot].range = meta.range;
    }

    fn extern_block(&mut self, parent: Slot, block: &ast::ExternBlock) {
        self.no_visibility(block.visibility());
        let abi = block.abi().map_or(Name::new("C"), |abi| abi.name());
        let is_internal = matches!(abi.as_str(), "intrinsic" | "runtime");
        if !(matches!(abi.as_str(), "C" | "system") || is_internal && self.is_in_library) {
            let range = block.abi().map_or(block.range(), |abi| abi.range());
            self.error(
                Code::Unsupported,
                range,
                format!("`extern \"{abi}\"` is not available; use `\"C\"`"),
            );
        }
        block.attrs().for_each(|attr| self.search(parent, parent, attr.syntax()));
        for item in block.item_list().into_iter().flat_map(|list| list.items()) {
            if matches!(&item, ast::Item::Function(it) if it.is_safe()) && !block.is_unsafe() {
                let message = "a function can be `safe` only in an `unsafe extern` block";
                self.error(Code::Syntax, name_of(&item).1, message);
            }
            self.item(parent, &item, Some(&abi));
        }
    }

    fn thread_locals(&mut self, parent: Slot, call: &ast::MacroItem, is_test_only: bool) {
        call.attrs().for_each(|attr| self.search(parent, parent, attr.syntax()));
        for item in call.statics().into_iter().flat_map(|list| list.items()) {
            let slot = self.scan.places.len();
            self.item(parent, &item, None);
            if let (ast::Item::Static(_), Some(it)) = (&item, self.scan.tree.items.get_mut(slot)) {
                it.detail = Detail::ThreadLocal;
                it.is_test_only |= is_test_only;
            }
        }
    }

    fn unsupported(&mut self, item: &ast::Item, what: &str) -> DefKind {
        self.error(Code::Unsupported, name_of(item).1, format!("{what} are not supported yet"));
        DefKind::Unsupported
    }

    fn macro_rules(&mut self, parent: Slot, item: &ast::Item) {
        let (name, range) = name_of(item);
        self.error(
            Code::Unsupported,
            range,
            "TERAS has no `macro_rules!`; write a function instead",
        );
        if let Detail::Scope { macros, .. } = &mut self.item_mut(parent).detail {
            macros.push(name);
        }
    }

    fn macro_item(&mut self, parent: Slot, call: &ast::MacroItem) {
        self.open_scope(parent);
        let Some(name) = call.path().and_then(|path| path.segments().last()?.name_ref()) else {
            return;
        };
        let is_declared = |item: &Item| matches!(&item.detail, Detail::Scope { macros, .. } if macros.contains(&name.text()));
        let mut outer =
            self.def(parent).ancestors(self.db).filter_map(|it| self.scan.tree.index.get(&it));
        if !outer.any(|&slot| is_declared(&self.scan.tree.items[slot])) {
            let message =
                format!("`{}!` cannot stand among items: no macro makes items", name.text());
            self.error(Code::Unsupported, name.range(), message);
        }
    }

    /// Looks in what is not an item for attributes, and for blocks that declare items.
    /// `owner` is the innermost item, and `parent` that or the innermost such block.
    fn search(&mut self, owner: Slot, parent: Slot, node: &SyntaxNode) {
        match node.kind() {
            SyntaxKind::ItemList | SyntaxKind::VariantList | SyntaxKind::Error => return,
            SyntaxKind::Attr => {
                let attr =
                    ast::Attr::cast(node.clone()).filter(|it| !self.has_syntax_error(it.range()));
                for (code, range, message) in attr
                    .iter()
                    .flat_map(|it| check_attribute(it, self.is_in_library))
                    .collect::<Vec<_>>()
                {
                    self.error(code, range, message);
                }
                return;
            }
            _ if !holds_item_or_attribute(&node.green()) => return,
            _ => {}
        }
        let mut parent = parent;
        if ast::Block::cast(node.clone()).is_some_and(|block| block.items().next().is_some()) {
            let start = node.text_range().start();
            parent = self.declare(
                parent,
                DefKind::Block,
                (Name::default(), TextRange::empty(start)),
                node,
                &[],
            );
            self.item_mut(parent).detail = Detail::scope(false);
            let (block, place) = (self.def(parent), &mut self.scan.places[owner]);
            place.syntax.blocks.push((start + self.start - place.range.start(), block));
        }
        for child in node.children() {
            match ast::Item::cast(child.clone()) {
                Some(item) if node.kind() == SyntaxKind::Block => self.item(parent, &item, None),
                Some(_) => {}
                None => self.search(owner, parent, &child),
            }
        }
    }
}

fn holds_item_or_attribute(green: &rowan::GreenNodeData) -> bool {
    green.children().any(|child| match child {
        NodeOrToken::Node(node) => {
            let kind = <teras_syntax::Teras as rowan::Language>::kind_from_raw(node.kind());
            kind == SyntaxKind::Attr || ast::Item::can_cast(kind) || holds_item_or_attribute(node)
        }
        NodeOrToken::Token(_) => false,
    })
}

/// An impl is named by its header, so that adding one renames no other.
fn name_of(item: &ast::Item) -> (Name, TextRange) {
    if let Some(name) = item.name() {
        return (name.text(), name.range());
    }
    let mut elements = item.syntax().children_with_tokens();
    let keyword =
        elements.find(|it| it.kind().is_keyword()).map_or(item.range(), |it| it.text_range());
    let ast::Item::Impl(it) = item else { return (Name::default(), keyword) };
    let types = [it.trait_ref(), it.self_ty()];
    let texts: Vec<String> = types.iter().flatten().map(|ty| single_spaced(ty.syntax())).collect();
    (
        texts.join(" for ").into(),
        types.iter().flatten().fold(keyword, |all, ty| all.cover(ty.range())),
    )
}

fn self_head(block: &ast::Impl) -> Name {
    let names = block.self_ty().map(|ty| simple_path(&ty).segments).unwrap_or_default();
    let mut params = block.generics().into_iter().flat_map(|list| list.params());
    let is_parameter =
        params.any(|param| param.name().map(|it| it.text()).as_ref() == names.first());
    names.last().filter(|_| !is_parameter).cloned().unwrap_or_default()
}

fn simple_path(ty: &ast::Type) -> SimplePath {
    let path = match ty {
        ast::Type::PathType(ty) => ty.path().filter(|path| path.qualified_self().is_none()),
        _ => None,
    };
    path.map_or_else(SimplePath::default, |path| SimplePath::of(&path))
}
