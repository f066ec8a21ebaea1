//! The built-in macros.

use teras_syntax::literal::Value;
use teras_syntax::{AstNode, TextRange, ast};

use crate::diagnostic::Code;
use crate::ids::{Db, DefId, Name};
use crate::items::SimplePath;
use crate::items::attrs::list_of;
use crate::lang::LangItem;
use crate::lower::{Lowerer, Origin, mutability, single_spaced, statement};
use crate::resolve::def_map::def_map;
use crate::resolve::{known, nearest};
use crate::roles::RoleMacro;
use crate::store::{
    Arm, BinaryOp, Desugaring, Expr, ExprId, Literal, Mutability, Pat, Segment, UnaryOp,
};

pub(super) struct Call {
    pub name: &'static str,
    pub origin: Origin,
    pub args: ast::MacroArgs,
    /// The positional arguments.
    pub exprs: Vec<ast::Expr>,
}

impl Lowerer<'_> {
    pub(super) fn macro_call(&mut self, call: &ast::MacroCall) -> ExprId {
        let range = call.range();
        self.expand(call).unwrap_or_else(|| self.alloc_expr(Expr::Missing, range))
    }

    /// `None` once an error is reported.
    fn expand(&mut self, syntax: &ast::MacroCall) -> Option<ExprId> {
        let name = self.built_in_macro(&syntax.path()?)?;
        let origin = Origin { range: syntax.range(), construct: Desugaring::Macro(name) };
        let role_macro = RoleMacro::ALL.into_iter().find(|it| it.name() == name);
        let takes_generics = role_macro.is_some_and(|it| it != RoleMacro::Check)
            || name.contains("sanitize")
            || matches!(name, "with_proof" | "connect" | "accept");
        if let Some(generics) = syntax.generic_args().filter(|_| !takes_generics) {
            self.error(Code::Syntax, generics.range(), format!("`{name}!` takes no `<…>`"));
        }
        if let Some(value) = self.literal_macro(name, syntax) {
            return Some(self.make(origin, value.map_or(Expr::Missing, Expr::Literal)));
        }
        if name == "thread_local" {
            self.misplaced_macro(syntax.path(), "a value");
        }
        let args = syntax.args()?;
        let call = &Call { name, origin, exprs: args.exprs().collect(), args };
        match name {
            "print" | "println" | "eprint" | "eprintln" => {
                let text = self.message(call, 0, "", name.ends_with("ln"));
                let item = if name.starts_with('e') { LangItem::Eprint } else { LangItem::Print };
                Some(self.call_lang(origin, item, [text]))
            }
            "format_args" => Some(self.message(call, 0, "", false)),
            "format" => {
                let text = self.message(call, 0, "", false);
                Some(self.call_lang(origin, LangItem::Format, [text]))
            }
            "write" | "writeln" => self.write(call),
            "panic" => Some(self.panic(call, "explicit panic")),
            "todo" => Some(self.panic(call, "not yet implemented")),
            "unimplemented" => Some(self.panic(call, "not implemented")),
            "unreachable" => Some(self.panic(call, "internal error: entered unreachable code")),
            "assert" | "debug_assert" => self.assert(call),
            "assert_eq" | "debug_assert_eq" => self.assert_compare(call, BinaryOp::Eq, "=="),
            "assert_ne" | "debug_assert_ne" => self.assert_compare(call, BinaryOp::Ne, "!="),
            "vec" => self.vec(call),
            "matches" => self.matches(call),
            "dbg" => Some(self.dbg(call)),
            "addr_of" | "addr_of_mut" => {
                let [place] = self.exact_arguments(call, "(place)")?;
                let (mutability, place) = (mutability(name == "addr_of_mut"), self.expr(place));
                Some(self.make(origin, Expr::Borrow { mutability, is_raw: true, place }))
            }
            "pin" => {
                let [value] = self.exact_arguments(call, "(value)")?;
                // The block moves the value to a temporary that nothing else can name.
                let value = self.expr(value);
                let moved = self.make_block(origin, Vec::new(), Some(value));
                let borrow = self.make_borrow(origin, Mutability::Mutable, moved);
                Some(self.call_lang(origin, LangItem::PinLocal, [borrow]))
            }
            "with_cap" => {
                let [cap, open] = self.exact_arguments(call, "(capability, |permits| …)")?;
                let (cap, open) = (self.expr(cap), self.expr(open));
                let cap = self.make_borrow(origin, Mutability::Shared, cap);
                Some(self.call_lang(origin, LangItem::WithCap, [cap, open]))
            }
            "connect" | "accept" => self.open_channel(call, syntax.generic_args()),
            _ if let Some(form) = role_macro => self.role_macro(form, call, syntax.generic_args()),
            "declassify" => self.declassify(call),
            "sanitize" | "try_sanitize" | "require_sanitized" => {
                self.sanitize(call, syntax.generic_args())
            }
            "with_proof" => self.with_proof(call, syntax.generic_args()),
            _ => {
                let text = call.exprs.first().and_then(|text| self.constant_text(text));
                self.error(
                    Code::Syntax,
                    origin.range,
                    text.unwrap_or_else(|| format!("`{name}!` was reached")),
                );
                None
            }
        }
    }

    /// The macro that a path names. Reports any that is not built in.
    fn built_in_macro(&mut self, path: &ast::Path) -> Option<&'static str> {
        let segments = SimplePath::of(path).segments;
        let name = segments.last()?;
        if is_user_macro(self.db, self.def.krate(self.db), name.clone()) {
            return None;
        }
        let all = || known::MACROS.split_ascii_whitespace();
        let is_reachable = segments.len() == 1
            || known::is_library_name(&segments[0])
            || matches!(segments[0].as_str(), "ptr" | "pin");
        let found = all().find(|known| known == name && is_reachable);
        if known::is_planned_macro(name) {
            self.unsupported(path.range(), &format!("`{name}!` is"));
        } else if found.is_none() {
            self.error(
                Code::UnresolvedName,
                path.range(),
                format!("there is no macro `{}!`", segments.join("::")),
            );
            nearest(name, all()).inspect(|near| self.help(format!("did you mean `{near}!`?")));
        }
        found
    }

    pub(super) fn misplaced_macro(&mut self, path: Option<ast::Path>, position: &str) {
        let Some(path) = path else { return };
        if let Some(name) = self.built_in_macro(&path) {
            self.error(
                Code::Syntax,
                path.range(),
                format!("`{name}!` cannot stand for {position}"),
            );
        }
    }

    /// Says how the macro is written, unless the parser has already complained.
    pub(super) fn misused<T>(&mut self, call: &Call, code: Code, form: &str) -> Option<T> {
        if !call.exprs.iter().any(|expr| matches!(expr, ast::Expr::ErrorExpr(_))) {
            let name = call.name;
            self.error(code, call.origin.range, format!("`{name}!` is written `{name}!{form}`"));
        }
        None
    }

    pub(super) fn exact_arguments<'c, const N: usize>(
        &mut self,
        call: &'c Call,
        form: &str,
    ) -> Option<&'c [ast::Expr; N]> {
        let exact =
            call.exprs[..].try_into().ok().filter(|_| call.args.named_args().next().is_none());
        exact.or_else(|| self.misused(call, Code::Syntax, form))
    }

    /// The value of a macro that stands for a literal, or `Some(None)` if it is misused.
    fn literal_macro(&mut self, name: &str, call: &ast::MacroCall) -> Option<Option<Literal>> {
        let db = self.db;
        let text = |text: String| Literal::Str(text.into());
        let number = |number: u32| Literal::Int(number.into(), Some(Name::new("u32")));
        Some(match name {
            "line" => Some(number(self.position(call.range()).0)),
            "column" => Some(number(self.position(call.range()).1)),
            "file" => Some(text(self.file_name())),
            "module_path" => Some(text(module_path(db, self.def))),
            "stringify" => call.token_tree().map(|tree| {
                let spaced = single_spaced(tree.syntax());
                let inside = spaced.get(1..).unwrap_or_default();
                text(inside.strip_suffix([')', ']', '}']).unwrap_or(inside).trim().to_owned())
            }),
            "cfg" => {
                let conditions = list_of(&call.token_tree()?);
                let holds = conditions
                    .first()
                    .filter(|_| conditions.len() == 1)
                    .and_then(|it| it.holds(false));
                if holds.is_none() {
                    self.error(Code::Syntax, call.range(), "`cfg!` takes one condition");
                }
                holds.map(Literal::Bool)
            }
            "concat" => {
                let parts = call.args()?.exprs().map(|part| {
                    let found = self.literal_text(&part);
                    if found.is_none() {
                        self.error(Code::Syntax, part.range(), "`concat!` takes only literals");
                    }
                    found
                });
                parts.collect::<Option<String>>().map(text)
            }
            _ => return None,
        })
    }

    fn literal_of(&mut self, expr: &ast::Expr) -> Option<Literal> {
        match expr {
            ast::Expr::MacroCall(call) => self.literal_macro(&call.name()?, call)?,
            ast::Expr::Literal(literal) => Some(match literal.value().ok()? {
                Value::Str(text) => Literal::Str(text.into()),
                Value::Bool(value) => Literal::Bool(value),
                Value::Char(value) => Literal::Char(value),
                Value::Int(value, suffix) => Literal::Int(value, suffix),
                Value::Float(digits, suffix) => Literal::Float(digits, suffix),
                Value::Byte(_) | Value::ByteStr(_) | Value::CStr(_) => return None,
            }),
            _ => None,
        }
    }

    fn literal_text(&mut self, expr: &ast::Expr) -> Option<String> {
        if let ast::Expr::PrefixExpr(negated) = expr {
            let operand = negated.expr().filter(|_| negated.op() == ast::PrefixOp::Neg)?;
            return Some(format!("-{}", self.literal_text(&operand)?));
        }
        Some(match self.literal_of(expr)? {
            Literal::Str(text) => text.into(),
            Literal::Bool(value) => value.to_string(),
            Literal::Char(value) => value.to_string(),
            Literal::Int(value, _) => value.to_string(),
            Literal::Float(digits, _) => digits.into(),
            Literal::ByteStr(_) => return None,
        })
    }

    /// A string literal, or a macro that stands for one.
    pub(super) fn constant_text(&mut self, expr: &ast::Expr) -> Option<String> {
        match self.literal_of(expr)? {
            Literal::Str(text) => Some(text.into()),
            _ => None,
        }
    }

    /// The line and column. Only bodies that ask for them depend on the text before the item.
    fn position(&self, range: TextRange) -> (u32, u32) {
        let item = self.def.extent(self.db);
        let (starts, offset) =
            (line_starts(self.db, item.file), item.range.start + usize::from(range.start()));
        let line = starts.partition_point(|&start| start <= offset);
        let before = item.file.source(self.db).get(starts[line - 1]..offset).unwrap_or_default();
        (line as u32, before.chars().count() as u32 + 1)
    }

    /// The file's path from the folder of the crate's root, which is the same on every machine.
    fn file_name(&self) -> String {
        let (path, root) = (
            self.def.file(self.db).path(self.db),
            self.def.krate(self.db).root(self.db).path(self.db),
        );
        root.parent()
            .and_then(|folder| path.strip_prefix(folder).ok())
            .unwrap_or(path)
            .display()
            .to_string()
    }

    fn write(&mut self, call: &Call) -> Option<ExprId> {
        let Some(target) = call.exprs.first() else {
            return self.misused(call, Code::Syntax, "(target, \"format\", …)");
        };
        let receiver = self.expr(target);
        let args = Box::new([self.message(call, 1, "", call.name == "writeln")]);
        let method = Segment::plain(Name::new("write_fmt"));
        Some(self.make(call.origin, Expr::MethodCall { receiver, method, args, scope: self.scope }))
    }

    fn panic(&mut self, call: &Call, default: &str) -> ExprId {
        let text = match call.name {
            _ if call.exprs.is_empty() => self.fixed_message(call.origin, default),
            "panic" => self.message(call, 0, "", false),
            _ => self.message(call, 0, &format!("{default}: "), false),
        };
        self.call_lang(call.origin, LangItem::PanicFmt, [text])
    }

    /// `if !condition { failure; }`
    fn unless(&mut self, origin: Origin, holds: ExprId, failure: ExprId) -> ExprId {
        let at_condition = Origin { range: self.expr_range(holds), ..origin };
        let condition = self.make(at_condition, Expr::Unary { op: UnaryOp::Not, operand: holds });
        let then = self.make_statement_block(origin, failure);
        self.make(origin, Expr::If { condition, then, otherwise: None })
    }

    fn assert(&mut self, call: &Call) -> Option<ExprId> {
        let Some(condition) = call.exprs.first() else {
            return self.misused(call, Code::Syntax, "(condition)");
        };
        let holds = self.expr(condition);
        let text = match call.exprs.len() {
            1 => self.fixed_message(
                call.origin,
                &format!("assertion failed: {}", single_spaced(condition.syntax())),
            ),
            _ => self.message(call, 1, "", false),
        };
        let failure = self.call_lang(call.origin, LangItem::AssertFailed, [text]);
        Some(self.unless(call.origin, holds, failure))
    }

    /// `match (&a, &b) { (left, right) => if !(*left == *right) { … } }`
    fn assert_compare(&mut self, call: &Call, op: BinaryOp, spelling: &str) -> Option<ExprId> {
        let origin = call.origin;
        let [left, right, message @ ..] = &call.exprs[..] else {
            return self.misused(call, Code::Syntax, "(left, right)");
        };
        let operands = [left, right].map(|operand| {
            let (at, value) = (Origin { range: operand.range(), ..origin }, self.expr(operand));
            (
                at,
                self.make_borrow(at, Mutability::Shared, value),
                self.make_binding(at, "operand", false),
            )
        });
        let scrutinee =
            self.make(origin, Expr::Tuple(operands.map(|(_, borrow, _)| borrow).into()));
        let pat = self.make_pat(
            origin,
            Pat::Tuple { items: operands.map(|(.., (_, pat))| pat).into(), rest: None },
        );
        let [left, right] = operands.map(|(at, _, (binding, _))| {
            let reference = self.make(at, Expr::Local(binding));
            self.make(at, Expr::Deref(reference))
        });
        let holds = self.make(origin, Expr::Binary { op, left, right });

        let operator = self.make(origin, Expr::Literal(Literal::Str(spelling.into())));
        let [left, right] =
            operands.map(|(at, _, (binding, _))| self.make(at, Expr::Local(binding)));
        let message = (!message.is_empty()).then(|| self.message(call, 2, "", false));
        let message = self.make_option(origin, message);
        let failure =
            self.call_lang(origin, LangItem::AssertCompareFailed, [operator, left, right, message]);
        let check = self.unless(origin, holds, failure);
        Some(self.make_match(origin, scrutinee, [(pat, check)]))
    }

    fn vec(&mut self, call: &Call) -> Option<ExprId> {
        if call.args.is_repeat() {
            let operands = self
                .exact_arguments::<2>(call, "[value; count]")?
                .each_ref()
                .map(|it| self.expr(it));
            return Some(self.call_lang(call.origin, LangItem::VecFromElem, operands));
        }
        let elements = self.exprs(call.exprs.iter().cloned());
        let array = self.make(call.origin, Expr::Array(elements.into()));
        Some(self.call_lang(call.origin, LangItem::VecFromArray, [array]))
    }

    fn matches(&mut self, call: &Call) -> Option<ExprId> {
        let origin = call.origin;
        let (Some(pat), [value]) = (call.args.pat(), &call.exprs[..]) else {
            return self.misused(call, Code::Syntax, "(value, pattern)");
        };
        let scrutinee = self.expr(value);
        let answer =
            |this: &mut Self, answer| this.make(origin, Expr::Literal(Literal::Bool(answer)));
        let yes = self.arm(Some(pat), call.args.guard(), origin.range, |this| answer(this, true));
        let no =
            Arm { pat: self.make_pat(origin, Pat::Wild), guard: None, body: answer(self, false) };
        Some(self.make(origin, Expr::Match { scrutinee, arms: Box::new([yes, no]) }))
    }

    fn dbg(&mut self, call: &Call) -> ExprId {
        let origin = call.origin;
        let (line, column) = self.position(origin.range);
        let place = format!("[{}:{line}:{column}]", self.file_name());
        let show = |operand: &ast::Expr| {
            let (at, value) = (Origin { range: operand.range(), ..origin }, self.expr(operand));
            let (binding, pat) = self.make_binding(at, "value", false);
            let shown = self.make(at, Expr::Local(binding));
            let text = self.debug_message(
                origin,
                format!("{place} {} = ", single_spaced(operand.syntax())),
                shown,
            );
            let print = self.call_lang(origin, LangItem::Eprint, [text]);
            let result = self.make(at, Expr::Local(binding));
            let body = self.make_block(origin, vec![statement(print)], Some(result));
            self.make_match(origin, value, [(pat, body)])
        };
        match call.exprs.iter().map(show).collect::<Vec<_>>()[..] {
            [] => {
                let text = self.fixed_message(origin, &format!("{place}\n"));
                self.call_lang(origin, LangItem::Eprint, [text])
            }
            [only] => only,
            ref several => self.make(origin, Expr::Tuple(several.into())),
        }
    }
}

#[salsa::tracked(returns(deref))]
fn line_starts(db: &dyn Db, file: crate::File) -> Vec<usize> {
    [0].into_iter().chain(file.source(db).match_indices('\n').map(|(at, _)| at + 1)).collect()
}

fn module_path(db: &dyn Db, def: DefId) -> String {
    let modules = def.ancestors(db).filter(|outer| outer.kind(db) == crate::DefKind::Module);
    let mut names: Vec<&str> = modules.map(|module| module.name(db).as_str()).collect();
    names.reverse();
    names.join("::")
}

/// Whether a `macro_rules!`, which is already reported, has this name.
#[salsa::tracked(returns(copy))]
fn is_user_macro(db: &dyn Db, krate: crate::Crate, name: Name) -> bool {
    def_map(db, krate).macros.contains(&name)
}
