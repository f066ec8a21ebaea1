//! The C library, for `extern "C"` declarations. Only `unsafe` code can call them.

use std::ffi::{CStr, CString};
use std::sync::atomic::{AtomicBool, Ordering};

#[cfg(target_os = "linux")]
const LIBRARIES: &[&CStr] = &[c"libc.so.6", c"libm.so.6"];
#[cfg(target_os = "macos")]
const LIBRARIES: &[&CStr] = &[c"libSystem.B.dylib"];

static IS_USED: AtomicBool = AtomicBool::new(false);

/// The address of a symbol of the C or the maths library. The toolchain's own are out of reach.
pub fn foreign_function(name: &str) -> Option<usize> {
    let name = CString::new(name).ok()?;
    IS_USED.store(true, Ordering::Relaxed);
    LIBRARIES.iter().find_map(|library| {
        // SAFETY: both names end in a zero byte, and the library is never closed.
        let address = unsafe {
            let handle = libc::dlopen(library.as_ptr(), libc::RTLD_NOW);
            if handle.is_null() { handle } else { libc::dlsym(handle, name.as_ptr()) }
        };
        (!address.is_null()).then_some(address as usize)
    })
}

/// Writes out what C functions have buffered.
pub(crate) fn flush_streams() {
    if IS_USED.load(Ordering::Relaxed) {
        // SAFETY: a null stream means all of them.
        unsafe { libc::fflush(std::ptr::null_mut()) };
    }
}
