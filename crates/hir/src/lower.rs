//! From an item's syntax to its signature and body.
//!
//! Lowering reads only the item's own syntax, and its source maps count from the item's start, so
//! an edit elsewhere in the file lowers nothing again.

mod assignment;
mod control;
mod effects;
mod escapes;
mod exprs;
mod format;
mod locals;
mod macros;
mod patterns;
mod permissions;
mod roles;
mod security;
mod sessions;
mod signature;
mod source_map;
mod tasks;
mod thread_locals;
mod types;

use std::sync::Arc;

use rustc_hash::FxHashSet;
use teras_syntax::{AstNode, SyntaxNode, TextRange, TextSize, ast};

use crate::diagnostic::{Code, Diagnostic, Node, Part, Site};
use crate::half_typed::Doubts;
use crate::ids::{Db, DefId, DefKind, Name};
use crate::items::attrs::is_present;
use crate::items::scan::item_syntax;
use crate::lang::LangItem;
use crate::signature::{FieldStyle, GenericParam, Signature, SignatureKind, WherePredicate};
use crate::store::{
    Binding, BindingId, Body, Desugaring, Expr, ExprId, Mutability, Pat, PatId, Path, PathRoot,
    Segment, Statement, Store, TypeId, TypeRef,
};
use control::Target;
use locals::Locals;
pub(crate) use source_map::SourceMap;
use types::ImplTrait;

struct Lowerer<'db> {
    db: &'db dyn Db,
    def: DefId,
    part: Part,
    scope: DefId,
    blocks: &'db [(TextSize, DefId)],
    store: Store,
    map: SourceMap,
    diagnostics: Vec<Diagnostic>,
    generics: Vec<GenericParam>,
    predicates: Vec<WherePredicate>,
    impl_trait: ImplTrait,
    locals: Locals,
    /// What `break` and `continue` can leave, outermost first.
    targets: Vec<Target>,
    closure: Option<ExprId>,
    can_return: bool,
    effects: effects::EffectScopes,
    doubts: Doubts<'db>,
    half_typed: FxHashSet<ExprId>,
}

/// Where the expressions of one desugaring stand.
#[derive(Clone, Copy)]
struct Origin {
    range: TextRange,
    construct: Desugaring,
}

#[salsa::tracked]
pub(crate) fn lower_signature(db: &dyn Db, def: DefId) -> (Arc<Signature>, SourceMap) {
    let has_signature =
        !matches!(def.kind(db), DefKind::Module | DefKind::Block | DefKind::Unsupported);
    let syntax = has_signature.then(|| item_syntax(db, def)).flatten();
    let mut lowerer = Lowerer::new(db, def, Part::Signature, syntax.map_or(&[], |it| &it.blocks));
    let kind = syntax.map_or(SignatureKind::None, |syntax| lowerer.signature(syntax.node()));
    let Lowerer { store, generics, predicates, diagnostics, map, .. } = lowerer;
    (Arc::new(Signature { store, generics, predicates, kind, diagnostics }), map)
}

#[salsa::tracked(returns(as_ref))]
pub(crate) fn lower_body(db: &dyn Db, def: DefId) -> Option<(Arc<Body>, SourceMap)> {
    if !matches!(def.kind(db), DefKind::Function | DefKind::Const | DefKind::Static) {
        return None;
    }
    let syntax = item_syntax(db, def)?;
    let mut lowerer = Lowerer::new(db, def, Part::Body, &syntax.blocks);
    lowerer.doubts = Doubts::new(&syntax.flaws);
    let (params, root) = match ast::Item::cast(syntax.node())? {
        ast::Item::Function(function) => lowerer.function_body(&function)?,
        ast::Item::Const(constant) => {
            (Vec::new(), lowerer.whole_expr(&constant.body()?, constant.range()))
        }
        ast::Item::Static(global) if lowerer.is_thread_local() => {
            (Vec::new(), lowerer.local_key(&global.body()?, global.range()))
        }
        ast::Item::Static(global) => {
            (Vec::new(), lowerer.whole_expr(&global.body()?, global.range()))
        }
        _ => return None,
    };
    let Lowerer { store, diagnostics, map, half_typed, .. } = lowerer;
    Some((
        Arc::new(Body {
            store,
            params,
            root,
            diagnostics,
            has_syntax_error: !syntax.flaws.is_empty(),
            half_typed,
        }),
        map,
    ))
}

