//! Format strings, as calls that fill a formatter.

use rustc_hash::FxHashMap;
use teras_syntax::format_string::{
    self, Align, Argument, ArgumentKind, Count, FormatTrait, Options, Piece,
};
use teras_syntax::{TextRange, ast};

use crate::diagnostic::Code;
use crate::ids::Name;
use crate::lang::LangItem;
use crate::lower::macros::Call;
use crate::lower::{Lowerer, Origin, let_statement, statement};
use crate::store::{BindingId, Expr, ExprId, Literal, Mutability, Pat, PatId, Statement};

/// A piece whose arguments are indices of values.
enum Step {
    Text(String),
    Show { value: usize, format_trait: FormatTrait, options: Options, counts: [Option<usize>; 2] },
}

struct Values {
    exprs: Vec<ExprId>,
    positional: usize,
    named: FxHashMap<Name, usize>,
    /// For each written argument, whether the string uses it.
    is_used: Vec<bool>,
}

/// Where the offsets of a format string point.
#[derive(Clone, Copy)]
struct Template {
    range: TextRange,
    /// Otherwise a macro made it, and it can capture nothing.
    is_written: bool,
}

impl Template {
    fn place(self, inside: TextRange) -> TextRange {
        if self.is_written { inside + self.range.start() } else { self.range }
    }
}

