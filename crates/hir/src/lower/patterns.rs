//! Patterns, and the variables that they bind.

use rustc_hash::{FxHashMap, FxHashSet};
use teras_syntax::{TextRange, ast};

use crate::diagnostic::{Code, Node, Site};
use crate::ids::{DefId, DefKind, Name};
use crate::items::attrs::is_present;
use crate::items::{Detail, declaration};
use crate::lower::{Lowerer, mutability};
use crate::resolve::def_map::Target;
use crate::resolve::{Namespace, lexical};
use crate::signature::{FieldStyle, ParamKind};
use crate::store::{Binding, BindingId, Expr, ExprId, Pat, PatId, UnaryOp};

/// The variables of one pattern, or of one list of parameters.
#[derive(Default)]
pub(super) struct Variables {
    all: FxHashMap<Name, BindingId>,
    /// Those bound so far, leaving out other alternatives of the enclosing `|` patterns.
    bound: Vec<Name>,
    bound_at: FxHashMap<Name, TextRange>,
}

impl Lowerer<'_> {
    /// Lowers a whole pattern, and brings its variables into scope.
    pub(super) fn declare_pat(&mut self, pat: Option<ast::Pat>, around: TextRange) -> PatId {
        let mut variables = Variables::default();
        let pat = self.pat(pat, around, &mut variables);
        self.declare(variables);
        pat
    }

    pub(super) fn declare(&mut self, mut variables: Variables) {
        for name in variables.bound {
            if let Some(binding) = variables.all.remove(&name) {
                self.locals.declare(name, binding);
            }
        }
    }

    pub(super) fn pat(
        &mut self,
        pat: Option<ast::Pat>,
        around: TextRange,
        variables: &mut Variables,
    ) -> PatId {
        let Some(pat) = pat else { return self.alloc_pat(Pat::Missing, around) };
        let range = pat.range();
        let lowered = match &pat {
            ast::Pat::ParenPat(it) if matches!(it.pat(), Some(ast::Pat::RestPat(_))) => {
                Pat::Tuple { items: Box::new([]), rest: Some(0) }
            }
            ast::Pat::ParenPat(it) => return self.pat(it.pat(), range, variables),
            ast::Pat::WildcardPat(_) => Pat::Wild,
            ast::Pat::RestPat(_) => {
                self.error(
                    Code::Syntax,
                    range,
                    "`..` can stand only in a tuple, struct or slice pattern",
                );
                self.help("`_` matches any one value; `name @ ..` is for slices");
                Pat::Missing
            }
            ast::Pat::IdentPat(it) => self.ident_pat(it, it.subpattern(), variables),
            ast::Pat::LiteralPat(_) => Pat::Literal(self.pat_value(&pat)),
            ast::Pat::RangePat(it) => Pat::Range {
                start: it.start().map(|start| self.pat_value(&start)),
                end: it.end().map(|end| self.pat_value(&end)),
                is_inclusive: it.is_inclusive(),
            },
            ast::Pat::RefPat(it) => Pat::Ref {
                mutability: mutability(it.is_mut()),
                inner: self.pat(it.pat(), range, variables),
            },
            ast::Pat::PathPat(it) => self.path(it.path()).map_or(Pat::Missing, Pat::Path),
            ast::Pat::TuplePat(it) => {
                let (items, rest) = self.tuple_items(it.pats(), variables);
                Pat::Tuple { items, rest }
            }
            ast::Pat::TupleStructPat(it) => {
                let (items, rest) = self.tuple_items(it.pats(), variables);
                self.path(it.path()).map_or(Pat::Missing, |path| Pat::TupleStruct {
                    path,
                    items,
                    rest,
                })
            }
            ast::Pat::StructPat(it) => {
                let fields = it
                    .fields()
                    .filter(is_present)
                    .filter_map(|it| self.field_pat(&it, variables))
                    .collect();
                self.path(it.path()).map_or(Pat::Missing, |path| Pat::Struct {
                    path,
                    fields,
                    has_rest: it.has_rest(),
                })
            }
            ast::Pat::SlicePat(it) => self.slice_pat(it, variables),
            ast::Pat::OrPat(it) => match self.alternatives(it, variables)[..] {
                [only] => return only,
                ref alternatives => Pat::Or(alternatives.into()),
            },
            ast::Pat::MacroPat(it) => {
                self.misplaced_macro(it.path(), "a pattern");
                Pat::Missing
            }
        };
        self.alloc_pat(lowered, range)
    }

    /// A literal pattern or an end of a range, as an expression.
    fn pat_value(&mut self, pat: &ast::Pat) -> ExprId {
        let range = pat.range();
        let expr = match pat {
            ast::Pat::LiteralPat(it) => {
                let operand = self.expr_or_missing(it.literal().map(ast::Expr::from), range);
                if !it.is_negative() {
                    return operand;
                }
                Expr::Unary { op: UnaryOp::Neg, operand }
            }
            ast::Pat::PathPat(it) => self.in_constant(|this| this.path_expr(it.path())),
            _ => Expr::Missing,
        };
        self.alloc_expr(expr, range)
    }

    fn field_pat(
        &mut self,
        field: &ast::FieldPat,
        variables: &mut Variables,
    ) -> Option<(Name, PatId)> {
        let name = match (field.name_ref(), field.pat()) {
            (Some(name), _) => name.text(),
            (None, Some(ast::Pat::IdentPat(pat))) => pat.name()?.text(),
            (None, _) => return None,
        };
        let pat = self.pat(field.pat(), field.range(), variables);
        self.map.names.extend(field.name_ref().map(|it| (Node::FieldPatName(pat), it.range())));
        Some((name, pat))
    }

    fn ident_pat(
        &mut self,
        pat: &ast::IdentPat,
        subpattern: Option<ast::Pat>,
        variables: &mut Variables,
    ) -> Pat {
        let Some((name, range)) = pat.name().map(|name| (name.text(), name.range())) else {
            return Pat::Missing;
        };
        if name.starts_with(char::is_uppercase) && self.is_parameter(&name, ParamKind::Const) {
            self.error(
                Code::IllFormedType,
                range,
                format!("the parameter `{name}` cannot be a pattern"),
            );
            self.help(format!("compare in a guard: `value if value == {name}`"));
            return Pat::Missing;
        }
        let is_alone = !pat.is_ref() && !pat.is_mut() && pat.subpattern().is_none();
        match lexical(self.db, self.scope, &name, Namespace::Value).map(|entry| entry.target) {
            Some(Target::Def(def)) if is_alone && self.is_constant(def) => {
                return Pat::Path(self.name_path(name));
            }
            Some(Target::Def(def)) if def.kind(self.db) != DefKind::Function => {
                self.shadowed_item(&name, def, range);
                if is_alone && def.kind(self.db) != DefKind::Static {
                    return Pat::Missing;
                }
            }
            Some(Target::Silenced | Target::Ambiguous)
                if is_alone && name.starts_with(char::is_uppercase) =>
            {
                return Pat::Path(self.name_path(name));
            }
            _ => {}
        }
        let by_ref = pat.is_ref().then(|| mutability(pat.is_mut()));
        let binding = self.bind(name, range, pat.is_mut() && !pat.is_ref(), by_ref, variables);
        Pat::Bind {
            binding,
            subpattern: subpattern.map(|sub| self.pat(Some(sub), range, variables)),
        }
    }

    fn is_constant(&self, def: DefId) -> bool {
        let detail = || declaration(self.db, def).map(|item| &item.detail);
        def.kind(self.db) == DefKind::Const
            || matches!(detail(), Some(Detail::Fields { style: FieldStyle::Unit, .. }))
    }

    fn shadowed_item(&mut self, name: &Name, def: DefId, range: TextRange) {
        let kind = def.kind(self.db);
        let message =
            format!("a variable cannot be named `{name}`, like the {} in scope", kind.noun());
        let mut error = crate::Diagnostic::error(Code::DuplicateName, self.mark(range), message);
        if !def.is_in_library(self.db) {
            error = error.with_related(Site::name(def), format!("`{name}` is declared here"));
        }
        self.diagnostics.push(match kind == DefKind::Static || self.is_constant(def) {
            true => error.with_help("choose another name"),
            false => error.with_help(format!("to match the {}, write `{name}(..)`", kind.noun())),
        });
    }

    pub(super) fn bind(
        &mut self,
        name: Name,
        range: TextRange,
        is_mutable: bool,
        by_ref: Option<crate::store::Mutability>,
        variables: &mut Variables,
    ) -> BindingId {
        let new = Binding {
            name: name.clone(),
            is_mutable,
            by_ref,
            is_hidden: false,
            closure: self.closure,
        };
        if let Some(first) = variables.bound_at.insert(name.clone(), range) {
            self.duplicate(&name, first, range);
            return self.alloc_binding(new, range);
        }
        variables.bound.push(name.clone());
        let Some(&shared) = variables.all.get(&name) else {
            let binding = self.alloc_binding(new, range);
            variables.all.insert(name, binding);
            return binding;
        };
        if self.store.bindings[shared] != new {
            let message = format!("`{name}` needs the same `ref` and `mut` in every alternative");
            self.error(Code::TypeMismatch, range, message);
        }
        shared
    }

    fn alternatives(&mut self, pat: &ast::OrPat, variables: &mut Variables) -> Vec<PatId> {
        let outside = variables.bound.len();
        let mut union = Vec::new();
        let mut in_union = FxHashSet::default();
        let mut lowered = Vec::new();
        for alternative in pat.pats() {
            let range = alternative.range();
            let id = self.pat(Some(alternative), range, variables);
            let names = variables.bound.split_off(outside);
            for name in &names {
                let place = variables.bound_at.remove(name).unwrap_or(range);
                union.extend(in_union.insert(name.clone()).then(|| (name.clone(), place)));
            }
            lowered.push((id, range, FxHashSet::from_iter(names)));
        }
        for (name, place) in union {
            let lacking = lowered.iter().find(|(id, _, names)| {
                !names.contains(&name) && self.store.pats[*id] != Pat::Missing
            });
            if let Some(&(_, range, _)) = lacking {
                let message =
                    format!("`{name}` is bound in another alternative, but not in this one");
                self.error(Code::UnresolvedName, range, message);
                if name.starts_with(char::is_uppercase) {
                    self.help(format!(
                        "if `{name}` is a variant, import it or write its enum before it"
                    ));
                }
            }
            variables.bound.push(name.clone());
            variables.bound_at.insert(name, place);
        }
        lowered.into_iter().map(|(id, ..)| id).collect()
    }

    fn tuple_items(
        &mut self,
        pats: impl Iterator<Item = ast::Pat>,
        variables: &mut Variables,
    ) -> (Box<[PatId]>, Option<usize>) {
        let (mut items, mut rest) = (Vec::new(), None);
        for pat in pats {
            let range = pat.range();
            match pat {
                ast::Pat::RestPat(_) if rest.is_some() => self.second_rest(range),
                ast::Pat::RestPat(_) => rest = Some(items.len()),
                pat => items.push(self.pat(Some(pat), range, variables)),
            }
        }
        (items.into(), rest)
    }

    pub(super) fn second_rest(&mut self, range: TextRange) {
        self.error(Code::Syntax, range, "`..` can stand only once in a pattern's list");
    }

    fn slice_pat(&mut self, slice: &ast::SlicePat, variables: &mut Variables) -> Pat {
        let (mut prefix, mut rest, mut suffix) = (Vec::new(), None, Vec::new());
        for pat in slice.pats() {
            let range = pat.range();
            let as_rest = match &pat {
                ast::Pat::RestPat(_) => Pat::Wild,
                ast::Pat::IdentPat(it) if matches!(it.subpattern(), Some(ast::Pat::RestPat(_))) => {
                    self.ident_pat(it, None, variables)
                }
                _ => {
                    let item = self.pat(Some(pat), range, variables);
                    if rest.is_some() { &mut suffix } else { &mut prefix }.push(item);
                    continue;
                }
            };
            if rest.replace(self.alloc_pat(as_rest, range)).is_some() {
                self.second_rest(range);
            }
        }
        Pat::Slice { prefix: prefix.into(), rest, suffix: suffix.into() }
    }
}
