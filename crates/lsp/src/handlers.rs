//! The protocol's methods. None computes anything, and each queues its event before it waits.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::Sender;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use serde_json::{Value, json};
use teras_ide::guard::Interruption;
use teras_ide::{CancellationToken, Span};
use tokio::sync::{Notify, oneshot};
use tower_lsp_server::jsonrpc::{Error, Result};
use tower_lsp_server::ls_types::*;
use tower_lsp_server::{Client, LanguageServer};

use crate::outbox::Outbox;
use crate::owner::{Event, Snapshot};
use crate::run::{self, Launch};
use crate::settings::Settings;
use crate::{actions, convert, markdown, uri};

pub struct Handlers {
    client: Client,
    events: Sender<Event>,
    outbox: Outbox,
    teras: PathBuf,
    settings: OnceLock<Settings>,
    was_shut_down: AtomicBool,
    stop: Notify,
}

impl Handlers {
    pub fn new(client: Client, events: Sender<Event>, outbox: Outbox, teras: PathBuf) -> Handlers {
        let (settings, was_shut_down, stop) = Default::default();
        Handlers { client, events, outbox, teras, settings, was_shut_down, stop }
    }

    pub fn was_shut_down(&self) -> bool {
        self.was_shut_down.load(Ordering::Relaxed)
    }

    pub fn stop_programs(&self) {
        self.stop.notify_waiters();
    }

    fn settings(&self) -> Settings {
        self.settings.get().copied().unwrap_or_default()
    }

    fn queue(&self, event: Event) {
        _ = self.events.send(event);
    }

    /// Answers from a snapshot, and starts again whenever an edit cancels it.
    async fn read<T: Send + 'static>(
        &self,
        answer: impl Fn(&Snapshot) -> Result<T> + Send + Sync + 'static,
    ) -> Result<T> {
        let answer = Arc::new(answer);
        loop {
            let (reply, result) = oneshot::channel();
            let cancel = CancelOnDrop::default();
            let (answer, token) = (Arc::clone(&answer), Arc::clone(&cancel.0));
            self.queue(Event::Read(Box::new(move |snapshot| {
                *token.lock().unwrap_or_else(PoisonError::into_inner) =
                    Some(snapshot.analysis.cancellation_token());
                if !reply.is_closed() {
                    _ = reply.send(snapshot.analysis.read(|| answer(&snapshot)));
                }
            })));
            match result.await.map_err(|_| Error::internal_error())? {
                Ok(result) => return result,
                Err(Interruption::Cancelled) => {}
                Err(Interruption::Fault(fault)) => return Err(internal_error(fault)),
            }
        }
    }

    /// Like `read`, for a request whose positions lose their meaning when the document changes.
    async fn read_document<T: Send + 'static>(
        &self,
        uri: &Uri,
        answer: impl Fn(&Snapshot, &Path) -> T + Send + Sync + 'static,
    ) -> Result<T> {
        let path = uri::to_path(uri);
        let first_seen = OnceLock::new();
        self.read(move |snapshot| {
            let revision = snapshot.documents.open.get(&path).map(|document| document.revision);
            let is_same = *first_seen.get_or_init(|| revision) == revision;
            if is_same { Ok(answer(snapshot, &path)) } else { Err(Error::content_modified()) }
        })
        .await
    }
}

/// `$/cancelRequest` only drops a handler, and this carries it over to the thread that works.
#[derive(Default)]
struct CancelOnDrop(Arc<Mutex<Option<CancellationToken>>>);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        if let Some(token) = &*self.0.lock().unwrap_or_else(PoisonError::into_inner) {
            token.cancel();
        }
    }
}

fn internal_error(message: String) -> Error {
    Error { message: message.into(), ..Error::internal_error() }
}

fn capabilities(settings: &Settings) -> ServerCapabilities {
    ServerCapabilities {
        position_encoding: settings.encoding_kind(),
        text_document_sync: Some(TextDocumentSyncCapability::Options(TextDocumentSyncOptions {
            open_close: Some(true),
            change: Some(TextDocumentSyncKind::INCREMENTAL),
            save: Some(true.into()),
            ..TextDocumentSyncOptions::default()
        })),
        hover_provider: Some(true.into()),
        code_action_provider: Some(CodeActionProviderCapability::Options(CodeActionOptions {
            code_action_kinds: Some(vec![CodeActionKind::QUICKFIX]),
            ..CodeActionOptions::default()
        })),
        code_lens_provider: Some(CodeLensOptions { resolve_provider: Some(false) }),
        execute_command_provider: Some(ExecuteCommandOptions {
            commands: vec![run::RUN.to_owned(), run::TEST.to_owned()],
            ..ExecuteCommandOptions::default()
        }),
        diagnostic_provider: settings.pulls_diagnostics.then(|| {
            DiagnosticServerCapabilities::Options(DiagnosticOptions {
                identifier: Some("teras".to_owned()),
                inter_file_dependencies: true,
                ..DiagnosticOptions::default()
            })
        }),
        ..ServerCapabilities::default()
    }
}

impl LanguageServer for Handlers {
    async fn initialize(&self, params: InitializeParams) -> Result<InitializeResult> {
        let settings = *self.settings.get_or_init(|| Settings::new(&params));
        let (client, runtime) = (self.client.clone(), tokio::runtime::Handle::current());
        let refresh = move || {
            let client = client.clone();
            runtime.spawn(async move { client.workspace_diagnostic_refresh().await });
        };
        self.queue(Event::Initialize(settings, Box::new(refresh)));
        let version = Some(env!("CARGO_PKG_VERSION").to_owned());
        Ok(InitializeResult {
            capabilities: capabilities(&settings),
            server_info: Some(ServerInfo { name: "teras".to_owned(), version }),
            ..InitializeResult::default()
        })
    }

