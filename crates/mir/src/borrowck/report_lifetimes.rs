//! The errors of lifetimes that do not last as long as they must.

use teras_hir::signature::SignatureKind;
use teras_hir::{Code, Db, DefId, DefKind, Diagnostic, Site, signature};
use teras_ty::display::item_name;
use teras_ty::{Fold, Param, Region, Ty, decl};

use super::regions::Violation;
use super::solver::{Cause, Solver, Why};
use super::term::{Lifetime, Origin};

/// The step that the user is most likely to recognise as the demand.
pub(super) fn blame(causes: &[Cause]) -> Option<Cause> {
    let weight = |cause: &Cause| match cause.why {
        Why::Plain => 0,
        Why::Hidden | Why::Promise => 1,
        Why::Assignment | Why::Argument(_) => 2,
        Why::Object => 3,
        Why::Annotation | Why::Bound(_) => 4,
        Why::Return => 5,
    };
    causes.iter().copied().max_by_key(weight)
}

/// What makes a demand, as the subject of a sentence.
pub(super) fn demander(db: &dyn Db, why: Why) -> String {
    match why {
        Why::Plain => "this".into(),
        Why::Assignment => "storing it here".into(),
        Why::Argument(Some(def)) if is_spelled(db, def) => format!("`{}`", item_name(db, def)),
        Why::Argument(_) => "this call".into(),
        Why::Return => "returning it".into(),
        Why::Annotation => "this type".into(),
        Why::Bound(def) if is_spelled(db, def) => format!("a bound of `{}`", item_name(db, def)),
        Why::Bound(_) => "a bound".into(),
        Why::Object => "the `dyn` type".into(),
        Why::Promise | Why::Hidden => "the `impl Trait` result".into(),
    }
}

/// Whether the user calls it by its name, as against through some syntax.
fn is_spelled(db: &dyn Db, def: DefId) -> bool {
    let is_operator = def.parent(db).is_some_and(|owner| {
        owner.kind(db) == DefKind::Trait
            && def.name(db).starts_with("call")
            && def.is_in_library(db)
    });
    def.kind(db) != DefKind::Impl
        && !is_operator
        && (def.kind(db) != DefKind::Function || def.as_lang_item(db).is_none())
}

fn is_elided(param: Param) -> bool {
    param.name.as_str() == "'_"
}