impl Lowerer<'_> {
    /// The `fmt::Arguments` for the macro's arguments from `start` on.
    pub(super) fn message(
        &mut self,
        call: &Call,
        start: usize,
        prefix: &str,
        ends_line: bool,
    ) -> ExprId {
        let mut values = self.format_values(call, start + 1);
        let steps = match call.exprs.get(start) {
            Some(template) => self.steps(template, &mut values),
            None if ends_line && values.exprs.is_empty() => Some(Vec::new()),
            None => self.misused(
                call,
                Code::Syntax,
                if start == 0 { "(\"format\", …)" } else { "(…, \"format\", …)" },
            ),
        };
        let Some(mut steps) = steps else { return self.refused(call.origin.range, values.exprs) };
        match steps.first_mut() {
            _ if prefix.is_empty() => {}
            Some(Step::Text(text)) => text.insert_str(0, prefix),
            _ => steps.insert(0, Step::Text(prefix.to_owned())),
        }
        match steps.last_mut() {
            _ if !ends_line => {}
            Some(Step::Text(text)) => text.push('\n'),
            _ => steps.push(Step::Text("\n".to_owned())),
        }
        self.fill_formatter(call.origin, &values.exprs, steps)
    }

    pub(super) fn fixed_message(&mut self, origin: Origin, text: &str) -> ExprId {
        self.fill_formatter(origin, &[], vec![Step::Text(text.to_owned())])
    }

    /// `"{prefix}{value:#?}\n"`
    pub(super) fn debug_message(
        &mut self,
        origin: Origin,
        prefix: String,
        value: ExprId,
    ) -> ExprId {
        let options = Options { alternate: true, ..Options::default() };
        let show =
            Step::Show { value: 0, format_trait: FormatTrait::Debug, options, counts: [None; 2] };
        self.fill_formatter(
            origin,
            &[value],
            vec![Step::Text(prefix), show, Step::Text("\n".to_owned())],
        )
    }

    fn format_values(&mut self, call: &Call, start: usize) -> Values {
        let mut exprs = self.exprs(call.exprs.iter().skip(start).cloned());
        let (positional, mut named) = (exprs.len(), FxHashMap::default());
        for argument in call.args.named_args() {
            let Some(name) = argument.name() else { continue };
            if named.contains_key(&name.text()) {
                self.error(
                    Code::DuplicateName,
                    name.range(),
                    format!("`{}` is given twice", name.text()),
                );
                continue;
            }
            named.insert(name.text(), exprs.len());
            exprs.push(self.expr_or_missing(argument.value(), argument.range()));
        }
        Values { is_used: vec![false; exprs.len()], exprs, positional, named }
    }

    /// `None` once an error is reported.
    fn steps(&mut self, string: &ast::Expr, values: &mut Values) -> Option<Vec<Step>> {
        let (template, token) = self.template(string)?;
        let pieces = format_string::parse(&token)
            .map_err(|error| self.error(Code::Syntax, template.place(error.range), error.message))
            .ok()?;
        let mut steps = Vec::new();
        for piece in pieces {
            let hole = match piece {
                Piece::Placeholder(hole) => hole,
                Piece::Text(text) => {
                    steps.push(Step::Text(text));
                    continue;
                }
            };
            let mut find = |argument| self.format_value(argument, template, hole.range, values);
            let value = find(&hole.argument)?;
            let mut counts = [None; 2];
            for (slot, count) in
                counts.iter_mut().zip([&hole.options.width, &hole.options.precision])
            {
                if let Some(Count::Argument(argument)) = count {
                    *slot = Some(find(argument)?);
                }
            }
            steps.push(Step::Show {
                value,
                format_trait: hole.format_trait,
                options: hole.options,
                counts,
            });
        }
        let is_unused = |(expr, is_used): &(&ExprId, &bool)| {
            !**is_used && self.store.exprs[**expr] != Expr::Missing
        };
        if let Some((&unused, _)) = values.exprs.iter().zip(&values.is_used).find(is_unused) {
            self.error(
                Code::Syntax,
                self.expr_range(unused),
                "the format string has no place for this argument",
            );
            self.help("add a `{}` for it, or remove it");
        }
        Some(steps)
    }

    fn template(&mut self, string: &ast::Expr) -> Option<(Template, String)> {
        let range = string.range();
        match (string, self.constant_text(string)) {
            (ast::Expr::Literal(it), Some(_)) => {
                return Some((Template { range, is_written: true }, it.token().text().to_owned()));
            }
            (_, Some(text)) => {
                return Some((Template { range, is_written: false }, format!("{text:?}")));
            }
            (ast::Expr::Literal(it), None) if it.value().is_err() => {}
            (ast::Expr::ErrorExpr(_), None) => {}
            (_, None) => {
                self.error(Code::Syntax, range, "a format string must be a string literal");
                self.help("to show this value, put `\"{}\", ` before it");
            }
        }
        None
    }

    fn format_value(
        &mut self,
        argument: &Argument,
        template: Template,
        hole: TextRange,
        values: &mut Values,
    ) -> Option<usize> {
        let index = match &argument.kind {
            &ArgumentKind::Index(index) if index < values.is_used.len() => index,
            ArgumentKind::Index(_) => {
                let message = match values.positional {
                    0 => "this placeholder has no argument".to_owned(),
                    1 => "this placeholder has no argument: only 1 is given".to_owned(),
                    count => format!("this placeholder has no argument: only {count} are given"),
                };
                self.error(Code::Syntax, template.place(hole), message);
                return None;
            }
            ArgumentKind::Name(name) => match values.named.get(name) {
                Some(&index) => index,
                None if template.is_written => {
                    let range = template.place(argument.range);
                    let captured = self.name_expr(name.clone(), range);
                    values.exprs.push(self.alloc_expr(captured, range));
                    return Some(values.exprs.len() - 1);
                }
                None => {
                    let message =
                        format!("a format string made by a macro cannot capture `{name}`");
                    self.error(Code::UnresolvedName, template.range, message);
                    return None;
                }
            },
        };
        values.is_used[index] = true;
        Some(index)
    }

    /// `match (&a, …) { (a, …) => { let mut f = fmt_new(); …; fmt_finish(f) } }`
    fn fill_formatter(&mut self, origin: Origin, values: &[ExprId], steps: Vec<Step>) -> ExprId {
        let places: Vec<Origin> =
            values.iter().map(|&it| Origin { range: self.expr_range(it), ..origin }).collect();
        let borrows: Box<[ExprId]> = values
            .iter()
            .zip(&places)
            .map(|(&value, &at)| self.make_borrow(at, Mutability::Shared, value))
            .collect();
        let (bindings, pats): (Vec<BindingId>, Vec<PatId>) =
            places.iter().map(|&at| self.make_binding(at, "argument", false)).unzip();

        let (formatter, pat) = self.make_binding(origin, "formatter", true);
        let mut statements = vec![let_statement(pat, self.call_lang(origin, LangItem::FmtNew, []))];
        for step in steps {
            match step {
                Step::Text(text) => {
                    let text = self.make(origin, Expr::Literal(Literal::Str(text.into())));
                    statements.push(self.formatter_call(
                        origin,
                        origin,
                        LangItem::FmtLiteral,
                        formatter,
                        &[text],
                    ));
                }
                Step::Show { value, format_trait, options, counts } => {
                    if options != Options::default() {
                        let counts =
                            counts.map(|count| count.map(|index| (places[index], bindings[index])));
                        let args = self.option_arguments(origin, &options, counts);
                        statements.push(self.formatter_call(
                            origin,
                            origin,
                            LangItem::FmtOptions,
                            formatter,
                            &args,
                        ));
                    }
                    let shown = self.make(places[value], Expr::Local(bindings[value]));
                    statements.push(self.formatter_call(
                        origin,
                        places[value],
                        function_for(format_trait),
                        formatter,
                        &[shown],
                    ));
                }
            }
        }
        let formatter = self.make(origin, Expr::Local(formatter));
        let finish = self.call_lang(origin, LangItem::FmtFinish, [formatter]);
        let block = self.make_block(origin, statements, Some(finish));
        if values.is_empty() {
            return block;
        }
        let scrutinee = self.make(origin, Expr::Tuple(borrows));
        let pat = self.make_pat(origin, Pat::Tuple { items: pats.into(), rest: None });
        self.make_match(origin, scrutinee, [(pat, block)])
    }

    fn formatter_call(
        &mut self,
        origin: Origin,
        at: Origin,
        function: LangItem,
        formatter: BindingId,
        rest: &[ExprId],
    ) -> Statement {
        let place = self.make(origin, Expr::Local(formatter));
        let borrow = self.make_borrow(origin, Mutability::Mutable, place);
        statement(self.call_lang(at, function, [&[borrow], rest].concat()))
    }

    /// Fill, alignment, flags, width and precision, encoded as the library's `fmt_options` expects.
    fn option_arguments(
        &mut self,
        origin: Origin,
        options: &Options,
        counts: [Option<(Origin, BindingId)>; 2],
    ) -> [ExprId; 5] {
        let align = match options.align {
            None => 0,
            Some(Align::Left) => 1,
            Some(Align::Center) => 2,
            Some(Align::Right) => 3,
        };
        let flags = [
            options.plus,
            options.minus,
            options.alternate,
            options.zero_pad,
            options.debug_lower_hex,
            options.debug_upper_hex,
            options.width.is_some(),
            options.precision.is_some(),
        ];
        let flags = flags.iter().rev().fold(0, |bits, &flag| bits << 1 | u128::from(flag));
        let integer = |this: &mut Self, value, ty| {
            this.make(origin, Expr::Literal(Literal::Int(value, Some(Name::new(ty)))))
        };
        let [width, precision] = [(&options.width, counts[0]), (&options.precision, counts[1])]
            .map(|count| match count {
                (_, Some((at, binding))) => {
                    let reference = self.make(at, Expr::Local(binding));
                    self.make(at, Expr::Deref(reference))
                }
                (&Some(Count::Fixed(count)), None) => integer(self, count as u128, "usize"),
                (_, None) => integer(self, 0, "usize"),
            });
        let fill = self.make(origin, Expr::Literal(Literal::Char(options.fill.unwrap_or(' '))));
        [fill, integer(self, align, "u8"), integer(self, flags, "u32"), width, precision]
    }
}

fn function_for(format_trait: FormatTrait) -> LangItem {
    match format_trait {
        FormatTrait::Display => LangItem::FmtDisplay,
        FormatTrait::Debug => LangItem::FmtDebug,
        FormatTrait::LowerHex => LangItem::FmtLowerHex,
        FormatTrait::UpperHex => LangItem::FmtUpperHex,
        FormatTrait::Octal => LangItem::FmtOctal,
        FormatTrait::Binary => LangItem::FmtBinary,
        FormatTrait::LowerExp => LangItem::FmtLowerExp,
        FormatTrait::UpperExp => LangItem::FmtUpperExp,
        FormatTrait::Pointer => LangItem::FmtPointer,
    }
}
