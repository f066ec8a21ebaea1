//! Every item but the function, from its first keyword on.

use super::items::{self, Owner, item_list};
use super::{
    Elements, K, Parser, attributes, delimited, exprs, functions, generics, keyword_as_name, name,
    paths, types,
};
use crate::parser::Group;

pub(super) fn declaration(p: &mut Parser, kind: K, owner: Owner) {
    match kind {
        K::Struct => structure(p),
        K::Union => {
            header(p, K::UnionKw);
            named_fields(p);
        }
        K::Enum => {
            header(p, K::EnumKw);
            variants(p);
        }
        K::Trait => trait_declaration(p),
        K::Impl => implementation(p),
        K::Const | K::Static => value(p, kind, owner),
        K::TypeAlias => type_alias(p, owner),
        K::Module => {
            p.bump();
            name(p);
            if p.at(K::LBrace) { item_list(p, Owner::Module) } else { semicolon(p) }
        }
        K::Use => {
            p.bump();
            use_tree(p);
            semicolon(p);
        }
        K::ExternCrate => extern_crate(p),
        K::ExternBlock => {
            p.eat(K::UnsafeKw);
            functions::abi(p);
            item_list(p, Owner::Extern);
        }
        K::MacroRules | K::MacroItem => macro_item(p, kind),
        K::EffectDecl => {
            header(p, K::EffectKw);
            item_list(p, Owner::Effect);
        }
        K::CapabilityDecl => {
            header(p, K::CapabilityKw);
            permits(p);
        }
        K::SessionDecl => {
            header(p, K::SessionKw);
            p.expect(K::Eq);
            types::ty(p);
            semicolon(p);
        }
        K::ProductDecl => {
            p.bump_as(K::ProductKw);
            name(p);
            item_list(p, Owner::Module);
        }
        K::PermissionDecl => permission(p),
        _ => role(p),
    }
}

fn semicolon(p: &mut Parser) {
    p.expect(K::Semicolon);
}

fn header(p: &mut Parser, keyword: K) {
    p.bump_as(keyword);
    name(p);
    generics::params(p);
    generics::where_clause(p);
}

fn structure(p: &mut Parser) {
    p.eat_word(K::ResourceKw);
    header(p, K::StructKw);
    match p.kind() {
        K::LBrace => named_fields(p),
        K::LParen => {
            tuple_fields(p);
            generics::where_clause(p);
            semicolon(p);
        }
        K::Semicolon => p.bump(),
        _ => p.expected("`{`, `(` or `;`"),
    }
}

const MEMBERS: Elements = Elements {
    what: "a name",
    can_start: |p| {
        matches!(p.kind(), K::Ident | K::PubKw | K::Pound)
            || p.kind().is_keyword() && p.nth(1) == K::Colon
    },
};

fn named_fields(p: &mut Parser) {
    if !p.at(K::LBrace) {
        return p.expected("`{`");
    }
    let marker = p.start();
    delimited(p, K::RBrace, &Elements { what: "a field", ..MEMBERS }, |p| {
        let field = p.start();
        attributes::outer(p);
        items::visibility(p, false);
        if p.kind().is_keyword() && p.nth(1) == K::Colon {
            keyword_as_name(p, K::Name)
        } else {
            name(p)
        }
        if p.expect(K::Colon) || types::at_type(p) && !p.starts_line(0) {
            types::ty(p);
        }
        p.complete(field, K::Field);
    });
    p.complete(marker, K::FieldList);
}

fn tuple_fields(p: &mut Parser) {
    const FIELDS: Elements = Elements {
        what: "a type",
        can_start: |p| types::at_type(p) || matches!(p.kind(), K::PubKw | K::Pound),
    };
    let marker = p.start();
    delimited(p, K::RParen, &FIELDS, |p| {
        let field = p.start();
        attributes::outer(p);
        items::visibility(p, true);
        types::ty(p);
        p.complete(field, K::Field);
    });
    p.complete(marker, K::FieldList);
}

fn variants(p: &mut Parser) {
    if !p.at(K::LBrace) {
        return p.expected("`{`");
    }
    let marker = p.start();
    delimited(p, K::RBrace, &Elements { what: "a variant", ..MEMBERS }, |p| {
        let variant = p.start();
        attributes::outer(p);
        items::visibility(p, false);
        name(p);
        match p.kind() {
            K::LBrace => named_fields(p),
            K::LParen => tuple_fields(p),
            _ => {}
        }
        if p.eat(K::Eq) {
            exprs::expr(p);
        }
        p.complete(variant, K::Variant);
    });
    p.complete(marker, K::VariantList);
}

fn trait_declaration(p: &mut Parser) {
    p.eat(K::UnsafeKw);
    p.eat_word(K::AutoKw);
    p.bump();
    name(p);
    generics::params(p);
    if p.eat(K::Colon) {
        generics::bounds(p, true);
    }
    generics::where_clause(p);
    item_list(p, Owner::Trait);
}

fn implementation(p: &mut Parser) {
    p.eat(K::UnsafeKw);
    p.bump();
    // `impl <T as Trait>::Name` has no parameters.
    if p.nth(2) != K::AsKw {
        generics::params(p);
    }
    if p.at(K::Bang) && paths::is_start(p.nth(1)) {
        p.bump();
    }
    types::type_before_block(p);
    if p.eat(K::ForKw) {
        types::type_before_block(p);
    }
    generics::where_clause(p);
    item_list(p, Owner::Impl);
}

