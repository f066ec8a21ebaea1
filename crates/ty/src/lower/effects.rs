//! Paths that name declared effects and their operations.

use teras_hir::resolve::{Namespace, library_item, nearest};
use teras_hir::signature::ParamKind;
use teras_hir::store::{Path, PathRoot, TypeId, TypeRef};
use teras_hir::{Code, DefId, DefKind, Diagnostic, Site};

use super::Lowering;
use super::args::Omitted;
use super::path::resolve;
use super::region::{Elision, Lifetime};
use super::rows::effect_names;
use crate::effects::{has_open_labels, plain_args};
use crate::{Args, Effect, Fold, Region, Row, Ty, TyKind, decl};

impl<'a> Lowering<'a> {
    /// The effect at the start of a path, and how many segments name it. The library's effects are
    /// in no scope, so that `Error` is free to be a type or a trait.
    fn effect_at(&self, path: &Path) -> Option<(DefId, usize)> {
        let is_effect = |def: DefId| def.kind(self.db) == DefKind::Effect;
        let own = resolve(self.db, path, Namespace::Type).ok().filter(|it| is_effect(it.def));
        own.map(|found| (found.def, found.segments)).or_else(|| {
            let first = path.segments.first().filter(|_| path.root == PathRoot::Plain)?;
            let is_known = matches!(first.name.as_str(), "State" | "Error");
            Some((library_item(self.db, &["effect", &first.name]).filter(|_| is_known)?, 1))
        })
    }

    /// `None` if the type names no declared effect, and `Some(None)` after an error. The arguments
    /// are empty where none is written.
    pub(super) fn declared_effect(&mut self, id: TypeId) -> Option<Option<(DefId, Args)>> {
        let TypeRef::Path(path) = &self.store.types[id] else { return None };
        let (effect, _) = self.effect_at(path).filter(|found| found.1 == path.segments.len())?;
        let (site, last) = (self.site(id), path.segments.last()?);
        self.forbid_bindings(last, site);
        if last.args.is_empty() {
            return Some(Some((effect, Args::empty())));
        }
        let (mentioned, recorded) = (self.mentioned.len(), self.diagnostics.len());
        let args = self.with_elision(Elision::To(Lifetime::Free(Region::Static)), |this| {
            this.segment_args(effect, &[], Some(last), Omitted::Defaulted, site)
        });
        self.mentioned.truncate(mentioned);
        let is_sound = self.diagnostics.len() == recorded && self.allows_effect_args(args, site);
        Some((is_sound && !args.has_error()).then(|| (effect, plain_args(args))))
    }

    /// A handler is found by these types as the program runs, when lifetimes and parameters are gone.
    fn allows_effect_args(&mut self, args: Args, site: Site) -> bool {
        let mut borrows = false;
        args.map_regions(&mut |region, entered| {
            borrows |= matches!(region, Region::Param(_))
                || matches!(region, Region::Bound { depth, .. } if depth >= entered);
            region
        });
        let (message, help) = if borrows {
            (
                "an effect's type arguments can borrow only for `'static`",
                "write the reference in the operation instead, as in `fn item(value: &T)`",
            )
        } else if has_open_labels(args) {
            (
                "the labels and rows in an effect's type arguments must be named outright",
                "write a level such as `User`, not `_`, a join or a parameter",
            )
        } else {
            return true;
        };
        self.report(Diagnostic::error(Code::Unsupported, site, message).with_help(help));
        false
    }

