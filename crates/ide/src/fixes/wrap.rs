//! The ways to put `declassify!` or `sanitize!` around a value, likeliest first.

use teras_hir::diagnostic::Part;
use teras_hir::store::{Expr, SanitizeForm};
use teras_hir::{Db, FixHint, Node, Site, body};
use teras_syntax::ast::{self, FieldInit, MacroCall};
use teras_syntax::{AstNode, SyntaxKind};
use teras_ty::infer::infer;
use teras_ty::traits;

use super::Edit;
use crate::source::Span;
use crate::tree;

const REASON: &str = "TODO: say why this may be released";

/// What is offered where the sink names no sanitizer, with the place that each one protects.
const SANITIZERS: [(&str, &str); 3] =
    [("HtmlEscape", "HTML"), ("SqlEscape", "SQL"), ("UrlEncode", "a URL")];

/// A value that is longer is not quoted in a title.
const MAX_QUOTED: usize = 30;

/// One thing that the user can choose to do. Its spellings differ only in borrows and conversions.
pub(super) struct Choice {
    pub title: String,
    /// Of the choices with one subject, only the first that works is offered.
    pub subject: Subject,
    pub macro_name: &'static str,
    pub is_only_one: bool,
    pub spellings: Vec<Vec<Edit>>,
    /// How a row may name the effect that it adds, most exact first.
    pub effects: Vec<String>,
}

#[derive(Clone, PartialEq, Eq)]
pub(super) enum Subject {
    Value(Site),
    Sanitizer(String),
}

pub(super) fn choices(db: &dyn Db, hint: &FixHint) -> Vec<Choice> {
    match hint {
        FixHint::Declassify { value, level } => {
            let Some(value) = Value::at(db, *value) else { return Vec::new() };
            // No value goes straight to a level beside its own, so it must first go below both.
            let below = match level.as_str() {
                "Public" | "Internal" | "Session" | "User" => &[][..],
                _ => &["User", "Public"],
            };
            let levels = std::iter::once(level.as_str()).chain(below.iter().copied());
            levels.map(|level| declassify(db, &value, level)).collect()
        }
        FixHint::Sanitize { value, sanitizer } => match (Value::at(db, *value), sanitizer) {
            (None, _) => Vec::new(),
            (Some(value), Some(name)) => vec![sanitize(db, &value, name, None)],
            (Some(value), None) => {
                SANITIZERS.map(|(name, purpose)| sanitize(db, &value, name, Some(purpose))).into()
            }
        },
        FixHint::Attributes { function, attributes } => {
            super::attributes::choice(db, *function, attributes).into_iter().collect()
        }
    }
}

/// Text before and after an expression.
type Around = (&'static str, &'static str);

const PLAIN: Around = ("", "");
const BORROW: Around = ("&", "");
const DEREF: Around = ("*", "");
const CLONE: Around = ("", ".clone()");
const TO_STRING: Around = ("", ".to_string()");
const INTO_INNER: Around = ("", ".into_inner()");
const AS_STR: Around = ("", ".as_str()");

fn declassify(db: &dyn Db, value: &Value, level: &str) -> Choice {
    let shapes: &[(Around, Around)] = match value {
        Value { is_moved: false, .. } => &[(PLAIN, PLAIN), (PLAIN, BORROW), (DEREF, BORROW)],
        Value { is_only_borrowed: true, .. } => {
            &[(PLAIN, BORROW), (DEREF, BORROW), (PLAIN, PLAIN), (PLAIN, CLONE)]
        }
        _ => &[(PLAIN, PLAIN), (PLAIN, BORROW), (DEREF, BORROW), (PLAIN, CLONE)],
    };
    let close = format!(", {level}, \"{REASON}\")");
    let reasons = teras_flow::describe_value(db, value.site).map_or(Vec::new(), |info| info.why);
    let sources = reasons.iter().filter(|reason| !reason.label.contains([' ', '-']));
    let exact = sources.map(|reason| format!("Declassify<{}, {level}>", reason.label));
    Choice {
        title: format!("Release {} to {level} with declassify!", value.quoted()),
        macro_name: "declassify!",
        subject: Subject::Value(value.site),
        is_only_one: true,
        spellings: shapes.iter().map(|&shape| value.wrap(shape, "declassify!(", &close)).collect(),
        effects: exact.chain(["Declassify".to_owned()]).collect(),
    }
}

/// `purpose` is set where the sink takes a plain value, which must then be unwrapped.
fn sanitize(db: &dyn Db, value: &Value, name: &str, purpose: Option<&str>) -> Choice {
    let operands = match value {
        Value { is_moved: true, is_only_borrowed: true, .. } => [BORROW, TO_STRING, CLONE, PLAIN],
        Value { is_moved: true, .. } => [PLAIN, BORROW, CLONE, TO_STRING],
        _ => [PLAIN, TO_STRING, BORROW, CLONE],
    };
    let results: &[Around] = match purpose {
        None => &[PLAIN, BORROW],
        Some(_) if value.is_only_borrowed => &[PLAIN, INTO_INNER, BORROW, AS_STR],
        Some(_) => &[INTO_INNER, BORROW, AS_STR, PLAIN],
    };
    let open = format!("sanitize!<{name}>(");
    let shapes = results.iter().flat_map(|&result| operands.map(|operand| (result, operand)));
    let wrapped = shapes.map(|shape| value.wrap(shape, &open, ")"));
    let renamed =
        other_sanitizer(db, value.site).map(|span| vec![Edit { span, text: name.into() }]);
    let purpose_text = purpose.map_or(String::new(), |purpose| format!(" for {purpose}"));
    Choice {
        title: format!("Clean {}{purpose_text} with sanitize!<{name}>", value.quoted()),
        macro_name: "sanitize!",
        subject: Subject::Sanitizer(name.to_owned()),
        is_only_one: purpose.is_none(),
        spellings: renamed.into_iter().chain(wrapped).collect(),
        effects: vec![format!("Sanitize<{name}>"), "Sanitize".to_owned()],
    }
}

