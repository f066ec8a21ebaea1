//! The TERAS language server.
//!
//! ```text
//! stdin → frames → repair → transport → handlers → owner → workers → outbox → stdout
//! ```
//!
//! A handler puts its event in one queue before it waits for anything. The `owner` thread takes
//! them in order: it applies edits, and gives requests a snapshot, which the next edit cancels.

mod actions;
mod convert;
mod documents;
mod frames;
mod handlers;
mod markdown;
mod outbox;
mod owner;
mod publish;
mod repair;
mod run;
mod settings;
mod transport;
mod uri;
mod workers;

use std::io;
use std::path::PathBuf;

/// Names the process that a child given `--buffers` must not outlive.
pub const PARENT_VARIABLE: &str = "TERAS_PARENT";

/// Serves one client on standard input and output, and gives the exit status.
///
/// `teras` is the command that runs the user's programs.
pub fn serve(teras: PathBuf, library: teras_ide::Library) -> io::Result<u8> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let incoming = frames::read_in_background(io::stdin())?;
    let outbox = outbox::Outbox::new(io::stdout())?;
    let status = runtime.block_on(transport::serve(incoming, outbox.clone(), teras, library));
    // Dropping the handlers stops the programs that they run.
    drop(runtime);
    outbox.flush();
    status
}
