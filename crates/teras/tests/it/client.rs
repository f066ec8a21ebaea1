//! A scripted client of `teras lsp`.

use std::collections::VecDeque;
use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, ChildStdin, Stdio};
use std::sync::mpsc::{self, Receiver};

use serde_json::{Value, json};

use crate::support::{Folder, TIME_LIMIT, teras};

pub struct Client {
    pub folder: Folder,
    /// The result of `initialize`.
    pub server: Value,
    child: Child,
    stdin: Option<ChildStdin>,
    incoming: Receiver<Value>,
    /// Messages that have arrived and that nobody has asked for.
    pub unread: VecDeque<Value>,
    next_id: u64,
}

impl Client {
    pub fn start(files: &[(&str, &str)]) -> Client {
        Client::with_capabilities(files, json!({}))
    }

    pub fn with_capabilities(files: &[(&str, &str)], capabilities: Value) -> Client {
        let mut client = Client::uninitialized(files);
        client.server = client.request("initialize", json!({"capabilities": capabilities}));
        client.notify("initialized", json!({}));
        client
    }

    pub fn uninitialized(files: &[(&str, &str)]) -> Client {
        let mut command = teras();
        command.args(["lsp", "--stdio"]).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut child = command.spawn().unwrap();
        let mut stdout = BufReader::new(child.stdout.take().unwrap());
        let (sender, incoming) = mpsc::channel();
        std::thread::spawn(move || {
            std::iter::from_fn(|| read_message(&mut stdout)).try_for_each(|it| sender.send(it))
        });
        Client {
            folder: Folder::with(files),
            server: Value::Null,
            stdin: child.stdin.take(),
            child,
            incoming,
            unread: VecDeque::new(),
            next_id: 0,
        }
    }

    /// A name with a colon is a URI already.
    pub fn uri(&self, name: &str) -> String {
        let folder = self.folder.path().display();
        if name.contains(':') { name.to_owned() } else { format!("file://{folder}/{name}") }
    }

    pub fn write(&mut self, bytes: &[u8]) {
        self.stdin.as_mut().unwrap().write_all(bytes).unwrap();
    }

    pub fn write_body(&mut self, body: &[u8]) {
        self.write(&[format!("Content-Length: {}\r\n\r\n", body.len()).as_bytes(), body].concat());
    }

    pub fn send(&mut self, mut message: Value) {
        message["jsonrpc"] = json!("2.0");
        self.write_body(message.to_string().as_bytes());
    }

    pub fn notify(&mut self, method: &str, params: Value) {
        self.send(json!({"method": method, "params": params}));
    }

    pub fn ask(&mut self, method: &str, params: Value) -> u64 {
        self.next_id += 1;
        self.send(json!({"id": self.next_id, "method": method, "params": params}));
        self.next_id
    }

    pub fn response(&mut self, id: u64) -> Value {
        self.wait(|message| message["id"] == id && message.get("method").is_none())
    }

    pub fn request(&mut self, method: &str, params: Value) -> Value {
        let id = self.ask(method, params);
        let mut response = self.response(id);
        assert!(response.get("error").is_none(), "{method}: {response}");
        response["result"].take()
    }

    pub fn error_code(&mut self, method: &str, params: Value) -> Value {
        let id = self.ask(method, params);
        self.response(id)["error"]["code"].take()
    }

    pub fn wait(&mut self, is_wanted: impl Fn(&Value) -> bool) -> Value {
        if let Some(index) = self.unread.iter().position(&is_wanted) {
            return self.unread.remove(index).unwrap();
        }
        loop {
            let message = self.incoming.recv_timeout(TIME_LIMIT);
            match message.unwrap_or_else(|why| panic!("{why}, after {:#?}", self.unread)) {
                message if is_wanted(&message) => return message,
                message => self.unread.push_back(message),
            }
        }
    }

    pub fn open(&mut self, name: &str, text: &str) {
        let document =
            json!({"uri": self.uri(name), "languageId": "teras", "version": 1, "text": text});
        self.notify("textDocument/didOpen", json!({"textDocument": document}));
    }

    pub fn change(&mut self, name: &str, version: i32, changes: Value) {
        let document = json!({"uri": self.uri(name), "version": version});
        self.notify(
            "textDocument/didChange",
            json!({"textDocument": document, "contentChanges": changes}),
        );
    }

    pub fn document(&self, name: &str) -> Value {
        json!({"textDocument": {"uri": self.uri(name)}})
    }

    /// The errors among the next diagnostics that are pushed for this version.
    pub fn errors(&mut self, name: &str, version: impl Into<Value>) -> Vec<Value> {
        let (uri, version) = (self.uri(name), version.into());
        let message = self.wait(|message| {
            message["method"] == "textDocument/publishDiagnostics"
                && message["params"]["uri"] == uri
                && message["params"]["version"] == version
        });
        let all = message["params"]["diagnostics"].as_array().unwrap();
        all.iter().filter(|diagnostic| diagnostic["severity"] == 1).cloned().collect()
    }

    pub fn codes(&mut self, name: &str, version: impl Into<Value>) -> Vec<Value> {
        self.errors(name, version).iter().map(|error| error["code"].clone()).collect()
    }

    pub fn hover(&mut self, name: &str, line: u32, character: u32) -> Value {
        let mut params = self.document(name);
        params["position"] = json!({"line": line, "character": character});
        self.request("textDocument/hover", params)
    }

    pub fn run(&mut self, name: &str) -> Value {
        let params = json!({"command": "teras.run", "arguments": [self.uri(name)]});
        self.request("workspace/executeCommand", params)
    }

    pub fn close_input(&mut self) {
        self.stdin = None;
    }

    /// Waits for the server's output to end, and then for its status.
    pub fn status(&mut self) -> Option<i32> {
        loop {
            match self.incoming.recv_timeout(TIME_LIMIT) {
                Ok(message) => self.unread.push_back(message),
                Err(mpsc::RecvTimeoutError::Disconnected) => {
                    return self.child.wait().unwrap().code();
                }
                Err(why) => panic!("{why}"),
            }
        }
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

fn read_message(stdout: &mut impl BufRead) -> Option<Value> {
    let mut header = String::new();
    stdout.read_line(&mut header).ok().filter(|&size| size > 0)?;
    stdout.read_line(&mut header).unwrap();
    let length = header.strip_prefix("Content-Length: ").unwrap().trim().parse().unwrap();
    Some(serde_json::from_reader(stdout.take(length)).unwrap())
}

pub fn range([start_line, start, end_line, end]: [u64; 4]) -> Value {
    json!({
        "start": {"line": start_line, "character": start},
        "end": {"line": end_line, "character": end},
    })
}

pub fn edit(at: [u64; 4], text: &str) -> Value {
    json!({"range": range(at), "text": text})
}
