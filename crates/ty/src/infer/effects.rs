//! The type arguments of the effects that a body performs and handles.
//!
//! A `perform` that leaves them out takes them from the nearest handler or written row that fits.
//! An arm takes them from its own code, from the `perform`s in its body and from written rows.
//! So does a call whose bounds have rows, from its arguments.

use rustc_hash::FxHashMap;
use teras_hir::effects::{ArmCall, Handler, OperationUse};
use teras_hir::store::{Expr, ExprId, Path};
use teras_hir::{Code, DefId, DefKind, LangItem, Node};

use super::Value;
use super::checker::{Checker, Expect, at, counted};
use crate::effects::{applied_args, effect_args, mentioned, plain_args};
use crate::lower::hole_args;
use crate::{Arg, Args, Flags, Fold, Predicate, Region, Ty, TyKind, decl};

#[derive(Default)]
pub(super) struct Effects {
    mentions: Vec<Mention>,
    /// What a `perform` here may be meant for, innermost last.
    scope: Vec<usize>,
    /// The effects of the code checked so far that no handler has taken.
    offers: Vec<usize>,
    /// For each enclosing handler, where its part of `scope` and of `offers` starts, and its effects.
    open: Vec<(usize, usize, Vec<usize>)>,
    /// The operation and effect of each path that uses one.
    uses: FxHashMap<ExprId, (DefId, usize)>,
    /// The function whose arguments are about to be checked.
    callee: Option<(DefId, Args)>,
    /// The rows of the owner's bounds and parameters, and the effects of its `Handler` values.
    given: Vec<usize>,
    /// The function that makes or uses each `Handler` value, with its effect.
    values: Vec<(ExprId, usize)>,
}

struct Mention {
    effect: DefId,
    args: Args,
    /// With labels, and perhaps holes.
    written: Option<Args>,
    /// Where the labels come from if none are written: the first of these with the same types.
    sources: Vec<usize>,
}

impl<'db> Checker<'db> {
    fn mention(&mut self, effect: DefId, written: Args, is_spelled: bool, node: Node) -> usize {
        let (args, written) = (self.instantiate(written, node), is_spelled.then_some(written));
        self.effects.mentions.push(Mention { effect, args, written, sources: Vec::new() });
        self.effects.mentions.len() - 1
    }

    fn mention_rows(&mut self, effects: &[(DefId, Args)], args: Args) -> Vec<usize> {
        let root = at(self.body.root);
        let spelled = effects.iter().filter(|(_, written)| !written.is_empty());
        spelled
            .map(|&(effect, written)| self.mention(effect, written.substitute(&args), true, root))
            .collect()
    }

    /// The owner's own rows are the outermost of the scope.
    pub fn start_effects(&mut self) {
        if self.uses_effects() || !self.owner.is_in_library(self.db) {
            let rows = mentioned(self.db, self.owner);
            self.effects.given = self.mention_rows(&rows.given, Args::empty());
            self.effects.scope = self.mention_rows(&rows.own, Args::empty());
        }
    }

    fn uses_effects(&self) -> bool {
        !self.store.effects.operations.is_empty() || !self.store.effects.handlers.is_empty()
    }

    /// Notes the written row of a function that is about to be called.
    pub fn note_callee(&mut self, def: DefId, args: Args) {
        if !def.is_in_library(self.db) && def.as_arm_call(self.db).is_none() {
            let offers = self.mention_rows(&mentioned(self.db, def).own, args);
            self.effects.offers.extend(offers);
            self.effects.callee = Some((def, args));
        }
    }

    /// Brings the rows of a callee's bounds into scope, for its arguments. Gives where their parts
    /// of the scope and of the offers start.
    pub fn enter_arguments(&mut self, def: Option<DefId>) -> (usize, usize) {
        let starts = (self.effects.scope.len(), self.effects.offers.len());
        if let Some((def, args)) = self.effects.callee.take().filter(|it| Some(it.0) == def) {
            let given = self.mention_rows(&mentioned(self.db, def).given, args);
            self.effects.scope.extend(given);
        }
        starts
    }

