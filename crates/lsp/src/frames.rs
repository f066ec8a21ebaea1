//! Splits the input into messages, and finds the next one after any that is malformed.

use std::io::{self, BufRead, BufReader, Read};

use tokio::sync::mpsc::{UnboundedReceiver, unbounded_channel};

const MAX_MESSAGE_BYTES: u64 = 512 << 20;
const MAX_HEADER_BYTES: u64 = 1 << 20;

/// The body of a message, or what is wrong with its header.
pub type Frame = Result<Vec<u8>, String>;

/// Reads on a thread of its own: a blocked read in the runtime would keep the process alive.
pub fn read_in_background(
    input: impl Read + Send + 'static,
) -> io::Result<UnboundedReceiver<Frame>> {
    let (sender, receiver) = unbounded_channel();
    std::thread::Builder::new().name("input".to_owned()).spawn(move || {
        let mut input = BufReader::with_capacity(1 << 16, input);
        while read_frame(&mut input, &mut |frame| _ = sender.send(frame)).is_some() {}
    })?;
    Ok(receiver)
}

/// `None` at the end of the input.
fn read_frame(input: &mut impl BufRead, send: &mut dyn FnMut(Frame)) -> Option<()> {
    const NAME: &str = "content-length:";
    let mut length = None;
    let mut has_header = false;
    loop {
        let mut line = Vec::new();
        input.take(MAX_HEADER_BYTES).read_until(b'\n', &mut line).ok().filter(|&size| size > 0)?;
        let line = String::from_utf8_lossy(&line).trim().to_ascii_lowercase();
        if line.is_empty() && has_header {
            break;
        }
        has_header |= !line.is_empty();
        // What stands before the name is the rest of a message whose length was wrong.
        if let Some((_, value)) = line.rsplit_once(NAME) {
            length = value.trim().parse::<u64>().ok();
        }
    }
    match length {
        None => send(Err("the header has no valid Content-Length".to_owned())),
        Some(length) if length > MAX_MESSAGE_BYTES => {
            send(Err(format!("the message is larger than {} MiB", MAX_MESSAGE_BYTES >> 20)));
        }
        Some(length) => {
            let mut body = Vec::new();
            input.take(length).read_to_end(&mut body).ok().filter(|&size| size as u64 == length)?;
            send(Ok(body));
        }
    }
    Some(())
}
