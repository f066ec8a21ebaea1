//! Trait questions about erased types without inference variables, as later stages ask them.
//! `env` is the item whose parameters the types mention; any item serves where they mention none.

pub(crate) mod environment;
pub(crate) mod impls;
mod object;
mod structure;
pub mod variance;

pub(crate) use environment::apply_to_supertrait;
pub use environment::{assumptions, elaborate};
pub use object::{dyn_incompatibility, requires_sized_self};
pub(crate) use structure::{counterpart, drop_impl, hidden_type, unsized_tail};
pub use structure::{destructor, field_types, is_copy, is_sized, needs_drop};
use teras_hir::resolve::Namespace;
use teras_hir::signature::ParamKind;
use teras_hir::{Db, DefId, DefKind};

use crate::table::{Cause, Mode, Table};
use crate::{Arg, Args, Flags, Fold, Folder, Predicate, Region, TraitRef, Ty, decl};

/// Why a type implements a trait.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ImplSource {
    Impl(DefId, Args),
    /// A bound in `env`, on an associated type or on an `impl Trait`.
    Bound,
    /// The trait or a supertrait of a `dyn` type.
    Dyn,
    /// `Sized`, auto traits, `Fn*` of closures and functions, and structural `Copy` and `Clone`.
    Builtin,
}

/// What a call runs, or what a constant stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Target {
    /// A function (also an `extern` one or a trait's default), a constructor or a constant.
    Item(DefId, Args),
    /// A method of a `dyn` type.
    Virtual(DefId, Args),
    /// `call`, `call_mut` or `call_once` of this closure, function item or pointer type.
    Callable(Ty),
    /// `clone` of a type whose `Clone` is built in.
    BuiltinClone(Ty),
    /// It depends on a parameter of `env`, or on a type with an error.
    Unknown,
}

/// `env`, or one item for all values that do not depend on it, so that they share their answers.
fn scope_for(db: &dyn Db, env: DefId, value: impl Fold) -> DefId {
    if value.has_params() { env } else { db.library().root_module(db) }
}

fn table(db: &dyn Db, env: DefId, mode: Mode) -> Table<'_> {
    Table::assuming(db, env, environment::environment(db, env), mode)
}

pub fn select(db: &dyn Db, env: DefId, goal: TraitRef) -> Option<ImplSource> {
    let goal = goal.erase();
    selected(db, scope_for(db, env, goal), goal)
}

#[salsa::tracked(returns(copy), cycle_result = selected_in_cycle)]
fn selected(db: &dyn Db, env: DefId, goal: TraitRef) -> Option<ImplSource> {
    let plain = table(db, env, Mode::Plain).source_of(goal);
    // The caller may have revealed the goal, while the signatures of its closures and functions
    // still speak of `impl Trait`.
    let is_callable =
        &mut |ty: Ty| matches!(ty.kind(), crate::TyKind::Closure(..) | crate::TyKind::FnDef(..));
    let is_settled = plain.is_some_and(|source| !matches!(source, ImplSource::Impl(_, args) if args.flags().intersects(Flags::OPAQUE)));
    if is_settled || goal.flags().intersects(Flags::OPAQUE) || !goal.any_type(is_callable) {
        return plain;
    }
    table(db, env, Mode::Reveal).source_of(goal).or(plain)
}

fn selected_in_cycle(_: &dyn Db, _: salsa::Id, _: DefId, _: TraitRef) -> Option<ImplSource> {
    None
}

/// Whether an erased goal holds, with the types behind `impl Trait` in view.
pub fn holds(db: &dyn Db, env: DefId, goal: TraitRef) -> bool {
    table(db, env, Mode::Reveal).probe(Predicate::Trait(goal, None)) == crate::table::Answer::Yes
}

/// For an erased goal that mentions no parameter, closure or `impl Trait`.
#[salsa::tracked(returns(copy), cycle_result = holds_in_cycle)]
pub(crate) fn holds_everywhere(db: &dyn Db, def: DefId, args: Args) -> bool {
    let goal = TraitRef { def, args };
    table(db, db.library().root_module(db), Mode::Plain).probe(Predicate::Trait(goal, None))
        == crate::table::Answer::Yes
}

fn holds_in_cycle(_: &dyn Db, _: salsa::Id, _: DefId, _: Args) -> bool {
    false
}

/// The trait that declares an associated item.
pub fn declaring_trait(db: &dyn Db, item: DefId) -> Option<DefId> {
    decl::generic_parent(db, item).filter(|parent| parent.kind(db) == DefKind::Trait)
}

/// The trait of one of a trait's items, with its share of the item's arguments.
pub fn projected_trait(db: &dyn Db, item: DefId, args: Args) -> TraitRef {
    let def = item.parent(db).unwrap_or(item);
    let count = decl::generics(db, def).params.len();
    TraitRef { def, args: if count < args.len() { Args::from_slice(&args[..count]) } else { args } }
}

