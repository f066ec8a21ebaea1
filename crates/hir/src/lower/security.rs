//! The forms that raise, declassify and sanitize a value.

use teras_syntax::{AstNode, SyntaxKind, TextRange, ast};

use crate::diagnostic::{Code, Part};
use crate::ids::{Crate, Db, DefId, DefKind, Name};
use crate::items::{SimplePath, written_items};
use crate::lang::LangItem;
use crate::lower::assignment::callee_path;
use crate::lower::macros::Call;
use crate::lower::{Lowerer, Origin};
use crate::resolve::{Namespace, known, lexical, resolve_path, resolve_simple_path};
use crate::signature::{ParamKind, SignatureKind};
use crate::store::{
    Desugaring, Expr, ExprId, GenericArg, Path, PathRoot, SanitizeForm, TypeId, TypeRef,
};

/// Aliases can be circular.
const MAX_ALIAS_DEPTH: usize = 16;

impl Lowerer<'_> {
    /// `Labeled::new(e)` or `Tainted::new(e)`.
    pub(super) fn raising_call(&mut self, call: &ast::CallExpr) -> Option<ExprId> {
        let path = callee_path(call)?;
        let has_one_argument = call.arg_list().is_some_and(|list| list.args().count() == 1);
        let to = self.raised_type(&path, has_one_argument)?;
        let args = self.args(call.arg_list());
        let [value] = args[..] else {
            self.error(
                Code::TypeMismatch,
                call.range(),
                "this `new` takes one argument: the value to raise",
            );
            return Some(self.refused(call.range(), args));
        };
        Some(self.alloc_expr(Expr::Raise { value, to }, call.range()))
    }

    /// `Labeled::new` as a value is `|value| Labeled::new(value)`.
    pub(super) fn raising_function(&mut self, path: &ast::PathExpr) -> Option<ExprId> {
        let to = self.raised_type(&path.path()?, false)?;
        let origin = Origin { range: path.range(), construct: Desugaring::Macro("new") };
        let id = self.make(origin, Expr::Missing);
        let outer = self.closure.replace(id);
        let (binding, pat) = self.make_binding(origin, "value", false);
        self.closure = outer;
        let value = self.make(origin, Expr::Local(binding));
        let body = self.make(origin, Expr::Raise { value, to });
        self.store.exprs[id] =
            Expr::Closure { params: Box::new([(pat, None)]), result: None, body, is_move: false };
        Some(id)
    }

    /// The type before `::new`, if it is `Labeled`, `Tainted` or, where allowed, an alias of one.
    fn raised_type(&mut self, path: &ast::Path, allows_alias: bool) -> Option<TypeId> {
        if path.segments().last()?.name_ref()?.text() != "new" || path.qualified_self().is_some() {
            return None;
        }
        let mut owner = SimplePath::of(path);
        owner.segments.pop();
        // An alias's signature may hold an expression that names the alias.
        let allows_alias = allows_alias && self.part == Part::Body;
        let is_direct =
            matches!(&owner.segments[..], [name] if is_wrapper(self.db, self.scope, name));
        let is_alias = || {
            resolve_simple_path(self.db, &owner, self.scope)
                .is_some_and(|def| is_wrapper_alias(self.db, def))
        };
        if !(is_direct || allows_alias && is_alias()) {
            return None;
        }
        let range = path.segments().next()?.range();
        let mut written = self.path(Some(path.clone()))?;
        written.segments = written.segments[..owner.segments.len()].into();
        if !is_direct || !written.segments[0].args.is_empty() {
            return Some(self.alloc_type(TypeRef::Path(written), range));
        }
        let to = self.alloc_type(TypeRef::Infer, range);
        Some(self.wrapper(owner.segments[0] == "Labeled", to, range))
    }

    fn wrapper(&mut self, is_label: bool, to: TypeId, range: TextRange) -> TypeId {
        let content = self.alloc_type(TypeRef::Infer, TextRange::empty(range.start()));
        let wrapper = if is_label { TypeRef::Labeled } else { TypeRef::Tainted };
        self.alloc_type(wrapper(content, to), range)
    }

    /// `e.label(L)`, `e.taint<S>()` or `e.sanitize<Z>()`. Rust programs may have methods of these
    /// names, and keep them.
    pub(super) fn security_method(
        &mut self,
        call: &ast::MethodCallExpr,
        value: ExprId,
        name: &Name,
        list: &ast::ArgList,
    ) -> Option<Expr> {
        if name == "label" {
            let level = self.level_argument(list)?;
            return Some(Expr::Raise { value, to: self.wrapper(true, level, list.range()) });
        }
        let generics = call.generic_args().filter(|_| name == "taint" || name == "sanitize")?;
        let is_rust =
            generics.syntax().first_token().is_some_and(|it| it.kind() == SyntaxKind::ColonColon)
                || generics
                    .syntax()
                    .prev_sibling_or_token()
                    .is_some_and(|it| it.kind() == SyntaxKind::ColonColon);
        if list.args().next().is_some() || is_rust && self.has_own_function(name) {
            return None;
        }
        let argument = self.only_type_argument(Some(generics.clone()), name, generics.range());
        Some(match name.as_str() {
            "taint" => Expr::Raise { value, to: self.wrapper(false, argument, generics.range()) },
            _ => Expr::Sanitize { value, sanitizer: argument, form: SanitizeForm::Run },
        })
    }

    fn level_argument(&mut self, list: &ast::ArgList) -> Option<TypeId> {
        if let Some(level) = list.level() {
            return Some(self.ty(&level));
        }
        let name = match &list.args().collect::<Vec<_>>()[..] {
            [ast::Expr::UnderscoreExpr(it)] => {
                return Some(self.alloc_type(TypeRef::Infer, it.range()));
            }
            [ast::Expr::PathExpr(it)] => it.path()?.as_single_name()?,
            _ => return None,
        };
        let text = name.text();
        let is_level = match lexical(self.db, self.scope, &text, Namespace::Value) {
            _ if self.is_local(&text) || text == "Self" => false,
            Some(_) => known::is_built_in(&text) && !self.has_own_function("label"),
            None => {
                known::is_built_in(&text)
                    || self.is_parameter(&text, ParamKind::Level)
                    || !self.has_own_function("label")
            }
        };
        is_level.then(|| self.alloc_type(TypeRef::Path(self.name_path(text)), name.range()))
    }

    fn has_own_function(&self, name: &str) -> bool {
        let krate = self.def.krate(self.db);
        let others =
            krate.dependencies(self.db).iter().filter(|&&other| other != self.db.library());
        others.chain([&krate]).any(|&krate| declares_method(self.db, krate, Name::new(name)))
    }

    fn only_type_argument(
        &mut self,
        list: Option<ast::GenericArgList>,
        name: &str,
        around: TextRange,
    ) -> TypeId {
        if let [GenericArg::Type(ty)] = self.segment_with_args(Name::default(), list).args[..] {
            return ty;
        }
        let (what, example) =
            if name == "taint" { ("source", "UserInput") } else { ("sanitizer", "HtmlEscape") };
        let message =
            format!("`{name}` needs one {what} in angle brackets, as in `{name}<{example}>`");
        self.error(Code::KindMismatch, around, message);
        self.alloc_type(TypeRef::Missing, around)
    }

    pub(super) fn sanitize(
        &mut self,
        call: &Call,
        generics: Option<ast::GenericArgList>,
    ) -> Option<ExprId> {
        let [value] = self.exact_arguments(call, "<Sanitizer>(value)")?;
        let sanitizer =
            self.only_type_argument(generics, &format!("{}!", call.name), call.origin.range);
        let form = match call.name {
            "sanitize" => SanitizeForm::Run,
            "try_sanitize" => SanitizeForm::Try,
            _ => SanitizeForm::Require,
        };
        let value = self.expr(value);
        Some(self.alloc_expr(Expr::Sanitize { value, sanitizer, form }, call.origin.range))
    }

    pub(super) fn with_proof(
        &mut self,
        call: &Call,
        generics: Option<ast::GenericArgList>,
    ) -> Option<ExprId> {
        let [value, opener] = self.exact_arguments(call, "<Sanitizer>(value, |value, proof| …)")?;
        let sanitizer = self.only_type_argument(generics, "with_proof!", call.origin.range);
        let origin = Origin { range: value.range(), ..call.origin };
        let value = self.expr(value);
        let sanitized =
            self.make(origin, Expr::Sanitize { value, sanitizer, form: SanitizeForm::Weaken });
        let opener = self.expr(opener);
        Some(self.call_lang(call.origin, LangItem::WithProof, [sanitized, opener]))
    }

    pub(super) fn declassify(&mut self, call: &Call) -> Option<ExprId> {
        let origin = call.origin;
        let (Some(level), [value, reason]) = (call.args.level(), &call.exprs[..]) else {
            return self.misused(call, Code::InvalidDeclassify, "(value, Level, \"reason\")");
        };
        let Some(reason) = self.constant_text(reason) else {
            return self.misused(call, Code::InvalidDeclassify, "(value, Level, \"reason\")");
        };
        let named: Vec<ast::NamedArg> = call.args.named_args().collect();
        let condition = match &named[..] {
            [] => None,
            [it] if it.name().is_some_and(|name| name.text() == "when") => {
                Some(self.expr_or_missing(it.value(), it.range()))
            }
            _ => {
                return self.misused(
                    call,
                    Code::InvalidDeclassify,
                    "(value, Level, \"reason\", when: condition)",
                );
            }
        };
        let (value, level) = (self.expr(value), self.ty(&level));
        let released =
            self.alloc_expr(Expr::Declassify { value, level, reason: reason.into() }, origin.range);
        let Some(condition) = condition else { return Some(released) };
        let (then, otherwise) =
            (self.make_option(origin, Some(released)), self.make_option(origin, None));
        Some(self.make(origin, Expr::If { condition, then, otherwise: Some(otherwise) }))
    }
}

