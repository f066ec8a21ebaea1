//! Which attributes exist, and where each may stand.

use teras_syntax::{AstNode, SyntaxKind as K, SyntaxNode, TextRange, ast};

use crate::diagnostic::Code;
use crate::items::attrs::Meta;
use crate::lang::LangItem;
use crate::resolve::nearest;

pub(crate) type Fault = (Code, TextRange, String);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Form {
    Word,
    List,
    Value,
    Any,
}

const ANYWHERE: &[K] = &[];
const ADTS: &[K] = &[K::Struct, K::Enum, K::Union];
const FUNCTIONS: &[K] = &[K::Function];
const MODULES: &[K] = &[K::Module, K::SourceFile];

const ATTRIBUTES: &[(&str, Form, &[K])] = &[
    ("allow", Form::List, ANYWHERE),
    ("warn", Form::List, ANYWHERE),
    ("deny", Form::List, ANYWHERE),
    ("forbid", Form::List, ANYWHERE),
    ("expect", Form::List, ANYWHERE),
    ("cfg", Form::List, ANYWHERE),
    ("cfg_attr", Form::List, ANYWHERE),
    ("doc", Form::Any, ANYWHERE),
    ("deprecated", Form::Any, ANYWHERE),
    ("must_use", Form::Any, ANYWHERE),
    ("derive", Form::List, ADTS),
    ("repr", Form::List, ADTS),
    ("default", Form::Word, &[K::Variant]),
    ("non_exhaustive", Form::Word, &[K::Struct, K::Enum, K::Variant]),
    ("automatically_derived", Form::Word, &[K::Impl]),
    ("inline", Form::Any, &[K::Function, K::ClosureExpr]),
    ("cold", Form::Word, &[K::Function, K::ClosureExpr]),
    ("constant_time", Form::Word, FUNCTIONS),
    ("public", Form::Word, &[K::Param, K::SelfParam, K::Field]),
    ("need", Form::List, FUNCTIONS),
    ("use", Form::List, FUNCTIONS),
    ("grant", Form::List, FUNCTIONS),
    ("revoke", Form::List, FUNCTIONS),
    ("waive", Form::List, FUNCTIONS),
    ("enforce", Form::Word, FUNCTIONS),
    ("sufficient", Form::Any, FUNCTIONS),
    ("necessary", Form::Any, FUNCTIONS),
    ("trusted", Form::Word, FUNCTIONS),
    ("track_caller", Form::Word, FUNCTIONS),
    ("test", Form::Word, FUNCTIONS),
    ("ignore", Form::Any, FUNCTIONS),
    ("should_panic", Form::Any, FUNCTIONS),
    ("no_mangle", Form::Word, &[K::Function, K::Static]),
    ("link", Form::List, &[K::ExternBlock]),
    ("link_name", Form::Value, FUNCTIONS),
    ("used", Form::Word, &[K::Static]),
    ("path", Form::Value, &[K::Module]),
    ("implements", Form::Any, MODULES),
    ("refines", Form::List, &[K::Variant]),
    ("macro_use", Form::Any, &[K::Module, K::ExternCrate, K::SourceFile]),
    ("macro_export", Form::Any, &[K::MacroRules]),
    ("crate_name", Form::Value, MODULES),
    ("crate_type", Form::Value, MODULES),
    ("recursion_limit", Form::Value, MODULES),
];

const LIBRARY_ATTRIBUTES: &[&str] = &[
    "lang",
    "linear",
    "file_operation",
    "mints",
    "needs_authority",
    "inspects",
    "narrows",
    "validator",
    "container",
    "fundamental",
    "may_dangle",
    "abandonable",
    "catches",
    "conceals",
    "exposes",
    "exact",
    "zeroed",
    "selects",
    "measures",
    "fallback",
    "covariant",
    "invariant",
];

