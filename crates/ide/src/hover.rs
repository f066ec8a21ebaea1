//! What stands at a place: its type with levels and taints, its effects, and the reasons for them.

mod built_in;
mod channels;
mod items;
mod names;
mod permissions;
mod resources;
mod roles;

use std::path::Path;

use teras_hir::diagnostic::{Part, sites_at};
use teras_hir::resolve::{Namespace, resolve_path};
use teras_hir::store::{BindingId, Expr, ExprId, Pat, PatId, PathRoot, TypeId, TypeRef};
use teras_hir::{Db, DefId, Node, Site, body, signature};
use teras_syntax::SyntaxKind;
use teras_ty::infer::{Value, infer};
use teras_ty::{Fold, Ty, TyKind, decl};

use crate::analysis::Analysis;
use crate::diagnostic::Step;
use crate::source::{Span, source};
use crate::{guard, tree};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Hover {
    pub span: Span,
    /// A declaration or a type, as TERAS text.
    pub code: String,
    /// Such as `Effects` and `{IO}`. Each value is TERAS text.
    pub facts: Vec<(&'static str, String)>,
    pub why: Vec<Why>,
    /// Markdown, from doc comments.
    pub docs: Option<String>,
}

/// The shortest chain from the origin of one label to the value.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Why {
    /// Such as `User` or `tainted by UserInput`.
    pub label: String,
    pub steps: Vec<Step>,
}

impl Hover {
    pub(crate) fn new(span: Span, code: String) -> Hover {
        Hover { span, code, facts: Vec::new(), why: Vec::new(), docs: None }
    }
}

impl Analysis {
    pub fn hover(&self, path: &Path, offset: usize) -> Option<Hover> {
        let db = &self.db;
        let file = db.file_at(path);
        let token_at = |offset| tree::first_token(db, &Span::new(source(db, file), offset..offset));
        // A cursor just after a word is on that word.
        let is_word = |offset| {
            token_at(offset)
                .is_some_and(|token| !token.kind().is_trivia() && !token.kind().is_punctuation())
        };
        let before = offset.checked_sub(1).filter(|&before| !is_word(offset) && is_word(before));
        let is_operator = token_at(offset).is_some_and(|token| is_operator(token.kind()));
        let offset = before.filter(|_| !is_operator).unwrap_or(offset);
        let token = token_at(offset).filter(|token| !token.kind().is_trivia())?;

        let krate = self.crate_of(path);
        let word = Span::new(source(db, file), tree::bytes(token.text_range()));
        if let Some(hover) = self.hover_implements(krate, &word) {
            return Some(hover);
        }
        let prefix = names::Prefix::at(&token);
        let by_name = || prefix.as_ref()?.hover(db, krate, word.clone());
        let by_site = || innermost(db, sites_at(db, krate, file, offset));
        let found = if prefix.as_ref().is_some_and(|prefix| prefix.lacks_site) {
            by_name().or_else(by_site)
        } else {
            match by_site() {
                // A hover that only repeats the word says nothing.
                Some(hover) if hover.code == word.text() && hover.docs.is_none() => {
                    by_name().or(Some(hover))
                }
                found => found.or_else(by_name),
            }
        };
        built_in::explain_macro(&token, word, found)
    }
}

/// Looks outwards only past what a desugaring has made.
fn innermost(db: &dyn Db, mut sites: Vec<Site>) -> Option<Hover> {
    sites.retain(|&site| is_shown(db, site));
    for alike in sites.chunk_by(|a, b| a.locate(db) == b.locate(db)) {
        let (written, made): (Vec<Site>, Vec<Site>) =
            alike.iter().partition(|&&site| !is_desugared(db, site));
        // Of the expressions that a desugaring puts at one place, the outermost is its value.
        let outermost = made.iter().filter(|site| matches!(site.node, Node::Expr(..)));
        let outermost = outermost.max_by_key(|site| match site.node {
            Node::Expr(_, expr) => Some(expr.into_raw()),
            _ => None,
        });
        let found = written.iter().chain(outermost).find_map(|&site| describe(db, site));
        if found.is_some() || !written.is_empty() {
            return found;
        }
    }
    None
}