/// Where the value is itself a `sanitize!`, the name of its sanitizer.
fn other_sanitizer(db: &dyn Db, site: Site) -> Option<Span> {
    let Node::Expr(Part::Body, expr) = site.node else { return None };
    let Expr::Sanitize { sanitizer, form: SanitizeForm::Run | SanitizeForm::Try, .. } =
        body(db, site.def)?.store.exprs[expr]
    else {
        return None;
    };
    Some(Span::of(db, Site { def: site.def, node: Node::Type(Part::Body, sanitizer) }))
}

struct Value {
    site: Site,
    span: Span,
    form: Form,
    /// A place that is not `Copy`, so that passing it on would move out of it.
    is_moved: bool,
    /// Whether the code around it only borrows it, as a format macro does.
    is_only_borrowed: bool,
    /// Whether `&` before it or a method after it would bind to only a part of it.
    is_loose: bool,
    /// Whether a prefix before it would bind to more than it.
    is_receiver: bool,
}

enum Form {
    Expression,
    /// `Point { x }`.
    Shorthand,
    /// `"{x}"`, with the place for one more argument of the macro and the text that starts it.
    Captured {
        at: usize,
        separator: &'static str,
    },
}

impl Value {
    fn at(db: &dyn Db, site: Site) -> Option<Value> {
        let span = Span::of(db, site);
        if span.source.is_in_library() || site.def.is_derived(db) {
            return None;
        }
        let Node::Expr(Part::Body, expr) = site.node else { return None };
        let node: ast::Expr = tree::innermost(db, &span)?;
        let parent = node.syntax().parent()?;
        let is_whole = tree::bytes(node.range()) == span.range;
        let form = if !is_whole && matches!(node, ast::Expr::Literal(_)) {
            let last =
                tree::previous(&tree::innermost::<MacroCall>(db, &span)?.syntax().last_token()?)?;
            let separator = if last.kind() == SyntaxKind::Comma { " " } else { ", " };
            Form::Captured { at: tree::bytes(last.text_range()).end, separator }
        } else if !is_whole {
            return None;
        } else if FieldInit::cast(parent.clone()).is_some_and(|field| field.name_ref().is_none()) {
            Form::Shorthand
        } else {
            Form::Expression
        };

        let (exprs, inference) = (&body(db, site.def)?.store.exprs, infer(db, site.def));
        let is_place = matches!(
            exprs[expr],
            Expr::Local(_)
                | Expr::Path(_)
                | Expr::Field { .. }
                | Expr::Index { .. }
                | Expr::Deref(_)
        );
        let is_copy =
            inference.expr_types.get(expr).is_some_and(|&ty| traits::is_copy(db, site.def, ty));
        let is_formatted = matches!(parent.kind(), SyntaxKind::MacroArgs | SyntaxKind::NamedArg)
            && parent
                .ancestors()
                .find_map(MacroCall::cast)
                .and_then(|call| call.name())
                .is_some_and(|name| {
                    !matches!(name.as_str(), "vec" | "declassify" | "with_proof")
                        && !name.contains("sanitize")
                });

        use SyntaxKind::{
            BinaryExpr, CallExpr, CastExpr, ClosureExpr, FieldExpr, IndexExpr, MethodCallExpr,
            PrefixExpr, RangeExpr, RefExpr, TryExpr,
        };
        let is_receiver = node.syntax().prev_sibling().is_none()
            && matches!(parent.kind(), MethodCallExpr | FieldExpr | IndexExpr | TryExpr | CallExpr);
        Some(Value {
            site,
            span,
            form,
            is_moved: is_place && !is_copy,
            is_only_borrowed: is_formatted,
            is_loose: matches!(
                node.syntax().kind(),
                BinaryExpr | CastExpr | RangeExpr | ClosureExpr | PrefixExpr | RefExpr
            ),
            is_receiver,
        })
    }

    fn quoted(&self) -> String {
        match self.span.text() {
            text if text.len() > MAX_QUOTED
                || text.contains('\n')
                || text.contains("!(")
                || text.contains("!<") =>
            {
                format!("the value on line {}", self.span.line() + 1)
            }
            text => format!("`{text}`"),
        }
    }

    /// `result` goes around the macro call, and `operand` around the value inside it.
    fn wrap(&self, (result, operand): (Around, Around), open: &str, close: &str) -> Vec<Edit> {
        let parentheses = |are_needed| if are_needed { ("(", ")") } else { PLAIN };
        let outer = parentheses(self.is_receiver && !result.0.is_empty());
        let inner = parentheses(self.is_loose && operand != PLAIN);
        let before = [outer.0, result.0, open, operand.0, inner.0].concat();
        let after = [inner.1, operand.1, close, result.1, outer.1].concat();
        let insert =
            |at: usize, text| Edit { span: Span::new(self.span.source.clone(), at..at), text };
        let (name, range) = (self.span.text(), &self.span.range);
        match self.form {
            Form::Expression => vec![insert(range.start, before), insert(range.end, after)],
            Form::Shorthand => vec![insert(range.end, format!(": {before}{name}{after}"))],
            Form::Captured { at, separator } => {
                vec![insert(at, format!("{separator}{name} = {before}{name}{after}"))]
            }
        }
    }
}
