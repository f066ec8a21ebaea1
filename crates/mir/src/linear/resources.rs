//! Ending a resource, which ends the resources in it but must lose nothing else that is linear.

use teras_hir::{DefId, Site};
use teras_ty::Ty;
use teras_ty::resource::Form;

use super::frame::{Frame, How};
use super::kinds::Kinds;
use super::value::Value;

/// A linear part that the value may still hold, and that is no resource.
fn leftover(kinds: &Kinds, value: &Value, ty: Ty) -> Option<Ty> {
    match value {
        _ if !value.holds() => None,
        Value::Parts(variant, parts) if let Some(types) = kinds.parts(ty, *variant) => {
            parts.iter().zip(types).find_map(|(part, ty)| leftover(kinds, part, ty))
        }
        _ => kinds.other_linear_part(ty),
    }
}

impl Frame<'_, '_> {
    pub fn destroy(&mut self, by: DefId, value: &Value, ty: Ty, site: Site) {
        if let Some(part) = leftover(&self.analysis.kinds, value, ty) {
            self.lose(site, How::Ended(by, part));
        }
        self.follow_destructors(ty, site);
    }

    /// Whoever holds an `AnyResource` may fill it and destroy it, so its type alone decides.
    pub fn erase(&mut self, ty: Ty, site: Site) {
        let kinds = &self.analysis.kinds;
        if let Some(part) = kinds.other_linear_part(ty) {
            self.lose(site, How::Hidden(part, Form::Any.with(kinds.db, &[Ty::unit()])));
        }
        self.follow_destructors(ty, site);
    }
}