fn is_wrapper(db: &dyn Db, scope: DefId, name: &Name) -> bool {
    (name == "Labeled" || name == "Tainted") && lexical(db, scope, name, Namespace::Type).is_none()
}

fn is_wrapper_alias(db: &dyn Db, mut def: DefId) -> bool {
    for _ in 0..MAX_ALIAS_DEPTH {
        let Some(path) = alias_target(db, def) else { return false };
        if matches!(&path.segments[..], [only] if is_wrapper(db, path.scope, &only.name)) {
            return true;
        }
        match resolve_path(db, path, Namespace::Type) {
            Ok(resolution) => def = resolution.def,
            Err(_) => return false,
        }
    }
    false
}

fn alias_target(db: &dyn Db, def: DefId) -> Option<&Path> {
    let signature = (def.kind(db) == DefKind::TypeAlias).then(|| crate::signature(db, def))?;
    let SignatureKind::TypeAlias { ty: Some(ty), .. } = signature.kind else { return None };
    match &signature.store.types[ty] {
        TypeRef::Path(path) if path.root == PathRoot::Plain => Some(path),
        _ => None,
    }
}

#[salsa::tracked(returns(copy))]
fn declares_method(db: &dyn Db, krate: Crate, name: Name) -> bool {
    let is_associated = |def: DefId| {
        def.parent(db).is_some_and(|it| matches!(it.kind(db), DefKind::Impl | DefKind::Trait))
    };
    written_items(db, krate).any(|item| *item.def.name(db) == name && is_associated(item.def))
}
