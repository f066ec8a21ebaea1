//! `ConstantTime` and `CtBool` have no operation that takes variable time, so using one that way
//! fails to type-check. This words those failures, and unwraps the two for `declassify!`.

use teras_hir::store::{Expr, ExprId, Mutability};
use teras_hir::{Code, DefId, Diagnostic, LangItem, Node};

use super::bounds::Why;
use super::checker::{Checker, Expect, Origin, at};
use crate::{Arg, Fold, TraitRef, Ty, TyKind};

const SELECT: &str = "choose with `ct_select`, or `declassify!` it if its timing may show";
const COMPARE: &str = "compare with `ct_eq` or `ct_lt`";
const RELEASE: &str = "only `declassify!` unwraps it";

impl Checker<'_> {
    /// The `T` of a `ConstantTime<T>`, or the `bool` of a `CtBool`.
    fn constant_time_content(&mut self, ty: Ty) -> Option<Ty> {
        let TyKind::Adt(def, args) = self.kind(ty) else { return None };
        match def.as_lang_item(self.db)? {
            LangItem::ConstantTime => args.first()?.as_type(),
            LangItem::CtBool => Some(self.types.bool),
            _ => None,
        }
    }

    /// Whether it is a `ConstantTime` or a `CtBool`, a reference to one or a range of them.
    fn is_constant_time(&mut self, ty: Ty) -> bool {
        use LangItem::{Range, RangeFrom, RangeTo};
        match self.kind(ty) {
            TyKind::Ref(.., target) => self.is_constant_time(target),
            TyKind::Adt(def, args)
                if matches!(def.as_lang_item(self.db), Some(Range | RangeFrom | RangeTo)) =>
            {
                args.iter().filter_map(|arg| arg.as_type()).any(|end| self.is_constant_time(end))
            }
            _ => self.constant_time_content(ty).is_some(),
        }
    }

    /// Whether `declassify!` unwraps the arguments of this type.
    fn is_plain_container(&self, def: DefId) -> bool {
        matches!(
            def.as_lang_item(self.db),
            Some(LangItem::Option | LangItem::Result | LangItem::Box)
        ) || def.is_in_library(self.db) && self.name(def) == "Vec"
    }

    /// What `declassify!` makes of a type. Each wrapper has its content's layout, so no bit changes.
    pub fn declassified(&mut self, ty: Ty) -> Ty {
        if let Some(content) = self.constant_time_content(ty) {
            return content;
        }
        let ty = self.table.shallow(ty);
        match ty.kind() {
            TyKind::Adt(def, _) if !self.is_plain_container(def) => ty,
            TyKind::Adt(..)
            | TyKind::Tuple(_)
            | TyKind::Array(..)
            | TyKind::Slice(_)
            | TyKind::Ref(_, Mutability::Shared, _) => {
                ty.map_types(&mut |part| self.declassified(part))
            }
            _ => ty,
        }
    }

    /// The operand of `declassify!` need not have the expected type, if it may be wrapped.
    pub fn expectation_of_declassified(&mut self, expect: Expect) -> Expect {
        let Some(expected) = expect.hint().map(|ty| self.table.resolve(ty)) else { return expect };
        let guides_coercion = expected.any_type(&mut |ty| {
            matches!(ty.kind(), TyKind::Dyn(_) | TyKind::FnPtr(_) | TyKind::Slice(_) | TyKind::Str)
        });
        let may_be_unwrapped = match expected.kind() {
            TyKind::Adt(def, _) => self.is_plain_container(def),
            TyKind::Bool | TyKind::Int(_) | TyKind::Infer(_) => true,
            kind => matches!(kind, TyKind::Tuple(_) | TyKind::Array(..)),
        };
        if may_be_unwrapped && !guides_coercion { Expect::Nothing } else { expect }
    }

    fn variable_time(
        &mut self,
        node: Node,
        (value, ty): (Option<ExprId>, Ty),
        what: &str,
        help: &str,
    ) -> Diagnostic {
        let shown = self.show(ty);
        let origin = match value.map(|value| (value, self.expr(value))) {
            Some((_, &Expr::Local(binding))) => Node::Binding(binding),
            Some((value, _)) => at(value),
            None => node,
        };
        let reason = format!("this is a `{shown}`, which is always timing-sensitive");
        self.error(Code::VariableTime, node, format!("a `{shown}` cannot {what}"))
            .with_related(self.site(origin), reason)
            .with_help(help)
    }

    /// The error for a wrapped value that stands where a plain one is expected.
    pub fn variable_time_use(
        &mut self,
        expr: ExprId,
        found: Ty,
        expected: Ty,
        origin: Origin,
    ) -> Option<Diagnostic> {
        let content = self.constant_time_content(found)?;
        let (what, help) = match origin {
            Origin::Condition => ("be a condition", SELECT),
            _ if expected == self.types.bool && content == expected => {
                ("stand for a `bool`", SELECT)
            }
            _ if self.trial(|this| this.unify(content, expected)) => {
                ("stand for its content", RELEASE)
            }
            _ => return None,
        };
        Some(self.variable_time(at(expr), (Some(expr), found), what, help))
    }

    /// The error for a pattern that would look into a wrapped value.
    pub fn variable_time_pattern(&mut self, pat: Node, matched: Ty) -> Option<Diagnostic> {
        self.is_constant_time(matched)
            .then(|| self.variable_time(pat, (None, matched), "be matched", SELECT))
    }

    pub fn variable_time_cast(&mut self, cast: ExprId, from: Ty) -> Option<Diagnostic> {
        let &Expr::Cast { value, .. } = self.expr(cast) else { return None };
        self.is_constant_time(from).then(|| {
            self.variable_time(at(cast), (Some(value), from), "be cast to a plain number", RELEASE)
        })
    }

    /// The error for an operator or an index that has no impl because it would take variable time.
    pub fn variable_time_operation(
        &mut self,
        node: Node,
        bound: TraitRef,
        why: Why,
    ) -> Option<Diagnostic> {
        let [Arg::Type(left), Arg::Type(right)] = bound.args[..] else { return None };
        let operands = match node {
            Node::Expr(_, expr) => match *self.expr(expr) {
                Expr::Binary { left, right, .. } => [Some(left), Some(right)],
                Expr::Assign { target, value, .. } => [Some(target), Some(value)],
                Expr::Index { base, index } => [Some(base), Some(index)],
                _ => [None; 2],
            },
            _ => [None; 2],
        };
        let wrapped = [left, right].map(|ty| self.is_constant_time(ty));
        let (what, help) = match (why, wrapped) {
            (Why::Index, [_, true]) => {
                ("be an index", "read every element, and keep one with `ct_select`")
            }
            (_, [false, false]) => return None,
            (Why::Operator("==" | "!=" | "<" | "<=" | ">" | ">="), _) => {
                ("be compared with an operator", COMPARE)
            }
            (Why::Operator("/" | "%"), _) => {
                ("take part in a division", "divide by a power of two with `>>` and `&`")
            }
            (Why::Operator("<<" | ">>"), [_, true]) => ("be the amount of a shift", SELECT),
            (Why::Operator("+" | "-" | "*"), [false, true]) if self.is_integer(left) => (
                "take part in arithmetic that checks for overflow",
                "wrap the left side with `ConstantTime::new`",
            ),
            _ => return None,
        };
        let blamed = if wrapped[1] { (operands[1], right) } else { (operands[0], left) };
        Some(self.variable_time(node, blamed, what, help))
    }
}
