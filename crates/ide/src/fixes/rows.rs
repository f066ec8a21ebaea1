//! A fix adds an effect, so the written rows that it reaches must name that effect too.

use teras_hir::signature::SignatureKind;
use teras_hir::{Db, DefId, Node, Site, signature};
use teras_syntax::AstNode;
use teras_syntax::ast::Row;

use super::Edit;
use crate::diagnostic::Diagnostic;
use crate::source::Span;
use crate::tree;

pub(super) fn has_written_row(db: &dyn Db, def: DefId) -> bool {
    matches!(&signature(db, def).kind, SignatureKind::Function(function) if function.row.is_some())
}

/// The ways to answer an `undeclared-effect` error by naming one of `effects` in a row.
pub(super) fn widenings(db: &dyn Db, error: &Diagnostic, effects: &[String]) -> Vec<Edit> {
    let own = error.item.filter(|&def| has_written_row(db, def));
    let own = own.map(|def| Span::of(db, Site { def, node: Node::Row }));
    let cited = error.related.iter().map(|step| step.span.clone());
    let mut edits = Vec::new();
    for span in cited.chain(own).filter(|span| !span.source.is_in_library()) {
        let Some(row) = tree::innermost::<Row>(db, &span) else { continue };
        let named: Vec<String> = row.effects().map(|effect| effect.syntax().to_string()).collect();
        let (at, separator) = match row.effects().last() {
            Some(last) => (tree::bytes(last.range()).end, ", "),
            None => (tree::bytes(row.range()).start + 1, ""),
        };
        for effect in effects.iter().filter(|&effect| !named.contains(effect)) {
            let span = Span::new(span.source.clone(), at..at);
            let edit = Edit { span, text: format!("{separator}{effect}") };
            if !edits.contains(&edit) {
                edits.push(edit);
            }
        }
    }
    edits
}
