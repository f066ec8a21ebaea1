//! Which code may be given timing-sensitive data, as declarations say.
//!
//! In the library, `#[exposes]` and `#[conceals]` mark the items whose `Labeled<_, System>` is
//! timing-sensitive, going out and coming in. A type that `#[conceals]` shows nothing of its content.

use rustc_hash::FxHashSet;
use teras_hir::signature::SignatureKind;
use teras_hir::{Db, DefId, DefKind, LangItem, lang_item, signature};
use teras_mir::{Body, Callee, Constant, OperandKind, TerminatorKind};
use teras_ty::traits::{self, Target};
use teras_ty::{Arg, Args, Fold, Level, Ty, TyKind, decl};

use crate::build::implemented_item;
use crate::effects::{Instance, Runs, method_of};

/// Why a value is timing-sensitive.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Sensitivity {
    /// It comes from a parameter of a `#[constant_time]` function, so the caller knows whether it is.
    Parameter,
    /// It comes from a secret or from a `CtBool`. This covers the other.
    Exposed,
}

/// The function whose `#[constant_time]` and `#[public]` marks hold for `def`: its trait's, or itself.
#[salsa::tracked(returns(copy))]
pub fn contract(db: &dyn Db, def: DefId) -> Option<DefId> {
    if def.kind(db) != DefKind::Function {
        return None;
    }
    let declared = implemented_item(db, def).map(|(declared, _)| declared);
    declared.into_iter().chain([def]).find(|each| each.has_attr(db, "constant_time"))
}

pub fn is_public_parameter(db: &dyn Db, contract: DefId, index: usize) -> bool {
    matches!(&signature(db, contract).kind, SignatureKind::Function(function)
        if function.params.get(index).is_some_and(|param| param.is_timing_public))
}

/// Whether it is a marked function that gives an `Option` or a `Result`, and takes no such type that
/// is sensitive. Its variant and its error are then plain, so that it can refuse a wrong length.
pub fn has_plain_outcome(db: &dyn Db, def: DefId) -> bool {
    let Some(contract) = contract(db, def).filter(|it| !it.is_in_library(db)) else { return false };
    let sig = decl::fn_sig(db, contract);
    let mut result = sig.result;
    while let TyKind::Labeled(inner, _) | TyKind::Tainted(inner, _) = result.kind() {
        result = inner;
    }
    let TyKind::Adt(outcome, args) = result.kind() else { return false };
    let mut is_outcome = |ty: Ty| matches!(ty.kind(), TyKind::Adt(adt, _) if adt == outcome);
    matches!(outcome.as_lang_item(db), Some(LangItem::Option | LangItem::Result))
        && !args.iter().skip(1).filter_map(|error| error.as_type()).any(|error| error.has_params())
        && sig.params.iter().enumerate().all(|(index, param)| {
            is_public_parameter(db, contract, index) || !param.any_type(&mut is_outcome)
        })
}

/// The type of a field, unless its label comes from a type argument.
pub fn plain_field(db: &dyn Db, variant: DefId, index: u32) -> Option<(Ty, bool)> {
    let SignatureKind::Fields { fields, .. } = &signature(db, variant).kind else { return None };
    let field = fields.get(index as usize)?;
    let ty = decl::written_type(db, variant, field.ty)?;
    let is_generic = ty.any_type(&mut |ty| matches!(ty.kind(), TyKind::Param(_)));
    (!is_generic).then_some((ty, field.is_timing_public))
}

pub fn is_public_field(db: &dyn Db, adt: DefId, variant: u32, index: u32) -> bool {
    let declared = decl::variants(db, adt).get(variant as usize);
    !adt.is_in_library(db)
        && declared.and_then(|it| plain_field(db, it.def, index)).is_some_and(|field| field.1)
}

pub fn conceals(db: &dyn Db, ty: Ty) -> bool {
    matches!(ty.kind(), TyKind::Adt(adt, _) if adt.is_in_library(db) && adt.has_attr(db, "conceals"))
}

/// Whether it is an address, a length or a position. No code that checks makes one of those depend
/// on sensitive data, so only the type's parts can be sensitive.
pub fn is_only_structure(db: &dyn Db, ty: Ty) -> bool {
    match ty.kind() {
        TyKind::Adt(adt, args) => {
            adt.is_in_library(db)
                && adt.kind(db) == DefKind::Struct
                && args.iter().any(|arg| arg.as_type().is_some())
        }
        kind => matches!(kind, TyKind::Ref(..) | TyKind::RawPtr(..) | TyKind::Slice(_)),
    }
}

