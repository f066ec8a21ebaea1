//! Reads attributes, and decides `#[cfg]`.

use std::iter::Peekable;

use teras_syntax::literal::{self, Value};
use teras_syntax::{AstNode, SyntaxKind, SyntaxNode, SyntaxToken, TextRange, ast};

use crate::ids::{Attr, Name};

/// Token trees are flat, so the parser's limit on depth does not bound them.
const MAX_NESTING: usize = 64;

/// `name`, `name = "value"` or `name(list)`.
#[derive(Clone, Debug)]
pub(crate) struct Meta {
    pub name: Name,
    pub value: Option<Name>,
    pub list: Option<Vec<Meta>>,
    pub range: TextRange,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Presence {
    Absent,
    /// Test code is always checked, so that the editor shows its errors.
    TestOnly,
    Present,
}

impl Meta {
    pub fn of(attr: &ast::Attr) -> Option<Meta> {
        let names: Option<Vec<Name>> =
            attr.path()?.segments().map(|it| Some(it.name_ref()?.text())).collect();
        Some(Meta {
            name: names?.join("::").into(),
            value: attr.value().map(|_| attr.string_value().unwrap_or_default().into()),
            list: attr.token_tree().map(|tree| list_of(&tree)),
            range: attr.range(),
        })
    }

    pub fn arguments(&self) -> &[Meta] {
        self.list.as_deref().unwrap_or_default()
    }

    /// Whether it is only a name, or names with `::` between them.
    pub fn is_path(&self) -> bool {
        let is_name = |name: &str| {
            let name = name.trim_start_matches("r#");
            name.starts_with(|c: char| !c.is_ascii_digit())
                && name.chars().all(|c| c == '_' || c.is_ascii_alphanumeric() || !c.is_ascii())
        };
        self.list.is_none()
            && self.value.is_none()
            && self.name.trim_start_matches("::").split("::").all(is_name)
    }

    pub fn to_attr(&self) -> Attr {
        let arguments =
            self.value.clone().into_iter().chain(self.arguments().iter().map(Meta::text));
        Attr { name: self.name.clone(), arguments: arguments.collect() }
    }

    fn text(&self) -> Name {
        let name = &self.name;
        match (&self.value, &self.list) {
            (Some(value), _) => format!("{name}=\"{value}\"").into(),
            (_, Some(list)) => {
                format!("{name}({})", list.iter().map(Meta::text).collect::<Vec<_>>().join(","))
                    .into()
            }
            (None, None) => name.clone(),
        }
    }

    /// Whether a `cfg` predicate holds. `None` if it is malformed.
    pub fn holds(&self, is_test: bool) -> Option<bool> {
        use std::env::consts::{ARCH, FAMILY, OS};
        let Some(list) = &self.list else {
            return Some(match (self.name.as_str(), self.value.as_deref()) {
                ("test", None) => is_test,
                ("true" | "debug_assertions", None) | ("panic", Some("abort")) => true,
                (family, None) | ("target_family", Some(family)) => family == FAMILY,
                ("target_os", Some(os)) => os == OS,
                ("target_arch", Some(arch)) => arch == ARCH,
                ("target_pointer_width", Some(bits)) => bits == usize::BITS.to_string(),
                ("target_endian", Some(end)) => (end == "big") == cfg!(target_endian = "big"),
                _ => false,
            });
        };
        let values: Vec<bool> = list.iter().map(|it| it.holds(is_test)).collect::<Option<_>>()?;
        match (self.name.as_str(), &values[..]) {
            ("all", _) => Some(!values.contains(&false)),
            ("any", _) => Some(values.contains(&true)),
            ("not", [value]) => Some(!value),
            ("cfg", [value]) => Some(*value),
            _ => None,
        }
    }

    fn presence(&self) -> Presence {
        match (self.holds(false), self.holds(true)) {
            (Some(false), Some(false)) => Presence::Absent,
            (Some(false), _) => Presence::TestOnly,
            _ => Presence::Present,
        }
    }

    /// Itself, or what a `cfg_attr` stands for.
    pub fn expand(self, into: &mut Vec<Meta>) {
        match self.list {
            Some(list) if self.name == "cfg_attr" && !list.is_empty() => {
                if list[0].presence() != Presence::Absent {
                    list.into_iter().skip(1).for_each(|meta| meta.expand(into));
                }
            }
            _ => into.push(self),
        }
    }
}

pub(crate) fn list_of(tree: &ast::TokenTree) -> Vec<Meta> {
    let tokens = tree.syntax().children_with_tokens().filter_map(|element| element.into_token());
    parse_list(&mut tokens.filter(|token| !token.kind().is_trivia()).skip(1).peekable(), 0)
}

fn parse_list(tokens: &mut Peekable<impl Iterator<Item = SyntaxToken>>, depth: usize) -> Vec<Meta> {
    use SyntaxKind::{Comma, Eq, LBrace, LBracket, LParen, RBrace, RBracket, RParen};
    let mut list = Vec::new();
    let mut current: Option<Meta> = None;
    while let Some(token) = tokens.next() {
        let range = token.text_range();
        match token.kind() {
            RParen | RBracket | RBrace => break,
            Comma => list.extend(current.take()),
            kind => {
                let empty = Meta { name: Name::default(), value: None, list: None, range };
                let meta = current.get_or_insert(empty);
                meta.range = meta.range.cover(range);
                match kind {
                    LParen | LBracket | LBrace if depth < MAX_NESTING => {
                        meta.list = Some(parse_list(tokens, depth + 1));
                    }
                    Eq => meta.value = tokens.next_if(|it| it.kind().is_literal()).map(text_of),
                    _ => meta.name = format!("{}{}", meta.name, token.text()).into(),
                }
            }
        }
    }
    list.extend(current);
    list
}

fn text_of(token: SyntaxToken) -> Name {
    match literal::value(token.kind(), token.text()) {
        Ok(Value::Str(text)) => text.into(),
        _ => token.text().into(),
    }
}

/// The attributes directly in a node, with `cfg_attr` expanded.
pub(crate) fn metas(node: &SyntaxNode) -> Vec<Meta> {
    let mut metas = Vec::new();
    if node.green().children().any(|child| child.kind().0 == SyntaxKind::Attr as u16) {
        let attrs = node.children().filter_map(ast::Attr::cast);
        attrs.filter_map(|attr| Meta::of(&attr)).for_each(|meta| meta.expand(&mut metas));
    }
    metas
}

pub(crate) fn presence(metas: &[Meta]) -> Presence {
    let conditions = metas.iter().filter(|meta| meta.name == "cfg");
    conditions.map(Meta::presence).min().unwrap_or(Presence::Present)
}

/// Whether `#[cfg]` keeps a field, statement or the like. Nothing tells a test's run from another,
/// so only whole items can be for tests.
pub(crate) fn is_present(node: &impl AstNode<Language = teras_syntax::Teras>) -> bool {
    presence(&metas(node.syntax())) == Presence::Present
}