fn value(p: &mut Parser, kind: K, owner: Owner) {
    if p.at(K::UnsafeKw) || p.at_word(K::SafeKw) {
        if owner != Owner::Extern {
            p.complain("only a static in an `extern` block is `safe` or `unsafe`", p.range());
        }
        p.bump();
    }
    p.bump();
    if p.at(K::MutKw) && owner == Owner::ThreadLocal {
        p.complain("a thread-local static cannot be `mut`; put a `Cell` in it", p.range());
    }
    if kind == K::Static {
        p.eat(K::MutKw);
    }
    if kind == K::Const && p.at(K::Underscore) {
        p.leaf(K::Name);
    } else {
        name(p);
    }
    if p.eat(K::Colon) {
        types::ty(p);
    } else {
        p.expected("`:` and a type");
    }
    if p.at(K::Eq) && owner == Owner::Extern {
        p.complain("a static in an `extern` block has no value", p.range());
    }
    if p.eat(K::Eq) {
        exprs::expr(p);
    } else if !matches!(owner, Owner::Trait | Owner::Extern) {
        p.expected("`=` and a value");
    }
    if owner != Owner::ThreadLocal || !matches!(p.kind(), K::RParen | K::RBracket | K::RBrace) {
        semicolon(p);
    }
}

fn type_alias(p: &mut Parser, owner: Owner) {
    p.bump();
    name(p);
    generics::params(p);
    if owner == Owner::Trait && p.eat(K::Colon) {
        generics::bounds(p, true);
    }
    generics::where_clause(p);
    if p.eat(K::Eq) {
        types::ty(p);
        generics::where_clause(p);
    } else if !matches!(owner, Owner::Trait | Owner::Extern) {
        p.expected("`=` and a type");
    }
    semicolon(p);
}

fn use_tree(p: &mut Parser) {
    const TREES: Elements = Elements {
        what: "a name",
        can_start: |p| {
            paths::is_segment_start(p.kind())
                || matches!(p.kind(), K::Star | K::LBrace | K::ColonColon)
        },
    };
    let marker = p.start();
    let is_leaf = |kind| matches!(kind, K::Star | K::LBrace);
    let has_path = !is_leaf(p.nth(usize::from(p.at(K::ColonColon))));
    if has_path {
        paths::path(p, paths::Mode::Use);
    }
    if p.eat(K::ColonColon) || !has_path {
        if p.at(K::LBrace) {
            let list = p.start();
            p.nested(K::Error, |p| delimited(p, K::RBrace, &TREES, use_tree));
            p.complete(list, K::UseTreeList);
        } else {
            p.expect(K::Star);
        }
    } else {
        rename(p);
    }
    p.complete(marker, K::UseTree);
}

fn rename(p: &mut Parser) {
    if p.at(K::AsKw) {
        let marker = p.start();
        p.bump();
        if p.at(K::Underscore) {
            p.leaf(K::Name);
        } else {
            name(p);
        }
        p.complete(marker, K::Rename);
    }
}

fn extern_crate(p: &mut Parser) {
    p.bump();
    p.bump();
    if p.at(K::SelfKw) {
        p.leaf(K::NameRef);
    } else {
        super::name_ref(p);
    }
    rename(p);
    semicolon(p);
}

fn macro_item(p: &mut Parser, kind: K) {
    let is_thread_local = items::at_thread_local(p);
    if kind == K::MacroRules {
        p.bump_as(K::MacroRulesKw);
        p.bump();
        name(p);
    } else {
        paths::path(p, paths::Mode::Use);
        p.expect(K::Bang);
    }
    let is_braced = p.at(K::LBrace);
    if is_thread_local {
        item_list(p, Owner::ThreadLocal);
    } else {
        attributes::token_tree(p);
    }
    if !is_braced {
        semicolon(p);
    }
}

fn permits(p: &mut Parser) {
    if !p.at(K::LBrace) {
        return p.expected("`{`");
    }
    let marker = p.start();
    let group = p.open(K::RBrace);
    p.units(&group, |p, group| p.at_end(group), &permit);
    p.close(&group);
    p.complete(marker, K::FieldList);
}

fn permit(p: &mut Parser, _: &Group) {
    if !matches!(p.kind(), K::Pound | K::Ident) {
        return p.skip_unexpected("`permit`");
    }
    let marker = p.start();
    attributes::outer(p);
    if !p.eat_word(K::PermitKw) {
        p.expected("`permit`");
    }
    name(p);
    p.expect(K::Colon);
    types::ty(p);
    semicolon(p);
    p.complete(marker, K::Field);
}

fn permission(p: &mut Parser) {
    p.bump_as(K::PermissionKw);
    name(p);
    p.eat_word(K::ImplicitKw);
    if p.eat(K::Arrow) {
        exprs::expr(p);
    }
    semicolon(p);
}

fn role(p: &mut Parser) {
    p.bump_as(K::RoleKw);
    name(p);
    if p.eat(K::GtEq) {
        types::role(p);
    }
    semicolon(p);
}
