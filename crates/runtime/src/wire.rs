//! The connections under `connect!` and `accept!`: the greeting, and the frames that follow it.
//!
//! A function that fails leaves the reason in its connection, for the library to panic with.

mod frames;
mod tls;

use std::net::TcpStream;
use std::os::fd::FromRawFd;

use self::frames::{Connection, Failure};
use self::tls::{KEY_BYTES, Key};
use crate::process::{self, Ending};
use crate::{text, threads};

pub(crate) fn function(name: &str) -> Option<*const ()> {
    Some(match name {
        "wire_open" => open as *const (),
        "wire_greet" => greet as *const (),
        "wire_turn_away" => turn_away as *const (),
        "wire_send" => send as *const (),
        "wire_receive" => receive as *const (),
        "wire_choose" => choose as *const (),
        "wire_choice" => choice as *const (),
        "wire_peer" => peer as *const (),
        "wire_close" => close as *const (),
        "wire_failure" => failure as *const (),
        "wire_stop" => stop as *const (),
        "identity_generate" => generate as *const (),
        "identity_public_key" => public_key as *const (),
        _ => return None,
    })
}

/// What the library holds by a pointer.
struct Handle {
    connection: Connection,
    failure: Failure,
}

impl Handle {
    fn attempt<T>(
        &mut self,
        work: impl FnOnce(&mut Connection) -> Result<T, Failure>,
    ) -> Option<T> {
        work(&mut self.connection).map_err(|failure| self.failure = failure).ok()
    }
}

unsafe extern "C" fn open(
    socket: i32,
    is_client: bool,
    greeting: *const u8,
    length: usize,
) -> Box<Handle> {
    // SAFETY: the library gives up a connected socket, and lends `length` bytes.
    let (socket, greeting) =
        unsafe { (TcpStream::from_raw_fd(socket), std::slice::from_raw_parts(greeting, length)) };
    let connection = Connection::new(socket, is_client, greeting);
    Box::new(Handle { connection, failure: Failure::default() })
}

unsafe extern "C" fn greet(
    handle: &mut Handle,
    seed: Option<&Key>,
    trusted: *const Key,
    count: usize,
) -> bool {
    // SAFETY: the library lends `count` keys.
    let trusted = unsafe { std::slice::from_raw_parts(trusted, count) };
    handle.attempt(|connection| connection.greet(seed.map(|seed| (seed, trusted)))).is_some()
}

/// Ends a connection whose other side never proved who it is.
unsafe extern "C" fn turn_away(handle: *mut Handle) -> bool {
    // SAFETY: the pointer is from `open`, and the library uses it again only after `false`.
    unsafe {
        let is_stranger = (*handle).connection.is_stranger();
        if is_stranger {
            drop(Box::from_raw(handle));
        }
        is_stranger
    }
}

unsafe extern "C" fn send(handle: &mut Handle, bytes: *const u8, length: usize) -> bool {
    // SAFETY: the library lends `length` bytes.
    let message = unsafe { std::slice::from_raw_parts(bytes, length) };
    handle.attempt(|connection| connection.send(message)).is_some()
}

extern "C" fn receive(handle: &mut Handle, length: &mut usize) -> *const u8 {
    crate::flush_stdout();
    let found = handle.attempt(|connection| connection.receive().map(|it| (it.as_ptr(), it.len())));
    let start;
    (start, *length) = found.unwrap_or((std::ptr::null(), 0));
    start
}

extern "C" fn choose(handle: &mut Handle, arm: u8) -> bool {
    handle.attempt(|connection| connection.choose(arm)).is_some()
}

extern "C" fn choice(handle: &mut Handle, count: u8) -> u8 {
    crate::flush_stdout();
    handle.attempt(|connection| connection.choice(count)).unwrap_or(u8::MAX)
}

extern "C" fn peer(handle: &Handle, out: &mut Key) {
    *out = handle.connection.peer.unwrap_or([0; KEY_BYTES]);
}

unsafe extern "C" fn close(handle: *mut Handle) -> bool {
    // SAFETY: the pointer is from `open`, and the library uses it again only after `false`.
    unsafe {
        let is_closed = (*handle).attempt(Connection::close).is_some();
        if is_closed {
            drop(Box::from_raw(handle));
        }
        is_closed
    }
}

extern "C" fn failure(handle: &Handle, length: &mut usize) -> *const u8 {
    *length = handle.failure.len();
    handle.failure.as_ptr()
}

/// The message holds no data of either end, so it is shown under labeled code too.
unsafe extern "C" fn stop(message: *const u8, length: usize, frame: usize) -> ! {
    // SAFETY: the library lends `length` bytes.
    let message = String::from_utf8_lossy(unsafe { text::bytes(message, length) }).into_owned();
    process::end(Ending::Fault { message, frames: threads::history(frame) })
}

extern "C" fn generate(seed: &mut Key) -> bool {
    tls::fill_at_random(seed)
}

extern "C" fn public_key(seed: &Key, out: &mut Key) {
    *out = tls::public_key(seed).unwrap_or([0; KEY_BYTES]);
}
