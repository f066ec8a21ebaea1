//! The start and end of a program, and what it may know of its process.

use std::hash::{BuildHasher, RandomState};
use std::io;
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant, SystemTime};

use crate::stack::Bounds;
use crate::{foreign, heap, stack, streams, threads};

/// The longest that output stays in the buffer while the program computes.
const FLUSH_INTERVAL: Duration = Duration::from_millis(20);

pub struct Program<'a> {
    pub entry: extern "C" fn() -> i32,
    /// The addresses of all generated code. Its pages hold nothing else.
    pub code: Range<usize>,
    pub arguments: &'a [String],
}

/// `frames` holds an address inside each active call, innermost first and without repeats.
#[derive(Debug, PartialEq, Eq)]
pub enum Ending {
    Exit(i32),
    /// The message may hold the program's data.
    Panic {
        message: String,
        frames: Vec<usize>,
    },
    /// The panic of `sanitize!`. The reason holds none of the value, but the value chose it.
    Refusal {
        sanitizer: String,
        reason: String,
        frames: Vec<usize>,
    },
    /// A panic whose message holds none of the program's data.
    Fault {
        message: String,
        frames: Vec<usize>,
    },
    /// The heap check found a leak or a bad free.
    HeapMisuse(String),
    /// Nobody reads the output any more.
    ClosedPipe,
}

struct Run {
    arguments: Vec<&'static str>,
    endings: Option<Sender<Ending>>,
}

static RUN: Mutex<Run> = Mutex::new(Run { arguments: Vec::new(), endings: None });

/// Numbers the program that is running, and moves on when it ends.
static CURRENT_RUN: AtomicUsize = AtomicUsize::new(0);

pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Runs a program to its end, and flushes its output. Programs run one at a time.
///
/// Its threads may outlive the call, so its code and data must never be freed.
pub fn execute(program: Program) -> io::Result<Ending> {
    static TURN: Mutex<()> = Mutex::new(());
    let _turn = lock(&TURN);
    let (sender, endings) = mpsc::channel();
    let arguments = program.arguments.iter().map(|text| &*text.clone().leak()).collect();
    *lock(&RUN) = Run { arguments, endings: Some(sender) };
    heap::checked::forget_blocks();
    let entry = program.entry;
    let run = CURRENT_RUN.fetch_add(1, Ordering::SeqCst) + 1;
    stack::spawn(program.code, run, move || {
        let status = entry();
        crate::locals::drop_all();
        // What a thread that still runs holds is no leak.
        let can_check = heap::is_checked() && threads::have_all_ended();
        let leaks = can_check.then(heap::checked::leaks).flatten();
        report(leaks.map_or(Ending::Exit(status), Ending::HeapMisuse));
    })?;
    loop {
        let ending = match endings.recv_timeout(FLUSH_INTERVAL) {
            Ok(ending) => Some(ending),
            Err(RecvTimeoutError::Timeout) => None,
            Err(RecvTimeoutError::Disconnected) => unreachable!("`RUN` keeps the sender"),
        };
        match (ending, streams::flush()) {
            (None, Ok(())) => {}
            (None | Some(Ending::Exit(_)), Err(failure)) => return Ok(failure),
            (Some(ending), _) => {
                foreign::flush_streams();
                return Ok(ending);
            }
        }
    }
}

/// Whether this thread belongs to a program that has ended.
pub(crate) fn is_over() -> bool {
    Bounds::current().is_some_and(|bounds| bounds.run != CURRENT_RUN.load(Ordering::SeqCst))
}

/// Only a program's first ending counts.
fn report(ending: Ending) {
    if let Some(endings) = &lock(&RUN).endings
        && !is_over()
    {
        CURRENT_RUN.fetch_add(1, Ordering::SeqCst);
        // If nobody listens, the run has already ended in another way.
        let _ = endings.send(ending);
    }
}

/// Ends the program from any depth. The thread keeps its frames, and sleeps for good.
pub(crate) fn end(ending: Ending) -> ! {
    report(ending);
    halt()
}

pub(crate) fn halt() -> ! {
    loop {
        std::thread::sleep(Duration::from_secs(3600));
    }
}

pub(crate) extern "C" fn exit(status: i32) -> ! {
    end(Ending::Exit(status))
}

pub(crate) extern "C" fn argument_count() -> usize {
    lock(&RUN).arguments.len()
}

pub(crate) extern "C" fn argument(index: usize, length: &mut usize) -> *const u8 {
    let text = lock(&RUN).arguments.get(index).copied().unwrap_or_default();
    *length = text.len();
    text.as_ptr()
}

pub(crate) extern "C" fn monotonic_nanos() -> u64 {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    START.elapsed().as_nanos() as u64
}

pub(crate) extern "C" fn system_nanos() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos() as u64
}

pub(crate) extern "C" fn sleep_nanos(nanos: u64) {
    std::thread::sleep(Duration::from_nanos(nanos));
}

pub(crate) extern "C" fn random_seed() -> u64 {
    static SEED: LazyLock<u64> = LazyLock::new(|| RandomState::new().hash_one(0));
    *SEED
}
