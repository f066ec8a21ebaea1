//! Notes for the borrow checker, of lifetimes that no statement shows.

use teras_hir::Site;
use teras_hir::store::{Desugaring, Expr, ExprId, Literal, Mutability};
use teras_ty::{Flags, Fold, Ty};

use super::Builder;
use crate::body::*;
use crate::draft::TypedPattern;
use crate::pattern::{Pattern, PatternKind};

impl Builder<'_> {
    /// Notes the types that the paths in a pattern spell out.
    pub(super) fn note_pattern(&mut self, pattern: &Pattern, matched: Option<&Place>) {
        if self.cx.inference.written_pat_args.is_empty() {
            return;
        }
        walk(pattern, &mut Vec::new(), &mut |part, steps| {
            if part.written.is_some() {
                let mut place = matched.cloned();
                place.iter_mut().for_each(|place| place.projections.extend(steps));
                self.note_type(part, part.written, place);
            }
        });
    }

    pub(super) fn note_type(
        &mut self,
        pattern: &Pattern,
        written: Option<(Ty, Site)>,
        matched: Option<Place>,
    ) {
        let ty = pattern.ty;
        let Some((written, site)) = written.filter(|_| ty.flags().intersects(Flags::REGION)) else {
            return;
        };
        let mut variables = Vec::new();
        walk(pattern, &mut Vec::new(), &mut |part, steps| {
            if let PatternKind::Bind { binding, by_ref, .. } = part.kind {
                variables.push((self.variable(binding), steps.to_vec(), by_ref.is_some()));
            }
        });
        self.lifetimes.patterns.push(TypedPattern { written, ty, site, matched, variables });
    }

    /// In Rust, `format_args!` keeps its arguments in a temporary, unless all are literals that it
    /// can write into the text.
    pub(super) fn note_format_args(
        &mut self,
        target: Local,
        expr: ExprId,
        arguments: ExprId,
        temporary: &Place,
    ) {
        let store = self.cx.store;
        let Expr::Tuple(borrows) = &store.exprs[arguments] else { return };
        let is_literal = |&borrow: &ExprId| {
            matches!(store.exprs[borrow], Expr::Borrow { place, .. }
                if matches!(store.exprs[place], Expr::Literal(Literal::Str(_) | Literal::Int(..))))
        };
        if store.desugared.get(expr) == Some(&Desugaring::Macro("format_args"))
            && !borrows.iter().all(is_literal)
        {
            let site = self.cx.expr_site(expr);
            let borrow = self.borrow(temporary.clone(), Mutability::Shared, site);
            self.lifetimes.formatted.extend(borrow.place().map(|it| (target, it.local, site)));
        }
    }
}

/// Visits each part of a pattern, with the way to a value of its type.
fn walk(
    pattern: &Pattern,
    steps: &mut Vec<Projection>,
    visit: &mut impl FnMut(&Pattern, &[Projection]),
) {
    visit(pattern, steps);
    let mut enter = |kind: Option<ProjectionKind>, inner: &Pattern| {
        let depth = steps.len();
        steps.extend(kind.map(|kind| Projection { kind, ty: inner.ty }));
        walk(inner, steps, visit);
        steps.truncate(depth);
    };
    match &pattern.kind {
        PatternKind::Bind { inner, .. } => enter(None, inner),
        PatternKind::Or(alternatives) => alternatives.iter().for_each(|it| enter(None, it)),
        PatternKind::Deref(inner) => enter(Some(ProjectionKind::Deref), inner),
        PatternKind::Variant { index: variant, fields } => {
            for (index, field) in fields {
                enter(Some(ProjectionKind::Field { variant: *variant, index: *index }), field);
            }
        }
        PatternKind::Slice { prefix, rest, suffix } => {
            let element = ProjectionKind::ConstantIndex { offset: 0, from_end: false };
            prefix.iter().chain(suffix).for_each(|item| enter(Some(element), item));
            let (from, trim) = (prefix.len() as u64, suffix.len() as u64);
            rest.iter().for_each(|rest| enter(Some(ProjectionKind::Subslice { from, trim }), rest));
        }
        _ => {}
    }
}
