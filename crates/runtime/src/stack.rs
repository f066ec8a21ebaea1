//! The stacks that a program runs on, and the walk along their frame pointers.

use std::cell::Cell;
use std::collections::HashSet;
use std::io;
use std::ops::Range;
use std::sync::Mutex;

use crate::fault;
use crate::process::{Ending, lock};

pub const STACK_SIZE: usize = 256 << 20;

/// Closed pages below the stack. The upper half can be opened to let a runtime function finish.
pub(crate) const GUARD_SIZE: usize = 2 << 20;

/// Above the stack, for the handler of faults.
const HANDLER_STACK_SIZE: usize = 256 << 10;

/// Each mapping starts at a multiple of this, so generated code finds it from its frame pointer.
pub const STACK_ALIGN: usize = 2 * STACK_SIZE;

/// Where in the mapping generated code keeps the thread's own words, which start out as 0.
pub const THREAD_WORDS: usize = GUARD_SIZE + STACK_SIZE + HANDLER_STACK_SIZE;

/// Whole pages, of any size that they come in.
const MAPPING_SIZE: usize = THREAD_WORDS + (64 << 10);

/// Enough frames to find the user's code in a runaway recursion.
const OVERFLOW_FRAMES: usize = 4096;

/// Where the current thread's stack and its program's code lie.
#[derive(Clone, Copy)]
pub(crate) struct Bounds {
    /// The lowest address of the guard.
    base: usize,
    code_start: usize,
    code_end: usize,
    /// Tells this run of a program from others in the process. Never 0.
    pub(crate) run: usize,
}

thread_local! {
    static BOUNDS: Cell<Option<Bounds>> = const { Cell::new(None) };
}

impl Bounds {
    /// `None` on a thread that runs no program.
    pub(crate) fn current() -> Option<Bounds> {
        BOUNDS.get()
    }

    pub(crate) fn guard(self) -> Range<usize> {
        self.base..self.base + GUARD_SIZE
    }

    pub(crate) fn code(self) -> Range<usize> {
        self.code_start..self.code_end
    }

    fn stack(self) -> Range<usize> {
        self.guard().end..self.guard().end + STACK_SIZE
    }
}

type Work = Box<dyn FnOnce() + Send>;

/// Starts a thread on a new stack, to run the generated code that lies in `code`.
pub(crate) fn spawn(
    code: Range<usize>,
    run: usize,
    work: impl FnOnce() + Send + 'static,
) -> io::Result<()> {
    extern "C" fn start(work: *mut libc::c_void) -> *mut libc::c_void {
        // SAFETY: `spawn` gave up this box.
        (unsafe { Box::from_raw(work.cast::<Work>()) })();
        std::ptr::null_mut()
    }

    let bounds = Bounds { base: map_stack()?, code_start: code.start, code_end: code.end, run };
    let work: Work = Box::new(move || {
        BOUNDS.set(Some(bounds));
        fault::install(bounds.stack().end..bounds.base + THREAD_WORDS);
        work();
        retire(bounds.base);
    });
    // SAFETY: the stack is mapped until the thread is joined, and the attributes are initialised before use.
    let error = unsafe {
        let mut attributes = std::mem::zeroed();
        libc::pthread_attr_init(&mut attributes);
        pthread_attr_setstack(&mut attributes, bounds.stack().start as *mut _, STACK_SIZE);
        let mut thread = std::mem::zeroed();
        let work = Box::into_raw(Box::new(work)).cast();
        let error = libc::pthread_create(&mut thread, &attributes, start, work);
        libc::pthread_attr_destroy(&mut attributes);
        error
    };
    if error != 0 {
        // SAFETY: no thread got the stack.
        unsafe { libc::munmap(bounds.base as *mut _, MAPPING_SIZE) };
        return Err(io::Error::from_raw_os_error(error));
    }
    Ok(())
}

/// A thread cannot free the stack that it stands on, so each frees that of the last one to end.
fn retire(base: usize) {
    static LAST: Mutex<Option<(libc::pthread_t, usize)>> = Mutex::new(None);
    // SAFETY: a thread is taken out of `LAST` once, and has left its stack when it is joined.
    unsafe {
        let earlier = lock(&LAST).replace((libc::pthread_self(), base));
        if let Some((thread, base)) = earlier
            && libc::pthread_join(thread, std::ptr::null_mut()) == 0
        {
            libc::munmap(base as *mut _, MAPPING_SIZE);
        }
    }
}

// POSIX has it, but the `libc` crate does not declare it for every system.
unsafe extern "C" {
    fn pthread_attr_setstack(
        attributes: *mut libc::pthread_attr_t,
        start: *mut libc::c_void,
        size: usize,
    ) -> libc::c_int;
}

fn map_stack() -> io::Result<usize> {
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
    let access = libc::PROT_READ | libc::PROT_WRITE;
    // SAFETY: only the new mapping is touched.
    unsafe {
        let size = MAPPING_SIZE + STACK_ALIGN;
        let start = libc::mmap(std::ptr::null_mut(), size, libc::PROT_NONE, flags, -1, 0);
        if start == libc::MAP_FAILED {
            return Err(io::Error::last_os_error());
        }
        let before = start.align_offset(STACK_ALIGN);
        let base = start.add(before);
        if before > 0 {
            libc::munmap(start, before);
        }
        libc::munmap(base.add(MAPPING_SIZE), STACK_ALIGN - before);
        if libc::mprotect(base.add(GUARD_SIZE), MAPPING_SIZE - GUARD_SIZE, access) != 0 {
            let error = io::Error::last_os_error();
            libc::munmap(base, MAPPING_SIZE);
            return Err(error);
        }
        Ok(base as usize)
    }
}

/// An address inside each call that led to `frame`, innermost first, as far as generated code goes.
pub(crate) fn callers(mut frame: usize) -> impl Iterator<Item = usize> {
    let bounds = Bounds::current();
    std::iter::from_fn(move || {
        let stack = bounds?.stack();
        if frame < stack.start || frame > stack.end - 16 || !frame.is_multiple_of(8) {
            return None;
        }
        // SAFETY: both words lie in this thread's stack.
        let [outer, returns_to] = unsafe { *(frame as *const [usize; 2]) };
        frame = if outer > frame { outer } else { 0 };
        let call = returns_to.wrapping_sub(1);
        bounds?.code().contains(&call).then_some(call)
    })
}

pub(crate) fn distinct(frames: impl Iterator<Item = usize>) -> Vec<usize> {
    let mut seen = HashSet::new();
    let mut last = 0;
    frames.filter(|&at| std::mem::replace(&mut last, at) != at && seen.insert(at)).collect()
}

pub(crate) fn overflow(frames: impl Iterator<Item = usize>) -> Ending {
    let frames = distinct(frames.take(OVERFLOW_FRAMES));
    Ending::Fault { message: "stack overflow".to_string(), frames }
}