#[rustfmt::skip]
const PLANNED_ATTRIBUTES: &[&str] = &[
    "export_name",
    "no_std", "no_main", "no_implicit_prelude", "feature", "target_feature", "global_allocator",
];

const INTEGERS: &[&str] =
    &["u8", "u16", "u32", "u64", "u128", "usize", "i8", "i16", "i32", "i64", "i128", "isize"];

pub(crate) fn check_attribute(attr: &ast::Attr, is_in_library: bool) -> Vec<Fault> {
    let mut metas = Vec::new();
    Meta::of(attr).into_iter().for_each(|meta| meta.expand(&mut metas));
    let Some(owner) = owner_of(attr) else { return Vec::new() };
    let misplaced_role = |meta: &Meta| {
        let name = meta.name.as_str();
        (matches!(name, "sufficient" | "necessary") && attr.role().is_none()).then(|| {
            let message =
                format!("this attribute is written `#[{name}(Role)]`, outside `cfg_attr`");
            (Code::Syntax, meta.range, message)
        })
    };
    let faults = metas.iter().map(|it| check(it, &owner, is_in_library).or(misplaced_role(it)));
    faults.flatten().collect()
}

pub(crate) fn owner_of(attr: &ast::Attr) -> Option<SyntaxNode> {
    let parent = attr.syntax().parent()?;
    if matches!(parent.kind(), K::ItemList | K::Block) { parent.parent() } else { Some(parent) }
}

fn check(meta: &Meta, owner: &SyntaxNode, is_in_library: bool) -> Option<Fault> {
    let name = meta.name.as_str();
    let fault = |code, message: String| Some((code, meta.range, message));
    let Some(&(_, form, owners)) = ATTRIBUTES.iter().find(|(known, ..)| *known == name) else {
        return check_unknown(meta, is_in_library);
    };
    let usage = match (form, &meta.list, &meta.value) {
        (Form::Word, None, None) | (Form::List, Some(_), _) | (Form::Any, ..) => None,
        (Form::Value, _, Some(value)) if !value.is_empty() => None,
        (Form::Word, ..) => Some(""),
        (Form::List, ..) => Some("(…)"),
        (Form::Value, ..) => Some(" = \"…\""),
    };
    if let Some(usage) = usage {
        return fault(Code::Syntax, format!("this attribute is written `#[{name}{usage}]`"));
    }
    if !owners.is_empty() && !owners.contains(&owner.kind()) {
        let place = match owners[0] {
            K::Struct if name == "non_exhaustive" => "a struct, an enum or a variant",
            K::Struct => "a struct, an enum or a union",
            K::Variant => "an enum's variant",
            K::Function => "a function",
            K::Param => "a parameter or a field",
            K::Impl => "an impl",
            K::Static => "a static",
            K::ExternBlock => "an `extern` block",
            K::MacroRules => "a macro",
            _ => "a module",
        };
        return fault(Code::Syntax, format!("`#[{name}]` belongs on {place}"));
    }
    let names: Vec<&str> = meta.arguments().iter().map(|it| it.name.as_str()).collect();
    let is_item = ast::Item::can_cast(owner.kind()) || owner.kind() == K::SourceFile;
    match name {
        "cfg" if meta.holds(false).is_none() => fault(
            Code::Syntax,
            "`cfg` takes one condition: a name, `name = \"…\"`, `not(…)`, `all(…)` or `any(…)`"
                .into(),
        ),
        "inline" if meta.list.is_some() && !matches!(names[..], ["always" | "never"]) => {
            fault(Code::Syntax, "`inline` takes `always`, `never` or nothing".into())
        }
        "forbid" | "deny" if names.contains(&"declassify") && !is_item => {
            fault(Code::Syntax, format!("`{name}(declassify)` belongs on a function or a module"))
        }
        "allow" | "warn" | "deny" | "forbid" | "expect" => {
            let is_odd =
                |it: &&Meta| it.list.is_some() || it.value.is_some() && it.name != "reason";
            let odd = meta.arguments().iter().find(is_odd)?;
            Some((Code::Syntax, odd.range, format!("`{name}` takes the names of warnings")))
        }
        "need" | "use" | "grant" | "revoke" | "waive" => {
            let odd = meta.arguments().iter().find(|it| !it.is_path());
            let odd = odd.or(names.is_empty().then_some(meta))?;
            Some((Code::Syntax, odd.range, format!("`{name}` takes the names of permissions")))
        }
        "repr" => check_repr(meta, &names, owner),
        "implements" => super::implements::check(meta),
        "refines" => super::implements::check_refines(meta, owner),
        _ => None,
    }
}