fn is_operator(kind: SyntaxKind) -> bool {
    use SyntaxKind::{Minus, Percent, Plus, Question, Slash, Star};
    matches!(kind, Plus | Minus | Star | Slash | Percent | Question)
}

fn is_shown(db: &dyn Db, site: Site) -> bool {
    let store = || body(db, site.def).map(|body| &body.store);
    let is_hidden = |binding: BindingId| store().is_none_or(|s| s.bindings[binding].is_hidden);
    match site.node {
        _ if site.def.is_derived(db) => false,
        Node::End(_) | Node::Mark(..) | Node::Text { .. } => false,
        Node::Binding(binding) => !is_hidden(binding),
        Node::Pat(pat) => store().is_some_and(|store| match &store.pats[pat] {
            Pat::Bind { binding, .. } => !is_hidden(*binding),
            Pat::Path(path) | Pat::TupleStruct { path, .. } => {
                !matches!(path.root, PathRoot::Lang(_))
            }
            _ => true,
        }),
        Node::Type(Part::Body, ty) => store().is_some_and(|store| {
            !matches!(store.types[ty], TypeRef::Labeled(..) | TypeRef::Tainted(..))
        }),
        Node::Expr(Part::Body, expr) => store().is_some_and(|store| match store.exprs[expr] {
            Expr::Local(binding) => !is_hidden(binding),
            _ => true,
        }),
        _ => true,
    }
}

fn is_desugared(db: &dyn Db, site: Site) -> bool {
    let (Node::Expr(Part::Body, expr) | Node::Member(expr)) = site.node else { return false };
    body(db, site.def).is_some_and(|body| body.store.desugared.contains_idx(expr))
}

fn describe(db: &dyn Db, site: Site) -> Option<Hover> {
    let (def, span) = (site.def, Span::of(db, site));
    match site.node {
        Node::Name => items::item(db, def, span),
        Node::Row => items::item(db, def, span),
        Node::Field(index) => items::field(db, def, index, span),
        Node::GenericParam(_) => items::generic_param(db, span),
        Node::Binding(binding) => variable(db, site, binding, span),
        Node::Pat(pat) => pattern(db, def, pat, span),
        Node::Type(part, ty) => written_type(db, def, part, ty, span),
        Node::Expr(Part::Body, expr) | Node::Member(expr) => expression(db, def, expr, span),
        Node::FieldName(value) => {
            let (literal, name) = body(db, def)?.store.exprs.iter().find_map(|(id, expr)| {
                let Expr::Struct { fields, .. } = expr else { return None };
                Some((id, &fields.iter().find(|(_, field)| *field == value)?.0))
            })?;
            named_field(db, *infer(db, def).expr_paths.get(&literal)?, name, span)
        }
        Node::FieldPatName(part) => {
            let (whole, name) = body(db, def)?.store.pats.iter().find_map(|(id, pat)| {
                let Pat::Struct { fields, .. } = pat else { return None };
                Some((id, &fields.iter().find(|(_, field)| *field == part)?.0))
            })?;
            named_field(db, *infer(db, def).pat_paths.get(&whole)?, name, span)
        }
        Node::Expr(Part::Signature, _) | Node::End(_) | Node::Mark(..) | Node::Text { .. } => None,
    }
}

/// The value's type with its labels, and the reasons for them.
fn value(db: &dyn Db, site: Site, erased: Option<&Ty>, span: Span) -> Option<Hover> {
    let erased = *erased.filter(|ty| ty.kind() != TyKind::Error)?;
    // Without its labels a type is not the whole truth, and the hover says so.
    let Ok(info) = guard::contain(|| teras_flow::describe_value(db, site)) else {
        return Some(Hover::new(span, format!("{} /* labels unknown */", erased.display(db))));
    };
    let mut facts = channels::facts(db, info.as_ref().map_or(erased, |info| info.labeled));
    facts.extend(resources::facts(db, erased));
    let Some(info) = info else {
        return Some(Hover { facts, ..Hover::new(span, erased.display(db)) });
    };
    Some(Hover { facts, why: located(db, info.why), ..Hover::new(span, info.ty) })
}

