//! Each thread's values of `thread_local!` statics, by the address of the static.

use std::cell::RefCell;
use std::collections::{BTreeMap, VecDeque};

use crate::threads;

/// Stands for a value that has been dropped. No value has this address.
const DROPPED: usize = usize::MAX;

struct Destructor {
    key: usize,
    run: extern "C" fn(usize),
    value: usize,
    /// The calls that made the value. Only they can tell that a panic's message must be withheld.
    origin: Vec<usize>,
}

thread_local! {
    static VALUES: RefCell<BTreeMap<usize, usize>> = const { RefCell::new(BTreeMap::new()) };
    /// They run from the back.
    static DESTRUCTORS: RefCell<VecDeque<Destructor>> = const { RefCell::new(VecDeque::new()) };
}

pub(crate) extern "C" fn find(key: usize) -> usize {
    VALUES.with_borrow(|values| values.get(&key).copied().unwrap_or(0))
}

pub(crate) extern "C" fn add(
    key: usize,
    value: usize,
    run: extern "C" fn(usize),
    is_plain: bool,
    frame: usize,
) {
    VALUES.with_borrow_mut(|values| values.insert(key, value));
    let destructor = Destructor { key, run, value, origin: threads::history(frame) };
    // Plain data stays for the destructors of the rest to use.
    DESTRUCTORS.with_borrow_mut(|all| match is_plain {
        true => all.push_front(destructor),
        false => all.push_back(destructor),
    });
}

pub(crate) extern "C" fn drop_all() {
    while let Some(next) = DESTRUCTORS.with_borrow_mut(VecDeque::pop_back) {
        VALUES.with_borrow_mut(|values| values.insert(next.key, DROPPED));
        threads::call_from(next.origin, next.run, next.value);
    }
}
