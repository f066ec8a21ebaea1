//! The program's heap.

use std::alloc::{self, Layout};

use crate::process::{Ending, end};

/// Whether to look for leaks and bad frees.
pub(crate) fn is_checked() -> bool {
    std::env::var_os("TERAS_CHECK_HEAP").is_some_and(|value| !value.is_empty() && value != "0")
}

// The size may depend on labeled data, so the message leaves it out.
fn out_of_memory() -> ! {
    end(Ending::Fault { message: "out of memory".to_string(), frames: Vec::new() })
}

fn layout(size: usize, align: usize) -> Layout {
    Layout::from_size_align(size, align).unwrap_or_else(|_| out_of_memory())
}

fn granted(block: *mut u8) -> *mut u8 {
    if block.is_null() { out_of_memory() } else { block }
}

pub(crate) unsafe extern "C" fn allocate(size: usize, align: usize) -> *mut u8 {
    // SAFETY: the library asks for no empty block.
    granted(unsafe { alloc::alloc(layout(size, align)) })
}

pub(crate) unsafe extern "C" fn reallocate(
    block: *mut u8,
    old_size: usize,
    align: usize,
    new_size: usize,
) -> *mut u8 {
    let new_size = layout(new_size, align).size();
    // SAFETY: the library passes a live block with its layout.
    granted(unsafe { alloc::realloc(block, layout(old_size, align), new_size) })
}

pub(crate) unsafe extern "C" fn deallocate(block: *mut u8, size: usize, align: usize) {
    // SAFETY: the library passes a live block with its layout.
    unsafe { alloc::dealloc(block, Layout::from_size_align_unchecked(size, align)) }
}

/// The same functions, with a record of the live blocks. Fresh and freed memory is overwritten and
/// a resized block always moves, so that a stale pointer shows.
pub(crate) mod checked {
    use std::collections::BTreeMap;
    use std::sync::Mutex;

    use crate::process::{Ending, end, lock};

    const FRESH: u8 = 0xCD;
    const FREED: u8 = 0xDD;

    /// The size and alignment at each address.
    static BLOCKS: Mutex<BTreeMap<usize, (usize, usize)>> = Mutex::new(BTreeMap::new());

    pub(crate) fn forget_blocks() {
        lock(&BLOCKS).clear();
    }

    pub(crate) fn leaks() -> Option<String> {
        let blocks = lock(&BLOCKS);
        let bytes: usize = blocks.values().map(|(size, _)| size).sum();
        (!blocks.is_empty()).then(|| format!("{bytes} bytes leaked in {} block(s)", blocks.len()))
    }

    fn fault_of_free(block: usize, layout: (usize, usize)) -> Option<String> {
        match lock(&BLOCKS).remove(&block) {
            None => Some("a block was freed twice, or never allocated".to_string()),
            Some(known) if known != layout => {
                Some(format!("a block of size and alignment {known:?} was freed as {layout:?}"))
            }
            Some(_) => None,
        }
    }

    fn release(block: *mut u8, size: usize, align: usize) {
        if let Some(fault) = fault_of_free(block as usize, (size, align)) {
            end(Ending::HeapMisuse(fault));
        }
    }

    unsafe fn wipe_and_free(block: *mut u8, size: usize, align: usize) {
        // SAFETY: `release` has found the block live. `black_box` keeps the write.
        unsafe {
            block.write_bytes(FREED, size);
            super::deallocate(std::hint::black_box(block), size, align);
        }
    }

    pub(crate) unsafe extern "C" fn allocate(size: usize, align: usize) -> *mut u8 {
        if size == 0 {
            end(Ending::HeapMisuse("an empty block was allocated".to_string()));
        }
        // SAFETY: the size is not 0, and the block has that size.
        let block = unsafe {
            let block = super::allocate(size, align);
            block.write_bytes(FRESH, size);
            block
        };
        lock(&BLOCKS).insert(block as usize, (size, align));
        block
    }

    pub(crate) unsafe extern "C" fn reallocate(
        block: *mut u8,
        old_size: usize,
        align: usize,
        new_size: usize,
    ) -> *mut u8 {
        release(block, old_size, align);
        // SAFETY: `release` has found the old block live, and the new one is distinct.
        unsafe {
            let moved = allocate(new_size, align);
            moved.copy_from_nonoverlapping(block, old_size.min(new_size));
            wipe_and_free(block, old_size, align);
            moved
        }
    }

    pub(crate) unsafe extern "C" fn deallocate(block: *mut u8, size: usize, align: usize) {
        release(block, size, align);
        // SAFETY: just released.
        unsafe { wipe_and_free(block, size, align) }
    }

    #[test]
    fn finds_leaks_wrong_layouts_and_double_frees() {
        // SAFETY: the sizes are not 0.
        let [first, second] = unsafe { [allocate(24, 8) as usize, allocate(3, 1) as usize] };
        assert_eq!(leaks().as_deref(), Some("27 bytes leaked in 2 block(s)"));
        assert_eq!(fault_of_free(first, (24, 8)), None);
        assert!(fault_of_free(first, (24, 8)).is_some_and(|fault| fault.contains("twice")));
        assert!(fault_of_free(second, (4, 1)).is_some_and(|fault| fault.contains("(4, 1)")));
        assert_eq!(leaks(), None);
    }
}
