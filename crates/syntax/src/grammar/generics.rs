//! Generic parameters, bounds and `where` clauses.

use super::{Elements, K, Parser, attributes, delimited, effects, lifetime, name, paths, types};

const KIND_WORDS: [K; 12] = [
    K::LevelKw,
    K::EffectKw,
    K::CapKw,
    K::TaintKw,
    K::SanitizerKw,
    K::SessionKw,
    K::OrderingKw,
    K::RoleKw,
    K::ProductKw,
    K::ScopeKw,
    K::PermissionKw,
    K::PrincipalKw,
];

pub(super) fn params(p: &mut Parser) {
    const PARAMS: Elements = Elements {
        what: "a generic parameter",
        can_start: |p| matches!(p.kind(), K::Ident | K::LifetimeIdent | K::ConstKw | K::Pound),
    };
    if p.at(K::Lt) {
        let marker = p.start();
        delimited(p, K::Gt, &PARAMS, param);
        p.complete(marker, K::GenericParamList);
    }
}

fn param(p: &mut Parser) {
    let marker = p.start();
    attributes::outer(p);
    if lifetime(p) {
        if p.eat(K::Colon) {
            bounds(p, true);
        }
    } else {
        if p.eat(K::ConstKw) {
            name(p);
            p.expect(K::Colon);
            types::ty(p);
        } else {
            if p.nth(1) == K::Ident
                && let Some(&word) = KIND_WORDS.iter().find(|&&word| p.at_word(word))
            {
                p.bump_as(word);
            }
            name(p);
            if p.eat(K::Colon) {
                bounds(p, true);
            }
        }
        if p.eat(K::Eq) {
            paths::generic_arg(p);
        }
    }
    p.complete(marker, K::GenericParam);
}

pub(super) fn binder(p: &mut Parser) {
    if p.at(K::ForKw) {
        let marker = p.start();
        p.bump();
        if !p.at(K::Lt) {
            p.expected("`<`");
        }
        p.nested(K::Error, params);
        p.complete(marker, K::Binder);
    }
}

fn at_bound(p: &Parser) -> bool {
    paths::is_segment_start(p.kind())
        || matches!(p.kind(), K::ColonColon | K::LifetimeIdent | K::Question | K::LParen)
        || matches!(p.kind(), K::ForKw | K::UseKw) && p.nth(1) == K::Lt
}

/// Tells whether there was any.
pub(super) fn bounds(p: &mut Parser, allows_plus: bool) -> bool {
    if !at_bound(p) {
        return false;
    }
    let marker = p.start();
    while at_bound(p) {
        if p.eat(K::UseKw) {
            paths::generic_args(p);
        } else {
            bound(p);
        }
        if !allows_plus || !p.eat(K::Plus) {
            break;
        }
    }
    p.complete(marker, K::BoundList);
    true
}

pub(super) fn bound(p: &mut Parser) {
    let marker = p.start();
    let is_level = p.at(K::LParen)
        && p.after_group(0).is_some_and(|after| types::is_lattice_operator(p, after));
    let group = (p.at(K::LParen) && !is_level).then(|| p.open(K::RParen));
    if !lifetime(p) {
        binder(p);
        p.eat(K::Question);
        if paths::is_start(p.kind()) || is_level {
            types::operand(p, true);
        } else {
            p.expected("a trait");
        }
    }
    if let Some(group) = group {
        p.close(&group);
    }
    p.complete(marker, K::Bound);
}

pub(super) fn where_clause(p: &mut Parser) {
    if !p.at(K::WhereKw) {
        return;
    }
    let marker = p.start();
    p.bump();
    while at_predicate(p) {
        let before = p.progress();
        predicate(p);
        if p.progress() == before || !p.eat(K::Comma) {
            break;
        }
    }
    p.complete(marker, K::WhereClause);
}

fn at_predicate(p: &Parser) -> bool {
    match p.kind() {
        K::LifetimeIdent => true,
        K::LBrace => effects::after_row(p, 0).is_some_and(|after| is_subtype_sign(p, after)),
        _ => types::at_type(p),
    }
}

fn is_subtype_sign(p: &Parser, ahead: usize) -> bool {
    p.nth(ahead) == K::Lt && p.nth(ahead + 1) == K::Colon && p.touches_previous(ahead + 1)
}

pub(super) fn at_subtype_sign(p: &Parser) -> bool {
    is_subtype_sign(p, 0)
}

fn predicate(p: &mut Parser) {
    let marker = p.start();
    if !lifetime(p) {
        binder(p);
        types::ty(p);
    }
    let kind = if p.eat(K::LtEq) || p.eat(K::BelowSign) {
        types::type_before_block(p);
        K::BelowPred
    } else if at_subtype_sign(p) {
        p.bump();
        p.bump();
        if p.at(K::LBrace) {
            effects::row_type(p)
        } else {
            types::type_before_block(p)
        }
        K::SubtypePred
    } else {
        p.expect(K::Colon);
        bounds(p, true);
        K::BoundPred
    };
    p.complete(marker, kind);
}
