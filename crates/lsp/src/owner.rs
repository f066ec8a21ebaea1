//! The one thread that changes the database. It takes events in the order of their messages.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};

use teras_ide::{Analysis, Fix, FixRequest, Scratch, guard};
use tokio::sync::oneshot;
use tower_lsp_server::ls_types::{DidChangeTextDocumentParams, MessageType, TextDocumentItem, Uri};

use crate::documents::{Document, Documents, apply_changes};
use crate::outbox::Outbox;
use crate::publish::Publisher;
use crate::settings::Settings;
use crate::uri;
use crate::workers::Workers;

/// Not every client watches files, and none watches outside its workspace.
const DISK_POLL: Duration = Duration::from_secs(1);

const REQUEST_THREADS: usize = 2;

/// The program at one moment. It holds up the next edit, so it lives no longer than one job.
pub struct Snapshot {
    pub analysis: Analysis,
    pub documents: Arc<Documents>,
    pub publisher: Arc<Publisher>,
}

pub enum Event {
    /// With what asks the client to pull its diagnostics again.
    Initialize(Settings, Box<dyn Fn() + Send + Sync>),
    Open(TextDocumentItem),
    Change(DidChangeTextDocumentParams),
    Close(Uri),
    /// These files have changed on disk, and others may have.
    Disk(Vec<Uri>),
    Read(Box<dyn FnOnce(Snapshot) + Send>),
    FindFixes(FixRequest, oneshot::Sender<Vec<Fix>>),
}

pub fn start(outbox: Outbox, library: teras_ide::Library) -> io::Result<Sender<Event>> {
    let (sender, events) = mpsc::channel();
    let owner = Owner {
        analysis: Analysis::new(library),
        documents: Arc::default(),
        publisher: Arc::new(Publisher::new(outbox.clone())),
        outbox,
        revision: 0,
        must_publish: false,
        readers: Workers::start("request", REQUEST_THREADS)?,
        checker: Workers::start("diagnostics", 1)?,
        fixer: Workers::start("fixes", 1)?,
    };
    guard::analysis_thread("owner").spawn(move || owner.run(&events))?;
    Ok(sender)
}

struct Owner {
    analysis: Analysis,
    documents: Arc<Documents>,
    publisher: Arc<Publisher>,
    outbox: Outbox,
    revision: u64,
    must_publish: bool,
    readers: Workers<()>,
    checker: Workers<()>,
    fixer: Workers<Scratch>,
}

impl Owner {
    fn run(mut self, events: &Receiver<Event>) {
        let mut next_poll = Instant::now() + DISK_POLL;
        loop {
            let first =
                match events.recv_timeout(next_poll.saturating_duration_since(Instant::now())) {
                    Ok(event) => event,
                    Err(RecvTimeoutError::Timeout) => {
                        next_poll = Instant::now() + DISK_POLL;
                        Event::Disk(Vec::new())
                    }
                    Err(RecvTimeoutError::Disconnected) => return,
                };
            for event in std::iter::once(first).chain(events.try_iter()) {
                if let Err(fault) = guard::interruptible(|| self.handle(event)) {
                    self.outbox.log(MessageType::ERROR, format!("internal error: {fault:?}"));
                }
            }
            if std::mem::take(&mut self.must_publish) {
                let snapshot = self.snapshot();
                self.checker.run(move |()| snapshot.publisher.update(&snapshot));
            }
        }
    }

    fn handle(&mut self, event: Event) {
        match event {
            Event::Initialize(settings, refresh) => {
                Arc::make_mut(&mut self.documents).settings = settings;
                self.publisher.set_refresh(refresh);
            }
            Event::Open(item) => {
                self.must_publish = true;
                self.analysis.sync_with_disk();
                self.set_text(item.uri, item.version, &item.text);
            }
            Event::Change(params) => self.change(params),
            Event::Close(uri) => {
                self.must_publish = true;
                let path = uri::to_path(&uri);
                Arc::make_mut(&mut self.documents).open.remove(&path);
                self.analysis.close(&path);
            }
            Event::Disk(uris) => {
                for path in uris.iter().map(uri::to_path) {
                    self.must_publish |= self.analysis.reload(&path);
                }
                self.must_publish |= self.analysis.sync_with_disk();
            }
            Event::Read(job) => {
                let snapshot = self.snapshot();
                self.readers.run(move |()| job(snapshot));
            }
            Event::FindFixes(request, reply) => self.fixer.run(move |scratch| {
                let fixes = scratch.fixes(&request, &|| !reply.is_closed());
                _ = reply.send(fixes);
            }),
        }
    }

    /// A change to a document that was never opened starts from the file on disk.
    fn change(&mut self, params: DidChangeTextDocumentParams) {
        let document = params.text_document;
        let source = self.analysis.source(&uri::to_path(&document.uri));
        let before = source.map(|source| source.text.to_string()).unwrap_or_default();
        let text = apply_changes(before, params.content_changes, self.documents.settings.encoding);
        self.set_text(document.uri, document.version, &text);
    }

    fn set_text(&mut self, uri: Uri, version: i32, text: &str) {
        let path: PathBuf = uri::to_path(&uri);
        self.must_publish = true;
        self.revision += 1;
        self.analysis.set_text(&path, text);
        let document = Document { uri, version, revision: self.revision };
        Arc::make_mut(&mut self.documents).open.insert(path, document);
    }

    fn snapshot(&self) -> Snapshot {
        Snapshot {
            analysis: self.analysis.clone(),
            documents: Arc::clone(&self.documents),
            publisher: Arc::clone(&self.publisher),
        }
    }
}