    /// Completes the rows of a callee's bounds from what its arguments are seen to perform.
    pub fn infer_bound_rows(&mut self, args: &[ExprId], starts: (usize, usize), expect: Expect) {
        let wanted = self.effects.scope.get(starts.0..).unwrap_or_default().to_vec();
        if wanted.is_empty() {
            return;
        }
        let mut offers = self.effects.offers.get(starts.1..).unwrap_or_default().to_vec();
        for arg in args {
            if let Some(&Value::Item(def, own)) = self.out.expr_paths.get(arg) {
                offers.extend(self.mention_rows(&mentioned(self.db, def).own, own));
            }
        }
        self.solve();
        // The type that is expected of the call comes first, and is applied only after this.
        let is_free = expect.hint().is_none_or(|hint| self.is_unknown(hint));
        for effect in wanted {
            let mut fitting = offers.clone();
            fitting.retain(|&it| self.may_unify(effect, it));
            if !self.trial(|this| fitting.iter().all(|&it| this.unify_mentions(effect, it))) {
                continue;
            }
            if is_free && self.is_open(effect) {
                fitting.iter().for_each(|&it| _ = self.unify_mentions(effect, it));
            }
            fitting.extend(&self.effects.given);
            self.effects.mentions[effect].sources = fitting;
        }
    }

    pub fn leave_arguments(&mut self, call: ExprId, height: usize) {
        self.effects.scope.truncate(height);
        if let &Expr::Call { callee, .. } = self.expr(call)
            && self.store.effects.operations.get(&callee) == Some(&OperationUse::Perform)
            && let Some(&(_, mention)) = self.effects.uses.get(&callee)
        {
            let sources: Vec<usize> = self.effects.scope.iter().rev().copied().collect();
            self.solve();
            if self.is_open(mention) {
                self.take_first_fit(mention, &sources);
            }
            self.effects.mentions[mention].sources = sources;
            self.effects.offers.push(mention);
        }
    }

    fn take_first_fit(&mut self, mention: usize, sources: &[usize]) {
        _ = sources.iter().any(|&source| self.unify_mentions(mention, source));
    }

    fn is_open(&mut self, mention: usize) -> bool {
        self.table.resolve(self.effects.mentions[mention].args).has_infer()
    }

    fn as_type(&self, mention: usize) -> Ty {
        let Mention { effect, args, .. } = self.effects.mentions[mention];
        Ty::new(TyKind::Adt(effect, args))
    }

    fn unify_mentions(&mut self, a: usize, b: usize) -> bool {
        let (a, b) = (self.as_type(a), self.as_type(b));
        self.attempt(|this| this.unify(a, b).then_some(())).is_some()
    }

    fn may_unify(&mut self, a: usize, b: usize) -> bool {
        self.trial(|this| this.unify_mentions(a, b))
    }

    fn resolve_operation(&mut self, expr: ExprId, path: &'db Path) -> Option<(DefId, usize)> {
        let (operation, written) = self.lowering.operation(path, self.site(at(expr)))?;
        let effect = operation.effect(self.db)?;
        let is_spelled = self.spelled(effect, written).is_some();
        let mention = self.mention(effect, written, is_spelled, at(expr));
        self.require_bounds(effect, self.effects.mentions[mention].args, at(expr));
        self.effects.uses.insert(expr, (operation, mention));
        Some((operation, mention))
    }

    pub fn check_effect_operation(
        &mut self,
        expr: ExprId,
        path: &'db Path,
        used: OperationUse,
    ) -> Ty {
        let (found, call) = match used {
            OperationUse::Perform => (self.resolve_operation(expr, path), None),
            OperationUse::Arm(_) => {
                (self.effects.uses.get(&expr).copied(), Some(ArmCall::Arguments))
            }
            OperationUse::Resume(arm) => {
                (self.effects.uses.get(&arm).copied(), Some(ArmCall::Resume))
            }
        };
        let Some((operation, mention)) = found else { return self.silenced() };
        self.effects.uses.insert(expr, (operation, mention));
        let def = call.map_or(operation, |call| operation.arm_call(self.db, call));
        let known = self.effects.mentions[mention].args;
        let fresh = self.table.fresh_args(def);
        let args: Args = known.iter().chain(&fresh[known.len()..]).copied().collect();
        // The variables that were made for the effect's arguments must not stay open.
        self.unify(Ty::new(TyKind::FnDef(def, fresh)), Ty::new(TyKind::FnDef(def, args)));
        if call.is_none() {
            self.require_bounds(def, args, at(expr));
        }
        self.out.expr_paths.insert(expr, Value::Item(def, args));
        Ty::new(TyKind::FnDef(def, args))
    }

