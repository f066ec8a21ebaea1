//! Types are public, so nothing labeled or tainted may decide one.
//!
//! The flow checker sees the bodies of constants and functions, but no expression inside a type.
//! Such an expression is therefore refused each value whose written type is not plain.

use teras_hir::resolve::Namespace;
use teras_hir::{Code, Db, DefId, Diagnostic, Site};

use super::Failure;
use super::machine::{Exit, Flow, Machine};
use super::value::Value;
use crate::traits::{self, ImplSource};
use crate::{Fold, Level, Ty, TyKind, decl};

/// A `Labeled` or `Tainted` in a written type, or behind one of its associated types.
fn mark_in(db: &dyn Db, env: DefId, written: Ty, fuel: u32) -> Option<Ty> {
    let mut mark = None;
    written.any_type(&mut |ty| {
        mark = match ty.kind() {
            TyKind::Labeled(_, Level::Public) => None,
            TyKind::Labeled(..) | TyKind::Tainted(..) => Some(ty),
            TyKind::Projection(assoc, args) => match (
                traits::select(db, env, traits::projected_trait(db, assoc, args)),
                fuel.checked_sub(1),
            ) {
                (Some(ImplSource::Impl(def, args)), Some(fuel)) => {
                    decl::associated_item(db, def, assoc.name(db), Namespace::Type).and_then(
                        |item| mark_in(db, env, decl::type_of(db, item).substitute(&args), fuel),
                    )
                }
                (_, None) => Some(ty),
                _ => None,
            },
            _ => None,
        };
        mark.is_some()
    });
    mark
}

impl Machine<'_> {
    /// Refuses `what`, of this written type, if it is about to enter an expression inside a type.
    pub(super) fn admit(&self, site: Site, written: Ty, what: impl FnOnce() -> String) -> Flow<()> {
        let Some(mark) =
            self.is_inside_type().then(|| mark_in(self.db, site.def, written, 32)).flatten()
        else {
            return Ok(());
        };
        let code = if matches!(mark.kind(), TyKind::Tainted(..)) {
            Code::Unsanitized
        } else {
            Code::LabelLeak
        };
        let message = format!(
            "{} holds `{}`, so it cannot decide a length or another part of a type",
            what(),
            mark.display(self.db)
        );
        let diagnostic = Diagnostic::error(code, site, message).with_help(
            "types are public; use a plain constant, or a `Vec` whose length is labeled with it",
        );
        Err(Exit::Failed(Failure::Error(Box::new(diagnostic))))
    }

    pub(super) fn admit_field(&self, site: Site, base: &Value, index: usize) -> Flow<()> {
        let (&Value::Adt(adt, variant, _), true) = (base, self.is_inside_type()) else {
            return Ok(());
        };
        match decl::variants(self.db, adt)
            .get(variant as usize)
            .and_then(|own| own.fields.get(index))
        {
            // The value does not say which impl an associated type comes from.
            Some((name, ty))
                if ty.has_params() && ty.flags().intersects(crate::Flags::PROJECTION) =>
            {
                Err(super::machine::unable(site, &format!("with the field `{name}`")))
            }
            Some((name, ty)) => self.admit(site, *ty, || format!("the field `{name}`")),
            None => Ok(()),
        }
    }
}
