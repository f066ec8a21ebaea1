//! Writes a value that no pattern matches as the pattern that would match it.

use teras_hir::signature::FieldStyle;
use teras_ty::{Ty, TyKind};

use super::coverage::Shape;
use crate::scalar::Domain;
use crate::types::Types;

pub(super) fn show(types: &Types, ty: Ty, shape: Shape, mut fields: Vec<String>) -> String {
    match shape {
        Shape::Other => "_".to_string(),
        Shape::Variant(index) => show_variant(types, ty, index, &fields),
        // Rust looks through references by itself, so the pattern works without the `&`.
        Shape::Deref => fields.concat(),
        Shape::Range(low, high) => match Domain::of(ty) {
            Some(domain) => show_range(types, ty, domain, low, high),
            None => "_".to_string(),
        },
        Shape::Slice { rest, .. } => {
            if let Some(position) = rest {
                fields.insert(position, "..".to_string());
            }
            format!("[{}]", fields.join(", "))
        }
    }
}

fn show_variant(types: &Types, ty: Ty, index: u32, fields: &[String]) -> String {
    let db = types.db;
    let (TyKind::Adt(adt, _), Some(variant)) = (ty.kind(), types.variants(ty).get(index as usize))
    else {
        let comma = if fields.len() == 1 { "," } else { "" };
        return format!("({}{comma})", fields.join(", "));
    };
    let own = variant.def.name(db);
    let is_in_prelude =
        adt.is_in_library(db) && matches!(adt.name(db).as_str(), "Option" | "Result");
    let name = match types.is_enum(ty) && !is_in_prelude {
        true => format!("{}::{own}", adt.name(db)),
        false => own.to_string(),
    };
    match variant.style {
        FieldStyle::Unit => name,
        FieldStyle::Tuple => format!("{name}({})", fields.join(", ")),
        FieldStyle::Named => {
            let telling = variant.fields.iter().zip(fields).filter(|(_, text)| *text != "_");
            let mut parts: Vec<_> =
                telling.map(|((name, _), text)| format!("{name}: {text}")).collect();
            if parts.len() < fields.len() || parts.is_empty() {
                parts.push("..".to_string());
            }
            format!("{name} {{ {} }}", parts.join(", "))
        }
    }
}

fn show_range(types: &Types, ty: Ty, domain: Domain, low: u128, high: u128) -> String {
    let value = |rank: u128| match ty.kind() {
        TyKind::Bool => (rank != 0).to_string(),
        TyKind::Char => format!("{:?}", char::from_u32(rank as u32).unwrap_or(char::MAX)),
        _ if rank >= domain.max => format!("{}::MAX", ty.display(types.db)),
        _ if rank <= domain.min && rank != 0 => format!("{}::MIN", ty.display(types.db)),
        _ => domain.decimal(rank),
    };
    match (low < domain.min, high > domain.max) {
        (true, true) => "_".to_string(),
        (true, false) => format!("..={}", value(high)),
        (false, true) => format!("{}..", value(low)),
        (false, false) if low == high => value(low),
        (false, false) => format!("{}..={}", value(low), value(high)),
    }
}
