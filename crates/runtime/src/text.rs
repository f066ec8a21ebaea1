//! Bytes and Unicode.

/// The pointer may dangle where the length is 0.
pub(crate) unsafe fn bytes<'a>(start: *const u8, length: usize) -> &'a [u8] {
    // SAFETY: the caller passes a slice.
    if length == 0 { &[] } else { unsafe { std::slice::from_raw_parts(start, length) } }
}

/// Writes `text` to `out` if it fits, and gives its length either way.
pub(crate) unsafe fn deliver(text: &str, out: *mut u8, capacity: usize) -> usize {
    if !text.is_empty() && text.len() <= capacity {
        // SAFETY: the caller offers `capacity` bytes.
        unsafe { out.copy_from_nonoverlapping(text.as_ptr(), text.len()) };
    }
    text.len()
}

pub(crate) unsafe extern "C" fn compare_bytes(a: *const u8, b: *const u8, length: usize) -> i32 {
    // SAFETY: the library passes two slices.
    unsafe { bytes(a, length).cmp(bytes(b, length)) as i32 }
}

pub(crate) extern "C" fn char_has_property(code: u32, property: u32) -> bool {
    char::from_u32(code).is_some_and(|character| match property {
        0 => character.is_alphabetic(),
        1 => character.is_lowercase(),
        2 => character.is_uppercase(),
        3 => character.is_numeric(),
        4 => character.escape_debug().nth(1) == Some('u'),
        _ => false,
    })
}

pub(crate) unsafe extern "C" fn change_case(
    start: *const u8,
    length: usize,
    is_upper: bool,
    out: *mut u8,
    capacity: usize,
) -> usize {
    // SAFETY: the library passes a string and a buffer.
    unsafe {
        let text = String::from_utf8_lossy(bytes(start, length));
        deliver(&if is_upper { text.to_uppercase() } else { text.to_lowercase() }, out, capacity)
    }
}

/// The offset of the first or last match, or -1.
pub(crate) unsafe extern "C" fn find_text(
    start: *const u8,
    length: usize,
    needle: *const u8,
    needle_length: usize,
    is_backwards: bool,
) -> isize {
    // SAFETY: the library passes two strings.
    let [text, needle] = [(start, length), (needle, needle_length)]
        .map(|(start, length)| unsafe { str::from_utf8_unchecked(bytes(start, length)) });
    let found = if is_backwards { text.rfind(needle) } else { text.find(needle) };
    found.map_or(-1, |offset| offset as isize)
}