impl Solver<'_> {
    /// The function's parameter whose type has this lifetime.
    fn parameter_with(&self, param: Param) -> Option<String> {
        let (db, def) = (self.db, self.types.owner);
        let SignatureKind::Function(function) = &signature(db, def).kind else { return None };
        let types = decl::fn_sig(db, def).params;
        let position = types.iter().position(|&ty| mentions(ty, param.index))?;
        match function.params.get(position)?.name.as_ref() {
            _ if position == 0 && function.has_self => Some("`self`".into()),
            Some(name) => Some(format!("`{name}`")),
            None => Some(format!("parameter {}", position + 1)),
        }
    }

    /// A given lifetime, as a noun.
    pub fn describe(&self, lifetime: Lifetime) -> String {
        match self.terms.origin(lifetime) {
            Origin::Static => "`'static`".into(),
            Origin::Named(param) if !is_elided(param) => format!("`{}`", *param.name),
            Origin::Named(param) => match self.parameter_with(param) {
                Some(name) => format!("the borrow in {name}"),
                None => "an unnamed lifetime of the impl".into(),
            },
            Origin::Outer(_) => "the closure's call".into(),
            Origin::Argument => "the borrow in the closure's argument".into(),
            Origin::Call => "one call of the closure".into(),
            Origin::Placeholder | Origin::Inferred => "every lifetime".into(),
        }
    }

    /// How the source would spell it.
    fn spell(&self, lifetime: Lifetime) -> Option<String> {
        match self.terms.origin(lifetime) {
            Origin::Static => Some("'static".into()),
            Origin::Named(param) if !is_elided(param) => Some(param.name.to_string()),
            _ => None,
        }
    }

    pub fn report(&self, violation: &Violation) -> Diagnostic {
        let whole = Why::Plain.at(Site::name(self.types.owner));
        match *violation {
            Violation::Outlives { longer, shorter, ref causes } => {
                let cause = blame(causes).unwrap_or(whole);
                let error = match self.terms.origin(longer) {
                    Origin::Argument | Origin::Call => self.escape_from_closure(longer, cause),
                    _ if causes.last().is_some_and(|last| last.why == Why::Hidden) => {
                        self.undeclared_capture(longer, cause)
                    }
                    _ => self.too_short(longer, shorter, cause, causes),
                };
                with_storage(error, cause, causes)
            }
            Violation::Type { shape, shorter, ref causes } => {
                let own = causes.first().copied().filter(|cause| cause.why != Why::Plain);
                self.type_too_short(shape, shorter, own.or(blame(causes)).unwrap_or(whole))
            }
            Violation::NotGeneral(cause) => {
                let message = "this works for one particular lifetime, but must work for every one";
                let label = match cause.why {
                    Why::Bound(_) | Why::Object | Why::Promise => demander(self.db, cause.why),
                    _ => "the type that is expected here".into(),
                };
                Diagnostic::error(Code::DanglingReference, cause.site, message)
                    .with_label(format!("{label} lets each use choose the lifetime"))
                    .with_help(
                        "a function or impl must leave the lifetime open; a closure does if it is \
                         written where it is passed, or has typed parameters as in `|x: &T|`",
                    )
            }
        }
    }

    fn too_short(
        &self,
        longer: Lifetime,
        shorter: Lifetime,
        cause: Cause,
        causes: &[Cause],
    ) -> Diagnostic {
        let (short, long) = (self.describe(longer), self.describe(shorter));
        let message = match shorter {
            Lifetime::STATIC => format!("{short} may end, but is needed for `'static`"),
            _ => format!("{short} may end before {long} does"),
        };
        let label = format!("{} needs {short} to outlive {long}", demander(self.db, cause.why));
        let holder = match self.terms.origin(longer) {
            Origin::Named(param) => self.parameter_with(param),
            _ => None,
        };
        let help = match (self.spell(longer), self.spell(shorter), holder) {
            _ if cause.is_fixed && cause.why == Why::Return => {
                "what can be written to, as through `&mut` or a `Cell`, keeps its exact lifetime; \
                 write the same one in both types"
                    .into()
            }
            (own, ..) if shorter == Lifetime::STATIC => {
                match causes.iter().any(|cause| cause.why == Why::Object) {
                    true => format!(
                        "a `dyn` type borrows nothing unless it says so: write `dyn Trait + {}`, \
                         or give it an owned value",
                        own.as_deref().unwrap_or("'_")
                    ),
                    false => "use an owned value, such as a clone, in place of the borrow".into(),
                }
            }
            (Some(own), Some(other), _) => {
                format!("declare `{own}: {other}`, or use one lifetime for both")
            }
            (None, Some(_), Some(holder)) if holder == "`self`" && cause.why == Why::Return => {
                "this is reached through `self`, so it lasts only as long as that borrow; tie the \
                 result to `self`, or move the reference out with `std::mem::take`"
                    .into()
            }
            (None, Some(other), Some(holder)) => format!("write `{other}` in the type of {holder}"),
            _ => "give both one named lifetime, such as `'a`, or use an owned value".into(),
        };
        Diagnostic::error(Code::DanglingReference, cause.site, message)
            .with_label(label)
            .with_help(help)
    }

    fn undeclared_capture(&self, longer: Lifetime, cause: Cause) -> Diagnostic {
        let message = format!(
            "the returned value keeps {}, which its `impl Trait` does not mention",
            self.describe(longer)
        );
        let name = self.spell(longer).unwrap_or_else(|| "'_".into());
        Diagnostic::error(Code::DanglingReference, cause.site, message)
            .with_label("callers could not know that this borrows")
            .with_help(format!("add `+ {name}` to the `impl Trait`"))
    }

    fn escape_from_closure(&self, longer: Lifetime, cause: Cause) -> Diagnostic {
        let (message, help) = match (self.terms.origin(longer), cause.why) {
            (Origin::Call, _) => (
                "a borrow of what the closure captures cannot leave the call",
                "the next call may use the same value; give out an owned value, such as a clone",
            ),
            (_, Why::Return) => (
                "this closure's result cannot borrow from its argument",
                "return an owned value, such as a clone, or use a function with a lifetime",
            ),
            _ => (
                "a borrow in the closure's argument cannot outlast the call",
                "keep an owned value, such as a clone",
            ),
        };
        Diagnostic::error(Code::DanglingReference, cause.site, message)
            .with_label(format!("{} needs the borrow to last longer", demander(self.db, cause.why)))
            .with_help(help)
    }

    fn type_too_short(&self, shape: Ty, shorter: Lifetime, cause: Cause) -> Diagnostic {
        let name = shape.display(self.db);
        let (long, spelled) = match self.terms.origin(shorter) {
            Origin::Placeholder => (self.describe(Lifetime::STATIC), self.spell(Lifetime::STATIC)),
            _ => (self.describe(shorter), self.spell(shorter)),
        };
        let help = match spelled {
            Some(lifetime) if name.starts_with("impl ") => format!("write `{name} + {lifetime}`"),
            Some(lifetime) => format!("add the bound `{name}: {lifetime}`"),
            None => format!("name that lifetime `'a`, and add the bound `{name}: 'a`"),
        };
        let message = format!("`{name}` may hold a borrow that does not last for {long}");
        Diagnostic::error(Code::DanglingReference, cause.site, message)
            .with_label(format!(
                "{} needs `{name}` to outlive {long}",
                demander(self.db, cause.why)
            ))
            .with_help(help)
    }
}

/// Adds the place where the value was put on its way to the demand.
fn with_storage(error: Diagnostic, blamed: Cause, causes: &[Cause]) -> Diagnostic {
    let earlier = causes.iter().take_while(|&&cause| cause != blamed);
    match earlier.filter(|it| it.why == Why::Assignment && it.site != blamed.site).last() {
        Some(step) => error.with_related(step.site, "the borrow is kept here"),
        None => error,
    }
}

/// Whether the lifetime parameter at `index` stands in a written value.
fn mentions(value: impl Fold, index: u32) -> bool {
    let mut is_found = false;
    value.map_regions(&mut |region, _| {
        is_found |= matches!(region, Region::Param(param) if param.index == index);
        region
    });
    is_found
}
