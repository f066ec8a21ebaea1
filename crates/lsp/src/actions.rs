//! Quick fixes and code lenses in the protocol's terms.

use std::collections::BTreeMap;

use serde_json::json;
use teras_ide::{Edit, Fix, Runnable, RunnableKind};
use tower_lsp_server::ls_types::{
    CodeAction, CodeActionKind, CodeLens, Command, DocumentChanges, OneOf,
    OptionalVersionedTextDocumentIdentifier, TextDocumentEdit, TextEdit, Uri, WorkspaceEdit,
};

use crate::documents::Documents;
use crate::{convert, run, uri};

pub fn code_action(fix: Fix, documents: &Documents) -> Option<CodeAction> {
    Some(CodeAction {
        kind: Some(CodeActionKind::QUICKFIX),
        diagnostics: Some(vec![convert::diagnostic(&fix.diagnostic, documents)]),
        edit: Some(workspace_edit(fix.edits, documents)?),
        is_preferred: Some(fix.is_preferred),
        title: fix.title,
        ..CodeAction::default()
    })
}

fn workspace_edit(edits: Vec<Edit>, documents: &Documents) -> Option<WorkspaceEdit> {
    let mut by_file: BTreeMap<Uri, Vec<TextEdit>> = BTreeMap::new();
    for edit in edits {
        let location = convert::location(&edit.span, documents)?;
        by_file.entry(location.uri).or_default().push(TextEdit::new(location.range, edit.text));
    }
    if !documents.settings.has_versioned_edits {
        return Some(WorkspaceEdit::new(by_file.into_iter().collect()));
    }
    let versioned = by_file.into_iter().map(|(uri, edits)| {
        let version = documents.open.get(&uri::to_path(&uri)).map(|document| document.version);
        TextDocumentEdit {
            text_document: OptionalVersionedTextDocumentIdentifier { uri, version },
            edits: edits.into_iter().map(OneOf::Left).collect(),
        }
    });
    let document_changes = Some(DocumentChanges::Edits(versioned.collect()));
    Some(WorkspaceEdit { document_changes, ..WorkspaceEdit::default() })
}

pub fn code_lens(runnable: &Runnable, uri: &Uri, documents: &Documents) -> CodeLens {
    let (title, command, arguments) = match runnable.kind {
        RunnableKind::Main => ("Run", run::RUN, vec![json!(uri)]),
        RunnableKind::Test => ("Run test", run::TEST, vec![json!(uri), json!(runnable.name)]),
    };
    CodeLens {
        range: convert::range(&runnable.span, documents.settings.encoding),
        command: Some(Command::new(title.to_owned(), command.to_owned(), Some(arguments))),
        data: None,
    }
}
