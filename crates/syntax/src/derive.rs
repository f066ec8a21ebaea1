//! The source text of derived impls.

use crate::ast::{self, AstNode, GenericParamKind};
use crate::{SyntaxKind, SyntaxNode};

pub const DERIVES: &[&str] =
    &["Clone", "Copy", "Debug", "Default", "PartialEq", "Eq", "PartialOrd", "Ord", "Hash"];

const EQUAL: &str = "::std::cmp::Ordering::Equal";
const OWN_TAG: &str = "::std::mem::discriminant_value(self)";
const OTHER_TAG: &str = "::std::mem::discriminant_value(other)";

/// What an item's own syntax does not tell.
pub struct Facts<'a> {
    /// Whether `#[cfg]` keeps a field or a variant.
    pub is_present: &'a dyn Fn(&SyntaxNode) -> bool,
    /// Whether `Debug` hides a field of this type.
    pub is_redacted: &'a dyn Fn(&ast::Type) -> bool,
}

/// The text of one `impl` item, to be resolved in the scope of `adt`; or why there is none.
///
/// Where `adt` has syntax errors the text may have some too, which should not be reported again.
pub fn expand(adt: &ast::Adt, derive: &str, facts: &Facts) -> Result<String, String> {
    let data = Data::of(adt, facts);
    let is_union = matches!(adt, ast::Adt::Union(_));
    let (module, members) = match derive {
        "Copy" => ("marker", String::new()),
        "Clone" if is_union => ("clone", "fn clone(&self) -> Self { *self }".into()),
        "Eq" if is_union => ("cmp", String::new()),
        _ if is_union && DERIVES.contains(&derive) => {
            return Err(format!("`{derive}` cannot be derived for a union"));
        }
        "Clone" => ("clone", data.clone_method()),
        "Debug" => ("fmt", data.debug_method(facts)),
        "Default" => ("default", data.default_method()?),
        "PartialEq" => ("cmp", data.eq_method()),
        "Eq" => ("cmp", data.total_eq_method()),
        "PartialOrd" => ("cmp", data.comparison("PartialOrd", "partial_cmp", true)),
        "Ord" => ("cmp", data.comparison("Ord", "cmp", false)),
        "Hash" => ("hash", data.hash_method()),
        _ => {
            let known = join(DERIVES.iter().map(|name| format!("`{name}`")), ", ");
            return Err(format!("`{derive}` cannot be derived; these can: {known}"));
        }
    };
    let path = format!("::std::{module}::{derive}");
    let bound = match derive {
        "Default" if data.is_enum => None,
        "Clone" if is_union => Some("::std::marker::Copy"),
        _ => Some(path.as_str()),
    };
    Ok(format!("{} {{\n{members}\n}}\n", header(adt, &data, &path, bound)))
}

fn join(parts: impl IntoIterator<Item = String>, separator: &str) -> String {
    parts.into_iter().collect::<Vec<_>>().join(separator)
}

fn child<N: AstNode<Language = crate::Teras>>(node: &SyntaxNode) -> Option<N> {
    rowan::ast::support::child(node)
}

fn source(node: Option<impl AstNode<Language = crate::Teras>>) -> String {
    node.map(|node| node.syntax().to_string()).unwrap_or_default()
}

/// `impl<…> Trait for Name<…> where …`, with `bound` on each type parameter and each of their
/// associated types that a field names.
fn header(adt: &ast::Adt, data: &Data, path: &str, bound: Option<&str>) -> String {
    let (mut params, mut args, mut type_params) = (Vec::new(), Vec::new(), Vec::new());
    for param in child::<ast::GenericParamList>(adt.syntax()).iter().flat_map(|list| list.params())
    {
        let before_default =
            param.syntax().children_with_tokens().take_while(|it| it.kind() != SyntaxKind::Eq);
        params.push(before_default.map(|element| element.to_string()).collect::<String>());
        args.push(source(param.name()) + &source(param.lifetime()));
        if param.kind() == GenericParamKind::Type {
            type_params.push(source(param.name()));
        }
    }
    let clause = child::<ast::WhereClause>(adt.syntax());
    let mut predicates: Vec<_> =
        clause.iter().flat_map(|it| it.predicates()).map(|it| source(Some(it))).collect();
    if let Some(bound) = bound.filter(|_| !type_params.is_empty()) {
        let types = data.fields().filter_map(|field| field.ty.as_ref());
        let paths = types.flat_map(|ty| ty.syntax().descendants()).filter_map(ast::PathType::cast);
        let projections = paths.filter_map(|it| it.path()).filter(|path| {
            let first = path.segments().next().and_then(|segment| segment.name_ref());
            path.segments().count() > 1 && type_params.contains(&source(first))
        });
        let subjects =
            type_params.iter().cloned().chain(projections.map(|path| source(Some(path))));
        predicates.extend(subjects.map(|subject| format!("{subject}: {bound}")));
    }
    let angled = |list: Vec<String>| {
        if list.is_empty() { String::new() } else { format!("<{}>", list.join(", ")) }
    };
    let name = source(child::<ast::Name>(adt.syntax()));
    let keyword = if predicates.is_empty() { "" } else { " where " };
    format!(
        "impl{} {path} for {name}{}{keyword}{}",
        angled(params),
        angled(args),
        predicates.join(", ")
    )
}

