//! The attributes that tie a program to an interface: `implements` and `refines`.

use teras_syntax::literal::{self, Value};
use teras_syntax::{AstNode, SyntaxKind, SyntaxNode, ast};

use crate::diagnostic::Code;
use crate::ids::Attr;
use crate::items::attrs::Meta;
use crate::items::validate::Fault;

/// `#[implements("api.wit", world = "name", strict)]`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Implements {
    pub path: String,
    pub world: Option<String>,
    /// The module stands for this one interface, and not for a world.
    pub interface: Option<String>,
    pub is_strict: bool,
}

impl Implements {
    /// `None` for another attribute, and for one that is malformed.
    pub fn of(attr: &Attr) -> Option<Implements> {
        let (path, options) = attr.arguments.split_first().filter(|_| attr.name == "implements")?;
        let is_text = path.len() > 2 && path.starts_with('"') && path.ends_with('"');
        let Ok(Value::Str(path)) = is_text.then(|| literal::value(SyntaxKind::Str, path))? else {
            return None;
        };
        let mut found = Implements { path, ..Implements::default() };
        for option in options {
            let is_chosen = found.world.is_some() || found.interface.is_some();
            match option.strip_suffix('"').and_then(|option| option.split_once("=\"")) {
                Some(("world", name)) if !is_chosen => found.world = Some(name.to_owned()),
                Some(("interface", name)) if !is_chosen => found.interface = Some(name.to_owned()),
                None if option == "strict" => found.is_strict = true,
                _ => return None,
            }
        }
        Some(found)
    }
}

pub(super) fn check(meta: &Meta) -> Option<Fault> {
    let usage = "this attribute is written `#[implements(\"api.wit\")]`; `world = \"…\"` or \
                 `interface = \"…\"`, and `strict`, may follow the path";
    Implements::of(&meta.to_attr()).is_none().then(|| (Code::Syntax, meta.range, usage.to_owned()))
}

pub(super) fn check_refines(meta: &Meta, variant: &SyntaxNode) -> Option<Fault> {
    let [target @ Meta { list: None, value: None, .. }] = meta.arguments() else {
        return Some((Code::Syntax, meta.range, "`refines` takes the name of one variant".into()));
    };
    let mut siblings = variant.parent()?.children().filter_map(ast::Variant::cast);
    let name = target.name.trim_start_matches("r#");
    match siblings.find(|sibling| sibling.name().is_some_and(|own| own.text() == name)) {
        None => {
            Some((Code::UnresolvedName, target.range, format!("this enum has no variant `{name}`")))
        }
        Some(found) if found.syntax() == variant => {
            Some((Code::Syntax, target.range, "a variant cannot refine itself".into()))
        }
        Some(_) => None,
    }
}
