//! Declared effects: what tells one from another, and what signatures and handlers say of them.

use teras_hir::effects::ArmCall;
use teras_hir::signature::ParamKind;
use teras_hir::store::{Expr, ExprId, Mutability};
use teras_hir::{Db, DefId, DefKind, LangItem, lang_item};

use crate::decl::{self, Generics, ParamDecl};
use crate::infer::{Value, infer};
use crate::{
    Arg, Args, Effect, Flags, FnSig, Fold, Folder, Interned, Level, List, Param, Predicate, Region,
    Row, Ty, TyKind, traits,
};

/// An effect's arguments as handlers compare them: with labels, and without lifetimes.
pub fn plain_args(args: Args) -> Args {
    struct Plain;
    impl Folder for Plain {
        fn ty(&mut self, ty: Ty) -> Ty {
            match ty.kind() {
                TyKind::Labeled(inner, Level::Public) => self.ty(inner),
                _ => ty.fold_parts(self),
            }
        }

        fn region(&mut self, _: Region) -> Region {
            Region::Erased
        }
    }
    args.fold(&mut Plain)
}

/// The same, in code whose generic arguments are `outer`.
pub fn applied_args(db: &dyn Db, env: DefId, args: Args, outer: Args) -> Args {
    fn normalize(db: &dyn Db, env: DefId, ty: Ty) -> Ty {
        match ty.kind() {
            _ if !ty.flags().intersects(Flags::PROJECTION) => ty,
            TyKind::Projection(..) => traits::normalize(db, env, ty),
            _ => ty.map_types(&mut |part| normalize(db, env, part)),
        }
    }
    plain_args(args.substitute(&outer).map_types(&mut |ty| normalize(db, env, ty)))
}

/// The effect's own among the arguments of one of its operations or of an arm's call.
pub fn effect_args(db: &dyn Db, effect: DefId, args: Args) -> Args {
    args.iter().copied().take(decl::generics(db, effect).params.len()).collect()
}

/// The operation of each arm in a handler's closure, with its effect's arguments.
pub fn arms(db: &dyn Db, owner: DefId, closure: ExprId) -> Vec<(DefId, Args)> {
    let handler = teras_hir::body(db, owner).and_then(|it| it.store.effects.handler_of(closure));
    let inference = infer(db, owner);
    let arm = |path: &ExprId| {
        let &Value::Item(call, _) = inference.expr_paths.get(path)? else { return None };
        let operation = call.as_arm_call(db)?.0;
        let written = inference.written_args.get(path).copied().unwrap_or(Args::empty());
        Some((operation, plain_args(effect_args(db, operation.effect(db)?, written))))
    };
    handler.into_iter().flat_map(|handler| &handler.operations).filter_map(arm).collect()
}

/// The declared effects in the rows of a function's signature.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Mentioned {
    /// In its own row.
    pub own: Vec<(DefId, Args)>,
    /// In the rows of its bounds and parameters, and in its `Handler` types.
    pub given: Vec<(DefId, Args)>,
    /// The type parameters within their arguments, for which no caller may choose a borrowed type.
    pub carried: Vec<u32>,
}

/// A signature that needs its own function's value is reported where it is lowered.
fn mentioned_in_cycle(_: &dyn Db, _: salsa::Id, _: DefId) -> Mentioned {
    Mentioned::default()
}

#[salsa::tracked(cycle_result = mentioned_in_cycle)]
pub fn mentioned(db: &dyn Db, def: DefId) -> Mentioned {
    if def.kind(db) != DefKind::Function {
        return Mentioned::default();
    }
    let sig = decl::fn_sig(db, def);
    let mut rows = Rows(Vec::new(), db);
    sig.params.fold(&mut rows);
    sig.result.any_type(&mut |ty| {
        rows.0.extend(handled_row(db, ty));
        false
    });
    for predicate in decl::predicates(db, def) {
        if let Predicate::Trait(_, row) = predicate {
            rows.0.extend(row);
        }
    }
    let declared = |rows: &[Row]| -> Vec<(DefId, Args)> {
        let effects = rows.iter().flat_map(|row| row.effects.iter());
        effects
            .filter_map(|effect| match *effect {
                Effect::Declared(effect, args) => Some((effect, args)),
                _ => None,
            })
            .collect()
    };
    let (own, given) = (declared(sig.row.as_slice()), declared(&rows.0));
    // A call through a trait does not name the arguments of the function that it runs.
    let is_of_trait = decl::generic_parent(db, def).is_some_and(|parent| {
        parent.kind(db) == DefKind::Trait || decl::impl_trait_ref(db, parent).is_some()
    });
    let mut carried = Vec::new();
    for (_, args) in own.iter().chain(&given).filter(|_| !is_of_trait) {
        for part in generic_parts(*args) {
            if let TyKind::Param(param) = part.kind() {
                carried.push(param.index);
            }
        }
    }
    Mentioned { own, given, carried }
}