pub(crate) fn source_map(db: &dyn Db, def: DefId, part: Part) -> Option<&SourceMap> {
    match part {
        Part::Signature => Some(&lower_signature(db, def).1),
        Part::Body => lower_body(db, def).map(|(_, map)| map),
    }
}

pub(crate) fn field_style(list: Option<&ast::FieldList>) -> FieldStyle {
    match list {
        Some(list) if list.is_tuple() => FieldStyle::Tuple,
        Some(_) => FieldStyle::Named,
        None => FieldStyle::Unit,
    }
}

pub(crate) fn present_fields(list: Option<&ast::FieldList>) -> impl Iterator<Item = ast::Field> {
    list.into_iter().flat_map(ast::FieldList::fields).filter(is_present)
}

/// The text of a node, with one space for each run of white space and comments.
pub(crate) fn single_spaced(node: &SyntaxNode) -> String {
    let mut text = String::new();
    let mut has_gap = false;
    for token in node.descendants_with_tokens().filter_map(|element| element.into_token()) {
        if !token.kind().is_trivia() {
            text.extend((has_gap && !text.is_empty()).then_some(' '));
            text.push_str(token.text());
        }
        has_gap = token.kind().is_trivia();
    }
    text
}

fn mutability(is_mutable: bool) -> Mutability {
    if is_mutable { Mutability::Mutable } else { Mutability::Shared }
}

impl Segment {
    pub fn plain(name: Name) -> Segment {
        Segment {
            name,
            args: Box::new([]),
            bindings: Box::new([]),
            is_parenthesized: false,
            row: None,
        }
    }
}

impl<'db> Lowerer<'db> {
    fn new(db: &'db dyn Db, def: DefId, part: Part, blocks: &'db [(TextSize, DefId)]) -> Self {
        Lowerer {
            db,
            def,
            part,
            scope: def.scope(db),
            blocks,
            store: Store::default(),
            map: SourceMap::default(),
            diagnostics: Vec::new(),
            generics: Vec::new(),
            predicates: Vec::new(),
            impl_trait: ImplTrait::Refused,
            locals: Locals::default(),
            targets: Vec::new(),
            closure: None,
            can_return: false,
            effects: effects::EffectScopes::default(),
            doubts: Doubts::default(),
            half_typed: FxHashSet::default(),
        }
    }

    fn mark(&mut self, range: TextRange) -> Site {
        self.map.marks.push(range);
        Site { def: self.def, node: Node::Mark(self.part, self.map.marks.len() as u32 - 1) }
    }

    fn error(&mut self, code: Code, range: TextRange, message: impl Into<String>) {
        let site = self.mark(range);
        self.diagnostics.push(Diagnostic::error(code, site, message));
    }

    /// Adds advice to the last error.
    fn help(&mut self, help: impl Into<String>) {
        if let Some(last) = self.diagnostics.last_mut() {
            last.help = Some(help.into());
        }
    }

    fn duplicate(&mut self, name: &str, first: TextRange, second: TextRange) {
        let (first, second) = (self.mark(first), self.mark(second));
        self.diagnostics.push(crate::report::duplicate(name, first, second));
    }

    fn unsupported(&mut self, range: TextRange, what: &str) {
        self.error(Code::Unsupported, range, format!("{what} not supported yet"));
    }

    fn alloc_expr(&mut self, expr: Expr, range: TextRange) -> ExprId {
        self.map.exprs.push(range);
        let id = self.store.exprs.alloc(expr);
        self.note_jump(id);
        id
    }

    fn alloc_pat(&mut self, pat: Pat, range: TextRange) -> PatId {
        self.map.pats.push(range);
        self.store.pats.alloc(pat)
    }

    fn alloc_type(&mut self, ty: TypeRef, range: TextRange) -> TypeId {
        self.map.types.push(range);
        self.store.types.alloc(ty)
    }

