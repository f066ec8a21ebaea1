//! Runs a program or its tests in a child process, which gets the unsaved texts through a pipe.

use std::io;
use std::path::{Path, PathBuf};
use std::process::{ExitStatus, Stdio};

use serde::{Deserialize, Serialize};
use serde_json::Value;
use teras_ide::Buffers;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt};
use tokio::process::Command;
use tower_lsp_server::jsonrpc::{Error, Result};
use tower_lsp_server::ls_types::notification::Notification;
use tower_lsp_server::ls_types::{ExecuteCommandParams, MessageType, Uri};

use crate::outbox::Outbox;
use crate::uri;

pub const RUN: &str = "teras.run";
pub const TEST: &str = "teras.test";

/// Of each stream. An endless printer must not fill the memory of the server or the editor.
const MAX_REPLY_BYTES: usize = 1 << 20;
const MAX_STREAMED_BYTES: usize = 8 << 20;
const CUT_NOTE: &str = "\n[the rest of the output is not shown]\n";

/// What the client asked to run.
pub struct Launch {
    /// As the client spelled it.
    uri: String,
    pub path: PathBuf,
    arguments: Vec<String>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Finished {
    exit_code: i32,
    stdout: String,
    stderr: String,
}

#[derive(Serialize, Deserialize)]
struct RunOutput {
    uri: String,
    stream: String,
    text: String,
}

impl Notification for RunOutput {
    type Params = RunOutput;
    const METHOD: &str = "teras/runOutput";
}

impl Launch {
    pub fn new(params: &ExecuteCommandParams) -> Result<Launch> {
        let command = params.command.as_str();
        let arguments: &[&str] = match (command, params.arguments.get(1).and_then(Value::as_str)) {
            (RUN, _) => &["run"],
            (TEST, None) => &["test"],
            (TEST, Some(name)) => &["test", "--show-output", "--exact", "--filter", name],
            _ => return Err(Error::invalid_params(format!("there is no command `{command}`"))),
        };
        let text = params.arguments.first().and_then(Value::as_str).unwrap_or_default();
        let parsed = uri::repair(text).as_deref().unwrap_or(text).parse::<Uri>().ok();
        let parsed = parsed.ok_or_else(|| {
            Error::invalid_params(format!("the first argument of `{command}` is a document's URI"))
        })?;
        let arguments = arguments.iter().map(ToString::to_string).collect();
        Ok(Launch { uri: text.to_owned(), path: uri::to_path(&parsed), arguments })
    }

    /// Dropping the future stops the child.
    pub async fn run(
        &self,
        teras: &Path,
        root: &Path,
        buffers: &Buffers,
        outbox: &Outbox,
        also_log: bool,
    ) -> io::Result<Finished> {
        let mut command = Command::new(teras);
        command.args(&self.arguments).arg("--buffers");
        // Messages then name files as they would in a terminal in the program's folder.
        match root.parent().filter(|folder| folder.is_dir()) {
            Some(folder) => {
                let name = self.path.strip_prefix(folder).ok();
                let name = name.filter(|name| !name.to_string_lossy().starts_with('-'));
                command.current_dir(folder).arg(name.unwrap_or(&self.path))
            }
            None => command.arg(&self.path),
        };
        let mut child = command
            .env("NO_COLOR", "1")
            .env(crate::PARENT_VARIABLE, std::process::id().to_string())
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .kill_on_drop(true)
            .spawn()?;

        let texts = serde_json::to_vec(buffers)?;
        let stdin = child.stdin.take();
        let feed = async move {
            // A child that ends early says why on its own streams.
            if let Some(mut stdin) = stdin {
                _ = stdin.write_all(&texts).await;
            }
        };
        let sink = |stream| Sink { uri: &self.uri, stream, outbox, also_log };
        let ((), stdout, stderr) = tokio::join!(
            feed,
            sink("stdout").drain(child.stdout.take()),
            sink("stderr").drain(child.stderr.take())
        );
        Ok(Finished { exit_code: exit_code(child.wait().await?), stdout, stderr })
    }
}

struct Sink<'a> {
    uri: &'a str,
    stream: &'static str,
    outbox: &'a Outbox,
    also_log: bool,
}

impl Sink<'_> {
    /// Streams what arrives, and gives its start.
    async fn drain(self, pipe: Option<impl AsyncRead + Unpin>) -> String {
        let (mut kept, mut total) = (String::new(), 0);
        let Some(mut pipe) = pipe else { return kept };
        let mut pending = Vec::new();
        loop {
            pending.reserve(1 << 16);
            let is_end = !matches!(pipe.read_buf(&mut pending).await, Ok(1..));
            let text = take_text(&mut pending, is_end);
            if total < MAX_STREAMED_BYTES && !text.is_empty() {
                self.send(&text);
                if total + text.len() >= MAX_STREAMED_BYTES {
                    self.send(CUT_NOTE);
                }
            }
            kept.push_str(&text[..text.floor_char_boundary(MAX_REPLY_BYTES.saturating_sub(total))]);
            total += text.len();
            if is_end {
                return if total > MAX_REPLY_BYTES { kept + CUT_NOTE } else { kept };
            }
        }
    }

    fn send(&self, text: &str) {
        let (uri, stream) = (self.uri.to_owned(), self.stream.to_owned());
        self.outbox.notify::<RunOutput>(RunOutput { uri, stream, text: text.to_owned() });
        if self.also_log {
            self.outbox.log(MessageType::INFO, text.strip_suffix('\n').unwrap_or(text));
        }
    }
}

/// Takes all but a character that is still incomplete.
fn take_text(bytes: &mut Vec<u8>, is_end: bool) -> String {
    let tail = bytes.utf8_chunks().last().map_or(0, |chunk| chunk.invalid().len());
    let rest = bytes.split_off(bytes.len() - if is_end { 0 } else { tail });
    String::from_utf8_lossy(&std::mem::replace(bytes, rest)).into_owned()
}

/// A child that a signal ended has the status that a shell would give it.
fn exit_code(status: ExitStatus) -> i32 {
    #[cfg(unix)]
    if let Some(signal) = std::os::unix::process::ExitStatusExt::signal(&status) {
        return 128 + signal;
    }
    status.code().unwrap_or(1)
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_character_split_between_reads_stays_whole() {
        let mut bytes = b"a\xC3".to_vec();
        assert_eq!(super::take_text(&mut bytes, false), "a");
        bytes.extend(b"\xA9\xC3");
        assert_eq!(super::take_text(&mut bytes, true), "é\u{FFFD}");
    }
}