    /// Called before the body of each closure is checked.
    pub fn enter_handler(&mut self, closure: ExprId) {
        let Some(handler) = self.store.effects.handler_of(closure) else { return };
        if handler.body.or(handler.arms) != Some(closure) {
            return;
        }
        let mut effects = self.arm_effects(handler);
        if let Some((callee, handled)) = self.handled_type(handler) {
            match (self.kind(handled), &effects[..]) {
                (TyKind::Adt(effect, args), []) if effect.kind(self.db) == DefKind::Effect => {
                    effects.push(self.mention(effect, args, false, at(handler.call)));
                }
                (_, &[only]) => self.fix_handler_type(handler, handled, only),
                (_, [_, _, ..]) => {
                    let message =
                        "a `Handler` value handles one effect, but these arms are of several";
                    let error = self.error(Code::TypeMismatch, at(handler.call), message);
                    self.report(
                        error.with_help(
                            "make one for each effect, or write the arms in the `handle`",
                        ),
                    );
                }
                _ => {}
            }
            self.effects.values.extend(effects.first().map(|&effect| (callee, effect)));
        }
        let Effects { scope, offers, open, .. } = &mut self.effects;
        open.push((scope.len(), offers.len(), effects.clone()));
        scope.extend(effects.into_iter().filter(|_| handler.body.is_some()));
    }

    /// The function that makes or uses a `Handler<E, T>`, and its `E`.
    fn handled_type(&self, handler: &Handler) -> Option<(ExprId, Ty)> {
        let &Expr::Call { callee, .. } = self.expr(handler.call) else { return None };
        let &Value::Item(_, args) = self.out.expr_paths.get(&callee)? else { return None };
        let is_value = handler.body.is_none() || handler.arms.is_none();
        Some((callee, args.first()?.as_type().filter(|_| is_value)?))
    }

    fn fix_handler_type(&mut self, handler: &Handler, handled: Ty, mention: usize) {
        let own = self.as_type(mention);
        if !self.unify(handled, own) {
            let (expected, found) = (self.show(handled), self.show(own));
            let message = format!("expected a handler of `{expected}`, found one of `{found}`");
            self.report(self.error(Code::TypeMismatch, at(handler.call), message));
        }
        self.effects.mentions[mention].sources = self.effects.given.clone();
        self.effects.given.push(mention);
    }

    /// Sorts the arms by effect, and checks that each effect has one for every operation.
    fn arm_effects(&mut self, handler: &'db Handler) -> Vec<usize> {
        let mut groups: Vec<(usize, Vec<(DefId, ExprId)>)> = Vec::new();
        let mut is_whole = true;
        for &arm in &handler.operations {
            let found = match self.expr(arm) {
                Expr::Path(path) => self.resolve_operation(arm, path),
                _ => None,
            };
            let Some((operation, mention)) = found else {
                is_whole = false;
                continue;
            };
            self.check_arm_arity(arm, operation);
            let alike: Vec<usize> =
                (0..groups.len()).filter(|&it| self.may_unify(groups[it].0, mention)).collect();
            let earlier =
                |group: usize| groups[group].1.iter().find(|it| it.0 == operation).map(|it| it.1);
            match (alike.iter().find(|&&group| earlier(group).is_none()), alike.first()) {
                (Some(&group), _) => {
                    let first = groups[group].0;
                    self.join_arm(arm, mention, first);
                    groups[group].1.push((operation, arm));
                }
                (None, Some(&group)) if let Some(first) = earlier(group) => {
                    let name = crate::display::item_name(self.db, operation);
                    let error =
                        self.error(Code::DuplicateName, at(arm), format!("`{name}` has two arms"));
                    self.report(error.with_related(self.site(at(first)), "the first is here"));
                    self.unify_mentions(mention, groups[group].0);
                }
                _ => groups.push((mention, vec![(operation, arm)])),
            }
        }
        for (mention, arms) in groups.iter().filter(|_| is_whole) {
            let operations = self.effects.mentions[*mention].effect.children(self.db).iter();
            let missing = operations.filter(|&&it| arms.iter().all(|arm| arm.0 != it));
            let names: Vec<String> = missing
                .map(|&it| format!("`{}`", crate::display::item_name(self.db, it)))
                .collect();
            if !names.is_empty() {
                let message = format!("this handler has no arm for {}", names.join(" or "));
                let error = self.error(Code::NonExhaustive, at(handler.call), message);
                self.report_absent(error.with_help(
                    "an arm can leave an operation to an outer handler: `Effect::op(x) => resume(perform Effect::op(x))`",
                ));
            }
        }
        groups.into_iter().map(|group| group.0).collect()
    }

