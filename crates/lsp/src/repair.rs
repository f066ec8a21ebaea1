//! Mends what real clients send and the framework would refuse or silently drop.

use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use tower_lsp_server::ls_types::{
    DidChangeTextDocumentParams, DidChangeWatchedFilesParams, DidCloseTextDocumentParams,
    DidOpenTextDocumentParams, DidSaveTextDocumentParams,
};

use crate::outbox::Outbox;
use crate::uri;

/// Parses a body. A broken character becomes U+FFFD, which keeps the UTF-16 columns after it.
pub fn parse(body: &[u8]) -> serde_json::Result<Value> {
    serde_json::from_slice(body)
        .or_else(|_| serde_json::from_str(&replace_lone_surrogates(&String::from_utf8_lossy(body))))
}

fn replace_lone_surrogates(json: &str) -> String {
    let unit = |text: &str| u16::from_str_radix(text.strip_prefix("\\u")?.get(..4)?, 16).ok();
    let mut repaired = String::with_capacity(json.len());
    let mut rest = json;
    while let Some(backslash) = rest.find('\\') {
        repaired.push_str(&rest[..backslash]);
        rest = &rest[backslash..];
        let (length, replacement) = match (unit(rest), rest.get(6..).and_then(unit)) {
            (Some(0xD800..0xDC00), Some(0xDC00..0xE000)) => (12, None),
            (Some(0xD800..0xE000), _) => (6, Some("\\uFFFD")),
            _ => (rest.ceil_char_boundary(2), None),
        };
        repaired.push_str(replacement.unwrap_or(&rest[..length]));
        rest = &rest[length..];
    }
    repaired + rest
}

/// Repairs URIs, and fills in the members that are required but that the server does not need.
pub fn mend(message: &mut Value, outbox: &Outbox) {
    let method = message["method"].as_str().unwrap_or_default().to_owned();
    let Some(members) = message.as_object_mut() else { return };
    members.entry("jsonrpc").or_insert(json!("2.0"));
    match method.as_str() {
        "shutdown" | "exit" => _ = members.remove("params"),
        "initialized" => _ = members.insert("params".to_owned(), json!({})),
        _ => {}
    }
    let Some(params) = members.get_mut("params") else { return };
    mend_uris(params, outbox);
    let mut fill = |pointer: &str, name: &str, default: Value| {
        if let Some(object) = params.pointer_mut(pointer).and_then(Value::as_object_mut)
            && object.get(name).is_none_or(Value::is_null)
        {
            object.insert(name.to_owned(), default);
        }
    };
    match method.as_str() {
        "initialize" => fill("", "capabilities", json!({})),
        "textDocument/didOpen" | "textDocument/didChange" => {
            fill("/textDocument", "languageId", json!("teras"));
            fill("/textDocument", "version", json!(0));
        }
        "textDocument/codeAction" => {
            fill("", "context", json!({}));
            fill("/context", "diagnostics", json!([]));
        }
        _ => {}
    }
    if method == "textDocument/didChange" {
        clamp_positions(params);
    }
}

fn mend_uris(value: &mut Value, outbox: &Outbox) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(|item| mend_uris(item, outbox)),
        Value::Object(members) => {
            for (name, member) in members {
                match member {
                    Value::String(text) if name == "uri" || name == "rootUri" => {
                        if let Some(repaired) = uri::repair(text) {
                            outbox.respell(repaired.clone(), std::mem::replace(text, repaired));
                        }
                    }
                    _ => mend_uris(member, outbox),
                }
            }
        }
        _ => {}
    }
}

/// Some clients write the end of a line or file as a number that does not fit in 32 bits.
fn clamp_positions(value: &mut Value) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(clamp_positions),
        Value::Object(members) => {
            for (name, member) in members {
                match member.as_f64() {
                    Some(number) if name == "line" || name == "character" => {
                        *member = json!(number as u32);
                    }
                    _ => clamp_positions(member),
                }
            }
        }
        _ => {}
    }
}

/// What is wrong with the parameters of a notification that the server acts on.
pub fn notification_fault(method: &str, params: Option<&Value>) -> Option<String> {
    fn fault<P: DeserializeOwned>(params: Option<&Value>) -> Option<String> {
        P::deserialize(params.unwrap_or(&Value::Null)).err().map(|error| error.to_string())
    }
    match method {
        "textDocument/didOpen" => fault::<DidOpenTextDocumentParams>(params),
        "textDocument/didChange" => fault::<DidChangeTextDocumentParams>(params),
        "textDocument/didSave" => fault::<DidSaveTextDocumentParams>(params),
        "textDocument/didClose" => fault::<DidCloseTextDocumentParams>(params),
        "workspace/didChangeWatchedFiles" => fault::<DidChangeWatchedFilesParams>(params),
        _ => None,
    }
}