    /// The first argument of `Handler`, where an effect stands for a type without values.
    pub(super) fn handled_effect(&mut self, id: TypeId) -> Ty {
        let site = self.site(id);
        let is_type_param = self.as_param(id).is_some_and(|it| it.kind == ParamKind::Type);
        if self.store.types[id] == TypeRef::Infer
            || is_type_param && self.def.is_in_library(self.db)
        {
            return self.ty(id);
        }
        let (code, message) = match self.declared_effect(id) {
            Some(None) => return Ty::error(),
            Some(Some((effect, args)))
                if args.len() < decl::generics(self.db, effect).params.len() =>
            {
                let name = effect.name(self.db);
                (Code::IllFormedType, format!("a `Handler` needs the type arguments of `{name}`"))
            }
            Some(Some((effect, args))) => {
                let args = args.map_regions(&mut |_, _| Region::Static);
                return Ty::new(TyKind::Adt(effect, args));
            }
            None if self.as_param(id).is_some_and(|it| it.kind == ParamKind::Effect) => {
                (Code::KindMismatch, "a `Handler` handles one effect, not a row".to_string())
            }
            None if self
                .lone_name(id)
                .is_some_and(|it| effect_names().any(|name| it.name == name)) =>
            {
                (Code::IllFormedType, "a built-in effect has no operations to handle".to_string())
            }
            None => {
                self.not_of_kind(id, "effect");
                return Ty::error();
            }
        };
        self.error(code, site, message);
        Ty::error()
    }

    /// The operation after `perform` or at the start of an arm, and its effect's arguments, with
    /// holes for those left out.
    pub(crate) fn operation(&mut self, path: &'a Path, site: Site) -> Option<(DefId, Args)> {
        let db = self.db;
        let Some((effect, used)) = self.effect_at(path) else {
            self.not_an_effect(path, site);
            return None;
        };
        let (name, operations) = (effect.name(db), effect.children(db));
        let listed = || {
            let names: Vec<_> = operations.iter().map(|it| format!("`{}`", it.name(db))).collect();
            format!("the operations of `{name}` are {}", names.join(", "))
        };
        let operation = match (&path.segments[used..], operations) {
            ([], &[only]) => Ok(only),
            ([], _) => {
                Err((format!("`{name}` alone does not say which operation is meant"), listed()))
            }
            ([last], _) => {
                self.forbid_args(last, site);
                decl::associated_item(db, effect, &last.name, Namespace::Value).ok_or_else(|| {
                    let near = nearest(&last.name, operations.iter().map(|it| it.name(db)));
                    let help = near.map_or_else(listed, |near| format!("did you mean `{near}`?"));
                    (format!("the effect `{name}` has no operation `{}`", last.name), help)
                })
            }
            _ => Err(("this path goes on past the operation".to_string(), listed())),
        };
        let reported = self.diagnostics.len();
        let args = self.args(effect, &[], path.segments.get(used - 1), site);
        match operation {
            Ok(operation) => {
                let is_sound =
                    self.diagnostics.len() == reported && self.allows_effect_args(args, site);
                let has_own_types = decl::generics(db, operation).params[args.len()..]
                    .iter()
                    .any(|param| param.kind != ParamKind::Lifetime);
                (is_sound && !has_own_types).then_some((operation, args))
            }
            Err((message, help)) => {
                self.report(Diagnostic::error(Code::NoMember, site, message).with_help(help));
                None
            }
        }
    }

    fn not_an_effect(&mut self, path: &Path, site: Site) {
        let name = path.segments.first().map_or("", |first| first.name.as_str());
        match resolve(self.db, path, Namespace::Type) {
            _ if effect_names().any(|known| known == name) => {
                let message = format!("`{name}` is built in, and has no operations");
                self.error(Code::KindMismatch, site, message);
            }
            Ok(found) if found.def.kind(self.db) == DefKind::Unsupported => {}
            Ok(found) => {
                let found_kind = super::path::describe_item(self.db, found.def);
                self.wrong_kind(site, "an effect", found.def.name(self.db), found_kind);
            }
            Err(error) => self.unresolved(path, error, "effect", site),
        }
    }

    /// The item's `where {…} <: {…}` constraints.
    pub(crate) fn row_constraints(&mut self) -> Vec<(Row, Row)> {
        let constraints = self.store.effects.constraints.iter();
        constraints.filter_map(|(lower, upper)| self.row(lower).zip(self.row(upper))).collect()
    }

    pub(super) fn row_entry(&mut self, id: TypeId) -> Option<Option<Effect>> {
        Some(self.declared_effect(id)?.map(|(effect, args)| Effect::Declared(effect, args)))
    }
}