    fn alloc_binding(&mut self, binding: Binding, range: TextRange) -> BindingId {
        self.map.bindings.push(range);
        self.store.bindings.alloc(binding)
    }

    fn expr_range(&self, expr: ExprId) -> TextRange {
        self.map.range(Node::Expr(self.part, expr)).unwrap_or_default()
    }

    fn name_path(&self, name: Name) -> Path {
        Path {
            root: PathRoot::Plain,
            segments: Box::new([Segment::plain(name)]),
            scope: self.scope,
        }
    }

    fn lang_path(&self, item: LangItem, member: Option<&str>) -> Path {
        let segments = member.map(|name| Segment::plain(Name::new(name))).into_iter().collect();
        Path { root: PathRoot::Lang(item), segments, scope: self.scope }
    }

    /// Adds an expression that the user did not write.
    fn make(&mut self, origin: Origin, expr: Expr) -> ExprId {
        let id = self.alloc_expr(expr, origin.range);
        self.store.desugared.insert(id, origin.construct);
        id
    }

    fn make_pat(&mut self, origin: Origin, pat: Pat) -> PatId {
        let id = self.alloc_pat(pat, origin.range);
        self.map.hidden_pats.insert(id);
        id
    }

    fn make_binding(&mut self, origin: Origin, name: &str, is_mutable: bool) -> (BindingId, PatId) {
        let (name, closure) = (Name::new(name), self.closure);
        let binding = Binding { name, is_mutable, by_ref: None, is_hidden: true, closure };
        let binding = self.alloc_binding(binding, origin.range);
        (binding, self.make_pat(origin, Pat::Bind { binding, subpattern: None }))
    }

    fn make_call(&mut self, origin: Origin, path: Path, args: impl Into<Box<[ExprId]>>) -> ExprId {
        let callee = self.make(origin, Expr::Path(path));
        self.make(origin, Expr::Call { callee, args: args.into() })
    }

    fn call_lang(
        &mut self,
        origin: Origin,
        item: LangItem,
        args: impl Into<Box<[ExprId]>>,
    ) -> ExprId {
        self.make_call(origin, self.lang_path(item, None), args)
    }

    fn make_borrow(&mut self, origin: Origin, mutability: Mutability, place: ExprId) -> ExprId {
        self.make(origin, Expr::Borrow { mutability, is_raw: false, place })
    }

    fn make_block(
        &mut self,
        origin: Origin,
        statements: Vec<Statement>,
        tail: Option<ExprId>,
    ) -> ExprId {
        self.make(origin, Expr::Block { statements: statements.into(), tail, is_unsafe: false })
    }

    /// `{ expr; }`, which ends the temporaries of `expr`.
    fn make_statement_block(&mut self, origin: Origin, expr: ExprId) -> ExprId {
        self.make_block(origin, vec![statement(expr)], None)
    }

    fn make_match<const N: usize>(
        &mut self,
        origin: Origin,
        scrutinee: ExprId,
        arms: [(PatId, ExprId); N],
    ) -> ExprId {
        let arms = arms.map(|(pat, body)| crate::store::Arm { pat, guard: None, body });
        self.make(origin, Expr::Match { scrutinee, arms: arms.into() })
    }

    fn make_option(&mut self, origin: Origin, value: Option<ExprId>) -> ExprId {
        match value {
            Some(value) => {
                self.make_call(origin, self.lang_path(LangItem::Option, Some("Some")), [value])
            }
            None => self.make(origin, Expr::Path(self.lang_path(LangItem::Option, Some("None")))),
        }
    }

    /// Stands for a refused expression. It has no known type, but its operands are still checked.
    fn refused(&mut self, range: TextRange, operands: Vec<ExprId>) -> ExprId {
        let callee = self.alloc_expr(Expr::Missing, range);
        match operands.is_empty() {
            true => callee,
            false => self.alloc_expr(Expr::Call { callee, args: operands.into() }, range),
        }
    }
}

fn statement(expr: ExprId) -> Statement {
    Statement::Expr { expr, has_semicolon: true }
}

fn let_statement(pat: PatId, value: ExprId) -> Statement {
    Statement::Let { pat, ty: None, value: Some(value), otherwise: None }
}