fn located(db: &dyn Db, reasons: Vec<teras_flow::Reason>) -> Vec<Why> {
    let why = reasons.into_iter().filter(|reason| !reason.steps.is_empty()).map(|reason| Why {
        label: reason.label,
        steps: reason.steps.iter().map(|step| Step::locate(db, step)).collect(),
    });
    why.collect()
}

fn variable(db: &dyn Db, site: Site, binding: BindingId, span: Span) -> Option<Hover> {
    let name = &body(db, site.def)?.store.bindings[binding].name;
    let hover = value(db, site, infer(db, site.def).binding_types.get(binding), span)?;
    Some(Hover { code: format!("{name}: {}", hover.code), ..hover })
}

fn pattern(db: &dyn Db, def: DefId, pat: PatId, span: Span) -> Option<Hover> {
    if let Pat::Bind { binding, .. } = body(db, def)?.store.pats[pat] {
        return variable(db, Site { def, node: Node::Binding(binding) }, binding, span);
    }
    items::item(db, named_item(db, *infer(db, def).pat_paths.get(&pat)?)?, span)
}

fn named_item(db: &dyn Db, value: Value) -> Option<DefId> {
    match value {
        Value::Item(def, _) => Some(def.as_arm_call(db).map_or(def, |call| call.0)),
        Value::Variant { adt, index, .. } => Some(decl::variants(db, adt).get(index as usize)?.def),
        Value::ConstParam(_) => None,
    }
}

fn named_field(db: &dyn Db, owner: Value, name: &str, span: Span) -> Option<Hover> {
    let Value::Variant { adt, index, .. } = owner else { return None };
    let variant = decl::variants(db, adt).get(index as usize)?;
    let position = variant.fields.iter().position(|(field, _)| field == name)?;
    items::field(db, variant.def, position as u32, span)
}

fn expression(db: &dyn Db, def: DefId, expr: ExprId, span: Span) -> Option<Hover> {
    let (store, inference) = (&body(db, def)?.store, infer(db, def));
    let site = Site::expr(def, expr);
    let typed = |span| value(db, site, inference.expr_types.get(expr), span);
    let is_written = !store.desugared.contains_idx(expr);
    match &store.exprs[expr] {
        Expr::Block { .. } | Expr::Let { .. } if is_written => return None,
        &Expr::Local(binding) => {
            let mut hover = variable(db, site, binding, span)?;
            if let Some(call) = call_of(store, expr) {
                permissions::add_to_call(db, Site::expr(def, call), &mut hover);
            }
            return Some(hover);
        }
        Expr::Field { base, name } => {
            let docs = field_docs(db, def, *base, expr, &span);
            let hover = typed(span)?;
            return Some(Hover { code: format!("{name}: {}", hover.code), docs, ..hover });
        }
        Expr::MethodCall { .. } if is_written => {
            let hover = items::item(db, inference.callees.get(&expr)?.0, span)?;
            return Some(with_call(db, def, expr, hover));
        }
        Expr::Path(_) | Expr::Struct { .. } if is_written => {
            if let Some(item) = inference.expr_paths.get(&expr).and_then(|&v| named_item(db, v)) {
                let call = call_of(store, expr);
                return Some(with_call(
                    db,
                    def,
                    call.unwrap_or(expr),
                    items::item(db, item, span)?,
                ));
            }
        }
        _ => {}
    }
    let mut hover = typed(span)?;
    if matches!(store.exprs[expr], Expr::Call { .. } | Expr::Sanitize { .. }) {
        hover.facts.extend(call_row(db, site).map(|row| (items::EFFECTS, row)));
        permissions::add_to_call(db, site, &mut hover);
    }
    roles::add(db, &mut hover, || teras_flow::describe_call_roles(db, site));
    let handlers = store.effects.handlers.iter().map(|it| Site::expr(def, it.call));
    if let Some(call) =
        handlers.into_iter().find(|call| !is_written && call.locate(db) == site.locate(db))
        && let Ok(Some((handled, why))) = guard::contain(|| teras_flow::describe_handler(db, call))
    {
        hover.facts = vec![("Handles", handled)];
        hover.facts.extend(call_row(db, call).map(|row| (items::EFFECTS, row)));
        hover.why.extend(located(db, why).into_iter().chain(call_reasons(db, call)));
    }
    let says_nothing = hover.facts.is_empty() && matches!(hover.code.as_str(), "()" | "!");
    (!says_nothing).then_some(hover)
}

