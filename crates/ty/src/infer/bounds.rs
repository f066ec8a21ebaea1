//! Errors for obligations that failed, phrased for the construct that raised them.

use rustc_hash::FxHashSet;
use teras_hir::store::{Desugaring, Expr, ExprId};
use teras_hir::{Code, DefId, DefKind, Diagnostic, LangItem, Node, Site};

use super::checker::{Checker, at};
use super::items;
use crate::table::{Cause, Unproved};
use crate::traits::environment::erased_predicates;
use crate::{Fold, Predicate, TraitRef, Ty, TyKind};

#[derive(Clone, Copy)]
pub(super) struct Reason {
    pub node: Node,
    pub why: Why,
    /// Whether it arose in half-typed code.
    pub is_muted: bool,
}

#[derive(Clone, Copy)]
pub(super) enum Why {
    /// The predicate at `index` of a used item's erased predicates.
    Bound {
        def: DefId,
        index: usize,
    },
    /// The value of an associated type, or another step of inference itself.
    Projection,
    WellFormed,
    /// Names what must have a size.
    Sized(&'static str),
    /// The conversion to this `dyn` type.
    Unsize(Ty),
    Operator(&'static str),
    Index,
    Repeat,
    Opaque,
}

impl Checker<'_> {
    pub fn report_failures(&mut self) {
        let mut failures = std::mem::take(&mut self.failures);
        // A failed bound fails its associated types too, and has the better message.
        failures.sort_by_key(|it| matches!(self.reasons[it.cause.0 as usize].why, Why::Projection));
        let mut nodes = FxHashSet::default();
        let mut leaves = FxHashSet::default();
        for failure in failures {
            let (root, leaf) = (self.table.resolve(failure.root), self.table.resolve(failure.leaf));
            let reason = self.reasons[failure.cause.0 as usize];
            let is_echo = matches!(reason.why, Why::Projection | Why::Sized(_) | Why::WellFormed);
            let expr = self.expr_at(reason.node);
            let follows_earlier = std::iter::successors(expr, |&it| self.receiver_of(it))
                .any(|it| leaves.contains(&(leaf, Some(it))));
            let is_repeated = !leaves.insert((leaf, None)) && is_echo;
            leaves.insert((leaf, expr));
            if root.has_error() || leaf.has_error() || is_repeated || follows_earlier {
                continue;
            }
            // The value that decides an `impl Trait` may be what is not typed yet.
            let is_unfinished = self.body.has_syntax_error && matches!(reason.why, Why::Opaque);
            if !reason.is_muted
                && !is_unfinished
                && !self.is_doubtful_bound(leaf)
                && nodes.insert(reason.node)
            {
                let found = self.table.resolve(failure.found);
                let error = self.unproved(Unproved { root, leaf, found, ..failure }, reason);
                self.report(error);
            }
        }
    }

    /// The expression that a node belongs to; for a callee, its call.
    fn expr_at(&self, node: Node) -> Option<ExprId> {
        match node {
            Node::Member(expr) => Some(expr),
            Node::Expr(_, expr) => Some(*self.calls.get(&expr).unwrap_or(&expr)),
            _ => None,
        }
    }

    fn receiver_of(&self, expr: ExprId) -> Option<ExprId> {
        if let Expr::MethodCall { receiver, .. } = self.expr(expr) { Some(*receiver) } else { None }
    }

    fn unproved(&mut self, failure: Unproved, reason: Reason) -> Diagnostic {
        if let Predicate::Trait(root, _) = failure.root
            && let Some(error) = self.variable_time_operation(reason.node, root, reason.why)
        {
            return error;
        }
        if let Some(error) =
            self.hidden_bound(failure, self.blamed_argument(reason).map_or(reason.node, at))
        {
            return error;
        }
        let site = self.site(self.blamed_argument(reason).map_or(reason.node, at));
        let mut error = failure.diagnostic(self.db, site);
        if failure.is_overflow {
            return error;
        }
        if let (Why::WellFormed, Predicate::Trait(root, _)) = (reason.why, failure.root)
            && let Some(LangItem::Zeroize | LangItem::ConstantTimeOps | LangItem::AtomicCompatible) =
                root.def.as_lang_item(self.db)
        {
            error.code = Code::IllFormedType;
        }
        let desugaring = self.expr_at(reason.node).and_then(|it| self.store.desugared.get(it));
        let phrased = match (failure.root, desugaring) {
            (Predicate::Trait(root, _), _) => {
                self.phrase(root, failure.leaf, reason.why, desugaring.copied())
            }
            _ => None,
        };
        let is_phrased = phrased.is_some();
        let (message, help) = phrased.unzip();
        if let Some(message) = message {
            (error.message, error.label) = (message, None);
        }
        error.help = help.flatten().or(error.help);
        if desugaring.is_some() || is_phrased {
            error
        } else {
            self.name_requirer(error, failure.cause)
        }
    }

    /// The one argument whose parameter mentions the type that a bound is about.
    fn blamed_argument(&self, reason: Reason) -> Option<ExprId> {
        let Why::Bound { def, index } = reason.why else { return None };
        let (args, skipped) = match self.expr(self.expr_at(reason.node)?) {
            Expr::Call { args, .. } if def.kind(self.db) == DefKind::Function => (args, 0),
            Expr::MethodCall { args, .. } => (args, 1),
            _ => return None,
        };
        let subject = erased_predicates(self.db, def)[index].self_ty()?;
        let params = items::erased_sig(self.db, def).params;
        let mut mentions =
            (0..params.len()).filter(|&it| params[it].any_type(&mut |part| part == subject));
        let only = mentions.next().filter(|_| mentions.next().is_none())?;
        args.get(only.checked_sub(skipped)?).copied()
    }

    pub fn name_requirer(&mut self, error: Diagnostic, cause: Cause) -> Diagnostic {
        match self.reasons[cause.0 as usize].why {
            // Nobody wrote these calls.
            Why::Bound { def, .. }
                if self.is_lang(def, LangItem::Handle)
                    || self.is_lang(def, LangItem::NewHandler) =>
            {
                error
            }
            Why::Bound { def, index } => {
                let bound = match erased_predicates(self.db, def)[index] {
                    // Nobody named the parameter behind an `impl Trait` or the trait's own `Self`.
                    Predicate::Trait(bound, _) if matches!(bound.self_ty().kind(), TyKind::Param(param) if *param.name == "Self" || param.name.starts_with("impl ")) => {
                        bound.display(self.db)
                    }
                    other => other.display(self.db),
                };
                let note = format!("`{}` requires `{bound}`", items::qualified_name(self.db, def));
                match def.is_in_library(self.db) {
                    true if error.label.is_some() => error,
                    true => error.with_label(note),
                    false => error.with_related(Site::name(def), note),
                }
            }
            Why::Unsize(object) => {
                error.with_label(format!("required to be a `{}`", self.show(object)))
            }
            _ => error,
        }
    }

    /// A message and perhaps a help, where the general wording would name what nobody wrote.
    fn phrase(
        &mut self,
        root: TraitRef,
        leaf: Predicate,
        why: Why,
        desugaring: Option<Desugaring>,
    ) -> Option<(String, Option<String>)> {
        let subject = root.self_ty();
        let shown = self.show(subject);
        let other = root.args.get().get(1).and_then(|arg| arg.as_type());
        let other_shown = other.map(|ty| self.show(ty)).unwrap_or_default();
        let lang = root.def.as_lang_item(self.db);
        let help = |text: &str| Some(text.to_owned());
        Some(match (why, lang, desugaring) {
            (Why::Sized(what), ..) => (
                format!("{what} must have a known size, but `{shown}` has none"),
                help("keep it behind a reference or in a `Box`"),
            ),
            (Why::Bound { def, .. }, Some(LangItem::Sized), _) if self.is_about_self(why) => (
                format!(
                    "`{}` cannot be called on `{shown}`, since it requires `Self: Sized`",
                    self.name(def)
                ),
                None,
            ),
            (Why::Repeat, ..) => (
                format!("`[value; n]` copies its value, but `{shown}` is not `Copy`"),
                help("use `vec![value; n]`, which clones, or `std::array::from_fn`"),
            ),
            (Why::Operator(symbol), ..) if other.is_some() => (
                match self.name(root.def).ends_with("Assign") {
                    true => format!("`{symbol}=` does not apply to `{shown}` and `{other_shown}`"),
                    false => format!("`{symbol}` does not apply to `{shown}` and `{other_shown}`"),
                },
                self.operator_help(symbol, subject, other?),
            ),
            (Why::Index, ..) => {
                let is_text = subject == self.types.str || self.is_string(subject);
                let help = match self.is_integer(other?) {
                    true if is_text => help("use `.chars().nth(i)`, `.as_bytes()[i]` or a range"),
                    true => help("an index is a `usize`; convert it with `as usize`"),
                    false => None,
                };
                (format!("`{shown}` cannot be indexed by `{other_shown}`"), help)
            }
            (_, Some(LangItem::IntoIterator), Some(Desugaring::For)) => (
                format!("`for` cannot go through `{shown}`, which is not an iterator"),
                self.iteration_help(subject),
            ),
            (_, Some(LangItem::Try), Some(Desugaring::Try)) => (
                format!("`?` applies to a `Result` or an `Option`, not to `{shown}`"),
                help("remove the `?`"),
            ),
            (_, Some(LangItem::FromResidual), Some(Desugaring::Try)) => {
                self.phrase_early_return(subject, other?, leaf)
            }
            (_, Some(LangItem::Display), Some(Desugaring::Macro(_))) => {
                (format!("`{shown}` does not implement `Display`, so `{{}}` cannot print it"), None)
            }
            (_, None, _) if self.is_library_trait(root.def, "FromIterator") => (
                format!("items of type `{other_shown}` cannot be collected into `{shown}`"),
                self.items_help(subject, other?),
            ),
            (_, None, _)
                if ["Sum", "Product"].iter().any(|it| self.is_library_trait(root.def, it)) =>
            {
                (
                    format!("items of type `{other_shown}` cannot be combined into `{shown}`"),
                    help("convert each item first, with `.map(…)`"),
                )
            }
            (_, Some(LangItem::Sanitizer), _) => self.phrase_sanitizer(leaf)?,
            _ => return None,
        })
    }

    /// Names the part of a composite that fails.
    fn phrase_sanitizer(&mut self, leaf: Predicate) -> Option<(String, Option<String>)> {
        let Predicate::Trait(goal, _) = leaf else { return None };
        let (part, value) = (self.show(goal.self_ty()), self.show(goal.type_arg(1)?));
        if self.is_library_trait(goal.def, "ValueList") {
            let bound = goal.display(self.db);
            return Some((
                format!("`{part}` lists no values of type `{value}`"),
                Some(format!(
                    "write `impl {bound} for {part} {{ const VALUES: &'static [{value}] = &[…]; }}`"
                )),
            ));
        }
        if goal.def.as_lang_item(self.db) != Some(LangItem::Sanitizer) {
            return None;
        }
        let help = match goal.self_ty().kind() {
            TyKind::Adt(adt, _) if adt.is_in_library(self.db) => match self.name(adt).as_str() {
                "FloatFiniteCheck" => "it takes an `f32` or an `f64`",
                "IntegerBoundsCheck" => "it takes an integer, a `String` or a `&str`",
                "LengthBound" | "LengthRange" | "EncodingCheck" => {
                    "it takes a `String`, a `&str` or a `Vec<u8>`"
                }
                "AllowList" | "DenyList" => "it takes a `String`, a `&str`, an integer or a `char`",
                _ => "it takes a `String` or a `&str`",
            }
            .to_owned(),
            TyKind::Adt(..) => format!("write `impl Sanitizer<{value}> for {part}`"),
            _ => format!("add the bound `{part}: Sanitizer<{value}>`"),
        };
        let is_built_in =
            matches!(goal.self_ty().kind(), TyKind::Adt(adt, _) if adt.is_in_library(self.db));
        let help = match self.kind(goal.type_arg(1)?) {
            TyKind::Ref(..) if is_built_in => help + "; pass the value itself, or a copy",
            TyKind::Int(_) | TyKind::Float(_) if is_built_in && help.contains("String") => {
                help + "; `.to_string()` gives a number's text"
            }
            _ => help,
        };
        Some((format!("`{part}` cannot sanitize a value of type `{value}`"), Some(help)))
    }

    fn operator_help(&mut self, symbol: &str, left: Ty, right: Ty) -> Option<String> {
        let pointees = [left, right].map(|it| self.builtin_pointee(it));
        if symbol == "+" && pointees[0].is_some_and(|it| it == self.types.str || self.is_string(it))
        {
            return Some("join strings with `format!`, or start from an owned `String`".into());
        }
        let sides = [(pointees[0], right, "left"), (pointees[1], left, "right")];
        let (.., side) = sides.into_iter().find(|&(pointee, other, _)| {
            pointee.is_some_and(|it| self.trial(|this| this.unify(it, other)))
        })?;
        Some(format!("dereference the {side} side with `*`"))
    }

    fn is_about_self(&self, why: Why) -> bool {
        let Why::Bound { def, index } = why else { return false };
        let subject = erased_predicates(self.db, def)[index].self_ty();
        matches!(subject.map(Ty::kind), Some(TyKind::Param(param)) if *param.name == "Self")
    }

    fn is_library_trait(&self, def: DefId, name: &str) -> bool {
        def.is_in_library(self.db) && self.name(def) == name
    }

    fn items_help(&mut self, collection: Ty, item: Ty) -> Option<String> {
        let TyKind::Ref(_, _, pointee) = item.kind() else { return None };
        collection.any_type(&mut |part| part == pointee).then(|| {
            "the items are references; add `.cloned()`, or start from `.into_iter()`".into()
        })
    }

    fn iteration_help(&mut self, subject: Ty) -> Option<String> {
        let inner = self.builtin_pointee(subject).unwrap_or(subject);
        if inner == self.types.str || self.is_string(inner) {
            return Some("choose what to go through: `.chars()`, `.bytes()` or `.lines()`".into());
        }
        self.is_integer(inner).then(|| "to count up to it, write a range: `0..n`".into())
    }

    fn phrase_early_return(
        &mut self,
        result: Ty,
        residual: Ty,
        leaf: Predicate,
    ) -> (String, Option<String>) {
        let error_of = |ty: Ty| match ty.kind() {
            TyKind::Adt(def, args) if self.is_lang(def, LangItem::Result) => args.last()?.as_type(),
            _ => None,
        };
        if let (Some(from), Some(to)) = (error_of(residual), error_of(result)) {
            let is_direct = leaf.self_ty() == Some(to);
            let (from, to) = (self.show(from), self.show(to));
            let help = match is_direct {
                true => {
                    format!("implement `From<{from}>` for `{to}`, or convert it with `.map_err(…)`")
                }
                false => format!("the conversion needs `{}`", leaf.display(self.db)),
            };
            return (format!("`?` cannot convert the error `{from}` to `{to}`"), Some(help));
        }
        let head = |ty: Ty| match ty.kind() {
            TyKind::Adt(def, _) => def.as_lang_item(self.db),
            _ => None,
        };
        let (given, help) = match (head(residual), head(result)) {
            (Some(LangItem::Option), Some(LangItem::Result)) => {
                ("`None`", "turn the `Option` into a `Result` with `.ok_or(…)`")
            }
            (Some(LangItem::Result), Some(LangItem::Option)) => {
                ("an error", "drop the error with `.ok()`")
            }
            (Some(LangItem::Option), _) => ("`None`", "return an `Option`, or handle `None` here"),
            _ => ("an error", "return a `Result`, or handle the error here"),
        };
        let message = format!("`?` may return {given}, but the result is `{}`", self.show(result));
        (message, Some(help.to_owned()))
    }

    /// How the user can make a bound hold, where the type is theirs.
    pub fn bound_help(&self, bound: Predicate) -> Option<String> {
        let failure =
            Unproved { cause: Cause(0), root: bound, leaf: bound, is_overflow: false, found: None };
        failure.diagnostic(self.db, Site::name(self.owner)).help
    }

    /// Reports the first obligation that could be met in more than one way.
    pub fn report_ambiguity(&mut self) {
        let Some(&(predicate, cause)) = self.table.pending().first() else { return };
        if !self.has_any_error() {
            let bound = self.table.resolve(predicate).display(self.db);
            let message = format!("type annotations needed: nothing decides how `{bound}` is met");
            let error =
                self.error(Code::TypeMismatch, self.reasons[cause.0 as usize].node, message);
            self.report(error.with_help("name the type, with `::<…>` or on a `let`"));
        }
    }
}