/// The type parameters and associated types that a caller decides.
pub fn generic_parts(args: Args) -> Vec<Ty> {
    fn collect(ty: Ty, found: &mut Vec<Ty>) -> Ty {
        match ty.kind() {
            _ if !ty.has_params() => {}
            TyKind::Param(_) | TyKind::Projection(..) => found.push(ty),
            _ => drop(ty.map_types(&mut |part| collect(part, found))),
        }
        ty
    }
    let mut found = Vec::new();
    args.map_types(&mut |ty| collect(ty, &mut found));
    found
}

/// Collects rows, and the effect of each `Handler` as one.
struct Rows<'db>(Vec<Row>, &'db dyn Db);

impl Folder for Rows<'_> {
    fn ty(&mut self, ty: Ty) -> Ty {
        self.0.extend(handled_row(self.1, ty));
        ty.fold_parts(self)
    }

    fn row(&mut self, row: Row) -> Option<Row> {
        self.0.push(row);
        Some(row)
    }
}

fn handled_row(db: &dyn Db, ty: Ty) -> Option<Row> {
    let effect = as_effect(db, ty)?;
    Some(Row { effects: List::from_slice(&[effect]), tail: None })
}

/// The effect for which a type stands as the first argument of `Handler`.
fn as_effect(db: &dyn Db, ty: Ty) -> Option<Effect> {
    match ty.kind() {
        TyKind::Adt(def, args) if def.kind(db) == DefKind::Effect => {
            Some(Effect::Declared(def, plain_args(args)))
        }
        _ => None,
    }
}

/// The effect that the `Handler` value around this closure takes, with its labels.
pub fn handled_by_value(db: &dyn Db, owner: DefId, body: ExprId) -> Option<Effect> {
    let store = &teras_hir::body(db, owner)?.store;
    let Expr::Call { callee, .. } = store.exprs[store.effects.handler_of(body)?.call] else {
        return None;
    };
    as_effect(db, infer(db, owner).written_args.get(&callee)?.first()?.as_type()?)
}

/// Whether a level, taint or row in it is left to inference or to a parameter.
pub(crate) fn has_open_labels(args: Args) -> bool {
    struct Open(bool);
    impl Folder for Open {
        fn level(&mut self, level: Level) -> Level {
            self.0 |=
                matches!(level, Level::Param(_) | Level::Infer | Level::Join(_) | Level::Meet(_));
            level
        }

        fn taint(&mut self, taint: crate::Taint) -> crate::Taint {
            self.0 |= taint.iter().any(|it| !matches!(it, crate::level::TaintSource::Named(_)));
            taint
        }

        fn row(&mut self, row: Row) -> Option<Row> {
            self.0 |= row.tail.is_some();
            Some(row)
        }
    }
    let mut open = Open(false);
    args.fold(&mut open);
    open.0
}

/// The effect's parameters, then the lifetime of the arguments and the type of the `handle`.
pub(crate) fn arm_call_generics(db: &dyn Db, operation: DefId) -> Generics {
    let parent = decl::generics(db, operation.effect(db).unwrap_or(operation));
    let (lifetime, result) = arm_call_params(parent.params.len());
    let own = [(lifetime, ParamKind::Lifetime), (result, ParamKind::Type)]
        .map(|(param, kind)| ParamDecl { name: param.name.get().clone(), kind, is_implicit: true });
    let own_args =
        [Arg::Region(Region::Param(lifetime)), Arg::Type(Ty::new(TyKind::Param(result)))];
    Generics {
        params: parent.params.iter().cloned().chain(own).collect(),
        parent_count: parent.params.len(),
        identity: parent.identity.iter().copied().chain(own_args).collect(),
    }
}

fn arm_call_params(first: usize) -> (Param, Param) {
    let param = |index, name: &str| Param { index: index as u32, name: Interned::new(name.into()) };
    (param(first, "'_"), param(first + 1, "R"))
}

pub(crate) fn arm_call_sig(db: &dyn Db, operation: DefId, call: ArmCall) -> FnSig {
    let declared = decl::fn_sig(db, operation);
    let (lifetime, result) = arm_call_params(decl::generics(db, operation).parent_count);
    let result = Ty::new(TyKind::Param(result));
    let turn = lang_item(db, LangItem::Turn).map_or(Ty::error(), |turn| {
        Ty::new(TyKind::Adt(turn, Args::from_slice(&[Arg::Type(result)])))
    });
    let with_lifetimes = |ty: Ty, all: Region| {
        ty.map_regions(&mut |region, _| {
            if matches!(region, Region::Param(_)) { all } else { region }
        })
    };
    let (params, result) = match call {
        ArmCall::Arguments => {
            let region = Region::Param(lifetime);
            let arguments = with_lifetimes(Ty::new(TyKind::Tuple(declared.params)), region);
            (vec![Ty::new(TyKind::Ref(region, Mutability::Shared, turn))], arguments)
        }
        ArmCall::Resume => (vec![with_lifetimes(declared.result, Region::Static), turn], result),
    };
    FnSig { params: List::from_slice(&params), result, row: None, is_unsafe: false }
}
