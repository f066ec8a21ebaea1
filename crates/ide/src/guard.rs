//! Keeps a fault of the checker from ending the process or hiding other errors.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::panic::{self, AssertUnwindSafe};
use std::thread;

use salsa::Cancelled;

/// Analysis recurses as deep as the program nests. Only the pages that are touched use memory.
const STACK_BYTES: usize = 256 << 20;

thread_local! {
    static IS_GUARDED: Cell<bool> = const { Cell::new(false) };
    static LAST_PLACE: RefCell<Option<String>> = const { RefCell::new(None) };
}

/// A thread with a stack that is large enough for any analysis.
pub fn analysis_thread(name: &str) -> thread::Builder {
    thread::Builder::new().name(name.to_owned()).stack_size(STACK_BYTES)
}

/// Stops printing the panics that `contain` reports, unless `TERAS_BACKTRACE` asks for them.
pub fn silence_contained_panics() {
    let print = panic::take_hook();
    let wants_trace = std::env::var_os("TERAS_BACKTRACE").is_some_and(|value| value != "0");
    panic::set_hook(Box::new(move |info| {
        LAST_PLACE.set(info.location().map(ToString::to_string));
        if wants_trace || !IS_GUARDED.get() {
            print(info);
        }
    }));
}

/// Runs `work` and describes its panic, if it has one. A cancellation goes on unwinding.
pub fn contain<T>(work: impl FnOnce() -> T) -> Result<T, String> {
    let was_guarded = IS_GUARDED.replace(true);
    let result = panic::catch_unwind(AssertUnwindSafe(work));
    IS_GUARDED.set(was_guarded);
    result.map_err(|payload| match payload.downcast_ref::<Cancelled>() {
        Some(Cancelled::PropagatedPanic) => "an analysis that it needs has failed".to_owned(),
        Some(_) => panic::resume_unwind(payload),
        None => describe(&*payload),
    })
}

/// Why an analysis gave no answer.
#[derive(Debug, PartialEq, Eq)]
pub enum Interruption {
    Cancelled,
    Fault(String),
}

/// Like `contain`, but a cancellation ends here too.
pub fn interruptible<T>(work: impl FnOnce() -> T) -> Result<T, Interruption> {
    match Cancelled::catch(AssertUnwindSafe(|| contain(work))) {
        Ok(result) => result.map_err(Interruption::Fault),
        Err(_) => Err(Interruption::Cancelled),
    }
}

fn describe(payload: &(dyn Any + Send)) -> String {
    let text = payload.downcast_ref::<String>().map(String::as_str);
    let message = text.or_else(|| payload.downcast_ref::<&str>().copied()).unwrap_or("a panic");
    match LAST_PLACE.take() {
        Some(place) => format!("{message} ({place})"),
        None => message.to_owned(),
    }
}
