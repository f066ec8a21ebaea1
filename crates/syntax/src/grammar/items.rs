//! Lists of items: which item comes next, and whether it may stand there.

use super::{K, Parser, attributes, declarations, functions, paths};
use crate::parser::{Group, Marker};

/// What holds a list of items.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Owner {
    Module,
    Block,
    Trait,
    Impl,
    Extern,
    Effect,
    ThreadLocal,
}

impl Owner {
    /// Why an item of that kind cannot stand here.
    fn refusal(self, item: K) -> Option<&'static str> {
        match (self, item) {
            (Owner::ThreadLocal, _) => {
                (item != K::Static).then_some("`thread_local!` holds only statics")
            }
            (Owner::Module | Owner::Block, _) | (_, K::Function | K::MacroItem) => None,
            (Owner::Trait | Owner::Impl, K::Const | K::TypeAlias) | (Owner::Extern, K::Static) => {
                None
            }
            (Owner::Trait, _) => {
                Some("a trait holds only functions, constants and types; move this out of it")
            }
            (Owner::Impl, _) => {
                Some("an `impl` holds only functions, constants and types; move this out of it")
            }
            (Owner::Extern, _) => Some("an `extern` block holds only functions and statics"),
            (Owner::Effect, _) => Some("an effect holds only functions"),
        }
    }
}

pub(super) fn item_list(p: &mut Parser, owner: Owner) {
    let is_closer = |close: &K| *close == K::RBrace || owner == Owner::ThreadLocal;
    let Some(close) = attributes::closer(p.kind()).filter(is_closer) else {
        return p.expected("`{`");
    };
    let marker = p.start();
    let group = p.open(close);
    attributes::inner(p);
    p.nested(K::Error, |p| items(p, &group, owner));
    p.close(&group);
    p.complete(marker, K::ItemList);
}

pub(super) fn items(p: &mut Parser, group: &Group, owner: Owner) {
    p.units(group, |p, group| p.at_end(group), &|p, group| {
        let marker = p.start();
        if p.at(K::Pound) || at_item(p) || at_macro_item(p) {
            attributes::outer(p);
            item_after_attributes(p, marker, owner);
        }
        // What follows counts with the item, which a typo may have cut short.
        while !p.at_end(group) && !at_next_item(p) {
            if p.at(K::LetKw) {
                p.misread("`let` belongs in a function; out here, use `const` or `static`");
            }
            p.skip_unexpected("an item such as `fn` or `struct`");
        }
    });
}

fn at_next_item(p: &Parser) -> bool {
    p.at(K::Pound) || at_item(p) || p.starts_line(0) && at_macro_item(p)
}

fn at_macro_item(p: &Parser) -> bool {
    let mut ahead = usize::from(p.at(K::ColonColon));
    while ahead < 16 && paths::is_segment_start(p.nth(ahead)) && p.nth(ahead + 1) == K::ColonColon {
        ahead += 2;
    }
    p.nth(ahead) == K::Ident && p.nth(ahead + 1) == K::Bang
}

/// Whether an item starts here that is no macro call and has no attributes.
pub(super) fn at_item(p: &Parser) -> bool {
    p.at(K::PubKw) || item_kind(p).is_some()
}

pub(super) fn at_thread_local(p: &Parser) -> bool {
    let mut ahead = usize::from(p.at(K::ColonColon));
    if p.nth(ahead + 1) == K::ColonColon && p.nth_text(ahead) == "std" {
        ahead += 2;
    }
    p.nth(ahead + 1) == K::Bang && p.nth_text(ahead) == "thread_local"
}

fn item_kind(p: &Parser) -> Option<K> {
    if at_thread_local(p) {
        return Some(K::MacroItem);
    }
    let mut ahead = 0;
    for qualifier in [K::ConstKw, K::AsyncKw, K::UnsafeKw, K::ExternKw, K::Str] {
        if p.nth(ahead) == qualifier && (qualifier != K::Str || ahead > 0) {
            ahead += 1;
        }
    }
    let after_unsafe = usize::from(p.at(K::UnsafeKw));
    if p.nth(ahead) == K::FnKw {
        return Some(K::Function);
    }
    Some(match p.nth(after_unsafe) {
        K::TraitKw => K::Trait,
        K::ImplKw => K::Impl,
        K::ExternKw if p.nth(1) == K::CrateKw => K::ExternCrate,
        K::ExternKw => K::ExternBlock,
        K::Ident
            if p.nth_is_word(after_unsafe, K::AutoKw) && p.nth(after_unsafe + 1) == K::TraitKw =>
        {
            K::Trait
        }
        K::StaticKw => K::Static,
        _ if after_unsafe > 0 => return None,
        K::StructKw => K::Struct,
        K::EnumKw => K::Enum,
        K::ConstKw if p.nth(1) != K::LBrace => K::Const,
        K::TypeKw => K::TypeAlias,
        K::ModKw => K::Module,
        K::UseKw => K::Use,
        K::Ident => return contextual_item_kind(p),
        _ => return None,
    })
}

fn contextual_item_kind(p: &Parser) -> Option<K> {
    if p.nth(1) == K::Ident && p.starts_line(1) && !matches!(p.nth(2), K::LBrace | K::Lt) {
        return None;
    }
    Some(match (p.nth(1), p.nth_text(0)) {
        (K::StructKw, "resource") => K::Struct,
        (K::FnKw, "safe") if !p.starts_line(1) => K::Function,
        (K::StaticKw, "safe") if !p.starts_line(1) => K::Static,
        (K::Bang, "macro_rules") if p.nth(2) == K::Ident => K::MacroRules,
        (K::Ident, "union") => K::Union,
        (K::Ident, "effect") => K::EffectDecl,
        (K::Ident, "capability") => K::CapabilityDecl,
        (K::Ident, "session") => K::SessionDecl,
        (K::Ident, "product") => K::ProductDecl,
        (K::Ident, "permission") => K::PermissionDecl,
        (K::Ident, "role") => K::RoleDecl,
        _ => return None,
    })
}

pub(super) fn item_after_attributes(p: &mut Parser, marker: Marker, owner: Owner) {
    visibility(p, false);
    let Some(kind) = item_kind(p).or_else(|| at_macro_item(p).then_some(K::MacroItem)) else {
        p.expected("an item such as `fn` or `struct`");
        p.complete(marker, K::Error);
        return;
    };
    if let Some(refusal) = owner.refusal(kind) {
        p.complain(refusal, p.range());
    }
    p.nested(K::Error, |p| match kind {
        K::Function => functions::function(p, owner),
        _ => declarations::declaration(p, kind, owner),
    });
    p.complete(marker, kind);
}

/// In a tuple field, `pub (A, B)` is a visibility and then a type.
pub(super) fn visibility(p: &mut Parser, before_type: bool) {
    if !p.at(K::PubKw) {
        return;
    }
    let marker = p.start();
    p.bump();
    let is_simple =
        matches!(p.nth(1), K::CrateKw | K::SelfKw | K::SuperKw) && p.nth(2) == K::RParen;
    if p.at(K::LParen) && (is_simple || p.nth(1) == K::InKw || !before_type) {
        let group = p.open(K::RParen);
        if !p.eat(K::InKw) && !is_simple {
            p.expected("`crate`, `super`, `self` or `in`");
        }
        paths::path(p, paths::Mode::Use);
        p.close(&group);
    }
    p.complete(marker, K::Visibility);
}
