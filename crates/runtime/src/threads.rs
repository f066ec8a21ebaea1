//! The threads that a program starts, and the waiting on which the library builds its locks.

use std::cell::{Cell, RefCell};
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering};
use std::sync::{Condvar, Mutex, PoisonError};
use std::time::Duration;

use crate::process::lock;
use crate::stack::{self, Bounds};

/// How long the heap check waits for threads that are on their way out.
const LEAVING_TIME: Duration = Duration::from_millis(200);

/// The threads that have been started and have not ended.
static RUNNING: Mutex<usize> = Mutex::new(0);
static ONE_ENDED: Condvar = Condvar::new();

thread_local! {
    static RECORD: Cell<usize> = const { Cell::new(0) };
    /// The calls that were active when this thread, and those before it, were started.
    static ORIGIN: RefCell<Vec<usize>> = const { RefCell::new(Vec::new()) };
}

/// The calls that led to `frame`, on this thread and then on those that started it. Generic code
/// may hand labeled data to a thread, and only its caller knows that a message must be withheld.
pub(crate) fn history(frame: usize) -> Vec<usize> {
    ORIGIN
        .with_borrow(|origin| stack::distinct(stack::callers(frame).chain(origin.iter().copied())))
}

/// Calls generated code as if from the calls in `origin`.
pub(crate) fn call_from(origin: Vec<usize>, entry: extern "C" fn(usize), argument: usize) {
    let outer = ORIGIN.replace(origin);
    entry(argument);
    ORIGIN.set(outer);
}

pub(crate) extern "C" fn start(
    entry: extern "C" fn(usize),
    argument: usize,
    record: usize,
    frame: usize,
) -> bool {
    let Some(bounds) = Bounds::current() else { return false };
    let (origin, role) = (history(frame), crate::roles::context());
    *lock(&RUNNING) += 1;
    let started = stack::spawn(bounds.code(), bounds.run, move || {
        RECORD.set(record);
        ORIGIN.set(origin);
        crate::roles::set_context(role);
        entry(argument);
        count_ending();
    });
    started.inspect_err(|_| count_ending()).is_ok()
}

fn count_ending() {
    *lock(&RUNNING) -= 1;
    ONE_ENDED.notify_all();
}

pub(crate) fn have_all_ended() -> bool {
    let waited = ONE_ENDED.wait_timeout_while(lock(&RUNNING), LEAVING_TIME, |count| *count > 0);
    *waited.unwrap_or_else(PoisonError::into_inner).0 == 0
}

pub(crate) extern "C" fn new_id() -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(2);
    NEXT.fetch_add(1, Ordering::Relaxed)
}

pub(crate) extern "C" fn record() -> usize {
    RECORD.get()
}

pub(crate) extern "C" fn yield_now() {
    std::thread::yield_now();
}

pub(crate) extern "C" fn processor_count() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

#[cfg(target_os = "linux")]
pub(crate) extern "C" fn wait(word: &AtomicU32, expected: u32, nanos: u64) {
    let span = Duration::from_nanos(nanos);
    let limit = libc::timespec { tv_sec: span.as_secs() as _, tv_nsec: span.subsec_nanos() as _ };
    let limit = if nanos == u64::MAX { std::ptr::null() } else { &raw const limit };
    let operation = libc::FUTEX_WAIT | libc::FUTEX_PRIVATE_FLAG;
    // SAFETY: the system only reads the word and the limit.
    unsafe { libc::syscall(libc::SYS_futex, word.as_ptr(), operation, expected, limit) };
}

#[cfg(target_os = "linux")]
pub(crate) extern "C" fn wake(word: *const u32, all: bool) {
    let operation = libc::FUTEX_WAKE | libc::FUTEX_PRIVATE_FLAG;
    // SAFETY: the address is only a key, so the word may be gone already.
    unsafe { libc::syscall(libc::SYS_futex, word, operation, if all { i32::MAX } else { 1 }) };
}

/// A wait may end early, so without a futex it is a short sleep, and waking is nothing.
#[cfg(not(target_os = "linux"))]
pub(crate) extern "C" fn wait(word: &AtomicU32, expected: u32, nanos: u64) {
    if word.load(Ordering::SeqCst) == expected {
        std::thread::sleep(Duration::from_nanos(nanos.min(100_000)));
    }
}

#[cfg(not(target_os = "linux"))]
pub(crate) extern "C" fn wake(_word: *const u32, _all: bool) {}