    async fn initialized(&self, _: InitializedParams) {
        if self.settings().can_watch_files {
            let watchers = ["**/*.teras", "**/teras.toml", "**/*.wit"]
                .map(|glob| json!({"globPattern": glob}));
            let registration = Registration {
                id: "sources".to_owned(),
                method: "workspace/didChangeWatchedFiles".to_owned(),
                register_options: Some(json!({"watchers": watchers})),
            };
            let client = self.client.clone();
            tokio::spawn(async move { client.register_capability(vec![registration]).await });
        }
    }

    async fn shutdown(&self) -> Result<()> {
        self.was_shut_down.store(true, Ordering::Relaxed);
        self.stop_programs();
        Ok(())
    }

    async fn did_open(&self, params: DidOpenTextDocumentParams) {
        self.queue(Event::Open(params.text_document));
    }

    async fn did_change(&self, params: DidChangeTextDocumentParams) {
        self.queue(Event::Change(params));
    }

    async fn did_save(&self, _: DidSaveTextDocumentParams) {
        self.queue(Event::Disk(Vec::new()));
    }

    async fn did_close(&self, params: DidCloseTextDocumentParams) {
        self.queue(Event::Close(params.text_document.uri));
    }

    async fn did_change_watched_files(&self, params: DidChangeWatchedFilesParams) {
        self.queue(Event::Disk(params.changes.into_iter().map(|change| change.uri).collect()));
    }

    async fn diagnostic(
        &self,
        params: DocumentDiagnosticParams,
    ) -> Result<DocumentDiagnosticReportResult> {
        let path = uri::to_path(&params.text_document.uri);
        let items = self.read(move |snapshot| Ok(snapshot.publisher.pull(snapshot, &path))).await?;
        let report = RelatedFullDocumentDiagnosticReport {
            related_documents: None,
            full_document_diagnostic_report: FullDocumentDiagnosticReport {
                result_id: None,
                items,
            },
        };
        Ok(DocumentDiagnosticReport::Full(report).into())
    }

    async fn hover(&self, params: HoverParams) -> Result<Option<Hover>> {
        let TextDocumentPositionParams { text_document, position } =
            params.text_document_position_params;
        self.read_document(&text_document.uri, move |Snapshot { analysis, documents, .. }, path| {
            let encoding = documents.settings.encoding;
            let offset =
                analysis.source(path).ok()?.offset(convert::from_position(position), encoding);
            let hover = analysis.hover(path, offset)?;
            Some(Hover {
                contents: HoverContents::Markup(markdown::hover(&hover, documents)),
                range: Some(convert::range(&hover.span, encoding)),
            })
        })
        .await
    }

    async fn code_action(&self, params: CodeActionParams) -> Result<Option<CodeActionResponse>> {
        let is_fix = |kind: &CodeActionKind| matches!(kind.as_str(), "" | "quickfix");
        if params.context.only.is_some_and(|kinds| !kinds.iter().any(is_fix)) {
            return Ok(Some(Vec::new()));
        }
        // A fix is offered on the whole line of its error, where the editor shows the mark.
        let lines = params.range.start.line..=params.range.end.line;
        let find = move |Snapshot { analysis, documents, .. }: &Snapshot, path: &Path| {
            let is_wanted = |span: &Span| {
                let range = convert::range(span, documents.settings.encoding);
                range.start.line <= *lines.end() && *lines.start() <= range.end.line
            };
            Some((analysis.fix_request(path, is_wanted)?, Arc::clone(documents)))
        };
        let Some((request, documents)) =
            self.read_document(&params.text_document.uri, find).await?
        else {
            return Ok(Some(Vec::new()));
        };
        let (reply, fixes) = oneshot::channel();
        self.queue(Event::FindFixes(request, reply));
        let mut fixes = fixes.await.map_err(|_| Error::internal_error())?;

        let path = uri::to_path(&params.text_document.uri);
        let asked = documents.open.get(&path).map(|document| document.revision);
        let now =
            self.read(move |it| Ok(it.documents.open.get(&path).map(|it| it.revision))).await?;
        if now != asked {
            return Err(Error::content_modified());
        }
        fixes.sort_by_key(|fix| {
            let range = convert::range(&fix.diagnostic.span, documents.settings.encoding);
            range.end < params.range.start || params.range.end < range.start
        });
        let actions = fixes.into_iter().filter_map(|fix| actions::code_action(fix, &documents));
        Ok(Some(actions.map(CodeActionOrCommand::CodeAction).collect()))
    }

    async fn code_lens(&self, params: CodeLensParams) -> Result<Option<Vec<CodeLens>>> {
        let uri = params.text_document.uri;
        self.read(move |Snapshot { analysis, documents, .. }| {
            let runnables = analysis.runnables(&uri::to_path(&uri));
            Ok(Some(runnables.iter().map(|it| actions::code_lens(it, &uri, documents)).collect()))
        })
        .await
    }

    async fn execute_command(&self, params: ExecuteCommandParams) -> Result<Option<Value>> {
        let launch = Launch::new(&params)?;
        let stopped = self.stop.notified();
        let path = launch.path.clone();
        let (root, buffers) = self
            .read(move |Snapshot { analysis, .. }| {
                Ok((analysis.root_of(&path), analysis.buffers()))
            })
            .await?;
        let also_log = !self.settings().shows_run_output;
        tokio::select! {
            finished = launch.run(&self.teras, &root, &buffers, &self.outbox, also_log) => {
                let finished = finished
                    .map_err(|error| internal_error(format!("cannot start the program: {error}")))?;
                Ok(Some(json!(finished)))
            }
            () = stopped => Err(Error::request_cancelled()),
        }
    }
}
