//! The parts of sanitizers that need a parser, an automaton or Unicode's tables.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::{LazyLock, Mutex, PoisonError, RwLock};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use regex_automata::meta::Regex;
use regex_syntax::hir::{Hir, Look};
use unicode_normalization::UnicodeNormalization;

use crate::process::{self, Ending, lock};
use crate::text::{bytes, deliver};
use crate::threads;

/// Above what any pattern needs that the checker has seen and accepted.
const MAX_AUTOMATON_BYTES: usize = 256 << 20;

const FORMATTING: [&str; 13] =
    ["b", "i", "u", "em", "strong", "code", "pre", "p", "ul", "ol", "li", "blockquote", "br"];

const ENCODED_IN_PART: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// Quotes and parentheses stay encoded, since they could end an attribute or a CSS `url(…)`.
#[rustfmt::skip]
const ENCODED_IN_WHOLE: &AsciiSet = &ENCODED_IN_PART
    .remove(b':').remove(b'/').remove(b'?').remove(b'#').remove(b'[').remove(b']').remove(b'@')
    .remove(b'!').remove(b'$').remove(b'&').remove(b'*').remove(b'+').remove(b',').remove(b';')
    .remove(b'=').remove(b'%');

/// The start and the end of each constant.
static CONSTANTS: Mutex<BTreeMap<usize, usize>> = Mutex::new(BTreeMap::new());

/// Gives bytes from the program's text an address for good.
pub fn place_constant(constant: Box<[u8]>) -> usize {
    let place = Box::leak(constant).as_ptr_range();
    lock(&CONSTANTS).insert(place.start as usize, place.end as usize);
    place.start as usize
}

pub(crate) extern "C" fn is_constant(start: usize, length: usize) -> bool {
    let constants = lock(&CONSTANTS);
    length == 0
        || constants.range(..=start).next_back().is_some_and(|(_, &end)| start + length <= end)
}

pub(crate) unsafe extern "C" fn refuse(
    name: *const u8,
    name_length: usize,
    reason: *const u8,
    reason_length: usize,
    frame: usize,
) -> ! {
    // SAFETY: the library passes two strings.
    let [sanitizer, reason] =
        unsafe { [text(name, name_length), text(reason, reason_length)] }.map(str::to_owned);
    process::end(Ending::Refusal { sanitizer, reason, frames: threads::history(frame) })
}

/// 1 for a match, 0 for none, and -1 if the pattern cannot be used.
pub(crate) unsafe extern "C" fn match_pattern(
    pattern: *const u8,
    pattern_length: usize,
    is_whole: bool,
    start: *const u8,
    length: usize,
) -> i32 {
    // SAFETY: the library passes a string and a slice.
    let (pattern, subject) = unsafe { (text(pattern, pattern_length), bytes(start, length)) };
    compiled(pattern, is_whole).map_or(-1, |regex| regex.is_match(subject).into())
}

/// Patterns are constants, so a program has only so many.
fn compiled(pattern: &str, is_whole: bool) -> Option<&'static Regex> {
    type Cache = RwLock<HashMap<String, Option<&'static Regex>>>;
    static CACHES: LazyLock<[Cache; 2]> = LazyLock::new(Default::default);
    let cache = &CACHES[usize::from(is_whole)];
    if let Some(&known) = cache.read().unwrap_or_else(PoisonError::into_inner).get(pattern) {
        return known;
    }
    let mut cache = cache.write().unwrap_or_else(PoisonError::into_inner);
    *cache
        .entry(pattern.to_owned())
        .or_insert_with(|| compile(pattern, is_whole).map(|regex| &*Box::leak(Box::new(regex))))
}

fn compile(pattern: &str, is_whole: bool) -> Option<Regex> {
    // The patterns of encodings match bytes that are not UTF-8.
    let mut parsed = regex_syntax::ParserBuilder::new().utf8(false).build().parse(pattern).ok()?;
    if is_whole {
        parsed = Hir::concat(vec![Hir::look(Look::Start), parsed, Hir::look(Look::End)]);
    }
    let config = Regex::config().nfa_size_limit(Some(MAX_AUTOMATON_BYTES));
    Regex::builder().configure(config).build_from_hir(&parsed).ok()
}

pub(crate) unsafe extern "C" fn is_json(start: *const u8, length: usize) -> bool {
    // SAFETY: the library passes a string.
    let text = unsafe { text(start, length) };
    // Skipping a value builds nothing and does not recurse.
    serde_json::from_str::<serde::de::IgnoredAny>(text).is_ok()
}

pub(crate) unsafe extern "C" fn normalize(
    start: *const u8,
    length: usize,
    out: *mut u8,
    capacity: usize,
) -> usize {
    // SAFETY: the library passes a string and a buffer.
    unsafe { deliver(&text(start, length).nfc().collect::<String>(), out, capacity) }
}

pub(crate) unsafe extern "C" fn percent_encode(
    start: *const u8,
    length: usize,
    is_whole: bool,
    out: *mut u8,
    capacity: usize,
) -> usize {
    let encoded = if is_whole { ENCODED_IN_WHOLE } else { ENCODED_IN_PART };
    // SAFETY: the library passes a string and a buffer.
    unsafe {
        deliver(&utf8_percent_encode(text(start, length), encoded).to_string(), out, capacity)
    }
}

pub(crate) unsafe extern "C" fn filter_markup(
    start: *const u8,
    length: usize,
    out: *mut u8,
    capacity: usize,
) -> usize {
    // SAFETY: the library passes a string and a buffer.
    unsafe { deliver(&filtered(text(start, length)), out, capacity) }
}

fn filtered(markup: &str) -> String {
    let mut filter = ammonia::Builder::empty();
    filter
        .tags(HashSet::from(FORMATTING))
        .clean_content_tags(HashSet::from(["script", "style"]))
        .generic_attributes(HashSet::new())
        .tag_attributes(HashMap::new());
    let clean = filter.clean(&with_returns_kept(markup)).to_string();
    // No attribute is left, so every quote is text.
    clean.replace('"', "&quot;").replace('\'', "&#39;").replace("&nbsp;", "\u{A0}")
}

/// An HTML parser turns a carriage return into a line feed, unless it is written as a reference.
/// Only line ends depend on this guess at where the tags are.
fn with_returns_kept(markup: &str) -> String {
    let mut out = String::with_capacity(markup.len());
    let mut is_in_tag = false;
    for character in markup.chars() {
        is_in_tag |= out.ends_with('<') && (character.is_ascii_alphabetic() || character == '/');
        is_in_tag &= character != '>';
        match character {
            '\r' if !is_in_tag => out.push_str("&#13;"),
            _ => out.push(character),
        }
    }
    out
}

unsafe fn text<'a>(start: *const u8, length: usize) -> &'a str {
    // SAFETY: the caller passes a string.
    unsafe { str::from_utf8_unchecked(bytes(start, length)) }
}