/// The arguments of an impl's item, from the impl's and from the own arguments of the trait's
/// item. The two items may spell their lifetimes differently, so those are erased.
pub fn rebase(db: &dyn Db, item: DefId, impl_args: &[Arg], own: &[Arg]) -> Args {
    let mut own = own.iter().copied().filter(|arg| !matches!(arg, Arg::Region(_)));
    let params = decl::generics(db, item).params.iter().skip(impl_args.len());
    let own = params.map(|param| match param.kind {
        ParamKind::Lifetime => Arg::Region(Region::Erased),
        _ => own.next().unwrap_or(Arg::Erased),
    });
    impl_args.iter().copied().chain(own).collect()
}

/// Finds the implementation of a trait's item; any other item is its own target.
pub fn resolve_target(db: &dyn Db, env: DefId, def: DefId, args: Args) -> Target {
    if declaring_trait(db, def).is_none() {
        return Target::Item(def, args);
    }
    let args = normalize(db, env, args);
    let goal = projected_trait(db, def, args);
    match select(db, env, goal) {
        None | Some(ImplSource::Bound) => Target::Unknown,
        Some(ImplSource::Dyn) => Target::Virtual(def, args),
        Some(ImplSource::Impl(found, impl_args)) => {
            match decl::associated_item(db, found, def.name(db), Namespace::Value) {
                Some(item) => {
                    Target::Item(item, rebase(db, item, &impl_args, &args[goal.args.len()..]))
                }
                None => default_of(db, def, args),
            }
        }
        Some(ImplSource::Builtin) => match def.name(db).as_str() {
            "call" | "call_mut" | "call_once" => Target::Callable(goal.self_ty()),
            "clone" => Target::BuiltinClone(goal.self_ty()),
            _ => default_of(db, def, args),
        },
    }
}

fn default_of(db: &dyn Db, def: DefId, args: Args) -> Target {
    if has_default(db, def) { Target::Item(def, args) } else { Target::Unknown }
}

/// Whether an impl may leave out this item of a trait.
pub fn has_default(db: &dyn Db, item: DefId) -> bool {
    use teras_hir::signature::SignatureKind;
    match &teras_hir::signature(db, item).kind {
        SignatureKind::Function(function) => function.has_body,
        SignatureKind::Const { has_body, .. } => *has_body,
        SignatureKind::TypeAlias { ty, .. } => ty.is_some(),
        _ => true,
    }
}

/// Erases, and replaces each projection that has a known value.
pub fn normalize<T: Fold>(db: &dyn Db, env: DefId, value: T) -> T {
    value.erase().fold(&mut Normalize { db, env, mode: Mode::Plain })
}

/// `normalize`, and replaces each `impl Trait` by the type behind it.
pub fn reveal<T: Fold>(db: &dyn Db, env: DefId, value: T) -> T {
    value.erase().fold(&mut Normalize { db, env, mode: Mode::Reveal })
}

struct Normalize<'db> {
    db: &'db dyn Db,
    env: DefId,
    mode: Mode,
}

impl Folder for Normalize<'_> {
    fn ty(&mut self, ty: Ty) -> Ty {
        let flags = ty.flags();
        if !flags.intersects(Flags::PROJECTION)
            && (self.mode == Mode::Plain || !flags.intersects(Flags::OPAQUE))
        {
            return ty;
        }
        normalized(self.db, scope_for(self.db, self.env, ty), ty, self.mode)
    }
}

#[salsa::tracked(returns(copy), cycle_result = normalized_in_cycle)]
fn normalized(db: &dyn Db, env: DefId, ty: Ty, mode: Mode) -> Ty {
    let mut table = table(db, env, mode);
    let normal = table.normalize(ty, Cause(0));
    table.solve_pending();
    Some(table.resolve(normal)).filter(|normal| !normal.has_infer()).unwrap_or(ty)
}

fn normalized_in_cycle(_: &dyn Db, _: salsa::Id, _: DefId, _: Ty, _: Mode) -> Ty {
    Ty::error()
}

/// The trait and all its supertraits, each once.
pub fn supertraits(db: &dyn Db, trait_ref: TraitRef) -> Vec<TraitRef> {
    let is_erased = trait_ref == trait_ref.erase();
    let mut found = Vec::new();
    for implied in elaborate(db, [Predicate::Trait(trait_ref, None)]) {
        let Predicate::Trait(own, _) = implied else { continue };
        let own = if is_erased { own.erase() } else { own };
        if own.self_ty() == trait_ref.self_ty() && !found.contains(&own) {
            found.push(own);
        }
    }
    found
}

/// The inherent impls that may apply to a type, judged by its outermost constructor.
pub fn inherent_impls(db: &dyn Db, _env: DefId, ty: Ty) -> Vec<DefId> {
    let Some(head) = impls::Head::of(ty) else { return Vec::new() };
    let krate = impls::defining_item(ty.erase()).map_or(db.library(), |def| def.krate(db));
    impls::inherent(db, krate).with_head(db, head).collect()
}

/// The functions and constants of this name in the impls that `inherent_impls` gives.
pub fn inherent_items<'db>(db: &'db dyn Db, ty: Ty, name: &str) -> &'db [DefId] {
    let Some(head) = impls::Head::of(ty) else { return &[] };
    let krate = impls::defining_item(ty.erase()).map_or(db.library(), |def| def.krate(db));
    impls::inherent_items(db, krate, head).get(name).map_or(&[], Vec::as_slice)
}
