//! How an item of WIT is declared in TERAS.

use heck::{ToSnakeCase, ToUpperCamelCase};
use teras_compat::{Extern, Form, Function, Item, Model, Primitive, Type, TypeId, short_name};

/// `None` for an item that TERAS cannot declare.
pub(super) fn declaration(model: &Model, item: &Item) -> Option<String> {
    let name = short_name(&item.name);
    Some(match &item.value {
        Extern::Instance(_) => format!("`pub mod {}`", name.to_snake_case()),
        Extern::Resource { .. } => format!("`pub struct {}`", name.to_upper_camel_case()),
        Extern::Type(_) => format!("a `pub` type `{}`", name.to_upper_camel_case()),
        Extern::Function(ty) if let Type::Function(function) = &model[*ty] => {
            let Some((_, member)) = name.rsplit_once(']') else {
                return Some(format!("`{}`", signature(model, name, function)?));
            };
            let (resource, name) = member.split_once('.').unwrap_or((member, "new"));
            let resource = resource.to_upper_camel_case();
            format!("`{}` to `impl {resource}`", signature(model, name, function)?)
        }
        _ => return None,
    })
}

fn signature(model: &Model, name: &str, function: &Function) -> Option<String> {
    let params = function.params.iter().map(|param| match param.name.as_str() {
        "self" => Some("&self".to_owned()),
        name => Some(format!("{}: {}", name.to_snake_case(), spell(model, param.value)?)),
    });
    let params = params.collect::<Option<Vec<_>>>()?.join(", ");
    let result = match function.result {
        Some(ty) => format!(" -> {}", spell(model, ty)?),
        None => String::new(),
    };
    let keyword = if function.is_async { "async fn" } else { "fn" };
    Some(format!("pub {keyword} {}({params}){result}", name.to_snake_case()))
}

fn spell(model: &Model, ty: TypeId) -> Option<String> {
    spell_within(model, ty, 6)
}

fn spell_within(model: &Model, ty: TypeId, depth: u32) -> Option<String> {
    let ty = model.peel(ty);
    if let Some(name) = model.name_of(ty) {
        return Some(name.to_upper_camel_case());
    }
    let part = |ty| spell_within(model, ty, depth.checked_sub(1)?);
    let payload = |ty: Option<TypeId>| ty.map_or(Some("()".to_owned()), part);
    Some(match &model[ty] {
        Type::Primitive(Primitive::Signed(bits)) => format!("i{bits}"),
        Type::Primitive(Primitive::String) => "String".to_owned(),
        Type::Primitive(Primitive::ErrorContext) => return None,
        Type::Primitive(other) => other.to_string(),
        Type::Record(_, items) => {
            let items: Vec<String> =
                items.iter().map(|it| part(it.value)).collect::<Option<_>>()?;
            format!("({}{})", items.join(", "), if items.len() == 1 { "," } else { "" })
        }
        Type::Variant(Form::Option, cases) => {
            format!("Option<{}>", payload(cases[1].value.payload)?)
        }
        Type::Variant(Form::Result, cases) => {
            format!(
                "Result<{}, {}>",
                payload(cases[0].value.payload)?,
                payload(cases[1].value.payload)?
            )
        }
        Type::List(element, None) => format!("Vec<{}>", part(*element)?),
        Type::List(element, Some(length)) => format!("[{}; {length}]", part(*element)?),
        Type::Map(key, value) => format!("HashMap<{}, {}>", part(*key)?, part(*value)?),
        Type::Own(resource) => model.resource_name(*resource).to_upper_camel_case(),
        Type::Borrow(resource) => {
            format!("&{}", model.resource_name(*resource).to_upper_camel_case())
        }
        _ => return None,
    })
}
