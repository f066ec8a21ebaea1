//! `Vault{A, B}` and `AnyResource{A, B}`.

use teras_hir::store::{Bound, TypeId};
use teras_hir::{Code, DefId, Diagnostic, Site};

use super::Lowering;
use crate::resource::{self, Form};
use crate::{Fold, Predicate, Ty};

impl<'a> Lowering<'a> {
    pub(super) fn restricted(&mut self, resource: TypeId, bounds: &'a [Bound], site: Site) -> Ty {
        let db = self.db;
        let written = self.ty(resource);
        let subject = resource::unlabeled(written);
        let traits: Vec<_> = bounds.iter().map(|it| self.shown_trait(subject, it, site)).collect();
        let Some(traits) = traits.into_iter().collect::<Option<Vec<_>>>() else {
            return Ty::error();
        };
        let list = resource::list(db, traits);
        let restricted = match Form::of(db, subject) {
            _ if subject.has_error() => return Ty::error(),
            Some(Form::Any) if resource::part(subject, 0) == Ty::unit() => {
                Form::Any.with(db, &[list])
            }
            None if resource::is_declared(db, subject) => {
                Form::Restricted.with(db, &[subject, list])
            }
            form => {
                let (fault, help) = match form {
                    Some(_) => ("is restricted already", "list all the traits in one place"),
                    None => ("is no `resource struct`", "to hide any other type, use `dyn`"),
                };
                let message =
                    format!("`{}` {fault}, so it cannot be restricted", subject.display(db));
                self.report(Diagnostic::error(Code::IllFormedType, site, message).with_help(help));
                return Ty::error();
            }
        };
        resource::under_labels(written, |_| restricted)
    }

    /// The trait, and a tuple of its arguments. `None` after an error.
    fn shown_trait(&mut self, subject: Ty, bound: &'a Bound, site: Site) -> Option<(DefId, Ty)> {
        let (errors, recorded) = (self.diagnostics.len(), self.recorded_bounds.len());
        let mut predicates = Vec::new();
        self.bound_under(subject.erase(), &[], bound, site, &mut predicates);
        self.recorded_bounds.truncate(recorded);
        if self.diagnostics.len() > errors || predicates.iter().any(|it| it.has_error()) {
            return None;
        }
        // The arguments only choose an impl, whose own lifetimes and labels are then checked.
        if let [Predicate::Trait(bound, None)] = predicates[..]
            && let Some(args) =
                bound.args[1..].iter().map(|arg| arg.as_type()).collect::<Option<Vec<_>>>()
        {
            return Some((bound.def, Ty::tuple(&args).erase()));
        }
        let message = "only traits can stand between these braces, with types as their arguments";
        self.error(Code::IllFormedType, site, message);
        None
    }
}
