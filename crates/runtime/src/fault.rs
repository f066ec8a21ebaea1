//! Turns a hit on the stack's guard, or a crash in `unsafe` code, into an ending with a message.

use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use libc::{c_int, c_void};

use crate::process::{self, Ending};
use crate::stack::{self, Bounds, GUARD_SIZE};

const SIGNALS: [c_int; 4] = [libc::SIGSEGV, libc::SIGBUS, libc::SIGILL, libc::SIGFPE];

/// How long other threads leave to the one whose stack ran out, which alone can tell where.
const REPORT_TIME: Duration = Duration::from_millis(200);

/// The run whose code was closed because a stack ran out.
static CLOSED_RUN: AtomicUsize = AtomicUsize::new(0);
static EARLIER_ACTIONS: OnceLock<[libc::sigaction; 4]> = OnceLock::new();

thread_local! {
    static HAS_OVERFLOWED: std::cell::Cell<bool> = const { std::cell::Cell::new(false) };
}

/// Catches the faults of the current thread.
pub(crate) fn install(memory: Range<usize>) {
    let handler_stack =
        libc::stack_t { ss_sp: memory.start as *mut c_void, ss_flags: 0, ss_size: memory.len() };
    // SAFETY: the handler's stack outlives the thread, and all-zero actions are valid.
    unsafe {
        libc::sigaltstack(&handler_stack, std::ptr::null_mut());
        EARLIER_ACTIONS.get_or_init(|| {
            let mut action: libc::sigaction = std::mem::zeroed();
            action.sa_sigaction = handle as *const () as usize;
            action.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK;
            SIGNALS.map(|signal| {
                let mut earlier = std::mem::zeroed();
                libc::sigaction(signal, &action, &mut earlier);
                earlier
            })
        });
    }
}

unsafe extern "C" fn handle(signal: c_int, info: *mut libc::siginfo_t, context: *mut c_void) {
    let Some(bounds) = Bounds::current() else { return restore_earlier_action(signal) };
    // SAFETY: the system passes both for a handler with `SA_SIGINFO`.
    let (address, (instruction, frame)) =
        unsafe { ((*info).si_addr() as usize, registers(&*context.cast())) };
    let guard = bounds.guard();
    let reserve = guard.start + GUARD_SIZE / 2..guard.end;
    if reserve.contains(&address) && !bounds.code().contains(&instruction) {
        // A runtime function may hold a lock that the report needs. Give it room to finish, and
        // fault again as soon as it returns to generated code.
        HAS_OVERFLOWED.set(true);
        if protect(reserve, libc::PROT_READ | libc::PROT_WRITE) {
            CLOSED_RUN.store(bounds.run, Ordering::SeqCst);
            protect(bounds.code(), libc::PROT_READ);
            return;
        }
    }
    let frames = std::iter::once(instruction).chain(stack::callers(frame));
    if HAS_OVERFLOWED.get() || guard.contains(&address) {
        process::end(stack::overflow(frames));
    }
    if CLOSED_RUN.load(Ordering::SeqCst) == bounds.run {
        std::thread::sleep(REPORT_TIME);
        process::end(stack::overflow(std::iter::empty()));
    }
    let message = match signal {
        libc::SIGILL => "`unsafe` code led to a place that must never be reached",
        libc::SIGFPE => "`unsafe` code caused an arithmetic fault",
        _ => "`unsafe` code caused an invalid memory access",
    };
    process::end(Ending::Fault { message: message.to_string(), frames: stack::distinct(frames) })
}

/// The fault is not the program's: it happens again on return, and meets the earlier handler.
fn restore_earlier_action(signal: c_int) {
    let earlier = EARLIER_ACTIONS.get().zip(SIGNALS.iter().position(|&known| known == signal));
    // SAFETY: the action is one that the system gave out.
    unsafe {
        match earlier {
            Some((actions, index)) => {
                libc::sigaction(signal, &actions[index], std::ptr::null_mut());
            }
            None => {
                libc::signal(signal, libc::SIG_DFL);
            }
        }
    }
}

fn protect(range: Range<usize>, access: c_int) -> bool {
    // SAFETY: both ranges that come here belong to the program, which is about to end.
    unsafe {
        let start = range.start - range.start % libc::sysconf(libc::_SC_PAGESIZE) as usize;
        libc::mprotect(start as *mut c_void, range.end - start, access) == 0
    }
}

/// The instruction pointer and the frame pointer.
unsafe fn registers(context: &libc::ucontext_t) -> (usize, usize) {
    #[cfg(all(target_os = "linux", target_arch = "x86_64"))]
    let pair = {
        let registers = &context.uc_mcontext.gregs;
        (registers[libc::REG_RIP as usize], registers[libc::REG_RBP as usize])
    };
    #[cfg(all(target_os = "linux", target_arch = "aarch64"))]
    let pair = (context.uc_mcontext.pc, context.uc_mcontext.regs[29]);
    // SAFETY: the pointer is the system's.
    #[cfg(target_os = "macos")]
    let state = unsafe { &(*context.uc_mcontext).__ss };
    #[cfg(all(target_os = "macos", target_arch = "x86_64"))]
    let pair = (state.__rip, state.__rbp);
    #[cfg(all(target_os = "macos", target_arch = "aarch64"))]
    let pair = (state.__pc, state.__fp);
    (pair.0 as usize, pair.1 as usize)
}
