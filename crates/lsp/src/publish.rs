//! Keeps the client's diagnostics current for every open document.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

use teras_ide::guard::Interruption;
use tower_lsp_server::ls_types::notification::PublishDiagnostics;
use tower_lsp_server::ls_types::{Diagnostic, MessageType, PublishDiagnosticsParams, Uri};

use crate::convert;
use crate::documents::Document;
use crate::outbox::Outbox;
use crate::owner::Snapshot;

pub struct Publisher {
    outbox: Outbox,
    refresh: OnceLock<Box<dyn Fn() + Send + Sync>>,
    shown: Mutex<BTreeMap<PathBuf, Shown>>,
}

/// What the client was last given for a document.
struct Shown {
    document: Document,
    diagnostics: Vec<Diagnostic>,
}

impl Publisher {
    pub fn new(outbox: Outbox) -> Publisher {
        Publisher { outbox, refresh: OnceLock::new(), shown: Mutex::default() }
    }

    pub fn set_refresh(&self, refresh: Box<dyn Fn() + Send + Sync>) {
        _ = self.refresh.set(refresh);
    }

    /// Checks the open documents, the one last edited first, and tells the client what is new.
    pub fn update(&self, snapshot: &Snapshot) {
        let open = &snapshot.documents.open;
        let is_pulled = snapshot.documents.settings.pulls_diagnostics;
        for (_, closed) in self.shown().extract_if(.., |path, _| !open.contains_key(path)) {
            if !is_pulled {
                self.push(closed.document.uri, None, Vec::new());
            }
        }
        let mut documents: Vec<_> = open.iter().collect();
        documents.sort_by_key(|(_, document)| Reverse(document.revision));
        for (path, document) in documents {
            let diagnostics = match snapshot.analysis.read(|| diagnostics(snapshot, path)) {
                Ok(diagnostics) => diagnostics,
                Err(Interruption::Cancelled) => return,
                Err(Interruption::Fault(fault)) => {
                    let message = format!("cannot check {}: {fault}", path.display());
                    self.outbox.log(MessageType::ERROR, message);
                    continue;
                }
            };
            let mut shown = self.shown();
            let current = shown.get(path).filter(|it| it.document.revision == document.revision);
            match current {
                Some(current) if current.diagnostics == diagnostics => continue,
                // The client pulls by itself for a document that has changed.
                None if is_pulled => continue,
                Some(_) if is_pulled => self.refresh.get().into_iter().for_each(|ask| ask()),
                _ => self.push(document.uri.clone(), Some(document.version), diagnostics.clone()),
            }
            shown.insert(path.clone(), Shown { document: document.clone(), diagnostics });
        }
    }

    pub fn pull(&self, snapshot: &Snapshot, path: &Path) -> Vec<Diagnostic> {
        let diagnostics = diagnostics(snapshot, path);
        if snapshot.documents.settings.pulls_diagnostics
            && let Some(document) = snapshot.documents.open.get(path)
        {
            let shown = Shown { document: document.clone(), diagnostics: diagnostics.clone() };
            self.shown().insert(path.to_owned(), shown);
        }
        diagnostics
    }

    fn push(&self, uri: Uri, version: Option<i32>, diagnostics: Vec<Diagnostic>) {
        let params = PublishDiagnosticsParams { uri, diagnostics, version };
        self.outbox.notify::<PublishDiagnostics>(params);
    }

    fn shown(&self) -> MutexGuard<'_, BTreeMap<PathBuf, Shown>> {
        self.shown.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn diagnostics(snapshot: &Snapshot, path: &Path) -> Vec<Diagnostic> {
    let found = snapshot.analysis.diagnostics(path);
    found.iter().map(|found| convert::diagnostic(found, &snapshot.documents)).collect()
}
