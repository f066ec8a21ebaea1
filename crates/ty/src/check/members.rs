//! An impl's item against the trait's declaration of it.

use teras_hir::resolve::{Namespace, nearest};
use teras_hir::signature::{ParamKind, SignatureKind};
use teras_hir::{Code, Db, DefId, DefKind, Diagnostic, Site, signature};

use super::Checker;
use crate::decl::own_predicates;
use crate::lower::count;
use crate::table::{Answer, Cause, Mode, Table, VarKind};
use crate::traits::environment::{bounds_of_opaque, normalized};
use crate::{Arg, Args, Fold, Folder, Region, TraitRef, Ty, TyKind, decl, traits};

/// The trait's item that an impl's item implements, or else the one that it was probably meant to.
pub(super) fn declaration(
    db: &dyn Db,
    trait_def: DefId,
    item: DefId,
) -> Result<DefId, Option<DefId>> {
    let named = |name: &str| {
        [Namespace::Value, Namespace::Type]
            .map(|namespace| decl::associated_item(db, trait_def, name, namespace))
    };
    let same_name = named(item.name(db)).into_iter().flatten();
    if let Some(found) = same_name.clone().find(|found| found.kind(db) == item.kind(db)) {
        return Ok(found);
    }
    let near = || nearest(item.name(db), trait_def.children(db).iter().map(|own| own.name(db)));
    Err(same_name.into_iter().next().or_else(|| named(&near()?).into_iter().flatten().next()))
}

/// The own parameters of an item that are not lifetimes, as arguments.
fn own_params(db: &dyn Db, def: DefId) -> Vec<(&decl::ParamDecl, Arg)> {
    let generics = decl::generics(db, def);
    let own =
        generics.params.iter().zip(generics.identity.iter().copied()).skip(generics.parent_count);
    own.filter(|(param, _)| param.kind != ParamKind::Lifetime).collect()
}

/// The arguments of the trait's item in terms of the parameters of the impl's. `region` gives each
/// of the former's own lifetimes.
pub(super) fn declared_args(
    db: &dyn Db,
    trait_ref: TraitRef,
    declared: DefId,
    item: DefId,
    mut region: impl FnMut(Arg) -> Arg,
) -> Args {
    let generics = decl::generics(db, declared);
    let mut own = own_params(db, item).into_iter().map(|(_, arg)| arg);
    let rest = generics.identity.iter().skip(generics.parent_count).map(|&arg| match arg {
        Arg::Region(_) => region(arg),
        _ => own.next().unwrap_or(Arg::Erased),
    });
    trait_ref.args.iter().copied().chain(rest).collect()
}

impl<'db> Checker<'db> {
    pub(super) fn member(&mut self) {
        let db = self.db;
        let Some(parent) =
            decl::generic_parent(db, self.def).filter(|parent| parent.kind(db) == DefKind::Impl)
        else {
            return;
        };
        let Some(trait_ref) = decl::impl_trait_ref(db, parent) else {
            let is_inherent =
                matches!(signature(db, parent).kind, SignatureKind::Impl { trait_ref: None, .. });
            if is_inherent && self.def.kind(db) == DefKind::TypeAlias {
                self.ill_formed(
                    self.name(),
                    "only an impl of a trait can have an associated type",
                    "move the alias out of the impl",
                );
            }
            return;
        };
        let declared = match declaration(db, trait_ref.def, self.def) {
            Ok(declared) => declared,
            Err(meant) => return self.not_declared(trait_ref.def, meant),
        };
        if let Err(difference) = self.compare_shapes(declared) {
            return self.differs(declared, self.name(), difference);
        }
        let args =
            declared_args(db, trait_ref, declared, self.def, |_| Arg::Region(Region::Erased))
                .erase();

        // The item may assume what the trait's does, and no more.
        let granted = own_predicates(db, declared).iter().map(|own| own.substitute(&args));
        let assumed =
            traits::elaborate(db, decl::predicates(db, parent).iter().copied().chain(granted));
        let mut table =
            Table::assuming(db, self.def, normalized(db, self.def, &assumed), Mode::Plain);
        self.report_failures();
        std::mem::swap(&mut self.table, &mut table);
        let errors = self.diagnostics.len();
        match self.def.kind(db) {
            DefKind::Function => self.compare_signatures(declared, args),
            DefKind::Const => {
                let expected = decl::type_of(db, declared).erase().substitute(&args);
                self.compare_types(
                    declared,
                    expected,
                    decl::type_of(db, self.def),
                    self.name(),
                    "its type is",
                );
            }
            _ => {
                self.meet_bounds(declared, args);
                self.no_private_type(trait_ref);
            }
        }
        if self.diagnostics.len() == errors {
            self.no_stricter(declared);
        }
    }