/// What a call does with the timing-sensitive data that it sees.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Handling {
    Refuses,
    /// Its result and what it writes are sensitive where an argument is.
    Carries,
    /// They are sensitive whatever the arguments.
    Yields,
    /// It gives a length.
    Measures,
}

pub fn handling(db: &dyn Db, env: DefId, named: DefId, args: Args) -> Handling {
    let def = resolved(db, env, named, args);
    if def.has_attr(db, "measures") {
        Handling::Measures
    } else if may_yield(db, def, args) {
        Handling::Yields
    } else if contract(db, def).is_some() || only_copies(db, env, named, args) {
        Handling::Carries
    } else {
        Handling::Refuses
    }
}

pub fn resolved(db: &dyn Db, env: DefId, named: DefId, args: Args) -> DefId {
    match traits::resolve_target(db, env, named, args) {
        Target::Item(def, _) => def,
        _ => named,
    }
}

pub fn may_yield(db: &dyn Db, def: DefId, args: Args) -> bool {
    def.has_attr(db, "constant_time")
        && (selects_plain_values(db, def, args) || !def.is_in_library(db) && yields(db, def))
}

fn selects_plain_values(db: &dyn Db, def: DefId, args: Args) -> bool {
    def.has_attr(db, "selects")
        && args.iter().filter_map(|arg| arg.as_type()).any(|ty| !conceals(db, ty))
}

/// Whether the call is a `clone` without a branch, an `into` between integers, or a copy of text.
fn only_copies(db: &dyn Db, env: DefId, named: DefId, args: Args) -> bool {
    let Some(owner) = traits::declaring_trait(db, named).filter(|it| it.is_in_library(db)) else {
        return false;
    };
    let mut types = args.iter().filter_map(|arg| arg.as_type());
    if owner.as_lang_item(db) == Some(LangItem::Clone) {
        return types.all(|ty| clones_plainly(db, env, ty));
    }
    match owner.name(db).as_str() {
        "Into" => {
            types.clone().all(|ty| matches!(ty.kind(), TyKind::Int(_) | TyKind::Bool))
                || types.all(|ty| is_text(db, ty))
        }
        "ToString" => types.all(|ty| is_text(db, ty)),
        _ => false,
    }
}

fn is_text(db: &dyn Db, ty: Ty) -> bool {
    match ty.kind() {
        TyKind::Ref(.., target) => is_text(db, target),
        TyKind::Adt(adt, _) => adt.is_in_library(db) && adt.name(db) == "String",
        kind => kind == TyKind::Str,
    }
}

/// Whether the result of a `#[constant_time]` function may be sensitive though no argument is: it
/// selects by a `CtBool`, or exposes a secret and can give out System data. The callers of a trait's
/// method cannot know that of each impl, so none may.
#[salsa::tracked(returns(copy))]
pub fn yields(db: &dyn Db, def: DefId) -> bool {
    let is_traits =
        traits::declaring_trait(db, def).is_some() || implemented_item(db, def).is_some();
    if contract(db, def).is_none() || is_traits {
        return false;
    }
    let sig = decl::fn_sig(db, def);
    let mut is_system = |ty: Ty| matches!(ty.kind(), TyKind::Labeled(_, Level::System));
    let shows_system = sig.result.any_type(&mut is_system)
        || sig.params.iter().any(|param| {
            matches!(param.kind(), TyKind::Ref(_, teras_hir::store::Mutability::Mutable, _))
                && param.any_type(&mut is_system)
        });
    let (mut seen, mut open) = (FxHashSet::from_iter([def]), vec![def]);
    while let Some(caller) = open.pop() {
        for (named, args) in bodies(db, caller).flat_map(callees) {
            let callee = resolved(db, caller, named, args);
            if selects_plain_values(db, callee, args)
                || shows_system && callee.has_attr(db, "exposes")
            {
                return true;
            }
            if !callee.is_in_library(db) && contract(db, callee).is_some() && seen.insert(callee) {
                open.push(callee);
            }
        }
    }
    false
}