struct Data {
    is_enum: bool,
    /// A struct is its own only variant.
    variants: Vec<Variant>,
}

struct Variant {
    name: String,
    path: String,
    is_tuple: bool,
    is_unit: bool,
    is_default: bool,
    fields: Vec<Field>,
}

struct Field {
    /// As written, or its index.
    name: String,
    ty: Option<ast::Type>,
    /// Expressions for a reference to it in `self`, and in `other`.
    own: String,
    other: String,
}

impl Variant {
    fn of(node: &SyntaxNode, is_enum: bool, facts: &Facts) -> Self {
        let name = source(child::<ast::Name>(node));
        let list = child::<ast::FieldList>(node);
        let is_tuple = list.as_ref().is_some_and(|list| list.is_tuple());
        let written =
            list.iter().flat_map(|list| list.fields()).filter(|it| is_tuple || it.name().is_some());
        let fields = written.filter(|it| (facts.is_present)(it.syntax())).enumerate().map(
            |(index, field)| {
                let name = if is_tuple { index.to_string() } else { source(field.name()) };
                let [own, other] = ["self", "other"].map(|side| {
                    if is_enum { format!("__{side}_{index}") } else { format!("&{side}.{name}") }
                });
                Field { name, ty: field.ty(), own, other }
            },
        );
        let mut attrs = node.children().filter_map(ast::Attr::cast);
        Self {
            path: if is_enum { format!("Self::{name}") } else { "Self".into() },
            name: name.trim_start_matches("r#").into(),
            is_tuple,
            is_unit: list.is_none(),
            is_default: attrs.any(|attr| attr.name().as_deref() == Some("default")),
            fields: fields.collect(),
        }
    }

    /// An expression or a pattern.
    fn with_fields(&self, each: impl Fn(&Field) -> String) -> String {
        if self.is_unit {
            self.path.clone()
        } else if self.is_tuple {
            format!("{}({})", self.path, join(self.fields.iter().map(each), ", "))
        } else {
            let fields = self.fields.iter().map(|field| format!("{}: {}", field.name, each(field)));
            format!("{} {{ {} }}", self.path, join(fields, ", "))
        }
    }
}

impl Data {
    fn of(adt: &ast::Adt, facts: &Facts) -> Self {
        let ast::Adt::Enum(enumeration) = adt else {
            return Self {
                is_enum: false,
                variants: vec![Variant::of(adt.syntax(), false, facts)],
            };
        };
        let variants = enumeration.variant_list().into_iter().flat_map(|list| list.variants());
        let named = variants.filter(|it| it.name().is_some() && (facts.is_present)(it.syntax()));
        Self {
            is_enum: true,
            variants: named.map(|it| Variant::of(it.syntax(), true, facts)).collect(),
        }
    }

    fn fields(&self) -> impl Iterator<Item = &Field> {
        self.variants.iter().flat_map(|variant| &variant.fields)
    }

    /// Evaluates `body` for the variant that `self` is.
    fn match_self(&self, body: impl Fn(&Variant) -> String) -> String {
        if !self.is_enum {
            return body(&self.variants[0]);
        }
        let arms = self.variants.iter().map(|variant| {
            format!(
                "{} => {{ {} }}\n",
                variant.with_fields(|field| field.own.clone()),
                body(variant)
            )
        });
        let scrutinee = if self.variants.is_empty() { "*self" } else { "self" };
        format!("match {scrutinee} {{\n{}}}", join(arms, ""))
    }

    /// Evaluates `body` where both sides are one variant with fields, and `by_tags` otherwise.
    fn match_both(&self, body: impl Fn(&Variant) -> String, by_tags: String) -> String {
        if !self.is_enum {
            return body(&self.variants[0]);
        }
        if self.fields().next().is_none() {
            return by_tags;
        }
        let arms =
            self.variants.iter().filter(|variant| !variant.fields.is_empty()).map(|variant| {
                let own = variant.with_fields(|field| field.own.clone());
                let other = variant.with_fields(|field| field.other.clone());
                format!("({own}, {other}) => {{ {} }}\n", body(variant))
            });
        let rest =
            if self.variants.len() > 1 { format!("_ => {by_tags},\n") } else { String::new() };
        format!("match (self, other) {{\n{}{rest}}}", join(arms, ""))
    }