    fn not_declared(&mut self, trait_def: DefId, meant: Option<DefId>) {
        let db = self.db;
        let (name, owner) = (self.def.name(db), trait_def.name(db));
        if let Some(meant) = meant.filter(|meant| meant.name(db) == name) {
            let difference = format!(
                "it is a {} here, and a {} there",
                self.def.kind(db).noun(),
                meant.kind(db).noun()
            );
            return self.differs(meant, self.name(), difference);
        }
        let help = match meant {
            Some(meant) => format!("did you mean `{}`?", meant.name(db)),
            None => "move it to an impl of the type itself, or declare it in the trait".to_string(),
        };
        self.report(
            Diagnostic::error(
                Code::NoMember,
                self.name(),
                format!("the trait `{owner}` has no `{name}`"),
            )
            .with_help(help),
        );
    }

    pub(super) fn differs(&mut self, declared: DefId, site: Site, difference: String) {
        let name = crate::display::item_name(self.db, declared);
        self.report(
            Diagnostic::error(
                Code::TypeMismatch,
                site,
                format!("this does not match `{name}`: {difference}"),
            )
            .with_related(Site::name(declared), "the trait declares it here"),
        );
    }

    fn compare_shapes(&self, declared: DefId) -> Result<(), String> {
        let db = self.db;
        let counts = |here: usize, there: usize, noun: &str| match here == there {
            true => Ok(()),
            false => Err(format!(
                "it has {}, and the trait's has {}",
                count(here, noun),
                count(there, noun)
            )),
        };
        if let (SignatureKind::Function(here), SignatureKind::Function(there)) =
            (&self.signature.kind, &signature(db, declared).kind)
        {
            match (here.has_self, there.has_self) {
                (true, false) => return Err("it takes `self`, and the trait's does not".into()),
                (false, true) => return Err("the trait's takes `self`, and this does not".into()),
                _ if here.is_unsafe && !there.is_unsafe => {
                    return Err("it is `unsafe`, and the trait's is not".into());
                }
                _ => counts(here.params.len(), there.params.len(), "parameter")?,
            }
        }
        let (here, there) = (own_params(db, self.def), own_params(db, declared));
        counts(here.len(), there.len(), "generic parameter")?;
        for ((own, own_arg), (other, other_arg)) in here.into_iter().zip(there) {
            let const_type = |def, arg| match arg {
                Arg::Const(crate::Const::Param(param)) => {
                    Some(decl::const_param_type(db, def, param.index as usize))
                }
                _ => None,
            };
            if own.kind != other.kind
                || own.is_implicit != other.is_implicit
                || const_type(self.def, own_arg) != const_type(declared, other_arg)
            {
                return Err(format!(
                    "`{}` must be declared the way the trait declares `{}`",
                    own.name, other.name
                ));
            }
        }
        if self.def.kind(db) == DefKind::TypeAlias {
            let lifetimes = |def| {
                signature(db, def)
                    .generics
                    .iter()
                    .filter(|param| param.kind == ParamKind::Lifetime)
                    .count()
            };
            counts(lifetimes(self.def), lifetimes(declared), "lifetime")?;
        }
        Ok(())
    }

    fn compare_signatures(&mut self, declared: DefId, args: Args) {
        let db = self.db;
        let SignatureKind::Function(function) = &self.signature.kind else { return };
        let (expected, found) =
            (decl::fn_sig(db, declared).erase().substitute(&args), decl::fn_sig(db, self.def));
        for (param, (&expected, &found)) in
            function.params.iter().zip(expected.params.iter().zip(found.params.iter()))
        {
            let what = format!("`{}` is", param.name.as_deref().unwrap_or("_"));
            if !self.compare_types(declared, expected, found, self.site(param.ty), &what) {
                return;
            }
        }
        let site = function.result.map_or(self.name(), |result| self.site(result));
        // The impl chooses the type behind each `impl Trait` of the trait's result.
        let mut chosen = Chosen { table: &mut self.table, owner: declared, vars: Vec::new() };
        let result = expected.result.fold(&mut chosen);
        let mut bounds = Vec::new();
        let mut next = 0;
        while let Some(&(id, _)) = chosen.vars.get(next) {
            next += 1;
            bounds.extend(
                bounds_of_opaque(db, id.owner, id.written)
                    .iter()
                    .map(|bound| bound.substitute(&args).fold(&mut chosen)),
            );
        }
        if self.compare_types(declared, result, found.result, site, "it returns") {
            for bound in bounds {
                let cause = self.cause(
                    site,
                    Code::UnsatisfiedBound,
                    Some("the trait's result promises it".into()),
                );
                self.table.require(bound, cause);
            }
        }
    }