    /// The arms of one effect share its arguments.
    fn join_arm(&mut self, arm: ExprId, mention: usize, first: usize) {
        self.unify_mentions(mention, first);
        let [own, shared] =
            [mention, first].map(|it| self.effects.mentions[it].written.map(plain_args));
        if own
            .zip(shared)
            .is_some_and(|(own, shared)| own != shared && own.erase() == shared.erase())
        {
            let message = "this arm gives its effect other labels than an earlier arm does";
            self.report(self.error(Code::LabelLeak, at(arm), message));
        }
        self.effects.mentions[first].written = shared.or(own);
        self.effects.uses.entry(arm).and_modify(|used| used.1 = first);
    }

    fn check_arm_arity(&mut self, arm: ExprId, operation: DefId) {
        let Some(&OperationUse::Arm(given)) = self.store.effects.operations.get(&arm) else {
            return;
        };
        let wanted = decl::fn_sig(self.db, operation).params.len();
        if given != wanted {
            let name = crate::display::item_name(self.db, operation);
            let message = format!(
                "`{name}` has {}, but this arm takes {given}",
                counted(wanted, "parameter")
            );
            self.report(self.error(Code::TypeMismatch, at(arm), message));
            self.effects.uses.remove(&arm);
        }
    }

    /// Called after the body of each closure is checked.
    pub fn leave_handler(&mut self, closure: ExprId) {
        let Some(handler) = self.store.effects.handler_of(closure) else { return };
        let Some((height, first_offer, effects)) = self.effects.open.last().cloned() else {
            return;
        };
        self.effects.scope.truncate(height);
        self.solve();
        if handler.body == Some(closure) {
            let mut offers = self.effects.offers.split_off(first_offer);
            let given = self.effects.given.clone();
            for &effect in &effects {
                let fitting: Vec<usize> =
                    offers.iter().copied().filter(|&it| self.may_unify(effect, it)).collect();
                // Where the body has several, the arm's own code says which is meant.
                if self.trial(|this| fitting.iter().all(|&it| this.unify_mentions(effect, it))) {
                    fitting.iter().for_each(|&it| _ = self.unify_mentions(effect, it));
                    offers.retain(|it| !fitting.contains(it));
                }
                if fitting.is_empty() && self.is_open(effect) {
                    self.take_first_fit(effect, &given);
                }
                // A value's effect is fixed by its type, not by the body.
                let sources = if handler.arms.is_some() {
                    [&fitting[..], &given]
                } else {
                    [&given[..], &fitting]
                };
                self.effects.mentions[effect].sources = sources.concat();
            }
            self.effects.offers.extend(offers);
        }
        if handler.arms.or(handler.body) == Some(closure) {
            self.effects.open.pop();
        }
    }

    /// Before defaults apply, what is still open takes the first thing that fits.
    pub fn settle_effects(&mut self) {
        for mention in 0..self.effects.mentions.len() {
            if self.is_open(mention) {
                let sources = self.effects.mentions[mention].sources.clone();
                self.take_first_fit(mention, &sources);
            }
        }
    }

    /// The labeled form of a mention's final arguments.
    fn labeled_args(&mut self, mention: usize, depth: u32) -> Option<Args> {
        let (own, written) = (self.as_type(mention), self.effects.mentions[mention].written);
        if let Some(written) = written {
            return Some(self.table.resolve(written));
        }
        let sources =
            if depth < 3 { self.effects.mentions[mention].sources.clone() } else { Vec::new() };
        sources.into_iter().find_map(|source| {
            let other = self.as_type(source);
            (self.table.resolve(other) == self.table.resolve(own))
                .then(|| self.labeled_args(source, depth + 1))?
        })
    }

    /// Writes out the arguments of each effect, which the borrow checker then holds to `'static`
    /// and the flow checker to their labels.
    pub fn finish_effects(&mut self) {
        let db = self.db;
        let mut uses: Vec<_> = std::mem::take(&mut self.effects.uses).into_iter().collect();
        uses.sort_by_key(|used| used.0);
        for (expr, (operation, mention)) in uses {
            let (Some(&Value::Item(def, args)), Some(effect)) =
                (self.out.expr_paths.get(&expr), operation.effect(db))
            else {
                continue;
            };
            let erased = effect_args(db, effect, args);
            let labeled = self.final_args(mention, erased);
            let is_resume =
                matches!(self.store.effects.operations.get(&expr), Some(OperationUse::Resume(_)));
            if labeled.flags().intersects(Flags::HOLE) && !is_resume {
                let message = "write all of an effect's type arguments where one has a label";
                self.report(self.error(Code::Unsupported, at(expr), message));
            } else if !is_resume {
                self.forbid_unnamed(erased, expr);
            }
            self.write_out(expr, def, labeled);
        }
        for (callee, mention) in std::mem::take(&mut self.effects.values) {
            if let Some(&Value::Item(def, args)) = self.out.expr_paths.get(&callee)
                && let Some(TyKind::Adt(effect, erased)) = args[0].as_type().map(Ty::kind)
            {
                let handled = Ty::new(TyKind::Adt(effect, self.final_args(mention, erased)));
                self.write_out(callee, def, Args::from_slice(&[Arg::Type(handled)]));
            }
        }
        self.fix_carried_arguments();
    }