    fn clone_method(&self) -> String {
        let body = self.match_self(|variant| {
            variant.with_fields(|field| format!("::std::clone::Clone::clone({})", field.own))
        });
        format!("fn clone(&self) -> Self {{ {body} }}")
    }

    fn debug_method(&self, facts: &Facts) -> String {
        let body = self.match_self(|variant| {
            let name = &variant.name;
            if variant.fields.is_empty() {
                return format!("__f.write_str(\"{name}\")");
            }
            let fields = variant.fields.iter().map(|field| {
                let is_hidden = field.ty.as_ref().is_some_and(facts.is_redacted);
                let value = if is_hidden { "&::std::fmt::Redacted" } else { &field.own };
                if variant.is_tuple {
                    format!(".field({value})")
                } else {
                    format!(".field(\"{}\", {value})", field.name.trim_start_matches("r#"))
                }
            });
            let builder = if variant.is_tuple { "debug_tuple" } else { "debug_struct" };
            format!("__f.{builder}(\"{name}\"){}.finish()", join(fields, ""))
        });
        format!(
            "fn fmt(&self, __f: &mut ::std::fmt::Formatter<'_>) -> ::std::fmt::Result {{ {body} }}"
        )
    }

    fn default_method(&self) -> Result<String, String> {
        let mut chosen = self.variants.iter().filter(|variant| !self.is_enum || variant.is_default);
        let variant = match (chosen.next(), chosen.next()) {
            (None, _) => return Err("to derive `Default`, mark one variant `#[default]`".into()),
            (_, Some(_)) => return Err("only one variant can be `#[default]`".into()),
            (Some(variant), None) if self.is_enum && !variant.is_unit => {
                return Err(format!("`{}` has fields, so it cannot be `#[default]`", variant.name));
            }
            (Some(variant), None) => variant,
        };
        let value = variant.with_fields(|_| "::std::default::Default::default()".into());
        Ok(format!("fn default() -> Self {{ {value} }}"))
    }

    fn eq_method(&self) -> String {
        let place = |reference: &str| {
            reference.strip_prefix('&').map_or_else(|| format!("*{reference}"), Into::into)
        };
        let all_equal = |variant: &Variant| {
            let tests = variant
                .fields
                .iter()
                .map(|field| format!("{} == {}", place(&field.own), place(&field.other)));
            if variant.fields.is_empty() { "true".into() } else { join(tests, " && ") }
        };
        let body = self.match_both(all_equal, format!("{OWN_TAG} == {OTHER_TAG}"));
        format!("fn eq(&self, other: &Self) -> bool {{ {body} }}")
    }

    /// Never called: it checks only if every field is `Eq`.
    fn total_eq_method(&self) -> String {
        if self.fields().next().is_none() {
            return String::new();
        }
        let body = self.match_self(|variant| {
            let assertion = |field: &Field| {
                format!("::std::cmp::Eq::assert_receiver_is_total_eq({});", field.own)
            };
            join(variant.fields.iter().map(assertion), " ")
        });
        format!("fn assert_receiver_is_total_eq(&self) {{ {body} }}")
    }

    fn comparison(&self, trait_name: &str, method: &str, is_partial: bool) -> String {
        let (equal, result) = if is_partial {
            (
                format!("::std::option::Option::Some({EQUAL})"),
                "::std::option::Option<::std::cmp::Ordering>",
            )
        } else {
            (EQUAL.into(), "::std::cmp::Ordering")
        };
        let compare =
            |own: &str, other: &str| format!("::std::cmp::{trait_name}::{method}({own}, {other})");
        let in_order = |variant: &Variant| {
            let Some((last, others)) = variant.fields.split_last() else { return equal.clone() };
            let steps = others.iter().map(|field| {
                let order = compare(&field.own, &field.other);
                format!("match {order} {{ {equal} => {{}} __order => return __order }}\n")
            });
            join(steps, "") + &compare(&last.own, &last.other)
        };
        let body =
            self.match_both(in_order, compare(&format!("&{OWN_TAG}"), &format!("&{OTHER_TAG}")));
        format!("fn {method}(&self, other: &Self) -> {result} {{ {body} }}")
    }

    fn hash_method(&self) -> String {
        let hash = |reference: &str| format!("::std::hash::Hash::hash({reference}, __state);");
        let mut body =
            if self.variants.len() > 1 { hash(&format!("&{OWN_TAG}")) } else { String::new() };
        if self.fields().next().is_some() {
            body += &self.match_self(|variant| {
                join(variant.fields.iter().map(|field| hash(&field.own)), " ")
            });
        }
        format!("fn hash<__H: ::std::hash::Hasher>(&self, __state: &mut __H) {{ {body} }}")
    }
}
