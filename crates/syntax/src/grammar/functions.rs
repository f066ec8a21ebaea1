//! Functions and parameter lists.

use super::items::Owner;
use super::{
    Elements, K, Parser, attributes, delimited, effects, generics, lifetime, name, patterns,
    statements, types,
};

pub(super) const CLOSURE_PARAMS: Elements =
    Elements { what: "a parameter", can_start: |p| patterns::at_pattern(p) || p.at(K::Pound) };

pub(super) fn function(p: &mut Parser, owner: Owner) {
    p.eat(K::ConstKw);
    p.eat(K::AsyncKw);
    if p.at_word(K::SafeKw) && owner != Owner::Extern {
        p.complain("only a function in an `unsafe extern` block is marked `safe`", p.range());
    }
    if !p.eat_word(K::SafeKw) {
        p.eat(K::UnsafeKw);
    }
    abi(p);
    p.expect(K::FnKw);
    let name_range = p.range();
    name(p);
    generics::params(p);
    params(p, owner);
    if at_row(p, owner) {
        effects::row(p);
    }
    if p.at(K::Arrow) {
        let marker = p.start();
        p.bump();
        types::type_before_block(p);
        p.complete(marker, K::RetType);
    }
    generics::where_clause(p);
    let is_declaration = matches!(owner, Owner::Extern | Owner::Effect);
    if p.at(K::LBrace) {
        if is_declaration {
            p.complain("a function declared here has no body; end it with `;`", name_range);
        }
        statements::block(p);
    } else if is_declaration || owner == Owner::Trait {
        p.expect(K::Semicolon);
    } else if p.at(K::Semicolon) {
        p.misread("this function needs a body in `{ }`");
        p.bump();
    } else {
        p.expected("`{`");
    }
}

fn at_row(p: &Parser, owner: Owner) -> bool {
    p.at(K::LBrace)
        && effects::after_row(p, 0).is_some_and(|after| match p.nth(after) {
            K::Arrow | K::WhereKw => true,
            K::LBrace => !p.starts_line(after),
            K::Semicolon => matches!(owner, Owner::Trait | Owner::Extern | Owner::Effect),
            _ => false,
        })
}

pub(super) fn abi(p: &mut Parser) {
    if p.at(K::ExternKw) {
        let marker = p.start();
        p.bump();
        p.eat(K::Str);
        p.complete(marker, K::Abi);
    }
}

fn params(p: &mut Parser, owner: Owner) {
    const PARAMS: Elements = Elements {
        what: "a parameter",
        can_start: |p| {
            (CLOSURE_PARAMS.can_start)(p)
                || p.at(K::DotDotDot)
                || p.kind().is_keyword() && p.nth(1) == K::Colon
        },
    };
    if !p.at(K::LParen) {
        return p.expected("`(`");
    }
    let marker = p.start();
    let mut allows_self = matches!(owner, Owner::Trait | Owner::Impl);
    delimited(p, K::RParen, &PARAMS, |p| {
        let param = p.start();
        attributes::outer(p);
        if at_self_param(p) {
            let first = p.range();
            self_param(p);
            if !allows_self {
                let message =
                    "`self` can only be the first parameter of a function in an `impl` or a trait";
                p.complain(message, p.range_from(first));
            }
            p.complete(param, K::SelfParam);
        } else if owner != Owner::Extern || !p.eat(K::DotDotDot) {
            if owner == Owner::Effect && !at_named_param(p) {
                types::ty(p);
            } else {
                patterns::single(p);
                if p.expect(K::Colon) || types::at_type(p) {
                    types::ty(p);
                }
            }
            p.complete(param, K::Param);
        }
        allows_self = false;
    });
    p.complete(marker, K::ParamList);
}

fn at_self_param(p: &Parser) -> bool {
    let mut ahead = 0;
    for optional in [K::Amp, K::LifetimeIdent, K::MutKw] {
        ahead += usize::from(p.nth(ahead) == optional);
    }
    p.nth(ahead) == K::SelfKw && p.nth(ahead + 1) != K::ColonColon && !p.at(K::LifetimeIdent)
}

fn self_param(p: &mut Parser) {
    let is_ref = p.eat(K::Amp);
    lifetime(p);
    p.eat(K::MutKw);
    p.leaf(K::Name);
    if !is_ref && p.eat(K::Colon) {
        types::ty(p);
    }
}

fn at_named_param(p: &Parser) -> bool {
    matches!(p.kind(), K::Ident | K::Underscore) && p.nth(1) == K::Colon
}

pub(super) fn pointer_params(p: &mut Parser) {
    const PARAMS: Elements = Elements {
        what: "a type",
        can_start: |p| types::at_type(p) || matches!(p.kind(), K::DotDotDot | K::Pound),
    };
    if !p.at(K::LParen) {
        return p.expected("`(`");
    }
    let marker = p.start();
    delimited(p, K::RParen, &PARAMS, |p| {
        let param = p.start();
        attributes::outer(p);
        if p.eat(K::DotDotDot) {
            return;
        }
        if at_named_param(p) {
            patterns::single(p);
            p.bump();
        }
        types::ty(p);
        p.complete(param, K::Param);
    });
    p.complete(marker, K::ParamList);
}

pub(super) fn closure_param(p: &mut Parser) {
    let marker = p.start();
    attributes::outer(p);
    patterns::single(p);
    if p.eat(K::Colon) {
        types::ty(p);
    }
    p.complete(marker, K::Param);
}
