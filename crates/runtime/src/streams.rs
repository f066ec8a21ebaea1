//! The standard streams. Output is buffered, and flushed before anything could overtake it.

use std::cell::RefCell;
use std::io::{self, BufRead, ErrorKind, IsTerminal, Write};
use std::sync::{LazyLock, Mutex};

use crate::process::{Ending, end, halt, is_over, lock};
use crate::text;

const BUFFER_SIZE: usize = 32 << 10;

static OUTPUT: Mutex<Vec<u8>> = Mutex::new(Vec::new());
static IS_TERMINAL: LazyLock<bool> = LazyLock::new(|| io::stdout().is_terminal());

fn failure(action: &str, error: &io::Error) -> Ending {
    match error.kind() {
        ErrorKind::BrokenPipe => Ending::ClosedPipe,
        _ => Ending::Fault { message: format!("cannot {action}: {error}"), frames: Vec::new() },
    }
}

pub(crate) fn flush() -> Result<(), Ending> {
    let mut buffer = lock(&OUTPUT);
    if buffer.is_empty() {
        return Ok(());
    }
    let mut stdout = io::stdout().lock();
    let result = stdout.write_all(&buffer).and_then(|()| stdout.flush());
    buffer.clear();
    result.map_err(|error| failure("write to standard output", &error))
}

pub extern "C" fn flush_stdout() {
    if let Err(ending) = flush() {
        end(ending);
    }
}

fn halt_if_over() {
    if is_over() {
        halt();
    }
}

pub(crate) unsafe extern "C" fn write_stdout(start: *const u8, length: usize) {
    halt_if_over();
    // SAFETY: the library passes a slice.
    let bytes = unsafe { text::bytes(start, length) };
    let is_full = {
        let mut buffer = lock(&OUTPUT);
        buffer.extend_from_slice(bytes);
        buffer.len() >= BUFFER_SIZE
    };
    if is_full || (*IS_TERMINAL && bytes.contains(&b'\n')) {
        flush_stdout();
    }
}

pub(crate) unsafe extern "C" fn write_stderr(start: *const u8, length: usize) {
    halt_if_over();
    flush_stdout();
    // SAFETY: the library passes a slice.
    if let Err(error) = io::stderr().write_all(unsafe { text::bytes(start, length) }) {
        end(failure("write to standard error", &error));
    }
}

pub(crate) extern "C" fn read_line(length: &mut usize) -> *const u8 {
    thread_local! {
        static LINE: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
    }
    halt_if_over();
    flush_stdout();
    LINE.with_borrow_mut(|line| {
        line.clear();
        let result = io::stdin().lock().read_until(b'\n', line);
        if let Err(error) = result {
            end(failure("read standard input", &error));
        }
        *length = line.len();
        line.as_ptr()
    })
}
