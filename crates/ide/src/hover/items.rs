//! Hovers of declarations, which show the text that declares them.

use std::ops::Range;

use teras_hir::{Db, DefId, DefKind, Node, Site};
use teras_syntax::ast::{Field, FieldList, GenericParam};
use teras_syntax::{AstNode, SyntaxKind, SyntaxNode};

use super::Hover;
use crate::source::Span;
use crate::{guard, tree};

pub(super) const EFFECTS: &str = "Effects";

/// A longer declaration is cut.
const MAX_LINES: usize = 16;

pub(super) fn item(db: &dyn Db, def: DefId, span: Span) -> Option<Hover> {
    let code = match def.kind(db) {
        DefKind::Block | DefKind::Unsupported => return None,
        DefKind::Module if def.is_product(db) => format!("product {}", def.name(db)),
        DefKind::Module => format!("mod {}", def.name(db)),
        DefKind::Function if def.is_derived(db) => format!("fn {} // derived", def.name(db)),
        _ => declaration(db, def)?,
    };
    let mut hover = Hover { docs: def.docs(db), ..Hover::new(span, code) };
    if def.kind(db) == DefKind::Function {
        let row = guard::contain(|| teras_flow::describe_row(db, def));
        hover.facts.push((EFFECTS, row.unwrap_or_else(|_| "unknown".to_owned())));
        hover.why = super::located(
            db,
            guard::contain(|| teras_flow::explain_row(db, def)).unwrap_or_default(),
        );
        let used = guard::contain(|| teras_flow::used_capabilities(db, def)).unwrap_or_default();
        hover.facts.extend((!used.is_empty()).then(|| ("Capabilities", used.join(", "))));
        super::permissions::add_to_function(db, def, &mut hover);
        super::roles::add(db, &mut hover, || teras_flow::describe_roles(db, def));
    }
    Some(hover)
}

fn declaration(db: &dyn Db, def: DefId) -> Option<String> {
    use SyntaxKind::{
        Block, Const, Enum, Function, Impl, ItemList, Static, Struct, Trait, TypeAlias, Union,
        Variant,
    };
    let name = Span::of(db, Site::name(def));
    let node = tree::covering(db, &name).find(|node| {
        matches!(
            node.kind(),
            SyntaxKind::EffectDecl
                | SyntaxKind::PermissionDecl
                | Function
                | Struct
                | Enum
                | Union
                | Variant
                | Trait
                | Impl
                | Const
                | Static
                | TypeAlias
        ) || matches!(
            node.kind(),
            SyntaxKind::CapabilityDecl | SyntaxKind::RoleDecl | SyntaxKind::SessionDecl
        )
    })?;
    // The library's private fields are no concern of its users.
    let is_private = |list: FieldList| {
        node.kind() == Struct
            && def.is_in_library(db)
            && list.fields().all(|field| field.visibility().is_none_or(|it| it.path().is_some()))
    };
    let body = node.children().find(|child| {
        matches!(child.kind(), Block | ItemList) && node.kind() != SyntaxKind::EffectDecl
            || FieldList::cast(child.clone()).is_some_and(is_private)
    });
    Some(excerpt(&name.source.text, &node, body))
}

/// The text of a node up to `body`, without its attributes, comments and indentation.
fn excerpt(text: &str, node: &SyntaxNode, body: Option<SyntaxNode>) -> String {
    let Range { start, end } = tree::bytes(node.text_range());
    let mut children = node.children_with_tokens();
    let first = children.find(|it| !it.kind().is_trivia() && it.kind() != SyntaxKind::Attr);
    let start = first.map_or(start, |first| tree::bytes(first.text_range()).start);
    let end = body.map_or(end, |body| tree::bytes(body.text_range()).start).max(start);

    let own_line = &text[text[..start].rfind('\n').map_or(0, |newline| newline + 1)..start];
    let indent = &own_line[..own_line.len() - own_line.trim_start().len()];
    let mut lines: Vec<&str> = text[start..end]
        .trim_end()
        .trim_end_matches([';', ','])
        .lines()
        .filter(|line| !line.trim_start().starts_with("//"))
        .map(|line| line.strip_prefix(indent).unwrap_or(line))
        .collect();
    if lines.len() > MAX_LINES {
        lines.splice(MAX_LINES - 2..lines.len() - 1, ["    // …"]);
    }
    lines.join("\n")
}

pub(super) fn field(db: &dyn Db, owner: DefId, index: u32, span: Span) -> Option<Hover> {
    let declared = Span::of(db, Site { def: owner, node: Node::Field(index) });
    let node: Field = tree::innermost(db, &declared)?;
    let code = excerpt(&declared.source.text, node.syntax(), None);
    Some(Hover { docs: node.docs(), ..Hover::new(span, code) })
}

pub(super) fn generic_param(db: &dyn Db, span: Span) -> Option<Hover> {
    let node: GenericParam = tree::innermost(db, &span)?;
    let code = excerpt(&span.source.text, node.syntax(), None);
    Some(Hover::new(span, code))
}
