//! The lexer, parser and lossless syntax tree of TERAS.
//!
//! Parsing never fails: any text gives a tree that prints back byte for byte, and a list of errors.

pub mod ast;
pub mod derive;
pub mod format_string;
mod kind;
pub mod literal;

pub use rowan::ast::AstNode;
pub use rowan::{GreenNode, NodeOrToken, TextRange, TextSize, TokenAtOffset, WalkEvent};

pub use crate::kind::{SyntaxKind, Teras};

pub type SyntaxNode = rowan::SyntaxNode<Teras>;
pub type SyntaxToken = rowan::SyntaxToken<Teras>;
pub type SyntaxElement = rowan::SyntaxElement<Teras>;
pub type SyntaxNodePtr = rowan::ast::SyntaxNodePtr<Teras>;

/// No tree is deeper than this, so code that recurses over one needs a bounded stack.
pub const MAX_TREE_DEPTH: usize = 1024;

/// The tree of a text and its errors, in source order.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Parse {
    pub green: GreenNode,
    pub errors: Vec<SyntaxError>,
}

impl Parse {
    pub fn syntax(&self) -> SyntaxNode {
        SyntaxNode::new_root(self.green.clone())
    }

    pub fn tree(&self) -> ast::SourceFile {
        ast::SourceFile::cast(self.syntax()).expect("the root is a source file")
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SyntaxError {
    pub kind: ErrorKind,
    pub message: String,
    pub range: TextRange,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ErrorKind {
    Syntax,
    /// The text may be valid, but it nests too deeply. What was left out is an `Error` node.
    LimitExceeded,
}

/// Parses a file. The errors include those in literals, but not those in format strings.
pub fn parse(_text: &str) -> Parse {
    todo!()
}