    fn final_args(&mut self, mention: usize, erased: Args) -> Args {
        let labeled = self.labeled_args(mention, 0);
        let labeled = labeled.map(|it| applied_args(self.db, self.owner, it, Args::empty()));
        labeled.filter(|it| *it != it.erase() && !it.has_infer()).unwrap_or(erased)
    }

    /// Acts as if the path spelled the first arguments of `def`.
    fn write_out(&mut self, path: ExprId, def: DefId, first: Args) {
        let fixed = first.map_regions(&mut |_, entered| {
            if entered == 0 { Region::Static } else { Region::Erased }
        });
        let holes = hole_args(self.db, def);
        let args = fixed.iter().chain(&holes[fixed.len()..]).copied().collect();
        self.out.written_args.insert(path, args);
    }

    fn forbid_unnamed(&mut self, args: Args, expr: ExprId) {
        let mut is_unnamed = |ty: Ty| matches!(ty.kind(), TyKind::Closure(..) | TyKind::Opaque(..));
        if args.any_type(&mut is_unnamed) {
            let message = "the type of a closure or an `impl Trait` cannot be an effect's argument";
            self.report(
                self.error(Code::Unsupported, at(expr), message)
                    .with_help("put the value in a `Box<dyn Trait>`"),
            );
        }
    }

    /// A type that a callee's rows hand to an effect must not borrow.
    fn fix_carried_arguments(&mut self) {
        let db = self.db;
        let named = self.out.expr_paths.iter().filter_map(|(&expr, value)| match *value {
            Value::Item(def, args) => Some((expr, def, args)),
            _ => None,
        });
        let may_borrow = |arg: &Arg| {
            arg.as_type().is_some_and(|ty| {
                ty.flags().intersects(Flags::REGION | Flags::CLOSURE | Flags::OPAQUE)
            })
        };
        let mut calls: Vec<_> = named
            .chain(self.out.callees.iter().map(|(&expr, &(def, args))| (expr, def, args)))
            .filter(|(_, def, args)| args.iter().any(may_borrow) && !def.is_in_library(db))
            .collect();
        calls.sort_by_key(|call| call.0);
        for (expr, def, args) in calls {
            for index in mentioned(db, def).carried.iter().map(|&index| index as usize) {
                let Some(&arg) = args.get().get(index).filter(|arg| may_borrow(arg)) else {
                    continue;
                };
                self.forbid_unnamed(Args::from_slice(&[arg]), expr);
                let mut written = self
                    .out
                    .written_args
                    .get(&expr)
                    .copied()
                    .unwrap_or(hole_args(db, def))
                    .to_vec();
                let spelled = Some(written[index])
                    .filter(|it| !it.flags().intersects(Flags::HOLE))
                    .unwrap_or(arg);
                written[index] = spelled.map_regions(&mut |region, entered| {
                    if entered == 0 { Region::Static } else { region }
                });
                self.out.written_args.insert(expr, Args::from_slice(&written));
            }
        }
    }

    /// Lets an `async` block know the `Output` that is expected of it.
    pub fn expect_output(&mut self, callee: Ty, expect: Expect) {
        let (TyKind::FnDef(def, args), Some(hint)) = (callee.kind(), expect.hint()) else { return };
        if self.store.effects.tasks.is_empty() || !self.is_lang(def, LangItem::NewAsyncBlock) {
            return;
        }
        let (db, future, hint) = (self.db, self.lang(LangItem::Future), self.settle(hint));
        let output = match hint.kind() {
            TyKind::Dyn(object) => {
                object.bindings.iter().find(|it| it.0.parent(db) == future).map(|it| it.1)
            }
            TyKind::Infer(_) => {
                self.table.pending_on(hint).into_iter().find_map(|predicate| match predicate {
                    Predicate::Projection { assoc, args, ty }
                        if assoc.parent(db) == future && args[0] == Arg::Type(hint) =>
                    {
                        Some(ty)
                    }
                    _ => None,
                })
            }
            _ => None,
        };
        if let Some((own, output)) = args.first().and_then(|arg| arg.as_type()).zip(output) {
            self.unify(own, output);
        }
    }
}
