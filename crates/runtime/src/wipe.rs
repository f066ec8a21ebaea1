//! Zeroing memory. Generated code calls these by address, so no optimiser knows what they do.

use crate::heap;

/// Zeroes `size` bytes.
///
/// # Safety
/// The bytes must be writable.
pub unsafe extern "C" fn wipe(start: *mut u8, size: usize) {
    // SAFETY: as the caller promises.
    unsafe { start.write_bytes(0, size) };
    // Without this, the write may be dropped where a `free` follows.
    std::hint::black_box(start);
}

unsafe extern "C" fn deallocate(block: *mut u8, size: usize, align: usize) {
    // SAFETY: the library passes a live block with its layout.
    unsafe {
        wipe(block, size);
        heap::deallocate(block, size, align);
    }
}

/// The system's `realloc` may leave the old bytes behind, so the block always moves.
unsafe extern "C" fn reallocate(
    block: *mut u8,
    old_size: usize,
    align: usize,
    new_size: usize,
) -> *mut u8 {
    // SAFETY: the library passes a live block with its layout, and the new one is distinct.
    unsafe {
        let moved = heap::allocate(new_size, align);
        moved.copy_from_nonoverlapping(block, old_size.min(new_size));
        deallocate(block, old_size, align);
        moved
    }
}

/// The address of each function that gives up heap memory, with that of one that zeroes it first.
/// The checked heap needs none: it overwrites all that it frees.
pub fn wiping_substitutes() -> [(usize, usize); 2] {
    [
        (heap::deallocate as *const () as usize, deallocate as *const () as usize),
        (heap::reallocate as *const () as usize, reallocate as *const () as usize),
    ]
}
