//! The lexer, parser and lossless syntax tree of TERAS.
//!
//! Parsing never fails: any text gives a tree that prints back byte for byte, and a list of errors.
//! In a tree with errors, a token that the parser had to assume is present with empty text.

pub mod ast;
pub mod derive;
pub mod format_string;
mod grammar;
mod kind;
mod lexer;
pub mod literal;
mod parser;
mod tree;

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

impl SyntaxError {
    fn new(message: impl Into<String>, range: TextRange) -> Self {
        Self { kind: ErrorKind::Syntax, message: message.into(), range }
    }

    fn limit(message: impl Into<String>, range: TextRange) -> Self {
        Self { kind: ErrorKind::LimitExceeded, message: message.into(), range }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ErrorKind {
    Syntax,
    /// The text may be valid, but it nests too deeply. What was left out is an `Error` node.
    LimitExceeded,
}

/// Parses a file. The errors include those in literals, but not those in format strings.
pub fn parse(text: &str) -> Parse {
    if u32::try_from(text.len()).is_err() {
        let error = SyntaxError::limit("this file is larger than 4 GiB", TextRange::default());
        return Parse { errors: vec![error], ..parse("") };
    }
    let lexed = lexer::lex(text);
    let mut parser = parser::Parser::new(text, &lexed.tokens);
    grammar::source_file(&mut parser);
    let (events, mut errors) = parser.finish();
    let green = tree::build(text, &lexed.tokens, &events, &mut errors);
    if errors.is_empty() {
        errors = stray_docs(text, &lexed.tokens);
    }
    Parse { green, errors: merge_errors(text, lexed.errors, errors) }
}

/// The doc comments that have nothing to document; one error for each run of them.
fn stray_docs(text: &str, tokens: &[lexer::RawToken]) -> Vec<SyntaxError> {
    use SyntaxKind::{DocComment, LBrace, RBrace, RBracket};
    let mut errors = Vec::new();
    let (mut outer, mut allows_inner) = (None, true);
    let dangling = |range| {
        SyntaxError::new("this doc comment has nothing after it to document; use `//`", range)
    };
    for token in tokens {
        let range = text_range(token.start as usize, token.end as usize);
        if token.kind == DocComment && !text[range][2..].starts_with('!') {
            outer.get_or_insert(range);
        } else if token.kind == DocComment && !allows_inner {
            let message = "a `//!` comment can only open a file or a block; use `///` or `//`";
            errors.push(SyntaxError::new(message, range));
            allows_inner = true;
        } else if !token.kind.is_trivia() {
            errors.extend(outer.take().filter(|_| token.kind == RBrace).map(dangling));
            allows_inner = matches!(token.kind, LBrace | RBracket);
        }
    }
    errors.extend(outer.map(dangling));
    errors
}

/// Keeps one error for each line, since a second is nearly always an echo of the first. The
/// lexer's wins, as it names the cause.
fn merge_errors(
    text: &str,
    lexical: Vec<SyntaxError>,
    grammatical: Vec<SyntaxError>,
) -> Vec<SyntaxError> {
    if lexical.is_empty() && grammatical.is_empty() {
        return Vec::new();
    }
    let line_ends: Vec<usize> = text.match_indices('\n').map(|(offset, _)| offset).collect();
    let line =
        |error: &SyntaxError| line_ends.partition_point(|&end| end < error.range.start().into());
    let lexical = lexical.into_iter().map(|error| (line(&error), false, error));
    let grammatical = grammatical.into_iter().map(|error| (line(&error), true, error));
    let mut errors: Vec<_> = lexical.chain(grammatical).collect();
    errors.sort_by_key(|(line, is_grammatical, error)| {
        (*line, error.kind == ErrorKind::Syntax, *is_grammatical, error.range.start())
    });
    errors.dedup_by_key(|(line, ..)| *line);
    errors.into_iter().map(|(.., error)| error).collect()
}

fn text_range(start: usize, end: usize) -> TextRange {
    TextRange::new(TextSize::new(start as u32), TextSize::new(end as u32))
}
