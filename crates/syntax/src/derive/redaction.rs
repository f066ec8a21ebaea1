//! Decides which fields a derived `Debug` hides, from how their types are written.
//!
//! It sees the aliases and the types of the enclosing scopes of one file. A label that it misses
//! leaks nothing: derived code is checked, and printing that field is then an error.

use crate::ast::{self, AstNode};
use crate::{SyntaxKind, SyntaxNode};

pub(super) struct Redaction {
    scopes: Vec<SyntaxNode>,
    aliases: Vec<ast::TypeAlias>,
}

impl Redaction {
    pub(super) fn around(item: &SyntaxNode) -> Self {
        let scopes: Vec<_> = item.ancestors().skip(1).collect();
        let aliases = scopes.iter().flat_map(children_of_type).collect();
        Self { scopes, aliases }
    }

    pub(super) fn hides(&self, ty: &ast::Type) -> bool {
        let mut unvisited: Vec<_> = self.aliases.iter().collect();
        let mut types = vec![ty.clone()];
        while let Some(ty) = types.pop() {
            for segment in ty.syntax().descendants().filter_map(ast::PathSegment::cast) {
                let Some(name) = segment.name_ref().map(|name| name.text()) else { continue };
                if is_wrapper(&name, &segment) && !self.declares(&name) {
                    return true;
                }
                let is_named =
                    |alias: &&ast::TypeAlias| alias.name().is_some_and(|it| it.text() == name);
                if let Some(index) = unvisited.iter().position(is_named) {
                    types.extend(unvisited.remove(index).ty());
                }
            }
        }
        false
    }

    /// Whether the program's own type has this name.
    fn declares(&self, name: &str) -> bool {
        let mut adts = self.scopes.iter().flat_map(children_of_type::<ast::Adt>);
        adts.any(|adt| super::child::<ast::Name>(adt.syntax()).is_some_and(|it| it.text() == name))
    }
}

/// Passes over other children without making nodes for them.
fn children_of_type<N: AstNode<Language = crate::Teras>>(
    scope: &SyntaxNode,
) -> impl Iterator<Item = N> + use<N> {
    let test: fn(SyntaxKind) -> bool = N::can_cast;
    std::iter::successors(scope.first_child_by_kind(&test), move |node| {
        node.next_sibling_by_kind(&test)
    })
    .filter_map(N::cast)
}

fn is_wrapper(name: &str, segment: &ast::PathSegment) -> bool {
    let args: Vec<_> = segment.generic_args().iter().flat_map(|list| list.args()).collect();
    match (name, args.as_slice()) {
        ("Labeled", [_, level]) => level.syntax().text() != "Public",
        ("Tainted", [_, _]) | ("Secret" | "ConstantTime", [_]) => true,
        _ => false,
    }
}