    fn compare_types(
        &mut self,
        declared: DefId,
        expected: Ty,
        written: Ty,
        site: Site,
        what: &str,
    ) -> bool {
        // A type that does not normalise is reported where it is written.
        let quiet = Cause(u32::MAX);
        let (expected, found) =
            (self.table.normalize(expected, quiet), self.table.normalize(written.erase(), quiet));
        self.table.solve_pending();
        let is_same = self.table.unify(expected, found).is_ok();
        if !is_same {
            let [expected, found] =
                [expected, found].map(|ty| self.table.resolve(ty).display(self.db));
            self.differs(
                declared,
                site,
                format!("{what} `{found}`, where the trait has `{expected}`"),
            );
        }
        is_same
    }

    fn meet_bounds(&mut self, declared: DefId, args: Args) {
        let SignatureKind::TypeAlias { ty: Some(written), .. } = self.signature.kind else {
            return;
        };
        let value = decl::type_of(self.db, self.def).erase();
        let why = format!("`{}` requires it", crate::display::item_name(self.db, declared));
        let cause = self.cause(self.site(written), Code::UnsatisfiedBound, Some(why));
        // This impl's own value counts, even where another impl overlaps it.
        let projection = Ty::new(TyKind::Projection(declared, args));
        for bound in decl::implied_bounds(self.db, declared) {
            self.table.require(
                crate::lower::replace(bound.erase().substitute(&args), projection, value),
                cause,
            );
        }
    }

    /// Whoever can name an impl's trait and type can name its associated types.
    fn no_private_type(&mut self, trait_ref: TraitRef) {
        let db = self.db;
        let items_in = |value: Args| {
            let mut items = Vec::new();
            value.any_type(&mut |ty| {
                items.extend(traits::impls::defining_item(ty));
                false
            });
            items
        };
        let mut header = items_in(trait_ref.args);
        header.push(trait_ref.def);
        let value = Args::from_slice(&[Arg::Type(decl::type_of(db, self.def))]);
        let is_hidden = |item: &DefId| {
            !header.iter().any(|own| item.visibility(db).covers(db, own.visibility(db)))
        };
        if let Some(hidden) =
            items_in(value).into_iter().filter(|item| !item.is_in_library(db)).find(is_hidden)
        {
            let name = hidden.name(db);
            self.report(
                Diagnostic::error(
                    Code::PrivateItem,
                    self.name(),
                    format!("`{name}` is more private than this impl, which would hand it out"),
                )
                .with_help(format!("declare `{name}` with `pub`")),
            );
        }
    }

    fn no_stricter(&mut self, declared: DefId) {
        let db = self.db;
        let extra =
            own_predicates(db, self.def).iter().find(|&&own| self.table.probe(own) == Answer::No);
        if let Some(extra) = extra {
            let name = crate::display::item_name(db, declared);
            self.report(
                Diagnostic::error(
                    Code::UnsatisfiedBound,
                    self.name(),
                    format!("this requires `{}`, but `{name}` does not", extra.display(db)),
                )
                .with_related(Site::name(declared), "the trait declares it here")
                .with_help("remove the bound, or add it to the trait's declaration"),
            );
        }
    }
}

/// Replaces each `impl Trait` of one function by a variable.
struct Chosen<'t, 'db> {
    table: &'t mut Table<'db>,
    owner: DefId,
    vars: Vec<(crate::OpaqueId, Ty)>,
}

impl Folder for Chosen<'_, '_> {
    fn ty(&mut self, ty: Ty) -> Ty {
        match ty.kind() {
            TyKind::Opaque(id, _) if id.owner == self.owner => {
                match self.vars.iter().find(|entry| entry.0 == id) {
                    Some(&(_, var)) => var,
                    None => {
                        let var = self.table.new_var(VarKind::General);
                        self.vars.push((id, var));
                        var
                    }
                }
            }
            _ => ty.fold_parts(self),
        }
    }
}