/// The call whose callee is `expr`.
fn call_of(store: &teras_hir::Store, expr: ExprId) -> Option<ExprId> {
    let is_call = |e: &Expr| matches!(e, Expr::Call { callee, .. } if *callee == expr);
    store.exprs.iter().find(|(_, e)| is_call(e)).map(|(call, _)| call)
}

fn call_row(db: &dyn Db, site: Site) -> Option<String> {
    guard::contain(|| teras_flow::describe_call_row(db, site)).ok().flatten()
}

fn call_reasons(db: &dyn Db, site: Site) -> Vec<Why> {
    located(db, guard::contain(|| teras_flow::explain_call_row(db, site)).unwrap_or_default())
}

/// Adds to an item's hover what this use of it gives and does.
fn with_call(db: &dyn Db, def: DefId, call: ExprId, mut hover: Hover) -> Hover {
    let site = Site::expr(def, call);
    if let Some(row) = call_row(db, site) {
        hover.facts.retain(|(name, _)| *name != items::EFFECTS);
        hover.facts.push((items::EFFECTS, row));
        hover.why.retain(|why| why.label == roles::REASON);
        hover.why.splice(0..0, call_reasons(db, site));
    }
    roles::add(db, &mut hover, || teras_flow::describe_call_roles(db, site));
    let result = infer(db, def).expr_types.get(call);
    let result = result.filter(|ty| **ty != Ty::unit() && !matches!(ty.kind(), TyKind::FnDef(..)));
    if let Some(given) = value(db, site, result, hover.span.clone()) {
        hover.facts.splice(0..0, [("Value", given.code)].into_iter().chain(given.facts));
        hover.why.splice(0..0, given.why);
    }
    permissions::add_to_call(db, site, &mut hover);
    hover
}

fn field_docs(
    db: &dyn Db,
    def: DefId,
    base: ExprId,
    access: ExprId,
    span: &Span,
) -> Option<String> {
    let inference = infer(db, def);
    let adjusted = inference.adjustments.get(&base).and_then(|steps| steps.last());
    let owner = adjusted.map(|step| step.target).or(inference.expr_types.get(base).copied())?;
    let TyKind::Adt(owner, _) = owner.kind() else { return None };
    items::field(db, owner, *inference.field_indices.get(&access)?, span.clone())?.docs
}

fn written_type(db: &dyn Db, def: DefId, part: Part, ty: TypeId, span: Span) -> Option<Hover> {
    let (store, lowered) = match part {
        Part::Signature => (&signature(db, def).store, decl::written_type(db, def, ty)),
        Part::Body => (&body(db, def)?.store, infer(db, def).written_types.get(&ty).copied()),
    };
    let shown = lowered.filter(|ty| !ty.has_error()).map(|ty| ty.display(db));
    if let TypeRef::Path(path) = &store.types[ty]
        && matches!(path.root, PathRoot::Plain | PathRoot::Global)
        && !lowered.is_some_and(|ty| matches!(ty.kind(), TyKind::Param(_)))
    {
        let name = path.segments.last()?.name.as_str();
        let item = resolve_path(db, path, Namespace::Type).ok();
        let item = item.filter(|item| item.segments == path.segments.len());
        // In `Labeled<User, User>` the second name is the level, whatever else is in scope.
        if item.is_none() || (lowered.is_none() && built_in::is_level(name)) {
            if let Some(docs) = built_in::explain_name(name) {
                let code = shown.unwrap_or_else(|| span.text().to_owned());
                return Some(Hover { docs: Some(docs.to_owned()), ..Hover::new(span, code) });
            }
        } else if let Some(item) = item {
            return items::item(db, item.def, span);
        }
    }
    let facts = resources::facts(db, lowered?);
    Some(Hover { facts, ..Hover::new(span, shown?) })
}
