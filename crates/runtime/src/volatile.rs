//! Accesses that must reach memory.

pub(crate) unsafe extern "C" fn copy(source: *const u8, target: *mut u8, bytes: usize) {
    // SAFETY: the caller gives `bytes` bytes to read and to write, and the unit divides all three.
    unsafe {
        match (source.addr() | target.addr() | bytes).trailing_zeros() {
            0 => copy_units::<u8>(source, target, bytes),
            1 => copy_units::<u16>(source, target, bytes),
            2 => copy_units::<u32>(source, target, bytes),
            _ => copy_units::<u64>(source, target, bytes),
        }
    }
}

unsafe fn copy_units<Unit>(source: *const u8, target: *mut u8, bytes: usize) {
    // A value's padding is not initialised.
    let source = source.cast::<std::mem::MaybeUninit<Unit>>();
    let target = target.cast::<std::mem::MaybeUninit<Unit>>();
    for index in 0..bytes / size_of::<Unit>() {
        // SAFETY: as for `copy`.
        unsafe { target.add(index).write_volatile(source.add(index).read_volatile()) };
    }
}