pub fn bodies(db: &dyn Db, def: DefId) -> impl Iterator<Item = &Body> {
    let all = teras_mir::mir(db, def).into_iter();
    all.flat_map(|all| [&all.main].into_iter().chain(all.closures.iter().map(|(_, body)| body)))
}

/// The functions that a body calls, or hands to a call.
fn callees(body: &Body) -> Vec<(DefId, Args)> {
    let mut found = Vec::new();
    for block in body.blocks.values() {
        let TerminatorKind::Call { callee, args, .. } = &block.terminator.kind else { continue };
        if let Callee::Item { def, args, .. } = *callee {
            found.push((def, args));
        }
        for operand in args {
            if let OperandKind::Constant(Constant::ZeroSized, ty) = operand.kind
                && let TyKind::FnDef(def, args) = ty.kind()
            {
                found.push((def, args));
            }
        }
    }
    found
}

/// Whether `test` holds of the type or of anything that it owns. The library's types are known by
/// their arguments.
fn owns(db: &dyn Db, env: DefId, ty: Ty, mut test: impl FnMut(Ty) -> Option<bool>) -> bool {
    const MOST_PARTS: usize = 10_000;
    let (mut seen, mut open) = (FxHashSet::default(), vec![ty]);
    while let Some(ty) = open.pop() {
        if !seen.insert(ty) || conceals(db, ty) {
            continue;
        }
        match (test(ty), ty.kind()) {
            _ if seen.len() > MOST_PARTS => return true,
            (Some(true), _) => return true,
            (Some(false), _) => {}
            (None, TyKind::Adt(adt, args)) if adt.is_in_library(db) => {
                open.extend(args.iter().filter_map(|arg| arg.as_type()));
            }
            (None, TyKind::Adt(adt, _)) => {
                let variants = 0..decl::variants(db, adt).len() as u32;
                open.extend(variants.flat_map(|variant| traits::field_types(db, env, ty, variant)));
            }
            (None, TyKind::Tuple(_) | TyKind::Closure(..)) => {
                open.extend(traits::field_types(db, env, ty, 0));
            }
            (None, TyKind::Array(element, _) | TyKind::Slice(element)) => open.push(element),
            (None, _) => {}
        }
    }
    false
}

/// Whether the callers of `def` answer for the `clone` of its type arguments. They do if it is marked,
/// unless a secret hides from them that such a value is sensitive.
fn callers_check_clones(db: &dyn Db, def: DefId) -> bool {
    let mut hides_one = |ty: Ty| conceals(db, ty) && ty.has_params();
    contract(db, def).is_some()
        && !decl::fn_sig(db, def).params.iter().any(|param| param.any_type(&mut hides_one))
}

/// Whether cloning takes no branch on the value.
pub fn clones_plainly(db: &dyn Db, env: DefId, ty: Ty) -> bool {
    let Some(clone) = lang_item(db, LangItem::Clone).and_then(|it| method_of(db, it)) else {
        return false;
    };
    !owns(db, env, ty, |ty| match ty.kind() {
        TyKind::Adt(adt, _) if adt.is_in_library(db) => {
            (adt.kind(db) != DefKind::Struct).then_some(true)
        }
        TyKind::Adt(adt, _) => {
            let runs = Runs::Call(clone, Args::from_slice(&[Arg::Type(ty)]));
            match Instance::new(db, env, runs).runs {
                Runs::Body(def, _) if contract(db, def).is_some() => Some(false),
                Runs::Body(def, _) if def.is_derived(db) && adt.kind(db) == DefKind::Struct => None,
                _ => Some(true),
            }
        }
        TyKind::Opaque(..) => Some(true),
        TyKind::Param(_) | TyKind::Projection(..) => Some(!callers_check_clones(db, env)),
        _ => None,
    })
}

/// Whether dropping it runs a destructor of the program's that is not `#[constant_time]`.
pub fn has_unmarked_destructor(db: &dyn Db, env: DefId, ty: Ty) -> bool {
    traits::needs_drop(db, env, ty)
        && owns(db, env, ty, |ty| match ty.kind() {
            TyKind::Adt(adt, args) if !adt.is_in_library(db) => traits::destructor(db, adt, args)
                .is_some_and(|(drop, _)| contract(db, drop).is_none())
                .then_some(true),
            _ => None,
        })
}
