//! Writes messages to the client, in the order in which any thread hands them over.

use std::io::{self, Write};
use std::sync::mpsc::{self, Sender};
use std::time::Duration;

use rustc_hash::FxHashMap;
use serde::Serialize;
use serde_json::{Value, json};
use tower_lsp_server::ls_types::notification::{LogMessage, Notification};
use tower_lsp_server::ls_types::{LogMessageParams, MessageType};

/// How long the last messages may wait for a client that has stopped reading.
const FLUSH_LIMIT: Duration = Duration::from_secs(2);

#[derive(Clone)]
pub struct Outbox(Sender<Item>);

enum Item {
    Message(Value),
    Spelling { repaired: String, original: String },
    Flush(Sender<()>),
}

impl Outbox {
    pub fn new(mut output: impl Write + Send + 'static) -> io::Result<Outbox> {
        let (sender, items) = mpsc::channel();
        std::thread::Builder::new().name("output".to_owned()).spawn(move || {
            let mut spellings = FxHashMap::default();
            for item in items {
                match item {
                    Item::Message(mut message) => {
                        if !spellings.is_empty() {
                            respell(&mut message, &spellings);
                        }
                        let body = message.to_string();
                        let frame = format!("Content-Length: {}\r\n\r\n{body}", body.len());
                        // A client that is gone also closes the input, which ends the server.
                        _ = output.write_all(frame.as_bytes()).and_then(|()| output.flush());
                    }
                    Item::Spelling { repaired, original } => {
                        _ = spellings.insert(repaired, original)
                    }
                    Item::Flush(done) => _ = done.send(()),
                }
            }
        })?;
        Ok(Outbox(sender))
    }

    pub fn send(&self, message: impl Serialize) {
        if let Ok(message) = serde_json::to_value(message) {
            _ = self.0.send(Item::Message(message));
        }
    }

    pub fn notify<N: Notification>(&self, params: N::Params) {
        self.send(json!({"jsonrpc": "2.0", "method": N::METHOD, "params": params}));
    }

    pub fn log(&self, typ: MessageType, message: impl Into<String>) {
        self.notify::<LogMessage>(LogMessageParams { typ, message: message.into() });
    }

    /// From now on, gives the client its own spelling of a URI that had to be repaired.
    pub fn respell(&self, repaired: String, original: String) {
        _ = self.0.send(Item::Spelling { repaired, original });
    }

    pub fn flush(&self) {
        let (done, wait) = mpsc::channel();
        _ = self.0.send(Item::Flush(done));
        _ = wait.recv_timeout(FLUSH_LIMIT);
    }
}

fn respell(value: &mut Value, spellings: &FxHashMap<String, String>) {
    match value {
        Value::String(text) => {
            if let Some(original) = spellings.get(text) {
                text.clone_from(original);
            }
        }
        Value::Array(items) => items.iter_mut().for_each(|item| respell(item, spellings)),
        Value::Object(members) => {
            for (key, mut member) in std::mem::take(members) {
                respell(&mut member, spellings);
                members.insert(spellings.get(&key).cloned().unwrap_or(key), member);
            }
        }
        Value::Null | Value::Bool(_) | Value::Number(_) => {}
    }
}