fn check_unknown(meta: &Meta, is_in_library: bool) -> Option<Fault> {
    let name = meta.name.as_str();
    let (code, message) = if LIBRARY_ATTRIBUTES.contains(&name) {
        match meta.value.as_ref().filter(|lang| LangItem::from_name(lang).is_none()) {
            _ if !is_in_library => {
                (Code::Unsupported, format!("only the library may use `#[{name}]`"))
            }
            Some(lang) => (Code::UnresolvedName, format!("the compiler knows no item `{lang}`")),
            None => return None,
        }
    } else if PLANNED_ATTRIBUTES.contains(&name) {
        (Code::Unsupported, format!("`#[{name}]` is not supported yet"))
    } else if ["rustfmt::", "clippy::", "diagnostic::"].iter().any(|tool| name.starts_with(tool)) {
        return None;
    } else {
        let near = nearest(name, ATTRIBUTES.iter().map(|(known, ..)| known));
        let hint = near.map(|near| format!("; did you mean `{near}`?")).unwrap_or_default();
        (Code::UnresolvedName, format!("there is no attribute `{name}`{hint}"))
    };
    Some((code, meta.range, message))
}

fn has_valid_alignment(repr: &Meta) -> bool {
    let is_valid = |bytes: u32| bytes.is_power_of_two() && bytes <= 1 << 29;
    match (repr.name.as_str(), repr.list.as_deref()) {
        ("align" | "packed", Some([bytes])) => bytes.name.parse().is_ok_and(is_valid),
        (name, list) => name != "align" && list.is_none() && repr.value.is_none(),
    }
}

fn check_repr(meta: &Meta, names: &[&str], owner: &SyntaxNode) -> Option<Fault> {
    let variants = ast::Enum::cast(owner.clone()).and_then(|it| it.variant_list());
    let variant_count = variants.map(|list| list.variants().count());
    let integers = names.iter().filter(|name| INTEGERS.contains(name)).count();
    let is_known = |name: &str| {
        matches!(name, "C" | "Rust" | "transparent" | "packed" | "align")
            || INTEGERS.contains(&name)
    };
    let message = match names.iter().find(|name| !is_known(name)) {
        Some(name) => format!("there is no representation `{name}`"),
        None if !meta.arguments().iter().all(has_valid_alignment) => {
            "an alignment is one power of two, at most 2^29, as in `align(8)`".to_owned()
        }
        None if names.contains(&"packed")
            && (owner.kind() == K::Enum || names.contains(&"align")) =>
        {
            "only a struct or a union without `align` can be `packed`".to_owned()
        }
        None if integers > 0 && owner.kind() != K::Enum => {
            "only an enum can be represented as an integer".to_owned()
        }
        None if integers > 1 || names.len() > 1 && names.contains(&"transparent") => {
            "these representations conflict; keep one".to_owned()
        }
        None if names == ["transparent"] && variant_count.is_some_and(|count| count != 1) => {
            "a transparent enum needs exactly one variant".to_owned()
        }
        None if !names.is_empty() && variant_count == Some(0) => {
            "an enum without variants has no representation".to_owned()
        }
        None => return None,
    };
    Some((Code::IllFormedType, meta.range, message))
}
