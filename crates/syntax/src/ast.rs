//! Typed views of the syntax tree.
//!
//! Half-typed code is the normal case, so any part of a node may be absent. Where a required
//! part is, the parser has reported an error.

pub use rowan::ast::{AstChildren, AstNode, AstPtr};

use crate::{SyntaxKind, SyntaxNode, SyntaxToken, Teras};

/// Declares node types and their accessors:
///
/// | accessor | gives |
/// |---|---|
/// | `child(N)`, `nth(i, N)` | `Option<N>`: the first, or the `i`th, child of that type |
/// | `children(N)` | an iterator over them |
/// | `before(K, N)`, `after(K, N)` | `Option<N>`: the first one on that side of the token `K` |
/// | `token(K)` | `Option<SyntaxToken>` |
/// | `has(K)` | whether that token is there |
///
/// Every node also has `attrs()`, `docs()` and `range()`.
macro_rules! nodes {
    ($(
        $(#[$doc:meta])*
        $node:ident { $($(#[$method_doc:meta])* $method:ident: $how:ident $args:tt),* $(,)? }
    )*) => {$(
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq, Eq, Hash)]
        pub struct $node(SyntaxNode);

        impl AstNode for $node {
            type Language = Teras;

            fn can_cast(kind: SyntaxKind) -> bool {
                kind == SyntaxKind::$node
            }

            fn cast(node: SyntaxNode) -> Option<Self> {
                Self::can_cast(node.kind()).then(|| Self(node))
            }

            fn syntax(&self) -> &SyntaxNode {
                &self.0
            }
        }

        impl $node {
            $(accessor! { $(#[$method_doc])* $method $how $args })*
        }

        common_methods!($node);
    )*};
}

/// Declares types that are one of several nodes.
macro_rules! alternatives {
    ($($(#[$doc:meta])* $name:ident { $($node:ident),* $(,)? })*) => {$(
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq, Eq, Hash)]
        pub enum $name {
            $($node($node),)*
        }

        impl AstNode for $name {
            type Language = Teras;

            fn can_cast(kind: SyntaxKind) -> bool {
                matches!(kind, $(SyntaxKind::$node)|*)
            }

            fn cast(node: SyntaxNode) -> Option<Self> {
                match node.kind() {
                    $(SyntaxKind::$node => $node::cast(node).map(Self::$node),)*
                    _ => None,
                }
            }

            fn syntax(&self) -> &SyntaxNode {
                match self {
                    $(Self::$node(node) => node.syntax(),)*
                }
            }
        }

        $(impl From<$node> for $name {
            fn from(node: $node) -> Self {
                Self::$node(node)
            }
        })*

        common_methods!($name);
    )*};
}

macro_rules! common_methods {
    ($node:ident) => {
        impl $node {
            /// The attributes directly in this node. Inner ones are in its `Block` or `ItemList`.
            pub fn attrs(&self) -> AstChildren<Attr> {
                rowan::ast::support::children(self.syntax())
            }

            /// The text of its doc comments, without their markers.
            pub fn docs(&self) -> Option<String> {
                docs(self.syntax())
            }

            pub fn range(&self) -> crate::TextRange {
                self.syntax().text_range()
            }
        }
    };
}

macro_rules! accessor {
    ($(#[$doc:meta])* $method:ident child($node:ident)) => {
        accessor! { $(#[$doc])* $method nth(0, $node) }
    };
    ($(#[$doc:meta])* $method:ident nth($index:literal, $node:ident)) => {
        $(#[$doc])*
        pub fn $method(&self) -> Option<$node> {
            nth_child(&self.0, $index, $node::can_cast).and_then($node::cast)
        }
    };
    ($(#[$doc:meta])* $method:ident children($node:ident)) => {
        $(#[$doc])*
        pub fn $method(&self) -> AstChildren<$node> {
            rowan::ast::support::children(&self.0)
        }
    };
    ($(#[$doc:meta])* $method:ident before($token:ident, $node:ident)) => {
        $(#[$doc])*
        pub fn $method(&self) -> Option<$node> {
            child_before(&self.0, SyntaxKind::$token, $node::can_cast).and_then($node::cast)
        }
    };
    ($(#[$doc:meta])* $method:ident after($token:ident, $node:ident)) => {
        $(#[$doc])*
        pub fn $method(&self) -> Option<$node> {
            child_after(&self.0, SyntaxKind::$token, $node::can_cast).and_then($node::cast)
        }
    };
    ($(#[$doc:meta])* $method:ident token($token:ident)) => {
        $(#[$doc])*
        pub fn $method(&self) -> Option<SyntaxToken> {
            find_token(&self.0, |kind| kind == SyntaxKind::$token)
        }
    };
    ($(#[$doc:meta])* $method:ident has($token:ident)) => {
        $(#[$doc])*
        pub fn $method(&self) -> bool {
            has_token(&self.0, SyntaxKind::$token)
        }
    };
}

mod exprs;
mod items;
mod patterns;
mod types;

pub use self::exprs::*;
pub use self::items::*;
pub use self::patterns::*;
pub use self::types::*;

type KindTest = fn(SyntaxKind) -> bool;

/// Reads the green tree, which allocates nothing.
fn child_kinds(node: &SyntaxNode) -> impl Iterator<Item = SyntaxKind> {
    let count = node.green().children().len();
    (0..count).filter_map(move |index| {
        let raw = node.green().children().nth(index)?.kind();
        Some(<Teras as rowan::Language>::kind_from_raw(raw))
    })
}

fn has_token(node: &SyntaxNode, kind: SyntaxKind) -> bool {
    child_kinds(node).any(|child| child == kind)
}

fn nth_child(node: &SyntaxNode, index: usize, test: KindTest) -> Option<SyntaxNode> {
    let mut child = node.first_child_by_kind(&test)?;
    for _ in 0..index {
        child = child.next_sibling_by_kind(&test)?;
    }
    Some(child)
}

fn child_before(node: &SyntaxNode, token: SyntaxKind, test: KindTest) -> Option<SyntaxNode> {
    let first = child_kinds(node).find(|&kind| kind == token || test(kind))?;
    if first == token { None } else { nth_child(node, 0, test) }
}

fn child_after(node: &SyntaxNode, token: SyntaxKind, test: KindTest) -> Option<SyntaxNode> {
    let position = child_kinds(node).position(|kind| kind == token)?;
    nth_child(node, child_kinds(node).take(position).filter(|&kind| test(kind)).count(), test)
}

fn find_token(node: &SyntaxNode, test: KindTest) -> Option<SyntaxToken> {
    node.first_child_or_token_by_kind(&test)?.into_token()
}

fn docs(node: &SyntaxNode) -> Option<String> {
    let is_inner = matches!(node.kind(), SyntaxKind::SourceFile | SyntaxKind::ItemList);
    let mut lines = Vec::new();
    for token in node.children_with_tokens().filter_map(|element| element.into_token()) {
        let text = token.text();
        if token.kind() != SyntaxKind::DocComment || text[2..].starts_with('!') != is_inner {
            continue;
        }
        let is_block = text.starts_with("/*");
        let content = if is_block { text[3..].trim_end_matches("*/").trim() } else { &text[3..] };
        for line in content.split('\n') {
            let starred = line.trim_start().strip_prefix('*').filter(|_| is_block);
            let line = starred.unwrap_or(line);
            lines.push(line.strip_prefix(' ').unwrap_or(line).trim_end().to_owned());
        }
    }
    (!lines.is_empty()).then(|| lines.join("\n"))
}

/// The text of a node that is one word, without the `r#` of a raw identifier.
fn word(node: &SyntaxNode) -> smol_str::SmolStr {
    let green = node.green();
    let text = green.children().find_map(|child| child.into_token()).map_or("", |it| it.text());
    text.strip_prefix("r#").unwrap_or(text).into()
}

fn range_operator(node: &SyntaxNode) -> SyntaxKind {
    let inclusive =
        |kind: &SyntaxKind| matches!(kind, SyntaxKind::DotDotEq | SyntaxKind::DotDotDot);
    child_kinds(node).find(inclusive).unwrap_or(SyntaxKind::DotDot)
}
