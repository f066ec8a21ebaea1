//! The text of derived impls.

use rustc_hash::FxHashSet;
use teras_syntax::{AstNode, SyntaxNode, ast, derive};

use crate::ids::{Db, DefId, DefKind, Name};
use crate::items::attrs::{Presence, metas, presence};
use crate::items::scan::item_syntax;
use crate::items::{Detail, SimplePath, declaration};
use crate::resolve::resolve_simple_path;

#[salsa::tracked(returns(as_ref))]
pub(crate) fn derived_text(db: &dyn Db, derived: DefId) -> Option<String> {
    let Detail::TraitImpl { path, derived_for, .. } = &declaration(db, derived)?.detail else {
        return None;
    };
    let owner = (*derived_for)?;
    let adt = ast::Adt::cast(item_syntax(db, owner)?.node())?;
    let is_redacted = |ty: &ast::Type| is_protected(db, owner, adt.syntax(), ty);
    derive::expand(
        &adt,
        path.segments.last()?,
        &derive::Facts { is_present: &is_present, is_redacted: &is_redacted },
    )
    .ok()
}

/// Why a trait cannot be derived for a type. It resolves no name, so a scan can ask.
pub(crate) fn refusal(adt: &ast::Adt, name: &str) -> Option<String> {
    derive::expand(adt, name, &derive::Facts { is_present: &is_present, is_redacted: &|_| false })
        .err()
}

fn is_present(node: &SyntaxNode) -> bool {
    presence(&metas(node)) == Presence::Present
}

/// A type as written in an item, and which of the item's parameters are known to be `Public`.
struct Written {
    ty: ast::Type,
    scope: DefId,
    params: Vec<(Name, bool)>,
}

fn params_of(item: &SyntaxNode) -> impl Iterator<Item = ast::GenericParam> + use<> {
    let list = item.children().find_map(ast::GenericParamList::cast);
    list.into_iter().flat_map(|list| list.params()).filter(|param| param.name().is_some())
}

/// Whether a field's type shows a taint, a secret or a label above `Public`, aliases seen through.
/// A label that this misses leaks nothing: derived code is checked like any other.
fn is_protected(db: &dyn Db, owner: DefId, item: &SyntaxNode, ty: &ast::Type) -> bool {
    let params = params_of(item).filter_map(|param| Some((param.name()?.text(), false))).collect();
    let mut waiting = vec![Written { ty: ty.clone(), scope: owner.scope(db), params }];
    let mut seen = FxHashSet::default();
    while let Some(written) = waiting.pop() {
        for path in written.ty.syntax().descendants().filter_map(ast::Path::cast) {
            let names = SimplePath::of(&path);
            if names.segments.first().is_some_and(|first| written.param(first).is_some()) {
                continue;
            }
            let list = path.segments().last().and_then(|last| last.generic_args());
            let args = list.iter().flat_map(ast::GenericArgList::args);
            let mut are_public = args.filter_map(|arg| written.is_public_argument(&arg));
            let def = resolve_simple_path(db, &names, written.scope);
            if let Some(alias) = def.filter(|def| def.kind(db) == DefKind::TypeAlias) {
                let expanded = expand_alias(db, alias, are_public);
                waiting.extend(expanded.filter(|it| seen.insert((alias, it.params.clone()))));
            } else if def.is_none_or(|def| def.is_in_library(db)) {
                match names.segments.last().map(Name::as_str) {
                    Some("Labeled") if are_public.nth(1) == Some(true) => {}
                    Some(
                        "Labeled" | "Tainted" | "Secret" | "SecretRef" | "SecretCell"
                        | "SecretMutex" | "SecretRwLock" | "Zeroizing" | "ConstantTime" | "CtBool",
                    ) => return true,
                    _ => {}
                }
            }
        }
    }
    false
}

fn expand_alias(
    db: &dyn Db,
    alias: DefId,
    mut are_public: impl Iterator<Item = bool>,
) -> Option<Written> {
    let syntax = ast::TypeAlias::cast(item_syntax(db, alias)?.node())?;
    let mut written = Written { ty: syntax.ty()?, scope: alias.scope(db), params: Vec::new() };
    for param in params_of(syntax.syntax()) {
        let is_public = are_public.next().or_else(|| written.is_public_argument(&param.default()?));
        written.params.push((param.name()?.text(), is_public == Some(true)));
    }
    Some(written)
}

impl Written {
    fn param(&self, name: &Name) -> Option<bool> {
        self.params.iter().find(|(param, _)| param == name).map(|&(_, is_public)| is_public)
    }

    /// `None` for a lifetime.
    fn is_public_argument(&self, argument: &ast::GenericArg) -> Option<bool> {
        match argument {
            ast::GenericArg::LifetimeArg(_) => None,
            ast::GenericArg::TypeArg(it) => Some(self.is_public(it.ty())),
            ast::GenericArg::ConstArg(_) | ast::GenericArg::AssocArg(_) => Some(false),
        }
    }

    fn is_public(&self, level: Option<ast::Type>) -> bool {
        match level {
            Some(ast::Type::ParenType(it)) => self.is_public(it.ty()),
            Some(ast::Type::JoinType(it)) => self.is_public(it.lhs()) && self.is_public(it.rhs()),
            Some(ast::Type::MeetType(it)) => self.is_public(it.lhs()) || self.is_public(it.rhs()),
            Some(ast::Type::PathType(it)) => {
                let name = it.path().and_then(|path| path.as_single_name()).map(|name| name.text());
                name.is_some_and(|name| self.param(&name).unwrap_or(name == "Public"))
            }
            _ => false,
        }
    }
}
