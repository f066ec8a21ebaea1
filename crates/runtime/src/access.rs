//! Files and sockets. Each function is given what the static type of a capability names, and stays
//! inside it. Each returns 0 or more, or a negative kind of failure.

mod files;
mod network;
mod resolve;

use std::cell::RefCell;
use std::io::{self, ErrorKind};

use crate::process::{halt, is_over};
use crate::text;

/// In the order of the library's `KINDS`, which ends with the kind for all others.
const KINDS: [ErrorKind; 8] = [
    ErrorKind::NotFound,
    ErrorKind::PermissionDenied,
    ErrorKind::ConnectionRefused,
    ErrorKind::ConnectionReset,
    ErrorKind::AlreadyExists,
    ErrorKind::InvalidInput,
    ErrorKind::TimedOut,
    ErrorKind::Unsupported,
];

thread_local! {
    /// The bytes that the last call gave, or the message of its failure.
    static REPLY: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
}

pub(crate) fn function(name: &str) -> Option<*const ()> {
    Some(match name {
        "access_file" => files::access as *const (),
        "resolve_address" => network::resolve as *const (),
        "connect_socket" => network::connect as *const (),
        "listen_socket" => network::listen as *const (),
        "accept_socket" => network::accept as *const (),
        "socket_port" => network::port as *const (),
        "close_socket" => network::close as *const (),
        "reply_length" => reply_length as *const (),
        "take_reply" => take_reply as *const (),
        _ => return None,
    })
}

fn denied(message: String) -> io::Error {
    io::Error::new(ErrorKind::PermissionDenied, message)
}

fn invalid(message: impl Into<String>) -> io::Error {
    io::Error::new(ErrorKind::InvalidInput, message.into())
}

/// Runs an operation, and turns a failure into the negative number of its kind.
fn outcome(operation: impl FnOnce() -> io::Result<i32>) -> i32 {
    if is_over() {
        halt();
    }
    REPLY.take();
    operation().unwrap_or_else(|error| {
        REPLY.set(error.to_string().into_bytes());
        -1 - KINDS.iter().position(|kind| *kind == error.kind()).unwrap_or(KINDS.len()) as i32
    })
}

/// The library passes a `&str` as the address of its two halves.
#[repr(C)]
struct Text {
    start: *const u8,
    length: usize,
}

impl Text {
    fn bytes(&self) -> &[u8] {
        // SAFETY: only the library makes one, from a slice that outlives the call.
        unsafe { text::bytes(self.start, self.length) }
    }

    fn as_str(&self) -> &str {
        str::from_utf8(self.bytes()).unwrap_or_default()
    }
}

extern "C" fn reply_length() -> usize {
    REPLY.with_borrow(Vec::len)
}

unsafe extern "C" fn take_reply(out: *mut u8) {
    let reply = REPLY.take();
    // SAFETY: the library offers `reply_length` bytes.
    unsafe { out.copy_from_nonoverlapping(reply.as_ptr(), reply.len()) };
}
